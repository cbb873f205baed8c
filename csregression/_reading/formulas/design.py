"""From the values of a formula's factors to the columns of X.

patsy chooses the coding. It divides each term into *subterms*, each of which is a product of
numeric factors and of the contrast matrices of categorical ones. The columns are computed here.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import patsy

from csregression._arrays import Floats
from csregression._core.factored import MANY_DUMMIES, Factored
from csregression._exceptions import CurrentStatusError
from csregression._reading.columns.kinds import Kind
from csregression._reading.formulas.levels import level_positions
from csregression._reading.formulas.transforms import MOST_COLUMNS, too_wide
from csregression._reading.formulas.values import Value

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
