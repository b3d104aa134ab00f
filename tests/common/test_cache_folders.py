"""Wherever the cache cannot be written or read, the kernels work all the same, and the user is told once."""

import errno
import os
import stat
import sys
import tempfile

import pytest
from gr_cqa.common.compiler import folders, store
from numba import config
from support import finish
from tiny_kernels import DOUBLE, TRIPLE, entries, needs_jit, was_compiled

pytestmark = needs_jit


def block(*paths):
    """A file in the place of a folder stops root too."""
    for path in paths:
        path.touch()


@pytest.fixture
def fallback(install, tmp_path):
    """The folder that is left to a read-only install with no home."""
    install.write(tiny=DOUBLE + TRIPLE)
    block(install.folder / "__pycache__", tmp_path / "home")
    return tmp_path / "tmp" / f"gr-cqa-{os.geteuid()}"


def test_a_read_only_install_uses_the_home_folder_in_silence(install, tmp_path, caplog):
    block(install.folder / "__pycache__")
    assert install.load().double(4) == 8
    assert len(entries(tmp_path / "home" / ".cache" / "gr-cqa")) == 1 and not caplog.messages


def test_with_no_home_either_a_private_temporary_folder_serves(install, fallback, caplog):
    assert install.load().triple(4) == 12
    assert len(entries(fallback)) == 2 and stat.S_IMODE(fallback.stat().st_mode) == 0o700
    assert not was_compiled(install.load().triple)
    (notice,) = caplog.messages
    assert str(fallback) in notice and "NUMBA_CACHE_DIR" in notice


def test_the_fallback_needs_neither_locks_nor_user_numbers(install, fallback, monkeypatch):
    monkeypatch.delattr(os, "geteuid")
    monkeypatch.setattr(store, "CAN_LOCK", False)
    monkeypatch.setitem(sys.modules, "fcntl", None)
    assert install.load().triple(4) == 12
    assert len(entries(fallback.with_name("gr-cqa"))) == 2


@pytest.mark.parametrize("flaw", ["open", "link", "open parent", "foreign", "absent"])
def test_with_no_private_folder_nothing_is_cached(install, fallback, flaw, tmp_path, caplog, monkeypatch):
    if flaw == "open":
        fallback.mkdir()
        fallback.chmod(0o777)
    elif flaw == "link":
        (tmp_path / "elsewhere").mkdir(0o700)
        fallback.symlink_to(tmp_path / "elsewhere")
    elif flaw == "open parent":
        fallback.parent.chmod(0o777)
    elif flaw == "foreign":
        if os.geteuid():
            pytest.skip("only root can give a folder away")
        fallback.mkdir(0o700)
        os.chown(fallback, 12345, -1)
    else:
        monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "home" / "tmp"))
    assert install.load().triple(4) == 12
    (notice,) = caplog.messages
    assert "every start compiles" in notice and not entries(tmp_path)


def test_a_chosen_folder_that_cannot_be_written_is_named(install, tmp_path, caplog, monkeypatch):
    block(tmp_path / "chosen")
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "chosen"))
    config.reload_config()
    assert install.load().double(4) == 8
    (notice,) = caplog.messages
    assert f"NUMBA_CACHE_DIR, {tmp_path / 'chosen'}" in notice and len(entries(install.folder)) == 1


@pytest.fixture
def chosen(install, tmp_path, monkeypatch):
    """A NUMBA_CACHE_DIR that holds the kernel already, and was filled under the laxest umask."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(folder := tmp_path / "chosen"))
    config.reload_config()
    umask = os.umask(0)
    try:
        install.load()
    finally:
        os.umask(umask)
    folders.folders_for.cache_clear()
    return folder


@pytest.mark.parametrize("flaw", ["open", "open parent", "open inside", "open kernel", "link", "foreign"])
def test_no_kernel_is_loaded_from_a_chosen_folder_that_others_can_change(install, chosen, flaw, tmp_path, caplog):
    (kernel,) = entries(chosen)
    if flaw == "link":
        kernel.parent.symlink_to(kernel.parent.rename(tmp_path / "elsewhere"))
    elif flaw == "foreign":
        if os.geteuid():
            pytest.skip("only root can give a folder away")
        os.chown(kernel.parent, 12345, -1)
    else:
        {"open": chosen, "open parent": tmp_path, "open inside": kernel.parent}.get(flaw, kernel).chmod(0o777)
    assert was_compiled(install.load().double) and len(entries(install.folder)) == 1
    (notice,) = caplog.messages
    assert f"NUMBA_CACHE_DIR, {chosen}, is not used, as other users can change" in notice


def test_a_chosen_folder_may_be_sticky(install, chosen, caplog):
    chosen.chmod(0o1777)
    assert not was_compiled(install.load().double) and not caplog.messages


def test_no_kernel_is_loaded_from_a_pycache_that_is_more_open_than_its_source(install, caplog):
    install.load()
    folders.folders_for.cache_clear()
    (install.folder / "__pycache__").chmod(0o777)
    assert was_compiled(install.load().double) and "anyone can write" in caplog.text


def test_a_read_only_install_loads_the_kernels_that_came_with_it(install, caplog, monkeypatch):
    assert was_compiled(install.load().double)
    folders.folders_for.cache_clear()
    monkeypatch.setattr(folders, "_is_writable", lambda folder: False)
    assert not was_compiled(install.load().double) and not caplog.messages


def test_a_full_disk_costs_only_the_cache(install, caplog, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    install.write(tiny=DOUBLE + TRIPLE)
    monkeypatch.setattr(os, "replace", full)
    assert install.load().triple(4) == 12
    (notice,) = caplog.messages
    assert "No space left" in notice
    assert not [path for path in (install.folder / "__pycache__").iterdir() if path.stat().st_size]


@pytest.mark.parametrize("damage", ["empty", "cut", "one bit"])
def test_a_damaged_kernel_is_compiled_again(install, damage, caplog):
    install.load()
    (path,) = entries(install.folder)
    data = bytearray(path.read_bytes())
    data[data.index(b"\x7fELF") + 100] ^= damage == "one bit"
    path.write_bytes(data[: {"empty": 0, "cut": len(data) // 2}.get(damage)])
    double = install.load().double
    assert was_compiled(double) and double(4) == 8
    assert not was_compiled(install.load().double)
    (notice,) = caplog.messages
    assert "damaged" in notice


@pytest.mark.slow
def test_a_plot_needs_no_home(start, tmp_path):
    """Matplotlib falls back by itself, to a temporary folder."""
    block(tmp_path / "home")
    places = dict.fromkeys(("XDG_CACHE_HOME", "XDG_CONFIG_HOME", "MPLCONFIGDIR"), "") | {"HOME": str(tmp_path / "home")}
    status, _, err = finish(start("run --samples 2000 --plot p.png", env=places, fresh=True))
    assert status == 0 and "MPLCONFIGDIR" in err and (tmp_path / "p.png").exists()
