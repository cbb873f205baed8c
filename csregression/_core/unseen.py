"""A term of Y that no row shows, and that so joins the error: ``Y = b'X + u + e``."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from csregression._arrays import Floats

#: A normal term is taken at even steps, out to so many standard deviations. The steps are at most
#: the second, and at most that many scales of e. The trapezoid rule then leaves about six digits.
#: Numerical.
NORMAL_REACH = 7.5
NORMAL_STEP = 0.7
MOST_STEPS = 60


@dataclass(frozen=True)
class UnseenTerm:
    """The law of u, at K values.

    Attributes
    ----------
    values, weights : (K,) in the units of T, and their probabilities.
    d_values : (K, m) the derivatives of the values in the last m coefficients of the table of F.
    """

    values: Floats
    weights: Floats
    d_values: Floats

    @classmethod
    def normal(cls, deviation: float, error_scale: float) -> UnseenTerm:
        """Return a normal u, whose one coefficient is its standard ``deviation``."""
        step = NORMAL_STEP * error_scale / max(deviation, error_scale)
        steps = int(min(np.ceil(NORMAL_REACH / step), MOST_STEPS))
        z = np.linspace(-NORMAL_REACH, NORMAL_REACH, 2 * steps + 1)
        density = np.exp(-(z**2) / 2)
        return cls(deviation * z, density / density.sum(), z[:, None])

    @property
    def deviation(self) -> float:
        """The standard deviation."""
        return float(np.sqrt(self.weights @ (self.values - self.weights @ self.values) ** 2))
