"""Bootstrap samples, their refits, and the intervals made from them. Knows no engine."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from csregression._arrays import Floats, Ints
from csregression._core.factored import dependent_columns, less, stack
from csregression._core.sample import Clusters, Sample
from csregression._core.terms import Terms

INTERVAL_METHODS = ("percentile", "basic", "studentized")

#: Gives the parameters of a resample and their covariance, or None if the fit fails.
FitResample = Callable[[Sample], tuple[Floats, Floats] | None]


@dataclass(frozen=True)
class Refit:
    """One bootstrap replicate of any engine.

    Attributes
    ----------
    fit : the engine's fit of one resample. It must be picklable.
    size : the number of parameters, with the intercept.
    probability : (n,) that of a response in each row, from which the smooth bootstrap redraws it.
        With None, the units are resampled.
    bias_root : (size, r) turns standard normal draws into the error that comes from a prior, such
        as that on F's course between the data. No resample varies that.
    """

    sample: Sample
    fit: FitResample
    size: int
    probability: Floats | None = None
    bias_root: Floats | None = None

    def __call__(self, rng: np.random.Generator) -> Floats:
        """Return (2, size) the parameters above their standard errors, or NaN for a failure."""
        if self.probability is None:
            drawn = with_own_controls(resample(self.sample, rng))
        else:
            drawn = redraw_responses(self.sample, self.probability, rng)
        estimate = self.fit(drawn)
        if estimate is None:
            return np.full((2, self.size), np.nan)
        params, cov = estimate
        if self.bias_root is not None:
            params = params + self.bias_root @ rng.normal(size=self.bias_root.shape[1])
        return np.array([params, np.sqrt(np.abs(cov.diagonal()))])


def redraw_responses(sample: Sample, probability: Floats, rng: np.random.Generator) -> Sample:
    """Keep T and X, and give each individual a new response with its row's ``probability``."""
    size = len(probability)
    if sample.nobs == size:
        drawn = replace(sample, delta=(rng.random(size) < probability).astype(float))
    else:
        events = rng.binomial(sample.count.astype(np.int64), probability)
        count = np.column_stack([events, sample.count - events]).ravel()
        drawn = sample.recount(np.arange(size).repeat(2), count, np.tile([1.0, 0.0], size))
    # Rows that are held as intervals need their ends to follow the new responses.
    return drawn if sample.ends is None else drawn.as_intervals()


def resample(sample: Sample, rng: np.random.Generator) -> Sample:
    """Draw individuals, subjects or clusters with replacement. One drawn twice counts as two."""
    clusters = sample.clusters or sample.subjects
    if clusters is None:
        count = rng.multinomial(round(sample.nobs), sample.count / sample.nobs)
        return sample.recount(np.arange(len(count)), count.astype(float), sample.delta)

    if len(clusters.sizes) == 1:
        chosen = rng.integers(clusters.count, size=clusters.count)
        times_drawn = np.bincount(chosen, minlength=clusters.count)
    else:
        times_drawn, replicate_weight = _draw_within_strata(clusters, rng)
        weight = sample.weight * replicate_weight[clusters.codes]
        sample = replace(sample, weight=weight, weighted=True)

    copies = times_drawn[clusters.codes]
    rows = np.arange(len(copies)).repeat(copies)
    copy_number = np.arange(len(rows)) - (copies.cumsum() - copies)[rows]
    first_new_code = times_drawn.cumsum() - times_drawn
    renumbered = Clusters.of(first_new_code[clusters.codes[rows]] + copy_number)
    drawn = sample.recount(rows, sample.count[rows], sample.delta[rows])
    subjects = drawn.subjects
    if subjects is not None:
        copy_of_subject = renumbered.codes * subjects.count + subjects.codes
        subjects = Clusters.of(np.unique(copy_of_subject, return_inverse=True)[1])
    return replace(drawn, clusters=sample.clusters and renumbered, subjects=subjects)


def with_own_controls(sample: Sample) -> Sample:
    """Return a resample whose controls, if it has any, come from its own first stage."""
    rows = sample.instrumented
    if rows is None:
        return sample
    weight = np.bincount(sample.row, sample.weight, len(rows.copies)).astype(float)
    slopes = sample.terms.slopes_of("slopes", len(sample.exog))[1]
    controls = slopes[-len(rows.endogenous) :]
    exog = sample.exog.copy()
    exog[controls] = (
        replace(rows, weight=weight).regression.residuals[:, sample.row]
        - sample.exog_centre[controls, None]
    )
    return replace(sample, exog=exog)


def _draw_within_strata(clusters: Clusters, rng: np.random.Generator) -> tuple[Ints, Floats]:
    """Return (G,) how often each cluster is drawn, and its replicate weight.

    A stratum of m clusters gives m - 1 draws, each of weight m / (m - 1), as Rao and
    Wu (1988) propose: m draws would halve the variance of a stratum of two. A cluster
    that is alone in its stratum gets an empty partner, and so is left out or doubled.
    """
    sizes = clusters.sizes
    choices = np.maximum(sizes, 2)
    stratum = np.arange(len(sizes)).repeat(choices - 1)
    stratum_start = (sizes.cumsum() - sizes)[stratum]
    positions = np.empty(0, dtype=np.intp)
    while len(positions) < 2:
        choice = rng.integers(choices[stratum])
        positions = (stratum_start + choice)[choice < sizes[stratum]]
    by_stratum = clusters.strata.argsort(kind="stable")
    times_drawn = np.bincount(by_stratum[positions], minlength=clusters.count)
    return times_drawn, (choices / (choices - 1))[clusters.strata]


def every_column_varies(sample: Sample) -> bool:
    """Whether a resample has both responses, and T and every dense covariate still vary."""
    # Dummies that are held apart may vanish, which `full_rank` finds.
    covariates = getattr(sample.exog, "dense", sample.exog)
    columns = (sample.delta, sample.censor, *covariates)
    return all(column[0] != column[-1] or column.min() < column.max() for column in columns)


def full_rank(sample: Sample, with_censor: bool = True) -> bool:
    """Whether the columns of each block are independent, as they are not without a reference level.

    ``with_censor`` counts T as one of the columns.
    """
    if sample.terms:
        return all(
            full_rank(replace(sample, exog=sample.exog[columns], terms=Terms()), with_censor)
            for columns in sample.terms.columns.values()
        )
    table = stack(sample.censor[None], sample.exog) if with_censor else sample.exog
    centred = less(table, table @ sample.weight / sample.nobs)
    return not dependent_columns(centred, sample.weight).any()


def bootstrap_limits(
    method: str, params: Floats, error: Floats, draws: Floats, draw_errors: Floats, alpha: float
) -> Floats:
    """Return (p, 2) percentile, basic or studentized limits, from (B, p) draws and their errors.

    Quantile q of B draws is the ``q (B + 1)``-th smallest.
    """

    def tail_quantiles(values: Floats) -> Floats:
        return np.quantile(values, [alpha / 2, 1 - alpha / 2], axis=0, method="weibull")

    if method == "percentile":
        return tail_quantiles(draws).T
    if method == "basic":
        return (2 * params - tail_quantiles(draws)[::-1]).T
    studentized = (draws - params) / draw_errors
    return (params - error * tail_quantiles(studentized)[::-1]).T
