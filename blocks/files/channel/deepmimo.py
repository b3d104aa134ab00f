"""DeepMIMO divides a frequency response by √N, where N counts all of its subcarriers, stored or not."""

import math

from ....common.errors import InputError
from ....common.notices import Warn
from ..axes.delays import stated_number
from ..axes.layouts import DEEPMIMO_RESPONSE, form_axes, is_named_by_tool
from ..axes.reading import Reading
from ..formats.names import SUBCARRIER_COUNT

_USUAL_SUBCARRIERS = 512


def _seems_deepmimos(reading: Reading) -> bool:
    array = reading.array
    if reading.layout == "deepmimo" or "deepmimo" in f"{reading.contents.path} {array.name}".lower():
        return True
    has_its_shape = len(array.shape) > 3 or array.outer or reading.source.is_one_user
    axes = form_axes(DEEPMIMO_RESPONSE, array, reading.source.is_one_user)
    has_its_order = axes and "tx" in reading.axes and axes.index("tx") == reading.axes.index("tx")
    return bool(has_its_shape and has_its_order and is_named_by_tool(DEEPMIMO_RESPONSE, array))


def missing_gain_db(reading: Reading, subcarriers: int | None) -> tuple[float, list[str]]:
    """What the file's gains lack of the true ones, given N or by the file, and a warning if that is not known."""
    what, axes = reading.source.what, reading.axes
    if "path" in axes:
        if (subcarriers or 1) > 1:
            raise InputError(
                f"{what} was read as paths, which DeepMIMO does not scale; leave out --deepmimo-subcarriers"
            )
        return 0.0, []
    stored = reading.array.shape[axes.index("freq")] if "freq" in axes else 1
    if subcarriers:
        if 1 < subcarriers < stored:
            raise InputError(f"--deepmimo-subcarriers is {subcarriers}, but {what} holds {stored} of them")
        return 10 * math.log10(subcarriers), []
    stated = stated_number(reading.contents, reading.array, SUBCARRIER_COUNT)
    is_its_own_word = stated and "ofdm" in stated[0].lower()  # any tool may save a count of `subcarriers`
    is_sure = reading.layout == "deepmimo" or (is_its_own_word and is_named_by_tool(DEEPMIMO_RESPONSE, reading.array))
    if stated and is_sure and stated[1] >= stored:
        return 10 * math.log10(stated[1]), []
    if not (is_its_own_word or _seems_deepmimos(reading)):
        return 0.0, []
    return 0.0, [
        Warn.file_scale_unknown(
            f"if {what} is DeepMIMO's frequency response, each SNR is too low by the number of subcarriers that it was "
            f"set to, stored or not: {10 * math.log10(_USUAL_SUBCARRIERS):.1f} dB for its default. Give that number, "
            f"as in --deepmimo-subcarriers {_USUAL_SUBCARRIERS}, or 1 if the gains are true as they stand"
        )
    ]
