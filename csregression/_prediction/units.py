"""Answers in the user's units, and warnings of arguments that are in other units than T.

Throughout, ``span`` (2,) holds the least and the greatest T of the fit.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from csregression._arrays import Floats
from csregression._core.inverse import Function, Inverse, rising_end
from csregression._exceptions import CurrentStatusError, warn
from csregression._reading.threshold_scale import Scale

#: Gives the scale. Finding it runs the formula on many trial values, so ask only when it matters.
FindScale = Callable[[], Scale]
#: The fields of an `Inverse` that are part of the saved format.
_SAVED_INVERSE_FIELDS = ("ends", "centre", "width", "y", "z")


#: A function must not decrease over a step of this share of a range. Numerical.
RISING_STEP = 1e-3
#: The end of a function's rise is sought up to this many ranges of T away. Numerical.
RISE_SEARCH_RANGES = 1e6
#: A transformed value of this size counts as infinite, since its square nearly overflows.
#: Numerical.
OVERFLOW = 1e150


class BackTransform:
    """An increasing function of Y, made safe at infinity and outside the range where it rises.

    Below that range it keeps its lowest value, and above it is infinite.

    Attributes
    ----------
    function : the function, or None if Y stays in the units of T.
    label : the name of the function's result if that is a column of the data, or else "".
    """

    def __init__(
        self,
        function: Function | dict[str, Any] | None,
        span: Floats | None = None,
        label: str = "",
    ) -> None:
        """Take a function or its `saved` form. Given a ``span``, find where it stops rising."""
        self.function = Inverse(**function) if isinstance(function, dict) else function
        self.label = label
        self._rises_from = -np.inf
        self._rises_to = np.inf
        if self.function is not None and span is not None:
            self._rises_from = self._end_of_rise(span, direction=-1)
            self._rises_to = self._end_of_rise(span, direction=1)

    @classmethod
    def checked(cls, option: Any, span: Floats, find_scale: FindScale) -> BackTransform:
        """Read the option ``back_transform=``: None, a flag, or the user's function."""
        is_flag = isinstance(option, bool | np.bool_)
        if option is None or (is_flag and not option):
            return cls(None)
        scale = find_scale()
        if is_flag:
            if scale.obstacle:
                raise CurrentStatusError(
                    f"back_transform=True cannot undo T, because {scale.obstacle}. Pass the "
                    "function that does, such as np.exp for a log."
                )
            return cls(scale.inverse, label=scale.column)
        if not callable(option):
            raise CurrentStatusError(
                f"back_transform must be True or a function, like np.exp; got {option!r}."
            )
        back = cls(option, span)
        if _check_undoes_formula(back, scale, span):
            back.label = scale.column
        return back

    def __call__(self, y: Floats, finite_range: Floats | None = None) -> Floats:
        """Return the transform of ``y``, which is infinite where the function fails.

        A failure between the two values of ``finite_range`` is an error.
        """
        if self.function is None:
            return np.array(y, dtype=float)
        values = self._evaluate(np.maximum(y, self._rises_from))
        values = np.where(y > self._rises_to, np.inf, values)
        # Written as a negation, so that NaN counts as a failure.
        failed = ~(np.abs(values) < OVERFLOW)
        if finite_range is not None:
            low, high = finite_range
            if (failed & (y >= low) & (y <= high)).any():
                raise CurrentStatusError(
                    f"back_transform overflows or is undefined for some Y from {low:.4g} to "
                    f"{high:.4g}. It should undo the transform of T in the formula."
                )
        # An overflow keeps its sign, and an undefined value takes that of y.
        infinities = np.copysign(np.inf, np.where(np.isnan(values), y, values))
        return np.where(failed & ~np.isnan(y), infinities, values)

    def require_rising(self, y: Floats, step: float | Floats) -> None:
        """Refuse a function that decreases over a ``step`` from any of the values ``y``."""
        if (self(y + step) < self(y)).any():
            raise CurrentStatusError(
                "back_transform must be increasing. For a decreasing one, predict the quantile "
                "1 - q without it and transform the result."
            )

    def slope(self, y: Floats, step: float) -> Floats:
        """Return the transform's derivative at ``y``, by a central difference."""
        return (self(y + step) - self(y - step)) / (2 * step)

    def saved(self) -> Function | dict[str, Any] | None:
        """Return what builds this again. A formula's inverse is a table, and needs no code."""
        if isinstance(self.function, Inverse):
            return {name: getattr(self.function, name) for name in _SAVED_INVERSE_FIELDS}
        return self.function

    def _end_of_rise(self, span: Floats, direction: int) -> float:
        """Find where the function stops rising, as the inverse of a root does at zero.

        The search starts in the middle of ``span``, and goes down for a ``direction`` of -1 and up
        for 1. The result is infinite if there is no end, or if the function does not rise at all.
        """
        no_end = direction * np.inf
        if isinstance(self.function, Inverse):
            return no_end
        start = float(span.mean())
        width = float(np.ptp(span))
        try:
            at_start, above = self._evaluate(np.array([start, start + RISING_STEP * width]))
            if not above > at_start:
                return no_end
            return rising_end(self._evaluate, start, direction * width, RISE_SEARCH_RANGES)
        except (CurrentStatusError, ArithmeticError):  # it need not work so far from the data
            return no_end

    def _evaluate(self, y: Floats) -> Floats:
        """Return the bare function at ``y``, in the same shape, without NumPy's warnings."""
        assert self.function is not None
        try:
            with np.errstate(all="ignore"):
                return np.asarray(self.function(y), dtype=float).reshape(np.shape(y))
        except (TypeError, ValueError) as error:
            raise CurrentStatusError(
                f"back_transform must work on an array, as np.exp does ({error})."
            ) from error


#: A function is compared with the formula's inverse at this many values of T. Checked by
#: tests/api/test_units.py.
COMPARED_THRESHOLDS = 9
#: It undoes the formula if it is off by less than this share of the column's range. Checked by
#: tests/api/test_units.py.
INVERSE_TOLERANCE = 1e-3


def _check_undoes_formula(back: BackTransform, scale: Scale, span: Floats) -> bool:
    """Say whether the user's function is the formula's inverse. Warn if it is known not to be."""
    if scale.inverse is None:
        return False
    thresholds = np.linspace(span[0], span[1], COMPARED_THRESHOLDS)
    by_user = back(thresholds)
    by_formula = scale.inverse(thresholds)
    differences = np.abs(by_user - by_formula)
    if (differences <= INVERSE_TOLERANCE * np.ptp(by_formula)).all():
        return True
    # The example is the worst threshold after the first.
    worst = 1 + differences[1:].argmax()
    warn(
        f"back_transform does not undo {scale.code}: it takes T = {thresholds[worst]:.4g} to "
        f"{by_user[worst]:.4g}, not to {by_formula[worst]:.4g}. Pass back_transform=True, unless "
        "you want other units."
    )
    return False


#: A threshold or a bound within this share of T's range from its ends is taken as meant. Checked by
#: tests/api/test_units.py.
NEAR_SHARE = 0.1
#: A threshold further out gets a warning if the formula's transform would leave it less than this
#: share of its distance from the data. Checked by tests/api/test_units.py.
REMAINING_DISTANCE = 0.5


def check_censor(censor: Floats, span: Floats, scale: Scale) -> None:
    """Warn of thresholds that lie far from every T, and would not after the formula's transform."""
    if scale.inverse is None:
        return
    thresholds = censor[np.isfinite(censor)]
    # The lower end of the column's range, such as zero under a log, has no finite transform.
    transformable = thresholds[thresholds != scale.inverse.ends[0]]
    if not len(transformable):
        return
    distances = _distances_outside(thresholds, span)
    furthest = distances.max()
    furthest_if_transformed = _distances_outside(scale.inverse.forward(transformable), span).max()
    is_far = furthest > NEAR_SHARE * np.ptp(span)
    if is_far and furthest_if_transformed < REMAINING_DISTANCE * furthest:
        warn(
            f"censor={thresholds[distances.argmax()]:g} looks like a value of {scale.column}, but "
            f"T is {scale.code}, from {span[0]:.3g} to {span[1]:.3g}. If it is one, transform it "
            "in the same way. If not, it lies far beyond the data."
        )


#: A value is a limit as it was given if it lies within this share of the limit's move. Numerical.
AT_LIMIT = 1e-3


def check_moved_limits(name: str, values: Any, moved_limits: list[list[float]]) -> None:
    """Warn of a share that is asked for at a censoring limit, if the fit read that elsewhere."""
    for given, read in moved_limits:
        if (np.abs(np.subtract(values, given)) < AT_LIMIT * abs(read - given)).any():
            warn(
                f"The censoring limit {given:.6g} was read as {read:.6g}, since the values are "
                f"rounded. To describe those who were censored, or the rest, put {read:.6g} in its "
                f"place in {name}=."
            )


def _distances_outside(values: Floats, span: Floats) -> Floats:
    """Return how far each of the ``values`` lies outside the ``span``, and zero inside it."""
    return np.abs(values - values.clip(span[0], span[1]))


#: A bound this far above every T gets a warning. In a model of logs it is twenty times the highest
#: bid. Checked by tests/api/test_units.py.
FAR_BOUND = 3.0


def check_bounds(
    bounds: tuple[float, float], span: Floats, find_scale: FindScale, back_function: Function | None
) -> None:
    """Warn of the bounds of a restricted mean, if they seem to be in the column's units.

    If the formula shows no transform of T, a ``back_function`` of ``np.exp`` shows a log.
    """
    lower, upper = bounds
    highest = upper if upper < np.inf else lower
    if not highest > 0:
        return
    scale = find_scale()
    transform: Function
    if scale.inverse is not None:
        transform = scale.inverse.forward
        description = scale.code
    elif back_function is np.exp:
        transform = np.log
        description = "a logarithm"
    else:
        return

    least, most = span
    transformed = float(transform(np.array(highest)))
    # On a wide scale, such as a root's, a bound a little beyond the data is still meant.
    is_far = highest > most + max(FAR_BOUND, NEAR_SHARE * (most - least))
    is_raw_range_from_zero = lower == 0 and highest > most and transformed > least
    if transformed < highest and (is_far or is_raw_range_from_zero):
        advised = ", ".join(_transformed_bound(bound, transform) for bound in bounds)
        warn(
            f"bounds=({lower:g}, {upper:g}) look like money, ages or doses, but T is "
            f"{description}, from {least:.3g} to {most:.3g}. Give them in its units: ({advised})."
        )


def _transformed_bound(bound: float, transform: Function) -> str:
    """Write a bound in the units of T, as code. One that is not positive bounds nothing."""
    if not 0 < bound < np.inf:
        return "np.inf" if bound > 0 else "-np.inf"
    transformed = float(transform(np.array(bound)))
    return f"np.log({bound:g})" if np.isclose(transformed, np.log(bound)) else f"{transformed:.6g}"
