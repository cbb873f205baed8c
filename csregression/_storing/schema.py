"""The saved format: which keys a file has, and which field of a record each one fills.

The keys are the format, and never change within a version. To rename a field,
write its key as ``key=field``. To add or drop a key, raise ``VERSION``, add a
step to `migrations`, and write a new folder of test fixtures.
"""

from __future__ import annotations

import contextlib
import io
from dataclasses import dataclass, field, replace
from typing import Any

from csregression._core.instrumented import InstrumentedRows
from csregression._core.sample import Clusters
from csregression._core.terms import Terms
from csregression._core.unseen import UnseenTerm
from csregression._curves.curve import Curve, SmallDesign
from csregression._curves.law_curve import LawCurve
from csregression._diagnostics.law_comparison import LawComparison
from csregression._diagnostics.power_profile import PowerProfile
from csregression._diagnostics.wording import sentence
from csregression._exceptions import CurrentStatusError, warn
from csregression._inference.first_stage import FirstStage
from csregression._inference.fit import Censoring, Diagnostic, Estimator, Fit, Offset
from csregression._inference.intervals import LikelihoodRegion
from csregression._inference.satterthwaite import SatterthwaiteDF
from csregression._inference.score_tests import Heterogeneity, ScoreTestResult, ScoreTestResults
from csregression._inference.variance_components import RandomIntercept
from csregression._reading.columns.kinds import Kind
from csregression._reading.dataset import Dataset
from csregression._reading.formulas.design import Design, Layout
from csregression._storing import format_1, migrations
from csregression._storing.migrations import State
from csregression._storing.values import decode, encode

# Keeping the rows out of a file that is saved without data.
#
# A formula can hold rows of its own: in a function or a table that it took from the caller's scope,
# in what a transform learnt, and in labels that identify people.


#: An array, a collection or a column's set of labels is taken for rows of data if its length is
#: this share of their number. Checked by tests/storing/test_saving.py.
SHARE_OF_THE_ROWS = 0.5
#: Up to this many labels do not identify people, however few the rows. Checked by
#: tests/storing/test_saving.py.
HARMLESS_LABELS = 20


def without_rows(layout: Layout) -> Layout:
    """Return the layout without what its formula holds of the rows.

    A warning says so if the formula can then no longer be applied to new data.
    """
    design = layout.design
    if design is None:
        return layout

    scope = {}
    left_out = []
    for name, value in design.scope.items():
        if _holds_rows(value, design.size):
            left_out.append(name)
        else:
            scope[name] = value

    states = {}
    for key, state in design.states.items():
        if "knots" not in state and _holds_rows(state, design.size):
            # The transform's code follows the colon.
            left_out.append(key.partition(":")[2])
        else:
            states[key] = state

    kinds = {}
    most_labels = max(SHARE_OF_THE_ROWS * design.size, HARMLESS_LABELS)
    for name, kind in design.kinds.items():
        if len(kind.labels) <= most_labels:
            kinds[name] = kind
        elif kind.ordered:
            # Without its categories, an order would turn alphabetical.
            left_out.append(name)
        else:
            kinds[name] = Kind("text", kind.numeric)

    if left_out:
        warn(
            f"The formula's {', '.join(left_out)} holds rows of data, so it was left out. The "
            "saved results cannot predict on new data. For that, compute the column beforehand."
        )
    return replace(layout, design=replace(design, scope=scope, states=states, kinds=kinds))


def _holds_rows(value: Any, row_count: int) -> bool:
    """Say whether saving ``value`` would save a data frame, or anything nearly as long as the data.

    The value is pickled on trial, since a pickler is shown every object that it reaches.
    """
    import cloudpickle

    class Searcher(cloudpickle.Pickler):
        """A pickler that notes whether it met rows."""

        met_rows = False

        def persistent_id(self, part: Any) -> int | None:
            """Note a ``part`` that looks like rows, and give it an id so that it is not entered."""
            if not _looks_like_rows(part, row_count):
                return None
            self.met_rows = True
            return 0

    searcher = Searcher(io.BytesIO())
    with contextlib.suppress(Exception):  # what cannot be pickled is refused by `encode`
        searcher.dump(value)
    return searcher.met_rows


#: A collection is not if it is shorter than this, since a function's attributes and globals come in
#: dicts of up to a dozen or two. Checked by tests/storing/test_saving.py.
SHORTEST_COLLECTION_OF_ROWS = 25


def _looks_like_rows(part: Any, row_count: int) -> bool:
    """Say whether ``part`` is a data frame, or a long enough array or collection."""
    least_length = SHARE_OF_THE_ROWS * row_count
    if isinstance(part, list | tuple | dict | set | frozenset):
        return len(part) >= max(least_length, SHORTEST_COLLECTION_OF_ROWS)
    shape = getattr(part, "shape", None)
    if not isinstance(shape, tuple):
        return False
    return hasattr(part, "columns") or max(shape, default=0) >= least_length


VERSION = 8


@dataclass(frozen=True)
class SavedTests:
    """What a table of score tests saves: the results, the covariates' names, and the notes."""

    test_results: ScoreTestResults
    names: list[str]
    notes: list[str]


@dataclass(frozen=True)
class _Section:
    """The saved form of one class of record, which is a dict.

    Attributes
    ----------
    record_class : the class.
    keys : the dict's keys, between spaces. One whose field has another name is ``key=field``.
    nested : the section of each key that holds another record.
    named : the section of each key that holds a dict of records.
    """

    record_class: type
    keys: str
    nested: dict[str, _Section] = field(default_factory=dict)
    named: dict[str, _Section] = field(default_factory=dict)

    def dump(self, record: Any) -> Any:
        """Return a record as a dict. Anything else in its place, such as None, is kept as it is."""
        if not isinstance(record, self.record_class):
            return record
        saved = {}
        for key, field_name in self._field_names().items():
            value = getattr(record, field_name)
            if key in self.nested:
                value = self.nested[key].dump(value)
            elif key in self.named and value is not None:
                value = {name: self.named[key].dump(item) for name, item in value.items()}
            saved[key] = value
        return saved

    def load(self, saved: Any, **unsaved_fields: Any) -> Any:
        """Build a record from the dict that `dump` gave, and from any fields that it lacks."""
        if not isinstance(saved, dict):
            return saved
        fields = {}
        for key, field_name in self._field_names().items():
            value = saved[key]
            if key in self.nested:
                value = self.nested[key].load(value)
            elif key in self.named and value is not None:
                value = {name: self.named[key].load(item) for name, item in value.items()}
            fields[field_name] = value
        return self.record_class(**fields, **unsaved_fields)

    def _field_names(self) -> dict[str, str]:
        """Return the name of the field that each key fills."""
        names = {}
        for entry in self.keys.split():
            key, _, field_name = entry.partition("=")
            names[key] = field_name or key
        return names


class _DiagnosticsSection(_Section):
    """The saved form of a list of diagnostics.

    Each is saved with its finished sentence and without its figures, so that a later release is
    free to word it from other figures.
    """

    def dump(self, record: list[Diagnostic]) -> list[State]:
        """Return each diagnostic as a dict of its kind and its sentence."""
        worded = [replace(diagnostic, text=sentence(diagnostic)) for diagnostic in record]
        return [_Section.dump(self, diagnostic) for diagnostic in worded]

    def load(self, saved: list[State], **unsaved_fields: Any) -> list[Diagnostic]:
        """Build each diagnostic from its kind and its sentence."""
        return [_Section.load(self, diagnostic) for diagnostic in saved]


class _TupleSection(_Section):
    """The saved form of a named tuple, which is a list."""

    def dump(self, record: Any) -> list[Any] | None:
        """Return the tuple's values."""
        return None if record is None else list(record)

    def load(self, saved: list[Any] | None, **unsaved_fields: Any) -> Any:
        """Name the values again."""
        return None if saved is None else self.record_class(*saved)


class _CurveSection(_Section):
    """The saved form of a table of F, with the name of its law or None."""

    def dump(self, record: Curve | None) -> State | None:
        """Return the table, and its law under the key "dist"."""
        if record is None:
            return None
        dist = record.dist if isinstance(record, LawCurve) else None
        return {**_Section.dump(self, record), "dist": dist}

    def load(self, saved: State | None, **unsaved_fields: Any) -> Any:
        """Build a `Curve` or, if it has a law, a `LawCurve`."""
        if saved is None or saved["dist"] is None:
            return _Section.load(self, saved)
        return _Section(LawCurve, f"{self.keys} dist", self.nested).load(saved)


_KIND = _Section(Kind, "name numeric labels ordered")
_DESIGN = _Section(
    Design,
    "formula terms censor levels kinds pooled scope states size blocks",
    named={"kinds": _KIND},
)
_LAYOUT = _Section(
    Layout,
    "response event censor names terms intercept constant labelled named design kind blocks "
    "power answers weight_columns rounded moved_limits offset random endogenous",
    nested={"design": _DESIGN},
)
_DATA = _Section(
    Dataset,
    "events nonevents censor exog sampling repeats kept given labels dropped strict notes "
    "variables ends above_zero controls subjects subject_labels instrumented",
    nested={
        "instrumented": _Section(
            InstrumentedRows, "endogenous regressors names excluded copies weight"
        )
    },
)
_ESTIMATOR = _Section(
    Estimator,
    "method cov_type bandwidth trim orthogonalize intercept_bandwidth bridged=uses_spline "
    "response_range dist sigma",
)
_TEST_RESULT = _Section(ScoreTestResult, "statistic df pvalue covariate strongest step")
_SATTERTHWAITE = _Section(
    SatterthwaiteDF,
    "total=working_cov directions alone=unreplicated first=first_direction copies stratum "
    "neighbours=stratum_size light=unlisted_concentration most=max_df restores_absorbed",
)
_REGION = _Section(LikelihoodRegion, "params z profiled replaces_delta_method")
_UNSEEN = _Section(UnseenTerm, "values weights d_values")
_FIT = _Section(
    Fit,
    "settings=estimator params cov scale_cov exog_centre nobs rows dropped trimmed clusters "
    "strata freedom=satterthwaite weighted llf converged tails coarse interpolated "
    "verdicts=test_results doubts=diagnostics censoring rounding terms "
    "theta_cov=terms_cov median=median_reached heterogeneity region "
    "open_intercept counted_rows weak_region follows_fieller offset random unseen first_stage "
    "moved_limits",
    nested={
        "settings": _ESTIMATOR,
        "terms": _Section(Terms, "columns"),
        "freedom": _SATTERTHWAITE,
        "heterogeneity": _Section(Heterogeneity, "pearson_chi2 df factor"),
        "region": _REGION,
        "weak_region": _REGION,
        "random": _Section(
            RandomIntercept,
            "ratio sd_error cov noise_ratio df pvalue effects effect_variances shrinkage nodes "
            "cov_with_params profile labels",
        ),
        "unseen": _UNSEEN,
        "first_stage": _Section(
            FirstStage,
            "partial_f strength own_cov added_cov location unseen stretch_variance",
            nested={"unseen": _UNSEEN},
        ),
        "offset": _TupleSection(Offset, ""),
        "censoring": _TupleSection(Censoring, ""),
        "doubts": _DiagnosticsSection(Diagnostic, "kind text"),
    },
    named={"verdicts": _TEST_RESULT},
)
_CURVE = _CurveSection(
    Curve,
    "nodes logit rate level=d_logit bend=d_log_rate cov centre tails reach span thresholds gaps "
    "blocks=npmle_steps block_cov=npmle_cov outer=outer_groups parameters small_design "
    "runs faint_runs",
    nested={
        "small_design": _Section(
            SmallDesign,
            "censor exog events nonevents from_prior_mean prior_precision dispersion",
        )
    },
)
_TESTS = _Section(
    SavedTests, "verdicts=test_results names doubts=notes", named={"verdicts": _TEST_RESULT}
)
#: The parts of a saved object that are records. The layout comes before the data, which need it.
_SECTIONS = {
    "layout": _LAYOUT,
    "data": _DATA,
    "fit": _FIT,
    "curve": _CURVE,
    "tests": _TESTS,
    "laws": _Section(LawComparison, "aics slopes own_aic own_slopes own_errors"),
    "clusters": _Section(Clusters, "codes strata"),
    "profile": _Section(PowerProfile, "powers heights=loglikes scores positive"),
}


def pack(**parts: Any) -> dict[str, Any]:
    """Return an object's ``parts`` as builtin values, with the version of the format.

    A part that `_SECTIONS` names is a record. Any other holds only what `encode` takes.
    """
    if "layout" in parts and parts["data"] is None:
        parts["layout"] = without_rows(parts["layout"])
    state = {
        key: _SECTIONS[key].dump(part) if key in _SECTIONS else part for key, part in parts.items()
    }
    return {"version": VERSION} | encode(state)


def unpack(packed: dict[str, Any]) -> dict[str, Any]:
    """Return the parts that were given to `pack`, in this version or any earlier one."""
    parts = dict(_current_state(packed))
    for key, section in _SECTIONS.items():
        if key not in parts:
            continue
        if key == "data":
            parts[key] = section.load(parts[key], layout=parts["layout"])
        else:
            parts[key] = section.load(parts[key])
    return parts


def require_known(version: Any) -> None:
    """Refuse a format that this release does not know."""
    if not isinstance(version, int) or version > VERSION:
        raise CurrentStatusError(
            f"These results have format version {version!r}, from a newer release; this one "
            f"reads versions up to {VERSION}. Upgrade csregression."
        )


def _current_state(packed: dict[str, Any]) -> State:
    """Decode a packed object, and migrate it to the current format."""
    if "version" not in packed:
        # Release 0.1 packed only models and results, and pickled other objects' attributes.
        return migrations.upgrade(format_1.state_of_attributes(packed), version=2)
    version = packed["version"]
    require_known(version)
    state = decode(packed)
    if version == 1:
        state = format_1.from_1_to_2(state)
    return migrations.upgrade(state, version)
