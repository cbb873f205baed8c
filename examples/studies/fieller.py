"""Coverage of Fieller's and Wald's intervals as T goes from weak to strong."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
from designs import model_of, numbered
from harness import SCORES, covers, over_designs, read_options, report
from scipy import special, stats
from sweep import logit_slopes

from csregression import CurrentStatusError

STRENGTHS = (1, 2, 3.5, 6, 15)
SAMPLING = ("plain", "weights", "clusters")
PER_CLUSTER = 10


def weakened(design, strength, rng):
    """Narrow the range of T until its z statistic has about that mean."""
    many = 40_000
    for _ in range(3):
        z = logit_slopes(*replace(design, nobs=many).sample(rng))[1] * np.sqrt(design.nobs / many)
        factor, middle = min(strength / max(z, strength / 2), 1.5), design.values.mean()
        design = replace(design, values=middle + factor * (design.values - middle))
    return design


def draw(design, sampling, rng):
    """Return a model, its options for ``fit``, and the z statistic of T."""
    counts, exog, censor = design.sample(rng)
    given, options = {}, {}
    if sampling == "clusters":
        groups = np.arange(design.nobs) // PER_CLUSTER
        shared = rng.normal(size=groups[-1] + 1)[groups] + rng.normal(size=design.nobs)
        events = special.ndtr(shared / np.sqrt(2)) < design.error.cdf(censor - exog @ design.slopes)
        counts = np.column_stack([events, ~events]).astype(int)
        options = {"cov_type": "cluster", "cov_kwds": {"groups": groups}}
    if sampling == "weights":
        given = {"sample_weights": stats.lognorm(0.5).rvs(design.nobs, random_state=rng)}
    return model_of(counts, exog, censor, **given), options, logit_slopes(counts, exog, censor)[1]


def run_design(seed, number, samples):
    design, rng = numbered(seed, number)
    design = replace(design, nobs=int(np.clip(design.nobs, 600, 2500)), per_row=1)
    strength, sampling = STRENGTHS[number % 5], SAMPLING[number % 3]
    design, rows = weakened(design, strength, rng), []
    warnings.simplefilter("ignore")
    for _ in range(samples):
        try:
            model, options, z = draw(design, sampling, rng)
        except CurrentStatusError:  # T seems to lower the response
            continue
        for method in SCORES:
            res = model.fit(method, **options)
            limits = res.conf_int(method="fieller")[1:]
            found = {
                "mean z": z,
                f"Wald, {method}": covers(res.conf_int(method="wald")[1:], design.slopes).mean(),
                f"Fieller, {method}": covers(limits, design.slopes).mean(),
                "unbounded": np.isinf(limits).mean(),
            }
            rows.append({"aim": strength, "sampling": sampling} | found)
    return rows


def main():
    options = read_options(__doc__, samples=20, designs=300)
    table = pd.DataFrame([row for rows in over_designs(options, run_design) for row in rows])
    table = table.groupby(["sampling", "aim"]).mean().reset_index().drop(columns="aim")
    wald = table.filter(like="Wald")
    table = table.drop(columns=wald.columns).assign(**{"Wald, all three": wald.mean(axis=1)})
    report(options, "fieller", table)


if __name__ == "__main__":
    main()
