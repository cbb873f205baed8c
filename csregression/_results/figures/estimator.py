"""The numbers behind the plots of F and of a score."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy import optimize, special

from csregression._arrays import Floats
from csregression._curves.curve import Curve
from csregression._diagnostics.fit import Fit
from csregression._engines.protocol import Engine
from csregression._exceptions import CurrentStatusError
from csregression._inference.intervals import limits_at_level
from csregression._prediction.probabilities import cdf_interval
from csregression._presenting import plots
from csregression._reading.columns import options
from csregression._reading.formulas.layout import Layout

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: A score is drawn at these numbers of standard errors from the estimate.
_SCORE_OFFSETS = np.linspace(-4, 4, 161)


def plot_cdf(
    ax: Axes | None, layout: Layout, fit: Fit, curve: Curve, alpha: float, normal: bool
) -> Figure:
    """Draw F, with the band of the probability at the mean covariates, and perhaps a normal F."""
    nodes = curve.observed_nodes
    band = None
    if fit.has_cov:
        exog = np.tile(fit.exog_centre, (len(nodes), 1))
        covariates = fit.predictors(exog).effective_covariates(nodes)
        limits = cdf_interval(curve, nodes, covariates).limits
        lower, upper = limits_at_level(curve.at(nodes), limits, alpha, fit.df_at(exog))
        band = plots.Band(lower, upper)
    xlabel = "T" if layout.kind == "ends" else layout.censor
    if layout.names:
        xlabel += " - b'X"
    normal_cdf = _closest_normal(curve) if normal else None
    cdf = curve.read(curve.cdf, nodes)
    return plots.distribution(
        ax, nodes, cdf, curve.npmle_steps, band, plots.band_label(alpha), normal_cdf, xlabel
    )


def _closest_normal(curve: Curve) -> Floats:
    """Return (N,) the normal distribution function that is closest to F, at the observed nodes.

    It is fitted by least squares. A node's weight is its spacing over the variance of F's logit
    there, so the fit is closest where the data are.
    """
    nodes = curve.observed_nodes
    cdf = curve.read(curve.cdf, nodes)
    standardized = (nodes - nodes.mean()) / nodes.std()
    logit_variance = curve.read(curve.table_covariance(curve.d_logit)[0], nodes)
    # Without a covariance, only the spacing counts.
    logit_variance = np.nan_to_num(logit_variance, nan=1.0)
    root_weight = np.sqrt(np.gradient(standardized) / (logit_variance + 1e-300))

    def normal_cdf(probit_line: Floats) -> Floats:
        """Return the normal F whose probit has this intercept and this slope."""
        intercept, slope = probit_line
        return special.ndtr(intercept + slope * standardized)

    best = optimize.least_squares(lambda line: root_weight * (normal_cdf(line) - cdf), [0, 1])
    return normal_cdf(best.x)


def plot_score(
    ax: Axes | None, layout: Layout, engine: Engine, fit: Fit, cov: Floats, slope: str | int | None
) -> Figure:
    """Draw one component of the score along its ``slope``, with the others at their estimates.

    ``cov`` (p, p), which has the intercept first, gives the standard error that sets the range.
    """
    names = layout.parameters
    if not names:
        raise CurrentStatusError("The model has no slopes, so it has no score to plot.")
    position = options.position("slope", 0 if slope is None else slope, names)
    slopes = fit.params[1:]
    error = cov[position + 1, position + 1] ** 0.5
    grid = slopes[position] + error * _SCORE_OFFSETS
    points = np.tile(slopes, (len(grid), 1))
    points[:, position] = grid
    values = engine.objective(fit, points)[:, position]
    method = fit.estimator.method
    label = "profile log likelihood" if method == "profile" else f"{method} score"
    return plots.score_curve(ax, names[position], grid, values, slopes[position], label)
