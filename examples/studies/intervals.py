"""The model for intervals: the sweep, precision, anchored answers, and one threshold."""

import warnings

import numpy as np
import pandas as pd
from designs import draw_design, model_of, numbered
from harness import covers, over_designs, read_options, repeat, report
from scipy import optimize, special
from sweep import SILENT

from csregression import CurrentStatusError, InterceptWarning, IntervalCensoredLM
from csregression.datasets import simulate_intervals

METHODS = ("simple", "efficient")
SCHEMES = ("double-bounded", "visits", "partly exact")


def draw(design, scheme, step, visits, rng):
    """Return a model whose first threshold is the design's T."""
    exog, first = design.rows(rng, design.nobs)
    response = exog @ design.slopes + design.error.draw(rng, design.nobs)
    data = {f"x{j}": column for j, column in enumerate(exog.T)}
    terms = " + ".join(data)
    if scheme == "double-bounded":
        second = first + np.where(response <= first, -step, step)
        data |= {"a": response <= first, "b": response <= second, "s": first, "t": second}
        return IntervalCensoredLM.from_formula(f"a + b ~ {terms} | s + t", data)
    apart = step * (1 if design.bids else rng.uniform(0.5, 1.5, (visits, design.nobs)))
    times = first + (apart * np.ones((visits, 1))).cumsum(axis=0) - step * (visits + 1) / 2
    lower = np.where(response > times, times, -np.inf).max(axis=0)
    upper = np.where(response <= times, times, np.inf).min(axis=0)
    exact = (
        np.isfinite(upper - lower) & (rng.random(design.nobs) < 0.6) & (scheme == "partly exact")
    )
    ends = (np.where(exact, response, end) for end in (lower, upper))
    return IntervalCensoredLM(*ends, np.column_stack([np.ones(design.nobs), exog]))


def run_design(seed, number, samples):
    design, rng = numbered(seed, number)
    scheme, step, visits = SCHEMES[number % 3], rng.uniform(0.3, 1.3), rng.integers(2, 7)
    found = {method: [] for method in METHODS}
    for _ in range(samples):
        try:
            model = draw(design, scheme, step, visits, rng)
        except CurrentStatusError:
            continue
        for method in METHODS:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                res = model.fit(method)
            warned = any(w.category is not InterceptWarning for w in caught)
            hits = covers(np.asarray(res.conf_int())[1:], design.slopes)
            found[method].append([warned, res.specification_test().pvalue < 0.01, *hits])
    rows = []
    for method, table in found.items():
        warned, rejected, *hits = np.array(table, dtype=bool).T
        figures = {
            "coverage": np.mean(hits),
            "silent": (~np.array(hits) & ~warned).mean(axis=1).max(),
        }
        figures |= {"warned": warned.mean(), "rejected": rejected.mean(), "slopes": np.size(hits)}
        rows.append(
            {"design": number, **design.description, "scheme": scheme, "score": method} | figures
        )
    return rows


def normal_mle(frame):
    """Return the slopes of the model with a normal error."""
    design = np.column_stack([np.ones(len(frame)), frame[["x1", "x2", "x3"]]])
    ends = frame[["lower", "upper"]].to_numpy().T

    def loss(params):
        lower, upper = special.ndtr((ends - design @ params[1:]) / np.exp(params[0]))
        return -np.log(upper - lower + 1e-300).mean()

    return optimize.minimize(loss, [0, 0, 1, -0.5, 0.5]).x[2:]


def precision(rng, error):
    sim = simulate_intervals("bids", 600, error=error, rng=rng)
    model, truth = IntervalCensoredLM.from_formula(sim.formula, sim.data), sim.params[1:].to_numpy()
    fits = [model.fit(method, check=False) for method in METHODS]
    slopes = [normal_mle(sim.data), *(res.params[1:] for res in fits)]
    hits = [covers(res.conf_int()[1:], truth).mean() for res in fits]
    return [((found - truth) ** 2).sum() for found in slopes] + hits


def anchored(rng, anchoring):
    sim = simulate_intervals("bids", 1000, anchoring=anchoring, rng=rng)
    res = IntervalCensoredLM.from_formula(sim.formula, sim.data).fit()
    return res.specification_test().pvalue < 0.01, res.params["x1"] - 1


def one_threshold(rng):
    """Return, by score, the standard errors that lie between the two models' slopes."""
    counts, exog, censor = draw_design(rng).sample(rng)
    far, weight = np.full(len(censor), np.inf), counts.T.ravel()
    rows = np.column_stack([np.ones(len(weight)), np.vstack([exog, exog])])
    ends = np.append(-far, censor), np.append(censor, far)
    try:
        models = (
            model_of(counts, exog, censor),
            IntervalCensoredLM(*ends, rows, freq_weights=weight),
        )
    except CurrentStatusError:
        return np.empty((len(METHODS), 0))
    fits = [[model.fit(method, check=False) for model in models] for method in METHODS]
    return np.array([abs(two.params - one.params) / one.bse for one, two in fits])[:, 1:]


def main():
    options = read_options(__doc__, samples=100, designs=90)
    table = pd.DataFrame([row for rows in over_designs(options, run_design) for row in rows])
    print(table.nlargest(15, "silent").to_string(index=False, float_format="%.3f"))
    rows = [
        {
            "scheme": scheme,
            "score": method,
            "coverage": np.average(part["coverage"], weights=part["slopes"]),
            f"designs with over {SILENT:.0%} silent misses": (part["silent"] > SILENT).sum(),
            "most silent misses": part["silent"].max(),
            "fits that warn": part["warned"].mean(),
            "false rejections": part["rejected"].mean(),
        }
        for (scheme, method), part in table.groupby(["scheme", "score"])
    ]
    report(options, "intervals", rows)
    rows = []
    for error in ("normal", "skew", "bimodal"):
        mle, *found = np.mean(
            repeat(options, precision, error, samples=8 * options.samples), axis=0
        )
        rows.append({"error": error} | {f"MSE, {m}": found[j] / mle for j, m in enumerate(METHODS)})
        rows[-1] |= {f"coverage, {m}": found[2 + j] for j, m in enumerate(METHODS)}
    report(options, "intervals_precision", rows)
    rows = []
    for anchoring in (0.0, 0.15, 0.3):
        warned, bias = np.mean(
            repeat(options, anchored, anchoring, samples=5 * options.samples), axis=0
        )
        rows.append({"anchoring": anchoring, "warned": warned, "bias of a slope of 1": bias})
    report(options, "intervals_anchoring", rows)
    found = np.hstack(repeat(options, one_threshold, samples=20 * options.samples))
    rows = [
        {
            "score": method,
            "median distance": np.median(distance),
            "within 0.5": np.mean(distance < 0.5),
            "largest": distance.max(),
        }
        for method, distance in zip(METHODS, found, strict=True)
    ]
    report(options, "intervals_one_threshold", rows)


if __name__ == "__main__":
    main()
