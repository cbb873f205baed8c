"""What a resample is drawn from, and when its refit counts as failed."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from support import collected_warnings, solution_of

from csregression import CurrentStatusLM, IntervalCensoredLM
from csregression._core.sample import Clusters, Sample
from csregression._curves.pilot import first_search
from csregression._engines.spline.engine import SplineResampleFit
from csregression._engines.threshold.bootstrap import GridRefit, threshold_replicates
from csregression._inference import resampling
from csregression._inference.sandwich import square_root
from csregression.datasets import simulate, simulate_intervals


@pytest.mark.parametrize("constant", [None, "delta", "censor", "exog"])
def test_a_resample_must_vary_in_every_column(constant):
    columns = {"delta": [1, 0, 1], "censor": [0, 0, 2], "exog": [[3, 4, 4]]}
    sample = {k: np.ones_like(v) if k == constant else np.array(v) for k, v in columns.items()}
    assert resampling.every_column_varies(SimpleNamespace(**sample)) == (constant is None)


@pytest.mark.parametrize("intervals", [False, True])
def test_a_resample_that_loses_the_reference_level_fails(intervals):
    sim = simulate_intervals("visits", 120, rng=0) if intervals else simulate("normal", 120, rng=0)
    frame = sim.data.assign(g=["a", "a", *"bc" * 59])
    model = IntervalCensoredLM if intervals else CurrentStatusLM
    with collected_warnings():
        formula = "lower + upper ~ g" if intervals else "delta ~ g | T"
        boot = model.from_formula(formula, frame).fit().bootstrap(30, kind="pairs", rng=0)
    # Both rows of the level are lost with a chance of about exp(-2).
    assert 1 <= boot.n_failed <= 12 and np.isfinite(boot.conf_int(0.5)[1:]).all(axis=None)


def test_a_resample_whose_t_follows_from_x_has_lost_rank():
    x = np.array([0.0, 1, 3])
    sample = SimpleNamespace(censor=2 * x + 1, exog=x[None], weight=np.ones(3), nobs=3, terms=None)
    assert resampling.full_rank(sample, with_censor=False) and not resampling.full_rank(sample)


def drawn_from(solution):
    """Return what each smooth replicate is given."""
    kept = []
    schedule = SimpleNamespace(run=lambda refit, rows: kept.append(refit) or np.zeros((1, 2, 1)))
    threshold_replicates(solution, True, schedule)
    return kept[0]


def test_the_smooth_bootstrap_draws_from_probabilities():
    frame = {"T": np.arange(40.0), "delta": [0] * 8 + [1, 0] * 12 + [1] * 8}
    with collected_warnings():
        res = CurrentStatusLM.from_formula("delta ~ 1 | T", frame).fit()
    solution = solution_of(res)
    line = solution.index.smoother(solution.pilot.smoothing).regress(solution.index.cdf)
    assert line.min() < 0 and line.max() > 1
    np.testing.assert_allclose(drawn_from(solution).probability, line.clip(0, 1))


def test_a_singular_prior_covariance_has_a_root():
    bias_cov = np.array([[4, 2 + 1e-12], [2 + 1e-12, 1]])
    root = square_root(bias_cov)
    np.testing.assert_allclose(root @ root.T, bias_cov)


def test_a_resample_without_events_has_no_error_at_any_bandwidth(res):
    solution = solution_of(res)
    search, cdf = first_search(solution.pilot), np.zeros(len(solution.index.cdf))
    refit = GridRefit(solution.equation, solution.sample, search, cdf, np.ones(2), np.eye(2))
    np.testing.assert_array_equal(refit(np.random.default_rng(0)), [[np.nan] * 2, [0, 0]])


def test_a_dummy_that_is_held_apart_may_vanish_from_a_resample():
    class Held(list):
        dense = np.array([[3, 4, 4]])

    given = {"delta": np.array([1, 0, 1]), "censor": np.array([0, 0, 2])}
    assert resampling.every_column_varies(SimpleNamespace(**given, exog=Held([np.zeros(3)])))


def test_intervals_are_resampled_although_the_first_bid_follows_from_x():
    rng = np.random.default_rng(0)
    x = rng.normal(size=300)
    y = x + rng.normal(size=300)
    second = x / 2 + np.where(y <= x / 2, -1, 1) * rng.uniform(0.5, 1.5, 300)
    frame = {"x": x, "a": y <= x / 2, "b": y <= second, "T1": x / 2, "T2": second}
    with collected_warnings():
        res = IntervalCensoredLM.from_formula("a + b ~ x | T1 + T2", frame).fit()
        assert res.bootstrap(5, rng=0).n_failed == 0


@pytest.mark.parametrize("side", [0, 1])
def test_a_resample_of_intervals_needs_both_kinds_of_end(side):
    frame = simulate_intervals("visits", 200, rng=0).data
    with collected_warnings():
        res = IntervalCensoredLM.from_formula("lower + upper ~ 1", frame).fit()
    solution = solution_of(res)
    sample = solution.sample.take(np.isinf(solution.sample.ends[side]).nonzero()[0])
    fit = SplineResampleFit(solution.estimator, solution.pilot, first_search(solution.pilot))
    assert fit(replace(sample, nobs=len(sample.count))) is None


def test_resamples_of_unequal_strata_have_the_textbook_mean_and_variance():
    """Without Rao and Wu's weights, the stratum of two would count for half of what it should."""
    strata = np.repeat([0, 1], [2, 10])
    values = np.array([4.0, 6.0, *np.sin(np.arange(10))])
    sample = Sample.build(np.ones(12), np.zeros(12), values, np.zeros((0, 12)))
    sample = sample.clustered(Clusters(np.arange(12), strata))
    rng = np.random.default_rng(0)
    drawn = [resampling.resample(sample, rng) for _ in range(2000)]
    means = [np.average(each.censor, weights=each.weight) for each in drawn]
    variance = (2 * values[:2].var(ddof=1) + 10 * values[2:].var(ddof=1)) / 12**2
    assert np.mean(means) == pytest.approx(0, abs=4 * (variance / 2000) ** 0.5)
    assert np.var(means) == pytest.approx(variance, rel=0.1)
