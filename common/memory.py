"""How much memory this process may still take, and the words for when that is too little."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

_PROC, _CGROUPS = Path("/proc"), Path("/sys/fs/cgroup")
# For each version: the files with the limit and the use, and the entries for the file cache, which the kernel gives up.
_CGROUP_V1 = "memory.limit_in_bytes", "memory.usage_in_bytes", ("total_active_file", "total_inactive_file")
_CGROUP_V2 = "memory.max", "memory.current", ("active_file", "inactive_file")
_workers = 1


class Room(NamedTuple):
    """What one limit leaves."""

    size: float  # bytes
    where: str  # completes "… is free …"
    is_shared: bool  # among processes; else each has as much
    thread_bytes: int = 0  # what a further thread takes of it before it does any work


def _entries(path: Path) -> dict[str, int]:
    """In bytes, from lines such as `VmSize:  1024 kB`. Nothing if the system has no such file."""
    try:
        lines = [line.split() for line in path.read_text("utf-8", "replace").splitlines()]
    except OSError:
        return {}
    numbers = (words for words in lines if len(words) > 1 and words[1].isdecimal())
    return {words[0].rstrip(":"): int(words[1]) * (1024 if words[2:] == ["kB"] else 1) for words in numbers}


def _under_rlimits() -> Iterator[Room]:
    """These count all that is mapped: the libraries, each thread's stack, and the 64 MiB that glibc reserves for it."""
    try:
        import resource
    except ImportError:
        return
    used = _entries(_PROC / "self/status")
    for kind, entry, where, thread_bytes in (
        (resource.RLIMIT_AS, "VmSize", "under `ulimit -v`", 72 * 2**20),
        (resource.RLIMIT_DATA, "VmData", "under `ulimit -d`", 8 * 2**20),
    ):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            yield Room(max(limit - used.get(entry, 0), 0), where, False, thread_bytes)


def _in_cgroups() -> Iterator[Room]:
    """A parent's limit holds too. A container sees its own group at the root, and perhaps no folder below that."""
    try:
        lines = [line.split(":", 2) for line in (_PROC / "self/cgroup").read_text("utf-8", "replace").splitlines()]
    except OSError:
        return
    for _, controllers, name in (line for line in lines if len(line) == 3):
        if controllers and "memory" not in controllers.split(","):
            continue
        root, (limit, use, caches) = (_CGROUPS / "memory", _CGROUP_V1) if controllers else (_CGROUPS, _CGROUP_V2)
        own = Path(name.lstrip("/"))
        for folder in (root / each for each in (own, *own.parents)):
            with contextlib.suppress(OSError, ValueError):  # no such group, or the limit "max"
                left = int((folder / limit).read_bytes()) - int((folder / use).read_bytes())
                counts = _entries(folder / "memory.stat")
                left += sum(counts.get(cache, 0) for cache in caches)
                yield Room(max(left, 0), "under the control group's limit", True)


def share_among(workers: int) -> None:
    """For one of so many processes that start their runs at once. Each would count on all that is free."""
    global _workers
    _workers = workers


def free_memory() -> list[Room]:
    """Under each limit that can be read."""
    rooms, machine = [*_under_rlimits(), *_in_cgroups()], _entries(_PROC / "meminfo")
    if "MemAvailable" in machine:
        rooms.append(Room(machine["MemAvailable"] + machine.get("SwapFree", 0), "on this machine", True))
    return [room._replace(size=room.size / _workers) if room.is_shared else room for room in rooms]


def ran_out(error: MemoryError) -> str:
    """NumPy says which array it could not make; others say nothing."""
    which = f" ({error})" if str(error) else ""
    return f"out of memory{which}; use fewer antennas, users, subcarriers or pilots, or allow more memory"
