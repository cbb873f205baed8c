"""Refusing data that cannot identify the slopes or a further term, before anything is solved."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from csregression._arrays import Bools, Floats, Ints
from csregression._core.factored import Factored, dependent_columns, less, stack
from csregression._core.sample import Sample
from csregression._core.terms import Terms
from csregression._exceptions import CurrentStatusError
from csregression._reading.columns import parsing
from csregression._reading.columns.frames import LISTED_NAMES
from csregression._reading.columns.parsing import LARGEST_VALUE
from csregression._reading.dataset import Dataset

#: In nearly every sample, this many rows already show that the two responses overlap in each
#: column, and that no columns are collinear. The other rows are then not searched.
_FIRST_ROWS = 4096
_EMPTY_CELL = (
    "An interaction has no estimate in an empty cell. Make one factor of the combinations that "
    "occur, as in C(a + ':' + b) for two columns of text, or leave the interaction out."
)


def checked_sample(data: Dataset) -> tuple[Sample, list[str]]:
    """Refuse data at one threshold that cannot be fitted, and return the sample.

    The second result names the covariates that separate the events from the non-events on their
    own.
    """
    layout = data.layout
    if repeats_a_name(layout.names):
        raise CurrentStatusError(
            f"The columns {layout.names} repeat a name or use 'Intercept'. Rename them."
        )
    _check_counts(data)
    names = [layout.censor, *layout.names]
    lows, highs = _ranges_by_response(data, names)
    _refuse_empty_cells(data, lows.min(axis=0)[1:], highs.max(axis=0)[1:])
    _refuse_constant(names, lows.min(axis=0), highs.max(axis=0))

    sample = data.sample()
    _refuse_collinear(names, sample)
    separates = (highs[0] <= lows[1]) | (highs[1] <= lows[0])
    return sample, _marked(layout.names, separates[1:]) + _one_sided_references(data)


def checked_intervals(data: Dataset) -> tuple[Sample, list[str]]:
    """Refuse intervals that cannot be fitted, and return the sample and any separating covariates.

    The checks are those of `checked_sample`, with each finite end taken for one response: an event
    at an upper end, and a non-event at a lower one.
    """
    assert data.ends is not None
    rows, end = np.isfinite(data.ends).T.nonzero()
    is_upper = end == 1
    # Each individual counts once, so that too few are refused.
    count = (data.events + data.nonevents)[rows] / np.bincount(rows)[rows]
    as_responses = replace(
        data,
        events=count * is_upper,
        nonevents=count * ~is_upper,
        censor=data.ends[end, rows],
        exog=data.exog.take(rows, axis=1),
        sampling=None,
        ends=None,
        subjects=None,
    )
    _refuse_coded_ends(data, as_responses.censor, rows, count)
    separating = checked_sample(as_responses)[1]
    return data.sample(), separating


def repeats_a_name(names: list[str]) -> bool:
    """Say whether a name occurs twice among ``names`` and "Intercept"."""
    return len({"Intercept", *names}) <= len(names)


#: A column is constant if its range is at most this share of its size. Numerical.
CONSTANT_TOLERANCE = 1e-15


def is_constant(low: Floats, high: Floats) -> Bools:
    """Mark the columns that are constant, from the least and the greatest value of each.

    Values that differ in their last bits only are one value, computed in different ways.
    """
    magnitude = np.maximum(high, -low)
    return high - low <= CONSTANT_TOLERANCE * magnitude + 1 / LARGEST_VALUE


#: More individuals than this are refused, since a float cannot count them exactly. Numerical.
MOST_INDIVIDUALS = 2**53


def _check_counts(data: Dataset) -> None:
    """Refuse too few individuals for the parameters, too many to count, or only one response."""
    layout = data.layout
    parameters = ["Intercept", *layout.names]
    nobs = data.events.sum() + data.nonevents.sum()
    if nobs <= len(parameters):
        raise CurrentStatusError(
            f"There are {nobs:g} observations for {len(parameters)} parameters "
            f"({', '.join(parameters[:LISTED_NAMES])}). Use more rows or fewer terms."
        )
    if nobs > MOST_INDIVIDUALS:
        raise CurrentStatusError("The counts are too large to be exact. Use sample_weights.")
    if not data.events.any() or not data.nonevents.any():
        raise CurrentStatusError(
            f"The response {layout.response} is constant in the rows used, so it says nothing "
            "about the slopes. Check its coding, event= and the subset."
        )


#: An end is taken for a code if it lies so many usual distances from the median. Estimates start to
#: drift when ends lie ten times further out. Checked by tests/reading/test_layouts.py.
CODED_END_DISTANCE = 1e7
#: Such ends are refused if they hold more than this share of the individuals. The pilot sets aside
#: up to that share by itself. Checked by tests/reading/test_layouts.py.
MOST_CODED_END_SHARE = 0.01
#: An end within this share of the median's size is at the median, and has no part in the usual
#: distance. Numerical.
SAME_END_RTOL = 1e-6
#: This is added to that tolerance, for a median of zero. Numerical.
SAME_END_ATOL = 1e-12


def _refuse_coded_ends(data: Dataset, ends: Floats, rows: Ints, count: Floats) -> None:
    """Refuse many ends so far out that the pilot would lose the others to rounding.

    ``ends``, ``rows`` and ``count`` (m,) hold each finite end, its row and its individuals. A
    distance from the median end is measured in lower quartiles of those that are not zero.
    """
    median = np.quantile(ends, 0.5, method="lower")
    distance = np.abs(ends - median)
    # Ends that agree to single precision are one value.
    nonzero = distance[distance > SAME_END_RTOL * abs(median) + SAME_END_ATOL]
    if not len(nonzero):
        return
    far = distance > CODED_END_DISTANCE * np.quantile(nonzero, 0.25, method="lower")
    if count @ far > MOST_CODED_END_SHARE * count.sum():
        first = far.argmax()
        row = rows[first]
        label = int(data.kept[row]) if data.labels is None else data.labels[[row]].tolist()[0]
        raise CurrentStatusError(
            f"{far.sum()} ends lie millions of times further out than the rest: row {label!r} has "
            f"{ends[first]:g}. If that is a code for an open end, write inf or leave it "
            "missing. Otherwise take logs."
        )


def _ranges_by_response(data: Dataset, names: list[str]) -> tuple[Floats, Floats]:
    """Return the least and the greatest values of T and of X, and refuse any that are infinite.

    Each is (2, k + 1): among the events and among the non-events, with T first as in ``names``.
    Where the first rows show that the two responses overlap, their ranges serve as well.
    """
    dense = [position for position in range(len(data.exog)) if position not in data.rare]
    exog = data.exog[dense] if data.rare else data.exog
    searched = np.array([0] + [position + 1 for position in dense])
    _require_finite(data.censor, exog, [names[position] for position in searched])

    responses = (data.events, data.nonevents)
    lows = np.empty((2, len(names)))
    highs = np.empty((2, len(names)))
    for rows in (slice(_FIRST_ROWS), slice(None)):
        columns = np.concatenate([data.censor[None, rows], exog[:, rows]])
        for response, count in enumerate(responses):
            with_response = columns.take(count[rows].nonzero()[0], axis=1)
            lows[response, searched] = with_response.min(axis=1, initial=np.inf)
            highs[response, searched] = with_response.max(axis=1, initial=-np.inf)
        if len(data.censor) <= _FIRST_ROWS or _overlap(lows[:, searched], highs[:, searched]):
            break

    if data.rare:
        # A sparse dummy's range follows from how many individuals it is one for.
        dummies = np.array(list(data.rare)) + 1
        for response, count in enumerate(responses):
            ones = np.array([count[rows].sum() for rows in data.rare.values()])
            lows[response, dummies] = np.where(ones == count.sum(), 1, 0)
            highs[response, dummies] = np.where(ones > 0, 1, 0)
    return lows, highs


#: The first rows show that the events and the non-events overlap in a column if they do so by this
#: share of its size. Numerical.
OVERLAP_RTOL = 1e-6
#: This is added to that margin, for values near zero. Numerical.
OVERLAP_ATOL = 1e-40


def _overlap(lows: Floats, highs: Floats) -> bool:
    """Say whether the two responses' ranges (2, m) clearly overlap in every one of m columns."""
    start = lows.max(axis=0)
    stop = highs.min(axis=0)
    clear = stop > start + OVERLAP_RTOL * np.abs(start) + OVERLAP_ATOL
    return bool(clear.all())


def _require_finite(censor: Floats, exog: Floats, names: list[str]) -> None:
    """Refuse infinite or huge values in T (n,) or X (k, n). ``names`` has that of T first."""
    # Four extremes settle the usual case, without a pass for each column.
    extremes = (exog.min(initial=0), exog.max(initial=0), censor.min(), censor.max())
    if max(map(abs, extremes)) < LARGEST_VALUE:
        return
    parsing.require_finite(censor, names[0])
    for name, column in zip(names[1:], exog, strict=True):
        parsing.require_finite(column, name)


def _refuse_empty_cells(data: Dataset, low: Floats, high: Floats) -> None:
    """Refuse an interaction of factors with a combination of levels that no row has."""
    names = [
        name for name, *ends in zip(data.layout.names, low, high, strict=True) if not any(ends)
    ]
    cells = [name for name in names if name.count("[") > 1 and ":" in name]
    if cells:
        raise CurrentStatusError(
            f"No rows have the combination {', '.join(cells[:LISTED_NAMES])}. {_EMPTY_CELL}"
        )


def _refuse_constant(names: list[str], low: Floats, high: Floats) -> None:
    """Refuse a constant T or covariate, from the extremes (k + 1,) of each, with T first."""
    constant = is_constant(low, high)
    if constant[0]:
        raise CurrentStatusError(
            f"T ({names[0]}) is constant, so the scale of the slopes is not identified. "
            "The method needs bids, ages or doses that vary."
        )
    if constant.any():
        raise CurrentStatusError(
            "These columns are constant in the rows used, and so collinear with the "
            f"intercept: {', '.join(_marked(names, constant))}. Remove them."
        )


def _refuse_collinear(names: list[str], sample: Sample) -> None:
    """Refuse a linear dependence among T, X and the intercept. ``names`` has that of T first."""
    if _independent_in_first_rows(sample):
        return
    columns = stack(sample.censor[None], sample.exog)
    involved = dependent_columns(columns, sample.weight)
    if not involved.any() or _independent_without_outliers(np.asarray(columns)):
        return
    listed = ", ".join(_marked(names[1:], involved[1:]))
    if involved[0]:
        raise CurrentStatusError(
            f"T ({names[0]}) is collinear with the covariates {listed}, so the slopes are not "
            "identified. T must vary apart from the covariates: remove one of them."
        )
    remedy = "Remove one; dummies need a reference level, and powers a centred variable."
    if any(name.count("[") > 1 and ":" in name for name in _marked(names[1:], involved[1:])):
        remedy = f"That is so if no rows have some combination of the levels. {_EMPTY_CELL}"
    raise CurrentStatusError(
        f"These columns are collinear, among themselves or with the intercept: {listed}. {remedy}"
    )


def _independent_in_first_rows(sample: Sample) -> bool:
    """Say whether the first rows of a long sample show that T and X are linearly independent.

    Columns that are independent in some rows are so in all. In a short sample this saves nothing.
    """
    if len(sample.censor) <= 4 * _FIRST_ROWS or isinstance(sample.exog, Factored):
        return False
    columns = stack(sample.censor[None, :_FIRST_ROWS], sample.exog[:, :_FIRST_ROWS])
    centred = less(columns, columns.mean(axis=1))
    if dependent_columns(centred, np.ones(_FIRST_ROWS)).any():
        return False
    return bool(np.ptp(columns, axis=1).all())


#: Collinear columns are examined again without the rows that hold this share of any one's sum of
#: squares. Checked by tests/reading/test_limits.py.
DOMINANT_ROW_SHARE = 0.25


def _independent_without_outliers(columns: Floats) -> bool:
    """Say whether centred columns (m, n) are independent without the rows that dominate any.

    One outlying row can make two columns look alike; the other rows then tell them apart.
    """
    largest_square = DOMINANT_ROW_SHARE * (columns**2).sum(axis=1, keepdims=True)
    ordinary = columns[:, (columns**2 < largest_square).all(axis=0)]
    width, rows = ordinary.shape
    if rows <= width or not (ordinary.min(axis=1) < ordinary.max(axis=1)).all():
        return False
    ordinary -= ordinary.mean(axis=1, keepdims=True)
    return not dependent_columns(ordinary, np.ones(rows)).any()


def _one_sided_references(data: Dataset) -> list[str]:
    """Name the factors' reference levels, which have no column, that have only one response."""
    one_sided = []
    for term, positions in data.layout.terms.items():
        reference = data.reference_rows(positions) if len(positions) > 1 else None
        if reference is None:
            continue
        if not data.events[reference].any() or not data.nonevents[reference].any():
            one_sided.append(f"the reference level of {term}")
    return one_sided


def _marked(names: list[str], mask: Bools) -> list[str]:
    """Select the names that a mask marks."""
    return [name for name, marked in zip(names, mask, strict=True) if marked]


#: So many thresholds nearly always show enough distinct values, and spare a search of all.
_THINNED_SIZE = 4096


class _DistinctCounts(NamedTuple):
    """The number of distinct values of T, and of their combinations with the covariates."""

    thresholds: int
    cells: int


def check_terms(data: Dataset) -> None:
    """Refuse a spread, a floor or a ceiling that the data cannot tell from the rest."""
    layout = data.layout
    if repeats_a_name(layout.parameters):
        raise CurrentStatusError(
            f"The parameters {layout.parameters} repeat a name. Rename a column."
        )
    for block in layout.extra_blocks:
        _check_columns(data, block)
    _refuse_few_thresholds(data)


def has_room(data: Dataset) -> Callable[[int, Terms], bool]:
    """Return a function that says whether the data could identify a larger model.

    Its arguments are the number of added columns, and the larger model's terms.
    """
    distinct = cache(partial(_count_distinct, data))
    old_bounds = data.layout.structure.bounds

    def is_identified(added: int, terms: Terms) -> bool:
        """Say whether T has enough values, first in a thinned sample and then in all the rows."""
        # Each new floor or ceiling brings an intercept.
        parameters = len(data.layout.parameters) + added + len(terms.bounds) - len(old_bounds)
        if _is_enough(distinct(thinned=True), parameters, terms):
            return True
        return _is_enough(distinct(thinned=False), parameters, terms)

    return is_identified


def _check_columns(data: Dataset, block: str) -> None:
    """Refuse columns of one block that are infinite, constant or collinear."""
    positions = data.layout.structure.columns[block]
    if not positions:
        return
    names = np.array(data.layout.names, dtype=object)[positions]
    columns = data.exog[positions]
    for name, column in zip(names, columns, strict=True):
        parsing.require_finite(column, name)
    constant = is_constant(columns.min(axis=1), columns.max(axis=1))
    if constant.any():
        reason = "F has a scale of its own" if block == "spread" else "it has a constant already"
        raise CurrentStatusError(
            f"These columns of {block} are constant in the rows used: "
            f"{', '.join(names[constant])}. Remove them, since {reason}."
        )
    weight = data.weight()
    involved = dependent_columns(less(columns, columns @ weight / weight.sum()), weight)
    if involved.any():
        raise CurrentStatusError(
            f"These columns of {block} are collinear, among themselves or with a constant: "
            f"{', '.join(names[involved])}. Remove one; dummies need a reference level."
        )


def _refuse_few_thresholds(data: Dataset) -> None:
    """Refuse a model with too few values of T to tell its terms from the form of F."""
    layout = data.layout
    is_identified = has_room(data)
    if is_identified(0, layout.structure):
        return
    distinct = _count_distinct(data, thinned=False)
    # The location and the scale of F count as parameters too.
    parameters = len(layout.parameters) + 2
    raise CurrentStatusError(
        f"There are too few values of T to tell the {' and the '.join(layout.extra_blocks)} "
        f"from the shape of F: {distinct.thresholds} values, in {distinct.cells} combinations with "
        f"the covariates, for {parameters} parameters. Use more values of T, or fewer terms."
    )


#: A model with a spread, a floor or a ceiling needs so many values of T, and one more for each
#: bound. Checked by tests/reading/test_terms_input.py.
THRESHOLDS_FOR_F = 2
#: It needs so many combinations of T and the covariates beyond its coefficients, since F has a
#: location, a scale and some form. Checked by tests/reading/test_terms_input.py.
CELLS_FOR_F = 3


def _is_enough(distinct: _DistinctCounts, parameters: int, terms: Terms) -> bool:
    """Say whether there are enough values of T for F and its bounds, and cells for the rest."""
    enough_thresholds = distinct.thresholds >= THRESHOLDS_FOR_F + len(terms.bounds)
    return enough_thresholds and distinct.cells >= parameters + CELLS_FOR_F


def _count_distinct(data: Dataset, thinned: bool) -> _DistinctCounts:
    """Count the values of T and their cells, among all the thresholds or a ``thinned`` selection.

    An open end is no value of T, but the log of zero is one.
    """
    if data.ends is None:
        thresholds = data.censor[None]
        zero = data.zero[1:]
    else:
        thresholds = data.ends
        zero = data.zero
    end, rows = (np.isfinite(thresholds) | (zero & (thresholds < np.inf))).nonzero()
    if thinned:
        stride = len(rows) // _THINNED_SIZE + 1
        end = end[::stride]
        rows = rows[::stride]
    points = np.vstack([thresholds[end, rows].clip(-LARGEST_VALUE), data.exog[:, rows]])
    return _DistinctCounts(len(np.unique(points[0])), np.unique(points, axis=1).shape[1])
