"""Figures as text."""

_PREFIXES = ((1e12, "T"), (1e9, "G"), (1e6, "M"), (1e3, "k"), (1, ""), (1e-3, "m"), (1e-6, "µ"), (1e-9, "n"))


def quantity(value: float, unit: str) -> str:
    """A value with an SI prefix, such as 10.88 W or 170 mW."""
    factor, prefix = next(((f, p) for f, p in _PREFIXES if abs(value) >= f), (1, ""))
    return f"{value / factor:.4g} {prefix}{unit}"


def number(value: float | None, form: str = ".2f") -> str:
    return "n/a" if value is None else format(value, form)
