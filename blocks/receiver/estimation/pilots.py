"""The known waveforms of a sounding frame. Each sample is ±1 ± j over √2, so that DACs change only its size."""

from typing import NamedTuple

import numpy as np

from ....common.errors import InputError
from ....common.rounding import divide_up
from ...core.numerology import Numerology
from ...kernels.draws import qam, stream_key
from .walsh import walsh

_LEAST_PREAMBLE = 256  # symbol vectors
_USER_SAMPLES, _USER_SYMBOLS = 64, 4  # precoded pilots, for each antenna of the largest user
_SHIFT_ROOM = 2.5  # prefixes between two antennas' cyclic shifts; the estimator looks one prefix to either side


def power_of_two(least: int) -> int:
    return 1 << (least - 1).bit_length()


def _qpsk(purpose: str, *shape: int) -> np.ndarray:
    return qam(stream_key(0, purpose), 0, shape, 1).astype(complex)


def _quarter_turns(purpose: str, *shape: int) -> np.ndarray:
    return (_qpsk(purpose, *shape) * np.exp(0.25j * np.pi)).round()


def hard_limited(samples: np.ndarray) -> np.ndarray:
    return (np.where(samples.real < 0, -1, 1) + 1j * np.where(samples.imag < 0, -1, 1)) / np.sqrt(2)


def _own_phases(transmitters: int) -> np.ndarray:
    """Without them, a regular array would send all its power in one direction now and then."""
    return _quarter_turns("antenna phases", transmitters)


class Coded(NamedTuple):
    """pilots[step, transmitter] = scrambling[step]·walsh[step, transmitter % codes]·phases[transmitter]."""

    scrambling: np.ndarray
    codes: int
    phases: np.ndarray

    def matrix(self) -> np.ndarray:
        return walsh(len(self.scrambling), np.arange(len(self.phases)) % self.codes) * self.scrambling * self.phases


def flat_code(transmitters: int, length: int) -> Coded:
    """Scrambled Walsh codes, orthogonal over each `power_of_two(transmitters)` samples."""
    return Coded(_qpsk("pilots", length, 1), power_of_two(transmitters), _own_phases(transmitters))


def fewest_symbols(transmitters: int, grid: Numerology) -> int:
    """Several transmitters share an OFDM symbol, each with a cyclic shift of its own."""
    shifts = max(int(grid.fft_size / (_SHIFT_ROOM * grid.cyclic_prefix + 8 * grid.fft_size / grid.subcarriers)), 1)
    return power_of_two(divide_up(transmitters, shifts))


def ofdm_code(transmitters: int, symbols: int, grid: Numerology) -> Coded:
    """Across the symbols. Transmitters with the same code differ in the cyclic shift of their `chirps`."""
    codes = fewest_symbols(transmitters, grid)
    if symbols % codes:
        raise InputError(
            f"pilot_length (--pilot-length) counts OFDM symbols, and must be a multiple of {codes} to tell "
            f"{transmitters} transmitters apart on this grid; got {symbols}"
        )
    while codes < transmitters and symbols % (4 * codes) == 0:  # a repeat shows the carrier offset, so one is kept
        codes *= 2
    return Coded(_quarter_turns("pilots", symbols, 1), codes, _own_phases(transmitters))


def chirps(code: Coded, grid: Numerology, is_limited: bool = True) -> np.ndarray:
    """(samples of a symbol, shifts): a chirp over the band. A transmitter sends number `transmitter // codes`."""
    chirp = grid.modulate(np.exp(1j * np.pi * grid.offsets**2 / grid.subcarriers)[None, :, None])[grid.prefix_length :]
    body, count = (hard_limited(chirp) if is_limited else chirp)[:, 0], divide_up(len(code.phases), code.codes)
    shifts = np.arange(count) * grid.transform_size // count
    return body[(np.arange(-grid.prefix_length, grid.transform_size)[:, None] - shifts) % grid.transform_size]


def ofdm_pilots(transmitters: int, symbols: int, grid: Numerology) -> np.ndarray:
    """(samples, transmitters): a chirp under a cyclic shift, and a Walsh code across the symbols."""
    code = ofdm_code(transmitters, symbols, grid)
    shifted = chirps(code, grid)[:, np.arange(transmitters) // code.codes]
    return (code.matrix()[:, None, :] * shifted).reshape(-1, transmitters)


def preamble_steps(pilot_length: int, grid: Numerology | None) -> int:
    return max(divide_up(_LEAST_PREAMBLE, grid.subcarriers), 2) if grid else max(_LEAST_PREAMBLE, pilot_length // 4)


def _most_sequences(grid: Numerology | None) -> int:
    return 2 if grid else 4


def preamble_sequences(transmitters: int, pilot_length: int, period: int, grid: Numerology | None) -> np.ndarray:
    """(samples, sequences). A few are quick to search for, and unlikely to fade all at once.

    They depend on the sizes, so that a receiver that expects another frame finds nothing, and not a wrong channel.
    """
    name, steps = f"preamble for {transmitters} × {pilot_length} in {period}", preamble_steps(pilot_length, grid)
    if grid is None:
        return _qpsk(name, steps, min(transmitters, _most_sequences(grid)))
    return hard_limited(grid.modulate(_qpsk(name, steps, grid.subcarriers, min(transmitters, _most_sequences(grid)))))


def preamble(sequences: np.ndarray, transmitters: int) -> np.ndarray:
    """(samples, transmitters): the antennas take the sequences in turn."""
    return sequences[:, np.arange(transmitters) % sequences.shape[1]] * _own_phases(transmitters)


def begins_with_preamble(waveform: np.ndarray, grid: Numerology | None) -> bool:
    """Whether its antennas share out a few sequences as a preamble does. Few antennas show no such pattern."""
    count, start = _most_sequences(grid), waveform[: _LEAST_PREAMBLE // 4]
    if waveform.shape[1] <= count or not start.any():
        return False
    expected = preamble(start[:, :count] / _own_phases(waveform.shape[1])[:count], waveform.shape[1])
    return bool(np.linalg.norm(start - expected) < 0.05 * np.linalg.norm(start))


def user_pilots(users: tuple[int, ...], grid: Numerology | None) -> np.ndarray:
    """(steps, subcarriers, Nu), to be precoded. One user's streams are orthogonal; other users' look like data."""
    steps = power_of_two(max(users)) * (_USER_SYMBOLS if grid else _USER_SAMPLES)
    scrambling = _qpsk("user pilots", steps, grid.subcarriers if grid else 1, len(users))
    codes = walsh(steps, np.concatenate([np.arange(size) for size in users]))
    return np.repeat(scrambling, users, axis=2) * codes[:, None, :]
