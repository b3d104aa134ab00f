"""How likely a reading of an array's axes is. Scores add up, and 1 is worth roughly a factor of 3.

They only put readings in order. None of them makes a reading sure.
"""

import math

from ..formats.named_axes import Names
from .axis_features import AxisFeatures

_WIFI_CARRIERS = (30, 52, 56, 114, 242, 484, 996)
# Orders that people use, of the axes longer than 1. "rows" stands for user or rx, and "step" for time or freq.
_HABITS = {"rows,tx": 1.0, "step,rows,tx": 1.2, "step,rows,rows,tx": 1.2, "rows,rows,tx": 1.0, "step,tx,rows": 0.6}
_HABITS |= {"rows,rows,tx,step": 1.0, "step,step,rows,tx": 0.8, "rows,tx,step": 0.4, "step,rows,rows,tx,step": 0.8}
_MATLAB_HABITS = _HABITS | {"step,rows,tx": 0.6, "rows,tx,step": 1.5, "tx,rows,step": 1.0}


def _by_limit(size: int, scores: dict[float, float]) -> float:
    return next(score for limit, score in scores.items() if size <= limit)


def _size_score(name: str, size: int) -> float:
    is_power_of_two = not size & (size - 1)
    if name == "tx":
        roundness = 1.5 if is_power_of_two else 0.7 if size % 8 == 0 else 0.2 if size % 4 == 0 else 0
        is_odd_and_large = size > 64 and size % 32 and size not in (100, 144, 196)
        return (
            _by_limit(size, {3: -5, 7: -1, 256: 1, 1024: -1.5, math.inf: -3.5})
            + roundness
            - 2.5 * bool(is_odd_and_large)
        )
    if name == "freq":
        is_usual = size % 12 == 0 or size in _WIFI_CARRIERS or (is_power_of_two and size >= 32)
        return _by_limit(size, {5: -2.5, 11: -1.2, math.inf: -0.3}) + 0.8 * is_usual
    limits: dict[str, dict[float, float]] = {
        "rx": {2: 1.2, 3: -0.5, 4: 0.8, 7: -1.8, 8: -0.8, math.inf: -4},
        "user": {8: 0.5, 32: -0.3, math.inf: -1.5},
        "time": {4: -0.7, 13: -0.2, 14: 1, math.inf: 0.3},  # a slot has 14 symbols
        "path": {math.inf: -4},
        "bs": {math.inf: -5},
    }
    return _by_limit(size, limits[name])


def _value_score(name: str, features: AxisFeatures) -> float:
    likeness, is_uneven = features.likeness, features.spread_db > 0
    smoothness = (2.5 if likeness > 0.6 else 1.2 if likeness > 0.3 else 0) / (1 if features.size > 4 else 2)
    if name == "time":
        return smoothness + (features.gaps == "end")
    if name == "freq":
        return (
            (smoothness or -1) + (0.8 if features.turns else -0.6) + 3 * (features.gaps == "guards") - 0.5 * is_uneven
        )
    if name == "path":
        return is_uneven + 3 * features.decays - 4 * features.is_smooth
    if name == "user":
        alike = 3 if likeness > 0.8 else 1.5 if likeness > 0.5 else 0
        return 1.2 * is_uneven + 2.5 * (features.gaps == "scattered") - alike - 6.5 * features.is_padded
    alike = -(1.5 if features.size > 4 else 0.5) if likeness > 0.95 else 0.8 * (likeness > 0.3)  # as in an array
    return alike - is_uneven - 1.5 * bool(features.gaps) - 6.5 * features.is_padded


def _pairing_score(rows: int) -> float:
    """Against single-antenna users. Two rows are more likely two users than one."""
    return -1 if rows % 2 else -0.2 if rows == 2 else 0.2


def axis_score(name: str, features: AxisFeatures, is_only_rows: bool) -> float:
    """An rx axis with no user axis beside it may hold several users."""
    if name == "rx" and is_only_rows:
        shared = _size_score("user", features.size) + _value_score("user", features) + _pairing_score(features.size)
        return (
            shared
            - 0.6 * (features.spread_db > 0)
            + 0.3 * (features.likeness > 0.5)
            - 2 * (features.gaps == "scattered")
        )
    return _size_score(name, features.size) + _value_score(name, features)


def order_score(axes: Names, shape: tuple[int, ...], is_from_matlab: bool, files: int) -> float:
    """For what the axes make together, in each of so many users' files."""
    sizes = {name: size for name, size in zip(axes, shape, strict=True) if size > 1}
    long = [str(name) for name, size in zip(axes, shape, strict=True) if size > 1]
    users, streams = sizes.get("user", 1), sizes.get("user", 1) * sizes.get("rx", 1)
    score = -0.8 * max(long.count("time") - 1, 0)
    if streams == 1:
        score -= 2.5 if len(long) < 3 else 3.5
    if streams * files >= (antennas := sizes.get("tx", 1)):
        score -= 0.5 if streams * files == antennas else 2.5 if users * files > 2 * antennas else 4
    if {"user", "rx"} <= set(long):
        score += 0.4 * (long.index("user") < long.index("rx")) + 0.3 * (abs(long.index("user") - long.index("rx")) == 1)
    elif "user" in long and "tx" in long:  # those who put the users after the antennas mostly have no rx axis
        score += 0.3 * (long.index("user") > long.index("tx"))
    kinds = {"user": "rows", "rx": "rows", "time": "step", "freq": "step"}
    return score + (_MATLAB_HABITS if is_from_matlab else _HABITS).get(",".join(kinds.get(n, n) for n in long), 0)
