import numpy as np
import pandas as pd
import pytest
from support import FORMULA, SCORES, collected_warnings, fit, refused, simulated, warned

from csregression import CurrentStatusLM


@pytest.mark.parametrize("kind", ["smooth", "pairs"])
@pytest.mark.parametrize("method", SCORES)
def test_the_bootstrap_agrees_with_the_sandwich(df, method, kind):
    res = CurrentStatusLM.from_formula(FORMULA, df).fit(method)
    boot = res.bootstrap(200, kind=kind, rng=0)
    assert list(boot.draws) == list(res.params.index) and len(boot.draws) + boot.n_failed == 200
    # 200 draws give a standard deviation to 5%.
    np.testing.assert_allclose(boot.bse, res.bse, rtol=0.25)
    assert (abs(boot.draws.mean() - res.params) < 0.5 * res.bse).all()
    for interval in ("percentile", "basic", "studentized"):
        gap = abs(boot.conf_int(0.1, interval) - res.conf_int(0.1)).max(axis=1)
        assert (gap < 0.8 * res.bse).all()


def test_intervals_are_the_order_statistics_of_the_draws(res):
    boot = res.bootstrap(39, rng=0)
    percentile, basic = boot.conf_int(), boot.conf_int(method="basic")
    np.testing.assert_allclose(percentile, np.column_stack([boot.draws.min(), boot.draws.max()]))
    np.testing.assert_allclose(basic[0], 2 * res.params - percentile[1])
    with warned("cannot reach the tails"):
        boot.conf_int(0.01)


@pytest.mark.parametrize("kind", ["smooth", "pairs"])
def test_counts_are_resampled_as_individuals(df, kind):
    rng = np.random.default_rng(0)
    y = df["x1"].to_numpy() + rng.normal(size=(30, len(df)))
    df["events"] = (y <= df["T"].to_numpy()).sum(axis=0)
    res = fit("events + I(30 - events) ~ x1 | T", df)
    np.testing.assert_allclose(res.bootstrap(200, kind=kind, rng=0).bse, res.bse, rtol=0.25)


def test_pairs_resamples_whole_clusters(df):
    copies = df.assign(id=df.index).loc[df.index.repeat(4)]
    model = CurrentStatusLM.from_formula(FORMULA, copies)
    res = model.fit(cov_type="cluster", cov_kwds={"groups": "id"})
    boot = res.bootstrap(200, kind="pairs", rng=0)
    np.testing.assert_allclose(boot.bse, res.bse, rtol=0.25)
    gap = abs(boot.conf_int(0.1, "studentized") - res.conf_int(0.1)).max(axis=1)
    assert (gap < 0.8 * res.bse).all()
    with refused("ignores clusters"):
        res.bootstrap(kind="smooth")


def test_failed_replicates_are_counted_and_reported(df):
    near = (df["T"] - df["x1"]).abs().sort_values().index
    df["rare"] = df.index.isin([near[df["delta"][near] == value][0] for value in (0, 1)]) * 1.0
    with warned("replicates failed"):
        boot = fit("delta ~ x1 + rare | T", df).bootstrap(60, kind="pairs", rng=0)
    assert boot.n_failed > 0 and len(boot.draws) == 60 - boot.n_failed
    assert f"{boot.n_failed} of 60" in str(boot.summary(alpha=0.2))


@pytest.mark.parametrize(
    "options",
    [{"reps": 0}, {"reps": 9.5}, {"kind": "wild"}, {"n_jobs": 0}, {"rng": "a"}, {"progress": 2}],
)
def test_bad_options_are_refused(res, options):
    with refused(next(iter(options))):
        res.bootstrap(**options)


def test_schemes_that_are_not_valid_are_refused(df):
    model = CurrentStatusLM.from_formula(FORMULA, df, sample_weights=1 + df["x2"])
    with refused("ignores sample_weights"):
        model.fit().bootstrap(kind="smooth")
    with refused("sample_weights"):
        model.select_bandwidth()
    with refused("no proven limit law"):
        model.fit("profile", cov_type="none").bootstrap(kind="pairs")


@pytest.mark.parametrize("method", SCORES[1:])
def test_bandwidth_selection_is_free_of_units_and_shares_its_resamples(df, method):
    def select(data, grid):
        with collected_warnings():
            return CurrentStatusLM.from_formula(FORMULA, data).select_bandwidth(
                method, grid=grid, reps=15, rng=0
            )

    chosen = select(df, [0.5, 1, 2])
    assert chosen.bandwidth == chosen.grid[chosen.mse.argmin()]
    rescaled = select(df.assign(x1=df["x1"] * 1000, T=df["T"] * 8), [4, 8, 16])
    np.testing.assert_allclose(rescaled.mse, chosen.mse, rtol=1e-6)
    np.testing.assert_array_equal(select(df, [1, 2]).mse, chosen.mse[1:])


def test_a_minimum_at_the_end_of_the_grid_is_reported():
    model, _ = simulated("bimodal", 1000)
    with warned("lower end of the grid"):
        assert model.select_bandwidth(grid=[1.0, 6.0], reps=30, rng=0).bandwidth == 1


def test_a_generator_and_its_seed_agree(res):
    seeded = res.bootstrap(5, rng=np.random.default_rng(3)).draws
    pd.testing.assert_frame_equal(seeded, res.bootstrap(5, rng=3).draws)
    assert not seeded.equals(res.bootstrap(5, rng=4).draws)


def test_a_fit_without_errors_is_studentized_as_the_default_one_is(df):
    model = CurrentStatusLM.from_formula(FORMULA, df)
    with collected_warnings():
        fits = [model.fit(response_range=(0.02, 0.98), cov_type=c) for c in ("sandwich", "none")]
        limits = [res.bootstrap(5, rng=0).conf_int(0.5, "studentized") for res in fits]
    np.testing.assert_allclose(*limits)
