"""The thread of `cqa serve` that hears real receivers, without the server."""

import numpy as np
import pytest
import zmq
from gr_cqa.flowgraphs.serving.faults import Faults
from gr_cqa.flowgraphs.serving.receivers import ReceiverLink, Receivers
from gr_cqa.flowgraphs.wire.addresses import Endpoint
from gr_cqa.flowgraphs.wire.inlet import Inlet
from reference import complex_normal
from support import PATIENCE_S


@pytest.mark.parametrize(("frames", "unheard"), [(57, 0), (70, 0), (70, 13)])
def test_a_short_stream_is_found_after_long_sounding(rng, frames, unheard):
    """Until the first estimate, frames carry no symbols. Searches in them must not grow too rare for what follows."""
    symbols, empty = complex_normal(rng, 30_000, 1).astype(np.complex64), np.zeros((10_000, 1), np.complex64)
    heard = np.vstack([complex_normal(rng, frames * len(empty), 1), symbols + 0.1 * complex_normal(rng, 30_000, 1)])
    with zmq.Context() as context, context.socket(zmq.PUSH) as radio:
        radio.bind("inproc://heard")
        inlet = Inlet(context, Endpoint("inproc://heard", "pull", False, frozenset(), b""), 1)
        receivers = Receivers(inlet, Faults(), ReceiverLink((1,), None, 1e-4, "gaussian"), None, None)
        for part in [empty] * frames + [symbols]:
            receivers.note_sent(part)
        radio.send(heard[unheard * len(empty) :].astype(np.complex64))
        receivers.start()
        receivers.stop(0.3, PATIENCE_S)
        receivers.finish(PATIENCE_S)
        inlet.peers.close()
        inlet.socket.close()
    report = receivers.heard.reports["@receivers"]
    assert report["sum_rate"]["measured"] == pytest.approx(np.log2(101), rel=0.02) and not report["warnings"]
