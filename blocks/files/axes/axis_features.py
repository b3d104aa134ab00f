"""What the values along an axis say of its meaning."""

import math
from typing import NamedTuple

import numpy as np

from ..formats.stored import Stored

_SAMPLE_VALUES = 2**19
_MOST_CELLS = 256  # each is read by itself
_MOST_LINKS = 256
_CLEARLY = 1.7
_PEAKED = 3.0  # the mean of |h|⁴ over the squared mean of |h|²; Rayleigh fading has 2


class AxisFeatures(NamedTuple):
    size: int
    likeness: float  # of neighbours, from 0 to 1, less what chance gives
    turns: bool  # neighbours differ by a steady phase, as a delay makes them
    spread_db: float  # of the levels along the axis; 0 if that is chance
    decays: bool
    gaps: str  # where whole slices are zero or NaN: "", "guards", "end" or "scattered"
    is_padded: bool  # its NaNs follow this axis and another
    crowding: float  # of each link's power into few entries, over that in its Fourier transform
    ends_unevenly: bool  # links run out at different entries, and are zero or NaN from there on

    @property
    def is_like_taps(self) -> bool:
        """A few entries hold each link's power, which no fading over frequency brings about."""
        return self.crowding > _CLEARLY

    @property
    def is_like_paths(self) -> bool:
        return self.is_like_taps or (not self.is_smooth and (self.decays or self.ends_unevenly))

    @property
    def is_smooth(self) -> bool:
        """Not in the way of taps, whose tails are alike too, being those of the same pulses."""
        return self.likeness > 0.6 and not self.is_like_taps

    @property
    def is_like_carriers(self) -> bool:
        return self.is_smooth and (not self.spread_db or self.crowding < 1 / _CLEARLY)

    def describe(self) -> str:
        gaps = {"guards": "has gaps like DC and guard bands", "end": "is empty at its end", "scattered": "has gaps"}
        facts = [
            "is smooth" if self.is_smooth else "has like neighbours" if self.likeness > 0.3 else "",
            "fades towards its end" if self.decays else f"varies by {self.spread_db:.0f} dB" if self.spread_db else "",
            "is padded with NaN" if self.is_padded else gaps.get(self.gaps, ""),
        ]
        return ", ".join(filter(None, facts)) or "shows no pattern"


def sample_of(array: Stored) -> np.ndarray:
    """A corner of the array, with its longest axes cut short."""
    sizes = list(array.shape)
    while math.prod(sizes) > _SAMPLE_VALUES or math.prod(sizes[: array.outer]) > _MOST_CELLS:
        among = len(sizes) if math.prod(sizes) > _SAMPLE_VALUES else array.outer
        sizes[sizes.index(max(sizes[:among]))] //= 2
    return np.array(array.read(tuple(map(slice, sizes))), complex)


def _gaps(is_empty: np.ndarray) -> str:
    runs, size = int(is_empty[0] + (np.diff(is_empty.astype(int)) > 0).sum()), len(is_empty)
    if not runs or is_empty.all():
        return ""
    if runs == 1 and is_empty[-1]:
        return "end"
    has_guards = is_empty[size // 2] or (is_empty[0] and is_empty[-1])
    return "guards" if has_guards and runs <= 3 and size >= 12 else "scattered"


def neighbour_correlation(rows: np.ndarray) -> tuple[complex, float]:
    """Of each row with the next, and how many pairs of values that is worth, since strong ones count for more."""
    products = rows[1:] * rows[:-1].conj()
    weights = abs(rows[1:]) ** 2 + abs(rows[:-1]) ** 2
    weights = weights * (products != 0) / 2
    if not (total := weights.sum()):
        return 0j, 0.0
    return complex(products.sum() / total), float(1 / ((weights / total) ** 2).sum())


def _crowding(rows: np.ndarray) -> float:
    """Of (entries, links). A channel is sparser over delay than over frequency. 1 if that does not show."""
    links = np.flatnonzero(rows.any(axis=0))
    if len(rows) == 1 or not len(links):
        return 1.0
    rows = rows[:, links[np.linspace(0, len(links) - 1, min(len(links), _MOST_LINKS)).astype(int)]]
    rows = rows / abs(rows).max(axis=0)
    own, transformed = (
        float(np.median(np.mean(abs(each) ** 4, axis=0) / np.mean(abs(each) ** 2, axis=0) ** 2))
        for each in (rows, np.fft.fft(rows, axis=0))
    )
    return own / transformed if own > _PEAKED or own < transformed else 1.0


def _ends_unevenly(rows: np.ndarray) -> bool:
    is_there = rows != 0
    lengths = is_there.sum(axis=0)
    return bool((is_there[:-1] >= is_there[1:]).all() and len(np.unique(lengths[lengths > 0])) > 1)


def _features_of(size: int, rows: np.ndarray, is_padded: bool) -> AxisFeatures:
    counts = (rows != 0).sum(axis=1)
    power = (abs(rows) ** 2).sum(axis=1) / np.maximum(counts, 1)
    correlation, pairs = neighbour_correlation(rows / np.sqrt(np.where(power > 0, power, 1))[:, None])
    likeness = abs(correlation) if pairs and abs(correlation) > 2 / pairs**0.5 else 0.0
    turns = likeness > 0.3 and abs(np.angle(correlation)) > 0.5 * math.sqrt(2 * max(1 - likeness, 1e-6))
    levels = 10 * np.log10(power[power > 0]) if power.any() else np.zeros(1)
    spread = float(levels.std()) if levels.std() > max(3, 12 / max(counts.max(), 1) ** 0.5) else 0.0
    decays = bool(spread and len(levels) > 3 and np.corrcoef(levels, np.arange(len(levels)))[0, 1] < -0.7)
    return AxisFeatures(
        size, likeness, bool(turns), spread, decays, _gaps(power == 0), is_padded, _crowding(rows), _ends_unevenly(rows)
    )


def find_features(shape: tuple[int, ...], sample: np.ndarray) -> list[AxisFeatures]:
    is_missing = ~np.isfinite(sample)
    follows = [bool((is_missing.any(axis) != is_missing.all(axis)).any()) for axis in range(sample.ndim)]
    is_padding = 1 < sum(follows) < sum(size > 1 for size in shape) and is_missing.mean() > 0.02
    values = np.where(is_missing, 0, sample)
    values = values / (abs(values).max() or 1)
    return [
        _features_of(
            size, np.moveaxis(values, axis, 0).reshape(sample.shape[axis], -1), bool(is_padding and follows[axis])
        )
        for axis, size in enumerate(shape)
    ]


def properness(sample: np.ndarray) -> float:
    """1 if the phases are even, as a channel's are; 0 if real and imaginary parts go together."""
    values = sample[np.isfinite(sample) & (sample != 0)]
    lean = abs(np.mean(np.exp(2j * np.angle(values)))) if len(values) else 0.0
    return 1 - float(lean) if lean * len(values) ** 0.5 > 2.5 else 1.0


def steadiness(sample: np.ndarray) -> float:
    """0 if the magnitudes along the last axis fade as Rayleigh's do, and 1 more for each factor e that they vary less.

    Those of a line of sight hardly vary, which no mix-up of real and imaginary parts gives by chance.
    """
    rows = np.nan_to_num(abs(sample).reshape(-1, sample.shape[-1] if sample.ndim else 1))
    rows = rows[rows.any(axis=1)]
    if len(rows) == 0 or rows.shape[1] < 8:
        return 0.0
    variation = np.mean(rows.std(axis=1) / rows.mean(axis=1))
    return float(np.log(0.4 / np.clip(variation, 0.01, 0.4)))


def are_whole(sample: np.ndarray) -> bool:
    values = sample[np.isfinite(sample)]
    return bool(values.any() and (values == values.round()).all())


def are_counts(sample: np.ndarray) -> bool:
    """Whole numbers that cannot be a converter's I and Q, which take many values, and both signs about as often."""
    if not are_whole(sample):
        return False
    rails = np.concatenate([sample.real.ravel(), sample.imag.ravel()])
    rails = rails[np.isfinite(rails) & (rails != 0)]
    return not 0.2 < np.mean(rails < 0) < 0.8 or rails.min() >= -1  # −1 marks what is missing


def is_singular(sample: np.ndarray, rows: list[int], tx: int) -> bool:
    """Whether the matrices with these axes mostly lack full rank. Rows that are zero do not count."""
    shape = math.prod(sample.shape[axis] for axis in rows), sample.shape[tx]
    matrices = np.moveaxis(sample, [*rows, tx], range(-len(rows) - 1, 0)).reshape(-1, *shape)
    verdicts = []
    for matrix in matrices[:: max(len(matrices) // 8, 1), :64, :256]:
        norms = np.linalg.norm(matrix, axis=1)
        if np.isfinite(norms).all() and norms.any():
            values = np.linalg.svd(matrix[norms > 0] / norms[norms > 0, None], compute_uv=False)
            verdicts.append(values[-1] < 1e-4 * values[0])
    return 2 * sum(verdicts) > len(verdicts)
