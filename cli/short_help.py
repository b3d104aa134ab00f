"""What `-h` prints for a command with many flags: those that most people need, and examples. `--help` has them all."""

import argparse
import textwrap
from typing import Any, NamedTuple

_COLUMNS, _FLAG_COLUMNS = 79, 23


class ShortHelp(NamedTuple):
    flags: str  # parted by spaces; each is described as in --help
    examples: dict[str, str]  # each command line, by what it does


SHORT_HELP = {
    "run": ShortHelp(
        "--antennas --users --user-antennas --snr-db --bits --quantizer --precoder --modulation --waveform --channel "
        "--plot --json",
        {
            "the rate and the watts of 3-bit DACs": "cqa run --bits 3 --snr-db 15",
            "shaping at 2 bits, with a picture": "cqa run --bits 2 --snr-db 15 --quantizer shaped --plot run.png",
            "OFDM, with bit errors": "cqa run --waveform ofdm --antennas 16 --users 2 --modulation 16qam",
            "your own channel; `cqa inspect h.npy` shows how to read it": "cqa run --channel h.npy --user-antennas 2",
        },
    ),
    "inspect": ShortHelp(
        "--variable --axes --layout --select --antennas --users --user-antennas --json",
        {
            "list the ways to read a file, each with its `cqa run` line": "cqa inspect h.npy",
            "check one reading of a MATLAB variable": "cqa inspect h.mat --variable H --axes rx,tx,time",
        },
    ),
    "serve": ShortHelp(
        "--symbols-in --csi-in --channel --tx-out --antennas --users --user-antennas --bits --input-level --level-dbfs "
        "--tx-format --control",
        {
            "symbols and estimates come in, and the antennas' samples go out": (
                "cqa serve --symbols-in 5555 --csi-in 5556 --tx-out 5557 --bits 3"
            ),
            "a stored channel, 16-bit samples for a radio, and a socket for `cqa set`": (
                "cqa serve --symbols-in 5555 --channel h.npy --tx-out 5557 --tx-format sc16 --level-dbfs -12 "
                "--control 5559"
            ),
        },
    ),
    "sound": ShortHelp(
        "--out --antennas --per-antenna --level-dbfs --estimation --users --user-antennas --waveform --grid --json",
        {
            "pilots for 8 antennas": "cqa sound --antennas 8 --out pilots.npy",
            "the same, as a raw file for each radio": "cqa sound --antennas 8 --out pilots.sc16 --per-antenna",
        },
    ),
    "estimate": ShortHelp(
        "--pilots --received --out --estimation --calibration --max-offset --waveform --grid --json",
        {
            "the channel, from pilots that `cqa sound` wrote": (
                "cqa estimate --pilots pilots.npy --received sounded.npy --out measured.npy"
            ),
            "the same, from a raw file for each receiver": (
                "cqa estimate --pilots pilots.npy --received ue0.fc32 ue1.fc32 --out measured.npy"
            ),
        },
    ),
    "measure": ShortHelp(
        "--sent --received --users --user-antennas --modulation --max-offset --waveform --grid --plot --json",
        {
            "the rate of users with one antenna each": (
                "cqa measure --sent symbols.npy --received heard.npy --user-antennas 1"
            ),
            "with bit errors": (
                "cqa measure --sent symbols.npy --received heard.npy --user-antennas 1 --modulation qpsk"
            ),
        },
    ),
    "budget": ShortHelp(
        "--target-rate --max-dac-w --across --bits --quantizer --antennas --users --snr-db --profile --trials --plot "
        "--json",
        {
            "the fewest watts for 95 % of the rate of perfect DACs": "cqa budget --target-rate 95% --bits 2:6",
            "the most rate within 4 W, with either quantizer": (
                "cqa budget --max-dac-w 4 --bits 2:4 --quantizer nearest,shaped"
            ),
            "one design for an empty cell and a full one": "cqa budget --target-rate 90% --bits 2:5 --across users=1,8",
        },
    ),
    "sweep": ShortHelp(
        "--snr-db --bits --quantizer --precoder --antennas --users --modulation --channel --trials --metric --out "
        "--json",
        {
            "the rate against the SNR, with a curve for each resolution": (
                "cqa sweep --snr-db 0:20:10 --bits 2,4 --out rates.csv"
            ),
            "bit errors against the bits": "cqa sweep --modulation 16qam --bits 2:4 --metric ber --out ber.csv",
        },
    ),
}


def _value(action: argparse.Action) -> str:
    """What follows a flag. A choice of names is too wide for the column."""
    value = str(action.metavar or "")
    return "NAME" if "|" in value else value + " [FILE ...]" * (action.nargs == "+")


def _usage(parser: argparse.ArgumentParser) -> str:
    """Only what must be given; argparse would list every flag, also ahead of each error."""
    needed = [each for each in parser._actions if each.required and each.option_strings]
    words = [parser.prog, *(f"{each.option_strings[0]} {each.metavar}" for each in needed), "[flags]"]
    words += [_value(each) or f"[{each.dest}]" for each in parser._actions if not each.option_strings]
    return " ".join(words)


def _flag_lines(action: argparse.Action) -> list[str]:
    flag = f"  {action.option_strings[0]} {_value(action).partition(' ')[0]}".rstrip()
    text = (action.help or "").replace("%%", "%")
    if "|" in (names := str(action.metavar)):
        text += f" [{', '.join(names.split('|'))}]"
    indent = " " * _FLAG_COLUMNS
    lines = textwrap.wrap(text, _COLUMNS, initial_indent=indent, subsequent_indent=indent, break_on_hyphens=False)
    return [flag, *lines] if len(flag) >= _FLAG_COLUMNS else [flag + lines[0][len(flag) :], *lines[1:]]


def _example_lines(purpose: str, command: str) -> list[str]:
    """A long command goes on after a backslash, and never parts a flag from its value."""
    first, *flags = command.split(" --")
    lines = [f"  # {purpose}", f"  {first}"]
    for flag in flags:
        if len(f"{lines[-1]} --{flag} \\") > _COLUMNS:
            lines[-1:] = [f"{lines[-1]} \\", "     "]
        lines[-1] += f" --{flag}"
    return lines


def _short_text(parser: argparse.ArgumentParser, short: ShortHelp) -> str:
    actions = {each.option_strings[0]: each for each in parser._actions if each.option_strings}
    parts = [
        [f"usage: {parser.usage}"],
        textwrap.wrap(f"{parser.description} {parser.epilog or ''}", _COLUMNS, break_on_hyphens=False),
        ["common flags:", *(line for flag in short.flags.split() for line in _flag_lines(actions[flag]))],
        ["examples:", *(line for example in short.examples.items() for line in _example_lines(*example))],
        [f"`{parser.prog} --help` lists every flag."],
    ]
    return "\n\n".join("\n".join(lines) for lines in parts)


class _PrintShortHelp(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        print(_short_text(parser, self.const))
        parser.exit()


def add_help(parser: argparse.ArgumentParser, command: str) -> None:
    """For a parser that has its other arguments."""
    if command not in SHORT_HELP:
        parser.add_argument("-h", "--help", action="help", help="show this help and exit")
        return
    parser.usage, text = _usage(parser), "show the common flags, with examples, and exit"
    parser.add_argument(
        "-h", action=_PrintShortHelp, nargs=0, const=SHORT_HELP[command], dest=argparse.SUPPRESS, help=text
    )
    parser.add_argument("--help", action="help", help="show every flag and exit")
