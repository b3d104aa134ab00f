"""One graph split over several commands, joined by TCP on loopback."""

import signal
import sys
import threading
from pathlib import Path

import pytest
import zmq
from gr_cqa.flowgraphs import load_graph
from gr_cqa.flowgraphs.planning.plan import make_plan
from gr_cqa.flowgraphs.running.supervisor import Supervisor
from gr_cqa.flowgraphs.wire.addresses import is_loopback, normalise
from gr_cqa.flowgraphs.wire.keys import Keys
from support import emulate, finish, free_port, known, report_of

NEAR, FAR = "run g.toml --json --stages design,transmit", "run g.toml --json --stages air,probe"


@pytest.fixture(autouse=True)
def port(in_scratch_folder):
    first = free_port(5)
    Path("g.toml").write_text(f"bits = 3\nchunk = 4096\n[addresses]\nair = 'localhost:{first}'\nprobe = {first + 2}\n")
    return first


@pytest.mark.parametrize("flags", ["", "--keys k --transport tcp"])
def test_two_hosts_give_the_result_of_one(cqa, start, flags):
    cqa("keys k")
    near, far = start(f"{NEAR} --samples 50000 {flags}"), start(f"{FAR} --samples 50000 {flags}")
    expected = emulate(bits=3, samples=50_000)
    assert known(report_of(far)["sum_rate"]) == pytest.approx(known(expected["sum_rate"]), rel=1e-12)
    assert report_of(near)["dac"]["clipped"] == expected["dac"]["clipped"]


def test_hosts_with_different_settings_refuse_each_other(start):
    for process in [start(NEAR), start(f"{FAR} --snr-db 3")]:
        status, _, err = finish(process)
        assert status == 2 and "another graph" in err


@pytest.mark.parametrize("flags", ["", "--keys other"])
def test_a_host_without_the_keys_is_refused(cqa, start, flags):
    cqa("keys k")
    cqa("keys other")
    far = start(f"{FAR} --keys k")
    status, _, err = finish(start(f"{NEAR} {flags}"))
    assert status == 2 and "--keys" in err
    assert far.poll() is None


def test_the_public_key_alone_does_not_open_a_link(cqa, start, port):
    cqa("keys k")
    start(f"{FAR} --keys k")
    with zmq.Context() as context, context.socket(zmq.DEALER) as stranger:
        Keys("k").secure(stranger, binds=False)
        stranger.curve_publickey, stranger.curve_secretkey = zmq.curve_keypair()
        with stranger.get_monitor_socket(zmq.EVENT_HANDSHAKE_FAILED_AUTH | zmq.EVENT_HANDSHAKE_SUCCEEDED) as events:
            stranger.linger, events.rcvtimeo = 0, 120_000
            stranger.connect(f"tcp://127.0.0.1:{port}")
            assert int.from_bytes(events.recv_multipart()[0][:2], "little") == zmq.EVENT_HANDSHAKE_FAILED_AUTH


@pytest.mark.parametrize("guard", ["never there", "stopped", "dead"])
def test_without_its_guard_a_socket_admits_no_stranger(cqa, port, guard, monkeypatch):
    cqa("keys k")
    keys, address = Keys("k"), f"tcp://127.0.0.1:{port}"
    with zmq.Context() as context, context.socket(zmq.PULL) as server, context.socket(zmq.PUSH) as stranger:
        keys.secure(server, binds=True)
        server.bind(address)
        if guard == "dead":
            monkeypatch.setattr(zmq.Socket, "poll", lambda *_: sys.exit())
            monkeypatch.setattr(threading, "excepthook", lambda _: None)
            keys.guard(context)._thread.join()
        elif guard == "stopped":
            keys.guard(context).stop()
        keys.secure(stranger, binds=False)
        stranger.curve_publickey, stranger.curve_secretkey = zmq.curve_keypair()
        with stranger.get_monitor_socket(zmq.EVENT_DISCONNECTED | zmq.EVENT_HANDSHAKE_SUCCEEDED) as events:
            stranger.linger, events.rcvtimeo = 0, 120_000
            stranger.connect(address)
            event = int.from_bytes(events.recv_multipart()[0][:2], "little")
            stranger.disable_monitor()
        assert event == zmq.EVENT_DISCONNECTED


def both_streaming(start):
    hosts = [start(f"{line} --samples 1e12") for line in (NEAR, FAR)]
    for host in hosts:
        next(line for line in host.stderr if " s left" in line)
    return hosts


@pytest.mark.slow
@pytest.mark.parametrize("victim", [0, 1])
def test_a_lost_host_ends_the_other(start, victim):
    hosts = both_streaming(start)
    hosts[victim].kill()
    status, _, err = finish(hosts[1 - victim])
    assert status == 1 and "closed the link" in err


@pytest.mark.slow
@pytest.mark.parametrize("stopped", [0, 1])
def test_ctrl_c_on_either_host_ends_both_with_reports(start, stopped):
    hosts = both_streaming(start)
    hosts[stopped].send_signal(signal.SIGINT)
    assert all(report_of(host)["stream"]["interrupted"] for host in hosts)


def test_listening_beyond_loopback_without_keys_warns(cqa):
    cqa("keys k")

    def warnings(**options):
        graph = load_graph("g.toml", stages="air,probe", **options)
        graph.addresses["air"] = "tcp://0.0.0.0:6000"
        plan = make_plan(graph, graph.resolved())
        Supervisor(plan, is_watched=False)  # it is never run, so nothing binds
        return plan.warnings

    assert "no keys" in warnings()[0] and not warnings(keys="k")
    assert normalise("5555") == "tcp://127.0.0.1:5555" and not is_loopback(normalise("*:5555"))


def test_a_key_file_is_private_and_never_overwritten(cqa):
    cqa("keys k")
    assert Path("k").stat().st_mode & 0o777 == 0o600
    assert "exists" in cqa("keys k", status=2).err
