"""`set` on a graph's own blocks, while it runs."""

import threading
from pathlib import Path

import numpy as np
import pytest
from gr_cqa.blocks import ArraySink, Block, InputError, Port
from gr_cqa.flowgraphs import load_graph
from support import emulate, tap

SYSTEM = {"antennas": 16, "users": 2, "coherence": 10**6, "snr_db": 25}
OFDM = {"waveform": "ofdm", "fft_size": 16, "subcarriers": 10, "coherence": 700}


class Trigger(Block):
    """Calls `action` once the chunk that ends at sample 1,000 has gone all the way."""

    inputs = (Port("rates", "updates", "float64"),)

    def __init__(self, action):
        super().__init__()
        self.action = action

    def process(self, span, rates):
        if span.stop == 1000:
            self.action()
        return {}


def received_with_change(block, change, settings):
    graph = load_graph(samples=2000, chunk=500, transport="direct", **settings)
    sink = graph.add("sink", ArraySink(), samples="air.received")
    graph.add("trigger", Trigger(lambda: change(graph.nodes[block].block)), rates="probe.rates")
    report = graph.run()
    return sink.samples, report


@pytest.mark.parametrize(
    ("block", "values", "more"),
    [
        ("dac", {"bits": 6}, {}),
        ("dac", {"bits": 12}, {}),
        ("dac", {"bits": "inf"}, {}),
        ("dac", {"gamma": "per-antenna"}, {}),
        ("dac", {"quantizer": "shaped"}, {}),
        ("precoder", {"precoder": "mrt"}, {}),
        ("allocator", {"allocation": "equal"}, {}),
        ("dac", {"bits": 6}, OFDM),
        ("precode", {"sample_rate": 1e6}, OFDM),
        ("precoder", {"precoder": "mrt"}, OFDM),
        ("dac", {"profile": "real.toml"}, {}),
        ("dac", {"profile": "real.toml"}, OFDM),
        ("dac", {"profile": "paper"}, {"profile": "real.toml"}),
        ("dac", {"seed": 1, "bits": 4}, {"profile": "real.toml"}),
    ],
)
def test_a_change_holds_from_the_next_sample_without_waiting_for_an_update(block, values, more):
    Path("real.toml").write_text("[dac]\nmismatch = 0.05\n[chains]\nphase_deg = 5")
    settings = SYSTEM | more | {"bits": 2}
    found, _ = received_with_change(block, lambda block: block.set(**values), settings)
    changed = {f"{block}.{name}": value for name, value in values.items()}
    before, after = (tap("air.received", samples=2000, **settings | each)[0] for each in ({}, changed))
    half, settled = len(found) // 2, 20 if more else 0  # a multipath channel remembers a few samples
    np.testing.assert_array_equal(found[:half], before[:half])
    np.testing.assert_allclose(found[half + settled :], after[half + settled :], atol=1e-5)


def test_a_refused_change_leaves_even_the_quantizers_state_alone():
    def try_changes(dac):
        for values in ({"bits": [1, 2]}, {"quantizer": "squid"}):
            with pytest.raises(InputError):
                dac.set(**values)

    settings = SYSTEM | {"bits": 2, "quantizer": "shaped"}
    found, _ = received_with_change("dac", try_changes, settings)
    np.testing.assert_array_equal(found, tap("air.received", samples=2000, **settings)[0])


def test_what_other_blocks_are_set_up_for_cannot_change_during_a_run():
    graph = load_graph(samples=2000, chunk=500, transport="direct", **SYSTEM)
    graph.add("codes", ArraySink(), samples="dac.codes")
    dac, channel, refusals = graph.nodes["dac"].block, graph.nodes["channel"].block, []

    def try_changes():
        for block, values in ((dac, {"bits": 12}), (channel, {"antennas": 8})):
            with pytest.raises(InputError, match="during a run") as refusal:
                block.set(**values)
            refusals.append(refusal)

    graph.add("trigger", Trigger(try_changes), rates="probe.rates")
    assert graph.run()["dac"]["bits"] == 5 and len(refusals) == 2
    del graph.nodes["trigger"]
    dac.set(bits=12)
    assert graph.run()["dac"]["bits"] == 12


class Done(Exception):
    pass


@pytest.mark.slow
@pytest.mark.parametrize("transport", ["direct", "inproc", "ipc", "tcp"])
def test_a_change_reaches_the_dac_under_every_runner(transport):
    graph = load_graph(bits=1, samples=10**9, chunk=4096, transport=transport, **SYSTEM)
    dac, reports = graph.nodes["dac"].block, []
    expected = emulate(**SYSTEM | {"bits": 1, "dac.bits": 10})["sum_rate"]["measured"]

    def watch(report):
        reports.append(report)
        assert len(reports) < 400, "the change never showed"
        # Stages report at their own moments, so the DAC's warning may come a report after the probe's rate.
        is_warned = any("bits changed" in text for text in report["warnings"])
        if report.get("dac", {}).get("bits") == 1:
            threading.Thread(target=dac.set, kwargs={"bits": 10}).start()
        elif is_warned and (report.get("live", {}).get("rate") or 0) == pytest.approx(expected, rel=0.03):
            raise Done

    with pytest.raises(Done):
        graph.run(watch)


def test_a_change_that_outdates_the_predictions_or_does_nothing_is_reported():
    _, report = received_with_change("air", lambda air: air.set(snr_db=23), SYSTEM)
    assert report["sum_rate"]["bussgang"] is None and "air.snr_db is 23" in report["probe"]["no_prediction"]
    _, report = received_with_change("dac", lambda dac: dac.set(refine=3), SYSTEM)
    assert any(text.startswith("refine has no effect") for text in report["warnings"])
