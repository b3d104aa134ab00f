"""The error that the models raise for bad input."""

from ..common.errors import InputError

__all__ = ["InputError"]
