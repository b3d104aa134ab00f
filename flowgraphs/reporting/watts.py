"""What only a whole graph knows of its power: the arithmetic of all its blocks, the total, and the efficiencies."""

import math
from typing import Any

from ...blocks.core.declarations import stated_operations
from ...blocks.core.ports import Signal
from ...blocks.figures import BANDWIDTH, WATTS, look_up
from ...common.notices import Warn
from ...common.text import quantity
from ..planning.parts import Parts
from ..planning.wiring import Node

OPERATIONS = "_operations"  # the section in which a stage hands a block's count to the report
_SAME_BAND = 1.12  # 0.5 dB, which leaves room for guard bands


class OperationCounter:
    """Turns what a block states into multiply-adds for each symbol vector of the run."""

    def __init__(self, node: Node, signals: dict[str, Signal]) -> None:
        self._block, self._updates = node.block, 0
        self._stream = next((signals[port] for port in node.sources("samples")), None)
        self._port = next(iter(node.sources("updates")), None)
        self._signal = signals.get(self._port or "")

    def count(self, values: dict[str, Any]) -> None:
        if self._port:
            self._updates += len(values[self._port])

    def figures(self, position: int) -> dict[str, Any]:
        stated, is_whole = stated_operations(self._block)
        signal = self._signal
        updates = signal.expansion / signal.period if signal and signal.period else self._updates / max(position, 1)
        samples = self._stream.expansion if self._stream else 1
        each = stated.per_sample * float(samples) + stated.per_update * float(updates)
        return stated._asdict() | {"per_symbol_vector": each, "is_whole": is_whole}


def rated_hertz(report: dict[str, Any]) -> Any:
    """What turns bit/s/Hz into bit/s: a sampled waveform's band, and else the symbol rate."""
    return look_up(report, BANDWIDTH.key) or report["stream"].get("symbol_rate")


def complete_power(
    report: dict[str, Any], parts: Parts, counts: dict[str, Any], amplifier_watts: list[float]
) -> list[str]:
    """Add to the `power` section that the DAC bank began. `counts` holds each block's figures. Returns warnings."""
    power, symbol_rate = report.get("power"), report["stream"].get("symbol_rate")
    if not (isinstance(power, dict) and "dac_w" in power):
        return []
    total, stated = power.get("transmitter_w"), sum(power.get(name) or 0 for name in WATTS)
    if total is not None and not math.isclose(total, stated):  # a user's DAC block may count more than it lists
        power["other_w"] = (power.get("other_w") or 0) + total - stated
    warnings = _add_arithmetic(power, parts, counts, symbol_rate) + _rate_warnings(report, parts)
    power["amplifier_w"] = sum(amplifier_watts) if amplifier_watts else power.get("amplifier_w")
    if power["amplifier_w"] and (passed := look_up(report, "amplifier.output_share")):
        power["delivered_share"] = passed * _useful_share(report)
    if total is not None:
        power["transmitter_w"] = sum(power.get(name) or 0 for name in WATTS)
    rate, hertz = report["sum_rate"]["net"], rated_hertz(report)
    for name, watts in (("dac", power["dac_w"]), ("transmitter", power.get("transmitter_w"))):
        is_known = rate is not None and watts and hertz
        power[f"bits_per_{name}_joule"] = rate * hertz / watts if is_known else None
    power["bits_per_joule"] = power["bits_per_dac_joule"]
    return warnings


def _rate_warnings(report: dict[str, Any], parts: Parts) -> list[str]:
    """A narrowband stream fills its sample rate. OFDM's channel compares the bandwidth with its grid."""
    bandwidth, rate = look_up(report, "system.bandwidth"), report["power"].get("sample_rate")
    if parts.waveform != "narrowband" or not (bandwidth and rate) or 1 / _SAME_BAND < rate / bandwidth < _SAME_BAND:
        return []
    return [
        Warn.bandwidth_mismatch(
            f"the SNR is for a --bandwidth of {quantity(bandwidth, 'Hz')}, but the watts and the bits per joule are "
            f"for a sample rate of {quantity(rate, 'S/s')}; a --sample-rate that is left out follows the bandwidth"
        )
    ]


def _useful_share(report: dict[str, Any]) -> float:
    """Of what is radiated: the precoded signal, and not what cancels peaks or is distortion.

    Only under OFDM is that measured. Elsewhere the DACs' and the amplifiers' distortion counts as signal.
    """
    return look_up(report, "probe.useful_share") or 1 - (look_up(report, "peak_reducer.power_share") or 0)


def _add_arithmetic(power: dict[str, Any], parts: Parts, counts: dict[str, Any], rate: float | None) -> list[str]:
    mac_j, own = power.get("mac_j"), {name: counts.get(name) for name in parts.digital}
    power |= {"operations": None, "operations_per_s": None, "dsp_w": None}
    if absent := [name for name, count in own.items() if count is None]:
        return (
            [
                Warn.arithmetic_not_counted(
                    f"the watts leave all arithmetic out, as block {absent[0]!r} has not reported here"
                )
            ]
            if mac_j
            else []
        )
    if rate is None:
        return []
    power["operations"] = {
        name: {key: count[key] for key in ("per_sample", "per_update")} | {"per_s": count["per_symbol_vector"] * rate}
        for name, count in own.items()
        if count and count["per_symbol_vector"]
    }
    power["operations_per_s"] = sum(each["per_s"] for each in power["operations"].values())
    power["uncounted"] = [name for name, count in own.items() if count and not count["is_whole"]]
    if mac_j is None:
        return []
    power["dsp_w"] = mac_j * power["operations_per_s"]
    names = ", ".join(map(repr, power["uncounted"]))
    text = Warn.arithmetic_not_counted(
        f"the arithmetic of block {names} is not counted in full: a block or quantizer states it in operations()"
    )
    return [text] if names else []
