"""A user's block and a user's quantizer, each one file outside the package, act wherever ours do."""

import csv
import importlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import yaml
from gr_cqa.blocks import Dac, InputError, Quantizer
from reference import complex_normal
from support import PATIENCE_S, emulate, need_gnuradio, serve_once, tap, wait_until, write_padded

SYSTEM = {"antennas": 16, "users": 2}
FLAGS = "--antennas 16 --users 2"
MINE = "carrying:Carrying"


@pytest.fixture(autouse=True)
def users_files(in_scratch_folder, rng):
    write_padded()
    np.save("h.npy", complex_normal(rng, 4, 16).astype(np.complex64))
    np.save("s.npy", complex_normal(rng, 3000, 4).astype(np.complex64))


def literal(gain):
    """What the two files make of s.npy over h.npy, sample by sample."""
    x, report = tap("precode.x", channel="h.npy", symbols="s.npy", bits=3)
    step, alpha = report["dac"]["gamma"], report["dac"]["alpha"]
    carried = np.array([now + last / 2 for now, last in zip(x, [0, *x[:-1]], strict=True)], complex) / 1.25**0.5
    return gain * alpha * step * (np.floor(carried.view(float) / step).clip(-4, 3) + 0.5).view(complex)


def assert_same_levels(found, expected):
    assert np.isclose(np.reshape(found, expected.shape), expected, atol=1e-5).mean() > 0.999


def rate_with(gain, **settings):
    """An attenuator is a worse SNR, at the same design."""
    return emulate(**SYSTEM, **settings, **{"air.snr_db": 10 + 20 * np.log10(gain)})["sum_rate"]["measured"]


@pytest.mark.slow
@pytest.mark.parametrize("more", ["--transport direct --chunk 7", "--threads 3", "--transport ipc"])
def test_in_run(cqa, more):
    files = "--channel h.npy --symbols s.npy --save-tx tx.npy"
    report = cqa(f"run padded.toml {files} --quantizer {MINE} --set pad.gain=0.25 --json {more}").json
    assert_same_levels(np.load("tx.npy"), literal(0.25))
    assert report["dac"]["quantizer"] == MINE


def test_in_serve(start):
    flags = f"padded.toml --channel h.npy --quantizer {MINE} --set pad.gain=0.25"
    data, _ = serve_once(start, flags, np.load("s.npy"))
    assert_same_levels(np.frombuffer(data, np.complex64), literal(0.25))


@pytest.mark.slow
def test_in_sweep(cqa):
    line = f"sweep padded.toml {FLAGS} --trials 3 --quantizer nearest,{MINE} --json"
    points = cqa(f"{line} --set pad.gain=0.25:0.5:0.25").json["points"]
    assert [(point["quantizer"], point["pad.gain"]) for point in points] == [
        (name, gain) for name in ("nearest", MINE) for gain in (0.25, 0.5)
    ]
    for point in points:
        expected = rate_with(point["pad.gain"], bits=3, quantizer=point["quantizer"], samples=3072)
        assert point["measured"] == pytest.approx(expected, rel=1e-5)
    assert points[3]["measured"] < 0.7 * points[1]["measured"]
    assert cqa(f"{line} --set pad.gain=0.5,1").json["resumed"] == 2
    assert cqa(line).json["resumed"] == 0
    with open("sweep.csv") as file:
        assert {row["pad.gain"] for row in csv.DictReader(file)} == {"0.25", "0.5", "1", ""}


@pytest.mark.slow
def test_a_sweep_does_not_resume_rows_from_before_a_users_file_changed(cqa):
    line = f"sweep padded.toml {FLAGS} --trials 1 --json"
    assert [cqa(line).json["resumed"] for _ in range(2)] == [0, 1]
    with open("attenuator.py", "a") as file:
        file.write("# edited\n")
    assert cqa(line).json["resumed"] == 0


def test_in_budget(cqa):
    budget = cqa(f"budget padded.toml {FLAGS} --trials 3 --bits 2,3 --quantizer {MINE} --set pad.gain=0.25 --json").json
    assert budget["decided_by"] == "measured" and len(budget["candidates"]) == 2
    for each in budget["candidates"]:
        assert each["sum_rate"] == pytest.approx(rate_with(0.25, bits=each["bits"], quantizer=MINE, samples=3072))


def test_in_gnu_radio(monkeypatch):
    need_gnuradio()
    import pmt
    from gnuradio import blocks, gr
    from gr_cqa.grc import native

    monkeypatch.syspath_prepend(".")
    precoder = tap("allocator.precoder", kind="updates", channel="h.npy", bits=3, samples=1)[0].value.ravel()
    dac = native("Transmitter", bits=3, quantizer=MINE, **SYSTEM)
    pad = native(importlib.import_module("attenuator").Attenuator, gain=0.5, **SYSTEM)
    pad.set(gain=0.25)
    top, store = gr.top_block(), blocks.vector_sink_c(16)
    top.connect(blocks.vector_source_c(np.load("s.npy").ravel(), False, 4), dac, pad, store)
    top.start()
    dac._post(pmt.intern("precoder"), pmt.cons(pmt.PMT_NIL, pmt.init_c64vector(64, precoder.tolist())))
    wait_until(lambda: store.nitems_read(0) == 3000)
    top.stop()
    top.wait()
    assert_same_levels(store.data(), literal(0.25))


DRIVER = """
import time, mine, pmt
top = mine.mine()
top.start()
top.dac._post(pmt.intern("precoder"), pmt.cons(pmt.PMT_NIL, pmt.init_c64vector(64, [0.25] * 64)))
for _ in range(6000):
    if top.sink.nitems_read(0) < 3000:
        time.sleep(0.01)
top.stop()
top.wait()
"""


def test_in_companion(cqa, tmp_path):
    need_gnuradio()
    Path("my $dir").mkdir()
    os.replace("attenuator.py", "my $dir/attenuator.py")
    cqa(f"grc install --dir b --block {MINE} --block", "my $dir/attenuator.py:Attenuator")
    cqa("grc install --dir b")  # installing again keeps both
    fields = {each["id"]: each for each in yaml.safe_load(Path("b/cqa_dac.block.yml").read_text())["parameters"]}
    quantizer = fields["quantizer"]["options"][fields["quantizer"]["option_labels"].index(MINE)]
    file = {"type": "complex", "vlen": "4"}
    placed = {
        "source": ("blocks_file_source", file | {"file": str(tmp_path / "in.c64"), "repeat": "False"}),
        "dac": ("cqa_dac", {"antennas": "4", "bits": "3", "quantizer": quantizer}),
        "pad": ("cqa_user_attenuator_attenuator", {"users": "2", "item_width": "'Nu'", "gain": "0.25"}),
        "sink": ("blocks_file_sink", file | {"file": str(tmp_path / "out.c64")}),
    }
    np.load("s.npy").tofile("in.c64")
    graph = {
        "options": {"parameters": {"id": "mine", "generate_options": "no_gui", "run_options": "run"}, "states": {}},
        "blocks": [
            {"name": name, "id": id, "parameters": values, "states": {}} for name, (id, values) in placed.items()
        ],
        "connections": [[a, "0", b, "0"] for a, b in (("source", "dac"), ("dac", "pad"), ("pad", "sink"))],
        "metadata": {"file_format": 1},
    }
    Path("elsewhere").mkdir()
    Path("elsewhere/mine.grc").write_text(yaml.safe_dump(graph))
    environment = os.environ | {"GRC_BLOCKS_PATH": str(tmp_path / "b"), "HOME": str(tmp_path)}
    for command in ([shutil.which("grcc"), "-o", ".", "mine.grc"], ["-c", DRIVER]):
        done = subprocess.run(
            [sys.executable, *command], cwd="elsewhere", env=environment, capture_output=True, timeout=PATIENCE_S
        )
        assert done.returncode == 0, done.stdout + done.stderr
    expected = 0.25 * Dac(bits=3, quantizer=MINE)(x=np.load("s.npy"))["tx"]
    assert_same_levels(np.fromfile("out.c64", np.complex64), expected)


def test_a_graph_file_finds_its_own_quantizer_and_two_folders_do_not_mix(cqa):
    source = "from gr_cqa.blocks import Quantizer\nclass Mine(Quantizer):\n    def choose(self, x, step): return "
    for folder, sign in (("a", "+"), ("b", "-")):
        Path(folder).mkdir()
        Path(folder, "g.toml").write_text("bits = 2\nquantizer = 'mine:Mine'")
        Path(folder, "mine.py").write_text(f"{source}{sign}x")
    plain, a, b = (tap("dac.codes", graph, bits=2, samples=99)[0] for graph in (None, "a/g.toml", "b/g.toml"))
    assert (a == plain).all() and (b == -1 - plain).all()


def test_a_quantizer_is_told_of_each_update_before_its_samples():
    class Noting(Quantizer):
        needs_estimate = True

        def update(self, precoder, estimate):
            events.append(estimate @ precoder)

        def choose(self, x, step):
            events.append(len(x))
            return x

    events = []
    report = emulate(quantizer=Noting, coherence=700, samples=1500, chunk=1000, precoder="zf", **SYSTEM)
    assert [each if isinstance(each, int) else "new" for each in events] == ["new", 700, "new", 300, 400, "new", 100]
    np.testing.assert_allclose(events[2], np.diag(np.diag(events[2])), atol=1e-9)
    assert report["sum_rate"]["bussgang"] is None


@pytest.mark.parametrize("fault", [lambda x: x[1:], lambda x: x * np.nan])
def test_a_quantizer_that_returns_nonsense_is_named(fault):
    class Faulty(Quantizer):
        def choose(self, x, step):
            return fault(x)

    with pytest.raises(InputError, match=r"Faulty\.choose"):
        Dac(quantizer=Faulty)(x=np.ones((3, 2)))


def test_set_overrides_the_flags_for_that_block_alone(cqa):
    report = cqa(f"run {FLAGS} --samples 99 --set dac.bits=2 --bits 7 --set dac.sample-rate=1e6 --json").json
    assert (report["dac"]["bits"], report["power"]["sample_rate"]) == (2, 1e6)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("run padded.toml --set gain=1", "BLOCK.PARAMETER=VALUE"),
        ("run padded.toml --set pad.gain", "BLOCK.PARAMETER=VALUE"),
        ("run padded.toml --set pda.gain=1", "did you mean 'pad'"),
        ("run padded.toml --set pad.gian=1", "did you mean 'gain'"),
        ("run padded.toml --set pad.gain=2", "pad.gain must be a number from 0 to 1"),
        ("run --set channel.channel=h.npy --save-tx h.npy", "overwrite"),
        ("run --quantizer absent:Thing", "cannot load quantizer"),
        ("run --quantizer attenuator:Attenuator", "not a subclass of Quantizer"),
        ("sweep padded.toml --set pad.gain=0.5,2", "pad.gain must be"),
        ("budget --set dac.bits=4", "use --bits"),
        ("budget --quantizer nearest,shaped --set dac.quantizer=nearest", "use --quantizer"),
        ("serve --symbols-in 5555 --tx-out 5556 --channel h.npy --set nobody.x=1", "unknown block"),
        ("grc install --dir b --block Attenuator", "module:Class"),
        ("grc install --dir b --block pathlib:Path", "not a subclass of Block or Quantizer"),
    ],
)
def test_refusals(cqa, line, cause):
    assert cause in cqa(line, status=2).err and not os.path.exists("b")


def test_companion_follows_an_output_whose_width_is_not_declared(cqa):
    Path("halves.py").write_text("""
from gr_cqa.blocks import Block, Port, Signal
class Half(Block):
    inputs, outputs = (Port("x"),), (Port("y"),)
    def configure(self, x):
        return {"y": Signal((x.shape[0] // 2, 3))}
""")
    cqa("grc install --dir b --block halves:Half")
    length = yaml.safe_load(Path("b/cqa_user_halves_half.block.yml").read_text())["outputs"][0]["vlen"][2:-1]
    system = {"antennas": 10, "users": 3, "user_antennas": 2}
    assert [eval(length, system | {"item_width": width}) for width in ("Nb", "Nu")] == [15, 9]
