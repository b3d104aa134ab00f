import csv
import os
import shutil
import signal
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pytest
from gr_cqa.studies.sweeps.table import read_rows
from gr_cqa.studies.trials.points import parse_axes
from scipy import stats
from support import ROOT, emulate, finish, free_port, members, report_of, tap, wait_until

SMALL = "sweep --antennas 16 --users 2 --coherence 200"
GATED = f"{SMALL} gated.toml --trials 3 --snr-db=-10:-3:1 --bits 2,3"


def rows(path="sweep.csv"):
    with open(path, newline="") as file:
        return list(csv.DictReader(file))


def finished_some():
    return os.path.exists("sweep.csv") and len(rows()) >= 3


@pytest.fixture
def hold():
    """A sweep of gated.toml gets no further than its sixth point until this file is removed."""
    shutil.copy(ROOT / "tests" / "own" / "gate.py", ".")
    Path("gated.toml").write_text("base = 'emulator'\nblocks.gate = { type = 'gate:Gate', inputs = { x = 'dac.tx' } }")
    Path("hold").touch()
    return Path("hold")


def test_lists_and_ranges():
    def parse_values(name, text):
        return parse_axes(None, {name: text})[name]

    assert parse_values("snr_db", "-10:15:12.5,20") == [-10, 2.5, 15, 20]
    assert parse_values("csi_error", "0:0.3:0.1") == [0, 0.1, 0.2, 0.3]
    assert parse_values("bits", "1:2,inf,[1,4]") == [1, 2, np.inf, (1, 4)]
    assert parse_values("profile", "paper,walden") == ["paper", "walden"]
    assert parse_values("user_antennas", "2,1;4") == [(2, 1), 4]


def test_a_point_is_the_stream_itself_with_a_t_interval_over_its_channels(cqa):
    cqa(f"{SMALL} --trials 30 --snr-db -5,10 --precoder bd,mrt --seed 4")
    assert [(row["snr_db"], row["precoder"]) for row in rows()] == [(s, p) for s in ("-5", "10") for p in ("bd", "mrt")]
    row = rows()[3]
    assert (row["format_version"], row["seed"], row["trials"], row["bits"]) == ("1", "4", "30", "5")
    settings = {"antennas": 16, "users": 2, "coherence": 200, "samples": 6000, "precoder": "mrt", "seed": 4}
    each, report = tap("probe.rates", kind="updates", **settings)
    assert float(row["measured"]) == pytest.approx(report["sum_rate"]["measured"])
    assert float(row["measured_ci95"]) == pytest.approx(stats.t.ppf(0.975, 29) * stats.sem(each.value[:, 2]))
    assert Path("sweep.png").stat().st_size > 10_000


@pytest.mark.slow
def test_other_waveforms_and_quantizers(cqa):
    shaped = cqa(f"{SMALL} --trials 10 --bits 1 --quantizer nearest,shaped,squid --json").json["points"]
    assert [point["bussgang"] is None for point in shaped] == [False, True, True]
    wide = cqa("sweep --waveform ofdm --fft-size 32 --trials 3 --oversampling 1,2 --out o.csv --json").json["points"]
    expected = emulate(waveform="ofdm", fft_size=32, samples=3 * 56 * 18)
    assert wide[1]["aclr_dac_db"] == pytest.approx(expected["aclr_db"]["dac"]) and wide[1]["measured_ci95"] > 0


@pytest.mark.slow
@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_sweep_resumes_and_workers_do_not_matter(cqa, start, hold, how):
    process = start(f"{GATED} --workers 2")
    wait_until(finished_some)
    process.send_signal(how)
    assert finish(process)[0] in (130, -9)
    wait_until(lambda: not members(process))
    hold.unlink()
    done = len(rows())
    with open("sweep.csv", "a") as file:
        file.write("1,16,2")  # a row cut short
    assert 3 <= cqa(f"{GATED} --workers 3 --json").json["resumed"] == done < 16
    cqa(f"{GATED} --workers 1 --out alone.csv")
    assert Path("sweep.csv").read_text() == Path("alone.csv").read_text()


@pytest.mark.slow
def test_a_sweep_in_a_scripts_background_can_be_interrupted(start, hold):
    """A shell without job control starts `cqa sweep &` with SIGINT ignored."""
    process = start(f"{GATED} --workers 2", preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_IGN))
    wait_until(finished_some)
    process.send_signal(signal.SIGINT)
    status, _, err = finish(process)
    assert status == 130 and "resumes" in err


@pytest.mark.slow
def test_a_dask_cluster_that_loses_a_worker(cqa, start, hold):
    from distributed import Client, LocalCluster

    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        victim = next(iter(client.run(os.getpid).values()))
        process = start(f"{GATED} --json --scheduler {cluster.scheduler_address}")
        wait_until(finished_some)
        os.kill(victim, signal.SIGKILL)
        assert len(rows()) < 16
        hold.unlink()
        assert len(report_of(process)["points"]) == 16
    cqa(f"{GATED} --out local.csv")
    assert Path("sweep.csv").read_text() == Path("local.csv").read_text()


@pytest.mark.slow
def test_other_rows_are_kept_and_a_changed_channel_file_is_not_mistaken_for_the_old(cqa, rng):
    for _ in range(2):
        np.save("=h.npy", rng.standard_normal((3, 2, 8)) + 1j)
        assert cqa("sweep --channel =h.npy --bits 2,3 --json").json["resumed"] == 0
    assert cqa("sweep --channel =h.npy --bits 3,4 --json").json["resumed"] == 1
    assert len(rows()) == 5 and {row["channel"] for row in rows()} == {"'=h.npy"}


@pytest.mark.parametrize("name", ["sweep-v1.csv", "release-febce74/sweep.csv"])
def test_a_file_of_an_earlier_release_is_kept_whole_but_its_points_are_worked_out_again(cqa, name):
    Path("sweep.csv").write_bytes((ROOT / "tests/stored" / name).read_bytes())
    stored, line = rows(), f"{SMALL} --trials 5 --bits 2,inf --json"
    result = cqa(line).json
    assert (result["resumed"], result["outdated"], len(rows())) == (0, 2, 4)
    for old, kept, new in zip(stored, rows()[:2], result["points"], strict=True):
        assert old.items() <= kept.items() and new["measured"] == pytest.approx(float(old["measured"]), rel=1e-5)
    assert cqa(line).json["resumed"] == 2


@pytest.mark.slow
def test_rows_are_not_reused_once_a_users_code_or_ours_has_changed(cqa):
    Path("parts").mkdir()
    Path("parts/gains.py").write_text("GAIN = 0.5\n")
    Path("lossy_base.py").write_text(
        "from gr_cqa.blocks import Block, Port\nclass Base(Block):\n    inputs = (Port('x'),)\n"
        "    def process(self, span, x):\n        return {}\n    def never(self):\n        from parts import gains\n"
    )
    Path("lossy.py").write_text("from lossy_base import Base\nclass Lossy(Base):\n    pass\n")
    Path("g.toml").write_text("base = 'emulator'\nblocks.lossy = { type = 'lossy:Lossy', inputs = { x = 'dac.tx' } }")
    line = f"{SMALL} g.toml --trials 2 --workers 1 --json"
    assert [cqa(line).json["resumed"] for _ in range(2)] == [0, 1]
    for path in map(Path, ("lossy.py", "lossy_base.py", "parts/gains.py")):
        path.write_text(path.read_text() + "CHANGED = True\n")
        assert [cqa(line).json[key] for key in ("outdated", "resumed")] == [1, 1]
    assert rows()[-1]["code_version"].startswith(version("gr-cqa") + "+")
    Path("sweep.csv").write_text(Path("sweep.csv").read_text().replace(version("gr-cqa") + "+", "0.0.1+"))
    assert cqa(line).json["resumed"] == 0 and len(rows()) == 5


@pytest.mark.slow
def test_a_cluster_with_no_workers_says_so_and_gives_up(start):
    from distributed import LocalCluster

    with LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster:
        status, _, err = finish(start(f"{SMALL} --scheduler {cluster.scheduler_address} --worker-wait 0.5"))
    assert status == 1 and "waiting up to 0.5 s" in err and "dask worker" in err and "Traceback" not in err


@pytest.mark.slow
def test_a_scheduler_that_dies_is_named(start):
    address = f"tcp://127.0.0.1:{free_port()}"
    command = [sys.executable, "-m", "distributed.cli.dask_scheduler", "--host", address, "--no-dashboard"]
    with subprocess.Popen([*command, "--dashboard-address", "127.0.0.1:0"], stderr=subprocess.DEVNULL) as scheduler:
        try:
            process = start(f"{SMALL} --scheduler {address} --worker-wait 600")
            assert any("no workers" in line for line in process.stderr)
        finally:
            scheduler.kill()
    status, _, err = finish(process)
    assert status == 1 and "scheduler is gone" in err and "the same command resumes" in err and "Traceback" not in err


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--snr-db 5:0:1", "not a range"),
        ("--out .", "not a regular file"),
        ("--trials 3 --samples 99", "one of them"),
        ("--antennas 64,8", "16 receive"),
        ("--out mine.csv", "not a sweep's"),
    ],
)
def test_refusals_come_before_any_work(cqa, flags, cause):
    Path("mine.csv").write_text("a,b\n1,2\n")
    assert cause in cqa(f"sweep {flags}", status=2).err
    assert os.listdir() == ["mine.csv"] and Path("mine.csv").read_text() == "a,b\n1,2\n"


@pytest.mark.slow
def test_ofdm_rows_from_before_the_filter_counted_are_kept_but_not_reused(cqa):
    line = "sweep --waveform ofdm --fft-size 32 --antennas 8 --users 2 --trials 1 --bits 3 --workers 1 --json"
    rate = cqa(line).json["points"][0]["measured"]
    assert cqa(line).json["resumed"] == 1
    (row,) = read_rows("sweep.csv")
    old = {name: cell for name, cell in row.items() if name != "taper"} | {"measured": "99", "warnings": ""}
    Path("sweep.csv").write_text(",".join(old) + "\n" + ",".join(old.values()) + "\n")
    again = cqa(line).json
    assert (again["resumed"], again["points"][0]["measured"]) == (0, rate)
    assert [float(each["measured"]) for each in read_rows("sweep.csv")] == [99, rate]
