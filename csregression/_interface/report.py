"""What the summary of a fit says."""

from typing import Any

from csregression._input.dataset import Layout
from csregression._interface import diagnostics, summary
from csregression._interface.estimates import Estimates
from csregression._interface.fitting import Fit


def summarize(layout: Layout, fit: Fit, estimates: Estimates, alpha: Any) -> summary.Summary:
    """Return the summary of a fit."""
    settings, profile = fit.settings, fit.settings.method == "profile"
    facts = {
        "Dep. Variable": layout.response,
        "Censoring (T)": layout.censor,
        "Method": settings.method,
        "Score": "none"
        if profile
        else "orthogonalized"
        if settings.orthogonalize
        else "as printed",
        "Covariance Type": settings.cov_type,
        "Bandwidth": "none" if reported_bandwidth(fit) is None else f"{settings.bandwidth:.4g}",
        "Trim": f"{settings.trim:g}",
        "No. Observations": fit.nobs,
        "Rows used": fit.rows,
        "Rows dropped (missing)": fit.dropped,
        "Observations trimmed": fit.trimmed,
        "Log-Likelihood": f"{fit.llf:.2f}",
        "Converged": fit.converged,
        "Intercept identified": fit.intercept_identified,
    }
    notes = [f"{layout.event} means Y <= T. A positive slope raises Y, in the units of T."]
    if fit.clusters:
        notes.append(
            f"Standard errors allow for dependence within {fit.clusters} clusters; tests and "
            f"intervals use Student's t with {fit.clusters - 1} degrees of freedom."
        )
    if fit.weighted:
        notes.append("The estimates and their standard errors allow for the sample weights.")
    if fit.interpolated:
        notes.append(
            f"The covariates do not fill the gaps between the values of {layout.censor}, so the "
            "slopes rest on the smoothness of F. The standard errors allow for that."
        )
    if settings.intercept_bandwidth is not None:
        notes.append(
            f"The intercept is the plug-in's, at bandwidth {settings.intercept_bandwidth:.4g}."
        )
    notes = list(dict.fromkeys(notes + fit.doubts + [diagnostics.PROFILE] * profile))
    columns = estimates.columns("coef", alpha)
    if not fit.has_cov:
        columns = {"coef": estimates.values}
    return summary.build(
        "Current Status Regression Results", facts, estimates.names, columns, notes
    )


def reported_bandwidth(fit: Fit) -> float | None:
    """Return the bandwidth, or None if the estimator has no use for one."""
    settings = fit.settings
    unused = settings.method == "profile" or (
        settings.method == "simple" and not settings.orthogonalize
    )
    return None if unused or len(fit.params) == 1 else settings.bandwidth
