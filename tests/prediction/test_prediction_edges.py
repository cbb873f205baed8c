"""The rare branches of prediction, on a curve whose answers are known."""

from dataclasses import replace

import numpy as np
import pytest
from prediction.toys import ask, logistic, predictors, rows
from scipy import optimize
from scipy.special import expit, logit
from support import warned

from csregression._core.interpolation import locate
from csregression._core.sample import Clusters
from csregression._core.terms import LinearPredictors
from csregression._prediction import means
from csregression._prediction.gradients import cdf_function
from csregression._prediction.inversion import Mixture, pool
from csregression._prediction.probabilities import cdf_interval
from csregression._prediction.record import Population, average


def means_of(curve, people, function, bounds, weight=None):
    return ask(curve, "mean", people.shift, weight=weight, back=function, bounds=bounds)


def average_probability(curve, u, weight):
    return ask(curve, "prob", -np.array(u, dtype=float), weight=weight)


def hazard(curve, u, per=1.0):
    return ask(curve, "hazard", -np.array(u, dtype=float), back=lambda y: per * y)


def quantile_of(curve, q, people=(0,), weight=None):
    """A lone row would be predicted as itself, but here it goes through the mixture."""
    return ask(curve, "quantile", people, weight=weight, q=[q])


@pytest.mark.parametrize("spread", [0, 1])
def test_pooled_rows_keep_their_weighted_sums(spread):
    rng = np.random.default_rng(0)
    values, exog, weight = spread * rng.normal(size=3000), rng.random((3000, 2)), rng.random(3000)
    few, their_exog, their_weight = pool(values, exog, weight)
    assert len(few) <= (1000 if spread else 1)
    assert their_weight @ few == pytest.approx(weight @ values)
    np.testing.assert_allclose(their_weight @ their_exog, weight @ exog)


def test_an_average_allows_rows_beyond_the_data_any_value():
    everyone = [0.2, 0.5, 0.3]
    found = average_probability(logistic(-1, 2, error=0), [-5, 0, 5], everyone)
    np.testing.assert_allclose(
        np.ravel(found.limits(2)), [0.25 + 0.3 * expit(2), 0.55 + 0.2 * expit(-1)], atol=1e-5
    )
    for u in (-5, 5):
        vague = average_probability(logistic(-1, 2, 9), [u, u, u], everyone)
        np.testing.assert_allclose(np.ravel(vague.limits(3)), [0, 1], atol=1e-6)


@pytest.mark.parametrize("u", [-50, 50])
def test_an_average_past_a_reached_tail_is_all_but_certain(u):
    curve, alone = logistic(-9, 9, tails=(True, True)), [1.0]
    found = average_probability(curve, [u], alone)
    limits = [expit(8.8), 1] if u > 0 else [0, expit(-8.8)]
    np.testing.assert_allclose(np.ravel(found.limits(2)), limits)


def test_a_population_reaches_only_where_all_its_rows_are_seen():
    halves = np.full(2, 0.5)
    mixture = Mixture(logistic(-1, 2), predictors(0, 1).placement, halves)
    seen = [expit([0, -1]).mean(), expit([2, 1]).mean()]
    np.testing.assert_allclose(mixture.reach, seen, atol=0.002)
    apart = Mixture(logistic(-1, 2), predictors(0, 9).placement, halves)
    assert np.isnan(apart.reach).tolist() == [True, True]


def test_a_mean_with_a_floor_has_walds_interval_for_the_log_above_it():
    curve = logistic(-12, 12, tails=(True, True))
    found = means_of(curve, predictors(0), lambda y: y, (1.0, np.inf))
    above = np.log1p(np.exp(-1))
    assert found.value[0] - 1 == pytest.approx(above, abs=1e-3)
    limits = above * np.exp(np.array([-2, 2]) * 0.1 * expit(-1) / above)
    np.testing.assert_allclose(np.ravel(found.limits(2)) - 1, limits, atol=2e-3)


def test_a_far_probability_takes_its_limit_from_further_in():
    curve = logistic(-6, 6)
    # The error grows so fast beyond 3 that the lower limit would fall again.
    curve = replace(curve, d_logit=1 + 20 * (abs(curve.nodes[:, None]) - 3).clip(0))
    low, high = cdf_interval(curve, *rows(-5, 5)).limits(2)
    np.testing.assert_allclose(logit([high[0], low[1]]), [-2.8, 2.8])


def test_a_curves_ends():
    curve = logistic(-1, 2)
    assert curve.quantile(np.array([0, 0.5, 1])) == pytest.approx([-1, 0, 2], abs=1e-4)
    u, exog = rows(-1 - 1e-12, 2 + 1e-12, -1.001, 2.001)
    assert np.logical_or(*curve.beyond_data(u, u)).tolist() == [False, False, True, True]
    found = hazard(curve, u, per=2).value
    np.testing.assert_allclose(found, [*expit([-1, 2]) / 2, np.nan, np.nan])
    continued = curve.with_logistic_tails()
    np.testing.assert_allclose([continued.span, continued.reach], [[-36, 36], [0, 1]])


@pytest.mark.parametrize("sign", [-1, 1])
def test_a_mean_in_money_draws_on_the_far_tail(sign):
    # For the logistic, E exp(t e) = pi t / sin(pi t).
    found = means_of(
        logistic(-1, 1).with_logistic_tails(),
        predictors(0),
        lambda y: sign * np.exp(sign * 0.7 * y),
        (-np.inf, np.inf),
    )
    assert found.value[0] == pytest.approx(sign * 0.7 * np.pi / np.sin(0.7 * np.pi), rel=0.005)


def test_a_long_average_has_the_error_of_a_short_one():
    curve, errors = logistic(-3, 3), []
    for size in (2, 3000):
        people = rows(*[0, 1] * (size // 2))
        errors.append(
            means_of(
                curve, LinearPredictors(*people), np.exp, (-1, 1), np.full(size, 1 / size)
            ).errors()
        )
    # Many rows are read from a table, to some millionths.
    assert errors[0] == pytest.approx(errors[1], rel=1e-5)


def test_a_vague_logit_gives_an_error_of_half_the_interval_at_most():
    found = cdf_interval(logistic(-6, 6, error=1.9, tails=(True, True)), *rows(0, 5))
    low, high = found.limits(2)
    np.testing.assert_allclose(found.errors(), [0.475, (high - low)[1] / 8])
    assert cdf_interval(logistic(-6, 6, 9), *rows(0)).errors() == pytest.approx(0.5)


def test_a_population_median_is_widened_by_the_rows_beyond_the_data():
    # At the median, near zero, 1% of the rows lie above the data, where 1 - F is unknown.
    found = quantile_of(logistic(-1, 2, 0), 0.5, [0, -9], [0.99, 0.01])
    assert found.errors()[0] == pytest.approx(0.01 * expit(-2) / 2 / (0.99 / 4), rel=0.01)


def test_each_rows_mean_has_its_own_range():
    found = means_of(
        logistic(-3, 1, tails=(True, False)), predictors(0, 9), np.asarray, (-np.inf, 2)
    )
    assert found.beyond_data.tolist() == [True, False]
    assert np.ptp(found.limits(0), axis=0) == pytest.approx([expit(-1), 0])
    assert found.value == pytest.approx([np.array(found.limits(0))[:, 0].mean(), 2])


def test_a_population_of_one_has_that_persons_quantiles():
    curve = logistic(-1, 2.1, error=0.05, size=203)
    mixture = Mixture(curve, predictors(3).placement, np.ones(1))
    np.testing.assert_allclose(mixture.reach, curve.reach)
    q = expit(2.1 - 0.1005)
    found = quantile_of(curve, q, [3], [1.0])
    # Lines between points 0.06 apart err by an eighth of that squared.
    np.testing.assert_allclose(np.ravel(found.limits(2)), [4.8995, 5.0995], atol=0.06**2 / 8)


@pytest.mark.parametrize("side", [0, 1])
def test_a_populations_limit_is_open_where_the_sample_is_too_small_to_reach(side):
    curve = replace(logistic(-9, 9, 0.5, (True, True)), reach=expit([-3, 3]))
    with warned("An interval for the quantile runs beyond the data, so that limit is unbounded."):
        limits = np.ravel(quantile_of(curve, expit([-2.5, 2.5][side]), weight=[1.0]).limits(2))
    np.testing.assert_allclose(limits, [[-np.inf, -1.5], [1.5, np.inf]][side], atol=0.01)


def test_the_slopes_move_a_probability_up_to_the_last_node_and_no_further():
    curve = replace(logistic(-1, 2), centre=np.zeros(1), cov=np.eye(2))
    u = np.array([-1 - 1e-12, 2 + 1e-12, -1.001, 2.001])
    found = (
        cdf_function(curve)
        .gradient(u, LinearPredictors(u, np.ones((4, 1))))
        .of_sum(10.0 ** np.arange(4))[1]
    )
    assert found == pytest.approx(-expit(1) * expit(-1) - 10 * expit(2) * expit(-2))


@pytest.mark.parametrize("sign", [-1, 1])
def test_a_curve_that_rises_in_its_last_cell_alone_is_continued(sign):
    curve = logistic(-1, 1)
    logits = np.append(np.linspace(-3, -2.9, 200), 3)
    continued = replace(curve, logit=sign * logits[::sign]).with_logistic_tails()
    np.testing.assert_allclose(continued.rate[[0, -1]][::sign], [0.1 / 1.99, 5.9 / 0.01])


def test_a_tail_that_is_already_complete_goes_on_for_one_logit():
    continued = logistic(-40, 50).with_logistic_tails()
    np.testing.assert_allclose(continued.span, [-41, 51])
    assert len(continued.nodes) == 601


def test_a_mean_puts_the_mass_above_a_low_curve_at_its_end():
    found = means_of(
        logistic(-12, -1, tails=(True, True)), predictors(0), np.asarray, (-np.inf, np.inf)
    )
    assert found.value[0] == pytest.approx(-1 - np.log1p(np.exp(-1)), abs=1e-3)


def test_an_unbounded_mean_leaves_its_neighbours_alone():
    def steep(y):
        return np.where(y > 10, np.inf, y)

    curve = logistic(-6, 6, tails=(True, True))
    assert means_of(curve, predictors(0, 8), steep, (-np.inf, np.inf)).value == pytest.approx(
        [0, np.inf]
    )
    found = means_of(logistic(-6, 1, tails=(True, False)), predictors(0, 8), steep, (-np.inf, 11))
    assert np.isinf(found.limits(0)[1]).all() and np.isfinite(found.value).all()
    found = means_of(logistic(-1, 6, tails=(False, True)), predictors(0, 8), steep, (-8, np.inf))
    assert np.ptp(np.array(found.limits(0))[:, 0]) == pytest.approx(7 * expit(-1))
    assert found.value == pytest.approx([np.array(found.limits(0))[:, 0].mean(), np.inf])


@pytest.mark.parametrize("beyond", [-0.0005, 0.0005])
@pytest.mark.parametrize("sign", [-1, 1])
def test_a_mean_is_infinite_when_a_far_tail_still_adds_to_it(sign, beyond):
    def outer_share(power):
        """Of the mean of exp(power u) up to 36, the part from the last twenty of 200 nodes."""
        tail = [np.exp((power - 1) * u) for u in (1 + 35 * (181 / 200) ** 2, 36)]
        lost = tail[1] / (1 - power) - tail[1]
        return (tail[0] / (1 - power) - lost) / (np.pi * power / np.sin(np.pi * power) - lost)

    power = optimize.brentq(lambda t: outer_share(t) - 0.02, 0.5, 0.99) + beyond
    curve, everything = logistic(-1, 1).with_logistic_tails(), (-np.inf, np.inf)
    for weight in (None, np.ones(1)):
        given = predictors(0), lambda y: sign * np.exp(sign * power * y), everything, weight
        found = means_of(curve, *given)
        assert (found.value[0] == sign * np.inf) == (found.errors()[0] == np.inf) == (beyond > 0)
        if beyond > 0:
            assert np.ravel(found.limits(2)).tolist() == sorted([0, sign * np.inf])


def test_a_mean_at_its_floor_has_no_upper_limit_and_no_warning():
    limits = means.mean_limits(np.ones((2, 1)), np.ones((2, 1)), np.array([1, np.inf]), 2.0)
    assert np.ravel(limits).tolist() == [1, np.inf]


def test_a_hazard_with_a_vast_error_has_no_upper_limit_and_no_warning():
    found = hazard(logistic(-1, 1, error=1e4), [0])
    assert np.ravel(found.limits(2)).tolist() == [0, np.inf]


def test_a_limit_comes_from_the_nearest_node_further_in_that_is_tighter():
    # The error is 0.1, but 1 at the nodes from 1.02 to 1.98.
    curve = logistic(-6, 6)
    curve = replace(curve, d_logit=1 + 9.0 * (abs(curve.nodes[:, None] - 1.5) < 0.5))
    u = np.array([curve.nodes[117], curve.nodes[117] + 0.01, curve.nodes[134], 2.05])
    low, _ = cdf_interval(curve, *rows(*u)).limits(2)
    np.testing.assert_allclose(logit(low), [0.76, 0.76, 1.84, 1.85], atol=1e-3)


def test_a_probabilitys_error_is_bounded_by_its_interval_only_where_it_is_far():
    # The logit's error of 9 would put the probability's at 1.8, which is beyond its interval.
    found = cdf_interval(logistic(-6, 6, 9, (True, True)), *rows(1))
    low, high = found.limits(2)
    assert found.errors() == pytest.approx((high - low) / 2, abs=1e-12)
    # Within reach, an open end of the curve does not touch the error.
    curve = replace(logistic(-6, 6, 0.9), reach=expit([-6, 6]))
    assert cdf_interval(curve, *rows(-5)).errors() == pytest.approx(
        0.9 * expit(5) * expit(-5), rel=0.01
    )


def test_a_quantile_needs_no_covariance(res, df):
    bare = res.model.fit(cov_type="none")
    np.testing.assert_allclose(*(each.predict(df.head(2), "quantile") for each in (bare, res)))


def test_two_clusters_add_the_variance_of_a_mean_of_two():
    drawn = Population(np.full(4, 0.25), np.ones(4), Clusters.of(np.array([0, 0, 1, 1])))
    mean = average(ask(logistic(-9, 9, 0, (True, True)), "quantile", [0, 2, 3, 5]), drawn)
    assert mean.errors()[0] ** 2 == pytest.approx(np.var([1, 4], ddof=1) / 2)


@pytest.mark.parametrize("u", [-900, 900])
def test_an_average_where_f_rounds_to_its_end_has_limits(u):
    curve, alone = logistic(-800, 800, tails=(True, True)), [1.0]
    limits = average_probability(curve, [u], alone).limits(2)
    np.testing.assert_allclose(np.ravel(limits), float(u > 0), atol=1e-11)


def test_a_level_curve_is_continued_without_a_division_by_zero():
    continued = replace(logistic(-1, 1), logit=np.zeros(201)).with_logistic_tails()
    assert (np.diff(continued.nodes) > 0).all() and np.isfinite(continued.rate).all()


def test_a_variance_that_rounds_below_zero_is_zero():
    curve, everything = (
        replace(logistic(-9, 9, tails=(True, True)), cov=np.array([[-1e-20]])),
        (-np.inf, np.inf),
    )
    for found in (
        ask(curve, "prob"),
        quantile_of(curve, 0.5),
        means_of(curve, predictors(0), np.asarray, everything),
    ):
        np.testing.assert_allclose(np.ravel(found.limits(2)), found.value[0], atol=1e-12)


def test_every_row_of_a_long_prediction_has_its_error():
    found = cdf_interval(logistic(-3, 3), *rows(*[0] * 20_000))
    np.testing.assert_allclose(found.errors(), 0.025)


def test_a_row_just_before_a_vague_stretch_takes_the_last_precise_node():
    # The error is 0.1, but 0.9 at the nodes from -2.46 to -1.56 and from 1.02 to 1.98.
    curve = logistic(-6, 6)
    vague = (abs(curve.nodes - 1.5) < 0.5) | (abs(curve.nodes + 2) < 0.5)
    found = cdf_interval(replace(curve, d_logit=1 + 8.0 * vague[:, None]), *rows(1, 1.5))
    np.testing.assert_allclose(logit(found.limits(2)[0]), 0.76)
    # Within reach, the error is the row's own, however tight its neighbours make the limits.
    assert found.errors()[1] == pytest.approx(0.9 * expit(1.5) * expit(-1.5))


def test_a_quantiles_limit_is_open_where_the_sample_is_too_small_to_reach():
    curve = replace(logistic(-9, 9, 0.5, (True, True)), reach=expit([-3, 3]))
    with warned("runs beyond the data"):
        limits = quantile_of(curve, expit(2.5)).limits(2)
    np.testing.assert_allclose(np.ravel(limits), [1.5, np.inf], atol=0.01)


@pytest.mark.parametrize(("unit", "origin"), [(1e-6, 0), (1e6, 0), (1, 1e9)])
def test_only_rounding_may_carry_a_row_beyond_the_data(unit, origin):
    curve = logistic(0, 1, size=3)
    curve = replace(curve, nodes=origin + unit * curve.nodes, span=origin + unit * curve.span)
    # A billionth of the span, or some ninety roundings of the origin.
    u = curve.span[1] + max(1e-9 * unit, 1e-14 * origin) * np.array([0.8, 1.2])
    assert curve.beyond_data(u, u)[1].tolist() == [False, True]


def test_a_far_persons_interval_is_walds_where_the_curves_own_band_rises():
    curve = replace(logistic(-3, 3), centre=np.zeros(1), cov=np.diag([0.01, 1]))
    # The slopes' error is 3 at zero, and a little less at each node below.
    found = cdf_interval(
        replace(curve, rate=np.exp(curve.nodes)), np.array([0.01]), np.full((1, 1), 3)
    )
    half = 2 * np.hypot(0.1, 3 * np.exp(0.01))
    assert logit(found.limits(2)[0]) == pytest.approx(0.01 - half, abs=1e-3)


@pytest.mark.parametrize("tails", [(False, False), (True, False), (False, True), (True, True)])
@pytest.mark.parametrize("furthest", [3, 1e7])
def test_many_points_read_the_curve_as_a_few_do(tails, furthest):
    rng = np.random.default_rng(0)
    nodes = np.append(np.sort(rng.uniform(-2, 2, 300)), furthest)
    curve = replace(logistic(-2, 2), nodes=nodes, logit=nodes.clip(max=3), tails=tails)
    special = [*nodes, *np.nextafter(nodes, 9), -np.inf, np.inf, -1e300, 1e300, np.nan]
    u = np.append(special, rng.normal(0, 2, 80_000 - len(special))).reshape(8, -1)
    found = curve.at(u)
    np.testing.assert_allclose(found, [curve.at(few) for few in u], rtol=1e-12)
    np.testing.assert_allclose(found[0, : len(nodes)], expit(curve.logit), rtol=1e-12)
    known = u[~np.isnan(u)]
    cells, places = locate(nodes, known)
    assert ((places >= 0) & (places <= 1)).all()
    back = nodes[cells] + places * np.diff(nodes)[cells]
    np.testing.assert_allclose(back, known.clip(nodes[0], nodes[-1]), atol=1e-12)


@pytest.mark.parametrize("which", ["prob", "response", "hazard", "quantile", "mean"])
def test_rows_that_all_lack_a_value_get_missing_limits(res, which):
    frame = res.get_prediction({"x1": [np.nan], "x2": [0], "T": [1.0]}, which).summary_frame()
    assert frame.isna().all(axis=None) and len(frame) == 1
