"""What `cqa serve` is told beside the graph's settings."""

from dataclasses import dataclass

from ...blocks.parameters import LENGTH_TAG, MAX_OFFSET
from ...common.notices import Warn
from ..wire import addresses
from ..wire.addresses import Endpoint


@dataclass(frozen=True)
class Sockets:
    symbols: Endpoint
    tx: Endpoint | None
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
    rx_out: Endpoint | None = None
    per_user: bool = False

    @property
    def is_sounding(self) -> bool:
        return self.sounding or self.sounding_period is not None

    def warnings(self, has_keys: bool) -> list[str]:
        has_tags = "tags" in self.symbols.options
        unused = {
            "--csi-lockstep": ("--csi-in", self.csi_lockstep and not self.csi),
            "--csi-points": ("--csi-in", self.csi_points > 1 and not self.csi),
            "--max-offset": ("--rx-in", self.max_offset != MAX_OFFSET.default and not self.rx),
            "--per-antenna": ("--tx-out", self.per_antenna and not self.tx),
            "--tx-format": ("--tx-out", self.tx_format != "fc32" and not self.tx),
            "--full-scale": ("--tx-out", self.full_scale and not self.tx),
            "--length-tag": ("the tags option on --symbols-in", self.length_tag != LENGTH_TAG.default and not has_tags),
        }
        found: list[str] = [
            Warn.unused_setting(f"{flag} has no effect without {needed}", flag)
            for flag, (needed, applies) in unused.items()
            if applies
        ]
        if self.is_sounding and has_tags and any(end and "tags" in end.options for end in (self.tx, self.rx_out)):
            text = "with sounding the output is one unbroken stream, and the input's tags are not passed on"
            found.append(Warn.tags_dropped(text))
        streams = self.symbols, self.csi, self.rx, self.reports, self.tx, self.rx_out
        risks = [(end, "is open to the network, and GNU Radio's links have no keys") for end in streams]
        if not has_keys:
            risks.append((self.control, "lets anyone on the network change settings; see `cqa keys` and --keys"))
        return found + [
            Warn.open_to_network(f"{end.address} {risk}", end.address) for end, risk in risks if end and _is_open(end)
        ]


def _is_open(end: Endpoint | None) -> bool:
    return bool(end and end.binds and not addresses.is_loopback(end.address))
