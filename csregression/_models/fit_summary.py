"""What the summary of a fit says."""

from typing import Any

from csregression._judging import doubts
from csregression._judging.fit import Fit
from csregression._models.coefficients import Coefficients
from csregression._presenting import tables
from csregression._reading.dataset import Layout


def summarize(layout: Layout, fit: Fit, estimates: Coefficients, alpha: Any) -> tables.Summary:
    """Return the summary of a fit."""
    estimator, profile = fit.estimator, fit.estimator.method == "profile"
    facts = {
        "Dep. Variable": layout.response,
        "Censoring (T)": layout.censor,
        "Method": estimator.method,
        "Score": "none"
        if profile
        else "orthogonalized"
        if estimator.orthogonalize
        else "as printed",
        "Covariance Type": estimator.cov_type,
        "Bandwidth": "none" if reported_bandwidth(fit) is None else f"{estimator.bandwidth:.4g}",
        "Trim": f"{estimator.trim:g}",
        "No. Observations": fit.nobs,
        "Rows used": fit.rows,
        "Rows dropped (missing)": fit.dropped,
        "Observations trimmed": fit.trimmed,
        "Log-Likelihood": f"{fit.llf:.2f}",
        "Converged": fit.converged,
        "Intercept identified": fit.intercept_identified,
    }
    notes = [f"{layout.event} means Y <= T. A positive slope raises Y, in the units of T."]
    if fit.censoring is not None:
        kinds = ("Left-censored", "Right-censored", "Bounded", "Exact")
        unused = ("Score", "Bandwidth", "Trim", "Observations trimmed")
        facts = {label: fact for label, fact in facts.items() if label not in unused}
        facts |= dict(zip(kinds, fit.censoring, strict=True))
    if layout.kind == "ends":
        del facts["Censoring (T)"]
        notes = ["Y lies above the first end and at most at the second. A positive slope raises Y."]
    if fit.clusters:
        notes.append(
            f"Standard errors allow for dependence within {fit.clusters} clusters; tests and "
            f"intervals use Student's t with {fit.clusters - 1} degrees of freedom."
        )
    if fit.weighted:
        notes.append("The estimates and their standard errors allow for the sample weights.")
    if estimator.response_range != (0, 1):
        low, high = estimator.response_range
        notes.append(
            f"The response has the chance {low:g} where F is 0, and {high:g} where it is 1."
        )
    if fit.interpolated:
        notes.append(
            f"The covariates do not fill the gaps between the values of {layout.censor}, so the "
            "slopes rest on the smoothness of F. The standard errors allow for that."
        )
    if estimator.intercept_bandwidth is not None:
        notes.append(
            f"The intercept is the plug-in's, at bandwidth {estimator.intercept_bandwidth:.4g}."
        )
    notes = list(dict.fromkeys(notes + fit.doubts + [doubts.PROFILE] * profile))
    columns = estimates.columns("coef", alpha)
    if not fit.has_cov:
        columns = {"coef": estimates.values}
    return tables.build(
        f"{'Interval Censored' if fit.censoring else 'Current Status'} Regression Results",
        facts,
        estimates.names,
        columns,
        notes,
    )


def reported_bandwidth(fit: Fit) -> float | None:
    """Return the bandwidth, or None if the estimator has no use for one."""
    estimator = fit.estimator
    unused = estimator.method == "profile" or (
        estimator.method == "simple" and not estimator.orthogonalize
    )
    return None if unused or fit.censoring or len(fit.params) == 1 else estimator.bandwidth
