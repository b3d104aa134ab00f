"""Fits a flat link, y = G·s + e, to one user's samples, and sees what the errors say about changes and the timing.

Time is cut into FLOATS parts, one to a SIMD lane, so that sums over time and its neighbours need no shuffles. Such a
signal is a run of `lane_fft` entries, at a peak near 1, with zeros at the steps that are left out.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from .buffers import scratch
from .jit import BOOLEAN, REAL, helper, inline, kernel, reads, writes
from .lane_fft import ENTRY, Complex, get, put, zero
from .retiming import lane_product, lanes_scaled
from .simd import FLOATS, Vector, any_lane, element, fma, lane_sum, load, select, splat, store

_ROUNDS = 4
_DEPENDENT = 1e-5  # of a column's energy; one that adds less to those before it is left out of a fit
_REACH = 12  # of the differentiator, in samples to either side. Its slope is too low in the band's outer tenths
_DIFFERENTIATOR = np.array(
    [(-1) ** (n + 1) / n * math.cos(math.pi / 2 * n / (_REACH + 1)) ** 2 for n in range(1, _REACH + 1)], np.float32
)
_SENT, _HEARD, _TURNED, _ERRORS, _SLOPES = range(5)  # the signals, for each stream or antenna
_TIMES, _SCORES, _SPARE = range(3)  # and those for all. Times, as shares of the span, stand beside a mask


class FlatFit(NamedTuple):
    """With d for the fitted signal's slope, and t for the time from the steps' `mean`."""

    received: np.ndarray  # without the turn and the ringing
    gains: np.ndarray
    errors: np.ndarray
    turn: float  # cycles a step
    share: float  # of an antenna's energy that the fit explains, on average
    energy: float
    error_energy: float
    score: float  # the highest of `change_scores`
    cut: int  # the row at which that change begins
    terms: int  # of each score
    slope_sums: tuple[float, ...]  # Σ Re(d*·e), Σ |d|², Σ t·Re(d*·e), Σ t²·|d|², and the `mean`


@inline
def _square(a: Complex) -> Vector:
    return fma(a[0], a[0], a[1] * a[1])


@inline
def _with_conjugate(a: Complex, b: Complex) -> Complex:
    return fma(a[0], b[0], a[1] * b[1]), fma(a[1], b[0], -(a[0] * b[1]))


@inline
def _plus(a: Complex, b: Complex) -> Complex:
    return a[0] + b[0], a[1] + b[1]


@inline
def _weighted(total: Complex, weights: Vector, a: Complex) -> Complex:
    return fma(weights, a[0], total[0]), fma(weights, a[1], total[1])


@inline
def _total(a: Complex) -> complex:
    return complex(np.float64(lane_sum(a[0])), np.float64(lane_sum(a[1])))


@helper
def _spread(values: np.ndarray, places: np.ndarray, signals: np.ndarray, count: int) -> float:
    """(steps, width) to signals of `count` entries. Returns the peak that they were divided by."""
    peak = np.float32(0)
    for at in range(0, 2 * values.size - FLOATS + 1, FLOATS):
        rails = load(values, at, FLOATS)
        if any_lane(select(rails > 0, rails, -rails) > peak):
            for lane in range(FLOATS):
                peak = max(peak, abs(element(values, at + lane)))
    for at in range(max(2 * values.size - FLOATS, 0), 2 * values.size):
        peak = max(peak, abs(element(values, at)))
    peak = max(peak, np.float32(1e-30))
    for column in range(values.shape[1]):
        signal, scale = signals[column], np.float32(1) / peak
        for m in range(count):
            put(signal, m, zero())
        for t in range(len(places)):
            signal[places[t]] = values[t, column].real * scale
            signal[places[t] + np.uint32(FLOATS)] = values[t, column].imag * scale
    return np.float64(peak)


@helper
def _gather(signals: np.ndarray, places: np.ndarray, peak: float, values: np.ndarray) -> None:
    for column in range(values.shape[1]):
        signal, scale = signals[column], np.float32(peak)
        for t in range(len(places)):
            values[t, column] = complex(signal[places[t]] * scale, signal[places[t] + np.uint32(FLOATS)] * scale)


@helper
def _moments(a: np.ndarray, b: np.ndarray, times: np.ndarray, squared: bool, count: int, out: np.ndarray) -> None:
    """out[0] = Σ a·bᴴ, and out[1] the same weighted with the times, which may be `squared`."""
    for i in range(len(a)):
        for j in range(len(b)):
            plain, weighted, left, right = zero(), zero(), a[i], b[j]
            for m in range(count):
                product, time = _with_conjugate(get(left, m), get(right, m)), get(times, m)[0]
                plain, weighted = _plus(plain, product), _weighted(weighted, time * time if squared else time, product)
            out[0, i, j], out[1, i, j] = _total(plain), _total(weighted)


@helper
def _solve(gram: np.ndarray, cross: np.ndarray, work: np.ndarray, gains: np.ndarray) -> None:
    """gains·gram = cross, by elimination."""
    size = len(gram)
    for i in range(size):
        for j in range(size):
            work[i, j] = gram[i, j]
        for row in range(len(cross)):
            gains[row, i] = cross[row, i]
    for pivot in range(size):
        scale = 1 / work[pivot, pivot].real if work[pivot, pivot].real > _DEPENDENT * gram[pivot, pivot].real else 0.0
        for matrix in (work, gains):
            for row in range(len(matrix)):
                matrix[row, pivot] *= scale
        for column in range(size):
            factor = work[pivot, column] * (column != pivot)
            for matrix in (work, gains):
                for row in range(len(matrix)):
                    matrix[row, column] -= factor * matrix[row, pivot]


@helper
def _turn(heard: np.ndarray, cycles: float, mean: float, count: int, spare: np.ndarray, turned: np.ndarray) -> None:
    """turned = heard·exp(−j2π·cycles·(t − mean))."""
    for lane in range(FLOATS):
        phasor = cmath.exp(-2j * math.pi * cycles * (lane * count - mean))
        spare[lane], spare[FLOATS + lane] = phasor.real, phasor.imag
    for antenna in range(len(heard)):
        phasor, turn, source, target = 1 + 0j, cmath.exp(-2j * math.pi * cycles), heard[antenna], turned[antenna]
        for m in range(count):
            put(target, m, lanes_scaled(lane_product(get(source, m), get(spare, 0)), phasor))
            phasor *= turn


@helper
def _subtract(first: np.ndarray, gains: np.ndarray, signals: np.ndarray, count: int, out: np.ndarray) -> None:
    """out = first − gains·signals, for one antenna."""
    for stream in range(len(signals)):
        gain, left, signal = -gains[stream], out if stream else first, signals[stream]
        for m in range(count):
            put(out, m, _plus(get(left, m), lanes_scaled(get(signal, m), gain)))


@helper
def _energies(signal: np.ndarray, count: int) -> Vector:
    total = zero()[0]
    for m in range(count):
        total = total + _square(get(signal, m))
    return total


@helper
def _fit_ringing(errors: np.ndarray, times: np.ndarray, count: int, sums: np.ndarray, weights: np.ndarray) -> float:
    """A parabola in time, times a tone at half the rate. Returns its energy."""
    gram, work, cross = sums[:3], sums[3:6], sums[6:]
    low, high = zero(), zero()
    for m in range(count):
        time, mask = get(times, m)
        square = time * time * mask
        low, high = _plus(low, (mask, square)), _weighted(high, square, (time, square))
    moments = _total(low).real, 0.0, _total(low).imag, _total(high).real, _total(high).imag
    for i in range(3):
        for j in range(3):
            gram[i, j] = moments[i + j]
    for antenna in range(len(errors)):
        constant, linear, square, signal = zero(), zero(), zero(), errors[antenna]
        for m in range(count):
            time, sign, error = get(times, m)[0], splat(np.float32(1 - 2 * (m & 1)), FLOATS), get(signal, m)
            constant, linear = _weighted(constant, sign, error), _weighted(linear, sign * time, error)
            square = _weighted(square, sign * time * time, error)
        cross[antenna, 0], cross[antenna, 1], cross[antenna, 2] = _total(constant), _total(linear), _total(square)
    _solve(gram, cross, work, weights)
    energy = 0.0
    for antenna in range(len(errors)):
        for i in range(3):
            energy += (weights[antenna, i] * cross[antenna, i].conjugate()).real
    return energy


@helper
def _remove_ringing(signal: np.ndarray, weights: np.ndarray, times: np.ndarray, count: int) -> None:
    for m in range(count):
        time, mask = get(times, m)
        real = (time * weights[2].real + weights[1].real) * time + weights[0].real
        imag = (time * weights[2].imag + weights[1].imag) * time + weights[0].imag
        put(signal, m, _weighted(get(signal, m), mask * (2 * (m & 1) - 1), (real, imag)))


@inline
def _before_each_lane(totals: Vector, spare: np.ndarray) -> Vector:
    store(spare, 0, totals)
    so_far = 0.0
    for lane in range(FLOATS):
        spare[lane], so_far = so_far, so_far + spare[lane]
    return load(spare, 0, FLOATS)


@helper
def _add_scores(
    errors: np.ndarray, sent: np.ndarray, noise: float, count: int, spare: np.ndarray, scores: np.ndarray
) -> bool:
    """For a change of one gain after each step; False if there is nothing to score."""
    total, energies = zero(), _energies(sent, count)
    for m in range(count):
        total = _plus(total, _with_conjugate(get(errors, m), get(sent, m)))
    energy = lane_sum(energies)
    if not noise * energy > 0:
        return False
    left = _total(total) * (-1 / np.float64(energy))  # of the gain, by rounding
    total = _before_each_lane(total[0], spare), _before_each_lane(total[1], spare)
    so_far, none = _before_each_lane(energies, spare), zero()[0]
    for m in range(count):
        symbol = get(sent, m)
        total, so_far = _plus(total, _with_conjugate(get(errors, m), symbol)), so_far + _square(symbol)
        spread = so_far * (1 - so_far * (1 / energy))
        excess = fma(left.real, so_far, total[0]), fma(left.imag, so_far, total[1])
        score = select(spread > _DEPENDENT * energy, _square(excess) / (spread * noise), none)
        store(scores, m * ENTRY, load(scores, m * ENTRY, FLOATS) + score)
    return True


@helper
def _differentiate(sent: np.ndarray, times: np.ndarray, count: int, padded: np.ndarray, slopes: np.ndarray) -> None:
    for m in range(count):
        put(padded, _REACH + m, get(sent, m))
    for n in range(_REACH):  # a lane's neighbours in time are the ends of the lanes beside it
        for lane in range(ENTRY):
            is_first, is_last = lane % FLOATS == 0, lane % FLOATS == FLOATS - 1
            padded[n * ENTRY + lane] = 0 if is_first else sent[(count - _REACH + n) * ENTRY + lane - 1]
            padded[(_REACH + count + n) * ENTRY + lane] = 0 if is_last else sent[n * ENTRY + lane + 1]
    for m in range(count):
        total = zero()
        for n in range(_REACH):
            later, earlier = get(padded, _REACH + m + n + 1), get(padded, _REACH + m - n - 1)
            total = _weighted(total, splat(_DIFFERENTIATOR[n], FLOATS), (later[0] - earlier[0], later[1] - earlier[1]))
        put(slopes, m, _weighted(zero(), get(times, m)[1], total))


@helper
def _slope_sums(signals: np.ndarray, gains: np.ndarray, common: np.ndarray, count: int) -> tuple[float, ...]:
    times, moves, along, energy = common[_TIMES], signals[_HEARD], zero(), zero()[0]
    for stream in range(len(gains)):
        _differentiate(signals[_SENT, stream], times, count, common[_SPARE], signals[_SLOPES, stream])
    for antenna in range(len(gains)):
        move, heard, errors = moves[antenna], signals[_TURNED, antenna], signals[_ERRORS, antenna]
        for m in range(count):
            put(move, m, zero())
        _subtract(move, gains[antenna], signals[_SLOPES], count, move)
        for m in range(count):
            fitted = _weighted(get(heard, m), splat(np.float32(-1), FLOATS), get(errors, m))
            along, energy = _plus(along, _with_conjugate(get(move, m), fitted)), energy + _square(fitted)
    share = _total(along) * (1 / max(np.float64(lane_sum(energy)), 1e-300))  # a band off centre turns as it moves
    plain, weighted = zero(), zero()
    for antenna in range(len(gains)):
        move, heard, errors = moves[antenna], signals[_TURNED, antenna], signals[_ERRORS, antenna]
        for m in range(count):
            error, time = get(errors, m), get(times, m)[0]
            fitted = _weighted(get(heard, m), splat(np.float32(-1), FLOATS), error)
            slope = _weighted(lanes_scaled(fitted, share), splat(np.float32(-1), FLOATS), get(move, m))
            overlap, square = _with_conjugate(slope, error)[0], _square(slope)
            plain, weighted = _plus(plain, (overlap, square)), _weighted(weighted, time, (overlap, time * square))
    return _total(plain).real, _total(plain).imag, _total(weighted).real, _total(weighted).imag


@helper
def _fit_with_turn(
    signals: np.ndarray, common: np.ndarray, count: int, span: int, mean: float, largest: float,
    sums: np.ndarray, gains: np.ndarray,
) -> float:  # fmt: skip
    """No round moves the turn by more than the `largest`."""
    gram, cross, turn = sums[:2], sums[2:4], 0.0
    _moments(signals[_SENT], signals[_SENT], common[_TIMES], True, count, gram)
    for attempt in range(_ROUNDS + 1):
        _turn(signals[_HEARD], turn, mean, count, common[_SPARE], signals[_TURNED])
        _moments(signals[_TURNED], signals[_SENT], common[_TIMES], False, count, cross)
        _solve(gram[0], cross[0], sums[4], gains)
        slope = bend = 0.0
        for antenna in range(len(gains)):
            for i in range(len(gains)):
                slope += (cross[1, antenna, i] * gains[antenna, i].conjugate()).imag
                for j in range(len(gains)):
                    bend += (gains[antenna, i] * gram[1, i, j] * gains[antenna, j].conjugate()).real
        more = min(max(slope / (2 * math.pi * bend * span), -largest), largest) if bend > 0 else 0.0
        if attempt == _ROUNDS or abs(more) <= 1e-5 * largest:
            break
        turn += more
    return turn


@helper
def _lay_out(steps: np.ndarray, count: int, places: np.ndarray, common: np.ndarray) -> float:
    """Where each step lies in a signal, and the times and the mask. Returns the steps' mean, from the first."""
    times, lane, total = common[_TIMES], 0, 0
    for m in range(count):
        put(times, m, zero())
        put(common[_SCORES], m, zero())
    for t in range(len(steps)):
        while steps[t] - steps[0] >= (lane + 1) * count:
            lane += 1
        places[t], total = (steps[t] - steps[0] - lane * count) * ENTRY + lane, total + steps[t] - steps[0]
        times[places[t] + np.uint32(FLOATS)] = 1
    mean, scale = total / len(steps), 1 / (steps[-1] - steps[0] + 1)
    for lane in range(FLOATS):
        times[lane] = (lane * count - mean) * scale
    for m in range(1, count):
        store(times, m * ENTRY, load(times, 0, FLOATS) + m * scale)
    return mean


@kernel(
    reads("i8", 1), reads("c8", 2), reads("c8", 2), BOOLEAN, REAL,
    writes("f4", 2), writes("c8", 2), writes("c16", 2), writes("c8", 2),
)  # fmt: skip
def _fit(
    steps: np.ndarray, sent: np.ndarray, received: np.ndarray, may_turn: bool, least_ringing: float,
    space: np.ndarray, turned: np.ndarray, gains: np.ndarray, errors: np.ndarray,
) -> tuple:  # fmt: skip
    size, span = len(gains), steps[-1] - steps[0] + 1
    count = max(2 * ((span + 2 * FLOATS - 1) // (2 * FLOATS)), _REACH)
    is_rising = True
    for t in range(len(steps) - 1):
        is_rising &= steps[t] < steps[t + 1]
    if not is_rising:
        raise ValueError("the steps must rise")
    signals, common = space[: 5 * size].reshape((5, size, -1)), space[5 * size :]
    places = np.empty(len(steps), np.uint32)
    mean = _lay_out(steps, count, places, common)
    sent_peak, peak = _spread(sent, places, signals[_SENT], count), _spread(received, places, signals[_HEARD], count)
    largest, sums = 0.25 / max(span - 1 - mean, 1.0) * may_turn, np.empty((5, size, size), np.complex128)
    turn = _fit_with_turn(signals, common, count, span, mean, largest, sums, gains)
    noises, share, energy = np.empty(size), 0.0, 0.0
    for antenna in range(size):
        _subtract(signals[_TURNED, antenna], gains[antenna], signals[_SENT], count, signals[_ERRORS, antenna])
        noises[antenna] = lane_sum(_energies(signals[_ERRORS, antenna], count))
        whole = lane_sum(_energies(signals[_TURNED, antenna], count))
        share, energy = share + (1 - noises[antenna] / whole if whole > 0 else 0.0) / size, energy + whole
    ringing, terms = np.empty((2 * size + 6, 3), np.complex128), 0
    rings = _fit_ringing(signals[_ERRORS], common[_TIMES], count, ringing[size:], ringing[:size])
    is_ringing, noise = rings > least_ringing * noises.sum() / len(steps), 0.0
    for antenna in range(size):
        error = signals[_ERRORS, antenna]
        for symbols in signals[_SENT]:  # with the ringing, as pieces that are cut short would keep theirs
            terms += _add_scores(error, symbols, noises[antenna] / len(steps), count, common[_SPARE], common[_SCORES])
        if is_ringing:
            _remove_ringing(error, ringing[antenna], common[_TIMES], count)
            _remove_ringing(signals[_TURNED, antenna], ringing[antenna], common[_TIMES], count)
            noises[antenna] = lane_sum(_energies(error, count))
        noise += noises[antenna]
    score, cut, scores = np.float32(0), 0, common[_SCORES]
    for t in range(len(steps) - 1):
        if scores[places[t]] > score:
            score, cut = scores[places[t]], t + 1
    _gather(signals[_TURNED], places, peak, turned)
    _gather(signals[_ERRORS], places, peak, errors)
    overlap, slopes, trend, spread = _slope_sums(signals, gains, common, count)
    for antenna in range(size):
        for stream in range(size):
            gains[antenna, stream] *= peak / sent_peak
    unit = peak * peak
    timing = overlap * unit, slopes * unit, trend * unit * span, spread * unit * span * span, steps[0] + mean
    return turn, share, energy * unit, noise * unit, np.float64(score), cut, terms, timing


def fit_flat(
    steps: np.ndarray, sent: np.ndarray, received: np.ndarray, may_turn: bool, least_ringing: float = math.inf
) -> FlatFit:
    """Least squares on (steps, width) arrays, with a steady turn of the phase if it `may_turn`.

    A slowly changing tone at half the rate is taken out, if its energy is `least_ringing` times a step's errors.
    """
    if not len(steps) or not sent.shape == received.shape == (len(steps), sent.shape[1]):
        raise ValueError(f"symbols {sent.shape} and samples {received.shape} must have a row for each step")
    size, entries = sent.shape[1], max(int(steps[-1] - steps[0]), 4096) // FLOATS + 2 * _REACH + 3
    space = scratch(f"flat fit {size}", (5 * size + 3, entries * ENTRY), np.float32)
    out = np.empty(sent.shape, np.complex64), np.empty((size, size), complex), np.empty(sent.shape, np.complex64)
    samples = np.ascontiguousarray(sent, np.complex64), np.ascontiguousarray(received, np.complex64)
    return FlatFit(*out, *_fit(steps, *samples, may_turn, least_ringing, space, *out))
