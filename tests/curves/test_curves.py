import literal
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from csregression._core.sample import Sample
from csregression._curves.npmle import Index
from csregression._curves.smoother import TRIWEIGHT, TRIWEIGHT_SLOPE, Smoother, kernel_sums

RNG = np.random.default_rng(0)
INDEXES = {
    "normal": np.sort(RNG.normal(size=400)),
    "cauchy": np.sort(RNG.standard_cauchy(400)),
    "outlier": np.append(np.sort(RNG.normal(size=399)), 1e18),
    "tied": np.sort(RNG.integers(0, 9, 400) / 4),
}


@given(st.lists(st.tuples(st.integers(0, 8), st.booleans(), st.integers(1, 4)), min_size=1))
def test_npmle_with_weights_and_ties_is_that_of_the_repeated_rows(rows):
    times, delta, count = np.array(rows, dtype=float).T
    sample = Sample.build(delta * count, (1 - delta) * count, times, np.empty((0, len(rows))))
    index = Index(sample, np.empty(0))
    repeats = count.astype(int)
    expected = literal.npmle(times.repeat(repeats), delta.repeat(repeats))[repeats.cumsum() - 1]
    np.testing.assert_allclose(index.cdf, expected[index.order], atol=1e-12)


@pytest.mark.parametrize("bandwidth", [1e-6, 0.05, 0.7, 1e4])
@pytest.mark.parametrize("name", INDEXES)
def test_kernel_sums_equal_the_double_sum(name, bandwidth):
    values, masses = INDEXES[name], np.random.default_rng(1).normal(size=400)
    distance = np.clip((values[:, None] - values) / bandwidth, -2, 2)
    expected = [literal.kernel(distance) @ masses, literal.kernel_slope(distance) @ masses]
    sums = kernel_sums(values, masses, values, bandwidth, TRIWEIGHT, TRIWEIGHT_SLOPE)
    np.testing.assert_allclose(sums, expected, atol=1e-9)


@pytest.mark.parametrize("bandwidth", [1e-6, 0.7])
@pytest.mark.parametrize("name", INDEXES)
def test_orthogonalize_is_the_transpose_of_regress(name, bandwidth):
    weight, multipliers, column = np.random.default_rng(2).uniform(0.5, 2, (3, 400))
    smoother = Smoother(INDEXES[name], weight, bandwidth)
    expected = multipliers @ (column - smoother.regress(column))
    assert smoother.orthogonalize(multipliers) @ column == pytest.approx(expected, abs=1e-9)


def test_binned_regression_is_close_to_the_exact_local_line():
    values = np.sort(np.random.default_rng(3).uniform(0, 4, 500))
    weight, response = 1 + values, np.sin(2 * values)
    exact = [
        np.polyfit(
            values - at, response, 1, w=np.sqrt(weight * literal.kernel((values - at) / 0.5))
        )[1]
        for at in values
    ]
    error = abs(Smoother(values, weight, 0.5).regress(response) - exact)
    # Binning widens the kernel's variance by 5%, of a smoothing bias of 0.055. At the
    # ends it also flattens the line, whose rise across a window is 1, by 2%.
    assert error[abs(values - 2) < 1.5].max() < 0.005 and error.max() < 0.02


def test_a_far_outlier_leaves_the_other_rows_alone():
    values, ones = INDEXES["outlier"], np.ones(400)
    response = np.cos(np.arange(400))
    without = Smoother(values[:-1], ones[:-1], 0.5).regress(response[:-1])
    np.testing.assert_allclose(Smoother(values, ones, 0.5).regress(response)[:-1], without)
