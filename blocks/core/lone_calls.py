"""For a block that is called outside any graph: the checks and descriptions that a plan would supply."""

from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from ...common.errors import InputError
from .ports import Port, Signal, Updates

Given = dict[str, np.ndarray | Updates]


def accept(port: Port, value: Any, now: int) -> np.ndarray | Updates:
    """A caller's value in the port's type. A plain array on an update port holds from index `now`."""
    array = np.asarray(value.value if isinstance(value, Updates) else value, port.dtype, order="C")
    if not array.ndim or not np.isfinite(array).all():
        raise InputError(f"port {port.name!r} needs an array of finite numbers, with no NaN")
    if isinstance(value, Updates):
        return Updates(value.index, array, **value.extra).described(value.layout)
    return array if port.kind == "samples" else Updates([now], array[None].copy())


def _array(value: np.ndarray | Updates) -> np.ndarray:
    return value.value if isinstance(value, Updates) else value


def signals_of(ports: dict[str, Port], given: Given) -> dict[str, Signal]:
    """Updates from another block bring their users and timing. Arrays bring none, so they take the updates' rate."""
    layouts = {name: value.layout for name, value in given.items() if isinstance(value, Updates) and value.layout}
    wideband = next((layout for layout in layouts.values() if layout.expansion != 1), Signal(()))
    sampled = next((layout for layout in layouts.values() if layout.band and layout.is_wideband), None)
    signals = {}
    for name, value in given.items():
        shape, dtype = _array(value).shape[1:], _array(value).dtype.name
        if name in layouts and layouts[name].shape == shape:
            signals[name] = replace(layouts[name], dtype=dtype)
        elif ports[name].axes[:1] == ("subcarriers",) and shape and shape[0]:
            signals[name] = Signal(shape, dtype, expansion=Fraction(1, shape[0]))
        elif sampled:
            signals[name] = Signal(shape, dtype, **vars(replace(sampled.timing, delays=None)))
        elif wideband.expansion != 1:
            signals[name] = Signal(
                shape, dtype, expansion=wideband.expansion, sample_rate=wideband.sample_rate, grid=wideband.grid
            )
        else:
            signals[name] = Signal(shape, dtype)
    return signals


def completed(ports: dict[str, Port], signals: dict[str, Signal], given: Given) -> Given:
    """The inputs of one step: checked against the first call's, with an update port that was left out filled in."""
    if late := sorted(given.keys() - signals.keys()):
        raise InputError(f"port {late[0]!r} must be given from the first call on")
    inputs: Given = {}
    for name, signal in signals.items():
        if name in given and _array(given[name]).shape[1:] != signal.shape:
            raise InputError(f"port {name!r} got items of shape {_array(given[name]).shape[1:]}, not {signal.shape}")
        if ports[name].kind == "updates":
            inputs[name] = given.get(name, Updates.none(signal))
        elif ports[name].kind == "samples":
            if name not in given:
                raise InputError(f"port {name!r} needs samples in every call")
            inputs[name] = given[name]
    return inputs


def described(outputs: dict[str, Any], signals: dict[str, Signal]) -> dict[str, Any]:
    """The outputs, with each port's `Signal` on its updates, for the next block that is called."""
    if not outputs:
        return outputs
    return {
        port: value.described(signals.get(port)) if isinstance(value, Updates) else value
        for port, value in outputs.items()
    }
