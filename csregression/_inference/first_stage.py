"""The first stage of a control function: its errors, its strength, and what a fit keeps of it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg

from csregression._arrays import Floats, gram, inverse
from csregression._core.instrumented import InstrumentedRows
from csregression._core.sample import Clusters
from csregression._core.unseen import UnseenTerm
from csregression._inference.sandwich import Leverage, Sandwich, ScoreFactors, Units


@dataclass(frozen=True)
class FirstStage:
    """What a fit keeps of the first stage of its m endogenous variables.

    Attributes
    ----------
    partial_f, strength : (m,) the instruments' F statistics, and the lower of those and the robust
        ones that allow for the other endogenous variables (Sanderson and Windmeijer 2016).
    own_cov : the covariance of the parameters if the controls were known.
    added_cov : what estimating them adds for F's place, the log of its scale, and theta.
    location : the index about which that scale stretches F.
    unseen, stretch_variance : the law of the controls' part in Y, whose coefficients are their
        slopes and the log of its own scale, and the variance of the last.
    """

    partial_f: Floats
    strength: Floats
    own_cov: Floats
    added_cov: Floats
    location: float
    unseen: UnseenTerm
    stretch_variance: float


def first_stage_scores(design: Floats, residuals: Floats, weight: Floats) -> ScoreFactors:
    """Return the rows' scores for the coefficients of each of the (m, n) ``residuals`` in turn."""
    if len(residuals) == 1:
        return ScoreFactors(design, weight * residuals[0])
    return ScoreFactors(np.vstack([design * each for each in residuals]), weight)


@dataclass(frozen=True)
class FirstStageFit:
    """The least squares fit of some ``rows``, with any ``clusters`` of them."""

    rows: InstrumentedRows
    clusters: Clusters | None

    @cached_property
    def units(self) -> Units:
        """How the rows were sampled."""
        sampling = self.rows.weight / self.rows.copies
        is_even = np.ptp(sampling) <= 1e-12 * sampling.max()
        return Units(self.rows.copies, None if is_even else sampling, self.clusters)

    @cached_property
    def bread(self) -> Floats:
        """What takes the summed scores to the error of all m sets of coefficients."""
        return linalg.block_diag(*[self.rows.regression.bread] * len(self.rows.endogenous))

    @cached_property
    def cov(self) -> Floats:
        """The sandwich covariance of the coefficients, jackknifed under weights or clusters."""
        design, _, _, residuals = self.rows.regression
        leverage = None
        if not self.units.iid:
            leverage = Leverage(self.units, design, np.eye(len(design)), self.rows.weight)
            shifts = [leverage.jackknife_shifts(self.rows.weight * each) for each in residuals]
            residuals = residuals + np.array(shifts)
        scores = first_stage_scores(design, residuals, self.rows.weight)
        return Sandwich(self.units, self.bread, lambda shifts: scores, leverage).cov

    def f_statistics(self) -> tuple[Floats, Floats]:
        """Return `FirstStage.partial_f`, which is the classical one for independent rows alike.

        Also return `FirstStage.strength`.
        """
        design, bread, coef, residuals = self.rows.regression
        count, excluded = len(coef), self.rows.excluded
        slopes = coef[:, -excluded:]
        robust = self.cov.reshape(count, len(design), count, -1)[:, -excluded:, :, -excluded:]
        explained = slopes @ inverse(bread[-excluded:, -excluded:]) @ slopes.T

        def robust_chi2(mix: Floats) -> float:
            cov = np.einsum("i,iajb,j->ab", mix, robust, mix)
            return float(mix @ slopes @ inverse(cov) @ (mix @ slopes))

        if self.units.iid:
            residual_df = self.rows.copies.sum() - len(design)
            partial = (
                explained.diagonal() * residual_df / gram(residuals, self.rows.weight).diagonal()
            )
        else:
            partial = np.array([robust_chi2(own) for own in np.eye(count)])
        # Each row of this inverse is one variable less its regression on the others' fitted parts.
        conditional = np.array([robust_chi2(mix) for mix in inverse(explained)])
        partial_f = partial / excluded
        return partial_f, np.minimum(partial_f, conditional / (excluded - count + 1))

    def unseen_term(self, slopes: Floats, step: float) -> tuple[UnseenTerm, float]:
        """Return the law of the controls times their ``slopes``, and its log scale's variance."""
        residuals = self.rows.regression.residuals
        share = self.rows.weight / self.rows.weight.sum()
        term = UnseenTerm.of_rows(slopes, residuals, share, step)
        squares = (slopes @ residuals) ** 2
        scores = share * (squares / max(share @ squares, 1e-300) - 1) / 2
        with_stretch = replace(term, d_values=np.column_stack([term.d_values, term.values]))
        return with_stretch, self.units.score_variance(scores[None]).item()
