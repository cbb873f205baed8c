"""What the outermost rows prove of F by their responses alone.

Far out, the spline's logit is vague although hundreds of rows agree. Their share bounds F there.
"""

from typing import Any

import numpy as np
from scipy import special

from csregression._arrays import Bools, Floats

#: The `outer_groups` of a curve whose rows prove nothing.
NONE = np.zeros((2, 2, 0))


def outer_groups(index: Floats, below: Bools, above: Bools, weight: Floats) -> Floats:
    """Return (2, 2, m) the responses in m nested groups of the outermost rows.

    The first axis holds the lower tail and the upper one. The second holds each group's weight,
    and the weight of its exceptions: the rows that do not show Y to lie further in.

    The rows (n,) are sorted by ``index``. Y is known to lie below the index where ``below`` is
    true, and above it where ``above`` is.
    """
    lower_tail = _tail_groups(index, ~above, weight)
    upper_tail = _tail_groups(-index[::-1], ~below[::-1], weight[::-1])
    return np.array([lower_tail, upper_tail])


#: The nested groups of outermost rows run from this many individuals to all of them.
#: Checked by tests/api/test_after_the_fit.py.
SMALLEST_OUTER_GROUP = 10
#: The number of those groups. Each is one more test that may reject falsely, which the exact
#: test's own caution offsets. Checked by examples/studies/predictions.py.
OUTER_GROUPS = 6


def _tail_groups(index: Floats, is_exception: Bools, weight: Floats) -> Floats:
    """Return (2, m) the weight, and that of the exceptions, in nested groups of the first rows.

    The groups grow geometrically. Rows that tie in the sorted ``index`` stay together.
    """
    cumulative = weight.cumsum()
    total = cumulative[-1]
    sizes = np.geomspace(min(SMALLEST_OUTER_GROUP, total), total, OUTER_GROUPS)
    last_values = index.take(cumulative.searchsorted(sizes), mode="clip")
    last_rows = index.searchsorted(last_values, "right") - 1
    exceptions = (weight * is_exception).cumsum()
    return np.array([cumulative[last_rows], exceptions[last_rows]])


def passes(groups: Floats, probability: float) -> Floats:
    """Return (2,) the evidence, as normal z, that the response's probability passes a level.

    The first is for being below ``probability`` in the lower tail, and the second for being above
    it in the upper tail. Each is the strongest exact binomial test among the `outer_groups`.
    """
    size, exceptions = groups.transpose(1, 0, 2)
    agreeing = np.maximum(size - exceptions, 1e-9)
    # A row agrees with the lower tail if it has no response, and with the upper one if it has.
    null_probability = np.array([[1 - probability], [probability]])
    pvalues = special.betainc(agreeing, exceptions + 1, null_probability)
    return -special.ndtri(pvalues.min(axis=1, initial=1))


def bounds(groups: Floats, z: Any) -> Floats:
    """Return (2, n) what `passes` proves at (n,) critical values, as Clopper and Pearson's limits.

    They are the most that the response's probability can be at the first row, and the least that it
    can be at the last.
    """
    size, exceptions = groups.transpose(1, 0, 2)[..., None]
    agreeing = np.maximum(size - exceptions, 1e-9)
    least = special.betaincinv(agreeing, exceptions + 1, special.ndtr(-np.atleast_1d(z)))
    lower_tail, upper_tail = least.max(axis=1, initial=0)
    return np.array([1 - lower_tail, upper_tail])
