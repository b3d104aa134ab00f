"""The users of a drawn channel: their directions, their direct paths and their path losses."""

from typing import Any

import numpy as np

from ...common.errors import InputError
from ...common.notices import Warn
from ...common.text import list_indices
from .. import parameters as p
from ..core.block import Block
from ..kernels.draws import gaussian, stream_key
from ..kernels.fading import correlation_root
from .antenna_array import AntennaArray

_USUAL_WIDTH_DEG, _USUAL_HEIGHT_DEG = 120.0, 30.0
_DIRECTIONS = ("sector_deg", "azimuth_deg", "elevation_deg")
_DRAWS = 4  # for each user and update: azimuth, elevation, phase, and angle of arrival


class DirectPaths:
    """One plane wave to each user, whose own antennas are a line at half a wavelength that faces any way."""

    def __init__(
        self, key: np.ndarray, array: AntennaArray, users: tuple[int, ...], centres: np.ndarray, sector: np.ndarray
    ) -> None:
        """`centres` is (users, 2) and `sector` is (2), both as azimuth and elevation in degrees."""
        self._key, self._array, self.centres, self.sector = key, array, centres, sector
        self._user = np.repeat(np.arange(len(users)), users)
        self._place = np.concatenate([np.arange(size) for size in users])

    def draw(self, first: int, count: int) -> np.ndarray:
        """(count, Nu, Nb) for these updates."""
        angles = np.angle(gaussian(self._key, first, (count, len(self.centres), _DRAWS)).astype(complex))  # uniform
        directions = self.centres + self.sector * angles[..., :2] / (2 * np.pi)
        phase, arrival = np.moveaxis(angles[:, self._user, 2:], -1, 0)
        at_users = np.exp(1j * (phase + np.pi * self._place * np.sin(arrival)))
        steering = self._array.steering(directions[..., 0], directions[..., 1])
        return at_users[..., None] * steering[:, self._user]

    def rank_warnings(self, users: tuple[int, ...]) -> list[str]:
        """For a channel that has nothing but these paths."""
        found = []
        if len(several := np.flatnonzero(np.array(users) > 1)):
            text = f"a direct path alone carries one stream, so the further antennas of user {list_indices(several)} "
            text += "add gain but no streams; give --user-antennas 1, or a finite --rician-k-db"
            found.append(Warn.no_rank(text, "antennas"))
        # Three draws tell a lack of rank from bad luck.
        paths = self.draw(0, 3)[:, self._place == 0]
        if (rank := int(np.linalg.matrix_rank(paths).max())) < len(users):
            text = (
                f"the array can tell only {rank} of the {len(users)} users' directions apart, and there are no other "
            )
            text += "paths; see --azimuth-deg and --sector-deg, or give a finite --rician-k-db"
            found.append(Warn.no_rank(text, "users"))
        return found


class Scene:
    """What turns Rayleigh fading into the users' channels."""

    def __init__(self, direct: DirectPaths | None, k_db: float | None, gains: np.ndarray | None) -> None:
        """`gains` has a factor on the amplitude for each receive antenna."""
        self.direct, self._gains = direct, gains
        # Python raises an error for a finite power beyond 1e308.
        self.scattered_share = 1.0 if k_db is None else 1 / (1 + 10 ** (k_db / 10 if k_db < 3000 else np.inf))

    def scattered(self, fading: np.ndarray) -> np.ndarray:
        """For any array whose last axes are (Nu, Nb)."""
        if self.direct is None and self._gains is None:
            return fading
        return fading * self._amplitudes(self.scattered_share)

    def direct_paths(self, first: int, count: int) -> np.ndarray:
        """As `DirectPaths.draw`, at their strength."""
        assert self.direct
        return self.direct.draw(first, count) * self._amplitudes(1 - self.scattered_share)

    def tap_powers(self, scattered: np.ndarray) -> np.ndarray:
        """A delay profile, with the direct path on its first tap."""
        powers = scattered * self.scattered_share
        powers[0] += 1 - self.scattered_share
        return powers

    def _amplitudes(self, share: float) -> Any:
        return share**0.5 * (1 if self._gains is None else self._gains[:, None])


class Placed(Block):
    """The settings that say where the antennas and the users are."""

    array = p.ARRAY
    rician_k_db = p.RICIAN_K_DB
    sector_deg = p.SECTOR_DEG
    azimuth_deg = p.AZIMUTH_DEG
    elevation_deg = p.ELEVATION_DEG
    path_loss_db = p.PATH_LOSS_DB

    @property
    def antenna_array(self) -> AntennaArray | None:
        return AntennaArray.named(self.array, self.values.get("antennas")) if self.array else None

    def refuse_placed_users(self) -> None:
        """For a block that reads a file."""
        if given := sorted(self.values.keys() & {"rician_k_db", "path_loss_db", *_DIRECTIONS}):
            raise InputError(f"{p.ALL[given[0]].label} applies to generated channels; a channel file has its own")

    def for_each_user(self, name: str, users: int) -> np.ndarray:
        """A setting that has one value or a list; zero if it is not given."""
        given = np.array(self.values.get(name, 0.0), float)
        if given.size not in (1, users):
            raise InputError(
                f"{p.ALL[name].label} lists {given.size} values, but there are {users} users (--users); "
                "give one value, or one for each"
            )
        return np.broadcast_to(given, users)

    def array_correlation(self, r: complex, antennas: int) -> np.ndarray | None:
        """R^½. In a plane, an antenna has neighbours in its column too."""
        array = self.antenna_array
        if not r or array is None or array.rows == 1:
            return correlation_root(r, antennas)
        roots: list[Any] = [correlation_root(r, size) for size in array]
        return np.kron(*roots)

    def make_scene(self, users: tuple[int, ...], seed: int, user_power: np.ndarray | None) -> Scene:
        gains = None if user_power is None else np.repeat(np.sqrt(user_power), users)
        if self.rician_k_db is None:
            if given := sorted(self.values.keys() & _DIRECTIONS):
                raise InputError(f"{p.ALL[given[0]].label} is for the direct paths, which --rician-k-db adds")
            return Scene(None, None, gains)
        if (array := self.antenna_array) is None:
            raise InputError(f"{p.RICIAN_K_DB.label} needs the antennas' places: give --array, such as 64 or 8x8")
        centres = np.stack([self.for_each_user(name, len(users)) for name in ("azimuth_deg", "elevation_deg")], axis=1)
        direct = DirectPaths(stream_key(seed, "direct paths"), array, users, centres, self._sector(array))
        scene = Scene(direct, self.rician_k_db, gains)
        for text in [] if scene.scattered_share else direct.rank_warnings(users):
            self.warn(text)
        return scene

    def _sector(self, array: AntennaArray) -> np.ndarray:
        """Its width and its height. By default, a direction that is stated holds exactly."""
        is_stated = self.azimuth_deg is not None
        sides = [0.0 if is_stated else _USUAL_WIDTH_DEG, 0.0]
        if array.rows > 1 and not is_stated and self.elevation_deg is None:
            sides[1] = _USUAL_HEIGHT_DEG
        given = [] if self.sector_deg is None else [float(side) for side in self.sector_deg.split("x")]
        return np.array(given + sides[len(given) :])

    def describe_users(self, scene: Scene, users: int) -> dict[str, Any]:
        figures: dict[str, Any] = {}
        if scene.direct:
            azimuths, elevations = scene.direct.centres.T.tolist()
            figures = {
                "rician_k_db": self.rician_k_db if scene.scattered_share else None,
                "direct_share": 1 - scene.scattered_share,
                "azimuth_deg": azimuths,
                "elevation_deg": elevations,
                "sector_deg": scene.direct.sector.tolist(),
            }
        if self.path_loss_db is not None:
            figures["path_loss_db"] = self.for_each_user("path_loss_db", users).tolist()
        return figures
