"""Clusters, strata and survey weights, alike in both models."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import assert_same, collected_warnings, refused, warned

from csregression import CurrentStatusLM, IntervalCensoredLM
from csregression._diagnostics.wording import sentences

MODELS = {
    "one threshold": (CurrentStatusLM, "delta ~ treated + x | T"),
    "intervals": (IntervalCensoredLM, "lower + upper ~ treated + x"),
}
PEOPLE = {"treated": [0, 1], "x": [0, 0], "T": [0.0, 0.5]}
pytestmark = pytest.mark.parametrize("kind", MODELS)


def villages(treated, count=40, seed=0, nobs=1200, between=0.0):
    """Return a trial by village. Pairs of villages form strata, which differ by ``between``."""
    rng = np.random.default_rng(seed)
    village, x, start = np.arange(nobs) % count, rng.normal(size=nobs), rng.random(nobs)
    y = 0.5 * (village < treated) + 0.5 * x + 0.45 * rng.normal(size=count)[village]
    y += 0.9 * rng.normal(size=nobs) + between * rng.normal(size=count)[village // 2]
    frame = pd.DataFrame({"village": village, "treated": 1.0 * (village < treated), "x": x, "y": y})
    frame["T"], frame["lower"] = rng.uniform(-4, 4.5, nobs), np.floor(y - start) + start
    frame["stratum"], frame["unit"] = divmod(village, 2)
    return frame.assign(delta=y <= frame["T"], upper=frame["lower"] + 1)


def fitted(kind, frame, plan=None, **options):
    """Return the results, and the text of their notes."""
    model, formula = MODELS[kind]
    plan = {"groups": "village"} if plan is None else plan
    clusters = {"cov_type": "cluster", "cov_kwds": plan} if plan else {}
    with collected_warnings():
        res = model.from_formula(formula, frame, **options).fit(check=False, **clusters)
    return res, " ".join(sentences(res._fit.diagnostics))


def test_three_treated_villages_are_covered(kind):
    limits = [
        fitted(kind, villages(3, 30, seed, 600))[0].conf_int().loc["treated"] for seed in range(150)
    ]
    hits = sum(low < 0.5 < high for low, high in limits)
    assert stats.binomtest(hits, 150, 0.95, alternative="less").pvalue > 0.01


def test_each_coefficient_has_its_own_degrees_of_freedom_and_is_named(kind):
    res, text = fitted(kind, villages(2))
    few, many = res.t_test("treated, x").df_denom
    assert few < 1.5 and many > 30 and f"remain for treated ({few:.1f})." in text
    assert f",{many:.1f}" in res.summary().as_csv()
    assert "degrees of freedom" not in fitted(kind, villages(20))[1]


def test_few_clusters_are_noted(kind):
    assert "only 10 clusters" in fitted(kind, villages(5, 10))[1]


@pytest.mark.parametrize("which", ["prob", "hazard", "quantile", "mean"])
def test_predictions_have_the_degrees_of_freedom_of_their_row(kind, which):
    res = fitted(kind, villages(3))[0]
    critical = stats.t.ppf(0.975, res.t_test([[1, 0, 0], [1, 1, 0]]).df_denom)
    at = {"censor": 0.3} if which in ("prob", "hazard") else {}
    with collected_warnings():
        found = res.get_prediction(PEOPLE, which, **at)
        alone = res.get_prediction(pd.DataFrame(PEOPLE)[1:], which, **at)
        np.testing.assert_allclose(alone.conf_int(), found.conf_int()[1:])
        np.testing.assert_allclose(found.conf_int().T, found._records[0].limits(critical))
    assert critical[1] > 1.5 * critical[0]


def test_a_slope_that_rests_on_one_cluster_has_no_finite_interval_anywhere(kind):
    res, text = fitted(kind, villages(1))
    assert "estimate of treated rests on one cluster" in text
    for each in (res, pickle.loads(pickle.dumps(res))):
        with collected_warnings():
            tables = [
                each.conf_int(),
                each.conf_int(method="fieller"),
                each.get_margeff().conf_int(),
            ]
            tables += [each.t_test("treated, x").conf_int()]
            tables += [each.bootstrap(6, kind="pairs", rng=0).conf_int(0.5)]
        for table in map(np.asarray, tables):
            assert table[-2].tolist() == [-np.inf, np.inf] and np.isfinite(table[-1]).all()
    assert res.bse["treated"] == res.cov_params().loc["treated", "treated"] == np.inf
    assert res.pvalues["treated"] == res.wald_test("treated, x").pvalue == 1
    with warned("1 predictions rest on"):
        chances = res.get_prediction(PEOPLE, censor=0.0).conf_int()
    with collected_warnings():
        others = [res.get_prediction(PEOPLE, which).conf_int() for which in ("quantile", "mean")]
    assert chances[1].tolist() == [0, 1] and 0 < chances[0, 0] < chances[0, 1] < 1
    assert all(np.isinf(limits[1]).all() and np.isfinite(limits[0]).all() for limits in others)


def test_more_clusters_with_the_level_are_the_remedy(kind):
    assert np.isfinite(fitted(kind, villages(2))[0].conf_int()).all(axis=None)


def test_a_heavy_row_is_like_a_cluster(kind):
    frame = villages(4).assign(w=1.0 + np.arange(1200) % 2)
    assert "degrees of freedom" not in fitted(kind, frame, {}, sample_weights="w")[1]
    frame.loc[frame.query("treated > 0")["T"].sub(0.5).abs().idxmin(), "w"] = 60
    res, text = fitted(kind, frame, {}, sample_weights="w")
    assert res.use_t and "A few weighted rows" in text and "remain for treated" in text
    trimmed = frame["w"].clip(upper=4)
    assert "degrees of freedom" not in fitted(kind, frame, {}, sample_weights=trimmed)[1]


def test_unequal_weights_leave_the_curve_less_to_go_on(kind):
    frame = villages(20).assign(w=np.where(np.arange(1200) < 300, 1, 1e-6))
    whole, part = (fitted(kind, each, {}, sample_weights="w")[0] for each in (frame, frame[:300]))
    with collected_warnings():
        widths = [
            np.diff(res.get_prediction(PEOPLE, censor=0.0).conf_int()) for res in (whole, part)
        ]
    assert whole.model._problem.sample.effective_nobs == pytest.approx(300, rel=1e-4)
    # The prior must weigh as much against these rows as against the 300 alone.
    grid = np.linspace(-1.5, 1.5, 7)
    np.testing.assert_allclose(whole.error_dist.cdf(grid), part.error_dist.cdf(grid), atol=0.01)
    np.testing.assert_allclose(*widths, rtol=0.15)


def test_an_average_allows_for_the_clusters_of_its_rows(kind):
    frame = villages(20)
    shift = np.random.default_rng(1).normal(size=40)[frame["village"]]
    frame = frame.assign(
        x=frame["x"] + 4 * shift, **{c: frame[c] + 2 * shift for c in ("T", "lower", "upper")}
    )
    res = fitted(kind, frame)[0]
    with collected_warnings():
        drawn, given = (res.get_prediction(rows, "mean", average=True).se for rows in (None, frame))
        means = res.predict(frame, "mean").groupby(frame["village"]).mean()
    assert (drawn**2 - given**2).item() == pytest.approx(means.var() / 40)


def test_units_may_be_numbered_within_strata(kind):
    frame = villages(20, between=1.0)
    res, text = fitted(kind, frame, {"groups": "unit", "strata": "stratum"})
    assert_same(res, fitted(kind, frame, {"groups": "village", "strata": frame["stratum"] + 7})[0])
    assert "40 clusters, drawn within 20 strata" in " ".join(str(res.summary()).split())
    assert "single cluster" not in text and (res.t_test(np.eye(3)).df_denom <= 20).all()
    # The treatment is given by stratum, so the strata's differences are no noise.
    assert res.bse["treated"] < 0.6 * fitted(kind, frame)[0].bse["treated"]
    assert_same(
        fitted(kind, frame, {"groups": "village", "strata": 0 * frame["x"]})[0],
        fitted(kind, frame)[0],
    )


def test_the_bootstrap_resamples_within_strata(kind):
    res = fitted(kind, villages(20, between=1.0), {"groups": "unit", "strata": "stratum"})[0]
    with collected_warnings():
        boot = res.bootstrap(150, kind="pairs", rng=0)
    # Two draws from each stratum would give 0.71, and draws across the strata about 2.
    assert boot.bse["treated"] / res.bse["treated"] == pytest.approx(1, abs=0.2)
    np.testing.assert_allclose(boot.conf_int(method="studentized"), boot.conf_int(method="basic"))


def test_a_stratum_of_one_cluster_is_noted_until_it_is_merged(kind):
    frame, plan = villages(20).query("village != 1"), {"groups": "village", "strata": "stratum"}
    res, text = fitted(kind, frame, plan)
    assert "1 of the 20 strata have a single cluster" in text and np.isfinite(res.bse).all()
    with collected_warnings():
        assert res.bootstrap(4, kind="pairs", rng=0).n_failed == 0
    merged = frame.assign(stratum=frame["stratum"].clip(lower=1))
    assert "single cluster" not in fitted(kind, merged, plan)[1]


def test_a_row_without_a_stratum_is_dropped_from_everything(kind):
    frame, plan = villages(20), {"groups": "unit", "strata": "stratum"}
    holed = frame.assign(stratum=frame["stratum"].where(frame.index != 3))
    assert_same(fitted(kind, holed, plan)[0], fitted(kind, frame.drop(3), plan)[0])
    with refused("1 in strata"):
        fitted(kind, holed, plan, missing="raise")


def test_strata_that_cannot_serve_are_refused_with_a_remedy(kind):
    frame = villages(20)
    with refused("not swapped"):
        fitted(kind, frame, {"groups": "stratum", "strata": "village"})
    with refused("add 'groups': range"):
        fitted(kind, frame, {"strata": "stratum"})
    rows = fitted(kind, frame, {"strata": "stratum", "groups": range(len(frame))})[0]
    np.testing.assert_allclose(rows.bse["x"], fitted(kind, frame, {})[0].bse["x"], rtol=0.1)


def test_clusters_weaken_the_scale_in_fiellers_intervals(kind):
    copies = villages(20, nobs=200).assign(village=range(200))
    once, many = (fitted(kind, copies.loc[copies.index.repeat(n)])[0] for n in (1, 10))
    assert many._fit.scale_cov[-1] == pytest.approx(once._fit.scale_cov[-1], rel=0.3)
