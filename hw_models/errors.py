"""The error that every layer raises for bad input."""


class InputError(ValueError):
    """A setting, file or array that cannot be used. The message names the cause."""
