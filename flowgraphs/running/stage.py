"""Some blocks of a plan, called in turn. Every runner is built on this."""

from typing import Any

import numpy as np

from ...blocks.core.deferred import Deferred
from ...blocks.core.ports import Updates
from ...blocks.io.recorders import TxRecorder
from ...common.errors import InputError
from ...common.memory import ran_out
from ...common.notices import Warn
from ..planning.plan import Plan
from ..planning.sizing import granule
from ..planning.wiring import Node
from ..reporting.watts import OPERATIONS, OperationCounter


class StageError(RuntimeError):
    """A stage failed while running. `details` holds the traceback, where there is one."""

    def __init__(self, stage: str, cause: str, details: str = "") -> None:
        super().__init__(f"stage {stage!r} failed: {cause}")
        self.stage, self.cause, self.details = stage, cause, details


class _Blaming:
    """A context in which errors gain the name of a block."""

    def __init__(self, node: Node) -> None:
        self._node = node

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if isinstance(error, InputError):
            raise InputError(f"block {self._node.name!r}: {error}") from None
        if error is not None and isinstance(error, Exception | SystemExit):
            cause = error.strerror if isinstance(error, OSError) and not error.filename else None
            cause = ran_out(error) if isinstance(error, MemoryError) else cause
            raise StageError(self._node.stage, f"block {self._node.name!r}: {cause or repr(error)}") from error


class Chain:
    """The blocks of the named stages, or of the whole plan."""

    def __init__(self, plan: Plan, stages: list[str] | None = None) -> None:
        self._plan = plan
        self.nodes = [node for node in plan.nodes if stages is None or node.stage in stages]
        self._counters = {
            node.name: OperationCounter(node, plan.signals) for node in self.nodes if node.name in plan.parts.digital
        }
        self._started: list[Node] = []
        self.position = 0  # symbol vectors
        self._transmitted: int | None = None  # samples on the transmitted port, if it passes through here

    def start(self) -> None:
        for node in self.nodes:
            with _Blaming(node):
                node.block.start()
            self._started.append(node)

    def step(self, size: int, values: dict[str, Any]) -> dict[str, Any]:
        """Run one chunk. `values` has what other stages sent, by "block.port", and gains our outputs."""
        for node in self.nodes:
            with node.block.run_harness.lock, _Blaming(node):
                outputs = node.block.step(size, {port: values[source] for port, source in node.inputs.items()})
                for port in node.block.wanted:
                    values[f"{node.name}.{port}"] = self._checked(f"{node.name}.{port}", outputs.get(port))
        self.position += size
        for counter in self._counters.values():
            counter.count(values)
        sent = values.get(self._plan.parts.transmitted.port or "")
        if sent is not None:
            self._transmitted = (self._transmitted or 0) + len(sent)
        return values

    @property
    def shortfall(self) -> int:
        """Symbol vectors that went in and never reached the transmitted port, as a block returned too few samples."""
        if self._transmitted is None:
            return 0
        whole = granule(self._plan.signals.values())
        arrived = self._transmitted // self._plan.signals[str(self._plan.parts.transmitted.port)].expansion
        return max(self.position // whole * whole - arrived, 0)

    def set(self, name: str, values: dict[str, Any]) -> None:
        node = next(node for node in self.nodes if node.name == name)
        with _Blaming(node):
            node.block.set(**values)

    def _checked(self, name: str, value: Any) -> Any:
        """Kernels trust the shapes that a block promised, so hold it to them."""
        if isinstance(value, Deferred):
            return value
        signal, wants_updates = self._plan.signals[name], self._plan.kinds[name] == "updates"
        if not isinstance(value, Updates if wants_updates else np.ndarray):
            raise TypeError(f"{name} must be {'Updates' if wants_updates else 'an array'}, got {type(value).__name__}")
        array = value.value if isinstance(value, Updates) else value
        is_right_type = array.dtype == signal.dtype or name in self._plan.any_dtype
        if array.shape[1:] == signal.shape and is_right_type and array.flags.c_contiguous:
            return value
        if array.shape[1:] != signal.shape or not np.can_cast(array.dtype, signal.dtype, "same_kind"):
            raise TypeError(
                f"{name} gave {array.dtype} items of {array.shape[1:]}, not {signal.dtype} of {signal.shape}"
            )
        array = np.ascontiguousarray(array, signal.dtype)
        return Updates(value.index, array, **value.extra) if isinstance(value, Updates) else array

    def write_out(self) -> None:
        """At the stream's end, and before the last report, which tells the level of what was saved."""
        for node in self._started:
            if isinstance(node.block, TxRecorder):
                with node.block.run_harness.lock, _Blaming(node):
                    node.block.write_out()

    def finish(self, succeeded: bool) -> None:
        """Finish every started block. If one cannot, the rest finish as after a failure."""
        while self._started:
            node = self._started.pop(0)
            try:
                with _Blaming(node):
                    node.block.finish(succeeded)
            except (InputError, StageError):
                if succeeded:
                    self.finish(False)
                    raise

    def reports(self) -> dict[str, dict[str, Any]]:
        reports = {}
        for node in self.nodes:
            with node.block.run_harness.lock, _Blaming(node):
                reports[node.name] = report = dict(node.block.report())
                report["warnings"] = node.block.warnings + report.get("warnings", [])
                if node.name in self._counters:
                    report[OPERATIONS] = self._counters[node.name].figures(self.position)
        return reports


def shortfall_warnings(plan: Plan, shortfall: int) -> list[str]:
    text = Warn.samples_lost(
        f"{shortfall:,} samples never reached {plan.parts.transmitted.port}: a block returns fewer than it takes"
    )
    return [text] if shortfall else []
