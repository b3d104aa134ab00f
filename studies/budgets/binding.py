"""Which limit, in which scenario, decides about a candidate."""

from .candidates import Candidate
from .goal import Check
from .judge import Judge

_ALIKE = 0.01  # of a limit; a quantizer that aims at it comes about as close in every scenario


def tightest(checks: list[Check]) -> Check | None:
    """The largest sure miss; or else the largest miss, or the least margin, each as a share of its limit."""
    return max(checks, key=lambda check: (check.miss > 0 and not check.is_close, check.miss), default=None)


def nearest_rival(judge: Judge, candidates: list[Candidate], choice: Candidate) -> Candidate | None:
    """The last that would have been chosen before it if it had passed; of its own scheme, if there is one."""
    ranked = judge.ranked(candidates)
    rivals = ranked[: ranked.index(choice)]
    return next(reversed([each for each in rivals if each.scheme == choice.scheme] or rivals), None)


def binding_check(judge: Judge, picked: Candidate, rival: Candidate | None) -> Check | None:
    """Margins on different limits cannot be compared. So for one that passes, it is what stops its `rival`."""
    own, stop = judge.all_checks(picked), rival and tightest(judge.all_checks(rival))
    alike = [check for check in own if stop and check.name == stop.name]
    least, there = tightest(alike), tightest([check for check in alike if stop and check.scenario == stop.scenario])
    if rival is None or least is None or there is None:
        return tightest(own)
    # The rival was dropped at its first miss, which need not have been its worst. Its own scheme can show that.
    chance = max((least.ci95 or 0) + (there.ci95 or 0), _ALIKE * abs(there.limit))
    return least if rival.scheme == picked.scheme and there.margin - least.margin > chance else there
