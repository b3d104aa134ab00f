"""When pilots are not found, or give a bad estimate, the message names why."""

import re

import numpy as np
import pytest
from airs import WIFI, direction_error, qpsk, response, through
from gr_cqa.blocks import Equaliser, Estimator, InputError, Sounding, UplinkEstimator, estimate_channel
from gr_cqa.common.notices import code_of
from reference import complex_normal

GRID = {"waveform": "ofdm", "fft_size": 128, "subcarriers": 96, "cyclic_prefix": 16, "oversampling": 1}
WAVEFORMS = {"narrowband": {}, "ofdm": GRID}
ONE = {"users": 1, "user_antennas": 1}
PERIODS = {"narrowband": (2000, 2000), "ofdm": (96 * 24, 144 * 24)}  # in symbol vectors, and in samples
PREAMBLES, HEADERS = {"narrowband": 256, "ofdm": 3 * 144}, {"narrowband": 512, "ofdm": 11 * 144}
START = 700


def link_of(name):
    return ONE | WAVEFORMS[name] | {"sounding_period": PERIODS[name][0]}


def frames(name, count, antennas=8):
    return Sounding(**link_of(name))(x=np.zeros((count * PERIODS[name][1], antennas)))["x"]


def channel_for(rng, name, antennas=8, receivers=1):
    powers = np.array([0.6, 0.25, 0.1, 0.05] if name == "ofdm" else [1])
    return (
        complex_normal(rng, len(powers), receivers, antennas)
        * np.sqrt(powers * antennas)[:, None, None]
        / antennas**0.5
    )


def error_of(name, estimate, taps):
    return direction_error(estimate, response(taps, 128, 96) if name == "ofdm" else taps[0])


def advised(text):
    return float(re.search(r"\(--max-offset\) to ([\d.e-]+\d)", text)[1])


# Whole subcarriers, where a chirp looks like itself at another delay, and what lies between and far beyond.
OFFSETS = [1 / 128, -2 / 128, 0.0098, -0.0131, 5 / 128, 0.11, -0.37]


@pytest.mark.parametrize("offset", OFFSETS)
@pytest.mark.parametrize("name", WAVEFORMS)
def test_a_recording_beyond_the_offsets_searched_is_right_or_names_an_offset_that_works(rng, name, offset):
    pilots, taps = frames(name, 1)[: HEADERS[name]], channel_for(rng, name)
    received = through(rng, pilots, taps, 0.01, START, offset)
    try:
        found = estimate_channel(pilots, received, **WAVEFORMS[name])
    except InputError as error:
        enough = advised(str(error))
        assert abs(offset) < enough < 1.3 * abs(offset)
        found = estimate_channel(pilots, received, max_offset=enough, **WAVEFORMS[name])
    assert found.figures["carrier_offset"][0] == pytest.approx(offset, abs=5e-5) and not found.warnings
    assert error_of(name, found.channel, taps) < 2e-3


@pytest.mark.parametrize("subcarriers", [1, -3])
def test_chirps_with_no_preamble_are_not_taken_at_another_delay(rng, subcarriers):
    pilots, taps = frames("ofdm", 1, 2)[PREAMBLES["ofdm"] : 7 * 144], channel_for(rng, "ofdm", 2)
    received = through(rng, pilots, taps, 1e-3, START, subcarriers / 128)
    try:
        assert estimate_channel(pilots, received, **GRID).figures["carrier_offset"][0] == pytest.approx(
            subcarriers / 128, abs=1e-4
        )
    except InputError as error:
        assert abs(subcarriers) / 128 < advised(str(error)) < 1.3 * abs(subcarriers) / 128


@pytest.mark.parametrize("offset", [1 / 128, 0.0098, -0.11])
@pytest.mark.parametrize("kind", [Estimator, UplinkEstimator, Equaliser])
@pytest.mark.parametrize("name", WAVEFORMS)
def test_a_stream_beyond_the_offsets_searched_is_right_or_names_the_offset(rng, name, kind, offset):
    antennas, receivers = (1, 8) if kind is UplinkEstimator else (8, 1)
    taps = channel_for(rng, name, antennas, receivers)
    block = kind(antennas=8, **link_of(name))
    (found,) = block(received=through(rng, frames(name, 3, antennas), taps, 0.01, START, offset)).values()
    warnings = block.urgent_warnings()
    if warnings:
        assert not len(found) and list(map(code_of, warnings)) == ["offset_out_of_range"]
        assert abs(offset) < advised(warnings[0]) < 1.3 * abs(offset)
    elif kind is Equaliser:
        assert block.report()["equaliser"]["frames"] == 3
    else:
        assert block.report()["estimator"]["carrier_offset"] == pytest.approx([offset], abs=5e-5)


def test_an_offset_that_is_said_to_be_zero_is_named(rng):
    pilots = qpsk(rng, 512, 4)
    found = estimate_channel(pilots, through(rng, pilots, complex_normal(rng, 1, 4), 1e-3, START, 1.5e-4), max_offset=0)
    assert list(map(code_of, found.warnings)) == ["offset_out_of_range"] and 1.5e-4 < advised(found.warnings[0]) < 2e-4


def within(y, name, first, last):
    """1 for a part of each frame's pilots, given as shares of them, and else 0."""
    place = ((np.arange(len(y)) - START) % PERIODS[name][1] - PREAMBLES[name]) / (HEADERS[name] - PREAMBLES[name])
    return ((place >= first) & (place < last))[:, None]


def tone(y, cycles):
    return np.exp(2j * np.pi * cycles * np.arange(len(y)))[:, None]


def burst(level, first, last):
    return lambda rng, name, y: y + level * complex_normal(rng, *y.shape) * within(y, name, first, last)


OFFSET = 0.004
SPOILERS = {
    "conjugate": (lambda rng, name, y: y.conj(), "mirrored_spectrum", "mirrored"),
    "I and Q swapped": (lambda rng, name, y: y.imag + 1j * y.real, "mirrored_spectrum", "mirrored"),
    "leakage": (lambda rng, name, y: y + 0.4 * tone(y, OFFSET), "carrier_leakage", "leakage"),
    "leakage that drowns": (lambda rng, name, y: y + 20 * tone(y, OFFSET), "carrier_leakage", "leakage"),
    "DC while it receives": (lambda rng, name, y: y + 0.4 * within(y, name, -0.1, 1), "dc_offset", "DC offset"),
    "burst": (burst(2, 0.55, 0.7), "interference", "burst"),
    "burst at the end": (burst(3, 0.85, 1.1), "interference", "burst"),
    "burst that drowns": (burst(30, -0.2, -0.05), "interference", "burst"),
    "sender stops": (lambda rng, name, y: y * ~within(y, name, 0.6, 2), "pilots_cut_short", "cut short"),
    "sender stops early": (lambda rng, name, y: y * ~within(y, name, 0, 2), "pilots_cut_short", "cut short"),
}
CAUSES = ("mirrored", "leakage", "burst", "cut short", "max-offset", "mostly noise", "not flat", "outlasts", "gain")


def spoilt(rng, name, spoiler, x):
    y = through(rng, x, channel_for(rng, name), 0, START, OFFSET)
    return SPOILERS[spoiler][0](rng, name, y) + 0.05 * complex_normal(rng, *y.shape)


def names_only(text, words):
    return words in text and not any(other in text for other in CAUSES if other != words)


@pytest.mark.parametrize("spoiler", SPOILERS)
@pytest.mark.parametrize("name", WAVEFORMS)
def test_what_spoils_a_recording_is_named(rng, name, spoiler):
    pilots = frames(name, 1)[: HEADERS[name]]
    try:
        text = " ".join(estimate_channel(pilots, spoilt(rng, name, spoiler, pilots), **WAVEFORMS[name]).warnings)
    except InputError as error:
        text = str(error)
    assert names_only(text, SPOILERS[spoiler][2]), text


@pytest.mark.parametrize("spoiler", SPOILERS)
@pytest.mark.parametrize("name", WAVEFORMS)
def test_what_spoils_a_stream_is_named(rng, name, spoiler):
    estimator, (_, code, words) = Estimator(antennas=8, **link_of(name)), SPOILERS[spoiler]
    found = estimator(received=spoilt(rng, name, spoiler, frames(name, 3)))["estimate"]
    warnings = estimator.urgent_warnings()
    assert list(map(code_of, warnings)) == [code] and names_only(warnings[0], words), warnings
    assert not (len(found) and code in ("mirrored_spectrum", "pilots_cut_short"))


@pytest.mark.parametrize("kept", [0.15, 0.45, 0.8])
@pytest.mark.parametrize("name", WAVEFORMS)
def test_a_recording_that_begins_or_ends_within_the_pilots_says_so(rng, name, kept):
    pilots, length = frames(name, 1)[: HEADERS[name]], HEADERS[name]
    received = through(rng, pilots, channel_for(rng, name), 0.01, 2000, 1e-3)
    for part in (received[2000 + int((1 - kept) * length) :], received[: 2000 + int(kept * length)]):
        with pytest.raises(InputError, match="cut short"):
            estimate_channel(pilots, part, **WAVEFORMS[name])


@pytest.mark.parametrize(("name", "kept"), [("narrowband", 200), ("narrowband", 258), ("ofdm", 432), ("ofdm", 600)])
def test_a_pilots_file_that_is_not_whole_says_so(rng, name, kept):
    pilots = frames(name, 1)[: HEADERS[name]]
    try:
        (text, *_) = estimate_channel(
            pilots[:kept], through(rng, pilots, channel_for(rng, name), 0.01, START), **WAVEFORMS[name]
        ).warnings
    except InputError as error:
        text = str(error)
    assert re.match(f"the pilots were cut short: .* first {kept} samples .* take {HEADERS[name]:,}", text)


@pytest.mark.parametrize("snr_db", [0, 15, 45])
@pytest.mark.parametrize("name", WAVEFORMS)
def test_noise_alone_is_blamed_on_nothing(rng, name, snr_db):
    x = Sounding(**link_of(name) | {"users": 6})(x=np.zeros((3 * PERIODS[name][1], 8)))["x"] / 6**0.5
    received = through(rng, x, channel_for(rng, name, 8, 6), 10 ** (-snr_db / 10), START + rng.random(6), OFFSET)
    estimator = Estimator(antennas=8, **link_of(name) | {"users": 6})
    assert len(estimator(received=received)["estimate"]) == 3 and not estimator.report()["warnings"]
    assert not estimate_channel(x[: HEADERS[name]], received, **WAVEFORMS[name]).warnings


@pytest.mark.slow
def test_many_antennas_are_not_fitted_to_the_noise_at_a_recordings_start(rng):
    pilots = frames("narrowband", 1, 64)[:512]
    for offset in (0.0166, -0.016, 0.03, -0.31):
        try:
            found = estimate_channel(pilots, through(rng, pilots, complex_normal(rng, 1, 64), 1e-3, 1500.3, offset))
            assert found.figures["carrier_offset"] == pytest.approx([offset], abs=1e-5)
        except InputError as error:
            assert abs(offset) < advised(str(error)) < 1.3 * abs(offset)
    for _ in range(4):
        with pytest.raises(InputError, match="no preamble found"):
            estimate_channel(pilots, complex_normal(rng, 4000, 1))


def test_a_lobe_within_the_range_is_not_taken_for_an_offset_just_beyond_it(rng):
    pilots = Sounding(**ONE, **WIFI)(x=np.zeros((38 * 80, 16)))["x"]  # the pilots repeat after 16 symbols
    received = through(rng, pilots, complex_normal(rng, 2, 1, 16) * [[[1]], [[0.5]]], 0.03, START, 0.0054)
    try:
        assert estimate_channel(pilots, received, **WIFI).figures["carrier_offset"] == pytest.approx([0.0054], abs=1e-5)
    except InputError as error:
        assert "offset is about 0.0054" in str(error)


@pytest.mark.parametrize(("seed", "antennas"), [(30, 4), (102, 4), (95, 8), (213, 8), (377, 16)])
def test_echoes_on_a_small_grid_do_not_lead_to_a_false_lock(seed, antennas):
    """In these draws the pilots also fit in part two symbols early, or a whole subcarrier off."""
    rng, sounding = np.random.default_rng(seed), Sounding(**ONE, **WIFI)
    pilots = sounding(x=np.zeros((4800, antennas)))["x"][: len(sounding.frame.sounding)]
    taps = complex_normal(rng, 4, 1, antennas) * np.sqrt([0.6, 0.25, 0.1, 0.05])[:, None, None]
    offset, snr_db = rng.choice([-1, 1]) * rng.uniform(0.005, 0.02), rng.uniform(3, 20)
    with pytest.raises(InputError, match="carrier offset is about") as refusal:
        estimate_channel(pilots, through(rng, pilots, taps, 10 ** (-snr_db / 10), START, offset), **WIFI)
    assert abs(offset) < advised(str(refusal.value)) < 1.3 * abs(offset)
