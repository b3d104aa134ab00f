"""Whole commands: start-up, size, memory, and how soon a failure ends a run."""

import json
import os
import signal
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from .releases import export_release
from .timing import COMMAND, Row, spread

_RELEASE = "d5a9711"
_PEAK = "; print(*[l.split()[1] for l in open('/proc/self/status') if 'VmHWM' in l])"


def _seconds(*words: str, **environment: str) -> float:
    start = time.perf_counter()
    subprocess.run([*COMMAND, *words], env=os.environ | environment, capture_output=True, check=True)
    return time.perf_counter() - start


def startup() -> Iterator[Row]:
    _seconds("run")
    for words, target in ((("--help",), 0.3), (("run", "--help"), 0.3), (("run",), 2)):
        times = [_seconds(*words) for _ in range(7)]
        yield {"work": f"cqa {' '.join(words)}", "seconds": spread(times), "target_s": target}
    with tempfile.TemporaryDirectory() as folder:
        yield {"work": "cqa paper", "seconds": _seconds("paper", "--out", folder), "target_s": 60}
    yield from _first_runs()


def _compiling_seconds(environment: dict[str, str]) -> dict[str, float]:
    shaped = "run", "--quantizer", "shaped"
    with tempfile.TemporaryDirectory() as one, tempfile.TemporaryDirectory() as other:
        return {
            "cqa run, compiling": _seconds("run", NUMBA_CACHE_DIR=one, **environment),
            "cqa run --quantizer shaped, compiling": _seconds(*shaped, NUMBA_CACHE_DIR=other, **environment),
            "cqa run --quantizer shaped, after cqa run": _seconds(*shaped, NUMBA_CACHE_DIR=one, **environment),
        }


def _first_runs() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        if not (release := export_release(_RELEASE, Path(folder))):
            skipped = f"the comparison with the release, which needs git and commit {_RELEASE}"
            for work, seconds in _compiling_seconds({}).items():
                yield {"work": work, "seconds": seconds, "skipped": skipped}
            return
        rounds = [(_compiling_seconds({}), _compiling_seconds(release)) for _ in range(3)]
    for work in rounds[0][0]:
        yield {
            "work": work,
            "beside": "the release",
            "seconds": spread([ours[work] for ours, _ in rounds]),
            "peer_seconds": spread([released[work] for _, released in rounds]),
            "ratio": spread([released[work] / ours[work] for ours, released in rounds]),
            "target": 2,
        }


def run_figures(**flags: object) -> dict[str, Any]:
    words = ["run", "--json", *(f"--{name.replace('_', '-')}={value}" for name, value in flags.items())]
    code = f"from gr_cqa.cli.main import main; main({words}){_PEAK}"
    report, peak = subprocess.run([COMMAND[0], "-c", code], capture_output=True, check=True).stdout.splitlines()
    return {"samples_per_s": json.loads(report)["stream"]["samples_per_s"], "peak_mib": int(peak) / 1024}


def scaling() -> Iterator[Row]:
    for antennas in (16, 64, 256, 1024):
        yield {"work": f"emulation, {antennas} antennas"} | run_figures(antennas=antennas, samples=2**27 // antennas)
    for samples in (2**18, 10 * 2**18, 100 * 2**18):
        yield {"work": f"emulation, {samples:,} samples"} | run_figures(samples=samples)


def failure() -> Iterator[Row]:
    command = [*COMMAND, "run", "--samples", "1e9", "--transport", "ipc"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        assert process.stderr is not None
        next(line for line in process.stderr if "s left" in line)
        stage = int(Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text().split()[0])
        start = time.perf_counter()
        os.kill(stage, signal.SIGKILL)
        status = process.wait(60)
    yield {
        "work": "a killed stage ends the run",
        "seconds": time.perf_counter() - start,
        "target_s": 5,
        "status": status,
    }
