"""A testbed's few antennas take the quick design too, though their rows do not fill a SIMD register."""

import numpy as np
import pytest
from gr_cqa.blocks.kernels.design_cholesky import design_by_cholesky
from gr_cqa.blocks.kernels.design_svd import design_by_svd
from reference import complex_normal


@pytest.mark.parametrize("chi", [0.0, 0.3])
@pytest.mark.parametrize("rotate", [False, True])
@pytest.mark.parametrize(("antennas", "users"), [(1, [1]), (2, [1]), (8, [1]), (2, [1, 1]), (2, [2]), (3, [1, 2])])
def test_they_give_what_svds_give(rng, antennas, users, rotate, chi):
    channels, sizes = complex_normal(rng, 11, sum(users), antennas), np.array(users)
    directions, gains, norms2, trusted = design_by_cholesky(channels, sizes, np.full(11, chi), rotate)
    expected = [np.array(each) for each in zip(*(design_by_svd(h, sizes, chi, rotate) for h in channels), strict=True)]
    assert trusted.all()
    np.testing.assert_allclose(directions, expected[0], atol=1e-9)
    np.testing.assert_allclose(gains, expected[1], rtol=1e-9)
    assert rotate or np.allclose(norms2, expected[2], rtol=1e-9)
