"""Coverage of the answers about the observed outcome, with F unknown, on random designs."""

import warnings

import numpy as np
import pandas as pd
from designs import NEVER, draw_covariates, draw_error, log_uniform
from harness import over_designs, read_options, report
from predictions import counted, invert, pooled, tally, with_warnings
from scipy import integrate

from csregression import CurrentStatusError, CurrentStatusLM, IntervalCensoredLM, split_ends

KEYS = ["what"]
OUTCOMES = ("one threshold", "tobit", "brackets")
#: The step of the differences that give the true effects.
STEP = 0.05


class Design:
    """Y = b x + c d + h g + k d g + e, of which a threshold, two limits or brackets are seen."""

    def __init__(self, rng, outcome):
        self.outcome = outcome
        self.nobs = int(log_uniform(rng, 300, 3000))
        self.kinds = [(rng.choice(["normal", "uniform", "skewed"]), rng.random())]
        self.slopes = rng.normal(0, 0.4, 4)
        self.error = draw_error(rng)
        draws = self.error.draw(rng, 20_000)
        self.centile = invert(self.error.cdf, 0.4)
        grid = np.linspace(-40, 40, 80_001)
        self.cdf_table = grid, self.error.cdf(grid)
        self.area_table = grid, integrate.cumulative_trapezoid(self.cdf_table[1], grid, initial=0)
        rows = self.rows(rng, 20_000)
        y = self.shift(rows) + draws
        y = y[y < NEVER / 100]
        self.limits = tuple(np.quantile(y, [rng.uniform(0.03, 0.3), rng.uniform(0.7, 0.97)]))
        self.bounds = self.limits if outcome == "tobit" else tuple(np.quantile(y, [0.35, 0.65]))
        self.edges = np.linspace(*self.limits, rng.integers(6, 12))

    def rows(self, rng, size):
        x = draw_covariates(rng, size, self.kinds, 0)[0][:, 0]
        return pd.DataFrame({"x": x, "d": rng.integers(0, 2, size), "g": rng.integers(0, 2, size)})

    def shift(self, rows):
        return (
            np.column_stack([rows["x"], rows["d"], rows["g"], rows["d"] * rows["g"]]) @ self.slopes
        )

    def model(self, rng):
        rows = self.rows(rng, self.nobs)
        y = self.shift(rows) + self.error.draw(rng, self.nobs)
        if self.outcome == "one threshold":
            rows["T"] = rng.uniform(*self.limits, self.nobs)
            rows["delta"] = y <= rows["T"]
            return CurrentStatusLM.from_formula("delta ~ x + d * g | T", rows), rows
        if self.outcome == "tobit":
            rows = rows.join(split_ends(y, limits=self.limits))
        else:
            edges = np.concatenate([[-np.inf], self.edges, [np.inf]])
            place = edges.searchsorted(y)
            rows = rows.assign(lower=edges[place - 1], upper=edges[place])
        return IntervalCensoredLM.from_formula("lower + upper ~ x + d * g", rows), rows

    def truth(self, rows, which, bounds=None):
        """Return each row's true value."""
        shift = self.shift(rows)
        low, high = bounds or self.bounds
        if which == "survival":
            return 1 - np.interp(np.mean(self.bounds) - shift, *self.cdf_table)
        if which == "quantile":
            return (shift + self.centile).clip(low, high)
        ends = np.array([low - shift, high - shift])
        below, up_to = np.interp(ends, *self.cdf_table)
        if which == "prob":
            return up_to - below
        area = np.diff(np.interp(ends, *self.area_table), axis=0)[0]
        mean = (high * up_to - low * below - area) / (up_to - below).clip(1e-9)
        return np.where(up_to - below > 1e-9, mean, np.where(below > 0.3, low, high))


def intervals(design, res, rows):
    """Yield each kind of interval, with its limits and its true values."""
    person = pd.DataFrame({"x": [rows["x"].median()], "d": 1, "g": 0})
    bounded = {"bounds": design.bounds}
    questions = {
        "survival": ("survival", {"censor": np.mean(design.bounds)}),
        "share between bounds": ("prob", bounded),
        "conditional mean": ("conditional_mean", bounded),
        "bounded quantile": ("quantile", bounded | {"q": 0.4}),
    }
    for what, (which, asked) in questions.items():

        def mean(which=which, **values):
            return design.truth(rows.assign(**values), which).mean()

        yield (
            what,
            res.get_prediction(person, which, **asked).conf_int(),
            design.truth(person, which),
        )
        try:
            effects = res.get_margeff(which=which, by="g", **asked)
        except CurrentStatusError:  # the data do not reach that quantile
            continue
        true = {}
        for g in (0, 1):
            true[g, "x"] = mean(g=g, x=rows["x"] + STEP) - mean(g=g, x=rows["x"] - STEP)
            true[g, "x"] /= 2 * STEP
            true[g, "d"] = mean(g=g, d=1) - mean(g=g, d=0)
        limits = effects.summary_frame().iloc[:, -2:].loc[list(true)]
        yield f"effects on {what}, by group", limits, list(true.values())
        pairs = effects.pairwise().summary_frame().loc["d", ["ci_lower", "ci_upper"]]
        yield "difference of effects", pairs, true[1, "d"] - true[0, "d"]

    if design.outcome == "brackets":
        own = rows[np.isfinite(rows["lower"] + rows["upper"])].head(1)
        true = design.truth(own, "conditional_mean", (own["lower"].item(), own["upper"].item()))
        yield (
            "mean given the row's bracket",
            res.get_prediction(own, "conditional_mean").conf_int(),
            true,
        )


def run_design(seed, number, samples):
    warnings.simplefilter("ignore")
    rng = np.random.default_rng([seed, number, 40])
    design = Design(rng, OUTCOMES[number % 3])
    found = []
    for _ in range(samples):
        try:
            model, rows = design.model(rng)
            res, warned = with_warnings(model.fit, check=False)
        except CurrentStatusError:
            continue
        for what, limits, truth in intervals(design, res, rows):
            # A quantile at its bound has limits that equal it but for rounding.
            found.append({"what": what} | counted(limits + np.array([-1e-9, 1e-9]), truth, warned))
    described = {"outcome": design.outcome, "error": design.error.kind, "n": design.nobs}
    return tally(found, KEYS, samples).assign(design=number, **described)


def main():
    options = read_options(__doc__, samples=8, designs=150)
    report(options, "observed", pooled(over_designs(options, run_design), KEYS))


if __name__ == "__main__":
    main()
