"""The orders in which the field's tools save their axes."""

from typing import NamedTuple

from ..formats.named_axes import Names
from ..formats.names import leaf, meanings
from ..formats.stored import Stored

_TAPS = ("taps", "h_taps", "h_time", "h_t", "hm")


class Form(NamedTuple):
    layout: str
    order: str
    variables: tuple[str, ...]  # the names that the tool and its examples use, in lower case
    cells: tuple[str, ...] = ("user", "bs")  # what a two-dimensional cell array of such arrays counts
    is_stray: bool = False  # the layout's name means another form, so this one needs a sign of its own

    @property
    def axes(self) -> tuple[str, ...]:
        return tuple(self.order.split(","))

    @property
    def has_paths(self) -> bool:
        return "path" in self.axes

    @property
    def has_taps(self) -> bool:
        """Its paths lie a sample apart."""
        return self.variables == _TAPS

    @property
    def may_be_cut(self) -> bool:
        """Trailing axes of size 1 may be missing."""
        return not self.layout.startswith("sionna")


# Its paths go by these names too.
DEEPMIMO_RESPONSE = Form("deepmimo", "user,rx,tx,freq,time", ("channel", "channels"), ("bs", "user"))
FORMS = (
    Form("sionna-cir", "time,user,rx,bs,tx,path,time", ("a",)),
    Form("sionna-ofdm", "time,user,rx,bs,tx,time,freq", ("h_freq", "h_f")),
    Form("sionna-rt", "user,rx,bs,tx,time,freq", ("h_freq", "h_f", "cfr")),
    Form("sionna-rt", "user,rx,bs,tx,path,time", ("a",)),
    Form("sionna-rt", "user,rx,bs,tx,time,path", _TAPS),
    # Before version 1, the ray tracer had a batch axis too.
    Form("sionna-rt", "time,user,rx,bs,tx,time,freq", ("h_freq", "h_f", "cfr")),
    Form("sionna-rt", "time,user,rx,bs,tx,path,time", ("a",)),
    # What cir_to_time_channel gives has the shape of both of its neighbours.
    Form("sionna-cir", "time,user,rx,bs,tx,time,path", _TAPS, is_stray=True),
    Form("sionna-ofdm", "time,user,rx,bs,tx,time,path", _TAPS, is_stray=True),
    Form("sionna-rt", "time,user,rx,bs,tx,time,path", _TAPS),
    Form("quadriga", "rx,tx,freq,time", ("fr", "freq_response")),
    Form("quadriga", "rx,tx,path,time", ("coeff",)),
    Form("matlab-5g", "freq,time,rx,tx", ("hest", "estchannelgrid")),
    Form("matlab-5g", "time,path,tx,rx", ("pathgains",)),
    DEEPMIMO_RESPONSE,
    Form("deepmimo", "user,rx,tx,path,time", (), ("bs", "user")),
)


def usual_names(layout: str | None) -> set[str]:
    """Taps give way to the other forms, which a file may hold beside them, and which need no sample rate."""
    return {name for form in FORMS if form.layout == layout and not form.has_taps for name in form.variables}


def is_named_by_tool(form: Form, array: Stored) -> bool:
    return leaf(array.name.partition(",")[0]).lower() in form.variables


def form_axes(form: Form, array: Stored, is_one_user: bool) -> Names | None:
    """The array's axes, if it can have this form. Cells around such arrays count users, unless they are named."""
    if array.outer > 2:
        return None
    usual = form.cells if array.outer == 2 else ("time",) if "sionna" in form.layout else ("user",)
    named = meanings((array.axes or ())[: array.outer])
    outer = tuple(own or default for own, default in zip(named, usual, strict=False))
    inner, rank = form.axes, len(array.shape) - array.outer
    if form.layout == "deepmimo" and ("user" in outer or "user" in array.name.lower() or (is_one_user and rank < 4)):
        # Its first version has one receive antenna, and no axis for that.
        inner = inner[2:] if rank == 2 and array.shape[-2] > 8 else inner[1:]
    axes = outer + inner[:rank]
    is_whole = rank == len(inner) or (form.may_be_cut and rank < len(inner))
    return axes if is_whole and "tx" in axes and all(axes.count(name) == 1 for name in set(axes) - {"time"}) else None
