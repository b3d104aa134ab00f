"""Whatever spoils a link to real receivers is named, at its level, and nothing else is."""

import re

import numpy as np
import pytest
from airs import WIFI, in_pieces, modulated, through
from gr_cqa.blocks import ReceiverProbe
from multipath import band_noise
from reference import complex_normal
from scipy import signal

LENGTH, OFFSET = 48 * 500, 1.3e-3


class Link:
    """`density` is the power of white noise that is as strong as the signal within the band."""

    def __init__(self, rng, waveform):
        self.rng, self.waveform = rng, waveform
        self.settings = WIFI if waveform == "ofdm" else {"waveform": waveform}
        self.density = {"narrowband": 1, "ofdm": 64 / 48, "sampled": 7.68 / 4.5}[waveform]

    def sent(self, streams=1, length=LENGTH):
        if self.waveform == "sampled":
            return band_noise(self.rng, 2 * length, streams)
        symbols = complex_normal(self.rng, length, streams)
        return modulated(symbols) if self.waveform == "ofdm" else symbols

    def air(self, x, snr_db=25, delay=300.4, offset=OFFSET):
        return through(self.rng, x, np.eye(x.shape[1]), self.density * 10 ** (-snr_db / 10), delay, offset)

    def probe(self, **settings):
        return ReceiverProbe(**{"user_antennas": 1} | self.settings | settings)

    def report(self, sent, received, **settings):
        probe, length = self.probe(**settings), max(len(sent), len(received))
        probe(
            sent=np.pad(sent, ((0, length - len(sent)), (0, 0))),
            received=np.pad(received, ((0, length - len(received)), (0, 0))),
        )
        return probe.report()

    def warnings(self, sent, received, **settings):
        return {text.code: str(text) for text in self.report(sent, received, **settings)["warnings"]}


@pytest.fixture(params=["narrowband", "ofdm", "sampled"])
def link(request, rng):
    return Link(rng, request.param)


def figure(text, before, after):
    return float(re.search(f"{before} ([-+\\d.,e]+) {after}", text)[1].replace(",", ""))


def tone(y, cycles):
    return np.exp(2j * np.pi * cycles * np.arange(len(y)))[:, None]


@pytest.mark.parametrize("offset", [OFFSET, -4e-3])
@pytest.mark.parametrize(
    ("code", "spoil"),
    [
        ("carrier_leakage", lambda air, s, size: air(s + size)),
        ("dc_offset", lambda air, s, size: air(s) + 1j * size),
        ("spur", lambda air, s, size: (y := air(s)) + size * tone(y, 0.1234)),
        ("iq_imbalance", lambda air, s, size: air(s + size * s.conj())),
        ("iq_imbalance", lambda air, s, size: (y := air(s)) + 1j * size * y.conj()),
    ],
    ids=["leakage", "dc", "spur", "transmitter's image", "receiver's image"],
)
def test_an_impairment_is_named_at_its_level(link, code, spoil, offset):
    sent = link.sent()
    for level_db in (-8, -22) + (8,) * (code != "iq_imbalance"):
        found = link.warnings(sent, spoil(lambda x: link.air(x, offset=offset), sent, 10 ** (level_db / 20)))
        assert list(found) == [code] and figure(found[code], "at", "dB") == pytest.approx(level_db, abs=1)
        assert code != "spur" or figure(found[code], "and", "of") == pytest.approx(0.1234, abs=1e-3)
        assert code != "dc_offset" or "leakage" not in found[code]


def test_leakage_and_dc_are_told_apart_where_the_carriers_differ(link):
    sent = link.sent()
    found = link.warnings(sent, link.air(sent + 10**-0.75) + 10**-0.9)
    assert {code: round(figure(text, "at", "dB")) for code, text in found.items()} == {
        "carrier_leakage": -15,
        "dc_offset": -18,
    }
    (text,) = link.warnings(sent, link.air(sent + 10**-0.75, offset=0)).values()
    assert "DC offset or the transmitter's carrier leakage" in text and round(figure(text, "at", "dB")) == -15


def test_a_dc_that_turns_once_in_each_ofdm_symbol_is_no_leakage(rng):
    link = Link(rng, "ofdm")
    sent = link.sent()
    for code, leakage, dc in ("dc_offset", 0, 0.2), ("carrier_leakage", 0.2, 0):
        assert list(link.warnings(sent, link.air(sent + leakage, offset=1 / 80) + dc, max_offset=0.02)) == [code]


@pytest.mark.parametrize(
    ("level_db", "on", "period"), [(0, 1200, 8000), (-12, 1000, 5000), (5, 800, 9000), (-5, 6000, 20_000)]
)
def test_bursts_of_interference_are_named(link, level_db, on, period):
    sent = link.sent(length=2 * LENGTH)
    received = link.air(sent)
    is_on = (np.arange(len(received))[:, None] - 3000) % period < on
    bursts = is_on * complex_normal(link.rng, *received.shape) * (link.density * 10 ** (level_db / 10)) ** 0.5
    found = link.warnings(sent, received + bursts)
    assert list(found) == ["interference"]
    assert figure(found["interference"], "at", "dB") == pytest.approx(level_db, abs=1.5)
    assert figure(found["interference"], "for", "%") == pytest.approx(100 * is_on.mean(), rel=0.35)


@pytest.mark.parametrize(
    ("waveform", "level_db", "on"), [("narrowband", 0, 640), ("narrowband", 15, 640), ("ofdm", 0, 640)]
)
def test_the_rate_under_bursts_is_the_mean_over_time(rng, waveform, level_db, on):
    link = Link(rng, waveform)
    sent = link.sent(length=2 * LENGTH)
    is_on = (np.arange(len(sent))[:, None] - 1600) % (10 * on) < on
    bursts = is_on * complex_normal(rng, *sent.shape) * (link.density * 10 ** (level_db / 10)) ** 0.5
    report = link.report(sent, link.air(sent + bursts, 20))
    expected = np.log2(1 + 1 / (0.01 + is_on * 10 ** (level_db / 10))).mean()
    assert report["sum_rate"]["measured"] == pytest.approx(expected, rel=0.02)
    assert report["receivers"]["samples"] == [2 * LENGTH]


def test_bursts_are_named_among_many_users(rng):
    link = Link(rng, "ofdm")
    sent = link.sent(24, 48 * 64)
    received = link.air(sent)
    received[2000:2500, 5] += complex_normal(rng, 500)
    assert "at user 5," in link.warnings(sent, received)["interference"]


def test_another_users_bursts_are_crosstalk(link):
    sent = link.sent(2)
    sent[np.arange(len(sent)) // 80 % 50 > 10, 1] = 0
    assert list(link.warnings(sent, link.air(sent @ [[1, 0], [0.7, 1]]))) == ["crosstalk"]


def one_bit(rng, sent, changes):
    """Zero forcing from 16 antennas with 1-bit DACs, and a new channel so many times."""
    parts = []
    for part in np.split(sent, np.arange(1, changes + 1) * (len(sent) // 80 // (changes + 1) * 80)):
        channel = complex_normal(rng, sent.shape[1], 16)
        x = part @ np.linalg.pinv(channel).T
        parts.append((np.sign(x.real) + 1j * np.sign(x.imag)) @ channel.T / 16)
    return np.concatenate(parts)


@pytest.mark.parametrize(
    ("snr_db", "send"),
    [
        (-5, lambda rng, s: s),
        (45, lambda rng, s: s),
        (40, lambda rng, s: one_bit(rng, s, 0)),
        (40, lambda rng, s: one_bit(rng, s, 4)),
        (35, lambda rng, s: s * complex_normal(rng, 9, 2).clip(0.3)[np.arange(len(s)) // 8000]),
        (45, lambda rng, s: s * np.minimum(1, 2 / abs(s))),
    ],
    ids=["low snr", "high snr", "one bit", "one bit and new channels", "new precoders", "amplifier's limit"],
)
def test_a_clean_link_gets_no_warning(link, snr_db, send):
    sent = link.sent(2)
    assert link.warnings(sent, link.air(send(link.rng, sent), snr_db)) == {}


@pytest.mark.parametrize(
    ("copy", "delay", "settings"),
    [
        (lambda s: s[:, 0], 0, {}),
        (lambda s: -0.2j * s[:, 0], 0, {"user_antennas": [1, 2]}),
        (lambda s: 0.7 * s[:, 1] + 0.7 * s[:, 2], 0, {"user_antennas": [1, 2]}),
        (lambda s: np.roll(s[:, 0], 3), 3, {}),
        (lambda s: np.roll(s[:, 0], -80 * 90), 7200, {}),
    ],
    ids=["same", "scaled and turned", "correlated within a user", "later", "far earlier"],
)
def test_copies_among_the_streams_are_named(link, copy, delay, settings):
    sent = link.sent(3)
    sent[:, 2] = copy(sent)
    text = link.warnings(sent, link.air(sent @ (np.eye(3) + 0.02)), **settings)["identical_streams"]
    assert re.match(r"streams [01], 2 carry", text) and (f"delay of {delay:,} " in text) == bool(delay)


def why_not_found(link, sent, received, **settings):
    report = link.report(sent, received, **settings)
    assert report["receivers"]["samples"][0] == 0
    return " ".join(text for text in report["warnings"] if text.code == "user_not_found")


@pytest.mark.parametrize("offset", [0.0098, 0.05, -0.31])
@pytest.mark.parametrize("waveform", ["narrowband", "sampled"])
def test_an_offset_beyond_the_range_is_named(rng, waveform, offset):
    link = Link(rng, waveform)
    sent = link.sent(length=9600)
    received = link.air(sent, 15, offset=offset)
    assert figure(why_not_found(link, sent, received), "off by", "of") == pytest.approx(offset, rel=0.05)
    found = link.report(sent, received, max_offset=1.05 * abs(offset), max_delay=1000)
    assert found["sum_rate"]["measured"] == pytest.approx(np.log2(1 + 10**1.5), rel=0.03)


@pytest.mark.parametrize("offset", [0.0098, 1 / 80, -1 / 64, 0.02, -0.05, 0.31])
@pytest.mark.parametrize("snr_db", [3, 20])
@pytest.mark.parametrize("waveform", ["ofdm", "sampled"])
def test_a_prefix_gives_no_false_lock_beyond_the_range(rng, waveform, snr_db, offset):
    """It matches its symbol's end, one transform away, at offsets within the range."""
    sent, link = Link(rng, "ofdm").sent(length=9600), Link(rng, waveform)
    report = link.report(sent, link.air(sent, snr_db, offset=offset))
    if report["receivers"]["samples"] == [0]:
        assert figure(report["warnings"][0], "off by", "of") == pytest.approx(offset, rel=0.05)
    else:
        assert report["receivers"]["carrier_offset"] == [pytest.approx(offset, abs=1e-4)]
        assert report["receivers"]["delay"] == [pytest.approx(300.4, abs=0.5)] and not report["warnings"]


def test_a_prefix_gives_no_false_lock_at_the_edge_of_the_nearest_lags(rng):
    link = Link(rng, "ofdm")
    sent = link.sent()
    assert link.report(sent, link.air(sent, delay=0)[6170:])["receivers"]["delay"] == [pytest.approx(-6170, abs=0.5)]


@pytest.mark.parametrize(("snr_db", "offset"), [(-8, OFFSET), (20, 0.03)])
@pytest.mark.parametrize("mirror", [np.conj, lambda y: y.imag + 1j * y.real], ids=["conjugated", "swapped"])
def test_a_mirrored_spectrum_is_named(link, mirror, snr_db, offset):
    sent = link.sent(length=9600)
    found = link.warnings(sent, mirror(link.air(sent, snr_db, offset=offset)))
    assert found.keys() == {"mirrored_spectrum", "user_not_found"} and "max_offset" not in found["user_not_found"]


def test_a_mirrored_spectrum_is_named_when_its_own_image_is_found(link):
    sent = link.sent()
    received = link.air(sent)
    assert list(link.warnings(sent, received.conj() + 0.4 * received)) == ["mirrored_spectrum"]


@pytest.mark.parametrize("delay", [30_000, -25_000])
def test_a_start_beyond_max_delay_is_named(link, delay):
    sent = link.sent(length=2 * LENGTH)
    received = link.air(sent, 10, max(delay, 0))[max(-delay, 0) :]
    text = why_not_found(link, sent, received, max_delay=5000)
    assert figure(text, "delay of", "samples") == pytest.approx(delay, abs=1) and "max_offset" not in text
    assert link.report(sent, received, max_delay=31_000)["receivers"]["delay"] == [pytest.approx(delay, abs=1)]


@pytest.mark.parametrize(
    ("send", "hear", "cause"),
    [
        (
            [1, 1, 1],
            lambda rng, y: y[:, [2, 1, 0]],
            "stream 2, 0 are heard there instead, so the receivers are in another",
        ),
        ([1, 1, 1], lambda rng, y: y[:, [1, 1, 2]], "stream 1 are heard there instead, which its own user hears too"),
        ([1, 1, 1], lambda rng, y: y * [0, 1, 1], "the receiver is silent"),
        ([1, 1, 1], lambda rng, y: y * [0, 1, 1] + [0.01, 0, 0], "the receiver is silent"),
        ([0, 1, 1], lambda rng, y: y, "the stream is silent"),
        ([1, 1, 1], lambda rng, y: np.c_[complex_normal(rng, len(y)), y[:, 1:]], "only noise or another signal"),
    ],
    ids=["order", "twice", "zeros", "constant", "nothing sent", "noise"],
)
def test_a_user_that_is_not_found_gets_its_cause(link, send, hear, cause):
    sent = link.sent(3, 9600) * send
    assert cause in why_not_found(link, sent, hear(link.rng, link.air(sent)))


def test_swapped_receivers_are_named_when_crosstalk_lets_them_be_found(link):
    sent = link.sent(2)
    assert "another order" in link.warnings(sent, link.air(sent @ [[0.25, 1], [1, 0.25]]))["crosstalk"]


@pytest.mark.parametrize(
    ("hear", "cause"),
    [
        (lambda y: y.conj(), "At users 0, 1, the spectrum is mirrored"),
        (lambda y: y[:, 1:].conj(), "At user 1, the spectrum is mirrored"),
        (lambda y: y[:, ::-1], "in another order"),
        (lambda y: y.conj() * [0, 1], "At user 0, the receiver is silent"),
        (lambda y: y[::-1], "Check that s.npy is what went out"),
    ],
)
@pytest.mark.parametrize("length", [600, 20_000])
def test_measure_refuses_with_the_cause(cqa, rng, hear, cause, length):
    np.save("s.npy", sent := complex_normal(rng, length, 2))
    np.save("r.npy", hear(through(rng, sent, np.eye(2), 0.01, 30, OFFSET, tail=100)))
    text = " ".join(cqa("measure --sent s.npy --received r.npy --user-antennas 1", status=2).err.split())
    assert cause in text and "max_delay" not in text


def test_a_recording_of_one_user_names_a_copy_by_the_streams_that_were_sent(cqa, rng):
    sent = complex_normal(rng, 10_000, 3)[:, [0, 1, 2, 1]]
    np.save("s.npy", sent), np.save("r.npy", through(rng, sent[:, 3:], [[1]], 0.01, 30))
    report = cqa("measure --sent s.npy --received r.npy --user-antennas 1 --received-users 3 --json").json
    assert "streams 1, 3 carry" in " ".join(report["warnings"])


@pytest.mark.parametrize("offset", [-1e-3, 1e-3, 0.03])
def test_an_oversampled_recording_is_not_matched_to_an_image_of_its_band(cqa, rng, offset):
    np.save("s.npy", sent := band_noise(rng, 20_000, 1))
    np.save("r.npy", through(rng, signal.resample(sent, 40_000), [[1]], 0.01, 301, offset))
    line = "measure --sent s.npy --received r.npy --waveform sampled --oversampling 2"
    if offset > 0.005:
        assert "off by 0.03 of the sample rate; raise max_offset (--max-offset)" in " ".join(
            cqa(line, status=2).err.split()
        )
    else:
        assert cqa(line, "--json").json["receivers"]["carrier_offset"] == [pytest.approx(offset, abs=1e-6)]


@pytest.mark.slow
def test_the_dacs_overload_is_no_interference(cqa, rng):
    """Few antennas and fine DACs: now and then one clips, and spoils an OFDM symbol at every user."""
    np.save("s.npy", complex_normal(rng, 48_000, 4))
    grid = "--waveform ofdm --fft-size 256 --subcarriers 150 --cyclic-prefix 18 --user-antennas 1"
    system = "--antennas 4 --users 4 --bits 6 --snr-db 60 --coherence 12000 --seed 10"
    cqa(f"run {grid} {system} --symbols s.npy --save-rx r.npy")
    assert "interference" not in cqa(f"measure {grid} --sent s.npy --received r.npy --json").json["warning_codes"]


def test_a_link_that_changes_all_the_time_is_named(rng):
    link = Link(rng, "narrowband")
    sent = link.sent()
    turns = np.exp(2j * np.pi * rng.random((LENGTH // 150, 1))).repeat(150, axis=0)
    assert list(link.warnings(sent, link.air(sent * turns))) == ["link_changes_fast"]


@pytest.mark.slow
def test_causes_do_not_depend_on_chunks(rng):
    link = Link(rng, "narrowband")
    sent = link.sent(4, 90_000)
    sent[:, 3] = np.roll(sent[:, 2], 9000)
    received = link.air(sent + np.array([0, 0, 0.2, 0]), delay=[300, 40_000, 0, 0])[: len(sent)]
    received[:, 0] = received[:, 0].conj()
    received[:, 3] += (np.arange(len(sent)) % 7000 < 500) * complex_normal(rng, len(sent))
    whole, cut = link.probe(max_delay=3000), link.probe(max_delay=3000)
    whole(sent=sent, received=received), in_pieces(rng, cut, sent=sent, received=received)
    codes = {"mirrored_spectrum", "user_not_found", "carrier_leakage", "interference", "identical_streams"}
    assert cut.report() == whole.report() and {text.code for text in cut.urgent_warnings()} == codes


@pytest.mark.parametrize(("symbols", "is_named"), [(5, True), (10, False)])
def test_a_link_that_changes_too_often_to_be_fitted_is_named(rng, symbols, is_named):
    sent = modulated(complex_normal(rng, 48 * 400, 2))
    gains = np.linalg.qr(complex_normal(rng, 400 // symbols, 2, 2))[0].repeat(80 * symbols, axis=0)
    heard = through(rng, np.einsum("tij,tj->ti", gains, sent), np.eye(2), 0.01 * 64 / 48, 300)
    report = Link(rng, "ofdm").report(sent, heard, user_antennas=2)
    is_right = report["sum_rate"]["measured"] == pytest.approx(2 * np.log2(101), rel=0.03)
    codes = {text.code for text in report["warnings"]} - {"user_lost"}
    assert (is_right, codes) == ((False, {"link_changes_fast"}) if is_named else (True, set()))
