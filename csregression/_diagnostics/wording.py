"""The sentence for each kind of diagnostic. Nothing may branch on these words."""

from collections.abc import Callable
from typing import Any

from csregression._exceptions import warn
from csregression._inference.fit import Diagnostic
from csregression._prediction.tail_mass import unreached_tails

PROFILE = (
    "The profile MLE has no proven limit law, so it has no standard errors. For inference "
    "use method='simple', 'efficient' or 'plugin'."
)
#: The kinds that are only notes in the summary, since the intervals hold where they arise. The
#: messages study measures that.
NOTES = (
    "at_boundary",
    "controls",
    "fell_back",
    "few_units",
    "fieller",
    "fixed_effects",
    "flat",
    "intercept",
    "lattice",
    "lonely",
    "moved_limit",
    "step",
    "tail_or_bound",
    "tied",
    "trough",
)
#: Coefficients are spelt out up to this many.
_SHOWN = 12


def sentence(diagnostic: Diagnostic) -> str:
    """Return what a warning and a summary's note say of a diagnostic."""
    if diagnostic.text is not None:
        return diagnostic.text
    form = _FORMS[diagnostic.kind]
    if isinstance(form, str):
        return form.format(**diagnostic.figures)
    return form(**diagnostic.figures)


def sentences(diagnostics: list[Diagnostic]) -> list[str]:
    """Return the sentence of each diagnostic."""
    return [sentence(diagnostic) for diagnostic in diagnostics]


def misfit_sentences(diagnostics: list[Diagnostic]) -> list[str]:
    """Return the sentence on the model's misfit, if there is one."""
    return [sentence(diagnostic) for diagnostic in diagnostics if diagnostic.kind == "misfit"]


def announce(diagnostics: list[Diagnostic]) -> None:
    """Warn of each diagnostic that is no mere note."""
    for diagnostic in diagnostics:
        if diagnostic.kind not in NOTES:
            warn(sentence(diagnostic))


def _listed(items: list[str], separator: str = ", ") -> str:
    """Join the first few items, with dots for any others."""
    if len(items) > _SHOWN:
        items = [*items[:_SHOWN], "..."]
    return separator.join(items)


def _one_sided(names: list[str]) -> str:
    """Word quasi-separation by the named columns."""
    return (
        f"Quasi-separation: the rows on one side of {', '.join(names)} all have the same "
        "response, so that effect is bounded in one direction only, and its estimate and "
        "interval mean little. Merge the level with another, or drop its rows."
    )


def _not_converged(separated: bool) -> str:
    """Word a search that found no solution."""
    if separated:
        return (
            "The fit did not converge: under this separation no single best value of the slopes "
            "was found. Use fewer covariates or more data."
        )
    return (
        "The fit did not converge, so do not use these estimates. Try a larger maxiter, or "
        "fewer covariates."
    )


def _weak(censor: str, z: float, bounded: int) -> str:
    """Word weak identification."""
    sparse = f", from {bounded} individuals with two finite ends" if bounded else ""
    return (
        f"Weak identification: how fast the response rises with {censor} is known only roughly "
        f"(z = {z:.1f}{sparse}). Every estimate is measured against that rise, so its size is in "
        "doubt, and its standard error is no guide. Report conf_int(method='fieller'), which holds "
        "however weak T is, or collect a wider range of T."
    )


def _lattice(uses_spline: bool) -> str:
    """Word an index with few distinct values."""
    text = (
        "The index T - b'X takes few distinct values, as when the covariates are discrete "
        "and T lies on a lattice. The slopes are then known only up to an interval, which "
        "more data at the same points cannot narrow"
    )
    if uses_spline:
        return f"{text}. The smoothness of F alone picks the estimate within it."
    return f"{text} and the standard errors do not show."


def _intercept(tails: tuple[bool, bool]) -> str:
    """Word an intercept that is not identified."""
    cause = f"the data do not reach {unreached_tails(tails)} of F"
    if all(tails):
        cause = "much of F lies between two values of T"
    return f"The intercept is not identified: {cause}. The slopes are not affected."


def _one_unit(names: list[str], clustered: bool) -> str:
    """Word coefficients that rest on one cluster or individual."""
    unit = "cluster" if clustered else "individual"
    return (
        f"The estimate of {_listed(names)} rests on one {unit}, whose own noise cannot be told "
        f"from the effect, so it has no finite interval. Merge that level with another, or "
        f"get more {unit}s that have it."
    )


def _few_units(df: dict[str, float], clusters: int, scarce: bool) -> str:
    """Word coefficients with few degrees of freedom."""
    listed = _listed([f"{name} ({degrees:.1f})" for name, degrees in df.items()])
    if clusters:
        start = "A few clusters carry some estimates, so few"
        remedy = "More clusters in which these covariates vary would help."
    else:
        start = "A few weighted rows carry some estimates, so few"
        remedy = "Merge rare levels, or trim the largest weights."
    if scarce:
        start = f"There are only {clusters} clusters, so few"
    return (
        f"{start} degrees of freedom remain for {listed}. The intervals allow for that, but "
        f"those standard errors are noisy: do not double them for an interval. {remedy}"
    )


def _wild(
    column: str, value: float, rows: list[Any], name: str, without: float, fitted: float
) -> str:
    """Word a far value of a ``column``, which moves the estimate with this ``name``."""
    return (
        f"{column} has the wild value {value:g} in {'rows' if len(rows) > 1 else 'row'} "
        f"{_listed([repr(row) for row in rows])}. Without it, the estimate of {name} is "
        f"{without:.4g} and not {fitted:.4g}. If it is a code or an error, make it missing. If it "
        "is real, take the column's log, or report both fits."
    )


def _tail_or_bound(name: str) -> str:
    """Word a floor or a ceiling that could be a long tail of F."""
    tail = "upper" if name == "ceiling" else "lower"
    remedy = "Higher" if name == "ceiling" else "Controls or lower"
    return (
        f"The data cannot tell the {name} from a long {tail} tail of F. The intervals allow for "
        f"a fairly long one, but the {name} and the quantiles still rest on the smoothness of F. "
        f"predict(which='response') does not. {remedy} values of T would help."
    )


def _no_maximum(names: list[str]) -> str:
    """Word separation under a named law, by the named parameters or, with none, by the index."""
    if names:
        return (
            f"Quasi-separation: the likelihood has no maximum in {_listed(names)}, as when the "
            "rows of a level all agree. The estimate is held back by a penalty, and means little. "
            "Report its limits, which follow the likelihood, or merge that level with another."
        )
    return (
        "Complete separation: the responses fit a step, so the likelihood has no maximum. The "
        "estimates are held back by a penalty, and the limits follow the likelihood. Report those "
        "limits, and not the standard errors. More values of T near the step would narrow them."
    )


def _at_boundary(names: list[str]) -> str:
    """Word a floor that is estimated at 0, or a ceiling at 1."""
    return (
        f"The likelihood is greatest with a floor of 0 or a ceiling of 1, so {_listed(names)} is "
        "bounded on one side only. Its limits follow the likelihood."
    )


def _misfit(pvalue: float, gap: dict[str, Any] | None, remedy: Diagnostic) -> str:
    """Word a rejected model, with the clearest ``gap`` between two shares, and its remedy."""
    shown = f"= {pvalue:.4f}" if pvalue > 1e-4 else "< 0.0001"
    text = f"The model does not fit: specification_test() rejects it (p {shown})"
    if gap is not None:
        observed, fitted = gap["observed"], gap["fitted"]
        form = ".0%" if abs(observed - fitted) > 0.02 else ".1%"
        text += (
            f", and its probabilities are off by about {100 * abs(observed - fitted):.1f} points "
            f"where {' and '.join(gap['where'])}: {observed:{form}} have Y <= T, and it expects "
            f"{fitted:{form}}"
        )
    return f"{text}. {sentence(remedy)}"


def _untried(tests: list[str]) -> str:
    """Word a rejected model for which no remedy was confirmed."""
    return (
        f"The tests that fail are: {', '.join(tests)}. One fault can fail several, and no remedy "
        "has been confirmed. specification_test().alternatives() fits each in turn."
    )


def _distribution(code: str, terms: list[str], gain: float) -> str:
    """Word the remedy for a wrong law."""
    return (
        "The error does not follow this law (distribution). Fit without dist, which leaves F "
        f"unknown and lowers the AIC by {gain:.0f}. distribution_test() compares the four laws."
    )


def _dispersion(ratio: float, code: str) -> str:
    """Word the remedy for overdispersed counts."""
    return (
        f"The counts vary {ratio:.1f} times as much as binomial ones (dispersion). "
        f"That need not move the slopes, but their errors are about {ratio**0.5:.1f} times too "
        f"small. To allow for it, fit with {code}."
    )


def _threshold(censor: str, code: str | None, terms: list[str], gain: float) -> str:
    """Word the remedy for a T on the wrong scale."""
    remedy = _rebuild(code, gain) if code else f"{_tried(gain)} Fit model.select_power().model."
    return f"{censor} seems to be on the wrong scale (threshold). {remedy}"


def _rebuild(code: str, gain: float) -> str:
    """Tell the user to build the model again with one argument changed."""
    return f"{_tried(gain)} Build the model again with {code}, and all else as before."


def _tried(gain: float) -> str:
    """Say what the refit of a remedy showed."""
    return f"A refit that allows for it lowered the AIC by {gain:.0f}."


def _adding(fault: str, consequence: str = "") -> Callable[..., str]:
    """Return the form of a remedy that adds terms, and so may change what the slopes mean."""

    def form(terms: list[str], code: str, gain: float, kernel: bool = False) -> str:
        text = f"{fault.format(_listed(terms))} {_rebuild(code, gain)}"
        if kernel:
            text += " Fit it with method='efficient' and no option of the kernel."
        return f"{text} {consequence}".strip()

    return form


_FORMS: dict[str, str | Callable[..., str]] = {
    "profile": PROFILE,
    "separation": (
        "Complete separation: one threshold predicts every response, so a whole region of "
        "parameters fits perfectly. The estimate is a central point of it, and the standard "
        "errors are rough. More data near the threshold would narrow it."
    ),
    "one_sided": _one_sided,
    "not_converged": _not_converged,
    "weak": _weak,
    "fieller": (
        "Each slope is a ratio to the rise of the response with {censor}, which is known roughly "
        "(z = {z:.1f}). So the tests and the limits are Fieller's, and are not those of the "
        "standard errors. A test of zero is then a probit's."
    ),
    "weak_instruments": (
        "Weak instruments: they move {name} too little apart from the other variables "
        "(F = {f:.1f}). The estimates then lean towards those without instruments, and their "
        "intervals may miss. Keep only the strongest instruments, or find better ones."
    ),
    "instruments": (
        "The instruments disagree about the effect (instruments), so some of them move Y in "
        "another way too. Make those covariates, if enough others remain."
    ),
    "no_overlap": (
        "The rows at neighbouring values of {censor} barely overlap. This estimator does not "
        "smooth across the gaps, so it can take a real slope for zero. Use the default method, "
        "with orthogonalize=True."
    ),
    "far_apart": (
        "The values of {censor} are too far apart to show the shape of F between them, and the "
        "size of the slopes depends on that shape, so their intervals may be too short. Report "
        "their signs and tests against zero, which hold."
    ),
    "lattice": _lattice,
    "bandwidth": (
        "The bandwidth {bandwidth:.3g} is so small that a window holds very few distinct rows, "
        "and the estimates are mostly noise. Leave it out, for the default of {default:.3g}."
    ),
    "trimmed": (
        "Almost every row was trimmed, so little is left to fix the slopes. Use a smaller trim."
    ),
    "intercept": _intercept,
    "outside_range": (
        "The share of responses clearly leaves response_range=({low:g}, {high:g}), so the "
        "intercept and the predictions are biased. Correct it, or estimate it by building the "
        "model with floor='1' or ceiling='1'."
    ),
    "controls": (
        "The controls at dose zero are not counted, since the floor is known. {events:g} of "
        "their {size:g} responded."
    ),
    "controls_disagree": (
        "The controls contradict the known floor of {floor:g}: {events:g} of their {size:g} "
        "responded. To estimate it, build the model with floor='1'."
    ),
    "tied": (
        "The equal ends are tied, and were taken as exact, as is customary. If they were rounded, "
        "build the model with their step, as in rounded=1 for whole numbers."
    ),
    "step": "Equal ends were taken as rounded: each is the middle of an interval {step:g} wide.",
    "moved_limit": (
        "The censoring limit {given:.6g} was taken as rounded too, and moved: Y {relation} "
        "{given:.6g} was read as Y {relation} {read:.6g}, so predict the censored share there. "
        "rounded=False leaves it in place."
    ),
    "one_unit": _one_unit,
    "few_units": _few_units,
    "fixed_effects": (
        "Each cluster has its own dummy, which cannot be told from that cluster's noise and so has "
        "no finite interval. The other slopes have, and so have averages over these clusters."
    ),
    "wild": _wild,
    "running_totals": (
        "The counts look like running totals of the same individuals: they never fall, and vary "
        "too little. The intervals are then far too short. Give IntervalCensoredLM each cohort's "
        "new events instead, with freq_weights='n': by = df.groupby('cohort'); pd.concat(["
        "df.assign(lower=by['T'].shift(), upper=df['T'], n=df['events'] - by['events'].shift("
        "fill_value=0)), by.tail(1).eval('lower = T').eval('n = nonevents')])"
    ),
    "monotone": (
        "The share with a response falls over part of T (monotone), which no distribution function "
        "can do. Find where with plot_fit(), and keep only the range in which it rises."
    ),
    "sigma": "The scale is about {found:.3g}, and not {given:g} (sigma). Fit without sigma.",
    "batch_clusters": (
        "The clusters are only {count} rows of counts. The intervals of outer quantiles may then "
        "be too short, and the tests weak. Fit with scale='X2' in place of the clusters."
    ),
    "alike": (
        "The clusters of each group depart from the model alike, as when the groups' curves differ "
        "in shape. That passes for noise, and makes a variance {ratio:.0f} times as large. Compare "
        "the groups with plot_fit(by=...), and fit each on its own for an interval of its share."
    ),
    "lonely": (
        "{lonely} of the {strata} strata have a single cluster, and so no variance of their own. "
        "Each such cluster is compared with the mean of all the clusters, which tends to widen "
        "the intervals. To avoid that, merge its stratum with a similar one."
    ),
    "unreliable": (
        "The standard errors are unreliable: the data barely fix some combination of the slopes. "
        "Fit with fewer covariates."
    ),
    "flat": (
        "The standard errors were widened, since the slopes can move further than expected "
        "without a worse fit, as when many ends share a few values."
    ),
    "fell_back": (
        "These are the estimates of method='simple', since the efficient score has no solution "
        "near them."
    ),
    "no_maximum": _no_maximum,
    "at_boundary": _at_boundary,
    "misfit": _misfit,
    "untried": _untried,
    "distribution": _distribution,
    "dispersion": _dispersion,
    "answers": (
        "The later answers disagree with the first (answers), as when people anchor on the "
        "first bid. That can bias any estimator by a quarter. Fit the first answer alone: build "
        "CurrentStatusLM with {code}, and all else as before."
    ),
    "threshold": _threshold,
    "spread": _adding(
        "The error's spread depends on {}, so the curves are not parallel (spread).",
        "The slopes then describe the median.",
    ),
    "curvature": _adding("The effect of {} is not linear (curvature)."),
    "floor": _adding(
        "The curves start from a level that depends on {}, as when some respond whatever T is "
        "(floor).",
        "The slopes then describe only those who need some T to respond.",
    ),
    "ceiling": _adding(
        "The curves level off at a height that depends on {}, as when some never respond "
        "(ceiling).",
        "The slopes then describe only those who ever respond.",
    ),
    "heaped": "Censored rows given as exact can cause that: make their open end missing.",
    "visits": (
        "The data seem to have one row a visit: in rows with the same covariates, the response "
        "never goes back. Such rows are not independent, so the intervals are too short. Give "
        "IntervalCensoredLM each person's last T before the event and first T after it, or "
        "cluster by person: cov_type='cluster', cov_kwds={{'groups': 'id'}}. If each row is a new "
        "choice, build the model with random='id'."
    ),
    "quadrature": (
        "The rows of each subject all but agree, so the error within subjects is too small to be "
        "integrated accurately. Do not report the variance components. If the rows are visits that "
        "bracket one event, give IntervalCensoredLM each subject's two ends. Or omit random, and "
        "cluster by subject."
    ),
    "tail_or_bound": _tail_or_bound,
    "bounds_meet": (
        "The floor meets the ceiling in some rows, whose response then does not rise with T. "
        "Give the floor or the ceiling fewer covariates."
    ),
    "trough": (
        "The median of F lies between two humps, where few people are. With a spread, the "
        "intercept and the slopes describe that median. Other quantiles may say more."
    ),
    "median": (
        "The data do not reach the median of F. With a spread, the intercept and the slopes "
        "describe that median, so they rest on the assumed course of F beyond the data. Report "
        "a probability or a quantile within reach, or widen the range of T."
    ),
}
