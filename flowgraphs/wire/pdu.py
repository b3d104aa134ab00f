"""Channel estimates and reports as PMT messages."""

from typing import Any

import numpy as np

from ...blocks.core.ports import ERROR_VARIANCE
from .frames import WireError
from .pmt import MAX_SYMBOL_BYTES, Pair

_MAX_INDEX = 2**62


def read_pdu(message: Any, shape: tuple[int, ...]) -> tuple[dict[str, Any], np.ndarray]:
    """The metadata and the array of a PDU: a pair of a dict and a vector that holds `shape`, row by row."""
    metadata, vector = message if isinstance(message, Pair) else (None, message)
    fields = dict(metadata) if isinstance(metadata, dict) else {}
    while isinstance(metadata, Pair) and isinstance(metadata.car, Pair):  # a dict of release 3.8.2 or before
        fields.setdefault(str(metadata.car.car), metadata.car.cdr)
        metadata = metadata.cdr
    if not isinstance(vector, np.ndarray):
        raise WireError("not a PDU: it must be a pair of a dict and a c32 or c64 vector")
    stated = [fields.get(key, size) for key, size in zip(("cols", "rows"), shape[::-1], strict=False)][::-1]
    if not all(isinstance(size, int) for size in stated) or tuple(stated) != shape[-2:]:
        raise WireError(f"the PDU's rows and cols are {stated}, but {shape[-2:]} is needed; is it transposed?")
    if vector.size != np.prod(shape):
        raise WireError(
            f"the PDU holds {vector.size} values, but {shape} needs {np.prod(shape)}; check the antenna counts"
        )
    for key in ("sample_index", "until"):
        if not (isinstance(fields.get(key, 0), int) and 0 <= fields.get(key, 0) < _MAX_INDEX):
            raise WireError(f"the PDU's {key} must be a whole number of at least 0")
    return fields, vector.reshape(shape)


def stated_error(fields: dict[str, Any]) -> float:
    """The variance that an estimate's PDU states: as a number, or as our blocks pack an update's metadata."""
    packed = fields.get(f"cqa:{ERROR_VARIANCE}")
    is_packed = (
        isinstance(packed, tuple) and len(packed) == 3 and isinstance(packed[2], np.ndarray) and packed[2].size == 1
    )
    variance = packed[2].item() if packed and is_packed else fields.get(ERROR_VARIANCE, 0.0)
    if not (isinstance(variance, int | float) and 0 <= variance < 1e36):
        raise WireError(f"the PDU's {ERROR_VARIANCE} must be a real number of at least 0")
    return float(variance)


def check_estimate(matrix: np.ndarray) -> None:
    if matrix.dtype.kind != "c":
        raise WireError(f"the estimate holds {matrix.dtype} values, not complex ones")
    rails = np.ravel(matrix).view(matrix.real.dtype)
    largest = np.maximum(rails.max(), -rails.min())  # NaN if any is
    if not largest < rails.dtype.type(1e18):
        raise WireError("the estimate holds NaN, infinite or huge values; did the estimator lose its pilots?")
    if not largest:
        raise WireError("the estimate is all zero; has the estimator started?")


def _symbol(text: str) -> str:
    return text.encode(errors="replace")[:MAX_SYMBOL_BYTES].decode(errors="ignore")


def flat_report(report: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """A report as one dict for GNU Radio: keys like `sum_rate.measured`, lists as f64 vectors, no nulls."""
    flat: dict[str, Any] = {}
    for key, value in report.items():
        if isinstance(value, dict):
            flat |= flat_report(value, f"{prefix}{key}.")
        elif key == "by_setting" and isinstance(value, list):
            flat |= flat_report({str(number): row for number, row in enumerate(value)}, f"{prefix}{key}.")
        elif isinstance(value, str):
            flat[prefix + key] = _symbol(value)
        elif isinstance(value, list):
            if value and key in ("warnings", "warning_codes"):
                flat[prefix + key] = [_symbol(text) for text in value]
            elif value and not isinstance(value[0], str | list | dict):
                flat[prefix + key] = np.array(value, float)
        elif value is not None:
            flat[prefix + key] = value
    return flat
