"""Starts `cqa` in a process of its own, forked from one that has loaded numba and the kernels already.

A new interpreter spends a second on that, and the tests start about a hundred commands.
"""

import contextlib
import importlib
import multiprocessing
import os
import signal
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

KERNELS = sorted(path.stem for path in (Path(__file__).parent.parent / "blocks" / "kernels").glob("[!_]*.py"))

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(
    [
        *(f"gr_cqa.blocks.kernels.{name}" for name in KERNELS),
        *(
            "gr_cqa.flowgraphs.serving.server",
            "gr_cqa.studies.sweeps.sweep",
            "gr_cqa.blocks.measure.probe",
            "gr_cqa.cli.main",
        ),
        *("gr_cqa.studies.sweeps.plot", "matplotlib.figure", "scipy.special", "scipy.fft"),
    ]
)


def _command(words, environment, out, err):
    os.setsid()
    os.dup2(out.fileno(), 1)
    os.dup2(err.fileno(), 2)
    sys.stdout, sys.stderr = (os.fdopen(number, "w", buffering=1) for number in (1, 2))
    os.environ.update(environment)
    tempfile.tempdir = None
    importlib.import_module("gr_cqa.cli.console").Progress.quiet_in_a_log_s = 0.3  # tests wait for that line
    sys.exit(importlib.import_module("gr_cqa.cli.main").main(words))


class ForkedCommand:
    """The part of `subprocess.Popen` that the tests use."""

    def __init__(self, words, environment):
        (out, out_end), (err, err_end) = (_CONTEXT.Pipe(duplex=False) for _ in range(2))
        self._process = _CONTEXT.Process(target=_command, args=(words, environment, out_end, err_end))
        self._process.start()
        self.pid = self._process.pid
        self.stdout, self.stderr = (os.fdopen(os.dup(end.fileno())) for end in (out, err))
        for end in (out, out_end, err, err_end):
            end.close()

    @property
    def returncode(self):
        return self._process.exitcode

    def poll(self):
        return self.returncode

    def send_signal(self, number):
        if self.returncode is None:
            with contextlib.suppress(ProcessLookupError):  # it has just ended
                os.kill(self.pid, number)

    def kill(self):
        self.send_signal(signal.SIGKILL)

    def communicate(self, timeout=None):
        readers = ThreadPoolExecutor(2)
        texts = [readers.submit(stream.read) for stream in (self.stdout, self.stderr)]
        readers.shutdown(wait=False)
        self._process.join(timeout)
        assert self.returncode is not None, "the command did not end"
        return tuple(text.result(timeout) for text in texts)
