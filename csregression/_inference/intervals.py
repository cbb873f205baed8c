"""What a fit to intervals hands to the sandwich, its smooth F and its bootstrap."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.special import expit

from csregression._arrays import Floats
from csregression._curves.interval_spline import Piece
from csregression._curves.sample import Sample
from csregression._curves.turnbull import level_covariance, turnbull
from csregression._estimation.crossing import Search
from csregression._estimation.estimator import Estimator
from csregression._estimation.intervals import MODELLED, IntervalSolution, solve_intervals
from csregression._estimation.pilot import Pilot
from csregression._estimation.solution import first_search
from csregression._inference.bootstrap import TOLERANCE, full_rank, resample
from csregression._inference.curve import Curve
from csregression._inference.leverage import Leverage
from csregression._inference.parallel import Schedule
from csregression._inference.sandwich import Sandwich, Scores, units_of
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


class IntervalRows:
    """The rows' scores, in the sample's order."""

    def __init__(self, solution: IntervalSolution) -> None:
        self.solution, sample, units = solution, solution.sample, units_of(solution.sample)
        ones = np.ones(len(sample.count))
        residual, risen = (
            solution.scores(lambda piece: solution.gain(piece)[..., None], moves)[0]
            for moves in (0.0, solution.pilot.unit * ones)
        )
        fall = (risen - residual).clip(0) / solution.pilot.unit
        # A trace of every row keeps the working model whole where F is flat.
        curvature = fall + 1e-9 * sample.weight * (fall.sum() / sample.nobs + 1e-100)
        leverage = Leverage(units, np.vstack([ones, sample.exog]), sample.exog_centre, curvature)
        columns, bread, _ = solution.linear
        # The spline was fitted to these rows too, which hides that share of their noise.
        hidden = min((solution.spline.parameters - 1) / solution.pilot.informative, 0.5)
        self._factor = (1 + leverage.own * units.plain) / np.sqrt(1 - hidden)
        self.sandwich = Sandwich(
            units,
            bread,
            lambda moves: (solution.scores(columns, moves), self._factor),
            *(() if units.plain else (leverage, residual)),
        )

    def covariance(self) -> Floats:
        """Return the slopes' covariance with the expected derivative, which the model implies.

        As for one threshold, independent and unweighted individuals lean on the model's variance.
        """
        (columns, bread, unseen), cov = self.solution.linear, self.sandwich.cov
        if not self.sandwich.units.plain:
            return cov + unseen
        expected = self.solution.information(lambda p: columns(p) * self._factor[p.rows, None])
        return cov + MODELLED * (bread @ expected @ bread - cov) + unseen

    def design_effect(self) -> float:
        """Return by how much clusters raise the variance of a trend along the index."""
        solution = self.solution
        if solution.sample.clusters is None:
            return 1.0
        ranks = expit(solution.spline.logits)[:, None]
        ends = [(piece.own, piece.read(ranks)[..., 0]) for piece in solution.spline.pieces]
        middle = sum((own * rank).sum() for own, rank in ends) / sum(own.sum() for own, _ in ends)
        trend = solution.scores(lambda piece: piece.read(ranks - middle), self.sandwich.moves)
        return self.sandwich.design_effect(trend[0])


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
    seen = np.linalg.solve(steps, solution.linear.bread @ (sides[0] - sides[1]).T / 2)
    moved = steps @ np.linalg.pinv(seen) / _ACROSS
    return np.sqrt((moved**2).sum(axis=1)) / scale


def interval_curve(
    rows: IntervalRows, tails: tuple[bool, bool] | None, slopes_cov: Floats
) -> Curve:
    """Return the curve for predictions or, without ``tails``, the quick one for the intercept."""
    solution = rows.solution
    sample, slopes = solution.sample, solution.slopes
    blocks, block_cov, origin = np.empty((3, 0)), None, sample.origin(slopes)
    if tails is not None:
        # Clusters hold less than their individuals, and their noise must not pass for roughness.
        share = solution.scale.share / rows.design_effect()
        pilot = replace(solution.pilot, bridge=replace(solution.scale, shape=PRIOR, share=share))
        solution = replace(solution, pilot=pilot)
        solution.spline.choose_roughness(UNDERSMOOTHING)
        assert sample.ends is not None
        ends = sample.place(slopes).index(sample.ends)
        blocks = turnbull(ends, sample.weight)
        if not len(slopes):
            block_cov = level_covariance(blocks, ends, sample.weight, sample.count, sample.clusters)
    spline, scale = solution.spline, solution.scale
    unit = scale.unit(slopes)
    grid = scale.origin(slopes) + unit * spline.nodes
    gained = solution.gained(solution.exog)
    moved = spline.pull(lambda piece: piece.weigh(gained(piece)))

    def at_nodes(piece: Piece) -> sparse.csr_array:
        size = piece.own.shape[1]
        ends = piece.between.multiply(solution.residuals(piece, rows.sandwich.moves).reshape(-1, 1))
        return ends.tocsr()[:size] + ends.tocsr()[size:]

    def scores() -> Scores:
        found = sparse.csr_array(sparse.vstack(list(map(at_nodes, spline.pieces))))
        return found.T, np.full(len(sample.count), scale.share)

    seen, censor = np.sort(solution.index()[solution.ends.closed]), solution.ends.values
    return tabulate(
        spline,
        grid + origin,
        unit,
        joint_covariance(spline, rows.sandwich, scores, moved, slopes_cov),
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
                rows = IntervalRows(found)
                curve = interval_curve(rows, None, rows.covariance())
                params, cov = with_smooth_intercept(curve, found.slopes)
                return np.array([params, np.sqrt(np.abs(cov.diagonal()))])
        return np.full((2, len(sample.exog) + 1), np.nan)


def interval_replicates(solution: IntervalSolution, schedule: Schedule) -> Floats:
    """Return (reps, 2, k + 1): each replicate's parameters and standard errors."""
    estimator, pilot = solution.estimator, solution.pilot
    search, simple = first_search(pilot), replace(solution, weighting=None)
    search = simple.search_from_here(search) if len(solution.slopes) else search
    refit = IntervalRefit(estimator, pilot, solution.sample, replace(search, tolerance=TOLERANCE))
    return schedule.run(refit, 4 * len(solution.sample.count))
