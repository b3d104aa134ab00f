"""quadriga-lib's HDF5: a group for each link, and in it one for each snapshot, if it has several.

The library's arrays are (rx, tx, path), column by column, so HDF5 shows them as (path, tx, rx).
"""

import math
import re
from dataclasses import replace
from typing import Any

import numpy as np

from ....common.notices import Warn
from .stored import Contents, Stored

_GAINS = re.compile(r"(channel_[\d*]+)/(?:Snap_[\d*]+/)?coeff_(?:re|im)")


def link_axes(array: Stored) -> tuple[str, ...] | None:
    """The axes of the library's path gains, with those of their groups; None for any other array."""
    name = array.name.partition(",")[0]
    if not _GAINS.fullmatch(name) or len(array.shape) != array.outer + 3:
        return None
    return ("user",) * ("channel_*" in name) + ("time",) * ("Snap_*" in name) + ("path", "tx", "rx")


def _for_each_antenna(delays: Stored, shape: tuple[int, ...]) -> Stored:
    return replace(delays, shape=shape, read=lambda key: np.broadcast_to(delays[()], shape)[key])


def _match_delays(contents: Contents, gains: list[Stored]) -> None:
    """A link's antennas may share their delays. If only some links' do, padding them to one shape would be wrong."""
    shapes = {array.name.rpartition("/")[0] + "/delay": array.shape for array in gains}
    delays = {i: array for i, array in enumerate(contents.arrays) if array.name in shapes}
    shared = [i for i, array in delays.items() if array.shape == (shapes[array.name][0], 1, 1)]
    for i in shared if len(shared) < len(delays) else ():
        contents.arrays[i] = _for_each_antenna(delays[i], shapes[delays[i].name])


def _slots(contents: Contents, file: Any) -> np.ndarray | None:
    """The number of the link in each of the file's slots, or 0."""
    shapes = {array.name: array.shape for array in contents.arrays}
    if shapes.get("ChannelDims") != (4,) or shapes.get("Order") != (
        math.prod(sizes := file["ChannelDims"][()].tolist()),
    ):
        return None
    return file["Order"][()].reshape(sizes, order="F")


def _drop_replaced(contents: Contents, slots: np.ndarray) -> None:
    """Writing to a slot again leaves its old link in the file."""
    current = {f"channel_{number}" for number in np.unique(slots)}
    groups = {array.name.partition("/")[0] for array in contents.arrays if link_axes(array)}
    if replaced := groups - current:
        contents.arrays[:] = [array for array in contents.arrays if array.name.partition("/")[0] not in replaced]
        contents.notes.append(f"left out {', '.join(sorted(replaced))}, since later links took their slots")


def _doubt_users(contents: Contents, file: Any, links: set[str], slots: np.ndarray | None) -> None:
    """The library gives each link a slot on up to four axes, and leaves their meaning to its user."""
    places = [np.ravel(file[link].attrs.get("tx_position", np.nan)) for link in links]
    transmitters = len({tuple(place) for place in places if np.isfinite(place).all()})
    spans = 0 if slots is None else sum(len(set(indices)) > 1 for indices in slots.nonzero())
    if transmitters > 1 or spans > 1:
        sign = f"come from {transmitters} places" if transmitters > 1 else f"fill slots on {spans} axes"
        contents.user_doubt = Warn.other_transmitters(
            f"the {len(links)} links in {contents.path} {sign}, but each was taken as a user of one base station. "
            "Pick that station's with --select user=…, counting from 0 in the order in which they were written"
        )


def check_links(contents: Contents, file: Any) -> None:
    """Does nothing unless the open HDF5 `file` is the library's."""
    if not any(map(link_axes, contents.arrays)):
        return
    if (slots := _slots(contents, file)) is not None:
        _drop_replaced(contents, slots)
    gains = [array for array in contents.arrays if link_axes(array)]
    _match_delays(contents, gains)
    _doubt_users(contents, file, {array.name.partition("/")[0] for array in gains}, slots)
