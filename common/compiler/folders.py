"""Where compiled kernels are kept. Whoever can write there can run code as this user."""

import contextlib
import hashlib
import os
import stat
import tempfile
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import NamedTuple

from numba import config


class Folders(NamedTuple):
    readable: list[Path]  # a read-only install may have come with its kernels compiled
    writable: Path | None
    notice: str | None  # what to tell the user, once a kernel has to be compiled


def _is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(0o775, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


def _has_trusted_owner(found: os.stat_result) -> bool:
    return found.st_uid in (os.geteuid(), 0, os.stat("/").st_uid)  # in a container, root may look like nobody


def _others_can_write(found: os.stat_result) -> bool:
    is_own_group = found.st_gid == os.getegid() == os.geteuid()
    return bool(found.st_mode & (stat.S_IWOTH if is_own_group else stat.S_IWOTH | stat.S_IWGRP))


def _keeps_its_entries(folder: Path) -> bool:
    """Whether no other user can swap what we put into this folder."""
    found = folder.stat()
    return _has_trusted_owner(found) and (not _others_can_write(found) or bool(found.st_mode & stat.S_ISVTX))


def _open_part(folder: Path) -> Path | None:
    """Make or find the folder. Returns it, a folder above it or a kernel in it, if another user could change that."""
    if not hasattr(os, "geteuid"):  # Windows' permissions do not show in a file's mode
        return None
    with contextlib.suppress(OSError):  # then it is not writable, which the user is told
        folder.parent.mkdir(0o755, parents=True, exist_ok=True)
    if above := next((each for each in folder.parents if each.exists() and not _keeps_its_entries(each)), None):
        return above
    folder.mkdir(0o755, exist_ok=True)
    for path in (folder, *folder.glob("*.nbc")):
        with contextlib.suppress(FileNotFoundError):  # another process has just removed it
            if path.is_symlink() or not _has_trusted_owner(found := path.lstat()) or _others_can_write(found):
                return path
    return None


def _is_more_open(folder: Path, source: Path) -> bool:
    """Whoever can change the source needs no kernel to run code as this user, so only a difference counts."""
    with contextlib.suppress(OSError):
        return bool(folder.stat().st_mode & ~source.stat().st_mode & stat.S_IWOTH)
    return False


def _private_folder(parent: Path, name: str) -> Path | None:
    """Make or find a folder that only this user can enter or replace."""
    with contextlib.suppress(OSError):
        parent.mkdir(0o700, parents=True, exist_ok=True)
        folder = parent.resolve() / name
        if not hasattr(os, "geteuid"):  # on Windows, both the home and the temporary folder are the user's own
            return folder
        if all(map(_keeps_its_entries, folder.parents)):
            folder.mkdir(0o700, exist_ok=True)
            found = folder.lstat()
            if stat.S_ISDIR(found.st_mode) and found.st_uid == os.geteuid() and not found.st_mode & 0o077:
                return folder
    return None


def _candidates(source: Path, flaws: list[str]) -> Iterator[Path]:
    """Each folder to try. The next is asked for if one is not writable. The user is told the first of the `flaws`."""
    own = f"{source.name}_{hashlib.sha256(os.fsencode(source)).hexdigest()[:16]}"
    if chosen := config.CACHE_DIR:  # type: ignore[attr-defined]
        with contextlib.suppress(OSError):
            if part := _open_part(chosen_folder := Path(os.path.realpath(chosen)) / own):
                flaws.append(f"NUMBA_CACHE_DIR, {chosen}, is not used, as other users can change {part}")
            else:
                yield chosen_folder
        flaws.append(f"cannot write to NUMBA_CACHE_DIR, {chosen}")
    if _is_more_open(installed := source / "__pycache__", source):
        flaws.append(f"{installed} is not used, as anyone can write there")
    else:
        yield installed
    home = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    if home.is_absolute() and (folder := _private_folder(home, "gr-cqa")):
        yield folder / own
    flaws.append("cannot write to the install or the home folder")
    with contextlib.suppress(FileNotFoundError):  # no temporary folder is writable
        name = f"gr-cqa-{os.geteuid()}" if hasattr(os, "geteuid") else "gr-cqa"
        if folder := _private_folder(Path(tempfile.gettempdir()), name):
            yield folder / own


@cache
def folders_for(source: Path) -> Folders:
    """The cache of the kernels whose source files lie in this folder."""
    advice = "; set NUMBA_CACHE_DIR to a writable folder of your own"
    readable, flaws = list[Path](), list[str]()
    for folder in _candidates(source, flaws):
        readable.append(folder)
        if _is_writable(folder):
            place = folder if folder.name == "__pycache__" else folder.parent
            notice = f"{flaws[0]}, so compiled kernels are kept in {place}{advice}" if flaws else None
            return Folders(readable, folder, notice)
    notice = f"{flaws[0]}, and there is no private folder, so every start compiles the kernels{advice}"
    return Folders(readable, None, notice)
