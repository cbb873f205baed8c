"""The one record of some predictions, and the operations that take records to a record.

Each kind of prediction gives a `Record` of its rows. An average, a table of groups, a contrast and
an effect are made from records by the functions here, which know nothing of the kinds. Limits
come last: a record's own if it has better ones, and otherwise the delta method's.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial, reduce
from typing import Any, NamedTuple

import numpy as np

from csregression._arrays import Bools, Floats, Ints, chunk_slices, rows_at_once
from csregression._core.sample import Clusters
from csregression._curves.curve import Curve
from csregression._exceptions import once_each, quietly
from csregression._inference.intervals import (
    USUAL_Z,
    Critical,
    DeltaIntervals,
    Limits,
    RegionValues,
    limits_at_level,
    logit_limits,
)
from csregression._inference.sandwich import Units
from csregression._prediction.gradients import Gradient
from csregression._prediction.tail_mass import TailMass

Transform = Callable[[Floats], Floats]
#: The least and the greatest value of a quantity that nothing bounds.
ANY_VALUE = (-np.inf, np.inf)
PROBABILITY = (0.0, 1.0)
#: A change under this share of the standard error is rounding. Numerical.
NEGLIGIBLE_CHANGE = 1e-3


@dataclass(frozen=True)
class Population:
    """Rows to average over.

    Attributes
    ----------
    weight : (n,) sums to one.
    count : (n,) the individuals in each row if the rows are a sample, or None if they are given.
    clusters : that sample's clusters, or None.
    """

    weight: Floats
    count: Floats | None = None
    clusters: Clusters | None = None

    def influences(self, values: Floats) -> tuple[Influence, ...]:
        """Return how drawing the rows moves the average of their ``values``, if it does."""
        if self.count is None or not np.isfinite(values).all():
            return ()
        scores = self.weight * (values - self.weight @ values)
        return (Influence(np.ones(1), scores, Units(self.count, None, self.clusters)),)


class Influence(NamedTuple):
    """How the drawing of the rows moves n values, through one average over them.

    Attributes
    ----------
    loadings : (n,) each value's derivative in that average.
    scores, units : each drawn row's part in the average's error, and how the rows were sampled.
    """

    loadings: Floats
    scores: Floats
    units: Units


class Interval(NamedTuple):
    """Functions for the standard errors of some values, and for their limits at a critical value.

    They are functions since they cost more than the values, which are often all that is wanted.
    """

    errors: Callable[[], Floats]
    limits: Callable[[Critical], Limits]


@dataclass(frozen=True)
class Record:
    """n predictions, averages, contrasts or effects of one fit.

    Attributes
    ----------
    curve : the fit's table of F, whose ``cov`` is that of its coefficients and theta.
    value : (n,) as users see them.
    held : (n,) the same with F held flat beyond the data. It is finite where a quantile is NaN, so
        that two such quantiles still have a contrast.
    gradient : that of ``held``.
    possible : the least and the greatest value that any fit could give.
    influences : what the drawing of the rows adds, if an average over the fit's rows is part of it.
    tail : gives the dependence on the mass beyond the data, or None if there is none.
    region : the values all over the likelihood's region, if it has no maximum.
    interval : the errors and the limits, or None for the delta method's.
    probability_limits : gives a probability's own limits at `USUAL_Z`, apart from the tail mass.
    beyond_data : marks the values that rest on a part of F beyond the data.
    leans : marks those whose limits, at a critical value, are much tighter than the rows prove.
    bracket : gives (2, 2, n) limits that hold for any F in the gaps, at z of 0 and `USUAL_Z`.
    """

    curve: Curve
    value: Floats
    held: Floats
    gradient: Gradient
    possible: tuple[float, float] = ANY_VALUE
    influences: tuple[Influence, ...] = ()
    tail: Callable[[], TailMass | None] = lambda: None
    region: RegionValues | None = None
    interval: Interval | DeltaIntervals | None = None
    probability_limits: Callable[[], Floats] | None = None
    beyond_data: Any = False
    leans: Callable[[Critical], Any] = lambda z: False
    bracket: Callable[[], Floats] | None = None

    def __len__(self) -> int:
        """Return the number of values."""
        return len(self.value)

    def errors(self) -> Floats:
        """Return (n,) the standard errors."""
        return self._interval.errors()

    def limits(self, z: Critical) -> Limits:
        """Return the limits at a critical value."""
        return self._interval.limits(z)

    def at_level(self, alpha: float, df: Any) -> Limits:
        """Return the limits of the level ``1 - alpha``, for each row's degrees of freedom."""
        return limits_at_level(self.value, self.limits, alpha, df)

    def covariances(self, other: Record) -> Floats:
        """Return (n,) the covariance of each value with the ``other``'s, by the delta method."""
        covariances = self.covariances_from_rows(other)
        for rows in self.chunks():
            left = self.gradient.of_rows(rows)
            right = left if other is self else other.gradient.of_rows(rows)
            covariances[rows] += np.einsum("ij,ij->i", left @ self.curve.cov, right)
        return covariances

    def cov(self, other: Record) -> Floats:
        """Return (n, m) the covariance of all the values with the ``other``'s."""
        left, right = (each.gradient.of_rows(np.arange(len(each))) for each in (self, other))
        cov = left @ self.curve.cov @ right.T
        for first, second, between in _pairs_of_influences(self, other):
            cov += np.outer(first, second) * between
        return cov

    def covariances_from_rows(self, other: Record) -> Floats:
        """Return (n,) the part of the `covariances` that comes from the drawing of the rows."""
        covariances = np.zeros(len(self))
        for first, second, between in _pairs_of_influences(self, other):
            covariances += first * second * between
        return covariances

    @cached_property
    def delta_errors(self) -> Floats:
        """(n,) the standard errors by the delta method."""
        return np.sqrt(self.covariances(self).clip(0))

    def chunks(self) -> list[Ints]:
        """Return the positions of the values, so many at a time as have a small gradient."""
        chunks = chunk_slices(len(self), rows_at_once(len(self.curve.cov)))
        return [np.arange(chunk.start, chunk.stop) for chunk in chunks]

    def open_range(self, on_log: bool = False) -> Floats | None:
        """Return what `DeltaIntervals` takes of the mass beyond the data, on the working scale."""
        tail = self.tail()
        if tail is None:
            return None
        centre = np.log(self.held) if on_log else self.held
        error = self.delta_errors / self.held if on_log else self.delta_errors
        negligible = NEGLIGIBLE_CHANGE * error + 1e-9 * np.abs(centre)
        deviations = tail.deviations(self.held, negligible, on_log)
        return np.where(tail.depends.any(axis=0), centre + deviations, np.nan)

    def take(self, picks: Ints) -> Record:
        """Return some of the values, as the terms of an operation. They lose their own limits."""

        def tail() -> TailMass | None:
            whole = self.tail()
            return None if whole is None else whole.take(picks)

        usual, bracket = self.probability_limits, self.bracket
        return Record(
            curve=self.curve,
            value=self.value[picks],
            held=self.held[picks],
            gradient=self.gradient.take(picks, len(self)),
            possible=self.possible,
            influences=tuple(
                each._replace(loadings=each.loadings[picks]) for each in self.influences
            ),
            tail=cache(tail),
            region=self.region and self.region.mapped(lambda values: values[..., picks]),
            probability_limits=None if usual is None else lambda: usual()[:, picks],
            bracket=None if bracket is None else lambda: bracket()[..., picks],
        )

    def bracketed(self) -> Record:
        """Return the same values, whose own limits any contrast of them must respect."""

        def bracket() -> Floats:
            with quietly():
                return np.array([self.limits(0.0), self.limits(USUAL_Z)])

        return replace(self, bracket=cache(bracket))

    def widened(self, others: Callable[[Critical], Limits], rows: Any = True) -> Record:
        """Return the same values, whose limits in the marked ``rows`` hold some others too."""

        def limits(z: Critical) -> Limits:
            low, high = self.limits(z)
            if not np.any(rows):
                return low, high
            least, most = others(z)
            return np.where(rows, np.minimum(low, least), low), np.where(
                rows, np.maximum(high, most), high
            )

        return replace(self, interval=Interval(self.errors, limits))

    def within(self, region: RegionValues) -> Record:
        """Return the same values, with the limits that a likelihood's ``region`` sets."""

        def limits(z: Critical) -> Limits:
            low, high = region.limits(self.value, self.errors(), z, self.limits)
            return low.clip(*self.possible), high.clip(*self.possible)

        interval = Interval(self.errors, limits)
        return replace(self, region=region, interval=interval, probability_limits=None)

    @cached_property
    def _interval(self) -> Interval | DeltaIntervals:
        """The record's own interval, or the delta method's."""
        return self.interval or DeltaIntervals(
            self.value, self.delta_errors, possible=self.possible
        )


def _pairs_of_influences(left: Record, right: Record) -> Iterator[tuple[Floats, Floats, float]]:
    """Yield the loadings of each two averages over the same rows, and their covariance."""
    for first in left.influences:
        for second in right.influences:
            if len(first.scores) == len(second.scores):
                between = first.units.score_variance(np.array([first.scores, second.scores]))
                yield first.loadings, second.loadings, between[0, 1]


def average(record: Record, population: Population) -> Record:
    """Return the weighted mean of a record's values. It lets go of their gradients."""
    weight = population.weight
    held = record.held
    tail_of_rows = record.tail

    def tail() -> TailMass | None:
        of_rows = tail_of_rows()
        return None if of_rows is None else of_rows.averaged(held, weight)

    mean = Record(
        curve=record.curve,
        value=np.array([weight @ record.value]),
        held=np.array([weight @ held]),
        gradient=Gradient.dense(record.gradient.of_sum(weight)[None]),
        possible=record.possible,
        influences=population.influences(held),
        tail=cache(tail),
        beyond_data=bool(np.any(record.beyond_data)),
    )
    if record.possible != PROBABILITY:
        return mean
    return replace(
        mean, probability_limits=lambda: logit_limits(mean.held, mean.delta_errors, USUAL_Z)
    )


def combined(
    records: Sequence[Record],
    function: Callable[..., Floats],
    derivatives: Sequence[Any],
    possible: tuple[float, float] = ANY_VALUE,
) -> Record:
    """Return a function of records of one length, row by row, by the chain rule.

    The ``function`` takes the positions of some rows and each record's values in them, along the
    last axis. ``derivatives`` holds its derivative in each record's held values.
    """
    size = len(records[0])
    slopes = [np.broadcast_to(derivative, size) for derivative in derivatives]
    everyone = slice(None)
    terms = list(zip(records, slopes, strict=True))
    regions = [record.region for record in records if record.region is not None]
    region = None
    if regions:
        values = cache(lambda: function(everyone, *(each.values() for each in regions)))
        region = RegionValues(regions[0].region, values)
    return Record(
        curve=records[0].curve,
        value=function(everyone, *(record.value for record in records)),
        held=function(everyone, *(record.held for record in records)),
        gradient=reduce(Gradient.plus, [record.gradient.times(slope) for record, slope in terms]),
        possible=possible,
        influences=tuple(
            each._replace(loadings=each.loadings * slope)
            for record, slope in terms
            for each in record.influences
        ),
        tail=_tail_of_several(records, partial(TailMass.combined, function=function)),
        region=region,
        beyond_data=reduce(np.logical_or, [record.beyond_data for record in records]),
    )


def joined(records: Sequence[Record]) -> Record:
    """Return single values over given rows, such as the averages of groups, as one record."""

    def limits(z: Critical) -> Limits:
        pairs = zip(records, np.broadcast_to(z, len(records)), strict=True)
        with once_each():
            low, high = np.hstack([record.limits(own) for record, own in pairs])
        return low, high

    def leans(z: Critical) -> Bools:
        pairs = zip(records, np.broadcast_to(z, len(records)), strict=True)
        return np.array([np.any(record.leans(own)) for record, own in pairs])

    def gradient() -> Gradient:
        return Gradient.dense(np.array([each.gradient.of_sum(np.ones(1)) for each in records]))

    usual = [each.probability_limits for each in records if each.probability_limits is not None]
    return Record(
        curve=records[0].curve,
        value=np.concatenate([record.value for record in records]),
        held=np.concatenate([record.held for record in records]),
        gradient=Gradient.later(gradient),
        possible=records[0].possible,
        tail=_tail_of_several(records, TailMass.joined),
        interval=Interval(lambda: np.concatenate([each.errors() for each in records]), limits),
        probability_limits=cache(lambda: np.hstack([own() for own in usual])) if usual else None,
        beyond_data=np.array([np.any(record.beyond_data) for record in records]),
        leans=leans,
    )


def _tail_of_several(
    records: Sequence[Record], merge: Callable[[list[TailMass]], TailMass]
) -> Callable[[], TailMass | None]:
    """Return what gives the merged dependence of some records on the mass beyond the data."""
    curve = records[0].curve
    parts = [(record.tail, record.held) for record in records]

    def tail() -> TailMass | None:
        tails = [own() for own, _ in parts]
        if not any(tails):
            return None
        pairs = zip(tails, parts, strict=True)
        return merge([own or TailMass.absent(curve, held) for own, (_, held) in pairs])

    return cache(tail)
