"""F goes on where the data do, and an outlier that says nothing does not stretch it."""

import numpy as np
import pytest
from scipy import stats
from support import collected_warnings

from csregression import CurrentStatusLM, IntervalCensoredLM
from csregression._curves.spline import grid_ends

LONG = stats.lognorm(2)


@pytest.mark.parametrize("sign", [1, -1])
def test_intervals_give_the_mean_of_a_long_tail(sign):
    rng = np.random.default_rng(1)
    x, error, start = rng.normal(size=20_000), sign * LONG.rvs(20_000, rng), rng.random(20_000)
    lower = np.floor(x + error + start) - start
    with collected_warnings() as texts:
        res = IntervalCensoredLM(lower, lower + 1, np.column_stack([np.ones(20_000), x])).fit()
    assert abs(res.params[0] - error.mean()) < res.bse[0] and not texts
    assert res.error_dist.ppf(0.5 + sign * 0.498) == pytest.approx(sign * LONG.ppf(0.998), rel=0.25)


def test_one_threshold_follows_a_tail_that_a_few_far_rows_show():
    # The far rows are too few to move the logit, so they lie hundreds of its units out.
    dose, size = np.append(np.linspace(-3, 3, 7), [300, 3000]), np.append([20_000] * 7, [300, 300])
    events = np.round(size * np.append(stats.logistic.cdf(dose[:7]) * 0.8, [0.85, 0.95]))
    with collected_warnings():
        res = CurrentStatusLM(np.column_stack([events, size - events]), None, dose).fit()
    np.testing.assert_allclose(res.error_dist.cdf([300, 3000]), [0.85, 0.95], atol=0.03)


@pytest.mark.parametrize(
    ("far", "above", "share", "end"),
    [
        (1e9, False, 0.001, 40),
        (500, True, 0.001, 500),
        (500, False, 0.1, 500),
        (1e9, True, 0.001, 1e6),
    ],
)
def test_the_grid_goes_as_far_as_the_data_need(far, above, share, end):
    values, weight = np.array([-3, 5, far]), np.array([0.5, 0.5, share])
    beyond = np.array([True, True, above])
    assert grid_ends(values, weight, beyond, ~beyond) == (-3, end)
    assert grid_ends(-values, weight, ~beyond, beyond) == (-end, 3)


@pytest.mark.parametrize("outlier", [1e3, 1e9])
@pytest.mark.parametrize("method", ["simple", "efficient"])
def test_one_outlying_exact_time_leaves_the_slope_alone(outlier, method):
    rng = np.random.default_rng(0)
    x = rng.normal(size=500)
    y = x + rng.normal(size=500)
    with collected_warnings():
        clean, dirty = (
            IntervalCensoredLM(v, v, x).fit(method) for v in (y, np.append(outlier, y[1:]))
        )
    assert abs(dirty.params - clean.params) < 0.5 * clean.bse
    assert dirty.bse == pytest.approx(clean.bse, rel=0.15)
