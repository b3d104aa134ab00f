"""`cqa estimate`."""

import argparse
from typing import Any

from ..blocks import parameters as p
from ..common import shell
from ..common.text import number
from .console import compiling, print_json, table
from .flags import add_flag, add_json
from .recordings import GRID_SETTINGS, add_recording_flags, check_output, explained_by, given, open_recorded

VERSION = 1
_SETTINGS = (p.RECORDED_LINK, p.CALIBRATION, p.MAX_OFFSET, *GRID_SETTINGS)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "By default each receiver has a delay and a carrier offset of its own, and the file is (rx, tx). With "
        "--estimation uplink or --calibration, the receivers are the base station's antennas and share them, and the "
        "file is the downlink: (users' antennas, base station's antennas)."
    )
    add_recording_flags(parser, "pilots", "the known waveform, (samples, transmitters)")
    parser.add_argument("--out", metavar="FILE", help="the .npy file for `cqa run --channel`")
    add_json(parser)
    for parameter in _SETTINGS:
        add_flag(parser, parameter)


def _describe(found: dict[str, Any]) -> str:
    receivers, rows = found["receivers"], [["receiver", "delay", "carrier offset", "SNR dB"]]
    figures = zip(receivers["delay"], receivers["carrier_offset"], receivers["snr_db"], strict=True)
    rows += [[str(i), f"{delay:.2f}", f"{offset:.2e}", f"{snr:.1f}"] for i, (delay, offset, snr) in enumerate(figures)]
    heard = " ".join(number(snr, ".1f") for snr in found["transmitters"]["estimate_snr_db"])
    lines = [
        table(rows),
        "",
        "Delays are in samples, and offsets are shares of the sample rate.",
        f"Each transmitter's estimate lies this far above its error: {heard} dB.",
        f"The error's variance is {found['relative_error']:.3g} of the channel's mean square, as --csi-error counts.",
    ]
    if found["subcarriers"]:
        origins = ", ".join(map(str, dict.fromkeys(receivers["origin"])))
        first, *_, last = found["subcarriers"] * 2
        lines.append(f"Subcarriers run from {first} to {last}; their phases count the delay from sample {origins}.")
    if found["out"]:
        use = f"Run it: {found['command']}" if found["command"] else "It is not calibrated; see cqa calibrate."
        lines.append(f"Wrote {found['out']}, {tuple(found['shape'])} as {found['axes']}. {use}")
    return "\n".join(lines + [f"Warning: {text}" for text in found["warnings"]])


def _command(out: str, settings: dict[str, Any]) -> str:
    words = ["cqa", "run", "--channel", out, "--user-antennas", "1"]
    for parameter in GRID_SETTINGS:
        words += [parameter.flag, str(settings[parameter.name])] if parameter.name in settings else []
    return shell.join(words)


def main(arguments: argparse.Namespace) -> None:
    settings = given(arguments, _SETTINGS)
    with compiling():
        from ..blocks.files.formats.numpy_files import save_array
        from ..blocks.receiver.from_recording import EstimationSettings, estimate_recording
        from ..common.plain import plain

    check_output(arguments.out, [*arguments.pilots, *arguments.received, settings.get("calibration")], ".npy")
    notes: list[str] = []
    pilots, received = (open_recorded(arguments, name, None, notes) for name in ("pilots", "received"))
    with explained_by(notes):
        channel, error, figures, warnings = estimate_recording(pilots, received, EstimationSettings(**settings))
    axes = "freq,rx,tx" if channel.ndim == 3 else "rx,tx"
    if arguments.out:
        save_array(arguments.out, channel, axes, figures.get("spacing"))
    found = {
        "version": VERSION,
        "out": arguments.out,
        "shape": channel.shape,
        "axes": axes,
        "command": arguments.out and _command(arguments.out, settings),
        "error_variance": error,
        "relative_error": figures["relative_error"],
        "subcarriers": figures.get("subcarriers"),
        "receivers": {name: figures.get(name) for name in ("delay", "origin", "carrier_offset", "snr_db")},
        "transmitters": {"estimate_snr_db": figures["transmitter_estimate_snr_db"]},
        "warnings": notes + warnings,
    }
    if settings.get("estimation") == "uplink" and "calibration" not in settings:
        found["command"] = None
    if arguments.json:
        print_json(plain(found))
    else:
        print(_describe(plain(found)))
