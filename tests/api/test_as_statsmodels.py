"""Margins, residuals, tests and habits, beside statsmodels and hand calculations."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats
from statsmodels.tools.numdiff import approx_fprime
from support import FORMULA, fit, refused

from csregression import CurrentStatusLM, IntervalCensoredLM
from csregression.datasets import simulate_intervals


@pytest.mark.parametrize("at", ["overall", "mean"])
@pytest.mark.parametrize("method", ["dydx", "eyex", "dyex", "eydx"])
def test_margins_and_elasticities_are_a_logits(df, at, method):
    df[["x1", "T"]] += 3
    theirs = smf.logit("delta ~ x1 + x2 + T", df).fit(disp=0).get_margeff(at, method)
    res = CurrentStatusLM.from_formula(FORMULA, df).fit(dist="logistic", check=False)
    ours = res.get_margeff(at, method, dummy=False, threshold=True)
    np.testing.assert_allclose(ours.margeff, theirs.margeff, rtol=2e-5)
    np.testing.assert_allclose(ours.margeff_se, theirs.margeff_se, rtol=1e-4)
    loaded = pickle.loads(pickle.dumps(ours))
    assert loaded.summary_frame().columns[0] == theirs.summary_frame().columns[0]


def test_the_thresholds_effect_is_per_unit_of_its_column(df):
    df["bid"] = np.exp(df["T"] / 2)
    res = CurrentStatusLM.from_formula("delta ~ x1 | np.log(bid)", df).fit(dist="normal")
    step = 1e-4 * df["bid"]
    up, down = (res.predict(df.assign(bid=df["bid"] + h)) for h in (step, -step))
    effect = res.get_margeff(threshold=True).summary_frame().loc["bid", "dy/dx"]
    assert effect == pytest.approx(((up - down) / (2 * step)).mean(), rel=1e-5)


@pytest.mark.parametrize("at", ["overall", "mean"])
def test_the_effect_on_a_censored_mean_is_a_tobits(df, at):
    y = df["x1"] - df["x3"] + np.random.default_rng(0).normal(size=len(df))
    data = df.assign(lo=y.where(y > 0), hi=y.clip(0))
    res = IntervalCensoredLM.from_formula("lo + hi ~ x1 + x3", data).fit(dist="normal")
    exog = res.model.exog if at == "overall" else res.model.exog.mean(axis=0, keepdims=True)

    def by_hand(params):
        return params[1:3] * stats.norm.cdf(exog @ params[:3] / np.exp(params[3])).mean()

    params = res.params.to_numpy()
    jacobian = approx_fprime(params, by_hand, centered=True)
    found = res.get_margeff(at, which="restricted_mean", bounds=(0, np.inf))
    np.testing.assert_allclose(found.margeff, by_hand(params), rtol=1e-5)
    errors = np.sqrt(np.diag(jacobian @ res.cov_params().to_numpy() @ jacobian.T))
    np.testing.assert_allclose(found.margeff_se, errors, rtol=1e-3)


def test_the_effect_on_a_quantile_is_the_slope_and_passes_through_a_square(df, res):
    found = res.get_margeff(which="quantile", q=0.3)
    np.testing.assert_allclose([found.margeff, found.margeff_se], [res.params[1:], res.bse[1:]])
    curved = fit("delta ~ x1 + I(x1**2) | T", df)
    expected = curved.params["x1"] + 2 * curved.params["I(x1 ** 2)"] * df["x1"].mean()
    assert curved.get_margeff(which="quantile").margeff[0] == pytest.approx(expected, rel=1e-4)


def test_the_general_margins_agree_with_the_plain_ones_when_f_is_unknown(df):
    res = fit("delta ~ x1 + C(g) * x2 | T", df)
    plain, general = res.get_margeff(), res.get_margeff(which="response")
    np.testing.assert_allclose(general.margeff, plain.margeff, rtol=5e-3)
    np.testing.assert_allclose(general.margeff_se, plain.margeff_se, rtol=2e-2)


def test_residuals_are_a_glms_by_row_of_the_input():
    data = pd.DataFrame(
        {"dose": np.arange(8.0), "dead": [1, 2, 6, 7, 14, 15, 19, 20]}, list("abcdefgh")
    )
    data = data.assign(alive=20 - data["dead"], w=[1, 2] * 4)
    data.loc["c", "dose"] = np.nan
    rows = data.dropna()
    family = sm.families.Binomial(sm.families.links.Probit())
    exog = sm.add_constant(rows["dose"])
    glm = sm.GLM(rows[["dead", "alive"]], exog, family, freq_weights=rows["w"]).fit(tol=1e-13)
    model = CurrentStatusLM.from_formula("dead + alive ~ 1 | dose", data, freq_weights="w")
    res = model.fit(dist="normal", disp=0)
    pd.testing.assert_series_equal(res.fittedvalues, glm.fittedvalues)
    pd.testing.assert_series_equal(res.resid_response, rows["dead"] / 20 - glm.fittedvalues)
    np.testing.assert_allclose(res.resid_pearson, glm.resid_pearson, rtol=1e-5)
    assert (res.pearson_chi2, res.df_resid) == pytest.approx((glm.pearson_chi2, glm.df_resid))
    np.testing.assert_array_equal(model.endog, rows[["dead", "alive"]])


def test_the_residuals_of_intervals_are_on_the_probability_scale():
    data = simulate_intervals("visits", 1000, rng=0).data
    res = IntervalCensoredLM.from_formula("lower + upper ~ x1", data).fit(dist="normal")
    law = stats.norm(res.model.exog @ res.params[:2], np.exp(res.params.iloc[2]))
    lower, upper = law.cdf(res.model.endog.T)
    np.testing.assert_allclose(res.resid_response, lower + upper - 1, atol=1e-7)
    np.testing.assert_allclose(res.fittedvalues, upper - lower, atol=1e-7)
    assert res.resid_pearson.std() == pytest.approx(1, abs=0.05)


def test_the_delta_method_and_the_f_test(res):
    found = pickle.loads(pickle.dumps(res.delta_method(lambda p: {"ratio": p["x2"] / p["x1"]})))
    _, first, second = res.params
    gradient = np.array([0, -second / first**2, 1 / first])
    error = np.sqrt(gradient @ res.cov_params().to_numpy() @ gradient)
    assert found.summary_frame().loc["ratio", ["predicted", "se"]].tolist() == pytest.approx(
        [second / first, error]
    )
    test, chi2 = res.f_test("x1 = 1, x2 = 0"), res.wald_test("x1 = 1, x2 = 0").statistic
    assert test.pvalue == pytest.approx(stats.f.sf(chi2 / 2, 2, res.df_resid))
    with refused("needs a factor"):
        res.t_test_pairwise("x1")


def test_a_probit_users_habits(df, res):
    text = str(res.summary(title="<Model 1>", xname=["a", "b", "slope"], yname="sold"))
    assert "<Model 1>" in text and "\nslope " in text and "sold" in text
    assert "&lt;Model 1&gt;" in res.summary(title="<Model 1>").as_html()
    np.testing.assert_array_equal(res.model.endog, df["delta"])
    np.testing.assert_array_equal(res.model.exog, sm.add_constant(df[["x1", "x2"]]))
    with refused("cov_type='sandwich'"):
        res.model.fit(cov_type="HC1")


def test_the_rows_at_the_ends_of_the_data_count_in_the_effect_of_the_threshold():
    """With few bids, a third of the rows lie where the table of an unknown F ends."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"T": rng.choice([-1, 0, 1], 4000), "x": rng.choice([-0.5, 0.5], 4000)})
    frame["delta"] = frame["x"] + rng.logistic(size=4000) <= frame["T"]
    res = fit("delta ~ x | T", frame)
    effects = res.get_margeff(threshold=True)
    of_x, of_threshold = effects.margeff
    assert of_threshold == pytest.approx(-of_x / res.params["x"], rel=0.01)
    logit = smf.logit("I(delta * 1) ~ x + T", frame).fit(disp=False).get_margeff()
    # F is logistic, so the two errors differ by the price of not knowing that.
    assert 0.9 < effects.margeff_se[1] / logit.margeff_se[1] < 1.5
