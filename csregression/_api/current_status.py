"""The model for one threshold a row."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from csregression._api.fit_options import (
    added_blocks,
    estimator_with_terms,
    kernel_options,
    law_estimator,
    read_cov_type,
    read_estimator,
    read_response_range,
    read_sampling_plan,
    read_slopes,
    refuse_foreign_cov_type,
    refuse_score_options,
    refuse_sigma,
)
from csregression._api.model import Model
from csregression._api.results import CurrentStatusResults
from csregression._api.selection import BandwidthSelection, select_bandwidth
from csregression._arrays import Floats
from csregression._core.terms import FULL_RANGE
from csregression._engines import paper
from csregression._exceptions import CurrentStatusError
from csregression._inference.parallel import Schedule
from csregression._reading.columns import options
from csregression._reading.from_arrays import read_arrays
from csregression._reading.from_formula import FormulaInput
from csregression._reading.instruments import with_instrument_arrays, with_instruments
from csregression._reading.subjects import with_subjects


class CurrentStatusLM(Model):
    """Linear regression when the data say only whether ``Y <= T``.

    The model is ``Y = b'X + e``, where ``e`` is independent of ``(T, X)`` and
    has an unknown distribution ``F``. Most users start from `from_formula`.

    Parameters
    ----------
    endog : array_like
        1 where ``Y <= T`` and 0 elsewhere; or two columns that count the
        individuals with ``Y <= T`` and with ``Y > T``.
    exog : array_like or None
        The covariates, one row an observation. A constant column stands for
        the intercept; without one the intercept is not reported and the slopes
        are the same. None fits the intercept alone.
    censor : array_like
        ``T``: the bid, the age at inspection, the dose.
    event : scalar, optional
        The value of ``endog`` that means ``Y <= T``. Case and outer spaces are
        ignored. In a bid survey that value is the answer "no".
    freq_weights : array_like, optional
        The number of individuals that each row stands for.
    sample_weights : array_like, optional
        Survey weights. Only their ratios matter.
    missing : {"raise", "drop"}
        What to do with a row that has a missing value.
    spread, floor, ceiling : array_like, optional
        The covariates of the log of the error's scale, and of the logit of the probability
        of a response where ``F`` is 0 and where it is 1; see :doc:`/terms`. The constant
        of a floor or a ceiling is implied, and ``"1"`` gives it alone.
    offset : array_like, optional
        A part of ``Y`` whose slope is known to be 1. To predict, give it by its name, or as the
        column after those of ``exog``.
    random : array_like, optional
        Each row's subject, which gets a normal random intercept; see :doc:`/recipes/panel`.
    instruments : tuple of array_like, optional
        ``(endogenous, instruments)``, the columns of each. A column of ``exog``, or ``censor``, is
        taken as endogenous too if it is a function of such a column, or its product with another.
        For any other mixture, use `from_formula`.

    Raises
    ------
    CurrentStatusError
        If the data cannot answer, as when columns are collinear or the response
        becomes less likely as ``T`` rises.

    Notes
    -----
    Series must share one index. A model built from arrays knows no transforms, so give
    ``predict`` the columns as the fit had them, and ``T`` as ``censor=``. Give the columns of a
    spread, a floor or a ceiling by name, or beside those of ``exog``.

    Examples
    --------
    >>> import statsmodels.api as sm
    >>> from csregression import CurrentStatusLM, datasets
    >>> df = datasets.simulate("paper", 1000, rng=0).data
    >>> model = CurrentStatusLM(df["delta"], sm.add_constant(df[["x1"]]), df["T"])
    >>> model.fit().params.round(1).to_dict()
    {'Intercept': 0.5, 'x1': 0.5}
    """

    __module__ = "csregression"

    def __init__(
        self,
        endog: Any,
        exog: Any,
        censor: Any,
        *,
        event: Any = None,
        freq_weights: Any = None,
        sample_weights: Any = None,
        missing: str = "raise",
        spread: Any = None,
        floor: Any = None,
        ceiling: Any = None,
        offset: Any = None,
        random: Any = None,
        instruments: Any = None,
    ) -> None:
        """Read the arrays, and refuse them if they cannot identify the model."""
        data = read_arrays(
            endog,
            exog,
            censor,
            event,
            strict=options.is_strict(missing),
            blocks={"spread": spread, "floor": floor, "ceiling": ceiling},
            offset=offset,
            freq_weights=freq_weights,
            sample_weights=sample_weights,
        )
        self._adopt(with_instrument_arrays(with_subjects(data, random), instruments))

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        subset: Any = None,
        *,
        event: Any = None,
        freq_weights: Any = None,
        sample_weights: Any = None,
        missing: str = "drop",
        eval_env: Any = 0,
        spread: str | None = None,
        floor: str | None = None,
        ceiling: str | None = None,
        offset: Any = None,
        random: Any = None,
        instruments: Any = None,
    ) -> CurrentStatusLM:
        """Build a model from a formula and a data frame.

        Parameters
        ----------
        formula : str
            ``"delta ~ x1 + x2 | T"``: a patsy formula, then ``|`` and one numeric
            expression for ``T``. Grouped counts are ``"events + nonevents ~ x | T"``.
            It is run as Python, so take none from a stranger.
        data : DataFrame or dict
            A pandas or polars frame, or a dict of columns. It is never changed.
        subset : array_like, optional
            A boolean mask, or the index labels of the rows to use.
        event : scalar, optional
            The response value that means ``Y <= T``; by default 1 or True.
        freq_weights, sample_weights : str or array_like, optional
            As for the class, or the name of a column.
        missing : {"drop", "raise"}
            What to do with a row that has a missing value.
        eval_env : int, dict or patsy.EvalEnvironment
            Where to find names that are not columns: 0 is the caller's scope, 1
            its caller's, and -1 nowhere.
        spread, floor, ceiling : str, optional
            Terms such as ``"C(month) + age"`` for the log of the error's scale, and for
            the logit of the probability of a response where ``F`` is 0 and where it is 1.
            ``"1"`` gives a constant floor or ceiling. See :doc:`/terms`.
        offset : str or array_like, optional
            A part of ``Y`` whose slope is known to be 1, such as ``"np.log(income)"``. New rows
            need it too, and an array is then the column "offset". A GLM's log exposure is ``T``.
        random : str or array_like, optional
            The column of the subjects, each of which gets a normal random intercept; see
            :doc:`/recipes/panel`. Counts and frequency weights repeat a row within its subject.
        instruments : str, optional
            ``"price ~ z1 + z2"``: the endogenous variables, which stand in ``X`` or in ``T``, and
            their instruments. Each adds a parameter such as ``control_price``; see
            :doc:`/recipes/endogenous`.

        Returns
        -------
        CurrentStatusLM
            The model, ready to `fit`.

        Notes
        -----
        A formula gives the columns and the rows that it gives in patsy, under these rules.

        - Factors are always coded against a reference level, since ``F`` absorbs any constant. A
          level with no rows left has no column, and ``T`` cannot also be a covariate.
        - A row with a missing value is dropped. It stays if the expression fills the value, as
          ``x.fillna(0)`` does; ``I(x > 0)`` is missing there, and not false. A row of zero weight
          or of zero counts is no row.
        - ``center``, ``standardize`` and splines of degree up to 19 learn from the individuals of
          the complete rows, so they take counts as repeated rows.
        - The model owns a copy of its data, and of the variables and functions that it names.
        - An expression that depends on other rows, such as ``I(x - x.mean())``, fits but is refused
          on new data.
        - Spellings from R and Stata, such as ``x^2`` and ``factor(g)``, are refused with the right
          one.

        Columns keep their type, after these repairs.

        - Numbers held as text are numbers, and ``C(x)`` makes a factor of them. Stray text among
          them, such as ``"."`` or ``"1,5"``, is an error, as are infinities, dates and durations.
        - Blank text is missing, and bytes are text.
        - Labels that differ only in case or outer spaces are merged, unless their dtype is
          ``category``.
        - A category of numbers, as from Stata or SPSS, is a factor on its own and numbers inside
          arithmetic. Integers become floats where a product or a power would overflow.

        Examples
        --------
        "Yes" to a bid means that the willingness to pay is above it, so "no" is the event.

        >>> import numpy as np
        >>> from csregression import CurrentStatusLM, datasets
        >>> df = datasets.simulate("survey", 1000, rng=0).data
        >>> df = df.assign(answer=np.where(df["delta"], "no", "yes"), bid=np.exp(df["T"]))
        >>> formula = "answer ~ x1 + C(x2) | np.log(bid)"
        >>> CurrentStatusLM.from_formula(formula, df, event="no").exog_names
        ['Intercept', 'C(x2)[T.1.0]', 'x1']
        """
        scope = options.callers_scope(eval_env)
        reader = FormulaInput.bind(
            formula,
            data,
            subset,
            scope=scope,
            event=event,
            strict=options.is_strict(missing),
            intervals=False,
            blocks={"spread": spread, "floor": floor, "ceiling": ceiling},
            offset=offset,
            freq_weights=freq_weights,
            sample_weights=sample_weights,
        )
        rows = with_subjects(reader.read(), random)
        return cls._from_dataset(with_instruments(rows, instruments, scope))

    def fit(
        self,
        method: str = "simple",
        *,
        dist: str | None = None,
        sigma: float | None = None,
        scale: str | None = None,
        cov_type: str | None = None,
        cov_kwds: Mapping[str, Any] | None = None,
        bandwidth: float | None = None,
        trim: float = 0.001,
        orthogonalize: bool = True,
        intercept_method: str = "npmle",
        intercept_bandwidth: float | None = None,
        start_params: Any = None,
        maxiter: int | None = None,
        check: bool = True,
        disp: Any = None,
        response_range: tuple[float, float] = FULL_RANGE,
    ) -> CurrentStatusResults:
        """Estimate the slopes, the intercept and their covariance.

        Parameters
        ----------
        method : {"simple", "efficient", "plugin", "profile"}
            One of the scores :eq:`simple`, :eq:`efficient` and :eq:`plugin`, or
            the profile MLE, which has no standard errors. With a spread, a floor or a
            ceiling it is one of the first two, and the kernel's options do not apply.
        dist : {"normal", "logistic", "extreme_min", "extreme_max"}, optional
            A named law for the error, which is then fitted by maximum likelihood: a probit, a
            logit, and the complementary log-log and log-log links. See :doc:`/laws`. By default
            ``F`` is unknown.
        sigma : float, optional
            A named law's scale, if it is known. With "extreme_min" and the log of a time, 1 gives
            the exponential law. It is then left out of ``params``.
        scale : {"X2"}, optional
            For grouped counts that vary more than binomial ones: multiplies every variance by
            Finney's heterogeneity factor, and uses Student's t.
        cov_type : {"sandwich", "information", "expected", "cluster", "none"}, optional
            The default is "sandwich" or, for a named law without survey weights or instruments,
            the observed "information". For the two efficient scores that is the paper's limit,
            which is too small in modest samples. "expected" is a named law's expected information,
            which a GLM uses.
        cov_kwds : dict, optional
            With ``cov_type="cluster"``: ``{"groups": ...}``, and ``"strata"`` if the clusters
            were drawn within strata. Each is a column's name or an array. A label names a cluster
            within its stratum, and a stratum's lone cluster is compared with the mean of all.
        bandwidth : float, optional
            The kernel's half-width, in the units of ``T``; by default the rule
            :eq:`bandwidth`. The simple score uses it only to orthogonalize.
        trim : float
            Rows whose estimated ``F`` is below ``trim`` or above ``1 - trim``
            leave the score. The profile MLE trims nothing.
        orthogonalize : bool
            False solves the score as the paper prints it, which is biased when
            ``T`` covers only the middle of ``F``.
        intercept_method : {"npmle", "plugin"}
            The estimate of ``F`` whose mean is the intercept.
        intercept_bandwidth : float, optional
            The bandwidth of the plug-in intercept; by default of order ``n ** (-1/3)``.
        start_params : array_like, optional
            Starting slopes, with or without the intercept. None are needed.
        maxiter : int, optional
            The most evaluations of the score in one search.
        check : bool
            Whether to run `~CurrentStatusResults.specification_test`, and to warn
            if it rejects the model at 1%.
        disp : optional
            Accepted so that calls written for statsmodels run. A fit prints nothing.
        response_range : tuple of float
            A known floor and ceiling: ``P(delta = 1) = low + (high - low) F``. They
            are the control mortality and 1, or a test's false positive rate and
            its sensitivity. They change ``F``, the intercept and the predictions,
            which then refer to the true state, and not the slopes.

        Returns
        -------
        CurrentStatusResults
            The fit. The model is not changed.

        Warns
        -----
        CurrentStatusWarning
            For each reason to distrust the fit. The summary repeats them.

        Notes
        -----
        The slopes' sandwich covariance is ``A^-1 B A^-1 / n``; see :eq:`sandwich`. With a weak
        ``T``, separation or unreliable errors, no standard error is reported below the one that a
        logit implies.

        Examples
        --------
        >>> from csregression import CurrentStatusLM, datasets
        >>> sim = datasets.simulate("bimodal", 2000, rng=0)
        >>> res = CurrentStatusLM.from_formula(sim.formula, sim.data).fit("efficient")
        >>> res.converged, res.params.round(1).tolist()[1:]
        (True, [1.0, -0.4, 0.5])
        """
        refuse_foreign_cov_type(cov_type)
        weighted = self._problem.sample.weighted
        known_range = read_response_range(self._layout, response_range)
        smoothing = (bandwidth, trim, orthogonalize, intercept_method, intercept_bandwidth)
        if dist is not None:
            estimator = law_estimator(self._layout, dist, sigma, cov_type, weighted, known_range)
            refuse_score_options(method, kernel_options(*smoothing))
            model, clusters = self._clustered(read_sampling_plan(estimator.cov_type, cov_kwds))
        else:
            refuse_sigma(sigma)
            cov_type = read_cov_type(method, cov_type, weighted)
            model, clusters = self._clustered(read_sampling_plan(cov_type, cov_kwds))
            pilot = model._problem.pilot
            estimator = read_estimator(pilot, method, cov_type, *smoothing, known_range)
            if self._layout.blocks:
                of_kernel = kernel_options(*smoothing)
                estimator = estimator_with_terms(self._layout, estimator, of_kernel)
        return model._fit(estimator, clusters, scale, start_params, maxiter, check)

    def score(
        self,
        slopes: Any,
        method: str = "simple",
        *,
        bandwidth: float | None = None,
        trim: float = 0.001,
        orthogonalize: bool = True,
    ) -> Floats:
        """Evaluate a score: a mean over the rows, with the paper's sign.

        Parameters
        ----------
        slopes : array_like
            Where to evaluate it.
        method : {"simple", "efficient", "plugin"}
            The paper's psi_1, psi_2 or psi_3, with ``X`` centred at its mean.
        bandwidth, trim, orthogonalize
            As for `fit`.

        Returns
        -------
        ndarray
            One value for each slope.

        Examples
        --------
        >>> from csregression import CurrentStatusLM, datasets
        >>> sim = datasets.simulate("paper", 1000, rng=0)
        >>> model = CurrentStatusLM.from_formula(sim.formula, sim.data)
        >>> bool(model.score([0.4]) < 0 < model.score([0.6]))
        True
        """
        self._require_papers_model("score")
        method = options.choice("method", method, paper.SCORE_NAMES)
        problem = self._problem
        estimator = read_estimator(
            problem.pilot,
            method,
            cov_type="none",
            bandwidth=bandwidth,
            trim=trim,
            orthogonalize=orthogonalize,
        )
        slopes = read_slopes(problem.data.layout, "slopes", slopes)
        return paper.score(estimator, problem.pilot, problem.sample, slopes)

    def loglike(
        self,
        slopes: Any,
        method: str = "profile",
        *,
        bandwidth: float | None = None,
        trim: float = 0.0,
    ) -> float:
        """Evaluate the log likelihood, as a sum, with ``F`` estimated at these slopes.

        Parameters
        ----------
        slopes : array_like
            Where to evaluate it.
        method : {"profile", "plugin"}
            Whether ``F`` is the NPMLE or the paper's kernel estimate.
        bandwidth, trim
            As for `fit`.

        Returns
        -------
        float
            The sum over the rows that are not trimmed.

        Examples
        --------
        >>> from csregression import CurrentStatusLM, datasets
        >>> sim = datasets.simulate("paper", 1000, rng=0)
        >>> model = CurrentStatusLM.from_formula(sim.formula, sim.data)
        >>> model.loglike([0.5]) > model.loglike([0.4])
        True
        """
        self._require_papers_model("loglike")
        method = options.choice("method", method, ("profile", "plugin"))
        problem = self._problem
        estimator = read_estimator(
            problem.pilot,
            method,
            cov_type="none",
            bandwidth=bandwidth,
            trim=trim,
            orthogonalize=False,
        )
        slopes = read_slopes(problem.data.layout, "slopes", slopes)
        return paper.loglike(estimator, problem.sample, slopes)

    def select_bandwidth(
        self,
        method: str = "plugin",
        *,
        grid: Any = None,
        pilot: float | None = None,
        reps: int = 200,
        rng: Any = None,
        n_jobs: int | None = 1,
        progress: bool | None = None,
    ) -> BandwidthSelection:
        """Choose the bandwidth with the least bootstrap mean squared error.

        Responses are redrawn from a kernel estimate of ``F`` at the pilot
        bandwidth, and each resample is fitted at every bandwidth of the grid.

        Parameters
        ----------
        method : {"plugin", "efficient"}
            The score.
        grid : array_like, optional
            Bandwidths in the units of ``T``; by default eleven, from a quarter
            of the pilot to eight times it.
        pilot : float, optional
            The pilot bandwidth; by default the one that `fit` would take.
        reps : int
            The number of resamples.
        rng, n_jobs, progress
            As for `CurrentStatusResults.bootstrap`.

        Returns
        -------
        BandwidthSelection
            Pass its ``bandwidth`` to `fit`.

        Warns
        -----
        CurrentStatusWarning
            If the minimum is at an end of the grid.

        Examples
        --------
        >>> from csregression import CurrentStatusLM, datasets
        >>> sim = datasets.simulate("bimodal", 1000, rng=0)
        >>> model = CurrentStatusLM.from_formula(sim.formula, sim.data)
        >>> model.select_bandwidth(grid=[0.2, 1.0, 5.0], reps=40, rng=0).bandwidth
        1.0
        """
        self._require_papers_model("select_bandwidth")
        schedule = Schedule(*options.schedule(reps, rng, n_jobs, progress))
        return select_bandwidth(self._problem, method, grid, pilot, schedule)

    def _require_papers_model(self, name: str) -> None:
        """Refuse the named method for a model with a spread, a floor or a ceiling."""
        if self._layout.blocks:
            raise CurrentStatusError(
                f"{name} belongs to the paper's kernel and NPMLE estimators, which have no "
                f"{' or '.join(added_blocks(self._layout))}. For this model, see the fit's "
                "llf and plot_score."
            )


# The class is pickled under its public module, where doctest would not look for its examples.
__test__ = {"CurrentStatusLM": CurrentStatusLM}
