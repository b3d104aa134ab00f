"""The report's rows for each setting, as text."""

from typing import Any

from ...common.text import plus_minus
from .limits_text import Lines

_MOST_SHOWN = 24


def _label(settings: dict[str, Any]) -> str:
    """As `cqa set` takes them."""
    words = []
    for name, value in settings.items():
        keyed = {f"{block}.{name}": each for block, each in value.items()} if isinstance(value, dict) else {name: value}
        words += [f"{key}={each:{'g' * isinstance(each, float)}}" for key, each in keyed.items() if each is not None]
    return " ".join(words) or "as started"


def has_rows(report: dict[str, Any]) -> bool:
    """A user's block may have a section of the same name."""
    rows = report.get("by_setting")
    return isinstance(rows, list) and all(isinstance(row, dict) and "until_sample" in row for row in rows)


def setting_lines(report: dict[str, Any]) -> Lines:
    rows = report["by_setting"] if has_rows(report) else []
    labels = [_label(row["settings"]) for row in rows[-_MOST_SHOWN:]]
    for place, (label, row) in enumerate(zip(labels, rows[-_MOST_SHOWN:], strict=True)):
        name, found = "measured" if row.get("qam") is None else "qam", []
        if row.get(name) is not None:
            found.append(f"{row[name]:.2f}{plus_minus(row[f'{name}_ci95'])} bit/s/Hz" + " qam" * (name == "qam"))
        if row["level_dbfs"] is not None:
            found.append(f"{row['level_dbfs']:.1f} dBFS")
        found.append(f"from sample {row['first_sample']:,}" + f", {row['visits']} times" * (row["visits"] > 1))
        yield "" if place else "By setting", f"{label.ljust(max(map(len, labels)))}  {', '.join(found)}"
    if len(rows) > _MOST_SHOWN:
        yield "", f"and {len(rows) - _MOST_SHOWN} earlier ones, which the JSON report has"
