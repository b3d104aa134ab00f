"""The watts of a DAC bank, as a report gives them."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...common.plain import one_or_all
from ...hw_models.power import ExponentialLaw, RfChain
from ...hw_models.profile import load_profile


def rf_chain(profile: str, dac_constant: float | None) -> RfChain:
    chain = load_profile(profile)
    return replace(chain, dac=ExponentialLaw(dac_constant)) if dac_constant else chain


def power_figures(chain: RfChain, bits: np.ndarray | None, sample_rate: float) -> dict[str, Any]:
    """`bits` has one entry for each antenna. An unquantized bank has none, and no watts."""
    figures: dict[str, Any] = {"model": chain.dac.describe(), "sample_rate": sample_rate, "dac_w": None}
    if bits is not None:
        each, whole = chain.dac_watts(bits, sample_rate), chain.transmitter_watts(bits, sample_rate)
        figures |= {"dac_w": float(each.sum()), "chain_w": one_or_all(each), "transmitter_w": whole}
    return figures
