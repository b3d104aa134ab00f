"""What blocks ahead of the DACs are told of the amplifiers."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ...common.errors import InputError
from ...hw_models.amplifier import limiter_gain, rapp_gain
from ...hw_models.predistortion import Inverse, inverse_gains
from ...hw_models.profile import load_profile
from .. import parameters as p
from ..core.block import Block
from .recording import measured_amplifier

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
        if self.amplifier == "none" and ("amplifier" in self.values or not self.predistort):
            return None
        if not self.predistort:
            return amplifier_curve(self.amplifier, self.rapp_p, self.profile)
        curve = amplifier_curve(predistorted_amplifier(self.amplifier, self.profile), self.rapp_p, self.profile)
        return partial(_behind, Inverse(inverse_gains(curve)), curve)


def _behind(inverse: Inverse, curve: Curve, drive: np.ndarray) -> np.ndarray:
    """The predistorter takes the phase out, so this is real."""
    gain = abs(inverse.gain(np.sqrt(drive)))
    return gain * abs(curve(drive * gain**2))


def amplifier_curve(amplifier: str, rapp_p: float, profile: str) -> Curve:
    if amplifier == "measured":
        return measured_amplifier(profile).gain
    return limiter_gain if amplifier == "limiter" else partial(rapp_gain, sharpness=rapp_p)


def predistorted_amplifier(amplifier: str, profile: str) -> str:
    """Where none is emulated, a predistorter is for the real one that the profile's recording shows."""
    if amplifier == "limiter":
        raise InputError(f"{p.PREDISTORT.label} has nothing to undo in a limiter, which is linear up to saturation")
    if amplifier == "none" and load_profile(profile).amplifier is None:
        raise InputError(
            f"{p.PREDISTORT.label} needs --amplifier rapp or measured, or a profile whose [amplifier] names a recording"
        )
    return "measured" if amplifier == "none" else amplifier
