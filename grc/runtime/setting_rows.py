"""A row of figures for each setting, in the report of a native station or probe."""

from collections import deque
from typing import Any

from ...blocks.core.block import Block
from ...blocks.core.declarations import role_of
from ...blocks.measure.rate_probe import RateProbe
from ...flowgraphs.live.setting_log import SettingLog, Settings, figures_by_setting, setting_in, with_rows
from ..catalogue.stations import Station
from .work_loop import WorkLoop


def settings_of(block: Block, loop: WorkLoop | None, names: set[str]) -> Settings:
    """Those of the names that shape what is sent or heard. A separate block's carry its kind, as in `Dac.bits`."""
    found = {name: setting_in([("", block)], name) for name in sorted(names & block.parameters().keys())}
    found |= loop.scale.settings if loop and names & loop.scale.settings.keys() else {}
    if isinstance(block, Station):
        return found
    is_on_the_link = role_of(block) not in ("probe", "monitor")
    return {f"{type(block).__name__}.{name}": value for name, value in found.items() if is_on_the_link}


def next_vector(block: Block, loop: WorkLoop) -> int:
    """The index of the block's next output, in symbol vectors. A sounded stream counts its headers."""
    position = block.graph.chain.position if isinstance(block, Station) else block.position
    return int((position + loop.stream.shift) / loop.stream.expansion)


class SettingRows:
    """Other blocks' threads add to `changes`: the first symbol vector, and the settings before and after."""

    def __init__(self, block: Block, loop: WorkLoop) -> None:
        self._block, self._loop, self._log = block, loop, SettingLog()
        self.changes: deque[tuple[int, Settings, Settings]] = deque()
        probe = block.graph.plan.parts.roles.probe if isinstance(block, Station) and block.part == "all" else None
        self._probe = probe.block if probe else block

    @property
    def _sent(self) -> tuple[float, int]:
        return self._loop.scale.energy, self._loop.scale.counted

    def catch_up(self) -> None:
        """Call this before the block takes more samples."""
        figures, stream = figures_by_setting(self._probe), self._loop.stream
        while self.changes:
            vector, before, after = self.changes.popleft()
            number, own = self._log.note(vector, before, after, self._sent), vector * stream.expansion - stream.shift
            if figures:  # that of real receivers counts samples in time
                figures.begin(int(own / stream.expansion if isinstance(self._probe, RateProbe) else own), number)

    def add_to(self, report: dict[str, Any]) -> dict[str, Any]:
        self.catch_up()
        if not self._log.commands:
            return report
        figures = figures_by_setting(self._probe)
        rows = self._log.rows(next_vector(self._block, self._loop), figures.rows() if figures else {}, self._sent)
        return with_rows(report, rows)
