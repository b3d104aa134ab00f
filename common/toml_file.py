"""Reads text and TOML files as editors and spreadsheets save them."""

import codecs
import tomllib
from pathlib import Path
from typing import Any

from .errors import InputError

_MAX_TOML_BYTES = 2**20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def text_encoding(head: bytes) -> str:
    """The encoding that a file's first bytes show: by its byte-order mark, or by UTF-16's zero bytes."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[0:200:2], head[1:200:2]
    if len(odd) > 1 and 0 not in even and odd.count(0) > 0.8 * len(odd):
        return "utf-16-le"
    if len(odd) > 1 and 0 not in odd and even.count(0) > 0.8 * len(even):
        return "utf-16-be"
    return "utf-8-sig"


def read_text(path: str | Path, limit: int) -> str:
    """A file's text with plain line ends. Bytes of some other code page become U+FFFD, never a guess."""
    try:
        with open(path, "rb") as file:
            data = file.read(limit + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if len(data) > limit:
        raise InputError(f"{path} is larger than the limit of {limit // 2**20} MiB for such a text file")
    text = data.decode(text_encoding(data), errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def read_toml(path: str | Path, newest_version: int) -> dict[str, Any]:
    """A TOML file's table, less its `version`, which may be absent and must not be newer than we know."""
    text = read_text(path, _MAX_TOML_BYTES)
    if not text.strip():
        raise InputError(f"{path} is empty")
    try:
        table = tomllib.loads(text)
        values = repr(table)
    except (ValueError, RecursionError) as error:  # a number with too many digits is a plain ValueError
        raise InputError(f"{path} is not valid TOML: {error}") from None
    if "\ufffd" in values:
        raise InputError(f"{path} has a value that is not UTF-8; save the file as UTF-8")
    version = table.pop("version", 1)
    if type(version) is not int:
        raise InputError(f"{path}: version must be a whole number without quotes, as in version = 1; got {version!r}")
    if not 1 <= version <= newest_version:
        raise InputError(f"{path} has format version {version!r}; this release reads up to {newest_version}")
    return table
