"""The choice of a bandwidth by the bootstrap, and of a power of T by the likelihood."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from csregression._api.fit_options import DEFAULT_TRIM, read_bandwidth, read_estimator
from csregression._arrays import Floats
from csregression._core.sample import Clusters
from csregression._curves.pilot import Pilot
from csregression._diagnostics.diagnose import diagnose
from csregression._diagnostics.power_profile import PowerFamily, PowerProfile, interval_depth
from csregression._diagnostics.rules import rejects
from csregression._engines import paper
from csregression._engines.choice import maximum_of
from csregression._exceptions import CurrentStatusError, warn
from csregression._inference.fit import Estimator
from csregression._inference.parallel import Schedule
from csregression._inference.score_tests import has_three_values
from csregression._presenting import plots
from csregression._reading.columns import options
from csregression._reading.dataset import Dataset
from csregression._reading.problem import Problem
from csregression._reading.threshold_scale import Rescaling
from csregression._storing import schema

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
    if sample.weighted or sample.subjects:
        ignored = "sample_weights" if sample.weighted else "the subjects"
        raise CurrentStatusError(
            "select_bandwidth redraws responses as if the sample were random, which ignores "
            f"{ignored}. Use the default bandwidth, or select it without them."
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


#: The least alpha of an interval for the power of T, which is as far as its profile is followed;
#: see `comparison.PROFILE_FALL`. Checked by the comparisons study.
LEAST_POWER_ALPHA = 0.001


class PowerSelection:
    """The result of `CurrentStatusLM.select_power`.

    Attributes
    ----------
    power : float
        The estimated power of the raw threshold. Zero stands for the log.
    model : CurrentStatusLM or IntervalCensoredLM
        The model of the same rows at the roundest power in the 95% interval, ready to fit.
        Its ``formula`` shows that power.
    """

    __module__ = "csregression"

    def __init__(self, profile: PowerProfile, model: Any) -> None:
        """Hold the profile of the power, and the ``model`` at its chosen power."""
        self._profile = profile
        self.power = profile.best
        self.model = model

    def conf_int(self, alpha: float = 0.05) -> Floats:
        """Return the powers that the data do not reject; see :eq:`power`.

        Parameters
        ----------
        alpha : float
            One less the level; 0.001 or more.

        Returns
        -------
        ndarray
            The lower and upper limits. One beyond the search, from -3 to 3, is infinite.
        """
        alpha = options.between("alpha", alpha, LEAST_POWER_ALPHA, 1, closed=True)
        return self._profile.limits(alpha)

    def plot(self, ax: Axes | None = None, *, alpha: float = 0.05) -> Figure:
        """Draw the evidence for each power, with the interval.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw; by default a new figure.
        alpha : float
            As for `conf_int`.

        Returns
        -------
        Figure
            The figure that holds the plot.
        """
        limits = self.conf_int(alpha)
        powers, evidence = self._profile.curve()
        label = f"{100 * (1 - alpha):g}% interval"
        return plots.power_profile(ax, powers, evidence, interval_depth(alpha), limits, label)

    def __repr__(self) -> str:
        """Show the estimate, its 95% interval, and the power that the model uses."""
        low, high = self.conf_int()
        return (
            f"<PowerSelection: power {self.power:.3g}, 95% interval {low:.3g} to {high:.3g}; "
            f"model at {self._profile.chosen:.3g}>"
        )

    def __getstate__(self) -> tuple[dict[str, Any], Any]:
        """Return the profile in the saved format, and the model, which packs itself."""
        return schema.pack(profile=self._profile), self.model

    def __setstate__(self, state: tuple[dict[str, Any], Any]) -> None:
        """Restore the selection from any version of the saved format."""
        packed, model = state
        PowerSelection.__init__(self, schema.unpack(packed)["profile"], model)


#: The profile is read at this many points near its maximum.
SELECTION_POINTS = 8
#: An interval this wide can hold the inverse, the log and T itself.
VAGUE_POWER = 2.0


def profile_power(
    data: Dataset, clusters: Clusters | None, known_range: tuple[float, float], dist: str | None
) -> PowerProfile:
    """Profile the likelihood over the Box-Cox power of the raw threshold.

    ``known_range`` holds the known floor and ceiling, and ``dist`` names any law. There is a
    warning if the profile does not settle the power, and another if the model does not fit even at
    the best power.
    """
    _require_identified_power(data, needs_slopes=dist is None)
    sample = data.sample().clustered(clusters)
    raw = Rescaling.of(data).raw
    family = PowerFamily(maximum_of(Estimator(response_range=known_range, dist=dist), sample), raw)
    profile = family.profile(SELECTION_POINTS)
    if np.ptp(profile.limits(alpha=0.05)) > VAGUE_POWER:
        warn(
            "The data say little of the power. It shows only through the covariates' effects, and "
            "over a wide range of T. Unless the interval rules your scale out, keep that."
        )
    if rejects(family.tests(profile.best, data.layout.kind)):
        warn(
            "No power fits: the specification tests reject even the best one, so its interval may "
            "mislead. Fit this result's model, whose warning gives a remedy."
        )
    return profile


def _require_identified_power(data: Dataset, needs_slopes: bool) -> None:
    """Refuse data that every power fits alike: those without slopes, or with two thresholds."""
    layout = data.layout
    slope_columns = layout.structure.columns["slopes"] if layout.blocks else layout.names
    if needs_slopes and not slope_columns:
        raise CurrentStatusError(
            "Without covariates, F absorbs every power of T, so each fits equally well and gives "
            "the same probabilities and quantiles. Keep the scale that you have, or name a law "
            "with dist=."
        )
    thresholds = data.censor if data.ends is None else data.ends
    if not has_three_values(thresholds[np.isfinite(thresholds)]):
        raise CurrentStatusError(
            f"{layout.censor} has two values, so every power of it gives the same fit. Keep the "
            "scale that you have."
        )
