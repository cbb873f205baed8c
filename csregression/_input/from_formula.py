"""The formula interface."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from csregression._arrays import Bools, Floats, Ints
from csregression._exceptions import CurrentStatusError
from csregression._input import columns, table
from csregression._input.dataset import (
    Dataset,
    Layout,
    describe_event,
    read_counts,
    read_weights,
    usable_rows,
)
from csregression._input.design import (
    Design,
    as_factor,
    build_columns,
    find_levels,
    undefined_rows,
)
from csregression._input.expression import Categorical, Expression, Memory
from csregression._input.formula import Formula, parse


@dataclass(frozen=True)
class FormulaInput:
    """A formula bound to its data.

    Attributes
    ----------
    data : the columns that the formula reads, and the caller's variables that act as columns.
    rows : the positions that ``subset`` selects.
    weights : the weights that were given, for those rows.
    """

    formula: Formula
    expressions: dict[str, Expression]
    frame: pd.DataFrame
    data: dict[str, Any]
    rows: Ints
    event: Any
    weights: dict[str, Floats]
    strict: bool

    @classmethod
    def bind(
        cls,
        text: str,
        data: Any,
        subset: Any,
        scope: Mapping[str, Any],
        event: Any,
        strict: bool,
        **weights: Any,
    ) -> "FormulaInput":
        """Parse the formula and find each name that it uses."""
        formula, frame = parse(text), table.as_frame(data)
        rows = table.subset_rows(frame, subset)

        def is_column(name: str) -> bool:
            return name in frame.columns or (name in scope and _has_rows(scope[name], len(frame)))

        codes = [*formula.response, *formula.factors, formula.censor]
        expressions = {code: Expression(code, is_column, scope) for code in codes}
        names = dict.fromkeys(name for each in expressions.values() for name in each.columns)
        found = {name: _fetch(frame, scope, name) for name in names}
        _refuse_censor_as_covariate(formula, expressions, found)

        def fetch(values: Any, name: str) -> Any:
            return table.take(table.column_or_vector(frame, values, name), rows)

        read = read_weights(fetch, **weights)
        return cls(formula, expressions, frame, found, rows, event, read, strict)

    def read(self, no_group: Bools | None = None) -> Dataset:
        """Drop the incomplete rows first, then evaluate the formula on the rest."""
        formula, notes = self.formula, list[str]()
        absent = absent_rows(list(self.expressions.values()), self.data, self.rows)
        absent |= {name: np.isnan(values) for name, values in self.weights.items()}
        if no_group is not None:
            absent["groups"] = no_group[self.rows]

        while True:
            usable, dropped = usable_rows(absent, list(self.weights.values()), self.strict)
            kept, memory = self.rows[usable], Memory()
            data = select(self.data, kept)
            factors = {
                code: as_factor(
                    self.expressions[code].evaluate(data, memory, notes), code, len(kept)
                )
                for code in formula.factors
            }
            single = {
                code: as_column(self.expressions[code], data, len(kept), memory, notes)
                for code in formula.response
            }
            times = as_censor(self.expressions[formula.censor], data, len(kept), memory, notes)
            undefined = {code: undefined_rows(value) for code, value in factors.items()}
            undefined |= {code: columns.is_missing(values) for code, values in single.items()}
            undefined[formula.censor] = np.isnan(times)
            undefined = {code: rows for code, rows in undefined.items() if rows.any()}
            if not undefined:
                break
            for code, rows in undefined.items():
                absent.setdefault(code, np.zeros(len(usable), dtype=bool))[usable] |= rows
                notes.append(
                    f"{code} is undefined in {rows.sum()} rows whose columns are not missing, "
                    "as the log of a negative number is. They were dropped; check the transform."
                )

        columns.require_finite(times, formula.censor)
        for code, value in factors.items():
            if not isinstance(value, Categorical):
                columns.require_finite(value, code)
        levels = {
            code: find_levels(value, code)
            for code, value in factors.items()
            if isinstance(value, Categorical)
        }
        exog, names, terms = build_columns(formula.terms, factors, levels, len(kept))
        frequency, sampling = (
            self.weights[name][usable] if name in self.weights else None
            for name in ("freq_weights", "sample_weights")
        )
        if len(single) != len(formula.response):
            raise CurrentStatusError("The two counts are one column. Write 'events + nonevents'.")
        events, nonevents = read_counts(single, self.event, frequency)
        layout = Layout(
            " + ".join(formula.response),
            describe_event(formula.response, self.event),
            formula.censor,
            names,
            terms,
            formula.intercept,
            None,
            True,
            self._design(data, factors | {formula.censor: times[:, None]}, levels, memory),
        )
        return Dataset(
            layout,
            events,
            nonevents,
            times.copy(),
            exog,
            sampling,
            kept,
            len(self.frame),
            self.frame.index,
            dropped,
            self.strict,
            list(dict.fromkeys(notes)),
            self.frame,
            self.read,
            frequency,
        )

    def _design(
        self,
        data: dict[str, Any],
        values: dict[str, Floats | Categorical],
        levels: dict[str, list[Any]],
        memory: Memory,
    ) -> Design:
        used = [self.expressions[code] for code in values]
        names = list(dict.fromkeys(name for expression in used for name in expression.columns))
        for expression in used:
            memory.scope |= expression.borrowed
        memory.spellings = {
            name: memory.spellings[name] for name in names if name in memory.spellings
        }
        pooled = [e.code for e in used if e.calls and _pools_rows(e, data, values[e.code], memory)]
        formula = self.formula
        return Design(formula.text, formula.terms, formula.censor, levels, names, pooled, memory)


def absent_rows(
    expressions: list[Expression], data: dict[str, Any], rows: Ints
) -> dict[str, Bools]:
    """Mark the missing values of each column, unless the formula deals with them itself."""
    absent = {"": np.zeros(len(rows), dtype=bool)}
    for expression in expressions:
        for name in [] if expression.sees_missing else expression.columns:
            if name not in absent and not isinstance(data[name], pd.DataFrame):
                values = table.take(data[name], rows)
                many = values.ndim > 1
                absent[name] = pd.isna(values).any(axis=1) if many else columns.is_missing(values)
    return absent


def select(data: dict[str, Any], rows: Ints) -> dict[str, Any]:
    """Return copies of some rows, under one plain index so that nothing is realigned."""
    taken = {name: table.take(values, rows) for name, values in data.items()}
    return {
        name: values.reset_index(drop=True) if hasattr(values, "iloc") else values
        for name, values in taken.items()
    }


def as_column(
    expression: Expression, data: dict[str, Any], size: int, memory: Memory, notes: list[str] | None
) -> pd.Series:
    """Evaluate the response or T. A bare column is left as it is."""
    if expression.is_name:
        value = data[expression.columns[0]]
    else:
        value = expression.evaluate(data, memory, notes)
    if isinstance(value, Categorical) or np.shape(value) not in ((size,), (size, 1)):
        raise CurrentStatusError(
            f"{expression.code} must be a single column with one value for each row, "
            "as in 'delta ~ x1 + x2 | T'."
        )
    return value if isinstance(value, pd.Series) else pd.Series(np.asarray(value).ravel())


def as_censor(
    expression: Expression, data: dict[str, Any], size: int, memory: Memory, notes: list[str] | None
) -> Floats:
    """Evaluate T."""
    return columns.as_numbers(as_column(expression, data, size, memory, notes), expression.code)


def _has_rows(value: Any, size: int) -> bool:
    return isinstance(value, np.ndarray | pd.Series | pd.DataFrame) and value.shape[:1] == (size,)


def _fetch(frame: pd.DataFrame, scope: Mapping[str, Any], name: str) -> Any:
    value = scope.get(name)
    if isinstance(value, list) and len(value) == len(frame):
        value = pd.Series(value, index=frame.index)
    if name in frame.columns or value is None or not _has_rows(value, len(frame)):
        return table.column(frame, name)
    table.common_index({"the data": frame, name: value})
    return pd.Series(value, name=name) if value.ndim == 1 else value


def _refuse_censor_as_covariate(
    formula: Formula, expressions: dict[str, Expression], data: dict[str, Any]
) -> None:
    used = (name for code in formula.factors for name in expressions[code].columns)
    censor = expressions[formula.censor]
    if censor.columns and set(censor.columns) <= {name for name in used if data[name].ndim == 1}:
        raise CurrentStatusError(
            f"T ({formula.censor}) is also among the covariates, so the slopes are not "
            f"identified. Remove {', '.join(censor.columns)} from the part before the |."
        )


def _pools_rows(
    expression: Expression, data: dict[str, Any], value: Floats | Categorical, memory: Memory
) -> bool:
    """Whether code such as ``x - x.mean()`` gives other values when it sees fewer rows."""
    whole = value.data.to_numpy() if isinstance(value, Categorical) else value
    some = {name: data[name] for name in expression.columns}
    # Rows from one extreme have a mean, median and range least like the whole's.
    order = (pd.factorize(whole)[0] if whole.ndim == 1 else whole.sum(axis=1)).argsort()
    for rows in (order[:5], order[-5:]):
        try:
            again = expression.evaluate(select(some, rows), memory, None)
            part = as_factor(again, expression.code, len(rows))
        except CurrentStatusError:
            return True
        if isinstance(part, Categorical) or isinstance(value, Categorical):
            labels = part.data if isinstance(part, Categorical) else part
            same = np.array_equal(np.ravel(labels), np.ravel(whole[rows]))
        else:
            slack = 1e-9 * np.abs(whole).max(initial=0)
            same = part.shape == whole[rows].shape and np.allclose(part, whole[rows], 0, slack)
        if not same:
            return True
    return False
