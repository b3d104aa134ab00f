"""The DAC bank."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..common.errors import InputError
from ..common.plain import one_or_all
from ..hw_models.power import ExponentialLaw, RfChain
from ..hw_models.profile import load_profile
from . import parameters as p
from .kernels.quantize import Converted, code_dtype
from .kernels.threads import in_parts
from .machinery.dac_aware import DacAware
from .machinery.system import check_size
from .machinery.timeline import Timeline
from .parameters.kinds import Parameter, real
from .ports import Port, Signal, Span, Updates, expect_shape, matrix_port, matrix_shape
from .quantizers import make_quantizer

_KEPT_POINTS = 512
_POWER_TOLERANCE = 0.025  # 0.1 dB


class Dac(DacAware):
    """A b-bit mid-rise DAC on I and Q of every antenna, and the power that they draw.

    `tx` is the output, α·γ·(code + ½), and `codes` holds the integers, (samples, Nb, 2). Each `precoder`
    update sets γ and α anew; `state` carries γ with `alpha` and the Bussgang terms riding along.
    The `shaped` and `squid` quantizers also need the channel `estimate`.
    """

    inputs = (Port("x"), matrix_port("precoder", optional=True), matrix_port("estimate", optional=True))
    outputs = (Port("tx"), Port("codes", dtype=None), Port("state", "updates", "float64"))
    takes_symbols = False
    spare_threads = 1  # a runner raises this where cores would stand idle

    refine = p.REFINE
    csi_error = p.CSI_ERROR
    threads = p.THREADS
    sample_rate = p.SAMPLE_RATE
    dac_constant = p.DAC_CONSTANT
    profile = p.PROFILE
    input_power = Parameter("input_power", real(1e-18, 1e18), 1.0, "mean |x|² per antenna, if no precoder says")

    def configure(self, x: Signal, precoder: Signal | None = None, estimate: Signal | None = None) -> dict[str, Signal]:
        antennas, streams = matrix_shape("precoder", precoder) if precoder else (x.shape[0] if x.shape else 1, 1)
        check_size(streams, antennas)
        expect_shape("x", x, (streams if self.takes_symbols else antennas,), f"a bank of {antennas} antennas")
        self.tune(streams, antennas)
        if self.bank and not precoder:
            self.delta = self.bank.delta(antennas * self.input_power)
        if self.quantizer != "nearest":
            if x.sample_rate:
                raise InputError(f"quantizer {self.quantizer} has no wideband form yet; with OFDM use nearest")
            if not (precoder and estimate):
                raise InputError(f"quantizer {self.quantizer} needs the precoder and estimate ports connected")
            expect_shape("estimate", estimate, (streams, antennas), f"a precoder of shape {precoder.shape}")
        self.user_groups = (precoder and precoder.users) or (1,) * streams
        self._quantizer = make_quantizer(self)
        self._no_state: Updates | None = None
        self._antennas, self._input, self._restate = antennas, x, True
        self._chain = rf_chain(self.profile, self.dac_constant)
        self._bits = self.bank.bits if self.bank else None
        tx = replace(x, shape=(antennas,), dtype="complex64", users=None, length=None)
        codes = replace(tx, shape=(antennas, 2), dtype=code_dtype(self.bank.bits).name if self.bank else "float32")
        state = Signal((antennas,), "float64", period=precoder.period if precoder else None, expansion=x.expansion)
        return {"tx": tx, "codes": codes, "state": state}

    @property
    def symbol_rate(self) -> float:
        """Symbol vectors a second: the sample rate, less what a cyclic prefix and guard bands take."""
        return (self._input.sample_rate or self.sample_rate) / self._input.expansion

    def start(self) -> None:
        self._inputs, self._states = Timeline(), Timeline()
        self._clipped, self._energy = np.zeros(self._antennas), np.zeros(self._antennas)
        self._intended = 0.0
        self._state: Updates | None = None
        self._points = np.zeros(0, np.complex64)

    def process(
        self, span: Span, x: np.ndarray, precoder: Updates | None = None, estimate: Updates | None = None
    ) -> dict[str, Any]:
        if precoder is None:
            flat = np.full((int(self._restate), self._antennas, 1), np.sqrt(self.input_power), complex)
            precoder, self._restate = Updates([span.start] * len(flat), flat), False
        segments = self._inputs.advance(span, precoder=precoder, estimate=estimate if self._quantizer.steers else None)
        if segments.has_fresh or self._no_state is None:
            state = self._quantizer.plan(segments)
            self._no_state = state[:0]
        else:
            state = self._no_state
        held = self._states.advance(span, state=state).held["state"]

        def convert(start: int, stop: int) -> Converted:
            if stop - start == span.size:
                return self._quantizer.convert(x, segments, held, self.takes_symbols, self.wanted)
            part, which = segments.between(start, stop)
            return self._quantizer.convert(x[start:stop], part, held[which], self.takes_symbols, self.wanted)

        converted = Converted.join(in_parts(convert, span.size, self.threads or self.spare_threads))
        self._intended += (segments.edges[1:] - segments.edges[:-1]) @ held.extra["power"]
        self._clipped += converted.clipped
        self._energy += converted.energy
        if span.size:
            self._state, output = held, converted.tx if converted.codes is None else converted.codes
            if output is not None:
                self._points = output[max(int(segments.edges[-2]), span.size - _KEPT_POINTS) :, 0].copy()
        return {"tx": converted.tx, "codes": converted.codes, "state": state.without_private()}

    def _latest_levels(self) -> np.ndarray:
        if self._state is None or self._points.dtype.kind != "i":
            return self._points.view(np.float32).reshape(-1, 2)
        return (self._points + 0.5) * self._state.value[-1, 0] * self._state.extra["alpha"][-1]

    def report(self) -> dict[str, Any]:
        if self.signals is None:
            return {}
        samples, rate = max(self.position, 1), self._input.sample_rate or self.sample_rate
        dac = {
            "quantizer": self.quantizer,
            "bits": None if self._bits is None else one_or_all(self._bits),
            "delta": self.delta,
            "samples": self.position,
            "clipped": int(self._clipped.sum()),
            "clipped_fraction": self._clipped.sum() / (2 * samples * self._antennas),
            "output_power": self._energy.sum() / samples,
            "antenna_power": (self._energy / samples).tolist(),
        }
        if self._state is not None and self._bits is not None:
            dac |= {"gamma": one_or_all(self._state.value[-1]), "alpha": float(self._state.extra["alpha"][-1])}
        power: dict[str, Any] = {"model": self._chain.dac.describe(), "sample_rate": rate, "dac_w": None}
        if self._bits is not None:
            chains = self._chain.dac_watts(self._bits, rate)
            total = self._chain.transmitter_watts(self._bits, rate)
            power |= {"dac_w": float(chains.sum()), "chain_w": one_or_all(chains), "transmitter_w": total}
        return {
            "dac": dac,
            "power": power,
            "stream": {"symbol_rate": self.symbol_rate},
            "live": {"tx": self._latest_levels().tolist()},
            "warnings": self._power_warnings(),
        }

    def _power_warnings(self) -> list[str]:
        excess = self._energy.sum() / self._intended - 1 if self._intended > 1e-12 else 0.0
        if abs(excess) < _POWER_TOLERANCE + 5 / np.sqrt(max(self.position, 1)):
            return []
        return [
            f"the output power is {abs(excess):.0%} {'above' if excess > 0 else 'below'} the limit: γ, α and the "
            "predicted rates assume Gaussian inputs from unit-variance symbols, which few QAM streams are not"
        ]


class Transmitter(Dac):
    """`Precode` and `Dac` in one pass: `x` takes the symbols, and the codes are the same.

    Runners put this in place of the two where nothing taps between them.
    """

    inputs = (Port("x"), matrix_port("precoder"), matrix_port("estimate", optional=True))
    takes_symbols = True


def rf_chain(profile: str, dac_constant: float | None) -> RfChain:
    chain = load_profile(profile)
    return replace(chain, dac=ExponentialLaw(dac_constant)) if dac_constant else chain
