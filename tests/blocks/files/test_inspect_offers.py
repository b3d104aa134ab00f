"""What `cqa inspect` must not offer, and what it costs."""

from pathlib import Path

import h5py
import numpy as np
import pytest
from channels import streamed
from gr_cqa.blocks.files.formats import text
from reference import complex_normal


def readings(cqa, *arguments):
    return cqa("inspect --json", *arguments).json["readings"]


@pytest.mark.parametrize("counters", [("experiment_id", "cycle_id"), ("Repetitions", "iteration")])
def test_counters_of_experiments_are_never_antennas(cqa, rng, counters):
    channel = complex_normal(rng, 16, 32, 7)
    with h5py.File("h.h5", "w") as file:
        file["csi_real"], file["csi_imag"] = channel.real, channel.imag
        for part in file.values():
            for dimension, name in zip(part.dims, (*counters, "hostname"), strict=True):
                dimension.label = name
    assert {each["meaning"] for each in readings(cqa, "h.h5")} == {"7 antennas, 1 user × 1, 512 snapshots"}
    assert "--axes time,time,tx" in streamed("h.h5", user_antennas=1)[1]["warnings"]


def test_numbered_experiments_and_a_column_of_them_are_snapshots(cqa, rng):
    channel = complex_normal(rng, 16, 2, 6)
    np.savez("h.npz", **{f"experiment_{i}": each for i, each in enumerate(channel)})
    rows = [f"{i},{user}," + ",".join(map(str, channel[i, user])) for i, user in np.ndindex(16, 2)]
    Path("h.csv").write_text("\n".join(["experiment,user,h0,h1,h2,h3,h4,h5", *rows]))
    for file in ("h.npz", "h.csv"):
        assert all(
            "snapshots" in each["meaning"] and "16 antennas" not in each["meaning"] for each in readings(cqa, file)
        )
    np.testing.assert_allclose(streamed("h.csv", count=16)[0], channel)


@pytest.mark.parametrize(
    ("low", "high", "shape", "dtype"),
    [
        (0, 2, (20, 4, 16), "u1"),
        (0, 64, (20, 8, 2), float),
        (-1, 2, (4, 16), int),
        (-90, -40, (4, 16), int),
        (-9, 9, (5, 15), int),
    ],
)
def test_whole_numbers_are_not_offered_as_a_channel(cqa, rng, low, high, shape, dtype):
    counts, parts = rng.integers(low, high, shape).astype(dtype), rng.standard_normal((4, 8, 2))
    np.save("h.npy", counts)
    assert "only whole numbers" in cqa("inspect h.npy", status=2).err
    np.savez("h.npz", csi_available=counts, x=parts)
    assert all("--variable x" in each["command"] for each in readings(cqa, "h.npz"))
    assert readings(cqa, "h.npz", "--variable", "csi_available")


def test_a_table_of_counts_is_not_offered(cqa, rng):
    np.savetxt("h.csv", rng.integers(0, 99, (4, 16)), "%d", ",")
    assert "only whole numbers" in cqa("inspect h.csv", status=2).err


def test_a_converters_whole_numbers_are_offered_with_both_parts(cqa, rng):
    np.save("h.npy", rng.integers(-500, 500, (4, 16, 2)).astype("i2"))
    found = cqa("inspect --json h.npy").json
    assert found["antennas"] == 16 and any("I and Q" in warning for warning in found["warnings"])
    np.save("h.npy", rng.integers(-500, 500, (4, 32)).astype("i2"))
    assert all("--parts" in each["command"] for each in readings(cqa, "h.npy"))


def test_each_table_is_parsed_once_and_not_kept(cqa, rng, monkeypatch):
    parsed, read_table = [], text.read_table
    monkeypatch.setattr(text, "read_table", lambda path: parsed.append(path) or read_table(path))
    files = [f"{user}.csv" for user in range(6)]
    for antennas in (16, 32):
        for file in files:
            np.savetxt(file, rng.standard_normal((antennas, 4)), delimiter=",")
        found = cqa("inspect --json", *files).json
        assert len(found["readings"]) > 2 and found["antennas"] == antennas and sorted(parsed) == files
        assert sum("re,im pairs" in warning for warning in found["warnings"]) <= 1
        parsed.clear()
