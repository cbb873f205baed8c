"""Other packages' fits, as jobs to time. A peer that is not installed gives None."""

import shutil
import subprocess
import tempfile
import time
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.api as sm

SURVREG = """
suppressMessages(library(survival))
d <- read.csv(commandArgs(TRUE)[1])
y <- Surv(d$lower, d$upper, type = "interval2")
x <- as.matrix(d[, -(1:2)])
once <- function() {
  start <- Sys.time()
  vcov(survreg(y ~ x, dist = "gaussian"))
  as.numeric(Sys.time() - start, units = "secs")
}
cat(median(replicate(3, once())))
"""
GLMER = """
suppressMessages(library(lme4))
d <- read.csv(commandArgs(TRUE)[1])
start <- Sys.time()
errors <- vcov(glmer(delta ~ x1 + x2 + T + (1 | id), d, binomial("probit"), nAGQ = 12))
cat(as.numeric(Sys.time() - start, units = "secs"))
"""


def probit(delta, exog, censor):
    """Return statsmodels' probit with its errors. The design matrix is built beforehand."""
    design = np.column_stack([exog, censor])
    return lambda: sm.Probit(delta, design).fit(disp=False).bse


def scikit_learn(delta, exog, censor):
    """Return scikit-learn's fastest logit, which gives no errors."""
    if not find_spec("sklearn"):
        return None
    from sklearn.linear_model import LogisticRegression

    logit = LogisticRegression(C=np.inf, solver="newton-cholesky")
    return partial(logit.fit, np.column_stack([exog[:, 1:], censor]), delta)


def pyfixest(formula, frame):
    """Return pyfixest's probit, which absorbs the factors after the bar."""
    if not find_spec("pyfixest"):
        return None
    from pyfixest import feglm

    return partial(feglm, formula, frame, family="probit")


def _table(lower, upper, exog):
    return pd.DataFrame({"lower": lower, "upper": upper}).join(
        pd.DataFrame(exog[:, 1:]).add_prefix("x")
    )


def lifelines(lower, upper, exog):
    """Return lifelines' log-normal fit of exp(Y)."""
    if not find_spec("lifelines"):
        return None
    from lifelines import LogNormalAFTFitter

    # Limits of 0 and infinity give lifelines a NaN gradient.
    table = _table(*np.exp([lower, upper]).clip(1e-12, 1e12), exog)
    return partial(LogNormalAFTFitter().fit_interval_censoring, table, "lower", "upper")


def survreg_seconds(lower, upper, exog):
    """Return the time of R's normal fit, measured inside R."""
    return _seconds_in_r(SURVREG, _table(lower, upper, exog).replace([np.inf, -np.inf], np.nan))


def glmer_seconds(frame):
    """Return the time of lme4's probit with a random intercept, measured inside R."""
    return _seconds_in_r(GLMER, frame)


def _seconds_in_r(code, frame):
    if not shutil.which("Rscript"):
        return None
    with tempfile.TemporaryDirectory() as folder:
        script, data = Path(folder, "fit.R"), Path(folder, "data.csv")
        script.write_text(code)
        frame.to_csv(data, index=False)
        run = subprocess.run(["Rscript", script, data], capture_output=True, text=True)
    return float(run.stdout) if run.returncode == 0 else None


def benchmark_dose(batches):
    """Return the lower limit of the US EPA's Bayesian model average, and its time, by its name."""
    if not find_spec("pybmds"):
        return {}
    import pybmds

    start = time.perf_counter()
    counts = {"ns": batches["animals"].tolist(), "incidences": batches["dead"].tolist()}
    session = pybmds.Session(pybmds.DichotomousDataset(batches["dose"].tolist(), **counts))
    session.add_default_bayesian_models()
    session.execute()
    return {"pybmds": (session.model_average.results.bmdl, time.perf_counter() - start)}
