import numpy as np
import pandas as pd
import pytest
from support import FORMULA, SCORES, collected_warnings, simulated, warned

from csregression import CurrentStatusLM
from csregression._core.searches import Search, find_crossing
from csregression.datasets import DESIGNS, simulate


@pytest.mark.parametrize("method", SCORES)
@pytest.mark.parametrize("design", DESIGNS)
def test_the_truth_is_recovered(design, method):
    model, truth = simulated(design, 20_000)
    with collected_warnings():
        res = model.fit(method)
    assert res.converged
    assert (abs(res.params - truth) / res.bse)[1:].max() < 4


@pytest.mark.parametrize("orthogonalize", [True, False])
@pytest.mark.parametrize("method", SCORES)
def test_converged_means_that_every_component_changes_sign_nearby(method, orthogonalize):
    model, _ = simulated("skew", 1000)
    with collected_warnings():
        res = model.fit(method, orthogonalize=orthogonalize)
    moves = np.random.default_rng(0).uniform(-0.25, 0.25, (60, 3)) * res.bse.to_numpy()[1:]
    slopes = res.params.to_numpy()[1:]
    values = np.array([model.score(slopes + m, method, orthogonalize=orthogonalize) for m in moves])
    assert res.converged
    assert (values.min(axis=0) < 0).all() and (values.max(axis=0) > 0).all()


@pytest.mark.parametrize("size", [1, 3])
def test_a_function_without_a_crossing_is_never_called_converged(size):
    search = Search(np.ones(size), np.eye(size), np.eye(size), np.ones(size), maxiter=200)
    _, found = find_crossing(lambda b: b * b + 1e-3, lambda _: search, search)
    assert not found


@pytest.mark.parametrize("design", ["paper", "normal"])
def test_running_out_of_evaluations_is_reported(design):
    model, truth = simulated(design, 1000)
    with warned("did not converge"):
        res = model.fit(start_params=truth + 0.3, maxiter=2)
    assert not res.converged
    assert "did not converge" in str(res.summary())


@pytest.mark.parametrize("method", SCORES)
@pytest.mark.parametrize("design", ["paper", "normal"])
def test_a_poor_start_finds_the_same_estimate(design, method):
    model, _ = simulated(design, 1000)
    res = model.fit(method)
    for start in (0 * res.params, res.params + 2 * res.bse):
        again = model.fit(method, start_params=start)
        assert again.converged
        assert (abs(again.params - res.params) / res.bse).max() < 0.25  # the checked radius


@pytest.mark.parametrize("method", [*SCORES, "profile"])
@pytest.mark.parametrize(("design", "nobs"), [("paper", 100), ("skew", 500), ("survey", 500)])
def test_cosmetic_changes_do_nothing(design, nobs, method):
    sim = simulate(design, nobs, rng=2)
    frame = sim.data.assign(w=np.arange(nobs) % 3 + 1)
    long = frame.loc[frame.index.repeat(frame["w"])]

    def slopes(data, method=method, **options):
        with collected_warnings():
            res = CurrentStatusLM.from_formula(sim.formula, data, **options).fit(method)
        return res.params[1:], res.bse[1:]

    base, error = slopes(long)[0], slopes(long, "simple")[1]
    units = pd.Series(1.0, base.index).where(base.index != "x1", 1e9)
    others = [
        slopes(long.sample(frac=1, random_state=0))[0],
        slopes(frame, freq_weights="w")[0],
        slopes(long.assign(T=long["T"] - 1e4, x1=long["x1"] + 1e4))[0],
        slopes(long.assign(T=long["T"] * 1e-9))[0] * 1e9,
        slopes(long.assign(x1=long["x1"] * 1e9))[0] * units,
    ]
    assert max((abs(other - base) / error).max() for other in others) < 0.05


@pytest.mark.parametrize("method", SCORES)
@pytest.mark.parametrize(
    "wild", [{"T": 1e12, "delta": 1}, {"T": 1e9, "delta": 0}, {"x1": 1e9, "T": 1e8}, {"x1": -1e18}]
)
def test_one_far_outlier_barely_moves_the_slopes(df, wild, method):
    clean = CurrentStatusLM.from_formula(FORMULA, df).fit(method)
    df.loc[0, list(wild)] = list(wild.values())
    with collected_warnings():
        res = CurrentStatusLM.from_formula(FORMULA, df).fit(method)
    assert res.converged
    assert (abs(res.params - clean.params) / clean.bse)[1:].max() < 0.5
    np.testing.assert_allclose(res.bse[1:], clean.bse[1:], rtol=0.1)


def test_profile_finds_the_global_peak_of_one_slope():
    for seed in range(5):
        model, _ = simulated("paper", 300, seed)
        res = model.fit("profile", cov_type="none")
        best = max(model.loglike(b) for b in np.linspace(-1, 2, 1500))
        assert res.converged
        assert res.llf == pytest.approx(model.loglike(res.params))
        assert res.llf >= best - 1e-9


def test_profile_beats_the_scores_likelihoods_and_says_why_it_has_no_errors():
    model, _ = simulated("bimodal", 600)
    with warned("no proven limit law"):
        res = model.fit("profile")
    assert res.llf > max(model.fit(method).llf for method in SCORES)
    assert res.bse.isna().all()
    assert "no proven limit law" in str(res.summary())


@pytest.mark.parametrize("count", [1, 3])
@pytest.mark.parametrize("method", SCORES)
def test_separation_gives_a_central_estimate_with_a_standard_error(method, count):
    rng = np.random.default_rng(0)
    x, t = rng.normal(size=(150, count)), rng.normal(0, 2, 150)
    model = CurrentStatusLM(x.sum(axis=1) <= t, x, t)
    with warned("Complete separation"):
        res = model.fit(method)
    assert res.converged
    assert (abs(res.params - 1) < 3 * res.bse).all() and (res.bse < 0.3).all()
    if method != "plugin":
        assert model.loglike(res.params) == 0


@pytest.mark.parametrize("method", SCORES)
def test_a_million_rows_fit(method):
    table = simulate("normal", 10**6, rng=0).data.to_numpy(dtype=float)
    res = CurrentStatusLM(table[:, 0], table[:, 2:], table[:, 1]).fit(method)
    assert res.converged
    assert (abs(res.params - [1, -0.5, 0.5, 0, 0.25]) < 4 * res.bse).all()
