"""What a DAC bank does around its quantizer: it spares pilots, mutes what carries nothing, errs, and meters it all."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...common.notices import Warn
from ...common.plain import one_or_all
from ...hw_models.amplitudes import POWER_GAIN
from ...hw_models.bank import DacBank
from ...hw_models.dac import dac_levels
from ..core.deferred import Deferred
from ..core.ports import Span, Updates
from ..core.system import POWER_TOLERANCE
from ..core.timeline import Timeline
from ..kernels.quantize import Converted, quantize
from ..kernels.silence import SILENT, WAVEFORM_GAPS, empty_rows
from ..quantizers.quantizer import DacInput
from .real_hardware import RealHardware

_BY_CHANCE = 1e-4  # of the samples, which a waveform may well spend at zero
_KEPT_POINTS = 512
UNEVEN = Warn.uneven_pilots(
    "the DACs differ in step or resolution, so each antenna's pilots go out at another level, and estimates are "
    "wrong by that; sound with one number of bits and a common gamma"
)


def expected_rms(chunk: DacInput) -> float:
    return 1.0 if chunk.is_symbols else math.sqrt(chunk.state.extra["power"].min() / chunk.x.shape[1])


class Idle(NamedTuple):
    """The rows of one chunk that carry nothing."""

    rows: np.ndarray
    is_invalid: np.ndarray  # for each of them: NaN, and not silence

    @staticmethod
    def find(chunk: DacInput) -> "tuple[DacInput, Idle | None]":
        """Also returns the chunk with zeros in place of NaN."""
        if not len(chunk.x):
            return chunk, None
        if not len(rows := empty_rows(chunk.x, expected_rms(chunk))):
            return chunk, None
        is_invalid = np.isnan(chunk.x[rows]).any(axis=1)
        if is_invalid.any():
            chunk = chunk._replace(x=chunk.x.copy())
            chunk.x[rows[is_invalid]] = 0
        return chunk, Idle(rows, is_invalid)


class Muting:
    """Mutes NaN always and silence on request, and counts both."""

    def __init__(self) -> None:
        self._silent = self._invalid = self._unmuted = 0
        self._carrier = 0.0  # the energy that unmuted silence sent
        self._intended = 0.0  # and the energy that data would have had in its place

    def apply(self, chunk: DacInput, converted: Converted, idle: Idle, mutes_silence: bool) -> tuple[float, float]:
        """Change `converted`. Returns the energy left in the idle rows, and the energy that was meant for them."""
        assert converted.tx is not None
        if np.may_share_memory(converted.tx, chunk.x):  # unquantized, the output is the input
            converted.tx = converted.tx.copy()
        is_muted = idle.is_invalid | mutes_silence
        energy = abs(converted.tx[idle.rows]).astype(float) ** 2
        intended = chunk.state.extra["power"][chunk.segments.edges.searchsorted(idle.rows, "right") - 1]
        converted.tx[idle.rows[is_muted]] = 0
        converted.energy = np.maximum(converted.energy - energy[is_muted].sum(axis=0), 0)
        carrier = float(energy[~is_muted].sum())
        self._invalid += int(idle.is_invalid.sum())
        self._silent += int((~idle.is_invalid).sum())
        if carrier > 1e-7 * intended.sum():
            self._unmuted += int((~is_muted).sum())
            self._carrier, self._intended = self._carrier + carrier, self._intended + intended[~is_muted].sum()
        return carrier, float(intended.sum())

    def is_brief(self, samples: int) -> bool:
        """Whether the silence is no more than the gaps in a waveform."""
        return self._silent < WAVEFORM_GAPS * samples

    def figures(self) -> dict[str, Any]:
        return {"silent_samples": self._silent, "invalid_samples": self._invalid}

    def warnings(self, samples: int, own_silence: int) -> list[str]:
        found = []
        if self._invalid:
            found.append(Warn.nan_muted(f"{self._invalid:,} samples reached the DACs as NaN, and were muted", "dac"))
        if self._unmuted > max(_BY_CHANCE * samples, 7) + own_silence and self._intended:
            found.append(
                Warn.silence_sent(
                    f"{self._unmuted:,} silent samples went out as a carrier, at {self._carrier / self._intended:.2%} "
                    "of full power, since the DACs have no level at zero; see mute_silence (--mute-silence)"
                )
            )
        return found


class OutputMeter:
    """Clipping and power since the start, and the last γ and α."""

    def __init__(self, antennas: int) -> None:
        self._clipped, self._energy = np.zeros(antennas), np.zeros(antennas)
        self._added = np.zeros(antennas)  # by the hardware's errors, for which the input is not to blame
        self.samples, self._intended = 0, 0.0
        self._idle_samples, self._idle_energy = 0, 0.0
        self._state: Updates | None = None

    def add(self, chunk: DacInput, converted: Converted) -> None:
        edges = chunk.segments.edges
        self._intended += np.diff(edges) @ (chunk.state.extra["power"] * chunk.state.extra.get(POWER_GAIN, 1))
        self._clipped += converted.clipped
        self._energy += converted.energy
        self.samples += len(chunk.x)
        if len(chunk.x):
            self._state = chunk.state

    def add_errors(self, energy: np.ndarray) -> None:
        self._added += energy

    def excuse(self, samples: int, energy: float, intended: float) -> None:
        """Leave samples that carried no data out of the check of the power."""
        self._idle_samples, self._idle_energy = self._idle_samples + samples, self._idle_energy + energy
        self._intended -= intended

    def figures(self, is_quantized: bool, own_silence: int) -> dict[str, Any]:
        """So many idle samples are the filters' doing, and must not make the power depend on a stream's length."""
        samples, spared = max(self.samples, 1), min(self._idle_samples, own_silence)
        kept = 1 - self._idle_energy * spared / (self._idle_samples * self._energy.sum() or 1)
        powers = (self._energy + self._added) * kept / max(samples - spared, 1)
        figures = {
            "samples": self.samples,
            "clipped": int(self._clipped.sum()),
            "clipped_fraction": self._clipped.sum() / (2 * samples * len(self._clipped)),
            "output_power": powers.sum(),
            "antenna_power": powers.tolist(),
        }
        if self._state is not None and is_quantized:
            figures |= {"gamma": one_or_all(self._state.value[-1]), "alpha": float(self._state.extra["alpha"][-1])}
        return figures

    def warnings(self, has_own_quantizer: bool, has_own_gaps: bool) -> list[str]:
        """A waveform that `has_own_gaps`, such as LTE's empty symbols, may meet the limit with or without them."""
        samples, energy = self.samples - self._idle_samples, self._energy.sum() - self._idle_energy
        excess = energy / self._intended - 1 if samples and self._intended > 1e-12 else 0.0
        if has_own_gaps and excess > 0:
            excess = max((1 + excess) * samples / self.samples - 1, 0)
        if abs(excess) < POWER_TOLERANCE + 5 / np.sqrt(max(samples, 1)):
            return []
        found = f"the output power is {abs(excess):.0%} {'above' if excess > 0 else 'below'} the limit"
        if has_own_quantizer:
            return [Warn.output_power(f"{found}: α assumes the power that plain rounding of Gaussian inputs gives")]
        return [
            Warn.output_power(
                f"{found}: γ, α and the predicted rates assume Gaussian inputs from unit-variance symbols. "
                "The cause may be another level (see --input-level), idle users, empty subcarriers, or few QAM streams"
            )
        ]


class LatestLevels:
    """The first antenna's last samples under one update, for a constellation."""

    def __init__(self) -> None:
        self._points: np.ndarray = np.zeros(0, np.complex64)
        self._scale = 1.0

    def add(self, chunk: DacInput, converted: Converted) -> None:
        output = converted.codes if converted.tx is None else converted.tx
        if output is not None and len(output):
            first = max(int(chunk.segments.edges[-2]), len(output) - _KEPT_POINTS)
            self._points = output[first:, 0].copy()
            self._scale = chunk.state.value[-1, 0] * chunk.state.extra["alpha"][-1]

    def pairs(self) -> list[list[float]]:
        if self._points.dtype.kind == "i":
            return dac_levels(self._points, self._scale).tolist()
        return self._points.view(np.float32).reshape(-1, 2).tolist()


class PilotRows:
    """Follows a `Sounding` block's `pilots` port."""

    def __init__(self) -> None:
        self._timeline, self._position = Timeline(), 0

    def next(self, count: int, marks: Updates) -> np.ndarray:
        """Which of the next `count` samples are pilots."""
        span, self._position = Span(self._position, self._position + count), self._position + count
        segments = self._timeline.advance(span, pilots=marks)
        return np.flatnonzero(np.repeat(segments.held["pilots"].value[:, 0], np.diff(segments.edges)))


def round_plainly(chunk: DacInput, rows: np.ndarray, bits: np.ndarray, converted: Converted) -> tuple[float, float]:
    """Put the nearest levels into these rows of `converted`, which must hold `tx`.

    Returns their energy, and the energy that data would have had in their place.
    """
    assert converted.tx is not None
    edges, state = rows.searchsorted(chunk.segments.edges), chunk.state
    plain = quantize(chunk.x[rows], edges, bits, state.value, state.extra["alpha"], None, {"tx", "codes"})
    converted.energy = converted.energy + plain.energy - (abs(converted.tx[rows]).astype(float) ** 2).sum(axis=0)
    converted.tx[rows] = plain.tx
    if converted.codes is not None:
        converted.codes[rows] = plain.codes
    return float(plain.energy.sum()), float(np.diff(edges) @ state.extra["power"])


class BankOutput:
    def __init__(self, antennas: int) -> None:
        self._meter, self.display = OutputMeter(antennas), LatestLevels()
        self._muting, self._pilots, self._is_uneven = Muting(), PilotRows(), False

    def in_one_pass(self, chunk: DacInput, threads: int) -> Converted | None:
        """Have deferred samples rounded as they are made, if they can be."""
        x: Any = chunk.x
        if not (isinstance(x, Deferred) and len(x)):
            return None
        if converted := x.rounded(chunk.segments.edges, chunk.state, SILENT * expected_rms(chunk), threads):
            self._meter.add(chunk, converted)
            self.display.add(chunk, converted)
        return converted

    def make(
        self,
        convert: Callable[[DacInput, set[str]], Converted],
        chunk: DacInput,
        wanted: set[str],
        bank: DacBank | None,
        mutes_silence: bool,
        pilots: Updates | None,
        may_retype: bool,
        hardware: RealHardware | None,
    ) -> Converted:
        """`pilots` are the updates of that port, if it is connected.

        No code stands for a muted sample, so where their readers allow it, the codes are then the values themselves.
        So they are for those readers once `set` has given the hardware errors.
        """
        chunk, idle = Idle.find(chunk)
        rows = np.zeros(0, np.int64) if pilots is None else self._pilots.next(len(chunk.x), pilots)
        needs_levels = idle or len(rows) or hardware
        converted = convert(chunk, {"tx"} if mutes_silence else wanted | {"tx"} if needs_levels else wanted)
        if len(rows) and bank:
            self._meter.excuse(len(rows), *round_plainly(chunk, rows, bank.bits, converted))
            self._is_uneven |= bool(np.ptp(bank.bits) or np.ptp(chunk.state.value, axis=1).any())
        if idle:
            self._meter.excuse(len(idle.rows), *self._muting.apply(chunk, converted, idle, mutes_silence))
        are_values = mutes_silence or (may_retype and idle and idle.is_invalid.any())
        if hardware and converted.tx is not None:
            converted.tx, energy = hardware.apply(chunk, converted.tx, self._meter.samples)
            self._meter.add_errors(energy - converted.energy)
            are_values = are_values or may_retype or bank is None
        if are_values and converted.tx is not None:
            converted.codes = converted.tx.view(np.float32).reshape(*converted.tx.shape, 2)
        self._meter.add(chunk, converted)
        self.display.add(chunk, converted)
        return converted

    def figures(self, is_quantized: bool, lag: int) -> dict[str, Any]:
        return self._meter.figures(is_quantized, 2 * lag) | self._muting.figures()

    def warnings(self, has_own_quantizer: bool, lag: int | None) -> list[str]:
        """A sampled waveform has a `lag`: the silence that its filters put before and after it."""
        found = self._muting.warnings(self._meter.samples, 2 * (lag or 0))  # with room for the air's tail
        found += self._meter.warnings(
            has_own_quantizer, has_own_gaps=lag is not None and self._muting.is_brief(self._meter.samples)
        )
        return [*found, UNEVEN] if self._is_uneven else found
