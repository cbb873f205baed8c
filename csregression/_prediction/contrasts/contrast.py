"""The estimate and the interval of a contrast, from its sampling error and the tail mass."""

from functools import partial

import numpy as np

from csregression._arrays import Floats
from csregression._inference.region import RegionValues
from csregression._prediction.contrasts.ellipse import NEGLIGIBLE_CHANGE, Ellipse
from csregression._prediction.contrasts.linear import TAIL_MASS_BIAS
from csregression._prediction.contrasts.operands import ErrorSources, Operand
from csregression._prediction.contrasts.pvalue import critical_value_at_null
from csregression._prediction.contrasts.scale import ContrastScale
from csregression._prediction.contrasts.tail_mass import TailMass
from csregression._prediction.predicted import Critical, Limits, Predicted
from csregression._prediction.quantiles import USUAL_Z

#: Two predictions that differ by less than this share are equal. Numerical.
EQUAL_SHARE = 1e-12


class Contrast:
    """The difference or the ``ratio`` of two operands, of which one may be a single row.

    ``reported`` holds the same two predictions as users see them.

    Attributes
    ----------
    value, error : (n,) the contrast and its standard error.
    gradient : (n, r + p) in the curve's coefficients and theta.
    needs_tail : (n,) whether the tail mass leaves a range that matters.
    rests_on_shape : (n,) whether much of the error is that of F's shape.
    uses_shape : (n,) whether any of it is.
    """

    def __init__(
        self,
        sources: ErrorSources,
        operands: tuple[Operand, Operand],
        reported: tuple[Predicted, Predicted],
        ratio: bool,
    ) -> None:
        self._reported = reported
        self._scale = ContrastScale.suiting(ratio, operands[0].positive and operands[1].positive)
        with np.errstate(all="ignore"):
            self._ellipse = Ellipse(sources, operands, self._scale)
            self._tail_mass = TailMass(
                sources.curve, operands, self._scale, self._ellipse.negligible
            )
            self._settle_estimate()
            self.value = self._scale.report(self._estimate)
            self.error = self._reported_error()
        self.gradient = self._ellipse.gradient
        self.rests_on_shape = self._ellipse.rests_on_shape
        self.uses_shape = self._ellipse.uses_shape

    def limits(self, z: Critical) -> Limits:
        """Return the limits at a critical value."""
        with np.errstate(all="ignore"):
            low, high = self._limits(z)
            return self._scale.report(low), self._scale.report(high)

    def critical_value_at_equality(self) -> Floats:
        """Return (n,) the critical value at which a limit meets equality of the two operands."""
        error = self._ellipse.error
        with np.errstate(all="ignore"):
            z = critical_value_at_null(self._estimate, error, self._limits, self._scale.null)
        return np.where(np.isnan(self.value), np.nan, z)

    def _settle_estimate(self) -> None:
        """Take the contrast of the reported values, unless it is one that the data rule out.

        Where the reported values are missing but the tail mass cancels, the operands' own serves.
        """
        centre = self._ellipse.centre
        error = self._ellipse.error
        no_noise = np.zeros(centre.shape)
        least, most = self._tail_mass.range(no_noise)
        fall, rise = self._ellipse.excursions(no_noise)
        least = least - fall
        most = most + rise
        width = most - least
        self.needs_tail = width > TAIL_MASS_BIAS * error
        has_tail = (width > 1e-9 * (error + np.abs(centre))) | self._tail_mass.matters
        cancels = has_tail & (width <= NEGLIGIBLE_CHANGE * error) & np.isfinite(centre)

        first, second = self._reported
        of_reported = self._scale.combine(first.value, second.value)
        if_finite = np.where(has_tail, of_reported.clip(least, most), of_reported)
        if_missing = np.where(cancels, centre, of_reported)
        estimate = np.where(np.isfinite(of_reported), if_finite, if_missing)

        # A row that meets itself may have been summed in another order.
        magnitude = np.abs(first.value) if self._scale is ContrastScale.DIFFERENCE else 1
        null = self._scale.null
        estimate[np.abs(estimate - null) < EQUAL_SHARE * magnitude] = null
        self._estimate = estimate
        # The interval is built around the operands' contrast, and then moved to the estimate.
        self._offset = np.where(has_tail, 0, np.nan_to_num(estimate - centre, posinf=0, neginf=0))

    def _reported_error(self) -> Floats:
        """Return the delta method's error or, where that fails, a quarter of the usual interval."""
        error = self._ellipse.error.copy()
        if self._scale is ContrastScale.LOG_RATIO:
            error *= self.value
        if not np.isfinite(error).all():
            low, high = self.limits(USUAL_Z)
            error = np.where(np.isfinite(error), error, (high - low) / (2 * USUAL_Z))
        error[np.isnan(self.value)] = np.nan
        return error

    def _limits(self, z: Critical) -> Limits:
        """Return the limits on the working scale, from a likelihood region too if there is one."""
        first, second = (predicted.in_region for predicted in self._reported)
        if first is None or second is None:
            return self._limits_from_errors(z)
        values = partial(self._scale.combine, first.values(), second.values())
        return RegionValues(first.region, values).limits(
            self._estimate, self._ellipse.error, z, self._limits_from_errors
        )

    def _limits_from_errors(self, z: Critical) -> Limits:
        """Return the tail mass's range, widened by the sampling errors."""
        ellipse = self._ellipse
        z = np.broadcast_to(z, ellipse.centre.shape)
        least, most = self._tail_mass.range(z)
        fall, rise = ellipse.excursions(z)
        low = least - np.hypot(fall, z * ellipse.linear_error)
        high = most + np.hypot(rise, z * ellipse.linear_error)

        failed = np.isnan(low) | np.isnan(high) | ~np.isfinite(ellipse.centre)
        failed |= (ellipse.error == 0) & (self._estimate != self._scale.null)
        if self._scale is ContrastScale.RATIO:
            failed |= self._tail_mass.matters
        worst_low, worst_high = self._worst_case(z)
        low = np.where(failed, worst_low, np.fmax(low + self._offset, worst_low))
        high = np.where(failed, worst_high, np.fmin(high + self._offset, worst_high))

        low = np.where(np.isnan(low), -np.inf, low)
        high = np.where(np.isnan(high), np.inf, high)
        return np.minimum(low, self._estimate), np.maximum(high, self._estimate)

    def _worst_case(self, z: Floats) -> Limits:
        """Return the contrast with each prediction at its own worse limit, which is always safe."""
        first_low, first_high = self._reported[0].limits(z)
        second_low, second_high = self._reported[1].limits(z)
        combine = self._scale.combine
        if self._scale is not ContrastScale.RATIO:
            return combine(first_low, second_high), combine(first_high, second_low)
        corners = [
            combine(a, b) for a in (first_low, first_high) for b in (second_low, second_high)
        ]
        could_be_zero = second_low * second_high <= 0
        low = np.where(could_be_zero, -np.inf, np.min(corners, axis=0))
        high = np.where(could_be_zero, np.inf, np.max(corners, axis=0))
        return low, high
