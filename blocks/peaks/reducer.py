"""What the peak reducers of both waveforms share: their settings, their output's loading, and their report."""

from dataclasses import fields, replace
from typing import Any

import numpy as np

from ...common.notices import Warn
from ...hw_models.amplitudes import AMPLITUDES
from .. import parameters as p
from ..core.ports import Signal, Updates, matrix_shape
from ..core.roles import Placement
from ..core.system import POWER_TOLERANCE, UserBlock
from ..figures import PEAKS
from ..parameters.kinds import Parameter, choice, real
from ..rf.known import AmplifierAware
from ..standards.limits import SPEC_EVM, Limits, stated_aclr_db
from ..waveform.filter import FILTER_SETTINGS, Filtered
from ..waveform.trial_symbols import TRIAL_SIGNAL, TRIAL_SYMBOLS
from ..waveform.wideband import Wideband
from .descent import Outcomes
from .planner import PeakGoal, PeakPlan, Planner

ADDED_METADATA = (AMPLITUDES, TRIAL_SYMBOLS, TRIAL_SIGNAL)
_EVM_SHARE = 0.8  # of 3GPP's limit. That leaves 0.6 of it for the DACs and the amplifier
_NOTABLE_SHARE, _NOTABLE_PERCENT = 0.25, 1.0  # of the symbols that are clipped, and of the EVM that they have
_NOTABLE_EXCESS, _NOTABLE_LEAKAGE = 8.0, 1.8  # times their goals; about there, an ACLR limit is missed


class _Tally:
    def __init__(self) -> None:
        self._table, self.symbols, self.updates = np.zeros((len(fields(Outcomes)), 1)), 0, 0
        self.sent = self.level_db = self.planning = 0.0

    @property
    def sums(self) -> Any:
        """`Outcomes`, summed over the symbols that were not silent."""
        return Outcomes(*self._table[:, 0].tolist())

    def add(self, plan: PeakPlan, outcomes: Outcomes) -> None:
        is_sound = np.isfinite(outcomes.energy + outcomes.cost) & (outcomes.energy > 0)
        self._table += outcomes.table(len(is_sound))[:, is_sound].sum(axis=1, keepdims=True)
        count = int(is_sound.sum())
        self.symbols, self.level_db = self.symbols + count, self.level_db + count * plan.level_db
        self.sent += float((outcomes.energy + outcomes.growth)[is_sound].sum()) * plan.scale**2


class Reducer(AmplifierAware, Filtered, UserBlock):
    figures = PEAKS
    local_settings = ("users", "user_antennas")
    assumed_settings = ("csi_error", "doppler", "users", "user_antennas", "modulation", *FILTER_SETTINGS)
    spare_threads = 1

    peak_reduction = replace(p.PEAK_REDUCTION, kind=choice("clip", "spatial"), default="spatial")
    peak_db = p.PEAK_DB
    evm_percent = Parameter(
        "evm_percent",
        real(0.01, 100),
        None,
        "the EVM that it may cause (default: 0.8 of 3GPP's for the modulation)",
        "%",
    )
    modulation = p.MODULATION
    spec = p.SPEC
    min_aclr_db = p.MIN_ACLR_DB
    csi_error = p.CSI_ERROR
    doppler = p.DOPPLER

    _in_use: tuple | None = None

    def take_placement(self, placement: Placement) -> None:
        self.spare_threads = placement.spare_threads

    @property
    def _limits(self) -> Limits:
        return Limits(stated_aclr_db(self.min_aclr_db, self.spec))

    @property
    def _allowed_percent(self) -> float:
        """A stated level is reached at any EVM up to QPSK's, unless a `spec` binds that."""
        if self.evm_percent is not None:
            return self.evm_percent
        if self.peak_db is not None and not self.spec:
            return max(SPEC_EVM.values())
        return _EVM_SHARE * SPEC_EVM.get(self.modulation, min(SPEC_EVM.values()))

    def _set_up(self, wideband: Wideband, loading: Signal, is_filtered: bool = True) -> None:
        """The planner keeps its state through a `set` that does not concern it."""
        antennas, streams = matrix_shape("loading", loading)
        link = wideband, self.analog_filter if is_filtered else None, antennas, self.user_sizes(streams, loading.users)
        if self._in_use == (link, self.values) and self.position:
            return
        curve, self._in_use = self.known_curve(), (link, self.values)
        backoff_db = self.backoff_db if curve or "backoff_db" in self.values else None
        goal = PeakGoal(self.peak_reduction == "spatial", self.peak_db, self._allowed_percent / 100, curve, backoff_db)
        self._planner = Planner(goal, *link)

    def start(self) -> None:
        self._tally = _Tally()

    def _plan(self, estimate: np.ndarray, precoders: np.ndarray, stated_error: float) -> PeakPlan:
        plan = self._planner.plan(estimate, precoders, self.csi_error + stated_error)
        self._tally.updates, self._tally.planning = self._tally.updates + 1, self._tally.planning + plan.operations
        return plan

    @staticmethod
    def _loading(fresh: Updates, plans: list[PeakPlan], index: np.ndarray) -> Updates:
        """With each antenna's new share of the power, and what the DACs must know of the reduced signal."""
        if not plans:
            return fresh
        value = fresh.value * np.sqrt([plan.powers for plan in plans])[:, :, None]
        before, after = (np.linalg.norm(each, axis=(1, 2), keepdims=True) for each in (fresh.value, value))
        metadata = {name: np.array([plan.metadata[name] for plan in plans]) for name in plans[0].metadata}
        return Updates(index, value * (before / np.where(after > 0, after, 1)), **fresh.extra | metadata)

    def _mean_operations(self) -> tuple[float, float]:
        """So far, for each symbol or block and for each update: a symbol takes only the steps that it needs."""
        tally = getattr(self, "_tally", None) or _Tally()
        return tally.sums.operations / max(tally.symbols, 1), tally.planning / max(tally.updates, 1)

    def urgent_warnings(self) -> list[str]:
        tally, found = self._tally, list[str]()
        if not tally.symbols:
            return found
        figures, is_spatial = self._figures(), self.peak_reduction == "spatial"
        share_limit = _NOTABLE_SHARE if figures["evm_percent"] < _NOTABLE_PERCENT else _NOTABLE_SHARE / 10
        if is_spatial and figures["clipped_share"] > share_limit:
            found.append(
                Warn.peaks_clipped(
                    f"spatial peak reduction fell back on clipping in {figures['clipped_share']:.0%} of the signal, "
                    f"which causes an EVM of {figures['evm_percent']:.1f} %: there are too few spare antennas for this "
                    "level, or the peaks point at the users, as in line of sight"
                )
            )
        if tally.sums.cost / tally.symbols > (_NOTABLE_LEAKAGE if self._planner.aims_at_leakage else _NOTABLE_EXCESS):
            aim = f"bring the peaks down to {figures['level_db']:.1f} dB"
            aim = "bring the amplifiers' leakage under the limit" if self._planner.aims_at_leakage else aim
            found.append(
                Warn.peak_level_missed(
                    f"peak reduction could not {aim} within the {self._allowed_percent:.3g} % of EVM allowed; "
                    "it takes a higher back-off or level, or a --modulation that allows more"
                )
            )
        if abs((share := tally.sent / tally.sums.energy) - 1) > POWER_TOLERANCE:
            text = f"peak reduction sent {share:.3g} times its input's power, since that is unlike its trial symbols"
            found.append(Warn.precoder_power(f"{text}, so the rates are not those of the stated SNR", "peaks"))
        return found

    def _figures(self) -> dict[str, Any]:
        tally, sums = self._tally, self._tally.sums
        if not tally.symbols:
            return dict.fromkeys(("level_db", "evm_percent", "power_share", "clipped_share"))
        return {
            "level_db": tally.level_db / tally.symbols,
            "evm_percent": 100 * (sums.error / sums.energy) ** 0.5,
            "power_share": max(sums.growth / (sums.energy + sums.growth), 0.0),
            "clipped_share": sums.is_clipped / tally.symbols,
        }

    def report(self) -> dict[str, Any]:
        stated = {
            "method": self.peak_reduction,
            "aim": "leakage" if self._planner.aims_at_leakage else "level",
            "allowed_evm_percent": self._allowed_percent,
        }
        return {"peak_reducer": stated | self._figures(), "warnings": self.urgent_warnings()}
