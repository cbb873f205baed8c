"""The shares that `plot_fit` draws."""

import numpy as np
import pytest
from scipy.special import ndtri
from statsmodels.duration.survfunc import SurvfuncRight

from csregression._core.sample import Clusters
from csregression._presenting.observed import (
    _bins_of_equal_information,
    binned_shares,
    npmle_shares,
)

ONE_BIN = np.zeros(2, dtype=int)


def test_the_shares_of_right_censored_times_are_kaplan_and_meiers():
    rng = np.random.default_rng(0)
    time, last = np.ceil(rng.exponential(5, 300)), np.ceil(rng.uniform(0, 12, 300))
    event, ones = time <= last, np.ones(300)
    ends = np.where(event, [time - 1, time], [last, np.inf * ones])
    observed, low, high = npmle_shares(ends, np.arange(1.0, 9), ones, ones, None)
    km = SurvfuncRight(np.minimum(time, last), event)
    np.testing.assert_allclose(observed, 1 - km.surv_prob[:8], atol=1e-4)
    # Wilson's interval is a little shorter than Wald's.
    np.testing.assert_allclose(high - low, 2 * 1.96 * km.surv_prob_se[:8], rtol=0.03)


def test_the_flat_ends_keep_a_bin():
    # 50 flat rows at each end weigh 0.5, and the four between them 1.04 together.
    fitted = np.repeat([0, 0.5, 1], [50, 4, 50])
    bins = _bins_of_equal_information(np.arange(104), np.ones(104), fitted, 4)
    assert np.bincount(bins).tolist() == [50, 2, 2, 50]


def test_as_many_values_as_bins_keep_one_each():
    bins = _bins_of_equal_information(np.array([1, 2, 3]), np.ones(3), np.array([0, 0, 0.5]), 3)
    assert bins.tolist() == [0, 1, 2]


def test_two_clusters_that_disagree_are_worth_one_individual():
    table = np.array([[0, 0], [10, 0], [0, 10], [10, 10], [0.5, 0.5]])
    half = ndtri(0.975) / 2 / np.sqrt(1 + ndtri(0.975) ** 2)
    assert binned_shares(table, Clusters.of(np.arange(2)), ONE_BIN)[3:, 0] == pytest.approx(
        [0.5 - half, 0.5 + half]
    )


def test_clusters_without_events_keep_their_size():
    table = np.array([[0, 0], [0, 0], [10, 10], [10, 10], [0.5, 0.5]])
    limit = ndtri(0.975) ** 2 / (20 + ndtri(0.975) ** 2)
    assert binned_shares(table, Clusters.of(np.arange(2)), ONE_BIN)[3:, 0] == pytest.approx(
        [0, limit]
    )
