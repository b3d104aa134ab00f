"""Runs every example in the manual, page by page and in order, and compares the output that it shows."""

import doctest
import importlib.util
import re
import shlex
import signal
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
from amplifiers import known_recording
from manual import STUDIED_PAGES, output_agrees
from reference import complex_normal
from support import ROOT, finish, free_port, need_gnuradio

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# `make test` cuts these short, unless their output is shown; `make test-all` also runs them in full.
STUDIES = ("sweep", "budget", "paper")
EXAMPLE = re.compile(r"^```(\w+)\n(.*?)^```|\| `(cqa run [^`]+)` \|", re.S | re.M)


@pytest.fixture
def users_files(rng):
    """The files that the manual supposes its reader to have."""
    h = complex_normal(rng, 3, 4, 16)
    np.save("h.npy", h)
    np.save("pa.npy", known_recording())
    h.astype(np.complex64).tofile("h.c64")
    np.save("sionna.npy", complex_normal(rng, 2, 2, 2, 1, 16, 3, 4))
    scipy.io.savemat("h.mat", {"H": h.transpose(1, 2, 0)})
    scipy.io.savemat("quadriga.mat", {"coeff": complex_normal(rng, 2, 16, 6, 3), "delay": 1e-6 * rng.random((6, 3))})
    np.savez("uma.npz", a=complex_normal(rng, 2, 2, 2, 1, 16, 5, 1), tau=1e-6 * rng.random((2, 2, 1, 5)))
    np.save("gains.npy", 1e-5 * h)
    np.save("pool.npy", complex_normal(rng, 100, 16))
    for user in (1, 2):
        np.savetxt(f"ue{user}.csv", np.c_[1:17, rng.standard_normal((16, 4))], delimiter=",", header="ray traced")
    with h5py.File("agora.hdf5", "w") as file:
        file["H_r"], file["H_i"] = h.real.swapaxes(1, 2), h.imag.swapaxes(1, 2)
    with scipy.io.netcdf_file("h.nc", "w") as file:
        for name, size in zip(("time", "rx", "tx"), h.shape, strict=True):
            file.createDimension(name, size)
        for name, part in (("re", h.real), ("im", h.imag)):
            file.createVariable(name, "f8", ("time", "rx", "tx"))[:] = part


def run_line(line, cqa, start, is_quick):
    program, *words = shlex.split(line, comments=True)
    if program == "make":  # CI runs the targets themselves
        assert re.search(rf"^{words[0]}:", (ROOT / "Makefile").read_text(), re.M)
        return
    if program == "python":  # a script of the page, in the background
        assert words[1:] == ["&"]
        start("", program=[sys.executable, words[0]], fresh=True)
        return
    assert program == "cqa"
    if is_quick and words[0] == "paper":  # test_paper.py draws the same figures from few trials
        return
    if is_quick and words[0] in STUDIES:
        words += ["--trials", "2", *["--fft-size", "64", "--group", "1"] * ("ofdm" in words)]
    if words[-1] == "&":
        start("", *words[:-1])
    elif words[0] == "serve":
        process = start("", *words)
        assert any("serving" in text for text in process.stderr)
        process.send_signal(signal.SIGINT)
        assert finish(process)[0] == 0
    else:
        printed = cqa("", *words, *["--timeout", "120"] * (words[0] == "monitor")).out
        assert printed
        return printed


def is_slow(page):
    return page.stem != "README" and re.search(
        rf"^cqa ({'|'.join(STUDIES)}|.*(--waveform|\.toml))", page.read_text(), re.M
    )


def has_shortened_studies(page):
    return re.search(rf"^cqa ({'|'.join(STUDIES)}).*\n(?!```\n\n```output)", page.read_text(), re.M)


@pytest.mark.parametrize(
    ("page", "is_quick"),
    [pytest.param(page, True, id=page.name, marks=pytest.mark.slow if is_slow(page) else ()) for page in PAGES]
    + [
        pytest.param(page, False, id=f"{page.name} in full", marks=pytest.mark.study)
        for page in filter(has_shortened_studies, PAGES)
        if page.stem not in STUDIED_PAGES
    ],
)
def test_examples_run_and_links_lead_somewhere(page, is_quick, users_files, cqa, start, capsys):
    text, shift = page.read_text(), free_port(40) - 5555
    for target, _, anchor in (link.partition("#") for link in re.findall(r"\]\((?!https://)([^)]+)\)", text)):
        assert (page.parent / target).exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", (page.parent / (target or page.name)).read_text(), re.M)
            assert anchor in [re.sub(r"[^\w-]", "", heading.lower().replace(" ", "-")) for heading in headings]
    examples, printed = EXAMPLE.findall(re.sub(r"\b55[5-7]\d\b", lambda port: str(int(port[0]) + shift), text)), None
    for number, (language, code, in_table) in enumerate(examples):
        is_shown = [each[0] for each in examples[number + 1 : number + 2]] == ["output"]
        if named := re.match(r"# (\w+\.(?:py|toml))\n", code):
            Path(named[1]).write_text(code)
        if language == "python":
            if "gr_cqa.grc" in code:
                need_gnuradio()
            # Sionna is an optional install; without it, `users_files` stands in for what its script writes.
            if "from sionna" not in code or importlib.util.find_spec("sionna"):
                exec(code, {"__name__": "example"})
            printed = capsys.readouterr().out
        elif language == "output":  # of the last command or script before it
            assert output_agrees(code, printed), f"the manual shows:\n{code}\nbut this was printed:\n{printed}"
        elif language == "toml":
            assert named and text.count(named[1]) > 1, "a TOML example must be used by a command"
        elif language != "text":  # that is a diagram
            for line in (code or in_table).splitlines():
                printed = run_line(line, cqa, start, is_quick and not is_shown)


@pytest.mark.parametrize(
    "module", ["hw_models.bussgang", "hw_models.power", "blocks.kernels.design", "blocks.kernels.allocation"]
)
def test_docstring_examples(module):
    failed, tried = doctest.testmod(importlib.import_module(f"gr_cqa.{module}"))
    assert tried and not failed
