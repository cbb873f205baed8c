"""What a contrast needs of a prediction: how it moves with F, with theta and with the tail mass.

Theta holds the slopes and the coefficients of any spread, floor and ceiling. The tail mass is the
part of F beyond the data, and the reach is the range of probabilities that the data speak to.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
from scipy.special import expit, logit

from csregression._arrays import Floats, inverse
from csregression._core.terms import LinearPredictors
from csregression._curves.curve import Curve
from csregression._prediction import gradients
from csregression._prediction.averages import Pools, Population
from csregression._prediction.means import Integrand
from csregression._prediction.mixture import Mixture
from csregression._prediction.predicted import Transform, slope_of
from csregression._prediction.quantiles import USUAL_Z, crossing_evidence
from csregression._prediction.steepness import steepness_and_gradient

#: Gives (m, n) values when F's own error is (m, n) so many standard errors. A quantile takes the
#: tail mass as spread evenly over the distance that is the second argument.
Perturbed = Callable[[Floats, float], Floats]


@dataclass(frozen=True)
class ErrorSources:
    """A curve's error as two independent parts: theta's, and F's own once theta is known."""

    curve: Curve

    def split(self, gradient: Floats) -> tuple[Floats, Floats]:
        """Return a gradient's (n, r) weights on F's own standard normals, and (n, p) on theta."""
        size = self.curve.d_logit.shape[1]
        regression, root = self._given_theta
        d_coef = gradient[:, :size]
        return d_coef @ root, gradient[:, size:] + d_coef @ regression

    def own_errors(self, gradient: Floats) -> Floats:
        """Return (n,) the standard errors that F's own error gives."""
        return np.linalg.norm(self.split(gradient)[0], axis=1)

    @cached_property
    def _given_theta(self) -> tuple[Floats, Floats]:
        """The coefficients' (r, p) regression on theta, and a root of their residual covariance."""
        size = self.curve.d_logit.shape[1]
        cov = self.curve.cov
        regression = cov[:size, size:] @ inverse(self.curve.theta_cov)
        residual_cov = cov[:size, :size] - regression @ cov[size:, :size]
        values, vectors = np.linalg.eigh((residual_cov + residual_cov.T) / 2)
        return regression, vectors * np.sqrt(values.clip(0))


@dataclass(frozen=True)
class Operand:
    """Some predictions, or one average, as one of the two terms of a contrast.

    Attributes
    ----------
    value : (n,) with any tail mass where the curve holds it.
    gradient : (n, r + p) in the curve's coefficients and theta.
    perturbed : the values under F's own error.
    positive : whether no value can be negative.
    enters_tail : for a quantile, whether it may lie in the tail mass within so many errors.
    tail_effects : for all but a quantile, and for the lower and the upper tail, the change of the
        value for each unit of that tail's mass that moves to (J, n) points of the index. It is None
        where the value does not depend on that mass.
    kinks : (K, n) the points at which that change jumps or bends.
    population, by_row : for an average, its rows, and how each of them moves it.
    """

    value: Floats
    gradient: Floats
    perturbed: Perturbed
    positive: bool
    enters_tail: Callable[[float], bool] = lambda z: False
    tail_effects: tuple[Transform | None, Transform | None] = (None, None)
    kinks: Any = None
    population: Population | None = None
    by_row: Any = 0.0


def probability_operand(
    sources: ErrorSources,
    predictors: LinearPredictors,
    u: Floats,
    of_response: bool,
    population: Population | None,
) -> Operand:
    """Return the operand for F(u), on whose logit F's own error is normal.

    With ``of_response`` it is ``floor + (ceiling - floor) F(u)``. With a ``population`` it is the
    mean over its rows.
    """
    curve = sources.curve
    by_row = curve.at(u)
    d_cdf = np.isfinite(u).astype(float)
    if of_response:
        floor, ceiling = predictors.response_range
        by_row = predictors.probability(by_row)
        d_cdf *= ceiling - floor
        gradient = gradients.response_gradient(curve, predictors, u)
    else:
        gradient = gradients.cdf_function(curve).gradient(u, predictors.effective_covariates(u))
    weight = None if population is None else population.weight

    def lower_tail_effect(points: Floats) -> Floats:
        return -_averaged(d_cdf * (points > u), weight)

    def upper_tail_effect(points: Floats) -> Floats:
        return _averaged(d_cdf * (points <= u), weight)

    below, above = curve.beyond_data(u, u)
    value = _averaged(by_row, weight)
    return replace(
        _normal_on_scale(sources, value, _averaged(gradient.T, weight).T, "logit"),
        tail_effects=(
            lower_tail_effect if below.any() else None,
            upper_tail_effect if above.any() else None,
        ),
        kinks=u[None],
        population=population,
        by_row=by_row,
    )


def hazard_operand(
    sources: ErrorSources, predictors: LinearPredictors, u: Floats, value: Floats
) -> Operand:
    """Return the hazards at u, which are known to be ``value``."""
    gradient = value[:, None] * gradients.log_hazard_gradient(sources.curve, predictors, u)
    return _normal_on_scale(sources, value, gradient, "log")


def steepness_operand(sources: ErrorSources, predictors: LinearPredictors) -> Operand:
    """Return each row's steepness."""
    return _normal_on_scale(sources, *steepness_and_gradient(sources.curve, predictors), "log")


def mean_operand(
    sources: ErrorSources,
    predictors: LinearPredictors,
    integrand: Integrand,
    population: Population | None,
) -> Operand:
    """Return each row's mean of the ``integrand``, or a ``population``'s."""
    curve = sources.curve
    pools = None if population is None else Pools(predictors, population.weight)
    weight = None if pools is None else pools.weight
    if pools is not None:
        predictors = pools.predictors
    means, gradient = integrand.mean(curve, predictors, curve.mass_points())
    gradient[:, curve.d_logit.shape[1] :] = _d_theta_moving_all_mass(curve, predictors, integrand)

    def tail_effect(last_node: float) -> Transform:
        held = integrand(predictors.y_at(last_node))
        return lambda points: _averaged(integrand(predictors.y_at(points)) - held, weight)

    kinks = np.array([predictors.index(bound) for bound in integrand.bounds])
    below, above = curve.beyond_data(*kinks)
    positive = integrand(np.array(integrand.bounds[:1]))[0] >= 0
    value = _averaged(means, weight)
    gradient = _averaged(gradient.T, weight).T
    return replace(
        _normal_on_scale(sources, value, gradient, "log" if positive else "identity"),
        tail_effects=(
            tail_effect(curve.nodes[0]) if below.any() else None,
            tail_effect(curve.nodes[-1]) if above.any() else None,
        ),
        kinks=kinks,
        population=population,
        by_row=None if pools is None else pools.to_rows(means),
    )


def quantile_operand(
    sources: ErrorSources, predictors: LinearPredictors, q: float, back: Transform
) -> Operand:
    """Return the operand for each row's q quantile of ``back(Y)``, with q clipped to the reach.

    F's own error moves the logit of q, which is then inverted (Woodruff's method).
    """
    curve = sources.curve
    least, most = curve.reach
    crossing = crossing_evidence(curve, q, predictors)
    u = curve.quantile(np.clip([q], least, most))
    logit_error = sources.own_errors(gradients.logit_function(curve).gradient(u, curve.centre))[0]

    def depth_in_tail(z: Any) -> Floats:
        """Return the share of the tail mass that the quantile passes at ``z`` errors of F.

        It is negative in the lower tail.
        """
        level = expit(logit(q) + z * logit_error)
        tail_mass = np.where(level < least, least, 1 - most + 1e-16)
        depth = (level - level.clip(least, most)) / tail_mass
        if not least <= q <= most:
            return depth
        # The evidence that F crosses q is a normal value for each tail, the lower one first.
        tail = np.where(z > 0, 1, 0)
        spline_crosses = crossing.by_spline[tail] > np.abs(z)
        responses_cross = crossing.by_responses[tail] > np.abs(z)
        # Unless F is shown to cross q, any change of the level may lead into the tail. Only the
        # sign of this depth then matters, so the change of the logit serves.
        logit_change = (level - q) / (q * (1 - q))
        depth = np.where(spline_crosses, depth, depth + logit_change)
        return np.where(responses_cross, 0, depth)

    def perturbed(z: Floats, tail_length: float) -> Floats:
        index = curve.quantile(expit(logit(q) + z * logit_error).clip(least, most))
        if tail_length:
            index = index + tail_length * depth_in_tail(z)
        return back(predictors.y_at(index))

    gradient = gradients.quantile_gradient(curve, predictors, u)
    operand = _transformed(curve, predictors.y_at(u), gradient, back, perturbed)
    return replace(operand, enters_tail=lambda z: bool(depth_in_tail(np.array([-z, z])).any()))


def mixture_operand(
    sources: ErrorSources,
    predictors: LinearPredictors,
    q: float,
    back: Transform,
    population: Population,
) -> Operand:
    """Return the operand for the q quantile of ``back(Y)`` in a population.

    It inverts the rows' mean F (Woodruff's method). The share that the data leave open is added to
    the error, so that the usual interval widens by just that share.
    """
    curve = sources.curve
    mixture = Mixture(curve, predictors, population)
    y = mixture.inverse(np.array([q]))
    share = mixture.share_below(float(y[0]))
    share_error = sources.own_errors(share.gradient[None])[0] + share.unknown / USUAL_Z

    def level_at(z: Any) -> Floats:
        return expit(logit(q) + z * share_error / (q * (1 - q)))

    def enters_tail(z: float) -> bool:
        """Whether q is beyond the data for some rows, or a limit of it is so for all."""
        low, high = level_at(np.array([-z, z]))
        reached = mixture.reach[0] <= q <= mixture.reach[1]
        return not (reached and mixture.limit_reach[0] <= low and high <= mixture.limit_reach[1])

    def perturbed(z: Floats, tail_length: float) -> Floats:
        return back(mixture.inverse(level_at(z), tail_length))

    return replace(
        _transformed(curve, y, -share.gradient[None] / share.density, back, perturbed),
        enters_tail=enters_tail,
        population=population,
        by_row=-share.by_row / share.density * slope_of(back, curve, y),
    )


def _averaged(values: Floats, weight: Floats | None) -> Floats:
    """Return the weighted mean over the last axis, which is kept; or the values, with no weight."""
    return values if weight is None else (values @ weight)[..., None]


def _normal_on_scale(
    sources: ErrorSources,
    value: Floats,
    gradient: Floats,
    link: Literal["identity", "log", "logit"],
) -> Operand:
    """Return an operand on which F's own error is normal after the ``link``."""
    error = sources.own_errors(gradient)

    def perturbed(z: Floats, tail_length: float) -> Floats:
        if link == "identity":
            return value + z * error
        if link == "log":
            return value * np.exp(z * error / value.clip(1e-300))
        # Past a tail that was reached, F is 0 or 1 and has no logit, so the last node stands in.
        first, last = sources.curve.cdf[[0, -1]].clip(1e-300, 1 - 1e-15)
        centre = np.where(value > 0, np.where(value < 1, value, last), first)
        moved = expit(logit(centre) + z * error / (centre * (1 - centre)))
        return (value - centre + moved).clip(0, 1)

    return Operand(value, gradient, perturbed, positive=link != "identity")


def _d_theta_moving_all_mass(
    curve: Curve, predictors: LinearPredictors, integrand: Integrand
) -> Floats:
    """Return (n, p) the gradient of each row's mean in theta, when the tail mass moves too.

    A single mean's interval treats that mass apart. In a contrast it cancels, so that a shift of Y
    gives exactly its slope. The masses are shifted and stretched by central differences.
    """
    points = curve.mass_points()
    step = 1e-6 * float(np.ptp(curve.nodes))

    def derivative(direction: Any) -> Floats:
        above, _ = integrand.mean(curve, predictors, points + step * direction)
        below, _ = integrand.mean(curve, predictors, points - step * direction)
        return (above - below) / (2 * step)

    d_shift = derivative(1.0)
    d_stretch = derivative((points - points[0]) / np.ptp(points))
    # The ratio of the two is the mean of u, weighted by the integrand's derivative.
    mean_u = points[0] + np.ptp(points) * d_stretch / np.where(d_shift != 0, d_shift, 1)
    return gradients.shift_gradient(curve, predictors, d_shift, mean_u)


def _transformed(
    curve: Curve, y: Floats, gradient: Floats, back: Transform, perturbed: Perturbed
) -> Operand:
    """Return the operand ``back(y)``, from the ``gradient`` of y by the chain rule."""
    positive = bool(back(np.array([-np.inf]))[0] >= 0)
    return Operand(back(y), slope_of(back, curve, y)[:, None] * gradient, perturbed, positive)
