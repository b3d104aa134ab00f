"""The quick ways through a graph give what a run with no shortcut at all gives."""

import contextlib

import numpy as np
import pytest
from gr_cqa.blocks import ArraySink, Block, Multipath, Port, Signal, Updates
from gr_cqa.blocks.kernels.time_samples import TimeSamples
from gr_cqa.blocks.ofdm.propagation import DeferredRx
from gr_cqa.blocks.ofdm.transmit_path import Modulated
from gr_cqa.flowgraphs import load_graph
from gr_cqa.flowgraphs.planning import plan as planning
from gr_cqa.flowgraphs.planning.plan import make_plan
from reference import complex_normal
from support import tap

GRID = {"fft_size": 64, "subcarriers": 36, "cyclic_prefix": 8}
SYSTEM = GRID | {"waveform": "ofdm", "antennas": 19, "users": 2, "coherence": 36 * 21, "samples": 36 * 70}
QUICK_WAYS = [(Modulated, "rounded"), (DeferredRx, "on_subcarriers"), (TimeSamples, "of_codes")]
FIGURES = [("sum_rate", "measured"), ("probe", "tx_evm_percent"), ("aclr_db", "filtered"), ("dac", "output_power")]


def run(change=None, taps_the_codes=False, **settings):
    """Returns the codes, the received symbols and the report. A tap on the codes would itself end some shortcuts."""
    graph = load_graph(**SYSTEM | {"transport": "direct"} | settings)
    if change:
        change(graph)
    if taps_the_codes:
        graph.add("codes", ArraySink(), samples="dac.codes")
    sink, dac, codes = graph.add("sink", ArraySink(), samples="demodulator.grid"), graph.nodes["dac"].block, []
    process = dac.process

    def watched(span, **inputs):
        dac.wanted.add("codes")
        outputs = process(span, **inputs)
        codes.append(outputs["codes"].copy())
        return outputs

    dac.process = watched
    report = graph.run()
    return np.concatenate(codes), sink.samples, report


@contextlib.contextmanager
def no_shortcuts():
    """Every block then reads the arrays that it was wired to, and no quick way may be entered."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(planning, "take_shortcuts", lambda *_: None)
        patch.setattr(planning, "defer_work", lambda *_: set())
        for owner, name in QUICK_WAYS:
            patch.setattr(owner, name, lambda *_, name=name: pytest.fail(f"{name} was taken"))
        yield


def test_each_quick_way_is_really_taken(monkeypatch):
    taken = set()
    for owner, name in QUICK_WAYS:
        real = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *a, name=name, real=real: taken.add(name) or real(*a))
    run()
    assert taken == {name for _, name in QUICK_WAYS}
    graph = load_graph(**SYSTEM)
    inputs = {node.name: node.inputs for node in make_plan(graph, graph.resolved()).nodes}
    assert inputs["air"]["tx"] == inputs["spectrum"]["tx"] == "dac.codes"


@pytest.mark.parametrize("settings", [{}, {"bits": 2, "quantizer": "shaped"}, {"gamma": "per-antenna"}], ids=str)
def test_a_flat_graph_gives_the_same_without_its_shortcuts(settings):
    graph = load_graph(**settings)
    inputs = {node.name: node.inputs for node in make_plan(graph, graph.resolved()).nodes}
    assert "precode" not in inputs and inputs["air"]["tx"] == "dac.codes"
    quick, _ = tap("air.received", samples=3000, **settings)
    with no_shortcuts():
        np.testing.assert_array_equal(quick, tap("air.received", samples=3000, **settings)[0])


def assert_as_in_full(**settings):
    codes, grid, report = run(**settings)
    with no_shortcuts():
        full_codes, full_grid, full = run(**settings)
    if full["dac"]["invalid_samples"]:  # a muted sample has turned the codes into values, unless they are tapped
        codes, *_ = run(taps_the_codes=True, **settings)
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


@pytest.mark.parametrize("taps_the_codes", [False, True])
def test_a_muted_sample_reaches_the_air_as_zero(taps_the_codes):
    graph = load_graph(**SYSTEM, transport="direct", snr_db=200)
    graph.add("gaps", Gaps(), x="grid.grid").filling = np.nan
    graph.connect("precode", grid="gaps.y")
    sink = graph.add("sink", ArraySink(), samples="air.received")
    if taps_the_codes:
        graph.add("codes", ArraySink(), samples="dac.codes")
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
