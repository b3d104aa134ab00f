"""A row for each setting, and `cqa sweep --live`, against a real server."""

import csv
import signal
from pathlib import Path

import numpy as np
import pytest
import zmq
from gr_cqa.flowgraphs.wire import pmt
from gr_cqa.flowgraphs.wire.control import Remote
from radio import FlatRadio
from reference import complex_normal
from support import await_log, emulate, finish, loopback, receive, report_of, wait_until

H = complex_normal(np.random.default_rng(4), 2, 8)
H /= np.sqrt(np.mean(abs(H) ** 2))
LINK = {"channel": "h.npy", "user_antennas": 1, "snr_db": 20}
LEVEL = "--level-dbfs -20"
NOISE = 8 * 10 ** ((-20 - 20) / 10)  # 20 dB under all antennas' power
OFDM = {"waveform": "ofdm", "fft_size": 64, "subcarriers": 48, "cyclic_prefix": 16, "oversampling": 1}


def flags(settings):
    return " ".join(f"--{name.replace('_', '-')} {value}" for name, value in settings.items())


def offline(**settings):
    return emulate(**LINK | settings)["sum_rate"]["measured"]


@pytest.fixture
def testbed(start, peer):
    """Returns a server with a radio on it, the radio, and the control address."""
    np.save("h.npy", H)
    radios = []

    def launch(more=LEVEL, hears=True, **options):
        *streams, control = a, b, c, _ = loopback(4)
        sockets = f"--symbols-in {a} --tx-out {b} --control {control}" + f" --rx-in {c}" * hears
        process = start(f"serve --json {flags(LINK)} --bits 3 {sockets} {more}")
        await_log(process, "serving")
        radios.append(FlatRadio(peer, streams, H, NOISE, **options))
        radios[-1].start()
        return process, radios[-1], control

    yield launch
    for radio in radios:
        radio.stop()


def end(process):
    process.send_signal(signal.SIGTERM)
    return report_of(process)


def in_force(control):
    return Remote(control, 60, None).request("facts")["settings"]


@pytest.mark.slow
@pytest.mark.parametrize("grid", [{}, OFDM], ids=["narrowband", "ofdm"])
def test_each_row_begins_with_the_first_sample_that_the_receivers_got_under_it(rng, cqa, start, peer, grid):
    """The receivers answer only at the very end, so the time of a command says nothing about what they heard."""
    np.save("h.npy", H)
    (a, b, c, control), count, noise = loopback(4), 24_000, NOISE * (64 / 48 if grid else 1)
    sockets = f"--symbols-in {a} --tx-out {b} --rx-in {c} --control {control}"
    process = start(f"serve --json {flags(LINK | grid)} --bits 4 {LEVEL} {sockets} --samples {3 * count}")
    await_log(process, "serving")
    symbols, tx, rx, sent = peer(zmq.PUSH, a, True), peer(zmq.PULL, b), peer(zmq.PUSH, c, True), []
    for bits in (None, 1, 4):
        if bits:
            cqa(f"set {control} bits={bits}")
        symbols.send(complex_normal(rng, count, 2).astype(np.complex64))
        sent.append(receive(tx, count * 80 // 48 if grid else count))
    heard = np.pad(np.concatenate(sent) @ H.T, ((777, 3000), (0, 0)))
    rx.send((heard + noise**0.5 * complex_normal(rng, *heard.shape)).astype(np.complex64))
    report = report_of(process)
    four, one = rows = report["by_setting"]
    assert [row["settings"] for row in rows] == [{"bits": 4}, {"bits": 1}]
    assert [(row["first_sample"], row["until_sample"], row["visits"]) for row in rows] == [
        (0, 3 * count, 2),
        (count, 2 * count, 1),
    ]
    for row, visits in (one, 1), (four, 2):
        assert all(0.99 * visits * count < each <= visits * count for each in row["user_samples"])
        right = offline(**grid, **row["settings"], **{"filter_order": 0} if grid else {})
        assert row["measured"] == pytest.approx(right, rel=0.02) and row["emulated"] == pytest.approx(right, rel=0.05)
        assert 0 < row["measured_ci95"] < 0.03 * right and row["level_dbfs"] == pytest.approx(-20, abs=0.15)
    assert report["sum_rate"]["measured"] == pytest.approx((2 * four["measured"] + one["measured"]) / 3, rel=1e-3)


def test_without_receivers_the_rows_are_the_emulation_s_and_a_mean_is_warned_of(rng, cqa, start, peer):
    np.save("h.npy", H)
    a, b, control, reports = loopback(4)
    sockets = f"--symbols-in {a} --tx-out {b} --control {control} --reports-out {reports}"
    process = start(f"serve {flags(LINK)} --bits 4 {LEVEL} {sockets}")
    await_log(process, "serving")
    symbols, tx, published = peer(zmq.PUSH, a, True), peer(zmq.PULL, b), peer(zmq.PULL, reports)
    for count, change in (80_000, "snr-db=0"), (12_000, "allocator.snr_db=20"), (12_000, "snr_db=0"):
        symbols.send(complex_normal(rng, count, 2).astype(np.complex64))
        receive(tx, count)
        cqa(f"set {control} {change}")
    flat = wait_until(lambda: (found := pmt.decode(published.recv())).get("by_setting.1.visits") == 2 and found)
    assert flat["by_setting.0.measured"] == pytest.approx(offline(bits=4), rel=0.02)
    assert flat["by_setting.1.measured"] == pytest.approx(offline(bits=4, snr_db=0), rel=0.04)
    assert (flat["by_setting.2.settings.snr_db.allocator"], flat["by_setting.2.settings.snr_db.air"]) == (20, 0)
    process.send_signal(signal.SIGTERM)
    text = finish(process)[1]
    assert "By setting snr_db=20 " in text and "allocator.snr_db=20" in text and "from sample 80,000, 2 times" in text
    assert "means over all of them" in text


@pytest.mark.slow
def test_a_steady_drift_cancels_and_the_settings_are_restored(cqa, testbed):
    process, radio, control = testbed()
    first = radio.samples
    radio.gains = lambda times: 10 ** ((times - first) / 1e6 / 20)  # a decibel in a million samples
    line = f"sweep --live {control} --bits 2,1 --quantizer nearest,shaped --trials 4 --samples 60000 --json"
    points = cqa(line).json["points"]
    assert in_force(control).items() >= {"bits": "3", "quantizer": "nearest"}.items()
    rows = end(process)["by_setting"][1:]
    gain_db = (rows[0]["first_sample"] + max(row["until_sample"] for row in rows) - 2 * first) / 2e6
    assert [row["visits"] for row in rows] == [3, 4, 4, 2]  # forwards and backwards in turn
    for point in points:
        np.save("h.npy", H * 10 ** (gain_db / 20))
        right = offline(bits=point["bits"], quantizer=point["quantizer"], normalize="none")
        assert point["measured"] == pytest.approx(right, rel=0.04) and point["measured_ci95"] > 0
        assert point["sent_dbfs"] == pytest.approx(-20, abs=0.2) and not point["warnings"]
    assert points[0]["dac_w"] == 2 * points[2]["dac_w"] and Path("sweep.png").stat().st_size > 10_000


@pytest.mark.slow
def test_the_csv_is_the_usual_one_and_keeps_its_other_rows(cqa, testbed):
    cqa("sweep --bits 2 --trials 2 --antennas 8 --users 2")
    usual = next(csv.reader(Path("sweep.csv").read_text().splitlines()))
    _, _, control = testbed(modulate=lambda s: (np.sign(s.real) + 1j * np.sign(s.imag)) / 2**0.5)
    for _ in range(2):
        printed = cqa(f"sweep --live {control} --bits 2 --level-dbfs -45,-40 --trials 2 --samples 10000").out
    assert "2 rounds at the receivers" in printed and "levels" not in printed
    rows = list(csv.DictReader(Path("sweep.csv").read_text().splitlines()))
    assert [row["air"] for row in rows] == ["", *["real"] * 4] and set(usual) <= rows[0].keys()
    quiet, loud = rows[-2:]
    assert [float(row["sent_dbfs"]) for row in (quiet, loud)] == pytest.approx([-45, -40], abs=0.3)
    assert float(quiet["qam"]) + 0.5 < float(loud["qam"]) < 4
    assert (loud["antennas"], loud["users"], loud["level_dbfs"], loud["trials"]) == ("8", "2", "-40", "2")
    assert in_force(control)["level_dbfs"] == "-20"


@pytest.mark.slow
def test_unequal_levels_an_emulated_air_and_a_dead_receiver_are_named(cqa, testbed):
    _, _, control = testbed("--full-scale 0.5 --probe-every 1", hears=False)
    found = cqa(f"sweep --live {control} --bits 1,4 --trials 2 --samples 16000 --json").json
    assert any("raise full_scale;" in text for text in found["warnings"])  # a flag that a sweep does not have
    assert {"air_emulated", "levels_differ", "saturated"} <= set(found["warning_codes"])
    assert [point["measured"] for point in found["points"]] == pytest.approx(
        [offline(bits=1), offline(bits=4)], rel=0.03
    )
    _, radio, control = testbed()
    radio.gains = np.array([1, 0])
    (point,) = cqa(f"sweep --live {control} --bits 4 --trials 1 --samples 8000 --json").json["points"]
    assert "user 1 was lost in 1 of 1 rounds" in point["warnings"][0] and point["least_user_rate"] == 0
    assert point["measured"] == pytest.approx(emulate(**LINK, bits=4)["user_rates"]["measured"][0], rel=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM, "another command"])
def test_an_interrupted_sweep_restores_each_block_s_setting_and_keeps_its_whole_rounds(cqa, start, testbed, how):
    process, _, control = testbed(f"{LEVEL} --set precoder.snr_db=7")
    sweep = start(f"sweep --live {control} --bits 1,2 --snr-db 10 --trials 10000 --samples 40000000")
    for _ in range(4):
        await_log(process, "a command holds")
    sweep.send_signal(how) if isinstance(how, int) else cqa(f"set {control} csi-error=0.01")
    status, _, err = finish(sweep)
    assert (status, "whole round" in err) == (130 if isinstance(how, int) else 1, True), err
    assert len(Path("sweep.csv").read_text().splitlines()) == 3
    now = max(end(process)["by_setting"], key=lambda row: row["until_sample"])["settings"]
    assert now["bits"] == 3 and now["snr_db"]["precoder"] == 7 and now["snr_db"]["air"] == 20
    assert now.get("csi_error") == (None if isinstance(how, int) else 0.01)


@pytest.mark.slow
def test_what_cannot_be_swept_is_refused_and_changes_nothing(cqa, testbed):
    _, _, control = testbed()
    Path("notes.csv").write_text("my notes\n")
    for more, message in {
        "--bits 2 --antennas 4,8": "refused antennas=4 bits=2: antennas cannot change",
        "--bits 1,3 --quantizer squid --samples 8000": "refused bits=3 quantizer=squid",
        "--bits 2 --rapp-p 5": "no block of this stream takes rapp_p",
        "--bits 2 --metric aclr_filtered_db": "does not measure aclr_filtered_db",
        "--bits 2 --out notes.csv": "not a sweep's CSV",
        "--bits 2 --workers 2": "no meaning with --live",
        "--samples 1000,2000 --bits 2": "same number of --samples",
        "": "give the settings to step through",
    }.items():
        assert message in cqa(f"sweep --live {control} {more}", status=2).err
    assert in_force(control).items() >= {"bits": "3", "quantizer": "nearest"}.items() and not Path("sweep.csv").exists()
    assert "needs --live" in cqa("sweep --bits 2 --level-dbfs -10", status=2).err


@pytest.mark.slow
def test_a_server_that_measures_nothing_is_not_waited_for_for_ever(cqa, start, monkeypatch):
    monkeypatch.setattr("gr_cqa.studies.sweeps.live._PATIENCE_S", 0.5)
    np.save("h.npy", H)
    a, b, control = loopback(3)
    await_log(start(f"serve {flags(LINK)} --symbols-in {a} --tx-out {b} --control {control}"), "serving")
    assert f"it waits for symbols on {a}" in cqa(f"sweep --live {control} --bits 1,2", status=1).err


@pytest.mark.parametrize("request_", [{"cqa_request": 5}, {"cqa_request": "keep", "settings": [1]}], ids=str)
def test_a_malformed_request_is_refused(start, peer, request_):
    np.save("h.npy", H)
    a, b, control = loopback(3)
    await_log(start(f"serve {flags(LINK)} --symbols-in {a} --tx-out {b} --control {control}"), "serving")
    (asking := peer(zmq.REQ, control)).send(pmt.encode(request_))
    assert "must be" in pmt.decode(asking.recv())["error"]
