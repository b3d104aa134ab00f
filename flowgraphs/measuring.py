"""The report on a recording of real receivers."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

from ..blocks import parameters as p
from ..blocks.core.numerology import Numerology
from ..blocks.files.formats.stored import Stored
from ..blocks.io.symbol_source import LevelMeter
from ..blocks.receiver.link_block import LinkBlock
from ..blocks.receiver.synchronisation.sample_buffer import Recorded
from ..blocks.receiver.synchronisation.signals import is_cyclic
from ..blocks.receiver.tracking.listener import ANYWHERE, NOT_FOUND, Listener
from ..blocks.waveform.grid import in_time
from ..common.errors import InputError
from ..common.notices import Warn
from ..common.plain import plain
from ..common.rounding import divide_up
from .reporting.report import VERSION, add_net_rate

_FEWEST_SAMPLES, _FEWEST_SYMBOLS = 128, 8  # for each antenna of the largest user
_LOOKED_AT = 2**16  # samples that tell the level, and whether the symbols are modulated


class MeasuringSettings(LinkBlock):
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
    lead = _lead_if_modulated(sent, grid) if grid else None
    sent = _as_time_signal(sent, grid if lead is None else None, lead or 0, settings.input_level)
    _check(sent, received, users, grid)
    listener = Listener(sent, received, users, grid, ANYWHERE, settings.max_offset, settings.modulation)
    history: list[list[tuple[int, float]]] = [[] for _ in users]
    for _, user in listener.steps():
        tracker = listener.trackers[user]
        history[user].append(
            (min(tracker.position, received.end), tracker.latest[0] if not tracker.is_lost else np.nan)
        )
        progress(min(max(min(each.position for each in listener.trackers), 0), received.end), received.end)
    report = listener.report()
    if report["sum_rate"]["measured"] is None:
        raise InputError(
            f"no preamble found: {NOT_FOUND} in {received.name}. Check that {sent.name} is what went out, "
            "the order of the streams, the waveform and the sample rate, or raise --max-offset"
        )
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
