"""The blocks inside GNU Radio. `native("Dac", bits=3)` makes one; `cqa grc install` lists them in Companion."""

from ..common.exports import lazy_exports

__all__, __getattr__, __dir__ = lazy_exports(__name__, {".native_block": ["native"]})
