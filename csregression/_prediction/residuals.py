"""Each row's log likelihood, fitted value and residuals under the smooth F."""

from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from csregression._arrays import Floats
from csregression._core.terms import LinearPredictors, log_probabilities
from csregression._curves.curve import Curve
from csregression._inference.fit import Fit
from csregression._prediction.probabilities import DERIVATIVE_STEP
from csregression._prediction.rows import FittedRows, lacks_a_covariate, outcomes_of
from csregression._prediction.units import FindScale
from csregression._reading.dataset import Dataset
from csregression._reading.new_data import Outcomes


def of_counts(curve: Curve, predictors: LinearPredictors, censor: Floats, counts: Floats) -> Floats:
    """Return the log likelihood of (2, n) events and non-events at one threshold."""
    logs = np.maximum(_log_probabilities(curve, predictors, censor), np.log(curve.least_likelihood))
    # A response that no one gave may be impossible.
    return np.where((counts == 0) & np.isinf(logs), 0, counts * logs).sum(axis=0)


def of_ends(
    curve: Curve, predictors: LinearPredictors, ends: Floats, above_zero: Any, per: Any
) -> Floats:
    """Return the log likelihood of intervals with (2, n) ``ends``.

    Equal ends count by their density in T, divided by ``per``. ``above_zero`` marks the lower ends
    at the log of zero that exclude it, and so exclude the floor.
    """
    lower, upper = ends
    below_lower, above_lower = _log_probabilities(curve, predictors, lower)
    below_upper, above_upper = _log_probabilities(curve, predictors, upper)
    lower_open = (lower == -np.inf) & ~np.asarray(above_zero)
    below_lower[lower_open] = -np.inf
    above_lower[lower_open] = 0
    below_upper[upper == np.inf] = 0
    above_upper[upper == np.inf] = -np.inf
    # From the nearer end, so that a far tail's masses do not round to zero.
    from_below = below_lower < np.log(0.5)
    larger = np.where(from_below, below_upper, above_lower)
    smaller = np.where(from_below, below_lower, above_upper)
    log_mass = np.where(
        larger == -np.inf, larger, larger + np.log(-np.expm1(np.minimum(smaller - larger, 0)))
    )

    floor, ceiling = predictors.response_range
    log_density = _log_mean(curve.log_density_at, predictors, upper)
    log_density += np.log((ceiling - floor) / (predictors.scale * per))
    exact = (lower == upper) & np.isfinite(upper)
    return np.where(exact, log_density, np.maximum(log_mass, np.log(curve.least_likelihood)))


def response_probabilities(curve: Curve, predictors: LinearPredictors, censor: Floats) -> Floats:
    """Return (2, n) the probability of a response at each threshold, and that of none."""
    return np.exp(_log_probabilities(curve, predictors, censor))


def _log_probabilities(curve: Curve, predictors: LinearPredictors, censor: Floats) -> Floats:
    """Return (2, n) the logs of the `response_probabilities`."""
    log_cdf, log_survival = _log_mean(curve.log_shares, predictors, censor)
    return np.array(log_probabilities(log_cdf, log_survival, *predictors.response_range))


def _log_mean(log_of: Callable[[Floats], Any], predictors: LinearPredictors, censor: Floats) -> Any:
    """Return the log of a function of the index, averaged over any unseen term, from its log."""
    parts = predictors.parts()
    logs = (np.log(weight) + np.array(log_of(part.index(censor))) for weight, part in parts)
    return reduce(np.logaddexp, logs)


def row_loglikes(fitted: FittedRows, fit: Fit, curve: Curve, new_data: Any) -> Any:
    """Return the log likelihood of each row of the user's ``new_data``, or of the fit for None.

    F is the smooth ``curve``, continued beyond the data with logistic tails.
    """
    rows = Outcomes.of(fitted.own) if new_data is None else outcomes_of(fitted, new_data)
    predictors = fit.predictors(rows.exog)
    with np.errstate(invalid="ignore", divide="ignore"):
        continued = curve.with_logistic_tails()
        if rows.ends is None:
            loglikes = of_counts(continued, predictors, rows.censor, rows.counts)
        else:
            jacobian = _jacobian_of_exact_times(rows.ends, curve.thresholds, fitted.find_scale)
            loglikes = of_ends(continued, predictors, rows.ends, rows.above_zero, jacobian)
    loglikes[lacks_a_covariate(predictors.exog, len(fitted.layout.names))] = np.nan
    return loglikes if rows.labels is None else pd.Series(loglikes, rows.labels)


def _jacobian_of_exact_times(ends: Floats, span: Floats, find_scale: FindScale) -> Floats:
    """Return (n,) the derivative of the raw column in T where the ``ends`` (2, n) are equal.

    It turns a density in T, which runs over ``span`` (2,), into one in that column. It is one in
    the other rows.
    """
    lower, upper = ends
    jacobian = np.ones(len(lower))
    exact = (lower == upper) & np.isfinite(lower)
    if exact.any():
        jacobian[exact] = find_scale().slope(lower[exact], DERIVATIVE_STEP * np.ptp(span))
    return jacobian


class Residuals(NamedTuple):
    """(n,) values for the rows of a fit.

    Attributes
    ----------
    fitted, response : the fitted probability, and the residual on that scale.
    variance : that of the residual of one individual.
    size : the individuals in one copy of the row.
    """

    fitted: Floats
    response: Floats
    variance: Floats
    size: Floats

    @classmethod
    def of(cls, data: Dataset, fit: Fit, curve: Curve) -> "Residuals":
        """Return the observed share less the fitted one or, for intervals, ``F(l) + F(r) - 1``.

        The last is the probability-scale residual of Shepherd, Li and Liu (2016). Its variance is
        the mean of ``(1 - p^2) / 3``, where p is the probability of the row's interval.
        """
        predictors = fit.predictors(data.exog.T)
        count = data.events + data.nonevents
        size = count / data.copies
        if data.ends is None:
            fitted, unfitted = response_probabilities(curve, predictors, data.censor)
            residual = (data.events * unfitted - data.nonevents * fitted) / count
            return cls(fitted, residual, fitted * unfitted, size)
        lower, upper = data.ends if data.rounding is None else data.rounding.ends
        below_lower, _ = response_probabilities(curve, predictors, lower)
        below_upper, _ = response_probabilities(curve, predictors, upper)
        excludes_floor = False if data.above_zero is None else data.above_zero
        below_lower[(lower == -np.inf) & ~np.asarray(excludes_floor)] = 0
        below_upper[upper == np.inf] = 1
        fitted = below_upper - below_lower
        variance = np.average(1 - fitted**2, weights=count) / 3
        return cls(fitted, below_lower + below_upper - 1, np.full(len(count), variance), size)

    @property
    def pearson(self) -> Floats:
        """The residuals over their standard deviations."""
        return self.response * np.sqrt(self.size / self.variance.clip(1e-300))


def pearson_chi2(data: Dataset, fit: Fit, curve: Curve) -> float:
    """Return the sum of the squared Pearson residuals, over every copy of each row."""
    return float(data.copies @ Residuals.of(data, fit, curve).pearson ** 2)


def deviance_residuals(data: Dataset, fit: Fit, curve: Curve) -> Floats:
    """Return (n,) the signed root of the binomial deviance of one copy of each row."""
    counts = np.array([data.events, data.nonevents]) / data.copies
    log_fitted = _log_probabilities(curve, fit.predictors(data.exog.T), data.censor)
    observed = counts / counts.sum(axis=0)
    deviance = 2 * (
        special.xlogy(counts, observed) - counts * np.where(counts > 0, log_fitted, 0)
    ).sum(axis=0)
    return np.sign(observed[0] - np.exp(log_fitted[0])) * np.sqrt(deviance.clip(0))


def residual_df(rows: float, curve: Curve) -> float:
    """Return so many ``rows`` less the effective number of parameters.

    An old file does not have F's number, and its location and scale stand in.
    """
    return rows - len(curve.centre) - float(np.nan_to_num(curve.parameters, nan=2))
