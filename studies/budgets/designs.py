"""What a budget may choose from: its schemes, and the settings and limits of each in each scenario."""

import math
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from typing import Any, NamedTuple

from ...blocks.channel.file_block import FileBlock
from ...blocks.core.block import Block
from ...blocks.core.roles import DacInterface, ProbeInterface, setting
from ...blocks.figures import PEAK_LEVEL, FigureIndex
from ...blocks.files.axes.source import Request, open_listed
from ...blocks.files.formats.named_axes import parse_selection
from ...blocks.parameters import ALL, BACKOFF_DB, EMISSION_MASK
from ...common.errors import InputError, errors_about
from ...common.notices import Warn
from ...flowgraphs.planning.connections import measures
from ...flowgraphs.planning.parts import required
from ...flowgraphs.planning.plan import Plan
from ...flowgraphs.planning.wiring import Node
from ..trials.points import on_one_scale, span_points
from ..trials.study import Study, channel_signal, unused_everywhere
from .backoff import searched_backoffs
from .candidates import Bits, Candidate, Case
from .goal import Goal
from .rows import EFFICIENCIES
from .scenarios import Scenario, span_scenarios

DEFAULT_BITS = list(range(1, 11))
# What a designer cannot choose. A search over one of these picks its easiest value.
_CONDITIONS = ("channel", "load", "snr_db", "csi_error", "doppler", "delay_spread", "rician_k_db")


class _Setup(NamedTuple):
    """A scheme in one scenario."""

    plan: Plan  # without quantization
    goal: Goal
    asked: dict[str, Any]  # the settings that the goal adds


def _is_raw(block: Block) -> bool:
    if "channel" not in block.values:
        return False
    request = block.request() if isinstance(block, FileBlock) else Request()
    return open_listed(block.values["channel"][0], request, "files").raw_dtype is not None


def _naming(scenario: Scenario) -> AbstractContextManager[None]:
    return errors_about(f"with {scenario.label}") if scenario.settings else nullcontext()


def _luck_warnings(searched: list[str]) -> Iterator[str]:
    for key in searched:
        if (name := key.rpartition(".")[2]) == "seed":
            yield Warn.seed_searched("a search over seeds picks a lucky draw, and not a better design")
        elif name in _CONDITIONS:
            text = f"a search over {key} picks the easiest value; for a design that holds for all, use --across {key}="
            yield Warn.condition_searched(text, key)


def _regrouping_warnings(across: dict[str, list[Any]], plans: list[Plan]) -> Iterator[str]:
    """With a file, `users` only groups its rows, and all of them are still served."""
    streams = {sum(channel_signal(plan).users or ()) for plan in plans}
    has_file = any("channel" in plan.parts.block_for("channel", "a budget").block.values for plan in plans)
    if len(across.get("users", ())) > 1 and has_file and len(streams) == 1:
        yield Warn.users_regrouped(
            f"--across users only regroups the file's {streams.pop()} receive antennas, and all are served in every "
            "scenario; for fewer users, vary draw_users or select",
            "across",
        )


class DesignSpace:
    """A scheme is one combination of the searched settings but the bits, and is known by its number."""

    def __init__(self, study: Study, axes: dict[str, list[Any]], across: dict[str, list[Any]], goal: Goal) -> None:
        self._study, self._bits = study, axes.get("bits", DEFAULT_BITS)
        if not all(isinstance(bits, int) for bits in self._bits):
            raise InputError("--bits lists the resolutions that a budget may choose from: whole numbers, such as 2:6")
        spanned = {key: values for key, values in on_one_scale(axes | across).items() if key not in ("bits", *across)}
        self.scenarios, file = span_scenarios(across), study.file({k: each[0] for k, each in (axes | across).items()})
        self.backoffs = searched_backoffs(axes, across, file.settings)
        # Each scheme then begins with the most back-off, and the search adds copies of it with less.
        self.schemes = span_points(spanned | ({BACKOFF_DB.name: self.backoffs[-1:]} if self.backoffs else {}))
        self.warnings = list(_luck_warnings([key for key, values in axes.items() if len(values) > 1]))
        self._channels = [self._checked_channel(axes, across, scenario) for scenario in self.scenarios]
        plans = [[self._plan(scheme, scenario) for scenario in self.scenarios] for scheme in self.schemes]
        self.warnings += _regrouping_warnings(across, plans[0])
        declared = (figure for own in plans for plan in own for figure in plan.parts.own_figures)
        self.figures = FigureIndex(declared, taken=[*ALL, *file.block_settings(), *EFFICIENCIES])
        limits = tuple(limit._replace(figure=self.figures.find(limit.name)) for limit in goal.limits)
        self.goal = replace(goal, limits=limits)
        self._setups = [
            [self._setup(scheme, scenario, plan) for scenario, plan in zip(self.scenarios, own, strict=True)]
            for scheme, own in zip(self.schemes, plans, strict=True)
        ]
        if goal.user_percentile and not any(setup.goal.limits_users for own in self._setups for setup in own):
            text = "--user-percentile has no effect without --min-user-rate, --max-evm or --max-tx-evm"
            self.warnings.append(Warn.unused_setting(text, "user_percentile"))
        self.aims: dict[int, dict[str, float]] = {}  # for the schemes whose DACs must do better than the ACLR limit
        self._known: dict[tuple[int, Bits], Candidate] = {}

    def _checked_channel(self, axes: dict[str, list[Any]], across: dict[str, list[Any]], scenario: Scenario) -> Node:
        """What the budget varies must really vary, or every candidate would be the same under another label."""
        with _naming(scenario):
            roles = self._study.roles(self.schemes[0] | scenario.settings)
        channel, dac = (required(roles, role, "a budget") for role in ("channel", "dac"))
        searched = {name for name, values in axes.items() if len(values) > 1} - {"bits"}
        for key in (*axes, *across):
            name = key.partition(".")[2]
            if key == f"{dac.name}.bits" or name in searched:
                raise InputError(f"--set {key} would fix what the budget searches; use --{name.replace('_', '-')}")
            if name in across:
                raise InputError(f"--set {key} would fix what --across {name} varies")
        if "bits" not in dac.block.parameters():
            raise InputError(f"a budget chooses the bits of block {dac.name!r}, but it has no such parameter")
        if "antennas" in (*searched, *across) and _is_raw(channel.block):
            raise InputError("a raw file takes its shape from --antennas, so give one value; or save it as .npy")
        return channel

    def _settings(self, scheme: dict[str, Any], scenario: Scenario, bits: Bits) -> dict[str, Any]:
        """Fewer antennas than a channel file has are its first ones, as strong as they are in the whole array."""
        node = self._channels[scenario.number]
        settings, channel = scheme | scenario.settings | {"bits": bits}, node.block.values
        if "channel" in channel and "antennas" in settings and "tx" not in parse_selection(channel.get("select")):
            settings[f"{node.name}.select"] = f"{channel.get('select', '')} tx=0:{settings['antennas']}".strip()
            if "whole_array" in node.block.parameters() and channel.get("normalize") != "none":
                settings[f"{node.name}.whole_array"] = True
        return settings

    def _plan(self, scheme: dict[str, Any], scenario: Scenario) -> Plan:
        with _naming(scenario):
            return self._study.load(self._settings(scheme, scenario, math.inf))[1]

    def _setup(self, scheme: dict[str, Any], scenario: Scenario, plan: Plan) -> _Setup:
        """The least ACLR is a limit, and a setting of the blocks that can aim at it. Either may give it."""
        stated = replace(self.goal, **{k: v for k, v in scenario.settings.items() if k in ("spec", "min_aclr_db")})
        has_mask = any(node.block.values.get(EMISSION_MASK.name) for node in plan.nodes)
        goal = replace(stated, spec=stated.spec or plan.parts.spec, has_mask=has_mask)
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
        is_given_by_graph = goal.min_aclr_db is None and given is not None and stated.spec is None
        modulation = setting(symbols and symbols.block, "modulation")
        goal = (replace(goal, min_aclr_db=given) if is_given_by_graph else goal).with_spec(modulation, self.warnings)
        if goal.max_tx_evm is not None and not goal.binds_window and ProbeInterface(probe).receiver_noise is None:
            raise InputError(
                "the transmitter's EVM is measured only where a shipped air feeds a shipped probe directly"
            )
        if goal.mixed and not goal.has_target:
            self.warnings.append(Warn.unused_setting("--mixed has no effect without --target-rate", "mixed"))
        asked: dict[str, Any] = {}
        if takers and goal.min_aclr_db is not None and not is_given_by_graph:
            asked["min_aclr_db"] = goal.min_aclr_db
        if takers and stated.spec:
            asked["spec"] = stated.spec
        # The prediction costs about as much as the emulation, so it pays only where nothing can be measured.
        if not ProbeInterface(probe).can_measure:
            if plan.parts.waveform == "sampled":
                raise InputError("the channel changes too soon to measure a sampled waveform's rate; raise --coherence")
            asked["predict"] = True
        point = scheme | scenario.settings
        needed = self._study.with_what_gives([each.figure.key for each in goal.limits], point)
        return _Setup(plan, goal, asked | {key: value for key, value in needed.items() if point.get(key) != value})

    def candidate(self, scheme: int, bits: Bits) -> Candidate:
        bits = bits[0] if isinstance(bits, tuple) and len(set(bits)) == 1 else bits
        if bits == math.inf:  # there the quantizer plays no part
            plain = [{name: value for name, value in each.items() if name != "quantizer"} for each in self.schemes]
            scheme = plain.index(plain[scheme])
        if (scheme, bits) not in self._known:
            own, aims = self.schemes[scheme], self.aims.get(scheme, {})
            cases = [
                Case(scenario, bits, self._settings(own | setup.asked, scenario, bits) | aims, setup.goal)
                for scenario, setup in zip(self.scenarios, self._setups[scheme], strict=True)
            ]
            self._known[scheme, bits] = Candidate(own, bits, cases)
        return self._known[scheme, bits]

    def backed_off(self, scheme: int, backoff_db: float) -> int:
        settings = self.schemes[scheme] | {BACKOFF_DB.name: backoff_db}
        if settings not in self.schemes:
            self.schemes.append(settings)
            self._setups.append(self._setups[scheme])
        return self.schemes.index(settings)

    def dac(self, scheme: int) -> Node:
        return self._setups[scheme][0].plan.parts.block_for("dac", "a budget")

    def has_amplifiers(self, scheme: int) -> bool:
        return any(setup.plan.parts.rf for setup in self._setups[scheme])

    def is_default(self, name: str) -> bool:
        """Whether the graph's blocks have this setting, and nobody gave it."""
        blocks = [node.block for own in self._setups for setup in own for node in setup.plan.nodes]
        takers = [block for block in blocks if name in block.parameters()]
        return bool(takers) and not any(name in block.values for block in takers)

    def needs_room(self, scheme: int) -> bool:
        """Whether its quantizer must allow for amplifiers. Behind peak reduction, its own trials do that."""
        quantizer = DacInterface(self.dac(scheme).block).quantizer_type
        plans = [setup.plan for setup in self._setups[scheme] if setup.plan.parts.rf]
        is_told = all(any(measures(node.block, PEAK_LEVEL) for node in plan.nodes) for plan in plans)
        return bool(quantizer and "min_aclr_db" in quantizer.settings) and not is_told

    def allowed_bits(self, scheme: int) -> Sequence[int]:
        quantizer = DacInterface(self.dac(scheme).block).quantizer_type
        if not (quantizer and quantizer.only_bits):
            return self._bits
        if fitting := [bits for bits in self._bits if bits in quantizer.only_bits]:
            return fitting
        own = " or ".join(map(str, quantizer.only_bits))
        self.warnings.append(
            Warn.other_bits_tried(f"{quantizer.__name__} takes none of --bits, so it was tried with {own}")
        )
        return quantizer.only_bits

    def is_prediction_exact(self, candidates: list[Candidate]) -> bool:
        """This also refuses any bad point before the work starts."""
        is_exact, unused = True, []
        for case in (case for candidate in candidates for case in candidate.cases):
            with _naming(case.scenario):
                plan = self._study.load(case.settings)[1]
            is_exact &= plan.parts.is_prediction_exact
            unused.append(plan.unused_warnings)
        self.warnings += unused_everywhere(unused)
        return is_exact
