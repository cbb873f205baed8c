"""Where the spline engine starts: the pilot, with a scale for the spline and a first theta.

A logit is too far from a model with a spread, a floor or a ceiling for Newton's method on a score.
So its penalized likelihood is maximized first, which cannot go astray.
"""

from dataclasses import replace
from operator import attrgetter

import numpy as np
from scipy.special import expit, logit

from csregression._arrays import weighted_quantile
from csregression._core.ends import Ends
from csregression._core.sample import Sample
from csregression._curves.index_scale import IndexScale
from csregression._curves.spline import SplinePrior
from csregression._engines.spline.maximize import maximize, with_roughness
from csregression._engines.spline.solution import SplineSolution
from csregression._solving.estimator import Estimator
from csregression._solving.gaps import scale_from_logit
from csregression._solving.pilot import Pilot, ThetaPrior, fit_pilot


def fit_interval_logit(sample: Sample) -> Pilot:
    """Fit the logistic model to intervals, which also gives the scale for a spline."""
    ends = Ends.of(sample, 0.0)
    stacked = ends.stack(sample)
    _, pilot = fit_pilot(stacked, ends.widths(sample.weight))
    return replace(pilot, index_scale=scale_from_logit(stacked, pilot, SplinePrior()))


def with_spline_roughness(pilot: Pilot, sample: Sample) -> Pilot:
    """Return the logistic ``pilot`` of intervals, with the spline's roughness at its slopes."""
    return with_roughness(SplineSolution.at(Estimator(), pilot, sample, pilot.slopes)).pilot


#: A sample several times as long as this is thinned to it to find a start. Numerical.
START_ROWS = 10_000


def fit_terms_pilot(logistic: Pilot, sample: Sample, known_range: tuple[float, float]) -> Pilot:
    """Return the ``logistic`` pilot with theta's prior, its penalized MLE, and F's scale there.

    ``known_range`` holds the floor and the ceiling that are not estimated.
    """
    estimator = Estimator(response_range=known_range)
    stride = len(sample.delta) // START_ROWS
    if stride > 2:
        # Some rows lead near enough to the maximum, and only the roughness needs them all.
        rough = fit_terms_pilot(logistic, sample.thinned(stride, logistic.slopes), known_range)
        assert rough.theta_prior is not None
        theta = rough.theta_prior.start
        return with_roughness(SplineSolution.at(estimator, rough, sample, theta)).pilot

    assert logistic.index_scale is not None
    prior = _theta_prior(logistic, sample)
    scale = _fixed_scale(
        size=len(prior.start),
        location=logistic.location,
        unit=logistic.unit,
        weight_factor=min(logistic.index_scale.weight_factor, _resolvable(sample) / sample.nobs),
        median_is_parameter="spread" in sample.terms,
    )
    pilot = replace(logistic, index_scale=scale, theta_prior=prior)
    best = _best_maximum(SplineSolution.at(estimator, pilot, sample, prior.start))
    return replace(best.pilot, theta_prior=prior._replace(start=best.theta))


#: With further terms, weighted single rows count for at most so many individuals in all, or so many
#: each if that is more. Checked by tests/diagnostics/test_safeguards.py.
RESOLVABLE_NOBS = 30_000
RESOLVABLE_PER_ROW = 30


def _resolvable(sample: Sample) -> float:
    """Return the most individuals that the rows may count for in the smoothing and the search.

    Huge frequency weights would let F follow each single row, and the score would have no root.
    """
    has_both_responses = np.bincount(sample.row).max() > 1
    if has_both_responses:
        return np.inf
    return max(RESOLVABLE_NOBS, RESOLVABLE_PER_ROW * len(sample.row))


#: An F under this share of the logit's scale gets a second start.
STEEP_SCALE = 0.4
#: That start has a two-humped error's roughness, and bounds at this logit.
HUMPED_ROUGHNESS = 1.5
NO_BOUND_LOGIT = 3.0


def _best_maximum(first: SplineSolution) -> SplineSolution:
    """Maximize the penalized likelihood from ``first`` and, with bounds, from other starts."""
    terms = first.sample.terms
    maxima = [maximize(first)]
    if any(terms.columns[bound] for bound in terms.bounds):
        # The logit takes a bound that differs for a slope, and the search may not leave that slope.
        theta = first.theta.copy()
        theta[terms.blocks["slopes"]] = 0
        maxima.append(maximize(replace(first, theta=theta)))
    best = _refit_on_own_scale(max(maxima, key=attrgetter("penalized_loglike")))

    if terms.bounds and best.unit < STEEP_SCALE * first.pilot.unit:
        # F may have shrunk to its first hump, with the rest taken for a bound. Try it with all.
        constants = [terms.blocks[bound].start for bound in terms.bounds]
        signs = np.array([-1 if bound == "floor" else 1 for bound in terms.bounds])
        theta = first.theta.copy()
        theta[constants] = NO_BOUND_LOGIT * signs
        humped = replace(first.scale.prior, roughness=HUMPED_ROUGHNESS)
        unbounded = maximize(replace(first, theta=theta).with_prior(humped), held=constants)
        best = min(best, _refit_on_own_scale(unbounded), key=_spline_aic)
    return best


def _refit_on_own_scale(solution: SplineSolution) -> SplineSolution:
    """Rescale the index to F itself, choose the roughness and maximize again, twice over.

    The logit's scale was that of all the terms together.
    """
    for _ in range(2):
        solution = maximize(with_roughness(_rescaled(solution)))
    return solution


def _spline_aic(solution: SplineSolution) -> float:
    """Return Akaike's criterion of the spline, which compares splines on different scales."""
    return 2 * (solution.spline.effective_parameters - solution.spline.loglike())


#: The index is rescaled only if F rises by this many logits between its outer deciles.
LEAST_RISE_TO_RESCALE = 0.1


def _rescaled(solution: SplineSolution) -> SplineSolution:
    """Rescale the index to match the fitted F, so that the spline is refitted on that scale.

    The new unit is the scale of the logistic law that agrees with F at
    10% and 90% of F's observed rise.
    """
    spline = solution.spline
    least, most = expit(spline.logits[[0, -1]].clip(-30, 30))
    levels = logit(least + (most - least) * np.array([0.1, 0.5, 0.9]))
    low, middle, high = solution.unit * np.interp(levels, spline.logits, spline.nodes)
    rise = levels[2] - levels[0]
    if not (rise > LEAST_RISE_TO_RESCALE and high > low):
        return solution
    scale = _fixed_scale(
        size=len(solution.theta),
        location=solution.scale.origin(solution.theta) + middle,
        unit=(high - low) / rise,
        weight_factor=solution.scale.weight_factor,
        median_is_parameter=solution.scale.prior.pinned,
    )
    prior = replace(scale.prior, roughness=spline.prior.roughness)
    return solution.with_scale(replace(scale, prior=prior))


#: One standard deviation of the covariates moves the log of the scale, and the logit of a bound, by
#: about this much. For the slopes it is in standard deviations of the logit's Y, and matters only
#: under separation.
PRIOR_EFFECTS = {"slopes": 3.0, "spread": 1.0, "floor": 1.5, "ceiling": 1.5}
#: The mean and the standard deviation of a floor's logit, which admit 0.1% to 95%. A ceiling's
#: mirror them.
FLOOR_PRIOR_MEAN = -2.0
FLOOR_PRIOR_SD = 2.5
#: A bound starts from what the logit leaves at this quantile of the index, held within this range.
OUTER_QUANTILE = 0.05
START_BOUND_RANGE = (0.02, 0.4)


def _theta_prior(logistic: Pilot, sample: Sample) -> ThetaPrior:
    """Return theta's weak normal prior, with a first guess from the ``logistic`` pilot."""
    terms = sample.terms
    slopes = terms.blocks["slopes"]
    size = terms.to_params(sample.exog_centre).shape[1]
    start = np.zeros(size)
    start[slopes] = logistic.slopes
    predictors = sample.predictors(start)

    # Zellner's form: the prior variance of each linear predictor is set, whatever the coding.
    precision = np.zeros((size, size))
    for name, block in terms.blocks.items():
        design = predictors.design(name)
        variance = sample.nobs * PRIOR_EFFECTS[name] ** 2
        precision[block, block] = (design.T * sample.weight) @ design / variance
    explained = np.cov(predictors.shift, aweights=sample.weight, bias=True)
    precision[slopes, slopes] /= logistic.scale**2 + explained

    mean = np.zeros(size)
    index = sample.linear_part().predictors(logistic.slopes).index(sample.censor)
    for bound in terms.bounds:
        constant = terms.blocks[bound].start
        # A ceiling mirrors a floor.
        sign = 1 if bound == "floor" else -1
        mean[constant] = sign * FLOOR_PRIOR_MEAN
        precision[constant, constant] = FLOOR_PRIOR_SD**-2
        outermost = weighted_quantile(
            sign * (index - logistic.location), sample.weight, OUTER_QUANTILE
        )
        share = np.clip(expit(outermost / logistic.unit), *START_BOUND_RANGE)
        start[constant] = sign * np.log(share / (1 - share))
    if "spread" in terms:
        start[-1] = logistic.location
    return ThetaPrior(start, mean, precision)


def _fixed_scale(
    size: int, location: float, unit: float, weight_factor: float, median_is_parameter: bool
) -> IndexScale:
    """Return a scale whose ``unit`` does not move with the ``size`` entries of theta."""
    metric = np.zeros((size + 1, size + 1))
    metric[0, 0] = unit**2
    centre = np.zeros(size + 1)
    if median_is_parameter:
        centre[-1] = -1  # the origin follows theta's last entry
    else:
        centre[0] = location
    return IndexScale(centre, metric, weight_factor, SplinePrior(pinned=median_is_parameter))
