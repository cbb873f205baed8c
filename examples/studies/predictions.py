"""Coverage of the intervals for predictions and marginal effects, on the sweep's designs."""

import warnings

import numpy as np
import pandas as pd
from designs import model_of, numbered
from harness import SCORES, covers, over_designs, read_options, report
from scipy import optimize
from sweep import FAILS

from csregression import CurrentStatusError

LEVELS = np.array([0.1, 0.25, 0.5, 0.75, 0.9])


def invert(cdf, q):
    """Return a quantile, or infinity above a plateau."""
    return optimize.brentq(lambda u: cdf(u) - q, -500, 500) if cdf(500) > q else np.inf


def density(design, u):
    return (design.error.cdf(u + 1e-4) - design.error.cdf(u - 1e-4)) / 2e-4


def questions(design, rng):
    """Return the calls to make, each as its kind, its arguments and its true values."""
    cdf, (exog, censor) = design.error.cdf, design.rows(rng, 1_000_000)
    people, times, shifts = exog[:6], censor[:6], exog @ design.slopes
    shift, middle = shifts[:6], np.median(censor)
    shifts = np.quantile(shifts, (np.arange(5000) + 0.5) / 5000)
    # At the people's own thresholds, and between those, where F is neither 0 nor 1.
    times[3:] = (times[3:] + censor[6:9]) / 2
    chance = cdf(times - shift)
    at = (chance > 0.05) & (chance < 0.95)
    low, high = np.quantile(censor, [0.25, 0.75]) if design.bids != 2 else design.values
    y = np.linspace(low, high, 401)
    y = (y[1:] + y[:-1]) / 2
    restricted = high - (high - low) * cdf(y - shift[:2, None]).mean(axis=1)
    quantiles = (shift[:2, None] + [invert(cdf, q) for q in LEVELS]).ravel()
    hazard = density(design, times - shift)[at] / (1 - chance[at])
    given = {"exog": people[at], "censor": times[at]}
    asked = [
        ("probability", given, chance[at]),
        ("hazard", given | {"which": "hazard"}, hazard),
        ("quantile", {"exog": people[:2], "which": "quantile", "q": list(LEVELS)}, quantiles),
        (
            "restricted mean",
            {"exog": people[:2], "which": "restricted_mean", "bounds": (low, high)},
            restricted,
        ),
    ]
    return [question for question in asked if np.size(question[2])], middle, shifts


def averages(design, censor, shifts):
    """Return the questions about a population whose b'X are ``shifts``."""

    def share(y):
        return design.error.cdf(y - shifts).mean()

    return [
        ("average", {"censor": censor, "average": True}, share(censor)),
        ("average", {"which": "quantile", "average": True}, invert(share, 0.5)),
    ]


def true_effects(design, counts, exog, censor):
    u, cdf = censor - exog @ design.slopes, design.error.cdf
    for slope, column in zip(design.slopes, exog.T, strict=True):
        if np.isin(column, [0, 1]).all():
            yield np.mean(cdf(u + slope * (column - 1)) - cdf(u + slope * column))
        else:
            yield -slope * density(design, u).mean()


def with_warnings(call, *arguments, **options):
    """Return a call's result, and whether it warned."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = call(*arguments, **options)
    return result, bool(caught)


def counted(limits, truth, warned, marked=False):
    """Count the intervals of what was estimated: all, and those that cover, are finite, warn.

    A miss is silent if the fit did not warn, and its own row is not ``marked``.
    """
    limits = np.asarray(limits)
    given = ~np.isnan(limits[:, 0])
    return {
        "intervals": given.sum(),
        "coverage": covers(limits, truth)[given].sum(),
        "both limits finite": np.isfinite(limits).all(axis=1).sum(),
        "fits that warn": warned * given.sum(),
        "silent": (~covers(limits, truth) & given & ~np.asarray(warned | marked)).sum(),
    }


def tally(rows, keys, samples):
    """Add up one design's counts. What was seldom within reach counts against all the samples."""
    table = pd.DataFrame(rows, columns=[*keys, *counted(np.empty((0, 2)), 0, False)])
    table = table.groupby(keys).sum().astype(float)
    missed = table["intervals"] - table["coverage"]
    asked = np.maximum(table["intervals"], samples)
    return table.assign(misses=missed / asked, silent=table["silent"] / asked).reset_index()


def pooled(tables, keys, worst="misses"):
    """Print the worst designs, and return the rates over all of them."""
    table = pd.concat(tables)
    print(table.nlargest(12, worst).to_string(index=False, float_format="%.3f"))
    kinds = table.groupby(keys)
    totals = kinds[["coverage", "both limits finite", "fits that warn"]].sum()
    rates = totals.div(kinds["intervals"].sum(), axis=0)
    rates[f"designs with over {FAILS:.0%} misses"] = kinds["misses"].agg(lambda s: sum(s > FAILS))
    if worst == "silent":
        rates["counting only silent ones"] = kinds["silent"].agg(lambda s: sum(s > FAILS))
    rates["most misses"] = kinds["misses"].max()
    return rates.reset_index()


def table_of(res, options):
    return res.get_prediction(**options).summary_frame()


def run_design(seed, number, samples):
    warnings.simplefilter("ignore")
    design, rng = numbered(seed, number)
    asked, middle, shifts = questions(design, rng)
    overall = averages(design, middle, shifts)
    rows = []
    for _ in range(samples):
        sample = design.sample(rng)
        try:
            res, warned = with_warnings(model_of(*sample).fit, SCORES[number % 3])
        except CurrentStatusError:
            continue
        if design.per_row > 1:  # Batches are chosen and not sampled, so they are the population.
            overall = averages(design, middle, sample[1] @ design.slopes)
        for what, options, truth in asked + overall:
            found, said = with_warnings(table_of, res, options)
            marked = np.asarray(found.get("assumed", False)) | said
            limits = found[["ci_lower", "ci_upper"]]
            rows.append({"what": what} | counted(limits, truth, warned, marked))
        truth = list(true_effects(design, *sample))
        limits = res.get_margeff().conf_int()
        rows.append({"what": "marginal effect"} | counted(limits, truth, warned))
    return tally(rows, ["what"], samples).assign(design=number, **design.description)


def main():
    options = read_options(__doc__, samples=50, designs=120)
    report(options, "predictions", pooled(over_designs(options, run_design), ["what"], "silent"))


if __name__ == "__main__":
    main()
