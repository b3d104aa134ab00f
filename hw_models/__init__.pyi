# Written by `make stubs` from __init__.py and the parameter declarations. Do not edit.

from ..common.errors import InputError as InputError
from .bussgang import bussgang_factor as bussgang_factor
from .bussgang import max_accurate_snr_db as max_accurate_snr_db
from .bussgang import optimal_step as optimal_step
from .dac import dac_codes as dac_codes
from .dac import dac_levels as dac_levels
from .power import ExponentialLaw as ExponentialLaw
from .power import MeasuredLaw as MeasuredLaw
from .power import StaticDynamicLaw as StaticDynamicLaw
from .power import PAPER_ADC as PAPER_ADC
from .power import PAPER_DAC as PAPER_DAC
from .power import RfChain as RfChain
from .profile import load_profile as load_profile

__all__ = [
    "ExponentialLaw",
    "InputError",
    "MeasuredLaw",
    "PAPER_ADC",
    "PAPER_DAC",
    "RfChain",
    "StaticDynamicLaw",
    "bussgang_factor",
    "dac_codes",
    "dac_levels",
    "load_profile",
    "max_accurate_snr_db",
    "optimal_step",
]
