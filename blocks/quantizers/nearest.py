"""The plain quantizer."""

from ..kernels.quantize import Converted
from ..machinery.operations import Operations
from .quantizer import Quantizer, Stretch


class Nearest(Quantizer):
    is_memoryless = is_predicted = True

    def operations(self) -> Operations:
        return Operations()

    def convert(self, stretch: Stretch, wanted: set[str]) -> Converted:
        return self.round(stretch, wanted)
