"""What `cqa serve` is told beside the graph's settings."""

from dataclasses import dataclass

from ...blocks.parameters import LENGTH_TAG, MAX_OFFSET
from ..wire import addresses
from ..wire.addresses import Endpoint


@dataclass(frozen=True)
class Sockets:
    symbols: Endpoint
    tx: Endpoint
    csi: Endpoint | None = None
    reports: Endpoint | None = None
    control: Endpoint | None = None
    per_antenna: bool = False
    tx_format: str = "fc32"
    full_scale: float | None = None
    length_tag: tuple[str, ...] = LENGTH_TAG.default
    csi_points: int = 1
    csi_lockstep: bool = False
    probe_every: int = 64
    rx: Endpoint | None = None
    sounding: bool = False
    sounding_period: int | None = None
    max_offset: float = MAX_OFFSET.default

    @property
    def is_sounding(self) -> bool:
        return self.sounding or self.sounding_period is not None

    def warnings(self, has_keys: bool) -> list[str]:
        has_tags = "tags" in self.symbols.options
        cases = {
            "--csi-lockstep has no effect without --csi-in": self.csi_lockstep and not self.csi,
            "--csi-points has no effect without --csi-in": self.csi_points > 1 and not self.csi,
            "--max-offset has no effect without --rx-in": self.max_offset != MAX_OFFSET.default and not self.rx,
            "with sounding the output is one unbroken stream, and the input's tags are not passed on": (
                self.is_sounding and has_tags and "tags" in self.tx.options
            ),
            "--length-tag has no effect without the tags option on --symbols-in": (
                self.length_tag != LENGTH_TAG.default and not has_tags
            ),
        }
        for end in filter(_is_open, (self.symbols, self.csi, self.rx, self.reports, self.tx)):
            cases[f"{end.address} is open to the network, and GNU Radio's links have no keys"] = True  # type: ignore[union-attr]
        if self.control and _is_open(self.control) and not has_keys:
            cases[f"{self.control.address} lets anyone on the network change settings; see `cqa keys` and --keys"] = (
                True
            )
        return [text for text, applies in cases.items() if applies]


def _is_open(end: Endpoint | None) -> bool:
    return bool(end and end.binds and not addresses.is_loopback(end.address))
