"""Diagnostics that must arise, and those that must not."""

import numpy as np
import pytest
from support import collected_warnings, notes

from csregression import CurrentStatusLM, IntervalCensoredLM
from csregression._diagnostics import wording
from csregression._engines.spline import engine, solve
from csregression.datasets import simulate_intervals


@pytest.fixture
def visits():
    sim = simulate_intervals("visits", 400, rng=0)
    return IntervalCensoredLM.from_formula(sim.formula, sim.data)


def test_a_flat_score_widens_the_errors_and_is_noted(visits, monkeypatch):
    def errors(factor):
        monkeypatch.setattr(engine, "measured_inflation", lambda *_: np.array(factor))
        res = visits.fit()
        return res.bse[1:], "errors were widened" in notes(res)

    (usual, quiet), (wider, loud) = errors([1, 1, 1]), errors([2, 1.2, 1.05])
    np.testing.assert_allclose(wider / usual, [2, 1.2, 1])
    assert loud and not quiet


def test_an_efficient_score_without_a_root_nearby_gives_way_to_the_simple_one(visits, monkeypatch):
    monkeypatch.setattr(solve, "EFFICIENT_ROOT_REACH", 1e-9)
    res, simple = visits.fit("efficient"), visits.fit("simple")
    assert "estimates of method='simple'" in notes(res)
    assert (
        res.method == "simple" and res.bse.equals(simple.bse) and "efficient" not in notes(simple)
    )


def test_nothing_branches_on_the_words_of_a_diagnostic(df, monkeypatch):
    monkeypatch.setitem(wording._FORMS, "misfit", "The model does not fit. Reworded.")
    with collected_warnings():
        res = CurrentStatusLM.from_formula("delta ~ x1 + x2 | np.exp(T)", df).fit()
    assert "Reworded." in str(res.specification_test().summary())


@pytest.mark.parametrize("as_intervals", [False, True])
def test_a_balanced_dummy_has_no_curvature(as_intervals):
    dead = np.array([1, 4, 9, 13, 18, 20, 0, 2, 6, 10, 12, 16])
    male, dose, far = np.repeat([1, 0], 6), np.tile(np.arange(6.0), 2), np.full(12, np.inf)
    model = CurrentStatusLM(np.column_stack([dead, 20 - dead]), male, dose)
    if as_intervals:
        ends, count = (np.append(-far, dose), np.append(dose, far)), np.append(dead, 20 - dead)
        model = IntervalCensoredLM(*ends, np.tile(male, 2), freq_weights=count)
    with collected_warnings():
        tests = model.fit().specification_test().summary_frame()
    assert "spread" in tests.index and "curvature" not in tests.index


def test_bounded_intervals_prove_that_t_moves_the_response():
    lower, upper, count = np.log([6, 7, 9, 18]), np.log([7, 9, 10, np.inf]), [4, 4, 2, 10]
    with collected_warnings() as texts:
        IntervalCensoredLM(lower, upper, None, freq_weights=count).fit()
    assert not any("Weak" in text for text in texts)
    with collected_warnings():
        res = IntervalCensoredLM(lower, upper, [0, 1, 0, 0.4], freq_weights=count).fit()
    assert "Fieller" in str(res.summary())
