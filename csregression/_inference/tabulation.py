"""From a fitted spline or law to the table of F, with the covariance of all that it estimates."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import expit

from csregression._arrays import Floats
from csregression._core.interpolation import interpolator
from csregression._core.sample import Sample
from csregression._core.terms import LinearPredictors, Terms, abbott_correction
from csregression._curves import raw_shares
from csregression._curves.convolution import convolved
from csregression._curves.curve import Curve
from csregression._curves.law_curve import LawCurve, standard_table
from csregression._curves.spline import Spline, SplinePrior
from csregression._curves.turnbull import level_covariance, turnbull
from csregression._inference.fit import Fit
from csregression._inference.sandwich import Sandwich, ScoreFactors, feasible_cross_covariance

#: The coefficients of the spline behind predictions. Slopes average over F's detail, but a
#: prediction must follow it, so there are more than for the slopes. Set on the sweep.
CURVE_COEFFICIENTS = 41
#: That spline's prior length in logits. A longer one narrows intervals where F is smooth. Set on
#: the sweep.
CURVE_PRIOR_LENGTH = 2.0
#: The prior of the spline behind predictions, which is finer than that behind the slopes.
CURVE_PRIOR = SplinePrior(coef=np.zeros(CURVE_COEFFICIENTS), length=CURVE_PRIOR_LENGTH)


@dataclass(frozen=True)
class Observed:
    """What a table of F keeps of the rows, in the user's units.

    Attributes
    ----------
    index, weight : the sorted values of the index, and the individuals that each stands for.
    least_tail_mass : (2,) the least mass in each tail that the data could have shown.
    centre, thresholds, npmle_steps, npmle_cov, outer_groups, runs, faint_runs : as in `Curve`.
    """

    index: Floats
    weight: Floats
    least_tail_mass: Floats
    centre: Floats
    thresholds: Floats
    npmle_steps: Floats = field(default_factory=lambda: np.empty((3, 0)))
    npmle_cov: Floats | None = None
    outer_groups: Floats = field(default_factory=lambda: raw_shares.NONE)
    runs: Floats = field(default_factory=lambda: raw_shares.NO_RUNS)
    faint_runs: Floats = field(default_factory=lambda: raw_shares.NO_RUNS)


def joint_covariance(
    spline: Spline,
    sandwich: Sandwich,
    node_scores: Callable[[], ScoreFactors],
    d_score: Floats,
    theta_cov: Floats,
    reported: bool,
) -> Floats:
    """Return the covariance of the spline's r coefficients and the k entries of theta.

    To the first order, the coefficients err by ``spline.cov`` times their score, plus the error
    that theta passes to that score. The score has the model's variance for independent
    individuals, and otherwise the sandwich's. The prior adds its own variance.

    Parameters
    ----------
    node_scores : gives the rows' scores for the logit of F at the spline's nodes.
    d_score : (r, k) the derivative of the coefficients' score in theta.
    reported : whether ``theta_cov`` is the one that the fit reports. A guard may have put that in
        place of the sandwich's, and the two parts must still make a covariance.
    """
    if sandwich.units.iid:
        variance = spline.information
        cross = np.zeros(d_score.shape)
    else:
        node_variance, node_cross = sandwich.joint_with(node_scores())
        variance = spline.jacobian.T @ node_variance @ spline.jacobian
        cross = spline.jacobian.T @ node_cross
    prior = np.diag(spline.precision)
    variance = variance + prior
    if sandwich.units.clusters is not None and sandwich.leverage and sandwich.leverage.has_handfuls:
        at_nodes, factor = node_scores()
        scores = ScoreFactors(np.asarray(spline.jacobian.T @ at_nodes), factor)
        variance = sandwich.floored(variance, scores, spline.information + prior)
    if reported and not sandwich.units.iid:
        cross = feasible_cross_covariance(variance, cross, theta_cov)
    sources = np.block([[variance, cross], [cross.T, theta_cov]])
    change = np.block(
        [[spline.cov, spline.cov @ d_score], [np.zeros(d_score.T.shape), np.eye(len(theta_cov))]]
    )
    return change @ sources @ change.T


def tabulate(
    spline: Spline,
    grid: Floats,
    unit: float,
    cov: Floats,
    observed: Observed,
    tails: tuple[bool, bool] | None,
) -> Curve:
    """Tabulate the spline over the observed range of the index.

    Parameters
    ----------
    grid, unit : the spline's nodes, and the length of one logit, in the user's units.
    cov : from `joint_covariance`.
    tails : whether F reaches 0, and 1. With None, `tails_reached` decides.
    """
    gaps = widest_gaps(observed.index, observed.weight, np.diff(grid).min())
    span = observed.index[[0, -1]]
    low, high = np.clip(span, grid[0], grid[-1])
    nodes = np.unique(np.concatenate([grid, gaps.ravel()]).clip(low, high))
    nodes = nodes[np.diff(nodes, append=np.inf) > 1e-9 * unit]
    if len(nodes) <= 2:
        nodes = grid

    interpolation = interpolator(grid, nodes)
    logit = interpolation @ spline.logits
    rate, d_log_rate = spline.rates()
    least, most = expit(logit[[0, -1]])
    lower_mass, upper_mass = observed.least_tail_mass
    reach = np.sort([max(least, lower_mass), min(most, 1 - upper_mass)])
    curve = Curve(
        nodes=nodes,
        logit=logit,
        rate=np.exp(interpolation @ np.log(rate)) / unit,
        d_logit=interpolation @ spline.jacobian,
        d_log_rate=interpolation @ d_log_rate,
        cov=cov,
        centre=observed.centre,
        tails=tails or (False, False),
        reach=reach.clip(least, most),
        span=span,
        thresholds=observed.thresholds,
        gaps=gaps,
        npmle_steps=observed.npmle_steps,
        npmle_cov=observed.npmle_cov,
        outer_groups=observed.outer_groups,
        runs=observed.runs,
        faint_runs=observed.faint_runs,
        parameters=spline.effective_parameters,
    )
    return curve if tails else replace(curve, tails=tails_reached(curve))


def turnbull_steps(
    sample: Sample, predictors: LinearPredictors, unit: float
) -> tuple[Floats, Floats | None]:
    """Return (3, m) Turnbull's NPMLE in the user's units and, without theta, its covariance.

    The sample holds intervals, and ``unit`` is the length of a logit of their index.
    Under a floor or a ceiling that differs between rows there is no NPMLE, and m is zero.
    """
    floor, ceiling = map(np.atleast_1d, predictors.response_range)
    if np.ptp(floor) or np.ptp(ceiling):
        return np.empty((3, 0)), None
    assert sample.ends is not None
    ends = predictors.index(sample.ends)
    lowest = -np.inf
    if sample.zero is not None:
        # A zero lies below every other end, and F has no step there.
        lowest = ends.min(where=np.isfinite(ends) & ~sample.zero, initial=np.inf)
        ends = np.where(sample.zero & np.isfinite(ends), lowest - unit, ends)
    steps = turnbull(ends, sample.weight)
    cov = None
    if len(predictors.theta):
        steps[2] = abbott_correction(steps[2], floor[0], ceiling[0])
        steps = steps[:, steps[1] >= lowest]
    else:
        cov = level_covariance(steps, ends, sample.weight, sample.count, sample.clusters)
    steps[:2] += sample.origin(predictors.theta)
    return steps, cov


#: The most gaps in the index that a table keeps: the widest. Numerical.
MAX_GAPS = 200
#: The sorted rows are cut into runs of this many times the root of their number. Fewer rows than
#: that say little of F, so a run is a gap if it is so many times as long as the median one. Checked
#: by the bids study.
RUN_LENGTH = 0.5
GAP_WIDTH = 3.0
#: There are at most so many runs. Numerical.
MOST_RUNS = 10_000


def widest_gaps(index: Floats, weight: Floats, least_width: float) -> Floats:
    """Return (m, 2) the ends of the widest stretches of a sorted ``index`` that hold few rows."""
    cumulative = weight.cumsum()
    run = max(RUN_LENGTH * np.sqrt(cumulative[-1]), cumulative[-1] / MOST_RUNS)
    # Off a whole number, at which a run of equal rows could end exactly.
    cuts = cumulative.searchsorted(np.arange(run * (0.5 + np.pi / 1e4), cumulative[-1], run))
    ends = index[np.concatenate([[0], cuts, [-1]])]
    widths = np.diff(ends)
    wide = (widths > max(least_width, GAP_WIDTH * np.median(widths))).nonzero()[0]
    widest = np.sort(wide[np.argsort(-widths[wide])[:MAX_GAPS]])
    return np.column_stack([ends[widest], ends[widest + 1]])


def with_smooth_intercept(curve: Curve, theta: Floats) -> tuple[Floats, Floats]:
    """Return the curve's mean followed by theta, and their covariance by the delta method."""
    mean, gradient = curve.mean()
    picks_theta = np.eye(len(gradient))[len(gradient) - len(theta) :]
    change = np.vstack([gradient, picks_theta])
    return np.append(mean, theta), change @ curve.cov @ change.T


#: A smooth F has reached a tail only if at most this much mass lies beyond the data. Checked by the
#: intervals study.
TAIL_MASS = 0.02
#: A tail is reached only if its unobserved mass would move the mean by less than this many standard
#: errors. Such a bias costs a 95% interval one point of coverage. Checked by the sweep.
TAIL_BIAS = 0.3


def tails_reached(curve: Curve) -> tuple[bool, bool]:
    """Say whether the smooth F reaches 0, and 1.

    It does if little mass lies beyond the data, and if that mass, under a logistic tail, would
    move the mean by little beside the error that F's own coefficients give it.
    """
    size = curve.d_logit.shape[1]
    gradient = curve.mean()[1][:size]
    mean_error = np.sqrt(abs(gradient @ np.nan_to_num(curve.cov[:size, :size]) @ gradient))
    tail_mass = expit(curve.logit[[0, -1]] * [1, -1])
    bias = tail_mass / curve.with_logistic_tails().rate[[0, -1]]
    lower, upper = (tail_mass < TAIL_MASS) & (bias < TAIL_BIAS * mean_error)
    return bool(lower), bool(upper)


def law_curve(fit: Fit, span: Floats, thresholds: Floats) -> Curve:
    """Tabulate the fit's law with any unseen term, as `Fit.unseen` says.

    ``span`` and ``thresholds`` are the ranges of the index and of T.
    """
    curve = error_law_curve(fit, span, thresholds)
    if fit.unseen is None:
        return curve
    # Away from the estimate only the values of predictions count, so a control needs no error.
    count = fit.unseen.d_values.shape[1]
    with_curve, own = np.zeros((count, len(curve.cov))), np.zeros((count, count))
    if fit.random is not None and fit.random.cov_with_params is not None:
        with_curve[0] = _picked_from_params(fit) @ fit.random.cov_with_params[:-1]
        own[0] = fit.random.cov_with_params[-1]
    whole = curve.with_coefficients(with_curve, own)
    return whole if "spread" in fit.terms else convolved(whole, fit.unseen)


def _picked_from_params(fit: Fit) -> Floats:
    """Return the matrix that takes a law's parameters to its curve's two coefficients and theta.

    With a spread the location is the last entry of theta, and the curve's own has no error.
    """
    centred = np.linalg.inv(fit.terms.uncentring(fit.exog_centre))
    if "spread" in fit.terms:
        return np.vstack([np.zeros(len(centred)), centred[-1], centred[1:-1], centred[0]])
    return np.vstack([centred[0], centred[-1], centred[1:-1]])


def error_law_curve(fit: Fit, span: Floats, thresholds: Floats) -> LawCurve:
    """Tabulate the law of e alone."""
    assert fit.estimator.dist is not None
    terms = fit.terms
    picked = _picked_from_params(fit)
    location = fit.params[0]
    scale = np.exp(picked[1] @ fit.params)
    table = standard_table(fit.estimator.dist)
    cov = picked @ fit.cov @ picked.T
    centre = np.zeros(len(cov) - 2)
    slopes = terms.blocks["slopes"]
    centre[slopes] = fit.exog_centre[slopes]

    slope = table.log_rate_slope
    return LawCurve(
        nodes=location + scale * table.z,
        logit=table.logit,
        rate=table.rate / scale,
        d_logit=np.column_stack([-table.rate / scale, -table.rate * table.z]),
        d_log_rate=np.column_stack([-slope / scale, -slope * table.z - 1]),
        cov=_without_boundary(cov, terms) if fit.region is not None else cov,
        centre=centre,
        tails=(True, True),
        reach=np.array([0.0, 1.0]),
        span=span,
        thresholds=thresholds,
        gaps=np.empty((0, 2)),
        npmle_steps=np.empty((3, 0)),
        npmle_cov=None,
        parameters=1.0 if "spread" in terms or fit.estimator.sigma else 2.0,
        dist=fit.estimator.dist,
    )


def at_other_params(fit: Fit, curve: Curve, params: Floats) -> tuple[Fit, Curve]:
    """Return the fit and its curve at other parameters, such as those of a profile."""
    moved = replace(fit, params=params, region=None)
    return moved, law_curve(moved, curve.span, curve.thresholds)


#: A bound whose logit has a variance above this lies at 0 or 1, and its error is left to the
#: profile likelihood. Numerical.
BOUNDARY_VARIANCE = 100.0


def _without_boundary(cov: Floats, terms: Terms) -> Floats:
    """Condition the curve's covariance on each bound that lies at 0 or 1.

    The logit of such a bound has a vast variance that means nothing. Its profile gives its limits.
    """
    for bound in terms.bounds:
        block = slice(terms.blocks[bound].start + 2, terms.blocks[bound].stop + 2)
        if np.isfinite(cov).all():
            variances, directions = np.linalg.eigh(cov[block, block])
            vague = variances > BOUNDARY_VARIANCE
            with_vague = cov[:, block] @ directions[:, vague]
            cov = cov - (with_vague / variances[vague]) @ with_vague.T
    return cov
