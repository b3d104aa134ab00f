"""3GPP's transmitter test on saved samples, in plain NumPy. It shares no code with the product."""

from typing import NamedTuple

import numpy as np
from reference import complex_normal, rapp, user_rows


class Density(NamedTuple):
    hz: np.ndarray
    power: np.ndarray  # (frequencies, antennas)

    def within(self, centres, width):
        rising = np.cumsum(self.power, axis=0)
        low, high = (np.searchsorted(self.hz, np.asarray(centres) + side * width / 2) - 1 for side in (-1, 1))
        return rising[high] - rising[low]


def _spectrum(samples):
    """One transform of the whole recording, faded in and out."""
    from_an_end = np.minimum(np.arange(len(samples)), np.arange(len(samples))[::-1])[:, None]
    faded = samples * np.sin(np.pi / 2 * np.minimum(from_an_end / (0.03 * len(samples)), 1)) ** 2
    return abs(np.fft.fft(faded, axis=0)) ** 2


def radiated_density(tx, rate, cutoff_hz, order=5, images=3, each_antenna=False):
    """After a hold and a Butterworth filter, over so many images to either side."""
    power = _spectrum(tx) if each_antenna else sum(_spectrum(tx[:, [n]]) for n in range(tx.shape[1]))
    hz = (np.arange(2 * images * len(tx)) / len(tx) - images) * rate
    gains = np.sinc(hz / rate) ** 2 / (1 + (hz / cutoff_hz) ** (2 * order) if order else 1)
    return Density(hz, np.tile(power, (2 * images, 1)) * gains[:, None])


def amplified(tx, rate, cutoff_hz, backoff_db, detail=8, curve=rapp):
    """The analog waveform, with `detail` samples for each of the DACs'."""
    hz = np.fft.fftfreq(len(tx) * detail, 1 / (rate * detail))
    response = 1 / np.sqrt(1 + (hz / cutoff_hz) ** 10)
    analog = np.fft.ifft(np.fft.fft(np.repeat(tx, detail, axis=0), axis=0) * response[:, None], axis=0)
    return curve(analog, np.sqrt(np.mean(abs(analog) ** 2) * 10 ** (backoff_db / 10)))


def density_of(sent, rate):
    hz = np.fft.fftfreq(len(sent), 1 / rate)
    return Density(np.fft.fftshift(hz), np.fft.fftshift(_spectrum(sent).sum(axis=1))[:, None])


def amplified_density(tx, rate, cutoff_hz, backoff_db, detail=8):
    return density_of(amplified(tx, rate, cutoff_hz, backoff_db, detail), rate * detail)


def aclr_db(density, width, centre, own, adjacent):
    """The worst of the four neighbours, for each of the density's columns."""
    leaks = density.within(centre + width * np.array([-2, -1, 1, 2]), adjacent).max(axis=0)
    return 10 * np.log10(density.within(centre, own) / leaks)


def table(name, power_dbm, antennas, width=None):
    """For each measuring filter: the offsets of its centre from the edge in MHz, its width, and the limits."""
    if name == "fr2":
        near, far = np.arange(0.5, width / 1e7 + 0.5, 0.5), np.arange(width / 1e7 + 0.5, 3 * width / 1e6, 0.5)
        limits = min(-5, max(power_dbm - 35, -12)), min(-13, max(power_dbm - 43, -20))
        return [(near, 1e6, limits[0]), (far, 1e6, limits[1])]
    rise = 10 * np.log10(min(antennas, 8))
    own, sloping = power_dbm - rise, np.arange(0.05, 5.05, 0.05)
    first, second, third, far_width = {
        "wide-a": (-7, -14, -13, 1e6),
        "wide-b": (-7, -14, -15, 1e6),
        "medium": (own - 53, own - 60, min(own - 60, -25), 1e5) if own > 31 else (-22, -29, -29, 1e5),
        "local": (-30, -37, -37, 1e5),
    }[name]
    return [
        (sloping, 1e5, first - 1.4 * (sloping - 0.05) + rise),
        (np.arange(5.05, 10.05, 0.05), 1e5, second + rise),
        (np.arange(10 + far_width / 2e6, 25, 0.05), far_width, third + rise),
    ]


def mask_margin(density, width, centre, power_dbm, rows):
    """The least margin in dB, and its offset from the carrier."""
    found = []
    for offsets_mhz, bandwidth, limits_dbm in rows:
        for side in (-1, 1):
            hz = centre + side * (width / 2 + 1e6 * offsets_mhz)
            share = density.within(hz, bandwidth).sum(axis=1) / density.within(centre, width).sum()
            margins = limits_dbm - power_dbm - 10 * np.log10(share.clip(1e-20))
            found.append((margins.min(), hz[margins.argmin()]))
    return min(found)


def on_subcarriers(tx, first, size, prefix, count):
    """(symbols, count, Nb), for FFTs from row `first` of each whole symbol on."""
    starts = np.arange(first, len(tx) - size + 1, size + prefix)
    bins = np.arange(count) - count // 2
    return np.array([np.fft.fft(tx[start : start + size], axis=0)[bins] for start in starts]) * count**0.5 / size


def window_evm_percent(tx, delay, size, prefix, window, response, precoders, symbols):
    """Sizes are in DAC samples. `response` is (count, Nu, Nb), `precoders` (count, Nb, Nu), and the symbols a grid."""
    ends = []
    for first in (prefix - window) // 2, (prefix + window) // 2:
        heard = np.einsum("fmn,kfn->kfm", response, on_subcarriers(tx, delay + first, size, prefix, len(response)))
        ideal = np.einsum("fmu,kfu->kfm", response @ precoders, symbols[: len(heard)])
        gains = (ideal.conj() * heard).sum(axis=0) / (abs(ideal) ** 2).sum(axis=0)
        ends.append(100 * np.sqrt((abs(heard / gains - ideal) ** 2).sum() / (abs(ideal) ** 2).sum()))
    return max(ends)


def sum_rate(heard, symbols, users, noise):
    """Of Gaussian codes, from (symbols, count, Nu) without noise. Each user fits its own channel on each subcarrier."""
    total = 0.0
    for own in user_rows(users):
        sent, got = symbols[: len(heard), :, own].swapaxes(0, 1), heard[:, :, own].swapaxes(0, 1)
        channel = np.linalg.pinv(sent) @ got
        error, size = got - sent @ channel, own.stop - own.start
        unwanted = error.conj().swapaxes(1, 2) @ error / (len(heard) - size) + noise * np.eye(size)
        wanted = channel.conj().swapaxes(1, 2) @ channel
        total += np.log2((np.linalg.det(wanted + unwanted) / np.linalg.det(unwanted)).real).mean()
    return total


def smooth_channel(rng, count, fft_size, streams, antennas):
    """(count, Nu, Nb), of 17 exponential taps that fill half of a normal prefix."""
    delays, powers = np.arange(17) * fft_size / 512, np.exp(-np.arange(17) / 2.25)
    taps = complex_normal(rng, 17, streams, antennas) * np.sqrt(powers / powers.sum())[:, None, None]
    return np.tensordot(np.exp(-2j * np.pi * np.outer(np.arange(count) - count // 2, delays) / fft_size), taps, 1)
