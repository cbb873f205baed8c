"""Differences and ratios of records, the pairing of rows, and the adjustment for many pairs."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from csregression._arrays import Bools, Floats, Ints, inverse
from csregression._exceptions import CurrentStatusError, warn
from csregression._inference.fit import Fit
from csregression._inference.intervals import USUAL_Z, DeltaIntervals
from csregression._prediction.record import ANY_VALUE, NEGLIGIBLE_CHANGE, Record, combined
from csregression._prediction.request import Request
from csregression._prediction.rows import RowAlignment
from csregression._prediction.tail_mass import TAIL_ADVICE, TAIL_MASS_BIAS
from csregression._reading.columns import options, parsing

#: Two predictions that differ by less than this share are equal. Numerical.
EQUAL_SHARE = 1e-12


def contrast(first: Record, second: Record, ratio: bool) -> Record:
    """Return the differences or the ratios of two records' values, with the delta method's limits.

    What the two share of any error, and of the mass beyond the data, cancels. A ratio of positive
    values is worked out on the log scale, and any other takes Fieller's interval.
    """
    on_log = ratio and min(first.possible[0], second.possible[0]) >= 0
    with np.errstate(all="ignore"):
        record = _ratio(first, second, on_log) if ratio else difference(first, second)
        denominator = None
        if ratio and not on_log:
            moments = [
                record.covariances(second) / second.held,
                (second.delta_errors / second.held) ** 2,
            ]
            denominator = np.array(moments)
        magnitude = np.ones(len(first)) if ratio else np.abs(first.value)
        null = 1.0 if ratio else 0.0
        value, held = (
            np.where(np.abs(each - null) < EQUAL_SHARE * magnitude, null, each)
            for each in (record.value, record.held)
        )
        record = with_delta_intervals(replace(record, value=value, held=held), on_log, denominator)
        if first.bracket is None and second.bracket is None:
            return record
        return _across_gaps(record, first, second, np.divide if ratio else np.subtract).bracketed()


def _across_gaps(record: Record, first: Record, second: Record, operation: np.ufunc) -> Record:
    """Widen a contrast to the worst case of its terms' own limits, where one of them lies in a gap.

    That holds for any rising F. A contrast from which F's shape cancels needs none of it.
    """
    left, right = (
        np.broadcast_to(term.held, (2, 2, len(term))) if term.bracket is None else term.bracket()
        for term in (first, second)
    )
    corners = operation(left[:, :, None], right[:, None, :]).reshape(2, 4, -1)
    is_unbounded = np.isnan(corners).any(axis=1)
    if operation is np.divide:
        is_unbounded |= right[:, 0] * right[:, 1] < 0
    worst = np.stack([corners.min(axis=1), corners.max(axis=1)], axis=1)
    worst = np.where(is_unbounded[:, None], np.array(record.possible)[:, None], worst)

    intervals = intervals_of(record)
    outwards = np.array([[-1], [1]])
    reach = outwards * ((np.log(worst) if intervals.on_log else worst) - intervals.estimate)
    # The interval adds the sampling error to its open range, and the terms' limits hold it already.
    reach[1] = np.fmax(reach[1] - USUAL_Z * intervals.error, reach[0])
    in_gap = record.curve.has_few_thresholds | np.any(
        [
            ~(np.ptp(own[0], axis=0) <= NEGLIGIBLE_CHANGE * term.delta_errors)
            for own, term in ((left, first), (right, second))
        ],
        axis=0,
    )
    reach = np.where(in_gap & ~(share_from_shape(record) <= NEGLIGIBLE_CHANGE), reach, 0)
    if intervals.open_range is not None:
        reach = np.fmax(reach, outwards * (intervals.open_range - intervals.estimate))
    open_range = intervals.estimate + outwards * reach.clip(0)
    return replace(record, interval=replace(intervals, open_range=open_range))


def difference(first: Record, second: Record) -> Record:
    """Return the first values less the second. An infinite one has no gradient."""
    slopes = [
        np.where(np.isfinite(each.held), sign * _stretch(each, on_log=False), np.nan)
        for each, sign in ((first, 1), (second, -1))
    ]
    possible = first.possible[0] - second.possible[1], first.possible[1] - second.possible[0]
    return combined([first, second], lambda rows, left, right: left - right, slopes, possible)


def _ratio(first: Record, second: Record, is_positive: bool) -> Record:
    """Return the first values over the second."""
    sign = np.sign(second.held)

    def divided(rows: Any, numerator: Floats, denominator: Floats) -> Floats:
        if is_positive:
            return numerator.clip(0) / denominator.clip(0)
        # A denominator that has passed through zero has taken the ratio through every value.
        return np.where(denominator * sign[rows] < 0, np.nan, numerator / denominator)

    slopes = [
        _stretch(first, is_positive) / second.held,
        -_stretch(second, is_positive) * first.held / second.held**2,
    ]
    record = combined([first, second], divided, slopes, (0, np.inf) if is_positive else ANY_VALUE)
    return replace(record, value=first.value / second.value)


#: A probability's gradient is stretched where its own interval reaches the first of these times as
#: far as the delta method's, and from the second on it is stretched all the way. A logit with a
#: standard error of 1 reaches three times as far. Checked by the contrasts study.
VAGUE_REACHES = (2.0, 3.0)


def _stretch(term: Record, on_log: bool) -> Any:
    """Return the factors that turn a term's gradients from tangents into chords, where they must.

    Near 0 or 1 a probability's gradient vanishes, however vague its logit. The chord to the further
    of its own limits does not, and still cancels against that of a like row.
    """
    if term.probability_limits is None:
        return 1.0
    limits = term.probability_limits()
    with np.errstate(all="ignore"):
        # Towards zero, the log of a probability is its logit, and needs no chord.
        fall = 1 - limits[0] / term.held if on_log else term.held - limits[0]
        rise = np.log(limits[1] / term.held) if on_log else limits[1] - term.held
        error = term.delta_errors / term.held if on_log else term.delta_errors
        reach = np.nan_to_num(np.maximum(fall, rise) / (USUAL_Z * error), nan=1, posinf=1)
    first, full = VAGUE_REACHES
    return np.where(reach > full, reach, np.interp(reach, (first, full), (1, full)))


def with_delta_intervals(
    record: Record, on_log: bool = False, denominator: Floats | None = None
) -> Record:
    """Give a record the delta method's limits, widened by what the data leave open.

    An estimate that the data rule out moves to the nearest value that they allow. One that is
    missing for lying beyond the data is known all the same if the tail mass cancels.
    """

    def working(values: Floats) -> Floats:
        return np.log(values) if on_log else values

    error = record.delta_errors / record.held if on_log else record.delta_errors
    value = record.value
    open_range = record.open_range(on_log)
    if open_range is not None:
        least, most = open_range[0]
        cancels = most - least <= NEGLIGIBLE_CHANGE * error
        value = np.where(np.isnan(value) & cancels, record.held, value)
        allowed = np.exp(open_range[0]) if on_log else open_range[0]
        is_ruled_out = np.isfinite(value) & ((value < allowed[0]) | (value > allowed[1]))
        value = np.where(is_ruled_out, value.clip(*allowed), value)
        open_range = np.where(np.isnan(open_range), working(value), open_range)
    region = record.region and record.region.mapped(working)
    intervals = DeltaIntervals(
        working(value), error, open_range, denominator, region, on_log, record.possible
    )
    return replace(record, value=value, interval=intervals)


def intervals_of(record: Record) -> DeltaIntervals:
    """Return the intervals of a contrast or an effect."""
    assert isinstance(record.interval, DeltaIntervals)
    return record.interval


def is_left_open(record: Record) -> Bools:
    """Mark the values that the mass beyond the data could move by much of their error."""
    intervals = intervals_of(record)
    if intervals.open_range is None:
        return np.zeros(len(record), dtype=bool)
    with np.errstate(invalid="ignore"):
        return np.asarray(
            np.ptp(intervals.open_range[0], axis=0) > TAIL_MASS_BIAS * intervals.error
        )


def df_of_contrasts(fit: Fit, record: Record) -> Floats | None:
    """Return the degrees of freedom of each contrast or effect, or None for the normal law."""
    if fit.satterthwaite is None:
        return None
    with np.errstate(all="ignore"):
        gradients = map(record.gradient.of_rows, record.chunks())
        by_chunk: list[Any] = [fit.df_of_gradient(each, record.curve.cov) for each in gradients]
    return np.hstack(by_chunk)


def share_from_shape(record: Record) -> Floats:
    """Return (n,) the share of each standard error that is F's own, once theta is known."""
    curve = record.curve
    size = curve.d_logit.shape[1]
    with_theta = curve.cov[:size, size:]
    own_cov = curve.cov[:size, :size] - with_theta @ inverse(curve.theta_cov) @ with_theta.T
    variances = np.empty(len(record))
    with np.errstate(all="ignore"):
        for rows in record.chunks():
            d_coef = record.gradient.of_rows(rows)[:, :size]
            variances[rows] = np.einsum("ij,ij->i", d_coef @ own_cov, d_coef)
        return np.where(variances == 0, 0, np.sqrt(np.abs(variances)) / record.delta_errors)


#: With more than this share of its standard error from F, a contrast rests on F's shape. Checked by
#: the contrasts study.
SHAPE_SHARE = 0.44
#: Under this z for T, the delta method fails for a ratio. Stock and Yogo (2005).
WEAK_FOR_CONTRASTS = 4.0


def warn_of_contrasts(request: Request, records: list[Record], undefined: int) -> None:
    """Warn of contrasts that are ``undefined``, need the tail mass, or span a trough of F."""
    if undefined:
        warn(
            f"{undefined} contrasts are NaN, since both predictions are infinite or, in a ratio, "
            "zero. Compare predictions nearer the middle of the data."
        )
    count: Any = 0
    for intervals in map(intervals_of, records):
        if intervals.open_range is not None:
            with np.errstate(invalid="ignore"):
                width = np.ptp(intervals.open_range[0], axis=0)
            count += np.count_nonzero(
                (width > TAIL_MASS_BIAS * intervals.error) & ~np.isnan(intervals.estimate)
            )
    if count and not request.brackets_gaps:
        warn(
            f"{count} contrasts depend on a part of F beyond the data. Their intervals cover "
            f"every value that it could give. {TAIL_ADVICE}"
        )
    is_weak = request.fit.follows_fieller and request.fit.censor_z < WEAK_FOR_CONTRASTS
    if is_weak and not request.at_threshold:
        warn(
            "T is weak, so the interval of a contrast of quantiles or means may be too short, "
            "and its test may hide an effect. Where the contrast is one of slopes, t_test has "
            "Fieller's."
        )
    has_trough = request.which == "quantile" and request.observed_curve.multimodal
    if has_trough and any((share_from_shape(record) > SHAPE_SHARE).any() for record in records):
        warn(
            "F has more than one hump. Smoothing fills the trough and draws the quantiles "
            "together, so the interval of a contrast between them may miss. Compare probabilities."
        )


def are_forced_alike(request: Request, records: list[Record]) -> bool:
    """Whether some contrasts are the same at several q, as a model without a spread makes them."""
    if len(set(request.q)) < 2 or "spread" in request.fit.terms:
        return False
    values = np.array([record.value for record in records])
    with np.errstate(invalid="ignore"):
        return bool((np.ptp(values, axis=0) < NEGLIGIBLE_CHANGE * records[0].errors()).all())


#: All the pairs of more rows than this are taken for a mistake.
MOST_PAIRED_ROWS = 200


@dataclass(frozen=True)
class Pairs:
    """m comparisons among the rows of one prediction.

    Attributes
    ----------
    first, second : (m,) the positions of the two rows of each.
    labels : their names.
    adjust : the name of the adjustment for their number.
    within : the labels of the sets of rows that are each compared among themselves, if any. Each
        set has the same number of comparisons, and they follow one another.
    """

    first: Ints
    second: Ints
    labels: list[str]
    adjust: str
    within: pd.Index | None = None

    @classmethod
    def of(cls, rows: RowAlignment, kind: str, reference: Any, adjust: Any, within: Any) -> Pairs:
        """Check the options, and pair each row with the ``reference`` or with every earlier one."""
        adjust = options.choice("adjust", "none" if adjust is None else adjust, ADJUSTMENTS)
        index = pd.RangeIndex(len(rows.complete)) if rows.labels is None else rows.labels
        sets, members, index = _sets_of_rows(index, within)
        count = members.shape[1]
        if not 2 <= count <= MOST_PAIRED_ROWS:
            raise CurrentStatusError(
                f"pairwise needs 2 to {MOST_PAIRED_ROWS} rows, and the prediction has "
                f"{count}. Predict one row a group, with by=."
            )
        pairs = []
        for own in members:
            if reference is None:
                second, first = np.triu_indices(count, 1)
            else:
                position = _position(index[own].tolist(), reference, adjust)
                first = np.delete(np.arange(count), position)
                second = np.full(count - 1, position)
            pairs.append([own[first], own[second]])
        first, second = np.hstack(pairs)
        sign = "/" if kind == "ratio" else "-"
        names = [_name(label) for label in index.tolist()]
        texts = [f"{names[i]} {sign} {names[j]}" for i, j in zip(first, second, strict=True)]
        return cls(first, second, texts, adjust, sets)

    def alignment(self, rows: RowAlignment) -> RowAlignment:
        """Return the places of the comparisons, given those of the prediction's rows."""
        complete = rows.complete[self.first] & rows.complete[self.second]
        if not complete.any():
            raise CurrentStatusError("No pair of rows is complete. Fill the missing values.")
        labels = pd.Index(self.labels, name="contrast")
        if self.within is not None:
            sets = self.within.repeat(self.family.size)
            levels = [sets.get_level_values(level) for level in range(sets.nlevels)]
            # The pairs of an earlier contrast keep their own name.
            name = "contrast" + "_" * sum(str(each).startswith("contrast") for each in sets.names)
            labels = pd.MultiIndex.from_arrays([*levels, labels.rename(name)])
        return RowAlignment(complete, labels, rows.q)

    @property
    def family(self) -> Family:
        """The comparisons at one q in one set of rows, for which the adjustment is made."""
        sets = 1 if self.within is None else len(self.within)
        rows = len(np.union1d(self.first, self.second))
        return Family(self.adjust, len(self.first) // sets, rows // sets)


def _sets_of_rows(index: pd.Index, within: Any) -> tuple[pd.Index | None, Ints, pd.Index]:
    """Return the sets that ``within`` makes, their (s, m) rows, and each row's label in its set."""
    if within is None:
        return None, np.arange(len(index))[None], index
    levels = list(within) if isinstance(within, list | tuple) else [within]
    others = [name for name in index.names if name not in levels]
    if not (levels and others) or len(levels) + len(others) != index.nlevels:
        raise CurrentStatusError(
            f"within must name some of the levels {list(index.names)} of the rows' labels, and "
            f"leave one to compare; got {within!r}. Predict with two columns in by=."
        )
    codes, sets = index.droplevel(others).factorize()
    if np.ptp(np.bincount(codes)):
        raise CurrentStatusError("The sets that within makes differ in size. Predict with by=.")
    members = codes.argsort(kind="stable").reshape(len(sets), -1)
    names = [name for name in index.names if name in levels]
    return sets.set_names(names), members, index.droplevel(levels)


def _position(labels: list[Any], reference: Any, adjust: str) -> int:
    """Return the position of the one row with the label ``reference``."""
    if adjust == "tukey":
        raise CurrentStatusError(
            "adjust='tukey' is for all the pairs. With a reference use 'sidak'."
        )
    if labels.count(reference) != 1:
        raise CurrentStatusError(
            f"reference must be the label of one row, among {parsing.list_labels(labels, 12)}; "
            f"got {reference!r}."
        )
    return labels.index(reference)


def _name(label: Any) -> str:
    """Return a row's label as text."""
    if isinstance(label, tuple):
        return f"({', '.join(map(_name, label))})"
    if isinstance(label, float):
        return f"{label:.7g}"
    return f"({label})" if " - " in str(label) or " / " in str(label) else str(label)


def paired_in_order(first: RowAlignment, second: RowAlignment) -> RowAlignment:
    """Return the rows and the values of q of the contrasts, or refuse two that do not pair up."""
    first_rows = len(first.complete)
    second_rows = len(second.complete)
    first_levels = len(first.q or [0])
    second_levels = len(second.q or [0])
    _require_pairs(first_rows, second_rows, "rows")
    _require_pairs(first_levels, second_levels, "values of q")
    if _shuffled(first.labels, second.labels):
        raise CurrentStatusError(
            "The predictions have the same labels in another order. Put the rows in one order."
        )
    complete = first.complete & second.complete
    if not complete.any():
        raise CurrentStatusError("No row is complete in both predictions. Fill the missing values.")
    labels = second.labels if second_rows > first_rows else first.labels
    q = second.q if second_levels > first_levels or not first.q else first.q
    return RowAlignment(complete, labels, q)


def _require_pairs(first: int, second: int, what: str) -> None:
    """Refuse two counts that differ, unless one of them is 1."""
    if first != second and 1 not in (first, second):
        raise CurrentStatusError(
            f"The predictions have {first} and {second} {what}. Give both the same "
            "number, or one of them a single one."
        )


def _shuffled(first: pd.Index | None, second: pd.Index | None) -> bool:
    """Whether two indexes hold the same labels in another order."""
    if first is None or second is None or len(first) != len(second) or first.equals(second):
        return False
    return bool(first.isin(second).all() and second.isin(first).all())


ADJUSTMENTS = ("holm", "bonferroni", "sidak", "tukey", "none")


@dataclass(frozen=True)
class Family:
    """``size`` comparisons among ``groups`` predictions, and the name of their adjustment."""

    adjust: str
    size: int
    groups: int

    def alpha_of_one(self, alpha: float, df: Any) -> Any:
        """Return one less the level of each interval, so that all hold together at ``1 - alpha``.

        Holm's steps give no intervals, so Bonferroni's serve, as they do in emmeans.
        """
        if self.adjust == "none":
            return alpha
        if self.adjust == "sidak":
            return 1 - (1 - alpha) ** (1 / self.size)
        if self.adjust != "tukey":
            return alpha / self.size
        degrees = _least(df)
        critical = _studentized_range(self.groups, degrees).isf(alpha) / np.sqrt(2)
        return 2 * special.stdtr(degrees, -critical)

    def pvalues(self, pvalues: Floats, df: Any) -> Floats:
        """Return the adjusted p-values of the family. A missing one counts, and stays missing."""
        if self.adjust == "none":
            return pvalues
        if self.adjust == "sidak":
            with np.errstate(divide="ignore"):
                return -np.expm1(self.size * np.log1p(-pvalues))
        if self.adjust == "tukey":
            degrees = _least(df)
            statistics = -special.stdtrit(degrees, pvalues.clip(1e-300) / 2)
            return np.asarray(_studentized_range(self.groups, degrees).sf(statistics * np.sqrt(2)))
        if self.adjust == "bonferroni":
            return (pvalues * self.size).clip(max=1)
        order = pvalues.argsort()
        stepped = np.maximum.accumulate(pvalues[order] * (self.size - np.arange(len(order))))
        return stepped[order.argsort()].clip(max=1)


def _least(df: Any) -> float:
    """Return the family's least degrees of freedom; None stands for the normal law."""
    return 1e12 if df is None else max(float(np.min(df)), 1.0)


def _studentized_range(groups: int, df: float) -> Any:
    """Return Tukey's law. SciPy's module of laws is slow to import, so that waits until now."""
    from scipy import stats

    return stats.studentized_range(groups, df)
