"""Finds the channel among a file's arrays, and joins real and imaginary parts that are kept apart."""

import re
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from ....common import shell
from ....common.advice import if_offered
from ....common.errors import InputError
from .names import leaf, names_a_channel, names_something_else
from .stored import TEXT, Contents, Stored, combine

PARTS_NOTES = {
    "pairs": "columns of real numbers were read as re,im pairs",
    "blocks": "the first half of the columns was read as real parts, and the second as imaginary ones",
}
_PARTNERS = {"real": ("imag", "imaginary", "img"), "re": ("im",), "r": ("i",), "i": ("q",)}


def imaginary_names(name: str) -> list[str]:
    """What the imaginary part would be called, in lower case, if `name` is a real part: H_r, Hre, real(H)."""
    lower, names = name.lower(), []
    for real, partners in _PARTNERS.items():
        # The mark may touch the rest of the name on one side only.
        for mark in re.finditer(rf"(?<![a-z]){real}|{real}(?![a-z])", lower):
            names += [lower[: mark.start()] + partner + lower[mark.end() :] for partner in partners]
    return names


def joined(real: Stored, imag: Stored) -> Stored:
    def read(key: tuple[slice, ...]) -> np.ndarray:
        return combine(real.read(key), imag.read(key))

    name = real.name if real.name == imag.name else f"{real.name},{imag.name}"
    return replace(real, name=name, dtype=np.dtype(complex), read=read)


def can_join(real: Stored, imag: Stored) -> bool:
    return real.shape == imag.shape and "c" not in (real.dtype.kind, imag.dtype.kind)


def _spanning(arrays: list[Stored], axes: int) -> list[Stored]:
    return [array for array in arrays if sum(size > 1 for size in array.shape) >= axes]


def candidates(contents: Contents) -> list[Stored]:
    """The arrays that could be the channel: complex before real, and matrices before vectors."""
    arrays = [each for each in contents.wholes() if each.dtype.kind == "c" or not names_something_else(each.name)]
    by_name = {array.name.lower(): array for array in contents.wholes()}
    found = [array for array in arrays if array.dtype.kind == "c"]
    for real in contents.wholes():
        partners = [by_name[name] for name in imaginary_names(real.name) if name in by_name]
        found += [joined(real, imag) for imag in partners[:1] if can_join(real, imag)]
    # A complex vector beside a real matrix could be one user's channel, or pilots beside the channel's parts.
    doubtful = _spanning(arrays, 2) + _spanning(found, 1)
    return _spanning(found, 2) or doubtful or _spanning(arrays, 1) or found or arrays


def _naming(name: str) -> str:
    return if_offered(f"give {shell.option('--variable', name)}", f"save {shell.quote(name)} to a file of its own")


def _refuse_stand_in(contents: Contents, array: Stored) -> None:
    """What cannot be read may be the channel, and then nothing else must take its place."""
    unread = [name for name, why in contents.unusable.items() if why != TEXT and not names_something_else(name)]
    is_complex, is_named = array.dtype.kind == "c", names_a_channel(array.name.partition(",")[0])
    likely = [name for name in unread if names_a_channel(name) and not (is_complex and is_named)]
    if suspects := likely or ([] if is_complex or is_named else unread):
        raise InputError(
            f"{contents.path}: {suspects[0]} may be the channel, but is {contents.unusable[suspects[0]]}. "
            f"To read {array.describe()} instead, {_naming(array.name)}"
        )


def _only_candidate(contents: Contents, usual_names: Collection[str]) -> Stored:
    contents.only()
    path, holds, found = contents.path, contents.describe(), candidates(contents)
    found = [array for array in found if leaf(array.name).lower() in usual_names] or found
    if len(found) > 1:
        choice = max(found, key=lambda array: names_a_channel(array.name)).name
        listed = "; ".join(array.describe() for array in found[:20])
        raise InputError(f"{path} holds several arrays: {listed}. To choose one, {_naming(choice)}")
    if not found or (contents.unusable and not _spanning(found, 2)):
        raise InputError(
            f"{path} holds no matrix of numbers that could be a channel{if_offered(' (--variable)')}, only: {holds}"
        )
    _refuse_stand_in(contents, found[0])
    return found[0]


def choose_array(contents: Contents, variable: tuple[str, ...] | None, usual_names: Collection[str] = ()) -> Stored:
    """The array that `variable` names, or the only one that could be the channel, or has one of the `usual_names`."""
    if variable is None:
        return _only_candidate(contents, usual_names)
    path, holds = contents.path, contents.describe()
    by_name = {array.name: array for array in contents.arrays}
    for name in variable:
        if name.lstrip("/") not in by_name:
            raise InputError(
                f"{path} has no array of numbers named {name!r}{if_offered(' (--variable)')}; it holds: {holds}"
            )
    parts = [by_name[name.lstrip("/")] for name in variable]
    if len(parts) > 2 or (len(parts) == 2 and not can_join(*parts)):
        setting = if_offered("--variable", "variable")
        raise InputError(f"{setting} takes one array, or two real ones of one shape; {path} holds: {holds}")
    return parts[0] if len(parts) == 1 else joined(*parts)


def join_axis(array: Stored, axis: int) -> Stored:
    """A complex array from a real one whose `axis`, of size 2, holds the real and imaginary parts."""

    def read(key: tuple[slice, ...]) -> np.ndarray:
        return combine(*np.moveaxis(array.read((*key[:axis], slice(None), *key[axis:])), axis, 0))

    axes = array.axes and array.axes[:axis] + array.axes[axis + 1 :]
    ragged = array.ragged and array.ragged._replace(axis=array.ragged.axis - (axis < array.ragged.axis))
    shape, outer = array.shape[:axis] + array.shape[axis + 1 :], array.outer - (axis < array.outer)
    return replace(array, shape=shape, dtype=np.dtype(complex), read=read, axes=axes, outer=outer, ragged=ragged)


def paired_columns(width: int, parts: str | None) -> tuple[slice, slice]:
    """The real and the imaginary columns: in two `blocks`, or else side by side."""
    return (slice(width // 2), slice(width // 2, None)) if parts == "blocks" else (slice(0, None, 2), slice(1, None, 2))


def join_columns(array: Stored, parts: str | None) -> Stored:
    """A complex array from a real one whose last axis holds both parts."""
    real, imag = paired_columns(array.shape[-1], parts)

    def read(key: tuple[slice, ...]) -> np.ndarray:
        values = array.read((*key[:-1], slice(None)))
        return combine(values[..., real], values[..., imag])[..., key[-1]]

    return replace(array, shape=(*array.shape[:-1], array.shape[-1] // 2), dtype=np.dtype(complex), read=read)
