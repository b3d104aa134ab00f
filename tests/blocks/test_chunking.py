"""One harness for every block: its output and its report must not depend on how the stream is cut."""

from itertools import pairwise

import numpy as np
import pytest
from gr_cqa import blocks
from gr_cqa.blocks import (
    ArraySink,
    ArraySource,
    ChannelFeed,
    OfdmChannelFeed,
    Reconstruction,
    Transmitter,
    Updates,
    UpdateSource,
)
from gr_cqa.blocks.core.deferred import Deferred
from gr_cqa.common.plain import plain
from gr_cqa.flowgraphs import load_graph
from gr_cqa.flowgraphs.planning.plan import make_plan
from gr_cqa.flowgraphs.running.stage import Chain
from reference import complex_normal

SYSTEM = {"antennas": 19, "user_antennas": [2, 1, 3]}
GRID = {"fft_size": 16, "subcarriers": 10, "cyclic_prefix": 3}
OFDM = {"waveform": "ofdm", "coherence": 190, **GRID}
TESTED = {"spec": "nr-fr1", "emission_mask": "local", "radiated_dbm": 20, "channel_filter": True}
BAND = {"sample_rate": 1e6, "bandwidth": 6e5}
SAMPLED = {"waveform": "sampled", "delay_spread": 5e-7, **BAND}
PLACED = {"array": 19, "rician_k_db": 5, "path_loss_db": [0, 3, 6]}


def unfused(graph, rng):
    graph.add("between", ArraySink(), samples="precode.x")


def from_arrays(graph, rng):
    graph.add("array", ArraySource(complex_normal(rng, 1500, 6)))
    graph.add("matrices", UpdateSource([0, 1, 333, 900], complex_normal(rng, 4, 6, 19)))
    graph.add("feed", ChannelFeed(**SYSTEM), csi="matrices")
    graph.connect("precoder", estimate="feed.estimate")
    graph.connect("precode", symbols="array")


def with_transmitter(graph, rng):
    graph.add("both", Transmitter(bits=2), x="symbols.symbols", precoder="allocator.precoder")


def fed_ofdm(graph, rng):
    graph.add("matrices", UpdateSource([0, 333, 335, 900], complex_normal(rng, 4, 4, 6, 19)))
    graph.add("feed", OfdmChannelFeed(csi_points=4, **SYSTEM, **GRID), csi="matrices")
    graph.connect("precoder", estimate="feed.estimate")
    graph.connect("air", truth="feed.truth")
    graph.add("analog", Reconstruction(detail=3, **GRID), tx="dac.tx")


def sounded(graph, rng):
    """Frames are short, so that the stream holds some."""
    is_ofdm = "modulator" in graph.nodes
    link, like = {"sounding_period": 800 if is_ofdm else 600, "pilot_length": 32, **GRID}, {"like": "channel.estimate"}
    graph.add("header", blocks.UserPilots(**link), symbols="symbols.symbols", **like)
    graph.connect("grid" if is_ofdm else "precode", symbols="header.symbols")
    graph.add("sounding", blocks.Sounding(**link), x="modulator.x" if is_ofdm else "precode.x", **like)
    graph.connect("dac", x="sounding.x", pilots="sounding.pilots")
    heard = {"received": "air.received", **like}
    graph.add("estimator", blocks.Estimator(stand_in=True, **link), **heard)
    graph.add("uplink", blocks.UplinkEstimator(**link), received="dac.tx", **like)
    graph.add("calibrator", blocks.Calibrator(), downlink="estimator.estimate", uplink="channel.estimate")
    graph.add("equaliser", blocks.Equaliser(user=1, **link), **heard)
    if is_ofdm:
        graph.add("sent", blocks.Modulator(**GRID), grid="grid.grid")
    sent = "sent.x" if is_ofdm else "header.payload"
    graph.add("listening", blocks.ReceiverProbe(), sent=sent, received="air.received")


def fed_sampled(graph, rng):
    taps = complex_normal(rng, 4, 1, 6, 19)
    graph.add("matrices", UpdateSource([0, 333, 335, 900], np.repeat(taps, 5, axis=1)))
    graph.add("feed", blocks.SampledChannelFeed(csi_points=5, **BAND, **SYSTEM), csi="matrices")
    graph.connect("precoder", estimate="feed.estimate")
    graph.connect("filters", estimate="feed.estimate")
    graph.add("heard", blocks.SampledAir(), tx="dac.tx", truth="feed.truth")


CASES = {
    "uplink pilots": (
        {"coherence": 97, "estimation": "uplink", "reciprocity_error": 0.01, "precoder": "rbd-aware"},
        None,
    ),
    "sounded": ({"coherence": 600, "bits": 2, "quantizer": "shaped", "estimation": "downlink"}, sounded),
    "ofdm, sounded": (OFDM | {"coherence": 800, "estimation": "uplink", "bits": 2, "quantizer": "shaped"}, sounded),
    "paper": ({"coherence": 97, "save_tx": "tx.npy", "save_precoder": "p.npy"}, None),
    "unfused": ({"coherence": 211, "bits": 11, "modulation": "16qam", "correlation": 0.5j, "csi_error": 0.1}, unfused),
    "one update a sample": ({"coherence": 1, "precoder": "mrt", "gamma": "per-antenna"}, None),
    "unquantized": ({"bits": "inf", "precoder": "mmse"}, None),
    "shaped": ({"coherence": 400, "bits": 2, "quantizer": "shaped", "precoder": "rbd-aware", "refine": 1}, None),
    "shaped, unfused": ({"coherence": 400, "bits": 3, "quantizer": "shaped"}, unfused),
    "squid": ({"coherence": 400, "bits": 1, "quantizer": "squid", "precoder": "zf"}, None),
    "transmitter": ({"coherence": 400}, with_transmitter),
    "amplified": ({"coherence": 400, "amplifier": "rapp", "backoff_db": 3, "modulation": "qpsk"}, None),
    "climbed": ({"coherence": 400, "allocation": "bussgang", "bits": 1, "snr_db": 20}, None),
    "ofdm, amplified": (OFDM | {"amplifier": "rapp", "backoff_db": 3, "allocation": "bussgang", "bits": 2}, None),
    "arrays": ({}, from_arrays),
    "ofdm": (OFDM | {"doppler": 300, "delay_spread": 4e-6, "group": 2, "csi_error": 0.1, "modulation": "qpsk"}, None),
    "ofdm, fed": (OFDM, fed_ofdm),
    "ofdm, predicted": (OFDM | {"doppler": 300, "bits": 2, "predict": True}, None),
    "ofdm, shaped": (OFDM | {"bits": 2, "quantizer": "shaped", "refine": 1, "group": 2, "coherence": 500}, None),
    "ofdm, masked and fed": (OFDM | {"bits": 3, "quantizer": "shaped", "min_aclr_db": 25}, fed_ofdm),
    "ofdm, tested": (OFDM | TESTED | {"bits": 3, "quantizer": "shaped", "modulation": "16qam", "load": 0.9}, None),
    "ofdm, clipped and fed": (OFDM | {"peak_reduction": "clip", "gamma": "per-antenna", "bits": 4}, fed_ofdm),
    "ofdm, spatial": (OFDM | {"peak_reduction": "spatial", "peak_db": 2, "csi_error": 0.01, "group": 2}, None),
    "ofdm, aimed at the leakage": (OFDM | {"peak_reduction": "spatial", "amplifier": "rapp", "backoff_db": 6}, None),
    "sampled, spatial": (SAMPLED | {"peak_reduction": "spatial", "oversampling": 2}, fed_sampled),
    "ofdm, filtered": (OFDM | TESTED | {"amplifier": "rapp", "doppler": 300, "delay_spread": 2e-6}, None),
    "ofdm, filtered and sounded": (OFDM | {"coherence": 800, "channel_filter": True, "bits": 2}, sounded),
    "sampled, tested": (SAMPLED | TESTED | {"bits": 3, "quantizer": "shaped", "oversampling": 2}, None),
    "sampled": (SAMPLED | {"doppler": 300, "csi_error": 0.1, "coherence": 1024, "save_rx": "rx.npy"}, None),
    "ofdm, predistorted": (OFDM | {"amplifier": "rapp", "rapp_p": 3, "predistort": True, "bits": 3}, None),
    "sampled, amplified": (SAMPLED | {"amplifier": "rapp", "predistort": True, "oversampling": 2}, None),
    "on an array": (PLACED | {"coherence": 97, "bits": 2}, None),
    "ofdm, on an array": (OFDM | PLACED | {"doppler": 300, "channel_filter": True, "coherence": 50}, None),
    "ofdm, amplified on an array": (OFDM | PLACED | {"amplifier": "rapp", "pattern.thorough": True}, fed_ofdm),
    "sampled, on an array": (SAMPLED | PLACED | {"doppler": 300, "csi_error": 0.1, "coherence": 1024}, None),
    "sampled, fed": (SAMPLED, fed_sampled),
    "sampled, shaped": (SAMPLED | {"bits": 2, "quantizer": "shaped", "oversampling": 2, "coherence": 700}, None),
}


def plan_for(case):
    settings, extend = CASES[case]
    graph = load_graph(samples=1500, **SYSTEM, **settings)
    if extend:
        extend(graph, np.random.default_rng(1))
    return make_plan(graph, graph.resolved())


def run_in_pieces(case, cuts):
    plan, chunks = plan_for(case), []
    for node in plan.nodes:
        node.block.wanted = {port.name for port in node.block.outputs}
    chain = Chain(plan)
    chain.start()
    for start, stop in pairwise([0, *cuts, 1500]):
        chunks.append(chain.step(stop - start, {}))
    reports = {name: plain(report) | {"live": None} for name, report in chain.reports().items()}
    chain.finish(True)
    arrays = {path: np.load(path) for name, path in CASES[case][0].items() if name.startswith("save")}
    for port, first in chunks[0].items():
        parts = [chunk[port] for chunk in chunks]
        if any(isinstance(part, Deferred) for part in parts):  # its reader's output shows it
            continue
        if isinstance(first, Updates):
            whole = Updates.join(parts)
            arrays |= {
                f"{port} {k}": v for k, v in ({"index": whole.index, "value": whole.value} | whole.extra).items()
            }
        else:
            arrays[port] = np.concatenate(parts)
    return arrays, reports


def assert_close(found, expected):
    if isinstance(expected, dict):
        assert found.keys() == expected.keys()
        for key in expected:
            assert_close(found[key], expected[key])
    elif np.asarray(expected).dtype.kind == "f":
        assert found == pytest.approx(expected, rel=1e-5)
    else:
        assert found == expected


def slow_if_wideband(case):
    return pytest.param(case, marks=pytest.mark.slow if case.startswith(("ofdm, ", "sampled, ")) else ())


@pytest.mark.parametrize("case", list(map(slow_if_wideband, CASES)))
def test_random_splits(case, rng):
    whole, reports = run_in_pieces(case, [])
    splits = [np.sort(rng.integers(0, 1501, count)).tolist() for count in (1, 7, 90)]
    for cuts in [*splits, [0, 0, *range(1, 420)]]:
        arrays, cut_reports = run_in_pieces(case, cuts)
        assert arrays.keys() == whole.keys()
        for port, expected in whole.items():
            np.testing.assert_array_equal(arrays[port], expected, err_msg=port)
        assert_close(cut_reports, reports)


@pytest.mark.slow
def test_the_cases_cover_every_block():
    covered = {type(node.block) for case in CASES for node in plan_for(case).nodes}
    shipped = {getattr(blocks, name) for name in blocks.__all__}
    assert {kind for kind in shipped if isinstance(kind, type) and issubclass(kind, blocks.Block)} - covered == {
        blocks.Block
    }
