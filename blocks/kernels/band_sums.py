"""The sums of products from which a response is fitted, in groups of neighbouring frequencies."""

import numpy as np

from .jit import kernel, reads, writes

TERMS = 3  # within a group, the response is a polynomial with so many


@kernel(reads("c8", 2), reads("c8", 2), reads("i8", 1), writes("c16", 1), writes("c16", 3))
def _sums(sent: np.ndarray, received: np.ndarray, edges: np.ndarray, row: np.ndarray, out: np.ndarray) -> None:
    streams = sent.shape[1]
    for group in range(len(out)):
        first, count = edges[group], edges[group + 1] - edges[group]
        for at in range(count):
            place = (2 * at + 1 - count) / count
            for m in range(streams):
                value = sent[first + at, m]
                row[m], row[streams + m], row[2 * streams + m] = value, value * place, value * (place * place - 1 / 3)
            for m in range(received.shape[1]):
                row[TERMS * streams + m] = received[first + at, m]
            for i in range(len(row)):
                for j in range(i + 1):
                    out[group, i, j] += row[i].conjugate() * row[j]
        for i in range(len(row)):
            for j in range(i):
                out[group, j, i] = out[group, i, j].conjugate()


def group_sums(sent: np.ndarray, received: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """ZᴴZ for each group of rows. Z holds `sent` times each term of the polynomial, and then `received`."""
    if len(sent) != len(received) or edges[0] < 0 or edges[-1] > len(sent) or (np.diff(edges) < 1).any():
        raise ValueError(f"edges {edges} do not cut {len(sent)} and {len(received)} rows into groups")
    width = TERMS * sent.shape[1] + received.shape[1]
    out = np.zeros((len(edges) - 1, width, width), complex)
    sent, received = (np.ascontiguousarray(each, np.complex64) for each in (sent, received))
    _sums(sent, received, np.ascontiguousarray(edges, np.int64), np.empty(width, complex), out)
    return out


def fitted(sent: np.ndarray, coefficients: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """What each group's (TERMS × streams, outputs) `coefficients` make of `sent`."""
    counts = np.diff(edges)
    group = np.repeat(np.arange(len(counts)), counts)
    place = ((2 * (np.arange(len(sent)) - edges[group]) + 1) / counts[group] - 1)[:, None]
    return np.einsum("fi,fio->fo", np.hstack([sent, sent * place, sent * (place**2 - 1 / 3)]), coefficients[group])
