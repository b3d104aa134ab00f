"""Parameters, and the kinds of value they take. Every kind reads both typed values and command-line text."""

import itertools
import math
import numbers
import os
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Generic, Literal, Self, TypeVar, overload

from ...common import shell
from ...common.advice import if_offered
from ...common.errors import InputError, shown
from ...common.loading import ClassName
from ...common.text import value_text

_SEPARATOR = re.compile(r",(?!(?:[\d:, ]|end)*[})])")  # but not the comma of H{1,2}
_MOST_ITEMS = 2**20
Value = TypeVar("Value", covariant=True)


@dataclass(frozen=True)
class Kind(Generic[Value]):
    convert: Callable[[Any], Value]  # raises ValueError or TypeError for what it does not take
    wanted: str  # completes "must be …"
    form: str = "text"  # integer, real, choice, switch, path, paths or text: how a front end asks for it
    choices: tuple[str, ...] = ()
    accepts: Any = Any  # the type of a keyword of this kind
    is_open: bool = False  # a choice that also takes a user's class


@dataclass(frozen=True)
class Parameter(Generic[Value]):
    """One setting, declared once; keywords, flags, TOML keys and GNU Radio Companion fields come from it.

    As a class attribute of a block, it reads as that block's value.
    """

    name: str
    kind: Kind[Value]
    default: Value
    help: str
    unit: str = ""
    # Another host's version may lack it. So unless it is given, it is left out of what hosts compare and sweeps store.
    is_added: bool = False

    @property
    def flag(self) -> str:
        return "--" + self.name.replace("_", "-")

    def parse(self, value: Any) -> Value:
        if value is None:
            return self.default
        try:
            is_array = hasattr(value, "tolist") and not isinstance(value, type)
            return self.kind.convert(value.tolist() if is_array else value)
        except (TypeError, ValueError, OverflowError, RecursionError):
            raise InputError(f"{self.label} must be {self.kind.wanted}, got {shown(value)}") from None

    @property
    def label(self) -> str:
        """How a message names the setting. It has no flag where the command lacks it, or as a block's own."""
        return self.name if "." in self.name else self.name + if_offered(f" ({self.flag})")

    def describe(self) -> str:
        unit = f", in {self.unit}" if self.unit else ""
        choices = f": {', '.join(self.kind.choices)}" if self.kind.choices else ""
        default = "" if self.default is None else f" (default: {self.default})"
        return f"{self.name}: {self.help}{unit}{choices}{default}"

    def as_words(self, value: Any) -> list[str]:
        """The words of a command line that give this value."""
        if isinstance(value, bool):
            return [self.flag] * value
        if self.kind.form in ("path", "paths"):
            return [self.flag, *map(shell.file_word, file_names(value))]
        return shell.flag_words(self.flag, value_text(value))

    def with_default(self, default: Any) -> "Parameter[Any]":
        return replace(self, default=default)

    def added(self) -> Self:
        return replace(self, is_added=True)

    @overload
    def __get__(self, block: None, owner: type | None = None) -> Self: ...
    @overload
    def __get__(self, block: object, owner: type | None = None) -> Value: ...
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


def _items(value: Any) -> list[Any]:
    """Those of a list. Python would also loop over a table's keys and over bytes, and for ever over an endless one."""
    if isinstance(value, Mapping | bytes | bytearray):
        raise TypeError
    items = list(itertools.islice(value, _MOST_ITEMS + 1))
    _within(len(items), 1, _MOST_ITEMS)
    return items


def integer(low: int, high: int) -> Kind[int]:
    def convert(value: Any) -> int:
        exact = isinstance(value, numbers.Integral) or (isinstance(value, str) and value.strip().isdigit())
        if not _number(value).is_integer():  # 1e6 is a whole number too
            raise ValueError
        return _within(int(value) if exact else int(float(value)), low, high)

    return Kind(convert, f"a whole number from {low:,} to {high:,}", "integer", accepts=int)


def real(low: float, high: float) -> Kind[float]:
    def convert(value: Any) -> float:
        return _within(_number(value), low, high)

    return Kind(convert, f"a number from {low:g} to {high:g}", "real", accepts=float)


def choice(*names: str) -> Kind[str]:
    def convert(value: Any) -> str:
        text = str(value).strip()
        return text if text in names else names[[name.lower() for name in names].index(text.lower())]

    return Kind(convert, "one of " + ", ".join(names), "choice", names, Literal[names])


def choice_or_class(*names: str) -> Kind[str]:
    """One of `names`, or a user's class: itself, or as `module:Class`, which is looked for in the working folder."""
    shipped = choice(*names)

    def convert(value: Any) -> str:
        if isinstance(value, ClassName):
            return value
        if isinstance(value, type):
            return ClassName.of(value)
        return ClassName(value.strip(), [Path()]) if isinstance(value, str) and ":" in value else shipped.convert(value)

    return Kind(convert, f"{shipped.wanted}, or module:Class", "choice", names, shipped.accepts | str | type, True)


def choice_or_file(*names: str) -> Kind[str]:
    """One of `names`, or the name of a file."""

    def convert(value: Any) -> str:
        return word if (word := _text(value).strip().lower()) in names else _text(value)

    return Kind(convert, f"one of {', '.join(names)}, or a file name", "path", names, str | os.PathLike[str])


def one_or_many(item: Kind, wanted: str, words: dict[str, Any] | None = None) -> Kind[Any]:
    """One item, a list of them (a tuple once parsed), or one of a few `words`."""

    def convert(value: Any) -> Any:
        word = str(value).strip().lower()
        if words and word in words:
            return words[word]
        if isinstance(value, str):
            value = value.strip().strip("[]()").removesuffix(",").split(",") if "," in value else value
        if isinstance(value, str) or not isinstance(value, Iterable):
            return item.convert(value)
        return tuple(map(item.convert, _items(value)))

    accepts = item.accepts | Iterable[item.accepts]  # type: ignore[name-defined]
    for word, meaning in (words or {}).items():
        accepts |= Literal[word] if isinstance(meaning, str) else Literal[word] | type(meaning)
    return Kind(convert, wanted, accepts=accepts)


def sides(side: Kind, wanted: str, most: float = math.inf) -> Kind[str]:
    """One number, or two as in `8x4`, whose product is at `most` so much. It stays text, in one spelling."""

    def convert(value: Any) -> str:
        parts = re.split("[xX×]", value) if isinstance(value, str) else value
        found = [side.convert(part) for part in (_items(parts) if isinstance(parts, Iterable) else [parts])]
        _within(len(found), 1, 2)
        _within(math.prod(found), 0, most)
        return "x".join(f"{each:g}" for each in found)

    return Kind(convert, wanted, accepts=str | side.accepts)


def real_or(word: str, low: float, high: float) -> Kind[Any]:
    """A number, or one word such as `auto`."""
    number = real(low, high)

    def convert(value: Any) -> Any:
        return word if str(value).strip().lower() == word else number.convert(value)

    return Kind(convert, f"{number.wanted}, or {word}", accepts=float | Literal[word])


def _switch(value: Any) -> bool:
    return bool(["false", "true"].index(str(value).lower()))


def _text(value: Any) -> str:
    text = os.fspath(value)
    if not isinstance(text, str) or not text or b"\0" in os.fsencode(text):  # the system takes no such name
        raise ValueError
    return text


def _text_or_numbers(value: Any) -> str:
    is_text = isinstance(value, str | os.PathLike)
    return _text(value if is_text else ",".join(repr(_number(each)) for each in _items(value)))


def _paths(value: Any) -> tuple[str, ...]:
    return (_text(value),) if isinstance(value, str | os.PathLike) else tuple(map(_text, _items(value)))


def _path_or_paths(value: Any) -> str | tuple[str, ...]:
    paths = _paths(value)
    return paths if len(paths) > 1 else paths[0]


def file_names(value: str | Iterable[str] | None) -> tuple[str, ...]:
    """Those in the value of a setting that takes one file or several."""
    return (value,) if isinstance(value, str) else tuple(value or ())


def _words(value: Any) -> tuple[str, ...]:
    return _paths([str.strip(word) for word in (_SEPARATOR.split(value) if isinstance(value, str) else _items(value))])


def _correlation(value: Any) -> complex | float:
    if isinstance(value, bool):
        raise TypeError
    number = complex(value.replace(" ", "").replace("i", "j")) if isinstance(value, str) else complex(value)
    _within(abs(number), 0, 1)
    return number if number.imag else number.real


_PATH = str | os.PathLike[str]

SWITCH = Kind(_switch, "true or false", "switch", accepts=bool)
TEXT = Kind(_text, "text", accepts=str)
TEXT_OR_NUMBERS = Kind(_text_or_numbers, "a name, or a list of numbers", accepts=str | Iterable[float])
WORDS = Kind(_words, "names separated by commas", accepts=str | Iterable[str])
PATH = Kind(_text, "a file name", "path", accepts=_PATH)
PATHS = Kind(_paths, "one or more file names", "paths", accepts=_PATH | Iterable[_PATH])
PATH_OR_PATHS = Kind(_path_or_paths, PATHS.wanted, "paths", accepts=PATHS.accepts)  # a lone name stays text
UNIT_DISC = Kind(
    _correlation, "a real or complex number of magnitude at most 1, such as 0.9 or 0.6+0.3j", accepts=complex
)
