"""Every way to read an array's axes, the likeliest first."""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..formats.named_axes import AXIS_NAMES, Names
from ..formats.names import meanings, names_frequencies
from ..formats.stored import Stored
from .axis_features import find_features, is_singular, properness, sample_of, steadiness
from .axis_scores import axis_score, order_score
from .delays import beside, delay_places
from .layouts import DEEPMIMO_RESPONSE, FORMS, Form, form_axes, is_named_by_tool
from .source import Source

_MOST_AXES = 8
_CHECKED_FOR_RANK = 40
_DECISIVE = 3.0  # a lead at which a tool's own layout of paths and delays counts as recognised


class Guess(NamedTuple):
    score: float
    axes: Names
    form: Form | None  # the tool's layout that it agrees with


def system_of(axes: Names, shape: tuple[int, ...]) -> tuple[str, ...]:
    """What readings have in common if they differ only in how rows group into users, or in time against freq."""
    kinds = {"freq": "time", "user": "rx"}
    return tuple(kinds.get(str(name), str(name)) for name, size in zip(axes, shape, strict=True) if size > 1)


def are_unequal_users(array: Stored, axes: Names) -> bool:
    """Whether ragged cells hold a user each, and differ in their antennas."""
    return bool(array.ragged and array.ragged.lengths and axes[0] == "user" and axes[array.ragged.axis] == "rx")


class Guesser:
    """Weighs the file's names for its axes, the variables beside the array, known layouts, sizes and values."""

    def __init__(self, source: Source) -> None:
        array = source.array
        self._source, self._shape, self._sample = source, array.shape, sample_of(array)
        self.features = find_features(array.shape, self._sample)
        self.properness = properness(self._sample)
        self.steadiness = steadiness(self._sample)
        self._named = meanings(array.axes or ("",) * len(array.shape))
        self._long = [axis for axis, size in enumerate(array.shape) if size > 1]
        self._carrier_counts = {math.prod(each.shape) for each in beside(source.contents, array, names_frequencies)}
        self._path_count, self.domain = self._count_paths(), source.domain
        self.guesses = self._ranked()

    def _count_paths(self) -> int | None:
        """Delays differ more from path to path than along any other axis."""
        if (delays := self._source.delays) is None or not delays.shape:
            return None
        values = np.nan_to_num(sample_of(delays).real)
        return delays.shape[int(np.argmax([values.var(axis).mean() for axis in range(values.ndim)]))]

    def _orders(self) -> Iterator[Names]:
        free = [axis for axis in self._long if self._named[axis] not in AXIS_NAMES]
        unused = [name for name in AXIS_NAMES[1:] if name not in self._named]
        unused = [name for name in unused if name != "bs" or len(self._shape) > 5]
        for count in range(len(unused) + 1 if len(free) <= _MOST_AXES else 0):
            for names in itertools.combinations(unused, count):
                present = {*names, *self._named}
                for places in itertools.permutations(free, count) if "tx" in present else ():
                    chosen = dict.fromkeys(free, "time") | dict(zip(places, names, strict=True))
                    if not {"path", "freq"} <= present:
                        yield tuple(chosen.get(axis, own) for axis, own in enumerate(self._named))

    def score(self, axes: Names) -> float:
        source, outer = self._source, self._source.array.outer
        names = {axis: str(axes[axis]) for axis in self._long}
        is_only_rows = "user" not in names.values() and not source.is_one_user
        score = order_score(axes, self._shape, source.contents.is_from_matlab, source.files)
        for axis, name in names.items():
            score += axis_score(name, self.features[axis], is_only_rows)
            score += 3 * (name == "freq" and self._shape[axis] in self._carrier_counts)
            score -= 3 * (name == "user" and source.is_one_user)
            score += {"user": 1.5 * source.contents.is_from_matlab, "rx": -5, "tx": -5}.get(name, 0) * (axis < outer)
        if self.has_delays(axes):
            score += 10 if self._shape[axes.index("path")] == self._path_count else 6
        return score

    def _explains_ragged_cells(self, axes: Names) -> bool:
        if (ragged := self._source.array.ragged) is None:
            return True
        return self.has_delays(axes) if axes[ragged.axis] == "path" else are_unequal_users(self._source.array, axes)

    def has_delays(self, axes: Names) -> bool:
        delays = self._source.delays
        return "path" in axes and delays is not None and bool(delay_places(delays, self._shape, axes))

    def of_forms(self) -> Iterator[Guess]:
        """The known layouts that the array's shape allows."""
        array, is_from_matlab = self._source.array, self._source.contents.is_from_matlab
        for form in FORMS:
            axes = form_axes(form, array, self._source.is_one_user)
            if axes and all(own in (None, name) for own, name in zip(self._named, axes, strict=True)):
                is_named = is_named_by_tool(form, array)
                if form.is_stray and not (is_named or self.features[-1].is_like_paths):
                    continue
                is_at_home = is_from_matlab == (form.layout != "deepmimo" or bool(array.outer))
                usual = 1.2 * is_at_home if len(axes) > 3 else -0.1
                if len(axes) > 5 and "bs" in axes:  # so many axes are rarely anyone's but Sionna's
                    usual = 3 + 2 * (array.shape[axes.index("bs")] == 1)
                if form.has_paths and not (is_named or self.has_delays(axes)):
                    usual -= 2
                yield Guess(self.score(axes) + usual + 1.5 * is_named, axes, form)

    def _ranked(self) -> list[Guess]:
        best: dict[tuple, Guess] = {}
        for guess in (*self.of_forms(), *(Guess(self.score(axes), axes, None) for axes in self._orders())):
            key = self._long_axes(guess.axes)
            best[key] = max(best.get(key, guess), guess, key=lambda each: each.score)
        guesses = sorted(
            (each for each in best.values() if self._explains_ragged_cells(each.axes)), key=lambda each: -each.score
        )
        for i, guess in enumerate(guesses[:_CHECKED_FOR_RANK]):
            guesses[i] = guess._replace(score=guess.score - 1.5 * self.is_singular(guess.axes))
        return self._paths_first(sorted(guesses, key=lambda each: -each.score))

    def _long_axes(self, axes: Names) -> Names:
        return tuple(axes[axis] for axis in self._long)

    def _shows_paths(self, axis: int) -> bool:
        return self.features[axis].is_like_paths and self.domain != "freq"

    def _has_tools_paths(self, guess: Guess) -> bool:
        """By the name of Sionna's taps, or by DeepMIMO's one name and a further sign."""
        form, array = guess.form, self._source.array
        if not form or "path" not in self._long_axes(guess.axes) or not self._explains_ragged_cells(guess.axes):
            return False
        if form.layout == "deepmimo" and is_named_by_tool(DEEPMIMO_RESPONSE, array):
            return self.domain == "path" or self._shows_paths(guess.axes.index("path"))
        return form.has_taps and is_named_by_tool(form, array)

    def _with_paths(self, guesses: list[Guess]) -> Guess | None:
        """The reading with paths that the array's name or values call for, if they do."""
        wanted, best = list(filter(self._has_tools_paths, self.of_forms())), guesses[0].axes
        if "freq" in best and self._shows_paths(best.index("freq")):
            twin = tuple("path" if name == "freq" else name for name in self._long_axes(best))
            wanted += [guess for guess in guesses if self._long_axes(guess.axes) == twin]
        if self.domain == "path" and len(self._long) > 2:
            wanted += [guess for guess in guesses if "path" in self._long_axes(guess.axes)]
        return next(iter(wanted), None)

    def _paths_first(self, guesses: list[Guess]) -> list[Guess]:
        """Where there are signs of paths, the other readings fall in behind, in the order that they had."""
        if not guesses or "path" in self._long_axes(guesses[0].axes) or not (first := self._with_paths(guesses)):
            return guesses
        others = [each for each in guesses if self._long_axes(each.axes) != self._long_axes(first.axes)]
        return [first._replace(score=guesses[0].score), *others]

    def is_singular(self, axes: Names) -> bool:
        rows = [axis for axis, name in enumerate(axes) if name in ("user", "rx")]
        sample = self._sample.sum(axes.index("path"), keepdims=True) if "path" in axes else self._sample
        return is_singular(sample, rows, axes.index("tx"))

    def lead_over(self, axes: Names) -> float:
        """How much likelier the best reading is than any that makes the same system as these axes."""
        system = system_of(axes, self._shape)
        own = next((each.score for each in self.guesses if system_of(each.axes, self._shape) == system), -math.inf)
        return self.guesses[0].score - own if self.guesses else 0.0

    def recognised(self) -> Guess | None:
        """A tool's path gains with their delays, by its own names or in its own many axes, or its taps by both."""
        for taps in (guess for guess in self.of_forms() if guess.form and guess.form.has_taps):
            assert taps.form
            is_downlink = self._shape[taps.axes.index("tx")] >= self._shape[taps.axes.index("rx")]
            if is_downlink and is_named_by_tool(taps.form, self._source.array) and self.features[-1].is_like_taps:
                return taps
        if not self.guesses or (best := self.guesses[0]).form is None or not self.has_delays(best.axes):
            return None
        sizes = dict(zip(best.axes, self._shape, strict=True))
        is_clear = len(best.axes) > 5 and all(best.score - other.score >= _DECISIVE for other in self.guesses[1:2])
        is_downlink = sizes["tx"] >= sizes.get("rx", 1)
        return best if is_downlink and (is_clear or is_named_by_tool(best.form, self._source.array)) else None
