"""Describes a channel file, and finds the commands that would read it."""

import math
from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from ...common import shell
from ...common.errors import InputError
from ...common.notices import Warn, leaving_out
from ..files.axes.axis_features import are_whole, sample_of
from ..files.channel.updates import Pool, Trace
from ..files.formats.parsed_once import parsing_once
from ..files.formats.parts import candidates
from ..parameters import ALL
from .file_block import FileBlock
from .readings import Flags, Proposal, find_proposals

_SAMPLED_SNAPSHOTS = 500
_SINGULAR = 1e7  # beyond this, block diagonalization drops streams
_MOST_LINES = 16
_MOST_TRIES = 200
_UNLIKELY = 7.0  # the score by which a reading may trail the first, and be listed
_SECOND_ORDER = 2.5  # is taken from a reading that only swaps time and freq, since no narrowband rate shows that
_TRIED_WHOLE = 2**21  # values; of a larger file, the further readings are tried on its start


class Tried(NamedTuple):
    proposal: Proposal
    flags: Flags  # all of them
    stored: Trace | Pool
    warnings: list[str]
    condition: dict[str, float | None]


def _conditions(stored: Trace | Pool, most: int) -> dict[str, float | None]:
    found = []
    for number in np.unique(np.linspace(0, (stored.count or 20) - 1, most).astype(int)):
        values = np.linalg.svd(stored.read(np.array([number]))[0][0], compute_uv=False)
        found.append(values[0] / values[-1] if values[-1] > 1e-17 * values[0] else np.inf)
    found.sort()
    picks = {"least": found[0], "median": found[len(found) // 2], "greatest": found[-1]}
    return {name: float(value) if np.isfinite(value) else None for name, value in picks.items()}


def _sizes(proposal: Proposal) -> dict[str, int]:
    sizes = dict.fromkeys(("time", "freq", "user", "rx", "tx", "path"), 1)
    for name, axis in zip(proposal.axes, proposal.features, strict=True):
        sizes[str(name)] = sizes.get(str(name), 1) * axis.size
    return sizes


def _pool_flags(proposal: Proposal, flags: Flags) -> Flags:
    """Far more users than antennas are a pool to draw from."""
    sizes = _sizes(proposal)
    rows, each = sizes["user"] * sizes["rx"], flags.get("user_antennas") or (sizes["rx"] if sizes["user"] > 1 else 1)
    if rows <= 2 * sizes["tx"] or not isinstance(each, int) or each > 8 or flags.keys() & {"select", "users"}:
        return {}
    return {"draw_users": min(max(sizes["tx"] // (4 * each), 2), 8, rows // each)}


def _try(proposal: Proposal, settings: Flags, first: Tried | None) -> Tried:
    flags = settings | proposal.flags
    flags |= {} if "draw_users" in flags else _pool_flags(proposal, flags)
    start = {}
    if first and math.prod(axis.size for axis in proposal.features) > _TRIED_WHOLE and "select" not in flags:
        start = {"select": " ".join(f"{name}=:1" for name in ("time", "freq") if name in proposal.axes) or None}
    block = FileBlock(**flags | start | {"skip_invalid": True})
    stored = block.open_file().stored
    condition, report = _conditions(stored, 10 if first else _SAMPLED_SNAPSHOTS), stored.report()
    if report["skipped"] or (
        start and first and (first.stored.report()["skipped"] or first.stored.report()["unwritten"])
    ):
        flags["skip_invalid"] = True
    is_singular = stored.user_power.all() and (condition["median"] or np.inf) > _SINGULAR
    if sum(stored.users) > stored.scan.antennas or is_singular:
        flags["precoder"] = "rbd"
    return Tried(proposal, flags, stored, block.warnings, condition)


def _identity(tried: Tried, swaps_count: bool) -> tuple:
    """Equal for readings that give the same run."""
    kinds = {"user": "rows", "rx": "rows"} | ({} if swaps_count else {"freq": "time"})
    long = [name for name, axis in zip(tried.proposal.axes, tried.proposal.features, strict=True) if axis.size > 1]
    kinds |= {"user": "user"} if {"user", "rx"} <= set(long) else {}
    others = [tried.flags.get(name) for name in ("variable", "parts", "antennas", "draw_users")]
    parts_axis = "reim" in (axes := tried.flags.get("axes", ())) and axes.index("reim") + 1
    return (*(kinds.get(str(name), name) for name in long), tried.stored.users, parts_axis, *others)


def _readings(settings: Flags) -> tuple[list[Tried], bool]:
    """Those that run, and whether yet others were left out."""
    scored: list[tuple[float, Tried]] = []
    errors, seen, systems = [], set(), Counter[tuple]()
    proposals = find_proposals(settings)
    for proposal in proposals[:_MOST_TRIES]:
        bar = sorted(score for score, _ in scored)[-_MOST_LINES] if len(scored) >= _MOST_LINES else -math.inf
        if scored and proposal.score < max(scored[0][0] - _UNLIKELY, bar):
            break
        try:
            tried = _try(proposal, settings, scored[0][1] if scored else None)
        except InputError as error:
            errors.append(error)
            continue
        run, system = _identity(tried, swaps_count=True), _identity(tried, swaps_count=False)
        if run not in seen:
            seen.add(run)
            scored.append((proposal.score - _SECOND_ORDER * systems[system], tried))
            systems[system] += 1
    if not scored:
        FileBlock(**settings).open_file()
        raise errors[0] if errors else InputError("no reading of this file fits; name its axes with --axes")
    kept = [tried for score, tried in sorted(scored, key=lambda each: -each[0]) if score >= scored[0][0] - _UNLIKELY]
    return kept[:_MOST_LINES], scored[0][1].proposal.is_guess and len(proposals) > len(kept[:_MOST_LINES])


def _command(settings: Flags) -> str:
    return shell.join(["cqa", "run", *(word for name, value in settings.items() for word in ALL[name].as_words(value))])


def _counted(count: int, thing: str) -> str:
    return f"{count:,} {thing}{'s' * (count != 1)}"


def _meaning(tried: Tried, has_variables: bool) -> str:
    """What the user can check against what they know of the file."""
    stored, flags = tried.stored, tried.flags
    users, sizes = stored.users, _sizes(tried.proposal) if tried.proposal.axes and "select" not in flags else None
    sizes = sizes or stored.scan.first.sizes
    count = len(stored.user_power)
    who = f"{_counted(count, 'user')} × {users[0]}" if len(set(users)) == 1 else f"users of {list(users)}"
    facts = [_counted(stored.scan.antennas, "antenna"), who]
    steps = {"path": "path", "freq": "carrier", "time": "snapshot"}
    facts += [_counted(sizes[name], word) for name, word in steps.items() if sizes[name] > 1]
    parts = {"pairs": "columns are re,im pairs", "blocks": "real columns come first", "files": "a file for each part"}
    facts += [parts[flags["parts"]]] if flags.get("parts") in parts else []
    facts += [f"in {','.join(flags['variable'])}"] if has_variables else []
    return ", ".join(facts)


def _advice(best: Tried, has_others: bool) -> list[str]:
    advice = []
    if best.proposal.is_guess:
        more = ". Less likely ones are not listed; --axes gives any" * has_others
        advice.append(
            Warn.axes_guessed(
                f"nothing in the file settles its axes, so each reading is a guess; check its sizes{more}"
            )
        )
    reading = best.stored.scan.first.reading
    if best.proposal.is_guess and are_whole(sample_of(reading.array)):
        advice.append(Warn.reading_hint("it holds only whole numbers, which were taken for a converter's I and Q"))
    if best.flags.get("precoder"):
        advice.append(
            Warn.axes_suspect(
                "read so, the users cannot all be separated. That often means that the axes are wrong, as when a "
                "user or rx axis really counts snapshots. If they are right, bd would drop streams, and rbd serves "
                "them"
            )
        )
    if {"freq", "path"} & set(best.proposal.axes):
        hint = "these lines run a flat channel; `cqa run --waveform ofdm` or `sampled` runs a wideband one"
        lacks_delays = "path" in best.proposal.axes and not reading.delays
        advice.append(
            Warn.reading_hint(hint + ", with --delays: the paths' own, or the step between taps" * lacks_delays)
        )
    if len(best.stored.users) == 1 and best.stored.count > 20:
        advice.append(
            Warn.reading_hint("if the snapshots are one user's positions, --draw-users K serves K of them at a time")
        )
    return advice


def inspect_channel(settings: Flags) -> dict[str, Any]:
    """What `cqa inspect` shows. `settings` has the `channel`, and any flags on how to read it."""
    with parsing_once():
        readings, has_others = _readings(settings)
    best, has_variables = readings[0], len({each.flags.get("variable") for each in readings}) > 1
    stored, report, power = best.stored, best.stored.report(), best.stored.user_power
    invalid = stored.scan.invalid if isinstance(stored, Trace) else np.zeros(0, int)
    warnings = leaving_out(best.warnings, Warn.invalid_snapshots, Warn.zero_user)  # these have keys of their own
    contents = stored.scan.first.reading.contents
    is_chosen = "variable" in best.proposal.flags and len(candidates(contents)) > 1
    several = [Warn.several_arrays("several arrays could be the channel; name yours with --variable")] * is_chosen
    return {
        "file": report["source"],
        "format": report["format"],
        "variables": contents.describe().split("; "),
        "variable": report["variable"],
        "axes": report["axes"],
        "axes_guessed": best.proposal.is_guess,
        "clues": [
            {"size": axis.size, "clue": axis.describe() if axis.size > 1 else None} for axis in best.proposal.features
        ],
        "antennas": stored.scan.antennas,
        "user_antennas": list(stored.users),
        "snapshots": report["snapshots"] + len(invalid),
        "user_gain_db": [float(10 * np.log10(value)) if value else None for value in power],
        "condition": best.condition,
        "zero_users": np.flatnonzero(power == 0).tolist(),
        "invalid": invalid[:20].tolist(),
        "invalid_count": len(invalid),
        "warnings": _advice(best, has_others) + several + list(map(Warn.reading_hint, report["notes"])) + warnings,
        "command": _command(best.flags),
        "readings": [{"command": _command(each.flags), "meaning": _meaning(each, has_variables)} for each in readings],
    }
