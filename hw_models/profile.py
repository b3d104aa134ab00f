"""Hardware profiles: an RF chain described in TOML."""

import math
import os
from dataclasses import fields
from pathlib import Path
from typing import Any

from ..common.errors import InputError, errors_about, refuse_unknown
from ..common.toml_file import read_toml
from .impairments import CODINGS, Impairments
from .power import AmplifierRecording, ExponentialLaw, FittedLaw, MeasuredLaw, RfChain, StaticDynamicLaw

VERSION = 1
SHIPPED = {path.stem: path for path in sorted((Path(__file__).parent / "profiles").glob("*.toml"))}
_LAWS: dict[str, Any] = {
    "exponential": ExponentialLaw,
    "static-dynamic": StaticDynamicLaw,
    "table": MeasuredLaw,
    "fitted": FittedLaw,
}
_NO_KEYS = ("errors", "filter_order")  # of a chain's fields
_DAC_ERRORS = ("mismatch", "coding", "jitter_s", "shared_clock")
# The largest standard deviations. More is likely a slip of the unit, such as per cent for a share.
_MOST_MISMATCH = 0.3
_CHAIN_ERRORS = {"gain_db": 6, "phase_deg": 180, "iq_gain_db": 6, "iq_phase_deg": 30}


def _amount(key: str, value: Any, zero_allowed: bool = False) -> float:
    if type(value) not in (int, float) or not math.isfinite(value) or value < 0 or not (value or zero_allowed):
        raise InputError(f"{key} must be a positive number, got {value!r}")
    return float(value)


def _points(rows: Any) -> tuple[tuple[int, float, float], ...]:
    if not (isinstance(rows, list) and rows and all(isinstance(row, list) and len(row) == 3 for row in rows)):
        raise InputError("dac.points must be a list of [bits, sample rate, watts]")
    if any(type(row[0]) is not int or not 1 <= row[0] <= 32 for row in rows):
        raise InputError("dac.points must give bits as whole numbers from 1 to 32")
    points = tuple((row[0], _amount("a point's rate", row[1]), _amount("a point's watts", row[2])) for row in rows)
    if len({point[:2] for point in points}) < len(points):
        raise InputError("dac.points gives the same bits and rate twice")
    return points


def _law(table: dict[str, Any]) -> Any:
    name = str(table.pop("law", "exponential"))
    refuse_unknown("dac.law", [name], _LAWS)
    keys = [field.name for field in fields(_LAWS[name])]
    refuse_unknown(f"key of the {name} law", table, [*keys, *_DAC_ERRORS])
    if missing := [key for key in keys if key not in table]:
        raise InputError(f"the {name} law needs dac.{missing[0]}")
    return _LAWS[name](*(_points(table[k]) if k == "points" else _amount(f"dac.{k}", table[k]) for k in keys))


def _scatter(key: str, value: Any, most: float) -> float:
    if type(value) not in (int, float) or not 0 <= value <= most:
        raise InputError(f"{key} must be a standard deviation from 0 to {most:g}, got {value!r}")
    return float(value)


def _dac(table: Any) -> tuple[dict[str, Any], dict[str, Any]]:
    """The chain's `dac`, unless the table gives only errors; and those errors."""
    if not isinstance(table, dict):
        raise InputError("[dac] must be a table")
    errors = {key: table.pop(key) for key in _DAC_ERRORS if key in table}
    law = {"dac": _law(table)} if table or not errors else {}
    refuse_unknown("dac.coding", [str(errors.get("coding", CODINGS[0]))], CODINGS)
    if not isinstance(errors.get("shared_clock", False), bool):
        raise InputError(f"dac.shared_clock must be true or false, got {errors['shared_clock']!r}")
    errors["mismatch"] = _scatter("dac.mismatch", errors.get("mismatch", 0), _MOST_MISMATCH)
    errors["jitter_s"] = _amount("dac.jitter_s", errors.get("jitter_s", 0), True)
    return law, errors


def _chain_errors(table: Any) -> dict[str, Any]:
    if not isinstance(table, dict):
        raise InputError("[chains] must be a table")
    refuse_unknown("key of [chains]:", table, _CHAIN_ERRORS)
    return {key: _scatter(f"chains.{key}", value, _CHAIN_ERRORS[key]) for key, value in table.items()}


def _recording(table: Any, folder: Path) -> AmplifierRecording:
    if not isinstance(table, dict):
        raise InputError("[amplifier] must be a table")
    refuse_unknown("key of [amplifier]:", table, ["recording", "sample_rate"])
    if not (isinstance(table.get("recording"), str) and table["recording"]):
        raise InputError("amplifier.recording must name the file with the amplifier's input and output")
    rate = _amount("amplifier.sample_rate", table.get("sample_rate"))
    return AmplifierRecording(str(folder / os.path.expanduser(table["recording"])), rate)


def load_profile(name: str | Path) -> RfChain:
    """The RF chain of a shipped profile (`paper`, `survey`, `current-steering`, `walden`) or of a TOML file."""
    if str(name) not in SHIPPED and not os.path.exists(name):
        raise InputError(f"profile {name} is neither a file nor one of {', '.join(SHIPPED)}")
    table = read_toml(SHIPPED.get(str(name), name), VERSION)
    with errors_about(f"profile {name}"):
        refuse_unknown(
            "key", table, ["source", "chains", *(each.name for each in fields(RfChain) if each.name not in _NO_KEYS)]
        )
        table.pop("source", None)
        parts, errors = _dac(table.pop("dac")) if "dac" in table else ({}, {})
        parts["errors"] = Impairments(**errors, **_chain_errors(table.pop("chains", {})))
        if "amplifier" in table:
            parts["amplifier"] = _recording(table.pop("amplifier"), Path(name).parent)
        parts.update((key, _amount(key, value, True)) for key, value in table.items())
        chain = RfChain(**parts)
        if not 0 < chain.amplifier_efficiency <= 1:
            raise InputError(f"amplifier_efficiency must lie above 0 and at most 1, got {chain.amplifier_efficiency}")
    return chain
