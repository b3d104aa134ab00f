"""The private parts of numba do what we rely on. `make test-gnuradio` runs this on the oldest numba that we allow."""

import tomllib

import numba
import pytest
from gr_cqa.common.compiler import internals
from numba.core.compiler import CompileResult
from support import ROOT, run_python
from tiny_kernels import needs_jit


def test_the_oldest_numba_is_the_one_that_pip_allows():
    needs = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    assert "numba>={}.{}".format(*internals.OLDEST) in needs


@needs_jit
def test_helpers_count_no_references_and_have_no_wrappers(install):
    install.write(
        tiny="""
import numpy as np
@inline
def first(x):
    return x[0]
@kernel(INTEGER)
def one(size):
    return first(np.ones(size))
"""
    )
    tiny = install.load()
    (result,) = tiny.first.overloads.values()
    (function,) = result.library.get_defined_functions()
    assert b"alwaysinline" in b" ".join(function.attributes) and not result.target_context.enable_nrt
    assert tiny.one(3) == 1


def test_a_numba_that_is_too_old_is_named(monkeypatch):
    monkeypatch.setattr(numba, "__version__", "0.56.4")
    with pytest.raises(RuntimeError, match=r"numba 0\.56\.4: it is too old.*pip install 'numba>="):
        internals._check()


@pytest.mark.slow
def test_a_command_names_the_option_that_numba_has_dropped():
    code = """
import sys
from numba.core.cpu import CPUTargetOptions
from gr_cqa.cli.main import main
delattr(next(kind for kind in CPUTargetOptions.__mro__ if "_nrt" in vars(kind)), "_nrt")
sys.stderr = sys.stdout
assert main(["run"]) == 1
"""
    (line,) = run_python(code).splitlines()
    assert line.startswith(f"cqa: gr-cqa cannot use numba {numba.__version__}") and "_nrt" in line


@needs_jit
@pytest.mark.parametrize(
    ("version", "error", "text"),
    [("9.1.0", RuntimeError, r"numba 9\.1\.0.*kernel double.*pip install"), ("0.61.0", TypeError, "argument")],
)
def test_only_an_untested_numba_is_blamed_for_a_failure(install, version, error, text, monkeypatch):
    monkeypatch.setattr(numba, "__version__", version)
    monkeypatch.setattr(CompileResult, "_reduce", lambda self, more: None)
    with pytest.raises(error, match=text):
        install.load()
