"""Rounding of whole numbers, without a detour through floats. These also take integer arrays."""

from typing import Any, TypeVar

Whole = TypeVar("Whole", int, Any)


def divide_up(amount: Whole, size: int) -> Whole:
    """How many parts of `size` it takes to hold `amount`."""
    return (amount + size - 1) // size


def round_up(amount: Whole, multiple: int) -> Whole:
    return divide_up(amount, multiple) * multiple


def equal_part(total: int, longest: int) -> int:
    """The length of the fewest parts of `total` that are about equal and no longer than `longest`."""
    return divide_up(total, divide_up(total, longest))
