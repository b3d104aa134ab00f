"""Which limit, in which scenario, decides about a candidate."""

from .candidates import Candidate
from .goal import Check
from .judge import Judge


def tightest(checks: list[Check]) -> Check | None:
    """The largest sure miss; or else the largest miss, or the least margin, each as a share of its limit."""
    return max(checks, key=lambda check: (check.miss > 0 and not check.is_close, check.miss), default=None)


def nearest_rival(judge: Judge, candidates: list[Candidate], choice: Candidate) -> Candidate | None:
    """The last that would have been chosen before it if it had passed; of its own scheme, if there is one."""
    ranked = judge.ranked(candidates)
    rivals = ranked[: ranked.index(choice)]
    return next(reversed([each for each in rivals if each.scheme == choice.scheme] or rivals), None)


def binding_check(judge: Judge, candidates: list[Candidate], picked: Candidate) -> Check | None:
    """Margins on different limits cannot be compared. So for one that passes, the limit is what stops its rival."""
    own = judge.all_checks(picked)
    rival = None if judge.shortfalls(picked) else nearest_rival(judge, candidates, picked)
    stop = rival and tightest(judge.all_checks(rival))
    alike = [check for check in own if stop and check.name == stop.name]
    least, there = tightest(alike), tightest([check for check in alike if stop and check.scenario == stop.scenario])
    if least is None or there is None:
        return tightest(own)
    # The rival was dropped at its first miss, which need not have been its worst.
    chance = (least.ci95 or 0) + (there.ci95 or 0)
    return least if there.margin - least.margin > chance else there
