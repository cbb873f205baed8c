"""Each row's probability and hazard, with the uncertainty of both F and theta."""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np
from scipy.special import expit, logit

from csregression._arrays import Floats, Ints
from csregression._core.bounds import abbott_correction
from csregression._core.terms import LinearPredictors
from csregression._curves import outer_rows
from csregression._curves.curve import Curve
from csregression._curves.law_curve import LawCurve
from csregression._prediction import gradients
from csregression._prediction.fieller import law_probability
from csregression._prediction.predicted import Critical, Limits, Predicted
from csregression._prediction.profile.band import ProfileBand
from csregression._prediction.quantiles import USUAL_Z


def probability(curve: Curve, u: Floats, covariates: Floats) -> Predicted:
    """Return F(u), for rows with these effective ``covariates``.

    Beyond the data, in a tail that was not reached, the interval runs to 0 or 1.
    """
    if isinstance(curve, LawCurve):
        return law_probability(curve, u, covariates)
    prediction = _Probability(curve, u, covariates)
    return Predicted(prediction.value, prediction.error, prediction.limits)


#: Beyond this standard error of its logit, a probability takes its error from its interval. Checked
#: by the predictions study.
VAGUE_LOGIT_ERROR = 1


class _Probability:
    """F(u), with a Wald interval for its logit."""

    def __init__(self, curve: Curve, u: Floats, covariates: Floats) -> None:
        self._curve = curve
        self._u = u
        self._covariates = covariates
        self._logit = gradients.logit_function(curve)
        self.value = curve.at(u)

    def error(self) -> Floats:
        """Return the delta method's standard errors.

        Where F is all but 0 or 1, its logit is vague although F itself is not. There the error is
        kept between half and twice that which the usual interval implies, a quarter of its width.
        """
        error = self._logit_error * self.value * (1 - self.value)
        least, most = self._curve.reach
        vague = self._logit_error > VAGUE_LOGIT_ERROR
        far = ((self.value <= least) | (self.value >= most) | vague).nonzero()[0]
        low, high = self._limits(USUAL_Z, far)
        implied = (high - low) / 4
        error[far] = np.clip(error[far], implied / 2, implied * 2)
        return error

    def limits(self, z: Critical) -> Limits:
        """Return each row's limits or, for a single row, its limits at each critical value."""
        if np.ndim(z) and len(z) > len(self._u):
            return self._limits(z, np.zeros(len(z), np.intp))
        return self._limits(z, slice(None))

    @cached_property
    def _logit_error(self) -> Floats:
        """(n,) the standard error of each row's logit."""
        return self._logit.errors(self._u, self._covariates)

    def _limits(self, z: Critical, rows: Ints | slice) -> Limits:
        """Return the limits of some rows, which admit any value beyond the reach of the data."""
        curve = self._curve
        u = self._u[rows]
        value = self.value[rows]
        low = expit(self._logit_limit(z, rows, sign=-1))
        high = expit(self._logit_limit(z, rows, sign=1))
        low = np.minimum(np.minimum(low, curve.reach[1]), value)
        high = np.maximum(np.maximum(high, curve.reach[0]), value)
        below, above = curve.beyond_data(u, u)
        low[below] = 0
        high[above] = 1
        low[u == np.inf] = 1
        high[u == -np.inf] = 0
        return low, high

    def _logit_limit(self, z: Critical, rows: Ints | slice, sign: int) -> Floats:
        """Return the lower (``sign`` -1) or the upper (1) limit of the logit of some rows.

        Since F rises, an upper limit at a higher u holds too, as does a lower limit at a lower u.
        So each is the tighter of Wald's at u, and Wald's at the best node on that side of u.
        """
        curve = self._curve
        u = self._u[rows]
        # The choice of the node must not depend on the other rows' critical values.
        node_z = USUAL_Z if np.ndim(z) else z
        z = np.broadcast_to(z, len(u))
        centre = logit(self.value[rows]).clip(curve.logit[0], curve.logit[-1])
        limit = centre + sign * (z * self._logit_error[rows])

        borrowing, node = self._tighter_nodes(u, node_z, sign)
        if len(borrowing):
            covariates = self._covariates[np.arange(len(self._u))[rows][borrowing]]
            error = self._logit.errors(curve.nodes[node], covariates)
            borrowed = curve.logit[node] + sign * z[borrowing] * error
            limit[borrowing] = sign * np.minimum(sign * limit[borrowing], sign * borrowed)
        return limit

    def _tighter_nodes(self, u: Floats, z: float, sign: int) -> tuple[Ints, Ints]:
        """Return the positions in ``u`` that a node may limit more tightly, and each one's node.

        That node has the tightest limit among those that hold at u, by F's own error alone.
        """
        curve = self._curve
        # The nodes are put in order from the one whose limit holds for all the others.
        order = np.arange(len(curve.nodes))[::-sign]
        node_errors = np.sqrt(self._logit.node_covariances[0].clip(0))
        tightness = -(sign * curve.logit + z * node_errors)[order]
        is_tightest = tightness == np.maximum.accumulate(tightness)
        tightest_so_far = np.maximum.accumulate(np.where(is_tightest, np.arange(len(order)), 0))
        looser = (tightest_so_far < np.arange(len(order))).nonzero()[0]
        if not looser.size:
            return looser, looser

        rising_nodes = -sign * curve.nodes[order]
        borrowing = (-sign * u >= rising_nodes[looser[0]]).nonzero()[0]
        last_passed = rising_nodes.searchsorted(-sign * u[borrowing], "right") - 1
        return borrowing, order[tightest_so_far[last_passed]]


def within_outer_bounds(
    predicted: Predicted, curve: Curve, u: Floats, known_range: tuple[float, float]
) -> Predicted:
    """Tighten the limits of F at the ends of the data, by what the outermost responses prove.

    A quantile takes its limits from the same proof, so the two agree.
    """
    at_first = u <= curve.span[0] + curve.tolerance
    at_last = u >= curve.span[1] - curve.tolerance

    def limits(z: Critical) -> Limits:
        low, high = predicted.limits(z)
        distinct, position = np.unique(z, return_inverse=True)
        bounds = outer_rows.bounds(curve.outer_groups, distinct)[:, position.ravel()]
        most, least = abbott_correction(bounds, *known_range)
        low = np.where(at_last, np.maximum(low, least), low)
        return low, np.where(at_first, np.minimum(high, most), high)

    return replace(predicted, limits=limits) if (at_first | at_last).any() else predicted


def within_band(
    predicted: Predicted, band: ProfileBand, curve: Curve, u: Floats, predictors: LinearPredictors
) -> Predicted:
    """Give F(u) the limits of the profile likelihood. Beyond the data they run to 0 or 1."""
    below, above = curve.beyond_data(u, u)
    y = predictors.y_at(np.where(below | above, u.clip(*curve.span), u))

    def limits(z: Critical) -> Limits:
        low, high = band.probability_limits(y, predictors.exog, z)
        return np.where(below, 0, low), np.where(above, 1, high)

    return replace(predicted, limits=limits)


#: F may be flat, as no spline can be, where its logit rises slowly. Between these shares of the
#: mean rate, the hazard's lower limit goes from zero to its full value. Checked by the predictions
#: study.
FLAT_RATE_SHARES = (0.2, 0.6)


def hazard(curve: Curve, u: Floats, predictors: LinearPredictors, per: Floats) -> Predicted:
    """Return the hazard of Y: ``f / (1 - F)`` over the row's spread; NaN beyond the data.

    It is divided by ``per``, the slope of any back-transform. The upper limit is Wald's for the
    log. The lower one is Wald's for the square root, times a factor that falls from 1 to 0 as the
    slope of F's logit nears zero beside its mean.
    """
    if isinstance(curve, LawCurve):
        gradient = gradients.log_hazard_gradient(curve, predictors, u)
        log_error = np.sqrt(np.einsum("ij,ij->i", gradient @ curve.cov, gradient).clip(0))
    else:
        log_error = gradients.log_hazard_function(curve).errors(
            u, predictors.effective_covariates(u), gradients.d_log_hazard_by_scale(predictors)
        )
    value = np.exp(curve.log_hazard_at(u)) / (per * predictors.scale)

    mean_rate = np.diff(curve.cdf) @ curve.rate[1:] / max(np.ptp(curve.cdf), 1e-300)
    rate = np.interp(u, curve.nodes, curve.rate)
    lower_factor = np.interp(rate, mean_rate * np.array(FLAT_RATE_SHARES), [0, 1])
    limits = partial(_hazard_limits, value, log_error, lower_factor)
    return Predicted(value, (value * log_error).copy, limits)


def _hazard_limits(value: Floats, log_error: Floats, lower_factor: Floats, z: Critical) -> Limits:
    """Return a hazard's limits. The lower one is multiplied by ``lower_factor``, from 0 to 1."""
    with np.errstate(over="ignore"):
        low = lower_factor * value * (1 - z * log_error / 2).clip(0) ** 2
        return low, value * np.exp(z * log_error)
