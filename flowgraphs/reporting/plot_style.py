"""What all plots share: line styles that differ in greyscale too, and safe saving."""

import io
from pathlib import Path
from typing import Any

from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from ...blocks.files.formats.pending import check_destination, replace_file
from ...common.errors import InputError

_COLOURS = ("#000000", "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
_DASHES = ("-", "--", "-.", ":")
_MARKERS = "os^Dvx*P+<>"


def line_style(number: int) -> dict[str, Any]:
    return {
        "color": _COLOURS[number % len(_COLOURS)],
        "linestyle": _DASHES[number % len(_DASHES)],
        "marker": _MARKERS[number % len(_MARKERS)],
        "markerfacecolor": "none",
        "markersize": 6,
        "linewidth": 1.3,
    }


def bar_style(number: int) -> dict[str, Any]:
    return {"color": _COLOURS[1 + number], "hatch": ("", "//", "..", "xx", "\\\\")[number], "edgecolor": "white"}


def literal(text: str) -> str:
    """Users' text, kept from being read as mathematics."""
    return text.replace("$", r"\$")


def new_figure(rows: int = 1, columns: int = 1, size: tuple[float, float] = (7, 4.8)) -> tuple[Figure, list[Any]]:
    figure = Figure(figsize=size, layout="constrained")
    panels = list(figure.subplots(rows, columns, squeeze=False).flat)
    for panel in panels:
        panel.grid(alpha=0.3)
        panel.set_axisbelow(True)
    return figure, panels


def check_plot_path(path: str | Path) -> None:
    if Path(path).suffix[1:].lower() not in FigureCanvasBase.get_supported_filetypes().keys() - {"pgf"}:
        raise InputError(f"cannot tell a picture format from {path}; end the name with .png, .svg or .pdf")
    check_destination(path)


def save_figure(figure: Figure, path: str | Path) -> None:
    picture = io.BytesIO()
    figure.savefig(picture, format=Path(path).suffix[1:].lower(), dpi=110)
    replace_file(path, picture.getvalue())
