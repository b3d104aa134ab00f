"""Peak reduction as a user runs it, judged from the samples in plain NumPy."""

from pathlib import Path

import numpy as np
import pytest
from conformance import (
    aclr_db,
    amplified,
    density_of,
    mask_margin,
    on_subcarriers,
    radiated_density,
    sum_rate,
    table,
    window_evm_percent,
)
from gr_cqa.blocks import ArraySink, InputError
from gr_cqa.flowgraphs import load_graph
from gr_cqa.flowgraphs.planning.plan import make_plan
from gr_cqa.flowgraphs.running.stage import Chain
from reference import complex_normal, rapp
from support import emulate, serve_once, shared, tap

RATE, CUTOFF, CENTRE = 15.36e6, 2.7e6, -7.5e3
FEW = {"waveform": "ofdm", "antennas": 16, "users": 2, "bits": "inf", "snr_db": 15, "samples": 16_800}
SAMPLED = FEW | {"waveform": "sampled", "sample_rate": 7.68e6, "bandwidth": 4.5e6, "oversampling": 2, "samples": 40_000}
TESTED = {"spec": "nr-fr1", "emission_mask": "local", "radiated_dbm": 33, "modulation": "256qam"}


def limiter(x, saturation):
    return x * np.minimum(1, saturation / abs(x).clip(1e-30))


def papr_db(tx):
    powers = abs(amplified(tx, RATE, CUTOFF, 100, 4, limiter)) ** 2
    return 10 * np.log10(np.quantile(powers, 1 - 1e-4) / powers.mean())


def line_of_sight(users):
    np.save("los.npy", np.exp(1j * np.pi * np.outer(np.sin([0.3, -0.5, 0.9, -0.1][:users]), np.arange(16))))
    return {"channel": "los.npy", "users": users, "user_antennas": 1}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("amplifier", "curve", "backoff_db", "least_rate"), [("limiter", limiter, 4.5, 103.5), ("rapp", rapp, 7, 99)]
)
def test_four_shaped_bits_pass_the_whole_test_at_a_low_backoff(rng, amplifier, curve, backoff_db, least_rate):
    link = {"waveform": "ofdm", "snr_db": 15, "bits": 4, "quantizer": "shaped", "samples": 16_800, **TESTED}
    graph = load_graph(**link, peak_reduction="spatial", amplifier=amplifier, backoff_db=backoff_db, transport="direct")
    ports = {"samples": ("dac.tx", "grid.grid"), "updates": ("allocator.precoder", "channel.estimate")}
    sinks = [graph.add(port.replace(".", "_"), ArraySink(), **{kind: port}) for kind in ports for port in ports[kind]]
    report = graph.run()
    tx, symbols = (each.samples for each in sinks[:2])
    precoders, response = (each.updates.value[0] for each in sinks[2:])
    sent = amplified(tx, RATE, CUTOFF, backoff_db, 4, curve)
    density, delay = density_of(sent, 4 * RATE), 4 * report["stream"]["delay_samples"] + 2
    (reached_db,) = aclr_db(density, 5e6, CENTRE, 4.5e6, 4.5e6)
    margin_db, _ = mask_margin(density, 5e6, CENTRE, 33, table("local", 33, 64))
    evm = window_evm_percent(sent, delay, 4096, 288, 256, response, precoders, symbols)
    # The emulated receivers have the hold's droop undone.
    droop = np.sinc((np.arange(300) - 150) / 1024)[:, None]
    heard = np.einsum("fmn,kfn->kfm", response, on_subcarriers(sent, delay + 144, 4096, 288, 300) / droop)
    rate = sum_rate(heard, symbols, (2,) * 8, 16 / 10**1.5)
    assert reached_db >= 45 and margin_db >= 0 and evm <= 3.5 and rate >= least_rate
    assert np.mean(abs(tx) ** 2) * 64 == pytest.approx(16, rel=0.015)
    assert [each["verdict"] for each in report["spec"]["requirements"].values()][:3] == ["met"] * 3
    assert report["aclr_db"]["filtered"] == pytest.approx(reached_db, abs=0.3)
    assert report["sum_rate"]["measured"] == pytest.approx(rate, rel=0.01)
    # What the users get of the power, as a budget counts it.
    ideal = np.einsum("fnu,kfu->kfn", precoders, symbols[: len(heard)])
    own = on_subcarriers(sent, delay + 144, 4096, 288, 300)
    wanted = (abs((ideal.conj() * own).sum(axis=(0, 2))) ** 2 / (abs(ideal) ** 2).sum(axis=(0, 2))).sum()
    before = np.mean(abs(amplified(tx, RATE, CUTOFF, 100, 4, limiter)) ** 2)
    assert report["power"]["delivered_share"] == pytest.approx(wanted / own.size / before, abs=0.01)


def test_the_papr_of_a_gaussian_signal_is_the_closed_form(rng):
    np.save("h.npy", np.exp(2j * np.pi * rng.random((1, 16))))  # every antenna then has the same power
    papr = emulate(**FEW | {"users": 1, "samples": 67_200}, user_antennas=1, channel="h.npy")["filtered_papr"]
    assert papr["db"] == pytest.approx(10 * np.log10(np.log(1e4)), abs=0.4)
    levels, shares = 10 ** (np.array(papr["levels_db"][:29]) / 10), papr["shares_above"][:29]
    np.testing.assert_allclose(shares, np.exp(-levels), rtol=0.15)


@pytest.mark.slow
@pytest.mark.parametrize("link", [FEW, SAMPLED], ids=["ofdm", "sampled"])
@pytest.mark.parametrize(("way", "level_db"), [("clip", 6), ("spatial", 5)])
def test_a_stated_level_is_reached_at_the_same_power(link, way, level_db):
    tx, report = tap("dac.tx", **link, peak_reduction=way, peak_db=level_db)
    plain, _ = tap("dac.tx", **link)
    lag = report["stream"]["delay_samples"]
    assert level_db < papr_db(tx[lag:]) < level_db + 1 < 9 < papr_db(plain)
    assert report["filtered_papr"]["db"] == pytest.approx(papr_db(tx[lag:]), abs=0.15)
    assert np.mean(abs(tx[lag:]) ** 2) == pytest.approx(4 / 16, rel=0.02)
    assert not {"peak_level_missed", "precoder_power"} & set(report["warning_codes"])


def changed(link):
    """The precoded symbols, what peak reduction adds to them, the channel, and the report."""
    (before, _), (after, report) = tap("precode.x", **link), tap("peak_reducer.x", **link)
    gain = np.vdot(before, after) / np.vdot(before, before)
    return gain * before, after - gain * before, report


def test_the_users_do_not_hear_what_spatial_adds(rng):
    link = FEW | {"antennas": 32, "peak_reduction": "spatial", "peak_db": 5}
    signal, change, report = changed(link)
    response = tap("channel.estimate", kind="updates", **link)[0].value[0]
    heard, wanted = (np.linalg.norm(np.einsum("fmn,kfn->kfm", response, each)) for each in (change, signal))
    share = np.linalg.norm(change) ** 2 / np.linalg.norm(signal + change) ** 2
    assert heard < 1e-5 * wanted and share > 0.01 and "peaks_clipped" not in report["warning_codes"]
    assert report["peak_reducer"]["power_share"] == pytest.approx(share, rel=0.01)


@pytest.mark.parametrize(
    "more",
    [
        {"peak_reduction": "clip"},
        {"peak_reduction": "clip", "modulation": "16qam"},
        {"peak_reduction": "clip", "amplifier": "limiter", "backoff_db": 8, "spec": "nr-fr1", "peak_db": 3},
        {"users": 7},
        {"csi_error": 0.1},
        {"estimation": "uplink", "pilot_snr_db": 0},
        {"group": 12},
        {"doppler": 40},
        {"load": 0.76, "peak_db": 2, "spec": "nr-fr1"},
    ],
    ids=str,
)
def test_the_evm_stays_within_what_is_allowed_and_is_foreseen(more):
    report = emulate(**FEW | {"peak_reduction": "spatial"} | more)
    measured, peaks = report["probe"]["window_evm_percent"], report["peak_reducer"]
    assert peaks["allowed_evm_percent"] == 0.8 * (12.5 if "modulation" in more else 3.5)
    assert 0.3 * peaks["allowed_evm_percent"] < measured < 1.15 * peaks["allowed_evm_percent"]
    assert peaks["evm_percent"] == pytest.approx(measured, rel=0.2)
    assert ("peak_level_missed" in report["warning_codes"]) == (more.get("peak_db") == 3)


@pytest.mark.parametrize("amplifier", [{}, {"amplifier": "limiter", "backoff_db": 5}, {"amplifier": "rapp"}], ids=str)
@pytest.mark.parametrize("system", ["one in sight", "four in sight", "no spare antenna", "a poor estimate"])
def test_spatial_is_never_worse_than_clipping(system, amplifier):
    others = {"no spare antenna": {"antennas": 4, "precoder": "rbd"}, "a poor estimate": {"csi_error": 0.5}}
    link = FEW | (others.get(system) or line_of_sight(1 if "one" in system else 4)) | amplifier
    link |= {"spec": "nr-fr1"}
    clipped, spatial = (emulate(**link, peak_reduction=way) for way in ("clip", "spatial"))
    if amplifier:
        assert spatial["aclr_db"]["filtered"] > min(clipped["aclr_db"]["filtered"] - 0.2, 45.5)
    else:
        assert spatial["filtered_papr"]["db"] < clipped["filtered_papr"]["db"] + 0.1
    assert spatial["peak_reducer"]["evm_percent"] < 3.5 and "peaks_clipped" not in clipped["warning_codes"]
    if system in ("one in sight", "no spare antenna"):
        assert "peaks_clipped" in spatial["warning_codes"]


@pytest.mark.slow
def test_the_step_suits_the_reduced_signal():
    link = FEW | {"antennas": 32, "bits": 5, "peak_reduction": "spatial"}
    own, gaussian = emulate(**link), emulate(**link, gamma=0.18814 * np.sqrt(4 / 32 / 2))  # Max's step for 32 levels
    assert own["probe"]["tx_evm_percent"] < 0.85 * gaussian["probe"]["tx_evm_percent"]
    for bits in (1, 2, 5):
        assert emulate(**link | {"bits": bits})["dac"]["output_power"] == pytest.approx(4, rel=0.01)


@pytest.mark.slow
def test_empty_subcarriers_stay_empty():
    after, _ = tap("peak_reducer.x", **FEW, peak_reduction="spatial", peak_db=0, load=0.5)
    assert after[:, :144].all() and not after[:, 156:].any()


@pytest.mark.slow
def test_a_sampled_waveform_keeps_its_band_its_delay_and_its_silence(rng):
    spectrum = complex_normal(rng, 30_000, 4) * (abs(np.fft.fftfreq(30_000, 1 / 7.68e6)) < 2.2e6)[:, None]
    symbols = np.fft.ifft(spectrum, axis=0)
    symbols *= (np.clip((abs(np.arange(30_000) - 15_000) - 2000) / 300, 0, 1) / np.std(symbols))[:, None]
    np.save("s.npy", symbols)
    link = SAMPLED | {"symbols": "s.npy", "samples": None, "coherence": 9000, "mute_silence": True, "bits": 12}
    (plain, before), (tx, report) = (tap("dac.tx", **link, peak_reduction=way) for way in ("none", "spatial"))
    tx = tx[report["stream"]["delay_samples"] - before["stream"]["delay_samples"] :][: len(plain)]
    assert abs(np.vdot(plain, tx)) > 0.95 * np.linalg.norm(plain) * np.linalg.norm(tx)
    is_silent = ~plain.any(axis=1)
    assert is_silent.sum() > 7000 and not tx[is_silent].any()
    reached, expected = (aclr_db(radiated_density(each, RATE, CUTOFF), 5e6, 0, 4.5e6, 4.5e6) for each in (tx, plain))
    assert reached > min(expected - 1, 60)
    # The channel changes three times, and the change must follow it at once.
    assert report["probe"]["tx_evm_percent"] < np.hypot(before["probe"]["tx_evm_percent"], 3)


@pytest.mark.slow
def test_real_lte_cells_pass_with_shaped():
    link = SAMPLED | {"symbols": str(shared("waveforms/lte_cells.npy")), "users": 4, "user_antennas": 1, "antennas": 32}
    link |= {"samples": None, "bits": 4, "quantizer": "shaped", "spec": "nr-fr1"}
    plain, reduced = emulate(**link), emulate(**link, peak_reduction="spatial")
    assert reduced["aclr_db"]["met"] and reduced["filtered_papr"]["db"] < plain["filtered_papr"]["db"] - 3
    assert reduced["probe"]["tx_evm_percent"] < 3.5 and reduced["dac"]["output_power"] == pytest.approx(4, rel=0.05)


@pytest.mark.slow
def test_a_nan_spoils_only_its_own_symbol(rng):
    symbols = complex_normal(rng, 6000, 4)
    np.save("s.npy", symbols)
    link = FEW | {"symbols": "s.npy", "samples": None, "peak_reduction": "spatial", "input_level": 1}
    block = load_graph(**link).nodes["peak_reducer"].block
    x, loading = tap("precode.x", **link)[0], tap("precode.loading", kind="updates", **link)[0]
    others = {"loading": loading, "estimate": tap("channel.estimate", kind="updates", **link)[0]}
    expected, x[3, 7, 2] = tap("peak_reducer.x", **link)[0], np.nan
    block(x=x[:0], **others)
    found = block.step(len(x), {"x": x} | {port: each[:0] for port, each in others.items()})["x"]
    np.testing.assert_array_equal(np.delete(found, 3, axis=0), np.delete(expected, 3, axis=0))
    assert np.isnan(found[3]).any() and np.isfinite(block.report()["peak_reducer"]["power_share"])


def test_its_arithmetic_is_counted():
    reports = [emulate(**FEW | {"bits": 6}, mac_j=1e-12, peak_reduction=way) for way in ("none", "clip", "spatial")]
    plain, clipped, spatial = (each["power"] for each in reports)
    transforms, products = 16 * (1024 * 10 + 1024), 2 * 300 * 16 * 4
    assert plain["dsp_w"] < clipped["dsp_w"] < spatial["dsp_w"] and not spatial["uncounted"]
    assert transforms < clipped["operations"]["peak_reducer"]["per_sample"] < 5 * (transforms + products)
    assert (
        3 * (transforms + products) < spatial["operations"]["peak_reducer"]["per_sample"] < 17 * (transforms + products)
    )


@pytest.mark.slow
@pytest.mark.parametrize("waveform", ["ofdm", "sampled"])
def test_serve_sends_what_a_run_does(rng, start, waveform):
    estimate, symbols = (
        complex_normal(rng, 2, 8).astype(np.complex64),
        complex_normal(rng, 6000, 2).astype(np.complex64),
    )
    np.save("h.npy", estimate)
    np.save("s.npy", symbols)
    link = {"waveform": waveform, "peak_reduction": "spatial", "user_antennas": 1, "bits": 6, "channel": "h.npy"}
    link["peak_db"] = 6
    expected, _ = tap(
        "dac.tx", **link, symbols="s.npy", input_level=1, bandwidth=7.68e6 if waveform != "ofdm" else None
    )
    flags = " ".join(f"--{name.replace('_', '-')} {value}" for name, value in link.items())
    data, report = serve_once(start, flags, symbols)
    sent = np.frombuffer(data, np.complex64).reshape(-1, 8)[:6000]
    assert (
        np.corrcoef(sent.real.ravel(), expected[:6000].real.ravel())[0, 1] > 0.99
        and report["peak_reducer"]["power_share"] > 0.01
    )


@pytest.mark.slow
def test_commands_show_it(cqa):
    link = "--waveform ofdm --antennas 16 --users 2 --samples 8400"
    printed = cqa(f"run {link} --peak-reduction spatial --peak-db 5 --plot peaks.svg").out
    assert "spatial, aimed at 5.0 dB" in printed and "for 10⁻⁴ of the time" in printed and '{"' not in printed
    assert "a PAPR of 5." in Path("peaks.svg").read_text()
    rows = cqa(f"sweep {link} --peak-reduction none,clip --peak-db 5,7 --json --workers 1").json["points"]
    assert [round(each["papr_filtered_db"]) for each in rows][2:] == [5, 7] and rows[0]["papr_filtered_db"] > 8.5


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"peak_reduction": "clip"}, "needs --waveform ofdm or sampled"),
        ({"waveform": "ofdm", "peak_db": 5}, "needs --peak-reduction clip or spatial"),
        ({"waveform": "ofdm", "peak_reducer.evm_percent": 5}, "needs --peak-reduction clip or spatial"),
    ],
)
def test_what_cannot_work_is_refused(settings, cause):
    with pytest.raises(InputError, match=cause):
        load_graph(**settings)


@pytest.mark.slow
@pytest.mark.parametrize("link", [FEW, SAMPLED], ids=["ofdm", "sampled"])
def test_the_level_can_change_during_a_run(link):
    graph = load_graph(**link | {"bits": 6, "coherence": 10**6}, peak_reduction="spatial", peak_db=8, chunk=2400)
    sink, block = graph.add("sink", ArraySink(), samples="dac.tx"), graph.nodes["peak_reducer"].block
    plan = make_plan(graph, graph.resolved(transport="direct"))
    chain = Chain(plan)
    chain.start()
    for level_db in (8, 5):
        block.set(peak_db=level_db)
        chain.step(16_800, {})
    before, after = (papr_db(half[3000:]) for half in np.array_split(sink.samples, 2))
    assert 8 < before < 9 and 5 < after < 6


@pytest.mark.slow
def test_it_works_with_sounding(rng, start):
    flags = "--waveform ofdm --antennas 8 --users 2 --user-antennas 1 --bits 6 --peak-reduction spatial --peak-db 5"
    _, report = serve_once(start, f"{flags} --sounding", complex_normal(rng, 30_000, 2), complex_normal(rng, 2, 8))
    assert report["sounding"]["frames"] and report["peak_reducer"]["power_share"] > 0.01
