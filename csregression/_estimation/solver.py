"""Finding a zero crossing of a function that jumps. Knows no model."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from csregression._arrays import Floats

#: A crossing counts only if it is seen within this many standard errors of every slope.
_RADIUS = 0.25


@dataclass(frozen=True)
class Metric:
    """How a score behaves near a point.

    Attributes
    ----------
    newton : (k, k) the inverse of its derivative.
    variance : (k, k) its covariance.
    error : (k,) the slopes' standard errors that these imply.
    stride, tolerance : the longest step to trust, and the shortest worth taking.
        They are in standard errors, so that nothing depends on units.
    """

    newton: Floats
    variance: Floats
    error: Floats
    stride: float = 4.0
    tolerance: float = 0.02


class _OutOfEvaluations(Exception):
    pass


class _Search:
    """A function, the record of its values, and the steps that use them."""

    def __init__(
        self, function: Callable[[Floats], Floats], start: Floats, limit: int, zero: Floats
    ) -> None:
        self.function, self.limit, self.point, self.zero = function, limit, start, zero
        self.points: list[Floats] = []
        self.values: list[Floats] = []

    def evaluate(self, point: Floats) -> Floats:
        if len(self.points) >= self.limit:
            raise _OutOfEvaluations
        self.points.append(point)
        value = self.function(point)
        # A score can vanish on a whole region, where rounding must not steer the search.
        value[np.abs(value) < self.zero] = 0
        self.values.append(value)
        return value

    def bracket(self, metric: Metric) -> bool:
        """Walk downhill in growing steps until the sign changes, then use Brent's method."""
        known: dict[float, float] = {}

        def scalar(slope: float) -> float:
            if slope not in known:
                known[slope] = float(self.evaluate(np.array([slope]))[0])
            return known[slope]

        near, error = float(self.point[0]), float(metric.error[0])
        value = scalar(near)
        if value == 0:
            return True
        newton = 1.2 * abs(value) * metric.newton[0, 0]
        step = -np.copysign(min(max(newton, 0.1 * error), metric.stride * error), value)
        for _ in range(16):
            if np.sign(scalar(near + step)) * np.sign(value) <= 0:
                root = brentq(
                    scalar, near, near + step, xtol=metric.tolerance**2 * error, disp=False
                )
                self.point = np.array([root])
                return True
            near, step = near + step, 2 * step
        return False

    def descend(self, metric: Metric, steps: int) -> Floats:
        """Take Newton steps, damped as the last one suggests, and return the final value."""
        value = self.evaluate(self.point)
        direction, damping = metric.newton @ value, 1.0
        for _ in range(steps):
            length = np.abs(direction / metric.error).max()
            if damping * length < metric.tolerance:
                break
            damping = min(damping, metric.stride / length)
            self.point = self.point - damping * direction
            before = float(direction @ value)
            value = self.evaluate(self.point)
            # The share of the old value that the step removed: above 1 after an overshoot.
            removed = 1 - float(direction @ value) / before
            damping *= 0.5 if removed > 1.5 else 1 / max(removed, 2 / 3)
            direction = metric.newton @ value
        return value

    def crosses(self, value: Floats, metric: Metric) -> bool:
        """Check that each component takes both signs near the point.

        This is the paper's definition, with a finite neighbourhood. Where the
        record does not show a change of sign, probes go where it should be.
        """
        near = np.abs((np.array(self.points) - self.point) / metric.error).max(axis=1) <= _RADIUS
        sign = np.sign(value)
        missing = (np.array(self.values)[near] * sign).min(axis=0) > 0
        pull = sign / np.sqrt(metric.variance.diagonal())
        radius, alone = 0.4 * _RADIUS, False
        while missing.any():
            aim = missing * pull
            if alone:
                aim[missing.argmax() + 1 :] = 0
            step = metric.newton @ (metric.variance @ aim)
            step *= radius / np.abs(step / metric.error).max()
            found = missing & (self.evaluate(self.point - step) * sign <= 0)
            if not found.any():
                if radius == _RADIUS and (alone or missing.sum() == 1):
                    return False
                radius, alone = _RADIUS, radius == _RADIUS
            missing &= ~found
        return True


def find_crossing(
    function: Callable[[Floats], Floats],
    metric_at: Callable[[Floats], Metric],
    start: Floats,
    metric: Metric,
    maxiter: int,
) -> tuple[Floats, bool]:
    """Return a zero crossing of a rising ``function``, and whether it was verified.

    ``metric`` is a first guess, and ``metric_at`` is asked for a better one when
    that fails. ``maxiter`` limits the evaluations of ``function``.
    """
    search = _Search(function, start, maxiter, 1e-9 * np.sqrt(metric.variance.diagonal()))
    try:
        if len(start) == 1:
            found = search.bracket(metric)
            return search.point, found
        while True:
            origin = search.point
            value = search.descend(metric, steps=15)
            # A metric from far away could pass a coarse check as a fine one.
            if np.abs((search.point - origin) / metric.error).max() < 2 * metric.stride:
                if search.crosses(value, metric):
                    return search.point, True
                search.point = search.point - 0.5 * np.clip(
                    metric.newton @ value, -metric.error, metric.error
                )
            metric = metric_at(search.point)
    except _OutOfEvaluations:
        return search.point, False
