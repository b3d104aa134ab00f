"""What the SigMF specification asks of readers and writers."""

import hashlib
import json
import os
import re
import tarfile
from pathlib import Path

import numpy as np
import pytest
import sigmf
from gr_cqa.blocks import TxRecorder, open_recording
from gr_cqa.blocks.core.ports import Signal
from gr_cqa.common.errors import InputError
from support import ROOT

RUN = "run --antennas 4 --users 1 --samples 1500 --transport direct"
VALUES = (np.arange(24).reshape(12, 2) * (1 - 2j)).astype("<c8")


def write(name="x", values=VALUES, **more):
    values.tofile(f"{name}.sigmf-data")
    fields = {"datatype": "cf32_le", "num_channels": 2, "version": "1.2.0"}
    fields |= {"sha512": hashlib.sha512(values.tobytes()).hexdigest().upper()} | more
    metadata = {"global": {f"core:{key}": value for key, value in fields.items()}, "captures": [], "annotations": []}
    Path(f"{name}.sigmf-meta").write_text(json.dumps(metadata))
    return f"{name}.sigmf-meta"


def pack(*names, path="x.sigmf", mode="w"):
    with tarfile.open(path, mode, format=tarfile.PAX_FORMAT) as archive:
        for name in names:
            archive.add(name, f"./{'deep' * 40}/{name}")
    return path


def alter(path, at):
    with open(path, "r+b") as file:
        file.seek(at)
        file.write(b"\x55")


@pytest.mark.parametrize(("datatype", "is_optional"), [("cf32_le", True), ("ci8", False), ("ci16_le", False)])
def test_we_write_the_hash_and_require_the_extension_for_codes(cqa, datatype, is_optional):
    cqa(f"{RUN} --chunk 100 --save-tx x.sigmf-meta --save-format {datatype}")
    text = Path("x.sigmf-meta").read_text()
    fields = json.loads(text)["global"]
    assert fields["core:sha512"] == hashlib.sha512(Path("x.sigmf-data").read_bytes()).hexdigest()
    assert fields["core:extensions"] == [{"name": "cqa", "version": "1.0.0", "optional": is_optional}]
    specification = (ROOT / "docs" / "cqa.sigmf-ext.md").read_text()
    assert set(re.findall(r"cqa:\w+", text)) == set(re.findall(r"cqa:\w+", specification))


def test_the_example_in_the_extensions_specification():
    text = (
        ROOT / "blocks" / "files" / "recordings" / "cqa.sigmf-ext.md"
    ).read_text()  # the link that puts it in the wheel
    Path("x.sigmf-meta").write_text(re.search(r"^    \{$.*^    \}$", text, re.S | re.M)[0])
    np.array([1, -2, 0, 0], np.int8).tofile("x.sigmf-data")
    sigmf.fromfile("x.sigmf-meta").validate()
    assert open_recording("x.sigmf-meta")[:][0, 0] == 0.9375 - 0.9375j


@pytest.mark.parametrize("harm", [lambda path: os.truncate(path, 160), lambda path: alter(path, 50)])
def test_cut_or_altered_data_are_refused(harm):
    np.testing.assert_array_equal(open_recording(write())[:], VALUES)
    harm("x.sigmf-data")
    for path in ("x.sigmf-meta", pack("x.sigmf-meta", "x.sigmf-data")):
        with pytest.raises(InputError, match=r"cut short or altered.*core:sha512"):
            open_recording(path)


def test_a_large_file_is_hashed_once_until_it_changes(monkeypatch):
    path, hashes, sha512 = write(values=np.ones((2**20, 2), "<c8")), [], hashlib.sha512
    monkeypatch.setattr(hashlib, "sha512", lambda: hashes.append(1) or sha512())
    for _ in range(3):
        open_recording(path)
    assert len(hashes) == 1
    alter("x.sigmf-data", 2**23)
    with pytest.raises(InputError, match="altered"):
        open_recording(path)


def test_archives_are_read_in_place(cqa):
    sigmf.fromfile(write(sha512=hashlib.sha512(VALUES.tobytes()).hexdigest())).archive("stock.sigmf")
    Path("._x.sigmf-meta").write_text("a twin from macOS")
    paths = ("stock.sigmf", pack("._x.sigmf-meta", "x.sigmf-meta", "x.sigmf-data"))
    for path in Path().glob("*.sigmf-*"):
        path.unlink()
    for path in paths:
        np.testing.assert_array_equal(open_recording(path)[3:], VALUES[3:])
        report = cqa(f"run --antennas 4 --users 1 --transport direct --symbols {path} --json").json
        assert report["symbols"]["power"] == pytest.approx(np.mean(abs(VALUES) ** 2))
        assert "--symbols" in cqa(f"inspect {path}", status=2).err
    assert sorted(os.listdir()) == sorted(paths)


def test_unusable_archives_say_why(cqa):
    pair = (write(), "x.sigmf-data")
    os.truncate(pack(*pair, path="cut.sigmf"), 3600)
    Path("text.sigmf").write_text("not a tar file")
    for path, cause in {
        pack(*pair, write("y"), "y.sigmf-data", path="two.sigmf"): "2 recordings",
        pack(pair[0], path="meta.sigmf"): "does not hold",
        pack(pair[1], path="data.sigmf"): "no .sigmf-meta",
        pack(*pair, path="x.sigmf.gz", mode="w:gz"): "compressed",
        "cut.sigmf": "cut short",
        "text.sigmf": "damaged",
        "absent.sigmf": "No such file",
    }.items():
        assert cause in cqa(f"run --users 1 --symbols {path}", status=2).err


@pytest.mark.parametrize(
    ("name", "version", "optional", "cause"),
    [
        ("other", "1.0.0", True, None),
        ("other", "1.0.0", False, "extension 'other'"),
        ("cqa", "1.7.0", False, None),
        ("cqa", "2.0.0", True, "version 2.0.0"),
        ("cqa", "10.0.0", False, "version 10.0.0"),
    ],
)
def test_extensions(name, version, optional, cause):
    path = write(extensions=[{"name": name, "version": version, "optional": optional}])
    if cause:
        with pytest.raises(InputError, match=cause):
            open_recording(path)
    else:
        assert open_recording(path).shape == (12, 2)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"save_tx": "x.sigmf"}, "archive"),
        ({"save_tx": "x.sigmf-meta", "sample_rate": 2e12}, "core:sample_rate.*maximum"),
        ({"save_tx": "folder.sigmf-meta"}, "folder.sigmf-data.*not a regular file"),
    ],
)
def test_what_cannot_be_written_is_refused_before_the_run(settings, cause):
    os.mkdir("folder.sigmf-data")
    with pytest.raises(InputError, match=cause):
        TxRecorder(**settings).prepare(tx=Signal((4,)), state=Signal((4,), "float64"))
    assert os.listdir() == ["folder.sigmf-data"]
