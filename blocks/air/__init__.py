"""The flat-fading air, and the noise that every air adds."""

from ...common.exports import lazy_exports

# A release defined these in a module of this name.
__all__, __getattr__, __dir__ = lazy_exports(__name__, {".flat": ["Air"]})
