"""What the narrowband and the OFDM channel source have in common, such as how their channel comes to be estimated."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...common.errors import InputError
from ...common.notices import Warn
from ...common.text import list_indices
from .. import parameters as p
from ..core.block import Block
from ..core.numerology import Numerology
from ..core.ports import ERROR_VARIANCE, Signal, Updates, matrix_port
from ..core.system import sum_by_user
from ..files.axes.source import Request
from ..files.calibration import calibrated, read_factors
from ..geometry.placement import Placed
from ..kernels.draws import gaussian
from ..receiver.estimation.emulated import EmulatedPilots
from .file_block import SETTINGS, FileBlock

_FOR_UPLINK = ("reciprocity_error", "calibration")
_WEAK = 0.1  # of a mean square of 1
_GREAT_LOSS_DB, _GREATEST_LOSS_DB = 30, 200  # under --snr-db; the second is what single precision can stream
CHANNEL_OUTPUTS = (
    matrix_port(
        "estimate",
        shape="Nu, Nb",
        carries=(),
        help="what the base station knows; after pilots, with its error_variance",
    ),
    matrix_port("truth", shape="Nu, Nb", carries=(), help="what the air applies"),
)


class Estimating(Block):
    estimation = p.ESTIMATION.added()
    pilot_length = p.PILOT_LENGTH.added()
    pilot_snr_db = p.PILOT_SNR_DB.added()
    reciprocity_error = p.RECIPROCITY_ERROR.added()
    calibration = p.CALIBRATION.added()

    _pilots: EmulatedPilots | None = None

    def prepare(self, **inputs: Signal) -> dict[str, Signal]:
        self._errors = np.zeros(3)  # updates, and their sums of the real and the stated variance
        return super().prepare(**inputs)

    def plan_pilots(self, shape: tuple[int, ...], held_for: int, grid: Numerology | None = None) -> None:
        """An estimate is `held_for` so many samples, or OFDM symbols."""
        self._pilots, self._factors, self._held_for = None, None, held_for
        if self.estimation == "ideal":
            return
        is_uplink = self.estimation == "uplink"
        self._pilots = EmulatedPilots((grid.subcarriers, *shape) if grid else shape, grid, is_uplink, self.pilot_length)
        if self._pilots.length >= held_for:
            raise InputError(
                f"the pilots take {self._pilots.length:,} {'OFDM symbols' if grid else 'samples'} (--pilot-length), "
                f"and the channel holds for only {held_for:,} (--coherence), which leaves nothing for data"
            )
        if is_uplink and self.calibration:
            self._factors = read_factors(self.calibration, shape[1], grid.subcarriers if grid else None)

    def pilot_error(self) -> float:
        """The variance that the pilots' noise leaves, before any smoothing over subcarriers."""
        return 10 ** (-self.pilot_snr_db / 10) / self._pilots.length if self._pilots else 0.0

    def unused_settings(self) -> dict[str, str]:
        unused = {"ideal": ("pilot_length", "pilot_snr_db", *_FOR_UPLINK), "downlink": _FOR_UPLINK, "uplink": ()}
        return dict.fromkeys(unused[self.estimation], f"with estimation {self.estimation}")

    def estimated(self, truths: Updates, first: int, seed: int) -> Updates:
        """For the updates that are numbered from `first`."""
        if self._pilots is None or not len(truths):
            return truths
        found = self._pilots.estimates(truths, first, seed, self.pilot_snr_db, self.reciprocity_error)
        found = calibrated(found, self._factors)
        errors = np.mean(abs(found.value - truths.value) ** 2) * len(found)
        self._errors = self._errors + np.array([len(found), errors, found.extra[ERROR_VARIANCE].sum()])
        return found

    def describe_pilots(self) -> dict[str, Any]:
        if self._pilots is None:
            return {}
        count, real, stated = self._errors.tolist()
        figures = {
            "estimation": self.estimation,
            "length": self._pilots.length,
            "snr_db": self.pilot_snr_db,
            "share": self._pilots.length / self._held_for,
            "error_variance": real / count if count else None,
            "stated_error_variance": stated / count if count else None,
        }
        warnings = []
        if real > 2 * stated + 1e-9 * count and not self.reciprocity_error:  # that error has few draws, and scatters
            cause = (
                "the emulated chains are reciprocal as they are"
                if self._factors is not None
                else ("it takes the channel's delays to lie within a prefix of zero")
            )
            warnings.append(
                Warn.error_understated(
                    f"the estimate's error is {real / stated:.3g} times what the estimator states: {cause}"
                )
            )
        return {"pilots": figures, "warnings": warnings}


class ChannelBlock(Placed, FileBlock, Estimating):
    """The parameters of a channel that is drawn, or read from a file."""

    role = "channel"

    correlation = p.CORRELATION
    csi_error = p.CSI_ERROR
    seed = p.SEED

    user_power: np.ndarray | None = None  # each user's mean square, unless all have 1

    def open_channel(self, grid: Numerology | None = None) -> None:
        """Set `file` (None for a drawn channel), the users' `sizes`, and the matrices' `shape`."""
        self.file, array = None, self.antenna_array
        if self.channel is None:
            self.refuse_file_settings(() if self.path_loss_db is None else SETTINGS)
            self.sizes = self.user_sizes()
            self.shape = (sum(self.sizes), array.antennas if array else self.antennas)
            self.root = self.array_correlation(self.correlation, self.shape[1])
            self.user_power = self._power_after_losses(grid)
            self.scene = self.make_scene(self.sizes, self.seed, self.user_power)
            return
        if self.correlation:
            raise InputError("correlation applies to generated channels; a channel file has its own")
        self.refuse_placed_users()
        self.file = self.open_file(grid, self.seed)
        self.sizes, self.user_power, scan = self.file.stored.users, self.file.user_power, self.file.stored.scan
        self.shape = (sum(self.sizes), scan.antennas)
        if array and array.antennas != scan.antennas:
            raise InputError(
                f"{p.ARRAY.label} {self.array} has {array.antennas} antennas, but {scan.name} was read with "
                f"{scan.antennas}; see --axes and --select"
            )

    def request(self, grid: Numerology | None = None) -> Request:
        request, array = super().request(grid), self.antenna_array
        return replace(request, raw_shape=(request.raw_shape[0], array.antennas)) if array else request

    def _power_after_losses(self, grid: Numerology | None) -> np.ndarray | None:
        """Of a drawn channel. In physical units it is scaled as a file is, and this sets the `budget`."""
        if self.path_loss_db is None and self.link_snr_db is None:
            return None
        losses_db, self.budget = self.for_each_user("path_loss_db", len(self.sizes)), self._link_budget(grid)
        power = 10 ** (-losses_db / 10)
        if self.budget:
            mean = float(np.average(power, weights=self.sizes))
            return power * self.physical_scale("the channel of --path-loss-db", mean, self.budget) ** 2
        text = f"{p.PATH_LOSS_DB.label} puts every user at least {losses_db.min():g} dB under --snr-db"
        advice = "give the losses beyond the nearest user's, or real ones with --tx-power-dbm"
        if losses_db.min() > _GREATEST_LOSS_DB:
            raise InputError(f"{text}, beyond what can be streamed; {advice}")
        if losses_db.min() > _GREAT_LOSS_DB:
            self.warn(Warn.channel_not_normalised(f"{text}; {advice}"))
        return power

    def check_weak_users(self) -> None:
        """Errors of the estimate are sized for a mean square of 1. Call this once the pilots are planned."""
        errors = {"--csi-error": 0 if self.budget else self.csi_error, "the pilots' noise": self.pilot_error()}
        if (power := self.user_power) is None:
            return
        for cause, error in errors.items():
            if len(swamped := np.flatnonzero((power > 0) & (power < min(error, _WEAK)))):
                advice = "; with --tx-power-dbm it follows each user's gain" * (cause == "--csi-error")
                self.warn(
                    Warn.weak_user_swamped(
                        f"{cause} is sized for a mean square of 1, and swamps the far weaker channel of user "
                        f"{list_indices(swamped)}{advice}",
                        cause,
                    )
                )

    def with_errors(self, key: np.ndarray, first: int, estimates: np.ndarray) -> np.ndarray:
        return estimates + self.errors_for(key, first, estimates)

    def errors_for(self, key: np.ndarray, first: int, estimates: np.ndarray) -> np.ndarray:
        """Of variance `csi_error`. In physical units it is relative to each user's mean square in that update."""
        errors = gaussian(key, first, estimates.shape, self.csi_error)
        if self.budget and len(estimates):
            rows = (abs(estimates) ** 2).reshape(len(estimates), -1, *self.shape).mean(axis=(1, 3))
            power = sum_by_user(rows, self.sizes) / self.sizes
            sizes = np.sqrt(np.repeat(power, self.sizes, axis=1))[..., None]
            errors = errors * (sizes[:, None] if estimates.ndim == 4 else sizes)
        return errors

    @property
    def fading_name(self) -> str:
        """Of a drawn channel."""
        if self.scene.direct is None:
            return "Rayleigh"
        return "Rician" if self.scene.scattered_share else "line of sight"

    def describe_budget(self) -> dict[str, Any]:
        if self.file or not self.budget:
            return super().describe_budget()
        snrs_db = self.budget.snr_db(1) - self.for_each_user("path_loss_db", len(self.sizes))
        return self.budget._asdict() | {"noise_dbm": self.budget.noise_dbm, "user_snr_db": snrs_db.tolist()}

    def describe(self, coherence: int, updates: int) -> dict[str, Any]:
        channel: dict[str, Any] = {"coherence": coherence, "updates": updates, "csi_error": self.csi_error}
        if self.file is None:
            channel |= {"source": self.fading_name, "correlation": str(self.correlation).strip("()")}
            channel |= self.describe_users(self.scene, len(self.sizes))
        else:
            channel |= self.file.report() | {"csi_delay": self.csi_delay}
        system = {"antennas": self.shape[1], "user_antennas": list(self.sizes)} | self.describe_budget()
        system |= {"array": self.array} if self.array else {}
        return {"system": system, "channel": channel} | self.describe_pilots()
