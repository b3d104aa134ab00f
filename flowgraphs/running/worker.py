"""The life of one stage, in a thread or a process: link up, stream, drain, finish."""

import contextlib
import json
import mmap
import os
import time
import traceback
from dataclasses import dataclass, field
from typing import Any

import zmq

from ...common.errors import InputError
from ...common.notices import with_codes
from ...common.plain import plain
from ..planning.plan import Plan
from ..wire import addresses
from ..wire.keys import Keys
from .links import Link, LinkLost
from .pace import Pace
from .stage import Chain, StageError
from .switchboards import Line

STATUS_INTERVAL_S = 0.25
_STOP, _ABORT = 0, 1


class Aborted(Exception):
    """Another stage failed, or the supervisor is gone."""


@dataclass
class Shared:
    """What the supervisor and all workers of a run know."""

    plan: Plan
    local: list[str]
    base_address: str
    keys: Keys | None
    is_watched: bool
    supervisor: int = field(default_factory=os.getpid)
    _flags: bytearray | mmap.mmap = field(init=False)

    def __post_init__(self) -> None:
        self._flags = mmap.mmap(-1, 2) if self.forks else bytearray(2)  # forks share mapped memory

    @property
    def forks(self) -> bool:
        return self.plan.options["transport"] != "inproc"

    @property
    def is_in_fork(self) -> bool:
        return os.getpid() != self.supervisor

    def stop(self) -> None:
        """End the stream after the chunks under way."""
        self._flags[_STOP] = 1

    def abort(self) -> None:
        self._flags[_ABORT] = 1

    def is_stopping(self) -> bool:
        self.check()
        return bool(self._flags[_STOP])

    def check(self) -> None:
        if self._flags[_ABORT] or (self.is_in_fork and os.getppid() != self.supervisor):
            raise Aborted

    def remote_address(self, source: str, target: str) -> str:
        """A stage listens on one port for each stage that feeds it, in the order of their names."""
        feeders = [link.source for link in self.plan.links if link.target == target]
        return addresses.normalise(self.plan.addresses[target], feeders.index(source))


def stage_status(chain: Chain, pace: Pace, losses: dict[str, int], with_reports: bool) -> dict[str, Any]:
    """How far a stage has come. `losses` gives the samples that went missing on each of its links."""
    return {
        "position": chain.position,
        "losses": losses,
        "shortfall": chain.shortfall,
        "time": time.monotonic(),
        "late": pace.late_chunks,
        "worst_s": pace.worst_s,
        "reports": {name: with_codes(report) for name, report in chain.reports().items()} if with_reports else {},
    }


def tell(line: Line, **message: Any) -> None:
    line.send_bytes(json.dumps(plain(message)).encode())


class Worker:
    def __init__(self, shared: Shared, stage: str, line: Line) -> None:
        self._shared, self._stage, self._line = shared, stage, line
        self._chain = Chain(shared.plan, [stage])
        self._inputs: list[Link] = []
        self._outputs: list[Link] = []

    def run(self, context: zmq.Context) -> None:
        succeeded = False
        try:
            self._link_up(context)
            self._chain.start()
            pace = Pace(self._shared.plan, self._ask(event="ready")["epoch"])
            self._stream(pace)
            self._chain.write_out()
            self._chain.finish(self._ask(event="drained", **self._status(pace, True))["is_whole"])
            succeeded = True
            tell(self._line, event="done")
        except Aborted:
            pass
        except BaseException as error:
            with contextlib.suppress(OSError):
                tell(self._line, event="failed", **self._describe(error))
        finally:
            self._chain.finish(False)
            for link in self._inputs + self._outputs:
                link.close(flush=succeeded)

    def _describe(self, error: BaseException) -> dict[str, Any]:
        if isinstance(error, InputError):
            return {"bad_input": str(error)}
        if isinstance(error, LinkLost):
            return {
                "stage": error.peer,
                "cause": "its host closed the link or cannot be reached",
                "details": "",
            }
        details = "".join(traceback.format_exception(error.__cause__ or error))
        return {
            "stage": self._stage,
            "cause": error.cause if isinstance(error, StageError) else repr(error),
            "details": details,
        }

    def _ask(self, **message: Any) -> dict[str, Any]:
        """Tell the supervisor, and wait until every stage has got this far."""
        tell(self._line, **message)
        while (answer := self._listen(0.1)) is None:
            self._shared.check()
        return answer

    def _listen(self, patience_s: float) -> dict[str, Any] | None:
        """The supervisor's next answer, if one has come. On the way, make the changes that it passes on."""
        while self._line.poll(patience_s):
            message = json.loads(self._line.recv_bytes())
            if "set" not in message:
                return message
            self._chain.set(message["block"], message["set"])
        return None

    def _link_up(self, context: zmq.Context) -> None:
        shared, bound = self._shared, {}
        for plan in shared.plan.links:
            if self._stage in (plan.source, plan.target):
                sends, is_remote = (
                    plan.source == self._stage,
                    not {plan.source, plan.target} <= set(shared.local),
                )
                link = Link(context, shared.plan, plan, sends, is_remote, shared.check)
                (self._outputs if sends else self._inputs).append(link)
                if is_remote:
                    if shared.keys:
                        shared.keys.secure(link.socket, binds=not sends)
                    addresses.attach(link.socket, shared.remote_address(plan.source, plan.target), not sends)
                elif not sends:
                    link.socket.bind(shared.base_address.replace("{link}", str(shared.plan.links.index(plan))))
                    bound[link.name] = link.socket.getsockopt_string(zmq.LAST_ENDPOINT)
        everyone = self._ask(event="bound", addresses=bound)
        for link in self._outputs:
            if not link.is_remote:
                link.socket.connect(everyone[link.name])
            link.greet()
        # In any order: a host that finds a mismatch answers on that one link, and leaves.
        waiting = self._inputs + self._outputs
        while waiting:
            waiting = [link for link in waiting if not link.take_greeting()]

    def _stream(self, pace: Pace) -> None:
        shared, plan = self._shared, self._shared.plan
        is_first = all(link.is_remote for link in self._inputs)  # the others follow their inputs' end
        status_due = time.monotonic() + STATUS_INTERVAL_S
        while self._chain.position < plan.samples and not (shared.is_stopping() and is_first):
            start, stop = self._chain.position, min(self._chain.position + plan.chunk, plan.samples)
            values: dict[str, Any] = {}
            if not self._inputs:
                pace.wait_for(stop, shared.is_stopping)
            arrivals = [link.receive_chunk(start, values) for link in self._inputs]
            if not all(arrivals) or any(link.asks_to_stop() for link in self._outputs):
                shared.stop()
                break
            if shared.is_in_fork:
                self._listen(0)
            self._chain.step(stop - start, values)
            for link in self._outputs:
                link.send_chunk(start, stop - start, values)
            pace.done(stop)
            if time.monotonic() > status_due:
                tell(self._line, event="status", **self._status(pace, shared.is_watched))
                status_due = time.monotonic() + STATUS_INTERVAL_S
        self._drain()

    def _drain(self) -> None:
        """Pass the end on, and take what is still coming, so that no stage is left waiting on a full queue."""
        for link in self._inputs:
            if link.is_remote and not link.has_ended and self._chain.position < self._shared.plan.samples:
                link.ask_to_stop()
        for link in self._outputs:
            link.end()
        while live := [link for link in self._inputs if not link.has_ended]:
            for link in live:
                link.discard_some()
        for link in self._inputs:
            link.end()
        for link in self._outputs:
            link.await_end()

    def _status(self, pace: Pace, with_reports: bool) -> dict[str, Any]:
        losses = {link.name: link.lost for link in self._inputs + self._outputs}
        return stage_status(self._chain, pace, losses, with_reports)
