"""The tests and tables that a journal expects beside the estimates."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from matplotlib.figure import Figure
from scipy import stats
from support import collected_warnings, notes, refused, warned

from csregression import CurrentStatusLM, IntervalCensoredLM, split_ends


@pytest.fixture(scope="module")
def weak():
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"g": rng.choice(list("abc"), 400), "x": rng.normal(size=400)})
    data["T"] = rng.normal(size=400)
    index = 0.2 * data["T"] + 0.5 * (data["g"] == "b") + 0.1 * data["x"]
    return data.assign(d=1 * (rng.normal(size=400) <= index))


def fitted(formula, data, dist="normal", built=None, **options):
    with collected_warnings():
        model = CurrentStatusLM.from_formula(formula, data, **built or {})
        return model.fit(dist=dist, check=False, **options)


def test_with_a_weak_t_every_test_of_zero_is_the_probits(weak):
    res = CurrentStatusLM.from_formula("d ~ g + x | T", weak).fit(dist="normal")
    probit = smf.probit("d ~ g + x + T", weak).fit(disp=0)
    names = ["g[T.b]", "g[T.c]", "x"]
    np.testing.assert_allclose(res.pvalues[names], probit.pvalues[names], rtol=1e-5)
    for ours, theirs in [
        (each.t_test("g[T.b] = g[T.c]").pvalue for each in (res, probit)),
        (each.wald_test("g[T.b] = 0, x = 0", scalar=True).pvalue for each in (res, probit)),
    ]:
        assert ours == pytest.approx(theirs, rel=1e-5)
    assert "are Fieller's" in notes(res)
    wald = res.params["x"] + stats.norm.ppf([0.025, 0.975]) * res.bse["x"]
    np.testing.assert_allclose(res.conf_int(method="wald").loc["x"], wald)


@pytest.mark.parametrize("dist", ["normal", None])
@pytest.mark.parametrize("rows", [60, 150, 400])
def test_the_table_never_contradicts_itself(weak, dist, rows):
    res = pickle.loads(pickle.dumps(fitted("d ~ g + x | T", weak.head(rows), dist)))
    for alpha in (0.001, 0.05, 0.3):
        limits = res.conf_int(alpha)[1:4]
        assert (((limits[0] > 0) | (limits[1] < 0)) == (res.pvalues[1:4] < alpha)).all()


def test_a_contrast_of_medians_under_a_weak_t_points_to_fiellers_test(weak):
    res = fitted("d ~ g + x | T", weak)
    with warned("t_test has Fieller's"):
        res.get_prediction(which="quantile", by="g").pairwise()


def test_what_a_probit_prints(df):
    data = df.assign(delta=df["delta"].astype(int))
    res = fitted("delta ~ x1 + g | T", data)
    probit = smf.probit("delta ~ x1 + g + T", data).fit(disp=0)
    for name in ("llnull", "llr", "llr_pvalue", "prsquared", "df_model"):
        assert getattr(res, name) == pytest.approx(getattr(probit, name), rel=1e-5), name
    np.testing.assert_allclose(res.resid_deviance, probit.resid_dev, atol=1e-5)


def test_a_figure_with_no_meaning_says_what_to_use(res, df):
    for name in ("llnull", "llr", "llr_pvalue", "prsquared", "df_model"):
        with refused("needs a named law.*anova"):
            getattr(res, name)
        assert not hasattr(res, name)
    for name in ("summary2", "pred_table", "get_influence"):
        with refused(f"no {name}. Use"):
            getattr(res, name)()
    with refused("In place of atexog"):
        res.get_margeff(atexog={0: 1})
    assert pd.crosstab(res.model.endog, res.predict() > 0.5).shape == (2, 2)
    clustered = fitted("delta ~ x1 | T", df, cov_type="cluster", cov_kwds={"groups": df.index // 4})
    with refused("Use anova"):
        _ = clustered.llr_pvalue
    light = copy.deepcopy(clustered)
    light.remove_data()
    assert not hasattr(light, "llnull")


def test_each_term_of_a_spread_and_a_ceiling_has_the_test_of_the_model_without_it(df):
    data = df.assign(delta=df["delta"].astype(bool) & (df.index % 7 > df["x2"]))
    built = {"spread": "x1", "ceiling": "x2"}
    res = fitted("delta ~ x1 + x2 | T", data, built=built)
    table = res.anova()
    assert table.index.tolist() == ["x1", "x2", "spread_x1", "ceiling_x2"]
    for term, fewer in {"spread_x1": {"spread": None}, "ceiling_x2": {"ceiling": "1"}}.items():
        found = res.compare_lr_test(fitted("delta ~ x1 + x2 | T", data, built=built | fewer))
        np.testing.assert_allclose(
            found, table.loc[term, ["statistic", "pvalue", "df"]].tolist(), rtol=1e-5
        )


def test_the_score_test_with_weights_is_raos_with_the_sandwich(df):
    data = df.assign(w=1 + df.index % 3, delta=df["delta"].astype(int))
    res = fitted("delta ~ x1 + x2 | T", data, "logistic", {"sample_weights": "w"})
    others = sm.add_constant(data[["x1", "T"]])
    null = sm.GLM(data["delta"], others, sm.families.Binomial(), var_weights=data["w"]).fit()
    information = data["w"] * null.mu * (1 - null.mu)
    scores = sm.WLS(data["x2"], others, information).fit().resid * data["w"] * null.resid_response
    row = res.anova().loc["x2"]
    assert row["statistic"] == pytest.approx(scores.sum() ** 2 / (scores**2).sum(), rel=1e-4)
    assert row["test"] == "score chi2"


def test_with_f_unknown_the_score_test_is_near_the_true_laws_likelihood_ratio(df):
    unknown, named = (
        fitted("delta ~ x2 * g + x1 | T", df, dist).anova() for dist in (None, "normal")
    )
    roots = np.sqrt([unknown["statistic"], named["statistic"]])
    # The two tests are alike only near the null, which x1 is far from.
    near = roots[1] < 5
    np.testing.assert_allclose(roots[0, near], roots[1, near], atol=0.3)
    assert near.sum() == 3 and unknown.loc["x1", "pvalue"] < 1e-10


def test_fits_that_are_not_nested_are_not_compared(df):
    res = fitted("delta ~ x1 + x2 | T", df)
    for other, words in [
        (fitted("delta ~ x1 | T", df, "logistic"), "differ in their law"),
        (fitted("delta ~ x1 | T", df[1:]), "differ in their rows"),
        (fitted("delta ~ x3 | T", df), "less some of its terms"),
        (fitted("delta ~ x1 | T", df, None), "needs a named law"),
    ]:
        with refused(words):
            res.compare_lr_test(other)


def test_odds_ratios_are_labelled_and_a_probit_has_none(df):
    data = df.assign(delta=df["delta"].astype(int))
    table = fitted("delta ~ x1 | T", data, "logistic").link_table(exp=True)
    logit = smf.logit("delta ~ x1 + T", data).fit(disp=0)
    np.testing.assert_allclose(table["odds_ratio"], np.exp(logit.params), rtol=1e-5)
    np.testing.assert_allclose(table[["ci_lower", "ci_upper"]], np.exp(logit.conf_int()), rtol=1e-5)
    with refused("no odds or hazard ratio"):
        fitted("delta ~ x1 | T", data).link_table(exp=True)


def test_the_profile_limits_of_a_normal_sample_have_their_closed_form():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"z": np.arange(30) % 2 + 1.0})
    data["y"] = rng.normal(size=30) * data["z"]
    formula = "lower + upper ~ C(z)"
    data = data.join(split_ends(data["y"], np.ones(30)))
    res = IntervalCensoredLM.from_formula(formula, data, spread="C(z)").fit(
        dist="normal", check=False
    )
    limits = res.conf_int(method="profile")
    first = data["y"][::2]
    half_width = first.std(ddof=0) * np.sqrt(np.expm1(stats.chi2.ppf(0.95, 1) / 15))
    np.testing.assert_allclose(
        limits.loc["Intercept"], first.mean() + half_width * np.array([-1, 1]), rtol=1e-4
    )
    ratio = first.var(ddof=0) / np.exp(2 * limits.loc["spread_Intercept"])
    np.testing.assert_allclose(15 * (ratio - 1 - np.log(ratio)), stats.chi2.ppf(0.95, 1), rtol=1e-4)


def test_a_hidden_term_has_one_line_with_its_joint_test(df):
    res = fitted("delta ~ C(k) + x1 | T", df.assign(k=df.index % 9), built={"spread": "x1"})
    text = str(res.summary(hide=["C(k)"]))
    test = res.wald_test_terms().table.loc["C(k)"]
    (line,) = (line for line in text.splitlines() if "C(k)" in line)
    assert line.split()[1:] == [
        "8",
        "columns",
        "chi2",
        f"{test['statistic']:.1f}",
        f"{test['pvalue']:.3f}",
    ]
    assert text.index("Spread (log)") < text.index("spread_x1") < text.index("Scale (log)")
    with refused("Each term in hide"):
        res.summary(hide="k")


@pytest.fixture
def lives():
    rng = np.random.default_rng(0)
    g = np.arange(60) % 2
    life = 100 * (1 + g) * rng.weibull(2, 60)
    data = split_ends(life.clip(max=220), life <= 220).assign(g=g)
    model = IntervalCensoredLM.from_formula("np.log(lower) + np.log(upper) ~ C(g)", data)
    return model.fit(dist="extreme_min", check=False)


def test_on_its_own_paper_a_law_is_straight(lives):
    ax = Figure().subplots()
    lives.plot_probability("g", ax)
    for fitted_line in ax.lines[1::2]:
        x, y = ax.transData.transform(fitted_line.get_xydata()).T
        assert np.corrcoef(x, y)[0, 1] > 1 - 1e-9


def test_an_exact_value_has_its_density_as_its_fitted_value(lives):
    ends = lives.model.endog
    a, b, log_scale = lives.params
    law = stats.weibull_min(np.exp(-log_scale), scale=np.exp(a + b * lives.model.exog[:, 1]))
    times = np.exp(ends[:, 0])
    expected = np.where(np.isfinite(ends[:, 1]), law.pdf(times), law.sf(times))
    np.testing.assert_allclose(lives.fittedvalues, expected, rtol=1e-5)


def test_one_failure_at_the_last_time_has_no_estimate_until_it_is_rounded():
    data = split_ends([300, 500, 800, 900], [0, 0, 0, 1])
    formula = "np.log(lower) + np.log(upper) ~ 1"
    with refused("grows without end"):
        IntervalCensoredLM.from_formula(formula, data).fit(dist="extreme_min")
    with collected_warnings():
        res = IntervalCensoredLM.from_formula(formula, data, rounded=100).fit(dist="extreme_min")
    assert np.ptp(res.conf_int().loc["Intercept"]) > 0.05
