"""Answering a request, with a warning for each part of it that the data do not show."""

from dataclasses import replace
from functools import cache

import numpy as np

from csregression._arrays import Bools, Floats
from csregression._core.factored import quadratic
from csregression._core.inverse import Inverse
from csregression._core.terms import LinearPredictors
from csregression._diagnostics.wording import TAIL_ADVICE, unreached_tails
from csregression._engines.parametric.table import at_other_params
from csregression._exceptions import InterceptWarning, quietly, warn
from csregression._inference.region import RegionValues
from csregression._prediction.averages import Pools, Population, average_probability
from csregression._prediction.contrasts import operands
from csregression._prediction.contrasts.linear import TAIL_MASS_BIAS
from csregression._prediction.means import Integrand, Means
from csregression._prediction.pointwise import hazard, probability, within_band, within_outer_bounds
from csregression._prediction.predicted import Predicted
from csregression._prediction.response import response
from csregression._prediction.steepness import QUARTILES, steepness
from csregression._results.questions.quantiles import is_reached, quantiles
from csregression._results.questions.request import Answer, Request, Subjects
from csregression._results.questions.units import RISING_STEP

#: A warning names at most so many rows.
_NAMED_ROWS = 5


def answer_within_bounds(request: Request, subjects: Subjects) -> list[Answer]:
    """Return the predictions at each q, for single rows or one population. No bound is counted."""
    request, subjects = _simplified(request, subjects)
    predictors = request.fit.predictors(subjects.exog)
    if len(predictors):
        _check_transform(request, predictors)
    answers = _answers(request, predictors, subjects)
    if request.fit.region is not None:
        answers = _limited_by_region(request, subjects, answers)
    if request.extrapolate and any(each.beyond_data.any() for each in answers):
        _warn_of_assumed_tail(request)
    return answers


def as_operand(request: Request, subjects: Subjects, may_cancel: bool = True) -> operands.Operand:
    """Return what a contrast needs of the predictions at the first q.

    A quantile beyond the data keeps the tail mass, if that ``may_cancel`` in the contrast.
    """
    request, subjects = _simplified(request, subjects)
    predictors = request.fit.predictors(subjects.exog)
    population = subjects.rows if request.average else None
    curve = request.curve
    if request.which == "quantile" and (
        not may_cancel or is_reached(request, predictors, population)
    ):
        curve = request.curve_for_limits
    sources = operands.ErrorSources(curve)
    u = predictors.index(subjects.censor)
    if request.which == "hazard":
        value = _hazards(request, predictors, subjects).predicted.value
        return operands.hazard_operand(sources, predictors, u, value)
    if request.which == "steepness":
        return operands.steepness_operand(sources, predictors)
    if request.at_threshold:
        of_response = request.which == "response"
        return operands.probability_operand(sources, predictors, u, of_response, population)
    if request.which != "quantile":
        integrand = Integrand(request.back, request.bounds)
        return operands.mean_operand(sources, predictors, integrand, population)
    if population is None:
        return operands.quantile_operand(sources, predictors, request.q[0], request.back)
    return operands.mixture_operand(sources, predictors, request.q[0], request.back, population)


#: An assumed tail that holds more of F than this gets a warning. Checked by the assays study.
LARGE_TAIL_MASS = 0.2


def _warn_of_assumed_tail(request: Request) -> None:
    """Warn of an assumed tail that much depends on: under a mean, or where it holds much of F."""
    least, most = request.observed_curve.reach
    masses = np.array([least, 1 - most])
    if request.which == "quantile":
        masses = masses[[min(request.q) < least, max(request.q) > most]]
    if request.which == "mean":
        warn(
            "Part of this mean is assumed: beyond the data, F was continued with a logistic tail, "
            "and a longer one would move it. A quantile or a restricted mean would be safer.",
            InterceptWarning,
        )
    elif masses.max(initial=0) > LARGE_TAIL_MASS:
        warn(
            f"Part of this prediction is assumed: {masses.max():.0%} of F lies beyond the data, "
            "where it was continued with a logistic tail. The interval does not allow for another "
            "shape. Compare it with those of named laws (dist=)."
        )


def _named_rows(subjects: Subjects, marked: Bools) -> str:
    """Count the marked rows, and name the first few."""
    count = int(marked.sum())
    if subjects.labels is None:
        return f"{count} rows"
    first = [str(label) for label in subjects.labels[marked][:_NAMED_ROWS]]
    return f"{count} rows ({', '.join(first)}{', ...' if count > _NAMED_ROWS else ''})"


def _simplified(request: Request, subjects: Subjects) -> tuple[Request, Subjects]:
    """Turn an average over equal rows into the prediction for one of them."""
    if request.average and subjects.alike:
        return replace(request, average=False), subjects.take(np.zeros(1, dtype=np.intp))
    return request, subjects


def _answers(request: Request, predictors: LinearPredictors, subjects: Subjects) -> list[Answer]:
    """Predict what is asked, with the delta method's kinds of interval."""
    if request.which == "quantile":
        return quantiles(request, predictors, subjects.rows)
    if request.which == "hazard":
        return [_hazards(request, predictors, subjects)]
    if request.which == "steepness":
        return [_steepness(request, predictors)]
    if request.at_threshold:
        return [_probabilities(request, predictors, subjects)]
    return [_means(request, predictors, subjects.rows)]


def _limited_by_region(request: Request, subjects: Subjects, answers: list[Answer]) -> list[Answer]:
    """Take the limits of some predictions from their values all over the likelihood region."""
    region = request.fit.region
    assert region is not None

    def values_at(params: Floats) -> list[Floats]:
        fit, curve = at_other_params(request.fit, request.observed_curve, params)
        moved = replace(request, fit=fit, observed_curve=curve)
        found = _answers(moved, fit.predictors(subjects.exog), subjects)
        return [each.predicted.value for each in found]

    @cache
    def all_values() -> Floats:
        with quietly(), np.errstate(all="ignore"):
            return region.evaluate(values_at)

    def limited(column: int) -> Predicted:
        in_region = RegionValues(region, lambda: all_values()[:, :, column])
        possible = (0, 1) if request.which in ("prob", "response") else (-np.inf, np.inf)
        return answers[column].predicted.within(in_region, possible)

    return [each._replace(predicted=limited(column)) for column, each in enumerate(answers)]


def _steepness(request: Request, predictors: LinearPredictors) -> Answer:
    """Predict each row's steepness, which needs both quartiles of F."""
    size = len(predictors)
    least, most = request.observed_curve.reach
    beyond = np.full(size, least > QUARTILES[0] or most < QUARTILES[1])
    if beyond.any() and not request.extrapolate:
        warn(
            f"The steepness needs both quartiles of F, and the data reach only from {least:.2g} to "
            f"{most:.2g}, so it is NaN. {TAIL_ADVICE}"
        )
        return Answer(Predicted.symmetric(np.full(size, np.nan), np.full(size, np.nan)), beyond)
    return Answer(steepness(request.curve, predictors), beyond)


def _probabilities(request: Request, predictors: LinearPredictors, subjects: Subjects) -> Answer:
    """Predict F, or the probability of a response, at each row's threshold or on average."""
    curve = request.curve
    u = predictors.index(subjects.censor)
    below, above = request.observed_curve.beyond_data(u, u)
    beyond = below | above
    covariates = predictors.effective_covariates(u)
    population = subjects.rows if request.average else None
    if population is None:
        predicted = probability(curve, u, covariates)
        if request.band is not None:
            predicted = within_band(predicted, request.band, curve, u, predictors)
        elif request.extrapolate is None:
            predicted = within_outer_bounds(predicted, curve, u, predictors.known_range)
    else:
        predicted = average_probability(curve, u, covariates, population)
        # The interval allows for such rows, and a few of them leave the estimate sound too.
        beyond &= np.ptp(predicted.limits(0.0)) > TAIL_MASS_BIAS * predicted.error()
    if beyond.any() and not request.extrapolate:
        warn(
            f"{_named_rows(subjects, beyond)} have T - b'X beyond the data, where F is unknown. "
            f"Their probability is held at the last value seen, and is only a bound. {TAIL_ADVICE}"
        )
    if population is not None:
        beyond = np.atleast_1d((below | above).any())
    if request.which == "response":
        predicted = response(curve, predictors, u, predicted, population)
    return Answer(predicted, beyond)


#: The step of a central difference in T, as a share of T's range. Numerical.
DERIVATIVE_STEP = 1e-6


def _hazards(request: Request, predictors: LinearPredictors, subjects: Subjects) -> Answer:
    """Predict the hazard at each row's threshold, per unit of the back-transformed Y."""
    observed = request.observed_curve
    censor = subjects.censor
    u = predictors.index(censor)
    step = DERIVATIVE_STEP * float(np.ptp(observed.thresholds))
    per = request.back.slope(np.nan_to_num(censor, posinf=0, neginf=0), step)
    predicted = hazard(request.curve, u, predictors, per)
    if observed.multimodal:
        warn(
            "F has more than one hump. Smoothing lowers the hazard's peaks and fills its "
            "troughs, so its intervals may miss there. Report probabilities instead."
        )
    missing = np.isnan(predicted.value)
    if missing.any():
        warn(
            f"{_named_rows(subjects, missing)} have T - b'X beyond the data, so their hazard is "
            f"NaN. {TAIL_ADVICE}"
        )
    return Answer(predicted, np.isnan(observed.log_hazard_at(u)))


def _means(request: Request, predictors: LinearPredictors, rows: Population) -> Answer:
    """Predict the mean or the restricted mean, of each row or of the population."""
    fit = request.fit
    below, above = request.observed_curve.beyond_data(*map(predictors.index, request.bounds))
    beyond = np.atleast_1d((below | above).any()) if request.average else below | above
    transformed = request.which != "mean" or request.back.function is not None
    if transformed or request.extrapolate or not fit.intercept_is_mean:
        return Answer(_integrated_means(request, predictors, rows), beyond)

    # The plain mean is the intercept plus b'X, and so agrees with the table of coefficients.
    linear = _linear_means(request, predictors, rows)
    if not all(fit.tails):
        limits = _integrated_means(request, predictors, rows).limits
        return Answer(replace(linear, limits=limits), beyond)
    if fit.coarse:
        warn(
            "This mean is not identified: much of F lies in gaps between the values of T. Use "
            "which='restricted_mean', whose interval allows for that.",
            InterceptWarning,
        )
    return Answer(linear, beyond)


def _linear_means(request: Request, predictors: LinearPredictors, rows: Population) -> Predicted:
    """Return the intercept plus b'X, with Wald intervals from the parameters' covariance."""
    params = request.fit.params
    cov = request.fit.cov
    exog = predictors.exog.T
    sampling_variance = 0.0
    if request.average:
        exog = (rows.weight @ predictors.exog)[:, None]
        sampling_variance = rows.variance(predictors.shift)
    variance = cov[0, 0] + 2 * cov[0, 1:] @ exog + quadratic(exog, cov[1:, 1:], exog)
    error = np.sqrt(np.abs(variance) + sampling_variance)
    return Predicted.symmetric(params[0] + params[1:] @ exog, error)


def _integrated_means(
    request: Request, predictors: LinearPredictors, rows: Population
) -> Predicted:
    """Integrate over the table of F, and warn if the tail mass leaves a mean open or infinite."""
    integrand = Integrand(request.back, request.bounds)
    if request.average:
        pools = Pools(predictors, rows.weight)
        means = Means(request.curve, pools.predictors, integrand, pools.weight)
        predicted = means.predicted(rows.variance(pools.to_rows(means.by_row)))
    else:
        means = Means(request.curve, predictors, integrand)
        predicted = means.predicted()

    with np.errstate(invalid="ignore"):
        narrow = np.ptp(means.range, axis=0) < TAIL_MASS_BIAS * predicted.error()
    unidentified = means.needs_tail & ~narrow
    if unidentified.any():
        least, most = means.range[:, unidentified.argmax()]
        which_row = " for the first such row" if len(means.value) > 1 else ""
        restricted = request.which == "restricted_mean"
        advice = "Bounds inside the data" if restricted else "A quantile or a restricted mean"
        warn(
            "This mean is not identified: the data do not reach "
            f"{unreached_tails(request.fit.tails)} of F, and allow any value from {least:.4g} to "
            f"{most:.4g}{which_row}. The interval covers that range. {advice} would avoid this, "
            "and extrapolate=True assumes a tail.",
            InterceptWarning,
        )
    elif np.isinf(means.value).any():
        warn("The mean is infinite under so long a tail. Use which='restricted_mean'.")
    return predicted


def _check_transform(request: Request, predictors: LinearPredictors) -> None:
    """Refuse a user's back-transform that fails or falls where the answer needs it."""
    if isinstance(request.back.function, Inverse):
        return
    nodes = request.observed_curve.observed_nodes
    y = np.linspace(predictors.y_at(nodes[0]).min(), predictors.y_at(nodes[-1]).max(), 9)
    if request.which == "mean":
        needed = y
    elif request.which == "hazard":
        needed = request.observed_curve.thresholds
    else:
        needed = y[[len(y) // 2]]
    needed = needed.clip(*request.bounds)
    request.back(needed, needed[[0, -1]])
    request.back.require_rising(needed[-1:], RISING_STEP * (y[-1] - y[0]))
