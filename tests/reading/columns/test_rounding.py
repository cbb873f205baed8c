"""Equal ends that are rounded values."""

import pickle

import numpy as np
import pandas as pd
import pytest
from support import assert_same, collected_warnings, refused, warned

from csregression import IntervalCensoredLM, split_ends
from csregression._reading.columns.rounding import find_rounding

RNG = np.random.default_rng(0)
GROUP = RNG.integers(0, 2, 2000)
LOGS = 1.8 + 0.2 * GROUP + 0.5 * RNG.normal(size=2000)
DAYS = np.ceil(np.exp(LOGS))


def fit(lower, upper, left="lower + upper", method="simple", **options):
    frame = {"lower": lower, "upper": upper, "g": GROUP[: len(lower)]}
    with collected_warnings():
        return IntervalCensoredLM.from_formula(f"{left} ~ g", frame, **options).fit(method)


def note(res):
    return " ".join(str(res.summary()).split())


def cells(values):
    return find_rounding(np.array([values, values], dtype=float), np.ones(len(values)))


@pytest.mark.parametrize("method", ["simple", "efficient"])
@pytest.mark.parametrize("log", ["np.log2", "np.log10", "np.log"])
def test_titres_are_intervals_one_dilution_wide(log, method):
    titre = 10 * 2 ** np.floor(2 * LOGS)
    left = f"{log}(lower) + {log}(upper)"
    res = fit(titre, titre, left, method)
    assert_same(res, fit(titre / 2**0.5, titre * 2**0.5, left, method))
    assert abs(res.params["g"] / eval(log)(2) - 0.4) < 3 * res.bse["g"] / eval(log)(2)
    assert "taken as rounded" in note(res) and "Rounded: 2000" in note(res)


@pytest.mark.parametrize(
    "transform",
    ["np.log({})", "np.log10({} + 1)", "np.sqrt({})", "I({} / 7)", "I({}**2)", "I(-1 / {})"],
)
def test_whole_days_are_rounded_before_the_transform(transform):
    left = " + ".join(map(transform.format, ("lower", "upper")))
    assert_same(fit(DAYS, DAYS, left), fit(DAYS - 0.5, DAYS + 0.5, left))


def test_under_any_other_transform_the_cells_meet_halfway():
    left = "I(-lower**-0.3) + I(-upper**-0.3)"
    res = fit(DAYS, DAYS, left)
    expected = fit(DAYS - 0.5, DAYS + 0.5, left)
    assert "halfway" in note(res) and abs(res.params - expected.params)["g"] < 0.1 * res.bse["g"]


def test_giving_both_ends_says_which_way_they_were_rounded():
    res = fit(DAYS - 1, DAYS)
    assert "rounded" not in note(res).lower()
    np.testing.assert_allclose(fit(DAYS, DAYS).params - res.params, [0.5, 0], atol=1e-6)


def test_continuous_times_stay_exact_also_when_rows_are_repeated():
    for options in ({}, {"freq_weights": np.full(2000, 5)}):
        assert "Exact:" in note(fit(LOGS, LOGS, **options))
    assert cells(np.where(LOGS < 1.5, 0, LOGS)) is None


def test_counts_are_rounded_as_their_individuals_are():
    table = pd.DataFrame({"day": DAYS, "g": GROUP}).value_counts().reset_index()
    with collected_warnings():
        ends = table["day"].rename("lower"), table["day"].rename("upper")
        res = IntervalCensoredLM(*ends, table[["g"]], freq_weights=table["count"]).fit()
    assert res.params["g"] == pytest.approx(fit(DAYS, DAYS).params["g"])


def test_a_laboratorys_dilutions_are_a_factor_of_two():
    rounding = cells(np.repeat([0.03, 0.06, 0.12, 0.25, 0.5, 1, 4], 9))
    np.testing.assert_allclose(rounding.ends[1] / rounding.ends[0], 2, rtol=0.01)


def test_a_few_finer_values_do_not_narrow_the_cells():
    rounding = cells(np.append(np.arange(8).repeat(40), np.arange(7) + 0.5))
    np.testing.assert_allclose(rounding.ends[1] - rounding.ends[0], 1)


@pytest.mark.parametrize(("low", "high"), [(1, 4), (0, 5)])
def test_a_limit_adjoins_the_outermost_values(low, high):
    values = np.arange(1.0, 5).repeat(9)
    ends = np.hstack([[values, values], [[-np.inf, high, 2], [low, np.inf, np.inf]]])
    censored = find_rounding(ends, np.ones(39)).ends[:, -3:]
    assert censored.tolist() == [[-np.inf, 4.5, 2], [0.5, np.inf, np.inf]]


SCORES = np.round(2 * LOGS - 3)
CORNER = split_ends(SCORES, limits=(0, None)).assign(g=GROUP)


def tobit(frame=CORNER, dist="normal", left="lower + upper", **options):
    model = IntervalCensoredLM.from_formula(f"{left} ~ g", frame, **options)
    return model.fit(dist=dist, check=False)


def test_a_named_law_takes_ties_as_given_and_names_the_option():
    res, exact = tobit(), tobit(rounded=False)
    assert_same(res, exact)
    np.testing.assert_allclose(res.resid_response, exact.resid_response)
    assert res.aic == exact.aic
    assert "rounded=1" in note(res) and "rounded" not in note(exact)


@pytest.mark.parametrize("dist", ["normal", None])
def test_a_step_is_as_if_both_ends_were_given(dist):
    by_hand = CORNER.assign(lower=CORNER["lower"] - 0.5, upper=CORNER["upper"] + 0.5)
    res, expected = tobit(dist=dist, rounded=1), tobit(by_hand, dist)
    assert_same(res, expected)
    assert res.llf == pytest.approx(expected.llf)
    assert "Y <= 0 was read as Y <= 0.5" in note(res)
    res.remove_data()
    np.testing.assert_allclose(
        pickle.loads(pickle.dumps(res)).loglikeobs(CORNER[:9]), expected.loglikeobs()[:9]
    )


def test_a_step_is_in_the_units_of_the_column():
    days = {"lower": DAYS, "upper": DAYS, "g": GROUP}
    by_hand = days | {"lower": DAYS - 0.5, "upper": DAYS + 0.5}
    logs = "np.log(lower) + np.log(upper)"
    assert_same(tobit(days, left=logs, rounded=1), tobit(by_hand, left=logs))
    with warned("do not lie whole steps of 0.7 apart"):
        tobit(days, left=logs, rounded=0.7)
    arrays = IntervalCensoredLM(DAYS, DAYS, GROUP, rounded=1).fit(dist="normal", check=False)
    np.testing.assert_allclose(arrays.params, tobit(by_hand).params[1:])


def test_a_step_holds_for_the_rows_that_have_a_cluster():
    frame = CORNER.assign(village=np.where(CORNER.index < 50, np.nan, CORNER.index % 40))
    plan = {"cov_type": "cluster", "cov_kwds": {"groups": "village"}, "check": False}
    fits = [
        IntervalCensoredLM.from_formula("lower + upper ~ g", rows, rounded=1).fit(
            dist="normal", **plan
        )
        for rows in (frame, frame[50:])
    ]
    assert_same(*fits)


@pytest.mark.parametrize(
    ("rounded", "phrase"), [(True, "Give the step"), (0, "0 < rounded"), ("1", "must be a number")]
)
def test_a_step_is_a_positive_number(rounded, phrase):
    with refused(phrase):
        tobit(rounded=rounded)


def test_with_f_unknown_a_moved_limit_is_noted_and_can_be_left():
    assert "Y <= 0 was read as Y <= 0.5" in note(tobit(dist=None))
    exact = note(tobit(dist=None, rounded=False))
    assert "was read as" not in exact and "Exact:" in exact


@pytest.mark.parametrize("rounded", [None, 1])
def test_a_share_at_a_moved_limit_is_to_be_asked_at_its_new_place(rounded):
    y = np.round(LOGS * 2 - 3.5).clip(0)
    ends = split_ends(y, limits=(0, None))
    res = pickle.loads(pickle.dumps(fit(ends["lower"], ends["upper"], rounded=rounded)))
    for ask in (res.predict, res.get_margeff):
        with warned("put 0.5 in its place in bounds="):
            ask(bounds=(0, np.inf))
        with warned("put 0.5 in its place in censor="):
            ask(censor=0)
    share = res.predict(bounds=(0.5, np.inf), average=True)
    assert share.item() == pytest.approx((y > 0).mean(), abs=0.01)


def test_no_limit_moves_where_other_rows_have_an_end():
    """Of 200, 50 had the event at entry and 20 by the first visit, after three months."""
    rows = [(-np.inf, 0, 50), (0, 3, 20), (3, 3, 8), (3, 6, 10), (6, 6, 5), (6, 9, 8), (9, 9, 6)]
    rows += [(9, 12, 8), (12, np.inf, 85)]
    lower, upper, count = np.array(rows).T
    res = IntervalCensoredLM(lower, upper, None, freq_weights=count).fit()
    low, high = res.get_prediction(np.empty((1, 0)), censor=0.0).conf_int()[0]
    assert low < 0.25 < high and "was read as" not in note(res)


def test_the_laws_are_compared_with_a_fit_on_its_own_reading():
    """With a step of one, a cell's mean density is its probability."""
    detected = tobit(dist=None).distribution_test().summary_frame()
    assert detected.loc["normal", "aic"] == pytest.approx(tobit(rounded=1).aic)
    as_given = tobit(dist="logistic").distribution_test().summary_frame()
    assert as_given.loc["normal", "aic"] == pytest.approx(tobit().aic)
    remedies = tobit().specification_test().alternatives()
    assert remedies.loc["distribution", "aic"] == pytest.approx(tobit(dist=None, rounded=False).aic)
