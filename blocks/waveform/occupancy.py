"""Finds the band that a stream occupies, and how unevenly it fills the time."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ...common.notices import Warn

LOOKED_AT = 4096  # samples that tell a live stream's band
_HELD = 0.99  # of the power, as in the ITU's occupied bandwidth
_SEGMENT, _FEWEST = 1024, 32  # samples
_WHOLE = 0.97  # a wider share is all of the sample rate, but for chance
_PIECES = 64  # of a file
_STRETCH = 256  # samples
_NARROW = 0.8  # of the band that a stream is taken to fill
_SPILT = 0.03  # of the power


def _cumulative_power(spectrum: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Widths about DC, as shares of the sample rate, and the share of each stream's power within them."""
    half, spectrum = len(spectrum) // 2, spectrum[:, spectrum.any(axis=0)]
    folded = spectrum[: half + 1].copy()
    folded[1:half] += spectrum[:half:-1]
    widths = np.minimum((2 * np.arange(half + 1) + 1) / len(spectrum), 1)
    return widths, np.cumsum(folded, axis=0) / folded.sum(axis=0)


def power_spectrum(samples: np.ndarray) -> np.ndarray:
    """(frequencies, streams) in an FFT's order, by Welch's method. Short streams get fewer frequencies."""
    size = min(_SEGMENT, 2 ** int(np.log2(max(len(samples) // 2, 2))))
    padded = np.pad(samples, ((0, -len(samples) % size), (0, 0)))
    segments = np.lib.stride_tricks.sliding_window_view(padded, size, axis=0)[:: size // 2]
    spectra = np.fft.fft(segments * np.hanning(size + 1)[:-1])
    return (spectra.real**2 + spectra.imag**2).sum(axis=0).T


def share_of_spectrum(spectrum: np.ndarray) -> float | None:
    """Of the widest stream: its 99 % bandwidth, plus the 1 % that gives a flat band its own width."""
    if len(spectrum) < _FEWEST // 2 or not spectrum.any():
        return None
    widths, within = _cumulative_power(spectrum)
    share = max(float(np.interp(_HELD, stream, widths)) for stream in within.T) / _HELD
    return 1.0 if share > _WHOLE else share


def occupied_share(samples: np.ndarray) -> float | None:
    """Of the sample rate, for (samples, streams). None if they are silent, or too few."""
    return share_of_spectrum(power_spectrum(samples))


def _piece(recording: Any, start: int) -> np.ndarray:
    piece = np.asarray(recording[start : min(start + LOOKED_AT, recording.shape[0]), :], complex)
    return np.where(abs(piece) < 1e15, piece, 0)  # whoever streams it names what is unusable


def _pieces(recording: Any) -> Iterator[np.ndarray]:
    """From all along an array that may lie in a file."""
    length = recording.shape[0]
    starts = np.unique(np.linspace(0, max(length - LOOKED_AT, 0), min(length // LOOKED_AT + 1, _PIECES)).astype(int))
    return (_piece(recording, start) for start in starts.tolist())


def share_of_recording(recording: Any) -> float | None:
    """The same for a recording of any length."""
    total = np.sum([power_spectrum(piece) for piece in _pieces(recording)], axis=0)
    for start in range(0, recording.shape[0] - LOOKED_AT + 1, LOOKED_AT) if not total.any() else ():  # rare bursts
        if (total := power_spectrum(_piece(recording, start))).any():
            break
    return share_of_spectrum(total)


def loud_power(recording: Any) -> float:
    """The power of a stream in the stretches that hold a recording's energy. LTE's is 1.4 times its mean."""
    powers = np.concatenate([(abs(piece) ** 2).mean(axis=1) for piece in _pieces(recording)])
    means = np.array([each.mean() for each in np.array_split(powers, max(len(powers) // _STRETCH, 1))])
    return float((means**2).sum() / (means.sum() or 1))


class BandWatch:
    """Keeps the spectrum of one stretch of a stream in every so many, whatever its chunks."""

    def __init__(self, every: int = 64) -> None:
        self._period, self._position = every * LOOKED_AT, 0
        self._parts: list[np.ndarray] = []
        self._spectrum: np.ndarray | None = None

    def add(self, samples: np.ndarray) -> None:
        while len(samples):
            place = self._position % self._period
            count = min(len(samples), (LOOKED_AT if place < LOOKED_AT else self._period) - place)
            if place < LOOKED_AT:
                self._parts.append(samples[:count].copy())
            samples, self._position = samples[count:], self._position + count
            if place + count == LOOKED_AT:
                self._note(np.nan_to_num(np.concatenate(self._parts)))

    def _note(self, stretch: np.ndarray) -> None:
        self._parts = []
        if stretch.any():
            spectrum = power_spectrum(stretch.astype(complex))
            self._spectrum = spectrum if self._spectrum is None else self._spectrum + spectrum
        elif self._spectrum is None:  # look on until the silence ends
            self._position = 0

    @property
    def share(self) -> float | None:
        return None if self._spectrum is None else share_of_spectrum(self._spectrum)

    def symbol_warnings(self) -> list[str]:
        """For a stream that is taken as symbols, which fill all of their rate."""
        if (share := self.share) is None or share > _NARROW:
            return []
        return [
            Warn.band_not_filled(
                f"the symbols fill only {share:.0%} of their rate, as shaped pulses or a modulated waveform do. They "
                "are measured as raw samples, with noise that a receiver would filter out, so the EVM and the rates "
                "are not a receiver's; use --waveform sampled"
            )
        ]

    def band_warnings(self, taken: float) -> list[str]:
        """For a waveform whose band is `taken` to be that share of the sample rate."""
        if self._spectrum is None or (share := self.share) is None:
            return []
        widths, within = _cumulative_power(self._spectrum)
        spilt = 1 - min(float(np.interp(taken + 2 / _SEGMENT, widths, stream)) for stream in within.T)
        found = f"the stream occupies {share:.0%} of the sample rate, but its band was taken as {taken:.0%}"
        if spilt > _SPILT:
            return [
                Warn.band_exceeded(
                    f"{found}: {spilt:.0%} of its power is not in the rates, and may be precoded badly; see --bandwidth"
                )
            ]
        if share < _NARROW * taken:
            return [Warn.band_not_filled(f"{found}, to which the SNR and the rates refer; see --bandwidth")]
        if (filled := self._filled()) < 0.6 * taken:
            text = f"the stream fills only {filled / taken:.0%} of its band, which is centred on DC"
            return [Warn.band_not_filled(f"{text}; the SNR and the rates refer to all of it")]
        return []

    def _filled(self) -> float:
        """The share of the sample rate from the stream's lowest frequency to its highest."""
        assert self._spectrum is not None
        rising = np.cumsum(np.fft.fftshift(self._spectrum.sum(axis=1)))
        low, high = rising.searchsorted(np.array([1 - _HELD, 1 + _HELD]) / 2 * rising[-1])
        return float(high - low + 1) / len(rising)
