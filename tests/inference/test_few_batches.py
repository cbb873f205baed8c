"""A handful of batches that agree by chance, or that carry no information."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats
from support import collected_warnings, warned

from csregression import CurrentStatusLM, IntervalCensoredLM, split_ends

BY_DISH = {"cov_type": "cluster", "cov_kwds": {"groups": "dish"}, "check": False}


@pytest.mark.parametrize("dist", ["normal", None])
def test_dishes_that_agree_exactly_have_the_models_own_errors(dist):
    one = pd.DataFrame({"dose": [-2, -1, 0, 1, 2] * 2, "g": [0] * 5 + [1] * 5})
    one["dead"] = [1, 6, 19, 33, 39, 0, 3, 12, 27, 37]
    data = pd.concat(one.assign(dish=2 * copy + one["g"]) for copy in range(3))
    model = CurrentStatusLM.from_formula("dead + I(40 - dead) ~ g | dose", data)
    with collected_warnings():
        clustered, own = model.fit(dist=dist, **BY_DISH), model.fit(dist=dist, check=False)
        shares = [res.get_prediction({"g": [0]}, censor=0.0).se.item() for res in (clustered, own)]
    # With F unknown the fit without clusters has a jackknife of its own.
    np.testing.assert_allclose(clustered.bse["g"], own.bse["g"], rtol=1e-3 if dist else 0.1)
    assert shares[0] > 0.9 * shares[1]


def test_the_heterogeneity_factor_is_never_below_one():
    data = {"dose": [-2, -1, 0, 1, 2], "dead": [2, 16, 50, 84, 98]}
    model = CurrentStatusLM.from_formula("dead + I(100 - dead) ~ 1 | dose", data)
    scaled, plain = model.fit(dist="normal", scale="X2"), model.fit(dist="normal")
    assert scaled.pearson_chi2 < 0.1 * scaled.df_resid and scaled.scale == 1
    np.testing.assert_allclose(scaled.bse, plain.bse)


def test_a_cluster_with_only_zeros_moves_no_other_error():
    rng = np.random.default_rng(0)
    dish = np.repeat(np.arange(21), 12)
    x = rng.normal(size=len(dish))
    y = np.where(dish == 20, -1, 1 + x + 0.6 * rng.normal(size=len(dish)) / (1 + x**2))
    data = split_ends(y, limits=(0, None)).assign(x=x, dish=dish)
    with collected_warnings():
        errors = [
            IntervalCensoredLM.from_formula("lower + upper ~ x + C(dish)", rows)
            .fit(dist="normal", **BY_DISH)
            .bse["x"]
            for rows in (data, data[dish < 20])
        ]
    assert errors[0] == pytest.approx(errors[1], rel=0.05)


def test_groups_of_unlike_shapes_are_named_and_one_on_its_own_has_a_usable_interval():
    rng = np.random.default_rng(0)
    waves = np.where(rng.random(300) < 0.7, 6, 15) * rng.lognormal(0, 0.1, 300)
    day = np.ceil(np.r_[waves, 8 + rng.lognormal(1.5, 0.7, 300), rng.lognormal(1, 0.4, 300)])
    day[(rng.random(900) < 0.15) | (day > 30)] = np.inf
    data = pd.DataFrame({"lo": np.minimum(day - 1, 30), "up": day, "dish": np.arange(900) // 100})
    data["g"] = data["dish"] // 3
    ends = "np.log(lo) + np.log(up)"
    model = IntervalCensoredLM.from_formula(f"{ends} ~ C(g)", data, spread="C(g)", ceiling="C(g)")
    with warned("depart from the model alike"):
        model.fit(**BY_DISH)
    with collected_warnings():
        alone = IntervalCensoredLM.from_formula(f"{ends} ~ 1", data[data["g"] == 0]).fit(**BY_DISH)
        low, high = alone.get_prediction({}, censor=np.log(30)).conf_int()[0]
    assert 0.6 < low < 0.85 < high < 0.97


def test_where_fiellers_limits_fail_a_quantile_has_the_profile_likelihoods():
    failures, survivors, end = np.log([420.0, 910.0, 1380.0]), 27, np.log(1500)
    data = split_ends(np.r_[failures, [end] * survivors], [1] * 3 + [0] * survivors)
    res = IntervalCensoredLM.from_formula("lower + upper ~ 1", data).fit(dist="extreme_min")
    tenth = np.log(-np.log(0.9))

    def loglike(b10):
        def minus(log_scale):
            z = (np.r_[failures, end] - b10) / np.exp(log_scale) + tenth
            return -(z[:3] - np.exp(z[:3]) - log_scale).sum() + survivors * np.exp(z[3])

        return -optimize.minimize_scalar(minus, bounds=(-3, 4), method="bounded").fun

    limits = res.get_prediction({}, "quantile", q=0.1).conf_int()[0]
    roots = [np.sqrt(2 * (res.llf - loglike(limit))) for limit in limits]
    np.testing.assert_allclose(special.ndtr(roots), stats.norm.cdf(1.96), atol=0.003)
