"""When kernels compile, and on which cores."""

import contextlib
import multiprocessing
import os
import signal
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
from gr_cqa.common.compiler import assistants, schedule
from gr_cqa.common.compiler.schedule import compiling_together
from gr_cqa.common.compiler.store import claim
from gr_cqa.flowgraphs import load_graph
from numba.core.errors import TypingError
from support import members, wait_until
from tiny_kernels import DOUBLE, TRIPLE, entries, needs_jit, was_compiled

pytestmark = needs_jit


@pytest.fixture
def started(install, monkeypatch):
    """The assistants that are started on two cores, where `tiny` has two kernels."""

    def start(*arguments, **options):
        processes.append(popen(*arguments, **options))
        return processes[-1]

    processes, popen = [], subprocess.Popen
    install.write(tiny=DOUBLE + TRIPLE)
    monkeypatch.setattr(assistants, "core_count", lambda: 2)
    monkeypatch.setattr(subprocess, "Popen", start)
    return processes


def test_kernels_are_ready_after_their_import_or_after_being_gathered(install):
    assert install.load().double.signatures
    install.write(tiny=TRIPLE)
    with compiling_together():
        triple = install.load().triple
        assert not triple.signatures
    assert triple.signatures


def test_a_waiting_kernel_can_be_called_and_keeps_its_signature(install):
    with compiling_together():
        double = install.load().double
        assert double(True) == 2
    assert [str(kind) for (kind,) in double.signatures] == ["int64"]
    with pytest.raises(TypeError):
        double("text")


def test_no_kernel_waits_once_a_stream_runs(install):
    graph = load_graph(samples=100, transport="direct")
    probe, seen = graph.nodes["probe"].block, []
    process = probe.process
    probe.process = lambda *given, **named: seen.append(bool(double.signatures)) or process(*given, **named)
    with compiling_together():
        double = install.load().double
        graph.run()
    assert seen == [True]


def test_bad_input_is_refused_without_waiting_for_the_compiler(install):
    with pytest.raises(ValueError, match="antenas"), compiling_together():
        double = install.load().double
        load_graph(antenas=3)
    assert not double.signatures
    load_graph()
    assert double.signatures


def test_a_faulty_kernel_fails_only_its_own_import(install):
    install.write(tiny_faulty="@kernel(INTEGER)\ndef wrong(x):\n    return x.nothing\n")
    with pytest.raises((TypingError, RuntimeError), match="nothing"):
        install.load("tiny_faulty")
    assert install.load().double(4) == 8


def test_a_helper_is_not_compiled_again_for_a_starting_value(install):
    install.write(
        tiny="@helper\ndef after(x):\n    return x + 1\n"
        "@kernel(INTEGER)\ndef count(x):\n    at = 0\n    for _ in range(x):\n        at = after(at)\n    return at\n"
    )
    tiny = install.load()
    assert tiny.count(3) == 3 and len(tiny.after.signatures) == 1


@pytest.mark.slow
def test_an_assistant_compiles_what_its_caller_has_not_reached(install, started):
    def slowly():
        wait_until(lambda: entries(install.folder))
        make_ready()

    with compiling_together():
        tiny = install.load()
        make_ready, tiny.double.make_ready = tiny.double.make_ready, slowly
    assert was_compiled(tiny.double) and not was_compiled(tiny.triple) and tiny.triple(4) == 12
    (assistant,) = started
    assert assistant.returncode is not None


@pytest.mark.parametrize("flaw", ["fails", "hangs", "cannot start"])
def test_a_useless_assistant_does_no_harm(install, started, flaw, monkeypatch, capfd):
    monkeypatch.setattr(assistants, "_PROGRAM", "1 / 0" if flaw == "fails" else "input()")
    if flaw == "cannot start":
        monkeypatch.setattr(sys, "executable", str(install.folder / "python"))
    with compiling_together():
        tiny = install.load()
    assert (tiny.double(4), tiny.triple(4)) == (8, 12) and capfd.readouterr() == ("", "")
    assert [process.returncode is not None for process in started] == [True] * (flaw != "cannot start")


@pytest.mark.parametrize("case", ["one core", "seat taken", "worker", "cached"])
def test_assistants_do_not_multiply(install, started, case, monkeypatch):
    if case == "one core":
        monkeypatch.setattr(assistants, "core_count", lambda: 1)
    elif case == "worker":
        monkeypatch.setattr(multiprocessing, "parent_process", os.getppid)
    elif case == "cached":
        install.load()
    (cache := install.folder / "__pycache__").mkdir(exist_ok=True)
    with claim(cache / "assistant-0.lock" if case == "seat taken" else None), compiling_together():
        tiny = install.load()
    assert tiny.triple(4) == 12 and not started


def test_a_kernel_that_a_suspended_process_has_claimed_is_compiled_in_the_end(install, monkeypatch):
    waits = []
    monkeypatch.setattr(schedule, "time", SimpleNamespace(monotonic=lambda: 10 * len(waits), sleep=waits.append))
    with compiling_together():
        double = install.load().double
        with claim(double.entry.lock):
            schedule.finish_compiling()
    assert waits and was_compiled(double)


def test_a_killed_caller_leaves_no_assistant(install):
    stall = "import pathlib, sys, time\nif sys.argv[1:]:\n    pathlib.Path('busy').touch()\n    time.sleep(600)\n"
    install.write(tiny=stall + DOUBLE + TRIPLE)
    code = """
import time
from gr_cqa.common.compiler import assistants, schedule
assistants.core_count = lambda: 2
with schedule.compiling_together():
    import tiny
    tiny.double.make_ready = lambda: time.sleep(600)
"""
    environment = os.environ | {"PYTHONPATH": str(install.folder)}
    with subprocess.Popen([sys.executable, "-c", code], env=environment, start_new_session=True) as caller:
        try:
            wait_until(Path("busy").exists)
            assert len(members(caller)) == 2
        finally:
            caller.kill()
    wait_until(lambda: not members(caller))


def test_sigterm_while_compiling_ends_the_command_and_its_assistant(install, started, cqa, monkeypatch):
    monkeypatch.setattr(assistants, "_PROGRAM", "input()")
    with monkeypatch.context() as patch:
        patch.setattr(schedule, "_make_ready", lambda _: signal.raise_signal(signal.SIGTERM))
        with contextlib.suppress(ValueError), compiling_together():
            install.load()
            raise ValueError  # so the kernels still wait
        assert "interrupted" in cqa("run", status=130).err
    assert [process.returncode is not None for process in started] == [True]
    schedule.finish_compiling()
