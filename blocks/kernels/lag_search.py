"""Correlates a few received samples with a long stretch of what was sent, at many carrier offsets, one to a SIMD lane.

For L samples, the offsets lie 1/L apart. The difference of two neighbours stands for the offset halfway between them,
which halves the transforms. No offset loses more than 0.9 dB.
"""

import math
from functools import cache

import numpy as np
from scipy import fft

from .buffers import scratch
from .jit import INTEGER, inline, kernel, reads, writes
from .lane_fft import ENTRY, FFT, Complex, Fft, fft_plan, fft_space, get, put, transform, zero
from .simd import FLOATS, Vector, fma, load, select, splat

LAGS = 6  # times the received samples' length: two transforms of four times that length
_FINER = 4  # bins of a transform between two offsets
_NEW = FLOATS - 1  # offsets in a panel; its last lane is the next one's first


@inline
def _higher(best: Complex, score: Vector, lag: int) -> Complex:
    is_higher = score > best[0]
    return select(is_higher, score, best[0]), select(is_higher, splat(np.float32(lag), FLOATS), best[1])


@inline
def _multiply(spectrum: np.ndarray, heard: np.ndarray, first: int, signal: np.ndarray) -> None:
    width = heard.shape[2]
    for k in range(len(spectrum)):
        at = 2 * (k % _FINER) * width + k // _FINER + first
        real, imag, known = load(heard, at, FLOATS), load(heard, at + width, FLOATS), spectrum[k]
        put(signal, k, (fma(known.real, real, imag * known.imag), fma(known.real, imag, -(real * known.imag))))


@inline
def _powers(signal: np.ndarray, entry: int) -> Complex:
    """At each lane's offset, and halfway to the next."""
    real, imag = get(signal, entry)
    x, y = real - load(signal, entry * ENTRY + 1, FLOATS), imag - load(signal, entry * ENTRY + FLOATS + 1, FLOATS)
    return fma(real, real, imag * imag), fma(x, x, y * y)


@kernel(
    reads("c8", 3), reads("f4", 4), reads("f4", 1), reads("i8", 1), INTEGER, FFT,
    writes("f4", 2), writes("f4", 2), writes("f4", 3),
)  # fmt: skip
def _scan(
    spectra: np.ndarray, heard: np.ndarray, weights: np.ndarray, lags: np.ndarray, lowest: int, plan: Fft,
    signal: np.ndarray, totals: np.ndarray, found: np.ndarray,
) -> None:  # fmt: skip
    size, pairs, half_lags = len(lags), spectra.shape[1] * len(heard), len(weights) // 2
    for panel in range(len(found)):
        sums, whole, between = zero(), zero(), zero()
        for half in range(2):
            for pair in range(pairs):
                first = (lowest + panel * _NEW) % (size // _FINER)
                _multiply(spectra[half, pair // len(heard)], heard[pair % len(heard)], first, signal)
                transform(signal, plan)
                for entry in range(size):
                    if lags[entry] >= half_lags:
                        continue
                    powers = _powers(signal, entry)
                    if pair:
                        before = get(totals, entry)
                        powers = powers[0] + before[0], powers[1] + before[1]
                    if pair < pairs - 1:
                        put(totals, entry, powers)
                        continue
                    lag = half * half_lags + lags[entry]
                    sums = sums[0] + powers[0], sums[1] + powers[1]
                    whole = _higher(whole, powers[0] * weights[lag], lag)
                    between = _higher(between, powers[1] * weights[lag], lag)
        put(found, 3 * panel, sums)
        put(found, 3 * panel + 1, (whole[0], between[0]))
        put(found, 3 * panel + 2, (whole[1], between[1]))


@cache
def _lags_of_entries(size: int) -> np.ndarray:
    return fft_plan(size)[2].argsort()


class Correlator:
    """For `heard`, (L, antennas), at offsets up to `max_offset` cycles a sample. It is fast if L is a power of two."""

    def __init__(self, heard: np.ndarray, max_offset: float) -> None:
        self.length, self._size = len(heard), _FINER * len(heard)
        self._reach = min(math.ceil(max_offset * self.length - 0.25), self.length // 2)
        self.offsets = 2 * self._reach + 1
        spectra = fft.fft((heard.T / (abs(heard).max() or 1)).astype(np.complex64), self._size)
        bins = spectra.reshape(len(spectra), -1, _FINER).swapaxes(1, 2)
        parts = np.stack([bins.real, bins.imag], axis=2)
        self._heard = np.ascontiguousarray(np.concatenate([parts, parts, parts[..., :FLOATS]], axis=3))

    def best(self, sent: np.ndarray, weights: np.ndarray) -> tuple[float, int]:
        """The highest power of a correlation, times its lag's weight, over the sum of that offset's at all lags.

        The second result is that lag. `sent` is (7·L − 1, streams), of a size near 1, and there are 6·L `weights`.
        """
        size, lags = self._size, LAGS * self.length
        if len(weights) != lags or len(sent) != lags + self.length - 1:
            raise ValueError(f"{len(sent)} samples and {len(weights)} weights do not make {lags} lags")
        halves = np.zeros((2, sent.shape[1], size), np.complex64)
        halves[0], halves[1, :, :-1] = sent[:size].T, sent[lags // 2 :].T
        found = np.empty((max(math.ceil((self.offsets - 1) / _NEW), 1), 3, ENTRY), np.float32)
        _scan(
            fft.fft(halves, overwrite_x=True), self._heard, np.ascontiguousarray(weights, np.float32),
            _lags_of_entries(size), -self._reach, fft_plan(size), fft_space(size),
            scratch("lag search", (size, ENTRY), np.float32), found,
        )  # fmt: skip
        panel, is_between, lane = np.ogrid[: len(found), :2, :FLOATS]
        is_tried = (lane + is_between < FLOATS) & (panel * _NEW + lane + is_between < self.offsets)
        sums, peaks, places = found.reshape(-1, 3, 2, FLOATS).swapaxes(0, 1)[:, is_tried]
        scores = peaks / np.where(sums > 0, sums, 1)
        return float(scores.max()), int(places[scores.argmax()])
