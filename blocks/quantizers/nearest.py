"""The plain quantizer."""

from ..kernels.quantize import Converted
from .quantizer import Quantizer, Stretch


class Nearest(Quantizer):
    is_memoryless = is_predicted = True

    def convert(self, stretch: Stretch, wanted: set[str]) -> Converted:
        return self.round(stretch, wanted)
