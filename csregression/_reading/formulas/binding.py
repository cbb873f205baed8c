"""Finding each name that a formula uses, among the data's columns or the caller's variables.

The caller's variables are copied, so that no later change to them reaches the model.
"""

import copy
import pickle
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from csregression._arrays import Ints
from csregression._exceptions import CurrentStatusError
from csregression._reading.columns import table
from csregression._reading.columns.kinds import conform, learn_kind
from csregression._reading.formulas.evaluation import Evaluator
from csregression._reading.formulas.expression import Expression
from csregression._reading.formulas.formula import Formula, renamed, rewritten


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
    ) -> "BoundFormula":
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
            name: self.columns[name] if every_row else table.take(self.columns[name], rows)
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
        return table.column(frame, name)
    table.common_index({"the data": frame, name: variable})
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
