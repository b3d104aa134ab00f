"""A user's subclass, monitor or precoder gets the right figure, or none and a warning."""

from pathlib import Path

import numpy as np
import pytest
from gr_cqa import blocks
from gr_cqa.blocks import Air, ArraySink, Block, Dac, Figure, InputError, Port, Precoder, Quantizer, Signal, Updates
from gr_cqa.flowgraphs import load_graph
from gr_cqa.flowgraphs.graph_file import GraphFile
from gr_cqa.flowgraphs.live.live_graph import LiveGraph, SoundingRequest
from gr_cqa.flowgraphs.reporting.summary import summarise
from numba.core import event
from reference import complex_normal
from support import emulate, serve_once, tap

SMALL = {"antennas": 16, "users": 2, "samples": 8192, "transport": "direct"}
OFDM = SMALL | {"waveform": "ofdm", "fft_size": 64, "subcarriers": 36, "cyclic_prefix": 8}


def graph_with(classes, /, **settings):
    """A shipped graph, with other classes for some of its blocks."""
    file = GraphFile(None, settings.get("waveform"))
    for name, kind in classes.items():
        file.blocks[name]["type"] = kind
    return file.build(settings)


class Empty(Dac):
    pass


class Older(Dac):
    """Written before there was a port for pilots."""

    def configure(self, x, precoder=None, estimate=None):
        return super().configure(x, precoder, estimate)

    def process(self, span, x, precoder=None, estimate=None):
        return super().process(span, x, precoder, estimate)


class Forgetful(Dac):
    def process(self, span, x, **updates):
        return super().process(span, x, updates["precoder"], updates.get("estimate"))


class Portless(Older):
    inputs = Dac.inputs[:3]


def sounded(dac, monkeypatch, rng):
    """The pilots that `serve` sends through this class with `shaped`, and its warnings."""
    Path("own.toml").write_text('base = "transmitter"\nblocks.dac.type = "Dac"\n')
    monkeypatch.setattr(blocks, "Dac", dac, raising=False)
    np.save("h.npy", complex_normal(np.random.default_rng(1), 4, 16))
    settings = {"channel": ("h.npy",), "bits": 2, "quantizer": "shaped", "snr_db": 30}
    live = LiveGraph("own.toml", settings, None, "station", SoundingRequest(4096))
    live.plan.expose("dac.tx")
    live.start()
    tx, pilots = (
        live.step(complex_normal(rng, 2000, 4).astype(np.complex64), None)["dac.tx"],
        live.frames.frame.sounding,
    )
    return tx[: len(pilots)], pilots, [text.code for text in live.plan.warnings]


def misfit_db(sent, pilots):
    gain = np.vdot(pilots, sent) / np.vdot(pilots, pilots)
    return 10 * np.log10(np.mean(abs(sent - gain * pilots) ** 2) / np.mean(abs(sent) ** 2) + 1e-30)


@pytest.mark.parametrize("dac", [Dac, Empty, Older, Forgetful])
def test_any_subclass_of_the_dac_sends_the_pilots_as_they_are(dac, monkeypatch, rng):
    sent, pilots, codes = sounded(dac, monkeypatch, rng)
    assert misfit_db(sent, pilots) < -100 and "pilots_not_spared" not in codes


def test_a_dac_with_no_port_for_pilots_bends_them_and_gets_a_warning(monkeypatch, rng):
    sent, pilots, codes = sounded(Portless, monkeypatch, rng)
    assert misfit_db(sent, pilots) > -20 and "pilots_not_spared" in codes


def test_a_sounding_block_that_was_wired_by_hand_has_its_pilots_spared():
    graph = load_graph("transmitter", **SMALL, bits=2, quantizer="shaped", snr_db=30)
    sounding = graph.add("sounding", blocks.Sounding(), x="precode.x", like="channel.estimate")
    graph.connect("dac", x="sounding.x")
    sink = graph.add("sink", ArraySink(), samples="dac.tx")
    graph.run()
    assert misfit_db(sink.samples[:256], sounding.frame.sounding[:256]) < -100


def halving(base, port, **declared):
    def process(self, span, **inputs):
        outputs = base.process(self, span, **inputs)
        return outputs | {port: outputs[port] * np.float32(0.5)}

    return type("Halving", (base,), {"process": process, **declared})


@pytest.mark.parametrize("declared", [{}, {"is_modelled": False}], ids=["silent", "declared"])
@pytest.mark.parametrize(
    ("name", "base", "port", "settings"),
    [
        ("air", "Air", "received", SMALL),
        ("air", "Multipath", "received", OFDM | {"predict": True}),
        ("demodulator", "Demodulator", "grid", OFDM | {"predict": True}),
    ],
)
def test_a_changed_air_has_no_prediction_and_no_transmitter_evm(name, base, port, settings, declared):
    report = graph_with({name: halving(getattr(blocks, base), port, **declared)}, **settings).run()
    assert report["probe"]["tx_evm_percent"] is None and report["sum_rate"]["bussgang"] is None
    assert "no_prediction" in report["warning_codes"]


@pytest.mark.parametrize("name", ["grid", "precode", "modulator", "dac", "air", "demodulator", "probe"])
def test_is_modelled_is_read_by_its_value_all_along_the_ofdm_chain(name):
    base = GraphFile(None, "ofdm").blocks[name]["type"]
    rates = [
        graph_with({name: type("Own", (base,), {"is_modelled": value})}, **OFDM, predict=True).run()["sum_rate"]
        for value in (True, False)
    ]
    assert rates[0]["bussgang"] == pytest.approx(rates[0]["measured"], rel=0.05) and rates[1]["bussgang"] is None


def test_replacing_any_method_that_touches_the_samples_withdraws_the_model():
    class Noiseless(Air):
        def add_noise(self, first, received):
            pass

    class Talkative(Air):
        def report(self):
            return super().report() | {"mine": 1}

    changed, same = (graph_with({"air": kind}, **SMALL).run() for kind in (Noiseless, Talkative))
    assert changed["probe"]["tx_evm_percent"] is None and changed["sum_rate"]["bussgang"] is None
    assert same["probe"] == emulate(**SMALL)["probe"]


def test_a_setting_that_a_subclass_fixes_as_a_plain_attribute_is_seen():
    report = graph_with({"air": type("Quiet", (Air,), {"snr_db": 20.0})}, **SMALL).run()
    assert report["sum_rate"]["bussgang"] is None and "air.snr_db is 20.0" in report["probe"]["no_prediction"]


class Bent(Quantizer):
    """Its levels have a third-order error, which no code shows."""

    def choose(self, x, step):
        return x

    def convert(self, stretch, wanted):
        converted = super().convert(stretch, wanted)
        if converted.tx is not None:
            converted.tx = converted.tx * (1 - np.float32(0.2) * abs(converted.tx) ** 2)
        return converted


@pytest.mark.parametrize("bits", [6, 8, 9])
def test_level_errors_reach_the_air_and_the_meter_at_any_resolution(bits):
    settings = SMALL | {"bits": bits, "quantizer": Bent, "snr_db": 200, "coherence": 8192}
    (received, report), (truth, _) = tap("air.received", **settings), tap("channel.truth", kind="updates", **settings)
    ideal, _ = tap("dac.tx", **settings | {"quantizer": "nearest"})
    sent = ideal * (1 - 0.2 * abs(ideal) ** 2)
    np.testing.assert_allclose(received, sent @ truth.value[0].T, atol=1e-4)
    assert report["dac"]["output_power"] == pytest.approx(np.sum(abs(sent) ** 2) / 8192, rel=1e-4)


def test_level_errors_reach_the_spectrum_at_any_resolution():
    aclr = [emulate(**OFDM, taper=4, bits=bits, quantizer=Bent)["aclr_db"]["filtered"] for bits in (8, 9)]
    assert aclr[0] == pytest.approx(aclr[1], abs=0.3)
    assert aclr[0] < emulate(**OFDM, taper=4, bits=8)["aclr_db"]["filtered"] - 3


@pytest.mark.slow
def test_level_errors_reach_a_servers_integer_output(start, rng):
    Path("shifted.py").write_text(
        "from gr_cqa.blocks import Quantizer\n"
        "class Shifted(Quantizer):\n"
        "    def convert(self, stretch, wanted):\n"
        "        converted = self.round(stretch, wanted)\n"
        "        converted.tx += 0.25\n"
        "        return converted\n"
    )
    np.save("h.npy", complex_normal(rng, 4, 8))
    symbols, flags = complex_normal(rng, 500, 4), "--channel h.npy --tx-format sc16 --full-scale 4 --quantizer"
    plain, shifted = (serve_once(start, f"{flags} {name}", symbols)[0] for name in ("nearest", "shifted:Shifted"))
    change = (np.frombuffer(shifted, np.int16) - np.frombuffer(plain, np.int16)).reshape(-1, 2)
    np.testing.assert_allclose(change, np.tile([32767 / 16, 0], (len(change), 1)), atol=1.01)


def test_the_predictions_and_the_codes_are_two_claims():
    """A DAC that says the predictions hold is still heard by its levels."""
    dac = halving(Dac, "tx", is_modelled=True)
    report = graph_with({"dac": dac}, **SMALL, bits=8).run()
    quarter = emulate(**SMALL, bits=8, **{"air.snr_db": 10 - 20 * np.log10(2)})
    assert report["sum_rate"]["measured"] == pytest.approx(quarter["sum_rate"]["measured"], rel=1e-4)
    assert report["sum_rate"]["bussgang"] is not None and "prediction_contradicted" in report["warning_codes"]


def test_whoever_takes_the_levels_from_such_codes_is_warned():
    for quantizer, is_warned in ((Bent, True), (type("Stated", (Bent,), {"codes_give_levels": True}), False)):
        graph = load_graph(**SMALL, quantizer=quantizer)
        graph.connect("air", tx="dac.codes", state="dac.state")
        assert ("codes_not_transmitted" in graph.run()["warning_codes"]) == is_warned


def test_a_run_that_reads_codes_refuses_to_switch_to_such_a_quantizer():
    graph = load_graph(**SMALL, chunk=1024)

    class Switch(Block):
        inputs = (Port("tx"),)

        def process(self, span, tx):
            graph.nodes["dac"].block.set(quantizer=Bent)

    graph.add("switch", Switch(), tx="air.received")
    with pytest.raises(InputError, match="do not give the levels"):
        graph.run()


class Peaks(Block):
    role, inputs = "monitor", (Port("tx"),)
    figures = (Figure("peaks.seen", "samples seen"),)

    def process(self, span, tx):
        return {}

    def report(self):
        return {"peaks": {"seen": self.position}}


def test_a_users_monitor_leaves_the_aclr_and_its_warning(monkeypatch):
    monkeypatch.setattr(blocks, "Precode", Peaks, raising=False)  # a name that a graph file may use
    Path("own.toml").write_text('base="ofdm-transmitter"\nblocks.mine={type="Precode",inputs={tx="@transmitted"}}\n')
    own, plain = (emulate(graph, **OFDM, bits=3, min_aclr_db=45) for graph in ("own.toml", "ofdm-transmitter"))
    assert own["peaks"]["seen"] and own["aclr_db"] == plain["aclr_db"] and "aclr_not_met" in own["warning_codes"]


def test_a_users_monitor_does_not_hide_that_the_filters_differ():
    graph = load_graph(**OFDM, **{"air.filter_order": 2})
    measuring = graph.nodes.pop("spectrum")
    graph.add("first", Peaks(), tx="@transmitted")
    graph.add("second", measuring.block, tx="@transmitted")
    assert "filters_differ" in graph.run()["warning_codes"]


def test_a_users_own_spectrum_block_is_still_compared_with_the_air():
    class Own(Peaks):
        filter_order = blocks.SpectrumProbe.filter_order

    assert "filters_differ" in graph_with({"spectrum": Own}, **OFDM, **{"air.filter_order": 2}).run()["warning_codes"]


class Inverse(Block):
    inputs = (Port("estimate", "updates", "complex128"),)
    outputs = (Port("precoder", "updates", "complex128"),)
    power = 1.0  # over the limit

    def configure(self, estimate):
        *groups, streams, antennas = estimate.shape
        return {"precoder": Signal((*groups, antennas, streams), "complex128", period=estimate.period)}

    def process(self, span, estimate):
        inverse = np.linalg.pinv(estimate.value) if len(estimate) else estimate.value.swapaxes(-1, -2)
        norms = np.linalg.norm(inverse, axis=(-2, -1), keepdims=True)
        return {"precoder": Updates(estimate.index, inverse * np.sqrt(self.power * inverse.shape[-1]) / norms)}


def with_own_precoder(power, **settings):
    graph = load_graph(**settings)
    graph.add("mine", Inverse(), estimate="channel.estimate").power = power
    for node in graph.nodes.values():
        node.inputs |= {port: "mine.precoder" for port, source in node.inputs.items() if source == "allocator.precoder"}
    return graph.run()


@pytest.mark.parametrize("settings", [SMALL, SMALL | {"bits": "inf"}, OFDM], ids=["flat", "unquantized", "ofdm"])
@pytest.mark.parametrize("power", [4, 0.25, 1])
def test_a_precoder_block_is_held_to_the_power_limit_and_goes_by_its_own_name(power, settings):
    report = with_own_precoder(power, **settings)
    assert report["warning_codes"].count("precoder_power") == (power != 1)
    assert power == 1 or any(f"{power} times the power limit" in text for text in report["warnings"])
    assert report["precoder"]["method"].endswith(":Inverse") and report["allocation"]["fallbacks"] is None
    assert report["blocks"]["precoder"]["precoder"]["method"] == "bd"
    assert ":Inverse" in next(line for line in summarise(report).splitlines() if line.startswith("Precoder"))


def test_flags_for_a_precoder_that_is_not_applied_are_said_to_be_in_vain():
    report = with_own_precoder(1, **SMALL, precoder="mrt")
    assert report["warning_codes"] == ["unused_setting"] and "--precoder" in report["warnings"][0]
    zf = emulate(**SMALL, precoder="zf", allocation="equal")
    assert report["sum_rate"]["measured"] == pytest.approx(zf["sum_rate"]["measured"], rel=1e-4)


def test_a_subclass_that_designs_in_its_own_way_goes_by_its_own_name():
    class Mine(Precoder):
        def process(self, span, estimate):
            return super().process(span, Updates(estimate.index, estimate.value.conj()))

    assert graph_with({"precoder": Mine}, **SMALL).run()["precoder"]["method"].endswith(":Mine")


def test_so_does_an_amplifier_with_a_curve_of_its_own():
    class Linear(blocks.Amplifier):
        def gain(self, drive):
            return np.ones_like(drive)

    own, ours = (summarise(emulate(kind, **SMALL)) for kind in (Linear, blocks.Amplifier))
    assert ":Linear, backed off" in own and "Rapp" not in own and "Rapp, p = 2" in ours


def test_a_users_monitor_does_not_take_the_place_of_our_figures():
    class Rival(Peaks):
        def report(self):
            return {"papr_db": -1.0}

    graph = load_graph(**OFDM)
    graph.add("rival", Rival(), tx="modulator.x")
    report = graph.run()
    assert report["papr_db"] == emulate(**OFDM)["papr_db"] and report["blocks"]["rival"]["papr_db"] == -1


SHIPPED = [
    each for name in blocks.__all__ if isinstance(each := getattr(blocks, name), type) and issubclass(each, Block)
]


@pytest.mark.parametrize("kind", SHIPPED, ids=lambda kind: kind.__name__)
def test_every_block_can_report_before_its_first_call(kind):
    arguments = {"ArraySource": [np.ones((4, 2))], "UpdateSource": [[0], np.ones((1, 2, 2))]}
    block = kind(*arguments.get(kind.__name__, ()))
    assert (block.report(), block.urgent_warnings()) == ({}, [])
    assert (block.unused_settings(), block.unused_inputs(), block.operations()) == ({}, (), None)


@pytest.mark.parametrize("settings", [SMALL, OFDM | {"amplifier": "rapp"}], ids=["flat", "ofdm"])
def test_and_also_once_its_graph_is_checked_or_has_run_elsewhere(settings):
    graph = load_graph(**settings)
    for step in (graph.check, lambda: graph.run(transport="ipc")):
        step()
        reports = {name: node.block.report() for name, node in graph.nodes.items()}
        assert reports["probe"] == {} and reports["channel"]["system"]["antennas"] == 16


def test_a_command_leaves_no_listener_in_numba(cqa):
    before = list(event._registered["numba:compile"])
    cqa("run --samples 100")
    cqa("run --bits 99", status=2)
    assert event._registered["numba:compile"] == before
