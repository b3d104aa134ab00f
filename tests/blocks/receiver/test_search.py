"""The search and the refinement of a match, against their literal forms."""

import numpy as np
import pytest
from airs import qpsk, through
from gr_cqa.blocks.kernels.pilot_search import ShiftedFilters
from gr_cqa.blocks.receiver.synchronisation.search import Template
from gr_cqa.blocks.receiver.synchronisation.signals import restretched
from reference import complex_normal
from scipy import stats


@pytest.mark.parametrize(("size", "stride", "shifts"), [(96, 1, 5), (160, 3, 21), (256, 2, 1), (72, 1, 73)])
def test_shifted_filters_give_the_best_of_the_literal_correlations(rng, size, stride, shifts):
    spectra, matched, weights = complex_normal(rng, 3, size), complex_normal(rng, 2, size), rng.uniform(0.5, 1, shifts)
    moved = [np.roll(spectra, -stride * (number - shifts // 2), axis=1) for number in range(shifts)]
    powers = np.array([(abs(np.fft.ifft(each[:, None] * matched)) ** 2).sum(axis=(0, 1))[:50] for each in moved])
    powers *= weights[:, None]
    bar = powers.max(axis=0).mean()
    best = np.full(50, bar)
    found = ShiftedFilters(matched / size, stride, weights).best(spectra, best)
    np.testing.assert_allclose(best, np.maximum(powers.max(axis=0), bar), rtol=1e-4)
    assert found.tolist() == np.where(powers.max(axis=0) > bar, powers.argmax(axis=0), -1).tolist()


def test_near_the_threshold_the_search_is_within_a_decibel_of_one_that_knows_delay_and_offset(rng):
    pilots, snr, trials = qpsk(rng, 256, 4), 10**-0.8, 200
    template, hits = Template(pilots, 0.005), 0
    for _ in range(trials):
        channel = complex_normal(rng, 1, 4)
        channel *= snr**0.5 / np.linalg.norm(channel)
        received = through(rng, pilots, channel, 1, rng.uniform(300, 1500), rng.uniform(-0.005, 0.005))[:2048]
        hits += template.first_match(received, template.scan(received)) is not None
    needed = stats.f.isf(1e-11, 8, 504)
    assert hits / trials > stats.ncf.sf(needed, 8, 504, 2 * 256 * snr * 10**-0.1) > 0.3


def test_a_stretched_signal_is_the_sum_of_its_tones_at_the_new_times(rng):
    cycles, sizes = np.array([-490, -3, 0, 211, 499]) / 1000, complex_normal(rng, 5, 2)

    def signal(times):
        return np.exp(2j * np.pi * np.outer(times, cycles)) @ sizes

    for rate in (1, 1.0002, 0.9998):
        found = restretched(signal(np.arange(1000)), 40.3, rate, 900)
        np.testing.assert_allclose(found, signal(40.3 + rate * np.arange(900)), atol=1e-9)
