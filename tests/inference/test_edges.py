"""The rare branches of the inference code, on inputs small enough to work out by hand."""

from dataclasses import dataclass, replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.special import expit, logit
from support import doubts

from csregression import CurrentStatusLM, IntervalCensoredLM
from csregression._inference import (
    averages,
    bootstrap,
    covariance,
    fieller,
    intercept,
    prediction,
    smoothing,
)
from csregression._inference.curve import Curve
from csregression._inference.intervals import measured_inflation
from csregression._inference.margins import Margins
from csregression._inference.means import Means
from csregression._inference.shares import imputed_shares
from csregression.datasets import simulate, simulate_intervals


def logistic(low, high, error=0.1, tails=(False, False)):
    """Return the logistic F on a span, whose logit errs by one shift. There are no slopes."""
    nodes, span = np.linspace(low, high, 201), np.array([low, high], dtype=float)
    return Curve(
        nodes=nodes,
        logit=nodes,
        rate=np.ones(201),
        level=np.ones((201, 1)),
        bend=np.zeros((201, 1)),
        cov=np.array([[error**2]]),
        centre=np.zeros(0),
        tails=tails,
        reach=expit(span),
        span=span,
        thresholds=span,
        gaps=np.zeros((0, 2)),
        blocks=np.zeros((3, 0)),
        block_cov=None,
    )


def rows(*values):
    return np.array(values, dtype=float), np.zeros((len(values), 0))


@pytest.mark.parametrize("spread", [0, 1])
def test_pooled_rows_keep_their_weighted_sums(spread):
    rng = np.random.default_rng(0)
    values, exog, weight = spread * rng.normal(size=3000), rng.random((3000, 2)), rng.random(3000)
    few, their_exog, their_weight = averages.pool(values, exog, weight)
    assert len(few) <= (1000 if spread else 1)
    assert their_weight @ few == pytest.approx(weight @ values)
    np.testing.assert_allclose(their_weight @ their_exog, weight @ exog)


def test_an_average_allows_rows_beyond_the_data_any_value():
    everyone = averages.Population(np.array([0.2, 0.5, 0.3]))
    found = averages.average_probability(logistic(-1, 2, error=0), *rows(-5, 0, 5), everyone)
    np.testing.assert_allclose(
        np.ravel(found.limits(2)), [0.25 + 0.3 * expit(2), 0.55 + 0.2 * expit(-1)], atol=1e-5
    )
    for u in (-5, 5):
        vague = averages.average_probability(logistic(-1, 2, 9), *rows(u, u, u), everyone)
        np.testing.assert_allclose(np.ravel(vague.limits(3)), [0, 1], atol=1e-6)


@pytest.mark.parametrize("u", [-50, 50])
def test_an_average_past_a_reached_tail_is_all_but_certain(u):
    curve, alone = logistic(-9, 9, tails=(True, True)), averages.Population(np.ones(1))
    found = averages.average_probability(curve, *rows(u), alone)
    limits = [expit(8.8), 1] if u > 0 else [0, expit(-8.8)]
    np.testing.assert_allclose(np.ravel(found.limits(2)), limits)


def test_a_population_reaches_only_where_all_its_rows_are_seen():
    halves = averages.Population(np.full(2, 0.5))
    mixture = averages.Mixture(logistic(-1, 2), *rows(0, 1), halves)
    seen = [expit([0, -1]).mean(), expit([2, 1]).mean()]
    np.testing.assert_allclose(mixture.reach, seen, atol=0.002)
    apart = averages.Mixture(logistic(-1, 2), *rows(0, 9), halves)
    assert np.isnan(apart.reach).tolist() == [True, True]


def test_a_mean_with_a_floor_has_walds_interval_for_the_log_above_it():
    curve = logistic(-12, 12, tails=(True, True))
    found = Means(curve, *rows(0), lambda y: y, (1.0, np.inf)).predicted()
    above = np.log1p(np.exp(-1))
    assert found.value[0] - 1 == pytest.approx(above, abs=1e-3)
    limits = above * np.exp(np.array([-2, 2]) * 0.1 * expit(-1) / above)
    np.testing.assert_allclose(np.ravel(found.limits(2)) - 1, limits, atol=2e-3)


@pytest.mark.parametrize(
    ("low", "high", "error", "reached"),
    [
        (-6, 6, 0.1, (True, True)),
        (-3.8, 6, 9, (False, True)),
        (-6, 3.8, 9, (True, False)),
        (-4.5, 4.1, 0.05, (True, False)),
        (-4.1, 4.5, 0.05, (False, True)),
    ],
)
def test_a_tail_is_reached_if_little_mass_and_little_area_lie_beyond(low, high, error, reached):
    assert smoothing._tails_reached(logistic(low, high, error)) == reached


def test_an_effect_reports_how_far_an_assumed_tail_would_move_it():
    curve = replace(logistic(-1, 1), centre=np.zeros(1), cov=np.eye(2))
    margins = Margins(curve, np.array([4.0]), np.array([2.0]), np.zeros((1, 1)), np.ones(1))
    effect, _, more = margins.contrast(np.zeros((1, 1)), np.ones((1, 1)))
    assert (effect, effect + more) == pytest.approx((-np.tanh(0.5), -np.tanh(1)), abs=1e-3)
    value, gradient, more = margins.derivative(np.ones((1, 1)))
    assert (value, *gradient, more) == pytest.approx(np.hstack(margins.column(0)))


def test_a_floor_raises_the_variances_and_keeps_the_correlation():
    raised = covariance.at_least(np.array([[0.01, 0.02], [0.02, 0.25]]), np.diag([0.09, 0.04]))
    np.testing.assert_allclose(raised, [[0.09, 0.06], [0.06, 0.25]])


@pytest.mark.parametrize("cov", [[[-1, 1], [1, 9]], [[1, 3.3], [3.3, 9]]])
def test_impossible_correlations_give_way_to_the_floors(cov):
    raised = covariance.at_least(np.array(cov, dtype=float), np.array([[4, 1], [1, 1.0]]))
    np.testing.assert_allclose(raised, [[4, 3], [3, 9]])


@pytest.mark.parametrize(
    ("shared", "scale", "limits"),
    [(0, 1, [-np.inf, np.inf]), (-0.9, 1, [-0.873, np.inf]), (0.9, 1, [-np.inf, 0.873])],
)
def test_fiellers_set_is_a_line_or_a_ray_when_the_scale_may_be_zero(shared, scale, limits):
    # With d the estimate less the limit, it solves d^2 = 4 (1 + 2 d shared + d^2 scale).
    found = fieller.fieller_limits(np.zeros(1), np.ones(1), np.array([shared, scale]), 2.0)
    np.testing.assert_allclose(found[0], limits, atol=1e-3)


@dataclass
class LinearScore:
    slopes: np.ndarray
    derivative: np.ndarray
    linear: tuple
    sample: SimpleNamespace

    def rising(self):
        return self.derivative @ self.slopes


@pytest.mark.parametrize("nobs", [20_000, 20_001])
def test_a_flat_score_inflates_the_errors_as_its_sandwich_would(nobs):
    expected, actual = np.array([[3.0, 1], [1, 2]]), np.array([[1.0, 0.5], [0.2, 2]])
    cov, change = np.array([[0.04, 0.01], [0.01, 0.09]]), np.linalg.solve(actual, expected)
    score = LinearScore(np.ones(2), actual, (expected,), SimpleNamespace(nobs=nobs))
    factor = np.sqrt((change @ cov @ change.T).diagonal() / cov.diagonal())
    np.testing.assert_allclose(measured_inflation(score, cov), factor if nobs == 20_000 else 1)
    assert measured_inflation(score, np.diag([0.0, 1])).tolist() == [1, 1]


@pytest.mark.parametrize("constant", [None, "delta", "censor", "exog"])
def test_a_resample_must_vary_in_every_column(constant):
    columns = {"delta": [1, 0, 1], "censor": [0, 0, 2], "exog": [[3, 4, 4]]}
    sample = {k: np.ones_like(v) if k == constant else np.array(v) for k, v in columns.items()}
    assert bootstrap.answerable(SimpleNamespace(**sample)) == (constant is None)


@pytest.mark.parametrize("intervals", [False, True])
def test_a_resample_that_loses_the_reference_level_fails(intervals):
    sim = simulate_intervals("visits", 120, rng=0) if intervals else simulate("normal", 120, rng=0)
    frame = sim.data.assign(g=["a", "a", *"bc" * 59])
    model = IntervalCensoredLM if intervals else CurrentStatusLM
    with doubts():
        formula = "lower + upper ~ g" if intervals else "delta ~ g | T"
        boot = model.from_formula(formula, frame).fit().bootstrap(30, kind="pairs", rng=0)
    # Both rows of the level are lost with a chance of about exp(-2).
    assert 1 <= boot.n_failed <= 12 and np.isfinite(boot.conf_int(0.5)).all(axis=None)


def test_a_far_probability_takes_its_limit_from_further_in():
    curve = logistic(-6, 6)
    # The error grows so fast beyond 3 that the lower limit would fall again.
    curve = replace(curve, level=1 + 20 * (abs(curve.nodes[:, None]) - 3).clip(0))
    low, high = prediction.probability(curve, *rows(-5, 5)).limits(2)
    np.testing.assert_allclose(logit([high[0], low[1]]), [-2.8, 2.8])


def test_a_curves_ends():
    curve = logistic(-1, 2)
    assert curve.quantile(np.array([0, 0.5, 1])) == pytest.approx([-1, 0, 2], abs=1e-4)
    u, exog = rows(-1 - 1e-12, 2 + 1e-12, -1.001, 2.001)
    assert np.logical_or(*curve.unseen(u, u)).tolist() == [False, False, True, True]
    found = prediction.hazard(curve, u, exog, np.full(4, 2.0)).value
    np.testing.assert_allclose(found, [*expit([-1, 2]) / 2, np.nan, np.nan])
    continued = curve.continued()
    np.testing.assert_allclose([continued.span, continued.reach], [[-36, 36], [0, 1]])


def test_a_mean_in_money_draws_on_the_far_tail():
    # For the logistic, E exp(t e) = pi t / sin(pi t).
    found = Means(
        logistic(-1, 1).continued(), *rows(0), lambda y: np.exp(0.7 * y), (-np.inf, np.inf)
    )
    assert found.value[0] == pytest.approx(0.7 * np.pi / np.sin(0.7 * np.pi), rel=0.005)


def test_a_long_average_has_the_error_of_a_short_one():
    curve, errors = logistic(-3, 3), []
    for size in (2, 3000):
        people = rows(*[0, 1] * (size // 2))
        errors.append(Means(curve, *people, np.exp, (-1, 1), np.full(size, 1 / size)).error)
    assert errors[0] == pytest.approx(errors[1])


def test_a_vague_logit_gives_an_error_of_half_the_interval_at_most():
    found = prediction.probability(logistic(-6, 6, error=1.9, tails=(True, True)), *rows(0, 5))
    low, high = found.limits(2)
    np.testing.assert_allclose(found.error(), [0.475, (high - low)[1] / 8])
    assert prediction.probability(logistic(-6, 6, 9), *rows(0)).error() == pytest.approx(0.5)


def test_turnbulls_bounds_under_a_floor_and_a_ceiling_are_abbotts():
    yes, size = np.array([30, 50, 70]), 100
    frame = {"yes": yes, "no": size - yes, "T": [1, 2, 3]}
    with doubts():
        model = CurrentStatusLM.from_formula("yes + no ~ 1 | T", frame)
        dist = model.fit(response_range=(0.1, 0.9)).error_dist
    np.testing.assert_allclose(dist.cdf([1, 2, 3], smooth=False), [0.25, 0.5, 0.75])
    error = np.sqrt((yes * (size - yes)).sum() / size**3) / 0.8
    assert dist.mean_bounds_se(0, 4)[0] == pytest.approx(error)


def test_a_leverage_is_at_most_one():
    assert covariance._leverage(np.array([0.5, 9]), np.full(2, 0.5), 2.0).tolist() == [1.5, 2]


def test_the_covariates_mean_is_taken_where_the_npmle_has_its_mass():
    index = SimpleNamespace(
        cdf=np.array([0.1, 0.5, 0.5, 0.8]), steps=np.array([0, 2]), order=np.arange(4)
    )
    sample = SimpleNamespace(exog=np.array([[1.0, 10, 100, 1000]]))
    found = intercept.mean_covariates(sample, index, SimpleNamespace(centred=np.zeros((1, 4))))
    assert found == pytest.approx(0.1 + 0.4 * 5.5 + 0.3 * 550 + 0.2 * 1000)


def test_the_area_beyond_the_data_is_that_of_an_exponential_tail():
    jumps, survival = np.array([0.0, 1, 2, 4]), np.array([0.8, 0.3, 0.15])
    # From 0.3 at 1, an area of 0.6 means a rate of a half.
    assert intercept._area_beyond(5, jumps, survival) == pytest.approx(0.6 * np.exp(-2))
    assert intercept._area_beyond(0.5, jumps, survival) == pytest.approx(0.6)
    assert intercept._area_beyond(5, jumps, np.array([0.8, 0, 0])) == 0


def test_a_long_run_of_one_response_ends_a_tail():
    strays = np.array([0, 0.5])
    assert intercept._ends_in_a_run(np.array([41, 359]), strays)
    assert not intercept._ends_in_a_run(np.array([39, 361]), strays)
    assert intercept._ends_in_a_run(np.array([16, 9]), strays)
    assert not intercept._ends_in_a_run(np.array([14, 11]), strays)
    # Four strays need 11 / 0.075 rows.
    assert intercept._ends_in_a_run(np.array([148, 252]), np.array([4 / 148, 0.5]))
    assert not intercept._ends_in_a_run(np.array([146, 254]), np.array([4 / 146, 0.5]))


@pytest.mark.parametrize(("noise", "reached"), [(1.03, True), (0.97, False)])
@pytest.mark.parametrize("side", [0, 1])
def test_a_tail_is_reached_when_its_unseen_area_is_within_the_noise(side, noise, reached):
    # 100 rows, of which the last 20 are the outer ones. F steps to 0.75 at 59.5 and to 1 at 69.5.
    values, cdf = np.arange(100.0), np.repeat([0.5, 0.75, 1], [60, 10, 30])
    if side == 0:
        values, cdf = -values[::-1], 1 - cdf[::-1]
    index = SimpleNamespace(values=values, cdf=cdf, steps=np.diff(cdf).nonzero()[0])
    area = 2.5 * np.exp(-(80 - 59.5) * 0.3 / 2.5)
    found = intercept.tails_reached(index, np.ones(100), noise * area / 0.3)
    assert (found[side], found[1 - side]) == (reached, False)


@pytest.mark.parametrize(("noise", "coarse"), [(0.98, True), (1.02, False)])
@pytest.mark.parametrize(("bridge", "distinct"), [(None, None), ("spline", None), (None, [0])])
def test_a_steep_jump_in_a_wide_gap_leaves_the_mean_in_doubt(bridge, distinct, noise, coarse):
    values, cdf = np.array([0.0, 1, 5, 7]), np.array([0.1, 0.2, 0.7, 0.9])
    index = SimpleNamespace(values=values, cdf=cdf, steps=np.arange(3), distinct=distinct)
    # Half of F lies anywhere in a gap of 4.
    pilot = SimpleNamespace(bridge=bridge, noise=noise * 0.5 * 4 / 12**0.5 / 0.7)
    expected = coarse and bool(bridge or distinct)
    assert intercept.too_coarse(SimpleNamespace(index=index, pilot=pilot)) == expected


@pytest.mark.parametrize("strength", [0.5, 1.5, 6])
@pytest.mark.parametrize("excess", [0.98, 1.02])
def test_a_scale_far_noisier_than_t_explains_rules_out_neither_side(strength, excess):
    limit = 2.25 * 2 / min(max(strength, 1), 3) ** 2
    pilot = SimpleNamespace(information=np.eye(2), signal=100, strength=strength)
    # With a slope of 1, log c moves by minus half of the slope's error.
    variance = 4 * (excess * limit - 2 / 100)
    found = fieller.scale_covariance(pilot, np.ones(1), np.diag([1, variance]), 2, True)
    assert found == pytest.approx([0, -variance / 2 * (excess < 1), excess * limit])


def test_a_population_median_is_widened_by_the_rows_beyond_the_data():
    # At the median, near zero, 1% of the rows lie above the data, where 1 - F is unknown.
    everyone = averages.Population(np.array([0.99, 0.01]))
    found = averages.Mixture(logistic(-1, 2, 0), *rows(0, -9), everyone).quantile(0.5, np.asarray)
    assert found.error()[0] == pytest.approx(0.01 * expit(-2) / 2 / (0.99 / 4), rel=0.01)


def test_each_rows_mean_has_its_own_range():
    found = Means(logistic(-3, 1, tails=(True, False)), *rows(0, 9), np.asarray, (-np.inf, 2))
    assert found.unseen.tolist() == [True, False]
    assert np.ptp(found.range, axis=0) == pytest.approx([expit(-1), 0])
    assert found.value == pytest.approx([found.range[:, 0].mean(), 2])


@pytest.mark.parametrize(("error", "reached"), [(0.02, (False, True)), (0.05, (True, True))])
def test_a_slow_tail_has_more_area_beyond_the_data(error, reached):
    curve = logistic(-5, 5, error)
    rate = np.where(curve.nodes < 0, 0.25, 1)
    # The areas are 0.027 and 0.007, and the mean's error is 2.5 times that of the logit.
    assert smoothing._tails_reached(replace(curve, nodes=curve.nodes / rate, rate=rate)) == reached


def test_a_row_is_imputed_below_a_threshold_that_its_interval_precedes():
    table = np.array([[-9, 0.5, -1], [-8, np.inf, 1], [0, 0, 0], [1, 1, 1], [1, 1, 1.0]])
    time, observed = imputed_shares(logistic(-3, 3), table, None, 1)[:2, 0]
    assert (time, observed) == pytest.approx((0, (1 + 0 + 0.5) / 3))


def test_a_resample_whose_t_follows_from_x_has_lost_rank():
    x = np.array([0.0, 1, 3])
    sample = SimpleNamespace(censor=2 * x + 1, exog=x[None], weight=np.ones(3), nobs=3)
    assert bootstrap.full_rank(sample, with_censor=False) and not bootstrap.full_rank(sample)
