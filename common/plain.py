"""Figures as the plain values that reports and metadata hold."""

import math
from typing import Any

import numpy as np

from .loading import ClassName


def plain(value: Any) -> Any:
    """A value as strict JSON can hold it: Python types only, and None for NaN and infinity."""
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if hasattr(value, "tolist"):
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    is_plain = value is None or (isinstance(value, int | str) and not isinstance(value, ClassName))
    return value if is_plain else str(value)


def one_or_all(values: np.ndarray) -> Any:
    """One number where all antennas agree, else a list."""
    return values[0].item() if (values == values[0]).all() else values.tolist()
