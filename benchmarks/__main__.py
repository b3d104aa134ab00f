"""Runs each group in a process of its own, with the Python that has that group's peer."""

import argparse
import importlib
import json
import os
import platform
import subprocess
import sys
from importlib import metadata
from pathlib import Path
from typing import Any

from .releases import ROOT

GROUPS = {
    "design": "kernels",
    "allocation": "kernels",
    "sionna": "kernels",
    "quantize": "kernels",
    "gnuradio": "in_gnuradio",
    "chains": "chains",
    "ofdm": "wideband",
    "peaks": "peak_reduction",
    "sionna_ofdm": "wideband",
    "ofdm_sizes": "wideband",
    "sampled": "own_waveform",
    "receivers": "receiving",
    "estimation": "estimating",
    "serve": "serving",
    "latency": "serving",
    "realtime": "real_time",
    "largest_arrays": "real_time",
    "stages": "real_time",
    "startup": "commands",
    "scaling": "commands",
    "footprints": "footprints",
    "failure": "commands",
    "scenarios": "scenarios",
    "soak": "serving",
    "upsets": "upsets",
}
# What a group needs to import.
_PEERS = {
    "sionna": "sionna",
    "sionna_ofdm": "sionna",
    "gnuradio": "gnuradio",
    "upsets": "gnuradio",
}


def _measure(group: str) -> None:
    rows = list(getattr(importlib.import_module(f".{GROUPS[group]}", __package__), group)())
    packages = ["numpy", "numba", "pyzmq"]
    if _PEERS.get(group) == "sionna":
        packages += ["torch"]
    versions = {name: metadata.version(name) for name in packages}
    if _PEERS.get(group) == "sionna":  # two distributions offer it
        versions["sionna"] = metadata.version(metadata.packages_distributions()["sionna"][0])
    if _PEERS.get(group) == "gnuradio":
        versions["gnuradio"] = importlib.import_module("gnuradio.gr").version()
    print(json.dumps({"rows": rows, "versions": versions | {"python": platform.python_version()}, "blas": _blas()}))


def _blas() -> list[str]:
    """Which kernels the peers' matrix products ran on."""
    try:
        from threadpoolctl import threadpool_info
    except ImportError:
        return []
    libraries = (each for each in threadpool_info() if each["user_api"] == "blas")
    return sorted({f"{each['internal_api']} {each['version']} {each.get('architecture', '')}" for each in libraries})


def _text(value: Any) -> str:
    if isinstance(value, dict) and "median" in value:
        return f"{value['median']:.3g} ({value['least']:.3g} to {value['most']:.3g})"
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def _line(row: dict[str, Any]) -> str:
    is_missed = row.get("target") and row["ratio"]["median"] < row["target"]
    figures = ", ".join(f"{name} {_text(value)}" for name, value in row.items() if name != "work")
    return f"{row['work']}: {figures}{'  MISSED' if is_missed else ''}"


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("groups", nargs="*", help=f"some of {', '.join(GROUPS)} (default: all)")
    parser.add_argument("--out", help="write the figures to this JSON file")
    parser.add_argument("--sionna", default=sys.executable, metavar="PYTHON", help="a Python with Sionna and gr-cqa")
    parser.add_argument("--gnuradio", default=str(ROOT / ".venv-gnuradio/bin/python"), metavar="PYTHON")
    parser.add_argument("--child", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.child:
        return _measure(arguments.child)
    if not set(arguments.groups) <= GROUPS.keys():
        parser.error(f"the groups are {', '.join(GROUPS)}")
    models = [
        line.partition(":")[2].strip()
        for line in Path("/proc/cpuinfo").read_text().splitlines()
        if "model name" in line
    ]
    results: dict[str, Any] = {
        "cpu": "".join(models[:1]) or platform.machine(),
        "cores": len(os.sched_getaffinity(0)),
        "groups": {},
    }
    for group in arguments.groups or GROUPS:
        peer = _PEERS.get(group)
        python = getattr(arguments, peer) if peer else sys.executable
        if peer and (
            not Path(python).exists()
            or subprocess.run([python, "-c", f"import {peer}"], capture_output=True).returncode
        ):
            print(f"{group}: skipped, as {python} cannot import {peer}")
            continue
        command, environment = (
            [python, "-m", "benchmarks", "--child", group],
            os.environ | {"OPENBLAS_NUM_THREADS": "1"},
        )
        environment.pop("OPENBLAS_CORETYPE", None)  # it can hold the peers' BLAS to slower kernels
        output = subprocess.run(command, cwd=ROOT, env=environment, stdout=subprocess.PIPE, check=True).stdout
        results["groups"][group] = json.loads(output.splitlines()[-1])
        print(*map(_line, results["groups"][group]["rows"]), sep="\n", flush=True)
    print("BLAS:", ", ".join(sorted({each for group in results["groups"].values() for each in group["blas"]})))
    if arguments.out:
        Path(arguments.out).write_text(json.dumps(results, indent=1))


if __name__ == "__main__":
    main()
