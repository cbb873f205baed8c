"""An offset and a known scale, against the same models written in other ways."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from support import collected_warnings, notes, refused, warned

from csregression import CurrentStatusLM, IntervalCensoredLM, split_ends

RNG = np.random.default_rng(0)
ROWS = pd.DataFrame(RNG.normal(size=(900, 4)), columns=["x", "o", "t", "e"]).assign(
    g=RNG.integers(2, size=900), unit=RNG.integers(40, size=900)
)
ROWS = ROWS.eval("y = 1 + x + o + e").eval("t = 1 + 3 * t").eval("d = y <= t")
ROWS = ROWS.assign(lower=np.floor(ROWS["y"]), upper=np.floor(ROWS["y"]) + 1)
CLUSTERS = {"cov_type": "cluster", "cov_kwds": {"groups": "unit"}}
PEOPLE = ROWS[:4]


@pytest.mark.parametrize("options", [{}, {"dist": "normal"}, CLUSTERS])
@pytest.mark.parametrize("terms", [{}, {"spread": "g"}])
@pytest.mark.parametrize(
    ("kind", "formula", "by_hand"),
    [
        (CurrentStatusLM, "d ~ x + g | t", "d ~ x + g | I(t - o)"),
        (IntervalCensoredLM, "lower + upper ~ x + g", "I(lower - o) + I(upper - o) ~ x + g"),
    ],
)
def test_an_offset_leaves_t_and_joins_each_prediction(kind, formula, by_hand, terms, options):
    res = kind.from_formula(formula, ROWS, offset="o", **terms).fit(check=False, **options)
    moved = kind.from_formula(by_hand, ROWS, **terms).fit(check=False, **options)
    pd.testing.assert_series_equal(res.params, moved.params)
    pd.testing.assert_series_equal(res.bse, moved.bse)
    assert res.aic == pytest.approx(moved.aic)
    np.testing.assert_allclose(res.loglikeobs(ROWS), moved.loglikeobs(ROWS), atol=1e-9)
    loaded = pickle.loads(pickle.dumps(res))
    loaded.remove_data()
    offset = PEOPLE[["o"]].to_numpy()
    for each in (res, loaded):
        found = each.get_prediction(PEOPLE, "quantile", q=0.4).conf_int()
        expected = moved.get_prediction(PEOPLE, "quantile", q=0.4).conf_int() + offset
        np.testing.assert_allclose(found, expected, atol=1e-7)
        found = each.get_prediction(PEOPLE, censor=1.0).conf_int()
        expected = moved.get_prediction(PEOPLE, censor=1 - offset[:, 0]).conf_int()
        np.testing.assert_allclose(found, expected, atol=1e-7)
    effects = res.get_margeff(which="quantile").summary_frame()
    assert effects.loc["o", "dy/dx"] == pytest.approx(1)


def test_an_offset_keeps_the_likelihood_on_the_plain_models_scale():
    times = np.exp(ROWS["y"])
    rows = ROWS[["x", "o"]].join(split_ends(times.clip(upper=9), times <= 9))
    formula = "np.log(lower) + np.log(upper) ~ x + o"
    plain = IntervalCensoredLM.from_formula(formula, rows).fit(dist="normal")
    res = IntervalCensoredLM.from_formula(formula, rows, offset="o").fit(dist="normal")
    assert res.aic == pytest.approx(plain.aic)
    assert res.loglikeobs().sum() == pytest.approx(res.llf)
    assert res.params["o"] == pytest.approx(plain.params["o"] - 1)
    np.testing.assert_allclose(res.predict(which="mean"), plain.predict(which="mean"), atol=1e-6)
    effects = [each.get_margeff(which="mean").margeff for each in (res, plain)]
    np.testing.assert_allclose(*effects, atol=1e-6)


def test_rounded_values_are_found_before_the_offset_hides_them():
    rows = ROWS.assign(lower=ROWS["y"].round(), upper=ROWS["y"].round())
    res = IntervalCensoredLM.from_formula("lower + upper ~ x", rows, offset="o").fit()
    known = IntervalCensoredLM.from_formula("lower + upper ~ x", rows, offset="o", rounded=1).fit()
    assert "taken as rounded" in notes(res)
    np.testing.assert_allclose(res.params, known.params, atol=1e-3)


def test_an_offset_may_be_an_array_or_an_expression_and_may_be_missing():
    res = CurrentStatusLM.from_formula("d ~ x | t", ROWS[1:], offset="o").fit()
    holed = ROWS.assign(o=ROWS["o"].where(ROWS.index > 0))
    arrays = CurrentStatusLM(
        ROWS["d"], sm.add_constant(ROWS["x"]), ROWS["t"], offset=holed["o"], missing="drop"
    ).fit()
    for offset in (holed["o"], "2 * o - o"):
        other = CurrentStatusLM.from_formula("d ~ x | t", holed, offset=offset).fit()
        np.testing.assert_allclose(other.params, res.params, atol=1e-6)
    np.testing.assert_allclose(arrays.params, res.params, atol=1e-6)
    assert arrays.model.exog_names == ["Intercept", "x"] and arrays.model.exog.shape == (899, 2)
    found = arrays.predict([[1, 0.5, 2]], "quantile")
    np.testing.assert_allclose(found, res.predict({"x": [0.5], "o": [2]}, "quantile"), atol=1e-5)
    with refused("exog, offset side by side"):
        arrays.predict([[0.5]], "quantile")
    with refused("The offset C"):
        CurrentStatusLM.from_formula("d ~ x | t", ROWS, offset="C(g)")
    with refused("Make it a covariate"):
        res.model.select_power()


@pytest.mark.parametrize("cov_type", ["expected", "sandwich"])
def test_a_known_scale_makes_t_the_offset_of_a_glm(cov_type):
    exog = sm.add_constant(ROWS[["x", "o"]])
    family = sm.families.Binomial(sm.families.links.Logit())
    glm = sm.GLM(ROWS["d"], exog, family, offset=ROWS["t"] / 0.6)
    peer = glm.fit(cov_type="HC0" if cov_type == "sandwich" else "nonrobust", tol=1e-12)
    model = CurrentStatusLM.from_formula("d ~ x + o | t", ROWS)
    res = model.fit(dist="logistic", sigma=0.6, cov_type=cov_type)
    assert list(res.params.index) == ["Intercept", "x", "o"] and "0.6 was given" in notes(res)
    np.testing.assert_allclose(res.link_table()[["coef", "se"]], np.c_[peer.params, peer.bse], 1e-5)
    found = [res.llf, res.llnull, res.aic, res.df_resid, res.df_model]
    np.testing.assert_allclose(found, [peer.llf, peer.llnull, peer.aic, peer.df_resid, 2], 1e-6)
    np.testing.assert_allclose(res.predict(), peer.fittedvalues, atol=1e-6)


def test_a_known_scale_is_tested_and_all_else_works_beside_it():
    model = CurrentStatusLM.from_formula("d ~ x + o | t", ROWS)
    free = model.fit(dist="normal")
    with warned("Fit without sigma"):
        wrong = model.fit(dist="normal", sigma=2)
    statistic, _, df = free.compare_lr_test(wrong)
    assert df == 1
    tests = wrong.specification_test().summary_frame()
    assert tests.loc["sigma", "statistic"] == pytest.approx(statistic)
    res = model.fit(dist="normal", sigma=1, **CLUSTERS)
    limits = res.conf_int()
    np.testing.assert_allclose(res.conf_int(method="profile"), limits, atol=0.03)
    np.testing.assert_allclose(res.conf_int(method="fieller"), limits)
    np.testing.assert_allclose(res.bootstrap(60, rng=0).bse, res.bse, rtol=0.35)
    assert (res.anova()["pvalue"] < 1e-4).all()
    assert res.predict(PEOPLE, "steepness").tolist() == pytest.approx([1] * 4)
    with collected_warnings():
        assert len(wrong.specification_test().alternatives()) > 1
        assert len(res.distribution_test().summary_frame()) == 4
    with refused("Name one"):
        model.fit(sigma=1)
    with refused("Leave one of them out"):
        CurrentStatusLM.from_formula("d ~ x | t", ROWS, spread="g").fit(dist="normal", sigma=1)


def test_a_separated_level_keeps_its_open_limit_under_a_known_scale():
    rows = ROWS.assign(rare=ROWS.index < 6, d=ROWS["d"] & (ROWS.index >= 6))
    model = CurrentStatusLM.from_formula("d ~ x + rare | t", rows, offset="o")
    with collected_warnings():
        res = model.fit(dist="normal", sigma=1)
        median = res.get_prediction({"x": [0], "o": [1], "rare": [True]}, "quantile").conf_int()
    assert res.conf_int().loc["rare[T.True]", 1] == median[0, 1] == np.inf


def test_a_criterion_on_another_scale_warns_and_the_offset_mends_it():
    data = ROWS.assign(lower=np.exp(ROWS["y"]), upper=np.exp(ROWS["y"]))
    logs = "np.log(lower) + np.log(upper) ~ x + o"
    by_hand = "I(np.log(lower) - o) + I(np.log(upper) - o) ~ x + o"
    plain, moved = (
        IntervalCensoredLM.from_formula(each, data).fit(dist="normal") for each in (logs, by_hand)
    )
    with warned("offset="):
        assert abs(moved.aic - plain.aic) > 100
    mended = IntervalCensoredLM.from_formula(logs, data, offset="o").fit(dist="normal")
    assert mended.aic == pytest.approx(plain.aic)
