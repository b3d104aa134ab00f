"""The power amplifier on each RF chain."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import fft

from ...common.errors import InputError
from ...common.loading import class_name
from ...common.notices import Warn
from ...hw_models.amplifier import CLASS_B_EFFICIENCY, class_b_watts, gaussian_drives, limiter_gain, rapp_gain
from ...hw_models.filter import hold_gain
from ...hw_models.profile import load_profile
from .. import parameters as p
from ..core.numerology import Numerology
from ..core.ports import Port, Signal, Span, Updates, expect_shape
from ..core.timeline import Timeline
from ..parameters.kinds import Parameter, real
from ..waveform.filter import FILTER_SETTINGS, AnalogFilter, Filtered
from ..waveform.grid import Framer

_CHANNELS_SPANNED = 6  # both second adjacent channels, and room for what would fold back into them
_FILTER_REACH = 64  # samples before oversampling, to either side, within which the filter's response dies away
_ASSUMED_W = 1.0  # for a profile that says nothing of what is radiated
_NOTABLE_DB = 0.5


def _power(x: np.ndarray) -> np.ndarray:
    return x.real**2 + x.imag**2


def _sums(drive: np.ndarray, gain: np.ndarray) -> np.ndarray:
    """The samples, their drive, and the output's power and amplitude, all against saturation."""
    output = drive * abs(gain) ** 2
    return np.array([drive.size, *(each.sum(dtype=float) for each in (drive, output, np.sqrt(output)))])


class _Waveform:
    """What the hold and the filter make of an OFDM signal, with `detail` samples for each of the DACs'."""

    def __init__(self, grid: Numerology, analog: AnalogFilter) -> None:
        self.grid, self._analog = grid, analog
        self.detail = math.ceil(_CHANNELS_SPANNED * grid.channel_spacing / grid.dac_rate)
        self._delay = _FILTER_REACH * grid.oversampling
        self.frame = fft.next_fast_len(grid.symbol_length + 2 * self._delay)
        self._of_body, self._of_frame = self._response(grid.transform_size), self._response(self.frame)
        hz = fft.fftfreq(grid.transform_size, 1 / grid.dac_rate)
        self._own_band = np.rint(hz / grid.dac_rate * grid.transform_size).astype(int)
        self._droop = hold_gain(hz, grid.dac_rate).astype(np.float32)[:, None]

    def _response(self, size: int) -> np.ndarray:
        """Over the DACs' band and its images, as (detail, size, 1)."""
        hz = fft.fftfreq(size * self.detail, 1 / (self.grid.dac_rate * self.detail))
        gains = hold_gain(hz, self.grid.dac_rate) * np.sqrt(self._analog.power_gain(self.grid, hz))
        return gains.astype(np.float32).reshape(self.detail, size, 1)

    @staticmethod
    def _filtered(samples: np.ndarray, response: np.ndarray) -> np.ndarray:
        spectrum = (fft.fft(samples, axis=0, norm="forward") * response).reshape(-1, samples.shape[1])
        return fft.ifft(spectrum, axis=0, norm="forward", overwrite_x=True)

    def of_body(self, symbol: np.ndarray) -> np.ndarray:
        """As one period of an endless signal, which is how a receiver sees it."""
        return self._filtered(symbol[self.grid.prefix_length :], self._of_body)

    def of_frame(self, frame: np.ndarray) -> np.ndarray:
        """Of the stream as it runs, edges and all: one symbol's worth, a little before the frame's end."""
        stop = (self.frame - self._delay) * self.detail
        return self._filtered(frame, self._of_frame)[stop - self.grid.symbol_length * self.detail : stop]

    def change(self, body: np.ndarray, symbol: np.ndarray) -> np.ndarray:
        """What gives the `symbol` this waveform for its body. As in `Multipath`, the hold's droop is equalised."""
        prefix, spectrum = self.grid.prefix_length, fft.fft(body, axis=0, norm="forward")[self._own_band]
        change = fft.ifft(spectrum / self._droop, axis=0, norm="forward") - symbol[prefix:]
        return np.concatenate([change[len(change) - prefix :], change])


class Amplifier(Filtered):
    """A power amplifier on every antenna, and the watts that it draws in class B. Rapp's is the default:

        tx = x / (1 + (|x|/A)^2p)^(1/2p),   with A² = the mean input power at full load × 10^(backoff_db/10)

    The `limiter` is linear up to A, which makes its figures a bound.
    The output is not scaled back up, so the users lose what is compressed. Under OFDM it acts after the hold and the
    filter, on a waveform wide enough for both adjacent channels; `tx` is the part of that within the DACs' band.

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

    backoff_db = p.BACKOFF_DB
    rapp_p = p.RAPP_P
    profile = p.PROFILE
    radiated_dbm = p.RADIATED_DBM
    input_power = Parameter(
        "input_power", real(1e-18, 1e18), None, "mean |x|² per antenna (default: what the DACs' state says, else 1)"
    )
    amplifier = p.AMPLIFIER.with_default("rapp").added()

    def gain(self, drive: np.ndarray) -> np.ndarray:
        """The factor on a sample whose power is `drive` times that of saturation."""
        return limiter_gain(drive) if self.amplifier == "limiter" else rapp_gain(drive, self.rapp_p)

    def _curve_name(self) -> str:
        return self.amplifier if type(self).gain is Amplifier.gain else class_name(type(self))

    def configure(self, x: Signal, state: Signal | None = None) -> dict[str, Signal]:
        expect_shape("x", x, x.shape[:1] or (1,), "a vector of antennas")
        if self.amplifier == "none":
            raise InputError("amplifier none cannot take an amplifier block out")
        if self.amplifier == "measured":
            raise InputError("amplifier measured is not available")
        self._antennas, self._chain, self._waveform = x.shape[0], load_profile(self.profile), None
        self._load = x.grid.load if x.grid else 1.0
        self._delay = min(x.delay, x.grid.prefix_length) if x.grid else 0
        if x.band and x.band.oversampling > 1:
            raise InputError(
                "the amplifier after the filter is modelled only under OFDM, and ahead of the filter it would flatter "
                "the ACLR; for a sampled waveform, use --oversampling 1"
            )
        if x.grid is None or x.is_filtered or x.expansion != x.grid.expansion:
            return {"tx": x, "analog": replace(x, shape=(1, *x.shape))}
        self._waveform, self.granule = _Waveform(x.grid, self.analog_filter), x.grid.symbol_length
        tx = replace(x, is_filtered=True)
        return {"tx": tx, "analog": replace(tx, shape=(self._waveform.detail, *x.shape))}

    def unused_settings(self) -> dict[str, str]:
        unused = {"rapp_p": f"with amplifier {self.amplifier}"} if self.amplifier != "rapp" else {}
        if self._waveform:
            return unused | self.analog_filter.unused_settings()
        return unused | dict.fromkeys(FILTER_SETTINGS, "on an amplifier with no OFDM signal to filter")

    def start(self) -> None:
        self._timeline, self._framer, self._nominal = Timeline(), Framer(self.granule), Framer(self.granule)
        self._frame = np.zeros((self._waveform.frame if self._waveform else 0, self._antennas), np.complex64)
        self._late = np.zeros((self._delay if self._waveform else 0, self._antennas), np.complex64)
        self._before = self._after = 0.0  # energy on either side of the filter
        self._sums = np.zeros(4)

    def process(self, span: Span, x: np.ndarray, state: Updates | None = None) -> dict[str, Any]:
        nominal = np.full((len(x), 1), self.input_power or 1.0, np.float32)
        if state is not None and self.input_power is None:
            segments = self._timeline.advance(span, state=state)
            totals = segments.held["state"].extra.get("power", np.zeros(0))  # absent before the first update
            nominal[:, 0] = np.repeat(totals / self._load / self._antennas, np.diff(segments.edges))
        if self._waveform is None:
            tx = self._amplified(x, nominal, is_counted=True)
            return {"tx": tx, "analog": tx[:, None]}
        symbols = zip(self._framer.frames(x), self._nominal.frames(nominal), strict=True)
        pairs = [self._symbol(self._waveform, symbol, levels[-1]) for symbol, levels in symbols]
        tx, analog = (np.concatenate([x[:0], *(pair[i] for pair in pairs)]) for i in range(2))
        return {"tx": tx, "analog": analog.reshape(-1, self._waveform.detail, self._antennas)}

    def _symbol(self, waveform: _Waveform, symbol: np.ndarray, nominal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        body = waveform.of_body(symbol)
        self._before += float(_power(symbol[waveform.grid.prefix_length :]).mean())
        self._after += float(_power(body).mean())
        mean = nominal * np.float32(self._after / self._before if self._before else 1)  # the filter takes its share
        change, delay = waveform.change(self._amplified(body, mean, is_counted=True), symbol), len(self._late)
        # Behind a channel filter, a frame's first samples are still the last symbol's.
        change[:delay], self._late = self._late, change[waveform.grid.prefix_length :][:delay].copy()
        tx = symbol + change
        self._frame = np.concatenate([self._frame[len(symbol) :], symbol])
        return tx, self._amplified(waveform.of_frame(self._frame), mean) if "analog" in self.wanted else tx[:0]

    def _amplified(self, x: np.ndarray, mean_power: np.ndarray, is_counted: bool = False) -> np.ndarray:
        drive = _power(x) / (np.where(mean_power > 0, mean_power, 1) * np.float32(10 ** (self.backoff_db / 10)))
        gain = self.gain(drive)
        if is_counted:
            self._sums += _sums(drive, gain)
        return (x * gain).astype(np.complex64, copy=False)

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
        curve = self._curve_name()
        if curve == "limiter":
            text = "the limiter is an ideal amplifier, so its figures are a bound: a real one needs more back-off"
            warnings.append(Warn.amplifier_is_a_bound(text))
        figures = {"curve": curve, "backoff_db": self.backoff_db, "rapp_p": self.rapp_p, "measured_backoff_db": None}
        figures["is_bound"] = curve == "limiter"
        meant_db = self.backoff_db - 10 * math.log10(self._load)
        samples, drive, output, amplitude = self._sums.tolist()
        if drive:
            backoff_db = 10 * math.log10(samples / drive)
            figures |= {"measured_backoff_db": backoff_db, "output_share": output / drive}
            if abs(backoff_db - meant_db) > _NOTABLE_DB + 20 / math.sqrt(samples / self._antennas):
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
