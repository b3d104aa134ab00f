"""What the machine offers: its cores, and whether it can fork."""

import multiprocessing
import os
import sys


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def has_fork() -> bool:
    return hasattr(os, "fork") and "fork" in multiprocessing.get_all_start_methods()


def is_fork_safe() -> bool:
    """macOS's own libraries, its BLAS among them, may crash in a fork."""
    return has_fork() and sys.platform != "darwin"
