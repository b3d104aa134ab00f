"""Settings that take several values, and the points that they span."""

import itertools
import math
import os
import re
from decimal import Decimal
from typing import Any

from ..blocks.parameters import ALL
from ..common.errors import InputError

MAX_POINTS = 100_000
# In these a comma already means something, so only a semicolon separates values.
_OWN_COMMAS = {"user_antennas", "variable", "axes", "select"}
_RANGE = re.compile(r"([^:]+):([^:]+)(?::([^:]+))?")


def _expand(name: str, text: str) -> list[str]:
    """`start:stop[:step]` as values, with the stop included; decimal arithmetic keeps 0.1 steps exact."""
    match = _RANGE.fullmatch(text)
    if not match or name in ("select", "profile"):
        return [text]
    try:
        start, stop, step = (Decimal(part) for part in match.groups("1"))
        count = math.floor((stop - start) / step) + 1
    except (ArithmeticError, ValueError):
        count = 0
    if not 1 <= count <= MAX_POINTS:
        raise InputError(f"{ALL[name].flag} {text} is not a range start:stop:step of 1 to {MAX_POINTS:,} values")
    return [str(start + i * step) for i in range(count)]


def parse_values(name: str, text: Any) -> list[Any]:
    """The values that a flag lists. Brackets keep a per-antenna list together: `2,3,[1,1,4,4]`."""
    if not isinstance(text, str) or (ALL[name].kind.form == "path" and (name != "profile" or os.path.exists(text))):
        return [ALL[name].parse(text)]
    items = text.split(";") if name in _OWN_COMMAS else re.split(r"[,;](?![^\[]*\])", text)
    return list(dict.fromkeys(ALL[name].parse(value) for item in items for value in _expand(name, item.strip())))


def span_points(axes: dict[str, list[Any]]) -> list[dict[str, Any]]:
    count = math.prod(map(len, axes.values()))
    if count > MAX_POINTS:
        raise InputError(f"these values span {count:,} points, past the limit of {MAX_POINTS:,}")
    return [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]


def value_text(value: Any) -> str:
    """A setting as its flag would take it."""
    if isinstance(value, tuple):
        return ",".join(map(value_text, value))
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return "" if value is None else str(value).lower() if isinstance(value, bool) else str(value)
