"""Power delay profiles, on a sample grid."""

import numpy as np

# 3GPP TR 38.901, tables 7.7.2-1 and 7.7.2-3: delay over the RMS delay spread, and power in dB.
# fmt: off
_TDL = {
    "tdl-a": (
        (0, -13.4), (0.3819, 0), (0.4025, -2.2), (0.5868, -4), (0.4610, -6), (0.5375, -8.2), (0.6708, -9.9),
        (0.5750, -10.5), (0.7618, -7.5), (1.5375, -15.9), (1.8978, -6.6), (2.2242, -16.7), (2.1718, -12.4),
        (2.4942, -15.2), (2.5119, -10.8), (3.0582, -11.3), (4.0810, -12.7), (4.4579, -16.2), (4.5695, -18.3),
        (4.7966, -18.9), (5.0066, -16.6), (5.3043, -19.9), (9.6586, -29.7),
    ),
    "tdl-c": (
        (0, -4.4), (0.2099, -1.2), (0.2219, -3.5), (0.2329, -5.2), (0.2176, -2.5), (0.6366, 0), (0.6448, -2.2),
        (0.6560, -3.9), (0.6584, -7.4), (0.7935, -7.1), (0.8213, -10.7), (0.9336, -11.1), (1.2285, -5.1),
        (1.3083, -6.8), (2.1704, -8.7), (2.7105, -13.2), (4.2589, -13.9), (4.6003, -13.9), (5.4902, -15.8),
        (5.6077, -17.1), (6.3065, -16), (6.6374, -15.7), (7.0427, -21.6), (8.6523, -22.8),
    ),
}
# fmt: on
_EXPONENTIAL_SPAN = 7  # delay spreads; the profile is cut 30 dB down
_MOST_TAPS = 32


def delay_profile(name: str, spread: float, oversampling: int) -> tuple[np.ndarray, np.ndarray]:
    """Tap delays in DAC samples, and powers that add up to 1, for an RMS `spread` in samples before oversampling.

    TDL paths go to the nearest DAC sample. Exponential taps are evenly spaced at the rate before oversampling.
    """
    if name == "flat" or spread < 1e-6:
        return np.zeros(1, int), np.ones(1)
    if name == "exponential":
        pitch = int(np.ceil(_EXPONENTIAL_SPAN * spread / _MOST_TAPS))
        steps = spread / pitch
        ratio = 1 - 2 / (1 + np.sqrt(1 + 4 * steps**2))  # of the geometric series with that deviation
        taps = np.arange(int(np.ceil(_EXPONENTIAL_SPAN * steps)) + 1)
        delays, powers = taps * pitch * oversampling, ratio**taps
    else:
        relative, decibels = np.array(_TDL[name]).T
        delays, tap = np.unique(np.round(relative * spread * oversampling).astype(int), return_inverse=True)
        powers = np.bincount(tap, 10 ** (decibels / 10))
    return delays, powers / powers.sum()
