"""Makes a quantizer aim above the limits on the spectrum, by what the hardware behind it adds."""

import math

from ...common.notices import Warn
from .candidates import Candidate, Case

_ROOM_PER_DB, _MOST_MISSED_DB = 2.0, 3.0  # shaping does not lower the errors' own share, so it must do more


def _spares_db(case: Case) -> list[float]:
    checks = case.goal.checks("measured", case.first, case.first)
    return [each.margin for each in checks if each.name in ("ACLR", "mask")]


def _aim_past_amplifiers(unquantized: Case) -> tuple[str, float] | None:
    name, least = "min_aclr_db", unquantized.goal.min_aclr_db
    spares = [] if least is None else [(unquantized.first["aclr_filtered_db"] or 0) - least]
    if unquantized.goal.has_mask:  # one setting tightens both limits, and the ACLR's may be the absolute one
        name, least, spares = "spare_db", 0.0, _spares_db(unquantized)
    if least is None or not min(spares) > 0:
        return None
    return name, math.ceil(10 * least - 100 * math.log10(1 - 10 ** (-min(spares) / 10))) / 10


def room_for_amplifiers(unquantized: Candidate, dac: str) -> dict[str, float]:
    """Settings of block `dac` that allow for what leaks even without quantization, in the worst scenario."""
    highest_last = sorted(filter(None, map(_aim_past_amplifiers, unquantized.tried)))
    aims = {f"{dac}.{name}": aim for name, aim in highest_last}
    given = unquantized.scheme | unquantized.cases[0].scenario.settings
    return {key: aim for key, aim in aims.items() if key not in given}


def make_room_for_errors(candidate: Candidate, case: Case, dac: str) -> None:
    """The same for the DACs' mismatch and jitter, by what a first run has missed. The candidate must then run again."""
    key, scenario = f"{dac}.spare_db", case.scenario
    is_fixed = key in candidate.scheme | scenario.settings or scenario.number in candidate.given_room_in
    if is_fixed or Warn.no_room_for_dac_errors.name not in case.first["warning_codes"]:
        return
    if 0 < (missed_db := -min(_spares_db(case), default=0.0)) < _MOST_MISSED_DB:
        candidate.given_room_in.add(scenario.number)
        candidate.aim({key: round(case.settings.get(key, 0) + _ROOM_PER_DB * missed_db + 0.3, 1)})
