"""What the blocks that close the loop share: each serves narrowband and OFDM, and most must agree on the frame."""

from typing import Any, ClassVar

from ...common.errors import InputError
from .. import parameters as p
from ..core.declarations import Waveform
from ..core.numerology import Numerology
from ..core.ports import Port, Signal
from ..core.system import UserBlock
from ..waveform.grid import GridBlock
from .estimation.frame import Frame

LIKE = Port("like", "layout", None, optional=True, help="a channel, whose sizes and waveform the block then takes")


def need_full_load(grid: Numerology | None) -> None:
    if grid and grid.load < 1:
        raise InputError(f"sounding and measuring at real receivers need every subcarrier, so leave out {p.LOAD.label}")


class LinkBlock(UserBlock, GridBlock):
    made_for: ClassVar[Waveform | None] = None  # type: ignore[assignment]

    changeable: ClassVar[tuple[str, ...]] = ()  # the parameters that `set` takes once the stream has begun

    takes_sampled: ClassVar[bool] = False

    waveform = p.WAVEFORM

    def _parse(self, values: dict[str, Any]) -> dict[str, Any]:
        if getattr(self, "signals", None) is not None and (fixed := sorted(values.keys() - set(self.changeable))):
            raise InputError(f"{fixed[0]} cannot change once the block has its inputs")
        return super()._parse(values)

    def is_sampled(self, *signals: Signal | None) -> bool:
        return self.waveform == "sampled" or any(signal and signal.band for signal in signals)

    def grid_of(self, stream: Signal | None = None, like: Signal | None = None) -> Numerology | None:
        """None but for OFDM. In a graph the signals say which it is, and elsewhere `waveform` does."""
        if self.is_sampled(stream, like):
            if not self.takes_sampled:
                raise InputError("sounding frames would break into a sampled waveform; sound with waveform ofdm")
            return None
        is_ofdm = self.waveform == "ofdm" or (like and len(like.shape) == 3)
        grid = (stream and stream.grid) or (self.make_grid() if is_ofdm else None)
        need_full_load(grid)
        return grid

    def sizes_of(self, like: Signal | None, streams: int | None = None) -> tuple[int, ...]:
        return self.user_sizes(like.shape[-2], like.users) if like else self.user_sizes(streams)


class FrameBlock(LinkBlock):
    """Blocks of one link must be given the same sizes, `pilot_length` and `sounding_period`."""

    antennas = p.ANTENNAS
    pilot_length = p.PILOT_LENGTH
    sounding_period = p.SOUNDING_PERIOD

    frame: Frame

    def antennas_of(self, like: Signal | None) -> int:
        return like.shape[-1] if like else self.antennas

    def set_frame(self, transmitters: int, users: tuple[int, ...], grid: Numerology | None) -> None:
        self.frame = Frame(transmitters, users, grid, self.pilot_length, self.sounding_period)


def width_of(port: str, signal: Signal) -> int:
    if len(signal.shape) != 1:
        raise InputError(f"port {port!r} carries items of shape {signal.shape}, but needs one value for each antenna")
    return signal.shape[0]


def band_share(block: Any, signal: Signal | None = None) -> float | None:
    """Of the sample rate, by the block's `bandwidth` or the signal's; None if it is to be found."""
    if block.bandwidth is None:
        return signal.band.occupancy if signal and signal.band else None
    if not (rate := block.sample_rate or (signal and signal.sample_rate)):
        raise InputError("bandwidth (--bandwidth) needs the sample rate too (--sample-rate)")
    if not rate / 1000 <= block.bandwidth <= rate:
        raise InputError("bandwidth (--bandwidth) must lie between a thousandth of the sample rate and all of it")
    return float(block.bandwidth / rate)
