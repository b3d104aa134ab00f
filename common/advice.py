"""Advice names only the flags of the command that gives it. Most messages serve several commands, and Python too."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

FLAG = re.compile(r"(?<![\w-])--[a-z][a-z0-9]*(?:-[a-z0-9]+)*")
SETTINGS_FLAGS: set[str] = set()  # outside a command these count, as each stands for the keyword of its name
_of_commands: list[frozenset[str]] = []


@contextmanager
def offering(flags: Iterable[str]) -> Iterator[None]:
    """While a command with these flags runs, in any of its threads."""
    _of_commands.append(own := frozenset(flags))
    try:
        yield
    finally:
        _of_commands.remove(own)


def if_offered(advice: str, otherwise: str = "") -> str:
    """The advice, if the user can give every flag in it."""
    return advice if set(FLAG.findall(advice)) <= (_of_commands[-1] if _of_commands else SETTINGS_FLAGS) else otherwise
