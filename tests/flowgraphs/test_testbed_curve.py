"""The curve with which the testbed's walk-through ends, against a calculation that shares no live code with it."""

import re
import runpy
import signal
import sys
from pathlib import Path

import numpy as np
import pytest
from manual import check_cells, commands, table, text_of
from reference import complex_normal, nearest_levels
from support import await_log, free_port, report_of, tap

SIZE, COUNT, PREFIX = 256, 96, 32  # at the DACs' rate
CARRIERS = np.arange(COUNT) - COUNT // 2
GRID = {"waveform": "ofdm", "fft_size": 128, "subcarriers": COUNT, "cyclic_prefix": 16}
MAX_STEPS = {1: 1.596, 2: 0.9957, 3: 0.5860, 4: 0.3352}  # Max, 1960: the best uniform steps for a unit Gaussian


def response(taps):
    return np.tensordot(np.exp(-2j * np.pi * np.outer(CARRIERS, np.arange(len(taps))) / SIZE), taps, 1)


def zero_forced_and_rounded(symbols, channel, bits):
    beams = np.linalg.pinv(channel)
    spectra = np.zeros((len(symbols), SIZE, 16), complex)
    spectra[:, CARRIERS] = np.einsum("fbu,tfu->tfb", beams / np.linalg.norm(beams, axis=1, keepdims=True), symbols)
    x = np.fft.ifft(spectra, axis=1)
    return nearest_levels(x, bits, MAX_STEPS[bits] * x.real.std())


def shaped_offline(symbols, channel, bits, snr_db):
    np.save("h.npy", channel)
    np.save("s.npy", symbols.reshape(-1, 2))
    link = {"channel": "h.npy", "axes": "freq,rx,tx", "user_antennas": 1, "symbols": "s.npy", "snr_db": snr_db}
    return tap("dac.tx", **link, **GRID, bits=bits, quantizer="shaped")[0].reshape(len(symbols), -1, 16)[:, PREFIX:]


def sum_rate(symbols, tx, channel, level_dbfs, gains_db, noise):
    """`tx` is (symbols, samples, antennas), without prefixes. The mean over the gains."""
    tx = tx * np.sqrt(10 ** (level_dbfs / 10) / np.mean(abs(tx) ** 2))
    heard = np.einsum("fub,tfb->tfu", channel, np.fft.fft(tx, axis=1, norm="ortho")[:, CARRIERS])
    own = (heard * symbols.conj()).sum(axis=0) / (abs(symbols) ** 2).sum(axis=0)
    errors = np.mean(abs(heard - own * symbols) ** 2, axis=0)
    return np.mean([np.log2(1 + abs(own) ** 2 / (errors + noise / 10 ** (db / 10))).mean(0).sum() for db in gains_db])


@pytest.mark.slow
def test_one_sweep_of_the_stand_in_gives_a_rising_curve_within_3_percent(rng, cqa, start):
    shift = free_port(10) - 5560

    def moved(text):
        return re.sub(r"\b556\d\b", lambda port: str(int(port[0]) + shift), text)

    Path("stand_in.py").write_text(moved(re.search(r"(# stand_in.py\n.*?)```", text_of("testbed"), re.S)[1]))
    serve, sweep = ([moved(word) for word in line[: -1 if "&" in line else None]] for line in commands("testbed")[-2:])
    start("", program=[sys.executable, "stand_in.py"], fresh=True)
    server = start("", *serve, "--json")
    await_log(server, "serving")
    found = cqa("", *sweep, "--json").json
    server.send_signal(signal.SIGTERM)
    report, radio = report_of(server), runpy.run_path("stand_in.py")
    assert set(found["warning_codes"]) <= {"long_loop", "user_lost"}, found["warnings"]  # as on a busy machine

    channel = response(radio["paths"]).swapaxes(1, 2) * response(radio["filters"])[:, None, None]
    rows, symbols = report["by_setting"][1:], complex_normal(rng, 400, COUNT, 2)
    span = rows[0]["first_sample"], max(row["until_sample"] for row in rows)
    gains_db = radio["gain_db"](np.linspace(*span, 30) * (SIZE + PREFIX) / COUNT / (1 - report["sounding"]["share"]))
    assert np.ptp(gains_db) > 0.5
    level, snr_db = (float(serve[serve.index(flag) + 1]) for flag in ("--level-dbfs", "--snr-db"))
    curves, right = {"nearest": [], "shaped": []}, {}
    for point in found["points"]:
        bits, name = point["bits"], point["quantizer"]
        is_shaped = name == "shaped"
        tx = (
            shaped_offline(symbols, channel, bits, snr_db)
            if is_shaped
            else zero_forced_and_rounded(symbols, channel, bits)
        )
        right[bits, name] = sum_rate(symbols, tx, channel, level, gains_db, radio["noise_rms"] ** 2)
        assert point["sent_dbfs"] == pytest.approx(level, abs=0.1)
        curves[name].append(point["measured"])
    assert [each["measured"] for each in found["points"]] == pytest.approx(list(right.values()), rel=0.03)
    assert all(len(curve) == 4 and (np.diff(curve) > 0).all() for curve in curves.values())
    for bits, *cells in table("testbed", "curve"):  # the drift moves them with the time that the sweep takes
        check_cells(cells, *(curve[int(bits) - 1] for curve in curves.values()), share=0.1)
