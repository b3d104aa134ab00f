"""Whole graphs as single GNU Radio blocks: the base station, and the emulator."""

import time
from collections.abc import Collection
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from ...blocks import parameters as p
from ...blocks.core.block import Block
from ...blocks.core.ports import Port, Signal, Span, Updates, matrix_port
from ...blocks.measure.rate_probe import RateProbe
from ...blocks.waveform.grid import in_time
from ...common.errors import InputError
from ...flowgraphs.live.live_graph import LiveEstimates, LiveGraph, SoundingRequest, retune
from ...flowgraphs.planning.parts import symbol_batch
from ...flowgraphs.planning.predictions import withdraw_if_outdated
from ...flowgraphs.reporting.report import merge_reports

_FOR_THE_AIR = {"correlation", "delay_profile", "delay_spread", "predict"}
_FOR_THE_AIR |= {each.name for each in p.GROUPS["amplifiers"]} - {"predistort", "backoff_db"}
_FOR_THE_AIR |= {each.name for each in p.GROUPS["estimation"]} - {"calibration"}
_FOR_THE_AIR |= {each.name for each in p.GROUPS["geometry"]}


def _settings(without: Collection[str]) -> Any:
    """A base class with the settings of `cqa run`, but for those that GNU Radio's own blocks stand for."""
    chosen = [each for title, group in p.GROUPS.items() if title not in ("run", "recording") for each in group]
    declared = {each.name: each for each in (*chosen, p.SEED) if each.name not in ("symbols", "input_level", *without)}
    # Their defaults depend on the waveform.
    declared |= {each.name: each.with_default(None) for each in (p.COHERENCE, p.SAMPLE_RATE)}
    return type("Settings", (Block,), declared)


class Station(Block):
    """Runs a live graph on the symbols that it is given."""

    part: ClassVar[Any]
    graph: LiveGraph

    def make_graph(self) -> dict[str, Signal]:
        """Returns what the inputs must carry."""
        settings = {name: value for name, value in self.values.items() if name in p.ALL}
        self.graph = LiveGraph(None, settings, self._live_estimates(), self.part, self._sounded())
        self.granule = self.graph.granule
        self._port = self._output_port()
        self.graph.plan.expose(self._port)
        return {"symbols": Signal((self.graph.streams,))}

    def _live_estimates(self) -> LiveEstimates | None:
        return None

    def _sounded(self) -> SoundingRequest | None:
        return None

    def _output_port(self) -> str:
        raise NotImplementedError

    @property
    def symbol_batch(self) -> int:
        return symbol_batch(self.graph.plan.nodes)

    def outermost_level(self) -> float | None:
        return self.graph.outermost_level()

    def start(self) -> None:
        self.graph.start()
        self._began = self._ended = 0.0

    def _step(self, symbols: np.ndarray, estimates: Updates | None = None) -> dict[str, Any]:
        self._began = self._began or time.monotonic()
        values = self.graph.step(symbols, estimates)
        self._ended = time.monotonic()
        return values

    def set(self, **values: Any) -> None:
        parsed = self._parse(values)
        for text in retune([self.graph], dict.fromkeys(values) | parsed):
            self.warn(text)
        self.values = {name: value for name, value in self.values.items() if name not in values} | parsed

    def urgent_warnings(self) -> list[str]:
        return [*self.graph.plan.warnings, *self.graph.plan.unused_warnings, *self.graph.urgent_warnings()]

    def report(self) -> dict[str, Any]:
        plan, seconds = self.graph.plan, self._ended - self._began
        stream = {"transport": "GNU Radio", "samples": self.position, "lost_samples": 0, "seconds": seconds}
        stream |= {"samples_per_s": self.position / seconds if seconds else 0.0, "interrupted": False}
        report = merge_reports(plan.parts, self.graph.chain.reports(), stream, plan.warnings + plan.unused_warnings)
        withdraw_if_outdated(report, plan.parts.roles)
        return report


class BaseStation(Station, _settings(_FOR_THE_AIR)):  # type: ignore[misc]
    """The whole transmitter: symbols and channel estimates in, each antenna's DAC output out.

        tx = Dac(P·s),   with P designed anew for each estimate

    Under OFDM the symbols fill the subcarriers, and `tx` is the oversampled time signal. A sampled waveform comes out
    `stream.delay_samples` later, and each tagged burst grows by that and by its tail. So does OFDM behind a channel
    filter, by one symbol. With a `channel` file, `csi` is not used.
    """

    inputs = (
        Port("symbols", shape="Nu", help="s"),
        matrix_port("csi", optional=True, shape="Nu, Nb", help="at any scale; over multipath, `csi_points` of them"),
    )
    outputs: ClassVar[tuple[Port, ...]] = (Port("tx", shape="Nb", help="the levels"),)
    part = "station"

    csi_points = p.CSI_POINTS

    def make_graph(self) -> dict[str, Signal]:
        inputs = super().make_graph()
        shape = self.graph.csi.shape if self.graph.csi else (self.graph.streams, self.antennas)
        return inputs | {"csi": Signal(shape, "complex128")}

    def _live_estimates(self) -> LiveEstimates | None:
        if self.channel and self.csi_points > 1:
            raise InputError("csi_points is for live estimates, but there is a channel file")
        return None if self.channel else LiveEstimates(self.csi_points, is_in_lockstep=False)

    def _output_port(self) -> str:
        return str(self.graph.plan.parts.transmitted.port)

    def configure(self, **inputs: Signal) -> dict[str, Signal]:
        return {"tx": self.graph.plan.signals[self._port]}

    def unused_inputs(self) -> tuple[str, ...]:
        return () if self.graph.csi else ("csi",)

    def process(self, span: Span, symbols: np.ndarray, csi: Updates) -> dict[str, Any]:
        return {"tx": self._step(symbols, csi)[self._port]}


class SoundingStation(BaseStation):
    """A Base Station that sends frames with pilots, so that an Estimator can close the loop.

        tx = Dac(preamble, each antenna's pilots, P·(users' pilots, s))   for each frame

    Until the first estimate comes, it sends frames without symbols. A later one holds from the next frame.
    Under OFDM an estimate has every subcarrier, unless `csi_points` is more than 1. Tags are not passed on.
    """

    outputs = (
        *BaseStation.outputs,
        Port("sent", shape="Nu", optional=True, help="what each user should receive, for a Receiver Probe"),
    )

    pilot_length = p.PILOT_LENGTH
    sounding_period = p.SOUNDING_PERIOD

    def _sounded(self) -> SoundingRequest | None:
        return SoundingRequest(self.sounding_period)

    def _live_estimates(self) -> LiveEstimates | None:
        live = super()._live_estimates()
        return live and live._replace(points=self.csi_points if self.csi_points > 1 else None)

    def configure(self, **inputs: Signal) -> dict[str, Signal]:
        tx = super().configure(**inputs)["tx"]
        return {"tx": tx, "sent": replace(tx, shape=(self.graph.streams,))}

    def unused_inputs(self) -> tuple[str, ...]:  # a class with a `process` of its own must say so again
        return super().unused_inputs()

    def process(self, span: Span, symbols: np.ndarray, csi: Updates) -> dict[str, Any]:
        return self._outputs(self._step(symbols, csi))

    def sound_only(self) -> dict[str, Any]:
        return self._outputs(self.graph.sound_only())

    def _outputs(self, values: dict[str, Any]) -> dict[str, Any]:
        return {"tx": values[self._port], "sent": in_time(self.graph.data, self.output_signals["tx"].grid)}


class Emulator(Station, _settings(())):  # type: ignore[misc]
    """The base station, a drawn or stored channel, the receivers' noise and the probe: `cqa run` on your symbols.

        received = H·Dac(P·s) + n

    Under OFDM, `received` holds the demodulated subcarriers, in the order of the symbols. It is not equalised.
    A sampled waveform comes out at the DACs' rate, and `stream.rx_delay_samples` later.
    """

    inputs = (Port("symbols", shape="Nu", help="s"),)
    outputs = (
        Port("received", shape="Nu", optional=True, help="y"),
        next(port for port in RateProbe.outputs if port.name == "rates"),
    )
    part = "all"

    def _output_port(self) -> str:
        probe = self.graph.plan.parts.block_for("probe", "the emulator")
        self._rates = f"{probe.name}.rates"
        self.graph.plan.expose(self._rates)
        return probe.inputs["received"]

    def configure(self, symbols: Signal) -> dict[str, Signal]:
        received = self.graph.plan.signals[self._port]
        return {"received": received if received.band else symbols, "rates": self.graph.plan.signals[self._rates]}

    def process(self, span: Span, symbols: np.ndarray) -> dict[str, Any]:
        values = self._step(symbols)
        received = values[self._port]
        if received.ndim == 3:
            received = received[:, : self.granule]  # the subcarriers that the load fills
        return {"received": received.reshape(-1, symbols.shape[1]), "rates": values[self._rates]}
