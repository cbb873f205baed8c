"""The smooth F of a fit to one threshold, from which its predictions are made."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from csregression._arrays import Floats, Ints
from csregression._core.factored import less
from csregression._core.interpolation import interpolator
from csregression._core.terms import abbott_correction, response_probability
from csregression._curves import raw_shares
from csregression._curves.curve import Curve, SmallDesign
from csregression._curves.gaps import scale_from_logit
from csregression._curves.pilot import IndexScale
from csregression._engines.spline.smoothing import UNDERSMOOTHING
from csregression._engines.threshold.covariance import ThresholdScores
from csregression._engines.threshold.solution import ThresholdSolution
from csregression._inference.sandwich import ScoreFactors, cluster_variance
from csregression._inference.tabulation import CURVE_PRIOR, Observed, joint_covariance, tabulate


def threshold_curve(
    scores: ThresholdScores, tails: tuple[bool, bool] | None, slopes_cov: Floats
) -> Curve:
    """Fit the spline at the slopes, and tabulate it with its covariance.

    Without ``tails``, the spline itself says whether it reached them.
    """
    solution = scores.solution
    sample = solution.sample
    index = solution.index
    floor, ceiling = solution.estimator.response_range
    scale = scale_from_logit(sample, solution.pilot, CURVE_PRIOR)
    # Clusters hold less than their individuals, and their noise must not pass for roughness.
    weight_factor = scale.weight_factor / scores.design_effect()
    scale = replace(
        scale, weight_factor=weight_factor, response_range=(floor, ceiling), follow_tails=True
    )
    spline = scale.spline(index)
    spline.choose_roughness(UNDERSMOOTHING)
    unit = scale.unit(index.slopes)
    grid = scale.origin(index.slopes) + unit * spline.nodes
    interpolation = interpolator(grid, index.values)

    # A row's score for the logit of F is its residual times this weight.
    probability = response_probability(spline.cdf, floor, ceiling)
    d_probability = (ceiling - floor) * spline.cdf * (1 - spline.cdf)
    d_logit = d_probability / np.maximum(probability * (1 - probability), 1e-300)
    weight = weight_factor * index.weight * d_logit
    # The slopes move that score through the row's index.
    d_score = weight * (ceiling - floor) * spline.density / unit
    centred = less(sample.exog.take(index.order, axis=1), scale.centre[1:])
    d_coefficient_score = ((centred * d_score) @ interpolation @ spline.jacobian).T

    def node_scores() -> ScoreFactors:
        jackknife = d_score * scores.sandwich.jackknife_shifts
        return ScoreFactors(interpolation.T, weight * (index.delta - probability) + jackknife)

    cov = joint_covariance(
        spline, scores.sandwich, node_scores, d_coefficient_score, slopes_cov, tails is not None
    )
    origin = sample.origin(index.slopes)
    curve = tabulate(spline, grid + origin, unit, cov, _observed(solution, scale), tails)
    no_prior = np.zeros(slopes_cov.shape)
    return replace(curve, small_design=SmallDesign.of(sample, spline, index.slopes, no_prior))


def _observed(solution: ThresholdSolution, scale: IndexScale) -> Observed:
    """Return what the table keeps of the rows: their range, the NPMLE and the outermost groups."""
    sample = solution.sample
    index = solution.index
    floor, ceiling = solution.estimator.response_range
    origin = sample.origin(index.slopes)
    first = np.append(0, index.steps + 1)
    last = np.append(index.steps, len(index.cdf) - 1)
    levels = abbott_correction(index.cdf[first], floor, ceiling)
    npmle_cov = None
    if not len(index.slopes):
        npmle_cov = _level_covariance(solution, first) / (ceiling - floor) ** 2

    # A run of m like responses at an end could have shown a mass of about 1 / (2 m).
    agreeing = [index.count[index.cdf == 0].sum(), index.count[index.cdf == 1].sum()]
    least_tail_mass = 0.5 / (np.maximum(agreeing, np.sqrt(sample.nobs) / 2) + 1)
    effective_weight = scale.weight_factor * index.weight
    runs = faint_runs = raw_shares.NO_RUNS
    if raw_shares.has_few_values(sample.censor):
        rows = index.values + origin, index.delta == 1, effective_weight
        runs = raw_shares.runs(*rows)
        faint_runs = raw_shares.faint_runs(sample.censor[index.order] + sample.censor_centre, *rows)
    return Observed(
        runs=runs,
        faint_runs=faint_runs,
        index=index.values + origin,
        weight=index.weight,
        least_tail_mass=least_tail_mass,
        centre=scale.centre[1:] + sample.exog_centre,
        thresholds=np.array([sample.censor.min(), sample.censor.max()]) + sample.censor_centre,
        npmle_steps=np.vstack([index.values[[first, last]] + origin, levels]),
        npmle_cov=npmle_cov,
        outer_groups=raw_shares.outer_groups(
            index.values, index.delta == 1, index.delta == 0, effective_weight
        ),
    )


def _level_covariance(solution: ThresholdSolution, first: Ints) -> Floats:
    """Return the covariance of the NPMLE's levels, the means of blocks that start at ``first``.

    The pooling into blocks is taken as given.
    """
    index = solution.index
    clusters = solution.sample.clusters
    block = np.arange(len(first)).repeat(np.diff(first, append=len(index.cdf)))
    block_weight = np.add.reduceat(index.weight, first)
    influence = index.weight * (index.delta - index.cdf) / block_weight[block]
    if clusters is None:
        return np.diag(np.bincount(block, influence**2 / index.count))
    membership = sparse.csc_array((np.ones(len(block)), block, np.arange(len(block) + 1)))
    clusters = clusters.take(index.order)
    return cluster_variance(clusters, clusters.totals(membership, influence))
