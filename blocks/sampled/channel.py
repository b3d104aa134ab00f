"""Multipath channels for a sampled waveform: drawn, read from a file, or fed live. They also settle its band."""

import math
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from ...common.errors import InputError
from ...common.notices import Warn
from ...common.rounding import divide_up, round_up
from ...common.text import quantity
from .. import parameters as p
from ..channel.channel_block import ChannelBlock
from ..channel.delay_profiles import delay_profile
from ..channel.fading_taps import FadingTaps, MultipathBlock
from ..channel.feed import ChannelFeed
from ..core.band import USUAL_SAMPLE_RATE, Band, design_cycles, tap_phases
from ..core.block import Block
from ..core.declarations import Waveform
from ..core.numerology import Numerology
from ..core.ports import Signal, Span, Updates, expect_shape, matrix_port
from ..figures import BANDWIDTH
from ..files.axes.source import Request
from ..files.calibration import calibrated
from ..files.recordings.samples import open_symbols
from ..kernels.draws import stream_key
from ..kernels.matmul import weighted_sums
from ..standards.channels import channel_of_band
from ..waveform.grid import check_update_size
from ..waveform.occupancy import share_of_recording
from ..waveform.taps import rms_spread
from .known_channel import Delays, KnownChannel, find_delays, live_delays

USUAL_COHERENCE = 2**16  # samples
_USUAL_SPREAD = 2.25  # samples, as on OFDM's default grid
_DOPPLER_STEP = 512  # samples for which the taps stand still
_LEAST_SHARE = 1e-3  # of the sample rate
_LONGEST_FILTER = 1024
_WIDEST_FIT = 0.94  # of the DACs' rate; a delay between two samples needs endless taps to hold beyond that
_COVERED = 0.96  # of the band, which an estimate should reach
_SNAPSHOTS_SEEN = 8  # of a file, to find its delays
_NARROWEST_GUESS = 3  # a band that is still to be found may be this much narrower than the sample rate
_OUTPUTS = (
    matrix_port("estimate", shape="points, Nu, Nb", carries=(), help="evenly over the sample rate, from the lowest"),
    matrix_port("truth", shape="taps, Nu, Nb", carries=(), help="taps at the DACs' rate"),
)


def design_points(span: float, spread: float, streams: int, antennas: int) -> int:
    """Twice the taps that a precoder needs, for a channel with this span and RMS spread in samples.

    Measured on zero forcing, for a loss of 50 dB: the fewer antennas there are to spare, the longer it rings.
    """
    if not span:
        return 1
    spare_db = max(10 * math.log10(antennas / (streams + 1)), 0.6)
    return 2 * min(round_up(math.ceil(span + spread * (8 + 55 / spare_db)), 4), _LONGEST_FILTER)


class BandBlock(Block):
    """A block that says what the band is. All others learn it from their inputs' signals."""

    made_for: ClassVar[Waveform] = "sampled"
    figures = (BANDWIDTH,)

    sample_rate = p.SAMPLE_RATE.with_default(None)
    oversampling = p.OVERSAMPLING.with_default(1)
    bandwidth = p.BANDWIDTH
    channel_width = p.CHANNEL_WIDTH
    emission_mask = p.EMISSION_MASK  # only to know that hertz count

    band: Band
    found_share: float | None = None  # of the sample rate; a live graph sets it, once it has seen its stream
    _file_rate: float | None = None

    @property
    def is_rate_stated(self) -> bool:
        return bool(self.sample_rate or self._file_rate)

    @property
    def awaits_band(self) -> bool:
        return self.bandwidth is None and self.found_share is None

    def settle_band(self) -> None:
        rate = self.sample_rate or self._file_rate or USUAL_SAMPLE_RATE
        if self.bandwidth and not _LEAST_SHARE * rate <= self.bandwidth <= rate:
            raise InputError(
                f"bandwidth (--bandwidth) is {quantity(self.bandwidth, 'Hz')}, and must lie between a thousandth of "
                f"the sample rate and all of it, which is {quantity(rate, 'S/s')} (--sample-rate)"
            )
        if self.channel_width and self.awaits_band:
            raise InputError("channel_width (--channel-width) needs the band that the waveform occupies (--bandwidth)")
        bandwidth = self.bandwidth or max(self.found_share or 1, _LEAST_SHARE) * rate
        self.band = Band(
            rate, bandwidth, self.oversampling, channel_width=self.channel_width, is_settled=not self.awaits_band
        )
        channel_of_band(bandwidth, self.channel_width)  # it refuses a channel that is too narrow
        for name in sorted(self.values.keys() & {"bandwidth", "channel_width", "emission_mask"}):
            self.note_rate_needed(p.ALL[name].flag)

    def note_rate_needed(self, what: str) -> None:
        if not (self.is_rate_stated or Warn.sample_rate_assumed.is_among(self.warnings)):
            text = f"the sample rate was taken as {quantity(USUAL_SAMPLE_RATE, 'S/s')}, and {what} is counted by that"
            self.warn(Warn.sample_rate_assumed(f"{text}; give --sample-rate"))

    def describe_outputs(
        self, shape: tuple[int, ...], users: tuple[int, ...], delays: tuple[int, ...], spread: float
    ) -> dict[str, Signal]:
        """For taps at these `delays`, with this RMS `spread`, both in DAC samples."""
        band = self.band
        points = design_points(np.ptp(delays) / band.oversampling, spread / band.oversampling, *shape)
        check_update_size(4 * points * band.oversampling, *shape)
        self._phases = tap_phases(design_cycles(points) / band.oversampling, delays)
        truth = Signal((len(delays), *shape), "complex128", users, occupancy=band.occupancy, delays=delays, band=band)
        return {"estimate": replace(truth, shape=(points, *shape)), "truth": truth}

    def estimate_of(self, taps: np.ndarray) -> np.ndarray:
        return weighted_sums(self._phases, taps).astype(complex)

    def describe_band(self) -> dict[str, Any]:
        warnings = self.channel_warnings() + (self.coverage_warnings() if self.position else [])
        source = "given" if self.bandwidth else "found" if self.found_share else "sample rate"
        figures = {name: getattr(self.band, name) for name in ("sample_rate", "oversampling", "bandwidth")}
        return {"sampled": figures | {"band_share": self.band.share, "bandwidth_from": source}, "warnings": warnings}

    def channel_warnings(self) -> list[str]:
        return []

    def urgent_warnings(self) -> list[str]:
        """A live stream may yet show a band that the channel covers."""
        return self.channel_warnings() + ([] if self.awaits_band else self.coverage_warnings())

    def coverage_warnings(self) -> list[str]:
        (low, high), edge = self.band.known, self.band.share / 2
        covered = (min(high, edge) - max(low, -edge)) / (2 * edge)
        if covered > _COVERED:
            return []
        known = f"{low * self.band.sample_rate / 1e6:.3g} to {high * self.band.sample_rate / 1e6:.3g} MHz"
        return [
            Warn.band_not_known(
                f"the channel is known from {known}, which is {max(covered, 0):.0%} of the occupied band; in the rest "
                "it is made up. See --sample-rate, --subcarrier-spacing and --bandwidth"
            )
        ]


class SampledChannel(MultipathBlock, BandBlock, ChannelBlock):
    """A new multipath channel every `coherence` samples, for a waveform of the user's own.

        estimate(f) = Σ_d (H_d + E_d)·exp(−j2π·f·d),   truth = the taps H_d

    The error E has the channel's own delay profile, and the variance `csi_error` at every frequency. A file's paths
    or frequency points are fitted with taps. Without a `bandwidth`, the band is that of the file `symbols`.

    Example:
        >>> channel = SampledChannel(antennas=8, users=1, sample_rate=7.68e6, bandwidth=4.5e6)(300)
        >>> channel["truth"].value.shape, channel["truth"].layout.band.share
        ((1, 17, 2, 8), 0.5859375)
    """

    outputs = _OUTPUTS
    for_any_channel = ("bandwidth",)

    symbols = p.SYMBOLS

    def prepare(self, **inputs: Signal) -> dict[str, Signal]:
        self.found_share, self._file_rate = None, None
        self._reading: Numerology | None = None
        self._delays: Delays | None = None
        if self.symbols:
            recording, _ = open_symbols(self.symbols, sum(self.user_sizes(checked=False)), self.raw_type, [])
            self._file_rate, self.found_share = recording.sample_rate, share_of_recording(recording)
        return super().prepare(**inputs)

    def configure(self) -> dict[str, Signal]:
        if self.estimation != "ideal":
            raise InputError(
                "a sampled waveform has no pilots of ours, so estimation must be ideal; --csi-error gives the estimate "
                "an error, and `cqa estimate --waveform ofdm` makes a real one"
            )
        self._keys = stream_key(self.seed, "channel"), stream_key(self.seed, "estimate")
        self.settle_band()
        self._reading = self._reading or self._reading_grid()  # it stays, so that a band found later moves no delay
        self.open_channel(self._reading)
        self.check_weak_users()
        self._period = round_up(self.coherence or USUAL_COHERENCE, _DOPPLER_STEP if self.doppler else 1)
        self._step = _DOPPLER_STEP if self.doppler else self._period
        outputs = self.describe_outputs(
            self.shape, self.sizes, *(self._plan_file() if self.file else self._plan_draws())
        )
        snapshots = self.file.count if self.file else 0
        self._is_fixed, self._is_due = snapshots == 1 and not self.csi_error, True
        if not self._is_fixed:
            cycle = snapshots * self._period if snapshots > 1 else None
            outputs["estimate"] = replace(outputs["estimate"], period=self._period, cycle=cycle)
            outputs["truth"] = replace(outputs["truth"], period=self._step)
        self._outputs = outputs
        return outputs

    def _reading_grid(self) -> Numerology:
        """The frequencies at which a file's paths are summed: the band and some more. Its prefix is what fits."""
        band = self.band
        size = 512 if band.sample_rate < 32e6 else 2048
        width = min(1.15 * band.share + 0.05, _WIDEST_FIT * band.oversampling)
        return Numerology(size, round(size * width) | 1, size // 2, band.oversampling, band.sample_rate)

    def request(self, grid: Numerology | None = None) -> Request:
        return replace(super().request(grid), is_sampled=True, is_rate_stated=self.is_rate_stated)

    def noise_bandwidth(self, grid: Numerology | None) -> float:
        return self.band.bandwidth

    def _plan_draws(self) -> tuple[tuple[int, ...], float]:
        band = self.band
        spread = _USUAL_SPREAD if self.delay_spread is None else self.delay_spread * band.sample_rate
        if spread > _LONGEST_FILTER / 16:
            raise InputError(
                f"delay_spread is {self.delay_spread:g} s, which is {spread:,.0f} samples; filters can follow "
                f"{_LONGEST_FILTER // 16}. See --sample-rate"
            )
        for name in sorted(self.values.keys() & {"delay_spread", "doppler"}):
            self.note_rate_needed(p.ALL[name].flag)
        delays, scattered = delay_profile(self.scattered_profile, spread, band.oversampling)
        turn = 2 * np.pi * self.doppler * self._step / band.sample_rate
        steps, self._powers = self._period // self._step, self.scene.tap_powers(scattered)
        self._fading = FadingTaps(self._keys[0], scattered, self.shape, self.root, turn, steps, self.scene)
        self._spread = rms_spread(delays, self._powers)
        # Where users' directions are close, the scattered paths alone tell them apart, so the filters are for those.
        return tuple(delays.tolist()), rms_spread(delays, scattered)

    def _file_cycles(self) -> tuple[np.ndarray, bool]:
        """Where the file's points lie, in cycles a DAC sample, and whether that rests on the band."""
        assert self.file and self._reading
        scan, band = self.file.stored.scan, self.band
        if scan.first.responses:
            self.note_rate_needed("each path's delay")
            return self._reading.frequencies / band.dac_rate, False
        if not (carriers := scan.carriers) or len(carriers.places) == 1:
            return np.zeros(1), False
        if carriers.hz is not None:
            if carriers.is_in_own_hz:
                self.note_rate_needed("the file's frequencies")
            return carriers.hz / band.dac_rate, False
        steps = (carriers.places - carriers.places[0]) / np.median(np.diff(carriers.places))
        self.warn(
            Warn.frequencies_not_placed(
                f"the file does not say where its {len(steps):,} frequency points lie, so they were spread over the "
                "occupied band; --subcarrier-spacing places them"
            )
        )
        return (steps - (steps[-1] + 1) // 2) / (steps[-1] + 1) * band.occupancy, True

    def _plan_file(self) -> tuple[tuple[int, ...], float]:
        assert self.file
        self.refuse_profile()
        (cycles, is_spread), file = self._file_cycles(), self.file
        if self._delays is None:
            numbers = np.unique(np.linspace(0, (file.count or _SNAPSHOTS_SEEN) - 1, _SNAPSHOTS_SEEN).astype(int))
            taps, spread, is_exact = find_delays(
                cycles, self.band, (file.read(each)[0][0] for each in numbers[:, None])
            )
            room = len(taps) // 4 * (len(numbers) != file.count)  # for the snapshots that were not seen
            scale = _NARROWEST_GUESS if is_spread and self.awaits_band else 1
            first, last = taps[0] - room, taps[-1] + room
            self._delays = Delays(
                range(min(first, scale * first), max(last, scale * last) + 1), scale * spread, is_exact
            )
        self._known = KnownChannel(cycles, self._delays.taps)
        # Paths are known at any frequency, and so are their taps if those are exact, or fit nearly all of the rate.
        if not (file.stored.scan.first.responses and (self._delays.is_exact or np.ptp(cycles) > _WIDEST_FIT - 0.01)):
            self.band = replace(self.band, known=self._known.span(self.band.oversampling))
        return tuple(self._delays.taps), self._delays.spread

    def unused_settings(self) -> dict[str, str]:
        fixed = {"coherence": "with a file of one snapshot"} if self._is_fixed else {}
        return super().unused_settings() | self.unused_profile() | fixed

    def _taps(self, number: int, age: int) -> tuple[np.ndarray, np.ndarray]:
        """The true taps, and those that the estimate is of."""
        if self.file is None:
            return self._fading.at(number, age), self._fading.at(number, 0)
        truth, earlier = self.file.read(np.array([number]))
        taps = self._known.taps(truth[0])
        return taps, taps if earlier is truth else self._known.taps(earlier[0])

    def _with_error(self, number: int, taps: np.ndarray) -> np.ndarray:
        powers = (abs(taps) ** 2).sum(axis=(1, 2)) if self.file else self._powers
        errors = self.errors_for(self._keys[1], number, taps[None] * len(taps) ** 0.5)[0]  # sized as a response is
        return taps + errors * np.sqrt(powers / (powers.sum() or 1))[:, None, None]

    def process(self, span: Span) -> dict[str, Any]:
        starts = [] if self._is_fixed else list(range(round_up(span.start, self._step), span.stop, self._step))
        is_due = self._is_due and span.size > 0  # after any change of the settings, too
        if is_due:
            starts, self._is_due = sorted({span.start, *starts}), False
        estimates, truths = ([Updates.none(self._outputs[port])] for port in ("estimate", "truth"))
        for start in starts:
            number, age = divmod(start, self._period)
            truth, known = self._taps(number, age // self._step)
            truths.append(Updates([start], truth[None]))
            if not age or (is_due and start == span.start):
                known = self._with_error(number, known) if self.csi_error else known
                estimates.append(Updates([start], self.estimate_of(known)[None]))
        return {"estimate": Updates.join(estimates), "truth": Updates.join(truths)}

    def _placement_warnings(self) -> list[str]:
        carriers = self.file and self.file.stored.scan.carriers
        if not (carriers and carriers.spacing) or (carriers.spacing.hz and self.is_rate_stated):
            return []
        if (width := self.band.known[1] - self.band.known[0]) < 1.5 * self.band.share or self.awaits_band:
            return []
        return [
            Warn.band_not_known(
                f"the estimate's FFT was taken to run at the waveform's sample rate, so it spans {width:.0%} of that, "
                f"and the waveform only {self.band.share:.0%}; if the rates differ, give --subcarrier-spacing",
                "spacing",
            )
        ]

    def channel_warnings(self) -> list[str]:
        return self._known.warnings() + self._placement_warnings() if self.file else []

    def report(self) -> dict[str, Any]:
        updates = divide_up(self.position, self._period)
        figures = self.describe(self._period, min(updates, 1) if self._is_fixed else updates)
        if self.file:
            figures["channel"] |= self._known.figures()
        else:
            figures["channel"] |= {
                "source": f"{self.fading_name}, {self.scattered_profile} profile of {len(self._powers)} taps",
                "delay_spread_s": self._spread / self.band.dac_rate,
                "doppler_hz": self.doppler,
            }
        return figures | self.describe_band()


class SampledChannelFeed(BandBlock, ChannelFeed):
    """`ChannelFeed` for a sampled waveform: estimates at `csi_points` frequencies, from the band's lower edge to its
    upper one, or `subcarrier_spacing` apart around DC.

        truth = the fewest taps that give the normalised points,   estimate = their response

    Example:
        >>> feed = SampledChannelFeed(antennas=1, users=1, user_antennas=1, csi_points=5, normalize="none")
        >>> truth = feed(csi=[[[-3]], [[3j]], [[3]], [[-3j]], [[-3]]])["truth"]
        >>> truth.layout.delays, truth.value.real.ravel().round(6).tolist()
        ((-1, 0, 1, 2), [0.0, 0.0, 3.0, 0.0])
    """

    inputs = (matrix_port("csi", shape="csi_points, Nu, Nb", help="the estimates, at any scale"),)
    outputs = _OUTPUTS

    csi_points = p.CSI_POINTS
    subcarrier_spacing = p.SUBCARRIER_SPACING

    @property
    def csi_shape(self) -> tuple[int, ...]:
        return (self.csi_points, *super().csi_shape)

    def prepare(self, **inputs: Signal) -> dict[str, Signal]:
        self.found_share = None
        self._allowed: range | None = None
        return super().prepare(**inputs)

    def _point_cycles(self) -> np.ndarray:
        count, band = self.csi_points, self.band
        if count == 1 or not self.subcarrier_spacing:
            return np.linspace(-0.5, 0.5, count) * band.occupancy * (count > 1)
        self.note_rate_needed("--subcarrier-spacing")
        if count * self.subcarrier_spacing > 1.001 * band.dac_rate:
            raise InputError(f"{count} points {self.subcarrier_spacing:g} Hz apart are wider than the sample rate")
        return (np.arange(count) - count // 2) * self.subcarrier_spacing / band.dac_rate

    def configure(self, csi: Signal) -> dict[str, Signal]:
        self.sizes = self.user_sizes()
        expect_shape("csi", csi, self.csi_shape, "this system")
        self.settle_band()
        self.open_calibration(self.csi_points if self.csi_points > 1 else None)
        cycles = self._point_cycles()
        self._allowed = self._allowed or live_delays(cycles, self.band)  # a band that is found later moves no delay
        self._known = KnownChannel(cycles, self._allowed)
        self.band = replace(self.band, known=self._known.span(self.band.oversampling))
        outputs = self.describe_outputs(csi.shape[1:], self.sizes, tuple(self._allowed), len(self._allowed) / 10)
        self._outputs = {port: replace(signal, period=csi.period) for port, signal in outputs.items()}
        return self._outputs

    def unused_settings(self) -> dict[str, str]:
        return {"subcarrier_spacing": "with one point in each estimate"} if self.csi_points == 1 else {}

    def process(self, span: Span, csi: Updates) -> dict[str, Any]:
        if not len(csi):
            return {port: Updates.none(signal) for port, signal in self._outputs.items()}
        known = calibrated(self.normalised(csi), self.factors)
        taps = np.array([self._known.taps(points) for points in known.value])
        estimates = np.array([self.estimate_of(each) for each in taps])
        return {"estimate": Updates(csi.index, estimates, **known.extra), "truth": Updates(csi.index, taps)}

    def channel_warnings(self) -> list[str]:
        return self._known.warnings()

    def report(self) -> dict[str, Any]:
        figures = super().report()
        figures["channel"] |= self._known.figures()
        return figures | self.describe_band()
