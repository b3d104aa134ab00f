"""A block's channel file: how it is read, its scale, and its SNR where it holds real path gains.

Nothing here needs the compiled kernels.
"""

import contextlib
import dataclasses
import math
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ...common.errors import InputError
from ...common.notices import Warn
from .. import parameters as p
from ..core.numerology import Numerology
from ..core.ports import Signal
from ..core.system import UserBlock, check_size
from ..files.axes.source import Request
from ..files.channel.deepmimo import missing_gain_db
from ..files.channel.scan import Scan, companion_files, for_whole_array, scan_channel
from ..files.channel.updates import Pool, PoolScan, Trace
from ..files.formats.named_axes import parse_selection

NOISE_DBM_PER_HZ = -174.0
SETTINGS = ("tx_power_dbm", "bandwidth", "noise_figure_db", "deepmimo_subcarriers")
_NOTABLE_DB = 1.0
_READING = [field.name for field in dataclasses.fields(Request) if field.name in p.ALL.keys() - {"grid"}]
_FOR_FILES = [name for name in (*_READING, "skip_invalid", "draw_users", "csi_delay", *SETTINGS) if name != "antennas"]
_FOR_FILES.remove("raw_type")  # it may be meant for the symbols
_LEAST_PATH_LOSS_DB = 20


class LinkBudget(NamedTuple):
    tx_power_dbm: float
    bandwidth: float
    noise_figure_db: float
    file_gain_db: float = 0.0  # what the file's gains lack of the true ones

    @property
    def noise_dbm(self) -> float:
        return NOISE_DBM_PER_HZ + 10 * math.log10(self.bandwidth) + self.noise_figure_db

    def snr_db(self, mean_square: float) -> float:
        """As `--snr-db` counts it: all the transmit power, through one entry of the channel, over the noise."""
        return self.tx_power_dbm - self.noise_dbm + self.file_gain_db + 10 * math.log10(mean_square)


def mean_square(stored: Trace | Pool) -> float:
    """Users that are zero are never drawn from a pool, so there they do not count."""
    power = stored.user_power
    return float(power[power > 0].mean() if isinstance(stored, Pool) else np.average(power, weights=stored.users))


def scale_factors(user_power: np.ndarray, mean_power: float, normalize: str) -> np.ndarray:
    """The factor on each user's channel."""
    power = np.full(len(user_power), {"mean": mean_power, "user": user_power, "none": 1.0}[normalize])
    return np.where(power > 0, power, 1.0) ** -0.5


def user_scales(stored: Trace | Pool, normalize: str) -> np.ndarray:
    return scale_factors(stored.user_power, mean_square(stored), normalize)


def rescaling_warnings(scales: np.ndarray, whole: Trace | Pool, normalize: str) -> list[str]:
    """Antennas that are normalised by themselves can no longer be compared with the others."""
    shift_db = max(20 * np.log10(scales / user_scales(whole, normalize)), key=abs)
    if abs(shift_db) < _NOTABLE_DB:
        return []
    return [
        Warn.selection_rescaled(
            f"the selected antennas are normalised by themselves, which makes them {abs(shift_db):.1f} dB "
            f"{'stronger' if shift_db > 0 else 'weaker'} than in the whole array; --whole-array keeps its scale"
        )
    ]


def unscaled_warnings(stored: Trace | Pool) -> list[str]:
    power = mean_square(stored)
    if not power or 1e-3 < power < 1e3:
        return []
    scale = f"{stored.scan.name} has a mean square of {power:.3g}"
    if not 1e-24 < power < 1e24:
        raise InputError(f"{scale}, beyond what single precision can stream; use --normalize mean")
    return [
        Warn.channel_not_normalised(
            f"{scale} and is not normalised, so the users' SNR is far from --snr-db; --tx-power-dbm takes real gains"
        )
    ]


class ChannelFile:
    """`scales` has a factor for each user of the file, and `normalize` says how they came about."""

    def __init__(self, stored: Trace | Pool, scales: np.ndarray, normalize: str) -> None:
        self.stored, self._scales, self._normalize = stored, scales, normalize
        self.count = stored.count  # the updates after which it repeats; 0 if it never does
        self.user_power = stored.user_power * scales**2

    def read(self, numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For the updates with these numbers: the channel, and the one that the estimate is of."""
        truth, earlier, users = self.stored.read(numbers)
        scales = np.repeat(self._scales[users], self.stored.users, axis=1)[..., None]
        scales = scales[:, None] if truth.ndim == 4 else scales
        scaled = truth * scales
        return scaled, scaled if earlier is truth else earlier * scales

    def report(self) -> dict[str, Any]:
        scales = self._scales
        if isinstance(self.stored, Pool):  # too many to list
            scales = np.sort(scales[self.user_power > 0])[[0, -1]]
        scale = scales.tolist() if self._normalize == "user" else float(scales[0])
        return self.stored.report() | {"normalize": self._normalize, "scale": scale}


class FileBlock(UserBlock):
    antennas = p.ANTENNAS
    channel = p.CHANNEL
    variable = p.VARIABLE
    axes = p.AXES
    select = p.SELECT
    normalize = p.NORMALIZE
    whole_array = p.WHOLE_ARRAY.added()
    skip_invalid = p.SKIP_INVALID
    layout = p.LAYOUT.added()
    delays = p.DELAYS.added()
    frequencies = p.FREQUENCIES.added()
    subcarrier_spacing = p.SUBCARRIER_SPACING.added()
    freq_order = p.FREQ_ORDER.added()
    parts = p.PARTS.added()
    raw_type = p.RAW_TYPE.added()
    draw_users = p.DRAW_USERS.added()
    csi_delay = p.CSI_DELAY.added()
    tx_power_dbm = p.TX_POWER_DBM.added()
    bandwidth = p.BANDWIDTH.added()
    noise_figure_db = p.NOISE_FIGURE_DB.added()
    deepmimo_subcarriers = p.DEEPMIMO_SUBCARRIERS.added()

    for_any_channel: ClassVar[tuple[str, ...]] = ()  # those of the settings above that a drawn channel takes too
    file: ChannelFile | None = None
    budget: LinkBudget | None = None
    # With a budget, the SNR that the other blocks must take. It holds for the stream; later changes scale the channel.
    link_snr_db: float | None = None

    def prepare(self, **inputs: Signal) -> dict[str, Signal]:
        self.link_snr_db = None
        return super().prepare(**inputs)

    def __call__(self, count: int = 0, /, **inputs: Any) -> dict[str, Any]:
        outputs = super().__call__(count, **inputs)
        if self.budget:
            self.warn(
                Warn.snr_not_shared(
                    f"outside a graph, nothing hands on the SNR of tx_power_dbm. The channel is scaled for "
                    f"snr_db={self.link_snr_db:g}; give that to the other blocks"
                )
            )
        return outputs

    def request(self, grid: Numerology | None = None) -> Request:
        given = {name: self.values[name] for name in _READING if self.values.get(name, "auto") != "auto"}
        return Request(**given, raw_shape=(self.user_sizes(checked=False), self.antennas), grid=grid)

    def further_files(self) -> list[str]:
        return companion_files(self.channel, self.delays, self.frequencies) if self.channel else []

    def refuse_file_settings(self, taken: tuple[str, ...] = ()) -> None:
        for name in (each for each in _FOR_FILES if each not in taken):
            if name not in self.for_any_channel and self.values.get(name, p.ALL[name].default) != p.ALL[name].default:
                hint = "; --radiated-dbm gives an emission mask its power" * (name == "tx_power_dbm")
                hint += ", and a drawn channel takes it with --path-loss-db" * (name == "tx_power_dbm")
                raise InputError(f"{p.ALL[name].label} applies to a channel file, but there is no --channel{hint}")

    def open_file(self, grid: Numerology | None = None, seed: int = 0) -> ChannelFile:
        request, self.budget = self.request(grid), self._link_budget(grid)
        stored = self._open(request, seed)
        for text in stored.warnings() + self._grouping_warnings(stored) + self._tap_warnings(stored, request):
            self.warn(text)
        if self.budget:
            gain_db, doubts = missing_gain_db(stored.scan.first.reading, self.deepmimo_subcarriers)
            self.budget = self.budget._replace(file_gain_db=gain_db)
            for text in doubts:
                self.warn(text)
            return ChannelFile(stored, self._physical_scales(stored, self.budget), "physical")
        scales, warnings, whole = user_scales(stored, self.normalize), [], for_whole_array(request)
        if self.normalize == "none":
            warnings = unscaled_warnings(stored)
        elif whole and self.whole_array:
            scales = user_scales(self._open(whole, seed, is_for_scale=True), self.normalize)
        elif whole:
            with contextlib.suppress(InputError):  # it may be too big
                warnings = rescaling_warnings(scales, self._open(whole, seed, is_for_scale=True), self.normalize)
        for text in warnings:
            self.warn(text)
        return ChannelFile(stored, scales, self.normalize)

    def _open(self, request: Request, seed: int, is_for_scale: bool = False) -> Trace | Pool:
        assert self.channel
        if self.draw_users:
            scan = scan_channel(PoolScan, self.channel, request)
            is_raw = scan.first.reading.contents.raw_dtype is not None  # then `users` gives the file's shape
            if self.values.get("users") not in (None, self.draw_users) and not is_raw:
                raise InputError(f"--draw-users is {self.draw_users}, but --users is {self.users}; leave that out")
            pool = Pool(scan, self.draw_users, self.values.get("user_antennas"), self.csi_delay, seed)
            check_size(sum(pool.users))
            return pool
        trace = scan_channel(Scan, self.channel, request)
        if is_for_scale and not len(trace.valid):
            raise InputError(f"the whole array of {trace.name} has no scale: every snapshot holds NaN or infinity")
        return Trace(trace, self.user_sizes(trace.rows, trace.users), self.skip_invalid or is_for_scale, self.csi_delay)

    def _grouping_warnings(self, stored: Trace | Pool) -> list[str]:
        scan, sizes = stored.scan, stored.users
        if isinstance(stored, Pool) or scan.users == sizes:
            return []
        if scan.users:
            return [
                Warn.users_regrouped(
                    f"the file's users, of sizes {scan.users}, were regrouped as the flags say: {sizes}"
                )
            ]
        if max(sizes) == 1 or self.values.keys() & {"users", "user_antennas"}:
            return []
        return [
            Warn.users_assumed(
                f"the file's {scan.rows} rows were paired into two-antenna users by default. Confirm that with "
                "--user-antennas 2, or give --user-antennas 1 for single-antenna users"
            )
        ]

    def _tap_warnings(self, stored: Trace | Pool, request: Request) -> list[str]:
        if not (request.grid and (step := stored.scan.first.reading.tap_step)):
            return []
        occupied = self.noise_bandwidth(request.grid) if request.is_sampled else request.grid.bandwidth
        if not occupied or occupied * step < 1.001:
            return []
        return [
            Warn.band_not_known(
                f"the taps of {stored.scan.name} hold the channel over {1e-6 / step:.3g} MHz, and the waveform "
                f"occupies {occupied / 1e6:.3g} MHz; in the rest it repeats. See --delays and --sample-rate",
                "taps",
            )
        ]

    def _link_budget(self, grid: Numerology | None) -> LinkBudget | None:
        if self.tx_power_dbm is None:
            is_for_noise = self.bandwidth and "bandwidth" not in self.for_any_channel
            if is_for_noise or self.noise_figure_db or self.link_snr_db is not None:
                raise InputError(
                    "--bandwidth and --noise-figure-db set the SNR together with --tx-power-dbm; give that"
                )
            return None
        if self.position and self.link_snr_db is None:
            raise InputError("a stream that began with snr_db cannot change to tx_power_dbm")
        if self.values.get("normalize", "none") != "none":
            raise InputError("--tx-power-dbm keeps the file's scale, so leave out --normalize")
        if not (bandwidth := self.noise_bandwidth(grid)):
            raise InputError("--tx-power-dbm needs --bandwidth, in Hz, which sets the noise power")
        if grid and not self.for_any_channel and not 0.8 < bandwidth / grid.bandwidth < 1.25:
            self.warn(
                Warn.bandwidth_mismatch(
                    f"--bandwidth sets the noise, but the grid occupies {grid.bandwidth / 1e6:.3g} MHz; see --grid"
                )
            )
        return LinkBudget(self.tx_power_dbm, bandwidth, self.noise_figure_db)

    def noise_bandwidth(self, grid: Numerology | None) -> float | None:
        return self.bandwidth or (grid.bandwidth if grid else None)

    def _physical_scales(self, stored: Trace | Pool, budget: LinkBudget) -> np.ndarray:
        """Channel and noise are scaled alike, to a mean square of 1, which is what the other blocks are made for."""
        if not (power := mean_square(stored)):
            raise InputError(f"{stored.scan.name} is all zero, so it has no SNR")
        return np.full(len(stored.user_power), self.physical_scale(stored.scan.name, power, budget))

    def physical_scale(self, name: str, power: float, budget: LinkBudget) -> float:
        """For a channel whose mean square is `power`."""
        gain_db, snr_db = 10 * np.log10(power) + budget.file_gain_db, budget.snr_db(power)
        gain = f"{name} has a mean gain of {gain_db:.1f} dB, which makes the SNR {snr_db:.1f} dB"
        if not -100 <= snr_db <= 250:
            raise InputError(f"{gain}; that is beyond what can be streamed")
        if gain_db > -_LEAST_PATH_LOSS_DB:
            self.warn(Warn.no_path_loss(f"{gain}. It seems to hold no path loss; if it is normalised, use --snr-db"))
        if self.link_snr_db is None:
            self.link_snr_db = round(snr_db, 2)
        return 10 ** ((snr_db - self.link_snr_db) / 20) / power**0.5

    def unused_settings(self) -> dict[str, str]:
        unused = super().unused_settings()
        if self.file is None:
            return unused | dict.fromkeys(("normalize", "whole_array", "raw_type"), "without a channel file")
        first = self.file.stored.scan.first
        if not self.budget:
            unused["deepmimo_subcarriers"] = "without --tx-power-dbm"
        if "freq" not in first.axes:
            unused |= dict.fromkeys(("frequencies", "subcarrier_spacing", "freq_order"), "without a freq axis")
        if not first.reading.contents.raw_dtype:
            unused["raw_type"] = "on a file that states its type"
        is_used = (self.budget or self.normalize != "none") and "tx" in parse_selection(self.select)
        return unused if is_used else unused | {"whole_array": "unless antennas are selected and normalised"}

    def describe_budget(self) -> dict[str, Any]:
        if not (self.budget and self.file):
            return {}
        stored, budget = self.file.stored, self.budget
        snrs = [budget.snr_db(power) if power else None for power in stored.user_power.tolist()]
        figures = budget._asdict() | {"noise_dbm": budget.noise_dbm}
        if isinstance(stored, Pool):
            spread = np.percentile([snr for snr in snrs if snr is not None], [0, 50, 100]).tolist()
            return figures | {"pool_snr_db": dict(zip(("least", "median", "greatest"), spread, strict=True))}
        return figures | {"user_snr_db": snrs}
