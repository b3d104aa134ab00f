"""What a DAC bank may be told of its OFDM link: the mask, the filter, the taper and the Doppler shift."""

from ...common.errors import InputError
from .. import parameters as p
from ..ports import Signal
from .filtered import FILTER_SETTINGS, Filtered
from .wideband import USUAL_UPDATE, Wideband

OFDM_SETTINGS = ("min_aclr_db", "taper", *FILTER_SETTINGS, "doppler")


class OfdmAware(Filtered):
    min_aclr_db = p.MIN_ACLR_DB.added()
    taper = p.TAPER.added()
    doppler = p.DOPPLER.added()

    def describe_link(self, x: Signal, precoder: Signal, estimate: Signal) -> Wideband:
        from .taper import choose_taper  # it loads scipy, which narrowband runs do without

        grid = x.grid or precoder.grid
        if grid is None or grid.expansion != x.expansion:
            raise InputError("the quantizer works on OFDM symbols, so port 'x' must be at a Modulator's rate")
        if grid.subcarriers % estimate.shape[0]:
            raise InputError(f"port 'estimate' has {estimate.shape[0]} groups, for {grid.subcarriers} subcarriers")
        taper = choose_taper(grid, self.analog_filter, self.taper, self.min_aclr_db) if x.taper is None else x.taper
        held = precoder.period or USUAL_UPDATE * grid.symbol_length
        return Wideband(grid, taper, self.analog_filter, self.min_aclr_db, self.doppler, held / grid.dac_rate)
