"""Whatever a setting is given, and whatever bytes come, there is a result or a refusal that names the cause.

No graph is run and no socket is opened here, and every text is a plain name, so nothing leaves the scratch folder.
"""

import contextlib
import datetime
import decimal
import functools
import itertools
import json
import math
import random
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from gr_cqa import blocks
from gr_cqa.blocks.parameters import ALL
from gr_cqa.common.errors import InputError, WireError
from gr_cqa.flowgraphs import load_graph
from gr_cqa.flowgraphs.serving.campaign import Campaign
from gr_cqa.flowgraphs.serving.sockets import Sockets
from gr_cqa.flowgraphs.serving.station import ServedStation
from gr_cqa.flowgraphs.wire import commands, control, frames, pmt
from gr_cqa.flowgraphs.wire.addresses import Endpoint
from gr_cqa.flowgraphs.wire.gr_stream import parse_frame, read_tag
from gr_cqa.flowgraphs.wire.pdu import check_estimate, read_pdu, stated_error
from hypothesis import given, settings
from hypothesis import strategies as st
from mutation import mutants
from support import emulate


def nested(depth):
    return functools.reduce(lambda inner, _: [inner], range(depth), 1)


TEXTS = ["", " ", "x", "-", "²", "nan", "1e999", "1,,2", "a\0b", "\x1b[2J", "x" * 999, "9" * 999, "time=²", "0:.s"]
NUMBERS = [0, 1, -1, 2.5, 2**63 - 1, 1e300, 5e-324, math.nan, math.inf, -math.inf, True, False]
IN_TOML = [*TEXTS, *NUMBERS, [], [1, 2], [[1], [2]], ["a", 1], [math.nan], {}, {"a": 1}, nested(150)]
IN_PMT = [*IN_TOML, None, 1j, (1, 2), (None,), {1: 2}, pmt.Pair(1, 2), "\udcff", np.arange(3.0), np.ones(2, "c8")]
IN_PYTHON = [
    *IN_PMT,
    *(b"", b"ab", [b"a"], bytearray(2), "\ud800", 10**5000, [10**5000], nested(5000), {1, 2}, range(3), Path("x")),
    *(np.array(1), np.zeros((2, 2)), np.array([]), np.array(["a"]), np.array([None]), np.float32("nan"), np.ma.masked),
    *(object(), int, len, ..., datetime.date.min, decimal.Decimal("sNaN"), complex("nan"), np.datetime64("2020")),
]
BLOCKS = [
    kind
    for kind in (getattr(blocks, name) for name in blocks.__all__)
    if isinstance(kind, type) and issubclass(kind, blocks.Block)
]
SMALL = {"antennas": 4, "users": 2, "user_antennas": 1}


def some(pairs, count):
    pairs = list(pairs)
    return random.Random(0).sample(pairs, min(count, len(pairs)))


def test_every_setting_of_every_block_takes_a_keyword_or_refuses_it_by_name():
    owners = {id(each): (kind, name) for kind in BLOCKS for name, each in kind.parameters().items()}
    assert len(owners) > 80
    for (kind, name), value in itertools.product(owners.values(), IN_PYTHON):
        try:
            kind.parameters()[name].parse(value)
        except InputError as error:
            assert str(error).startswith(name) and " must be " in str(error) and len(str(error)) < 1000


@pytest.mark.parametrize(
    ("name", "value"),
    [("axes", [1, 2]), ("bits", {3: 4}), ("bits", b"\3"), ("bits", itertools.repeat(3)), ("channel", "a\0b")],
)
def test_what_only_resembles_a_value_is_refused(name, value):
    with pytest.raises(InputError, match=f"{name} .* must be"):
        load_graph(**{name: value})


def is_taken(name, value):
    with contextlib.suppress(InputError):
        return ALL[name].parse(value) is not None


@pytest.mark.slow
def test_a_value_that_its_setting_takes_gives_a_graph_or_a_refusal():
    np.save("h.npy", np.exp(1j * np.arange(24.0) ** 2).reshape(3, 2, 4))
    taken = [(name, value) for name in ALL for value in IN_PYTHON if is_taken(name, value)]
    for (name, value), more in some(itertools.product(taken, [{}, {"channel": "h.npy"}]), 300):
        with contextlib.suppress(InputError):
            load_graph(**SMALL | more | {name: value}).check()


@pytest.mark.parametrize(("bits", "gamma"), [(1, 1e-9), (1, 1e9), (3, 1e-9), (3, 1e9)])
def test_at_either_end_of_its_step_a_dac_gives_only_the_sign(bits, gamma):
    found, signs = (emulate(**SMALL, samples=1024, **each) for each in ({"bits": bits, "gamma": gamma}, {"bits": 1}))
    assert not found["warnings"]
    for rate in ("measured", "bussgang"):
        assert found["sum_rate"][rate] == pytest.approx(signs["sum_rate"][rate], rel=1e-4)


def test_a_huge_rician_factor_is_the_direct_path_alone():
    huge, alone = (emulate(**SMALL, samples=1024, array=4, rician_k_db=k)["sum_rate"] for k in (1e300, math.inf))
    assert huge == alone


def as_toml(value):
    if isinstance(value, list):
        return f"[{', '.join(map(as_toml, value))}]"
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {as_toml(each)}" for key, each in value.items()) + "}"
    return repr(value) if isinstance(value, float) else json.dumps(value)


def test_any_toml_value_under_any_key_gives_a_graph_or_a_refusal():
    texts = [*map(as_toml, IN_TOML), "1979-05-27", "9" * 5000, "0x" + "f" * 5000, "[" * 5000, '["emulator"]']
    own = ["type", "stage", "inputs", "inputs.x", "inputs.symbols", "bits"]
    keys = ["version", "base", "blocks", "blocks.dac", "addresses", "addresses.air", *(f"blocks.dac.{k}" for k in own)]
    for key, text in [*some(itertools.product(keys, texts), 200), *some(itertools.product(ALL, texts), 200)]:
        Path("g.toml").write_text("base = 'emulator'\n" * (key != "base") + f"{key} = {text}\n")
        with contextlib.suppress(InputError):
            load_graph("g.toml", **{name: size for name, size in SMALL.items() if name != key}).check()


class Served:
    """`cqa serve`, with a list in place of its control socket."""

    def __init__(self, monkeypatch, **more):
        np.save("h.npy", np.exp(1j * np.arange(8.0) ** 2).reshape(2, 4))
        unopened = Endpoint("inproc://unopened", "pull", False, frozenset(), b"")
        self.station = ServedStation(
            None, {"channel": ("h.npy",), "user_antennas": 1} | more, Sockets(unopened, unopened)
        )
        for graph in self.station.graphs:
            graph.start()
        self._campaign, self._waiting, self._answers = Campaign(self.station), [], []
        self._campaign.start()
        monkeypatch.setattr(control, "has_message", lambda _: bool(self._waiting))
        socket = SimpleNamespace(
            recv_multipart=self._waiting.pop, send_multipart=lambda parts, _: self._answers.append(parts[-1])
        )
        self._control = control.Control(socket, replies=True)

    def ask(self, data):
        self._waiting.append([b"peer", data])
        assert len(list(self._control.answers(lambda message: self._campaign.answer(message, 0, dict)))) == 1
        return commands.decode_answer(self._answers.pop())

    def send(self):
        symbols = np.exp(1j * np.arange(72.0) ** 2).reshape(36, 2).astype(np.complex64)
        sent = self.station.transmit(symbols, [], None)[0][0].copy()
        self.station.emulate()
        return sent


def test_any_command_is_answered_and_the_stream_goes_on(monkeypatch):
    served = Served(monkeypatch)
    keys = [*ALL, "full_scale", "dac.bits", "dac.", ".", "", commands.REQUEST]
    for key, value in [("axes", (1, 2)), *some(itertools.product(keys, IN_PMT), 1000)]:
        answer = served.ask(pmt.encode({key: value}))
        if answer["accepted"]:
            assert np.isfinite(served.send()).all(), (key, value)
        else:
            assert "it failed with" not in answer["error"], (key, value)


def test_a_command_that_a_block_fails_on_changes_nothing(monkeypatch):
    served, configure = Served(monkeypatch, bits=3), blocks.Dac.configure
    before = served.send()
    monkeypatch.setattr(blocks.Dac, "configure", lambda dac, **inputs: 1 / (dac.bits - 2) and configure(dac, **inputs))
    assert "ZeroDivisionError" in served.ask(pmt.encode({"bits": 2, "precoder": "mrt"}))["error"]
    np.testing.assert_array_equal(served.send(), before)


@pytest.mark.parametrize("name", ["delays", "frequencies"])
def test_a_command_cannot_name_a_file_in_place_of_a_variable(monkeypatch, name):
    np.save("other.npy", [0.0])
    assert "cannot name a file" in Served(monkeypatch).ask(pmt.encode({name: "other.npy:ns"}))["error"]


PDU = pmt.Pair({"rows": 1, "sample_index": 5, "cqa:error_variance": (1, 2, np.ones(1))}, np.ones(2, "c8"))
HEADER = frames.encode(frames.Message(frames.MessageKind.DATA, 0, 1, {"a": (0, np.ones((1, 2), "c8"))}))[0]
TAGGED = b"\xf0\x5f\x01" + bytes(8) + (1).to_bytes(8, "little") + bytes(8) + pmt.encode("a") * 3 + bytes(8)
VALID = [HEADER, TAGGED, *map(pmt.encode, [PDU, {"bits": (1, 2)}, {commands.REQUEST: "keep", "settings": ["bits"]}])]
# Few different bytes make a PMT far more often than random ones do.
PMT_LIKE = st.lists(st.sampled_from([*range(14), 0, 0, 0, 7, 9, 255]), max_size=40).map(bytes)
DEEP = st.builds(
    lambda level, depth, end: level * depth + end,
    st.sampled_from([b"\7", b"\7\6", b"\x09\7\6", b"\x09\7", b"\x08\0\0\0\1", b"\x0c\xff\xff\xff\xff"]),
    st.sampled_from([99, 199, 200, 3000]),
    st.sampled_from([b"", b"\6" * 4000]),
)


@pytest.mark.slow
@settings(max_examples=400)
@given(st.binary() | PMT_LIKE | DEEP | mutants(VALID))
def test_any_bytes_are_read_or_refused(data):
    def as_estimate():
        fields, matrix = read_pdu(pmt.decode(data), (1, 2))
        return stated_error(fields), check_estimate(matrix)

    for read in (
        as_estimate,
        lambda: commands.read_request(pmt.decode(data)),
        lambda: commands.read_command(pmt.decode(data), lambda _: ALL["bits"]),
        lambda: commands.decode_answer(data),
        lambda: frames.decode([data, bytes(16)]),
        lambda: [read_tag(tag) for tag in parse_frame(data, 8, True).tags],
        lambda: parse_frame(data, 8, False),
    ):
        try:
            read()
        except (WireError, InputError) as error:
            assert str(error)
