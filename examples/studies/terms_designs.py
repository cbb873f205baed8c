"""The designs of the field, with a spread, a floor or a ceiling added."""

from dataclasses import dataclass, replace

import numpy as np
from designs import NEVER, log_uniform
from field_designs import SCHEMES, FieldDesign, draw_field_design
from scipy import special

from csregression import CurrentStatusLM, IntervalCensoredLM

MIXES = (
    ("spread",),
    ("ceiling",),
    ("floor",),
    ("spread",),
    ("spread", "ceiling"),
    ("floor", "ceiling"),
    ("spread", "floor"),
    ("ceiling",),
    ("spread", "floor", "ceiling"),
)
#: With fewer rows, nobody would ask for these terms.
_LEAST_ROWS = 200


@dataclass(frozen=True)
class Term:
    """One block: its columns of X, their coefficients, and its constant."""

    columns: np.ndarray
    coef: np.ndarray
    constant: float

    def linear(self, exog):
        return self.constant + exog[:, self.columns] @ self.coef


@dataclass(frozen=True)
class TermsDesign:
    """One population. ``controls`` is the share of the rows at a dose of zero."""

    base: FieldDesign
    terms: dict
    intervals: bool
    whole: bool
    controls: float

    @property
    def description(self):
        base = self.base
        threshold = f"{len(base.values)} bids" if base.bids else "continuous"
        return base.description | {
            "terms": ", ".join(f"{name} {len(t.columns)}" for name, t in self.terms.items()),
            "censoring": (base.scheme if self.intervals else threshold)
            + ", part" * (not self.whole)
            + ", controls" * (self.controls > 0),
        }

    @property
    def truth(self):
        """Each block's coefficients. The intercept is among the slopes if it is a median."""
        median = [np.median(self.base.errors)] * ("spread" in self.terms)
        return {"slopes": np.append(median, self.base.slopes)} | {
            name: np.append([term.constant] * (name != "spread"), term.coef)
            for name, term in self.terms.items()
        }

    def outcome(self, exog, error):
        """Return Y for those between the floor and the ceiling."""
        median = np.median(self.base.errors)
        scale = np.exp(self.terms["spread"].linear(exog)) if "spread" in self.terms else 1
        return (
            exog @ self.base.slopes
            + median
            + np.where(error > NEVER / 100, NEVER, (error - median) * scale)
        )

    def model(self, rng):
        """Return a model of one sample, and the options of its fit."""
        design, response, censor, built, fitted = self.base.sample(rng)
        exog, chance = design[:, 1:], rng.random(len(response))
        response = self.outcome(exog, response - exog @ self.base.slopes)
        if "ceiling" in self.terms:
            response[chance > special.expit(self.terms["ceiling"].linear(exog))] = NEVER
        if "floor" in self.terms:
            response[chance < special.expit(self.terms["floor"].linear(exog))] = -np.inf
        built |= {name: exog[:, term.columns] for name, term in self.terms.items()}
        if self.intervals:
            with np.errstate(invalid="ignore"):
                ends = self.base.ends(rng, response, censor)
            return IntervalCensoredLM(*ends, design, **built), fitted
        censor = np.where(rng.random(len(censor)) < self.controls, -np.inf, censor)
        return CurrentStatusLM(response <= censor, design, censor, **built), fitted


def people(base, rng, size):
    """Return covariates from the population, with the treatment if there is one."""
    exog, plan = rng.choice(base.population, size), base.plan
    treated = rng.random(size) < plan.treated / max(len(plan.sizes), 1)
    return np.column_stack([exog, treated]) if plan.treated else exog


def draw_term(rng, name, exog):
    count = min(rng.integers(1, 3) if name == "spread" else rng.choice([0, 1, 1, 2]), exog.shape[1])
    columns = np.sort(rng.permutation(exog.shape[1])[:count])
    coef = rng.normal(size=count) / exog[:, columns].std(axis=0)
    if count:
        # The scale varies up to fourfold over the middle 99.8%, and the odds of a bound sevenfold.
        reach = np.ptp(np.quantile(exog[:, columns] @ coef, [0.001, 0.999]))
        coef *= rng.uniform(0, 1.4 if name == "spread" else 2) / reach
    level = {"spread": 0.5, "floor": rng.uniform(0.05, 0.25), "ceiling": rng.uniform(0.65, 0.92)}
    return Term(columns, coef, special.logit(level[name]) - exog[:, columns].mean(axis=0) @ coef)


def numbered(seed, number):
    """Return one design of a sweep, and the generator of its samples."""
    rng, names = np.random.default_rng([seed, number, 3]), MIXES[number % len(MIXES)]
    base = None
    # A plateau is a ceiling already, and each bound needs one more value of T.
    while (
        base is None
        or base.nobs < _LEAST_ROWS
        or (base.error.kind == "plateau" and names != ("spread",))
        or min(len(base.values) if base.bids else 9, len(base.cuts)) < 2 + len(names)
    ):
        base = draw_field_design(rng, SCHEMES[number // 2 % len(SCHEMES)])
    exog, whole = people(base, rng, 20_000), rng.random() < 0.7
    terms = {name: draw_term(rng, name, exog) for name in names}
    controls = rng.uniform(0.05, 0.2) * (
        "floor" in names and number % 2 == 0 and rng.random() < 0.5
    )
    design = TermsDesign(base, terms, number % 2 == 1, whole, controls)
    if whole:
        response = design.outcome(exog, rng.choice(base.errors, len(exog)))
        low, high = np.quantile(response[response < NEVER / 100], [0.01, 0.99])
        low, high = np.array([low, high]) + log_uniform(rng, 0.03, 0.4) * (high - low) * np.array(
            [-1, 1]
        )
        # There must still be a few values of T where F rises.
        values = np.linspace(low, high, max(len(base.values), 7) if base.bids else 2)
        cuts = np.linspace(low, high, max(len(base.cuts), 7))
        cuts = base.cuts if base.scheme == "tobit" else cuts
        design = replace(design, base=replace(base, values=values, cuts=cuts))
    return design, rng
