"""The model's own derivatives, against differences."""

import numpy as np
import pytest
from scipy import special

from csregression._core.terms import Terms

TERMS = Terms({"slopes": [0, 1], "spread": [1, 2], "floor": [], "ceiling": [0, 3]})
RNG = np.random.default_rng(0)
EXOG, CENTRE, TIMES = RNG.normal(size=(5, 4)), RNG.normal(size=4), RNG.normal(size=5)
THETA = np.array([0.7, -0.4, 0.6, -0.5, -2.0, 1.5, 0.3, -0.2, 0.9])


def predictors(theta=THETA, exog=EXOG):
    return TERMS.predictors(theta, exog, CENTRE)


def gradient(function):
    steps = 1e-6 * np.eye(len(THETA))
    return np.transpose([(function(THETA + h) - function(THETA - h)) / 2e-6 for h in steps])


def standardized(theta):
    return predictors(theta).index(TIMES) - predictors(theta).median


def test_theta_and_the_parameters_undo_each_other():
    params = TERMS.to_params(CENTRE) @ THETA
    np.testing.assert_allclose(TERMS.theta(params, CENTRE), THETA)
    assert predictors().median == pytest.approx(params[0])
    np.testing.assert_allclose(predictors().y_at(predictors().index(TIMES)), TIMES)


def test_the_effective_covariates_are_minus_the_gradient_of_the_index():
    derivative = predictors().effective_covariates(predictors().index(TIMES))
    derivative[:, :2] -= CENTRE[:2]
    np.testing.assert_allclose(derivative, -gradient(standardized), atol=1e-7)


@pytest.mark.parametrize("floor", [-2.0, 1.4], ids=["apart", "crossing"])
def test_the_probabilitys_derivatives_in_the_bounds(floor):
    move, cdf = (floor - THETA[4]) * np.eye(9)[4], np.linspace(0.1, 0.9, 5)
    rows = predictors(THETA + move)
    expected = gradient(lambda theta: predictors(theta + move).probability(cdf))
    np.testing.assert_allclose(rows.gradient(rows.d_probability(cdf), (5,)), expected, atol=1e-7)
    assert (rows.response_range[0] < rows.response_range[1]).all()


@pytest.mark.parametrize(("bound", "sign"), [("floor", 1), ("ceiling", -1)])
def test_a_bounds_effect_on_the_logit_survives_the_far_tail(bound, sign):
    """Opposite a lone floor f it tends to f, and opposite a lone ceiling c to 1 - c."""
    rows = Terms({"slopes": [0], bound: []}).predictors(np.array([0, -2.0 * sign]), EXOG)
    derivative = rows.d_logit(special.expit(sign * np.array([20, 30, 34, 36, 200])))
    np.testing.assert_allclose(derivative[bound], special.expit(-2), rtol=1e-6)


@pytest.mark.parametrize("block", ["slopes", "spread", "floor", "ceiling"])
def test_a_nudge_moves_a_block_as_its_covariates_would(block):
    def probability(rows):
        return rows.probability(special.expit(rows.index(TIMES)))

    rows = predictors()
    positions, columns = rows.terms.slopes_of(block, EXOG.shape[1])
    theta = THETA.copy()
    theta[positions] += 0.01
    step = 0.01 * (EXOG - (0 if block == "slopes" else rows.centre))[:, columns].sum(axis=1)
    if block == "slopes":
        # The median stays where it is at covariates of zero.
        theta[-1] += 0.01 * rows.centre[columns].sum()
    np.testing.assert_allclose(
        probability(rows.nudged(block, step)), probability(predictors(theta))
    )
