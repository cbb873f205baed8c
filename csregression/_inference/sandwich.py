"""The sandwich: from any engine's row scores to a covariance and its degrees of freedom."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import linalg, sparse

from csregression._arrays import Floats, Ints, gram, inverse
from csregression._core.factored import narrowed, quadratic, squares
from csregression._core.sample import Clusters, Sample
from csregression._inference.satterthwaite import SatterthwaiteDF


def uncentring_matrix(centre: Floats) -> Floats:
    """Return the matrix that takes a constant at ``centre``, and k slopes, to an intercept at zero.

    The intercept is the constant less ``centre @ slopes``, and the slopes stay as they are.
    """
    change = np.eye(len(centre) + 1)
    change[0, 1:] = -centre
    return change


def shift_intercept(cov: Floats, point: Floats) -> Floats:
    """Return the covariance of the intercept less ``point @ slopes``, and of the slopes."""
    change = uncentring_matrix(point)
    return change @ cov @ change.T


def square_root(cov: Floats) -> Floats:
    """Return R with ``R R' = cov``, from the eigenvectors of the correlation matrix.

    Going through the correlations makes the result independent of the columns' units.
    """
    scale = np.sqrt(np.maximum(cov.diagonal(), 1e-300))
    values, vectors = np.linalg.eigh(cov / np.outer(scale, scale))
    return scale[:, None] * (vectors * np.sqrt(values.clip(0))) @ vectors.T


def raise_variances(cov: Floats, least: Floats) -> Floats:
    """Raise each variance of ``cov`` to that of ``least``, keeping the correlations.

    Under a flat score, rounding can leave a matrix that is no covariance. The correlations of
    ``least`` then serve.
    """
    correlation = _correlation(cov)
    if not np.abs(correlation).max() < 2 or np.linalg.eigvalsh(correlation)[0] < -1e-6:
        correlation = _correlation(least)
    scale = np.sqrt(np.maximum(cov.diagonal(), least.diagonal()))
    return correlation * np.outer(scale, scale)


def feasible_cross_covariance(first: Floats, cross: Floats, second: Floats) -> Floats:
    """Shrink the covariance of two vectors until no canonical correlation of theirs exceeds one.

    ``first`` and ``second`` are their own covariances. The joint matrix then has no negative
    variance in any direction.
    """
    if not cross.size or not (np.isfinite(cross).all() and np.isfinite(second).all()):
        return cross
    explained = cross.T @ inverse(first) @ cross
    squared_correlation = np.abs(np.linalg.eigvals(inverse(second) @ explained)).max()
    return cross / np.sqrt(max(squared_correlation, 1))


def _correlation(cov: Floats) -> Floats:
    """Return the symmetric correlation matrix of a covariance that may have zero variances."""
    scale = np.sqrt(np.maximum(cov.diagonal(), 1e-200))
    correlation = (cov + cov.T) / (2 * np.outer(scale, scale))
    np.fill_diagonal(correlation, 1)
    return correlation


# The independent units of a sample, and the variance of a sum of scores over them.
#
# A unit is a cluster or, without clusters, an individual.


@dataclass(frozen=True)
class Units:
    """How n rows were sampled.

    Attributes
    ----------
    count : (n,) the individuals in each row.
    sampling : (n,) the survey weight of one of them, or None if all weights are equal.
    clusters : those of the rows, or None if the individuals are independent.
    """

    count: Floats
    sampling: Floats | None
    clusters: Clusters | None

    @classmethod
    def of(cls, sample: Sample, rows: Ints | slice = slice(None)) -> Units:
        """Return the units of the sample's ``rows``, which may be reordered or repeated."""
        count = sample.count[rows]
        sampling = sample.weight[rows] / count if sample.weighted else None
        clusters = None if sample.clusters is None else sample.clusters.take(rows)
        return cls(count, sampling, clusters)

    @property
    def iid(self) -> bool:
        """Whether they are individuals of equal weight, so that the model gives their variance."""
        return self.sampling is None and self.clusters is None

    def score_variance(self, scores: Floats, *, under_null: bool = False) -> Floats:
        """Return the (p, p) empirical variance of the sum of the rows' weighted ``scores`` (p, n).

        For ``under_null``, see `cluster_variance`.
        """
        if self.clusters is None:
            return gram(scores, 1 / self.count)
        totals = self.clusters.totals(scores, np.ones(len(self.count)))
        return cluster_variance(self.clusters, totals, under_null=under_null)

    def design_effect(self, scores: Floats) -> float:
        """Return the variance of the sum of ``scores`` (n,), over its variance without clusters."""
        independent = float(scores @ (scores / self.count))
        if self.clusters is None or not independent:
            return 1.0
        return self.score_variance(scores[None]).item() / independent


def cluster_variance(clusters: Clusters, totals: Floats, *, under_null: bool = False) -> Floats:
    """Return the (p, p) variance of the sum of the clusters' ``totals`` (p, G).

    The totals are centred within their strata. A score test asks for the variance ``under_null``
    instead, where each total has mean zero and none is centred. Differences between strata then
    count as noise, which can only make the test more cautious.
    """
    deviations = totals if under_null else clusters.deviations(totals)
    return deviations @ deviations.T


# How far the fit would move without each unit, and which units carry which contrasts.
#
# Both come from a working regression, in which each row has its share of the score's derivative as
# its weight. No unit is refitted.


class _Directions(NamedTuple):
    """The eigenvectors of the heavy units' blocks of the hat matrix.

    Attributes
    ----------
    leverage : (m,) the eigenvalues.
    vectors : (m, p) the eigenvectors, in whitened coefficients.
    unit : (m,) the unit of each.
    """

    leverage: Floats
    vectors: Floats
    unit: Ints


class _UnitTotals(NamedTuple):
    """One value for each cluster or, without clusters, for each row.

    Attributes
    ----------
    leverage : the trace of the unit's block of the hat matrix.
    weight : its survey weight over the leverage-weighted mean of them all.
    copies : how many units are alike: a row's individuals, or one.
    """

    leverage: Floats
    weight: Floats
    copies: Floats


#: A unit with less leverage than this in all is corrected to the first order, which errs by under
#: 0.1%, and it cannot bring any degrees of freedom below 50. Numerical.
HEAVY_LEVERAGE = 0.02
#: A direction of a heavy cluster is kept for the degrees of freedom from this leverage. Numerical.
LISTED_LEVERAGE = 0.002
#: The kept directions hold at most this many numbers, which bounds a saved file. Numerical.
MAX_LISTED_NUMBERS = 500_000
#: With this leverage, a direction is informed by its own unit alone. Numerical.
FULL_LEVERAGE = 0.999
#: Clusters are a handful up to the first of these effective numbers, and not at all from the
#: second. Checked by the batches study.
HANDFUL = (7, 10)


@dataclass(frozen=True)
class Leverage:
    """The working regression: weighted least squares on ``design``, with weights ``curvature``.

    Attributes
    ----------
    design : (p, n) its columns, as an array or `Factored`.
    to_params : (q, p) takes their coefficients to the reported parameters.
    curvature : (n,) how fast a row's weighted residual rises with its fitted Y.
    """

    units: Units
    design: Any
    to_params: Floats
    curvature: Floats

    @cached_property
    def hat_values(self) -> Floats:
        """(n,) the leverage of one individual of each row."""
        return self._fitted_variance * self.curvature / self.units.count

    @cached_property
    def has_handfuls(self) -> bool:
        """Whether some direction is carried by a handful of units, and not by one alone."""
        leverage = self._heavy_directions.leverage
        return bool(((leverage > 1 / HANDFUL[1]) & (leverage <= FULL_LEVERAGE)).any())

    def jackknife_shifts(self, residual: Floats) -> Floats:
        """Return (n,) how far each row's fitted Y would rise if its unit were left out.

        Notes
        -----
        With the unit's score S and its share A_u of the derivative A, the parameters
        move by ``(A - A_u)^-1 S``: the jackknife, also known as CR3. A large cluster's shared
        noise needs all of that. An individual's does not, and moves only so far that its
        residual grows by ``1 / sqrt(1 - leverage)``, as in HC2.
        """
        # The working regression's own residuals sum to zero, and the estimator's nearly do.
        coef = self._whitener.T @ (self._whitener @ (self.design @ residual))
        residual = residual - self.curvature * (coef @ self.design)
        if self.units.clusters is not None:
            return self._cluster_shifts(self.units.clusters, residual)
        root = _residual_inflation(self.hat_values) ** -0.5
        return self._fitted_variance * residual / (self.units.count * root * (1 + root))

    def absorbed_noise(self, residual: Floats) -> sparse.csr_array:
        """Return (n, m) each row's part in the m sums of residuals that one cluster alone informs.

        A cluster's own dummy makes such a sum zero, so no total of the clusters shows its variance.
        The rows' scores, weighted by a column of this, give their covariance with the standardized
        sum, as if the individuals of that cluster were independent.
        """
        clusters = self.units.clusters
        assert clusters is not None
        heavy = self._heavy_directions
        alone = (heavy.leverage > FULL_LEVERAGE).nonzero()[0]
        parts = sparse.lil_array((len(alone), len(residual)))
        for row, direction in enumerate(alone):
            rows = (clusters.codes == heavy.unit[direction]).nonzero()[0]
            design = np.asarray(self.design.take(rows, axis=1))
            terms = heavy.vectors[direction] @ self._whitener @ design * residual[rows]
            per_individual = terms / self.units.count[rows]
            parts[row, rows] = per_individual / np.sqrt(terms @ per_individual + 1e-300)
        return sparse.csr_array(parts.T)

    def satterthwaite(self) -> SatterthwaiteDF:
        """Return the record from which each contrast gets its degrees of freedom."""
        clusters = self.units.clusters
        totals = self._unit_totals
        listed = self._listed_directions()
        heavy, first = np.unique(listed.unit, return_index=True)

        # Each unit's weighted leverage outside the listed directions.
        listed_leverage = np.bincount(listed.unit, listed.leverage, len(totals.leverage))
        unlisted = totals.weight * (totals.leverage - listed_leverage).clip(0) + 1e-100
        concentration = float(totals.copies @ unlisted**2 / (totals.copies @ unlisted) ** 2)

        if clusters is None:
            row_weight = totals.weight
            stratum = np.zeros(len(heavy), np.intp)
            stratum_size = np.ones(len(heavy))
            max_df = float(totals.copies.sum() - 1)
        else:
            row_weight = totals.weight[clusters.codes]
            stratum = clusters.strata[heavy]
            stratum_size = clusters.sizes[stratum].astype(float)
            max_df = float(clusters.df)
            concentration *= (clusters.count - 1) / clusters.df

        to_params = self.to_params @ self._whitener.T
        meat = squares(self.design, row_weight * self.curvature)
        whitened_cov = self._whitener @ meat @ self._whitener.T
        lengths = np.sqrt(totals.weight[listed.unit] * listed.leverage)
        return SatterthwaiteDF(
            working_cov=to_params @ whitened_cov @ to_params.T,
            directions=(listed.vectors * lengths[:, None]) @ to_params.T,
            unreplicated=listed.leverage > FULL_LEVERAGE,
            first_direction=first,
            copies=totals.copies[heavy],
            stratum=stratum,
            stratum_size=stratum_size,
            unlisted_concentration=concentration,
            max_df=max_df,
            restores_absorbed=clusters is not None,
        )

    def _cluster_shifts(self, clusters: Clusters, residual: Floats) -> Floats:
        """Return (n,) the CR3 shifts: ``A^-1 S``, enlarged along each heavy direction."""
        steps = (self._whitener @ clusters.totals(self.design, residual)).T
        heavy = self._heavy_directions
        along = np.einsum("ij,ij->i", heavy.vectors, steps[heavy.unit])
        enlargement = along * (_residual_inflation(heavy.leverage) - 1)
        steps += replace(clusters, codes=heavy.unit).totals(heavy.vectors.T, enlargement).T
        coef_steps = self._whitener.T @ steps.T
        shifts = np.zeros(len(residual))
        for column, step in zip(self.design, coef_steps, strict=True):
            shifts += column * step[clusters.codes]
        return shifts

    def _listed_directions(self) -> _Directions:
        """Return the directions with the most leverage, in the order of their units."""
        heavy = self._heavy_directions
        size = len(self.design)
        weighted = heavy.leverage * np.maximum(self._unit_totals.weight[heavy.unit], 1)
        listed = (weighted > LISTED_LEVERAGE).nonzero()[0]
        most = max(MAX_LISTED_NUMBERS // size, 2 * size)
        listed = np.sort(listed[np.argsort(-heavy.leverage[listed])[:most]])
        return _Directions(heavy.leverage[listed], heavy.vectors[listed], heavy.unit[listed])

    @cached_property
    def _whitener(self) -> Floats:
        """(p, p) W, such that ``W' W`` is the inverse of the derivative A."""
        derivative = squares(self.design, self.curvature)
        scale = np.sqrt(np.maximum(derivative.diagonal(), 1e-300))
        values, vectors = np.linalg.eigh(inverse(derivative / np.outer(scale, scale)))
        return (vectors * np.sqrt(np.abs(values))).T / scale

    @cached_property
    def _fitted_variance(self) -> Floats:
        """(n,) ``x' A^-1 x`` for each row x of the design."""
        return quadratic(self.design, self._whitener.T @ self._whitener, self.design)

    @cached_property
    def _unit_totals(self) -> _UnitTotals:
        """Each unit's leverage, relative weight and copies."""
        units = self.units
        row_leverage = self.hat_values * units.count + 1e-300
        weight = np.ones(len(row_leverage)) if units.sampling is None else units.sampling
        weight = weight * (row_leverage.sum() / (row_leverage @ weight))
        if units.clusters is None:
            return _UnitTotals(self.hat_values, weight, units.count)
        columns = np.array([np.ones(len(weight)), weight])
        leverage, weighted = units.clusters.totals(columns, row_leverage)
        mean_weight = weighted / np.maximum(leverage, 1e-300)
        return _UnitTotals(leverage, mean_weight, np.ones(len(leverage)))

    @cached_property
    def _heavy_directions(self) -> _Directions:
        """The directions of the units with much leverage. An individual has only one."""
        totals = self._unit_totals
        weighted = totals.leverage * np.maximum(totals.weight, 1)
        heavy = (weighted > HEAVY_LEVERAGE).nonzero()[0]
        if self.units.clusters is not None and len(heavy):
            return self._cluster_directions(self.units.clusters, heavy)
        vectors = (self._whitener @ np.asarray(self.design.take(heavy, axis=1))).T
        lengths = np.sqrt(self._fitted_variance[heavy, None])
        return _Directions(totals.leverage[heavy], vectors / lengths, heavy)

    def _cluster_directions(self, clusters: Clusters, heavy: Ints) -> _Directions:
        """Decompose the block of the hat matrix of each of the ``heavy`` clusters."""
        order = clusters.codes.argsort(kind="stable")
        starts = np.append(0, np.bincount(clusters.codes, minlength=clusters.count).cumsum())
        whitened = self._whitener @ self.design
        leverages = []
        directions = []
        owners = []
        for unit in heavy:
            rows = order[starts[unit] : starts[unit + 1]]
            root = narrowed(whitened.take(rows, axis=1), self.curvature[rows])
            values, vectors = np.linalg.eigh(root.T @ root)
            positive = values > 1e-9
            leverages.append(values[positive])
            directions.append((root @ vectors[:, positive] / np.sqrt(values[positive])).T)
            owners.append(np.full(positive.sum(), unit))
        return _Directions(
            np.concatenate(leverages), np.concatenate(directions), np.concatenate(owners)
        )


#: Every row gets this share of the mean curvature, so that the working regression has full rank
#: where F is flat. Numerical.
CURVATURE_TRACE = 1e-9


def block_regression(sample: Sample, blocks: Mapping[str, Any], curvature: Floats) -> Leverage:
    """Return the working regression of a model with several linear predictors.

    Each of the ``blocks`` has a constant, its own covariates and a copy of the rows to itself.
    ``curvature`` (blocks, n) is how fast each row's score for each predictor changes with it.
    """
    rows = curvature.shape[1]
    mean_curvature = curvature.sum(axis=1, keepdims=True) / sample.nobs + 1e-100
    curvature = curvature + CURVATURE_TRACE * sample.weight * mean_curvature
    exog = np.asarray(sample.exog)
    designs = [np.vstack([np.ones(rows), exog[columns]]) for columns in blocks.values()]
    changes = [uncentring_matrix(sample.exog_centre[columns]) for columns in blocks.values()]
    to_params = linalg.block_diag(*changes)
    if "spread" in blocks:
        # Its constant, which follows the intercept and the slopes, goes last.
        constant = len(designs[0])
        to_params = np.vstack([np.delete(to_params, constant, axis=0), to_params[constant]])
    units = Units.of(
        sample, np.tile(np.arange(rows), len(blocks)) if len(blocks) > 1 else slice(None)
    )
    return Leverage(units, linalg.block_diag(*designs), to_params, curvature.ravel())


def _residual_inflation(leverage: Floats) -> Floats:
    """Return ``1 / (1 - leverage)``, which undoes a unit's fit to itself; 1 where nothing can."""
    return 1 / (1 - np.where(leverage > FULL_LEVERAGE, 0, leverage))


class ScoreFactors(NamedTuple):
    """The scores of n rows as a product, which spares a copy of the columns.

    Attributes
    ----------
    columns : (q, n), as an array, a sparse array or `Factored`.
    factor : (n,) what each row's column is multiplied by.
    """

    columns: Any
    factor: Floats


class RowScores(Protocol):
    """What an engine reports of its rows' scores."""

    @property
    def sandwich(self) -> Sandwich:
        """The sandwich of the estimating equation."""

    def design_effect(self) -> float:
        """Return the factor by which clusters raise the variance of a trend along the index."""


@dataclass(frozen=True)
class Sandwich:
    """The covariance ``bread @ meat @ bread.T``, with a jackknife correction for leverage.

    Attributes
    ----------
    bread : (k, k) the inverse of the score's derivative. The slopes err by ``-bread @ score``.
    scores : gives the rows' scores once each row's fitted Y has risen by (n,) so much, or by zero.
    leverage, residual : the working regression, and (n,) the rows' weighted residuals. Without
        them the scores are taken as they are, which suits a model's own variance.
    within_cells : where the rows are the cells of a binned index, gives what the spread within
        the cells adds to a weighted sum of squares.
    model_meat : the scores' variance if the individuals were independent, where the model gives it.
    """

    units: Units
    bread: Floats
    scores: Callable[[Any], ScoreFactors]
    leverage: Leverage | None = None
    residual: Floats | None = None
    within_cells: Callable[[Floats], Any] = lambda weight: 0.0
    model_meat: Floats | None = None

    @cached_property
    def jackknife_shifts(self) -> Any:
        """(n,) how far each row's fitted Y would rise without its unit, or 0 for no correction.

        The fit has taken up that much of the unit's noise, so every score is read there.
        """
        if self.leverage is None or self.residual is None:
            return 0.0
        return self.leverage.jackknife_shifts(self.residual)

    @property
    def satterthwaite(self) -> SatterthwaiteDF | None:
        """The source of degrees of freedom, or None if the normal law serves."""
        if self.units.iid or self.leverage is None:
            return None
        return self.leverage.satterthwaite()

    @cached_property
    def cov(self) -> Floats:
        """(k, k) the slopes' covariance."""
        if self.units.clusters is not None:
            meat = self._slope_root @ self._slope_root.T
            meat = self.floored(meat, self.scores(0.0), self.model_meat)
        else:
            columns, factor = self._slope_scores
            weight = factor**2 / self.units.count
            meat = squares(columns, weight) + self.within_cells(weight)
        return self.bread @ meat @ self.bread.T

    def joint_with(self, other: ScoreFactors) -> tuple[Floats, Floats]:
        """Return the variance of the sum of q ``other`` scores, and its covariance with the slopes.

        The shapes are (q, q) and (q, k).
        """
        root = self._variance_root(other)
        if self.units.clusters is None:
            columns, factor = self._slope_scores
            cross = columns @ _scale_columns(root, factor / np.sqrt(self.units.count)).T
        else:
            cross = self._slope_root @ root.T
        variance = root @ root.T
        if sparse.issparse(variance):
            variance = variance.toarray()
        return variance, -(self.bread @ cross).T

    def floored(
        self, variance: Floats, scores: ScoreFactors, least: Floats | None = None
    ) -> Floats:
        """Raise the ``variance`` of a sum of ``scores``, where a handful of clusters give it.

        A few clusters often agree by chance. So in no direction that they carry is the variance
        left below the ``least``, which is by default that of independent individuals.
        """
        clusters = self.units.clusters
        if clusters is None or self.leverage is None or not self.leverage.has_handfuls:
            return variance
        squared = scores.factor**2 / self.units.count
        if least is None:
            least = squares(scores.columns, squared)
        if not (variance.size and np.isfinite(variance).all() and np.isfinite(least).all()):
            return variance
        whitener = square_root(inverse(least))
        ratios, vectors = np.linalg.eigh(whitener.T @ variance @ whitener)
        directions = (whitener @ vectors[:, ratios < 1]).T
        shares = clusters.totals(np.asarray(directions @ scores.columns) ** 2, squared) + 1e-150
        carriers = shares.sum(axis=1) ** 2 / (shares**2).sum(axis=1)
        shortfall = (1 - ratios[ratios < 1]) * np.interp(carriers, HANDFUL, (1, 0))
        added = directions @ least
        return variance + (added.T * shortfall) @ added

    def design_effect(self, scores: Floats) -> float:
        """Return the design effect of (n,) jackknifed ``scores``, and at least 1."""
        if self.units.clusters is None:
            return 1.0
        return max(self.units.design_effect(scores) * self._jackknife_factor**2, 1.0)

    @cached_property
    def _slope_scores(self) -> ScoreFactors:
        """The slopes' scores, each read at the fit without its own unit."""
        return self.scores(self.jackknife_shifts)

    @cached_property
    def _slope_root(self) -> Floats:
        """The `_variance_root` of the slopes' scores."""
        return self._variance_root(self._slope_scores)

    @property
    def _jackknife_factor(self) -> float:
        """(G - 1) / G. The shifts already restore what centring G clusters takes away."""
        assert self.units.clusters is not None
        return 1 - 1 / self.units.clusters.count

    def _variance_root(self, scores: ScoreFactors) -> Any:
        """Return R, with one column a unit, such that ``R R'`` is the variance of the sum."""
        clusters = self.units.clusters
        if clusters is None:
            return _scale_columns(scores.columns, scores.factor / np.sqrt(self.units.count))
        totals = clusters.totals(scores.columns, scores.factor)
        root = clusters.deviations(totals) * self._jackknife_factor
        if self._absorbed_noise is None:
            return root
        absorbed = scores.columns @ self._absorbed_noise.multiply(scores.factor[:, None]).tocsr()
        return np.hstack([root, absorbed.toarray() if sparse.issparse(absorbed) else absorbed])

    @cached_property
    def _absorbed_noise(self) -> sparse.csr_array | None:
        """`Leverage.absorbed_noise` by row of the sample, or None if no cluster has a dummy."""
        if self.leverage is None or self.residual is None:
            return None
        parts = self.leverage.absorbed_noise(self.residual)
        if not parts.shape[1]:
            return None
        # The working regression has a copy of the rows for each linear predictor.
        size = len(self.units.count)
        return sum(parts[start : start + size] for start in range(0, parts.shape[0], size))


def _scale_columns(matrix: Any, factor: Floats) -> Any:
    """Multiply each column of a dense or a sparse matrix by its ``factor``."""
    if sparse.issparse(matrix):
        return matrix.multiply(factor).tocsr()
    return matrix * factor
