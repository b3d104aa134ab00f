"""The DAC bank."""

import inspect
import math
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar

import numpy as np

from ...common.errors import InputError
from ...common.loading import ClassName
from ...common.notices import Warn
from ...common.plain import one_or_all
from ...hw_models.power import ExponentialLaw, FittedLaw, RfChain
from ...hw_models.profile import load_profile
from .. import parameters as p
from ..core.declarations import Feed, Operations, claims, is_shipped, role_of
from ..core.deferred import Deferred, Deferring, worked_out
from ..core.ports import Port, Signal, Span, Updates, error_variances, expect_shape, matrix_port, matrix_shape
from ..core.roles import Placement
from ..core.system import UserBlock, check_precoder_power, check_size
from ..core.timeline import delayed
from ..figures import CONVERSION, POWER
from ..kernels.quantize import code_dtype
from ..parameters.kinds import Parameter, real
from ..quantizers import check_fit, quantizer_class
from ..quantizers.nearest import Nearest, Unquantized
from ..quantizers.quantizer import STATE_METADATA, Setup
from ..waveform.filter import FILTER_SETTINGS, Filtered
from ..waveform.limited import SPECTRAL_LIMITS, Limited
from ..waveform.wideband import OFDM_SETTINGS, SYMBOL_BATCH, USUAL_LOUDNESS, USUAL_UPDATE, Wideband, overlapping_blocks
from .aware import DacAware
from .converting import BankTimeline, LookAhead, Method, convert_on_threads, has_ideal_levels, in_dac_samples
from .output import BankOutput
from .real_hardware import NOT_ALLOWED_FOR, NOT_IN_CODES, Hardware, RealHardware, TrialTiming

_ESTIMATE = matrix_port("estimate", optional=True, shape="Nu, Nb", help="for a quantizer that steers its error")
_FOR_QUANTIZERS = ("refine", "csi_error", *OFDM_SETTINGS)  # a quantizer lists those that it uses


def _as_taken_by(method: Any, inputs: dict[str, Any]) -> dict[str, Any]:
    """A user's subclass need not take the port `pilots`."""
    if "pilots" not in inputs or "pilots" in inspect.signature(method).parameters:
        return inputs
    return {port: value for port, value in inputs.items() if port != "pilots"}


def _estimates_in(loading: Updates, quantizer: str) -> Updates:
    if len(loading) and not loading.extra.keys() >= {"filters", "estimate"}:
        raise InputError(f"quantizer {quantizer} needs the loading of filters that a FilterDesign block has made")
    return Updates(loading.index, loading.extra.get("estimate", loading.value), error_variance=error_variances(loading))


def rf_chain(profile: str, dac_constant: float | None, **energies: float | None) -> RfChain:
    """The profile, with what settings replace in it."""
    given: dict[str, Any] = {name: joules for name, joules in energies.items() if joules is not None}
    if dac_constant:
        given["dac"] = ExponentialLaw(dac_constant)
    return replace(load_profile(profile), **given)


def power_figures(chain: RfChain, bits: np.ndarray | None, sample_rate: float) -> tuple[dict[str, Any], list[str]]:
    """The figures, and warnings. `bits` has one entry for each antenna; an unquantized bank has none, and no watts."""
    law = chain.dac
    figures: dict[str, Any] = {"model": law.describe(), "sample_rate": sample_rate, "mac_j": chain.mac_j}
    figures["filter_w_per_order"] = chain.filter_w_per_order
    if bits is None:
        return figures | {"dac_w": None, "link_w": None}, []
    figures |= chain.watts_by_part(bits, sample_rate)
    figures["chain_w"] = one_or_all(chain.dac_watts(bits, sample_rate))
    figures["transmitter_w"] = chain.transmitter_watts(bits, sample_rate)
    if not isinstance(law, FittedLaw):
        return figures, []
    figures["dac_w_range"] = [figures["dac_w"] / law.scatter, figures["dac_w"] * law.scatter]
    return figures, law.doubts(bits, sample_rate)


class Dac(Deferring, Limited, Filtered, UserBlock, DacAware):
    """A b-bit mid-rise DAC on I and Q of every antenna, and the power that they draw.

        tx = α·γ·(code + ½),   code = ⌊x/γ⌋ limited to −2^(b−1) … 2^(b−1) − 1

    Each `precoder` update sets the step γ and the scale α anew; α keeps the output's power at the input's.
    A quantizer other than `nearest` chooses other codes. `shaped` also needs the users: it takes them from
    the updates of another block, and else from `users` and `user_antennas`. Under OFDM it takes a
    `GridPrecode`'s loading and each subcarrier's estimate, aims at the limits, and holds back an unfinished symbol.
    For a sampled waveform it takes a `FilterPrecode`'s loading, and its output lags, as its signal states.
    No code stands for zero, so with `mute_silence`, as without quantization, `codes` holds the values themselves.
    A `profile`'s errors of the DACs and their chains are drawn by the `seed`. They are in `tx`, and in no code.

    Example:
        >>> dac = Dac(bits=2, gamma=0.5)
        >>> dac(x=[[0.6 - 0.1j, -9 + 0.4j]])["codes"].tolist()
        [[[1, -1], [-2, 0]]]
        >>> round(dac.report()["power"]["dac_w"], 4)  # four DACs of c·τ·2^b
        0.0425
    """

    inputs: ClassVar[tuple[Port, ...]] = (
        Port("x", shape="Nb", help="each antenna's signal"),
        matrix_port("precoder", optional=True, shape="Nb, Nu", help="gives each antenna's input power"),
        _ESTIMATE,
        Port("pilots", "updates", "float64", optional=True, shape="1", help="from a Sounding; those are just rounded"),
    )
    outputs = (
        Port("tx", shape="Nb", help="the levels"),
        Port("codes", dtype=None, shape="Nb, 2", help="I and Q codes: int8 up to 8 bits, and int16 beyond"),
        Port("state", "updates", "float64", shape="Nb", carries=STATE_METADATA, help="the step γ"),
    )
    role = "dac"
    is_modelled = True
    figures = (*CONVERSION, *POWER)
    local_settings = ("threads", "users", "user_antennas")  # the design blocks hold the users too
    assumed_settings = ("csi_error", "users", "user_antennas", "taper", "doppler", *FILTER_SETTINGS)
    assumed_settings += ("channel_filter", "modulation")
    takes_symbols = False
    takes_deferred = "x"
    _in_use: tuple[tuple, Method] | None = None
    _real_hardware: RealHardware | None = None  # None where it is ideal
    _pilot_marks: Updates | None = None
    _blocks: Wideband | None = None  # by which a sampled waveform lags; that stays once the stream has begun

    taper = p.TAPER.added()
    channel_filter = p.CHANNEL_FILTER
    modulation = p.MODULATION.added()
    doppler = p.DOPPLER.added()
    refine = p.REFINE
    csi_error = p.CSI_ERROR
    threads = p.THREADS
    sample_rate = p.SAMPLE_RATE
    dac_constant = p.DAC_CONSTANT
    profile = p.PROFILE
    seed = p.SEED.added()
    mac_j = p.MAC_J.added()
    link_j_per_bit = p.LINK_J_PER_BIT.added()
    mute_silence = p.MUTE_SILENCE.added()
    input_power = Parameter("input_power", real(1e-18, 1e18), 1.0, "mean |x|² per antenna, if no precoder says")
    spare_db = Parameter(
        "spare_db", real(0, 100), 0.0, "how far inside the ACLR limit and the mask shaped aims", "dB", is_added=True
    )

    def prepare(self, **inputs: Signal) -> dict[str, Signal]:
        self.takes_symbols = type(self).takes_symbols  # an earlier plan may have taken the shortcut
        self._in_use = self._blocks = self._real_hardware = None
        return super().prepare(**inputs)

    def take_placement(self, placement: Placement) -> None:
        super().take_placement(placement)
        if placement.trial and self._real_hardware:
            tx = self.output_signals["tx"]
            self._real_hardware.trials = TrialTiming(math.ceil(placement.trial * tx.expansion), tx.delay)

    def configure_for(self, inputs: dict[str, Signal]) -> dict[str, Signal]:
        return super().configure_for(_as_taken_by(self.configure, inputs))

    def step(self, count: int, inputs: dict[str, Any]) -> dict[str, Any]:
        """Pilots are spared even where a subclass's `process` does not take them, or does not pass them on."""
        self._pilot_marks = inputs.get("pilots")
        if self._blocks and "precoder" in inputs:  # here, so that `set` repeats the updates at their new places
            inputs = inputs | {"precoder": delayed(inputs["precoder"], self._blocks.look_ahead)}
        return super().step(count, _as_taken_by(self.process, inputs))

    def shortcuts(self, feeds: dict[str, Feed]) -> dict[str, str]:
        """Do the work of the block that precodes for us, so that its output never reaches memory."""
        x, precoder = feeds["x"], feeds.get("precoder")
        if (
            self._band
            or self.takes_symbols
            or "pilots" in feeds
            or not (precoder and x.is_private and role_of(x.block) == "precode")
        ):
            return {}
        if x.inputs["precoder"] != precoder.source or not is_shipped(type(x.block)):  # a user's block must run
            return {}
        self.takes_symbols = True
        return {"x": x.inputs["symbols"]}

    def configure(
        self, x: Signal, precoder: Signal | None = None, estimate: Signal | None = None, pilots: Signal | None = None
    ) -> dict[str, Signal]:
        antennas, streams = matrix_shape("precoder", precoder) if precoder else (x.shape[0] if x.shape else 1, 1)
        check_size(streams, antennas)
        expect_shape("x", x, (streams if self.takes_symbols else antennas,), f"a bank of {antennas} antennas")
        self.tune(streams, antennas)
        if self.bank and not precoder:
            self.delta = self.bank.delta(antennas * self.input_power)
        self._band, self.quantizer_type = x.band, quantizer_class(self.quantizer, x.is_wideband, bool(x.band))
        if x.band and precoder and precoder.delays:  # its updates bring the estimate along
            estimate = Signal((1, streams, antennas))
        check_fit(self.quantizer, self.bank, x, precoder, estimate, self._is_running)
        self.user_groups = self._find_users(streams, precoder, estimate)
        self._wideband, grid = None, x.grid or (precoder and precoder.grid)
        self._load = grid.load if grid else 1.0
        if self.bank and self.quantizer_type.takes_ofdm_symbols and precoder and estimate:
            self._wideband = self.describe_link(x, precoder, estimate)
        self.granule = self._wideband.grid.symbol_length if self._wideband and not x.band else type(self).granule
        if x.band:
            self._settle_lag()
        self._method = self._make_method()
        had_ideal_levels = self._in_use and has_ideal_levels(self._in_use[1])
        if "codes" in self.run_harness.fixed and had_ideal_levels and not has_ideal_levels(self._method):
            raise InputError(f"this run reads the codes, which do not give the levels of quantizer {self.quantizer}")
        self._antennas, self._streams, self._needs_loading = antennas, streams, precoder is None
        self._dac_rate, self._expansion = x.sample_rate or self.sample_rate, x.expansion
        self._chain = rf_chain(self.profile, self.dac_constant, mac_j=self.mac_j, link_j_per_bit=self.link_j_per_bit)
        radiated_w = self._load * self._chain.radiated_w
        self._chain = replace(self._chain, radiated_w=radiated_w, filter_order=self.analog_filter.order)
        self._real_hardware = self._make_hardware(x.is_wideband)
        tx = replace(x, shape=(antennas,), dtype="complex64", users=None, length=None)
        tx = replace(tx, delay=x.delay + self._blocks.look_ahead) if self._blocks else tx
        self._lag = tx.delay + tx.tail
        code_type = code_dtype(self.bank.bits).name if self.bank and not self.mute_silence else "float32"
        codes = replace(tx, shape=(antennas, 2), dtype=code_type)
        period = precoder.period if precoder else None
        state = Signal((antennas,), "float64", period=period, expansion=x.expansion, sample_rate=self._dac_rate)
        return {"tx": tx, "codes": codes, "state": state}

    @property
    def _is_running(self) -> bool:
        """Also before the first sample, once other blocks are set up for our outputs."""
        return bool(self.position or self.run_harness.fixed)

    def _settle_lag(self) -> None:
        if not self._is_running:
            self._blocks = self._wideband
        elif self._wideband and not self._blocks:
            raise InputError(
                f"quantizer {self.quantizer} delays a sampled waveform by {self._wideband.look_ahead:,} more samples, "
                f"and a running stream's delay is fixed. Start the stream with quantizer {self.quantizer} and finite "
                "bits; it can then change to nearest and back"
            )

    def describe_link(self, x: Signal, precoder: Signal, estimate: Signal) -> Wideband:
        if x.band and precoder.delays:
            blocks, margin = overlapping_blocks(x.band, len(precoder.delays))
            held_s = (precoder.period or USUAL_UPDATE * blocks.symbol_length) / blocks.dac_rate
            link = self.analog_filter, self.limits_on(blocks, precoder.shape[0]), self.doppler, held_s
            loudness = USUAL_LOUDNESS if x.loudness is None else x.loudness
            return Wideband(blocks, 0, *link, precoder.delays, margin, loudness=loudness, spare_db=self.spare_db)
        from ..waveform.edges import choose_edges  # it loads scipy, which narrowband runs do without

        grid = x.grid or precoder.grid
        if grid is None or grid.expansion != x.expansion:
            raise InputError("the quantizer works on OFDM symbols, so port 'x' must be at a Modulator's rate")
        if grid.subcarriers % estimate.shape[0]:
            raise InputError(f"port 'estimate' has {estimate.shape[0]} groups, for {grid.subcarriers} subcarriers")
        analog, antennas, (taper, reach) = self.analog_filter, precoder.shape[0], (x.taper, x.delay)
        if taper is None:  # the modulator is not known, so choose as it does
            taper, reach = choose_edges(grid, analog, self.limits_on(grid, antennas), self.taper, self.channel_filter)
        limits = self.limits_on(grid, antennas, self._load, self.modulation)
        held_s = (precoder.period or USUAL_UPDATE * grid.symbol_length) / grid.dac_rate
        return Wideband(grid, taper, analog, limits, self.doppler, held_s, filter_reach=reach, spare_db=self.spare_db)

    def _make_method(self) -> Method:
        """The quantizer in use keeps its state through a `set` that is refused, or that does not concern it."""
        link = self.delta, self.noise, self.csi_error, self.refine, self.user_groups, self._wideband, self._load
        self._recipe = (self.quantizer_type, self.bits, self.gamma, link)
        if self._in_use and self._in_use[0] == self._recipe:
            return self._in_use[1]
        return self.quantizer_type(Setup(self.bank, *link)) if self.bank else Unquantized(self._load)

    def _make_hardware(self, is_wideband: bool) -> RealHardware | None:
        errors = self._chain.errors if self.bank else self._chain.errors.without_cells()
        if not errors.stated():
            return None
        bits = tuple(self.bank.bits.tolist()) if self.bank else (0,) * self._antennas
        hardware, in_use = Hardware(errors, self.seed, bits, self._dac_rate, is_wideband), self._real_hardware
        return in_use if in_use and in_use.hardware == hardware else RealHardware(hardware)

    def _find_users(self, streams: int, precoder: Signal | None, estimate: Signal | None) -> tuple[int, ...]:
        known = (precoder and precoder.users) or (estimate and estimate.users) or None
        if self.quantizer_type.needs_estimate:
            return self.user_sizes(streams, known)
        return known or (1,) * streams

    @property
    def symbol_rate(self) -> float:
        """Symbol vectors a second: the sample rate, less what a cyclic prefix and guard bands take."""
        return self._dac_rate / self._expansion

    @property
    def asks_for_subcarriers(self) -> bool:
        """Whether, under OFDM, a plan should connect the estimate."""
        return quantizer_class(self.quantizer, is_wideband=True).takes_ofdm_symbols

    @property
    def can_change_quantizer(self) -> bool:
        """A subclass may have been written without the port `estimate`."""
        taken = (inspect.signature(method).parameters for method in (self.configure, self.process))
        return all("estimate" in each or any(one.kind is one.VAR_KEYWORD for one in each.values()) for each in taken)

    @property
    def symbol_batch(self) -> int:
        """Symbol vectors that the quantizer treats side by side. Smaller chunks give the same codes, more slowly."""
        return int(SYMBOL_BATCH * self._wideband.hop / self._expansion) if self._wideband else 1

    @property
    def prices_filter_order(self) -> bool:
        return self.bank is not None and self._chain.filter_w_per_order is not None

    @property
    def has_drawn_errors(self) -> bool:
        return self._real_hardware is not None

    @property
    def is_predicted(self) -> bool:
        """Whether the `paper` and `bussgang` rates describe the quantizer and the hardware."""
        return claims(self._method, "is_predicted") and not self._real_hardware

    @property
    def codes_give_levels(self) -> bool:
        """Whether `tx` is exactly what `codes` and `state` say. A subclass that changes the output withdraws this."""
        return has_ideal_levels(self._method) and not self._real_hardware

    @property
    def are_operations_whole(self) -> bool:
        return self._method.operations() is not None

    def operations(self) -> Operations:
        """Rounding is free: 1/γ folds into the precoder. Each update needs the antennas' input powers."""
        entries, (per_sample, per_update) = self._antennas * self._streams, self._method.operations() or (0, 0)
        return Operations(per_sample + entries * self.takes_symbols, per_update + entries / 2)

    def outermost_level(self) -> float:
        """How far I or Q is expected to reach. Without quantization, that is six standard deviations."""
        reach = self._real_hardware.reach() if self._real_hardware else 1
        if self.bank is None:
            return 6 * math.sqrt(self._streams / self._antennas / 2) * reach
        return self.bank.outermost_level(self._streams) * self.quantizer_type.headroom * reach

    def unused_settings(self) -> dict[str, str]:
        unused = super().unused_settings()
        if not self._real_hardware:
            unused["seed"] = "on DACs whose profile gives them no errors"
        if self.bank is None:
            idle = dict.fromkeys((*_FOR_QUANTIZERS, "profile", "dac_constant", "link_j_per_bit"), unused["gamma"])
            if self._real_hardware:
                del idle["profile"]
            return unused | idle | self.unused_limits()
        ignored = set(_FOR_QUANTIZERS) - set(self.quantizer_type.settings)
        if not (self._method.is_memoryless or self._wideband):
            ignored.add("threads")
        if not self._method.needs_estimate:
            ignored |= {"users", "user_antennas"}
        unused |= dict.fromkeys(sorted(ignored), f"with quantizer {self.quantizer}")
        if "refine" in unused:
            unused["refine"] += "; it is for shaped"
        if self._wideband:
            unused |= self.analog_filter.unused_settings()
            if limit := next((name for name in SPECTRAL_LIMITS if name in self.values), None):
                unused["refine"] = f"with {limit}: further passes would undo the spectrum's shape"
        if self.prices_filter_order:
            unused.pop("filter_order", None)
        if not self.spec or self._band:
            unused["modulation"] = "on DACs with no EVM limit to aim at"
        unused |= self.unused_limits()
        if "precoder" in (self.signals or ()):
            unused["input_power"] = "where a precoder gives the input power"
        return unused

    def unused_inputs(self) -> tuple[str, ...]:
        return () if self._method.needs_estimate else ("estimate",)

    def start(self) -> None:
        self._timeline, self._bank_output = BankTimeline(), BankOutput(self._antennas)
        self._first_bits = self.bits
        self._look_ahead: LookAhead | None = None
        if self._real_hardware:
            self._real_hardware.start()

    def process(
        self,
        span: Span,
        x: np.ndarray | Deferred,
        precoder: Updates | None = None,
        estimate: Updates | None = None,
        pilots: Updates | None = None,
    ) -> dict[str, Any]:
        is_loaded, pilots = precoder is not None, self._pilot_marks if pilots is None else pilots
        if precoder is None:
            precoder = self._even_loading(span)
        self._in_use = self._recipe, self._method
        granule, used = 1, estimate if self._method.needs_estimate else None
        if self._wideband and self._band:
            used = _estimates_in(precoder, self.quantizer)
        elif self._wideband and used is not None:
            granule = self._wideband.grid.symbol_length
            used = self._subcarrier_estimates(self._wideband, span, precoder, used)
        threads = self.threads or self.spare_threads
        around = None
        if self._blocks:
            margin, ahead = self._blocks.margin, self._blocks.look_ahead
            self._look_ahead = self._look_ahead or LookAhead(margin, ahead, self._antennas)
            x, around = self._look_ahead.advance(worked_out(x, threads))
        elif pilots is not None or not self._only_rounds:
            x = worked_out(x, threads)
        chunk, state = self._timeline.advance(
            self._method, granule, span, x, self.takes_symbols, precoder=precoder, estimate=used
        )
        if is_loaded and len(state):
            check_precoder_power(self, state.extra["power"] / self._load, self._streams)
        if not (converted := self._bank_output.in_one_pass(chunk, threads)):
            convert = partial(convert_on_threads, self._method, threads=threads, granule=granule)
            chunk = chunk._replace(x=worked_out(chunk.x, threads), surroundings=around, threads=threads)
            converted = self._bank_output.make(
                convert, chunk, self.wanted, self.bank, self.mute_silence, pilots, self._may_retype, self._real_hardware
            )
        if self._real_hardware and len(state):  # this tells a probe that Bussgang's model fails
            state = Updates(state.index, state.value, **state.extra | {"delta": np.full(len(state), np.nan)})
        if not span.start:
            self._first_bits = self.bits
        elif self.bits != self._first_bits:
            self.warn(
                Warn.bits_changed(
                    "bits changed during the run: the watts are those of the last setting, and rates are means"
                )
            )
        return {"tx": converted.tx, "codes": converted.codes, "state": state}

    @property
    def _may_retype(self) -> bool:
        """Whether the codes are read only as a shorter way to the levels."""
        return "codes" in self.run_harness.any_dtype and not self.run_harness.sends_codes

    @property
    def _only_rounds(self) -> bool:
        """Whether the nearest int8 codes are all that is asked for, so that a modulator's kernel can make them."""
        is_plain = type(self._method) is Nearest and self.output_signals["codes"].dtype == "int8"
        return is_plain and not self.takes_symbols and "tx" not in self.wanted and not self._real_hardware

    def _subcarrier_estimates(self, wideband: Wideband, span: Span, precoder: Updates, estimate: Updates) -> Updates:
        assert self.signals is not None
        if len(precoder) and "precoders" not in precoder.extra:
            raise InputError(f"under OFDM, quantizer {self.quantizer} needs a GridPrecode's loading on port 'precoder'")
        return in_dac_samples(estimate, self.signals["estimate"], wideband.grid, span)

    def _even_loading(self, span: Span) -> Updates:
        """Stands in for a precoder: one update of `input_power` on every antenna, after each `configure`."""
        index = [span.start] if self._needs_loading else []
        self._needs_loading = False
        return Updates(index, np.full((len(index), self._antennas, 1), np.sqrt(self.input_power), complex))

    def urgent_warnings(self) -> list[str]:
        found = self._bank_output.warnings(isinstance(self.quantizer, ClassName), self._lag if self._band else None)
        has_codes = self.bank and not self.mute_silence and "codes" in self.run_harness.fixed
        return found + [NOT_IN_CODES] * bool(self._real_hardware and has_codes and not self._may_retype)

    def report(self) -> dict[str, Any]:
        bits = self.bank.bits if self.bank else None
        dac = {
            "quantizer": str(self.quantizer),
            "bits": None if bits is None else one_or_all(bits),
            "delta": self.delta,
        }
        if self._real_hardware:
            dac["errors"] = self._real_hardware.figures()
        own = dict(self._method.report())
        power, doubts = power_figures(self._chain, bits, self._dac_rate)
        warnings = self.urgent_warnings() + own.pop("warnings", []) + doubts
        return {
            "dac": own | dac | self._bank_output.figures(bits is not None, self._lag),
            "power": power,
            "stream": {"symbol_rate": self.symbol_rate},
            "live": {"tx": self._bank_output.display.pairs()},
            "warnings": warnings + self._aclr_warnings(),
        }

    def _aclr_warnings(self) -> list[str]:
        aims = self._wideband and any(self.values.get(name) is not None for name in SPECTRAL_LIMITS)
        if aims and self._real_hardware and self._real_hardware.leaks and not self.spare_db:
            return [NOT_ALLOWED_FOR]
        if self.min_aclr_db is None or self.bank is None or "min_aclr_db" in self.quantizer_type.settings:
            return []
        return [
            Warn.aclr_not_aimed_at(
                f"ACLR: quantizer {self.quantizer} cannot aim at min_aclr_db; on a wideband signal, shaped can"
            )
        ]


class Transmitter(Dac):
    """`Precode` and `Dac` in one pass, with the same codes.

        tx = Dac(P·s)

    In a graph, a `Dac` works this way by itself where nothing taps between it and its `Precode`.

    Example:
        >>> Transmitter(bits=3, gamma=0.5)(x=[[0.6 + 0.1j]], precoder=[[1], [-2j]])["codes"].tolist()
        [[[1, 0], [0, -3]]]
    """

    inputs = (Port("x", shape="Nu", help="the symbols s"), matrix_port("precoder", shape="Nb, Nu", help="P"), _ESTIMATE)
    takes_symbols = True
