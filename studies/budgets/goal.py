"""What a budget is asked for, and how a configuration's figures stand against it."""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ...common.intervals import half_width

# 3GPP TS 38.104: the least ACLR in dB, and the transmitter's largest EVM in per cent.
SPEC_ACLR_DB = {"nr-fr1": 45.0, "nr-fr2": 28.0}
SPEC_EVM = {"qpsk": 17.5, "16qam": 12.5, "64qam": 8.0, "256qam": 3.5}
_ROUNDING = 1 + 1e-9  # 10.88 W must admit 64 chains of 170 mW
_SURE = 1.5  # 95 % intervals, which is about three standard errors: a budget looks at many figures, and often
_UNSURE = 0.1  # with no interval, a figure within this share of its limit counts as close

Result = dict[str, Any]  # of `Study.evaluate`


class Check(NamedTuple):
    """One figure against its limit."""

    name: str
    value: float
    limit: float
    ci95: float | None  # None where there are too few trials or windows to tell
    is_ceiling: bool = False

    @property
    def miss(self) -> float:
        """By what share the limit is missed; zero or less if it is met."""
        if self.is_ceiling:
            return 1 - self.limit / self.value if self.value else -1.0
        return 1 - self.value / self.limit if self.limit else 0.0

    @property
    def is_close(self) -> bool:
        return abs(self.value - self.limit) < (_UNSURE * self.limit if self.ci95 is None else _SURE * self.ci95)


@dataclass(frozen=True)
class Goal:
    target_rate: float | None = None  # bit/s/Hz
    target_share: float | None = None  # of the unquantized rate
    max_dac_w: float | None = None
    min_aclr_db: float | None = None  # of what is radiated, in both adjacent channels
    max_evm: float | None = None  # per cent, for the worst user
    mixed: bool = False  # mix resolutions for a target rate too
    max_tx_evm: float | None = None  # the same, without the receivers' noise
    min_user_rate: float | None = None  # bit/s/Hz
    spec: str | None = None

    @property
    def has_target(self) -> bool:
        return self.target_rate is not None or self.target_share is not None

    @property
    def dac_limit_w(self) -> float:
        return (self.max_dac_w or math.inf) * _ROUNDING

    def with_spec(self, modulation: str | None, warnings: list[str]) -> "Goal":
        """The limits that the specification sets, where none is given."""
        if self.spec is None:
            return self
        aclr_db, evm = SPEC_ACLR_DB[self.spec], SPEC_EVM.get(str(modulation))
        if evm is None and self.max_tx_evm is None:
            warnings.append(f"{self.spec} limits the EVM of QAM, so none was checked; give --modulation")
        goal = replace(
            self,
            min_aclr_db=aclr_db if self.min_aclr_db is None else self.min_aclr_db,
            max_tx_evm=self.max_tx_evm or evm,
        )
        if (goal.min_aclr_db or 0) < aclr_db or (goal.max_tx_evm or 0) > (evm or math.inf):
            warnings.append(f"the limits given are looser than those of {self.spec}, so the choice need not meet it")
        return goal

    def target(self, decider: str, unquantized: Result) -> float | None:
        return self.target_rate if self.target_share is None else self.target_share * unquantized[decider]

    def checks(self, decider: str, result: Result, unquantized: Result) -> list[Check]:
        """Every limit but that on the watts, which have no chance in them. `decider` names the rate that counts."""
        found = []
        if (target := self.target(decider, unquantized)) is not None:
            ci95 = result[f"{decider}_ci95"]
            own, best = (each["by_trial"][decider] for each in (result, unquantized))
            if self.target_share is not None and len(own) == len(best):  # both met the same channels
                ci95 = half_width(own - self.target_share * best)
            found.append(Check("rate", result[decider], target, ci95))
        if self.min_aclr_db is not None:
            worse = min(result["aclr_filtered_db"] or 0, result["aclr_second_db"] or math.inf)
            found.append(Check("ACLR", worse, self.min_aclr_db, result["aclr_ci95"]))
        for name, figure, limit, is_ceiling in (
            ("EVM", "evm_percent", self.max_evm, True),
            ("tx EVM", "tx_evm_percent", self.max_tx_evm, True),
            ("user rate", decider, self.min_user_rate, False),
        ):
            if limit is not None:
                # A user with no figure, as one that never had power has no EVM, cannot meet a limit.
                values, widths = result["by_user"][figure]
                values = np.nan_to_num(values, nan=math.inf if is_ceiling else 0.0)
                pairs = zip(values.tolist(), widths, strict=True)
                found += [Check(name, value, limit, width, is_ceiling) for value, width in pairs]
        return found
