"""What real receivers send back to `cqa serve`. A thread of its own hears them, so that sending never waits for it."""

import threading
import time
from collections import deque
from typing import Any, NamedTuple

import numpy as np
import zmq

from ...blocks.core.numerology import Numerology
from ...blocks.core.ports import ERROR_VARIANCE, Updates
from ...blocks.kernels.silence import invalid_rows
from ...blocks.receiver.estimator import Estimator
from ...blocks.receiver.synchronisation.sample_buffer import SampleBuffer
from ...blocks.receiver.tracking.listener import ANYWHERE, Listener, Sampling, zero_stuffed
from ...blocks.waveform.grid import in_time
from ...common.notices import Warn
from ..wire import pmt
from ..wire.frames import WireError
from ..wire.inlet import Inlet
from .faults import MOST_MESSAGES, Faults, StreamInput

_HISTORY_BYTES = 2**26  # of what was sent, in which the receivers' samples are looked for
_KEPT = 2**18  # received samples behind the probe
_TURN_S, _REPORT_S, _POLL_MS = 0.02, 0.2, 10
_LAST_TURN_S = 10.0
_GUESS_STEP = 8192  # samples


class ReceiverLink(NamedTuple):
    users: tuple[int, ...]
    grid: Numerology | None
    max_offset: float
    modulation: str
    sampling: Sampling | None = None


class Receivers(StreamInput):
    """With an `estimator`, its estimates go to the `feedback` socket as PDUs."""

    def __init__(
        self, inlet: Inlet, faults: Faults, link: ReceiverLink, estimator: Estimator | None, feedback: zmq.Socket | None
    ) -> None:
        super().__init__(inlet, faults)
        self._grid, self._estimator, self._feedback = link.grid, estimator, feedback
        self._width = sum(link.users)
        sent, received = SampleBuffer(self._width), SampleBuffer(self._width)
        sent.is_closed = True  # nothing is received before it is sent, so there is never a reason to wait
        self._listener = Listener(
            sent, received, link.users, link.grid, ANYWHERE, link.max_offset, link.modulation, link.sampling
        )
        self._oversampling = link.sampling.oversampling if link.sampling else 1
        self._history = max(_HISTORY_BYTES // (8 * self._width), 2 * _KEPT)
        # Where the first symbols lie if the receivers began with us. A search of all that is queued may take too long.
        self._likely: list[int] = []
        self._guess_step = max(_GUESS_STEP, 16 * (link.grid.symbol_length if link.grid else 1))
        self._sent: deque[np.ndarray] = deque()
        self._thread = threading.Thread(target=self._run, name="receivers", daemon=True)
        self._quiet_s = self._deadline = float("inf")
        self._skipped, self._failure = 0, list[str]()
        self.reports = self._reports(self._listener)  # the latest, by a name for each

    def start(self) -> None:
        self._thread.start()

    def note_sent(self, symbols: np.ndarray) -> None:
        """Call this before they go out."""
        if not self._failure:
            self._sent.append(symbols.copy())

    def stop(self, quiet_s: float = 0.0, most_s: float = 0.0) -> None:
        """The last samples are still under way: wait until none has come for `quiet_s`, but no longer than `most_s`."""
        self._quiet_s, self._deadline = quiet_s, time.monotonic() + most_s
        if self._thread.is_alive():
            self._thread.join()

    def finish(self) -> None:
        """After `stop`: measure what is left, as far as a few seconds allow."""
        deadline = time.monotonic() + _LAST_TURN_S
        if not self._failure:
            listener = self._listener.finished(lambda: time.monotonic() > deadline)
            self._skipped += max(listener.received.end - min(tracker.position for tracker in listener.trackers), 0)
            self.reports = self._reports(listener)

    def urgent_warnings(self) -> list[str]:
        return [text for report in self.reports.values() for text in report["warnings"]]

    def _run(self) -> None:
        heard_at = report_due = 0.0
        try:
            while (now := time.monotonic()) < self._deadline:
                has_heard, has_worked = self._take(), self._measure()
                if has_heard or self._deadline == float("inf"):
                    heard_at = now
                elif now > heard_at + self._quiet_s:
                    break
                if now > report_due:
                    self.check_link()
                    self.reports, report_due = self._reports(self._listener), now + _REPORT_S
                if not (has_heard or has_worked):
                    self.inlet.socket.poll(_POLL_MS)
        except Exception as error:  # the transmitter must go on
            self._failure = [Warn.receivers_failed(f"the receivers are no longer heard: {error!r}")]
            self.reports = {name: report | {"warnings": self._failure} for name, report in self.reports.items()}

    def _take(self) -> bool:
        parts = []
        for _ in range(MOST_MESSAGES):
            try:
                if (message := self.inlet.receive()) is None:
                    break
                frames = self.frames(message, 8 * self._width)
                parts += [np.frombuffer(frame.items, np.complex64).reshape(-1, self._width) for frame in frames]
            except WireError as error:
                self._faults.add("bad_rx_messages", f"{error}; they must be vectors of {self._width} complex64")
            except MemoryError:
                self.refuse_large_message()
        while self._sent:
            self._record(zero_stuffed(in_time(self._sent.popleft(), self._grid), self._oversampling))
        if parts:
            self._hear(np.concatenate(parts))
        return bool(parts)

    def _record(self, samples: np.ndarray) -> None:
        """Frames before the first symbols are not kept: searches grow rarer with all that there is to search."""
        sent = self._listener.sent
        is_lead_in = sent.first == sent.end and not samples.any()
        sent.append(samples)
        if is_lead_in:
            sent.forget_before(sent.end)
            self._likely = [sent.end + number * self._guess_step for number in (1, 2, 3)]

    def _hear(self, samples: np.ndarray) -> None:
        if len(invalid := invalid_rows(samples)):
            samples[invalid] = 0
            self._faults.add("bad_rx_messages", "received samples hold NaN, infinite or huge values, taken as silence")
        self._listener.received.append(samples)
        if self._estimator and self._feedback:
            period = self._estimator.frame.period_samples  # only the latest estimate counts, so whole frames may go
            latest = samples[max(len(samples) // period - 2, 0) * period :]
            estimates: Updates = self._estimator(received=latest)["estimate"]
            if len(estimates) and self._feedback.poll(0, zmq.POLLOUT):
                fields = {ERROR_VARIANCE: float(estimates.extra[ERROR_VARIANCE][-1])}
                self._feedback.send(pmt.encode(pmt.Pair(fields, estimates.value[-1].reshape(-1))))

    def _measure(self) -> bool:
        """For one turn. What the probe cannot keep up with is left out."""
        listener, deadline, has_worked = self._listener, time.monotonic() + _TURN_S, False
        while (
            self._likely
            and listener.has_band
            and min(listener.sent.end, listener.received.end) >= self._likely[0] + self._guess_step
        ):
            position = self._likely.pop(0)
            for tracker in listener.trackers:
                tracker.look_ahead(position, listener.sent, listener.received)
        for _ in listener.steps():
            has_worked = True
            if time.monotonic() > deadline:
                break
        behind = min(tracker.position for tracker in listener.trackers)
        if listener.received.end - behind > self._history // 2:
            self._skipped += listener.received.end - _KEPT // 2 - behind
            for tracker in listener.trackers:
                tracker.skip_to(listener.received.end - _KEPT // 2)
        listener.sent.forget_before(listener.sent.end - self._history)
        listener.received.forget_before(behind - _KEPT)
        return has_worked

    def _reports(self, listener: Listener) -> dict[str, dict[str, Any]]:
        report = {name: section for name, section in listener.report().items() if name != "system"}
        report["probe"]["air"] = "real"
        report["receivers"] |= {"heard_samples": listener.received.end, "skipped_samples": self._skipped}
        if listener.received.is_closed and not listener.received.end:
            report["warnings"].append(
                Warn.no_rate(f"no rate was measured, as nothing came on {self.inlet.peers.describe()}")
            )
        estimator = self._estimator.report() if self._estimator else None
        return {"@receivers": report} | ({"@estimator": estimator} if estimator else {})
