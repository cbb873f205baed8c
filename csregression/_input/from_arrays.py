"""The array interface."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from csregression._arrays import Bools, Floats, chunks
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


def read_arrays(
    endog: Any,
    exog: Any,
    censor: Any,
    event: Any,
    freq_weights: Any,
    sample_weights: Any,
    strict: bool,
    no_group: Bools | None = None,
) -> Dataset:
    """Clean the arguments of the model's constructor."""
    weights_given = {"freq_weights": freq_weights, "sample_weights": sample_weights}
    labels = table.common_index({"endog": endog, "exog": exog, "censor": censor} | weights_given)
    response = _response_columns(endog)
    size = len(next(iter(response.values())))
    matrix, names = (np.ones((1, size)), None) if exog is None else read_matrix(exog)
    if matrix.shape[1] != size:
        raise CurrentStatusError(
            f"endog has {size} rows but exog has {matrix.shape[1]}. Pass one row an observation."
        )
    censor_name = _name(censor, "T")
    times = columns.as_numbers(table.vector(censor, "censor", size), censor_name)
    weights = read_weights(partial(table.vector, size=size), **weights_given)

    absent = {name: columns.is_missing(values) for name, values in response.items()}
    absent |= {name: np.isnan(values) for name, values in weights.items()}
    absent["censor"] = np.isnan(times)
    if (holes := np.isnan(matrix)).any():
        absent |= dict(zip(names or _numbered(len(matrix)), holes, strict=True))
    if no_group is not None:
        absent["groups"] = no_group
    usable, dropped = usable_rows(absent, list(weights.values()), strict)
    kept = usable.nonzero()[0]
    if len(kept) < size:
        response = {name: table.take(values, kept) for name, values in response.items()}
        matrix = matrix.take(kept, axis=1)
    frequency, sampling = (
        weights[name][kept] if name in weights else None for name in weights_given
    )
    events, nonevents = read_counts(response, event, frequency)

    labelled = labels is not None or names is not None
    constant = _constant_column(matrix)
    if constant is not None:
        matrix = np.delete(matrix, constant, axis=0)
        names = names and names[:constant] + names[constant + 1 :]
    names = names or _numbered(len(matrix))
    layout = Layout(
        " + ".join(response),
        describe_event(list(response), event),
        censor_name,
        names,
        {name: [j] for j, name in enumerate(names)},
        constant is not None,
        constant,
        labelled,
        None,
    )
    again = None
    if not strict:
        again = partial(
            read_arrays, endog, exog, censor, event, freq_weights, sample_weights, False
        )
    return Dataset(
        layout,
        events,
        nonevents,
        times[kept],
        matrix,
        sampling,
        kept,
        size,
        labels,
        dropped,
        strict,
        [],
        None,
        again,
        frequency,
    )


def read_matrix(exog: Any) -> tuple[Floats, list[str] | None]:
    """Return a copy of the covariates as (k, n), and their names if they have any."""
    if isinstance(exog, pd.Series):
        exog = exog.to_frame(_name(exog, "x1"))
    if table.is_frame(exog):
        frame = table.as_frame(exog)
        names = [str(name) for name in frame.columns]
        parts = [
            columns.as_numbers(values, name)
            for name, (_, values) in zip(names, frame.items(), strict=True)
        ]
        return np.array(parts).reshape(len(names), len(frame)), names
    array = table.as_array(exog, "exog")
    array = array[:, None] if array.ndim == 1 else array
    if array.ndim != 2:
        raise CurrentStatusError(f"exog must have rows and columns; its shape is {array.shape}.")
    if not columns.is_numeric(array):
        return read_matrix(pd.DataFrame(array, columns=_numbered(array.shape[1])))[0], None
    matrix = np.empty(array.shape[::-1])
    # Transposed in pieces that fit in the cache.
    for part in chunks(len(array)):
        matrix[:, part] = array[part].T
    return matrix, None


def _response_columns(endog: Any) -> dict[str, Any]:
    """Return the one binary column, or the two columns of counts."""
    if table.is_frame(endog):
        found = {str(name): values for name, values in table.as_frame(endog).items()}
    elif isinstance(endog, pd.Series | pd.api.extensions.ExtensionArray):
        found = {_name(endog, "delta"): pd.Series(endog)}
    else:
        array = table.as_array(endog, "endog")
        found = {}
        if array.ndim == 1 or array.shape[1:] == (1,):
            found = {_name(endog, "delta"): array.ravel()}
        elif array.shape[1:] == (2,):
            found = {"events": array[:, 0], "nonevents": array[:, 1]}
    if len(found) not in (1, 2):
        raise CurrentStatusError(
            "endog must be one binary column, or two columns that count events and non-events."
        )
    return found


def _constant_column(matrix: Floats) -> int | None:
    """Return the column that stands for the intercept: ones if there are, else a constant."""
    suspects = ((matrix[:, 0] == matrix[:, -1]) & (matrix[:, 0] != 0)).nonzero()[0]
    constants = [int(j) for j in suspects if (matrix[j] == matrix[j, 0]).all()]
    return min(constants, key=lambda j: bool(matrix[j, 0] != 1), default=None)


def _numbered(count: int) -> list[str]:
    return [f"x{j + 1}" for j in range(count)]


def _name(values: Any, default: str) -> str:
    name = getattr(values, "name", None)
    return default if name is None or name == "" else str(name)
