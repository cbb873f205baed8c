"""The power of T, the AIC, and the tests of a distribution."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import special, stats
from support import assert_same, collected_warnings, refused, warned

from csregression import CurrentStatusLM, IntervalCensoredLM

TERMS = "x + g - 1"


def people(power=0.0, nobs=2000, seed=0, law=stats.norm):
    """Return rows whose raw Y and bid act through a Box-Cox power."""
    rng = np.random.default_rng(seed)
    x, g = rng.uniform(-1, 1, nobs), rng.integers(0, 2, nobs)
    low, high = special.boxcox(np.array([1.0, 60.0]), power)
    place = 0.5 + 0.2 * x - 0.1 * g + 0.07 * law.rvs(size=nobs, random_state=rng)
    y, bid = (
        special.inv_boxcox(low + (high - low) * each, power)
        for each in (place.clip(0.01, 0.99), rng.uniform(0.1, 0.85, nobs))
    )
    cuts = np.append(0, np.append(np.quantile(y, np.linspace(0.1, 0.9, 7)), np.inf))
    cell = cuts.searchsorted(y)
    data = {"delta": y <= bid, "x": x, "g": g, "bid": bid, "y": y, "y2": y}
    return pd.DataFrame(data | {"lo": cuts[cell - 1], "hi": cuts[cell]})


def quiet(call, *arguments, **options):
    with collected_warnings():
        return call(*arguments, **options)


def aic(formula, data, fitted=(), **options):
    kind = CurrentStatusLM if "|" in formula else IntervalCensoredLM
    return quiet(kind.from_formula(formula, data, **options).fit, check=False, **dict(fitted)).aic


@pytest.mark.parametrize(
    ("power", "given", "code"),
    [
        (0, "bid", "np.log(bid)"),
        (0.5, "np.log10(bid)", "np.sqrt(bid)"),
        (1, "np.sqrt(bid / 7)", "bid"),
        (-0.5, "standardize(np.log(bid))", "I(-bid**-0.5)"),
        (0.5, "np.log(less + 0.5)", "np.sqrt(less + 0.5)"),
        (1, "np.log(cents / hundred)", "I(cents / hundred)"),
        (0, "Q('the bid')", "np.log(Q('the bid'))"),
    ],
)
def test_the_power_is_that_of_the_raw_threshold_whatever_the_formula(power, given, code):
    data = people(power).eval("less = bid - 0.5\ncents = 100 * bid\nhundred = 100")
    data["the bid"], data.loc[3, "x"] = data["bid"], np.nan
    chosen = CurrentStatusLM.from_formula(f"delta ~ {TERMS} | {given}", data).select_power()
    low, high = chosen.conf_int(0.01)
    assert low < power < high and low < chosen.power < high < low + 0.8
    assert chosen.model.formula == f"delta ~ {TERMS} | {code}"
    ready, again = (
        chosen.model.fit(),
        CurrentStatusLM.from_formula(chosen.model.formula, data).fit(),
    )
    assert_same(ready, again)
    np.testing.assert_allclose(quiet(ready.predict, data[:3]), quiet(again.predict, data[:3]))


@pytest.mark.parametrize("power", [-0.5, 0.5])
def test_open_ends_stay_open_in_the_model_and_in_its_formula(power):
    data = people(power)
    model = IntervalCensoredLM.from_formula(f"np.log(lo) + np.log(hi) ~ {TERMS}", data)
    ready = model.select_power().model.fit()
    again = IntervalCensoredLM.from_formula(ready.model.formula, data)
    assert (
        ready._fit.censoring == quiet(model.fit, check=False)._fit.censoring == (200, 200, 1600, 0)
    )
    assert_same(ready, again.fit())
    median = ready.predict({"x": [0.0], "g": [0]}, "quantile", back_transform=True)[0]
    truth = special.inv_boxcox(special.boxcox(60, power) / 2, power)
    assert median == pytest.approx(truth, rel=0.03)
    assert again.select_power().model.formula == ready.model.formula


def test_exact_times_give_the_power_of_box_and_cox():
    data = people(0.5, 1000)
    chosen = IntervalCensoredLM.from_formula(f"y + y2 ~ {TERMS}", data).select_power()
    exog, grid = sm.add_constant(data[["x", "g"]]), np.linspace(0.2, 0.8, 61)
    classic = [
        sm.OLS(special.boxcox(data["y"], p), exog).fit().llf + p * np.log(data["y"]).sum()
        for p in grid
    ]
    # The classical estimate also uses the error's normality, so they differ by some noise.
    assert chosen.power == pytest.approx(
        grid[np.argmax(classic)], abs=np.ptp(chosen.conf_int()) / 2
    )


def test_arrays_and_loaded_models_answer_in_the_raw_units():
    data = people(0.5)
    model = pickle.loads(
        pickle.dumps(CurrentStatusLM(data["delta"], data[["x", "g"]], data["bid"]))
    )
    chosen = pickle.loads(pickle.dumps(model.select_power()))
    right = CurrentStatusLM.from_formula(f"delta ~ {TERMS} | np.sqrt(bid)", data).fit()
    asked = {"exog": data[["x", "g"]][:2], "which": "quantile", "back_transform": True}
    np.testing.assert_allclose(chosen.model.fit().predict(**asked), right.predict(**asked), 1e-5)
    assert chosen.model.select_power().power == pytest.approx(chosen.power, abs=0.01)
    assert chosen.plot().axes[0].get_lines()[1].get_xdata()[0] == pytest.approx(
        chosen.power, abs=0.01
    )


def test_controls_at_zero_stay_controls():
    data = people(0.5, 3000)
    data.loc[::10, ["bid", "delta"]] = 0.0, False
    data["delta"] |= np.random.default_rng(1).random(3000) < 0.1
    given = {"data": data, "floor": "1"}
    model = CurrentStatusLM.from_formula(f"delta ~ {TERMS} | np.log(bid)", **given)
    ready = quiet(model.select_power).model
    assert "np.sqrt(bid)" in ready.formula
    assert_same(quiet(ready.fit), quiet(CurrentStatusLM.from_formula(ready.formula, **given).fit))
    raw = CurrentStatusLM.from_formula(f"delta ~ {TERMS} | bid", **given)
    assert quiet(raw.select_power).conf_int(0.001)[0] >= 0


def test_copies_of_a_row_in_one_cluster_add_nothing():
    data = people(0.5, 1000)
    long = data.loc[data.index.repeat(4)].assign(who=lambda d: d.index)
    plan = {"cov_type": "cluster", "cov_kwds": {"groups": "who"}}
    formula = f"delta ~ {TERMS} | np.sqrt(bid)"
    once, copied = (CurrentStatusLM.from_formula(formula, rows) for rows in (data, long))
    widths = [np.ptp(c.conf_int()) for c in (once.select_power(), copied.select_power(**plan))]
    # The clusters' own variances are noisy estimates of the model's.
    assert widths[1] == pytest.approx(widths[0], rel=0.25)
    assert aic(formula, long, plan) == pytest.approx(4 * aic(formula, data), abs=4 * 3)
    tests = (
        res.distribution_test().summary_frame().loc["logistic", "statistic"]
        for res in (once.fit(), copied.fit(**plan))
    )
    assert next(tests) ** 0.5 == pytest.approx(next(tests) ** 0.5, abs=1)


def test_a_power_that_cannot_be_known_is_refused_or_unbounded():
    data = people().assign(two=lambda d: 1.0 + (d["bid"] > 7), noise=lambda d: d.index % 7)
    with refused("Without covariates, F absorbs every power"):
        CurrentStatusLM.from_formula("delta ~ 1 | bid", data).select_power()
    with refused("has two values"):
        CurrentStatusLM.from_formula("delta ~ x | two", data).select_power()
    with warned("say little of the power"):
        chosen = CurrentStatusLM.from_formula("delta ~ noise | bid", data).select_power()
    assert chosen.conf_int()[0] < -1 < 1 < chosen.conf_int()[1]
    with refused("response_range is for one threshold"):
        IntervalCensoredLM.from_formula("lo + hi ~ x", data).select_power(response_range=(0.1, 1))


def test_the_aic_of_a_true_logit_is_the_logits_but_for_a_few_parameters():
    data = people(law=stats.logistic(0, 0.6)).assign(t=lambda d: np.log(d["bid"]))
    logit = sm.Logit(data["delta"], sm.add_constant(data[["x", "g", "t"]])).fit(disp=False)
    found = [aic("delta ~ x + g | t", data, {"method": m}) for m in ("simple", "plugin")]
    assert found[0] == found[1] and -4 < found[0] - logit.aic < 6


def test_the_aic_ranks_covariates_scales_and_terms():
    data, right = people(), f"delta ~ {TERMS} | np.log(bid)"
    best = aic(right, data)
    assert aic("delta ~ x | np.log(bid)", data) > best + 50 < aic(f"delta ~ {TERMS} | bid", data)
    assert aic(f"delta ~ {TERMS} | np.log2(100 * bid)", data) == pytest.approx(best, abs=0.01)
    # One needless parameter costs two, less a chi-squared.
    assert -4 < aic(right, data, spread="g") - best < 2.5
    data["delta"] &= np.random.default_rng(1).random(len(data)) < 1 - 0.3 * data["g"]
    assert aic(right, data, ceiling="g") < aic(right, data, spread="g") - 10


@pytest.mark.parametrize("rounded", [False, True])
def test_exact_times_have_their_density_in_the_raw_units(rounded):
    data = people(nobs=1000)
    data["y"] = data["y2"] = np.round(data["y"] * 4) / 4 if rounded else data["y"]
    logs = np.log(data["y"])
    normal = sm.OLS(logs, sm.add_constant(data[["x", "g"]])).fit().aic + 2 + 2 * logs.sum()
    found = [aic(f"{f}(y) + {f}(y2) ~ {TERMS}", data) for f in ("np.log", "np.log10", "np.sqrt")]
    assert found[0] == pytest.approx(found[1], abs=0.1) and found[2] > found[0] + 100
    # The spline spends some five parameters more than the normal law needs.
    assert -5 < found[0] - normal < 20


def test_weights_count_as_rows_and_survey_weights_by_their_ratios():
    data, formula = people(nobs=600).assign(w=lambda d: 1 + d.index % 3), "delta ~ x | np.log(bid)"
    repeated = aic(formula, data.loc[data.index.repeat(data["w"])])
    assert aic(formula, data, freq_weights="w") == pytest.approx(repeated, abs=0.05)
    found = [aic(formula, data, sample_weights=scale * data["w"]) for scale in (1, 1000)]
    assert found[0] == pytest.approx(found[1]) == pytest.approx(repeated / 2, rel=0.02)


def test_the_aic_outlives_the_rows(res):
    light = copy.deepcopy(res)
    light.remove_data()
    assert pickle.loads(pickle.dumps(light)).aic == res.aic
    with refused("remove_data"):
        light.distribution_test()


@pytest.mark.parametrize(
    ("name", "link"),
    [
        ("normal", "Probit"),
        ("logistic", "Logit"),
        ("extreme value (min)", "CLogLog"),
        ("extreme value (max)", "LogLog"),
    ],
)
def test_each_law_is_fitted_and_tested_as_by_a_binomial_glm(name, link):
    data = people(law=stats.t(8)).assign(t=lambda d: np.log(d["bid"]))
    res = CurrentStatusLM.from_formula(f"delta ~ {TERMS} | t", data).fit()
    exog = sm.add_constant(data[["x", "g", "t"]])
    family = sm.families.Binomial(getattr(sm.families.links, link)())
    glm = sm.GLM(1.0 * data["delta"], exog, family).fit()
    quartiles = family.link(np.array([0.25, 0.5, 0.75]))
    bend = np.tanh((exog @ glm.params - quartiles[1]) / np.ptp(quartiles) / 2.5).to_numpy()
    score = glm.score_test(exog_extra=np.column_stack([bend**2, bend**3]), observed=False)
    row = res.distribution_test().summary_frame().loc[name]
    assert row["statistic"] == pytest.approx(np.ravel(score[0])[0], rel=1e-4) and row["df"] == 2
    # Older releases of statsmodels give no AIC where a fitted value is zero.
    loglike = np.log(np.where(glm.model.endog, glm.mu, 1 - glm.mu)).sum()
    assert row["aic"] == pytest.approx(2 * len(glm.params) - 2 * loglike)
    moves = (-glm.params[1:3] / glm.params["t"] - res.params) / res.bse
    assert abs(row["slope_shift"]) == pytest.approx(moves.abs().max(), rel=1e-4)


@pytest.mark.parametrize(
    ("law", "passes"), [(stats.norm, "normal"), (stats.gumbel_l, "extreme value (min)")]
)
@pytest.mark.parametrize("terms", [{}, {"spread": "g", "ceiling": "1"}])
def test_intervals_tell_the_laws_apart(law, passes, terms):
    model = IntervalCensoredLM.from_formula(
        f"np.log(lo) + np.log(hi) ~ {TERMS}", people(nobs=6000, law=law), **terms
    )
    pvalues = quiet(model.fit, check=False).distribution_test().summary_frame()["pvalue"]
    assert pvalues[pvalues > 0.01].index.tolist() == [passes]


def test_a_law_that_the_data_cannot_test_is_left_out():
    survey = {"bid": [10, 30], "yes": [178, 138], "no": [86, 129]}
    test = quiet(CurrentStatusLM.from_formula("no + yes ~ 0 | bid", survey).fit).distribution_test()
    assert test.summary_frame()["pvalue"].isna().all() and "too few values" in str(test.summary())


@pytest.mark.parametrize("exact", [False, True])
def test_a_power_that_crowds_the_ends_together_gains_nothing_by_it(exact):
    rng = np.random.default_rng(0)
    x = rng.normal(size=400)
    y = np.exp(3 * x + 2 * rng.normal(size=400))
    data = {"x": x, "lo": y if exact else y / 1.5, "hi": y}
    chosen = IntervalCensoredLM.from_formula("lo + hi ~ x", data).select_power()
    loglikes = chosen._profile.loglikes
    assert abs(chosen.power) < 0.05 and abs(chosen._profile.powers[loglikes.argmax()]) < 0.05
    assert chosen.model.formula == "np.log(lo) + np.log(hi) ~ x"


def test_copies_in_a_cluster_do_not_sharpen_the_likelihood_of_the_power():
    data = people(nobs=600).assign(person=range(600))
    model = CurrentStatusLM.from_formula(f"delta ~ {TERMS} | bid", data)
    copied = CurrentStatusLM.from_formula(model.formula, data.loc[data.index.repeat(4)])
    by_person = {"cov_type": "cluster", "cov_kwds": {"groups": "person"}}
    profiles = [quiet(model.select_power), quiet(copied.select_power, **by_person)]
    falls = []
    for profile in (each._profile for each in profiles):
        falls.append(profile.loglikes.max() - np.interp(1, profile.powers, profile.loglikes))
    assert falls[1] == pytest.approx(falls[0], rel=0.3)


def test_an_amount_above_zero_has_no_part_in_the_floor():
    data = people()
    data.loc[::4, ["lo", "hi"]] = 0
    model = IntervalCensoredLM.from_formula("np.log(lo) + np.log(hi) ~ x", data, floor="1")
    res = quiet(model.fit, check=False)
    rows = pd.DataFrame({"x": 0.0, "lo": [0, 0, 8], "hi": [0, 8, np.inf]})
    assert np.exp(res.loglikeobs(rows)).sum() == pytest.approx(1)


def test_new_rows_of_a_fit_to_counts_need_counts_too():
    dose = np.arange(8.0)
    dead = np.array([0, 2, 5, 9, 12, 16, 19, 20])
    res = quiet(CurrentStatusLM(np.column_stack([dead, 20 - dead]), None, dose).fit)
    with refused("The fit had counts"):
        res.loglikeobs(([0, 1], None, [2.0, 3.0]))
    single = res.loglikeobs(([[0, 1], [1, 0]], None, [2.0, 2.0]))
    assert np.exp(single).sum() == pytest.approx(1)
