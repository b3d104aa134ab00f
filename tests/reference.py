"""Slow, literal versions of the mathematics. They share no code with the product."""

import numpy as np


def complex_normal(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def user_rows(users):
    ends = np.cumsum(users)
    return [slice(end - size, end) for size, end in zip(users, ends, strict=True)]


def two_svd_beams(channel, users, chi=0.0):
    """The paper's Algorithm 1, with the project's order and phase: directions (Nb, Nu) and gains."""
    directions, gains = [], []
    for rows in user_rows(users):
        others = np.delete(channel, rows, axis=0)
        _, values, vh = np.linalg.svd(others)
        if chi:
            first = vh.conj().T / np.sqrt(np.pad(values**2, (0, len(vh) - len(values))) + chi)
        else:
            first = vh[len(others) :].conj().T
        _, _, vh = np.linalg.svd(channel[rows] @ first)
        columns = first @ vh[: rows.stop - rows.start].conj().T
        columns /= np.linalg.norm(columns, axis=0)
        columns = columns[:, np.argsort(-np.linalg.norm(channel[rows] @ columns, axis=0))]
        seen = channel[rows] @ columns
        directions.append(columns * np.exp(-1j * np.angle(np.diag(seen))))
        gains.append(np.linalg.norm(seen, axis=0))
    return np.hstack(directions), np.concatenate(gains)


def nearest_levels(x, bits, step):
    """Each rail of x at the nearest of the 2^bits listed levels."""
    levels = step * (np.arange(2**bits) - (2**bits - 1) / 2)
    real, imag = (levels[abs(rail[..., None] - levels).argmin(axis=-1)] for rail in (x.real, x.imag))
    return real + 1j * imag


def paper_rate(channel, precoder, noise, delta):
    seen = channel @ precoder
    signal, eye = seen @ seen.conj().T / noise, np.eye(len(channel))
    return np.log2(np.linalg.det(eye + delta**2 * signal @ np.linalg.inv((1 - delta**2) * signal + eye)).real)


def rates_from_covariances(linear, received, users):
    """Each user's rate for y = linear·s + e, where y has covariance `received`."""
    rates = []
    for rows in user_rows(users):
        own, whole = linear[rows, rows], received[rows, rows]
        rates.append(np.log2((np.linalg.det(whole) / np.linalg.det(whole - own @ own.conj().T)).real))
    return np.array(rates)


def arcsine_rates(channel, precoder, users, noise):
    """One-bit rates in closed form, with the output scaled to the input's total power."""
    covariance = precoder @ precoder.conj().T
    deviation = np.sqrt(np.diag(covariance).real)
    rho, each = covariance / np.outer(deviation, deviation), np.trace(covariance).real / len(covariance)
    output = each * 2 / np.pi * (np.arcsin(rho.real.clip(-1, 1)) + 1j * np.arcsin(rho.imag.clip(-1, 1)))
    linear = channel * (np.sqrt(each * 2 / np.pi) / deviation) @ precoder
    return rates_from_covariances(linear, channel @ output @ channel.conj().T + noise * np.eye(len(channel)), users)


def threefry(key, counter):
    """Threefry-2x32 with 20 rounds, on Python integers."""
    mask, keys = 2**32 - 1, [key[0], key[1], key[0] ^ key[1] ^ 0x1BD11BDA]
    a, b = (counter[0] + keys[0]) & mask, (counter[1] + keys[1]) & mask
    for number in range(20):
        turn = (13, 15, 26, 6, 17, 29, 16, 24)[number % 8]
        a = (a + b) & mask
        b = ((b << turn | b >> (32 - turn)) & mask) ^ a
        if number % 4 == 3:
            group = number // 4 + 1
            a, b = (a + keys[group % 3]) & mask, (b + keys[(group + 1) % 3] + group) & mask
    return a, b


def shaped_symbol(x, size, channels, order, regulariser, leak, bits, steps, scale, depth):
    """One OFDM symbol (prefix + size, Nb) shaped in space and time. `leak` is the weight on each of `size` bins."""
    count, streams, _ = channels.shape
    bins, prefix = np.arange(count) - count // 2, len(x) - size
    tones = np.exp(2j * np.pi * np.outer(np.arange(-prefix, size), bins) / size)
    residual, out = np.zeros((count, streams), complex), np.zeros_like(x)
    for turn, n in enumerate(order):
        h, later = channels[:, :, n, None], channels[:, :, order[turn + 1 :]]
        rest = regulariser * np.eye(streams) + later @ later.conj().swapaxes(1, 2)
        k = np.linalg.solve(rest + h @ h.conj().swapaxes(1, 2), h)[..., 0]
        weight = 1 + leak
        weight[bins] += (h.conj() * np.linalg.solve(rest, h)).real.sum(axis=(1, 2))
        # The taps that leave the least weighted noise, by least squares.
        delays = np.sqrt(weight)[:, None] * np.exp(-2j * np.pi * np.outer(range(size), range(depth + 1)) / size)
        taps = np.linalg.lstsq(delays[:, 1:], -delays[:, 0], rcond=None)[0]
        errors, limit = [0] * depth, 2 * steps[n]
        for t, u in enumerate(scale * x[:, n] + tones @ (k.conj() * residual).sum(axis=1)):
            v = u + taps @ errors[: -depth - 1 : -1]
            out[t, n] = nearest_levels(np.array(v), bits[n], steps[n])
            error = out[t, n] - v
            errors.append(np.clip(error.real, -limit, limit) + 1j * np.clip(error.imag, -limit, limit))
        residual += h[..., 0] * (tones[prefix:].conj().T @ (scale * x - out)[prefix:, n] / size)[:, None]
    return out


def analog_aclr_db(tx, rate, occupied, spacing, adjacent, centre):
    """The first and second ACLR after a hold and the default filter, from one transform of the whole recording."""
    from_an_end = np.minimum(np.arange(len(tx)), np.arange(len(tx))[::-1])[:, None]
    faded = tx * np.sin(np.pi / 2 * np.minimum(from_an_end / 500, 1)) ** 2
    density = np.tile((abs(np.fft.fft(faded, axis=0)) ** 2).sum(axis=1), 6)
    hz = (np.arange(len(density)) / len(tx) - 3) * rate
    density *= np.sinc(hz / rate) ** 2 / (1 + (hz / (0.6 * occupied)) ** 10)
    wanted = density[abs(hz - centre) < occupied / 2].sum()
    leaks = [[density[abs(hz - centre - n * side * spacing) < adjacent / 2].sum() for side in (-1, 1)] for n in (1, 2)]
    return 10 * np.log10(wanted / np.max(leaks, axis=1))


def through_taps(tx, taps, delays, size, prefix, count):
    """What arrives on each subcarrier, (symbols, count, Nu), with no noise and no filter."""
    heard = np.zeros((len(tx), taps.shape[1]), np.complex64)
    for delay, tap in zip(delays, taps.astype(np.complex64), strict=True):
        heard[delay:] += tx[: len(tx) - delay] @ tap.T
    bodies = heard.reshape(-1, prefix + size, heard.shape[1])[:, prefix:]
    return np.fft.fft(bodies, axis=1)[:, np.arange(count) - count // 2] * np.sqrt(count) / size


def qam_information(levels, snr):
    """Of square QAM with `levels` on a rail in Gaussian noise, by Gauss-Hermite quadrature."""
    points = (np.arange(levels) - (levels - 1) / 2) * np.sqrt(6 / (levels**2 - 1) * snr)
    noise, weights = np.polynomial.hermite.hermgauss(60)
    gaps = points[:, None, None] - points[None, :, None] + noise
    return 2 * (np.log2(levels) - np.mean(np.log2(np.exp(noise**2 - gaps**2).sum(axis=1)) @ weights) / np.sqrt(np.pi))


def rapp(x, saturation, p=2):
    return x / (1 + (abs(x) / saturation) ** (2 * p)) ** (1 / (2 * p))


def amplified_aclr_db(tx, rate, backoff_db, occupied, spacing, centre, detail=8):
    """Both ACLRs of the whole recording after a hold, the default filter and Rapp's amplifier."""
    hz = np.fft.fftfreq(len(tx) * detail, 1 / (rate * detail))
    response = 1 / np.sqrt(1 + (hz / (0.6 * occupied)) ** 10)
    analog = np.fft.ifft(np.fft.fft(np.repeat(tx, detail, axis=0), axis=0) * response[:, None], axis=0)
    sent = rapp(analog, np.sqrt(np.mean(abs(analog) ** 2) * 10 ** (backoff_db / 10)))
    density = (abs(np.fft.fft(sent * np.hanning(len(sent))[:, None], axis=0)) ** 2).sum(axis=1)
    power = {n: density[abs(hz - centre - n * spacing) < occupied / 2].sum() for n in range(-2, 3)}
    return [10 * np.log10(power[0] / max(power[n], power[-n])) for n in (1, 2)]
