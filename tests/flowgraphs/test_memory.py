"""A run's memory is estimated before it starts. It then runs within what is free, or is refused."""

import resource
import signal
import sys
import tracemalloc

import numpy as np
import pytest
import zmq
from gr_cqa.common import memory
from gr_cqa.common.errors import InputError
from gr_cqa.flowgraphs import load_graph
from gr_cqa.flowgraphs.live.live_graph import LiveEstimates, LiveGraph, SoundingRequest
from gr_cqa.flowgraphs.planning.footprint import Footprint
from gr_cqa.flowgraphs.planning.plan import make_plan
from support import emulate, finish, known, loopback, receive

MIB = 2**20


@pytest.fixture
def machine(monkeypatch, tmp_path):
    """Stands in for /proc and /sys/fs/cgroup, with these files."""
    monkeypatch.setattr(memory, "_PROC", tmp_path / "proc")
    monkeypatch.setattr(memory, "_CGROUPS", tmp_path / "cgroup")
    monkeypatch.setattr(resource, "getrlimit", lambda _: (resource.RLIM_INFINITY,) * 2)

    def write(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(str(text))

    return write


def with_free(mib):
    return {"proc/meminfo": f"MemTotal: 99999999 kB\nMemAvailable: {mib * 1024} kB\n"}


@pytest.mark.parametrize(
    ("files", "free"),
    [
        ({}, []),
        ({"proc/meminfo": "MemAvailable: 3 kB\nSwapFree: 2 kB"}, [5120]),
        (
            {"proc/self/cgroup": "0::/a/b", "cgroup/a/b/memory.max": "max", "cgroup/a/b/memory.current": 5}
            | {"cgroup/a/memory.max": 900, "cgroup/a/memory.current": 700, "cgroup/a/memory.stat": "inactive_file 50"},
            [250],
        ),
        (
            {"proc/self/cgroup": "3:cpu:/x\n4:memory:/docker/x", "cgroup/memory/memory.limit_in_bytes": 900}
            | {"cgroup/memory/memory.usage_in_bytes": 100},
            [800],
        ),
    ],
    ids=["no such files", "swap", "a parent group's limit", "a container under version 1"],
)
def test_what_is_free(machine, files, free):
    machine(files)
    assert [room.size for room in memory.free_memory()] == free


def test_workers_count_on_a_share_each(machine, monkeypatch):
    machine(with_free(900))
    monkeypatch.setattr(memory, "_workers", 1)  # so that it is put back
    memory.share_among(3)
    assert [room.size for room in memory.free_memory()] == [300 * MIB]


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {"antennas": 1024, "samples": 2048},
        {"waveform": "ofdm", "grid": "nr20", "antennas": 64, "samples": 16 * 1272},
        {"waveform": "sampled", "antennas": 128, "samples": 2**15},
    ],
    ids=["narrowband", "ofdm", "sampled"],
)
def test_the_estimate_is_near_what_is_allocated(start, settings):
    """In an interpreter of its own, since kernels keep their working space."""
    flags = " ".join(f"--{name} {value}" for name, value in settings.items())
    code = (
        "import sys, tracemalloc; from gr_cqa.cli.main import main; from gr_cqa.flowgraphs.running import runner\n"
        "run = runner._run\n"
        "def traced(*given):\n"
        "    tracemalloc.start(); report = run(*given); print(tracemalloc.get_traced_memory()[1], file=sys.stderr)\n"
        "    return report\n"
        "runner._run = traced; main(sys.argv[1:])"
    )
    process = start(f"run --transport direct {flags}", fresh=True, program=[sys.executable, "-c", code])
    peak = int(process.communicate()[1].split()[-1])
    graph = load_graph(transport="direct", **settings)
    plan = make_plan(graph, graph.resolved())
    assert 0.7 < sum(need.size for need in Footprint(plan, plan.chunk, plan.samples).needs()) / peak < 2


@pytest.mark.slow
def test_a_run_that_fits_only_in_smaller_chunks_gives_the_same_results(machine):
    settings = {"samples": 2**17, "transport": "inproc", "chunk": 2**16}
    roomy = emulate(**settings)
    machine(with_free(50))
    tight = emulate(**settings)
    assert tight["stream"]["chunk"] < roomy["stream"]["chunk"] == 2**16
    assert known(tight["sum_rate"]) == pytest.approx(known(roomy["sum_rate"]), rel=1e-12) and not tight["warnings"]


@pytest.mark.parametrize("command", ["run", "sweep --trials 2", "serve --symbols-in 5555 --csi-in 5556 --tx-out 5557"])
def test_one_that_cannot_fit_is_refused_with_its_size_and_what_to_lower(cqa, machine, command):
    machine(with_free(500))
    said = cqa(f"{command} --waveform ofdm --grid nr100 --antennas 512", status=2).err
    assert "GiB of memory, and 500 MiB is free on this machine; lower --antennas" in said and "raise --group" in said


def test_in_python_too(machine):
    machine(with_free(100))
    with pytest.raises(InputError, match=r"would take about .* lower --antennas"):
        emulate(antennas=4096)


@pytest.mark.slow
def test_a_real_limit_on_the_address_space_is_seen(start):
    def limit():
        resource.setrlimit(resource.RLIMIT_AS, (2 * 2**30,) * 2)

    process = start("run --waveform ofdm --grid nr100 --antennas 512", preexec_fn=limit)
    assert "is free under `ulimit -v`" in process.communicate()[1] and process.returncode == 2


def test_chunks_of_a_huge_grid_stay_in_step_with_its_updates():
    graph = load_graph(waveform="ofdm", grid="nr100", antennas=512)
    assert 56 * 3276 % make_plan(graph, graph.resolved()).chunk == 0


def test_memory_that_runs_out_all_the_same_is_named(cqa, monkeypatch):
    monkeypatch.setattr("gr_cqa.blocks.Air.process", lambda *_, **__: np.empty(2**60, "i1"))
    assert "block 'air': out of memory (Unable to allocate" in cqa("run --transport direct", status=1).err


def filler(count, **settings):
    graph = LiveGraph(None, settings, LiveEstimates(None, False), "station", SoundingRequest(2**24))
    graph.plan.expose(port := graph.plan.parts.transmitted.port)
    graph.start()
    parts = []
    while graph.chain.position < count:
        parts.append(graph.sound_only()[port].copy())
    return np.concatenate(parts)[:count]


def test_the_longest_frame_goes_out_chunk_by_chunk():
    whole = filler(3000)
    tracemalloc.start()
    try:
        assert np.array_equal(filler(3000, chunk=100), whole)
        assert tracemalloc.get_traced_memory()[1] < 64 * MIB  # the frame has 8 GiB
    finally:
        tracemalloc.stop()


def test_so_it_does_from_the_server(start, peer):
    a, b, c = loopback(3)
    process = start(f"serve --sounding-period 16777216 --symbols-in {a} --tx-out {b} --rx-in {c}")
    assert receive(peer(zmq.PULL, b), 20_000, width=64).any(axis=1).all()
    process.send_signal(signal.SIGTERM)
    assert finish(process)[0] == 0
