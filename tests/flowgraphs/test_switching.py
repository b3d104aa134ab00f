"""A live graph that changes its quantizer sends what one that began with it would. `test_control.py` has the socket."""

import numpy as np
import pytest
from gr_cqa.blocks import Dac, InputError, Updates
from gr_cqa.blocks.ofdm.transmit_path import Modulated
from gr_cqa.flowgraphs import load_graph
from gr_cqa.flowgraphs.live.live_graph import LiveEstimates, LiveGraph, SoundingRequest, retune
from gr_cqa.flowgraphs.planning.plan import make_plan
from reference import complex_normal
from support import run_python

RNG = np.random.default_rng(29)
H, S = complex_normal(RNG, 3, 2, 8), complex_normal(RNG, 12_000, 2).astype(np.complex64)
SYSTEM = {"antennas": 8, "users": 2, "user_antennas": 1, "bits": 3, "snr_db": 30}
OFDM = {"waveform": "ofdm", "fft_size": 32, "subcarriers": 20}
SAMPLED = {"waveform": "sampled", "bandwidth": 15e6, "sample_rate": 30e6}
SHAPED, NEAREST = {"quantizer": "shaped"}, {"quantizer": "nearest"}


class Station:
    """It takes live estimates, unless it has a `channel`."""

    def __init__(self, settings, sounded=None, port="dac.tx", source=None):
        live = None if "channel" in settings else LiveEstimates(1, is_in_lockstep=False)
        self.graph, self._port = LiveGraph(source, SYSTEM | settings, live, "station", sounded), port
        self.graph.plan.expose(port)
        self.graph.start()

    def send(self, symbols, *channels, after=0):
        """The `channels` hold from `after` symbols on, and from twice as many."""
        estimates = None
        if csi := self.graph.csi:
            index = self.graph.samples + after * np.arange(len(channels))
            estimates = Updates(index, np.reshape(channels, (len(channels), *csi.shape)).astype(complex))
        return self.graph.step(symbols, estimates)[self._port]

    def set(self, change):
        return retune([self.graph], change)


@pytest.mark.parametrize(
    ("settings", "change"),
    [
        ({}, SHAPED),
        ({}, {"quantizer": "squid", "bits": 1}),
        (OFDM, SHAPED),
        (OFDM, SHAPED | {"bits": 1}),
        (OFDM, {"dac.quantizer": "shaped"}),
        (OFDM | {"bits": "inf"}, SHAPED | {"bits": 2}),
        (OFDM | {"precoder": "rbd-aware", "group": 2}, SHAPED),
        (OFDM | {"load": 0.5, "subcarriers": 24}, SHAPED),
        (OFDM | {"min_aclr_db": 25}, SHAPED),
        (OFDM | {"peak_reduction": "clip"}, {"dac.quantizer": "shaped"}),
        (OFDM | SHAPED, NEAREST),
    ],
    ids=str,
)
def test_it_goes_on_as_if_it_had_begun_so_with_the_estimate_in_force(settings, change):
    station, begun, unchanged = Station(settings), Station(settings | change), Station(settings)
    earlier = [] if "peak_reduction" in settings else [H[0]]  # a peak reducer starts from its last level
    station.send(S[:1200], *earlier, H[1], after=1190)  # under OFDM, the second waits for the next symbol
    assert not station.set(change)
    found, expected, before = station.send(S[1200:2400]), *(s.send(S[1200:2400], H[1]) for s in (begun, unchanged))
    faded = 68 * ("min_aclr_db" in settings)  # the symbol before fades out in the first
    np.testing.assert_array_equal(found[faded:], expected[faded:])
    assert np.mean(abs(found - before) > 1e-3) > 0.2


@pytest.mark.parametrize("settings", [{}, OFDM], ids=["narrowband", "ofdm"])
def test_it_follows_a_file_there_and_back_and_there_again(settings):
    np.save("h.npy", H)
    played = settings | {"channel": "h.npy", "axes": "time,rx,tx", "coherence": 1000, "normalize": "none"}
    station = Station(played)
    station.send(S[:400])
    for change, first, stop in ((SHAPED, 400, 800), (NEAREST, 800, 2200), (SHAPED, 2200, 2600)):
        station.set(change)
        np.save("rest.npy", np.repeat(H, 5, axis=0)[first // 200 :])
        begun = Station(played | change | {"channel": "rest.npy", "coherence": 200})
        np.testing.assert_array_equal(station.send(S[first:stop])[:600], begun.send(S[first:stop])[:600])


@pytest.mark.parametrize("settings", [{}, OFDM], ids=["narrowband", "ofdm"])
def test_under_sounding_the_pilots_stay_as_they_are(settings):
    station, begun, plain = (Station(settings | more, SoundingRequest(2000)) for more in ({}, SHAPED, {}))
    frame = station.graph.frames.frame
    payload = S[: 2000 - len(frame.header_symbols)]
    station.send(payload, H[0])
    station.set(SHAPED)
    found, pilots = station.send(payload), plain.send(payload, H[0])
    np.testing.assert_array_equal(found, begun.send(payload, H[0]))
    sounding = frame.sounding_steps * (68 if settings else 1)
    gains = found / pilots
    assert np.ptp(abs(gains[:sounding])) < 1e-5 and abs(gains[:sounding].imag).max() < 1e-5 < np.ptp(abs(gains))


@pytest.mark.parametrize("change", [{"bits": "1,2,3,4,1,2,3,4"}, {"gamma": "per-antenna"}], ids=str)
def test_under_sounding_dacs_that_would_spoil_the_estimates_are_refused_as_at_the_start(change):
    station, untouched = (Station({}, SoundingRequest(2000)) for _ in range(2))
    with pytest.raises(InputError, match="pilots go out at another level"):
        station.set(change)
    np.testing.assert_array_equal(station.send(S[:3000], H[0]), untouched.send(S[:3000], H[0]))


WIRED = """version = 1
base = "emulator"
[blocks.sounding]
type = "Sounding"
inputs = { x = "precode.x", like = "channel.estimate" }
[blocks.dac]
type = "%s"
inputs = { x = "sounding.x", precoder = "allocator.precoder", estimate = "channel.estimate" }
"""


class Portless(Dac):
    inputs = Dac.inputs[:3]


def test_a_sounding_that_was_wired_by_hand_is_spared_too_or_else_warned_of(tmp_path):
    (tmp_path / "spared.toml").write_text(WIRED % "Dac")
    station, begun = (Station(more, source=str(tmp_path / "spared.toml")) for more in ({}, SHAPED))
    assert not station.set(SHAPED)
    np.testing.assert_array_equal(station.send(S[:2000], H[0]), begun.send(S[:2000], H[0]))
    (tmp_path / "bent.toml").write_text(WIRED % f"{__name__}:Portless")
    assert [text.code for text in Station({}, source=str(tmp_path / "bent.toml")).set(SHAPED)] == ["pilots_not_spared"]


def test_nearest_takes_the_quick_way_before_and_after(monkeypatch):
    station, worked_out, values = Station(OFDM, port="dac.codes"), [], Modulated.values
    monkeypatch.setattr(Modulated, "values", lambda *given: worked_out.append(True) or values(*given))
    station.send(S[:400], H[0])
    for change, count in (({}, 0), (SHAPED, 1), (NEAREST, 1)):
        station.set(change)
        station.send(S[:400])
        assert len(worked_out) == count


class WithoutEstimate(Dac):
    def process(self, span, x, precoder):
        return super().process(span, x, precoder)


def test_no_link_and_no_subclass_gets_an_estimate_that_it_does_not_need():
    def inputs(transport, kind=Dac):
        graph = load_graph(**SYSTEM | OFDM)
        graph.nodes["dac"].block.__class__ = kind
        return next(n.inputs for n in make_plan(graph, graph.resolved(transport=transport)).nodes if n.name == "dac")

    assert "estimate" in inputs("direct")
    assert "estimate" not in inputs("ipc") and "estimate" not in inputs("direct", WithoutEstimate)


@pytest.mark.parametrize("sent", [0, 3000])
def test_a_sampled_waveform_must_begin_with_shaped_and_can_then_change_at_any_time(sent):
    station, plain = Station(SAMPLED | SHAPED), Station(SAMPLED)
    lag = station.graph.plan.signals["dac.tx"].delay - plain.graph.plan.signals["dac.tx"].delay
    for each in (station, plain):
        each.send(S[:sent], H[0])
    with pytest.raises(InputError, match=f"by {lag:,} more samples.*Start the stream with quantizer shaped"):
        plain.set(SHAPED)
    station.set(NEAREST)
    found, expected = station.send(S[3000:6000], H[0]), plain.send(S[3000:6000], H[0])
    np.testing.assert_array_equal(found[lag:], expected[:-lag])

    def error_at_the_users(tx):
        exact = Station(SAMPLED | {"bits": "inf"}).send(S[6000:], H[0])[1000:-lag] @ H[0].T
        heard = tx[lag + 1000 :] @ H[0].T
        error = np.fft.fft(heard - np.vdot(exact, heard) / np.vdot(exact, exact) * exact, axis=0)
        return np.mean(abs(error[abs(np.fft.fftfreq(len(error))) < 0.22]) ** 2)

    station.set(SHAPED)
    begun = error_at_the_users(Station(SAMPLED | SHAPED).send(S[6000:], H[0]))
    assert error_at_the_users(station.send(S[6000:])) == pytest.approx(begun, rel=0.15)
    assert error_at_the_users(np.roll(plain.send(S[6000:]), lag, axis=0)) > 1.5 * begun


def test_the_delay_is_fixed_even_before_the_start():
    graph = LiveGraph(None, SYSTEM | SAMPLED, LiveEstimates(1, is_in_lockstep=False), "station")
    graph.plan.expose("dac.tx")
    with pytest.raises(InputError, match="delay is fixed"):
        retune([graph], SHAPED)


def test_a_setting_is_said_to_do_nothing_only_if_no_block_uses_it_and_each_time():
    station, emulator = Station(OFDM), LiveGraph(None, SYSTEM, None, "all")
    for change in ({"csi_error": 0.1}, {"refine": 1}, {"refine": 2}):
        assert [(text.code, text.subject) for text in station.set(change)] == [("unused_setting", *change)]
    assert not station.set({"csi_error": 0.2} | SHAPED)
    emulator.start()
    assert not retune([emulator], {"seed": 3})  # the DACs ignore it, but the channel does not
    assert not any(report["warnings"] for report in emulator.chain.reports().values() if "dac" in report)


@pytest.mark.slow
@pytest.mark.parametrize("settings", [{}, OFDM], ids=["narrowband", "ofdm"])
def test_after_compiling_ahead_no_change_loads_a_kernel(settings):
    np.save("h.npy", H[0])
    code = f"""
import numpy as np
from gr_cqa.common.compiler import schedule
from gr_cqa.flowgraphs.live.live_graph import LiveGraph, retune
graph = LiveGraph(None, {SYSTEM | settings | {"channel": "h.npy"}}, None, "all")
graph.compile_ahead()
graph.start()
schedule.add = None
changes = [dict(quantizer="shaped"), dict(precoder="rbd-aware"), dict(allocation="bussgang"), dict(allocation="fair")]
for change in changes + [dict(quantizer="squid", bits=1)] * {not settings}:
    retune([graph], change)
    graph.step(np.ones((40, 2), np.complex64), None)
"""
    run_python(code)
