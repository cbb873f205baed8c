"""The result of a fit's bootstrap, and the choice of its resampling scheme."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, Any

import numpy as np

from csregression._arrays import Floats
from csregression._diagnostics.wording import PROFILE
from csregression._exceptions import CurrentStatusError, warn
from csregression._inference.fit import Fit
from csregression._inference.resampling import INTERVAL_METHODS, bootstrap_limits
from csregression._presenting import plots, tables
from csregression._presenting.coefficients import Coefficients
from csregression._reading.columns import options
from csregression._storing import files, schema

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


#: Keeps rounding from raising a warning when the bootstrap has just enough draws for its level.
#: Numerical.
DRAW_COUNT_ROUNDING = 1e-9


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

    __module__ = "csregression"

    def __init__(
        self, estimates: Coefficients, kind: str, replicates: Floats, notes: list[str]
    ) -> None:
        """Keep the replicates that succeeded, and warn of the others.

        ``replicates`` (reps, 2, p) holds each one's parameters and standard errors, with a NaN if
        it failed. ``notes`` are the warnings of the fit.
        """
        reps = len(replicates)
        failed = np.isnan(replicates.sum(axis=(1, 2)))
        n_failed = int(failed.sum())
        # A standard deviation needs two draws.
        if reps - n_failed < 2:
            raise CurrentStatusError(
                f"{n_failed} of {reps} replicates failed, which leaves too few. "
                "Use fewer covariates or more data."
            )
        notes = list(notes)
        if n_failed:
            failure_note = (
                f"{n_failed} of {reps} bootstrap replicates failed and were left out. "
                "If they are many, the intervals are too short; use fewer covariates."
            )
            warn(failure_note)
            notes.append(failure_note)
        draws = replicates[~failed, 0]
        draw_errors = replicates[~failed, 1]
        self._set_attributes(estimates, kind, draws, draw_errors, n_failed, notes)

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
        options.choice("method", method, INTERVAL_METHODS)
        alpha = options.between("alpha", alpha, 0, 1)
        # Each of the two tails needs a draw.
        draws_in_tails = (len(self._draws) + 1) * alpha
        if draws_in_tails < 2 - DRAW_COUNT_ROUNDING:
            warn(
                f"{len(self._draws)} draws cannot reach the tails for alpha={alpha:g}, so the "
                f"intervals are too short. Use reps={int(np.ceil(2 / alpha))} at the very least."
            )
        estimates = self._estimates
        errors = np.sqrt(np.abs(estimates.cov.diagonal()))
        limits = bootstrap_limits(
            method, estimates.values, errors, self._draws, self._draw_errors, alpha
        )
        # If one unit decides an estimate, every replicate that succeeds holds that unit. The draws
        # then lack its noise, as the covariance does.
        limits = np.where(estimates.unbounded[:, None], [-np.inf, np.inf], limits)
        return estimates.label(estimates.opened(limits))

    def summary(self, alpha: float = 0.05, method: str = "percentile") -> tables.Summary:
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
        limits = np.asarray(self.conf_int(alpha, method))
        facts = {
            "Resampling": self._kind,
            "Interval": method,
            "Replicates": len(self._draws) + self.n_failed,
            "Failed": self.n_failed,
        }
        columns = {"coef": self._estimates.values, "std err": np.asarray(self.bse)}
        columns |= tables.limit_columns(limits, alpha)
        return tables.build("Bootstrap Results", facts, self._estimates.names, columns, self._notes)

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
        if param is None:
            slope_follows_intercept = names[0] == "Intercept" and len(names) > 1
            param = 1 if slope_follows_intercept else 0
        position = options.position("param", param, names)
        estimate = self._estimates.values[position]
        limits = np.asarray(self.conf_int())[position]
        return plots.draws(ax, names[position], self._draws[:, position], estimate, limits)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the draws to a file that every later release can load. It holds none of the rows.

        Parameters
        ----------
        path : str or path-like
            The file. If the write fails, an earlier one is left whole.
        """
        files.write(path, self.__getstate__(), "bootstrap")

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> BootstrapResults:
        """Read a file written by `save`.

        Parameters
        ----------
        path : str or path-like
            The file.

        Returns
        -------
        BootstrapResults
            The draws and their intervals.
        """
        results = cls.__new__(cls)
        results.__setstate__(files.read(path, "bootstrap"))
        return results

    def __getstate__(self) -> dict[str, Any]:
        """Return the bootstrap in the saved format."""
        return schema.pack(
            estimates=self._estimates.fields(),
            kind=self._kind,
            draws=self._draws,
            errors=self._draw_errors,
            n_failed=self.n_failed,
            notes=self._notes,
        )

    def __setstate__(self, packed: dict[str, Any]) -> None:
        """Restore the bootstrap from any version of the saved format."""
        parts = schema.unpack(packed)
        self._set_attributes(
            estimates=Coefficients.of(parts["estimates"]),
            kind=parts["kind"],
            draws=parts["draws"],
            draw_errors=parts["errors"],
            n_failed=parts["n_failed"],
            notes=parts["notes"],
        )

    def _set_attributes(
        self,
        estimates: Coefficients,
        kind: str,
        draws: Floats,
        draw_errors: Floats,
        n_failed: int,
        notes: list[str],
    ) -> None:
        """Hold the ``draws`` (m, p) and their standard errors, and derive the public attributes."""
        self._estimates = estimates
        self._kind = kind
        self._draws = draws
        self._draw_errors = draw_errors
        self._notes = notes
        self.n_failed = n_failed
        self.draws = estimates.label_columns(draws)
        self.bse = estimates.label(np.where(estimates.unbounded, np.inf, draws.std(axis=0, ddof=1)))


def read_bootstrap_kind(fit: Fit, kind: str | None) -> str:
    """Return the resampling scheme, with its default filled in, if it suits the fit."""
    plans = {
        "random": fit.random,
        "instruments": fit.first_stage,
        "clusters": fit.clusters,
        "sample_weights": fit.weighted,
    }
    ignored = next((name for name, is_used in plans.items() if is_used), None)
    if kind is None:
        kind = "smooth" if fit.censoring is None and ignored is None else "pairs"
    options.choice("kind", kind, ("smooth", "pairs"))
    if fit.estimator.method == "profile":
        raise CurrentStatusError(f"No bootstrap is known to be valid. {PROFILE}")
    if kind == "smooth" and fit.censoring is not None:
        raise CurrentStatusError(
            "The smooth bootstrap would have to redraw each row's thresholds, which depend "
            "on its answers or were not recorded. Use kind='pairs'."
        )
    if kind == "smooth" and ignored is not None:
        raise CurrentStatusError(
            f"The smooth bootstrap redraws each response on its own, which ignores {ignored}. "
            "Use kind='pairs'."
        )
    return kind
