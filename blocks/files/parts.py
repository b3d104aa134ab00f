"""Finds the channel among a file's arrays, and joins real and imaginary parts that are kept apart."""

import re

import numpy as np

from ...common.errors import InputError
from .stored import Contents, Stored, combine

_PARTNERS = {"real": ("imag", "imaginary", "img"), "re": ("im",), "r": ("i",), "i": ("q",)}


def imaginary_names(name: str) -> list[str]:
    """What the imaginary part would be called, in lower case, if `name` is a real part: H_r, Hre, real(H)."""
    lower, names = name.lower(), []
    for real, partners in _PARTNERS.items():
        # The mark may touch the rest of the name on one side only.
        for mark in re.finditer(rf"(?<![a-z]){real}|{real}(?![a-z])", lower):
            names += [lower[: mark.start()] + partner + lower[mark.end() :] for partner in partners]
    return names


def _joined(real: Stored, imag: Stored) -> Stored:
    def read(key: tuple[slice, ...]) -> np.ndarray:
        return combine(real.read(key), imag.read(key))

    return Stored(f"{real.name},{imag.name}", real.shape, np.dtype(complex), read, real.axes)


def _can_join(real: Stored, imag: Stored) -> bool:
    return real.shape == imag.shape and "c" not in (real.dtype.kind, imag.dtype.kind)


def _spanning(arrays: list[Stored], axes: int) -> list[Stored]:
    return [array for array in arrays if sum(size > 1 for size in array.shape) >= axes]


def candidates(contents: Contents) -> list[Stored]:
    """The arrays that could be the channel: complex before real, and matrices before vectors."""
    by_name = {array.name.lower(): array for array in contents.arrays}
    found = [array for array in contents.arrays if array.dtype.kind == "c"]
    for real in contents.arrays:
        partners = [by_name[name] for name in imaginary_names(real.name) if name in by_name]
        found += [_joined(real, imag) for imag in partners[:1] if _can_join(real, imag)]
    # A complex vector beside a real matrix could be one user's channel, or pilots beside the channel's parts.
    doubtful = _spanning(contents.arrays, 2) + _spanning(found, 1)
    return _spanning(found, 2) or doubtful or _spanning(contents.arrays, 1) or found or contents.arrays


def choose_array(contents: Contents, variable: tuple[str, ...] | None) -> Stored:
    """The array that `variable` names, or the only one that could be the channel."""
    path, holds = contents.path, contents.describe()
    if variable is None:
        contents.only()
        found = candidates(contents)
        if len(found) > 1:
            raise InputError(f"{path} holds several arrays: {holds}. Choose one, as in --variable {found[0].name}")
        if contents.unusable and sum(size > 1 for size in found[0].shape) < 2:
            raise InputError(f"{path} holds no matrix of numbers, only: {holds}")
        return found[0]
    by_name = {array.name: array for array in contents.arrays}
    for name in variable:
        if name.lstrip("/") not in by_name:
            raise InputError(f"{path} has no array of numbers named {name!r} (--variable); it holds: {holds}")
    parts = [by_name[name.lstrip("/")] for name in variable]
    if len(parts) > 2 or (len(parts) == 2 and not _can_join(*parts)):
        raise InputError(f"--variable takes one array, or two real ones of one shape; {path} holds: {holds}")
    return parts[0] if len(parts) == 1 else _joined(*parts)


def join_axis(array: Stored, axis: int) -> Stored:
    """A complex array from a real one whose `axis`, of size 2, holds the real and imaginary parts."""

    def read(key: tuple[slice, ...]) -> np.ndarray:
        return combine(*np.moveaxis(array.read((*key[:axis], slice(None), *key[axis:])), axis, 0))

    axes = array.axes and array.axes[:axis] + array.axes[axis + 1 :]
    return Stored(array.name, array.shape[:axis] + array.shape[axis + 1 :], np.dtype(complex), read, axes)


def join_columns(array: Stored) -> Stored:
    """A complex array from a real one whose last axis runs re, im, re, im, …."""

    def read(key: tuple[slice, ...]) -> np.ndarray:
        values = array.read((*key[:-1], slice(None)))
        return combine(values[..., 0::2], values[..., 1::2])[..., key[-1]]

    return Stored(array.name, (*array.shape[:-1], array.shape[-1] // 2), np.dtype(complex), read, array.axes)
