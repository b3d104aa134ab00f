"""The spectrum, leakage and peak power of the DAC output."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ...common.errors import InputError
from ...common.intervals import Batches, half_width
from ...common.notices import Warn
from ..core.declarations import Feed
from ..core.numerology import Numerology
from ..core.ports import Port, Signal, Span, Updates, expect_shape
from ..core.roles import Placement
from ..dac.reader import FrameCutter, codes_for_levels, expected_item
from ..figures import SPECTRUM
from ..kernels.analysis import periodograms
from ..kernels.threads import in_parts
from ..standards.masks import Mask
from ..waveform.filter import AnalogFilter, FilterBlock
from ..waveform.leakage import Bands, decibels
from ..waveform.limited import Limited
from .emission import Emission, channel_warnings, describe_bands, mask_warnings
from .papr import PowerCounts

_REPORTED_POINTS = 512  # at most, for each span of the DAC's rate
_FEWEST_PHASES = 16  # places in a segment at which symbols must come to start
_BAND_POINTS = 1024  # over a sampled waveform's rate
_ACLRS = ("dac", "filtered", "dac_second", "filtered_second")


class _Density:
    """The sum of a stream's periodograms, and each antenna's peak power, energy and power in the bands."""

    def __init__(self, grid: Numerology, antennas: int, analog: AnalogFilter | None, mask: Mask | None) -> None:
        """Without an `analog` filter, the stream is past that and the hold."""
        self.bands, self._band_powers = Bands(grid, mask, resolve=True), np.zeros((5, antennas))
        self.powers = analog and PowerCounts(self.bands.size, antennas)
        self.look_through(grid, analog)
        size = self.frame = self.bands.size
        # Segments in step with the symbols would hide their edges under the window's ends, so skip some samples.
        if size // math.gcd(size, grid.symbol_length) < _FEWEST_PHASES:
            self.frame += size // _FEWEST_PHASES + 1
        self.total, self._cutter, self._batches = np.zeros(size), FrameCutter(self.frame, antennas), Batches()
        self.peak, self.energy, self.samples = np.zeros(antennas), np.zeros(antennas), 0

    def look_through(self, grid: Numerology, analog: AnalogFilter | None) -> None:
        self._gains = analog.power_gains(grid, self.bands.hz)[1] if analog else np.ones(1)
        self._weights = self.bands.on_bins(self._gains)
        if self.powers and analog:
            self.powers.look_through(grid, analog)

    def add(self, span: Span, tx: np.ndarray, state: Updates | None, threads: int) -> None:
        samples, starts = self._cutter.cut(span, tx, state)
        if self.powers:
            self.powers.add(samples, starts)

        def measure(start: int, stop: int) -> tuple[np.ndarray, ...]:
            own = starts[start // self.frame : stop // self.frame]
            return periodograms(samples, own, self.frame, self.bands.window, self._weights)

        for spectra, peaks, energies, powers in in_parts(measure, len(starts) * self.frame, threads, self.frame):
            self.peak = np.maximum(self.peak, peaks.max(axis=0, initial=0))
            for periodogram, energy, power in zip(spectra.astype(float), energies, powers, strict=True):
                self._band_powers += power
                self.total += periodogram
                self.energy += energy
                self._batches.add(periodogram)
        self.samples += len(starts) * self.frame

    def spectrum(self) -> np.ndarray:
        """At the bands' frequencies, as it is radiated."""
        return self.total[self.bands.bins] * self._gains

    def stretches(self) -> list[np.ndarray]:
        """The same for each of some equal stretches of the run."""
        return [each[self.bands.bins] * self._gains for each in self._batches.sums if each.any()]

    def worst_antenna_db(self) -> float:
        """The lowest ACLR of an antenna that sends anything, in either channel."""
        own, *adjacent = self._band_powers[:, self._band_powers[0] > 0]
        return float(decibels(own / np.max(adjacent, axis=0).clip(1e-300)).min(initial=np.inf))


class SpectrumProbe(Limited, FilterBlock):
    """Averages Hann-windowed periodograms of the stream over time and antennas.

        ACLR = 10·log10(power in the own band / power in an adjacent channel)   in dB

    The report gives it for the first and second adjacent channel, each on its worse side, after the hold and
    after hold and filter. It says whether both meet the limit after the filter, and how far the spectrum lies under an
    `emission_mask`. With `radiated`, the figures after the filter are of that waveform, so they include an amplifier.
    A sampled waveform's own band takes the grid's place. `filtered_papr` is the power that the signal exceeds for
    10⁻⁴ of the time, after the filter and ahead of any amplifier.

    Example:
        >>> from gr_cqa.blocks import SymbolSource
        >>> probe = SpectrumProbe(filter_order=0, oversampling=16)
        >>> _ = probe(tx=SymbolSource(users=8)(100_000)["symbols"])
        >>> round(probe.report()["aclr_db"]["dac"])  # white noise is as strong next door
        0
    """

    inputs = (
        Port("tx", shape="Nb", help="at the DACs' rate"),
        Port("radiated", optional=True, shape="detail, Nb", help="an amplifier's analog output"),
    )
    role = "monitor"
    figures = SPECTRUM
    spare_threads = 1

    def take_placement(self, placement: Placement) -> None:
        self.spare_threads = placement.spare_threads

    def shortcuts(self, feeds: dict[str, Feed]) -> dict[str, str]:
        """A DAC's codes, with its `state` as a further input that no graph wires."""
        return codes_for_levels(feeds) if feeds["tx"].is_all_here else {}

    def configure(self, tx: Signal, radiated: Signal | None = None, state: Signal | None = None) -> dict[str, Signal]:
        expect_shape("tx", tx, expected_item(tx, state, tx.shape[0] if tx.shape else 1), "a vector of antennas")
        if tx.is_filtered:
            raise InputError("port 'tx' takes the samples before the filter; an amplifier's analog goes to 'radiated'")
        grid = tx.band.as_grid(_BAND_POINTS) if tx.band else self.make_grid()
        self._antennas, self._fine_grid = tx.shape[0], None
        self._limits = limits = self.limits_on(grid, self._antennas, grid.load)
        self._emission = limits.mask and Emission(grid, Bands(grid, limits.mask, resolve=True), limits)
        # A live stream may have shown its band, and `set` may have named another mask.
        is_new = self._has_begun and (grid, limits.mask and limits.mask.rows) != self._measured
        self._grid: Numerology = grid
        if radiated:
            expect_shape("radiated", radiated, (*radiated.shape[:1], self._antennas), "port 'tx'")
            if not radiated.is_filtered:
                raise InputError("port 'radiated' takes the analog output of an amplifier in an OFDM graph")
            self._fine_grid = replace(self._grid, oversampling=self._grid.oversampling * radiated.shape[0])
        if is_new:
            self._begin()
        elif self._has_begun:
            self._dacs.look_through(grid, self.analog_filter)
        return {}

    def unused_settings(self) -> dict[str, str]:
        return super().unused_settings() | self.unused_limits()

    def start(self) -> None:
        self._begin()

    def _begin(self) -> None:
        mask = self._limits.mask
        self._measured: tuple = self._grid, mask and mask.rows
        self._dacs = _Density(self._grid, self._antennas, self.analog_filter, mask)
        self._radiated = self._fine_grid and _Density(self._fine_grid, self._antennas, None, mask)

    def process(
        self, span: Span, tx: np.ndarray, radiated: np.ndarray | None = None, state: Updates | None = None
    ) -> dict[str, Any]:
        if self._radiated and radiated is not None:
            self._radiated.add(span, radiated.reshape(-1, self._antennas), None, self.spare_threads)
        self._dacs.add(span, tx, state, self.spare_threads)
        return {}

    def urgent_warnings(self) -> list[str]:
        return channel_warnings(self._grid, self._limits)

    def report(self) -> dict[str, Any]:
        figures: dict[str, Any] = {"aclr_db": dict.fromkeys((*_ACLRS, "ci95", "worst_antenna")), "papr_db": None}
        if self._dacs.energy.any():
            figures = self._figures()
        elif self._emission:
            figures["emission"] = self._emission.figures(None, [])
        aclr, needed = figures["aclr_db"], self._limits.needed_aclr_db(self._grid.channel)
        aclr |= {"min": self._limits.aclr_db, "needed": needed, "met": None}
        if needed is not None and aclr["filtered"] is not None:
            aclr["met"] = min(aclr["filtered"], aclr["filtered_second"]) >= needed
        warnings = self.analog_filter.warnings(self._grid) + self.urgent_warnings() + self._verdicts(figures)
        figures["filtered_papr"] = self._dacs.powers and self._dacs.powers.figures()
        return figures | {"channel_bands": describe_bands(self._grid), "warnings": warnings}

    def _verdicts(self, figures: dict[str, Any]) -> list[str]:
        aclr, found = figures["aclr_db"], mask_warnings(figures["emission"]) if self._emission else []
        if aclr["met"] is False:
            where = "the amplifiers" if self._fine_grid else "the filter"
            found.append(
                Warn.aclr_not_met(
                    f"ACLR: {aclr['needed']:.3g} dB is not met: after {where}, {aclr['filtered']:.1f} dB "
                    f"was reached in the first adjacent channel and {aclr['filtered_second']:.1f} dB in the second"
                )
            )
        if aclr["filtered"] is None and self.position:
            needs = f"none was measured: that needs {self._dacs.frame} samples that are not silent"
            found += [Warn.aclr_not_measured(f"ACLR: {needs}")] * (aclr["min"] is not None)
            found += [Warn.mask_not_measured(f"emission: {needs}")] * bool(self._emission)
        return found

    def _after_amplifiers(self, filtered: np.ndarray, amplified: np.ndarray) -> np.ndarray:
        """A spectrum of `radiated`, at the DACs' frequencies and scale. Images past its band stay as `filtered`."""
        assert self._radiated and self._fine_grid
        bands, fine = self._dacs.bands, self._radiated.bands
        shape = np.interp(bands.hz, fine.hz, amplified)
        shape *= (filtered @ bands.occupied) / (shape @ bands.occupied)
        return np.where(abs(bands.hz) < self._fine_grid.dac_rate / 2, shape, filtered)

    def _figures(self) -> dict[str, Any]:
        bands, live = self._dacs.bands, self._dacs.energy > 0
        density = self._dacs.total[bands.bins]
        hold, both = self.power_gains(self._grid, bands.hz)
        spectra = {"samples": density, "dac": density * hold, "filtered": density * both}
        last = self._radiated if self._radiated and self._radiated.total.any() else self._dacs
        radiated, stretches = last.spectrum(), last.stretches()
        ratios = [bands.aclr_db(spectra["dac"]), last.bands.aclr_db(radiated)]
        aclr = dict(zip(_ACLRS, np.transpose(ratios).ravel().tolist(), strict=True))
        aclr["ci95"] = half_width(np.array([last.bands.aclr_db(each).min() for each in stretches]))
        if last is not self._dacs:
            stretches = [self._after_amplifiers(spectra["filtered"], each) for each in stretches]
            spectra["filtered"] = self._after_amplifiers(spectra["filtered"], radiated)
        level, merged = density @ bands.occupied / bands.occupied.sum(), max(bands.size // _REPORTED_POINTS, 1)

        def coarse(values: np.ndarray) -> np.ndarray:
            return values[: len(values) // merged * merged].reshape(-1, merged).mean(axis=1)

        figures: dict[str, Any] = {
            "aclr_db": aclr | {"worst_antenna": last.worst_antenna_db()},
            # A hold keeps the samples' power, and spreads some of it over the images.
            "out_of_band_share": {
                name: max(1 - float(spectra[name] @ bands.occupied / self._dacs.total.sum()), 0.0)
                for name in ("samples", "dac")
            },
            "papr_db": float(decibels((self._dacs.peak[live] / self._dacs.energy[live]).max() * self._dacs.samples)),
            "spectrum": {"hz": coarse(bands.hz).tolist()}
            | {f"{name}_db": decibels(coarse(s) / level).round(3).tolist() for name, s in spectra.items()},
        }
        if self._emission:
            filtered = spectra["filtered"]
            figures["emission"] = self._emission.figures(filtered, stretches)
            figures["spectrum"] |= self._emission.curves(coarse(bands.hz), coarse(filtered), filtered @ bands.own)
        return figures
