"""The numbers behind the plots of a fit."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import optimize, special

from csregression._arrays import Floats, Ints
from csregression._exceptions import CurrentStatusError
from csregression._inference.curve import Curve
from csregression._inference.prediction import probability
from csregression._inference.shares import binned_shares
from csregression._judging.fit import Fit
from csregression._models.base import Model
from csregression._presenting import plots
from csregression._reading import columns, options, table
from csregression._reading.dataset import Dataset, Layout

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_GROUPS = 10


def plot_cdf(
    ax: Axes | None, layout: Layout, fit: Fit, curve: Curve, z: float, alpha: float, normal: bool
) -> Figure:
    """Draw F, with the band of the probability at the mean covariates."""
    band = None
    if fit.has_cov:
        exog = np.tile(fit.exog_centre, (len(curve.nodes), 1))
        low, high = probability(curve, curve.nodes, exog, fit.tails).limits(z)
        band = low, high, f"{100 * (1 - alpha):g}% pointwise band"
    label = layout.censor + " - b'X" * bool(layout.names)
    overlay = _closest_normal(curve) if normal else None
    return plots.distribution(ax, curve.nodes, curve.cdf, curve.blocks, band, overlay, label)


def plot_score(ax: Axes | None, model: Model, fit: Fit, param: Any) -> Figure:
    """Draw one component of the score along its slope, holding the other slopes."""
    layout, slopes = model._rows.layout, fit.params[1:]
    if not layout.names:
        raise CurrentStatusError("The model has no slopes, so it has no score to plot.")
    j = options.position("slope", 0 if param is None else param, layout.names)
    grid = slopes[j] + model._pilot.cov[j + 1, j + 1] ** 0.5 * np.linspace(-4, 4, 161)
    points = np.tile(slopes, (len(grid), 1))
    points[:, j] = grid
    method = fit.estimator.method
    label = "profile log likelihood" if method == "profile" else f"{method} score"
    values = model._criterion(fit, points)[:, j]
    return plots.score_curve(ax, layout.names[j], grid, values, slopes[j], label)


def plot_fit(
    ax: Axes | None,
    data: Dataset,
    fit: Fit,
    curve: Curve,
    clusters: Ints | None,
    by: Any,
    bins: int,
) -> Figure:
    """Draw observed and fitted shares in bins of T, for each group."""
    fitted = curve.at(data.censor - fit.params[1:] @ data.exog)
    rows = np.array([data.censor, data.events, data.nonevents, data.weight(), fitted])
    groups = {
        name: binned_shares(rows[:, members], None if clusters is None else clusters[members], bins)
        for name, members in _groups(data, by).items()
    }
    return plots.shares(ax, groups, data.layout.censor, data.layout.event)


def _groups(data: Dataset, by: Any) -> dict[str, np.ndarray]:
    if by is None:
        return {"": np.ones(len(data.kept), dtype=bool)}
    if isinstance(by, str) and data.frame is None and by in data.layout.names:
        values = data.exog[data.layout.names.index(by)]
    else:
        values = table.take(data.lookup(by, "by"), data.kept)
    codes, labels = columns.factorize(values)
    if len(labels) > _MOST_GROUPS:
        raise CurrentStatusError(
            f"by has {len(labels)} values, too many to draw. Cut it into {_MOST_GROUPS} or fewer."
        )
    prefix = f"{by} = " if isinstance(by, str) else ""
    numeric = all(isinstance(label, int | float) for label in labels)
    order = sorted(range(len(labels)), key=lambda j: labels[j] if numeric else str(labels[j]))
    return {
        prefix + format(labels[j], ".7g" if type(labels[j]) is float else ""): codes == j
        for j in order
    }


def _closest_normal(curve: Curve) -> Floats:
    """Fit a normal distribution function to the curve, weighting where the data are."""
    u = (curve.nodes - curve.nodes.mean()) / curve.nodes.std()
    root = np.sqrt(curve.size * np.gradient(u))
    line = optimize.least_squares(
        lambda c: root * (special.ndtr(c[0] + c[1] * u) - curve.cdf), [0, 1]
    )
    return special.ndtr(line.x[0] + line.x[1] * u)
