"""Tries a way of shaping on fixed trial symbols: the rate on the estimate, the limits, and the α that it needs."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import fft

from ...common.rounding import divide_up
from ...hw_models.bank import Calibration
from ..kernels.analysis import periodograms, subcarriers
from ..kernels.buffers import aligned
from ..kernels.carrier_products import Packed, apply_per_subcarrier, pack_matrices
from ..kernels.quantize import quantize
from ..kernels.rates import user_rates
from ..kernels.synthesis import synthesise
from ..kernels.time_samples import TimeSamples
from ..kernels.wideband_design import USUAL_TAPS, Steering, design_steering, ending_taps, feedback_taps, lag_phases
from ..kernels.wideband_shaping import Shaping, shape_blocks, shape_symbols
from ..waveform.channel_filter import guard_cycles
from ..waveform.edges import Edges
from ..waveform.knowledge import knowledge, mean_gain
from ..waveform.leakage import Bands
from ..waveform.trial_symbols import (
    AMPLIFIER_GAINS,
    EDGE_PLACES,
    TRIAL_SIGNAL,
    TRIAL_SYMBOLS,
    trial_count,
    trial_symbols,
)
from ..waveform.wideband import Wideband
from ..waveform.window_evm import fit_gains, served_places, weighted_errors
from .amplifier_leakage import amplifier_leakage
from .quantizer import Setup, row_power, shaping_regulariser
from .wideband_aims import Aims

_TAPS_FOR_THE_TEST = 24  # the first 100 kHz beside a channel need a sharper notch than its neighbours do
_LEAST_LEFT_DB = 1.0  # under the limits, that an amplifier is taken to leave for the DACs
_FADE_CYCLES = 0.25  # of the guard band; that wins a decibel beside the channel, and costs no rate


class Setting(NamedTuple):
    scale: float  # w
    # For each of the `Aims`, log10(1 + b), with its weight over frequency scaled to a mean of b; for the EVM, the
    # decades by which λ is lowered.
    weights: tuple[float, ...]


class Outcome(NamedTuple):
    setting: Setting | None  # None: no shaping
    alpha: float
    aclr_db: float  # the worse adjacent channel, after the filter; NaN with no limit
    rate: float  # NaN unless it was asked for
    spares_db: np.ndarray  # inside each of the `Aims`


class Fixtures:
    """What the trials of all updates share."""

    def __init__(self, setup: Setup, wideband: Wideband) -> None:
        self.setup, self.wideband, grid = setup, wideband, wideband.grid
        self.bands = bands = Bands(grid, wideband.limits.mask)
        size, count = grid.transform_size, trial_count(grid, len(setup.bank.bits), setup.users, bands.size)
        self.symbols = trial_symbols(grid, sum(setup.users), count)
        self.edges = Edges(wideband.taper, wideband.filter_reach)
        taps = min(_TAPS_FOR_THE_TEST if wideband.is_whole_test else USUAL_TAPS, size // 2)
        self.phases = lag_phases(grid.offsets / size, size, taps) / size
        self.radiated = wideband.analog.power_gains(grid, bands.hz)[1]
        self.aims = Aims(wideband, bands, self.radiated, taps)
        # The further passes know nothing of the limits, and would undo them.
        self.passes = 1 if self.aims.names else 1 + setup.refine
        self.windows = tuple(sorted({0, grid.prefix_length})) if wideband.is_whole_test else ()
        longest = wideband.margin or grid.prefix_length // 4
        self.fade = round(min(_FADE_CYCLES / max(guard_cycles(grid), 1e-9), longest)) if self.aims.names else 0


class Trials:
    """Those of one update. `estimate` and `precoders` have a matrix for each group of subcarriers."""

    def __init__(
        self,
        fixtures: Fixtures,
        estimate: np.ndarray,
        precoders: np.ndarray,
        bank: Calibration,
        csi_error: float,
        metadata: dict[str, np.ndarray],
    ) -> None:
        """The loading's `metadata` may hold trial symbols whose peaks were reduced, and the amplifier's curve."""
        self._symbols, self._reduced = fixtures.symbols, None
        if TRIAL_SIGNAL in metadata and metadata[TRIAL_SIGNAL].shape[1] == len(self._symbols):
            count = min(self._symbols.shape[2], len(metadata[TRIAL_SIGNAL]))
            self._symbols, self._reduced = (
                np.ascontiguousarray(metadata[name][:count].transpose(1, 2, 0))
                for name in (TRIAL_SYMBOLS, TRIAL_SIGNAL)
            )
        self._amplifier = metadata.get(AMPLIFIER_GAINS)
        self._fixtures, self._estimate, self._precoders, self._bank = fixtures, estimate, precoders, bank
        self._grid, self._setup = fixtures.wideband.grid, fixtures.setup
        self._power = 2 * (bank.sigma**2).sum() * fixtures.edges.kept_power(self._grid)  # the input's
        self._gain = mean_gain(estimate)
        self._known, self._unknown = knowledge(fixtures.wideband, estimate, self._gain, csi_error)
        noise = (self._setup.noise + self._unknown.mean() * self._power) / max(self._known.mean(), 1e-6)
        in_band = self._grid.subcarriers / self._grid.transform_size
        self._regulariser = float(shaping_regulariser(noise, self._gain, bank, in_band))
        self.quality = self._gain / self._regulariser  # the best setting moves with this
        self.plain_alpha = float(bank.alpha)
        self._steered: tuple[float, Steering] | None = None

    def _steering(self, regulariser: float) -> Steering:
        """Nobody hears a subcarrier that is not loaded."""
        if self._steered is None or self._steered[0] != regulariser:
            estimate, fixtures = self._estimate, self._fixtures
            phases = fixtures.phases.reshape(len(estimate), -1, fixtures.phases.shape[1]).sum(axis=1)
            if (heard := divide_up(self._grid.loaded * len(estimate), self._grid.subcarriers)) < len(estimate):
                estimate = estimate * (np.arange(len(estimate)) < heard)[:, None, None]
            self._steered = regulariser, design_steering(estimate, regulariser, self._bank.step, phases)
        return self._steered[1]

    def shaping(self, setting: Setting) -> Shaping:
        fixtures, aims = self._fixtures, self._fixtures.aims
        steering = self._steering(self._regulariser / 10 ** setting.weights[-1] if aims.has_evm else self._regulariser)
        leaks = zip(setting.weights, aims.correlations, strict=False)
        correlation = steering.correlation + sum((10**weight - 1) * own for weight, own in leaks)
        shaping = Shaping(steering, feedback_taps(correlation), setting.scale, fixtures.passes)
        if not fixtures.wideband.is_whole_test:
            return shaping
        return shaping._replace(windows=fixtures.windows, ending=ending_taps(correlation), fade=fixtures.fade)

    def _on_subcarriers(self, matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        """Each group's matrix times the (subcarriers, inputs, symbols) of its subcarriers."""
        grouped = vectors.reshape(len(matrices), -1, *vectors.shape[1:])
        return (matrices.astype(np.complex64)[:, None] @ grouped).reshape(len(vectors), matrices.shape[1], -1)

    @cached_property
    def _ideal(self) -> tuple[np.ndarray, np.ndarray]:
        """Without quantization: H·P on each subcarrier, and what the users receive."""
        columns = np.repeat(self._precoders.astype(np.complex64), self._grid.subcarriers // len(self._precoders), 0)
        effective = self._on_subcarriers(self._estimate, columns)
        return effective, effective @ self._symbols

    @cached_property
    def _precoded(self) -> np.ndarray:
        return self._on_subcarriers(self._precoders, self._symbols)

    @cached_property
    def _target(self) -> np.ndarray:
        grid, form = self._grid, self._fixtures.edges.shape(self._grid)
        precoded = self._precoded if self._reduced is None else self._reduced
        symbols, before = precoded.transpose(2, 0, 1), np.zeros((form.prefix, precoded.shape[1]), np.complex64)
        synthesise(symbols[-1:], form, None, before)  # the last symbol fades into the first
        return synthesise(symbols, form, None, before).reshape(len(symbols), grid.symbol_length, -1)

    def _levels(self, values: np.ndarray, setting: Setting | None, are_wanted: bool) -> tuple[Any, float]:
        """Before α, if they are wanted; and α."""
        bits, values = self._setup.bank.bits, values.reshape(-1, values.shape[-1])
        edges, wanted = np.array([0, len(values)]), ("tx",) * are_wanted
        converted = quantize(values, edges, bits, self._bank.step[None], np.ones(1), None, wanted)
        alpha = np.sqrt(self._power * len(values) / converted.energy.sum()) if setting else self._bank.alpha
        return converted.tx, float(alpha)

    def _send(self, setting: Setting | None, are_wanted: bool) -> tuple[Any, float]:
        """The `_levels` of the trial symbols."""
        grid, values = self._grid, self._target
        if setting:
            dacs = self._setup.bank.bits, self._bank.step, self.shaping(setting)
            values = shape_symbols(values, grid.transform_size, grid.subcarriers, *dacs)
        return self._levels(values, setting, are_wanted)

    def run(self, setting: Setting | None, with_rate: bool) -> Outcome:
        aims = self._fixtures.aims
        tx, alpha = self._send(setting, with_rate or bool(aims.names))
        rate = self._rate(tx, alpha) if with_rate else np.nan
        if not aims.names:
            return Outcome(setting, alpha, np.nan, rate, np.zeros(0))
        spectrum = self._amplified(self._spectrum(tx), tx, alpha)
        return self._judged(setting, alpha, rate, spectrum, self._evm_percent(tx) if aims.has_evm else 0)

    def _leakage(self, levels: np.ndarray, alpha: float) -> np.ndarray:
        assert self._amplifier is not None
        unit = alpha * np.sqrt(self._setup.load * levels.shape[1] / self._power)
        return amplifier_leakage(levels, unit, self._amplifier, self._fixtures.wideband, self._fixtures.bands)

    @property
    def _unquantized(self) -> np.ndarray:
        return self._target.reshape(-1, self._target.shape[2])

    @cached_property
    def _beyond_help(self) -> np.ndarray:
        """No shaping makes up for an amplifier that leaks too much alone, so no rate is spent on that part."""
        leakage, own = self._leakage(self._unquantized, 1.0).clip(0), self._fixtures.bands.own
        spare_db = self._fixtures.aims.spectral_spare_db(leakage + own / own.sum())
        return leakage * (1 - 10 ** (min(spare_db - _LEAST_LEFT_DB, 0) / 10))

    def _amplified(self, spectrum: np.ndarray, tx: np.ndarray, alpha: float) -> np.ndarray:
        """With what a known amplifier adds. The DACs' error brings peaks back, so that moves with the setting."""
        if self._amplifier is None:
            return spectrum
        leakage = self._leakage(tx, alpha) - self._beyond_help
        return np.maximum(spectrum + leakage * (self._fixtures.bands.own @ spectrum), spectrum / 2)

    def _judged(
        self, setting: Setting | None, alpha: float, rate: float, spectrum: np.ndarray, evm_percent: float
    ) -> Outcome:
        aclr_db = float(self._fixtures.bands.aclr_db(spectrum).min())
        return Outcome(setting, alpha, aclr_db, rate, self._fixtures.aims.spares_db(spectrum, evm_percent))

    def _evm_percent(self, tx: np.ndarray) -> float:
        """At the window's worse end. What the estimate does not know of the channel hears all of the distortion."""
        grid, delay, users = self._grid, self._fixtures.edges.reach, self._setup.users
        cyclic, fits = TimeSamples.of_levels(np.concatenate([tx, tx[:delay]])), []
        for end in grid.window_ends:
            starts = np.arange(delay + end, len(tx), grid.symbol_length, dtype=np.int64)
            sent = subcarriers(cyclic, starts, grid.transform_size, grid.subcarriers)
            heard = apply_per_subcarrier(self._packed_estimate, sent)
            fits.append(self._known.mean() * fit_gains(self._delivered, heard))
            if self._unknown.any():
                radiated = fit_gains(self._precoded.transpose(2, 0, 1), sent).sum(axis=2, keepdims=True)
                fits[-1] += self._unknown.mean() * radiated
        *errors, weights = weighted_errors(np.array(fits), self._served, users).sum(axis=1)
        return 100 * float(np.sqrt(max(errors) / (weights or 1)))

    @cached_property
    def _packed_estimate(self) -> Packed:
        return pack_matrices(self._estimate)

    @cached_property
    def _delivered(self) -> np.ndarray:
        """(symbols, subcarriers, Nu): what the users receive without quantization."""
        return apply_per_subcarrier(self._packed_estimate, self._precoded.transpose(2, 0, 1))

    @cached_property
    def _served(self) -> np.ndarray:
        return served_places(self._precoders, self._symbols.transpose(2, 0, 1), self._setup.users)

    def _spectrum(self, tx: np.ndarray) -> np.ndarray:
        """Segments slip by a part of a symbol each, so that even a few see the symbols' edges at every place."""
        bands, length = self._fixtures.bands, self._grid.symbol_length
        hop, size = max(round(bands.size / length), 1) * length - length // EDGE_PLACES, bands.size
        if self._fixtures.wideband.margin:  # a sampled waveform has no edges, so each symbol goes on as it began
            tx, hop = tx.reshape(-1, length, tx.shape[1])[:, np.arange(size) % length].reshape(-1, tx.shape[1]), size
        starts = np.arange(0, len(tx) - size + 1, hop, dtype=np.int64)
        return self._radiated(TimeSamples.of_levels(tx), starts)

    def _radiated(self, samples: TimeSamples, starts: np.ndarray) -> np.ndarray:
        bands = self._fixtures.bands
        density = periodograms(samples, starts, bands.size, bands.window)[0].sum(axis=0)
        return density[bands.bins] * self._fixtures.radiated

    def _rate(self, tx: np.ndarray, alpha: float) -> float:
        """Whatever differs from a multiple of the ideal signal counts as noise."""
        grid, (effective, ideal) = self._grid, self._ideal
        sent = grid.demodulate(tx.reshape(-1, grid.symbol_length, tx.shape[1]))
        if delay := self._fixtures.edges.reach:
            sent *= grid.tap_phases([-delay]).astype(np.complex64)
        received = self._on_subcarriers(self._estimate, sent.transpose(1, 2, 0).copy())
        gain = (ideal.conj() * received).real.sum() / max(row_power(ideal).sum(), 1e-30)
        error = received - gain * ideal
        distortion = error @ error.conj().swapaxes(1, 2) / error.shape[2]
        in_band = row_power(sent).mean() * np.eye(error.shape[1])
        factor = alpha * self._fixtures.wideband.analog.subcarrier_gains(grid)[:, None, None]
        rates = [
            user_rates(
                effective * (factor * gain * np.sqrt(known)),
                factor**2 * (known * distortion + unknown * in_band),
                self._setup.users,
                self._setup.noise,
            )
            for known, unknown in zip(self._known, self._unknown, strict=True)
        ]
        return float(np.sum(rates, axis=2)[:, : self._grid.loaded].mean())


class SeamTrials(Trials):
    """For a sampled waveform under a mask, where the seams between blocks and the loud stretches decide the spectrum.

    So that and α are taken from one unbroken stream, which is shaped as the real one is.
    """

    @cached_property
    def _stream(self) -> np.ndarray:
        """Whole blocks and their margins. It repeats, and is loud for as long as leaves its mean power."""
        grid, wideband = self._grid, self._fixtures.wideband
        length, loudness = len(self._target) * wideband.hop, wideband.trial_loudness
        stream = self._target.reshape(-1, self._target.shape[2])[:length] * np.float32(loudness**0.5)
        stream[round(length / loudness) :] = 0
        bins = fft.fft(stream, axis=0)
        bins[abs(fft.fftfreq(length, 1 / grid.dac_rate)) > grid.bandwidth / 2] = 0
        return np.pad(fft.ifft(bins, axis=0), ((wideband.margin,) * 2, (0, 0)), "wrap")

    @property
    def _unquantized(self) -> np.ndarray:
        return self._stream[self._fixtures.wideband.margin : -self._fixtures.wideband.margin]

    def run(self, setting: Setting | None, with_rate: bool) -> Outcome:
        grid, wideband, bands, values = self._grid, self._fixtures.wideband, self._fixtures.bands, self._unquantized
        if setting:
            values = aligned((len(self._target), wideband.hop, values.shape[1]), np.complex64)
            dacs = self._setup.bank.bits, self._bank.step, self.shaping(setting)
            shape_blocks(self._stream, grid.transform_size, grid.subcarriers, *dacs, values)
        tx, alpha = self._levels(values, setting, True)
        starts = np.linspace(0, len(tx), 3 * len(tx) // bands.size, endpoint=False).astype(np.int64)
        cyclic = TimeSamples.of_levels(np.concatenate([tx, tx[: bands.size]]))
        rate = self._rate(*self._send(setting, True)) if with_rate else np.nan
        spectrum = self._amplified(self._radiated(cyclic, starts), tx, alpha)
        return self._judged(setting, alpha, rate, spectrum, 0)
