"""The measured amplifier that a profile names."""

import os
from functools import lru_cache
from typing import Any

import numpy as np

from ...common.errors import InputError, errors_about
from ...common.notices import Warn
from ...common.text import quantity
from ...hw_models.memory_polynomial import DELAYS, MemoryPolynomial, fit_amplifier
from ...hw_models.profile import load_profile

_MOST_READ = 2**17  # samples
_POOR_FIT_DB = -30.0
_WIDER, _NARROWER = 1.1, 0.2  # times the recorded band
_NOTABLE_EXPANSION = 1.06


def measured_amplifier(profile: str) -> MemoryPolynomial:
    recording = load_profile(profile).amplifier
    if recording is None:
        raise InputError(
            f"a measured amplifier needs a --profile whose [amplifier] names its recording; {profile} has none"
        )
    if not os.path.exists(recording.path):
        raise InputError(f"the amplifier's recording {recording.path}, which profile {profile} names, does not exist")
    status = os.stat(recording.path)
    return _fitted(os.path.abspath(recording.path), recording.sample_rate, (status.st_mtime_ns, status.st_size))


@lru_cache(maxsize=8)
def _fitted(path: str, sample_rate: float, version: tuple[int, int]) -> MemoryPolynomial:
    from ..files.recordings.samples import open_samples  # only a measured amplifier needs the file readers

    samples = open_samples((path,), None, 2, [])
    with errors_about(f"the amplifier's recording {path}"):
        if samples.shape[1] != 2 or samples.dtype.kind != "c":
            raise InputError(f"it must be complex (samples, 2), input then output, but is {samples.describe()}")
        x, y = np.asarray(samples[: min(_MOST_READ, samples.shape[0]), :], complex).T
        return fit_amplifier(x, y, sample_rate)


def fit_figures(model: MemoryPolynomial) -> dict[str, Any]:
    return {
        "error_db": model.error_db,
        "delay_samples": model.delay,
        "sample_rate": model.sample_rate,
        "bandwidth": 2 * model.reach_hz,
        "peak_drive_db": float(20 * np.log10(model.peak)),
    }


def fit_warnings(model: MemoryPolynomial, bandwidth: float | None) -> list[str]:
    """`bandwidth` is that of the signal, or None where the model's memory is left out."""
    found, recorded = [], 2 * model.reach_hz
    if model.error_db > _POOR_FIT_DB:
        text = f"the amplifier's model leaves {model.error_db:.1f} dB of its recording unexplained"
        found.append(Warn.amplifier_fit_poor(f"{text}, and the figures leave that distortion or noise out", "error"))
    if model.peak * _NOTABLE_EXPANSION < 1:
        text = "the recorded amplifier's gain rises at its peaks; the recording's first column must be the input"
        found.append(Warn.amplifier_fit_poor(text, "expansion"))
    if bandwidth is None:
        text = "the amplifier's memory is left out, as it acts only on an OFDM or an oversampled waveform"
        return [*found, Warn.band_beyond_recording(text)]
    bands = f"the signal occupies {quantity(bandwidth, 'Hz')}, and the amplifier's recording {quantity(recorded, 'Hz')}"
    if bandwidth > _WIDER * recorded:
        found.append(Warn.band_beyond_recording(f"{bands}; beyond that, its response is a guess"))
    elif bandwidth < _NARROWER * recorded:
        span = quantity(len(DELAYS) / model.sample_rate, "s")
        found.append(Warn.band_beyond_recording(f"{bands}; memory longer than the model's {span} is left out"))
    return found
