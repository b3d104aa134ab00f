"""A multipath channel, and the judge of a sampled waveform, in plain NumPy and SciPy."""

import numpy as np
from reference import complex_normal
from scipy import signal

RATE, LTE_BAND = 7.68e6, 4.5e6
SAMPLED = {"waveform": "sampled", "sample_rate": RATE}
FROM_PATHS = SAMPLED | {"channel": "paths.npz", "variable": "gains", "axes": "path,rx,tx", "delays": "tau"}
FROM_PATHS |= {"user_antennas": 1, "normalize": "none"}


def flags(settings):
    return [f"--{name.replace('_', '-')}" + f"={value}" * (value is not True) for name, value in settings.items()]


def draw_taps(rng, streams=4, antennas=32, count=8):
    """(taps, Nu, Nb) with the profile exp(−d/2) and a mean square of 1. They are also saved, as paths."""
    taps = complex_normal(rng, count, streams, antennas) * np.exp(-np.arange(count) / 4)[:, None, None]
    taps /= np.sqrt(np.sum(abs(taps) ** 2) / streams / antennas)
    np.savez("paths.npz", gains=taps, tau=np.arange(count) / RATE)
    return taps


def through(taps, samples):
    """The causal convolution, as long as the samples."""
    out = np.zeros((len(samples) + len(taps), taps.shape[1]), complex)
    for delay, tap in enumerate(taps):
        out[delay : delay + len(samples)] += samples @ tap.T
    return out[: len(samples)]


def response_at(taps, cycles, delays=None):
    return np.tensordot(np.exp(-2j * np.pi * np.outer(cycles, range(len(taps)) if delays is None else delays)), taps, 1)


def band_noise(rng, length, streams, share=LTE_BAND / RATE):
    spectrum = complex_normal(rng, length, streams) * (abs(np.fft.fftfreq(length)) <= share / 2)[:, None]
    return (np.fft.ifft(spectrum, axis=0, norm="ortho") / share**0.5).astype(np.complex64, order="C")


def with_noise(rng, received, snr_db, share=LTE_BAND / RATE):
    """The SNR is the total power, Nu, over the noise in the band."""
    return received + np.sqrt(received.shape[1] / 10 ** (snr_db / 10) / share) * complex_normal(rng, *received.shape)


def coherence_rates(sent, received, delay=0, share=LTE_BAND / RATE):
    """Of each stream: the mean of −log2(1 − coherence) over the band."""
    length = min(len(sent), len(received) - delay)
    cycles, coherence = signal.coherence(sent[:length], received[delay:][:length], nperseg=512, detrend=False, axis=0)
    return -np.log2(1 - coherence[abs(cycles) <= share / 2]).mean(axis=0)


def ofdm_symbols(grid, size=64, prefix=16):
    """Plain OFDM of (symbols, subcarriers, streams), at unit power."""
    count, bins = grid.shape[1], np.zeros((len(grid), size, grid.shape[2]), complex)
    bins[:, np.arange(count) - count // 2] = grid
    bodies = np.fft.ifft(bins, axis=1, norm="forward") / count**0.5
    return np.concatenate([bodies[:, size - prefix :], bodies], axis=1).reshape(-1, grid.shape[2])
