"""The smooth, monotone F, as a table that carries its own uncertainty."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, log_expit, logit, ndtri

from csregression._arrays import Bools, Floats
from csregression._core.interpolation import MANY_POINTS, Stencil, inverse_of, locate
from csregression._core.sample import Sample
from csregression._curves import raw_shares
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


class _Tail(NamedTuple):
    """The further rows of a `Curve`'s table that continue one of its tails."""

    nodes: Floats
    logit: Floats
    rate: Floats
    d_logit: Floats
    d_log_rate: Floats


#: Index values count as equal within this share of the nodes' interquartile range, plus
#: `INDEX_ROUNDING`. Numerical.
INDEX_TOLERANCE = 2e-9
#: The share of the largest node's size that rounding may add to that. Numerical.
INDEX_ROUNDING = 1e-14
#: A density that dips under this share of the peaks on both sides has two modes, and not only the
#: noise of a smooth F. Checked by examples/studies/predictions.py.
DIP_SHARE = 0.7
#: A peak under this share of the highest does not count as a mode.
#: Checked by examples/studies/predictions.py.
MINOR_MODE_SHARE = 0.25
#: A continued tail ends at this logit, where F rounds to 0 or 1. Numerical.
TAIL_LAST_LOGIT = 36.0
#: A tail that is past that logit already goes on for this many more.
#: Checked by tests/prediction/test_prediction_edges.py.
TAIL_LEAST_LOGITS = 1
#: F levels off at an end if its logit rises this many times more slowly there than in the middle. A
#: limit from the assumed tail then misses in about two samples of five. Checked by the terms study.
PLATEAU_SLOWING = 2.0
#: The nodes of a continued tail. Numerical.
TAIL_NODES = 200
#: A half of the data over which s is level is taken to rise by this much. Numerical.
TAIL_LEAST_RISE = 1e-9

#: A gap is open if F rises across it by this many of its standard errors, and by this much. Checked
#: by the bids study.
GAP_RISE = 1.0
GAP_MASS = 0.03


@dataclass(frozen=True)
class Curve:
    """``F = expit(s)`` at N nodes of ``T - b'X``, in the user's units. It needs none of the rows.

    For a person with covariates x, ``s(u)`` errs by ``d_logit(u)`` times the error of the
    spline's r coefficients, less ``rate(u) (x - centre)'`` times that of the k slopes. With further
    terms, theta stands for the slopes, and `LinearPredictors.effective_covariates` for x.

    Attributes
    ----------
    nodes, logit, rate : (N,) u, s and its slope. F is linear between the nodes.
    d_logit, d_log_rate : (N, r) the derivatives of s and of ``log(rate)`` in the coefficients.
    cov : (r + k, r + k) the covariance of the coefficients and the slopes.
    centre : (k,) the covariates at which the slopes' error does not move s.
    tails : whether F was seen to reach 0, and 1. If not, it is held constant beyond the nodes.
    reach : (2,) the lowest and highest probabilities that the data speak to.
    span, thresholds : (2,) the range of the index, and of T.
    gaps : (m, 2) the stretches inside the span that hold few rows or none.
    npmle_steps : (3, m) the first and last index value, and the level, of each step of the NPMLE.
    npmle_cov : (m, m) the covariance of those levels, for a model without covariates.
    outer_groups : (2, 2, m) the outermost rows' responses; see `raw_shares.outer_groups`.
    runs : (4, m) the responses along the index, if T has few values; see `raw_shares.runs`.
        It is None in a file of an earlier format, whose limits then stay as they were.
    faint_runs : the same under slopes that are almost zero; see `raw_shares.faint_runs`.
    parameters : the effective number of parameters of F, beside those of theta.
    small_design : the counts, if they lie at a few design points.
    tail_evidence : (2,) for each assumed tail, the normal z up to which F passes every level.
    """

    nodes: Floats
    logit: Floats
    rate: Floats
    d_logit: Floats
    d_log_rate: Floats
    cov: Floats
    centre: Floats
    tails: tuple[bool, bool]
    reach: Floats
    span: Floats
    thresholds: Floats
    gaps: Floats
    npmle_steps: Floats
    npmle_cov: Floats | None
    outer_groups: Floats = field(default_factory=lambda: raw_shares.NONE)
    runs: Floats | None = field(default_factory=lambda: raw_shares.NO_RUNS)
    faint_runs: Floats = field(default_factory=lambda: raw_shares.NO_RUNS)
    parameters: float = np.nan
    small_design: SmallDesign | None = None
    tail_evidence: Any = -np.inf

    @cached_property
    def cdf(self) -> Floats:
        """F at the nodes."""
        return expit(self.logit)

    @cached_property
    def variance(self) -> Floats:
        """``F (1 - F)`` at the nodes."""
        return self.cdf * expit(-self.logit)

    @property
    def density(self) -> Floats:
        """The slope of F at the nodes."""
        return self.variance * self.rate

    @cached_property
    def tolerance(self) -> float:
        """A distance in the index that rounding cannot cause and that no user means."""
        # The middle nodes, since a long tail may run a million times further.
        interquartile_range = float(np.ptp(np.quantile(self.nodes, [0.25, 0.75])))
        largest = float(np.abs(self.nodes).max())
        return INDEX_TOLERANCE * interquartile_range + INDEX_ROUNDING * largest

    @property
    def least_rate(self) -> float:
        """A slope of F, or of its logit, under which F is flat but for rounding."""
        return 1e-10 / float(np.ptp(self.nodes))

    @property
    def multimodal(self) -> bool:
        """Whether the density has a clear dip between two peaks."""
        density = self.density
        peak_to_the_left = np.maximum.accumulate(density)
        peak_to_the_right = np.maximum.accumulate(density[::-1])[::-1]
        lower_peak = np.minimum(peak_to_the_left, peak_to_the_right)
        dips = density < DIP_SHARE * lower_peak
        between_modes = lower_peak > MINOR_MODE_SHARE * density.max()
        return bool((dips & between_modes).any())

    def at(self, u: Floats) -> Floats:
        """Return F at the index values ``u``, by linear interpolation.

        Beyond the nodes F is 0 or 1 in a tail that was reached. In another it stays level, except
        at an infinite u.
        """
        nodes, cdf = self._padded
        if np.size(u) > MANY_POINTS:
            # The fractions become the values in place.
            cells, values = locate(nodes, u)
            values *= np.diff(cdf).take(cells)
            values += cdf.take(cells)
        else:
            values = np.asarray(np.interp(u, nodes, cdf))
        lower_reached, upper_reached = self.tails
        at_zero = u < nodes[0] if lower_reached else u == -np.inf
        values[at_zero] = 0
        at_one = u > nodes[-1] if upper_reached else u == np.inf
        values[at_one] = 1
        return values

    @cached_property
    def _padded(self) -> tuple[Floats, Floats]:
        """The nodes and F, held level for a little way, so that rounding takes no row off them."""
        first = self.nodes[:1] - self.tolerance
        last = self.nodes[-1:] + self.tolerance
        return np.concatenate([first, self.nodes, last]), np.pad(self.cdf, 1, mode="edge")

    def log_shares(self, u: Floats) -> tuple[Floats, Floats]:
        """Return the logs of F and of 1 - F at ``u``, which are level beyond the nodes."""
        logits = np.where(np.isinf(u), u, self.read(self.logit, u))
        return log_expit(logits), log_expit(-logits)

    def log_density_at(self, u: Floats) -> Floats:
        """Return the log of the density at ``u``. It is held level beyond the nodes."""
        return self.read(np.log(np.maximum(self.density, 1e-300)), u)

    def log_hazard_at(self, u: Floats) -> Floats:
        """Return the log of the index's hazard ``s' F`` at ``u``, which is NaN beyond the data."""
        log_hazard = self.read(np.log(np.maximum(self.rate * self.cdf, 1e-300)), u)
        outside = (u < self.span[0] - self.tolerance) | (u > self.span[1] + self.tolerance)
        return np.where(outside, np.nan, log_hazard)

    def stencil(self, u: Floats) -> Stencil:
        """Return what interpolates any table at the nodes to the index values ``u``."""
        return Stencil.linear(self.nodes, u)

    def read(self, table: Floats, u: Floats) -> Floats:
        """Interpolate one table (N,) to ``u``. It is held level beyond the nodes."""
        return np.interp(u, self.nodes, table)

    @property
    def cell_width(self) -> float:
        """The usual length of the index over which F is linear, so that its slope has steps."""
        return float(np.median(np.diff(self.nodes)))

    @property
    def least_likelihood(self) -> float:
        """The least probability of any outcome, since no table reaches to the end of a tail."""
        return 1e-16

    @property
    def known_span(self) -> Floats:
        """(2,) the range of the index over which the density is known."""
        return self.span

    @property
    def observed_nodes(self) -> Floats:
        """The nodes within the range of the data."""
        return self.nodes

    def quantile(self, q: Floats) -> Floats:
        """Return the least u with F(u) >= q, or an end of the grid."""
        return inverse_of(self.nodes, self.cdf, q)

    def beyond_data(self, low: Floats, high: Floats) -> tuple[Bools, Bools]:
        """Mark the ranges of the index, from ``low`` to ``high``, that enter a tail not reached.

        Return the marks of those that start below the data, and of those that end above them.
        """
        lower_reached, upper_reached = self.tails
        starts_below = (low < self.span[0] - self.tolerance) & (high > -np.inf)
        ends_above = (high > self.span[1] + self.tolerance) & (low < np.inf)
        return starts_below & (not lower_reached), ends_above & (not upper_reached)

    @cached_property
    def open_gaps(self) -> Floats:
        """(m, 2) the gaps across which F rises by enough that its course in them matters."""
        errors = self.variance * np.sqrt(np.abs(self.table_covariance(self.d_logit)[0]))
        rises = np.diff(self.at(self.gaps))[:, 0]
        noise = GAP_RISE * self.read(errors, self.gaps).max(axis=1, initial=0)
        return self.gaps[rises > np.maximum(noise, GAP_MASS)]

    @property
    def has_few_thresholds(self) -> bool:
        """Whether there are `runs` of responses, which bound F by themselves."""
        return self.runs is not None and self.runs.size > 0

    @property
    def has_unseen_parts(self) -> bool:
        """Whether F could be far from smooth within the span, and no row show it."""
        return self.runs is not None and bool(self.runs.size or len(self.open_gaps))

    def at_end_of_gap(self, u: Floats, end: int) -> Floats:
        """Move each ``u`` that lies in an open gap to its lower (``end`` 0) or upper (1) end."""
        gaps = self.open_gaps
        if not len(gaps):
            return u
        around = gaps[(gaps[:, 0].searchsorted(u) - 1).clip(0)]
        inside = (u > around[..., 0] + self.tolerance) & (u < around[..., 1] - self.tolerance)
        return np.where(inside, around[..., end], u)

    def table_covariance(self, jacobian: Floats) -> tuple[Floats, Floats]:
        """Apply the delta method to N quantities with the ``jacobian`` (N, r) in the coefficients.

        Return their variances (N,), and their covariances (N, k) with the slopes.
        """
        coefficient_count = jacobian.shape[1]
        covariances = jacobian @ self.cov[:coefficient_count]
        variances = np.einsum("ij,ij->i", covariances[:, :coefficient_count], jacobian)
        return variances, covariances[:, coefficient_count:]

    @property
    def theta_cov(self) -> Floats:
        """The covariance (k, k) of the slopes, or of theta with further terms."""
        coefficient_count = self.d_logit.shape[1]
        return self.cov[coefficient_count:, coefficient_count:]

    def mean(self) -> tuple[float, Floats]:
        """Return the mean of F and its gradient (r + k,). The tail mass is put at the end nodes."""
        # Summation by parts, from the last node.
        widths = np.diff(self.mass_points())
        mean = self.nodes[-1] - widths @ self.cdf
        d_coefficients = -(widths * self.variance) @ self.d_logit
        return float(mean), np.append(d_coefficients, -self.centre)

    def mass_points(self) -> Floats:
        """Return (N + 1,) where the mass below, between and above the nodes is taken to lie."""
        midpoints = (self.nodes[1:] + self.nodes[:-1]) / 2
        return np.concatenate([self.nodes[:1], midpoints, self.nodes[-1:]])

    @property
    def standard_range(self) -> float:
        """The distance between the quartiles that a steepness of 1 stands for: the normal's."""
        return float(ndtri(0.75) - ndtri(0.25))

    def with_coefficients(self, with_others: Floats, own: Floats, d_logit: Any = 0.0) -> Curve:
        """Return the curve with m more coefficients, in which the logit has these derivatives.

        ``own`` (m, m) is their covariance, and ``with_others`` (m, r + k) that with the rest.
        """
        size, total = self.d_logit.shape[1], len(self.cov)
        order = np.r_[:size, total : total + len(own), size:total]
        cov = np.block([[self.cov, with_others.T], [with_others, own]])
        added = np.broadcast_to(d_logit, (len(self.nodes), len(own)))
        d_log_rate = np.gradient(added, self.nodes, axis=0) / self.rate.clip(1e-100)[:, None]
        return replace(
            self,
            d_logit=np.hstack([self.d_logit, added]),
            d_log_rate=np.hstack([self.d_log_rate, d_log_rate]),
            cov=cov[np.ix_(order, order)],
        )

    def inflated(self, factor: float) -> Curve:
        """Return the curve of rows that hold ``factor`` times less information."""
        design = self.small_design
        of_counts = np.array([[1], [1], [factor], [factor]])
        return replace(
            self,
            small_design=None if design is None else replace(design, dispersion=factor),
            cov=factor * self.cov,
            npmle_cov=None if self.npmle_cov is None else factor * self.npmle_cov,
            outer_groups=self.outer_groups / factor,
            runs=None if self.runs is None else self.runs / of_counts,
            faint_runs=self.faint_runs / of_counts,
        )

    def levels_off(self) -> Bools:
        """Mark (2,) the lower and the upper end, if F flattens there as before a plateau.

        It does if its logit rises much more slowly in that quarter of its reach than in the middle.
        """
        lowest, highest = self.reach
        levels = (lowest + np.array([0, 0.25, 0.75, 1]) * (highest - lowest)).clip(1e-9, 1 - 1e-9)
        rates = np.diff(logit(levels)) / np.diff(self.quantile(levels)).clip(1e-100)
        return np.asarray(PLATEAU_SLOWING * rates[[0, 2]] < rates[1])

    def with_logistic_tails(self, sides: Any = (True, True)) -> Curve:
        """Return F with logistic tails, each at the mean rate of its half of the data.

        ``sides`` says whether to add the lower one, and the upper one.
        """
        halfway = self.cdf.searchsorted(self.cdf[[0, -1]].mean())
        middle = int(np.clip(halfway, 1, len(self.cdf) - 2))
        lower = self._logistic_tail(middle, sign=-1, count=TAIL_NODES if sides[0] else 0)
        upper = self._logistic_tail(middle, sign=1, count=TAIL_NODES if sides[1] else 0)
        nodes = np.concatenate([lower.nodes, self.nodes, upper.nodes])
        return replace(
            self,
            nodes=nodes,
            logit=np.concatenate([lower.logit, self.logit, upper.logit]),
            rate=np.concatenate([lower.rate, self.rate, upper.rate]),
            d_logit=np.concatenate([lower.d_logit, self.d_logit, upper.d_logit]),
            d_log_rate=np.concatenate([lower.d_log_rate, self.d_log_rate, upper.d_log_rate]),
            tails=(bool(sides[0] or self.tails[0]), bool(sides[1] or self.tails[1])),
            span=np.where(sides, nodes[[0, -1]], self.span),
            reach=np.where(sides, [0.0, 1.0], self.reach),
        )

    def _logistic_tail(self, middle: int, sign: int, count: int) -> _Tail:
        """Continue the chord of s from the node ``middle`` through an end, until F is 0 or 1.

        That end is the first node for a ``sign`` of -1, and the last for 1. The tail has ``count``
        nodes.
        """
        end = -1 if sign > 0 else 0
        length = sign * max(abs(self.nodes[end] - self.nodes[middle]), self.tolerance, 1e-100)
        rise = sign * max(sign * (self.logit[end] - self.logit[middle]), TAIL_LEAST_RISE)
        d_rise = self.d_logit[end] - self.d_logit[middle]

        logits_left = max(TAIL_LAST_LOGIT - sign * self.logit[end], TAIL_LEAST_LOGITS)
        # The new nodes, in chords from the end. They are closest there, where F changes most.
        spacing = np.linspace(0, 1, count + 1)[1:] ** 2
        chords = logits_left / abs(rise) * spacing
        if sign < 0:
            chords = chords[::-1]
        return _Tail(
            nodes=self.nodes[end] + chords * length,
            logit=self.logit[end] + chords * rise,
            rate=np.full(len(chords), rise / length),
            d_logit=self.d_logit[end] + np.outer(chords, d_rise),
            d_log_rate=np.tile(d_rise / rise, (len(chords), 1)),
        )
