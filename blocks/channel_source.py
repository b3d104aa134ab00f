"""The channel and its estimate, drawn or read from a file."""

from typing import Any

import numpy as np

from ..common.errors import InputError
from ..common.rounding import divide_up
from . import parameters as p
from .files.channel import ChannelFile, scan_channel
from .files.snapshots import Layout
from .kernels.draws import gaussian, stream_key
from .kernels.fading import correlation_root, rayleigh
from .machinery.system import UserBlock
from .ports import Signal, Span, Updates, matrix_port


class ChannelBlock(UserBlock):
    """The parameters of a channel that is drawn, or read from a file."""

    antennas = p.ANTENNAS
    channel = p.CHANNEL
    variable = p.VARIABLE
    axes = p.AXES
    select = p.SELECT
    normalize = p.NORMALIZE
    skip_invalid = p.SKIP_INVALID
    correlation = p.CORRELATION
    csi_error = p.CSI_ERROR
    seed = p.SEED

    def open_channel(self, wideband: bool = False) -> None:
        """Set `file` (None for a drawn channel), the users' `sizes`, and the matrices' `shape`."""
        self.file: ChannelFile | None = None
        if self.channel is None:
            if misplaced := [name for name in ("variable", "axes", "select", "skip_invalid") if self.values.get(name)]:
                raise InputError(f"{misplaced[0]} applies to a channel file, but there is no --channel")
            self.sizes = self.user_sizes()
            self.shape = (sum(self.sizes), self.antennas)
            self.root = correlation_root(self.correlation, self.antennas)
            return
        if self.correlation:
            raise InputError("correlation applies to generated channels; a channel file has its own")
        raw_shape = (self.user_sizes(checked=False), self.antennas)
        layout = Layout(self.variable, self.axes, self.select, self.values.get("antennas"), raw_shape, wideband)
        scan = scan_channel(self.channel, layout)
        self.shape = scan.shape[1:]
        self.sizes = self.user_sizes(self.shape[0], scan.users)
        if scan.users not in (None, self.sizes):
            self.warn(f"the file's users, of sizes {scan.users}, were regrouped as the flags say: {self.sizes}")
        self.file = ChannelFile(scan, self.sizes, self.normalize, self.skip_invalid)
        for text in self.file.warnings:
            self.warn(text)

    def describe(self, coherence: int, updates: int) -> dict[str, Any]:
        channel: dict[str, Any] = {"coherence": coherence, "updates": updates, "csi_error": self.csi_error}
        if self.file is None:
            channel |= {"source": "Rayleigh", "correlation": str(self.correlation).strip("()")}
        else:
            channel |= self.file.report()
        return {"system": {"antennas": self.shape[1], "user_antennas": list(self.sizes)}, "channel": channel}


class ChannelSource(ChannelBlock):
    """Block fading: a new (Nu, Nb) channel every `coherence` samples.

    `truth` is G·R^½, or a file's next snapshot; a file repeats when it runs out. `estimate` is the truth
    plus an error of variance `csi_error`.
    """

    outputs = (matrix_port("estimate"), matrix_port("truth"))

    coherence = p.COHERENCE

    def configure(self) -> dict[str, Signal]:
        self._keys = stream_key(self.seed, "channel"), stream_key(self.seed, "estimate")
        self.open_channel()
        snapshots = len(self.file) if self.file else 0
        self._is_fixed = snapshots == 1 and not self.csi_error
        period, cycle = None if self._is_fixed else self.coherence, snapshots * self.coherence
        signal = Signal(self.shape, "complex128", self.sizes, period, cycle=cycle if snapshots > 1 else None)
        return {"estimate": signal, "truth": signal}

    def process(self, span: Span) -> dict[str, Any]:
        first, stop = divide_up(span.start, self.coherence), divide_up(span.stop, self.coherence)
        numbers = np.arange(first, min(stop, 1) if self._is_fixed else stop)
        shape = (len(numbers), *self.shape)
        if self.file is None:
            truth = estimate = rayleigh(self._keys[0], first, shape, self.root)
        else:
            truth = estimate = self.file.read(numbers % len(self.file))[:, 0]
        if self.csi_error:
            estimate = truth + gaussian(self._keys[1], first, shape, self.csi_error)
        index = numbers * self.coherence
        return {"estimate": Updates(index, estimate), "truth": Updates(index, truth)}

    def report(self) -> dict[str, Any]:
        updates = divide_up(self.position, self.coherence)
        return self.describe(self.coherence, min(updates, 1) if self._is_fixed else updates)
