"""Keeps what was parsed from text while a file is tried in many readings, and no longer."""

import contextlib
from collections.abc import Callable, Hashable, Iterator
from contextvars import ContextVar
from typing import Any, TypeVar

Parsed = TypeVar("Parsed")
_kept: ContextVar[dict[tuple, Any] | None] = ContextVar("parsed", default=None)


@contextlib.contextmanager
def parsing_once() -> Iterator[None]:
    token = _kept.set({})
    try:
        yield
    finally:
        _kept.reset(token)


def parsed(parse: Callable[..., Parsed], *arguments: Hashable) -> Parsed:
    """`parse(*arguments)`. Within `parsing_once`, callers share the result, and must not change it."""
    if (kept := _kept.get()) is None:
        return parse(*arguments)
    if (key := (parse, *arguments)) not in kept:
        kept[key] = parse(*arguments)
    return kept[key]
