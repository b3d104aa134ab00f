"""One search for a user that is lost. It may take many steps, so it keeps the received samples that it is about."""

import copy

from ..synchronisation.acquisition import Sweep, lock_near
from ..synchronisation.sample_buffer import SampleBuffer
from ..synchronisation.signals import power
from .aligning import Alignment, FlatAligner


class Search:
    """For the samples from `at` on, which the `sweep` looks for. A match is `tried` on so many samples."""

    def __init__(self, sweep: Sweep, at: int, received: SampleBuffer, aligner: FlatAligner, tried: int) -> None:
        self.at, self.sweep, self._aligner, self._tried = at, sweep, aligner, tried
        self._received = received.excerpt(
            at - aligner.margin - aligner.step - 2, at + tried + aligner.margin + 2, sweep.columns
        )
        self.best: Alignment | None = None  # the match that explains most so far
        self._most = 0.0

    def copy(self) -> "Search":
        other = copy.copy(self)
        other.sweep = copy.copy(self.sweep)
        return other

    @property
    def is_sure(self) -> bool:
        return self._most > self._aligner.sure_share

    @property
    def is_over(self) -> bool:
        return self.is_sure or self.sweep.is_over

    def step(self, sent: SampleBuffer) -> None:
        if (start := self.sweep.step(sent)) is not None:
            lock = lock_near(self.sweep.samples, sent, self.sweep.columns, start, self._aligner.oversampling)
            timing = Alignment(self.at - lock.start, lock.offset)
            if (share := self._explained(timing, sent)) > self._most:
                self.best, self._most = timing, share

    def _explained(self, timing: Alignment, sent: SampleBuffer) -> float:
        """Prefixes and pilots make signals less like noise than a sweep assumes, so what it finds is tried.

        Returns the share of the received power that the user's symbols explain, or zero if that is chance.
        """
        aligner = self._aligner
        start = round(self.at - timing.lag) // aligner.step * aligner.step
        own = aligner.symbols(sent.read(start, start + self._tried, self.sweep.columns))
        pieces = aligner.pieces(own, self._received, slice(None), start, timing) if own.any() else []
        found = sum(power(piece.received - piece.errors).sum() for piece in pieces if piece.is_present)
        return float(found and found / sum(power(piece.received).sum() for piece in pieces))
