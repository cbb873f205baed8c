"""The table of F for a fit by the spline, and the intercept that follows from it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from csregression._arrays import Floats
from csregression._curves import raw_shares
from csregression._curves.curve import Curve, SmallDesign
from csregression._curves.interval_spline import Chunk
from csregression._engines.spline.covariance import SplineScores
from csregression._engines.spline.solution import SplineSolution
from csregression._inference.sandwich import Sandwich, ScoreFactors
from csregression._inference.tabulation import (
    CURVE_PRIOR,
    Observed,
    joint_covariance,
    tabulate,
    turnbull_steps,
    with_smooth_intercept,
)


class Parameters(NamedTuple):
    """The reported parameters with their covariance, and the table of F behind the intercept."""

    params: Floats
    cov: Floats
    curve: Curve


def reported_parameters(scores: SplineScores, theta_cov: Floats) -> Parameters:
    """Turn theta and its covariance into the parameters, by the delta method.

    The intercept is the mean of the fit's own spline or, with a spread, its median in theta.
    """
    solution = scores.solution
    sample = solution.sample
    curve = _tabulate_spline(solution, scores.sandwich, theta_cov, _observed(solution), None)
    to_params = sample.terms.to_params(sample.exog_centre)
    if "spread" in sample.terms:
        params = to_params @ solution.theta
        params[0] += sample.censor_centre
        return Parameters(params, to_params @ theta_cov @ to_params.T, curve)
    params, cov = with_smooth_intercept(curve, solution.theta)
    if sample.terms:
        change = np.hstack([np.eye(len(to_params), 1), to_params])
        return Parameters(change @ params, change @ cov @ change.T, curve)
    return Parameters(params, cov, curve)


#: It is this much rougher than the data suggest, so that intervals cover at a kink. Checked by the
#: predictions study.
UNDERSMOOTHING = 1.3


def spline_curve(scores: SplineScores, tails: tuple[bool, bool], theta_cov: Floats) -> Curve:
    """Refit F with the finer spline that predictions need, and tabulate it beside the NPMLE."""
    scale = scores.solution.scale
    finer = replace(
        scale,
        prior=replace(CURVE_PRIOR, pinned=scale.prior.pinned),
        # Clusters hold less than their individuals, and their noise must not pass for roughness.
        weight_factor=scale.weight_factor / scores.design_effect(),
    )
    solution = scores.solution.with_scale(finer)
    solution.spline.choose_roughness(UNDERSMOOTHING)
    steps, steps_cov = turnbull_steps(solution.sample, solution.predictors(), solution.pilot.unit)
    observed = replace(_observed(solution), npmle_steps=steps, npmle_cov=steps_cov)
    if not solution.sample.terms.bounds:
        observed = _with_runs(replace(observed, outer_groups=_outer_groups(solution)), solution)
    curve = _tabulate_spline(solution, scores.sandwich, theta_cov, observed, tails)
    prior = solution.pilot.theta_prior
    mean = 0 if prior is None else prior.mean
    precision = np.zeros(theta_cov.shape) if prior is None else prior.precision
    design = SmallDesign.of(solution.sample, solution.spline, solution.theta - mean, precision)
    return replace(curve, small_design=design)


def _tabulate_spline(
    solution: SplineSolution,
    sandwich: Sandwich,
    theta_cov: Floats,
    observed: Observed,
    tails: tuple[bool, bool] | None,
) -> Curve:
    """Tabulate the solution's spline, with the joint covariance of its coefficients and theta."""
    spline = solution.spline
    sample = solution.sample

    def scores_at_nodes(chunk: Chunk) -> sparse.csr_array:
        """Return (b, N) each row's residuals, shared out to the nodes and summed over its ends."""
        residuals = solution.residuals(chunk, sandwich.jackknife_shifts)
        for_logit = chunk.through_bounds(residuals[..., None]).reshape(-1, 1)
        by_end = chunk.interpolation.multiply(for_logit).tocsr()
        ends, rows = chunk.information.shape
        return by_end if ends == 1 else by_end[:rows] + by_end[rows:]

    def node_scores() -> ScoreFactors:
        by_row = sparse.csr_array(sparse.vstack([scores_at_nodes(c) for c in spline.chunks]))
        return ScoreFactors(by_row.T, np.full(len(sample.count), solution.scale.weight_factor))

    d_score = spline.coefficient_score(
        lambda chunk: chunk.times_information(solution.minus_d_logit(chunk))
    )
    cov = joint_covariance(spline, sandwich, node_scores, d_score, theta_cov, tails is not None)
    grid = solution.scale.origin(solution.theta) + solution.unit * spline.nodes
    return tabulate(
        spline, grid + sample.origin(solution.theta), solution.unit, cov, observed, tails
    )


def _observed(solution: SplineSolution) -> Observed:
    """Return the range of the index and of T over the finite ends, leaving out those at zero."""
    sample = solution.sample
    informative = solution.ends.closed
    if sample.zero is not None:
        informative = informative & ~sample.zero
    index = np.broadcast_to(solution.index(), informative.shape)[informative]
    order = index.argsort()
    censor = solution.ends.values[informative]
    slopes = sample.terms.blocks["slopes"]
    centre = np.zeros(len(solution.theta))
    centre[slopes] = solution.scale.centre[1:][slopes] + sample.exog_centre[slopes]
    return Observed(
        index=index[order] + sample.origin(solution.theta),
        weight=np.broadcast_to(sample.weight, informative.shape)[informative][order],
        least_tail_mass=np.full(2, 0.5 / (sample.nobs + 1)),
        centre=centre,
        thresholds=np.array([censor.min(), censor.max()]) + sample.censor_centre,
    )


def _outer_groups(solution: SplineSolution) -> Floats:
    """Return the `outer_groups` of the rows.

    Where the thresholds depend on the answers, only all the rows together make a fair group. They
    then get one index value.
    """
    lower_closed, upper_closed = solution.ends.closed
    weight = solution.sample.weight * solution.scale.weight_factor
    any_bounded = (lower_closed & upper_closed).any()
    index = np.zeros(len(weight)) if any_bounded else solution.index()[0]
    order = index.argsort()
    return raw_shares.outer_groups(
        index[order], upper_closed[order], lower_closed[order], weight[order]
    )


def _with_runs(observed: Observed, solution: SplineSolution) -> Observed:
    """Add the `raw_shares.runs`, if the rows each have one of a few thresholds."""
    sample = solution.sample
    lower_closed, upper_closed = solution.ends.closed
    if (lower_closed & upper_closed).any() or not raw_shares.has_few_values(sample.censor):
        return observed
    index = solution.index()[0] + sample.origin(solution.theta)
    dosed = np.arange(len(index)) if sample.zero is None else (~sample.zero[0]).nonzero()[0]
    order = dosed[index[dosed].argsort()]
    weight = sample.weight * solution.scale.weight_factor
    rows = index[order], upper_closed[order], weight[order]
    faint_runs = raw_shares.faint_runs(sample.censor[order] + sample.censor_centre, *rows)
    return replace(observed, runs=raw_shares.runs(*rows), faint_runs=faint_runs)
