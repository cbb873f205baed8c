"""The choice of a power of the threshold, and its result."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from csregression._arrays import Floats
from csregression._comparison.power_families import PowerFamily
from csregression._comparison.power_profile import PowerProfile, interval_depth
from csregression._core.clusters import Clusters
from csregression._diagnostics.added_columns import has_three_values
from csregression._diagnostics.rejection import rejects
from csregression._engines.choice import maximum_of
from csregression._exceptions import CurrentStatusError, warn
from csregression._presenting import plots
from csregression._reading.columns import options
from csregression._reading.dataset import Dataset
from csregression._reading.rescaling import Rescaling
from csregression._solving.estimator import Estimator
from csregression._storing import schema

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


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
