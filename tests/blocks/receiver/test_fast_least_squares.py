"""The quick ways to an estimate give what the plain formulas give, and take memory in proportion to the job."""

import tracemalloc

import numpy as np
import pytest
from gr_cqa.blocks import ChannelSource, estimate_channel
from gr_cqa.blocks.receiver.estimation import least_squares
from gr_cqa.blocks.receiver.estimation.taps import Taps, outwards
from gr_cqa.blocks.receiver.estimation.walsh import fit_codes, walsh_transform
from gr_cqa.blocks.receiver.synchronisation.signals import convolved, correlated
from reference import complex_normal
from scipy.linalg import hadamard

OFFSETS, CYCLES = np.arange(-200, 200), 0.8 / 400


def phases_of(numbers):
    return np.exp(-2j * np.pi * CYCLES * np.outer(OFFSETS, numbers))


@pytest.mark.parametrize("size", [1, 2, 64, 256])
def test_the_walsh_transform_is_hadamards_matrix(rng, size):
    values = complex_normal(rng, size, 3)
    np.testing.assert_allclose(walsh_transform(values), hadamard(size) @ values, atol=1e-10)


@pytest.mark.parametrize(("codes", "length"), [(16, 16), (16, 37), (11, 11), (11, 13), (5, 7), (9, 40)])
def test_codes_are_fitted_by_least_squares_at_any_length(rng, codes, length):
    chips = 1 << (codes - 1).bit_length()
    places, heard = np.arange(length) % chips, complex_normal(rng, length, 2)
    counts = np.bincount(places, minlength=chips)
    means = np.array([heard[places == chip].sum(axis=0) / max(counts[chip], 1) for chip in range(chips)])
    solver = hadamard(chips)[:, :codes] @ np.linalg.pinv(hadamard(chips)[places, :codes])
    fitted, variances = fit_codes(means, counts, codes)
    np.testing.assert_allclose(fitted, solver @ heard, atol=1e-10)
    np.testing.assert_allclose(variances, (solver**2).sum(axis=1))


@pytest.mark.parametrize("reach", [5, 80], ids=["by a table", "by FFTs"])
def test_taps_and_responses(rng, reach):
    taps, phases = Taps(outwards(reach), OFFSETS, CYCLES), phases_of(outwards(reach))
    values, response, rows = (complex_normal(rng, *shape) for shape in ((7, 2), (400, 2), (3, len(taps), 2)))
    np.testing.assert_allclose(taps.response(values), phases[:, :7] @ values, atol=1e-9)
    np.testing.assert_allclose(taps.correlations(response, None), phases.conj().T @ response, atol=1e-9)
    np.testing.assert_allclose(taps.mean_powers(rows), (abs(phases @ rows.conj()) ** 2).sum(axis=2).mean(axis=1))


def test_levinsons_recursion_gives_choleskys_factor(rng, monkeypatch):
    monkeypatch.setattr(least_squares, "_MOST_BY_CHOLESKY", 0)
    monkeypatch.setattr(least_squares, "_RIDGE", 1e-3)  # so that both are well conditioned
    pilots, numbers = complex_normal(rng, 400, 4, 3), outwards(4)  # (subcarriers, symbols, transmitters)
    model = (phases_of(numbers)[:, None, :, None] * pilots[:, :, None, :]).reshape(1600, -1)
    gram = model.conj().T @ model
    overlaps = pilots.conj().swapaxes(1, 2) @ pilots
    part = least_squares.solve_even_part(np.arange(3), overlaps, Taps(numbers, OFFSETS, CYCLES))
    factor = np.linalg.cholesky(gram + 1e-3 * np.diag(gram.diagonal()))
    np.testing.assert_allclose(part.whitener @ factor, np.eye(27), atol=1e-8)


def test_sums_over_many_delays(rng):
    signal, taps, delays = complex_normal(rng, 50, 2), complex_normal(rng, 3, 2, 4), np.array([0, 5, -2])
    padded = np.pad(signal, ((9, 9), (0, 0)))
    moved = np.array([padded[9 - delay :][:50] for delay in delays])
    np.testing.assert_allclose(convolved(signal, taps, delays), (moved @ taps).sum(axis=0), atol=1e-10)
    heard = complex_normal(rng, 50, 4)
    np.testing.assert_allclose(correlated(signal, heard, delays), moved.conj().swapaxes(1, 2) @ heard, atol=1e-10)


def peak_bytes(work):
    tracemalloc.start()
    try:
        return work(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.slow
def test_an_arrays_uplink_takes_a_few_times_its_recording_and_leaves_the_closed_form_error(rng):
    pilots, channel = np.sign(rng.normal(size=(2048, 16, 2))) @ [1, 1j] / np.sqrt(2), complex_normal(rng, 16, 96)
    heard = np.pad(pilots @ channel, ((3000, 3000), (0, 0)))
    heard = (heard + complex_normal(rng, *heard.shape)).astype(np.complex64)
    found, peak = peak_bytes(lambda: estimate_channel(pilots, heard, estimation="uplink"))
    estimate = found.channel * np.exp(-1j * np.angle(np.vdot(channel, found.channel)))
    assert np.mean(abs(estimate - channel) ** 2) == pytest.approx(1 / 2048, rel=0.1)
    assert peak < 25 * heard.nbytes


def test_emulated_pilots_are_never_held_whole():
    source = ChannelSource(antennas=4096, estimation="downlink", pilot_length=65536, coherence=2**17, pilot_snr_db=0)
    found, peak = peak_bytes(lambda: source(1))
    assert np.mean(abs(found["estimate"].value - found["truth"].value) ** 2) == pytest.approx(2**-16, rel=0.02)
    assert peak < 2**26  # they would take 4 GiB
