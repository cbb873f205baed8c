"""Reported numbers against values that are worked out another way."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import integrate, stats
from support import FORMULA, collected_warnings, fit, simulated, solution_of

from csregression import BootstrapResults, CurrentStatusLM
from csregression._engines.threshold.bootstrap import threshold_replicates
from csregression.datasets import simulate


@pytest.fixture
def clustered(df):
    with collected_warnings():
        model = CurrentStatusLM.from_formula(FORMULA, df)
        return model.fit(cov_type="cluster", cov_kwds={"groups": df.index % 6})


@pytest.fixture(scope="module")
def biased():
    """Three quarters of the events with x2 = 1 go unsampled, and weights undo that."""
    frame = simulate("normal", 4000, rng=0).data
    frame["w"] = np.where(frame["delta"] * frame["x2"], 4, 1)
    return frame[np.random.default_rng(1).random(len(frame)) < 1 / frame["w"]]


def pieces(res):
    solution = solution_of(res)
    return solution.linear, solution.index, solution.sample


@pytest.mark.parametrize("method", ["simple", "efficient"])
@pytest.mark.parametrize("sampling", ["plain", "weights", "clusters"])
def test_the_sandwich_is_the_documented_sum(df, method, sampling):
    weights = 1.0 + df.index % 4 if sampling == "weights" else None
    model = CurrentStatusLM.from_formula(
        FORMULA, df, freq_weights=1 + df["x2"], sample_weights=weights
    )
    options = {"cov_type": "cluster", "cov_kwds": {"groups": df.index % 14}}
    with collected_warnings():
        res = model.fit(method, **(options if sampling == "clusters" else {}))
    linear, index, sample = pieces(res)
    x, gain, w, count = (
        linear.centred.T,
        linear.score_weight,
        index.weight,
        sample.count[index.order],
    )
    parts = (w * gain * linear.density)[:, None, None] * x[:, :, None] * x[:, None]
    bread, variance = np.linalg.inv(parts.sum(axis=0)), linear.cdf * (1 - linear.cdf)
    reach = gain * np.einsum("ia,ab,ib->i", x, bread, x)
    residual = index.delta - linear.cdf
    residual *= max((w * gain * reach) @ variance / ((w * gain * reach) @ residual**2), 1) ** 0.5
    if sampling == "plain":
        noise = count * variance * (1 + reach * linear.density) ** 2
        expected = bread @ ((x.T * noise * gain**2) @ x) @ bread
    else:
        # Weighted least squares on (F, 1, x) gives each row's fitted Y without its unit.
        design = np.vstack([linear.cdf, np.ones(len(w)), sample.exog[:, index.order]]).T
        fall, pull = w * gain * linear.density, w * gain * residual

        def fitted(kept):
            return design @ np.linalg.solve(
                (design.T * kept * fall) @ design, design.T @ (kept * pull)
            )

        whole = fitted(np.ones(len(w)))
        if weights is None:
            members = [sample.clusters.codes[index.order] == g for g in range(14)]
            scores = [(rows * (pull + fall * (whole - fitted(~rows)))) @ x for rows in members]
            expected = 13 * np.cov(bread @ np.transpose(scores), bias=True)
        else:
            own = np.einsum(
                "ia,ab,ib->i", design, np.linalg.inv((design.T * fall) @ design), design
            )
            noise = pull + (pull - fall * whole) * ((1 - own * fall / count) ** -0.5 - 1)
            expected = bread @ ((x.T * noise**2 / count) @ x) @ bread
    np.testing.assert_allclose(res.cov_params().iloc[1:, 1:], expected, rtol=1e-6)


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
    single = clustered.t_test("x2 = -0.3")
    assert 4.5 < single.df_denom < 5
    assert single.pvalue == pytest.approx(2 * stats.t.sf(abs(t), single.df_denom))
    gap = params[1:] - [1, -0.3]
    test = clustered.wald_test("x1 = 1, x2 = -0.3")
    # Hotelling's law: two constraints and about five degrees of freedom leave about four.
    f = gap @ np.linalg.solve(cov[1:, 1:], gap) / 2 * test.df_denom / (test.df_denom + 1)
    assert 3.5 < test.df_denom < 4
    assert (test.statistic, test.pvalue) == pytest.approx((f, stats.f.sf(f, 2, test.df_denom)))


def test_effects_and_means_with_clusters_use_t(clustered, df):
    effects, degrees = clustered.get_margeff(), clustered.t_test("x1, x2").df_denom
    half = effects.conf_int()[:, 1] - effects.margeff
    # An effect is nearly its own slope times a constant.
    np.testing.assert_allclose(half, stats.t.ppf(0.975, degrees) * effects.margeff_se, rtol=0.005)
    row = clustered.get_prediction(df.head(1), "mean").summary_frame().iloc[0]
    limits = clustered.t_test([1, *df.loc[0, ["x1", "x2"]]]).conf_int()[0]
    np.testing.assert_allclose(row[["ci_lower", "ci_upper"]], limits)


def test_the_pairs_bootstrap_keeps_the_weights(biased):
    res = fit(FORMULA, biased, sample_weights="w")
    draws = res.bootstrap(30, kind="pairs", rng=0).draws
    # Without the weights, the slope is ten standard errors away.
    assert abs(draws["x2"].mean() - res.params["x2"]) < res.bse["x2"]


def test_marginal_effects_are_weighted_means(biased):
    res = fit(FORMULA, biased, sample_weights=biased["w"] * np.where(biased["T"] > 1, 5, 1))
    with collected_warnings():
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

    solution = solution_of(res)
    offset = threshold_replicates(solution, True, SimpleNamespace(run=run))[0, 0, 0]
    u = solution.index.values + solution.sample.origin(solution.slopes)
    truth = u[-1] - integrate.trapezoid(kept[0].probability[solution.index.order], u)
    assert offset == pytest.approx(res.params["Intercept"] - truth) and abs(offset) > 1e-4


@pytest.mark.parametrize("labelled", [True, False])
def test_nothing_that_is_handed_out_is_the_fits_own(df, labelled):
    data = df["delta"], df[["x1"]].assign(c=1), df["T"]
    res = CurrentStatusLM(*(data if labelled else map(np.array, data))).fit()
    before = str(res.summary())
    for values in (res.params, res.cov_params()):
        values[:] = 0
    assert str(res.summary()) == before
