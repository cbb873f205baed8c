"""The simple and the efficient score for intervals, and for any model with further terms.

Let s be the logit of F. Each score is the derivative of the log likelihood when s moves by
``weight * x`` at both ends of a row. A weight of one gives the residual ``F(l) + F(r) - 1``,
and a weight of ``s'`` gives ``(f(r) - f(l)) / (F(r) - F(l))``; see `EfficientWeights`.

Arrays of shape (2, b) hold the lower and the upper ends of the b rows of a `Chunk`.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, logit

from csregression._arrays import Floats, gram, inverse, unsymmetric_inverse
from csregression._core.sample import Ends, Sample
from csregression._core.searches import Search
from csregression._core.terms import FULL_RANGE, LinearPredictors
from csregression._curves.interval_spline import BoundedSpline, Chunk, EndColumns, IntervalSpline
from csregression._curves.npmle import TIE
from csregression._curves.pilot import IndexScale, Pilot
from csregression._curves.spline import SplinePrior
from csregression._inference.fit import Estimator

# The efficient score's weight function for intervals, made safe.
#
# The ideal one is ``s'``, the slope of F's logit. Refitted at every trial of the slopes, it
# sharpens around whatever alignment of the rows the search is trying, and the score then has many
# roots. So it is taken once, at the simple score's root. And a row whose fitted Y is uncertain
# cannot be placed against a finer feature of F, such as a sharp edge, so its weight function is
# smoothed by that much.


#: The efficient weight of a row is smoothed over this many standard errors of its fitted Y. Set on
#: the sweep.
WEIGHT_BANDWIDTH = 3.0
#: The narrowest of the bandwidths at which that weight is tabulated, in units of one over the
#: usual slope of the logit, and how many there are. Each doubles the last. Numerical.
NARROWEST_TABLE = 0.1
WEIGHT_TABLES = 7


@dataclass(frozen=True)
class EfficientWeights:
    """``s'`` over its mean under F, with its log smoothed by a normal kernel at J bandwidths.

    Attributes
    ----------
    nodes, tables : (N,) the index from its centre, and (N, J) the weight functions there.
    table_position : (n,) each row's place among the tables, which may lie between two.
    """

    nodes: Floats
    tables: Floats
    table_position: Floats

    @classmethod
    def of(cls, spline: IntervalSpline, unit: float, errors: Floats) -> EfficientWeights:
        """Tabulate a spline whose logit is ``unit`` long, given (n,) the ``errors`` of fitted Y."""
        nodes = spline.nodes
        rate, _ = spline.rates()
        mass = np.gradient(expit(spline.logits)) + 1e-100
        mean_rate = mass @ rate / mass.sum()

        bandwidths = np.append(0, NARROWEST_TABLE * 2.0 ** np.arange(WEIGHT_TABLES))
        distance = (nodes[:, None] - nodes) * mean_rate
        log_rate = np.log(rate)
        tables = [log_rate]
        for bandwidth in bandwidths[1:]:
            kernel = np.exp(-0.5 * (distance / bandwidth) ** 2) * np.gradient(nodes)
            tables.append(kernel @ log_rate / kernel.sum(axis=1))

        row_bandwidth = WEIGHT_BANDWIDTH * errors * mean_rate / unit
        position = np.interp(row_bandwidth, bandwidths, np.arange(len(bandwidths)))
        return cls(nodes * unit, np.exp(tables).T / mean_rate, position)

    def at(self, spline: IntervalSpline, unit: float) -> Floats:
        """Return (2, n) the weights at both ends of the rows, as another spline places them.

        Each is interpolated linearly between two nodes and between two tables.
        """
        count = self.tables.shape[1]
        regridded = [np.interp(spline.nodes * unit, self.nodes, table) for table in self.tables.T]
        flat = np.column_stack(regridded).ravel()
        weights = []
        for chunk in spline.chunks:
            # The interpolation matrix lists two nodes for each end.
            position = np.tile(self.table_position[chunk.rows], len(chunk.information)).repeat(2)
            lower_table = np.minimum(position.astype(np.intp), count - 2)
            fraction = position - lower_table
            entry = chunk.interpolation.indices * count + lower_table
            at_nodes = flat.take(entry) * (1 - fraction) + flat.take(entry + 1) * fraction
            shares = at_nodes * chunk.interpolation.data
            weights.append((shares[::2] + shares[1::2]).reshape(chunk.information.shape))
        return np.hstack(weights)


class SplineLinearization(NamedTuple):
    """The score's linear approximation in the p entries of theta.

    Attributes
    ----------
    instruments : the score's columns, less what a refit of F absorbs.
    bread : (p, p) the inverse of the score's derivative.
    bias_cov : (p, p) theta's covariance from the priors, as on F's course between the data.
    """

    instruments: EndColumns
    bread: Floats
    bias_cov: Floats


#: An exact time is an interval this many logits wide, which changes no figure shown. Numerical.
EXACT_WIDTH = 1e-3
#: In a spread's score, rows count as no further than this many logits from the median. That costs
#: little precision, and one outlier cannot decide the spread. Checked by the terms study.
SPREAD_REACH = 8.0
#: The information's share in a row's variance. With it, the simple score's is ``(1 - p^2) / 3`` for
#: an interval of probability p wherever that lies, and so is nearly free of noise. It follows from
#: that identity.
MODEL_VARIANCE_SHARE = 2 / 3


@dataclass(frozen=True)
class SplineSolution:
    """An estimator applied to one sample of intervals, at one value of theta.

    Attributes
    ----------
    theta : the slopes, and the coefficients of any spread, floor and ceiling; see `Terms`.
    efficient_weights : the efficient score's weight function, or None for the simple score.
    """

    estimator: Estimator
    pilot: Pilot
    sample: Sample
    ends: Ends
    theta: Floats
    converged: bool = True
    efficient_weights: EfficientWeights | None = None

    @classmethod
    def at(
        cls, estimator: Estimator, pilot: Pilot, sample: Sample, theta: Floats
    ) -> SplineSolution:
        """Return the simple score at ``theta``, with each exact time as a narrow interval."""
        ends = Ends.of(sample, EXACT_WIDTH * pilot.unit)
        return cls(estimator, pilot, sample, ends, theta)

    def with_scale(self, scale: IndexScale) -> SplineSolution:
        """Return the solution whose spline is fitted on another scale, or under another prior."""
        return replace(self, pilot=replace(self.pilot, index_scale=scale))

    def with_prior(self, prior: SplinePrior) -> SplineSolution:
        """Return the solution whose spline has another prior and start."""
        return self.with_scale(replace(self.scale, prior=prior))

    # The model at theta

    @property
    def scale(self) -> IndexScale:
        """What puts the index into logits."""
        assert self.pilot.index_scale is not None
        return self.pilot.index_scale

    @cached_property
    def unit(self) -> float:
        """The length of one logit of the index."""
        return self.scale.unit(self.theta)

    @cached_property
    def spline(self) -> IntervalSpline:
        """The penalized estimate of F at this theta."""
        sample = self.sample
        predictors = self.predictors()
        logits = self.scale.logits(predictors.index(self.ends.points), self.theta)
        weight = sample.weight * self.scale.weight_factor
        closed = self.ends.closed
        prior = self.scale.prior
        if not sample.terms.bounds and predictors.known_range == FULL_RANGE:
            return IntervalSpline(logits, closed, weight, prior)
        return BoundedSpline(logits, closed, weight, prior, predictors.response_range, sample.zero)

    def predictors(self, rows: slice | None = None) -> LinearPredictors:
        """Return the linear predictors of some rows. Those that terms make costly are kept."""
        key = None if rows is None else (rows.start, rows.stop)
        if key in self._kept_predictors:
            return self._kept_predictors[key]
        predictors = self.sample.predictors(self.theta, self.estimator.response_range, rows)
        if self.sample.terms:
            self._kept_predictors[key] = predictors
        return predictors

    def index(self, rows: slice = slice(None)) -> Floats:
        """Return the index at the `Ends.points` of some rows."""
        return self.predictors(rows).index(self.ends.points[:, rows])

    @cached_property
    def separated(self) -> bool:
        """Whether one value of the index lies in every interval."""
        index = self.index()
        highest_lower = index[0].max(where=self.ends.closed[0], initial=-np.inf)
        lowest_upper = index[-1].min(where=self.ends.closed[1], initial=np.inf)
        return bool(lowest_upper - highest_lower > TIE * (abs(lowest_upper) + abs(highest_lower)))

    @property
    def loglike(self) -> float:
        """The weighted log likelihood of the intervals, in which exact times are narrow ones."""
        return self.spline.loglike() / self.scale.weight_factor

    @property
    def penalized_loglike(self) -> float:
        """The log likelihood, with the log priors of F and of theta."""
        prior = self.pilot.theta_prior
        assert prior is not None
        theta_penalty = float((self.theta - prior.mean) @ self.penalty_gradient) / 2
        return self.spline.penalized_loglike - theta_penalty

    @property
    def penalty_gradient(self) -> Floats:
        """(p,) the gradient of minus the log prior of theta; zero without further terms."""
        prior = self.pilot.theta_prior
        if prior is None:
            return np.zeros(len(self.theta))
        return prior.precision @ (self.theta - prior.mean)

    # How theta moves the logit of a response, and what the score has in its place

    def centred_exog(self, chunk: Chunk) -> Floats:
        """Return (m, b) the covariates, less their centre."""
        centre = 0 if self.sample.terms else self.scale.centre[1:, None]
        return self.sample.exog[:, chunk.rows] - centre

    def rate(self, chunk: Chunk) -> Floats:
        """Return (2, b) the slope of s in the index."""
        return chunk.rate / self.unit

    def score_weight(self, chunk: Chunk) -> Floats:
        """Return (2, b) the score's weight function, which stands in for `rate`."""
        if self.efficient_weights is None:
            weight = np.ones(chunk.information.shape)
        else:
            weight = self._efficient_weight_values[:, chunk.rows]
        # Beside a floor, a ceiling or a prior, it must have the units of the rate.
        return weight / self.unit if self.sample.terms else weight

    def block_rates(self, chunk: Chunk, in_score: bool = False) -> dict[str, Floats]:
        """Return (2, b) how fast the logit of a response falls with each block's linear predictor.

        With ``in_score``, return what the score has in their place.
        """
        rate = self.score_weight(chunk) if in_score else self.rate(chunk)
        if chunk.d_logit is not None:
            rate = rate * chunk.d_logit
        if not self.sample.terms:
            return {"slopes": rate}
        predictors = self.predictors(chunk.rows)
        minus_d_index = predictors.minus_d_index(self.index(chunk.rows))
        if in_score and "spread" in minus_d_index:
            if self.efficient_weights is None:
                # The simple score is the one that a logistic F would have, and so has s for U.
                logits = logit(chunk.cdf)
            else:
                logits = minus_d_index["spread"] / self.unit
            reach = SPREAD_REACH
            minus_d_index["spread"] = self.unit * logits.clip(-reach, reach)
        rates = {block: rate * derivative for block, derivative in minus_d_index.items()}
        for bound, derivative in predictors.d_logit(chunk.cdf).items():
            rates[bound] = -derivative
        return rates

    def minus_d_logit(self, chunk: Chunk) -> Floats:
        """Return (2, b, p) how fast the logit of a response falls with theta."""
        return self._chain_to_theta(chunk, self.block_rates(chunk))

    def instruments(self, chunk: Chunk) -> Floats:
        """Return (2, b, p) what the score has in place of `minus_d_logit`."""
        return self._chain_to_theta(chunk, self.block_rates(chunk, in_score=True))

    def cached(self, columns: EndColumns) -> EndColumns:
        """Return the same ``columns``, computed only once if further terms make them costly."""
        if not self.sample.terms:
            return columns
        by_first_row = {chunk.rows.start: columns(chunk) for chunk in self.spline.chunks}
        return lambda chunk: by_first_row[chunk.rows.start].copy()

    # The score and its moments

    def rising_sum(self) -> Floats:
        """Return (p,) the score's sum over the rows, signed so that it rises with theta.

        What a refit of F would absorb is taken out of the residuals, which gives the same sum as
        taking it out of each instrument.
        """
        spline = self.spline
        coef_step = spline.cov @ spline.coefficient_score(lambda chunk: chunk.residual[..., None])
        logit_step = spline.jacobian @ coef_step
        parts = [self.penalty_gradient]
        for chunk in spline.chunks:
            absorbed = chunk.times_information(chunk.interpolate(logit_step))[..., 0]
            residual = chunk.residual - absorbed
            if self.sample.terms:
                parts.append(np.tensordot(residual, self.instruments(chunk)))
            else:
                per_row = (residual * self.score_weight(chunk)).sum(axis=0)
                parts.append(self.centred_exog(chunk) @ per_row)
        return np.sum(parts, axis=0) / self.scale.weight_factor

    def residuals(self, chunk: Chunk, shifts: Any = 0.0) -> Floats:
        """Return (2, b) the weighted residuals, once the linear predictors rise by ``shifts``.

        Those are zero, or one for each row of the sample, block after block.
        """
        residual = chunk.residual
        if np.ndim(shifts):
            rates = list(self.block_rates(chunk).values())
            own_shifts = shifts.reshape(len(rates), 1, -1)[..., chunk.rows]
            logit_fall = (rates * own_shifts).sum(axis=0)
            residual = residual + chunk.times_information(logit_fall[..., None])[..., 0]
        return residual / self.scale.weight_factor

    def row_scores(self, columns: EndColumns, shifts: Any = 0.0) -> Floats:
        """Return (q, n) each row's score for q changes of s; for ``shifts``, see `residuals`."""
        parts = [
            np.einsum("ebp,eb->pb", columns(chunk), self.residuals(chunk, shifts))
            for chunk in self.spline.chunks
        ]
        return np.hstack(parts)

    def information(self, left: EndColumns, right: EndColumns | None = None) -> Floats:
        """Return the information matrix between two sets of changes of s, or of one with itself."""
        parts = []
        for chunk in self.spline.chunks:
            left_values = left(chunk)
            weighted = chunk.times_information(left_values if right is None else right(chunk))
            parts += [end.T @ other for end, other in zip(left_values, weighted, strict=True)]
        return np.sum(parts, axis=0) / self.scale.weight_factor

    @cached_property
    def linear(self) -> SplineLinearization:
        """The score's derivative, and the columns behind its variance."""
        factor = self.scale.weight_factor
        # The score has F's part taken out once, and the refit of F takes out what that leaves.
        in_score, _ = self.spline.project_out(self.cached(self.instruments))
        instruments, score_bias_cov = self.spline.project_out(in_score)
        derivative = self.information(instruments, self.minus_d_logit)
        prior = self.pilot.theta_prior
        if prior is None:
            bread = inverse((derivative + derivative.T) / 2)
        else:
            bread = unsymmetric_inverse(derivative + prior.precision / factor)
            score_bias_cov = score_bias_cov + prior.precision
        return SplineLinearization(instruments, bread, bread @ score_bias_cov @ bread.T / factor**2)

    @cached_property
    def rough_variance(self) -> Floats:
        """The score's variance for independent rows, with no correction. It only steers."""
        return gram(self.row_scores(self.linear.instruments), 1 / self.sample.count)

    @cached_property
    def rough_cov(self) -> Floats:
        """Theta's covariance from a mix of `rough_variance` and the model's variance."""
        instruments, bread, bias_cov = self.linear
        modelled = self.information(instruments) / self.scale.weight_factor
        observed = self.rough_variance
        variance = observed + MODEL_VARIANCE_SHARE * (modelled - observed)
        return bread @ variance @ bread.T + bias_cov

    def search_from_here(self, guess: Search) -> Search:
        """Return ``guess`` with this start, and the score's own derivative."""
        error = np.sqrt(np.abs(self.rough_cov.diagonal()))
        return guess.refined(self.theta, self.linear.bread, self.rough_variance, error)

    def _chain_to_theta(self, chunk: Chunk, rates: dict[str, Floats]) -> Floats:
        """Return (2, b, p) a derivative in theta, from those in each block's linear predictor."""
        if self.sample.terms:
            return self.predictors(chunk.rows).gradient(rates, chunk.information.shape)
        return self.centred_exog(chunk).T * rates["slopes"][..., None]

    @cached_property
    def _kept_predictors(self) -> dict[tuple[int, int] | None, LinearPredictors]:
        """The cache of `predictors`, by the rows' range."""
        return {}

    @cached_property
    def _efficient_weight_values(self) -> Floats:
        """(2, n) the efficient weights at the ends of all the rows."""
        assert self.efficient_weights is not None
        return self.efficient_weights.at(self.spline, self.unit)
