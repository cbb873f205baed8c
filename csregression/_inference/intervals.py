"""The covariance, the smooth F and the bootstrap of a fit to intervals."""

from dataclasses import dataclass, replace

import numpy as np

from csregression._arrays import Floats, inverse
from csregression._curves.sample import Sample
from csregression._curves.turnbull import level_covariance, turnbull
from csregression._estimation.crossing import Search
from csregression._estimation.estimator import Estimator
from csregression._estimation.intervals import IntervalSolution, solve_intervals
from csregression._estimation.pilot import Pilot
from csregression._estimation.solution import first_search
from csregression._inference.bootstrap import TOLERANCE, full_rank, resample
from csregression._inference.curve import Curve
from csregression._inference.parallel import Schedule
from csregression._inference.smoothing import (
    PRIOR,
    UNDERSMOOTHING,
    joint_covariance,
    tabulate,
    with_smooth_intercept,
)

#: Up to this many individuals, the score's derivative is also measured across this many standard
#: errors. In larger samples the score is linear there.
_MEASURED, _ACROSS = 20_000, 1.5


def slopes_covariance(solution: IntervalSolution) -> Floats:
    """Return the sandwich with the expected derivative, which holds if the model does."""
    if not len(solution.slopes):
        return np.zeros((0, 0))
    derivative, variance, unseen = solution.linear
    # The spline and the slopes were fitted to these rows, which hides that share of their noise.
    fitted = (solution.spline.parameters + len(derivative)) / solution.pilot.informative
    bread = inverse(derivative)
    return bread @ (variance / max(1 - fitted, 0.5) + unseen) @ bread


def measured_inflation(solution: IntervalSolution, cov: Floats) -> Floats:
    """Return the factor on each standard error when the score's derivative is measured.

    Heaps in the data can make the score much flatter than the model expects.
    """
    if solution.sample.nobs > _MEASURED or not len(cov) or not (cov.diagonal() > 0).all():
        return np.ones(len(cov))
    scale = np.sqrt(cov.diagonal())
    values, vectors = np.linalg.eigh(cov / np.outer(scale, scale))
    steps = _ACROSS * scale[:, None] * (vectors * np.sqrt(values.clip(1e-12))) @ vectors.T
    sides = [
        np.array(
            [replace(solution, slopes=solution.slopes + sign * step).rising() for step in steps.T]
        )
        for sign in (1, -1)
    ]
    # What the expected derivative makes of the score's change, in units of the step taken.
    seen = np.linalg.solve(steps, inverse(solution.linear[0]) @ (sides[0] - sides[1]).T / 2)
    moved = steps @ np.linalg.pinv(seen) / _ACROSS
    return np.sqrt((moved**2).sum(axis=1)) / scale


def interval_curve(
    solution: IntervalSolution, slopes_cov: Floats, tails: tuple[bool, bool] | None
) -> Curve:
    """Return the curve for predictions or, without ``tails``, the quick one for the intercept."""
    sample, slopes = solution.sample, solution.slopes
    blocks, block_cov, origin = np.empty((3, 0)), None, sample.origin(slopes)
    if tails is not None:
        pilot = replace(solution.pilot, bridge=replace(solution.scale, shape=PRIOR))
        solution = replace(solution, pilot=pilot)
        solution.spline.choose_roughness(UNDERSMOOTHING)
        assert sample.ends is not None
        ends = sample.ends - slopes @ sample.exog
        blocks = turnbull(ends, sample.weight)
        if not len(slopes):
            block_cov = level_covariance(blocks, ends, sample.weight, sample.count, sample.groups)
    spline, scale = solution.spline, solution.scale
    unit = scale.unit(slopes)
    grid = scale.origin(slopes) + unit * spline.nodes
    gained, meat = solution.gained(solution.exog), spline.information
    moved = spline.pull(lambda piece: piece.weigh(gained(piece)))
    if sample.groups is not None or sample.weighted:
        meat = scale.share**2 * solution.moments(lambda piece: piece.read(spline.jacobian))[1]
    seen, censor = np.sort(solution.index()[solution.ends.closed]), solution.ends.values
    return tabulate(
        spline,
        grid + origin,
        unit,
        joint_covariance(spline, meat, 0 * moved, moved, slopes_cov),
        seen + origin,
        np.full(2, 0.5 / (sample.nobs + 1)),
        tails,
        centre=scale.centre[1:] + sample.exog_centre,
        thresholds=np.array([censor.min(), censor.max()]) + sample.censor_centre,
        blocks=blocks + np.array([[origin], [origin], [0]]),
        block_cov=block_cov,
    )


@dataclass(frozen=True)
class IntervalRefit:
    """One replicate of the pairs bootstrap."""

    estimator: Estimator
    pilot: Pilot
    sample: Sample
    search: Search

    def __call__(self, rng: np.random.Generator) -> Floats:
        """Return the parameters above their standard errors, or NaN for a failure."""
        sample = resample(self.sample, rng)
        assert sample.ends is not None
        if np.isfinite(sample.ends).any(axis=1).all() and full_rank(sample, with_censor=False):
            found = solve_intervals(self.estimator, self.pilot, sample, self.search)
            if found.converged:
                curve = interval_curve(found, slopes_covariance(found), None)
                params, cov = with_smooth_intercept(curve, found.slopes)
                return np.array([params, np.sqrt(np.abs(cov.diagonal()))])
        return np.full((2, len(sample.exog) + 1), np.nan)


def interval_replicates(solution: IntervalSolution, schedule: Schedule) -> Floats:
    """Return (reps, 2, k + 1): each replicate's parameters and standard errors."""
    estimator, pilot = solution.estimator, solution.pilot
    search = first_search(estimator, pilot)
    search = solution.search_from_here(search) if len(solution.slopes) else search
    refit = IntervalRefit(estimator, pilot, solution.sample, replace(search, tolerance=TOLERANCE))
    return schedule.run(refit, 4 * len(solution.sample.count))
