"""Solving the spline's scores: the pilot, the penalized maximum, and from there the root."""

from dataclasses import replace
from operator import attrgetter

import numpy as np
from scipy.special import expit, logit

from csregression._arrays import Floats, inverse, weighted_quantile
from csregression._core.factored import quadratic
from csregression._core.sample import Ends, Sample
from csregression._core.searches import Search, StoppingRule, find_crossing, fisher_scoring
from csregression._curves.gaps import scale_from_logit
from csregression._curves.pilot import IndexScale, Pilot, ThetaPrior, first_search, fit_pilot
from csregression._curves.spline import SplinePrior
from csregression._engines.spline.solution import EfficientWeights, SplineSolution
from csregression._inference.fit import Estimator

#: A maximization ends when a step promises less log likelihood than this, or after so many steps.
#: Numerical.
MAXIMIZE_TOLERANCE = 0.01
MAXIMIZE_STEPS = 40


def maximize(start: SplineSolution, held: list[int] | None = None) -> SplineSolution:
    """Return the penalized MLE of theta, by Fisher scoring on the profile likelihood.

    The entries of theta that are ``held`` stay as they are.
    """
    rule = StoppingRule(max_steps=MAXIMIZE_STEPS, backtrack=3, least_expected=MAXIMIZE_TOLERANCE)
    maximum, _ = fisher_scoring(start, lambda point: _direction(point, held), _moved, rule)
    return maximum.with_prior(maximum.spline.prior)


#: The most roughness for the slopes. Beyond it, the efficient score chases heaps in the data.
#: Checked by the field study.
MOST_ROUGHNESS = 1.5


def with_roughness(solution: SplineSolution) -> SplineSolution:
    """Return the solution whose spline has the roughness that suits its theta, within a cap."""
    prior = solution.spline.choose_roughness()
    capped = replace(prior, roughness=min(prior.roughness, MOST_ROUGHNESS))
    return solution.with_prior(capped)


def _direction(solution: SplineSolution, held: list[int] | None) -> tuple[Floats, Floats]:
    """Return the gradient of the penalized likelihood in theta, and Fisher's step."""
    prior = solution.pilot.theta_prior
    assert prior is not None
    factor = solution.scale.weight_factor
    columns = solution.cached(solution.minus_d_logit)
    gradient = -(solution.penalty_gradient + factor * solution.row_scores(columns).sum(axis=1))
    profiled, _ = solution.spline.project_out(columns)
    information = factor * solution.information(profiled, columns)
    cov = inverse((information + information.T) / 2 + prior.precision)
    step = cov @ gradient
    if held is not None:
        step -= cov[:, held] @ np.linalg.solve(cov[np.ix_(held, held)], step[held])
    # No further at a time than the prior's own standard deviation.
    step /= max(np.sqrt(step @ prior.precision @ step), 1)
    return gradient, step


def _moved(solution: SplineSolution, step: Floats) -> SplineSolution:
    """Return the solution one ``step`` away, whose spline starts from this one's."""
    return replace(solution.with_prior(solution.spline.prior), theta=solution.theta + step)


# Where the spline engine starts: the pilot, with a scale for the spline and a first theta.
#
# A logit is too far from a model with a spread, a floor or a ceiling for Newton's method on a
# score. So its penalized likelihood is maximized first, which cannot go astray.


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


#: With further terms, the evaluations allowed in the search for a root. Numerical.
TERMS_EVALUATIONS = 100
#: That search's longest step, and its whole way, in standard errors. Checked by the terms study.
TERMS_STRIDE = 1.0
TERMS_REACH = 10.0


def simple_search(
    estimator: Estimator,
    pilot: Pilot,
    sample: Sample,
    start: Floats | None = None,
    maxiter: int | None = None,
) -> Search:
    """Return the search for the simple score's root.

    It starts from the logit or, with further terms, from the penalized MLE.
    """
    if pilot.theta_prior is None:
        return first_search(pilot, start, maxiter)
    theta = pilot.theta_prior.start if start is None else start
    maximum = maximize(SplineSolution.at(estimator, pilot, sample, theta))
    bread = maximum.linear.bread
    return Search(
        start=maximum.theta,
        newton=bread,
        variance=inverse(bread.T @ inverse(maximum.rough_cov) @ bread),
        error=np.sqrt(np.abs(maximum.rough_cov.diagonal())),
        maxiter=maxiter or TERMS_EVALUATIONS,
        stride=TERMS_STRIDE,
        reach=TERMS_REACH,
    )


#: The two scores' roots differ by less noise than the simple one has, so by this many of its
#: standard errors only if something is wrong. Checked by the field study.
EFFICIENT_ROOT_REACH = 5.0
#: A sound search for the efficient root needs far fewer evaluations than this. Numerical.
EFFICIENT_EVALUATIONS = 60


def solve_scores(
    estimator: Estimator, pilot: Pilot, sample: Sample, search: Search
) -> SplineSolution:
    """Find the root of the estimator's score. ``search`` is the simple score's.

    If the efficient score has no root near where it took its weights, the solution is the simple
    score's, without ``efficient_weights``.
    """
    start = SplineSolution.at(estimator, pilot, sample, search.start)
    if not len(search.start):
        return start
    if estimator.method != "efficient":
        return _root(start, search)

    initial = _initial_estimate(start, search)
    if initial.converged:
        weighted = replace(initial, efficient_weights=_efficient_weights(initial))
        short = replace(search, maxiter=min(search.maxiter, EFFICIENT_EVALUATIONS))
        efficient = _root(weighted, weighted.search_from_here(short))
        reach = EFFICIENT_ROOT_REACH * initial.rough_cov.diagonal() ** 0.5
        if efficient.converged and (np.abs(efficient.theta - initial.theta) < reach).all():
            return efficient
    return _root(start, search) if sample.terms else initial


def restore_solution(
    estimator: Estimator, pilot: Pilot, sample: Sample, theta: Floats, converged: bool
) -> SplineSolution:
    """Return the solution at a known ``theta``. An efficient one finds its weights again."""
    solution = replace(SplineSolution.at(estimator, pilot, sample, theta), converged=converged)
    if estimator.method != "efficient" or not len(theta):
        return solution
    search = simple_search(estimator, pilot, sample)
    initial = _initial_estimate(SplineSolution.at(estimator, pilot, sample, search.start), search)
    return replace(solution, efficient_weights=_efficient_weights(initial))


def _initial_estimate(start: SplineSolution, search: Search) -> SplineSolution:
    """Return where the efficient score takes its weights.

    That is the simple score's root or, with further terms, the penalized MLE at ``start``.
    """
    return start if start.sample.terms else _root(start, search)


#: There, a spread's error counts as it does so many logits from the median. Checked by the terms
#: study.
SPREAD_ERROR_AT = 2


def _efficient_weights(initial: SplineSolution) -> EfficientWeights:
    """Return the efficient weights at an initial estimate, smoothed by each row's own error."""
    if initial.sample.terms:
        predictors = initial.predictors()
        typical = initial.scale.origin(initial.theta) + SPREAD_ERROR_AT * initial.unit
        rates = predictors.minus_d_index(np.full(len(predictors), typical))
        gradient = predictors.gradient(rates, (len(predictors),)).T
    else:
        gradient = initial.sample.exog - initial.scale.centre[1:, None]
    errors = np.sqrt(np.abs(quadratic(gradient, initial.rough_cov, gradient)))
    return EfficientWeights.of(initial.spline, initial.unit, errors)


def _root(start: SplineSolution, search: Search) -> SplineSolution:
    """Find the zero crossing of the score that ``start`` has, simple or efficient."""

    def score(theta: Floats) -> Floats:
        return replace(start, theta=theta).rising_sum()

    def search_at(theta: Floats) -> Search:
        return replace(start, theta=theta).search_from_here(search)

    theta, converged = find_crossing(score, search_at, search)
    if start.sample.terms and not converged:
        # The search began at the penalized MLE, which beats the end of a failed search.
        theta = search.start
    return replace(start, theta=theta, converged=converged)
