"""Starts the workers of a ZeroMQ run, keeps them in step, and ends them all when one fails."""

import contextlib
import json
import multiprocessing
import secrets
import shutil
import signal
import tempfile
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import zmq

from ...blocks.core.block import Harness
from ...common.errors import InputError
from ...common.loading import ClassName
from ...common.machine import has_fork
from ...common.notices import Warn
from ..planning.plan import Plan
from ..wire import addresses
from ..wire.keys import Keys
from .stage import StageError
from .switchboards import Line, PipeSwitchboard, QueueSwitchboard
from .worker import STATUS_INTERVAL_S, Shared, Worker, tell

_GRACE_S = 1.5  # for the other stages to clean up after a failure


@contextlib.contextmanager
def _context(shared: Shared) -> Iterator[zmq.Context]:
    context = zmq.Context()
    guard = shared.keys.guard(context) if shared.keys else None
    try:
        yield context
    finally:
        if guard:
            guard.stop()
        # Terminating waits for every socket, and a stage that is stuck in a user's block never closes its own.
        closer = threading.Thread(target=context.term, daemon=True)
        closer.start()
        closer.join(_GRACE_S)


def _run_in_child(shared: Shared, worker: Worker) -> None:
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)  # the supervisor decides how the run ends
    for node in shared.plan.nodes:
        node.block.run_harness = Harness()  # the supervisor has checked each change, and there is one thread here
    with _context(shared) as context:
        worker.run(context)


def _send_change(line: Line, block: str, values: dict[str, Any]) -> None:
    portable = {name: value.absolute() if isinstance(value, ClassName) else value for name, value in values.items()}
    with contextlib.suppress(OSError):  # the stage has ended
        line.send_bytes(json.dumps({"block": block, "set": portable}, default=str).encode())


def _refuse_change(block: str, values: dict[str, Any]) -> None:
    raise InputError(f"block {block!r} runs on another host, so it can be changed only there")


class Supervisor:
    def __init__(self, plan: Plan, is_watched: bool) -> None:
        self._transport, self._folder = plan.options["transport"], ""
        keys = Keys(plan.options["keys"]) if plan.options["keys"] else None
        local = [stage for stage in plan.stages if stage in (plan.options["stages"] or plan.stages)]
        self.shared = Shared(plan, local, "", keys, is_watched)
        if self.shared.forks and not has_fork():
            raise InputError(
                f"transport {self._transport} gives each stage a process by fork, which this system lacks; "
                "--transport inproc, the default, gives the same results with threads, also across hosts"
            )
        self._switchboard = PipeSwitchboard() if self.shared.forks else QueueSwitchboard()
        self.status: dict[str, dict[str, Any]] = {}
        self.epoch: float | None = None
        self._lines: dict[Line, str] = {}
        self._workers: dict[str, Any] = {}
        self._check_remote_links()
        for stage in set(plan.stages) - set(local):
            self._forward_changes(stage, _refuse_change)

    def _forward_changes(self, stage: str, send: Callable[[str, dict[str, Any]], None]) -> None:
        """This stage's blocks do not stream in our process, so `set` must reach the copies that do."""
        for node in self.shared.plan.nodes:
            if node.stage == stage:
                node.block.run_harness = replace(node.block.run_harness, forward=partial(send, node.name))

    def _check_remote_links(self) -> None:
        plan, local = self.shared.plan, self.shared.local
        for link in plan.links:
            if (link.source in local) != (link.target in local):
                if link.target not in plan.addresses:
                    raise InputError(
                        f"stage {link.source!r} feeds {link.target!r} on another host, so the graph file's "
                        f'[addresses] table needs {link.target} = "tcp://HOST:PORT"'
                    )
                address = self.shared.remote_address(link.source, link.target)
                if link.target in local and not self.shared.keys and not addresses.is_loopback(address):
                    plan.warnings.append(
                        Warn.open_to_network(
                            f"{address} is open to the network with no keys; see `cqa keys` and --keys", address
                        )
                    )

    def run(self, on_status: Callable[[], None]) -> None:
        if self._transport == "ipc":
            self._folder = tempfile.mkdtemp(prefix="cqa-")
        self.shared.base_address = {
            "inproc": f"inproc://cqa-{secrets.token_hex(4)}-{{link}}",
            "ipc": f"ipc://{self._folder}/{{link}}",
            "tcp": "tcp://127.0.0.1:*",
        }[self._transport]
        with contextlib.ExitStack() as stack:
            try:
                threaded = self._fork_workers()
                context = stack.enter_context(_context(self.shared))  # only now: a context must not cross a fork
                for stage, worker in threaded.items():
                    self._workers[stage] = threading.Thread(target=worker.run, args=[context], name=stage, daemon=True)
                    self._workers[stage].start()
                self._direct(on_status)
            except BaseException:
                self.shared.abort()
                raise
            finally:
                self._end_workers()

    def _fork_workers(self) -> dict[str, Worker]:
        """Start the stages that get a process, and return the others. A fork needs no pickling."""
        threaded, plan = {}, self.shared.plan
        for stage in self.shared.local:
            ours, theirs = self._switchboard.new_line()
            self._lines[ours], worker = stage, Worker(self.shared, stage, theirs)
            if not self.shared.forks or any(n.block.runs_in_caller for n in plan.nodes if n.stage == stage):
                threaded[stage] = worker
                continue
            self._forward_changes(stage, partial(_send_change, ours))
            process = multiprocessing.get_context("fork").Process(target=_run_in_child, args=(self.shared, worker))
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", DeprecationWarning)  # about threads that the child never uses
                process.start()
            self._workers[stage] = process
            theirs.close()
        return threaded

    def _direct(self, on_status: Callable[[], None]) -> None:
        bound = self._gather("bound", on_status)
        self._tell_all(**{link: address for reply in bound for link, address in reply["addresses"].items()})
        self._gather("ready", on_status)
        self._remove_socket_files()  # every link is up, so not even a kill can leave them behind now
        self.epoch = time.monotonic()
        self._tell_all(epoch=self.epoch)
        drained = self._gather("drained", on_status)
        # No recorder keeps its file until every stage has succeeded.
        self._tell_all(is_whole=not any(count for status in drained for count in status["losses"].values()))
        self._gather("done", lambda: None)

    def _tell_all(self, **message: Any) -> None:
        for line in self._lines:
            with contextlib.suppress(OSError):  # a dead worker is noticed when it is next awaited
                tell(line, **message)

    def _gather(self, event: str, on_status: Callable[[], None]) -> list[dict[str, Any]]:
        """Wait until every stage has sent `event`."""
        replies: dict[str, dict[str, Any]] = {}
        due = time.monotonic() + STATUS_INTERVAL_S
        while len(replies) < len(self._lines):
            if self.epoch is None and self.shared.is_stopping():
                raise KeyboardInterrupt
            listening = [line for line, stage in self._lines.items() if event != "done" or stage not in replies]
            for line in self._switchboard.wait(listening, 0.1):
                stage, message = self._lines[line], self._read(line)
                if "position" in message:
                    self.status[stage] = message
                if message["event"] == event:
                    replies[stage] = message
            if time.monotonic() > due:
                on_status()
                due = time.monotonic() + STATUS_INTERVAL_S
        return list(replies.values())

    def _read(self, line: Line) -> dict[str, Any]:
        try:
            message = json.loads(line.recv_bytes())
        except (EOFError, OSError):
            worker = self._workers[self._lines[line]]
            worker.join(_GRACE_S)
            code = getattr(worker, "exitcode", None) or 0
            how = f"was killed by signal {-code}" if code < 0 else f"exited with status {code}"
            raise StageError(self._lines[line], f"its process {how}") from None
        if "bad_input" in message:
            raise InputError(message["bad_input"])
        if message["event"] == "failed":
            raise StageError(message["stage"], message["cause"], message["details"])
        return message

    def _remove_socket_files(self) -> None:
        if self._folder:
            shutil.rmtree(self._folder, ignore_errors=True)

    def _end_workers(self) -> None:
        deadline = time.monotonic() + _GRACE_S
        for worker in self._workers.values():
            worker.join(max(deadline - time.monotonic(), 0))
            if worker.is_alive() and not isinstance(worker, threading.Thread):
                worker.kill()
                worker.join()
        for line in self._lines:
            line.close()
        self._remove_socket_files()
