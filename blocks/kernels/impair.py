"""Takes a DAC bank's ideal levels through unequal cells, a jittering clock and the chains, in one pass."""

import math

import numpy as np

from .jit import helper, kernel, reads, writes


@helper
def _miss_levels(row: np.ndarray, scales: np.ndarray, level_errors: np.ndarray) -> None:
    levels = level_errors.shape[1]
    for rail in range(len(row)):
        if row[rail] != 0 and scales[rail] > 0:  # no code stands for zero: that sample was muted
            place = min(max(row[rail] / scales[rail] + levels // 2, 0.0), levels - 1.0)
            row[rail] += scales[rail] * level_errors[rail, math.floor(place)]


@helper
def _move_edges(row: np.ndarray, lateness: np.ndarray, pulse: np.ndarray, memory: np.ndarray) -> None:
    last, areas, due = memory[0], memory[1], memory[2:]
    for rail in range(len(row)):
        areas[rail] = lateness[rail >> 1] * (last[rail] - row[rail])
        last[rail] = row[rail]
        row[rail] += pulse[0] * areas[rail] + due[0, rail]
    for tap in range(1, len(pulse)):
        now, later, weight = due[tap - 1], due[tap], pulse[tap]
        for rail in range(len(row)):
            now[rail] = later[rail] + weight * areas[rail]


@kernel(
    reads("f4", 1), reads("f4", 2), reads("f4", 2), reads("f4", 1), reads("f4", 3),
    writes("f4", 2), writes("f4", 2), writes("f8", 1),
)  # fmt: skip
def _impair(
    scales: np.ndarray, level_errors: np.ndarray, lateness: np.ndarray, pulse: np.ndarray, chains: np.ndarray,
    memory: np.ndarray, rails: np.ndarray, energy: np.ndarray,
) -> None:  # fmt: skip
    for sample in range(len(rails)):
        row = rails[sample]
        if level_errors.shape[1]:
            _miss_levels(row, scales, level_errors)
        if len(lateness):
            _move_edges(row, lateness[sample], pulse, memory)
        for antenna in range(len(chains)):
            i, q = row[2 * antenna], row[2 * antenna + 1]
            real = chains[antenna, 0, 0] * i + chains[antenna, 0, 1] * q
            imag = chains[antenna, 1, 0] * i + chains[antenna, 1, 1] * q
            row[2 * antenna], row[2 * antenna + 1] = real, imag
            energy[antenna] += real * real + imag * imag


def jitter_memory(pulse: np.ndarray, antennas: int) -> np.ndarray:
    """Each rail's last level, its last pulse's area, and what earlier pulses add to the samples to come."""
    return np.zeros((2 + len(pulse), 2 * antennas), np.float32)


def impair(
    tx: np.ndarray,
    scales: np.ndarray,
    level_errors: np.ndarray,
    lateness: np.ndarray,
    pulse: np.ndarray,
    chains: np.ndarray,
    memory: np.ndarray,
) -> np.ndarray:
    """Change the levels `tx` (samples, Nb) in place, and return each antenna's energy.

    `scales` is each antenna's α·γ. `level_errors` (2·Nb, levels) is in steps, with code 0 in the middle column.
    `lateness` (samples, Nb or more) is each edge's, in periods. Either may be empty.
    """
    count, antennas = tx.shape
    found = len(scales), len(level_errors) / 2, len(chains), memory.shape[1] / 2
    is_timed = not len(lateness) or (len(lateness) == count and lateness.shape[1] >= antennas)
    if set(found) != {antennas} or not is_timed or len(memory) != 2 + len(pulse):
        raise ValueError(f"the errors do not suit levels of shape {tx.shape}")
    energy, by_rail = np.zeros(antennas), np.repeat(scales, 2).astype(np.float32)
    _impair(by_rail, level_errors, lateness, pulse, chains, memory, tx.view(np.float32), energy)
    return energy
