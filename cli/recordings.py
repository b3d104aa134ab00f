"""What the commands that read recordings share."""

import argparse
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from ..blocks import parameters as p
from ..blocks.parameters.kinds import WORDS, Parameter
from ..common.errors import InputError
from ..common.notices import Warn, reworded
from .flags import add_flag

if TYPE_CHECKING:
    from ..blocks.files.formats.stored import Stored
    from ..blocks.receiver.gaps import Gapped
    from ..blocks.receiver.synchronisation.sample_buffer import Recorded

GRID_SETTINGS: tuple[Parameter, ...] = (p.WAVEFORM, p.GRID, p.FFT_SIZE, p.SUBCARRIERS, p.CYCLIC_PREFIX, p.OVERSAMPLING)
BAND_SETTINGS: tuple[Parameter, ...] = (
    replace(p.SAMPLE_RATE.with_default(None), help="that of a sampled waveform, before any oversampling"),
    replace(p.BANDWIDTH, help="the band that a sampled waveform occupies (default: found from it)"),
)


def _reading_flags(name: str) -> dict[Parameter, Parameter]:
    """A channel file's settings, and what stands for them with the file of that `name`."""
    prefix, raw = (
        ("", "the numbers in a raw recording")
        if name == "received"
        else (f"{name}_", f"the numbers in a raw --{name} file")
    )
    text = f"the array's name in the --{name} file, or REAL,IMAGINARY"
    raw += "; fc32, sc16, cs8, cu8 and the like are taken too" * (not prefix)
    return {
        p.VARIABLE: Parameter(f"{prefix}variable", WORDS, None, text),
        p.RAW_TYPE: replace(p.RAW_TYPE, name=f"{prefix}raw_type", help=raw),
    }


def add_recording_flags(parser: argparse.ArgumentParser, known: str, help: str) -> None:
    """For the file that is `known`, and for --received."""
    for name, text in ((known, help), ("received", "the recording, (samples, receivers); or a file for each")):
        parser.add_argument(f"--{name}", required=True, nargs="+", metavar="FILE", help=text)
        add_flag(parser, _reading_flags(name)[p.VARIABLE])
    for name in ("received", known):
        add_flag(parser, _reading_flags(name)[p.RAW_TYPE])


def given(arguments: argparse.Namespace, parameters: Iterable[Parameter]) -> dict[str, Any]:
    texts = {each: getattr(arguments, each.name) for each in parameters}
    settings = {each.name: each.parse(text) for each, text in texts.items() if text is not None}
    for each in GRID_SETTINGS[1:]:
        is_for_sampled = (
            each is p.OVERSAMPLING and hasattr(arguments, "bandwidth") and settings.get("waveform") == "sampled"
        )
        if each.name in settings and settings.get("waveform") != "ofdm" and not is_for_sampled:
            raise InputError(f"{each.label} needs --waveform ofdm")
    for each in BAND_SETTINGS:
        if each.name in settings and settings.get("waveform") != "sampled":
            raise InputError(f"{each.label} needs --waveform sampled")
    return settings


class Opened:
    """The files that one flag names, with `notes` on how they were read."""

    def __init__(self, arguments: argparse.Namespace, name: str) -> None:
        from ..blocks.files.recordings.samples import SampleFiles

        self._name, self._flags, notes = name, _reading_flags(name), list[str]()
        variable, raw_type = (each.parse(getattr(arguments, each.name)) for each in self._flags.values())
        try:
            self.files = SampleFiles(
                getattr(arguments, name), notes, variable, raw_type, p.RAW_TYPE.parse(arguments.raw_type)
            )
        except InputError as error:
            raise InputError(self._in_our_flags(str(error))) from None
        self._notes = [reworded(text, self._in_our_flags(text)) for text in notes]
        self.notes, self._raw_widths = self._notes, list[int]()

    def _in_our_flags(self, text: str) -> str:
        for shared, own in self._flags.items():
            text = text.replace(shared.label, own.label).replace(shared.flag, own.flag)
        return text

    def _samples(self, raw_width: int) -> "Stored":
        samples, path = self.files.open(raw_width), self.files.paths[0]
        self.notes, self._raw_widths = [*self._notes], sorted({*self._raw_widths, raw_width})
        if samples.dtype.kind != "c" and (self._name == "received" or path.lower().endswith((".csv", ".tsv", ".txt"))):
            text = f"{path} has no imaginary part, so each of its {samples.shape[1]} columns is an antenna"
            self.notes.append(Warn.no_imaginary_part(text))
        return samples

    def known(self, raw_width: int) -> "Recorded":
        from ..blocks.receiver.synchronisation.sample_buffer import Recorded

        return Recorded(self._samples(raw_width), self.files.name)

    def received(self, raw_width: int) -> "Gapped":
        from ..blocks.receiver.gaps import Gapped

        recording = Gapped(self._samples(raw_width), self.files.name)
        self.notes += recording.warnings()
        return recording

    def note_one_channel(self, flags: str) -> None:
        """Where the `flags` that would say how many there are were not given."""
        if self.files.raw and len(self.files.paths) == 1:
            text = f"{self.files.name} is raw, and was read as one antenna; give one such file for each antenna"
            self._notes.append(Warn.raw_layout_assumed(f"{text}, or {flags} if it interleaves several"))

    def raw_reading(self) -> list[str]:
        if not self.files.raw:
            return []
        types = " and ".join(dict.fromkeys(each.format for each in self.files.raw))
        counts = " or ".join(map(str, self._raw_widths))
        channels = "one channel" if counts == "1" else f"{counts} interleaved channels"
        flag = self._flags[p.RAW_TYPE].flag
        return [
            f"{self.files.name} was read as {types}, with {channels} in a file; if it has another type, give {flag}"
        ]


@contextmanager
def explained_by(*inputs: Opened) -> Iterator[None]:
    """How a file was read may be why it is refused."""
    try:
        yield
    except InputError as error:
        notes = [text for each in inputs for text in each.notes] + [
            text for each in inputs for text in each.raw_reading()
        ]
        raise InputError(". Note: ".join([str(error), *notes])) from None


def check_output(path: str | None, inputs: Iterable[str | None], suffix: str) -> None:
    from ..blocks.files.formats.pending import check_destination

    if path is None:
        return
    if not path.endswith(suffix):
        raise InputError(f"{path} must end in {suffix}, which is what is written")
    if os.path.realpath(path) in {os.path.realpath(each) for each in inputs if each}:
        raise InputError(f"--out would overwrite {path}, which this command also reads")
    check_destination(path)
