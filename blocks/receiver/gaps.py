"""Recordings in which NaN marks the samples that are missing."""

from typing import Any

import numpy as np

from ...common.errors import InputError
from ...common.notices import Warn
from ...common.text import list_indices
from ..files.formats.stored import Stored
from .estimation.verdicts import named
from .from_recording import ChannelEstimate, EstimationSettings, Progress, estimate_recording
from .synchronisation.sample_buffer import Recorded

_SCANNED_AT_ONCE = 2**20  # values


def _parts(samples: Any) -> Any:
    step = max(_SCANNED_AT_ONCE // samples.shape[1], 1)
    return ((start, ~np.isfinite(samples[start : start + step, :])) for start in range(0, samples.shape[0], step))


def _runs(samples: Any, columns: np.ndarray) -> np.ndarray:
    """(gaps, 2): where any of these columns begins to be NaN, and where none is any more."""
    edges, was_missing = [], False
    for start, is_missing in _parts(samples):
        rows = is_missing[:, columns].any(axis=1)
        edges.append(start + np.flatnonzero(np.diff(rows, prepend=was_missing)))
        was_missing = bool(rows[-1])
    return np.concatenate([*edges, np.array([samples.shape[0]] * was_missing, int)]).reshape(-1, 2)


class Gapped(Recorded):
    """Reads silence in its gaps. A gap holds for all channels, but one that is NaN throughout is just silent."""

    def __init__(self, samples: Any, name: str) -> None:
        self._marked = samples
        super().__init__(samples, name)
        counts = sum(is_missing.sum(axis=0) for _, is_missing in _parts(samples))
        self._dead, self._gapped = np.flatnonzero(counts == self.end), np.flatnonzero(counts % self.end)
        if len(self._dead) == self.width:
            raise InputError(f"{name} holds nothing but NaN")
        self.gaps = _runs(samples, self._gapped) if len(self._gapped) else np.zeros((0, 2), int)
        if np.any(counts):
            self._samples = Stored("", samples.shape, np.dtype(complex), self._silenced)

    def _silenced(self, key: tuple[slice, ...]) -> np.ndarray:
        return np.where(np.isfinite(samples := self._marked[key]), samples, 0)

    def missing(self, start: int, stop: int, column: int) -> np.ndarray:
        """The indices of that channel's NaN, between these."""
        start = max(start, 0)
        return start + np.flatnonzero(~np.isfinite(self._marked[start : max(stop, start + 1), column : column + 1]))

    def warnings(self) -> list[str]:
        found = []
        if len(self._dead):
            found.append(f"{self.name} holds nothing but NaN at {named('receiver', self._dead)}")
        if count := len(self.gaps):
            places = list_indices([f"{a}" + f" to {b - 1}" * (b - a > 1) for a, b in self.gaps[:9].tolist()][:8])
            found.append(
                f"{int(np.diff(self.gaps).sum()):,} samples of {self.name} are NaN or infinite, at "
                f"{named('receiver', self._gapped)}, and were left out as {count:,} gap{'s' * (count > 1)}: "
                f"samples {places}{', …' * (count > 8)}"
            )
        return [Warn.nan_gaps(text, str(number)) for number, text in enumerate(found)]


def from_sample(recording: Recorded, first: int) -> Recorded:
    def read(key: tuple[slice, ...]) -> np.ndarray:
        return recording.read(first + key[0].start, first + key[0].stop, key[1])

    samples = Stored("", (recording.end - first, recording.width), np.dtype(complex), read)
    return Recorded(samples, recording.name) if first else recording


def estimate_between_gaps(
    pilots: Recorded, received: Gapped, settings: EstimationSettings, progress: Progress
) -> ChannelEstimate:
    """From the first pilots that no gap cuts into."""
    first, spoilt = 0, None
    while first < received.end:
        try:
            estimate = estimate_recording(pilots, from_sample(received, first), settings, progress)
        except InputError:
            if spoilt is None:
                raise
            break
        figures = estimate.figures
        figures |= {name: figures[name] + first for name in ("delay", "origin") if name in figures}
        starts = np.rint(figures["delay"]).astype(int).tolist()
        cuts = [received.missing(start, start + pilots.end, column) for column, start in enumerate(starts)]
        if not any(map(len, cuts)):
            return estimate
        column = next(column for column, cut in enumerate(cuts) if len(cut))
        spoilt, first = spoilt or (column, starts[column], len(cuts[column])), max(int(cuts[column][-1]), first) + 1
    assert spoilt
    raise InputError(
        f"a gap cuts into the pilots: at receiver {spoilt[0]} of {received.name} they begin at sample {spoilt[1]:,}, "
        f"but {spoilt[2]:,} of their samples are NaN, and no whole ones follow. Record them again"
    )
