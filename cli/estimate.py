"""`cqa estimate`."""

import argparse
from dataclasses import replace
from typing import Any

from ..blocks import parameters as p
from ..common import shell
from ..common.errors import InputError
from ..common.text import number, value_text
from .console import Progress, compiling, print_json, say, table
from .flags import add_flag, add_json
from .recordings import GRID_SETTINGS, Opened, add_recording_flags, check_output, explained_by, given

VERSION = 1
_SETTINGS = (p.RECORDED_LINK, p.CALIBRATION, p.MAX_OFFSET, *GRID_SETTINGS)
# A raw file does not say how many channels it interleaves.
_SIZES = (
    replace(p.ANTENNAS.with_default(None), help="the base station's antennas, if a raw file interleaves them"),
    replace(p.USERS.with_default(None), help="the users, if a raw file interleaves their antennas"),
    p.USER_ANTENNAS,
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "By default each receiver has a delay and a carrier offset of its own, and the file is (rx, tx). With "
        "--estimation uplink or --calibration, the receivers are the base station's antennas and share them, and the "
        "file is the downlink: (users' antennas, base station's antennas)."
    )
    add_recording_flags(parser, "pilots", "the known waveform, (samples, transmitters)")
    parser.add_argument("--out", metavar="FILE", help="the .npy file for `cqa run --channel`")
    add_json(parser)
    for parameter in (*_SETTINGS, *_SIZES):
        add_flag(parser, parameter)


def _describe(found: dict[str, Any]) -> list[str]:
    receivers, rows = found["receivers"], [["receiver", "delay", "carrier offset", "SNR dB"]]
    figures = zip(receivers["delay"], receivers["carrier_offset"], receivers["snr_db"], strict=True)
    rows += [[str(i), f"{delay:.2f}", f"{offset:.2e}", f"{snr:.1f}"] for i, (delay, offset, snr) in enumerate(figures)]
    heard = " ".join(number(snr, ".1f") for snr in found["transmitters"]["estimate_snr_db"])
    lines = [
        *table(rows).splitlines(),
        "",
        "Delays are in samples, and offsets are shares of the sample rate.",
        f"Each transmitter's estimate lies this far above its error: {heard} dB.",
        f"The error's variance is {found['relative_error']:.3g} of the channel's mean square (`cqa run --csi-error`).",
    ]
    if found["subcarriers"]:
        origins = ", ".join(map(str, dict.fromkeys(receivers["origin"])))
        first, *_, last = found["subcarriers"] * 2
        lines.append(f"Subcarriers run from {first} to {last}; their phases count the delay from sample {origins}.")
    if found["out"]:
        use = f"Run it: {found['command']}" if found["command"] else "It is not calibrated; see cqa calibrate."
        lines.append(f"Wrote {found['out']}, {tuple(found['shape'])} as {found['axes']}. {use}")
    return lines + [f"Warning: {text}" for text in found["warnings"]]


def _command(out: str, settings: dict[str, Any], user_antennas: Any) -> str:
    words = ["cqa", "run", "--channel", shell.file_word(out), "--user-antennas", value_text(user_antennas)]
    for parameter in GRID_SETTINGS:
        words += [parameter.flag, str(settings[parameter.name])] if parameter.name in settings else []
    return shell.join(words)


def _raw_width(opened: Opened, channels: int | None, flags: str) -> int:
    if channels is None:
        opened.note_one_channel(flags)
    width = opened.files.raw_width_for(channels)
    if channels not in (None, found := opened.files.open(width).shape[1]):
        raise InputError(f"{opened.files.name} holds {found} channels, but by {flags} there are {channels}")
    return width


def main(arguments: argparse.Namespace) -> None:
    settings, sizes = given(arguments, _SETTINGS), given(arguments, _SIZES)
    with compiling():
        from ..blocks.files.formats.numpy_files import save_array
        from ..blocks.receiver.from_recording import EstimationSettings
        from ..blocks.receiver.gaps import estimate_between_gaps
        from ..common.plain import plain

    check_output(arguments.out, [*arguments.pilots, *arguments.received, settings.get("calibration")], ".npy")
    station = sizes.pop("antennas", None), "--antennas"
    each = sizes.get("user_antennas", p.USER_ANTENNAS.default if sizes else 1)
    count = sum(EstimationSettings(**sizes).user_sizes()) if "users" in sizes or isinstance(each, tuple) else None
    users = count, "--users and --user-antennas"
    is_uplink = settings.get("estimation") == "uplink" or "calibration" in settings
    sending, hearing = (users, station) if is_uplink else (station, users)
    known, heard = Opened(arguments, "pilots"), Opened(arguments, "received")
    pilots, received = known.known(_raw_width(known, *sending)), heard.received(_raw_width(heard, *hearing))
    with explained_by(known, heard), Progress("samples") as progress:
        estimate = estimate_between_gaps(pilots, received, EstimationSettings(**settings), progress)
    channel, error, figures, warnings = estimate
    axes = "freq,rx,tx" if channel.ndim == 3 else "rx,tx"
    if arguments.out:
        save_array(arguments.out, channel, axes, figures.get("spacing"))
    found = {
        "version": VERSION,
        "out": arguments.out,
        "shape": channel.shape,
        "axes": axes,
        "command": arguments.out and _command(arguments.out, settings, each),
        "error_variance": error,
        "relative_error": figures["relative_error"],
        "subcarriers": figures.get("subcarriers"),
        "receivers": {name: figures.get(name) for name in ("delay", "origin", "carrier_offset", "snr_db")},
        "transmitters": {"estimate_snr_db": figures["transmitter_estimate_snr_db"]},
        "warnings": known.notes + heard.notes + warnings,
    }
    if settings.get("estimation") == "uplink" and "calibration" not in settings:
        found["command"] = None
    if arguments.json:
        print_json(plain(found))
    else:
        say(*_describe(plain(found)))
