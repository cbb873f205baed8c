"""Planted faults on the sweep's designs: the first remedy, and the quantiles after following it."""

import ast
import re
import warnings
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from designs import Design, log_uniform, numbered
from harness import covers, over_designs, read_options, report
from predictions import invert
from scipy import optimize, special

from csregression import CurrentStatusError, CurrentStatusLM, IntervalCensoredLM

FAULTS = ("threshold", "spread", "curvature", "floor", "ceiling", "dispersion", "answers")
LEVELS = [0.25, 0.5, 0.75]
#: The most remedies that a user follows.
STEPS = 3


@dataclass(frozen=True)
class Faulty:
    """A design with one fault, of a ``size`` near one, in the covariate at ``column``."""

    design: Design
    fault: str
    column: int
    size: float
    centre: float
    width: float

    def standard(self, exog):
        return ((exog[:, self.column] - self.centre) / self.width).clip(-3, 3)

    def chance(self, exog, censor, noise=0):
        """Return that of the response, at the true T."""
        u, z, size = censor - exog @ self.design.slopes - noise, self.standard(exog), self.size
        if self.fault == "spread":
            median = invert(self.design.error.cdf, 0.5)
            u = median + (u - median) * np.exp(-0.35 * size * z)
        if self.fault == "curvature":
            u -= 0.3 * size * (((exog[:, self.column] - self.centre) / self.width) ** 2 - 1)
        cdf, lost = self.design.error.cdf(u).clip(0, 1), special.expit(-1.7 + size * z)
        return {"floor": lost + (1 - lost) * cdf, "ceiling": (1 - lost) * cdf}.get(self.fault, cdf)

    def seen(self, censor):
        """Return T as the user has it. With a wrong scale, its log would be right."""
        span = np.ptp(self.design.values)
        factor = 3 * abs(self.size) / span
        wrong = self.fault == "threshold"
        return np.exp(factor * (censor - self.design.values[0])) if wrong else censor

    def sample(self, rng):
        """Return a model's class, its formula and its data."""
        design = self.design
        exog, censor = design.rows(rng, design.nobs // design.per_row)
        data = frame(exog).assign(T=self.seen(censor))
        terms = " + ".join(data.columns[:-1])
        if self.fault == "answers":
            y = exog @ design.slopes + design.error.draw(rng, len(exog))
            second = censor + np.where(y <= censor, -0.8, 0.8)
            anchored = y + 0.35 * abs(self.size) * (censor - y)
            data = data.assign(a=y <= censor, b=anchored <= second, T2=second)
            return IntervalCensoredLM, f"a + b ~ {terms} | T + T2", data
        noise = 0.4 * self.size * rng.normal(size=len(exog)) * (self.fault == "dispersion")
        events = rng.binomial(design.per_row, self.chance(exog, censor, noise))
        data = data.assign(yes=events, no=design.per_row - events)
        return CurrentStatusLM, f"yes + no ~ {terms} | T", data

    def quantiles(self, exog):
        """Return the true ones of some people, in the units of the column T."""
        plain = replace(self, fault="none") if self.fault in ("floor", "ceiling") else self
        nodes, masses = np.polynomial.hermite_e.hermegauss(21)
        noise = 0.4 * self.size * nodes * (self.fault == "dispersion")

        def root(x, q):
            def excess(t):
                return plain.chance(x[None], t, noise) @ masses / masses.sum() - q

            return optimize.brentq(excess, -500, 500) if excess(500) > 0 else np.inf

        return self.seen(np.array([root(x, q) for x in exog for q in LEVELS]))


def frame(exog):
    return pd.DataFrame(exog, columns=[f"x{j}" for j in range(exog.shape[1])])


def plant(design, fault, rng):
    """Return the design with a fault, or None if it cannot have that one."""
    exog = design.rows(rng, 20_000)[0]
    many = [j for j, column in enumerate(exog.T) if len(np.unique(column)) > 2]
    if (fault == "curvature" and not many) or (fault == "threshold" and design.bids == 2):
        return None
    if fault in ("floor", "ceiling") and design.bids == 2:
        return None
    column = rng.choice(many) if fault == "curvature" else rng.integers(exog.shape[1])
    if fault in ("dispersion", "answers"):
        rows = max(min(int(log_uniform(rng, 5, 60)), design.nobs // 40), 3)
        design = replace(design, per_row=rows if fault == "dispersion" else 1)
    size = rng.uniform(0.6, 1.4) * rng.choice([-1, 1])
    return Faulty(design, fault, column, size, exog[:, column].mean(), exog[:, column].std())


def follow(kind, formula, data, steps=STEPS, aics=None):
    """Do as each warning of misfit says. Return the last fit, the causes, and whether it fits.

    The AICs of the first two fits are added to any list of ``aics``, if a refit chose the remedy.
    """
    built, fitted, causes = {"formula": formula}, {}, []
    aics = [] if aics is None else aics
    while True:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            res = kind.from_formula(data=data, **built).fit(**fitted)
        texts = [str(w.message) for w in caught if "The model does not fit" in str(w.message)]
        if (not causes and any("A refit" in text for text in texts)) or len(aics) == 1:
            aics.append(res.aic)
        if not texts or len(causes) == steps:
            return res, causes, not texts
        causes.append(next((name for name in FAULTS if f"({name})" in texts[0]), "none"))
        if causes[-1] == "dispersion":
            fitted = {"cov_type": "cluster", "cov_kwds": {"groups": range(len(data))}}
            fitted = {"scale": "X2"} if "scale='X2'" in texts[0] else fitted
        elif code := re.search(r"with (\w+)=(.*), and all else", texts[0]):
            built[code[1]] = ast.literal_eval(code[2])
            kind = CurrentStatusLM if causes[-1] == "answers" else kind
        elif causes[-1] == "threshold":
            built["formula"] = res.model.select_power().model.formula
        else:
            return res, causes, False


def run_design(seed, number, samples):
    design, rng = numbered(seed, number)
    warnings.simplefilter("ignore")
    if (faulty := plant(design, FAULTS[number % len(FAULTS)], rng)) is None:
        return []
    people, rows = design.rows(rng, 2)[0], []
    truth = faulty.quantiles(people)
    for _ in range(samples):
        try:
            kind, formula, data = faulty.sample(rng)
            res, causes, accepted = follow(kind, formula, data, aics=(aics := []))
        except CurrentStatusError:
            continue
        found = res.get_prediction(frame(people), "quantile", q=LEVELS, back_transform=True)
        limits = found.conf_int()
        hits = covers(limits, truth)[~np.isnan(limits[:, 0])]
        rows.append(
            {"design": number, "fault": faulty.fault, "first": [*causes, ""][0]}
            | {"accepted": accepted, "asked": len(hits), "hits": hits.sum()}
            | {"rows": len(data), "lower": aics[1] < aics[0] if len(aics) == 2 else np.nan}
        )
    return rows


def summarize(fits):
    rejected, passed = fits[fits["first"] != ""], fits[fits["first"] == ""]
    warned = rejected[rejected["first"] != "none"]
    right = warned["first"] == warned["fault"]
    parts = {"after the planted remedy": warned[right], "after another": warned[~right]}
    return {
        "fits": len(fits),
        "warn": len(rejected) / max(len(fits), 1),
        "with a remedy, up to 5,000 rows": (
            rejected.query("rows <= 5000")["first"] != "none"
        ).mean(),
        "it lowers the AIC": warned["lower"].astype(float).mean(),
        "it is the planted one": right.mean(),
        f"accepted within {STEPS}": warned["accepted"].mean(),
    } | {
        f"quantiles cover {name}": part["hits"].sum() / max(part["asked"].sum(), 1)
        for name, part in ({"after any": warned} | parts | {"with no warning": passed}).items()
    }


def main():
    options = read_options(__doc__, samples=3, designs=350)
    options.samples = 1 if options.quick else options.samples
    fits = pd.DataFrame([row for rows in over_designs(options, run_design) for row in rows])
    print(pd.crosstab(fits["fault"], fits["first"]).to_string())
    groups = {fault: fits[fits["fault"] == fault] for fault in FAULTS} | {"all": fits}
    report(options, "remedies", [{"fault": name} | summarize(g) for name, g in groups.items()])


if __name__ == "__main__":
    main()
