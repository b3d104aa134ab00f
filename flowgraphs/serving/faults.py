"""What went wrong on the sockets, counted by name."""

import logging
import math
from collections import Counter

from ...common.notices import Warn

log = logging.getLogger("gr_cqa.serve")

_NAMES = (
    *("bad_symbol_messages", "bad_estimates", "late_estimates", "gaps", "sender_restarts"),
    *("late_starts", "oversized_messages", "reconnections", "lost_readers", "bad_rx_messages"),
)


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
