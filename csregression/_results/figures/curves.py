"""A group's curve along T with its band, from the same code as its predictions."""

from dataclasses import replace

import numpy as np

from csregression._arrays import Floats
from csregression._core.factored import SharedColumns
from csregression._exceptions import quietly
from csregression._prediction.answers import answer
from csregression._prediction.request import Request
from csregression._prediction.rows import Subjects, pooled_if_many
from csregression._presenting import plots
from csregression._results.figures.axis import ThresholdAxis

#: The points of one person's curve, and of an average one, which costs more.
_CURVE_POINTS = 200
_AVERAGE_POINTS = 60
#: A hazard is drawn until F reaches this. It means little where nearly everyone has had the event.
_LAST_CDF_OF_HAZARD = 0.99


def curve_of(
    request: Request, group: Subjects, axis: ThresholdAxis, alpha: float, seen: Floats | None
) -> tuple[Floats, Floats, plots.Band | None]:
    """Return the positions, the values and any band of one person's curve, or of a group's average.

    It runs over the thresholds at which the group was ``seen``, if they are given.
    """
    fit = request.fit
    mean_exog = (group.population.weight @ group.exog)[None]
    low, high = _range_to_draw(request, mean_exog, seen)
    is_person = len(group.exog) == 1
    thresholds = np.linspace(low, high, _CURVE_POINTS if is_person else _AVERAGE_POINTS)
    if is_person:
        groups = [Subjects(mean_exog.repeat(len(thresholds), axis=0), thresholds, group.population)]
    else:
        exog = SharedColumns.of(np.asarray(group.exog))
        at_each = [
            Subjects(exog, np.broadcast_to(t, len(exog)), group.population) for t in thresholds
        ]
        groups = pooled_if_many(fit, at_each)

    with quietly():
        predicted = answer(replace(request, average=not is_person), groups)[0]
        band = None
        if fit.has_cov:
            df = fit.df_at(mean_exog.repeat(len(thresholds), axis=0), request.uses_bounds)
            band = plots.Band(*predicted.at_level(alpha, df))
    return axis.place(thresholds), predicted.value, band


def _range_to_draw(request: Request, exog: Floats, seen: Floats | None) -> tuple[float, float]:
    """Return the least and the greatest T at which the data show the curve of one row (1, k).

    They are kept within the thresholds of the data, unless that would leave nothing to draw.
    """
    curve = request.observed_curve
    if seen is not None and len(seen) > 1 and request.which != "hazard":
        return seen.min(), seen.max()
    index_range = curve.span
    if request.which == "hazard":
        index_range = curve.quantile(np.array([0, _LAST_CDF_OF_HAZARD])).clip(*curve.span)
    first, last = request.fit.predictors(exog).y_at(index_range[:, None])[:, 0]
    low = max(first, curve.thresholds[0])
    high = min(last, curve.thresholds[1])
    return (low, high) if low < high else (first, last)
