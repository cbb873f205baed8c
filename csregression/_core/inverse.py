"""Where a function rises, and a table that inverts it there."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import interpolate, special

from csregression._arrays import Floats

Function = Callable[[Floats], Floats]


class _Stretch(NamedTuple):
    """A rising map z(x) from the range ``(low, high)`` onto the whole line.

    It is a logit if both ends are finite, and a log if one is. If neither is, it is
    ``arcsinh((x - centre) / width)``.
    """

    low: float
    high: float
    centre: float
    width: float

    def apply(self, x: Floats) -> Floats:
        """Return z at ``x``, and NaN outside the range."""
        if np.isinf(self.low) and np.isinf(self.high):
            return np.arcsinh((x - self.centre) / self.width)
        with np.errstate(divide="ignore", invalid="ignore"):
            if np.isinf(self.high):
                return np.log(x - self.low)
            if np.isinf(self.low):
                return -np.log(self.high - x)
            return np.log(x - self.low) - np.log(self.high - x)

    def undo(self, z: Floats) -> Floats:
        """Return x at ``z``."""
        if np.isinf(self.low) and np.isinf(self.high):
            return self.centre + self.width * np.sinh(z)
        if np.isinf(self.high):
            return self.low + np.exp(z)
        if np.isinf(self.low):
            return self.high - np.exp(-z)
        return self.low + (self.high - self.low) * special.expit(z)


@dataclass(frozen=True)
class Inverse:
    """The inverse of a rising function y(x). Saved predictions hold these fields by name.

    Attributes
    ----------
    ends : the range of x over which the function rises.
    centre, width : where x is finely resolved, if neither end is finite.
    y, z : (m,) a table of the function's values, and of x stretched over the whole line.
        For a log, z is then linear in y.
    """

    ends: tuple[float, float]
    centre: float
    width: float
    y: Floats
    z: Floats

    def __call__(self, y: Floats) -> Floats:
        """Return the x at which the function is ``y``. Beyond its values, return that end of x."""
        z = self._z_of_y(np.clip(y, self.y[0], self.y[-1]))
        x = self._stretch.undo(z)
        x = np.where(y > self.y[-1], self.ends[1], x)
        return np.where(y < self.y[0], self.ends[0], x)

    def forward(self, x: Floats) -> Floats:
        """Return the function at ``x``, interpolated linearly in the table; NaN beyond the ends."""
        return np.interp(self._stretch.apply(x), self.z, self.y)

    @property
    def _stretch(self) -> _Stretch:
        """The map between x and z."""
        low, high = self.ends
        return _Stretch(low, high, self.centre, self.width)

    @cached_property
    def _z_of_y(self) -> Function:
        """The monotone cubic interpolant of the table."""
        return interpolate.PchipInterpolator(self.y, self.z)


def invert(function: Function, span: Floats) -> Inverse | None:
    """Return the inverse of a function that rises strictly through ``span`` (2,), or else None.

    Of a branch on each side of zero, the positive one is taken.
    """
    for x, y in reversed(_rising_branches(function)):
        inverse = _invert_branch(function, span, x, y)
        if inverse is not None:
            return inverse
    return None


#: A relative decrease this small is rounding, and does not end a rise. Numerical.
ROUNDING_DECREASE = 1e-12
#: The search for the end of a rise first looks this share of a step from its start. Numerical.
END_SEARCH_NEAREST = 1e-3
#: The points of that search's first round, which are spaced geometrically. Numerical.
END_SEARCH_FIRST_POINTS = 400
#: The points of each later round. They span two of the last round's spaces, and so narrow the end
#: 32 times. Numerical.
END_SEARCH_POINTS = 65
#: So many rounds reach the last digit of an end. Numerical.
END_SEARCH_ROUNDS = 12


def rising_end(function: Function, start: float, step: float, reach: float) -> float:
    """Return where a function that rises at ``start`` turns, jumps back or becomes undefined.

    The search goes the way of ``step``, and gives an infinity if ``reach`` steps show no end. Each
    round lays a finer grid around the first decrease that the last one saw.
    """
    direction = np.sign(step)
    distances = np.geomspace(END_SEARCH_NEAREST, reach, END_SEARCH_FIRST_POINTS)
    x = start + step * np.append(0, distances)
    end = direction * np.inf
    for _ in range(END_SEARCH_ROUNDS):
        if x[0] * x[-1] < 0:
            # Most ends are at zero exactly, which no halving would reach.
            x = direction * np.union1d(direction * x, 0)
        y = direction * function(x)
        with np.errstate(invalid="ignore"):
            rounding = ROUNDING_DECREASE * np.abs(np.nan_to_num(y[:-1]))
            stops_rising = np.isnan(y[1:]) | (y[1:] < y[:-1] - rounding)
        if not stops_rising.any():
            break
        last = int(stops_rising.argmax())
        end = x[last]
        x = np.linspace(x[max(last - 1, 0)], x[last + 1], END_SEARCH_POINTS)
    # Adding zero turns -0.0 into 0.0.
    return float(end) + 0.0


#: Where an unknown function is first tried: twenty points a decade, of both signs. Numerical.
TRIAL_POINTS = np.concatenate([-np.geomspace(1e20, 1e-20, 801), np.geomspace(1e-20, 1e20, 801)])
#: A function that rises on more stretches than this keeps turning, and is not inverted. Two allow
#: for a branch on each side of zero. Checked by tests/api/test_units.py.
MOST_BRANCHES = 2


def _rising_branches(function: Function) -> list[tuple[Floats, Floats]]:
    """Return the trial points x and the values y on each stretch where the function rises.

    The stretches run from left to right. A function that keeps turning has none.
    """
    x = TRIAL_POINTS
    y = function(x)
    y = np.where(np.isfinite(y), y, np.nan)
    continues = np.diff(y) >= -ROUNDING_DECREASE * np.abs(y[1:])
    runs = np.split(np.arange(len(y)), (~continues).nonzero()[0] + 1)
    rising = [run for run in runs if len(run) > 2 and y[run[-1]] > y[run[0]]]
    if len(rising) > MOST_BRANCHES:
        return []
    return [(x[run], y[run]) for run in rising]


#: A rise that goes on for this many times the size of its start has no end. Numerical.
END_SEARCH_REACH = 1e30
#: If a rise has no end, the stretched scale is linear over the data's range divided by this, and
#: logarithmic beyond. Numerical.
LINEAR_PARTS = 100
#: The table may miss an end of the data by this share of their range. Numerical.
TABLE_SHORTFALL = 1e-4


def _invert_branch(function: Function, span: Floats, x: Floats, y: Floats) -> Inverse | None:
    """Tabulate the branch with the values ``y`` at ``x``. Return None if it misses ``span``."""
    # Start from the inner trial point whose value is nearest to the middle of the span.
    start = x[np.abs(y - span.mean())[1:-1].argmin() + 1]
    low = rising_end(function, start, -abs(start), END_SEARCH_REACH)
    high = rising_end(function, start, abs(start), END_SEARCH_REACH)
    x_span = np.interp(span, y, x)
    centre = float(np.clip(0, x_span[0], x_span[1]))
    width = float(np.ptp(x_span) or abs(start)) / LINEAR_PARTS
    stretch = _Stretch(low, high, centre, width)

    # The first table finds where the data lie, and the second is finest there.
    z, values = _rising_table(function, stretch, float(stretch.apply(np.array(start))))
    z, values = _rising_table(function, stretch, float(np.interp(span.mean(), values, z)))

    shortfall = TABLE_SHORTFALL * np.ptp(span)
    if len(z) > 2 and values[0] - shortfall <= span[0] and span[1] <= values[-1] + shortfall:
        return Inverse((low, high), centre, width, values, z)
    return None


#: The table's points on the stretched scale, from its middle. Steps of 0.003 near the data keep six
#: digits or more. The last reach exp(230), or 1e100. Numerical.
TABLE_OFFSETS = np.sinh(np.linspace(-6.13, 6.13, 4001))
#: The table keeps the steps of the function within this range, which are safe to cube. Numerical.
SAFE_STEPS = (1e-90, 1e90)


def _rising_table(function: Function, stretch: _Stretch, middle: float) -> tuple[Floats, Floats]:
    """Return points z around ``middle`` and the function's values, as far as it rises strictly."""
    z = middle + TABLE_OFFSETS
    values = function(stretch.undo(z))
    with np.errstate(invalid="ignore"):
        steps = np.diff(values)
    least_step, greatest_step = SAFE_STEPS
    safe = (steps > least_step) & (steps < greatest_step)
    # Keep the points between the nearest unsafe steps on either side of the middle.
    unsafe = np.concatenate([[-1], (~safe).nonzero()[0], [len(steps)]])
    after = unsafe.searchsorted(len(z) // 2)
    kept = slice(unsafe[after - 1] + 1, unsafe[after] + 1)
    return z[kept], values[kept]
