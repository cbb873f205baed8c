import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats
from support import collected_warnings, refused, simulated, warned

from csregression import CurrentStatusLM
from csregression._inference.intervals import fieller_limits


def weak(seed, spread, nobs=600):
    rng = np.random.default_rng(seed)
    x, t = rng.normal(size=(nobs, 2)), rng.normal(0, spread, nobs)
    return x @ [1, 0] + rng.logistic(size=nobs) <= t, x, t


@pytest.mark.parametrize(("top", "bottom"), [(3, 4), (-5, 2.5), (0.2, 1), (6, 1), (-6, 1)])
def test_limits_bound_the_values_that_the_ratio_test_accepts(top, bottom):
    ratio, cov = top / bottom, np.array([[1, 0.3], [0.3, 1]])
    change = np.array([[1, -ratio], [0, 1]]) / bottom
    joint = change @ cov @ change.T
    ((low, high),) = fieller_limits(np.array([ratio]), joint[0, :1], joint[1], 1.96)
    grid = np.linspace(-60, 60, 24_001)
    rejected = grid[(top - grid * bottom) ** 2 > 1.96**2 * (1 - 0.6 * grid + grid**2)]
    assert low == pytest.approx(rejected[rejected < ratio].max(initial=-np.inf), abs=0.01)
    assert high == pytest.approx(rejected[rejected > ratio].min(initial=np.inf), abs=0.01)


def test_the_interval_is_close_to_fiellers_from_the_true_logit():
    delta, x, t = weak(0, 0.15, 5000)
    logit = sm.Logit(delta, sm.add_constant(np.column_stack([t, x]))).fit(disp=False)
    pair = logit.params[1:3]
    q = np.outer(pair, pair) - 1.96**2 * logit.cov_params()[1:3, 1:3]
    with collected_warnings():
        ours = CurrentStatusLM(delta, x, t).fit("plugin").conf_int(method="fieller")[0]
    np.testing.assert_allclose(ours, np.sort(np.roots([q[0, 0], 2 * q[0, 1], q[1, 1]])), rtol=0.1)


@pytest.mark.parametrize("copies", [1, 3])
def test_intervals_cover_where_walds_fail(copies):
    hits = {"wald": 0, "fieller": 0}
    for seed in range(200):
        delta, x, t = (np.repeat(part, copies, axis=0) for part in weak(seed, 0.1))
        groups = {"groups": np.arange(600).repeat(copies)}
        options = {"cov_type": "cluster", "cov_kwds": groups} if copies > 1 else {}
        with collected_warnings():
            try:
                res = CurrentStatusLM(delta, x, t).fit(check=False, **options)
            except ValueError:  # T seems to lower the response, so there is no interval to miss
                hits = {method: count + 1 for method, count in hits.items()}
                continue
        for method in hits:
            low, high = res.conf_int(method=method)[0]
            hits[method] += low < 1 < high
    assert stats.binomtest(hits["fieller"], 200, 0.95, alternative="less").pvalue > 0.001
    assert hits["fieller"] > hits["wald"]


def test_a_strong_t_gives_walds_interval():
    res = simulated("normal", 20_000)[0].fit()
    gap = abs(res.conf_int(method="fieller") - res.conf_int()).max(axis=1)
    assert (gap < 0.1 * res.bse).all()


def test_the_warning_and_the_summary_show_the_intervals():
    with warned("conf_int(method='fieller')"):
        res = CurrentStatusLM(*weak(1, 0.1)).fit()
    low, high = res.conf_int(method="fieller")[0]
    assert high == np.inf
    assert res.conf_int()[0].tolist() == [low, high]
    assert "Fieller" in str(res.summary())
    res.remove_data()
    assert res.conf_int(method="fieller")[0, 0] == low


def test_bad_requests_are_refused(res):
    with refused("method must be one of"):
        res.conf_int(method="score")
    with refused("needs a covariance"):
        res.model.fit(cov_type="none").conf_int(method="fieller")


@pytest.mark.parametrize("level", [0, 2])
def test_a_level_with_one_response_leaves_the_other_slopes_their_limits(level):
    rng = np.random.default_rng(level)
    for _ in range(5):
        data = pd.DataFrame({"x": rng.normal(size=600), "t": rng.uniform(-5, 5, 600)})
        data["g"] = data.index % 3
        data["d"] = (data["x"] / 2 + rng.normal(size=600) <= data["t"]) & (data["g"] != level)
        with collected_warnings():
            res, without = (
                CurrentStatusLM.from_formula("d ~ x + C(g) | t", rows).fit(check=False)
                for rows in (data, data[data["g"] != level])
            )
        width, expected = (np.ptp(each.conf_int().loc["x"]) for each in (res, without))
        # The level's rows widen the bandwidths.
        assert width == pytest.approx(expected, rel=0.4)
