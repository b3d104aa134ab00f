"""The public API as tools see it: mypy, editors, `dir`, `inspect.signature` and `help`."""

import doctest
import importlib
import inspect
import pydoc
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import write_stubs
from gr_cqa import blocks, flowgraphs
from support import PATIENCE_S, ROOT

CLASSES = [kind for name in blocks.__all__ if isinstance(kind := getattr(blocks, name), type)]
BLOCKS = [kind for kind in CLASSES if issubclass(kind, blocks.Block) and kind is not blocks.Block]

PROGRAM = """
import numpy as np
from gr_cqa import blocks, flowgraphs, grc, hw_models
from gr_cqa.blocks import Block, Dac, Parameter, Port, Precoder, Transmitter, real
from gr_cqa.blocks import Precodr  # attr-defined

class Mine(Block):
    inputs = (Port("x"),)
    gain = Parameter("gain", real(0, 1), 1.0, "amplitude gain")

dac: Dac = Transmitter(bits=[1, 2], gamma=np.ones(2), quantizer="mine:Mine")
graph = flowgraphs.load_graph("emulator", bits="inf", snr_db=3)
graph.add("mine", Mine(gain=0.5), x="dac.tx")
level: float = Mine().gain + dac.snr_db + hw_models.optimal_step(3)
grc.native(Mine, gain=0.5)
Precoder(precodr="bd")  # call-arg
Precoder(users="two")  # arg-type
blocks.Air(snr_db="high")  # arg-type
dac.set(bitz=3)  # call-arg
flowgraphs.load_graph(bitz=3)  # call-arg
graph.run(transport="udp")  # arg-type
text: str = Mine().gain  # assignment
grc.native(3)  # arg-type
"""


@pytest.mark.slow
def test_mypy_sees_imports_keywords_and_types():
    Path("program.py").write_text(PROGRAM)
    Path("gr_cqa").symlink_to(ROOT)
    # Only the annotations of other libraries take time, and they are not under test.
    Path("mypy.ini").write_text(
        "[mypy]\nfollow_imports = silent\nignore_missing_imports = true\nno_site_packages = true\n"
    )
    done = subprocess.run(
        [sys.executable, "-m", "mypy", "program.py"], capture_output=True, text=True, timeout=PATIENCE_S
    )
    found = {int(line): code for line, code in re.findall(r"^program.py:(\d+): error: .*\[(.+)\]$", done.stdout, re.M)}
    lines = enumerate(PROGRAM.splitlines(), 1)
    assert found == {number: line.split("  # ")[1] for number, line in lines if "  # " in line}, done.stdout


@pytest.mark.parametrize("package", write_stubs.PACKAGES)
def test_the_stubs_are_current_and_dir_lists_the_exports(package):
    assert (ROOT / package / "__init__.pyi").read_text() == write_stubs.stub(package), "run make stubs"
    module = importlib.import_module(f"gr_cqa.{package}")
    assert [name for name in dir(module) if not name.startswith("_")] == module.__all__ != []


@pytest.mark.parametrize("kind", BLOCKS, ids=lambda kind: kind.__name__)
def test_help_gives_the_equation_ports_and_parameters(kind):
    text, declared = inspect.getdoc(kind), kind.parameters()
    assert re.search(r"^    \S.* = ", text.partition("puts:")[0], re.M), "an indented equation comes first"
    for port in (*kind.inputs, *kind.outputs):
        assert port.kind == "layout" or (f"{port.name}: ({port.kind}, {port.shape})" in text and port.shape)
    for name, parameter in declared.items():
        assert f"{name}: {parameter.help}" in " ".join(text.split()) and parameter.unit in text
    if declared:
        assert {k: v.default for k, v in inspect.signature(kind).parameters.items()} == {
            k: v.default for k, v in declared.items()
        }
    assert "**values" not in pydoc.render_doc(kind, renderer=pydoc.plaintext)


@pytest.mark.parametrize("kind", [*BLOCKS, blocks.Block, blocks.Quantizer], ids=lambda kind: kind.__name__)
def test_each_docstring_has_an_example_that_runs(kind):
    example = doctest.DocTestParser().get_doctest(kind.__doc__, {kind.__name__: kind, "Port": blocks.Port}, "", "", 0)
    failed, tried = doctest.DocTestRunner().run(example)
    assert tried and not failed and any(each.want for each in example.examples)


def test_a_users_block_and_the_graph_functions_show_their_keywords_too():
    class Mine(blocks.Air):
        """Mine."""

        gain = blocks.Parameter("gain", blocks.real(0, 1), 1.0, "amplitude gain", "V/V")

    class FromArray(Mine):
        def __init__(self, taps):
            super().__init__()

    assert str(inspect.signature(Mine)) == "(*, snr_db: float = 10.0, seed: int = 0, gain: float = 1.0)"
    assert "gain: amplitude gain, in V/V (default: 1.0)" in Mine.__doc__
    assert str(inspect.signature(FromArray)) == "(taps)"
    assert "bits" in inspect.signature(flowgraphs.load_graph).parameters
    assert "transport" in inspect.signature(flowgraphs.Graph.run).parameters


def test_the_version(cqa):
    assert cqa("--version").out == f"cqa {tomllib.loads((ROOT / 'pyproject.toml').read_text())['project']['version']}\n"
