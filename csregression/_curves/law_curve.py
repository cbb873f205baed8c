"""The table of F for a named law, which is known on the whole line."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import logit

from csregression._arrays import Bools, Floats
from csregression._core.interpolation import Stencil
from csregression._core.laws import LAWS
from csregression._curves.curve import Curve


class StandardTable(NamedTuple):
    """A standard law at N nodes z: its logit s, the slope s', and the slope of log s'."""

    z: Floats
    logit: Floats
    rate: Floats
    log_rate_slope: Floats


#: It runs out to this logit, where a log-logistic mean with a scale of 0.95 has lost 3e-7 of
#: itself. Numerical.
LAST_LOGIT = 300.0
#: Its nodes, which are evenly spaced within about so many logits of the middle, and thin out
#: beyond. They give a probability to eight digits. Numerical.
TABLE_NODES = 1201
TABLE_CORE = 3.0


@cache
def standard_table(dist: str) -> StandardTable:
    """Tabulate the named law, at nodes whose logits thin out as a hyperbolic sine does."""
    law = LAWS[dist]
    reach = np.arcsinh(LAST_LOGIT / TABLE_CORE)
    logits = TABLE_CORE * np.sinh(np.linspace(-reach, reach, TABLE_NODES))
    z = law.from_logit(logits)
    rate = np.exp(law.log_density(z) - law.log_cdf(z) - law.log_survival(z))
    log_rate_slope = law.log_density_slope(z) + np.tanh(logits / 2) * rate
    return StandardTable(z, logits, rate, log_rate_slope)


@dataclass(frozen=True)
class LawCurve(Curve):
    """``F(u) = G((u - location) / scale)``, read between its nodes by cubics, to eight digits.

    Its two coefficients are the location and the log of the scale. Both tails are reached, and
    ``span`` is only the range of the data.

    Attributes
    ----------
    dist : the name of G.
    """

    dist: str = field(kw_only=True)

    @property
    def standard_range(self) -> float:
        """The distance between the quartiles of G, so that the steepness is one over the scale."""
        return float(np.ptp(LAWS[self.dist].quantile(np.array([0.25, 0.75]))))

    def at(self, u: Floats) -> Floats:
        """Return F at the index values ``u``."""
        return np.asarray(np.exp(LAWS[self.dist].log_cdf(self.standardized(u))))

    @cached_property
    def scale(self) -> float:
        """The scale of the error."""
        return float(np.ptp(self.nodes) / np.ptp(LAWS[self.dist].from_logit(self.logit[[0, -1]])))

    @cached_property
    def location(self) -> float:
        """The index at which the standard law is read at zero."""
        middle = len(self.nodes) // 2
        standard = LAWS[self.dist].from_logit(self.logit[[middle]])
        return float(self.nodes[middle] - self.scale * standard[0])

    @property
    def cell_width(self) -> float:
        """Zero, since the law is smooth."""
        return 0.0

    @property
    def least_likelihood(self) -> float:
        """Zero, since the law gives any outcome its probability."""
        return 0.0

    def standardized(self, u: Floats) -> Floats:
        """Return the values of the standard law that the index values ``u`` stand for."""
        return (u - self.location) / self.scale

    def log_shares(self, u: Floats) -> tuple[Floats, Floats]:
        """Return the logs of F and of 1 - F at ``u``."""
        law = LAWS[self.dist]
        z = self.standardized(u)
        log_cdf = np.where(u == -np.inf, -np.inf, law.log_cdf(z))
        return log_cdf, np.where(u == np.inf, -np.inf, law.log_survival(z))

    def log_density_at(self, u: Floats) -> Floats:
        """Return the log of the density at ``u``."""
        return LAWS[self.dist].log_density(self.standardized(u)) - np.log(self.scale)

    def log_hazard_at(self, u: Floats) -> Floats:
        """Return the log of the index's hazard at ``u``, which is NaN at an infinite one."""
        z = np.where(np.isfinite(u), self.standardized(u), np.nan)
        return LAWS[self.dist].log_hazard(z)[0] - np.log(self.scale)

    def quantile(self, q: Floats) -> Floats:
        """Return the u at which F is q, or an end of the grid."""
        return Stencil.cubic(self.logit, logit(q)).read(self.nodes)

    def stencil(self, u: Floats) -> Stencil:
        """Return what interpolates any table at the nodes to the index values ``u``."""
        return Stencil.cubic(self.nodes, u)

    def read(self, table: Floats, u: Floats) -> Floats:
        """Interpolate one table (N,) to ``u``. It is held level beyond the nodes."""
        return self.stencil(u).read(table)

    @property
    def known_span(self) -> Floats:
        """(2,) the range of the nodes, since the law holds beyond the data."""
        return self.nodes[[0, -1]]

    @property
    def observed_nodes(self) -> Floats:
        """The nodes within the range of the data, and its two ends."""
        return np.unique(self.nodes.clip(*self.span))

    def mass_points(self) -> Floats:
        """Return (N + 1,) where the mass below, between and above the nodes is taken to lie.

        Each midpoint moves towards the higher density, by just so much that the sum of any smooth
        function over the masses has no error of the second order.
        """
        points = super().mass_points()
        widths = np.diff(self.nodes)
        log_density_rise = np.diff(np.log(self.density)).clip(-3, 3)
        growth = np.gradient(np.log(widths))
        points[1:-1] += widths * (log_density_rise - 2 * growth) / 24
        return points

    def levels_off(self) -> Bools:
        """Mark neither end, since a law has no plateau."""
        return np.zeros(2, dtype=bool)

    def with_logistic_tails(self, sides: Any = (True, True)) -> LawCurve:
        """Return the curve itself, which has its own tails."""
        return self
