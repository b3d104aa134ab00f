"""Parameters, and the kinds of value they take. Every kind reads both typed values and command-line text."""

import math
import numbers
import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

from ...common.errors import InputError


@dataclass(frozen=True)
class Kind:
    convert: Callable[[Any], Any]  # raises ValueError or TypeError for what it does not take
    wanted: str  # completes "must be …"
    form: str = "text"  # integer, real, choice, switch, path, paths or text: how a front end asks for it
    choices: tuple[str, ...] = ()


@dataclass(frozen=True)
class Parameter:
    """One setting, declared once; flags, TOML keys and GNU Radio Companion fields come from it.

    As a class attribute of a block, it reads as that block's value.
    """

    name: str
    kind: Kind
    default: Any
    help: str
    unit: str = ""

    @property
    def flag(self) -> str:
        return "--" + self.name.replace("_", "-")

    def parse(self, value: Any) -> Any:
        if value is None:
            return self.default
        try:
            return self.kind.convert(value.tolist() if hasattr(value, "tolist") else value)
        except (TypeError, ValueError, OverflowError):
            found = repr(value) if len(repr(value)) < 80 else repr(value)[:77] + "..."
            raise InputError(f"{self.name} ({self.flag}) must be {self.kind.wanted}, got {found}") from None

    def with_default(self, default: Any) -> "Parameter":
        return replace(self, default=default)

    def __get__(self, block: Any, owner: type | None = None) -> Any:
        return self if block is None else block.values.get(self.name, self.default)


def _within(number: Any, low: float, high: float) -> Any:
    if not low <= number <= high:
        raise ValueError
    return number


def _number(value: Any) -> float:
    if isinstance(value, bool):
        raise TypeError
    return float(value)


def integer(low: int, high: int) -> Kind:
    def convert(value: Any) -> int:
        exact = isinstance(value, numbers.Integral) or (isinstance(value, str) and value.strip().isdigit())
        if not _number(value).is_integer():  # 1e6 is a whole number too
            raise ValueError
        return _within(int(value) if exact else int(float(value)), low, high)

    return Kind(convert, f"a whole number from {low:,} to {high:,}", "integer")


def real(low: float, high: float) -> Kind:
    return Kind(lambda value: _within(_number(value), low, high), f"a number from {low:g} to {high:g}", "real")


def choice(*names: str) -> Kind:
    def convert(value: Any) -> str:
        return names[names.index(str(value).strip().lower())]

    return Kind(convert, "one of " + ", ".join(names), "choice", names)


def one_or_many(item: Kind, wanted: str, words: dict[str, Any] | None = None) -> Kind:
    """One item, a list of them (a tuple once parsed), or one of a few `words`."""

    def convert(value: Any) -> Any:
        word = str(value).strip().lower()
        if words and word in words:
            return words[word]
        if isinstance(value, str):
            value = value.strip().strip("[]()").removesuffix(",").split(",") if "," in value else value
        if isinstance(value, str) or not isinstance(value, Iterable):
            return item.convert(value)
        items = tuple(item.convert(entry) for entry in value)
        _within(len(items), 1, math.inf)
        return items

    return Kind(convert, wanted)


def _switch(value: Any) -> bool:
    return bool(["false", "true"].index(str(value).lower()))


def _text(value: Any) -> str:
    text = os.fspath(value)
    _within(len(text), 1, math.inf)
    return text


def _paths(value: Any) -> tuple[str, ...]:
    paths = (_text(value),) if isinstance(value, str | os.PathLike) else tuple(map(_text, value))
    _within(len(paths), 1, math.inf)
    return paths


def _words(value: Any) -> tuple[str, ...]:
    return _paths([word.strip() for word in (value.split(",") if isinstance(value, str) else value)])


def _correlation(value: Any) -> complex | float:
    number = complex(value.replace(" ", "").replace("i", "j")) if isinstance(value, str) else complex(value)
    _within(abs(number), 0, 1)
    return number if number.imag else number.real


SWITCH = Kind(_switch, "true or false", "switch")
TEXT = Kind(_text, "text")
WORDS = Kind(_words, "names separated by commas")
PATH = Kind(_text, "a file name", "path")
PATHS = Kind(_paths, "one or more file names", "paths")
UNIT_DISC = Kind(_correlation, "a real or complex number of magnitude at most 1, such as 0.9 or 0.6+0.3j")
