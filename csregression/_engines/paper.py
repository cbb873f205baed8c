"""What only the paper's estimators offer: their scores and likelihoods, and their bandwidths."""

from __future__ import annotations

from csregression._arrays import Floats, inverse
from csregression._core.sample import Sample
from csregression._curves.npmle import Index, bernoulli_loglike, untrimmed
from csregression._curves.pilot import Pilot
from csregression._engines.threshold.bootstrap import GridRefit
from csregression._engines.threshold.engine import ThresholdEngine
from csregression._engines.threshold.scores import SCORES, Equation, plugin_cdf
from csregression._inference.fit import Estimator, Fit
from csregression._inference.parallel import Schedule

SCORE_NAMES = tuple(SCORES)
EFFICIENT_SCORES = tuple(name for name, score in SCORES.items() if score.efficient)
METHODS = (*SCORES, "profile")


def engine(estimator: Estimator, pilot: Pilot, sample: Sample) -> ThresholdEngine:
    """Return the paper's engine under any pilot."""
    return ThresholdEngine(Equation(estimator, pilot), sample)


def default_bandwidth(estimator: Estimator, pilot: Pilot) -> float:
    """Return the rule of thumb for the estimator's score."""
    return Equation(estimator, pilot).default_bandwidth()


def score(estimator: Estimator, pilot: Pilot, sample: Sample, slopes: Floats) -> Floats:
    """Return (k,) the score at ``slopes``, as the paper scales and signs it."""
    return Equation(estimator, pilot).value(sample, slopes)


def loglike(estimator: Estimator, sample: Sample, slopes: Floats) -> float:
    """Return the log likelihood of the untrimmed rows, under the NPMLE or the plug-in estimate."""
    index = Index(sample, slopes)
    cdf = index.cdf if estimator.method == "profile" else plugin_cdf(index, estimator.bandwidth)
    kept = untrimmed(cdf, estimator.trim)
    return bernoulli_loglike(index.delta[kept], cdf[kept], index.weight[kept])


def bandwidth_errors(
    fit: Fit, pilot: Pilot, sample: Sample, grid: Floats, schedule: Schedule
) -> Floats:
    """Return (2, reps, m) each resample's squared error at each bandwidth, and if it converged."""
    solution = engine(fit.estimator, pilot, sample).solution_at(fit)
    refit = GridRefit.around(solution, grid, inverse(fit.theta_cov))
    return schedule.run(refit, len(sample.delta) * len(grid)).swapaxes(0, 1)
