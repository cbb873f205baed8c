"""From a sample to the slopes, by any method."""

from collections import deque
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from csregression._arrays import Floats, inverse
from csregression._estimation.efficient import EFFICIENT
from csregression._estimation.linearization import Linearization, linearize
from csregression._estimation.pilot import Pilot
from csregression._estimation.plugin import PLUGIN
from csregression._estimation.profile import maximize_profile
from csregression._estimation.score import Equation
from csregression._estimation.separation import central_slopes
from csregression._estimation.simple import SIMPLE
from csregression._estimation.solver import Metric, find_crossing
from csregression._input.sample import Sample
from csregression._nonparametric.npmle import Index

SCORES = {"simple": SIMPLE, "efficient": EFFICIENT, "plugin": PLUGIN}
METHODS = (*SCORES, "profile")


@dataclass(frozen=True)
class Estimate:
    """Slopes, the index at them, and how the search for them ended."""

    slopes: Floats
    index: Index
    converged: bool
    separated: bool


@dataclass(frozen=True)
class Solver:
    """An equation and all that is needed to solve it on any like sample.

    Attributes
    ----------
    smoothing : the bandwidth of F and f in the derivative and the variance.
    maxiter : the most evaluations of the score.
    """

    equation: Equation
    start: Floats
    metric: Metric
    smoothing: float
    maxiter: int

    @classmethod
    def from_pilot(
        cls,
        pilot: Pilot,
        equation: Equation,
        start: Floats | None = None,
        maxiter: int | None = None,
    ) -> "Solver":
        """Start from the logit, whose information stands in for the score's derivative."""
        cov = pilot.cov[1:, 1:]
        # A logit's efficient gain is one over its scale; the simple score's gain is one.
        unit = 1.0 if equation.score.efficient else pilot.unit
        # The score is near linear over a fraction of the error's scale, whatever the size of n.
        stride = max(4.0, 0.1 * pilot.informative**0.5)
        return cls(
            equation,
            pilot.slopes if start is None else start,
            Metric(cov / unit, inverse(cov) * unit**2, np.sqrt(cov.diagonal()), stride),
            pilot.bandwidth(4.0, 1 / 5),
            maxiter or 200 + 10 * len(cov),
        )

    def solve(self, sample: Sample, separating: Floats | None = None) -> Estimate:
        """Find a zero crossing. ``separating`` are slopes known to predict every response."""
        flat = not self.equation.score.smooth
        if not len(self.start):
            index = Index(sample, self.start)
            return Estimate(self.start, index, True, index.separated)
        if separating is not None and flat:
            return _central(sample, separating)
        # The estimate is nearly always one of the last two points, so its sort can be reused.
        recent: deque[tuple[Floats, Index]] = deque(maxlen=2)

        def score(slopes: Floats) -> Floats:
            recent.append((slopes, Index(sample, slopes)))
            return self.equation.rising(sample, recent[-1][1])

        metric_at = partial(self._metric_at, sample)
        slopes, converged = find_crossing(score, metric_at, self.start, self.metric, self.maxiter)
        known = (index for point, index in recent if (point == slopes).all())
        index = next(known, None) or Index(sample, slopes)
        if index.separated and flat:
            return _central(sample, slopes)
        return Estimate(slopes, index, converged, index.separated or separating is not None)

    def linearize(self, sample: Sample, index: Index) -> Linearization:
        """Return the score's derivative and the curves behind its variance."""
        return linearize(sample, index, self.equation, self.smoothing)

    def restarted(self, slopes: Floats, index: Index, linear: Linearization) -> "Solver":
        """Return a solver that starts at ``slopes``, with the score's own derivative there."""
        with np.errstate(invalid="ignore"):
            metric = linear.metric(index.weight, self.metric)
        # Where the score is nearly flat, its own derivative would send a step astray.
        ratio = metric.error / self.metric.error
        sound = ((ratio > 1e-3) & (ratio < 3)).all()
        return replace(self, start=slopes, metric=metric if sound else self.metric)

    def _metric_at(self, sample: Sample, slopes: Floats) -> Metric:
        index = Index(sample, slopes)
        return self.restarted(slopes, index, self.linearize(sample, index)).metric


def estimate_profile(sample: Sample, pilot: Pilot, solver: Solver, maxiter: int | None) -> Estimate:
    """Maximize the profile likelihood, with ``solver``'s root as one of the starts."""
    root = solver.solve(sample, pilot.slopes if pilot.separated else None)
    if root.separated or not len(root.slopes):
        return root
    starts = [pilot.slopes, root.slopes]
    slopes, converged = maximize_profile(sample, starts, pilot.cov[1:, 1:], maxiter)
    index = Index(sample, slopes)
    return (
        _central(sample, slopes) if index.separated else Estimate(slopes, index, converged, False)
    )


def _central(sample: Sample, separating: Floats) -> Estimate:
    slopes, bounded = central_slopes(sample, separating)
    return Estimate(slopes, Index(sample, slopes), bounded, True)
