"""Data symbols, drawn or read from a file."""

import math
from typing import Any

import numpy as np

from ...common.advice import if_offered
from ...common.errors import InputError
from ...common.notices import Warn
from ...common.text import value_text
from .. import parameters as p
from ..core.ports import Port, Signal, Span
from ..core.system import UserBlock
from ..files.formats.stored import Stored
from ..files.recordings.samples import is_array_file, open_symbols
from ..files.recordings.sigmf_recording import further_files
from ..kernels.bit_errors import RAIL_BITS
from ..kernels.draws import gaussian, qam, stream_key
from ..kernels.silence import WAVEFORM_GAPS, empty_rows, invalid_rows, with_silence
from ..parameters.kinds import file_names
from ..waveform.occupancy import loud_power

_SCANNED = 2**16  # samples that are not silent, from which `auto` takes a file's level


class LevelMeter:
    """The RMS of what is not silent, over the streams that are in use."""

    def __init__(self) -> None:
        self.samples = 0
        self._energy: Any = 0.0  # of each stream

    def add(self, symbols: np.ndarray, expected: float) -> None:
        """Silence is judged against the `expected` RMS."""
        rails = np.ascontiguousarray(symbols).view(np.float32)
        added = np.einsum("ti,ti->i", rails, rails).astype(float).reshape(-1, 2).sum(axis=1)
        self._energy = self._energy + added
        self.samples += len(symbols) - len(empty_rows(symbols, expected))

    @property
    def total(self) -> float:
        return float(np.sum(self._energy))

    @property
    def rms(self) -> float | None:
        if not self.samples or not (streams := np.count_nonzero(self._energy)):
            return None
        return math.sqrt(self.total / (self.samples * streams))

    def differs_from(self, level: float, tolerance_db: float) -> bool:
        """Whether the RMS is further from `level` than that, and than chance allows."""
        if not (rms := self.rms):
            return False
        by_chance_db = 4 * 4.34 / math.sqrt(self.samples * np.count_nonzero(self._energy))
        return abs(20 * math.log10(rms / level)) > tolerance_db + by_chance_db


class SymbolSource(UserBlock):
    """Unit-variance symbols: Gaussian, square QAM, or a file's.

        E[s·sᴴ] = I

    For a sampled waveform, drawn symbols are noise in its band, and a file goes on as silence past its end.

    Example:
        >>> symbols = SymbolSource(users=2, modulation="qpsk")(100)["symbols"]
        >>> symbols.shape, round(float(abs(symbols).max()), 3)
        ((100, 4), 1.0)
    """

    inputs = (Port("like", "layout", None, optional=True, help="a channel, whose users the source then takes"),)
    outputs = (Port("symbols", shape="Nu", help="s"),)
    role = "symbols"
    ends_in_silence = True

    modulation = p.MODULATION
    symbols = p.SYMBOLS
    input_level = p.INPUT_LEVEL.added()
    seed = p.SEED
    raw_type = p.RAW_TYPE.added()

    _is_raw = False

    def configure(self, like: Signal | None = None) -> dict[str, Signal]:
        self._key = stream_key(self.seed, "symbols")
        self._name, self._file = value_text(self.symbols), self._open(like) if self.symbols else None
        width = None if self._file is None else self._file.shape[1]
        sizes = self.user_sizes(like.shape[-2], like.users) if like else self.user_sizes(width)
        self._streams = sum(sizes)
        if width not in (None, self._streams):
            raise InputError(
                f"{self._name} holds {width} symbols per sample, but there are {self._streams} receive antennas; the "
                f"shape must be (samples, {self._streams}), or a file for each. See --users and --user-antennas"
            )
        self._band, self._noise = like.band if like else None, None
        if self._band and self.modulation != "gaussian":
            raise InputError(
                "a sampled waveform has its own modulation, which the probe does not decode; leave out --modulation, "
                f"and give your QAM pulses as {if_offered('--symbols', 'the symbols')}"
            )
        if self._band and self._band.share < 1 and self._file is None:
            from .band_noise import BandNoise  # it loads scipy, which narrowband runs do without

            self._noise = BandNoise(self._key, self._band.share, self._streams)
        self._level = self._measured_level() if self.input_level == "auto" else self.input_level
        length = None if self._file is None else self._file.shape[0]
        loudness = None
        if self._band:
            loudness = loud_power(self._file) / self._level**2 if self._file and length else 1.0
        return {"symbols": Signal((self._streams,), users=sizes, length=length, loudness=loudness)}

    def _open(self, like: Signal | None) -> Stored:
        # A sampled waveform's channel has read the file already, by the parameters alone.
        streams = like.shape[-2] if like and not like.band else sum(self.user_sizes(checked=False))
        notes: list[str] = []
        file, raw = open_symbols(self.symbols or (), streams, self.raw_type, notes)
        self._is_raw, is_sized = bool(raw), self.values.keys() & {"users", "user_antennas"}
        if raw and isinstance(self.symbols, str) and streams > 1 and not is_sized:
            text = f"{self.symbols} is raw, and was read as {streams} interleaved streams"
            notes.append(Warn.raw_layout_assumed(f"{text}; confirm that with --users and --user-antennas"))
        for text in notes:
            self.warn(text)
        return file

    def further_files(self) -> list[str]:
        return [each for path in file_names(self.symbols) for each in further_files(path)]

    def _measured_level(self) -> float:
        meter, length = LevelMeter(), self._file.shape[0] if self._file else 0
        for start in range(0, length, _SCANNED):
            meter.add(self._load(Span(start, min(start + _SCANNED, length)))[0], expected=0)
            if meter.samples >= _SCANNED:
                break
        return meter.rms or 1.0

    @property
    def is_modelled(self) -> bool:  # type: ignore[override]
        return self.modulation == "gaussian" and not self.symbols

    def unused_settings(self) -> dict[str, str]:
        unused = {"modulation": "with symbols from a file"} if self.symbols else {"input_level": "on drawn symbols"}
        return unused if self._is_raw else unused | {"raw_type": "without a raw file of symbols"}

    def start(self) -> None:
        self._meter, self._missing, self._first_missing = LevelMeter(), 0, 0

    def process(self, span: Span) -> dict[str, Any]:
        shape = (span.size, self._streams)
        if self._file is not None:
            return {"symbols": self._read(span)}
        if self._noise:
            return {"symbols": self._noise.read(*span)}
        if self.modulation == "gaussian":
            return {"symbols": gaussian(self._key, span.start, shape)}
        return {"symbols": qam(self._key, span.start, shape, RAIL_BITS[self.modulation])}

    def _read(self, span: Span) -> np.ndarray:
        if self._band and self._file and span.stop > (end := self._file.shape[0]):  # the filters ring out
            return with_silence(self._read(Span(min(span.start, end), end)), span.size)
        symbols, missing = self._load(span)
        if len(missing):
            self._first_missing = self._first_missing if self._missing else span.start + int(missing[0])
            self._missing += len(missing)
        if self._level != 1:
            symbols = symbols * np.float32(1 / self._level)
        self._meter.add(symbols, expected=0)
        return symbols

    def _load(self, span: Span) -> tuple[np.ndarray, np.ndarray]:
        """And the rows that were NaN. In a recording that marks a gap; in an array of symbols it is a fault."""
        assert self._file is not None
        if span.stop > self._file.shape[0]:
            raise InputError(f"{self._name} ends after {self._file.shape[0]} samples")
        with np.errstate(over="ignore"):
            symbols = np.ascontiguousarray(self._file[span.start : span.stop, :], np.complex64)
        invalid = missing = invalid_rows(symbols)
        if len(missing) and not any(map(is_array_file, file_names(self.symbols))):
            invalid = invalid_rows(symbols := np.where(np.isnan(symbols), np.complex64(0), symbols))
        if len(invalid):
            raise InputError(f"{self._name} holds a NaN, infinite or huge value at sample {span.start + invalid[0]}")
        return symbols, missing

    def report(self) -> dict[str, Any]:
        if self._file is None:
            return {"symbols": {"source": self.modulation}}
        read = min(self.position, self._file.shape[0])
        power, values = self._meter.total / max(read * self._streams, 1), self._meter.samples * self._streams
        figures: dict[str, Any] = {"symbols": {"source": self._name, "power": power, "input_level": self._level}}
        has_own_gaps = self._band and abs(power - 1) < 0.05 and self._meter.samples > (1 - WAVEFORM_GAPS) * read
        while_on = self._meter.total / values if values else 1
        if abs(while_on - 1) > 0.1 + 5 / np.sqrt(values or 1) and not has_own_gaps:
            figures["warnings"] = [
                Warn.input_level(
                    f"the symbols' mean power is {while_on:.3g}, but the DAC step, the SNR and the predicted rates "
                    f"assume 1; the file's RMS is {self._level * (self._meter.rms or 0):.3g}, see --input-level"
                )
            ]
        if self._missing:
            text = f"{self._missing:,} samples of {self._name} are NaN, from sample {self._first_missing:,} on"
            figures.setdefault("warnings", []).append(Warn.nan_gaps(f"{text}, and silence was sent in their place"))
        return figures
