"""Real GNU Radio at both ends of `cqa serve`."""

import threading

import numpy as np
import pytest
from reference import complex_normal
from support import loopback, need_gnuradio, report_of, tap, wait_until

need_gnuradio()

import pmt  # noqa: E402
from gnuradio import blocks, gr, zeromq  # noqa: E402
from gr_cqa.flowgraphs.wire import pmt as codec  # noqa: E402

RNG = np.random.default_rng(9)
H, S = complex_normal(RNG, 16, 64).astype(np.complex64), complex_normal(RNG, 5000, 16).astype(np.complex64)
# Our pattern on the inputs: GNU Radio's sink, our pattern on the output, GNU Radio's source.
PATTERNS = {
    "pull": ("push_sink", "push", "pull_source"),
    "sub": ("pub_sink", "pub", "sub_source"),
    "req": ("rep_sink", "rep", "req_source"),
}


@pytest.fixture
def expected():
    np.save("h.npy", H)
    np.save("s.npy", S)
    return tap("dac.tx", channel="h.npy", symbols="s.npy", bits=4)[0]


class Gate(gr.sync_block):
    """Holds its items until it is opened, and never ends, so that its sink stays up."""

    def __init__(self, items, tags=()):
        super().__init__("gate", None, [(np.complex64, items.shape[1])])
        self.items, self.tags, self.opened = items, list(tags), threading.Event()

    def work(self, _, outputs):
        count = min(len(self.items), len(outputs[0])) if self.opened.wait(0.01) else 0
        outputs[0][:count], self.items = self.items[:count], self.items[count:]
        while self.tags and self.tags[0] < self.nitems_written(0) + count:
            self.add_item_tag(0, self.tags.pop(0), pmt.intern("mark"), pmt.from_double(0.5))
        if not count:
            threading.Event().wait(0.01)
        return count


def connections(address):
    """How many connections to a loopback port are established."""
    with open("/proc/net/tcp") as table:
        rows = [line.split() for line in table]
    return sum(row[1].endswith(f":{int(address.rpartition(':')[2]):04X}") and row[3] == "01" for row in rows)


@pytest.mark.parametrize("pattern", PATTERNS)
@pytest.mark.parametrize("tags", [False, True], ids=["bare", "tags"])
@pytest.mark.parametrize("first", ["gnuradio", "cqa"])
def test_every_sample_returns_equal_to_cqa_run(start, top, expected, pattern, tags, first):
    (sink, outgoing, source), (a, b, c), extra = PATTERNS[pattern], loopback(3), ",tags" * tags
    key = ["k"] if pattern == "sub" and tags else []
    extra += ",key=k" * len(key)
    line = f"serve --bits 4 --samples 5000 --json --symbols-in {a},{pattern}{extra}"
    line += f" --csi-in {b},{pattern}{extra} --tx-out {c},{outgoing}{extra}"
    if first == "cqa":
        process = start(line)
        next(text for text in process.stderr if "serving" in text)
    gates, store = [Gate(S, [0, 4321]), Gate(H.reshape(1, -1))], blocks.vector_sink_c(64)
    top.gates = gates  # the scheduler must not outlive its Python blocks
    for gate, address in zip(gates, (a, b), strict=True):
        top.connect(gate, getattr(zeromq, sink)(8, gate.items.shape[1], address, 100, tags, -1, *key))
    top.connect(getattr(zeromq, source)(8, 64, c, 100, tags, -1, *key), store)
    top.start()
    if pattern != "sub":
        for gate in gates:
            gate.opened.set()
    if first == "gnuradio":
        process = start(line)
    if pattern == "sub":  # a publisher drops what it sends before a subscription has reached it
        wait_until(lambda: connections(a) and connections(b))
        threading.Event().wait(0.5)
        for gate in gates:
            gate.opened.set()
    assert report_of(process)["stream"]["lost_samples"] == 0
    wait_until(lambda: store.nitems_read(0) >= 5000)
    np.testing.assert_array_equal(np.reshape(store.data(), (-1, 64)), expected)
    assert [(tag.offset, pmt.to_python(tag.value)) for tag in store.tags()] == [(0, 0.5), (4321, 0.5)] * tags


@pytest.mark.parametrize("pattern", PATTERNS)
def test_pdus_in_and_reports_out(start, top, expected, pattern):
    (sink, outgoing, source), (a, b, c, d) = PATTERNS[pattern], loopback(4)
    start(f"serve --bits 4 --symbols-in {a} --csi-in {b},{pattern},pdu --tx-out {c} --reports-out {d},{outgoing}")
    gate, store, reports = Gate(S), blocks.vector_sink_c(64), blocks.message_debug()
    top.gates = gate
    gate.opened.set()
    top.connect(gate, zeromq.push_sink(8, 16, a))
    top.connect(zeromq.pull_source(8, 64, c), store)
    pdu = pmt.cons(pmt.to_pmt({"rows": 16, "cols": 64}), pmt.init_c32vector(H.size, H.ravel().tolist()))
    strobe = blocks.message_strobe(pdu, 100)
    top.msg_connect(strobe, "strobe", getattr(zeromq, sink.replace("_", "_msg_"))(b), "in")
    top.msg_connect(getattr(zeromq, source.replace("_", "_msg_"))(d), "out", reports, "store")
    top.start()

    def full_report():
        latest = reports.num_messages() and pmt.to_python(reports.get_message(reports.num_messages() - 1))
        return latest if latest and latest["stream.samples"] == 5000 and store.nitems_read(0) == 5000 else None

    report = wait_until(full_report)
    assert report["power.dac_w"] == pytest.approx(5.44) and len(report["user_rates.measured"]) == 8
    np.testing.assert_array_equal(np.reshape(store.data(), (-1, 64)), expected)


def test_gnu_radio_reads_what_the_codec_writes():
    value = {"a": True, "b": "µ", "c": -(2**40), "d": 0.1, "e": 1 - 2j, "f": (codec.UInt64(7), [1, 2.5]), "g": {"h": 1}}
    assert pmt.to_python(pmt.deserialize_str(codec.encode(value))) == value
    for dtype in ("u1", "f4", "f8", "c8"):
        vector = np.arange(5).astype(dtype) * (1 + 2j if dtype == "c8" else 1)
        np.testing.assert_array_equal(pmt.to_python(pmt.deserialize_str(codec.encode(vector))), vector)
