"""The quantizer `shaped` for a sampled waveform: that of OFDM, on overlapping blocks in place of symbols."""

from itertools import pairwise

import numpy as np

from ...common.rounding import divide_up
from ..core.band import response
from ..core.ports import Updates
from ..kernels.buffers import aligned
from ..kernels.quantize import Converted
from ..kernels.silence import invalid_rows
from ..kernels.wideband_shaping import shape_blocks
from .quantizer import DacInput
from .wideband_shaped import WidebandShaped

_NEIGHBOURS = np.arange(-1, 3)


def _between_points(responses: np.ndarray, cycles: np.ndarray, is_periodic: bool) -> np.ndarray:
    """From the `design_cycles` to these, by a cubic through the four nearest."""
    points = len(responses)
    if points < len(_NEIGHBOURS):
        return responses[np.zeros(len(cycles), int)]
    places = cycles * points + points // 2
    below = np.floor(places).astype(int) if is_periodic else np.floor(places).astype(int).clip(1, points - 3)
    weights = np.vander(places - below, 4) @ np.linalg.inv(np.vander(_NEIGHBOURS, 4))
    near = responses.reshape(points, -1).view(float)[(below[:, None] + _NEIGHBOURS) % points]
    return (weights[:, None] @ near).view(complex).reshape(len(cycles), *responses.shape[1:])


class SampledShaped(WidebandShaped):
    """Blocks start with each update, so each has one design. The DAC bank lags enough to see a whole one ahead."""

    is_memoryless = False
    settings = tuple(name for name in WidebandShaped.settings if name != "taper")

    def start(self) -> None:
        super().start()
        self._left = np.zeros((0, len(self._bits)), np.complex64)  # of the last block

    def _on_subcarriers(self, loading: Updates, estimate: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        cycles = self._grid.offsets / self._grid.fft_size
        precoders = response(loading.extra["filters"][0], self._wideband.filter_delays, cycles)
        return _between_points(np.ascontiguousarray(estimate), cycles, self._grid.oversampling == 1), precoders

    def convert(self, stretch: DacInput, wanted: set[str]) -> Converted:
        (shapings,), grid, hop = self._shapings.of(stretch), self._grid, self._wideband.hop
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
                samples, out = (
                    around[start : end + 2 * self._wideband.margin],
                    values[start:end].reshape(-1, hop, x.shape[1]),
                )
                step = stretch.state.value[number]
                shape_blocks(samples, grid.transform_size, grid.subcarriers, self._bits, step, shaping, out)
            self._left = values[stop:end].copy()
        return self.round(stretch._replace(x=values[: len(x)]), wanted)
