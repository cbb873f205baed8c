"""The one sandwich, on least squares: its answers are known there from refits and from R."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats

from csregression._core.sample import Clusters
from csregression._inference.sandwich import Leverage, Sandwich, ScoreFactors, Units

ROW = np.arange(300)
GROUP = np.sqrt(ROW * 1.3).astype(int)
EXOG = np.array([np.isin(GROUP, [3, 9, 14, 17]), np.sin(ROW * ROW) + GROUP / 10])
RESPONSE, ONES = np.cos(7 * ROW * ROW) + np.sin(GROUP * GROUP), np.ones(300)


def least_squares(exog=EXOG, weight=ONES):
    design = np.vstack([ONES, exog])
    return np.linalg.solve((design * weight) @ design.T, design @ (weight * RESPONSE))


def sandwich(clusters, exog=EXOG, weight=ONES):
    design = np.vstack([ONES, exog])
    residual = weight * (least_squares(exog, weight) @ design - RESPONSE)
    units = Units(ONES, None if weight is ONES else weight, clusters)
    return Sandwich(
        units,
        np.linalg.inv((design * weight) @ design.T),
        lambda shifts: ScoreFactors(design, residual + weight * shifts),
        Leverage(units, design, np.eye(len(design)), weight),
        residual,
    )


@pytest.mark.parametrize("weight", [ONES, 1 + ROW % 7], ids=["plain", "weights"])
def test_clusters_get_the_jackknife_of_real_refits(weight):
    refits = np.array([least_squares(EXOG, weight * (g != GROUP)) for g in range(20)])
    expected = 19 * np.cov(refits.T, bias=True)
    # Clusters of under 2% leverage are corrected to the first order.
    np.testing.assert_allclose(sandwich(Clusters.of(GROUP), EXOG, weight).cov, expected, rtol=1e-3)


def test_the_figures_are_close_to_those_of_clubsandwich():
    """From R's clubSandwich 0.5.8: vcovCR(type="CR3"), and CR2's Satterthwaite and HTZ tests."""
    found = sandwich(Clusters.of(GROUP))
    # R leaves out the jackknife's centring and its factor.
    np.testing.assert_allclose(
        np.sqrt(found.cov.diagonal() * 20 / 19), [0.204757, 0.532589, 0.100890], rtol=0.005
    )
    # The effective number of clusters is within one of Bell and McCaffrey's figure, and the
    # intervals are no shorter than CR2's.
    df, theirs = found.satterthwaite.df(np.eye(3)), [15.92, 3.93, 15.36]
    np.testing.assert_allclose(df, theirs, atol=1)
    half = stats.t.ppf(0.975, df) * np.sqrt(found.cov.diagonal())
    assert (half > stats.t.ppf(0.975, theirs) * [0.1941024, 0.4444582, 0.0918646]).all()
    assert found.satterthwaite.joint_test(np.eye(3)[1:])[1] == pytest.approx(6.4, abs=1)


def test_equal_clusters_have_the_usual_degrees_of_freedom():
    assert sandwich(Clusters.of(ROW % 20), EXOG[:0]).satterthwaite.df(np.eye(1)) == pytest.approx(
        19
    )


def test_strata_give_the_textbook_variance_of_a_mean_and_its_degrees_of_freedom():
    found = sandwich(Clusters(ROW % 20, np.arange(20) // 2), EXOG[:0])
    totals = np.bincount(ROW % 20, RESPONSE) / 300
    assert found.cov[0, 0] == pytest.approx(((totals[::2] - totals[1::2]) ** 2).sum())
    assert found.satterthwaite.df(np.eye(1)) == pytest.approx(10)


def test_many_small_clusters_have_as_many_degrees_of_freedom_as_clusters_less_strata():
    """No cluster is heavy enough to be listed, so only the count of strata can lower them."""
    found = sandwich(Clusters(ROW % 100, np.arange(100) // 2), EXOG[:0])
    assert found.satterthwaite.df(np.eye(1)) == pytest.approx(100 - 50, rel=0.02)


def test_a_cluster_alone_in_its_stratum_is_compared_with_the_mean_of_all():
    deviations = Clusters(np.arange(3), np.array([0, 0, 1])).deviations(np.array([[1.0, 3, 8]]))
    np.testing.assert_allclose(deviations**2, [[2, 2, 4**2 * 3 / 2]])


def test_weighted_rows_get_hc2():
    weight, design = 1.0 + ROW % 7, np.vstack([ONES, EXOG]).T
    expected = sm.WLS(RESPONSE, design, weight).fit(cov_type="HC2").cov_params()
    np.testing.assert_allclose(sandwich(None, EXOG, weight).cov, expected)


def test_one_heavy_row_costs_the_degrees_of_freedom():
    weight = np.where(ROW == 0, 20.0, 1)
    shares = weight**2 / (weight @ weight)
    found = sandwich(None, EXOG[:0], weight).satterthwaite.df(np.eye(1))
    assert found == pytest.approx(1 / (shares @ shares) - 1)


def test_only_the_contrasts_that_need_one_cluster_lose_their_interval():
    freedom = sandwich(Clusters.of(GROUP), np.array([GROUP == 9, EXOG[1]])).satterthwaite
    df = freedom.df(np.vstack([np.eye(3), [1, 1, 0]]))
    assert (df == 0).tolist() == [False, True, False, True]
    assert freedom.joint_test(np.eye(3)[1:])[0] == 0 < freedom.joint_test(np.eye(3)[::2])[0]
