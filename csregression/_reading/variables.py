"""The user's variables behind a design, and the rows that the formula makes when one is moved.

In ``age + I(age**2)`` neither column can move alone, and in ``np.log(bid / income)`` a covariate
moves T too. So an effect changes the variable in the data, and applies the formula again.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from csregression._arrays import Floats
from csregression._core.factored import SharedColumns
from csregression._exceptions import CurrentStatusError
from csregression._reading.columns import parsing
from csregression._reading.dataset import Dataset
from csregression._reading.formulas.design import (
    Design,
    Layout,
    TermColumns,
    build_columns,
    separate_factor,
)
from csregression._reading.formulas.expression import Expression, Value, is_factor_of
from csregression._reading.formulas.formula import factors_in
from csregression._reading.new_data import evaluate_new_rows, through_formula


class MovedRows(NamedTuple):
    """X (n, k) and T (n,) in the fit's rows once a variable is moved. T is None if it stays."""

    exog: SharedColumns
    censor: Floats | None = None


class SetRows(NamedTuple):
    """The fit's rows, with some variables set to ``values`` in all of them. ``exog`` is (k, n)."""

    values: dict[str, Any]
    exog: Floats


class Switch(NamedTuple):
    """A variable at its L ``levels``, and the ``labels`` of the L - 1 changes from the first."""

    labels: list[str]
    levels: list[MovedRows]


class Slide(NamedTuple):
    """A small change of a variable.

    Attributes
    ----------
    label : the name of its effect.
    rates : the derivatives of X and of T in the variable.
    variable : the variable's own values.
    """

    label: str
    rates: MovedRows
    variable: Any = 1.0


def of_terms(design: Design, terms: list[list[str]] | None = None) -> dict[str, list[str]]:
    """Return the columns of the data that each term reads; by default, each term of any block."""
    if terms is None:
        terms = _moved_terms(design, with_bounds=True)
    return {
        ":".join(codes): list(
            dict.fromkeys(n for code in codes for n in _variables_in(design, code))
        )
        for codes in terms
    }


def of_threshold(layout: Layout) -> list[str]:
    """Return the columns of the data that the formula makes the first threshold from."""
    design = layout.design
    return _variables_in(design, design.censor) if design is not None and design.censor else []


def source_frame(data: Dataset, with_censor: bool = False) -> pd.DataFrame:
    """Return the columns that X, and ``with_censor`` T, were made from, in the rows of the fit.

    A loaded fit has no frame. Its variables serve or, if each term is a bare column, X itself.
    """
    layout = data.layout
    design = layout.design
    if design is None:
        return pd.DataFrame(data.exog.T, columns=layout.names)
    read = [*of_terms(design).values(), of_threshold(layout) if with_censor else []]
    names = list(dict.fromkeys(name for names in read for name in names))
    if data.frame is not None and set(names) <= set(data.frame):
        return data.frame[names].iloc[data.kept]
    rows = pd.RangeIndex(len(data.kept))
    if data.variables is not None and set(names) <= set(data.variables):
        return pd.DataFrame({name: _restored(*data.variables[name]) for name in names}, rows)
    return pd.DataFrame({name: _from_columns(data, design, name) for name in names}, rows)


def _from_columns(data: Dataset, design: Design, name: str) -> Any:
    """Return (n,) a column that is a term of its own: its numbers, or the level of its dummies."""
    is_term = [name] in _moved_terms(design, with_bounds=True)
    columns = data.exog[data.layout.columns_of(name) if is_term else []]
    levels = design.levels.get(name)
    if len(columns) != (1 if levels is None else len(levels) - 1):
        raise CurrentStatusError(f"The column {name} was not kept. Pass the rows as exog.")
    if levels is None:
        return columns[0]
    return pd.Series(levels).to_numpy()[(np.arange(1, len(levels)) @ columns).astype(int)]


def level_columns(design: Design, code: str) -> TermColumns:
    """Return the columns (k, L) of the factor ``code`` at each of its levels, in its own coding."""
    levels = design.levels[code]
    value = Value(np.arange(len(levels)), levels)
    names = _variables_in(design, code)
    if len(names) == 1 and is_factor_of(code, names[0]):
        value = evaluate_new_rows(design, pd.DataFrame({names[0]: levels}), [code])[code]
    return build_columns([[code]], {code: value}, design.levels, len(levels))


def entangled(data: Dataset, with_bounds: bool, with_censor: bool) -> dict[str, list[str]]:
    """Return the variables of each term whose columns have no effect of their own, by the term.

    A term has an effect of its own if it shares no variable with another, and is one column, one
    factor's dummies, or made from a matrix. Those of a floor or a ceiling count ``with_bounds``,
    and T counts as a term ``with_censor``.
    """
    design = data.layout.design
    if design is None:
        return {}
    variables_of = of_terms(design, _moved_terms(design, with_bounds))
    terms_using = Counter(name for names in variables_of.values() for name in names)
    terms_using.update(of_threshold(data.layout) if with_censor else [])

    tangled = {}
    for term, positions in data.layout.terms.items():
        if term not in variables_of:
            continue
        names = variables_of[term]
        is_shared = any(terms_using[name] > 1 for name in names)
        is_dummies = term in design.levels and data.reference_rows(positions) is not None
        from_matrix = any(design.kinds[name].name == "other" for name in names)
        if is_shared or not (len(positions) == 1 or is_dummies or from_matrix):
            tangled[term] = names
    return tangled


def factors(data: Dataset, skip: set[int]) -> list[list[int]]:
    """Return the sets of 0/1 columns of X that code one factor, also where the user made them.

    Terms whose first column is in ``skip`` are left out.
    """
    of_formula = []
    single_dummies = []
    for positions in data.layout.terms.values():
        if positions[0] in skip or data.reference_rows(positions) is None:
            continue
        if len(positions) > 1:
            of_formula.append(positions)
        else:
            single_dummies.append(positions[0])
    return of_formula + _group_dummies(data, single_dummies)


#: Dummies that never overlap belong to one factor if independent ones would be expected to do so in
#: more than so many individuals. Checked by tests/reading/test_limits.py.
EXPECTED_DUMMY_OVERLAP = 5


def _group_dummies(data: Dataset, dummies: list[int]) -> list[list[int]]:
    """Group single dummies into factors, each joining the first group that it never overlaps.

    It does so only if an independent dummy would be expected to overlap that group several times.
    """
    weight = data.weight()
    groups: list[list[int]] = []
    group_indicators: list[Floats] = []
    for position in dummies:
        column = data.exog[position]
        share = (weight @ column) / weight.sum()
        expected_ones = share * (data.events + data.nonevents)
        for group, indicator in zip(groups, group_indicators, strict=True):
            never_overlaps = column @ indicator == 0
            if never_overlaps and expected_ones @ indicator > EXPECTED_DUMMY_OVERLAP:
                group.append(position)
                indicator += column
                break
        else:
            groups.append([position])
            group_indicators.append(column.copy())
    return groups


def dummy_switch(data: Dataset, rows: SetRows, dummies: list[int]) -> Switch:
    """Return the rows at a factor's reference level, and then with each of its ``dummies`` set."""
    reference = SharedColumns.around(rows.exog, dummies)
    others = [reference.with_constants([dummy], 1.0) for dummy in dummies]
    labels = [data.layout.names[dummy] for dummy in dummies]
    return Switch(labels, [MovedRows(exog) for exog in (reference, *others)])


def column_slide(data: Dataset, rows: SetRows, column: int, per_log: bool) -> Slide:
    """Return the change of one column of X.

    A change ``per_log`` is that of the user's variable, if the column is a function of just one.
    """
    layout = data.layout
    label = layout.names[column]
    unit = np.arange(len(layout.names)) == column
    rates = SharedColumns(
        [np.broadcast_to(1.0, len(data.censor))], np.zeros(len(unit), np.intp), 1.0 * unit
    )
    own = Slide(label, MovedRows(rates), rows.exog[column])
    name = transformed_variable(layout, label) if per_log else None
    if name is None:
        return own
    slides = [
        move for move in moves(data, rows, name, False, True, False) if isinstance(move, Slide)
    ]
    return slides[0]._replace(label=label) if slides and slides[0].label == name else own


def transformed_variable(layout: Layout, column: str) -> str | None:
    """Return the one number of the data that a column of X is a transform of, if there is one."""
    design = layout.design
    names = [] if design is None else of_terms(design).get(column, [])
    if design is None or len(names) != 1 or names[0] == column:
        return None
    return names[0] if design.kinds[names[0]].name in ("float", "int") else None


def moves(
    data: Dataset, rows: SetRows, name: str, dummy: bool, with_bounds: bool, with_censor: bool
) -> Iterator[Slide | Switch]:
    """Yield the changes in X, and ``with_censor`` in T, that make up the effects of a variable.

    A number gives a derivative or, if it is 0/1 and ``dummy`` is set, the change from 0 to 1. A
    factor gives the change from its reference level to each other.
    """
    design = data.layout.design
    with_censor = with_censor and name in of_threshold(data.layout)
    needed = of_threshold(data.layout) if with_censor else []
    if design is None or data.variables is None or not set(needed) <= set(data.variables):
        raise CurrentStatusError("they were not kept with these results. Fit the formula again.")
    frame = pd.DataFrame(
        {key: _restored(values, labels) for key, (values, labels) in data.variables.items()}
    )
    variable = _Variable(data, design, frame, rows, name, with_bounds, with_censor)
    kind = design.kinds[name]
    is_number = kind.name in ("float", "int") or kind.numeric
    if is_number and not variable.factor_codes:
        yield from variable.moves_of_number(dummy)
    elif variable.codes == variable.factor_codes[:1] and not with_censor:
        # The variable enters through one factor alone, so the formula need not be applied again.
        yield variable.move_of_expression(variable.codes[0], dummy=True, label=name)
    else:
        yield variable.switch_of_levels()


class _Variable:
    """One column of the data, and X as a function of it.

    Attributes
    ----------
    frame : the fit's n rows of all the variables, with any that are set.
    seen : (n,) the variable as the fit had it, which shows its levels and its range.
    codes : the expressions in the index that read the variable.
    factor_codes : those among them that are the variable itself, coded as a factor.
    """

    def __init__(
        self,
        data: Dataset,
        design: Design,
        frame: pd.DataFrame,
        rows: SetRows,
        name: str,
        with_bounds: bool,
        with_censor: bool,
    ) -> None:
        """Find the expressions that read the variable ``name``."""
        self.data = data
        self.design = design
        self.frame = frame.assign(**{key: rows.values[key] for key in rows.values if key in frame})
        self.seen = frame[name]
        self._exog = rows.exog
        self.name = name
        self._with_bounds = with_bounds
        self._with_censor = with_censor
        self._all_codes = factors_in(_moved_terms(design, with_bounds))
        self.codes = [code for code in self._all_codes if name in _variables_in(design, code)]
        self.factor_codes = [
            code
            for code in self.codes
            if code in design.levels
            and _variables_in(design, code) == [name]
            and is_factor_of(code, name)
        ]

    def moves_of_number(self, dummy: bool) -> Iterator[Slide | Switch]:
        """Yield a number's effects. Each step in it has its own, since a derivative misses it."""
        x = parsing.as_numbers(self.frame[self.name], self.name)
        seen = parsing.as_numbers(self.seen, self.name)
        if dummy and np.isin(seen, [0, 1]).all():
            yield Switch([self.name], [self._rows(self._columns_at(value)) for value in (0, 1)])
            return
        steps = [code for code in self.codes if self._is_step(code, seen)]
        if len(steps) < len(self.codes) or self._with_censor:
            own = self._columns_at(x) if self._with_censor else self._exog.T
            yield Slide(self.name, self._rows(_derivative(self._columns_at, x, own, seen)), x)
        for code in steps:
            yield self.move_of_expression(code, dummy, label=code)

    def switch_of_levels(self) -> Switch:
        """Return the rows at each level with the reference first, by applying the formula."""
        levels, labels = self._levels()
        return Switch(labels, [self._rows(self._columns_at(level)) for level in levels])

    def _columns_at(self, values: Any) -> Floats:
        """Return X (n, k) with the variable at one value or (n,), and then any T that it moves."""
        frame = self.frame.assign(**{self.name: values})
        matrix, censor = through_formula(
            self.data.layout, self.design, frame, self._with_censor, self._with_bounds
        )
        return np.asarray(matrix).T if censor is None else np.vstack([matrix, censor]).T

    def _rows(self, columns: Floats) -> MovedRows:
        """Hold what `_columns_at` gave, or its derivative, without the columns that stay."""
        count = len(self.data.layout.names)
        exog = SharedColumns.of(columns[:, :count], list(self._exog))
        return MovedRows(exog, columns[:, count].copy() if self._with_censor else None)

    def move_of_expression(self, code: str, dummy: bool, label: str) -> Slide | Switch:
        """Return the effect of the expression ``code``, as if it were a variable of its own.

        The effects of a factor's levels are named after its dummies, or else after ``label``.
        """
        layout = self.data.layout
        design = self.design
        values = evaluate_new_rows(design, self.frame, self._all_codes)
        products: dict[str, Any] = {}
        for terms in _moved_blocks(design, self._with_bounds):
            products |= separate_factor(terms, values, design.levels, code)
        # The columns of a bound that is left out have no part, so any product will do.
        stand_in = next(iter(products.values()))
        columns = [products.get(name, stand_in) for name in layout.names]
        distinct_rests = {id(column.rest): column.rest for column in columns}
        position_of = {identity: position for position, identity in enumerate(distinct_rests)}
        source = np.array([1 + position_of[id(column.rest)] for column in columns])
        rests = [np.broadcast_to(1.0, len(self.frame)), *distinct_rests.values()]
        table = np.array([column.by_level for column in columns]).T

        def rows_at(factors: Floats) -> list[MovedRows]:
            return [MovedRows(SharedColumns(rests, source, level)) for level in factors]

        if code not in design.levels:
            if dummy and np.isin(values[code].data, [0, 1]).all():
                return Switch([code], rows_at(table))
            # X is linear in the expression, so its derivative is the change from 0 to 1.
            return Slide(code, rows_at(np.diff(table, axis=0))[0], values[code].data[:, 0])
        dummies = layout.terms.get(code)
        if not dummies or self.data.reference_rows(dummies) is None:
            labels = [f"{label}[T.{level}]" for level in design.levels[code][1:]]
            return Switch(labels, rows_at(table))
        # The reference level comes first, and then the others in the order of their dummies.
        reference = int(table[:, dummies].any(axis=1).argmin())
        order = [reference, *table[:, dummies].argmax(axis=0)]
        return Switch([layout.names[position] for position in dummies], rows_at(table[order]))

    def _levels(self) -> tuple[list[Any], list[str]]:
        """Return the variable's L levels with the reference first, and the L - 1 effects' names."""
        layout = self.data.layout
        values = self.seen
        main_effects = [layout.terms[code] for code in self.factor_codes if code in layout.terms]
        dummies = main_effects[0] if main_effects else []
        reference = self.data.reference_rows(dummies) if dummies else None
        if reference is not None:
            # Each level is read from a row that has it, so that it matches its dummy.
            rows = [int(reference.argmax())] + [self.data.ones[position][0] for position in dummies]
            return values.iloc[rows].tolist(), [layout.names[position] for position in dummies]
        if self.factor_codes:
            levels = self.design.levels[self.factor_codes[0]]
        else:
            levels = sorted(values.dropna().unique().tolist(), key=str)
        return levels, [f"{self.name}[T.{level}]" for level in levels[1:]]

    def _is_step(self, code: str, x: Floats) -> bool:
        """Say whether an expression is flat in the variable ``x`` (n,) except where it jumps."""
        if code in self.design.levels:
            return True
        expression_at = partial(self._expression_at, code)
        at_x = expression_at(x)
        return at_x.shape[1] == 1 and not _derivative(expression_at, x, at_x, x).any()

    def _expression_at(self, code: str, values: Floats) -> Floats:
        """Return (n, m) the value of one numeric expression, with the variable at ``values``."""
        frame = self.frame.assign(**{self.name: values})
        return evaluate_new_rows(self.design, frame, [code])[code].data


#: The step of a difference quotient, in standard deviations of the variable. Numerical.
DIFFERENCE_STEP = 1e-6
#: A column that changes by more than this share of its range in one such step has jumped.
#: Numerical.
JUMP_SHARE = 0.1


def _derivative(
    function: Callable[[Floats], Floats], x: Floats, at_x: Floats, seen: Floats
) -> Floats:
    """Differentiate a function from ``x`` (n,) to ``at_x`` (n, k), row by row.

    Each entry is the smaller of its two one-sided difference quotients, so it is zero at a jump.
    """
    step = DIFFERENCE_STEP * np.nanstd(seen)
    x_below = _stepped(x, step, -1, seen)
    x_above = _stepped(x, step, 1, seen)
    # A T at a dose of zero is infinite, and nothing moves it.
    is_finite = np.isfinite(at_x)
    at_x = np.where(is_finite, at_x, 0)
    change_below = np.where(is_finite, function(x_below) - at_x, 0)
    change_above = np.where(is_finite, function(x_above) - at_x, 0)
    # Few entries move at all where a factor has many levels.
    rows, columns = np.logical_and(change_below, change_above).nonzero()
    left = np.nan_to_num(change_below[rows, columns] / (x_below - x)[rows])
    right = np.nan_to_num(change_above[rows, columns] / (x_above - x)[rows])
    smaller = np.where(np.abs(left) < np.abs(right), left, right)
    # At an extreme of x both steps go inward, so a jump there is seen by both.
    at_seen = (
        at_x
        if np.array_equal(x, seen, equal_nan=True)
        else np.nan_to_num(function(seen), posinf=0, neginf=0)
    )
    smooth = np.abs(smaller) * step <= JUMP_SHARE * np.ptp(at_seen, axis=0)[columns]
    derivative = np.zeros(at_x.shape)
    derivative[rows, columns] = smaller * smooth
    return derivative


def _stepped(x: Floats, step: float, sign: int, seen: Floats) -> Floats:
    """Return ``x + sign * step``, but step the other way where that leaves the range ``seen``.

    Beyond that range a spline or a logarithm may not exist.
    """
    target = x + sign * step
    outside = (target < np.nanmin(seen)) | (target > np.nanmax(seen))
    return x + step * np.where(outside, -sign, sign)


def _moved_blocks(design: Design, with_bounds: bool) -> list[list[list[str]]]:
    """Return the terms of X and of any spread and, ``with_bounds``, of a floor and a ceiling."""
    blocks = [terms for name, terms in design.blocks.items() if with_bounds or name == "spread"]
    return [design.terms, *blocks]


def _moved_terms(design: Design, with_bounds: bool) -> list[list[str]]:
    """Return the terms of the `_moved_blocks` in one list."""
    return [term for terms in _moved_blocks(design, with_bounds) for term in terms]


def _variables_in(design: Design, code: str) -> list[str]:
    """Return the columns of the data that an expression of a fitted formula reads."""
    expression = Expression(code, design.kinds.__contains__, design.scope)
    return [name for name in expression.columns if name in design.kinds]


def _restored(values: np.ndarray, labels: list[Any] | None) -> np.ndarray:
    """Return (n,) a variable of `Dataset.variables`: its numbers, or the label of each code."""
    if labels is None:
        return values
    # A missing value has the code -1, which selects the None at the end.
    return pd.Series([*labels, None], dtype=object).to_numpy()[values]
