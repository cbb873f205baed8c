"""Quantiles of Y, with intervals that invert those of F (Woodruff's method)."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, logit

from csregression._arrays import Bools, Floats, critical_value
from csregression._core.bounds import response_probability
from csregression._core.interpolation import locate
from csregression._core.terms import LinearPredictors
from csregression._curves import outer_rows
from csregression._curves.curve import Curve
from csregression._exceptions import warn
from csregression._prediction.gradients import logit_function
from csregression._prediction.predicted import Critical, Limits, Predicted, Transform


class Crossing(NamedTuple):
    """The evidence that F crosses a level, as (2,) normal z: that it lies below, and lies above.

    Attributes
    ----------
    by_spline : from the node at which the spline is most clearly on that side.
    by_responses : from an exact binomial test of the outermost rows.
    """

    by_spline: Floats
    by_responses: Floats


#: A probability within this of those that the data reach counts as reached. Numerical.
REACH_ROUNDING = 1e-12


def within_reach(reach: Floats, q: Any) -> Any:
    """Mark the probabilities ``q`` that lie between the lowest and the highest of the ``reach``."""
    low, high = reach
    return (q >= low - REACH_ROUNDING) & (q <= high + REACH_ROUNDING)


def quantile_inversion(curve: Curve, q: float, predictors: LinearPredictors) -> Inversion:
    """Return the inversion that gives each row's quantile of Y, for a q within reach.

    F's own error passes through the inverse of F, so it needs no density and follows a plateau.
    The error from theta adds to it in quadrature.
    """
    u = curve.quantile(np.array([q]))
    function = logit_function(curve)
    total_error = function.errors(u.repeat(len(predictors)), predictors.effective_covariates(u))

    cell, fraction = locate(curve.nodes, u)
    shares = np.concatenate([1 - fraction, fraction])
    variance, with_theta = curve.table_covariance(function.d_coef[cell[0] : cell[0] + 2])
    given_theta = float(shares @ variance - _explained_by_theta(curve, shares @ with_theta))
    given_theta = max(given_theta, 0.0)

    rate = max(float(np.interp(u[0], curve.nodes, curve.rate)), 1e-300)
    return Inversion(
        inverse_cdf=curve.quantile,
        reach=curve.reach,
        q=q,
        logit_error=given_theta**0.5,
        index_error=np.sqrt((total_error**2 - given_theta).clip(0)) / rate,
        to_y=predictors.y_at,
        crossing=crossing_evidence(curve, q, predictors),
        span=curve.span,
    )


def crossing_evidence(curve: Curve, q: float, predictors: LinearPredictors) -> Crossing:
    """Return how clearly F lies under q somewhere, and over it somewhere."""
    variance, with_theta = logit_function(curve).node_covariances
    if "spread" in predictors.terms:
        # The spread's error stretches F along u, which does not bear on whether F passes q.
        variance = variance - _explained_by_theta(curve, with_theta)
    z = (curve.logit - logit(q)) / np.sqrt(variance.clip(1e-200))
    observed_level = float(response_probability(q, *predictors.known_range))
    by_responses = outer_rows.passes(curve.outer_groups, observed_level)
    by_spline = np.maximum([-z.min(), z.max()], curve.tail_evidence)
    return Crossing(by_spline, by_responses)


def _explained_by_theta(curve: Curve, with_theta: Floats) -> Floats:
    """Return the part of a variance that theta explains, from (..., p) their covariance."""
    if not (np.isfinite(with_theta).all() and with_theta.size):
        return np.zeros(with_theta.shape[:-1])
    regression = np.linalg.lstsq(curve.theta_cov, with_theta.T, rcond=None)[0].T
    return (with_theta * regression).sum(axis=-1)


#: A standard error that stands for a curved interval is a quarter of that interval at this critical
#: value. It also picks the node from which a far probability borrows its limit. Checked by the
#: predictions study.
USUAL_Z = 2.0


@dataclass(frozen=True)
class Inversion:
    """The q quantile of a distribution function whose logit has a normal error.

    Attributes
    ----------
    inverse_cdf : takes probabilities to the index.
    reach : (2,) the probabilities that the data speak to.
    logit_error : the error of the logit at the quantile.
    index_error : (n,) each row's further, independent error along the index.
    to_y : takes the index to Y.
    crossing, span : the evidence that F crosses q, and the range of the index, within which the
        quantile lies if the responses prove that. Without them, only ``reach`` bounds it.
    """

    inverse_cdf: Transform
    reach: Floats
    q: float
    logit_error: float
    index_error: Floats
    to_y: Transform
    crossing: Crossing | None = None
    span: Any = None

    @property
    def value(self) -> Floats:
        """(n,) the quantiles of Y."""
        return self.to_y(self.inverse_cdf(np.full(len(self.index_error), self.q)))

    def usual_limits(self) -> Limits:
        """Return the limits at two standard errors, held within reach so that they are finite."""
        nowhere = np.zeros((2, 1), dtype=bool)
        return self._ends(USUAL_Z, unbounded=nowhere, at_span=nowhere)

    def _probability_limits(self, z: Critical) -> Floats:
        """Return (2, m) Wald's limits for the probability, through its logit."""
        return expit(logit(self.q) + z * self.logit_error * np.array([[-1], [1]]))

    def limits(self, z: Critical) -> Limits:
        """Return the limits. One is infinite unless F is shown to cross q."""
        probabilities = self._probability_limits(z)
        out_of_reach = (probabilities < self.reach[0]) | (probabilities > self.reach[1])
        if self.crossing is None:
            unbounded = out_of_reach
            at_span = np.zeros_like(out_of_reach)
        else:
            by_spline = self.crossing.by_spline[:, None] > z
            by_responses = self.crossing.by_responses[:, None] > z
            unbounded = (out_of_reach | ~by_spline) & ~by_responses
            at_span = out_of_reach & by_responses
        return self._ends(z, unbounded, at_span)

    def _ends(self, z: Critical, unbounded: Bools, at_span: Bools) -> Limits:
        """Invert the probability's limits, except those marked as infinite or at the data's end."""
        middle = self.inverse_cdf(np.array(self.q))
        lengths = np.abs(self.inverse_cdf(self._probability_limits(z).clip(*self.reach)) - middle)
        if at_span.any():
            lengths = np.where(at_span, np.abs(self.span - middle)[:, None], lengths)
        lengths[unbounded] = np.inf
        down, up = np.hypot(lengths, z * self.index_error)
        return self.to_y(middle - down), self.to_y(middle + up)


@dataclass(frozen=True)
class Quantiles:
    """Some quantiles of Y, with the methods that may limit them.

    Attributes
    ----------
    inversion : gives the estimates, and the limits that stand unless another method replaces them.
    with_tails : gives the inversion of F with assumed tails, for a limit that would be infinite.
    by_likelihood : gives the limits of the profile likelihood, which replace all the others.
    plateaus : (2,) whether F levels off below and above, and so was given no tail there.
    """

    inversion: Inversion
    with_tails: Callable[[], Inversion] | None = None
    by_likelihood: Callable[[Critical], Limits] | None = None
    plateaus: Any = (False, False)

    def predicted(self, back: Transform) -> Predicted:
        """Return the quantiles of ``back(Y)``, with a warning of any limit that is infinite."""

        def limits(z: Critical) -> Limits:
            low, high = self._limits(z)
            infinite = np.array([np.isinf(low).any(), np.isinf(high).any()])
            if infinite.any():
                warn(self._unbounded(infinite))
            return back(low), back(high)

        return Predicted(back(self.inversion.value), partial(self._error, back), limits)

    def _limits(self, z: Critical) -> Limits:
        """Return the limits of Y by the best method at hand."""
        if self.by_likelihood is not None:
            return self.by_likelihood(z)
        limits = np.array(self.inversion.limits(z))
        if self.with_tails is not None and np.isinf(limits).any():
            limits = np.where(np.isinf(limits), self.with_tails().limits(z), limits)
        return limits[0], limits[1]

    def _error(self, back: Transform) -> Floats:
        """Return the standard errors that the usual intervals imply."""
        low, high = self.inversion.usual_limits()
        error = (back(high) - back(low)) / (2 * USUAL_Z)
        if self.by_likelihood is None:
            return error
        z = critical_value(0.05, None)
        low, high = self.by_likelihood(z)
        return np.where(np.isfinite(high - low), (back(high) - back(low)) / (2 * z), error)

    def _unbounded(self, infinite: Bools) -> str:
        """Word the warning of an infinite limit, given (2,) whether a lower and an upper one is."""
        at_plateau = infinite & self.plateaus
        if at_plateau.any():
            bound = "ceiling" if at_plateau[1] else "floor"
            return (
                "The response levels off near this quantile, and may never pass it, so a limit is "
                f"unbounded. If it has a {bound}, build the model with {bound}='1'. If it goes on, "
                "pass extrapolate=True."
            )
        if self.with_tails is None and tuple(self.inversion.reach) != (0, 1):
            return (
                "An interval for the quantile runs beyond the data, so that limit is unbounded. "
                "Leave out extrapolate=False to take it from the smooth tail of F."
            )
        return (
            "The response rises too slowly with T, beside its noise, to show where it passes this "
            "quantile, so a limit is unbounded. More rows, or a wider range of T, would bound it."
        )
