import json
import os
import resource
import signal
from pathlib import Path

import numpy as np
import pytest
import sigmf
from gr_cqa.blocks import open_recording
from reference import complex_normal
from support import finish, report_of, shared, wait_until

SYSTEM = "run --antennas 6 --users 2 --samples 2500 --transport direct"


@pytest.mark.parametrize(
    ("datatype", "bits"), [("cf32_le", "3"), ("cf32_le", "inf"), ("ci8", "1,2,3,4,5,8"), ("ci16_le", "12")]
)
def test_recordings_are_valid_and_hold_the_output(cqa, datatype, bits):
    cqa(f"{SYSTEM} --bits {bits} --save-tx tx.npy")
    cqa(f"{SYSTEM} --bits {bits} --save-tx tx.sigmf-meta --save-format {datatype} --sample-rate 2e6")
    expected, recording = np.load("tx.npy"), sigmf.fromfile("tx.sigmf-meta", autoscale=False)
    recording.validate()
    assert expected.dtype == np.complex64
    assert recording.get_global_field("core:sample_rate") == 2e6
    assert [capture["core:sample_start"] for capture in recording.get_captures()] == [0, 1024, 2048]
    stored, capture = recording.read_samples()[:1024], recording.get_captures()[0]
    if datatype != "cf32_le":
        stored = (stored + 0.5 + 0.5j) * capture["cqa:alpha"] * np.array(capture["cqa:gamma"])
    np.testing.assert_allclose(stored, expected[:1024], atol=1e-6)
    np.testing.assert_allclose(open_recording("tx.sigmf-meta")[:], expected, atol=1e-6)


def test_symbols_from_sigmf_equal_those_from_npy(cqa, rng):
    integers = np.round(complex_normal(rng, 3000, 4).view(float) * 4000).astype(">i2")
    np.save("s.npy", (integers / 32768).view(complex))
    integers.tofile("s.sigmf-data")
    fields = {"core:datatype": "ci16_be", "core:num_channels": 4, "core:version": "1.0.0"}
    Path("s.sigmf-meta").write_text(json.dumps({"global": fields, "captures": [], "annotations": []}))
    for name in ("s.npy", "s.sigmf-meta"):
        report = cqa(f"run --users 2 --symbols {name} --save-tx {name}.tx.npy --json").json
        assert report["stream"]["samples"] == 3000 and "mean power" in report["warnings"][0]
    np.testing.assert_array_equal(np.load("s.npy.tx.npy"), np.load("s.sigmf-meta.tx.npy"))


@pytest.mark.parametrize(("name", "dtype"), [("0x0", "<c8"), ("test1", "u1")])
def test_other_peoples_recordings(name, dtype):
    expected = np.fromfile(shared(f"sigmf/{name}.sigmf-data"), dtype)
    expected = expected / 128 - 1 if dtype == "u1" else expected
    np.testing.assert_array_equal(open_recording(shared(f"sigmf/{name}.sigmf-meta"))[:][:, 0], expected)


def test_an_interrupted_run_leaves_a_valid_recording(start):
    process = start(
        "run --antennas 4 --users 1 --samples 1e9 --realtime --sample-rate 1e5 --save-tx x.sigmf-meta --json"
    )
    wait_until(lambda: any(path.stat().st_size for path in Path().glob(".x.sigmf-data*")))
    process.send_signal(signal.SIGINT)
    report, recording = report_of(process), sigmf.fromfile("x.sigmf-meta")
    recording.validate()
    assert recording.sample_count == report["dac"]["samples"] > 0
    assert sorted(os.listdir()) == ["x.sigmf-data", "x.sigmf-meta"]


@pytest.mark.parametrize("transport", ["direct", "inproc", "tcp"])
def test_a_failed_run_keeps_the_old_file(cqa, rng, transport):
    symbols = complex_normal(rng, 5000, 16)
    symbols[4321, 3] = np.nan
    np.save("s.npy", symbols)
    Path("tx.npy").write_text("precious")
    assert (
        "sample 4321" in cqa(f"run --symbols s.npy --chunk 500 --save-tx tx.npy --transport {transport}", status=2).err
    )
    assert Path("tx.npy").read_text() == "precious" and sorted(os.listdir()) == ["s.npy", "tx.npy"]


@pytest.mark.slow
def test_a_disk_that_fills_is_a_clear_error(start):
    Path("x.sigmf-data").write_text("precious")
    limit = lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (2**23, 2**23))  # noqa: E731
    status, _, err = finish(start("run --save-tx x.sigmf-meta", preexec_fn=limit))
    assert status == 1 and "cannot write" in err and "File too large" in err and "Traceback" not in err
    assert os.listdir() == ["x.sigmf-data"] and Path("x.sigmf-data").read_text() == "precious"
