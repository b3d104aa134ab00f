"""What a fresh interpreter does for a study: it answers each line of its input, a point, with a line of output."""

import os
import sys
import threading
from queue import SimpleQueue
from typing import BinaryIO

from ...common.memory import share_among
from ..trials.study import Study
from . import exact_json

ANSWER = b"cqa-answer "  # sets our lines apart from whatever Python's start-up printed


def _take_standard_streams() -> tuple[BinaryIO, BinaryIO]:
    """Keep them from users' blocks, whose prints go to standard error instead.

    On Windows, a library that loads while a thread reads standard input would also hang.
    """
    requests, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    with open(os.devnull, "r+b") as nothing:
        os.dup2(nothing.fileno(), 0)
        os.dup2(2 if sys.stderr else nothing.fileno(), 1)
    return requests, answers


def _listen(requests: BinaryIO, waiting: SimpleQueue[bytes]) -> None:
    """The input ends when the caller does, however it dies. A point under way is then of no use."""
    try:
        for line in requests:
            waiting.put(line)
    finally:
        os._exit(0)


def _answer(request: bytes) -> bytes:
    """The result, or null: the caller then evaluates the point itself, and meets any error at first hand."""
    try:
        study, settings = exact_json.decode(request)
        return exact_json.encode(Study(**study).evaluate(settings))
    except Exception:
        return exact_json.encode(None)


def main(workers: int) -> None:
    share_among(workers)
    requests, answers = _take_standard_streams()
    waiting: SimpleQueue[bytes] = SimpleQueue()
    threading.Thread(target=_listen, args=(requests, waiting), daemon=True).start()
    while True:
        answer = _answer(waiting.get())
        sys.stdout.flush()
        try:
            answers.write(b"\n" + ANSWER + answer + b"\n")
            answers.flush()
        except OSError:  # the caller is gone
            os._exit(0)
