"""Maximizing the penalized likelihood over theta, with F refitted at each step."""

from dataclasses import replace

import numpy as np

from csregression._arrays import Floats, inverse
from csregression._core.scoring import StoppingRule, fisher_scoring
from csregression._engines.spline.solution import SplineSolution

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
