"""The array interface: from the arguments of a model's class to a `Dataset`."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from csregression._arrays import Bools, Floats, Ints, chunk_slices
from csregression._core.terms import BOUNDS
from csregression._exceptions import CurrentStatusError
from csregression._reading.columns import frames, parsing
from csregression._reading.columns.interval_ends import IntervalResponse
from csregression._reading.columns.response import Response, count_rows, read_weights
from csregression._reading.dataset import Dataset, describe_dropped, explaining, usable_rows
from csregression._reading.formulas.design import Layout
from csregression._reading.formulas.transforms import MOST_COLUMNS, too_wide

#: The letter that starts the name of each block's columns, if they have no names.
_LETTERS = {"spread": "z", "floor": "v", "ceiling": "w"}
#: The fields of a `Dataset` that are (n,) or None.
_ROW_FIELDS = (
    "events",
    "nonevents",
    "censor",
    "sampling",
    "repeats",
    "kept",
    "labels",
    "above_zero",
)


class NamedMatrix(NamedTuple):
    """Columns of numbers as a (k, n) ``matrix``, and their ``names`` if the user gave them any."""

    matrix: Floats
    names: list[str] | None

    def names_or_numbered(self) -> list[str]:
        """Return the columns' names, which by default are x1, x2, ..."""
        return _numbered(len(self.matrix)) if self.names is None else self.names

    def with_column(self, name: str, column: Floats) -> "NamedMatrix":
        """Return the columns with one more, whose name must be new."""
        names = self.names_or_numbered()
        if name in names:
            raise CurrentStatusError(f"exog has a column named {name}. Rename it.")
        return NamedMatrix(np.vstack([self.matrix, column]), [*names, name])


def read_arrays(
    endog: Any,
    exog: Any,
    censor: Any,
    event: Any,
    strict: bool,
    blocks: dict[str, Any],
    offset: Any,
    **weights: Any,
) -> Dataset:
    """Clean the arguments of `CurrentStatusLM`.

    ``strict`` makes a missing value an error. ``blocks`` holds the arguments ``spread``, ``floor``
    and ``ceiling``.
    """
    labels = frames.common_index(
        {"endog": endog, "exog": exog, "censor": censor, "offset": offset} | weights | blocks
    )
    columns = response_columns(endog)
    size = count_rows(columns)
    if getattr(censor, "shape", ())[1:] > (1,):
        raise CurrentStatusError(
            "censor must be one column. For several thresholds, use IntervalCensoredLM."
        )
    censor_name = _name(censor, "T")
    thresholds = parsing.as_numbers(frames.vector(censor, "censor", size), censor_name)
    response = Response(columns, event, _read_weights(weights, size))
    return _assemble(response, exog, thresholds, censor_name, labels, strict, blocks, offset)


def read_interval_arrays(
    lower: Any,
    upper: Any,
    exog: Any,
    strict: bool,
    blocks: dict[str, Any],
    offset: Any,
    **weights: Any,
) -> Dataset:
    """Clean the arguments of `IntervalCensoredLM`. The options are as for `read_arrays`."""
    labels = frames.common_index(
        {"lower": lower, "upper": upper, "exog": exog, "offset": offset} | weights | blocks
    )
    size = np.size(frames.as_array(lower, "lower"))
    lower_name = _name(lower, "lower")
    upper_name = _name(upper, "upper")
    if lower_name == upper_name:
        lower_name = "lower"
        upper_name = "upper"
    response = IntervalResponse(
        columns={
            lower_name: frames.vector(lower, lower_name, size),
            upper_name: frames.vector(upper, upper_name, size),
        },
        event=None,
        weights=_read_weights(weights, size),
        thresholds={},
        labels=pd.RangeIndex(size) if labels is None else labels,
        floor=blocks["floor"] is not None,
    )
    return _assemble(
        response, exog, None, f"{lower_name} to {upper_name}", labels, strict, blocks, offset
    )


def _read_weights(arguments: dict[str, Any], size: int) -> dict[str, Floats]:
    """Return the weights that were passed, by name, each of which must be (size,)."""
    return read_weights(arguments, partial(frames.vector, size=size), slice(None))


def _assemble(
    response: Response,
    exog: Any,
    censor: Floats | None,
    censor_name: str,
    labels: pd.Index | None,
    strict: bool,
    block_arguments: dict[str, Any],
    offset: Any,
) -> Dataset:
    """Read the covariates, drop the incomplete rows, and put everything into a `Dataset`.

    ``censor`` (n,) is T, and None for two ends. ``labels`` is the arguments' index, if any has one.
    """
    occupied = response.individuals() != 0
    size = len(occupied)
    missing = response.missing()
    covariates = NamedMatrix(np.ones((1, size)), None) if exog is None else read_matrix(exog)
    _require_rows(covariates, "exog", size)
    blocks = {
        name: _read_block(name, argument, size)
        for name, argument in block_arguments.items()
        if argument is not None
    }

    missing |= _missing_values(censor, covariates, blocks)
    if offset is not None:
        offset = parsing.as_numbers(frames.vector(offset, "offset", size), "offset")
        parsing.require_finite(offset, "offset")
        missing["offset"] = np.isnan(offset)
    if not occupied.all():
        missing = {name: rows & occupied for name, rows in missing.items()}
    kept = usable_rows(missing, strict, occupied).nonzero()[0]
    if len(kept) < size:
        covariates = covariates._replace(matrix=covariates.matrix.take(kept, axis=1))
    notes: list[str] = []
    with explaining("", partial(describe_dropped, missing)):
        response = response.take(kept)
        arrays = response.read(notes)
    if censor is not None:
        arrays = arrays._replace(censor=censor[kept] if len(kept) < size else censor.copy())

    named = covariates.names is not None
    covariates, constant = _without_constant(covariates)
    offset_position = None if offset is None else len(covariates.matrix)
    if offset is not None:
        covariates = covariates.with_column("offset", offset[kept])
    block_positions: dict[str, dict[str, list[int]]] = {}
    if blocks:
        covariates, block_positions = _with_blocks(covariates, blocks, kept)
    names = covariates.names_or_numbered()
    layout = Layout(
        response=response.name,
        event=response.meaning,
        censor=censor_name,
        names=names,
        terms=_one_term_each(names),
        intercept=constant is not None,
        constant=constant,
        labelled=named or labels is not None,
        named=named,
        kind="ends" if censor is None else "status",
        blocks=block_positions,
        answers=response.answer_labels,
        offset=offset_position,
    )
    data = Dataset(
        layout=layout,
        **arrays._asdict(),
        exog=covariates.matrix,
        # Positions of 32 bits take half the memory.
        kept=kept.astype(np.int32) if size < 2**31 else kept,
        given=size,
        labels=None if labels is None else labels[kept],
        dropped=int(occupied.sum()) - len(kept),
        strict=strict,
        notes=notes,
        why_dropped=describe_dropped(missing),
    )
    return replace(data, reread=partial(_without_rows, data))


def _require_rows(columns: NamedMatrix, name: str, size: int) -> None:
    """Refuse the argument ``name`` unless its columns have the response's ``size`` rows."""
    rows = columns.matrix.shape[1]
    if rows != size:
        raise CurrentStatusError(
            f"The response has {size} rows but {name} has {rows}. Pass one row an observation."
        )


def _read_block(name: str, argument: Any, size: int) -> NamedMatrix:
    """Return the columns (m, size) of a spread, a floor or a ceiling. A constant one has none."""
    if np.isscalar(argument):
        if name in BOUNDS and argument in ("1", 1):
            return NamedMatrix(np.empty((0, size)), None)
        raise CurrentStatusError(
            f"{name} must hold one row an observation; got {argument!r}. A constant floor or "
            "ceiling is '1', a known one goes in fit(response_range=), and terms go to "
            "from_formula."
        )
    if isinstance(argument, pd.Series):
        argument = argument.rename(_name(argument, f"{_LETTERS[name]}1"))
    columns = read_matrix(argument)
    _require_rows(columns, name, size)
    return columns


def _missing_values(
    censor: Floats | None, covariates: NamedMatrix, blocks: dict[str, NamedMatrix]
) -> dict[str, Bools]:
    """Mark (n,) the missing values of T, of each column of X and of each block, by name."""
    missing = {}
    if censor is not None:
        missing["censor"] = np.isnan(censor)
    # The minimum is NaN if any entry is, so the usual case needs no mask as large as X.
    if np.isnan(covariates.matrix.min(initial=0)):
        names = covariates.names_or_numbered()
        missing |= dict(zip(names, np.isnan(covariates.matrix), strict=True))
    for name, block in blocks.items():
        missing[name] = np.isnan(block.matrix).sum(axis=0) > 0
    return missing


def _without_constant(covariates: NamedMatrix) -> tuple[NamedMatrix, tuple[int, float] | None]:
    """Return X without the column for the intercept, and that column's position and value."""
    matrix, names = covariates
    position = _constant_column(matrix)
    if position is None:
        return covariates, None
    # A slice is no copy, which serves the usual case of a constant that comes first.
    others = matrix[1:] if position == 0 else np.delete(matrix, position, axis=0)
    if names is not None:
        names = names[:position] + names[position + 1 :]
    return NamedMatrix(others, names), (position, float(matrix[position, 0]))


def _with_blocks(
    covariates: NamedMatrix, blocks: dict[str, NamedMatrix], kept: Ints
) -> tuple[NamedMatrix, dict[str, dict[str, list[int]]]]:
    """Append to X the blocks' new columns in the ``kept`` rows, and locate each block's terms.

    The second result is `Layout.blocks`.
    """
    names = covariates.names_or_numbered()
    by_name = dict(zip(names, covariates.matrix, strict=True))
    if len(by_name) < len(names):
        raise CurrentStatusError(f"The columns {names} repeat a name. Rename them.")
    positions = {"slopes": _one_term_each(names)}
    for block, columns in blocks.items():
        positions[block] = _add_block(by_name, block, columns.matrix[:, kept], columns.names)
    matrix = np.array(list(by_name.values())).reshape(-1, len(kept))
    return NamedMatrix(matrix, list(by_name)), positions


def _add_block(
    by_name: dict[str, Floats], block: str, matrix: Floats, names: list[str] | None
) -> dict[str, list[int]]:
    """Add a block's columns (m, n) to ``by_name``, and return the position there of each.

    A column without a name takes that of an equal one. The constant of a bound is implied.
    """
    constant = _constant_column(matrix) if block in BOUNDS else None
    positions: dict[str, list[int]] = {}
    for position, column in enumerate(matrix):
        if position == constant:
            continue
        others = (name for name in by_name if name != "offset")
        equal = [name for name in others if np.array_equal(column, by_name[name])]
        if names is not None:
            name = names[position]
        elif equal:
            name = equal[0]
        else:
            name = f"{_LETTERS[block]}{len(positions) + 1}"
        if name in positions or (name in by_name and name not in equal):
            raise CurrentStatusError(
                f"The column {name} of {block} is collinear with another, or shares its name with "
                "one that has other values. Remove or rename it."
            )
        by_name[name] = column
        positions[name] = [list(by_name).index(name)]
    return positions


def _without_rows(data: Dataset, no_group: Bools) -> Dataset:
    """Return the data without the rows that ``no_group`` marks among all that the user passed."""
    stays = ~no_group[data.kept]
    fields = {}
    for name in _ROW_FIELDS:
        values = getattr(data, name)
        if values is not None:
            fields[name] = values[stays]
    if data.ends is not None:
        fields["ends"] = data.ends[:, stays]
    dropped = data.dropped + int((~stays).sum())
    return replace(data, **fields, exog=data.exog[:, stays], dropped=dropped)


def _refuse_too_wide(columns: int) -> None:
    """Refuse a matrix with more columns than a formula may give, apart from a constant."""
    if columns > MOST_COLUMNS + 1:
        raise too_wide("The covariates have")


def read_matrix(exog: Any) -> NamedMatrix:
    """Return a copy of n rows of covariates as (k, n) floats, and their names if they have any."""
    if isinstance(exog, pd.Series):
        exog = exog.to_frame(_name(exog, "x1"))
    if frames.is_frame(exog):
        frame = frames.as_frame(exog)
        _refuse_too_wide(frame.shape[1])
        names = [str(name) for name in frame.columns]
        columns = [parsing.as_numbers(values, str(name)) for name, values in frame.items()]
        return NamedMatrix(np.array(columns).reshape(len(names), len(frame)), names)
    array = frames.as_array(exog, "exog")
    if array.ndim == 1:
        array = array[:, None]
    if array.ndim != 2:
        raise CurrentStatusError(f"exog must have rows and columns; its shape is {array.shape}.")
    _refuse_too_wide(array.shape[1])
    if not parsing.is_numeric(array):
        frame = pd.DataFrame(array, columns=_numbered(array.shape[1]))
        return NamedMatrix(read_matrix(frame).matrix, None)
    matrix = np.empty(array.shape[::-1])
    # Transposed in chunks that fit in the cache.
    for rows in chunk_slices(len(array)):
        matrix[:, rows] = array[rows].T
    return NamedMatrix(matrix, None)


def response_columns(endog: Any) -> dict[str, Any]:
    """Return ``endog`` as one binary column or as two columns of counts, by name."""
    columns: dict[str, Any] = {}
    if frames.is_frame(endog):
        columns = {str(name): values for name, values in frames.as_frame(endog).items()}
    elif isinstance(endog, pd.Series | pd.api.extensions.ExtensionArray):
        columns = {_name(endog, "delta"): pd.Series(endog)}
    else:
        array = frames.as_array(endog, "endog")
        if array.ndim == 1 or array.shape[1:] == (1,):
            columns = {_name(endog, "delta"): array.ravel()}
        elif array.shape[1:] == (2,):
            columns = {"events": array[:, 0], "nonevents": array[:, 1]}
    if len(columns) not in (1, 2):
        raise CurrentStatusError(
            "endog must be one binary column, or two columns that count events and non-events."
        )
    return columns


def _constant_column(matrix: Floats) -> int | None:
    """Return the position of the column of a (k, n) matrix that stands for the intercept, if any.

    That is the first column of ones or, failing that, the first other constant apart from zero.
    """
    # Only a column whose first and last entries agree is searched in full.
    suspects = ((matrix[:, 0] == matrix[:, -1]) & (matrix[:, 0] != 0)).nonzero()[0].tolist()
    constants = [column for column in suspects if (matrix[column] == matrix[column, 0]).all()]
    for column in constants:
        if matrix[column, 0] == 1:
            return column
    return constants[0] if constants else None


def _one_term_each(names: list[str]) -> dict[str, list[int]]:
    """Return `Layout.terms` for columns of which each is a term of its own."""
    return {name: [position] for position, name in enumerate(names)}


def _numbered(count: int) -> list[str]:
    """Return the default names x1, x2, ... for so many columns."""
    return [f"x{number}" for number in range(1, count + 1)]


def _name(values: Any, default: str) -> str:
    """Return the name of a Series as text, or the ``default`` for anything without a name."""
    name = getattr(values, "name", None)
    return default if name is None or name == "" else str(name)
