import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from support import collected_warnings, refused, warned

from csregression import CurrentStatusError, split_ends

INF = np.inf


def ends(values, status=None):
    return split_ends(values, status).to_numpy().tolist()


@pytest.mark.parametrize(
    ("right", "texts"),
    [
        ([10, 20], "10-20|10 – 20|10—20|10−20|10 to 20|(10, 20]|[10,20)|]10; 20]|[10-20)"),
        ([10, 20], "Between 10 and 20|from 10 to 20|10 to under 20|>10-20|10 - <20|10-20 years"),
        ([10, 20], "$10-$20|10 € - 20 €|10%-20%|(1e+01,2e+01]|１０－２０|10 but less than 20"),
        ([-10, -5], "-10--5|-10 to -5|−10 – −5|(-10,-5]|-$10 to -$5|$-10 - $-5"),
        ([-5, 10], "-5-10|-5 to +10"),
        (
            [15000, 24999],
            "$15,000-$24,999|15 000 - 24 999|15'000-24'999|(15,000, 24,999]|15k-24.999k",
        ),
        ([-INF, 0.5], "<0.5|<=0.5|≤ .5|=<0,5|under 0.5|0.5 or less|(-inf, 0.5]|(-∞,0.5]|<0.5 mg/L"),
        (
            [64, INF],
            "≥64|>= 64|64+|64 or more|$64 and over|over 64|[64,Inf)|64+ years|64 years or older",
        ),
        ([-INF, 17], "17 or younger|17 years and younger|younger than 17|17 or fewer|17 & below"),
        ([-INF, 17], "17 or lower|17 and under|up to 17|at most 17|no more than 17|fewer than 17"),
        ([17, INF], "17 or older|older than 17|17 and up|17 or higher|17 or greater|17 & above"),
        ([17, INF], "at least 17|no less than 17|more than 17|greater than 17|above 17"),
        ([0.125, 0.125], "0.125|=0.125| 0,125 |1.25e-1"),
        ([-3, -3], "-3|−3"),
    ],
)
def test_text_is_read_as_surveys_and_laboratories_write_it(right, texts):
    for text in texts.split("|"):
        assert ends([text]) == [right], text


@pytest.mark.parametrize(
    "text",
    ["Don't know", "20-10", "75-", "10-May", "1-2 million", "10-20k", "1.000.000", "1,23,4", "10²"]
    + [
        "1/16",
        "5 to",
        "1-2-3",
        "inf",
        "1e999",
        "6 months-2 years",
        "#",
        "__import__('os')",
        "1990s",
    ],
)
def test_other_text_is_refused_and_quoted(text):
    with pytest.raises(CurrentStatusError) as error:
        split_ends(["1-2", text])
    assert repr(text) in str(error.value)
    assert np.isnan(ends(pd.Series(["1-2", text]).replace({text: np.nan}))[1]).all()


@pytest.mark.parametrize(
    "pair", [("1,500", "2,5"), ("1.5", "2,5"), ("<6 months", "1-2 years"), ("$5", "€9")]
)
def test_texts_that_disagree_are_refused_together(pair):
    with refused("could mean two things") as error:
        split_ends(pair)
    assert all(repr(text) in str(error.value) for text in pair)


def test_the_index_and_missing_values_are_kept_and_the_input_is_not_changed():
    values = pd.Series(["1-2", None, " ", 4, pd.Interval(1, 3), np.nan], index=list("aabcde"))
    before = values.copy()
    result = split_ends(values)
    assert result.index.equals(values.index) and values.equals(before)
    np.testing.assert_array_equal(result["upper"], [2, np.nan, np.nan, 4, 3, np.nan])
    assert split_ends([]).shape == (0, 2)


@pytest.mark.parametrize("form", [pd.Series, pd.Categorical, pd.IntervalIndex, list])
def test_intervals_of_pandas(form):
    cut = pd.cut([1, 7, np.nan], [-INF, 5, 10])
    np.testing.assert_array_equal(ends(form(cut)), [[-INF, 5], [5, 10], [np.nan] * 2])


@pytest.mark.parametrize(
    "status",
    [[1, 0, None], [True, False, pd.NA], ["exact", " Right", ""], pd.array([1, 0, None], "Int8")],
)
def test_a_value_and_a_status(status):
    np.testing.assert_array_equal(ends([3, 4, 5], status), [[3, 3], [4, INF], [np.nan] * 2])
    assert ends([3], ["left"]) == [[-INF, 3]] and np.isnan(ends([np.nan], [0])).all()


def test_other_codings_of_a_status_are_refused_with_their_values():
    status = pd.Series([2, 1])
    with refused("status has the values 2, 1"):
        split_ends([3, 4], status)
    assert ends([3, 4], status == 2) == [[3, 3], [4, INF]]
    for arguments, words in [
        (([3, 4], ["dead", "alive"]), "'dead', 'alive'"),
        (([3, 4], [1, "right"]), "1, 'right'"),
        (([3, 4], [1]), "2 values, but 1"),
        ((pd.Series([3, 4], [1, 0]), pd.Series([1, 0])), "different indexes"),
        ((pd.to_datetime(["2020-01-01"]),), "dates"),
        ((np.ones((3, 2)),), "one column"),
    ]:
        with refused(words):
            split_ends(*arguments)


def test_scipys_censored_data_warns_that_it_has_lost_the_order():
    with warned("does not keep the order"):
        result = ends(stats.CensoredData([1], left=[2], right=[3], interval=[[4, 5]]))
    assert result == [[1, 1], [-INF, 2], [3, INF], [4, 5]]


def test_narrow_brackets_with_gaps_get_a_warning():
    with warned("between 14 and 15"):
        split_ends(["10-14", "15-19", "20-24", "25+"])
    assert ends(["0-9,999", "10,000-19,999", "20,000+"])[0] == [0, 9999]


numbers = st.decimals(-(10**7), 10**7, places=2).map(float)
styles = st.sampled_from(["{}", "{:,.2f}", "${:,.2f}", "{:.9e}"])
FORMS = {
    (0, 1): ["{0}-{1}", "{0} – {1}", "{0} to {1}", "({0}, {1}]", "between {0} and {1}"],
    (2, 1): ["<{1}", "≤ {1}", "under {1}", "{1} or less"],
    (0, 3): [">={0}", "{0}+", "{0} or more", "Over {0}"],
    (1, 1): ["{1}"],
}


@settings(max_examples=300)
@given(
    st.lists(st.tuples(numbers, numbers, st.sampled_from(list(FORMS)), st.integers(0, 19))), styles
)
def test_brackets_come_back_from_their_text(rows, style):
    texts = []
    right = []
    for *pair, places, form in rows:
        values = [*sorted(pair), -INF, INF]
        texts.append(FORMS[places][form % len(FORMS[places])].format(*map(style.format, values)))
        right.append([values[place] for place in places])
    with collected_warnings():
        assert ends(texts) == right


@settings(max_examples=500)
@given(st.text() | st.text("0123456789.,-–+<>=()[] ekto$inf%'", max_size=12))
def test_any_text_gives_ordered_ends_or_our_own_error(text):
    try:
        ((lower, upper),) = ends([text])
    except CurrentStatusError:
        return
    assert not text.strip() or (lower <= upper and np.isfinite([lower, upper]).any())


def test_limits_censor_the_values_that_reach_them():
    values = pd.Series([-3, 0, 7, None, 52, 60], index=list("abcdef"), dtype="Int64")
    ends = split_ends(values, limits=(0, 52))
    assert ends.index.equals(values.index)
    np.testing.assert_array_equal(ends["lower"], [-np.inf, -np.inf, 7, np.nan, 52, 52])
    np.testing.assert_array_equal(ends["upper"], [0, 0, 7, np.nan, np.inf, np.inf])
    top_coded = split_ends([-3, 60, 9], limits=(None, [50, 50, 9]))
    assert top_coded.to_numpy().tolist() == [[-3, -3], [50, np.inf], [9, np.inf]]


@pytest.mark.parametrize(
    ("options", "phrase"),
    [
        ({"limits": 0}, "must be a pair"),
        ({"limits": (5, 5)}, "must lie below"),
        ({"limits": (0, None), "status": [1, 0]}, "Leave status out"),
        ({"limits": (pd.Series([0, 0], index=[1, 0]), None)}, "index"),
    ],
)
def test_limits_that_cannot_be_used(options, phrase):
    with refused(phrase):
        split_ends(pd.Series([1, 2]), **options)
