"""How the probe for real receivers looks for a user: in short steps, nearest lags first, and fair to the others."""

import numpy as np
import pytest
from airs import through
from gr_cqa.blocks.receiver.synchronisation.sample_buffer import SampleBuffer
from gr_cqa.blocks.receiver.tracking.listener import ANYWHERE, Listener
from reference import complex_normal

AT_20_DB = np.log2(101)


class Watched(SampleBuffer):
    def __init__(self, samples):
        super().__init__(samples.shape[1])
        self.append(samples)
        self.is_closed, self.reads = True, []

    def read(self, start, stop, columns=slice(None)):
        self.reads.append((start, stop))
        return super().read(start, stop, columns)


def listening(sent, received):
    return Listener(Watched(sent), Watched(received), (1,) * sent.shape[1], None, ANYWHERE, 0.005, "gaussian")


@pytest.fixture
def far(rng):
    """A recording that begins long after the stream did."""
    sent = complex_normal(rng, 720_000, 1)
    return listening(sent, through(rng, sent[700_000:], [[1]], 0.01, 0.3, 1e-3, tail=0))


def test_a_wide_search_takes_many_short_steps_and_the_nearest_lags_first(far):
    lengths, farthest = [], []
    while far.trackers[0].is_lost:
        far.sent.reads.clear()
        far.step(0)
        lengths.append(sum(stop - start for start, stop in far.sent.reads))
        farthest.append(max(stop for _, stop in far.sent.reads))
    assert max(lengths[:-1]) < 250_000 and farthest[:-1] == sorted(farthest[:-1])  # the last counts what was missed
    assert far.finished().report()["receivers"]["delay"] == [pytest.approx(0.3 - 700_000, abs=0.01)]


def test_a_copy_in_the_middle_of_a_search_stands_alone(far):
    for _ in range(3):
        far.step(0)
    assert far.trackers[0].is_lost
    first = far.finished().report()
    assert far.finished().report() == first and first["sum_rate"]["measured"] == pytest.approx(AT_20_DB, rel=0.01)


def test_a_search_outlasts_samples_that_are_skipped_and_forgotten(far):
    for _ in range(3):
        far.step(0)
    far.trackers[0].skip_to(10_000)
    far.received.forget_before(10_000)
    far.sent.forget_before(300_000)
    report = far.finished().report()
    assert report["receivers"]["samples"] == [pytest.approx(10_000, abs=2)] and not report["warnings"]


def test_users_keep_abreast_after_a_wide_search(rng):
    sent = complex_normal(rng, 100_000, 2)
    listener = listening(sent, through(rng, sent[30_000:], np.eye(2), 0.01, tail=0))
    apart = [np.ptp([each.position for each in listener.trackers]) for _ in listener.steps()]
    assert max(apart) <= 2 * 4096 and min(listener.report()["receivers"]["samples"]) == 70_000
