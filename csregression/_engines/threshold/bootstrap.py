"""The bootstrap of a fit to one threshold, and the paper's bootstrap choice of the bandwidth."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from csregression._arrays import Floats, Ints
from csregression._core.sample import Sample
from csregression._core.searches import Search
from csregression._core.terms import FULL_RANGE, response_probability
from csregression._curves.npmle import Index
from csregression._curves.pilot import Pilot, first_search
from csregression._engines.spline.engine import REPLICATE_TOLERANCE
from csregression._engines.threshold.covariance import ThresholdScores
from csregression._engines.threshold.intercept import mean_covariates, mean_of, parameters
from csregression._engines.threshold.scores import Equation, plugin_cdf
from csregression._engines.threshold.smoothing import threshold_curve
from csregression._engines.threshold.solution import ThresholdSolution, solve
from csregression._inference.parallel import Schedule
from csregression._inference.resampling import (
    Refit,
    every_column_varies,
    full_rank,
    redraw_responses,
)
from csregression._inference.sandwich import square_root
from csregression._inference.tabulation import with_smooth_intercept


@dataclass(frozen=True)
class ThresholdResampleFit:
    """Fits one resample. ``rows_change`` says that its rows are drawn, and so may lose rank."""

    equation: Equation
    search: Search
    rows_change: bool

    def __call__(self, sample: Sample) -> tuple[Floats, Floats] | None:
        """Return the parameters and their covariance, or None if the resample cannot be fitted."""
        if not every_column_varies(sample) or (self.rows_change and not full_rank(sample)):
            return None
        solution = solve(self.equation, sample, self.search)
        if not solution.converged:
            return None
        scores = ThresholdScores(solution)
        params = parameters(solution)
        cov = scores.covariance()
        if self.equation.estimator.response_range != FULL_RANGE:
            curve = threshold_curve(scores, None, cov[1:, 1:])
            params, cov = with_smooth_intercept(curve, solution.slopes)
        return (params, cov) if cov.diagonal().all() else None


def threshold_replicates(solution: ThresholdSolution, smooth: bool, schedule: Schedule) -> Floats:
    """Return (reps, 2, k + 1): each replicate's parameters and standard errors."""
    equation = solution.equation
    order = drawing_order(solution.sample, solution.pilot)
    probability = None
    intercept_offset = 0.0
    if smooth:
        sorted_probability, intercept_offset = _smooth_truth(solution)
        probability = solution.index.unsort(sorted_probability)[order]

    guess = first_search(solution.pilot, efficient=equation.score.efficient)
    search = replace(solution.search_from_here(guess), tolerance=REPLICATE_TOLERANCE)
    refit = Refit(
        sample=solution.sample.take(order),
        fit=ThresholdResampleFit(equation, search, rows_change=not smooth),
        size=len(solution.slopes) + 1,
        probability=probability,
        bias_root=_bias_root(solution),
    )
    replicates = schedule.run(refit, len(order))
    replicates[:, 0, 0] += intercept_offset
    return replicates


def drawing_order(sample: Sample, pilot: Pilot) -> Ints:
    """Return the order of the pilot's index, with ties in the order of the user's rows.

    A sort leaves ties in an order that depends on the processor, and a seed's draws would too.
    """
    index = Index(sample, pilot.slopes)
    if index.distinct is None:
        return index.order
    tie = index.distinct.searchsorted(np.arange(len(index.order)), "right")
    return index.order[np.lexsort([index.delta, sample.row[index.order], tie])]


def _smooth_truth(solution: ThresholdSolution) -> tuple[Floats, float]:
    """Return the smooth bootstrap's probability of a response at the sorted rows.

    Also return the estimated intercept less the resamples' true one, the mean of that smooth F.
    """
    index = solution.index
    origin = solution.sample.origin(index.slopes)
    response_range = solution.estimator.response_range
    if response_range != FULL_RANGE:
        curve = threshold_curve(ThresholdScores(solution), None, solution.pilot.cov[1:, 1:])
        return response_probability(curve.at(index.values + origin), *response_range), 0.0
    if solution.equation.spline_scale is not None:
        cdf = solution.linear.cdf
    else:
        # Local linear, since a local mean flattens F at the ends, and so weakens T.
        cdf = index.smoother(solution.pilot.smoothing).regress(index.cdf).clip(0, 1)
    return cdf, parameters(solution)[0] - (mean_of(index.values, cdf) + origin)


def _bias_root(solution: ThresholdSolution) -> Floats | None:
    """Return (k + 1, k) a root of the parameters' covariance from the prior on F, if it has one."""
    if solution.linear.bias_cov is None:
        return None
    root = square_root(solution.linear.bias_cov)
    point = mean_covariates(solution.index, solution.linear) + solution.sample.exog_centre
    return np.vstack([-point @ root, root])


@dataclass(frozen=True)
class GridRefit:
    """One smooth resample, fitted at every bandwidth of a grid (the paper's section 6.1).

    Attributes
    ----------
    search : starts at the pilot fit's slopes, which are the truth of the resamples.
    cdf : (n,) the pilot fit's estimate of F at the sample's rows.
    precision : (k, k) the inverse of those slopes' covariance.
    """

    equation: Equation
    sample: Sample
    search: Search
    cdf: Floats
    grid: Floats
    precision: Floats

    @classmethod
    def around(cls, solution: ThresholdSolution, grid: Floats, precision: Floats) -> GridRefit:
        """Return the refit whose resamples are drawn from the plug-in F of ``solution``."""
        index = solution.index
        search = solution.search_from_here(first_search(solution.pilot, efficient=True))
        if solution.estimator.uses_spline:
            # A kernel wide enough to span the gaps would flatten F.
            cdf = solution.linear.cdf
        else:
            cdf = plugin_cdf(index, solution.estimator.bandwidth)
        order = drawing_order(solution.sample, solution.pilot)
        sample = solution.sample.take(order)
        return cls(solution.equation, sample, search, index.unsort(cdf)[order], grid, precision)

    def __call__(self, rng: np.random.Generator) -> Floats:
        """Return (2, m) the squared errors, in standard errors, above a flag for convergence.

        A fit that did not converge keeps its error: dropping it would favour
        the bandwidths that fail.
        """
        sample = redraw_responses(self.sample, self.cdf, rng)
        squared_errors = np.full(len(self.grid), np.nan)
        converged = np.zeros(len(self.grid))
        if every_column_varies(sample):
            for j, bandwidth in enumerate(self.grid):
                estimator = replace(self.equation.estimator, bandwidth=bandwidth)
                solution = solve(replace(self.equation, estimator=estimator), sample, self.search)
                error = solution.slopes - self.search.start
                squared_errors[j] = error @ self.precision @ error / len(error)
                converged[j] = solution.converged
        return np.array([squared_errors, converged])
