"""The USRP examples are read, and their timing is tried on a stand-in. Running them would search the network."""

import re
from types import SimpleNamespace

import numpy as np
import pytest
import yaml
from gr_cqa.grc.companion.definitions import EXAMPLES
from reference import complex_normal
from support import need_gnuradio, wait_until

need_gnuradio()

import pmt  # noqa: E402
from gnuradio import blocks, gr  # noqa: E402
from gr_cqa.grc import native  # noqa: E402
from rigs import Hand, collected, pdu, run_to_the_end  # noqa: E402

RNG, RATE = np.random.default_rng(29), 1e6
H, S = complex_normal(RNG, 2, 8).astype(np.complex64), complex_normal(RNG, 1000, 2).astype(np.complex64)


def fields(example):
    graph = yaml.safe_load((EXAMPLES / f"{example}.grc").read_text())
    return {each["name"]: each["parameters"] | {"id": each["id"]} for each in graph["blocks"]}, graph["connections"]


def run_snippets(example, **members):
    for each in fields(example)[0].values():
        if each["id"] == "snippet":
            assert each["section"] == "main_after_init"
            exec(each["code"], {"self": SimpleNamespace(**members), "uhd": SimpleNamespace(time_spec=float)})


class StandInRadio:
    """A clock that the test moves, and the rules by which a sink of several channels times its packets."""

    def __init__(self, now):
        self.now, self.start_time = now, now + 0.15

    def get_time_now(self):
        return SimpleNamespace(get_real_secs=lambda: self.now)

    def get_samp_rate(self):
        return RATE

    def set_start_time(self, time):
        self.start_time = time

    def times(self, sink, count):
        """When each sample is to go out; NaN where timing is off."""
        times = self.start_time + np.arange(count) / RATE
        for tag in sorted(sink.tags(), key=lambda tag: (tag.offset, str(tag.key) == "tx_time")):
            if str(tag.key) == "tx_sob":
                times[tag.offset :] = np.nan
            elif str(tag.key) == "tx_time":
                whole, part = pmt.to_uint64(pmt.tuple_ref(tag.value, 0)), pmt.to_double(pmt.tuple_ref(tag.value, 1))
                times[tag.offset :] = whole + part + np.arange(count - tag.offset) / RATE
        return times


@pytest.mark.parametrize("example", ["closed_loop_uhd", "transmitter_uhd"])
def test_every_board_is_named_once_and_every_channel_is_tuned_and_wired(example):
    (placed, wires), boards = fields(example), []
    for name, radio in placed.items():
        if radio["id"].startswith("uhd_"):
            count, channels = int(radio.get("num_mboards", 1)), int(radio["nchan"])
            named = dict(re.findall(r"addr(\d*)=([\w.]+)", radio["dev_addr"]))
            assert list(named) == ([str(each) for each in range(count)] if count > 1 else [""])
            assert channels == 2 * count == sum(name in wire[::2] for wire in wires)
            assert len({radio[f"center_freq{each}"] for each in range(channels)}) == 1
            if count > 1:
                sources = {radio[f"{kind}_source{each}"] for kind in ("clock", "time") for each in range(count)}
                assert sources == {"external"} and radio["sync"] == "sync"
            boards += named.values()
    assert len(set(boards)) == len(boards) > 0 and all(each.endswith(".invalid") for each in boards)


@pytest.fixture
def transmitter(top):
    """A station, and a sink on each side of the example's timing block. The first estimate comes after 10 s."""

    def build(**settings):
        placed, wires = fields("transmitter_uhd")
        assert ["station", "0", "timing", "0"] in wires and ["timing", "0", "antennas", "0"] in wires
        exec(placed["timing"]["_source_code"], module := {})
        radio, timing = StandInRadio(100.0), module["StartTimes"](2, float(placed["timing"]["lead_s"]))
        run_snippets("transmitter_uhd", timing=timing, radio=radio)
        hand, untimed, timed = Hand(2), blocks.vector_sink_c(2), blocks.vector_sink_c(2)
        station = native("BaseStation", antennas=2, users=2, user_antennas=1, bits=3, **settings)
        top.connect(hand, station, timing, timed)
        top.connect(station, untimed)
        top.kept = timing
        top.start()
        radio.now += 10
        station._post(pmt.intern("csi"), pdu(H[:, :2]))
        return radio, hand, untimed, timed

    return build


def test_a_stream_that_waited_for_its_estimate_is_still_on_time(transmitter):
    radio, hand, untimed, timed = transmitter()
    for count in (1000, 2000):
        hand.give(S)
        np.testing.assert_array_equal(collected(timed, count, 2), collected(untimed, count, 2))
        radio.now += 0.0005
    assert radio.times(untimed, 2000).max() < 110
    np.testing.assert_allclose(radio.times(timed, 2000), 110.2 + np.arange(2000) / RATE, rtol=0, atol=1e-9)


@pytest.mark.parametrize("settings", [{}, {"waveform": "sampled", "bandwidth": 5e5, "sample_rate": RATE}], ids=str)
def test_bursts_with_no_time_of_their_own_get_one_and_stay_whole(transmitter, settings):
    radio, hand, untimed, timed = transmitter(**settings)

    def ends(sink):
        return [tag.offset + 1 for tag in sink.tags() if str(tag.key) == "tx_eob"]

    for bursts, total in ((2, 2), (1, 3)):  # two back to back, and one after a pause
        for _ in range(bursts):
            hand.give(S, (0, "tx_sob"), (999, "tx_eob"))
        wait_until(lambda: len(ends(timed)) == len(ends(untimed)) == total)  # noqa: B023
        radio.now += 5
    _, pause, count = ends(timed)
    expected = np.append(110.2 + np.arange(pause) / RATE, 115.2 + np.arange(count - pause) / RATE)
    np.testing.assert_allclose(radio.times(timed, count), expected, rtol=0, atol=1e-9)
    assert np.isnan(radio.times(untimed, count)[-1000:]).all()


def test_a_time_of_the_users_own_is_kept(transmitter):
    radio, hand, _, timed = transmitter()
    hand.give(S, (0, "tx_sob"), (0, "tx_time", (200, 0.25)))
    collected(timed, 1000, 2)
    assert radio.times(timed, 1000)[0] == 200.25 and [str(tag.key) for tag in timed.tags()].count("tx_time") == 1


def test_the_closed_loops_receivers_start_first_by_a_delay_that_its_blocks_follow():
    placed, _ = fields("closed_loop_uhd")
    variables = {name: eval(str(each["value"])) for name, each in placed.items() if each["id"] == "variable"}
    users, array = StandInRadio(2.5), StandInRadio(0.5)  # each was set to zero at another pulse
    run_snippets("closed_loop_uhd", users=users, array=array, **variables)
    delay = round((array.start_time - array.now - users.start_time + users.now) * variables["rate"])
    assert users.start_time > users.now + 1 and delay > 0.1 * variables["rate"]

    def made(name, kind):
        own = {key: eval(value, {}, variables) for key, value in placed[name].items() if key != "id"}
        return native(kind, **own | {key: False for key in ("print_report", "rate_stream") if key in own})

    top, symbols, station = gr.top_block(), made("symbols", "SymbolSource"), made("station", "SoundingStation")
    estimator, probe = made("estimator", "Estimator"), made("probe", "ReceiverProbe")
    antennas, air, heard = (
        blocks.vector_to_streams(8, 8),
        blocks.multiply_matrix_cc(H.tolist()),
        blocks.streams_to_vector(8, 2),
    )
    top.connect(symbols, blocks.head(16, 4 * variables["period"]), station, antennas)
    for antenna in range(8):
        top.connect((antennas, antenna), (air, antenna))
    for user in range(2):
        top.connect((air, user), late := blocks.delay(8, delay), (heard, user))
        late.set_min_output_buffer(2 * delay)
    top.connect((station, 1), (probe, 0))
    top.connect(heard, (probe, 1))
    top.connect(heard, estimator)
    top.msg_connect(estimator, "estimate", station, "csi")
    run_to_the_end(top)
    assert min(probe.report()["user_rates"]["measured"]) > 4  # 3 bits allow about 7, and a missed user has none
