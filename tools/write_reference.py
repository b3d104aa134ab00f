"""Writes docs/reference.md from the declarations of the blocks, their parameters and the commands' flags.

`make stubs` runs this, and a test fails while the page is out of date.
"""

import argparse
import importlib
import inspect
import textwrap
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from gr_cqa import blocks
from gr_cqa.blocks.core.block import Block
from gr_cqa.blocks.core.interface import takes_only_parameters
from gr_cqa.blocks.core.ports import Port
from gr_cqa.blocks.figures import SHIPPED, Figure
from gr_cqa.blocks.parameters import GROUPS
from gr_cqa.blocks.parameters.kinds import Parameter
from gr_cqa.cli.main import COMMANDS
from gr_cqa.common.notices import Warn
from gr_cqa.grc.catalogue.offers import ENTRIES, STATIONS, Offer

PAGE = Path(__file__).resolve().parent.parent / "docs" / "reference.md"
_FURTHER = "further parameters"
_INTRODUCTION = """\
<!-- Written by `make stubs` from the declarations in the code. Do not edit. -->

# Reference

This page lists every [setting](#settings), [figure](#figures), [warning](#warning-codes), [command](#commands) and
[block](#blocks). Nb is the number of transmit antennas, and Nu that of all users' receive antennas.
[Terms](terms.md) explains the abbreviations."""
_SETTINGS = """\
A setting has one name everywhere: `snr_db` is a keyword in Python, a key in a TOML graph and a field in GNU Radio
Companion, and `--snr-db` is its flag. Those that several blocks or commands share are described here, once. Where the
default is empty, the setting is off or is worked out from the others."""
_FIGURES = """\
`cqa budget --limit` and `cqa sweep --metric` take these by their key in the [JSON report](report.md), or by their
column in a study's rows. They take any other number in the report too, but for the stream's speed. An interval over
*trials* is worked out by the study; *exact* figures have no chance in them; where none is stated, it is unknown. Those
of each user are lists. `least_user_rate`, `pilot_share` and `user_rates.net` are in studies only."""
_CODES = """\
Each entry of a report's `warnings` has its code at the same place in `warning_codes`. The words may change, and the
codes do not."""
_BLOCKS = """\
Import these from `gr_cqa.blocks`. [Blocks](blocks.md) explains how to call one, and what the kinds of port are;
`help(Dac)` adds a block's equation and an example. A shape is that of one sample or one update. In a graph, `--set
BLOCK.PARAMETER=VALUE` reaches any parameter, also one that has no flag."""
_STATIONS = (
    "Each of these runs a whole graph as one block, and exists only [in GNU Radio](gnuradio.md#inside-gnu-radio)."
)

Homes = dict[str, list[Parameter]]  # the shared parameters, under the heading that describes them


def _sentence(text: str) -> str:
    return text[0].upper() + text[1:]


def _link(heading: str) -> str:
    return f"[{heading}](#{heading.lower().replace(' ', '-')})"


def _paragraph(text: str, indent: str = "") -> str:
    return textwrap.fill(text, 120, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False)


def _names(names: Iterable[str]) -> str:
    return ", ".join(f"`{name}`" for name in names)


def _table(head: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    lines = [head, ["---"] * len(head), *([cell.replace("|", r"\|") for cell in row] for row in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines) if rows else ""


def _default(value: Any) -> str:
    if value is None or isinstance(value, bool):
        return {None: "", False: "false", True: "true"}[value]
    return f"{value:g}" if isinstance(value, float) else _names(value) if isinstance(value, tuple) else f"{value}"


def _described(parameter: Parameter) -> list[str]:
    """Its default, range and meaning."""
    kind = parameter.kind
    values = _names(kind.choices) + ", or `module:Class`" * kind.is_open if kind.choices else kind.wanted
    return [_default(parameter.default), values, parameter.help + (f", in {parameter.unit}" if parameter.unit else "")]


def _home(parameter: Parameter, homes: Homes) -> tuple[str, Parameter] | None:
    """The heading and the entry that describe it, but for its default."""
    found = ((title, each) for title, group in homes.items() for each in group if _key(each) == _key(parameter))
    return next(found, None)


def _key(parameter: Parameter) -> tuple[str, str, str]:
    return parameter.name, parameter.kind.wanted, parameter.help


def _shared(parameters: Iterable[Parameter], homes: Homes, as_flags: bool = False) -> str:
    """A line for each heading, which names those of its parameters that are taken."""
    taken: dict[str, dict[str, str]] = {title: {} for title in homes}
    for parameter in parameters:
        if home := _home(parameter, homes):
            default = "" if parameter.default == home[1].default else _default(parameter.default) or "none"
            taken[home[0]][parameter.name] = f" (default: {default})" * bool(default)
    lines = []
    for title, notes in taken.items():
        names = {each.name: f"`{each.flag if as_flags else each.name}`" for each in homes[title]}
        lacking = [text for name, text in names.items() if name not in notes]
        if title != _FURTHER and len(notes) > max(3, 2 * len(lacking)):
            changes = "".join(f"; {names[name]}{note}" for name, note in notes.items() if note)
            text = "all" + f" but {', '.join(lacking)}" * bool(lacking) + changes
        else:
            text = ", ".join(names[name] + note for name, note in notes.items())
        lines += [_paragraph(f"- {_link(_sentence(title))}: {text}", "  ")] if notes else []
    return "\n".join(lines)


def _port_row(port: Port, direction: str) -> list[str]:
    facts = [port.help] if port.help else []
    if metadata := port.carries or port.needs:
        facts.append(f"{'carries' if port.carries else 'needs'} {_names(metadata)}")
    item = "" if port.kind == "layout" else " ".join(filter(None, [f"({port.shape})", port.dtype]))
    return [f"`{port.name}`", direction + ", optional" * port.optional, port.kind, item, "; ".join(facts)]


def _figure_row(figure: Figure) -> list[str]:
    column = f"`{figure.column}`" * (figure.column != figure.key)
    interval = f"`{figure.interval}`" if "." in (figure.interval or "") else figure.interval or ""
    return [f"`{figure.key}`", column, figure.label, figure.unit, figure.better or "", interval]


def _in_gnuradio(kind: type[Block]) -> str:
    if kind.made_for == "sampled" or kind.__name__ in ("RxRecorder", "WindowProbe"):
        return "It is for Python only: in GNU Radio, the stations run the whole chain."
    if kind not in STATIONS and kind.__name__ not in ENTRIES:
        return "It is for Python only: GNU Radio has vector sources and sinks of its own."
    offer = Offer(kind)
    added = [each.name for each in offer.entry.options]
    hidden = [port.name for port in (*kind.inputs, *kind.outputs) if port.name in offer.entry.left_out]
    hidden += [name for name in kind.parameters() if name not in offer.parameters]
    changes = [f"{verb} {_names(names)}" for verb, names in (("adds", added), ("leaves out", hidden)) if names]
    return f"In GNU Radio it is *{offer.entry.label}*" + f", which {' and '.join(changes)}" * bool(changes) + "."


def _block(kind: type[Block], homes: Homes) -> list[str]:
    summary = (inspect.getdoc(kind) or "").partition("\n\n")[0]
    ports = [_port_row(port, "in") for port in kind.inputs] + [_port_row(port, "out") for port in kind.outputs]
    declared = [*kind.parameters().values()]
    own = [[f"`{each.name}`", *_described(each)] for each in declared if not _home(each, homes)]
    arguments = [] if takes_only_parameters(kind) else [*inspect.signature(kind.__init__).parameters][1:]
    shared = _shared(declared, homes)
    return [
        f"### {kind.__name__}",
        _paragraph(f"{summary} {_in_gnuradio(kind)}"),
        _table(("port", "direction", "kind", "shape and type", "meaning"), ports),
        f"It is made as `{kind.__name__}({', '.join(arguments)})`." * bool(arguments),
        _table(("parameter", "default", "values", "meaning"), own),
        f"Shared parameters:\n\n{shared}" * bool(shared),
    ]


def _parser(name: str) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(add_help=False)
    importlib.import_module(f"gr_cqa.cli.{name}").add_arguments(parser)
    return parser


def _flag_parameters(parser: argparse.ArgumentParser) -> list[Parameter]:
    return [action.parameter for action in parser._actions if hasattr(action, "parameter")]


def _flag_row(action: argparse.Action) -> list[str]:
    if parameter := getattr(action, "parameter", None):
        return [f"`{parameter.flag}`", *_described(parameter)]
    value = " or ".join(action.choices or ()) or str(action.metavar or "")
    default = "required" if action.required else _default(action.default or None)
    name = action.option_strings[0] if action.option_strings else action.dest.upper()
    return [f"`{name}`", default, f"`{value}`" * bool(value), (action.help or "").replace("%%", "%")]


def _command(name: str, parser: argparse.ArgumentParser, homes: Homes) -> list[str]:
    own = [each for each in parser._actions if not (hasattr(each, "parameter") and _home(each.parameter, homes))]
    shared = _shared(_flag_parameters(parser), homes, as_flags=True)
    notes = [parser.epilog, *(group.description for group in parser._action_groups)]
    return [
        f"### cqa {name}",
        _paragraph(" ".join(filter(None, [f"{_sentence(COMMANDS[name])}.", *notes]))),
        _table(("argument", "default", "values", "meaning"), [_flag_row(action) for action in own]),
        f"Shared settings:\n\n{shared}" * bool(shared),
    ]


def _further(kinds: Iterable[type[Block]], flags: Iterable[Parameter]) -> list[Parameter]:
    """Those outside the settings of a run that are used more than once, and the fields that GNU Radio adds."""
    used = [*(each for kind in kinds for each in kind.parameters().values()), *flags]
    counts = Counter(map(_key, used))
    fields = [each for entry in (*ENTRIES.values(), *STATIONS.values()) for each in entry.options]
    found = {_key(each): each for each in [*(each for each in used if counts[_key(each)] > 1), *fields]}
    return sorted((each for each in found.values() if not _home(each, GROUPS)), key=lambda each: each.name)


def reference() -> str:
    exported = (getattr(blocks, name) for name in blocks.__all__)
    kinds = [each for each in exported if isinstance(each, type) and issubclass(each, Block) and each is not Block]
    parsers = {name: _parser(name) for name in COMMANDS}
    flags = [each for parser in parsers.values() for each in _flag_parameters(parser)]
    homes, flagged = GROUPS | {_FURTHER: _further([*kinds, *STATIONS], flags)}, set(map(_key, flags))
    parts = [_INTRODUCTION, "## Settings", _SETTINGS]
    for title, group in homes.items():
        rows = [[f"`{each.name}`", f"`{each.flag}`" * (_key(each) in flagged), *_described(each)] for each in group]
        parts += [f"### {_sentence(title)}", _table(("name", "flag", "default", "values", "meaning"), rows)]
    rows = [_figure_row(each) for each in SHIPPED]
    parts += ["## Figures", _FIGURES, _table(("key", "column", "meaning", "unit", "better", "interval"), rows)]
    parts += [
        "## Warning codes",
        _CODES,
        _table(("code", "meaning"), [[f"`{each.name}`", each.value] for each in Warn]),
    ]
    parts += ["## Commands", _paragraph(", ".join(_link(f"cqa {name}") for name in parsers))]
    parts += [part for name, parser in parsers.items() for part in _command(name, parser, homes)]
    parts += ["## Blocks", _BLOCKS, _paragraph(", ".join(_link(kind.__name__) for kind in kinds))]
    parts += [part for kind in kinds for part in _block(kind, homes)]
    parts += ["## Whole graphs in GNU Radio", _STATIONS]
    parts += [part for kind in STATIONS for part in _block(kind, homes)]
    return "\n\n".join(filter(None, parts)) + "\n"


if __name__ == "__main__":
    PAGE.write_text(reference())
