"""Wald coverage with clusters, and with weights that undo a sample drawn by the response."""

import numpy as np
from harness import SCORES, arrays, covers, read_options, repeat, report

from csregression import CurrentStatusLM
from csregression.datasets import simulate

TRUTH = {"intercept": 0.0, "x1": 1.0, "x2": -0.5}


def clustered(rng, clusters, size):
    """Half the error's variance is shared within a cluster, and x2 is a cluster's trait."""
    groups = np.arange(clusters).repeat(size)
    nobs = len(groups)
    exog = np.column_stack(
        [np.ones(nobs), rng.normal(size=nobs), rng.normal(size=clusters)[groups]]
    )
    error = (rng.normal(size=clusters)[groups] + rng.normal(size=nobs)) / 2**0.5
    censor = rng.normal(0, 2, nobs)
    model = CurrentStatusLM(exog @ list(TRUTH.values()) + error <= censor, exog, censor)
    fits = [model.fit(m, cov_type="cluster", cov_kwds={"groups": groups}) for m in SCORES]
    return [covers(res.conf_int(), list(TRUTH.values())) for res in fits]


def weighted(rng):
    """Keep only a third of the events that have x2 = 1."""
    sim = simulate("normal", 1200, rng=rng)
    delta, exog, censor = arrays(sim)
    chance = np.where(delta * exog[:, 2], 1 / 3, 1)
    kept = rng.random(len(delta)) < chance
    model = CurrentStatusLM(delta[kept], exog[kept], censor[kept], sample_weights=1 / chance[kept])
    return [covers(model.fit(method).conf_int(), sim.params)[:3] for method in SCORES]


def main():
    options = read_options(__doc__, samples=2000)
    cells = {
        "50 clusters of 20": (clustered, 50, 20),
        "20 clusters of 50": (clustered, 20, 50),
        "sampled by response": (weighted,),
    }
    rows = []
    for name, cell in cells.items():
        rates = np.mean(repeat(options, *cell), axis=0)
        for method, rate in zip(SCORES, rates, strict=True):
            rows.append({"design": name, "method": method} | dict(zip(TRUTH, rate, strict=True)))
    report(options, "surveys", rows)


if __name__ == "__main__":
    main()
