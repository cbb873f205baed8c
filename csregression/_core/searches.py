"""Searches that know no model: for a maximum, a zero crossing, and the centre of a separation."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np
from scipy.optimize import brentq

from csregression._arrays import Bools, Floats
from csregression._core.sample import Sample


class Point(Protocol):
    """A model at one value of its parameters."""

    @property
    def penalized_loglike(self) -> float:
        """The function to maximize."""


_Point = TypeVar("_Point", bound=Point)


class StoppingRule(NamedTuple):
    """When to accept a step, and when to stop. Amounts are in units of log likelihood.

    Attributes
    ----------
    max_steps : the most steps to take.
    backtrack : what a refused step is divided by.
    least_expected : stop if the gradient times the step is no more than this.
    least_improvement : stop after a step that improves by less than this.
    allowed_loss : accept a step that loses less than this.
    """

    max_steps: int
    backtrack: float = 2.0
    least_expected: float = 0.0
    least_improvement: float = 0.0
    allowed_loss: float = 0.0


def fisher_scoring(
    start: _Point,
    direction: Callable[[_Point], tuple[Floats, Floats]],
    move: Callable[[_Point, Floats], _Point],
    rule: StoppingRule,
) -> tuple[_Point, bool]:
    """Maximize a penalized log likelihood, and say whether the search ended within its steps.

    ``direction`` gives the gradient at a point and the full step from there, which is the inverse
    information times the gradient. ``move`` gives the point that a step leads to.
    """
    point = start
    for _ in range(rule.max_steps):
        gradient, step = direction(point)
        while True:
            if not step @ gradient > rule.least_expected:
                return point, True
            trial = move(point, step)
            improvement = trial.penalized_loglike - point.penalized_loglike
            if improvement > -rule.allowed_loss:
                break
            step = step / rule.backtrack
        point = trial
        if improvement < rule.least_improvement:
            return point, True
    return point, False


#: So many steps of `rising_root` narrow any range to its last digits. Numerical.
MOST_ROOT_STEPS = 60


def rising_root(
    function: Callable[[Floats], tuple[Floats, Floats]], start: Floats, reach: Any, tolerance: Any
) -> Floats:
    """Return the roots of n rising functions, each within ``reach`` of its ``start``.

    The ``function`` gives their values and their slopes. Newton's step gives way to bisection where
    it would leave the range known to hold the root, or would not halve the step before last.
    """
    low, high = start - reach, start + reach
    point = start
    last = before_last = high - low
    for _ in range(MOST_ROOT_STEPS):
        value, slope = function(point)
        low, high = np.where(value < 0, point, low), np.where(value > 0, point, high)
        step = -value / np.maximum(slope, 1e-100)
        is_inside = (point + step >= low) & (point + step <= high)
        is_sound = is_inside & (np.abs(step) <= np.maximum(before_last / 2, tolerance))
        step = np.where(is_sound, step, (low + high) / 2 - point)
        point, last, before_last = point + step, np.abs(step), last
        if not (last > tolerance).any():
            break
    return point


#: The longest step to trust. Checked by examples/studies/sweep.py.
STRIDE = 4.0
#: The shortest step worth taking. Brent's method goes on to its square. Numerical.
STEP_TOLERANCE = 0.02
#: A score's own standard errors steer the search only within these multiples of the logit's.
#: Outside them it is nearly flat or nearly a step, and its derivative would send a step astray.
#: Checked by examples/studies/sweep.py.
SOUND_ERROR_RATIOS = (1e-3, 3.0)


@dataclass(frozen=True)
class Search:
    """Where to start, how the score behaves there, and how far to go.

    The last three attributes are in standard errors, so that nothing depends on units.

    Attributes
    ----------
    start : (k,) the slopes to start from.
    newton : (k, k) the inverse of the score's derivative.
    variance : (k, k) the score's covariance.
    error : (k,) the slopes' standard errors that these imply.
    maxiter : the most evaluations of the score.
    stride : the longest step to trust.
    tolerance : the shortest step worth taking.
    reach : how far from the start to give up.
    """

    start: Floats
    newton: Floats
    variance: Floats
    error: Floats
    maxiter: int
    stride: float = STRIDE
    tolerance: float = STEP_TOLERANCE
    reach: float = np.inf

    def refined(self, start: Floats, newton: Floats, variance: Floats, error: Floats) -> "Search":
        """Return the search from a new start, with the score's own derivative if that is sound.

        The derivative is sound if its standard errors are not far from those of this search.
        """
        least, greatest = SOUND_ERROR_RATIOS
        if ((error > least * self.error) & (error < greatest * self.error)).all():
            return replace(self, start=start, newton=newton, variance=variance, error=error)
        return replace(self, start=start)

    def length(self, step: Floats) -> float:
        """Return the most standard errors by which a ``step`` (k,) moves any slope."""
        return np.abs(step / self.error).max()


class _SearchExhausted(Exception):
    """The search has used all its evaluations, or has gone beyond its reach."""


#: A score within this many of its standard deviations of zero is zero but for rounding. Numerical.
ZERO_SCORE = 1e-9
#: With one slope, the first step toward a bracket is this many times Newton's.
#: Checked by examples/studies/sweep.py.
BRACKET_OVERSHOOT = 1.2
#: That step is at least this long. Checked by examples/studies/sweep.py.
BRACKET_LEAST_STEP = 0.1
#: That step is doubled this many times, which reaches any slope that a logit allows. Numerical.
BRACKET_DOUBLINGS = 16
#: The Newton steps before the derivative is estimated afresh; three or four usually suffice.
#: Checked by examples/studies/sweep.py.
NEWTON_STEPS = 15
#: A Newton step that removes more than this multiple of the score has overshot, and the damping is
#: multiplied by `OVERSHOOT_DAMPING`. Checked by examples/studies/sweep.py.
NEWTON_OVERSHOOT = 1.5
#: See `NEWTON_OVERSHOOT`. Checked by examples/studies/sweep.py.
OVERSHOOT_DAMPING = 0.5
#: Otherwise the damping is divided by the share that was removed, or by this if that is less.
#: Checked by examples/studies/sweep.py.
LEAST_SHARE_REMOVED = 2 / 3
#: A crossing counts only if it is seen within this distance in every slope.
#: Checked by tests/engines/threshold/test_solving.py.
CROSSING_RADIUS = 0.25
#: The first probes for a change of sign go this share of that distance.
#: Checked by tests/engines/threshold/test_solving.py.
FIRST_PROBE_SHARE = 0.4


class _Solver:
    """A rising function, the record of its values, and the steps that use them.

    Attributes
    ----------
    point : (k,) the current estimate of the crossing.
    """

    def __init__(self, function: Callable[[Floats], Floats], first_search: Search) -> None:
        self.point = first_search.start
        self._function = function
        self._first_search = first_search
        self._rounding = ZERO_SCORE * np.sqrt(first_search.variance.diagonal())
        self._points: list[Floats] = []
        self._values: list[Floats] = []

    def evaluate(self, point: Floats) -> Floats:
        """Return (k,) the function at ``point`` and record it, within the first search's limits."""
        limits = self._first_search
        too_far = limits.length(point - limits.start) > limits.reach
        if too_far or len(self._points) >= limits.maxiter:
            raise _SearchExhausted
        self._points.append(point)
        value = self._function(point)
        # A score can vanish on a whole region, where rounding must not steer the search.
        value[np.abs(value) < self._rounding] = 0
        self._values.append(value)
        return value

    def solve_one_slope(self, search: Search) -> bool:
        """Move `point` to a crossing in one dimension, and say whether there was one.

        Steps of doubling length go toward zero until the sign changes. Brent's method then
        narrows that bracket.
        """
        evaluated: dict[float, float] = {}

        def value_at(slope: float) -> float:
            """Return the function at one slope, which is evaluated only once."""
            if slope not in evaluated:
                evaluated[slope] = float(self.evaluate(np.array([slope]))[0])
            return evaluated[slope]

        slope = float(self.point[0])
        first_value = value_at(slope)
        if first_value == 0:
            return True

        error = float(search.error[0])
        length = BRACKET_OVERSHOOT * abs(first_value) * search.newton[0, 0]
        length = min(max(length, BRACKET_LEAST_STEP * error), search.stride * error)
        step = -np.copysign(length, first_value)
        for _ in range(BRACKET_DOUBLINGS):
            if np.sign(value_at(slope + step)) * np.sign(first_value) <= 0:
                tolerance = search.tolerance**2 * error
                root = brentq(value_at, slope, slope + step, xtol=tolerance, disp=False)
                self.point = np.array([root])
                return True
            slope += step
            step *= 2
        return False

    def take_newton_steps(self, search: Search) -> Floats:
        """Move `point` by damped Newton steps, and return (k,) the function's value at the last.

        Each step's damping is what would have made the step before it land on zero, within limits.
        """
        value = self.evaluate(self.point)
        damping = 1.0
        for _ in range(NEWTON_STEPS):
            direction = search.newton @ value
            length = search.length(direction)
            if damping * length < search.tolerance:
                break
            damping = min(damping, search.stride / length)
            self.point = self.point - damping * direction
            before = float(direction @ value)
            value = self.evaluate(self.point)

            # The share of the old value that the step removed: above 1 after an overshoot.
            removed = 1 - float(direction @ value) / before
            if removed > NEWTON_OVERSHOOT:
                damping *= OVERSHOOT_DAMPING
            else:
                damping *= 1 / max(removed, LEAST_SHARE_REMOVED)
        return value

    def crosses(self, value: Floats, search: Search) -> bool:
        """Check that each component takes both signs near `point`, where it is ``value`` (k,).

        This is the paper's definition, with a finite neighbourhood. Where the record does not
        show a change of sign, probes go where it should be: first a short way, then the whole
        radius, and then for one component at a time.
        """
        distances = np.abs((np.array(self._points) - self.point) / search.error).max(axis=1)
        nearby_values = np.array(self._values)[distances <= CROSSING_RADIUS]
        sign = np.sign(value)
        unverified = (nearby_values * sign).min(axis=0) > 0

        sign_over_sd = sign / np.sqrt(search.variance.diagonal())
        radius = FIRST_PROBE_SHARE * CROSSING_RADIUS
        one_at_a_time = False
        while unverified.any():
            aim = unverified * sign_over_sd
            if one_at_a_time:
                aim[unverified.argmax() + 1 :] = 0
            # Of all steps of one length in the slopes' covariance, this lowers aim @ value most.
            step = search.newton @ (search.variance @ aim)
            step *= radius / search.length(step)
            changed_sign = unverified & (self.evaluate(self.point - step) * sign <= 0)

            if changed_sign.any():
                unverified &= ~changed_sign
            elif radius < CROSSING_RADIUS:
                radius = CROSSING_RADIUS
            elif one_at_a_time or unverified.sum() == 1:
                return False
            else:
                one_at_a_time = True
        return True


#: A crossing is checked only within this many strides of where the derivative was estimated. One
#: from far away could pass a coarse check as a fine one.
#: Checked by tests/engines/threshold/test_solving.py.
FRESH_DERIVATIVE_STRIDES = 2
#: After a failed check, the search goes on from this share of a Newton step, which is first cut to
#: one standard error in each slope. Checked by examples/studies/sweep.py.
RESTART_SHARE = 0.5


def find_crossing(
    function: Callable[[Floats], Floats],
    search_at: Callable[[Floats], Search],
    search: Search,
) -> tuple[Floats, bool]:
    """Return (k,) a zero crossing of a rising ``function``, and whether it was verified.

    One slope is found by Brent's method, and several by damped Newton steps. ``search`` is a
    first guess at the function's derivative, and ``search_at`` is asked for a better one when
    that fails.
    """
    solver = _Solver(function, search)
    try:
        if len(search.start) == 1:
            verified = solver.solve_one_slope(search)
            return solver.point, verified
        while True:
            origin = solver.point
            value = solver.take_newton_steps(search)
            # A derivative from far away could pass a coarse check as a fine one.
            distance = search.length(solver.point - origin)
            if distance < FRESH_DERIVATIVE_STRIDES * search.stride:
                if solver.crosses(value, search):
                    return solver.point, True
                step = np.clip(search.newton @ value, -search.error, search.error)
                solver.point = solver.point - RESTART_SHARE * step
            search = search_at(solver.point)
    except _SearchExhausted:
        return solver.point, False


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
