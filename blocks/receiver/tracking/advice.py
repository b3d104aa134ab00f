"""The warnings on real receivers. Each names its cause, and only flags that `cqa measure` and `cqa serve` both have."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ....common.advice import if_offered
from ....common.notices import Warn, reworded
from ..estimation.verdicts import clipping_text, named
from .diagnosis import Diagnosis, Impairment
from .inquiry import Obstacle
from .tracker import Tracker

_NOT_FOUND = "the symbols that were sent were not found"
_MUCH_UNSTEADY = 0.05
_MUCH_MISSED = 0.02
_LEAST_SLIP, _MOST_SLIP = 5e-4, 2e-3  # LTE's and NR's longer prefixes add a thousandth; no clock is so far off
_SHIFTED = "many subcarriers carry their neighbour's symbols, as when the DC carrier is left empty"
_LATER = "the symbols come ever later, as when some prefixes are longer"
_QUICK_CHANGE = 256  # values between changes of the link
_SWAPPED_DB = 10  # crosstalk; an estimate that is merely wrong seldom leaves so much

_MIRRORED = "the spectrum is mirrored, as when I and Q are swapped or one is negated; conjugate the received samples"
_OBSTACLES = {
    Obstacle.unknown: "only noise or another signal is heard there; check the tuning, the gain, the sample rate, "
    "the waveform, and that the precoder gives the user power. Below an SNR of 0 dB, a carrier offset beyond "
    "max_offset{flag} looks the same",
    Obstacle.silent_receiver: "the receiver is silent, and gives only zeros or a constant; check that it runs, and "
    "that the right channel is read",
    Obstacle.silent_stream: "nothing was sent there, as the stream is silent",
    Obstacle.mirrored: _MIRRORED,
    Obstacle.offset: "the carrier is off by {0} of the sample rate; raise max_offset{flag} beyond that, or "
    "share a reference",
    Obstacle.other_stream: "the symbols of stream {0} are heard there instead",
    Obstacle.delay: "they come with a delay of {0} samples; raise max_delay beyond its size",
}
_ORDER = ", so the receivers are in another order than the streams; swap the columns"
_UNSERVED = (
    ", which its own user hears too; the precoder gives no power to the stream that is missing, or two receivers "
)
_UNSERVED += "are one radio channel"
_UNRECORDED = ", so the receiver is another user's"
_MUCH = "causes much of the error at {who}, at {0} dB against the signal"
_IMPAIRMENTS = {
    Impairment.echo: Warn.echoes(
        "echoes cause much of the error at {who}: the channel is not flat, the radios' own filters cut the band's "
        "edges, or shaped pulses are sampled off their peaks. --waveform sampled measures after an equaliser"
    ),
    Impairment.carrier: Warn.carrier_leakage(
        f"the transmitter's carrier leakage {_MUCH}; calibrate the transmitter, tune its LO off centre, or send at a "
        "higher digital level"
    ),
    Impairment.dc: Warn.dc_offset(f"the receiver's DC offset {_MUCH}; remove it, or tune the receiver off centre"),
    Impairment.carrier_or_dc: Warn.dc_offset(
        f"the receiver's DC offset or the transmitter's carrier leakage {_MUCH}; the two carriers are too close to "
        "tell which, until one radio is tuned off centre"
    ),
    Impairment.spur: Warn.spur(f"a spur {_MUCH}, and {{1}} of the sample rate from the centre; tune away from it"),
    Impairment.image: Warn.iq_imbalance(f"I/Q imbalance {_MUCH}; calibrate the radios, or tune their LOs off centre"),
    Impairment.bursts: Warn.interference(
        "bursts of interference cause much of the error at {who}, at {0} dB against the signal for {1} % of the time; "
        "try another frequency, or cables"
    ),
}


class _Fault(NamedTuple):
    text: str  # with a place for `who` it holds for, and one for each of the figures
    figures: tuple[str, ...] = ()


class Listened(NamedTuple):
    """The trackers, and the numbers by which messages name their users and the streams that were sent."""

    trackers: list[Tracker]
    users: list[int]
    streams: list[int]


def _merged(faults: dict[int, list[_Fault]]) -> list[str]:
    """One text for all users with the same fault."""
    alike: dict[str, dict[int, tuple[str, ...]]] = {}
    for user, own in faults.items():
        for text, figures in own:
            alike.setdefault(text, {})[user] = figures
    found = []
    for text, users in alike.items():
        columns, who = map(", ".join, zip(*users.values(), strict=True)), named("user", np.array(list(users)))
        found.append(
            reworded(text, text.format(*columns, who=who, flag=if_offered(" (--max-offset)")), str(list(users)))
        )
    return found


def _obstacle(tracker: Tracker, link: Listened) -> _Fault:
    obstacle, value = tracker.inquiry.finding
    if obstacle is not Obstacle.other_stream:
        return _Fault(_OBSTACLES[obstacle], (f"{value:.2g}" if obstacle is Obstacle.offset else f"{value:,.0f}",))
    owner = next((each for each in link.trackers if each.columns.start <= value < each.columns.stop), None)
    is_served = owner and owner.coverage.measured and not _hears_others(owner.diagnosis)
    why = _UNSERVED if is_served else _ORDER if owner else _UNRECORDED
    return _Fault(_OBSTACLES[obstacle] + why, (str(link.streams[int(value)]),))


def refusal(link: Listened, sent: str, received: str, is_sampled: bool) -> str:
    """Why no user was found in a recording. `sent` and `received` name the files."""
    faults = zip(link.users, (_obstacle(each, link) for each in link.trackers), strict=True)
    causes = _merged({user: [_Fault(f"At {{who}}, {text}", figures)] for user, (text, figures) in faults})
    if any(each.inquiry.finding.obstacle is Obstacle.unknown for each in link.trackers):
        causes.append(f"Check that {sent} is what went out")
        causes += ["A waveform with its own framing, such as LTE's, needs --waveform sampled"] * (not is_sampled)
    return ". ".join([f"no preamble found: {_NOT_FOUND} in {received}", *causes])


def unheard(link: Listened, sent: str, received: str, is_sampled: bool) -> str:
    """The same where one receiver was offered to every user. Only its own user's tracker can have found the cause."""
    telling = (Obstacle.mirrored, Obstacle.offset, Obstacle.silent_receiver)
    best = max(range(len(link.users)), key=lambda at: link.trackers[at].inquiry.finding.obstacle in telling)
    return refusal(Listened([link.trackers[best]], [link.users[best]], link.streams), sent, received, is_sampled)


def _hears_others(diagnosis: Diagnosis) -> bool:
    return (diagnosis.crosstalk_db or 0) > _SWAPPED_DB


def _is_unsteady(tracker: Tracker) -> bool:
    return tracker.unsteady > _MUCH_UNSTEADY * tracker.coverage.measured


def _coverage_faults(tracker: Tracker, missed: int, vectors: int, is_ofdm: bool) -> Iterator[str]:
    """`vectors` is the number in a step."""
    coverage = tracker.coverage
    if coverage.gaps or missed > _MUCH_MISSED * coverage.measured:
        yield Warn.user_lost(
            "{who} lost the stream at times; the rate is that of what was found, and the report counts the rest"
        )
    if coverage.pieces > 8 and coverage.measured * vectors < _QUICK_CHANGE * coverage.pieces:
        yield Warn.link_changes_fast(
            "the link to {who} changes every few hundred symbols, and the rate is that of a receiver that keeps up"
        )
    if _is_unsteady(tracker):
        yield Warn.link_changes_fast(
            "the link to {who} changes too often for its gains to be fitted between the changes. That counts as noise, "
            "so the rate is too low for a receiver that is told its channel"
        )
    signs = [_SHIFTED] * tracker.diagnosis.has_shifted_subcarriers + [_LATER] * (
        _LEAST_SLIP < coverage.slip < _MOST_SLIP
    )
    if is_ofdm and signs:
        yield Warn.other_framing(
            f"at {{who}}, {', and '.join(signs)}. LTE and NR are framed so, but our grids are not, so the rates are "
            "wrong; give what was sent as samples in time, with --waveform sampled"
        )


def _link_faults(diagnosis: Diagnosis, has_copies: bool, is_unsteady: bool) -> Iterator[_Fault]:
    levels = diagnosis.levels_db()
    if is_unsteady:  # the changes that were not cut out look like bursts
        levels.pop(Impairment.bursts, None)
    if levels.get(Impairment.image, 0) > 3:  # what was found is the image of the mirrored signal
        yield _Fault(Warn.mirrored_spectrum(f"at {{who}}, {_MIRRORED}"))
        return
    if diagnosis.has_crosstalk:
        order = "the receivers are in another order than the streams, or " * _hears_others(diagnosis)
        text = "at {who}, other users' symbols hold the rate down, at {0} dB against the signal; if the precoder "
        text += f"should part them, {order}the estimate is transposed, uncalibrated or stale"
        yield _Fault(Warn.crosstalk(text), (f"{diagnosis.crosstalk_db:.1f}",))
    for cause, level in levels.items():
        if cause is Impairment.bursts:
            yield _Fault(_IMPAIRMENTS[cause], (f"{level:.1f}", f"{100 * diagnosis.bursts.share_of_time:.2g}"))
        elif not (cause is Impairment.echo and has_copies):  # the crosstalk of a delayed copy looks like one
            yield _Fault(_IMPAIRMENTS[cause], (f"{level:.1f}", f"{diagnosis.spur_frequency:.3g}"))
    if diagnosis.has_a_deaf_antenna:
        yield _Fault(
            Warn.deaf_antenna(
                "an antenna of {who} does not carry that user's symbols at the others' delay and offset; check its "
                "cable, and give receivers with clocks of their own user_antennas (--user-antennas) 1"
            )
        )


def _copies(link: Listened) -> list[str]:
    if not (found := [each.diagnosis.stream_copy for each in link.trackers if each.diagnosis.stream_copy]):
        return []
    streams = np.unique(np.take(link.streams, [(each.stream, each.original) for each in found]))
    share, _, _, delay = max(found)
    return [
        Warn.identical_streams(
            f"{named('stream', streams)} carry the same symbols, with a correlation of up to {share**0.5:.0%}"
            f"{f' at a delay of {delay:,} samples' * bool(delay)}. Crosstalk between such streams passes for signal, "
            "so the rates may be far too high; give each stream data or a seed of its own"
        )
    ]


def receiver_warnings(link: Listened, missed: list[int], vectors: int, has_ended: bool, is_ofdm: bool) -> list[str]:
    """`missed` counts each user's steps, and `vectors` is the number in a step."""
    faults, copies = dict[int, list[_Fault]](), _copies(link)
    for user, tracker, steps in zip(link.users, link.trackers, missed, strict=True):
        own = faults[user] = list(map(_Fault, _coverage_faults(tracker, steps, vectors, is_ofdm)))
        own += _link_faults(tracker.diagnosis, bool(copies), _is_unsteady(tracker))
        if not tracker.coverage.measured and (tracker.has_searched_long or has_ended):
            text, figures = _obstacle(tracker, link)
            if tracker.inquiry.finding.obstacle is Obstacle.mirrored:
                own.append(_Fault(Warn.mirrored_spectrum(f"at {{who}}, {text}")))
                text = "the spectrum is mirrored"
            text = f"{_NOT_FOUND} at {{who}}, which adds nothing to the sum rate: {text}"
            own.append(_Fault(Warn.user_not_found(text), figures))
    clipping = clipping_text(np.concatenate([tracker.diagnosis.clipped for tracker in link.trackers]))
    return copies + _merged(faults) + list(filter(None, [clipping]))
