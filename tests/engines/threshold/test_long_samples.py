"""The binned index of a long sample, against the sorted one."""

import numpy as np
import pytest
from support import SCORES, collected_warnings

from csregression import CurrentStatusLM
from csregression._curves import npmle
from csregression._curves.npmle import BinnedIndex, Bins
from csregression._engines.spline import maximum, solve

SIZE = 40_000


def drawn(case):
    rng = np.random.default_rng(0)
    exog = np.column_stack([np.ones(SIZE), rng.normal(size=(SIZE, 2)), rng.random(SIZE) < 0.4])
    censor = rng.standard_cauchy(SIZE) if case == "cauchy" else rng.normal(0, 2, SIZE)
    error, options = rng.gumbel(size=SIZE) * (1 + 0.1 * exog[:, 3]), {}
    if case == "wild":
        censor[0] = 1e9
    if case == "ties":
        exog, censor = exog.round(), censor.round()
    if case == "steep":
        error *= rng.random(SIZE) < 0.5
    if case == "weights":
        options["sample_weights"] = rng.lognormal(size=SIZE)
    return (exog @ [0, 1, -0.5, 0.3] + error <= censor, exog, censor), options


def fitted(given, options, method="simple"):
    with collected_warnings():
        return CurrentStatusLM(*given, **options).fit(method)


@pytest.mark.parametrize("method", SCORES)
@pytest.mark.parametrize("case", ["plain", "cauchy", "wild", "ties", "steep", "weights"])
def test_bins_give_the_sorted_fit_in_any_order(monkeypatch, case, method):
    given, options = drawn(case)
    found = fitted(given, options, method)
    assert (found.model._problem.pilot.bins is None) == (case == "ties")
    order = np.random.default_rng(1).permutation(SIZE)
    again = fitted([v[order] for v in given], {k: v[order] for k, v in options.items()}, method)
    np.testing.assert_allclose(again.params, found.params, rtol=0, atol=1e-4 * found.bse.min())
    monkeypatch.setattr(npmle, "LONG", np.inf)
    exact = fitted(given, options, method)
    assert (np.abs(found.params - exact.params) < exact.bse / 20).all()
    np.testing.assert_allclose(found.bse, exact.bse, rtol=0.01)
    tests = [np.sqrt(r.specification_test().summary_frame()["statistic"]) for r in (found, exact)]
    # The tests' variances come from some of the rows.
    np.testing.assert_allclose(*tests, rtol=0.05, atol=0.05)


def test_a_fit_across_wide_gaps_owes_nothing_to_the_bins(monkeypatch):
    rng = np.random.default_rng(0)
    exog, bids = np.column_stack([np.ones(SIZE), rng.normal(size=SIZE)]), rng.choice([-1, 1], SIZE)
    given = 0.1 * exog[:, 1] + rng.gumbel(size=SIZE) <= bids, exog, bids
    found = fitted(given, {}, "efficient")
    monkeypatch.setattr(npmle, "LONG", np.inf)
    exact = fitted(given, {}, "efficient")
    assert found.model._problem.pilot.gap == pytest.approx(
        exact.model._problem.pilot.gap, rel=1e-12
    )
    np.testing.assert_allclose(found.params, exact.params, rtol=1e-12)


def test_a_plain_long_fit_sorts_none_of_its_rows(monkeypatch):
    monkeypatch.setattr("csregression._curves.npmle.Index.__init__", None)
    # One true model in a hundred is rejected, and its warning then needs the table of F.
    monkeypatch.setattr("csregression._diagnostics.diagnose.rejects", lambda results: False)
    assert fitted(*drawn("plain")).converged


def test_the_cells_hold_the_sums_of_their_rows():
    sample, slopes = CurrentStatusLM(*drawn("cauchy")[0])._problem.sample, np.array([1, -0.5, 0.3])
    index, values = (
        BinnedIndex(sample, slopes, Bins(0.1, 0.7)),
        sample.censor - slopes @ sample.exog,
    )
    cells = np.concatenate([each for _, each in index.by_rows(np.arange(len(index.values)))])
    assert (np.diff(index.values) >= 0).all() and (index.delta[cells] == sample.delta).all()
    assert (np.abs(index.values[cells] - values) < (2.8 + np.abs(values)) / 1000).all()
    weight = np.random.default_rng(0).random(len(index.values))
    each, means = (weight / index.weight)[cells], index.covariates()
    np.testing.assert_allclose(index.product(weight), sample.exog @ each)
    whole = (means * weight) @ means.T + index.scatter(weight)
    np.testing.assert_allclose(whole, (sample.exog * each) @ sample.exog.T)


def test_a_spread_that_starts_from_some_rows_ends_where_it_would_from_all(monkeypatch):
    given = drawn("plain")[0]
    found = fitted(given, {"spread": given[1][:, 3]})
    for module in (solve, maximum):
        monkeypatch.setattr(module, "START_ROWS", SIZE)
    exact = fitted(given, {"spread": given[1][:, 3]})
    assert (np.abs(found.params - exact.params) < exact.bse / 20).all()


def test_a_long_sample_with_a_weak_threshold_and_no_covariates_is_fitted():
    rng = np.random.default_rng(0)
    censor = rng.normal(size=20_000)
    delta = rng.logistic(size=20_000) <= 0.05 * censor
    with collected_warnings():
        res = CurrentStatusLM(delta, None, censor).fit()
    assert res.error_dist.cdf(0.0) == pytest.approx(0.5, abs=0.02)
