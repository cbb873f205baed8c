"""The paper's figures: the scores, the likelihoods, and bootstrap against Monte Carlo MSE."""

import matplotlib.pyplot as plt
import numpy as np
from harness import SCORES, model_of, read_options, repeat
from paper_table import paper_options

from csregression.datasets import simulate

NOBS = 1000
CONSTANTS = np.arange(0.1, 1, 0.1)
GRID = CONSTANTS * NOBS ** (-1 / 5)


def trial(rng):
    model = model_of(simulate("paper", NOBS, rng=rng))
    return [model.fit("plugin", bandwidth=h, cov_type="none").params[1] for h in GRID]


def main():
    options = read_options(__doc__, samples=1000)
    model = model_of(simulate("paper", NOBS, rng=options.seed))
    slopes = np.linspace(0.45, 0.55, 200)
    figure, axes = plt.subplots(2, 3, figsize=(11, 6), layout="constrained")
    for ax, method in zip(axes[0], SCORES, strict=True):
        bandwidth = paper_options(method, NOBS).get("bandwidth")
        for form, label in ((False, "as printed"), (True, "orthogonalized")):
            values = [
                model.score(b, method, bandwidth=bandwidth, orthogonalize=form) for b in slopes
            ]
            ax.plot(slopes, values, label=label)
        ax.axhline(0, color="0.6", lw=1)
        ax.set(title=f"{method} score", xlabel="slope")
    axes[0, 0].legend(frameon=False)
    for ax, method in zip(axes[1], ("profile", "plugin"), strict=False):
        bandwidth = paper_options(method, NOBS).get("bandwidth")
        ax.plot(slopes, [model.loglike(b, method, bandwidth=bandwidth) for b in slopes])
        ax.set(title=f"{method} log likelihood", xlabel="slope")

    pilot, ax = 0.25 * NOBS ** (-1 / 5), axes[1, 2]
    errors = np.array(repeat(options, trial)) - 0.5
    chosen = model.select_bandwidth(
        grid=GRID, pilot=pilot, reps=options.samples, rng=options.seed, n_jobs=options.jobs
    )
    # The criterion is in units of the pilot fit's variance.
    variance = model.fit("plugin", bandwidth=pilot).bse[1] ** 2
    ax.plot(CONSTANTS, NOBS * (errors**2).mean(axis=0), label="Monte Carlo")
    ax.plot(CONSTANTS, NOBS * variance * chosen.mse, "--", label="bootstrap of one sample")
    ax.set(title="n MSE of the plug-in slope", xlabel="$c$ in $h = c n^{-1/5}$")
    ax.legend(frameon=False)
    if options.output:
        figure.savefig(options.output / "paper_figures.png", dpi=90)
    else:
        plt.show()


if __name__ == "__main__":
    main()
