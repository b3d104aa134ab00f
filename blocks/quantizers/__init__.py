"""The ways in which the DAC block can choose its levels."""

from typing import TYPE_CHECKING

from .nearest import Nearest, Unquantized

if TYPE_CHECKING:
    from ..dac import Dac


def make_quantizer(dac: "Dac") -> Nearest | Unquantized:
    # The steering quantizers' kernels compile on import, so only those who use them wait for it.
    if dac.bank is None:
        return Unquantized()
    if dac.quantizer == "shaped":
        from .shaped import Shaped

        return Shaped(dac.bank, dac.noise, dac.csi_error, dac.refine, dac.user_groups)
    if dac.quantizer == "squid":
        from .squid import Squid

        return Squid(dac.bank, dac.noise, dac.csi_error)
    return Nearest(dac.bank, dac.delta)
