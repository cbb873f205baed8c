"""Average effects: how a prediction changes as each variable moves, averaged over the fit's rows.

A discrete change is the difference of two averages. A derivative follows by the chain rule, since
a variable reaches a row's prediction only through the model's linear predictors and through T.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from csregression._arrays import Bools, Floats, weighted_quantile
from csregression._core.factored import SharedColumns
from csregression._core.terms import BOUNDS, LinearPredictors
from csregression._exceptions import CurrentStatusError, once_each, quietly, warn
from csregression._inference.parallel import with_progress
from csregression._prediction.answers import KINDS, over_region
from csregression._prediction.contrasts import (
    difference,
    with_delta_intervals,
)
from csregression._prediction.gradients import Gradient
from csregression._prediction.inversion import within_reach
from csregression._prediction.mixtures import small_step
from csregression._prediction.record import ANY_VALUE, Population, Record, average, combined, joined
from csregression._prediction.request import Request
from csregression._prediction.rows import (
    FittedRows,
    Subjects,
    pooled_if_many,
    read_settings,
    refuse_imputed,
    sets_threshold,
    warn_of_share_left_out,
)
from csregression._prediction.tail_mass import TAIL_MASS_BIAS, outwards
from csregression._prediction.units import BackTransform
from csregression._reading import variables
from csregression._reading.dataset import Dataset
from csregression._reading.formulas.design import Layout
from csregression._reading.new_data import read_new
from csregression._reading.threshold_scale import Scale
from csregression._reading.variables import MovedRows, SetRows, Slide, Switch

#: The forms of an effect, with their headings.
EFFECT_FORMS = {"dydx": "dy/dx", "eyex": "d(lny)/d(lnx)", "dyex": "dy/d(lnx)", "eydx": "d(lny)/dx"}
#: A warning names at most this many effects.
_SHOWN = 8


@dataclass(frozen=True)
class EffectOptions:
    """The checked options of `CurrentStatusResults.get_margeff`."""

    request: Request
    at: str
    method: str
    dummy: bool
    threshold: bool

    @property
    def of_log(self) -> bool:
        """Whether the effects are on the log of the prediction."""
        return self.method.startswith("ey")

    @property
    def per_log(self) -> bool:
        """Whether they are per log of the variable."""
        return self.method.endswith("ex")


class Effects(NamedTuple):
    """The record of some effects, with their labels and the notes of their table.

    With ``by``, the labels have a level for each column that is set, and a last for the variable.
    """

    labels: pd.Index
    record: Record
    notes: list[str]


class _Group(NamedTuple):
    """The fit's rows under one setting of ``by``, and how each variable moves them."""

    values: dict[str, Any]
    rows: Subjects
    moves: list[Slide | Switch]


#: With this share of the rows beyond the data, an average effect gets a warning. Checked by the
#: contrasts study.
ROWS_BEYOND_DATA = 0.1


def average_effects(fitted: FittedRows, asked: EffectOptions, censor: Any, by: Any) -> Effects:
    """Return the effects over the rows of the fit, under each setting of ``by``."""
    _refuse_no_effects(fitted.own.layout, asked, censor)
    warn_of_share_left_out(asked.request)
    notes = _opening_notes(asked)
    with once_each():
        groups = list(_groups(fitted, asked, censor, by, notes))
    keys = [
        (*group.values.values(), label)
        for group in groups
        for move in group.moves
        for label in _labels(move)
    ]
    labels = pd.MultiIndex.from_tuples(keys, names=[*groups[0].values, "variable"])

    def effects(request: Request) -> Record:
        records = [
            record
            for group in with_progress(groups)
            for record in _Averages(asked, request, group.rows).effects(group.moves)
        ]
        return replace(joined(records), possible=ANY_VALUE)

    own, other_tails = _requests(asked)
    with quietly(), np.errstate(all="ignore"):
        record = effects(own)
    if not np.isfinite(record.value).all():
        raise CurrentStatusError(
            "These effects do not exist: the prediction is infinite in some rows or, for an "
            "elasticity, is not positive. Use method='dydx', back_transform=True or finite bounds."
        )
    with quietly(), np.errstate(all="ignore"):
        region = over_region(own, lambda moved: effects(moved).value)
        record = with_delta_intervals(replace(record, region=region))
        bias = 0 if all(own.observed_curve.tails) else effects(other_tails).value - record.value
    names = labels.get_level_values(-1).rename(None)
    _warn_of_tail_bias(list(names), np.abs(bias) > TAIL_MASS_BIAS * record.delta_errors, notes)
    return Effects(names if by is None else labels, record, list(dict.fromkeys(notes)))


def _groups(
    fitted: FittedRows, asked: EffectOptions, censor: Any, by: Any, notes: list[str]
) -> Iterator[_Group]:
    """Yield the rows with each setting of ``by`` in all of them, or once as they are."""
    data = fitted.own
    request = asked.request
    everyone = Population(data.weight() / data.weight().sum())
    for set_rows, thresholds in _settings(fitted, request, censor, by, notes):
        rows = Subjects(set_rows.exog.T, thresholds, everyone)
        if request.at_threshold:
            _warn_of_rows_beyond_data(request, rows, notes)
        is_held = censor is not None or bool({"censor", data.layout.censor} & set(set_rows.values))
        moves = _moves(data, set_rows, asked, request.at_threshold and not is_held, notes)
        if asked.threshold:
            moves += _threshold_slide(request, rows, fitted.find_scale(), asked.at, moves, notes)
        yield _Group(set_rows.values, rows, moves)


def _settings(
    fitted: FittedRows, request: Request, censor: Any, by: Any, notes: list[str]
) -> Iterator[tuple[SetRows, Floats]]:
    """Yield X and T in the fit's rows, for each setting of ``by``."""
    if by is None:
        yield SetRows({}, fitted.own.exog), _thresholds(fitted, request, censor, notes)
        return
    settings = read_settings(fitted, None, by)
    if settings.subjects is not None:
        raise CurrentStatusError(
            f"Effects describe the population, so leave {fitted.layout.random} out of by. For one "
            "subject, contrast two of its predictions."
        )
    moves_threshold = sets_threshold(request, settings, censor)
    notes.append(f"Each group has all the rows, with {' and '.join(settings.values)} set in them.")
    combinations = settings.labels.to_frame(index=False).to_dict("records")
    for values, (exog, moved) in zip(combinations, settings.applied(moves_threshold), strict=True):
        thresholds = _thresholds(fitted, request, censor, notes) if moved is None else moved
        yield SetRows(values, np.asarray(exog).T), thresholds


def _requests(asked: EffectOptions) -> tuple[Request, Request]:
    """Return the request that gives the effects, and one with other tails to compare with.

    A mean is taken with assumed tails, so that a shift of Y moves all its mass. A log needs a
    probability above zero, so there a tail that was reached goes on.
    """
    request = replace(asked.request, for_effects=True)
    curve = request.observed_curve
    if asked.of_log and (request.at_threshold or request.which == "between"):
        request = replace(request, observed_curve=curve.with_logistic_tails(curve.tails))
    continued = replace(request, extrapolate=True)
    return (continued, request) if request.is_mean else (request, continued)


#: A central difference spans so much of a logit or of the log of a scale. That leaves six digits.
#: Numerical.
EFFECT_STEP = 2e-4


class _Averages:
    """The averages over some ``rows`` that effects are made of, for one ``request``."""

    def __init__(self, asked: EffectOptions, request: Request, rows: Subjects) -> None:
        self._asked = asked
        self._request = request
        self._given = rows
        self._rows = self._at_mean(rows) if asked.at == "mean" else rows
        self._predictors = request.fit.predictors(self._rows.exog)
        self._rate = cache(self._rate_in_block)
        self._mean_rate = cache(lambda block: average(self._rate(block), self._rows.population))

    def effects(self, moves: list[Slide | Switch]) -> list[Record]:
        """Return the effects of all the ``moves``, one after another."""
        records = []
        for move in with_progress(moves):
            records += self._changes(move) if isinstance(move, Switch) else [self._derivative(move)]
        return records

    def _changes(self, switch: Switch) -> list[Record]:
        """Return the change of the average from the first level to each other."""
        given = self._given
        groups = [
            Subjects(exog, given.censor if censor is None else censor, given.population)
            for exog, censor in switch.levels
        ]
        fit = self._request.fit
        groups = (
            list(map(self._at_mean, groups))
            if self._asked.at == "mean"
            else pooled_if_many(fit, groups)
        )
        levels = [
            average(self._values(fit.predictors(group.exog), group.censor), group.population)
            for group in groups
        ]
        if fit.region is not None:
            # The region gives the limits of a level whose rows all agree.
            levels = [replace(level, probability_limits=None) for level in levels]
        reference, *others = levels
        return [difference(level, reference) for level in others]

    def _derivative(self, slide: Slide) -> Record:
        """Return the average derivative in a variable, through each block that it moves."""
        predictors = self._predictors
        weight = self._rows.population.weight
        d_exog = self._collapsed(slide.rates.exog)
        factor = (
            self._collapsed(np.broadcast_to(slide.variable, len(self._given.censor)))
            if self._asked.per_log
            else 1
        )
        curve = self._request.observed_curve
        value = 0.0
        gradient = np.zeros(len(curve.cov))
        d_theta = gradient[curve.d_logit.shape[1] :]
        for block in predictors.terms.blocks:
            if block in BOUNDS and not self._request.uses_bounds:
                continue
            positions, columns = predictors.terms.slopes_of(block, d_exog.shape[1])
            slopes = np.zeros(d_exog.shape[1])
            slopes[columns] = predictors.theta[positions]
            d_predictor = d_exog @ slopes
            if block == "slopes" and slide.rates.censor is not None:
                # A higher T acts as a lower Y.
                d_predictor = d_predictor - self._collapsed(slide.rates.censor)
            part = self._weighted_rate(block, factor * d_predictor)
            value += part.value[0]
            gradient += part.gradient.of_sum(np.ones(1))
            # By the product rule, the block's slopes act through the predictor's rate too.
            d_theta[positions] += ((weight * factor * self._rate(block).value) @ d_exog)[columns]
        return Record(curve, np.array([value]), np.array([value]), Gradient.dense(gradient[None]))

    def _weighted_rate(self, block: str, factors: Floats) -> Record:
        """Return the average of the rates in one block times the rows' ``factors``."""
        if np.ptp(factors):
            return average(self._rate(block), Population(self._rows.population.weight * factors))
        # All the plain columns share one average.
        return combined(
            [self._mean_rate(block)], lambda rows, mean: factors[0] * mean, [factors[0]]
        )

    def _rate_in_block(self, block: str) -> Record:
        """Return each row's derivative in one block's linear predictor, by a central difference."""
        predictors = self._predictors
        step = self._index_step * predictors.scale if block == "slopes" else EFFECT_STEP
        above, below = (
            self._values(predictors.nudged(block, sign * step), self._inner_censor)
            for sign in (1, -1)
        )
        per = np.broadcast_to(0.5 / step, len(predictors))
        return combined(
            [above, below], lambda rows, high, low: (high - low) * per[rows], [per, -per]
        )

    def _values(self, predictors: LinearPredictors, censor: Floats) -> Record:
        """Return the rows' predictions or their logs. A row at a dose of zero has no log."""
        of_rows = KINDS[self._request.which].of_rows
        assert of_rows is not None
        record = of_rows(self._request, predictors, censor)
        if not self._asked.of_log:
            return record
        at_zero = np.isinf(censor) & (record.value <= 0)
        logs = combined(
            [record],
            lambda rows, value: np.log(value + at_zero[rows]),
            [1 / (record.held + at_zero)],
        )
        # The log of a mass that could be nothing has no bound. A warning stands in for one.
        return replace(logs, tail=lambda: None)

    @cached_property
    def _index_step(self) -> float:
        """The step along the index. An average of F spans a cell, to read the smooth density."""
        request = self._request
        step = small_step(request.curve)
        reads_density = request.at_threshold or request.which in ("between", "conditional_mean")
        if reads_density and self._asked.at == "overall":
            return max(step, self._asked.request.curve.cell_width / 2)
        return step

    @cached_property
    def _inner_censor(self) -> Floats:
        """T in each row, moved inwards where a step would pass the end of F's table.

        F has a kink there, at the outermost rows, and the data show its slope on the inner side.
        """
        predictors = self._predictors
        censor = self._rows.censor
        if not self._request.at_threshold:
            return censor
        u = predictors.index(censor)
        for side, end in enumerate(self._request.curve.nodes[[0, -1]]):
            lever = abs(end - predictors.median) if "spread" in predictors.terms else 0
            margin = 1.01 * max(self._index_step, EFFECT_STEP * lever)
            inner = predictors.y_at(end - outwards(side) * margin)
            censor = np.where(np.abs(u - end) < margin, inner, censor)
        return censor

    def _collapsed(self, values: Any) -> Any:
        """Return the rows' ``values`` or, at the mean, their one mean row."""
        weight = self._given.population.weight
        return np.array([weight @ values]) if self._asked.at == "mean" else values

    def _at_mean(self, rows: Subjects) -> Subjects:
        """Return one row with the means of the columns."""
        return Subjects.person(self._collapsed(rows.exog)[0], _mean_threshold(rows))


def _mean_threshold(rows: Subjects) -> float:
    """Return the mean of T, without any rows at a dose of zero."""
    finite = np.isfinite(rows.censor)
    if not finite.any():
        return float(rows.censor[0])
    return float(np.average(rows.censor[finite], weights=rows.population.weight[finite]))


def _moves(
    data: Dataset, rows: SetRows, asked: EffectOptions, with_censor: bool, notes: list[str]
) -> list[Slide | Switch]:
    """Return each variable's moves, in the order of the columns, and add their notes.

    A variable moves T too ``with_censor``.
    """
    layout = data.layout
    with_bounds = asked.request.uses_bounds
    shared = variables.entangled(data, with_bounds, with_censor)
    first_column: dict[str, int] = {}
    for term, names in shared.items():
        for name in names:
            first_column.setdefault(name, layout.terms[term][0])
    try:
        found = [
            (column, move)
            for name, column in first_column.items()
            for move in variables.moves(data, rows, name, asked.dummy, with_bounds, with_censor)
        ]
    except CurrentStatusError as error:
        found, shared, first_column = [], {}, {}
        _warn_and_note(
            notes,
            "Each effect moves one column and holds the others, although some share a variable, "
            f"so it can have the wrong size or sign. The variables could not be moved: {error}",
        )
    if first_column:
        notes.append(
            f"The effect passes through every column that holds it for: {', '.join(first_column)}."
        )
    in_threshold = [name for name in variables.of_threshold(layout) if name in first_column]
    if in_threshold and with_censor:
        notes.append(f"It passes through T too for: {', '.join(in_threshold)}.")

    moved = len(layout.names) if with_bounds else layout.in_index
    done = {column for term in shared for column in layout.terms[term]}
    done.update(range(moved, len(layout.names)))
    for dummies in variables.factors(data, set(done)) if asked.dummy else []:
        found.append((dummies[0], variables.dummy_switch(data, rows, dummies)))
        done.update(dummies)
    for column in sorted(set(range(moved)) - done):
        found.append((column, variables.column_slide(data, rows, column, asked.per_log)))
        variable = variables.transformed_variable(layout, layout.names[column])
        if variable is not None and asked.per_log:
            notes.append(f"The row {layout.names[column]} is per log of {variable} itself.")

    moves = [move for _, move in sorted(found, key=lambda pair: pair[0])]
    discrete = [label for move in moves if isinstance(move, Switch) for label in move.labels]
    if discrete:
        listed = ", ".join(discrete)
        notes.append(f"The effect is the discrete change from the reference level for: {listed}.")
    return moves


def _threshold_slide(
    request: Request,
    rows: Subjects,
    scale: Scale,
    at: str,
    moves: list[Slide | Switch],
    notes: list[str],
) -> list[Slide | Switch]:
    """Return the change of the threshold's own column, or of T if that cannot be undone.

    There is none if that column is a covariate, whose effect passes through T already.
    """
    name = scale.column or scale.code
    if any(name in _labels(move) for move in moves):
        return []
    if scale.inverse is not None:
        notes.append(
            f"The effect of {name} is per unit of it. It leaves out any rows where {scale.code} "
            "has no slope, as at zero."
        )
    size = len(rows.censor)
    censor = np.full(size, _mean_threshold(rows)) if at == "mean" else rows.censor
    step = small_step(request.curve)
    below, raw, above = (BackTransform(scale.inverse)(censor + shift) for shift in (-step, 0, step))
    has_slope = np.isfinite(censor) & (below < raw) & (raw < above)
    rate = np.zeros(size)
    rate[has_slope] = (
        2 * step / (above[has_slope] - below[has_slope]) / (rows.population.weight @ has_slope)
    )
    count = rows.exog.shape[1]
    still = SharedColumns([np.broadcast_to(1.0, size)], np.zeros(count, np.intp), np.zeros(count))
    return [Slide(name, MovedRows(still, rate), np.where(has_slope, raw, 0))]


def _labels(move: Slide | Switch) -> list[str]:
    """Return the names of a move's effects."""
    return move.labels if isinstance(move, Switch) else [move.label]


def _refuse_no_effects(layout: Layout, asked: EffectOptions, censor: Any) -> None:
    """Refuse options under which there is no effect to give."""
    request = asked.request
    refuse_imputed(request)
    if censor is not None and not request.at_threshold:
        raise CurrentStatusError("censor= does not apply to a quantile, a mean or bounds. Omit it.")
    if request.listed:
        raise CurrentStatusError("Effects are on one quantile at a time. Give q as one number.")
    is_unreached = not (request.counts_bounds or within_reach(request.curve.reach, request.q[0]))
    if request.which == "quantile" and is_unreached:
        raise CurrentStatusError(
            f"The data do not reach the quantile {request.q[0]:g}. Ask for one nearer the middle, "
            "or name a law with fit(dist=...)."
        )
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


_SAME_AT_EVERY_QUANTILE = (
    "The model forces a covariate to move every quantile of Y alike, so effects differ between "
    "quantiles only through bounds or a back-transform. To let them differ, build it with spread=."
)
_ON_EACH_ROW = "Effects are on each row's own quantile or mean of Y, and are then averaged."
_ON_RESPONSE = "Effects are on P(Y <= T), so their signs are opposite to the slopes'."
_WHAT_THEY_ARE_ON = {
    "prob": _ON_RESPONSE,
    "response": _ON_RESPONSE,
    "survival": "Effects are on P(Y > T), so their signs are those of the slopes.",
    "between": "Effects are on the probability that Y lies between the bounds.",
}


def _opening_notes(asked: EffectOptions) -> list[str]:
    """Say what the effects are on, and where they are taken."""
    request = asked.request
    notes = [_WHAT_THEY_ARE_ON.get(request.which, _ON_EACH_ROW)]
    if np.isfinite(request.bounds).any():
        notes.append("The bounds are {:.6g} and {:.6g}, in the units of T.".format(*request.bounds))
    if request.which == "quantile" and "spread" not in request.fit.terms:
        notes.append(_SAME_AT_EVERY_QUANTILE)
    if asked.at == "mean":
        notes.append(
            "They are taken at the mean of each column of the design, so a square or a product "
            "stands at its own mean."
        )
    if request.fit.terms.bounds and not request.uses_bounds:
        notes.append("They leave out the effects on the floor and the ceiling; see overall=True.")
    return notes


#: The default T of an effect for two ends lies between these quantiles of the ends. Checked by the
#: contrasts study.
DEFAULT_THRESHOLD_QUANTILES = (0.05, 0.95)


def _thresholds(fitted: FittedRows, request: Request, given: Any, notes: list[str]) -> Floats:
    """Return T for each row: as ``given``, or its own, or else a central one. Note which it is."""
    data = fitted.own
    fit = request.fit
    curve = request.observed_curve
    if not request.at_threshold:
        return np.zeros(len(data.censor))
    if given is not None:
        chosen = read_new(data.layout, data, None, given, needs_censor=True).censor
        request.check_thresholds(chosen, fitted.find_scale())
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


def _warn_of_rows_beyond_data(request: Request, rows: Subjects, notes: list[str]) -> None:
    """Warn if many rows lie in a tail of F that the data do not reach."""
    u = request.fit.predictors(rows.exog).index(rows.censor)
    share = rows.population.weight @ np.logical_or(*request.observed_curve.beyond_data(u, u))
    if share > ROWS_BEYOND_DATA:
        _warn_and_note(
            notes,
            f"At this T, {share:.0%} of the rows lie beyond the data, where F is unknown, so the "
            "effects may be far off. Choose a censor= that more of them were seen at.",
        )


def _warn_of_tail_bias(labels: list[str], is_biased: Bools, notes: list[str]) -> None:
    """Warn of the effects that another tail of F would move by much of their error."""
    pairs = zip(labels, is_biased, strict=True)
    biased = list(dict.fromkeys(label for label, marked in pairs if marked))
    if biased:
        _warn_and_note(
            notes,
            f"The change in {', '.join(biased[:_SHOWN])} takes many rows beyond the data, where F "
            "is unknown, so the true effect may differ. Compare it with a named law's (dist=).",
        )


def _warn_and_note(notes: list[str], text: str) -> None:
    """Warn now, and repeat the warning among the summary's notes."""
    notes.append(text)
    warn(text)
