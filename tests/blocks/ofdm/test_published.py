"""One-bit OFDM beside the BERs that the programs of Jacobsson, Durisi, Coldrey and Studer give."""

import numpy as np
import pytest
from manual import ROUGH_SHARE, check_row
from reference import complex_normal, through_taps
from scipy.special import ndtr
from support import emulate, tap

COMMON = {"waveform": "ofdm", "oversampling": 1, "filter_order": 0, "user_antennas": 1, "bits": 1}
COMMON |= {"precoder": "zf", "allocation": "equal", "channel": "h.npy", "axes": "time,freq,rx,tx", "normalize": "none"}
LARGE = {"grid": "lte10", "modulation": "16qam"}


def save_channels(rng, count, size, subcarriers, streams, antennas):
    """Ten equal Rayleigh taps."""
    taps = complex_normal(rng, count, 10, streams, antennas) / np.sqrt(10)
    tones = np.exp(-2j * np.pi * np.outer(np.arange(subcarriers) - subcarriers // 2, range(10)) / size)
    np.save("h.npy", (tones @ taps.reshape(count, 10, -1)).reshape(count, subcarriers, streams, antennas).astype("c8"))
    return taps


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "sizes", "published"),
    [
        (LARGE, (2, 1024, 600, 16, 128), {0: 0.151, 5: 0.0765, 10: 0.0392, 15: 0.0253}),
        ({"grid": "lte5", "modulation": "qpsk"}, (6, 512, 300, 8, 32), {5: 0.0317, 11: 0.00688, 20: 0.00277}),
    ],
    ids=["128 x 16", "32 x 8"],
)
def test_nearest_gives_the_published_bers(rng, settings, sizes, published):
    save_channels(rng, *sizes)
    length = {"coherence": 64 * sizes[2], "samples": 64 * sizes[2] * sizes[0]}
    found = {snr_db: emulate(**COMMON, **settings, **length, snr_db=snr_db)["probe"]["ber"] for snr_db in published}
    assert found == pytest.approx(published, rel=0.15)
    if settings is LARGE:
        check_row("aclr", "ber-nearest", [*found.values()], share=ROUGH_SHARE)


def shaped_ber(taps, snr_db, **more):
    """With the taps applied in time, one gain for all users, and the noise averaged in closed form."""
    settings = COMMON | LARGE | {"coherence": 600 * 16, "snr_db": snr_db, "quantizer": "shaped"} | more
    tx, _ = tap("dac.tx", "transmitter", **settings)
    sent, _ = tap("grid.grid", "transmitter", **settings | {"quantizer": "nearest"})
    errors = []
    for part, symbols, channel in zip(np.split(tx, len(taps)), np.split(sent, len(taps)), taps, strict=True):
        received = through_taps(part, channel, range(10), 1024, 72, 600)
        edge = np.vdot(symbols, received).real / np.vdot(symbols, symbols).real * 2 / np.sqrt(10)
        sigma = np.sqrt(8 / 10 ** (snr_db / 10))
        for y, s in ((received.real, symbols.real), (received.imag, symbols.imag)):
            inner = ndtr((edge - y) / sigma) - ndtr((-edge - y) / sigma)
            errors += [ndtr(-y * np.sign(s) / sigma), np.where(abs(s) > 0.5, inner, 1 - inner)]
    return np.mean(errors)


@pytest.mark.slow
def test_shaped_is_within_half_a_decibel_of_squid_ofdm(rng):
    taps = save_channels(rng, 2, 1024, 600, 16, 128)
    assert 0.002 < shaped_ber(taps, 10.5) < 0.00335  # SQUID-OFDM's at 10 dB
