import numpy as np
import pytest
from gr_cqa.blocks.kernels.allocation import load_columns
from gr_cqa.blocks.kernels.row_scaling import row_mean_squares, scale_rows
from reference import complex_normal

SHAPES = [(1, 1), (3, 5), (7, 2, 33)]


@pytest.mark.parametrize("shape", SHAPES)
def test_rows_are_measured_and_scaled_alike_in_either_precision(rng, shape):
    single = complex_normal(rng, *shape).astype(np.complex64)
    double, factors, out = single.astype(complex), rng.random(shape[-2]), np.empty(shape, complex)
    expected = (abs(double) ** 2).reshape(-1, *shape[-2:]).mean(axis=(0, 2))
    assert row_mean_squares(double) == pytest.approx(expected, rel=1e-14)
    assert (row_mean_squares(single) == row_mean_squares(double)).all()
    for matrices in (single, double):
        out[:] = np.nan
        scale_rows(matrices, factors, out)
        assert (out == double * factors[:, None]).all()


@pytest.mark.parametrize("shape", SHAPES)
def test_each_column_is_loaded_with_its_power(rng, shape):
    directions, powers = complex_normal(rng, *shape), rng.random((*shape[:-2], shape[-1]))
    assert (load_columns(directions, powers) == directions * np.sqrt(powers)[..., None, :]).all()
