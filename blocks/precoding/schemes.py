"""A user's own precoder or power allocation, in a few lines of NumPy, and the checks on what it returns."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from ...common.errors import InputError
from ...common.loading import ClassName
from ..core.declarations import Operations
from ..core.ports import Updates, error_variances
from ..core.system import sum_by_user
from ..kernels.design import Beams


@dataclass(frozen=True)
class LinkSetup:
    """What a scheme is told of the link."""

    users: tuple[int, ...]  # each user's antenna count
    noise: float  # N0, for a total power of Nu
    delta: float  # the DACs' Bussgang factor δ; 1 without quantization
    csi_error: float  # σe² of the estimate at hand: the setting, and what its estimator states


class _Scheme:
    def __init__(self, setup: LinkSetup) -> None:
        self.setup = setup
        self.start()

    def start(self) -> None:
        """Set up any state. Each run, and each change of a setting, makes a new object."""

    def operations(self) -> float | None:
        """Complex multiply-adds for each call; None if unknown."""
        return None


class PrecodingScheme(_Scheme):
    """A linear precoder. Subclass this, write `design`, and name the class as the `precoder`.

    `self.setup` has the `users`' antenna counts, the `noise` power, the DACs' `delta`, and `csi_error`.

    Example:
        >>> from gr_cqa.blocks import Precoder
        >>> class Matched(PrecodingScheme):
        ...     def design(self, channel):
        ...         return channel.conj().T
        >>> Precoder(precoder=Matched, user_antennas=1)(estimate=[[3, 4]])["beams"].value.real.tolist()
        [[[0.6], [0.8]]]
    """

    sets_powers: ClassVar[bool] = False  # its columns' powers are final, so `maas` and `optimal` leave them alone

    def design(self, channel: np.ndarray) -> np.ndarray:
        """P (Nb, Nu) for one estimate H (Nu, Nb). It may have any scale: one factor brings it to the power limit."""
        raise NotImplementedError(f"{type(self).__name__} needs a method design(self, channel)")


class AllocationScheme(_Scheme):
    """A power allocation. Subclass this, write `allocate`, and name the class as the `allocation`.

    `self.setup` is that of a `PrecodingScheme`.

    Example:
        >>> from gr_cqa.blocks import Allocator, Precoder
        >>> class Strongest(AllocationScheme):
        ...     def allocate(self, gains):
        ...         return len(gains) * (gains == gains.max())
        >>> beams = Precoder(user_antennas=1)(estimate=[[2, 0], [0, 1]])["beams"]
        >>> Allocator(allocation=Strongest)(beams=beams)["precoder"].extra["powers"].tolist()
        [[2.0, 0.0]]
    """

    def update(self, beams: np.ndarray, estimate: np.ndarray | None) -> None:
        """Take note of the unit beams (Nb, Nu) and the estimate (Nu, Nb). Under OFDM both start with the groups."""

    def allocate(self, gains: np.ndarray) -> np.ndarray:
        """A power for each of the streams' gains φ, with a mean of 1. Under OFDM these run group after group."""
        raise NotImplementedError(f"{type(self).__name__} needs a method allocate(self, gains)")


def load_scheme(name: str, what: str, base: type, setup: LinkSetup) -> Any:
    """None for the name of a shipped method."""
    return name.load(what, base)(setup) if isinstance(name, ClassName) else None


def scheme_operations(scheme: _Scheme, calls: int) -> Operations | None:
    return None if (each := scheme.operations()) is None else Operations(per_update=calls * each)


def _checked(returned: Any, shape: tuple[int, ...], whose: str) -> np.ndarray:
    values = np.asarray(returned)
    if values.dtype.kind not in "biufc" or values.shape != shape:
        found = f"shape {values.shape}" if values.dtype.kind in "biufc" else type(returned).__name__
        raise InputError(f"{whose} must return numbers of shape {shape}, but returned {found}")
    if not np.isfinite(values).all():
        raise InputError(f"{whose} returned NaN or infinite values")
    return values


def own_beams(scheme: PrecodingScheme, setup: LinkSetup, estimates: Updates) -> Beams:
    """The scheme's columns at unit norm, in their own order and phase. Their powers become the weights."""
    channels, whose = estimates.value, f"{type(scheme).__name__}.design"
    precoders = np.empty(channels.swapaxes(-1, -2).shape, complex)
    for update, stated in enumerate(error_variances(estimates).tolist()):
        scheme.setup = replace(setup, csi_error=setup.csi_error + stated)
        for group in np.ndindex(channels.shape[1:-2]):
            returned = scheme.design(channels[update][group].copy())
            precoders[update][group] = _checked(returned, precoders.shape[-2:], whose)
        if not (largest := abs(precoders[update]).max()) and channels[update].any():
            raise InputError(f"{whose} returned no power at all")
        precoders[update] /= largest or 1  # so that no power overflows
    norms = np.linalg.norm(precoders, axis=-2)
    directions = precoders / np.where(norms > 0, norms, 1)[..., None, :]
    at_users = sum_by_user(abs(channels @ directions).swapaxes(-1, -2) ** 2, setup.users)  # (…, streams, users)
    owners = np.repeat(np.arange(len(setup.users)), setup.users)
    return Beams(directions, np.sqrt(at_users[..., np.arange(len(owners)), owners]), norms**2)


def own_powers(scheme: AllocationScheme, setup: LinkSetup, beams: Updates) -> tuple[np.ndarray, np.ndarray]:
    """The powers, brought to the limit; and for each update, the share of the limit that the scheme returned."""
    gains, whose = beams.extra["gains"].reshape(len(beams), -1), f"{type(scheme).__name__}.allocate"
    estimates, powers = beams.extra.get("estimate"), np.empty(gains.shape)
    for update, stated in enumerate(error_variances(beams).tolist()):
        scheme.setup = replace(setup, csi_error=setup.csi_error + stated)
        scheme.update(beams.value[update].copy(), None if estimates is None else estimates[update].copy())
        returned = _checked(scheme.allocate(gains[update].copy()), gains.shape[1:], whose)
        if returned.dtype.kind == "c" or (returned < 0).any() or (gains[update].any() and not returned.any()):
            raise InputError(f"{whose} must return real powers that are not negative, and not all zero")
        powers[update] = returned
    shares = powers.mean(axis=1)
    powers *= gains > 0  # such a stream has no beam
    used = powers.mean(axis=1, keepdims=True)
    return (powers / np.where(used > 0, used, 1)).reshape(beams.extra["gains"].shape), shares
