"""Where MAAS has no real root, every front end says so in its report, and none warns."""

import csv
import re

import pytest
from gr_cqa.blocks import Allocator, Precoder
from gr_cqa.cli.screen import render
from gr_cqa.flowgraphs.reporting.summary import summarise
from reference import complex_normal
from support import emulate, finish, loopback, need_gnuradio
from zmq import PULL, PUSH

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")
SYSTEM = {"antennas": 16, "users": 2, "snr_db": 15}
FLAGS = "--antennas 16 --users 2 --snr-db 15"  # 2 bits have no root here, and 8 bits have one


def line(count):
    return f"\nAllocation MAAS had no real root in {count} of {count} updates; the optimal allocation stood in\n"


@pytest.mark.parametrize(
    "more", ["--coherence 1024", "--waveform ofdm --fft-size 64 --subcarriers 32 --coherence 1024"]
)
def test_a_run(cqa, more):
    flags = f"run {FLAGS} --samples 3072 {more}"
    text, report = cqa(f"{flags} --bits 2"), cqa(f"{flags} --bits 2 --json").json
    assert line(3) in text.out and "Warning" not in text.out and "MAAS" not in text.err
    assert (report["allocation"]["fallbacks"], report["warnings"]) == (3, [])
    assert "MAAS" not in cqa(f"{flags} --bits 8").out


def test_a_block_alone_and_the_monitor(rng):
    allocator = Allocator(bits=2, snr_db=15)
    allocator(beams=Precoder()(estimate=complex_normal(rng, 4, 16))["beams"])
    report = allocator.report()
    assert report["allocation"]["fallbacks"] == 1 and not report.get("warnings") and not allocator.warnings
    screen = render(emulate(bits=2, samples=1024, **SYSTEM), 120, 50)
    assert line(1) in screen and "Warning" not in screen


def test_a_sweep(cqa):
    flags = f"sweep {FLAGS} --bits 2,8 --trials 3 --workers 1"
    text, found = cqa(flags).out, cqa(f"{flags} --json").json
    assert "MAAS had no real root in some updates of 1 of 2 points" in text and "warnings" not in text
    assert [point["fallbacks"] for point in found["points"]] == [3, 0] and found["warnings"] == []
    with open("sweep.csv") as file:
        assert [(row["fallbacks"], row["warnings"]) for row in csv.DictReader(file)] == [("3", ""), ("0", "")]


def test_a_budget(cqa):
    flags = f"budget {FLAGS} --bits 2,8 --trials 3 --workers 1 --target-rate"
    text, found = cqa(f"{flags} 1").out, cqa(f"{flags} 1 --json").json
    assert "MAAS had no real root in 3 updates" in text and "Warning" not in text
    assert [each["fallbacks"] for each in found["candidates"]] == [3, 0] and found["warnings"] == []
    assert "MAAS" not in cqa(f"{flags} 95%").out


def test_serve(start, peer, rng):
    symbols, estimates, tx = loopback(3)
    process = start(f"serve {FLAGS} --bits 2 --samples 4096 --symbols-in {symbols} --csi-in {estimates} --tx-out {tx}")
    peer(PULL, tx)
    peer(PUSH, estimates, bind=True).send(complex_normal(rng, 4, 16).astype("c8"))
    peer(PUSH, symbols, bind=True).send(complex_normal(rng, 4096, 4).astype("c8"))
    status, out, err = finish(process)
    assert status == 0 and line(1) in out and not re.search("Warning.*MAAS", out) and "MAAS" not in err


def test_gnu_radio(capfd, rng):
    need_gnuradio()
    from gnuradio import blocks, gr
    from gr_cqa.grc import native
    from rigs import run_to_the_end

    top, emulator = gr.top_block(), native("Emulator", bits=2, print_report=True, **SYSTEM)
    top.connect(blocks.vector_source_c(complex_normal(rng, 4096 * 4), vlen=4), emulator)
    run_to_the_end(top)
    printed, report = "".join(capfd.readouterr()), emulator.report()
    assert line(4) in printed and printed.count("MAAS") == 1
    assert (report["allocation"]["fallbacks"], report["warnings"]) == (4, [])


def test_a_users_section_of_the_same_name_is_not_taken_for_it():
    report = emulate(bits=2, samples=1024, **SYSTEM)
    del report["precoder"]
    assert line(1) in summarise(report) and "MAAS" not in summarise(report | {"allocation": ["mine"]})
