"""Covariates and T for prediction, read the way that the model read its own."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from csregression._arrays import Floats
from csregression._exceptions import CurrentStatusError
from csregression._input import columns, table
from csregression._input.dataset import Dataset, Layout
from csregression._input.design import Design, as_factor, build_columns, undefined_rows
from csregression._input.expression import Expression
from csregression._input.from_arrays import read_matrix
from csregression._input.from_formula import absent_rows, as_censor, select


@dataclass(frozen=True)
class NewData:
    """``exog`` (n, k) and ``censor`` (n,), NaN where missing, and the rows' index if any."""

    exog: Floats
    censor: Floats
    labels: pd.Index | None

    @classmethod
    def own(cls, data: Dataset, censor: Any) -> "NewData":
        """Return the rows of the fit, at another T if one is given."""
        labels = None if data.labels is None else data.labels[data.kept]
        times = data.censor if censor is None else _read_censor(censor, len(data.kept), labels)
        return cls(data.exog.T, times, labels)


def read_new(layout: Layout, exog: Any, censor: Any, needs_censor: bool) -> NewData:
    """Read new rows. ``censor`` holds T itself, and takes the place of a column."""
    if isinstance(exog, pd.Series) and (layout.design or set(layout.names) <= set(exog.index)):
        exog = exog.to_frame().T.infer_objects()
    frame = table.as_frame(exog) if layout.design or table.is_frame(exog) else None
    wanted, times = needs_censor and censor is None, None
    if layout.design and frame is not None:
        matrix, times = _through_formula(layout, layout.design, frame, wanted)
    else:
        matrix = _by_name_or_position(layout, exog, frame)
        if wanted and frame is not None:
            frame = frame.rename(columns=str)
            times = columns.as_numbers(table.column(frame, layout.censor), layout.censor)
        elif wanted:
            raise CurrentStatusError("The probability needs T. Pass it as censor=.")
    labels = frame.index if frame is not None else table.common_index({"exog": exog})
    size = matrix.shape[1]
    if needs_censor and censor is not None:
        times = _read_censor(censor, size, labels)
    times = np.zeros(size) if times is None else times
    for name, values in zip([*layout.names, layout.censor], [*matrix, times], strict=True):
        columns.require_finite(values, name)
    return NewData(matrix.T, times, labels)


def _read_censor(censor: Any, size: int, labels: pd.Index | None) -> Floats:
    """Return T from one number, or from one value a row."""
    censor = np.full(size, censor) if np.isscalar(censor) else censor
    return columns.as_numbers(table.vector(censor, "censor", size, labels), "censor")


def _by_name_or_position(layout: Layout, exog: Any, frame: pd.DataFrame | None) -> Floats:
    count = len(layout.names)
    if frame is not None and layout.labelled:
        frame = frame.rename(columns=str)
        parts = [columns.as_numbers(table.column(frame, name), name) for name in layout.names]
        return np.array(parts).reshape(count, len(frame))
    matrix = read_matrix(exog)[0]
    if np.ndim(exog) == 1 and count > 1:
        matrix = matrix.T
    if layout.constant is not None and len(matrix) == count + 1:
        constant = matrix[layout.constant]
        if (constant == constant[:1]).all():
            matrix = np.delete(matrix, layout.constant, axis=0)
    if len(matrix) != count:
        raise CurrentStatusError(
            f"exog has {len(matrix)} columns but the model has {count} slopes. "
            "Pass the columns of the fit in the same order, and T as censor=."
        )
    return matrix


def _through_formula(
    layout: Layout, design: Design, frame: pd.DataFrame, with_censor: bool
) -> tuple[Floats, Floats | None]:
    codes = list(dict.fromkeys(code for term in design.terms for code in term))
    memory = design.memory
    expressions = {
        code: Expression(code, design.columns.__contains__, memory.scope)
        for code in codes + [design.censor] * with_censor
    }
    if pooled := [code for code in expressions if code in design.pooled]:
        raise CurrentStatusError(
            f"{pooled[0]} depends on all the rows that it sees, so it would mean something else "
            "on new data. Refit with center() or standardize(), or with a ready-made column."
        )
    data = {name: table.column(frame, name) for e in expressions.values() for name in e.columns}
    absent = absent_rows(list(expressions.values()), data, np.arange(len(frame)))
    rows = (~np.logical_or.reduce(list(absent.values()))).nonzero()[0]
    matrix, times = np.full((len(layout.names), len(frame)), np.nan), np.full(len(frame), np.nan)
    while len(rows):
        part = select(data, rows)
        factors = {
            code: as_factor(expressions[code].evaluate(part, memory, None), code, len(rows))
            for code in codes
        }
        undefined = np.logical_or.reduce([undefined_rows(value) for value in factors.values()])
        if not undefined.any():
            with np.errstate(all="ignore"):
                matrix[:, rows] = build_columns(design.terms, factors, design.levels, len(rows))[0]
            if with_censor:
                times[rows] = as_censor(expressions[design.censor], part, len(rows), memory, None)
            break
        rows = rows[~undefined]
    return matrix, times if with_censor else None
