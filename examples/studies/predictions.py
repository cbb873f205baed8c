"""Coverage of the intervals for probabilities, medians, restricted means and marginal effects."""

import numpy as np
from harness import SCORES, covers, model_of, read_options, repeat, report, spread
from scipy import optimize

from csregression.datasets import simulate

LEVELS = np.array([0.1, 0.25, 0.5, 0.75, 0.9])


def trial(rng, design):
    sim = simulate(design, 1000, rng=rng)
    slopes, cdf = sim.params.to_numpy()[1:], sim.error_cdf
    # Two people, each at five quantiles of her own Y.
    people = np.zeros((2, len(slopes)))
    people[1, :2] = 0.5, 1
    shift = people @ slopes
    quantiles = np.array([optimize.brentq(lambda u, q=q: cdf(u) - q, -9, 9) for q in LEVELS])
    censor = (shift[:, None] + quantiles).ravel()
    y = np.linspace(-0.6, 0.6, 601)
    restricted = 0.6 - 1.2 * cdf((y[1:] + y[:-1]) / 2 - shift[:, None]).mean(axis=1)

    exog = sim.data.to_numpy()[:, 2:]
    u = sim.data["T"].to_numpy() - exog @ slopes
    base = u + slopes[1] * exog[:, 1]
    effects = [
        -slopes[0] * np.mean(cdf(u + 1e-3) - cdf(u - 1e-3)) / 2e-3,
        np.mean(cdf(base - slopes[1]) - cdf(base)),
    ]
    model, found = model_of(sim), []
    for res in map(model.fit, SCORES):
        probability = res.get_prediction(people.repeat(len(LEVELS), axis=0), censor=censor)
        mean = res.get_prediction(people, "restricted_mean", bounds=(-0.6, 0.6))
        median = res.get_prediction(people, "quantile")
        hits = covers(probability.conf_int().reshape(2, -1, 2), LEVELS)
        found.append(
            {
                "probability 0.25 to 0.75": hits[:, 1:-1],
                "probability 0.1, 0.9": hits[:, [0, -1]],
                "median": covers(median.conf_int(), shift + quantiles[2]),
                "restricted mean": covers(mean.conf_int(), restricted),
                "marginal effect": covers(res.get_margeff().conf_int()[:2], effects),
            }
        )
    return found


def main():
    options = read_options(__doc__, samples=1500)
    rows = []
    for design in ("normal", "skew", "survey"):
        results = repeat(options, trial, design)
        for j, method in enumerate(SCORES):
            rates = {name: np.mean([r[j][name] for r in results], axis=0) for name in results[0][j]}
            rows.append(
                {"design": design, "method": method} | {k: spread(v) for k, v in rates.items()}
            )
    report(options, "predictions", rows)


if __name__ == "__main__":
    main()
