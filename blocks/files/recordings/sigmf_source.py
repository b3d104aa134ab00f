"""Finds a SigMF recording's bytes, in a pair of files or in an archive, and checks their hash."""

import hashlib
import json
import os
import posixpath
import tarfile
from collections.abc import Callable
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from ....common.errors import InputError
from ..formats.stored import reading

COLLECTION = ".sigmf-collection"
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


def find_sources(path: str | Path) -> list[SigmfSource]:
    """One recording, or those of a collection in its order."""
    if is_archive(path):
        return _in_archive(Path(path))
    if Path(path).suffix == COLLECTION:
        return _collected(Path(path), Path(path).read_bytes(), lambda name: _in_pair(Path(path).parent / name))
    return [_in_pair(Path(path).with_suffix(".sigmf-meta"))]


def _in_pair(meta: Path) -> SigmfSource:
    def dataset(name: str | None) -> Dataset:
        data = meta.with_name(name) if name else meta.with_suffix(".sigmf-data")
        return Dataset(data, 0, data.stat().st_size)

    return SigmfSource(meta, meta.read_bytes(), dataset)


def _collected(path: Path, text: bytes, find: Callable[[str], SigmfSource]) -> list[SigmfSource]:
    sources = []
    for stream in json.loads(text)["collection"].get("core:streams") or ():
        name, digest = (stream["name"], stream.get("hash")) if isinstance(stream, dict) else stream  # as in SigMF 1.0
        sources.append(find(name.removesuffix(".sigmf-meta") + ".sigmf-meta"))
        if digest and hashlib.sha512(sources[-1].metadata).hexdigest() != digest.lower():
            raise InputError(
                f"the metadata of {name} do not match their hash in {path}; if you edited them, remove that hash"
            )
    if not sources:
        raise InputError(f"{path} lists no recordings in core:streams")
    return sources


def _in_archive(path: Path) -> list[SigmfSource]:
    """An archive is a plain tar file, so its members can be read where they lie."""
    if path.name.endswith(_COMPRESSED):
        raise InputError(f"{path} is compressed; unpack it to a .sigmf archive or a .sigmf-meta file")
    with reading(path), tarfile.open(path, "r:") as archive:
        members = {
            posixpath.normpath(each.name): Dataset(path, each.offset_data, each.size)
            for each in archive
            if each.isfile() and not each.issparse() and not Path(each.name).name.startswith("._")  # macOS's twins
        }

    def member(name: str) -> Dataset:
        if name not in members:
            raise InputError(f"{path} does not hold {name} as a plain file")
        return members[name]

    def text(name: str) -> bytes:
        with open(path, "rb") as file:
            file.seek(member(name).offset)
            return file.read(member(name).size)

    def source(meta: str) -> SigmfSource:
        folder, data = posixpath.split(meta.removesuffix("meta") + "data")
        return SigmfSource(path, text(meta), lambda name: member(posixpath.join(folder, name or data)))

    metas, collections = ([name for name in members if name.endswith(end)] for end in (".sigmf-meta", COLLECTION))
    if not metas:
        raise InputError(f"{path} holds no .sigmf-meta file; it is cut short, or is no SigMF archive")
    if len(metas) == 1:
        return [source(metas[0])]
    if len(collections) != 1:
        raise InputError(f"{path} holds {len(metas)} recordings, such as {metas[0]}; unpack it, and name one")

    def listed(name: str) -> SigmfSource:  # each recording may have a folder of its own
        return source(next((meta for meta in metas if f"/{meta}".endswith(f"/{name}")), name))

    return _collected(path, text(collections[0]), listed)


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
