"""Three to six batches a group, overdispersed or not: the intervals of a share and of an ED50.

Each batch is one cluster, with rows at every dose. The peer is the t interval of the batches' own
shares.
"""

import warnings

import numpy as np
import pandas as pd
from harness import covers, over_designs, read_options, report
from scipy import special, stats

from csregression import CurrentStatusError, CurrentStatusLM

DOSES = np.linspace(-2, 2, 5)


def drawn(rng, batches, groups, size, shifts, batch_sd):
    """Return the counts, under a probit whose batches each have a normal shift of their own."""
    index = pd.MultiIndex.from_product([range(groups), range(batches), DOSES])
    data = index.to_frame(index=False, name=["g", "batch", "dose"])
    data["batch"] += batches * data["g"]
    effects = batch_sd * rng.normal(size=groups * batches)
    chance = special.ndtr(data["dose"] - shifts[data["g"]] - effects[data["batch"]])
    return data.assign(dead=rng.binomial(size, chance)).eval(f"alive = {size} - dead")


def one_design(seed, number, samples):
    rng = np.random.default_rng([seed, number])
    batches, groups, size = rng.integers(3, 7), rng.integers(2, 5), rng.integers(10, 41)
    shifts = rng.uniform(-0.6, 0.6, groups)
    batch_sd = rng.uniform(0.15, 0.5) * (number % 2)
    dist = [None, "normal"][number // 2 % 2]
    share = special.ndtr(-shifts[0] / np.hypot(1, batch_sd))
    rows = []
    for _ in range(samples):
        data = drawn(rng, batches, groups, size, shifts, batch_sd)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                model = CurrentStatusLM.from_formula("dead + alive ~ C(g) | dose", data)
                res = model.fit(dist=dist, cov_type="cluster", cov_kwds={"groups": "batch"})
            except CurrentStatusError:
                continue
            of_share = res.get_prediction({"g": [0]}, censor=0.0).conf_int()[0]
            of_median = res.get_prediction({"g": [0]}, "quantile").conf_int()[0]
        own = data.query("g == 0 and dose == 0")["dead"] / size
        peer = 2 * stats.t.ppf(0.975, batches - 1) * own.std() / np.sqrt(batches)
        rows.append(
            {
                "law": dist or "unknown",
                "batches": "overdispersed" if batch_sd else "binomial",
                "share covers": covers(of_share, share),
                "ED50 covers": covers(of_median, shifts[0]),
                "fits that warn": bool(caught),
                "width over the batches' own": np.ptp(of_share) / max(peer, 1e-9),
            }
        )
    return pd.DataFrame(rows)


def main():
    options = read_options(__doc__, samples=20, designs=80)
    rows = pd.concat(over_designs(options, one_design))
    summaries = dict.fromkeys(rows.columns[2:-1], "mean") | {rows.columns[-1]: "median"}
    report(options, "batches", rows.groupby(["law", "batches"]).agg(summaries).reset_index())


if __name__ == "__main__":
    main()
