"""The quantizer `shaped` for a sampled waveform: that of OFDM, on overlapping blocks in place of symbols."""

from itertools import pairwise

import numpy as np

from ...common.rounding import divide_up
from ..core.ports import Updates
from ..kernels.buffers import aligned
from ..kernels.quantize import Converted
from ..kernels.silence import invalid_rows
from ..kernels.simd import FLOATS
from ..kernels.threads import in_parts
from ..kernels.wideband_shaping import Shaping, shape_blocks
from ..waveform.block_responses import BlockResponses
from .quantizer import DacInput
from .wideband_shaped import WidebandShaped


class SampledShaped(WidebandShaped):
    """Blocks start with each update, so each has one design. The DAC bank lags enough to see a whole one ahead."""

    is_memoryless = False
    settings = tuple(name for name in WidebandShaped.settings if name not in ("taper", "channel_filter", "modulation"))

    def start(self) -> None:
        super().start()
        self._left = np.zeros((0, len(self._bits)), np.complex64)  # of the last block
        self._responses = BlockResponses(self._wideband)

    def _on_subcarriers(self, loading: Updates, estimate: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self._responses.of(estimate, loading.extra["filters"][0])

    def _shape(self, samples: np.ndarray, step: np.ndarray, shaping: Shaping, out: np.ndarray, threads: int) -> None:
        grid, hop, margin = self._grid, self._wideband.hop, self._wideband.margin

        def part(start: int, stop: int) -> None:
            own, blocks = samples[start : stop + 2 * margin], out[start:stop].reshape(-1, hop, out.shape[1])
            shape_blocks(own, grid.transform_size, grid.subcarriers, self._bits, step, shaping, blocks)

        in_parts(part, len(out), threads, FLOATS * hop)

    def convert(self, stretch: DacInput, wanted: set[str]) -> Converted:
        (shapings,), hop = self._shapings.of(stretch), self._wideband.hop
        x, around, segments = stretch.x, stretch.surroundings, stretch.segments
        assert around is not None
        if len(invalid := invalid_rows(around)):
            around = around.copy()
            around[invalid] = 0
        values = aligned((len(x) + hop, x.shape[1]), np.complex64)
        for number, (start, stop) in enumerate(pairwise(segments.edges.tolist())):
            if (shaping := shapings[number]) is None:
                values[start:stop] = x[start:stop]
                continue
            ready = self._left if number < segments.carried else self._left[:0]
            values[start : start + len(ready)], start = ready, start + len(ready)
            end = start + max(divide_up(stop - start, hop), 0) * hop
            if end > start:
                self._shape(around[start:], stretch.state.value[number], shaping, values[start:end], stretch.threads)
            self._left = values[stop:end].copy()
        return self.round(stretch._replace(x=values[: len(x)]), wanted)
