"""A native block's report, with what the wrapper knows of its streams and messages, and the log of what is amiss."""

import time
from collections.abc import Callable
from typing import Any

from ...blocks.core.block import Block
from ...blocks.core.declarations import role_of
from ...blocks.core.roles import DacInterface, setting
from ...common.notices import Warn
from ...flowgraphs.live.health import Wait, WarningLog
from ..catalogue.offers import Offer
from .messages import report_message, send, subscribers
from .setting_rows import SettingRows
from .update_ports import UpdatePorts
from .watchdog import INTERVAL_S
from .work_loop import WorkLoop


class Reporter:
    """`gateway` is the block's C++ side. A block with only message ports has no `loop`."""

    def __init__(
        self,
        gateway: Any,
        offer: Offer,
        block: Block,
        updates: UpdatePorts,
        loop: WorkLoop | None,
        rows: SettingRows | None,
        log: Callable[[str], None],
    ) -> None:
        self._gateway, self._offer, self._block, self._updates, self._loop = gateway, offer, block, updates, loop
        self._rows = rows
        self.notices, self._first_wording, self._wait = WarningLog(log), WarningLog(), Wait(log)
        self.has_started = self.is_air_emulated = self.gets_pilots = False
        self.answer: dict[str, Any] | None = None  # to the last command
        self._due, self._progress = 0.0, 0

    def note_start(self) -> None:
        self.has_started = True
        self._wait.end()

    def _progress_now(self) -> int:
        return self._block.position if self._loop else self._updates.taken

    def check_when_due(self) -> None:
        has_just_begun = not self._progress and self._progress_now()
        if has_just_begun or time.monotonic() > self._due:
            self.check()

    def check(self) -> None:
        """Log what is amiss, and send the report to whoever listens."""
        self._due = time.monotonic() + INTERVAL_S
        self._note_wait()
        self._updates.check_age(has_a_stream=self._loop is not None)
        try:
            self.notices.tell(self.urgent_warnings())
            if self._progress or self.answer or self._wait.warnings():
                self._publish()
        except Exception as error:  # a block's own report must not end the stream
            self.notices.tell([Warn.stream_failed(f"cannot report: {error!r}", repr(error))])

    def _publish(self) -> None:
        if heard := [port for port in self._offer.report_ports if subscribers(self._gateway, [port])]:
            report = self._first_wording.as_first_worded(self.report())
            for port in heard:
                if (message := report_message(report, port)) is not None:
                    send(self._gateway, port, message)

    def _note_wait(self) -> None:
        has_moved, self._progress = self._progress_now() > self._progress, self._progress_now()
        if self._loop and not has_moved and (port := self._loop.awaited_port):
            which = "next" if self._updates.schedules[port].held else "first"
            self._wait.note(f"the {which} update on message port {port!r}")
        elif self._loop and not has_moved and self._offer.mutes_nan:  # one block of a chain is enough to say so
            self._wait.note("symbols, or a reader of the output", is_fault=False)
        elif not (self._loop or self._progress) and role_of(self._block) == "channel":
            self._wait.note("the first estimate")
        else:
            self._wait.end()

    def urgent_warnings(self) -> list[str]:
        return self._block.warnings + self._own_warnings() + self._block.urgent_warnings()

    def _own_warnings(self) -> list[str]:
        found, loop = self._updates.urgent_warnings(), self._loop
        if self.gets_pilots and setting(self._block, "quantizer", "nearest") != "nearest":
            text = "this quantizer would bend the Sounding block's pilots, and make estimates far worse than stated"
            found.append(Warn.pilots_not_spared(f"{text}; use nearest, or the Sounding Base Station"))
        if loop:
            found += loop.stream.warnings() + loop.stream.intake.warnings()
            if loop.invalid and not (self._offer.mutes_nan and role_of(self._block) == "dac"):  # a bank says so itself
                found.append(
                    Warn.nan_muted(f"{loop.invalid:,} input samples held NaN, infinite or huge values, and were muted")
                )
            found += loop.scale.warnings(DacInterface(self._block).outermost_level)
        return found

    def _own_sections(self) -> dict[str, Any]:
        own: dict[str, Any] = {"stream": {"waiting_for": self._wait.cause}, "command": self.answer}
        if self._updates.mailboxes:
            own["estimates"] = self._updates.figures()
        if loop := self._loop:
            own["stream"] |= loop.stream.figures()
            own["input"] = loop.stream.intake.figures() | {"invalid_samples": loop.invalid}
            if self._offer.has_full_scale:
                own["output"] = loop.scale.figures()
        return own

    def report(self) -> dict[str, Any]:
        report, own = dict(self._block.report()) if self.has_started else {}, self._own_sections()
        if self.is_air_emulated and "probe" in report:
            own["probe"] = {"air": "emulated"}
        for name, section in own.items():
            if section and isinstance(theirs := report.get(name, {}), dict):
                report[name] = theirs | section if self._offer.is_station else section | theirs
        warnings = self._block.warnings + self._wait.warnings() + self._own_warnings() + self._updates.logged_warnings()
        report |= {"warnings": list(dict.fromkeys(warnings + report.get("warnings", [])))}
        return self._rows.add_to(report) if self._rows and self.has_started else report
