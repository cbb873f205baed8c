"""Calls that a probit's user makes out of habit, and a named law far from its data."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.imputation.mice import MICE, MICEData
from statsmodels.iolib.summary2 import summary_col
from support import FORMULA, assert_same, refused, warned

from csregression import CurrentStatusLM, IntervalCensoredLM

one, two = CurrentStatusLM.from_formula, IntervalCensoredLM.from_formula


def test_exog_names_name_the_columns_of_exog(df):
    res = one(FORMULA, df).fit(dist="normal")
    assert res.model.exog_names == ["Intercept", "x1", "x2"] and res.model.exog.shape[1] == 3
    arrays = CurrentStatusLM(df["delta"].to_numpy(), res.model.exog, df["T"].to_numpy())
    assert "spread_Intercept" in str(summary_col([arrays.fit(dist="normal")]))


@pytest.mark.filterwarnings("ignore")
def test_mice_pools_a_named_laws_scale_too(df):
    holed = df[["delta", "x1", "x2", "T"]].assign(x1=df["x1"].where(df.index % 9 > 0))
    mice = MICE(FORMULA, CurrentStatusLM, MICEData(holed), n_skip=0, fit_kwds={"dist": "normal"})
    assert "spread_Intercept" in str(mice.fit(1, 2).summary())


@pytest.mark.parametrize(
    "term", ["C(g, Sum)", "C(g, Treatment('b'))", "C(g, Helmert)", "C(g, Poly)"]
)
def test_pairs_of_levels_do_not_depend_on_the_coding(df, term):
    def pairs(term):
        res = one(f"delta ~ x1 + {term} | T", df, spread=term).fit(dist="normal", check=False)
        return pd.concat([res.t_test_pairwise(p + term).result_frame for p in ("", "spread_")])

    pd.testing.assert_frame_equal(pairs(term), pairs("g"), rtol=1e-5)


@pytest.mark.parametrize("dist", ["normal", None])
def test_the_first_of_two_bids_may_be_a_covariate(dist):
    rng = np.random.default_rng(0)
    first = rng.choice([10.0, 20, 40], 1500)
    y = 15 + 0.3 * first + rng.normal(0, 15, 1500)
    second = np.where(y > first, 2 * first, first / 2)
    bids = np.array([first, second])
    frame = {"b1": first, "b2": second, "R1": y > first, "R2": y > second}
    frame["lower"] = np.where(y > bids, bids, -np.inf).max(axis=0)
    frame["upper"] = np.where(y > bids, np.inf, bids).min(axis=0)
    res = two("R1 + R2 ~ b1 | b1 + b2", frame, event=0).fit(dist=dist)
    assert_same(res, two("lower + upper ~ b1", frame).fit(dist=dist))
    with refused("also among the covariates"):
        two("R1 + R2 ~ b1 + b2 | b1 + b2", frame, event=0)


@pytest.mark.parametrize("plan", ["clusters", "weights"])
def test_the_default_bootstrap_follows_the_sampling_plan(df, plan):
    clusters = {"cov_type": "cluster", "cov_kwds": {"groups": df.index % 40}}
    model = one(FORMULA, df, sample_weights=1 + df.index % 3 if plan == "weights" else None)
    res = model.fit(dist="logistic", check=False, **clusters if plan == "clusters" else {})
    assert res.bootstrap(3, rng=0).draws.equals(res.bootstrap(3, kind="pairs", rng=0).draws)


@pytest.mark.parametrize("dist", ["normal", None])
def test_a_ratio_of_quantiles_has_the_degrees_of_freedom_of_f(dist):
    rng = np.random.default_rng(0)
    df = pd.DataFrame({"batch": np.arange(480) // 80, "T": rng.normal(0, 1.5, 480)})
    df["dead"] = rng.normal(size=480) + 0.3 * rng.normal(size=6)[df["batch"]] <= df["T"]
    plan = {"cov_type": "cluster", "cov_kwds": {"groups": "batch"}, "check": False}

    def ratio(rows):
        res = one("dead ~ 1 | T", rows).fit(dist=dist, **plan)
        high, low = (
            res.get_prediction({}, "quantile", q=q, back_transform=np.exp) for q in (0.8, 0.5)
        )
        return res, high.contrast(low, "ratio").summary_frame().iloc[0]

    res, found = ratio(df)
    for seed in range(5):
        shuffled = ratio(df.sample(frac=1, random_state=seed))[1]
        np.testing.assert_allclose(shuffled.astype(float), found.astype(float), rtol=1e-5)
    critical = (
        np.log(found["ci_upper"] / found["ci_lower"]) / 2 / (found["se"] / found["predicted"])
    )
    if dist is not None:
        of_scale = np.ptp(res.conf_int().iloc[-1].to_numpy()) / 2 / res.bse.iloc[-1]
        assert critical == pytest.approx(of_scale, rel=5e-3)


def test_a_named_law_holds_however_far_out():
    y = np.append(40, np.random.default_rng(0).normal(size=3000))
    res = two("lower + upper ~ 1", {"lower": y, "upper": y}).fit(dist="normal", check=False)
    law = stats.norm(y.mean(), y.std())
    np.testing.assert_allclose(res.loglikeobs(), law.logpdf(y), rtol=1e-6)
    far = {"lower": [60, -np.inf, 60], "upper": [np.inf, -60, 61]}
    np.testing.assert_allclose(
        res.loglikeobs(far), [law.logsf(60), law.logcdf(-60), law.logsf(60)], rtol=1e-6
    )


def test_a_weibull_has_a_hazard_at_any_time():
    t = np.log(10 * np.random.default_rng(0).weibull(4, 300))
    res = two("a + b ~ 1", {"a": t, "b": t}).fit(dist="extreme_min")
    times = np.array([-100, 0, 4, 12])
    found = res.get_prediction({}, "hazard", censor=times)
    by_hand = res.delta_method(lambda p: (times - p.iloc[0]) / np.exp(p.iloc[1]) - p.iloc[1])
    np.testing.assert_allclose(found.predicted, np.exp(by_hand.predicted), rtol=1e-6)
    np.testing.assert_allclose(found.se / found.predicted, by_hand.se, rtol=1e-5)


def test_effects_at_the_mean_count_each_individual(df):
    df = df.assign(n=1 + 5 * (df["x1"] > 0.5))
    counted = one(FORMULA, df, freq_weights="n").fit(dist="normal", check=False)
    repeated = one(FORMULA, df.loc[df.index.repeat(df["n"])]).fit(dist="normal", check=False)
    np.testing.assert_allclose(*(res.get_margeff("mean").margeff for res in (counted, repeated)))


def test_a_zero_amount_has_the_floors_share_as_its_fitted_value():
    rng = np.random.default_rng(0)
    amount = np.ceil(rng.lognormal(1, 0.5, 400)) * (rng.random(400) > 0.25)
    frame = pd.DataFrame({"lower": (amount - 1).clip(0), "upper": amount})
    res = two("np.log(lower) + np.log(upper) ~ 1", frame, floor="1").fit(dist="normal")
    np.testing.assert_allclose(res.fittedvalues[amount == 0], np.mean(amount == 0), rtol=1e-5)
    np.testing.assert_allclose(res.fittedvalues, np.exp(res.loglikeobs()))


def test_the_limit_of_a_level_without_events_is_the_likelihoods():
    df = pd.DataFrame({"wild": np.repeat([0, 1], 5), "T": np.tile(np.arange(5.0), 2)})
    df["dead"] = [2, 7, 17, 26, 29] + [0] * 5
    with warned("Quasi-separation"):
        res = one("dead + I(30 - dead) ~ wild | T", df).fit(dist="normal")
    low = res.conf_int().loc["wild", 0]
    df["T"] -= low * df["wild"]
    held = one("dead + I(30 - dead) ~ 1 | T", df).fit(dist="normal", check=False)
    assert 2 * (res.llf - held.llf) == pytest.approx(stats.chi2.ppf(0.95, 1), rel=0.02)


def test_the_error_of_a_ratio_is_in_its_own_units(df):
    res = one(FORMULA, df).fit(dist="normal", check=False)
    groups = res.get_prediction({"x2": 0}, censor=0.5, by={"x1": [0.5, 1.5]})
    found = groups.pairwise("ratio").summary_frame().iloc[0]

    def ratio(params):
        index = 0.5 - params["Intercept"] - params["x1"] * np.array([0.5, 1.5])
        shares = stats.norm.cdf(index / np.exp(params["spread_Intercept"]))
        return shares[1] / shares[0]

    by_hand = res.delta_method(ratio)
    assert found["predicted"] == pytest.approx(by_hand.predicted.item(), rel=1e-3)
    assert found["se"] == pytest.approx(by_hand.se.item(), rel=1e-3)
