"""Against frames captured from GNU Radio 3.10.5.1."""

import contextlib
import json
import struct
from pathlib import Path

import numpy as np
import pytest
from gr_cqa.flowgraphs.wire import pmt
from gr_cqa.flowgraphs.wire.frames import WireError
from gr_cqa.flowgraphs.wire.gr_stream import parse_frame, tag_header
from gr_cqa.flowgraphs.wire.pdu import check_estimate, read_pdu
from gr_cqa.flowgraphs.wire.pmt import Pair
from hypothesis import given
from hypothesis import strategies as st
from mutation import mutants

CAPTURES = json.loads(Path(__file__).with_name("wire-vectors.json").read_text())
PMTS = {each["name"][4:]: bytes.fromhex(each["hex"]) for each in CAPTURES if each["kind"] == "pmt"}
STREAMS = [each for each in CAPTURES if each["kind"] == "stream"]
MEANINGS = {
    "true": True,
    "nil": None,
    "symbol_utf8": "µs",
    "int_below_int32": -2147483649,
    "uint64_max": 2**64 - 1,
    "double": 0.1,
    "complex": 1.5 - 2j,
    "list": Pair(1, Pair(2, Pair(3, None))),
    "vector": [1, "x"],
    "tuple": (10, 0.25),
    "dict_two": {"a": 1, "b": 2.0},
    "dict_nested": {"cfg": {"bits": 3}},
    "s16vector": np.array([-32768, -2, 258]),
    "c32vector": np.array([1 + 2j, -0.5 - 0.25j]),
}


@pytest.mark.parametrize("name", PMTS)
def test_every_capture_is_read_and_written_back(name):
    assert pmt.encode(pmt.decode(PMTS[name])) == PMTS[name]


@pytest.mark.parametrize("name", MEANINGS)
def test_values(name):
    np.testing.assert_equal(pmt.decode(PMTS[name]), MEANINGS[name])


def test_a_pdu_gives_its_matrix_and_refuses_the_transpose():
    message = pmt.decode(PMTS["pdu_matrix"])
    assert read_pdu(message, (2, 3))[1].tolist() == [[1 + 2j, 3 + 4j, 5 + 6j], [-1 - 2j, -3 - 4j, -5 - 6j]]
    with pytest.raises(WireError, match="transposed"):
        read_pdu(message, (3, 2))


@pytest.mark.parametrize("capture", STREAMS, ids=lambda each: each["name"])
def test_stream_frames(capture):
    data = bytes.fromhex(capture["hex"])
    frame = parse_frame(data, capture["item_bytes"], capture["pass_tags"])
    assert set(np.frombuffer(frame.items, np.complex64).tolist()) <= {1 + 2j, 3 + 4j, 5 + 6j, 7 + 8j}
    assert (tag_header(frame.first, frame.tags) if capture["pass_tags"] else b"") + frame.items == data
    with pytest.raises(WireError, match="tag header"):
        parse_frame(data, capture["item_bytes"], not capture["pass_tags"])


def test_every_cut_pmt_is_refused():
    for data in PMTS.values():
        for size in range(len(data)):
            with pytest.raises(WireError):
                pmt.decode(data[:size])


@given(mutants(list(PMTS.values())))
def test_a_mutated_pmt_is_refused_cleanly_or_means_something(data):
    with contextlib.suppress(WireError):
        value = pmt.decode(data)
        assert len(pmt.encode(value)) <= len(data) + data.count(b"\x0a")  # a pad byte may have been left out
        assert read_pdu(value, (2, 3))[1].shape == (2, 3)


@pytest.mark.slow
@given(mutants([bytes.fromhex(each["hex"]) for each in STREAMS]), st.booleans())
def test_a_mutated_stream_frame_is_refused_cleanly_or_holds_whole_items(data, has_header):
    with contextlib.suppress(WireError):
        frame = parse_frame(data, 8, has_header)
        assert len(frame.items) % 8 == 0 and all(0 <= 8 * tag.item < len(frame.items) for tag in frame.tags)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"\x0a\x0b\xff\xff\xff\xff\x01\x00", "cut short"),
        (b"\x08\xff\xff\xff\xff\x06", "cut short"),
        (b"\x07" * 100_000, "nest"),
        (b"\x0c\x00\x00\x00\x01" * 1000, "nest"),
        (struct.pack(">BI", 8, 10**6) + bytes(10**6), "at most"),
    ],
    ids=["huge vector", "huge count", "deep pairs", "deep tuples", "many items"],
)
def test_bounds(data, cause):
    with pytest.raises(WireError, match=cause):
        pmt.decode(data)


@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf, 1e18, -1e18])
def test_one_unusable_number_on_either_rail_spoils_an_estimate(dtype, bad):
    for place in range(2 * 3 * 7):
        estimate = np.zeros((3, 7), dtype)
        rails = estimate.reshape(-1).view(estimate.real.dtype)
        rails[place] = np.copysign(1e-30, bad)
        check_estimate(estimate)  # one small number is not "all zero"
        rails[place] = bad
        with pytest.raises(WireError, match="NaN, infinite or huge"):
            check_estimate(estimate)
