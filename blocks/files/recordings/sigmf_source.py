"""Finds a SigMF recording's bytes, in a pair of files or in an archive, and checks their hash."""

import hashlib
import os
import posixpath
import tarfile
from collections.abc import Callable
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from ....common.errors import InputError
from ..formats.stored import reading

_COMPRESSED = (".sigmf.gz", ".sigmf.xz", ".sigmf.bz2", ".sigmf.zip")
_BLOCK_BYTES = 2**20
# A smaller file is hashed again each time: that is cheap, and it may change twice within one tick of the file clock.
_REMEMBER_FROM_BYTES = 2**23


class Dataset(NamedTuple):
    """A stretch of a file."""

    path: Path
    offset: int
    size: int


class SigmfSource(NamedTuple):
    path: Path  # of the metadata or the archive
    metadata: bytes
    dataset: Callable[[str | None], Dataset]  # takes `core:dataset`


def is_archive(path: str | Path) -> bool:
    return str(path).endswith((".sigmf", *_COMPRESSED))


def find_source(path: str | Path) -> SigmfSource:
    if is_archive(path):
        return _in_archive(Path(path))
    meta = Path(path).with_suffix(".sigmf-meta")

    def dataset(name: str | None) -> Dataset:
        data = meta.with_name(name) if name else meta.with_suffix(".sigmf-data")
        return Dataset(data, 0, data.stat().st_size)

    return SigmfSource(meta, meta.read_bytes(), dataset)


def _in_archive(path: Path) -> SigmfSource:
    """An archive is a plain tar file, so its members can be read where they lie."""
    if path.name.endswith(_COMPRESSED):
        raise InputError(f"{path} is compressed; unpack it to a .sigmf archive or a .sigmf-meta file")
    with reading(path), tarfile.open(path, "r:") as archive, open(path, "rb") as file:
        members = {
            posixpath.normpath(each.name): Dataset(path, each.offset_data, each.size)
            for each in archive
            if each.isfile() and not each.issparse()
        }
        # The tar of macOS adds a "._" twin of each file.
        metas = [name for name in members if name.endswith(".sigmf-meta") and not Path(name).name.startswith("._")]
        if not metas:
            raise InputError(f"{path} holds no .sigmf-meta file; it is cut short, or is no SigMF archive")
        if len(metas) > 1:
            raise InputError(f"{path} holds {len(metas)} recordings, such as {metas[0]}; unpack it, and name one")
        file.seek(members[metas[0]].offset)
        metadata = file.read(members[metas[0]].size)

    def dataset(name: str | None) -> Dataset:
        folder, meta = posixpath.split(metas[0])
        wanted = posixpath.join(folder, name or meta.removesuffix("meta") + "data")
        if wanted not in members:
            raise InputError(f"{path} does not hold {wanted} as a plain file")
        return members[wanted]

    return SigmfSource(path, metadata, dataset)


def check_hash(data: Dataset, sha512: str) -> None:
    found = os.stat(data.path)
    digest = _remembered_sha512 if data.size >= _REMEMBER_FROM_BYTES else _sha512
    if digest(data, (found.st_dev, found.st_ino, found.st_mtime_ns, found.st_ctime_ns)) != sha512.lower():
        raise InputError(f"{data.path} is cut short or altered: its samples do not match the recording's core:sha512")


def _sha512(data: Dataset, version: tuple[int, ...]) -> str:
    """`version` tells one state of the file from another, for the cache."""
    digest = hashlib.sha512()
    with open(data.path, "rb") as file:
        file.seek(data.offset)
        for done in range(0, data.size, _BLOCK_BYTES):
            digest.update(file.read(min(_BLOCK_BYTES, data.size - done)))
    return digest.hexdigest()


_remembered_sha512 = lru_cache(maxsize=64)(_sha512)  # a block opens its file again each time it is configured
