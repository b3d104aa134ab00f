"""A row for each setting, in the reports of native stations and probes."""

import numpy as np
import pytest
from airs import WIFI
from reference import complex_normal
from support import emulate, need_gnuradio, wait_until

need_gnuradio()

import pmt  # noqa: E402
from gnuradio import analog, blocks  # noqa: E402
from gr_cqa.grc import native  # noqa: E402
from rigs import Hand, emulator_of_blocks  # noqa: E402

H = complex_normal(np.random.default_rng(4), 2, 8)
H /= np.sqrt(np.mean(abs(H) ** 2))
USERS = {"users": 2, "user_antennas": 1}
LINK = {"channel": "h.npy", "antennas": 8, "snr_db": 20} | USERS
COUNT = 48_000


@pytest.fixture(autouse=True)
def channel_file():
    np.save("h.npy", H)


def step_through_the_bits(rng, top, hand, takers, first):
    """4 bits, 1, and 4 again. `first` is the block that takes the symbols."""
    top.start()
    for number, bits in enumerate((4, 1, 4), 1):
        for each in takers:
            each.set(bits=bits)
        hand.give(complex_normal(rng, COUNT, 2))
        wait_until(lambda number=number: first.stream.index >= number * COUNT)


def assert_rows(rows, name, **settings):
    assert [(row["settings"][name], row["visits"]) for row in rows] == [(4, 2), (1, 1)]
    for row in rows:
        right = emulate(**LINK, bits=row["settings"][name], **settings)["sum_rate"]["measured"]
        assert row["measured"] == pytest.approx(right, rel=0.025)


@pytest.mark.parametrize("grid", [{}, WIFI], ids=["narrowband", "ofdm"])
def test_the_emulator_has_a_row_for_each_setting(rng, top, grid):
    hand, emulator = Hand(2), native("Emulator", bits=4, **LINK, **grid)
    top.connect(hand, emulator)
    step_through_the_bits(rng, top, hand, [emulator], emulator)
    rows = emulator.report()["by_setting"]
    assert_rows(rows, "bits", **grid)
    assert (rows[1]["first_sample"], rows[1]["until_sample"]) == (COUNT, 2 * COUNT)


def test_a_probe_of_separate_blocks_is_told_of_their_commands(rng, top):
    parts = emulator_of_blocks(top, hand := Hand(2), bits=4, **LINK)
    step_through_the_bits(rng, top, hand, [parts["dac"]], parts["probe"])
    assert_rows(parts["probe"].report()["by_setting"], "Dac.bits")


@pytest.mark.parametrize("grid", [{}, WIFI], ids=["narrowband", "ofdm"])
def test_the_receiver_probe_cuts_its_rows_where_the_station_changed(rng, top, grid):
    """The receivers are far behind, and the frames' headers move every sample."""
    hand, station = Hand(2), native("SoundingStation", bits=4, level_dbfs=-20, **LINK, **grid)
    probe, reports = native("ReceiverProbe", **USERS, **grid), blocks.message_debug()
    apart, matrix = blocks.vector_to_streams(8, 8), blocks.multiply_matrix_cc(H.tolist())
    together, late = blocks.streams_to_vector(8, 2), blocks.delay(16, 3000)
    top.connect(hand, station, apart)
    for antenna in range(8):
        top.connect((apart, antenna), (matrix, antenna))
    for user in range(2):
        noise, added = (8e-4 * (64 / 48 if grid else 1)) ** 0.5, blocks.add_cc()
        top.connect((matrix, user), added, (together, user))
        top.connect(analog.noise_source_c(analog.GR_GAUSSIAN, noise, user + 1), (added, 1))
    top.connect(together, late, (probe, 1))
    top.connect((station, 1), (probe, 0))
    top.msg_connect(probe, "report", reports, "store")
    step_through_the_bits(rng, top, hand, [station], station)
    wait_until(lambda: probe.report()["receivers"]["samples"][0] > 2.7 * COUNT)
    rows = probe.report()["by_setting"]
    assert_rows(rows, "bits", **grid, **{"filter_order": 0} if grid else {})
    assert all(0.99 * COUNT < each <= COUNT for each in rows[1]["user_samples"])
    assert [row["level_dbfs"] for row in station.report()["by_setting"]] == pytest.approx([-20, -20], abs=0.15)
    wait_until(lambda: "by_setting.1.measured" in pmt.to_python(reports.get_message(reports.num_messages() - 1)))
