"""Finds the imaginary part of a channel that is stored as one real array."""

from ....common.errors import InputError
from ....common.notices import Warn
from ..formats.named_axes import PARTS_AXIS
from ..formats.names import meanings
from ..formats.parts import PARTS_NOTES, join_axis, join_columns
from .source import Request, Source


def _parts_axis(source: Source, request: Request) -> int | None:
    shape, own = source.array.shape, meanings(source.array.axes or ())
    if request.parts in PARTS_NOTES:
        return None
    if PARTS_AXIS in own and shape[own.index(PARTS_AXIS)] == 2:
        return own.index(PARTS_AXIS)
    if request.layout == "sionna-rt" and len(shape) == 7 and shape[0] == 2:
        return 0  # by default it gives the parts as a pair of arrays
    if len(shape) > (len(request.axes or ()) or 2) and shape[-1] == 2:
        source.contents.notes.append("the last axis was read as real and imaginary parts")
        return len(shape) - 1
    return None


def made_complex(source: Source, request: Request) -> Source:
    """For an array with no axis that `--axes` names as the parts'. Without an imaginary part, it stays real."""
    array, parts = source.array, request.parts
    if array.dtype.kind == "c":
        return source
    if (axis := _parts_axis(source, request)) is not None:
        return source._replace(array=join_axis(array, axis))
    if parts in PARTS_NOTES or (request.antennas and array.shape[-1:] == (2 * request.antennas,)):
        if not array.shape or array.shape[-1] % 2:
            raise InputError(f"{source.what} cannot hold --parts {parts}: its last axis is odd")
        source.contents.notes.append(PARTS_NOTES[parts or "pairs"])
        return source._replace(array=join_columns(array, parts))
    source.contents.doubts.append(
        Warn.no_imaginary_part(
            f"{source.what} has no imaginary part. If that is kept apart, use --variable RE,IM or --parts, "
            f"or name its axis {PARTS_AXIS} in --axes"
        )
    )
    return source
