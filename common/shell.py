"""Quotes words for the user's shell, so that a printed command can be pasted."""

import os
import re
import shlex
import sys
from collections.abc import Iterable

from .text import UNPRINTABLE, printable


def _with_escapes(word: str) -> str:
    """In $'…', a byte can be written as its octal number."""
    text = word.replace("\\", "\\\\").replace("'", "\\'")
    return "$'" + UNPRINTABLE.sub(lambda found: "".join(f"\\{byte:03o}" for byte in os.fsencode(found[0])), text) + "'"


def quote(word: str) -> str:
    """Windows' cmd knows only double quotes, and needs none for a backslash."""
    if sys.platform != "win32":
        return _with_escapes(word) if UNPRINTABLE.search(word) else shlex.quote(word)
    if re.fullmatch(r"[\w+=:./\\-]+", word):
        return word
    # Backslashes count double before a quote, the closing one too.
    return '"' + re.sub(r'(\\+)(?="|\Z)', r"\1\1", printable(word)).replace('"', '""') + '"'


def join(words: Iterable[str]) -> str:
    return " ".join(map(quote, words))


def file_word(path: str) -> str:
    """A name that begins with a dash would be taken for a flag."""
    return f"./{path}" if path.startswith("-") else path


def flag_words(flag: str, value: str) -> list[str]:
    """An = ties such a value to its flag. `cqa` itself does that for a negative number."""
    return [f"{flag}={value}"] if re.match(r"-(?![\d.])", value) else [flag, value]


def option(flag: str, value: str) -> str:
    return join(flag_words(flag, value))
