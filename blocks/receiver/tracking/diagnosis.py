"""Why a user's rate is what it is: crosstalk, echoes, DC, a deaf antenna, clipping."""

import numpy as np

from ..synchronisation.signals import EXACT, clipped_share, power
from .pieces import Piece, apply_gains

_ECHO_LAGS = (-4, -3, -2, -1, 1, 2, 3, 4)


def _explained(errors: np.ndarray, by: np.ndarray) -> np.ndarray:
    """For each antenna, the errors' energy that goes with these other signals, less what chance gives."""
    energies = power(by).sum(axis=0)[:, :, None]
    overlaps = power(by.transpose(1, 2, 0).conj() @ errors.swapaxes(0, 1)) / np.where(energies > 0, energies, 1)
    return (overlaps - (energies > 0) * power(errors).mean(axis=0)[:, None, :]).sum(axis=(0, 1))


class Diagnosis:
    """Sums of energies. Each is replaced and never changed, so that a shallow copy stands alone."""

    def __init__(self, antennas: int) -> None:
        self.signal = self.errors = self.crosstalk = self.echo = self.dc = np.zeros(antennas)
        self._shifted = self._clipped = np.zeros(antennas)
        self._samples, self._sent = 0, 0.0

    def add(self, piece: Piece, others: np.ndarray, offset: float) -> None:
        """`others` are the other users' symbols in the piece's steps."""
        self.signal = self.signal + _explained(piece.received, piece.sent)
        self._sent += power(piece.sent).sum()
        self.errors = self.errors + power(piece.errors).sum(axis=(0, 1))
        self.crosstalk = self.crosstalk + _explained(piece.errors, others)
        if piece.sent.shape[1] > 1 and piece.samples is None:
            neighbours = np.concatenate([np.roll(piece.sent, shift, axis=1) for shift in (-1, 1)], axis=2)
            self._shifted = self._shifted + _explained(piece.errors, neighbours)
        if piece.sent.shape[1] == 1:
            constant = np.exp(-2j * np.pi * (offset + piece.turn) * piece.steps)  # after the offset was taken out
            self.dc = self.dc + _explained(piece.errors, constant[:, None, None])
            fitted = apply_gains(piece.gains, piece.sent).sum(axis=2, keepdims=True)
            self.echo = self.echo + _explained(
                piece.errors, np.concatenate([np.roll(fitted, lag, 0) for lag in _ECHO_LAGS], 2)
            )

    def check_clipping(self, samples: np.ndarray, piece: Piece) -> None:
        # With no noise, values that repeat are no sign of clipping.
        is_noisy = power(piece.errors).sum() > EXACT * power(piece.received).sum()
        self._clipped = self._clipped + clipped_share(samples) * len(samples) * is_noisy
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

    def matters(self, cause: np.ndarray) -> bool:
        """Whether `echo` or `dc` is much of the error."""
        return bool(cause.sum() > max(0.1 * self.errors.sum(), 1e-5 * self.signal.sum()))

    @property
    def has_shifted_subcarriers(self) -> bool:
        """Whether many carry their neighbour's symbols. A carrier offset would leak far less."""
        return bool(self._shifted.sum() > 0.2 * self.signal.sum() > 0)

    @property
    def has_a_deaf_antenna(self) -> bool:
        """One that shows next to nothing of the user's symbols, while another does."""
        shares = self.signal / np.maximum(self.signal + self.errors, 1e-300)
        return bool(shares.min() < 0.02 * shares.max())
