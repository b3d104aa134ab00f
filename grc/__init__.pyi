# Written by `make stubs` from __init__.py and the parameter declarations. Do not edit.

from .runtime.native_block import native as native

__all__ = [
    "native",
]
