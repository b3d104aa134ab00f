"""What a DAC bank may be told of its OFDM link: the mask, the filter, the taper and the Doppler shift."""

from ...common.errors import InputError
from .. import parameters as p
from ..block import Block
from ..ports import Signal
from .analog import AnalogFilter
from .wideband import USUAL_UPDATE, Wideband

OFDM_SETTINGS = ("min_aclr_db", "taper", "filter_order", "filter_cutoff", "doppler")


class OfdmAware(Block):
    min_aclr_db = p.MIN_ACLR_DB.added()
    taper = p.TAPER.added()
    filter_order = p.FILTER_ORDER.added()
    filter_cutoff = p.FILTER_CUTOFF.added()
    doppler = p.DOPPLER.added()

    def describe_link(self, x: Signal, precoder: Signal, estimate: Signal) -> Wideband:
        from .taper import choose_taper  # it loads scipy, which narrowband runs do without

        grid = x.grid or precoder.grid
        if grid is None or grid.expansion != x.expansion:
            raise InputError("the quantizer works on OFDM symbols, so port 'x' must be at a Modulator's rate")
        if grid.subcarriers % estimate.shape[0]:
            raise InputError(f"port 'estimate' has {estimate.shape[0]} groups, for {grid.subcarriers} subcarriers")
        analog = AnalogFilter(self.filter_order, self.filter_cutoff)
        taper = choose_taper(grid, analog, self.taper, self.min_aclr_db) if x.taper is None else x.taper
        held = precoder.period or USUAL_UPDATE * grid.symbol_length
        return Wideband(grid, taper, analog, self.min_aclr_db, self.doppler, held / grid.dac_rate)
