import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import yaml
from airs import response
from gr_cqa import blocks
from gr_cqa.cli.main import main
from gr_cqa.grc.catalogue.offers import ENTRIES, NAMES, offer
from gr_cqa.grc.companion.definitions import EXAMPLES, block_id
from support import PATIENCE_S, ROOT, emulate, loopback, need_gnuradio, report_of, wait_until


def test_every_streaming_block_has_a_definition(cqa):
    cqa("grc install --dir b")
    kinds = {
        name
        for name in blocks.__all__
        if isinstance(kind := getattr(blocks, name), type) and issubclass(kind, blocks.Block)
    }
    in_stations = {name for name in kinds if getattr(blocks, name).made_for == "sampled"} | {"RxRecorder"}
    assert kinds - ENTRIES.keys() - in_stations == {
        "Block",
        "ArraySink",
        "ArraySource",
        "UpdateSource",  # it has its own
        "WindowProbe",  # the Emulator holds these
        "PatternProbe",
    }
    dac = yaml.safe_load(Path("b/cqa_dac.block.yml").read_text())
    assert {field["id"]: field["default"] for field in dac["parameters"]}["bits"] == "5"


def test_installing_again_keeps_edited_examples(cqa):
    assert "Kept" not in cqa("grc install --dir b").out
    Path("b/cqa-examples/emulator_qt.grc").write_text("mine")
    assert "edited emulator_qt.grc;" in cqa("grc install --dir b").out
    assert Path("b/cqa-examples/emulator_qt.grc").read_text() == "mine"


@pytest.fixture(scope="module")
def compile_grc(tmp_path_factory):
    need_gnuradio()
    home = tmp_path_factory.mktemp("home")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("HOME", str(home))
        assert main(["grc", "install"]) == 0

    def compile_one(path):
        command = [sys.executable, shutil.which("grcc"), "-o", ".", str(path)]
        done = subprocess.run(command, env=os.environ | {"HOME": str(home)}, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        script = Path(f"{path.stem}.py")
        compile(script.read_text(), script, "exec")
        return script

    return compile_one


def execute(script, *arguments):
    """With the Python outside our environment, as Companion would."""
    python = Path(sys.base_prefix, "bin", "python3")
    done = subprocess.run([python, script, *arguments], capture_output=True, text=True, timeout=PATIENCE_S)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.grc")), ids=lambda path: path.stem)
def test_examples_compile(compile_grc, path):
    assert "top_block" in compile_grc(path).read_text()


def test_companion_gives_every_block_the_ports_that_it_really_has(compile_grc):
    from gr_cqa.grc import native

    placed, wires = [], []
    for name in NAMES:
        paths = {"TxRecorder": {"save_tx": "x.npy"}, "PrecoderRecorder": {"save_precoder": "p.npy"}}.get(name, {})
        block = native(name, **paths)
        placed.append({"name": f"b_{name}", "id": block_id(offer(name).kind), "parameters": paths})
        for side, signature in (("source", block.input_signature()), ("sink", block.output_signature())):
            for port in range(signature.max_streams()):
                end, length = f"{side}_{name}_{port}", signature.sizeof_stream_item(port) // 8
                placed.append(
                    {"name": end, "id": f"blocks_null_{side}", "parameters": {"type": "complex", "vlen": str(length)}}
                )
                wires.append(
                    [end, "0", f"b_{name}", str(port)] if side == "source" else [f"b_{name}", str(port), end, "0"]
                )
    options = {"parameters": {"id": "every", "generate_options": "no_gui"}, "states": {}}
    graph = {"options": options, "blocks": [each | {"states": {}} for each in placed], "connections": wires}
    Path("every.grc").write_text(yaml.safe_dump(graph | {"metadata": {"file_format": 1}}))
    assert execute("-c", f"import {compile_grc(Path('every.grc')).stem} as m; m.every(); print('built')") == "built\n"


@pytest.mark.parametrize(
    ("fields", "times"),
    [
        ({"waveform": "'ofdm'"}, 2),
        ({"waveform": "'sampled'"}, 1),
        ({"waveform": "'sampled'", "sampled_oversampling": "2"}, 2),
    ],
)
def test_a_stations_oversampling_has_its_waveforms_default(compile_grc, fields, times):
    source = {"name": "source", "id": "blocks_null_source", "parameters": {"type": "complex", "vlen": "16"}}
    placed = [
        each | {"states": {}} for each in (source, {"name": "station", "id": "cqa_emulator", "parameters": fields})
    ]
    options = {"parameters": {"id": "own", "generate_options": "no_gui"}, "states": {}}
    graph = {"options": options, "blocks": placed, "connections": [["source", "0", "station", "0"]]}
    Path("own.grc").write_text(yaml.safe_dump(graph | {"metadata": {"file_format": 1}}))
    assert f" oversampling={times}," in compile_grc(Path("own.grc")).read_text()


@pytest.mark.parametrize(
    ("name", "rate"), [("emulator_headless", 86), ("ofdm_headless", 96), ("ofdm_blocks_headless", 76)]
)
def test_headless_examples_print_readable_reports(compile_grc, name, rate):
    printed = execute(compile_grc(EXAMPLES / f"{name}.grc"))
    assert float(re.search(r"([\d.]+) bit/s/Hz  measured", printed)[1]) == pytest.approx(rate, rel=0.04)
    assert len(printed.splitlines()) < 40 and ("ACLR" in printed) == ("ofdm" in name)


def test_the_emulator_takes_an_array_as_it_is_typed(compile_grc):
    graph = yaml.safe_load((EXAMPLES / "emulator_headless.grc").read_text())
    fields = {"array": "8x8", "rician_k_db": "10", "sector_deg": "60x20", "path_loss_db": "3"}
    next(block for block in graph["blocks"] if block["id"] == "cqa_emulator")["parameters"] |= fields
    Path("emulator_headless.grc").write_text(yaml.safe_dump(graph))
    printed = execute(compile_grc(Path("emulator_headless.grc")))
    assert "azimuth 0° ± 30°, elevation 0° ± 10°, K = 10 dB" in printed and "Pattern    array 8x8" in printed


@pytest.mark.parametrize(
    "path", sorted((ROOT / "tests/stored").rglob("*.grc")), ids=lambda path: "/".join(path.parts[-2:])
)
def test_released_examples_still_work(compile_grc, path):
    script = compile_grc(path)
    if path.parent.name == "examples-v1":
        rates, shown = {"emulator_headless": 86, "ofdm_headless": 76}, r"sum_rate.measured \. ([\d.]+)"
    else:
        rates, shown = {"emulator_headless": 86, "ofdm_blocks_headless": 76}, r"([\d.]+) bit/s/Hz  measured"
    if rate := rates.get(path.stem):
        assert float(re.findall(shown, execute(script))[-1]) == pytest.approx(rate, rel=0.04)


@pytest.mark.parametrize("name", ["emulator_qt", "emulator_blocks_qt"])
def test_the_qt_examples_fit_their_windows(compile_grc, name, monkeypatch):
    monkeypatch.setenv("QT_QPA_PLATFORM", "offscreen")
    monkeypatch.setenv("XDG_CONFIG_HOME", str(Path.cwd()))
    code = f"""
import os, {compile_grc(EXAMPLES / f"{name}.grc").stem} as example
application, window = example.Qt.QApplication([]), example.{name}()
example.snippets_main_after_init(window)
window.show()
application.processEvents()
bars = window.top_scroll.horizontalScrollBar(), window.top_scroll.verticalScrollBar()
print([bar.maximum() for bar in bars], window.width() <= 1024, window.height() <= 700, flush=True)
os._exit(0)
"""
    assert execute("-c", code) == "[0, 0] True True\n"


def test_the_bridge_example_runs(compile_grc, start):
    a, b, c = loopback(3)
    process = start(f"serve --symbols-in {a} --csi-in {b} --tx-out {c} --samples 10000 --json")
    next(line for line in process.stderr if "serving" in line)
    command = [
        sys.executable,
        compile_grc(EXAMPLES / "serve_bridge.grc"),
        "--symbols-out",
        a,
        "--csi-out",
        b,
        "--tx-in",
        c,
    ]
    with subprocess.Popen(command, stdin=subprocess.PIPE):  # it runs until its input ends
        assert report_of(process)["stream"]["samples"] == 10_000
        wait_until(lambda: os.path.getsize("tx.c64") == 10_000 * 512)
    assert np.mean(abs(np.fromfile("tx.c64", np.complex64).reshape(10_000, 64)) ** 2) == pytest.approx(0.25, rel=0.03)


def test_the_closed_loop_example_reaches_the_ideal_rate_and_recovers(compile_grc):
    printed = execute(compile_grc(EXAMPLES / "closed_loop.grc"))
    blocks = {each["name"]: each for each in yaml.safe_load((EXAMPLES / "closed_loop.grc").read_text())["blocks"]}
    direct, echo = eval(blocks["paths"]["parameters"]["value"], {"np": np})
    np.save("h.npy", response(np.array([0.8 * direct, *[0 * echo] * 4, 0.6 * echo]), 128, 96))
    grid = {"waveform": "ofdm", "fft_size": 128, "subcarriers": 96, "cyclic_prefix": 16, "oversampling": 1}
    link = {"channel": "h.npy", "axes": "freq,rx,tx", "normalize": "none", "user_antennas": 1, "filter_order": 0}
    ideal = emulate(bits=3, snr_db=20, **link, **grid)["sum_rate"]["measured"]
    measured = float(re.search(r"([\d.]+) bit/s/Hz  measured", printed)[1])
    assert 0.9 * ideal < measured * (1 - 15 / 320) and measured < 1.01 * ideal  # even net of the pilots
    rates, change = np.fromfile("rate.f32", np.float32), 1_000_000 // 1024
    assert rates[0] == 0 and rates[change - 100 : change].min() > 0.9 * ideal
    assert rates[change : change + 100].min() < 0.5 * ideal and rates[-300:].min() > 0.9 * ideal
    ours = {each["id"] for each in blocks.values() if each["id"].startswith(("cqa_", "epy_"))}
    assert ours == {"cqa_symbol_source", "cqa_sounding_station", "cqa_estimator", "cqa_receiver_probe"}
