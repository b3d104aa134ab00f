"""The channels of LTE and NR, and which channel a signal is measured in. This module stays light."""

import math
from typing import Literal, NamedTuple

from ...common.advice import if_offered
from ...common.errors import InputError
from ...common.text import quantity

RESOURCE_BLOCK = 12  # subcarriers
_LTE_SHARE = 0.9  # of its channel, which an LTE signal occupies
_SAME_BAND, _NEAR_BAND = 0.004, 0.015  # a band that was found in a stream is only near a standard one

# For each family and subcarrier spacing in kHz. Width in MHz: resource blocks, FFT size, EVM window in samples.
# TS 36.104 annex E.5.1; TS 38.104 clause 5.3.2 and annexes B.5.2 and C.5.2. Of two that fit, the earlier is taken.
# fmt: off
_TABLES: dict[tuple[str, int], dict[float, tuple[int, int, int]]] = {
    ("lte", 15): {
        1.4: (6, 128, 5), 3: (15, 256, 12), 5: (25, 512, 32), 10: (50, 1024, 66), 15: (75, 1536, 102),
        20: (100, 2048, 136),
    },
    ("fr1", 30): {
        5: (11, 256, 8), 10: (24, 512, 14), 15: (38, 768, 22), 20: (51, 1024, 28), 25: (65, 1024, 36),
        30: (78, 1536, 54), 35: (92, 1536, 54), 40: (106, 2048, 72), 45: (119, 2048, 72), 50: (133, 2048, 72),
        60: (162, 3072, 130), 70: (189, 3072, 130), 80: (217, 4096, 172), 90: (245, 4096, 172), 100: (273, 4096, 172),
    },
    ("fr1", 15): {
        3: (15, 256, 8), 5: (25, 512, 14), 7: (35, 512, 14), 10: (52, 1024, 28), 15: (79, 1536, 44),
        20: (106, 2048, 58), 25: (133, 2048, 72), 30: (160, 3072, 108), 35: (188, 3072, 108), 40: (216, 4096, 144),
        45: (242, 4096, 144), 50: (270, 4096, 144),
    },
    ("fr1", 60): {
        10: (11, 256, 8), 15: (18, 384, 11), 20: (24, 512, 14), 25: (31, 512, 18), 30: (38, 768, 26), 35: (44, 768, 26),
        40: (51, 1024, 36), 45: (58, 1024, 36), 50: (65, 1024, 36), 60: (79, 1536, 64), 70: (93, 1536, 64),
        80: (107, 2048, 86), 90: (121, 2048, 86), 100: (135, 2048, 86),
    },
    ("fr2", 120): {50: (32, 512, 18), 100: (66, 1024, 36), 200: (132, 2048, 72), 400: (264, 4096, 144)},
    ("fr2", 60): {50: (66, 1024, 36), 100: (132, 2048, 72), 200: (264, 4096, 144)},
    ("fr2", 480): {400: (66, 1024, 36), 800: (124, 2048, 72), 1600: (248, 4096, 144)},
    ("fr2", 960): {400: (33, 512, 18), 800: (62, 1024, 36), 1600: (124, 2048, 72), 2000: (148, 2048, 72)},
}
# fmt: on

Source = Literal["standard", "given", "assumed"]


class RadioChannel(NamedTuple):
    """The channel that a signal is sent in, in Hz. Its neighbours' centres lie one `width` away."""

    width: float
    bandwidth: float  # what a full signal occupies; the filters are made for that
    adjacent_bandwidth: float  # over which leakage into a neighbour is measured
    window_share: float  # of the prefix: the window at whose ends the EVM is measured
    source: Source
    name: str | None = None  # of the standard grid that it follows


class StandardGrid(NamedTuple):
    name: str
    family: str
    width: float  # Hz
    spacing: float  # Hz
    subcarriers: int
    fft_size: int
    window: int

    @property
    def prefix(self) -> int:
        return self.fft_size * 9 // 128

    @property
    def bandwidth(self) -> float:
        return self.subcarriers * self.spacing

    def channel(self, source: Source = "standard", scale: float = 1.0) -> RadioChannel:
        """A neighbour is measured over the widest band of any spacing at that width."""
        alike = (each for each in GRIDS.values() if (each.family, each.width) == (self.family, self.width))
        widest, window_share = max(each.bandwidth for each in alike), self.window / self.prefix
        return RadioChannel(scale * self.width, scale * self.bandwidth, scale * widest, window_share, source, self.name)


def _standard_grids() -> dict[str, StandardGrid]:
    grids: dict[str, StandardGrid] = {}
    for (family, khz), widths in _TABLES.items():
        for mhz, (blocks, fft_size, window) in widths.items():
            name = f"lte{mhz:g}" if family == "lte" else f"nr{mhz:g}" + f"-{khz}" * (khz != 30)
            name += "-fr2" * (name in grids)
            grids[name] = StandardGrid(name, family, mhz * 1e6, khz * 1e3, RESOURCE_BLOCK * blocks, fft_size, window)
    return grids


GRIDS = _standard_grids()


def _assumed(bandwidth: float, window_share: float, holding: list[RadioChannel]) -> RadioChannel:
    """LTE's proportions, unless a standard channel that holds the band is narrower: a wide guess would flatter."""
    like_lte = RadioChannel(bandwidth / _LTE_SHARE, bandwidth, bandwidth, window_share, "assumed")
    return min([like_lte, *holding], key=lambda each: round(each.width))._replace(bandwidth=bandwidth)


def _stated(width: float, bandwidth: float, usual: RadioChannel, holding: list[StandardGrid]) -> RadioChannel:
    """`usual` is the channel that the signal has otherwise."""
    if bandwidth > width * (1 + 1e-9):
        raise InputError(
            f"channel_width{if_offered(' (--channel-width)')} is {quantity(width, 'Hz')}, but the signal occupies "
            f"{quantity(bandwidth, 'Hz')}; the width is in Hz, as in 20e6"
        )
    if usual.name and math.isclose(usual.width, width):
        return usual._replace(source="given")
    own = usual.bandwidth if usual.bandwidth < width else bandwidth
    if standard := next((each for each in holding if math.isclose(each.width, width)), None):
        return standard.channel("given")._replace(bandwidth=min(own, standard.bandwidth))
    return RadioChannel(width, own, max(own, _LTE_SHARE * width), usual.window_share, "given")


def channel_of_grid(
    named: StandardGrid, fft_size: int, subcarriers: int, spacing: float, width: float | None
) -> RadioChannel:
    """For the `named` grid, with its sizes replaced by these."""
    bandwidth, known = subcarriers * spacing, [named, *GRIDS.values()]
    holding = [each for each in known if math.isclose(each.spacing, spacing) and each.subcarriers >= subcarriers]
    if fft_size == named.fft_size and math.isclose(named.spacing, spacing) and bandwidth < named.width:
        channel = named.channel()
    elif same := next((each for each in holding if each.subcarriers == subcarriers), None):
        channel = same.channel()
    else:
        scaled = [each.channel("assumed", spacing / each.spacing) for each in known if each.subcarriers == subcarriers]
        guesses = scaled[:1] or [each.channel("assumed") for each in holding]
        channel = _assumed(bandwidth, named.window / named.prefix, guesses)
    return _stated(width, bandwidth, channel, holding) if width else channel


def channel_of_band(bandwidth: float, width: float | None) -> RadioChannel:
    """For a sampled waveform. Its filters are made for its own band, whatever the channel."""
    holding = [each for each in GRIDS.values() if bandwidth < min(each.bandwidth * (1 + _NEAR_BAND), each.width)]
    holding.sort(key=lambda each: abs(each.bandwidth - bandwidth))
    misfit = abs(holding[0].bandwidth / bandwidth - 1) if holding else math.inf
    if misfit < _NEAR_BAND:
        channel = holding[0].channel("standard" if misfit < _SAME_BAND else "assumed")._replace(bandwidth=bandwidth)
    else:
        channel = _assumed(bandwidth, 0.0, [each.channel("assumed") for each in holding])
    return (_stated(width, bandwidth, channel, holding) if width else channel)._replace(bandwidth=bandwidth)


def loaded_subcarriers(subcarriers: int, load: float) -> int:
    """Those of the nearest whole number of resource blocks, and of one at least. They are the lowest."""
    blocks = math.ceil(subcarriers / RESOURCE_BLOCK)
    return min(max(math.floor(load * blocks + 0.5), 1) * RESOURCE_BLOCK, subcarriers)
