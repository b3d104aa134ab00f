"""Settings that take several values, and the points that they span."""

import itertools
import math
import os
import re
from decimal import Decimal
from typing import Any

from ...blocks.parameters import WAVEFORM
from ...blocks.parameters.kinds import Parameter
from ...common.errors import InputError
from ...flowgraphs.graph_file import GraphFile

MAX_POINTS = 100_000
# In these a comma already means something, so only a semicolon separates values.
_OWN_COMMAS = {"user_antennas", "variable", "axes", "select", "delays", "frequencies"}
_OWN_COLONS = {"select", "variable", "delays", "frequencies"}
_RANGE = re.compile(r"([^:]+):([^:]+)(?::([^:]+))?")


def _expand(parameter: Parameter, text: str) -> list[str]:
    """`start:stop[:step]` as values, with the stop included; decimal arithmetic keeps 0.1 steps exact."""
    match = _RANGE.fullmatch(text)
    if not match or parameter.kind.form in ("choice", "path") or _own_name(parameter) in _OWN_COLONS:
        return [text]
    try:
        start, stop, step = (Decimal(part) for part in match.groups("1"))
        count = math.floor((stop - start) / step) + 1
    except (ArithmeticError, ValueError):
        count = 0
    if not 1 <= count <= MAX_POINTS:
        raise InputError(f"{parameter.label} {text} is not a range start:stop:step of 1 to {MAX_POINTS:,} values")
    return [str(start + i * step) for i in range(count)]


def _own_name(parameter: Parameter) -> str:
    return parameter.name.rpartition(".")[2]


def parse_values(parameter: Parameter, text: Any) -> list[Any]:
    """The values that a flag lists. Brackets keep a per-antenna list together: `2,3,[1,1,4,4]`."""
    name, is_file = _own_name(parameter), parameter.kind.form in ("path", "paths")
    if not isinstance(text, str) or (is_file and (name != "profile" or os.path.exists(text))):
        return [parameter.parse(text)]
    items = text.split(";") if name in _OWN_COMMAS else re.split(r"[,;](?![^\[]*\])", text)
    return list(dict.fromkeys(parameter.parse(value) for item in items for value in _expand(parameter, item.strip())))


def parse_axes(graph: str | None, texts: dict[str, Any]) -> dict[str, list[Any]]:
    """The values of each flag. One block's settings, such as `pad.gain`, are declared by that block of the graph."""
    waveforms = parse_values(WAVEFORM, texts["waveform"]) if "waveform" in texts else [None]
    file = GraphFile(graph, waveforms[0])
    return {key: parse_values(file.parameter(key), text) for key, text in texts.items()}


def span_points(axes: dict[str, list[Any]]) -> list[dict[str, Any]]:
    count = math.prod(map(len, axes.values()))
    if count > MAX_POINTS:
        raise InputError(f"these values span {count:,} points, past the limit of {MAX_POINTS:,}")
    return [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]
