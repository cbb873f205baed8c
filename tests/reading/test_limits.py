"""The smaller limits on reading, each with a case on both sides of it where that can be seen."""

import numpy as np
import pandas as pd
import pytest
from support import collected_warnings, fit, refused

from csregression import CurrentStatusError, CurrentStatusLM, IntervalCensoredLM, split_ends
from csregression._reading import variables
from csregression._reading.columns.interval_ends import heaped_ends
from csregression._reading.columns.kinds import learn_kind
from csregression._reading.columns.rounding import find_rounding
from csregression.datasets import simulate


def dataset(formula, data, **options):
    return CurrentStatusLM.from_formula(formula, data, **options)._data


@pytest.mark.parametrize(("distinct", "tidied"), [(1000, True), (1001, False)])
def test_many_numbers_in_text_are_not_tidied(distinct, tidied):
    kind = learn_kind(pd.Series(range(distinct)).astype(str), "x", [])
    assert kind.numeric
    assert bool(kind.labels) == tidied


@pytest.mark.parametrize(("numbers", "numeric"), [(999, False), (1000, True)])
def test_the_first_labels_decide_whether_text_is_numbers(numbers, numeric):
    labels = [str(row) if row < numbers else f"id{row}" for row in range(5000)]
    assert learn_kind(pd.Series(labels), "x", []).numeric == numeric


@pytest.mark.parametrize(("levels", "warns"), [(12, False), (13, True)])
def test_a_category_of_many_numbers_gets_a_warning(df, levels, warns):
    df["k"] = pd.Categorical(df.index % levels)
    assert bool(dataset("delta ~ k | T", df).notes) == warns


def test_messages_list_only_the_first_few_values(df):
    with refused(r"values are 0, 1, 2, 3, 4, 5, 6, 7, \.\.\."):
        dataset("k ~ x1 | T", df.assign(k=df.index))
    with refused(r"'c10', 'c11', \.\.\."):
        dataset("y ~ 1 | T", {f"c{number}": [0, 1] for number in range(30)})
    with refused(r"18, 19\]\. Recode"), collected_warnings():
        fit("delta ~ C(k) | T", df.assign(k=df.index % 25)).predict({"k": [99], "T": [0]})
    notes = []
    learn_kind(pd.Series(list("aAbBcCdDeEfFgG")), "g", notes)
    assert notes[0].count(";") == 4


def test_messages_quote_only_the_start_of_a_long_text(df):
    with refused(r"got \[0(, 0){19},\. Write"):
        dataset("delta ~ x1 | T", df, spread=[0] * 800)
    # A yield outside a function parses, but does not compile.
    with refused(r"Simplify '\(yield x{73}':"):
        dataset(f"delta ~ x1 | (yield {'x' * 200})", df)


def test_a_bracket_has_at_most_a_hundred_characters():
    assert split_ends(["1-2".ljust(100)]).to_numpy().tolist() == [[1, 2]]
    with refused("cannot be read as a bracket"):
        split_ends(["1-2".ljust(101)])


@pytest.mark.parametrize(("equal_rows", "warns"), [(2, False), (3, True)])
def test_a_second_count_that_often_equals_the_first_is_a_total(equal_rows, warns):
    # The second count decreases as the first rises, so nothing else marks it as a total.
    dead = np.arange(1, 21)
    second = 45 - dead
    second[-equal_rows:] = dead[-equal_rows:]
    data = dataset("dead + second ~ 1 | t", {"dead": dead, "second": second, "t": np.arange(20)})
    assert bool(data.notes) == warns


@pytest.mark.parametrize(("rival", "warns"), [(3, False), (4, True)])
def test_a_heap_is_compared_with_the_next_three_values(rival, warns):
    values = np.arange(10.0)
    count = np.ones(10)
    count[[0, rival]] = 20
    assert bool(heaped_ends(np.array([values, values]), count)) == warns


@pytest.mark.parametrize(
    ("exact_rows", "median", "warns"), [(20, 66, True), (20, 64, False), (510, 66, False)]
)
def test_late_equal_ends_among_enough_intervals_are_last_visits(exact_rows, median, warns):
    # The intervals overlap, so they follow no schedule. Their upper ends run from 0 to 100.
    upper = np.arange(101.0)
    exact = np.linspace(median - 0.4, median + 0.4, exact_rows)
    ends = np.hstack([[upper - 2.5, upper], [exact, exact]])
    assert bool(heaped_ends(ends, np.ones(ends.shape[1]))) == warns


def test_for_the_pilot_a_zero_dose_stands_a_little_below_the_others(df):
    df["dose"] = np.exp(df["T"]).where(df.index >= 50, 0)
    censor = dataset("delta ~ x1 | np.log(dose)", df, floor="1").linear_part().censor
    np.testing.assert_allclose(censor[:50], censor[50:].min() - censor[50:].std() / 4)


def test_the_lowest_cell_before_a_log_stays_finite():
    # Half a step below 0.25 is negative.
    logs = np.log(np.arange(0.25, 9).repeat(9))
    rounding = find_rounding(np.array([logs, logs]), np.ones(len(logs)))
    np.testing.assert_allclose(np.exp(rounding.ends[:, 0]), [0.25 / 4, 0.75])


@pytest.mark.parametrize(("entries", "kept"), [(10, True), (1000, False)])
def test_only_a_small_object_is_kept_for_the_response(df, entries, kept):
    scope = {"cuts": np.full(entries, 0.5)}
    data = dataset("I(delta > cuts[0]) ~ x1 | T", df, eval_env=scope)
    assert ("cuts" in data.layout.design.scope) == kept


def test_one_outlying_row_does_not_make_columns_collinear(df):
    df.loc[0, ["x1", "x3"]] = 1e12
    assert dataset("delta ~ x1 + x3 | T", df).exog.shape == (2, 800)
    with refused("collinear"):
        dataset("delta ~ x1 + I(2 * x1) | T", df)


@pytest.mark.parametrize(("rows", "groups"), [(60, [[0], [1]]), (66, [[0, 1]])])
def test_dummies_are_one_factor_only_if_they_would_be_expected_to_overlap(df, rows, groups):
    # Independent dummies would overlap in rows**2 / 800 rows: 4.5 and 5.4.
    dummies = df.assign(a=(df.index < rows).astype(int), b=(df.index >= 800 - rows).astype(int))
    assert variables.factors(dataset("delta ~ a + b | T", dummies), set()) == groups


def test_a_simulator_refuses_a_huge_effect():
    assert simulate("normal", 5, rng=0, floor={"Intercept": -29}).params["floor_Intercept"] == -29
    with refused("-30 < floor < 30"):
        simulate("normal", 5, rng=0, floor={"Intercept": -30})


def test_a_short_frame_beside_two_arrays_of_ends_is_refused(df):
    ends = df["T"].to_numpy()
    with pytest.raises(CurrentStatusError, match="800 rows but exog has 5"):
        IntervalCensoredLM(ends, ends + 1, df[["x1"]].head(5))


def test_a_long_factor_that_is_missing_in_the_trial_rows_is_read():
    data = simulate("normal", 6000, rng=0).data.assign(group=np.tile(["a", "b", "c"], 2000))
    data["used"] = data.index % 31 > 0
    model = CurrentStatusLM.from_formula("delta ~ x1 + C(group.where(used)) | T", data)
    assert len(model.exog_names) == 4


@pytest.mark.parametrize("as_given", [np.asarray, pd.DataFrame])
def test_too_many_columns_are_refused_through_arrays_too(as_given):
    with refused("1,?000 columns"):
        CurrentStatusLM(np.arange(50) % 2, as_given(np.zeros((50, 1002))), np.arange(50))


def test_swapped_ends_are_told_to_put_the_lower_first():
    frame = simulate("normal", 500, rng=0).data
    event = frame["delta"] == 1
    frame = frame.assign(lower=frame["T"].mask(event), upper=frame["T"].where(event))
    with refused("Put the lower end first"):
        IntervalCensoredLM.from_formula("upper + lower ~ x1", frame).fit()
