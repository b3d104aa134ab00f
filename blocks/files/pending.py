"""Writes a file under a temporary name, so that a failure never harms what is already there."""

import contextlib
import os
import secrets
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ...common.errors import InputError


def check_destination(path: str | Path) -> None:
    """Refuse, before any work is done, a place that cannot be written."""
    target = Path(os.path.realpath(path))
    if not target.parent.is_dir():
        raise InputError(f"cannot write {path}: the folder {target.parent} does not exist")
    if target.exists() and not target.is_file():
        raise InputError(f"cannot write {path}: it exists and is not a regular file")
    if not os.access(target.parent, os.W_OK) or (target.exists() and not os.access(target, os.W_OK)):
        raise InputError(f"cannot write {path}: permission denied")


class PendingFile:
    def __init__(self, path: str | Path) -> None:
        check_destination(path)
        self._path = Path(os.path.realpath(path))
        self._temporary = self._path.with_name(f".{self._path.name[:200]}.{secrets.token_hex(4)}.part")
        with self._naming_errors():
            self._file = open(self._temporary, "xb")  # noqa: SIM115  (closed by commit or discard)

    @contextlib.contextmanager
    def _naming_errors(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise OSError(error.errno, f"cannot write {self._path}: {error.strerror}") from None

    def write(self, data: Any, offset: int | None = None) -> None:
        with self._naming_errors():
            if offset is not None:
                self._file.seek(offset)
            self._file.write(data)

    def close(self) -> None:
        """Flush; a full disk shows here at the latest."""
        with self._naming_errors():
            self._file.close()

    def commit(self) -> None:
        self.close()
        with self._naming_errors():
            os.replace(self._temporary, self._path)

    def discard(self) -> None:
        with contextlib.suppress(OSError):
            self._file.close()
        self._temporary.unlink(missing_ok=True)


def replace_file(path: str | Path, data: bytes) -> None:
    """Write a whole file, or leave the old one."""
    file = PendingFile(path)
    try:
        file.write(data)
        file.commit()
    finally:
        file.discard()
