"""A random intercept on random panels: coverage, the size of its tests, and the time of a fit."""

import time
import tracemalloc

import numpy as np
import pandas as pd
import peers
from designs import log_uniform
from harness import covers, read_options, repeat, report
from predictions import with_warnings
from scipy import stats

from csregression import CurrentStatusError, CurrentStatusLM, IntervalCensoredLM, split_ends

LAWS = {"normal": stats.norm(), "logistic": stats.logistic(), "extreme_min": stats.gumbel_l()}
SKEWED = stats.gamma(2)
MOST_ROWS = 8000
CENTILE = 0.75


def standard(law, rng, size):
    return (law.rvs(size=size, random_state=rng) - law.median()) / law.std()


def draw_panel(rng, kind):
    """Return the rows, the law to fit and the true values. The whole error has unit variance.

    Under a named law e has that law. With F unknown the whole error has it, joined by a normal
    copula, or else u is skewed and has no true correlation to cover.
    """
    subjects = int(log_uniform(rng, 30, 1000))
    rows = int(log_uniform(rng, 2, min(50, MOST_ROWS / subjects) + 0.99))
    icc = rng.uniform(0, 0.9) * (rng.random() > 0.1)
    dist = str(rng.choice(list(LAWS)))
    law = LAWS[dist]
    subject = np.arange(subjects).repeat(rows)

    def errors(of_row):
        count = of_row.max() + 1
        u = standard(SKEWED if kind == "skewed u" else stats.norm(), rng, count)
        if kind == "named law" or kind == "skewed u":
            return icc**0.5 * u[of_row] + (1 - icc) ** 0.5 * standard(law, rng, len(of_row)), u
        scores = icc**0.5 * u[of_row] + (1 - icc) ** 0.5 * rng.normal(size=len(of_row))
        return (law.ppf(stats.norm.cdf(scores)) - law.median()) / law.std(), u

    data = pd.DataFrame({"id": subject, "g": rng.integers(0, 2, subjects)[subject]})
    data["x"] = rng.normal(size=len(data)) + rng.uniform(0, 1) * rng.normal(size=subjects)[subject]
    slopes = rng.normal(0, 0.5, 2)
    error, u = errors(subject)
    data["y"] = data[["x", "g"]] @ slopes + error
    own = icc**0.5 * u[0]
    if kind == "F unknown":
        own = (law.ppf(stats.norm.cdf(own)) - law.median()) / law.std()
    truth = {
        "slopes": slopes,
        "correlation": np.nan if kind == "skewed u" else icc,
        "centile": slopes[1] + np.quantile(errors(np.arange(200_000))[0], CENTILE),
        "a subject's median": np.nan if kind == "skewed u" else slopes[1] + own,
    }
    return data, dist if kind == "named law" else None, truth


def model_of(data, rng):
    """Show Y by one threshold a row, by brackets, or as a tobit's outcome."""
    y = data["y"]
    outcome = rng.choice(["one threshold", "brackets", "tobit"], p=[0.5, 0.25, 0.25])
    if outcome == "one threshold":
        data["T"] = y.mean() + y.std() * rng.uniform(-2.5, 2.5, len(y))
        return CurrentStatusLM.from_formula("I(y <= T) ~ x + g | T", data, random="id")
    if outcome == "brackets":
        edges = np.concatenate([[-np.inf], y.quantile(np.linspace(0.08, 0.92, 6)), [np.inf]])
        place = edges.searchsorted(y)
        data = data.assign(lower=edges[place - 1], upper=edges[place])
    else:
        data = data.join(split_ends(y, limits=(y.quantile(rng.uniform(0.1, 0.4)), None)))
    return IntervalCensoredLM.from_formula("lower + upper ~ x + g", data, random="id")


def trial(rng, kind):
    data, dist, truth = draw_panel(rng, kind)
    try:
        res, warned = with_warnings(model_of(data, rng).fit, dist=dist)
    except CurrentStatusError:
        return {"refused": 1}
    person = {"x": [0.0], "g": [1]}
    limits = {
        "slopes": res.conf_int().loc[["x", "g"]],
        "correlation": res.variance_components().loc["icc", ["ci_lower", "ci_upper"]],
        "centile": res.get_prediction(person, "quantile", q=CENTILE).conf_int(),
        "a subject's median": res.get_prediction(person, "quantile", by={"id": [0]}).conf_int(),
    }
    found = {
        name: covers(limits[name], truth[name]).mean()
        for name in truth
        if np.isfinite(truth[name]).all() and not np.isnan(np.asarray(limits[name])).any()
    }
    rejects = res.specification_test().pvalue < 0.05
    return found | {"tests reject at 5%": rejects, "fits that warn": warned, "refused": 0}


def probit_panel(subjects, seed):
    rng = np.random.default_rng(seed)
    size = 10 * subjects
    data = pd.DataFrame({"id": np.arange(size) // 10, "T": rng.uniform(-4, 4, size)})
    data = data.assign(x1=rng.normal(size=size), x2=rng.integers(0, 2, size))
    y = data["x1"] - data["x2"] / 2 + rng.normal(size=subjects)[data["id"]] + rng.normal(size=size)
    return data.assign(delta=1 * (y <= data["T"]))


def cost(data):
    """Return the least time of three fits with their tests, and the peak memory of another."""

    def seconds():
        start = time.perf_counter()
        CurrentStatusLM.from_formula("delta ~ x1 + x2 | T", data, random="id").fit(dist="normal")
        return time.perf_counter() - start

    least = min(seconds() for _ in range(3))
    tracemalloc.start()
    seconds()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return np.array([least, peak])


def speed_rows(subjects, seed, with_peer):
    data = probit_panel(subjects, seed)
    own, tenfold = cost(data), cost(probit_panel(10 * subjects, seed))
    glmer = peers.glmer_seconds(data) if with_peer else None
    values = {
        f"time over glmer's with 12 nodes, {subjects:,} subjects": own[0] / (glmer or np.nan),
        "time at ten times the subjects, over that": tenfold[0] / own[0],
        "memory at ten times the subjects, over that": tenfold[1] / own[1],
    }
    return [{"measure": name, "value": value} for name, value in values.items()]


def main():
    options = read_options(__doc__, samples=800)
    rows = [
        {"panels": kind} | pd.DataFrame(repeat(options, trial, kind)).astype(float).mean().to_dict()
        for kind in ("named law", "F unknown", "skewed u")
    ]
    report(options, "panels", rows)
    subjects = 30 if options.quick else 2000
    report(options, "panels_speed", speed_rows(subjects, options.seed, not options.quick))


if __name__ == "__main__":
    main()
