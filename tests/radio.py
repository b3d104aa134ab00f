"""A radio on a thread of the test: it feeds `cqa serve` symbols, and sends back what a flat air makes of its output."""

import contextlib
import threading

import numpy as np
import zmq
from reference import complex_normal


def offer(socket, samples):
    """The socket had room a moment ago, but the server may have ended since."""
    with contextlib.suppress(zmq.Again):
        socket.send(samples.astype(np.complex64), zmq.NOBLOCK)


class FlatRadio(threading.Thread):
    """`gains` may be changed while it runs, or be a function of the sample."""

    def __init__(self, peer, addresses, channel, noise, modulate=None, **reader):
        super().__init__(daemon=True)
        symbols, tx, rx = addresses
        self._symbols, self._rx = peer(zmq.PUSH, symbols, True, hwm=2), peer(zmq.PUSH, rx, True)
        self._tx = peer(zmq.PULL, tx, **{"rcvhwm": 1, "rcvbuf": 2**17} | reader)
        self.channel, self._noise, self._modulate = channel, noise, modulate or (lambda symbols: symbols)
        self.gains, self.samples = np.ones(len(channel)), 0
        self.pause_s, self._stopping = 0.0, threading.Event()  # after each message

    def run(self):
        rng, (users, antennas) = np.random.default_rng(3), self.channel.shape
        while not self._stopping.is_set():
            if self._symbols.poll(0, zmq.POLLOUT):
                offer(self._symbols, self._modulate(complex_normal(rng, 4096, users)))
            if self._tx.poll(10) and self._rx.poll(1000, zmq.POLLOUT):
                x = np.frombuffer(self._tx.recv(), np.complex64).reshape(-1, antennas)
                times = self.samples + np.arange(len(x))[:, None]
                heard = x @ self.channel.T * (self.gains(times) if callable(self.gains) else self.gains)
                heard = heard * np.exp(2e-3j * times) + self._noise**0.5 * complex_normal(rng, *heard.shape)
                offer(self._rx, heard)
                self.samples += len(x)
                self._stopping.wait(self.pause_s)

    def stop(self):
        self._stopping.set()
        self.join()
