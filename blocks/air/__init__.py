"""The flat-fading air, and the noise that every air adds."""

from ...common.exports import lazy_exports

# Users' code may import these from here.
__all__, __getattr__, __dir__ = lazy_exports(__name__, {".flat": ["Air"]})
