"""Finds the DAC configuration for a target rate, for a power limit, or for the most bits per joule."""

import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

from ...blocks.channel.file_block import FileBlock
from ...blocks.core.block import Block
from ...blocks.core.roles import DacInterface, ProbeInterface, setting
from ...blocks.figures import PEAK_LEVEL, FigureIndex
from ...blocks.files.axes.source import Request, open_listed
from ...blocks.files.formats.named_axes import parse_selection
from ...blocks.parameters import ALL, BACKOFF_DB, EMISSION_MASK
from ...common.errors import InputError
from ...common.notices import Warn
from ...flowgraphs.planning.connections import measures
from ...flowgraphs.planning.parts import required
from ...flowgraphs.planning.plan import Plan
from ...flowgraphs.planning.wiring import Node
from ..trials.point_figures import read
from ..trials.points import on_one_scale, span_points
from ..trials.study import Study, channel_signal, unused_everywhere
from ..workers.cores import Cores
from .backoff import Ladder, Walk, searched_backoffs, side_by_side
from .candidates import Bits, Candidate, Judge, run_once
from .goal import Goal
from .mixing import Mixture, Mixtures, antenna_importance
from .report import EFFICIENCIES, budget_report

DEFAULT_BITS = list(range(1, 11))
_ROOM_PER_DB, _MOST_MISSED_DB = 2.0, 3.0  # shaping does not lower the errors' own share, so it must do more
_USUAL_BITS = 3  # antennas are ranked at the resolution nearest to this


def _is_raw(block: Block) -> bool:
    if "channel" not in block.values:
        return False
    request = block.request() if isinstance(block, FileBlock) else Request()
    return open_listed(block.values["channel"][0], request, "files").raw_dtype is not None


class Budget:
    def __init__(
        self,
        study: Study,
        axes: dict[str, list[Any]],
        goal: Goal,
        workers: int | None = None,
        max_trials: int | None = None,
    ) -> None:
        self._study, self._cores, self._max_trials = study, Cores(study, workers), max_trials
        self._bits = axes.get("bits", DEFAULT_BITS)
        if not all(isinstance(bits, int) for bits in self._bits):
            raise InputError("--bits lists the resolutions that a budget may choose from: whole numbers, such as 2:6")
        spanned = {name: values for name, values in on_one_scale(axes).items() if name != "bits"}
        self._backoffs = searched_backoffs(axes, study.file({name: each[0] for name, each in axes.items()}).settings)
        # Each scheme then begins with the most back-off, and the search adds copies of it with less.
        self._schemes = span_points(spanned | ({BACKOFF_DB.name: self._backoffs[-1:]} if self._backoffs else {}))
        roles = study.roles(self._schemes[0])
        self._channel = required(roles, "channel", "a budget")
        self._refuse_fixed(axes, required(roles, "dac", "a budget"))
        self._plans = [study.load(self._settings(scheme, math.inf))[1] for scheme in self._schemes]
        self._warnings: list[str] = []
        if any(key.rpartition(".")[2] == "seed" and len(values) > 1 for key, values in axes.items()):
            self._warnings.append(Warn.seed_searched("a search over seeds picks a lucky draw, and not a better design"))
        declared = (figure for plan in self._plans for figure in plan.parts.own_figures)
        self._figures = FigureIndex(
            declared, taken=[*ALL, *study.file(self._schemes[0]).block_settings(), *EFFICIENCIES]
        )
        limits = tuple(limit._replace(figure=self._figures.find(limit.name)) for limit in goal.limits)
        self._goal = replace(goal, limits=limits)
        self._goals = [self._complete(scheme) for scheme in range(len(self._schemes))]
        self._aims: dict[int, dict[str, float]] = {}  # for the schemes whose DACs must do better than the ACLR limit
        self._known: dict[tuple[int, Bits], Candidate] = {}

    def _complete(self, scheme: int) -> Goal:
        """The least ACLR is a limit, and a setting of the blocks that can aim at it. Either may give it."""
        goal, plan = self._goal, self._plans[scheme]
        has_mask = any(node.block.values.get(EMISSION_MASK.name) for node in plan.nodes)
        goal = replace(goal, spec=goal.spec or plan.parts.spec, has_mask=has_mask)
        goal = replace(goal, binds_window=bool(goal.spec) and plan.parts.waveform == "ofdm")
        probe, symbols = plan.parts.block_for("probe", "a budget").block, plan.parts.roles.symbols
        if (goal.spec or goal.min_aclr_db is not None) and plan.parts.waveform != "ofdm":
            flag, band = "--spec" if goal.spec else "--min-aclr-db", channel_signal(plan).band
            if band is None:
                raise InputError(
                    f"{flag} needs --waveform ofdm or sampled: a narrowband stream has no adjacent channel"
                )
            if band.oversampling == 1:
                raise InputError(f"{flag} needs --oversampling 2 or more, or there is no room beside the band")
        takers = [node.block for node in plan.nodes if "min_aclr_db" in node.block.parameters()]
        given = max((block.values["min_aclr_db"] for block in takers if "min_aclr_db" in block.values), default=None)
        is_given_by_graph = goal.min_aclr_db is None and given is not None and self._goal.spec is None
        modulation = setting(symbols and symbols.block, "modulation")
        goal = (replace(goal, min_aclr_db=given) if is_given_by_graph else goal).with_spec(modulation, self._warnings)
        if goal.max_tx_evm is not None and not goal.binds_window and ProbeInterface(probe).receiver_noise is None:
            raise InputError(
                "the transmitter's EVM is measured only where a shipped air feeds a shipped probe directly"
            )
        if goal.mixed and not goal.has_target:
            self._warnings.append(Warn.unused_setting("--mixed has no effect without --target-rate", "mixed"))
        asked: dict[str, Any] = {}
        if takers and goal.min_aclr_db is not None and not is_given_by_graph:
            asked["min_aclr_db"] = goal.min_aclr_db
        if takers and self._goal.spec:
            asked["spec"] = self._goal.spec
        # The prediction costs about as much as the emulation, so it pays only where nothing can be measured.
        if not ProbeInterface(probe).can_measure:
            if plan.parts.waveform == "sampled":
                raise InputError("the channel changes too soon to measure a sampled waveform's rate; raise --coherence")
            asked["predict"] = True
        keys = [each.figure.key for each in goal.limits]
        self._schemes[scheme] = self._study.with_what_gives(keys, self._schemes[scheme] | asked)
        return goal

    def _refuse_fixed(self, axes: dict[str, list[Any]], dac: Node) -> None:
        """What the budget varies must really vary, or every candidate would be the same under another label."""
        searched = {name for name, values in axes.items() if len(values) > 1} - {"bits"}
        for key in axes:
            if key == f"{dac.name}.bits" or key.partition(".")[2] in searched:
                flag = key.partition(".")[2].replace("_", "-")
                raise InputError(f"--set {key} would fix what the budget searches; use --{flag}")
        if "bits" not in dac.block.parameters():
            raise InputError(f"a budget chooses the bits of block {dac.name!r}, but it has no such parameter")
        if "antennas" in searched and _is_raw(self._channel.block):
            raise InputError("a raw file takes its shape from --antennas, so give one value; or save it as .npy")

    def _settings(self, scheme: dict[str, Any], bits: Bits) -> dict[str, Any]:
        """Fewer antennas than a channel file has are its first ones, as strong as they are in the whole array."""
        settings, name, channel = scheme | {"bits": bits}, self._channel.name, self._channel.block.values
        if "channel" in channel and "antennas" in scheme and "tx" not in parse_selection(channel.get("select")):
            settings[f"{name}.select"] = f"{channel.get('select', '')} tx=0:{scheme['antennas']}".strip()
            if "whole_array" in self._channel.block.parameters() and channel.get("normalize") != "none":
                settings[f"{name}.whole_array"] = True
        return settings

    def _candidate(self, scheme: int, bits: Bits) -> Candidate:
        bits = bits[0] if isinstance(bits, tuple) and len(set(bits)) == 1 else bits
        if bits == math.inf and self._backoffs:  # there the quantizer plays no part
            plain = [{name: value for name, value in each.items() if name != "quantizer"} for each in self._schemes]
            scheme = plain.index(plain[scheme])
        if (scheme, bits) not in self._known:
            own = self._schemes[scheme]
            settings = self._settings(own, bits) | self._aims.get(scheme, {})
            self._known[scheme, bits] = Candidate(own, bits, settings, self._goals[scheme])
        return self._known[scheme, bits]

    def _allowed_bits(self, plan: Plan) -> Sequence[int]:
        quantizer = DacInterface(plan.parts.block_for("dac", "a budget").block).quantizer_type
        if not (quantizer and quantizer.only_bits):
            return self._bits
        if fitting := [bits for bits in self._bits if bits in quantizer.only_bits]:
            return fitting
        own = " or ".join(map(str, quantizer.only_bits))
        self._warnings.append(
            Warn.other_bits_tried(f"{quantizer.__name__} takes none of --bits, so it was tried with {own}")
        )
        return quantizer.only_bits

    def _is_prediction_exact(self, candidates: list[Candidate]) -> bool:
        """This also refuses any bad point before the work starts."""
        is_exact, unused = True, []
        for candidate in candidates:
            plan = self._study.load(candidate.settings)[1]
            is_exact &= plan.parts.is_prediction_exact
            unused.append(plan.unused_warnings)
        self._warnings += unused_everywhere(unused)
        return is_exact

    def _needs_room(self, scheme: int) -> bool:
        """Behind peak reduction, the quantizer's own trials allow for the amplifiers."""
        plan = self._plans[scheme]
        quantizer = DacInterface(plan.parts.block_for("dac", "a budget").block).quantizer_type
        is_told = any(measures(node.block, PEAK_LEVEL) for node in plan.nodes)
        return bool(plan.parts.rf and quantizer and "min_aclr_db" in quantizer.settings) and not is_told

    def _leave_room_for_amplifiers(self, scheme: int, uniform: list[Candidate]) -> None:
        """A quantizer that aims at limits on the spectrum must aim higher, by what leaks even without quantization."""
        if not self._needs_room(scheme):
            return
        plan, unquantized = self._plans[scheme], self._candidate(scheme, math.inf)
        dac, least = plan.parts.block_for("dac", "a budget"), self._goals[scheme].min_aclr_db
        key, reached = f"{dac.name}.min_aclr_db", unquantized.first["aclr_filtered_db"] or 0
        spares = [] if least is None else [reached - least]
        if self._goals[scheme].has_mask:
            # One setting tightens both limits, and the ACLR's may be the absolute one.
            checks = self._goals[scheme].checks("measured", unquantized.first, unquantized.first)
            spares = [each.value - each.limit for each in checks if each.name in ("ACLR", "mask")]
            key, least = f"{dac.name}.spare_db", 0.0
        if least is not None and min(spares) > 0 and key not in self._schemes[scheme]:
            aim = math.ceil(10 * least - 100 * math.log10(1 - 10 ** (-min(spares) / 10))) / 10
            self._aims[scheme] = {key: aim}
            for candidate in uniform:
                candidate.settings[key] = aim

    def _make_room_for_errors(self, candidate: Candidate) -> bool:
        """The same for the DACs' mismatch and jitter, by what its first run has missed. True if it must run again."""
        scheme, first = self._schemes.index(candidate.scheme), candidate.first
        key = f"{self._plans[scheme].parts.block_for('dac', 'a budget').name}.spare_db"
        if Warn.no_room_for_dac_errors.name not in first["warning_codes"] or key in candidate.scheme:
            return False
        checks = candidate.goal.checks("measured", first, first)
        missed_db = max((each.limit - each.value for each in checks if each.name in ("ACLR", "mask")), default=0.0)
        if not 0 < missed_db < _MOST_MISSED_DB:
            return False
        candidate.settings[key] = round(candidate.settings.get(key, 0) + _ROOM_PER_DB * missed_db + 0.3, 1)
        candidate.runs.clear()
        return True

    def _backed_off(self, scheme: int, backoff_db: float) -> int:
        settings = self._schemes[scheme] | {BACKOFF_DB.name: backoff_db}
        if settings not in self._schemes:
            self._schemes.append(settings)
            self._plans.append(self._plans[scheme])
            self._goals.append(self._goals[scheme])
        return self._schemes.index(settings)

    def _ladder(self, judge: Judge, scheme: int) -> Ladder:
        def make(backoff_db: float, bits: Bits) -> Walk:
            own = self._backed_off(scheme, backoff_db)
            candidate = self._candidate(own, bits)
            if bits != math.inf and self._needs_room(own):
                yield self._candidate(own, math.inf)
                self._leave_room_for_amplifiers(own, [candidate])
            yield candidate
            return candidate

        plan = self._plans[scheme]
        return Ladder(judge, self._backoffs[0 if plan.parts.rf else -1 :], self._allowed_bits(plan), make)

    def _walk_ladders(self, judge: Judge, count: int, run: Callable[[list[Candidate]], None]) -> list[Candidate]:
        """For the first so many schemes. The walks go by first runs, so the best is then run until it is sure."""
        ladders = [self._ladder(judge, scheme) for scheme in range(count)]
        side_by_side([ladder.walk() for ladder in ladders], run)
        while True:
            tried = {candidate: ladder for ladder in ladders for candidate in ladder.tried}
            best = next(filter(judge.passes_so_far, judge.ranked(tried)), None)
            if best is None or judge.passes(best):
                return list(tried)
            side_by_side([tried[best].step_up(best)], run)

    def _mixtures(self, judge: Judge, scheme: int, uniform: list[Candidate]) -> list[Candidate]:
        """The best configurations with several resolutions, where the goal falls between the uniform ones."""
        goal, by_cost = self._goal, sorted(uniform, key=lambda each: each.first["dac_w"])
        ceiling_w = goal.dac_limit_w
        if goal.has_target:  # then that limit only admits or refuses what is found, so it cannot change the search
            ceiling_w = next(filter(judge.passes, by_cost), by_cost[-1]).first["dac_w"] * (1 + 1e-12)
        if len(uniform) < 2 or ceiling_w <= by_cost[0].first["dac_w"] * (1 + 1e-9):
            return []
        watts = {each.antenna_bits[0]: each.first["dac_w"] / each.first["antennas"] for each in uniform}
        usual = min(watts, key=lambda bits: abs(bits - _USUAL_BITS))
        mixtures = Mixtures(antenna_importance(self._study, self._candidate(scheme, usual).settings), watts)
        tried: list[Candidate] = []

        def attempt(found: Iterable[Mixture]) -> list[Candidate]:
            new = list(dict.fromkeys(self._candidate(scheme, bits) for bits in found))
            run_once(self._cores, new)
            tried.extend(new)
            return new

        if (shortlist := mixtures.shortlist()) is not None:
            attempt(bits for bits in shortlist if mixtures.dac_w(bits) <= ceiling_w)
        elif goal.has_target:
            mixtures.descend(ceiling_w, lambda bits: judge.passes(*attempt([bits])))
        else:
            attempt(mixtures.dearest_within(ceiling_w))
        ranked = judge.ranked(each for each in dict.fromkeys(tried) if isinstance(each.bits, tuple))
        best = judge.choose(ranked)
        close = [each for each in (ranked[: ranked.index(best) + 1] if best else ranked) if judge.open_checks(each)]
        kept = [best or next(iter(ranked), None), *close[:1], judge.choose_safely(ranked) if close else None]
        return [each for each in dict.fromkeys(kept) if each]

    def _check_limited_figures(self, candidates: list[Candidate]) -> None:
        for limit in self._goal.limits:
            missing = sum(all(math.isnan(value) for value, _ in read(each.first, limit.figure)) for each in candidates)
            if missing == len(candidates):
                raise InputError(f"--limit {limit.name}: with these settings, the report has no value for that figure")
            if missing:
                text = f"{limit.name} has no value for {missing} candidates, which count as missing its limit"
                self._warnings.append(Warn.figure_missing(text))

    def solve(self, progress: Callable[[int, int], None] = lambda done, total: None) -> dict[str, Any]:
        with self._cores:
            return self._search(progress)

    def _search(self, progress: Callable[[int, int], None]) -> dict[str, Any]:
        goal, numbered = self._goal, list(enumerate(self._plans))
        ideal = [self._candidate(scheme, math.inf) for scheme, _ in numbered]
        uniform = [[self._candidate(scheme, bits) for bits in self._allowed_bits(plan)] for scheme, plan in numbered]
        candidates, done = list(itertools.chain(*uniform)), itertools.count(1)
        is_exact = self._is_prediction_exact(candidates + ideal)
        for limit in goal.limits:
            if not self._figures.declares(limit.figure):
                self._study.check_reported(limit.figure, [each.settings for each in candidates])

        total = len(ideal) + len(candidates)

        def advance() -> None:
            """How many a search of the back-off takes is not known beforehand."""
            progress(count := next(done), total if count <= total else count + 1)

        def run(some: list[Candidate]) -> None:
            new = [each for each in some if not each.runs]
            run_once(self._cores, new, advance)
            run_once(self._cores, list(filter(self._make_room_for_errors, new)))

        run(list(dict.fromkeys(ideal)))
        if self._backoffs:
            candidates = uniform[0][-1:]  # it stands for the rest, until the judge is known
        for scheme, _ in numbered:
            self._leave_room_for_amplifiers(scheme, uniform[scheme])
        run(candidates)
        if any(each.first[name] is None for each in candidates for name in ("dac_w", "transmitter_w", "rated_hertz")):
            raise InputError("a budget needs its DAC block to report power.dac_w, transmitter_w and stream.symbol_rate")
        self._check_limited_figures(candidates)
        judge = self._judge(candidates, ideal, is_exact)
        if self._backoffs:
            candidates = self._walk_ladders(judge, len(numbered), run)
        if goal.mixed if goal.has_target else goal.max_dac_w is not None:
            by_scheme = dict(enumerate(uniform)) if not self._backoffs else self._beside_the_best(judge, candidates)
            run(more := list(itertools.chain(*by_scheme.values())))
            mixtures = [each for scheme, own in by_scheme.items() for each in self._mixtures(judge, scheme, own)]
            candidates = list(dict.fromkeys([*candidates, *more, *mixtures]))
        return budget_report(judge, candidates, ideal, self._figures.own, self._warnings)

    def _judge(self, candidates: list[Candidate], ideal: list[Candidate], is_exact: bool) -> Judge:
        # The prediction has no sampling noise, so it decides wherever it holds for every candidate.
        decider = "bussgang" if is_exact else "measured" if ideal[0].first["qam"] is None else "qam"
        # The net rate is each candidate's own headline, so it also compares alphabets.
        if any(each.first["pilot_share"] for each in candidates) or len({not each.first["qam"] for each in ideal}) > 1:
            decider = "net"
        best = max(ideal, key=lambda each: each.first[decider] or 0)
        judge = Judge(self._study, self._goal, decider, best, self._max_trials)
        judge.rate(best.first)
        return judge

    def _beside_the_best(self, judge: Judge, candidates: list[Candidate]) -> dict[int, list[Candidate]]:
        """Every resolution at the best one's back-off, to be mixed."""
        if (best := judge.choose(candidates)) is None:
            return {}
        scheme = self._schemes.index(best.scheme)
        return {scheme: [self._candidate(scheme, bits) for bits in self._allowed_bits(self._plans[scheme])]}
