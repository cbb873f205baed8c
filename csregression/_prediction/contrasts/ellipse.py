"""The sampling error of a contrast.

The error of theta, and that of the choice of rows, pass through the delta method. What is left
of F's error need not be small or symmetric, so the contrast is read around the confidence ellipse
of the two operands. What they share of any of these cancels.
"""

from dataclasses import replace

import numpy as np

from csregression._arrays import Floats
from csregression._prediction.contrasts.operands import ErrorSources, Operand
from csregression._prediction.contrasts.scale import ContrastScale
from csregression._prediction.contrasts.tail_mass import (
    FAR_DISTANCES,
    distance_unit,
    limit_of_maximum,
)
from csregression._prediction.predicted import Limits

#: The points at which the confidence ellipse is read. Numerical.
ELLIPSE_POINTS = 24
#: The angles at which the ellipse is read, from the one where a linear contrast peaks.
_ANGLES = np.arange(ELLIPSE_POINTS)[:, None] * (2 * np.pi / ELLIPSE_POINTS)


#: A change under this share of the standard error is rounding. Numerical.
NEGLIGIBLE_CHANGE = 1e-3
#: With less of its standard error than this from theta, a contrast rests on the shape of F. Checked
#: by the contrasts study.
THETA_SHARE = 0.9


class Ellipse:
    """The joint error of two operands, of which one may be a single row.

    Attributes
    ----------
    centre : (n,) the contrast of the operands' values.
    gradient : (n, r + p) in the curve's coefficients and theta.
    error : (n,) its standard error from all sources, by the delta method.
    linear_error : (n,) the part of that which is not read around the ellipse.
    rests_on_shape : (n,) whether much of the error is F's own.
    uses_shape : (n,) whether any of it is.
    negligible : (n,) a change of the contrast that is only rounding.
    """

    def __init__(
        self, sources: ErrorSources, operands: tuple[Operand, Operand], scale: ContrastScale
    ) -> None:
        first, second = operands
        self._scale = scale
        self._tail_lengths = distance_unit(sources.curve) * np.array(FAR_DISTANCES)
        # The gradients are large, and are not needed again.
        self._operands = [replace(each, gradient=np.empty(0), kinks=None) for each in operands]
        self.centre = scale.combine(first.value, second.value)
        d_first, d_second = scale.derivatives(first.value, second.value)

        def combined(of_first: Floats, of_second: Floats) -> Floats:
            return d_first[:, None] * of_first + d_second[:, None] * of_second

        self.gradient = combined(first.gradient, second.gradient)
        first_own, first_theta = sources.split(first.gradient)
        second_own, second_theta = sources.split(second.gradient)
        theta_cov = sources.curve.theta_cov
        sampling = _sampling_covariance(first, second)

        via_theta = combined(first_theta, second_theta)
        linear_variance = np.einsum("ij,ij->i", via_theta @ theta_cov, via_theta)
        linear_variance += (
            d_first**2 * sampling[0, 0]
            + 2 * d_first * d_second * sampling[0, 1]
            + d_second**2 * sampling[1, 1]
        )
        own_variance = (combined(first_own, second_own) ** 2).sum(axis=1)
        self.error = np.sqrt(np.abs(linear_variance + own_variance))
        self.linear_error = np.sqrt(np.abs(linear_variance))
        self.rests_on_shape = self.linear_error < THETA_SHARE * self.error
        self.uses_shape = ~(np.sqrt(own_variance) <= NEGLIGIBLE_CHANGE * self.error)
        self.negligible = NEGLIGIBLE_CHANGE * self.error + 1e-9 * np.abs(self.centre)

        # The variances and the covariance of the two operands' errors on the ellipse.
        first_variance = _row_products(first_own, first_own)
        second_variance = _row_products(second_own, second_own)
        covariance = _row_products(first_own, second_own)
        self._extra_errors = [np.zeros(1), np.zeros(1)]
        if scale is ContrastScale.RATIO:
            # Fieller's interval: the denominator may reach zero, so all the error goes around.
            first_extra = _row_products(first_theta @ theta_cov, first_theta) + sampling[0, 0]
            second_extra = _row_products(second_theta @ theta_cov, second_theta) + sampling[1, 1]
            shared_extra = _row_products(first_theta @ theta_cov, second_theta) + sampling[0, 1]
            first_variance = first_variance + first_extra
            second_variance = second_variance + second_extra
            covariance = covariance + shared_extra
            self._extra_errors = [np.sqrt(np.abs(first_extra)), np.sqrt(np.abs(second_extra))]
            self.linear_error = np.where(np.isfinite(linear_variance), 0, np.nan)

        # At the angle a, the operands err by z cos(a) and z cos(a - lag) standard errors.
        first_error = np.sqrt(np.abs(first_variance))
        second_error = np.sqrt(np.abs(second_variance))
        correlation = np.nan_to_num(covariance / (first_error * second_error)).clip(-1, 1)
        self._lag = np.arccos(correlation)
        self._lag[self._lag <= 1e-6] = 0
        phasor = d_first * first_error + d_second * second_error * np.exp(1j * self._lag)
        self._peak_angle = np.nan_to_num(np.angle(phasor))

    def excursions(self, z: Floats) -> Limits:
        """Return (n,) how far the contrast falls, and rises, on the ellipse of radius ``z``.

        A quantile that may lie in the tail mass is followed as that mass moves far out.
        """
        excursions = self._excursions(z, tail_length=0.0)
        if any(operand.enters_tail(float(z.max())) for operand in self._operands):
            further = np.array([self._excursions(z, length) for length in self._tail_lengths])
            excursions = np.maximum(excursions, limit_of_maximum(further, self.negligible))
        return excursions[0].clip(0), excursions[1].clip(0)

    def _excursions(self, z: Floats, tail_length: float) -> Floats:
        """Return (2, n) the greatest fall and rise, with the tail mass spread over this length."""
        angles = self._peak_angle + _ANGLES
        first = self._perturbed(0, z * np.cos(angles), z, tail_length)
        second = self._perturbed(1, z * np.cos(angles - self._lag), z, tail_length)
        change = self._scale.combine(first, second) - self.centre
        if self._scale is ContrastScale.RATIO:
            reaches_zero = (second * self._operands[1].value <= 0).any(axis=0)
            change[:, reaches_zero] = np.nan
        return np.array([-change.min(axis=0), change.max(axis=0)])

    def _perturbed(self, which: int, errors: Floats, z: Floats, tail_length: float) -> Floats:
        """Return one operand at so many standard ``errors``, with any extra error in quadrature."""
        operand = self._operands[which]
        extra_error = self._extra_errors[which]
        values = operand.perturbed(errors, tail_length)
        distance = np.hypot(values - operand.value, errors * extra_error)
        return np.where(extra_error * z == 0, values, operand.value + np.sign(errors) * distance)


def _row_products(left: Floats, right: Floats) -> Floats:
    """Return the inner product of each pair of rows. A single row is paired with all."""
    return (left * right).sum(axis=1)


def _sampling_covariance(first: Operand, second: Operand) -> Floats:
    """Return (2, 2) the covariance that drawing the rows gives to two averages over them."""
    cov = np.zeros((2, 2))
    for j, operand in enumerate((first, second)):
        if operand.population is not None:
            cov[j, j] = operand.population.variance(operand.by_row)
    if cov.diagonal().all() and first.population and len(first.by_row) == len(second.by_row):
        of_difference = first.population.variance(first.by_row - second.by_row)
        cov[0, 1] = cov[1, 0] = (cov.trace() - of_difference) / 2
    return cov
