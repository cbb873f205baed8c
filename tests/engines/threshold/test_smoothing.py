"""The table of the smooth F: its nodes, its reach, its tails and its covariance."""

from dataclasses import replace

import numpy as np
import pytest
from prediction.toys import logistic
from scipy.special import expit, logit
from support import collected_warnings, refused, solution_of

from csregression import CurrentStatusLM, IntervalCensoredLM
from csregression._curves.row_spline import RowSpline
from csregression._curves.spline import SplinePrior
from csregression._engines.spline.covariance import SplineScores
from csregression._engines.spline.smoothing import spline_curve
from csregression._inference import tabulation
from csregression.datasets import simulate_intervals


@pytest.mark.parametrize(
    ("low", "high", "error", "reached"),
    [
        (-6, 6, 0.1, (True, True)),
        (-3.9, 3.9, 9, (True, True)),
        (-3.8, 6, 9, (False, True)),
        (-6, 3.8, 9, (True, False)),
        (-4.5, 4.1, 0.05, (True, False)),
        (-4.1, 4.5, 0.05, (False, True)),
    ],
)
def test_a_tail_is_reached_if_little_mass_and_little_area_lie_beyond(low, high, error, reached):
    assert tabulation.tails_reached(logistic(low, high, error)) == reached


def test_turnbulls_bounds_under_a_floor_and_a_ceiling_are_abbotts():
    yes, size = np.array([30, 50, 70]), 100
    frame = {"yes": yes, "no": size - yes, "T": [1, 2, 3]}
    with collected_warnings():
        model = CurrentStatusLM.from_formula("yes + no ~ 1 | T", frame)
        dist = model.fit(response_range=(0.1, 0.9)).error_dist
    np.testing.assert_allclose(dist.cdf([1, 2, 3], smooth=False), [0.25, 0.5, 0.75])
    error = np.sqrt((yes * (size - yes)).sum() / size**3) / 0.8
    assert dist.mean_bounds_se(0, 4)[0] == pytest.approx(error)


@pytest.mark.parametrize(("error", "reached"), [(0.02, (False, True)), (0.05, (True, True))])
def test_a_slow_tail_has_more_area_beyond_the_data(error, reached):
    curve = logistic(-5, 5, error)
    rate = np.where(curve.nodes < 0, 0.25, 1)
    # The areas are 0.027 and 0.007, and the mean's error is 2.5 times that of the logit.
    assert tabulation.tails_reached(replace(curve, nodes=curve.nodes / rate, rate=rate)) == reached


def tabulated(seen, resolution=(1e-300, 1e-300), tails=(False, False)):
    """Return the table of a spline that was fitted to a logistic F, in a unit of 1."""
    spline = RowSpline(seen, expit(seen), np.full(len(seen), 10.0), SplinePrior(), (0, 1))
    observed = tabulation.Observed(
        seen, np.full(len(seen), 10.0), np.array(resolution), np.zeros(0), np.zeros(2)
    )
    return tabulation.tabulate(spline, spline.nodes, 1.0, spline.cov, observed, tails), spline


def test_the_table_ends_at_the_data_or_at_the_grid():
    curve, _ = tabulated(np.linspace(-2, 3, 500))
    assert curve.nodes[[0, -1]].tolist() == [-2, 3]
    curve, spline = tabulated(np.concatenate([[-500], np.linspace(-2, 3, 500), [900]]))
    assert curve.nodes[[0, -1]].tolist() == spline.nodes[[0, -1]].tolist()
    assert curve.span.tolist() == [-500, 900]


@pytest.mark.parametrize(
    ("seen", "size"), [([0.0], 97), ([2, 2.001], 97), ([-1e-12, 1e-12], 97), ([-0.001, 0.001], 3)]
)
def test_data_within_one_cell_keep_the_whole_grid(seen, size):
    assert len(tabulated(np.array(seen))[0].nodes) == size


def test_the_slopes_error_does_not_excuse_an_unseen_tail():
    curve = replace(logistic(-5, 5), centre=np.ones(1), cov=np.diag([0.01**2, 100]))
    assert tabulation.tails_reached(curve) == (False, False)


def test_the_widest_gaps_are_kept(monkeypatch):
    monkeypatch.setattr(tabulation, "MAX_GAPS", 2)
    assert tabulated(np.array([-3, -1, -0.5, 0.5, 2.0]))[0].gaps.tolist() == [[-3, -1], [0.5, 2]]


@pytest.mark.parametrize(
    ("span", "reach"),
    [((-1, 1), (-1, 1)), ((-6, 6), (-3, 3)), ((-6, -4), (-4, -4)), ((4, 6), (4, 4))],
)
def test_the_reach_is_what_both_the_curve_and_the_sample_size_allow(span, reach):
    curve, _ = tabulated(np.linspace(*span, 500), expit([-3, -3]))
    # The prior holds the fit a little off the logistic.
    np.testing.assert_allclose(logit(curve.reach), reach, atol=0.03)


@pytest.mark.parametrize("tails", [(True, False), (False, True)])
def test_intervals_reach_half_an_individual_and_keep_the_fits_tails(tails):
    frame = simulate_intervals("visits", 200, rng=0).data
    frame.loc[:1, ["lower", "upper"]] = [[-np.inf, 30], [-30, np.inf]]
    with collected_warnings():
        res = IntervalCensoredLM.from_formula("lower + upper ~ 1", frame).fit()
    curve = spline_curve(SplineScores(solution_of(res)), tails, np.zeros((0, 0)))
    assert curve.tails == tails
    np.testing.assert_allclose(curve.reach, [0.5 / 201, 1 - 0.5 / 201])


def test_clusters_of_one_give_the_models_own_error_under_a_floor_and_a_ceiling():
    rng = np.random.default_rng(0)
    frame = {"T": rng.uniform(-4, 4, 5000)}
    frame["delta"] = rng.random(5000) < 0.2 + 0.6 * expit(frame["T"])
    model, errors = CurrentStatusLM.from_formula("delta ~ 1 | T", frame), []
    for options in ({}, {"cov_type": "cluster", "cov_kwds": {"groups": np.arange(5000)}}):
        with collected_warnings():
            res = model.fit(response_range=(0.2, 0.8), **options)
            errors.append(res.get_prediction({"T": [-1, 0, 1]}).se)
    # One is the information and the other its sandwich, which differ by sampling error.
    np.testing.assert_allclose(*errors, rtol=0.05)


def test_the_npmle_stays_between_zero_and_one_and_ends_at_the_last_row(res):
    frame = {"yes": [5, 50, 95, 95], "no": [95, 50, 5, 5], "T": [1, 2, 3, 4]}
    with collected_warnings():
        model = CurrentStatusLM.from_formula("yes + no ~ 1 | T", frame)
        curve = model.fit(response_range=(0.1, 0.9))._smooth
    np.testing.assert_allclose(curve.npmle_steps, [[1, 2, 3], [1, 2, 4], [0, 0.5, 1]])
    assert res._smooth.npmle_steps[1, -1] == res._smooth.span[1]
    with refused("without covariates"):
        res.error_dist.mean_bounds_se(-9, 9)
