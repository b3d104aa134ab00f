"""What a quantizer declares, and the two steps in which a DAC bank uses it."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ...common.errors import InputError
from ...hw_models.amplitudes import AMPLITUDES
from ...hw_models.bank import Calibration, DacBank
from ..core.declarations import claims
from ..core.ports import Updates, error_variances
from ..core.timeline import Segments
from ..kernels.matmul import apply_matrices
from ..kernels.quantize import Converted, quantize
from ..waveform.wideband import Wideband

# The metadata of a DAC's `state`, whose value is the step γ.
STATE_METADATA = ("bits", "delta", "alpha", "sigma", "gain", "distortion", "power")
CLEAR_GAIN = 1.003  # shaping that gains less than this on trial symbols is left off: it may be chance
# λ is the receivers' noise plus this share of the plain quantizer's distortion. The rate is within about
# 1 % of its best from a third to three times this value.
_DISTORTION_SHARE = 0.3


@dataclass(frozen=True)
class Setup:
    """What a quantizer is told of its DAC bank and the link."""

    bank: DacBank
    delta: float  # the paper's δ
    noise: float  # N0
    csi_error: float  # σe²
    refine: int
    users: tuple[int, ...]  # each user's antenna count
    wideband: Wideband | None = None  # for a quantizer that `takes_ofdm_symbols`
    load: float = 1.0  # the share of the subcarriers, and so of the precoder's power, that is in use


class DacInput(NamedTuple):
    """Samples to convert, and what holds in each of their segments."""

    x: np.ndarray  # (samples, Nb), or symbols (samples, Nu) that are still to be precoded
    is_symbols: bool
    segments: Segments
    state: Updates  # one for each segment
    later: int = 0  # the chunk's segments after these, where threads share it
    surroundings: np.ndarray | None = None  # `x` with a margin before it, and the samples that are known after it
    threads: int = 1  # for a quantizer that shares the work out by itself

    @property
    def precoders(self) -> np.ndarray | None:
        """For a kernel that precodes on the way."""
        return self.segments.held["precoder"].value if self.is_symbols else None

    def precoded(self) -> np.ndarray:
        precoders = self.precoders
        return self.x if precoders is None else apply_matrices(precoders, self.segments.edges, self.x)


Stretch = DacInput  # as the annotations of a user's quantizer may name it


def row_power(matrices: np.ndarray) -> np.ndarray:
    """Σ|·|² along the last axis of a complex array: for a precoder, each antenna's input power."""
    rails = np.ascontiguousarray(matrices).view(matrices.real.dtype)
    return np.einsum("...i,...i->...", rails, rails)


def calibrated(setup: Setup, loadings: Updates) -> Calibration:
    """The bank's settings for each update, and for the amplitudes that it states."""
    return setup.bank.calibrate(row_power(loadings.value), setup.load, loadings.extra.get(AMPLITUDES))


def csi_errors(setup: Setup, segments: Segments) -> np.ndarray:
    """σe² for each update that begins in a chunk: the setting, and what the estimator states."""
    return setup.csi_error + error_variances(segments.fresh("estimate"))


def shaping_regulariser(noise: Any, gain: Any, calibration: Calibration, in_band: float = 1.0) -> np.ndarray:
    """λ for channels of mean |h|² `gain`, where the share `in_band` of the distortion reaches the users."""
    distortion = calibration.distortion.sum(axis=-1) * gain / np.maximum(calibration.gain.mean(axis=-1), 0.5) ** 2
    return np.maximum(noise + _DISTORTION_SHARE * in_band * distortion, 1e-6 * gain)


def state_updates(index: np.ndarray, bits: np.ndarray, delta: float, calibration: Calibration) -> Updates:
    """The `state` port's updates. Zero bits mean no quantization; δ is NaN where Bussgang's model fails."""
    terms = calibration._asdict()
    every = np.empty(calibration.step.shape, np.int64)
    every[:] = bits
    terms["power"] = 2 * (calibration.sigma**2).sum(axis=1)  # what α is to deliver
    return Updates(index, terms.pop("step"), bits=every, delta=np.full(len(index), delta), **terms)


class Quantizer:
    """Chooses the DACs' levels. Subclass this, write `choose`, and name the class as a DAC's `quantizer`.

    The DACs take the level nearest to what `choose` returns, so the output is always on their levels. Samples
    come in order, and the object keeps whatever state it likes. Each run, and each change of the DACs, makes a new one.
    `self.setup` has the `bank` with its `bits`, the `noise` power, `csi_error`, and the `users`' antenna counts.

    Example:
        >>> from gr_cqa.blocks import Dac
        >>> class Inverting(Quantizer):
        ...     def choose(self, x, step):
        ...         return -x
        >>> Dac(bits=2, gamma=1.0, quantizer=Inverting)(x=[[1.2 - 0.3j]])["codes"].tolist()
        [[[-2, 0]]]
    """

    needs_estimate: ClassVar[bool] = False  # `update` is given the channel estimate
    steers: ClassVar[bool] = False  # it keeps its error away from the users, which rbd-aware counts on
    only_bits: ClassVar[tuple[int, ...] | None] = None  # the resolutions that it works with
    headroom: ClassVar[float] = 1.0  # how far its α may exceed the plain quantizer's
    settings: ClassVar[tuple[str, ...]] = ()  # which of `refine`, `csi_error` and the bank's OFDM settings it uses
    is_wideband: ClassVar[bool] = True  # it can treat an OFDM time signal, for which there is no flat estimate
    takes_ofdm_symbols: ClassVar[bool] = False  # `convert` gets whole ones, and `plan` each subcarrier's estimate
    is_memoryless: ClassVar[bool] = False  # no sample depends on another, so threads may share a chunk
    is_predicted: ClassVar[bool] = False  # the `paper` and `bussgang` rates describe it
    codes_give_levels: ClassVar[bool] = True  # `tx` is α·γ·(code + ½). Replacing `convert` or `round` withdraws this

    def __init__(self, setup: Setup) -> None:
        self.setup = setup
        self.start()

    def start(self) -> None:
        """Set up the state, before the first update."""

    def update(self, precoder: np.ndarray, estimate: np.ndarray | None) -> None:
        """Take note of the precoder (Nb, Nu) and estimate (Nu, Nb) that hold for the samples to come."""

    def choose(self, x: np.ndarray, step: np.ndarray) -> np.ndarray:
        """The values to round, for inputs `x` (samples, Nb) and each antenna's `step` γ. It may overwrite `x`."""
        raise NotImplementedError

    def report(self) -> dict[str, Any]:
        """Figures for the DAC bank's section of the report, and perhaps a list of `warnings`."""
        return {}

    def operations(self) -> tuple[float, float] | None:
        """Complex multiply-adds for each sample and for each update; None if unknown."""
        return None

    def plan(self, segments: Segments) -> Updates:
        """The bank's state for each update that begins in a chunk."""
        precoders, bank = segments.fresh("precoder"), self.setup.bank
        delta = self.setup.delta if claims(self, "is_predicted") else np.nan
        return state_updates(precoders.index, bank.bits, delta, calibrated(self.setup, precoders))

    def convert(self, stretch: DacInput, wanted: set[str]) -> Converted:
        """Treat samples. The shipped quantizers replace this with a kernel."""
        values, segments = stretch.precoded().copy(), stretch.segments
        for i, (start, stop) in enumerate(pairwise(segments.edges)):
            if i >= segments.carried:
                estimate = segments.held["estimate"].value[i] if self.needs_estimate else None
                self.update(segments.held["precoder"].value[i], estimate)
            chosen = np.asarray(self.choose(values[start:stop], stretch.state.value[i].copy()))
            if chosen.shape != values[start:stop].shape or not np.isfinite(chosen).all():
                raise InputError(
                    f"{type(self).__name__}.choose must return finite values of shape {values[start:stop].shape}"
                )
            values[start:stop] = chosen
        return self.round(stretch._replace(x=values, is_symbols=False), wanted)

    def round(self, stretch: DacInput, wanted: set[str]) -> Converted:
        """Take the nearest levels."""
        steps, alphas = stretch.state.value, stretch.state.extra["alpha"]
        return quantize(
            stretch.x, stretch.segments.edges, self.setup.bank.bits, steps, alphas, stretch.precoders, wanted
        )


class Designs:
    """The arrays that a quantizer derives from each update, with updates on axis 0, for as long as they hold."""

    def __init__(self) -> None:
        self._arrays: tuple[np.ndarray, ...] = ()

    def add(self, segments: Segments, fresh: tuple[np.ndarray, ...]) -> None:
        if segments.carried:
            fresh = tuple(np.concatenate([old[-1:], new]) for old, new in zip(self._arrays, fresh, strict=True))
        self._arrays = fresh

    def of(self, stretch: DacInput) -> tuple[np.ndarray, ...]:
        """A chunk's segments are always the last ones that we hold."""
        stop = len(self._arrays[0]) - stretch.later
        return tuple(array[stop - len(stretch.state) : stop] for array in self._arrays)
