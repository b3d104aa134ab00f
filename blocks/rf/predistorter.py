"""The amplifiers' inverse, ahead of the DACs."""

import math
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from ...common.errors import InputError
from ...common.notices import Warn
from ...hw_models import amplitudes
from ...hw_models.memory_polynomial import MemoryPolynomial
from ...hw_models.predistortion import ORDERS, Inverse, inverse_gains, learn_inverse, tap_span, trial_signal
from .. import parameters as p
from ..core.declarations import Operations
from ..core.numerology import Numerology
from ..core.ports import Port, Signal, Span, Updates, expect_shape, matrix_port
from ..core.timeline import Timeline, delayed
from ..kernels.predistorting import predistort
from ..parameters.kinds import Parameter, real
from ..waveform.filter import FILTER_SETTINGS, Filtered
from ..waveform.grid import Framer
from .known import amplifier_curve, predistorted_amplifier
from .recording import fit_warnings, measured_amplifier

_BAND_POINTS = 1024
_BANDS_NEEDED = 3  # third-order products are this many times as wide as the signal
_LEAST_PASSED = 0.7  # of the amplitude, at their edge
_TABLE_OPERATIONS = 2  # the amplitude and the interpolation, then the product


@lru_cache(maxsize=16)
def _learnt(model: MemoryPolynomial, sample_rate: float, occupancy: float, backoff_db: float) -> Inverse:
    return learn_inverse(model, sample_rate, trial_signal(occupancy, backoff_db))


class Predistorter(Filtered):
    """Bends each antenna's signal so that the amplifier's output is linear, up to its saturation A.

        v[t] = x[t] + Σ_k Σ_d c_kd·x[t − d]·|x[t − d]|^k,   output = v·g(|v|/A)

    The table g inverts the amplifier's curve, with at most 3 dB of gain. The taps c are learnt on the model of a
    measured amplifier, where its memory matters. The output is three to five times as wide as the signal, and the DACs
    and their filter must carry that. For a measured amplifier, it holds back an unfinished OFDM symbol, and a sampled
    waveform lags, as its signal states.

    Example:
        >>> from gr_cqa.blocks import Amplifier
        >>> bent = Predistorter(backoff_db=0)(x=[[0.1, 0.9]])["x"]
        >>> Amplifier(backoff_db=0)(x=bent)["tx"].real.astype(float).round(3).tolist()
        [[0.1, 0.9]]
    """

    inputs = (
        Port("x", shape="Nb", help="each antenna's signal"),
        matrix_port("loading", optional=True, shape="Nb, Nu", help="what a Dac's precoder port would take"),
    )
    outputs = (
        Port("x", shape="Nb", help="for the DACs"),
        matrix_port("loading", shape="Nb, Nu", help="for their precoder port, with the new amplitudes as metadata"),
    )
    assumed_settings = FILTER_SETTINGS

    amplifier = p.AMPLIFIER.with_default("rapp")
    backoff_db = p.BACKOFF_DB
    rapp_p = p.RAPP_P
    profile = p.PROFILE
    input_power = Parameter("input_power", real(1e-18, 1e18), 1.0, "mean |x|² per antenna, if no loading says")

    def configure(self, x: Signal, loading: Signal | None = None) -> dict[str, Signal]:
        expect_shape("x", x, loading.shape[:1] if loading else x.shape[:1] or (1,), "a vector of antennas")
        self._kind = predistorted_amplifier(self.amplifier, self.profile)
        self._model = measured_amplifier(self.profile) if self._kind == "measured" else None
        self._antennas, self._load, self._grid = x.shape[0], x.grid.load if x.grid else 1.0, self._grid_of(x)
        self._loading = loading or Signal((self._antennas, 1), "complex128")
        self._span = tap_span(self._model, self._grid.dac_rate) if self._model and self._grid else (0, 0)
        if self._model and self._grid:
            occupancy = self._grid.bandwidth / self._grid.dac_rate
            self._inverse = _learnt(self._model, self._grid.dac_rate, occupancy, self.backoff_db)
        else:
            self._inverse = Inverse(inverse_gains(amplifier_curve(self._kind, self.rapp_p, self.profile)))
        self._moves, self._lag = self._amplitude_moves(), 0
        if x.band:
            self._lag = math.ceil(self._span[0] / x.band.oversampling) * x.band.oversampling
        elif self._grid and self._model:
            self.granule = self._grid.symbol_length
        self._is_by_symbol = not x.band and any(self._span)
        if self._has_begun and len(self._past[0]) != self._history:
            if self.position:
                raise InputError("the predistorter's memory cannot change its length during a run")
            self.start()
        return {"x": replace(x, delay=x.delay + self._lag), "loading": self._loading}

    @staticmethod
    def _grid_of(x: Signal) -> Numerology | None:
        """None where the amplifiers act on the samples themselves, with no filter and no memory."""
        if x.band:
            return x.band.as_grid(_BAND_POINTS) if x.band.oversampling > 1 else None
        return x.grid if x.grid and x.expansion == x.grid.expansion else None

    @property
    def _history(self) -> int:
        return self._span[1] + self._lag

    def _amplitude_moves(self) -> np.ndarray:
        """(bins, bins): the shares of each bin's amplitudes that the table takes to each other bin."""
        within = (np.arange(8) - 3.5) / 8 * amplitudes.BIN_WIDTH
        before = (amplitudes.CENTRES + within[:, None]) * self._inverse.swell
        return amplitudes.amplitude_shares(before * abs(self._inverse.gain(before * 10 ** (-self.backoff_db / 20))))

    def operations(self) -> Operations:
        """The branches take a product each. Learning is done once, and does not count."""
        taps = self._inverse.taps.size
        return Operations(per_sample=self._antennas * (_TABLE_OPERATIONS + taps + ORDERS * bool(taps)))

    def unused_settings(self) -> dict[str, str]:
        unused = {"rapp_p": f"with amplifier {self._kind}"} if self._model else {}
        unused |= {"input_power": "where a loading gives the input power"} if "loading" in (self.signals or ()) else {}
        return unused | dict.fromkeys(FILTER_SETTINGS, "on a predistorter, which only checks that its band passes")

    def start(self) -> None:
        self._timeline, self._framers = Timeline(), (Framer(self.granule), Framer(self.granule))
        self._past = np.zeros((self._history, self._antennas), np.complex64), np.zeros(self._history, np.float32)

    def process(self, span: Span, x: np.ndarray, loading: Updates | None = None) -> dict[str, Any]:
        powers, passed = np.full(len(x), self.input_power), Updates.none(self._loading)
        if loading is not None:
            segments = self._timeline.advance(span, loading=loading)
            held = (abs(segments.held["loading"].value) ** 2).sum(axis=(1, 2)) / self._antennas
            powers = np.repeat(held, np.diff(segments.edges))
            passed = delayed(self._with_amplitudes(loading), self._lag) if len(loading) else loading
        scales = ((np.where(powers > 0, powers, 1) * 10 ** (self.backoff_db / 10)) ** -0.5).astype(np.float32)
        if not self._is_by_symbol:
            return {"x": self._bent(x, scales, 0), "loading": passed}
        symbols = zip(self._framers[0].frames(x), self._framers[1].frames(scales), strict=True)
        return {
            "x": np.concatenate([x[:0], *(self._bent(*each, self._span[0]) for each in symbols)]),
            "loading": passed,
        }

    def _bent(self, x: np.ndarray, scales: np.ndarray, guessed: int) -> np.ndarray:
        """An OFDM symbol does not wait for the next: its body's start stands in for the `guessed` samples after it."""
        inverse, count = self._inverse, len(x)
        if self._history:
            assert self._grid
            after = np.arange(guessed) % self._grid.transform_size + self._grid.prefix_length
            x, scales = (
                np.concatenate([old, new, new[after]]) for old, new in zip(self._past, (x, scales), strict=True)
            )
            self._past = x[count : count + self._history].copy(), scales[count : count + self._history].copy()
        taps = inverse.taps.shape[1]
        rows = slice(0, count + taps - 1) if taps else slice(self._span[1], self._span[1] + count)
        return predistort(x[rows], scales[rows], inverse.gains, inverse.taps, inverse.ahead)

    def _with_amplitudes(self, loading: Updates) -> Updates:
        """The powers stay, since the amplifiers' saturation goes by them. The DACs' step follows the amplitudes."""
        if (shares := loading.extra.get(amplitudes.AMPLITUDES)) is None:
            powers = (abs(loading.value) ** 2).sum(axis=2)
            relative = self._load * powers / powers.mean(axis=1, keepdims=True).clip(1e-300)
            edges = np.append(np.arange(amplitudes.BINS) * amplitudes.BIN_WIDTH, np.inf)
            shares = -np.diff(np.exp(-(edges**2) / relative.clip(1e-12)[..., None]))  # Rayleigh's
        moved = np.einsum("kna,ab->knb", shares, self._moves)
        before, after = ((each.sum(axis=1) * amplitudes.CENTRES**2).sum(axis=1) for each in (shares, moved))
        metadata = {amplitudes.AMPLITUDES: moved, amplitudes.POWER_GAIN: after / before}
        return Updates(loading.index, loading.value, **loading.extra | metadata)

    def _band_warnings(self) -> list[str]:
        if (grid := self._grid) is None:
            text = "the predistorter's band is not modelled without OFDM or oversampling, so its figures are a bound"
            return [Warn.predistortion_cut(text)]
        found, edge = [], _BANDS_NEEDED * grid.bandwidth / 2
        if grid.dac_rate < 2 * edge:
            least = math.ceil(2 * edge / grid.sample_rate)
            text = f"the DACs' rate is {grid.dac_rate / grid.bandwidth:.2g} times the band, and the predistorter needs"
            found.append(Warn.predistortion_cut(f"{text} {_BANDS_NEEDED} or more; use --oversampling {least}", "rate"))
        if self.analog_filter.power_gain(grid, np.array([edge]))[0] < _LEAST_PASSED**2:
            text = "the reconstruction filter removes what the predistorter adds beside the band"
            found.append(Warn.predistortion_cut(f"{text}; use --filter-cutoff {_BANDS_NEEDED} or more", "filter"))
        return found

    def urgent_warnings(self) -> list[str]:
        found = self._band_warnings()
        if self._model and self.amplifier == "none":
            text = "the signal is predistorted for the profile's recorded amplifier, which is not emulated here"
            found.append(Warn.predistortion_unchecked(f"{text}; the figures are of the signal ahead of it"))
            found += fit_warnings(self._model, self._grid.bandwidth if self._grid else None)
        return found

    def report(self) -> dict[str, Any]:
        figures = {"amplifier": self._kind, "taps": self._inverse.taps.size}
        return {"predistorter": figures, "warnings": self.urgent_warnings()}
