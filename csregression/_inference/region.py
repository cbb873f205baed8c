"""A likelihood region, held as profile paths, and the limits that it sets on any quantity."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np

from csregression._arrays import Bools, Floats
from csregression._inference.parallel import with_progress

_Limits = tuple[Floats, Floats]


@dataclass(frozen=True)
class LikelihoodRegion:
    """K paths of S points that lead outwards from the estimate. It needs none of the rows.

    Each path is the profile likelihood of one quantity in one direction. The limits of a quantity
    are its extremes over the points of all the paths that the likelihood ratio test accepts. They
    are the profile likelihood's if the quantity has paths of its own, and otherwise lie within
    those.

    Attributes
    ----------
    params, z : (K, S, p) the parameters at each point, and (K, S) the root of its deviance.
    profiled : (p,) marks the parameters with paths of their own, whose Wald intervals fail.
    replaces_delta_method : whether the delta method fails for every prediction too.
    """

    params: Floats
    z: Floats
    profiled: Bools
    replaces_delta_method: bool

    def evaluate(self, function: Callable[[Floats], Any]) -> Floats:
        """Return (K, S, ...) a function of the parameters at each point, once for equal points."""
        points = self.params.reshape(self.z.size, -1)
        distinct, position = np.unique(points, axis=0, return_inverse=True)
        values = np.array([function(params) for params in with_progress(distinct)])
        return values[position.reshape(self.z.shape)]

    def limits(self, values: Floats, estimate: Floats, error: Floats, z: Any) -> _Limits:
        """Return (n,) the limits of n quantities that have (K, S, n) ``values`` along the paths.

        ``z`` is one critical value, or one for each. A limit is infinite if the quantity keeps
        moving, by more than its rough standard ``error``, along a path that is never rejected.
        """
        size = np.broadcast(estimate, z).size
        values = np.broadcast_to(values, (*self.z.shape, size))
        accepted = self.z[..., None] <= np.broadcast_to(z, size)
        with np.errstate(all="ignore"):
            # Between an accepted point and a rejected one, the quantity is linear in z.
            crosses = accepted[:, :-1] & ~accepted[:, 1:]
            fraction = (z - self.z[:, :-1, None]) / np.diff(self.z)[..., None]
            at_crossing = values[:, :-1] + fraction * np.diff(values, axis=1)
            candidates = [
                np.where(accepted, values, np.nan).reshape(-1, size),
                np.where(crosses, at_crossing, np.nan).reshape(-1, size),
                np.where(accepted[:, -1], _where_heading(values, error), np.nan),
                np.broadcast_to(estimate, (1, size)),
            ]
        table = np.vstack(candidates)
        missing = np.isnan(estimate)
        low = np.where(missing, np.nan, np.fmin.reduce(table))
        return low, np.where(missing, np.nan, np.fmax.reduce(table))


#: A correlation along the paths that is this near to one is a linear relation. Numerical.
LINEAR_TOLERANCE = 1e-12


@dataclass(frozen=True)
class RegionValues:
    """Some quantities at every point of a `LikelihoodRegion`.

    ``values`` gives them as (K, S, n). It is a function since it is slow, and is often not needed.
    """

    region: LikelihoodRegion
    values: Callable[[], Floats]

    def mapped(self, function: Callable[[Floats], Floats]) -> RegionValues:
        """Return a function of the quantities, which acts along the last axis."""
        return RegionValues(self.region, cache(lambda: function(self.values())))

    def limits(
        self, estimate: Floats, error: Floats, z: Any, by_delta: Callable[[Any], _Limits]
    ) -> _Limits:
        """Return the region's limits, and where they hold too, those ``by_delta`` if wider.

        A quantity that is a parameter in other units takes that parameter's kind of limits.
        """
        low, high = self.region.limits(self.values(), estimate, error, z)
        if self.region.replaces_delta_method:
            return low, high
        delta_low, delta_high = by_delta(z)
        kinds = self._follows_parameter
        low = np.select(kinds, [low, delta_low], np.fmin(low, delta_low))
        return low, np.select(kinds, [high, delta_high], np.fmax(high, delta_high))

    @cached_property
    def _follows_parameter(self) -> list[Any]:
        """Mark (n,) the quantities that are linear in a profiled parameter, and in another one."""

        def standardized(table: Floats) -> Floats:
            deviations = table.reshape(self.region.z.size, -1)
            deviations = deviations - deviations.mean(axis=0)
            return deviations / np.linalg.norm(deviations, axis=0)

        with np.errstate(all="ignore"):
            correlations = standardized(self.values()).T @ standardized(self.region.params)
        is_linear = np.abs(correlations) > 1 - LINEAR_TOLERANCE
        profiled = self.region.profiled
        return [is_linear[:, profiled].any(axis=1), is_linear[:, ~profiled].any(axis=1)]


#: A quantity has no limit along a path if each doubling of the distance moves it this many times as
#: far as the last. One that is linear in the distance has 2. Numerical.
UNBOUNDED_GROWTH = 1.2


def _where_heading(values: Floats, error: Floats) -> Floats:
    """Return (K, n) each quantity's last value on each path, or an infinity if it does not settle.

    The last points lie at doubling distances, so a quantity without a limit moves ever further.
    """
    before_last = values[:, -2] - values[:, -3]
    last = values[:, -1] - values[:, -2]
    growing = (last / before_last > UNBOUNDED_GROWTH) & (np.abs(last) > error)
    return np.where(growing, np.copysign(np.inf, last), values[:, -1])
