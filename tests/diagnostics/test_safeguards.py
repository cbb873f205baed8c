"""Ordinary faults of the data that would give a confident, wrong answer."""

import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import special, stats
from support import collected_warnings, warned

from csregression import CurrentStatusLM, IntervalCensoredLM

LAWS = [None, "logistic"]


def people(size=1500):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.normal(size=size), "z": rng.normal(size=size)})
    frame["T"] = rng.uniform(-5, 5, size)
    frame["y"] = frame["x"] + 0.7 * np.exp(0.3 * frame["z"]) * rng.logistic(size=size)
    frame["lower"] = np.floor(frame["y"])
    return frame.assign(upper=frame["lower"] + 1, delta=frame["y"] <= frame["T"])


def wild_warnings(model, **options):
    with collected_warnings() as texts:
        model.fit(**options)
    return [text for text in texts if "wild value" in text]


def test_a_code_among_real_rows_is_named_with_the_clean_slope():
    frame = sm.datasets.fair.load_pandas().data.eval("affair = affairs > 0")
    frame.loc[7, "rate_marriage"] = 99
    formula = "affair ~ rate_marriage + religious + educ | np.log(yrs_married)"
    [text] = wild_warnings(CurrentStatusLM.from_formula(formula, frame))
    assert text.startswith("rate_marriage has the wild value 99 in row 7.")

    frame.loc[7, "rate_marriage"] = np.nan
    clean = CurrentStatusLM.from_formula(formula, frame).fit().params["rate_marriage"]
    assert clean == pytest.approx(1.34, abs=0.01)
    assert f"rate_marriage is {clean:.4g} and not" in text


def test_a_low_code_is_named_too():
    frame = people()
    frame.loc[(~frame["delta"]).idxmax(), "x"] = -999
    [text] = wild_warnings(CurrentStatusLM.from_formula("delta ~ x | T", frame), dist="logistic")
    assert text.startswith("x has the wild value -999")


@pytest.mark.parametrize("dist", LAWS)
@pytest.mark.parametrize("column", ["x", "z"])
@pytest.mark.parametrize(
    ("model_class", "formula"),
    [(CurrentStatusLM, "delta ~ x | T"), (IntervalCensoredLM, "lower + upper ~ x")],
)
def test_a_code_in_any_term_is_named_or_harmless(model_class, formula, column, dist):
    frame = people().set_index(np.arange(1500) + 5000)
    clean = model_class.from_formula(formula, frame, spread="z").fit(dist=dist)
    row = frame["delta"].idxmax()
    frame.loc[row, column] = 999
    with collected_warnings() as texts:
        res = model_class.from_formula(formula, frame, spread="z").fit(dist=dist)
    is_named = any(f"{column} has the wild value 999 in row {row}." in text for text in texts)
    assert is_named or (np.abs(res.params - clean.params) < clean.bse).all()


@pytest.mark.parametrize("dist", LAWS)
def test_a_long_tail_is_not_wild(dist):
    rng = np.random.default_rng(0)
    for _ in range(10):
        income = rng.lognormal(0, 1, 800)
        bid = rng.uniform(-3, 6, 800)
        delta = 0.3 * income + rng.logistic(size=800) <= bid
        assert not wild_warnings(CurrentStatusLM(delta, income, bid), dist=dist)


def daily_counts(rng, same_insects):
    rows = []
    for cohort in range(2):
        life = rng.lognormal(np.log(8), 0.4, 60)
        for day in range(1, 21):
            life = life if same_insects else rng.lognormal(np.log(8), 0.4, 60)
            rows.append((cohort, day, (life <= day).sum(), (life > day).sum()))
    return pd.DataFrame(rows, columns=["cohort", "T", "events", "nonevents"])


@pytest.mark.parametrize("dist", [None, "normal"])
def test_running_totals_warn_with_code_that_makes_intervals_of_them(dist):
    df = daily_counts(np.random.default_rng(0), same_insects=True)
    with collected_warnings() as texts:
        CurrentStatusLM.from_formula("events + nonevents ~ cohort | np.log(T)", df).fit(dist=dist)
    [text] = [text for text in texts if "running totals" in text]

    statement, expression = re.search(r"freq_weights='n': (.*); (.*)", text).groups()
    scope = {"df": df, "pd": pd}
    exec(statement, scope)
    intervals = eval(expression, scope)
    formula = "np.log(lower) + np.log(upper) ~ cohort"
    res = IntervalCensoredLM.from_formula(formula, intervals, freq_weights="n").fit(dist=dist)
    assert res.nobs == 120
    assert res.bse["cohort"] == pytest.approx(0.4 * np.sqrt(2 / 60), rel=0.2)


def test_separate_batches_are_no_running_totals():
    rng = np.random.default_rng(0)
    with collected_warnings() as texts:
        for _ in range(20):
            frame = daily_counts(rng, same_insects=False)
            CurrentStatusLM.from_formula("events + nonevents ~ cohort | np.log(T)", frame).fit()
    assert not any("running totals" in text for text in texts)


@pytest.mark.parametrize("covariates", ["1", "x"])
def test_a_share_that_falls_is_named_and_the_rising_range_fits(covariates):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"T": rng.uniform(70, 220, 1500), "x": rng.normal(size=1500)})
    index = frame["T"] - 5 * frame["x"] * (covariates == "x")
    chance = special.expit((index - 115) / 8) * (1 - 0.8 * special.expit((frame["T"] - 180) / 6))
    frame["delta"] = rng.random(1500) < chance
    with warned("falls over part of T"):
        CurrentStatusLM.from_formula(f"delta ~ {covariates} | T", frame).fit()
    res = CurrentStatusLM.from_formula(f"delta ~ {covariates} | T", frame.query("T < 160")).fit()
    assert res.predict({"x": [0], "T": [150]}).item() == pytest.approx(0.98, abs=0.02)


def test_the_monotone_statistic_is_the_deviance_of_the_pooled_doses():
    counts = {"T": [0, 1, 2, 3], "dead": [10, 70, 50, 95], "alive": [90, 30, 50, 5]}
    res = CurrentStatusLM.from_formula("dead + alive ~ 1 | T", counts).fit(check=False)
    row = res.specification_test().summary_frame().loc["monotone"]
    expected = stats.chi2_contingency([[70, 30], [50, 50]], False, "log-likelihood")
    assert (row["statistic"], row["pvalue"]) == pytest.approx(expected[:2])


def test_mean_bounds_allow_for_a_tail_that_the_last_rows_hide():
    for seed in range(20):
        rng = np.random.default_rng(seed)
        x, censor = rng.normal(size=1000), rng.uniform(0, 4, 1000)
        delta = 0.3 * x + rng.exponential(3, 1000) <= censor
        errors = CurrentStatusLM(delta, x, censor).fit(check=False).error_dist
        assert errors.mean_bounds(-np.inf, np.inf)[1] >= 3


@pytest.mark.parametrize("dist", LAWS)
def test_huge_frequency_weights_with_a_spread_converge(dist):
    frame = people(400).assign(few=30, many=10**9)
    with collected_warnings():
        few, many = (
            CurrentStatusLM.from_formula("delta ~ x | T", frame, spread="z", freq_weights=name).fit(
                dist=dist, check=False
            )
            for name in ("few", "many")
        )
    assert many.converged
    np.testing.assert_allclose(many.params, few.params, atol=0.1)
