"""Whatever real GNU Radio can put in a tag or in a PDU's metadata must not cost us the message."""

import numpy as np
import pytest
import zmq
from gr_cqa.flowgraphs.wire import pmt as ours
from gr_cqa.flowgraphs.wire.frames import WireError
from gr_cqa.flowgraphs.wire.gr_stream import parse_frame
from gr_cqa.flowgraphs.wire.pdu import read_pdu
from support import PATIENCE_S, loopback, need_gnuradio


@pytest.fixture
def pmt():
    need_gnuradio()
    import pmt

    return pmt


def dict_of(pmt, *entries):
    made = pmt.make_dict()
    for key, value in entries:
        made = pmt.dict_add(made, key, value)
    return made


def chain(pmt, length):
    made = pmt.PMT_NIL
    for number in range(length):
        made = pmt.cons(pmt.from_long(number), made)
    return made


def every_kind(pmt):
    one = pmt.from_long(1)
    ones = [pmt.PMT_T, one, pmt.from_uint64(1), pmt.from_double(1), pmt.from_complex(1)]  # all equal in Python
    vectors = [pmt.init_u8vector(2, [1, 2]), pmt.init_c32vector(1, [1j]), pmt.make_f64vector(0, 0)]
    plain = [*ones, *vectors, pmt.PMT_F, pmt.PMT_NIL, pmt.PMT_EOF, pmt.intern("a"), pmt.from_long(2**40)]
    holders = [pmt.cons(one, one), chain(pmt, 3000), pmt.make_vector(2, vectors[0]), pmt.make_tuple(one, vectors[1])]
    return [*plain, *holders, pmt.make_tuple(), dict_of(pmt, (holders[2], one))]


def oddities(pmt):
    """Dicts that are none, a symbol that GNU Radio writes but cannot read, and deep nests."""
    one = pmt.from_long(1)
    no_end, no_pair, inner = (dict_of(pmt, (one, one)) for _ in range(3))
    pmt.set_cdr(no_end, one)
    pmt.set_car(no_pair, one)
    tuples = values = keys = one
    for _ in range(95):
        tuples = pmt.make_tuple(pmt.make_vector(1, tuples))
        values, keys = dict_of(pmt, (one, values)), dict_of(pmt, (keys, one))
    return [no_end, no_pair, pmt.dcons(inner, inner), pmt.intern("x" * 5000), tuples, values, keys]


def test_any_pmt_is_a_key_and_none_is_lost(pmt):
    keys = every_kind(pmt)
    data = pmt.serialize_str(dict_of(pmt, *((key, pmt.from_long(n)) for n, key in enumerate(keys))))
    found = ours.decode(data)
    assert list(found.values()) == list(range(len(keys)))
    assert ours.encode(found) == data


def test_a_pdu_keeps_its_fields_among_other_keys(pmt):
    vector, index = pmt.init_c32vector(2, [1, 2j]), pmt.cons(pmt.intern("sample_index"), pmt.from_uint64(7))
    for other in every_kind(pmt) + oddities(pmt):
        as_dict = pmt.dcons(index, dict_of(pmt, (other, other)))
        as_list = pmt.list2(pmt.cons(other, other), index)  # as releases before 3.8.3 write a dict
        for metadata in (as_dict, as_list):
            fields, matrix = read_pdu(ours.decode(pmt.serialize_str(pmt.cons(metadata, vector))), (1, 2))
            assert fields["sample_index"] == 7 and matrix.tolist() == [[1, 2j]]


def test_a_long_list_in_place_of_a_size_is_refused_cleanly(pmt):
    pdu = pmt.cons(dict_of(pmt, (pmt.intern("rows"), chain(pmt, 3000))), pmt.init_c32vector(2, [1, 2j]))
    with pytest.raises(WireError, match="rows"):
        read_pdu(ours.decode(pmt.serialize_str(pdu)), (1, 2))


def through_a_sink(pmt, values, count):
    """The frames in which GNU Radio's own sink sends `count` samples, with a tag for each value on the first."""
    from gnuradio import blocks, gr, zeromq

    tags = [gr.tag_utils.python_to_tag((0, pmt.intern("k"), value, pmt.PMT_F)) for value in values]
    (address,), top, frames = loopback(1), gr.top_block(), []
    source = blocks.vector_source_c(np.arange(count).tolist(), False, 1, tags)
    sink = zeromq.push_sink(gr.sizeof_gr_complex, 1, address, 100, True)
    top.connect(source, sink)
    with zmq.Context() as context, context.socket(zmq.PULL) as reader:
        reader.rcvtimeo = 1000 * PATIENCE_S
        reader.connect(address)
        top.start()
        try:
            while sum(len(frame.items) for frame in frames) < 8 * count:
                frames.append(parse_frame(reader.recv(), 8, True))
        finally:
            top.stop()
            top.wait()
    assert np.frombuffer(b"".join(frame.items for frame in frames), np.complex64).tolist() == list(range(count))
    return frames


def test_tags_of_every_kind_pass_byte_for_byte(pmt):
    values = [dict_of(pmt, (key, key)) for key in every_kind(pmt)] + oddities(pmt)
    found = [tag.fields for frame in through_a_sink(pmt, values, 5) for tag in frame.tags]
    assert sorted(found) == sorted(b"\x02\x00\x01k" + pmt.serialize_str(value) + b"\x01" for value in values)


def test_many_tags_in_one_header(pmt):
    value = pmt.to_pmt(dict.fromkeys("abcdefgh", 1.0))
    assert len(through_a_sink(pmt, [value] * 8192, 5)[0].tags) == 8192
