"""The record of a random intercept: its variance beside the error's, and the subjects' effects."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from csregression._arrays import Floats, critical_value


@dataclass(frozen=True)
class RandomIntercept:
    """What a fit says of u in ``Y = a + b'X + u + e``, for J subjects.

    Attributes
    ----------
    ratio, sd_error : the variance of u over that of e, and the standard deviation of e.
    cov : (2, 2) the covariance of that ratio and the log of that standard deviation.
    noise_ratio : the variance with which a usual subject's own rows show its u, over that of e.
    df : the subjects, less the coefficients that only differences between them inform.
    pvalue : that of the test of a variance of zero.
    effects, effect_variances, shrinkage : (J,) each subject's likeliest u, its variance at known
        slopes, and the share of its rows' evidence that it takes.
    nodes : the nodes of the quadrature.
    cov_with_params : (p + 1,) for a named law, the covariance of `sd_random` with the parameters,
        and its variance.
    profile : (2, m) where Wald's lower limit fails, falling ratios and the roots of their deviance.
    labels : (J,) the index of the subjects.
    """

    ratio: float
    sd_error: float
    cov: Floats
    noise_ratio: float
    df: float
    pvalue: float
    effects: Floats
    effect_variances: Floats
    shrinkage: Floats
    nodes: int
    cov_with_params: Floats | None
    profile: Floats | None
    labels: Any = None

    @property
    def sd_random(self) -> float:
        """The standard deviation of u."""
        return float(self.sd_error * self.ratio**0.5)

    @property
    def icc(self) -> float:
        """The correlation of Y within a subject."""
        return self.ratio / (1 + self.ratio)

    def table(self, alpha: float) -> Floats:
        """Return (3, 3) `sd_random`, `sd_error` and `icc`, each with its two limits.

        Notes
        -----
        In a balanced analysis of variance, ``ratio + noise_ratio`` errs by a factor that is
        chi-squared. So its log is nearly normal, also where the ratio is zero, and maximum
        likelihood leaves it too low by ``log(J / df)``. The limits of `sd_random` join those of its
        two factors, by the method of Zou and Donner (2008).

        Near a correlation of 1 the likelihood levels off, and those errors say nothing of how far
        down it allows. There the `profile` sets the ratio's lower limit, and the whole error's
        deviation bounds those of its two parts.
        """
        z = critical_value(alpha, self.df)
        ratio_error, log_error = np.sqrt(self.cov.diagonal())
        signs = np.array([-1, 1])
        total = self.ratio + self.noise_ratio
        bias = np.log(len(self.effects) / self.df) + 1 / self.df
        with np.errstate(over="ignore"):
            ratios = total * np.exp((bias + signs * z * ratio_error / total).clip(max=200))
        ratios = (ratios - self.noise_ratio).clip([0, self.ratio], [self.ratio, np.inf])
        if self.profile is not None:
            held, roots = self.profile
            ratios[0] = np.interp(z, roots, (1 + held) ** -0.5) ** -2 - 1

        correlation = self.cov[0, 1] / np.maximum(ratio_error * log_error, 1e-300)
        by_error = z * log_error
        by_ratio = np.abs(np.log((ratios + 1e-100) / (self.ratio + 1e-100))) / 2
        joined = np.sqrt(by_ratio**2 + by_error**2 + 2 * correlation * by_ratio * by_error)
        with np.errstate(over="ignore", invalid="ignore"):
            sd_random = self.sd_error * np.sqrt(ratios) * np.exp(signs * (joined - by_ratio))
            sd_error = self.sd_error * np.exp(signs * by_error)
        icc = ratios / (1 + ratios)
        d_log_whole = np.array([0.5 / (1 + self.ratio), 1])
        by_whole = z * np.sqrt(np.maximum(d_log_whole @ self.cov @ d_log_whole, 0))
        with np.errstate(over="ignore"):
            whole = self.sd_error * np.sqrt(1 + self.ratio) * np.exp(signs * by_whole)
        sd_random[0] = max(sd_random[0], whole[0] * np.sqrt(icc[0]))
        sd_error[1] = min(sd_error[1], whole[1] * np.sqrt(1 - icc[0]))
        estimates = [self.sd_random, self.sd_error, self.icc]
        return np.column_stack([estimates, [sd_random, sd_error, icc]])
