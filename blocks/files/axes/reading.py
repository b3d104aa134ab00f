"""Settles what each axis of a channel's array means: by flags, by the file's names or layout, or by default."""

import contextlib
from dataclasses import replace
from functools import cached_property

from ....common import shell
from ....common.errors import InputError
from ....common.notices import Warn
from ..formats.hdf5 import OCTAVE_FORMAT
from ..formats.named_axes import AXIS_NAMES, DEFAULT_AXES, PARTS_AXIS, Names, check_axes, describe_axes, name_axes
from ..formats.names import meanings, names_delays
from ..formats.parts import join_axis
from ..formats.raw import raw_shape, reshaped
from ..formats.stored import Stored
from .delays import aligned, delay_places, possible_delays
from .guessing import Guess, Guesser, are_unequal_users, system_of
from .layouts import FORMS, is_named_by_tool
from .real_arrays import made_complex
from .source import Request, Source, open_source

_LOOKS_WRONG = 1.5  # the lead of another reading


def choose_form(guesser: Guesser, array: Stored, layout: str) -> tuple[Guess, Guess | None] | None:
    """The likeliest form that fits, and another that cannot be ruled out."""
    fitting = [guess for guess in guesser.of_forms() if guess.form and guess.form.layout == layout]
    if not fitting:
        return None

    def size(guess: Guess, name: str) -> int:
        return array.shape[guess.axes.index(name)] if name in guess.axes else 1

    def has_smooth_paths(guess: Guess, likeness: float) -> bool:
        return "path" in guess.axes and guesser.features[guess.axes.index("path")].likeness > likeness

    def looks_like_paths(guess: Guess) -> bool:
        if size(guess, "path") == 1 or has_smooth_paths(guess, 0.6) or size(guess, "tx") < size(guess, "rx"):
            return False
        responses = [other for other in fitting if other.form and not other.form.has_paths]
        is_odd = all(size(other, "freq") == 1 or size(other, "tx") < size(other, "rx") for other in responses)
        return is_odd or guesser.features[guess.axes.index("path")].decays

    def evidence(guess: Guess) -> tuple[bool, bool, bool, bool]:
        """The strongest first."""
        assert guess.form
        has_delays = guesser.has_delays(guess.axes) and not has_smooth_paths(guess, 0.8)
        return has_delays, is_named_by_tool(guess.form, array), looks_like_paths(guess), not guess.form.has_paths

    best = max(fitting, key=evidence)
    if any(evidence(best)[:2]):
        return best, None
    is_smooth_response = "freq" in best.axes and guesser.features[best.axes.index("freq")].likeness > 0.6

    def is_possible(other: Guess) -> bool:
        has_even_paths = "path" in other.axes and not guesser.features[other.axes.index("path")].spread_db
        is_ruled_out = has_smooth_paths(other, 0.6) or (is_smooth_response and has_even_paths)
        return not is_ruled_out and size(other, "tx") >= size(other, "rx")

    others = [other for other in fitting if system_of(other.axes, array.shape) != system_of(best.axes, array.shape)]
    return best, next(filter(is_possible, others), None)


def axes_flag(guess: Guess) -> str:
    return f"--axes {describe_axes(guess.axes)}"


class Reading:
    """The complex `array`, its `axes`, and its `delays` on those axes. `basis` says where the axes came from."""

    def __init__(self, source: Source, request: Request) -> None:
        self.source, self.contents, self._request = source, source.contents, request
        self.warnings: list[str] = []
        self.is_doubtful = False
        self.layout: str | None = None
        self.axes: Names = ()
        given = tuple(axis.lower() for axis in request.axes or ())
        if given:
            check_axes(given)
        if given and request.layout:
            raise InputError("--layout and --axes both name the axes; give one of them")
        if self.contents.raw_dtype:
            self._shape_raw(given)
        elif PARTS_AXIS in given:
            self._join_named_parts(given)
        else:
            self.source = made_complex(source, request)
            self._name(given)
        self.warnings[:0] = self.contents.doubts
        self._check_ragged()
        self.delays = self._align_delays()
        if self.contents.has_unnamed_pairs and not request.parts:
            self.warnings.append(
                Warn.parts_guessed(
                    f"{self.contents.path} does not name its columns, and they were read as re,im pairs. Confirm that "
                    "with --parts pairs, or give --parts blocks if all real parts come first"
                )
            )

    @property
    def array(self) -> Stored:
        return self.source.array

    @cached_property
    def guesser(self) -> Guesser:
        return Guesser(self.source)

    def _shape_raw(self, given: tuple[str, ...]) -> None:
        if self._request.layout:
            raise InputError(f"{self.contents.path} is raw, so it has no layout; give --axes and --antennas")
        users, antennas = self._request.raw_shape
        axes, users = given or DEFAULT_AXES[3], users[:1] if self.source.is_one_user else users
        sizes = {"tx": antennas, "user": len(users), "rx": users[0] if "user" in axes else sum(users)}
        self.source = self.source._replace(array=reshaped(self.contents, raw_shape(self.contents, axes, sizes)))
        self.axes, self.basis = axes, "axes" if given else "default"
        if self._request.antennas is None:
            self.warnings.append(
                Warn.raw_layout_assumed(
                    f"{self.contents.path} is raw and says nothing of its shape; it was read as {self.array.shape}. "
                    "Confirm that with --antennas, --users and --user-antennas"
                )
            )

    def _join_named_parts(self, given: tuple[str, ...]) -> None:
        axes = self._fitted(given)
        if self.array.dtype.kind == "c" or self.array.shape[axis := axes.index(PARTS_AXIS)] != 2:
            raise InputError(f"{self.source.what}: the {PARTS_AXIS} axis must have size 2, in an array of real numbers")
        self.source = self.source._replace(array=join_axis(self.array, axis))
        self.axes, self.basis = axes[:axis] + axes[axis + 1 :], "axes"

    def _refusal(self, problem: str) -> InputError:
        likeliest = "".join(f"; the likeliest is {axes_flag(guess)}" for guess in self.guesser.guesses[:1])
        return InputError(
            f"{self.source.what} has {len(self.array.shape)} axes{problem}. Give --layout, or name them in order with "
            f"--axes, from {','.join(AXIS_NAMES)}; those of size 1 may be left out. "
            f"cqa inspect lists the readings{likeliest}"
        )

    def _fitted(self, given: tuple[str, ...]) -> Names:
        if (axes := name_axes(self.array.shape, given)) is None:
            raise self._refusal(f", but --axes names {len(given)}")
        return axes

    def _name(self, given: tuple[str, ...]) -> None:
        own = meanings(self.array.axes or ("",) * len(self.array.shape))
        is_named = all(name in AXIS_NAMES or size == 1 for name, size in zip(own, self.array.shape, strict=True))
        if given:
            self.axes, self.basis = self._fitted(given), "axes"
        elif self._request.layout:
            self._take_layout(self._request.layout)
        elif is_named and "tx" in own and all(own.count(name) == 1 for name in set(own) - {None, "time"}):
            self.axes, self.basis = tuple(own), "names"
            check_axes([name for name in own if name])
        elif known := self.guesser.recognised():
            self.axes, self.basis, self.layout = known.axes, "recognised", known.form and known.form.layout
        else:
            self._take_default(own)

    def _take_layout(self, layout: str) -> None:
        self.basis, self.layout = "layout", layout
        if not (forms := choose_form(self.guesser, self.array, layout)):
            self.axes = self._squeezed(layout)
            return
        likeliest, rival = forms
        self.axes = likeliest.axes
        if rival:
            self.warnings.append(
                Warn.axes_guessed(
                    f"{self.source.what} could hold path gains or a frequency response, and has no delays or name to "
                    f"tell. It was read as {axes_flag(likeliest)}; give that to confirm it, or else {axes_flag(rival)}"
                )
            )
        if any(best.axes.index("tx") != self.axes.index("tx") for best in self.guesser.guesses[:1]):
            self._doubt(f"by --layout {layout}", 2 * _LOOKS_WRONG)

    def _squeezed(self, layout: str) -> Names:
        """An array that has lost its axes of size 1 no longer shows which those were."""
        forms = [form.axes for form in FORMS if form.layout == layout and len(form.axes) > len(self.array.shape)]

        def keeps_order(axes: Names, form: tuple[str, ...]) -> bool:
            rest = iter(form)
            return all(name in rest for name in axes if name)

        found = [guess for guess in self.guesser.guesses if any(keeps_order(guess.axes, form) for form in forms)]
        if not found:
            raise self._refusal(f", which --layout {layout} does not")
        if len(found) > 1:
            self.warnings.append(
                Warn.axes_guessed(
                    f"{self.source.what} has fewer axes than --layout {layout}, so they are a guess: "
                    f"{axes_flag(found[0])}; the next likeliest is {axes_flag(found[1])}"
                )
            )
        return found[0].axes

    def _take_default(self, own: list[str | None]) -> None:
        """Cells or groups that are named for what they count keep that name."""
        named = tuple(own[: self.array.outer]) if all(own[: self.array.outer]) else ()
        if (rest := DEFAULT_AXES.get(len(own) - len(named))) is None or len(set(named)) < len(named):
            raise self._refusal("")
        self.axes, self.basis = (*named, *rest), "default"
        if not self._doubt("by default", _LOOKS_WRONG) and len(rest) == 3 and self.contents.is_from_matlab:
            advice = "its cells are users, add --axes user,rx,tx" if self.array.outer else ""
            advice = advice or "time comes last, add --axes rx,tx,time"
            self.warnings.append(
                Warn.axes_guessed(f"{self.source.what} was read as {describe_axes(self.axes)}; if {advice}")
            )

    def _doubt(self, how: str, lead: float) -> bool:
        """Warn if another reading is clearly likelier."""
        if not (guesses := self.guesser.guesses):
            return False
        is_frozen = self._request.grid and "freq" in guesses[0].axes and not {"freq", "path"} & set(self.axes)
        self.is_doubtful = bool(self.guesser.lead_over(self.axes) > lead or is_frozen)
        if self.is_doubtful:
            self.warnings.append(
                Warn.axes_suspect(
                    f"{self.source.what} was read {how} as {describe_axes(self.axes)}, but it may be transposed or in "
                    f"another order: {axes_flag(guesses[0])} looks likelier. See cqa inspect"
                )
            )
        return self.is_doubtful

    def _check_ragged(self) -> None:
        if (ragged := self.array.ragged) is None or self.axes[ragged.axis] == "path":
            return
        if not are_unequal_users(self.array, self.axes):
            raise InputError(
                f"{self.source.what}, read as {describe_axes(self.axes)}, is ragged along {self.axes[ragged.axis]}. "
                "Cells may differ only in their paths, or as users in their antennas; see --axes, or name one cell"
            )

    def _align_delays(self) -> Stored | None:
        delays, what, shape = self.source.delays, self.source.what, self.array.shape
        if unread := next(filter(names_delays, self.contents.unusable), None) if delays is None else None:
            self.warnings.append(
                Warn.delays_unused(f"{what}: {unread} may hold its delays, but is {self.contents.unusable[unread]}")
            )
        for name in possible_delays(self.contents, self.array)[:1] if delays is None else ():
            self.warnings.append(
                Warn.delays_unused(
                    f"{what}: {name} looks like its paths' delays; if so, add --delays {shell.quote(name)}"
                )
            )
        if delays is None or ("path" not in self.axes and max(delays.shape, default=1) == 1):
            return None
        ways = delay_places(delays, shape, self.axes) if "path" in self.axes else []
        if not ways:
            problem = f"the delays {delays.name} {delays.shape} do not fit {describe_axes(self.axes)} {shape}"
            problem += "" if "path" in self.axes else ", which has no path axis"
            if self._request.delays:
                raise InputError(f"{self.contents.path}: {problem}")
            self.warnings.append(
                Warn.delays_unused(
                    f"{self.contents.path}: {problem}, so they are not used. If the array holds path gains, see "
                    "--layout, --axes and --delays"
                )
            )
            return None
        if len(ways) > 1:
            self.warnings.append(
                Warn.delays_guessed(
                    f"{what}: the delays {delays.shape} fit its axes in several ways, and were taken to follow "
                    f"{','.join(str(self.axes[axis]) for axis in ways[0])}; save them with all of its axes to be sure"
                )
            )
        return aligned(delays, ways[0], len(shape))


def has_two_orders(source: Source) -> bool:
    """Octave shows `H` with its axes in the reverse of the order in which HDF5 holds `H/value`."""
    return source.contents.format == OCTAVE_FORMAT and not source.array.outer and source.array.name.isidentifier()


def read_source(paths: tuple[str, ...], request: Request, files: int) -> Reading:
    source = open_source(paths, request, files)
    if not (has_two_orders(source) and request.axes) or request.variable:
        return Reading(source, request)
    name, readings = source.array.name, [Reading(source, request)]
    with contextlib.suppress(InputError):
        stored = replace(request, variable=(f"{name}/value",))
        readings.append(Reading(open_source(paths, stored, files), stored))
    shown = readings[0]
    is_stored = len(readings) > 1 and readings[1].axes[::-1] != shown.axes
    is_stored = is_stored and shown.guesser.score(readings[1].axes[::-1]) >= shown.guesser.score(shown.axes)
    reading = readings[is_stored]
    reading.warnings.append(
        Warn.axes_guessed(
            f"--axes was taken for the shape {reading.array.shape}. To be sure, add --variable {shell.quote(name)} "
            f"for the order that Octave shows, or --variable {shell.quote(name + '/value')} for the reverse, which "
            "HDF5 holds"
        )
    )
    return reading
