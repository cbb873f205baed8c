"""What the studies share: options, seeded parallel runs, and tables."""

import argparse
import warnings
import zlib
from pathlib import Path

import joblib
import numpy as np
import pandas as pd

from csregression import CurrentStatusLM, CurrentStatusWarning

SCORES = ("simple", "efficient", "plugin")


def read_options(description, samples=None, designs=None):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="a small run, to see that it works")
    parser.add_argument("--output", type=Path, help="a folder for the tables and figures")
    parser.add_argument("--seed", type=int, default=0)
    if samples:
        parser.add_argument("--samples", type=int, help=f"a cell (default {samples})")
        parser.add_argument("--jobs", type=int, help="worker processes (default: every core)")
    if designs:
        parser.add_argument("--designs", type=int, help=f"drawn at random (default {designs})")
    options = parser.parse_args()
    if designs:
        options.designs = options.designs or (4 if options.quick else designs)
    if samples:
        options.samples = options.samples or (2 if options.quick else samples)
        options.jobs = options.jobs or (1 if options.quick else -1)
    if options.output:
        options.output.mkdir(parents=True, exist_ok=True)
    return options


def repeat(options, trial, *cell, samples=None):
    """Return ``trial(rng, *cell)`` for every sample of a cell. None is ever dropped."""
    key = [options.seed, zlib.crc32(repr(cell).encode())]
    count = options.samples if options.quick else samples or options.samples
    tasks = (joblib.delayed(_quietly)(trial, [*key, i], cell) for i in range(count))
    return joblib.Parallel(options.jobs)(tasks)


def over_designs(options, run):
    """Return ``run(seed, number, samples)`` for every design of a sweep."""
    tasks = (joblib.delayed(run)(options.seed, j, options.samples) for j in range(options.designs))
    return joblib.Parallel(options.jobs, batch_size=1)(tasks)


def _quietly(trial, seed, cell):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", CurrentStatusWarning)
        return trial(np.random.default_rng(seed), *cell)


def arrays(sim):
    """Return delta, X with a constant, and T."""
    table = sim.data.to_numpy(dtype=float)
    return table[:, 0], np.column_stack([np.ones(len(table)), table[:, 2:]]), table[:, 1]


def model_of(sim):
    return CurrentStatusLM(*arrays(sim))


def covers(limits, truth):
    limits, truth = np.asarray(limits), np.asarray(truth)
    return (limits[..., 0] <= truth) & (truth <= limits[..., 1])


def spread(values):
    """Write the least and the greatest of several rates."""
    low, high = f"{np.min(values):.3f}", f"{np.max(values):.3f}"
    return low if low == high else f"{low} to {high}"


def report(options, name, rows):
    table = pd.DataFrame(rows)
    print(f"\n{name}\n{table.to_string(index=False, float_format='%.3f', na_rep='')}", flush=True)
    if options.output:
        table.to_csv(options.output / f"{name}.csv", index=False, float_format="%.3f")
