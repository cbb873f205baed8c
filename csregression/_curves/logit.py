"""A lightly penalized logit on p standardized columns: a constant, T and the covariates.

The responses enter as *signs*, ``2 delta - 1``, whose mean is ``tanh(logit / 2) = 2 p - 1``. That
takes one call to NumPy, and cannot overflow.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from csregression._arrays import CHUNK, Floats, Ints, chunk_slices, inverse, weighted_quantile
from csregression._core.factored import Factored, squares, stack
from csregression._core.sample import Sample
from csregression._curves.spline import LEAST_INTERVAL_RISE, MOST_INTERVAL_RISE


@dataclass(frozen=True)
class StoredColumns:
    """The p standardized columns of a logit, held as one array (p, n) or as `Factored`."""

    matrix: Any

    def __len__(self) -> int:
        """Return p."""
        return len(self.matrix)

    def chunks(self) -> Iterator[tuple[slice, Any]]:
        """Yield all the rows as one chunk, with their columns (p, n)."""
        yield slice(None), self.matrix

    def without_censor(self) -> StoredColumns:
        """Return the columns without that of T, which is the second."""
        # By a product, since `Factored` columns cannot be sliced.
        return StoredColumns(np.delete(np.eye(len(self)), 1, axis=0) @ self.matrix)


@dataclass(frozen=True)
class ChunkedColumns:
    """The p standardized columns of a logit for a long sample, made a chunk at a time.

    A chunk stays in the cache, and the data are not copied.

    Attributes
    ----------
    raw : the p - 1 columns (n,) that follow the constant, as the sample has them.
    centre, sd : (p - 1,) what each is centred at, and divided by.
    row_count : n, which is still needed when only the constant is left.
    """

    raw: list[Floats]
    centre: Floats
    sd: Floats
    row_count: int

    def __len__(self) -> int:
        """Return p."""
        return len(self.raw) + 1

    def chunks(self) -> Iterator[tuple[slice, Any]]:
        """Yield each chunk's rows and their columns (p, b), which the next chunk overwrites."""
        buffer = np.ones((len(self), CHUNK))
        for rows in chunk_slices(self.row_count):
            chunk = buffer[:, : rows.stop - rows.start]
            for out, raw, centre, sd in zip(chunk[1:], self.raw, self.centre, self.sd, strict=True):
                # The sample is centred already, so most centres are zero.
                centred = raw[rows] - centre if centre else raw[rows]
                np.multiply(centred, 1 / sd, out=out)
            yield rows, chunk

    def take(self, rows: Ints) -> StoredColumns:
        """Return the columns at the selected ``rows``, as one array."""
        matrix = np.ones((len(self), len(rows)))
        for j, raw in enumerate(self.raw):
            matrix[j + 1] = (raw.take(rows) - self.centre[j]) / self.sd[j]
        return StoredColumns(matrix)

    def without_censor(self) -> ChunkedColumns:
        """Return the columns without that of T, which is the second."""
        return ChunkedColumns(self.raw[1:], self.centre[1:], self.sd[1:], self.row_count)


StandardizedColumns = StoredColumns | ChunkedColumns


class ColumnScaling(NamedTuple):
    """How the columns (T, X) were standardized.

    Attributes
    ----------
    centre, sd : (k + 1,) what each was centred at, and divided by.
    weight : (n,) the rows' weights. They are the sample's own array unless a row lies far out.
    """

    centre: Floats
    sd: Floats
    weight: Floats


def standardize(sample: Sample) -> tuple[StandardizedColumns, ColumnScaling]:
    """Return the columns (1, T, X) in standard units, and their scaling.

    One far outlier would decide a logit. Its row loses weight, which biases
    nothing since the weight ignores the response. Where such rows hold most of a
    column's variance, quantiles give its centre and standard deviation.
    """
    if isinstance(sample.exog, Factored):
        return _standardize_factored(sample)
    if len(sample.weight) > CHUNK:
        return _standardize_long(sample)
    matrix = _stack_columns(sample)
    scaling = _centre_in_place(sample, matrix[1:])
    matrix[1:] *= (1 / scaling.sd)[:, None]
    return StoredColumns(matrix), scaling


def _standardize_long(sample: Sample) -> tuple[ChunkedColumns, ColumnScaling]:
    """Standardize a long sample of dense columns, one column at a time and with no copy."""
    raw = [sample.censor, *sample.exog]
    unit_weights = sample.nobs == len(sample.weight) and not sample.weighted
    if unit_weights:
        sums_of_squares = np.array([x @ x for x in raw])
    else:
        sums_of_squares = np.array([np.einsum("i,i,i", x, x, sample.weight) for x in raw])
    largest = np.array([max(x.max(), -x.min()) for x in raw])
    scaling = _robust_scaling(sample, raw, sums_of_squares, largest)
    return ChunkedColumns(raw, scaling.centre, scaling.sd, len(raw[0])), scaling


#: That quantile of the distance, for a standard normal. Numerical.
ROBUST_QUANTILE_OF_NORMAL = 1.645


def _standardize_factored(sample: Sample) -> tuple[StoredColumns, ColumnScaling]:
    """Standardize a sample whose dummies are held sparse, by a change of basis."""
    matrix = _stack_columns(sample)
    dense_scaling = _centre_in_place(sample, matrix.dense[1:])
    # This takes a value for each dense row to the column of (T, X) that the row is.
    dense_to_columns = matrix.mix[1:, 1 : len(matrix.dense)]
    is_dummy = ~dense_to_columns.any(axis=1)

    # The dummies follow the rule of the dense rows. A dummy's share of ones is its centre, and
    # gives all that the rule needs. The ones of a rare dummy lie far out, so that dummy goes back
    # to its median of zero, from which they all lie at the distance 1.
    share = np.append(0, sample.exog_centre) * is_dummy
    is_rare = is_dummy & (1 - share > _far_limit(sample) ** 2 * share)
    rare_share = share * is_rare
    dummy_sd = np.where(is_rare, 1 / ROBUST_QUANTILE_OF_NORMAL, np.sqrt(share * (1 - share)))
    sd = dense_to_columns @ dense_scaling.sd + dummy_sd
    centre = dense_to_columns @ dense_scaling.centre - rare_share

    change = np.diag(np.append(1, 1 / sd))
    change[1:, 0] = rare_share / sd
    return StoredColumns(change @ matrix), ColumnScaling(centre, sd, dense_scaling.weight)


def _stack_columns(sample: Sample) -> Any:
    """Return (k + 2, n) a copy of the columns (1, T, X), which is `Factored` if X is."""
    return stack(np.array([np.ones(len(sample.weight)), sample.censor]), sample.exog)


def _centre_in_place(sample: Sample, columns: Floats) -> ColumnScaling:
    """Return the robust scaling of ``columns`` (m, n), and subtract its centres from them."""
    sums_of_squares = np.einsum("ji,ji,i->j", columns, columns, sample.weight)
    largest = np.abs(columns).max(axis=1)
    scaling = _robust_scaling(sample, columns, sums_of_squares, largest)
    if scaling.centre.any():
        columns -= scaling.centre[:, None]
    return scaling


#: A row loses weight beyond this many standard deviations from a column's centre. No normal sample
#: has such a row. Checked by tests/engines/threshold/test_solving.py.
FAR_SDS = 8.0
#: Quantiles give a column's centre and scale if far rows hold more than this share of its variance.
#: Checked by tests/engines/threshold/test_solving.py.
FAR_VARIANCE_SHARE = 0.5


def _robust_scaling(
    sample: Sample, columns: Floats | list[Floats], sums_of_squares: Floats, largest: Floats
) -> ColumnScaling:
    """Return the scaling of m centred ``columns``, with weights that tame the rows far out.

    ``sums_of_squares`` and ``largest`` (m,) are each column's weighted sum of squares and largest
    absolute value. Only a column that has a far value is read again.
    """
    centre = np.zeros(len(columns))
    sd = np.sqrt(sums_of_squares / sample.nobs)
    weight = sample.weight
    far_limit = _far_limit(sample)
    for j in (largest > far_limit * sd).nonzero()[0]:
        distance = np.abs(columns[j])
        far = distance > far_limit * sd[j]
        far_squares = sample.weight[far] @ distance[far] ** 2
        if far_squares > FAR_VARIANCE_SHARE * sample.nobs * sd[j] ** 2:
            centre[j] = weighted_quantile(columns[j], sample.weight, 0.5)
            distance = np.abs(columns[j] - centre[j])
            sd[j] = _robust_sd(distance, sample.weight)
        weight = weight / np.maximum(distance / (FAR_SDS * sd[j]), 1) ** 2
    return ColumnScaling(centre, sd, weight)


#: That scale comes from this quantile of the distances from the median. It is high, since dummies
#: and splines are mostly zero. Checked by tests/engines/threshold/test_solving.py.
ROBUST_QUANTILE = 0.9


def _robust_sd(distance: Floats, weight: Floats) -> float:
    """Return a standard deviation from a quantile of each row's ``distance`` from the median."""
    # A high quantile of the rows that differ: dummies and splines are mostly zero.
    differs = distance > 0
    quantile = weighted_quantile(distance[differs], weight[differs], ROBUST_QUANTILE)
    return quantile / ROBUST_QUANTILE_OF_NORMAL


#: No row lies more than the root of n standard deviations out. So in a small sample, a row counts
#: as far beyond this share of that root. Checked by tests/test_properties.py.
FAR_SHARE_OF_LIMIT = 0.9


def _far_limit(sample: Sample) -> float:
    """Return the number of standard deviations beyond which a row of this sample is far out."""
    return min(FAR_SDS, FAR_SHARE_OF_LIMIT * np.sqrt(sample.nobs))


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
