"""All that the rest of a graph may ask of the blocks in its main roles, and all that a plan tells a block."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from .declarations import claims

Value = TypeVar("Value")


@dataclass
class Placement:
    """What a plan knows of a block's place in the graph. `Block.take_placement` gets it before the stream starts."""

    spare_threads: int = 1  # more where cores would stand idle
    defers: bool = False  # its one reader works its output out, along with its own work
    are_symbols_drawn: bool = False  # so nothing is lost where pilots take their place
    rings_out: bool = False  # for a source that `ends_in_silence`: the run goes on past its end, for the filters' tail
    trial: int | None = None  # for the DACs in a study: the symbol vectors after which their errors are drawn anew
    no_prediction: str | None = None  # for a probe: why the predicted rates do not describe the graph
    receiver_noise: Any = None  # for a probe: the air's noise, if that reaches it as it was added


class _Stated(Generic[Value]):
    """Reads the block's attribute of the same name. A user's own block may leave any of them out."""

    def __init__(self, default: Value) -> None:
        self._default = default

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, interface: Any, owner: type | None = None) -> Value:
        return getattr(interface.block, self._name, self._default)


@dataclass
class DacInterface:
    """For a block of role `dac`, or a station that holds one."""

    block: Any

    takes_symbols = _Stated(False)  # it precodes too, so `x` carries the symbols
    asks_for_subcarriers = _Stated(False)  # under OFDM, it needs the estimate
    can_change_quantizer = _Stated(False)  # it takes the inputs that any quantizer needs, and ignores them until then
    is_predicted = _Stated(False)  # the predicted rates describe its quantizer
    has_drawn_errors = _Stated(False)  # its levels have a profile's errors, and it warns those who read its codes
    symbol_rate = _Stated[float | None](None)  # symbol vectors a second
    symbol_batch = _Stated(1)  # symbol vectors that it treats side by side
    bank = _Stated[Any](None)  # a DacBank; None without quantization
    quantizer_type = _Stated[Any](None)
    outermost_level = _Stated[Callable[[], float | None]](lambda: None)  # how far I or Q is expected to reach

    @property
    def codes_give_levels(self) -> bool:
        """Whether `tx` is exactly α·γ·(code + ½), so that a reader may take `codes` and `state` in its place."""
        return claims(self.block, "codes_give_levels")


@dataclass
class ProbeInterface:
    """For a block of role `probe`."""

    block: Any

    can_measure = _Stated(True)  # the channel holds for long enough to fit it
    receiver_noise = _Stated[Any](None)  # known, so that it can give the transmitter's EVM


def setting(block: Any, name: str, otherwise: Any = None) -> Any:
    """A setting that the block may not have. A user's class may hold it as a plain attribute, not as a parameter."""
    return getattr(block, name, otherwise)
