"""The allocations `qam` and `fair`: the climb of `bussgang`, on the alphabet's rate or on the weakest user's.

Each step holds the DACs' gain and distortion, and fills the streams until their interference has settled.
"""

import numpy as np

from ...common.rounding import divide_up
from ..core.system import sum_by_user
from ..kernels.allocation import load_columns
from ..kernels.matmul import apply_matrices
from ..kernels.rate_curve import rate_curve
from ..kernels.settling import Objective, Settler
from ..quantizers.quantizer import row_power
from .rate_ascent import ENOUGH, Conditions, LinkModel, RatedPowers, Terms, best_of, climb, few_served, nudged

_ROUNDS, _WIDE_ROUNDS = 60, 12  # of filling in a step; and on all the groups of a wide band
_FEW_STREAMS = 8  # where no more than these share the power, the distortion follows it closely
_PREDICTED_GROUPS = 16  # of a wide band
_LOADING_GROUPS = 128  # that tell each antenna's power
_BATCH_VALUES = 2**17  # of channels, so that they stay in cache


def objective(modulation: str, is_fair: bool, is_even: bool) -> Objective:
    rate_curve(modulation)  # tabulate it now, and not once the stream runs
    return Objective(modulation, is_fair, is_even)


class MercuryLink(LinkModel):
    """`is_usable` (groups, Nu) marks the streams that may have power."""

    def __init__(
        self,
        estimate: np.ndarray,
        beams: np.ndarray,
        conditions: Conditions,
        objective: Objective,
        is_usable: np.ndarray,
    ) -> None:
        super().__init__(estimate, beams, conditions)
        self.settler = Settler(objective, conditions.users, self.noise, is_usable)

    def scores(self, powers: np.ndarray, terms: Terms) -> np.ndarray:
        return self.settler.rate(powers, terms)[0]

    def target(self, at: RatedPowers, is_usable: np.ndarray, is_exact: bool) -> np.ndarray | None:
        drift = None
        if is_exact:
            tries, nudges = nudged(at.powers)
            rates = self.settler.rate(np.broadcast_to(at.powers, tries.shape), self.terms(tries))[1]
            drift = (rates[1:] - rates[0]) / nudges.T
        powers, promised = self.settler.settle(at.powers, at.terms, _ROUNDS, drift)
        return powers if promised > (1 + ENOUGH) * at.rate else None


def _climbed(link: MercuryLink, start: RatedPowers, is_usable: np.ndarray) -> RatedPowers:
    point = climb(link, start, is_usable, is_exact=False)
    sharing = point.powers.sum() ** 2 / (point.powers**2).sum()
    if link.conditions.bank and link.conditions.occupancy is None and sharing <= _FEW_STREAMS + 1e-9:
        return climb(link, point, is_usable, is_exact=True)
    return point


def mercury_powers(
    estimate: np.ndarray, beams: np.ndarray, gains: np.ndarray, starts: np.ndarray, conditions: Conditions,
    objective: Objective,
) -> np.ndarray:  # fmt: skip
    """For one update. The result has the shape of its `gains`, as each of the `starts` has."""
    shape, gains = gains.shape, gains.reshape(-1, gains.shape[-1])
    is_usable, starts = gains > 0, starts.reshape(-1, *gains.shape)
    if is_usable.sum() < 2:
        return starts[0].reshape(shape)
    estimate, beams = estimate.reshape(-1, *estimate.shape[-2:]), beams.reshape(-1, *beams.shape[-2:])
    if len(gains) > _PREDICTED_GROUPS:
        return _over_a_wide_band(estimate, beams, is_usable, starts, conditions, objective).reshape(shape)
    link = MercuryLink(estimate, beams, conditions, objective, is_usable)
    point = _climbed(link, best_of(link, starts), is_usable)
    if not objective.is_fair:  # where users disturb each other, serving few can be a peak of its own
        few = few_served(gains, conditions)
        if (scores := link.scores(few, point.terms)).max() > point.rate / 2:
            rival = _climbed(link, best_of(link, few[scores > point.rate / 4]), is_usable)
            point = max(point, rival, key=lambda each: each.rate)
    return point.powers.reshape(shape)


def _over_a_wide_band(
    estimate: np.ndarray, beams: np.ndarray, is_usable: np.ndarray, starts: np.ndarray, conditions: Conditions,
    objective: Objective,
) -> np.ndarray:  # fmt: skip
    """A few groups tell how much of the distortion reaches each user. With that held, all groups are filled."""
    groups, streams, antennas = estimate.shape
    served = np.flatnonzero(is_usable.any(axis=1))
    some = served[np.unique(((np.arange(_PREDICTED_GROUPS) + 0.5) * len(served) / _PREDICTED_GROUPS).astype(int))]
    link = MercuryLink(estimate[some], beams[some], conditions, objective, is_usable[some])
    dac_gains, roots = np.ones(antennas), np.zeros(streams)
    if conditions.bank:
        even = is_usable[some] / is_usable[some].mean()
        point = climb(link, best_of(link, even[None]), is_usable[some], is_exact=False, steps=2)
        loaded = served[:: divide_up(len(served), _LOADING_GROUPS)]
        inputs = row_power(load_columns(beams[loaded], point.powers.mean(axis=0))).mean(axis=0, keepdims=True)
        dac_gains = conditions.bank.calibrate(inputs).gain[0]
        spoilt, heard = (
            sum_by_user(each.sum(axis=0), conditions.users)
            for each in (np.einsum("gmm->gm", point.terms.distortion).real, row_power(estimate[some]))
        )
        roots = np.repeat(np.sqrt(spoilt.clip(0) / np.where(heard > 0, heard, 1)), conditions.users)
    terms = Terms(*np.zeros((2, groups, streams, streams), np.complex64))
    for first in range(0, groups, batch := max(_BATCH_VALUES // estimate[0].size, 1)):
        part = np.s_[first : first + batch]
        channels = estimate[part].astype(np.complex64)
        edges, rows = np.arange(len(channels) + 1) * streams, channels.reshape(-1, antennas)
        effective = apply_matrices(beams[part].swapaxes(1, 2), edges, rows * np.float32(link.trust * dac_gains))
        terms.effective[part] = effective.reshape(-1, streams, streams)
        if conditions.bank:
            white = apply_matrices(channels.conj(), edges, rows).reshape(-1, streams, streams)
            terms.distortion[part] = white * np.float32(roots[:, None] * roots)
    settler = Settler(objective, conditions.users, link.noise, is_usable)
    return settler.settle(starts[settler.rate(starts, terms)[0].argmax()], terms, _WIDE_ROUNDS)[0]
