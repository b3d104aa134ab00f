"""What there is to say against an estimate, in words."""

import numpy as np

from ....common.notices import Warn, reworded
from ....common.text import list_indices
from ..synchronisation.signals import NOTABLE_CLIPPING, power
from .sounder import Sounded

TOO_CLIPPED = 0.02  # of the values; the pilots' sizes are then no longer the channel's
_UNHEARD = 3.0  # error variances; with no channel at all, an estimate has one
_SPOILERS = (Warn.interference, Warn.offset_out_of_range)


def named(what: str, numbers: np.ndarray) -> str:
    return f"{what}{'s' * (len(numbers) > 1)} {list_indices(numbers)}"


def clipping_text(shares: np.ndarray, limit: float = NOTABLE_CLIPPING) -> str | None:
    if not len(clipped := np.flatnonzero(shares > limit)):
        return None
    return Warn.receiver_clipped(
        f"{named('receiver', clipped)} clipped: up to {shares.max():.1%} of the values lie at the limit; "
        "lower the receive gain",
        str(clipped),
    )


def transmitter_snrs(response: np.ndarray, error: np.ndarray) -> np.ndarray:
    """Each transmitter's estimate over its error, as a mean over the receivers that were heard."""
    heard = response[response.any(axis=(1, 2))][:, error > 0]
    return (power(heard).mean(axis=0) / error[error > 0, None]).mean(axis=0)


def estimate_warnings(
    found: list[Sounded | None], columns: list[slice], response: np.ndarray, error: np.ndarray
) -> list[str]:
    """For each group of receivers in `columns`, and the (subcarriers, receivers, transmitters) that they make up."""
    clipped, receivers = np.zeros(len(error)), dict[str, list[int]]()
    for sounded, own in zip(found, columns, strict=True):
        if sounded:
            clipped[own] = sounded.clipped
            for doubt in sounded.doubts:
                receivers.setdefault(doubt, []).extend(range(own.start, own.stop))
    warnings = [
        reworded(doubt, f"at {named('receiver', np.array(numbers))}, {doubt}", str(numbers))
        for doubt, numbers in receivers.items()
    ]
    if any(code.is_among(warnings) for code in _SPOILERS):  # they, and no weak link, are why the error is large
        return [*filter(None, [clipping_text(clipped)]), *warnings]
    if len(unheard := np.flatnonzero(transmitter_snrs(response, error) < _UNHEARD)):
        warnings.append(
            Warn.weak_transmitter(
                f"the estimate of {named('transmitter', unheard)} is mostly noise: too weak, or not sending",
                str(unheard),
            )
        )
    heard = response[response.any(axis=(1, 2))]
    if len(deaf := np.flatnonzero((power(heard).mean(axis=(0, 2)) < _UNHEARD * error) & (error > 0))):
        warnings.append(
            Warn.weak_receiver(f"{named('receiver', deaf)} heard mostly noise: too weak, or not connected", str(deaf))
        )
    return [*filter(None, [clipping_text(clipped)]), *warnings]
