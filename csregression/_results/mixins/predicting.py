"""Predicting from a result: the error's distribution, predictions and marginal effects."""

from collections.abc import Sequence
from typing import Any

from csregression._prediction.answers import KINDS, answer
from csregression._prediction.effects import EFFECT_FORMS, EffectOptions, average_effects
from csregression._prediction.request import Request
from csregression._prediction.rows import (
    read_question,
)
from csregression._reading.columns import options
from csregression._results.mixins.base import ResultsBase
from csregression._results.returned.error_distribution import ErrorDistribution
from csregression._results.returned.marginal_effects import MarginalEffects
from csregression._results.returned.prediction_results import PredictionResults


class PredictingMixin(ResultsBase):
    """The members of `CurrentStatusResults` that are computed from the smooth F."""

    @property
    def error_dist(self) -> ErrorDistribution:
        """The estimate of ``F``, as an `ErrorDistribution`."""
        return ErrorDistribution(self._smooth)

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
            rows of the fit. Only the two probabilities and the hazard need ``T``.
        which : {"prob", "response", "hazard", "mean", "quantile", "restricted_mean", "steepness"}
            ``P(Y <= T | X)``; the probability of the observed response, with any floor and
            ceiling; the hazard of ``Y`` at ``T``; the mean of ``Y``; its quantile ``q``;
            its mean after values outside ``bounds`` are moved to them; or one over the error's
            scale, which is a bioassay's slope and a Weibull's shape. With ``F`` unknown, that
            scale is the standard deviation of the normal law with the same quartiles.
        censor : float or array_like, optional
            ``T`` itself, after any transform, in place of a column of ``exog``. With one row, a
            list gives that person at each threshold. An infinite one gives 0 or 1.
        q : float or list of float, optional
            The quantile; by default the median. A list gives one column for each.
        bounds : tuple of float, optional
            The limits of the restricted mean, in the units of ``T`` and so before
            ``back_transform``. Either may be infinite.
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
            False leaves such a limit infinite.
        by : str, list of str or dict, optional
            Columns to set to each of their levels or, in a dict, to the given values. Each
            combination gives one labelled row: the average over the other covariates, in the rows
            of the fit or of ``exog``, which are taken as given. A hazard or a steepness is that at
            their mean. It may name the threshold's column, or ``"censor"`` for ``T`` itself.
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
        overall: bool = False,
        threshold: bool = False,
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
        which : {"prob", "response", "quantile", "mean", "restricted_mean"}
            What the effects are on. A tobit's censored mean is the one restricted at its limit.
        q, bounds, back_transform, overall
            As for `predict`.
        threshold : bool
            Whether to add the effect of the threshold, in the units of its own column.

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
        self._require_cov()
        options.choice("which", which, [name for name, kind in KINDS.items() if kind.of_rows])
        asked = EffectOptions(
            request=self._request(which, q, bounds, back_transform, overall=overall),
            at=options.choice("at", at, ("overall", "mean")),
            method=options.choice("method", method, EFFECT_FORMS),
            dummy=options.flag("dummy", dummy),
            threshold=options.flag("threshold", threshold),
        )
        effects = average_effects(self._fitted_rows, asked, censor)
        return MarginalEffects._of(effects, asked, self.model._layout)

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
            self._fit,
            self._smooth,
            self._find_scale,
            which,
            extrapolate,
            q=q,
            bounds=bounds,
            back_transform=back_transform,
            average=average,
            overall=overall,
        )
