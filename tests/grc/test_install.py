"""Where `cqa grc install` writes, and how its definitions find our environment."""

import json
import os
import shlex
import subprocess
import sys
import sysconfig
from pathlib import Path
from types import SimpleNamespace

import numba
import pytest
from gr_cqa.grc.companion import definitions
from gr_cqa.grc.companion.locations import user_blocks_folder
from support import PATIENCE_S, need_gnuradio

in_a_virtual_environment = pytest.mark.skipif(sys.prefix == sys.base_prefix, reason="needs a virtual environment")


@pytest.fixture
def home(monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", str(tmp_path))
    for name in ("GRC_HIER_PATH", "GRC_BLOCKS_PATH", "XDG_STATE_HOME", "GR_STATE_PATH"):
        monkeypatch.delenv(name, raising=False)
    return tmp_path


def release(**members):
    return SimpleNamespace(gr=SimpleNamespace(**members))


NEW = release(paths=SimpleNamespace(persistent=lambda: Path.home() / "state" / "gnuradio"))


@pytest.mark.parametrize(
    ("gnuradio", "hier_path", "expected"),
    [
        (None, None, ".grc_gnuradio"),
        (release(), None, ".grc_gnuradio"),
        (release(paths=SimpleNamespace()), None, ".grc_gnuradio"),
        (NEW, None, "state/gnuradio"),
        (NEW, "", "state/gnuradio"),
        (NEW, "~/mine", "mine"),
        (None, "~/mine:/elsewhere", "mine"),
    ],
)
def test_the_default_folder(cqa, home, monkeypatch, gnuradio, hier_path, expected):
    if hier_path is not None:
        monkeypatch.setenv("GRC_HIER_PATH", hier_path)
    monkeypatch.setitem(sys.modules, "gnuradio", gnuradio)
    if gnuradio:
        gnuradio.__spec__ = sys.__spec__
    assert "GRC_BLOCKS_PATH" not in cqa("grc install").out
    assert (home / expected / "cqa_dac.block.yml").exists()


OLD, STATE, SETTINGS = ".grc_gnuradio", "state/gnuradio", ".gnuradio"


def numbered(version):
    return release(paths=NEW.gr.paths, version=lambda: version)


def install_with(gnuradio, cqa, monkeypatch, *words):
    monkeypatch.setitem(sys.modules, "gnuradio", gnuradio)
    if gnuradio:
        gnuradio.__spec__ = sys.__spec__
    return cqa("grc install", *words)


@pytest.mark.parametrize(
    ("gnuradio", "existing", "expected"),
    [
        (numbered("3.10.12.0"), [OLD], OLD),
        (numbered("3.10.12.0"), [OLD, STATE], STATE),
        (numbered("3.10.12.0"), [SETTINGS], STATE),
        (numbered("v3.11.0.0git-1"), [OLD, SETTINGS], OLD),
        (numbered("3.10.11.0"), [OLD, SETTINGS], SETTINGS),
        (numbered("v3.10.11.0-4-gabc"), [OLD], STATE),
        (numbered("3.10.11.0"), [SETTINGS, STATE], STATE),
        (release(), [STATE], OLD),
        (None, [OLD], OLD),
        (None, [OLD, STATE], STATE),
    ],
)
def test_it_goes_where_companion_looks_now_and_makes_no_other_folder(
    cqa, home, monkeypatch, gnuradio, existing, expected
):
    monkeypatch.setenv("XDG_STATE_HOME", str(home / "state"))
    for name in existing:
        (home / name).mkdir(parents=True)
    assert "GRC_BLOCKS_PATH" not in install_with(gnuradio, cqa, monkeypatch).out
    assert [path.parent for path in home.rglob("cqa_dac.block.yml")] == [home / expected]
    assert {name for name in (OLD, STATE, SETTINGS) if (home / name).exists()} == {*existing, expected}


def test_blocks_that_an_earlier_install_hid_are_named_and_the_advice_brings_them_back(cqa, home, monkeypatch):
    install_with(release(), cqa, monkeypatch)  # ours from an older GNU Radio are no loss
    assert "does not see" not in install_with(NEW, cqa, monkeypatch, "--dir", home / STATE).err
    for name in ("mine.block.yml", "mine.py", "cqa_dac.block.yml"):
        (home / OLD / name).write_text("mine")
    warning = install_with(NEW, cqa, monkeypatch).err
    assert f"your blocks in {home / OLD} (mine)" in warning
    subprocess.run(shlex.split(warning[warning.index("cp -") :]))
    assert (home / STATE / "mine.py").read_text() == (home / OLD / "mine.py").read_text() == "mine"
    assert (home / STATE / "cqa_dac.block.yml").read_text() != "mine"
    assert "does not see" not in install_with(NEW, cqa, monkeypatch).err


@pytest.mark.parametrize("stated", ["", "~/mine"])
def test_a_path_that_companion_cannot_follow_is_named(cqa, home, monkeypatch, stated):
    monkeypatch.setenv("GRC_HIER_PATH", stated)
    assert "no folder in GRC_HIER_PATH" in cqa("grc install").err


def test_only_another_folder_needs_the_search_path(cqa, home, monkeypatch):
    assert "GRC_BLOCKS_PATH" in cqa("grc install --dir other").out
    assert "GRC_BLOCKS_PATH" not in cqa("grc install --dir", user_blocks_folder()).out
    monkeypatch.setenv("GRC_BLOCKS_PATH", f"/elsewhere:{Path.cwd()}")
    assert "GRC_BLOCKS_PATH" not in cqa("grc install --dir other").out


def outside(code, **environment):
    """What the Python outside our environment prints, as JSON."""
    command = [Path(sys.base_prefix, "bin", "python3"), "-c", f"import json, sys\n{code}"]
    done = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True, timeout=PATIENCE_S)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def test_the_installed_companion_looks_there(cqa, home):
    need_gnuradio()
    cqa("grc install")
    code = "from gnuradio.grc.core.Config import Config; print(json.dumps(Config('3.10').block_paths))"
    assert any(Path(folder, "cqa_dac.block.yml").exists() for folder in outside(code))


def package(folder, name, text=""):
    Path(folder, name).mkdir(parents=True)
    Path(folder, name, "__init__.py").write_text(text)
    return str(Path(folder).absolute())


@pytest.mark.slow
@in_a_virtual_environment
@pytest.mark.parametrize("with_gnuradio", [False, True])
def test_our_numba_beats_an_older_one(cqa, with_gnuradio):
    if with_gnuradio:
        need_gnuradio()
    for name in ("numba", "llvmlite"):
        system = package("system", name, "raise ImportError('the old one was taken')")
    cqa("grc install --dir b")
    line = json.loads(Path("b/cqa_dac.block.yml").read_text())["templates"]["imports"]
    lines = sorted([line, "import numba", *["from gnuradio import gr"] * with_gnuradio])  # as Companion orders them
    code = "\n".join([*lines, *["cqa.native('Dac')"] * with_gnuradio, "print(json.dumps(numba.__file__))"])
    assert outside(code, PYTHONPATH=system) == numba.__file__


@in_a_virtual_environment
def test_editable_installs_come_first_too_and_repeating_changes_nothing(monkeypatch):
    ours, source = package("my $env #1", "gr_cqa"), package("source", "edited", "WHOSE = 'ours'")
    package(Path(ours, "gr_cqa"), "grc")
    Path(ours, "edited.pth").write_text(f"{source}\nimport sys; sys.runs = getattr(sys, 'runs', 0) + 1\n")
    monkeypatch.setattr(sysconfig, "get_path", lambda name: ours)
    code = f"""
before = list(sys.path)
for _ in range(3):
    exec({definitions._imports()!r}, {{}})  # as Companion does whenever a flowgraph changes
import edited
print(json.dumps([edited.WHOSE, sys.runs, sys.path[:2], sys.path[2:] == before]))
"""
    system = package("system", "edited", "WHOSE = 'theirs'")
    assert outside(code, PYTHONPATH=system) == ["ours", 1, [ours, source], True]


def test_a_shared_installation_keeps_pythons_own_order(monkeypatch):
    """There, what a user installs must still beat what the system has."""
    ours = package("shared", "gr_cqa")
    package(Path(ours, "gr_cqa"), "grc")
    monkeypatch.setattr(sysconfig, "get_path", lambda name: ours)
    monkeypatch.setattr(sysconfig, "get_config_var", lambda name: "/usr")
    assert outside(f"{definitions._imports()}\nprint(json.dumps(sys.path[-1]))") == ours
