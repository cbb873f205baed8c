"""Each row's log likelihood under a named law, and its first two derivatives.

Let z be the standardized error at a row's reference end, and k one over its scale. The row's
*mass* is ``G(z)`` or ``1 - G(z)`` if one end is open, ``G(z) - G(z - k width)`` if neither is, and
``k g(z)`` if Y is exact. Under a floor and a ceiling its likelihood is

    floor [open below] + (1 - ceiling) [open above] + (ceiling - floor) mass.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from csregression._arrays import Bools, Floats, Ints
from csregression._core.laws import Law
from csregression._core.sample import Sample


@dataclass(frozen=True)
class Observations:
    """What is known of each of n rows' Y.

    Attributes
    ----------
    reference : (n,) the upper end or, if that is open, the lower one.
    below, above, between, exact : the rows whose mass lies below the reference, above it, within
        ``width`` below it, and at it. Any other row has a dose or an amount of zero.
    width : (n,) the length of each bounded interval. It is 1 for an exact Y, so that a very narrow
        interval can count as its density times its width.
    open_below, open_above : (n,) whether the interval holds the floor, and the ceiling.
    no_mass : the rows whose Y is zero under a log, which only a floor can explain.
    """

    reference: Floats
    below: Ints
    above: Ints
    between: Ints
    exact: Ints
    width: Floats
    open_below: Bools
    open_above: Bools
    no_mass: Ints

    @classmethod
    def of(cls, sample: Sample, narrow: float) -> Observations:
        """Sort the rows by their kind of censoring. An interval under ``narrow`` is an exact Y."""
        if sample.ends is None:
            event = sample.delta == 1
            none = np.zeros(0, dtype=np.intp)
            below, above = event.nonzero()[0], (~event).nonzero()[0]
            return cls(sample.censor, below, above, none, none, np.zeros(0), event, ~event, none)

        lower, upper = sample.ends
        open_below = lower == -np.inf
        open_above = upper == np.inf
        # G is zero at the log of zero, whatever value stands there.
        lower_zero, upper_zero = (
            np.zeros((2, len(lower)), bool) if sample.zero is None else sample.zero
        )
        no_mass = upper_zero & ~open_above
        has_lower = ~open_below & ~lower_zero
        has_upper = ~open_above & ~upper_zero

        bounded = has_lower & has_upper
        width = np.subtract(upper, lower, out=np.ones(len(lower)), where=bounded)
        exact = bounded & (width < narrow)
        reference = np.where(open_above, lower, upper)
        reference[exact] -= width[exact] / 2
        width[width == 0] = 1
        return cls(
            reference=reference,
            below=(has_upper & ~has_lower).nonzero()[0],
            above=(has_lower & ~has_upper).nonzero()[0],
            between=(bounded & ~exact).nonzero()[0],
            exact=exact.nonzero()[0],
            width=width,
            open_below=open_below,
            open_above=open_above,
            no_mass=no_mass.nonzero()[0],
        )

    @property
    def any_bounded(self) -> bool:
        """Whether some row has two finite ends, so that its mass depends on k itself."""
        return bool(len(self.between) or len(self.exact))


class MassDerivatives(NamedTuple):
    """(n,) the derivatives of the log mass in z and k. Those in k are 0 if no row has any."""

    z: Floats
    k: Any
    zz: Floats
    zk: Any
    kk: Any


def log_mass(law: Law, outcomes: Observations, z: Floats, k: Any) -> Floats:
    """Return (n,) the log of each row's mass, for one k or one a row."""
    log = np.zeros(len(z))
    log[outcomes.below] = law.log_cdf(z[outcomes.below])
    log[outcomes.above] = law.log_survival(z[outcomes.above])
    log[outcomes.no_mass] = -np.inf
    if outcomes.any_bounded:
        length = k * outcomes.width
        rows = outcomes.between
        log[rows] = _log_mass_between(law, z[rows] - length[rows], z[rows])
        rows = outcomes.exact
        log[rows] = law.log_density(z[rows]) + np.log(length[rows])
    return log


def mass_derivatives(
    law: Law, outcomes: Observations, z: Floats, k: Any, log: Floats
) -> MassDerivatives:
    """Differentiate the `log_mass`, which is known to be ``log``."""
    # The density at the reference end over the mass, with the sign by which that end adds mass.
    ratio = np.zeros(len(z))
    for rows, sign in ((outcomes.below, 1), (outcomes.above, -1), (outcomes.between, 1)):
        ratio[rows] = sign * np.exp(law.log_density(z[rows]) - log[rows])
    slope = law.log_density_slope(z)
    d_z = ratio
    d_zz = ratio * (slope - ratio)
    if not outcomes.any_bounded:
        return MassDerivatives(d_z, 0.0, np.minimum(d_zz, 0), 0.0, 0.0)

    k = np.broadcast_to(k, z.shape)
    d_k, d_zk, d_kk = np.zeros((3, len(z)))
    rows = outcomes.between
    width = outcomes.width[rows]
    lower = z[rows] - k[rows] * width
    lower_ratio = np.exp(law.log_density(lower) - log[rows])
    lower_term = lower_ratio * law.log_density_slope(lower)
    upper_term = ratio[rows] * slope[rows]
    d_z[rows] -= lower_ratio
    d_k[rows] = width * lower_ratio
    d_zz[rows] = upper_term - lower_term - d_z[rows] ** 2
    d_zk[rows] = width * lower_term - d_z[rows] * d_k[rows]
    d_kk[rows] = -(width**2) * lower_term - d_k[rows] ** 2

    rows = outcomes.exact
    d_z[rows] = slope[rows]
    d_k[rows] = 1 / k[rows]
    d_zz[rows] = law.log_density_curvature(z[rows])
    d_kk[rows] = -(d_k[rows] ** 2)
    return MassDerivatives(d_z, d_k, np.minimum(d_zz, 0), d_zk, d_kk)


def _log_mass_between(law: Law, lower: Floats, upper: Floats) -> Floats:
    """Return ``log(G(upper) - G(lower))``, from the nearer tail so that far masses keep digits."""
    larger = np.empty(len(lower))
    smaller = np.empty(len(lower))
    left = (lower + upper < 0).nonzero()[0]
    larger[left] = law.log_cdf(upper[left])
    smaller[left] = law.log_cdf(lower[left])
    right = (~(lower + upper < 0)).nonzero()[0]
    larger[right] = law.log_survival(lower[right])
    smaller[right] = law.log_survival(upper[right])
    return larger + np.log(-np.expm1(np.minimum(smaller - larger, -1e-300)))
