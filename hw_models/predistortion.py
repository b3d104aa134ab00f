"""The inverse of an amplifier. Amplitudes count in its saturation."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from .memory_polynomial import MemoryPolynomial, branches

ORDERS = 3  # of the branches that undo the memory
AMPLITUDES = np.linspace(0, 1, 1025)  # of the table of gains
_MOST_GAIN = math.sqrt(2)  # an exact inverse grows without bound towards saturation, and its band with it
_BEFORE, _AFTER = 8, 16  # the taps' span, in the recording's samples
_MOST_TAPS = 49
_TRIAL_SAMPLES, _ROUNDS, _RIDGE = 2**13, 6, 1e-4
_NEGLIGIBLE = 10**-5.5  # of the signal's power; memory that leaves less is not worth its arithmetic


def inverse_gains(gain: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """At the `AMPLITUDES`: the factors that make a memoryless amplifier linear, as far as they can."""
    inputs = _MOST_GAIN * AMPLITUDES
    outputs = inputs * abs(gain(inputs**2))
    rising = slice(int((outputs >= outputs.max() * (1 - 1e-9)).argmax()) + 1)
    needed = np.interp(AMPLITUDES, np.maximum.accumulate(outputs[rising]), inputs[rising])
    sizes = np.minimum(np.append(1, needed[1:] / AMPLITUDES[1:]), _MOST_GAIN)
    return sizes * np.exp(-1j * np.angle(gain((sizes * AMPLITUDES) ** 2)))


@dataclass(frozen=True, eq=False)
class Inverse:
    """z = v·gain(|v|), with v[t] = x[t] + Σ_k Σ_d taps[k, d]·u[t − d]·|u[t − d]|^k and u = x limited to 1.

    The delays d begin at −`ahead`.
    """

    gains: np.ndarray  # at the AMPLITUDES
    taps: np.ndarray = field(default_factory=lambda: np.zeros((ORDERS, 0), complex))
    ahead: int = 0
    swell: float = 1.0  # the RMS of v over that of x

    def gain(self, amplitude: np.ndarray) -> np.ndarray:
        """Past saturation, the output stays as it is there."""
        return np.interp(amplitude, AMPLITUDES, self.gains) / np.maximum(amplitude, 1)


def trial_signal(occupancy: float, backoff_db: float) -> np.ndarray:
    """One period of Gaussian noise, in this share of its rate."""
    draws = np.random.RandomState(0).standard_normal((2, _TRIAL_SAMPLES))  # numpy keeps this generator's values
    x = np.fft.ifft((draws[0] + 1j * draws[1]) * (abs(np.fft.fftfreq(_TRIAL_SAMPLES)) <= occupancy / 2))
    return x * 10 ** (-backoff_db / 20) / np.sqrt(np.mean(abs(x) ** 2))


def tap_span(model: MemoryPolynomial, sample_rate: float) -> tuple[int, int]:
    """How many taps come before and after delay 0."""
    ratio = min(sample_rate / model.sample_rate, (_MOST_TAPS - 1) / (_BEFORE + _AFTER))
    return math.ceil(_BEFORE * ratio), math.ceil(_AFTER * ratio)


def learn_inverse(model: MemoryPolynomial, sample_rate: float, x: np.ndarray) -> Inverse:
    """On the trial signal x. Behind the table the amplifier is nearly linear, so each round fits what is left."""
    plain, (before, after) = Inverse(inverse_gains(model.gain)), tap_span(model, sample_rate)
    terms = branches(x, 1, ORDERS)
    columns = np.stack([np.roll(term, delay) for term in terms for delay in range(-before, after + 1)], axis=1)
    gram = columns.conj().T @ columns
    ridge = _RIDGE * gram.diagonal().real
    wanted = x * plain.gain(abs(x))
    wanted *= model.gain(abs(wanted) ** 2)  # what no memory would give
    taps, tried = np.zeros(len(gram), complex), []
    for _ in range(_ROUNDS):
        v = x + columns @ taps
        missed = wanted - model.output(v * plain.gain(abs(v)), sample_rate)
        tried.append((np.vdot(missed, missed).real, taps))
        taps = taps + np.linalg.solve(gram + np.diag(ridge), columns.conj().T @ missed - ridge * taps)
    if tried[0][0] < _NEGLIGIBLE * np.vdot(x, x).real:
        return plain
    taps = min(tried, key=lambda each: each[0])[1]
    swell = float(np.linalg.norm(x + columns @ taps) / np.linalg.norm(x))
    return Inverse(plain.gains, taps.reshape(ORDERS, -1), before, swell)
