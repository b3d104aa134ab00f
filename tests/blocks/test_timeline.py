import numpy as np
from gr_cqa.blocks import Span, Updates
from gr_cqa.blocks.core.timeline import Timeline


def test_each_sample_gets_the_latest_update_whether_updates_come_in_step_early_late_or_twice(rng):
    for _ in range(40):
        timeline, arrived = Timeline(), {"a": [], "b": []}
        for start in range(0, 80, 8):
            in_step, arrivals = [start, *np.sort(rng.integers(start + 1, start + 9, rng.integers(3)))], {}
            for port, known in arrived.items():
                is_odd = start and rng.random() < 0.25
                index = rng.integers(start - 4, start + 20, rng.integers(3)) if is_odd else np.array(in_step)
                arrivals[port] = Updates(index, rng.random(len(index)))
                known += zip(np.maximum(index, start), arrivals[port].value, strict=True)
            segments = timeline.advance(Span(start, start + 8), **arrivals)
            for port, known in arrived.items():
                in_order = sorted(known, key=lambda update: update[0])  # stable, so the later arrival wins
                expected = [[value for index, value in in_order if index <= start + at][-1] for at in range(8)]
                assert np.repeat(segments.held[port].value, np.diff(segments.edges)).tolist() == expected
