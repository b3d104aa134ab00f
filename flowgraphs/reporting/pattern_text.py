"""The lines of a run's report on its geometry, and on where the power goes by angle."""

from typing import Any

from ...common.text import plus_minus
from .limits_text import Lines

_MOST_LISTED = 16


def pattern_of(report: dict[str, Any]) -> dict[str, Any]:
    """A user's block may have a section of the same name."""
    section = report.get("pattern")
    return section if isinstance(section, dict) and "leakage_gain_at_most_db" in section else {}


def _for_users(values: list[float]) -> str:
    if len(set(values)) == 1:
        return f"{values[0]:g}"
    if len(values) > _MOST_LISTED:
        return f"{min(values):g} to {max(values):g}"
    return " ".join(f"{each:g}" for each in values)


def geometry_lines(report: dict[str, Any]) -> Lines:
    channel = report.get("channel") or {}
    if "direct_share" in channel:
        angles = [
            f"{name} {_for_users(channel[f'{name}_deg'])}°" + f" ± {side / 2:g}°" * bool(side)
            for name, side in zip(("azimuth", "elevation"), channel["sector_deg"], strict=True)
        ]
        strength = "" if channel["rician_k_db"] is None else f", K = {channel['rician_k_db']:g} dB"
        yield "", f"direct paths at {', '.join(angles)}{strength}"
    if "path_loss_db" in channel:
        yield "", f"path loss {_for_users(channel['path_loss_db'])} dB"


def pattern_lines(report: dict[str, Any]) -> Lines:
    if not (pattern := pattern_of(report)).get("updates"):
        return
    updates = f"{pattern['updates']:,} update{'s' * (pattern['updates'] > 1)}"
    yield "Pattern", f"array {pattern['array']}: the strongest direction over the mean of all, in {updates}"
    for kind in ("signal", "distortion", "leakage"):
        if (gain_db := pattern[f"{kind}_gain_db"]) is not None:
            ci95, level_db = pattern[f"{kind}_gain_ci95"], pattern.get(f"{kind}_db")
            text = f"{kind:<10} {gain_db:5.1f}{plus_minus(ci95, '.1f')} dB"
            yield "", text + ("" if level_db is None else f", with {level_db:.1f} dB of the signal's power in all")
