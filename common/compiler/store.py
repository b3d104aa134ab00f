"""Compiled kernels on disk, one to a file.

Numba's own cache has an index of numbered files, and two processes that write at once can take the same number for
different code. Here a file's name says all that is in it, and it appears whole or not at all.
"""

import contextlib
import glob
import logging
import zlib
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from numba.core.caching import IndexDataCacheFile, NullCache
from numba.core.compiler import CompileResult

from .folders import folders_for

CAN_LOCK = find_spec("fcntl") is not None  # Windows lacks it
_log = logging.getLogger("gr_cqa.compiler")
_said: set[str] = set()


def _say_once(topic: str, text: str) -> None:
    if topic not in _said:
        _said.add(topic)
        _log.warning(text)


def _checksum(data: bytes) -> bytes:
    return zlib.crc32(data).to_bytes(4, "little")


class _CheckedFiles(IndexDataCacheFile):
    """Numba's reader and writer, with a checksum after the data: damaged machine code would crash the process."""

    def __init__(self, folder: Path) -> None:
        super().__init__(str(folder), "", None)

    def _dump(self, content: object) -> bytes:
        data = super()._dump(content)
        return data + _checksum(data)


@contextlib.contextmanager
def claim(path: Path | None) -> Iterator[bool]:
    """Lock a file, and tell whether that was granted. Where files cannot be locked, it always is."""
    with contextlib.ExitStack() as stack:
        is_granted = True
        try:
            if path and CAN_LOCK:
                import fcntl

                file = stack.enter_context(path.open("ab"))
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                stack.callback(fcntl.flock, file, fcntl.LOCK_UN)  # closing would leave it to a forked child
        except OSError as error:
            is_granted = not isinstance(error, BlockingIOError)
        yield is_granted


class Entry(NullCache):
    """One kernel's file. It takes the place of the cache in numba's dispatcher."""

    def __init__(self, source: Path, name: str) -> None:
        self.name, self._file, self._folders = name, f"{name}.nbc", folders_for(source)
        self.folder = self._folders.writable
        self.lock = self.folder / f"{name}.lock" if self.folder else None

    def _intact_copy(self) -> Path | None:
        for folder in self._folders.readable:
            with contextlib.suppress(OSError):
                data = (folder / self._file).read_bytes()
                if len(data) > 4 and data[-4:] == _checksum(data[:-4]):
                    return folder
                _say_once("damage", f"a compiled kernel in {folder} is damaged, and is compiled again")
        return None

    def exists(self) -> bool:
        return self._intact_copy() is not None

    def announce(self) -> None:
        """Say so if the kernel will not be kept in a usual place."""
        if self._folders.notice:
            _say_once("place", self._folders.notice)

    def load_overload(self, signature: object, context: Any) -> CompileResult | None:
        context.refresh()
        if folder := self._intact_copy():
            with contextlib.suppress(OSError):  # removed just now
                return CompileResult._rebuild(context, *_CheckedFiles(folder)._load_data(self._file))
        return None

    def save_overload(self, signature: object, result: Any) -> None:
        if not self.folder or result.library.has_dynamic_globals:  # those are addresses in this process
            return
        try:
            self._remove_earlier_versions(self.folder)
            self.folder.mkdir(0o755, exist_ok=True)
            _CheckedFiles(self.folder)._save_data(self._file, result._reduce())
            with contextlib.suppress(OSError):  # whatever the umask, or the next start would not trust it
                (path := self.folder / self._file).chmod(path.stat().st_mode & 0o755)
        except OSError as error:
            _say_once(
                "saving",
                f"cannot keep compiled kernels in {self.folder}: {error.strerror or error}, so the next start compiles "
                "again; make room there, or set NUMBA_CACHE_DIR to a folder of your own",
            )

    def _remove_earlier_versions(self, folder: Path) -> None:
        for path in folder.glob(glob.escape(self.name.rpartition("-")[0]) + "-*"):
            if not path.name.startswith(self.name):
                with contextlib.suppress(OSError):
                    path.unlink()
