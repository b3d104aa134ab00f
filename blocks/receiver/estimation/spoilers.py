"""What spoilt some pilots, by what their fit leaves, or by where a wider search finds them."""

import math

import numpy as np

from ....common.notices import Warn
from ...parameters import MAX_OFFSET
from ..synchronisation.signals import power
from ..synchronisation.wide_search import Sighting
from .least_squares import Fit

_HARMLESS = 1e-3  # of the signal; an error below that is not worth a word
_BEYOND_CHANCE = 30  # noise variances
_BLOCKS, _FEWEST_ROWS = 64, 16  # in which the pilots are judged, and in each of those

CUT_SHORT = Warn.pilots_cut_short(
    "the pilots were cut short: only a part of them is in what was received. The sender stopped or began "
    "within them, or samples were dropped"
)
BURST = Warn.interference("a burst of interference hit the pilots; find its source, or move to a free channel")
MIRRORED = Warn.mirrored_spectrum(
    "the spectrum is mirrored: the pilots are there as their conjugate. Swap I and Q, or conjugate, at one end"
)
_TONES = (
    Warn.carrier_leakage("the transmitters' carrier leakage causes much of the error; calibrate their DC offsets"),
    Warn.dc_offset("the receiver's DC offset causes much of the error; turn its DC correction on, or tune off centre"),
    Warn.dc_offset(
        "carrier leakage or the receiver's DC offset causes much of the error; calibrate the DC offsets at both ends"
    ),
)
_UNDER_TONE = Warn.carrier_leakage(
    "a tone drowns the pilots, as carrier leakage or a receiver's DC offset does; calibrate the DC offsets at both ends"
)


def offset_text(offset: float, max_offset: float) -> str:
    unit = 10.0 ** (math.floor(math.log10(abs(offset))) - 1)
    enough = min(math.ceil(1.1 * abs(offset) / unit) * unit, 0.5)
    return Warn.offset_out_of_range(
        f"the carrier offset is about {offset:.2g} of the sample rate, beyond the {max_offset:g} that is searched; "
        f"set {MAX_OFFSET.label} to {enough:.2g}, or tune the radios closer"
    )


def why_unfound(sighting: Sighting, max_offset: float, length: int) -> str | None:
    """For pilots of that `length`, which the search proper passed over or mistook."""
    if sighting.is_mirrored:
        return MIRRORED
    if abs(sighting.match.offset) > max_offset + 0.25 / length:
        return offset_text(sighting.match.offset, max_offset)
    return _UNDER_TONE if sighting.is_under_tone else BURST if sighting.is_under_burst else None


def after_preamble(preamble: tuple[float, float], fit: Fit) -> str | None:
    """Why the pilots show next to nothing, if the `preamble`, a signal and a noise, was clear."""
    (signal, noise), own, left = preamble, fit.signal.sum(), fit.noise.sum()
    if signal < 4 * noise or own > 0.25 * left or (left < 4 * noise and own > 0.01 * signal):
        return None
    return BURST if left > 4 * signal else CUT_SHORT


def _tone(left: np.ndarray, tones: np.ndarray, floor: float) -> str | None:
    """`tones` are what carrier leakage and a receiver's DC would look like."""
    sizes, total = power(tones).sum(axis=0) + 1e-300, power(left).sum()
    energies = power(tones.conj().T @ left).sum(axis=1) / sizes
    if energies.max() < max(total / 4, floor, _BEYOND_CHANCE * total / len(left)):
        return None
    return _TONES[2 if energies.min() > 0.5 * energies.max() else int(energies.argmax())]


def _by_block(values: np.ndarray) -> np.ndarray:
    """Sums over a run of rows and all receivers. The last block takes what is left over."""
    rows = max(len(values) // _BLOCKS, _FEWEST_ROWS)
    starts = np.arange(0, len(values) - rows + 1, rows)
    return np.add.reduceat(values.sum(axis=1), starts) * (rows / np.diff(starts, append=len(values)))


def _has_burst(heard: np.ndarray, left: np.ndarray, rows: float) -> bool:
    """Whether the errors crowd into blocks that are also louder. Echoes would leave the power as it is."""
    usual, level = np.percentile(left, 25), np.median(heard)
    if left.mean() <= 2.5 * usual or not (is_hit := left > 4 * usual).any():
        return False
    chance, errors = 3 * level / math.sqrt(rows * is_hit.sum()), left[is_hit].mean()
    return bool(heard[is_hit].mean() - level > max(0.3 * errors, chance) and errors > 0.05 * heard[is_hit].mean())


def _live_part(heard: np.ndarray, fitted: np.ndarray, overlaps: np.ndarray, rows: float) -> np.ndarray | None:
    """The blocks that hold the pilots, if those before or after them do not."""
    sums = [np.cumsum(each) for each in (heard, fitted + 1e-300, overlaps)]
    halves = [np.array([each[:-1], each[-1] - each[:-1]]) for each in sums]
    energies, gains = halves[1] + 1e-12 * sums[1][-1], abs(halves[2])
    explained = gains**2 / energies
    cut = int(explained.sum(axis=0).argmax())
    side = int((gains / energies)[:, cut].argmax())
    sizes, better = (gains / energies)[:, cut], explained[:, cut].sum() - abs(sums[2][-1]) ** 2 / sums[1][-1]
    noise = (sums[0][-1] - explained[:, cut].sum()) / (rows * len(heard))
    is_clear = better > _BEYOND_CHANCE * noise and explained[side, cut] > 0.4 * halves[0][side, cut]
    return (np.arange(len(heard)) > cut) == side if is_clear and sizes.min() < 0.35 * sizes.max() else None


def spoiler(seen: np.ndarray, fitted: np.ndarray, tones: np.ndarray) -> str | None:
    """For what a fit sees and what it explains, (rows in the order of time, receivers). None if it is just noise."""
    left, floor = seen - fitted, _HARMLESS * power(fitted).sum()
    if power(left).sum() <= floor:
        return None
    if tone := _tone(left, tones, floor):
        return tone
    if len(seen) < 4 * _FEWEST_ROWS:
        return None
    heard = _by_block(power(seen))
    rows = len(seen) / len(heard)
    has_burst = _has_burst(heard, _by_block(power(left)), rows)
    live = _live_part(heard, _by_block(power(fitted)), _by_block(seen * fitted.conj()), rows)
    if live is not None and has_burst:  # pilots that give way to silence look like a burst too
        is_cut = (live[0] or live.mean() > 0.4) and heard[~live].mean() < 0.3 * np.percentile(heard[live], 25)
        return CUT_SHORT if is_cut else BURST
    return CUT_SHORT if live is not None else BURST if has_burst else None
