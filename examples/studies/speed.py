"""Time and memory beside a probit and two parametric survival fits, as ratios within one run."""

import shutil
import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import statsmodels.api as sm
from harness import SCORES, arrays, read_options, report
from scipy import special

from csregression import CurrentStatusLM, CurrentStatusWarning
from csregression.datasets import simulate

SLOPES = simulate("normal", 1).params.to_numpy()[1:]
SURVREG = """
suppressMessages(library(survival))
d <- read.csv(commandArgs(TRUE)[1])
y <- Surv(ifelse(d$delta == 1, NA, d$T), ifelse(d$delta == 1, d$T, NA), type = "interval2")
x <- as.matrix(d[, -(1:2)])
once <- function() {
  start <- Sys.time()
  vcov(survreg(y ~ x, dist = "gaussian"))
  as.numeric(Sys.time() - start, units = "secs")
}
cat(median(replicate(if (nrow(d) > 1e4) 3 else 50, once())))
"""


def ours(data, method, **options):
    return CurrentStatusLM(*data).fit(method, **options).bse


def probit(data):
    """Return the job of a probit, whose design matrix is built beforehand."""
    delta, design = data[0], np.column_stack(data[1:])
    return lambda: sm.Probit(delta, design).fit(disp=False).bse


def seconds(jobs, rounds):
    """Return each job's median time. The jobs take turns, so that a drift hits all alike."""
    times = np.empty((rounds, len(jobs)))
    for i in range(rounds):
        for j, job in enumerate(jobs):
            start = time.perf_counter()
            job()
            times[i, j] = time.perf_counter() - start
    return np.median(times, axis=0)


def against_probit(samples, rounds):
    """Return the time of a probit and of each score, averaged over the samples."""
    jobs = [[probit(data), *(partial(ours, data, m) for m in SCORES)] for data in samples]
    return np.mean([seconds(each, rounds) for each in jobs], axis=0)


def peak_bytes(job):
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def lifelines_seconds(frame):
    try:
        from lifelines import LogNormalAFTFitter
    except ImportError:
        return None
    time_, event = np.exp(frame["T"]), frame["delta"] == 1
    # Limits of 0 and infinity give lifelines a NaN gradient.
    bounds = {"low": np.where(event, 1e-12, time_), "high": np.where(event, time_, 1e12)}
    table = frame.iloc[:, 2:].assign(**bounds)
    job = partial(LogNormalAFTFitter().fit_interval_censoring, table, "low", "high")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return seconds([job], 1 if len(frame) > 1e4 else 3)[0]


def survreg_seconds(frame):
    if not shutil.which("Rscript"):
        return None
    with tempfile.TemporaryDirectory() as folder:
        script, data = Path(folder, "fit.R"), Path(folder, "data.csv")
        script.write_text(SURVREG)
        frame.to_csv(data, index=False)
        run = subprocess.run(["Rscript", script, data], capture_output=True, text=True)
    return float(run.stdout) if run.returncode == 0 else None


def row(what, ratios, **peers):
    cells = dict(zip(SCORES, ratios, strict=False)) | peers
    return {"measure": what} | {k: "missing" if v is None else f"{v:.2f}" for k, v in cells.items()}


def normal(nobs, seed, extra=0):
    delta, exog, censor = arrays(simulate("normal", nobs, rng=seed))
    return (
        delta,
        np.hstack([exog, np.random.default_rng([seed, 1]).normal(size=(nobs, extra))]),
        censor,
    )


def size_rows(sizes, seed, quick):
    for nobs, samples, rounds in zip(sizes, (20, 5, 3), (30, 5, 3), strict=False):
        data = [normal(nobs, seed + i) for i in range(1 if quick else samples)]
        found = against_probit(data, 1 if quick else rounds)
        frame = simulate("normal", nobs, rng=seed).data
        peers = {"lifelines": lifelines_seconds(frame), "survreg": survreg_seconds(frame)}
        peers = {name: value and value / found[0] for name, value in peers.items()}
        yield row(f"time over Probit's, n = {nobs:,}", found[1:] / found[0], **peers)
    _, middle, large, huge = sizes
    # Timed apart from the probit: the job that follows it is slowed at a million rows.
    for small, big, methods in ((middle, large, SCORES), (large, huge, SCORES[:1])):
        times = [
            seconds([partial(ours, data, method) for method in methods], 3 if big == huge else 7)
            for data in (normal(small, seed), normal(big, seed))
        ]
        yield row(f"time at n = {big:,} over n = {small:,}", times[1] / times[0])
    for count in (20, 50):
        found = against_probit([normal(middle, seed, count - 5)], 3)
        yield row(f"time over Probit's, {count} covariates, n = {middle:,}", found[1:] / found[0])
    data = normal(large, seed)
    # The input is counted without the constant column.
    peaks = [peak_bytes(partial(ours, data, method)) / (7 * data[0].nbytes) for method in SCORES]
    yield row(f"peak memory over the input's, n = {large:,}", peaks)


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
        return partial(ours, (np.column_stack([events, size - events]), exog, censor), method)

    ratios = [np.divide(*seconds([counted(10**6, m), counted(100, m)], 5)) for m in SCORES]
    yield row("1,000 rows of counts: time for 1e9 individuals over 1e5", ratios)


def bootstrap_rows(seed, quick):
    data, reps = normal(1000, seed), 10 if quick else 200
    res, one_probit = CurrentStatusLM(*data).fit(), probit(data)
    jobs = [partial(res.bootstrap, reps, rng=seed), lambda: [one_probit() for _ in range(reps)]]
    found = seconds(jobs, 1 if quick else 7)
    yield row("a bootstrap replicate over a Probit fit, n = 1,000", [found[0] / found[1]])
    # About 12 seconds for one worker.
    reps = reps if quick else int(12 / found[0] * reps)
    jobs = [partial(res.bootstrap, reps, rng=seed, n_jobs=workers) for workers in (1, 2)]
    for state, rounds in (("starting them", 1), ("once started", 1 if quick else 3)):
        yield row(
            f"bootstrap rate of two workers over one, {state}", [np.divide(*seconds(jobs, rounds))]
        )


def import_row(quick):
    # The star makes the package load all that it would put off until first use.
    commands = [
        [sys.executable, "-c", f"from {name} import *"]
        for name in ("csregression", "statsmodels.api")
    ]
    found = seconds([partial(subprocess.run, c, check=True) for c in commands], 1 if quick else 7)
    return row("import time over that of statsmodels.api", [found[0] / found[1]])


def main():
    options = read_options(__doc__)
    warnings.simplefilter("ignore", CurrentStatusWarning)
    sizes = (200, 500, 1000, 2000) if options.quick else (1000, 10**5, 10**6, 10**7)
    rows = [*size_rows(sizes, options.seed, options.quick), *awkward_rows(sizes[1], options.seed)]
    rows += [*bootstrap_rows(options.seed, options.quick), import_row(options.quick)]
    report(options, "speed", rows)


if __name__ == "__main__":
    main()
