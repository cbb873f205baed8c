"""The parameters of a result: their estimates, intervals, Wald tests, bootstrap and summary."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import numpy as np

from csregression._arrays import Floats, critical_value
from csregression._diagnostics.fit import Fit
from csregression._diagnostics.wording import sentences
from csregression._exceptions import CurrentStatusError
from csregression._inference.fieller import fieller_limits, scale_covariance
from csregression._inference.parallel import Schedule
from csregression._inference.region import RegionValues
from csregression._reading.columns import options
from csregression._results import fit_summary
from csregression._results.mixins.residuals import ResidualsMixin
from csregression._results.returned.bootstrap_results import BootstrapResults, read_bootstrap_kind
from csregression._results.returned.coefficients import Coefficients

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary


class ParametersMixin(ResidualsMixin):
    """The members of `CurrentStatusResults` that report the parameters and test them."""

    @property
    def params(self) -> Any:
        """The intercept if the model has one, the slopes, and any spread, floor and ceiling.

        With a named law they end in ``spread_Intercept``, the log of the error's scale.
        """
        return self._estimates.label(self._estimates.values)

    @property
    def bse(self) -> Any:
        """The standard errors; NaN without a covariance, and infinite if one cluster decides."""
        return self._estimates.label(self._estimates.errors)

    @property
    def tvalues(self) -> Any:
        """The parameters over their standard errors."""
        return self._estimates.label(self._estimates.tvalues)

    @property
    def pvalues(self) -> Any:
        """Two-sided p-values: normal, or Student's t with clusters or survey weights."""
        return self._estimates.label(self._estimates.pvalues)

    @property
    def intercept_sigma2(self) -> float:
        """The paper's sigma squared: ``nobs`` times the intercept's variance."""
        return float(self.nobs * self._fit.cov[0, 0])

    @property
    def scale(self) -> float:
        """The heterogeneity factor of a fit with ``scale="X2"``, and otherwise 1."""
        return self._fit.dispersion

    def cov_params(self) -> Any:
        """Return the covariance of `params`.

        Returns
        -------
        DataFrame or ndarray
            A square matrix.
        """
        return self._estimates.label(self._estimates.shown_cov, self._estimates.names)

    def conf_int(self, alpha: float = 0.05, method: str = "wald") -> Any:
        """Return confidence intervals.

        That of an intercept which is not identified is open on the side that the data do not show.

        Parameters
        ----------
        alpha : float
            One less the level.
        method : {"wald", "fieller"}
            Fieller's intervals, :eq:`fieller`, hold however weakly ``T`` moves the
            response. Where the data set no bound, their limits are infinite.

        Returns
        -------
        DataFrame or ndarray
            The lower and upper limits, in columns 0 and 1.

        Examples
        --------
        >>> from csregression import CurrentStatusLM, datasets
        >>> df = datasets.simulate("normal", 2000, rng=0).data
        >>> res = CurrentStatusLM.from_formula("delta ~ x1 + x2 | T", df).fit()
        >>> res.conf_int().loc["x1"].round(1).tolist()
        [0.9, 1.1]
        """
        options.choice("method", method, ("wald", "fieller"))
        if method == "wald":
            return self._estimates.label(self._estimates.limits(alpha))
        return self._estimates.label(self._fieller_limits(alpha))

    def summary(
        self,
        alpha: float = 0.05,
        *,
        title: str | None = None,
        xname: Sequence[str] | None = None,
        yname: str | None = None,
    ) -> Summary:
        """Tabulate the fit, with a note for each warning that it gave.

        Parameters
        ----------
        alpha : float
            One less the level of the intervals.
        title, xname, yname : optional
            The title, the parameters' names and the response's name, in place of the usual ones.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            Print it, show it in a notebook, or call ``as_html``, ``as_latex`` or ``as_csv``.

        Examples
        --------
        >>> from csregression import CurrentStatusLM, datasets
        >>> df = datasets.simulate("normal", 2000, rng=0).data
        >>> res = CurrentStatusLM.from_formula("delta ~ x1 + x2 | T", df).fit()
        >>> res.summary().as_csv().splitlines()[3]
        'Method:,simple,Rows dropped (missing):,0'
        """
        estimates = self._estimates
        if xname is not None:
            if isinstance(xname, str) or len(xname) != len(estimates.names):
                raise CurrentStatusError(f"xname must give one name for each of {estimates.names}.")
            estimates = replace(estimates, names=[str(name) for name in xname])
        layout = self.model._layout
        if yname is not None:
            layout = replace(layout, response=str(yname))
        aic = self._aic_if_quick()
        return fit_summary.summarize(layout, self._fit, estimates, aic, alpha, title)

    def bootstrap(
        self,
        reps: int = 999,
        *,
        kind: str | None = None,
        rng: Any = None,
        n_jobs: int | None = 1,
        progress: bool | None = None,
    ) -> BootstrapResults:
        """Bootstrap the intercept and the slopes, at the fit's own bandwidths.

        Parameters
        ----------
        reps : int
            The number of replicates.
        kind : {"smooth", "pairs"}, optional
            "smooth" keeps ``T`` and ``X`` and redraws each response from the
            smooth estimate of ``F``. "pairs" resamples individuals, or the fit's
            clusters within their strata; survey weights and clusters need it. So do intervals.
            The default is "smooth" wherever that is valid.
        rng : int, Generator or None
            The seed. It gives the same draws for any ``n_jobs`` and backend.
        n_jobs : int or None
            The number of joblib workers; -1 takes every core.
        progress : bool, optional
            Whether to show a bar; by default only for long work in a terminal or a notebook.

        Returns
        -------
        BootstrapResults
            The draws and their intervals.

        Examples
        --------
        >>> from csregression import CurrentStatusLM, datasets
        >>> df = datasets.simulate("normal", 2000, rng=0).data
        >>> res = CurrentStatusLM.from_formula("delta ~ x1 + x2 | T", df).fit()
        >>> boot = res.bootstrap(199, rng=0)
        >>> boot.draws.shape, boot.conf_int().loc["x1"].round(1).tolist()
        ((199, 3), [0.9, 1.1])
        """
        kind = read_bootstrap_kind(self._fit, kind)
        schedule = Schedule(*options.schedule(reps, rng, n_jobs, progress))
        replicates = self._engine.replicates(self._fit, smooth=kind == "smooth", schedule=schedule)
        fit = self._fit_with_cov()
        if fit.heterogeneity is not None:
            replicates = fit.heterogeneity.adjust_replicates(replicates, fit.params, schedule.rng)
        if fit.strata > 1:
            # A resample may hold one cluster of each stratum, and so has no errors of its own.
            replicates[:, 1] = np.sqrt(fit.cov.diagonal())
        notes = sentences(self._fit.diagnostics)
        return BootstrapResults(
            self._coefficients_of(fit), kind, replicates[:, :, self._reported], notes
        )

    @property
    def _results(self) -> SimpleNamespace:
        """The parameters and their covariance without labels, for statsmodels' ``MICE`` to pool.

        MICE has taken the model's list of ``exog_names`` by now, to label what it pools. So a named
        law's scale is added to that list.
        """
        estimates = self._estimates
        self.model.exog_names[:] = estimates.names
        return SimpleNamespace(params=estimates.values.copy(), cov_params=estimates.shown_cov.copy)

    @property
    def _reported(self) -> slice:
        """The positions of `params` in a `Fit`, whose parameters always include the intercept."""
        return slice(0, None) if self.model._layout.intercept else slice(1, None)

    @cached_property
    def _estimates(self) -> Coefficients:
        """The reported parameters, with their names and their covariance."""
        return self._coefficients_of(self._fit)

    def _coefficients_of(self, fit: Fit) -> Coefficients:
        """Name the parameters of ``fit``, leaving out the intercept if the model has none."""
        reported = self._reported
        df = fit.df
        region = fit.region
        return Coefficients(
            names=self.model.data.param_names,
            values=fit.params[reported],
            cov=fit.cov[reported, reported],
            df=None if df is None else df[reported],
            labelled=self.model._layout.labelled,
            satterthwaite=fit.satterthwaite,
            region=None
            if region is None
            else RegionValues(region, region.params[..., reported].copy),
            open_first=fit.open_intercept if self.model._layout.intercept else (False, False),
        )

    def _fieller_limits(self, alpha: float) -> Floats:
        """Return (p, 2) Fieller's limits for the reported parameters."""
        self._require_cov()
        fit = self._fit
        critical = critical_value(options.level(alpha), fit.df)
        scale_cov = fit.scale_cov
        if scale_cov is None:
            # Files of format 1 did not keep this covariance.
            pilot = self._problem.pilot
            scale_cov = scale_covariance(
                pilot, fit.params[1:], fit.cov, design_effect=1, converged=fit.converged
            )
        limits = fieller_limits(fit.params, fit.cov.diagonal(), scale_cov, critical)
        estimates = self._estimates
        return estimates.opened(estimates.with_profile_limits(limits[self._reported], alpha))
