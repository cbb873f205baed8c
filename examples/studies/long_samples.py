"""The binned index of a long sample beside the sorted one, on the sweep's designs."""

import warnings
from dataclasses import replace
from unittest import mock

import numpy as np
import pandas as pd
from designs import log_uniform, numbered
from harness import SCORES, covers, over_designs, read_options, report

from csregression import CurrentStatusError, CurrentStatusLM, CurrentStatusWarning
from csregression._curves import npmle


def fit(given, method):
    """Return the fit, and whether its tests reject at 5%."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", CurrentStatusWarning)
        res = CurrentStatusLM(*given).fit(method, check=False)
        return res, res.specification_test().pvalue < 0.05


def run_design(seed, number, samples):
    design, rng = numbered(seed, number)
    design, rows = replace(design, nobs=int(log_uniform(rng, 3e4, 1e5)), per_row=1), []
    for i in range(samples):
        counts, exog, censor = design.sample(rng)
        given = counts[:, 0], np.column_stack([np.ones(len(censor)), exog]), censor
        method = SCORES[(number + i) % 3]
        try:
            found, rejects = fit(given, method)
        except CurrentStatusError:
            continue
        with mock.patch.object(npmle, "LONG", np.inf):
            exact, exact_rejects = fit(given, method)
        rows.append(
            {
                "score": method,
                "slopes": np.abs((found.params - exact.params) / exact.bse)[1:].max(),
                "errors": np.abs(found.bse / exact.bse - 1)[1:].max(),
                "coverage": covers(found.conf_int()[1:], design.slopes).mean(),
                "sorted coverage": covers(exact.conf_int()[1:], design.slopes).mean(),
                "size": rejects,
                "sorted size": exact_rejects,
            }
        )
    return rows


def main():
    options = read_options(__doc__, samples=6, designs=150)
    fits = pd.DataFrame(row for rows in over_designs(options, run_design) for row in rows)
    by = fits.groupby("score", sort=False)
    table = pd.DataFrame(
        {
            "fits": by.size(),
            "slopes apart, 99%": by["slopes"].quantile(0.99),
            "slopes apart, most": by["slopes"].max(),
            "errors apart, most": by["errors"].max(),
        }
    )
    rates = by[["coverage", "sorted coverage", "size", "sorted size"]].mean()
    report(options, "long_samples", table.join(rates).reset_index())


if __name__ == "__main__":
    main()
