"""`-h` fits a screen or two, and the examples that it prints run."""

import re
import shlex
import signal

import numpy as np
import pytest
import scipy.io
from gr_cqa.cli.main import COMMANDS
from gr_cqa.cli.short_help import SHORT_HELP
from reach import assert_own_flags, flags_of, parser_of
from reference import complex_normal
from support import await_log, finish, free_port

QUICKLY = {
    "run": "--samples 3600",
    "sweep": "--trials 1 --workers 1",
    "budget": "--trials 1 --max-trials 1 --workers 1",
}


def flags_listed(text):
    return set(re.findall(r"^  (--[\w-]+)", text, re.M))


@pytest.mark.parametrize("command", ["", *COMMANDS])
def test_the_short_help_fits_50_lines_of_80_columns(cqa, monkeypatch, command):
    monkeypatch.setenv("COLUMNS", "80")
    lines = cqa(f"{command} -h").out.splitlines()
    assert len(lines) <= 50 and max(map(len, lines)) <= 80


@pytest.mark.parametrize("command", SHORT_HELP)
def test_it_has_a_dozen_flags_at_most_and_the_long_one_has_all(cqa, command):
    short, parser = cqa(f"{command} -h").out, parser_of(command)
    required = {each.option_strings[0] for each in parser._actions if each.required and each.option_strings}
    assert required < flags_listed(short) and len(flags_listed(short)) <= 12
    assert flags_listed(cqa(f"{command} --help").out) == flags_of(parser) - {"-h"}
    assert_own_flags([command], short)


def test_a_mistake_is_not_buried_under_every_flag(cqa):
    assert cqa("serve --bits 3", status=2).err.splitlines() == [
        "usage: cqa serve --symbols-in ADDR [flags] [graph]",
        "cqa serve: error: the following arguments are required: --symbols-in",
    ]


@pytest.fixture
def named_files(rng, cqa):
    def heard(sent):
        return np.pad(sent, ((100, 100), (0, 0))) + 0.01 * complex_normal(rng, len(sent) + 200, 2)

    np.save("h.npy", complex_normal(rng, 4, 16))
    scipy.io.savemat("h.mat", {"H": complex_normal(rng, 4, 16, 3)})
    cqa("sound --antennas 8 --out pilots.npy")
    np.save("sounded.npy", sounded := heard(np.load("pilots.npy") @ complex_normal(rng, 8, 2)))
    for user in range(2):
        sounded[:, user].astype(np.complex64).tofile(f"ue{user}.fc32")
    np.save("symbols.npy", symbols := np.exp(0.5j * np.pi * (rng.integers(4, size=(4000, 2)) + 0.5)))
    np.save("heard.npy", heard(symbols))


@pytest.mark.slow
@pytest.mark.parametrize("command", SHORT_HELP)
def test_its_examples_run_as_printed(cqa, start, named_files, command):
    examples = re.findall(r"^  cqa (.*)", cqa(f"{command} -h").out.replace("\\\n", ""), re.M)
    assert len(examples) == len(SHORT_HELP[command].examples)
    for example in examples:
        if command == "serve":
            shift = free_port(5) - 5555
            process = start(re.sub(r"\b555\d\b", lambda port, by=shift: str(int(port[0]) + by), example))
            await_log(process, "serving")
            process.send_signal(signal.SIGINT)
            assert finish(process)[0] == 0
        else:
            printed = cqa("", *shlex.split(f"{example} {QUICKLY.get(command, '')}")).out
            assert printed and "has no effect" not in printed
