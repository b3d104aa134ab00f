"""Which of a tool's forms an array has. Path gains, taps and a frequency response often share one shape."""

from typing import NamedTuple

from .axis_features import AxisFeatures
from .guessing import Guess, Guesser, system_of
from .layouts import Form, is_named_by_tool
from .source import Source

_FEWEST_CARRIERS = 6  # fewer paths may look like a response by chance


class Evidence(NamedTuple):
    """For one form, the strongest first. The first four come from the user or the file's writer."""

    has_delays: bool
    has_step: bool  # --delays gives the step between taps
    has_own_name: bool
    has_named_domain: bool
    looks_like_paths: bool
    is_response: bool

    @property
    def told(self) -> tuple[bool, ...]:
        return self[:4]


class FormChoice:
    """Among the forms of a layout that fit the array's shape."""

    def __init__(self, guesser: Guesser, source: Source, layout: str, has_step: bool) -> None:
        self._guesser, self._array, self._has_step = guesser, source.array, has_step
        self.fitting = [guess for guess in guesser.of_forms() if guess.form and guess.form.layout == layout]

    def _size(self, guess: Guess, name: str) -> int:
        return self._array.shape[guess.axes.index(name)] if name in guess.axes else 1

    def _along(self, guess: Guess, name: str) -> AxisFeatures | None:
        return self._guesser.features[guess.axes.index(name)] if name in guess.axes else None

    def _is_downlink(self, guess: Guess) -> bool:
        return self._size(guess, "tx") >= self._size(guess, "rx")

    def _looks_like_paths(self, guess: Guess) -> bool:
        paths = self._along(guess, "path")
        if not paths or paths.size == 1 or paths.is_smooth or not self._is_downlink(guess):
            return False
        responses = [other for other in self.fitting if other.form and not other.form.has_paths]
        is_odd = all(self._size(other, "freq") == 1 or not self._is_downlink(other) for other in responses)
        return is_odd or paths.is_like_paths

    def _has_own_name(self, form: Form) -> bool:
        """DeepMIMO gives one name to both of its forms."""
        return form.layout != "deepmimo" and is_named_by_tool(form, self._array)

    def _evidence(self, guess: Guess) -> Evidence:
        assert guess.form
        paths, domain = self._along(guess, "path"), self._guesser.domain
        is_too_smooth = bool(paths and paths.is_smooth and paths.likeness > 0.8)
        return Evidence(
            self._guesser.has_delays(guess.axes) and not is_too_smooth,
            self._has_step and self._size(guess, "path") > 1,
            self._has_own_name(guess.form),
            domain == ("path" if guess.form.has_paths else "freq"),
            self._looks_like_paths(guess),
            not guess.form.has_paths,
        )

    def _is_belied(self, guess: Guess) -> bool:
        """By its values."""
        paths, carriers = self._along(guess, "path"), self._along(guess, "freq")
        if paths:
            return paths.is_like_carriers and paths.size >= _FEWEST_CARRIERS
        return bool(carriers and carriers.is_like_taps)

    def _is_possible(self, other: Guess, best: Guess) -> bool:
        paths, carriers = self._along(other, "path"), self._along(best, "freq")
        if not (paths and self._is_downlink(other)):
            return self._is_downlink(other)
        if paths is not carriers and carriers and carriers.is_smooth and not paths.spread_db:
            return paths.size > 2 and not paths.is_smooth  # a response over time would be smooth along both
        return not (paths.is_like_carriers and paths.size >= _FEWEST_CARRIERS)

    def choose(self) -> tuple[Guess, Guess | None]:
        """The likeliest, and another that cannot be ruled out."""
        best = max(self.fitting, key=self._evidence)
        evidence, system = self._evidence(best), system_of(best.axes, self._array.shape)
        if evidence.has_delays:
            return best, None
        others = [other for other in self.fitting if system_of(other.axes, self._array.shape) != system]
        if not self._is_belied(best):
            others = [other for other in others if self._evidence(other).told == evidence.told]
        return best, next((other for other in others if self._is_possible(other, best)), None)
