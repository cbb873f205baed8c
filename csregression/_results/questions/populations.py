"""Answering a request for several populations at once, or with the shares of the bounds counted."""

from dataclasses import replace
from functools import partial

import numpy as np

from csregression._arrays import Bools, Floats
from csregression._diagnostics.wording import TAIL_ADVICE
from csregression._exceptions import once_each, warn
from csregression._prediction.contrasts.linear import Linearized
from csregression._prediction.means import Integrand, mean_limits
from csregression._prediction.overall import BoundsInMean, OverallQuantile, between_bounds
from csregression._prediction.predicted import Critical, Limits, Predicted
from csregression._prediction.quantiles import USUAL_Z
from csregression._results.questions.answers import answer_within_bounds, as_operand
from csregression._results.questions.request import Answer, Request, Subjects


def answer(request: Request, subjects: Subjects) -> list[Answer]:
    """Return the predictions at each value of q, or in a list of one if there is none."""
    if subjects.sizes is not None:
        with once_each():
            by_group = [answer(request, group) for group in subjects.groups()]
        return [_joined(at_one_q) for at_one_q in zip(*by_group, strict=True)]
    if not request.counts_bounds:
        return answer_within_bounds(request, subjects)
    if request.which == "quantile":
        return [_overall_quantile(request, subjects, q) for q in request.q]
    return [_overall_mean(request, subjects)]


def linearized(request: Request, subjects: Subjects) -> Linearized:
    """Return the predictions at the first q, with their gradients."""
    if subjects.sizes is not None:
        return Linearized.joined([linearized(request, group) for group in subjects.groups()])
    if not request.counts_bounds:
        return _linearized_within_bounds(request, subjects)[0]
    if request.which != "quantile":
        return _linearized_overall_mean(request, subjects)
    predictors = request.fit.predictors(subjects.exog)
    rows = subjects.rows if request.average else None
    return OverallQuantile(request.curve, predictors, rows, request.q[0]).linearized(request.back)


def _joined(answers: tuple[Answer, ...]) -> Answer:
    """Return the single predictions of several populations as one answer."""

    def limits(z: Critical) -> Limits:
        pairs = zip(answers, np.broadcast_to(z, len(answers)), strict=True)
        with once_each():
            low, high = np.hstack([each.predicted.limits(own) for each, own in pairs])
        return low, high

    def error() -> Floats:
        return np.concatenate([each.predicted.error() for each in answers])

    def limit_beyond_data(z: Critical) -> Bools:
        pairs = zip(answers, np.broadcast_to(z, len(answers)), strict=True)
        return np.array([np.any(each.limit_beyond_data(own)) for each, own in pairs])

    value = np.concatenate([each.predicted.value for each in answers])
    beyond_data = np.concatenate([each.beyond_data for each in answers])
    return Answer(Predicted(value, error, limits), beyond_data, limit_beyond_data)


def _linearized_within_bounds(request: Request, subjects: Subjects) -> tuple[Linearized, Floats]:
    """Return the predictions with their gradients, and the rows' own values behind an average."""
    operand = as_operand(request, subjects, may_cancel=False)
    value = operand.value
    ends = (value, value)
    if request.which != "quantile":
        predicted = answer_within_bounds(request, subjects)[0].predicted
        value = predicted.value
        ends = predicted.limits(0.0)
    variance = np.zeros(len(value))
    by_row = value
    if operand.population is not None:
        variance[:] = operand.population.variance(operand.by_row)
        by_row = operand.by_row
    return Linearized(value, operand.gradient, np.array(ends), variance, operand.positive), by_row


def _overall_quantile(request: Request, subjects: Subjects, q: float) -> Answer:
    """Predict one quantile of everyone. Its error is a quarter of its usual interval."""
    predictors = request.fit.predictors(subjects.exog)
    rows = subjects.rows if request.average else None
    observed = OverallQuantile(request.observed_curve, predictors, rows, q)
    for_limits = OverallQuantile(request.curve_for_limits, predictors, rows, q)
    estimate = for_limits if request.extrapolate else observed
    missing = np.isnan(estimate.y)
    if missing.any():
        warn(f"The data do not reach the overall quantile {q:g}, so it is NaN. {TAIL_ADVICE}")
    share_error = estimate.share_below().error(request.curve.cov)

    def limits(z: Critical) -> Limits:
        low, high = np.where(missing, np.nan, for_limits.limits(share_error, z))
        return request.back(low), request.back(high)

    def error() -> Floats:
        low, high = limits(USUAL_Z)
        width = np.subtract(high, low, out=np.zeros(len(low)), where=high != low)
        return width / (2 * USUAL_Z)

    def limit_beyond_data(z: Critical) -> Bools:
        without_tail = np.isinf(observed.limits(share_error, z))
        with_tail = np.isfinite(for_limits.limits(share_error, z))
        return np.asarray((without_tail & with_tail).any(axis=0) & ~missing)

    predicted = Predicted(request.back(estimate.y), error, limits)
    return Answer(predicted, np.isnan(observed.y) & ~missing, limit_beyond_data)


def _overall_mean(request: Request, subjects: Subjects) -> Answer:
    """Predict the mean, or the restricted mean, of everyone."""
    mean = _linearized_overall_mean(request, subjects)
    error = mean.error(request.curve.cov)
    possible = Integrand(request.back, request.bounds).extremes
    limits = partial(mean_limits, mean.range, np.array([error, error]), possible)
    predictors = request.fit.predictors(subjects.exog)
    below, above = request.observed_curve.beyond_data(*map(predictors.index, request.bounds))
    beyond = np.atleast_1d((below | above).any()) if request.average else below | above
    return Answer(Predicted(mean.value, error.copy, limits), beyond)


def _linearized_overall_mean(request: Request, subjects: Subjects) -> Linearized:
    """Add the shares of the bounds to the mean of those who lie between them."""
    predictors = request.fit.predictors(subjects.exog)
    rows = subjects.rows
    between = replace(subjects, rows=between_bounds(predictors, rows))
    inner, by_row = _linearized_within_bounds(request, between)
    bounds = BoundsInMean.of(predictors, Integrand(request.back, request.bounds), by_row)
    offset, share, d_theta = bounds
    variance = np.zeros(len(inner.value))
    if request.average:
        variance[:] = rows.variance(offset + share * by_row)
        offset, share, d_theta = (np.array([rows.weight @ part]) for part in bounds)
    gradient = share[:, None] * inner.gradient
    gradient[:, request.curve.d_logit.shape[1] :] += d_theta
    value = offset + share * inner.value
    return Linearized(value, gradient, offset + share * inner.range, variance, inner.positive)
