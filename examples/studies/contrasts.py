"""Coverage of differences and ratios of predictions, on the sweep's designs."""

import numpy as np
import pandas as pd
from designs import model_of, numbered
from harness import SCORES, covers, over_designs, read_options, report
from predictions import SILENT, doubted, invert

from csregression import CurrentStatusError

#: The rows of a population that is averaged over.
POPULATION = 40


def questions(design, rng):
    """Return pairs of calls, each pair with its kind and its two true values."""
    cdf, (exog, censor) = design.error.cdf, design.rows(rng, 5000)
    shift = exog @ design.slopes
    chance = cdf(censor - shift)
    # People whose answer is in doubt at their own threshold, or else the nearest to that.
    a, b = np.argsort(np.abs(chance - 0.5).clip(0.4), kind="stable")[:2]
    low, high = np.quantile(censor, [0.25, 0.75]) if design.bids != 2 else design.values
    y = low + (high - low) * (np.arange(400) + 0.5) / 400
    money = {"back_transform": np.exp}

    def probability(i):
        return {"exog": exog[[i]], "censor": censor[i]}, chance[i]

    def quantile(i, q):
        asked = {"exog": exog[[i]], "which": "quantile", "q": q}
        return asked | money, np.exp(shift[i] + invert(cdf, q))

    def restricted(i):
        asked = {"exog": exog[[i]], "which": "restricted_mean", "bounds": (low, high)}
        above = (high - low) * np.mean(np.exp(y) * (1 - cdf(y - shift[i])))
        return asked | money, np.exp(low) + above

    def average(value, which):
        """Set the first covariate for everyone."""
        rows = np.column_stack([np.full(POPULATION, value), exog[:POPULATION, 1:]])
        asked, shifts = {"exog": rows, "average": True}, rows @ design.slopes
        if which == "prob":
            times = censor[:POPULATION]
            return asked | {"censor": times}, cdf(times - shifts).mean()
        median = invert(lambda t: cdf(t - shifts).mean(), 0.5)
        return asked | {"which": which} | money, np.exp(median)

    ends = np.quantile(exog[:, 0], [0.1, 0.9], method="nearest")
    return [
        ("probability", probability(a), probability(b)),
        ("quantile", quantile(a, 0.5), quantile(b, 0.5)),
        ("quantile", quantile(a, 0.6), quantile(b, 0.3)),
        ("restricted mean", restricted(a), restricted(b)),
        *(("average", *(average(v, which) for v in ends)) for which in ("prob", "quantile")),
    ]


def compare(res, unsure, asked):
    """Yield whether each interval covers, and whether it misses with no warning."""
    for what, (first, one), (second, other) in asked:
        sides = [doubted(res.get_prediction, **call)[0] for call in (first, second)]
        for kind, truth in (("difference", one - other), ("ratio", one / other)):
            found, warned = doubted(sides[0].contrast, sides[1], kind)
            limits = doubted(found.conf_int)[0][0]
            # A person who is compared with their twin has an interval of one point.
            if np.ptp(limits) > 0:
                hit = covers(limits, truth)
                yield what, kind, 1, hit, not (hit or unsure or warned)


def tally(rows, samples):
    table = pd.DataFrame(rows, columns=["what", "kind", "asked", "hits", "silent"])
    table = table.groupby(["what", "kind"]).sum().astype(float)
    table["silent"] /= np.maximum(table["asked"], samples)
    return table.reset_index()


def run_design(seed, number, samples):
    design, rng = numbered(seed, number)
    asked, rows = questions(design, rng), []
    for _ in range(samples):
        try:
            fitted = doubted(model_of(*design.sample(rng)).fit, SCORES[number % 3], check=False)
        except CurrentStatusError:
            continue
        rows += compare(*fitted, asked)
    return tally(rows, samples).assign(design=number, **design.description)


def summarize(options, name, tables):
    table = pd.concat(tables)
    print(table.nlargest(12, "silent").to_string(index=False, float_format="%.3f"))
    kinds = table.groupby(["what", "kind"])
    failing = kinds["silent"].agg(lambda shares: (shares > SILENT).sum())
    pooled = {
        "coverage": kinds["hits"].sum() / kinds["asked"].sum(),
        f"designs with over {SILENT:.0%} silent misses": failing,
        "most silent misses on a design": kinds["silent"].max(),
    }
    report(options, name, pd.DataFrame(pooled).reset_index())


def main():
    options = read_options(__doc__, samples=60, designs=100)
    summarize(options, "contrasts", over_designs(options, run_design))


if __name__ == "__main__":
    main()
