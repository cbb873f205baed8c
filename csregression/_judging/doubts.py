"""The doubts about a fit. Each becomes a warning, and a note in the summary."""

from dataclasses import dataclass

import numpy as np

from csregression._arrays import Floats, critical_value
from csregression._estimation.pilot import Pilot
from csregression._estimation.solution import Solution
from csregression._exceptions import CurrentStatusWarning, InterceptWarning, warn
from csregression._factored import squares
from csregression._inference.covariance import covariance
from csregression._inference.fieller import fieller_limits

PROFILE = (
    "The profile MLE has no proven limit law, so it has no standard errors. For inference "
    "use method='simple', 'efficient' or 'plugin'."
)
NOT_CONVERGED = (
    "The fit did not converge: the search ended without a verified solution, so do not "
    "use these estimates. Try a larger maxiter, other start_params or another method."
)
#: The slopes are ratios with T's coefficient below, like instrumental-variable estimates.
#: Stock and Yogo (2005) call one instrument weak when its squared z is under 16.38.
_WEAK = 16.38**0.5
#: The fit's own z for T is the noisier one, so it must be clearly lower to count.
_WEAK_IN_THE_FIT = 3.0
#: Fieller's intervals are spelt out for this many slopes at most.
_SHOWN = 12
#: Set on the sweep, where intervals begin to miss: the share of a slope's variance that may come
#: from the prior on F. The second holds beyond this roughness, or this gap in logits.
_ASSUMED, _ROUGH, _WIDE = (0.15, 0.02), 1.4, 1.5
#: With no more index values than this, smoothing has too little to go on.
_FEW_POINTS = 25
#: The swaps of neighbours that one standard error must cause for a lattice not to matter.
_SWAPS = 100
#: Fewer informative individuals in a window than this leave a kernel estimate mostly noise.
_PER_WINDOW = 20
#: No sound variance differs from a logit's by this factor.
_ASTRAY = 1e4
#: The usual rule of thumb; with 20 the validation's clusters still cover.
_FEW_CLUSTERS = 20
#: The NPMLE's end blocks are chosen for being extreme, so it takes this z to contradict a bound.
_CONTRADICTS = 4.0
_INTERCEPT = "The intercept is not identified"


@dataclass(frozen=True)
class About:
    """What a warning or a summary says of the input.

    Attributes
    ----------
    intercept : whether the model reports it.
    one_sided : the columns that divide the two responses on their own.
    notes : doubts from reading the data.
    """

    names: list[str]
    censor: str
    intercept: bool
    one_sided: list[str]
    rows: int
    dropped: int
    notes: list[str]


def announce(doubts: list[str]) -> None:
    """Warn of each doubt, the intercept's under its own class."""
    for doubt in doubts:
        warn(doubt, InterceptWarning if doubt.startswith(_INTERCEPT) else CurrentStatusWarning)


def separation(separated: bool, about: About) -> list[str]:
    """Return the doubts under which a sandwich alone could be far too tight."""
    doubts = []
    if separated:
        doubts.append(
            "Complete separation: one threshold predicts every response, so a whole region of "
            "parameters fits perfectly. The estimate is a central point of it, and the standard "
            "errors are rough. More data near the threshold would narrow it."
        )
    if about.one_sided:
        doubts.append(
            f"Quasi-separation: the rows on one side of {', '.join(about.one_sided)} all have "
            "the same response, so that effect is bounded in one direction only, and its "
            "estimate and interval mean little. Merge the level with another, or drop its rows."
        )
    return doubts


def is_weak(pilot: Pilot) -> bool:
    """Whether a logit finds that T barely moves the response."""
    return pilot.strength < _WEAK


def threshold(
    about: About,
    pilot: Pilot,
    params: Floats,
    cov: Floats,
    scale_cov: Floats | None,
    clusters: int,
) -> list[str]:
    """Return the doubt that T sets the scale too loosely for Wald intervals, and show Fieller's."""
    strength = pilot.strength
    if not is_weak(pilot):
        # Clusters, or an F that is not logistic, can leave T weaker than the logit thinks.
        strength = np.inf if scale_cov is None else scale_cov[-1] ** -0.5
        if about.one_sided or strength > _WEAK_IN_THE_FIT:
            return []
    doubt = (
        f"Weak identification: {about.censor} barely moves the response (z = {strength:.1f}), "
        "and it alone sets the scale of the estimates. They may be far off and Wald intervals "
        "too short. A wider range of T, or more data, would help."
    )
    if scale_cov is None:
        return [doubt]
    z = critical_value(0.05, clusters - 1 if clusters else None)
    limits = fieller_limits(params, cov.diagonal(), scale_cov, z)[1:]
    shown = [
        f"{name} [{low:.4g}, {high:.4g}]"
        for name, (low, high) in zip(about.names[:_SHOWN], limits, strict=False)
    ] + ["..."] * (len(limits) > _SHOWN)
    listed = f" At 95%: {'; '.join(shown)}." if shown else ""
    return [f"{doubt} Report conf_int(method='fieller'), which holds however weak T is.{listed}"]


def gaps(about: About, solution: Solution, cov: Floats) -> list[str]:
    """Return the doubt that gaps between the values of T hide the slopes."""
    bridge, name = solution.pilot.bridge, about.censor
    if bridge is None:
        return []
    if not solution.bridge:
        return bridge.needed * [
            f"The rows at neighbouring values of {name} barely overlap. This estimator does not "
            "smooth across such gaps, so it can take a real slope for zero. Use method='simple', "
            "'efficient' or 'plugin' with orthogonalize=True."
        ]
    unseen, cov = solution.linear.unseen, cov if np.isfinite(cov).all() else covariance(solution)
    assumed = 0.0 if unseen is None else np.max(unseen.diagonal() / cov.diagonal()[1:])
    precarious = bridge.shape.roughness > _ROUGH or bridge.hole > _WIDE
    return [far_apart(name)] * bool(assumed >= _ASSUMED[precarious])


def far_apart(name: str) -> str:
    """Return the doubt that the slopes hang on the shape of F between the thresholds."""
    return (
        f"The values of {name} are too far apart to show the shape of F between them, and the "
        "size of the slopes depends on that shape. Their signs and tests against zero hold, but "
        "the intervals may be too short. More values of T would help."
    )


def search(solution: Solution, trimmed: float) -> list[str]:
    """Return the doubts about whether the slopes solve an equation that pins them down."""
    estimator, sample, pilot, doubts = solution.estimator, solution.sample, solution.pilot, []
    if not len(solution.slopes):
        return []
    if not solution.converged and solution.separated:
        doubts.append(
            "The fit did not converge: under this separation no single best value of the slopes "
            "was found. Use fewer covariates or more data."
        )
    elif not solution.converged:
        doubts.append(NOT_CONVERGED)
    if _on_lattice(solution):
        doubts.append(
            "The index T - b'X takes few distinct values, as when the covariates are discrete "
            "and T lies on a lattice. The slopes are then known only up to an interval, which "
            "more data at the same points cannot narrow"
            + (
                ". The smoothness of F alone picks the estimate within it."
                if solution.bridge
                else " and the standard errors do not show."
            )
        )
    smooths = estimator.orthogonalize or estimator.score.efficient
    default = estimator.default_bandwidth(pilot)
    per_window = pilot.informative * estimator.bandwidth / pilot.scale
    narrow = per_window < _PER_WINDOW or estimator.bandwidth < pilot.gap
    if smooths and narrow and estimator.bandwidth < default / 2:
        doubts.append(
            f"The bandwidth {estimator.bandwidth:.3g} is so small that a window holds very few "
            f"distinct rows, and the score is mostly noise. The default here is {default:.3g}."
        )
    elif sample.nobs - trimmed <= len(solution.slopes) + 1 and not solution.separated:
        doubts.append(
            "Almost every row was trimmed, so the score says little about the slopes. "
            "Use a smaller trim or more data."
        )
    return doubts


def intercept(about: About, span: Floats, tails: tuple[bool, bool], coarse: bool) -> list[str]:
    """Return the doubt that the mean of F is out of the data's sight."""
    if (all(tails) and not coarse) or not about.intercept:
        return []
    if all(tails):
        return [
            f"{_INTERCEPT}: much of F lies in gaps between the values of T - b'X, and the number "
            "shown puts it at their middles. The slopes are not affected. Report "
            "error_dist.mean_bounds instead."
        ]
    low, high = span
    return [
        f"{_INTERCEPT}: the data do not reach {unseen(tails)} of F. The "
        f"number shown is the mean of the error restricted to the observed range of T - b'X, "
        f"{low:.4g} to {high:.4g}. The slopes are not affected. Report a quantile, or "
        "error_dist.mean_bounds, instead."
    ]


def outside_range(solution: Solution) -> list[str]:
    """Return the doubt that the responses contradict the floor or the ceiling that was given."""
    index, (low, high) = solution.index, solution.estimator.response_range
    first = np.append(0, index.steps + 1)
    level, weight = index.cdf[first], np.add.reduceat(index.weight, first)
    size = weight**2 / np.add.reduceat(index.weight**2 / index.count, first)
    nearest = level.clip(low, high)
    if ((level - nearest) ** 2 * size <= _CONTRADICTS**2 * nearest * (1 - nearest) + 1e-12).all():
        return []
    return [
        f"The share of responses clearly leaves response_range=({low:g}, {high:g}), so the "
        "intercept and the predictions are biased. Check the floor and the ceiling."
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
    if np.isfinite(cov).all() and ratio.min() > 1 / _ASTRAY and ratio[1:].max(initial=0) < _ASTRAY:
        return []
    return [
        "The standard errors are unreliable: the score is nearly flat in some direction. None "
        "is shown below a logit's. Use fewer covariates or more data."
    ]


def _on_lattice(solution: Solution) -> bool:
    """Whether index values repeat, and are few or far apart beside the estimate's noise."""
    sample, pilot, first = solution.sample, solution.pilot, solution.index.distinct
    distinct = len(sample.delta) if first is None else len(first)
    if distinct > sample.nobs / 2:
        return False
    if solution.bridge:
        return distinct <= _FEW_POINTS
    # How far one standard error of the slopes moves a row along the index.
    noise = np.sqrt(np.sum(pilot.cov[1:, 1:] * squares(sample.exog, sample.weight)) / sample.nobs)
    # The data see the slopes only through the order of the values, so such a move must swap many.
    travel = distinct * pilot.informative / sample.nobs * noise
    return bool(distinct <= _FEW_POINTS or (pilot.gap > noise and travel < _SWAPS * pilot.gap))
