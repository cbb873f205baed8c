"""The profile maximum likelihood estimator, whose criterion is a step function."""

from collections.abc import Callable
from operator import attrgetter
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from csregression._arrays import Floats
from csregression._core.sample import Sample
from csregression._curves.npmle import Index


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
