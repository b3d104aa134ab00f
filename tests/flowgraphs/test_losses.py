"""`stream.lost_samples`, with a relay between two hosts that really drops a frame."""

import threading
from pathlib import Path

import numpy as np
import pytest
import zmq
from gr_cqa.blocks import Block, Port
from gr_cqa.flowgraphs import load_graph
from gr_cqa.flowgraphs.running.links import Link
from gr_cqa.flowgraphs.wire.frames import MessageKind, decode
from support import emulate, finish, loopback, strict_json

SETTINGS = {"antennas": 8, "users": 2, "samples": 4500, "chunk": 1000}


def relay(listen, target, dropped_start, done):
    with zmq.Context() as context, context.socket(zmq.DEALER) as near, context.socket(zmq.DEALER) as far:
        near.linger = far.linger = 0
        near.bind(listen)
        far.connect(target)
        for _ in range(12_000):
            for socket, _ in zmq.zmq_poll([(near, zmq.POLLIN), (far, zmq.POLLIN)], 10):
                message = decode(parts := socket.recv_multipart())
                if (message.kind, message.start) != (MessageKind.DATA, dropped_start):
                    (far if socket is near else near).send_multipart(parts)
            if done.is_set():
                return


@pytest.mark.parametrize(("dropped_start", "lost"), [(2000, 1000), (4000, 500), (None, 0)])
def test_both_hosts_count_a_frame_that_the_network_drops(start, dropped_start, lost):
    listen, target = loopback(2)
    settings = "".join(f"{name} = {value}\n" for name, value in SETTINGS.items())
    for name, address in (("near", listen), ("far", target)):
        Path(f"{name}.toml").write_text(f"base = 'transmitter'\n{settings}[addresses]\ntransmit = '{address}'")
    done = threading.Event()
    thread = threading.Thread(target=relay, args=(listen, target, dropped_start, done), daemon=True)
    thread.start()
    try:
        hosts = [start("run near.toml --json --stages design"), start("run far.toml --json --stages transmit")]
        results = [finish(host) for host in hosts]
    finally:
        done.set()
        thread.join()
    for status, out, err in results:
        assert (status, strict_json(out)["stream"]["lost_samples"]) == (1 if lost else 0, lost), err
    assert strict_json(results[1][1])["stream"]["samples"] == (dropped_start or 4500)


@pytest.mark.parametrize("transport", ["inproc", "ipc", "tcp"])
def test_a_loss_ends_the_run_with_figures_for_what_came_before_and_no_recording(monkeypatch, transport):
    send = Link._send

    def lossy(link, parts):
        message = decode(parts)
        if (link.name, message.kind, message.start) != ("air.probe", MessageKind.DATA, 2000):
            send(link, parts)

    monkeypatch.setattr(Link, "_send", lossy)
    np.save("tx.npy", [1])
    report = load_graph(transport=transport, save_tx="tx.npy", **SETTINGS).run()
    assert [report["stream"][key] for key in ("samples", "lost_samples", "interrupted")] == [2000, 1000, True]
    assert report["sum_rate"] == pytest.approx(emulate(**SETTINGS | {"samples": 2000})["sum_rate"])
    assert "1,000 samples that stage 'air' sent never reached 'probe'" in report["warnings"][-1]
    assert np.load("tx.npy").tolist() == [1]


class Swallowing(Block):
    inputs, outputs = (Port("x"),), (Port("y"),)

    def process(self, span, x):
        return {"y": x[:0] if span.start == 1000 else x}


@pytest.mark.parametrize("transport", ["direct", "inproc"])
def test_a_chunk_that_a_block_swallows_is_counted_too(transport):
    graph = load_graph("transmitter", transport=transport, save_tx="tx.npy", **SETTINGS)
    graph.add("leak", Swallowing(), x="dac.tx")
    report = graph.run()
    assert report["stream"]["lost_samples"] == 4500 - len(np.load("tx.npy")) == 1000
    assert "never reached leak.y" in report["warnings"][-1]
