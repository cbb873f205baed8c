"""The profile likelihood's limits in a small design: for quantiles, and so for probabilities.

The likelihood is penalized, and is in the spline's coefficients and theta together. A *step*
(r + p,) is a change of those from the fit. The log of the slope of F's logit is linear in the
coefficients, so the curve's own table gives F at any step. Beyond the table the logit goes on at
its last slope.
"""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit, ndtri

from csregression._arrays import Floats, inverse
from csregression._core.searches import StoppingRule, fisher_scoring
from csregression._core.terms import LinearPredictors, nonresponse_probability, response_probability
from csregression._curves.curve import Curve
from csregression._inference.intervals import Critical, Limits

#: The critical values at which limits are searched for. At any other they are interpolated.
_CRITICAL_VALUES = np.array([0, 1, *ndtri([0.95, 0.975, 0.995]), 3.5, 5, 10, 20, 40])

#: The logits whose quantiles' limits give those of the probabilities.
_LEVELS = np.arange(-9, 9.1, 0.5)


class ProfileBand:
    """A pointwise confidence band around each person's F. Each search is made once.

    The methods take the covariates ``exog`` (n, k), and one critical value or one for each row.
    """

    def __init__(self, likelihood: DesignLikelihood) -> None:
        self._likelihood = likelihood
        self._searched = cache(self._search)

    def quantile_limits(self, q: float, exog: Floats, z: Critical) -> Limits:
        """Return the limits of each row's quantile of Y."""
        level = float(logit(q))
        low, high = (
            _by_row(partial(self._quantile_limit, level, sign), exog, z) for sign in (-1, 1)
        )
        return low, high

    def probability_limits(self, y: Floats, exog: Floats, z: Critical) -> Limits:
        """Return the limits of each row's probability that Y is at most its own ``y``."""
        low = _by_row(partial(self._logit_limit, 1), exog, z, y)
        high = _by_row(partial(self._logit_limit, -1), exog, z, y)
        return expit(low), expit(high)

    def _logit_limit(self, sign: int, person: tuple[float, ...], z: float, y: float) -> float:
        """Return the level whose quantile has its limit on the side ``sign`` at y.

        A quantile's upper limit gives the probability's lower one, and the other way round.
        """
        if np.isinf(y):
            return y

        def limit_at(level: float) -> float:
            return self._quantile_limit(level, sign, person, z)

        above = bisect_left(_LEVELS.tolist(), y, key=limit_at)
        # Beyond the levels, and next to an infinite limit, the cautious side is taken.
        bracket = np.concatenate([[-np.inf], _LEVELS, [np.inf]])[above : above + 2]
        cautious = bracket[0 if sign > 0 else 1]
        if np.isinf(bracket).any():
            return float(cautious)
        limits = [limit_at(level) for level in bracket]
        return float(cautious if np.isinf(limits).any() else np.interp(y, limits, bracket))

    def _quantile_limit(
        self, level: float, sign: int, person: tuple[float, ...], z: float
    ) -> float:
        """Return one limit, as a linear function of z between two that were searched for."""
        above = int(_CRITICAL_VALUES.searchsorted(z - 1e-9))
        if above == len(_CRITICAL_VALUES):
            return sign * np.inf
        outer = self._searched(level, sign, person, above)
        if _CRITICAL_VALUES[above] - z < 1e-9 or np.isinf(outer):
            return outer
        inner = self._searched(level, sign, person, above - 1)
        return float(np.interp(z, _CRITICAL_VALUES[above - 1 : above + 1], [inner, outer]))

    def _search(self, level: float, sign: int, person: tuple[float, ...], position: int) -> float:
        """Search for one limit, at the critical value in this ``position``."""
        maximum = self._likelihood.maximum
        target = Target(level, np.array([person]), sign)
        with np.errstate(all="ignore"):
            if position == 0:
                return maximum.quantile(level, target.person)[0]
            return profile_limit(maximum, target, _CRITICAL_VALUES[position])


def _by_row(function: Callable[..., float], exog: Floats, *values: Critical) -> Floats:
    """Return ``function(person, *values)`` for each row, computed once for equal rows."""
    columns = np.broadcast_arrays(*np.asarray(exog).T, *values, np.zeros(len(exog)))[:-1]
    rows, position = np.unique(np.column_stack(columns), axis=0, return_inverse=True)
    count = len(values)
    results = [function(tuple(row[:-count]), *row[-count:]) for row in rows.tolist()]
    return np.array(results, dtype=float)[position.ravel()]


#: A search takes at most so many steps, and ends when they promise less log likelihood than this
#: share of the squared critical value. Numerical.
PROFILE_STEPS = 60

PROFILE_TOLERANCE = 2e-4


class DesignLikelihood:
    """The likelihood of a curve's `SmallDesign`, whose points have these fitted ``predictors``."""

    def __init__(self, curve: Curve, predictors: LinearPredictors) -> None:
        assert curve.small_design is not None
        self.curve = curve
        self.design = curve.small_design
        self.predictors = predictors
        self.coefficient_count = curve.d_logit.shape[1]
        self.rises = np.diff(curve.logit).clip(1e-300)
        self.d_log_rises = (curve.d_log_rate[1:] + curve.d_log_rate[:-1]) / 2
        # The second coefficient scales the rises, which are summed from where it has no effect.
        from_centre = curve.d_logit[:-1, 1]
        self.share_below_centre = (-from_centre / self.rises).clip(0, 1)

    def at(self, step: Floats) -> DesignPoint:
        """Return the model at a step from the fit."""
        return DesignPoint(self, step)

    @cached_property
    def maximum(self) -> DesignPoint:
        """The model of greatest penalized likelihood, found by Fisher scoring."""
        rule = StoppingRule(PROFILE_STEPS, least_expected=PROFILE_TOLERANCE)
        maximum, _ = fisher_scoring(
            self.at(np.zeros(len(self.curve.cov))),
            lambda point: (point.score, point.cov @ point.score),
            lambda point, change: self.at(point.step + change),
            rule,
        )
        return maximum


@dataclass(frozen=True)
class DesignPoint:
    """The model at one ``step`` from the fit."""

    likelihood: DesignLikelihood
    step: Floats

    @cached_property
    def penalized_loglike(self) -> float:
        """The log likelihood and the log of the prior, over the dispersion."""
        design = self.likelihood.design
        response, none, _ = self._probabilities
        loglike = design.events @ np.log(response) + design.nonevents @ np.log(none)
        distance = design.from_prior_mean + self.step
        return float(loglike - distance @ design.prior_precision @ distance / 2) / design.dispersion

    @cached_property
    def score(self) -> Floats:
        """(r + p,) the gradient of `penalized_loglike`."""
        design = self.likelihood.design
        response, none, d_response = self._probabilities
        of_counts = (design.events / response - design.nonevents / none) @ d_response
        of_prior = design.prior_precision @ (design.from_prior_mean + self.step)
        return (of_counts - of_prior) / design.dispersion

    @cached_property
    def cov(self) -> Floats:
        """The inverse of its expected information, with a ridge against separated slopes."""
        design = self.likelihood.design
        response, none, d_response = self._probabilities
        weight = (design.events + design.nonevents) / (response * none)
        information = (d_response.T * weight) @ d_response + design.prior_precision
        ridge = np.zeros(len(self.step))
        slopes = self.likelihood.predictors.terms.blocks["slopes"]
        reach = np.ptp(self.likelihood.curve.nodes) / np.ptp(design.exog[:, slopes], axis=0)
        ridge[self.likelihood.coefficient_count :][slopes] = reach**-2.0
        return design.dispersion * inverse(information + np.diag(ridge))

    def quantile(self, level: float, person: Floats) -> tuple[float, Floats]:
        """Return the Y at which F's logit is ``level`` for a person (1, k), and its gradient."""
        nodes = self.likelihood.curve.nodes
        logits, rises = self._table
        cell = int(np.clip(logits.searchsorted(level) - 1, 0, len(rises) - 1))
        width = nodes[cell + 1] - nodes[cell]
        position = np.array([nodes[cell] + width * (level - logits[cell]) / rises[cell]])
        predictors = self._moved(person)
        index = position - self._origin_change
        _, d_logit, rate = self._logits(position, predictors, index)
        y = predictors.y_at(index).item()
        return y, -np.ravel(predictors.scale)[0] * d_logit[0] / rate[0]

    @cached_property
    def _table(self) -> tuple[Floats, Floats]:
        """(N,) F's logit at the nodes, and (N - 1,) its rises between them."""
        likelihood = self.likelihood
        change = self.step[: likelihood.coefficient_count]
        log_factors = (likelihood.d_log_rises @ change).clip(-50, 50)
        rises = likelihood.rises * np.exp(log_factors)
        more_below = (rises - likelihood.rises) @ likelihood.share_below_centre
        first = likelihood.curve.logit[0] + change[0] - more_below
        return np.append(first, first + rises.cumsum()), rises

    @cached_property
    def _origin_change(self) -> float:
        """What takes the index at this step to a position in the table, whose origin moves too."""
        likelihood = self.likelihood
        change = self.step[likelihood.coefficient_count :]
        of_median = change[-1] if "spread" in likelihood.predictors.terms else 0
        return float(likelihood.curve.centre @ change - of_median)

    def _moved(self, exog: Floats) -> LinearPredictors:
        """Return the linear predictors of these covariates at this step."""
        fitted = self.likelihood.predictors
        theta = fitted.theta + self.step[self.likelihood.coefficient_count :]
        return fitted.terms.predictors(theta, exog, fitted.centre, fitted.known_range)

    def _logits(
        self, position: Floats, predictors: LinearPredictors, index: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """Return F's logit at (n,) positions in the table, its gradient, and its slope there."""
        likelihood = self.likelihood
        nodes = likelihood.curve.nodes
        logits, rises = self._table
        cell = (nodes.searchsorted(position) - 1).clip(0, len(rises) - 1)
        width = nodes[cell + 1] - nodes[cell]
        fraction = (position - nodes[cell]) / width
        rate = rises[cell] / width

        share_below = (np.arange(len(rises)) < cell[:, None]) - likelihood.share_below_centre
        share_below[np.arange(len(cell)), cell] += fraction
        d_coef = (share_below * rises) @ likelihood.d_log_rises
        d_coef[:, 0] = 1
        d_position = likelihood.curve.centre - predictors.effective_covariates(index)
        gradient = np.hstack([d_coef, rate[:, None] * d_position])
        return logits[cell] + fraction * rises[cell], gradient, rate

    @cached_property
    def _probabilities(self) -> tuple[Floats, Floats, Floats]:
        """(m,) the probabilities of a response and of none, and (m, r + p) the first's gradient."""
        design = self.likelihood.design
        predictors = self._moved(design.exog)
        is_control = np.isinf(design.censor)
        index = predictors.index(np.where(is_control, 0, design.censor))
        logit, d_logit, _ = self._logits(index + self._origin_change, predictors, index)
        logit[is_control] = -np.inf
        cdf, survival = expit(logit), expit(-logit)
        floor, ceiling = predictors.response_range
        d_response = ((ceiling - floor) * cdf * survival)[:, None] * d_logit
        if predictors.terms.bounds:
            by_bounds = predictors.gradient(predictors.d_probability(cdf), cdf.shape)
            d_response[:, self.likelihood.coefficient_count :] += by_bounds
        response = response_probability(cdf, floor, ceiling).clip(1e-100)
        return response, nonresponse_probability(survival, floor, ceiling).clip(1e-100), d_response


class Target(NamedTuple):
    """A limit to find: the logit of its level, the person's covariates (1, k), and its side."""

    level: float
    person: Floats
    sign: int


#: A step that lacks likelihood pays this many times its worth at the limit. Numerical.
PROFILE_PRICE = 1.3

#: A limit that lies beyond so many ranges of the index is infinite. Checked by the assays study.
PROFILE_FARTHEST = 20.0


def profile_limit(maximum: DesignPoint, target: Target, z: float) -> float:
    """Return the limit at a critical value, which is infinite if the likelihood sets none.

    Notes
    -----
    This is Venzon and Moolgavkar's method (1988): each step solves the problem for a quadratic
    likelihood and a linear quantile. It is halved until it improves the quantile less a price on
    any likelihood that it lacks, which is Han and Powell's safeguard.
    """
    likelihood = maximum.likelihood
    least_loglike = maximum.penalized_loglike - z**2 / 2
    farthest = PROFILE_FARTHEST * np.ptp(likelihood.curve.nodes)

    def outward(point: DesignPoint) -> tuple[float, Floats]:
        value, gradient = point.quantile(target.level, target.person)
        return target.sign * value, target.sign * gradient

    def merit(point: DesignPoint, value: float, price: float) -> float:
        return value - price * max(least_loglike - point.penalized_loglike, 0)

    point = maximum
    value, gradient = outward(point)
    start = value
    length = 1.0
    for _ in range(PROFILE_STEPS):
        uphill = point.cov @ point.score
        along = point.cov @ gradient
        room = point.penalized_loglike + float(point.score @ uphill) / 2 - least_loglike
        distance = float(np.sqrt(2 * max(room, 0.01 * z**2) / (gradient @ along)))
        change = uphill + distance * along
        # At the limit, this is how fast the quantile moves as the likelihood falls.
        rate = 1 / max(distance, 1e-300)
        shortfall = least_loglike - point.penalized_loglike
        tolerance = PROFILE_TOLERANCE * z**2
        if (
            abs(shortfall) < 10 * tolerance
            and gradient @ change + rate * shortfall < tolerance * rate
        ):
            return target.sign * (value - rate * shortfall)

        length = min(2 * length, 1)
        while length > 1e-6:
            trial = likelihood.at(point.step + length * change)
            trial_value, trial_gradient = outward(trial)
            price = PROFILE_PRICE * rate
            if merit(trial, trial_value, price) > merit(point, value, price):
                break
            length /= 2
        else:
            break
        point, value, gradient = trial, trial_value, trial_gradient
        if value - start > farthest and point.penalized_loglike > least_loglike:
            return target.sign * np.inf
    return target.sign * value
