"""Tells a file's format from its first bytes, and lists what it holds."""

import os
import re
from pathlib import Path

import numpy as np

from ....common.errors import InputError
from ....common.toml_file import text_encoding
from .hdf5 import open_classic_netcdf, open_hdf5
from .matlab import open_mat
from .numpy_files import FROM_TORCH, open_npy, open_npz
from .octave_text import RECORD, open_octave_text
from .parsed_once import parsed
from .raw import RAW_SUFFIXES, open_raw
from .stacking import add_series
from .stored import Contents, reading
from .text import open_text

_HDF5 = b"\x89HDF\r\n\x1a\n"
_SELF_DESCRIBING = (".npy", ".npz", ".h5", ".hdf5", ".hdf", ".nc")
_PICKLE_STARTS = (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05")
_UNREAD = (".xls", ".xlsx", ".ods", ".gz", ".bz2", ".xz", ".tar", ".json", ".parquet")
_NO_CHANNEL = "Those are not read as channels, but `cqa run --symbols` and `cqa estimate --received` take them"
# A File Meta Sink's header is a dictionary, whose first key is any of these.
_META_HEADER = re.compile(rb"[\x07\x09]\x07\x02\x00.(strt|bytes|rx_rate|rx_time|cplx|type|size|version)", re.DOTALL)


def is_wav(head: bytes) -> bool:
    return head[:4] in (b"RIFF", b"RIFX", b"RF64", b"BW64") and head[8:12] == b"WAVE"


def is_meta_header(head: bytes) -> bool:
    return bool(_META_HEADER.match(head))


def _is_tfrecord(path: str, head: bytes) -> bool:
    """Each record has its length in 8 bytes, a checksum in 4, and then a protocol buffer."""
    is_framed = 0 < int.from_bytes(head[:8], "little") <= os.path.getsize(path) - 16 and head[12:13] == b"\n"
    return ".tfrec" in Path(path).name.lower() or (is_framed and head[8:12].count(0) < 2)


def _refusal(path: str, suffix: str, head: bytes) -> str | None:
    """For a format that is known and not read: how to convert it."""
    if suffix in (".pt", ".pth"):
        return FROM_TORCH
    if suffix in (".pkl", ".pickle", ".joblib") or (head.startswith(_PICKLE_STARTS) and suffix in _SELF_DESCRIBING):
        return "holds pickled Python objects, which are never loaded; save it with numpy.save"
    if suffix in (".sigmf", ".sigmf-meta", ".sigmf-collection"):
        return f"is a SigMF recording. {_NO_CHANNEL}"
    if head.startswith(b"Octave-1-"):
        return "is in Octave's binary format; load it there, and convert it with save -v7"
    if _is_tfrecord(path, head):
        return (
            "is a TFRecord file, whose fields only its writer's parser knows. Convert it: map that parser over "
            'tf.data.TFRecordDataset(FILE), stack the channels, and write them with numpy.save("h.npy", …)'
        )
    if suffix == ".mat" and head.startswith(b"\x1f\x8b"):
        return "is packed with gzip, as by Octave's save -zip; unpack it, or save it with -v7"
    if suffix in _UNREAD:
        return f"is a {suffix} file, which is not read as a channel; unpack it, or export .npy or CSV"
    return None


def _as_text(head: bytes) -> str | None:
    text = head.decode(text_encoding(head), errors="replace")
    return text if sum(not (c.isprintable() or c.isspace()) or c == "\ufffd" for c in text) < 0.02 * len(text) else None


def _open(
    path: str, head: bytes, wanted: tuple[str, ...] | None, parts: str | None, raw_type: str | None, likely: str | None
) -> Contents:
    suffix = Path(path).suffix.lower()
    if head.startswith(np.lib.format.MAGIC_PREFIX):
        return open_npy(path)
    if is_wav(head) or is_meta_header(head):
        raise InputError(f"{path} is a {'WAV' if is_wav(head) else 'File Meta Sink'} recording. {_NO_CHANNEL}")
    if suffix in RAW_SUFFIXES:
        return open_raw(path, raw_type, likely)
    if refusal := _refusal(path, suffix, head):
        raise InputError(f"{path} {refusal}")
    if head.startswith(b"PK\x03\x04"):
        return open_npz(path)
    if any(head[offset:].startswith(_HDF5) for offset in (0, 512, 1024, 2048)):
        return open_hdf5(path, head.startswith(b"MATLAB"), wanted)
    if head.startswith((b"CDF\x01", b"CDF\x02")):
        return open_classic_netcdf(path)
    text = _as_text(head)
    records = RECORD.findall((text or "").replace("\r\n", "\n").replace("\r", "\n"))
    is_one_table = suffix != ".mat" and [kind for _, kind in records] == ["matrix"] and "ndims" not in str(text)
    if records and not is_one_table:
        return parsed(open_octave_text, path, wanted).copy()
    if head.startswith(b"MATLAB") or (suffix == ".mat" and not text):
        return open_mat(path, wanted)
    if suffix in _SELF_DESCRIBING:
        raise InputError(f"{path} is damaged or misnamed: it does not start as a {suffix} file that we read does")
    if suffix in (".csv", ".tsv", ".txt"):
        return parsed(open_text, path, parts).copy()
    if text and not raw_type:
        try:
            return parsed(open_text, path, parts).copy()
        except InputError:  # a few levels of int16 may spell letters in UTF-16, but no digits
            if b"\0" not in head or any(map(str.isdecimal, text)):
                raise
    return open_raw(path, raw_type, likely)


def first_bytes(path: str) -> bytes:
    with reading(path):
        if os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path)):
            raise InputError(f"{path} is not a regular file")
        with open(path, "rb") as file:
            head = file.read(4096)
    if not head:
        raise InputError(f"{path} is empty")
    return head


def open_contents(
    path: str,
    wanted: tuple[str, ...] | None = None,
    parts: str | None = None,
    raw_type: str | None = None,
    type_of_others: str | None = None,
) -> Contents:
    """List a file, and look for the `wanted` names too. A raw file comes as one long vector."""
    with reading(path):
        contents = _open(path, first_bytes(path), wanted, parts, raw_type, type_of_others)
    add_series(contents)
    return contents
