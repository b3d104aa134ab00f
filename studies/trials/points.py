"""Settings that take several values, and the points that they span."""

import contextlib
import itertools
import math
import os
import re
from collections.abc import Iterable
from decimal import Decimal
from typing import Any

import numpy as np

from ...blocks.files.formats.named_axes import parse_selection
from ...blocks.parameters import ALL, STREAM_ONLY, WAVEFORM
from ...blocks.parameters.kinds import Parameter
from ...common.errors import InputError, refuse_unknown
from ...common.loading import ClassName
from ...flowgraphs.graph_file import GraphFile, Source

MAX_POINTS = 100_000
# In these a comma already means something, so only a semicolon separates values.
_OWN_COMMAS = {"user_antennas", "variable", "axes", "select", "delays", "frequencies"}
_OWN_COMMAS |= {"azimuth_deg", "elevation_deg", "path_loss_db"}
_OWN_COLONS = {"select", "variable", "delays", "frequencies"}
_RANGE = re.compile(r"([^:]+):([^:]+)(?::([^:]+))?")


def _expand(parameter: Parameter, text: str) -> list[str]:
    """`start:stop[:step]` as values, with the stop included; decimal arithmetic keeps 0.1 steps exact."""
    match = _RANGE.fullmatch(text)
    if not match or parameter.kind.form in ("choice", "path") or _own_name(parameter.name) in _OWN_COLONS:
        return [text]
    try:
        start, stop, step = (Decimal(part) for part in match.groups("1"))
        count = math.floor((stop - start) / step) + 1
    except (ArithmeticError, ValueError):
        count = 0
    if not 1 <= count <= MAX_POINTS:
        raise InputError(f"{parameter.label} {text} is not a range start:stop:step of 1 to {MAX_POINTS:,} values")
    return [str(start + i * step) for i in range(count)]


def _own_name(key: str) -> str:
    return key.rpartition(".")[2]


def parse_values(parameter: Parameter, text: Any) -> list[Any]:
    """The values that a flag or a sequence lists. Brackets keep a per-antenna list together: `2,3,[1,1,4,4]`."""
    name, is_file = _own_name(parameter.name), parameter.kind.form in ("path", "paths")
    if not isinstance(text, str):
        return _listed_values(parameter, text, may_be_one=is_file or name in _OWN_COMMAS)
    if is_file and (name not in ("profile", "emission_mask") or os.path.exists(text)):
        return [parameter.parse(text)]
    items = text.split(";") if name in _OWN_COMMAS else re.split(r"[,;](?![^\[]*\])", text)
    return list(dict.fromkeys(parameter.parse(value) for item in items for value in _expand(parameter, item.strip())))


def _listed_values(parameter: Parameter, given: Any, may_be_one: bool) -> list[Any]:
    """As with the flags, a flat list of users' sizes, of axes or of a channel's files is one value."""
    given = given.tolist() if isinstance(given, np.ndarray) else given
    if isinstance(given, type) or not isinstance(given, Iterable):
        return [parameter.parse(given)]
    items = list(given)
    if may_be_one:
        with contextlib.suppress(InputError):
            return [parameter.parse(items)]
    values = list(dict.fromkeys(map(parameter.parse, items)))
    if not values:
        raise InputError(f"{parameter.label} lists no value")
    if len({each for each in items if isinstance(each, type)}) > sum(isinstance(each, ClassName) for each in values):
        raise InputError(f"{parameter.label} lists different classes of one name, whose rows could not be told apart")
    return values


def parse_axes(graph: Source, given: dict[str, Any]) -> dict[str, list[Any]]:
    """The values of each setting. One block's own, such as `pad.gain`, are declared by that block of the graph."""
    given = {key: value for key, value in given.items() if value is not None}
    refuse_unknown("setting of a study:", [key for key in given if "." not in key], ALL.keys() - STREAM_ONLY)
    waveforms = parse_values(WAVEFORM, given["waveform"]) if "waveform" in given else [None]
    file = GraphFile(graph, waveforms[0])
    return {key: parse_values(file.parameter(key), text) for key, text in given.items()}


def on_one_scale(axes: dict[str, list[Any]]) -> dict[str, list[Any]]:
    """Subsets of a file's antennas can be compared only if they keep the whole array's scale."""
    for key, values in axes.items():
        is_selection = _own_name(key) == "select" and any("tx" in str(text) for text in values)
        if is_selection and len({str(parse_selection(text).get("tx")) for text in values}) > 1:
            return {key.removesuffix("select") + "whole_array": [True]} | axes
    return axes


def span_points(axes: dict[str, list[Any]]) -> list[dict[str, Any]]:
    count = math.prod(map(len, axes.values()))
    if count > MAX_POINTS:
        raise InputError(f"these values span {count:,} points, past the limit of {MAX_POINTS:,}")
    return [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]
