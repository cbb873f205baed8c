"""The doubts about a fit. Each becomes a warning, and a note in the summary."""

import numpy as np

from csregression._arrays import Floats, gram
from csregression._estimation.estimate import Estimate
from csregression._estimation.score import Equation
from csregression._interface.problem import Problem

PROFILE = (
    "The profile MLE has no proven limit law, so it has no standard errors. For inference "
    "use method='simple', 'efficient' or 'plugin'."
)
#: The slopes are ratios with T's coefficient below, like instrumental-variable estimates.
#: Stock and Yogo (2005) call one instrument weak when its squared z is under 16.38.
_WEAK = 16.38**0.5
_FEW_CLUSTERS = 20


def identification(problem: Problem, estimate: Estimate) -> list[str]:
    """Return the doubts under which a sandwich alone could be far too tight."""
    layout, pilot, doubts = problem.data.layout, problem.pilot, []
    if estimate.separated:
        doubts.append(
            "Complete separation: one threshold predicts every response, so a whole region of "
            "parameters fits perfectly. The estimate is a central point of it, and the standard "
            "errors are rough. More data near the threshold would narrow it."
        )
    elif pilot.strength < _WEAK:
        doubts.append(
            f"Weak identification: {layout.censor} barely moves the response (z = "
            f"{pilot.strength:.1f}), and it alone sets the scale of the estimates. They may be "
            "far off and the intervals too short. A wider range of T, or more data, would help."
        )
    if problem.one_sided:
        doubts.append(
            f"Quasi-separation: the rows on one side of {', '.join(problem.one_sided)} all have "
            "the same response, so that effect is bounded in one direction only, and its "
            "estimate and interval mean little. Merge the level with another, or drop its rows."
        )
    return doubts


def search(problem: Problem, estimate: Estimate, equation: Equation, trimmed: float) -> list[str]:
    """Return the doubts about whether the slopes solve an equation that pins them down."""
    sample, pilot, doubts = problem.sample, problem.pilot, []
    if not len(estimate.slopes):
        return []
    if not estimate.converged and estimate.separated:
        doubts.append(
            "The fit did not converge: under this separation no single best value of the slopes "
            "was found. Use fewer covariates or more data."
        )
    elif not estimate.converged:
        doubts.append(
            "The fit did not converge: the search ended without a verified solution, so do not "
            "use these estimates. Try a larger maxiter, other start_params or another method."
        )
    if _on_lattice(problem, estimate):
        doubts.append(
            "The index T - b'X takes few distinct values, as when the covariates are discrete "
            "and T lies on a lattice. The slopes are then known only up to an interval, which "
            "more data at the same points cannot narrow and the standard errors do not show."
        )
    smooths = equation.orthogonalize or equation.score.efficient
    default = pilot.bandwidth(equation.score.constant, equation.score.rate)
    per_window = pilot.informative * equation.bandwidth / pilot.scale
    narrow = per_window < 20 or equation.bandwidth < pilot.gap
    if smooths and narrow and equation.bandwidth < default / 2:
        doubts.append(
            f"The bandwidth {equation.bandwidth:.3g} is so small that a window holds very few "
            f"distinct rows, and the score is mostly noise. The default here is {default:.3g}."
        )
    elif sample.nobs - trimmed <= len(estimate.slopes) + 1 and not estimate.separated:
        doubts.append(
            "Almost every row was trimmed, so the score says little about the slopes. "
            "Use a smaller trim or more data."
        )
    return doubts


def intercept(problem: Problem, estimate: Estimate, tails: tuple[bool, bool]) -> list[str]:
    """Return the doubt that the mean of F is out of the data's sight."""
    if all(tails) or not problem.data.layout.intercept:
        return []
    low, high = estimate.index.values[[0, -1]] + problem.sample.origin(estimate.slopes)
    return [
        f"The intercept is not identified: the data do not reach {unseen(tails)} of F. The "
        f"number shown is the mean of the error restricted to the observed range of T - b'X, "
        f"{low:.4g} to {high:.4g}. The slopes are not affected. Report a quantile, or "
        "error_dist.mean_bounds, instead."
    ]


def unseen(tails: tuple[bool, bool]) -> str:
    """Name the tails that were not reached."""
    return "the upper tail" if tails[0] else "the lower tail" if tails[1] else "either tail"


def clustering(clusters: int) -> list[str]:
    """Return the doubt that there are too few clusters."""
    if not 0 < clusters < _FEW_CLUSTERS:
        return []
    return [
        f"There are only {clusters} clusters, so the standard errors are noisy and may be too "
        f"small. They need {_FEW_CLUSTERS} or more."
    ]


def standard_errors(cov: Floats, logit_cov: Floats) -> list[str]:
    """Return the doubt that the covariance has broken down, judged against a logit's."""
    ratio = cov.diagonal() / logit_cov.diagonal()
    if np.isfinite(cov).all() and ratio.min() > 1e-4 and ratio[1:].max(initial=0) < 1e4:
        return []
    return [
        "The standard errors are unreliable: the score is nearly flat in some direction. None "
        "is shown below a logit's. Use fewer covariates or more data."
    ]


def _on_lattice(problem: Problem, estimate: Estimate) -> bool:
    """Whether index values repeat, and are few or far apart beside the estimate's noise."""
    sample, pilot, first = problem.sample, problem.pilot, estimate.index.distinct
    distinct = len(sample.delta) if first is None else len(first)
    if distinct > sample.nobs / 2:
        return False
    # How far one standard error of the slopes moves a row along the index.
    noise = np.sqrt(np.sum(pilot.cov[1:, 1:] * gram(sample.exog, sample.weight)) / sample.nobs)
    # The data see the slopes only through the order of the values, so such a move must swap many.
    travel = distinct * pilot.informative / sample.nobs * noise
    return bool(distinct <= 25 or (pilot.gap > noise and travel < 100 * pilot.gap))
