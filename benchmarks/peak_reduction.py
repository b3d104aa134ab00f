"""The OFDM transmit chain with peak reduction."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from gr_cqa.flowgraphs import load_graph

from . import plain_peaks
from .timing import Row, compare
from .wideband import ofdm_rate, script_rate

_SAME_PAPR_DB = 0.3


def peaks() -> Iterator[Row]:
    level: dict[str, Any] = {"peak_reduction": "spatial", "peak_db": plain_peaks.LEVEL_DB}
    powers = abs(plain_peaks.reduced(np.random.default_rng(0))) ** 2
    theirs = 10 * np.log10(np.quantile(powers, 1 - 1e-4) / powers.mean())
    ours = load_graph(waveform="ofdm", bits="inf", samples=33_600, **level).run()["filtered_papr"]["db"]
    if abs(ours - theirs) > _SAME_PAPR_DB:
        raise RuntimeError(f"the script does other work: it reaches a PAPR of {theirs} dB against {ours}")
    spatial, script = ofdm_rate("transmitter", 32, **level), script_rate(plain_peaks.transmit)
    yield compare("OFDM transmit chain, spatial", spatial, "a batched NumPy and SciPy script", script, 5, 5)
    plain = ofdm_rate("transmitter", 128)
    yield compare("OFDM transmit chain, spatial", spatial, "the same without", plain, None, 5)
    rapp = ofdm_rate(
        "transmitter", 8, peak_reduction="spatial", **{"peak_reducer.amplifier": "rapp", "peak_reducer.backoff_db": 7}
    )
    yield compare("OFDM transmit chain, aimed at Rapp's leakage", rapp, "aimed at a level", spatial, None, 3)
