"""The covariance's guards, on inputs small enough to work out by hand."""

from dataclasses import dataclass, replace
from types import SimpleNamespace

import numpy as np
import pytest
from support import FORMULA, collected_warnings, solution_of

from csregression import CurrentStatusLM
from csregression._core.sample import Clusters
from csregression._core.terms import Terms
from csregression._engines.spline.covariance import measured_inflation
from csregression._engines.threshold import covariance
from csregression._inference import intervals
from csregression._inference.sandwich import raise_variances
from csregression._inference.satterthwaite import SatterthwaiteDF


def test_a_floor_raises_the_variances_and_keeps_the_correlation():
    raised = raise_variances(np.array([[0.01, 0.02], [0.02, 0.25]]), np.diag([0.09, 0.04]))
    np.testing.assert_allclose(raised, [[0.09, 0.06], [0.06, 0.25]])


@pytest.mark.parametrize("cov", [[[-1, 1], [1, 9]], [[1, 3.3], [3.3, 9]]])
def test_impossible_correlations_give_way_to_the_floors(cov):
    raised = raise_variances(np.array(cov, dtype=float), np.array([[4, 1], [1, 1.0]]))
    np.testing.assert_allclose(raised, [[4, 3], [3, 9]])


@pytest.mark.parametrize(
    ("shared", "scale", "limits"),
    [(0, 1, [-np.inf, np.inf]), (-0.9, 1, [-0.873, np.inf]), (0.9, 1, [-np.inf, 0.873])],
)
def test_fiellers_set_is_a_line_or_a_ray_when_the_scale_may_be_zero(shared, scale, limits):
    # With d the estimate less the limit, it solves d^2 = 4 (1 + 2 d shared + d^2 scale).
    found = intervals.fieller_limits(np.zeros(1), np.ones(1), np.array([shared, scale]), 2.0)
    np.testing.assert_allclose(found[0], limits, atol=1e-3)


@dataclass
class LinearScore:
    theta: np.ndarray
    derivative: np.ndarray
    linear: SimpleNamespace
    sample: SimpleNamespace

    def rising_sum(self):
        return self.derivative @ self.theta


@pytest.mark.parametrize("nobs", [20_000, 20_001])
def test_a_flat_score_inflates_the_errors_as_its_sandwich_would(nobs):
    expected, actual = np.array([[3.0, 1], [1, 2]]), np.array([[1.0, 0.5], [0.2, 2]])
    cov, change = np.array([[0.04, 0.01], [0.01, 0.09]]), np.linalg.solve(actual, expected)
    score = LinearScore(
        np.ones(2),
        actual,
        SimpleNamespace(bread=np.linalg.inv(expected)),
        SimpleNamespace(nobs=nobs, terms=Terms()),
    )
    factor = np.sqrt((change @ cov @ change.T).diagonal() / cov.diagonal())
    np.testing.assert_allclose(measured_inflation(score, cov), factor if nobs == 20_000 else 1)
    assert measured_inflation(score, np.diag([0.0, 1])).tolist() == [1, 1]


def test_a_leverage_counts_as_one_at_most(res):
    solution = solution_of(res)
    linear = solution.linear
    vars(solution)["linear"] = replace(linear, bread=1e6 * linear.bread)
    inside = (linear.cdf > 0.1) & (linear.cdf < 0.9)
    noise = covariance.ThresholdScores(solution).noise[inside]
    assert (noise / np.sqrt(linear.cdf * (1 - linear.cdf))[inside]).max() == pytest.approx(2)


@pytest.mark.parametrize("strength", [0.5, 1.5, 6])
@pytest.mark.parametrize("excess", [0.98, 1.02])
def test_a_scale_far_noisier_than_t_explains_rules_out_neither_side(strength, excess):
    limit = 2.25 * 2 / min(max(strength, 1), 3) ** 2
    pilot = SimpleNamespace(information=np.eye(2), joint_chi2=100, censor_z=strength)
    # With a slope of 1, log c moves by minus half of the slope's error.
    variance = 4 * (excess * limit - 2 / 100)
    found = intervals.scale_covariance(pilot, np.ones(1), np.diag([1, variance]), 2, True)
    assert found == pytest.approx([0, -variance / 2 * (excess < 1), excess * limit])


@pytest.mark.parametrize("unit", [1e-6, 1e6])
@pytest.mark.parametrize("sampling", ["weights", "clusters"])
def test_every_error_follows_the_units_of_t(df, sampling, unit):
    def reported(unit):
        weights = {"sample_weights": 1 + df.index % 4} if sampling == "weights" else {}
        clusters = {"cov_type": "cluster", "cov_kwds": {"groups": df.index % 25}}
        with collected_warnings():
            model = CurrentStatusLM.from_formula(FORMULA, df.assign(T=df["T"] * unit), **weights)
            res = model.fit(**(clusters if sampling == "clusters" else {}))
            median = res.get_prediction(df.head(2), "quantile").conf_int()
        ends = res._smooth.nodes[[0, -1]]
        return np.vstack([res.conf_int(), res.conf_int(method="fieller"), median, ends]) / unit

    np.testing.assert_allclose(reported(unit), reported(1), rtol=1e-5)


def test_a_singular_covariance_can_still_be_measured():
    score = LinearScore(
        np.ones(2),
        np.eye(2),
        SimpleNamespace(bread=np.eye(2)),
        SimpleNamespace(nobs=100, terms=Terms()),
    )
    cov = np.array([[1, 1 + 1e-12], [1 + 1e-12, 1]])
    np.testing.assert_allclose(measured_inflation(score, cov), 1, rtol=1e-3)


def test_fiellers_set_is_the_line_when_the_scale_is_just_at_its_critical_value():
    found = intervals.fieller_limits(np.ones(1), np.full(1, 0.25), np.array([0, 0.25]), 2.0)
    assert found.tolist() == [[-np.inf, np.inf]]


def test_a_floor_keeps_a_perfect_correlation():
    np.testing.assert_allclose(raise_variances(np.ones((2, 2)), 4 * np.eye(2)), np.full((2, 2), 4))


@pytest.mark.parametrize("exact", [False, True])
def test_residuals_that_carry_no_information_are_not_rescaled(res, exact):
    solution = res.model._problem.engines.choose(
        res._fit.estimator, Clusters.of(np.arange(res.nobs) % 20)
    ).solution_at(res._fit)
    index, linear = solution.index, solution.linear
    cdf = index.delta if exact else linear.cdf
    vars(solution)["linear"] = replace(linear, cdf=cdf, score_weight=0 * cdf, density=0 * cdf)
    rows = covariance.ThresholdScores(solution)
    np.testing.assert_allclose(rows.noise, index.delta - cdf)
    assert not exact or rows.design_effect() == 1


def test_a_variance_that_rounds_to_zero_leaves_one_degree_of_freedom():
    one, first = np.ones(1), np.zeros(1, dtype=int)
    freedom = SatterthwaiteDF(
        np.zeros((1, 1)), one[None], one < 0, first, one, first, 9 * one, 0.1, 8
    )
    assert freedom.df(np.eye(1)) == 1


def test_a_guarded_covariance_leaves_no_prediction_a_negative_variance():
    """The slopes' covariance is the logit's here, and the sandwich's cross term is far larger."""
    data = {
        "x": [0, 0, -2, 2, 1, 0, 1, 1, 0, 0, -1, 0, 0, 1, 0, 1],
        "z": [0, 1, 0, 1, 1, 1, 1, 1, 1, 0, 1, 1, 1, 0, 1, 1],
        "T": [0, -1, 1, 2, -2, -2, -2, 1, 1, 0, 0, 0, 1, -1, 0, -1],
        "delta": [1, 0, 1, 0, 0, 0, 0, 0, 0, 0, 1, 1, 1, 0, 1, 0],
        "g": list("abbaabaabaaaaabb"),
        "w": [3, 2, 3, 1, 1, 1, 1, 2, 1, 3, 1, 3, 2, 2, 3, 3],
    }
    with collected_warnings():
        model = CurrentStatusLM.from_formula("delta ~ x + z + g | T", data, sample_weights="w")
        res = model.fit("plugin", orthogonalize=False)
        assert (res.get_prediction().se > 0).all()
