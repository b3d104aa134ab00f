"""Writes a file under a temporary name, so that a failure never harms what is already there."""

import contextlib
import errno
import os
import secrets
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, BinaryIO

from ....common.errors import InputError


def check_destination(path: str | Path) -> None:
    """Refuse, before any work is done, a place that cannot be written."""
    target = Path(os.path.realpath(path))
    if not os.path.isdir(target.parent):
        raise InputError(f"cannot write {path}: the folder {target.parent} does not exist")
    try:
        exists = target.exists()
    except OSError as error:  # such as a name that is too long
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    if exists and not target.is_file():
        raise InputError(f"cannot write {path}: it exists and is not a regular file")
    if not os.access(target.parent, os.W_OK) or (exists and not os.access(target, os.W_OK)):
        raise InputError(f"cannot write {path}: permission denied")


@contextlib.contextmanager
def naming_errors(path: str | Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, f"cannot write {path}: {error.strerror}") from None


class PendingFile:
    """Takes its name at `commit`. Writing may go on after that, in place, and `discard` then undoes only the rest."""

    def __init__(self, path: str | Path) -> None:
        check_destination(path)
        self._path = Path(os.path.realpath(path))
        self._temporary = self._path.with_name(f".{self._path.name[:50]}.{secrets.token_hex(4)}.part")
        self.is_committed = False  # it has its name
        self.has_changed = True  # since the last commit
        self._size = self._kept_size = 0
        with naming_errors(self._path):
            self._file: BinaryIO = open(self._temporary, "xb")  # noqa: SIM115  (closed by commit or discard)
            self._inode = os.fstat(self._file.fileno()).st_ino

    def reopen(self) -> None:
        """Get ready to write again, unless the name has come to mean another file."""
        if self._file.closed:
            with naming_errors(self._path):
                path = self._path if self.is_committed else self._temporary
                found = os.stat(path)
                if (found.st_ino, found.st_size) != (self._inode, self._size):
                    raise OSError(errno.ESTALE, "something else has changed it since we last wrote to it")
                self._file = open(path, "r+b")  # noqa: SIM115
                self._file.seek(self._size)
            self.has_changed = True

    def write(self, data: Any, offset: int | None = None) -> None:
        """Append, or overwrite bytes that were written before."""
        self.reopen()
        with naming_errors(self._path):
            if offset is None:
                self._size += self._file.write(data)
            else:
                self._file.seek(offset)
                self._file.write(data)
                self._file.seek(self._size)
            if self.is_committed:
                self._file.flush()  # so that a killed process leaves whole samples

    def close(self) -> None:
        """Flush; a full disk shows here at the latest."""
        with naming_errors(self._path):
            self._file.close()

    def commit(self) -> None:
        self.close()
        if not self.is_committed:
            with naming_errors(self._path):
                os.replace(self._temporary, self._path)
        self.is_committed, self.has_changed, self._kept_size = True, False, self._size

    @contextlib.contextmanager
    def undoing_on_failure(self) -> Iterator[None]:
        """Around the first commit: a failure in here gives the name back to the file that had it, or to none."""
        check_destination(self._path)
        earlier = self._temporary.with_suffix(".earlier")
        try:
            if self._path.exists():
                with naming_errors(self._path):
                    try:
                        os.link(self._path, earlier)
                    except OSError:  # not every file system has links
                        os.rename(self._path, earlier)
            yield
        except BaseException:
            with contextlib.suppress(OSError):  # the earlier file then stays, under its hidden name
                if earlier.exists():
                    os.replace(earlier, self._path)
                elif self.is_committed:
                    self._path.unlink()
                earlier.unlink(missing_ok=True)
            raise
        earlier.unlink(missing_ok=True)

    def discard(self) -> None:
        with contextlib.suppress(OSError):
            self._file.close()
        self._temporary.unlink(missing_ok=True)
        if self.is_committed and self.has_changed:
            with contextlib.suppress(OSError):
                if os.stat(self._path).st_ino == self._inode:
                    os.truncate(self._path, self._kept_size)
                    self.has_changed = False


def commit_together(files: Sequence[PendingFile]) -> None:
    """All files take their names, or none does."""
    for file in files:
        file.close()  # a full disk must show before any takes its name
    are_new = not any(file.is_committed for file in files)
    with contextlib.ExitStack() as stack:
        for file in files if are_new else ():
            stack.enter_context(file.undoing_on_failure())
        for file in files:
            file.commit()


def append_whole(path: str | Path, data: bytes) -> None:
    """Add to the end of a file, or leave it as it was."""
    with naming_errors(path):
        size = os.path.getsize(path)
        try:
            with open(path, "ab") as file:
                file.write(data)
        except BaseException:
            os.truncate(path, size)
            raise


def replace_file(path: str | Path, data: bytes) -> None:
    """Write a whole file, or leave the old one."""
    file = PendingFile(path)
    try:
        file.write(data)
        file.commit()
    finally:
        file.discard()
