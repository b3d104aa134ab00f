"""What a known amplifier adds to the spectrum of trial symbols, so that `shaped` leaves room for it."""

import math

import numpy as np
from scipy import fft

from ..kernels.analysis import periodograms
from ..kernels.time_samples import TimeSamples
from ..waveform.leakage import Bands
from ..waveform.trial_symbols import AMPLIFIER_AMPLITUDES
from ..waveform.wideband import Wideband

_ENOUGH_VALUES = 2**18
_CHANNELS_SPANNED = 4  # both adjacent ones, and room for what would fold back into them


def amplifier_leakage(tx: np.ndarray, unit: float, gains: np.ndarray, wideband: Wideband, bands: Bands) -> np.ndarray:
    """At the bands' frequencies, over the signal's power. `unit` brings the levels `tx` to 1 at full load."""
    grid, segments = wideband.grid, max(_ENOUGH_VALUES // (bands.size * tx.shape[1]), 2)
    size = min(segments, len(tx) // bands.size) * bands.size
    detail = math.ceil(_CHANNELS_SPANNED * grid.channel_spacing / grid.dac_rate)
    hz = fft.fftfreq(size * detail, 1 / (grid.dac_rate * detail))
    response = wideband.analog.held_gain(grid, hz)
    bins = fft.fft(tx[:size], axis=0, norm="forward") * response.astype(np.float32).reshape(detail, size, 1)
    drive = fft.ifft(bins.reshape(len(hz), -1), axis=0, norm="forward", overwrite_x=True)
    amplitudes = abs(drive)
    power, before = (np.einsum("tn,tn->", each, each, dtype=float) / len(each) for each in (amplitudes, abs(tx[:size])))
    if not power:
        return np.zeros(len(bands.hz))
    per_entry = unit * math.sqrt(before / power) / AMPLIFIER_AMPLITUDES[1]  # back-off counts from the filtered power
    gain = gains.astype(np.complex64).take((amplitudes * np.float32(per_entry) + 0.5).astype(np.int32), mode="clip")
    mean_gain = (gain * amplitudes**2).sum(dtype=complex) / len(drive) / power
    window = np.hanning(bands.size * detail + 1)[:-1].astype(np.float32)
    starts = np.arange(0, len(drive) - len(window) + 1, len(window) // 2, dtype=np.int64)
    # A difference, since overloaded DACs distort much as the amplifier does, and so the two add up in phase.
    after, linear = (
        periodograms(TimeSamples.of_levels(each), starts, len(window), window)[0].mean(axis=0, dtype=float)
        for each in (gain * drive, drive)
    )
    density = (after / abs(mean_gain) ** 2 - linear) / (len(window) * (window**2).sum() * power)
    numbers = np.rint(bands.hz / bands.step_hz).astype(int)
    return np.where(abs(numbers) < len(window) // 2, density[numbers % len(window)], 0) * (1 - bands.own)
