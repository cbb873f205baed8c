"""The bootstrap of a fit by the spline."""

from dataclasses import dataclass, replace

import numpy as np

from csregression._arrays import Floats
from csregression._core.sample import Sample
from csregression._engines.spline.bound_profile import profile_adjustment
from csregression._engines.spline.covariance import SplineScores
from csregression._engines.spline.smoothing import reported_parameters
from csregression._engines.spline.solution import SplineSolution
from csregression._engines.spline.solve import simple_search, solve_scores
from csregression._inference.covariances import square_root
from csregression._inference.parallel import Schedule
from csregression._inference.resampling import Refit, full_rank
from csregression._solving.crossing import Search
from csregression._solving.estimator import Estimator
from csregression._solving.pilot import Pilot, first_search

#: A row costs about this many times what it costs the paper's engine, which sizes the tasks.
_ROW_COST = 4


#: A replicate's search stops within this many standard errors, which adds under 0.25% to the
#: variance of the draws. Numerical.
REPLICATE_TOLERANCE = 0.05


@dataclass(frozen=True)
class SplineResampleFit:
    """Fits one resample, by ``search`` or, without one, from the resample's penalized MLE."""

    estimator: Estimator
    pilot: Pilot
    search: Search | None

    def __call__(self, sample: Sample) -> tuple[Floats, Floats] | None:
        """Return the parameters and their covariance, or None if the resample cannot be fitted."""
        assert sample.ends is not None
        has_both_ends = np.isfinite(sample.ends).any(axis=1).all()
        if not has_both_ends or not full_rank(sample, with_censor=False):
            return None
        search = self.search or simple_search(self.estimator, self.pilot, sample)
        search = replace(search, tolerance=REPLICATE_TOLERANCE)
        solution = solve_scores(self.estimator, self.pilot, sample, search)
        if not solution.converged:
            return None
        scores = SplineScores(solution)
        reported = reported_parameters(scores, scores.covariance())
        return reported.params, reported.cov


def spline_replicates(solution: SplineSolution, smooth: bool, schedule: Schedule) -> Floats:
    """Return (reps, 2, p): each replicate's parameters and standard errors."""
    sample = solution.sample
    search = None
    bias_root = None
    if sample.terms:
        bias_root = _bias_root(solution)
    else:
        search = first_search(solution.pilot)
        if len(solution.theta):
            search = replace(solution, efficient_weights=None).search_from_here(search)
    probability = None
    if smooth:
        probability = np.concatenate([chunk.probability[0] for chunk in solution.spline.chunks])
    refit = Refit(
        sample=sample,
        fit=SplineResampleFit(solution.estimator, solution.pilot, search),
        size=len(sample.terms.to_params(sample.exog_centre)),
        probability=probability,
        bias_root=bias_root,
    )
    return schedule.run(refit, _ROW_COST * len(sample.count))


def _bias_root(solution: SplineSolution) -> Floats:
    """Return a root of the parameters' covariance from the priors and the bounds' profiles."""
    scores = SplineScores(solution)
    bias_cov = solution.linear.bias_cov + profile_adjustment(solution).cov
    with_bias = reported_parameters(scores, bias_cov).cov
    without = reported_parameters(scores, np.zeros(bias_cov.shape)).cov
    return square_root(with_bias - without)
