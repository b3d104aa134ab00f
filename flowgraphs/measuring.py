"""The report on a recording of real receivers."""

import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from ..blocks import parameters as p
from ..blocks.core.numerology import Numerology
from ..blocks.files.formats.stored import Stored
from ..blocks.io.symbol_source import LevelMeter
from ..blocks.receiver.estimation.verdicts import named
from ..blocks.receiver.gaps import Gapped, from_sample
from ..blocks.receiver.link_block import LinkBlock, band_share
from ..blocks.receiver.synchronisation.sample_buffer import Recorded, SampleBuffer
from ..blocks.receiver.synchronisation.signals import is_cyclic
from ..blocks.receiver.tracking.listener import ANYWHERE, Listener, Sampling, zero_stuffed
from ..blocks.waveform.grid import in_time
from ..blocks.waveform.occupancy import BandWatch, share_of_recording
from ..common.errors import InputError
from ..common.notices import Warn, leaving_out
from ..common.plain import plain
from ..common.rounding import divide_up
from .recorded_users import check_users, find_users, streams_of, with_columns
from .reporting.report import VERSION, add_net_rate

_FEWEST_SAMPLES, _FEWEST_SYMBOLS = 128, 8  # for each antenna of the largest user
_LOOKED_AT = 2**16  # samples that tell the level, and whether the symbols are modulated
_SHORTEST_STRETCH, _MOST_SPARED, _SPARED_BY_OFDM = 32, 64, 2  # samples between two gaps, and beside one


class RecordingMisfit(InputError):
    """The recording, as it was read, does not fit what was sent. A raw one may with another number of channels."""


class MeasuringSettings(LinkBlock):
    takes_sampled = True

    bandwidth = p.BANDWIDTH
    modulation = p.MODULATION
    input_level = p.INPUT_LEVEL
    max_offset = p.MAX_OFFSET
    received_users = p.RECEIVED_USERS

    def numbers(self) -> list[int]:
        """Of the users in the recording, if they were given."""
        return [] if self.received_users is None else np.ravel(self.received_users).tolist()


def _lead_if_modulated(sent: Recorded, grid: Numerology) -> int | None:
    """For a time signal, the silent samples before its first symbol. None for symbols that are not yet modulated."""
    silent, step = int(sent.read(0, _LOOKED_AT).any(axis=1).argmax()), grid.symbol_length
    for lead in (0, silent % step):
        length = min(sent.end - lead, silent + max(_LOOKED_AT, step)) // step * step
        if is_cyclic(grid, sent.read(lead, lead + length), tapered=grid.prefix_length // 2):
            return lead
    return None


def _as_time_signal(sent: Recorded, grid: Numerology | None, lead: int, input_level: Any) -> Recorded:
    """At an RMS of 1, from sample `lead` on, and modulated if there is a `grid`."""
    step, length = (grid.subcarriers, grid.symbol_length) if grid else (1, 1)
    if input_level == "auto":
        meter = LevelMeter()
        meter.add(sent.read(0, _LOOKED_AT).astype(np.complex64), expected=0)
        input_level = meter.rms or 1.0

    def read(key: tuple[slice, ...]) -> np.ndarray:
        first, stop = key[0].start // length, divide_up(key[0].stop, length)
        samples = in_time(sent.read(lead + first * step, lead + stop * step, key[1]), grid)
        return samples[key[0].start - first * length : key[0].stop - first * length] / input_level

    shape = divide_up(sent.end - lead, step) * length, sent.width
    return Recorded(Stored("", shape, np.dtype(complex), read), sent.name)


def _band_of(sent: Recorded, settings: MeasuringSettings) -> tuple[Sampling, dict[str, Any]]:
    """Of a sampled waveform, and the report's section on that. Without a sample rate, only its share is known."""
    if settings.modulation != "gaussian":
        raise InputError("a sampled waveform has its own modulation, which is not decoded; leave out --modulation")
    if "input_level" in settings.values:
        settings.warn(Warn.unused_setting(f"{p.INPUT_LEVEL.label} has no effect on a sampled waveform", "input_level"))
    if settings.sample_rate is None and sent.sample_rate:
        settings.set(sample_rate=sent.sample_rate)
    samples = Stored("", (sent.end, sent.width), np.dtype(complex), lambda key: sent.read(key[0].start, key[0].stop))
    share = band_share(settings) or max(share_of_recording(samples) or 1, 1e-3)
    watch, times, rate = BandWatch(every=1), settings.values.get("oversampling", 1), settings.sample_rate
    watch.add(sent.read(0, min(sent.end, _LOOKED_AT)))
    for text in watch.band_warnings(share):
        settings.warn(text)
    figures = {"sample_rate": rate, "oversampling": times, "bandwidth": rate and share * rate, "band_share": share}
    return Sampling(share, times), {"sampled": figures | {"bandwidth_from": "given" if settings.bandwidth else "found"}}


def _at_the_receivers_rate(sent: Recorded, times: int) -> Recorded:
    def read(key: tuple[slice, ...]) -> np.ndarray:
        first, stop = key[0].start // times, divide_up(key[0].stop, times)
        return zero_stuffed(sent.read(first, stop, key[1]), times)[
            key[0].start - first * times : key[0].stop - first * times
        ]

    return Recorded(Stored("", (sent.end * times, sent.width), np.dtype(complex), read), sent.name)


def _check_lengths(sent: Recorded, received: Recorded, users: tuple[int, ...], grid: Numerology | None) -> None:
    fewest = max(users) * (_FEWEST_SYMBOLS * grid.symbol_length if grid else _FEWEST_SAMPLES)
    for buffer in (received, sent):
        if buffer.end < fewest:
            raise RecordingMisfit(
                f"{buffer.name} is too short: it lasts {buffer.end:,} samples, and a rate takes {fewest:,}"
            )


def _users_of(sent: Recorded, received: Recorded, settings: MeasuringSettings) -> tuple[int, ...]:
    """The antennas of each user that was sent something."""
    streams, width, numbers = sent.width, received.width, settings.numbers()
    is_assumed = not settings.values.keys() & {"users", "user_antennas"}
    is_single = streams == 1 or (is_assumed and width < streams and (len(numbers) == width or width % 2 == 1))
    users = settings.user_sizes(streams, known=(1,) * streams if is_single else None)
    if is_assumed and max(users) > 1:
        text = "the receivers were paired into two-antenna users, who decode jointly"
        settings.warn(Warn.users_assumed(f"{text}; see --user-antennas"))
    elif is_single and streams > 1:
        settings.warn(Warn.users_assumed("each stream was taken as a single-antenna user; see --user-antennas"))
    found = f"{sent.name} has {streams} streams and {received.name} has {width} receivers"
    if width > streams:
        raise RecordingMisfit(
            f"{found}; --sent takes the users' symbols before precoding, one stream for each receive antenna"
        )
    if numbers:
        check_users(numbers, users)
        if (named_width := sum(users[number] for number in numbers)) != width:
            raise RecordingMisfit(
                f"{found}, but the users that {p.RECEIVED_USERS.label} names have {named_width} antennas"
            )
    elif width < min(users):
        raise RecordingMisfit(f"{found}, but a user has {min(users)} antennas, and needs them all; see --user-antennas")
    return users


class _Stretch(SampleBuffer):
    """A recording whose `first` and `end` say what is to be measured now. The samples around that stay readable."""

    def __init__(self, whole: Recorded) -> None:
        super().__init__(whole.width)
        self._whole, self.end, self.is_closed = whole, whole.end, True

    def read(self, start: int, stop: int, columns: slice = slice(None)) -> np.ndarray:
        return self._whole.read(start, stop, columns)

    _fetch = read


def _past_the_first_gaps(received: Recorded) -> tuple[int, np.ndarray]:
    """Where the recording really begins, and its gaps, counted from there."""
    start, gaps = 0, received.gaps if isinstance(received, Gapped) else np.zeros((0, 2), int)
    while len(gaps) and gaps[0, 0] - start < _SHORTEST_STRETCH and gaps[0, 1] < received.end:
        start, gaps = int(gaps[0, 1]), gaps[1:]
    return start, gaps - start


def _blaming_the_gaps(report: dict[str, Any], count: int, beside: int, is_flat: bool) -> list[str]:
    """The listener takes gaps for faults of the link. Up to `beside` symbol vectors by each are too few to use."""
    warnings, receivers = report["warnings"], report["receivers"]
    if max(receivers["missed_samples"]) <= beside * count:
        warnings = leaving_out(warnings, Warn.user_lost)
    if max(receivers["samples"]) < 4 * _MOST_SPARED * count:
        text = "the gaps lie so close together that they spoil the samples between them; a high rate reads too low"
        warnings = leaving_out(warnings, Warn.link_changes_fast) + [Warn.nan_gaps(text, "close")] * is_flat
    return warnings


def _between(gaps: np.ndarray, length: int, most_spared: int) -> Iterator[tuple[int, int]]:
    """The stretches to measure. A delay of part of a sample smears a gap over its neighbours, so some are spared."""
    edges = [0, *gaps.ravel().tolist(), length]
    for start, stop in zip(edges[::2], edges[1::2], strict=True):
        spared = min(most_spared, (stop - start) // 4)
        if stop - start >= _SHORTEST_STRETCH:
            yield start + spared * (start > 0), stop - spared * (stop < length)


def _follow(
    listener: Listener, stretches: Iterable[tuple[int, int]], progress: Callable[[int, int], None]
) -> list[list[tuple[int, float]]]:
    """Returns each user's rate along the recording."""
    history: list[list[tuple[int, float]]] = [[] for _ in listener.trackers]
    received, length = listener.received, listener.received.end
    for received.first, received.end in stretches:
        for tracker in listener.trackers if received.first else ():
            tracker.skip_to(received.first)
        for _, user in listener.steps():
            tracker = listener.trackers[user]
            history[user].append(
                (min(tracker.position, received.end), tracker.latest[0] if not tracker.is_lost else np.nan)
            )
            progress(min(max(min(each.position for each in listener.trackers), 0), length), length)
    return history


def _note_the_users(report: dict[str, Any], numbers: list[int], users: tuple[int, ...], is_given: bool) -> None:
    report["receivers"] |= {"users": numbers, "users_sent": len(users)}
    if len(numbers) < len(users):
        how = "" if is_given else ", by the streams heard best"
        text = f"the recording is of {named('user', np.array(numbers))} alone{how}, so the rates leave out the other"
        report["warnings"].insert(0, Warn.some_users(f"{text} {len(users) - len(numbers)} of {len(users)}"))


def measure_recording(
    sent: Recorded, received: Recorded, settings: MeasuringSettings, progress: Callable[[int, int], None]
) -> dict[str, Any]:
    users, grid, began = _users_of(sent, received, settings), settings.grid_of(), time.perf_counter()
    lead, sampling, band = _lead_if_modulated(sent, grid) if grid else None, None, dict[str, Any]()
    if settings.is_sampled():
        sampling, band = _band_of(sent, settings)
        sent = _at_the_receivers_rate(sent, sampling.oversampling)
    else:
        sent = _as_time_signal(sent, grid if lead is None else None, lead or 0, settings.input_level)
    start, gaps = _past_the_first_gaps(received)
    received = from_sample(received, start)
    _check_lengths(sent, received, users, grid)

    def listen(streams: Recorded, heard: SampleBuffer, sizes: tuple[int, ...]) -> Listener:
        return Listener(streams, heard, sizes, grid, ANYWHERE, settings.max_offset, settings.modulation, sampling)

    everyone = list(range(len(users)))
    numbers = settings.numbers() or (
        everyone if received.width == sent.width else find_users(sent, received, users, listen)
    )
    if not numbers:  # whose recording it is stays open, so ask why the first receiver hears no stream
        first = with_columns(received, [0] * sent.width)
        raise RecordingMisfit(listen(sent, first, users).finished().why_unheard(sent.name, received.name))
    streams = streams_of(list(dict.fromkeys(numbers + everyone)), users)
    if numbers != everyone:  # the streams of those who are not heard come last, and count as crosstalk
        sent = with_columns(sent, streams)
    listener = listen(sent, _Stretch(received), tuple(users[number] for number in numbers))
    listener.user_numbers, listener.stream_numbers = numbers, streams
    history = _follow(listener, _between(gaps, received.end, _SPARED_BY_OFDM if grid else _MOST_SPARED), progress)
    report = listener.report() | band
    if report["sum_rate"]["measured"] is None:
        raise RecordingMisfit(listener.why_not_found(sent.name, received.name))
    if len(gaps):
        beside = _FEWEST_SYMBOLS * grid.subcarriers if grid else _FEWEST_SAMPLES * (16 if sampling else 1)
        report["warnings"] = _blaming_the_gaps(report, len(gaps), beside, is_flat=not (grid or sampling))
    _note_the_users(report, numbers, users, bool(settings.numbers()))
    history = [[(start + position, rate) for position, rate in each] for each in history]
    report["probe"]["air"], report["live"]["history"], seconds = "real", history, time.perf_counter() - began
    add_net_rate(report)
    counts = report["receivers"]
    counts["delay"] = [delay if delay is None else delay + start - (lead or 0) for delay in counts["delay"]]
    if Warn.not_square_qam.is_among(report["warnings"]):
        report["warnings"].append(
            Warn.qam_scale_hint("if the symbols are QAM at another scale, give their RMS as --input-level")
        )
    stream = {
        "samples": max(counts["samples"]),
        "lost_samples": max(counts["missed_samples"]),
        "samples_per_s": max(counts["samples"]) / seconds,
        "interrupted": False,
    }
    return plain({"version": VERSION, "stream": stream} | report | {"warnings": settings.warnings + report["warnings"]})
