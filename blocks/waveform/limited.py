"""The settings of the blocks that meet or measure limits on a wideband signal."""

from ...common.errors import InputError
from .. import parameters as p
from ..core.block import Block
from ..core.numerology import Numerology
from ..standards.limits import SPEC_EVM, Limits, stated_aclr_db
from ..standards.masks import CLASSES, load_mask


class Limited(Block):
    min_aclr_db = p.MIN_ACLR_DB.added()
    spec = p.SPEC.added()
    emission_mask = p.EMISSION_MASK.added()
    radiated_dbm = p.RADIATED_DBM.added()

    def limits_on(self, grid: Numerology, antennas: int, load: float = 1.0, modulation: str = "") -> Limits:
        """`load` is the share of the subcarriers that are in use."""
        mask = None
        if self.emission_mask:
            if self.radiated_dbm is None:
                raise InputError(
                    "emission_mask (--emission-mask) is in dBm, so it needs the power: give radiated_dbm "
                    "(--radiated-dbm), or a profile with radiated_w"
                )
            if self.spec and self.emission_mask in CLASSES and (self.emission_mask == "fr2") != (self.spec == "nr-fr2"):
                raise InputError(f"emission mask {self.emission_mask} is not for the frequencies of {self.spec}")
            mask = load_mask(self.emission_mask, self.radiated_dbm, antennas, grid.channel.width)
        aclr_db = stated_aclr_db(self.min_aclr_db, self.spec)
        return Limits(aclr_db, mask, SPEC_EVM.get(modulation) if self.spec else None, self.spec, load)

    def unused_limits(self) -> dict[str, str]:
        return {} if self.emission_mask else {"radiated_dbm": "without an emission mask or an amplifier"}


LIMIT_SETTINGS = tuple(Limited.parameters())
SPECTRAL_LIMITS = ("min_aclr_db", "spec", "emission_mask")  # each of these binds the spectrum
