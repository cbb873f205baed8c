"""The p-value of a contrast, found by inverting its interval."""

from collections.abc import Callable

import numpy as np

from csregression._arrays import Floats
from csregression._prediction.predicted import Limits

#: The search for a p-value takes so many steps at most, up to this critical value. Numerical.
PVALUE_STEPS = 20
GREATEST_Z = 1e3


def critical_value_at_null(
    estimate: Floats, error: Floats, limits: Callable[[Floats], Limits], null: float
) -> Floats:
    """Return (n,) the least critical value at which each interval holds the ``null`` value.

    ``limits`` gives the intervals around ``estimate`` at (n,) critical values. They are nearly
    linear in those, so each guess is scaled by how far it falls short, within a bracket. The first
    guess is Wald's, from the standard ``error``.
    """
    distance = np.abs(estimate - null)
    # A ratio of 1e6 is no nearer to equality when its limit has come down to 100.
    tolerance = 1e-4 / np.fmax(1, null * distance)

    def shortfall(z: Floats) -> Floats:
        """Return the factor by which the interval must grow to reach the null."""
        low, high = limits(z)
        factor = distance / np.where(estimate > null, estimate - low, high - estimate)
        holds_null = (low <= null) & (null <= high)
        return np.where(np.isfinite(factor), factor, np.where(holds_null, 0.5, 2.0))

    too_small = np.zeros(len(distance))
    large_enough = np.full(len(distance), GREATEST_Z)
    # The tail mass alone may let the interval hold the null, and the p-value is then one.
    differs = shortfall(too_small) > 1
    z = np.nan_to_num(distance / error, nan=2.0).clip(1e-9, GREATEST_Z)
    for step in range(PVALUE_STEPS):
        factor = shortfall(z)
        too_small = np.where(factor > 1, z, too_small)
        large_enough = np.where(factor > 1, large_enough, z)
        bracket_is_narrow = large_enough - too_small < 1e-3 * large_enough
        done = ~differs | (np.abs(factor - 1) < tolerance) | bracket_is_narrow
        if done.all():
            break
        # Where the limit is far from linear in z, the bracket is halved on the log scale in turn.
        scaled = np.minimum(z * factor, GREATEST_Z)
        halved = np.sqrt(too_small.clip(large_enough / 16) * large_enough)
        may_scale = step < 4 or step % 3 == 0
        use_scaled = (scaled > too_small) & (scaled <= large_enough) & may_scale
        z = np.where(done, z, np.where(use_scaled, scaled, halved))

    # A limit that a bound stops at the null rests there, and its arrival is what counts.
    resting = differs & (shortfall(0.9 * z) <= 1)
    if resting.any():
        z = _bisect(shortfall, np.where(resting, 0, z), z)
    return z * differs


def _bisect(shortfall: Callable[[Floats], Floats], low: Floats, high: Floats) -> Floats:
    """Return the least value between ``low`` and ``high`` whose shortfall is at most one."""
    for _ in range(PVALUE_STEPS):
        middle = (low + high) / 2
        reaches = shortfall(middle) <= 1
        low = np.where(reaches, low, middle)
        high = np.where(reaches, middle, high)
    return high
