"""Finding the root of the spline's simple or efficient score."""

from dataclasses import replace

import numpy as np

from csregression._arrays import Floats, inverse
from csregression._core.factored import quadratic
from csregression._core.sample import Sample
from csregression._engines.spline.maximize import maximize
from csregression._engines.spline.solution import SplineSolution
from csregression._engines.spline.weighting import EfficientWeights
from csregression._solving.crossing import Search, find_crossing
from csregression._solving.estimator import Estimator
from csregression._solving.pilot import Pilot, first_search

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
