"""Where GNU Radio Companion looks for a user's blocks. Nothing here makes a folder, as that can change the answer."""

import os
import re
from pathlib import Path
from typing import Any

from ...common import shell

_OLD_FOLDER, _SETTINGS_FOLDER = "~/.grc_gnuradio", "~/.gnuradio"
_NAMED_BLOCKS = 3


def _listed(variable: str) -> list[Path]:
    return [Path(each).expanduser() for each in os.environ.get(variable, "").split(os.pathsep) if each]


def _gnuradio() -> Any:
    try:
        from gnuradio import gr
    except ImportError:
        return None
    return gr


def _default_folder() -> Path:
    """From 3.10.11 that is the state folder, unless only an older one exists."""
    gr, old = _gnuradio(), Path(_OLD_FOLDER).expanduser()
    if gr is None:  # Companion runs under another Python, and only a new one makes a state folder
        usual = Path(os.environ.get("XDG_STATE_HOME") or "~/.local/state", "gnuradio")
        state = Path(os.environ.get("GR_STATE_PATH") or usual).expanduser()
        return state if state.exists() else old
    if not hasattr(getattr(gr, "paths", None), "persistent"):
        return old
    if re.match(r"v?3\.10\.11\b", getattr(gr, "version", str)()):  # that release alone falls back on another
        old = Path(_SETTINGS_FOLDER).expanduser()
    state = Path(gr.paths.persistent())
    return old if old.exists() and not state.exists() else state


def user_blocks_folder() -> Path:
    return next(iter(_listed("GRC_HIER_PATH")), None) or _default_folder()


def is_searched(folder: Path) -> bool:
    """Companion also looks into the folders below those that it is given."""
    searched = (_listed("GRC_HIER_PATH") or [_default_folder()]) + _listed("GRC_BLOCKS_PATH")
    return any(folder.resolve().is_relative_to(each.resolve()) for each in searched)


def _block_files(folder: Path) -> set[str]:
    return {path.name for path in folder.rglob("*.block.yml")}


def folder_warnings() -> list[str]:
    """About blocks that Companion does not find, ours or the user's."""
    stated = os.environ.get("GRC_HIER_PATH")
    if stated is not None:
        if stated and not stated.startswith("~"):
            return []
        return [f"Companion finds no folder in GRC_HIER_PATH={shell.quote(stated)}; give a full path, or unset it"]
    folder = _default_folder()
    return [text for old in (_OLD_FOLDER, _SETTINGS_FOLDER) for text in _hidden_in(Path(old).expanduser(), folder)]


def _hidden_in(old: Path, folder: Path) -> list[str]:
    if is_searched(old) or not (hidden := sorted(_block_files(old) - _block_files(folder))):
        return []
    names = [name.removesuffix(".block.yml") for name in hidden[:_NAMED_BLOCKS]] + ["…"] * (len(hidden) > _NAMED_BLOCKS)
    return [
        f"Companion does not see your blocks in {old} ({', '.join(names)}). It looks in {folder} once that exists, "
        "and an earlier `cqa grc install` may have made it. They are untouched, and this brings them back without "
        f"replacing a file: cp -Rn {shell.join(map(shell.file_word, (f'{old}/.', str(folder))))}"
    ]
