"""The simple and the efficient score for intervals, and their roots.

Each is the derivative of the log likelihood when ``s``, the logit of F, moves by
``gain * x`` at both ends of a row. A gain of one gives the residual ``F(l) + F(r) - 1``,
and a gain of ``s'`` gives ``(f(r) - f(l)) / (F(r) - F(l))``.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from csregression._arrays import Floats, Ints, inverse
from csregression._curves.bridge import Bridge
from csregression._curves.ends import Ends
from csregression._curves.npmle import Index
from csregression._curves.sample import Sample
from csregression._curves.spline import Shape, Spline
from csregression._estimation.crossing import Search, find_crossing
from csregression._estimation.estimator import Estimator
from csregression._estimation.gaps import logit_scale
from csregression._estimation.pilot import Pilot, fit_pilot

#: An exact time is an interval this many logits wide, which changes no figure that is shown.
_EXACT = 1e-3
#: The most roughness for the slopes. Beyond it, the efficient score chases heaps in the data.
_ROUGHEST = 1.5


def fit_interval_pilot(sample: Sample) -> tuple[Sample, Pilot]:
    """Fit the logistic model, choose the spline's roughness, and sort the sample by its index."""
    ends = Ends.of(sample, 0.0)
    pilot = fit_pilot(ends.sample, ends.widths)[1]
    sample = sample.take((sample.censor - pilot.slopes @ sample.exog).argsort())
    ends = stack(sample, pilot)
    scale, index = logit_scale(ends.sample, pilot, Shape()), Index(ends.sample, pilot.slopes)
    shape = scale.spline(index, ends.sorted_pairs(index.order)).choose_roughness()
    shape = replace(shape, roughness=min(shape.roughness, _ROUGHEST))
    return sample, replace(pilot, bridge=replace(scale, shape=shape))


def stack(sample: Sample, pilot: Pilot) -> Ends:
    """Return the finite ends of a sample's intervals."""
    return Ends.of(sample, _EXACT * pilot.unit)


@dataclass(frozen=True)
class IntervalSolution:
    """An estimator applied to one sample of intervals, at some slopes.

    Its rows are the intervals' finite ends, in the order of the index.
    """

    estimator: Estimator
    pilot: Pilot
    sample: Sample
    ends: Ends
    slopes: Floats
    converged: bool = True

    @property
    def scale(self) -> Bridge:
        """What puts the index into logits."""
        assert self.pilot.bridge is not None
        return self.pilot.bridge

    @cached_property
    def index(self) -> Index:
        """The sorted ends."""
        return Index(self.ends.sample, self.slopes)

    @cached_property
    def pairs(self) -> Ints:
        """The positions of each bounded interval's ends."""
        return self.ends.sorted_pairs(self.index.order)

    @cached_property
    def spline(self) -> Spline:
        """F at these slopes."""
        return self.scale.spline(self.index, self.pairs)

    @cached_property
    def rate(self) -> Floats:
        """The slope of s at the rows, in the units of the index."""
        return self.spline.rate / self.scale.unit(self.slopes)

    @cached_property
    def exog(self) -> Floats:
        """The covariates (k, m) at the rows, less their centre."""
        return self.ends.sample.exog.take(self.index.order, axis=1) - self.scale.centre[1:, None]

    def rising(self) -> Floats:
        """Return the score's sum, signed so that it rises with the slopes."""
        loadings = self.index.weight * self.spline.residual
        efficient = self.estimator.score.efficient
        loadings = loadings * self.rate if efficient else self.spline.orthogonalize(loadings)
        return (
            self.ends.sample.exog @ self.index.unsort(loadings)
            - self.scale.centre[1:] * loadings.sum()
        )

    def totals(self, columns: Floats) -> Floats:
        """Return (p, units) the scores of ``columns`` (p, m), for each individual or cluster."""
        sample, owner = self.sample, self.ends.owner[self.index.order]
        loadings = self.index.weight * self.spline.residual
        if sample.groups is None:
            units, loadings = owner, loadings / np.sqrt(sample.count[owner])
        else:
            units, loadings = (
                sample.groups[owner],
                loadings * np.sqrt(sample.clusters / (sample.clusters - 1)),
            )
        size = sample.clusters or len(sample.count)
        return np.array(
            [np.bincount(units, column * loadings, size) for column in columns], float
        ).reshape(-1, size)

    def products(self, first: Floats, second: Floats) -> Floats:
        """Return (p, q) the information between two sets of changes of s."""
        weighed = np.array([self.spline.weigh(column) for column in second]).reshape(second.shape)
        return first @ weighed.T / self.scale.share

    @cached_property
    def linear(self) -> tuple[Floats, Floats, Floats]:
        """The score's derivative, its variance, and the prior's variance of its bias."""
        spline, moved = self.spline, self.exog * self.rate
        if self.estimator.score.efficient:
            instruments = moved.copy()
        else:
            instruments = spline.absorb(self.exog.copy())[0]
        unseen = spline.absorb(instruments)[1] / self.scale.share**2
        derivative, totals = self.products(instruments, moved), self.totals(instruments)
        return (derivative + derivative.T) / 2, totals @ totals.T, unseen

    def search_from_here(self, guess: Search) -> Search:
        """Return ``guess`` with this start, and the score's own derivative."""
        derivative, variance, unseen = self.linear
        bread = inverse(derivative)
        error = np.sqrt(np.abs((bread @ (variance + unseen) @ bread).diagonal()))
        return guess.refined(self.slopes, bread, variance + unseen, error)


def solve_intervals(
    estimator: Estimator, pilot: Pilot, sample: Sample, search: Search
) -> IntervalSolution:
    """Find the root of the score."""
    start = IntervalSolution(estimator, pilot, sample, stack(sample, pilot), search.start)
    if not len(search.start):
        return start

    def score(slopes: Floats) -> Floats:
        return replace(start, slopes=slopes).rising()

    def search_at(slopes: Floats) -> Search:
        return replace(start, slopes=slopes).search_from_here(search)

    slopes, converged = find_crossing(score, search_at, search)
    return replace(start, slopes=slopes, converged=converged)
