"""What the summary of a fit says: its facts, its table of parameters, and its notes."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from csregression._arrays import Floats
from csregression._core.laws import LAWS
from csregression._core.terms import FULL_RANGE
from csregression._diagnostics.wording import PROFILE, sentences
from csregression._exceptions import CurrentStatusError
from csregression._inference.fit import Fit
from csregression._inference.intervals import RegionValues
from csregression._presenting import tables
from csregression._presenting.coefficients import Coefficients
from csregression._reading.columns import options
from csregression._reading.formulas.design import Layout

#: The heading in the table above each block of parameters that follows the slopes.
_BLOCK_HEADINGS = {"spread": "Spread (log)", "floor": "Floor (logit)", "ceiling": "Ceiling (logit)"}
#: The facts that only the paper's kernel and NPMLE estimators have.
_KERNEL_FACTS = ("Score", "Bandwidth", "Trim", "Observations trimmed")


def summarize(
    layout: Layout,
    fit: Fit,
    estimates: Coefficients,
    aic: float | None,
    alpha: float,
    title: str | None,
    hide: Any,
) -> tables.Summary:
    """Return the summary of a fit, with intervals of the level ``1 - alpha``.

    ``aic`` is None if it is not at hand. The terms in ``hide`` each get one line.
    """
    kind_of_data = "Current Status" if fit.censoring is None else "Interval Censored"
    names, columns = _parameter_table(layout, fit, estimates, alpha, _hidden_terms(layout, hide))
    return tables.build(
        f"{kind_of_data} Regression Results" if title is None else str(title),
        _with_comparison(
            _facts(layout, fit) | _first_stage_facts(layout, fit, estimates), fit, aic
        ),
        names,
        columns,
        _notes(layout, fit),
    )


def reported_bandwidth(fit: Fit) -> float | None:
    """Return the bandwidth, or None if the estimator has no use for one."""
    estimator = fit.estimator
    has_slopes = len(fit.params) > 1
    if not _is_papers_model(fit) or not has_slopes or estimator.method == "profile":
        return None
    if estimator.method == "simple" and not estimator.orthogonalize:
        return None
    return estimator.bandwidth


def _is_papers_model(fit: Fit) -> bool:
    """Say whether the fit has one threshold a row, F unknown, and no further terms."""
    return fit.censoring is None and not fit.terms and fit.estimator.dist is None


def _facts(layout: Layout, fit: Fit) -> dict[str, Any]:
    """Return the labelled facts that stand above the table, in the order that they are shown."""
    estimator = fit.estimator
    bandwidth = reported_bandwidth(fit)
    facts = {
        "Dep. Variable": layout.response,
        "Censoring (T)": layout.censor,
        "Method": estimator.method,
        "Score": _form_of_score(fit),
        "Covariance Type": estimator.cov_type,
        "Bandwidth": "none" if bandwidth is None else f"{bandwidth:.4g}",
        "Trim": f"{estimator.trim:g}",
        "No. Observations": fit.nobs,
        "Rows used": fit.rows,
        "Rows dropped (missing)": fit.dropped,
        "Observations trimmed": fit.trimmed,
        "Log-Likelihood": f"{fit.llf:.2f}",
        "Converged": fit.converged,
        "Intercept identified": fit.intercept_identified,
    }
    if not _is_papers_model(fit):
        for label in _KERNEL_FACTS:
            del facts[label]
    if layout.kind == "ends":
        del facts["Censoring (T)"]
    if fit.censoring is not None:
        equal_ends = "Rounded" if fit.rounding else "Exact"
        labels = ("Left-censored", "Right-censored", "Bounded", equal_ends)
        facts.update(zip(labels, fit.censoring, strict=True))
    if fit.random is not None:
        facts["No. Subjects"] = len(fit.random.effects)
        facts["Correlation in subject"] = f"{fit.random.icc:.3f}"
    return facts


def _first_stage_facts(layout: Layout, fit: Fit, estimates: Coefficients) -> dict[str, Any]:
    """Return the instruments' partial F, and the p-value of the test of exogeneity.

    If the controls' slopes are zero, the first stage adds no error. So that test leaves it out.
    """
    stage = fit.first_stage
    if stage is None:
        return {}
    pvalue = np.nan
    if fit.has_cov:
        first = 1 - layout.intercept
        reported = slice(first, first + len(estimates.names))
        own = replace(estimates, cov=stage.own_cov[reported, reported], with_scale=None)
        controls = [layout.parameters.index(name) + layout.intercept for name in layout.controls]
        pvalue = _joint_test(own, controls)[1]
    return {
        "First-stage partial F": ", ".join(f"{f:.1f}" for f in stage.partial_f),
        "Exogeneity p-value": f"{pvalue:.4f}",
    }


def _with_comparison(facts: dict[str, Any], fit: Fit, aic: float | None) -> dict[str, Any]:
    """End the left column of the ``facts`` with the law, and the right one with the AIC."""
    dist = fit.estimator.dist
    pairs = list(facts.items())
    pairs.insert((len(pairs) + 1) // 2, ("Error law", "unknown" if dist is None else dist))
    return dict(pairs) | {"AIC": "on request" if aic is None else f"{aic:.2f}"}


def _form_of_score(fit: Fit) -> str:
    """Say whether any score was orthogonalized, or solved as the paper prints it."""
    if fit.estimator.method == "profile":
        return "none"
    return "orthogonalized" if fit.estimator.orthogonalize else "as printed"


def _parameter_table(
    layout: Layout, fit: Fit, estimates: Coefficients, alpha: float, hidden: dict[str, list[int]]
) -> tuple[list[str], dict[str, list[Any]]]:
    """Return the names of the table's rows, and its columns under their headings.

    Each block after the slopes starts with a row that holds only its heading.
    """
    # These are computed also without a covariance, so that a wrong alpha is always refused.
    columns = {
        heading: list(values) for heading, values in estimates.columns("coef", alpha).items()
    }
    if not fit.has_cov:
        columns = {"coef": columns["coef"]}
    elif estimates.df is not None:
        columns["df"] = [f"{df:.1f}" for df in estimates.df]

    if fit.has_cov and any(estimates.open_first):
        for heading in list(columns)[2:4]:
            columns[heading][0] = ""

    names = list(estimates.names)
    first = 1 if layout.intercept else 0
    headings = {
        first + positions.start: _BLOCK_HEADINGS[block]
        for block, positions in fit.terms.blocks.items()
        if block != "slopes"
    }
    if fit.estimator.reported_law_parameters:
        headings[len(names) - 1] = "Scale (log)"
    for term, positions in hidden.items():
        names[positions[0]] = f"{term}: {len(positions)} columns"
        for cells in columns.values():
            cells[positions[0]] = ""
        if fit.has_cov:
            statistics, pvalues = list(columns.values())[2:4]
            statistics[positions[0]], pvalues[positions[0]] = _joint_test(estimates, positions)
    left_out = {position for positions in hidden.values() for position in positions[1:]}
    shown = [position for position in range(len(names)) if position not in left_out]
    names = [names[position] for position in shown]
    columns = {
        heading: [cells[position] for position in shown] for heading, cells in columns.items()
    }
    headings = {shown.index(row): heading for row, heading in headings.items()}
    # From the last block, so that a new row does not move those that are still to come.
    for row, heading in reversed(headings.items()):
        names.insert(row, heading)
        for cells in columns.values():
            cells.insert(row, "")
    return names, columns


def _hidden_terms(layout: Layout, hide: Any) -> dict[str, list[int]]:
    """Return the positions among the reported parameters of each term that ``hide`` names."""
    terms = [hide] if isinstance(hide, str) or not np.iterable(hide) else list(hide)
    positions = layout.parameter_terms
    for term in terms:
        options.choice("Each term in hide", term, positions)
    return {term: [position + layout.intercept for position in positions[term]] for term in terms}


def _joint_test(estimates: Coefficients, positions: list[int]) -> tuple[str, float]:
    """Return Wald's statistic, as text, for some parameters all being zero, and its p-value."""
    try:
        test = estimates.wald_test(np.eye(len(estimates.names))[positions])
    except CurrentStatusError:  # there are more of them than the clusters can test
        return "no test", np.nan
    return f"{'chi2' if estimates.df is None else 'F'} {float(test.statistic):.1f}", float(
        test.pvalue
    )


#: What the exponential of a coefficient is, under the laws for which it has a name.
_RATIOS = {"logistic": "odds_ratio", "extreme_min": "hazard_ratio"}


def link_table(layout: Layout, fit: Fit, alpha: float, exp: bool) -> pd.DataFrame:
    """Return a law's coefficients on its link: ``-(a, b) / sigma``, and ``1 / sigma`` for T."""
    if "spread" in fit.terms:
        raise CurrentStatusError(
            "With a spread the coefficients on the link differ from row to row. Use "
            "get_prediction(which='steepness', by=...) for that of T, or get_margeff()."
        )
    if exp and fit.estimator.dist not in _RATIOS:
        raise CurrentStatusError(
            f"Under dist={fit.estimator.dist!r}, exp(coef) is no odds or hazard ratio. Fit with "
            "dist='logistic' for the first, or dist='extreme_min' for the second."
        )
    slopes = layout.parameters[fit.terms.blocks["slopes"]]
    count = 1 + len(slopes)

    def on_link(params: Floats) -> Floats:
        return np.append(-params[:count], 1) * np.exp(-params[-1])

    coef = on_link(fit.params)
    jacobian = -coef[-1] * np.eye(count + 1, len(fit.params))
    jacobian[-1] = 0
    jacobian[:, -1] = -coef
    region = None if fit.region is None else RegionValues(fit.region, fit.region.params.copy)
    own = Coefficients(["Intercept"], fit.params, fit.cov, fit.df, True, fit.satterthwaite, region)
    threshold = "T" if layout.kind == "ends" else layout.censor
    found = own.function_of(["Intercept", *slopes, threshold], on_link, jacobian)
    low, high = found.limits(alpha).T
    heading, values, errors = "coef", coef, found.errors
    if exp:
        heading = _RATIOS[str(fit.estimator.dist)]
        with np.errstate(over="ignore"):
            values, low, high = np.exp([coef, low, high])
        errors = errors * values
    columns = {heading: values, "se": errors, "z": found.tvalues, "pvalue": found.pvalues}
    table = pd.DataFrame(columns | {"ci_lower": low, "ci_upper": high}, index=found.names)
    # With a known scale, T is the GLM's offset.
    return table if fit.estimator.sigma is None else table[:-1]


def _notes(layout: Layout, fit: Fit) -> list[str]:
    """Return the notes below the table, each once: how to read the fit, and then its warnings."""
    notes = _notes_on_model(layout, fit)
    notes += _notes_on_subjects(layout, fit)
    notes += _notes_on_sampling(fit)
    notes += _notes_on_estimator(layout, fit)
    notes += sentences(fit.diagnostics)
    if fit.estimator.method == "profile":
        notes.append(PROFILE)
    return list(dict.fromkeys(notes))


def _notes_on_model(layout: Layout, fit: Fit) -> list[str]:
    """Say how the responses were read, and what any spread, floor and ceiling mean."""
    if layout.kind == "ends":
        notes = ["Y lies above the first end and at most at the second. A positive slope raises Y."]
    else:
        notes = [f"{layout.event} means Y <= T. A positive slope raises Y, in the units of T."]
    if fit.offset is not None:
        notes.append("The intercept and the slopes describe Y less the offset.")
    if layout.endogenous:
        notes.append(
            f"Instrumented: {', '.join(layout.endogenous)}. Each control is a first-stage "
            "residual, which the errors allow for. Predictions are those of setting a variable."
        )
    if fit.estimator.dist is not None:
        notes.append(_note_on_law(fit.estimator.dist, fit))
    elif "spread" in fit.terms:
        notes.append(
            "The intercept and the slopes describe the median of Y. One unit of a spread's "
            "covariate multiplies the error's scale by exp(coef)."
        )
    if fit.terms.bounds:
        # Each is a number if it is known, and an array of one if it is estimated.
        floor, ceiling = fit.predictors(fit.exog_centre[None]).response_range
        notes.append(
            f"At the mean covariates, a response has the probability {np.ravel(floor)[0]:.3g} "
            f"where F is 0, and {np.ravel(ceiling)[0]:.3g} where it is 1. Y and F describe those "
            "between the two."
        )
    if fit.rounding:
        notes.append(
            "The equal ends are tied, so they were taken as rounded: each is the middle of an "
            f"interval {fit.rounding}. If they were rounded down or up, give both ends. "
            "rounded=False takes them as exact, as a named law does. To compare the AIC with a "
            "law's, use distribution_test(), which reads the ends in one way for all."
        )
    return notes


def _note_on_law(dist: str, fit: Fit) -> str:
    """Say which model a named law makes, and how its scale is reported."""
    law = LAWS[dist]
    note = f"The error is sigma times a standard {law.label} variable, as in {law.known_as}."
    if "spread" in fit.terms:
        return f"{note} The log of sigma is spread_Intercept plus the spread's terms."
    if fit.estimator.sigma is not None:
        return f"{note} sigma = {fit.estimator.sigma:g} was given."
    return f"{note} sigma = exp(spread_Intercept) = {np.exp(fit.params[-1]):.4g}."


def _notes_on_subjects(layout: Layout, fit: Fit) -> list[str]:
    """Give the size of any random intercept, with its test."""
    random = fit.random
    if random is None:
        return []
    note = f"Each {layout.random} has a random intercept, with sd {random.sd_random:.4g}."
    if np.isfinite(random.pvalue):
        shown = f"= {random.pvalue:.4f}" if random.pvalue > 1e-4 else "< 0.0001"
        note += f" A variance of zero has p {shown}, which allows for the boundary."
    notes = [f"{note} Predictions describe the population."]
    if fit.estimator.dist is None:
        notes.append(
            "That intercept comes from a normal copula over F. The likelihood and the AIC take the "
            "rows one by one, and do not compare with those of a named law."
        )
    return notes


def _notes_on_sampling(fit: Fit) -> list[str]:
    """Say which clusters, strata and weights the standard errors allow for."""
    notes = []
    if fit.clusters:
        strata = f", drawn within {fit.strata} strata" if fit.strata > 1 else ""
        notes.append(
            f"Standard errors allow for dependence within {fit.clusters} clusters{strata}."
        )
    if fit.weighted:
        notes.append("The estimates and their standard errors allow for the sample weights.")
    if fit.heterogeneity is not None:
        heterogeneity = fit.heterogeneity
        notes.append(
            f"Variances are multiplied by the heterogeneity factor {heterogeneity.factor:.3g}: "
            f"Pearson's {heterogeneity.pearson_chi2:.4g} on {heterogeneity.df:.3g} degrees of "
            "freedom."
        )
    if fit.satterthwaite is not None:
        notes.append("Tests and intervals use Student's t, with the degrees of freedom in df.")
    return notes


def _notes_on_estimator(layout: Layout, fit: Fit) -> list[str]:
    """Note a known floor and ceiling, slopes that rest on a smooth F, and a plug-in intercept."""
    estimator = fit.estimator
    notes = []
    if estimator.response_range != FULL_RANGE and not fit.terms.bounds:
        floor, ceiling = estimator.response_range
        notes.append(
            f"A response has the probability {floor:g} where F is 0, and {ceiling:g} where it is 1."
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
    return notes
