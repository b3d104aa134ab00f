"""Tells a file's format from its first bytes, and lists what it holds."""

import math
import os
from pathlib import Path

import numpy as np

from ...common.errors import InputError
from ...common.toml_file import text_encoding
from .hdf5 import open_classic_netcdf, open_hdf5
from .matlab import open_mat
from .numpy_files import open_npy, open_npz
from .stored import Contents, mapped, reading
from .text import open_text

RAW_FORMAT = "raw complex64"
_HDF5 = b"\x89HDF\r\n\x1a\n"
_SELF_DESCRIBING = (".npy", ".npz", ".h5", ".hdf5", ".hdf", ".nc")
_PICKLES = (".pkl", ".pickle", ".pt", ".pth", ".joblib")
_UNREAD = (
    ".xls",
    ".xlsx",
    ".ods",
    ".gz",
    ".bz2",
    ".xz",
    ".tar",
    ".json",
    ".parquet",
)


def open_contents(path: str, variable: tuple[str, ...] | None = None) -> Contents:
    """List a channel file. A raw file comes as one long vector."""
    suffix = Path(path).suffix.lower()
    with reading(path):
        if os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path)):
            raise InputError(f"{path} is not a regular file")
        with open(path, "rb") as file:
            head = file.read(4096)
        if not head:
            raise InputError(f"{path} is empty")
        if head.startswith(np.lib.format.MAGIC_PREFIX):
            return open_npy(path)
        if suffix in _PICKLES or (
            head[:2] in (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05") and suffix in _SELF_DESCRIBING
        ):
            raise InputError(f"{path} holds pickled Python objects, which are never loaded; save it with numpy.save")
        if suffix in (".sigmf", ".sigmf-meta"):
            raise InputError(f"{path}: SigMF recordings are not read as channels, but --symbols takes them")
        if suffix in _UNREAD:
            raise InputError(f"{path}: {suffix} files are not read as channels; unpack it, or export .npy or CSV")
        if head.startswith(b"PK\x03\x04"):
            return open_npz(path)
        if any(head[offset:].startswith(_HDF5) for offset in (0, 512, 1024, 2048)):
            return open_hdf5(path, head.startswith(b"MATLAB"), variable)
        if head.startswith((b"CDF\x01", b"CDF\x02")):
            return open_classic_netcdf(path)
        if head.startswith(b"MATLAB") or suffix == ".mat":
            return open_mat(path, variable)
        if suffix in _SELF_DESCRIBING:
            raise InputError(f"{path} is damaged or misnamed: it does not start as a {suffix} file that we read does")
        return open_text(path) if suffix in (".csv", ".tsv", ".txt") or _is_text(head) else _open_raw(path)


def _is_text(head: bytes) -> bool:
    text = head.decode(text_encoding(head), errors="replace")
    return sum(not (c.isprintable() or c.isspace()) or c == "\ufffd" for c in text) < 0.02 * len(text)


def _open_raw(path: str) -> Contents:
    count, rest = divmod(os.path.getsize(path), 8)
    if rest:
        raise InputError(f"{path} is of no known format, or is raw complex64 cut short: it has {rest} bytes too many")
    for order in "<>":
        array = mapped(path, "", np.dtype(f"{order}c8"), (count,))
        sizes = abs(array[:4096].astype("=c8").view(np.float32))
        sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
        # Bytes read in the wrong order, or as the wrong type, have exponents from all over the range.
        if not sizes.size or (sizes.min() > 1e-36 and np.ptp(np.percentile(np.log10(sizes), [10, 90])) < 15):
            notes = ["the bytes were read as big-endian"] if order == ">" else []
            return Contents(path, RAW_FORMAT, [array], notes=notes)
    raise InputError(f"{path} is of no known format, and its bytes do not look like raw complex64")


def shape_raw(contents: Contents, axes: tuple[str, ...], sizes: dict[str, int]) -> None:
    """Give a raw file's vector its axes: those in `sizes`, and one more that takes up the rest."""
    flat, free = contents.only(), [axis for axis in axes if axis not in sizes]
    if len(free) > 1:
        raise InputError(f"{contents.path} is raw, so it can have one time or freq axis, not {len(free)}")
    each = math.prod(sizes.get(axis, 1) for axis in axes)
    if flat.shape[0] % each or (not free and flat.shape[0] != each):
        known = " × ".join(f"{sizes[axis]} {axis}" for axis in axes if axis in sizes)
        raise InputError(
            f"{contents.path} holds {flat.shape[0]} complex64 values, which is not a whole number of {known} "
            "matrices. It is cut short, or needs --antennas, --users and --user-antennas"
        )
    shape = tuple(sizes.get(axis, flat.shape[0] // each) for axis in axes)
    contents.arrays[0] = mapped(contents.path, "", flat.dtype, shape)
