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

    @classmethod
    def of_rows(cls, slopes: Floats, columns: Floats, share: Floats, step: float) -> UnseenTerm:
        """Return the law of ``slopes @ columns`` over some rows. Its coefficients are the slopes.

        The rows, which have these shares, are put in bins one ``step`` wide. Each bin gets the two
        values that have its mean, its variance and its skew: Gauss's rule.
        """
        u = slopes @ columns
        step = max(step, 2 * NORMAL_REACH * float(share @ u**2) ** 0.5 / MOST_STEPS)
        bins = np.unique(np.floor(u / step), return_inverse=True)[1]
        mass = np.bincount(bins, share)

        def means(values: Floats) -> Floats:
            return np.bincount(bins, share * values) / mass

        centre = means(u)
        deviations = u - centre[bins]
        spread = np.sqrt(means(deviations**2)) + 1e-9 * step
        half_skew = means(deviations**3) / spread**3 / 2
        root = np.sqrt(1 + half_skew**2)
        offsets = spread * np.array([half_skew - root, half_skew + root])
        weights = mass * np.array([root + half_skew, root - half_skew]) / (2 * root)
        d_values = [
            (means(column) + offsets * means(column * deviations) / spread**2).ravel()
            for column in columns
        ]
        return cls((centre + offsets).ravel(), weights.ravel(), np.array(d_values).T)

    @property
    def deviation(self) -> float:
        """The standard deviation."""
        return float(np.sqrt(self.weights @ (self.values - self.weights @ self.values) ** 2))
