"""Awkward file names, a full disk and signals."""

import contextlib
import ctypes
import errno
import importlib
import logging
import os
import resource
import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest
from gr_cqa.cli.main import COMMANDS
from gr_cqa.flowgraphs.wire.commands import describe_answer

SMALL = "--antennas 4 --users 2 --user-antennas 1"
NAMES = ["-h", "a\x1b[2J\n\r'\\7$(b)\u202e", "\udcff"]


def pasted(text):
    """The words that a shell makes of a printed command."""
    assert text.isprintable()
    listed = subprocess.run(["bash", "-c", f"printf '%s\\0' {text}"], capture_output=True, check=True).stdout
    return os.fsdecode(listed).split("\0")[:-1]


def is_plain(said):
    return all(line.isprintable() and not line.startswith(("\\r", "'")) for line in (said.out + said.err).split("\n"))


@pytest.mark.parametrize("name", NAMES, ids=["dash", "control", "no text"])
def test_each_printed_command_can_be_pasted(cqa, name):
    sounded = cqa("sound --antennas 2", f"--out={name}.npy")
    pilots = np.load(f"{name}.npy")
    noise = 1e-3 * np.random.default_rng(0).normal(size=pilots.shape)
    np.save("heard.npy", pilots @ [[1, 0.5j], [0.3, -1]] + noise)
    command = pasted(sounded.out.split("Then: ")[1].split("\n")[0].replace("RECORDING", "heard.npy"))
    estimated = cqa("", *command[1:], f"--out={name}h.npy")
    inspected = cqa("inspect --user-antennas 1 --", f"{name}h.npy")
    for said, label in ((estimated, "Run it: "), (inspected, "Run it  ")):
        command = pasted(said.out.split(label)[1].split("\n")[0])
        ran = cqa("", *command[1:], "--samples=256", "--transport=direct", f"--save-tx={name}tx.npy")
        assert all(map(is_plain, (sounded, said, ran)))


def test_a_variable_that_begins_with_a_dash_is_tied_to_its_flag(cqa, rng):
    np.savez("h.npz", **{name: rng.normal(size=(2, 4)) + 1j for name in ("-a", "-b")})
    advice = pasted(cqa("run --channel h.npz", status=2).err.split("give ")[-1].strip())
    assert "--variable=-a" in pasted(cqa("inspect h.npz --json", *advice).json["command"])


@pytest.mark.parametrize(("line", "status"), [("keys", 0), ("inspect", 2), ("run", 2), ("keys k", 2)])
def test_a_message_shows_control_characters_as_escapes(cqa, line, status):
    said = cqa(line, "a\x1b\nb", status=status)
    assert r"a\x1b\nb" in said.out + said.err


def test_so_does_the_log(capsys, monkeypatch):
    monkeypatch.setattr(logging.root, "handlers", [])
    importlib.import_module("gr_cqa.cli.console").show_log()
    logging.getLogger("gr_cqa").warning("from %s", "a\x1b\nb")
    assert capsys.readouterr().err == "cqa: from a\\x1b\\nb\n"
    assert describe_answer({"accepted": False, "error": "\x07"}).isprintable()


@contextlib.contextmanager
def files_of_at_most(size):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def files():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.mark.parametrize("room", [0, 20])
def test_a_full_disk_leaves_no_key_file(cqa, room):
    with files_of_at_most(room):
        assert "cannot write k" in cqa("keys k", status=1).err
    assert not files()


RUN = f"run {SMALL} --samples 256 --transport direct"


@pytest.mark.parametrize(
    "line",
    [
        f"{RUN} --save-tx t.npy --save-rx r.npy --save-precoder p.npy",
        f"{RUN} --save-tx t.sc16 --per-antenna",
        "sound --antennas 2 --out p.sigmf-meta",
    ],
)
def test_a_full_disk_leaves_the_earlier_files(cqa, line):
    cqa(line)
    before = files()
    with files_of_at_most(max(map(len, before.values())) - 1):
        assert "cannot write" in cqa(line, status=1).err
    assert files() == before


@pytest.mark.parametrize("has_links", [True, False])
@pytest.mark.parametrize(("out", "last"), [("p.sc16 --per-antenna", "p_1.sc16"), ("p.sigmf-meta", "p.sigmf-meta")])
def test_a_set_of_files_replaces_the_earlier_one_whole_or_not_at_all(cqa, monkeypatch, out, last, has_links):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    def failing(source, target, replace=os.replace):
        (full if (source.suffix, target.name) == (".part", last) else replace)(source, target)

    cqa(f"sound --antennas 2 --out {out}")
    before = files()
    monkeypatch.setattr(os, "replace", failing)
    monkeypatch.setattr(os, "link", os.link if has_links else full)
    cqa(f"sound --antennas 2 --pilot-length 64 --out {out}", status=1)
    assert files() == before


@pytest.mark.parametrize("command", ["sweep", "budget"])
def test_a_study_keeps_only_whole_rows_on_a_full_disk(cqa, command, monkeypatch):
    monkeypatch.setattr("gr_cqa.studies.sweeps.sweep.plot_sweep", lambda *_, **__: None)
    line = f"{command} {SMALL} --trials 2 --coherence 64 --workers 1 --out rows"
    cqa(f"{line} --bits 2")
    before = files()
    with files_of_at_most(len(before[Path("rows")]) + 30):
        assert "cannot write rows" in cqa(f"{line} --bits 3", status=1).err
    assert files() == before


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.parametrize("command", COMMANDS)
def test_a_signal_during_start_up_gives_status_130(cqa, monkeypatch, command, number):
    module, handler = importlib.import_module(f"gr_cqa.cli.{command}"), signal.getsignal(number)
    monkeypatch.setattr(module, "add_arguments", lambda _: None)
    monkeypatch.setattr(module, "main", lambda _: signal.raise_signal(number))
    assert cqa(command, status=130).err == "cqa: interrupted\n"
    assert signal.getsignal(number) == handler


def in_a_callback_from_c(_):
    ctypes.CFUNCTYPE(None)(lambda: signal.raise_signal(signal.SIGTERM))()
    for _ in range(3000):
        time.sleep(0.01)


def in_an_import(_):
    try:
        signal.raise_signal(signal.SIGTERM)
    except KeyboardInterrupt:
        raise ImportError("initialization failed") from None


@pytest.mark.parametrize("work", [in_a_callback_from_c, in_an_import])
def test_a_signal_is_not_lost_on_its_way_out(cqa, monkeypatch, work):
    monkeypatch.setattr("gr_cqa.cli.keys.main", work)
    assert cqa("keys k", status=130).err == "cqa: interrupted\n"
