"""What a budget is asked for, and how a configuration's figures stand against it."""

import math
import re
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from ...blocks.figures import (
    ACLR,
    MASK_MARGIN,
    SECOND_ACLR,
    USER_EVM,
    USER_RATES,
    USER_TX_EVM,
    WINDOW_EVM,
    Figure,
    are_users_drawn,
    look_up,
)
from ...blocks.parameters.kinds import real
from ...blocks.standards.limits import SPEC_EVM
from ...blocks.standards.masks import SPEC_ACLR_DB
from ...common.errors import InputError
from ...common.intervals import half_width
from ...common.notices import Warn
from ..trials.point_figures import Result, percentile, read

_ROUNDING = 1e-9  # 10.88 W must admit 64 chains of 170 mW
_SURE = 1.5  # 95 % intervals, which is about three standard errors: a budget looks at many figures, and often
_UNSURE = 0.1  # with no interval, a figure within this share of its limit counts as close
_USUAL_PERCENTILE = 5.0  # the field's "cell edge"
_MASK_SCALE_DB = 45.0  # a margin's limit is zero, so its decibels are weighed as an ACLR's


class Limit(NamedTuple):
    """A bound on a figure. On a list, such as the users' rates, it binds every entry."""

    name: str
    figure: Figure
    bound: float
    is_ceiling: bool

    @staticmethod
    def parse(text: str) -> "Limit":
        match = re.fullmatch(r"\s*([^<>=]*[^<>=\s])\s*([<>])=(.+)", str(text))
        try:
            if match:
                bound = real(-1e300, 1e300).convert(match[3].replace("−", "-"))
                return Limit(match[1], Figure(match[1], match[1]), bound, match[2] == "<")
        except ValueError:
            pass
        raise InputError(f"--limit takes 'KEY<=X' or 'KEY>=X', in quotes, such as 'papr_db<=10', got {text!r}")

    def checks(self, result: Result) -> list["Check"]:
        entries, unit = read(result, self.figure), self.figure.unit
        return [Check(self.name, value, self.bound, width, self.is_ceiling, unit) for value, width in entries]

    def at_percentile(self, result: Result, failing_percent: float) -> "Check":
        """For a figure that each user has. Too few users to give an interval cannot show that few of them fail."""
        value, width = percentile(result, self.figure, 100 - failing_percent if self.is_ceiling else failing_percent)
        value = value if math.isfinite(value) else math.nan
        check = Check(self.name, value, self.bound, width, self.is_ceiling, self.figure.unit)
        return check._replace(ci95=math.inf) if width is None and check.miss <= 0 else check


class Check(NamedTuple):
    """One figure against its limit."""

    name: str
    value: float  # NaN where there is none, as for the EVM of a user that never had power
    limit: float
    ci95: float | None  # None where there are too few trials or windows to tell
    is_ceiling: bool = False
    unit: str = ""
    scale: float = 0.0  # what shares are taken of, if not the limit
    scenario: int = 0

    @property
    def margin(self) -> float:
        return self.limit - self.value if self.is_ceiling else self.value - self.limit

    @property
    def miss(self) -> float:
        """By what share the limit is missed; zero or less if it is met. A figure with no value meets no limit."""
        if math.isnan(self.value):
            return 1.0
        return -self.margin / (self.scale or max(abs(self.value), abs(self.limit)) or 1) - _ROUNDING * (self.ci95 == 0)

    @property
    def is_close(self) -> bool:
        doubt = _UNSURE * (self.scale or abs(self.limit)) if self.ci95 is None else _SURE * self.ci95
        return abs(self.value - self.limit) < doubt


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
    limits: tuple[Limit, ...] = ()  # on any figures
    binds_window: bool = False  # `max_tx_evm` is for the transmitter alone, over 3GPP's window
    has_mask: bool = False
    user_percentile: float | None = None

    @property
    def has_target(self) -> bool:
        return self.target_rate is not None or self.target_share is not None

    @property
    def dac_limit_w(self) -> float:
        return (self.max_dac_w or math.inf) * (1 + _ROUNDING)

    def with_spec(self, modulation: str | None, warnings: list[str]) -> "Goal":
        """The limits that the specification sets, where none is given."""
        if self.spec is None:
            return self
        aclr_db, evm = SPEC_ACLR_DB[self.spec], SPEC_EVM.get(str(modulation))
        if evm is None and self.max_tx_evm is None:
            remedy = "give --modulation" if self.binds_window else "a sampled waveform's symbols are not known"
            warnings.append(Warn.evm_not_checked(f"{self.spec} limits the EVM of QAM, so none was checked; {remedy}"))
        goal = replace(
            self,
            min_aclr_db=aclr_db if self.min_aclr_db is None else self.min_aclr_db,
            max_tx_evm=self.max_tx_evm or evm,
        )
        if (goal.min_aclr_db or 0) < aclr_db or (goal.max_tx_evm or 0) > (evm or math.inf):
            warnings.append(
                Warn.looser_than_spec(
                    f"the limits given are looser than those of {self.spec}, so the choice need not meet it"
                )
            )
        return goal

    def failing_percent(self, result: Result) -> float | None:
        """The share of the users that the limits on users spare; None if those bind each user's mean."""
        if self.user_percentile is None:
            return _USUAL_PERCENTILE if are_users_drawn(result["report"]) else None
        return min(self.user_percentile, round(100 - self.user_percentile, 9))

    @property
    def limits_users(self) -> bool:
        return self.min_user_rate is not None or bool(self.max_evm or (self.max_tx_evm and not self.binds_window))

    def _user_checks(self, limit: Limit, result: Result) -> list[Check]:
        percent = self.failing_percent(result) if limit.figure != WINDOW_EVM else None
        return limit.checks(result) if percent is None else [limit.at_percentile(result, percent)]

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
            found.append(Check("rate", result[decider], target, ci95, unit="bit/s/Hz"))
        if self.min_user_rate is not None:
            found += self._user_checks(Limit("user rate", USER_RATES[decider], self.min_user_rate, False), result)
        if self.min_aclr_db is not None:  # the interval is that of the worse channel
            needed = look_up(result["report"], "aclr_db.needed") if self.has_mask else None
            (first,) = Limit("ACLR", ACLR, self.min_aclr_db if needed is None else needed, False).checks(result)
            found.append(first._replace(value=min(first.value, result[SECOND_ACLR.column] or math.inf)))
        if self.has_mask:
            (margin,) = Limit("mask", MASK_MARGIN, 0.0, False).checks(result)
            found.append(margin._replace(scale=_MASK_SCALE_DB))
        tx_evm = WINDOW_EVM if self.binds_window else USER_TX_EVM
        for name, figure, bound in ("EVM", USER_EVM, self.max_evm), ("tx EVM", tx_evm, self.max_tx_evm):
            found += [] if bound is None else self._user_checks(Limit(name, figure, bound, True), result)
        return found + [check for limit in self.limits for check in limit.checks(result)]

    def described(self, result: Result) -> dict[str, Any]:
        limits = [
            {"key": each.name, "at_most" if each.is_ceiling else "at_least": each.bound}
            | {"unit": each.figure.unit, "column": each.figure.column}
            for each in self.limits
        ]
        return vars(self) | {"limits": limits, "user_percentile": self.failing_percent(result)}
