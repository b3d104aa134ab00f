"""Explicit SIMD vectors for numba.

Each function below is its own definition in NumPy, which is what runs under NUMBA_DISABLE_JIT.
`simd_lowering` gives it to the compiler as LLVM vector instructions, which every CPU can run.
Vectors also take + - * / ^ | & << >> and comparisons, with each other or with a scalar.
They do not take += and its like, which in NumPy would change every alias.

Offsets count real numbers from the start of a C-ordered array, two to a complex entry.
They are not checked against its bounds.
"""

from typing import Any

import numpy as np
from llvmlite import binding
from numba import config

Vector = Any


def _register_floats() -> int:
    features = config.CPU_FEATURES  # type: ignore[attr-defined]
    if features is None:
        features = binding.get_host_cpu_features().flatten()
    enabled = features.split(",")
    return 16 if "+avx512f" in enabled else 8 if "+avx" in enabled else 4


FLOATS = _register_floats()  # float32 lanes in one register
DOUBLES = FLOATS // 2
WIDE = 2 * FLOATS  # two registers: enough independent work to hide an instruction's latency


def _reals(array: np.ndarray) -> np.ndarray:
    return array.reshape(-1).view(array.real.dtype)


def load(array: np.ndarray, offset: int, lanes: int) -> Vector:
    return _reals(array)[offset : offset + lanes].copy()


def load_some(array: np.ndarray, offset: int, lanes: int, count: int) -> Vector:
    """Load the first `count` lanes, or all if there are fewer; the rest are zero."""
    return np.pad(load(array, offset, min(count, lanes)), (0, max(lanes - count, 0)))


def store(array: np.ndarray, offset: int, vector: Vector) -> None:
    _reals(array)[offset : offset + len(vector)] = vector


def store_some(array: np.ndarray, offset: int, vector: Vector, count: int) -> None:
    """Store the first `count` lanes, or all if there are fewer."""
    store(array, offset, vector[:count])


def element(array: np.ndarray, offset: int) -> Any:
    return _reals(array)[offset]


def prefetch(array: np.ndarray, offset: int) -> None:
    """Hint that this place will be needed soon. It may lie outside the array."""


def splat(value: Any, lanes: int) -> Vector:
    return np.full(lanes, value)


def fma(a: Any, b: Vector, c: Vector) -> Vector:
    """a·b + c, fused where the CPU can. `a` may be a scalar."""
    return a * b + c


def select(mask: Vector, a: Vector, b: Vector) -> Vector:
    return np.where(mask, a, b)


def any_lane(mask: Vector) -> bool:
    return bool(mask.any())


def lane_sum(vector: Vector) -> Any:
    return vector.sum()


def sqrt(vector: Vector) -> Vector:
    return np.sqrt(vector)


def floor(vector: Vector) -> Vector:
    return np.floor(vector)


def convert(vector: Vector, dtype: type) -> Vector:
    """Convert each lane's value; a float must fit the integer type."""
    return vector.astype(dtype)


def reinterpret(vector: Vector, dtype: type) -> Vector:
    """Read each lane's bits as another type. A smaller one gives more lanes."""
    return np.ascontiguousarray(vector).view(dtype)


def interleave(a: Vector, b: Vector) -> Vector:
    """a0 b0 a1 b1 …: twice as many lanes."""
    return np.stack([a, b], axis=1).reshape(-1)


def evens(vector: Vector) -> Vector:
    """v0 v2 v4 …: half as many lanes."""
    return vector[0::2]


def odds(vector: Vector) -> Vector:
    return vector[1::2]


def swap_pairs(vector: Vector) -> Vector:
    """v1 v0 v3 v2 …"""
    return vector.reshape(-1, 2)[:, ::-1].reshape(-1)


def transpose(source: np.ndarray, start: int, stride: int, target: np.ndarray, to: int, step: int) -> None:
    """Move a square of DOUBLES × DOUBLES numbers, whose rows lie `stride` apart, to rows `step` apart."""
    square = np.array([load(source, start + row * stride, DOUBLES) for row in range(DOUBLES)])
    for row in range(DOUBLES):
        store(target, to + row * step, square[:, row])
