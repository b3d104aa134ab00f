"""All the limits that bind one transmitter. This module stays light."""

import math
from typing import NamedTuple

from .channels import RadioChannel
from .masks import SPEC_ACLR_DB, Mask

# TS 38.104 clauses 6.5.2 and 9.6.2, in per cent.
SPEC_EVM = {"qpsk": 17.5, "16qam": 12.5, "64qam": 8.0, "256qam": 3.5}


def stated_aclr_db(min_aclr_db: float | None, spec: str | None) -> float | None:
    """A limit of the user's own replaces the specification's."""
    return SPEC_ACLR_DB[spec] if spec and min_aclr_db is None else min_aclr_db


class Limits(NamedTuple):
    aclr_db: float | None = None
    mask: Mask | None = None
    evm_percent: float | None = None  # at the worse end of the window
    spec: str | None = None
    load: float = 1.0  # the share of the mask's power that is radiated

    @property
    def go_beyond_aclr(self) -> bool:
        return self.spec is not None or self.mask is not None

    @property
    def radiated_dbm(self) -> float:
        assert self.mask
        return self.mask.power_dbm + 10 * math.log10(self.load)

    def needed_aclr_db(self, channel: RadioChannel) -> float | None:
        """The limit, or less where that already brings the neighbours under the mask's absolute limit."""
        mask = self.mask
        if self.aclr_db is None or not mask or mask.aclr_dbm_per_mhz is None or self.aclr_db > mask.aclr_db:
            return self.aclr_db
        allowed_dbm = mask.aclr_dbm_per_mhz + 10 * math.log10(channel.adjacent_bandwidth / 1e6)
        return min(self.aclr_db, self.radiated_dbm - allowed_dbm)
