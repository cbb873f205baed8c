"""The printed test of a slope under a weak T, the size of anova(), and B10 from a few failures."""

import numpy as np
import pandas as pd
import statsmodels.api as sm
from harness import covers, read_options, repeat, report

from csregression import CurrentStatusError, CurrentStatusLM, IntervalCensoredLM, split_ends

LAWS = (None, "normal")


def weak_trial(rng, has_effect):
    """Draw a design in which T has a z of 1 to 6, and a group one of 2 to 3.5 or none."""
    size = int(rng.integers(150, 1500))
    data = pd.DataFrame({"g": rng.integers(0, 2, size), "x": rng.normal(size=size)})
    data["T"] = rng.normal(size=size) if rng.random() < 0.5 else rng.choice([-1.2, 0, 1.2], size)
    unit = 1.3 / np.sqrt(size)
    effect = has_effect * rng.uniform(2, 3.5) * 2 * unit
    index = (
        rng.uniform(1, 6) * unit * data["T"] + effect * data["g"] + rng.uniform(0, 0.4) * data["x"]
    )
    data["delta"] = 1 * (rng.normal(size=size) <= index + rng.uniform(-0.6, 0.3))
    probit = sm.Probit(data["delta"], sm.add_constant(data[["g", "x", "T"]])).fit(disp=0)
    found = {"a probit": probit.pvalues["g"] < 0.05}
    for dist in LAWS:
        try:
            model = CurrentStatusLM.from_formula("delta ~ g + x | T", data)
            res = model.fit(dist=dist, check=False)
        except CurrentStatusError:  # the response happens to fall with T
            return None
        found[f"pvalues, {dist or 'F unknown'}"] = res.pvalues["g"] < 0.05
        found[f"anova, {dist or 'F unknown'}"] = res.anova().loc["g", "pvalue"] < 0.05
    return found


def anova_trial(rng, outcome, plan):
    """Test a factor and a number that have no effect, under a skewed error."""
    size = int(rng.integers(300, 1500))
    villages = int(rng.integers(20, 100))
    village = rng.integers(0, villages, size)
    data = pd.DataFrame({"x": rng.normal(size=size), "village": village})
    data["g"] = rng.integers(0, 3, villages)[village]
    data["z"] = 0.5 * data["x"] + rng.normal(size=size)
    data["T"], data["w"] = rng.uniform(-3, 4, size), rng.lognormal(0, 0.5, size)
    y = (
        data["x"]
        + rng.gumbel(size=size)
        + (plan == "clusters") * 0.5 * rng.normal(size=villages)[village]
    )
    built = {"sample_weights": "w"} if plan == "weights" else {}
    if outcome == "one threshold":
        data["delta"] = y <= data["T"]
        model = CurrentStatusLM.from_formula("delta ~ x + z + C(g) | T", data, **built)
    else:
        data = data.join(split_ends(y, limits=(0, None)))
        model = IntervalCensoredLM.from_formula("lower + upper ~ x + z + C(g)", data, **built)
    options = (
        {"cov_type": "cluster", "cov_kwds": {"groups": "village"}} if plan == "clusters" else {}
    )
    return (model.fit(check=False, **options).anova()["pvalue"][["z", "C(g)"]] < 0.05).tolist()


def life_trial(rng):
    """Run a Weibull life test to a fixed time, until one has two to five failures."""
    while True:
        size, shape = int(rng.integers(15, 100)), rng.uniform(0.8, 3)
        lives = rng.weibull(shape, size)
        end = (-np.log1p(-3.5 / size)) ** (1 / shape)
        if 2 <= (lives <= end).sum() <= 5:
            break
    data = split_ends(lives.clip(max=end), lives <= end)
    model = IntervalCensoredLM.from_formula("np.log(lower) + np.log(upper) ~ 1", data)
    res = model.fit(dist="extreme_min", check=False)
    limits = res.get_prediction({}, "quantile", q=0.1).conf_int()[0]
    return np.isfinite(limits).all(), covers(limits, np.log(-np.log(0.9)) / shape)


def main():
    options = read_options(__doc__, samples=500)
    rows = []
    for what, has_effect in (("size", False), ("power", True)):
        trials = [each for each in repeat(options, weak_trial, has_effect) if each is not None]
        rows.append({"with a weak T": what} | pd.DataFrame(trials).mean().to_dict())
    report(options, "term_tests_weak", rows)

    rows = []
    for outcome in ("one threshold", "tobit"):
        for plan in ("plain", "weights", "clusters"):
            number, factor = np.mean(repeat(options, anova_trial, outcome, plan), axis=0)
            rows.append({"outcome": outcome, "plan": plan, "a number": number, "a factor": factor})
    report(options, "term_tests_size", rows)

    finite, coverage = np.mean(repeat(options, life_trial), axis=0)
    report(options, "term_tests_life", [{"B10's limits finite": finite, "coverage": coverage}])


if __name__ == "__main__":
    main()
