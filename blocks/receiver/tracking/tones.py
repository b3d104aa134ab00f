"""Finds steady tones in a piece's errors: the transmitter's carrier, the receiver's DC, and spurs.

Once the carrier offset is taken out, the transmitter's carrier lies at 0, and the receiver's DC at minus that offset.
A tone turns from step to step, and lies on the few subcarriers next to its frequency.
"""

import numpy as np
from scipy import fft

from ...kernels.residuals import tone_sums
from ..synchronisation.signals import power
from .aligning import FlatAligner
from .pieces import Piece

_NEAR = 3  # subcarriers to either side, which hold 94 % of a tone or more; and as many cycles over a piece
_ALIKE = 0.5  # the share of one tone that another explains, from which on they are not told apart
_STANDS_OUT, _NEIGHBOURS = 25, 64  # a spur's power over the median of so many bins to either side
_RINGING = 0.49  # cycles a sample; beyond, a delay of part of a sample leaves tones of its own


def _around(carrier: float, piece: Piece) -> slice:
    """The subcarriers next to one that is counted from DC."""
    middle = piece.errors.shape[1] // 2 + round(carrier)
    return slice(max(middle - _NEAR, 0), max(middle + _NEAR + 1, 0))


def _beyond_chance(sums: np.ndarray, errors: np.ndarray, spread: float = 1.0) -> float:
    """The energy of a tone with these `sums`, where the errors add `spread` times their power to it."""
    return float(power(sums).sum() - spread * power(errors).sum()) / len(errors)


def carrier_and_dc(piece: Piece, aligner: FlatAligner, offset: float) -> tuple[float, float, float]:
    """The energies of the carrier, of the DC, and of either where the `offset` is too small to tell them apart."""
    errors, place = piece.errors, -offset * aligner.transform_size
    at_carrier, at_dc = _around(0, piece), _around(place, piece)
    if abs(place) < 2 * _NEAR + 1:
        at_carrier = at_dc = slice(min(at_carrier.start, at_dc.start), max(at_carrier.stop, at_dc.stop))
    elif not errors[:, at_dc].size:  # it lies outside the band
        at_dc = slice(0, 1) if place < 0 else slice(-1, None)
    carrier, _ = tone_sums(piece.steps, errors[:, at_carrier], 0.0)
    dc, alike = tone_sums(piece.steps, errors[:, at_dc], -offset * aligner.step)
    alike = alike / len(errors) if at_carrier == at_dc else 0
    if (apart := 1 - abs(alike) ** 2) > 1 - _ALIKE:
        if alike:
            carrier, dc = (carrier - dc * alike.conjugate()) / apart, (dc - carrier * alike) / apart
        return (
            _beyond_chance(carrier, errors[:, at_carrier], 1 / apart),
            _beyond_chance(dc, errors[:, at_dc], 1 / apart),
            0,
        )
    energy = max(_beyond_chance(sums, errors[:, at_dc]) for sums in (carrier, dc))
    if abs(place) <= 0.5:
        return 0, 0, energy
    # The offset is a whole number of turns in a step, so only the subcarrier tells.
    strongest = at_dc.start + int(power(dc).sum(axis=1).argmax()) - errors.shape[1] // 2
    return (energy, 0, 0) if abs(strongest) < abs(strongest - place) else (0, energy, 0)


def spur(piece: Piece, aligner: FlatAligner, offset: float) -> tuple[float, float]:
    """The energy of the strongest other tone, and its frequency at the receiver, in cycles a sample."""
    steps, carriers = piece.steps - piece.steps[0], piece.errors.shape[1]
    size = fft.next_fast_len(2 * int(steps[-1] + 1))
    spread = np.zeros((size, *piece.errors.shape[1:]), np.complex64)
    spread[steps] = piece.errors * (piece.error_energy or 1) ** -0.5
    powers, cycles = power(fft.fft(spread, axis=0, overwrite_x=True)).sum(axis=2), fft.fftfreq(size)
    others = powers.copy()
    for known in (0, -offset):
        near = (round(known * aligner.step * size) + np.arange(-2 * _NEAR, 2 * _NEAR + 1)) % size
        others[near, _around(known * aligner.transform_size, piece)] = 0
    if aligner.step == 1:
        others[abs(cycles) > _RINGING] = 0
    peak, carrier = divmod(int(others.argmax()), carriers)
    near = powers[(peak + np.arange(-_NEIGHBOURS, _NEIGHBOURS + 1)) % size, carrier]
    left, middle, right = near[_NEIGHBOURS - 1 : _NEIGHBOURS + 2] ** 0.5
    if not others[peak, carrier] > _STANDS_OUT * np.median(near) or middle <= max(left, right):
        return 0.0, 0.0
    turn, carrier = cycles[peak] + (right - left) / (2 * middle - left - right) / (2 * size), carrier - carriers // 2
    errors = piece.errors[:, _around(carrier, piece)]
    whole_turns = round(carrier * aligner.step / aligner.transform_size - turn)
    return _beyond_chance(tone_sums(steps, errors, turn)[0], errors), float(turn + whole_turns) / aligner.step + offset
