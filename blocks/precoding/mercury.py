"""The allocations `qam` and `fair`: the climb of `bussgang`, on the alphabet's rate or on the weakest user's.

Each step holds the DACs' gain and distortion, and fills the streams until their interference has settled.
"""

from functools import cache
from itertools import product

import numpy as np

from ...common.rounding import divide_up
from ...hw_models.dac import dac_codes, dac_levels
from ..core.system import sum_by_user
from ..kernels.allocation import load_columns
from ..kernels.bit_errors import RAIL_BITS
from ..kernels.draws import gaussian, qam, stream_key
from ..kernels.matmul import apply_matrices
from ..kernels.measure import measure_windows
from ..kernels.qam_rate import qam_rates
from ..kernels.rate_curve import rate_curve
from ..kernels.settling import Objective, Settler
from ..quantizers.quantizer import row_power
from .rate_ascent import ENOUGH, Conditions, LinkModel, RatedPowers, Terms, best_of, climb, few_served, nudged

_ROUNDS, _WIDE_ROUNDS = 60, 12  # of filling in a step; and on all the groups of a wide band
_USUAL_ROUNDS = 6  # in a whole design
_FEW_STREAMS = 8  # among more, one stream's power hardly moves the distortion
_SMALL_STEP = 0.03  # of the score: among many streams, such a step is taken without a further prediction
_UNEVEN = 1.02  # the best rate over the least, at which `fair` goes on by the slopes
_WEAKEST_STEPS, _STRIDE = 10, 10.0
_DECODED_STREAMS, _DECODED_SYMBOLS = 4, 4096
_FAINT = 0.01  # an SINR that so many symbols cannot tell from none
_TRIAL_SYMBOLS, _COARSE_BITS = 512, 4
_PREDICTED_GROUPS, _PREDICTED_STEPS = 16, 2  # of a wide band
_LOADING_GROUPS = 128  # that tell each antenna's power there
_BATCH_VALUES = 2**16  # of channels, so that they stay in cache


def objective(modulation: str, is_fair: bool, is_even: bool) -> Objective:
    rate_curve(modulation)  # tabulate it now, and not once the stream runs
    return Objective(modulation, is_fair, is_even)


class MercuryLink(LinkModel):
    """`is_usable` (groups, Nu) marks the streams that may have power."""

    def __init__(
        self, estimate: np.ndarray, beams: np.ndarray, conditions: Conditions, goal: Objective, is_usable: np.ndarray
    ) -> None:
        if conditions.bank and conditions.occupancy:
            from scipy.fft import next_fast_len  # narrowband runs do without scipy

            size = next_fast_len(round(len(beams) / conditions.occupancy))  # of the prediction's transform
            conditions = conditions._replace(occupancy=len(beams) / size)
        super().__init__(estimate, beams, conditions)
        self.settler = Settler(goal, conditions.users, self.noise, is_usable)
        self._modulation = goal.modulation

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


class WeakestLink(MercuryLink):
    """A flat link on which `fair` follows the slopes of the weakest users' rates.

    On coarse DACs the other streams dither a strong one, so a user's rate can peak before all rates are equal.
    """

    def served_rates(self, tries: np.ndarray, terms: Terms, is_usable: np.ndarray) -> np.ndarray:
        return self.settler.rate(tries, terms)[1][:, sum_by_user(is_usable[0], self.conditions.users) > 0]

    def target(self, at: RatedPowers, is_usable: np.ndarray, is_exact: bool) -> np.ndarray | None:
        tries, nudges = nudged(at.powers)
        tries /= tries.mean(axis=2, keepdims=True)
        rates = self.served_rates(tries, self.terms(tries), is_usable) / at.rate
        slopes = (rates[1:] - rates[0]) * (at.powers / nudges).T  # over the powers' logarithms
        # The users' weights solve the dual of max min (rates + slopes·move) − |move|²/2·stride, by Frank and Wolfe.
        curvature, corners = _STRIDE * slopes.T @ slopes, np.eye(rates.shape[1])
        weights = corners[rates[0].argmin()]
        for _ in range(_ROUNDS):
            reached = rates[0] + curvature @ weights
            turn = corners[reached.argmin()] - weights
            if (fall := -reached @ turn) < ENOUGH:
                break
            weights = weights + turn * fall / max(turn @ curvature @ turn, fall)
        powers = at.powers * np.exp((_STRIDE * slopes @ weights).clip(-2, 2))
        return powers / powers.mean()


@cache
def _trial_symbols(modulation: str, streams: int) -> tuple[np.ndarray, np.ndarray]:
    """(symbols, Nu): every vector if there are few, else drawn ones. And the matrix that fits a link to them."""
    levels = 2 ** RAIL_BITS[modulation]
    if levels ** (2 * streams) <= _TRIAL_SYMBOLS:
        rails = np.array(list(product(range(1 - levels, levels, 2), repeat=2 * streams)), np.float32)
        symbols = (rails / np.float32((2 * (levels**2 - 1) / 3) ** 0.5)).view(np.complex64)
    else:
        symbols = qam(stream_key(0, "trial symbols"), 0, (_TRIAL_SYMBOLS, streams), RAIL_BITS[modulation])
    return symbols, np.linalg.pinv(symbols)


class TrialLink(MercuryLink):
    """A flat link whose terms are fitted to trial symbols, sent through the DACs.

    The sum of a few QAM streams is far from Gaussian, and coarse DACs treat it otherwise than the series predicts.
    """

    def _send(self, symbols: np.ndarray, powers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What is received without noise, (tries, symbols, Nu), and the antennas' gains for Gaussian symbols."""
        bank = self.conditions.bank
        assert bank
        precoders = load_columns(self._beams.repeat(len(powers), axis=0), powers[:, 0])
        calibration = bank.calibrate(row_power(precoders))
        steps = np.where(calibration.step > 0, calibration.step, 1)[:, None]
        inputs = symbols @ (precoders.swapaxes(1, 2) / steps).astype(np.complex64)
        levels = dac_levels(dac_codes(inputs.view(np.float32), bank.bits.repeat(2), 1), 1).view(complex)
        return levels @ (self._channels * steps * calibration.alpha[:, None, None]).swapaxes(1, 2), calibration.gain

    def decoded(self, powers: np.ndarray) -> np.ndarray:
        """Each try's sum rate as the probe measures it, for which the error need not be Gaussian."""
        streams = powers.shape[-1]
        symbols = _trial_symbols(self._modulation, streams)[0]
        repeats = _DECODED_SYMBOLS // len(symbols)
        sent = np.tile(symbols, (repeats * len(powers), 1))
        noise = gaussian(stream_key(0, "trial noise"), 0, (repeats, *symbols.shape)) * self.noise**0.5
        received = (self._send(symbols, powers)[0][:, None] + noise).reshape(-1, streams).astype(np.complex64)
        edges = np.arange(len(powers) + 1) * repeats * len(symbols)
        windows = np.stack([edges[:-1], edges[1:]], axis=1)
        fit = measure_windows(sent, received, windows, self.conditions.users)
        sinr, estimates = 1 / fit.unexplained.clip(1e-30, 1) - 1, apply_matrices(fit.equalisers, edges, received)
        levels = np.full(sinr.shape, 2 ** RAIL_BITS[self._modulation])
        bits = qam_rates(sent, estimates, windows, levels, sinr.clip(_FAINT), np.ones(sinr.shape))
        return np.where(sinr > _FAINT, bits, 0).sum(axis=1)

    def _terms(self, powers: np.ndarray) -> Terms:
        symbols, fit = _trial_symbols(self._modulation, powers.shape[-1])
        received, gains = self._send(symbols, powers)
        links = fit @ received
        error = received - symbols @ links
        # A faint stream is lost in the fit's own error, so it keeps the Gaussian gain.
        faint = (self._channels * gains[:, None]) @ self._beams
        effective = np.where(powers > 0.01, links.swapaxes(1, 2) / np.sqrt(powers.clip(0.01)), faint)
        return Terms(effective, error.swapaxes(1, 2) @ error.conj() / len(symbols))


def _needs_trial(conditions: Conditions, goal: Objective) -> bool:
    is_coarse = conditions.bank is not None and conditions.bank.bits.min() <= _COARSE_BITS
    is_plain = conditions.occupancy is None and conditions.distortion_share == 1
    return is_coarse and is_plain and goal.modulation in RAIL_BITS and sum(conditions.users) <= _FEW_STREAMS


def truest_link(
    estimate: np.ndarray, beams: np.ndarray, conditions: Conditions, goal: Objective, is_usable: np.ndarray
) -> MercuryLink:
    return (TrialLink if _needs_trial(conditions, goal) else MercuryLink)(estimate, beams, conditions, goal, is_usable)


def _products(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """BLAS is quicker to call, but over many matrices its threads wait for each other on a busy machine."""
    count, rows, inner = left.shape
    if count == 1:
        return left @ right.astype(np.complex64)
    edges = np.arange(count + 1) * rows
    return apply_matrices(right.swapaxes(1, 2), edges, left.reshape(-1, inner)).reshape(count, rows, -1)


def _white_terms(estimate: np.ndarray, beams: np.ndarray, gains: np.ndarray | float, spills: np.ndarray) -> Terms:
    """For antennas of such `gains`, whose distortion goes everywhere alike; each stream hears its `spills` of it."""
    groups, streams, _ = estimate.shape
    terms = Terms(*np.zeros((2, groups, streams, streams), np.complex64))
    for first in range(0, groups, batch := max(_BATCH_VALUES // estimate[0].size, 1)):
        part = np.s_[first : first + batch]
        channels = estimate[part].astype(np.complex64)
        scaled = channels * np.asarray(gains, np.float32)
        terms.effective[part] = _products(scaled, beams[part])
        if spills.any():
            channels *= np.sqrt(spills, dtype=np.float32)[:, None]
            terms.distortion[part] = _products(channels, channels.conj().swapaxes(1, 2))
    return terms


def _settled(settler: Settler, starts: np.ndarray, terms: Terms, rounds: int = _ROUNDS) -> RatedPowers:
    start = starts[settler.rate(starts, terms)[0].argmax()] if len(starts) > 1 else starts[0]
    return RatedPowers(*settler.settle(start, terms, rounds), terms)


def _climbed(link: MercuryLink, tries: np.ndarray, is_usable: np.ndarray) -> RatedPowers:
    point = climb(link, best_of(link, tries), is_usable, is_exact=False)
    if link.conditions.bank and link.conditions.occupancy is None and is_usable.size <= _FEW_STREAMS:
        return climb(link, point, is_usable, is_exact=True)
    return point


def mercury_powers(
    estimate: np.ndarray, beams: np.ndarray, gains: np.ndarray, starts: np.ndarray, conditions: Conditions,
    goal: Objective,
) -> np.ndarray:  # fmt: skip
    """For one update. The result has the shape of its `gains`, as each of the `starts` has."""
    shape, gains = gains.shape, gains.reshape(-1, gains.shape[-1])
    is_usable, starts = gains > 0, starts.reshape(-1, *gains.shape)
    if np.count_nonzero(is_usable) < 2:
        return starts[0].reshape(shape)
    estimate, beams = estimate.reshape(-1, *estimate.shape[-2:]), beams.reshape(-1, *beams.shape[-2:])
    if len(gains) > _PREDICTED_GROUPS:
        return _over_a_wide_band(estimate, beams, is_usable, starts, conditions, goal).reshape(shape)
    link, (_, streams, antennas) = MercuryLink(estimate, beams, conditions, goal, is_usable), estimate.shape
    spill = (1 - conditions.delta**2) * conditions.distortion_share * (conditions.occupancy or 1) * streams / antennas
    white = _white_terms(estimate, beams, link.trust * conditions.delta, np.full(streams, spill * link.trust**2))
    point = _settled(link.settler, starts, white)
    if conditions.bank:
        tries = np.concatenate([point.powers[None], starts])
        if streams > _FEW_STREAMS:
            first = best_of(link, tries[:1])
            point = _settled(link.settler, tries[:1], first.terms)
            tries[0] = point.powers
        if streams <= _FEW_STREAMS or point.rate > (1 + _SMALL_STEP) * first.rate:
            point = _climbed(link, tries, is_usable)
            if goal.is_fair and conditions.occupancy is None and point.rate > 0:
                weakest = WeakestLink(estimate, beams, conditions, goal, is_usable)
                if weakest.served_rates(point.powers[None], point.terms, is_usable).max() > _UNEVEN * point.rate:
                    point = climb(weakest, point, is_usable, is_exact=True, steps=_WEAKEST_STEPS)
    # Where users disturb each other, serving few can be a peak of its own. QAM bounds what one user can get.
    if not goal.is_fair and max(conditions.users) * link.settler.most_bits > point.rate / 2:
        few = few_served(gains, conditions)
        if (scores := link.scores(few, point.terms)).max() > point.rate / 2:
            point = max(point, _climbed(link, few[scores > point.rate / 4], is_usable), key=lambda each: each.rate)
    if _needs_trial(conditions, goal):
        trial = TrialLink(estimate, beams, conditions, goal, is_usable)
        tries = np.concatenate([point.powers[None], starts])
        point = _climbed(trial, tries, is_usable)
        if not goal.is_fair and streams <= _DECODED_STREAMS:
            tries = np.concatenate([point.powers[None], tries])
            return tries[trial.decoded(tries).argmax()].reshape(shape)
    return point.powers.reshape(shape)


def _over_a_wide_band(
    estimate: np.ndarray, beams: np.ndarray, is_usable: np.ndarray, starts: np.ndarray, conditions: Conditions,
    goal: Objective,
) -> np.ndarray:  # fmt: skip
    """A few groups tell how much of the distortion reaches each user. With that held, all groups are filled."""
    served = np.flatnonzero(is_usable.any(axis=1))
    some = served[np.unique(((np.arange(_PREDICTED_GROUPS) + 0.5) * len(served) / _PREDICTED_GROUPS).astype(int))]
    link = MercuryLink(estimate[some], beams[some], conditions, goal, is_usable[some])
    dac_gains, spills = np.ones(estimate.shape[2]), np.zeros(estimate.shape[1])
    if conditions.bank:
        even = is_usable[some] / is_usable[some].mean()
        point = climb(link, best_of(link, even[None]), is_usable[some], is_exact=False, steps=_PREDICTED_STEPS)
        loaded = served[:: divide_up(len(served), _LOADING_GROUPS)]
        inputs = row_power(load_columns(beams[loaded], point.powers.mean(axis=0))).mean(axis=0, keepdims=True)
        dac_gains = conditions.bank.calibrate(inputs).gain[0]
        spoilt, heard = (
            sum_by_user(each.sum(axis=0), conditions.users)
            for each in (np.einsum("gmm->gm", point.terms.distortion).real, row_power(estimate[some]))
        )
        spills = np.repeat(spoilt.clip(0) / np.where(heard > 0, heard, 1), conditions.users)
    terms = _white_terms(estimate, beams, link.trust * dac_gains, spills)
    return _settled(Settler(goal, conditions.users, link.noise, is_usable), starts, terms, _WIDE_ROUNDS).powers


def mercury_operations(conditions: Conditions, goal: Objective, groups: int, antennas: int) -> float:
    """For a usual update: the white terms and the filling on every group, and the predictions on a few."""
    streams = sum(conditions.users)
    white = antennas * streams**2 * (2 if conditions.bank else 1)
    filling = _USUAL_ROUNDS * 2 * streams * sum(size**2 for size in conditions.users)
    if not conditions.bank:
        return groups * (white + filling)
    if conditions.occupancy is not None:
        predictions = min(groups, _PREDICTED_GROUPS) * (1 + _PREDICTED_STEPS)
    else:
        predictions = 1 if streams > _FEW_STREAMS else 6 + 2 * streams
    each = conditions.prediction_operations(antennas)
    if _needs_trial(conditions, goal):
        each += _TRIAL_SYMBOLS * streams * (2 * antennas + 3 * streams)
    return groups * (white + filling) + predictions * each
