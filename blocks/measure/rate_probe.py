"""What the narrowband and the OFDM probe have in common."""

from typing import Any, NamedTuple

import numpy as np

from ...common.notices import Warn
from ...hw_models.bank import Calibration
from ..air.receiver_noise import ReceiverNoise
from ..core.ports import Port, Signal, Updates
from ..core.roles import Placement
from ..core.system import UserBlock
from ..figures import PER_USER, PERCENTILES, QUALITY, SUM_RATES
from .by_setting import Measured, SettingFigures
from .percentiles import UserSpread
from .tally import UserFigures

DAC_STATE = Port(
    "dac",
    "updates",
    "float64",
    optional=True,
    shape="Nb",
    needs=("bits", "delta", *Calibration._fields[1:]),
    help="the state of a Dac block",
)
NEAREST_ONLY = "they model only the quantizer nearest, and no errors of the hardware"
_LARGEST_GAP = 0.1  # between prediction and measurement, beyond chance; under the model it stays below 0.03


class Rates(NamedTuple):
    """The figures of one window, which is counted in symbol vectors. NaN stands for no prediction."""

    start: int
    samples: int
    paper: float
    bussgang: np.ndarray  # of each user
    users: UserFigures
    since: int  # the same for all windows of one update
    bits: np.ndarray = np.zeros(3, np.int64)  # errors, bits sent and bits guessed


class RateProbe(UserBlock):
    outputs = (
        Port(
            "rates",
            "updates",
            "float64",
            shape="3",
            carries=("samples", "qam"),
            help="the paper, bussgang and measured sum rates of each window, from its first sample",
        ),
    )
    role = "probe"
    figures = (*SUM_RATES, *QUALITY, *PER_USER, *PERCENTILES)

    no_prediction: str | None = None  # why the predicted rates do not apply
    receiver_noise: ReceiverNoise | None = None  # in what it receives, for the transmitter's EVM
    _spread: UserSpread
    _by_setting: SettingFigures | None = None

    def take_placement(self, placement: Placement) -> None:
        self.no_prediction = self.no_prediction or placement.no_prediction
        self.receiver_noise = placement.receiver_noise

    def prepare(self, **inputs: Signal) -> dict[str, Signal]:
        self.no_prediction = self.receiver_noise = self._by_setting = None
        return super().prepare(**inputs)

    def figures_by_setting(self) -> SettingFigures | None:
        """For a live runner, after `start`. They are kept from the first call on."""
        if self._by_setting is None and hasattr(self, "_spread"):  # a subclass may measure in its own way
            self._by_setting = SettingFigures(self._spread.users)
        return self._by_setting

    def _put_out(self, windows: list[Rates]) -> dict[str, Any]:
        """Finished windows count for the percentiles, and go out."""
        if self._by_setting:
            for each in windows:
                samples = each.samples * (each.users.sent > 0)
                self._by_setting.add(Measured(each.start, each.start + each.samples, samples, each.users, each.bits))
        return {"rates": _add_windows(self._spread, windows)}

    def _add_percentiles(self, figures: dict[str, Any], unfinished: list[Rates]) -> None:
        spread = self._spread.copy()
        _add_windows(spread, unfinished)
        figures["probe"] |= spread.report(is_qam=figures["sum_rate"]["qam"] is not None)


def _add_windows(spread: UserSpread, windows: list[Rates]) -> Updates:
    updates = rate_updates(windows, spread.users)
    spread.add(updates, [window.since for window in windows])
    return updates


def left_out(reason: str, whose: str = "") -> str:
    return Warn.no_prediction(f"the paper and bussgang rates{whose} are left out: {reason}", whose)


def dac_terms(state: Updates | None, run: slice) -> tuple[np.ndarray, Calibration] | None:
    """The bits and the calibration in some updates of a DAC's state. None stands for no quantization."""
    if state is None or not state.extra["bits"][run].any():
        return None
    terms = (state.extra[name][run] for name in Calibration._fields[1:])
    return state.extra["bits"][run][0], Calibration(state.value[run], *terms)


def contradiction(rates: dict[str, float], streams: int, samples: int, may_be_higher: bool) -> list[str]:
    """Alone and in GNU Radio no plan sees what lies in the signal's path, but the samples show it.

    The measured rate `may_be_higher` for QAM, which is clipped less.
    """
    predicted, measured = rates["bussgang"], rates["measured"]
    allowed = _LARGEST_GAP * predicted + 30 * np.sqrt(streams / samples)
    if measured >= predicted - allowed and (may_be_higher or measured <= predicted + allowed):
        return []
    return [
        Warn.prediction_contradicted(
            "the predicted rates are far from the measured one, so they do not describe this stream: they assume "
            "Gaussian symbols of unit variance, the probe's snr_db, and nothing but the DACs and the air on the way"
        )
    ]


def rate_updates(windows: list[Rates], users: int) -> Updates:
    """`_users` is for the studies: each user's `bussgang` rate, then its `UserFigures`. So is `_bits`."""
    each = np.array([(window.bussgang, *window.users) for window in windows], float)
    each = each.reshape(-1, 1 + len(UserFigures._fields), users)
    (bussgang, measured, qam), paper = each[:, :3].sum(axis=2).T, [window.paper for window in windows]
    return Updates(
        [window.start for window in windows],
        np.column_stack([paper, bussgang, measured]),
        samples=np.array([window.samples for window in windows], np.int64),
        qam=qam.copy(),
        _users=each,
        _bits=np.array([window.bits for window in windows], np.int64).reshape(-1, 3),
    )
