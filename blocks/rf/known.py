"""What blocks ahead of the DACs are told of the amplifiers."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ...hw_models.amplifier import limiter_gain, rapp_gain
from .. import parameters as p
from ..core.block import Block

Curve = Callable[[np.ndarray], np.ndarray]  # from a sample's power over saturation to the factor on it


class AmplifierAware(Block):
    amplifier = p.AMPLIFIER
    backoff_db = p.BACKOFF_DB
    rapp_p = p.RAPP_P
    profile = p.PROFILE
    predistort = p.PREDISTORT

    def known_curve(self) -> Curve | None:
        """The amplifiers without their memory, as seen from ahead of any predistorter. None if there are none.

        A sample at the mean power of a full load drives them to 10^(−backoff_db/10).
        """
        if self.amplifier == "none" and not self.predistort:
            return None
        if self.amplifier == "rapp" and not self.predistort:
            return partial(rapp_gain, sharpness=self.rapp_p)
        return limiter_gain
