import contextlib
import itertools
import multiprocessing
import os
import signal
import sys
import time

import pytest
from gr_cqa.common.errors import InputError
from gr_cqa.studies.workers.cores import on_cores
from support import PATIENCE_S


class Calling:
    """A study whose points say what to do."""

    def evaluate(self, point):
        return {"value": point["do"]()}


def results(*jobs):
    return contextlib.closing(on_cores(Calling(), [{"do": job} for job in jobs], 2))


def for_ever():
    time.sleep(10 * PATIENCE_S)


def test_every_point_comes_back_once_however_large():
    with results(*(lambda n=n: bytes(100_000 * n) for n in range(7))) as found:
        assert sorted((number, len(result["value"])) for number, result in found) == [
            (n, 100_000 * n) for n in range(7)
        ]


def refuse():
    raise InputError("no good")


def fail_with_a_function():
    raise ValueError(lambda: None)


@pytest.mark.parametrize(
    ("job", "error", "cause"),
    [
        (refuse, InputError, "no good"),
        (fail_with_a_function, ValueError, "lambda"),
        (lambda: os.kill(os.getpid(), signal.SIGKILL), RuntimeError, "worker process died"),
    ],
)
def test_a_failing_point_ends_the_others(job, error, cause):
    before = multiprocessing.active_children()
    with pytest.raises(error, match=cause), results(for_ever, job) as found:
        next(found)
    assert set(multiprocessing.active_children()) <= set(before)


def interrupted_at(moment):
    """Raise Ctrl-C's exception at one of the calls and returns where Python looks for signals. False if too late."""
    caller, moments = os.getpid(), itertools.count()

    def strike(frame, event, _):
        if event in ("call", "c_return") and os.getpid() == caller and next(moments) == moment:
            raise KeyboardInterrupt

    with contextlib.suppress(KeyboardInterrupt), results(int, int, int, for_ever, for_ever) as found:
        next(found)
        sys.setprofile(strike)
        next(found), next(found)
        sys.setprofile(None)
        return next(moments) > moment
    return True


def interrupt_everywhere():
    os.setsid()
    for moment in itertools.takewhile(interrupted_at, itertools.count()):
        assert not multiprocessing.active_children(), moment


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::DeprecationWarning")  # about forking beside pytest's threads
def test_ctrl_c_ends_the_pool_whenever_it_strikes():
    process = multiprocessing.get_context("fork").Process(target=interrupt_everywhere)
    process.start()
    process.join(PATIENCE_S)
    with contextlib.suppress(ProcessLookupError):
        os.killpg(process.pid, signal.SIGKILL)
    assert process.exitcode == 0
