import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy import optimize, special, stats
from support import assert_same, collected_warnings, refused, simulated, warned

from csregression import (
    CurrentStatusError,
    CurrentStatusLM,
    CurrentStatusResults,
    IntervalCensoredLM,
)
from csregression._curves.turnbull import turnbull
from csregression.datasets import simulate_intervals

pytestmark = pytest.mark.filterwarnings("ignore::csregression.InterceptWarning")
METHODS = ["simple", "efficient"]
ENDS, ANSWERS = "lower + upper ~ x1 + x2 + x3", "delta1 + delta2 ~ x1 + x2 + x3 | T1 + T2"


@pytest.fixture
def bids():
    return simulate_intervals("bids", 800, rng=0).data


def fit(formula, data, method="simple", **options):
    return IntervalCensoredLM.from_formula(formula, data, **options).fit(method)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("error", ["normal", "skew", "bimodal"])
@pytest.mark.parametrize("design", ["bids", "visits", "partly_exact"])
def test_the_truth_is_recovered(design, error, method):
    sim = simulate_intervals(design, 10_000, error=error, rng=0)
    with collected_warnings():
        res = IntervalCensoredLM.from_formula(sim.formula, sim.data).fit(method, check=False)
    assert res.converged and (abs(res.params - sim.params) / res.bse)[1:].max() < 4
    assert res.error_dist.cdf(0.5) == pytest.approx(sim.error_cdf(0.5), abs=0.04)


@pytest.mark.parametrize("design", ["bids", "partly_exact"])
def test_a_normal_error_gives_the_normal_mle(design):
    data = simulate_intervals(design, 5000, rng=1).data
    x, ends = np.column_stack([np.ones(5000), data[["x1", "x2", "x3"]]]), data[["lower", "upper"]].T

    def loss(params):
        lower, upper = (ends.to_numpy() - x @ params[1:]) / params[0]
        probability = np.where(
            lower == upper,
            stats.norm.pdf(upper) / params[0],
            special.ndtr(upper) - special.ndtr(lower),
        )
        return -np.log(probability + 1e-300).sum()

    mle = optimize.minimize(loss, [1, 0, 1, -0.5, 0.5], method="Nelder-Mead")
    steps = 1e-3 * np.eye(5)
    curvature = [
        [loss(mle.x + a + b) - loss(mle.x + a) - loss(mle.x + b) + mle.fun for a in steps]
        for b in steps
    ]
    errors = 1e-3 * np.sqrt(np.linalg.inv(curvature).diagonal())[1:]
    res = fit(ENDS, data, "efficient")
    assert (abs(res.params - mle.x[1:]) < 0.7 * errors).all()
    np.testing.assert_allclose(res.bse, errors, rtol=0.1)
    assert res.llf == pytest.approx(-mle.fun, abs=10)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("design", ["normal", "survey"])
def test_one_threshold_as_intervals_agrees(design, method):
    model, _ = simulated(design, 2000)
    data, one = model._data, model.fit(method, check=False)
    ends = np.where(data.events, [[-np.inf], [0]], [[0], [np.inf]]) + data.censor
    two = IntervalCensoredLM(*ends, data.exog.T).fit(method, check=False)
    assert (abs(two.params - one.params[1:]) < 0.5 * one.bse[1:]).all()
    np.testing.assert_allclose(two.bse, one.bse[1:], rtol=0.1)


def test_every_way_to_write_the_data_gives_one_fit(bids):
    expected, money = fit(ENDS, bids), np.exp(bids[["lower", "upper"]])
    words = bids.assign(**{c: np.where(bids[c], "No ", "yes") for c in ("delta1", "delta2")})
    unasked = bids.assign(delta3=np.nan, T3=0.5)
    for res in (
        fit(ANSWERS, bids),
        fit(ANSWERS, words, event="no"),
        fit("delta1 + delta2 + delta3 ~ x1 + x2 + x3 | T1 + T2 + T3", unasked),
        fit(ENDS, bids.replace([np.inf, -np.inf], np.nan).convert_dtypes()),
        fit("np.log(lower) + np.log(upper) ~ x1 + x2 + x3", bids.assign(**money)),
        fit(ENDS, pd.concat([bids, bids.head(3).assign(lower=np.nan, upper=np.inf)])),
        fit(ENDS, bids.sample(frac=1, random_state=0)),
        IntervalCensoredLM(
            bids["lower"], bids["upper"], bids[["x1", "x2", "x3"]].assign(c=1)
        ).fit(),
    ):
        assert_same(res, expected)


def test_a_follow_up_that_was_not_asked_leaves_an_open_end(bids):
    half = bids.assign(delta2=bids["delta2"].where(bids["delta1"] == 0))
    ends = half.assign(
        lower=bids["lower"].where(bids["delta1"] == 0),
        upper=bids["upper"].where(bids["delta1"] == 0, bids["T1"]),
    )
    assert_same(fit(ANSWERS, half), fit(ENDS, ends))


def test_counts_weights_and_clusters(bids):
    bids["w"] = 1 + bids.index % 3
    assert_same(
        fit(ENDS, bids, freq_weights="w"), fit(ENDS, bids.loc[bids.index.repeat(bids["w"])])
    )
    copies = bids.assign(id=bids.index).loc[bids.index.repeat(3)]
    clustered = IntervalCensoredLM.from_formula(ENDS, copies).fit(
        cov_type="cluster", cov_kwds={"groups": "id"}
    )
    np.testing.assert_allclose(clustered.bse, fit(ENDS, bids).bse, rtol=0.1)
    data = simulate_intervals("bids", 20_000, rng=0).data
    data["w"] = np.where(data["delta1"] * data["x2"], 4, 1)
    data = data[np.random.default_rng(1).random(len(data)) < 1 / data["w"]]
    res = fit(ENDS, data, sample_weights="w")
    assert abs(res.params["x2"] + 0.5) < 3 * res.bse["x2"] < 0.1


@pytest.mark.parametrize("method", METHODS)
def test_the_bootstrap_agrees_with_the_sandwich(bids, method):
    res = fit(ANSWERS, bids, method)
    np.testing.assert_allclose(res.bootstrap(100, rng=0).bse, res.bse, rtol=0.25)
    with refused("Use kind='pairs'"):
        res.bootstrap(kind="smooth")


@pytest.mark.parametrize("formula", [ENDS, ANSWERS])
def test_the_results_do_all_that_they_do_for_one_threshold(bids, formula, tmp_path):
    res, person = fit(formula, bids), {"x1": [0.5], "x2": [0], "x3": [0]}
    kinds = np.isinf(bids["lower"]).sum(), np.isfinite(bids["upper"] - bids["lower"]).sum()
    text = " ".join(str(res.summary()).split())
    assert f"Left-censored: {kinds[0]}" in text and f"Bounded: {kinds[1]}" in text
    actual = res.get_prediction(person, "quantile", q=[0.2, 0.8])
    assert (abs(actual.predicted - stats.norm.ppf([0.2, 0.8], 0.5)) < 3 * actual.se).all()
    assert res.predict(person, censor=0.5)[0] == pytest.approx(0.5, abs=0.06)
    effects = res.get_margeff()
    assert effects.margeff[0] < -10 * effects.margeff_se[0] and res.t_test("x1 = 1").pvalue > 0.01
    np.testing.assert_allclose(res.conf_int(method="fieller"), res.conf_int(), atol=0.02)
    for plot in (res.plot_fit, res.plot_cdf, res.plot_curve, res.plot_score):
        ax = Figure().subplots()
        plot(ax=ax).draw_without_rendering()
        assert np.isfinite(ax.lines[0].get_xydata()).all()
    res.save(tmp_path / "fit.pkl")
    loaded = CurrentStatusResults.load(tmp_path / "fit.pkl")
    assert str(loaded.summary()) == str(res.summary())
    assert_same(pickle.loads(pickle.dumps(loaded.model)).fit(), res)


def test_the_check_by_eye_follows_the_fit(bids):
    ax = Figure().subplots()
    fit(ENDS, bids).plot_fit(ax=ax)
    times, observed = ax.lines[0].get_xydata().T
    # Each bid is put to about 150 people, so a share's standard error is up to 0.04.
    np.testing.assert_allclose(observed, stats.norm.cdf(times, -0.2, 1.52), atol=0.08)
    with refused("Pass T as censor="):
        fit(ENDS, bids).predict()


def test_turnbulls_estimate_is_the_constrained_maximum():
    rng = np.random.default_rng(0)
    lower = rng.integers(0, 8, 60).astype(float)
    upper = lower + rng.choice([0, 1, 2, 4, np.inf], 60)
    points = np.arange(0, 13, 0.5)
    holds = ((points > lower[:, None]) & (points <= upper[:, None])) | (points == upper[:, None])
    masses = np.full(len(points), 1 / len(points))
    for _ in range(20_000):
        masses *= (1 / (holds @ masses)) @ holds / 60
    first, _, level = turnbull(np.array([lower, upper]), np.ones(60))
    ours = np.append(0, level)[first.searchsorted(np.arange(8), "right")]
    np.testing.assert_allclose(ours, masses.cumsum()[:16:2], atol=1e-4)


def test_the_exxon_survey_gives_its_published_lower_bound():
    """Carson et al. (1992): yes-yes, yes-no, no-yes and no-no at four first bids."""
    counts = [119, 59, 8, 78, 69, 69, 31, 98, 54, 75, 25, 101, 35, 53, 30, 139]
    bids = [(5, 10, 30), (10, 30, 60), (30, 60, 120), (60, 120, 250)]
    ends = [pair for a, b, c in bids for pair in ((c, np.inf), (b, c), (a, b), (0, a))]
    dist = IntervalCensoredLM(*np.transpose(ends), None, freq_weights=counts).fit().error_dist
    assert dist.mean_bounds(0, np.inf)[0] == pytest.approx(54.058, abs=5e-4)
    draws = np.random.default_rng(0).multinomial(sum(counts), np.divide(counts, sum(counts)), 300)
    blocks = [turnbull(np.transpose(ends).astype(float), draw * 1.0) for draw in draws]
    means = [np.diff(level, append=1) @ last for _, last, level in blocks]
    assert dist.mean_bounds_se(0, np.inf)[0] == pytest.approx(np.std(means), rel=0.12)


def test_a_row_of_no_weight_leaves_turnbulls_errors_alone():
    lower, upper, count = [0, 1, 2, 3, -9], [1, 2, 3, 4, -8], [10, 30, 40, 20, 1]
    with collected_warnings():
        model = IntervalCensoredLM(
            lower, upper, None, freq_weights=count, sample_weights=[1, 1, 1, 1, 1e-9]
        )
        actual = model.fit().error_dist.mean_bounds_se(0, 4)
    assert actual == pytest.approx([np.repeat(lower[:4], count[:4]).std() / 10] * 2)


def test_anchored_answers_are_noticed(bids):
    with warned("Fit the first answer alone"):
        fit(ANSWERS, simulate_intervals("bids", 1000, anchoring=0.3, rng=0).data)
    assert "answers" in fit(ANSWERS, bids).specification_test().summary_frame().index
    assert "answers is left out" in str(fit(ENDS, bids).specification_test().summary())


def test_a_spread_that_depends_on_a_covariate_is_noticed(bids):
    y = bids["x1"] + (1 + bids["x2"]) * np.random.default_rng(0).normal(size=800)
    with warned("x2, so the curves are not parallel"):
        fit(ENDS, bids.assign(lower=np.floor(y), upper=np.floor(y) + 1))


@pytest.mark.parametrize(
    ("formula", "change", "message"),
    [
        (ENDS, {"lower": 9.0, "upper": 8.0}, "reversed.*row 'r7'"),
        (ENDS, {"lower": np.inf, "upper": np.inf}, "none is finite.*row 'r7'"),
        (ANSWERS, {"delta1": 1, "delta2": 0, "T1": 0, "T2": 1}, "contradict.*row 'r7'"),
        ("delta1 + delta2 ~ x1 | T1", {}, "2 answers or ends, and 1 thresholds"),
        ("lower ~ x1", {}, r"lower \+ upper ~"),
        ("I(1 - delta1) + I(1 - delta2) ~ x1 | T1 + T2", {}, "wrong way round.*event="),
        ("I(1 - delta1) ~ x1 | T1", {}, "falls as T1 rises"),
        ("np.log(lower) + np.log(upper) ~ x1", {}, "undefined in .* rows, such as row"),
        ("I(lower - np.inf) + I(upper + np.inf) ~ x1", {}, "no finite end"),
        ("I(lower - np.inf) + T1 ~ x1", {}, "Every row is left-censored"),
        ("lower + upper ~ x1 + I(2 * x1)", {}, "collinear"),
        ("lower + upper ~ x1 + I(x1^2)", {}, "exclusive or"),
    ],
)
def test_bad_input_is_named(bids, formula, change, message):
    bids.index = [f"r{i}" for i in bids.index]
    for name, value in change.items():
        bids.loc["r7", name] = value
    with refused(message):
        IntervalCensoredLM.from_formula(formula, bids)


@pytest.mark.parametrize("code", [999, 1e6, 999_999_999, 2.0**63])
def test_a_large_number_for_an_open_end_is_harmless_or_refused(bids, code):
    expected, first = fit(ENDS, bids), np.isinf(bids["upper"]).idxmax()
    once = bids.assign(upper=bids["upper"].where(bids.index != first, code))
    always = bids.assign(upper=bids["upper"].clip(upper=code))
    for frame in (once, always) if code <= 1e6 else (once,):
        # The spline's grid stretches to the far end, which moves the fit by a trifle.
        assert (abs(fit(ENDS, frame).params - expected.params) < 0.05 * expected.bse).all()
    if code > 1e6:
        with refused(f"row {first} has .* code for an open end"):
            fit(ENDS, always)


def test_ends_that_differ_by_rounding_are_not_taken_for_the_usual_distance(bids):
    # Most ends are near 0.1, at single precision below and double above.
    cut = bids.assign(lower=np.float32(0.1), upper=np.inf)
    below = bids["delta1"] == 1
    cut["lower"], cut.loc[below, "upper"] = cut["lower"].where(~below), 0.1
    mixed = pd.concat([cut, bids.head(100)], ignore_index=True)
    with collected_warnings():
        assert fit(ENDS, mixed).nobs == 900


@pytest.mark.parametrize("formula", [ENDS, ANSWERS])
def test_the_model_for_one_threshold_points_here(bids, formula):
    with refused("IntervalCensoredLM"):
        CurrentStatusLM.from_formula(formula, bids)


@settings(max_examples=150)
@given(
    st.integers(0, 10**6),
    st.integers(0, 30),
    st.sampled_from([0, 0.01, 1, 5]),
    st.sampled_from([0, 1e-9, 1, 1e9]),
    st.sampled_from(["1", "x", "x + g"]),
    st.sampled_from(METHODS),
)
def test_small_degenerate_samples(seed, size, width, unit, terms, method):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=size).round(seed % 3)
    y = (x + seed % 2 * rng.normal(size=size)).round(seed % 5)
    lower, upper = np.where(rng.random((2, size)) < seed % 7 / 10, np.nan, [y - width, y]) * unit
    data = {"lower": lower, "upper": upper, "x": x, "g": rng.choice(["a", "b"], size)}
    try:
        with collected_warnings() as texts:
            res = fit(f"lower + upper ~ {terms}", data, method)
            pickle.dumps(res)
            res.get_prediction(which="quantile").summary_frame()
    except CurrentStatusError:
        return
    assert np.isfinite(res.params).all() and np.isfinite(res.bse).all() and (res.bse > 0).all()
    assert res.converged or texts


def test_answers_that_differ_at_one_threshold_contradict_each_other(bids):
    row = bids.index[bids["delta1"] != bids["delta2"]][0]
    bids.loc[row, "T2"] = bids.loc[row, "T1"]
    with refused(f"contradict each other in 1 rows: row {row}"):
        fit(ANSWERS, bids)


def test_the_efficient_score_holds_its_level_at_a_sharp_edge():
    rng = np.random.default_rng(1)
    slopes = np.array([1.0, 1.0])
    replicates = []
    for _ in range(80):
        x = 1.0 * (rng.random((400, 2)) < [0.3, 0.05])
        y, end = x @ slopes + rng.uniform(-1.5, 1.5, 400), rng.uniform(0, 4, 400)
        model = IntervalCensoredLM(np.minimum(y, end), np.where(y <= end, y, np.inf), x)
        with collected_warnings():
            fits = [model.fit(method, check=False) for method in METHODS]
        replicates.append([fits[0].params - slopes, fits[1].params - slopes, fits[1].bse])
    simple, efficient, errors = np.swapaxes(replicates, 0, 1)
    hits = int((abs(efficient) < 1.96 * errors).sum())
    assert stats.binomtest(hits, 160, 0.95, alternative="less").pvalue > 0.01
    assert (efficient**2).sum() < (simple**2).sum()
