"""What can go wrong on the sockets: each fault counted by name, and an input that is watched for them."""

import logging
import math
from collections import Counter

from ...common.notices import Warn
from ..wire.gr_stream import StreamFrame, parse_frame
from ..wire.inlet import MAX_MESSAGE_BYTES, Inlet
from ..wire.peers import has_message

log = logging.getLogger("gr_cqa.serve")

_NAMES = (
    *("bad_symbol_messages", "bad_estimates", "late_estimates", "gaps", "sender_restarts"),
    *("late_starts", "oversized_messages", "reconnections", "lost_readers", "bad_rx_messages", "stalled_peers"),
)
MOST_MESSAGES = 256  # read in one go, so that a flood on one socket cannot starve the others
_TOO_LARGE = f"a message of over {MAX_MESSAGE_BYTES // 2**20} MiB, or too large for the memory"


class Faults:
    """Each kind is logged the first three times, and then the tenth, the hundredth and so on."""

    def __init__(self) -> None:
        self.counts = Counter(dict.fromkeys(_NAMES, 0))
        self.is_every_loss_counted = True
        self._latest: dict[str, str] = {}

    def add(self, name: str, cause: str, hides_a_loss: bool = False) -> None:
        self.counts[name] += 1
        self._latest[name] = cause
        self.is_every_loss_counted &= not hides_a_loss
        if self.counts[name] <= 3 or math.log10(self.counts[name]).is_integer():
            log.warning("%s (%d so far): %s", name.replace("_", " "), self.counts[name], cause)

    def warnings(self) -> list[str]:
        return [
            Warn[name](f"{self.counts[name]} {name.replace('_', ' ')}; the last: {cause}")
            for name, cause in self._latest.items()
        ]


class StreamInput:
    carries_symbols = False
    sender = "the sender"

    def __init__(self, inlet: Inlet, faults: Faults) -> None:
        self.inlet, self._faults = inlet, faults
        self._returns = 0

    def frames(self, parts: list, item_bytes: int) -> list[StreamFrame]:
        """Only the first frame of a message has a header."""
        has_header = "tags" in self.inlet.endpoint.options
        return [parse_frame(part, item_bytes, has_header and i == 0) for i, part in enumerate(parts) if len(part)]

    def check_link(self) -> None:
        """Call this a few times a second."""
        peers, endpoint = self.inlet.peers, self.inlet.endpoint
        peers.update()
        if not has_message(self.inlet.socket) and peers.revive() and not peers.is_mismatched:
            self._returns += 1  # the sender never went away
            self.refuse_large_message(", and with it what the sender had under way; connected again")
        while self._returns < peers.returns:
            self._returns += 1
            # Where we bind, a message that ZeroMQ refuses looks the same from here.
            why = f", or sent {_TOO_LARGE}" if endpoint.binds else ""
            cause = f"{self.sender} on {endpoint.address} went away{why}, and is back; what it had under way is lost"
            self._faults.add("reconnections", cause, self.carries_symbols)

    def refuse_large_message(self, consequence: str = "") -> None:
        cause = f"{_TOO_LARGE}, was dropped on {self.inlet.endpoint.address}{consequence}"
        self._faults.add("oversized_messages", cause, self.carries_symbols)
