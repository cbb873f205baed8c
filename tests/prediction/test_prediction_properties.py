"""What must hold of every prediction and contrast, under any mix of options."""

import os
import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, example, given, settings
from hypothesis import strategies as st
from support import collected_warnings

from csregression import CurrentStatusError, CurrentStatusLM, IntervalCensoredLM

#: Set this variable to some thousands for a long run.
EXAMPLES = int(os.environ.get("CSREGRESSION_EXAMPLES", 60))
TERMS = [{}, {}, {"spread": "g"}, {"ceiling": "g"}, {"floor": "1", "spread": "x"}]


@cache
def fitted(layout, terms, plan, reach):
    """Return a fit, and its loaded copy. ``reach`` says how much of F the thresholds cover."""
    rng = np.random.default_rng([terms, len(layout), len(plan), int(reach)])
    size = 1300 if plan == "plain" else 400
    x, g, t = rng.normal(size=size), rng.integers(0, 2, size), rng.uniform(-reach, reach, size)
    y = 0.5 * x + 0.4 * g + rng.gumbel(size=size) * 0.7
    t = np.round(t * 2 / reach) * reach / 2 if layout == "bids" else t
    lower, upper = np.where(y <= t, -np.inf, t), np.where(y <= t, t, np.inf)
    exact = (y <= t) & (layout == "times")
    data = pd.DataFrame(
        {"x": x, "g": g, "d": y <= t, "bid": np.exp(t), "w": rng.uniform(1, 4, size)}
    )
    data["lo"], data["hi"] = np.exp(np.where(exact, y, [lower, upper]))
    built = TERMS[terms] | ({"sample_weights": "w"} if plan == "weights" else {})
    options = (
        {"cov_type": "cluster", "cov_kwds": {"groups": data.index % 9}} if plan == "groups" else {}
    )
    if layout in ("times", "ends"):
        built = {"spread": "x"} if layout == "times" and "floor" in built else built
        model = IntervalCensoredLM.from_formula("np.log(lo) + np.log(hi) ~ x + g", data, **built)
    else:
        model = CurrentStatusLM.from_formula("d ~ x + g | np.log(bid)", data, **built)
    with collected_warnings():
        res = model.fit(check=False, **options)
    return res, pickle.loads(pickle.dumps(res))


fits = st.builds(
    fitted,
    st.sampled_from(["continuous", "bids", "times", "ends"]),
    st.integers(0, len(TERMS) - 1),
    st.sampled_from(["plain", "weights", "groups"]),
    st.sampled_from([1.0, 6.0]),
)
person = st.tuples(st.sampled_from([-30, -3, -0.4, 0, 1, 4]), st.integers(0, 1))
people = st.lists(person, min_size=1, max_size=3).map(lambda r: pd.DataFrame(r, columns=["x", "g"]))


@st.composite
def questions(draw):
    which = draw(
        st.sampled_from(["prob", "response", "hazard", "mean", "quantile", "restricted_mean"])
    )
    asked = {"which": which, "extrapolate": draw(st.booleans())}
    if which in ("prob", "response", "hazard"):
        asked["censor"] = draw(st.sampled_from([-np.inf, -20, -0.7, 0, 0.5, 3, 20, np.inf]))
    if which not in ("prob", "response"):
        asked["back_transform"] = draw(st.sampled_from([None, True, np.exp]))
    if which != "hazard":
        asked["average"] = draw(st.booleans())
    if which == "quantile":
        asked["q"] = draw(st.sampled_from([0.001, 0.05, 0.3, 0.5, 0.9, 0.999]))
    if which == "restricted_mean":
        asked["bounds"] = draw(st.sampled_from([(-np.inf, 0.5), (-0.5, 0.5), (-9, 2), (0, np.inf)]))
    return asked


def predict(res, rows, **asked):
    try:
        return res.get_prediction(rows, **asked)
    except CurrentStatusError as refusal:
        # A spread at x = -30 can take Y into the thousands, where exp has no value.
        assume("back_transform overflows" not in str(refusal))
        raise


def table(res, rows, **asked):
    with collected_warnings():  # under which any warning from NumPy is an error
        return predict(res, rows, **asked).summary_frame().astype(float)


def assert_sound(found):
    found = found[np.isfinite(found["predicted"])]
    slack = 1e-9 * found["predicted"].abs()
    assert not found.isna().any().any() and (found["se"] >= 0).all(), found
    assert (found["ci_lower"] <= found["predicted"] + slack).all(), found
    assert (found["ci_upper"] >= found["predicted"] - slack).all(), found


@settings(max_examples=EXAMPLES)
@given(fits, people | st.none(), questions())
def test_limits_hold_the_estimate_and_survive_saving(both, rows, asked):
    found = table(both[0], rows, **asked)
    assert_sound(found)
    pd.testing.assert_frame_equal(table(both[1], rows, **asked), found)


@settings(max_examples=EXAMPLES)
@given(fits, people, questions())
def test_an_average_is_that_of_its_rows(both, rows, asked):
    if asked["which"] == "hazard":
        return
    own, average = (table(both[0], rows, **asked | {"average": flag}) for flag in (False, True))
    if len(rows) == 1:
        np.testing.assert_allclose(average, own)
    elif asked["which"] == "quantile":
        low, high = own["predicted"].min(), own["predicted"].max()
        slack = 1e-6 * (abs(low) + abs(high))
        assert not (
            average["predicted"].iloc[0] < low - slack
            or average["predicted"].iloc[0] > high + slack
        )
    elif np.isfinite(own[["ci_lower", "ci_upper"]]).all().all():
        # Unseen mass goes to the middle of its range, for some of the rows or for all.
        width = (own["ci_upper"] - own["ci_lower"]).mean()
        assert abs(average["predicted"].iloc[0] - own["predicted"].mean()) <= 0.05 * width + 1e-12


@settings(max_examples=EXAMPLES // 2)
@given(fits, people, questions().filter(lambda asked: asked["which"] == "quantile"))
def test_a_transformed_quantile_is_the_quantile_of_the_transform(both, rows, asked):
    plain, back = (table(both[0], rows, **asked | {"back_transform": b}) for b in (None, True))
    names = ["predicted", "ci_lower", "ci_upper"]
    within = ~(plain[names].abs() > 200) | np.isinf(plain[names])
    np.testing.assert_allclose(back[names][within], np.exp(plain[names][within]), rtol=1e-5)


@settings(max_examples=EXAMPLES)
@given(fits, people, people, questions(), questions(), st.booleans(), st.booleans())
def test_a_contrast_is_sound_and_turns_round(both, rows, others, asked, more, alike, ratio):
    kind = "ratio" if ratio else "difference"
    with collected_warnings():
        first = predict(both[0], rows, **asked)
        second = predict(both[1], others[:1], **(asked if alike else more))
        found = first.contrast(second, kind).summary_frame().astype(float)
        turned = second.contrast(first, kind).summary_frame().astype(float)
    assert_sound(found)
    known = found[np.isfinite(found["predicted"])]
    assert known["pvalue"].between(0, 1).all()
    excludes = (known["ci_lower"] > ratio) | (known["ci_upper"] < ratio)
    # A limit can rest on equality for a whole range of levels, where one side is exactly zero.
    apart = (known[["predicted", "ci_lower", "ci_upper"]] - ratio).abs()
    resting = apart.min(axis=1) <= 1e-12 * apart["predicted"]
    clear = ((known["pvalue"] - 0.05).abs() > 0.001) & ~resting
    assert (excludes == (known["pvalue"] < 0.05))[clear].all(), known
    if not ratio:
        np.testing.assert_allclose(-turned["ci_lower"], found["ci_upper"], rtol=1e-5, atol=1e-9)


@settings(max_examples=EXAMPLES // 2)
@given(fits, people, people, questions(), questions(), st.booleans())
@example(
    fitted("times", 1, "plain", 1.0),
    pd.DataFrame({"x": [4, -30], "g": 1}),
    pd.DataFrame({"x": [0], "g": 0}),
    {"which": "restricted_mean", "back_transform": True, "bounds": (-np.inf, 0.5)},
    {"which": "hazard", "censor": 0, "back_transform": True},
    True,
)
def test_a_rows_contrast_does_not_depend_on_the_other_rows(both, rows, others, asked, more, ratio):
    with collected_warnings():
        second = predict(both[0], others[:1], **more)
        together, alone = (
            predict(both[0], some, **asked | {"average": False})
            .contrast(second, "ratio" if ratio else "difference")
            .summary_frame()
            .drop(columns="assumed", errors="ignore")[-1:]
            for some in (rows, rows[-1:])
        )
    # Of a number that may be zero, the ratio to itself is 1 or anything, as the rounding falls.
    assume(not (ratio and alone["predicted"].item() == 1))
    # The search for a p-value stops within a thousandth of its critical value.
    np.testing.assert_allclose(together.pop("pvalue"), alone.pop("pvalue"), atol=1e-3)
    np.testing.assert_allclose(together, alone, rtol=1e-5, atol=1e-9)


@pytest.mark.parametrize("kind", ["difference", "ratio"])
@pytest.mark.parametrize("which", ["prob", "quantile", "mean"])
@pytest.mark.parametrize("count", [1, 2, 5])
def test_a_row_equals_itself(kind, which, count):
    res, rows = fitted("continuous", 1, "plain", 6.0)[0], pd.DataFrame({"x": [-30] * count, "g": 0})
    asked = {"which": which, "extrapolate": True} | ({"censor": -15} if which == "prob" else {})
    with collected_warnings():
        many, one = (res.get_prediction(some, **asked) for some in (rows, rows[:1]))
        found = many.contrast(one, kind).summary_frame()
    limits = found[["predicted", "ci_lower", "ci_upper"]]
    np.testing.assert_allclose(limits, kind == "ratio", atol=1e-9)
    assert (found["pvalue"] == 1).all()


def test_a_limit_that_rests_on_equality_is_no_evidence():
    res, person = fitted("continuous", 3, "plain", 6.0)[0], {"x": [-30], "g": [0]}
    with collected_warnings():
        never = res.get_prediction({"x": [-3], "g": [0]}, "response", censor=-20, extrapolate=True)
        found = never.contrast(res.get_prediction(person, censor=-20)).summary_frame()
    assert found["ci_upper"].item() >= 0 and found["pvalue"].item() > 0.05
