"""The bootstrap of a fit, and its result."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from csregression._arrays import Floats
from csregression._exceptions import CurrentStatusError, warn
from csregression._inference.bootstrap import INTERVALS, interval
from csregression._input import options
from csregression._interface import diagnostics, plots, summary
from csregression._interface.estimates import Estimates
from csregression._interface.fitting import Fit

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class BootstrapResults:
    """The result of `CurrentStatusResults.bootstrap`.

    Attributes
    ----------
    draws : DataFrame or ndarray
        The parameters of each replicate that succeeded, one a row.
    bse : Series or ndarray
        The standard deviations of the draws.
    n_failed : int
        The replicates left out: those that did not converge or had collinear columns.
    """

    def __init__(
        self, estimates: Estimates, kind: str, replicates: Floats, notes: list[str]
    ) -> None:
        failed = np.isnan(replicates.sum(axis=(1, 2)))
        self.n_failed = int(failed.sum())
        if len(failed) - self.n_failed < 2:
            raise CurrentStatusError(
                f"{self.n_failed} of {len(failed)} replicates failed, which leaves too few. "
                "Use fewer covariates or more data."
            )
        self._estimates, self._kind, self._notes = estimates, kind, list(notes)
        self._draws, self._errors = replicates[~failed, 0], replicates[~failed, 1]
        self.draws = estimates.label_columns(self._draws)
        self.bse = estimates.label(self._draws.std(axis=0, ddof=1))
        if self.n_failed:
            self._notes.append(
                f"{self.n_failed} of {len(failed)} bootstrap replicates failed and were left out. "
                "If they are many, the intervals are too short; use fewer covariates."
            )
            warn(self._notes[-1])

    def conf_int(self, alpha: float = 0.05, method: str = "percentile") -> Any:
        """Return bootstrap confidence intervals.

        Parameters
        ----------
        alpha : float
            One less the level.
        method : {"percentile", "basic", "studentized"}
            The default has the best measured coverage; see :doc:`/validation`.

        Returns
        -------
        DataFrame or ndarray
            The lower and upper limits, in columns 0 and 1.
        """
        options.choice("method", method, INTERVALS)
        alpha, estimates = options.between("alpha", alpha, 0, 1), self._estimates
        if (len(self._draws) + 1) * alpha < 2 - 1e-9:
            warn(
                f"{len(self._draws)} draws cannot reach the tails for alpha={alpha:g}, so the "
                f"intervals are too short. Use reps={int(np.ceil(2 / alpha))} at the very least."
            )
        return estimates.label(
            interval(method, estimates.values, estimates.errors, self._draws, self._errors, alpha)
        )

    def summary(self, alpha: float = 0.05, method: str = "percentile") -> summary.Summary:
        """Tabulate the estimates with their bootstrap standard errors and intervals.

        Parameters
        ----------
        alpha, method
            As for `conf_int`.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            The table and its notes.
        """
        limits, estimates = np.asarray(self.conf_int(alpha, method)), self._estimates
        facts = {
            "Resampling": self._kind,
            "Interval": method,
            "Replicates": len(self._draws) + self.n_failed,
            "Failed": self.n_failed,
        }
        columns = {"coef": estimates.values, "std err": np.asarray(self.bse)}
        columns |= summary.limit_columns(limits, alpha)
        return summary.build("Bootstrap Results", facts, estimates.names, columns, self._notes)

    def plot(self, param: str | int | None = None, *, ax: Axes | None = None) -> Figure:
        """Draw a histogram of one parameter's draws, with its estimate and 95% interval.

        Parameters
        ----------
        param : str or int, optional
            A name, or a position in ``params``; by default the first slope.
        ax : Axes, optional
            Where to draw; by default a new figure.

        Returns
        -------
        Figure
            The figure that holds the plot.
        """
        names = self._estimates.names
        if not names:
            raise CurrentStatusError("The model reports no parameters, so there is none to plot.")
        default = int(names[0] == "Intercept" and len(names) > 1)
        j = options.position("param", default if param is None else param, names)
        limits = np.asarray(self.conf_int())[j]
        return plots.draws(ax, names[j], self._draws[:, j], self._estimates.values[j], limits)


def check_kind(fit: Fit, kind: Any) -> str:
    """Refuse a scheme that does not suit the fit."""
    options.choice("kind", kind, ("smooth", "pairs"))
    if fit.settings.method == "profile":
        raise CurrentStatusError(f"No bootstrap is known to be valid. {diagnostics.PROFILE}")
    if kind == "smooth" and (fit.clusters or fit.weighted):
        raise CurrentStatusError(
            "The smooth bootstrap redraws each response on its own, which ignores "
            f"{'clusters' if fit.clusters else 'sample_weights'}. Use kind='pairs'."
        )
    return kind
