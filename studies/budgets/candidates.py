"""A budget's configurations, and what they have shown in each scenario."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from ..trials.point_figures import Result
from .goal import Goal
from .scenarios import Scenario

Bits = float | tuple[int, ...]


@dataclass(eq=False)
class Case:
    """One candidate in one scenario."""

    scenario: Scenario
    bits: Bits
    settings: dict[str, Any]
    goal: Goal  # with the limits that follow from its own settings, such as the EVM of its modulation
    runs: list[Result] = field(default_factory=list)  # each longer than the one before

    @property
    def first(self) -> Result:
        """Candidates are ranked by this run, in which they all met the same channels."""
        return self.runs[0]

    @property
    def antenna_bits(self) -> list[Any]:
        return list(self.bits) if isinstance(self.bits, tuple) else [self.bits] * self.first["antennas"]


# The watts of a case's DACs, and those of its transmitter.
Pricing = Callable[[Case], tuple[float, float]]


def as_reported(case: Case) -> tuple[float, float]:
    return case.first["dac_w"], case.first["transmitter_w"]


@dataclass(eq=False)
class Candidate:
    scheme: dict[str, Any]  # the searched settings but the bits
    bits: Bits
    cases: list[Case]  # one for each scenario
    given_room_in: set[int] = field(default_factory=set)  # the scenarios whose miss has raised its quantizer's aim

    @property
    def tried(self) -> list[Case]:
        return [case for case in self.cases if case.runs]

    @property
    def dearest(self) -> Case:
        """The case in which it draws most. A transmitter must be built for that."""
        return max(self.tried, key=lambda case: case.first["transmitter_w"] or 0)

    @property
    def transmitter_w(self) -> float:
        return self.dearest.first["transmitter_w"]

    def watts(self, pricing: Pricing = as_reported) -> tuple[float, float]:
        """The most that its DACs draw, and its transmitter."""
        dac_w, transmitter_w = zip(*map(pricing, self.tried), strict=True)
        return max(dac_w), max(transmitter_w)

    def aim(self, settings: dict[str, float]) -> None:
        """One design has one aim, so it holds in every scenario, and earlier runs no longer count."""
        for case in self.cases:
            if not settings.items() <= case.settings.items():
                case.settings |= settings
                case.runs.clear()
