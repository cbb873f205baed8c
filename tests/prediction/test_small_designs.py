"""Limits from the profile likelihood of an assay, and from the smooth tail elsewhere."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats
from support import collected_warnings, refused, warned

from csregression import CurrentStatusLM, InterceptWarning
from csregression._prediction.profile import DesignLikelihood, Target, profile_limit
from csregression.datasets import simulate

DOSES = [1, 2, 4, 8, 16]
IN_DOSES = {"which": "quantile", "back_transform": True}


def assay(dead, doses=DOSES, animals=20, **terms):
    data = {"dose": doses, "dead": dead, "alive": animals - np.array(dead)}
    return CurrentStatusLM.from_formula("dead + alive ~ 1 | np.log(dose)", data, **terms)


def two_groups(**terms):
    data = pd.DataFrame({"g": np.repeat([0, 1], 7), "dose": np.tile([0, *DOSES, 32], 2)})
    data["dead"] = [3, 5, 9, 18, 24, 26, 27, 2, 4, 4, 9, 15, 22, 25]
    model = CurrentStatusLM.from_formula(
        "dead + I(30 - dead) ~ g | np.log(dose)", data, floor="1", **terms
    )
    return model.fit()


@pytest.mark.parametrize("terms", [{}, {"spread": "g", "ceiling": "1"}])
@pytest.mark.parametrize("sign", [-1, 1])
def test_a_limit_is_the_extreme_that_scipy_finds_without_gradients(terms, sign):
    res = two_groups(**terms)
    design = res._smooth.small_design
    likelihood = DesignLikelihood(res._smooth, res._fit.predictors(design.exog))
    at_fit = likelihood.at(np.zeros(len(res._smooth.cov)))
    target = Target(special.logit(0.2), np.ones((1, 1)), sign)
    estimate = res.predict({"g": [1]}, "quantile", q=0.2)[0]
    assert at_fit.quantile(target.level, target.person)[0] == pytest.approx(estimate, abs=1e-3)

    maximum = likelihood.maximum
    root = np.linalg.cholesky(maximum.cov)

    def point(x):
        return likelihood.at(maximum.step + root @ x)

    search = optimize.minimize(
        lambda x: -sign * point(x).quantile(target.level, target.person)[0],
        np.zeros(len(root)),
        method="SLSQP",
        constraints={
            "type": "ineq",
            "fun": lambda x: point(x).penalized_loglike - maximum.penalized_loglike + 2,
        },
    )
    assert profile_limit(maximum, target, 2.0) == pytest.approx(-sign * search.fun, abs=3e-3)


def test_the_likelihood_is_the_binomial_one_of_the_predictions():
    res = two_groups(spread="g", ceiling="1")
    design = res._smooth.small_design
    likelihood = DesignLikelihood(res._smooth, res._fit.predictors(design.exog))
    prior = design.from_prior_mean @ design.prior_precision @ design.from_prior_mean / 2
    at_fit = likelihood.at(np.zeros(len(res._smooth.cov))).penalized_loglike
    assert at_fit + prior == pytest.approx(res.loglikeobs().sum(), abs=0.01)


def test_an_estimate_inside_the_doses_has_finite_limits_and_is_marked_if_it_needs_the_tail():
    res = assay([1, 4, 10, 16, 19]).fit()
    table = res.get_prediction({}, q=[0.5, 0.9], **IN_DOSES).summary_frame()
    with warned("Leave out extrapolate=False"):
        strict = res.get_prediction({}, q=[0.5, 0.9], extrapolate=False, **IN_DOSES).summary_frame()
    assert np.isinf(strict["ci_upper"]).tolist() == [False, True]
    # The LD50 lies at a dose, but its limits lie between the next ones.
    assert table["assumed"].all()
    assert 16 < table["ci_upper"].iloc[1] < 40 and "assumed" not in strict
    pd.testing.assert_series_equal(table["predicted"], strict["predicted"])


def test_an_estimate_beyond_the_data_is_nan_with_one_warning_whose_remedies_work():
    model = assay([1, 4, 10, 16, 19])
    with collected_warnings() as texts:
        table = model.fit().get_prediction({}, q=[0.5, 0.99, 0.999], **IN_DOSES).summary_frame()
    assert table["predicted"].isna().tolist() == [False, True, True] and len(texts) == 1
    assert all(words in texts[0] for words in ("q = 0.99, 0.999", "extrapolate=True", "dist="))
    by_tail = model.fit().predict({}, q=0.99, extrapolate=True, **IN_DOSES)[0]
    assert by_tail == pytest.approx(
        model.fit(dist="logistic").predict({}, q=0.99, **IN_DOSES)[0], 0.1
    )


def test_single_rows_take_the_tail_only_for_a_limit_that_would_be_infinite():
    df = simulate("normal", 300, rng=0).data.query("abs(T) < 2.2")
    res = CurrentStatusLM.from_formula("delta ~ x2 | T", df).fit()
    asked = {"exog": {"x2": [0]}, "which": "quantile", "q": res._smooth.reach[1] - 0.01}
    with collected_warnings():
        strict = res.get_prediction(**asked, extrapolate=False).conf_int()[0]
    table = res.get_prediction(**asked).summary_frame().iloc[0]
    assert strict[1] == np.inf and table["ci_upper"] < 6 and table["assumed"]
    assert table["ci_lower"] == strict[0]


def test_a_plateau_gets_no_tail_since_the_quantile_may_not_exist():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.normal(size=900), "T": rng.uniform(-4, 9, 900)})
    y = np.where(rng.random(900) < 0.78, frame["x"] + rng.normal(size=900), np.inf)
    frame["delta"] = y <= frame["T"]
    res = CurrentStatusLM.from_formula("delta ~ x | T", frame).fit()
    asked = {"exog": {"x": [0]}, "which": "quantile", "q": 0.79}
    with warned("ceiling='1'"):
        assert res.get_prediction(**asked).conf_int()[0, 1] == np.inf
    with collected_warnings():
        assert np.isfinite(res.get_prediction(**asked, extrapolate=True).conf_int()).all()
    bounded = CurrentStatusLM.from_formula("delta ~ x | T", frame, ceiling="1").fit()
    lower, upper = bounded.get_prediction(**asked, overall=False).conf_int()[0]
    assert lower < stats.norm.ppf(0.79) < upper


def test_a_steep_assay_is_bounded_by_its_two_middle_doses_and_is_not_called_weak():
    res = assay([0, 0, 1, 20, 20], [6.25, 12.5, 25, 50, 100]).fit()
    low, high = res.get_prediction({}, **IN_DOSES).conf_int()[0]
    assert 25 <= low < high <= 50
    assay([0, 0, 3, 7, 7], animals=7).fit()


def test_a_ceiling_leaves_the_median_bounded():
    res = assay([1, 5, 14, 22, 26, 27], [*DOSES, 32], 30, ceiling="1").fit()
    low, high = res.get_prediction({}, **IN_DOSES).conf_int()[0]
    assert 2.5 < low < 4 < high < 7


@pytest.mark.parametrize("q", [0.15, 0.5, 0.7])
def test_the_limits_of_probabilities_and_quantiles_agree(q):
    res = two_groups()
    low, high = res.get_prediction({"g": [1]}, "quantile", q=q).conf_int()[0]
    limits = res.get_prediction({"g": [1]}, censor=[low, high], extrapolate=True).conf_int()
    np.testing.assert_allclose([limits[0, 1], limits[1, 0]], q, atol=0.005)


def test_a_long_plateau_bounds_the_probability_at_its_end():
    res = assay([24, 60, 96, 96, 96, 96], [1, 5, 10, 100, 1e3, 1e4], 96).fit()
    assert res.get_prediction({"dose": [1e4]}).conf_int()[0, 0] > 0.99
    rng = np.random.default_rng(0)
    t = rng.uniform(-3, 12, 600)
    res = CurrentStatusLM(rng.normal(size=600) <= t, None, t).fit()
    unbroken = (t > 4).sum()
    low = res.get_prediction(np.empty((1, 0)), censor=t.max()).conf_int()[0, 0]
    assert low >= stats.beta.ppf(0.025, 0.7 * unbroken, 1)


def test_rows_counts_averages_and_saved_fits_have_the_same_limits():
    dead = np.array([1, 4, 10, 16, 19])
    res = assay(dead).fit()
    rows = {"dose": np.repeat(DOSES, 20), "dead": (np.arange(20) < dead[:, None]).ravel()}
    single = CurrentStatusLM.from_formula("dead ~ 1 | np.log(dose)", rows).fit()
    expected = res.get_prediction({}, q=0.9, **IN_DOSES).conf_int()
    loaded = pickle.loads(pickle.dumps(res))
    loaded.remove_data()
    for found in (
        single.get_prediction({}, q=0.9, **IN_DOSES),
        res.get_prediction(q=0.9, average=True, **IN_DOSES),
        pickle.loads(pickle.dumps(loaded.get_prediction({}, q=0.9, **IN_DOSES))),
    ):
        np.testing.assert_allclose(found.conf_int(), expected, rtol=1e-3)


def test_the_heterogeneity_factor_widens_the_profile():
    model = assay([1, 9, 6, 19, 14, 16, 20, 4], [1, 2, 4, 8, 16, 8, 32, 2])
    plain, scaled = (model.fit(scale=scale, check=False) for scale in (None, "X2"))
    widths = [np.ptp(res.get_prediction({}, "quantile").conf_int()) for res in (plain, scaled)]
    assert widths[1] / widths[0] > scaled.scale**0.5 > 1.3


@pytest.mark.parametrize("dist", [None, "normal"])
def test_a_known_floor_takes_rows_at_dose_zero(dist):
    known = {"response_range": (0.1, 1), "dist": dist}
    model = assay([5, 8, 15, 27, 41, 48], [0, *DOSES], 50)
    res = model.fit(**known)
    np.testing.assert_allclose(
        res.params, assay([8, 15, 27, 41, 48], animals=50).fit(**known).params
    )
    assert "5 of their 50 responded" in " ".join(str(res.summary()).split())
    with refused("floor='1'"):
        model.fit(dist=dist)
    with warned("contradict the known floor"):
        assay([20, 8, 15, 27, 41, 48], [0, *DOSES], 50).fit(**known)


def test_an_unidentified_intercept_is_open_untested_and_warns_only_when_it_is_needed():
    df = simulate("normal", 3000, rng=0).data.query("T < 0.5")
    res = CurrentStatusLM.from_formula("delta ~ x2 | T", df).fit()
    assert res._fit.tails[1] is False and np.isnan(res.pvalues["Intercept"])
    for limits in (res.conf_int(), res.conf_int(method="fieller"), res.bootstrap(39).conf_int()):
        assert limits.loc["Intercept", 1] == np.inf and np.isfinite(limits.loc["x2"]).all()
    assert "The intercept is not identified" in str(res.summary())
    assert res.wald_test_terms().table["pvalue"].isna().tolist() == [True, False]
    res.t_test("x2 = 0")
    with pytest.warns(InterceptWarning):
        res.t_test("Intercept = 0")
    with pytest.warns(InterceptWarning):
        res.predict({"x2": [0]}, "mean")
