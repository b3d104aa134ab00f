"""Updates are read from a PMT's memory and written into it. GNU Radio's own conversions say what must come out."""

import gc
import math

import numpy as np
import pytest
from gr_cqa.blocks import Signal, Updates
from gr_cqa.flowgraphs.live.schedule import Arrival
from gr_cqa.flowgraphs.wire.frames import WireError
from support import need_gnuradio

SIGNAL = Signal((2, 3), "complex128")
MATRIX = np.arange(6).reshape(2, 3) * (1 - 0.5j) + 1
KINDS = {"u8": "u1", "s8": "i1", "u16": "u2", "s16": "i2", "u32": "u4", "s32": "i4", "u64": "u8", "s64": "i8"}
KINDS |= {"f32": "f4", "f64": "f8", "c32": "c8", "c64": "c16"}


@pytest.fixture
def pmt():
    need_gnuradio()
    import pmt

    return pmt


def read(message, is_estimate=True, keeps_precision=False):
    from gr_cqa.grc.runtime.messages import from_message

    return from_message(message, SIGNAL, is_estimate, keeps_precision)


def vector(pmt, values, kind="c32"):
    return getattr(pmt, f"init_{kind}vector")(np.size(values), np.ravel(values).tolist())


@pytest.mark.parametrize("length", [0, 5])
@pytest.mark.parametrize("kind", KINDS)
def test_a_vector_and_an_array_hold_the_same(pmt, kind, length):
    from gr_cqa.grc.runtime.vectors import vector_of, view_of

    array = (np.arange(2 * length) * (1 - 2j if kind[0] == "c" else 3)).astype(KINDS[kind])[::2]
    assert pmt.equal(vector_of(array), vector(pmt, array, kind))
    view = view_of(vector(pmt, array, kind))
    gc.collect()
    others = [vector(pmt, array[::-1], kind) for _ in range(8)]  # these would take its memory, were it freed
    assert view.dtype == array.dtype and view.tolist() == array.tolist() and not view.flags.writeable
    del others


def test_an_update_comes_back_with_its_metadata_wherever_that_stands_in_the_dict(pmt):
    from gr_cqa.grc.runtime.messages import to_message

    extra = {"estimate": MATRIX.T[None] * 2, "joint": np.array([True]), "gains": np.array([[0.5, 2.0]])}
    message = to_message(Arrival(7, 9, Updates([7], MATRIX[None], **extra)))
    assert pmt.c64vector_elements(pmt.cdr(message)) == MATRIX.ravel().tolist()
    behind_a_key = pmt.cons(pmt.dict_add(pmt.car(message), pmt.intern("other"), pmt.PMT_T), pmt.cdr(message))
    for each in (message, behind_a_key, pmt.deserialize_str(pmt.serialize_str(message))):
        start, until, update, _ = read(each, is_estimate=False)
        assert (start, until, update.value[0].tolist()) == (7, 9, MATRIX.tolist())
        assert {name: (array.dtype, array.tolist()) for name, array in update.extra.items()} == {
            name: (array.dtype, array.tolist()) for name, array in extra.items()
        }


@pytest.mark.parametrize("keeps_precision", [False, True])
@pytest.mark.parametrize("kind", ["c32", "c64"])
def test_a_sender_may_use_its_vector_again(pmt, kind, keeps_precision):
    sent = vector(pmt, MATRIX, kind)
    arrivals = [read(message, keeps_precision=keeps_precision) for message in (pmt.cons(pmt.PMT_NIL, sent), sent)]
    getattr(pmt, f"{kind}vector_set")(sent, 0, math.nan)
    for arrival in arrivals:
        assert arrival.update.value[0].tolist() == MATRIX.tolist()
        assert arrival.update.value.dtype == (KINDS[kind] if keeps_precision else "c16")


@pytest.mark.parametrize(
    ("values", "kind", "cause"), [(0 * MATRIX, "c32", "all zero"), (MATRIX.real, "f32", "not complex"),
    (MATRIX * math.nan, "c64", "NaN"), (MATRIX[0], "c32", "holds 3 values"), ([], "c32", "holds 0 values")],
)  # fmt: skip
def test_a_bad_estimate_is_refused(pmt, values, kind, cause):
    with pytest.raises(WireError, match=cause):
        read(pmt.cons(pmt.PMT_NIL, vector(pmt, values, kind)), keeps_precision=True)
