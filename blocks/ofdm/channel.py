"""Frequency-selective channels and their estimates: drawn, read from a file, or fed live."""

from typing import Any

import numpy as np

from ...common.errors import InputError
from ...common.notices import Warn
from ...common.rounding import divide_up, round_up
from .. import parameters as p
from ..channel.channel_block import ChannelBlock
from ..channel.delay_profiles import delay_profile
from ..channel.fading_taps import FadingTaps, MultipathBlock
from ..channel.feed import ChannelFeed
from ..core.ports import Signal, Span, Updates, expect_shape, matrix_port
from ..files.calibration import calibrated
from ..kernels.buffers import aligned
from ..kernels.draws import stream_key
from ..kernels.interpolation import interpolate
from ..kernels.matmul import weighted_sums
from ..waveform.grid import GridBlock, by_symbol
from ..waveform.taps import rms_spread
from ..waveform.wideband import USUAL_UPDATE

_OUTPUTS = (
    matrix_port("estimate", shape="groups, Nu, Nb", carries=(), help="one matrix for each group of subcarriers"),
    matrix_port("truth", shape="taps, Nu, Nb", carries=(), help="taps, or subcarriers; its index counts DAC samples"),
)


class _Grouping(GridBlock):
    group = p.GROUP

    def estimate_signal(self, shape: tuple[int, ...], users: tuple[int, ...], **timing: Any) -> Signal:
        """Set the grid, and describe the `estimate` port: one matrix for each group of subcarriers."""
        grid = self.grid = self.make_grid()
        if grid.subcarriers % self.group:
            raise InputError(f"group ({self.group}) must divide the number of subcarriers ({grid.subcarriers})")
        grid.check_memory(grid.subcarriers, *shape)
        groups, occupancy = grid.subcarriers // self.group, grid.subcarriers / grid.transform_size
        return Signal((groups, *shape), "complex128", users, occupancy=occupancy, load=grid.load, **timing)

    def grouped(self, responses: np.ndarray) -> np.ndarray:
        if self.group == 1:
            return responses
        count, subcarriers, *shape = responses.shape
        return responses.reshape(count, subcarriers // self.group, self.group, *shape).mean(axis=2)


class OfdmChannel(MultipathBlock, ChannelBlock, _Grouping):
    """A new multipath channel every `coherence` symbol vectors, rounded up to whole OFDM symbols.

        estimate[f] = Σ_d H_d·exp(−j2π·f·d/N) + E

    The estimate is of the channel as it was at the update. `truth` holds a drawn channel's taps H_d, which with
    `doppler` move on with every OFDM symbol, or a file's response on each subcarrier.

    Example:
        >>> channel = OfdmChannel(antennas=8, users=1, grid="lte5", group=12)(300)
        >>> channel["estimate"].value.shape, channel["truth"].value.shape
        ((1, 25, 2, 8), (1, 17, 2, 8))
    """

    outputs = _OUTPUTS

    def configure(self) -> dict[str, Signal]:
        self._keys = stream_key(self.seed, "channel"), stream_key(self.seed, "estimate")
        grid = self.make_grid()
        self.open_channel(grid)
        count = grid.subcarriers
        self._symbols = divide_up(self.coherence, grid.loaded) if self.coherence else USUAL_UPDATE
        period, snapshots = self._symbols * grid.loaded, self.file.count if self.file else 0
        cycle = snapshots * period if snapshots > 1 else None
        estimate = self.estimate_signal(self.shape, self.sizes, period=period, cycle=cycle)
        self.plan_pilots(self.shape, self._symbols, self.grid)
        self.check_weak_users()
        if self.file is None:
            delays = self._plan_taps()
        else:
            delays = None
            if snapshots == count and self.file.report()["axes_from"] == "default":
                self.warn(
                    Warn.axes_guessed(
                        f"the file was read as {count} snapshots; if they are subcarriers, add --axes freq,rx,tx"
                    )
                )
            self.refuse_profile()
        self._truth = Signal(
            (count if delays is None else len(delays), *self.shape),
            "complex128",
            self.sizes,
            period=self.grid.symbol_length * (1 if self.doppler else self._symbols),
            expansion=self.grid.expansion,
            delays=delays,
            grid=self.grid,
        )
        self._estimate = estimate
        return {"estimate": estimate, "truth": self._truth}

    def unused_settings(self) -> dict[str, str]:
        return super().unused_settings() | self.unused_profile()

    def _plan_taps(self) -> tuple[int, ...]:
        grid = self.grid
        spread = grid.spread_samples(self.delay_spread)
        if spread > grid.fft_size:
            raise InputError(f"delay_spread is {self.delay_spread:g} s, longer than a whole OFDM symbol")
        delays, scattered = delay_profile(self.scattered_profile, spread, grid.oversampling)
        powers = self.scene.tap_powers(scattered)
        is_late = delays > grid.prefix_length
        if is_late.any():
            self.warn(
                Warn.prefix_exceeded(
                    f"the channel's longest delay, {delays[-1] / grid.dac_rate * 1e6:.3g} µs, exceeds the cyclic "
                    f"prefix, {grid.cyclic_prefix / grid.sample_rate * 1e6:.3g} µs: {powers[is_late].sum():.2%} of "
                    "its power arrives late and causes interference"
                )
            )
        self._spread = rms_spread(delays, powers) / grid.dac_rate
        self._to_subcarriers = grid.tap_phases(delays)
        turn = 2 * np.pi * self.doppler * grid.symbol_length / grid.dac_rate
        self._fading = FadingTaps(self._keys[0], scattered, self.shape, self.root, turn, self._symbols, self.scene)
        grid.check_memory(self._fading.lines * len(delays), *self.shape)
        return tuple(delays.tolist())

    def _response(self, taps: np.ndarray) -> np.ndarray:
        response = aligned((len(self._to_subcarriers), *self.shape), np.complex128)
        response[...] = weighted_sums(self._to_subcarriers, taps)
        return response

    def process(self, span: Span) -> dict[str, Any]:
        count, every = self.grid.loaded, 1 if self.doppler else self._symbols
        estimates, truths = [Updates.none(self._estimate)], [Updates.none(self._truth)]
        for symbol in range(round_up(divide_up(span.start, count), every), divide_up(span.stop, count), every):
            number, age = divmod(symbol, self._symbols)
            if self.file is None:
                truth = self._fading.at(number, age)[None]
            else:
                truth, earlier = self.file.read(np.array([number]))
            truths.append(Updates([symbol * self.grid.symbol_length], truth))
            if not age:
                response = Updates([symbol * count], earlier if self.file else self._response(truth[0])[None])
                known = self.estimated(response, number, self.seed)
                estimate = self.grouped(known.value)
                if self.csi_error:
                    estimate = self.with_errors(self._keys[1], number, estimate)
                estimates.append(Updates(known.index, estimate, **known.extra))
        return {"estimate": Updates.join(estimates), "truth": Updates.join(truths)}

    def report(self) -> dict[str, Any]:
        period = self._symbols * self.grid.loaded
        figures = self.describe(period, divide_up(self.position, period))
        if self.file is None:
            source = f"{self.fading_name}, {self.scattered_profile} profile of {self._truth.shape[0]} taps"
            figures["channel"] |= {
                "source": source,
                "delay_spread_s": self._spread,
                "doppler_hz": self.doppler,
            }
        return figures


class OfdmChannelFeed(ChannelFeed, _Grouping):
    """`ChannelFeed` for OFDM: estimates at `csi_points` frequencies, from the lowest subcarrier to the highest.

        estimate[f] = truth[f] = a cubic spline through the normalised points

    Example:
        >>> feed = OfdmChannelFeed(antennas=1, users=1, user_antennas=1, csi_points=2, subcarriers=3, normalize="none")
        >>> feed(csi=[[[1]], [[3]]])["estimate"].value.real.ravel().round(6).tolist()
        [1.0, 2.0, 3.0]
    """

    inputs = (matrix_port("csi", shape="csi_points, Nu, Nb", help="the estimates, at any scale"),)
    outputs = _OUTPUTS
    made_for = "ofdm"

    csi_points = p.CSI_POINTS

    @property
    def csi_shape(self) -> tuple[int, ...]:
        return (self.csi_points, *super().csi_shape)

    def configure(self, csi: Signal) -> dict[str, Signal]:
        self.sizes = self.user_sizes()
        expect_shape("csi", csi, self.csi_shape, "this system")
        estimate = self.estimate_signal(csi.shape[1:], self.sizes, period=csi.period)
        self.open_calibration(self.grid.subcarriers)
        shape = (self.grid.subcarriers, *csi.shape[1:])
        truth = Signal(shape, "complex128", self.sizes, expansion=self.grid.expansion, grid=self.grid)
        return {"estimate": estimate, "truth": truth}

    def process(self, span: Span, csi: Updates) -> dict[str, Any]:
        points = self.normalised(csi)
        known = calibrated(
            Updates(csi.index, interpolate(points.value, self.grid.subcarriers), **points.extra), self.factors
        )
        starts = by_symbol(csi, self.grid.loaded).index * self.grid.symbol_length
        return {
            "estimate": Updates(csi.index, self.grouped(known.value), **known.extra),
            "truth": Updates(starts, known.value),
        }
