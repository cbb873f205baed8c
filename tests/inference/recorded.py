"""Many kinds of reported number, on fits that take each path of the inference code.

The studies show these numbers to be right; the record only keeps them from moving unnoticed.
After a deliberate change, run the studies, and then this file to write the record again.
"""

import json
import warnings
from pathlib import Path

import numpy as np

from csregression import CurrentStatusLM, IntervalCensoredLM
from csregression._curves.clusters import Clusters
from csregression._curves.terms import Placement
from csregression._inference.averages import Population
from csregression._inference.shares import binned_shares, imputed_shares
from csregression.datasets import simulate, simulate_intervals

RECORD = Path(__file__).with_suffix(".json")
PEOPLE = {
    "x1": [-0.5, 1.0, 4.0, -4.0],
    "x2": [0, 1, 1, 0],
    "g": [0, 1, 2, 0],
    "district": [0, 5, 9, 0],
}
TIMES = [0.2, 1.4, -3.0, 3.0]
QUESTIONS = {
    "prob": {"censor": TIMES},
    "hazard": {"censor": TIMES, "which": "hazard"},
    "quantiles": {"which": "quantile", "q": [0.1, 0.5, 0.8]},
    "mean": {"which": "mean"},
    "mean in money": {"which": "mean", "back_transform": np.exp},
    "restricted": {"which": "restricted_mean", "bounds": (-2, 3)},
    "assumed mean": {"which": "mean", "extrapolate": True, "back_transform": np.exp},
    "assumed hazard": {"censor": TIMES, "which": "hazard", "extrapolate": True},
    "average prob": {"exog": None, "censor": 0.5, "average": True},
    "average median": {"exog": None, "which": "quantile", "average": True},
    "average": {"exog": None, "which": "restricted_mean", "bounds": (-2, 3), "average": True},
}


def _frame(sim):
    rows = sim.data.index
    return sim.data.assign(g=rows % 3, w=1 + rows % 4, village=rows // 10, district=rows % 22)


def fits():
    """Return a function that makes each fit."""
    plain, bids = _frame(simulate("skew", 1200, rng=0)), _frame(simulate("survey", 400, rng=0))
    visits = _frame(simulate_intervals("visits", 300, rng=0))
    whole = plain.assign(T=(plain["T"] / 2).round() * 2).head(400)
    coarse = plain.assign(T=plain["T"] // 3)
    by_village = {"cov_type": "cluster", "cov_kwds": {"groups": "village"}}
    one, two = CurrentStatusLM.from_formula, IntervalCensoredLM.from_formula
    usual, ends = "delta ~ x1 + x2 + C(g) | T", "lower + upper ~ x1 + x2"
    return {
        "plain": lambda: one(usual, plain).fit("plugin"),
        "bids": lambda: one("delta ~ x1 * x2 | T", bids, freq_weights="w").fit("plugin"),
        "clusters": lambda: one(usual, whole, sample_weights="w").fit("plugin", **by_village),
        "weights": lambda: one(usual, whole, sample_weights="w", freq_weights=1 + whole["g"]).fit(
            "plugin", check=False
        ),
        "floor": lambda: one(usual, plain.head(400)).fit("plugin", response_range=(0.02, 0.97)),
        "levels": lambda: one("delta ~ x1 + C(district) | T", plain).fit("plugin", trim=0.02),
        "information": lambda: one(usual, plain.head(500)).fit(
            "plugin", cov_type="information", intercept_method="plugin"
        ),
        "weak": lambda: one("delta ~ x1 + x2 | T", bids.query("abs(T) < 0.3")).fit("plugin"),
        "separated": lambda: one("I(x1 < T) ~ x1 | T", plain.head(40)).fit("plugin"),
        "whole years": lambda: one("delta ~ 1 | I(2 * T)", coarse, freq_weights="w").fit(),
        "bare": lambda: one("delta ~ 1 | T", bids, freq_weights="w").fit(**by_village),
        "visits": lambda: two(ends, visits, sample_weights="w").fit("efficient"),
        "bare visits": lambda: two("lower + upper ~ 1", visits).fit(**by_village),
        "counted visits": lambda: two("lower + upper ~ 1", visits, freq_weights="w").fit(),
    }


def coefficients(res):
    found = {"params": res.params, "cov": res.cov_params(), "flag": res.intercept_identified}
    if isinstance(res.model, CurrentStatusLM):
        found["fieller"] = res.conf_int(method="fieller")
    if len(res.params) == 1:
        found["bounds"] = res.error_dist.mean_bounds_se(-20, 20)
    return found


def predictions(res):
    found = {}
    for name, options in QUESTIONS.items():
        table = res.get_prediction(**{"exog": PEOPLE} | options).summary_frame()
        found[name] = table[["predicted", "se", "ci_lower", "ci_upper"]]
    if len(res.params) > 1:
        found["effects"] = res.get_margeff().conf_int()
    dist, curve = res.error_dist, res._smooth
    found["npmle"] = dist.cdf(np.linspace(-2, 2, 9), smooth=False)
    found["ranges"] = [curve.reach, curve.span, curve.thresholds, curve.tails, [curve.humps] * 2]
    return found


def resampling(res):
    kinds = ["pairs"]
    if isinstance(res.model, CurrentStatusLM) and not (res._fit.weighted or res._fit.clusters):
        kinds.append("smooth")
    boots = {kind: res.bootstrap(3, kind=kind, rng=0) for kind in kinds}
    found = {kind: boot.draws for kind, boot in boots.items()}
    for method in ("percentile", "basic", "studentized"):
        found[method] = boots[kinds[-1]].conf_int(0.6, method=method)
    if "smooth" in kinds and res._fit.rows <= 400:
        found["bandwidths"] = res.model.select_bandwidth(grid=[1, 2], reps=2, rng=0).mse
    return found


def shares(res):
    rng = np.random.default_rng(0)
    time, count, groups = rng.normal(size=60), rng.integers(1, 9, 60), np.arange(60) % 12
    events, weight = rng.binomial(count, 0.3 + 0.05 * groups), count * rng.uniform(1, 2, 60)
    rows = np.array([time, events, count - events, weight, 1 / (1 + np.exp(-time))])
    ends = np.array([time - 1, np.where(time > 1, np.inf, time + 1), count, weight])
    groups = Clusters.of(groups) if res._fit.clusters else None
    return {
        "binned": binned_shares(rows, groups, 4),
        "imputed": imputed_shares(res._smooth, Placement(time / 3, None), ends, groups, 4),
        "variance": Population(weight / weight.sum(), count, groups).variance(time),
    }


PARTS = {part.__name__: part for part in (coefficients, predictions, resampling, shares)}


def numbers(make, part):
    """Return one part's numbers for one fit."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        found = PARTS[part](make())
    return {name: np.asarray(values, dtype=float).ravel() for name, values in found.items()}


if __name__ == "__main__":
    record = {
        f"{name}, {part}, {what}": [float(f"{value:.7g}") for value in values]
        for name, make in fits().items()
        for part in PARTS
        for what, values in numbers(make, part).items()
    }
    lines = (f"{json.dumps(key)}: {json.dumps(values)}" for key, values in record.items())
    RECORD.write_text("{\n" + ",\n".join(lines) + "\n}\n")
