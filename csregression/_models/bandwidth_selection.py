"""Bandwidth selection by the bootstrap, and its result."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from csregression._arrays import Floats
from csregression._diagnostics.diagnose import diagnose
from csregression._engines import paper
from csregression._exceptions import CurrentStatusError, warn
from csregression._fitting.fit_options import DEFAULT_TRIM, read_bandwidth, read_estimator
from csregression._fitting.problem import Problem
from csregression._inference.parallel import Schedule
from csregression._presenting import plots
from csregression._reading.columns import options
from csregression._solving.pilot import Pilot

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class BandwidthSelection:
    """The result of `CurrentStatusLM.select_bandwidth`.

    Attributes
    ----------
    bandwidth : float
        The point of the grid with the least error.
    grid : ndarray
        The bandwidths tried, in increasing order.
    mse : ndarray
        The mean of ``(b* - b)' V^-1 (b* - b) / k`` at each, where ``b`` and ``V``
        are the pilot fit's ``k`` slopes and their covariance. It has no units.
    """

    __module__ = "csregression"

    bandwidth: float
    grid: Floats
    mse: Floats

    def plot(self, ax: Axes | None = None) -> Figure:
        """Draw the error against the bandwidth.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw; by default a new figure.

        Returns
        -------
        Figure
            The figure that holds the plot.
        """
        return plots.bandwidth_curve(ax, self.grid, self.mse)


def select_bandwidth(
    problem: Problem, method: Any, grid: Any, pilot_bandwidth: Any, schedule: Schedule
) -> BandwidthSelection:
    """Check the options of `CurrentStatusLM.select_bandwidth`, then run its bootstrap."""
    options.choice("method", method, paper.EFFICIENT_SCORES)
    sample = problem.sample
    if not len(sample.exog):
        raise CurrentStatusError("The model has no slopes, so there is no bandwidth to select.")
    if sample.weighted:
        raise CurrentStatusError(
            "select_bandwidth redraws responses as if the sample were random, which ignores "
            "sample_weights. Use the default bandwidth, or select it without the weights."
        )
    pilot = replace(problem.pilot, bins=None)
    pilot_bandwidth = read_bandwidth(pilot, "pilot", pilot_bandwidth)
    estimator = read_estimator(pilot, method, "sandwich", pilot_bandwidth, DEFAULT_TRIM, True)
    grid = _read_grid(pilot, grid, estimator.bandwidth)

    estimate = paper.engine(estimator, pilot, sample).solve(problem.inputs, None, None)
    fit = diagnose(problem, estimate, check=False)
    if not fit.converged:
        raise CurrentStatusError("The pilot fit did not converge. Try another value of pilot.")
    squared_errors, converged = paper.bandwidth_errors(fit, pilot, sample, grid, schedule)
    return _least_error(grid, squared_errors, converged)


#: The default grid of `select_bandwidth`: its ends over the pilot bandwidth, and its size. Checked
#: by tests/inference/test_resampling.py.
BANDWIDTH_GRID = (1 / 4, 8, 11)


def _read_grid(pilot: Pilot, grid: Any, bandwidth: float) -> Floats:
    """Return the distinct bandwidths to try in order, by default some around ``bandwidth``."""
    if grid is None:
        grid = bandwidth * np.geomspace(*BANDWIDTH_GRID)
    grid = np.unique(options.numbers("grid", grid))
    for point in grid:
        read_bandwidth(pilot, "each point of grid", float(point))
    if len(grid) < 2:
        raise CurrentStatusError("grid needs two or more different bandwidths to choose between.")
    return grid


def _least_error(grid: Floats, squared_errors: Floats, converged: Floats) -> BandwidthSelection:
    """Choose the bandwidth from the replicates' (reps, m) errors and flags, and warn if need be."""
    usable = squared_errors[~np.isnan(squared_errors[:, 0])]
    if not len(usable):
        raise CurrentStatusError("Every resample had a constant response. Use more data.")
    mse = usable.mean(axis=0)
    best = int(mse.argmin())
    failed = int((converged[:, best] == 0).sum())
    if failed:
        warn(
            f"{failed} of {len(converged)} resamples failed to converge at the chosen bandwidth, "
            "so it may be a poor choice. Keep the default one."
        )
    if best in (0, len(grid) - 1):
        warn(
            f"The least error is at the {'upper' if best else 'lower'} end of the grid, "
            f"{grid[best]:.4g}. Extend the grid that way, or see in .plot() if the curve is flat."
        )
    return BandwidthSelection(float(grid[best]), grid, mse)
