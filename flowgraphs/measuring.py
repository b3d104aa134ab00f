"""The report on a recording of real receivers."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

from ..blocks import parameters as p
from ..blocks.core.numerology import Numerology
from ..blocks.files.formats.stored import Stored
from ..blocks.io.symbol_source import LevelMeter
from ..blocks.receiver.link_block import LinkBlock, band_share
from ..blocks.receiver.synchronisation.sample_buffer import Recorded
from ..blocks.receiver.synchronisation.signals import is_cyclic
from ..blocks.receiver.tracking.listener import ANYWHERE, Listener, Sampling, zero_stuffed
from ..blocks.waveform.grid import in_time
from ..blocks.waveform.occupancy import BandWatch, share_of_recording
from ..common.errors import InputError
from ..common.notices import Warn
from ..common.plain import plain
from ..common.rounding import divide_up
from .reporting.report import VERSION, add_net_rate

_FEWEST_SAMPLES, _FEWEST_SYMBOLS = 128, 8  # for each antenna of the largest user
_LOOKED_AT = 2**16  # samples that tell the level, and whether the symbols are modulated


class MeasuringSettings(LinkBlock):
    takes_sampled = True

    bandwidth = p.BANDWIDTH
    modulation = p.MODULATION
    input_level = p.INPUT_LEVEL
    max_offset = p.MAX_OFFSET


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


def _check(sent: Recorded, received: Recorded, users: tuple[int, ...], grid: Numerology | None) -> None:
    if sent.width != received.width:
        raise InputError(
            f"{sent.name} has {sent.width} streams and {received.name} has {received.width} receivers; "
            "--sent takes the users' symbols before precoding, one stream for each receive antenna"
        )
    fewest = max(users) * (_FEWEST_SYMBOLS * grid.symbol_length if grid else _FEWEST_SAMPLES)
    for buffer in (received, sent):
        if buffer.end < fewest:
            raise InputError(
                f"{buffer.name} is too short: it lasts {buffer.end:,} samples, and a rate takes {fewest:,}"
            )


def measure_recording(
    sent: Recorded, received: Recorded, settings: MeasuringSettings, progress: Callable[[int, int], None]
) -> dict[str, Any]:
    users = settings.user_sizes(sent.width, known=(1,) if sent.width == 1 else None)
    grid, began = settings.grid_of(), time.perf_counter()
    if max(users) > 1 and not settings.values.keys() & {"users", "user_antennas"}:
        settings.warn(
            Warn.users_assumed(
                "the receivers were paired into two-antenna users, who decode jointly; see --user-antennas"
            )
        )
    lead, sampling, band = _lead_if_modulated(sent, grid) if grid else None, None, dict[str, Any]()
    if settings.is_sampled():
        sampling, band = _band_of(sent, settings)
        sent = _at_the_receivers_rate(sent, sampling.oversampling)
    else:
        sent = _as_time_signal(sent, grid if lead is None else None, lead or 0, settings.input_level)
    _check(sent, received, users, grid)
    listener = Listener(sent, received, users, grid, ANYWHERE, settings.max_offset, settings.modulation, sampling)
    history: list[list[tuple[int, float]]] = [[] for _ in users]
    for _, user in listener.steps():
        tracker = listener.trackers[user]
        history[user].append(
            (min(tracker.position, received.end), tracker.latest[0] if not tracker.is_lost else np.nan)
        )
        progress(min(max(min(each.position for each in listener.trackers), 0), received.end), received.end)
    report = listener.report() | band
    if report["sum_rate"]["measured"] is None:
        raise InputError(listener.why_not_found(sent.name, received.name))
    report["probe"]["air"], report["live"]["history"], seconds = "real", history, time.perf_counter() - began
    add_net_rate(report)
    counts = report["receivers"]
    counts["delay"] = [delay if delay is None else delay - (lead or 0) for delay in counts["delay"]]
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
