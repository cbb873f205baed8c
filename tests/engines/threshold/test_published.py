"""The numbers that papers report: means that admit the unseen, averages, hazards and effects."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from matplotlib.figure import Figure
from scipy import integrate, special, stats
from support import collected_warnings, fit, refused, warned

from csregression import CurrentStatusLM

BIDS = np.array([100, 200, 300, 400])
TRUNCATED = {"bounds": (-np.inf, np.log(400)), "back_transform": np.exp}


def bid_survey(seed, size=250):
    """Willingness to pay is log-logistic, and most of it lies below the lowest bid."""
    no = np.random.default_rng(seed).binomial(size, special.expit(0.8 * np.log(BIDS / 70)))
    with collected_warnings():
        return fit(
            "no + yes ~ 1 | np.log(bid)", {"no": no, "yes": size - no, "bid": BIDS}
        ), no / size


@pytest.fixture(scope="module")
def people():
    rng = np.random.default_rng(0)
    x, g, t = rng.normal(size=20_000), rng.choice(list("abc"), 20_000), rng.normal(0, 3, 20_000)
    frame = pd.DataFrame(
        {"x": x, "g": g, "T": t, "f": (g == "b") * 1, "e": rng.logistic(size=20_000)}
    )
    return frame.assign(delta=x + frame["f"] + 0.6 * frame["e"] <= t)


@pytest.fixture(scope="module")
def large(people):
    return fit("delta ~ x + f | T", people)


def test_a_truncated_mean_covers_all_that_the_data_allow():
    truth = integrate.quad(lambda y: special.expit(-0.8 * np.log(y / 70)), 0, 400)[0]
    hits = 0
    for seed in range(60):
        res, no = bid_survey(seed)
        with warned("allow any value from"):
            row = res.get_prediction({}, "restricted_mean", **TRUNCATED).summary_frame().iloc[0]
        hits += row["ci_lower"] < truth < row["ci_upper"]
        assert 0 < row["ci_lower"] < 100 * (1 - no).sum() < row["predicted"]
        assert row["predicted"] < 100 + 100 * (1 - no[:-1]).sum() < row["ci_upper"] <= 400
    assert hits >= 57


def test_a_mean_in_money_has_no_negative_limit_and_no_false_ceiling():
    with warned("not identified"):
        low, high = bid_survey(0)[0].get_prediction({}, "mean", back_transform=np.exp).conf_int()[0]
    assert low > 0 and high == np.inf


def test_bounds_in_money_are_noticed():
    with warned("np.log(400)"):
        bid_survey(0)[0].predict({}, "restricted_mean", bounds=(0, 400), back_transform=np.exp)


def test_extrapolation_agrees_with_the_log_logistic_and_says_that_it_assumes():
    res, no = bid_survey(0, 2500)
    a, b = sm.GLM(no, sm.add_constant(np.log(BIDS)), sm.families.Binomial()).fit().params
    mean = integrate.quad(lambda y: special.expit(-a - b * np.log(y)), 0, 400)[0]
    with warned("is assumed"):
        found = res.get_prediction({}, "restricted_mean", extrapolate=True, **TRUNCATED)
        table = res.get_prediction({}, "quantile", q=[0.7, 0.95], extrapolate=True).summary_frame()
    assert found.predicted[0] == pytest.approx(mean, abs=found.se[0])
    assert (abs(table["predicted"] - (special.logit([0.7, 0.95]) - a) / b) < table["se"]).all()
    # The first lies between two bids, and the second beyond them.
    assert table["assumed"].tolist() == [True, True]
    with warned("mean is infinite"):
        assert res.predict({}, "mean", back_transform=np.exp, extrapolate=True)[0] == np.inf


def test_a_limit_under_a_square_stops_at_zero():
    rng = np.random.default_rng(0)
    bid, x = rng.uniform(4, 36, 300), rng.normal(size=300)
    data = {"d": 4 + 0.3 * x + 1.5 * rng.normal(size=300) <= np.sqrt(bid), "x": x, "bid": bid}
    with collected_warnings():
        res = fit("d ~ x | np.sqrt(bid)", data)
        asked = {"q": 0.13, "back_transform": np.square, "extrapolate": False}
        found = res.get_prediction({"x": [0.0]}, "quantile", **asked)
        assert found.conf_int()[0, 0] == 0 < found.predicted[0]


def test_a_high_centile_is_bounded_by_a_long_run_of_events():
    rng = np.random.default_rng(0)
    age = np.append(rng.uniform(6, 20, 500), rng.uniform(20, 75, 100))
    data = {"d": rng.normal(13, 1.3, 600) <= age, "age": age}
    limits = [
        fit(f"d ~ 1 | {t}", data)
        .get_prediction({}, "quantile", q=0.9, back_transform=back)
        .conf_int()[0]
        for t, back in (("age", None), ("np.log(age)", np.exp))
    ]
    assert limits[0][0] < stats.norm.ppf(0.9, 13, 1.3) < limits[0][1] < 16
    np.testing.assert_allclose(*limits, atol=np.ptp(limits[0]) / 4)


@pytest.mark.parametrize("which", ["prob", "quantile", "hazard"])
def test_errors_agree_with_the_spread_of_repeated_samples(which):
    found = []
    for seed in range(150):
        rng = np.random.default_rng(seed)
        x, t = rng.normal(size=1000), rng.normal(0, 3, 1000)
        with collected_warnings():
            res = CurrentStatusLM(x + rng.logistic(size=1000) <= t, x, t).fit(check=False)
            options = {} if which == "quantile" else {"censor": 2.5}
            found.append(res.get_prediction([[2.0]], which, **options).summary_frame().iloc[0])
    found = pd.DataFrame(found)
    # The errors allow for a rougher F than this logistic one; a hazard's the most.
    assert (
        0.85 < found["se"].median() / found["predicted"].std() < (1.7 if which == "hazard" else 1.3)
    )


def test_a_list_of_q_gives_a_column_or_a_row_for_each(large):
    new = pd.DataFrame({"x": [0, np.nan, 1], "f": 0}, index=list("pqr"))
    wide = large.predict(new, "quantile", q=[0.2, 0.7])
    long = large.get_prediction(new, "quantile", q=[0.2, 0.7]).summary_frame()
    for q in (0.2, 0.7):
        single = large.get_prediction(new, "quantile", q=q).summary_frame()
        np.testing.assert_allclose(wide[q], single["predicted"])
        pd.testing.assert_frame_equal(long.xs(q, level="q"), single)


def test_the_hazard_is_per_unit_of_the_transformed_scale(large):
    new = {"x": [0.5, 0.5], "f": 0, "T": [0.0, 1.0]}
    truth = special.expit((np.array(new["T"]) - 0.5) / 0.6) / 0.6
    plain, years = (large.get_prediction(new, "hazard", back_transform=b) for b in (None, np.exp))
    assert (abs(plain.predicted - truth) < 3 * plain.se).all() and (plain.se < 0.15 * truth).all()
    np.testing.assert_allclose(years.conf_int(), plain.conf_int() / np.exp(new["T"])[:, None])
    with warned("hazard is NaN"):
        assert large.predict(new | {"T": 99}, "hazard").isna().all()


@pytest.mark.parametrize(
    "options",
    [{"censor": 1.0}, {"which": "mean"}, {"which": "restricted_mean", "bounds": (-1, 2)}]
    + [{"which": "mean", "back_transform": np.tanh}],
)
def test_an_average_is_the_weighted_mean_of_the_rows(people, options):
    weights = 1 + 3 * people["f"]
    res = fit("delta ~ x + f | T", people, sample_weights=weights)
    each, average = res.predict(**options), res.get_prediction(average=True, **options)
    assert average.predicted.iloc[0] == pytest.approx(np.average(each, weights=weights), abs=1e-4)
    given = res.predict(people[:50], average=True, **options)
    assert given.iloc[0] == pytest.approx(each[:50].mean())


def test_the_average_probability_at_the_rows_own_t_is_the_observed_share(people, large):
    found = large.get_prediction(average=True)
    share = people["delta"].mean()
    assert found.predicted.iloc[0] == pytest.approx(share, abs=1e-3)
    assert found.se.iloc[0] == pytest.approx((share * (1 - share) / len(people)) ** 0.5, rel=0.03)


def test_the_populations_quantile_is_not_the_mean_of_the_rows(people, large):
    found = large.get_prediction(which="quantile", q=0.9, average=True)
    truth = (people["x"] + people["f"] + 0.6 * people["e"]).quantile(0.9)
    assert abs(found.predicted.iloc[0] - truth) < 3 * found.se.iloc[0] < 0.15
    with collected_warnings():
        share = large.predict(censor=found.predicted.iloc[0], average=True).iloc[0]
    assert share == pytest.approx(0.9, abs=1e-3)


def test_turnbulls_bound_has_its_textbook_error():
    counts = {"bid": [10, 30, 60, 120], "yes": [178, 138, 129, 88], "no": [86, 129, 126, 169]}
    dist = fit("no + yes ~ 0 | bid", counts).error_dist
    size = np.add(counts["yes"], counts["no"])
    share = counts["no"] / size
    expected = np.sqrt(share * (1 - share) / size @ np.diff(counts["bid"], prepend=0) ** 2)
    np.testing.assert_allclose(dist.mean_bounds_se(0, np.inf), [expected, np.nan])


@pytest.mark.parametrize("bounds", [(0.2, 1), (0.05, 0.8)])
def test_a_known_floor_and_ceiling_are_undone(people, bounds):
    chance = np.where(people["x"] + 0.6 * people["e"] <= people["T"], *bounds[::-1])
    data = people.assign(delta=np.random.default_rng(1).random(len(people)) < chance)
    model = CurrentStatusLM.from_formula("delta ~ x | T", data)
    res = model.fit(response_range=bounds)
    with collected_warnings():
        assert res.params["x"] == model.fit().params["x"]
    assert (
        res.intercept_identified and abs(res.params["Intercept"]) < 3 * res.bse["Intercept"] < 0.2
    )
    found = pickle.loads(pickle.dumps(res)).get_prediction({"x": [0]}, "quantile", q=[0.2, 0.8])
    assert (abs(found.predicted - 0.6 * special.logit([0.2, 0.8])) < 3 * found.se).all()
    boot = res.bootstrap(20, rng=0)
    assert abs(boot.draws["Intercept"].mean() - res.params["Intercept"]) < res.bse["Intercept"]
    with warned("clearly leaves response_range"):
        model.fit(response_range=(0.3, 0.7))


def test_a_zero_dose_points_to_the_floor(people):
    with refused("response_range"):
        fit("delta ~ x | np.log(dose)", people.assign(dose=people["T"].clip(0)))
    with refused("response_range must"):
        CurrentStatusLM.from_formula("delta ~ x | T", people).fit(response_range=(0, 2))


@pytest.mark.parametrize(
    "terms", ["x + I(x**2) + f", "f * x", "bs(x, df=4) + C(g, Sum)", "C(g, Treatment('b')) * x"]
)
def test_an_effect_is_the_change_in_the_predictions(people, terms):
    data = people.assign(
        delta=people["x"] * (1 - people["f"]) - people["x"] ** 2 / 4 + people["e"] <= people["T"]
    )
    with collected_warnings():
        model = CurrentStatusLM.from_formula(f"delta ~ {terms} | T", data)
        res = pickle.loads(pickle.dumps(model.fit(check=False)))
        effects = res.get_margeff().summary_frame()["dy/dx"]

        def change(name, before, after):
            return (
                res.predict(data.assign(**{name: after}))
                - res.predict(data.assign(**{name: before}))
            ).mean()

        x = data["x"].clip(data["x"].min() + 0.01, data["x"].max() - 0.01)
        expected = {"x": change("x", x - 0.01, x + 0.01) / 0.02}
        if "g" in terms:
            base = "b" if "Treatment" in terms else "a"
            stem = terms.split(" *")[0] if base == "b" else "g"
            expected |= {f"{stem}[T.{g}]": change("g", base, g) for g in "abc" if g != base}
        else:
            expected["f"] = change("f", 0, 1)
    assert effects.to_dict() == pytest.approx(expected, abs=2e-4)


def test_the_error_of_a_tangled_effect_is_that_of_the_plain_one(people, large):
    tangled = fit("delta ~ I(x + x**2) + I(x**2) + f | T", people).get_margeff()
    np.testing.assert_allclose(tangled.margeff_se, large.get_margeff().margeff_se, rtol=0.15)


def test_dummies_made_by_hand_are_one_factor(people):
    data = people.assign(c=(people["g"] == "c") * 1)
    coded, made = (fit(f"delta ~ {terms} + x | T", data).get_margeff() for terms in ("g", "f + c"))
    np.testing.assert_allclose(made.margeff, coded.margeff)


def test_a_factor_of_many_levels_keeps_its_effects(people):
    data = people.assign(k=people.index % 25)
    with collected_warnings():
        res = fit("delta ~ x + C(k) | T", data)
        change = (res.predict(data.assign(k=7)) - res.predict(data.assign(k=0))).mean()
    assert res.get_margeff().margeff[6] == pytest.approx(change, abs=1e-6)


def test_a_variable_that_cannot_be_moved_gives_a_warning(people):
    with warned("wrong size or sign"):
        fit("delta ~ x + I((x - x.mean())**2) + f | T", people).get_margeff()


@pytest.mark.parametrize("which", ["prob", "survival", "hazard"])
def test_a_curve_is_the_predictions_along_t(large, which):
    ax, new = Figure().subplots(), pd.DataFrame({"x": [0.5, 0.5], "f": [0, 1]})
    large.plot_curve(new, which, back_transform=np.exp, ax=ax).draw_without_rendering()
    assert [line.get_label() for line in ax.lines] == ["f = 0", "f = 1"] and len(
        ax.collections
    ) == 2
    money, drawn = ax.lines[1].get_xydata()[1:-1].T
    rows = {"x": 0.5, "f": 1, "T": np.log(money)}
    expected = (
        large.predict(rows, "hazard", back_transform=np.exp)
        if which == "hazard"
        else large.predict(rows)
    )
    np.testing.assert_allclose(
        drawn, 1 - expected if which == "survival" else expected, atol=1e-6, rtol=1e-5
    )
