"""The record of clean arrays that the numerical layers work on, with its clusters and its ends."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from csregression._arrays import Bools, Floats, Ints, argsort, weighted_quantile
from csregression._core.factored import Factored, less
from csregression._core.instrumented import InstrumentedRows
from csregression._core.terms import FULL_RANGE, LinearPredictors, Terms


@dataclass(frozen=True)
class Clusters:
    """G clusters, drawn independently within strata.

    Attributes
    ----------
    codes : (n,) each row's cluster, from zero. A part of a sample keeps all G.
    strata : (G,) each cluster's stratum, from zero.
    """

    codes: Ints
    strata: Ints

    @classmethod
    def of(cls, codes: Ints) -> Clusters:
        """Return the clusters with these ``codes`` (n,), all in one stratum."""
        return cls(codes, np.zeros(int(codes.max()) + 1, dtype=np.intp))

    @property
    def count(self) -> int:
        """The number of clusters, G."""
        return len(self.strata)

    @cached_property
    def sizes(self) -> Ints:
        """The number of clusters in each stratum."""
        return np.bincount(self.strata)

    @property
    def df(self) -> int:
        """The degrees of freedom: G, less one for each mean that `deviations` takes out."""
        strata_with_a_mean = int((self.sizes > 1).sum())
        return self.count - max(strata_with_a_mean, 1)

    def take(self, rows: Any) -> Clusters:
        """Return the clusters of the selected ``rows``. Those left without a row still count."""
        return replace(self, codes=self.codes[rows])

    def totals(self, columns: Any, factor: Floats) -> Floats:
        """Return (p, G) each cluster's sum of ``columns`` (p, n) times ``factor`` (n,).

        The columns may be an array, a sparse array or `Factored`.
        """
        row_starts = np.arange(len(factor) + 1)
        membership = sparse.csr_array((factor, self.codes, row_starts), (len(factor), self.count))
        totals = columns @ membership
        return totals.toarray() if sparse.issparse(totals) else totals

    def deviations(self, totals: Floats) -> Floats:
        """Return (p, G) columns whose Gram matrix is the variance of the sum of ``totals``.

        Notes
        -----
        In a stratum of m clusters they are ``(total - mean) * sqrt(m / (m - 1))``. A
        cluster that is alone in its stratum is compared with the mean of all clusters,
        which counts the difference between strata as noise.
        """
        stratum_size = self.sizes[self.strata]
        # The strata group the clusters as clusters group rows.
        stratum_means = Clusters.of(self.strata).totals(totals, 1 / stratum_size)
        means = stratum_means[:, self.strata]
        alone = stratum_size == 1
        means[:, alone] = totals.mean(axis=1, keepdims=True)
        compared = np.where(alone, self.count, stratum_size)
        return (totals - means) * np.sqrt(compared / (compared - 1))


@dataclass(frozen=True)
class Sample:
    """Current status data, centred and weighted. Counts take one row a response.

    Attributes
    ----------
    delta : (n,) 1.0 where ``Y <= T``, else 0.0.
    censor : (n,) ``T`` less ``censor_centre``.
    exog : (k, n) one covariate a row, less ``exog_centre``; no constant. It may be `Factored`.
    count : (n,) the number of individuals that a row stands for.
    weight : (n,) ``count`` times the sampling weight; sums to ``nobs``.
    row : (n,) the position of each row among the user's rows that were kept.
    nobs : the number of individuals.
    weighted : whether there are sampling weights that differ.
    repeats : the frequency weight of each of the user's rows, if there are any.
    clusters : those of the rows, or None for independent rows.
    ends : (2, n) for intervals, their ends less ``censor_centre``. ``censor`` is then the
        first threshold, or a finite end.
    exact : (n,) marks the ends that were given as equal. Rounded ones have since been widened.
    terms : which of the covariates serve a spread, a floor and a ceiling.
    zero : (2, n) marks the ends at a dose or an amount of zero under a log, where F is 0.
        They hold a finite value that means nothing. A row of one threshold has both marked.
    offset : what was taken from T and from the ends in each of the user's rows, if anything was.
    subjects : groups the rows that share a random intercept, if the model has one.
    instrumented : the first stage in the user's rows, if the last slopes are its controls.
    """

    delta: Floats
    censor: Floats
    exog: Any
    count: Floats
    weight: Floats
    row: Any
    nobs: float
    censor_centre: float
    exog_centre: Floats
    weighted: bool
    repeats: Floats | None = None
    clusters: Clusters | None = None
    ends: Floats | None = None
    exact: Bools | None = None
    terms: Terms = Terms()
    zero: Bools | None = None
    offset: Floats | None = None
    subjects: Clusters | None = None
    instrumented: InstrumentedRows | None = None

    @classmethod
    def build(
        cls,
        events: Floats,
        nonevents: Floats,
        censor: Floats,
        exog: Any,
        sampling: Floats | None = None,
    ) -> Sample:
        """Return the centred sample, from each row's number of individuals with either response.

        ``exog`` is (k, n), and ``sampling`` holds the sampling weights. A row with both responses
        becomes two rows, and a row with no individuals is left out.
        """
        one_response_each = ((events > 0) != (nonevents > 0)).all()
        if one_response_each:
            row: Any = np.arange(len(events), dtype=np.int32)
            count = events + nonevents
            # Events that are 0 or 1 already need no copy.
            delta = events if events.max() <= 1 else np.sign(events)
        else:
            stacked = np.concatenate([events, nonevents])
            used = stacked.nonzero()[0]
            row = used % len(events)
            count = stacked[used]
            delta = (used < len(events)).astype(float)
            censor = censor[row]
            exog = exog.take(row, axis=1)

        nobs = float(count.sum())
        weight = count
        if sampling is not None and sampling.min() < sampling.max():
            weight = count * (sampling[row] / sampling.max())
            weight *= nobs / weight.sum()

        censor_centre = float(centres_of(censor[None], weight)[0])
        exog_centre = centres_of(exog, weight)
        return cls(
            delta=delta,
            exog=less(exog, exog_centre),
            censor=censor - censor_centre,
            count=count,
            weight=weight,
            row=row,
            nobs=nobs,
            censor_centre=censor_centre,
            exog_centre=exog_centre,
            weighted=weight is not count,
        )

    def take(self, positions: Ints) -> Sample:
        """Return the rows at ``positions``, keeping the centres and ``nobs``."""
        equal_counts = self.count.min(initial=np.inf) == self.count.max(initial=0)
        if equal_counts and len(positions) <= len(self.count):
            # Any of the counts will do, and a view spares a copy.
            count = self.count[: len(positions)]
        else:
            count = self.count.take(positions)
        return replace(
            self,
            delta=self.delta.take(positions),
            censor=self.censor.take(positions),
            exog=self.exog.take(positions, axis=1),
            count=count,
            weight=self.weight[positions] if self.weighted else count,
            row=self.row.take(positions),
            clusters=None if self.clusters is None else self.clusters.take(positions),
            ends=None if self.ends is None else self.ends.take(positions, axis=1),
            exact=None if self.exact is None else self.exact[positions],
            zero=None if self.zero is None else self.zero[:, positions],
            subjects=None if self.subjects is None else self.subjects.take(positions),
        )

    def clustered(self, clusters: Clusters | None) -> Sample:
        """Return the sample with these clusters of the user's rows. None changes nothing."""
        if clusters is None:
            return self
        return replace(self, clusters=clusters.take(self.row))

    def by_subject(self) -> Sample:
        """Return the sample with its subjects as clusters, unless it has coarser ones."""
        return self if self.clusters else replace(self, clusters=self.subjects)

    def recount(self, positions: Ints, count: Floats, delta: Floats) -> Sample:
        """Return the rows at ``positions`` with new counts and responses, dropping the empty.

        Each individual keeps its sampling weight, and the weights sum to the new ``nobs``.
        """
        used = count.nonzero()[0]
        rows = self.take(positions[used])
        used_count = count[used]
        nobs = float(used_count.sum())
        weight = used_count * (rows.weight / rows.count)
        weight *= nobs / weight.sum()
        return replace(rows, delta=delta[used], count=used_count, weight=weight, nobs=nobs)

    def thinned(self, stride: int, slopes: Floats) -> Sample:
        """Return one row in every ``stride``, along the index at ``slopes``.

        So the choice depends neither on the order of the rows nor on units or reference levels.
        """
        index = self.censor - slopes @ self.exog[self.terms.blocks["slopes"]]
        others = [*self.exog]
        if self.ends is not None:
            others.extend(np.where(np.isfinite(self.ends), self.ends, 0))
        key = index / index.std()
        # The other columns only break ties, with multipliers that are mostly irrational.
        for position, column in enumerate(others):
            key += 1e-9 * np.sqrt(position + 2) * column / (column.std() or 1)
        evenly_spaced = slice(stride // 2, None, stride)
        if self.ends is None and np.bincount(self.row).max() > 1:
            # Both responses of a row of counts stay together.
            order = key.argsort(kind="stable")
            first_seen = np.unique(self.row[order], return_index=True)[1]
            user_rows = self.row[order[np.sort(first_seen)]]
            rows = np.isin(self.row, user_rows[evenly_spaced]).nonzero()[0]
        else:
            rows = argsort(key + self.delta + self.weight)[evenly_spaced]
        return self.recount(rows, self.count[rows], self.delta[rows])

    def predictors(
        self, theta: Floats, known: tuple[float, float] = FULL_RANGE, rows: slice | None = None
    ) -> LinearPredictors:
        """Return the linear predictors at ``theta``, for all the rows or a slice of them.

        ``known`` holds the floor and the ceiling where they are not estimated.
        """
        exog = self.exog if rows is None else self.exog[:, rows]
        return self.terms.predictors(theta, exog.T, centre=None, known=known)

    def as_intervals(self) -> Sample:
        """Return rows of one threshold as intervals with one open end."""
        below = self.delta == 1
        lower = np.where(below, -np.inf, self.censor)
        upper = np.where(below, self.censor, np.inf)
        return replace(self, ends=np.array([lower, upper]), exact=np.zeros(len(below), dtype=bool))

    def in_general_form(self) -> Sample:
        """Return any model's rows as dense intervals with `Terms`, if only those of the slopes."""
        intervals = self.as_intervals() if self.ends is None else self
        terms = self.terms or Terms({"slopes": list(range(len(self.exog)))})
        return replace(intervals, exog=np.asarray(self.exog), terms=terms)

    def linear_part(self) -> Sample:
        """Return the sample of the paper's model: X alone, and no further terms."""
        x_rows = self.terms.blocks["slopes"]
        return replace(
            self, exog=self.exog[x_rows], exog_centre=self.exog_centre[x_rows], terms=Terms()
        )

    def given_ends(self, rows: Any) -> Floats:
        """Return (2, m) the ends of some ``rows`` in the units of T, as they were given."""
        assert self.ends is not None
        ends = self.ends[:, rows] + self.censor_centre
        return ends if self.offset is None else ends + self.offset[self.row[rows]]

    def origin(self, slopes: Floats) -> float:
        """Return the number that, added to the centred index, gives the user's ``T - b'X``."""
        x_rows = self.terms.blocks["slopes"]
        return self.censor_centre - float(slopes[x_rows] @ self.exog_centre[x_rows])

    @property
    def effective_nobs(self) -> float:
        """Kish's effective sample size: ``nobs``, unless sampling weights differ."""
        if not self.weighted:
            return self.nobs
        sum_of_squares = self.weight @ (self.weight / self.count)
        efficiency = self.weight.sum() ** 2 / (sum_of_squares * self.count.sum())
        return self.nobs * float(efficiency)


#: About this many values of a column show where its bulk lies. Numerical.
BULK_PROBES = 16
#: A column is centred at its median if its mean lies this many widths of the bulk away from the
#: bulk, since subtracting that mean would round the data away. Numerical.
FAR_MEAN = 1e6


def centres_of(columns: Floats, weight: Floats) -> Floats:
    """Return (k,) the weighted means of ``columns`` (k, n).

    Where an outlier takes a mean so far that subtracting it would round the data away, the
    median is returned in its place.
    """
    centres = columns @ weight / weight.sum()
    if len(weight) <= 3 or isinstance(columns, Factored):
        return centres
    # A few evenly spaced values, less the least and the greatest, show where the bulk lies.
    probes = np.sort(columns[:, :: len(weight) // BULK_PROBES + 1], axis=1)
    bulk_start = probes[:, 1]
    bulk_width = probes[:, -2] - bulk_start
    far_mean = (np.abs(centres - bulk_start) > FAR_MEAN * bulk_width) & (bulk_width > 0)
    for j in far_mean.nonzero()[0]:
        centres[j] = weighted_quantile(columns[j], weight, 0.5)
    return centres


@dataclass(frozen=True)
class Ends:
    """The lower and the upper ends of n intervals.

    Attributes
    ----------
    values : (2, n) finite throughout, since an open end takes its partner's value.
    closed : (2, n) marks the ends that are not open.
    """

    values: Floats
    closed: Bools

    @classmethod
    def of(cls, intervals: Sample, least_width: float) -> Ends:
        """Return the ends of a sample's intervals.

        An interval narrower than ``least_width``, such as an exact time, is widened downwards.
        """
        assert intervals.ends is not None
        closed = np.isfinite(intervals.ends)
        values = np.where(closed, intervals.ends, intervals.ends[::-1])
        bounded = closed[0] & closed[1]
        np.minimum(values[0], values[1] - least_width, out=values[0], where=bounded)
        return cls(values, closed)

    @cached_property
    def points(self) -> Floats:
        """The `values` (2, n), or one row of them (1, n) if every interval has an open end."""
        bounded = self.closed[0] & self.closed[1]
        return self.values if bounded.any() else self.values[:1]

    def stack(self, intervals: Sample) -> Sample:
        """Return a row for each finite end, with delta 1 for an upper end and 0 for a lower one."""
        interval, endpoint = self.closed.T.nonzero()
        rows = replace(intervals, ends=None).take(interval)
        return replace(rows, censor=self.values[endpoint, interval], delta=endpoint.astype(float))

    def widths(self, weight: Floats) -> tuple[Floats, Floats]:
        """Return the widths of the intervals with two closed ends, and their part of ``weight``."""
        bounded = (self.closed[0] & self.closed[1]).nonzero()[0]
        widths = self.values[1] - self.values[0]
        return widths.take(bounded), weight.take(bounded)
