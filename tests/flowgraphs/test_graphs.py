from pathlib import Path

import numpy as np
import pytest
from gr_cqa.blocks import Air, ArraySink, ChannelSource, Dac, InputError, SymbolSource
from gr_cqa.flowgraphs import Graph, load_graph
from gr_cqa.flowgraphs.graph_file import SHIPPED
from gr_cqa.flowgraphs.planning.plan import make_plan
from support import emulate


@pytest.mark.parametrize("name", SHIPPED)
def test_shipped_graphs_run(name):
    assert emulate(name, samples=3000)["dac"]["output_power"] == pytest.approx(16, rel=0.03)


@pytest.mark.parametrize(
    ("inputs", "cause"),
    [
        ({"truth": "channel.truth"}, "'tx' is not connected"),
        ({"tx": "symbols", "truth": "channel.truth"}, r"block 'air'.*'tx'.*\(16,\).*\(64,\)"),
        ({"tx": "channel.truth", "truth": "channel.truth"}, "takes samples, but channel.truth carries updates"),
        ({"tx": "symbols", "truth": "channel.truht"}, "did you mean 'truth'"),
        ({"tx": "nobody.tx", "truth": "channel.truth"}, "unknown block 'nobody'"),
        ({"x": "symbols"}, "unknown input port 'x'"),
        ({"tx": "air.received", "truth": "channel.truth"}, "loop"),
    ],
)
def test_a_bad_graph_is_refused_before_it_runs(inputs, cause):
    graph = Graph()
    graph.add("channel", ChannelSource())
    graph.add("symbols", SymbolSource())
    graph.add("air", Air(), **inputs)
    with pytest.raises(InputError, match=cause):
        graph.check()


def test_stages_may_not_feed_each_other_in_a_loop():
    graph = load_graph()
    graph.nodes["probe"].stage = "design"
    with pytest.raises(InputError, match="stages feed each other"):
        graph.check()


def test_precoding_and_quantizing_fuse_unless_something_taps_between():
    graph = load_graph()
    assert "precode" not in [node.name for node in make_plan(graph, graph.resolved()).nodes]
    graph.add("tap", ArraySink(), samples="precode.x")
    assert "precode" in [node.name for node in make_plan(graph, graph.resolved()).nodes]


def test_two_blocks_of_a_kind_both_report():
    graph = load_graph("transmitter", samples=100, bits=2)
    graph.add("second", Dac(bits=7), x="precode.x", precoder="allocator.precoder")
    report = graph.run()
    assert (report["dac"]["bits"], report["blocks"]["second"]["dac"]["bits"]) == (2, 7)


def test_flags_override_a_blocks_table_which_overrides_the_file(cqa):
    Path("g.toml").write_text("base = 'emulator'\nsnr-db = 3\nbits = 2\nsamples = 2000\n[blocks.dac]\nbits = 4\n")
    report = cqa("run g.toml --json").json
    assert (report["system"]["snr_db"], report["dac"]["bits"], report["stream"]["samples"]) == (3, 4, 2000)
    assert cqa("run g.toml --bits 6 --json").json["dac"]["bits"] == 6


@pytest.mark.parametrize("transport", ["inproc", "ipc"])
def test_a_users_block_and_files_are_found_beside_the_graph(cqa, transport):
    Path("mine").mkdir()
    np.save("mine/h.npy", np.eye(2, 4) + 0j)
    Path("mine/attenuators.py").write_text("""
from gr_cqa.blocks import Block, Parameter, Port, real
class Attenuator(Block):
    inputs, outputs = (Port("x"),), (Port("y"),)
    gain = Parameter("gain", real(0, 1), 1.0, "amplitude gain")
    def process(self, span, x):
        return {"y": self.gain * x}
""")
    Path("mine/g.toml").write_text("""
base = "emulator"
channel = "h.npy"
bits = "inf"
blocks.pad = { type = "attenuators:Attenuator", gain = 0.5, inputs = { x = "dac.tx" } }
blocks.air.inputs = { tx = "pad.y" }
""")
    rates = cqa(f"run mine/g.toml --transport {transport} --json").json["sum_rate"]
    assert rates["measured"] == pytest.approx(2 * np.log2(1 + 0.25 * 4 / 0.2), rel=0.01)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_files_as_windows_saves_them(encoding):
    Path("g.toml").write_bytes("# Größe\r\nbits = 3\r\n".encode(encoding))
    assert emulate("g.toml", samples=10)["dac"]["bits"] == 3


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("bitz = 3", "unknown key 'bitz'; did you mean 'bits'"),
        ("bits = 0", "from 1 to 16"),
        ("bits = true", "from 1 to 16"),
        ("bits = ", "not valid TOML"),
        ("version = 2", "version 2"),
        ("base = 'emulator'\n[blocks.dac]\ncolour = 1", "block 'dac': unknown key 'colour'"),
        ("[blocks.new]\ngain = 1", "block 'new': it needs a type"),
        ("[blocks.new]\ntype = 'Dak'", "did you mean 'Dac'"),
        ("[blocks.new]\ntype = 'pathlib:Path'", "not a subclass of Block"),
        ("[blocks.new]\ntype = 'absent:Thing'", "cannot load"),
        ("[blocks.new]\ntype = 'ArraySource'", "parameters alone"),
        ("blocks = 3", "must be a table"),
        ("fft_size = 64", "--waveform ofdm"),
        ("[addresses]\nnowhere = 'tcp://127.0.0.1:1'", "unknown stage 'nowhere'"),
    ],
)
def test_bad_files(cqa, text, cause):
    Path("g.toml").write_text(text)
    assert cause in cqa("run g.toml", status=2).err
