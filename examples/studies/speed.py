"""Time and memory beside other packages, as ratios within one run."""

import subprocess
import sys
import time
import tracemalloc
import warnings
from functools import partial

import numpy as np
import pandas as pd
import peers
from harness import SCORES, arrays, read_options, report
from scipy import special
from statsmodels.discrete.discrete_model import Probit

from csregression import CurrentStatusLM, IntervalCensoredLM
from csregression.datasets import simulate, simulate_intervals

SLOPES = simulate("normal", 1).params.to_numpy()[1:]


def ours(data, method, model=CurrentStatusLM, **options):
    return model(*data).fit(method, **options).bse


def seconds(jobs, rounds):
    """Return each job's median time. The jobs take turns, so that a drift hits all alike."""
    times = np.full((rounds, len(jobs)), np.nan)
    for i in range(rounds):
        for j, job in enumerate(jobs):
            if job:
                start = time.perf_counter()
                job()
                times[i, j] = time.perf_counter() - start
    return np.median(times, axis=0)


def peak_bytes(job):
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def row(what, ratios):
    cells = ["no peer" if np.isnan(ratio) else f"{ratio:.2f}" for ratio in ratios]
    return {"measure": what} | dict(zip(SCORES, cells, strict=False))


def normal(nobs, seed, extra=0):
    delta, exog, censor = arrays(simulate("normal", nobs, rng=seed))
    more = np.random.default_rng([seed, 1]).normal(size=(nobs, extra))
    return delta.copy(), np.hstack([exog, more]), censor.copy()


def fits(data, methods=SCORES, **options):
    return [partial(ours, data, method, **options) for method in methods]


def peer_rows(sizes, seed, quick):
    for nobs, samples, rounds in zip(sizes, (10, 3, 1), (15, 5, 5), strict=False):
        small, times = nobs == sizes[0], []
        for data in (normal(nobs, seed + i) for i in range(1 if quick else samples)):
            peer = (peers.probit if small else peers.scikit_learn)(*data)
            times.append(seconds([peer, *fits(data)], 1 if quick else rounds))
        peer, *found = np.mean(times, axis=0)
        name = "Probit" if small else "scikit-learn"
        yield row(f"time over {name}'s, n = {nobs:,}", np.divide(found, peer))
    data = normal(sizes[1], seed)
    spread = partial(CurrentStatusLM, spread=data[1][:, 1:3])
    jobs = [peers.probit(*data), *fits(data), *fits(data, SCORES[:2], model=spread)]
    (probit,), plain, spreads = np.split(seconds(jobs, 1 if quick else 5), [1, 4])
    yield row("time over Probit's", plain / probit)
    yield row("two columns of spread: time over a plain Probit's", spreads / probit)
    data = normal(sizes[1], seed, 45)
    found = seconds([peers.probit(*data), *fits(data)], 1 if quick else 3)
    yield row("50 covariates: time over Probit's", found[1:] / found[0])


def law_rows(sizes, seed, quick):
    for nobs, rounds in zip(sizes, (45, 5), strict=False):
        data = normal(nobs, seed)
        jobs = [partial(ours, data, "simple", dist="normal"), peers.probit(*data)]
        ratio = np.divide(*seconds(jobs, 1 if quick else rounds))
        yield row(f"dist='normal': time over Probit's, n = {nobs:,}", [ratio])


def size_rows(large, seed, rounds):
    data = normal(large, seed)
    small, big = np.split(seconds(fits(data) + fits(normal(10 * large, seed)), rounds), 2)
    yield row(f"time at n = {10 * large:,} over n = {large:,}", big / small)
    peaks = [peak_bytes(job) / sum(part.nbytes for part in data) for job in fits(data)]
    yield row(f"peak memory over the input's, n = {large:,}", peaks)


def prediction_row(large, seed):
    sim = simulate("normal", large, rng=seed)

    def fit():
        return CurrentStatusLM.from_formula(sim.formula, sim.data).fit()

    res = fit()
    found = seconds([lambda: res.get_prediction(sim.data).summary_frame(), fit], 3)
    return row(f"predictions with intervals over the fit, n = {large:,}", [np.divide(*found)])


def interaction_row(nobs, levels, seed):
    frame = simulate("normal", nobs, rng=seed).data
    frame = frame.assign(g=np.random.default_rng([seed, 5]).integers(levels, size=nobs))

    def fit():
        return CurrentStatusLM.from_formula("delta ~ C(g) * x1 | T", frame).fit()

    found = seconds([fit().get_margeff, fit], 1)
    return row(f"C(g) * x, {levels} levels: marginal effects over the fit", [np.divide(*found)])


def group_rows(nobs, levels, seed):
    frame = simulate("normal", nobs, rng=seed).data
    frame = frame.assign(g=np.random.default_rng([seed, 6]).integers(levels, size=nobs))

    def fit():
        return CurrentStatusLM.from_formula("delta ~ C(g) + x1 + x2 + x3 | T", frame).fit()

    def tables(res, which):
        found = res.get_prediction(which=which, by="g")
        return found.summary_frame(), found.pairwise().summary_frame()

    for which in ("prob", "quantile"):
        found = seconds([partial(tables, fit(), which), fit], 3)
        yield row(f"{which} by {levels} levels, and all pairs, over the fit", [np.divide(*found)])


QUESTIONS = {
    "probability": {"censor": 0.5},
    "hazard": {"which": "hazard", "censor": 0.5},
    "quantile": {"which": "quantile"},
    "mean": {"which": "mean"},
    "censored mean": {"which": "restricted_mean", "bounds": (0, np.inf)},
    "mean in money": {"which": "restricted_mean", "bounds": (-1, 2), "back_transform": np.exp},
    "steepness": {"which": "steepness"},
    "survival": {"which": "survival", "censor": 0.5},
    "share between": {"bounds": (0, 2)},
    "censored quantile": {"which": "quantile", "bounds": (0, np.inf)},
    "uncensored mean": {"which": "conditional_mean", "bounds": (0, np.inf)},
}


def ten_groups(nobs, seed, levels=10):
    """Return rows with one threshold, and with the two ends of a tobit."""
    rng = np.random.default_rng([seed, 7])
    frame = pd.DataFrame({"x1": rng.normal(size=nobs), "x2": rng.integers(2, size=nobs)})
    frame = frame.assign(g=rng.integers(levels, size=nobs), T=rng.uniform(-4, 6, nobs))
    y = frame["x1"] + frame["x2"] / 2 + frame["g"] / levels + rng.gumbel(size=nobs) / 2
    return frame.assign(delta=1 * (y <= frame["T"]), lo=y.where(y > 0, -np.inf), hi=y.clip(0))


def question_jobs(frame):
    """Return each way of asking each question, of both models, with a named law and without."""
    models = [
        CurrentStatusLM.from_formula("delta ~ x1 + x2 + C(g) | T", frame),
        IntervalCensoredLM.from_formula("lo + hi ~ x1 + x2 + C(g)", frame),
    ]
    results = [model.fit(dist=dist, check=False) for model in models for dist in (None, "normal")]
    ways = {
        "predictions": lambda res, asked: res.get_prediction(**asked),
        "ten groups": lambda res, asked: res.get_prediction(by="g", **asked),
        "ten groups and their pairs": lambda res, asked: ways["ten groups"](res, asked).pairwise(),
        "margins": lambda res, asked: res.get_margeff(**asked),
    }

    def job(way, res, asked):
        return ways[way](res, asked).summary_frame()

    return {
        way: [
            partial(job, way, res, asked)
            for res in results
            for name, asked in QUESTIONS.items()
            if way != "margins" or name not in ("hazard", "steepness")
        ]
        for way in ways
    }


def question_rows(sizes, seed, rounds):
    """Time the slowest question of each kind, over a Probit with its margins on the middle size."""
    frame = ten_groups(sizes[1], seed)
    exog = pd.get_dummies(frame[["x1", "x2", "T", "g"]], columns=["g"]).to_numpy(float)

    def probit():
        return Probit(frame["delta"], exog).fit(disp=0).get_margeff().summary_frame()

    for nobs in dict.fromkeys(sizes):
        for way, jobs in question_jobs(ten_groups(nobs, seed)).items():
            peer, *found = seconds([probit, *jobs], rounds)
            what = f"slowest {way} at n = {nobs:,}, over Probit and margins at n = {sizes[1]:,}"
            yield row(what, [max(found) / peer])


def many_groups_row(nobs, levels, seed):
    res = CurrentStatusLM.from_formula(
        "delta ~ x1 + C(g) | T", ten_groups(nobs, seed, levels)
    ).fit()
    peaks = [
        peak_bytes(lambda asked=asked: res.get_prediction(by="g", **asked).summary_frame())
        for asked in QUESTIONS.values()
    ]
    return row(f"MB for a table of {levels} groups from {nobs:,} rows", [max(peaks) / 1e6])


def rejected_row(nobs, seed):
    frame = simulate_intervals("visits", nobs, rng=seed, spread={"x2": 0.5}).data

    def fit(check):
        return IntervalCensoredLM.from_formula("lower + upper ~ x1 + x2 + x3", frame).fit(
            check=check
        )

    found = seconds([partial(fit, True), partial(fit, False)], 5)
    return row(f"a rejected fit over an unchecked one, n = {nobs:,}", [np.divide(*found)])


def one_threshold_rejected_row(what, nobs, seed):
    frame = simulate("normal", nobs, rng=seed, spread={"x2": 0.7}).data
    model = partial(CurrentStatusLM.from_formula, "delta ~ x1 + x2 + x3 | T", frame)
    found = seconds([lambda: model().fit(), lambda: model().fit(check=False)], 3)
    return row(f"one threshold: {what} over an unchecked one, n = {nobs:,}", [np.divide(*found)])


def factor_rows(nobs, levels, seed):
    frame = simulate("normal", nobs, rng=seed).data[["delta", "x1", "T"]]
    frame = frame.assign(g=np.random.default_rng([seed, 3]).integers(levels, size=nobs))
    dense = pd.get_dummies(frame[["x1", "g"]], columns=["g"]).to_numpy(float)

    def fit(method="simple"):
        return CurrentStatusLM.from_formula("delta ~ x1 + C(g) | T", frame).fit(method)

    jobs, res, name = [partial(fit, method) for method in SCORES], fit(), f"{levels} levels"
    others = [peers.probit(frame["delta"], dense, frame["T"]), res.get_margeff]
    others += [peers.pyfixest("delta ~ x1 + T | g", frame)]
    (probit,), (effects, absorbed) = seconds(others[:1], 1), seconds(others[1:], 3)
    times = seconds(jobs, 1)
    yield row(f"{name}: time over Probit's", times / probit)
    yield row(f"{name}: time over pyfixest's", times / absorbed)
    yield row(f"{name}: memory over a dense design's", [peak_bytes(j) / dense.nbytes for j in jobs])
    yield row(f"{name}: marginal effects over the fit", [effects / times[0]])
    new = frame.sample(10 * nobs, replace=True, random_state=seed)
    peak = peak_bytes(partial(res.predict, new))
    yield row(f"{name}: GB to predict {len(new):,} rows", [peak / 1e9])


def interval_rows(middle, large, seed, quick):
    def visits(nobs):
        frame = simulate_intervals("visits", nobs, rng=seed).data
        more = np.random.default_rng([seed, 4]).normal(size=(nobs, 2))
        exog = np.column_stack([np.ones(nobs), frame[["x1", "x2", "x3"]], more])
        return frame["lower"].to_numpy(), frame["upper"].to_numpy(), exog

    data = visits(middle)
    small, big = (fits(d, SCORES[:2], model=IntervalCensoredLM) for d in (data, visits(large)))
    rounds = 1 if quick else 5
    times = seconds(small, rounds)
    survreg = peers.survreg_seconds(*data) or np.nan
    yield row("intervals: time over survreg's", times / survreg)
    yield row("intervals: time over lifelines'", times / seconds([peers.lifelines(*data)], 1))
    named = seconds([partial(ours, data, "simple", IntervalCensoredLM, dist="normal")], rounds)
    yield row("intervals, dist='normal': time over survreg's", named / survreg)
    growth = f"at n = {large:,} over n = {middle:,}"
    yield row(f"intervals: time {growth}", np.divide(*seconds(big + small, rounds).reshape(2, 2)))
    yield row(f"intervals: memory {growth}", [peak_bytes(big[0]) / peak_bytes(small[0])])


def awkward_rows(nobs, seed):
    plain = delta, exog, censor = normal(nobs, seed)
    rng = np.random.default_rng([seed, 2])
    cauchy = rng.standard_cauchy(nobs)
    response = exog[:, 1:] @ SLOPES + rng.normal(size=nobs)
    cases = {
        "Cauchy T": ((response <= cauchy, exog, cauchy), {}),
        "one T of 1e9": ((np.append(1, delta[1:]), exog, np.append(1e9, censor[1:])), {}),
        "bandwidth 1e-4": (plain, {"bandwidth": 1e-4}),
    }
    for name, (data, options) in cases.items():
        pairs = [(partial(ours, data, m, **options), partial(ours, plain, m)) for m in SCORES]
        yield row(f"{name}: time over a plain fit's", [np.divide(*seconds(p, 3)) for p in pairs])
        yield row(
            f"{name}: memory over a plain fit's", [peak_bytes(a) / peak_bytes(b) for a, b in pairs]
        )

    delta, exog, censor = normal(1000, seed)
    chance = special.ndtr(censor - exog[:, 1:] @ SLOPES)

    def counted(size, method):
        events = rng.binomial(size, chance)
        data = np.column_stack([events, size - events]), exog, censor
        return partial(ours, data, method, check=False)

    ratios = [np.divide(*seconds([counted(10**6, m), counted(100, m)], 5)) for m in SCORES]
    yield row("1,000 rows of counts, no tests: time for 1e9 individuals over 1e5", ratios)


def bootstrap_rows(seed, quick):
    data, reps = normal(1000, seed), 10 if quick else 200
    res, one_probit = CurrentStatusLM(*data).fit(), peers.probit(*data)
    jobs = [partial(res.bootstrap, reps, rng=seed), lambda: [one_probit() for _ in range(reps)]]
    found = seconds(jobs, 1 if quick else 3)
    yield row("a bootstrap replicate over a Probit fit, n = 1,000", [found[0] / found[1]])
    if quick:
        return
    # About 6 seconds for one worker.
    reps = int(6 / found[0] * reps)
    jobs = [partial(res.bootstrap, reps, rng=seed, n_jobs=workers) for workers in (1, 2)]
    for state in ("starting them", "once started"):
        yield row(
            f"bootstrap rate of two workers over one, {state}", [np.divide(*seconds(jobs, 1))]
        )


def import_row():
    # The star makes the package load all that it would put off until first use.
    commands = [
        [sys.executable, "-c", f"from {name} import *"]
        for name in ("csregression", "statsmodels.api")
    ]
    found = seconds([partial(subprocess.run, c, check=True) for c in commands], 3)
    return row("import time over that of statsmodels.api", [found[0] / found[1]])


def main():
    options = read_options(__doc__)
    seed, quick = options.seed, options.quick
    warnings.simplefilter("ignore")
    sizes = _, middle, large = (200, 500, 1000) if quick else (1000, 10**5, 10**6)
    rows = [*peer_rows(sizes, seed, quick), *size_rows(large, seed, 1 if quick else 9)]
    factors = list(factor_rows(middle, 5 if quick else 300, seed))
    intervals = list(interval_rows(middle, large, seed, quick))
    rows += [factors[0], interaction_row(middle // 5, 3 if quick else 200, seed), *intervals[:3]]
    rows += law_rows(sizes, seed, quick)
    report(options, "speed", rows)
    more = [prediction_row(large, seed), *factors[1:], *intervals[3:], *awkward_rows(middle, seed)]
    more += [*group_rows(middle, 3 if quick else 30, seed), rejected_row(middle // 8, seed)]
    more.append(one_threshold_rejected_row("a rejected fit", 2 * middle, seed))
    more.append(one_threshold_rejected_row("a fit that confirms a remedy", min(middle, 5000), seed))
    more += bootstrap_rows(seed, quick)
    report(options, "speed_more", more if quick else [*more, import_row()])
    asked = list(
        question_rows((300, 300) if quick else (2000, 20_000, 200_000), seed, 1 if quick else 3)
    )
    asked.append(many_groups_row(*((300, 3) if quick else (10_000, 100)), seed))
    report(
        options,
        "speed_questions",
        [{"measure": each["measure"], "value": each["simple"]} for each in asked],
    )


if __name__ == "__main__":
    main()
