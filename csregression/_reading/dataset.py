"""The user's complete rows as clean arrays, with their clusters and their names.

Throughout, ``missing`` marks (n,) the missing rows of each column or expression, by its name.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from csregression._arrays import Bools, Floats, Ints
from csregression._core.factored import MANY_DUMMIES, Factored
from csregression._core.instrumented import InstrumentedRows
from csregression._core.sample import Clusters, Sample, centres_of
from csregression._exceptions import CurrentStatusError, warn
from csregression._reading.columns import frames, parsing
from csregression._reading.columns.rounding import Rounding, find_rounding
from csregression._reading.formulas.design import Layout
from csregression._reading.formulas.formula import spelling_advice


class MissingValues(CurrentStatusError):
    """A refusal that counts the missing values itself, so that no count is added to it."""


def any_missing(missing: dict[str, Bools]) -> Bools:
    """Mark (n,) the rows that are missing in any column."""
    return np.logical_or.reduce(list(missing.values()))


def usable_rows(missing: dict[str, Bools], strict: bool, occupied: Bools | bool = True) -> Bools:
    """Mark (n,) the ``occupied`` rows without a missing value, and refuse data that have none.

    A row is occupied if it stands for anyone. If ``strict``, any missing value is refused.
    """
    incomplete = any_missing(missing)
    if strict and incomplete.any():
        raise missing_error(_count(missing))
    usable = occupied & ~incomplete
    if usable.any():
        return usable
    if incomplete.any():
        raise MissingValues(
            f"No rows are left: every row has a missing value ({_list_counts(_count(missing))}). "
            "Fill or remove the emptiest column."
        )
    raise CurrentStatusError(
        "There are no rows to fit. Check the data, the subset and the weights."
    )


def describe_dropped(missing: dict[str, Bools]) -> str:
    """Say in a sentence how many rows were dropped and why. It is empty if none were."""
    counts = _count(missing)
    if not any(counts.values()):
        return ""
    total = any_missing(missing).sum()
    return f"Before that, {total} rows were dropped for missing values ({_list_counts(counts)})."


def missing_error(counts: dict[str, int]) -> MissingValues:
    """Return the refusal of missing values that may not be dropped, from their counts by name."""
    return MissingValues(
        f"There are missing values: {_list_counts(counts)}. Fill them, or build the model with "
        "missing='drop' to leave those rows out."
    )


def _count(missing: dict[str, Bools]) -> dict[str, int]:
    """Count the missing rows of each column."""
    return {name: int(np.count_nonzero(rows)) for name, rows in missing.items()}


def _list_counts(counts: dict[str, int]) -> str:
    """List the counts that are not zero, as in "3 in age, 1 in bid"."""
    return ", ".join(f"{count} in {name}" for name, count in counts.items() if count)


def id_codes(values: Any, name: str) -> Ints:
    """Return (n,) codes of some ids, of which two spellings are one, as those of a covariate are.

    A column of dtype ``category`` keeps them apart.
    """
    codes, labels = parsing.factorize(values)
    if str(getattr(values, "dtype", "")) == "category" or parsing.is_numeric(values):
        return codes
    first_spelling: dict[Any, int] = {}
    merged = np.array([first_spelling.setdefault(_key(label), j) for j, label in enumerate(labels)])
    repeated = (merged != np.arange(len(labels))).nonzero()[0]
    if not len(repeated):
        return codes
    warn(
        f"{name} has one id written in two ways, as {labels[merged[repeated[0]]]!r} and "
        f"{labels[repeated[0]]!r}. They were merged. To keep them apart, give the column the dtype "
        "'category'."
    )
    return np.unique(merged, return_inverse=True)[1][codes]


def _key(label: Any) -> Any:
    """Return the key of an id. Digits stay a whole number, since a long id overflows a float."""
    is_digits = isinstance(label, str) and label.strip().isdecimal() and len(label) < 100
    return int(label) if is_digits else parsing.label_key(label)


def read_clusters(groups: Ints, strata: Ints | None, exog: Floats) -> Clusters:
    """Return the clusters of the codes ``groups`` (n,), and refuse too few to show a variance.

    ``exog`` (k, n) holds the covariates of the slopes.
    """
    clusters = Clusters.of(groups)
    if strata is not None:
        # A label names a cluster only within its stratum.
        pairs, cluster_of_row = np.unique(strata * clusters.count + groups, return_inverse=True)
        clusters = Clusters(cluster_of_row, pairs // clusters.count)
    if clusters.count < 2:
        raise CurrentStatusError("groups has one cluster; clustering needs two or more.")
    if clusters.sizes.max() < 2:
        raise CurrentStatusError(
            "Every stratum has one cluster, so none shows any variance. Check that groups "
            "and strata are not swapped, or leave strata out."
        )
    if strata is None or len(clusters.sizes) < 2:
        return clusters
    return _without_spanned_strata(clusters, _spanned(strata, exog))


def _spanned(strata: Ints, exog: Floats) -> Bools:
    """Mark the strata that have a dummy of their own among the covariates, in any coding."""
    design = np.vstack([np.ones(len(strata)), exog - exog.mean(axis=1, keepdims=True)])
    design /= np.linalg.norm(design, axis=1, keepdims=True).clip(1e-300)
    sums = Clusters.of(strata).totals(design, np.ones(len(strata)))
    explained = (sums * (np.linalg.pinv(design @ design.T, hermitian=True) @ sums)).sum(axis=0)
    return np.asarray(explained > (1 - 1e-6) * np.bincount(strata))


#: With strata that the covariates span, two clusters each, and so many strata, each is one cluster.
FEWEST_MATCHED_PAIRS = 6


def _without_spanned_strata(clusters: Clusters, spanned: Bools) -> Clusters:
    """Merge the strata that the covariates span, and make each matched pair among them one cluster.

    The fit has taken out their means already. To do so again would take a treatment's whole
    variance out of a pair. The pairs themselves are independent, and show that variance.
    """
    if not spanned.any():
        return clusters
    is_pair = spanned & (clusters.sizes == 2)
    if is_pair.sum() < FEWEST_MATCHED_PAIRS:
        is_pair[:] = False
    strata = clusters.strata
    owner = np.where(is_pair[strata], clusters.count + strata, np.arange(clusters.count))
    _, first, merged = np.unique(owner, return_index=True, return_inverse=True)
    new_strata = np.where(spanned[strata], -1, strata)[first]
    return Clusters(merged[clusters.codes], np.unique(new_strata, return_inverse=True)[1])


#: A column whose first rows are not all 0 or 1 need not be searched further.
_FIRST_ROWS = 8
#: A dummy is sparse if it is one in less than this share of the rows.
_SPARSE_SHARE = 0.25
#: Holding dummies as codes costs the square of the most that one row has. So no row may have more
#: than this share of them, unless it has only `_FEW_IN_ROW`.
_FULLEST_ROW_SHARE = 0.15
_FEW_IN_ROW = 8
#: The fields of a `Dataset` that have one value a row.
_FIELDS_BY_ROW = (
    "events",
    "nonevents",
    "censor",
    "sampling",
    "kept",
    "labels",
    "repeats",
    "above_zero",
    "offset",
)


#: For the pilot, the log of zero stands so many standard deviations below the least finite T.
#: Checked by tests/reading/test_limits.py.
ZERO_DOSE_DISTANCE = 0.25


@dataclass(frozen=True)
class Dataset:
    """The n rows that a model uses.

    Attributes
    ----------
    layout : the names and the structure of the model.
    events, nonevents : (n,) the individuals with ``Y <= T`` and with ``Y > T``.
    censor : (n,) T. With a floor, minus infinity is the log of a zero dose.
    exog : (k, n) the distinct columns of covariates, without a constant.
    sampling : (n,) the sampling weights, if there are any.
    kept : (n,) the rows' positions among those that the user passed.
    given : the number of rows that the user passed.
    labels : (n,) the index of the rows, if they had one.
    dropped : the number of rows left out for a missing value.
    strict : whether a missing value is an error.
    notes : the warnings that arose in reading the input.
    frame : a copy of the user's frame, for options that name a column. It is not saved.
    reread : reads the input again, without the rows that a mask marks among all that the user
        passed. It is not saved.
    repeats : (n,) the frequency weights, which the counts already include.
    variables : the covariates' source columns, as values or as codes with labels, if any
        of them could enter several columns of X.
    ends : (2, n) for intervals. ``censor`` and the counts are then those of the first answer.
        With a floor, an upper end of minus infinity is the log of a zero amount.
    above_zero : (n,) with a floor, marks the lower ends at the log of zero that exclude it.
    controls : (3,) the events, nonevents and rows at a dose of zero, if they were set aside.
    why_dropped : a sentence on the dropped rows, for errors. It is not saved.
    tied : whether equal ends that look rounded are taken as exact. It is not saved.
    offset, given_ends : in the `rows_less_offset`, (n,) what was taken from T and from the ends,
        and (2, n) the ends before that. They are not saved.
    subjects, subject_labels : with a random intercept, (n,) each row's subject, and (J,) their ids.
    instrumented : the variables of the first stage, if there is one.
    """

    layout: Layout
    events: Floats
    nonevents: Floats
    censor: Floats
    exog: Floats
    sampling: Floats | None
    kept: Any
    given: int
    labels: pd.Index | None
    dropped: int
    strict: bool
    notes: list[str]
    frame: pd.DataFrame | None = None
    reread: Callable[[Bools], "Dataset"] | None = None
    repeats: Floats | None = None
    variables: dict[str, Any] | None = None
    ends: Floats | None = None
    above_zero: Bools | None = None
    controls: Floats | None = None
    why_dropped: str = ""
    tied: bool = False
    offset: Floats | None = None
    given_ends: Floats | None = None
    subjects: Ints | None = None
    subject_labels: pd.Index | None = None
    instrumented: InstrumentedRows | None = None

    @cached_property
    def ones(self) -> dict[int, Ints]:
        """The rows in which each 0/1 column of X is one, by the column's position."""
        ones = {}
        for position, column in enumerate(self.exog):
            first = column[:_FIRST_ROWS]
            if (first * first == first).all():
                rows = (column != 0).nonzero()[0]
                if (column[rows] == 1).all():
                    ones[position] = rows
        return ones

    def reference_rows(self, positions: list[int]) -> Bools | None:
        """Mark (n,) the reference level of the factor whose dummies are these columns of X.

        The result is None unless they are dummies of which no row has two.
        """
        if not all(position in self.ones for position in positions):
            return None
        all_ones = np.concatenate([self.ones[position] for position in positions])
        ones_in_row = np.bincount(all_ones, minlength=len(self.censor))
        return ones_in_row == 0 if ones_in_row.max() <= 1 else None

    @cached_property
    def rare(self) -> dict[int, Ints]:
        """The sparse dummies among `ones` if they are better held as codes, and else none.

        That is quicker if they are many and few are one in any row. It is not done beside an
        outlier in T or in another column, which the sums over the codes would round away.
        """
        if len(self.exog) < MANY_DUMMIES or self.ends is not None or self.layout.blocks:
            return {}
        if self.instrumented is not None:  # the bootstrap writes new controls into the columns
            return {}
        size = len(self.censor)
        sparse = {
            position: rows
            for position, rows in self.ones.items()
            if len(rows) < _SPARSE_SHARE * size
        }
        if len(sparse) < MANY_DUMMIES:
            return {}
        # On average they may be twice as full as the dummies of the smallest such factor.
        if sum(map(len, sparse.values())) > len(sparse) * size / MANY_DUMMIES * 2:
            return {}
        fullest_row = np.bincount(np.concatenate(list(sparse.values()))).max(initial=0)
        if fullest_row > max(_FULLEST_ROW_SHARE * len(sparse), _FEW_IN_ROW):
            return {}
        others = [column for position, column in enumerate(self.exog) if position not in self.ones]
        if any(map(_has_outlier, [self.censor, *others])):
            return {}
        return sparse

    @cached_property
    def rounding(self) -> Rounding | None:
        """The intervals that equal ends stand for, if they are detected as rounded values."""
        if self.ends is None or self.layout.rounded is not None:
            return None
        count = self.events + self.nonevents
        if self.given_ends is None or self.offset is None:
            return find_rounding(self.ends, count)
        as_given = find_rounding(self.given_ends, count)
        return None if as_given is None else replace(as_given, ends=as_given.ends - self.offset)

    def as_given(self) -> "Dataset":
        """Return the rows as a named law reads them, with no rounding that was only detected."""
        if self.rounding is None:
            return self
        return replace(self, layout=replace(self.layout, rounded=False), tied=True)

    def without_controls(self) -> "Dataset":
        """Set aside the rows at the log of a zero dose, unless the model estimates its floor.

        They say nothing of F. A fit then needs a known floor, with which they are compared.
        """
        if self.ends is not None or "floor" in self.layout.blocks or self.censor.min() > -np.inf:
            return self
        dosed = self.censor > -np.inf
        if not dosed.any():
            return self
        controls = np.array([self.events, self.nonevents, np.ones(len(dosed))]) @ ~dosed
        return replace(self.take(dosed), controls=controls)

    def take(self, rows: Bools) -> "Dataset":
        """Return the marked rows."""
        variables = self.variables and {
            name: (values[rows], labels) for name, (values, labels) in self.variables.items()
        }
        of_rows = {name: getattr(self, name) for name in _FIELDS_BY_ROW}
        subjects, subject_labels = self.subjects, self.subject_labels
        if subjects is not None and subject_labels is not None:
            present, subjects = np.unique(subjects[rows], return_inverse=True)
            subject_labels = subject_labels[present]
        return replace(
            self,
            **{name: values[rows] for name, values in of_rows.items() if values is not None},
            subjects=subjects,
            subject_labels=subject_labels,
            instrumented=self.instrumented and self.instrumented.take(rows),
            exog=self.exog[:, rows],
            ends=None if self.ends is None else self.ends[:, rows],
            given_ends=None if self.given_ends is None else self.given_ends[:, rows],
            variables=variables,
        )

    @property
    def copies(self) -> Floats:
        """(n,) the number of batches, or of individuals, that each row stands for."""
        return np.ones(len(self.events)) if self.repeats is None else self.repeats

    def sample(self) -> Sample:
        """Return the rows as the centred `Sample` that the numerical layers use.

        With a spread, a floor or a ceiling, one threshold is recast as intervals.
        """
        if not self.layout.blocks:
            return self._centred_sample()
        sample = replace(self._with_finite_zeros._centred_sample(), terms=self.layout.structure)
        if self.ends is None:
            sample = sample.as_intervals()
        return replace(sample, zero=self.zero[:, sample.row] if self.zero.any() else None)

    @cached_property
    def zero(self) -> Bools:
        """(2, n) marks the ends at a dose or an amount of zero, and the open ends beside them."""
        if self.ends is None:
            zero_dose = self.censor == -np.inf
            return np.array([zero_dose, zero_dose])
        above_zero = self.above_zero
        if above_zero is None:
            above_zero = np.zeros(len(self.censor), dtype=bool)
        zero_amount = self.ends[1] == -np.inf
        any_positive_amount = above_zero & (self.ends[1] == np.inf)
        return np.array([zero_amount | above_zero, zero_amount | any_positive_amount])

    def linear_part(self) -> "Dataset":
        """Return the data of the paper's model: X alone, without a spread, floor or ceiling."""
        layout = self.layout
        slopes = len(layout.structure.columns["slopes"])
        linear = replace(
            layout, names=layout.names[:slopes], terms=layout.blocks["slopes"], blocks={}
        )
        return replace(self._with_finite_zeros, layout=linear, exog=self.exog[:slopes])

    @cached_property
    def _with_finite_zeros(self) -> "Dataset":
        """The data with each log of zero a little below the other values, for the pilot logit."""
        if not self.zero.any():
            return self
        thresholds = self.censor if self.ends is None else self.ends
        finite = thresholds[np.isfinite(thresholds)]
        stand_in = 0.0
        if len(finite):
            spread = finite.std() or 1
            stand_in = finite.min() - ZERO_DOSE_DISTANCE * spread
        censor = np.where(self.censor == -np.inf, stand_in, self.censor)
        if self.ends is None:
            return replace(self, censor=censor)
        lower_at_zero = self.zero[0] & (self.ends[1] > -np.inf)
        upper_at_zero = self.ends[1] == -np.inf
        ends = np.where([lower_at_zero, upper_at_zero], stand_in, self.ends)
        return replace(self, censor=censor, ends=ends)

    def _centred_sample(self) -> Sample:
        """Return the rows with X and T centred, and with any rounded ends widened to intervals."""
        exog = Factored.of(self.exog, self.rare) if self.rare else self.exog
        sample = Sample.build(self.events, self.nonevents, self.censor, exog, self.sampling)
        subjects = None if self.subjects is None else Clusters.of(self.subjects[sample.row])
        sample = replace(
            sample, offset=self.offset, subjects=subjects, instrumented=self.instrumented
        )
        if self.ends is None:
            return replace(sample, repeats=self.repeats)
        # Centred by the ends alone, so that both forms of formula give one fit.
        finite = np.isfinite(self.ends)
        end_weight = (finite * sample.weight)[finite]
        centre = float(centres_of(self.ends[finite][None], end_weight)[0])
        ends = self.ends if self.rounding is None else self.rounding.ends
        return replace(
            sample,
            censor=self.censor - centre,
            censor_centre=centre,
            ends=ends - centre,
            exact=self.ends[0] == self.ends[1],
        )

    def weight(self) -> Floats:
        """Return (n,) each row's weight in an average over the population."""
        individuals = self.events + self.nonevents
        return individuals if self.sampling is None else individuals * self.sampling

    def lookup(self, values: Any, name: str) -> Any:
        """Return the option ``name`` as one value for each of the rows that the user passed.

        ``values`` is the name of a column of the frame, or the values themselves.
        """
        if isinstance(values, str):
            if self.frame is None:
                raise CurrentStatusError(
                    f"{name}={values!r} names a column, but this model has no data frame: it was "
                    "built from arrays or loaded. Pass the column's values instead."
                )
            return frames.column(self.frame, values)
        vector = frames.vector(values, name, self.given)
        if isinstance(values, pd.Series | pd.DataFrame) and self.labels is not None:
            # This refuses an index that differs from the model's in the rows used.
            frames.vector(vector.iloc[self.kept], name, len(self.kept), self.labels)
        return vector

    def without_missing(self, missing: dict[str, Bools]) -> "Dataset":
        """Read the input again without the ``missing`` rows, among all that the user passed."""
        counts = {name: int(rows[self.kept].sum()) for name, rows in missing.items()}
        if not any(counts.values()):
            return self
        reread = self.reread
        if self.strict or reread is None:
            raise missing_error(counts)
        lost = any_missing(missing)
        return replace(reread(lost), reread=lambda more: reread(lost | more))

    def clustered(self, plan: dict[str, Any]) -> tuple["Dataset", Clusters]:
        """Return the rows that have a cluster and any stratum, and their clusters.

        ``plan`` holds the options ``groups`` and, if there are any, ``strata``.
        """
        columns = {name: self.lookup(values, name) for name, values in plan.items()}
        data = self.without_missing(
            {name: parsing.is_missing(each) for name, each in columns.items()}
        )
        codes = {
            name: id_codes(frames.take(values, data.kept), name) for name, values in columns.items()
        }
        slopes = data.exog[data.layout.structure.columns.get("slopes", slice(None))]
        return data, read_clusters(codes["groups"], codes.get("strata"), slopes)


#: Dummies are not held as codes beside a value so many median absolute deviations from its column's
#: median, which their sums would round away. Checked by tests/reading/test_layouts.py.
OUTLIER_DEVIATIONS = 1e4
#: Those medians are taken from at most so many evenly spaced rows. Numerical.
ROWS_FOR_MEDIAN = 1000


def _has_outlier(column: Floats) -> bool:
    """Say whether a column (n,) has a value very many median absolute deviations from its median.

    Both medians come from evenly spaced rows, and the deviations leave out those that are zero.
    """
    thinned = column[:: len(column) // ROWS_FOR_MEDIAN + 1]
    median = np.median(thinned)
    deviations = np.abs(thinned - median)[thinned != median]
    if not len(deviations):
        return False
    return bool(np.abs(column - median).max() > OUTLIER_DEVIATIONS * np.median(deviations))


@contextmanager
def explaining(formula: Any, dropped: Callable[[], str] = str) -> Iterator[None]:
    """Add likely causes to the message of any of our refusals that is raised inside.

    The causes are spellings from R or Stata in the ``formula``, and the rows that were dropped
    before the refusal. ``dropped`` returns a sentence on those, or by default an empty one.
    """
    try:
        yield
    except CurrentStatusError as error:
        sentences = [str(error), *spelling_advice(str(formula))]
        on_dropped_rows = dropped()
        if on_dropped_rows and not isinstance(error, MissingValues):
            sentences.append(on_dropped_rows)
        error.args = (" ".join(sentences),)
        raise


def require_rows(data: Dataset | None) -> Dataset:
    """Return the rows of a fit, or refuse what needs them if they were removed."""
    if data is None:
        raise CurrentStatusError(
            "This needs the rows of the fit, and remove_data() has removed them. "
            "Fit again or, to predict, pass new data."
        )
    return data
