"""Commands and the Python API in interpreters that lack fork, pipes and Unix's other names; see `no_unix`."""

import json
import os
import shutil
import signal
import sys
from pathlib import Path

import numpy as np
import pytest
import zmq
from airs import qpsk, through
from gr_cqa.common import shell
from reference import complex_normal
from support import (
    ROOT,
    await_log,
    emulate,
    finish,
    loopback,
    members,
    receive,
    report_of,
    run_python,
    tap,
    wait_until,
    write_padded,
)

NO_UNIX = {
    "PYTHONPATH": str(ROOT / "tests" / "no_unix"),
    "PYTHONIOENCODING": "ascii",
    "PYTHONWARNDEFAULTENCODING": "1",
}
SMALL = "--antennas 8 --users 2 --coherence 200"
WITNESS = "[blocks.witness]\ntype = 'witness:Witness'\ninputs = { x = 'dac.tx' }\n"
COMMANDS = """
import contextlib, io, json, os
from gr_cqa.cli.main import main
assert not hasattr(os, "fork")
done = []
for line in {lines!r}:
    out, err = (io.TextIOWrapper(io.BytesIO(), "ascii", write_through=True) for _ in range(2))
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        done.append([main(line.split()), out.buffer.getvalue().decode(), err.buffer.getvalue().decode()])
print(json.dumps(done))
"""


def without_unix(*lines):
    """The exit status, standard output and standard error of each command. They share an interpreter, for speed."""
    return json.loads(run_python(COMMANDS.format(lines=lines), **NO_UNIX))


def outputs_without_unix(*lines):
    done = without_unix(*lines)
    assert [err for status, _, err in done if status] == []
    return [out for _, out, _ in done]


def untimed(text):
    report = json.loads(text)
    for name in ("seconds", "samples_per_s"):
        report.get("stream", {}).pop(name, None)
    return report


def take_witnesses():
    return [path.unlink() for path in Path().glob("*.pid")]


@pytest.mark.slow
def test_commands_give_the_same_results(cqa, rng):
    pilots, channel = qpsk(rng, 256, 4), complex_normal(rng, 2, 4)
    (
        np.save("h.npy", complex_normal(rng, 3, 4, 8)),
        np.save("p.npy", pilots),
        np.save("s.npy", sent := qpsk(rng, 9000, 2)),
    )
    (
        np.save("r.npy", through(rng, pilots, channel, 1e-3, 400)),
        np.save("y.npy", through(rng, sent, np.eye(2), 1e-3, 40)),
    )
    lines = [
        f"run {write_padded()} --channel h.npy --samples 3000 --save-tx tx.sigmf-meta --plot run.png --json",
        "inspect h.npy --json",
        "estimate --pilots p.npy --received r.npy --out e.npy --json",
        "measure --sent s.npy --received y.npy --user-antennas 1 --json",
    ]
    found = outputs_without_unix(*lines, "keys k", "grc install --dir g", "grc install --dir g", "run --samples 3000")
    recorded = Path("tx.sigmf-data").read_bytes()
    assert [untimed(text) for text in found[: len(lines)]] == [untimed(cqa(line).out) for line in lines]
    assert recorded == Path("tx.sigmf-data").read_bytes()
    assert "c*tau*2^b" in found[-1] and "?" not in found[-1]


@pytest.mark.slow
def test_the_paper_gives_the_same_results(cqa):
    undrawn = "from gr_cqa.studies.paper import output\noutput._draw = lambda *_: None\n"  # pictures take the longest
    line = "paper --trials 1 --json --out"
    ((_, found, err),) = json.loads(run_python(undrawn + COMMANDS.format(lines=[f"{line} there"]), **NO_UNIX))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("gr_cqa.studies.paper.output._draw", lambda *_: None)
        assert found == cqa(f"{line} here").out, err


@pytest.mark.slow
def test_a_sweep_with_users_classes_gives_the_same_file_from_several_processes(cqa):
    line = f"sweep {write_padded(more=WITNESS)} {SMALL} --trials 3 --workers 2 --quantizer nearest,carrying:Carrying"
    line += " --bits inf,[1,2,3,4,1,2,3,4] --correlation 0.3+0.2j --set pad.gain=0.5,0.7"
    outputs_without_unix(f"{line} --out there.csv")
    assert len(take_witnesses()) == 2
    cqa(f"{line} --out here.csv")
    assert Path("there.csv").read_bytes() == Path("here.csv").read_bytes()


@pytest.mark.slow
def test_a_budget_gives_the_same_choice_and_starts_its_workers_once(cqa):
    line = f"budget {write_padded(more=WITNESS)} {SMALL} --trials 3 --workers 2 --precoder bd,zf --bits 2:3 --json"
    (found,) = outputs_without_unix(line)
    assert len(take_witnesses()) == 2
    assert found == cqa(line).out


@pytest.mark.slow
def test_errors_name_their_cause():
    sweep = f"sweep {write_padded(more=WITNESS)} {SMALL} --trials 3 --workers 2 --set witness.fault=none"
    causes = {
        "run --transport ipc": (2, "fork", "--transport inproc"),
        "run --transport tcp": (2, "fork", "--transport inproc"),
        "run --samples 100 --monitor ipc://status": (2, "no ipc://", "port"),
        "run padded.toml --set witness.fault=raise": (1, "'witness'", "no good"),
        f"{sweep},raise --out raise.csv": (1, "'witness'", "no good"),
        f"{sweep},exit --out exit.csv": (1, "worker process died"),
    }
    for (status, _, err), (expected, *words) in zip(without_unix(*causes), causes.values(), strict=True):
        assert status == expected and all(word in err for word in words), err


@pytest.mark.slow
@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
def test_workers_end_with_their_sweep(start, how):
    shutil.copy(ROOT / "tests" / "own" / "gate.py", ".")
    Path("gated.toml").write_text("base = 'emulator'\nblocks.gate = { type = 'gate:Gate', inputs = { x = 'dac.tx' } }")
    Path("hold").touch()
    process = start(f"sweep gated.toml {SMALL} --trials 3 --snr-db=0,-9,1 --workers 2", env=NO_UNIX, fresh=True)
    wait_until(lambda: os.path.exists("sweep.csv") and Path("sweep.csv").read_text().count("\n") == 2)
    assert len(members(process)) == 3
    (os.killpg if how == signal.SIGINT else os.kill)(process.pid, how)  # Ctrl-C reaches the workers too
    status, _, err = finish(process)
    assert status == (130 if how == signal.SIGINT else -9) and "Traceback" not in err
    wait_until(lambda: not members(process))


@pytest.mark.slow
def test_a_graph_built_in_a_script_runs_with_the_scripts_own_block():
    code = """
from gr_cqa.blocks import Block, Port
from gr_cqa.flowgraphs import load_graph

class Half(Block):
    inputs, outputs = (Port("x"),), (Port("y"),)

    def process(self, span, x):
        return {"y": x / 2}

graph = load_graph(samples=3000, bits=3)
graph.add("half", Half(), x="dac.tx")
graph.connect("air", tx="half.y")
print(graph.run()["sum_rate"]["measured"])
"""
    expected = emulate(write_padded(), samples=3000)["sum_rate"]["measured"]
    assert float(run_python(code, **NO_UNIX)) == pytest.approx(expected, rel=1e-12)


@pytest.mark.slow
def test_serve_is_set_and_monitored_with_keys(cqa, start, peer, rng):
    symbols = complex_normal(rng, 500, 4).astype(np.complex64)
    np.save("h.npy", complex_normal(rng, 4, 8)), np.save("s.npy", symbols), cqa("keys k")
    a, b, control, status = loopback(4)
    line = f"serve --channel h.npy --symbols-in {a} --tx-out {b} --control {control} --monitor {status} --keys k --json"
    process = start(line, env=NO_UNIX, fresh=True)
    await_log(process, "serving")
    patiently = "--keys k --timeout 120"
    _, screen = outputs_without_unix(f"set {control} bits=2 {patiently}", f"monitor {status} --count 1 {patiently}")
    assert "Stream" in screen and "?" not in screen
    peer(zmq.PUSH, a, True).send(symbols)
    expected = tap("dac.tx", channel="h.npy", symbols="s.npy", bits=2)[0]
    np.testing.assert_array_equal(receive(peer(zmq.PULL, b), 500), expected)
    process.send_signal(signal.SIGINT)
    assert report_of(process)["stream"]["samples"] == 500


def test_printed_commands_are_quoted_for_windows(monkeypatch):
    monkeypatch.setattr(sys, "platform", "win32")
    words = ["--channel", r"C:\data\h.npy", r"C:\my data\h.npy", "H{1,2}", "a b\\", 'say "x"', ""]
    assert shell.join(words) == r'--channel C:\data\h.npy "C:\my data\h.npy" "H{1,2}" "a b\\" "say ""x""" ""'
