"""The commands on what radios write: raw types, headers, interleaved channels, gaps, and some users alone."""

from pathlib import Path

import numpy as np
import pytest
from airs import direction_error, modulated, qpsk, through
from gr_cqa.blocks import SymbolSource
from gr_cqa.flowgraphs import load_graph
from gr_cqa.grc.catalogue.making import make_block
from gr_cqa.grc.catalogue.offers import offer
from radio_files import collection, meta_sink, raw, sigmf_pair, wav
from reference import complex_normal

OFDM = "--waveform ofdm --fft-size 64 --subcarriers 48 --cyclic-prefix 16 --oversampling 1"
FORMS = {
    "cs8": lambda y: raw("r.cs8", y, 30, "i1"),
    "cu8": lambda y: raw("r.cu8", y, 30, "u1", 127.5),
    "cu8, unnamed": lambda y: raw("r.bin", y, 30, "u1", 127.5),
    "cu8, by the flag": lambda y: raw("r.iq", y, 30, "u1", 127.5) + " --raw-type cu8",
    "loud sc16, unnamed": lambda y: raw("r.dat", y, 12_000, "<i2"),
    "WAV": lambda y: wav("r.wav", 0.2 * y),
    "Meta Sink": lambda y: meta_sink("r.dat", y),
    "collection": lambda y: collection("r", y),
    "a file of each type": lambda y: f"{raw('a.c64', y[:, :1])} {raw('b.dat', y[:, 1:], 999, '<i2')} --raw-type sc16",
}


@pytest.mark.parametrize("form", FORMS)
def test_measure_and_estimate_read_it(cqa, rng, form):
    sent, channel = qpsk(rng, 6000, 2), np.array([[1, 0.1j], [-0.1, 1]])
    heard = FORMS[form](through(rng, sent, channel, 0.01, [300, 40.5], [1e-3, -2e-4], tail=200))
    raw("s.dat", sent), raw("p.dat", sent[:1024])  # their type is not the recording's
    report = cqa(f"measure --sent s.dat --users 2 --user-antennas 1 --json --received {heard}").json
    assert report["user_rates"]["measured"] == pytest.approx([np.log2(51)] * 2, rel=0.02)
    assert ("raw_layout_assumed" in report["warning_codes"]) == ("unnamed" in form)
    cqa(f"estimate --pilots p.dat --antennas 2 --users 2 --user-antennas 1 --out h.npy --received {heard}")
    assert direction_error(np.load("h.npy"), channel) < 1e-4


def test_each_file_has_a_flag_for_its_type(cqa, rng):
    sent = rng.choice([-90, -30, 30, 90], (6000, 2)) @ [[1], [1j]]
    raw("s.dat", sent, 1, "i1"), raw("r.dat", through(rng, sent, [[30]], 900 * 9000 / 100, 7), 1, "<i2")
    line = "measure --sent s.dat --received r.dat --json"
    assert "(--sent-raw-type)" in cqa(line, status=2).err
    report = cqa(f"{line} --sent-raw-type cs8 --raw-type int16").json
    assert report["sum_rate"]["measured"] == pytest.approx(np.log2(101), rel=0.02)
    refusal = cqa(f"{line} --sent-raw-type cs8 --raw-type cs8", status=2).err
    assert "r.dat was read as int8, as raw_type (--raw-type) says, but its values look like int16" in refusal


def test_an_uplink_is_interleaved_by_the_antennas(cqa, rng):
    pilots, channel = qpsk(rng, 256, 2), complex_normal(rng, 5, 2)
    raw("p.c64", pilots), raw("r.sc16", through(rng, pilots, channel, 1e-4, 99, 2e-4), 1000, "<i2")
    line = "estimate --pilots p.c64 --received r.sc16 --estimation uplink --users 1 --out h.npy"
    assert "--antennas if it interleaves several" in cqa(line, status=2).err
    cqa(f"{line} --antennas 5")
    assert direction_error(np.load("h.npy"), channel.T) < 1e-4
    np.save("r.npy", np.ones((999, 3), complex))
    assert (
        "holds 3 channels, but by --antennas there are 5" in cqa(f"{line} --antennas 5 --received r.npy", status=2).err
    )


GAPS = {
    "at the start": lambda rng: np.arange(9000),
    "after a few samples": lambda rng: np.arange(10, 9000),
    "long ones": lambda rng: np.r_[:50, 11_000:19_000, 30_000:30_300, 39_000:41_000],
    "many short ones": lambda rng: (np.arange(700, 40_000, 1900)[:, None] + np.arange(20)).ravel(),
    "single samples": lambda rng: rng.choice(40_000, 40, replace=False),
}


@pytest.mark.parametrize("waveform", ["narrowband", "ofdm", "sampled"])
@pytest.mark.parametrize("gaps", GAPS)
def test_nan_is_a_gap_and_does_not_change_the_rate(cqa, rng, gaps, waveform):
    sent = modulated(qpsk(rng, 48 * 500, 1)) if waveform == "ofdm" else complex_normal(rng, 40_000, 1)
    noise, flags = (1e-3 * 64 / 48, OFDM) if waveform == "ofdm" else (1e-3, f"--waveform {waveform}")
    heard = through(rng, sent, [[1]], noise, 0 if waveform == "sampled" else 300.4, 1e-3, tail=1000)
    heard[missing := GAPS[gaps](rng)] = np.nan
    np.save("s.npy", sent)
    report = cqa(f"measure --sent s.npy --received {raw('r.dat', heard)} --json {flags}").json
    assert report["sum_rate"]["measured"] == pytest.approx(np.log2(1001), rel=0.015)
    assert report["warning_codes"] == ["nan_gaps"] and f"{len(missing):,} samples of r.dat" in report["warnings"][0]
    assert f"samples {missing.min()}" in report["warnings"][0]
    assert report["receivers"]["delay"] == pytest.approx([0 if waveform == "sampled" else 300.4], abs=0.5)


def test_gaps_that_lie_close_are_not_blamed_on_the_link(cqa, rng):
    sent = complex_normal(rng, 6000, 1)
    heard = through(rng, sent, [[1]], 0.1, 30.5, tail=100)
    heard[::150] = np.nan
    np.save("s.npy", sent), np.save("r.npy", heard)
    report = cqa("measure --sent s.npy --received r.npy --json").json
    assert report["sum_rate"]["measured"] == pytest.approx(np.log2(11), rel=0.03)
    assert report["warning_codes"] == ["nan_gaps"] * 2 and "so close together" in report["warnings"][1]


def test_a_receiver_of_nothing_but_nan_leaves_the_others_their_rates(cqa, rng):
    sent = complex_normal(rng, 8000, 2)
    np.save("s.npy", sent), np.save("r.npy", through(rng, sent, np.eye(2), 0.01, 30) * [np.nan, 1])
    report = cqa("measure --sent s.npy --received r.npy --user-antennas 1 --json").json
    assert report["user_rates"]["measured"] == [None, pytest.approx(np.log2(101), rel=0.02)]
    assert "nothing but NaN at receiver 0" in report["warnings"][0]


@pytest.mark.slow
def test_an_estimate_is_made_from_pilots_that_no_gap_cuts(cqa, rng):
    pilots, channel = qpsk(rng, 512, 4), complex_normal(rng, 2, 4)
    heard = through(rng, np.tile(np.pad(pilots, ((0, 1488), (0, 0))), (2, 1)), channel, 1e-3, 1000, 1e-4)
    np.save("p.npy", pilots)
    heard[:900] = np.nan
    for spoilt, delay in ((np.s_[1600:1700], 1000), (np.s_[1200:1260], 3000)):
        heard[spoilt, 1] = np.nan
        found = cqa(f"estimate --pilots p.npy --received {sigmf_pair('r', heard)} --out h.npy --json").json
        assert found["receivers"]["delay"] == pytest.approx([delay] * 2, abs=0.1)
        assert found["warning_codes"] == ["nan_gaps"] and direction_error(np.load("h.npy"), channel) < 1e-5
    heard[3100, 0] = np.nan
    assert (
        "a gap cuts into the pilots"
        in cqa(f"estimate --pilots p.npy --received {sigmf_pair('r', heard)}", status=2).err
    )


@pytest.fixture
def four_users(rng):
    """Each hears the next one's stream 15 dB down. Returns what they receive, and their rates."""
    sent, link = (
        complex_normal(rng, 12_000, 4),
        np.diag([1, 2, 0.5, 1.5]) @ (np.eye(4) + 10**-0.75 * np.roll(np.eye(4), 1, 1)),
    )
    np.save("s.npy", sent)
    powers = link.diagonal() ** 2
    return through(rng, sent, link, 0.01, [9, 500.5, 77, 3000], 4e-4), np.log2(1 + powers / (10**-1.5 * powers + 0.01))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("users", "write", "flags"),
    [
        ([2], lambda y: raw("r.c64", y), ""),
        ([3, 1], lambda y: raw("r.sc16", y, 999, "<i2"), "--user-antennas 1"),
        ([0, 2], lambda y: f"{raw('a.c64', y[:, :1])} {raw('b.c64', y[:, 1:])}", "--users 4"),
        ([3, 0, 1], lambda y: raw("r.c64", y), "--received-users 3,0,1 --user-antennas 1"),
        ([1], lambda y: wav("r.wav", y / 10), "--received-users 1"),
    ],
)
def test_some_users_are_measured_alone(cqa, four_users, users, write, flags):
    heard, rates = four_users
    flags += " --user-antennas 1" * ("--users" in flags)
    report = cqa(f"measure --sent s.npy --received {write(heard[:, users])} --json {flags}").json
    assert (report["receivers"]["users"], report["receivers"]["users_sent"]) == (users, 4)
    assert report["user_rates"]["measured"] == pytest.approx(rates[users], rel=0.02)
    assert report["receivers"]["crosstalk_db"] == pytest.approx([-15] * len(users), abs=0.5)
    assert "some_users" in report["warning_codes"] and not {"user_not_found", "user_lost"} & set(
        report["warning_codes"]
    )


@pytest.mark.slow
def test_one_users_rate_is_not_called_a_sum(cqa, four_users):
    np.save("r.npy", four_users[0][:, 3])
    text = cqa("measure --sent s.npy --received r.npy --plot m.png").out
    assert "Sum rate" not in text and "of user 3 alone, of 4" in text and "at user 3, other users' symbols" in text


@pytest.mark.parametrize("flags", ["", OFDM, "--waveform sampled"])
def test_a_user_of_two_antennas_is_found_under_every_waveform(cqa, rng, flags):
    symbols, mixing = complex_normal(rng, 48 * 300, 4), np.array([[1, 1], [1j, -1j]]) / 2**0.5
    sent, noise = (modulated(symbols), 0.01 * 64 / 48) if flags == OFDM else (symbols, 0.01)
    np.save("s.npy", symbols), np.save("r.npy", through(rng, sent, np.c_[0.1 * np.eye(2), mixing], noise, 100, 1e-4))
    report = cqa(f"measure --sent s.npy --received r.npy --json {flags}").json
    assert report["receivers"]["users"] == [1]
    assert report["user_rates"]["measured"] == pytest.approx([2 * np.log2(51)], rel=0.02)


@pytest.mark.parametrize(
    ("hear", "flags", "cause"),
    [
        (lambda s: s[:, 0] + s[:, 2], "", "hears users 0 and 2 about as well"),
        (lambda s: s[::-1, 0], "", "not found"),
        (lambda s: s[:, [1, 1]], "--user-antennas 1", "as an earlier one does"),
        (lambda s: s[:, 0], "--user-antennas 2", "a user has 2 antennas"),
        (lambda s: s[:, 0], "--received-users 4", "from 0 to 3"),
        (lambda s: s[:, :3], "--received-users 0 --user-antennas 1", "names have 1 antennas"),
    ],
)
def test_a_user_who_cannot_be_told_is_not_guessed(cqa, rng, hear, flags, cause):
    sent = complex_normal(rng, 5000, 4)
    np.save("s.npy", sent), np.save("r.npy", hear(sent + 0.1 * complex_normal(rng, 5000, 4)))
    assert cause in cqa(f"measure --sent s.npy --received r.npy {flags}", status=2).err


SMALL = "--antennas 8 --users 2 --user-antennas 1"
SYMBOLS = {
    "a raw file for each": lambda s: f"{raw('a.c64', s[:, :1])} {raw('b.dat', s[:, 1:])}",
    "a vector for each": lambda s: (np.save("a.npy", s[:, 0]), np.save("b.npy", s[:, 1]), "a.npy b.npy")[2],
    "interleaved": lambda s: raw("s.dat", s, 20, "i1") + " --raw-type cs8 --input-level 20",
    "WAV": lambda s: wav("s.wav", s / 8, 24) + " --input-level 0.125",
    "collection": lambda s: collection("s", s),
}


@pytest.fixture
def symbols(rng):
    """Whole twentieths, which every type holds."""
    np.save("s.npy", found := (20 * complex_normal(rng, 4096, 2)).round() / 20)
    return found


@pytest.mark.parametrize("waveform", ["narrowband", "sampled"])
@pytest.mark.parametrize("form", SYMBOLS)
def test_symbols_come_from_any_recording(cqa, symbols, form, waveform):
    line = f"run {SMALL} --waveform {waveform} --sample-rate 1e6 --bits inf --json --transport direct --symbols"
    expected, found = (cqa(f"{line} {each}").json for each in ("s.npy", SYMBOLS[form](symbols)))
    assert found["user_rates"]["measured"] == pytest.approx(expected["user_rates"]["measured"], rel=1e-4)
    assert found["warning_codes"] == expected["warning_codes"]


@pytest.mark.slow
def test_every_front_end_takes_a_file_for_each_stream(cqa, symbols):
    names = SYMBOLS["a raw file for each"](symbols).split()
    rates = cqa(f"sweep {SMALL} --trials 2 --workers 1 --json --symbols s.npy,{names[0]} {names[1]}").json["points"]
    assert len(rates) == 2 and rates[1]["measured"] == pytest.approx(rates[0]["measured"], rel=1e-4)
    budget = f"budget {SMALL} --trials 2 --workers 1 --bits 3 --symbols"
    assert cqa(budget, *names).out == cqa(budget, "s.npy").out
    assert "overwrite" in cqa(f"sweep {SMALL} --out b.dat --symbols", *names, status=2).err
    # A graph's name may still follow the flag.
    assert "probe" not in cqa(f"run {SMALL} --json --symbols", *names, "transmitter").json
    Path("in").mkdir()
    Path("in/g.toml").write_text('base = "transmitter"\n[blocks.symbols]\nsymbols = ["../a.c64", "../b.dat"]')
    sizes = {"users": 2, "user_antennas": 1}
    in_companion = make_block(offer(SymbolSource), sizes | {"symbols": "a.c64, b.dat"}).block
    in_companion.start()
    for block in (
        SymbolSource(symbols=names, **sizes),
        load_graph("in/g.toml", **sizes).nodes["symbols"].block,
        in_companion,
    ):
        np.testing.assert_allclose(block(4096)["symbols"], symbols, atol=1e-6)
    assert SymbolSource(symbols=Path("s.npy")).symbols == "s.npy"


def test_doubts_about_the_symbols_files_are_told(cqa, symbols):
    symbols[:100, 0] = np.nan
    raw("a.c64", symbols[:, :1]), raw("b.c64", symbols[:4000, 1:]), raw("s.c64", symbols[100:196])
    warnings = " ".join(cqa(f"run {SMALL} --json --symbols a.c64 b.c64").json["warnings"])
    assert "b.c64 ends after 4,000 samples" in warnings and "100 samples of a.c64,b.c64 are NaN" in warnings
    assert "read as 16 interleaved streams" in cqa("run --symbols s.c64").out
    assert "--raw-type) has no effect" in cqa(f"run {SMALL} --symbols s.npy --raw-type sc16").out
