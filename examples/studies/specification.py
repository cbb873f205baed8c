"""The specification tests: their size on the sweep, and their power against three faults."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
from designs import model_of, numbered
from fieller import SAMPLING, draw
from harness import SCORES, over_designs, read_options, repeat, report

from csregression import CurrentStatusError, CurrentStatusLM

TESTS = ["spread", "threshold", "curvature", "floor", "ceiling", "dispersion"]
FAULTS = {
    "a doubled spread in one group": "spread",
    "a missing log": "threshold",
    "a square that moves Y by half the error's spread": "curvature",
}


def run_design(seed, number, samples):
    """Test true models: every design as it is, and a quarter with weights or clusters too."""
    design, rng = numbered(seed, number)
    cases = {"plain": design}
    if number % 8 < 2:
        cases[SAMPLING[1 + number % 8]] = replace(design, per_row=1)
    warnings.simplefilter("ignore")
    rows = []
    for sampling, case in cases.items():
        for _ in range(samples):
            try:
                model, options = (
                    (model_of(*case.sample(rng)), {})
                    if sampling == "plain"
                    else draw(case, sampling, rng)[:2]
                )
            except CurrentStatusError:
                continue
            test = model.fit(SCORES[number % 3], **options).specification_test()
            rejected = (test.summary_frame()["pvalue"] < 0.05).astype(float).to_dict()
            facts = {"design": number, "sampling": sampling, "n": design.nobs}
            rows.append(facts | rejected | {"warned": test.pvalue < 0.01})
    return rows


def faulty(rng, fault, nobs=1000):
    """Return whether the fit warns, and whether the warning names the right cause."""
    x1, x2, x3 = rng.normal(size=nobs), rng.binomial(1, 0.4, nobs), rng.normal(size=nobs)
    error, censor, cause = rng.normal(size=nobs), rng.normal(0, 2, nobs), FAULTS[fault]
    response = x1 - 0.5 * x2 + 0.5 * x3 + error * (1 + x2 * (cause == "spread"))
    response += (cause == "curvature") * 0.5 * (x3**2 - 1) / np.sqrt(2)
    seen = np.exp(censor / 2) if cause == "threshold" else censor
    res = CurrentStatusLM(response <= censor, np.column_stack([x1, x2, x3]), seen).fit()
    test = res.specification_test()
    return test.pvalue < 0.01, f"({cause})" in str(test.summary())


def main():
    options = read_options(__doc__, samples=100, designs=200)
    table = pd.DataFrame([row for rows in over_designs(options, run_design) for row in rows])
    table = table.reindex(columns=["design", "sampling", "n", *TESTS, "warned"])
    size = table[table["n"] >= 500].groupby("sampling")[TESTS].mean()
    warned = table.groupby(["sampling", "design"])["warned"].mean().astype(float)
    print(warned.nlargest(5).to_string())
    size["false warnings"] = warned.groupby("sampling").mean()
    size["on the worst design"] = warned.groupby("sampling").max()
    report(options, "specification_size", size.reset_index())
    rows = []
    for fault in FAULTS:
        rates = np.mean(repeat(options, faulty, fault, samples=10 * options.samples), axis=0)
        rows.append({"fault": fault, "warned": rates[0], "with the right cause": rates[1]})
    report(options, "specification_power", rows)


if __name__ == "__main__":
    main()
