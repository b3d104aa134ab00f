import os
import signal
import threading
import time
from pathlib import Path

import numpy as np
import pytest
from gr_cqa.blocks import ArraySink, ArraySource, Block, Port, SymbolSource
from gr_cqa.flowgraphs import Graph, StageError, load_graph
from gr_cqa.flowgraphs.planning.plan import make_plan
from support import emulate, finish, members, report_of, run_python, tap, wait_until

TRANSPORTS = ["direct", "inproc", "ipc", "tcp"]
ENDLESS = "run --samples 1e12 --json"


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"quantizer": "shaped", "precoder": "rbd-aware"},
        {"waveform": "ofdm", "fft_size": 32, "doppler": 50, "predict": True},
        {"waveform": "ofdm", "fft_size": 32, "quantizer": "shaped", "min_aclr_db": 28, "bits": 3},
    ],
    ids=["paper", "shaped", "ofdm", "ofdm, shaped"],
)
def test_every_runner_and_chunk_size_gives_the_same_codes_and_rates(settings):
    settings = settings | {"samples": 9000, "coherence": 700, "bits": 3, "seed": 11, "csi_error": 0.02}
    codes, report = tap("dac.codes", **settings)
    for transport, chunk in zip(TRANSPORTS, [37, 4099, 1000, 333], strict=True):
        found, other = tap("dac.codes", transport=transport, chunk=chunk, **settings)
        np.testing.assert_array_equal(found, codes)
        assert other["sum_rate"]["measured"] == pytest.approx(report["sum_rate"]["measured"], rel=1e-12)
        assert (other["stream"]["samples"], other["stream"]["lost_samples"]) == (9000, 0)
    assert not np.array_equal(tap("dac.codes", **settings | {"seed": 12})[0], codes)


class Spy(Block):
    inputs = (Port("x"),)

    def start(self):
        self.addresses = []

    def process(self, span, x):
        self.addresses.append(x.ctypes.data)
        return {}


def test_inproc_passes_samples_without_copying():
    samples, graph = np.ones((40_000, 4), np.complex64), Graph(chunk=10_000)
    graph.add("source", ArraySource(samples))
    spy = graph.add("spy", Spy(), x="source")
    graph.run()
    assert spy.addresses == [samples[start:].ctypes.data for start in range(0, 40_000, 10_000)]


def test_a_slow_stage_holds_its_source_back():
    graph, leads = Graph(chunk=100, samples=4000), []
    source = graph.add("source", SymbolSource())

    class Slow(Spy):
        def process(self, span, x):
            time.sleep(0.005)
            leads.append(source.position - span.stop)
            return {}

    graph.add("slow", Slow(), x="source")
    graph.run()
    assert len(leads) == 40 and 0 < max(leads) <= 400


class Faulty(Block):
    inputs, outputs = (Port("x"),), (Port("y"),)

    def __init__(self, fault):
        super().__init__()
        self.fault = fault

    def process(self, span, x):
        if span.start and self.fault == "kill":
            os.kill(os.getpid(), signal.SIGKILL)
        return {"y": x[:, :3] if self.fault == "shape" else x * (1 / (not span.start))}


@pytest.mark.parametrize(
    ("transport", "fault", "cause"),
    [(transport, "raise", "ZeroDivisionError") for transport in TRANSPORTS]
    + [("ipc", "kill", "signal 9"), ("tcp", "kill", "signal 9"), ("inproc", "shape", r"\(3,\)")],
)
def test_a_failing_stage_ends_the_run_and_is_named(transport, fault, cause):
    threads, graph = threading.active_count(), load_graph(samples=10**12, transport=transport, chunk=1000)
    graph.add("amplifier", Faulty(fault), x="dac.tx")
    graph.connect("air", tx="amplifier")
    with pytest.raises(StageError, match=f"'amplifier'.*{cause}"):
        graph.run()
    assert not {"design", "transmit", "air", "probe"} & {thread.name for thread in threading.enumerate()}
    assert threading.active_count() <= threads + 8  # the pools that stay for later runs


def streaming(start, transport, **options):
    Path("tmp").mkdir()
    environment = {"TMPDIR": str(Path("tmp").resolve())}
    process = start(f"{ENDLESS} --transport {transport}", env=environment, **options)
    assert "samples" in next(line for line in process.stderr if "compiling" not in line)  # the progress line
    return process


@pytest.mark.slow
@pytest.mark.parametrize("transport", TRANSPORTS)
def test_ctrl_c_prints_the_report_so_far(start, transport):
    process = streaming(start, transport)
    os.killpg(process.pid, signal.SIGINT)
    report = report_of(process)
    assert report["stream"]["interrupted"] and report["stream"]["samples"] > 0
    assert report["sum_rate"]["measured"] == pytest.approx(78.7, rel=0.02)
    assert not members(process) and not os.listdir("tmp")


@pytest.mark.slow
@pytest.mark.parametrize("transport", ["ipc", "tcp"])
def test_a_killed_stage_ends_the_command(start, transport):
    process = streaming(start, transport)
    os.kill(max(set(members(process)) - {process.pid}), signal.SIGKILL)
    status, out, err = finish(process)
    assert (status, out) == (1, "") and "was killed" in err and "stage '" in err and "Traceback" not in err
    assert not members(process) and not os.listdir("tmp")


@pytest.mark.slow
def test_stages_do_not_outlive_a_killed_command(start):
    process = streaming(start, "ipc")
    assert len(members(process)) == 5
    process.kill()
    wait_until(lambda: not members(process))
    assert not os.listdir("tmp")


@pytest.mark.slow
def test_nothing_piles_up_over_a_long_run():
    code = """
import gc, tracemalloc
from gr_cqa.flowgraphs import load_graph
for samples in (2500, 25_000, 250_000):
    graph = load_graph(samples=samples, chunk=1024, transport="direct", antennas=16, users=2, coherence=100)
    gc.collect()
    tracemalloc.start()
    graph.run()
    print(tracemalloc.get_traced_memory()[1])
    tracemalloc.stop()
"""
    _, short, long = map(int, run_python(code).split())
    assert long < short + 62_500


@pytest.mark.slow
def test_realtime_paces_the_stream_and_counts_late_chunks():
    paced = emulate(realtime=True, sample_rate=20_000, samples=10_000, latency_ms=60_000, transport="inproc")["stream"]
    assert paced["seconds"] >= 0.5 and paced["late_chunks"] == 0
    hopeless = emulate(realtime=True, latency_ms=0, chunk=4096)
    assert hopeless["stream"]["late_chunks"] == 8 and "late" in hopeless["warnings"][-1]


@pytest.mark.parametrize(
    ("settings", "chunk"),
    [
        ({"sample_rate": 1e6}, 19 * 1024),  # the whole updates within 20 ms
        ({"sample_rate": 1e6, "latency_ms": 100}, 39 * 1024),
        ({"sample_rate": 1e6, "latency_ms": 1}, 9 * 1024),  # never under 10 ms, but for whole updates
        ({"sample_rate": 1e4, "latency_ms": 1e4}, 1000),  # never over 100 ms; no update fits
        ({"sample_rate": 1e6, "chunk": 777}, 777),
        ({"waveform": "ofdm", "grid": "lte1.4"}, 5 * 56 * 72),  # an update is 56 symbols of 72, or 4 ms
        ({"waveform": "ofdm", "grid": "lte1.4", "coherence": 10**6}, 280 * 72),  # 14.01 symbols a millisecond
    ],
)
def test_paced_chunks_follow_the_allowed_delay_and_end_with_an_update_or_symbol(settings, chunk):
    graph = load_graph(realtime=True, antennas=4, users=1, **settings)
    assert make_plan(graph, graph.resolved()).chunk == chunk


def test_hosts_agree_on_a_paced_chunk_whatever_delay_each_allows():
    graphs = [load_graph(realtime=True, sample_rate=1e6, stages="design", latency_ms=ms) for ms in (50, 200)]
    assert [make_plan(graph, graph.resolved()).chunk for graph in graphs] == [10_000, 10_000]


def test_a_graph_can_run_twice():
    graph = load_graph(samples=3000)
    sink = graph.add("sink", ArraySink(), samples="air.received")
    first = graph.run()["sum_rate"], sink.samples
    assert graph.run()["sum_rate"] == first[0]
    np.testing.assert_array_equal(sink.samples, first[1])
