"""Whole designs drawn at random: size, covariates, effects, thresholds, error and grouping."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special, stats

from csregression import CurrentStatusLM

#: Each kind of covariate as a function of a standard normal and one parameter in (0, 1).
COVARIATES = {
    "normal": lambda z, p: z,
    "uniform": lambda z, p: special.ndtr(z),
    "skewed": lambda z, p: np.exp((0.4 + 0.6 * p) * z),
    "dummy": lambda z, p: (special.ndtr(z) < 0.15 + 0.35 * p).astype(float),
    "integer": lambda z, p: np.floor(special.ndtr(z) * int(3 + 5 * p)),
}
ERRORS = ("symmetric", "skewed", "heavy", "two-humped", "plateau")
#: Where the plateau's missing mass lies: beyond any threshold.
NEVER = 1e6


@dataclass(frozen=True)
class Error:
    """A mixture of distributions, scaled so that the part that T can reach has unit variance."""

    kind: str
    parts: tuple
    shares: tuple
    scale: float

    def draw(self, rng, size):
        part = rng.choice(len(self.parts), size, p=self.shares)
        values = np.empty(size)
        for j, distribution in enumerate(self.parts):
            values[part == j] = distribution.rvs(size=(part == j).sum(), random_state=rng)
        return values / self.scale

    def cdf(self, u):
        return sum(s * d.cdf(u * self.scale) for s, d in zip(self.shares, self.parts, strict=True))

    @property
    def mean(self):
        return sum(s * d.mean() for s, d in zip(self.shares, self.parts, strict=True)) / self.scale


def draw_error(rng):
    kind = str(rng.choice(ERRORS))
    shapes = {
        "symmetric": [stats.norm(), stats.logistic(), stats.beta(3, 3)],
        "skewed": [stats.gumbel_l(), stats.gamma(rng.uniform(1, 4)), stats.lognorm(0.6)],
        "heavy": [stats.t(3), stats.t(5), stats.laplace()],
        "two-humped": [stats.norm(0, rng.uniform(0.12, 0.35))],
        "plateau": [stats.norm(), stats.gamma(3)],
    }[kind]
    first = shapes[rng.integers(len(shapes))]
    if kind == "two-humped":
        share = rng.uniform(0.3, 0.7)
        scale = np.sqrt(first.var() + share * (1 - share))
        return Error(kind, (first, stats.norm(1, first.std())), (1 - share, share), scale)
    if kind == "plateau":
        share = rng.uniform(0.1, 0.35)
        return Error(kind, (first, stats.norm(NEVER)), (1 - share, share), first.std())
    return Error(kind, (first,), (1.0,), first.std())


@dataclass(frozen=True)
class Design:
    """One population. ``values`` are those that T can take, or the ends of its range."""

    nobs: int
    per_row: int
    covariates: tuple
    correlation: float
    slopes: np.ndarray
    error: Error
    threshold: str
    values: np.ndarray
    bell: bool
    whole: bool
    dependence: float

    def rows(self, rng, size):
        """Return X (size, k) and T."""
        exog, first = draw_covariates(rng, size, self.covariates, self.correlation)
        own = np.sqrt(1 - self.dependence**2) * rng.normal(size=size)
        latent = self.dependence * first + own
        place, (low, high) = special.ndtr(latent), self.values[[0, -1]]
        if self.threshold == "bids":
            return exog, self.values[np.minimum(place * self.bids, self.bids - 1).astype(int)]
        censor = low + (high - low) * (0.5 + latent / 3.5 if self.bell else place)
        if self.threshold == "years":
            step = self.values[1] - low
            censor = step * np.round(censor / step)
        return exog, censor

    def sample(self, rng):
        """Return the counts with and without the event (rows, 2), X and T."""
        exog, censor = self.rows(rng, self.nobs // self.per_row)
        events = rng.binomial(self.per_row, self.error.cdf(censor - exog @ self.slopes).clip(0, 1))
        return np.column_stack([events, self.per_row - events]), exog, censor

    @property
    def bids(self):
        return len(self.values) if self.threshold == "bids" else 0

    @cached_property
    def description(self):
        kinds = {kind for kind, _ in self.covariates}
        threshold = f"{self.bids} bids" if self.bids else self.threshold
        return {
            "n": self.nobs,
            "X": f"{len(self.slopes)}{' discrete' * (kinds <= {'dummy', 'integer'})}",
            "T": threshold + ", part" * (not self.whole) + ", dependent" * (self.dependence > 0),
            "error": self.error.kind,
            "per row": self.per_row,
        }


def draw_covariates(rng, size, covariates, correlation):
    """Return the columns, and the normal variable behind the first."""
    shared, own = rng.normal(size=size), rng.normal(size=(len(covariates), size))
    latent = np.sqrt(correlation) * shared + np.sqrt(1 - correlation) * own
    columns = [COVARIATES[kind](z, p) for (kind, p), z in zip(covariates, latent, strict=True)]
    return np.column_stack(columns), latent[0]


def draw_design(rng):
    nobs, count = int(log_uniform(rng, 150, 20_000)), rng.integers(1, 9)
    kinds = ["dummy", "integer"] if rng.random() < 0.2 else list(COVARIATES)
    covariates = tuple((rng.choice(kinds), rng.random()) for _ in range(count))
    correlation, error = rng.choice([0, 0.3]), draw_error(rng)

    exog = draw_covariates(rng, 20_000, covariates, correlation)[0]
    slopes = rng.normal(size=count) * (rng.random(count) > 0.25) / exog.std(axis=0)
    if slopes.any():
        slopes *= log_uniform(rng, 0.05, 2) / (exog @ slopes).std()

    response = exog @ slopes + error.draw(rng, len(exog))
    whole, width = rng.random() < 0.5, rng.uniform(0.35, 0.7)
    start = rng.uniform(0.03, 0.97 - width)
    ends = np.quantile(
        response[response < NEVER / 100], [0.01, 0.99] if whole else [start, start + width]
    )
    ends += whole * rng.uniform(0, 0.4) * (ends[1] - ends[0]) * np.array([-1, 1])
    threshold = rng.choice(["continuous", "years", "bids"], p=[0.3, 0.2, 0.5])
    size = {"continuous": 2, "years": rng.integers(8, 60), "bids": rng.integers(2, 13)}[threshold]
    steps = np.ones(size - 1)
    if threshold == "bids":
        steps = steps if rng.random() < 0.5 else rng.uniform(0.3, 1.7, size - 1)
        # Bids sit in the middles of their stretches, so two bids do not both fall in the tails.
        ends += (ends[1] - ends[0]) / (2 * size) * np.array([1, -1]) * whole
    values = ends[0] + (ends[1] - ends[0]) * np.append(0, steps.cumsum()) / steps.sum()

    per_row = max(min(int(log_uniform(rng, 3, 60)), nobs // 50), 1) if rng.random() < 0.2 else 1
    bell, dependence = rng.random() < 0.5, rng.uniform(0.3, 0.7) * (rng.random() < 0.3)
    return Design(
        nobs=nobs,
        per_row=per_row,
        covariates=covariates,
        correlation=correlation,
        slopes=slopes,
        error=error,
        threshold=threshold,
        values=values,
        bell=bell,
        whole=whole,
        dependence=dependence,
    )


def numbered(seed, number):
    """Return one design of a sweep, and the generator of its samples."""
    rng = np.random.default_rng([seed, number])
    return draw_design(rng), rng


def log_uniform(rng, low, high):
    return np.exp(rng.uniform(np.log(low), np.log(high)))


def model_of(counts, exog, censor, **options):
    return CurrentStatusLM(counts, np.column_stack([np.ones(len(exog)), exog]), censor, **options)
