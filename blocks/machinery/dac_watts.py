"""The watts of a DAC bank, as a report gives them."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...common.plain import one_or_all
from ...hw_models.power import ExponentialLaw, FittedLaw, RfChain
from ...hw_models.profile import load_profile


def rf_chain(profile: str, dac_constant: float | None, **energies: float | None) -> RfChain:
    """The profile, with what settings replace in it."""
    given: dict[str, Any] = {name: joules for name, joules in energies.items() if joules is not None}
    if dac_constant:
        given["dac"] = ExponentialLaw(dac_constant)
    return replace(load_profile(profile), **given)


def power_figures(chain: RfChain, bits: np.ndarray | None, sample_rate: float) -> tuple[dict[str, Any], list[str]]:
    """The figures, and warnings. `bits` has one entry for each antenna; an unquantized bank has none, and no watts."""
    law = chain.dac
    figures: dict[str, Any] = {"model": law.describe(), "sample_rate": sample_rate, "mac_j": chain.mac_j}
    if bits is None:
        return figures | {"dac_w": None, "link_w": None}, []
    figures |= chain.watts_by_part(bits, sample_rate)
    figures["chain_w"] = one_or_all(chain.dac_watts(bits, sample_rate))
    figures["transmitter_w"] = chain.transmitter_watts(bits, sample_rate)
    if not isinstance(law, FittedLaw):
        return figures, []
    figures["dac_w_range"] = [figures["dac_w"] / law.scatter, figures["dac_w"] * law.scatter]
    return figures, law.doubts(bits, sample_rate)
