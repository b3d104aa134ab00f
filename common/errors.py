"""The error that every layer raises for bad input."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """A setting, file or array that cannot be used. The message names the cause."""


class WireError(ValueError):
    """Bytes that are not a valid message."""


@contextmanager
def errors_about(subject: object) -> Iterator[None]:
    """Put the subject, such as a file or a block, in front of any InputError's message."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{subject}: {error}") from None


def shown(value: object) -> str:
    """Any value, short enough for a message."""
    try:
        text = repr(value)
    except (ValueError, RecursionError):  # too many digits, or nested too deep
        return f"a huge {type(value).__name__}"
    return text if len(text) < 80 else text[:77] + "..."


def unknown_name(what: str, name: str, known: Iterable[str]) -> InputError:
    """The error for a name that is not known, with the nearest one or else all of them."""
    known = sorted(known)
    near = difflib.get_close_matches(name, known, 1)
    hint = f"did you mean {near[0]!r}?" if near else f"known: {', '.join(known) or 'none'}"
    return InputError(f"unknown {what} {name!r}; {hint}")


def refuse_unknown(what: str, names: Iterable[str], known: Iterable[str]) -> None:
    known = set(known)
    for name in names:
        if name not in known:
            raise unknown_name(what, name, known)
