"""The model for intervals."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from csregression._api.fit_options import (
    law_estimator,
    read_sampling_plan,
    refuse_foreign_cov_type,
    refuse_score_options,
    refuse_sigma,
)
from csregression._api.model import Model
from csregression._api.results import CurrentStatusResults
from csregression._core.terms import FULL_RANGE
from csregression._inference.fit import Estimator
from csregression._reading.columns import options
from csregression._reading.from_arrays import read_interval_arrays
from csregression._reading.from_formula import FormulaInput
from csregression._reading.instruments import with_instrument_arrays, with_instruments
from csregression._reading.known_step import with_rounding
from csregression._reading.subjects import with_subjects


class IntervalCensoredLM(Model):
    """Linear regression when the data say only that ``lower < Y <= upper``.

    The model is that of `CurrentStatusLM`. The data are double-bounded bids,
    repeated visits, or times of which some are exact. Most users start from
    `from_formula`.

    Parameters
    ----------
    lower, upper : array_like
        The ends. An open end is infinite or missing, and equal ends are an exact time or a
        rounded one.
    exog : array_like or None
        The covariates, as for `CurrentStatusLM`.
    freq_weights, sample_weights : array_like, optional
        The individuals that each row stands for, and survey weights.
    missing : {"raise", "drop"}
        What to do with a row that has a missing covariate or weight, or no finite end.
    spread, floor, ceiling, offset, random : array_like, optional
        As for `CurrentStatusLM`.
    instruments : tuple of array_like, optional
        As for `CurrentStatusLM`.
    rounded : float or False, optional
        As for `from_formula`. A step is in the units of the ends.

    Raises
    ------
    CurrentStatusError
        If the data cannot answer, as when ends are reversed.

    Examples
    --------
    >>> from csregression import IntervalCensoredLM, datasets
    >>> df = datasets.simulate_intervals("visits", 2000, rng=0).data
    >>> res = IntervalCensoredLM(df["lower"], df["upper"], df[["x1", "x2"]]).fit()
    >>> res.params.round(1).to_dict()
    {'x1': 1.0, 'x2': -0.5}
    """

    __module__ = "csregression"

    def __init__(
        self,
        lower: Any,
        upper: Any,
        exog: Any,
        *,
        freq_weights: Any = None,
        sample_weights: Any = None,
        missing: str = "raise",
        spread: Any = None,
        floor: Any = None,
        ceiling: Any = None,
        rounded: float | None = None,
        offset: Any = None,
        random: Any = None,
        instruments: Any = None,
    ) -> None:
        """Read the arrays, and refuse them if they cannot identify the model."""
        data = read_interval_arrays(
            lower,
            upper,
            exog,
            strict=options.is_strict(missing),
            blocks={"spread": spread, "floor": floor, "ceiling": ceiling},
            offset=offset,
            freq_weights=freq_weights,
            sample_weights=sample_weights,
        )
        self._adopt(
            with_instrument_arrays(with_subjects(with_rounding(data, rounded), random), instruments)
        )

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
        rounded: float | None = None,
        offset: Any = None,
        random: Any = None,
        instruments: Any = None,
    ) -> IntervalCensoredLM:
        """Build a model from a formula and a data frame.

        Parameters
        ----------
        formula : str
            Two ends, as in ``"np.log(lower) + np.log(upper) ~ x"``, where the log
            of zero is an open end too. Or any number of answers, each with its
            threshold, as in ``"R1 + R2 ~ x | np.log(bid1) + np.log(bid2)"``, where
            a question that was not asked is missing. It is run as Python.
        data, subset, freq_weights, sample_weights, missing, eval_env, spread, floor, ceiling
            As for `CurrentStatusLM.from_formula`.
        offset, random, instruments
            The same.
        event : scalar, optional
            The answer that means ``Y <= T``; in a bid survey, "no".
        rounded : float or False, optional
            The step to which equal ends were rounded, in the units of their columns: 1 for whole
            days, also under a log. Each is then the middle of an interval that wide. False takes
            them as exact. By default a named law does too, and with ``F`` unknown the step is
            detected.

        Returns
        -------
        IntervalCensoredLM
            The model, ready to `fit`.

        Notes
        -----
        An end is open if it is infinite, missing, or the log of zero. Without a log, zero is an end
        like any other, and so is a code such as 999. A row with no finite end counts as missing.
        The visits must not depend on ``Y``, except through what earlier visits showed.

        With ``floor=``, a row whose ends are both zero under a log belongs to the floor. Where
        there are such rows, a lower end of zero means "more than nothing", and only a missing one
        is open.

        A step is detected where equal ends are tied and lie on a lattice: that of the ends, of
        their logs, or of the values before a log or a square root. With a step, detected or given,
        a censoring limit at the outermost value, or one step beyond it, moves to the edge of that
        value's interval. It stays if another kind of row has an end there. The summary says what
        was done. If the values were rounded down or up, give both ends, as ``day - 1`` and ``day``.

        Answers pair with thresholds in order, so a first, a higher and a lower bid are
        ``first + up + down ~ x | bid + high + low``. For a one-and-one-half-bounded survey, put
        the two bids in the order in which they were asked, and make an unasked answer missing.

        Examples
        --------
        >>> from csregression import IntervalCensoredLM, datasets
        >>> df = datasets.simulate_intervals("bids", 2000, rng=0).data
        >>> model = IntervalCensoredLM.from_formula("delta1 + delta2 ~ x1 + x2 - 1 | T1 + T2", df)
        >>> model.fit().params.round(1).to_dict()
        {'x1': 1.0, 'x2': -0.5}
        """
        scope = options.callers_scope(eval_env)
        reader = FormulaInput.bind(
            formula,
            data,
            subset,
            scope=scope,
            event=event,
            strict=options.is_strict(missing),
            intervals=True,
            blocks={"spread": spread, "floor": floor, "ceiling": ceiling},
            offset=offset,
            freq_weights=freq_weights,
            sample_weights=sample_weights,
        )
        rows = with_subjects(with_rounding(reader.read(), rounded), random)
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
        start_params: Any = None,
        maxiter: int | None = None,
        check: bool = True,
        disp: Any = None,
    ) -> CurrentStatusResults:
        """Estimate the slopes, the intercept and their covariance.

        Parameters
        ----------
        method : {"simple", "efficient"}
            The scores :eq:`intervals`. The efficient one starts from the simple one's root,
            and is more precise when the error is far from bell-shaped.
        dist : {"normal", "logistic", "extreme_min", "extreme_max"}, optional
            A named law for the error, which is then fitted by maximum likelihood: a tobit or an
            interval regression and, with logs of the ends, a log-normal, log-logistic or Weibull
            model. See :doc:`/laws`. By default ``F`` is unknown.
        scale : None
            Only the counts of `CurrentStatusLM` have a heterogeneity factor.
        cov_type : {"sandwich", "information", "cluster", "none"}, optional
            The default is "sandwich" or, for a named law without survey weights, "information".
        sigma, cov_kwds, start_params, maxiter, check, disp
            As for `CurrentStatusLM.fit`.

        Returns
        -------
        CurrentStatusResults
            The fit, with the same methods as for one threshold.

        Warns
        -----
        CurrentStatusWarning
            For each reason to distrust the fit. The summary repeats them.

        Notes
        -----
        There is no bandwidth or trim, the NPMLE is Turnbull's, and the bootstrap is by pairs. In a
        prediction ``T`` is the first threshold; with two ends there is none, so pass ``censor=``.
        """
        refuse_foreign_cov_type(cov_type)
        if dist is not None:
            weighted = self._problem.sample.weighted
            estimator = law_estimator(self._layout, dist, sigma, cov_type, weighted, FULL_RANGE)
            refuse_score_options(method, [])
        else:
            refuse_sigma(sigma)
            options.choice("method", method, ("simple", "efficient"))
            cov_type = "sandwich" if cov_type is None else cov_type
            options.choice("cov_type", cov_type, ("sandwich", "cluster", "none"))
            estimator = Estimator(method, cov_type)
        model, clusters = self._clustered(read_sampling_plan(estimator.cov_type, cov_kwds))
        return model._fit(estimator, clusters, scale, start_params, maxiter, check)


# The class is pickled under its public module, where doctest would not look for its examples.
__test__ = {"IntervalCensoredLM": IntervalCensoredLM}
