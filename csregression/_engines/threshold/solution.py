"""From a sample to the slopes: a score's zero crossing, or the profile MLE."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize

from csregression._arrays import Floats, inverse
from csregression._core.factored import MANY_DUMMIES, products, squares
from csregression._core.sample import Sample
from csregression._core.searches import Search, central_slopes, find_crossing
from csregression._core.terms import FULL_RANGE
from csregression._curves.npmle import BinnedIndex, Index, index_of
from csregression._curves.pilot import IndexScale, Pilot, first_search
from csregression._engines.threshold.scores import Equation
from csregression._inference.fit import Estimator


@dataclass(frozen=True)
class Linearization:
    """The parts of the paper's A and B. Rows are in the order of the index.

    Attributes
    ----------
    centred : (k, n) ``x - E(X | U)``.
    score_weight : (n,) the score's weight function.
    cdf, density : (n,) the smoothed NPMLE and its slope.
    bread : (k, k) the inverse of ``n A``.
    projected : (k, n) across gaps in T, ``score_weight * centred`` less what the spline absorbs.
    bias_cov : (k, k) across gaps in T, the slopes' covariance from F's course between the data.
    """

    centred: Any
    score_weight: Floats
    cdf: Floats
    density: Floats
    bread: Floats
    projected: Any = None
    bias_cov: Floats | None = None

    @property
    def instruments(self) -> tuple[Any, Any]:
        """(k, n) columns and a factor, (n,) or 1, whose product multiplies each row's residual."""
        if self.projected is None:
            return self.centred, self.score_weight
        return self.projected, 1.0


def linearize(equation: Equation, index: Index) -> Linearization:
    """Estimate ``A = E[weight f Cov(X | U)]``, with F and f from a local fit to the NPMLE.

    Their bandwidth is the pilot's and not the score's, so that a poor choice by the user
    changes the estimator but does not spoil the estimate of its variance.
    """
    if equation.spline_scale is not None:
        return _linearize_across_gaps(index, equation.spline_scale, equation.score_weights(index))
    cdf, density = _smoothed_npmle(index, equation.pilot.smoothing)
    smoother = index.smoother(equation.estimator.bandwidth)
    # The next array is the largest of a fit, and nothing later needs the smoothers.
    index.forget_smoothers()
    centred = smoother.residuals(index.covariates())
    score_weight = equation.score.weight(index, smoother, equation.estimator.trim)
    del smoother
    curvature = index.weight * score_weight * density
    bread = inverse(squares(centred, curvature) + index.scatter(curvature))
    return Linearization(centred, score_weight, cdf, density, bread)


def _smoothed_npmle(index: Index, bandwidth: float) -> tuple[Floats, Floats]:
    """Return the NPMLE's local mean and its local slope at the sorted rows, held in their range."""
    smoother = index.smoother(bandwidth)
    cdf_at_knots, density_at_knots = smoother.curve(index.cdf)
    cdf = smoother.read(cdf_at_knots)
    density = smoother.read(density_at_knots)
    cdf[cdf > 1 - 1e-12] = 1
    np.maximum(cdf, 0, out=cdf)
    np.maximum(density, 0, out=density)
    return cdf, density


def _linearize_across_gaps(index: Index, scale: IndexScale, score_weight: Floats) -> Linearization:
    """Linearize with the spline, whose penalty keeps it from absorbing all of E(X | U).

    What it leaves behind meets its smoothing bias, which no residual shows. The
    prior gives that product a variance.
    """
    spline = scale.spline(index)
    density = spline.density / scale.unit(index.slopes)
    exog = index.covariates()
    # The product is a copy, dense or `Factored`, which the projection may change in place.
    centred, _ = spline.project_out(exog * np.ones(len(score_weight)))
    projected, score_bias_cov = spline.project_out(centred * score_weight)
    derivative = products(projected, index.weight * density, exog)
    bread = inverse((derivative + derivative.T) / 2)
    bias_cov = bread @ (score_bias_cov / scale.weight_factor**2) @ bread
    return Linearization(centred, score_weight, spline.cdf, density, bread, projected, bias_cov)


class _Peak(NamedTuple):
    """Where a search ended, the log likelihood there, and whether it ended by itself."""

    point: Floats
    loglike: float
    converged: bool


#: The most evaluations of the likelihood, for each slope.
PROFILE_EVALUATIONS = 2000


def maximize_profile(
    sample: Sample, starts: list[Floats], cov: Floats, maxiter: int | None
) -> tuple[Floats, bool]:
    """Return the slopes that maximize the NPMLE's likelihood, and whether a peak was found.

    The search runs in standard errors from the first start, by the rough covariance ``cov``.
    """
    root = np.linalg.cholesky(cov + 1e-10 * np.diag(cov.diagonal()))
    limit = maxiter or PROFILE_EVALUATIONS * len(cov)
    events = sample.delta.nonzero()[0]
    nonevents = (1 - sample.delta).nonzero()[0]

    def loglike(point: Floats) -> float:
        slopes = starts[0] + root @ point
        index = sample.censor - slopes @ sample.exog
        # Rows outside the overlap of the two responses are fitted exactly, and need no sorting.
        overlap = ((index >= index[events].min()) & (index <= index[nonevents].max())).nonzero()[0]
        return Index(sample.take(overlap), slopes).loglike() if len(overlap) else 0.0

    if len(cov) == 1:
        step, converged = _scan_line(lambda step: loglike(np.array([step])), limit)
        return starts[0] + root[0] * step, converged
    origins = [np.linalg.solve(root, start - starts[0]) for start in starts]
    peak = _restarted_nelder_mead(loglike, origins, limit)
    return starts[0] + root @ peak.point, peak.converged


#: Several slopes get further starts along this many axes, so many standard errors to either side.
EXTRA_AXES = 3
EXTRA_START = 1.5
#: The simplexes with which the best search is restarted, and the size at which a search ends, in
#: standard errors.
RESTART_SIZES = (-1.0, 0.5, -0.25)
SIMPLEX_TOLERANCE = 0.02
#: Log likelihoods that agree to this many decimals are one plateau.
PLATEAU_DIGITS = 7


def _restarted_nelder_mead(
    loglike: Callable[[Floats], float], origins: list[Floats], limit: int
) -> _Peak:
    """Run Nelder-Mead from each origin and from some more, and again from the best of them."""
    axes = np.eye(len(origins[0]))
    distances = (EXTRA_START, -EXTRA_START)
    extra = [distance * axis for axis in axes[:EXTRA_AXES] for distance in distances]

    def search(origin: Floats, size: float) -> _Peak:
        options = {
            "maxfev": limit,
            "xatol": SIMPLEX_TOLERANCE,
            "fatol": np.inf,
            "initial_simplex": np.vstack([origin, origin + size * axes]),
        }
        result = minimize(lambda x: -loglike(x), origin, method="Nelder-Mead", options=options)
        # Rounded, so that the order of a sum cannot choose between equal plateaus.
        value = round(-float(result.fun), PLATEAU_DIGITS)
        return _Peak(result.x, value, bool(result.success))

    by_loglike = attrgetter("loglike")
    best = max((search(origin, 1.0) for origin in origins + extra), key=by_loglike)
    for size in RESTART_SIZES:
        best = max(best, search(best.point, size), key=by_loglike)
    return best


#: One slope is first scanned at the sinh of so many points, up to this limit, in standard errors.
SCAN_POINTS = 61
SCAN_LIMIT = 9
#: Slopes within each of these of the best log likelihood are then scanned more finely.
SCAN_MARGINS = (8.0, 2.0, 0.75)
#: Each finer scan has about this many points.
FINER_POINTS = 100


def _scan_line(loglike: Callable[[float], float], limit: int) -> tuple[float, bool]:
    """Maximize on a sinh-spaced grid, and return the middle of the first highest plateau.

    The cells whose values lie within a shrinking margin of the best are subdivided. Also say
    whether the result is a peak: one inside the grid, found within ``limit`` evaluations.
    """
    points = np.sinh(np.linspace(-SCAN_LIMIT, SCAN_LIMIT, SCAN_POINTS))
    values = np.array([loglike(point) for point in points])
    for margin in SCAN_MARGINS:
        if len(points) >= limit:
            return float(points[values.argmax()]), False
        contending = np.maximum(values[1:], values[:-1]) > values.max() - margin
        per_stretch = max(FINER_POINTS // contending.sum(), 2)
        fractions = np.linspace(0, 1, per_stretch + 2)[1:-1]
        finer = (points[:-1, None] + np.diff(points)[:, None] * fractions)[contending].ravel()
        points = np.append(points, finer)
        values = np.append(values, [loglike(point) for point in finer])[points.argsort()]
        points.sort()

    plateau_level = values.max() - 10.0**-PLATEAU_DIGITS
    on_plateau = values > plateau_level
    first = int(on_plateau.argmax())
    last = first + int(np.append(on_plateau[first:], False).argmin()) - 1
    middle = (points[first] + points[last]) / 2
    if loglike(middle) < plateau_level:
        middle = points[(first + last) // 2]
    return float(middle), not (on_plateau[0] or on_plateau[-1])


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
