"""Symbol files: .npy or SigMF."""

from ...common.errors import InputError
from .numpy_files import open_npy
from .sigmf_recording import is_sigmf, open_recording
from .stored import Stored, reading


def open_symbols(path: str) -> Stored:
    """A file's symbols, (samples, Nu), read when sliced."""
    if is_sigmf(path):
        return open_recording(path)
    with reading(path):
        array = open_npy(path).only()
    if len(array.shape) != 2 or not all(array.shape):
        raise InputError(f"{path} has shape {array.shape}, but symbols must be (samples, Nu), and not empty")
    return array
