"""The blocks inside GNU Radio. `native("Dac", bits=3)` makes one; `cqa grc install` lists them in Companion."""

from ..common.exports import keep_importable, lazy_exports

__all__, __getattr__, __dir__ = lazy_exports(__name__, {".runtime.native_block": ["native"]})
keep_importable(__name__, {"native_block": "runtime.native_block"})
