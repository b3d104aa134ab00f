"""Reads WAV files whose channels are I and Q in turn, as SDR#, SDRuno, HDSDR and GNU Radio write them."""

import os
import struct
from typing import BinaryIO

import numpy as np

from ....common.errors import InputError
from ....common.notices import Warn
from ..formats.stored import Stored, mapped
from .channels import as_rate, at_full_scale, from_rails

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_TYPES = {(_PCM, 1): "u1", (_PCM, 2): "<i2", (_PCM, 3): "<i4", (_PCM, 4): "<i4", (_FLOAT, 4): "<f4", (_FLOAT, 8): "<f8"}
_UNKNOWN = 2**32 - 1  # as a size: RF64 has it elsewhere, and a writer to a pipe never learns it


def _up_to_the_data(file: BinaryIO, path: str) -> tuple[bytes, int]:
    """The format chunk, and the size that is stated for the data."""
    if file.read(12).startswith(b"RIFX"):
        raise InputError(f"{path} is a big-endian WAV file, which is not read; convert it to the usual order")
    chunks: dict[bytes, bytes] = {}
    while len(head := file.read(8)) == 8:
        name, size = struct.unpack("<4sI", head)
        if name == b"data" and b"fmt " in chunks:
            is_long = size == _UNKNOWN and b"ds64" in chunks
            return chunks[b"fmt "], struct.unpack_from("<Q", chunks[b"ds64"], 8)[0] if is_long else size
        following = file.tell() + size + size % 2
        chunks[name] = file.read(min(size, 64))
        file.seek(following)
    raise InputError(f"{path} is a WAV file that is cut short: it has no format chunk with data after it")


def open_wav(path: str, notes: list[str]) -> Stored:
    with open(path, "rb") as file:
        form, size = _up_to_the_data(file, path)
        offset = file.tell()
    code, count, rate, _, frame = struct.unpack_from("<HHIIH", form)
    code = struct.unpack_from("<H", form, 24)[0] if code == _EXTENSIBLE else code
    if not count or count % 2:
        raise InputError(f"{path} is a WAV file of {count} real channel{'s' * (count != 1)}, but I and Q take a pair")
    if frame % count or (code, width := frame // count) not in _TYPES:
        raise InputError(
            f"{path} is a compressed or unusual WAV file; only integers of 8 to 32 bits and floats are read"
        )
    rest, rail = os.path.getsize(path) - offset, np.dtype(_TYPES[code, width])
    if size == _UNKNOWN or (size <= rest and (rest - size) % 2**32 == 0):  # past 4 GiB, the size wraps around
        size = rest
    elif not 0 < size <= rest:
        text = f"{path} was not closed, or is cut short: its header states {size // frame:,} samples"
        notes.append(Warn.recording_unfinished(f"{text}, and the {rest // frame:,} that it holds were read"))
        size = rest
    if size < frame:
        raise InputError(f"{path} holds no samples")
    data = mapped(path, "", np.dtype("u1"), (size // frame, count, width), offset)

    def rails(start: int, stop: int) -> np.ndarray:
        words = data[start:stop]
        if width < rail.itemsize:  # 24 bits are the highest of 32
            words = np.pad(words, ((0, 0), (0, 0), (1, 0)))
        return at_full_scale(words.view(rail), rail)

    return from_rails((size // frame, count // 2), rails, as_rate(rate))
