"""Profile likelihoods of a named law, above all where the likelihood has no maximum.

Wald's intervals fail there, but the likelihood still rules out one side, or both. Each profile
holds one quantity fixed, which in a probit's coefficients is a linear constraint.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from operator import attrgetter
from typing import NamedTuple

import numpy as np
from scipy import optimize

from csregression._arrays import Bools, Floats
from csregression._engines.parametric.likelihood import params_jacobian, to_params
from csregression._engines.parametric.mle import TOLERANCE, LawFit, Penalty, newton, stopping_rule
from csregression._inference.intervals import LikelihoodRegion
from csregression._inference.parallel import with_progress

#: Takes a value of a quantity to L and r, such that it has that value where ``L @ omega = r``.
_Constraint = Callable[[float], tuple[Floats, float]]
#: Stands for the signed root at a point that the data rule out.
_CERTAIN = 40.0


@dataclass(frozen=True)
class _Quantity:
    """A function of omega to profile.

    Attributes
    ----------
    estimate, extent : its value, and the length of a large change of it.
    free : the entry of omega that is changed to meet the constraint at the start of a search.
    """

    estimate: float
    extent: float
    constraint: _Constraint
    free: int


class _ProfilePoint(NamedTuple):
    """A point of a profile: its distance from the estimate, its signed root and its parameters."""

    distance: float
    z: float
    params: Floats


class _Effort(NamedTuple):
    """How closely a profile is followed.

    Its steps are halved, at most ``halvings`` times, until the signed root changes by less than the
    ``resolution``. Each point is within ``tolerance`` log likelihood of its maximum.
    """

    halvings: int
    resolution: float
    tolerance: float


#: A few profiles are followed closely. Where the scale tends to zero there are dozens, whose
#: likelihood has many small peaks, and more effort changes the limits by as much either way.
#: Checked by the laws study.
FOR_FEW_PROFILES = _Effort(halvings=9, resolution=0.4, tolerance=0.004)
FOR_MANY_PROFILES = _Effort(halvings=6, resolution=0.7, tolerance=0.01)


def likelihood_region(fit: LawFit, inflation: float) -> LikelihoodRegion:
    """Profile each parameter that has no Wald interval, in both directions.

    If the scale itself tends to zero, some quantiles are profiled too, so that the paths lead to
    the limits of predictions. The deviance is divided by ``inflation``, for weights and clusters.
    """
    model = fit.model
    ranges = model.column_ranges
    profiled = without_wald_interval(fit, fit.penalties)
    scale_is_flat = bool(profiled.all())

    quantities = [q for q, used in zip(_parameters(fit, ranges), profiled, strict=True) if used]
    if scale_is_flat:
        quantities += _quantiles(fit, ranges, PROFILED_QUANTILES)
    effort = FOR_MANY_PROFILES if scale_is_flat else FOR_FEW_PROFILES
    return _region(fit, quantities, inflation, effort, profiled)


#: A maximum is profiled for its quantiles if its rows times its parameters are at most this, which
#: takes a few seconds at worst. Checked by the laws study.
MOST_PROFILED_SIZE = 40_000
#: With more rows than this, one threshold each and no bound, the likelihood is nearly that of a
#: normal index, for which Fieller's limits are exact. Checked by the laws study.
FEW_ROWS = 60


def may_outdo_fieller(fit: LawFit) -> bool:
    """Whether the likelihood of a maximum could bound a quantile that Fieller's method cannot."""
    model = fit.model
    rows = len(model.sample.weight)
    is_skewed = model.outcomes.any_bounded or model.has_bounds or rows <= FEW_ROWS
    is_regular = fit.converged and not fit.penalties and model.sample.subjects is None
    return is_regular and is_skewed and rows * model.size <= MOST_PROFILED_SIZE


def quantile_region(fit: LawFit, inflation: float) -> LikelihoodRegion:
    """Profile some quantiles and the scale, so that the paths lead to any quantile's limits."""
    ranges = fit.model.column_ranges
    quantities = [_parameters(fit, ranges)[-1], *_quantiles(fit, ranges, REPORTED_QUANTILES)]
    effort = FOR_MANY_PROFILES if len(fit.model.sample.exog) else FOR_FEW_PROFILES
    return _region(fit, quantities, inflation, effort, np.zeros(fit.model.size, dtype=bool))


def _region(
    fit: LawFit, quantities: list[_Quantity], inflation: float, effort: _Effort, profiled: Bools
) -> LikelihoodRegion:
    """Follow each quantity's profile in both directions."""
    with np.errstate(all="ignore"):
        paths = [
            _path(fit, quantity, way, inflation, effort)
            for quantity in with_progress(quantities)
            for way in (-1, 1)
        ]

    # Shorter paths repeat their first point, so that all end with their own last three.
    length = max(map(len, paths))
    padded = [[path[0]] * (length - len(path)) + path for path in paths]
    return LikelihoodRegion(
        params=np.array([[point.params for point in path] for path in padded]),
        z=np.array([[point.z for point in path] for path in padded]),
        profiled=profiled,
        replaces_delta_method=bool(profiled.all()),
    )


#: A limit is sought up to so many doublings of Wald's distance away, and is infinite beyond them.
#: Numerical.
LIMIT_DOUBLINGS = 12


def profile_limits(fit: LawFit, critical: Floats, errors: Floats) -> Floats:
    """Return (p, 2) where the signed root of each parameter's deviance reaches its critical value.

    ``errors`` are the reported ones. Where they allow for weights, clusters or overdispersion, the
    root is scaled to match, as Rao and Scott's correction does.
    """
    jacobian = params_jacobian(fit.model.sample, fit.omega)
    own_errors = np.sqrt(np.einsum("ij,jk,ik->i", jacobian, fit.cov, jacobian))

    def limit(quantity: _Quantity, z: float, step: float) -> float:
        def excess(distance: float) -> float:
            best = _constrained_maximum(fit, quantity, quantity.estimate + distance, TOLERANCE)
            return min((2 * max(fit.loglike - best.likelihood.loglike, 0)) ** 0.5, _CERTAIN) - z

        inner = 0.0
        for outer in z * step * 2.0 ** np.arange(LIMIT_DOUBLINGS * np.isfinite(z)):
            if excess(outer) > 0:
                return float(optimize.brentq(excess, inner, outer, xtol=1e-6 * abs(step)))
            inner = outer
        return float(np.copysign(np.inf, step))

    quantities = _parameters(fit, fit.model.column_ranges)
    with np.errstate(all="ignore"):
        levels = critical * errors / own_errors
        distances = [
            [limit(quantities[j], levels[j], way * own_errors[j]) for way in (-1, 1)]
            for j in with_progress(range(len(quantities)))
        ]
    return to_params(fit.model.sample, fit.omega)[:, None] + np.array(distances)


def without_wald_interval(fit: LawFit, penalties: list[Penalty]) -> Bools:
    """Mark the parameters that move along the penalties' directions: all, if the scale does."""
    ranges = fit.model.column_ranges
    flat = np.vstack([penalty.directions for penalty in penalties]) / ranges
    if np.abs(flat[:, 0]).max() > 1e-3:
        return np.ones(fit.model.fixed_size, dtype=bool)
    gradients = params_jacobian(fit.model.sample, fit.omega) / ranges
    return np.linalg.norm(gradients @ flat.T, axis=1) > 1e-3 * np.linalg.norm(gradients, axis=1)


def _parameters(fit: LawFit, ranges: Floats) -> list[_Quantity]:
    """Return the reported parameters as quantities. The last is the scale at the mean of Z."""
    model = fit.model
    omega = fit.omega
    axes = np.eye(model.size)
    slopes = range(2, model.blocks["index"].stop)
    at_zero = -model.sample.exog_centre[: len(slopes)]
    quantities = [_location(fit, at_zero, 0.0, ranges)]

    def slope_constraint(j: int) -> _Constraint:
        return lambda value: (axes[j] + value * axes[0], 0.0)

    def linear_constraint(weights: Floats) -> _Constraint:
        return lambda value: (weights, value)

    for j in slopes:
        quantities.append(
            _Quantity(-omega[j] / omega[0], ranges[0] / ranges[j], slope_constraint(j), j)
        )
    jacobian = params_jacobian(model.sample, omega)
    for j in range(slopes.stop, model.fixed_size):
        # These are linear in omega, one place earlier in the parameters.
        weights = jacobian[j - 1]
        quantities.append(_Quantity(weights @ omega, 8 / ranges[j], linear_constraint(weights), j))
    log_scale = _Quantity(-np.log(omega[0]), 2.0, lambda value: (axes[0], np.exp(-value)), 0)
    return [*quantities, log_scale]


#: Under complete separation these quantiles are profiled too, at up to so many rows of covariates.
#: Checked by the laws study.
PROFILED_QUANTILES = (0.1, 0.5, 0.9)
PROFILED_ROWS = 6
#: At a maximum with a vague scale these are, since a life test with few failures reports low ones.
REPORTED_QUANTILES = (0.01, 0.1, 0.5, 0.9)


def _quantiles(fit: LawFit, ranges: Floats, levels: tuple[float, ...]) -> list[_Quantity]:
    """Return some quantiles of Y as quantities, at rows whose covariates lie far apart."""
    model = fit.model
    exog = np.asarray(model.designs["index"])[2:].T
    scaled = exog / ranges[2 : model.blocks["index"].stop]
    chosen = [int((scaled**2).sum(axis=1).argmin())]
    distances = np.full(len(exog), np.inf)
    while len(chosen) < PROFILED_ROWS:
        distances = np.minimum(distances, ((scaled - scaled[chosen[-1]]) ** 2).sum(axis=1))
        if not distances.max() > 0:
            break
        chosen.append(int(distances.argmax()))
    per_spread = np.broadcast_to(fit.likelihood.per_spread, len(exog))
    standard = model.law.quantile(np.array(levels))
    return [
        _location(fit, exog[row], z / per_spread[row], ranges) for row in chosen for z in standard
    ]


def _location(fit: LawFit, exog: Floats, index: float, ranges: Floats) -> _Quantity:
    """Return the centred T at which a row with the centred ``exog`` has this value of the index."""
    weights = np.zeros(fit.model.size)
    weights[1 : len(exog) + 2] = [1, *exog]
    estimate = (index - weights @ fit.omega) / fit.omega[0]
    extent = ranges[0] * max(1, np.abs(exog / ranges[2 : len(exog) + 2]).max(initial=0))
    censor_axis = np.eye(len(weights))[0]
    return _Quantity(estimate, extent, lambda value: (weights + value * censor_axis, index), 1)


#: A profile is followed out to the first of these signed roots, and closely out to the second,
#: which serves levels up to 99.98%. Numerical.
PROFILE_END = 6.0
PROFILE_REACH = 3.8
#: It is first read at so many doubling distances, from this share of its quantity's range. One that
#: has not fallen by the last, four ranges out, is taken as open. Checked by the laws study.
PROFILE_DOUBLINGS = 7
PROFILE_FIRST_STEP = 1 / 16


def _path(
    fit: LawFit, quantity: _Quantity, way: int, inflation: float, effort: _Effort
) -> list[_ProfilePoint]:
    """Follow one profile from the estimate until it has fallen far enough, and fill in its fall."""

    def point_at(distance: float) -> _ProfilePoint:
        best = _constrained_maximum(
            fit, quantity, quantity.estimate + way * distance, effort.tolerance
        )
        deviance = 2 * max(fit.loglike - best.likelihood.loglike, 0) / inflation
        z = min(deviance**0.5, _CERTAIN)
        return _ProfilePoint(distance, z, to_params(fit.model.sample, best.omega))

    path = [point_at(0.0)]
    for doubling in range(PROFILE_DOUBLINGS):
        path.append(point_at(quantity.extent * PROFILE_FIRST_STEP * 2**doubling))
        if path[-1].z > PROFILE_END:
            break
    for _ in range(effort.halvings):
        pairs = zip(path, path[1:], strict=False)
        middles = [
            (inner.distance + outer.distance) / 2
            for inner, outer in pairs
            if _coarse(inner, outer, effort.resolution)
        ]
        path = sorted(path + [point_at(middle) for middle in middles], key=attrgetter("distance"))
    return path


def _coarse(inner: _ProfilePoint, outer: _ProfilePoint, resolution: float) -> bool:
    """Whether the signed root jumps too far between two points, across usual critical values."""
    in_use = outer.z > 1 and inner.z < PROFILE_REACH
    return in_use and outer.z - inner.z > resolution


def _constrained_maximum(
    fit: LawFit, quantity: _Quantity, value: float, tolerance: float
) -> LawFit:
    """Maximize the plain likelihood with one quantity held, from the best of three scales."""
    plain = LawFit(fit.likelihood)
    index = fit.omega * fit.model.in_index

    def start_at(steepness: float) -> LawFit:
        return _meeting(plain.moved((steepness - 1) * index), quantity, value)

    rule = stopping_rule(fit.model, tolerance)
    held = quantity.constraint(value)[0][None]
    steepnesses = (1, 0.3, 0.05) if fit.model.sigma is None else (1,)
    start = max(map(start_at, steepnesses), key=attrgetter("penalized_loglike"))
    best = newton(start, rule, held)
    if best.omega[0] > 0:
        return best
    # No response may fall with T, so the best that is allowed has a scale almost without end.
    return newton(start_at(1e-3), rule, np.vstack([held, np.eye(fit.model.size)[0]]))


def _meeting(fit: LawFit, quantity: _Quantity, value: float) -> LawFit:
    """Return a point near ``fit`` at which the quantity has this value."""
    weights, target = quantity.constraint(value)
    if quantity.free == 0:
        # A new scale keeps the location and the slopes.
        return fit.moved((target / fit.omega[0] - 1) * fit.omega * fit.model.in_index)
    step = np.zeros(len(weights))
    step[quantity.free] = (target - weights @ fit.omega) / weights[quantity.free]
    return fit.moved(step)
