"""Which average effects a fit has, at which T, and what must be said of them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from csregression._arrays import Floats, weighted_quantile
from csregression._curves.curve import Curve
from csregression._diagnostics.fit import Fit
from csregression._diagnostics.wording import sentences
from csregression._exceptions import CurrentStatusError, warn
from csregression._prediction import row_margins
from csregression._prediction.contrasts.linear import TAIL_MASS_BIAS
from csregression._prediction.margins import Effect, Margins
from csregression._prediction.quantiles import within_reach
from csregression._prediction.row_margins import RowMargins
from csregression._reading import variables
from csregression._reading.dataset import Dataset
from csregression._reading.formulas.layout import Layout
from csregression._reading.scale import Scale
from csregression._results.questions.request import Request
from csregression._results.questions.units import BackTransform, FindScale
from csregression._results.returned.coefficients import Coefficients
from csregression._results.returned.marginal_effects import Heading, MarginalEffects

#: A warning names at most this many effects.
_SHOWN = 8


class _Row(NamedTuple):
    """One row of the table, which is sorted by the first ``column`` of X that the effect moves."""

    column: int
    label: str
    effect: Effect
    discrete: bool


@dataclass(frozen=True)
class EffectOptions:
    """The checked options of `CurrentStatusResults.get_margeff`."""

    request: Request
    at: str
    method: str
    dummy: bool
    threshold: bool

    @property
    def is_plain(self) -> bool:
        """Whether they ask for derivatives of F, averaged over the rows."""
        return (self.request.which, self.at, self.method) == ("prob", "overall", "dydx")


#: With this share of the rows beyond the data, an average effect gets a warning. Checked by the
#: contrasts study.
ROWS_BEYOND_DATA = 0.1


def average_effects(
    data: Dataset, asked: EffectOptions, censor: Floats | None, find_scale: FindScale
) -> MarginalEffects:
    """Return the effects over the rows of the fit, at ``censor`` or their own thresholds."""
    layout = data.layout
    request = asked.request
    fit = request.fit
    curve = request.observed_curve
    _refuse_no_effects(layout, asked)
    notes = [_what_is_moved(request)]
    if request.at_threshold:
        censor = _thresholds(data, fit, curve, censor, notes)
    else:
        censor = np.zeros(len(data.censor))
    if fit.terms.bounds and not request.uses_bounds:
        notes.append("They leave out the effects on the floor and the ceiling; see overall=True.")

    weight = data.weight() / data.weight().sum()
    plain = Margins(curve, fit.predictors(data.exog.T), censor, weight)
    general = _row_margins(asked, plain)
    if request.at_threshold and plain.share_beyond_data > ROWS_BEYOND_DATA:
        _warn_and_note(
            notes,
            f"At this T, {plain.share_beyond_data:.0%} of the rows lie beyond the data, where F "
            "is unknown, so the effects may be far off. Choose a censor= that more of them were "
            "seen at.",
        )
    with np.errstate(all="ignore"):
        effects = _effects(data, plain if asked.is_plain else general, asked, notes)
        if asked.threshold:
            effects |= _threshold_effect(general, find_scale(), notes)
    estimates = _estimates(effects, request, layout.labelled)
    _warn_of_tail_bias(effects, estimates, notes)
    heading = Heading(_outcome(request), asked.at, asked.method)
    return MarginalEffects(estimates, layout.event, notes + sentences(fit.diagnostics), heading)


def _refuse_no_effects(layout: Layout, asked: EffectOptions) -> None:
    """Refuse options under which there is no effect to give."""
    request = asked.request
    if request.listed:
        raise CurrentStatusError("Effects are on one quantile at a time. Give q as one number.")
    if asked.threshold and not request.at_threshold:
        raise CurrentStatusError("T moves only a probability, and not Y. Leave out threshold=True.")
    if asked.threshold:
        return
    if not layout.names:
        raise CurrentStatusError(
            "The model has no covariates, so it has no marginal effects, except that of T: pass "
            "threshold=True."
        )
    if not layout.in_index and not request.uses_bounds:
        raise CurrentStatusError(
            "Marginal effects are on F, which a floor or a ceiling does not move. Pass "
            "which='response'."
        )


def _what_is_moved(request: Request) -> str:
    """Say what the effects are on."""
    if request.at_threshold:
        return "Effects are on P(Y <= T), so their signs are opposite to the slopes'."
    return "Effects are on each row's own quantile or mean of Y, and are then averaged."


def _outcome(request: Request) -> str:
    """Name the quantity that the effects are on, for the heading of their table."""
    if request.at_threshold:
        return ""
    return f"quantile {request.q[0]:g}" if request.which == "quantile" else request.which


def _row_margins(asked: EffectOptions, plain: Margins) -> RowMargins:
    """Return the margins of the quantity asked for, over the rows of the ``plain`` ones.

    A mean is taken with assumed tails, so that a shift of Y moves all its mass.
    """
    request = asked.request
    curves = request.observed_curve, request.continued_curve
    if request.at_threshold:
        values = row_margins.probabilities(of_response=request.which == "response")
    elif request.which == "quantile":
        q = request.q[0]
        if not request.counts_bounds and not within_reach(curves[0].reach, q):
            raise CurrentStatusError(
                f"The data do not reach the quantile {q:g}. Ask for one nearer the middle, or "
                "name a law with fit(dist=...)."
            )
        values = row_margins.quantiles(q, request.back, request.counts_bounds)
    else:
        values = row_margins.means(request.back, request.bounds, request.counts_bounds)
        curves = curves[1], curves[0]
    return RowMargins(
        values,
        *curves,
        plain.predictors,
        plain.censor,
        plain.weight,
        at_mean=asked.at == "mean",
        of_log=asked.method.startswith("ey"),
        per_log=asked.method.endswith("ex"),
    )


def _threshold_effect(margins: RowMargins, scale: Scale, notes: list[str]) -> dict[str, Effect]:
    """Return the effect of the threshold's own column, or of T if that cannot be undone."""
    name = scale.column or scale.code
    if scale.inverse is not None:
        notes.append(
            f"The effect of {name} is per unit of it. It leaves out any rows where {scale.code} "
            "has no slope, as at zero."
        )
    return {name: margins.threshold_derivative(BackTransform(scale.inverse))}


def _estimates(effects: dict[str, Effect], request: Request, labelled: bool) -> Coefficients:
    """Return the effects with their covariance, or refuse them if any does not exist."""
    values = np.array([effect.value for effect in effects.values()])
    if not np.isfinite(values).all():
        raise CurrentStatusError(
            "These effects do not exist: the prediction is infinite in some rows or, for an "
            "elasticity, is not positive. Use method='dydx', back_transform=True or finite bounds."
        )
    curve = request.observed_curve
    gradient = np.array([effect.gradient for effect in effects.values()])
    df = request.fit.df_of_gradient(gradient, curve.cov)
    return Coefficients(list(effects), values, gradient @ curve.cov @ gradient.T, df, labelled)


def _warn_of_tail_bias(
    effects: dict[str, Effect], estimates: Coefficients, notes: list[str]
) -> None:
    """Warn of the effects that another tail of F would move by much of their error."""
    biased = [
        label
        for (label, effect), error in zip(effects.items(), estimates.errors, strict=True)
        if abs(effect.tail_bias) > TAIL_MASS_BIAS * error
    ]
    if biased:
        _warn_and_note(
            notes,
            f"The change in {', '.join(biased[:_SHOWN])} takes many rows beyond the data, where F "
            "is unknown, so the true effect may differ. Compare it with a named law's (dist=).",
        )


#: The default T of an effect for two ends lies between these quantiles of the ends. Checked by the
#: contrasts study.
DEFAULT_THRESHOLD_QUANTILES = (0.05, 0.95)


def _thresholds(
    data: Dataset, fit: Fit, curve: Curve, chosen: Floats | None, notes: list[str]
) -> Floats:
    """Return T for each row: as ``chosen``, or its own, or else a central one. Note which it is."""
    if chosen is not None:
        if np.isnan(chosen).any():
            raise CurrentStatusError("censor has missing values. Give one number, or one a row.")
        alike = (chosen == chosen[0]).all()
        notes.append(f"T is {chosen[0]:.4g} for all." if alike else "T is as given for each row.")
        return chosen
    if data.layout.kind == "answers":
        notes.append("T is each row's first threshold.")
    if data.layout.kind != "ends" or data.ends is None:
        return data.censor

    end, row = np.isfinite(data.ends).nonzero()
    low, high = (
        weighted_quantile(data.ends[end, row], data.weight()[row], q)
        for q in DEFAULT_THRESHOLD_QUANTILES
    )
    median = fit.predictors(fit.exog_centre[None]).y_at(curve.quantile(np.array([0.5])))[0]
    censor = min(max(median, low), high)
    reason = "the median of Y at the mean covariates"
    if censor != median:
        reason = f"as near to {reason} as the ends go"
    notes.append(f"T is {censor:.4g} for all: {reason}. censor= sets it.")
    return np.full(len(data.censor), censor)


def _effects(
    data: Dataset, margins: Margins | RowMargins, asked: EffectOptions, notes: list[str]
) -> dict[str, Effect]:
    """Return each variable's effect by label, in the order of the columns, and add their notes."""
    layout = data.layout
    dummy = asked.dummy
    with_bounds = asked.request.uses_bounds
    moved = len(layout.names) if with_bounds else layout.in_index
    shared = variables.entangled(data, with_bounds)
    try:
        rows = _through_columns(data, margins, shared, dummy, with_bounds)
    except CurrentStatusError as error:
        rows = []
        shared = {}
        _warn_and_note(
            notes,
            "Each effect moves one column and holds the others, although some share a variable, "
            f"so it can have the wrong size or sign. The variables could not be moved: {error}",
        )
    if shared:
        names = ", ".join(dict.fromkeys(name for names in shared.values() for name in names))
        if names:
            notes.append(f"The effect passes through every column that holds it for: {names}.")

    done = {j for term in shared for j in layout.terms[term]}
    done.update(range(moved, len(layout.names)))
    for dummies in variables.factors(data, set(done)) if dummy else []:
        for j, effect in zip(dummies, margins.level_changes(dummies), strict=True):
            rows.append(_Row(j, layout.names[j], effect, discrete=True))
    done.update(row.column for row in rows)
    for j in sorted(set(range(moved)) - done):
        rows.append(_Row(j, layout.names[j], margins.column_derivative(j), discrete=False))

    discrete = ", ".join(dict.fromkeys(row.label for row in rows if row.discrete))
    if discrete:
        notes.append(f"The effect is the discrete change from the reference level for: {discrete}.")
    return {row.label: row.effect for row in sorted(rows, key=lambda row: row.column)}


def _through_columns(
    data: Dataset,
    margins: Margins | RowMargins,
    shared: dict[str, list[str]],
    dummy: bool,
    with_bounds: bool,
) -> list[_Row]:
    """Return the effects of the variables in several columns, which ``shared`` lists by term."""
    first_column: dict[str, int] = {}
    for term, names in shared.items():
        for name in names:
            first_column.setdefault(name, data.layout.terms[term][0])
    rows = []
    for name, column in first_column.items():
        for move in variables.moves(data, name, dummy, with_bounds):
            if isinstance(move, variables.Switch):
                labels, parts, part, codes = move
                changes = margins.interacted_level_changes(parts, part, codes)
                for label, change in zip(labels, changes, strict=True):
                    rows.append(_Row(column, label, change, discrete=True))
            elif move.before is None:
                rows.append(
                    _Row(
                        column,
                        move.label,
                        margins.derivative(move.after, move.variable),
                        discrete=False,
                    )
                )
            else:
                change = margins.change(move.before, move.after)
                rows.append(_Row(column, move.label, change, discrete=True))
    return rows


def _warn_and_note(notes: list[str], text: str) -> None:
    """Warn now, and repeat the warning among the summary's notes."""
    notes.append(text)
    warn(text)
