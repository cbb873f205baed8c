"""Checking the options of a fit, and filling in their defaults."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from csregression._arrays import Floats
from csregression._core.laws import LAWS
from csregression._core.sample import Clusters
from csregression._core.terms import BOUNDS, FULL_RANGE
from csregression._curves.pilot import Pilot
from csregression._diagnostics.wording import PROFILE
from csregression._engines import paper
from csregression._exceptions import CurrentStatusError
from csregression._inference.fit import Estimator
from csregression._reading.columns import options
from csregression._reading.dataset import Dataset
from csregression._reading.formulas.design import Layout
from csregression._reading.subjects import require_weights_by_subject, require_whole_subjects


def read_sampling_plan(cov_type: str, cov_kwds: Any) -> dict[str, Any] | None:
    """Return the sampling plan: the user's "groups" and any "strata"; None without clusters."""
    if cov_type != "cluster":
        is_empty = isinstance(cov_kwds, Mapping | list) and len(cov_kwds) == 0
        if cov_kwds is not None and not is_empty:
            raise CurrentStatusError("cov_kwds is for cov_type='cluster'. Set that, or omit it.")
        return None
    plan = dict(cov_kwds) if isinstance(cov_kwds, Mapping) else {}
    if plan.get("groups") is None or not set(plan) <= {"groups", "strata"}:
        raise CurrentStatusError(
            "cov_type='cluster' needs cov_kwds={'groups': column name or array}, and no other key "
            "but 'strata'. For strata of single rows, add 'groups': range(len(df))."
        )
    return {name: values for name, values in plan.items() if values is not None}


def sampling_of_subjects(
    data: Dataset, estimator: Estimator, clusters: Clusters | None
) -> tuple[Estimator, Clusters | None]:
    """Return the options and the clusters, which are any subjects wherever a sandwich is made."""
    if data.subjects is None:
        return estimator, clusters
    subjects = Clusters.of(data.subjects)
    is_named = estimator.dist is not None
    refused = "expected" if is_named else "information"
    if estimator.cov_type == refused or estimator.method == "profile":
        option = "method='profile'" if estimator.method == "profile" else f"cov_type={refused!r}"
        raise CurrentStatusError(f"{option} takes a subject's rows as independent. Leave it out.")
    if is_named:
        require_weights_by_subject(subjects, data)
    if clusters is not None:
        require_whole_subjects(subjects, clusters)
    elif estimator.cov_type == "sandwich":
        return replace(estimator, cov_type="cluster"), subjects
    elif not is_named or data.sampling is not None:
        return estimator, subjects
    return estimator, clusters


def read_cov_type(method: Any, cov_type: Any, weighted: bool) -> str:
    """Return the kind of covariance of a score's root, if it is valid for the ``method``.

    ``weighted`` says whether the rows have survey weights that differ.
    """
    if isinstance(method, str) and method == "mle":
        raise CurrentStatusError("method='mle' needs a law. Name one, as with dist='normal'.")
    options.choice("method", method, paper.METHODS)
    if cov_type is None:
        return "sandwich"
    options.choice("cov_type", cov_type, ("sandwich", "information", "cluster", "none"))
    if method == "profile" and cov_type in ("information", "cluster"):
        raise CurrentStatusError(f"cov_type={cov_type!r} cannot be used. {PROFILE}")
    if cov_type == "information" and method not in paper.EFFICIENT_SCORES:
        raise CurrentStatusError(
            f"The {method} score is not efficient, so the inverse information understates its "
            "variance. Use cov_type='sandwich', or method='efficient' or 'plugin'."
        )
    if cov_type == "information" and weighted:
        raise CurrentStatusError(
            "With sample_weights no score is efficient, so cov_type='information' would "
            "understate the variance. Use 'sandwich' or 'cluster'."
        )
    return str(cov_type)


def read_estimator(
    pilot: Pilot,
    method: str,
    cov_type: str,
    bandwidth: Any,
    trim: Any,
    orthogonalize: Any,
    intercept_method: Any = "npmle",
    intercept_bandwidth: Any = None,
    response_range: tuple[float, float] = FULL_RANGE,
) -> Estimator:
    """Check the options of the paper's estimators, and take default bandwidths from the ``pilot``.

    ``method``, ``cov_type`` and ``response_range`` must have been checked already.
    """
    bandwidth = read_bandwidth(pilot, "bandwidth", bandwidth)
    if method == "profile" and bandwidth is not None:
        raise CurrentStatusError("The profile MLE smooths nothing. Leave bandwidth out.")
    intercept_bandwidth = _read_intercept_bandwidth(pilot, intercept_method, intercept_bandwidth)
    if intercept_bandwidth is not None and response_range != FULL_RANGE:
        raise CurrentStatusError(
            "With response_range the intercept is the mean of the smooth F. Omit intercept_method."
        )
    orthogonalize = options.flag("orthogonalize", orthogonalize)
    estimator = Estimator(
        method=method,
        cov_type=cov_type,
        bandwidth=np.nan,
        trim=options.between("trim", trim, 0, 0.5, closed=True),
        orthogonalize=orthogonalize,
        intercept_bandwidth=intercept_bandwidth,
        uses_spline=orthogonalize and method != "profile" and pilot.index_scale is not None,
        response_range=response_range,
    )
    # The default depends on the other options, so the bandwidth is filled in last.
    if bandwidth is None:
        bandwidth = paper.default_bandwidth(estimator, pilot)
    return replace(estimator, bandwidth=bandwidth)


#: That of the plug-in intercept. Checked by the paper_table study.
INTERCEPT_BANDWIDTH = (2.5, 1 / 3)


def _read_intercept_bandwidth(pilot: Pilot, intercept_method: Any, value: Any) -> float | None:
    """Return the plug-in intercept's bandwidth or its default; None for the NPMLE's intercept."""
    bandwidth = read_bandwidth(pilot, "intercept_bandwidth", value)
    options.choice("intercept_method", intercept_method, ("npmle", "plugin"))
    if intercept_method == "npmle" and bandwidth is not None:
        raise CurrentStatusError(
            "intercept_bandwidth is for intercept_method='plugin'. Set that, or omit it."
        )
    if intercept_method == "plugin" and bandwidth is None:
        constant, rate = INTERCEPT_BANDWIDTH
        return pilot.width(constant, rate)
    return bandwidth


#: A bandwidth is refused if it is this many times the error's scale, or this many times less.
#: Numerical.
MOST_BANDWIDTH_RATIO = 1e15


def read_bandwidth(pilot: Pilot, name: str, value: Any) -> float | None:
    """Return the named option as a bandwidth that floating point can work with, or None."""
    if value is None:
        return None
    bandwidth = options.between(name, value, 0, np.inf)
    if not 1 / MOST_BANDWIDTH_RATIO < bandwidth / pilot.scale < MOST_BANDWIDTH_RATIO:
        raise CurrentStatusError(
            f"{name}={value!r} is out of all proportion to the error's scale, about "
            f"{pilot.scale:.3g}. Give it in the units of T."
        )
    return bandwidth


def read_response_range(layout: Layout, response_range: Any) -> tuple[float, float]:
    """Return the known floor and ceiling in ``response_range``, if the model can take them."""
    known_range = options.support("response_range", response_range)
    floor, ceiling = known_range
    if floor < 0 or ceiling > 1:
        raise CurrentStatusError(f"response_range must hold probabilities; got {response_range!r}.")
    if layout.kind != "status" and known_range != FULL_RANGE:
        raise CurrentStatusError("response_range is for one threshold. Use floor= and ceiling=.")
    for name, value, default in zip(BOUNDS, known_range, FULL_RANGE, strict=True):
        if name in layout.blocks and value != default:
            raise CurrentStatusError(
                f"response_range gives the {name} as {value:g}, but {name}= estimates it. Drop "
                f"one of the two: write {default} for that end of response_range, or omit {name}=."
            )
    return known_range


#: The default of ``trim``. Paper.
DEFAULT_TRIM = 0.001


def kernel_options(
    bandwidth: Any, trim: Any, orthogonalize: Any, intercept_method: Any, intercept_bandwidth: Any
) -> list[str]:
    """Name the options of the paper's kernel and NPMLE that the user has set."""
    is_set = {
        "bandwidth": bandwidth is not None,
        "trim": not np.array_equal(trim, DEFAULT_TRIM),
        "orthogonalize=False": not options.flag("orthogonalize", orthogonalize),
        f"intercept_method={intercept_method!r}": not np.array_equal(intercept_method, "npmle"),
        "intercept_bandwidth": intercept_bandwidth is not None,
    }
    return [option for option in is_set if is_set[option]]


def estimator_with_terms(layout: Layout, estimator: Estimator, of_kernel: list[str]) -> Estimator:
    """Return the spline's estimator, for a model with a spread, a floor or a ceiling.

    ``of_kernel`` names the `kernel_options` that the user has set, which are refused.
    """
    refused = list(of_kernel)
    if estimator.cov_type == "information":
        refused.insert(0, "cov_type='information'")
    if estimator.method not in ("simple", "efficient"):
        refused.insert(0, f"method={estimator.method!r}")
    if refused:
        raise CurrentStatusError(
            f"{refused[0]} belongs to the paper's kernel and NPMLE estimators. With a "
            f"{' and a '.join(added_blocks(layout))}, F is a spline. Leave it out, and use "
            "method='simple' or 'efficient'."
        )
    return Estimator(
        method=estimator.method,
        cov_type=estimator.cov_type,
        response_range=estimator.response_range,
    )


def added_blocks(layout: Layout) -> list[str]:
    """Return those of "spread", "floor" and "ceiling" that the model adds to the paper's."""
    return [block for block in layout.blocks if block != "slopes"]


def read_search(
    layout: Layout, estimator: Estimator, start_params: Any, maxiter: Any
) -> tuple[Floats | None, int | None]:
    """Return the parameters (p,) at which a search starts, and its most evaluations.

    Either is None if the user gave none. The start has NaN for the intercept, which comes first,
    and for any parameter of the law.
    """
    start = None
    if start_params is not None:
        slopes = read_slopes(
            layout, "start_params", start_params, estimator.reported_law_parameters
        )
        start = np.concatenate([[np.nan], slopes, np.full(len(estimator.law_parameters), np.nan)])
    if maxiter is not None:
        maxiter = options.whole_number("maxiter", maxiter)
    return start, maxiter


#: A slope that the user gives is refused from this size, at which products begin to overflow.
#: Numerical.
MOST_SLOPE = 1e100


def read_slopes(layout: Layout, name: str, values: Any, of_law: Sequence[str] = ()) -> Floats:
    """Return the named option as the k parameters after the intercept.

    A whole ``params`` is accepted, which ends in those named ``of_law``. The labels of a Series are
    matched by name.
    """
    parameters = layout.parameters
    if isinstance(values, pd.Series) and layout.labelled and values.index.dtype.kind != "i":
        labels = [
            str(label) for label in values.index.drop(["Intercept", *of_law], errors="ignore")
        ]
        if sorted(labels) != sorted(parameters):
            raise CurrentStatusError(f"The labels of {name} must be {parameters}.")
        values = values.rename(str)[parameters]
    slopes = np.atleast_1d(options.numbers(name, values))
    first = 1 if layout.intercept else 0
    if slopes.shape == (first + len(parameters) + len(of_law),):
        slopes = slopes[first : first + len(parameters)]
    if slopes.shape != (len(parameters),) or not (np.abs(slopes) < MOST_SLOPE).all():
        raise CurrentStatusError(
            f"{name} must be {len(parameters)} finite numbers, one for each of "
            f"{parameters}; got {values!r}."
        )
    return slopes


def require_floor_for_controls(data: Dataset, known_range: tuple[float, float]) -> None:
    """Refuse rows at the log of a zero dose in a model whose floor is not estimated or known."""
    if data.controls is not None and known_range[0] == 0:
        raise CurrentStatusError(
            f"{data.layout.censor} has {data.controls[-1]:g} infinite values, as the log of zero "
            "gives. If they are controls at dose zero, build the model with floor='1', or give a "
            "known floor in fit(response_range=(floor, 1)). Or else leave those rows out."
        )


def refuse_foreign_cov_type(cov_type: Any) -> None:
    """Refuse one of statsmodels' names for a covariance, with the one used here."""
    if not isinstance(cov_type, str):
        return
    if re.fullmatch(r"hc\d|robust", cov_type.lower()):
        raise CurrentStatusError(f"cov_type={cov_type!r} is written cov_type='sandwich' here.")
    if cov_type == "nonrobust":
        raise CurrentStatusError(
            "cov_type='nonrobust' is what a fit with dist= gives by default. Leave it out."
        )


#: The names from elsewhere whose model is one for the log of Y.
_OF_THE_LOG = ("weibull", "lognormal", "loglogistic", "llogis", "fisk", "frechet")
_COV_TYPES = ("information", "expected", "sandwich", "cluster", "none")


def read_dist(dist: Any) -> str:
    """Return the name of a law. A name from another package is refused with the one used here."""
    if isinstance(dist, str) and dist not in LAWS:
        letters = _letters(dist)
        for name, law in LAWS.items():
            if letters in (_letters(name), *law.other_names):
                log = ", with np.log around T or the ends" if letters in _OF_THE_LOG else ""
                raise CurrentStatusError(
                    f"dist names the law of the error, and {dist!r} is not its name here. Write "
                    f"dist={name!r}{log}."
                )
    return options.choice("dist", dist, LAWS)


def law_estimator(
    layout: Layout,
    dist: Any,
    sigma: Any,
    cov_type: Any,
    weighted: bool,
    known_range: tuple[float, float],
) -> Estimator:
    """Check the law and the kind of covariance, whose default depends on any survey weights.

    ``known_range`` holds the floor and the ceiling.
    """
    dist = read_dist(dist)
    if cov_type is None:
        cov_type = "sandwich" if weighted or layout.endogenous else "information"
    options.choice("cov_type", cov_type, _COV_TYPES)
    if weighted and cov_type in ("information", "expected"):
        raise CurrentStatusError(
            f"With sample_weights, cov_type={cov_type!r} would understate the variance. Leave it "
            "out, or use 'cluster'."
        )
    if cov_type == "expected" and layout.kind != "status":
        raise CurrentStatusError(
            "The expected information of intervals depends on thresholds that were not recorded. "
            "Use cov_type='information', which is the observed one."
        )
    if sigma is not None:
        sigma = options.between("sigma", sigma, 0, np.inf)
        if "spread" in layout.blocks:
            raise CurrentStatusError(
                "sigma gives every row one scale, and spread= lets it vary. Leave one of them out."
            )
    return Estimator("mle", cov_type, response_range=known_range, dist=dist, sigma=sigma)


def refuse_sigma(sigma: Any) -> None:
    """Refuse a known scale where F is unknown."""
    if sigma is not None:
        raise CurrentStatusError(
            "sigma is the scale of a named law. Name one, as with dist='extreme_min', or omit it."
        )


def refuse_score_options(method: Any, kernel_options: list[str]) -> None:
    """Refuse, beside ``dist``, a score and any of the ``kernel_options`` that the user set."""
    is_default = isinstance(method, str) and method in ("simple", "mle")
    given = kernel_options if is_default else [f"method={method!r}", *kernel_options]
    if given:
        raise CurrentStatusError(
            f"{given[0]} belongs to the scores, which estimate F. With dist, F is known and the "
            "fit is maximum likelihood. Leave one of the two out."
        )


def _letters(name: str) -> str:
    """Return a name in lower case, without its spaces and signs."""
    return re.sub("[^a-z]", "", name.lower())
