"""A fitted model, as users see it."""

from __future__ import annotations

import copy
import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.base.wrapper import ResultsWrapper

import csregression
from csregression._api.bootstrap_results import BootstrapResults, read_bootstrap_kind
from csregression._api.delta_results import DeltaResults, transformed
from csregression._api.error_distribution import ErrorDistribution
from csregression._api.first_stages import first_stage_regressions
from csregression._api.marginal_effects import MarginalEffects
from csregression._api.model_tests import DistributionTest, SpecificationTest
from csregression._api.prediction_results import PredictionResults
from csregression._api.state import ModelState
from csregression._arrays import Floats, critical_value
from csregression._core.laws import LAWS
from csregression._core.sample import Clusters
from csregression._curves.convolution import convolved
from csregression._curves.curve import Curve
from csregression._diagnostics import term_tests
from csregression._diagnostics.alternatives import RemedySearch
from csregression._diagnostics.diagnose import diagnose
from csregression._diagnostics.law_comparison import compare_laws
from csregression._diagnostics.wording import PROFILE, misfit_sentences, sentences
from csregression._engines.protocol import Engine
from csregression._exceptions import CurrentStatusError, Undefined, quietly, warn
from csregression._inference.fit import Estimator, Fit
from csregression._inference.intervals import (
    RegionValues,
    fieller_limits,
    moments_with_scale,
    scale_covariance,
)
from csregression._inference.parallel import Schedule
from csregression._inference.structural import with_offset, without_controls
from csregression._inference.variance_components import RandomIntercept
from csregression._prediction.answers import KINDS, answer
from csregression._prediction.effects import EFFECT_FORMS, EffectOptions, average_effects
from csregression._prediction.request import KINDS_BY_NAME, Request
from csregression._prediction.residuals import (
    Residuals,
    deviance_residuals,
    pearson_chi2,
    residual_df,
    row_loglikes,
)
from csregression._prediction.rows import (
    FittedRows,
    Subjects,
    read_groups,
    read_question,
    read_settings,
)
from csregression._prediction.units import BackTransform
from csregression._presenting import figures, fit_summary, plots
from csregression._presenting.coefficients import Coefficients, compare_levels
from csregression._presenting.figures import ThresholdAxis, line_of, residual_points
from csregression._presenting.groups import (
    Group,
    column_of_fit,
    group_members,
    label_groups,
    label_people,
)
from csregression._presenting.names import curve_name, share_name, threshold_name
from csregression._presenting.observed import ObservedShares
from csregression._reading.columns import options
from csregression._reading.estimated import layout_with_controls
from csregression._reading.formulas.design import Layout
from csregression._reading.new_data import read_new
from csregression._reading.problem import Problem
from csregression._reading.threshold_scale import Scale, read_scale
from csregression._storing import files, schema
from csregression._storing.schema import SavedTests

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from statsmodels.iolib.summary import Summary


#: Up to this many values of X, the AIC takes about a second. It is then computed for the
#: summary, and before the rows are removed. Checked by tests/diagnostics/test_comparing.py.
MOST_VALUES_FOR_QUICK_AIC = 500_000


_Self = TypeVar("_Self", bound="CurrentStatusResults")


_IN_PLACE_OF = {
    "summary2": "Use summary(), or statsmodels' summary_col for several fits.",
    "pred_table": "Use pd.crosstab(res.model.endog, res.predict() > 0.5), or plot_fit().",
    "get_influence": "Use resid_pearson and plot_residuals(). fit() warns of a wild value.",
}


class CurrentStatusResults(ResultsWrapper):
    """A fitted model, as returned by either model's ``fit``, or by `load`.

    Coefficients are pandas objects if the input had labels, and arrays otherwise.

    Attributes
    ----------
    model : CurrentStatusLM or IntervalCensoredLM
        The model.

    Examples
    --------
    >>> from csregression import CurrentStatusLM, datasets
    >>> sim = datasets.simulate("normal", 2000, rng=0)
    >>> res = CurrentStatusLM.from_formula("delta ~ x1 + x2 | T", sim.data).fit()
    >>> res.params[["x1", "x2"]].round(1).to_dict()
    {'x1': 1.0, 'x2': -0.4}
    """

    __module__ = "csregression"
    # stargazer accepts only a ResultsWrapper, but there is nothing here to wrap.
    __getattribute__ = object.__getattribute__
    __dir__ = object.__dir__

    def __init__(
        self, model: ModelState, fit: Fit, clusters: Clusters | None, curve: Curve | None = None
    ) -> None:
        """Hold a ``fit`` of the ``model``, and its smooth F if that is already tabulated."""
        self.model = model._naming(fit.estimator.reported_law_parameters)
        self._fit = fit
        self._clusters = clusters
        # The smooth F and the criteria are None until they are computed.
        self._known_curve = curve
        self._known_aic: float | None = None
        self._known_bic: float | None = None

    @property
    def nobs(self) -> int:
        """The number of individuals: the rows used, or the sum of their counts."""
        return self._fit.nobs

    @property
    def method(self) -> str:
        """The estimator: a score, the profile MLE, or "mle" for a named law."""
        return self._fit.estimator.method

    @property
    def dist(self) -> str | None:
        """The name of the error's law, or None if ``F`` is unknown."""
        return self._fit.estimator.dist

    @property
    def cov_type(self) -> str:
        """The kind of covariance."""
        return self._fit.estimator.cov_type

    @property
    def use_t(self) -> bool:
        """Whether tests use Student's t, as with clusters, survey weights or ``scale="X2"``."""
        return self._fit.satterthwaite is not None

    @property
    def bandwidth(self) -> float | None:
        """The score's bandwidth in the units of ``T``, or None if it needs none."""
        return fit_summary.reported_bandwidth(self._fit)

    @property
    def converged(self) -> bool:
        """Whether a zero crossing, or for a likelihood its maximum, was verified."""
        return self._fit.converged

    @property
    def intercept_identified(self) -> bool:
        """Whether the data show ``F`` to reach both 0 and 1, with no wide gap on the way.

        With a spread the intercept is a median, and this says whether the data reach it.
        """
        return self._fit.intercept_identified

    @property
    def fittedvalues(self) -> Any:
        """Each row's fitted probability of a response or, for intervals, of its own interval.

        An exact value has its fitted density. For a fitted ``Y``, use `predict`.
        """
        data = self._problem.data
        fitted = self._residuals.fitted
        if data.ends is not None and data.rounding is None:
            is_exact = (data.ends[0] == data.ends[1]) & np.isfinite(data.ends[0])
            if is_exact.any():
                fitted = np.where(is_exact, np.exp(np.asarray(self._row_loglikes(None))), fitted)
        return self._by_row(fitted)

    @property
    def resid_response(self) -> Any:
        """Each row's observed share less the fitted one.

        For intervals it is the fitted probability of a lower ``Y`` less that of a higher one. That
        lies between -1 and 1, and has mean zero if the model holds.
        """
        return self._by_row(self._residuals.response)

    @property
    def resid_pearson(self) -> Any:
        """`resid_response` over its standard deviation, without any heterogeneity factor."""
        return self._by_row(self._residuals.pearson)

    @property
    def resid_deviance(self) -> Any:
        """Each row's deviance residual, as a binomial GLM's, without its weights."""
        data = self._problem.data
        if data.ends is not None:
            raise Undefined(
                "Intervals have no saturated model, and so no deviance. Use llf, or resid_pearson."
            )
        self._require_likelihood_of_rows("deviance")
        return self._by_row(deviance_residuals(data, self._fit, self._smooth))

    @property
    def deviance(self) -> float:
        """The sum of the squares of `resid_deviance`, with any weights."""
        squares = np.asarray(self.resid_deviance) ** 2
        data = self._problem.data
        count = data.events + data.nonevents
        sampling = data.weight() / count * (count.sum() / data.weight().sum())
        return float((data.copies * sampling) @ squares)

    @property
    def pearson_chi2(self) -> float:
        """The sum of the squares of `resid_pearson`. It tests the fit of grouped counts only."""
        return pearson_chi2(self._problem.data, self._fit, self._smooth)

    @property
    def df_resid(self) -> float:
        """The rows less the parameters, of which an unknown ``F`` has no whole number.

        A row counts as often as its frequency weight says.
        """
        return residual_df(self._fit.counted_rows, self._smooth)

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
        """The parameters over their standard errors or, with a weak ``T``, Fieller's statistics."""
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

    @property
    def random_effects(self) -> pd.Series:
        """Each subject's likeliest random intercept, in the units of ``T``."""
        random = self._random
        return pd.Series(random.effects, random.labels, name="random_effect", copy=True)

    @property
    def first_stage(self) -> dict[str, Any]:
        """Statsmodels' least squares fit of each endogenous variable, by its name."""
        if self._fit.first_stage is None:
            raise Undefined("This needs instruments. Build the model with instruments='x ~ z'.")
        return first_stage_regressions(self.model._rows, self._clusters)

    def variance_components(self, alpha: float = 0.05) -> pd.DataFrame:
        """Tabulate the standard deviations of the random intercept and the error, and their ICC.

        With a spread they are those at the mean covariates. With ``F`` unknown the correlation is a
        normal copula's, and divides the variance of the normal law that has the quartiles of ``F``.

        Parameters
        ----------
        alpha : float
            One less the level.

        Returns
        -------
        DataFrame
            The rows ``sd_random``, ``sd_error`` and ``icc``, the correlation of ``Y`` within a
            subject, with the columns ``estimate``, ``ci_lower`` and ``ci_upper``.
        """
        table = self._random.table(options.level(alpha))
        rows, columns = ["sd_random", "sd_error", "icc"], ["estimate", "ci_lower", "ci_upper"]
        return pd.DataFrame(table, rows, columns)

    def cov_params(self) -> Any:
        """Return the covariance of `params`.

        Returns
        -------
        DataFrame or ndarray
            A square matrix.
        """
        return self._estimates.label(self._estimates.shown_cov, self._estimates.names)

    def conf_int(self, alpha: float = 0.05, method: str | None = None) -> Any:
        """Return confidence intervals.

        That of an intercept which is not identified is open on the side that the data do not show.

        Parameters
        ----------
        alpha : float
            One less the level.
        method : {"wald", "fieller", "profile"}, optional
            Fieller's intervals, :eq:`fieller`, hold however weakly ``T`` moves the response. Where
            the data set no bound, their limits are infinite. The profile likelihood's need a named
            law. By default they are the summary's: Wald's, or Fieller's where the two disagree.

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
        estimates = self._estimates
        if method is not None:
            options.choice("method", method, ("wald", "fieller", "profile"))
        if method == "profile":
            return estimates.label(self._profile_limits(alpha))
        if method == "fieller" and not self._fit.follows_fieller:
            return estimates.label(self._fieller_limits(alpha))
        if method == "wald":
            estimates = replace(estimates, with_scale=None)
        return estimates.label(estimates.limits(alpha))

    def summary(
        self,
        alpha: float = 0.05,
        *,
        title: str | None = None,
        xname: Sequence[str] | None = None,
        yname: str | None = None,
        hide: Sequence[str] | str = (),
    ) -> Summary:
        """Tabulate the fit, with a note for each warning that it gave.

        Parameters
        ----------
        alpha : float
            One less the level of the intervals.
        title, xname, yname : optional
            The title, the parameters' names and the response's name, in place of the usual ones.
        hide : str or list of str
            Terms, such as ``"C(county)"``, that each get one line with their joint test.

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
        layout = self._layout
        if yname is not None:
            layout = replace(layout, response=str(yname))
        aic = self._aic_if_quick()
        return fit_summary.summarize(layout, self._fit, estimates, aic, alpha, title, hide)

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
        engine = self._problem.engines.choose(self._fit.estimator, self._resampled_units)
        replicates = engine.replicates(self._fit, smooth=kind == "smooth", schedule=schedule)
        fit = self._fit_with_cov()
        if fit.heterogeneity is not None and self._resampled_units is None:
            replicates = fit.heterogeneity.adjust_replicates(replicates, fit.params, schedule.rng)
        if fit.strata > 1 or fit.first_stage is not None:
            # A resample's own errors fail with one cluster a stratum, and lack the first stage's.
            replicates[:, 1] = np.sqrt(fit.cov.diagonal())
        notes = sentences(self._fit.diagnostics)
        return BootstrapResults(
            self._coefficients_of(fit), kind, replicates[:, :, self._reported], notes
        )

    def t_test(self, r_matrix: Any) -> Any:
        """Test linear constraints one at a time.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            Constraints such as ``"x1 = 1, x2 = x3"``; a matrix ``R`` for
            ``R params = 0``; or a pair ``(R, q)``.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
            The tests.

        Examples
        --------
        >>> from csregression import CurrentStatusLM, datasets
        >>> df = datasets.simulate("normal", 2000, rng=0).data
        >>> res = CurrentStatusLM.from_formula("delta ~ x1 + x2 | T", df).fit()
        >>> bool(res.t_test("x1 = 1").pvalue > 0.05)
        True
        """
        self._require_cov()
        # This is slow to import.
        from csregression._api.linear_tests import _LinearTests

        return _LinearTests(*self._estimates.contrasts(r_matrix))

    def wald_test(self, r_matrix: Any, *, scalar: bool = True) -> Any:
        """Test linear constraints jointly: by chi-squared or, with clusters or weights, by F.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            As for `t_test`.
        scalar : bool
            Accepted so that calls written for statsmodels run. The statistic is always a scalar.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
            The test.

        Examples
        --------
        >>> from csregression import CurrentStatusLM, datasets
        >>> df = datasets.simulate("normal", 2000, rng=0).data
        >>> res = CurrentStatusLM.from_formula("delta ~ x1 + x2 | T", df).fit()
        >>> bool(res.wald_test("x1 = 0, x2 = 0").pvalue < 0.001)
        True
        """
        self._require_cov()
        return self._estimates.wald_test(r_matrix)

    def wald_test_terms(self, *, scalar: bool = True) -> Any:
        """Test, for each term of the formula, that all its coefficients are zero.

        Parameters
        ----------
        scalar : bool
            As for `wald_test`.

        Returns
        -------
        statsmodels.stats.contrast.WaldTestResults
            The tests, in its ``table``.

        Examples
        --------
        >>> from csregression import CurrentStatusLM, datasets
        >>> df = datasets.simulate("normal", 2000, rng=0).data
        >>> res = CurrentStatusLM.from_formula("delta ~ x1 + x2 | T", df).fit()
        >>> res.wald_test_terms().table["df_constraint"].to_dict()
        {'Intercept': 1, 'x1': 1, 'x2': 1}
        """
        self._require_cov()
        layout = self._layout
        if not layout.intercept:
            return self._estimates.wald_test_terms(layout.parameter_terms)
        terms = {"Intercept": [0]}
        for term, positions in layout.parameter_terms.items():
            terms[term] = [position + 1 for position in positions]
        return self._estimates.wald_test_terms(terms)

    def f_test(self, r_matrix: Any) -> Any:
        """Test linear constraints jointly, by Wald's statistic in the form of an F.

        Its denominator has `df_resid` degrees of freedom, unless clusters or weights give fewer.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            As for `t_test`.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
            The test.
        """
        self._require_cov()
        return self._estimates.wald_test(r_matrix, denominator_df=max(self.df_resid, 1))

    def t_test_pairwise(self, term_name: str, method: str = "hs", alpha: float = 0.05) -> Any:
        """Test the differences between all the levels of a factor.

        Parameters
        ----------
        term_name : str
            The factor's term, such as ``"C(strain)"``, or ``"spread_C(strain)"`` in the spread.
        method : str
            The adjustment of the p-values, as statsmodels' ``multipletests`` names it.
        alpha : float
            One less the level of the intervals, which are not adjusted, and of the tests.

        Returns
        -------
        SimpleNamespace
            With statsmodels' ``result_frame``, ``contrasts`` and ``contrast_labels``.
        """
        self._require_cov()
        alpha = options.level(alpha)
        return compare_levels(self._layout, self._estimates, term_name, method, alpha)

    def delta_method(self, function: Callable[[Any], Any]) -> DeltaResults:
        """Estimate a smooth function of the parameters, with Wald intervals by the delta method.

        Parameters
        ----------
        function : callable
            Takes values like `params`, and gives a number, a sequence, a dict or a Series.

        Returns
        -------
        DeltaResults
            The values and their intervals.

        Examples
        --------
        >>> from csregression import CurrentStatusLM, datasets
        >>> df = datasets.simulate("normal", 2000, rng=0).data
        >>> res = CurrentStatusLM.from_formula("delta ~ x1 + x2 | T", df).fit()
        >>> res.delta_method(lambda p: p["x2"] / p["x1"]).summary_frame().round(1)
           predicted   se  ci_lower  ci_upper
        0       -0.4  0.1      -0.6      -0.2
        """
        self._require_cov()
        return DeltaResults(transformed(self._estimates, function))

    @property
    def error_dist(self) -> ErrorDistribution:
        """The estimate of ``F``, which holds any random intercept or controls too."""
        return ErrorDistribution(self._whole_error, self._find_scale)

    def predict(
        self,
        exog: Any = None,
        which: str = "prob",
        *,
        censor: Any = None,
        q: float | Sequence[float] | None = None,
        bounds: tuple[float, float] | None = None,
        back_transform: Any = None,
        average: bool = False,
        extrapolate: bool | None = None,
        by: Any = None,
        agg_weights: Any = None,
        overall: bool | None = None,
    ) -> Any:
        """Predict a probability, or a feature of ``Y`` given ``X``.

        Parameters
        ----------
        exog : DataFrame, dict or array_like, optional
            New rows, which pass through the formula's transforms; by default the
            rows of the fit. Only the probabilities and the hazard need ``T``.
        which : str
            "prob" is ``P(Y <= T | X)``, and "survival" is one less that: a demand or a survival
            curve. "response" is the probability of the observed response, with any floor and
            ceiling, and "hazard" is that of ``Y`` at ``T``. "quantile" and "mean" are those of
            ``Y``. "restricted_mean" is its mean after values outside ``bounds`` are moved to them,
            and "conditional_mean" is its mean between them or, without any, given each row's own
            outcome. "steepness" is one over the error's scale, which is a bioassay's slope and a
            Weibull's shape. With ``F`` unknown, that scale is the standard deviation of the normal
            law with the same quartiles.
        censor : float or array_like, optional
            ``T`` itself, after any transform, in place of a column of ``exog``. With one row, a
            list gives that person at each threshold. An infinite one gives 0 or 1.
        q : float or list of float, optional
            The quantile; by default the median. A list gives one column for each.
        bounds : tuple of float, optional
            ``(a, b)`` in the units of ``T``, and so before ``back_transform``. Either may be
            infinite. "prob" is then ``P(a < Y <= b)``, and a quantile is that of ``Y`` moved into
            them, as a tobit's outcome is.
        back_transform : bool or callable, optional
            True undoes the formula's transform of ``T``, so a model in ``np.log(bid)``
            answers in the units of ``bid``. Any increasing function may be given instead.
            The result is that of the transformed ``Y``; a hazard is then per unit of it. Beyond
            where a function rises, as below zero for a square, ``Y`` counts as the nearest end.
        average : bool
            Whether to give one value for the population: over the rows of ``exog``,
            or over those of the fit with their weights. The interval for the fit's
            rows allows for their being a sample.
        extrapolate : bool, optional
            Whether to continue ``F`` beyond the data with a smooth tail, which is an assumption.
            By default no estimate uses it, but the limits of a quantile inside the data may.
            False assumes nothing: it leaves such a limit infinite, and between a few thresholds
            its limits hold for every rising ``F``.
        by : str, list of str or dict, optional
            Columns to set to each of their levels or, in a dict, to the given values. Each
            combination gives one labelled row: the average over the other covariates, in the rows
            of the fit or of ``exog``, which are taken as given. A quantile is that of those rows
            together, and a hazard or a steepness is that at their mean.
            It may name the threshold's column, or ``"censor"`` for ``T`` itself. The column of
            ``random`` gives each subject's own prediction, in its own rows or those of ``exog``.
        agg_weights : str or array_like, optional
            The weights of an average. By default they are the model's, if the rows hold them.
        overall : bool, optional
            Whether the floor's share counts as below every value, and the ceiling's as beyond them
            all. Otherwise the result describes those between the two.

        Returns
        -------
        Series, DataFrame or ndarray
            One value a row, under the rows' index; NaN where a value is missing.

        Warns
        -----
        CurrentStatusWarning
            If the answer needs a part of ``F`` that the data do not reach. A
            quantile is then NaN, and a mean lies in the middle of the range that
            the data allow, if that is finite.

        Examples
        --------
        >>> from csregression import CurrentStatusLM, datasets
        >>> df = datasets.simulate("normal", 2000, rng=0).data
        >>> res = CurrentStatusLM.from_formula("delta ~ x1 + x2 | T", df).fit()
        >>> new = {"x1": [0.0, 1.0], "x2": [0, 0], "T": [1.0, 1.0]}
        >>> res.predict(new).round(1).tolist()
        [0.8, 0.5]
        >>> res.predict(new, "quantile", q=0.75).round(1).tolist()
        [0.7, 1.7]
        """
        request = self._request(which, q, bounds, back_transform, average, extrapolate, overall)
        request, groups, alignment = read_question(
            self._fitted_rows, request, exog, censor, by, agg_weights
        )
        return alignment.wide([record.value for record in answer(request, groups)])

    def get_prediction(
        self,
        exog: Any = None,
        which: str = "prob",
        *,
        censor: Any = None,
        q: float | Sequence[float] | None = None,
        bounds: tuple[float, float] | None = None,
        back_transform: Any = None,
        average: bool = False,
        extrapolate: bool | None = None,
        by: Any = None,
        agg_weights: Any = None,
        overall: bool | None = None,
    ) -> PredictionResults:
        """Predict, with intervals that allow for the error in the slopes and in ``F``.

        Parameters
        ----------
        exog, which, censor, q, bounds, back_transform, average, extrapolate
            As for `predict`.
        by, agg_weights, overall
            As for `predict`.

        Returns
        -------
        PredictionResults
            The predictions and their intervals.

        Examples
        --------
        >>> from csregression import CurrentStatusLM, datasets
        >>> df = datasets.simulate("normal", 2000, rng=0).data
        >>> res = CurrentStatusLM.from_formula("delta ~ x1 + x2 | T", df).fit()
        >>> res.get_prediction({"x1": [1.0], "x2": [0]}, "quantile").summary_frame().round(1)
           predicted   se  ci_lower  ci_upper
        0        1.0  0.1       0.8       1.1
        """
        self._require_cov()
        request = self._request(which, q, bounds, back_transform, average, extrapolate, overall)
        return PredictionResults(
            read_question(self._fitted_rows, request, exog, censor, by, agg_weights)
        )

    def get_margeff(
        self,
        at: str = "overall",
        method: str = "dydx",
        *,
        dummy: bool = True,
        censor: Any = None,
        which: str = "prob",
        q: float | None = None,
        bounds: tuple[float, float] | None = None,
        back_transform: Any = None,
        overall: bool | None = None,
        threshold: bool = False,
        by: Any = None,
        atexog: None = None,
    ) -> MarginalEffects:
        """Return each variable's effect on ``P(Y <= T)``, or on a quantile or a mean of ``Y``.

        A variable that enters several columns, through a power, a spline or an
        interaction, has one effect that passes through all of them. A step in it, such as
        ``I(age > 40)``, has an effect of its own.

        Parameters
        ----------
        at : {"overall", "mean"}
            Whether the effects are averaged over the rows, or taken at the means of the columns.
        method : {"dydx", "eyex", "dyex", "eydx"}
            An "e" takes the log of the prediction y, or of the variable x, so "eyex" is an
            elasticity. A discrete change is never per log.
        dummy : bool
            Whether a 0/1 column gets the discrete change from its reference
            level. Otherwise it gets the derivative, like the other columns.
        censor : float or array_like, optional
            ``T`` itself, after any transform: one value, or one for each row of the fit. By
            default it is each row's own or, for two ends, the median of ``Y`` at the mean
            covariates, moved if need be into the middle 90% of the ends.
        which : str
            What the effects are on: any kind of `predict` but a hazard or a steepness. With a
            tobit's limits as ``bounds``, "restricted_mean", "conditional_mean" and "prob" give
            McDonald and Moffitt's three effects.
        q, bounds, back_transform, overall
            As for `predict`.
        threshold : bool
            Whether to add the effect of the threshold, in the units of its own column.
        by : str, list of str or dict, optional
            As for `predict`: the effects are taken with these columns set in every row.
        atexog : None
            Refused, with the form that it takes here.

        Returns
        -------
        MarginalEffects
            The effects and their standard errors.

        Examples
        --------
        >>> from csregression import CurrentStatusLM, datasets
        >>> df = datasets.simulate("normal", 2000, rng=0).data
        >>> res = CurrentStatusLM.from_formula("delta ~ x1 + x2 | T", df).fit()
        >>> res.get_margeff().margeff.round(2).tolist()
        [-0.16, 0.06]
        """
        if atexog is not None:
            raise CurrentStatusError(
                "In place of atexog=, set the values by name, as in by={'x': [0, 1], 'z': [2]}."
            )
        self._require_cov()
        options.choice("which", which, [name for name in KINDS_BY_NAME if KINDS[name].of_rows])
        asked = EffectOptions(
            request=self._request(which, q, bounds, back_transform, overall=overall),
            at=options.choice("at", at, ("overall", "mean")),
            method=options.choice("method", method, EFFECT_FORMS),
            dummy=options.flag("dummy", dummy),
            threshold=options.flag("threshold", threshold),
        )
        effects = average_effects(self._fitted_rows, asked, censor, by)
        return MarginalEffects._of(effects, asked, self.model._layout)

    @property
    def llf(self) -> float:
        """The log likelihood: a named law's, or that of the NPMLE of ``F`` or of its spline.

        An exact time counts by its density in the column inside the formula's transform. For a
        long sample the NPMLE is that of narrow bins. To compare models, use `aic`.
        """
        return self._fit.llf

    @property
    def llnull(self) -> float:
        """A named law's null log likelihood: with no ``X`` and, for one threshold, no ``T``."""
        return self._null_model[0]

    @property
    def df_model(self) -> int:
        """The number of parameters that the model of `llnull` lacks."""
        return self._null_model[1]

    @property
    def llr(self) -> float:
        """Twice the rise of the log likelihood from `llnull` to `llf`."""
        return 2 * (self.llf - self.llnull)

    @property
    def llr_pvalue(self) -> float:
        """The p-value of `llr`, by chi-squared or, with ``scale="X2"``, by F."""
        statistic, df = self.llr, self.df_model
        self._require_likelihood_ratio("llr_pvalue")
        if not df:
            return np.nan
        if self._fit.heterogeneity is None:
            return float(special.chdtrc(df, statistic))
        return float(special.fdtrc(df, self._fit.heterogeneity.df, statistic / self.scale / df))

    @property
    def prsquared(self) -> float:
        """McFadden's pseudo-R-squared. With exact values it depends on their units."""
        return 1 - self.llf / self.llnull

    def anova(self) -> pd.DataFrame:
        """Test each term after all the others except its own interactions, as R's ``Anova`` does.

        A named law has the likelihood ratio test. With ``F`` unknown, survey weights or clusters it
        is a score test. Either becomes an F test with ``scale="X2"`` or clusters.

        Returns
        -------
        DataFrame
            For each term, also of a spread, a floor or a ceiling: its ``statistic``, ``df`` and
            ``pvalue``, and the kind of ``test``.

        Examples
        --------
        >>> from csregression import CurrentStatusLM, datasets
        >>> df = datasets.simulate("normal", 2000, rng=0).data
        >>> res = CurrentStatusLM.from_formula("delta ~ x1 * x2 | T", df).fit(dist="normal")
        >>> (res.anova()["pvalue"] < 0.01).to_dict()
        {'x1': True, 'x2': True, 'x1:x2': False}
        """
        return term_tests.anova(self._problem, self._fit, self._clusters)

    def compare_lr_test(self, restricted: CurrentStatusResults) -> tuple[float, float, int]:
        """Test a nested model of the same rows and the same named law, by the likelihood ratio.

        Against no floor or no ceiling at all, the p-value is up to twice too large.

        Parameters
        ----------
        restricted : CurrentStatusResults
            The fit with fewer terms.

        Returns
        -------
        tuple
            The statistic, its p-value and its degrees of freedom.
        """
        if not isinstance(restricted, CurrentStatusResults):
            raise CurrentStatusError(
                f"restricted must be another fit; got {type(restricted).__name__}."
            )
        for each in (self, restricted):
            each._require_law("compare_lr_test", "Use anova(), or compare the aic")
            each._require_likelihood_ratio("compare_lr_test")
            if each._fit.heterogeneity is not None:
                raise CurrentStatusError("With scale='X2' the test is an F test. Use anova().")
        return term_tests.likelihood_ratio(
            self._fit, self._problem.data, restricted._fit, restricted._problem.data
        )

    def link_table(self, alpha: float = 0.05, exp: bool = False) -> pd.DataFrame:
        """Tabulate a named law's coefficients on its link, as a GLM of ``Y <= T`` prints them.

        Parameters
        ----------
        alpha : float
            One less the level.
        exp : bool
            Whether to give odds ratios, for ``dist="logistic"``, or hazard ratios, for
            ``dist="extreme_min"``. The first column is then named so.

        Returns
        -------
        DataFrame
            For the intercept, each covariate and ``T``: ``coef``, ``se``, ``z``, ``pvalue``,
            ``ci_lower`` and ``ci_upper``.

        Examples
        --------
        >>> from csregression import CurrentStatusLM, datasets
        >>> df = datasets.simulate("normal", 2000, rng=0).data
        >>> res = CurrentStatusLM.from_formula("delta ~ x1 + x2 | T", df).fit(dist="logistic")
        >>> res.link_table(exp=True).columns[0]
        'odds_ratio'
        """
        self._require_law("link_table", "With F unknown there is no link: use get_margeff()")
        self._require_cov()
        return fit_summary.link_table(self._layout, self._fit, alpha, options.flag("exp", exp))

    @property
    def aic(self) -> float:
        """Akaike's criterion, with the effective parameters of a smooth ``F``. Lower is better.

        It compares models of the same rows: their law or an unknown ``F``, their covariates, scale
        of ``T``, spread, floor and ceiling. It is read at the maximum of the likelihood, :eq:`aic`,
        and so is the same for every ``method``. With survey weights or clusters it is design-based.
        For exact times it allows for the formula's transform, but not for one made beforehand.
        """
        self._warn_of_other_scale()
        return self._computed_aic()

    @property
    def bic(self) -> float:
        """Schwarz's criterion: `aic` with ``log(nobs)`` for each parameter in place of 2."""
        self._warn_of_other_scale()
        if self._known_bic is None:
            self._compute_criteria()
        assert self._known_bic is not None
        return self._known_bic

    def loglikeobs(self, data: Any = None) -> Any:
        """Return each row's log likelihood under the smooth ``F``, as for cross-validation.

        Weights are not applied. An exact time counts by its density in the column inside the
        formula's transform, as in `aic`. Beyond the data, ``F`` has a logistic tail.

        Parameters
        ----------
        data : DataFrame, dict or tuple, optional
            New rows with their responses; by default the rows of the fit. For a model built from
            arrays it is the first three arguments of its class, as a tuple.

        Returns
        -------
        Series or ndarray
            One value a row; NaN where a value is missing.

        Examples
        --------
        >>> from csregression import CurrentStatusLM, datasets
        >>> df = datasets.simulate("normal", 2000, rng=0).data
        >>> res = CurrentStatusLM.from_formula("delta ~ x1 + x2 | T", df[:1500]).fit()
        >>> round(float(res.loglikeobs(df[1500:]).mean()), 1)
        -0.3
        """
        self._require_likelihood_of_rows("loglikeobs")
        if data is not None and self._fit.first_stage is not None:
            raise CurrentStatusError(
                "With instruments the likelihood is given each row's first-stage residual, which "
                "new rows lack. Leave out data."
            )
        return self._row_loglikes(data)

    def specification_test(self) -> SpecificationTest:
        """Test the assumption that the error is the same for everyone.

        The score tests are ``spread``, ``threshold``, ``curvature``, ``floor``, ``ceiling``,
        ``dispersion``, ``answers``, ``monotone``, ``instruments`` and, for a named law,
        ``distribution``. :doc:`/checking` explains each. They allow for counts, survey weights and
        clusters. One that the design cannot support is left out, and the summary says why.

        Returns
        -------
        SpecificationTest
            The tests.

        Examples
        --------
        >>> from csregression import CurrentStatusLM, datasets
        >>> df = datasets.simulate("normal", 2000, rng=0).data
        >>> res = CurrentStatusLM.from_formula("delta ~ x1 + x2 | T", df).fit()
        >>> res.specification_test().summary_frame().index.tolist()
        ['spread', 'threshold', 'curvature', 'floor', 'ceiling', 'monotone']
        """
        fit = self._fit
        if fit.test_results is None:
            fit = self._diagnosed_again(fit.estimator, check=True)

        def search() -> RemedySearch:
            tested = replace(self._fit_with_cov(), test_results=fit.test_results)
            return RemedySearch(self._problem, tested, self._clusters)

        notes = misfit_sentences(fit.diagnostics)
        return SpecificationTest(fit.test_results or {}, self._layout.names, notes, search)

    def distribution_test(self) -> DistributionTest:
        """Test whether a normal, a logistic or an extreme value ``F`` would do, and at what cost.

        Those are what a probit, a logit and the two log-log links assume. Each is fitted with the
        model's own terms, and tested with any survey weights and clusters; see :eq:`shape`. The
        table also gives its AIC, and how far it moves this fit's slopes.

        Returns
        -------
        DistributionTest
            The tests.

        Examples
        --------
        >>> from csregression import CurrentStatusLM, datasets
        >>> sim = datasets.simulate("bimodal", 2000, rng=0)
        >>> res = CurrentStatusLM.from_formula(sim.formula, sim.data).fit()
        >>> bool(res.distribution_test().summary_frame().loc["normal", "pvalue"] < 0.001)
        True
        """
        problem = self._problem
        test_results, comparison = compare_laws(
            self._fit_with_cov(),
            self._computed_aic(),
            problem.engines,
            self._clusters,
            problem.inputs.to_raw_scale,
        )
        notes = misfit_sentences(self._fit.diagnostics)
        return DistributionTest(SavedTests(test_results, self._layout.names, notes), comparison)

    def plot_cdf(
        self, ax: Axes | None = None, *, alpha: float = 0.05, normal: bool = False
    ) -> Figure:
        """Draw the estimate of ``F`` with a pointwise band.

        The band is that of the probability at the mean covariates.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw; by default a new figure.
        alpha : float
            One less the level of the band.
        normal : bool
            Whether to add the closest normal distribution, which a probit assumes.

        Returns
        -------
        Figure
            The figure that holds the plot.
        """
        alpha = options.level(alpha)
        normal = options.flag("normal", normal)
        name = self._threshold_axis(None, raw_by_default=False).label
        return figures.plot_cdf(ax, name, self._structural[0], self._whole_error, alpha, normal)

    def plot_curve(
        self,
        exog: Any = None,
        which: str | None = None,
        *,
        by: Any = None,
        points: bool = False,
        complement: bool = False,
        back_transform: Any = None,
        alpha: float = 0.05,
        ax: Axes | None = None,
    ) -> Figure:
        """Draw curves along ``T`` with their pointwise bands, and perhaps the observed points.

        Parameters
        ----------
        exog : DataFrame, dict or array_like, optional
            Up to ten rows, one a curve; with ``by``, the rows to average over. By default there is
            one curve: at the mean of the design's columns or, with ``points``, the rows' average.
        which : {"prob", "response", "survival", "hazard"}, optional
            ``P(Y <= T)``, as in a prevalence or dose-response curve; that with any floor and
            ceiling; ``P(Y > T)``; or the hazard. It is "prob" or, with ``points``, "response".
        by : str, list of str or dict, optional
            Gives one curve for each level, as for `predict`.
        points : bool
            Whether to add each group's observed shares, with 95% intervals, as in `plot_fit`. Each
            curve is then the average over the group's own rows or, if their covariates depend on
            ``T``, over those at each point. The legend says so.
        complement : bool
            Whether to draw one less the probability, as in a demand or a survival curve.
        back_transform : bool or callable, optional
            Puts the axis in money, dose or years, as for `predict`. It is logarithmic if the
            formula takes a log. With ``by`` or ``points`` that is the default.
        alpha : float
            One less the level of the bands.
        ax : Axes, optional
            Where to draw; by default a new figure. Over another fit, the curves are dashed and take
            its axis, and the legend names the fits.

        Returns
        -------
        Figure
            The figure that holds the plot. A curve ends where the data do.
        """
        points = options.flag("points", points)
        complement = options.flag("complement", complement)
        if which is None:
            which = "response" if points else "prob"
        if options.choice("which", which, ("prob", "response", "survival", "hazard")) == "survival":
            which = "prob"
            complement = True
        if points and self._fit.first_stage is not None:
            raise CurrentStatusError(
                "With instruments a curve says what setting a variable would do, which the "
                "observed shares do not show. Leave out points, and check it with plot_fit()."
            )
        if which == "hazard" and (points or complement):
            raise CurrentStatusError("A hazard has no points and no complement. Leave them out.")
        alpha = options.level(alpha)
        earlier = plots.earlier_origins(ax)
        is_raw = earlier[0].axis.is_raw if earlier else points or by is not None
        axis = self._threshold_axis(back_transform, raw_by_default=is_raw)
        request = self._request(which)
        if which == "hazard":
            request = replace(request, back=axis.back)

        observed = self._observed(None) if points else None
        request, groups = self._groups_to_draw(request, exog, by, points)
        lines = [line_of(request, group, axis, alpha, observed) for group in groups]
        if complement:
            lines = [line.complement() for line in lines]
        origin = plots.Origin(
            law="F unknown" if self.dist is None else f"{LAWS[self.dist].label} law",
            key=self._fit.params.tobytes(),
            axis=axis.form(points and bool(np.isinf(self.model._rows.censor).any())),
        )
        ylabel = curve_name(self.model._layout, self._fit, which, complement)
        return plots.curves(ax, lines, origin, ylabel, plots.band_label(alpha))

    def plot_score(self, slope: str | int | None = None, *, ax: Axes | None = None) -> Figure:
        """Draw the score, or the profile likelihood, along one slope.

        Parameters
        ----------
        slope : str or int, optional
            A name, or a position among the slopes; by default the first.
        ax : Axes, optional
            Where to draw; by default a new figure.

        Returns
        -------
        Figure
            The figure that holds the plot.
        """
        pilot = self._problem.pilot
        # The pilot logit has no spread, floor or ceiling, so those need the fit's own errors.
        cov = self._fit_with_cov().cov if self._fit.terms else pilot.cov
        return figures.plot_score(ax, self._layout, self._engine, self._fit, cov, slope)

    def plot_fit(
        self,
        by: Any = None,
        *,
        bins: int | None = None,
        back_transform: Any = None,
        ax: Axes | None = None,
    ) -> Figure:
        """Draw observed against fitted shares with ``Y <= T``, along ``T``.

        The bars are 95% intervals for the observed shares, which allow for survey weights and
        clusters. For intervals, the observed shares are each group's Turnbull estimate, which for
        right-censored times is Kaplan and Meier's.

        Parameters
        ----------
        by : str or array_like, optional
            A column's name, or one value for each row, that forms up to ten groups.
        bins : int, optional
            If ``T`` has more values than this, it is cut into bins, which are narrowest where the
            fitted share rises. By default up to 30 values are each shown, and more make 12 bins.
            Those with under five individuals are pooled.
        back_transform : bool or callable, optional
            As for `plot_curve`.
        ax : Axes, optional
            Where to draw; by default a new figure.

        Returns
        -------
        Figure
            The figure that holds the plot.
        """
        data = self.model._rows
        observed = self._observed(None if bins is None else options.whole_number("bins", bins))
        axis = self._threshold_axis(back_transform, raw_by_default=False)
        tables = {label: observed.table(rows) for label, rows in group_members(data, by).items()}
        has_controls = any(np.isinf(table[0]).any() for table in tables.values())
        for table in tables.values():
            table[0] = axis.place(table[0])
        return plots.shares(ax, tables, axis.form(has_controls), share_name(data.layout))

    def plot_probability(self, by: Any = None, ax: Axes | None = None) -> Figure:
        """Draw the shares of `plot_fit` on probability paper, where a named law is a straight line.

        The paper is that of the fit's law or, with ``F`` unknown, the normal's. Shares of 0 and 1
        lie off it.

        Parameters
        ----------
        by : str or array_like, optional
            A column's name, or one value for each row, that forms up to ten groups.
        ax : Axes, optional
            Where to draw; by default a new figure.

        Returns
        -------
        Figure
            The figure that holds the plot.
        """
        data = self.model._rows
        observed = self._observed(None)
        axis = self._threshold_axis(None, raw_by_default=True)
        tables = {}
        for label, rows in group_members(data, by).items():
            table = observed.table(rows)
            table = table[:, np.isfinite(table[0])]
            tables[label] = np.array([axis.place(table[0]), *table[1:]])
        law = LAWS[self.dist or "normal"]
        return plots.probability_paper(
            ax, tables, axis.form(False), share_name(data.layout), law, steps=data.ends is not None
        )

    def plot_residuals(self, x: Any = None, *, ax: Axes | None = None) -> Figure:
        """Draw Pearson residuals along a variable. A trend, or many beyond 2, shows a wrong model.

        Single responses and intervals say little alone, so theirs are summed in bins.

        Parameters
        ----------
        x : str or array_like, optional
            A column's name, or one value for each row. By default it is the threshold or, for
            intervals, the fitted ``b'X``.
        ax : Axes, optional
            Where to draw; by default a new figure.

        Returns
        -------
        Figure
            The figure that holds the plot.
        """
        data = self.model._rows
        if x is not None:
            variable = column_of_fit(data, x, "x")
            form = plots.Axis(str(x if isinstance(x, str) else getattr(x, "name", None) or "x"))
        elif data.ends is not None:
            variable = self._conditional[0].predictors(self._problem.controlled.exog.T).shift
            name = self._threshold_axis(None, raw_by_default=False).label
            form = plots.Axis(f"the covariates' effects on {name}")
        else:
            variable = data.censor
        found = residual_points(data, self._residuals, self._clusters, variable)
        positions = found.x
        if x is None and data.ends is None:
            axis = self._threshold_axis(None, raw_by_default=True)
            positions = axis.place(positions)
            form = axis.form(has_controls=bool(np.isinf(found.x).any()))
        z = found.z / self._fit.dispersion**0.5
        return plots.residuals(ax, positions, z, form, found.levels, found.binned)

    def save(self, path: str | os.PathLike[str], remove_data: bool = False) -> None:
        """Write the results to a file that every later release can load.

        If the write fails, an earlier file at ``path`` is left whole. Read the file with `load`,
        since statsmodels' ``sm.load`` would give only the dict that it holds.

        Parameters
        ----------
        path : str or path-like
            The file.
        remove_data : bool
            Whether to leave the rows out of the file. These results keep them.

        Examples
        --------
        >>> from csregression import CurrentStatusLM, datasets
        >>> df = datasets.simulate("normal", 2000, rng=0).data
        >>> res = CurrentStatusLM.from_formula("delta ~ x1 + x2 | T", df).fit()
        >>> import pathlib, tempfile
        >>> from csregression import CurrentStatusResults
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     res.save(pathlib.Path(folder, "fit.pkl"))
        ...     loaded = CurrentStatusResults.load(pathlib.Path(folder, "fit.pkl"))
        >>> loaded.params.equals(res.params)
        True
        """
        saved = copy.deepcopy(self)
        if options.flag("remove_data", remove_data):
            saved.remove_data()
        files.write(path, saved.__getstate__(), "results")

    @classmethod
    def load(cls: type[_Self], path: str | os.PathLike[str]) -> _Self:
        """Read results written by `save`.

        The file is unpickled and its formula is run as Python, so take none from a stranger.

        Parameters
        ----------
        path : str or path-like
            The file.

        Returns
        -------
        CurrentStatusResults
            The results.

        Raises
        ------
        CurrentStatusError
            If the file is damaged, or comes from a newer release.
        """
        results = cls.__new__(cls)
        results.__setstate__(files.read(path, "results"))
        return results

    def remove_data(self) -> None:
        """Let go of the rows, to save memory or to share the results without them.

        Tables, tests, `error_dist`, `plot_cdf` and predictions on new data go on
        working, and so do `aic` and `bic`, which for a large sample must have been read before.
        A function or a variable in the formula that holds rows of data is left out of a file,
        and prediction on new data with it. The model that was fitted is not changed.

        Examples
        --------
        >>> from csregression import CurrentStatusLM, datasets
        >>> df = datasets.simulate("normal", 2000, rng=0).data
        >>> res = CurrentStatusLM.from_formula("delta ~ x1 + x2 | T", df).fit()
        >>> import copy
        >>> light = copy.deepcopy(res)
        >>> light.remove_data()
        >>> light.predict({"x1": [1.0], "x2": [0], "T": [1.0]}).round(1).tolist()
        [0.5]
        """
        self._aic_if_quick()
        self._known_curve = self._smooth
        self._clusters = None
        emptied = self.model._holding(self.model._layout, None)
        self.model = emptied._naming(self._fit.estimator.reported_law_parameters)

    def __getattr__(self, name: str) -> Any:
        """Say what serves in place of a member of statsmodels' results that these lack."""
        if name in _IN_PLACE_OF:
            raise Undefined(f"These results have no {name}. {_IN_PLACE_OF[name]}")
        # A property that refused comes here too, and must give its own reason.
        return object.__getattribute__(self, name)

    def __getstate__(self) -> dict[str, Any]:
        """Return the results in the saved format."""
        return schema.pack(
            model=_public_class_name(self.model),
            layout=self.model._layout,
            data=self.model._data,
            fit=self._fit,
            clusters=self._clusters,
            curve=self._smooth,
            aic=self._known_aic,
            bic=self._known_bic,
        )

    def __setstate__(self, packed: dict[str, Any]) -> None:
        """Restore the results from any version of the saved format."""
        parts = schema.unpack(packed)
        model_class = getattr(csregression, parts["model"])
        model = model_class._holding(parts["layout"], parts["data"])
        CurrentStatusResults.__init__(self, model, parts["fit"], parts["clusters"], parts["curve"])
        self._known_aic = parts["aic"]
        self._known_bic = parts["bic"]

    def __deepcopy__(self: _Self, memo: dict[int, Any]) -> _Self:
        """Return a copy that shares the rows and the fit, since neither is ever changed."""
        model = copy.deepcopy(self.model, memo)
        duplicate = type(self)(model, self._fit, self._clusters, self._known_curve)
        duplicate._known_aic = self._known_aic
        duplicate._known_bic = self._known_bic
        return duplicate

    @property
    def _problem(self) -> Problem:
        """The rows, as the fit read them."""
        return self.model._problem.for_law(self._fit.estimator.dist)

    @property
    def _engine(self) -> Engine:
        """The engine of the fit. It holds the rows, so it is not kept."""
        return self._problem.engines.choose(self._fit.estimator, self._clusters)

    @property
    def _resampled_units(self) -> Clusters | None:
        """The fit's clusters or, with instruments, any rows of counts: each has one price."""
        data = self._problem.data
        is_grouped = data.repeats is None and (data.events + data.nonevents).max() > 1
        if self._clusters is None and data.instrumented is not None and is_grouped:
            return Clusters.of(np.arange(len(data.kept)))
        return self._clusters

    @property
    def _smooth(self) -> Curve:
        """The smooth estimate of F, which is tabulated on first use."""
        if self._known_curve is None:
            self._known_curve = self._problem.tabulate(self._fit, self._clusters)
        return self._known_curve

    @property
    def _layout(self) -> Layout:
        """The names and the structure of the parameters."""
        return self.model._estimated_layout

    @cached_property
    def _conditional(self) -> tuple[Fit, Curve]:
        """The fit and its table of F, for the user's columns with any controls."""
        layout = layout_with_controls(self.model._layout)
        if layout.offset is None:
            return self._fit, self._smooth
        return with_offset(self._fit, self._smooth, layout.offset, layout.structure)

    @cached_property
    def _structural(self) -> tuple[Fit, Curve]:
        """The same for the columns that the user predicts from."""
        if self._fit.first_stage is None:
            return self._conditional
        return without_controls(*self._conditional, self.model._layout.structure)

    @property
    def _whole_error(self) -> Curve:
        """The table of the error with any unseen term, at the mean covariates of a spread."""
        fit, curve = self._structural
        if fit.unseen is None or "spread" not in fit.terms:
            return curve
        return replace(convolved(curve, fit.unseen), npmle_steps=curve.npmle_steps)

    @cached_property
    def _threshold_scale(self) -> Scale:
        """The transform by which the formula makes T from a column."""
        return read_scale(self.model._layout, self.model._data, self._conditional[1].thresholds)

    def _find_scale(self) -> Scale:
        """Return `_threshold_scale`, which is slow to find, for code that may not need it."""
        return self._threshold_scale

    @property
    def _fitted_rows(self) -> FittedRows:
        """What the fit knows of its input, by which predictions read other rows."""
        return FittedRows(self.model._layout, self.model._data, self._clusters, self._find_scale)

    @property
    def _random(self) -> RandomIntercept:
        """The random intercept, or an error if the model has none."""
        if self._fit.random is None:
            raise Undefined("This needs a random intercept. Build the model with random='subject'.")
        return self._fit.random

    def _require_likelihood_of_rows(self, what: str) -> None:
        """Refuse a figure that takes the likelihood for a sum over the rows."""
        if self._fit.has_subject_likelihood:
            raise Undefined(
                f"With a random intercept the likelihood is that of whole subjects, so there is no "
                f"{what}. Use llf or aic, and resid_pearson for the rows."
            )

    def _require_cov(self) -> None:
        """Refuse a fit that has no covariance."""
        if self.method == "profile":
            raise CurrentStatusError(PROFILE)
        if not self._fit.has_cov:
            raise CurrentStatusError("This needs a covariance. Fit again without cov_type='none'.")

    def _fit_with_cov(self) -> Fit:
        """Return the fit, with the sandwich covariance if it was made without a covariance."""
        if self._fit.has_cov:
            return self._fit
        has_no_units = self._fit.has_subject_likelihood and self._clusters is None
        cov_type = "information" if has_no_units else "sandwich"
        fit = self._diagnosed_again(replace(self._fit.estimator, cov_type=cov_type), check=False)
        return replace(fit, random=fit.random or self._fit.random)

    def _diagnosed_again(self, estimator: Estimator, check: bool) -> Fit:
        """Repeat the inference at the fitted parameters, under the options of ``estimator``.

        There is no new search. With ``check``, the specification tests are run too.
        """
        problem = self._problem
        engine = problem.engines.choose(estimator, self._clusters)
        estimate = engine.estimate_at(self._fit, problem.inputs)
        return diagnose(problem, estimate, check, self._clusters, self._fit.heterogeneity)

    def _compute_criteria(self) -> None:
        """Compute and keep the AIC and the BIC."""
        rows = self._problem.data.sample().clustered(self._clusters)
        to_raw_scale = self._problem.inputs.to_raw_scale
        criterion = self._engine.criterion(self._fit, rows, to_raw_scale)
        self._known_aic = criterion.aic
        self._known_bic = criterion.bic(self.nobs)

    def _computed_aic(self) -> float:
        """Return the AIC, which is computed on first use."""
        if self._known_aic is None:
            self._compute_criteria()
        assert self._known_aic is not None
        return self._known_aic

    def _warn_of_other_scale(self) -> None:
        """Warn of a criterion that does not compare with that of another model of the rows."""
        if self._fit.random is not None and self.dist is None:
            warn(
                "This criterion compares only models with F unknown, since it takes a subject's "
                "rows one by one. To choose a law, use distribution_test()."
            )
        censoring = self._fit.censoring
        has_exact = censoring is not None and censoring.exact > 0
        if has_exact and self.model.formula and self._threshold_scale.obstacle:
            warn(
                "This criterion compares only models with the same left side, since "
                f"{self._threshold_scale.obstacle}. To subtract a column from both ends, use "
                "offset=, which keeps the plain model's scale."
            )

    def _aic_if_quick(self) -> float | None:
        """Return the AIC if it is known, or if computing it would take no more than a moment."""
        data = self.model._data
        if self._known_aic is None and data is not None:
            needs_no_refit = self._fit.estimator.dist is not None
            if needs_no_refit or data.exog.size <= MOST_VALUES_FOR_QUICK_AIC:
                self._compute_criteria()
        return self._known_aic

    @property
    def _residuals(self) -> Residuals:
        """The fitted values and the residuals, which are not kept."""
        return Residuals.of(self._problem.data, self._fit, self._smooth)

    def _row_loglikes(self, data: Any) -> Any:
        """Return the log likelihood of each new row, or of the fit's given any controls."""
        fitted = self._fitted_rows
        if self._fit.first_stage is not None:
            controlled = self._problem.controlled
            fitted = replace(fitted, layout=controlled.layout, data=controlled)
        return row_loglikes(fitted, *self._conditional, data)

    def _by_row(self, values: Floats) -> Any:
        """Return one value for each row of the fit, under the input's labels if it had any."""
        labels = self.model._rows.labels
        return values if labels is None else pd.Series(values, labels)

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
        return slice(0 if self._layout.intercept else 1, self._fit.estimated_count)

    @cached_property
    def _estimates(self) -> Coefficients:
        """The reported parameters, with their names and their covariance."""
        return self._coefficients_of(self._fit)

    def _coefficients_of(self, fit: Fit) -> Coefficients:
        """Name the parameters of ``fit``, leaving out the intercept if the model has none."""
        reported = self._reported
        df = fit.df
        region = fit.region
        scale_cov = fit.scale_cov if fit.follows_fieller else None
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
            with_scale=None
            if scale_cov is None
            else moments_with_scale(scale_cov, len(fit.params))[:, reported],
        )

    def _profile_limits(self, alpha: float) -> Floats:
        """Return (p, 2) the profile likelihood's limits for the reported parameters."""
        self._require_law("method='profile'", "Use method='fieller', or bootstrap()")
        self._require_cov()
        fit = self._fit
        if fit.region is not None:
            return self._estimates.limits(alpha)
        critical = np.broadcast_to(critical_value(options.level(alpha), fit.df), len(fit.params))
        maximum = self._problem.engines.law_maximum(fit.estimator, self._clusters)
        return maximum.profile_limits(critical, np.sqrt(fit.cov.diagonal()))[self._reported]

    def _require_likelihood_ratio(self, what: str) -> None:
        """Refuse a test that weights or clusters would put far from its level."""
        if not term_tests.has_likelihood_ratio(self._fit):
            raise Undefined(
                f"{what} does not hold with survey weights, clusters or instruments. Use anova()."
            )

    @cached_property
    def _null_model(self) -> tuple[float, int]:
        """The null log likelihood, and the number of parameters that its model lacks."""
        self._require_law("The null likelihood", "Use anova(), or compare the aic of two fits")
        if self.model._data is None:
            raise Undefined("The null likelihood needs the rows, which were removed. Fit again.")
        return term_tests.null_model(self._problem, self._fit)

    def _require_law(self, what: str, instead: str) -> None:
        """Refuse a figure that has no meaning with F unknown."""
        if self.dist is None:
            raise Undefined(f"{what} needs a named law, such as fit(dist='normal'). {instead}.")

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

    def _request(
        self,
        which: str,
        q: float | Sequence[float] | None = None,
        bounds: tuple[float, float] | None = None,
        back_transform: Any = None,
        average: bool = False,
        extrapolate: bool | None = None,
        overall: bool | None = None,
    ) -> Request:
        """Check the options of `predict` that say what is to be predicted."""
        return Request.checked(
            *self._structural,
            self._find_scale,
            which,
            extrapolate,
            q=q,
            bounds=bounds,
            back_transform=back_transform,
            average=average,
            overall=overall,
        )

    def _threshold_axis(self, back_transform: Any, raw_by_default: bool) -> ThresholdAxis:
        """Return the axis of T. Unless the user says, it is ``raw_by_default`` if it can be."""
        if back_transform is None and raw_by_default:
            back_transform = not self._threshold_scale.obstacle
        span = self._conditional[1].thresholds
        back = BackTransform.checked(back_transform, span, self._find_scale)
        is_undone = bool(back.label)
        label = threshold_name(
            self.model._layout, self.model._data, self._threshold_scale, is_undone
        )
        if back.function is not None and not is_undone:
            label += ", transformed back"
        return ThresholdAxis(label, back, span)

    def _observed(self, bins: int | None) -> ObservedShares:
        """Return the source of the observed shares."""
        return ObservedShares(self._problem.controlled, *self._conditional, self._clusters, bins)

    def _groups_to_draw(
        self, request: Request, exog: Any, by: Any, points: bool
    ) -> tuple[Request, list[Group]]:
        """Return the groups of ``by``, or the people of ``exog``, or else the one usual curve."""
        layout = self.model._layout
        if by is not None:
            settings = read_settings(self._fitted_rows, exog, by)
            if settings.names_threshold:
                raise CurrentStatusError("The curves run along the threshold. Leave it out of by.")
            with quietly():  # any T will do, since each curve sets its own
                asked, groups, _ = read_groups(self._fitted_rows, request, settings, 0.0, None)
            if not asked.average:
                groups = list(map(Subjects.person, groups[0].exog))
            return asked, label_groups(settings, groups)
        if exog is not None and points:
            raise CurrentStatusError(
                "Points belong to groups of the fit. Pass by= in place of exog."
            )
        if exog is not None:
            data = self.model._data
            new = read_new(layout, data, exog, None, False, needs_bounds=request.uses_bounds)
            return request, label_people(layout, data, exog, new)
        everyone = np.ones(len(self.model._rows.censor), dtype=bool) if points else None
        return request, [Group.of_person("", 0, request.fit.exog_centre)._replace(members=everyone)]


def _public_class_name(model: object) -> str:
    """Return the name of the package's class that ``model`` is, or that its class derives from."""
    return next(base.__name__ for base in type(model).__mro__ if base.__module__ == "csregression")


# The class is pickled under its public module, where doctest would not look for its examples.
__test__ = {"CurrentStatusResults": CurrentStatusResults}
