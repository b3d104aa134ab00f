"""The ways in which the DAC block can choose its levels. Quantizer `name` is class `Name` in `name.py`."""

from importlib import import_module

from ...common.errors import InputError
from ...common.loading import ClassName
from ...hw_models.bank import DacBank
from ..ports import Signal, expect_shape
from .quantizer import Quantizer


def quantizer_class(name: str) -> type[Quantizer]:
    """Kernels compile on import, so a quantizer is loaded only for those who use it."""
    if isinstance(name, ClassName):
        return name.load("quantizer", Quantizer)
    return getattr(import_module(f".{name}", __name__), name.capitalize())


def check_fit(name: str, bank: DacBank | None, x: Signal, precoder: Signal | None, estimate: Signal | None) -> None:
    """Refuse a quantizer whose declared needs these DACs and their inputs do not meet."""
    kind = quantizer_class(name)
    if x.is_wideband and (kind.needs_estimate or not kind.is_wideband):
        raise InputError(f"quantizer {name} has no wideband form yet; with OFDM use nearest")
    if kind.needs_estimate:
        if not (precoder and estimate):
            raise InputError(f"quantizer {name} needs the precoder and estimate ports connected")
        expect_shape("estimate", estimate, precoder.shape[::-1], f"a precoder of shape {precoder.shape}")
    if bank and kind.only_bits and (unfit := set(bank.bits.tolist()) - set(kind.only_bits)):
        raise InputError(
            f"quantizer {name} is for {' or '.join(map(str, kind.only_bits))}-bit DACs, "
            f"but bits is {max(unfit)}; add --bits {kind.only_bits[0]}"
        )
