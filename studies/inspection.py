"""Describes a channel file, and finds the flags that would read it."""

import shlex
from dataclasses import replace
from typing import Any

import numpy as np

from ..blocks.files.axes import guess_axes
from ..blocks.files.channel import Scan, scan_channel
from ..blocks.files.formats import RAW_FORMAT, open_contents
from ..blocks.files.parts import candidates, choose_array
from ..blocks.files.snapshots import Layout
from ..blocks.machinery.system import UserBlock
from ..blocks.parameters import ALL, ANTENNAS

_SAMPLED_SNAPSHOTS = 500
_SINGULAR = 1e7  # beyond this, block diagonalization drops streams


def _guess_flags(settings: dict[str, Any], warnings: list[str]) -> dict[str, Any]:
    """The variable and the axes, where `cqa run` would ask for them or the default looks wrong."""
    paths, guessed = settings["channel"], {}
    contents = open_contents(paths[0], settings.get("variable"))
    found = candidates(contents)
    if "variable" not in settings and len(found) > 1:
        guessed["variable"] = tuple(max(found, key=lambda array: np.prod(array.shape)).name.split(","))
        warnings.append("several arrays could be the channel; the largest was taken (--variable)")
    array = choose_array(contents, (settings | guessed).get("variable"))
    shape = array.shape[:-1] if array.dtype.kind != "c" and array.shape[2:][-1:] == (2,) else array.shape
    is_doubtful = len(shape) > 3 or (len(shape) > 1 and shape[-2] > shape[-1])
    if "axes" not in settings and is_doubtful and contents.format != RAW_FORMAT and "tx" not in (array.axes or ()):
        guessed["axes"] = guess_axes(shape, len(paths) > 1)
        warnings.append("the axes are a guess from their sizes; check them, and correct them with --axes")
    return guessed


def _conditions(scan: Scan) -> dict[str, float | None]:
    numbers = np.setdiff1d(np.linspace(0, scan.count - 1, _SAMPLED_SNAPSHOTS).astype(int), scan.invalid)
    found = []
    for number in numbers:
        values = np.linalg.svd(scan.batch_at(number - number % scan.batch)[number % scan.batch, 0], compute_uv=False)
        found.append(values[0] / values[-1] if values[-1] > 1e-17 * values[0] else np.inf)
    ordered = sorted(found) or [np.inf]
    picks = {"least": ordered[0], "median": ordered[len(ordered) // 2], "greatest": ordered[-1]}
    return {name: float(value) if np.isfinite(value) else None for name, value in picks.items()}


def _command(settings: dict[str, Any]) -> str:
    words = ["cqa", "run"]
    for name, value in settings.items():
        if name == "channel":
            words += ["--channel", *(f"./{path}" if path.startswith("-") else path for path in value)]
        else:
            text = ",".join(map(str, value)) if isinstance(value, tuple) else str(value)
            words += [ALL[name].flag] if value is True else [ALL[name].flag, text]
    return shlex.join(words)


def inspect_channel(settings: dict[str, Any]) -> dict[str, Any]:
    """What `cqa inspect` shows. `settings` has the `channel`, and any flags on how to read it."""
    warnings: list[str] = []
    guessed = _guess_flags(settings, warnings)
    flags = settings | guessed
    grouping = UserBlock(**{name: flags[name] for name in ("users", "user_antennas") if name in flags})
    layout = Layout(*(flags.get(name) for name in ("variable", "axes", "select", "antennas")))  # type: ignore[arg-type]
    raw_shape = (grouping.user_sizes(checked=False), flags.get("antennas", ANTENNAS.default))
    scan = scan_channel(flags["channel"], replace(layout, raw_shape=raw_shape))
    first, users = scan.files[0], grouping.user_sizes(scan.shape[1], scan.users)
    power, condition = scan.user_power(users), _conditions(scan)
    if len(scan.invalid):
        flags["skip_invalid"] = True
    if scan.shape[1] > scan.shape[2] or (power.all() and (condition["median"] or np.inf) > _SINGULAR):
        flags["precoder"] = "rbd"
        warnings.append("the users cannot all be separated, so bd would drop streams; rbd serves them")
    return {
        "file": scan.name,
        "format": first.contents.format,
        "variables": first.contents.describe().split("; "),
        "variable": first.array.name or None,
        "axes": first.describe_axes(),
        "axes_guessed": "axes" in guessed,
        "antennas": scan.shape[2],
        "user_antennas": list(users),
        "snapshots": scan.count,
        "user_gain_db": [float(10 * np.log10(value)) if value else None for value in power],
        "condition": condition,
        "zero_users": np.flatnonzero(power == 0).tolist(),
        "invalid": scan.invalid[:20].tolist(),
        "invalid_count": len(scan.invalid),
        "warnings": warnings + first.contents.notes + first.warnings + grouping.warnings,
        "command": _command(flags),
    }
