"""Telling a ceiling from a long tail of F, and a floor likewise, by the profile likelihood.

Where F seems to have levelled off, the derivatives at the estimate say that its tail has nothing
to do with the ceiling. Yet a higher ceiling over a slower tail may fit almost as well. Only the
profile likelihood shows that, so it is followed outwards, under a prior that lets the tail bend.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from csregression._arrays import Floats, weighted_quantile
from csregression._engines.spline.maximize import maximize
from csregression._engines.spline.solution import SplineSolution


class ProfileAdjustment(NamedTuple):
    """What to add to theta's covariance, and the names of the bounds that could be long tails."""

    cov: Floats
    uncertain: list[str]


#: The least roughness for the profile, and that where little of the plateau is seen. With the
#: second throughout, half of the plateaus that are plain to the eye would be uncertain.
PROFILE_ROUGHNESS = 0.6
SHORT_PLATEAU_ROUGHNESS = 0.9
#: A Wald interval with the first critical value is stretched to where the profile's signed root is
#: the second. That is the one-sided point, since such an interval seldom misses on the other side.
WALD_Z = 1.96
PROFILE_Z = 1.645
#: A bound within this of 0 or 1 is as good as none. The profile ends at a third of that.
NEGLIGIBLE_BOUND = 0.03
#: A bound is uncertain if the profile asks for this many times its standard error.
UNCERTAIN_BOUND_RATIO = 1.5


def profile_adjustment(solution: SplineSolution) -> ProfileAdjustment:
    """Return the variance that stretches each bound's Wald interval out to its profile limit.

    It lies along the profile's path, so the parameters that move with the bound get their part.
    """
    sample = solution.sample
    cov = np.zeros((len(solution.theta), len(solution.theta)))
    uncertain: list[str] = []
    # Rows at a dose of zero show the floor itself.
    bounds = [bound for bound in sample.terms.bounds if bound != "floor" or sample.zero is None]
    if not bounds or not solution.converged:
        return ProfileAdjustment(cov, uncertain)

    short = [bound for bound in bounds if _plateau_is_short(solution, bound)]
    least_roughness = SHORT_PLATEAU_ROUGHNESS if short else PROFILE_ROUGHNESS
    prior = solution.spline.prior
    rougher = replace(prior, roughness=max(prior.roughness, least_roughness))
    maximum = maximize(replace(solution, efficient_weights=None).with_prior(rougher))

    for bound in bounds:
        constant = sample.terms.blocks[bound].start
        outwards = 1 if bound == "ceiling" else -1
        wald_error = float(np.sqrt(abs(solution.rough_cov[constant, constant])))
        limit = _profile_limit(maximum, constant, outwards * wald_error)
        profile_error = (limit - solution.theta) / WALD_Z
        ratio = outwards * profile_error[constant] / wald_error
        if ratio > 1:
            cov += np.outer(profile_error, profile_error) * (1 - ratio**-2)

        # How far the bound lies from 0 or 1, at the estimate and at the limit.
        margin = expit(-outwards * solution.theta[constant])
        margin_at_limit = expit(-outwards * limit[constant])
        could_vanish = margin_at_limit < NEGLIGIBLE_BOUND / 3
        vague = ratio > UNCERTAIN_BOUND_RATIO or could_vanish
        if bound in short or (margin > NEGLIGIBLE_BOUND and vague):
            uncertain.append(bound)
    return ProfileAdjustment(cov, uncertain)


#: A plateau is short if all but this share of the rows end within so many lengths of F's rise: for
#: one threshold, and for intervals, where a stretch without events says much more.
PLATEAU_ROWS = 0.05
SHORT_PLATEAU = 1.25
SHORT_PLATEAU_FOR_INTERVALS = 0.5


def _plateau_is_short(solution: SplineSolution, bound: str) -> bool:
    """Whether nearly all the rows end too near the rise of F to show that it is over."""
    sample = solution.sample
    closed = solution.ends.closed
    informative = closed if sample.zero is None else closed & ~sample.zero
    index = solution.predictors().index(solution.ends.values)
    logits = solution.scale.logits(index, solution.theta)[informative]
    weight = (sample.weight * closed)[informative]
    low, high = np.interp(logit([0.1, 0.9]), solution.spline.logits, solution.spline.nodes)
    if bound == "ceiling":
        plateau = weighted_quantile(logits, weight, 1 - PLATEAU_ROWS) - high
    else:
        plateau = low - weighted_quantile(logits, weight, PLATEAU_ROWS)
    any_bounded = closed.all(axis=0).any()
    lengths = SHORT_PLATEAU_FOR_INTERVALS if any_bounded else SHORT_PLATEAU
    return bool(plateau < lengths * (high - low))


#: The first probe is this many standard errors out. Each of the later ones is twice as far.
FIRST_PROBE = 2.2
PROBES = 5


def _profile_limit(maximum: SplineSolution, entry: int, error: float) -> Floats:
    """Return theta at the one-sided limit of the profile likelihood in one ``entry``.

    The probes go the way of the signed ``error``. The limit is interpolated between two of them in
    the signed root of the likelihood ratio. If none passes it, it is the last probe.
    """
    last = maximum
    last_z = 0.0
    distance = FIRST_PROBE * error
    for _ in range(PROBES):
        theta = last.theta.copy()
        theta[entry] = maximum.theta[entry] + distance
        probe = maximize(replace(last, theta=theta), held=[entry])
        z = np.sqrt(2 * max(maximum.penalized_loglike - probe.penalized_loglike, 0))
        if z >= PROFILE_Z:
            path = probe.theta - last.theta
            return last.theta + path * (PROFILE_Z - last_z) / (z - last_z)
        last = probe
        last_z = z
        distance *= 2
        if expit(-np.sign(error) * theta[entry]) < NEGLIGIBLE_BOUND / 3:
            break
    return last.theta
