"""The thread of `cqa serve` that hears real receivers names what spoils their links."""

import numpy as np
import pytest
import zmq
from airs import through
from gr_cqa.flowgraphs.serving.faults import Faults
from gr_cqa.flowgraphs.serving.receivers import ReceiverLink, Receivers
from gr_cqa.flowgraphs.wire.addresses import Endpoint
from gr_cqa.flowgraphs.wire.inlet import Inlet
from reference import complex_normal
from support import PATIENCE_S


@pytest.mark.slow
def test_each_user_gets_its_own_cause(rng):
    sent = complex_normal(rng, 100_000, 3)[:, [0, 1, 2, 2]].astype(np.complex64)
    heard = through(rng, sent + np.array([0, 0.2, 0, 0]), np.eye(4), 0.01, 300.4, 1e-3)[: len(sent)]
    heard[:, 0] = heard[:, 0].conj()
    with zmq.Context() as context, context.socket(zmq.PUSH) as radio:
        radio.bind("inproc://heard")
        inlet = Inlet(context, Endpoint("inproc://heard", "pull", False, frozenset(), b""), 1)
        receivers = Receivers(inlet, Faults(), ReceiverLink((1,) * 4, None, 0.005, "gaussian"), None, None)
        receivers.note_sent(sent)
        radio.send(heard.astype(np.complex64))
        receivers.start()
        receivers.stop(0.3, PATIENCE_S)
        receivers.finish(PATIENCE_S)
        inlet.peers.close()
        inlet.socket.close()
    found = {text.code: text for text in receivers.urgent_warnings()}
    assert found.keys() == {"mirrored_spectrum", "user_not_found", "carrier_leakage", "identical_streams"}
    assert "user 0" in found["mirrored_spectrum"] and "at user 1," in found["carrier_leakage"]
