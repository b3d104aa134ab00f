"""Writes samples with no header, as radios' file players take them: in one file, or in one for each antenna."""

import os
import re
from pathlib import Path

import numpy as np

from ....common.errors import InputError
from ...parameters import PER_ANTENNA, SAVE_FORMAT
from ..formats.pending import PendingFile, check_destination, commit_together

_SUFFIXES = {
    "fc32": (".fc32", ".cf32", ".c64", ".cfile"),
    "sc16": (".sc16", ".cs16", ".ci16"),
    "sc8": (".sc8", ".cs8"),
}
_NO_TYPE = (".dat", ".bin", ".raw", ".iq")
RAW_FORMATS = tuple(_SUFFIXES)


def raw_format(path: str, save_format: str | None) -> str | None:
    """The type that a file's name and the stated format give; None for a name that is no raw file's."""
    suffix = Path(path).suffix.lower()
    named = next((name for name, suffixes in _SUFFIXES.items() if suffix in suffixes), None)
    stated = "fc32" if save_format == "cf32_le" else save_format
    if not (named or suffix in _NO_TYPE):
        return None
    if not (found := stated or named):
        raise InputError(f"{path} does not name its type; end it in .fc32 or .sc16, or give {SAVE_FORMAT.label}")
    if found not in RAW_FORMATS:
        raise InputError(
            f"{SAVE_FORMAT.label} {found} is for the DACs' codes in a .sigmf-meta file, which no radio plays; "
            f"{path} takes {named or ', '.join(RAW_FORMATS)}"
        )
    if named and found != named:
        raise InputError(f"{path} is named as {named}, but {SAVE_FORMAT.label} is {save_format}")
    return found


def antenna_paths(path: str, antennas: int) -> list[str]:
    """tx.sc16 gives tx_00.sc16 to tx_15.sc16. All numbers have one width, so the names sort in the antennas' order."""
    stem, suffix = os.path.splitext(path)
    return [f"{stem}_{antenna:0{len(str(antennas - 1))}}{suffix}" for antenna in range(antennas)]


def is_antenna_path(other: str, path: str) -> bool:
    """Whether `other` is among the `antenna_paths` for any number of antennas."""
    (folder, name), (own_folder, own_name) = os.path.split(other), os.path.split(path)
    stem, suffix = map(re.escape, os.path.splitext(own_name))
    return bool(re.fullmatch(rf"{stem}_\d+{suffix}", name)) and os.path.realpath(folder) == os.path.realpath(own_folder)


def check_antenna_paths(path: str, antennas: int) -> None:
    """Files that are left from more antennas, or from fewer, would be played and read along with the new ones."""
    paths, folder = antenna_paths(path, antennas), os.path.dirname(path)
    for each in paths:
        check_destination(each)
    others = set(os.listdir(folder or ".")) - set(map(os.path.basename, paths))
    if stale := sorted(each for name in others if is_antenna_path(each := os.path.join(folder, name), path)):
        found = stale[0] if len(stale) == 1 else f"{stale[0]} to {stale[-1]}"
        raise InputError(
            f"{PER_ANTENNA.label} would write {paths[0]} to {paths[-1]}, and {found} would pass for further antennas; "
            "remove what is left from the earlier run, or choose another name"
        )


class RawWriter:
    """The files share the antennas out evenly. Only one is open at a time, so append many samples at once."""

    def __init__(self, paths: list[str]) -> None:
        self._files: list[PendingFile] = []
        try:
            for path in paths:
                self._files.append(PendingFile(path))
                self._files[-1].close()
        except BaseException:
            self.discard()
            raise

    def append(self, items: np.ndarray) -> None:
        if not len(items):
            return
        for file, part in zip(self._files, np.split(items, len(self._files), axis=1), strict=True):
            file.write(np.ascontiguousarray(part, part.dtype.newbyteorder("<")).reshape(-1).view(np.uint8))
            file.close()

    def commit(self) -> None:
        commit_together(self._files)

    def discard(self) -> None:
        for file in self._files:
            file.discard()
