"""Conventions that several blocks share: how antennas group into users, and the noise power."""

import numpy as np

from ...common.errors import InputError
from ...common.notices import Warn
from ..parameters import MAX_ANTENNAS, MAX_STREAMS, USER_ANTENNAS, USERS
from .block import Block

POWER_TOLERANCE = 0.025  # 0.1 dB


def noise_power(streams: int, snr_db: float) -> float:
    """N0. Symbols have unit variance, so the total transmit power is the number of streams."""
    return streams * 10 ** (-snr_db / 10)


def check_size(streams: int, antennas: int = 1) -> None:
    if not (1 <= streams <= MAX_STREAMS and 1 <= antennas <= MAX_ANTENNAS):
        raise InputError(
            f"{streams} receive × {antennas} transmit antennas is outside the limit of "
            f"1 to {MAX_STREAMS} receive and 1 to {MAX_ANTENNAS} transmit antennas"
        )


def sum_by_user(by_stream: np.ndarray, users: tuple[int, ...]) -> np.ndarray:
    """Sums over each user's streams, on the last axis."""
    if set(users) == {2}:  # the usual case, for which `reduceat` is ten times as slow
        return np.add(by_stream[..., 0::2], by_stream[..., 1::2], dtype=float)
    return np.add.reduceat(by_stream, np.cumsum(users) - users, axis=-1, dtype=float)


def user_columns(sizes: tuple[int, ...]) -> list[slice]:
    """The columns of each user."""
    stops = np.cumsum(sizes).tolist()
    return [slice(stop - size, stop) for size, stop in zip(sizes, stops, strict=True)]


def has_power(precoders: np.ndarray) -> np.ndarray:
    """Which columns of (updates, groups, Nb, Nu) are not zero. The first antenna settles nearly all."""
    found = precoders[:, :, 0] != 0
    unsure = ~found.all(axis=2)
    found[unsure] = precoders[unsure].any(axis=1)
    return found


def unserved_warnings(shares: np.ndarray) -> list[str]:
    """Names the users that had no power, for each one's share of the run."""
    cases = {"got no power at all": shares >= 1, "got no power in some updates": (shares > 0) & (shares < 1)}
    return [
        Warn.unserved_users(f"user{'s' * (len(users) > 1)} {', '.join(users)} {what}", f"{users[0]} {what}")
        for what, named in cases.items()
        if (users := list(map(str, np.flatnonzero(named))))
    ]


def first_off_the_limit(shares: np.ndarray) -> float | None:
    """Of some shares of the power limit. No power at all is reported as unserved users."""
    return next(iter(shares[(shares > 0) & (abs(shares - 1) > POWER_TOLERANCE)]), None)


def check_precoder_power(block: Block, powers: np.ndarray, streams: int) -> None:
    """Warn of the first precoder whose ‖P‖² is not Nu."""
    if (share := first_off_the_limit(powers / streams)) and not Warn.precoder_power.is_among(block.warnings):
        text = f"a precoder has {share:.3g} times the power limit, ‖P‖² = Nu, so the rates are not those of the "
        block.warn(Warn.precoder_power(f"{text}stated SNR, and cannot be compared with other precoders'"))


class UserBlock(Block):
    """A block that must know which receive antennas belong to which user."""

    users = USERS
    user_antennas = USER_ANTENNAS

    def user_sizes(
        self, streams: int | None = None, known: tuple[int, ...] | None = None, checked: bool = True
    ) -> tuple[int, ...]:
        """Each user's antenna count: from the parameters given, then from what a file or input says."""
        count, each = self.values.get("users"), self.values.get("user_antennas")
        if known and each is None and count in (None, len(known)):
            return known
        if isinstance(each, tuple):
            if count not in (None, len(each)):
                raise InputError(f"user_antennas lists {len(each)} users, but users is {count}")
            sizes = each
        elif streams is None:
            sizes = (self.user_antennas,) * self.users
        else:
            if each is None and count is None and streams % self.user_antennas:
                each = 1
                if streams > 1:
                    self.warn(
                        Warn.users_assumed(
                            f"{streams} receive antennas were taken as single-antenna users; see --user-antennas"
                        )
                    )
            each = each or (max(streams // count, 1) if count else self.user_antennas)
            sizes = (each,) * (count or max(streams // each, 1))
        if streams not in (None, sum(sizes)):
            raise InputError(
                f"the channel has {streams} receive antennas, but users and user_antennas "
                f"(--users, --user-antennas) give {len(sizes)} users with {sum(sizes)} in all"
            )
        if checked:
            check_size(sum(sizes))
        return sizes
