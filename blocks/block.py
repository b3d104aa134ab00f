"""The base of every block: ports, parameters, state and one processing method."""

from typing import Any, ClassVar

import numpy as np

from ..common.errors import InputError, refuse_unknown
from .parameters.kinds import Parameter
from .ports import Port, Signal, Span, Updates

_MAX_WARNINGS = 20


class Block:
    """Subclass this, list `inputs` and `outputs`, and write `process`.

    A runner calls `configure`, `start`, then `process` once for each chunk, and `finish`. Calling the block
    itself does the first two when needed, so a block also works alone.
    """

    inputs: ClassVar[tuple[Port, ...]] = ()
    outputs: ClassVar[tuple[Port, ...]] = ()
    # True for a block whose effects the calling process must see, such as arrays that it collects.
    runs_in_caller: ClassVar[bool] = False

    # A block that works on whole groups of input samples says how many; it must still take any chunk.
    granule = 1

    def __init__(self, **values: Any) -> None:
        self.values = self._parse(values)
        self.wanted = {port.name for port in self.outputs}  # a block may leave out the others
        self.position = 0
        self.warnings: list[str] = []
        self.signals: dict[str, Signal] | None = None  # of the inputs, once they are known
        self._latest: dict[str, Updates] = {}
        self._changed = False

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

    def process(self, span: Span, *_: Any, **inputs: Any) -> dict[str, Any]:
        """Turn one chunk of each connected input into one of each output. Inputs must be left unchanged."""
        raise NotImplementedError

    def finish(self, succeeded: bool = True) -> None:
        """Close files. After a failure, leave what was there before."""

    def report(self) -> dict[str, Any]:
        """Figures so far, as plain values that JSON can hold."""
        return {}

    def warn(self, text: str) -> None:
        if text not in self.warnings and len(self.warnings) < _MAX_WARNINGS:
            self.warnings.append(text)

    def set(self, **values: Any) -> None:
        """Change parameters. They hold from `position`, the next sample. A refused change alters nothing."""
        before = self.values
        self.values = {k: v for k, v in before.items() if k not in values} | self._parse(values)
        if self.signals is not None:
            try:
                self.configure(**self.signals)
            except InputError:
                self.values = before
                self.configure(**self.signals)
                raise
            self._changed = True

    def prepare(self, **inputs: Signal) -> dict[str, Signal]:
        """Check that the needed inputs are there, and `configure` for a new stream."""
        ports = {port.name: port for port in self.inputs}
        refuse_unknown("input port", inputs, ports)
        for port in self.inputs:
            if port.name not in inputs and not port.optional:
                raise InputError(f"input port {port.name!r} is not connected")
        self.position, self.warnings, self._latest = 0, [], {}
        outputs = self.configure(**inputs)
        self.signals = inputs
        return outputs

    def step(self, count: int, inputs: dict[str, Any]) -> dict[str, Any]:
        """Process the next chunk. `count` gives its size where no input carries samples."""
        sizes = {len(value) for value in inputs.values() if isinstance(value, np.ndarray)} or {count}
        if len(sizes) > 1:
            raise InputError(f"the inputs hold different numbers of samples: {sorted(sizes)}")
        span = Span(self.position, self.position + sizes.pop())
        outputs = self.process(span, **inputs)
        self.position = span.stop
        return outputs

    def __call__(self, count: int = 0, /, **inputs: Any) -> dict[str, Any]:
        """Process the next chunk, outside a graph. A source takes the `count` of samples to make.

        An update port takes `Updates`, or one array that holds from now on, and may then be left out.
        """
        ports = {port.name: port for port in self.inputs}
        refuse_unknown("input port", inputs, ports)
        given = {name: self._accept(ports[name], value) for name, value in inputs.items()}
        arrays = {name: getattr(value, "value", value) for name, value in given.items()}
        if self.signals is None:
            self.prepare(**{name: Signal(a.shape[1:], a.dtype.name) for name, a in arrays.items()})
            self.start()
        assert self.signals is not None
        for name in arrays.keys() - self.signals.keys():
            raise InputError(f"port {name!r} must be given from the first call on")
        for name, signal in self.signals.items():
            if name in arrays and arrays[name].shape[1:] != signal.shape:
                raise InputError(f"port {name!r} got items of shape {arrays[name].shape[1:]}, not {signal.shape}")
            if ports[name].kind == "updates":
                given[name] = self._with_replay(name, given.get(name, Updates.none(signal)))
            elif ports[name].kind == "layout":
                given.pop(name, None)
            elif name not in given:
                raise InputError(f"port {name!r} needs samples in every call")
        self._changed = False
        return self.step(count, given)

    def _accept(self, port: Port, value: Any) -> Any:
        is_update = isinstance(value, Updates)
        array = np.asarray(value.value if is_update else value, port.dtype, order="C")
        if not array.ndim or not np.isfinite(array).all():
            raise InputError(f"port {port.name!r} needs an array of finite numbers, with no NaN")
        if is_update:
            return Updates(value.index, array, **value.extra)
        return array if port.kind == "samples" else Updates([self.position], array[None].copy())

    def _with_replay(self, port: str, updates: Updates) -> Updates:
        """After `set`, repeat the update in force, so that what was derived from it is derived again."""
        known = self._latest.get(port, updates[:0])
        known = known[max(int(known.index.searchsorted(self.position, "right")) - 1, 0) :]
        replay = known[: int(self._changed and self.position not in updates.index)]
        self._latest[port] = Updates.join([known, updates])
        return Updates.join([replay.at(np.maximum(replay.index, self.position)), updates])

    def _parse(self, values: dict[str, Any]) -> dict[str, Any]:
        declared = self.parameters()
        refuse_unknown(f"{type(self).__name__} parameter", values, declared)
        return {name: declared[name].parse(value) for name, value in values.items() if value is not None}
