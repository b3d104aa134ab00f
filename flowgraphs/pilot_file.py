"""Writes a sounding frame's preamble and pilots to a file, for a radio to play and for `cqa estimate` to look for."""

from typing import Any

import numpy as np

from ..blocks import parameters as p
from ..blocks.core.ports import Signal, Span
from ..blocks.io.recorders import TxRecorder
from ..blocks.receiver.link_block import FrameBlock
from ..common.errors import InputError

_MOST_VALUES = 2**24


class SoundingSettings(FrameBlock):
    estimation = p.RECORDED_LINK


class _PilotRecorder(TxRecorder):
    _named_by = "--out"


def write_pilots(path: str, settings: SoundingSettings, **saving: Any) -> dict[str, Any]:
    """`saving` is for a `TxRecorder`. Returns what that reports of the file, with the pilots' size and rate."""
    if settings.is_sampled():
        raise InputError(
            "a sampled waveform has no pilots of its own; write those of --waveform narrowband or ofdm, play them at "
            "your sample rate, and give them to `cqa estimate --waveform sampled`"
        )
    users, grid = settings.user_sizes(), settings.grid_of()
    settings.set_frame(sum(users) if settings.estimation == "uplink" else settings.antennas, users, grid)
    pilots, rate = settings.frame.sounding.astype(np.complex64), grid.dac_rate if grid else settings.sample_rate
    if pilots.size > _MOST_VALUES:
        raise InputError(
            f"`cqa estimate` takes pilots of {_MOST_VALUES:,} values at most; lower {p.PILOT_LENGTH.label}"
        )
    recorder, item = _PilotRecorder(save_tx=path, **saving), pilots.shape[1:]
    recorder.prepare(tx=Signal(item, sample_rate=rate), state=Signal(item, "float64"))
    try:
        recorder.start()
        recorder.process(Span(0, len(pilots)), tx=pilots)
        recorder.finish()
    finally:
        recorder.finish(False)
    report = recorder.report()
    sizes = {"samples": len(pilots), "transmitters": item[0], "sample_rate": rate}
    return report["saved_tx"] | sizes | {"warnings": report["warnings"]}
