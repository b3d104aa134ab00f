"""How a run stands against each requirement of its specification."""

from typing import Any

from ...blocks.core.roles import setting
from ...blocks.figures import WINDOW_EVM, look_up
from ...blocks.standards.limits import SPEC_EVM
from ...blocks.standards.masks import SPEC_ACLR_DB
from ...common.notices import Warn
from ..planning.parts import Parts

MET, MISSED, NOT_CHECKED = "met", "missed", "not checked"
_NO_SPECTRUM = "no spectrum was measured here"
_TOO_CLOSE = "too close to call, so run more samples"
_BEYOND_THE_MODEL = {"spurious": "spurious emissions", "others": "frequency error, timing and intermodulation"}


def _judged(
    name: str, value: float, limit: float, unit: str, ci95: float | None, is_met: bool, remark: str | None = None
) -> dict[str, Any]:
    doubt = _TOO_CLOSE if ci95 is not None and abs(value - limit) < ci95 else None
    verdict, note = MET if is_met else MISSED, "; ".join(filter(None, [remark, doubt])) or None
    return {"name": name, "verdict": verdict, "value": value, "ci95": ci95, "limit": limit, "unit": unit, "note": note}


def _unchecked(name: str, reason: str) -> dict[str, Any]:
    return {"name": name, "verdict": NOT_CHECKED} | dict.fromkeys(("value", "ci95", "limit", "unit")) | {"note": reason}


def _aclr(report: dict[str, Any], spec: str) -> dict[str, Any]:
    if look_up(report, "aclr_db.met") is None:
        return _unchecked("ACLR", _NO_SPECTRUM)
    aclr = report["aclr_db"]
    value, remark = min(aclr["filtered"], aclr["filtered_second"]), None
    if aclr["needed"] < aclr["min"]:
        remark = f"at this power, the absolute limit asks for less than {aclr['min']:g} dB"
    elif aclr["min"] != SPEC_ACLR_DB[spec]:
        remark = f"the limit is yours; that of {spec} is {SPEC_ACLR_DB[spec]:g} dB"
    return _judged("ACLR", value, aclr["needed"], "dB", aclr["ci95"], aclr["met"], remark)


def _mask(report: dict[str, Any]) -> dict[str, Any]:
    if look_up(report, "emission.met") is None:
        has_no_mask = look_up(report, "aclr_db.met") is not None
        return _unchecked("emission mask", "give --emission-mask and the power" if has_no_mask else _NO_SPECTRUM)
    emission = report["emission"]
    return _judged("emission mask", emission["margin_db"], 0.0, "dB", emission["ci95"], emission["met"])


def _evm(report: dict[str, Any], parts: Parts) -> dict[str, Any]:
    if parts.waveform == "sampled":
        return _unchecked("EVM", "a sampled waveform's symbols and prefix are not known")
    stated = (setting(node.block, "modulation") for node in (parts.roles.probe, parts.roles.dac) if node)
    if (limit := SPEC_EVM.get(str(next(filter(None, stated), None)))) is None:
        return _unchecked("EVM", "it is limited for QAM; give --modulation")
    if (value := look_up(report, WINDOW_EVM.key)) is None:
        return _unchecked("EVM", "it needs a window probe, and two symbols or more under one precoder")
    return _judged("EVM", value, limit, "%", look_up(report, str(WINDOW_EVM.interval)), value <= limit)


def judge_requirements(report: dict[str, Any], parts: Parts) -> list[str]:
    """Add the section `spec`, if the graph has a specification. Returns warnings."""
    if parts.spec is None or "spec" in report:  # a user's block may have a section of that name
        return []
    evm = _evm(report, parts)
    requirements = {"aclr": _aclr(report, parts.spec), "emission": _mask(report), "evm": evm}
    requirements |= {key: _unchecked(name, "not modelled") for key, name in _BEYOND_THE_MODEL.items()}
    report["spec"] = {"name": parts.spec, "requirements": requirements}
    warnings = []
    if evm["verdict"] == MISSED:
        text = f"the EVM is {evm['value']:.2f} % at the window's worse end, and {parts.spec} allows {evm['limit']:g} %"
        warnings.append(Warn.evm_not_met(text))
    if (look_up(report, "aclr_db.min") or SPEC_ACLR_DB[parts.spec]) < SPEC_ACLR_DB[parts.spec]:
        text = f"the ACLR limit given is looser than that of {parts.spec}, so the design need not meet it"
        warnings.append(Warn.looser_than_spec(text))
    return warnings
