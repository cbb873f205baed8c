"""Satterthwaite's degrees of freedom for any contrast, from the units that carry its variance."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from csregression._arrays import Bools, Floats, Ints, chunk_slices, inverse, rows_at_once

#: A coefficient has no finite interval if this share of its variance is of a kind that one unit
#: alone could show. Checked by the field study.
UNREPLICATED_SHARE = 0.01
#: Unless no unit holds this share of that kind, as in an average over many clusters with their own
#: dummies. Checked by the safeguards study.
ONE_OF_MANY = 0.3


@dataclass(frozen=True)
class SatterthwaiteDF:
    """How the variance of the parameters is shared among the units.

    A unit is a cluster or, with survey weights alone, an individual. Only the u units with much
    leverage are listed. A unit's part of ``working_cov`` is the sum of ``outer(d, d)`` over its
    ``directions`` d.

    Attributes
    ----------
    working_cov : (p, p) the parameters' covariance in the working regression. After the parameters
        comes the constant of a spread, which a contrast may leave out.
    directions : (m, p), in the order of their units.
    unreplicated : (m,) marks the directions that no other unit informs.
    first_direction : (u,) the position of each unit's first direction.
    copies : (u,) how many units are alike.
    stratum, stratum_size : (u,) each unit's stratum, and the number of units in it.
    unlisted_concentration : the sum of the units' squared shares of the variance not listed.
    max_df : the number of units less the number of strata.
    restores_absorbed : whether the covariance holds the individuals' noise in the unreplicated
        directions. A contrast that spreads over many of those then has a variance.
    """

    working_cov: Floats
    directions: Floats
    unreplicated: Bools
    first_direction: Ints
    copies: Floats
    stratum: Ints
    stratum_size: Floats
    unlisted_concentration: float
    max_df: float
    restores_absorbed: bool = False

    @classmethod
    def constant(cls, df: float, size: int) -> SatterthwaiteDF:
        """Return the record under which every contrast of ``size`` parameters has ``df``."""
        return cls(
            working_cov=np.eye(size),
            directions=np.zeros((0, size)),
            unreplicated=np.zeros(0, dtype=bool),
            first_direction=np.zeros(0, dtype=np.intp),
            copies=np.zeros(0),
            stratum=np.zeros(0, dtype=np.intp),
            stratum_size=np.zeros(0),
            unlisted_concentration=0.0,
            max_df=df,
        )

    @property
    def is_constant(self) -> bool:
        """Whether every contrast has ``max_df``, as under `constant`."""
        return not self.unlisted_concentration

    def df(self, contrasts: Any, tolerance: float = UNREPLICATED_SHARE) -> Floats:
        """Return the degrees of freedom of each row of ``contrasts`` (n, p).

        They are zero if more than ``tolerance`` of the contrast's variance rests on one unit.

        Notes
        -----
        With each unit's share g of the contrast's variance, they are ``1 / sum(g^2) - 1``:
        the effective number of units, less one for the fit. That is close to Bell and
        McCaffrey's figure. In strata, Satterthwaite's rule for the sum of the strata's
        variances may give fewer.
        """
        df = np.full(len(contrasts), float(self.max_df))
        if self.is_constant:
            return df
        step = rows_at_once(len(self.directions) + len(self.working_cov))
        for rows in chunk_slices(len(df), step):
            chunk = self._padded(contrasts[rows])
            variance = np.einsum("ij,ij->i", chunk @ self.working_cov, chunk).clip(1e-300)[:, None]
            # Rounding can leave less of the whole than of one part.
            shares = np.minimum((chunk @ self.directions.T) ** 2, variance) / variance
            on_one_unit = shares @ self.unreplicated > tolerance
            if self.restores_absorbed and self.unreplicated.any():
                alone = self._sum_by_unit(shares * self.unreplicated)
                on_one_unit &= alone.max(axis=1) > ONE_OF_MANY * alone.sum(axis=1)
            df[rows] = np.where(on_one_unit, 0, self._df_from_shares(self._sum_by_unit(shares)))
        return df

    def joint_test(self, contrasts: Floats) -> tuple[float, float]:
        """Return the factor on Wald's F statistic, and its denominator's degrees of freedom.

        This is the approximate Hotelling test of Pustejovsky and Tipton (2018), with the
        same shares as in `df`. The factor is zero if a constraint rests on one unit.
        """
        count = len(contrasts)
        if count == 1 or self.is_constant:
            df = float(self.df(contrasts[:1])[0])
            return (1.0, max(df, 1.0)) if df > 0 else (0.0, 1.0)
        contrasts = self._padded(contrasts)
        whitener = np.linalg.cholesky(inverse(contrasts @ self.working_cov @ contrasts.T))
        whitened = self.directions @ contrasts.T @ whitener
        if (whitened[self.unreplicated] ** 2).sum() > UNREPLICATED_SHARE:
            return 0.0, 1.0
        wishart_df = self._wishart_df(whitened)
        denominator_df = wishart_df - count + 1
        return denominator_df / wishart_df, denominator_df

    def _wishart_df(self, whitened: Floats) -> float:
        """Match a Wishart law to the estimated covariance of q contrasts, by its total variance.

        ``whitened`` (m, q) holds the listed directions in contrasts of unit covariance.
        """
        count = whitened.shape[1]
        traces = self._sum_by_unit((whitened**2).sum(axis=1)[None])[0]
        blocks = np.split(whitened, self.first_direction[1:]) if len(self.first_direction) else []
        squared_norms = np.array([((block @ block.T) ** 2).sum() for block in blocks])
        listed = self.copies @ (squared_norms + traces**2) / (count * (count + 1))
        unlisted_share = max(1 - self.copies @ traces / count, 0)
        effective_units = 1 / (listed + self.unlisted_concentration * unlisted_share**2)
        # Strata cost the joint test what they cost the sum of its contrasts' variances.
        stratified_df = self._stratified_df(traces[None] / count)[0]
        return float(max(min(effective_units - 1, stratified_df, self.max_df), count))

    def _padded(self, contrasts: Any) -> Floats:
        """Give contrasts a zero for the constant of a spread, if they leave it out."""
        matrix = np.asarray(contrasts)
        return np.pad(matrix, [(0, 0), (0, len(self.working_cov) - matrix.shape[1])])

    def _sum_by_unit(self, shares: Floats) -> Floats:
        """Sum (n, m) shares of the directions to (n, u) shares of the units."""
        if not len(self.first_direction):
            return shares
        return np.add.reduceat(shares, self.first_direction, axis=1)

    def _unlisted_squares(self, shares: Floats) -> Floats:
        """Return (n,) the sum of the squared shares of the variance that is not listed."""
        return self.unlisted_concentration * (1 - shares @ self.copies).clip(0) ** 2 + 1e-300

    def _df_from_shares(self, shares: Floats) -> Floats:
        """Return (n,) the degrees of freedom, from the units' (n, u) shares of each variance."""
        effective_units = 1 / (shares**2 @ self.copies + self._unlisted_squares(shares))
        return np.minimum(effective_units - 1, self._stratified_df(shares)).clip(1, self.max_df)

    def _stratified_df(self, shares: Floats) -> Floats:
        """Return (n,) Satterthwaite's degrees of freedom for the sum of the strata's variances."""
        size = self.stratum_size
        several = size > 1
        stratum_df = np.maximum(size - 1, 1)
        on_own_square = np.where(several, size * (size - 2) / stratum_df**2, 1) * self.copies
        membership = self.stratum[:, None] == np.unique(self.stratum)
        stratum_sums = (shares * (several / stratum_df)) @ membership
        listed = shares**2 @ on_own_square + (stratum_sums**2).sum(axis=1)
        return 1 / (listed + self._unlisted_squares(shares))
