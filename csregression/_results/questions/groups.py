"""The populations that ``by=`` asks about: the same rows, with some columns set to each value."""

from dataclasses import replace
from typing import Any

import numpy as np

from csregression._arrays import Floats
from csregression._exceptions import CurrentStatusError
from csregression._fitting.state import ModelState
from csregression._prediction.averages import Population, pool
from csregression._reading.columns import parsing, table
from csregression._reading.new_data import read_new
from csregression._reading.settings import Settings
from csregression._results.questions.alignment import RowAlignment
from csregression._results.questions.request import Request, Subjects
from csregression._results.questions.subjects import complete_rows, read_weights
from csregression._results.questions.units import FindScale, check_censor


def read_settings(model: ModelState, find_scale: FindScale, exog: Any, by: Any) -> Settings:
    """Return the values that ``by`` sets, in the user's rows or the fit's."""
    own_frame = None if exog is None else table.as_frame(exog)
    return Settings(model._layout, model._data, find_scale(), own_frame, by)


def read_groups(
    model: ModelState, request: Request, settings: Settings, censor: Any, agg_weights: Any
) -> tuple[Request, Subjects, RowAlignment]:
    """Return the request as it applies to the groups, their rows, and their labels.

    The rows are taken as given. If they are all alike within each group, one stands for them.
    """
    if settings.thresholds is not None and (censor is not None or not request.at_threshold):
        raise CurrentStatusError(
            "by names the threshold, which needs a probability or a hazard, and no censor=."
        )
    weight = read_weights(model, settings.own_frame, agg_weights, len(settings.frame))
    thresholds = _own_thresholds(model, request, settings, censor)
    groups = _groups(request, settings, thresholds, weight)
    if settings.thresholds is not None:
        groups = [
            replace(group, censor=np.full(len(group.censor), threshold))
            for group, threshold in zip(groups, settings.thresholds, strict=True)
        ]

    listed_q = request.q if request.listed else None
    alignment = RowAlignment(np.ones(len(groups), dtype=bool), settings.labels, listed_q)
    if request.which in ("hazard", "steepness") or all(group.alike for group in groups):
        single = Subjects.joined([_mean_row(group) for group in groups])
        single = replace(single, sizes=None, labels=settings.labels)
        return replace(request, average=False), single, alignment
    return replace(request, average=True), Subjects.joined(groups), alignment


def _own_thresholds(model: ModelState, request: Request, settings: Settings, censor: Any) -> Floats:
    """Return (n,) each row's T: as given, or its own. It is zero if not needed or set later."""
    size = len(settings.frame)
    if not request.at_threshold or settings.thresholds is not None:
        return np.zeros(size)
    if censor is not None:
        given = np.full(size, censor) if np.isscalar(censor) else censor
        thresholds = parsing.as_numbers(table.vector(given, "censor", size), "censor")
        check_censor(thresholds, request.observed_curve.thresholds, settings.scale)
        return thresholds
    rows = settings.own_frame
    if rows is not None:
        rows = rows.assign(**{name: values[0] for name, values in settings.values.items()})
    return read_new(model._layout, model._data, rows, None, needs_censor=True).censor


def _groups(request: Request, settings: Settings, censor: Floats, weight: Floats) -> list[Subjects]:
    """Return the rows of each combination. Columns that interact with no other need no formula."""
    own = settings.own_columns
    if own is None or settings.own_frame is not None:
        return [_population(request, exog, censor, weight) for exog in settings.exog()]
    assert settings.data is not None
    others = settings.data.exog.copy()
    others[own] = 0
    shared = _population(request, others.T, censor, weight)
    groups = []
    for first_row in settings.exog(first_row_only=True):
        exog = shared.exog.copy()
        exog[:, own] = first_row[:, own]
        groups.append(replace(shared, exog=exog))
    return groups


#: The groups of ``by=`` are pooled beyond so many rows, at fewer values since they may be many.
#: That moves an average by about 1e-4. Numerical.
POOLED_GROUP_ROWS = 10_000
GROUP_POOLS = 150


def _population(request: Request, exog: Floats, censor: Floats, weight: Floats) -> Subjects:
    """Return the complete rows, pooled if they are many and F sees them only through the index."""
    used = complete_rows(exog, exog.shape[1], censor, weight)
    everyone = Subjects(exog[used], censor[used], Population(weight[used] / weight[used].sum()))
    is_long = len(everyone.censor) > POOLED_GROUP_ROWS
    if request.fit.terms or not is_long or not np.isfinite(everyone.censor).all():
        return everyone
    index = request.fit.predictors(everyone.exog).index(everyone.censor)
    columns = np.vstack([everyone.exog.T, everyone.censor]).T
    _, pooled, pooled_weight = pool(index, columns, everyone.rows.weight, GROUP_POOLS)
    return Subjects(pooled[:, :-1], pooled[:, -1], Population(pooled_weight))


def _mean_row(group: Subjects) -> Subjects:
    """Return one row with the group's mean covariates and T."""
    if group.alike:
        return Subjects(group.exog[:1], group.censor[:1], Population(np.ones(1)))
    weight = group.rows.weight[None]
    return Subjects(weight @ group.exog, weight @ group.censor, Population(np.ones(1)))
