"""Gaussian noise that fills a band. A sample depends only on the seed and its index."""

import numpy as np
from scipy import fft

from ..kernels.draws import gaussian

_EDGE_TAPS = 128  # for the whole sample rate; the band's edge is then about a sixtieth of its width
_SHORTEST_BLOCK = 2**14


class BandNoise:
    """Of unit power, in that `share` of the sample rate around DC."""

    def __init__(self, key: np.ndarray, share: float, streams: int) -> None:
        reach = round(_EDGE_TAPS / share)
        size = max(2 ** (8 * reach).bit_length(), _SHORTEST_BLOCK)
        taps = np.sinc(share * np.arange(-reach, reach + 1)) * np.kaiser(2 * reach + 1, 8)
        self._gains = fft.fft(taps / np.linalg.norm(taps), size).astype(np.complex64)[:, None]
        self._key, self._hop, self._streams = key, size - 2 * reach, streams
        self._latest = -1, np.zeros(0)

    def _block(self, number: int) -> np.ndarray:
        if self._latest[0] != number:
            white = gaussian(self._key, number * self._hop, (len(self._gains), self._streams))
            self._latest = (
                number,
                fft.ifft(fft.fft(white, axis=0) * self._gains, axis=0, overwrite_x=True)[-self._hop :],
            )
        return self._latest[1]

    def read(self, start: int, stop: int) -> np.ndarray:
        parts = [np.zeros((0, self._streams), np.complex64)]
        while start < stop:
            number, place = divmod(start, self._hop)
            parts.append(self._block(number)[place : place + stop - start])
            start += len(parts[-1])
        return np.concatenate(parts)
