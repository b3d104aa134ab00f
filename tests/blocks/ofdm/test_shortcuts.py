"""The quick ways through an OFDM graph give what the literal ones do."""

import numpy as np
import pytest
from gr_cqa.blocks import ArraySink, Block, Multipath, Port, Signal, Updates
from gr_cqa.flowgraphs import load_graph
from gr_cqa.flowgraphs.planning.plan import make_plan
from reference import complex_normal

GRID = {"fft_size": 64, "subcarriers": 36, "cyclic_prefix": 8}
SYSTEM = GRID | {"waveform": "ofdm", "antennas": 19, "users": 2, "coherence": 36 * 21, "samples": 36 * 70}
FIGURES = [("sum_rate", "measured"), ("probe", "tx_evm_percent"), ("aclr_db", "filtered"), ("dac", "output_power")]


def run(taps=(), change=None, **settings):
    """A tap on a port makes its block work in full. Returns the codes, the received symbols and the report."""
    graph = load_graph(**SYSTEM | {"transport": "direct"} | settings)
    if change:
        change(graph)
    ports = ("dac.codes", "demodulator.grid", *taps)
    sinks = [graph.add(f"sink{number}", ArraySink(), samples=port) for number, port in enumerate(ports)]
    report = graph.run()
    return sinks[0].samples, sinks[1].samples, report


def assert_as_in_full(**settings):
    codes, grid, report = run(**settings)
    full_codes, full_grid, full = run(("precode.x", "modulator.x", "dac.tx", "air.received"), **settings)
    np.testing.assert_array_equal(codes, full_codes)
    np.testing.assert_allclose(grid, full_grid, atol=2e-6 * abs(full_grid).max())
    for section, name in FIGURES:
        assert report[section][name] == pytest.approx(full[section][name], rel=1e-4), name
    for name in ("clipped", "silent_samples", "invalid_samples"):
        assert report["dac"][name] == full["dac"][name]
    assert (report["warnings"], report["power"]["operations"]) == (full["warnings"], full["power"]["operations"])
    return report


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"bits": [1, 8] * 9 + [3], "group": 12, "oversampling": 3},
        {"bits": 9, "filter_order": 0},
        {"taper": 2},
        {"taper": 8},  # the taps reach into it
        {"delay_spread": 4e-6},  # past the prefix
        {"doppler": 300, "delay_profile": "tdl-c"},
        {"delay_profile": "flat", "cyclic_prefix": 0},
        {"quantizer": "shaped", "bits": 2, "snr_db": 20},  # its prefix is no copy
        {"amplifier": "rapp", "backoff_db": 6},
    ],
    ids=str,
)
def test_a_graph_gives_what_its_blocks_give_one_by_one(settings):
    assert_as_in_full(**settings)


class Gaps(Block):
    """Puts a value in place of one OFDM symbol."""

    inputs, outputs = (Port("x"),), (Port("y"),)
    filling = 0.0

    def process(self, span, x):
        return {"y": np.where((np.arange(*span) == 30)[:, None, None], self.filling, x)}


@pytest.mark.parametrize(("filling", "count"), [(0.0, "silent_samples"), (np.nan, "invalid_samples")])
def test_the_dacs_still_see_silence_and_nan(filling, count):
    def insert(graph):
        graph.add("gaps", Gaps(), x="grid.grid").filling = filling
        graph.connect("precode", grid="gaps.y")

    assert assert_as_in_full(change=insert)["dac"][count] == 144


def test_a_muted_sample_reaches_the_air_as_zero():
    graph = load_graph(**SYSTEM, transport="direct", snr_db=200)
    graph.add("gaps", Gaps(), x="grid.grid").filling = np.nan
    graph.connect("precode", grid="gaps.y")
    sink = graph.add("sink", ArraySink(), samples="air.received")
    graph.run()
    assert abs(sink.samples[30 * 144 + 16 : 31 * 144]).max() < 1e-5 < abs(sink.samples[31 * 144 + 16])[0]


@pytest.mark.parametrize("settings", [{"taper": 3}, {"delay_spread": 4e-6}], ids=str)
def test_chunks_and_threads_change_no_bit(settings):
    codes, grid, _ = run(**settings)
    for other in ({"chunk": 25}, {"chunk": 36 * 5 + 1}, {"chunk": 36 * 64, "threads": 3, "transport": "inproc"}):
        found = run(**settings, **other)
        np.testing.assert_array_equal(found[0], codes)
        np.testing.assert_array_equal(found[1], grid)


@pytest.mark.parametrize("delays", [(0,), (0, 1, 2, 5, 9, 11, 16), tuple(range(0, 200, 9)), (3, 500)], ids=str)
def test_the_air_is_the_true_convolution(rng, delays):
    tx, taps = complex_normal(rng, 144 * 7, 24).astype(np.complex64), complex_normal(rng, 2, len(delays), 9, 24)
    padded = np.vstack([np.zeros((500, 24)), tx])
    heard = np.array(
        [sum(padded[500 - d :][: len(tx)] @ h.T for d, h in zip(delays, each, strict=True)) for each in taps]
    )
    expected = np.vstack([heard[0, : 144 * 3], heard[1, 144 * 3 :]])
    air, truth = Multipath(**GRID, filter_order=0, snr_db=200), Updates([0, 144 * 3], taps)
    found = [air(tx=tx[:100], truth=truth.described(Signal(taps.shape[1:], delays=delays)))["received"]]
    found += [air(tx=part)["received"] for part in np.split(tx[100:], [10, 500, 500])]
    np.testing.assert_allclose(np.vstack(found), expected, atol=1e-4)


def test_hosts_that_share_a_run_keep_the_released_links_and_chunks():
    graph = load_graph(waveform="ofdm")
    plan = make_plan(graph, graph.resolved(stages=["design", "transmit"]))
    links = {(link.source, link.target): link.ports for link in plan.links}
    assert links["transmit", "air"] == links["transmit", "spectrum"] == ("dac.tx",)
    assert (links["air", "probe"], plan.chunk) == (("air.received",), 4096)
