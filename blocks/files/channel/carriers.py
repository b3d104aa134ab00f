"""Where a file's frequency points lie, and the channel that they give on an OFDM grid."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ....common import shell
from ....common.errors import InputError
from ....common.notices import Warn
from ...kernels.interpolation import interpolate, spline
from ...parameters import ALL
from ..axes.axis_features import neighbour_correlation
from ..axes.delays import beside, named_array, unit_size, without_unit
from ..axes.source import Request, Source
from ..formats.names import HERTZ, names_frequencies, names_spacing, split_unit
from ..formats.stored import Stored

_NULL_POWER = 1e-12  # of the strongest point: what rounding leaves of a zero
_GUARD_POWER = 0.003  # of a strong point
_WIDEST_DC_NULL = 0.03  # of all points
_LEAST_SPACING = 1e3  # bare numbers that lie closer are not taken for Hz
_NR_SPACINGS_KHZ = (15, 30, 60, 120, 240, 480, 960)
_TOO_ROUGH = 0.4  # 1 − the correlation of neighbouring points; a spline then misses some tenth of the power


class Stated(NamedTuple):
    """What is said of the frequencies, by a flag or by the file."""

    places: np.ndarray  # of every stored point
    is_in_hz: bool
    setting: tuple[str, Any]  # the name and value that say the same
    is_asked: bool


def _in_hz(array: Stored, unit: str) -> tuple[np.ndarray, bool]:
    unit = unit or next((each for each in (array.unit, split_unit(array.name)[1]) if each in HERTZ), "")
    return np.ravel(array[()]).astype(float) * unit_size(unit or "hz", HERTZ, array.name), bool(unit)


def _spaced(count: int, spacing: float, is_asked: bool) -> Stated:
    return Stated((np.arange(count) - count // 2) * spacing, True, ("subcarrier_spacing", float(spacing)), is_asked)


def stated_frequencies(source: Source, count: int, request: Request) -> Stated | None:
    contents = source.contents
    if request.frequencies and request.subcarrier_spacing:
        raise InputError("--frequencies and --subcarrier-spacing both place the subcarriers; give one of them")
    if request.subcarrier_spacing:
        return _spaced(count, request.subcarrier_spacing, is_asked=True)
    name, unit = without_unit(request.frequencies or "")
    found = (
        [named_array(contents, name, "--frequencies")] if name else beside(contents, source.array, names_frequencies)
    )
    listed = None
    for array in (each for each in found if math.prod(each.shape) == count > 1):
        places, has_unit = _in_hz(array, unit)
        if np.isfinite(places).all() and len(np.unique(places)) == count and not (listed and listed.is_in_hz):
            is_in_hz = has_unit or bool(np.diff(np.sort(places)).min() >= _LEAST_SPACING)
            listed = Stated(places, is_in_hz, ("frequencies", array.name), bool(name))
    if name and not (listed and listed.is_in_hz):
        raise InputError(
            f"--frequencies {name} must hold {count} different frequencies, one for each point of the freq axis, "
            f"in Hz or in a stated unit, as in {name}:GHz; it is {found[0].describe()}"
        )
    spacings = [each for each in beside(contents, source.array, names_spacing) if math.prod(each.shape) == 1]
    if (listed and listed.is_in_hz) or not spacings:
        return listed
    (spacing,), has_unit = _in_hz(spacings[0], "")
    spacing *= 1e3 if spacing in _NR_SPACINGS_KHZ and not has_unit else 1  # as MATLAB's toolbox counts
    if not spacing >= _LEAST_SPACING:
        return listed
    spaced = _spaced(count, spacing, is_asked=False)
    return spaced._replace(places=listed.places * spacing) if listed else spaced


def live_carriers(power: np.ndarray) -> np.ndarray:
    """Of (snapshots, points): those that are not zero or NaN throughout. If all are, it is not their fault."""
    strongest = np.where(np.isfinite(power), power, 0).max(axis=0)
    is_live = strongest > _NULL_POWER * strongest.max()
    return is_live if is_live.any() else ~is_live


def _are_weak(levels: np.ndarray) -> np.ndarray:
    """An estimator leaves noise where nothing was sent, which may be most of the band."""
    return levels <= _GUARD_POWER * np.percentile(levels, 85)


def guard_warnings(power: np.ndarray, is_live: np.ndarray) -> list[str]:
    levels = np.where(np.isfinite(power), power, 0).sum(axis=0)[is_live]
    if (count := int((_are_weak(levels) & (levels > 0)).sum())) < max(2, 0.03 * len(levels)):
        return []
    return [
        Warn.weak_carriers(
            f"{count} carriers are over 25 dB weaker than the band; if they hold only noise, leave them out with "
            "--select"
        )
    ]


def is_in_fft_order(sample: np.ndarray) -> bool:
    """Of (all points, some links). The band's edges then meet in the middle: as a gap, or as a jump."""
    is_live = ~_are_weak((abs(sample) ** 2).sum(axis=1))
    count, half = len(is_live), (len(is_live) + 1) // 2
    if count < 8:
        return False
    if not is_live[half - 1 : half + 1].all():
        gap = np.argmax(is_live[half:]) + np.argmax(is_live[half - 1 :: -1])
        # With no null at the start, a narrow gap is the DC null of rising carriers.
        return bool(is_live[1] and is_live[-1] and gap > (max(3, _WIDEST_DC_NULL * count) if is_live[0] else 1))
    values = sample[is_live]
    steps = (abs(values - np.roll(values, 1, axis=0)) ** 2).sum(axis=1)
    middle = int(is_live[:half].sum())
    return bool(is_live[-1] and steps[middle] > 4 * np.delete(steps, middle).max() > 0)


class Carriers:
    """For the `picked` ones of `count` stored points. `sample` is (picked points, some links), with NaN as zero.

    `seems_shifted` says that the stored points, picked or not, look like an FFT's.
    """

    def __init__(
        self,
        source: Source,
        request: Request,
        count: int,
        picked: Sequence[int],
        is_live: np.ndarray,
        sample: np.ndarray,
        seems_shifted: bool,
    ) -> None:
        assert request.grid
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self._grid, stated = request.grid, stated_frequencies(source, count, request)
        self.spacing = source.array.spacing if request.is_sampled and not stated else None  # our estimator's
        self.is_in_own_hz = bool(stated and stated.is_in_hz)  # and not in shares of the sample rate
        if self.spacing:
            stated = _spaced(count, request.estimate_spacing(self.spacing), is_asked=True)
        places = stated.places if stated else np.arange(count, dtype=float)
        steps = np.diff(places)
        is_even = steps.min() > 0 and np.ptp(steps) < 1e-3 * steps.mean()
        is_listed_rising = bool(stated and stated.setting[0] == "frequencies" and stated.is_in_hz and places[0])
        is_found = seems_shifted and not (request.freq_order or is_listed_rising or self.spacing)
        if is_shifted := is_even and (request.freq_order == "fft" or is_found):
            places = np.fft.fftfreq(count, 1 / count) * steps.mean()
            self.notes.append("the carriers were read in FFT order" + " (see --freq-order)" * is_found)
            if request.is_sampled and not (stated and stated.is_in_hz):  # an FFT spans the sample rate
                stated = _spaced(count, self._grid.sample_rate / count, is_asked=False)
                places = np.fft.ifftshift(stated.places)
                self.notes.append("they were taken to span the sample rate")
        places = places[list(picked)] if stated or is_shifted else np.arange(len(picked), dtype=float)
        self._order = np.flatnonzero(is_live)[np.unique(places[is_live], return_index=True)[1]]
        self._places = places[self._order]
        self.is_used = is_live.copy()  # the points that set the scale
        self.hz: np.ndarray | None = None  # for a sampled waveform: where the `rising` points lie, if that is stated
        if request.is_sampled:
            self._keep_points(places, stated)
            return
        self._targets = self._true_targets(places, stated, is_opted_out=bool(request.axes)) if stated else None
        if self._targets is None:
            self.notes.append(f"its {len(self._order):,} frequency points were spread over the band")
        else:
            self.notes.append("its frequency points were placed as stated")
            span = slice(*(abs(self._places - edge).argmin() + end for end, edge in enumerate(self._targets[[0, -1]])))
            self.is_used &= (self._places[span][0] <= places) & (places <= self._places[span][-1])
        self._check_density(sample[self._order])

    def _keep_points(self, places: np.ndarray, stated: Stated | None) -> None:
        """Those within the DACs' rate. Taps are fitted to them as they lie."""
        if not (stated and self._places_points(stated)):
            return
        hz = places - self._centre(places)
        is_within = abs(hz + 1e-9 * self._grid.dac_rate) <= self._grid.dac_rate / 2
        if is_within[self._order].sum() < 2:
            raise InputError("fewer than two of the file's frequency points lie within the sample rate (--sample-rate)")
        self._order = self._order[is_within[self._order]]
        self.hz, self.is_used = hz[self._order], self.is_used & is_within
        self.notes.append(f"its frequency points lie {np.median(np.diff(self.hz)) / 1e3:.6g} kHz apart")

    def _centre(self, places: np.ndarray) -> float:
        """The carrier's frequency: zero if the points lie around it, and else their middle."""
        middle, step = (places.min() + places.max()) / 2, float(np.median(np.diff(self._places)))
        nearest = places[abs(places - middle - step / 1000).argmin()]
        return 0 if places.min() < 0 < places.max() else nearest if abs(nearest - middle) < step else middle

    def _places_points(self, stated: Stated) -> bool:
        if not stated.is_in_hz and (stated.places % 1).any():  # whole numbers just count the points
            name = stated.setting[1]
            self.warnings.append(
                Warn.frequencies_not_placed(
                    f"{name} has no unit, so it places no point; give one, "
                    f"as in {shell.option('--frequencies', f'{name}:GHz')}"
                )
            )
        return stated.is_in_hz and len(self._places) > 1

    def _true_targets(self, places: np.ndarray, stated: Stated, is_opted_out: bool) -> np.ndarray | None:
        """The grid's subcarriers among the stated frequencies, or None if the points are to be spread over them."""
        if not self._places_points(stated):
            return None
        step = float(np.median(np.diff(self._places)))
        targets, (low, high) = self._centre(places) + self._grid.frequencies, self._places[[0, -1]]
        spans = f"the file's frequencies span {(high - low) / 1e6:.4g} MHz, and were spread over the grid's "
        spans += f"{np.ptp(targets) / 1e6:.4g} MHz"
        if targets[0] < low - 1.01 * step or targets[-1] > high + 1.01 * step:
            self.warnings.append(
                Warn.frequencies_not_placed(
                    f"{spans}, which they do not cover; choose --subcarriers or --sample-rate to fit"
                )
            )
        elif stated.is_asked or not is_opted_out:
            return targets.clip(low, high)
        elif high - low > 1.02 * np.ptp(targets):
            name, value = stated.setting
            self.warnings.append(
                Warn.frequencies_not_placed(f"{spans}; {ALL[name].flag} {value} keeps them where they are")
            )
        return None

    def _check_density(self, sample: np.ndarray) -> None:
        places, count = self._places, self._grid.subcarriers
        if len(places) < 2 or (self._targets is None and len(places) == count):
            return
        targets = np.linspace(places[0], places[-1], count) if self._targets is None else self._targets
        gaps, above = np.diff(places), places.searchsorted(targets).clip(1, len(places) - 1)
        distances = np.minimum(targets - places[above - 1], places[above] - targets) / np.median(gaps)
        correlation, pairs = neighbour_correlation(sample)
        usual = np.percentile(distances, 95)  # one null, as at DC, spoils few subcarriers
        if pairs and usual > 0.01 and (1 - correlation.real) * max(usual, 1) ** 2 > _TOO_ROUGH:
            self.warnings.append(
                Warn.frequencies_too_sparse(
                    f"the file's {len(places):,} frequency points are too sparse to interpolate: neighbours correlate "
                    f"by {correlation.real:.2f}, so the channel between them is made up, and mostly too weak. Give "
                    "its paths and delays, use as many --subcarriers as points, or leave out --waveform ofdm"
                )
            )

    @property
    def places(self) -> np.ndarray:
        """Of the `rising` points, in any unit, if they have no `hz`."""
        return self._places

    def rising(self, responses: np.ndarray) -> np.ndarray:
        """(snapshots, picked points, …) to the points that count, from the lowest."""
        return responses[:, self._order]

    def on_grid(self, responses: np.ndarray) -> np.ndarray:
        """(snapshots, picked points, …) to (snapshots, subcarriers, …)."""
        points, count, places = responses[:, self._order], self._grid.subcarriers, self._places
        if self._targets is not None:
            return spline(points, places, self._targets)
        if len(places) in (1, count) or np.ptp(np.diff(places)) < 1e-3 * np.diff(places).mean():
            return interpolate(points, count)
        return spline(points, places, np.linspace(places[0], places[-1], count))
