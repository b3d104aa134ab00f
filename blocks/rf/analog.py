"""The analog waveform that an amplifier acts on, frame by frame, and the way back to the DACs' rate."""

import math

import numpy as np

from ...hw_models.filter import hold_gain
from ...hw_models.memory_polynomial import DELAYS, MemoryPolynomial
from ..core.numerology import Numerology
from ..waveform.filter import AnalogFilter

_CHANNELS_SPANNED = 6  # both second adjacent channels, and room for what would fold back into them
FILTER_REACH = 64  # samples before oversampling, to either side, within which the filter's response dies away
_DIED_AWAY = 1e-9  # of its energy
_SINC_REACH = 16  # DAC samples over which a delay between two samples spreads


def needed_detail(grid: Numerology) -> int:
    """The waveform's samples for each of the DACs'."""
    return math.ceil(_CHANNELS_SPANNED * grid.channel_spacing / grid.dac_rate)


def ringing(grid: Numerology, analog: AnalogFilter, model: MemoryPolynomial | None) -> int:
    """DAC samples, to either side, over which the hold, the filter and the amplifier's memory spread a sample."""
    most, detail = FILTER_REACH * grid.oversampling, needed_detail(grid)
    responses = np.fft.ifft(Period(4 * most, detail, grid, analog, None).to_analog.astype(complex))
    energies = (abs(responses) ** 2).sum(axis=0)
    tails = np.cumsum((energies + energies[::-1])[: 2 * most][::-1])[::-1]
    memory = math.ceil(len(DELAYS) * grid.dac_rate / model.sample_rate) + _SINC_REACH if model else 0
    return min(int(np.count_nonzero(tails > _DIED_AWAY * tails[0])) + 1 + memory, most)


def quick_size(least: int) -> int:
    """A size that `lane_fft` transforms quickly."""
    return min(odd * 2 ** (math.ceil(least / odd) - 1).bit_length() for odd in (1, 3))


class Period:
    """The responses for `size` DAC samples, taken as one period of an endless signal."""

    def __init__(
        self, size: int, detail: int, grid: Numerology, analog: AnalogFilter, model: MemoryPolynomial | None
    ) -> None:
        self.size, self.detail = size, detail
        hz = np.fft.fftfreq(size * detail, 1 / (grid.dac_rate * detail))
        gains = analog.held_gain(grid, hz)
        lags = np.arange(detail)[:, None] / (grid.dac_rate * detail)  # of the waveform's phases
        # In each phase, the images fold onto the DACs' band.
        images = (gains * np.exp(2j * np.pi * lags * hz)).reshape(detail, detail, size)
        self.to_analog = (images.sum(axis=1) / size).astype(np.complex64)
        # The way back keeps the DACs' band. As in the air, the hold's droop counts as equalised.
        own = np.fft.fftfreq(size, 1 / grid.dac_rate)
        back = np.exp(-2j * np.pi * lags * own) / hold_gain(own, grid.dac_rate)
        self.to_samples = (back / len(hz)).astype(np.complex64)
        self.memory = None if model is None else (model.responses(hz) / len(hz)).astype(np.complex64)

    def fine(self, start: int, count: int) -> slice:
        """The waveform's rows for these DAC samples."""
        return slice(start * self.detail, (start + count) * self.detail)
