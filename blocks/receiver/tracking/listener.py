"""All users of a link with real receivers, and the report on them. The two streams need not arrive in step."""

import copy
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ....common.rounding import round_up
from ...core.numerology import Numerology
from ...core.system import user_columns
from ...kernels.bit_errors import RAIL_BITS
from ...measure.ber import dropped_warnings, joint_ber_figures
from ...measure.by_setting import SettingFigures
from ...measure.percentiles import percentile_figures
from ...waveform.occupancy import LOOKED_AT, BandWatch, occupied_share
from ..synchronisation.sample_buffer import SampleBuffer
from .advice import Listened, receiver_warnings, refusal, unheard
from .aligning import FlatAligner, OfdmAligner
from .tracker import Tracker

ANYWHERE = 2**60  # as a reach


def _band_aligner(share: float, oversampling: int) -> FlatAligner:
    from .band_aligning import BandAligner  # its kernel is compiled only for those who use it

    return BandAligner(share, oversampling)


class Sampling(NamedTuple):
    """Of a sampled waveform. Oversampled, what was sent comes `zero_stuffed`."""

    share: float | None  # the band's, of the rate before oversampling; None to find it from what was sent
    oversampling: int = 1


def zero_stuffed(samples: np.ndarray, oversampling: int) -> np.ndarray:
    """At the receivers' rate. Within the band, that is the same signal."""
    if oversampling == 1:
        return samples
    stuffed = np.zeros((len(samples) * oversampling, samples.shape[1]), samples.dtype)
    stuffed[::oversampling] = samples
    return stuffed


class Listener:
    def __init__(
        self,
        sent: SampleBuffer,
        received: SampleBuffer,
        users: tuple[int, ...],
        grid: Numerology | None,
        reach: int,
        max_offset: float,
        modulation: str,
        sampling: Sampling | None = None,
    ) -> None:
        """Under OFDM both buffers hold time signals. `reach` is the largest delay, and the largest jump in it."""
        self.sent, self.received, self._users = sent, received, users
        self.sampling, self._is_ofdm, self._reach = sampling, grid is not None, reach
        self._looked_to = 0  # in what was sent, for the first samples that are not silent
        self._watch = None if grid or sampling else BandWatch()
        self._must_look = bool(self._watch) or not self.has_band
        aligner = OfdmAligner(grid) if grid else FlatAligner()
        self._track(
            _band_aligner(sampling.share or 1, sampling.oversampling) if sampling else aligner, max_offset, modulation
        )
        self._known_at = [0] * len(users)
        self.user_numbers = list(range(len(users)))  # by which warnings name them
        self.stream_numbers = list(range(sent.width))
        self.by_setting = SettingFigures(len(users))  # its indices are those of `sent`

    @property
    def has_band(self) -> bool:
        return self.sampling is None or self.sampling.share is not None

    def _track(self, aligner: FlatAligner, max_offset: float, modulation: str) -> None:
        self._vectors = aligner.vectors
        self.trackers = [
            Tracker(own, aligner, self._reach, max_offset, modulation) for own in user_columns(self._users)
        ]

    def _first_samples(self) -> np.ndarray | None:
        """Those after any silence, once there are enough to show their band."""
        times, sent = self.sampling.oversampling if self.sampling else 1, self.sent
        while (start := round_up(max(self._looked_to, sent.first), times)) < sent.end:
            samples = sent.read(start, min(start + LOOKED_AT * times, sent.end))[::times]
            if samples[0].any():
                return samples if len(samples) == LOOKED_AT or self.received.is_closed else None
            self._looked_to = start + times * int(np.append(samples.any(axis=1), True).argmax())
        return None

    def _look_at_the_band(self) -> bool:
        """False while the trackers must wait for it."""
        if not self._must_look:
            return True
        if (samples := self._first_samples()) is None:
            return self.has_band or self._looked_to >= self.sent.end
        if self._watch and len(samples) == LOOKED_AT:
            self._watch = BandWatch()  # a copy of us may hold the old one
            self._watch.add(samples)
            self._must_look = self._watch.share is None
        elif self.sampling:
            self.sampling, before = self.sampling._replace(share=occupied_share(samples) or 1.0), self.trackers[0]
            self._track(_band_aligner(*self.sampling), before.max_offset, before.modulation)  # type: ignore[arg-type]
            self._must_look = False
            for tracker in self.trackers:
                tracker.skip_to(min(before.position, self._looked_to))
        return True

    def _can_step(self, tracker: Tracker) -> bool:
        sent, received = tracker.needs()
        return self.sent.reaches(sent) and self.received.reaches(received) and tracker.position < self.received.end

    def ready_users(self) -> list[int]:
        """Those for whom the samples so far allow a step."""
        if not self._look_at_the_band():
            return []
        return [user for user, tracker in enumerate(self.trackers) if self._can_step(tracker)]

    def step(self, user: int) -> None:
        self.trackers[user].step(self.sent, self.received, self.by_setting.next_change)
        for window in self.trackers[user].measured:
            self.by_setting.add(window, slice(user, user + 1))

    def _due_at(self, user: int) -> int:
        """How long the streams have to be for its next step. Nobody waits for more of a `sent` that is closed."""
        sent, received = self.trackers[user].needs()
        return max(self._known_at[user], received, 0 if self.sent.is_closed else sent)

    def steps(self) -> Iterator[tuple[int, int]]:
        """Does what the samples so far allow. After each step: how long the streams had to be for it, and the user."""
        while ready := self.ready_users():
            at, user = min((self._due_at(user), user) for user in ready)
            self.step(user)
            self._known_at[user] = at
            yield at, user

    def forget(self) -> None:
        sent, received = np.min([tracker.oldest() for tracker in self.trackers], axis=0)
        self.sent.forget_before(int(sent))
        self.received.forget_before(int(received))

    def finished(self) -> "Listener":
        """A copy that takes the streams to end here."""
        other = copy.copy(self)
        other.sent, other.received = copy.copy(self.sent), copy.copy(self.received)
        other.sent.is_closed = other.received.is_closed = True
        other.trackers, other.by_setting = [tracker.copy() for tracker in self.trackers], self.by_setting.copy()
        other._known_at = [*self._known_at]
        for _ in other.steps():
            pass
        return other

    def latest_rates(self) -> tuple[float, float]:
        """The measured and the qam sum rate, of each user's last piece."""
        rated = [tracker.latest for tracker in self.trackers if tracker.latest[0]]
        return sum((measured for measured, _ in rated), 0.0), sum(qam for _, qam in rated) if rated else np.nan

    def report(self) -> dict[str, Any]:
        """With the keys of `Probe`. A user that was never found has no figures, and adds nothing to the sums."""
        trackers = self.trackers
        own = [tracker.tally.report(tracker.modulation) for tracker in trackers]
        is_found = np.array([tracker.coverage.measured > 0 for tracker in trackers])
        rates = {name: [each["sum_rate"][name] for each in own] for name in ("measured", "qam")}
        known = {name: [rate for rate in each if rate is not None] for name, each in rates.items()}
        is_known = {name: 0 < len(each) == is_found.sum() for name, each in known.items()}
        evms = [each["probe"]["evm_percent"] for each in own]
        squares, sizes = np.array(evms, float)[is_found] ** 2, np.array(self._users)[is_found]
        counted = joint_ber_figures([each["probe"] for each in own], self._unheard_bits()) | {"dropped_share": None}
        rate, qam = self.latest_rates()
        # Real receivers are told of no updates, so each user counts once. One that was not found has had no power.
        users = np.array([[rates["qam" if is_known["qam"] else "measured"]], [evms], [[None] * len(evms)]], float)
        if is_found.any():
            users[:2, 0, ~is_found] = [[0], [np.inf]]
        return {
            "sum_rate": {name: sum(known[name]) if is_known[name] else None for name in rates}
            | {"paper": None, "bussgang": None},
            "user_rates": {name: rates[name] if is_known[name] else None for name in rates} | {"bussgang": None},
            "probe": {
                "samples": min(tracker.tally.samples for tracker in trackers),
                "evm_percent": float(np.sqrt(np.average(squares, weights=sizes))) if is_found.any() else None,
                "user_evm_percent": evms if is_found.any() else None,
                "worst_evm_percent": max(evms) if is_found.all() else None,
                **dict.fromkeys(("tx_evm_percent", "user_tx_evm_percent", "worst_tx_evm_percent")),
                **percentile_figures(*users),
                "over_updates": None,
                **counted,
                "no_prediction": "the channel to real receivers is not known",
            },
            "receivers": {
                "delay": [each.timing and float(each.timing.lag) for each in trackers],
                "carrier_offset": [each.timing and float(each.timing.offset) for each in trackers],
                "gain_db": [each.diagnosis.gain_db for each in trackers],
                "crosstalk_db": [each.diagnosis.crosstalk_db for each in trackers],
                "samples": [each.tally.samples for each in trackers],
                "missed_samples": (self._missed() * self._vectors).tolist(),
                "gaps": [each.coverage.gaps for each in trackers],
            },
            "system": {"user_antennas": list(self._users)},
            "live": {
                "received": next((each["live"]["received"] for each in own if each["live"]["received"]), []),
                "rate": rate if is_found.any() else None,
                "qam_rate": None if np.isnan(qam) else qam,
            },
            "warnings": list(dict.fromkeys(self.warnings() + [text for each in own for text in each["warnings"]]))
            + dropped_warnings(counted, "were not found at the receivers"),
        }

    def _unheard_bits(self) -> int:
        """A user without power cannot be told from one that was lost, so the bits of both are guessed."""
        trackers = self.trackers
        is_settled = [each.coverage.pieces or each.has_searched_long or self.received.is_closed for each in trackers]
        steps = [
            each.coverage.unheard(self.sent, self.received, each.is_lost) if counts else 0
            for each, counts in zip(trackers, is_settled, strict=True)
        ]
        # No user was listened to for longer than those that were found.
        found = [
            each.coverage.measured + lost for each, lost in zip(trackers, steps, strict=True) if each.coverage.pieces
        ]
        symbols = int(np.minimum(steps, max(found or steps)) @ self._users) * self._vectors
        return 0 if self.sampling else symbols * 2 * RAIL_BITS.get(trackers[0].modulation, 0)

    def _missed(self) -> np.ndarray:
        return np.array([each.coverage.missed(self.sent, self.received, each.is_lost) for each in self.trackers])

    def _listened(self) -> Listened:
        return Listened(self.trackers, self.user_numbers, self.stream_numbers)

    def why_not_found(self, sent_name: str, received_name: str) -> str:
        """For a recording in which no user was."""
        return refusal(self._listened(), sent_name, received_name, is_sampled=self.sampling is not None)

    def why_unheard(self, sent_name: str, received_name: str) -> str:
        """The same, where all users were given the same receiver."""
        return unheard(self._listened(), sent_name, received_name, is_sampled=self.sampling is not None)

    def warnings(self) -> list[str]:
        has_ended = self.received.is_closed and self.received.end > 0
        found = receiver_warnings(self._listened(), self._missed().tolist(), self._vectors, has_ended, self._is_ofdm)
        return found + (self._watch.symbol_warnings() if self._watch else [])
