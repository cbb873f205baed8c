"""The rows that a user asks about: those of a prediction, and those of a log likelihood."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from csregression._arrays import Bools, Floats
from csregression._core.clusters import Clusters
from csregression._curves.curve import Curve
from csregression._diagnostics.fit import Fit
from csregression._exceptions import CurrentStatusError, warn
from csregression._fitting.state import ModelState
from csregression._prediction import row_likelihood
from csregression._prediction.averages import Population
from csregression._reading.columns import parsing, table
from csregression._reading.known_step import widened
from csregression._reading.new_data import read_new
from csregression._reading.outcomes import Outcomes, read_outcomes
from csregression._results.questions.alignment import RowAlignment
from csregression._results.questions.answers import DERIVATIVE_STEP
from csregression._results.questions.request import Request, Subjects
from csregression._results.questions.units import FindScale, check_censor


def read_subjects(
    model: ModelState,
    clusters: Clusters | None,
    find_scale: FindScale,
    request: Request,
    exog: Any,
    censor: Any,
    agg_weights: Any,
) -> tuple[Request, Subjects, RowAlignment]:
    """Read the user's ``exog`` and ``censor`` for a prediction. None stands for the fit's.

    Return the request as it applies to these rows, the complete rows, and their places.
    """
    layout = model._layout
    # New rows can be read after the fit's were removed.
    data = model._rows if exog is None else model._data
    new = read_new(
        layout,
        data,
        exog,
        censor,
        needs_censor=request.at_threshold,
        needs_bounds=request.uses_bounds,
    )
    if censor is not None and request.at_threshold:
        check_censor(new.censor, request.observed_curve.thresholds, find_scale())
    if new.one_person:
        # The average of one person is that person, at each threshold.
        request = replace(request, average=False)

    listed_q = request.q if request.listed else None
    labels = pd.RangeIndex(len(new.censor)) if new.labels is None else new.labels
    thresholds = new.censor if request.at_threshold else np.zeros(len(new.censor))
    if not request.average:
        complete = ~(_lacks_a_covariate(new.exog, len(layout.names)) | np.isnan(new.censor))
        # A slice copies nothing.
        used: Any = slice(None) if complete.all() else complete
        equal = Population(np.full(complete.sum(), 1 / max(complete.sum(), 1)))
        subjects = Subjects(new.exog[used], thresholds[used], equal, labels[used])
        return request, subjects, RowAlignment(complete, new.labels, listed_q)

    weight = read_weights(model, exog, agg_weights, len(thresholds))
    used = complete_rows(new.exog, len(layout.names), thresholds, weight)
    population = Population(weight[used] / weight[used].sum())
    if exog is None:
        # The fit's rows are a sample.
        count = (model._rows.events + model._rows.nonevents)[used]
        used_clusters = None if clusters is None else clusters.take(used)
        population = Population(population.weight, count, used_clusters)
    subjects = Subjects(new.exog[used], thresholds[used], population, labels[used])
    label = pd.Index(["average"]) if layout.labelled else None
    return request, subjects, RowAlignment(np.ones(1, dtype=bool), label, listed_q)


def read_weights(model: ModelState, exog: Any, agg_weights: Any, size: int) -> Floats:
    """Return the weights of an average over ``size`` rows: as given, or else the model's."""
    frame = table.as_frame(exog) if table.is_frame(exog) else None
    if agg_weights is not None:
        return _as_weights(_given_weights(model, exog, frame, agg_weights, size), "agg_weights")
    if exog is None:
        return model._rows.weight()
    names = model._layout.weight_columns
    if names and frame is not None and all(name in frame for name in names):
        return np.prod([_as_weights(table.column(frame, name), name) for name in names], axis=0)
    data = model._data
    is_weighted = data is not None and (data.sampling is not None or data.repeats is not None)
    if data is not None and is_weighted and size in (data.given, len(data.kept)):
        warn(
            "The model has weights, but these rows lack them, so each counts alike in the average. "
            "Pass agg_weights=."
        )
    return np.ones(size)


def _given_weights(
    model: ModelState, exog: Any, frame: pd.DataFrame | None, agg_weights: Any, size: int
) -> Any:
    """Return ``agg_weights`` for each row. For the fit's rows they may be those of the input."""
    if exog is None and (isinstance(agg_weights, str) or np.size(agg_weights) != size):
        return table.take(model._rows.lookup(agg_weights, "agg_weights"), model._rows.kept)
    if frame is not None:
        return table.column_or_vector(frame, agg_weights, "agg_weights")
    return table.vector(agg_weights, "agg_weights", size)


def _as_weights(values: Any, name: str) -> Floats:
    """Return a column of weights as numbers, which may be missing."""
    return parsing.as_weights(values, name, whole=False)


def complete_rows(exog: Any, column_count: int, censor: Floats, weight: Floats) -> Bools | slice:
    """Select the rows that count in an average, and warn of any left out for a missing value."""
    missing = _lacks_a_covariate(exog, column_count) | np.isnan(censor) | np.isnan(weight)
    counted = ~missing & (weight > 0)
    if not counted.any():
        raise CurrentStatusError("There is no complete row to average over.")
    if missing.any():
        warn(
            f"{missing.sum()} rows with missing values were left out of the average. Fill them "
            "in, or drop them first."
        )
    return slice(None) if counted.all() else counted


def _lacks_a_covariate(exog: Any, column_count: int) -> Bools:
    """Mark the rows of ``exog`` (n, column_count) that hold a NaN.

    A product with zeros carries each NaN, copies no column, and also works on sparse dummies.
    """
    return np.isnan(exog @ np.zeros(column_count))


def row_loglikes(
    model: ModelState, fit: Fit, curve: Curve, find_scale: FindScale, new_data: Any
) -> Any:
    """Return the log likelihood of each row of the user's ``new_data``, or of the fit for None.

    F is the smooth ``curve``, continued beyond the data with logistic tails.
    """
    if new_data is None:
        rows = Outcomes.of(model._rows)
    else:
        rows = read_outcomes(model._layout, model._data, new_data)
        if model._layout.rounded:
            rows = replace(rows, ends=widened(model._layout, find_scale(), rows.ends))
    predictors = fit.predictors(rows.exog)
    with np.errstate(invalid="ignore", divide="ignore"):
        continued = curve.with_logistic_tails()
        if rows.ends is None:
            loglikes = row_likelihood.of_counts(continued, predictors, rows.censor, rows.counts)
        else:
            jacobian = _jacobian_of_exact_times(rows.ends, curve.thresholds, find_scale)
            loglikes = row_likelihood.of_ends(
                continued, predictors, rows.ends, rows.above_zero, jacobian
            )
    loglikes[_lacks_a_covariate(predictors.exog, len(model._layout.names))] = np.nan
    return loglikes if rows.labels is None else pd.Series(loglikes, rows.labels)


def _jacobian_of_exact_times(ends: Floats, span: Floats, find_scale: FindScale) -> Floats:
    """Return (n,) the derivative of the raw column in T where the ``ends`` (2, n) are equal.

    It turns a density in T, which runs over ``span`` (2,), into one in that column. It is one in
    the other rows.
    """
    lower, upper = ends
    jacobian = np.ones(len(lower))
    exact = (lower == upper) & np.isfinite(lower)
    if exact.any():
        jacobian[exact] = find_scale().slope(lower[exact], DERIVATIVE_STEP * np.ptp(span))
    return jacobian
