"""The memory that is estimated before a run, against what the run then takes. Each has an interpreter of its own."""

import json
import os
import subprocess
import sys
from collections.abc import Iterator
from typing import Any

from gr_cqa.common.compiler.schedule import finish_compiling
from gr_cqa.flowgraphs import load_graph
from gr_cqa.flowgraphs.planning.footprint import Footprint
from gr_cqa.flowgraphs.planning.plan import make_plan
from gr_cqa.flowgraphs.running.runner import run_plan

from .releases import ROOT
from .timing import Row, memory_mib

_NR100: dict[str, Any] = {"waveform": "ofdm", "grid": "nr100"}
_RUNS = (
    {"antennas": 4096, "samples": 4096},
    {"antennas": 1024, "users": 128, "samples": 4096},
    {"antennas": 4096, "estimation": "downlink", "pilot_length": 65536, "coherence": 2**17, "samples": 4096},
    _NR100,
    _NR100 | {"antennas": 512},
    _NR100 | {"antennas": 256, "group": 12},
    _NR100 | {"antennas": 128, "quantizer": "shaped"},
    _NR100 | {"antennas": 128, "amplifier": "rapp"},
    _NR100 | {"antennas": 128, "peak_reduction": "spatial"},
    _NR100 | {"antennas": 128, "spec": "nr-fr1", "emission_mask": "local", "radiated_dbm": 33},
    _NR100 | {"doppler": 100, "samples": 2**17},
    {"waveform": "sampled", "antennas": 512, "samples": 2**16},
    {"waveform": "sampled", "antennas": 256, "quantizer": "shaped", "samples": 2**16},
)


def _measure(settings: dict[str, Any]) -> Row:
    graph = load_graph(**settings)
    plan = make_plan(graph, graph.resolved())
    finish_compiling()
    estimated = sum(need.size for need in Footprint(plan, plan.chunk, plan.samples).needs()) / 2**20
    before = memory_mib(os.getpid())
    seconds = run_plan(plan)["stream"]["seconds"]
    taken = memory_mib(os.getpid(), "VmHWM") - before
    return {"estimated_mib": estimated, "taken_mib": taken, "times_taken": estimated / taken, "seconds": seconds}


def footprints() -> Iterator[Row]:
    for settings in _RUNS:
        command = [sys.executable, "-m", __name__, json.dumps(settings)]
        found = json.loads(subprocess.run(command, cwd=ROOT, stdout=subprocess.PIPE, check=True).stdout)
        yield {"work": "memory, " + " ".join(f"{name}={value}" for name, value in settings.items())} | found


if __name__ == "__main__":
    print(json.dumps(_measure(json.loads(sys.argv[1]))))
