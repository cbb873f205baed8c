"""Questions that must have one answer, whichever way they are asked.

The engine, the terms, any unseen term, the sampling plan, the hard case and the kind of prediction
are drawn at random. Set CSREGRESSION_EXAMPLES to 1000 for a long run, with many more samples.
"""

import copy
import os
import pickle
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
import pandas as pd
from hypothesis import Phase, assume, given, settings
from hypothesis import strategies as st
from support import collected_warnings

from csregression import CurrentStatusError, CurrentStatusLM, IntervalCensoredLM

EXAMPLES = int(os.environ.get("CSREGRESSION_EXAMPLES", 25))
#: A failing design is not made smaller, which would take thousands of fits.
drawn_at_random = settings(
    max_examples=EXAMPLES, phases=[Phase.generate], report_multiple_bugs=False
)
TERMS = {
    "none": {},
    "spread": {"spread": "x"},
    "ceiling": {"ceiling": "C(g)"},
    "offset": {"offset": "I(x / 4)"},
    "floor and spread": {"floor": "1", "spread": "C(g)"},
}
UNSEEN = {"none": {}, "random": {"random": "person"}, "control": {"instruments": "x ~ z"}}
LIMITS = ["predicted", "se", "ci_lower", "ci_upper"]
#: Many rows read their integrals from one table, which moves a mean by this share of its error.
TABLE_ERROR = 1e-4


@dataclass(frozen=True)
class Design:
    seed: int
    outcome: str
    dist: str | None
    terms: str
    plan: str
    hard: str
    unseen: str
    form: str = "as drawn"

    def frame(self):
        rng = np.random.default_rng(self.seed)
        size = 240
        x, g, income = rng.normal(size=size), rng.integers(0, 3, size), rng.uniform(1, 3, size)
        reach = 1.0 if self.hard == "unreached tail" else 5.0
        t = rng.uniform(-reach, reach, size)
        y = 0.5 * x + 0.3 * g + 0.2 * income + 0.7 * rng.gumbel(size=size) - 1
        person = np.arange(size) // 4
        z = x + rng.normal(size=size)
        if self.unseen == "random":
            y += 0.5 * rng.normal(size=size)[person]
        if self.hard == "separation":
            y[g == 2] = np.inf
        exact = (y <= t) & (self.outcome == "times")
        ends = [np.where(y <= t, -np.inf, t), np.where(y <= t, t, np.inf)]
        lower, upper = np.exp(np.where(exact, y, ends))
        data = pd.DataFrame({"x": x, "g": g, "income": income, "d": y <= t, "bid": np.exp(t)})
        data = data.assign(
            lo=lower, hi=upper, w=rng.uniform(1, 4, size), n=rng.integers(1, 4, size)
        )
        data["village"] = rng.integers(0, 7 if self.hard == "few clusters" else 40, size)
        data = data.assign(z=z, person=person)
        if self.unseen == "random":
            data[["w", "village"]] = data.groupby("person")[["w", "village"]].transform("first")
        if self.hard == "variable inside T":
            data["bid"] *= income
        if self.form == "expanded":
            return data.loc[data.index.repeat(data["n"])].assign(n=1).reset_index(drop=True)
        if self.form == "disturbed":
            measured = ["x", "income", "bid", "lo", "hi", "z"]
            change = 1 + 1e-12 * np.sin(1e3 * data[measured].clip(-99, 99))
            return data.assign(**data[measured] * change).iloc[::-1]
        return data

    @property
    def weight(self):
        return {"weights": "w", "counts": "n"}.get(self.plan)

    def model(self):
        built = TERMS[self.terms] | UNSEEN[self.unseen]
        if self.weight:
            built["sample_weights" if self.plan == "weights" else "freq_weights"] = self.weight
        covariates = "x + I(x**2) + C(g) + np.log(income)"
        if self.outcome == "answers":
            threshold = "bid / income" if self.hard == "variable inside T" else "bid"
            formula = f"d ~ {covariates} | np.log({threshold})"
            return CurrentStatusLM.from_formula(formula, self.frame(), **built)
        formula = f"np.log(lo) + np.log(hi) ~ {covariates}"
        return IntervalCensoredLM.from_formula(formula, self.frame(), **built)


@lru_cache(64)
def _fitted(design):
    options = {"dist": design.dist, "check": False}
    if design.dist and design.seed % 4 == 0:
        options["sigma"] = 0.8
    if design.plan == "clusters" or design.hard == "few clusters":
        options |= {"cov_type": "cluster", "cov_kwds": {"groups": "village"}}
    with collected_warnings():
        try:
            return design.model().fit(**options)
        except CurrentStatusError:
            return None


def fitted(design):
    res = _fitted(design)
    assume(res is not None)
    return res


def warns_of(res, *kinds):
    return any(diagnostic.kind in kinds for diagnostic in res._fit.diagnostics)


def is_wanted(design):
    """A bound or separation is profiled, which is slow with a random intercept: draw few."""
    has_bound = any(bound in design.terms for bound in ("floor", "ceiling"))
    is_slow = design.unseen == "random" and (has_bound or design.hard == "separation")
    is_refused = design.outcome == "times" and "floor" in design.terms
    return not is_refused and (design.seed % 30 == 29 or not is_slow)


designs = st.builds(
    Design,
    seed=st.integers(0, EXAMPLES),
    outcome=st.sampled_from(["answers", "answers", "ends", "times"]),
    dist=st.sampled_from([None, None, "normal", "extreme_min"]),
    terms=st.sampled_from(["none", *TERMS]),
    plan=st.sampled_from(["plain", "weights", "counts", "clusters"]),
    hard=st.sampled_from(
        ["none", "unreached tail", "separation", "few clusters", "variable inside T"]
    ),
    unseen=st.sampled_from(["none", "none", *UNSEEN]),
).filter(is_wanted)


KINDS = ("prob", "response", "survival", "mean", "quantile", "restricted_mean", "conditional_mean")
some_bounds = st.sampled_from([(-0.5, 0.5), (-9, 2)])


@st.composite
def questions(draw):
    which = draw(st.sampled_from(KINDS))
    asked = {"which": which, "extrapolate": draw(st.sampled_from([None, True, False]))}
    if which == "prob" and draw(st.booleans()):
        return asked | {"bounds": draw(some_bounds), "overall": draw(st.booleans())}
    if which in ("prob", "response", "survival"):
        return asked | {"censor": draw(st.sampled_from([None, -6.0, -0.5, 0.7]))}
    asked["back_transform"] = draw(st.sampled_from([None, np.exp]))
    asked["overall"] = which != "mean" and draw(st.booleans())
    if which == "quantile":
        asked["q"] = draw(st.sampled_from([0.05, 0.5, 0.8]))
    if which.endswith("_mean") or (which == "quantile" and draw(st.booleans())):
        asked["bounds"] = draw(some_bounds)
    return asked


settings_of_variables = st.sampled_from(
    [{"g": [0, 1, 2]}, {"x": [-1, 0.5, 3]}, {"income": [1.2, 2.5]}]
)


def complete(design, asked):
    """Only a row with one threshold has a T of its own."""
    lacks_threshold = "censor" in asked and asked["censor"] is None and design.outcome != "answers"
    return asked | {"censor": 0.0} if lacks_threshold else asked


def average_by_hand(res, design, asked, **values):
    rows = design.frame().assign(**values)
    return res.get_prediction(rows, average=True, agg_weights=design.weight, **asked)


def table(found):
    return found.summary_frame()[LIMITS].to_numpy()


def assert_same_table(first, second, tolerance):
    """Compare estimates, errors and limits, each to a share of its distance from the estimate.

    An infinite error is no yardstick, so a hundredth of the estimate stands in for it.
    """
    with np.errstate(invalid="ignore"):
        centre = np.nan_to_num(first[:, :1], posinf=0, neginf=0)
        reach = np.fmax(np.abs(first - centre) * [0, 0, 1, 1], first[:, 1:2])
        reach = np.where(np.isinf(reach), np.abs(centre) / 100, reach)
        allowed = tolerance * np.nan_to_num(reach) + 1e-7 * np.abs(first) + 1e-9
        same = (first == second) | (np.abs(first - second) <= allowed)
    differing = np.flatnonzero(~(same | (np.isnan(first) & np.isnan(second))).all(axis=1))
    assert not [(row, first[row].tolist(), second[row].tolist()) for row in differing.tolist()]


@drawn_at_random
@given(designs, questions(), settings_of_variables)
def test_a_row_of_a_table_is_the_average_over_rows_set_by_hand(design, asked, by):
    res, asked = fitted(design), complete(design, asked)
    ((name, values),) = by.items()
    with collected_warnings():
        found = table(res.get_prediction(by=by, **asked))
        by_hand = [table(average_by_hand(res, design, asked, **{name: each})) for each in values]
    assert_same_table(found, np.vstack(by_hand), TABLE_ERROR)


@drawn_at_random
@given(designs, questions(), settings_of_variables, st.sampled_from(["difference", "ratio"]))
def test_a_pair_is_the_contrast_of_its_two_rows(design, asked, by, kind):
    res, asked = fitted(design), complete(design, asked)
    ((name, values),) = by.items()
    with collected_warnings():
        pairs = res.get_prediction(by=by, **asked).pairwise(kind, values[0], adjust=None)
        first, last = (average_by_hand(res, design, asked, **{name: values[i]}) for i in (0, -1))
        contrast = last.contrast(first, kind)
        assert_same_table(table(pairs)[-1:], table(contrast), TABLE_ERROR)
        # The search for a p-value stops within a thousandth of its critical value.
        np.testing.assert_allclose(pairs.pvalues.iloc[-1], contrast.pvalues.item(), atol=1e-3)


@drawn_at_random
@given(designs, questions(), st.sampled_from(["x", "income", "g"]))
def test_an_effect_is_the_small_difference_of_two_predictions(design, asked, name):
    """An effect on a mean moves the assumed tails too, and one on a quantile is each row's own."""
    res, asked = fitted(design), complete(design, asked)
    del asked["extrapolate"]
    # A separated row has no mass between the bounds, and so no mean there that could move.
    is_separated = warns_of(res, "separation", "one_sided", "no_maximum")
    assume(not (is_separated and asked["which"] == "conditional_mean"))
    data = design.frame()
    # Within one cell of F's table a conditional mean is a sawtooth, so its step spans some.
    step = 0.03 if asked["which"] == "conditional_mean" else 1e-4
    above, below = (data[name] + step, data[name] - step) if name != "g" else (1, 0)
    with collected_warnings():
        try:
            effects = res.get_margeff(**asked).summary_frame()
        except CurrentStatusError as refusal:
            assume(not any(words in str(refusal) for words in ("do not exist", "do not reach")))
            raise
        high, middle, low = (
            res.predict(data.assign(**{name: value}), extrapolate="mean" in asked["which"], **asked)
            for value in (above, data[name], below)
        )
    assume(np.isfinite(high).all() and np.isfinite(low).all())
    weights = data[design.weight] if design.weight else None
    if name == "income" and "income" not in effects.index:
        # A variable that stands in one column alone has the effect of that column.
        label, per = "np.log(income)", 2 * step / data["income"]
    else:
        label, per = ("C(g)[T.1]", 1) if name == "g" else (name, 2 * step)
    change = high - low
    if name != "g" and asked["which"] != "conditional_mean":
        # F drops to zero beyond the outermost row of a tail that was reached, which is no slope.
        up, down = high - middle, middle - low
        change = np.where(up.abs() > 10 * down.abs(), 2 * down, change)
        change = np.where(down.abs() > 10 * up.abs(), 2 * up, change)
    by_hand = np.average(change / per, weights=weights)
    effect, error = effects.loc[label].iloc[:2]
    # F is a table, whose slope between two nodes is not quite its smooth density. At its
    # last node it drops by some 1e-8.
    assert abs(effect - by_hand) <= 0.1 * error + 0.01 * abs(by_hand) + 1e-7


@drawn_at_random
@given(designs.filter(lambda design: design.dist and design.plan != "weights"))
def test_the_rows_likelihoods_sum_to_that_of_a_named_law(design):
    res = fitted(design)
    # Without a maximum llf is the supremum, which the penalized estimate falls short of.
    assume(res._fit.region is None and design.unseen != "random")
    counts = design.frame()["n"] if design.plan == "counts" else 1
    np.testing.assert_allclose((counts * res.loglikeobs()).sum(), res.llf, rtol=1e-8)


def everything(res, design, asked, by):
    """Return the coefficients, a table of groups in given rows, and its pairs."""
    rows = replace(design, form="as drawn").frame().head(30)
    with collected_warnings():
        groups = res.get_prediction(rows, by=by, **complete(design, asked))
        coefficients = np.column_stack([res.params, res.bse, res.conf_int()])
        return np.vstack([coefficients, table(groups), table(groups.pairwise())])


def assert_same_in_both_forms(design, other, asked, by):
    """The searches stop within a hundredth of an error.

    Where a fit warns that its search or its errors have failed, rounding decides the numbers. So it
    does where the score of further terms has no root, in a level with one response.
    """
    has_terms = design.terms not in ("none", "offset")
    failures = ["not_converged", "quadrature", "unreliable"] + ["one_sided"] * has_terms
    assume(not any(warns_of(fitted(each), *failures) for each in (design, other)))
    first, second = (everything(fitted(each), each, asked, by) for each in (design, other))
    if fitted(design)._fit.region is not None and has_terms:
        # As the manual's page of limits says, this likelihood has many peaks, and rounding decides
        # which of them a profile finds. Only the estimates are steady.
        second[:, 1:] = first[:, 1:]
    assert_same_table(first, second, 0.01)


@drawn_at_random
@given(designs, questions(), settings_of_variables)
def test_counts_equal_their_expanded_rows(design, asked, by):
    counts = replace(design, plan="counts")
    assert_same_in_both_forms(counts, replace(counts, form="expanded"), asked, by)


@drawn_at_random
@given(designs, questions(), settings_of_variables)
def test_nothing_moves_with_the_order_of_the_rows_or_their_twelfth_digit(design, asked, by):
    assert_same_in_both_forms(design, replace(design, form="disturbed"), asked, by)


@drawn_at_random
@given(designs, questions(), settings_of_variables, st.booleans())
def test_nothing_moves_in_a_file_or_without_the_rows(design, asked, by, remove):
    res = fitted(design)
    light = copy.deepcopy(res)
    if remove:
        light.remove_data()
    loaded = pickle.loads(pickle.dumps(light))
    assert_same_table(*(everything(each, design, asked, by) for each in (res, loaded)), 1e-9)
    assert loaded.df_resid == res.df_resid
