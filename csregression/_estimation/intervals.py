"""The simple and the efficient score for intervals, and their roots.

Each is the derivative of the log likelihood when ``s``, the logit of F, moves by
``gain * x`` at both ends of a row. A gain of one gives the residual ``F(l) + F(r) - 1``,
and a gain of ``s'`` gives ``(f(r) - f(l)) / (F(r) - F(l))``; see `weighting`.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from csregression._arrays import Floats, gram, inverse
from csregression._curves.bridge import Bridge
from csregression._curves.ends import Ends
from csregression._curves.interval_spline import Columns, IntervalSpline, Piece
from csregression._curves.npmle import TIE
from csregression._curves.sample import Sample
from csregression._curves.spline import Shape
from csregression._estimation.crossing import Search, find_crossing
from csregression._estimation.estimator import Estimator
from csregression._estimation.gaps import logit_scale
from csregression._estimation.pilot import Pilot, fit_pilot
from csregression._estimation.solution import first_search
from csregression._estimation.weighting import Weighting
from csregression._factored import quadratic

#: An exact time is an interval this many logits wide, which changes no figure that is shown.
_EXACT = 1e-3
#: The most roughness for the slopes. Beyond it, the efficient score chases heaps in the data.
_ROUGHEST = 1.5
#: The two scores' roots differ by less noise than the simple one has, so by this many of its
#: standard errors only if something is wrong. A sound second search needs far fewer evaluations.
_NEAR, _SECOND = 5.0, 60
#: The information's share in a row's variance. With it, the simple score's is ``(1 - p^2) / 3``
#: for an interval of chance p wherever that lies, and so is nearly free of noise.
MODELLED = 2 / 3


def fit_interval_pilot(sample: Sample) -> Pilot:
    """Fit the logistic model, and choose the spline's roughness."""
    ends = Ends.of(sample, 0.0)
    stacked = ends.stack(sample)
    pilot = fit_pilot(stacked, ends.widths(sample.weight))[1]
    scale = logit_scale(stacked, pilot, Shape())
    del stacked
    shape = _fit_spline(sample, widened(sample, pilot), scale, pilot.slopes).choose_roughness()
    shape = replace(shape, roughness=min(shape.roughness, _ROUGHEST))
    return replace(pilot, bridge=replace(scale, shape=shape))


def widened(sample: Sample, pilot: Pilot) -> Ends:
    """Return the ends, with each exact time as a narrow interval."""
    return Ends.of(sample, _EXACT * pilot.unit)


def _fit_spline(sample: Sample, ends: Ends, scale: Bridge, slopes: Floats) -> IntervalSpline:
    values = scale.logits(sample.place(slopes).index(ends.values), slopes)
    return IntervalSpline(values, ends.closed, sample.weight * scale.share, scale.shape)


class IntervalLinearization(NamedTuple):
    """The instruments less what F absorbs, and the inverse (k, k) of their score's derivative.

    ``unseen`` (k, k) is the slopes' covariance from F's course between the data.
    """

    columns: Columns
    bread: Floats
    unseen: Floats


@dataclass(frozen=True)
class IntervalSolution:
    """An estimator applied to one sample of intervals, at some slopes.

    ``weighting`` is the efficient score's weight function, or None for the simple score.
    """

    estimator: Estimator
    pilot: Pilot
    sample: Sample
    ends: Ends
    slopes: Floats
    converged: bool = True
    weighting: Weighting | None = None

    @property
    def scale(self) -> Bridge:
        """What puts the index into logits."""
        assert self.pilot.bridge is not None
        return self.pilot.bridge

    @cached_property
    def spline(self) -> IntervalSpline:
        """F at these slopes."""
        return _fit_spline(self.sample, self.ends, self.scale, self.slopes)

    def index(self, rows: slice = slice(None)) -> Floats:
        """Return (2, b) the index at both ends of some intervals."""
        return self.sample.place(self.slopes, rows=rows).index(self.ends.values[:, rows])

    @cached_property
    def separated(self) -> bool:
        """Whether one value of the index lies in every interval."""
        index, closed = self.index(), self.ends.closed
        highest, lowest = (
            index[0].max(where=closed[0], initial=-np.inf),
            index[1].min(where=closed[1], initial=np.inf),
        )
        return bool(lowest - highest > TIE * (abs(lowest) + abs(highest)))

    def centred(self, piece: Piece) -> Floats:
        """Return (k, b) the covariates, less their centre."""
        return self.sample.exog[:, piece.rows] - self.scale.centre[1:, None]

    def exog(self, piece: Piece) -> Floats:
        """Return `centred` at both ends, as `Columns`."""
        return np.array([self.centred(piece).T] * 2)

    def gained(self, columns: Columns) -> Columns:
        """Return how s moves when ``columns`` are added to the index."""
        unit = self.scale.unit(self.slopes)

        def moved(piece: Piece) -> Floats:
            found = columns(piece)
            found *= (piece.rate / unit)[..., None]
            return found

        return moved

    def gain(self, piece: Piece) -> Floats:
        """Return (2, b) the score's weight function at both ends."""
        return np.ones(piece.own.shape) if self.weighting is None else self._gains[:, piece.rows]

    @cached_property
    def _gains(self) -> Floats:
        assert self.weighting is not None
        return self.weighting.at(self.spline, self.scale.unit(self.slopes))

    def instruments(self, piece: Piece) -> Floats:
        """Return the covariates times the gain, as `Columns`."""
        return self.centred(piece).T * self.gain(piece)[..., None]

    def rising(self) -> Floats:
        """Return the score's sum, signed so that it rises with the slopes."""
        spline, parts = self.spline, []
        reply = spline.cov @ spline.pull(lambda piece: piece.residual[..., None])
        table = spline.jacobian @ reply
        for piece in spline.pieces:
            loadings = piece.residual - piece.weigh(piece.read(table))[..., 0]
            parts.append(self.centred(piece) @ (loadings * self.gain(piece)).sum(axis=0))
        return np.sum(parts, axis=0) / self.scale.share

    def information(self, left: Columns, right: Columns | None = None) -> Floats:
        """Return the derivative of the scores of ``left`` in the changes of s in ``right``."""
        parts = []
        for piece in self.spline.pieces:
            found = left(piece)
            weighed = piece.weigh(found if right is None else right(piece))
            parts.append(found[0].T @ weighed[0] + found[1].T @ weighed[1])
        return np.sum(parts, axis=0) / self.scale.share

    def residuals(self, piece: Piece, moves: Any = 0.0) -> Floats:
        """Return (2, b) the weighted residuals once each row's fitted Y has risen by ``moves``."""
        if not np.ndim(moves):
            return piece.residual / self.scale.share
        rise = piece.rate * (moves[piece.rows] / self.scale.unit(self.slopes))
        return (piece.residual + piece.weigh(rise[..., None])[..., 0]) / self.scale.share

    def scores(self, columns: Columns, moves: Any = 0.0) -> Floats:
        """Return (p, n) each row's score for ``columns``."""
        return np.hstack(
            [
                np.einsum("ebp,eb->pb", columns(piece), self.residuals(piece, moves))
                for piece in self.spline.pieces
            ]
        )

    @cached_property
    def linear(self) -> IntervalLinearization:
        """The score's derivative, and the columns behind its variance."""
        columns, unseen = self.spline.absorb(self.spline.absorb(self.instruments)[0])
        derivative = self.information(columns, self.gained(self.exog))
        bread = inverse((derivative + derivative.T) / 2)
        return IntervalLinearization(columns, bread, bread @ unseen @ bread / self.scale.share**2)

    @cached_property
    def rough_variance(self) -> Floats:
        """The score's variance for independent rows, with no correction. It only steers."""
        return gram(self.scores(self.linear.columns), 1 / self.sample.count)

    @cached_property
    def rough_cov(self) -> Floats:
        """The slopes' covariance from that and the model's variance."""
        (columns, bread, unseen), share = self.linear, self.scale.share
        variance = self.rough_variance
        variance = variance + MODELLED * (self.information(columns) / share - variance)
        return bread @ variance @ bread + unseen

    def search_from_here(self, guess: Search) -> Search:
        """Return ``guess`` with this start, and the score's own derivative."""
        error = np.sqrt(np.abs(self.rough_cov.diagonal()))
        return guess.refined(self.slopes, self.linear.bread, self.rough_variance, error)


def solve_intervals(
    estimator: Estimator, pilot: Pilot, sample: Sample, search: Search
) -> IntervalSolution:
    """Find the root of the simple score and, if asked, that of the efficient one near it.

    ``search`` is the simple score's. If the efficient score has no root nearby, the
    solution is the simple one, without a ``weighting``.
    """
    start = IntervalSolution(estimator, pilot, sample, widened(sample, pilot), search.start)
    if not len(search.start):
        return start
    simple = _root(start, search)
    if not (estimator.score.efficient and simple.converged):
        return simple
    start, errors = (
        replace(simple, weighting=_weighting(simple)),
        simple.rough_cov.diagonal() ** 0.5,
    )
    found = _root(
        start, start.search_from_here(replace(search, maxiter=min(search.maxiter, _SECOND)))
    )
    near = (np.abs(found.slopes - simple.slopes) < _NEAR * errors).all()
    return found if found.converged and near else simple


def solution_at(
    estimator: Estimator, pilot: Pilot, sample: Sample, slopes: Floats, converged: bool
) -> IntervalSolution:
    """Return the solution that has these slopes. An efficient one needs the simple root again."""
    found = IntervalSolution(estimator, pilot, sample, widened(sample, pilot), slopes, converged)
    if not estimator.score.efficient or not len(slopes):
        return found
    return replace(found, weighting=_weighting(_root(found, first_search(pilot))))


def _weighting(simple: IntervalSolution) -> Weighting:
    centred = simple.sample.exog - simple.scale.centre[1:, None]
    errors = np.sqrt(np.abs(quadratic(centred, simple.rough_cov, centred)))
    return Weighting.of(simple.spline, simple.scale.unit(simple.slopes), errors)


def _root(start: IntervalSolution, search: Search) -> IntervalSolution:
    def score(slopes: Floats) -> Floats:
        return replace(start, slopes=slopes).rising()

    def search_at(slopes: Floats) -> Search:
        return replace(start, slopes=slopes).search_from_here(search)

    slopes, converged = find_crossing(score, search_at, search)
    return replace(start, slopes=slopes, converged=converged)
