"""A cached kernel is used only if nothing that went into it has changed."""

import ast
import platform

import pytest
from gr_cqa.blocks.kernels import distortion, draws
from gr_cqa.common.compiler import fingerprint
from support import ROOT, run_python
from tiny_kernels import DOUBLE, entries, needs_jit, was_compiled

pytestmark = needs_jit

# What `tiny_far` holds, with a place for a number, and how a helper in `tiny_near` gets at that number.
WAYS = {
    "constant": ("FAR = {}", "FAR"),
    "module": ("FAR = {}", "tiny_far.FAR"),
    "tuple": ("FAR = (0, ({}, 0))", "FAR[1][0]"),
    "long array": ("import numpy as np\nFAR = np.zeros(3000, int)\nFAR[1500] = {}", "FAR[1500]"),
    "helper": ("@helper\ndef FAR():\n    return {}", "FAR()"),
    "default": ("@inline\ndef FAR(x={}):\n    return x", "FAR()"),
    "closure": ("def make(x):\n    return inline(lambda: x)\nFAR = make({})", "FAR()"),
    "kernel": ("@kernel()\ndef FAR():\n    return {}", "FAR()"),
    "overload": (
        "from numba.extending import overload\ndef FAR(): ...\noverload(FAR)(lambda: lambda: {})",
        "FAR()",
    ),
}


@pytest.mark.parametrize("way", WAYS)
def test_a_change_two_files_away_reaches_the_kernel(install, way):
    source, use = WAYS[way]
    install.write(
        tiny="from tiny_near import near\n@kernel()\ndef get():\n    return near()\n",
        tiny_near=f"import tiny_far\nfrom tiny_far import FAR\n@helper\ndef near():\n    return {use}\n",
    )
    for number in (5, 7):
        install.write(tiny_far=source.format(number))
        fingerprint._file_digest.cache_clear()
        assert install.load().get() == number
    assert not was_compiled(install.load().get)
    assert len([path for path in entries(install.folder) if "get" in path.name]) == 1  # the earlier one has gone


def test_an_edit_that_a_kernel_does_not_use_leaves_it_cached(install):
    install.write(tiny="from tiny_far import FAR\n@kernel()\ndef get():\n    return FAR\n", tiny_far="FAR = 1")
    assert was_compiled(install.load().get)
    install.write(tiny_far="# a remark\nFAR, OTHER = 1, 2\n" + DOUBLE)
    assert not was_compiled(install.load().get)


def test_the_real_kernels_follow_their_constants_and_the_vector_operations(monkeypatch):
    def names():
        kernels = distortion._received, draws._gaussian
        return [fingerprint.entry_name(kernel, (), kernel._dialect) for kernel in kernels]

    before = names()
    monkeypatch.setattr(distortion, "HERMITE_TERMS", 21)
    after = names()
    assert after[0] != before[0] and after[1] == before[1]
    digest = fingerprint._file_digest
    monkeypatch.setattr(fingerprint, "_compiler_digest", fingerprint._compiler_digest.__wrapped__)
    assert names() == after
    monkeypatch.setattr(fingerprint, "_file_digest", lambda path: "simd_lowering" in str(path) or digest(path))
    assert names()[1] != before[1]


@pytest.mark.slow
@pytest.mark.skipif(platform.machine() != "x86_64", reason="this is an x86 processor")
def test_two_kinds_of_processor_keep_their_own_files(install):
    install.load()
    (ours,) = entries(install.folder)
    code = ours.read_bytes()
    other = {"NUMBA_CPU_NAME": "nocona", "NUMBA_CPU_FEATURES": "+sse2", "PYTHONPATH": str(install.folder)}
    run_python("import tiny; assert tiny.double.stats.cache_misses", **other)
    (theirs,) = set(entries(install.folder)) - {ours}
    assert "nocona" in theirs.name and ours.read_bytes() == code


@pytest.mark.slow
def test_nothing_uses_the_cache_of_numba_itself():
    folders = "common", "hw_models", "blocks", "flowgraphs", "studies", "grc", "cli"
    texts = {path: path.read_text() for folder in folders for path in (ROOT / folder).rglob("*.py")}
    trees = {path.name: ast.parse(text) for path, text in texts.items() if "numba" in text}
    asked = [name for name, tree in trees.items() for node in ast.walk(tree) if getattr(node, "arg", "") == "cache"]
    assert "decorators.py" in trees and not asked
