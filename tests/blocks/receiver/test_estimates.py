"""Estimates from any known waveform."""

import numpy as np
import pytest
import scipy.io
import scipy.linalg
from airs import WIFI, modulated, qpsk, response, row_error, through
from gr_cqa.blocks import InputError, estimate_channel
from manual import check, quoted
from reference import complex_normal
from support import shared


def decibels(ratio):
    return 10 * np.log10(ratio)


@pytest.mark.slow
@pytest.mark.parametrize("snr_db", [-5, 5, 15, 25])
def test_the_error_is_the_closed_form_with_an_unknown_delay_and_offset(rng, snr_db):
    pilots, channel, noise = qpsk(rng, 512, 16), complex_normal(rng, 32, 16), 10 ** (-snr_db / 10)
    delays, offsets = rng.uniform(0, 2000, 32), rng.uniform(-1e-3, 1e-3, 32)
    found = estimate_channel(pilots, through(rng, pilots, channel, noise, delays, offsets), max_offset=0.002)
    (limit,) = quoted("estimation", "chance-of-32")
    assert abs(decibels(row_error(found.channel, channel) * 512 / noise)) < limit
    assert abs(decibels(found.error_variance * 512 / noise)) < 0.5
    assert found.figures["delay"] == pytest.approx(delays, abs=0.1)
    assert found.figures["carrier_offset"] == pytest.approx(offsets, abs=1e-4)
    assert not found.warnings


STRUCTURED = {
    "Hadamard": scipy.linalg.hadamard(128)[:, :8],
    "DFT": scipy.linalg.dft(256)[:, :8],
    "Zadoff-Chu": np.exp(-25j * np.pi / 139 * (lambda n: n * (n + 1))(np.arange(139)[:, None] - 17 * np.arange(8))),
    "in turn": np.kron(np.eye(4), qpsk(np.random.default_rng(0), 64, 1)),
}


@pytest.mark.slow
@pytest.mark.parametrize("snr_db", [0, 25])
@pytest.mark.parametrize("name", STRUCTURED)
def test_pilots_that_resemble_their_shifts_give_the_stated_error_or_a_warning(rng, name, snr_db):
    pilots, ratios = STRUCTURED[name], []
    for _ in range(12):
        channel = complex_normal(rng, 1, pilots.shape[1])
        received = through(rng, pilots, channel, 10 ** (-snr_db / 10), rng.integers(3000), rng.uniform(-1e-3, 1e-3))
        found = estimate_channel(pilots, received)
        if not any("another delay" in text for text in found.warnings):
            ratios.append(row_error(found.channel, channel) / found.error_variance)
    assert len(ratios) >= 6 * (snr_db > 0) and np.mean([1, *ratios]) < 2.5


SURROUNDINGS = {
    "a loop": lambda rng, x: np.tile(x, (12, 1)),
    "traffic": lambda rng, x: np.r_[complex_normal(rng, 1500, x.shape[1]), x, complex_normal(rng, 1500, x.shape[1])],
}


@pytest.mark.slow
@pytest.mark.parametrize("around", SURROUNDINGS)
@pytest.mark.parametrize("name", STRUCTURED)
def test_what_surrounds_the_pilots_never_gives_a_wrong_estimate_in_silence(rng, name, around):
    pilots = STRUCTURED[name]
    for snr_db in (5, 5, 25, 25):
        channel, sent = complex_normal(rng, 1, pilots.shape[1]), SURROUNDINGS[around](rng, pilots)
        received = through(rng, sent, channel, 10 ** (-snr_db / 10), rng.uniform(0, 99), rng.uniform(-1e-3, 1e-3))
        found = estimate_channel(pilots, received[300:])
        assert row_error(found.channel, channel) < 6 * found.error_variance or "another delay" in str(found.warnings)


@pytest.mark.parametrize("delay", [0, 40, 3000])
def test_a_receivers_dc_offset_is_not_taken_for_the_channel(rng, delay):
    pilots, channel = STRUCTURED["DFT"], complex_normal(rng, 2, 8)
    received = through(rng, pilots, channel, 0.01, delay) + np.array([0.5 + 0.3j, -2])
    found = estimate_channel(pilots, received, max_offset=0)
    assert row_error(found.channel, channel) < 2.5 * 0.01 / 256 and not found.warnings


@pytest.mark.slow
@pytest.mark.parametrize("level", [0.3, 1])
def test_a_constant_payload_is_not_taken_for_a_dc_offset(rng, level):
    pilots, channel = qpsk(rng, 256, 4), complex_normal(rng, 8, 4)
    sent = np.pad(pilots, ((900, 900), (0, 0)), constant_values=level)
    found = estimate_channel(pilots, through(rng, sent, channel, 0.01, tail=0))
    assert row_error(found.channel, channel) < 2 * 0.01 / 256 and not found.warnings


def test_a_dead_antenna_of_the_array_is_named(rng):
    pilots, channel = qpsk(rng, 256, 2), complex_normal(rng, 4, 2) * [[1], [1], [0], [1]]
    (text,) = estimate_channel(pilots, through(rng, pilots, channel, 0.01, 50), estimation="uplink").warnings
    assert "receiver 2 heard mostly noise" in text


def test_an_offset_beyond_the_search_is_still_found_from_a_side_lobe(rng):
    pilots, channel = qpsk(rng, 2048, 2), complex_normal(rng, 1, 2)
    found = estimate_channel(pilots, through(rng, pilots, channel, 1e-3, 50, 0.00169), max_offset=0.001)
    assert row_error(found.channel, channel) < 1e-5


@pytest.mark.parametrize("is_ofdm_symbols", [True, False])
def test_ofdm_estimates_are_smoothed_and_keep_the_delays_of_an_array(rng, is_ofdm_symbols):
    pilots = modulated(qpsk(rng, 48 * 16, 2)) if is_ofdm_symbols else qpsk(rng, 1280, 2)
    taps = complex_normal(rng, 4, 12, 2) * np.array([1, 0.3, 0.2, 0.1])[:, None, None]
    taps[:, ::2] = np.roll(taps[:, ::2], 1, axis=0)  # every other antenna is later
    found = estimate_channel(pilots, through(rng, pilots, taps, 0.01, 700, 4e-4), **WIFI)
    (origin,) = set(found.figures["origin"].tolist())
    truth = response(taps, 64, 48) * np.exp(2j * np.pi * (np.arange(48) - 24) * (origin - 700) / 64)[:, None, None]
    unsmoothed = 0.01 * (48 / 64 if is_ofdm_symbols else 1) / 16
    assert found.channel.shape == (48, 12, 2) and row_error(found.channel, truth) < 0.4 * unsmoothed
    assert abs(decibels(row_error(found.channel, truth) / found.error_variance)) < 2


def test_zero_forcing_on_the_estimate_decodes_the_powder_testbed(cqa):
    path = shared("testbed/powder_8x2.mat")
    signs = "0+--++-+-+-----++--+-+-++++00000000000++--++-+-++++++--++-+-++++"  # IEEE 802.11's long training field
    spectrum = np.array([{"+": 1, "-": -1, "0": 0}[sign] for sign in signs])
    np.save("lts.npy", np.kron(np.eye(2), np.tile(np.fft.ifft(spectrum), 3)[32:, None]))
    grid = "--waveform ofdm --fft-size 64 --subcarriers 53 --cyclic-prefix 16 --oversampling 1"
    report = cqa(f"estimate --pilots lts.npy --out h.npy --json {grid} --received", path).json
    assert min(report["transmitters"]["estimate_snr_db"]) > 20
    assert report["receivers"]["delay"] == pytest.approx([73.5] * 8, abs=0.8)
    channel, samples = np.zeros((64, 8, 2), complex), scipy.io.loadmat(path)["rx_vec_old_data"].T
    channel[report["subcarriers"]] = np.load("h.npy")
    early, tracking = 4, [7, 21, 43, 57]
    payload = samples[report["receivers"]["origin"][0] + 320 - early :][: 44 * 80].reshape(44, 80, 8)
    heard = np.fft.fft(payload[:, 16:], axis=1) * np.exp(2j * np.pi * np.arange(64) * early / 64)[:, None]
    symbols = np.einsum("fur,sfr->sfu", np.linalg.pinv(channel), heard)
    symbols *= np.exp(-1j * np.angle(np.einsum("spu,p->su", symbols[:, tracking], [1, 1, -1, 1])))[:, None]
    data = symbols[:, np.setdiff1d(np.flatnonzero(spectrum), tracking)]
    evm = np.sqrt(np.mean(abs(data - (np.sign(data.real) + 1j * np.sign(data.imag)) / 2**0.5) ** 2, axis=(0, 1)))
    assert evm[0] <= 0.10 and evm[1] <= 0.18
    check("estimation", "testbed-evm", *100 * evm)


def clip(y, limit):
    return y.real.clip(-limit, limit) + 1j * y.imag.clip(-limit, limit)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda rng, x, y: (x, complex_normal(rng, 20_000, 2)), "no preamble found, at receivers 0, 1"),
        (lambda rng, x, y: (x, y * [1, 0]), "no preamble found, at receiver 1"),
        (lambda rng, x, y: (qpsk(rng, 256, 4), y), "no preamble found"),
        (lambda rng, x, y: (x, y.conj()), "no preamble found.*mirrored"),
        (lambda rng, x, y: (scipy.linalg.hadamard(64)[:, :4], 1 + 0.01 * complex_normal(rng, 9000, 1)), "no preamble"),
        (lambda rng, x, y: (x, y[:200]), "too short.*200 samples"),
        (lambda rng, x, y: (x, y[:700]), "too short: it ends inside"),
        (lambda rng, x, y: (x, y[560:]), "too short: it begins inside"),
        (lambda rng, x, y: (x, clip(y, 1.0)), "receivers 0, 1 clipped"),
        (lambda rng, x, y: (x, y / np.maximum(abs(y), 1)), "clipped"),
        (lambda rng, x, y: (x[:, [0, 1, 2, 1]] * [1, 1, 1, 2j], y), "cannot tell.*transmitters 1 and 3"),
        (lambda rng, x, y: (x * [1, 1, 0, 1], y), "cannot tell.*transmitter 2 sends nothing"),
        (lambda rng, x, y: (np.c_[x, x.sum(axis=1)], y), "cannot tell.*sums of the others"),
        (lambda rng, x, y: (x[:4], y), "cannot tell.*too few"),
        (lambda rng, x, y: (x, np.where(np.arange(len(y))[:, None] == 9, np.nan, y)), "NaN.*sample 9"),
    ],
)
def test_what_gives_no_estimate_says_why(rng, spoil, message):
    pilots = qpsk(rng, 256, 4)
    with pytest.raises(InputError, match=message):
        estimate_channel(*spoil(rng, pilots, through(rng, pilots, complex_normal(rng, 2, 4), 0.01, 500)))


@pytest.mark.slow
def test_traffic_in_the_pilots_band_is_not_taken_for_them(rng):
    def narrow(count):
        return modulated(qpsk(rng, 16 * count, 2), count=16)

    with pytest.raises(InputError, match="no preamble found"):
        estimate_channel(narrow(8), narrow(1000), **WIFI | {"subcarriers": 16})


def test_under_ofdm_delayed_copies_cannot_be_told_apart(rng):
    first = modulated(qpsk(rng, 48 * 8, 1))
    pilots = np.c_[first, np.roll(first, 2)]
    with pytest.raises(InputError, match=r"cannot tell.*delayed copies"):
        estimate_channel(pilots, through(rng, pilots, [[1, 1j]], 0.01), **WIFI)


@pytest.mark.parametrize(
    ("channel", "settings", "warning"),
    [
        ([[1, 0]], {}, "transmitter 1 is mostly noise"),
        ([[[1, 1]], [[0, 0]], [[0.7, -0.7]]], {}, "not flat"),
        ([[1, 1]], WIFI | {"subcarriers": 40}, "pilots also cover"),
        ([[1, 1]], WIFI | {"subcarriers": 64}, "reach only subcarriers -24 to 23"),
    ],
)
def test_a_doubtful_estimate_comes_with_a_warning(rng, channel, settings, warning):
    pilots = modulated(qpsk(rng, 48 * 8, 2))
    (text,) = estimate_channel(pilots, through(rng, pilots, channel, 1e-3, 300), **settings).warnings
    assert warning in text
