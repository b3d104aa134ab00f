"""Settles what each axis of a channel's array means: by flags, by the file's names or layout, or by default."""

import contextlib
import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from ....common import shell
from ....common.errors import InputError
from ....common.notices import Warn
from ..formats.hdf5 import OCTAVE_FORMAT
from ..formats.named_axes import (
    AXIS_NAMES,
    DEFAULT_AXES,
    PARTS_AXIS,
    Names,
    check_axes,
    describe_axes,
    name_axes,
    parse_selection,
)
from ..formats.names import meanings, names_delays
from ..formats.parts import join_axis
from ..formats.quadriga_lib import link_axes
from ..formats.raw import raw_shape, reshaped
from ..formats.stored import Stored
from .axis_features import sample_of
from .delays import aligned, delay_places, possible_delays, tap_delays
from .guessing import Guess, Guesser, are_unequal_users
from .layouts import FORMS, Form, is_named_by_tool
from .real_arrays import made_complex
from .source import Request, Source, open_source
from .tool_forms import FormChoice

_LOOKS_WRONG = 1.5  # the lead of another reading
_ACROSS_AN_ARRAY = 1e-8  # seconds, or 3 m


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
        self._form: Form | None = None
        self.tap_step: float | None = None  # in seconds, if the delays were worked out from it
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

    @property
    def _step(self) -> Stored | None:
        """One number in --delays. For several paths, it is the step between them."""
        delays = self.source.delays
        return delays if delays and self._request.delays and math.prod(delays.shape) == 1 else None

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
        elif (axes := link_axes(self.array)) and self._request.layout in (None, "quadriga"):
            self.axes, self.basis, self.layout = axes, "layout" if self._request.layout else "recognised", "quadriga"
            if (
                (doubt := self.contents.user_doubt)
                and "user" in axes
                and "user" not in parse_selection(self._request.select)
            ):
                self.warnings.append(doubt)
        elif self._request.layout:
            self._take_layout(self._request.layout)
        elif is_named and "tx" in own and all(own.count(name) == 1 for name in set(own) - {None, "time"}):
            self.axes, self.basis = tuple(own), "names"
            check_axes([name for name in own if name])
        elif known := self.guesser.recognised():
            self.axes, self.basis, self.layout = known.axes, "recognised", known.form and known.form.layout
            self._form = known.form
        else:
            self._take_default(own)

    def _take_layout(self, layout: str) -> None:
        self.basis, self.layout = "layout", layout
        forms = FormChoice(self.guesser, self.source, layout, self._step is not None)
        if not forms.fitting:
            self.axes = self._squeezed(layout)
            return
        likeliest, rival = forms.choose()
        self.axes, self._form = likeliest.axes, likeliest.form
        if rival:
            self.warnings.append(
                Warn.axes_guessed(
                    f"{self.source.what} could hold path gains or a frequency response, and neither delays nor its "
                    f"name and values settle which. It was read as {axes_flag(likeliest)}; give that in place of "
                    f"--layout to confirm it, or else {axes_flag(rival)}"
                )
            )
        if any(best.axes.index("tx") != self.axes.index("tx") for best in self.guesser.guesses[:1]):
            self._doubt(f"by --layout {layout}", 2 * _LOOKS_WRONG)

    def _squeezed(self, layout: str) -> Names:
        """An array that has lost its axes of size 1 no longer shows which those were."""
        forms = [form for form in FORMS if form.layout == layout and len(form.axes) > len(self.array.shape)]
        forms = [form for form in forms if not form.is_stray or is_named_by_tool(form, self.array)]

        def keeps_order(axes: Names, form: tuple[str, ...]) -> bool:
            rest = iter(form)
            return all(name in rest for name in axes if name)

        found = [guess for guess in self.guesser.guesses if any(keeps_order(guess.axes, form.axes) for form in forms)]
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
        lacks_paths = self.guesser.domain == "path" and "path" in guesses[0].axes and "path" not in self.axes
        self.is_doubtful = bool(self.guesser.lead_over(self.axes) > lead or is_frozen or lacks_paths)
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

    def _tap_delays(self) -> Stored | None:
        if "path" not in self.axes or (count := self.array.shape[axis := self.axes.index("path")]) == 1:
            return None
        has_taps = (
            self._form.has_taps if self._form else any(f.has_taps and is_named_by_tool(f, self.array) for f in FORMS)
        )
        if not (self._step or (has_taps and not self._request.delays)):
            return None
        if not (delays := tap_delays(self.contents, self.array, count, self._step)):
            return None
        self.tap_step = float(delays[1:2][0] - delays[:1][0])
        return aligned(delays, (axis,), len(self.axes))

    def _doubt_order(self, delays: Stored) -> None:
        """Across an array, delays differ by far less than from path to path."""
        values = np.nan_to_num(sample_of(delays).real)
        changes = [values.var(axis).mean() for axis in range(values.ndim)]
        if (name := self.axes[int(np.argmax(changes))]) in ("rx", "tx") and max(changes) > _ACROSS_AN_ARRAY**2:
            self.warnings.append(
                Warn.axes_suspect(
                    f"{self.source.what} was read as {describe_axes(self.axes)}, but its delays differ most along "
                    f"{name}. HDF5 holds the axes of MATLAB's arrays in reverse; name them with --axes"
                )
            )

    def _align_delays(self) -> Stored | None:
        if taps := self._tap_delays():
            return taps
        delays, what, shape = self.source.delays, self.source.what, self.array.shape
        if unread := next(filter(names_delays, self.contents.unusable), None) if delays is None else None:
            self.warnings.append(
                Warn.delays_unused(f"{what}: {unread} may hold its delays, but is {self.contents.unusable[unread]}")
            )
        for name in possible_delays(self.contents, self.array)[:1] if delays is None else ():
            self.warnings.append(
                Warn.delays_unused(
                    f"{what}: {name} looks like its paths' delays; if so, add {shell.option('--delays', name)}"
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
        delays = aligned(delays, ways[0], len(shape))
        if self._form and not self.array.ragged and self.contents.format == "HDF5":
            self._doubt_order(delays)
        return delays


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
            f"--axes was taken for the shape {reading.array.shape}. To be sure, add {shell.option('--variable', name)} "
            f"for the order that Octave shows, or {shell.option('--variable', name + '/value')} for the reverse, which "
            "HDF5 holds"
        )
    )
    return reading
