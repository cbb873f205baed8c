"""The counts at the few design points of an assay, from which its likelihood can be read again."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from csregression._arrays import Floats
from csregression._core.sample import Sample
from csregression._curves.spline import Spline

#: A design is small if it has at most so many distinct values of T and X, with so many individuals
#: at each on average, and at most so many covariates. Checked by the assays study.
SMALL_DESIGN_POINTS = 60
SMALL_DESIGN_REPLICATES = 2
SMALL_DESIGN_COLUMNS = 8
#: So many rows nearly always show that T has more values than that. Numerical.
SMALL_DESIGN_PROBES = 1000


@dataclass(frozen=True)
class SmallDesign:
    """m distinct values of T and X with their responses, and the prior of the fitted model.

    The prior is normal, for the spline's r coefficients and then the p entries of theta.

    Attributes
    ----------
    censor, exog : (m,) and (m, k), in the user's units. A dose of zero under a log is -inf.
    events, nonevents : (m,) the numbers of individuals with either response.
    from_prior_mean : (r + p,) the fitted parameters less the prior's mean.
    prior_precision : (r + p, r + p).
    dispersion : the factor by which the counts vary more than binomial ones.
    """

    censor: Floats
    exog: Floats
    events: Floats
    nonevents: Floats
    from_prior_mean: Floats
    prior_precision: Floats
    dispersion: float = 1.0

    @classmethod
    def of(
        cls, sample: Sample, spline: Spline, from_prior_mean: Floats, theta_precision: Floats
    ) -> SmallDesign | None:
        """Pool a sample at its design points, given theta's part of the prior.

        Return None unless they are few, and hold independent individuals with one threshold each.
        """
        if sample.weighted or sample.clusters or len(sample.exog) > SMALL_DESIGN_COLUMNS:
            return None
        censor, delta = sample.censor, sample.delta
        if len(np.unique(censor[:SMALL_DESIGN_PROBES])) > SMALL_DESIGN_POINTS:
            return None
        if sample.ends is not None:
            lower, upper = sample.ends
            delta = np.isfinite(upper)
            if (np.isfinite(lower) == delta).any():
                return None
            censor = np.where(delta, upper, lower)
        if sample.zero is not None:
            censor = np.where(sample.zero.any(axis=0), -np.inf, censor)
        points, point_of_row = _distinct_rows(np.vstack([censor, np.asarray(sample.exog)]).T)
        if points is None or sample.nobs < SMALL_DESIGN_REPLICATES * len(points):
            return None

        size = len(spline.precision)
        precision = np.pad(theta_precision, [(size, 0), (size, 0)])
        precision[:size, :size] = np.diag(spline.precision)
        return cls(
            censor=points[:, 0] + sample.censor_centre,
            exog=points[:, 1:] + sample.exog_centre,
            events=np.bincount(point_of_row, sample.count * delta).astype(float),
            nonevents=np.bincount(point_of_row, sample.count * (1 - delta)).astype(float),
            from_prior_mean=np.append(spline.prior.coef, from_prior_mean),
            prior_precision=precision,
        )


def _distinct_rows(table: Floats) -> tuple[Floats | None, np.ndarray]:
    """Return the distinct rows of a table, or None if they are many, and each row's position."""
    position = np.zeros(len(table), dtype=np.intp)
    for column in table.T:
        values, codes = np.unique(column, return_inverse=True)
        _, first, position = np.unique(
            position * len(values) + codes, return_index=True, return_inverse=True
        )
        if len(first) > SMALL_DESIGN_POINTS:
            return None, position
    return table[first], position
