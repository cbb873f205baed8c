"""The option ``instruments``: the endogenous variables, and the columns of their first stage."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from csregression._arrays import Bools, Floats, gram
from csregression._core.instrumented import InstrumentedRows
from csregression._exceptions import CurrentStatusError, quietly
from csregression._inference.score_tests import has_three_values
from csregression._reading import variables
from csregression._reading.columns import frames, parsing
from csregression._reading.columns.derived import made_from
from csregression._reading.dataset import Dataset, any_missing, explaining
from csregression._reading.formulas.design import build_columns
from csregression._reading.formulas.evaluation import BoundFormula, columns_read_by
from csregression._reading.formulas.formula import (
    Formula,
    column_code,
    factors_in,
    parse_instruments,
)
from csregression._reading.formulas.sides import RightHandSide
from csregression._reading.from_arrays import read_matrix
from csregression._reading.new_data import through_formula

#: Some columns (n,) by their names.
Columns = dict[str, Floats]


def with_instruments(data: Dataset, text: Any, scope: Mapping[str, Any]) -> Dataset:
    """Give the rows of a formula their first stage, from a ``text`` such as "price ~ z1 + z2"."""
    if text is None:
        return data
    design, frame = data.layout.design, data.frame
    assert design is not None and frame is not None

    def bound_to(terms: list[list[str]]) -> BoundFormula:
        return BoundFormula.of(Formula(text, [], terms, True, [], {}), False, frame, scope)

    with explaining(text):
        codes, excluded = parse_instruments(text)
        given = bound_to([[code] for code in codes] + excluded)
    read_by = variables.of_terms(design)
    of_threshold = variables.of_threshold(data.layout)
    in_model = dict.fromkeys(name for names in [*read_by.values(), of_threshold] for name in names)
    endogenous = _endogenous_variables(set(in_model), given, codes, excluded)
    endogenous |= _made_by_hand(data, given, endogenous, read_by, of_threshold)

    def mixes(names: list[str]) -> bool:
        return bool(endogenous.intersection(names)) and not endogenous.issuperset(names)

    mixed = [term for term, names in read_by.items() if mixes(names)]
    exogenous = [term for term, names in read_by.items() if not endogenous & set(names)]
    has_threshold = bool(of_threshold) and not endogenous & set(of_threshold)
    # A variable that stands only beside an endogenous one, as in a product, is exogenous too.
    covered = {name for term in exogenous for name in read_by[term]} | endogenous
    covered.update(of_threshold if has_threshold else [])
    beside = [[column_code(name)] for name in in_model if name not in covered]
    bound = bound_to([[code] for code in codes] + beside + excluded)
    bound.copy_borrowed()

    def attach(rows: Dataset) -> Dataset:
        rows, (own, further, instruments) = _evaluated(rows, bound, [codes, beside, excluded])
        positions = sorted({j for term in exogenous for j in rows.layout.columns_of(term)})
        known = _exogenous_columns(rows, positions, has_threshold) | further
        if mixed or mixes(of_threshold):
            known |= _with_endogenous_held(rows, endogenous, mixed, mixes(of_threshold))
        reread = rows.reread
        attached = _with_first_stage(rows, own, known, instruments)
        return replace(attached, reread=reread and (lambda no_group: attach(reread(no_group))))

    return attach(data)


def _endogenous_variables(
    in_model: set[str], bound: BoundFormula, codes: list[str], excluded: list[list[str]]
) -> set[str]:
    """Return the columns of the data that the endogenous ``codes`` read, if they can be that."""
    of_instruments = columns_read_by(bound.expressions[code] for code in factors_in(excluded))
    endogenous = set()
    for code in codes:
        name, *others = bound.expressions[code].columns or [code]
        if others:
            raise CurrentStatusError(
                f"The endogenous {code} is made from several columns. Give it a column of its own, "
                "and use that in both formulas."
            )
        if name not in in_model:
            raise CurrentStatusError(
                f"The endogenous {name} is not in the model. Put it among the covariates, or in T."
            )
        if name in of_instruments:
            raise CurrentStatusError(
                f"{name} cannot instrument itself. Take it off the right side."
            )
        endogenous.add(name)
    return endogenous


def _made_by_hand(
    data: Dataset,
    given: BoundFormula,
    endogenous: set[str],
    read_by: dict[str, list[str]],
    of_threshold: list[str],
) -> set[str]:
    """Return the model's variables that hold a function or a product of an endogenous one."""
    layout = data.layout
    columns = _model_columns(data)
    made = set()
    for name in endogenous:
        if parsing.is_numeric(given.columns[name]):
            values = parsing.as_numbers(given.columns[name], name)[data.kept]
            made.update(made_from(values, columns))
    parts = [
        ([layout.names[j] for j in layout.columns_of(term)], read_by[term]) for term in read_by
    ]
    parts.append(([layout.censor], of_threshold))
    return {names[0] for own, names in parts if own and len(names) == 1 and made.issuperset(own)}


def _with_endogenous_held(
    data: Dataset, endogenous: set[str], terms: list[str], in_threshold: bool
) -> Columns:
    """Return what is left of some ``terms``, and perhaps of T, with the endogenous variables held.

    Of ``np.log(price / income)`` that is the log of income, which the first stage should have.
    """
    layout = data.layout
    assert layout.design is not None
    frame = variables.source_frame(data, with_censor=True)
    # A zero would leave nothing of a product.
    usual = {name: _middle(frame[name][frame[name] != 0]) for name in sorted(endogenous)}
    try:
        with quietly():
            exog, censor = through_formula(
                layout, layout.design, frame.assign(**usual), in_threshold, with_bounds=True
            )
    except CurrentStatusError:  # a transform is undefined there
        return {}
    held = {layout.names[j]: exog[j] for term in terms for j in layout.columns_of(term)}
    held |= {} if censor is None else {layout.censor: censor}
    return {
        f"{name} at the usual {' and '.join(usual)}": column
        for name, column in held.items()
        if np.isfinite(column).all()
    }


def _middle(values: pd.Series) -> Any:
    """Return the middle one of the distinct ``values``."""
    distinct = values.drop_duplicates().sort_values()
    return distinct.iloc[len(distinct) // 2]


def _evaluated(
    data: Dataset, bound: BoundFormula, parts: list[Any]
) -> tuple[Dataset, list[Columns]]:
    """Return the rows in which the first stage is complete, and the columns of its three parts."""
    notes: list[str] = []
    right = RightHandSide.of(bound, data.kept, notes)
    lost = right.missing()
    count = (data.events + data.nonevents) * ~any_missing(lost)
    values, pooled = right.evaluate(count, notes) if count.any() else ({}, [])
    lost |= {code: lost[code] | value.missing for code, value in values.items()}
    if any_missing(lost).any():
        missing = {code: _among_all(data, rows) for code, rows in lost.items()}
        return _evaluated(data.without_missing(missing), bound, parts)

    size = len(data.kept)
    levels = right.design(values, pooled, size, notes).levels
    codes, *others = parts
    for code in codes:
        if code in levels:
            raise _two_values_refusal(code, "is a factor")
    found = [{code: values[code].single_column(code) for code in codes}]
    for terms in others:
        own = {code: values[code] for code in factors_in(terms)}
        matrix, names, _ = build_columns(terms, own, levels, size)
        found.append(dict(zip(names, matrix, strict=True)))
    return replace(data, notes=list(dict.fromkeys(data.notes + notes))), found


def _among_all(data: Dataset, marks: Bools) -> Bools:
    """Return marks of the rows used as marks of all the rows that the user passed."""
    among_all = np.zeros(data.given, dtype=bool)
    among_all[data.kept] = marks
    return among_all


def with_instrument_arrays(data: Dataset, instruments: Any) -> Dataset:
    """Give the rows of some arrays their first stage, from ``(endogenous, instruments)``."""
    if instruments is None:
        return data
    is_pair = isinstance(instruments, tuple) and len(instruments) == 2
    if not is_pair or any(isinstance(each, str) for each in instruments):
        raise CurrentStatusError(
            "With arrays, instruments is the tuple (endogenous, instruments): the columns of each. "
            "For a formula, use from_formula."
        )
    given = [_as_columns(data, *each) for each in zip(instruments, "wz", strict=True)]
    missing = {name: np.isnan(column) for part in given for name, column in part.items()}
    data = data.without_missing(missing)
    own, excluded = ({name: each[data.kept] for name, each in part.items()} for part in given)

    columns = _model_columns(data)
    follows = {name: made_from(values, columns) for name, values in own.items()}
    for name, made in follows.items():
        if not made:
            raise CurrentStatusError(
                f"No column of exog, nor censor, is made from the endogenous {name}. Pass the same "
                "values in both."
            )
    dependent = {name for made in follows.values() for name in made}
    positions = [j for j, name in enumerate(data.layout.names) if name not in dependent]
    has_threshold = data.layout.kind != "ends" and data.layout.censor not in dependent
    named = {
        next((each for each in follows[name] if (columns[each] == values).all()), name): values
        for name, values in own.items()
    }
    reread = data.reread
    data = _with_first_stage(
        data, named, _exogenous_columns(data, positions, has_threshold), excluded
    )
    return replace(
        data, reread=reread and (lambda more: with_instrument_arrays(reread(more), instruments))
    )


def _as_columns(data: Dataset, values: Any, letter: str) -> Columns:
    """Return an array's columns, for all the rows that the user passed."""
    matrix, names = read_matrix(values)
    if names is None or getattr(values, "name", "") is None:
        names = [f"{letter}{number}" for number in range(1, len(matrix) + 1)]
    if matrix.shape[1] != data.given:
        raise CurrentStatusError(
            f"The response has {data.given} rows but instruments has {matrix.shape[1]}. Pass one "
            "row an observation."
        )
    if hasattr(values, "iloc") and data.labels is not None:
        frames.common_index(
            {"exog": data.labels.to_series(), "instruments": values.iloc[data.kept]}
        )
    for name, column in zip(names, matrix, strict=True):
        parsing.require_finite(column, name)
    return dict(zip(names, matrix, strict=True))


def _model_columns(data: Dataset) -> Columns:
    """Return the columns of X, and T if each row has one."""
    columns = dict(zip(data.layout.names, data.exog, strict=True))
    return columns if data.layout.kind == "ends" else columns | {data.layout.censor: data.censor}


def _exogenous_columns(data: Dataset, positions: list[int], has_threshold: bool) -> Columns:
    """Return some columns of X and perhaps T. The log of a zero dose gets a dummy."""
    columns = {data.layout.names[position]: data.exog[position] for position in positions}
    if has_threshold:
        is_zero = np.isinf(data.censor)
        columns[data.layout.censor] = np.where(is_zero, 0, data.censor)
        if is_zero.any() and "floor" in data.layout.blocks:
            columns["zero dose"] = 1.0 * is_zero
    return columns


def _with_first_stage(
    data: Dataset, endogenous: Columns, exogenous: Columns, instruments: Columns
) -> Dataset:
    """Return the rows with their first stage, if that can identify the model."""
    if data.subjects is not None:
        raise CurrentStatusError(
            "instruments and random do not go together, since the first stage has no subjects. "
            "Omit random, and cluster by subject with cov_type='cluster'."
        )
    for name, values in endogenous.items():
        if not has_three_values(values):
            raise _two_values_refusal(name, "has two values")
        if f"control_{name}" in data.layout.names:
            raise CurrentStatusError(f"The model has a column named control_{name}. Rename it.")
    for name, column in instruments.items():
        if data.ends is None and _is_response(column, data):
            raise CurrentStatusError(f"The instrument {name} is the response. Leave it out.")
    excluded = {name: column for name, column in instruments.items() if name not in exogenous}
    columns = exogenous | excluded
    regressors = np.array([*columns.values(), *endogenous.values()])
    is_new = _independent_of_earlier(regressors, data.weight())
    names = [name for name, new in zip(columns, is_new, strict=False) if new]
    count = len(set(names) & set(excluded))
    if count < len(endogenous):
        raise CurrentStatusError(
            f"There are {count} instruments for {len(endogenous)} endogenous variables, not "
            "counting any that the covariates or T already hold. Give each variable an instrument "
            "that is left out of the model."
        )
    if not is_new[len(columns) :].all():
        raise CurrentStatusError(
            "The instruments and the covariates fix an endogenous variable exactly, so it has no "
            "error to control for. Omit it from instruments."
        )
    rows = InstrumentedRows(
        endogenous=regressors[len(columns) :],
        regressors=regressors[: len(columns)][
            slice(None) if is_new.all() else is_new[: len(columns)]
        ],
        names=names,
        excluded=count,
        copies=data.copies,
        weight=data.weight(),
    )
    return replace(
        data, layout=replace(data.layout, endogenous=list(endogenous)), instrumented=rows
    )


def _is_response(column: Floats, data: Dataset) -> bool:
    """Say whether a column is 1 for one response and 0 for the other."""
    return any(np.array_equal(column, counts > 0) for counts in (data.events, data.nonevents))


def _two_values_refusal(name: str, fault: str) -> CurrentStatusError:
    """Return the refusal of a discrete endogenous variable."""
    return CurrentStatusError(
        f"The endogenous {name} {fault}. Its first stage then has no error that is independent of "
        "the instruments, and a control function is biased. Use a bivariate probit, or two-stage "
        "least squares on the response."
    )


#: A column repeats earlier ones if they leave less than this share of its variance. Numerical.
LEAST_NEW_VARIANCE = 1e-10


def _independent_of_earlier(columns: Floats, weight: Floats) -> Bools:
    """Mark the ``columns`` (q, n) that a constant and the earlier ones do not span."""
    centred = columns - (columns @ weight / weight.sum())[:, None]
    left = gram(centred, weight)
    least = np.where(np.ptp(columns, axis=1) > 0, LEAST_NEW_VARIANCE * left.diagonal(), np.inf)
    is_new = np.zeros(len(columns), dtype=bool)
    for j in range(len(columns)):
        is_new[j] = left[j, j] > least[j]
        if is_new[j]:
            left -= np.outer(left[j], left[j] / left[j, j])
    return is_new
