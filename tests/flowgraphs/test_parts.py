"""Commands learn a graph's parts from its plan, whatever the blocks are called and whatever lies between them."""

import csv
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from gr_cqa.blocks import (
    Air,
    Allocator,
    ArraySink,
    Block,
    Dac,
    InputError,
    Parameter,
    Port,
    Precode,
    Probe,
    Signal,
    Updates,
    integer,
)
from gr_cqa.blocks import open_recording as read_sigmf
from gr_cqa.flowgraphs import load_graph
from gr_cqa.flowgraphs.graph_file import SHIPPED
from reference import complex_normal
from support import emulate, serve_once, tap, write_padded

SMALL = {"antennas": 16, "users": 2, "samples": 4096, "transport": "direct"}
SMALL_OFDM = "--waveform ofdm --fft-size 32 --antennas 8 --users 1"
SIX_DB = 20 * np.log10(2)


def power(samples):
    return (abs(samples) ** 2).sum(axis=1).mean()


@pytest.fixture
def link(rng):
    """Symbols for a small system whose channel is in h.npy."""
    np.save("h.npy", complex_normal(rng, 4, 16))
    symbols = complex_normal(rng, 3000, 4).astype(np.complex64)
    np.save("s.npy", symbols)
    return symbols


class Halving(Block):
    inputs, outputs = (Port("x"),), (Port("y"),)

    def process(self, span, x):
        return {"y": x / 2}


class HalvingUpdates(Block):
    inputs, outputs = (Port("x", "updates", "complex128"),), (Port("y", "updates", "complex128"),)

    def process(self, span, x):
        return {"y": Updates(x.index, x.value / 2, **x.extra)}


@pytest.mark.slow
def test_a_budget_keeps_its_promise_with_a_block_in_the_path(cqa):
    budget = cqa("budget --target-rate 45 --trials 20 --bits 1:4 --json", write_padded()).json
    choice = budget["choice"]
    streamed = emulate("padded.toml", bits=choice["bits"], samples=20 * 1024)["sum_rate"]["measured"]
    assert (budget["decided_by"], choice["sum_rate"]) == ("measured", pytest.approx(streamed))
    assert choice["bits"][0] == 3 and choice["rates"]["bussgang"] is None
    assert cqa("budget padded.toml --target-rate 70 --trials 5 --bits 3,10 --json").json["choice"] is None


@pytest.mark.parametrize("base", ["emulator", "transmitter"])
@pytest.mark.parametrize("sample_format", ["fc32", "sc8"])
def test_serve_sends_what_the_graph_transmits(start, link, base, sample_format):
    expected = 0.5 * tap("dac.tx", channel="h.npy", symbols="s.npy", bits=3)[0]
    data, report = serve_once(start, f"{write_padded(base=base)} --channel h.npy --tx-format {sample_format}", link)
    assert report["stream"]["transmitted"] == "pad.y" and power(expected) == pytest.approx(1, rel=0.05)
    if sample_format == "fc32":
        np.testing.assert_array_equal(np.frombuffer(data, np.complex64), expected.ravel())
    else:
        unit = report["serve"]["full_scale"] / 127
        assert abs(np.frombuffer(data, np.int8) * unit - expected.view(np.float32).ravel()).max() < 0.51 * unit


@pytest.mark.slow
def test_a_mixture_is_made_for_the_graphs_own_channel(cqa, rng):
    np.save("h.npy", complex_normal(rng, 20, 4, 32) * np.tile([1, 0.5], 16))
    Path("g.toml").write_text("base = 'emulator'\n[blocks.channel]\nchannel = 'h.npy'")
    goal = f"--snr-db 25 --bits 3,4 --max-dac-w {384 * 2 * 2.65625e-3} --json"
    sources = ("--channel h.npy", "g.toml", "--set channel.channel=h.npy")
    by_flag, *others = (cqa(f"budget {source} {goal}").json["choice"] for source in sources)
    assert by_flag["bits"] == [4, 3] * 16 and others == [by_flag, by_flag]
    wide = cqa(f"budget g.toml --waveform ofdm --fft-size 16 --trials 3 {goal} --sample-rate 5e8").json["choice"]
    assert wide["bits"] == by_flag["bits"]


def test_a_budget_heeds_a_blocks_own_table(cqa, rng):
    np.save("h.npy", complex_normal(rng, 3, 2, 16))
    Path("g.toml").write_text("""
base = "emulator"
snr_db = 30
blocks.channel.channel = "h.npy"
blocks.air.snr_db = 0
blocks.dac.quantizer = "squid"
""")
    found = cqa("budget g.toml --antennas 8,16 --json").json["candidates"]
    assert [each["bits"] for each in found] == [[1] * 8, [1] * 16]
    assert found[1]["sum_rate"] == pytest.approx(emulate("g.toml", bits=1, samples=3072)["sum_rate"]["measured"])


class LossyAir(Air):
    def process(self, span, **inputs):
        return {"received": super().process(span, **inputs | {"tx": inputs["tx"] / 2})["received"]}


class ClippingProbe(Probe):
    def process(self, span, received, **inputs):
        return super().process(span, received=received / np.maximum(abs(received), 1), **inputs)


class QuietAir(Air):
    """Only a default differs."""

    seed = Air.seed.with_default(3)


def between(source, *readers, kind=Halving):
    def rewire(graph):
        graph.add("mine", kind(), x=source)
        for block, port in (reader.split(".") for reader in readers):
            graph.connect(block, **{port: "mine.y"})

    return rewire


def swap_air(kind):
    return lambda graph: setattr(graph.nodes["air"], "block", kind())


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (between("dac.tx", "air.tx"), "block 'mine'"),
        (between("precode.x", "dac.x"), "block 'mine'"),
        (between("air.received", "probe.received"), "block 'mine'"),
        (between("symbols.symbols", "precode.symbols"), "probe.symbols is fed by"),
        (between("symbols.symbols", "precode.symbols", "probe.symbols"), "changes the symbols"),
        (between("channel.truth", "air.truth", kind=HalvingUpdates), "probe.truth is fed by"),
        (between("allocator.precoder", "precode.precoder", kind=HalvingUpdates), "probe.precoder is fed by"),
        (between("allocator.precoder", "dac.precoder", kind=HalvingUpdates), "dac.precoder is fed by"),
        (lambda graph: graph.nodes["probe"].inputs.pop("dac"), "probe.dac is fed by nothing"),
        (lambda graph: graph.connect("air", tx="precode.x"), "probe.dac is fed by"),
        (lambda graph: graph.nodes["air"].block.set(snr_db=0), "air.snr_db is 0"),
        (swap_air(LossyAir), "block 'air'"),
        (lambda graph: setattr(graph.nodes["probe"], "block", ClippingProbe()), "block 'probe'"),
    ],
)
def test_predictions_are_withheld_with_the_reason(change, cause):
    graph = load_graph(bits=2, **SMALL)
    change(graph)
    windows = graph.add("windows", ArraySink(), updates="probe.rates")
    report = graph.run()
    assert report["sum_rate"]["paper"] is report["sum_rate"]["bussgang"] is report["user_rates"]["bussgang"] is None
    assert np.isnan(windows.updates.value[:, :2]).all() and report["sum_rate"]["measured"] > 0
    assert cause in report["probe"]["no_prediction"] and any(cause in text for text in report["warnings"])


@pytest.mark.parametrize(
    "change",
    [
        between("dac.tx"),
        between("channel.estimate", "precoder.estimate", kind=HalvingUpdates),
        between("channel.truth", "air.truth", "probe.truth", kind=HalvingUpdates),
        between("allocator.precoder", "precode.precoder", "dac.precoder", "probe.precoder", kind=HalvingUpdates),
        lambda graph: (graph.connect("air", tx="precode.x"), graph.nodes["probe"].inputs.pop("dac")),
        swap_air(QuietAir),
    ],
)
def test_predictions_stay_where_they_hold(change):
    graph = load_graph(bits=2, **SMALL | {"samples": 20_000})
    change(graph)
    report = graph.run()
    assert report["sum_rate"]["bussgang"] == pytest.approx(report["sum_rate"]["measured"], rel=0.02)
    assert report["probe"]["no_prediction"] is None and not any("predicted" in text for text in report["warnings"])


@pytest.mark.parametrize(("flags", "cause"), [("--antennas 16 --quantizer shaped", "nearest"), (SMALL_OFDM, "OFDM")])
def test_the_text_report_says_why_there_is_no_prediction(cqa, flags, cause):
    assert re.search(f"no predictions: .*{cause}", cqa(f"run --samples 500 {flags}").out)


def renamed(text):
    """A graph's text, with every block under another name."""
    names = "channel|precoder|allocator|symbols|grid|precode|modulator|dac|spectrum|air|demodulator|probe"
    text = re.sub(r"^(base|version) = .*\n", "", text, flags=re.M)
    return re.sub(rf'(blocks\.|= ")({names})(?=[\].])', r"\1my_\2", text)


@pytest.mark.slow
@pytest.mark.parametrize("prefix", ["", "ofdm-"])
def test_no_command_goes_by_the_blocks_names(cqa, start, link, prefix):
    Path("g.toml").write_text(
        renamed("".join(SHIPPED[prefix + name].read_text() for name in ("transmitter", "emulator")))
    )
    system = "--antennas 16 --users 2" + (" --fft-size 16 --subcarriers 10" if prefix else "")
    found = []
    for number, graph in enumerate(["g.toml", f"{prefix}emulator"]):
        data, report = serve_once(start, f"{graph} {system}", link, np.load("h.npy"))
        budget = cqa(f"budget {graph} {system} --bits 2,3 --max-dac-w 0.5 --sample-rate 5e8 --json --trials 2").json
        points = cqa(f"sweep {graph} {system} --bits 2,3 --out {number}.csv --workers 1 --json").json["points"]
        found.append((data, report["sum_rate"], report["dac"], budget, points))
    assert found[0] == found[1] and found[0][1]["measured"] > 5


@pytest.mark.slow
def test_a_name_or_parameter_does_not_make_a_graph_ofdm(cqa, start, link):
    Path("analyser.py").write_text("""
from gr_cqa.blocks import Block, Parameter, Port, integer
class Analyser(Block):
    inputs, outputs = (Port("x"),), (Port("y"),)
    fft_size = Parameter("fft_size", integer(2, 64), 8, "points")
    def process(self, span, x):
        return {"y": x}
""")
    Path("g.toml").write_text("""
base = "emulator"
blocks.grid = { type = "analyser:Analyser", inputs = { x = "air.received" } }
blocks.csi = { type = "analyser:Analyser", inputs = { x = "dac.tx" } }
blocks.tap = { type = "analyser:Analyser", inputs = { x = "grid.y" } }
""")
    system = "g.toml --antennas 16 --users 2 --waveform narrowband"
    assert cqa(f"sweep {system} --coherence 20 --json").json["points"][0]["trials"] == 100
    assert "ofdm" not in Path("sweep.csv").read_text()
    assert cqa(f"budget {system} --trials 2 --bits 2 --json").json["decided_by"] == "bussgang"
    assert serve_once(start, system, link, np.load("h.npy"))[1]["sum_rate"]["bussgang"] > 5


def test_recorders_save_what_is_transmitted(cqa):
    line = f"run {write_padded()} --antennas 16 --users 2 --samples 3000 --json --save-tx"
    levels = tap("dac.tx", bits=3, **SMALL | {"samples": 3000})[0]
    for path, read in (("tx.npy", np.load), ("tx.sigmf-meta", read_sigmf)):
        assert not any("transmitted" in text for text in cqa(f"{line} {path}").json["warnings"])
        np.testing.assert_array_equal(read(path)[:], levels / 2)
    assert "is pad.y" in " ".join(cqa(f"{line} codes.sigmf-meta --save-format ci8").json["warnings"])
    np.testing.assert_allclose(read_sigmf("codes.sigmf-meta")[:], levels, atol=1e-6)


def test_recorders_follow_blocks_that_are_added_later():
    graph = load_graph(save_tx="tx.npy", save_precoder="p.npy", **SMALL)
    graph.add("second", Dac(bits=1), x="precode.x")
    between("dac.tx", "air.tx")(graph)
    graph.add("weaker", HalvingUpdates(), x="allocator.precoder")
    for name in ("precode", "dac"):
        graph.connect(name, precoder="weaker.y")
    graph.run()
    assert power(np.load("tx.npy")) == pytest.approx(4 / 16, rel=0.05)
    assert (abs(np.load("p.npy")) ** 2).sum(axis=(1, 2)) == pytest.approx(1)


def test_where_the_wiring_leaves_it_open_the_report_says_what_was_taken():
    graph = load_graph("transmitter", save_tx="tx.npy", **SMALL)
    for name in ("left", "right"):
        graph.add(name, Halving(), x="dac.tx")
    assert any("dac.tx is taken" in text and "'left', 'right'" in text for text in graph.run()["warnings"])


class Clipping(Halving):
    def configure(self, x):
        return {"y": Signal(x.shape)}

    def process(self, span, x):
        return {"y": x / np.maximum(abs(x) / 0.3, 1)}


def test_the_aclr_and_a_recordings_rate_are_those_of_what_is_transmitted():
    settings = {"waveform": "ofdm", "fft_size": 128, "bits": 10, "save_tx": "tx.sigmf-meta"} | SMALL
    clean, graph = emulate(**settings), load_graph(**settings)
    between("dac.tx", "air.tx", kind=Clipping)(graph)
    assert graph.run()["aclr_db"]["dac"] < clean["aclr_db"]["dac"] - 6
    assert '"core:sample_rate": 3840000.0' in Path("tx.sigmf-meta").read_text()


@pytest.mark.parametrize("bits", [2, 7])
def test_a_second_block_of_a_kind_is_reported_apart_whatever_its_figures(bits):
    graph = load_graph(bits=2, **SMALL)
    graph.add("a_second", Dac(bits=bits), x="precode.x", precoder="allocator.precoder")
    graph.nodes = dict(sorted(graph.nodes.items()))  # it comes first, but is not on the way to the air
    report = graph.run()
    assert (report["dac"]["bits"], report["blocks"]["a_second"]["dac"]["bits"]) == (2, bits)


def test_a_probe_that_groups_users_otherwise_still_gives_the_headline():
    report = load_graph(**SMALL | {"probe.user_antennas": 1, "probe.users": 4}).run()
    assert len(report["user_rates"]["measured"]) == 4 and "blocks" not in report


def test_what_must_ride_on_updates_is_checked_with_the_graph():
    graph = load_graph(**SMALL)
    graph.connect("allocator", beams="channel.estimate")
    with pytest.raises(
        InputError, match=r"'allocator'.*needs gains, weights, joint in the metadata of channel\.estimate"
    ):
        graph.check()


@pytest.mark.parametrize("keeps_metadata", [True, False])
def test_an_undeclared_port_is_checked_as_its_updates_come(keeps_metadata):
    class Passing(HalvingUpdates):
        def process(self, span, x):
            return {"y": x if keeps_metadata else Updates(x.index, x.value)}

    graph = load_graph(**SMALL)
    between("precoder.beams", "allocator.beams", kind=Passing)(graph)
    if keeps_metadata:
        assert graph.run()["sum_rate"] == emulate(**SMALL)["sum_rate"]
    else:
        with pytest.raises(InputError, match=r"'allocator'.*needs gains"):
            graph.run()


@dataclass
class Scaling(Block):
    """It has an __init__ that does not call ours, and names that we use too."""

    factor: float
    inputs, outputs = (Port("x"),), (Port("y"),)
    role = "amplifier"
    made_for = Parameter("made_for", integer(0, 9), 1, "anything")

    def process(self, span, x):
        return {"y": self.factor * x}


class Counting(Block):
    """Its ports are a property, and it returns nothing where it has nothing to say."""

    @property
    def inputs(self):
        return (Port("x"),)

    def configure(self, x):
        self.count = 0

    def process(self, span, x):
        self.count += len(x)


class EqualPower(Allocator):
    """It inherits a port whose metadata it does not need."""

    def process(self, span, beams):
        return {"precoder": beams}


def test_subclasses_written_for_the_release_keep_working():
    class Bare(HalvingUpdates):
        outputs = (Port("y", "updates", "complex128", carries=()),)

        def process(self, span, x):
            return {"y": Updates(x.index, x.value)}

    graph = load_graph(bits="inf", **SMALL)
    graph.nodes["allocator"].block = EqualPower()
    between("precoder.beams", "allocator.beams", kind=Bare)(graph)
    graph.add("pad", Scaling(0.5), x="dac.tx")
    graph.connect("air", tx="pad.y")
    counter = graph.add("counter", Counting(), x="pad.y")
    expected = emulate(bits="inf", allocation="equal", snr_db=10 - SIX_DB, **SMALL)["sum_rate"]["measured"]
    assert graph.run()["sum_rate"]["measured"] == pytest.approx(expected, rel=1e-5)
    assert counter.count == SMALL["samples"]


def test_blocks_of_the_users_own_can_play_the_parts(cqa, start, link):
    Path("roles.py").write_text("""
from gr_cqa.blocks import Block, Port, Signal
class Wire(Block):
    inputs, outputs, role = (Port("x"),), (Port("y"),), "air"
    def configure(self, x):
        return {"y": Signal((4,))}
    def process(self, span, x):
        return {"y": x[:, :4]}
class Signs(Block):
    inputs, outputs, role = (Port("x"),), (Port("tx"),), "dac"
    def process(self, span, x):
        return {"tx": x / abs(x)}
""")
    Path("g.toml").write_text("""
channel = "h.npy"
blocks.h.type = "ChannelSource"
blocks.s = { type = "SymbolSource", inputs = { like = "h.estimate" } }
blocks.signs = { type = "roles:Signs", inputs = { x = "s" } }
blocks.wire = { type = "roles:Wire", inputs = { x = "signs" } }
blocks.meter = { type = "Probe", inputs = { symbols = "s", received = "wire" } }
""")
    rate = 4 * np.log2(1 / (1 - np.pi / 4))  # the phase of a Gaussian holds π/4 of its power
    assert cqa("sweep g.toml --trials 4 --json").json["points"][0]["measured"] == pytest.approx(rate, rel=0.02)
    data, report = serve_once(start, "g.toml", link)
    np.testing.assert_allclose(np.frombuffer(data, np.complex64), (link / abs(link)).ravel(), atol=1e-6)
    assert report["sum_rate"]["measured"] == pytest.approx(rate, rel=0.03)
    assert "no such parameter" in cqa("budget g.toml", status=2).err


def test_a_measuring_tap_is_not_taken_for_what_is_transmitted():
    graph = load_graph("transmitter", save_tx="tx.npy", **SMALL)
    graph.add("coupler", Halving(), x="dac.tx")
    graph.add("meter", ArraySink(), samples="coupler")
    assert any("without 'coupler'" in text for text in graph.run()["warnings"])
    assert power(np.load("tx.npy")) == pytest.approx(4, rel=0.05)
    graph.add("pad", Halving(), x="dac.tx")
    assert graph.run()["stream"]["transmitted"] == "pad.y"


def test_a_users_subclass_is_never_bypassed():
    class Reporting(Precode):
        def report(self):
            return {"precoded": self.position}

    graph = load_graph(**SMALL)
    graph.nodes["precode"].block = Reporting()
    report = graph.run()
    assert report["precoded"] == SMALL["samples"] and report["sum_rate"] == emulate(**SMALL)["sum_rate"]


@pytest.mark.parametrize(("sent", "warns"), [("qpsk", False), ("64qam", True), ("gaussian", True)])
def test_a_ber_for_another_alphabet_than_was_sent_warns(sent, warns):
    report = emulate(**SMALL | {"modulation": "qpsk", "symbols.modulation": sent})
    assert any("wrong bits" in text for text in report["warnings"]) == warns


@pytest.mark.slow
def test_a_sweeps_columns_are_those_of_its_flags_and_main_blocks(cqa):
    Path("g.toml").write_text("""
base = "emulator"
blocks.allocator.snr_db = 0
blocks.second = { type = "Dac", gamma = 0.1, inputs = { x = "precode.x" } }
""")
    line = "sweep g.toml --antennas 8 --users 1 --trials 1 --bits 2,6 --set dac.bits=3 --json"
    assert [cqa(line).json["resumed"] for _ in range(2)] == [0, 2]
    with open("sweep.csv") as file:
        rows = [[row[name] for name in ("bits", "dac.bits", "snr_db", "gamma")] for row in csv.DictReader(file)]
    assert rows == [["2", "3", "10", "common"], ["6", "3", "10", "common"]]
