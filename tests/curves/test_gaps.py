"""Slopes where the rows at neighbouring values of T do not overlap."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import special, stats
from support import SCORES, collected_warnings, notes, simulated, solution_of, warned

from csregression import CurrentStatusLM

BIDS = np.log([2, 5, 10, 20, 40, 80, 160])


def survey(seed, slope=0.15, nobs=2000, bids=BIDS):
    rng = np.random.default_rng(seed)
    x, t = rng.normal(size=nobs), rng.choice(bids, nobs)
    return 3 + slope * x + 0.5 * rng.logistic(size=nobs) <= t, x, t


@pytest.mark.parametrize("method", SCORES)
def test_a_small_slope_agrees_with_the_true_logit(method):
    delta, x, t = survey(0)
    logit = sm.Logit(delta, sm.add_constant(np.column_stack([t, x]))).fit(disp=False)
    res = CurrentStatusLM(delta, x, t).fit(method)
    assert res.params[0] == pytest.approx(-logit.params[2] / logit.params[1], abs=0.3 * res.bse[0])
    assert res.tvalues[0] == pytest.approx(-logit.tvalues[2], rel=0.1)
    assert "rest on the smoothness of F" in notes(res)


@pytest.mark.parametrize("slope", [0, 0.07, 0.15])
@pytest.mark.parametrize("method", SCORES)
def test_intervals_cover_across_gaps(method, slope):
    with collected_warnings():
        models = [CurrentStatusLM(*survey(s, slope)) for s in range(150)]
        limits = [model.fit(method, check=False).conf_int()[0] for model in models]
    hits = sum(low < slope < high for low, high in limits)
    assert stats.binomtest(hits, 150, 0.95).pvalue > 0.001


def test_a_skewed_error_is_not_forced_into_a_logit():
    rng = np.random.default_rng(0)
    x, t = rng.integers(0, 2, 200_000), rng.choice(np.linspace(0.2, 8, 14), 200_000)
    with collected_warnings():
        res = CurrentStatusLM(0.3 * x + rng.gamma(2, size=200_000) <= t, x, t).fit("efficient")
    assert abs(res.params[0] - 0.3) < 3 * res.bse[0] < 0.05


@pytest.mark.parametrize("change", ["jitter", "over income"])
def test_gaps_are_found_without_ties(change):
    delta, x, t = survey(1, nobs=20_000)
    t = t + (1e-3 * np.sin(np.arange(len(t))) if change == "jitter" else -2 * x)
    res = CurrentStatusLM(delta, x, t).fit()
    assert abs(res.params[0] - (0.15 if change == "jitter" else -1.85)) < 3 * res.bse[0]


@pytest.mark.parametrize("kind", ["smooth", "pairs"])
def test_the_bootstrap_crosses_the_gaps_too(kind):
    res = CurrentStatusLM(*survey(0)).fit()
    boot = res.bootstrap(150, kind=kind, rng=0)
    assert boot.bse[0] == pytest.approx(res.bse[0], rel=0.2)
    assert abs(boot.draws.mean() - res.params[0]) < 0.3 * res.bse[0]


def test_the_bootstrap_keeps_the_variance_of_the_smoothing_bias():
    _, x, t = survey(0, bids=[1.5, 4.5])
    events = np.random.default_rng(0).binomial(50, special.expit((t - 3 - 0.1 * x) / 0.5))
    with warned("too far apart"):
        res = CurrentStatusLM(np.column_stack([events, 50 - events]), x, t).fit()
    boot, unseen = (
        res.bootstrap(100, rng=0),
        solution_of(res).linear.bias_cov[0, 0],
    )
    # Resampling alone varies the slope by less than the prior on F does.
    assert unseen < boot.bse[0] ** 2 < 1.5 * res.bse[0] ** 2


@pytest.mark.parametrize("method", SCORES[1:])
def test_a_selected_bandwidth_keeps_the_slope(method):
    model = CurrentStatusLM(*survey(0))
    with collected_warnings():
        chosen = model.select_bandwidth(method, reps=10, rng=0)
    # A squared error in standard errors; a slope that collapsed to zero would give 11.
    assert chosen.mse.min() < 2.5
    res = model.fit(method)
    assert abs(model.fit(method, bandwidth=chosen.bandwidth).params - res.params) < 0.5 * res.bse


@pytest.mark.parametrize("options", [{"orthogonalize": False}, {"method": "profile"}])
def test_the_papers_printed_forms_warn(options):
    with warned("barely overlap"):
        res = CurrentStatusLM(*survey(0)).fit(**options)
    assert "smoothness" not in notes(res)


def test_counts_and_units_do_not_matter():
    rng = np.random.default_rng(0)
    cells = pd.DataFrame({"x": np.tile(np.arange(6.0), 7), "t": BIDS.repeat(6)})
    cells["no"] = rng.binomial(50, special.expit(2 * (cells["t"] - 3 - 0.05 * cells["x"])))
    long = cells.loc[cells.index.repeat(50)]
    long = long.assign(no=np.tile(np.arange(50), 42) < long["no"]).sample(frac=1, random_state=0)
    counted = CurrentStatusLM.from_formula("no + I(50 - no) ~ x - 1 | t", cells).fit()
    single = CurrentStatusLM.from_formula("no ~ I(x / 1e6 + 3) - 1 | I(t * 1e3 - 9)", long).fit()
    np.testing.assert_allclose(single.params / 1e9, counted.params, rtol=1e-3)
    np.testing.assert_allclose(single.bse / 1e9, counted.bse, rtol=1e-3)


@pytest.mark.parametrize(
    ("method", "slope", "error"),
    [
        ("simple", 1.0118669, 0.06916968),
        ("efficient", 1.0148755, 0.06857505),
        ("plugin", 1.0111227, 0.06855648),
    ],
)
def test_a_continuous_t_keeps_the_released_numbers(method, slope, error):
    res = simulated("normal", 1000)[0].fit(method)
    assert (res.params["x1"], res.bse["x1"]) == pytest.approx((slope, error), rel=1e-5)
    assert "smoothness" not in notes(res)
