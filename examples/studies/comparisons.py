"""The coverage of the power, and the size of the tests of a distribution, on random designs."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
from designs import Error, log_uniform
from field_designs import numbered
from harness import covers, over_designs, read_options, report
from scipy import special, stats

from csregression import CurrentStatusError, CurrentStatusLM, IntervalCensoredLM

LAWS = {
    "normal": stats.norm(),
    "logistic": stats.logistic(),
    "extreme value (min)": stats.gumbel_l(),
    "extreme value (max)": stats.gumbel_r(),
}
POWERS = (0, 0.5, 1, -0.5, "signed", 1.5, 0)
#: The tests are run on this many times as many samples as the power, since they cost less.
MORE = 4


def sample(design, rng, intervals, raw=np.asarray):
    """Return a model whose thresholds are ``raw`` of the true ones, and the options of its fit."""
    exog, response, censor, built, fitted = design.sample(rng)
    if intervals:
        ends = np.array(design.ends(rng, response, censor))
        return IntervalCensoredLM(*np.where(np.isinf(ends), ends, raw(ends)), exog, **built), fitted
    return CurrentStatusLM(response <= censor, exog, raw(censor), **built), fitted


def untransformed(design, power, intervals, rng):
    """Return what takes T to a raw threshold that spans a factor of 5 to 100, and its power."""
    seen = []
    for _ in range(20):
        _, response, censor, *_ = design.sample(rng)
        seen += [np.ravel(design.ends(rng, response, censor)) if intervals else censor]
    seen = np.concatenate(seen)
    # Only the log takes every value back to a positive one, so the other powers get a margin.
    low, high = np.quantile(seen[np.isfinite(seen)], [0, 1] if power else [0.02, 0.98])
    middle, half = (low + high) / 2, 0.51 * (high - low)
    if power == "signed":
        return lambda t: (t - middle) * np.abs(t - middle), 0.5
    top = special.boxcox(log_uniform(rng, 5, 100), power)
    return lambda t: special.inv_boxcox(((t - middle) / half + 1) / 2 * top, power), power


def power_rows(design, rng, number, samples):
    intervals = number // 7 % 2 == 1
    # Ends that follow Y into its tails fit no power but the log. Rounded ones have their own scale.
    follows = intervals and design.scheme in ("right-censored", "tobit")
    if not design.slopes.any() or (intervals and design.scheme == "rounded"):
        return []
    raw, power = untransformed(design, 0 if follows else POWERS[number // 14 % 7], intervals, rng)
    rows = []
    for _ in range(samples):
        try:
            model, fitted = sample(design, rng, intervals, raw)
            limits = model.select_power(**fitted).conf_int()
        except CurrentStatusError:
            continue
        rows.append({"covers": covers(limits, power), "bounded": np.isfinite(limits).all()})
    return [row | {"model": "intervals" if intervals else "one threshold"} for row in rows]


def law_rows(design, rng, number, samples):
    name, intervals = list(LAWS)[number // 14 % 4], number // 7 % 2 == 1
    law = LAWS[name]
    errors = law.ppf((np.arange(200_000) + 0.5) / 200_000) / law.std()
    errors += np.median(design.errors) - np.median(errors)
    design = replace(design, error=Error(name, (law,), (1.0,), law.std()), errors=errors)
    rows = []
    for _ in range(samples * MORE if design.nobs >= 500 else 0):
        try:
            model, fitted = sample(design, rng, intervals)
        except CurrentStatusError:
            continue
        pvalues = model.fit(check=False, **fitted).distribution_test().summary_frame()["pvalue"]
        if not np.isnan(pvalues[name]):
            rows.append({"law": name, "rejected": pvalues[name] < 0.05})
    return [row | {"model": "intervals" if intervals else "one threshold"} for row in rows]


def run_design(seed, number, samples):
    design, rng = numbered(seed, number)
    warnings.simplefilter("ignore")
    plan = "clusters" if len(design.plan.sizes) else design.plan.kind
    rows = power_rows(design, rng, number, samples) + law_rows(design, rng, number, samples)
    return [row | {"design": number, "sampling": plan} for row in rows]


def main():
    options = read_options(__doc__, samples=6, designs=280)
    options.samples = 1 if options.quick else options.samples
    table = pd.DataFrame([row for rows in over_designs(options, run_design) for row in rows])
    table = table.reindex(columns=[*{*table, "covers", "bounded", "law", "rejected"}])
    rows = {"all": table} | dict(list(table.groupby("model")) + list(table.groupby("sampling")))
    found = []
    for name, part in rows.items():
        powers = part.dropna(subset="covers").astype({"covers": float, "bounded": bool})
        sizes = part.astype({"rejected": float}).groupby("law")["rejected"].mean()
        found.append(
            {"designs": name, "power covered": powers["covers"].mean()}
            | {"where bounded": powers["covers"][powers["bounded"]].mean()}
            | sizes.reindex(list(LAWS)).to_dict()
        )
    worst = table.astype({"covers": float, "rejected": float}).groupby("design")
    print(worst["covers"].mean().nsmallest(6), worst["rejected"].mean().nlargest(6), sep="\n")
    report(options, "comparisons", found)


if __name__ == "__main__":
    main()
