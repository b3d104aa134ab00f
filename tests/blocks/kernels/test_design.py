import numpy as np
import pytest
from gr_cqa.blocks import InputError, design_beams
from gr_cqa.blocks.kernels.design_cholesky import design_by_cholesky
from gr_cqa.blocks.kernels.design_svd import design_by_svd
from reference import complex_normal, two_svd_beams, user_rows

SYSTEMS = [(64, [2] * 8), (64, [2] * 16), (13, [2, 1, 4]), (33, [1, 1]), (20, [9, 3]), (5, [3]), (3, [1, 1])]


@pytest.mark.parametrize(("antennas", "users"), SYSTEMS)
@pytest.mark.parametrize(("method", "chi"), [("bd", 0.0), ("rbd", 0.05), ("rbd", 160.0)])
def test_both_paths_match_the_two_svd_version(rng, antennas, users, method, chi):
    channels = complex_normal(rng, 11, sum(users), antennas)
    beams = design_beams(channels, users, method, chi)
    for channel, directions, gains in zip(channels, beams.directions, beams.gains, strict=True):
        expected = two_svd_beams(channel, users, chi)
        for found in ((directions, gains), design_by_svd(channel, np.array(users), chi, True)):
            np.testing.assert_allclose(found[0], expected[0], rtol=0, atol=1e-9)
            np.testing.assert_allclose(found[1], expected[1], rtol=1e-9)


def test_well_conditioned_channels_stay_on_the_fast_path_and_ill_conditioned_ones_leave_it(rng):
    channels = complex_normal(rng, 9, 16, 64)
    channels[:, :2] *= 1e-6  # a weak user is no cause for concern
    channels[4, 5] = channels[4, 9] + 1e-5 * channels[4, 5]
    trusted = design_by_cholesky(channels, np.full(8, 2), np.zeros(9), True)[3]
    assert np.flatnonzero(~trusted).tolist() == [4]


@pytest.mark.parametrize("method", ["zf", "mmse", "mrt"])
@pytest.mark.parametrize("closeness", [1, 1e-5])
def test_baselines_are_the_textbook_matrices(rng, method, closeness):
    channel, users, chi = complex_normal(rng, 7, 12), [2, 1, 4], 0.7 * closeness**2
    channel[6] = channel[0] + closeness * channel[6]
    stacked = np.linalg.pinv(np.hstack([channel, np.sqrt(chi) * np.eye(7)]))[:12]
    expected = {"zf": np.linalg.pinv(channel), "mmse": stacked, "mrt": channel.conj().T}[method]
    beams = design_beams(channel, users, method, chi)
    np.testing.assert_allclose(beams.directions * np.sqrt(beams.weights), expected, atol=1e-8 * abs(expected).max())
    own = [np.linalg.norm(channel[rows] @ beams.directions[:, rows], axis=0) for rows in user_rows(users)]
    np.testing.assert_allclose(beams.gains, np.concatenate(own), rtol=1e-6)


def test_a_channels_beams_do_not_depend_on_its_batch(rng):
    channels, users = complex_normal(rng, 19, 9, 21), [4, 5]
    together = design_beams(channels, users).directions
    assert all(np.array_equal(design_beams(h, users).directions, v) for h, v in zip(channels, together, strict=True))


def test_bd_serves_every_stream_without_leakage_at_a_condition_number_of_a_million(rng):
    u, _, vh = np.linalg.svd(complex_normal(rng, 8, 32), full_matrices=False)
    channel = (u * np.geomspace(1, 1e-6, 8)) @ vh
    beams = design_beams(channel, [2] * 4)
    assert beams.gains.all()
    assert abs((channel @ beams.directions) * (1 - np.kron(np.eye(4), np.ones((2, 2))))).max() < 1e-13


@pytest.mark.parametrize("method", ["bd", "zf"])
def test_streams_with_no_dimension_left_are_zero_and_the_rest_unharmed(rng, method):
    channel = complex_normal(rng, 8, 16)
    channel[0:2], channel[2:4] = 0, channel[4:6]
    beams = design_beams(channel, [2] * 4, method)
    assert not beams.gains[:6].any() and not beams.directions[:, :6].any()
    expected = two_svd_beams(channel[4:], [2, 2] if method == "bd" else [1] * 4)[1][2:]
    np.testing.assert_allclose(beams.gains[6:], expected)


def test_rbd_serves_more_receive_than_transmit_antennas(rng):
    channel = complex_normal(rng, 12, 8)
    beams = design_beams(channel, [2] * 6, "rbd", 0.5)
    np.testing.assert_allclose(beams.directions, two_svd_beams(channel, [2] * 6, 0.5)[0], atol=1e-9)


@pytest.mark.parametrize(
    ("channel", "users", "cause"),
    [(np.full((2, 8), np.nan), [2], "NaN"), (np.ones((4, 2)), [4], "4 receive"), (np.ones((4, 8)), [3], "shape")],
)
def test_bad_channels(channel, users, cause):
    with pytest.raises(InputError, match=cause):
        design_beams(channel, users)
