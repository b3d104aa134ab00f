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
from .turns import KEPT, Turns

_HISTORY_BYTES = 2**26  # of what was sent, in which the receivers' samples are looked for
_TURN_S, _REPORT_S, _POLL_MS = 0.005, 0.2, 10
_BACKLOG, _REFILL_MS = 16, 2  # after so many messages, more may be held up behind ZeroMQ's queue
_LONG_LOOP = 32  # frames
_GUESS_STEP = 8192  # samples


class ReceiverLink(NamedTuple):
    users: tuple[int, ...]
    grid: Numerology | None
    max_offset: float
    modulation: str
    sampling: Sampling | None = None
    delay: int = 0  # samples from the symbols to the DACs' output, which do not count under OFDM


class _Setting(NamedTuple):
    number: int
    modulation: str
    is_awaited: bool  # by a sweep, which has no more use for what was sent before


class Heard(NamedTuple):
    """What the probe has measured, as the other threads may read it."""

    reports: dict[str, dict[str, Any]]  # by a name for each
    rows: dict[int, dict[str, Any]]  # by the settings' numbers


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
        self._history = max(_HISTORY_BYTES // (8 * self._width), 2 * KEPT)
        self._turns = Turns(self._listener, self._history // 2)
        # Where the first symbols lie if the receivers began with us. A search of all that is queued may take too long.
        self._likely: list[int] = []
        self._guess_step = max(_GUESS_STEP, 16 * (link.grid.symbol_length if link.grid else 1))
        self._sent: deque[np.ndarray | _Setting] = deque()
        self._delay, self._changed_at = 0 if link.grid else link.delay, 0
        self._under_way = np.zeros(2)  # the samples between sending and hearing, summed over so many looks
        self._thread = threading.Thread(target=self._run, name="receivers", daemon=True)
        self._quiet_s = self._deadline = float("inf")
        self._failure = list[str]()
        self.heard, self.visit = self._heard(), self._visit()  # each is replaced whole

    def start(self) -> None:
        self._thread.start()

    def note_sent(self, symbols: np.ndarray) -> None:
        """Call this before they go out."""
        if not self._failure:
            self._sent.append(symbols.copy())

    def note_setting(self, number: int, modulation: str, is_awaited: bool) -> None:
        """It holds for the symbols that are sent from now on."""
        self._sent.append(_Setting(number, modulation, is_awaited))

    def stop(self, quiet_s: float = 0.0, most_s: float = 0.0) -> None:
        """The last samples are still under way: wait until none has come for `quiet_s`, but no longer than `most_s`."""
        self._quiet_s, self._deadline = quiet_s, time.monotonic() + most_s
        if self._thread.is_alive():
            self._thread.join()

    def finish(self, seconds: float) -> None:
        """After `stop`: measure what is left, as far as that time allows."""
        if not self._failure:
            self._turns.finish(seconds)
            self.heard = self._heard()

    def urgent_warnings(self) -> list[str]:
        return [text for report in self.heard.reports.values() for text in report["warnings"]]

    def _run(self) -> None:
        heard_at = report_due = 0.0
        try:
            while (now := time.monotonic()) < self._deadline:
                has_heard = self._take()
                has_worked = self._measure(max(_TURN_S, time.monotonic() - now))  # the estimator gets half at most
                if has_heard or self._deadline == float("inf"):
                    heard_at = now
                elif now > heard_at + self._quiet_s:
                    break
                if now > report_due:
                    self.check_link()
                    self.heard, report_due = self._heard(), now + _REPORT_S
                if not (has_heard or has_worked):
                    self.inlet.socket.poll(_POLL_MS)
        except Exception as error:  # the transmitter must go on
            self._failure = [Warn.receivers_failed(f"the receivers are no longer heard: {error!r}")]
            reports = {name: report | {"warnings": self._failure} for name, report in self.heard.reports.items()}
            self.heard = self.heard._replace(reports=reports)

    def _take(self) -> bool:
        parts: list[np.ndarray] = []
        for _ in range(MOST_MESSAGES):
            try:
                if (message := self.inlet.receive()) is None:
                    if len(parts) < _BACKLOG or not self.inlet.socket.poll(_REFILL_MS):
                        break
                    continue
                frames = self.frames(message, 8 * self._width)
                parts += [np.frombuffer(frame.items, np.complex64).reshape(-1, self._width) for frame in frames]
            except WireError as error:
                self._faults.add("bad_rx_messages", f"{error}; they must be vectors of {self._width} complex64")
            except MemoryError:
                self.refuse_large_message()
        while self._sent:
            if isinstance(sent := self._sent.popleft(), _Setting):
                self._begin(sent)
            else:
                self._record(zero_stuffed(in_time(sent, self._grid), self._oversampling))
        if parts:
            self._hear(np.concatenate(parts))
        return bool(parts)

    def _begin(self, setting: _Setting) -> None:
        self._changed_at = self._listener.sent.end - self._delay
        self._listener.by_setting.begin(self._changed_at, setting.number)
        self._turns.wanted_from = self._changed_at if setting.is_awaited else None
        for tracker in self._listener.trackers:
            tracker.modulation = setting.modulation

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
        if lags := self._turns.lags():
            self._under_way += self._listener.sent.end - (self._listener.received.end - min(lags)), 1
        if self._estimator and self._feedback:
            period = self._estimator.frame.period_samples  # only the latest estimate counts, so whole frames may go
            skipped = max(len(samples) // period - 2, 0) * period
            self._estimator.skip(skipped)
            estimates: Updates = self._estimator(received=samples[skipped:])["estimate"]
            if len(estimates) and self._feedback.poll(0, zmq.POLLOUT):
                fields = {ERROR_VARIANCE: float(estimates.extra[ERROR_VARIANCE][-1])}
                self._feedback.send(pmt.encode(pmt.Pair(fields, estimates.value[-1].reshape(-1))))

    def _measure(self, seconds: float) -> bool:
        """For one turn. What the probe cannot keep up with is left out."""
        listener = self._listener
        while (
            self._likely
            and listener.has_band
            and min(listener.sent.end, listener.received.end) >= self._likely[0] + self._guess_step
        ):
            position = self._likely.pop(0)
            for tracker in (each for each in listener.trackers if each.timing is None):
                tracker.look_ahead(position, 0, listener.sent, listener.received)
        has_worked = self._turns.take(seconds)
        self._turns.keep_up()
        listener.sent.forget_before(listener.sent.end - self._history)
        if listener.by_setting.changes:
            self.visit = self._visit()
        return has_worked

    def _visit(self) -> dict[str, Any]:
        """The figures since the last command, and for how many symbol vectors a lost user was sought in vain."""
        listener = self._listener
        vectors = self._grid.subcarriers / self._grid.symbol_length if self._grid else 1 / self._oversampling
        sought = [round(samples * vectors) for samples in self._turns.sought_in_vain(self._changed_at)]
        return listener.by_setting.latest() | {"commands": listener.by_setting.changes, "sought_in_vain": sought}

    def _heard(self) -> Heard:
        listener = self._listener
        report = {name: section for name, section in listener.report().items() if name != "system"}
        report["probe"]["air"] = "real"
        report["receivers"] |= {"heard_samples": listener.received.end, "skipped_samples": self._turns.skipped}
        if listener.received.is_closed and not listener.received.end:
            report["warnings"].append(
                Warn.no_rate(f"no rate was measured, as nothing came on {self.inlet.peers.describe()}")
            )
        estimator = {"@estimator": self._estimator_report(self._estimator)} if self._estimator else {}
        return Heard({"@receivers": report} | estimator, listener.by_setting.rows())

    def _estimator_report(self, estimator: Estimator) -> dict[str, Any]:
        report, (samples, looks) = estimator.report(), self._under_way
        frames = max(samples / looks, 0) / estimator.frame.period_samples if looks else None
        report["estimator"]["loop_frames"] = frames
        if frames and frames > _LONG_LOOP:
            text = (
                f"a frame is heard {frames:,.0f} frames after it was made, so every estimate is as stale; shorten the "
                "buffers after --tx-out and before --rx-in, such as the high-water mark of a ZeroMQ source"
            )
            report["warnings"] = [*report["warnings"], Warn.long_loop(text)]
        return report
