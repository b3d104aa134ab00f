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
from ...blocks.parameters.kinds import Parameter, file_names
from ...common.errors import InputError, refuse_unknown
from ...common.loading import ClassName
from ...flowgraphs.graph_file import GraphFile, Source
from ...flowgraphs.recording import refuse_overwriting

MAX_POINTS = 100_000
# In these a comma already means something, so only a semicolon separates values.
_OWN_COMMAS = {"user_antennas", "variable", "axes", "select", "delays", "frequencies"}
_OWN_COMMAS |= {"azimuth_deg", "elevation_deg", "path_loss_db"}
_OWN_COLONS = {"select", "variable", "delays", "frequencies"}
_RANGE = re.compile(r"([^:]+):([^:]+)(?::([^:]+))?")
_OUTSIDE_BRACKETS = re.compile(r"[,;](?![^\[]*\])")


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


def _file_sets(words: list[str]) -> list[list[str]]:
    """Commas part the values. The files of one value, as for several users, are separate words or share brackets."""
    sets: list[list[str]] = [[]]
    for word in words:
        if os.path.exists(word):  # whatever its name holds
            sets[-1].append(word)
            continue
        for number, item in enumerate(map(str.strip, _OUTSIDE_BRACKETS.split(word))):
            sets += [[]] * (number > 0)
            is_group = item.startswith("[") and item.endswith("]") and not os.path.exists(item)
            sets[-1] = sets[-1] + [name.strip() for name in (item[1:-1].split(",") if is_group else [item]) if name]
    return sets


def _file_values(parameter: Parameter, words: list[str]) -> list[Any]:
    takes_several = parameter.kind.form == "paths"
    sets = [names for names in _file_sets(words) if names] or [[""]]
    return list(dict.fromkeys(parameter.parse(names if takes_several or names[1:] else names[0]) for names in sets))


def parse_values(parameter: Parameter, text: Any) -> list[Any]:
    """The values that a flag or a sequence lists. Brackets keep a per-antenna list together: `2,3,[1,1,4,4]`."""
    name, is_file = _own_name(parameter.name), parameter.kind.form in ("path", "paths")
    if is_file and isinstance(text, str):
        return _file_values(parameter, [text])
    if parameter.kind.form == "paths" and isinstance(text, list) and text and all(type(each) is str for each in text):
        return _file_values(parameter, text)
    if not isinstance(text, str):
        return _listed_values(parameter, text, may_be_one=is_file or name in _OWN_COMMAS)
    items = text.split(";") if name in _OWN_COMMAS else _OUTSIDE_BRACKETS.split(text)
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


def refuse_overwriting_any(axes: dict[str, list[Any]], **outputs: str | None) -> None:
    """A study's outputs may not be an input of any of its points."""
    files = [name for key in ("channel", "symbols") for names in axes.get(key, ()) for name in file_names(names)]
    refuse_overwriting({"channel": files}, **outputs)


def span_points(axes: dict[str, list[Any]]) -> list[dict[str, Any]]:
    count = math.prod(map(len, axes.values()))
    if count > MAX_POINTS:
        raise InputError(f"these values span {count:,} points, past the limit of {MAX_POINTS:,}")
    return [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]
