"""The transform that a formula takes for T, as in ``np.log(dose)``, and T at another power."""

from __future__ import annotations

import ast
import copy
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from csregression._arrays import Bools, Floats
from csregression._core.inverse import Inverse, invert
from csregression._core.powers import RawThreshold, lowered, raised
from csregression._exceptions import CurrentStatusError, quietly
from csregression._reading.columns import parsing
from csregression._reading.columns.kinds import Kind
from csregression._reading.dataset import Dataset
from csregression._reading.formulas.design import Design, Layout
from csregression._reading.formulas.evaluation import Evaluator, LostRows
from csregression._reading.formulas.expression import Expression
from csregression._reading.formulas.formula import (
    column_code,
    parse,
    parse_python,
    rewritten,
    split,
)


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
        with quietly(), np.errstate(all="ignore"):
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


# The raw threshold behind a model's T, and the same rows with T at a power of it.
#
# The raw threshold is the dose, the bid or the age before the formula's transform. The power zero
# stands for its log.


#: The base of each of NumPy's logs.
_LOG_BASES = {"log": np.e, "log2": 2.0, "log10": 10.0}


class _Undoing(NamedTuple):
    """The code for the raw value of each threshold or end, and the function from T to it."""

    codes: list[str]
    to_raw: Callable[[Floats], Floats]


#: A raw threshold below this share of the median one is zero. Numerical.
RAW_ZERO_TOLERANCE = 1e-8


@dataclass(frozen=True)
class Rescaling:
    """A data set's raw threshold, from which T can be made at any power.

    Attributes
    ----------
    raw : takes T to the raw threshold, and says whether that can be negative or zero.
    codes : the formula's code for the raw value of each threshold, or of each end.
    """

    data: Dataset
    raw: RawThreshold
    codes: list[str]

    @classmethod
    def of(cls, data: Dataset) -> Rescaling:
        """Undo the formula's transform of T as far as it is known."""
        thresholds = data.censor if data.ends is None else data.ends
        finite = thresholds[np.isfinite(thresholds)]
        codes, to_raw = _find_undoing(data, np.array([finite.min(), finite.max()]))
        typical = float(np.abs(to_raw(np.median(finite, keepdims=True)))[0])
        undo = partial(_undo_finite, to_raw, RAW_ZERO_TOLERANCE * typical)

        signed = bool(_least_raw(undo, finite) < 0)
        # A lower end of zero is merely open, so only T and the upper ends can rule out a log.
        least = _least_raw(undo, data.censor[np.isfinite(data.censor)])
        if data.ends is not None:
            upper = data.ends[1]
            least = min(least, _least_raw(undo, upper[np.isfinite(upper)]))
        return cls(data, RawThreshold(undo, signed, signed or bool(least == 0)), codes)

    def dataset(self, power: float) -> Dataset:
        """Return the same rows with T at this power of the raw threshold."""
        data = self.data
        return replace(
            data,
            layout=self.layout(power),
            censor=raised(self.raw.undo(data.censor), power),
            ends=None if data.ends is None else raised(self.raw.undo(data.ends), power),
            reread=None if data.reread is None else partial(self._reread, power),
        )

    def layout(self, power: float) -> Layout:
        """Return the layout of `dataset`, whose names and formula have T at this power."""
        layout = self.data.layout
        design = layout.design
        if design is None:
            name = self.codes[0]
            return replace(layout, censor=self._power_code(name, power), power=(name, power))
        codes = [self._threshold_code(position, power) for position in range(len(self.codes))]
        if layout.kind == "ends":
            design = replace(design, formula=rewritten(design.formula, response=codes))
            return replace(
                layout, design=design, response=" + ".join(codes), censor=" to ".join(codes)
            )
        pooled = list(design.pooled)
        still_transformed = self.codes == _written_codes(layout)
        if still_transformed and _censor_depends_on_rows(design):
            pooled.append(codes[0])
        formula = rewritten(design.formula, thresholds=codes)
        design = replace(design, formula=formula, censor=codes[0], pooled=pooled)
        return replace(layout, design=design, censor=codes[0])

    def _reread(self, power: float, no_group: Bools) -> Dataset:
        """Read the input again without the rows that ``no_group`` marks, with T at this power."""
        assert self.data.reread is not None
        return replace(self, data=self.data.reread(no_group)).dataset(power)

    def _power_code(self, raw: str, power: float) -> str:
        """Return a formula's code for an increasing power of the code ``raw``."""
        signed = self.raw.signed
        if power == 0 and not signed:
            return f"np.log({raw})"
        if power == 0.5 and not signed:
            return f"np.sqrt({raw})"
        is_arithmetic = isinstance(_syntax_tree(raw), ast.BinOp | ast.UnaryOp)
        if power == 1:
            return f"I({raw})" if is_arithmetic else raw
        exponent = "(1/3)" if power == 1 / 3 else f"{power:g}"
        if signed:
            return f"I(np.sign({raw}) * np.abs({raw})**{exponent})"
        base = f"({raw})" if is_arithmetic else raw
        if power < 0:
            # The power keeps its decimal point: NumPy refuses a negative whole power of integers.
            return f"I(-{base}**{power})"
        return f"I({base}**{exponent})"

    def _threshold_code(self, position: int, power: float) -> str:
        """Return the code of one threshold or end, under which open ends and zero doses stay so."""
        data = self.data
        raw = self.codes[position]
        code = self._power_code(raw, power)
        values = data.censor
        if data.layout.kind == "ends" and data.ends is not None:
            values = data.ends[position]
        unwrapped = code[2:-1] if code.startswith("I(") else code
        # A negative power would close an end at infinity, and a positive one an end at zero.
        if power < 0 and (values == np.inf).any():
            return f"np.where({raw} == np.inf, np.inf, {unwrapped})"
        if power > 0 and not self.raw.signed and self._zero_is_open(raw, values):
            return f"np.where({raw} <= 0, -np.inf, {unwrapped})"
        return code

    def _zero_is_open(self, raw: str, values: Floats) -> bool:
        """Say whether a zero of the code ``raw`` stands for minus infinity in ``values`` (n,).

        It does if some of their minus infinities came from a zero, and no finite value did.
        """
        data = self.data
        is_open = values == -np.inf
        if not is_open.any() or (self.raw.undo(values) == 0).any():
            return False
        name = getattr(_syntax_tree(raw), "id", "")
        if data.frame is None or name not in data.frame:
            return True
        sources = parsing.as_numbers(data.frame[name].iloc[data.kept[is_open]], name)
        return bool((sources <= 0).any())


def _find_undoing(data: Dataset, span: Floats) -> _Undoing:
    """Find how to undo T, whose least and greatest values are ``span`` (2,).

    In turn, T may be a power that the package took, an increasing function of one column, or the
    log of any code. Failing those, T itself is the raw threshold.
    """
    layout = data.layout
    if layout.power is not None:
        name, power = layout.power
        return _Undoing([name], partial(lowered, power=power))
    scale = read_scale(layout, data, span)
    if scale.inverse is not None:
        return _undo_scale(scale, scale.inverse.ends[0])
    written = _written_codes(layout)
    of_logs = None if layout.design is None else _undo_logs(written)
    return _Undoing(written, np.array) if of_logs is None else of_logs


#: The point at which a transform starts is rounded to so many significant digits. Numerical.
SHIFT_DIGITS = 10


def _undo_scale(scale: Scale, domain_start: float) -> _Undoing:
    """Undo a transform of one column, which is measured from where that transform starts.

    The shift in a ``log(age + 0.5)`` is thus part of what was meant by the threshold.
    """
    digits = SHIFT_DIGITS
    start = float(f"{domain_start:.{digits}g}") if np.isfinite(domain_start) else 0.0
    shift = ""
    if start > 0:
        shift = f" - {start:.{digits}g}"
    elif start < 0:
        shift = f" + {-start:.{digits}g}"
    codes = [column_code(name) + shift for name in scale.sources]
    return _Undoing(codes, partial(_undo_and_shift, scale, start))


def _undo_logs(codes: list[str]) -> _Undoing | None:
    """Undo the logs, if every one of the codes is a call of NumPy's log to one base."""
    arguments = []
    functions = set()
    for code in codes:
        match _syntax_tree(code):
            case ast.Call(func=ast.Attribute(value=ast.Name(id="np"), attr=name), args=[argument]):
                arguments.append(ast.unparse(argument))
                functions.add(name)
            case _:
                return None
    if len(functions) != 1 or not functions <= set(_LOG_BASES):
        return None
    return _Undoing(arguments, partial(np.power, _LOG_BASES[functions.pop()]))


def _undo_and_shift(scale: Scale, start: float, values: Floats) -> Floats:
    """Return the column at these values of T, measured from ``start``."""
    return scale.undo(values) - start


def _undo_finite(to_raw: Callable[[Floats], Floats], tolerance: float, values: Floats) -> Floats:
    """Return the raw values of T. An infinite T stays, and a result below ``tolerance`` is zero."""
    undone = values.copy()
    finite = np.isfinite(values)
    raw = to_raw(values[finite])
    undone[finite] = np.where(np.abs(raw) < tolerance, 0, raw)
    return undone


def _least_raw(undo: Callable[[Floats], Floats], values: Floats) -> float:
    """Return the raw value of the least among some finite values of T."""
    return undo(values.min(keepdims=True))[0]


def _censor_depends_on_rows(design: Design) -> bool:
    """Say whether T would depend on all the rows, once its code is put inside other code.

    It would if it does now. It would too if it holds a stateful transform, since what that learnt
    is filed under the old code.
    """
    trained_codes = [key.partition(":")[2] for key in design.states]
    return design.censor in design.pooled or design.censor in trained_codes


def _written_codes(layout: Layout) -> list[str]:
    """Return the formula's code for each threshold or end, or the name of an array of T."""
    if layout.design is None:
        return [layout.censor]
    parts = split(layout.design.formula)
    return parts.thresholds or parts.response


def _syntax_tree(code: str) -> ast.expr | None:
    """Parse a formula's code. The result is None for an array's name that is not Python."""
    try:
        return parse_python(code)
    except ValueError:
        return None
