"""Coverage of contrasts in both models, with a spread, a floor or a ceiling and sampling plans."""

import numpy as np
from contrasts import compare, summarize, tally
from harness import over_designs, read_options
from predictions import doubted
from terms_designs import numbered, people

from csregression import CurrentStatusError

#: The rows of a population that is averaged over.
POPULATION = 20


def questions(design, rng):
    """Return pairs of calls, each pair with its kind and its two true values."""
    exog = people(design.base, rng, 2 * POPULATION)
    errors = np.quantile(design.base.errors, (np.arange(4000) + 0.5) / 4000)
    outcomes = np.array([design.outcome(row[None], errors) for row in exog])
    low, middle, high = np.quantile(outcomes, [0.3, 0.45, 0.6])
    a, b = np.abs((outcomes <= middle).mean(axis=1) - 0.5).clip(0.35).argsort(kind="stable")[:2]

    def probability(rows):
        asked = {"exog": exog[rows], "censor": middle, "average": True}
        return asked, (outcomes[rows] <= middle).mean()

    def median(i):
        asked = {"exog": exog[[i]], "which": "quantile", "back_transform": np.exp}
        return asked, np.exp(np.median(outcomes[i]))

    def restricted(i):
        asked = {"exog": exog[[i]], "which": "restricted_mean", "bounds": (low, high)}
        return asked | {"back_transform": np.exp}, np.exp(outcomes[i].clip(low, high)).mean()

    return [
        ("probability", probability([a]), probability([b])),
        ("quantile", median(a), median(b)),
        ("restricted mean", restricted(a), restricted(b)),
        ("average", probability(slice(POPULATION)), probability(slice(POPULATION, None))),
    ]


def run_design(seed, number, samples):
    design, rng = numbered(seed, number)
    asked, rows = questions(design, rng), []
    for _ in range(samples):
        try:
            model, options = design.model(rng)
        except CurrentStatusError:
            continue
        rows += compare(*doubted(model.fit, check=False, **options), asked)
    return tally(rows, samples).assign(design=number, **design.description)


def main():
    options = read_options(__doc__, samples=60, designs=54)
    summarize(options, "terms_contrasts", over_designs(options, run_design))


if __name__ == "__main__":
    main()
