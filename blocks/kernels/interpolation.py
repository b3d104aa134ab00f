"""Responses that are known at some frequencies, on every subcarrier."""

import numpy as np


def spline(responses: np.ndarray, places: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """(updates, points, …), known at the rising `places`, at the `targets`."""
    from scipy.interpolate import CubicSpline

    return np.ascontiguousarray(CubicSpline(places, responses, axis=1)(targets))


def interpolate(responses: np.ndarray, count: int) -> np.ndarray:
    """(updates, points, …) to `count` points by a cubic spline; the first and last points are the band's edges."""
    points = responses.shape[1]
    if points in (1, count) or not len(responses):
        return responses if points == count else np.repeat(responses[:, :1], count, axis=1)
    return spline(responses, np.linspace(0, 1, points), np.linspace(0, 1, count))
