"""The centre of the set of slopes that predict every response."""

import numpy as np

from csregression._arrays import Bools, Floats
from csregression._core.sample import Sample

#: The passes over the slopes that find the centre of the separating set. The centre need only be
#: well inside the set. Checked by tests/engines/threshold/test_solving.py.
SEPARATION_PASSES = 8
#: The points on each chord of that set, as shares of its length. Numerical.
CHORD_POINTS = (np.arange(12) + 0.5) / 12


def central_slopes(sample: Sample, slopes: Floats) -> tuple[Floats, bool]:
    """Move separating ``slopes`` (k,) to the middle of all such, and say if that set is bounded.

    The set is convex. Each slope in turn goes to the mean of its chord, weighted
    by the margin between the responses: the room left for the threshold.
    """
    slopes = slopes.copy()
    is_event = sample.delta == 1
    bounded = True
    passes = SEPARATION_PASSES if len(slopes) > 1 else 1
    for _ in range(passes):
        for j, column in enumerate(sample.exog):
            index = sample.censor - slopes @ sample.exog
            room_up = _longest_move(index, column, is_event)
            room_down = _longest_move(index, -column, is_event)
            chord = room_up + room_down
            if np.isfinite(chord):
                moves = -room_down + chord * CHORD_POINTS
                margins = np.array([_margin(index - move * column, is_event) for move in moves])
                slopes[j] += moves @ margins / margins.sum()
            else:
                bounded = False
    return slopes, bounded


def _margin(index: Floats, is_event: Bools) -> float:
    """Return how far the lowest event's ``index`` lies above the highest nonevent's; never zero."""
    return max(float(index[is_event].min() - index[~is_event].max()), 1e-100)


def _longest_move(index: Floats, column: Floats, is_event: Bools) -> float:
    """Return the largest t at which ``index - t * column`` still separates; perhaps infinity.

    The margin is concave and piecewise linear in t, so moving to where the
    worst pair of rows meets, again and again, ends after a few steps.
    """
    event_index = index[is_event]
    event_x = column[is_event]
    nonevent_index = index[~is_event]
    nonevent_x = column[~is_event]

    # The worst pair at an infinite t is the one that closes fastest.
    longest = np.inf
    event = event_x.argmax()
    nonevent = nonevent_x.argmin()
    while event_x[event] > nonevent_x[nonevent]:
        distance = event_index[event] - nonevent_index[nonevent]
        meeting = distance / (event_x[event] - nonevent_x[nonevent])
        if not meeting < longest:
            break
        longest = meeting
        event = (event_index - longest * event_x).argmin()
        nonevent = (nonevent_index - longest * nonevent_x).argmax()
    return float(longest)
