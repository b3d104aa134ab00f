"""Where an array's power goes by angle."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ...common.errors import InputError
from ...common.notices import Warn
from ...common.rounding import divide_up
from .. import parameters as p
from ..core.declarations import Feed
from ..core.ports import Port, Signal, Span, Updates, expect_shape, matrix_port
from ..dac.reader import FrameCutter, codes_for_levels, expected_item
from ..figures import PATTERN
from ..parameters.kinds import SWITCH, Parameter
from ..waveform.filter import FILTER_SETTINGS, Filtered
from ..waveform.leakage import decibels
from .antenna_array import AntennaArray
from .directions import Directions, Gain, GainTally
from .excerpts import ExcerptSchedule
from .snapshots import KINDS, Clips, Excerpts, NarrowbandExcerpts, OfdmExcerpts, SampledExcerpts

_GROUP_VALUES, _FEWEST_EXCERPTS = 2**21, 4  # in one group of excerpts
_ROUNDING = 1e-11  # of the signal's power; a distortion below that is single precision's
_FLOOR = 1e-6  # of a curve's peak
_NOTABLE_DOUBT_DB, _NOTABLE_DOUBT_SHARE = 1.0, 0.25  # of a gain in dB
_REFERENCES = ("sent", "x")


@dataclass
class _Beams:
    """One precoder update, and what was measured under it."""

    start: int  # in DAC samples
    stop: float = math.inf
    excerpts: int = 0
    halves: dict[str, np.ndarray] = field(default_factory=dict)  # two patterns of each kind

    @property
    def is_measured(self) -> bool:
        return "signal" in self.halves and bool(self.halves["signal"][:, 0, 0].all())

    def mean(self, kind: str) -> np.ndarray:
        """The halves, as shares of the update's mean power."""
        return self.halves[kind] / self.excerpts


class _Excerpt(NamedTuple):
    beams: _Beams
    precoder: np.ndarray | None
    stop: int  # its precoder must hold until then
    due: int  # by then all its rows have come
    clips: Clips


class PatternProbe(Filtered):
    """Measures the power that an `array` radiates in each direction: signal, in-band distortion and leakage.

        gain = Σ over updates of the power in that update's worst direction / Σ of its mean over the directions

    Half of an update's excerpts choose that direction, and the other half measure it, so that noise does not pass for
    a beam. The signal is what follows P·s on each antenna, and the leakage is that in the two nearest channels, after
    the hold, the filter and any amplifier. A graph with an `array` gets one by itself.

    Example:
        >>> from gr_cqa.flowgraphs import load_graph
        >>> graph = load_graph(array=16, rician_k_db="inf", users=1, user_antennas=1, samples=4096)
        >>> round(graph.run()["pattern"]["signal_gain_db"])
        12
    """

    inputs = (
        Port("tx", dtype=None, shape="Nb", help="what is transmitted, at the DACs' rate"),
        Port("radiated", optional=True, shape="detail, Nb", help="an amplifier's analog output"),
        Port("sent", optional=True, shape="Nu", help="s; under OFDM, for each subcarrier"),
        matrix_port(
            "precoder", optional=True, shape="Nb, Nu", help="P; without it, the beams are taken to stand still"
        ),
        Port("x", optional=True, shape="Nb", help="the precoded signal, in place of s"),
    )
    role = "monitor"
    figures = PATTERN

    array = p.ARRAY
    thorough = Parameter("thorough", SWITCH, False, "measure the whole stream, and not only excerpts", is_added=True)

    def shortcuts(self, feeds: dict[str, Feed]) -> dict[str, str]:
        """A DAC's codes, with its `state` as a further input that no graph wires."""
        return codes_for_levels(feeds) if feeds["tx"].is_all_here else {}

    def configure(
        self,
        tx: Signal,
        radiated: Signal | None = None,
        sent: Signal | None = None,
        precoder: Signal | None = None,
        x: Signal | None = None,
        state: Signal | None = None,
    ) -> dict[str, Signal]:
        if self.array is None:
            raise InputError(f"it needs {p.ARRAY.label}, which says where the antennas are")
        self._array = AntennaArray.named(self.array)
        expect_shape("tx", tx, expected_item(tx, state, self._array.antennas), f"{p.ARRAY.label} {self.array}")
        self._ports = {"tx", "radiated" if radiated else "leaking"}  # the last is a second clip of `tx`
        self._ports |= {"x"} if x else {"sent"} if sent and precoder and not tx.band else set()
        self._step = (1, 1)  # so many of the precoder's indices last for so many DAC samples
        self._is_oversampled = bool(tx.band.oversampling > 1 if tx.band else tx.grid)
        self._excerpts: Excerpts
        if tx.band:
            self._excerpts, self._step = SampledExcerpts(tx, x, radiated, self.analog_filter), (1, tx.band.oversampling)
        elif tx.grid:
            self._excerpts = OfdmExcerpts(tx.grid, tx, radiated, self.analog_filter)
            self._step = tx.grid.loaded, tx.grid.symbol_length
        else:
            self._excerpts = NarrowbandExcerpts(precoder.period if precoder else None)
        self._period = self._in_samples(precoder.period) if precoder and precoder.period else None
        # A live stream may have shown its band, and `set` may have changed the updates' length.
        layout, before = (self.array, self.thorough, self._period, tx.band), getattr(self, "_layout", None)
        self._layout = layout
        if self._has_begun and layout != before:
            self._begin()
        return {}

    def unused_settings(self) -> dict[str, str]:
        if self._is_oversampled:
            return self.analog_filter.unused_settings()
        return dict.fromkeys(FILTER_SETTINGS, "on a pattern with no OFDM signal or oversampling to filter")

    def _in_samples(self, index: Any) -> Any:
        return divide_up(index, self._step[0]) * self._step[1]

    def start(self) -> None:
        self._cutter, self._reference_rows = FrameCutter(1, self._array.antennas), 0
        self._reference: np.ndarray | None = None
        self._begin()

    def _begin(self) -> None:
        excerpts, self._directions = self._excerpts, Directions(self._array)
        group = min(max(_GROUP_VALUES // (excerpts.stride * self._array.antennas), _FEWEST_EXCERPTS), excerpts.enough)
        self._schedule = ExcerptSchedule(
            excerpts.stride, excerpts.reach, group, self._period, group * excerpts.usual_stride, self.thorough
        )
        self._tallies = {kind: GainTally(self._directions) for kind in KINDS}
        self._waiting: deque[_Excerpt] = deque()
        self._newest: _Beams | None = None  # the update in force
        self._precoder: np.ndarray | None = None
        self._open: _Beams | None = None  # the last that was measured, which no tally has yet
        self._first: _Beams | None = None  # the one that the curves show
        self._curves: tuple[int, dict[str, Any]] = (0, {})  # for so many of its excerpts

    def step(self, count: int, inputs: dict[str, Any]) -> dict[str, Any]:
        """Under OFDM, the symbols come at another rate than the samples."""
        self._reference = next((inputs[port] for port in _REFERENCES if port in self._ports), None)
        return super().step(count, {port: value for port, value in inputs.items() if port not in _REFERENCES})

    def process(
        self,
        span: Span,
        tx: np.ndarray,
        radiated: np.ndarray | None = None,
        precoder: Updates | None = None,
        state: Updates | None = None,
    ) -> dict[str, Any]:
        first_row, reference = self._reference_rows, self._reference
        self._reference_rows += 0 if reference is None else len(reference)
        samples = self._cutter.cut(span, tx, state)[0]
        if not self._schedule.is_possible:
            return {}
        self._follow(span, precoder)
        self._plan(max(span.stop, self._reference_rows * self._excerpts.per_row))
        chunks: dict[str, tuple[int, int, Callable[[int, int], np.ndarray]]]
        chunks = dict.fromkeys(("tx", "leaking"), (span.start, span.size, samples.rows))
        if radiated is not None:
            chunks["radiated"] = span.start, span.size, lambda start, stop: radiated[start:stop]
        if reference is not None:
            chunks |= dict.fromkeys(_REFERENCES, (first_row, len(reference), lambda start, stop: reference[start:stop]))
        for _ in range(len(self._waiting)):  # one at a time, as each may be large
            excerpt = self._waiting.popleft()
            for port, clip in excerpt.clips.items():
                clip.fill(*chunks[port])
            if excerpt.due > span.stop:
                self._waiting.append(excerpt)
            elif excerpt.stop <= excerpt.beams.stop:
                self._measure(excerpt)
        return {}

    def _follow(self, span: Span, precoder: Updates | None) -> None:
        if precoder is None and self._newest is None:
            self._newest = _Beams(span.start)
            self._schedule.begin_update(span.start)
        if not precoder:
            return
        earliest = divide_up(span.start, self._step[1]) * self._step[1]  # a late update holds from now
        for start, value in zip(self._in_samples(precoder.index).clip(earliest).tolist(), precoder.value, strict=True):
            self._plan(start)
            if self._newest:
                self._newest.stop = start
            self._newest, self._precoder = _Beams(start), value
            self._schedule.begin_update(start)

    def _plan(self, before: int) -> None:
        for start in self._schedule.starts(before):
            assert self._newest
            clips = {port: clip for port, clip in self._excerpts.clips(start).items() if port in self._ports}
            stop = start + self._excerpts.reach
            self._waiting.append(_Excerpt(self._newest, self._precoder, stop, max(stop, clips["tx"].stop), clips))

    def _measure(self, excerpt: _Excerpt) -> None:
        beams, kinds = excerpt.beams, self._excerpts.snapshots(excerpt.clips, excerpt.precoder)
        if not kinds["signal"].any():
            return
        if self._open is not beams:
            self._close()
        self._open = beams
        for kind, snapshots in kinds.items():
            halves = beams.halves.setdefault(kind, np.zeros((2, *self._directions.shape), complex))
            halves[beams.excerpts % 2] += self._directions.pattern(snapshots) if len(snapshots) else 0
        beams.excerpts += 1

    def _close(self) -> None:
        if (beams := self._open) and beams.is_measured:
            for kind in beams.halves:
                self._tallies[kind].add(beams.mean(kind))
            self._first = self._first or beams

    def report(self) -> dict[str, Any]:
        tallies, shown = self._tallies, self._first
        if (beams := self._open) and beams.is_measured:
            tallies = tallies | {kind: tallies[kind].with_update(beams.mean(kind)) for kind in beams.halves}
            shown = shown or beams
        level = tallies["signal"].mean
        least = {"distortion": _ROUNDING * level}
        gains = {kind: tally.gain() for kind, tally in tallies.items() if tally.mean > least.get(kind, 0)}
        figures: dict[str, Any] = {"array": self.array, "updates": tallies["signal"].updates}
        for kind in KINDS:
            keys = (f"{kind}_gain_{name}" for name in Gain._fields)
            figures |= dict(zip(keys, gains.get(kind, [None] * 3), strict=True))
        for kind in KINDS[1:]:
            figures[f"{kind}_db"] = float(decibels(tallies[kind].mean / level)) if kind in gains else None
        figures["curves"] = shown and self._curves_of(shown, list(gains))
        return {"pattern": figures, "warnings": self._doubts(gains) if gains else self._unmeasured()}

    def _curves_of(self, beams: _Beams, kinds: list[str]) -> dict[str, Any]:
        """In a plane, each curve has the highest value over the other angle."""
        if self._curves[0] != beams.excerpts or self._curves[1].get("from_sample") != beams.start:
            level, directions = beams.halves["signal"][:, 0, 0].real.sum(), self._directions
            powers = {kind: directions.by_angle(beams.halves[kind].sum(axis=0)) / level for kind in kinds}
            curves: dict[str, Any] = {"from_sample": beams.start}
            for axis, name in enumerate(("elevation", "azimuth")):
                curves[name] = None
                if self._array[axis] > 1:
                    curves[name] = {"deg": directions.angles_deg[axis].round(4).tolist()}
                    curves[name] |= {f"{kind}_db": _curve(powers.get(kind), 1 - axis) for kind in KINDS}
            self._curves = beams.excerpts, curves
        return self._curves[1]

    def _unmeasured(self) -> list[str]:
        needed = divide_up(self._excerpts.stride + self._excerpts.reach, self._step[1]) * self._step[0]
        if not self._schedule.is_possible:
            cause = f"a precoder must hold for {needed:,} samples; raise --coherence"
        else:
            cause = f"that needs at least {needed:,} samples under one precoder that are not silent"
        return [Warn.pattern_not_measured(f"no pattern was measured: {cause}")] if self.position else []

    def _doubts(self, gains: dict[str, Gain]) -> list[str]:
        remedy = "--set pattern.thorough=true measures all of it, and " * (not self.thorough)
        remedy += "a longer --coherence and run give more"
        return [
            Warn.pattern_uncertain(
                f"too little of each update was measured to find the worst direction of the {kind}: its gain is given "
                f"as {gain.db:.1f} dB, and may be up to {gain.at_most_db:.1f} dB; {remedy}",
                kind,
            )
            for kind, gain in gains.items()
            if gain.at_most_db - gain.db > max(_NOTABLE_DOUBT_DB, _NOTABLE_DOUBT_SHARE * gain.db)
        ]


def _curve(power: np.ndarray | None, across: int) -> list[float] | None:
    if power is None:
        return None
    return decibels(power.max(axis=across).clip(_FLOOR * power.max())).round(2).tolist()
