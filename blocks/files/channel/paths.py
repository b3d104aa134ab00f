"""From path gains a and delays τ to a channel: Σ a, or H(f) = Σ a·exp(−j2πfτ).

Both arrays are (snapshots, users, rx, tx, paths); the delays may have size 1 along all but the last.
"""

import numpy as np

from ....common import shell
from ....common.errors import InputError
from ....common.notices import Warn
from ...core.numerology import Numerology

_LONGEST_DELAY = 0.01  # seconds, or 3,000 km
_NOTABLE_SHARE = 1e-6


def without_padding(gains: np.ndarray) -> np.ndarray:
    """NaNs after a link's last path are no paths."""
    is_padding = np.logical_and.accumulate(np.isnan(gains[..., ::-1]), axis=-1)[..., ::-1]
    return np.where(is_padding & ~is_padding[..., :1], 0, gains)


class PathResponses:
    """Also notes the worst lateness that it has seen.

    With `from_first_path`, each user's delays count from the whole sample before its first path.
    """

    def __init__(self, grid: Numerology, name: str, from_first_path: bool = False) -> None:
        self._step = grid.oversampling / grid.dac_rate if from_first_path else None
        self._frequencies, self._name = grid.frequencies, name
        self._spacing, self._prefix = grid.sample_rate / grid.fft_size, grid.cyclic_prefix / grid.sample_rate
        self._longest = self._widest = self._late_share = 0.0

    def __call__(self, gains: np.ndarray, delays: np.ndarray) -> np.ndarray:
        """(snapshots, subcarriers, users, rx, tx)."""
        is_shared = delays.shape[2:4] == (1, 1)
        power = np.nan_to_num(abs(gains) ** 2)
        power = power.sum(axis=(2, 3), keepdims=True) if is_shared else power
        delays = np.where(power > 0, delays, 0)  # tools mark an absent path with −1 or NaN
        self._note(power, delays)
        if self._step:
            first = np.where(power > 0, delays, _LONGEST_DELAY).min((2, 3, 4), keepdims=True)
            delays = delays - np.floor(first / self._step + 1e-6) * self._step
        if is_shared:
            phases = np.exp(-2j * np.pi * self._frequencies[:, None] * delays[:, :, 0])
            response = phases @ gains.reshape(*gains.shape[:2], -1, gains.shape[4]).swapaxes(2, 3)
            return response.swapaxes(1, 2).reshape(len(gains), -1, *gains.shape[1:4])
        terms, turns = (
            gains * np.exp(-2j * np.pi * self._frequencies[0] * delays),
            np.exp(-2j * np.pi * self._spacing * delays),
        )
        response = np.empty((len(gains), len(self._frequencies), *gains.shape[1:4]), complex)
        for subcarrier in response.swapaxes(0, 1):
            terms.sum(axis=-1, out=subcarrier)
            terms *= turns
        return response

    def _note(self, power: np.ndarray, delays: np.ndarray) -> None:
        links, delays = (2, 3, 4), np.nan_to_num(delays)
        self._longest = max(self._longest, float(abs(delays).max()))
        if self._longest > _LONGEST_DELAY:
            raise InputError(
                f"the delays {self._name} reach {self._longest:g}, which cannot be seconds; state their unit, as in "
                f"{shell.option('--delays', f'{self._name}:ns')}, or :32.5ns if they count samples of that length"
            )
        excess = (delays - np.where(power > 0, delays, _LONGEST_DELAY).min(links, keepdims=True)) * (power > 0)
        self._widest = max(self._widest, float(excess.max()))
        late = (power * (excess > self._prefix)).sum(links) / np.maximum(power.sum(links), 1e-300)
        self._late_share = max(self._late_share, float(late.max()))

    def warnings(self) -> list[str]:
        prefix = f"the cyclic prefix, {self._prefix * 1e6:.3g} µs"
        if self._step:
            text = f"the paths' delays span up to {self._widest * 1e6:.3g} µs, and only {self._prefix * 1e6:.3g} µs fit"
            return [Warn.channel_misfit(f"{text}; see --sample-rate", "paths")] * (self._late_share > _NOTABLE_SHARE)
        if self._late_share > _NOTABLE_SHARE:
            return [
                Warn.prefix_exceeded(
                    f"the paths' delays span up to {self._widest * 1e6:.3g} µs, which exceeds {prefix}: up to "
                    f"{100 * self._late_share:.2g} % of a user's power arrives late. The interference from that is not "
                    "emulated, so the rates are too high"
                )
            ]
        if self._longest > self._prefix:
            return [
                Warn.late_first_path(
                    f"the paths' delays reach {self._longest * 1e6:.3g} µs, which exceeds {prefix}; each user is taken "
                    "to time its symbols by its own first path"
                )
            ]
        return []
