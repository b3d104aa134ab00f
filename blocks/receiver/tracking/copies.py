"""Finds streams that are copies of each other. Crosstalk between those passes for signal."""

from typing import NamedTuple

import numpy as np

from ...kernels.lag_search import Correlator
from ..synchronisation.acquisition import best_lag, blend
from ..synchronisation.signals import power

_STRONG = 0.25  # of a stream's power; with that much in common, crosstalk reads 1.2 dB too low
_FEWEST = 128  # samples that are not silent


class StreamCopy(NamedTuple):
    share: float  # of the stream's power, which the original explains
    stream: int
    original: int
    delay: int  # samples


def _strongest(sent: np.ndarray, stream: int, delay: int, length: int) -> StreamCopy:
    own, earlier = sent[len(sent) - length :, stream], sent[len(sent) - length - delay : len(sent) - delay]
    energies = power(earlier).sum(axis=0) * power(own).sum()
    shares = power(np.einsum("t,ts->s", own.conj(), earlier)) / np.where(energies > 0, energies, np.inf)
    shares[stream] = 0
    return StreamCopy(float(shares.max()) * (np.count_nonzero(own) >= _FEWEST), stream, int(shares.argmax()), delay)


def find_copy(sent: np.ndarray, own: slice, length: int) -> StreamCopy | None:
    """Of an `own` stream's last `length` samples, in the others. `sent` is as long as `best_lag` takes it."""
    found = []
    for stream in range(sent.shape[1])[own]:
        found.append(_strongest(sent, stream, 0, 2 * length))
        lag = best_lag(Correlator(sent[-length:, [stream]], 0), blend(sent, slice(stream, stream + 1)))
        if lag is not None and lag < len(sent) - length:
            found.append(_strongest(sent, stream, len(sent) - length - lag, length))
    return max(found) if max(found).share > _STRONG else None
