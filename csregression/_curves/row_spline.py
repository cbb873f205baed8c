"""The spline for current status rows, and the linear smoother that it implies."""

from typing import Any

import numpy as np
from scipy.special import expit

from csregression._arrays import Floats
from csregression._core.factored import Factored, knot_sums, less_knots
from csregression._core.terms import FULL_RANGE, nonresponse_probability, response_probability
from csregression._curves.spline import FARTHEST, Spline, SplinePrior, grid_ends


class RowSpline(Spline):
    """F from one response a row.

    The rows are sorted, so those of one cell of the grid are consecutive. Sums over a cell are
    therefore taken by ``reduceat``, and a cell's value reaches its rows by ``repeat``.

    Parameters
    ----------
    values : (n,) the sorted index, in logits from its centre.
    delta, weight : (n,) the responses, and weights that sum to the effective sample size.
    prior : the roughness to fit at, and the coefficients to start from.
    response_range : the probability of a response where F is 0, and where it is 1.
    follow_tails : whether to follow F into a far tail, which says nothing of the slopes.

    Attributes
    ----------
    cdf : (n,) F at the rows.
    """

    def __init__(
        self,
        values: Floats,
        delta: Floats,
        weight: Floats,
        prior: SplinePrior,
        response_range: tuple[float, float],
        follow_tails: bool = True,
    ) -> None:
        if follow_tails:
            # Under a floor or a ceiling, a response far out says nothing of F.
            floor, ceiling = response_range
            above = (delta == 0) & (ceiling == 1)
            below = (delta == 1) & (floor == 0)
            lowest, highest = grid_ends(values, weight, above, below)
        else:
            lowest, highest = values[[0, -1]].clip(-FARTHEST, FARTHEST)
        super().__init__(lowest, highest, prior)
        self._weight = weight
        self._response_range = response_range
        self._locate_rows(values.clip(lowest, highest))
        self._pool_rows(delta)
        self._fit(prior)

    @property
    def density(self) -> Floats:
        """The slope of F at the rows, (n,), per logit."""
        cell_rates = (self._rises / self._grid.widths)[self._cells]
        return self._variance * cell_rates.repeat(self._row_counts)

    def orthogonalize(self, residuals: Floats) -> Floats:
        """Return weighted ``residuals`` (n,) less what a refit of F to them would absorb.

        This is the transpose of `project_out`: the result times any x equals ``residuals`` times
        the projected x. So one vector is smoothed, in place of each covariate.
        """
        logit_change = self._logit_change(self._coefficient_change(residuals))
        return residuals - self._weight * self._variance * logit_change

    def project_out(self, columns: Any) -> tuple[Any, Floats]:
        """Return ``columns`` (k, n) less what a refit of F would absorb; in place for an array.

        That is their penalized regression on the spline's derivatives. Their scores keep a bias
        from the smoothing of F, whose (k, k) covariance under the prior is returned too.
        """
        information = self._weight * self._variance
        if isinstance(columns, Factored):
            cells = self._cells.repeat(self._row_counts)
            sums = knot_sums(columns, information, cells, self._fractions, len(self.nodes))
            projections = sums @ self.jacobian @ self.cov
            columns = less_knots(columns, projections @ self.jacobian.T, cells, self._fractions)
        else:
            projections = np.array(
                [self._coefficient_change(information * column) for column in columns]
            )
            for column, projection in zip(columns, projections, strict=True):
                column -= self._logit_change(projection)
        return columns, (projections * self.precision) @ projections.T

    def _locate_rows(self, values: Floats) -> None:
        """Find the occupied cells with their first rows and row counts, and each row's fraction."""
        edges = values.searchsorted(self.nodes)
        row_counts = edges[1:] - edges[:-1]
        self._cells = row_counts.nonzero()[0]
        self._first_rows = edges[self._cells]
        self._row_counts = row_counts[self._cells]
        self._fractions = values - self.nodes[self._cells].repeat(self._row_counts)
        self._fractions /= self._grid.widths[self._cells].repeat(self._row_counts)

    def _pool_rows(self, delta: Floats) -> None:
        """Pool the rows of each cell at their weighted mean."""
        cell_weight = np.add.reduceat(self._weight, self._first_rows)
        fraction_sums = np.add.reduceat(self._weight * self._fractions, self._first_rows)
        events = np.add.reduceat(self._weight * delta, self._first_rows)
        self._pool(self._cells + fraction_sums / cell_weight, cell_weight, events)

    def _coefficient_change(self, residuals: Floats) -> Floats:
        """Return (p,) the scoring step of the coefficients for weighted ``residuals`` (n,)."""
        at_upper_node = np.add.reduceat(residuals * self._fractions, self._first_rows)
        at_lower_node = np.add.reduceat(residuals, self._first_rows) - at_upper_node
        score = at_lower_node @ self.jacobian[self._cells]
        score += at_upper_node @ self.jacobian[self._cells + 1]
        return self.cov @ score

    def _logit_change(self, coefficient_change: Floats) -> Floats:
        """Return (n,) the change of s at the rows for a small change (p,) of the coefficients."""
        return self._interpolate(self.jacobian @ coefficient_change)

    def _interpolate(self, at_nodes: Floats) -> Floats:
        """Return (n,) the values ``at_nodes`` (N,), interpolated linearly to the rows."""
        lower = at_nodes[self._cells]
        at_rows = (at_nodes[self._cells + 1] - lower).repeat(self._row_counts)
        at_rows *= self._fractions
        at_rows += lower.repeat(self._row_counts)
        return at_rows

    def _probabilities(self, logits: Floats) -> tuple[Floats, Floats]:
        """Return the probabilities of a response and of none where s is ``logits``; never zero."""
        floor, ceiling = self._response_range
        response = response_probability(expit(logits), floor, ceiling)
        nonresponse = nonresponse_probability(expit(-logits), floor, ceiling)
        return response + 1e-300, nonresponse + 1e-300

    def _pooled_loglike(self, sums: Floats) -> float:
        """Return the binomial log likelihood of the cells, at which s is ``sums``."""
        if self._response_range == FULL_RANGE:
            return super()._pooled_loglike(sums)
        response, nonresponse = self._probabilities(sums)
        nonevents = self._pooled_weight - self._pooled_events
        return float(self._pooled_events @ np.log(response) + nonevents @ np.log(nonresponse))

    def _pooled_scores(self, sums: Floats) -> tuple[Floats, Floats]:
        """Return each cell's score for s and its expected information, where s is ``sums``."""
        if self._response_range == FULL_RANGE:
            return super()._pooled_scores(sums)
        floor, ceiling = self._response_range
        response, nonresponse = self._probabilities(sums)
        d_probability = (ceiling - floor) * expit(sums) * expit(-sums)
        d_logit = d_probability / (response * nonresponse)
        score = d_logit * (self._pooled_events - self._pooled_weight * response)
        return score, self._pooled_weight * d_logit * d_probability

    def _fit(self, prior: SplinePrior) -> None:
        """Fit the spline to the pooled rows, and read F and ``F (1 - F)`` at each row."""
        super()._fit(prior)
        self.cdf = expit(self._interpolate(self.logits))
        self._variance = self.cdf * (1 - self.cdf)
