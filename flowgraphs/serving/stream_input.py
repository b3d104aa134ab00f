"""What the symbols' and the estimates' inputs have in common: a socket whose breaks are counted and mended."""

from ..wire.gr_stream import StreamFrame, parse_frame
from ..wire.inlet import MAX_MESSAGE_BYTES, Inlet
from ..wire.peers import has_message
from .faults import Faults

MOST_MESSAGES = 256  # read in one go, so that a flood on one socket cannot starve the others
_TOO_LARGE = f"a message of over {MAX_MESSAGE_BYTES // 2**20} MiB, or too large for the memory"


class StreamInput:
    carries_symbols = False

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
            cause = f"the sender on {endpoint.address} went away{why}, and is back; what it had under way is lost"
            self._faults.add("reconnections", cause, self.carries_symbols)

    def refuse_large_message(self, consequence: str = "") -> None:
        cause = f"{_TOO_LARGE}, was dropped on {self.inlet.endpoint.address}{consequence}"
        self._faults.add("oversized_messages", cause, self.carries_symbols)
