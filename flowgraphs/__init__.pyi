# Written by `make stubs` from __init__.py and the parameter declarations. Do not edit.

from collections.abc import Callable
from collections.abc import Iterable
from os import PathLike
from pathlib import Path
from typing import Any
from typing import Literal

from .graph import Graph as _Graph
from .running.stage import StageError as StageError

__all__ = [
    "Graph",
    "StageError",
    "load_graph",
]

class Graph(_Graph):
    """Blocks joined port to port. Blocks of one stage share a thread or process; by default each has its own.

    `options` are those of `run`: `samples`, `transport`, `chunk`, `realtime`, `latency_ms`, `stages`, `keys`.
    """

    def __init__(
        self,
        *,
        samples: int | None = None,
        transport: Literal["inproc", "ipc", "tcp", "direct"] | None = None,
        chunk: int | None = None,
        realtime: bool | None = None,
        latency_ms: float | None = None,
        stages: str | Iterable[str] | None = None,
        keys: str | PathLike[str] | None = None,
    ) -> None:
        """Start with no blocks."""

    def run(  # type: ignore[override]
        self,
        watch: Callable[[dict[str, Any]], None] | None = None,
        *,
        samples: int | None = None,
        transport: Literal["inproc", "ipc", "tcp", "direct"] | None = None,
        chunk: int | None = None,
        realtime: bool | None = None,
        latency_ms: float | None = None,
        stages: str | Iterable[str] | None = None,
        keys: str | PathLike[str] | None = None,
    ) -> dict[str, Any]:
        """Stream to the end, or until Ctrl-C, and return the report.

        `watch` is called with the report so far a few times a second. A failing stage raises `StageError`.
        A frame that a link loses ends the run early, and the report counts it in `stream.lost_samples`.
        """

def load_graph(
    source: str | Path | type | None = None,
    /,
    *,
    antennas: int | None = None,
    users: int | None = None,
    user_antennas: int | Iterable[int] | None = None,
    snr_db: float | None = None,
    modulation: Literal["gaussian", "qpsk", "16qam", "64qam", "256qam"] | None = None,
    symbols: str | PathLike[str] | Iterable[str | PathLike[str]] | None = None,
    input_level: float | Literal["auto"] | None = None,
    waveform: Literal["narrowband", "ofdm", "sampled"] | None = None,
    channel: str | PathLike[str] | Iterable[str | PathLike[str]] | None = None,
    variable: str | Iterable[str] | None = None,
    axes: str | Iterable[str] | None = None,
    select: str | None = None,
    normalize: Literal["mean", "user", "none"] | None = None,
    whole_array: bool | None = None,
    skip_invalid: bool | None = None,
    correlation: complex | None = None,
    csi_error: float | None = None,
    coherence: int | None = None,
    layout: Literal["auto", "sionna-cir", "sionna-ofdm", "sionna-rt", "quadriga", "matlab-5g", "deepmimo"]
    | None = None,
    delays: str | Iterable[float] | None = None,
    frequencies: str | Iterable[float] | None = None,
    subcarrier_spacing: float | None = None,
    freq_order: Literal["auto", "rising", "fft"] | None = None,
    parts: Literal["auto", "pairs", "blocks", "files"] | None = None,
    raw_type: str | None = None,
    draw_users: int | None = None,
    csi_delay: int | None = None,
    tx_power_dbm: float | None = None,
    bandwidth: float | None = None,
    noise_figure_db: float | None = None,
    estimation: Literal["ideal", "uplink", "downlink"] | None = None,
    pilot_length: int | None = None,
    pilot_snr_db: float | None = None,
    reciprocity_error: float | None = None,
    calibration: str | PathLike[str] | None = None,
    precoder: Literal["bd", "rbd", "zf", "mmse", "mrt", "rbd-aware"] | str | type | None = None,
    allocation: Literal["maas", "equal", "waterfill", "optimal", "bussgang", "qam", "fair"] | str | type | None = None,
    bits: int | Iterable[int] | Literal["inf"] | float | None = None,
    gamma: float | Iterable[float] | Literal["common"] | Literal["per-antenna"] | None = None,
    quantizer: Literal["nearest", "shaped", "squid"] | str | type | None = None,
    refine: int | None = None,
    mute_silence: bool | None = None,
    sample_rate: float | None = None,
    dac_constant: float | None = None,
    profile: str | PathLike[str] | None = None,
    mac_j: float | None = None,
    link_j_per_bit: float | None = None,
    amplifier: Literal["none", "rapp", "limiter", "measured"] | None = None,
    backoff_db: float | None = None,
    rapp_p: float | None = None,
    grid: str | None = None,
    fft_size: int | None = None,
    subcarriers: int | None = None,
    cyclic_prefix: int | None = None,
    oversampling: int | None = None,
    group: int | None = None,
    delay_profile: Literal["exponential", "tdl-a", "tdl-c", "flat"] | None = None,
    delay_spread: float | None = None,
    doppler: float | None = None,
    filter_order: int | None = None,
    filter_cutoff: float | None = None,
    taper: int | None = None,
    min_aclr_db: float | None = None,
    predict: bool | None = None,
    save_precoder: str | PathLike[str] | None = None,
    save_tx: str | PathLike[str] | None = None,
    save_format: Literal["cf32_le", "ci8", "ci16_le", "fc32", "sc16", "sc8"] | None = None,
    samples: int | None = None,
    seed: int | None = None,
    transport: Literal["inproc", "ipc", "tcp", "direct"] | None = None,
    chunk: int | None = None,
    threads: int | None = None,
    realtime: bool | None = None,
    latency_ms: float | None = None,
    stages: str | Iterable[str] | None = None,
    keys: str | PathLike[str] | None = None,
    array: str | int | None = None,
    rician_k_db: float | None = None,
    sector_deg: str | float | None = None,
    azimuth_deg: float | Iterable[float] | None = None,
    elevation_deg: float | Iterable[float] | None = None,
    path_loss_db: float | Iterable[float] | None = None,
    predistort: bool | None = None,
    peak_reduction: Literal["none", "clip", "spatial"] | None = None,
    peak_db: float | None = None,
    channel_width: float | None = None,
    load: float | None = None,
    spec: Literal["nr-fr1", "nr-fr2"] | None = None,
    emission_mask: str | PathLike[str] | None = None,
    radiated_dbm: float | None = None,
    channel_filter: bool | None = None,
    save_rx: str | PathLike[str] | None = None,
    per_antenna: bool | None = None,
    level_dbfs: float | None = None,
    deepmimo_subcarriers: int | None = None,
) -> Graph:
    """The graph in a TOML file, or a shipped one by its name; by default the whole `emulator`.

    A monitor's or an RF block's class, or its name as `module:Class`, gives the emulator with that block.
    `settings` are named like the flags of `cqa run`, and override the file. One that is named like
    `**{"pad.gain": 0.5}` is for that block alone, as with `--set`.
    """
