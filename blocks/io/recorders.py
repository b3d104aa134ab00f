"""Blocks that save a stream to disk. A file appears under its name only at a checkpoint or a good end."""

from fractions import Fraction
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from ...common.errors import InputError
from ...common.notices import Warn
from .. import parameters as p
from ..core.block import Block
from ..core.ports import Port, Signal, Span, Updates, matrix_port
from ..files.formats.numpy_files import NpyWriter
from ..files.formats.pending import check_destination
from ..files.recordings.raw_writer import RawWriter, antenna_paths, check_antenna_paths, raw_format
from ..files.recordings.sigmf_recording import is_sigmf
from ..files.recordings.sigmf_source import is_archive
from ..files.recordings.sigmf_writer import SigmfWriter, check_recording

if TYPE_CHECKING:
    from .file_level import FileLevel

_CODES = ("ci8", "ci16_le")


class _Recorder(Block):
    runs_in_caller = True  # the one process that is sure to outlive a failure and clean up
    _writer: Any = None

    def checkpoint(self) -> None:
        """Make the file complete under its name, and close it. Later samples are appended to it.

        This is for a runner that cannot know whether a stop is the last. A failure afterwards keeps what is saved now.
        """
        if self._writer is not None:
            self.write_out()
            self._writer.commit()

    def write_out(self) -> None:
        """Give the writer any samples that were held back."""

    def _let_go(self) -> None:
        """Drop them instead."""

    def note_gap(self, missing: int) -> None:
        """`missing` samples of the stream were lost just before the next one. `position` does not count them."""

    def finish(self, succeeded: bool = True) -> None:
        if (writer := self._writer) is not None:
            try:
                if succeeded:
                    self.write_out()
                    writer.commit()
            finally:
                self._writer = None
                self._let_go()
                writer.discard()


class PrecoderRecorder(_Recorder):
    """Saves every precoder update to a .npy file.

        file[i] = the precoder of update i,   (updates, Nb, Nu) complex128

    Example:
        >>> import numpy as np
        >>> recorder = PrecoderRecorder(save_precoder="precoders.npy")
        >>> _ = recorder(precoder=np.ones((8, 2)))
        >>> recorder.finish()
        >>> np.load("precoders.npy").shape
        (1, 8, 2)
    """

    inputs = (matrix_port("precoder", shape="Nb, Nu"),)

    save_precoder = p.SAVE_PRECODER

    def configure(self, precoder: Signal) -> dict[str, Signal]:
        if not self.save_precoder or Path(self.save_precoder).suffix != ".npy":
            raise InputError(f"{p.SAVE_PRECODER.label} must name a .npy file, got {self.save_precoder}")
        check_destination(self.save_precoder)
        self._shape = precoder.shape
        return {}

    def start(self) -> None:
        assert self.save_precoder is not None
        self._writer = NpyWriter(self.save_precoder, self._shape, np.complex128)

    def process(self, span: Span, precoder: Updates) -> dict[str, Any]:
        self._writer.append(precoder.value)
        return {}


class _SampleRecorder(_Recorder):
    _signal: Signal
    _path: str
    _format: str
    _rate: float
    _waiting = 0  # samples that have come, and that the writer has yet to get

    @staticmethod
    def _checked_path(label: str, path: str | None, kinds: str = ".npy or .sigmf-meta") -> str:
        if is_archive(path or ""):
            raise InputError(f"{label} cannot write a SigMF archive, {path}; name a .sigmf-meta file")
        if not (path and (is_sigmf(path) or Path(path).suffix == ".npy")):
            raise InputError(f"{label} must name a {kinds} file, got {path}")
        return path

    def _check_destination(self) -> None:
        check_destination(self._path)
        if is_sigmf(self._path):
            check_recording(self._path, self._signal.shape[0], self._format, self._rate)

    def start(self) -> None:
        self._has_gaps, self._writer = False, self._open()

    def _open(self) -> Any:
        if is_sigmf(self._path):
            return SigmfWriter(self._path, self._signal.shape[0], self._format, self._rate)
        return NpyWriter(self._path, self._signal.shape, np.complex64)

    def note_gap(self, missing: int) -> None:
        if missing < 0:
            raise InputError(f"a gap cannot have {missing} samples")
        if not missing or self._writer is None:
            return
        if isinstance(self._writer, SigmfWriter):
            self._writer.note_gap(int(missing), self._waiting)
        elif not self._has_gaps:
            self._has_gaps = True
            self.warn(
                Warn.recording_has_gaps(
                    f"{self._path} has gaps: the first is of {missing:,} samples, lost before its sample "
                    f"{self.position:,}; a SigMF recording would mark them all"
                )
            )


class TxRecorder(_SampleRecorder):
    """Saves what is transmitted: `tx` to .npy, SigMF or a radio's raw files, or the DACs' `codes` to SigMF.

        file[t] = tx[t] = α·γ·(codes[t] + ½)

    SigMF also records each update's γ and α. With `level_dbfs`, one gain brings the whole file to that level, and I
    and Q are clipped to ±1. A name that ends in .fc32, .sc16 or .sc8 gives a raw file, or one `per_antenna`.

    Example:
        >>> import numpy as np
        >>> recorder = TxRecorder(save_tx="tx.npy")
        >>> _ = recorder(tx=[[1, 2j]])
        >>> recorder.finish()
        >>> np.load("tx.npy").tolist()
        [[(1+0j), 2j]]
    """

    inputs = (
        Port("tx", optional=True, shape="Nb", help="levels"),
        Port("codes", dtype=None, optional=True, shape="Nb, 2", help="for the integer formats"),
        Port(
            "state",
            "updates",
            "float64",
            optional=True,
            shape="Nb",
            needs=("bits", "alpha"),
            help="the state of a Dac block, for SigMF",
        ),
    )

    save_tx = p.SAVE_TX
    save_format = p.SAVE_FORMAT
    sample_rate = p.SAMPLE_RATE
    level_dbfs = p.LEVEL_DBFS
    per_antenna = p.PER_ANTENNA

    _named_by: ClassVar[str] = p.SAVE_TX.label  # for messages
    _raw: str | None = None  # the type of a radio's file
    _level: "FileLevel | None" = None  # None for codes

    @property
    def data_port(self) -> str:
        return "codes" if self.save_format in _CODES else "tx"

    @property
    def paths(self) -> list[str]:
        """Of the files that hold the samples."""
        return antenna_paths(self._path, self._signal.shape[0]) if self.per_antenna else [self._path]

    def _choose_format(self) -> None:
        self._raw = raw_format(self.save_tx or "", self.values.get("save_format"))
        if self._raw and self.save_tx:
            self._path, self._format = self.save_tx, self._raw
            return
        self._path = self._checked_path(self._named_by, self.save_tx, ".npy, .sigmf-meta, .fc32, .sc16 or .sc8")
        self._format = "cf32_le" if self.save_format == "fc32" else self.save_format
        if self._format not in ("cf32_le", *_CODES):
            raise InputError(
                f"{p.SAVE_FORMAT.label} {self._format} is for raw files; end {self._path} in .{self._format}"
            )
        if self.per_antenna:
            raise InputError(
                f"{p.PER_ANTENNA.label} is for raw files, not {self._path}; end the name in .fc32 or .sc16"
            )

    def configure(self, state: Signal | None = None, **samples: Signal) -> dict[str, Signal]:
        self._choose_format()
        path = self._path
        if self.data_port not in samples or (is_sigmf(path) and not state):
            raise InputError(f"saving {path} as {self.save_format} needs ports {self.data_port!r} and 'state'")
        self._signal = samples[self.data_port]
        rate = self._signal.sample_rate or self.values.get("sample_rate") or (state and state.sample_rate)
        self._rate = float(rate or self.sample_rate)
        # A block after the DACs may have changed the rate, and the captures must count in our samples.
        self._stretch = self._signal.expansion / state.expansion if state else Fraction(1)
        if self.data_port == "codes":
            if not is_sigmf(path):
                raise InputError(f"save_format {self.save_format} is for SigMF recordings; a .npy file holds levels")
            if self._signal.dtype == "float32":
                raise InputError(
                    f"save_format {self.save_format} cannot hold these bits: with bits inf or mute_silence, "
                    "the DACs give no codes; use cf32_le"
                )
            if (self._signal.dtype, self.save_format) == ("int16", "ci8"):
                raise InputError(f"save_format {self.save_format} cannot hold these bits: ci8 takes 8, ci16_le 16")
        elif len(self._signal.shape) != 1 and (self._raw or self.level_dbfs is not None):
            raise InputError(f"{path} is for a radio, which needs one value for each antenna, not {self._signal.shape}")
        if self.per_antenna:
            check_antenna_paths(path, self._signal.shape[0])
        else:
            self._check_destination()
        return {}

    def unused_settings(self) -> dict[str, str]:
        reason = f"on a recording of the DACs' codes ({self.save_format}), which have no level; cf32_le and sc16 have"
        return {"level_dbfs": reason} if self.data_port == "codes" else {}

    def unused_inputs(self) -> tuple[str, ...]:
        return () if is_sigmf(self._path) else ("state",)

    def _open(self) -> Any:
        from .file_level import FileLevel  # its kernels are compiled only for those who record

        writer, self._level = RawWriter(self.paths) if self._raw else super()._open(), None
        if self.data_port == "tx" and len(self._signal.shape) == 1:
            self._level = FileLevel(self._path, self._signal.shape[0], self._raw, self.level_dbfs, writer.append)
        return writer

    @property
    def _waiting(self) -> int:  # type: ignore[override]
        return self._level.waiting if self._level else 0

    def write_out(self) -> None:
        """Scale and write the samples that wait for the stream's end, so that the report can tell their level."""
        if self._level and self._writer is not None:
            self._level.write_out()
            if isinstance(self._writer, SigmfWriter):
                self._writer.gain = 1 / (self._level.full_scale or 1)

    def _let_go(self) -> None:
        if self._level:
            self._level.close()

    def urgent_warnings(self) -> list[str]:
        return self._level.warnings() if self._level else []

    def report(self) -> dict[str, Any]:
        if not (level := self._level):
            return {}
        figures = {"level_dbfs": level.measured_dbfs, "full_scale": level.full_scale, "saturated": level.saturated}
        return {"saved_tx": {"files": self.paths, "format": self._format} | figures, "warnings": level.warnings()}

    def process(self, span: Span, state: Updates | None = None, **samples: np.ndarray) -> dict[str, Any]:
        (self._level or self._writer).append(samples[self.data_port])
        if isinstance(self._writer, SigmfWriter) and state is not None and len(state):  # no update, no metadata
            index = state.index * self._stretch.numerator // self._stretch.denominator
            self._writer.note_updates(index, state.extra["bits"], state.value, state.extra["alpha"])
        return {}


class RxRecorder(_SampleRecorder):
    """Saves what the users receive, to .npy or SigMF.

        file[t] = received[t]

    Example:
        >>> import numpy as np
        >>> recorder = RxRecorder(save_rx="rx.npy")
        >>> _ = recorder(received=[[1, 2j]])
        >>> recorder.finish()
        >>> np.load("rx.npy").tolist()
        [[(1+0j), 2j]]
    """

    inputs = (Port("received", shape="Nu", help="at the DACs' rate"),)

    save_rx = p.SAVE_RX
    sample_rate = p.SAMPLE_RATE

    def configure(self, received: Signal) -> dict[str, Signal]:
        self._path, self._format = self._checked_path(p.SAVE_RX.label, self.save_rx), "cf32_le"
        self._signal, self._rate = received, float(received.sample_rate or self.sample_rate)
        self._check_destination()
        return {}

    def process(self, span: Span, received: np.ndarray) -> dict[str, Any]:
        self._writer.append(received)
        return {}
