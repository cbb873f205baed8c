"""A control function, against both stages written out by hand."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from matplotlib.figure import Figure
from scipy import stats
from statsmodels.tools.numdiff import approx_fprime
from support import collected_warnings, notes, refused, warned

from csregression import CurrentStatusLM, IntervalCensoredLM, split_ends

one, two = CurrentStatusLM.from_formula, IntervalCensoredLM.from_formula
FIRST = "price ~ z1 + z2"


def market(size=1200, strength=0.6, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(size, 4)), columns=["x", "z1", "z2", "e"])
    data = data.assign(v=rng.gumbel(size=size) - 0.577, t=rng.uniform(-6, 7, size))
    data = data.assign(g=data.index % 2, village=data.index // 12, w=rng.uniform(1, 4, size))
    data["price"] = strength * (data["z1"] - data["z2"]) + 0.3 * data["x"] + data["v"]
    data["y"] = 0.5 * data["price"] + data["x"] + 0.8 * data["v"] + data["e"]
    data["wants"] = data["x"] + 0.6 * data["v"] + data["e"]
    data = data.assign(d=data["y"] <= data["t"], refuses=data["wants"] <= data["price"])
    return data.join(split_ends(data["y"], limits=(0, None)))


ROWS = market()
#: Each model's class, formula and further terms, and the first stage that it must have.
MODELS = {
    "covariate": (one, "d ~ x + price | t", {}, "x + t + z1 + z2"),
    "square": (one, "d ~ x + price + I(price**2) + price:g | t", {}, "x + t + g + z1 + z2"),
    "threshold": (one, "refuses ~ x | price", {}, "x + z1 + z2"),
    "tobit": (two, "lower + upper ~ x + price", {"spread": "g"}, "x + g + z1 + z2"),
}


def fitted(name, data=ROWS, built=None, **options):
    kind, formula, terms, _ = MODELS[name]
    return kind(formula, data, instruments=FIRST, **terms | (built or {})).fit(
        check=False, **options
    )


def by_hand(name, **options):
    kind, formula, terms, first = MODELS[name]
    stage = smf.ols(f"price ~ {first}", ROWS).fit()
    left, bar, threshold = formula.partition(" |")
    model = kind(
        f"{left} + control_price{bar}{threshold}", ROWS.assign(control_price=stage.resid), **terms
    )
    return stage, model.fit(check=False, **options)


@pytest.mark.parametrize("options", [{}, {"method": "efficient"}, {"dist": "normal"}])
@pytest.mark.parametrize("name", MODELS)
def test_the_estimates_are_those_of_the_two_stages(name, options):
    res, (stage, second) = fitted(name, **options), by_hand(name, **options)
    pd.testing.assert_series_equal(res.first_stage["price"].params, stage.params)
    pd.testing.assert_series_equal(res.first_stage["price"].bse, stage.bse)
    # A score crosses zero over a small region.
    assert ((res.params - second.params).abs() < 0.02 * second.bse).all()
    np.testing.assert_allclose(res.fittedvalues, second.fittedvalues, atol=2e-3)
    f = stage.f_test("z1 = 0, z2 = 0").fvalue
    assert f"First-stage partial F: {f:.1f}" in notes(res)


def row_loglikes(name, p, control):
    mean = p["Intercept"] + p["x"] * ROWS["x"] + p["control_price"] * control
    mean += p.get("price", 0) * ROWS["price"]
    law = stats.norm(mean, np.exp(p["spread_Intercept"] + p.get("spread_g", 0) * ROWS["g"]))
    if name == "tobit":
        return np.where(ROWS["y"] > 0, law.logpdf(ROWS["y"]), law.logcdf(0))
    below, threshold = ("d", "t") if name == "covariate" else ("refuses", "price")
    return np.where(ROWS[below], law.logcdf(ROWS[threshold]), law.logsf(ROWS[threshold]))


def stacked_scores(name, res):
    """Return the rows' scores of both stages, and the inverse of their derivative."""
    stage = res.first_stage["price"]
    design, count = stage.model.exog, len(stage.params)

    def scores(both):
        control = ROWS["price"].to_numpy() - design @ both[:count]

        def loglikes(values):
            return row_loglikes(name, pd.Series(values, res.params.index), control)

        second = approx_fprime(both[count:], loglikes, 1e-4, centered=True)
        return np.hstack([design * control[:, None], second])

    at = np.append(stage.params, res.params)
    derivative = approx_fprime(at, lambda both: scores(both).sum(axis=0), 1e-4, centered=True)
    return scores(at), np.linalg.inv(derivative)


@pytest.mark.parametrize("name", ["covariate", "threshold", "tobit"])
def test_the_errors_are_those_of_the_stacked_sandwich(name):
    res = fitted(name, dist="normal")
    scores, bread = stacked_scores(name, res)
    bread = bread[-len(res.params) :]
    cov = bread @ scores.T @ scores @ bread.T
    np.testing.assert_allclose(res.bse, np.sqrt(cov.diagonal()), rtol=5e-5)

    clustered = fitted(name, dist="normal", cov_type="cluster", cov_kwds={"groups": "village"})
    totals = scores.reshape(100, 12, -1).sum(axis=1) @ bread.T
    # The jackknife adds a few per cent with a hundred clusters.
    np.testing.assert_allclose(clustered.bse, np.linalg.norm(totals, axis=0), rtol=0.04)


@pytest.mark.parametrize("name", ["covariate", "threshold", "tobit"])
def test_with_f_unknown_the_first_stage_adds_what_it_adds_under_the_true_law(name):
    added = [
        (fitted(name, **options).bse ** 2 - by_hand(name, **options)[1].bse ** 2)["x"]
        for options in ({}, {"dist": "normal", "cov_type": "information"})
    ]
    assert added[0] == pytest.approx(added[1], rel=0.1)


@pytest.mark.parametrize("dist", ["normal", None])
@pytest.mark.parametrize("name", ["covariate", "tobit"])
def test_predictions_are_structural_and_need_no_instruments(name, dist):
    res = fitted(name, dist=dist)
    second = by_hand(name, dist=dist)[1]
    control = res.first_stage["price"].resid
    person = {"x": [0.2], "price": [1.0], "g": [1]}
    everyone = pd.DataFrame(person).loc[[0] * len(ROWS)].assign(control_price=control.to_numpy())
    questions = [{"censor": 1.0}, {"which": "quantile", "q": 0.7}]
    questions.append({"which": "restricted_mean", "bounds": (0, 3)})
    for asked in questions:
        with collected_warnings():
            found = res.get_prediction(person, **asked)
            over_controls = second.get_prediction(everyone, average=True, extrapolate=True, **asked)
        assert abs(found.predicted.item() - over_controls.predicted.item()) < 0.03 * found.se.item()
    with collected_warnings():
        effect = res.get_margeff(which="mean").summary_frame().loc["price"]
    np.testing.assert_allclose(effect.iloc[:2], [res.params["price"], res.bse["price"]], 1e-3)


@pytest.mark.parametrize("name", ["covariate", "threshold", "tobit"])
def test_a_predictions_error_allows_for_both_stages_and_for_the_drawing_of_the_controls(name):
    res = fitted(name, dist="normal")
    stage = res.first_stage["price"]
    count = len(stage.params)

    def shares(both):
        p = pd.Series(both[count:], res.params.index)
        control = ROWS["price"].to_numpy() - stage.model.exog @ both[:count]
        mean = p["Intercept"] + 1.5 * p.get("price", 0) + p["control_price"] * control
        return stats.norm.cdf(1.5, mean, np.exp(p["spread_Intercept"] + p.get("spread_g", 0)))

    at = np.append(stage.params, res.params)
    scores, bread = stacked_scores(name, res)
    gradient = approx_fprime(at, lambda both: shares(both).mean(), centered=True)
    influence = -scores @ bread.T @ gradient + (shares(at) - shares(at).mean()) / len(ROWS)
    person = {"x": [0], "price": [1.5], "g": [1]}
    found = res.get_prediction(person, censor=1.5)
    assert found.predicted.item() == pytest.approx(shares(at).mean(), rel=1e-4)
    # The drawing of the controls counts by their mean and their variance alone.
    assert found.se.item() == pytest.approx(np.linalg.norm(influence), rel=0.04)
    unknown = fitted(name, method="efficient").get_prediction(person, censor=1.5)
    assert 0.95 < unknown.se.item() / found.se.item() < 1.5


@pytest.mark.parametrize("dist", ["normal", None])
def test_the_bootstrap_refits_both_stages(dist):
    data = market(400).assign(lower=lambda rows: rows.eval("y + 3 * v"))
    model = two("lower + upper ~ x + price", data.assign(upper=data["lower"]), instruments=FIRST)
    res = model.fit(dist=dist, check=False)
    # The second stage alone would give a fifth of this error.
    assert res.bootstrap(60, rng=0).bse["price"] == pytest.approx(res.bse["price"], rel=0.3)


@pytest.mark.parametrize("dist", ["normal", None])
def test_the_tests_of_exogeneity_and_of_the_instruments(dist):
    res = one("d ~ x + price | t", ROWS, instruments=FIRST).fit(dist=dist)
    assert "Exogeneity p-value: 0.0000" in notes(res)
    assert res.specification_test().summary_frame().loc["instruments", "df"] == 1
    assert res.anova()["statistic"]["price"] == pytest.approx(res.tvalues["price"] ** 2, rel=0.35)
    invalid = ROWS.assign(d=ROWS["y"] + 0.6 * ROWS["z2"] <= ROWS["t"])
    with warned("Make those covariates"):
        one("d ~ x + price | t", invalid, instruments=FIRST).fit(dist=dist)
    mended = one("d ~ x + price + z2 | t", invalid, instruments=FIRST).fit(dist=dist)
    assert "no spare instrument" in notes(mended.specification_test())


def test_two_endogenous_variables_need_instruments_that_tell_them_apart():
    rng = np.random.default_rng(1)
    data = ROWS.assign(rent=ROWS["z1"] + ROWS["z2"] + rng.normal(size=len(ROWS)))
    both = {"instruments": "price + rent ~ z1 + z2"}
    res = one("d ~ x + price + rent | t", data, **both).fit(dist="normal")
    assert list(res.first_stage) == ["price", "rent"]
    assert res.params.index[-3:-1].tolist() == ["control_price", "control_rent"]
    alike = data.eval("rent = rent - 2 * z2")
    with warned("Weak instruments"):
        one("d ~ x + price + rent | t", alike, **both).fit(dist="normal")


def test_weak_instruments_get_a_warning_and_the_strongest_alone_do_not():
    noise = pd.DataFrame(np.random.default_rng(2).normal(size=(1200, 12))).add_prefix("n")
    data = market(strength=0.28).join(noise)
    with warned("Weak instruments"):
        one("d ~ x + price | t", data, instruments=f"{FIRST} + {' + '.join(noise)}").fit()
    assert "Weak" not in notes(one("d ~ x + price | t", data, instruments=FIRST).fit())


def test_rows_without_an_instrument_leave_both_stages():
    data = ROWS.assign(
        z2=ROWS["z2"].where(ROWS.index >= 7), village=ROWS["village"].where(ROWS.index != 9)
    )
    plan = {"cov_type": "cluster", "cov_kwds": {"groups": "village"}}
    res = fitted("covariate", data, **plan)
    assert "Rows dropped (missing): 8" in notes(res) and res.first_stage["price"].nobs == 1192
    pd.testing.assert_series_equal(res.bse, fitted("covariate", data.dropna(), **plan).bse)
    with refused("7 in z2"):
        fitted("covariate", data, {"missing": "raise"})


def test_arrays_find_the_columns_that_are_made_from_an_endogenous_one():
    exog = ROWS[["x", "price"]].assign(square=ROWS["price"] ** 2, g=ROWS["g"])
    exog = exog.assign(product=ROWS["price"] * ROWS["g"], const=1)
    model = CurrentStatusLM(
        ROWS["d"], exog, ROWS["t"], instruments=(ROWS["price"], ROWS[["z1", "z2"]])
    )
    formula = "d ~ x + price + I(price**2) + g + price:g | t"
    expected = one(formula, ROWS, instruments=FIRST).fit(dist="normal")
    res = model.fit(dist="normal")
    np.testing.assert_allclose([res.params, res.bse], [expected.params, expected.bse], 1e-6)
    plain = [ROWS[each].to_numpy() for each in ("refuses", "x", "price")]
    res = CurrentStatusLM(*plain, instruments=(plain[2], ROWS[["z1", "z2"]].to_numpy())).fit()
    assert res.model.exog_names == ["x1", "control_T"]


def test_figures_and_files():
    res = fitted("covariate", built={"offset": "I(g / 10)", "sample_weights": "w"})
    for draw in (res.plot_curve, res.plot_cdf, res.plot_fit, res.plot_residuals):
        assert draw(ax=Figure().subplots()).axes[0].lines
    loaded = pickle.loads(pickle.dumps(res))
    pd.testing.assert_series_equal(loaded.first_stage["price"].bse, res.first_stage["price"].bse)
    loaded.remove_data()
    person = {"x": [0], "price": [1], "g": [1], "t": [0.5]}
    np.testing.assert_array_equal(
        *(each.get_prediction(person).conf_int() for each in (res, loaded))
    )


@pytest.mark.parametrize(
    ("formula", "built", "words"),
    [
        ("d ~ x + price + z1 | t", {"instruments": "price ~ z1"}, "0 instruments for 1"),
        ("d ~ x + price | t", {"instruments": "price + x ~ z1"}, "1 instruments for 2"),
        ("d ~ x + g | t", {"instruments": "g ~ z1"}, "has two values"),
        ("d ~ x + C(g) | t", {"instruments": "C(g) ~ z1"}, "is a factor"),
        ("d ~ x | t", {"instruments": FIRST}, "not in the model"),
        ("d ~ price | t", {"instruments": "price ~ z1 + I(price**2)"}, "instrument itself"),
        ("d ~ price | t", {"instruments": "z1 + z2"}, "with one ~"),
        ("d ~ price | t", {"instruments": FIRST, "random": "village"}, "do not go together"),
        ("d ~ price + x | t", {"instruments": "price ~ z1 + z2 + v"}, "exactly"),
    ],
)
def test_what_a_control_function_cannot_do_is_refused(formula, built, words):
    with refused(words):
        one(formula, ROWS, **built)


@pytest.mark.parametrize(
    ("by_hand", "term"),
    [
        ("price * g", "price:g"),
        ("(price - 2) * x", "I((price - 2) * x)"),
        ("price ** 2 / 100", "I(price**2 / 100)"),
        ("1 * (price > 1)", "I(1 * (price > 1))"),
    ],
)
def test_a_column_made_from_the_price_by_hand_is_no_instrument(by_hand, term):
    data = ROWS.assign(made=ROWS.eval(by_hand).astype("float32"))
    res, expected = (
        one(f"d ~ x + g + price + {last} | t", data, instruments=FIRST).fit(
            dist="normal", check=False
        )
        for last in ("made", term)
    )
    assert sorted(res.first_stage["price"].params.index) == ["Intercept", "g", "t", "x", "z1", "z2"]
    np.testing.assert_allclose([res.params, res.bse], [expected.params, expected.bse], 1e-4)


def test_the_first_stage_has_an_exogenous_part_of_t_on_its_own_scale():
    data = ROWS.assign(income=np.exp(ROWS["x"]), cost=np.exp(ROWS["price"]))
    data["no"] = data.eval("0.6 * v + e <= price - x")
    instruments = "np.log(cost) ~ z1 + z2"
    res = one("no ~ 1 | np.log(cost / income)", data, instruments=instruments).fit(dist="normal")
    by_hand = smf.ols("price ~ income + np.log(income) + z1 + z2", data).fit()
    np.testing.assert_allclose(res.first_stage["np.log(cost)"].resid, by_hand.resid, atol=1e-9)


def test_no_added_term_passes_for_the_cure_of_an_invalid_instrument():
    invalid = ROWS.assign(d=ROWS["y"] + 0.6 * ROWS["z2"] <= ROWS["t"])
    res = one("d ~ x + price | t", invalid, instruments=FIRST).fit(check=False)
    assert (res.specification_test().alternatives()["pvalue"] < 0.01).all()


def test_neither_the_response_nor_a_name_will_do_among_the_instruments():
    with refused("is the response"):
        one("d ~ x + price | t", ROWS.eval("said = 1 * d"), instruments="price ~ z1 + said")
    with refused("the columns of each"):
        CurrentStatusLM(ROWS["d"], ROWS[["price"]], ROWS["t"], instruments=("price", ROWS["z1"]))
