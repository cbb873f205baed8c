"""The spline's scores as an `Engine`, with their bootstrap."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from csregression._arrays import Floats
from csregression._core.powers import ToRawScale, log_jacobian
from csregression._core.sample import Sample
from csregression._core.searches import Search
from csregression._core.terms import FULL_RANGE, LEAST_RISE
from csregression._curves.curve import Curve
from csregression._curves.pilot import Pilot, first_search
from csregression._engines.protocol import Criterion
from csregression._engines.spline.covariance import (
    SplineScores,
    measured_inflation,
    profile_adjustment,
)
from csregression._engines.spline.maximum import PenalizedMLE
from csregression._engines.spline.smoothing import reported_parameters, spline_curve
from csregression._engines.spline.solution import SplineSolution
from csregression._engines.spline.solve import restore_solution, simple_search, solve_scores
from csregression._engines.spline.specification import spline_tests
from csregression._inference.fit import (
    Diagnostic,
    Estimate,
    Estimator,
    Fit,
    InputMetadata,
    count_censoring,
)
from csregression._inference.parallel import Schedule
from csregression._inference.resampling import Refit, full_rank
from csregression._inference.sandwich import square_root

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


@dataclass(frozen=True)
class SplineEngine:
    """The simple or the efficient score on a spline. See `Engine` for the methods."""

    estimator: Estimator
    pilot: Pilot
    sample: Sample

    def solve(self, inputs: InputMetadata, start: Floats | None, maxiter: int | None) -> Estimate:
        """Find the root of the score in theta."""
        theta = None if start is None else self._theta(start)
        if theta is not None and "spread" in self.sample.terms and np.isnan(theta[-1]):
            # A user's start has no intercept, and so no median.
            assert self.pilot.theta_prior is not None
            theta[-1] = self.pilot.theta_prior.start[-1]
        search = simple_search(self.estimator, self.pilot, self.sample, theta, maxiter)
        return _summarize(solve_scores(self.estimator, self.pilot, self.sample, search), inputs)

    def estimate_at(self, fit: Fit, inputs: InputMetadata) -> Estimate:
        """Return the estimate at the fit's theta."""
        return _summarize(self.solution_at(fit), inputs)

    def tabulate(self, fit: Fit) -> Curve:
        """Refit a finer spline at the fit's theta."""
        if not (fit.clusters or fit.weighted):
            # The score then has no part in the curve, and the efficient one's weights are costly.
            fit = replace(fit, estimator=replace(fit.estimator, method="simple"))
        return spline_curve(SplineScores(self.solution_at(fit)), fit.tails, fit.theta_cov)

    def replicates(self, fit: Fit, smooth: bool, schedule: Schedule) -> Floats:
        """Solve the same score, at the same roughness, for each resample."""
        return spline_replicates(self.solution_at(fit), smooth, schedule)

    def objective(self, fit: Fit, points: Floats) -> Floats:
        """Return the mean score at each point."""
        solution = self.solution_at(fit)
        thetas = [self._theta(np.append(fit.params[0], point)) for point in points]
        return np.array([replace(solution, theta=t).rising_sum() for t in thetas]) / fit.nobs

    def criterion(self, fit: Fit, rows: Sample, to_raw_scale: ToRawScale | None) -> Criterion:
        """Return the criterion at the penalized MLE, which is the same for both scores."""
        return PenalizedMLE.of(rows, fit.estimator.response_range).criterion(to_raw_scale)

    def solution_at(self, fit: Fit) -> SplineSolution:
        """Return the fit's own score at its theta. It may have fallen back to the simple one."""
        estimator = replace(self.estimator, method=fit.estimator.method)
        theta = self._theta(fit.params)
        return restore_solution(estimator, self.pilot, self.sample, theta, fit.converged)

    def _theta(self, params: Floats) -> Floats:
        """Return theta for the centred sample, from the reported parameters."""
        sample = self.sample
        return sample.terms.theta(params, sample.exog_centre, sample.censor_centre)


def _summarize(solution: SplineSolution, inputs: InputMetadata) -> Estimate:
    """Add the intercept, the covariance and this engine's diagnostics to a solution."""
    sample = solution.sample
    estimator = solution.estimator
    scores = SplineScores(solution)
    theta_cov = scores.covariance()
    diagnostics = []
    if estimator.method == "efficient" and len(solution.theta) and not solution.efficient_weights:
        estimator = replace(estimator, method="simple")
        diagnostics.append(Diagnostic("fell_back"))

    if estimator.cov_type != "none" and solution.converged:
        theta_cov, irregular = _widen_for_flat_score(solution, theta_cov)
        # A one-sided column makes the score flat, and has a diagnostic of its own.
        if irregular and not inputs.one_sided:
            diagnostics.append(Diagnostic("flat"))

    if sample.terms.bounds:
        adjustment = profile_adjustment(solution)
        theta_cov = theta_cov + adjustment.cov
        diagnostics += [Diagnostic("tail_or_bound", {"name": b}) for b in adjustment.uncertain]
        floor, ceiling = solution.predictors().response_range
        # A lone floor may well reach 1 in some rows, and a lone ceiling 0.
        has_both = len(sample.terms.bounds) == 2 or estimator.response_range != FULL_RANGE
        if has_both and np.min(ceiling - floor) < 2 * LEAST_RISE:
            diagnostics.append(Diagnostic("bounds_meet"))

    params, cov, curve = reported_parameters(scores, theta_cov)
    median_reached = None
    if "spread" in sample.terms:
        median_reached = bool(curve.reach[0] <= 0.5 <= curve.reach[1])
        if _median_in_trough(curve):
            diagnostics.append(Diagnostic("trough"))

    slopes = sample.terms.blocks["slopes"]
    return Estimate(
        estimator=estimator,
        sample=sample,
        pilot=solution.pilot,
        converged=solution.converged,
        separated=solution.separated,
        scores=scores,
        params=params,
        cov=cov,
        bias_cov=solution.linear.bias_cov[slopes, slopes],
        span=curve.span,
        tails=curve.tails,
        llf=_loglike_with_densities(solution, inputs.to_raw_scale),
        diagnostics=diagnostics,
        run_tests=partial(spline_tests, solution, inputs.kind),
        censoring=count_censoring(sample, inputs.kind),
        rounding=inputs.rounding,
        terms_cov=theta_cov if sample.terms else None,
        median_reached=median_reached,
    )


#: A measured derivative that raises a standard error by this factor is more than its own noise, and
#: is reported up to the second. Checked by the field study.
LEAST_INFLATION = 1.1
MOST_INFLATION = 100
#: From this factor the score is too irregular to trust. Checked by the field study.
IRREGULAR_INFLATION = 1.3
#: With further terms the measurement is noisier, and the widened intervals still cover up to this
#: factor. Set on the sweep.
IRREGULAR_INFLATION_WITH_TERMS = 2.0


def _widen_for_flat_score(solution: SplineSolution, cov: Floats) -> tuple[Floats, bool]:
    """Widen ``cov`` where the measured derivative is clearly flatter than the expected one.

    Also say whether it is so much flatter that the score is irregular.
    """
    factor = measured_inflation(solution, cov)
    limit = IRREGULAR_INFLATION
    if solution.sample.terms:
        limit = IRREGULAR_INFLATION_WITH_TERMS
    applied = np.where(factor > LEAST_INFLATION, factor.clip(max=MOST_INFLATION), 1)
    return cov * np.outer(applied, applied), not (factor < limit).all()


#: A density at the median under this share of its peaks on both sides is mostly smoothing. Checked
#: by the terms study.
TROUGH_DEPTH = 0.5


def _median_in_trough(curve: Curve) -> bool:
    """Whether the median of F, which the slopes describe, lies between two humps of its density."""
    density = curve.density
    median = int(curve.cdf.searchsorted(0.5))
    lower_peak = min(density[:median].max(initial=0), density[median:].max(initial=0))
    return bool(density.take(median, mode="clip") < TROUGH_DEPTH * lower_peak)


def _loglike_with_densities(solution: SplineSolution, to_raw_scale: ToRawScale | None) -> float:
    """Return the log likelihood, in which an exact or a rounded time counts by its raw density."""
    sample = solution.sample
    assert sample.ends is not None
    widths = np.diff(solution.ends.values[:, sample.exact], axis=0)[0]
    log_factors = -np.log(widths)
    if to_raw_scale is not None and len(widths):
        log_factors += log_jacobian(sample.given_ends(sample.exact), widths, to_raw_scale)
    return float(solution.loglike + sample.weight[sample.exact] @ log_factors)
