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


def relayed(text: str, speaker: str) -> str:
    """A message of the command `speaker`. Flags that the running one lacks are left out, or given with that name."""

    def reword(found: re.Match[str]) -> str:
        if found[0].startswith("`") or if_offered(found[0]):
            return found[0]
        return "" if found[0].startswith(" (") else f"`cqa {speaker} {found[0]}`"

    return re.sub(rf"`[^`]*`| \({FLAG.pattern}\)|{FLAG.pattern}", reword, text)
