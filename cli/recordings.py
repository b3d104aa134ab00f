"""What the commands that read recordings share."""

import argparse
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from ..blocks import parameters as p
from ..blocks.parameters.kinds import WORDS, Parameter
from ..common.errors import InputError
from ..common.notices import Warn
from .flags import add_flag

if TYPE_CHECKING:
    from ..blocks.receiver.synchronisation.sample_buffer import Recorded

GRID_SETTINGS: tuple[Parameter, ...] = (p.WAVEFORM, p.GRID, p.FFT_SIZE, p.SUBCARRIERS, p.CYCLIC_PREFIX, p.OVERSAMPLING)
BAND_SETTINGS: tuple[Parameter, ...] = (p.SAMPLE_RATE.with_default(None), p.BANDWIDTH)


def _variable(name: str) -> Parameter:
    prefix = "" if name == "received" else f"{name}_"
    return Parameter(f"{prefix}variable", WORDS, None, f"the array's name in the --{name} file, or REAL,IMAGINARY")


def add_recording_flags(parser: argparse.ArgumentParser, known: str, help: str) -> None:
    """For the file that is `known`, and for --received."""
    for name, text in ((known, help), ("received", "the recording, (samples, receivers); or a file for each")):
        parser.add_argument(f"--{name}", required=True, nargs="+", metavar="FILE", help=text)
        add_flag(parser, _variable(name))


def given(arguments: argparse.Namespace, parameters: Iterable[Parameter]) -> dict[str, Any]:
    texts = {each: getattr(arguments, each.name) for each in parameters}
    settings = {each.name: each.parse(text) for each, text in texts.items() if text is not None}
    for each in GRID_SETTINGS[1:]:
        is_for_sampled = each is p.OVERSAMPLING and p.BANDWIDTH in texts and settings.get("waveform") == "sampled"
        if each.name in settings and settings.get("waveform") != "ofdm" and not is_for_sampled:
            raise InputError(f"{each.label} needs --waveform ofdm")
    for each in BAND_SETTINGS:
        if each.name in settings and settings.get("waveform") != "sampled":
            raise InputError(f"{each.label} needs --waveform sampled")
    return settings


def open_recorded(arguments: argparse.Namespace, name: str, raw_width: int | None, notes: list[str]) -> "Recorded":
    from ..blocks.files.recordings.samples import open_samples
    from ..blocks.receiver.synchronisation.sample_buffer import Recorded

    paths, variable = getattr(arguments, name), _variable(name)
    try:
        samples = open_samples(tuple(paths), variable.parse(getattr(arguments, variable.name)), raw_width, notes)
    except InputError as error:
        raise InputError(str(error).replace("--variable", variable.flag)) from None
    if samples.dtype.kind != "c" and (name == "received" or paths[0].lower().endswith((".csv", ".tsv", ".txt"))):
        notes.append(
            Warn.no_imaginary_part(
                f"{paths[0]} has no imaginary part, so each of its {samples.shape[1]} columns is an antenna"
            )
        )
    return Recorded(samples, paths[0] if len(paths) == 1 else f"{paths[0]} and {len(paths) - 1} more")


@contextmanager
def explained_by(notes: list[str]) -> Iterator[None]:
    """How a file was read may be why it is refused."""
    try:
        yield
    except InputError as error:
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
