"""Our blocks under GNU Radio's scheduler."""

import threading

import numpy as np
import pytest
from amplifiers import known_recording, write_profile
from reference import complex_normal
from support import PATIENCE_S, need_gnuradio, tap, wait_until

need_gnuradio()

import pmt  # noqa: E402
from gnuradio import blocks, gr  # noqa: E402
from gr_cqa.blocks import ArraySink, InputError  # noqa: E402
from gr_cqa.flowgraphs import load_graph  # noqa: E402
from gr_cqa.grc import native  # noqa: E402
from gr_cqa.grc.catalogue.offers import NAMES, offer  # noqa: E402

NARROW = {"channel": "ChannelSource", "precoder": "Precoder", "allocator": "Allocator", "symbols": "SymbolSource"}
DESIGN = [
    "channel.estimate precoder.estimate",
    "precoder.beams allocator.beams",
    "symbols.0 head.0",
    "head.0 channel.0",
]


def build(kinds, links, samples, sinks, **settings):
    """A flowgraph from "block.port block.port" pairs; numbered ports carry streams."""
    top = gr.top_block()
    made = {
        name: native(kind, **{k: v for k, v in settings.items() if k in offer(kind).parameters})
        for name, kind in kinds.items()
    }
    made |= sinks | {"head": blocks.head(made["symbols"].output_signature().sizeof_stream_item(0), samples)}
    for link in DESIGN + links:
        (a, out), (b, into) = (end.split(".") for end in link.split())
        if out.isdigit():
            top.connect((made[a], int(out)), (made[b], int(into)))
        else:
            top.msg_connect(made[a], out, made[b], into)
    return top, made


def run(top):
    thread = threading.Thread(target=top.run, daemon=True)
    thread.start()
    thread.join(PATIENCE_S)
    assert not thread.is_alive()


@pytest.mark.parametrize(
    "more",
    [
        {},
        {"quantizer": "shaped", "precoder": "rbd-aware", "bits": 2},
        {"coherence": 50, "user_antennas": [2, 1, 4], "modulation": "qpsk"},
    ],
    ids=["paper", "shaped", "short coherence"],
)
def test_the_emulator_equals_direct_to_the_last_sample(more):
    settings = {"antennas": 24, "coherence": 1000, "csi_error": 0.01, "bits": 3, "seed": 5} | more
    received, report = tap(
        "air.received", samples=20_003, save_tx="direct.npy", save_precoder="direct-p.npy", **settings
    )
    kinds = NARROW | {
        "precode": "Precode",
        "dac": "Dac",
        "air": "Air",
        "probe": "Probe",
        "save": "TxRecorder",
        "keep": "PrecoderRecorder",
    }
    links = [
        "head.0 precode.0",
        "precode.0 dac.0",
        "dac.0 air.0",
        "air.0 store.0",
        "head.0 probe.0",
        "air.0 probe.1",
        "dac.0 save.0",
    ]
    links += [f"allocator.precoder {name}.precoder" for name in ("precode", "dac", "probe", "keep")]
    links += [
        "channel.estimate dac.estimate",
        "channel.truth air.truth",
        "channel.truth probe.truth",
        "dac.state probe.dac",
        "dac.state save.state",
    ]
    sinks = {"store": blocks.vector_sink_c(received.shape[1])}
    top, made = build(kinds, links, 20_003, sinks, save_tx="native.npy", save_precoder="native-p.npy", **settings)
    run(top)
    np.testing.assert_array_equal(np.reshape(made["store"].data(), (-1, received.shape[1])), received)
    np.testing.assert_array_equal(np.load("native.npy"), np.load("direct.npy"))
    np.testing.assert_array_equal(np.load("native-p.npy"), np.load("direct-p.npy"))
    assert made["probe"].report()["sum_rate"]["measured"] == pytest.approx(report["sum_rate"]["measured"])


@pytest.mark.parametrize(
    "dacs", [{}, {"quantizer": "shaped", "bits": 3, "min_aclr_db": 27, "csi_error": 0.01}], ids=["nearest", "shaped"]
)
def test_the_ofdm_emulator_equals_direct(dacs):
    settings = dacs | {
        "antennas": 16,
        "users": 2,
        "fft_size": 32,
        "subcarriers": 20,
        "cyclic_prefix": 4,
        "coherence": 280,
        "doppler": 40,
        "group": 2,
    }
    graph = load_graph(transport="direct", waveform="ofdm", samples=5600, **settings)
    graph.add("in_time", ArraySink(), samples="air.received")  # so the air takes no shortcut, as separate blocks cannot
    sink = graph.add("tap", ArraySink(), samples="demodulator.grid")
    report, grid = graph.run(), sink.samples
    kinds = NARROW | {
        "channel": "OfdmChannel",
        "grid": "ResourceGrid",
        "precode": "GridPrecode",
        "modulator": "Modulator",
        "dac": "Dac",
    }
    kinds |= {
        "air": "Multipath",
        "demodulator": "Demodulator",
        "probe": "OfdmProbe",
        "spectrum": "SpectrumProbe",
        "analog": "Reconstruction",
    }
    chain = ["head", "grid", "precode", "modulator", "dac", "air", "demodulator", "store"]
    links = [f"{a}.0 {b}.0" for a, b in zip(chain, chain[1:], strict=False)]  # noqa: RUF007
    links += [
        "allocator.precoder precode.precoder",
        "precode.loading dac.precoder",
        *["channel.estimate dac.estimate"] * bool(dacs),
        "channel.truth air.truth",
        "dac.0 spectrum.0",
    ]
    links += [
        "grid.0 probe.0",
        "demodulator.0 probe.1",
        "allocator.precoder probe.precoder",
        "dac.0 analog.0",
        "analog.0 wave.0",
    ]
    sinks = {"store": blocks.vector_sink_c(80), "wave": blocks.vector_sink_c(16)}
    top, made = build(kinds, links, 5600, sinks, wideband=True, **settings)
    run(top)
    np.testing.assert_array_equal(np.reshape(made["store"].data(), (-1, 20, 4)), grid)
    assert len(made["wave"].data()) == 280 * 72 * 8 * 16
    assert made["dac"].report()["power"]["dac_w"] == pytest.approx(report["power"]["dac_w"])
    assert made["spectrum"].report()["aclr_db"] == pytest.approx(report["aclr_db"])
    assert made["probe"].report()["sum_rate"]["measured"] == pytest.approx(report["sum_rate"]["measured"])


def test_outside_estimates_tags_and_codes(rng):
    channel, symbols = (
        complex_normal(rng, 4, 8).astype(np.complex64) * 1e-3,
        complex_normal(rng, 777, 4).astype(np.complex64),
    )
    np.save("h.npy", channel)
    np.save("s.npy", symbols)
    system, top = {"antennas": 8, "users": 2}, gr.top_block()
    feed, precoder, allocator = (native(name, **system) for name in ("ChannelFeed", "Precoder", "Allocator"))
    dac, store = native("Transmitter", output="codes", **system), blocks.vector_sink_s(16)
    tag = gr.tag_utils.python_to_tag((500, pmt.intern("tx_sob"), pmt.PMT_T, pmt.PMT_F))
    top.connect(blocks.vector_source_c(symbols.ravel(), False, 4, [tag]), dac, store)
    for link in (
        (feed, "estimate", precoder, "estimate"),
        (precoder, "beams", allocator, "beams"),
        (allocator, "precoder", dac, "precoder"),
    ):
        top.msg_connect(*link)
    top.start()
    for values in (channel.ravel()[:5], channel.ravel() * np.nan, channel.ravel()):
        feed._post(pmt.intern("csi"), pmt.cons(pmt.PMT_NIL, pmt.init_c32vector(len(values), values.tolist())))
    wait_until(lambda: store.nitems_read(0) == 777)
    top.stop()
    top.wait()
    np.testing.assert_array_equal(
        np.reshape(store.data(), (-1, 8, 2)), tap("dac.codes", channel="h.npy", symbols="s.npy")[0]
    )
    assert [(each.offset, str(each.key)) for each in store.tags()] == [(500, "tx_sob")]


def test_parameters_change_while_running():
    links = ["head.0 dac.0", "allocator.precoder dac.precoder", "channel.estimate dac.estimate", "dac.0 watch.0"]
    top, made = build(
        NARROW | {"dac": "Transmitter"}, links, 10**9, {"watch": blocks.probe_signal_vc(64)}, bits=1, coherence=3000
    )
    top.start()

    def levels():
        return len(np.unique(np.real(made["watch"].level())))

    try:
        wait_until(lambda: levels() == 2)
        made["dac"].set(bits=4)
        wait_until(lambda: levels() > 8)
        made["channel"].set(coherence=10**6)
        made["precoder"].set(precoder="mrt")
        made["dac"].set(bits=2, quantizer="shaped")
        reached = made["dac"].block.position
        wait_until(lambda: levels() == 4 and made["dac"].block.position > reached + 100_000)
        with pytest.raises(InputError, match="cannot change"):
            made["channel"].set(antennas=8)
    finally:
        top.stop()
        top.wait()


@pytest.mark.parametrize("name", NAMES)
def test_every_block_can_be_made(name):
    paths = {key: f"{key}.npy" for key in offer(name).parameters if key.startswith("save")}
    assert native(name, **paths).name() == f"cqa {name}"


def test_the_amplifier_and_the_bussgang_allocation_equal_direct():
    settings = {"antennas": 12, "users": 2, "coherence": 700, "bits": 2, "allocation": "bussgang", "backoff_db": 2}
    expected, _ = tap("amplifier.tx", amplifier="rapp", samples=3000, **settings)
    links = [
        *("head.0 dac.0", "allocator.precoder dac.precoder"),
        *("dac.0 amplifier.0", "dac.state amplifier.state", "amplifier.0 sink.0"),
    ]
    kinds, sink = NARROW | {"dac": "Transmitter", "amplifier": "Amplifier"}, blocks.vector_sink_c(12)
    run(build(kinds, links, 3000, {"sink": sink}, **settings)[0])
    np.testing.assert_array_equal(np.reshape(sink.data(), (-1, 12)), expected)


@pytest.mark.parametrize("allocation", ["qam", "fair"])
def test_the_allocations_that_know_the_alphabet_equal_direct(allocation):
    settings = {"antennas": 12, "users": 2, "coherence": 700, "bits": 2, "allocation": allocation, "modulation": "qpsk"}
    expected, _ = tap("dac.tx", samples=2000, **settings)
    links, sink = ["head.0 dac.0", "allocator.precoder dac.precoder", "dac.0 sink.0"], blocks.vector_sink_c(12)
    run(build(NARROW | {"dac": "Transmitter"}, links, 2000, {"sink": sink}, **settings)[0])
    np.testing.assert_array_equal(np.reshape(sink.data(), (-1, 12)), expected)


def test_the_predistorter_and_a_measured_amplifier_equal_direct():
    settings = {"antennas": 12, "users": 2, "coherence": 700, "bits": 4, "backoff_db": 6, "amplifier": "measured"}
    settings["profile"] = write_profile(known_recording())
    expected, _ = tap("amplifier.tx", predistort=True, samples=3000, **settings)
    links = [
        *("head.0 precode.0", "allocator.precoder precode.precoder", "allocator.precoder bend.loading"),
        *("precode.0 bend.0", "bend.0 dac.0", "bend.loading dac.precoder"),
        *("dac.0 amplifier.0", "dac.state amplifier.state", "amplifier.0 sink.0"),
    ]
    kinds = NARROW | {"precode": "Precode", "bend": "Predistorter", "dac": "Dac", "amplifier": "Amplifier"}
    sink = blocks.vector_sink_c(12)
    run(build(kinds, links, 3000, {"sink": sink}, **settings)[0])
    np.testing.assert_array_equal(np.reshape(sink.data(), (-1, 12)), expected)


def test_a_base_station_predistorts_for_the_recorded_amplifier(rng):
    np.save("h.npy", complex_normal(rng, 4, 12))
    settings = {"channel": "h.npy", "waveform": "ofdm", "fft_size": 32, "predistort": True, "backoff_db": 7}
    settings |= {"antennas": 12, "users": 2, "profile": write_profile(known_recording())}
    expected, report = tap("dac.tx", "transmitter", samples=1800, **settings)
    top, sink = gr.top_block(), blocks.vector_sink_c(12)
    top.connect(native("SymbolSource", users=2), blocks.head(32, 1800), native("BaseStation", **settings), sink)
    run(top)
    np.testing.assert_array_equal(sink.data(), expected.ravel())
    assert "predistortion_unchecked" in report["warning_codes"]


AMPLIFIED = {"waveform": "ofdm", "fft_size": 32, "quantizer": "shaped", "amplifier": "rapp"}


@pytest.mark.parametrize(
    "more", [{}, AMPLIFIED, AMPLIFIED | {"predistort": True}], ids=["flat", "ofdm", "predistorted"]
)
def test_the_emulator_block_equals_cqa_run(more):
    settings = {"antennas": 12, "users": 2, "bits": 3, "seed": 4, "modulation": "qpsk"} | more
    expected, report = tap("demodulator.grid" if more else "air.received", samples=9000, **settings)
    top, emulator, sink = gr.top_block(), native("Emulator", **settings), blocks.vector_sink_c(4)
    top.connect(native("SymbolSource", users=2, seed=4, modulation="qpsk"), blocks.head(32, 9000), emulator, sink)
    run(top)
    np.testing.assert_array_equal(sink.data(), expected.ravel())
    found = emulator.report()
    for section, key in (("sum_rate", "qam"), ("power", "transmitter_w"), ("probe", "tx_evm_percent")):
        assert found[section][key] == pytest.approx(report[section][key])


@pytest.mark.parametrize("setting", [{"mute_silence": True}, {"full_scale": 2}, {"bits": "inf"}], ids=str)
def test_codes_refuse_what_only_levels_can_do(setting):
    with pytest.raises(InputError, match="levels"):
        native("Dac", output="codes", **setting)
    with pytest.raises(InputError, match="levels"):
        native("Transmitter", output="codes").set(**setting)
