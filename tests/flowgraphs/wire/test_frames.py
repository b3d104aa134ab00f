import contextlib

import numpy as np
import pytest
from gr_cqa.flowgraphs.wire.frames import Message, MessageKind, WireError, decode, encode
from hypothesis import given
from mutation import mutants

SAMPLES = np.array([[1 + 2j, 3 + 4j]], np.complex64)
# Version 1 as docs/wire-format.md lays it out. These bytes must stay readable.
HEADER = bytes.fromhex(
    "435141 01 01 00 0100 0500000000000000 01000000000000000700000000000000 08 02 03 612e78 01000000 02000000"
)


def test_the_documented_layout():
    header, data = encode(Message(MessageKind.DATA, 5, 1, {"a.x": (7, SAMPLES)}))
    assert header == HEADER and data is SAMPLES
    kind, start, size, arrays = decode([HEADER, SAMPLES.tobytes()])
    assert (kind, start, size, arrays["a.x"][0]) == (MessageKind.DATA, 5, 1, 7)
    np.testing.assert_array_equal(arrays["a.x"][1], SAMPLES)


def test_objects_are_never_sent():
    with pytest.raises(WireError, match="object"):
        encode(Message(MessageKind.DATA, 0, 1, {"a.x": (0, np.array([{}]))}))


@pytest.mark.parametrize(
    ("frames", "cause"),
    [
        ([], "damaged"),
        ([b"GET / HTTP/1.1\r\nHost: localhost\r\n"], "not a gr-cqa"),
        ([HEADER[:3] + b"\x02" + HEADER[4:], SAMPLES.tobytes()], "version 2"),
        ([HEADER], "0 frames follow"),
        ([HEADER[:-8] + b"\xff" * 8, SAMPLES.tobytes()], "has 16 bytes"),
    ],
)
def test_faults_are_named(frames, cause):
    with pytest.raises(WireError, match=cause):
        decode(frames)


def test_every_cut_is_refused():
    data = SAMPLES.tobytes()
    for frames in [[HEADER[:n], data] for n in range(len(HEADER))] + [[HEADER, data[:n]] for n in range(len(data))]:
        with pytest.raises(WireError):
            decode(frames)


@pytest.mark.slow
@given(mutants([HEADER]))
def test_a_mutated_header_is_refused_cleanly_or_describes_exactly_its_frame(header):
    with contextlib.suppress(WireError):
        assert [array.nbytes for _, array in decode([header, SAMPLES.tobytes()]).arrays.values()] == [16]
