"""Reads what GNU Radio's File Meta Sink writes: segments of items, with their headers before them or in NAME.hdr."""

import os
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from ....common.errors import InputError
from ....common.notices import Warn
from ....common.pmt_reader import Pair, Reader
from ..formats.contents import first_bytes, is_meta_header
from ..formats.stored import Stored, reading
from .channels import as_rate, at_full_scale, from_rails

_HEADER_BYTES = 149  # without the extra dictionary
_TYPES = {0: "i1", 1: "<i2", 2: "<i4", 3: "<i4", 4: "<i8", 5: "<f4", 6: "<f8"}
Header = dict[str, Any]


def _parsed(data: bytes) -> Header:
    found, header = Reader(data).read(), {}
    while isinstance(found, Pair):  # before release 3.9, a dictionary was a list of pairs
        header[found.car.car], found = found.car.cdr, found.cdr
    return found or header


def _headers(path: str, is_inline: bool) -> Iterator[Header]:
    """Each with the place where its items begin, as `at`. A sink states a segment's size only when it ends it."""
    size, at = os.path.getsize(path), 0
    with open(path, "rb") as file:
        while len(data := file.read(_HEADER_BYTES)) == _HEADER_BYTES:
            if not is_meta_header(data) or (header := _parsed(data))["strt"] < _HEADER_BYTES or header["bytes"] < 0:
                raise InputError(f"{path} is damaged: a File Meta Sink's header should begin at byte {at:,}")
            first = at + header["strt"]
            file.seek(at := min(first + header["bytes"] * is_inline, size))
            is_open = is_inline and not header["bytes"] and not is_meta_header(file.read(_HEADER_BYTES))
            yield header | {"at": first}
            file.seek(size if is_open else at)


def _jumps(headers: list[Header]) -> list[int]:
    """The items at which the time is not what the segment before leads to, as after a radio's overflow."""
    found, items = [], 0
    for before, after in pairwise(header for header in headers if header["bytes"]):
        items += (count := before["bytes"] // before["size"])
        seconds = sum(new - old for new, old in zip(after["rx_time"], before["rx_time"], strict=True))
        found += [items] * (abs(seconds * before["rx_rate"] - count) > 1.5)
    return found


def _stretches(path: str, headers: list[Header], is_inline: bool, notes: list[str]) -> np.ndarray:
    """The place and the size of each run of items, in bytes."""
    size, stated = os.path.getsize(path), sum(header["bytes"] for header in headers)
    found = [[header["at"], header["bytes"]] for header in headers] if is_inline else [[0, stated]]
    rest = max(size - found[-1][0], 0)
    if rest < found[-1][1] or not (is_inline and headers[-1]["bytes"]):
        found[-1][1] = rest
    if (held := sum(length for _, length in found)) != stated:
        text = f"{path} was not closed, or is cut short: its headers state {stated:,} bytes"
        notes.append(Warn.recording_unfinished(f"{text}, and the {held:,} that it holds were read"))
    return np.array(found, np.int64)


def _has_headers(path: str) -> bool:
    return os.path.isfile(path) and os.path.getsize(path) > 0 and is_meta_header(first_bytes(path))


def open_meta_sink(path: str, notes: list[str]) -> Stored | None:
    """Either file of a detached pair will do. None if this is no such recording."""
    described = path
    if is_meta_header(first_bytes(path)):
        path = path.removesuffix(".hdr")
    elif not _has_headers(described := f"{path}.hdr"):
        return None
    if not os.path.isfile(path):
        raise InputError(f"{described} holds only a File Meta Sink's headers, and its samples, {path}, are missing")
    if not (headers := list(_headers(described, described == path))):
        raise InputError(f"{described} is cut short within its first File Meta Sink header")
    if len(kinds := {(header["type"], header["cplx"], header["size"]) for header in headers}) > 1:
        raise InputError(f"{path} changes its type of items between segments, which is not supported")
    code, is_complex, item = kinds.pop()
    places, lengths = _stretches(path, headers, described == path, notes).T
    rail, ends = np.dtype(_TYPES[code]), np.cumsum(lengths)
    width = 2 * item if item == rail.itemsize else item  # the bytes of a sample
    if width % (2 * rail.itemsize) or not 0 < width <= ends[-1]:
        raise InputError(f"{path} holds no whole samples of I and Q: {ends[-1]:,} bytes, in items of {item} bytes")
    if not is_complex:  # Companion's sink cannot mark shorts or bytes as complex
        notes.append(Warn.parts_guessed(f"{path} holds real {rail.name} values, which were read as I and Q in turn"))
    if jumps := _jumps(headers) if width == item else []:
        text = f"the time in {path} jumps {len(jumps):,} time{'s' * (len(jumps) > 1)}, first at sample {jumps[0]:,}"
        notes.append(Warn.samples_lost(f"{text}, so the radio lost samples there, or was started again"))

    def rails(start: int, stop: int) -> np.ndarray:
        at, parts = start * width, []
        with reading(path), open(path, "rb") as file:
            for number in range(ends.searchsorted(at, "right"), ends.searchsorted(stop * width) + 1):
                file.seek(places[number] + lengths[number] - (ends[number] - at))
                parts.append(file.read(min(ends[number], stop * width) - at))
                at = ends[number]
            return at_full_scale(
                np.frombuffer(b"".join(parts), rail).reshape(stop - start, width // rail.itemsize), rail
            )

    rates = {header["rx_rate"] for header in headers if header["bytes"]} or {headers[-1]["rx_rate"]}
    rate = as_rate(*rates) if len(rates) == 1 and width == item else None
    return from_rails((int(ends[-1] // width), width // rail.itemsize // 2), rails, rate)
