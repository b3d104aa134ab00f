"""Emission masks: 3GPP's for each class of base station, and users' own in TOML. This module stays light."""

import math
import os
from itertools import pairwise
from typing import Any, NamedTuple

from ...common.errors import InputError, errors_about, refuse_unknown
from ...common.toml_file import read_toml

VERSION = 1
CLASSES = ("wide-a", "wide-b", "medium", "local", "fr2")
SPEC_ACLR_DB = {"nr-fr1": 45.0, "nr-fr2": 28.0}
_COUNTED_ANTENNAS = 8  # at most; an array's limits rise with their number
_MOST_POWER_DBM = {"medium": 38.0, "local": 24.0}  # for one antenna
_ROW_KEYS = ("from_hz", "to_hz", "bandwidth_hz", "dbm", "dbc")


class MaskRow(NamedTuple):
    """Offsets run from the channel's edge to the centre of the measuring filter. The limit is linear between them."""

    start_hz: float
    stop_hz: float  # infinite for a row that has no end
    bandwidth_hz: float
    start_dbm: float
    stop_dbm: float


class Mask(NamedTuple):
    """A rule as it binds one transmitter, summed over its antennas."""

    name: str
    power_dbm: float  # radiated at full load
    rows: tuple[MaskRow, ...]
    aclr_dbm_per_mhz: float | None  # a neighbour that gets less than this needs no ACLR
    aclr_db: float  # the rule's own ACLR limit; a stricter one is the user's, and has no such way out


def _refuse_above(name: str, power_dbm: float, most_dbm: float, whose: str = "") -> None:
    if power_dbm > most_dbm + 1e-9:
        raise InputError(
            f"emission mask {name} is for at most {most_dbm:.2f} dBm{whose}, but {power_dbm:g} dBm is radiated; "
            "lower the power (--radiated-dbm), or take the mask of a higher class"
        )


def _below_7_ghz(name: str, power_dbm: float, antennas: int) -> Mask:
    """TS 38.104 clauses 6.6.3 and 6.6.4, for bands above 1 GHz."""
    rise = 10 * math.log10(min(antennas, _COUNTED_ANTENNAS))
    _refuse_above(name, power_dbm, _MOST_POWER_DBM.get(name, math.inf) + rise, f" from {antennas} antennas")
    medium = max(power_dbm - rise, 31) - 60
    # From 5 to 10 MHz; beyond that, in a filter of this width; and the absolute ACLR limit.
    near, far, far_bandwidth, absolute = {
        "wide-a": (-14, -13, 1e6, -13),
        "wide-b": (-14, -15, 1e6, -15),
        "medium": (medium, min(medium, -25), 1e5, -25),
        "local": (-37, -37, 1e5, -32),
    }[name]
    rows = (
        MaskRow(0.05e6, 5.05e6, 1e5, near + 7 + rise, near + rise),
        MaskRow(5.05e6, 10.05e6, 1e5, near + rise, near + rise),
        MaskRow(10e6 + far_bandwidth / 2, math.inf, far_bandwidth, far + rise, far + rise),
    )
    return Mask(name, power_dbm, rows, absolute + rise, SPEC_ACLR_DB["nr-fr1"])


def _millimetre_waves(power_dbm: float, width: float) -> Mask:
    """TS 38.104 clauses 9.7.3.3 and 9.7.4.3: category A and the wide area, from 24.25 to 33.4 GHz."""
    near, far = min(-5, max(power_dbm - 35, -12)), min(-13, max(power_dbm - 43, -20))
    step = 0.1 * width + 0.5e6
    rows = MaskRow(0.5e6, step, 1e6, near, near), MaskRow(step, math.inf, 1e6, far, far)
    return Mask("fr2", power_dbm, rows, -13, SPEC_ACLR_DB["nr-fr2"])


def _number(key: str, value: Any, low: float, high: float) -> float:
    if type(value) not in (int, float) or not low <= value <= high:
        raise InputError(f"{key} must be a number from {low:g} to {high:g}, got {value!r}")
    return float(value)


def _row(table: dict[str, Any], power_dbm: float) -> MaskRow:
    refuse_unknown("key", table, _ROW_KEYS)
    if missing := [key for key in ("from_hz", "bandwidth_hz") if key not in table]:
        raise InputError(f"it needs {missing[0]}")
    if ("dbm" in table) == ("dbc" in table):
        raise InputError("it needs its level, as either dbm or dbc")
    start, bandwidth = _number("from_hz", table["from_hz"], 0, 1e12), table["bandwidth_hz"]
    stop = _number("to_hz", table.get("to_hz", math.inf), start, math.inf)
    unit = "dbm" if "dbm" in table else "dbc"
    ends = table[unit] if isinstance(table[unit], list) else [table[unit]] * 2
    if len(ends) != 2:
        raise InputError(f"{unit} must be one level, or two for from_hz and to_hz, got {ends!r}")
    first, last = (_number(unit, level, -300, 300) + power_dbm * (unit == "dbc") for level in ends)
    if first != last and not start < stop < math.inf:
        raise InputError("a level that slopes needs a to_hz beyond from_hz")
    return MaskRow(start, stop, _number("bandwidth_hz", bandwidth, 100, 1e12), first, last)


def _from_file(path: str, power_dbm: float) -> Mask:
    table = read_toml(path, VERSION)
    with errors_about(f"emission mask {path}"):
        refuse_unknown("key", table, ("source", "max_power_dbm", "aclr_dbm_per_mhz", "limit"))
        listed, rows = table.get("limit"), []
        if not (isinstance(listed, list) and listed and all(isinstance(each, dict) for each in listed)):
            raise InputError("it needs one or more [[limit]] tables")
        for number, each in enumerate(listed, 1):
            with errors_about(f"limit {number}"):
                rows.append(_row(each, power_dbm))
        rows.sort()
        if any(later.start_hz < earlier.stop_hz for earlier, later in pairwise(rows)):
            raise InputError("its limits overlap; each needs a to_hz that is at most the next one's from_hz")
        most_dbm, absolute = (
            _number(key, table[key], -300, 300) if key in table else None
            for key in ("max_power_dbm", "aclr_dbm_per_mhz")
        )
    _refuse_above(path, power_dbm, math.inf if most_dbm is None else most_dbm)
    return Mask(path, power_dbm, tuple(rows), absolute, math.inf)


def load_mask(name: str, power_dbm: float, antennas: int, width: float) -> Mask:
    """One of `CLASSES` or a file's, for an array that radiates so much in a channel of this `width`."""
    if name in CLASSES:
        return _millimetre_waves(power_dbm, width) if name == "fr2" else _below_7_ghz(name, power_dbm, antennas)
    if not os.path.exists(name):
        raise InputError(f"emission mask {name} is neither a file nor one of {', '.join(CLASSES)}")
    return _from_file(name, power_dbm)
