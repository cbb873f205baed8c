"""The transform of one column that a formula takes for T, as in ``np.log(dose)``."""

import copy
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from csregression._arrays import Floats
from csregression._core.inverse import Inverse, invert
from csregression._core.powers import raised
from csregression._exceptions import CurrentStatusError
from csregression._reading.columns import parsing
from csregression._reading.columns.kinds import Kind
from csregression._reading.dataset import Dataset
from csregression._reading.formulas.design import Design
from csregression._reading.formulas.evaluation import Evaluator, LostRows
from csregression._reading.formulas.expression import Expression
from csregression._reading.formulas.formula import parse
from csregression._reading.formulas.layout import Layout


@dataclass(frozen=True)
class Scale:
    """How T comes from a column of the data.

    Attributes
    ----------
    code : T as the formula writes it.
    column : the column's name, or those of both ends.
    inverse : takes T to the column. It is None if T is the column itself, or cannot be undone.
    obstacle : why T cannot be undone, as a clause; empty if it can.
    sources : unless there is an obstacle, the column of each threshold or end.
    function : with an ``inverse``, the transform that takes the column to T.
    """

    code: str
    column: str = ""
    inverse: Inverse | None = None
    obstacle: str = ""
    sources: tuple[str, ...] = ()
    function: Callable[[Floats], Floats] | None = None

    def undo(self, values: Floats) -> Floats:
        """Return the column's values at these values of T, which may have any shape.

        The inverse is approximate. Its error is measured by a round trip through the transform,
        and subtracted, which is a step of Newton's method.
        """
        if self.inverse is None or self.function is None or not values.size:
            return values
        rough = self.inverse(values)
        with np.errstate(invalid="ignore"):
            round_trip = self.inverse(self.function(rough.ravel()).reshape(values.shape))
            return np.where(np.isfinite(round_trip - rough), 2 * rough - round_trip, rough)

    def slope(self, values: Floats, step: float) -> Floats:
        """Return the derivative of the column in T at these values, by a central difference."""
        return (self.undo(values + step) - self.undo(values - step)) / (2 * step)


def read_scale(layout: Layout, data: Dataset | None, span: Floats) -> Scale:
    """Work out from the formula how T comes from a column, and invert that numerically.

    ``span`` (2,) holds the least and the greatest T, and ``data`` the fit's rows if they are kept.
    """
    if layout.power is not None:
        name, power = layout.power
        function = partial(raised, power=power)
        return Scale(
            layout.censor, name, invert(function, span), sources=(name,), function=function
        )
    design = layout.design
    if design is None:
        return _irreversible(layout, "a model built from arrays does not know how T was made")
    formula = parse(design.formula, intervals=layout.kind != "status")
    expressions = [_compile(code, design) for code in formula.thresholds or formula.response]
    if any(len(expression.columns) != 1 for expression in expressions):
        return _irreversible(layout, f"{layout.censor} is not made from one column alone")
    sources = tuple(expression.columns[0] for expression in expressions)
    column = " and ".join(sources) if layout.kind == "ends" else sources[0]
    if all(expression.is_name for expression in expressions):
        return Scale(layout.censor, column, sources=sources)

    code = expressions[0].code
    functions = [_as_function(expression, design) for expression in expressions]
    try:
        inverse = None if code in design.pooled else invert(functions[0], span)
        if inverse is None or not _covers_rows(inverse, data, sources[0]):
            obstacle = f"{code} is not one fixed, increasing function of {sources[0]}"
            return _irreversible(layout, obstacle)
        if not all(_is_undone_by(function, inverse, span) for function in functions):
            obstacle = "the formula does not give every threshold one fixed transform"
            return _irreversible(layout, obstacle)
    except CurrentStatusError:
        return _irreversible(layout, f"{layout.censor} cannot be evaluated on plain numbers")
    return Scale(code, column, inverse, sources=sources, function=functions[0])


def _irreversible(layout: Layout, obstacle: str) -> Scale:
    """Return the scale of a T that cannot be undone, for the reason ``obstacle``."""
    return Scale(layout.censor, obstacle=obstacle)


def _compile(code: str, design: Design) -> Expression:
    """Compile the code of a threshold or an end again.

    The design lists no end's column, and one may have the name of a builtin, such as ``max``. So
    if the code seems to read no column, every name that is not the caller's is taken for one.
    """
    expression = Expression(code, design.kinds.__contains__, design.scope)
    if expression.columns:
        return expression
    return Expression(code, lambda name: name not in design.scope, design.scope)


def _as_function(expression: Expression, design: Design) -> Callable[[Floats], Floats]:
    """Return an expression of one column as a function from numbers (m,) to numbers (m,)."""
    (name,) = expression.columns
    # Evaluating may add an empty state, which must not reach the model's own.
    states = copy.copy(design.states)

    def function(x: Floats) -> Floats:
        """Evaluate the expression with ``x`` as its column."""
        # center() refuses the log of an exact zero.
        column = pd.Series(np.where(x == 0, 1e-300, x), name=name)
        evaluator = Evaluator({name: column}, len(x), {name: Kind("float")}, states)
        none_lost = LostRows(np.zeros(len(x), dtype=bool))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            value = evaluator.evaluate(expression, none_lost, None)
        transformed = value.numbers(expression.code)[:, 0]
        # Code that keeps an end open below zero is defined from there.
        return np.where((transformed == -np.inf) & (x < 0), np.nan, transformed)

    return function


#: The inverse is checked at so many points inside the range of T. Numerical.
ROUND_TRIP_POINTS = 7
#: It must return to each within this share of that range. Numerical.
ROUND_TRIP_TOLERANCE = 1e-3


def _is_undone_by(function: Callable[[Floats], Floats], inverse: Inverse, span: Floats) -> bool:
    """Say whether ``function(inverse(t))`` is t, at a few points inside the ``span`` (2,) of T.

    They are not the points that the inverse was built from, so this also shows a function that
    depends on all its rows.
    """
    points = np.linspace(span[0], span[1], ROUND_TRIP_POINTS + 2)[1:-1]
    tolerance = ROUND_TRIP_TOLERANCE * np.ptp(span)
    return np.allclose(function(inverse(points)), points, rtol=0, atol=tolerance)


#: The column may lie beyond where the transform increases by this share of its largest value.
#: Numerical.
DOMAIN_TOLERANCE = 1e-6


def _covers_rows(inverse: Inverse, data: Dataset | None, name: str) -> bool:
    """Say whether the column ``name`` lies where the transform increases, if it is still known."""
    if data is None or data.frame is None or name not in data.frame or data.layout.kind == "ends":
        return True
    raw = parsing.as_numbers(data.frame[name].iloc[data.kept], name)
    low, high = inverse.ends
    slack = DOMAIN_TOLERANCE * np.nanmax(np.abs(raw[np.isfinite(raw)]), initial=0)
    return not ((raw < low - slack) | (raw > high + slack)).any()
