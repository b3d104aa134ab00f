"""What programs can see of the product, as plain values.

`python tests/surface.py FOLDER` freezes a release; test_released.py then holds later ones to it.
"""

import argparse
import contextlib
import dataclasses
import importlib
import inspect
import io
import json
import os
import sys
import tempfile
import threading
from pathlib import Path

import numpy as np
import zmq
from gr_cqa import blocks
from gr_cqa.cli.main import COMMANDS, main
from gr_cqa.flowgraphs import load_graph
from gr_cqa.flowgraphs.planning.plan import make_plan
from support import loopback

SMALL = "--antennas 8 --users 2"
OFDM = "--waveform ofdm --fft-size 32"
REPORTS = {
    "run": f"run {SMALL} --samples 3000 --modulation qpsk --realtime",
    "run, a file": "run --channel h.npy --bits 2 --quantizer shaped",
    "run, ofdm": f"run {SMALL} {OFDM} --samples 3000",
    "run, transmitter": f"run transmitter {SMALL} --samples 100",
    "inspect": "inspect h.npy",
    "sweep": f"sweep {SMALL} --trials 2 --bits 2,3 --workers 1",
    "budget": f"budget {SMALL} --trials 2 --bits 2:3 --precoder bd,zf --workers 1",
    "run, pilots": f"run {SMALL} --samples 3000 --estimation uplink",
    "run, amplifier": f"run {SMALL} {OFDM} --samples 3000 --amplifier rapp --min-aclr-db 20 --profile survey",
    "run, predicted": f"run {SMALL} {OFDM} --samples 3000 --predict --mac-j 1e-12",
    "run, shaped ofdm": f"run {SMALL} {OFDM} --samples 3000 --quantizer shaped --bits 3 --min-aclr-db 30",
    "run, physical": "run --channel h.npy --tx-power-dbm 0 --bandwidth 1e6 --draw-users 1",
    "budget, ofdm": f"budget {SMALL} {OFDM} --trials 2 --bits 3,6 --spec nr-fr2 --modulation qpsk --workers 1",
    "estimate": "estimate --pilots sent.npy --received received.npy --out down.npy",
    "estimate, uplink": "estimate --pilots sent.npy --received received.npy --estimation uplink --out up.npy",
    "calibrate": "calibrate --downlink down.npy --uplink up.npy --out factors.npy",
    "measure": "measure --sent sent.npy --received received.npy --user-antennas 1",
}
STREAMS = {
    "paper": {},
    "mixed": {"bits": [1, 9, 3] * 4, "gamma": "per-antenna", "precoder": "rbd", "modulation": "16qam"},
    "shaped": {"quantizer": "shaped", "precoder": "rbd-aware", "bits": 2, "refine": 1, "csi_error": 0.05},
    "squid": {"quantizer": "squid", "precoder": "zf", "bits": 1},
    "ofdm": {"waveform": "ofdm", "fft_size": 16, "bits": 3, "doppler": 100},
    "ofdm shaped": {"waveform": "ofdm", "fft_size": 16, "bits": 3, "quantizer": "shaped", "min_aclr_db": 25},
    "uplink": {"estimation": "uplink", "allocation": "optimal", "precoder": "mmse", "bits": 4},
}


def arguments(function):
    """Name, kind and default of each argument."""
    found = inspect.signature(function).parameters.values()
    return [[each.name, each.kind.name, None if each.default is each.empty else repr(each.default)] for each in found]


def describe_class(kind):
    members = {name: getattr(kind, name) for name in dir(kind) if not name.startswith("_")}
    found = {"members": sorted(members)}
    if dataclasses.is_dataclass(kind) or kind.__name__ in ("Updates", "Span", "Graph", "StageError"):
        found["arguments"] = arguments(kind)
    if issubclass(kind, blocks.Block):
        found["parameters"] = {
            name: {"default": repr(each.default), "choices": sorted(each.kind.choices)}
            for name, each in kind.parameters().items()
        }
        for side in ("inputs", "outputs"):
            found[side] = [[port.name, port.kind, port.dtype, port.optional] for port in getattr(kind, side)]
    return found


def exports():
    found = {}
    for package in ("hw_models", "blocks", "flowgraphs", "studies"):
        module = importlib.import_module(f"gr_cqa.{package}")
        for name in module.__all__:
            value = getattr(module, name)
            entry = found[f"{package}.{name}"] = {}
            if inspect.isclass(value):
                entry |= describe_class(value)
            elif callable(value):
                entry["arguments"] = arguments(value)
    return found


def homes():
    """The module that defines each exported name."""
    found = {"gr_cqa.grc.runtime.native_block": ["native"]}
    for key in exports():
        package, name = key.split(".")
        value = getattr(importlib.import_module(f"gr_cqa.{package}"), name)
        found.setdefault(value.__module__, []).append(name)
    return found


def flags():
    found = {}
    for command in COMMANDS:
        parser = argparse.ArgumentParser()
        importlib.import_module(f"gr_cqa.cli.{command}").add_arguments(parser)
        found[command] = {" ".join(each.option_strings) or each.dest: str(each.nargs) for each in parser._actions}
    return found


def keys_of(value, prefix=""):
    if isinstance(value, list):
        return {key for item in value for key in keys_of(item, f"{prefix}[].")}
    if not isinstance(value, dict):
        return set()
    return {key for name, item in value.items() for key in {prefix + name, *keys_of(item, f"{prefix}{name}.")}}


def printed(line):
    with contextlib.redirect_stdout(io.StringIO()) as out:
        assert main(line.split()) == 0
    return out.getvalue()


def served(flags=""):
    symbols, tx = loopback(2)
    with zmq.Context() as context, context.socket(zmq.PUSH) as sender, context.socket(zmq.PULL) as reader:
        sender.linger, sender.sndtimeo = 0, 120_000
        sender.bind(symbols)
        reader.connect(tx)
        threading.Thread(target=sender.send, args=[np.eye(40, 4, dtype=np.complex64)], daemon=True).start()
        return printed(f"serve --channel h.npy --symbols-in {symbols} --tx-out {tx} --samples 40 --json {flags}")


def json_keys():
    np.save("h.npy", np.exp(1j * np.arange(64).reshape(2, 4, 8) ** 2))
    sent, noise = np.random.default_rng(1).standard_normal((2, 6000, 2, 2)) @ [1, 1j] / np.sqrt(2)
    np.save("sent.npy", sent)
    np.save("received.npy", sent @ [[1, 0.1], [0.1, 1j]] + 0.03 * noise)
    texts = {name: printed(f"{line} --json") for name, line in REPORTS.items()}
    texts |= {"serve": served(), "serve, sounding": served("--sounding")}
    found = {name: sorted(keys_of(json.loads(text))) for name, text in texts.items()}
    return found | {"sweep.csv": sorted(Path("sweep.csv").read_text().splitlines()[0].split(","))}


def companion():
    printed("grc install --dir definitions")
    found = {}
    for path in sorted(Path("definitions").glob("*.yml")):
        block = json.loads(path.read_text())
        found[block["id"]] = {
            "parameters": {each["id"]: each["default"] for each in block["parameters"]},
            "callbacks": sorted(block["templates"]["callbacks"]),
            "ports": {side: json.dumps(block[side], sort_keys=True) for side in ("inputs", "outputs")},
        }
    return found


def stream_graph(name):
    return load_graph(antennas=12, user_antennas=[2, 1], samples=360, coherence=180, seed=7, **STREAMS[name])


def greetings():
    """What hosts compare, so that one on an earlier release can still join a run."""
    found = {}
    for name in STREAMS:
        graph = stream_graph(name)
        plan = make_plan(graph, graph.resolved(stages=["design"]))
        found[name] = " ".join([plan.fingerprint(), *(",".join(link.ports) for link in plan.links)])
    return found


def codes(name):
    graph = stream_graph(name)
    sink = graph.add("sink", blocks.ArraySink(), samples="dac.codes")
    graph.run(transport="direct")
    return sink.samples


SECTIONS = {each.__name__: each for each in (exports, flags, json_keys, companion, greetings)}

if __name__ == "__main__":
    folder = Path(sys.argv[1]).resolve()
    folder.mkdir()
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        for title, section in (SECTIONS | {"homes": homes}).items():
            lines = [f"{json.dumps(key)}: {json.dumps(value)}" for key, value in section().items()]
            (folder / f"{title}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
        np.savez_compressed(folder / "codes.npz", **{name: codes(name) for name in STREAMS})
