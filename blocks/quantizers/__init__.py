"""The ways in which the DAC block can choose its levels. Quantizer `name` is class `Name` in `name.py`."""

from importlib import import_module

from ...common.errors import InputError
from ...common.loading import ClassName
from ...hw_models.bank import DacBank
from ..core.ports import Signal, expect_shape
from .quantizer import Quantizer

_WITH_WIDEBAND_FORM = ("shaped",)  # class `WidebandName` in `wideband_name.py`, and `SampledName` likewise


def quantizer_class(name: str, is_wideband: bool = False, is_sampled: bool = False) -> type[Quantizer]:
    """Kernels compile on import, so a quantizer is loaded only for those who use it."""
    if isinstance(name, ClassName):
        return name.load("quantizer", Quantizer)
    if is_wideband and name in _WITH_WIDEBAND_FORM:
        name = f"{'sampled' if is_sampled else 'wideband'}_{name}"
    return getattr(import_module(f".{name}", __name__), name.title().replace("_", ""))


def load_quantizers(is_wideband: bool) -> None:
    """Those that a running stream may change to. A sampled waveform's use the kernels of OFDM's."""
    for name in _WITH_WIDEBAND_FORM if is_wideband else ("shaped", "squid"):
        quantizer_class(name, is_wideband)


def distortion_share(name: str, streams: int, antennas: int, is_wideband: bool) -> float:
    """About the share of the plain quantizer's error that this one leaves at the users."""
    return min(streams / antennas, 1) if quantizer_class(name, is_wideband).steers else 1.0


def check_fit(
    name: str, bank: DacBank | None, x: Signal, precoder: Signal | None, estimate: Signal | None, is_running: bool
) -> None:
    """Refuse a quantizer whose declared needs these DACs and their inputs do not meet."""
    kind = quantizer_class(name, x.is_wideband, bool(x.band))
    if x.band and kind.takes_ofdm_symbols and isinstance(name, ClassName):
        raise InputError(f"quantizer {name} takes OFDM symbols, but a sampled waveform's are not known")
    if x.is_wideband and not kind.takes_ofdm_symbols and (kind.needs_estimate or not kind.is_wideband):
        raise InputError(f"quantizer {name} has no wideband form; with OFDM or sampled, use nearest or shaped")
    if kind.needs_estimate:
        if not (precoder and estimate):
            advice = "; start the stream with this quantizer, or connect them yourself" * is_running
            raise InputError(f"quantizer {name} needs the precoder and estimate ports connected from the start{advice}")
        if kind.takes_ofdm_symbols and len(estimate.shape) != 3:
            raise InputError(f"under OFDM, port 'estimate' needs (groups, Nu, Nb), got {estimate.shape}")
        groups = estimate.shape[:1] if kind.takes_ofdm_symbols else ()
        expect_shape("estimate", estimate, groups + precoder.shape[::-1], f"a precoder of shape {precoder.shape}")
    if bank and kind.only_bits and (unfit := set(bank.bits.tolist()) - set(kind.only_bits)):
        advice = f"it can only run with bits={kind.only_bits[0]}" if is_running else f"add --bits {kind.only_bits[0]}"
        raise InputError(
            f"quantizer {name} is for {' or '.join(map(str, kind.only_bits))}-bit DACs, "
            f"but bits is {max(unfit)}; {advice}"
        )
