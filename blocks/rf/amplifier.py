"""The power amplifier on each RF chain."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ...common.errors import InputError
from ...common.loading import class_name
from ...common.notices import Warn
from ...hw_models.amplifier import CLASS_B_EFFICIENCY, class_b_watts, gaussian_drives
from ...hw_models.amplitudes import POWER_GAIN
from ...hw_models.memory_polynomial import MemoryPolynomial
from ...hw_models.profile import load_profile
from .. import parameters as p
from ..core.ports import Port, Signal, Span, Updates, expect_shape
from ..core.timeline import Timeline
from ..dac.reader import FrameCutter
from ..figures import AMPLIFIERS
from ..kernels.amplifying import compress, compress_samples, copy_rows, decimate, interpolate, moments, rails, remember
from ..kernels.buffers import aligned
from ..kernels.time_samples import TimeSamples
from ..parameters.kinds import Parameter, real
from ..waveform.filter import FILTER_SETTINGS, Filtered
from ..waveform.grid import Framer
from .analog import FILTER_REACH, Period, needed_detail, quick_size, ringing
from .known import amplifier_curve
from .recording import fit_figures, fit_warnings, measured_amplifier

_ASSUMED_W = 1.0  # for a profile that says nothing of what is radiated
_NOTABLE_DB = 0.5
_NOTABLE_OVERDRIVE = 1e-4  # a share of the samples
_BLOCK, _BAND_POINTS = 512, 1024  # of a sampled waveform, before oversampling


def _power(x: np.ndarray) -> np.ndarray:
    return x.real**2 + x.imag**2


def _sums(drive: np.ndarray, gain: np.ndarray) -> np.ndarray:
    """The samples, their drive, and the output's power and amplitude, all against saturation."""
    output = drive * abs(gain) ** 2
    return np.array([drive.size, *(each.sum(dtype=float) for each in (drive, output, np.sqrt(output)))])


class Amplifier(Filtered):
    """A power amplifier on every antenna, and the watts that it draws in class B. Rapp's is the default:

        tx = x / (1 + (|x|/A)^2p)^(1/2p),   with A² = the mean input power at full load × 10^(backoff_db/10)

    The `limiter` is linear up to A, which makes its figures a bound. A `measured` one has memory and phase distortion,
    fitted to the recording that the profile names. The output is not scaled back up, so the users lose what is
    compressed. Under OFDM, and for an oversampled waveform, it acts after the hold and the filter, on a waveform wide
    enough for both adjacent channels; `tx` is the part of that within the DACs' band. A sampled waveform then lags,
    as its signal states.

    Example:
        >>> Amplifier(backoff_db=0, rapp_p=1, input_power=16)(x=[[3, 4000]])["tx"].real.astype(float).round(3)
        array([[2.4, 4. ]])
    """

    inputs = (
        Port("x", shape="Nb", help="the DACs' output"),
        Port("state", "updates", "float64", True, shape="Nb", needs=("power",), help="the state of a Dac block"),
    )
    outputs = (Port("tx", shape="Nb"), Port("analog", shape="detail, Nb", help="the whole waveform, finer in time"))
    role = "rf"
    figures = AMPLIFIERS

    backoff_db = p.BACKOFF_DB
    rapp_p = p.RAPP_P
    profile = p.PROFILE
    radiated_dbm = p.RADIATED_DBM
    input_power = Parameter(
        "input_power", real(1e-18, 1e18), None, "mean |x|² per antenna (default: what the DACs' state says, else 1)"
    )
    amplifier = p.AMPLIFIER.with_default("rapp").added()

    _detail = 0
    _model: MemoryPolynomial | None = None

    def gain(self, drive: np.ndarray) -> np.ndarray:
        """The factor on a sample whose power is `drive` times that of saturation. It leaves any memory out."""
        if self._model:
            return self._model.gain(drive)
        return amplifier_curve(self.amplifier, self.rapp_p, self.profile)(drive)

    def prepare(self, **inputs: Signal) -> dict[str, Signal]:
        self._detail = 0
        return super().prepare(**inputs)

    def configure(self, x: Signal, state: Signal | None = None) -> dict[str, Signal]:
        expect_shape("x", x, x.shape[:1] or (1,), "a vector of antennas")
        if self.amplifier == "none":
            raise InputError("amplifier none cannot take an amplifier block out")
        self._antennas, self._chain = x.shape[0], load_profile(self.profile)
        self._curve = self.amplifier if type(self).gain is Amplifier.gain else class_name(type(self))
        self._model = measured_amplifier(self.profile) if self.amplifier == "measured" else None
        self._load, self._x = x.grid.load if x.grid else 1.0, x
        grid = x.grid if x.grid and x.expansion == x.grid.expansion else None
        if x.band and x.band.oversampling > 1:
            grid = x.band.as_grid(_BAND_POINTS)
        self._grid = None if x.is_filtered else grid
        if grid is None or x.is_filtered:
            return {"tx": x, "analog": replace(x, shape=(1, *x.shape))}
        self._detail = self._detail or needed_detail(grid)  # a live stream may show its band later; the shape stays
        reach, tx = FILTER_REACH * grid.oversampling, replace(x, is_filtered=True)
        memory = self._model if self._curve == "measured" else None
        how = self._detail, grid, self.analog_filter, memory
        if x.band:
            self._frame, self._margin = Period(_BLOCK * grid.oversampling, *how), reach
            self._hop, self._history = self._frame.size - 2 * reach, 2 * reach
            tx = replace(tx, delay=x.delay + self._hop + reach, tail=x.tail + reach // 2)
        else:
            self._hop = self.granule = grid.symbol_length
            self._prefix, self._margin = grid.prefix_length, ringing(grid, self.analog_filter, memory)
            self._seam = min(self._prefix + 2 * self._margin, self._hop)
            self._body = Period(grid.transform_size, *how)
            self._frame = Period(quick_size(self._seam + 2 * self._margin), *how)
            self._history = quick_size(self._prefix + 4 * reach) - self._prefix  # enough for any filter that is set
        return {"tx": tx, "analog": replace(tx, shape=(self._detail, *x.shape))}

    def unused_settings(self) -> dict[str, str]:
        unused = {"rapp_p": f"with amplifier {self.amplifier}"} if self.amplifier != "rapp" else {}
        if self._grid:
            return unused | self.analog_filter.unused_settings()
        return unused | dict.fromkeys(FILTER_SETTINGS, "on an amplifier with no OFDM signal or oversampling to filter")

    def start(self) -> None:
        self._timeline, self._frames = Timeline(), 0
        self._powers = np.zeros(2)  # on either side of the filter
        self._sums, self._overdriven = np.zeros(4), 0
        self._power_gain = 1.0  # of a predistorter, which does not move the saturation
        if self._grid:
            self._cutter = FrameCutter(self._hop, self._antennas, self._history)
            self._nominal = Framer(self._hop)
            self._late = np.zeros((min(self._x.delay, self._grid.prefix_length), self._antennas), np.complex64)
            shapes = {"tx": (self._antennas,), "analog": (self._detail, self._antennas)}
            self._waiting = {port: np.zeros((self._hop, *shape), np.complex64) for port, shape in shapes.items()}

    def process(self, span: Span, x: np.ndarray, state: Updates | None = None) -> dict[str, Any]:
        nominal = np.full((len(x), 1), self.input_power or 1.0, np.float32)
        if state is not None and self.input_power is None:
            segments = self._timeline.advance(span, state=state)
            totals = segments.held["state"].extra.get("power", np.zeros(0))  # absent before the first update
            nominal[:, 0] = np.repeat(totals / self._load / self._antennas, np.diff(segments.edges))
            if len(gains := segments.held["state"].extra.get(POWER_GAIN, np.zeros(0))):
                self._power_gain = float(gains[-1])
        if self._grid is None:
            tx = self._amplified_samples(x, nominal)
            return {"tx": tx, "analog": tx[:, None]}
        samples, starts = self._cutter.cut(span, x)
        tx = aligned((len(starts), self._hop, self._antennas), np.complex64)
        analog = aligned((len(starts), self._hop * self._detail * ("analog" in self.wanted), self._antennas), tx.dtype)
        treat = self._block if self._x.band else self._symbol
        for at, power in enumerate(self._nominal.frames(nominal)[:, -1, 0].tolist()):
            treat(samples, int(starts[at]), power, tx[at], analog[at])
            self._frames += 1
        made = {"tx": tx.reshape(-1, self._antennas), "analog": analog.reshape(-1, self._detail, self._antennas)}
        return {port: self._in_step(port, rows, len(x)) for port, rows in made.items()} if self._x.band else made

    def _in_step(self, port: str, made: np.ndarray, count: int) -> np.ndarray:
        """As many rows as came in, though they are made in whole blocks."""
        rows = np.concatenate([self._waiting[port], made]) if len(made) else self._waiting[port]
        self._waiting[port] = rows[count:]
        return rows[:count]

    @property
    def _has_kernel(self) -> bool:
        """Whether the curve is one of the two that are compiled. Any other goes through `gain`."""
        return "gain" not in vars(self) and (self._curve == "limiter" or (self._curve, self.rapp_p) == ("rapp", 2))

    def _saturation(self, mean_power: Any) -> Any:
        return np.where(mean_power > 0, mean_power, 1) * np.float32(10 ** (self.backoff_db / 10))

    def _amplified_samples(self, x: np.ndarray, mean_power: np.ndarray) -> np.ndarray:
        if self._has_kernel:
            tx, sums = compress_samples(x, self._saturation(mean_power[:, 0]), self._curve == "limiter")
            self._sums += x.size, *sums
            return tx
        drive = _power(x) / self._saturation(mean_power)
        gain = self.gain(drive)
        self._sums += _sums(drive, gain)
        self._overdriven += int(np.count_nonzero(drive > self._model.peak**2)) if self._model else 0
        return (x * gain).astype(np.complex64, copy=False)

    def _filtered_saturation(self, nominal: float) -> float:
        """The filter takes its share of the mean power."""
        before, after = self._powers.tolist()
        return float(self._saturation(nominal * (after / before if before else 1)))

    def _symbol(self, samples: TimeSamples, start: int, nominal: float, tx: np.ndarray, analog: np.ndarray) -> None:
        """A receiver sees the body as one period of an endless signal. The spectrum is of the stream, edges and all.

        The two differ only around the seam between symbols, so `analog` takes that from a frame of its own. It lags by
        the margin.
        """
        prefix, body, frame, seam, delay = self._prefix, self._body, self._frame, self._seam, len(self._late)
        waveform, powers = interpolate(samples, start + prefix, body.to_analog)
        self._powers += powers
        saturation = self._filtered_saturation(nominal)
        self._amplify_and_count(waveform, body, body.fine(0, body.size), saturation)
        decimate(waveform, body.to_samples, 0, tx[prefix:])
        # The prefix changes as the body's end does. Behind a channel filter, its first samples are the last symbol's.
        stop = start + self._hop
        symbol = samples.levels[start:stop] if start >= 0 else samples.rows(start, stop)
        change = tx[body.size :] - symbol[body.size :]
        change[:delay], self._late = self._late, tx[prefix : prefix + delay] - symbol[prefix : prefix + delay]
        np.add(symbol[:prefix], change, out=tx[:prefix])
        if not len(analog):
            return
        if seam < self._hop:
            copy_rows(waveform, self._margin * self._detail, analog[seam * self._detail :])
        waveform, _ = interpolate(samples, start + seam - frame.size, frame.to_analog)
        rows = frame.fine(frame.size - self._margin - seam, seam)
        self._amplify(waveform, frame, rows, saturation)
        copy_rows(waveform, rows.start, analog[: seam * self._detail])

    def _block(self, samples: TimeSamples, start: int, nominal: float, tx: np.ndarray, analog: np.ndarray) -> None:
        """Of a sampled waveform. The margins overlap its neighbours, and are dropped."""
        frame, rows = self._frame, self._frame.fine(self._margin, self._hop)
        waveform, powers = interpolate(samples, start - 2 * self._margin, frame.to_analog)
        if self._frames * self._hop - self._margin < self._x.delay:  # the signal has not come through yet
            self._amplify(waveform, frame, slice(None), float(self._saturation(nominal)))
        else:
            self._powers += powers
            self._amplify_and_count(waveform, frame, rows, self._filtered_saturation(nominal))
        decimate(waveform, frame.to_samples, self._margin, tx)
        copy_rows(waveform, rows.start, analog)

    def _amplify_and_count(self, waveform: np.ndarray, frame: Period, counted: slice, saturation: float) -> None:
        energy_in = moments(waveform, counted)[0]
        if self._model:
            real, imag = rails(waveform, counted)
            self._overdriven += int(np.count_nonzero(real**2 + imag**2 > saturation * self._model.peak**2))
        self._amplify(waveform, frame, slice(None), saturation)
        energy, amplitude = moments(waveform, counted)
        count = (counted.stop - counted.start) * self._antennas
        self._sums += count, energy_in / saturation, energy / saturation, amplitude / math.sqrt(saturation)

    def _amplify(self, waveform: np.ndarray, frame: Period, rows: slice, saturation: float) -> None:
        """These rows at least, in place."""
        if self._model and frame.memory is not None:
            remember(waveform, saturation, self._model.peak, frame.memory)
        elif self._has_kernel:
            compress(waveform, rows, saturation, self._curve == "limiter")
        else:
            real, imag = (np.moveaxis(each, 0, 1) for each in rails(waveform, rows))
            x = (real + 1j * imag).reshape(len(real), -1)
            sent = x[:, : self._antennas]  # a subclass's curve sees (samples, Nb), and may differ by antenna
            sent *= self.gain(_power(sent) / np.float32(saturation))
            real[:], imag[:] = x.real.reshape(real.shape), x.imag.reshape(real.shape)

    def urgent_warnings(self) -> list[str]:
        if (model := self._model) is None:
            return []
        found = fit_warnings(model, self._grid.bandwidth if self._grid and self._curve == "measured" else None)
        if (share := self._overdriven / max(self._sums[0], 1)) > _NOTABLE_OVERDRIVE:
            found.append(
                Warn.drive_beyond_recording(
                    f"{100 * share:.2g} % of the samples drive the amplifiers harder than any in their recording; "
                    "there the model holds its output, which is a guess"
                )
            )
        return found

    def report(self) -> dict[str, Any]:
        radiated_w, efficiency, warnings = self._chain.radiated_w, self._chain.amplifier_efficiency, []
        if not radiated_w and self.radiated_dbm is not None:
            radiated_w, efficiency = 10 ** (self.radiated_dbm / 10 - 3), min(efficiency, CLASS_B_EFFICIENCY)
        elif not radiated_w:
            radiated_w, efficiency = _ASSUMED_W, min(efficiency, CLASS_B_EFFICIENCY)
            warnings.append(
                Warn.radiated_power_assumed(
                    f"the profile gives no radiated_w, so the amplifiers' watts are for {radiated_w:g} W in all, "
                    f"at an efficiency of {efficiency:.0%} in saturation"
                )
            )
        curve = self._curve
        if curve == "limiter":
            text = "the limiter is an ideal amplifier, so its figures are a bound: a real one needs more back-off"
            warnings.append(Warn.amplifier_is_a_bound(text))
        figures: dict[str, Any] = {"curve": curve, "backoff_db": self.backoff_db, "rapp_p": self.rapp_p}
        figures |= {"measured_backoff_db": None, "is_bound": curve == "limiter"}
        if self._model:
            figures["fit"] = fit_figures(self._model)
            warnings += self.urgent_warnings()
        meant_db = self.backoff_db - 10 * math.log10(self._load)
        samples, drive, output, amplitude = self._sums.tolist()
        if drive:
            backoff_db = 10 * math.log10(samples / drive)
            figures |= {"measured_backoff_db": backoff_db, "output_share": output / drive}
            chance_db = 20 / math.sqrt(samples / self._antennas)
            if abs(backoff_db + 10 * math.log10(self._power_gain) - meant_db) > _NOTABLE_DB + chance_db:
                warnings.append(
                    Warn.backoff_differs(
                        f"the amplifiers were backed off by {backoff_db:.1f} dB, not {meant_db:.3g}: their input "
                        "is not at the power that they were set for; see their input_power"
                    )
                )
        if not samples:  # until a stream begins, a Gaussian one stands in
            drives = gaussian_drives(meant_db)
            samples, drive, output, amplitude = _sums(drives, self.gain(drives)).tolist()
        share = output / samples * 10 ** (self.backoff_db / 10)  # of the power that they were set for
        mean_over_rms = amplitude / math.sqrt(output * samples) if output else 1.0
        watts = class_b_watts(radiated_w, share, self.backoff_db, efficiency, mean_over_rms)
        return {"amplifier": figures | {"radiated_w": radiated_w * share}, "amplifier_w": watts, "warnings": warnings}
