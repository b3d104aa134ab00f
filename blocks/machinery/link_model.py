"""The `bussgang` rate of one update's beams, as a function of their powers."""

from typing import NamedTuple

import numpy as np

from ...common.errors import InputError
from ...hw_models.bank import DacBank
from ...hw_models.bussgang import HERMITE_TERMS
from ..kernels.allocation import load_columns
from ..kernels.distortion import received_distortion
from ..kernels.rates import effective_channels, user_rates
from ..quantizers.quantizer import row_power

MAX_COVARIANCE_BYTES = 2**30
_BATCH_VALUES = 2**20  # of precoders that are tried at a time


class Conditions(NamedTuple):
    users: tuple[int, ...]
    noise: float  # N0
    csi_error: float
    bank: DacBank | None
    distortion_share: float  # what the quantizer lets reach the users, of the plain one's
    occupancy: float | None  # the share of the DACs' band that the subcarriers fill; None for a flat channel

    def usual_predictions(self) -> int:
        """How many a climb takes."""
        return 9 + (len(self.users) + 2 * sum(self.users) if self.bank and self.occupancy is None else 0)

    def prediction_operations(self, antennas: int) -> float:
        """The antennas' correlation, its series, and the products that bring signal and distortion to the users."""
        streams = sum(self.users)
        return antennas * streams**2 + (antennas**2 * (1.5 * streams + HERMITE_TERMS / 4) if self.bank else 0)


class Terms(NamedTuple):
    """For each group of subcarriers, (groups, Nu, Nu)."""

    effective: np.ndarray  # H·G·V, with G the DACs' Bussgang gains
    distortion: np.ndarray  # H·C_d·Hᴴ


class LinkModel:
    """For an `estimate` (groups, Nu, Nb) and its unit `beams` (groups, Nb, Nu). Powers are (groups, Nu)."""

    def __init__(self, estimate: np.ndarray, beams: np.ndarray, conditions: Conditions) -> None:
        groups, streams, antennas = estimate.shape
        if conditions.bank and conditions.occupancy and 8 * groups * antennas**2 > MAX_COVARIANCE_BYTES:
            raise InputError(
                f"allocation bussgang would take over 1 GiB for {antennas} antennas and {groups} groups; raise --group"
            )
        self._beams, self.conditions = beams, conditions
        # Given the estimate, the channel is a share of it, and a rest that reaches the users as noise.
        error, gain = conditions.csi_error, row_power(estimate).mean() / antennas
        trust = max(1 - error / gain, 0.05) if gain else 1.0
        self._channels, self._noise = trust * estimate, conditions.noise + trust * error * streams

    def terms(self, powers: np.ndarray) -> Terms:
        """For several allocations, (tries, groups, Nu); the terms gain that leading axis."""
        batch = max(_BATCH_VALUES // self._beams.size, 1) if self.conditions.occupancy is None else 1
        parts = [self._terms(powers[first : first + batch]) for first in range(0, len(powers), batch)]
        shape = (*powers.shape, powers.shape[-1])
        return Terms(*(np.concatenate(each).reshape(shape) for each in zip(*parts, strict=True)))

    def _terms(self, powers: np.ndarray) -> Terms:
        bank, occupancy = self.conditions.bank, self.conditions.occupancy
        channels, beams = (np.tile(each, (len(powers), 1, 1)) for each in (self._channels, self._beams))
        if bank is None:
            effective = effective_channels(channels, beams)
            return Terms(effective, np.zeros_like(effective))
        precoders = load_columns(beams, powers.reshape(len(beams), -1))
        if occupancy is None:
            calibration = bank.calibrate(row_power(precoders))
            distortion = received_distortion(channels, precoders, bank.bits, calibration)
        else:
            from ..kernels.wideband_distortion import subcarrier_distortion  # narrowband runs do without scipy

            calibration, count = bank.calibrate(row_power(precoders).mean(axis=0, keepdims=True)), len(beams)
            grid = np.arange(count) - count // 2, max(round(count / occupancy), count)
            single = channels.astype(np.complex64)
            covariance = subcarrier_distortion(precoders, *grid, bank.bits, calibration)
            distortion = single @ covariance @ single.conj().swapaxes(1, 2)
        effective = effective_channels(channels * calibration.gain[:, None, :], beams)
        return Terms(effective, distortion * self.conditions.distortion_share)

    def rates(self, powers: np.ndarray, terms: Terms) -> np.ndarray:
        """Each user's rate, (tries, groups, users). The terms may be those of one allocation, held for all tries."""
        effective = terms.effective * np.sqrt(powers)[..., None, :]
        links, distortion = (
            each.reshape(-1, *each.shape[-2:]) for each in np.broadcast_arrays(effective, terms.distortion)
        )
        return user_rates(links, distortion, self.conditions.users, self._noise).reshape(*powers.shape[:2], -1)
