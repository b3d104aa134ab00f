"""The bit error rate of the streams that were sent, and over all bits. A bit that had no power is guessed."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...common.intervals import share_half_width
from ...common.notices import Warn

# Each rate's errors and bits, as weights on a group's 1, its errors, its bits that were sent, and its guessed ones.
_RATES = {"": ((0, 1, 0, 0), (0, 0, 1, 0)), "overall_": ((0, 1, 0, 0.5), (0, 0, 1, 1))}


class BitCounts(NamedTuple):
    """Errors come in groups, as those of one channel do. The groups' sums of products give the intervals."""

    closed: np.ndarray = np.zeros((4, 4))
    open: np.ndarray = np.zeros(4)  # the group under way
    group: int | None = None

    def added(self, counts: np.ndarray, groups: Sequence[int]) -> "BitCounts":
        """For (windows, 3) errors, bits sent and bits guessed, and the group of each window."""
        before = [self.group, *groups]
        firsts = [0, *(i + 1 for i, group in enumerate(groups) if group != before[i])]
        sums = np.add.reduceat(np.vstack([self.open, np.column_stack([np.zeros(len(counts)), counts])]), firsts)
        sums[:, 0] = sums[:, 1:].any(axis=1)
        return BitCounts(self.closed + sums[:-1].T @ sums[:-1], sums[-1], before[-1])

    @property
    def products(self) -> np.ndarray:
        return self.closed + np.outer(self.open, self.open)


def ber_figures(products: np.ndarray) -> dict[str, Any]:
    """The entries of a report's `probe`."""
    figures: dict[str, Any] = {}
    for prefix, weights in _RATES.items():
        wrong, counted = np.array(weights)
        errors, bits, width = float(products[0] @ wrong), round(products[0] @ counted), None
        if bits:
            off = wrong - errors / bits * counted
            width = share_half_width(errors / bits, bits, round(products[0, 0]), float(off @ products @ off))
        figures |= {f"{prefix}ber": errors / bits if bits else None, f"{prefix}ber_ci95": width, f"{prefix}bits": bits}
    return figures


def joint_ber_figures(receivers: list[dict[str, Any]], unheard: int) -> dict[str, Any]:
    """From the `ber_figures` of receivers that err independently. So many more bits were not heard, and are guessed."""
    counted = [(each["ber"], each["ber_ci95"], each["bits"]) for each in receivers if each["bits"]]
    bers, widths, counts = np.array(counted, float).reshape(-1, 3).T
    doubt, figures = float(np.linalg.norm(widths * counts)), dict[str, Any]()
    for prefix, guessed in ("", 0), ("overall_", unheard):
        bits = int(counts.sum()) + guessed
        figures[f"{prefix}ber"] = float(bers @ counts + guessed / 2) / bits if bits else None
        figures |= {f"{prefix}ber_ci95": doubt / bits if doubt > 0 else None, f"{prefix}bits": bits}
    return figures


def dropped_warnings(probe: dict[str, Any], why: str = "had no power") -> list[str]:
    """Switching weak streams off flatters every figure that is taken over the others."""
    if not (guessed := probe["overall_bits"] - probe["bits"]):
        return []
    sent = "" if probe["ber"] is None else f"; the EVM and the BER of {probe['ber']:.3g} (probe.ber) leave them out"
    share = 100 * guessed / probe["overall_bits"]
    text = f"{share:.3g}% of the bits {why}. Counted as guessed, they make the BER {probe['overall_ber']:.3g}{sent}"
    return [Warn.streams_dropped(text)]
