"""Power allocation, once per channel update."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...common.errors import InputError
from ...common.notices import Warn
from .. import parameters as p
from ..core.band import Band
from ..core.declarations import Operations
from ..core.ports import Signal, Span, Updates, error_variances, matrix_port, matrix_shape
from ..core.system import first_off_the_limit, sum_by_user, unserved_warnings
from ..dac.aware import BEAM_METADATA, DesignBlock
from ..figures import ALLOCATION
from ..kernels.allocation import CLIMBS, CLOSED_FORMS, allocate_power, load_columns
from ..kernels.bit_errors import RAIL_BITS
from ..quantizers import distortion_share
from .rate_ascent import Advice, Conditions, best_powers
from .schemes import AllocationScheme, LinkSetup, load_scheme, own_powers, scheme_operations

_WORTH_SAYING = 0.03  # of the rate
_MERCURY = ("qam", "fair")  # the allocations that know the alphabet
_NO_ALPHABET = (
    "allocation qam maximised the rate of Gaussian symbols; for QAM, name the alphabet with --modulation",
    "allocation qam maximised the rate of Gaussian symbols, since a sampled waveform's alphabet is not known",
)


def _has_estimate(beams: Updates) -> bool:
    """A block on the way may have dropped it, or changed the beams' shape."""
    return "estimate" in beams.extra and beams.extra["estimate"].shape == beams.value.swapaxes(-1, -2).shape


def _of_groups(beams: Updates, groups: slice) -> Updates:
    within = {name: each[:, groups] if each.ndim > 1 else each for name, each in beams.extra.items()}
    return Updates(beams.index, beams.value[:, groups], **within)


class Allocator(DesignBlock):
    """Loads the beams with power, by a shipped method or an `AllocationScheme` of your own.

        P = V·diag(ω)^½,   with Σω = Nu

    Where beams come per subcarrier, power is shared over streams and subcarriers together. For a sampled waveform,
    each user's share is then spread evenly. `bussgang` climbs on the predicted rate, `qam` on that of the
    `modulation`, and `fair` on the weakest user's, for the estimate in the metadata of a `Precoder` block's beams.

    Example:
        >>> from gr_cqa.blocks import Precoder
        >>> beams = Precoder(user_antennas=1)(estimate=[[2, 0], [0, 1]])["beams"]
        >>> precoder = Allocator(allocation="waterfill", snr_db=10)(beams=beams)["precoder"]
        >>> precoder.extra["powers"].round(3).tolist()  # ω = μ − N0/φ², with N0 = 0.2
        [[1.075, 0.925]]
    """

    inputs = (matrix_port("beams", shape="Nb, Nu", needs=BEAM_METADATA, help="the beams V of a Precoder block"),)
    outputs = (matrix_port("precoder", shape="Nb, Nu", carries=("powers",), help="P"),)
    figures = ALLOCATION
    assumed_settings = (*DesignBlock.assumed_settings, "modulation")

    allocation = p.ALLOCATION
    csi_error = p.CSI_ERROR.added()
    modulation = p.MODULATION.added()

    def configure(self, beams: Signal) -> dict[str, Signal]:
        antennas, streams = matrix_shape("beams", replace(beams, shape=beams.shape[-2:]))
        self.tune(streams, antennas)
        self._output, self._users, is_wideband = beams, beams.users or (1,) * streams, len(beams.shape) > 2
        share = distortion_share(self.quantizer, streams, antennas, is_wideband)
        occupancy = beams.occupancy if is_wideband else None
        self._conditions = Conditions(self._users, self.noise, self.csi_error, self.bank, share, occupancy, self.delta)
        self._loaded_groups = math.ceil(beams.load * beams.shape[0] - 1e-9) if beams.load < 1 else None
        self._advice, self._qam_advice, self._climb = Advice(self._conditions), None, best_powers
        if self.allocation in _MERCURY or self.modulation in RAIL_BITS:
            from . import mercury  # compiled only for those who use it

            goal = mercury.objective(self.modulation, self.allocation == "fair", is_even=bool(beams.band))
            if self.allocation in _MERCURY:
                self._climb = partial(mercury.mercury_powers, goal=goal)
                self._climb_operations = partial(mercury.mercury_operations, self._conditions, goal)
            else:
                self._qam_advice = Advice(self._conditions, partial(mercury.truest_link, goal=goal))
        self._setup = LinkSetup(self._users, self.noise, self.delta, self.csi_error)
        self._scheme = load_scheme(self.allocation, "allocation", AllocationScheme, self._setup)
        return {"precoder": beams}

    def unused_settings(self) -> dict[str, str]:
        if self.allocation in _MERCURY:
            return super().unused_settings()
        unused = {"modulation": f"with allocation {self.allocation}"} | super().unused_settings()
        if self._scheme:
            return {"quantizer": "on an allocator"} | unused
        if self.allocation == "bussgang":
            return unused
        unused = dict.fromkeys(("quantizer", "csi_error"), "on an allocator") | unused
        if self.allocation in ("equal", "waterfill"):
            unused = dict.fromkeys(("bits", "gamma"), f"with allocation {self.allocation}") | unused
        return unused | ({"snr_db": "with allocation equal"} if self.allocation == "equal" else {})

    def operations(self) -> Operations | None:
        if self._scheme:
            return scheme_operations(self._scheme, 1)
        *groups, antennas, streams = self._output.shape
        each = antennas * streams / 2
        if self.allocation in _MERCURY:
            designed = self._loaded_groups or math.prod(groups)
            return Operations(per_update=math.prod(groups) * each + self._climb_operations(designed, antennas))
        if self.allocation == "bussgang":
            each += self._conditions.usual_predictions() * self._conditions.prediction_operations(antennas)
        return Operations(per_update=math.prod(groups) * each)

    def start(self) -> None:
        self._updates = self._fallbacks = self._active = 0
        self._unserved = np.zeros(len(self._users))
        self._method = self.allocation

    def process(self, span: Span, beams: Updates) -> dict[str, Any]:
        if not len(beams):
            return {"precoder": Updates.none(self._output)}
        self._method, is_joint = self.allocation, bool(beams.extra["joint"].all())
        if is_joint and self.allocation in ("maas", "optimal"):
            # These two seek the best powers for the DACs, which rbd-aware has found along with its beams.
            if self.allocation != p.ALLOCATION.default:
                self.warn(
                    Warn.unused_setting(
                        "allocation optimal has no effect with precoder rbd-aware, or another that sets its own powers",
                        "allocation",
                    )
                )
            self._method = "joint"
        band = self._output.band if beams.value.shape[1] > 1 else None
        powers = self._smooth_powers(beams, is_joint, band) if band else self._powers(beams, is_joint, may_advise=True)
        self._updates += len(beams)
        self._active += np.count_nonzero(powers) * beams.value.shape[-1] / powers[0].size
        streams = powers.reshape(len(beams), -1, powers.shape[-1]).sum(axis=1)
        self._unserved += (sum_by_user(streams, self._users) == 0).sum(axis=0)
        return {"precoder": Updates(beams.index, load_columns(beams.value, powers), powers=powers)}

    def _powers(self, beams: Updates, is_joint: bool, may_advise: bool = False) -> np.ndarray:
        if self._scheme:
            return self._own(beams)
        if self._method in _MERCURY and self._loaded_groups:
            powers = self._partly_loaded(beams, is_joint)
        elif self._method in CLIMBS:
            powers = self._climbed(beams, is_joint)
        else:
            powers, fallback = self._closed_form(beams, self._method, is_joint)
            self._fallbacks += int(fallback.sum())
        if may_advise and _has_estimate(beams):
            seen = beams.extra["estimate"], beams.value, beams.extra["gains"], powers
            if self._method in CLOSED_FORMS and not is_joint:
                self._advice.watch(*seen)
            if self._qam_advice:
                self._qam_advice.watch(*(each[:, : self._loaded_groups] for each in seen))
        return powers

    def _partly_loaded(self, beams: Updates, is_joint: bool) -> np.ndarray:
        """Only the lowest groups carry symbols. The others get the same mean, by which the DACs are set."""
        powers = np.empty(beams.extra["gains"].shape)
        loaded = self._climbed(_of_groups(beams, slice(self._loaded_groups)), is_joint)
        powers[:] = loaded.mean(axis=1, keepdims=True) * (beams.extra["gains"] > 0)
        powers[:, : self._loaded_groups] = loaded
        used = powers.mean(axis=(1, 2), keepdims=True)
        return powers / np.where(used > 0, used, 1)

    def _smooth_powers(self, beams: Updates, is_joint: bool, band: Band) -> np.ndarray:
        """Filters can follow neither water-filling over frequency, nor a user's eigenmodes as they cross.

        So each user gets what the method gives it over the band, evenly on its streams and at every frequency.
        """
        inside = band.served(beams.value.shape[1])
        if self._method in ("equal", "joint"):  # these are the precoder's own weights
            powers = self._powers(beams, is_joint)
        else:
            free = self._powers(_of_groups(beams, inside), is_joint)
            alive = (beams.extra["gains"] > 0).astype(float)
            shares = sum_by_user(free.mean(axis=1), self._users)[:, None] / sum_by_user(alive, self._users).clip(1)
            powers = alive * np.repeat(shares, self._users, axis=2)
        used = powers[:, inside].mean(axis=(1, 2), keepdims=True)
        return powers / np.where(used > 0, used, 1)

    def _closed_form(self, beams: Updates, method: str, is_joint: bool) -> tuple[np.ndarray, np.ndarray]:
        gains, weights = (beams.extra[name].reshape(len(beams), -1) for name in ("gains", "weights"))
        if method == "joint":
            method = "equal"
        elif is_joint:
            weights = weights > 0
        powers, fallback = allocate_power(gains, self.noise, method, self.delta, weights)
        return powers.reshape(beams.extra["gains"].shape), fallback

    def _own(self, beams: Updates) -> np.ndarray:
        powers, shares = own_powers(self._scheme, self._setup, beams)
        if (share := first_off_the_limit(shares)) and not Warn.allocation_rescaled.is_among(self.warnings):
            text = f"allocation {self.allocation} returned {share:.3g} times the power limit, a mean of 1"
            self.warn(Warn.allocation_rescaled(f"{text}, and was scaled to it"))
        return powers

    def _climbed(self, beams: Updates, is_joint: bool) -> np.ndarray:
        if not _has_estimate(beams):
            raise InputError(
                f"allocation {self.allocation} needs the estimate in the beams' metadata, as a Precoder gives it"
            )
        methods: tuple[str, ...] = ("joint", "equal", "waterfill") if is_joint else CLOSED_FORMS
        if self.allocation in _MERCURY:
            methods = ("equal",) if self.allocation == "fair" else ("equal", "joint" if is_joint else "maas")
        if self.allocation == "qam" and self.modulation not in RAIL_BITS:
            self.warn(Warn.no_alphabet(_NO_ALPHABET[bool(self._output.band)]))
        starts = np.stack([self._closed_form(beams, method, is_joint)[0] for method in methods], axis=1)
        updates = zip(beams.extra["estimate"], beams.value, beams.extra["gains"], starts, strict=True)
        conditions = (self._conditions._replace(csi_error=self.csi_error + each) for each in error_variances(beams))
        return np.array([self._climb(*update, own) for update, own in zip(updates, conditions, strict=True)])

    def urgent_warnings(self) -> list[str]:
        return unserved_warnings(self._unserved / max(self._updates, 1))

    def report(self) -> dict[str, Any]:
        count, gain, warnings = max(self._updates, 1), self._advice.gain(), self.urgent_warnings()
        allocation = {
            "method": self.method_name(self._method),
            "updates": self._updates,
            "fallbacks": self._fallbacks,
            "mean_active_streams": self._active / count,
            "unserved_users": np.flatnonzero(self._unserved).tolist(),
            "unserved_share": (self._unserved / count).tolist(),
            "bussgang_gain": gain,
            "qam_gain": (qam_gain := self._qam_advice.gain() if self._qam_advice else None),
        }
        if qam_gain is not None and qam_gain > _WORTH_SAYING:
            warnings.append(
                Warn.better_allocation(
                    f"try --allocation qam: on the first estimates, it raises the rate predicted for "
                    f"{self.modulation} by {qam_gain:.0%} over {self._method}"
                )
            )
        elif gain is not None and gain > _WORTH_SAYING and self.modulation not in RAIL_BITS:
            warnings.append(
                Warn.better_allocation(
                    f"try --allocation bussgang: on the first estimates, it raises the rate predicted for Gaussian "
                    f"symbols by {gain:.0%} or more over {self._method}"
                )
            )
        return {"allocation": allocation} | ({"warnings": warnings} if warnings else {})
