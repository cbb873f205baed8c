"""Reported numbers against values that are worked out another way."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import integrate, stats
from support import FORMULA, doubts, fit, simulated

from csregression import BootstrapResults, CurrentStatusLM
from csregression._inference.bootstrap import draw_replicates
from csregression.datasets import simulate


@pytest.fixture
def clustered(df):
    with doubts():
        model = CurrentStatusLM.from_formula(FORMULA, df)
        return model.fit(cov_type="cluster", cov_kwds={"groups": df.index % 6})


@pytest.fixture(scope="module")
def biased():
    """Three quarters of the events with x2 = 1 go unsampled, and weights undo that."""
    frame = simulate("normal", 4000, rng=0).data
    frame["w"] = np.where(frame["delta"] * frame["x2"], 4, 1)
    return frame[np.random.default_rng(1).random(len(frame)) < 1 / frame["w"]]


def pieces(res):
    solution = res.model._solution(res._fit, res._groups)
    return solution.linear, solution.index, solution.sample


@pytest.mark.parametrize("method", ["simple", "efficient"])
@pytest.mark.parametrize("sampling", ["plain", "weights", "clusters"])
def test_the_sandwich_is_the_documented_sum(df, method, sampling):
    weights = 1.0 + df.index % 4 if sampling == "weights" else None
    model = CurrentStatusLM.from_formula(
        FORMULA, df, freq_weights=1 + df["x2"], sample_weights=weights
    )
    options = {"cov_type": "cluster", "cov_kwds": {"groups": df.index % 6}}
    with doubts():
        res = model.fit(method, **(options if sampling == "clusters" else {}))
    linear, index, sample = pieces(res)
    x, gain, w, count = linear.centred.T, linear.gain, index.weight, sample.count[index.order]
    parts = (w * gain * linear.density)[:, None, None] * x[:, :, None] * x[:, None]
    bread, variance = np.linalg.inv(parts.sum(axis=0)), linear.cdf * (1 - linear.cdf)
    reach = gain * np.einsum("ia,ab,ib->i", x, bread, x)
    residual = index.delta - linear.cdf
    residual *= max((w * gain * reach) @ variance / ((w * gain * reach) @ residual**2), 1) ** 0.5
    if sampling == "clusters":
        groups = sample.groups[index.order]
        moves = [bread @ ((w * gain * residual)[groups == g] @ x[groups == g]) for g in range(6)]
        moves = [
            move + bread @ parts[groups == g].sum(axis=0) @ move for g, move in enumerate(moves)
        ]
        expected = 6 / 5 * sum(np.outer(move, move) for move in moves)
    else:
        noise = count * (variance if weights is None else (w / count * residual) ** 2)
        noise *= (1 + reach * linear.density * w / count) ** 2
        expected = bread @ ((x.T * noise * gain**2) @ x) @ bread
    np.testing.assert_allclose(res.cov_params().iloc[1:, 1:], expected, rtol=1e-8)


def test_the_information_is_the_documented_sum(res):
    res = res.model.fit("efficient", cov_type="information", trim=0.05)
    linear = pieces(res)[0]
    kept = abs(linear.cdf - 0.5) <= 0.45
    x, f, cdf = linear.centred[:, kept], linear.density[kept], linear.cdf[kept]
    expected = np.linalg.inv((x * f**2 / (cdf * (1 - cdf))) @ x.T)
    np.testing.assert_allclose(res.cov_params().iloc[1:, 1:], expected, rtol=1e-8)


def test_tests_with_clusters_use_t_and_f(clustered):
    params, cov = clustered.params.to_numpy(), clustered.cov_params().to_numpy()
    t = (params[2] + 0.3) / cov[2, 2] ** 0.5
    assert clustered.t_test("x2 = -0.3").pvalue == pytest.approx(2 * stats.t.sf(abs(t), 5))
    gap = params[1:] - [1, -0.3]
    f = gap @ np.linalg.solve(cov[1:, 1:], gap) / 2
    test = clustered.wald_test("x1 = 1, x2 = -0.3")
    assert (test.statistic, test.pvalue) == pytest.approx((f, stats.f.sf(f, 2, 5)))


def test_effects_and_means_with_clusters_use_t(clustered, df):
    effects = clustered.get_margeff()
    half = effects.conf_int()[:, 1] - effects.margeff
    np.testing.assert_allclose(half, stats.t.ppf(0.975, 5) * effects.margeff_se)
    np.testing.assert_allclose(effects.pvalues, 2 * stats.t.sf(abs(effects.tvalues), 5))
    row = clustered.get_prediction(df.head(1), "mean").summary_frame().iloc[0]
    assert row["ci_upper"] - row["predicted"] == pytest.approx(stats.t.ppf(0.975, 5) * row["se"])


def test_the_pairs_bootstrap_keeps_the_weights(biased):
    res = fit(FORMULA, biased, sample_weights="w")
    draws = res.bootstrap(30, kind="pairs", rng=0).draws
    # Without the weights, the slope is ten standard errors away.
    assert abs(draws["x2"].mean() - res.params["x2"]) < res.bse["x2"]


def test_marginal_effects_are_weighted_means(biased):
    res = fit(FORMULA, biased, sample_weights=biased["w"] * np.where(biased["T"] > 1, 5, 1))
    with doubts():
        change = res.predict(biased.assign(x2=1)) - res.predict(biased.assign(x2=0))
    expected = np.average(change, weights=biased["w"] * np.where(biased["T"] > 1, 5, 1))
    assert res.get_margeff().margeff[1] == pytest.approx(expected)


def test_the_error_of_a_mean_has_the_slopes_part():
    res, far = simulated("normal", 3000)[0].fit(), {f"x{j}": [20.0] for j in range(1, 6)}
    point = np.array([1, 20, 20, 20, 20, 20])
    expected = np.sqrt(point @ res.cov_params() @ point)
    for options in ({}, {"back_transform": lambda y: y}):
        assert res.get_prediction(far, "mean", **options).se[0] == pytest.approx(expected, rel=0.02)


def test_the_studentized_interval_turns_the_skew_round(res):
    pivots = np.linspace(-1, 3, 39)
    draws = res.params.to_numpy() + 2 * pivots[:, None]
    boot = BootstrapResults(res._estimates, "smooth", np.stack([draws, 2 + 0 * draws], 1), [])
    expected = np.column_stack([res.params - 3 * res.bse, res.params + res.bse])
    np.testing.assert_allclose(boot.conf_int(method="studentized"), expected)


def test_the_smooth_bootstraps_intercept_is_measured_from_its_own_truth(res):
    kept = []

    def run(refit, rows):
        kept.append(refit)
        return np.zeros((1, 2, 3))

    solution = res.model._solution(res._fit, None)
    offset = draw_replicates(solution, True, SimpleNamespace(run=run))[0, 0, 0]
    u = solution.index.values + solution.sample.origin(solution.slopes)
    truth = u[-1] - integrate.trapezoid(kept[0].cdf[solution.index.order], u)
    assert offset == pytest.approx(res.params["Intercept"] - truth) and abs(offset) > 1e-4


@pytest.mark.parametrize("labelled", [True, False])
def test_nothing_that_is_handed_out_is_the_fits_own(df, labelled):
    data = df["delta"], df[["x1"]].assign(c=1), df["T"]
    res = CurrentStatusLM(*(data if labelled else map(np.array, data))).fit()
    before = str(res.summary())
    for values in (res.params, res.cov_params()):
        values[:] = 0
    assert str(res.summary()) == before
