"""The base of every block: ports, parameters, state and one processing method."""

import contextlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from ...common.errors import InputError, refuse_unknown
from ...common.notices import Notice, Warn
from ..figures import Figure
from ..parameters.kinds import Parameter
from . import interface, lone_calls
from .declarations import Feed, Role, Waveform, needed_metadata, unused_settings
from .deferred import Deferred
from .ports import Port, Signal, Span, Updates
from .roles import Placement
from .timeline import Replay

_MAX_WARNINGS = 20


@dataclass(frozen=True)
class Harness:
    """The default is that of a block outside any run."""

    lock: Any = field(default_factory=contextlib.nullcontext)  # held for each chunk
    fixed: dict[str, Signal] = field(default_factory=dict)  # the outputs that other blocks are set up for
    any_dtype: frozenset[str] = frozenset()  # those whose readers take a change of type
    forward: Callable[[dict[str, Any]], None] | None = None  # to the copy that streams in another process
    sends_codes: bool = False  # a DAC's codes leave as integers of any width, so values cannot stand in for them

    def check_outputs(self, outputs: dict[str, Signal]) -> None:
        for port, before in self.fixed.items():
            for aspect in ("shape", "dtype", "users", "expansion", "delays", "delay"):
                old, new = getattr(before, aspect), getattr(outputs[port], aspect)
                if old != new and not (aspect == "dtype" and port in self.any_dtype):
                    raise InputError(f"the {aspect} of port {port!r} cannot change from {old} to {new} during a run")


class Block:
    """Subclass this, list `inputs` and `outputs`, and write `process`.

    A runner calls `configure`, `start`, then `process` once for each chunk, and `finish`. Calling the block
    itself does the first two when needed, so a block also works alone.

    Example:
        >>> class Doubler(Block):
        ...     inputs, outputs = (Port("x"),), (Port("y"),)
        ...     def process(self, span, x):
        ...         return {"y": 2 * x}
        >>> Doubler()(x=[[1j, 3]])["y"].tolist()
        [[2j, (6+0j)]]
    """

    inputs: ClassVar[tuple[Port, ...]] = ()
    outputs: ClassVar[tuple[Port, ...]] = ()
    # True for a block whose effects the calling process must see, such as arrays that it collects.
    runs_in_caller: ClassVar[bool] = False
    # The part that the block plays in a graph. Most have none: the wiring says enough about them.
    role: ClassVar[Role | None] = None
    # What it reports, for limits, tables and plots.
    figures: ClassVar[tuple[Figure, ...]] = ()
    # The one waveform that the block is made for, if it cannot serve all.
    made_for: ClassVar[Waveform | None] = None
    # True if the predicted rates model the block. A subclass that changes what it does must say so again.
    is_modelled: ClassVar[bool] = False
    # Parameters that only tell the block about the rest of the system. Giving them in vain is no mistake.
    assumed_settings: ClassVar[tuple[str, ...]] = ()
    # Parameters that hosts leave out when they check that they run the same graph.
    local_settings: ClassVar[tuple[str, ...]] = ("threads",)

    # A block that works on whole groups of input samples says how many; it must still take any chunk.
    granule = 1

    # Defaults, for a subclass whose own __init__ does not call ours.
    values: dict[str, Any] = {}  # noqa: RUF012
    run_harness = Harness()
    _has_begun: bool | None = None  # `start` has made the state that a report reads

    __signature__ = interface.KeywordSignature()

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        interface.publish(cls)

    def __init__(self, **values: Any) -> None:
        """Keywords set the block's parameters."""
        self.values = self._parse(values)
        self.wanted = {port.name for port in self.outputs}  # a block may leave out the others
        self.position = 0
        self.warnings: list[str] = []
        self.signals: dict[str, Signal] | None = None  # of the inputs, once they are known
        self.output_signals: dict[str, Signal] = {}
        self.__replay = Replay()
        self.__needs: dict[str, tuple[str, ...]] = {}
        self.__scales: dict[str, tuple[int, int]] = {}

    @classmethod
    def parameters(cls) -> dict[str, Parameter]:
        members = (member for base in reversed(cls.__mro__) for member in vars(base).values())
        return {member.name: member for member in members if isinstance(member, Parameter)}

    def configure(self, *_: Any, **inputs: Any) -> dict[str, Signal]:
        """Check the inputs and describe the outputs; by default each is like the first input.

        This runs again after `set`, so it must not reset what has accumulated.
        """
        if self.outputs and not inputs:
            raise InputError("a block with no inputs must describe its outputs in configure()")
        return {port.name: next(iter(inputs.values())) for port in self.outputs}

    def start(self) -> None:
        """Reset the state and open files. This runs in the process that will stream."""
        self._has_begun = True

    def process(self, span: Span, *_: Any, **inputs: Any) -> dict[str, Any]:
        """Turn one chunk of each connected input into one of each output. Inputs must be left unchanged."""
        raise NotImplementedError

    def finish(self, succeeded: bool = True) -> None:
        """Close files. After a failure, leave what was there before."""

    def report(self) -> dict[str, Any]:
        """Figures so far, as plain values that JSON can hold."""
        return {}

    def urgent_warnings(self) -> list[str]:
        """Those of the report's warnings that a live stream logs at once. It asks often, so keep this cheap."""
        return []

    def unused_settings(self) -> dict[str, str]:
        """The parameters that have no effect as the block is configured. Each reason completes "has no effect …"."""
        return {}

    def operations(self) -> tuple[float, float] | None:
        """Complex multiply-adds for each sample and for each update, as the block is configured; None if unknown."""
        return None

    def unused_inputs(self) -> tuple[str, ...]:
        """The update inputs that the block ignores as it is configured, so that GNU Radio need not wait for them."""
        return ()

    def shortcuts(self, feeds: dict[str, Feed]) -> dict[str, str]:
        """Other sources for some inputs, which give the same result for less work. Only shipped blocks are asked."""
        return {}

    def take_placement(self, placement: Placement) -> None:
        """A plan calls this, after `prepare`."""

    def warn(self, text: str, code: str | None = None) -> None:
        """Add to the report's `warnings`. A `code` of your own goes into its `warning_codes`."""
        if text not in self.warnings and len(self.warnings) < _MAX_WARNINGS:
            self.warnings.append(Notice(text, code) if code else text)

    def set(self, **values: Any) -> None:
        """Change parameters. They hold from `position`, the next sample. A refused change alters nothing."""
        harness, parsed = self.run_harness, self._parse(values)
        with harness.lock:
            before = self.values
            self.values = {k: v for k, v in before.items() if k not in values} | parsed
            if self.signals is None:
                return
            try:
                harness.check_outputs(self.configure_for(self.signals))
                if harness.forward:
                    harness.forward(dict.fromkeys(values) | parsed)
            except Exception:
                self.values = before
                self.configure_for(self.signals)
                raise
            self.__replay.is_due = True
            for text in unused_warnings(self, values):
                self.warn(text)

    def prepare(self, **inputs: Signal) -> dict[str, Signal]:
        """Check that the needed inputs are there, and `configure` for a new stream."""
        refuse_unknown("input port", inputs, [port.name for port in self.inputs])
        for port in self.inputs:
            if port.name not in inputs and not port.optional:
                raise InputError(f"input port {port.name!r} is not connected")
        self.position, self.warnings = 0, []
        self.__replay, self.__needs = Replay(), needed_metadata(self)
        outputs = self.configure_for(inputs)
        if type(self).start is Block.start:  # it has nothing to start
            self._has_begun = True
        return outputs

    def configure_for(self, inputs: dict[str, Signal]) -> dict[str, Signal]:
        """`configure` for these inputs, and remember both sides."""
        self.output_signals, self.signals = dict(self.configure(**inputs) or {}), inputs
        streams = [inputs[port.name] for port in self.inputs if port.kind == "samples" and port.name in inputs]
        self.__scales = {}  # each port's steps in index for one of our samples
        if streams:
            own = streams[0].expansion
            self.__scales = {name: (signal.expansion / own).as_integer_ratio() for name, signal in inputs.items()}
            for name in self.output_signals.keys() & {port.name for port in self.outputs if port.kind == "samples"}:
                self.output_signals[name] = self.output_signals[name].made_from(streams[0])
        return self.output_signals

    def step(self, count: int, inputs: dict[str, Any]) -> dict[str, Any]:
        """Process the next chunk. `count` gives its size where no input carries samples."""
        sizes = {len(value) for value in inputs.values() if isinstance(value, np.ndarray | Deferred)} or {count}
        if len(sizes) > 1:
            raise InputError(f"the inputs hold different numbers of samples: {sorted(sizes)}")
        span, self._has_begun = Span(self.position, self.position + sizes.pop()), True
        for port, value in inputs.items():
            if isinstance(value, Updates) and (self.__replay.is_due or len(value)):
                inputs = inputs | {port: self.__admit(port, value)}
        self.__replay.is_due = False
        outputs = self.process(span, **inputs)
        self.position = span.stop
        return outputs

    def __admit(self, port: str, updates: Updates) -> Updates:
        if len(updates) and (missing := [name for name in self.__needs.get(port, ()) if name not in updates.extra]):
            raise next(each for each in self.inputs if each.name == port).lacking(missing, "its updates")
        if not self.__scales:
            return self.__replay.for_updates(port, updates, self.position)
        return self.__replay.for_stream(port, updates, self.__next_index(port))

    def __next_index(self, port: str) -> int:
        steps, samples = self.__scales.get(port, (1, 1))
        return self.position * steps // samples

    def __call__(self, count: int = 0, /, **inputs: Any) -> dict[str, Any]:
        """Process the next chunk, outside a graph. A source takes the `count` of samples to make.

        An update port takes `Updates`, or one array that holds from now on, and may then be left out.
        """
        ports = {port.name: port for port in self.inputs}
        refuse_unknown("input port", inputs, ports)
        given = {name: lone_calls.accept(ports[name], value, self.__next_index(name)) for name, value in inputs.items()}
        if self.signals is None:
            self.prepare(**lone_calls.signals_of(ports, given))
            self.start()
            for text in unused_warnings(self, self.values):
                self.warn(text)
        assert self.signals is not None
        outputs = self.step(count, lone_calls.completed(ports, self.signals, given))
        return lone_calls.described(outputs, self.output_signals)

    def _parse(self, values: dict[str, Any]) -> dict[str, Any]:
        declared = self.parameters()
        refuse_unknown(f"{type(self).__name__} parameter", values, declared)
        return {name: declared[name].parse(value) for name, value in values.items() if value is not None}


def changed_settings(block: Block) -> dict[str, Any]:
    """The values that differ from the defaults."""
    declared = block.parameters()
    return {name: value for name, value in block.values.items() if name in declared and value != declared[name].default}


def unused_warnings(block: Block, given: Iterable[str]) -> list[str]:
    """For settings given to this block alone. A flag reaches several blocks, so there the plan decides."""
    chosen = (changed_settings(block).keys() & given) - set(block.assumed_settings)
    return [
        Warn.unused_setting(f"{name} has no effect {reason}", name)
        for name, reason in unused_settings(block).items()
        if name in chosen
    ]
