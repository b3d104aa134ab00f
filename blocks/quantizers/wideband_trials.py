"""Tries a way of shaping on fixed trial symbols: the rate on the estimate, the limits, and the α that it needs."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import fft
from scipy.special import j0

from ...common.rounding import divide_up, round_up
from ...hw_models.bank import Calibration
from ..kernels.analysis import periodograms, subcarriers
from ..kernels.buffers import aligned
from ..kernels.carrier_products import Packed, apply_per_subcarrier, pack_matrices
from ..kernels.draws import gaussian, stream_key
from ..kernels.quantize import quantize
from ..kernels.rates import user_rates
from ..kernels.synthesis import synthesise
from ..kernels.time_samples import TimeSamples
from ..kernels.wideband_design import USUAL_TAPS, Steering, design_steering, ending_taps, feedback_taps, lag_phases
from ..kernels.wideband_shaping import Shaping, shape_blocks, shape_symbols
from ..waveform.channel_filter import guard_cycles
from ..waveform.edges import Edges
from ..waveform.leakage import Bands
from ..waveform.wideband import Wideband
from ..waveform.window_evm import fit_gains, served_places, weighted_errors
from .quantizer import Setup, row_power, shaping_regulariser
from .wideband_aims import Aims

_TRIAL_VALUES = 2**19  # DAC samples over all antennas, at least; they give the ACLR to about 0.1 dB
_MOST_SYMBOLS = 256
_EDGE_PLACES = 8  # in a periodogram's segment, at which the symbols' edges come to lie
_AGES = 4  # moments between two updates at which an ageing estimate is judged
_TAPS_FOR_THE_TEST = 24  # the first 100 kHz beside a channel need a sharper notch than its neighbours do
_LOUDEST = 4.0  # times the mean power; beyond that the level is wrong, and the report says so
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
        antennas, streams, size = len(setup.bank.bits), sum(setup.users), grid.transform_size
        enough = min(divide_up(_TRIAL_VALUES, grid.symbol_length * antennas), _MOST_SYMBOLS)
        self.bands = bands = Bands(grid, wideband.limits.mask)
        count = round_up(max(enough, 4 * max(setup.users), divide_up(bands.size, grid.symbol_length)), _EDGE_PLACES)
        self.symbols = gaussian(stream_key(0, "pilots"), 0, (grid.subcarriers, streams, count))
        self.symbols /= np.sqrt(row_power(self.symbols).mean(axis=0)[:, None] / count)
        self.symbols[grid.loaded :] = 0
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
        ages = (np.arange(_AGES) + 0.5) / _AGES * wideband.update_s if wideband.doppler else np.zeros(1)
        self.likeness = j0(2 * np.pi * wideband.doppler * ages) ** 2  # of the channel to what it was, by Clarke


class Trials:
    """Those of one update. `estimate` and `precoders` have a matrix for each group of subcarriers."""

    def __init__(
        self, fixtures: Fixtures, estimate: np.ndarray, precoders: np.ndarray, bank: Calibration, csi_error: float
    ) -> None:
        self._fixtures, self._estimate, self._precoders, self._bank = fixtures, estimate, precoders, bank
        self._grid, self._setup = fixtures.wideband.grid, fixtures.setup
        self._power = 2 * (bank.sigma**2).sum() * fixtures.edges.kept_power(self._grid)  # the input's
        self._gain = row_power(estimate).mean() / estimate.shape[2]
        self._known, self._unknown = self._knowledge(csi_error)
        noise = (self._setup.noise + self._unknown.mean() * self._power) / max(self._known.mean(), 1e-6)
        in_band = self._grid.subcarriers / self._grid.transform_size
        self._regulariser = float(shaping_regulariser(noise, self._gain, bank, in_band))
        self.quality = self._gain / self._regulariser  # the best setting moves with this
        self.plain_alpha = float(bank.alpha)
        self._steered: tuple[float, Steering] | None = None

    def _knowledge(self, error: float) -> tuple[np.ndarray, np.ndarray]:
        """At each age: the share of the estimate's power that is in the true channel, and the mean |h|² of the rest."""
        estimate = self._estimate
        trust = max(1 - error / self._gain, 0.05) if self._gain else 1.0
        unknown = trust * error
        if 1 < len(estimate) < self._grid.subcarriers:  # the response is taken to move evenly across each group
            unknown += max(row_power(np.diff(estimate, axis=0)).mean() / estimate.shape[2] - 2 * error, 0) / 12
        known = trust**2 * self._fixtures.likeness
        return known, unknown + (trust**2 - known) * self._gain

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
        return effective, effective @ self._fixtures.symbols

    @cached_property
    def _precoded(self) -> np.ndarray:
        return self._on_subcarriers(self._precoders, self._fixtures.symbols)

    @cached_property
    def _target(self) -> np.ndarray:
        grid, precoded, form = self._grid, self._precoded, self._fixtures.edges.shape(self._grid)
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
        return self._judged(setting, alpha, rate, self._spectrum(tx), self._evm_percent(tx) if aims.has_evm else 0)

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
        return served_places(self._precoders, self._fixtures.symbols.transpose(2, 0, 1), self._setup.users)

    def _spectrum(self, tx: np.ndarray) -> np.ndarray:
        """Segments slip by a part of a symbol each, so that even a few see the symbols' edges at every place."""
        bands, length = self._fixtures.bands, self._grid.symbol_length
        hop, size = max(round(bands.size / length), 1) * length - length // _EDGE_PLACES, bands.size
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
        length, loudness = len(self._target) * wideband.hop, min(max(wideband.loudness, 1), _LOUDEST)
        stream = self._target.reshape(-1, self._target.shape[2])[:length] * np.float32(loudness**0.5)
        stream[round(length / loudness) :] = 0
        bins = fft.fft(stream, axis=0)
        bins[abs(fft.fftfreq(length, 1 / grid.dac_rate)) > grid.bandwidth / 2] = 0
        return np.pad(fft.ifft(bins, axis=0), ((wideband.margin,) * 2, (0, 0)), "wrap")

    def run(self, setting: Setting | None, with_rate: bool) -> Outcome:
        grid, wideband, bands = self._grid, self._fixtures.wideband, self._fixtures.bands
        values = self._stream[wideband.margin : -wideband.margin]
        if setting:
            values = aligned((len(self._target), wideband.hop, values.shape[1]), np.complex64)
            dacs = self._setup.bank.bits, self._bank.step, self.shaping(setting)
            shape_blocks(self._stream, grid.transform_size, grid.subcarriers, *dacs, values)
        tx, alpha = self._levels(values, setting, True)
        starts = np.linspace(0, len(tx), 3 * len(tx) // bands.size, endpoint=False).astype(np.int64)
        cyclic = TimeSamples.of_levels(np.concatenate([tx, tx[: bands.size]]))
        rate = self._rate(*self._send(setting, True)) if with_rate else np.nan
        return self._judged(setting, alpha, rate, self._radiated(cyclic, starts), 0)
