"""Finds the DAC configuration for a target rate, for a power limit, or for the most bits per joule."""

import bisect
import contextlib
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from ..blocks.files.axes import parse_selection
from ..blocks.files.formats import RAW_FORMAT, open_contents
from ..blocks.machinery.analog import MASK_WARNING
from ..common.errors import InputError
from ..flowgraphs.parts import required
from ..flowgraphs.plan import Plan
from ..flowgraphs.wiring import Node
from .mixing import antenna_importance, best_mixture, upgrade_path
from .points import span_points
from .pools import on_cores
from .trials import RATES, Study, unused_everywhere

VERSION = 1
SEARCHABLE = ("bits", "antennas", "precoder", "quantizer", "allocation", "oversampling")
DEFAULT_BITS = list(range(1, 11))
_ROUNDING = 1 + 1e-9  # 10.88 W must admit 64 chains of 170 mW
_COPIED = (
    *("dac_w", "transmitter_w", "evm_percent", "ber"),
    *("aclr_dac_db", "aclr_filtered_db", "aclr_second_db", "out_of_band_share", "papr_db"),
)
_NO_NEWS = ("MAAS", MASK_WARNING)  # warnings that are normal for some candidates

Candidate = dict[str, Any]


@dataclass(frozen=True)
class Goal:
    target_rate: float | None = None  # bit/s/Hz
    target_share: float | None = None  # of the unquantized rate
    max_dac_w: float | None = None
    min_aclr_db: float | None = None  # after the filter, in both adjacent channels
    max_evm: float | None = None  # per cent
    mixed: bool = False  # mix resolutions for a target rate too


def _is_raw(paths: tuple[str, ...] | None) -> bool:
    return paths is not None and open_contents(paths[0]).format == RAW_FORMAT


class Budget:
    def __init__(self, study: Study, axes: dict[str, list[Any]], goal: Goal, workers: int | None = None) -> None:
        if listed := [name for name, values in axes.items() if len(values) > 1 and name not in SEARCHABLE]:
            raise InputError(f"a budget searches {', '.join(SEARCHABLE)}; give {listed[0]} one value, or use cqa sweep")
        self._study, self._goal, self._workers = study, goal, workers
        self._bits = axes.get("bits", DEFAULT_BITS)
        if not all(isinstance(bits, int) for bits in self._bits):
            raise InputError("--bits lists the resolutions that a budget may choose from: whole numbers, such as 2:6")
        self._schemes = span_points({name: values for name, values in axes.items() if name != "bits"})
        players = study.players(self._schemes[0])
        self._channel = required(players, "channel", "a budget")
        self._refuse_fixed(axes, required(players, "dac", "a budget"))
        plans = [study.load(self._settings(scheme, math.inf))[1] for scheme in self._schemes]
        if goal.min_aclr_db is not None and plans[0].parts.waveform != "ofdm":
            raise InputError("--min-aclr-db needs --waveform ofdm: a narrowband stream has no adjacent channel")
        self._take_ofdm_settings(plans[0])
        self._warnings: dict[str, None] = {}
        self._jobs = [
            (scheme, bits)
            for scheme, plan in zip(self._schemes, plans, strict=True)
            for bits in (*self._allowed_bits(plan), math.inf)
        ]
        self.decider = "measured"
        self._target: float | None = None

    def _take_ofdm_settings(self, plan: Plan) -> None:
        """The mask is a limit, and a setting of the blocks that can aim at it. Either may give it."""
        takers = [node.block for node in plan.nodes if "min_aclr_db" in node.block.parameters()]
        given = [block.values["min_aclr_db"] for block in takers if "min_aclr_db" in block.values]
        asked: dict[str, Any] = {}
        if self._goal.min_aclr_db is None:
            self._goal = replace(self._goal, min_aclr_db=max(given, default=None))
        elif takers:
            asked["min_aclr_db"] = self._goal.min_aclr_db
        # The prediction costs about as much as the emulation, so it pays only where nothing can be measured.
        if not getattr(plan.parts.player("probe", "a budget").block, "can_measure", True):
            asked["predict"] = True
        self._schemes = [scheme | asked for scheme in self._schemes]

    def _refuse_fixed(self, axes: dict[str, list[Any]], dac: Node) -> None:
        """What the budget varies must really vary, or every candidate would be the same under another label."""
        searched = {name for name, values in axes.items() if len(values) > 1} - {"bits"}
        for key in axes:
            if key == f"{dac.name}.bits" or key.partition(".")[2] in searched:
                raise InputError(f"--set {key} would fix what the budget searches; use --{key.partition('.')[2]}")
        if "bits" not in dac.block.parameters():
            raise InputError(f"a budget chooses the bits of block {dac.name!r}, but it has no such parameter")
        if "antennas" in searched and _is_raw(self._channel.block.values.get("channel")):
            raise InputError("a raw file takes its shape from --antennas, so give one value; or save it as .npy")

    def _settings(self, scheme: dict[str, Any], bits: Any) -> dict[str, Any]:
        """Fewer antennas than a channel file has are its first ones."""
        settings, channel = scheme | {"bits": bits}, self._channel.block.values
        if "channel" in channel and "antennas" in scheme and "tx" not in parse_selection(channel.get("select")):
            settings[f"{self._channel.name}.select"] = f"{channel.get('select', '')} tx=0:{scheme['antennas']}".strip()
        return settings

    def _allowed_bits(self, plan: Plan) -> Sequence[int]:
        quantizer = getattr(plan.parts.player("dac", "a budget").block, "quantizer_type", None)
        if not (quantizer and quantizer.only_bits):
            return self._bits
        if fitting := [bits for bits in self._bits if bits in quantizer.only_bits]:
            return fitting
        own = " or ".join(map(str, quantizer.only_bits))
        self._warnings[f"{quantizer.__name__} takes none of --bits, so it was tried with {own}"] = None
        return quantizer.only_bits

    def _check_points(self, points: list[dict[str, Any]]) -> None:
        """Refuse any bad point before the work starts, and see what their plans say."""
        is_exact, unused = True, []
        for point in points:
            plan = self._study.load(point)[1]
            is_exact &= plan.parts.is_prediction_exact
            unused.append(plan.unused_warnings)
        # The prediction has no sampling noise, so it decides wherever it holds for every candidate.
        self.decider = "bussgang" if is_exact else "measured"
        self._warnings |= dict.fromkeys(unused_everywhere(unused))
        if self._goal.mixed and self._goal.target_rate is None and self._goal.target_share is None:
            self._warnings["--mixed has no effect without --target-rate"] = None

    def _candidate(self, scheme: dict[str, Any], bits: Any, result: dict[str, Any]) -> Candidate:
        if result[self.decider] is None:
            raise InputError(f"there is no {self.decider} rate to decide by: {'; '.join(result['warnings'])}")
        if bits != math.inf and None in (result["dac_w"], result["transmitter_w"], result["symbol_rate"]):
            raise InputError("a budget needs its DAC block to report power.dac_w, transmitter_w and stream.symbol_rate")
        self._warnings |= dict.fromkeys(text for text in result["warnings"] if not text.startswith(_NO_NEWS))
        self.power_model, rate = result["power_model"], result[self.decider]
        return {
            **{name: scheme[name] for name in SEARCHABLE if name in scheme},
            "antennas": result["antennas"],
            "bits": list(bits) if isinstance(bits, tuple) else [bits] * result["antennas"],
            "sum_rate": rate,
            "sum_rate_ci95": result[f"{self.decider}_ci95"],
            "rates": {name: result[name] for name in RATES},
            **{name: result[name] for name in _COPIED},
            "spectrum": result["spectrum"],  # for the plot
            "bits_per_joule": result["transmitter_w"] and rate * result["symbol_rate"] / result["transmitter_w"],
        }

    def _shortfalls(self, candidate: Candidate) -> dict[str, float]:
        """By what share each limit is missed."""
        goal, misses = self._goal, {}
        if self._target is not None:
            misses["rate"] = 1 - candidate["sum_rate"] / self._target if self._target else 0
        if goal.max_dac_w is not None:
            misses["power"] = 1 - goal.max_dac_w * _ROUNDING / candidate["dac_w"]
        if goal.min_aclr_db is not None:
            first, second = candidate["aclr_filtered_db"] or 0, candidate["aclr_second_db"] or math.inf
            misses["ACLR"] = (goal.min_aclr_db - min(first, second)) / max(goal.min_aclr_db, 1)
        if goal.max_evm is not None:
            misses["EVM"] = 1 - goal.max_evm / (candidate["evm_percent"] or math.inf)
        return {name: miss for name, miss in misses.items() if miss > 0}

    def _merit(self, candidate: Candidate) -> tuple[float, float]:
        if self._target is not None:
            return -round(math.log(candidate["transmitter_w"]), 9), candidate["sum_rate"]
        return candidate["sum_rate" if self._goal.max_dac_w else "bits_per_joule"], -candidate["transmitter_w"]

    def _mixture(self, scheme: dict[str, Any], uniform: list[Candidate]) -> Candidate | None:
        """A configuration between two of the scheme's uniform ones, where the goal falls there."""
        watts = {each["bits"][0]: each["dac_w"] / each["antennas"] for each in uniform}
        limit = (self._goal.max_dac_w or math.inf) * _ROUNDING
        if self._target is None:
            below = [each for each in uniform if each["dac_w"] <= limit]
        else:
            reaching = min((each["dac_w"] for each in uniform if not self._shortfalls(each)), default=0)
            below = [each for each in uniform if each["dac_w"] < reaching]
        if not 0 < len(below) < len(uniform):
            return None
        base, tried = max(each["bits"][0] for each in below), {}
        importance = antenna_importance(self._study, self._settings(scheme, base))

        def attempt(bits: tuple[int, ...]) -> Candidate:
            if bits not in tried:
                tried[bits] = self._candidate(scheme, bits, self._study.evaluate(self._settings(scheme, bits)))
            return tried[bits]

        if self._target is None:
            bits = best_mixture(importance, watts, limit, lambda bits: attempt(bits)["sum_rate"])
        else:
            path = list(upgrade_path(importance, watts, base, reaching))
            bits = path[min(bisect.bisect(path, False, key=lambda b: not self._shortfalls(attempt(b))), len(path) - 1)]
        return attempt(bits) if len(set(bits)) > 1 else None

    def solve(self, progress: Callable[[int, int], None] = lambda done, total: None) -> dict[str, Any]:
        goal, jobs = self._goal, self._jobs
        points = [self._settings(scheme, bits) for scheme, bits in jobs]
        self._check_points(points)
        found: dict[int, Candidate] = {}
        with contextlib.closing(on_cores(self._study, points, self._workers)) as results:  # type: ignore[type-var]
            for number, result in results:
                found[number] = self._candidate(*jobs[number], result)
                progress(len(found), len(jobs))
        unquantized = max(each["sum_rate"] for each in found.values() if each["dac_w"] is None)
        self._target = goal.target_rate if goal.target_share is None else goal.target_share * unquantized
        candidates = []
        for scheme in self._schemes:
            uniform = [found[i] for i, job in enumerate(jobs) if job[0] is scheme and job[1] != math.inf]
            mixes = goal.mixed if self._target is not None else goal.max_dac_w is not None
            mixture = self._mixture(scheme, uniform) if mixes else None
            candidates += [*uniform, mixture] if mixture else uniform
        candidates.sort(key=lambda each: (each["transmitter_w"], -each["sum_rate"]))
        best_so_far = -math.inf
        for each in candidates:
            each |= {"misses": list(self._shortfalls(each)), "pareto": each["sum_rate"] > best_so_far}
            best_so_far = max(best_so_far, each["sum_rate"])
        choice = max((each for each in candidates if not each["misses"]), key=self._merit, default=None)
        return {
            "version": VERSION,
            "goal": vars(goal) | {"target_rate": self._target},
            "decided_by": self.decider,
            "power_model": self.power_model,
            "unquantized_rate": unquantized,
            "choice": choice,
            "nearest": None if choice else min(candidates, key=self._distance),
            "candidates": candidates,
            "warnings": list(self._warnings),
        }

    def _distance(self, candidate: Candidate) -> tuple[float, float]:
        """A power limit is the firm one: the nearest configuration keeps it if any does."""
        misses = self._shortfalls(candidate)
        return misses.pop("power", 0), sum(misses.values())
