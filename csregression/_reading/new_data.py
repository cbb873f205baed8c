"""New rows, read the way that the model read its own: their covariates, T and responses."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from csregression._arrays import Bools, Floats
from csregression._core.terms import BOUNDS
from csregression._exceptions import CurrentStatusError, warn
from csregression._reading.columns import frames, parsing
from csregression._reading.columns.interval_ends import IntervalResponse
from csregression._reading.columns.kinds import conform
from csregression._reading.columns.response import Response, count_rows
from csregression._reading.dataset import Dataset, any_missing
from csregression._reading.formulas.design import Design, Layout, build_blocks, build_columns
from csregression._reading.formulas.evaluation import Evaluator, columns_read_by
from csregression._reading.formulas.expression import Expression, Value
from csregression._reading.formulas.formula import factors_in, parse
from csregression._reading.formulas.sides import evaluate_new_response
from csregression._reading.formulas.transforms import MOST_COLUMNS
from csregression._reading.from_arrays import read_matrix, response_columns


@dataclass(frozen=True)
class NewData:
    """The n rows to predict at, with NaN where a value is missing.

    Attributes
    ----------
    exog : (n, k) the model's columns of covariates, an array or the transpose of a `Factored`.
    censor : (n,) T, which is zero if the prediction does not use it.
    labels : (n,) the rows' index, if they had one.
    one_person : whether a single row was repeated for several thresholds.
    """

    exog: Any
    censor: Floats
    labels: pd.Index | None
    one_person: bool = False


@dataclass(frozen=True)
class _NewColumns:
    """What has been read so far of n new rows: X as (k, n), any T (n,), and any index."""

    matrix: Any
    censor: Floats | None
    labels: pd.Index | None


def read_new(
    layout: Layout,
    data: Dataset | None,
    exog: Any,
    censor: Any,
    needs_censor: bool,
    needs_bounds: bool = False,
) -> NewData:
    """Read new rows for a prediction, or return those of the fit if ``exog`` is None.

    Parameters
    ----------
    data : the rows of the fit, unless they were removed.
    exog, censor : the user's arguments. ``censor`` is T itself, in place of a column of ``exog``.
    needs_censor : whether the prediction uses T.
    needs_bounds : whether it uses the floor and the ceiling. If not, the columns that only they
        use may be left out, and are then zero.
    """
    if censor is not None and not needs_censor:
        warn("censor= has no part in this prediction, and was ignored. Leave it out.")
    censor_in_exog = needs_censor and censor is None
    if censor_in_exog and layout.kind == "ends":
        raise CurrentStatusError(
            "An interval has no one threshold to predict at. Pass T as censor=."
        )
    new = _read_exog(layout, data, exog, censor_in_exog, needs_bounds)
    rows_passed = new.matrix.shape[1]
    left_out = len(layout.names) - len(new.matrix)
    if left_out > 0:
        new = replace(new, matrix=np.pad(new.matrix, [(0, left_out), (0, 0)]))
    if needs_censor and censor is not None:
        new = _at_censor(new, censor)

    thresholds = np.zeros(rows_passed) if new.censor is None else new.censor
    parsing.require_finite(thresholds[~np.isinf(thresholds)], layout.censor)
    # A Factored matrix comes from a formula, whose factors have been checked already.
    if isinstance(new.matrix, np.ndarray):
        for name, column in zip(layout.names, new.matrix, strict=False):
            parsing.require_finite(column, name)
    return NewData(new.matrix.T, thresholds, new.labels, new.matrix.shape[1] > rows_passed)


def _read_exog(
    layout: Layout, data: Dataset | None, exog: Any, with_censor: bool, with_bounds: bool
) -> _NewColumns:
    """Read X from ``exog``: through the formula, by the columns' names, or by their positions."""
    if exog is None and data is not None:
        return _NewColumns(data.exog, data.censor, data.labels)
    if isinstance(exog, pd.Series):
        exog = _row_or_column(layout, exog)
    if layout.design is not None:
        frame = frames.as_frame(exog)
        matrix, censor = through_formula(layout, layout.design, frame, with_censor, with_bounds)
        return _NewColumns(matrix, censor, frame.index)
    needed = len(layout.names) if with_bounds else layout.in_index
    if frames.is_frame(exog):
        frame = frames.as_frame(exog).rename(columns=str)
        matrix = _from_frame(layout, data, frame, needed)
        censor = _censor_by_name(layout, data, frame) if with_censor else None
        return _NewColumns(matrix, censor, frame.index)
    matrix = _by_position(layout, exog, needed)
    if with_censor:
        raise CurrentStatusError("The probability needs T. Pass it as censor=.")
    return _NewColumns(matrix, None, frames.common_index({"exog": exog}))


def _row_or_column(layout: Layout, values: pd.Series) -> Any:
    """Return a Series as a frame of one row or, for a formula, of one column if it is that.

    It is a row if its index names one of the model's columns. For a formula it is also a row if its
    own name does not. Otherwise a model built from arrays takes the Series as it is.
    """
    known = set(layout.names if layout.design is None else layout.design.kinds)
    # A row has no more entries than a design has columns, so a long index is not searched.
    is_row = bool(known & set(values.index[: MOST_COLUMNS + 1]))
    if layout.design is not None and values.name not in known:
        is_row = True
    if is_row:
        return values.to_frame().T.infer_objects()
    return values if layout.design is None else values.to_frame()


def _at_censor(new: _NewColumns, censor: Any) -> _NewColumns:
    """Put the argument ``censor`` in the place of T, and repeat a single row for several values."""
    matrix = new.matrix
    labels = new.labels
    size = matrix.shape[1]
    if size == 1:
        thresholds = frames.as_array(censor, "censor")
        if thresholds.size > 1:
            size = len(thresholds)
            matrix = np.asarray(matrix).repeat(size, axis=1)
            if isinstance(censor, pd.Series):
                labels = censor.index
            elif labels is not None:
                labels = pd.Index(frames.vector(thresholds, "censor", size), name="censor")
    if np.isscalar(censor):
        censor = np.full(size, censor)
    numbers = parsing.as_numbers(frames.vector(censor, "censor", size, labels), "censor")
    return _NewColumns(matrix, numbers, labels)


def through_formula(
    layout: Layout,
    design: Design,
    frame: pd.DataFrame,
    with_censor: bool,
    with_bounds: bool = False,
) -> tuple[Floats, Floats | None]:
    """Apply a fitted formula to a frame, and return X (k, n) and, ``with_censor``, T (n,).

    A row with a missing factor is NaN throughout X. The columns that only a floor or a ceiling
    uses are zero, unless it is read ``with_bounds``.
    """
    blocks = {"slopes": design.terms}
    for name, terms in design.blocks.items():
        if with_bounds or name not in BOUNDS:
            blocks[name] = terms
    codes = factors_in([term for terms in blocks.values() for term in terms])
    values = evaluate_new_rows(design, frame, [*codes, design.censor] if with_censor else codes)

    incomplete = np.zeros(len(frame), dtype=bool)
    for code in codes:
        incomplete |= values[code].missing
    factors = {code: values[code] for code in codes}
    if incomplete.all():
        matrix = np.full((len(layout.names), len(frame)), np.nan)
    elif incomplete.any():
        # An incomplete row borrows the first complete one's values, and is then made NaN.
        source = np.where(incomplete, incomplete.argmin(), np.arange(len(frame)))
        filled = {code: value.take(source) for code, value in factors.items()}
        matrix = _fitted_columns(layout, design, blocks, filled, len(frame))
        matrix = matrix * np.where(incomplete, np.nan, 1)
    else:
        matrix = _fitted_columns(layout, design, blocks, factors, len(frame))
    censor = values[design.censor].single_column(design.censor) if with_censor else None
    return matrix, censor


def _fitted_columns(
    layout: Layout,
    design: Design,
    blocks: dict[str, list[list[str]]],
    factors: dict[str, Value],
    size: int,
) -> Floats:
    """Return (k, size) the fit's columns from complete ``factors``, zero outside these blocks."""
    for code, value in factors.items():
        parsing.require_finite(value.data, code)
    if design.blocks:
        by_name = build_blocks(blocks, factors, design.levels, size).by_name
        columns = [by_name.get(name, np.zeros(size)) for name in layout.names]
        matrix = np.array(columns).reshape(-1, size)
        as_in_fit = list(by_name) == layout.names[: len(by_name)]
    else:
        built = build_columns(design.terms, factors, design.levels, size, allow_factored=True)
        matrix = built.matrix
        as_in_fit = len(matrix) == len(layout.names)
    if not as_in_fit:
        raise CurrentStatusError("The formula gives other columns on these rows than in the fit.")
    return matrix


def evaluate_new_rows(design: Design, frame: pd.DataFrame, codes: list[str]) -> dict[str, Value]:
    """Evaluate some of a fitted formula's expressions in a frame, with what they learnt in the fit.

    An expression whose value in one row depends on the other rows is refused.
    """
    expressions = [Expression(code, design.kinds.__contains__, design.scope) for code in codes]
    names = columns_read_by(expressions)
    for name in names:
        if name not in design.kinds:
            raise CurrentStatusError(
                f"The formula's {name} was not saved or restored. Fit again to predict."
            )
    columns = {
        name: conform(frames.column(frame, name), design.kinds[name], name) for name in names
    }
    evaluator = Evaluator(columns, len(frame), design.kinds, design.states)
    values = {}
    for expression in expressions:
        if expression.code in design.pooled:
            raise _pooled_refusal(expression.code)
        value = evaluator.evaluate(expression, evaluator.lost_rows(expression), None)
        if not evaluator.acts_by_row(expression, value):
            raise _pooled_refusal(expression.code)
        values[expression.code] = value
    return values


def _pooled_refusal(code: str) -> CurrentStatusError:
    """Return the refusal of an expression that depends on all the rows."""
    return CurrentStatusError(
        f"{code} depends on all the rows that it sees, so it would mean "
        "something else on new data. Refit with center() or standardize(), or with a "
        "ready-made column."
    )


def _from_frame(layout: Layout, data: Dataset | None, frame: pd.DataFrame, needed: int) -> Floats:
    """Return X (k, n) from a frame, for a model built from arrays.

    If the fit's columns had names, the first ``needed`` are read by those. If not, the frame is
    read by position, unless it is too wide for that and has the default names x1, x2, ...
    """
    if layout.named:
        return _by_name(layout.names[:needed], data, frame)
    if layout.names:
        widest = len(layout.names) + 1 if layout.intercept else len(layout.names)
        if frame.shape[1] <= widest or not set(layout.names) <= set(frame):
            return _by_position(layout, frame, needed)
        warn(
            f"The fit's columns had no names, and {layout.names} were taken for them. "
            "Pass those alone, in order."
        )
    return _by_name(layout.names, data, frame)


#: There is a warning if more than this share of a named column lie far outside the fit's range.
#: Checked by tests/reading/test_meaning.py.
FAR_ROWS_SHARE = 0.5


def _by_name(names: list[str], data: Dataset | None, frame: pd.DataFrame) -> Floats:
    """Return (k, n) the named columns of a frame, and warn of any that are unlike the fit's."""
    columns = [parsing.as_numbers(frames.column(frame, name), name) for name in names]
    # A transform keeps a column's name, so in a frame with more than X and T a name proves nothing.
    if data is not None and len(frame.columns) > len(names) + 1:
        for name, new, fitted in zip(names, columns, data.exog, strict=False):
            low = fitted.min()
            high = fitted.max()
            # These lie beyond the fit's range by more than its length.
            far = (new > 2 * high - low) | (new < 2 * low - high)
            if far.sum() > FAR_ROWS_SHARE * len(new):
                warn(
                    f"Most values of {name} lie far outside the fit's. "
                    "Transform it as you did for the fit."
                )
    return np.array(columns).reshape(len(names), len(frame))


#: A column with T's name is taken without a warning if this share of its values occur in the fit.
#: Checked by tests/reading/test_meaning.py.
KNOWN_THRESHOLD_SHARE = 0.9


def _censor_by_name(layout: Layout, data: Dataset | None, frame: pd.DataFrame) -> Floats:
    """Return (n,) the column that has T's name, and warn unless its values are those of the fit."""
    censor = parsing.as_numbers(frames.column(frame, layout.censor), layout.censor)
    least_known = KNOWN_THRESHOLD_SHARE * np.isfinite(censor).sum()
    if data is None or np.isin(censor, data.censor).sum() < least_known:
        warn(
            f"The column {layout.censor!r} was taken for T, but a model built from arrays cannot "
            "know whether T was a transform of it, such as its log. Pass T itself as censor=."
        )
    return censor


def _by_position(layout: Layout, exog: Any, needed: int) -> Floats:
    """Return X (k, n) from columns in the order of the fit, with or without its constant.

    They may be all k distinct columns, the first ``needed`` alone, or every block's columns next
    to each other, in which case a column that two blocks share comes twice.
    """
    matrix = read_matrix(exog).matrix
    distinct = len(layout.names)
    if np.ndim(exog) == 1 and _is_one_row(layout, matrix[0]):
        matrix = matrix.T
    if layout.blocks:
        of_blocks = [column for block in layout.structure.columns.values() for column in block]
    else:
        of_blocks = list(range(distinct))
    widths = (distinct, needed, len(of_blocks))

    if layout.constant is not None and len(matrix) - 1 in widths:
        position, value = layout.constant
        if (matrix[position] == value).all():
            matrix = np.delete(matrix, position, axis=0)
    if len(matrix) == len(of_blocks) > distinct:
        matrix = matrix[[of_blocks.index(column) for column in range(distinct)]]
    if len(matrix) in widths:
        return matrix
    further = layout.extra_blocks if layout.offset is None else ["offset", *layout.extra_blocks]
    if further:
        raise CurrentStatusError(
            f"exog has {len(matrix)} columns but the model has {layout.names}. Pass those of exog, "
            f"{' and '.join(further)} side by side, and T as censor=."
        )
    raise CurrentStatusError(
        f"exog has {len(matrix)} columns but the model has {distinct} slopes. "
        "Pass the columns of the fit in the same order, and T as censor=."
    )


def _is_one_row(layout: Layout, values: Floats) -> bool:
    """Say whether a flat array is one row of X, and not one column. Warn if it could be either."""
    if len(layout.names) != 1:
        return True
    if layout.constant is None or len(values) != 2:
        return False
    position, value = layout.constant
    if values[position] != value:
        return False
    warn("exog was read as one row with its constant. For two rows, pass a column: [[a], [b]].")
    return True


@dataclass(frozen=True)
class Outcomes:
    """The covariates and the responses of n rows, with NaN where a value is missing.

    Attributes
    ----------
    exog : (n, k) the model's columns of covariates.
    labels : (n,) the rows' index, if they had one.
    counts, censor : for one threshold, (2, n) the events and the non-events, and (n,) T.
    ends, above_zero : (2, n) and (n,) for intervals, as in `Dataset`. False marks no row.
    """

    exog: Any
    labels: pd.Index | None
    counts: Any = None
    censor: Any = None
    ends: Any = None
    above_zero: Any = False

    @classmethod
    def of(cls, data: Dataset) -> Outcomes:
        """Return the rows of a fit, without their frequency weights."""
        if data.ends is not None:
            above_zero = False if data.above_zero is None else data.above_zero
            return cls(data.exog.T, data.labels, ends=data.ends, above_zero=above_zero)
        counts = np.array([data.events, data.nonevents], dtype=float)
        if data.repeats is not None:
            counts /= data.repeats
        return cls(data.exog.T, data.labels, counts, data.censor)


class _NewInput(NamedTuple):
    """The user's new rows, sorted into their parts but not yet read.

    Attributes
    ----------
    response, thresholds : by name, the response's columns, and the thresholds of any answers.
    exog, censor : the arguments for `read_new`.
    """

    response: dict[str, Any]
    thresholds: dict[str, Any]
    exog: Any
    censor: Any


def read_outcomes(layout: Layout, data: Dataset | None, new: Any) -> Outcomes:
    """Read a frame or, for a model built from arrays, a tuple of the three arguments of its class.

    ``data`` holds the rows of the fit, unless they were removed.
    """
    one_threshold = layout.kind == "status"
    if layout.design is None:
        parts = _parts_of_tuple(new, one_threshold)
    else:
        parts = _parts_of_frame(layout.design, new, one_threshold)
    size = count_rows(parts.response)
    exog = np.empty((size, 0)) if parts.exog is None else parts.exog
    rows = read_new(layout, data, exog, parts.censor, needs_censor=one_threshold, needs_bounds=True)
    if len(rows.censor) != size:
        raise CurrentStatusError(f"The response has {size} rows but exog has {len(rows.censor)}.")
    if one_threshold:
        return Outcomes(rows.exog, rows.labels, _counts(layout, parts.response), rows.censor)

    columns = parts.response
    if layout.kind == "answers":
        columns = {name: _as_events(layout, values, name) for name, values in columns.items()}
    response = IntervalResponse(
        columns,
        event=None,
        weights={},
        thresholds=parts.thresholds,
        labels=pd.RangeIndex(size) if rows.labels is None else rows.labels,
        floor="floor" in layout.blocks,
    )
    usable = ~any_missing(response.missing())
    ends = np.full((2, size), np.nan)
    ends[:, usable] = response.take(usable.nonzero()[0]).ends()
    above_zero = _above_zero(layout, data, response)
    return Outcomes(rows.exog, rows.labels, ends=ends, above_zero=above_zero)


def _parts_of_frame(design: Design, new: Any, one_threshold: bool) -> _NewInput:
    """Evaluate a fitted formula's response in a new frame, which also holds X and T."""
    frame = frames.as_frame(new)
    intervals = not one_threshold
    formula = parse(design.formula, intervals)
    response, thresholds = evaluate_new_response(formula, intervals, frame, design.scope)
    return _NewInput(response, thresholds, frame, None)


def _parts_of_tuple(new: Any, one_threshold: bool) -> _NewInput:
    """Unpack ``(endog, exog, censor)`` for one threshold, or else ``(lower, upper, exog)``."""
    if not isinstance(new, tuple) or len(new) != 3:
        form = "(endog, exog, censor)" if one_threshold else "(lower, upper, exog)"
        raise CurrentStatusError(f"This model was built from arrays, so pass the tuple {form}.")
    if one_threshold:
        endog, exog, censor = new
        parts = _NewInput(response_columns(endog), {}, exog, censor)
    else:
        lower, upper, exog = new
        size = np.size(frames.as_array(lower, "lower"))
        ends = {
            "lower": frames.vector(lower, "lower", size),
            "upper": frames.vector(upper, "upper", size),
        }
        parts = _NewInput(ends, {}, exog, None)
    frames.common_index({"the first": new[0], "the second": new[1], "the third": new[2]})
    return parts


def _counts(layout: Layout, columns: dict[str, Any]) -> Floats:
    """Return (2, n) the events and the non-events, from two counts or from one binary column."""
    if len(columns) == 2:
        return np.array(Response(columns, event=None, weights={}).counts())
    ((name, values),) = columns.items()
    events = _as_events(layout, values, name)
    return np.array([events, 1 - events])


def _above_zero(layout: Layout, data: Dataset | None, response: IntervalResponse) -> Bools:
    """Mark (n,) the lower ends at the log of zero that exclude zero, as they did in the fit.

    Where the rows of the fit are gone, the new rows decide as those of a fit would.
    """
    if data is None or layout.kind != "ends":
        return response.above_zero
    if data.above_zero is None:
        return np.zeros(response.size, dtype=bool)
    return response.starts_at_zero


def _as_events(layout: Layout, values: Any, name: str) -> Floats:
    """Return (n,) 1 where a binary column means ``Y <= T``, 0 where not, and NaN if it is missing.

    A label that the fit did not have is refused, unless the fit saw only one.
    """
    if not layout.answers:
        raise CurrentStatusError(
            f"The fit had counts, but {name} is one column. Give two: the events and the others."
        )
    codes, labels = parsing.factorize(values)
    codes = parsing.without_blanks(codes, labels)
    keys = [parsing.label_key(label) for label in labels]
    fitted_keys = [parsing.label_key(label) for label in layout.answers]
    new_keys = {keys[code] for code in np.unique(codes[codes >= 0])} - set(fitted_keys)
    if len(fitted_keys) + len(new_keys) > 2:
        stray = next(label for label, key in zip(labels, keys, strict=True) if key in new_keys)
        raise CurrentStatusError(
            f"{name} has the value {stray!r}, but the fit had {layout.answers}. Recode it."
        )
    is_event = [key == fitted_keys[0] for key in keys]
    # A missing value has the code -1, which selects the NaN at the end.
    return np.array([*is_event, np.nan])[codes]
