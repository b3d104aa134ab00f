"""Where GNU Radio Companion looks for a user's blocks."""

import os
from pathlib import Path


def user_blocks_folder() -> Path:
    """GRC_HIER_PATH, else GNU Radio's folder for lasting state, else the folder of releases before 3.10.11."""
    listed = os.environ.get("GRC_HIER_PATH", "").split(os.pathsep)  # Companion searches each of several
    return Path(next(filter(None, listed), None) or _state_folder() or "~/.grc_gnuradio").expanduser()


def _state_folder() -> str | None:
    try:
        from gnuradio import gr

        return str(gr.paths.persistent())
    except (ImportError, AttributeError):
        return None
