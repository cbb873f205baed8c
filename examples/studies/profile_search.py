"""How the profile MLE's error depends on the search, on the paper's design at n = 1000."""

import numpy as np
from harness import model_of, read_options, repeat, report
from scipy.optimize import minimize_scalar

from csregression.datasets import simulate

NOBS = 1000


def trial(rng):
    model = model_of(simulate("paper", NOBS, rng=rng))
    best = model.fit("profile", cov_type="none")
    # No user can do this: the search starts at the true slope.
    local = minimize_scalar(lambda b: -model.loglike(b), bracket=(0.5, 0.51), tol=1e-4)
    return [best.params[1], local.x], [0, best.llf + local.fun]


def main():
    options = read_options(__doc__, samples=2000)
    slopes, shortfall = map(np.array, zip(*repeat(options, trial), strict=True))
    squares = NOBS * (slopes - 0.5) ** 2
    table = {
        "search": ["global", "Brent's method from the true slope"],
        "n MSE": squares.mean(axis=0),
        "MC error": squares.std(axis=0) / len(squares) ** 0.5,
        "share below the global peak": (shortfall > 1e-6).mean(axis=0),
    }
    report(options, "profile_search", table)


if __name__ == "__main__":
    main()
