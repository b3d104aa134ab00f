"""The hardware's mathematics, on arrays: the DAC's curve and Bussgang terms, the filter, the amplifier, and power."""

from ..common.exports import keep_importable, lazy_exports

__all__, __getattr__, __dir__ = lazy_exports(
    __name__,
    {
        "..common.errors": ["InputError"],
        ".bussgang": ["bussgang_factor", "max_accurate_snr_db", "optimal_step"],
        ".dac": ["dac_codes", "dac_levels"],
        ".power": ["ExponentialLaw", "MeasuredLaw", "StaticDynamicLaw", "PAPER_ADC", "PAPER_DAC", "RfChain"],
        ".profile": ["load_profile"],
    },
)
keep_importable(__name__, {"errors": ".common.errors"})
