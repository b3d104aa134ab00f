"""Evaluates a study's points in fresh interpreters, for systems that cannot fork.

Work goes to them as JSON. They are not threads, since users' blocks may keep state in their modules, and a thread
cannot be ended. What they cannot do, the caller does itself: a point that JSON cannot hold, a class that only the
caller can import, or all points if no interpreter starts.
"""

import contextlib
import subprocess
import sys
import threading
from collections import deque
from dataclasses import asdict
from queue import Empty, SimpleQueue
from typing import IO, Any, cast

from ..trials.study import Results, Study, WorkerDied
from . import exact_json, interpreter_worker

_POLL_S = 0.2  # on Windows, Ctrl-C does not end a wait
# The caller decides what Ctrl-C does, and its path leads to its own copy of this package and of users' modules.
_START = (
    "import signal, sys; signal.signal(signal.SIGINT, signal.SIG_IGN); sys.path[:] = sys.argv[2:]; "
    f"from {interpreter_worker.__name__} import main; main(int(sys.argv[1]))"
)

Answers = SimpleQueue[tuple["_Interpreter", bytes | None]]  # None once it has ended


class _Interpreter:
    def __init__(self, answers: Answers, count: int) -> None:
        command = [sys.executable, "-P", "-c", _START, str(count), *map(str, sys.path)]
        self._process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        self._input, self._output = cast(IO[bytes], self._process.stdin), cast(IO[bytes], self._process.stdout)
        # A thread for each, as Windows cannot wait on several pipes.
        threading.Thread(target=self._pass_on, args=[answers], daemon=True).start()

    def _pass_on(self, answers: Answers) -> None:
        try:
            with self._output:
                for line in self._output:
                    if line.startswith(interpreter_worker.ANSWER) and line.endswith(b"\n"):
                        answers.put((self, line.removeprefix(interpreter_worker.ANSWER)))
        finally:
            answers.put((self, None))

    def ask(self, request: bytes) -> None:
        with contextlib.suppress(OSError):  # its death shows among the answers
            self._input.write(request + b"\n")
            self._input.flush()

    def end(self) -> None:
        self._process.kill()
        with contextlib.suppress(OSError):
            self._input.close()
        self._process.wait()


class Interpreters:
    """They start when they are first needed, and stay until `close`, or until a batch fails or is abandoned."""

    def __init__(self, study: Study) -> None:
        self._study = study
        self._started: list[_Interpreter] = []
        self._answers: Answers = SimpleQueue()

    def evaluate(self, points: list[dict[str, Any]], workers: int) -> Results:
        requests = {number: request for number, point in enumerate(points) if (request := self._request(point))}
        try:
            self._start(min(workers, len(requests)))
            if not self._started:
                requests.clear()
            for number, result in self._share_out(requests):
                yield number, result or self._study.evaluate(points[number])
            for number, point in enumerate(points):
                if number not in requests:
                    yield number, self._study.evaluate(point)
        except BaseException:
            self.close()
            raise

    def _request(self, point: dict[str, Any]) -> bytes | None:
        try:
            return exact_json.encode([asdict(self._study), point]) if type(self._study) is Study else None
        except TypeError:
            return None

    def _start(self, count: int) -> None:
        if sys.executable and not getattr(sys, "frozen", False):  # a frozen program would only start itself again
            with contextlib.suppress(OSError):
                while len(self._started) < count:
                    self._started.append(_Interpreter(self._answers, count))

    def _share_out(self, requests: dict[int, bytes]) -> Results:
        """A result is empty if its interpreter could not give one."""
        waiting, busy = deque(requests), {}

        def assign(interpreter: _Interpreter) -> None:
            if waiting:
                busy[interpreter] = waiting.popleft()
                interpreter.ask(requests[busy[interpreter]])

        for interpreter in self._started:
            assign(interpreter)
        while busy:
            try:
                interpreter, answer = self._answers.get(timeout=_POLL_S)
            except Empty:
                continue
            if answer is None:
                raise WorkerDied
            number = busy.pop(interpreter)
            assign(interpreter)
            yield number, exact_json.decode(answer) or {}

    def close(self) -> None:
        while self._started:
            self._started[-1].end()
            self._started.pop()
        self._answers = SimpleQueue()
