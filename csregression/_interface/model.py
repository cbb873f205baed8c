"""The model class."""

from __future__ import annotations

import sys
from collections import ChainMap
from collections.abc import Mapping
from typing import Any

from csregression._arrays import Floats
from csregression._estimation.estimate import SCORES
from csregression._estimation.plugin import plugin_cdf
from csregression._exceptions import CurrentStatusError, warn
from csregression._input import options
from csregression._input.dataset import Dataset, Layout, explaining
from csregression._input.from_arrays import read_arrays
from csregression._input.from_formula import FormulaInput
from csregression._interface import diagnostics
from csregression._interface.fitting import read_groups, read_settings, run_fit
from csregression._interface.problem import Problem
from csregression._interface.results import CurrentStatusResults
from csregression._interface.selection import BandwidthSelection, select_bandwidth
from csregression._nonparametric.npmle import Index, bernoulli_loglike, untrimmed
from csregression._storing import schema


class CurrentStatusLM:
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

    Raises
    ------
    CurrentStatusError
        If the data cannot answer, as when columns are collinear or the response
        falls with ``T``.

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
    ) -> None:
        strict = _is_strict(missing)
        weights = {"freq_weights": freq_weights, "sample_weights": sample_weights}
        data = read_arrays(endog, exog, censor, event, strict, **weights)
        self._hold(data.layout, data)
        self._require_answerable()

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

        Returns
        -------
        CurrentStatusLM
            The model, ready to `fit`.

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
        weights = {"freq_weights": freq_weights, "sample_weights": sample_weights}
        scope, strict = _scope(eval_env), _is_strict(missing)
        read = FormulaInput.bind(formula, data, subset, scope, event, strict, **weights).read()
        model = cls._of(read.layout, read)
        model._require_answerable()
        return model

    def fit(
        self,
        method: str = "simple",
        *,
        cov_type: str = "sandwich",
        cov_kwds: Mapping[str, Any] | None = None,
        bandwidth: float | None = None,
        trim: float = 0.001,
        orthogonalize: bool = True,
        intercept_method: str = "npmle",
        intercept_bandwidth: float | None = None,
        start_params: Any = None,
        maxiter: int | None = None,
        check: bool = True,
    ) -> CurrentStatusResults:
        """Estimate the slopes, the intercept and their covariance.

        Parameters
        ----------
        method : {"simple", "efficient", "plugin", "profile"}
            One of the scores :eq:`simple`, :eq:`efficient` and :eq:`plugin`, or
            the profile MLE, which has no standard errors.
        cov_type : {"sandwich", "information", "cluster", "none"}
            "information" is for the two efficient scores, without survey weights.
        cov_kwds : dict, optional
            ``{"groups": column name or array}``, with ``cov_type="cluster"``.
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

        Returns
        -------
        CurrentStatusResults
            The fit. The model is not changed.

        Warns
        -----
        CurrentStatusWarning
            For each doubt about the fit. The summary repeats them.

        Notes
        -----
        The slopes' sandwich covariance is ``A^-1 B A^-1 / n``; see :eq:`sandwich`.

        Examples
        --------
        >>> from csregression import CurrentStatusLM, datasets
        >>> sim = datasets.simulate("bimodal", 2000, rng=0)
        >>> res = CurrentStatusLM.from_formula(sim.formula, sim.data).fit("efficient")
        >>> res.converged, res.params.round(1).tolist()[1:]
        (True, [1.0, -0.4, 0.5])
        """
        model, clusters = self, None
        groups = read_groups(method, cov_type, cov_kwds, self._problem.sample.weighted)
        if groups is not None:
            data, clusters = self._problem.data.clustered(groups)
            if data is not self._data:
                model = self._of(data.layout, data)
                model._require_answerable()
        problem = model._problem
        settings = read_settings(
            problem,
            method,
            cov_type,
            bandwidth,
            trim,
            orthogonalize,
            intercept_method,
            intercept_bandwidth,
        )
        start = None if start_params is None else problem.read_slopes("start_params", start_params)
        maxiter = None if maxiter is None else options.whole_number("maxiter", maxiter)
        fit = run_fit(problem, settings, clusters, start, maxiter, options.flag("check", check))
        for doubt in fit.doubts:
            warn(doubt, diagnostics.category(doubt))
        return CurrentStatusResults(model, fit, clusters)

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
        problem, method = self._problem, options.choice("method", method, SCORES)
        settings = read_settings(problem, method, "none", bandwidth, trim, orthogonalize)
        equation = settings.procedure(problem).solver.equation
        return equation.value(problem.sample, problem.read_slopes("slopes", slopes))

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
        problem, method = self._problem, options.choice("method", method, ("profile", "plugin"))
        settings = read_settings(problem, method, "none", bandwidth, trim, False)
        index = Index(problem.sample, problem.read_slopes("slopes", slopes))
        cdf = index.cdf if method == "profile" else plugin_cdf(index, settings.bandwidth)
        kept = untrimmed(cdf, settings.trim)
        return bernoulli_loglike(index.delta[kept], cdf[kept], index.weight[kept])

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
        return select_bandwidth(self._problem, method, grid, pilot, reps, rng, n_jobs, progress)

    @property
    def endog_names(self) -> str:
        """The response's name."""
        return self._layout.response

    @property
    def exog_names(self) -> list[str]:
        """The parameters' names, in the order of ``params``."""
        return ["Intercept"] * self._layout.intercept + self._layout.names

    @property
    def formula(self) -> str | None:
        """The formula, or None for a model built from arrays."""
        return self._layout.design.formula if self._layout.design else None

    def __getstate__(self) -> dict[str, Any]:
        return schema.pack(layout=self._layout, data=self._data)

    def __setstate__(self, packed: dict[str, Any]) -> None:
        parts = schema.unpack(packed)
        self._hold(parts["layout"], parts["data"])

    def __deepcopy__(self, memo: dict[int, Any]) -> CurrentStatusLM:
        # Nothing that a model holds is ever changed or handed out.
        return self._of(self._layout, self._data)

    @classmethod
    def _of(cls, layout: Layout, data: Dataset | None) -> CurrentStatusLM:
        model = cls.__new__(cls)
        model._hold(layout, data)
        return model

    def _hold(self, layout: Layout, data: Dataset | None) -> None:
        self._layout, self._data = layout, data
        self._posed: Problem | None = None

    def _require_answerable(self) -> None:
        with explaining(self.formula, lambda: self._data.why_dropped if self._data else ""):
            self._problem.require_rising()

    @property
    def _problem(self) -> Problem:
        if self._data is None:
            raise CurrentStatusError(
                "This needs the rows of the fit, and remove_data() has removed them. "
                "Fit again or, to predict, pass new data."
            )
        self._posed = self._posed or Problem.pose(self._data)
        return self._posed


def _is_strict(missing: Any) -> bool:
    return options.choice("missing", missing, ("drop", "raise")) == "raise"


def _scope(eval_env: Any) -> Mapping[str, Any]:
    """Return the variables that the caller of ``from_formula`` can see."""
    if isinstance(eval_env, Mapping):
        return eval_env
    if hasattr(eval_env, "namespace"):
        return eval_env.namespace
    depth = options.whole_number("eval_env", eval_env, least=-1)
    if depth < 0:
        return {}
    try:
        frame = sys._getframe(depth + 2)
    except ValueError:
        raise CurrentStatusError(f"eval_env={depth} is above the top of the call stack.") from None
    return ChainMap(dict(frame.f_locals), frame.f_globals)


# The class is pickled under its public module, where doctest would not look for its examples.
__test__ = {"CurrentStatusLM": CurrentStatusLM}
