"""Decides whether the predicted rates describe a graph.

They model one chain: symbols → precode → DACs → air → probe, with the probe told the same channel, precoder,
DAC state and SNR as those blocks. Under OFDM the grid, the modulator and the demodulator join it.
Any other graph gets no prediction, since a wrong one would look plausible.
"""

from typing import Any

from ... import blocks  # type: ignore[attr-defined]
from ...blocks.air.receiver_noise import NoisyAir, ReceiverNoise
from ...blocks.core.declarations import Role, is_modelled, role_of
from ...blocks.core.roles import DacInterface
from ...blocks.measure.rate_probe import RateProbe, left_out
from ...blocks.waveform.filter import FILTER_SETTINGS
from ...common.notices import Warn
from .parts import Roles
from .wiring import Node, Nodes, differing, owner

# Back from the probe: each input, and the block that must feed it.
_OFDM_CHAIN = (
    ("received", "Demodulator"),
    ("received", "Multipath"),
    ("tx", "Dac"),
    ("x", "Modulator"),
    ("grid", "GridPrecode"),
    ("grid", "ResourceGrid"),
)


class _Obstacle(Exception):
    """Why the predictions do not apply."""


def judge_predictions(nodes: Nodes, roles: Roles, warnings: list[str]) -> bool:
    """Tell each probe that must withhold its predictions why. Returns whether those of the main probe are exact."""
    exact = []
    for node in nodes.values():
        if not isinstance(node.block, RateProbe):
            continue
        warnings += _bit_error_warnings(roles, node)
        node.placement.receiver_noise = _noise_in(nodes, node)
        try:
            follow = _follow_ofdm_chain if type(node.block).made_for == "ofdm" else _follow_chain
            if not node.block.no_prediction and follow(nodes, node):
                exact.append(node.name)
        except _Obstacle as obstacle:
            node.placement.no_prediction = str(obstacle)
            whose = "" if node is roles.probe else f" of block {node.name!r}"
            warnings.append(left_out(str(obstacle), whose))
    return roles.probe is not None and roles.probe.name in exact


def withdraw_if_outdated(report: dict[str, Any], roles: Roles) -> None:
    """`set` may have given the air and the probe different SNRs or filters since the plan was made."""
    if report["sum_rate"]["bussgang"] is None or not (roles.air and roles.probe):
        return
    if isinstance(roles.probe.block, RateProbe) and (mismatch := _link_mismatch(roles.air, roles.probe)):
        report["sum_rate"] |= {"paper": None, "bussgang": None}
        report["user_rates"]["bussgang"], report["probe"]["no_prediction"] = None, mismatch
        report["warnings"].append(left_out(mismatch))


def hand_on_noise(nodes: Nodes) -> None:
    """Once more, after the air has been set up for another band."""
    for node in nodes.values():
        if isinstance(node.block, RateProbe):
            node.block.receiver_noise = _noise_in(nodes, node)


def _noise_in(nodes: Nodes, probe: Node) -> ReceiverNoise | None:
    """The air's noise, if it reaches the probe as it was added."""
    feeder, grid = nodes.get(owner(probe.inputs.get("received", ""))), None
    if (
        feeder
        and type(feeder.block).made_for == "ofdm"  # asked first, since naming an OFDM block compiles its kernels
        and isinstance(feeder.block, blocks.Demodulator)
        and is_modelled(feeder.block)
    ):
        grid, feeder = feeder.block.make_grid(), nodes[owner(feeder.inputs["received"])]
    if feeder and isinstance(feeder.block, NoisyAir) and is_modelled(feeder.block):
        noise = vars(feeder.block).get("receiver_noise")  # absent where a subclass's `configure` set none
        return noise if noise and noise.grid == grid else None
    return None


def _link_mismatch(air: Node, probe: Node) -> str | None:
    return differing(("snr_db", *FILTER_SETTINGS), air, probe)


def _bit_error_warnings(roles: Roles, probe: Node) -> list[str]:
    """The probe decides by its own alphabet. Only that of drawn symbols is known here."""
    source = roles.symbols
    if source is None or "symbols" in source.block.values or probe.block.values.get("modulation") in (None, "gaussian"):
        return []
    mismatch = differing(["modulation"], source, probe)
    return [Warn.wrong_alphabet(f"the BER counts the wrong bits: {mismatch}", "plan")] if mismatch else []


def _follow_chain(nodes: Nodes, probe: Node) -> bool:
    """Whether the probe's predictions are exact. Raises `_Obstacle` where the wiring rules them out."""
    if not is_modelled(probe.block):
        raise _Obstacle(f"they do not model block {probe.name!r}, which measures in its own way")
    air = _modelled_feeder(nodes, probe, "received", "air")
    dac, precode = None, _modelled_feeder(nodes, air, "tx", "dac", "precode")
    if role_of(precode.block) == "dac":
        dac = precode
        if not DacInterface(dac.block).takes_symbols:
            precode = _modelled_feeder(nodes, dac, "x", "precode")
    _expect(probe, "truth", air.inputs["truth"])
    _expect(probe, "precoder", precode.inputs["precoder"])
    _expect(probe, "symbols", precode.sources("samples")[0])
    _expect(probe, "dac", f"{dac.name}.state" if dac else None)
    if dac:
        _expect(dac, "precoder", precode.inputs["precoder"])
        if "state" in air.inputs:
            _expect(air, "state", f"{dac.name}.state")
    return _is_exact(nodes[owner(probe.inputs["symbols"])], dac, air, probe)


def _follow_ofdm_chain(nodes: Nodes, probe: Node) -> bool:
    if not is_modelled(probe.block):
        raise _Obstacle(f"they do not model block {probe.name!r}, which measures in its own way")
    chain = [probe]
    for port, kind in _OFDM_CHAIN:
        feeder = nodes[owner(chain[-1].inputs[port])]
        if not (isinstance(feeder.block, getattr(blocks, kind)) and is_modelled(feeder.block)):
            raise _Obstacle(f"they do not model block {feeder.name!r}, which is in the signal's path")
        chain.append(feeder)
    _, demodulator, air, dac, modulator, precode, grid = chain
    _expect(probe, "truth", air.inputs["truth"])
    _expect(probe, "precoder", precode.inputs["precoder"])
    _expect(probe, "sent", precode.inputs["grid"])
    _expect(probe, "dac", f"{dac.name}.state")
    _expect(dac, "precoder", f"{precode.name}.loading")
    signals: Any = air.block.signals
    on_a_grid: list[Any] = [demodulator.block, air.block, modulator.block]
    if any(block.make_grid() != signals["truth"].grid for block in on_a_grid):
        raise _Obstacle("the channel, the modulator, the air and the demodulator are not on one grid")
    free_prefix = signals["truth"].grid.free_prefix(signals["tx"].taper, signals["tx"].delay)
    if max(signals["truth"].delays or (0,)) > free_prefix:
        raise _Obstacle("they do not model a channel that is longer than the prefix, less the taper or filter's delay")
    return _is_exact(nodes[owner(grid.inputs["symbols"])], dac, air, probe)


def _is_exact(symbols: Node, dac: Node | None, air: Node, probe: Node) -> bool:
    if mismatch := _link_mismatch(air, probe):
        raise _Obstacle(mismatch)
    if symbols.sources("samples"):
        raise _Obstacle(f"they do not model block {symbols.name!r}, which changes the symbols")
    if dac and not DacInterface(dac.block).is_predicted:
        return False  # the probe sees that for itself, and gives the reason
    return role_of(symbols.block) == "symbols" and is_modelled(symbols.block)


def _modelled_feeder(nodes: Nodes, node: Node, port: str, *roles: Role) -> Node:
    feeder = nodes[owner(node.inputs[port])]
    if role_of(feeder.block) not in roles or feeder.block.made_for == "ofdm" or not is_modelled(feeder.block):
        raise _Obstacle(f"they do not model block {feeder.name!r}, which is in the signal's path")
    return feeder


def _expect(node: Node, port: str, source: str | None) -> None:
    if node.inputs.get(port) != source:
        found = node.inputs.get(port, "nothing")
        raise _Obstacle(f"{node.name}.{port} is fed by {found}, but the signal's path has {source or 'no such port'}")
