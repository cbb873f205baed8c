"""The rows that a user asks about: new ones, the fit's own, or copies with some variables set.

``by=`` sets the user's variables, and the formula then makes X and T from them.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from csregression._arrays import Bools, Floats
from csregression._core.factored import SharedColumns
from csregression._core.sample import Clusters
from csregression._core.terms import LinearPredictors
from csregression._core.unseen import UnseenTerm
from csregression._exceptions import CurrentStatusError, once_each, warn
from csregression._inference.fit import Fit
from csregression._prediction.inversion import pool
from csregression._prediction.own_effects import given_subjects
from csregression._prediction.record import Population
from csregression._prediction.request import Request
from csregression._prediction.units import FindScale
from csregression._reading.columns import frames, parsing
from csregression._reading.dataset import Dataset, require_rows
from csregression._reading.formulas.design import Layout
from csregression._reading.known_step import widened
from csregression._reading.new_data import Outcomes, read_new, read_outcomes
from csregression._reading.settings import Settings


@dataclass(frozen=True)
class FittedRows:
    """What a fit knows of its input, by which it reads other rows.

    Attributes
    ----------
    data, clusters : the fit's rows and their clusters. Both are None once the rows are removed.
    """

    layout: Layout
    data: Dataset | None
    clusters: Clusters | None
    find_scale: FindScale

    @property
    def own(self) -> Dataset:
        """The fit's rows, or an error if they were removed."""
        return require_rows(self.data)


@dataclass(frozen=True)
class Subjects:
    """The complete rows to predict for: their (n, m) covariates, (n,) T, and weights.

    ``labels`` holds the user's labels of the rows, or else their positions, for a warning to name.
    ``ends`` (2, n) holds what each row's own outcome says of its Y, if the question is given that.
    ``own_effect`` is the random intercept of the one subject that they belong to, if it is set.
    """

    exog: Any
    censor: Floats
    population: Population
    labels: Any = None
    ends: Floats | None = None
    own_effect: UnseenTerm | None = None

    @classmethod
    def person(cls, exog: Floats, censor: float = 0.0) -> Subjects:
        """Return one row, with the covariates ``exog`` (m,)."""
        return cls(exog[None], np.array([censor]), Population(np.ones(1)))

    def predictors(self, fit: Fit) -> LinearPredictors:
        """Return the rows' linear predictors."""
        predictors = fit.predictors(self.exog)
        return replace(predictors, unseen=self.own_effect or predictors.unseen)

    def at(self, censor: float) -> Subjects:
        """Return the same rows, all at one threshold."""
        return replace(self, censor=np.full(len(self.censor), censor))

    @property
    def alike(self) -> bool:
        """Whether all the rows are the same, so that their average is any one's prediction."""
        if self.ends is not None or not len(self.censor) or (self.censor != self.censor[0]).any():
            return False
        # The first and the last row nearly always differ, which spares a pass over them all.
        if (np.asarray(self.exog[[0]]) != np.asarray(self.exog[[-1]])).any():
            return False
        return not np.ptp(np.asarray(self.exog), axis=0).any()

    @property
    def mean_row(self) -> Subjects:
        """One row with the mean covariates and T."""
        if self.alike:
            row = Subjects.person(np.asarray(self.exog[[0]])[0], self.censor[0])
        else:
            weight = self.population.weight
            row = Subjects.person(weight @ self.exog, float(weight @ self.censor))
        return replace(row, own_effect=self.own_effect)


class Question(NamedTuple):
    """A request, the rows that it is about, and where their answers go among the user's.

    ``groups`` holds one set of rows, or several that are each averaged over.
    """

    request: Request
    groups: list[Subjects]
    alignment: RowAlignment


class RowAlignment:
    """Puts predictions for the complete rows in their places, with NaN in the other rows.

    The methods take ``values``: for each q, one array with a value for each complete row.

    Attributes
    ----------
    complete : (n,) marks the user's rows that have no missing value.
    labels : the index of those n rows, or None if the results are to be arrays.
    q : the quantiles if the user gave a list of them, or else None.
    """

    def __init__(self, complete: Bools, labels: pd.Index | None, q: list[float] | None) -> None:
        """Hold the attributes."""
        self.complete = complete
        self.labels = labels
        self.q = q

    def table(self, values: list[Any]) -> Floats:
        """Return an array with one row for each of the user's rows, and one column for each q."""
        if self.complete.all():
            return np.column_stack(values)
        table = np.full((len(self.complete), len(values)), np.nan)
        table[self.complete] = np.column_stack(values)
        return table

    def long(self, values: list[Floats]) -> Any:
        """Return a Series, or an array, with one value for each row and q. The q varies faster."""
        flat = self.table(values).ravel()
        if self.labels is None:
            return flat
        return pd.Series(flat, self.index(), copy=False)

    def wide(self, values: list[Floats]) -> Any:
        """Return a frame, or an array, with a column for each q; without a list of q, as `long`."""
        if self.q is None:
            return self.long(values)
        table = self.table(values)
        if self.labels is None:
            return table
        return pd.DataFrame(table, index=self.labels, columns=pd.Index(self.q, name="q"))

    def index(self) -> pd.Index | None:
        """Return the labels of `long`: the rows' index, with a last level for any list of q."""
        if self.q is None:
            return self.labels
        rows = pd.RangeIndex(len(self.complete)) if self.labels is None else self.labels
        row_levels = [rows.get_level_values(j).repeat(len(self.q)) for j in range(rows.nlevels)]
        q_level = pd.Index(np.tile(self.q, len(rows)), name="q")
        return pd.MultiIndex.from_arrays([*row_levels, q_level])

    def fields(self) -> dict[str, Any]:
        """Return the saved form, which holds the constructor's arguments by name."""
        return {"complete": self.complete, "labels": self.labels, "q": self.q}


def read_question(
    fitted: FittedRows, request: Request, exog: Any, censor: Any, by: Any, agg_weights: Any
) -> Question:
    """Read the user's arguments that say whom to predict for. None stands for the fit's own."""
    if by is not None:
        refuse_imputed(request)
        question = read_groups(
            fitted, request, read_settings(fitted, exog, by), censor, agg_weights
        )
    elif agg_weights is not None and not request.average:
        raise CurrentStatusError("agg_weights needs average=True or by=. Add one, or omit it.")
    else:
        question = _read_rows(fitted, request, exog, censor, agg_weights)
    if request.average or question.request.average:
        warn_of_share_left_out(request)
    return question


def warn_of_share_left_out(request: Request) -> None:
    """Warn that an average omits a floor's or a ceiling's share, unless the user has said so."""
    bounds = " and the ".join(request.fit.terms.bounds)
    if bounds and request.overall is None and not request.at_threshold:
        warn(
            f"This average leaves out the share that the {bounds} stands for. Pass "
            "overall=True to describe everyone, or overall=False to describe the rest."
        )


def refuse_imputed(request: Request) -> None:
    """Refuse to set or move a variable in rows whose own outcomes are given."""
    if request.which == "imputed":
        raise CurrentStatusError(
            "Without bounds, a conditional mean is given each row's own outcome, which other "
            "values of the covariates would change. Pass bounds=."
        )


def _own_ends(fitted: FittedRows, request: Request, exog: Any) -> tuple[Any, Floats]:
    """Return the covariates of the user's rows or the fit's, and the (2, n) ends of their Y."""
    if fitted.layout.endogenous:
        raise CurrentStatusError(
            "With instruments, predictions say what setting a variable would do, and a row's own "
            "outcome has no part in that. Pass bounds=."
        )
    if exog is None:
        data = fitted.own
        rows = Outcomes.of(data)
        if request.fit.rounding and data.rounding is not None:
            rows = replace(rows, ends=data.rounding.ends)
    else:
        rows = outcomes_of(fitted, exog)
        exog = exog if fitted.layout.design is not None else rows.exog
    if rows.ends is not None:
        return exog, rows.ends
    events, nonevents = rows.counts
    if ((events > 0) & (nonevents > 0)).any():
        raise CurrentStatusError(
            "A row of counts holds both answers, and so has no one conditional mean. Pass bounds=, "
            "or give each answer its own row."
        )
    ends = np.where(events > 0, [[-np.inf], [np.nan]], [[np.nan], [np.inf]])
    ends = np.where(np.isnan(ends), rows.censor, ends)
    return exog, np.where(events + nonevents > 0, ends, np.nan)


def outcomes_of(fitted: FittedRows, new_data: Any) -> Outcomes:
    """Read new rows with their responses, under any known step of rounding."""
    rows = read_outcomes(fitted.layout, fitted.data, new_data)
    if not fitted.layout.rounded:
        return rows
    return replace(rows, ends=widened(fitted.layout, fitted.find_scale(), rows.ends))


def _read_rows(
    fitted: FittedRows, request: Request, exog: Any, censor: Any, agg_weights: Any
) -> Question:
    """Read rows that are each predicted for, or all averaged over."""
    layout = fitted.layout
    # New rows can be read after the fit's were removed.
    data = fitted.own if exog is None else fitted.data
    ends = None
    if request.which == "imputed":
        exog, ends = _own_ends(fitted, request, exog)
    new = read_new(layout, data, exog, censor, request.at_threshold, request.uses_bounds)
    if censor is not None and request.at_threshold:
        request.check_thresholds(new.censor, fitted.find_scale())
    if new.one_person:
        # The average of one person is that person, at each threshold.
        request = replace(request, average=False)

    listed_q = request.q if request.listed else None
    labels = pd.RangeIndex(len(new.censor)) if new.labels is None else new.labels
    thresholds = new.censor if request.at_threshold else np.zeros(len(new.censor))
    if ends is not None:
        thresholds = np.where(np.isnan(ends).any(axis=0), np.nan, thresholds)

    def chosen(used: Any, population: Population) -> Subjects:
        own = None if ends is None else ends[:, used]
        return Subjects(new.exog[used], thresholds[used], population, labels[used], own)

    if not request.average:
        complete = ~(lacks_a_covariate(new.exog, len(layout.names)) | np.isnan(thresholds))
        # A slice copies nothing.
        used: Any = slice(None) if complete.all() else complete
        equal = Population(np.full(complete.sum(), 1 / max(complete.sum(), 1)))
        subjects = chosen(used, equal)
        return Question(request, [subjects], RowAlignment(complete, new.labels, listed_q))

    weight = _read_weights(fitted, exog, agg_weights, len(thresholds))
    used = _counted_rows(new.exog, len(layout.names), thresholds, weight)
    population = Population(weight[used] / weight[used].sum())
    if exog is None:
        # The fit's rows are a sample.
        count = (fitted.own.events + fitted.own.nonevents)[used]
        clusters = None if fitted.clusters is None else fitted.clusters.take(used)
        population = Population(population.weight, count, clusters)
    subjects = chosen(used, population)
    label = pd.Index(["average"]) if layout.labelled else None
    return Question(request, [subjects], RowAlignment(np.ones(1, dtype=bool), label, listed_q))


def read_settings(fitted: FittedRows, exog: Any, by: Any) -> Settings:
    """Return the values that ``by`` sets, in the user's rows or the fit's."""
    own_frame = None if exog is None else frames.as_frame(exog)
    return Settings(fitted.layout, fitted.data, fitted.find_scale(), own_frame, by)


def read_groups(
    fitted: FittedRows, request: Request, settings: Settings, censor: Any, agg_weights: Any
) -> Question:
    """Return the same rows under each of the ``settings``, which are taken as given.

    If they are all alike within each group, one stands for them.
    """
    weight = _read_weights(fitted, settings.own_frame, agg_weights, settings.size)
    own_thresholds = np.zeros(settings.size)
    moves_threshold = sets_threshold(request, settings, censor)
    if request.at_threshold and not moves_threshold:
        own_thresholds = _own_thresholds(fitted, request, settings, censor)

    groups = []
    everyone = Population(weight / weight.sum()) if (weight > 0).all() else None
    with once_each():
        for exog, moved in settings.applied(moves_threshold):
            thresholds = own_thresholds if moved is None else moved
            used = _counted_rows(exog, len(fitted.layout.names), thresholds, weight)
            if everyone is not None and isinstance(used, slice):
                groups.append(Subjects(exog, thresholds, everyone))
            else:
                population = Population(weight[used] / weight[used].sum())
                groups.append(Subjects(exog[used], thresholds[used], population))

    listed_q = request.q if request.listed else None
    alignment = RowAlignment(np.ones(len(groups), dtype=bool), settings.labels, listed_q)
    if settings.subjects is not None:
        return Question(*_of_subjects(fitted, request, settings, groups), alignment)
    if request.which in ("hazard", "steepness") or all(group.alike for group in groups):
        people = [group.mean_row for group in groups]
        single = Subjects(
            exog=np.vstack([person.exog for person in people]),
            censor=np.concatenate([person.censor for person in people]),
            population=Population(np.ones(len(people))),
            labels=settings.labels,
        )
        return Question(replace(request, average=False), [single], alignment)
    return Question(replace(request, average=True), pooled_if_many(request.fit, groups), alignment)


def _of_subjects(
    fitted: FittedRows, request: Request, settings: Settings, groups: list[Subjects]
) -> tuple[Request, list[Subjects]]:
    """Give each group its subject's own effect and, among the fit's rows, only that subject's."""
    assert settings.subjects is not None
    chosen, place = np.unique(settings.subjects, return_inverse=True)
    fit, curve, effects = given_subjects(request.fit, request.observed_curve, fitted.own, chosen)
    own = []
    for group, subject, position in zip(groups, settings.subjects, place, strict=True):
        if settings.own_frame is None:
            rows = fitted.own.subjects == subject
            weight = group.population.weight[rows]
            exog = np.asarray(group.exog[rows])
            group = Subjects(exog, group.censor[rows], Population(weight / weight.sum()))
        group = replace(group, own_effect=effects[position])
        own.append(group.mean_row if request.which in ("hazard", "steepness") else group)
    return replace(request, fit=fit, observed_curve=curve, average=True), own


def sets_threshold(request: Request, settings: Settings, censor: Any) -> bool:
    """Say whether the settings move T. Refuse those that name it where it has no part."""
    may_move = request.at_threshold and censor is None
    if settings.names_threshold and not may_move:
        raise CurrentStatusError(
            "by names the threshold, which needs a probability or a hazard, and no censor=."
        )
    return may_move and settings.moves_threshold


def _own_thresholds(
    fitted: FittedRows, request: Request, settings: Settings, censor: Any
) -> Floats:
    """Return (n,) each row's T where no setting moves it: as given, or its own."""
    if censor is None:
        rows = settings.own_frame
        return read_new(fitted.layout, fitted.data, settings.first_of(rows), None, True).censor
    given = np.full(settings.size, censor) if np.isscalar(censor) else censor
    vector = frames.vector(given, "censor", settings.size, settings.row_labels)
    thresholds = parsing.as_numbers(vector, "censor")
    request.check_thresholds(thresholds, settings.scale)
    return thresholds


#: Groups with more rows than this in all are pooled, which moves an average by a millionth or so.
#: Numerical.
POOLED_GROUP_ROWS = 30_000


def pooled_if_many(fit: Fit, groups: list[Subjects]) -> list[Subjects]:
    """Pool the rows of long groups whose indexes differ only by a constant."""
    first = groups[0]
    if fit.terms or first.own_effect or len(groups) * len(first.censor) <= POOLED_GROUP_ROWS:
        return groups
    varying = first.exog.source > 0
    own_thresholds = all(group.censor is first.censor for group in groups)
    differ_by_constants = (
        own_thresholds or all(_is_constant(group.censor) for group in groups)
    ) and all(
        group.exog.columns is first.exog.columns
        and np.array_equal(group.exog.factors[varying], first.exog.factors[varying])
        for group in groups
    )
    if not differ_by_constants or (own_thresholds and not np.isfinite(first.censor).all()):
        return groups

    censor = first.censor if own_thresholds else np.zeros(len(first.censor))
    index = fit.predictors(first.exog).index(censor)
    columns = np.array([censor, *first.exog.columns[1:]]).T
    _, pooled, weight = pool(index, columns, first.population.weight)
    shared = [np.ones(len(weight)), *pooled.T[1:].copy()]
    return [
        Subjects(
            exog=replace(group.exog, columns=shared),
            censor=pooled[:, 0] if own_thresholds else np.full(len(weight), group.censor[0]),
            population=Population(weight),
        )
        for group in groups
    ]


def _is_constant(values: Floats) -> bool:
    """Whether all the values are the same, which may be infinite."""
    return bool((values == values[0]).all())


def _read_weights(fitted: FittedRows, exog: Any, agg_weights: Any, size: int) -> Floats:
    """Return the weights of an average over ``size`` rows: as given, or else the model's."""
    frame = frames.as_frame(exog) if frames.is_frame(exog) else None
    if agg_weights is not None:
        return _as_weights(_given_weights(fitted, exog, frame, agg_weights, size), "agg_weights")
    if exog is None:
        return fitted.own.weight()
    names = fitted.layout.weight_columns
    if names and frame is not None and all(name in frame for name in names):
        return np.prod([_as_weights(frames.column(frame, name), name) for name in names], axis=0)
    data = fitted.data
    is_weighted = data is not None and (data.sampling is not None or data.repeats is not None)
    if data is not None and is_weighted and size in (data.given, len(data.kept)):
        warn(
            "The model has weights, but these rows lack them, so each counts alike in the average. "
            "Pass agg_weights=."
        )
    return np.ones(size)


def _given_weights(
    fitted: FittedRows, exog: Any, frame: pd.DataFrame | None, agg_weights: Any, size: int
) -> Any:
    """Return ``agg_weights`` for each row. For the fit's rows they may be those of the input."""
    if exog is None and (isinstance(agg_weights, str) or np.size(agg_weights) != size):
        return frames.take(fitted.own.lookup(agg_weights, "agg_weights"), fitted.own.kept)
    if frame is not None:
        return frames.column_or_vector(frame, agg_weights, "agg_weights")
    labels = fitted.own.labels if exog is None else frames.common_index({"exog": exog})
    return frames.vector(agg_weights, "agg_weights", size, labels)


def _as_weights(values: Any, name: str) -> Floats:
    """Return a column of weights as numbers, which may be missing."""
    return parsing.as_weights(values, name, whole=False)


def _counted_rows(exog: Any, column_count: int, censor: Floats, weight: Floats) -> Bools | slice:
    """Select the rows that count in an average, and warn of any left out for a missing value."""
    missing = lacks_a_covariate(exog, column_count) | np.isnan(censor) | np.isnan(weight)
    counted = ~missing & (weight > 0)
    if not counted.any():
        raise CurrentStatusError("There is no complete row to average over.")
    if missing.any():
        warn(
            f"{missing.sum()} rows with missing values were left out of the average. Fill them "
            "in, or drop them first."
        )
    return slice(None) if counted.all() else counted


def lacks_a_covariate(exog: Any, column_count: int) -> Bools:
    """Mark the rows of ``exog`` (n, column_count) that hold a NaN.

    A product with zeros carries each NaN, copies no column, and also works on sparse dummies.
    """
    return np.isnan(exog @ np.zeros(column_count))


def saved_groups(groups: list[Subjects]) -> dict[str, Any]:
    """Return the saved form of some sets of rows, with each column that they share only once."""
    columns: dict[int, Floats] = {}

    def saved_exog(exog: Any) -> Any:
        if not isinstance(exog, SharedColumns):
            return np.asarray(exog)
        columns.update({id(column): column for column in exog.columns[1:]})
        position = {identity: place for place, identity in enumerate(columns)}
        own = [position[id(column)] for column in exog.columns[1:]]
        return {"columns": own, "source": exog.source, "factors": exog.factors}

    saved = []
    for group in groups:
        clusters = group.population.clusters
        saved.append(
            {
                "exog": saved_exog(group.exog),
                "censor": group.censor,
                "ends": group.ends,
                "own_effect": group.own_effect and vars(group.own_effect),
                "weight": group.population.weight,
                "count": group.population.count,
                "clusters": None if clusters is None else (clusters.codes, clusters.strata),
            }
        )
    return {"populations": saved, "columns": list(columns.values())}


def restored_groups(saved: dict[str, Any]) -> list[Subjects]:
    """Rebuild what `saved_groups` gave."""
    groups = []
    for group in saved["populations"]:
        exog = group["exog"]
        if isinstance(exog, dict):
            shared = [saved["columns"][position] for position in exog["columns"]]
            exog = SharedColumns(
                [np.ones(len(group["censor"])), *shared], exog["source"], exog["factors"]
            )
        clusters = None if group["clusters"] is None else Clusters(*group["clusters"])
        population = Population(group["weight"], group["count"], clusters)
        effect = group["own_effect"] and UnseenTerm(**group["own_effect"])
        groups.append(Subjects(exog, group["censor"], population, None, group["ends"], effect))
    return groups
