"""Writes the figures, tables and verdicts into a folder."""

import csv
import io
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ...blocks.files.formats.pending import check_destination, replace_file
from ...common.errors import InputError
from ...common.rounding import divide_up
from ...flowgraphs.reporting.plot_style import line_style, new_figure, save_figure
from . import tables
from .claims import CLAIMS, curves_of, gain_table, narrowed, verdicts
from .curves import FIGURES, FORMULAS, SNRS_DB, Rates, compute_all

VERSION = 1
_SCREENING = 10  # the search for the conditions that decide each claim has this many times fewer trials
_PANELS = {"paper": "by the paper's formula", "bussgang": "as users get it (Bussgang)"}


def _draw(name: str, rates: Rates, path: Path) -> None:
    """Many curves nearly coincide, so a second row shows each as a share of the first."""
    title, curves = FIGURES[name]
    figure, panels = new_figure(2, 2, (10.5, 7.5))
    for column, formula in enumerate(FORMULAS):
        whole, share = panels[column], panels[2 + column]
        for number, curve in enumerate(curves):
            style = line_style(number) | {"markevery": (number % 2, 2)}
            whole.plot(SNRS_DB, rates[curve][formula], label=curve.label, **style)
            share.plot(SNRS_DB, 100 * rates[curve][formula] / rates[curves[0]][formula], **style)
        whole.set(
            title=_PANELS[formula],
            ylabel="sum rate (bit/s/Hz)",
            ylim=(0, 1.08 * max(rates[curves[0]][each].max() for each in FORMULAS)),
        )
        share.set(xlabel="SNR (dB)", ylabel=f"% of {curves[0].label}")
    panels[0].legend(loc="upper left", fontsize="small", handlelength=3.5)
    figure.suptitle(title)
    save_figure(figure, path)


def _write_csv(path: Path, rows: tables.Table) -> None:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    replace_file(path, text.getvalue().encode())


def _curve_rows(rates: Rates) -> tables.Table:
    rows = [["format_version", "figure", "curve", "snr_db", *FORMULAS, "fallback_share"]]
    for name, (_, curves) in FIGURES.items():
        for curve in curves:
            for column, snr_db in enumerate(SNRS_DB):
                values = (f"{series[column]:.6g}" for series in rates[curve].values())
                rows.append([str(VERSION), name, curve.label, f"{snr_db:g}", *values])
    return rows


def _markdown(rows: tables.Table) -> str:
    return "\n".join("| " + " | ".join(row) + " |" for row in [rows[0], ["---"] * len(rows[0]), *rows[1:]])


def verdict_rows(found: list[dict[str, Any]]) -> tables.Table:
    rows = [["claim", "the paper", "ours, by its formula", "holds", "ours, as users get it", "holds"]]
    cells = [
        [each[key] for key in ("claim", "paper", "ours", "holds", "users_get", "holds_for_users")] for each in found
    ]
    return rows + [[("yes" if cell else "**no**") if isinstance(cell, bool) else cell for cell in row] for row in cells]


def reproduce(out: str, trials: int, seed: int, progress: Callable[[int, int], None]) -> dict[str, Any]:
    folder = Path(out)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {out}: {error.strerror}") from None
    check_destination(folder / "results.md")
    # The screening is about a third of the work.
    few, drawn = divide_up(trials, _SCREENING), [curve for _, curves in FIGURES.values() for curve in curves]
    screened = compute_all(curves_of(CLAIMS), few, seed, lambda done, total: progress(100 * done // (3 * total), 100))
    claims = narrowed(screened)
    rates = compute_all(
        drawn + curves_of(claims), trials, seed, lambda done, total: progress(33 + 67 * done // total, 100)
    )
    found = verdicts(claims, rates)
    made = {
        "conditions": (
            f"The largest gains over {few} trials, by its formula / as users get them",
            gain_table(screened),
        ),
        "distortion": ("δ and the largest accurate SNR", tables.distortion_table()),
        "converters": ("Converter power", tables.converter_table()),
        "operations": ("Operation counts", tables.operation_table()),
        "maas-roots": ("Where MAAS has no real root", tables.fallback_table(rates)),
        "formula": (
            "The paper's formula against the measured rate (bit/s/Hz)",
            tables.formula_table(trials, seed),
        ),
    }
    page = [
        f"# The paper's results\n\n{trials} trials, seed {seed}.",
        "## Verdicts",
        _markdown(verdict_rows(found)),
    ]
    for name, (title, rows) in made.items():
        _write_csv(folder / f"{name}.csv", rows)
        page += [f"## {title}", _markdown(rows)]
    for name, (title, _) in FIGURES.items():
        _draw(name, rates, folder / f"{name}.png")
        page.append(f"![{title}]({name}.png)")
    _write_csv(folder / "curves.csv", _curve_rows(rates))
    result = {
        "version": VERSION,
        "trials": trials,
        "seed": seed,
        "figures": [f"{name}.png" for name in FIGURES],
        "verdicts": found,
    }
    replace_file(folder / "results.md", "\n\n".join(page).encode() + b"\n")
    replace_file(folder / "verdicts.json", json.dumps(result, indent=1).encode())
    return result
