"""Which of the users a recording holds, when it does not hold them all."""

from collections.abc import Callable, Sequence

import numpy as np

from ..blocks import parameters as p
from ..blocks.core.system import user_columns
from ..blocks.files.formats.stored import Stored
from ..blocks.receiver.synchronisation.sample_buffer import Recorded
from ..blocks.receiver.tracking.listener import Listener
from ..common.errors import InputError

_FIRST_LOOK, _ENOUGH = 2**15, 2**13  # samples that are listened to, and that one user must be found in
_CLEARLY_STRONGER_DB = 3

Listen = Callable[[Recorded, Recorded, tuple[int, ...]], Listener]  # takes what was sent, what was received, and users


def with_columns(recording: Recorded, columns: Sequence[int]) -> Recorded:
    def read(key: tuple[slice, ...]) -> np.ndarray:
        return recording.read(key[0].start, key[0].stop)[:, list(columns)[key[1]]]

    return Recorded(Stored("", (recording.end, len(columns)), np.dtype(complex), read), recording.name)


def streams_of(numbers: Sequence[int], users: tuple[int, ...]) -> list[int]:
    columns = user_columns(users)
    return [stream for number in numbers for stream in range(columns[number].start, columns[number].stop)]


def _gains_db(
    sent: Recorded, received: Recorded, first: int, numbers: list[int], users: tuple[int, ...], listen: Listen
) -> dict[int, float]:
    """Of those users who are found, if each is given the receivers from the `first` on."""
    offered = with_columns(received, [first + antenna for number in numbers for antenna in range(users[number])])
    sizes = tuple(users[number] for number in numbers)
    listener, offered.end = listen(with_columns(sent, streams_of(numbers, users)), offered, sizes), 0
    while offered.end < received.end and max(each.tally.samples for each in listener.trackers) < _ENOUGH:
        offered.end = min(max(2 * offered.end, _FIRST_LOOK), received.end)
        for _ in listener.steps():
            pass
    gains = listener.report()["receivers"]["gain_db"]
    return {number: gain for number, gain in zip(numbers, gains, strict=True) if gain is not None}


def find_users(sent: Recorded, received: Recorded, users: tuple[int, ...], listen: Listen) -> list[int] | None:
    """In the order of the receivers, each by the streams that it hears best. None if the first hears nobody."""
    found, first, advice = list[int](), 0, f"name the recording's users with {p.RECEIVED_USERS.label}"
    while first < received.width:
        numbers = [number for number, size in enumerate(users) if size <= received.width - first]
        gains = _gains_db(sent, received, first, numbers, users, listen) if numbers else {}
        if not (gains or found):
            return None
        if not gains:
            raise InputError(f"no user's symbols were found at receiver {first} of {received.name}; {advice}")
        best, *others = sorted(gains, key=gains.__getitem__, reverse=True)
        if others and gains[best] - gains[others[0]] < _CLEARLY_STRONGER_DB:
            raise InputError(
                f"receiver {first} of {received.name} hears users {min(best, others[0])} and {max(best, others[0])} "
                f"about as well, so it is not known whose it is; {advice}, and check {p.USER_ANTENNAS.label}"
            )
        if best in found:
            raise InputError(
                f"receiver {first} of {received.name} hears user {best} best, as an earlier one does; {advice}"
            )
        found.append(best)
        first += users[best]
    return found


def check_users(numbers: Sequence[int], users: tuple[int, ...]) -> None:
    if max(numbers) >= len(users) or len(set(numbers)) < len(numbers):
        raise InputError(
            f"{p.RECEIVED_USERS.label} must name each user once, from 0 to {len(users) - 1}: the streams that were "
            f"sent make users of {list(users)} antennas, by {p.USER_ANTENNAS.label}"
        )
