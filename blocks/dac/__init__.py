"""The DAC bank: its block, its way through a quantizer, its output, and how others read that."""

from ...common.exports import lazy_exports

# Users' code may import these from here.
__all__, __getattr__, __dir__ = lazy_exports(__name__, {".dac": ["Dac", "Transmitter"]})
