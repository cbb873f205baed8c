"""A spread, a floor and a ceiling: the estimates, against the truth and against other fits."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats
from support import collected_warnings, notes, warned

from csregression import CurrentStatusLM, IntervalCensoredLM
from csregression.datasets import simulate, simulate_intervals

TERMS = {
    "spread": {"x2": 0.5, "x3": -0.2},
    "floor": {"Intercept": -2.0},
    "ceiling": {"Intercept": 1.8, "x2": -1.0},
}
WRITTEN = {"spread": "x2 + x3", "floor": "1", "ceiling": "x2"}
MIXES = [["spread"], ["floor"], ["ceiling"], list(TERMS)]


def simulated(kind, names, nobs, seed=0):
    """Return a sample, and a function that builds its model."""
    terms = {name: TERMS[name] for name in names}
    if kind == "one threshold":
        sim, model = simulate("normal", nobs, rng=seed, **terms), CurrentStatusLM
        # The last two covariates are taken as known, so that both kinds have the same three.
        data = sim.data.assign(T=sim.data["T"] - 0.25 * sim.data["x5"])
        sim = replace(
            sim, data=data, formula="delta ~ x1 + x2 + x3 | T", params=sim.params.drop(["x4", "x5"])
        )
    else:
        sim, model = simulate_intervals(kind, nobs, rng=seed, **terms), IntervalCensoredLM
    written = {name: WRITTEN[name] for name in names}
    return sim, lambda data, **options: model.from_formula(sim.formula, data, **written, **options)


def quietly(model, *args, **options):
    with collected_warnings():
        return model.fit(*args, check=False, **options)


@pytest.mark.parametrize("method", ["simple", "efficient"])
@pytest.mark.parametrize("names", MIXES, ids=" ".join)
@pytest.mark.parametrize("kind", ["one threshold", "partly_exact"])
def test_the_truth_is_recovered(kind, names, method):
    sim, build = simulated(kind, names, 6000)
    res = quietly(build(sim.data), method)
    assert res.converged and res.params.index.equals(sim.params.index)
    # The other tests of recovery allow four standard errors too.
    assert (abs(res.params - sim.params) / res.bse)[1:].max() < 4 and res.bse[1:4].max() < 0.2
    assert res.specification_test().pvalue > 0.001


def test_a_normal_error_gives_the_parametric_mle_and_its_errors():
    sim, build = simulated("visits", list(TERMS), 8000)
    x, ends = sim.data[["x1", "x2", "x3"]].to_numpy().T, sim.data[["lower", "upper"]].to_numpy().T

    def loss(p):
        low, high = special.expit(p[6]), special.expit(p[7] + p[8] * x[1])
        cdf = special.ndtr((ends - p[0] - p[1:4] @ x) * np.exp(-p[4:6] @ x[1:] - p[9]))
        lower, upper = np.where(np.isinf(ends), ends > 0, low + (high - low) * cdf)
        return -np.log(upper - lower + 1e-300).sum()

    start = np.append(sim.params, 0)
    mle = optimize.minimize(lambda p: loss(p) / 8000, start, tol=1e-7).x
    res = quietly(build(sim.data), "efficient")
    assert (abs(res.params - mle[:-1]) / res.bse).max() < 1
    steps = 1e-3 * np.eye(10)
    hessian = [
        [
            loss(mle + a + b) - loss(mle + a - b) - loss(mle - a + b) + loss(mle - a - b)
            for a in steps
        ]
        for b in steps
    ]
    errors = np.sqrt(np.linalg.inv(np.array(hessian) / 4e-6).diagonal())
    # A free F costs the slopes and the spread next to nothing.
    np.testing.assert_allclose(res.bse[1:6], errors[1:6], rtol=0.1)


@pytest.mark.parametrize("kind", ["one threshold", "visits"])
def test_counts_order_and_units_change_nothing(kind):
    sim, build = simulated(kind, list(TERMS), 500)
    data = sim.data.assign(n=1 + sim.data.index % 2)
    res = quietly(build(data, freq_weights="n"))
    repeated = quietly(build(data.loc[data.index.repeat(data["n"])][::-1]))
    times = [name for name in ("T", "lower", "upper") if name in data]
    moved = data.assign(x3=1e6 + 1e3 * data["x3"], **{t: 50 * data[t] + 1e4 for t in times})
    moved = quietly(build(moved, freq_weights="n"))
    # Each search stops within a fiftieth of a standard error.
    assert (abs(repeated.params - res.params) / res.bse).max() < 0.05
    np.testing.assert_allclose(repeated.bse, res.bse, rtol=0.03)
    np.testing.assert_allclose(moved.tvalues[1:], res.tvalues[1:], rtol=0.03, atol=0.05)


def test_known_bounds_and_estimated_ones_go_together():
    sim = simulate("normal", 6000, rng=1, **TERMS | {"floor": {"Intercept": special.logit(0.25)}})
    model = CurrentStatusLM.from_formula(sim.formula, sim.data, spread="x2 + x3", ceiling="x2")
    res = quietly(model, response_range=(0.25, 1))
    assert (abs(res.params - sim.params) / res.bse).max() < 3.5
    with collected_warnings():
        assert (
            res.predict(
                {"x1": [0], "x2": [1], "x3": [0], "x4": [0], "x5": [0], "T": [-9]}, "response"
            )[0]
            < 0.26
        )


def test_controls_stay_in_and_give_the_floor_its_binomial_error():
    dose, size = np.array([0, 1, 2, 4, 8, 16]), np.array([4000, 30, 30, 30, 30, 30])
    dead = np.array([800, 10, 15, 21, 27, 29])
    frame = {"dead": dead, "alive": size - dead, "dose": dose}
    model = CurrentStatusLM.from_formula("dead + alive ~ 1 | np.log(dose)", frame, floor="1")
    with np.errstate(divide="ignore"):
        arrays = CurrentStatusLM(
            np.column_stack([dead, size - dead]), None, np.log(dose), floor="1"
        )
    res = quietly(model)
    np.testing.assert_allclose(quietly(arrays).params, res.params)
    assert res.nobs == size.sum()
    assert res.params["floor_Intercept"] == pytest.approx(special.logit(0.2), abs=0.01)
    assert res.bse["floor_Intercept"] == pytest.approx((4000 * 0.2 * 0.8) ** -0.5, rel=0.03)
    with collected_warnings():
        probability, state = (res.get_prediction({"dose": [0]}, w) for w in ("response", "prob"))
        assert probability.conf_int()[0] == pytest.approx(
            stats.binomtest(800, 4000).proportion_ci(method="wilson"), abs=0.001
        )
        assert not state.summary_frame().to_numpy().any()
        assert res.predict(which="response", average=True).item() == pytest.approx(
            dead.sum() / size.sum(), abs=0.002
        )


def test_zero_amounts_on_a_payment_card_give_the_floor():
    rng, card = np.random.default_rng(0), np.array([0, 5, 10, 20, 40, 80, np.inf])
    x, pays = rng.normal(size=3000), rng.random(3000) > 0.25
    ticked = card.searchsorted(np.exp(2.5 + 0.5 * x + 0.5 * rng.logistic(size=3000)))
    frame = pd.DataFrame(
        {"x": x, "lo": card[ticked - 1] * pays, "hi": np.where(pays, card[ticked], 0)}
    )
    res = quietly(IntervalCensoredLM.from_formula("np.log(lo) + np.log(hi) ~ x", frame, floor="1"))
    # Those who tick the lowest bracket pay something, so the zeros are the floor exactly.
    assert special.expit(res.params["floor_Intercept"]) == pytest.approx(1 - pays.mean(), abs=0.001)
    assert abs(res.params["x"] - 0.5) < 3 * res.bse["x"]
    with collected_warnings():
        assert res.predict({"x": [0]}, "quantile")[0] == pytest.approx(2.5, abs=0.08)
        assert res.error_dist.cdf(2.5, smooth=False) == pytest.approx(0.5, abs=0.05)


def lots(second, seed=0):
    rng, lot = np.random.default_rng(seed), np.arange(600) % 2
    day, ever = (
        np.ceil(np.exp(rng.normal(1.5, 0.25, 600))),
        rng.random(600) < np.where(lot, second, 0.9),
    )
    return {"lo": np.where(ever, day - 1, 18), "hi": np.where(ever, day, np.inf), "lot": lot}


@pytest.mark.parametrize("second", [0.65, 0.4])
def test_a_plain_fit_names_the_ceiling_and_its_remedy_works(second):
    formula = "np.log(lo) + np.log(hi) ~ lot - 1"
    data = lots(second)
    with warned("with ceiling='lot'"):
        IntervalCensoredLM.from_formula(formula, data).fit()
    res = IntervalCensoredLM.from_formula(formula, data, ceiling="lot").fit()
    assert abs(res.params["lot"]) < 2.5 * res.bse["lot"] < 0.1
    shares = np.isfinite(data["hi"]).reshape(-1, 2).mean(axis=0)
    np.testing.assert_allclose(
        res.predict({"lot": [0, 1]}, "response", censor=2.8), shares, atol=0.005
    )


@pytest.mark.parametrize("name", ["spread", "floor", "ceiling"])
def test_one_threshold_names_each_term_and_its_remedy_works(name):
    effects = {
        "spread": {"x2": 0.7},
        "floor": {"Intercept": -3, "x2": 2},
        "ceiling": {"Intercept": 3, "x2": -2},
    }
    data = simulate("normal", 5000, rng=2, **{name: effects[name]}).data
    formula = "delta ~ x1 + x2 + x3 + x5 - 1 | T"
    with warned(f"with {name}='x2"):
        CurrentStatusLM.from_formula(formula, data).fit()
    tests = quietly(
        CurrentStatusLM.from_formula(formula, data, **{name: "x2"})
    ).specification_test()
    assert tests.pvalue > 0.01
    assert tests.summary_frame()["df"].get(name, 0) == (3 if name == "spread" else 0)


def test_a_ceiling_is_in_doubt_until_t_goes_far_enough():
    def fitted(highest, seed=0):
        rng = np.random.default_rng(seed)
        x, t = rng.normal(size=3000), rng.uniform(-4, highest, 3000)
        delta = (0.5 * x + rng.exponential(size=3000) <= t) & (rng.random(3000) < 0.75)
        with collected_warnings():
            res = CurrentStatusLM(delta, x, t, ceiling="1").fit()
        suspect = "cannot tell the ceiling" in notes(res) or not res.converged
        return special.expit(res.conf_int()[-1]), suspect

    limits, suspect = zip(*(fitted(2, seed) for seed in range(8)), strict=True)
    assert all(suspect) and np.median(limits, axis=0)[1] > 0.75
    limits, suspect = fitted(12)
    assert not suspect and limits[0] < 0.75 < limits[1] < 0.8


def test_a_median_beyond_the_data_is_warned_of():
    data = simulate("normal", 6000, rng=0, spread={"x2": 0.3}).data
    data = data.assign(T=data["T"] - data["x1"])
    formula = "delta ~ x2 | T"
    with warned("do not reach the median"):
        low = CurrentStatusLM.from_formula(formula, data, data["T"] < -1.2, spread="x2").fit()
    whole = CurrentStatusLM.from_formula(formula, data, spread="x2").fit()
    assert whole.intercept_identified and not low.intercept_identified
    assert "describe the median of Y" in " ".join(str(whole.summary()).split())


def test_a_median_between_two_humps_is_noted():
    sim = simulate_intervals("visits", 2000, error="bimodal", rng=0, spread={"x2": 0.3})
    res = IntervalCensoredLM.from_formula(sim.formula, sim.data, spread="x2").fit()
    assert "between two humps" in notes(res)


def test_few_clusters_cost_each_block_its_degrees_of_freedom():
    sim, _ = simulated("visits", list(TERMS), 1200)
    data = sim.data.assign(village=sim.data.index % 40, few=sim.data.index % 40 < 2)
    model = IntervalCensoredLM.from_formula(sim.formula, data, spread="few + x2", ceiling="few")
    res = quietly(model, cov_type="cluster", cov_kwds={"groups": "village"})
    df = pd.Series(res.t_test(np.eye(len(res.params))).df_denom, res.params.index)
    assert (df.filter(like="few") < 2).sum() == 2 and (df.filter(like="x") > 25).all()
