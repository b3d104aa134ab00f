"""Figures and settings as text."""

import re
from typing import Any

from .loading import ClassName

MISSING = "–"
_PREFIXES = ((1e12, "T"), (1e9, "G"), (1e6, "M"), (1e3, "k"), (1, ""), (1e-3, "m"), (1e-6, "µ"), (1e-9, "n"))
# Control characters, those that break a line or turn its direction, and a file name's bytes that are no text.
UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: object) -> str:
    """One line for a terminal, which would obey the control characters in a file's name or a peer's message."""
    return UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], str(text))


def quantity(value: float, unit: str) -> str:
    """A value with an SI prefix, such as 10.88 W or 170 mW."""
    factor, prefix = next(((f, p) for f, p in _PREFIXES if abs(value) >= f), (1, ""))
    return f"{value / factor:.4g} {prefix}{unit}"


def number(value: float | None, form: str = ".2f") -> str:
    """A missing figure keeps its place in a list or a table. Elsewhere, leave it out."""
    return MISSING if value is None else format(value, form)


def plus_minus(width: float | None, form: str = ".2g") -> str:
    """What follows a figure: its interval, if that is known."""
    return "" if width is None else f" ± {width:{form}}"


def value_text(value: Any) -> str:
    """A setting as its flag would take it."""
    if isinstance(value, tuple):
        return ",".join(map(value_text, value))
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return "" if value is None else str(value).lower() if isinstance(value, bool) else str(value)


def short_text(value: Any, most: int = 24) -> str:
    """For a label. Classes keep their names whole, as those often differ only at the end."""
    return value_text(value)[: None if isinstance(value, ClassName) else most]


def distinct_labels(values: list[Any], most: int = 24) -> dict[Any, str]:
    """Short labels for the values of a setting, but whole ones where those would be alike, as for long file names."""
    short = {value: short_text(value, most) for value in values}
    return short if len(set(short.values())) == len(short) else {value: value_text(value) for value in values}


def describe_trials(counts: list[int]) -> str:
    """Those of a sweep's points, which differ where its files do."""
    return f"{' to '.join(map(str, sorted({min(counts), max(counts)})))} trials"


def describe_bits(bits: Any) -> str:
    """One resolution or a list of them, in words. None stands for no quantization."""
    if bits is None:
        return "unquantized"
    if not isinstance(bits, list):
        return "1 bit" if bits == 1 else f"{bits} bits"
    return " + ".join(f"{bits.count(b)} × {describe_bits(b)}" for b in sorted(set(bits)))


def describe_fallback(where: str) -> str:
    return f"MAAS had no real root {where}; the optimal allocation stood in"


def list_indices(indices: Any) -> str:
    return ", ".join(map(str, indices[:8])) + (f" and {len(indices) - 8} more" if len(indices) > 8 else "")
