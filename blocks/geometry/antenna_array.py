"""A line or a plane of antennas, half a wavelength apart. Nothing here needs the compiled kernels."""

from typing import NamedTuple

import numpy as np

from ...common.errors import InputError


class AntennaArray(NamedTuple):
    """Antenna n is in row n // columns, and in column n % columns. Rows are level, and row 0 is the lowest.

    Azimuth counts from broadside towards the last column, and elevation from the horizon towards the last row.
    """

    rows: int
    columns: int

    @staticmethod
    def named(name: str, antennas: int | None = None) -> "AntennaArray":
        """From the setting `array`, which must agree with any stated number of `antennas`."""
        rows, _, columns = name.rpartition("x")
        array = AntennaArray(int(rows or 1), int(columns))
        if antennas not in (None, array.antennas):
            raise InputError(
                f"array (--array) {name} has {array.antennas} antennas, but antennas (--antennas) is {antennas}"
            )
        return array

    @property
    def antennas(self) -> int:
        return self.rows * self.columns

    def steering(self, azimuth_deg: np.ndarray, elevation_deg: np.ndarray) -> np.ndarray:
        """(…, Nb): the channel to a far receiver in each direction."""
        across, up = direction_cosines(azimuth_deg, elevation_deg)
        row, column = np.divmod(np.arange(self.antennas), self.columns)
        return np.exp(1j * np.pi * (across[..., None] * column + up[..., None] * row))


def direction_cosines(azimuth_deg: np.ndarray, elevation_deg: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Along a row, and along a column."""
    azimuth, elevation = np.radians(azimuth_deg), np.radians(elevation_deg)
    return np.sin(azimuth) * np.cos(elevation), np.sin(elevation)
