"""From the values of a formula's factors to the columns of X, and the layout that names them."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import patsy

from csregression._arrays import Floats, Ints
from csregression._core.factored import MANY_DUMMIES, Factored
from csregression._core.terms import BOUNDS, Terms
from csregression._exceptions import CurrentStatusError
from csregression._reading.columns import parsing
from csregression._reading.columns.kinds import Kind
from csregression._reading.columns.parsing import LISTED_LEVELS
from csregression._reading.formulas.expression import Value
from csregression._reading.formulas.transforms import MOST_COLUMNS, too_wide


def find_levels(value: Value, code: str, occurs_in_data: Callable[[Any], bool]) -> list[Any]:
    """Return the levels of a factor that have rows, in the user's order or else sorted.

    ``occurs_in_data`` says whether the factor's columns hold a label, also in rows left out.
    """
    labels = value.labels or []
    used_codes = np.bincount(value.data).nonzero()[0]
    # The reference level has no column.
    if len(used_codes) > MOST_COLUMNS + 1:
        raise too_wide(f"{code} has {len(used_codes):,} levels, so the design has")
    used_labels = [labels[position] for position in used_codes]
    if len(used_labels) == 1:
        raise CurrentStatusError(
            f"{code} is constant: its only level in the rows used is {used_labels[0]!r}. Remove it."
        )
    all_levels = _ordered_levels(value, code)
    used = {parsing.builtin_label(label) for label in used_labels}
    levels = [level for level in all_levels if level in used]

    # Treatment() calls its reference level "reference", and Sum() calls it "omit".
    reference = getattr(value.contrast, "reference", getattr(value.contrast, "omit", None))
    taken_for_position = isinstance(reference, int) and reference not in levels
    if taken_for_position and _is_lost_level(reference, levels, all_levels, occurs_in_data):
        raise CurrentStatusError(
            f"The reference {reference} in {code} has no rows here. "
            f"Name one of {levels[:LISTED_LEVELS]}."
        )
    return levels


def _ordered_levels(value: Value, code: str) -> list[Any]:
    """Return all of a factor's levels, used or not: in the user's order, by number, or as text."""
    order = value.order
    if order is None:
        labels = value.labels or []
        numeric = all(isinstance(parsing.label_key(label), int | float) for label in labels)
        order = sorted(labels, key=parsing.label_key if numeric else str)
    if not np.iterable(order):
        raise CurrentStatusError(f"The levels in {code} must be a list; got {order!r}.")
    return list(dict.fromkeys(map(parsing.builtin_label, order)))


def _is_lost_level(
    reference: Any, levels: list[Any], all_levels: list[Any], occurs_in_data: Callable[[Any], bool]
) -> bool:
    """Say whether an integer reference that is not among the ``levels`` means one without rows.

    patsy takes such a number for a position among the levels, and would pick another in silence.
    """
    # The slices allow for a position that is negative, or beyond the end.
    position_has_moved = all_levels[reference:][:1] != levels[reference:][:1]
    if position_has_moved:
        return True
    numeric = all(isinstance(level, int | float) for level in levels)
    if numeric and reference > 0 and reference > min(levels):
        return True
    return reference in all_levels or occurs_in_data(reference)


def level_positions(value: Value, code: str, levels: list[Any]) -> Ints:
    """Return (n,) each row's position among a factor's ``levels``, and refuse any other label.

    A label is matched as it is, and then by `parsing.label_key`.
    """
    if value.labels:
        codes = value.data
        labels = value.labels
    else:
        codes, labels = parsing.factorize(value.data[:, 0])
    position_of = {parsing.label_key(level): position for position, level in enumerate(levels)}
    position_of |= {level: position for position, level in enumerate(levels)}
    label_positions = []
    for label in labels:
        by_key = position_of.get(parsing.label_key(label), -1)
        label_positions.append(position_of.get(parsing.builtin_label(label), by_key))
    positions = np.array(label_positions)[codes]
    if (positions < 0).any():
        raise parsing.unseen_level(code, labels[codes[positions.argmin()]], levels)
    return positions


def require_narrow(
    terms: list[list[str]], widths: dict[str, int], levels: dict[str, list[Any]]
) -> None:
    """Refuse a design of too many columns before it is built, from the factors' sizes alone.

    ``widths`` counts the columns of each numeric factor. Two lower bounds are checked: every term
    has at least its reduced-rank columns, and however a term is coded, the design must span all
    the cells of its factors.
    """
    cells = widths | {code: len(labels) for code, labels in levels.items()}
    contrasts = widths | {code: len(labels) - 1 for code, labels in levels.items()}
    reduced_rank_columns = sum(math.prod(contrasts[code] for code in term) for term in terms)
    most_cells = max((math.prod(cells[code] for code in term) for term in terms), default=0)
    if max(reduced_rank_columns, most_cells - 1) > MOST_COLUMNS:
        raise too_wide("The formula gives")


# From the values of a formula's factors to the columns of X.
#
# patsy chooses the coding. It divides each term into *subterms*, each of which is a product of
# numeric factors and of the contrast matrices of categorical ones. The columns are computed here.


_KEEP_ALL_ROWS = patsy.NAAction(NA_types=[])


@dataclass(frozen=True)
class Design:
    """The recipe by which a formula makes X and T from any rows.

    Attributes
    ----------
    formula : the formula's text.
    terms : each term of X as the codes of the factors that it multiplies.
    censor : the code of the first threshold, which is empty for two ends.
    levels : the levels of each categorical factor, by its code.
    kinds : the kind of each column that the factors and T read, by its name.
    pooled : the codes of the expressions whose value in one row depends on other rows.
    scope : copies of the caller's objects that the formula names.
    states : what each stateful transform has learnt, under "number of the call:code".
    size : the number of rows used.
    blocks : the terms of any spread, floor and ceiling, by those names.
    """

    formula: str
    terms: list[list[str]]
    censor: str
    levels: dict[str, list[Any]]
    kinds: dict[str, Kind]
    pooled: list[str]
    scope: dict[str, Any]
    states: dict[str, dict[str, Any]]
    size: int
    blocks: dict[str, list[list[str]]]


class TermColumns(NamedTuple):
    """The k columns of some terms, without the intercept.

    Attributes
    ----------
    matrix : (k, n), an array or `Factored`.
    names : the columns' names, as patsy writes them.
    positions : the positions of each term's columns, by the term's name.
    """

    matrix: Any
    names: list[str]
    positions: dict[str, list[int]]


class BlockColumns(NamedTuple):
    """The distinct columns of several blocks of terms, which may share some.

    Attributes
    ----------
    by_name : each column (n,), in the order of its first use.
    positions : by block and then by term, the positions of the term's columns in ``by_name``.
    """

    by_name: dict[str, Floats]
    positions: dict[str, dict[str, list[int]]]


class ColumnProduct(NamedTuple):
    """A column of X as a product. With one factor set to level l, it is ``rest * by_level[l]``.

    Attributes
    ----------
    rest : (n,) the product of the column's other factors.
    by_level : (L,) that factor's part at each of its levels, or at 0 and 1 if it is a number.
    """

    rest: Floats
    by_level: Floats


class _Coding(NamedTuple):
    """patsy's coding of some terms, and the data that it applies to.

    Attributes
    ----------
    data : by code, a numeric factor's (n, m) numbers, or a categorical one's (n,) level positions.
    info : patsy's description of the design, in which the intercept comes first.
    subterms : the subterms in the order of their columns, without the intercept.
    """

    data: dict[str, Any]
    info: patsy.DesignInfo
    subterms: list[patsy.SubtermInfo]


def build_blocks(
    blocks: dict[str, list[list[str]]],
    values: dict[str, Value],
    levels: dict[str, list[Any]],
    size: int,
) -> BlockColumns:
    """Code each block's terms on their own, and keep a column that several share only once."""
    by_name: dict[str, Floats] = {}
    positions = {}
    for block, terms in blocks.items():
        built = build_columns(terms, _values_in(terms, values), levels, size)
        by_name |= dict(zip(built.names, built.matrix, strict=True))
        position_of = {name: position for position, name in enumerate(by_name)}
        positions[block] = {
            term: [position_of[built.names[column]] for column in columns]
            for term, columns in built.positions.items()
        }
    return BlockColumns(by_name, positions)


def build_columns(
    terms: list[list[str]],
    values: dict[str, Value],
    levels: dict[str, list[Any]],
    size: int,
    allow_factored: bool = False,
) -> TermColumns:
    """Return the columns (k, size) of some terms, from their factors' ``values`` and ``levels``.

    The coding always assumes an intercept, since F absorbs any location. With ``allow_factored``,
    the matrix is `Factored` if some factor has many levels, so that its dummies are never written.
    """
    if not terms:
        return TermColumns(np.empty((0, size)), [], {})
    coding = _code_terms(terms, values, levels)
    if allow_factored and any(map(_has_many_dummies, coding.subterms)):
        matrix: Any = _factored_columns(coding, size)
    else:
        matrix = _dense_columns(coding.subterms, coding.data, size)
    # patsy's first term and first column are the intercept.
    term_slices = list(coding.info.term_name_slices.items())[1:]
    positions = {term: list(range(span.start - 1, span.stop - 1)) for term, span in term_slices}
    return TermColumns(matrix, coding.info.column_names[1:], positions)


def separate_factor(
    terms: list[list[str]], values: dict[str, Value], levels: dict[str, list[Any]], code: str
) -> dict[str, ColumnProduct]:
    """Write each column of some terms, by name, as the part of the factor ``code`` times the rest.

    The columns of a subterm that differ only in that factor's part share one array for the rest,
    so a factor of many levels costs little memory.
    """
    used = _values_in(terms, values)
    if not used:
        return {}
    coding = _code_terms(terms, used, levels)
    size = len(next(iter(coding.data.values())))
    level_count = len(levels[code]) if code in levels else 2
    columns = []
    for subterm in coding.subterms:
        products = [ColumnProduct(np.ones(size), np.ones(level_count))]
        for factor in subterm.factors:
            contrast = subterm.contrast_matrices.get(factor)
            if factor.name() == code:
                parts = np.array([[0.0, 1.0]]) if contrast is None else contrast.matrix.T
                products = _multiply_levels(products, parts)
            else:
                data = coding.data[factor.name()]
                parts = data.T if contrast is None else contrast.matrix.T.take(data, 1)
                products = _multiply_rests(products, parts)
        columns += products
    return dict(zip(coding.info.column_names[1:], columns, strict=True))


def _multiply_levels(columns: list[ColumnProduct], parts: Floats) -> list[ColumnProduct]:
    """Multiply each column's ``by_level`` by each row of ``parts`` (m, L), the columns fastest."""
    return [ColumnProduct(rest, by_level * part) for part in parts for rest, by_level in columns]


def _multiply_rests(columns: list[ColumnProduct], parts: Floats) -> list[ColumnProduct]:
    """Multiply each column's ``rest`` by each row of ``parts`` (m, n), the columns fastest.

    Columns that shared their rest share its product too.
    """
    distinct_rests = {id(column.rest): column.rest for column in columns}
    multiplied = []
    for part in parts:
        products = {identity: rest * part for identity, rest in distinct_rests.items()}
        multiplied += [ColumnProduct(products[id(rest)], by_level) for rest, by_level in columns]
    return multiplied


def _values_in(terms: list[list[str]], values: dict[str, Value]) -> dict[str, Value]:
    """Select the values of the factors that some terms multiply."""
    return {code: values[code] for term in terms for code in term}


def _code_terms(
    terms: list[list[str]], values: dict[str, Value], levels: dict[str, list[Any]]
) -> _Coding:
    """Have patsy choose the contrasts of some terms, and convert the factors' values for them."""
    data: dict[str, Any] = {}
    # patsy chooses the coding from one row. Its matrix would have to be transposed and copied.
    first_row = {}
    for code, value in values.items():
        if code in levels:
            data[code] = level_positions(value, code, levels[code])
            first_row[code] = pd.Categorical.from_codes([0], pd.Index(levels[code], dtype=object))
            first_row[code].contrast = value.contrast  # where patsy looks for it
        else:
            data[code] = value.numbers(code)
            first_row[code] = data[code][:1]
    patsy_terms = [patsy.INTERCEPT]
    patsy_terms += [patsy.Term([patsy.LookupFactor(code) for code in term]) for term in terms]
    try:
        (info,) = patsy.design_matrix_builders(
            [patsy_terms], lambda: iter([first_row]), eval_env=0, NA_action=_KEEP_ALL_ROWS
        )
    except Exception as error:  # a contrast is the user's own code
        raise CurrentStatusError(
            f"The factors could not be coded: {error}. Check the contrasts and levels in C(...)."
        ) from error
    if len(info.column_names) > MOST_COLUMNS + 1:
        raise too_wide("The formula gives")
    subterms = [subterm for of_term in info.term_codings.values() for subterm in of_term]
    return _Coding(data, info, subterms[1:])


def _has_many_dummies(subterm: patsy.SubtermInfo) -> bool:
    """Say whether a subterm is one categorical factor, with too many columns to hold densely."""
    is_one_factor = len(subterm.factors) == len(subterm.contrast_matrices) == 1
    return is_one_factor and subterm.num_columns >= MANY_DUMMIES


def _dense_columns(subterms: list[patsy.SubtermInfo], data: dict[str, Any], size: int) -> Floats:
    """Return (k, size) the columns of some subterms, one subterm after another."""
    matrix = np.empty((sum(subterm.num_columns for subterm in subterms), size))
    start = 0
    for subterm in subterms:
        _write_subterm(matrix[start : start + subterm.num_columns], subterm, data)
        start += subterm.num_columns
    return matrix


def _factored_columns(coding: _Coding, size: int) -> Factored:
    """Return X (k, size), with each factor of many dummies held as its levels and its contrasts."""
    dense_subterms = [subterm for subterm in coding.subterms if not _has_many_dummies(subterm)]
    is_dense = np.repeat(
        [not _has_many_dummies(subterm) for subterm in coding.subterms],
        [subterm.num_columns for subterm in coding.subterms],
    )
    matrix = Factored(
        np.eye(len(is_dense))[:, is_dense],
        _dense_columns(dense_subterms, coding.data, size),
        np.empty((size, 0), np.intp),
        np.empty((size, 0)),
    )
    start = 0
    for subterm in coding.subterms:
        if _has_many_dummies(subterm):
            ((factor, contrast),) = subterm.contrast_matrices.items()
            # Factored can subtract a table's column for each row's level, so the table is negated.
            table = np.zeros((len(is_dense), len(contrast.matrix)))
            table[start : start + subterm.num_columns] = -contrast.matrix.T
            matrix = matrix.minus(table, coding.data[factor.name()][:, None], np.ones((size, 1)))
        start += subterm.num_columns
    return matrix


def _write_subterm(out: Floats, subterm: patsy.SubtermInfo, data: dict[str, Any]) -> None:
    """Write a subterm's columns into ``out`` (m, n). Its first factor varies fastest."""
    # The dummies of a lone factor go straight into the result, without a temporary array.
    target = out if len(subterm.factors) == 1 else None
    product = None
    for factor in subterm.factors:
        contrast = subterm.contrast_matrices.get(factor)
        if contrast is None:
            columns = data[factor.name()].T
        else:
            by_level = contrast.matrix.T.astype(float)
            # In its default mode, take() would buffer its output.
            columns = by_level.take(data[factor.name()], axis=1, out=target, mode="clip")
        if product is None:
            product = columns
        else:
            with np.errstate(all="ignore"):
                product = (columns[:, None] * product).reshape(-1, out.shape[1])
    if product is not out:
        out[:] = product


@dataclass(frozen=True)
class Layout:
    """The names and the structure of a model. It holds none of the rows.

    Attributes
    ----------
    response, censor : the names of the response and of T.
    event : the response value that means ``Y <= T``, as text.
    names : the names of the distinct columns of covariates, with those of X first.
    terms : the positions in ``names`` of each term's columns.
    intercept : whether the model has an intercept.
    constant : the position and the value of the constant column in an ``exog`` array.
    labelled : whether results are pandas objects.
    named : whether the user named the columns of X.
    design : the recipe of a formula model, and None for a model built from arrays.
    kind : "status" for one threshold, "answers" for several, and "ends" for two ends.
    blocks : with a spread, a floor or a ceiling, the `terms` of the slopes and of each of those.
    power : for arrays whose T the package has raised, the raw threshold's name and that power.
    answers : the response that means ``Y <= T``, and then the other; none for counts and ends.
    weight_columns : the columns that the user named as weights.
    rounded : the step to which equal ends were rounded, False if they are exact, or None to detect.
    moved_limits : with such a step, each `MovedLimit`, in the units of the ends' columns.
    offset : the position in ``names`` of the column of X whose slope is known to be 1, if any.
    random : the name of the subjects, if each has a random intercept.
    endogenous : the names of the variables that have instruments.
    """

    response: str
    event: str
    censor: str
    names: list[str]
    terms: dict[str, list[int]]
    intercept: bool
    constant: tuple[int, float] | None = None
    labelled: bool = True
    named: bool = True
    design: Design | None = None
    kind: str = "status"
    blocks: dict[str, dict[str, list[int]]] = field(default_factory=dict)
    power: tuple[str, float] | None = None
    answers: list[Any] = field(default_factory=list)
    weight_columns: list[str] = field(default_factory=list)
    rounded: float | None = None
    moved_limits: list[Any] = field(default_factory=list)
    offset: int | None = None
    random: str | None = None
    endogenous: list[str] = field(default_factory=list)

    @property
    def controls(self) -> list[str]:
        """The names of the endogenous variables' first-stage residuals."""
        return [f"control_{name}" for name in self.endogenous]

    @cached_property
    def structure(self) -> Terms:
        """The positions in ``names`` of the columns that each block of coefficients uses."""
        return Terms(
            {
                block: [position for positions in terms.values() for position in positions]
                for block, terms in self.blocks.items()
            }
        )

    @property
    def extra_blocks(self) -> list[str]:
        """The names of the blocks besides the slopes: any of spread, floor and ceiling."""
        return [block for block in self.blocks if block != "slopes"]

    @property
    def parameters(self) -> list[str]:
        """The names of the parameters after the intercept."""
        if not self.blocks:
            return self.names
        parameters = []
        for block, positions in self.structure.columns.items():
            if block in BOUNDS:
                parameters.append(_in_block(block, "Intercept"))
            parameters += [_in_block(block, self.names[position]) for position in positions]
        return parameters

    @property
    def parameter_terms(self) -> dict[str, list[int]]:
        """The positions in `parameters` of each term's coefficients."""
        if not self.blocks:
            return self.terms
        positions = {}
        start = 0
        for block, terms in self.blocks.items():
            widths = {term: len(columns) for term, columns in terms.items()}
            if block in BOUNDS:
                widths = {"Intercept": 1} | widths
            for term, width in widths.items():
                positions[_in_block(block, term)] = list(range(start, start + width))
                start += width
        return positions

    def factors_of(self, term: str) -> set[str]:
        """Return the factors of which a term is the interaction, or the term itself."""
        if self.design is not None:
            for terms in (self.design.terms, *self.design.blocks.values()):
                for factors in terms:
                    if ":".join(factors) == term:
                        return set(factors)
        return {term}

    def columns_of(self, term: str) -> list[int]:
        """Return the positions in ``names`` of a term's columns, in any block that has it."""
        blocks = self.blocks.values() if self.blocks else [self.terms]
        return sorted({position for terms in blocks for position in terms.get(term, [])})

    @property
    def in_index(self) -> int:
        """The number of columns that the index needs. Only a floor or a ceiling uses the rest."""
        columns = self.structure.columns
        if not columns:
            return len(self.names)
        return len({*columns["slopes"], *columns.get("spread", [])})


def _in_block(block: str, name: str) -> str:
    """Return a coefficient's name, which starts with that of its block unless it is a slope."""
    return name if block == "slopes" else f"{block}_{name}"
