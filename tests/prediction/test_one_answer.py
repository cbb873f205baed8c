"""The right values of questions that have more than one route, where features meet."""

import copy

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import collected_warnings, refused, warned

from csregression import CurrentStatusLM, IntervalCensoredLM, split_ends
from csregression._engines.spline.solve import _theta_prior


@pytest.fixture(scope="module")
def survey():
    rng = np.random.default_rng(3)
    size = 900
    data = pd.DataFrame({"income": rng.lognormal(0, 0.5, size), "bid": rng.lognormal(1, 1.3, size)})
    data = data.assign(x=rng.normal(size=size), g=rng.choice(list("abc"), size))
    log_share = 1 - 0.3 * np.log(data["income"]) + 0.4 * data["x"] + 0.5 * (data["g"] == "b")
    log_share += 0.6 * rng.normal(size=size)
    return data.assign(no=log_share <= np.log(data["bid"] / data["income"]), y=log_share)


def fitted(formula, data, dist=None, **built):
    with collected_warnings():
        return CurrentStatusLM.from_formula(formula, data, **built).fit(dist=dist, check=False)


def test_the_difference_of_two_means_is_the_slope_however_much_of_f_is_unseen(survey):
    res = fitted("no ~ x + g | np.log(bid)", survey[survey["bid"] < 4])
    with warned("not identified"):
        pair = res.get_prediction(which="mean", by="g").pairwise(reference="a", adjust=None)
    np.testing.assert_allclose(pair.conf_int(), res.conf_int().filter(like="g[", axis=0), rtol=1e-4)


def test_a_contrast_can_be_contrasted_again(survey):
    res = fitted("no ~ x * g | np.log(bid)", survey, "normal")

    def slope_in(g):
        one, zero = (res.get_prediction({"x": [x], "g": [g]}, "quantile") for x in (1, 0))
        return one.contrast(zero)

    found = slope_in("b").contrast(slope_in("a"))
    np.testing.assert_allclose(found.conf_int()[0], res.conf_int().loc["x:g[T.b]"], rtol=1e-5)


def test_a_level_without_events_has_no_upper_limit_by_any_route():
    data = pd.DataFrame({"strain": np.repeat(["a", "b"], 4), "dose": [1, 3, 9, 27] * 2})
    data = data.assign(dead=[1, 8, 19, 24, 0, 0, 0, 0]).eval("alive = 25 - dead")
    res = fitted("dead + alive ~ strain | np.log(dose)", data, "logistic")
    with collected_warnings():
        routes = [
            res.t_test("strain[T.b]").conf_int()[0],
            res.t_test_pairwise("strain").result_frame.iloc[0, 4:6],
            res.delta_method(lambda p: p["strain[T.b]"]).conf_int(),
            res.get_prediction(which="quantile", by="strain").pairwise().conf_int()[0],
        ]
    expected = res.conf_int().iloc[1]
    assert expected[1] == np.inf
    for limits in routes:
        np.testing.assert_allclose(np.ravel(limits).astype(float), expected, rtol=1e-3)


def test_a_pair_of_infinite_quantiles_says_why_it_is_missing(survey):
    data = survey.assign(no=survey["no"] & (survey.index % 3 > 0))
    res = fitted("no ~ g | np.log(bid)", data, "normal", ceiling="1")
    with warned("both predictions are infinite"):
        pairs = res.get_prediction(which="quantile", q=0.95, by="g", overall=True).pairwise()
    assert pairs.predicted.isna().all()


def test_a_contrast_of_probabilities_near_one_is_as_vague_as_they_are(survey):
    """F's gradient vanishes there, and the delta method alone would leave out the vague term."""
    res = fitted("no ~ x | np.log(bid)", survey)
    with collected_warnings():
        vague, sure = (res.get_prediction({"x": [0]}, censor=t) for t in (4.5, np.inf))
        fall = vague.conf_int()[0, 0] - 1
        assert fall < -10 * (1 - vague.predicted.item())
        assert vague.contrast(sure).conf_int()[0, 0] == pytest.approx(fall, rel=0.1)


def test_a_variable_inside_the_threshold_moves_it(survey):
    res = fitted("no ~ np.log(income) | np.log(bid / income)", survey, "normal")
    a, b, log_scale = res.params

    def z(income):
        return (np.log(survey["bid"] / income) - a - b * np.log(income)) / np.exp(log_scale)

    by_hand = [stats.norm.cdf(z(income)).mean() for income in (2.0, 0.5)]
    np.testing.assert_allclose(res.predict(by={"income": [2.0, 0.5]})[[2.0, 0.5]], by_hand)
    rates = stats.norm.pdf(z(survey["income"])) * -(1 + b) / np.exp(log_scale) / survey["income"]
    assert res.get_margeff().margeff[0] == pytest.approx(rates.mean(), rel=1e-4)


def test_the_elasticity_in_a_logged_covariate_is_its_slope(survey):
    res = fitted("no ~ np.log(income) | np.log(bid)", survey, "normal")
    found = res.get_margeff(method="eyex", which="quantile", back_transform=True)
    np.testing.assert_allclose(found.conf_int()[0], res.conf_int().iloc[1], rtol=1e-3)


def test_effects_at_the_mean_say_that_a_square_stands_at_its_own(survey):
    res = fitted("no ~ x + I(x**2) | np.log(bid)", survey, "normal")
    assert "own mean" in " ".join(str(res.get_margeff(at="mean").summary()).split())


def test_a_semi_elasticity_with_f_unknown_is_near_the_true_laws(survey):
    unknown, named = (
        fitted("no ~ x + g | np.log(bid / income)", survey[survey["bid"] > 1], dist)
        for dist in (None, "normal")
    )
    with collected_warnings():
        unknown, named = (res.get_margeff(method="eydx") for res in (unknown, named))
    assert (np.abs(unknown.margeff - named.margeff) < 2 * unknown.margeff_se).all()


def test_weights_in_another_order_are_refused(survey):
    res = fitted("no ~ x | np.log(bid)", survey, "normal")
    with refused("index"):
        res.predict(average=True, agg_weights=survey["income"].sort_values())


def test_a_set_gives_its_values_and_text_is_no_function(survey):
    res = fitted("no ~ x | np.log(bid)", survey, "normal")
    pd.testing.assert_series_equal(res.predict(by={"x": {1, 0}}), res.predict(by={"x": [0, 1]}))
    with refused("function"):
        res.delta_method("x / Intercept")


def test_the_upper_limit_of_a_prevalence_rises_from_age_zero(survey):
    res = fitted("no ~ x | np.log(bid)", survey)
    with collected_warnings():
        upper = res.get_prediction(by={"bid": [0, 1e-6, 0.01, 0.3, 1]}).conf_int()[:, 1]
    assert upper[0] < 1e-9 and (np.diff(upper) > -1e-9).all()


def test_the_residual_degrees_of_freedom_outlast_the_rows(survey):
    res = fitted("no ~ x | np.log(bid)", survey.assign(n=3), "normal", freq_weights="n")
    light = copy.deepcopy(res)
    light.remove_data()
    assert light.df_resid == res.df_resid == 3 * len(survey) - 3


def test_a_tobits_censored_mean_and_its_effect_have_their_closed_forms(survey):
    data = survey.join(split_ends(survey["y"], limits=(1, None)))
    res = IntervalCensoredLM.from_formula("lower + upper ~ x", data).fit(dist="normal", check=False)
    a, b, log_scale = res.params
    scale = np.exp(log_scale)
    z = (a + b * data["x"] - 1) / scale
    asked = {"which": "restricted_mean", "bounds": (1, np.inf)}
    by_hand = 1 + scale * (z * stats.norm.cdf(z) + stats.norm.pdf(z))
    np.testing.assert_allclose(res.predict(**asked), by_hand, atol=1e-4)
    effect = res.get_margeff(**asked).margeff[0]
    assert effect == pytest.approx(b * stats.norm.cdf(z).mean(), rel=1e-4)


def test_the_search_for_a_floor_starts_from_one_place_for_counts_and_for_their_rows(survey):
    """Another start can lead to another peak of the likelihood."""
    counts = survey.head(200).assign(n=np.where(survey["bid"].head(200) < 1, 5, 1))
    rows = counts.loc[counts.index.repeat(counts["n"])].assign(n=1)
    starts = []
    for data in (counts, rows):
        model = CurrentStatusLM.from_formula(
            "no ~ x | np.log(bid)", data, floor="1", freq_weights="n"
        )
        starts.append(_theta_prior(model._problem.pilot, model._problem.sample).start)
    np.testing.assert_allclose(*starts, rtol=1e-6)
