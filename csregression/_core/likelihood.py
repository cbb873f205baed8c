"""The likelihood of an interval, in terms of the logit s of the response's probability.

For Y in ``(l, r]`` the log likelihood is that of a response at r, plus that of none at l, plus
``log(1 - exp(-rise))``, where the rise is ``s(r) - s(l)``. An open end has no term of its own,
and an interval with an open end has no term for the rise.
"""

from typing import NamedTuple

import numpy as np

from csregression._arrays import Bools, Floats

#: The response that each end stands for: none at the lower end, and one at the upper end.
_RESPONSE_AT_END = np.array([[0], [1]])


class IntervalScores(NamedTuple):
    """The derivatives of n intervals' weighted log likelihood in the logits at their ends.

    Attributes
    ----------
    residual : (2, n) the first derivative at the lower ends, and at the upper ones.
    information : (2, n) minus the second derivative of each end's own term.
    joint_information : (n,) minus the second derivative of the term for the rise.
    """

    residual: Floats
    information: Floats
    joint_information: Floats


#: The rise of the logit across an interval counts as this at least, so that the log of the
#: interval's probability is finite. Numerical.
LEAST_INTERVAL_RISE = 1e-9
#: The rise counts as this at most, so that its exponential is finite. Numerical.
MOST_INTERVAL_RISE = 700


def odds_outside(rise: Floats, least_rise: float = LEAST_INTERVAL_RISE) -> Floats:
    """Return ``1 / (exp(rise) - 1)``, the derivative of ``log(1 - exp(-rise))``.

    That term itself is ``-log1p(odds_outside(rise))``. The rise is held where both are finite.
    """
    return 1 / np.expm1(rise.clip(least_rise, MOST_INTERVAL_RISE))


def rise_scores(odds: Floats, weight: Floats) -> tuple[Floats, Floats]:
    """Return the score and the information of the term for the rise, from `odds_outside`."""
    score = weight * odds
    return score, score * (1 + odds)


def interval_scores(
    probability: Floats, odds: Floats, closed: Bools, weight: Floats
) -> IntervalScores:
    """Differentiate the log likelihood of n intervals in the logits at their ends.

    Parameters
    ----------
    probability : (2, n) the probability of a response at the lower ends, and at the upper ones.
    odds : (n,) `odds_outside` of each interval's rise, and zero if it has an open end.
    closed : (2, n) marks the ends that are not open.
    weight : (n,) the intervals' weights.
    """
    end_weight = weight * closed
    rise_score, joint_information = rise_scores(odds, weight)
    residual = end_weight * (_RESPONSE_AT_END - probability)
    residual[0] -= rise_score
    residual[1] += rise_score
    information = end_weight * probability * (1 - probability)
    return IntervalScores(residual, information, joint_information)
