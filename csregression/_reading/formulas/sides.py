"""Evaluating a formula's response, its factors and its thresholds, on the rows of the fit.

The values are returned as columns, which `Response` then checks and converts to numbers.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from csregression._arrays import Bools, Floats, Ints
from csregression._exceptions import CurrentStatusError
from csregression._reading.columns import frames, parsing
from csregression._reading.columns.kinds import labelled_number_notes
from csregression._reading.formulas.design import Design, find_levels, require_narrow
from csregression._reading.formulas.evaluation import (
    BoundFormula,
    Evaluator,
    LostRows,
    columns_read_by,
)
from csregression._reading.formulas.expression import Expression, Value
from csregression._reading.formulas.formula import Formula


def evaluate_response(bound: BoundFormula, rows: Ints) -> dict[str, pd.Series]:
    """Return the status, counts, ends or answers, by code, in the frame's rows at ``rows``."""
    return {code: _evaluate_column(bound, code, rows) for code in bound.formula.response}


def evaluate_thresholds(
    bound: BoundFormula, rows: Ints, answers: dict[str, pd.Series]
) -> dict[str, pd.Series]:
    """Return each answer's threshold, by code. It may be anything where there is no answer."""
    return {
        code: _evaluate_column(bound, code, rows, needed=~parsing.is_missing(answer))
        for code, answer in zip(bound.formula.thresholds, answers.values(), strict=False)
    }


def evaluate_new_response(
    formula: Formula, intervals: bool, frame: pd.DataFrame, scope: Mapping[str, Any]
) -> tuple[dict[str, pd.Series], dict[str, pd.Series]]:
    """Return a fitted formula's response in a new frame, and the thresholds of any answers."""
    codes = formula.response + formula.thresholds if intervals else formula.response
    expressions = {code: Expression(code, frame.columns.__contains__, scope) for code in codes}
    columns = {name: frames.column(frame, name) for name in columns_read_by(expressions.values())}
    bound = BoundFormula(formula, intervals, expressions, frame, columns)
    rows = np.arange(len(frame))
    response = evaluate_response(bound, rows)
    thresholds = evaluate_thresholds(bound, rows, response) if intervals else {}
    return response, thresholds


def _evaluate_column(
    bound: BoundFormula, code: str, rows: Ints, needed: Bools | bool = True
) -> pd.Series:
    """Return the value of one response or threshold in the frame's n rows at ``rows``.

    For intervals, the expression must be defined wherever it is ``needed`` (n,).
    """
    expression = bound.expressions[code]
    if expression.is_name:
        column = bound.columns[expression.columns[0]]
        if np.ndim(column) == 1:
            # A bare column is left as it is, so that an error can list its values.
            return column.iloc[rows]
    evaluator = bound.evaluator([expression], rows, notes=[])
    lost = evaluator.lost_rows(expression)
    value = evaluator.evaluate(expression, lost, np.ones(evaluator.size))
    if bound.intervals:
        # Elsewhere such a row is dropped, but here it would pass for an open end.
        undefined = evaluator.undefined_rows(expression, lost, value) & needed
        if undefined.any():
            label = bound.frame.index[rows[undefined]].tolist()[0]
            raise CurrentStatusError(
                f"{code} is undefined in {undefined.sum()} rows, such as row {label!r}, "
                "as the log of a negative number is. Correct them. An open end is zero under a "
                "log, infinite or missing."
            )
    if value.labels is not None:
        return pd.Series([*value.labels, None], dtype=object).iloc[value.data]
    numbers = value.single_column(code)
    if bound.intervals and not bound.formula.thresholds:
        _keep_open_ends(numbers, evaluator)
    return pd.Series(numbers)


def _keep_open_ends(ends: Floats, evaluator: Evaluator) -> None:
    """Make missing, in place, each infinity in ``ends`` (n,) that came from an infinite column.

    An open end thus stays open, although a power takes minus infinity to infinity.
    """
    infinite_sources = [
        np.isinf(column)
        for column in evaluator.columns.values()
        if np.ndim(column) == 1 and column.dtype == float
    ]
    ends[np.isinf(ends) & np.logical_or.reduce(infinite_sources)] = np.nan


#: Beyond this many rows, a term's width is measured on a few before it is computed for all.
_MANY_ROWS = 5000


@dataclass(frozen=True)
class RightHandSide:
    """The expressions that give X and T, ready to be evaluated on n rows of the data.

    Attributes
    ----------
    expressions : the distinct factors of all the terms, and the first threshold.
    evaluator : holds the n rows, and what the stateful transforms learn from them.
    lost : the rows that each expression loses to missing values, by its code.
    """

    bound: BoundFormula
    expressions: list[Expression]
    evaluator: Evaluator
    lost: dict[str, LostRows]

    @classmethod
    def of(cls, bound: BoundFormula, rows: Ints, notes: list[str]) -> "RightHandSide":
        """Read the columns in the frame's rows at ``rows``, and add warnings to ``notes``."""
        codes = dict.fromkeys([*bound.formula.factors, *bound.formula.thresholds[:1]])
        expressions = [bound.expressions[code] for code in codes]
        evaluator = bound.evaluator(expressions, rows, notes)
        lost = {expression.code: evaluator.lost_rows(expression) for expression in expressions}
        return cls(bound, expressions, evaluator, lost)

    @property
    def required(self) -> list[str]:
        """The codes of the expressions without whose value a row cannot be used."""
        formula = self.bound.formula
        if self.bound.intervals:
            # With several answers, a row needs only the thresholds of those that it gave.
            return formula.factors
        return formula.factors + formula.thresholds

    def missing(self) -> dict[str, Bools]:
        """Mark (n,) the rows that each required expression loses to missing values, by code."""
        return {code: self.lost[code].rows for code in self.required}

    def evaluate(self, count: Floats, notes: list[str]) -> tuple[dict[str, Value], list[str]]:
        """Train the transforms on ``count`` (n,) individuals a row, and evaluate each expression.

        The result is the values by code, and the codes of those that depend on other rows.
        Warnings are added to ``notes``.
        """
        values = self._evaluate_if_narrow(count)
        pooled = [
            expression.code
            for expression in self.expressions
            if not self.evaluator.acts_by_row(expression, values[expression.code])
        ]
        if count.max() > 1:
            for code in pooled:
                value = self.evaluator.evaluate_on_individuals(self.bound.expressions[code], count)
                if value is None:
                    notes.append(
                        f"{code} depends on all the rows, and took each for one individual. "
                        "To allow for the counts, use center() or standardize()."
                    )
                else:
                    values[code] = value
        return values, pooled

    def design(
        self, factors: dict[str, Value], pooled: list[str], size: int, notes: list[str]
    ) -> Design:
        """Check the ``factors`` in the ``size`` rows that are used, and return the recipe for X.

        ``pooled`` comes from `evaluate`. Warnings are added to ``notes``.
        """
        formula = self.bound.formula
        levels = self._checked_levels(factors, {})
        for code, value in factors.items():
            expression = self.bound.expressions[code]
            if code not in levels:
                parsing.require_finite(value.data, code)
            elif expression.is_name:
                notes += labelled_number_notes(self.evaluator.kinds[expression.columns[0]], code)
        return Design(
            formula=formula.text,
            terms=formula.terms,
            censor=formula.censor,
            levels=levels,
            kinds=self.evaluator.kinds,
            pooled=pooled,
            scope=self.bound.scope_to_keep(self.expressions),
            states=self.evaluator.states,
            size=size,
            blocks=formula.blocks,
        )

    def variables(self, rows: Ints) -> dict[str, Any] | None:
        """Return the columns that the terms read, in some of the n rows, for marginal effects.

        Each is a pair that can be saved: its numbers and None, or its codes and their labels. T's
        columns are among them if they are several, or are covariates too. Otherwise the result is
        None if every term is a bare column, since X then holds them all. It is None too if some
        column is neither numbers nor labels.
        """
        formula = self.bound.formula
        factors = [self.bound.expressions[code] for code in formula.factors]
        has_interactions = any(len(term) > 1 for term in formula.all_terms)
        names = columns_read_by(factors)
        of_threshold = columns_read_by(
            [self.bound.expressions[code] for code in formula.thresholds[:1]]
        )
        if len(of_threshold) > 1 or set(of_threshold) & set(names):
            names = list(dict.fromkeys([*names, *of_threshold]))
        elif not has_interactions and all(factor.is_name for factor in factors):
            return None
        if any(self.evaluator.kinds[name].name == "other" for name in names):
            return None
        variables: dict[str, Any] = {}
        for name in names:
            column = self.evaluator.columns[name]
            if parsing.is_numeric(column):
                variables[name] = (parsing.as_numbers(column, name)[rows], None)
            else:
                codes, labels = parsing.factorize(column.iloc[rows])
                variables[name] = (codes, [parsing.builtin_label(label) for label in labels])
        return variables

    def _evaluate_if_narrow(self, count: Floats) -> dict[str, Value]:
        """Return each expression's value, but refuse a design that is too wide before it exists.

        In a long sample, the expressions that could give many columns are postponed until a trial
        on a few rows has shown their widths.
        """
        evaluator = self.evaluator
        values = {}
        postponed = []
        for expression in self.expressions:
            could_be_wide = expression.stateful or not expression.elementwise
            if could_be_wide and evaluator.size > _MANY_ROWS:
                postponed.append(expression)
            else:
                values[expression.code] = self._value(expression, count)
        if not postponed:
            return values
        in_used_rows = {
            code: value.take((~value.missing & (count > 0)).nonzero()[0])
            for code, value in values.items()
        }
        widths = {expression.code: evaluator.trial_width(expression) for expression in postponed}
        self._checked_levels(in_used_rows, widths)
        for expression in postponed:
            values[expression.code] = self._value(expression, count)
        return values

    def _value(self, expression: Expression, count: Floats) -> Value:
        """Train an expression's transforms on ``count`` (n,) individuals a row, and evaluate it."""
        return self.evaluator.evaluate(expression, self.lost[expression.code], count)

    def _checked_levels(
        self, values: dict[str, Value], other_widths: dict[str, int]
    ) -> dict[str, list[Any]]:
        """Return the levels of each categorical factor, and refuse a design that is too wide.

        ``other_widths`` counts the columns of the factors that are not among ``values``.
        """
        formula = self.bound.formula
        levels = {
            code: find_levels(values[code], code, partial(self._occurs_in_data, code))
            for code in formula.factors
            if code in values and values[code].labels is not None
        }
        widths = other_widths | {code: value.data.shape[-1] for code, value in values.items()}
        require_narrow(formula.all_terms, widths, levels)
        return levels

    def _occurs_in_data(self, code: str, label: Any) -> bool:
        """Say whether a column that an expression reads holds a label, in any row of the frame."""
        columns = (self.bound.columns[name] for name in self.bound.expressions[code].columns)
        return any(
            isinstance(column, pd.Series) and column.isin([label]).any() for column in columns
        )
