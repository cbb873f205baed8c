"""Contrasts by the delta method alone, for many averages at once.

An average over many rows is nearly normal, so it needs no reading around an ellipse.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from csregression._arrays import Floats, Ints
from csregression._curves.curve import Curve
from csregression._inference.fieller import fieller_distances
from csregression._prediction.contrasts.ellipse import NEGLIGIBLE_CHANGE, THETA_SHARE
from csregression._prediction.contrasts.pvalue import critical_value_at_null
from csregression._prediction.contrasts.scale import ContrastScale
from csregression._prediction.predicted import Critical, Limits


@dataclass(frozen=True)
class Linearized:
    """n predictions to the first order.

    Attributes
    ----------
    value, gradient : (n,) and (n, r + p), in the curve's coefficients and theta.
    range : (2, n) the least and the greatest value that the tail mass allows.
    sampling_variance : (n,) what drawing the rows of an average adds.
    positive : whether no value can be negative.
    """

    value: Floats
    gradient: Floats
    range: Floats
    sampling_variance: Floats
    positive: bool

    @classmethod
    def joined(cls, parts: list[Linearized]) -> Linearized:
        """Return the predictions of all the parts, one after another."""
        return cls(
            value=np.concatenate([part.value for part in parts]),
            gradient=np.vstack([part.gradient for part in parts]),
            range=np.hstack([part.range for part in parts]),
            sampling_variance=np.concatenate([part.sampling_variance for part in parts]),
            positive=all(part.positive for part in parts),
        )

    def take(self, rows: Ints) -> Linearized:
        """Return some of the predictions."""
        return Linearized(
            self.value[rows],
            self.gradient[rows],
            self.range[:, rows],
            self.sampling_variance[rows],
            self.positive,
        )

    def error(self, cov: Floats) -> Floats:
        """Return (n,) the standard errors."""
        return np.sqrt(
            np.abs(_products(self.gradient, cov, self.gradient)) + self.sampling_variance
        )


#: A mean is identified, and an effect or a contrast is, if the tail mass moves it by less than this
#: many standard errors. Such a bias costs a 95% interval three points of coverage. Checked by the
#: predictions study.
TAIL_MASS_BIAS = 0.5


class LinearContrast:
    """The differences or the ratios of two sets of predictions, with the members of `Contrast`.

    Any tail mass is taken at its worst for each side, and the rows of two averages as independent.
    """

    def __init__(self, curve: Curve, first: Linearized, second: Linearized, ratio: bool) -> None:
        scale = ContrastScale.suiting(ratio, first.positive and second.positive)
        self._scale = scale
        self._estimate = scale.combine(first.value, second.value)
        d_first, d_second = scale.derivatives(first.value, second.value)
        gradient = d_first[:, None] * first.gradient + d_second[:, None] * second.gradient
        variance = np.abs(_products(gradient, curve.cov, gradient))
        variance += d_first**2 * first.sampling_variance + d_second**2 * second.sampling_variance
        self._error = np.sqrt(variance)
        corners = [scale.combine(a, b) for a in first.range for b in second.range]
        corners.append(self._estimate)
        self._range = np.array([np.min(corners, axis=0), np.max(corners, axis=0)])

        # Fieller's interval needs the moments of the log of the denominator, too.
        self._with_denominator = np.zeros((2, len(variance)))
        if scale is ContrastScale.RATIO:
            covariance = _products(gradient, curve.cov, second.gradient) / second.value
            self._with_denominator[:] = covariance, (second.error(curve.cov) / second.value) ** 2

        self.value = scale.report(self._estimate)
        self.error = self._error * (self.value if scale is ContrastScale.LOG_RATIO else 1)
        self.gradient = gradient
        d_theta = gradient[:, curve.d_logit.shape[1] :]
        self.needs_tail = np.ptp(self._range, axis=0) > TAIL_MASS_BIAS * self._error
        theta_variance = _products(d_theta, curve.theta_cov, d_theta)
        self.rests_on_shape = theta_variance < THETA_SHARE**2 * variance
        self.uses_shape = np.abs(variance - theta_variance) > NEGLIGIBLE_CHANGE * variance

    def limits(self, z: Critical) -> Limits:
        """Return the limits at a critical value."""
        with np.errstate(all="ignore"):
            low, high = self._limits(z)
            return self._scale.report(low), self._scale.report(high)

    def critical_value_at_equality(self) -> Floats:
        """Return (n,) the critical value at which a limit meets equality of the two sides."""
        with np.errstate(all="ignore"):
            z = critical_value_at_null(self._estimate, self._error, self._limits, self._scale.null)
        return np.where(np.isnan(self.value), np.nan, z)

    def _limits(self, z: Critical) -> Limits:
        """Return the limits on the working scale, which are infinite without a gradient."""
        covariance, denominator_variance = self._with_denominator
        down, up = fieller_distances(self._error**2, covariance, denominator_variance, z)
        is_certain = z * self._error == 0
        low = self._range[0] - np.where(is_certain, 0, down)
        high = self._range[1] + np.where(is_certain, 0, up)
        missing = np.isnan(self._estimate)
        low = np.where(np.isnan(low) & ~missing, -np.inf, low)
        return low, np.where(np.isnan(high) & ~missing, np.inf, high)


def _products(left: Floats, cov: Floats, right: Floats) -> Floats:
    """Return (n,) the covariances of quantities with these gradients."""
    return np.einsum("ij,ij->i", left @ cov, right)
