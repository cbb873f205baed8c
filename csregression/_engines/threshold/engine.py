"""The paper's estimators as an `Engine`, with the diagnostics that only they can have."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from csregression._arrays import Floats
from csregression._core.factored import squares
from csregression._core.powers import ToRawScale
from csregression._core.sample import Sample
from csregression._core.terms import FULL_RANGE
from csregression._curves.curve import Curve
from csregression._curves.gaps import scale_across_gaps, surely_continuous
from csregression._curves.npmle import BinnedIndex, Index
from csregression._curves.pilot import Pilot, fit_pilot
from csregression._engines.protocol import Criterion
from csregression._engines.spline.maximum import PenalizedMLE
from csregression._engines.threshold.bootstrap import threshold_replicates
from csregression._engines.threshold.covariance import ThresholdScores
from csregression._engines.threshold.intercept import npmle_tails_reached, parameters, too_coarse
from csregression._engines.threshold.scores import Equation
from csregression._engines.threshold.smoothing import threshold_curve
from csregression._engines.threshold.solution import ThresholdSolution, estimate_slopes
from csregression._engines.threshold.specification import threshold_tests
from csregression._inference.fit import Diagnostic, Estimate, Fit, InputMetadata
from csregression._inference.parallel import Schedule
from csregression._inference.tabulation import with_smooth_intercept


def fit_threshold_pilot(sample: Sample) -> tuple[Sample, Pilot]:
    """Fit the pilot logit and look for gaps in T. Return the sample too, perhaps sorted."""
    order, pilot = fit_pilot(sample, continuous=surely_continuous)
    if order is None:
        return sample, pilot
    # Later sorts then move each row only a little, which keeps them in the cache.
    sample = sample.take(order)
    del order
    return sample, replace(pilot, index_scale=scale_across_gaps(sample, pilot))


@dataclass(frozen=True)
class ThresholdEngine:
    """A score on the NPMLE, or the profile MLE. See `Engine` for the methods."""

    equation: Equation
    sample: Sample

    def solve(self, inputs: InputMetadata, start: Floats | None, maxiter: int | None) -> Estimate:
        """Find the slopes, and the intercept that goes with them."""
        slopes = None if start is None else start[1:]
        return _summarize(estimate_slopes(self.equation, self.sample, slopes, maxiter), inputs)

    def estimate_at(self, fit: Fit, inputs: InputMetadata) -> Estimate:
        """Return the estimate at the fit's slopes."""
        return _summarize(self.solution_at(fit), inputs)

    def tabulate(self, fit: Fit) -> Curve:
        """Fit a spline to the index at the fit's slopes."""
        return threshold_curve(ThresholdScores(self.solution_at(fit)), fit.tails, fit.theta_cov)

    def replicates(self, fit: Fit, smooth: bool, schedule: Schedule) -> Floats:
        """Solve the same equation, at the same bandwidths, for each resample."""
        return threshold_replicates(self.solution_at(fit), smooth, schedule)

    def objective(self, fit: Fit, points: Floats) -> Floats:
        """Return the score at each point or, in every column, the profile log likelihood."""
        if self.equation.estimator.method == "profile":
            loglikes = [[Index(self.sample, slopes).loglike()] for slopes in points]
            return np.broadcast_to(loglikes, points.shape)
        return np.array([self.equation.value(self.sample, slopes) for slopes in points])

    def criterion(self, fit: Fit, rows: Sample, to_raw_scale: ToRawScale | None) -> Criterion:
        """Return the criterion of the spline's penalized MLE, since the NPMLE has none."""
        return PenalizedMLE.of(rows, fit.estimator.response_range).criterion(to_raw_scale)

    def solution_at(self, fit: Fit) -> ThresholdSolution:
        """Sort the rows at the fit's slopes."""
        index = Index(self.sample, fit.params[1:])
        return ThresholdSolution(self.equation, self.sample, index, fit.converged, index.separated)


def _summarize(solution: ThresholdSolution, inputs: InputMetadata) -> Estimate:
    """Add the intercept, the covariance and this engine's diagnostics to a solution."""
    estimator = solution.estimator
    index = solution.index
    spline_scale = solution.equation.spline_scale
    diagnostics = []
    if estimator.method == "profile":
        if estimator.cov_type != "none":
            diagnostics.append(Diagnostic("profile"))
        estimator = replace(estimator, cov_type="none", trim=0.0)
        trimmed = 0.0
    else:
        trimmed = solution.trimmed
    diagnostics += uninformative_score(solution, inputs, trimmed)

    params = parameters(solution)
    tails = npmle_tails_reached(index, index.count, solution.pilot.location_error)
    known_bounds = estimator.response_range != FULL_RANGE
    scores = None
    cov = np.full((len(params), len(params)), np.nan)
    if estimator.cov_type != "none" or spline_scale is not None or known_bounds:
        scores = ThresholdScores(solution)
        cov = scores.covariance()
    if scores is not None and known_bounds:
        # The NPMLE's mean would count the floor and the ceiling as mass at the ends.
        curve = threshold_curve(scores, None, np.nan_to_num(cov[1:, 1:]))
        params, smooth_cov = with_smooth_intercept(curve, index.slopes)
        cov = np.where(np.isfinite(cov), smooth_cov, np.nan)
        tails = curve.tails
        diagnostics += outside_range(solution)

    return Estimate(
        estimator=estimator,
        sample=solution.sample,
        pilot=solution.pilot,
        converged=solution.converged,
        separated=solution.separated,
        scores=scores,
        params=params,
        cov=cov,
        bias_cov=None if spline_scale is None else solution.linear.bias_cov,
        span=index.values[[0, -1]] + solution.sample.origin(index.slopes),
        tails=tails,
        llf=index.loglike(),
        diagnostics=diagnostics,
        run_tests=partial(threshold_tests, solution),
        coarse=too_coarse(solution),
        trimmed=trimmed,
        interpolated=spline_scale is not None and spline_scale.no_overlap,
    )


def uninformative_score(
    solution: ThresholdSolution, inputs: InputMetadata, trimmed: float
) -> list[Diagnostic]:
    """Diagnose a score that cannot pin the slopes down.

    The causes are a lattice, a narrow bandwidth, the trimming of nearly all the ``trimmed``
    individuals, and gaps in T that this estimator does not smooth across.
    """
    if not len(solution.slopes):
        return []
    uses_spline = solution.equation.spline_scale is not None
    diagnostics = []
    if _on_lattice(solution):
        diagnostics.append(Diagnostic("lattice", {"uses_spline": uses_spline}))

    default = solution.equation.default_bandwidth()
    bandwidth = solution.estimator.bandwidth
    if bandwidth < default / 2 and _windows_hold_few_rows(solution):
        diagnostics.append(Diagnostic("bandwidth", {"bandwidth": bandwidth, "default": default}))
    elif solution.sample.nobs - trimmed <= len(solution.slopes) + 1 and not solution.separated:
        diagnostics.append(Diagnostic("trimmed"))

    gaps = solution.pilot.index_scale
    if gaps is not None and gaps.no_overlap and not uses_spline and not solution.separated:
        diagnostics.append(Diagnostic("no_overlap", {"censor": inputs.censor}))
    return diagnostics


#: The NPMLE's end blocks are chosen for being extreme, so it takes this z to contradict a known
#: floor or ceiling. Checked by tests/engines/threshold/test_published.py.
CONTRADICTING_Z = 4.0


def outside_range(solution: ThresholdSolution) -> list[Diagnostic]:
    """Diagnose a block of the NPMLE that contradicts the known floor or ceiling, by a z test."""
    index = solution.index
    floor, ceiling = solution.estimator.response_range
    first = np.append(0, index.steps + 1)
    level = index.cdf[first]
    weight = np.add.reduceat(index.weight, first)
    effective_size = weight**2 / np.add.reduceat(index.weight**2 / index.count, first)
    nearest = level.clip(floor, ceiling)
    allowed = CONTRADICTING_Z**2 * nearest * (1 - nearest) + 1e-12
    if ((level - nearest) ** 2 * effective_size <= allowed).all():
        return []
    return [Diagnostic("outside_range", {"low": floor, "high": ceiling})]


#: Fewer informative individuals in a window than this leave a kernel estimate mostly noise. Checked
#: by tests/diagnostics/test_unanswerable.py.
FEWEST_IN_A_WINDOW = 20


def _windows_hold_few_rows(solution: ThresholdSolution) -> bool:
    """Whether the score smooths, with windows that hold few individuals or a single index value."""
    estimator = solution.estimator
    pilot = solution.pilot
    if not (estimator.orthogonalize or solution.equation.score.efficient):
        return False
    in_a_window = pilot.informative_nobs * estimator.bandwidth / pilot.scale
    return in_a_window < FEWEST_IN_A_WINDOW or estimator.bandwidth < pilot.gap


#: With no more index values than this, smoothing has too little to go on. Checked by the sweep.
FEW_INDEX_VALUES = 25
#: The swaps of neighbours that one standard error must cause for a lattice not to matter. Checked
#: by the sweep.
LATTICE_SWAPS = 100


def _on_lattice(solution: ThresholdSolution) -> bool:
    """Whether index values repeat, and are few or far apart beside the estimate's noise."""
    sample = solution.sample
    pilot = solution.pilot
    first = solution.index.distinct
    distinct = len(sample.delta) if first is None else len(first)
    if distinct > sample.nobs / 2 or isinstance(solution.index, BinnedIndex):
        return False
    if distinct <= FEW_INDEX_VALUES:
        return True
    if solution.equation.spline_scale is not None:
        return False
    # How far one standard error of the slopes moves a row along the index.
    move = np.sqrt(np.sum(pilot.cov[1:, 1:] * squares(sample.exog, sample.weight)) / sample.nobs)
    # The data see the slopes only through the order of the values, so such a move must swap many.
    travel = distinct * pilot.informative_nobs / sample.nobs * move
    return bool(pilot.gap > move and travel < LATTICE_SWAPS * pilot.gap)
