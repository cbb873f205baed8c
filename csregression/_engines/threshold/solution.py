"""From a sample to the slopes: a score's zero crossing, or the profile MLE."""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from csregression._arrays import Floats, inverse
from csregression._core.bounds import FULL_RANGE
from csregression._core.factored import MANY_DUMMIES, squares
from csregression._core.sample import Sample
from csregression._curves.binned import BinnedIndex, index_of
from csregression._curves.npmle import Index
from csregression._engines.threshold.equation import Equation
from csregression._engines.threshold.linearization import Linearization, linearize
from csregression._engines.threshold.profile import maximize_profile
from csregression._solving.crossing import Search, find_crossing
from csregression._solving.estimator import Estimator
from csregression._solving.pilot import Pilot, first_search
from csregression._solving.separation import central_slopes

#: These many rows give the variance that steers a search to about 1%. Numerical.
STEERING_ROWS = 50_000


@dataclass(frozen=True)
class ThresholdSolution:
    """An equation applied to one sample: the index at its slopes, and how the search ended."""

    equation: Equation
    sample: Sample
    index: Index
    converged: bool
    separated: bool

    @property
    def slopes(self) -> Floats:
        """(k,) the estimate."""
        return self.index.slopes

    @property
    def estimator(self) -> Estimator:
        """The options of the fit."""
        return self.equation.estimator

    @property
    def pilot(self) -> Pilot:
        """The pilot logit."""
        return self.equation.pilot

    @cached_property
    def linear(self) -> Linearization:
        """The score's derivative, and the curves behind its variance."""
        # The count is taken now, since linearizing frees the smoother that it needs.
        _ = self.trimmed
        return linearize(self.equation, self.index)

    @cached_property
    def trimmed(self) -> float:
        """The number of individuals at which the score's estimate of F is outside the trim."""
        return float(self.index.count @ self.equation.trimmed(self.index))

    def search_from_here(self, guess: Search) -> Search:
        """Return ``guess`` with this start, and with the score's own derivative if it is sound."""
        bread = self.linear.bread
        variance = self._rough_variance()
        with np.errstate(invalid="ignore"):
            error = np.sqrt((bread @ variance @ bread).diagonal())
        return guess.refined(self.slopes, bread, variance, error)

    def _rough_variance(self) -> Floats:
        """Return the paper's ``n B``. It only steers a search, so a long sample is thinned."""
        linear = self.linear
        columns, factor = linear.instruments
        stride = 1
        if len(columns) < MANY_DUMMIES:
            stride = len(linear.cdf) // STEERING_ROWS + 1
        cdf = linear.cdf[::stride]
        weight = self.index.weight[::stride] * (cdf * (1 - cdf))
        if np.ndim(factor):
            weight *= factor[::stride] ** 2
        if isinstance(self.index, BinnedIndex):
            # The spread within the cells is in the derivative, in about the same proportion.
            curvature = self.index.weight @ (linear.score_weight * linear.density)
            return inverse(linear.bread) * (weight.sum() / max(curvature, 1e-300))
        return stride * squares(columns if stride == 1 else columns[:, ::stride], weight)


#: The search is repeated if the logit's standard errors, its unit, were this many times too long.
#: Numerical.
COARSE_SEARCH = 2.0


def estimate_slopes(
    equation: Equation, sample: Sample, start: Floats | None, maxiter: int | None
) -> ThresholdSolution:
    """Find the slopes of the sample that the pilot was fitted to, by any method."""
    pilot = equation.pilot
    search = first_search(pilot, start, maxiter, equation.score.efficient)
    root = solve(equation, sample, search, pilot.separated)
    if root.separated or not len(root.slopes):
        return root
    if equation.estimator.method == "profile":
        starts = [pilot.slopes, root.slopes]
        slopes, converged = maximize_profile(sample, starts, pilot.cov[1:, 1:], maxiter)
        peak = replace(root, index=Index(sample, slopes), converged=converged)
        return _centre_of_separation(peak) if peak.index.separated else peak
    if root.converged:
        finer = root.search_from_here(search)
        if (search.error > COARSE_SEARCH * finer.error).any():
            return solve(equation, sample, finer)
    return root


def solve(
    equation: Equation, sample: Sample, search: Search, separable: bool = False
) -> ThresholdSolution:
    """Find a zero crossing. ``separable`` says that the pilot's slopes predict every response."""

    def solution_at(index: Index, converged: bool = True) -> ThresholdSolution:
        return ThresholdSolution(equation, sample, index, converged, index.separated or separable)

    flat_if_separated = not equation.score.smooth
    if not len(search.start):
        return solution_at(Index(sample, search.start))
    if separable and flat_if_separated:
        return _centre_of_separation(solution_at(Index(sample, equation.pilot.slopes)))

    bins = equation.bins
    bins_for_errors = bins if _cells_suffice(equation, sample) else None
    # The estimate is nearly always one of the last two points, so its sort can be reused.
    recent: deque[Index] = deque()

    def score(slopes: Floats) -> Floats:
        if len(recent) > 1:
            recent.popleft()
        recent.append(index_of(sample, slopes, bins))
        return equation.rising_sum(sample, recent[-1])

    def search_at(slopes: Floats) -> Search:
        return solution_at(index_of(sample, slopes, bins_for_errors)).search_from_here(search)

    slopes, converged = find_crossing(score, search_at, search)
    index = next((index for index in recent if (index.slopes == slopes).all()), None)
    if index is None:
        index = index_of(sample, slopes, bins)
    if isinstance(index, BinnedIndex):
        if not index.fine_enough:
            unbinned = replace(equation, pilot=replace(equation.pilot, bins=None))
            return solve(unbinned, sample, search, separable)
        if bins_for_errors is None:
            index = Index(sample, slopes)
    solution = solution_at(index, converged)
    if index.separated and flat_if_separated:
        return _centre_of_separation(solution)
    return solution


def _cells_suffice(equation: Equation, sample: Sample) -> bool:
    """Whether the cells of a binned index can give the errors too.

    Weights, counts, clusters, known bounds and rows with much leverage need each row's residual.
    """
    return (
        not sample.weighted
        and sample.clusters is None
        and sample.nobs == len(sample.delta)
        and equation.pilot.no_outliers
        and equation.estimator.response_range == FULL_RANGE
    )


def _centre_of_separation(separating: ThresholdSolution) -> ThresholdSolution:
    """Move to the middle of the slopes that predict every response. It converges if they end."""
    slopes, bounded = central_slopes(separating.sample, separating.slopes)
    index = Index(separating.sample, slopes)
    return replace(separating, index=index, converged=bounded, separated=True)
