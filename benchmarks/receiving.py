"""The blocks that hear real receivers, for one single-antenna user and 8 antennas."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from gr_cqa.blocks import Block, Estimator, Modulator, Probe, ReceiverProbe, Sounding, SymbolSource

from .releases import ROOT, export_release
from .timing import Row, compare, one_core, per_second

_RELEASE = "febce74"
_SAMPLES = 548 * 1096  # whole symbols of lte5
_USER: dict[str, Any] = {"users": 1, "user_antennas": 1}


def _noise(seed: int, count: int = _SAMPLES) -> np.ndarray:
    return SymbolSource(seed=seed, **_USER)(count)["symbols"]


def _heard(signal: np.ndarray) -> np.ndarray:
    """At 20 dB, 777.3 samples late, and off in frequency."""
    spectrum = np.fft.fft(signal, axis=0) * np.exp(-2j * np.pi * np.fft.fftfreq(len(signal)) * 777.3)[:, None]
    return np.fft.ifft(spectrum, axis=0) * np.exp(2e-3j * np.arange(len(signal)))[:, None] + 0.1 * _noise(9)


def _rate(make: Callable[[], Block], **streams: np.ndarray) -> Callable[[], float]:
    return per_second(lambda: make()(**streams), _SAMPLES)


def _works() -> dict[str, Callable[[], float]]:
    works: dict[str, Callable[[], float]] = {}
    for waveform in ("narrowband", "ofdm"):
        link: dict[str, Any] = _USER | {"waveform": waveform}
        sent = Modulator()(grid=_noise(1, 548 * 300).reshape(-1, 300, 1))["x"] if waveform == "ofdm" else _noise(1)
        frames = Sounding(**link)(x=np.tile(sent, 8) / 3)["x"] @ _noise(2, 8)
        estimator = partial(Estimator, antennas=8, **link)
        works |= {
            f"ReceiverProbe, {waveform}": _rate(partial(ReceiverProbe, **link), sent=sent, received=_heard(sent)),
            f"Estimator, {waveform}": _rate(estimator, received=_heard(frames)),
            f"Estimator, searching, {waveform}": _rate(estimator, received=_noise(9)),
        }
    return works


def _beside_the_release(works: dict[str, Callable[[], float]], environment: dict[str, str]) -> Iterator[Row]:
    """It runs this module in a process of its own, and measures a work whenever it reads that name."""
    pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
    with subprocess.Popen([sys.executable, "-m", __name__], cwd=ROOT, env=os.environ | environment, **pipes) as peer:

        def released(name: str) -> float:
            assert peer.stdout
            print(name, file=peer.stdin)
            return float(peer.stdout.readline())

        for name, work in works.items():
            target = None if name == "ReceiverProbe, ofdm" else 5
            yield compare(name, work, f"release {_RELEASE}", partial(released, name), target, 5)


def receivers() -> Iterator[Row]:
    aligned = _rate(partial(Probe, **_USER), symbols=_noise(1), received=_noise(1) + 0.1 * _noise(9))
    works = _works()
    with tempfile.TemporaryDirectory() as folder, one_core():
        for name, work in works.items():
            yield compare(name, work, "Probe on aligned samples", aligned, None, 3)
        if release := export_release(_RELEASE, Path(folder)):
            yield from _beside_the_release(works, release)
        else:
            yield {"work": "the comparison with the release", "skipped": f"it needs git and commit {_RELEASE}"}


if __name__ == "__main__":
    offered = _works()
    for line in sys.stdin:
        print(offered[line.strip()](), flush=True)
