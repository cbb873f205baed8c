"""A lightly penalized logit on p standardized columns: a constant, T and the covariates.

The responses enter as *signs*, ``2 delta - 1``, whose mean is ``tanh(logit / 2) = 2 p - 1``. That
takes one call to NumPy, and cannot overflow.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from csregression._arrays import Floats, Ints, inverse
from csregression._core.factored import squares
from csregression._core.likelihood import LEAST_INTERVAL_RISE, MOST_INTERVAL_RISE
from csregression._solving.standardized import ChunkedColumns, StandardizedColumns

#: The standard deviation of the standard logistic law.
LOGISTIC_SD = np.pi / np.sqrt(3)


class BoundedIntervals(NamedTuple):
    """The intervals that have two closed ends: their widths in standardized T, and weights."""

    width: Floats
    weight: Floats


class LogitFit(NamedTuple):
    """A logit's coefficients (p,) and their covariance, with the columns' Gram matrix (p, p)."""

    coef: Floats
    cov: Floats
    gram: Floats


#: The start divides a least squares fit by its residual variance, or by this if that is less.
#: Numerical.
LEAST_RESIDUAL_VARIANCE = 0.25
#: With bounded intervals, the coefficient of T must be positive, and starts at this or more.
#: Numerical.
LEAST_CENSOR_START = 0.1


def fit_logit(
    columns: StandardizedColumns,
    delta: Floats,
    weight: Floats,
    intervals: BoundedIntervals | None = None,
) -> LogitFit:
    """Fit the logit of ``delta`` (n,) by Newton's method, from Fisher's discriminant.

    The penalty ``log(4 + |coef|^2) / 2`` weighs as much as one observation. It keeps the fit
    finite under separation, and does not cap a steep true slope. If the rows are the ends of
    intervals, each of the bounded ``intervals`` adds ``log(1 - exp(-coef[1] * width))``.
    """
    signs = 2 * delta - 1
    total_weight = weight.sum()
    gram, sign_products = _moments(columns, signs, weight)

    # Least squares over its residual variance (Fisher's discriminant) is close already.
    inverse_gram = inverse(gram + np.eye(len(columns)))
    coef = inverse_gram @ sign_products
    residual_variance = 1 - float(coef @ sign_products) / total_weight
    coef *= 2 / max(residual_variance, LEAST_RESIDUAL_VARIANCE)
    # The discriminant counts as a step from zero, which is halved if it overshoots.
    step = coef
    expected_improvement = float(coef @ sign_products)

    if intervals is not None:
        # The two ends of an interval cancel in the discriminant, so regress T on X as well.
        regression = inverse_gram[1]
        factor = LOGISTIC_SD * intervals.weight.sum() / np.sqrt(regression[1] * total_weight)
        coef = coef + regression * factor
        coef[1] = max(coef[1], LEAST_CENSOR_START)
        step = np.zeros_like(coef)
    elif isinstance(columns, ChunkedColumns):
        rows = _subsample(columns, coef)
        if rows is not None:
            # The first steps are taken on a subsample, which leaves one step for all the rows.
            subsample_weight = weight[rows] * (total_weight / weight[rows].sum())
            coef = fit_logit(columns.take(rows), delta[rows], subsample_weight).coef
            step = np.zeros_like(coef)

    coef, cov = _newton(columns, signs, weight, intervals, coef, step, expected_improvement)
    return LogitFit(coef, cov, gram)


def deviance(columns: StandardizedColumns, coef: Floats, delta: Floats, weight: Floats) -> float:
    """Return minus twice the logit's weighted log likelihood at ``coef``, without the penalty."""
    total = 0.0
    for rows, x in columns.chunks():
        total += weight[rows] @ np.logaddexp(0, (1 - 2 * delta[rows]) * (coef @ x))
    return 2 * float(total)


def _moments(columns: StandardizedColumns, signs: Floats, weight: Floats) -> tuple[Floats, Floats]:
    """Return the columns' weighted Gram matrix (p, p), and their products (p,) with ``signs``."""
    gram = np.zeros((len(columns), len(columns)))
    sign_products = np.zeros(len(columns))
    for rows, x in columns.chunks():
        gram += squares(x, weight[rows])
        sign_products += x @ (weight[rows] * signs[rows])
    return gram, sign_products


#: A long sample's fit starts from that of about so many of its rows.
#: Checked by tests/engines/threshold/test_long_samples.py.
SUBSAMPLE_ROWS = 12_000
#: A sample counts as long for that from this many times as many rows. Numerical.
SUBSAMPLE_FROM = 4
#: The rows are chosen by the fractional part of this many times their logit. Numerical.
SUBSAMPLE_PERIODS = 2718.2818
#: The subsample is used only if its size is within these multiples of the aim. Numerical.
SUBSAMPLE_SIZE_RANGE = (0.9, 1.1)


def _subsample(columns: ChunkedColumns, coef: Floats) -> Ints | None:
    """Return the rows that start a long sample's fit, or None if all the rows should.

    They are chosen by the far digits of their logit at ``coef``, which act as random numbers that
    do not depend on the order of the rows.
    """
    if columns.row_count < SUBSAMPLE_FROM * SUBSAMPLE_ROWS:
        return None
    digits = np.concatenate([(SUBSAMPLE_PERIODS * coef) @ x for _, x in columns.chunks()])
    digits -= np.floor(digits)
    rows = (digits < SUBSAMPLE_ROWS / columns.row_count).nonzero()[0]
    # The digits are not uniform where many rows are alike.
    least, greatest = SUBSAMPLE_SIZE_RANGE
    return rows if least < len(rows) / SUBSAMPLE_ROWS < greatest else None


#: The penalty is ``log(PENALTY_OFFSET + |coef|^2) / 2``, which weighs as much as one observation.
#: Checked by examples/studies/sweep.py.
PENALTY_OFFSET = 4
#: No step then takes more than this share off that coefficient. Numerical.
MOST_CENSOR_DECREASE = 0.9
#: The most Newton steps and halvings. Numerical.
LOGIT_STEPS = 60
#: A step is halved if the slope along it has changed sign, and is over this share of what it was.
#: Numerical.
LOGIT_OVERSHOOT = 0.5
#: The fit ends after a step this small, relative to the coefficients. Newton's method converges
#: quadratically, so far less is left to go. Numerical.
LOGIT_LAST_STEP = 0.05
#: The fit also ends when the gradient times the step is less than this. Numerical.
LOGIT_TOLERANCE = 1e-4


def _newton(
    columns: StandardizedColumns,
    signs: Floats,
    weight: Floats,
    intervals: BoundedIntervals | None,
    coef: Floats,
    step: Floats,
    expected_improvement: float,
) -> tuple[Floats, Floats]:
    """Return the coefficients and their covariance at the maximum, searching from ``coef``.

    ``step`` is the one that led to ``coef``, and ``expected_improvement`` is that step times the
    gradient where it began. A step is checked by the gradient at its end, so that the likelihood
    itself is never computed.
    """
    identity = np.eye(len(coef))
    cov = identity
    for _ in range(LOGIT_STEPS):
        gradient, information = _score_and_information(columns, signs, weight, coef)
        ridge = 1 / (PENALTY_OFFSET + coef @ coef)
        gradient -= ridge * coef
        added_information = ridge * identity
        if intervals is not None:
            width_score, width_information = _width_terms(intervals, coef[1])
            gradient[1] += width_score
            added_information[1, 1] += width_information

        if gradient @ step < -LOGIT_OVERSHOOT * expected_improvement:
            # Go halfway back.
            step = step / 2
            expected_improvement /= 2
            coef = coef - step
            continue

        cov = inverse(information + added_information)
        step = cov @ gradient
        if intervals is not None:
            # An interval has a probability only while the coefficient of T is positive.
            least_censor_step = -MOST_CENSOR_DECREASE * coef[1]
            if step[1] < least_censor_step:
                step *= least_censor_step / step[1]
        coef = coef + step
        expected_improvement = float(gradient @ step)
        small_step = step @ step < LOGIT_LAST_STEP**2 * (coef @ coef)
        if small_step or expected_improvement < LOGIT_TOLERANCE:
            break
    return coef, cov


def _score_and_information(
    columns: StandardizedColumns, signs: Floats, weight: Floats, coef: Floats
) -> tuple[Floats, Floats]:
    """Return the logit's score (p,) and information (p, p) at ``coef``, in one pass of chunks."""
    score = np.zeros(len(coef))
    information = np.zeros((len(coef), len(coef)))
    for rows, x in columns.chunks():
        expected_sign = np.tanh((0.5 * coef) @ x)
        score += 0.5 * (x @ (weight[rows] * (signs[rows] - expected_sign)))
        information += 0.25 * squares(x, weight[rows] * (1 - expected_sign * expected_sign))
    return score, information


def _width_terms(intervals: BoundedIntervals, censor_coef: float) -> tuple[float, float]:
    """Return the score and the information for T's coefficient c of ``log(1 - exp(-c width))``."""
    rise = censor_coef * intervals.width
    rise = rise.clip(LEAST_INTERVAL_RISE, MOST_INTERVAL_RISE)
    # The derivative in log c, which tends to 1 for an exact time.
    log_score = rise / np.expm1(rise)
    score = intervals.weight @ log_score / censor_coef
    information = intervals.weight @ (log_score * (log_score + rise)) / censor_coef**2
    return float(score), float(information)
