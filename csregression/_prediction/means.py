"""Means of a function of Y, with intervals that admit what the data do not show."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import expit

from csregression._arrays import Floats, chunk_slices
from csregression._core.terms import LinearPredictors
from csregression._curves.curve import Curve
from csregression._prediction.gradients import mean_gradient
from csregression._prediction.predicted import Critical, Limits, Predicted, Transform

#: Rows at a time, since each has a value at every node.
_CHUNK = 1024


#: A mean is infinite if so many last nodes of its assumed tails still add this share of it. Checked
#: by tests/prediction/test_prediction_edges.py.
OUTER_NODES = 20
DIVERGING_SHARE = 0.02


@dataclass(frozen=True)
class Integrand:
    """An increasing ``function`` of Y, which sees values outside ``bounds`` moved to them."""

    function: Transform
    bounds: tuple[float, float]

    def __call__(self, y: Floats) -> Floats:
        """Return the function of the restricted Y."""
        return self.function(y.clip(*self.bounds))

    @property
    def extremes(self) -> Floats:
        """(2,) its least and its greatest value."""
        return self(np.array(self.bounds))

    def mean(
        self, curve: Curve, predictors: LinearPredictors, points: Floats
    ) -> tuple[Floats, Floats]:
        """Return each row's mean with the masses of F at these index ``points``, and its gradient.

        The N + 1 masses lie below, between and above the curve's nodes. The gradient is (n, r + p).
        """
        masses = _masses(curve)
        values = self(predictors.y_at(points[:, None]).T)
        infinite = np.isinf(values)
        infinite_part = np.where(infinite, values, 0).sum(axis=1)
        values[infinite] = 0
        mean = values @ masses + infinite_part

        outer = OUTER_NODES
        if curve.reach[1] == 1 and len(masses) > 2 * outer:
            # Under an assumed tail, a sum whose last terms still count has no limit.
            last_terms = (values * masses)[:, np.r_[:outer, -outer:0]]
            allowed = DIVERGING_SHARE * np.abs(values) @ masses
            diverging = np.abs(last_terms).sum(axis=1) > allowed
            mean[diverging] = np.copysign(np.inf, last_terms.sum(axis=1)[diverging])
        return mean, mean_gradient(curve, predictors, values)


class Means:
    """The mean of an `Integrand` for each row or, given (n,) a ``weight``, their average.

    Attributes
    ----------
    by_row : (n,) each row's mean, with any tail mass at the ends of the data.
    value, error : the estimates, and their errors from F and theta. An estimate that needs the tail
        mass lies in the middle of its ``range``, if that is finite.
    needs_tail : whether each mean needs a part of F beyond the data.
    range : (2, ...) the least and the greatest mean that the data then allow. They put the
        tail mass, and that in each gap between the rows, at its near or its far end.
    """

    def __init__(
        self,
        curve: Curve,
        predictors: LinearPredictors,
        integrand: Integrand,
        weight: Floats | None = None,
    ) -> None:
        self._curve = curve
        self._predictors = predictors
        self._integrand = integrand
        self._weight = weight
        below, above = curve.beyond_data(*map(predictors.index, integrand.bounds))
        self.needs_tail = below | above
        if weight is not None:
            self.needs_tail = np.atleast_1d(self.needs_tail.any())

        self.by_row, self.error = self._integrate(curve.mass_points())
        self.value = self._averaged(self.by_row).copy()
        self.range = np.array([self.value, self.value])
        self._range_errors = np.array([self.error, self.error])
        if self.needs_tail.any():
            for end in (0, 1):
                by_row, error = self._integrate(_extreme_points(curve, end))
                self.range[end, self.needs_tail] = self._averaged(by_row)[self.needs_tail]
                self._range_errors[end, self.needs_tail] = error[self.needs_tail]
            finite = self.needs_tail & np.isfinite(self.range).all(axis=0)
            self.value[finite] = self.range[:, finite].mean(axis=0)

    def predicted(self, sampling_variance: float = 0.0) -> Predicted:
        """Return the means, with the variance from the choice of rows added."""
        error = np.sqrt(self.error**2 + sampling_variance)
        range_errors = np.sqrt(self._range_errors**2 + sampling_variance)
        possible = self._integrand.extremes
        return Predicted(
            self.value, error.copy, partial(mean_limits, self.range, range_errors, possible)
        )

    def _averaged(self, by_row: Floats) -> Floats:
        """Return the rows' values, or (1,) their average."""
        return by_row if self._weight is None else np.array([self._weight @ by_row])

    def _integrate(self, points: Floats) -> tuple[Floats, Floats]:
        """Return each row's mean with F's masses at ``points``, and the errors of `value`."""
        cov = self._curve.cov
        size = len(self._predictors)
        by_row = np.empty(size)
        variance = np.empty(size)
        average_gradient = np.zeros(len(cov))
        for rows in chunk_slices(size, _CHUNK):
            predictors = self._predictors.take(rows)
            by_row[rows], gradient = self._integrand.mean(self._curve, predictors, points)
            if self._weight is None:
                variance[rows] = np.einsum("ij,ij->i", gradient @ cov, gradient)
            else:
                average_gradient += self._weight[rows] @ gradient
        if self._weight is None:
            variance[np.isinf(by_row)] = np.inf
        elif np.isinf(by_row).any():
            variance = np.array([np.inf])
        else:
            variance = np.array([average_gradient @ cov @ average_gradient])
        return by_row, np.sqrt(variance.clip(0))


def _masses(curve: Curve) -> Floats:
    """Return (N + 1,) the mass of F below, between and above its nodes.

    Each is taken from the nearer end, so that a far tail's masses do not round to zero.
    """
    from_below = np.diff(curve.cdf, prepend=0, append=1)
    from_above = -np.diff(expit(-curve.logit), prepend=1, append=0)
    return np.where(np.append(-1, curve.logit) < 0, from_below, from_above)


def _extreme_points(curve: Curve, end: int) -> Floats:
    """Return the lowest (``end`` 0) or the highest (1) mass points that the data allow.

    The mass in each gap goes to that end of it, and that of a tail not reached to infinity.
    """
    points = curve.mass_points()
    if len(curve.gaps):
        gap = (curve.gaps[:, 0].searchsorted(points) - 1).clip(0)
        inside = (points > curve.gaps[gap, 0]) & (points < curve.gaps[gap, 1])
        points[inside] = curve.gaps[gap[inside], end]
    if end == 0 and not curve.tails[0]:
        points[0] = -np.inf
    if end == 1 and not curve.tails[1]:
        points[-1] = np.inf
    return points


def mean_limits(ends: Floats, errors: Floats, possible: Floats, z: Critical) -> Limits:
    """Return Wald limits below and above the (2, n) ``ends`` of a range, within the ``possible``.

    If only a least value is possible, they are Wald's for the log of the distance from it.
    """
    errors = np.where(np.isinf(ends), 0, errors)
    if np.isfinite(possible[0]) and np.isinf(possible[1]):
        above = np.maximum(ends - possible[0], 1e-300)
        with np.errstate(over="ignore", invalid="ignore"):
            low, high = possible[0] + above * np.exp(z * errors / above * [[-1], [1]])
    else:
        low = ends[0] - z * errors[0]
        high = ends[1] + z * errors[1]
    low = np.where(ends[0] == np.inf, -np.inf, low)
    high = np.where(ends[1] == -np.inf, np.inf, high)
    return low.clip(*possible), high.clip(*possible)
