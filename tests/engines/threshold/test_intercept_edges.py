"""The intercept's rules, on inputs small enough to work out by hand."""

from types import SimpleNamespace

import numpy as np
import pytest

from csregression._engines.threshold import intercept


def test_the_covariates_mean_is_taken_where_the_npmle_has_its_mass():
    index = SimpleNamespace(
        cdf=np.array([0.1, 0.5, 0.5, 0.8]),
        steps=np.array([0, 2]),
        covariates=lambda rows: np.array([[1.0, 10, 100, 1000]])[:, rows],
    )
    found = intercept.mean_covariates(index, SimpleNamespace(centred=np.zeros((1, 4))))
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
    assert intercept._ends_in_a_run(np.array([15, 10]), strays)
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
    found = intercept.npmle_tails_reached(index, np.ones(100), noise * area / 0.3)
    assert (found[side], found[1 - side]) == (reached, False)


@pytest.mark.parametrize(("noise", "coarse"), [(0.98, True), (1.02, False)])
@pytest.mark.parametrize(("bridge", "distinct"), [(None, None), ("spline", None), (None, [0])])
def test_a_steep_jump_in_a_wide_gap_leaves_the_mean_in_doubt(bridge, distinct, noise, coarse):
    values, cdf = np.array([0.0, 1, 5, 7]), np.array([0.1, 0.2, 0.7, 0.9])
    index = SimpleNamespace(values=values, cdf=cdf, steps=np.arange(3), distinct=distinct)
    # Half of F lies anywhere in a gap of 4.
    pilot = SimpleNamespace(index_scale=bridge, location_error=noise * 0.5 * 4 / 12**0.5 / 0.7)
    expected = coarse and bool(bridge or distinct)
    assert intercept.too_coarse(SimpleNamespace(index=index, pilot=pilot)) == expected


def test_a_jump_of_two_in_five_is_not_steep():
    index = SimpleNamespace(values=np.array([0, 99]), cdf=np.array([0, 0.4]), steps=np.array([0]))
    pilot = SimpleNamespace(index_scale="spline", location_error=0.1)
    assert not intercept.too_coarse(SimpleNamespace(index=index, pilot=pilot))


def test_rows_beyond_the_rise_of_f_take_the_spacing_at_its_ends():
    # Evenly spaced where F rises, and ten times as far apart beyond a margin on either side.
    values = np.concatenate([np.arange(-300, 0, 10), np.arange(44), np.arange(53, 353, 10)]) * 1.0
    index = SimpleNamespace(values=values, weight=np.ones(104), distinct=None)
    cdf = np.repeat([0, 0.5, 1], [32, 40, 32])
    np.testing.assert_allclose(intercept.sparsity(index, cdf), np.ones(104))
    assert intercept.sparsity(index, np.round(cdf)).tolist() == [0] * 104


@pytest.mark.parametrize(("noise", "reached"), [(1.03, True), (0.97, False)])
@pytest.mark.parametrize("side", [0, 1])
def test_the_raw_shares_are_counted_in_individuals(side, noise, reached):
    # Of 400 individuals the last 40 are the outer ones, and they fill the rows from 93.
    values, cdf = np.arange(100.0), np.repeat([0.5, 0.75, 1], [60, 10, 30])
    count = np.concatenate([[162], np.ones(69), np.full(22, 5.5), [8, 3, 8, 3, 8, 3, 8, 7]])
    if side == 0:
        values, cdf, count = -values[::-1], 1 - cdf[::-1], count[::-1]
    index = SimpleNamespace(values=values, cdf=cdf, steps=np.diff(cdf).nonzero()[0])
    area = 2.5 * np.exp(-(93 - 59.5) * 0.3 / 2.5)
    assert intercept.npmle_tails_reached(index, count, noise * area / 0.3)[side] == reached


@pytest.mark.parametrize(("noise", "reached"), [(1.03, True), (0.97, False)])
def test_a_part_of_an_individual_takes_a_whole_outer_row(noise, reached):
    # Of 105 rows, 20.5 are the outer ones, so they start at the row 84.
    cdf = np.repeat([0.5, 0.75, 1], [60, 10, 35])
    index = SimpleNamespace(values=np.arange(105.0), cdf=cdf, steps=np.array([59, 69]))
    area = 2.5 * np.exp(-(84 - 59.5) * 0.3 / 2.5)
    assert intercept.npmle_tails_reached(index, np.ones(105), noise * area / 0.3)[1] == reached


@pytest.mark.parametrize(
    ("count", "noise", "reached"),
    [([10, 390], 1.03, True), ([10, 390], 0.97, False), ([1, 2], 9, False)],
)
def test_the_raw_shares_can_be_all_the_rows(count, noise, reached):
    index = SimpleNamespace(values=np.arange(2.0), cdf=np.array([0, 0.02]), steps=np.array([0]))
    # F is 0.02 over half a unit, and none of that lies beyond the outer rows.
    assert intercept.npmle_tails_reached(index, np.array(count), noise * 0.01 / 0.3)[0] == reached
