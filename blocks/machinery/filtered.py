"""The settings of the reconstruction filter, for every block that must know it."""

from .. import parameters as p
from ..block import Block
from .analog import AnalogFilter


class Filtered(Block):
    filter_order = p.FILTER_ORDER.added()
    filter_cutoff = p.FILTER_CUTOFF.added()

    @property
    def analog_filter(self) -> AnalogFilter:
        return AnalogFilter(self.filter_order, self.filter_cutoff)


FILTER_SETTINGS = tuple(Filtered.parameters())
