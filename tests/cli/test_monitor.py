import json
import os
import sys
import unicodedata
from functools import cache

import pytest
from gr_cqa.cli.main import main
from gr_cqa.cli.screen import render
from gr_cqa.flowgraphs import load_graph
from gr_cqa.flowgraphs.reporting.summary import summarise
from gr_cqa.flowgraphs.wire import status

SETTINGS = {
    "narrowband": {},
    "qam": {"modulation": "16qam", "bits": [2, 3, 4, 5] * 16},
    "ofdm": {"waveform": "ofdm", "fft_size": 64, "modulation": "qpsk", "min_aclr_db": 45, "taper": 0},
    "64 users": {"users": 64, "user_antennas": 1, "antennas": 128},
}
WARNINGS = [f"warning number {n} " + "goes on\nand on \x1b[2J" * 20 + "通道" * 60 for n in range(30)]
SERVE = {"bad_estimates": 12345, "late_estimates": 678, "bad_symbols": 9, "unsent_samples": 4096, "full_scale": 2.5}


@cache
def report_for(name):
    return load_graph(None, transport="direct", samples=2048, **SETTINGS[name]).run()


def size(screen):
    """Columns, and rows with the cursor's."""
    lines = screen.split("\n")
    assert all(line.isprintable() for line in lines)
    return max(sum(1 + (unicodedata.east_asian_width(c) == "W") for c in line) for line in lines), len(lines) + 1


@pytest.mark.parametrize("name", SETTINGS)
@pytest.mark.parametrize(
    "more", [{}, {"warnings": WARNINGS}, {"serve": SERVE}, {"serve": SERVE, "warnings": WARNINGS, "my_own_section": {}}]
)
def test_what_matters_fits_80_by_24(name, more):
    report = report_for(name) | more
    if "serve" in more:
        report |= {"stream": report["stream"] | {"waiting_for": "an estimate on tcp://127.0.0.1:5556"}}
        report |= {"estimates": {"age_s": 12.5}}
    screen = render(report)
    columns, rows = size(screen)
    assert columns <= 80 and rows <= 24
    rates = report["sum_rate"]
    parts = [f"{rates.get('qam') or rates['measured']:.2f} bit/s/Hz", "0 lost", "DAC power", "equalised stream", "┘"]
    parts += ["1/30: warning number 0", "3/30: warning number 2"] if "warnings" in more else ["clipped"]
    parts += ["for an estimate on tcp", "12.50 s old", "bad estimates 12345"] * ("serve" in more)
    assert [part for part in parts if part not in screen] == []


def test_any_terminal_is_respected_and_a_large_one_is_used():
    report = report_for("ofdm") | {"warnings": WARNINGS[:4], "serve": SERVE}
    for columns in (1, 10, 23, 40, 79, 132):
        for rows in range(2, 90, 3):
            found = size(render(report, columns, rows))
            assert found[0] <= columns and found[1] <= rows
    large = render(report | {"warnings": ["a warning"] * 10}, 160, 70)
    assert "…" not in large and "10/10" in large and "Precoder" in large and large.count("│") == 4 * 21


def test_a_server_that_waits_for_nothing_says_nothing_of_it():
    screen = render(report_for("narrowband") | {"serve": {"bad_symbols": 0}, "estimates": {"age_s": None}})
    assert "Waiting" not in screen and "Estimate" not in screen and "no faults" in screen


@pytest.mark.parametrize(("is_terminal", "columns", "rows"), [(False, 80, 24), (True, 100, 40)])
def test_the_command_prints_for_its_terminal(capsys, monkeypatch, is_terminal, columns, rows):
    monkeypatch.setattr(status, "status_reports", lambda *_: [report_for("ofdm") | {"warnings": WARNINGS}])
    monkeypatch.setattr(os, "environ", os.environ | {"COLUMNS": "100", "LINES": "40"})
    monkeypatch.setattr(sys.stdout, "isatty", lambda: is_terminal)
    assert main(["monitor"]) == 0
    found = size(capsys.readouterr().out.removeprefix("\x1b[H\x1b[J").removesuffix("\n"))
    assert columns - 5 < found[0] <= columns and found[1] == rows


@pytest.mark.parametrize("name", ["input", "output", "estimates", "command"])
@pytest.mark.parametrize("section", [1234, {"rms": 1234, "age_s": "new"}], ids=["number", "table"])
def test_a_users_section_with_a_live_streams_name_is_printed_as_it_is(name, section):
    assert f"{name:<10} {json.dumps(section)}" in summarise(report_for("narrowband") | {name: section})


@pytest.mark.parametrize(("environment", "redraws"), [({}, False), ({"WT_SESSION": "1"}, True)])
def test_windows_plain_console_gets_no_escape_codes(capsys, monkeypatch, environment, redraws):
    report = report_for("narrowband")
    monkeypatch.setattr(status, "status_reports", lambda *_: [report])
    monkeypatch.setattr(os, "environ", dict(environment))
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    monkeypatch.setattr(sys, "platform", "win32")
    assert main(["monitor"]) == 0
    assert ("\x1b" in capsys.readouterr().out) == redraws
