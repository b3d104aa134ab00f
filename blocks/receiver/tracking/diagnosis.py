"""Why a user's rate is what it is: what its errors go with, a deaf antenna, clipping, and copies among the streams."""

import copy
import math
from enum import Enum, auto

import numpy as np

from ...kernels.residuals import explained
from ...kernels.sync import rotate
from ..synchronisation.acquisition import stretch_length
from ..synchronisation.sample_buffer import SampleBuffer
from ..synchronisation.signals import EXACT, clipped_share, power
from .aligning import Alignment, FlatAligner
from .copies import StreamCopy, find_copy
from .interference import BurstWatch
from .pieces import Piece
from .tones import carrier_and_dc, spur

_ECHO_LAGS = (-4, -3, -2, -1, 1, 2, 3, 4)
_OFTENEST, _OFTEN, _SELDOM, _RARELY = 3, 7, 35, 245  # blocks between two looks; odd, to be out of step with frames
_FIRST = 4  # blocks that are all looked at
_CHECKED_FOR_CLIPPING = 4096  # samples of a block
_MUCH = 0.1  # of the errors
_FAINTEST = 1e-5  # of the signal; lining the samples up leaves as much


class Impairment(Enum):
    echo = auto()
    carrier = auto()  # the transmitter's
    dc = auto()  # the receiver's
    carrier_or_dc = auto()
    spur = auto()
    image = auto()  # the signal's mirror image
    bursts = auto()


class Diagnosis:
    """Sums of energies, for the user with these `columns`. A copy is sought for `length` samples at a time."""

    def __init__(self, columns: slice, aligner: FlatAligner, length: int) -> None:
        self._columns, self._aligner, self._length = columns, aligner, length
        self.signal = self.errors = self.crosstalk = np.zeros(columns.stop - columns.start)
        self._shifted = self._clipped = self.signal
        self._blocks, self._samples, self._sent = 0, 0, 0.0
        self._parts = dict.fromkeys(Impairment, np.zeros(3))  # the energies of each, of all errors and of the signal
        self._spur = 0.0, 0.0  # the strongest one's energy and frequency
        self.bursts = BurstWatch(columns, aligner.block // aligner.step)
        self.stream_copy: StreamCopy | None = None

    def copy(self) -> "Diagnosis":
        other = copy.copy(self)  # no array is ever changed
        other._parts, other.bursts = dict(self._parts), copy.copy(self.bursts)
        return other

    def _everyone(self, piece: Piece, sent: SampleBuffer, start: int) -> np.ndarray:
        """All streams' symbols in the piece's steps."""
        first, stop = (start + int(number) * self._aligner.step for number in (piece.steps[0], piece.steps[-1] + 1))
        return self._aligner.read(sent, first, stop, slice(None)).take(piece.steps - piece.steps[0], axis=0)

    def bursts_in(self, piece: Piece, sent: SampleBuffer, start: int, timing: Alignment) -> np.ndarray | None:
        """Which of its steps interference hits, if any. Every piece is to be shown, in order."""
        dc_turn = -timing.offset * self._aligner.step - piece.turn
        return self.bursts.add(piece, lambda each: self._everyone(each, sent, start), dc_turn)

    def add(
        self, pieces: list[Piece], sent: SampleBuffer, received: SampleBuffer, start: int, timing: Alignment
    ) -> None:
        """Those of the block that begins at `start` in what was sent. Most causes are sought in few blocks."""
        aligner, blocks, piece = self._aligner, self._blocks, max(pieces, key=lambda each: len(each.steps))
        first, stop = (start + int(number) * aligner.step for number in (piece.steps[0], piece.steps[-1] + 1))
        end = start + int(pieces[-1].steps[-1] + 1) * aligner.step
        at, self._blocks = first + round(timing.lag), blocks + 1
        if blocks < _FIRST or not blocks % _OFTENEST:
            self._check_clipping(
                received.singles(at, at + min(stop - first, _CHECKED_FOR_CLIPPING), self._columns), piece
            )
        if blocks >= _FIRST and blocks % _OFTEN:
            return
        offset = timing.offset + piece.turn / aligner.step
        signal = explained(piece.received, piece.sent).sum(axis=0)
        found = self._usual_parts(piece, offset)
        self.signal, self._sent = self.signal + signal, self._sent + float(power(piece.sent).sum())
        self.errors = self.errors + np.einsum("tfm->m", power(piece.errors))
        if has_others := sent.width > len(signal):
            by_stream = explained(piece.errors, self._everyone(piece, sent, start))
            self.crosstalk = self.crosstalk + by_stream.sum(axis=0) - by_stream[self._columns].sum(axis=0)
        if blocks == _FIRST - 2 or not blocks % _SELDOM:
            found |= self._rarer_parts(
                piece, sent.read(first - piece.advance, stop - piece.advance, self._columns), offset
            )
        for cause, energy in found.items():
            self._parts[cause] = self._parts[cause] + (energy, piece.error_energy, signal.sum())
        if (has_others or len(signal) > 1) and (blocks == _FIRST - 1 or not blocks % _RARELY):
            latest = find_copy(sent.read(end - stretch_length(self._length), end), self._columns, self._length)
            self.stream_copy = latest or self.stream_copy

    def _usual_parts(self, piece: Piece, offset: float) -> dict[Impairment, float]:
        tones = Impairment.carrier, Impairment.dc, Impairment.carrier_or_dc
        found = dict(zip(tones, carrier_and_dc(piece, self._aligner, offset), strict=True))
        if piece.sent.shape[1] == 1:
            fitted = np.einsum("tfm->tf", piece.received - piece.errors)[:, :, None]
            found[Impairment.echo] = explained(piece.errors, fitted, _ECHO_LAGS).sum()
        elif piece.samples is None:
            neighbours = np.concatenate([np.roll(piece.sent, shift, axis=1) for shift in (-1, 1)], axis=2)
            self._shifted = self._shifted + explained(piece.errors, neighbours).sum(axis=0)
        return found

    def _rarer_parts(self, piece: Piece, sent: np.ndarray, offset: float) -> dict[Impairment, float]:
        """`sent` holds the user's samples, from the piece's first to its last."""
        tone = spur(piece, self._aligner, offset)
        self._spur, image = max(self._spur, tone), 0.0
        # The transmitter mirrors the signal about its own carrier, and the receiver about its own.
        chance = 3 * float(np.linalg.norm(power(piece.errors).astype(float).mean(axis=0)))  # large beside a tone
        apart = abs(2 * offset) * len(sent)
        for cycles in (0, -2 * offset):
            mirrored = self._aligner.symbols(rotate(sent.conj(), cycles)).take(piece.steps - piece.steps[0], axis=0)
            energy = explained(piece.errors, mirrored).sum() - chance
            image = image + energy if apart > 1 else max(image, energy) if cycles else energy
        return {Impairment.spur: tone[0], Impairment.image: image}

    def _check_clipping(self, samples: np.ndarray, piece: Piece) -> None:
        shares = clipped_share(samples)
        # With no noise, values that repeat are no sign of clipping.
        if shares.any() and piece.error_energy > EXACT * power(piece.received).sum():
            self._clipped = self._clipped + shares * len(samples)
        self._samples += len(samples)

    @property
    def clipped(self) -> np.ndarray:
        return self._clipped / max(self._samples, 1)

    @property
    def gain_db(self) -> float | None:
        return float(10 * np.log10(self.signal.sum() / self._sent)) if self.signal.sum() > 0 else None

    @property
    def crosstalk_db(self) -> float | None:
        """Other users' symbols over the user's own. None where the errors hide it."""
        signal, crosstalk = self.signal.sum(), self.crosstalk.sum()
        return float(10 * np.log10(crosstalk / signal)) if signal > 0 and crosstalk > 0.01 * self.errors.sum() else None

    @property
    def has_crosstalk(self) -> bool:
        """Within 10 dB of the signal; or within 20 dB, and most of the error."""
        level_db = self.crosstalk_db
        return level_db is not None and level_db > (-20 if self.crosstalk.sum() > self.errors.sum() / 2 else -10)

    def levels_db(self) -> dict[Impairment, float]:
        """Those that are much of the error, over the signal. That of bursts holds while they last."""
        parts = {cause: sums.tolist() for cause, sums in self._parts.items()}
        carrier, dc, either = (parts[each] for each in (Impairment.carrier, Impairment.dc, Impairment.carrier_or_dc))
        if (told := max(carrier[0], 0) + max(dc[0], 0)) > either[0] / 4 > 0:  # the longer pieces have told them apart
            carrier[0], dc[0], either[0] = carrier[0] * (1 + either[0] / told), dc[0] * (1 + either[0] / told), 0
        levels = {
            cause: 10 * math.log10(energy / signal)
            for cause, (energy, errors, signal) in parts.items()
            if energy > max(_MUCH * errors, _FAINTEST * signal) and signal > 0
        }
        energy, errors, signal = self.bursts.sums
        if energy > _MUCH * errors:
            levels[Impairment.bursts] = 10 * math.log10(energy / signal / self.bursts.share_of_time)
            if levels.get(Impairment.spur, math.inf) < 10 * math.log10(energy / signal):  # a burst may be a tone
                del levels[Impairment.spur]
        return levels

    @property
    def spur_frequency(self) -> float:
        return self._spur[1]

    @property
    def has_shifted_subcarriers(self) -> bool:
        """Whether many carry their neighbour's symbols. A carrier offset would leak far less."""
        return bool(self._shifted.sum() > 0.2 * self.signal.sum() > 0)

    @property
    def has_a_deaf_antenna(self) -> bool:
        """One that shows next to nothing of the user's symbols, while another does."""
        shares = self.signal / np.maximum(self.signal + self.errors, 1e-300)
        return bool(shares.min() < 0.02 * shares.max())
