"""A DAC bank's input that is not Gaussian, described by how often each amplitude comes."""

import numpy as np

AMPLITUDES = "amplitudes"  # in a loading's metadata: (Nb, BINS), each antenna's share of samples in each bin
BINS, BIN_WIDTH = 128, 1 / 16  # amplitudes count in the RMS over all antennas at full load; the last bin has no end
CENTRES = (np.arange(BINS) + 0.5) * BIN_WIDTH


def amplitude_shares(amplitudes: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
    """(Nb, BINS) for (samples, Nb) amplitudes, each of which counts by its weight."""
    antennas = amplitudes.shape[1]
    places = np.minimum(amplitudes / BIN_WIDTH, BINS - 1).astype(np.int64) + BINS * np.arange(antennas)
    counts = np.bincount(places.ravel(), None if weights is None else weights.ravel(), antennas * BINS)
    counts = counts.reshape(antennas, BINS)
    return counts / counts.sum(axis=1, keepdims=True).clip(1e-300)
