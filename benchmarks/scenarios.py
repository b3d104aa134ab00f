"""The budget that ends the manual's walk-through: its time, and the memory of all its processes together."""

import contextlib
import json
import re
import shlex
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from .timing import COMMAND, Row

_PAGE = Path(__file__).parent.parent / "docs" / "worked-example.md"
_POLL_S = 0.5


def _family_mib(pid: int) -> float:
    """Of a process and its children. A page that several share counts once."""
    with contextlib.suppress(OSError):  # it may end at any time
        own = re.findall(r"^Pss: +(\d+)", Path(f"/proc/{pid}/smaps_rollup").read_text(), re.M)
        children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
        return sum(map(int, own)) / 1024 + sum(_family_mib(int(child)) for child in children)
    return 0.0


def scenarios() -> Iterator[Row]:
    words = shlex.split(re.findall(r"^cqa (budget .*--across.*)", _PAGE.read_text(), re.M)[-1])
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile() as output:
        start, peak_mib = time.perf_counter(), 0.0
        process = subprocess.Popen([*COMMAND, *words, "--json"], cwd=folder, stdout=output, stderr=subprocess.DEVNULL)
        while process.poll() is None:
            peak_mib = max(peak_mib, _family_mib(process.pid))
            time.sleep(_POLL_S)
        seconds = time.perf_counter() - start
        if process.returncode:
            raise subprocess.CalledProcessError(process.returncode, process.args)
        output.seek(0)
        choice = json.load(output)["choice"]
    figures = {"seconds": seconds, "target_s": 600, "peak_mib": peak_mib, "target_mib": 4096}
    yield {"work": "cqa budget --across, 256 antennas on nr400-120", "choice": choice and choice["flags"]} | figures
