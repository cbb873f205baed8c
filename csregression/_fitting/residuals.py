"""Each row's fitted value and residuals: a GLM's for one threshold, and alike for intervals."""

from typing import NamedTuple

import numpy as np

from csregression._arrays import Floats
from csregression._curves.curve import Curve
from csregression._diagnostics.fit import Fit
from csregression._prediction.row_likelihood import response_probabilities
from csregression._reading.dataset import Dataset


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


def residual_df(rows: float, curve: Curve) -> float:
    """Return so many ``rows`` less the effective number of parameters.

    An old file does not have F's number, and its location and scale stand in.
    """
    return rows - len(curve.centre) - float(np.nan_to_num(curve.parameters, nan=2))
