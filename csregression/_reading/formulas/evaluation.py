"""The rules by which expressions meet data: their names, missing values, counts and other rows.

A formula may hold any Python, so what an expression does is learnt by running it: on types in
which NA spreads, to see which rows it loses, and on a few rows alone, to see whether it depends
on the others.
"""

from __future__ import annotations

import copy
import operator
import pickle
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from csregression._arrays import Bools, Floats, Ints
from csregression._exceptions import CurrentStatusError
from csregression._reading.columns import frames, parsing
from csregression._reading.columns.kinds import Kind, conform, for_user_code, learn_kind
from csregression._reading.formulas.expression import (
    Expression,
    Value,
    as_value,
    is_stateful_transform,
)
from csregression._reading.formulas.formula import Formula, renamed, rewritten
from csregression._reading.formulas.transforms import MOST_REPEATED_ROWS, Stateful, TooWide


class LostRows(NamedTuple):
    """The rows that an expression loses to missing values in its columns.

    Attributes
    ----------
    rows : (n,) marks the rows that have a missing value which the expression does not fill.
    no_value : None if the expression is to run on the other rows alone. If it fills some missing
        values, or moves them to other rows, it must see all n. This then marks where it gives NA.
    """

    rows: Bools
    no_value: Bools | None = None


class _RunMode(NamedTuple):
    """One way to run the user's code.

    Attributes
    ----------
    as_floats : whether integers, and labels that are meant as numbers, come as floats. With None
        only such text does, and not where the code uses its labels.
    nullable : whether the columns come in pandas' types, in which NA survives a comparison.
    fill_undefined : whether a function gives 1 in the place of NaN where it is undefined.
    """

    as_floats: bool | None = None
    nullable: bool = False
    fill_undefined: bool = False


_USUAL = _RunMode()
_AS_FLOATS = _RunMode(as_floats=True)
_AS_LABELS = _RunMode(as_floats=False)
_NULLABLE = _RunMode(nullable=True)
_UNDEFINED_FILLED = _RunMode(fill_undefined=True)


#: Up to so many rows show whether code depends on the other rows, and how wide its value is.
#: Checked by tests/reading/test_meaning.py.
TRIAL_ROWS = 200


@dataclass(frozen=True)
class Evaluator:
    """Evaluates expressions on one set of n rows.

    Attributes
    ----------
    columns : by name, the columns that the expressions read, each conformed to its kind.
    size : n.
    kinds : the kind of each column.
    states : what each stateful transform has learnt, under "number of the call:code".
    """

    columns: dict[str, Any]
    size: int
    kinds: dict[str, Kind]
    states: dict[str, dict[str, Any]]

    def lost_rows(self, expression: Expression) -> LostRows:
        """Find the rows that an expression loses to missing values.

        The expression is tried on pandas' nullable types, where NA survives any function but one
        that fills it.
        """
        missing = self._missing_by_column(expression)
        incomplete = np.zeros(self.size, dtype=bool)
        for rows in missing.values():
            incomplete |= rows
        if expression.elementwise or not missing:
            return LostRows(incomplete)
        trial = self._try(expression, np.ones(self.size), {}, _NULLABLE)
        if not isinstance(trial, Value):  # code that fails on NA gets the complete rows alone
            return LostRows(incomplete)
        no_value = trial.missing
        for name in (expression.na_hidden - expression.na_handled) & set(missing):
            no_value |= missing[name]
        filled = incomplete & ~no_value
        if not filled.any():
            return LostRows(incomplete)
        return LostRows(incomplete & no_value, no_value)

    def evaluate(self, expression: Expression, lost: LostRows, count: Floats | None) -> Value:
        """Return an expression's value in all n rows, missing in those that `lost_rows` marked.

        With ``count`` (n,), each row's individuals, the stateful transforms learn from these rows.
        With None they use what they have learnt.
        """
        if lost.no_value is None:
            missing = lost.rows
            shown = (~missing).nonzero()[0]
        else:
            missing = lost.no_value
            shown = np.arange(self.size)
        if not len(shown):
            return Value(np.full((self.size, 1), np.nan))
        evaluator = self if len(shown) == self.size else self._take(shown, expression)
        value = evaluator._run(expression, None if count is None else count[shown])
        if not missing.any():
            return value
        filler = np.nan if value.labels is None else -1
        data = np.full((self.size, *value.data.shape[1:]), filler)
        has_value = ~missing[shown]
        data[shown[has_value]] = value.data[has_value]
        return replace(value, data=data)

    def undefined_rows(self, expression: Expression, lost: LostRows, value: Value) -> Bools:
        """Mark (n,) where a function of finite numbers has no value, as the log of a negative one.

        Code that makes a value missing on purpose is not marked, nor a function of an infinity.
        The two are told apart by running the code again with each undefined result filled in.
        """
        suspect = value.missing & ~lost.rows
        if not suspect.any():
            return suspect
        filled = self._try(expression, np.ones(self.size), {}, _UNDEFINED_FILLED)
        if not isinstance(filled, Value):
            return suspect
        return suspect & ~filled.missing

    def evaluate_on_individuals(self, expression: Expression, count: Floats) -> Value | None:
        """Evaluate on ``count`` (n,) copies of each row, and return the value at each first copy.

        This lets code that knows no weights, such as ``x / x.std()``, allow for the counts. The
        result is None if the individuals are too many.
        """
        if count.sum() > MOST_REPEATED_ROWS:
            return None
        copies = np.maximum(count, 1).astype(np.intp)
        rows = np.arange(self.size).repeat(copies)
        repeated = self._take(rows, expression)
        value = repeated.evaluate(expression, repeated.lost_rows(expression), np.sign(count)[rows])
        return value.take(copies.cumsum() - copies)

    def trial_width(self, expression: Expression) -> int:
        """Count an expression's columns in a few evenly spaced rows, without computing the rest.

        A factor counts as one column, and so does code that fails on those rows.
        """
        rows = np.arange(0, self.size, self.size // TRIAL_ROWS + 1)
        trial = replace(self._take(rows, expression), states={})
        try:
            value = trial.evaluate(expression, trial.lost_rows(expression), np.ones(trial.size))
        except TooWide:
            raise
        except CurrentStatusError:
            return 1
        return value.data.shape[1] if value.labels is None else 1

    def acts_by_row(self, expression: Expression, value: Value) -> bool:
        """Say whether an expression's ``value`` in a row does not depend on the other rows.

        The expression is run again on the small sets of rows that are likeliest to show otherwise.
        """
        if expression.elementwise or self.size < 2:
            return True
        for rows in self._revealing_rows(expression, value):
            evaluator = self._take(rows, expression)
            among_all = value.take(rows)
            try:
                alone = evaluator.evaluate(expression, evaluator.lost_rows(expression), None)
            except CurrentStatusError:
                return False
            both_missing = alone.missing.all() and among_all.missing.all()
            if not both_missing and not alone.equals(among_all):
                return False
        return True

    def _revealing_rows(self, expression: Expression, value: Value) -> list[Ints]:
        """Return sets of rows in which code that depends on other rows would give another value.

        One set is a thin selection in reverse order. Each of the others is one row taken twice:
        an extreme of the value or of a numeric column, or the first with a missing value.
        """
        quantities = [value.data.reshape(self.size, -1)[:, 0]]
        for name in expression.columns:
            column = self.columns[name]
            if np.ndim(column) == 1 and parsing.is_numeric(column):
                quantities.append(parsing.as_numbers(column, ""))
        singled_out = set()
        for quantity in quantities:
            finite = np.nan_to_num(quantity)
            singled_out.add(int(finite.argmin()))
            singled_out.add(int(finite.argmax()))
        for missing in self._missing_by_column(expression).values():
            singled_out.add(int(missing.argmax()))
        stride = self.size // TRIAL_ROWS + 2
        backwards = np.arange(self.size - 1, -1, -stride)
        return [backwards] + [np.array([row, row]) for row in singled_out]

    def _take(self, rows: Ints, expression: Expression) -> Evaluator:
        """Return an evaluator for some rows of an expression's columns. It shares the states."""
        columns = {
            name: frames.take(self.columns[name], rows, renumber=True)
            for name in expression.columns
        }
        return replace(self, columns=columns, size=len(rows))

    def _missing_by_column(self, expression: Expression) -> dict[str, Bools]:
        """Mark (n,) the missing values in each of an expression's columns that has any."""
        missing = {}
        for name in expression.columns:
            values = self.columns[name]
            if not self.size or isinstance(values, pd.DataFrame):
                continue
            rows: Any = np.asarray(pd.isna(getattr(values, "array", values)))
            if rows.ndim > 1:
                rows = rows.reshape(self.size, -1).any(axis=1)
            if rows.any():
                missing[name] = rows
        return missing

    def _run(self, expression: Expression, count: Floats | None) -> Value:
        """Run the code on the columns' usual types and, if those fail or overflow, on others."""
        value = self._try(expression, count, self.states, _USUAL)
        if not isinstance(value, Value):
            return self._retry(expression, count, value)
        has_integers = any(self.kinds[name].name == "int" for name in expression.columns)
        if expression.may_overflow and has_integers and not expression.makes_text:
            # Products and powers of integers overflow in silence.
            on_floats = self._try(expression, count, self.states, _AS_FLOATS)
            if isinstance(on_floats, Value) and not on_floats.equals(value):
                return on_floats
        return value

    def _retry(self, expression: Expression, count: Floats | None, error: Exception) -> Value:
        """Run the code on floats and then on labels, or raise the ``error`` of the usual types."""
        is_our_refusal = isinstance(error, CurrentStatusError)
        if any(self.kinds[name].name != "other" for name in expression.columns):
            for mode in (_AS_FLOATS, _AS_LABELS):
                value = self._try(expression, count, self.states, mode)
                # Stray text among numbers is excused only by code that turns it into numbers.
                if isinstance(value, Value) and (value.labels is None or not is_our_refusal):
                    return value
        if is_our_refusal:
            raise error
        raise CurrentStatusError(
            f"{expression.code} could not be evaluated ({type(error).__name__}: {error}). "
            "Check the expression and the columns that it uses."
        ) from error

    def _try(
        self, expression: Expression, count: Floats | None, states: dict[str, Any], mode: _RunMode
    ) -> Value | Exception:
        """Run the code once, and return its value or what it raised, which may be anything."""

        def read(name: str, as_labels: bool) -> Any:
            """Return a column in the type that this mode gives it."""
            kind = self.kinds[name]
            as_floats = mode.as_floats
            if as_floats is None:
                as_floats = kind.name == "text" and not as_labels
            nullable = mode.nullable and name not in expression.na_handled
            values = for_user_code(self.columns[name], kind, name, as_floats, nullable)
            if mode.as_floats and expression.bitwise and (values % 1 == 0).all():
                return values.astype(np.int64)
            # A copy, since the user's code may write to what it receives.
            return values if expression.elementwise else values.copy()

        def wrap(call_number: int, function: Any) -> Any:
            """Return what this mode calls in the place of a function."""
            if is_stateful_transform(function):
                state = states.setdefault(f"{call_number}:{expression.code}", {})
                return Stateful(function, state, count, expression.code)
            return _with_undefined_filled(function) if mode.fill_undefined else function

        try:
            return as_value(expression.run(read, wrap), expression.code, self.size)
        except Exception as error:
            return error


def _with_undefined_filled(function: Any) -> Callable[..., Any]:
    """Wrap a function so that it gives 1 for each NaN that its arithmetic makes of finite numbers.

    Any NaN from a ufunc or a power is taken to come from arithmetic. One from another function
    is so only if NumPy reports an invalid operation during the call.
    """

    def filled(*arguments: Any, **options: Any) -> Any:
        """Call the function, and replace its undefined results."""
        invalid_operations = []
        with np.errstate(invalid="call", call=lambda kind, _: invalid_operations.append(kind)):
            result = function(*arguments, **options)
        is_arithmetic = isinstance(function, np.ufunc) or function is operator.pow
        if not (is_arithmetic or invalid_operations) or parsing.dtype_kind(result) != "f":
            return result
        undefined = np.isnan(result)
        # The object that a method belongs to is an operand too.
        for operand in (getattr(function, "__self__", 0), *arguments):
            if np.shape(operand) == np.shape(result) and parsing.is_numeric(operand):
                undefined &= np.isfinite(operand)
        if isinstance(result, pd.Series):
            return result.mask(undefined, 1.0)
        return np.where(undefined, 1.0, result)

    return filled


# Finding each name that a formula uses, among the data's columns or the caller's variables.
#
# The caller's variables are copied, so that no later change to them reaches the model.


@dataclass(frozen=True)
class BoundFormula:
    """A formula with its compiled expressions and the columns that they read.

    Attributes
    ----------
    intervals : whether the formula is for intervals, and not for one threshold.
    expressions : each expression, by its code.
    frame : the data.
    columns : by name, the frame's columns that are read, and the caller's variables that act as
        columns because they have one value for each row.
    """

    formula: Formula
    intervals: bool
    expressions: dict[str, Expression]
    frame: pd.DataFrame
    columns: dict[str, Any]

    @classmethod
    def of(
        cls, formula: Formula, intervals: bool, frame: pd.DataFrame, scope: Mapping[str, Any]
    ) -> BoundFormula:
        """Compile every expression, and fetch its columns from the frame or the caller's scope."""

        def is_column(name: str) -> bool:
            """Say whether the frame has this column, or the caller a variable like one."""
            return name in frame.columns or _has_rows(scope.get(name), len(frame))

        codes = [*formula.response, *formula.factors, *formula.thresholds]
        expressions = {code: Expression(code, is_column, scope) for code in codes}
        if intervals and len(formula.response) == 1 and not formula.thresholds:
            raise _one_column_refusal(formula, expressions[formula.response[0]], frame)
        names = columns_read_by(expressions.values())
        columns = {name: _fetch_column(frame, scope, name) for name in names}
        return cls(formula, intervals, expressions, frame, columns)

    def refuse_censor_as_covariate(self) -> None:
        """Refuse a formula whose covariates read every column that the thresholds are made from.

        The first of several thresholds may be a covariate, as in the test of a starting point.
        """
        formula = self.formula
        if not formula.thresholds:
            return
        censor_columns = columns_read_by(self.expressions[code] for code in formula.thresholds)
        names = columns_read_by(self.expressions[code] for code in formula.factors)
        # T and the covariates may take different columns of one matrix.
        covariates = {name for name in names if self.columns[name].ndim == 1}
        if not censor_columns or not set(censor_columns) <= covariates:
            return
        message = (
            f"T ({formula.censor}) is also among the covariates, so the slopes are not "
            f"identified. Remove {', '.join(censor_columns)} from the part before the |"
        )
        if formula.blocks:
            message += f", and from {' and '.join(formula.blocks)}"
        raise CurrentStatusError(f"{message}.")

    def copy_borrowed(self) -> None:
        """Replace each of the caller's objects that the expressions use by a copy of it."""
        for expression in self.expressions.values():
            expression.borrowed = {
                name: _snapshot(value) for name, value in expression.borrowed.items()
            }

    def scope_to_keep(self, predicting: list[Expression]) -> dict[str, Any]:
        """Return the caller's objects that are kept with the model, by name.

        All that the ``predicting`` expressions use are kept. Those that serve only to read a new
        response are kept if they are small and can be saved.
        """
        optional: dict[str, Any] = {}
        for code in [*self.formula.thresholds[1:], *self.formula.response]:
            optional |= self.expressions[code].borrowed
        scope = {name: value for name, value in optional.items() if _is_portable(value)}
        for expression in predicting:
            scope |= expression.borrowed
        return scope

    def evaluator(self, expressions: list[Expression], rows: Ints, notes: list[str]) -> Evaluator:
        """Return an untrained evaluator for some expressions, on the frame's rows at ``rows``.

        The columns' kinds are learnt from those rows, and warnings are added to ``notes``.
        """
        # Selecting every row would copy each column for nothing.
        every_row = np.array_equal(rows, np.arange(len(self.frame)))
        columns = {
            name: self.columns[name] if every_row else frames.take(self.columns[name], rows)
            for name in columns_read_by(expressions)
        }
        kinds = {name: learn_kind(values, name, notes) for name, values in columns.items()}
        conformed = {name: conform(values, kinds[name], name) for name, values in columns.items()}
        return Evaluator(conformed, len(rows), kinds, states={})


def columns_read_by(expressions: Iterable[Expression]) -> list[str]:
    """Return the distinct columns that some expressions read, in the order of their first use."""
    return list(dict.fromkeys(name for expression in expressions for name in expression.columns))


def _has_rows(value: Any, size: int) -> bool:
    """Say whether a caller's variable is an array or a pandas object of ``size`` rows."""
    return isinstance(value, np.ndarray | pd.Series | pd.DataFrame) and value.shape[:1] == (size,)


def _fetch_column(frame: pd.DataFrame, scope: Mapping[str, Any], name: str) -> Any:
    """Return the frame's column ``name``, or else a copy of the caller's variable of n rows."""
    variable: Any = scope.get(name)
    if isinstance(variable, list) and len(variable) == len(frame):
        variable = pd.Series(variable, index=frame.index)
    if name in frame.columns or not _has_rows(variable, len(frame)):
        return frames.column(frame, name)
    frames.common_index({"the data": frame, name: variable})
    if variable.ndim == 1:
        return pd.Series(variable, name=name, copy=True)
    return variable.copy()


def _snapshot(value: Any) -> Any:
    """Copy a caller's object. A function is copied together with the variables that it reads."""
    import cloudpickle

    if isinstance(value, ModuleType | np.ufunc | type | int | float | str):
        return value
    try:
        return pickle.loads(cloudpickle.dumps(value)) if callable(value) else copy.deepcopy(value)
    except Exception:  # what cannot be copied cannot be saved either, and save says so
        return value


#: An object that only the response uses is kept if its pickle is smaller than this, as that of a
#: function of a few lines and no data is. Checked by tests/reading/test_limits.py.
SMALL_OBJECT_BYTES = 4000


def _is_portable(value: Any) -> bool:
    """Say whether an object can be saved, and is too small to hold rows of data."""
    import cloudpickle

    try:
        return len(cloudpickle.dumps(value)) < SMALL_OBJECT_BYTES
    except Exception:  # the caller's own object may fail in any way
        return False


def _one_column_refusal(
    formula: Formula, response: Expression, frame: pd.DataFrame
) -> CurrentStatusError:
    """Return the refusal of one column for both ends, with the lines that would split it."""
    otherwise = "Otherwise write 'lower + upper ~ x', or 'answer1 + answer2 ~ x | T1 + T2'."
    if len(response.columns) != 1:
        return CurrentStatusError(f"The left side is not made from one column. {otherwise}")
    (name,) = response.columns
    ends = ["lower", "upper"]
    while set(ends) & set(frame.columns):
        ends = [f"{end}_" for end in ends]
    text = rewritten(formula.text, [renamed(response.code, name, end) for end in ends])
    return CurrentStatusError(
        f"The left side needs two ends, and {name} is one column. If it holds brackets or exact "
        f"values, split it: df[{ends}] = split_ends(df[{name!r}]). Then the formula is {text!r}. "
        f"A status goes second: split_ends(values, status). {otherwise}"
    )
