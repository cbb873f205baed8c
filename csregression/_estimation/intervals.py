"""The simple and the efficient score for intervals, and their roots.

Each is the derivative of the log likelihood when ``s``, the logit of F, moves by
``gain * x`` at both ends of a row. A gain of one gives the residual ``F(l) + F(r) - 1``,
and a gain of ``s'`` gives ``(f(r) - f(l)) / (F(r) - F(l))``.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from csregression._arrays import Floats, inverse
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

#: An exact time is an interval this many logits wide, which changes no figure that is shown.
_EXACT = 1e-3
#: The most roughness for the slopes. Beyond it, the efficient score chases heaps in the data.
_ROUGHEST = 1.5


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
    values = scale.logits(ends.values - slopes @ sample.exog, slopes)
    return IntervalSpline(values, ends.closed, sample.weight * scale.share, scale.shape)


@dataclass(frozen=True)
class IntervalSolution:
    """An estimator applied to one sample of intervals, at some slopes."""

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
    def spline(self) -> IntervalSpline:
        """F at these slopes."""
        return _fit_spline(self.sample, self.ends, self.scale, self.slopes)

    def index(self, rows: slice = slice(None)) -> Floats:
        """Return (2, b) the index at both ends of some intervals."""
        return self.ends.values[:, rows] - self.slopes @ self.sample.exog[:, rows]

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

    def rising(self) -> Floats:
        """Return the score's sum, signed so that it rises with the slopes."""
        spline, scale = self.spline, self.scale
        if self.estimator.score.efficient:
            unit = scale.unit(self.slopes)
            loadings = (piece.residual * piece.rate / unit for piece in spline.pieces)
        else:
            reply = spline.cov @ spline.pull(lambda piece: piece.residual[..., None])
            table = spline.jacobian @ reply
            # Both ends have the same x, so what passes between them cancels.
            loadings = (
                piece.residual - piece.own * piece.read(table)[..., 0] for piece in spline.pieces
            )
        pairs = zip(spline.pieces, loadings, strict=True)
        parts = [self.centred(piece) @ (lower + upper) for piece, (lower, upper) in pairs]
        return np.sum(parts, axis=0) / scale.share

    def moments(self, columns: Columns, changes: Columns | None = None) -> tuple[Floats, Floats]:
        """Return the derivative of the scores of ``columns``, and their variance.

        The derivative is in ``changes`` of s, by default the columns themselves.
        """
        sample, share, size = self.sample, self.scale.share, self.sample.clusters
        information, variance, totals = [], [], np.empty((0, size))
        for piece in self.spline.pieces:
            found = columns(piece)
            weighed = piece.weigh(found if changes is None else changes(piece))
            information.append(found[0].T @ weighed[0] + found[1].T @ weighed[1])
            found *= piece.residual[..., None]
            scores = (found[0] + found[1]).T
            if sample.groups is None:
                variance.append((scores / sample.count[piece.rows]) @ scores.T)
                continue
            totals = totals if len(totals) else np.zeros((len(scores), size))
            for total, column in zip(totals, scores, strict=True):
                np.add.at(total, sample.groups[piece.rows], column)
        if size:
            variance = [totals @ totals.T * (size / (size - 1))]
        return np.sum(information, axis=0) / share, np.sum(variance, axis=0) / share**2

    @cached_property
    def linear(self) -> tuple[Floats, Floats, Floats]:
        """The score's derivative, its variance, and the prior's variance of its bias."""
        spline, moved = self.spline, self.gained(self.exog)
        instruments = moved if self.estimator.score.efficient else spline.absorb(self.exog)[0]
        instruments, unseen = spline.absorb(instruments)
        derivative, variance = self.moments(instruments, moved)
        return (derivative + derivative.T) / 2, variance, unseen / self.scale.share**2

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
    start = IntervalSolution(estimator, pilot, sample, widened(sample, pilot), search.start)
    if not len(search.start):
        return start

    def score(slopes: Floats) -> Floats:
        return replace(start, slopes=slopes).rising()

    def search_at(slopes: Floats) -> Search:
        return replace(start, slopes=slopes).search_from_here(search)

    slopes, converged = find_crossing(score, search_at, search)
    return replace(start, slopes=slopes, converged=converged)
