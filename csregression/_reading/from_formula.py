"""The formula interface: from a formula and a frame to a `Dataset`."""

import ast
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from csregression._arrays import Bools, Floats, Ints
from csregression._exceptions import CurrentStatusError
from csregression._reading.columns import frames, parsing
from csregression._reading.columns.interval_ends import IntervalResponse
from csregression._reading.columns.response import Response, read_weights
from csregression._reading.dataset import Dataset, describe_dropped, explaining, usable_rows
from csregression._reading.formulas.design import Design, Layout, build_blocks, build_columns
from csregression._reading.formulas.evaluation import BoundFormula
from csregression._reading.formulas.expression import Value
from csregression._reading.formulas.formula import column_code, parse, parse_python
from csregression._reading.formulas.sides import (
    RightHandSide,
    evaluate_response,
    evaluate_thresholds,
)


@dataclass(frozen=True)
class FormulaInput:
    """The arguments of ``from_formula``, bound to copies of the data so that they can be reread.

    Attributes
    ----------
    bound : the formula, with its compiled expressions and their columns.
    rows : the positions in the frame that ``subset`` selects.
    event : the response that means ``Y <= T``; None stands for 1.
    weights : the weights that were passed, by name, in those rows.
    strict : whether a missing value is an error.
    weight_columns : the names of the columns among the weights.
    offset : the code of the term whose slope is 1, if there is one.
    """

    bound: BoundFormula
    rows: Ints
    event: Any
    weights: dict[str, Floats]
    strict: bool
    weight_columns: list[str]
    offset: str | None

    @classmethod
    def bind(
        cls,
        text: str,
        data: Any,
        subset: Any,
        scope: Mapping[str, Any],
        event: Any,
        strict: bool,
        intervals: bool,
        blocks: dict[str, Any],
        offset: Any,
        **weights: Any,
    ) -> "FormulaInput":
        """Parse the formula, find each name that it uses, and select the subset.

        ``scope`` holds the caller's variables, and ``blocks`` the options ``spread``, ``floor``
        and ``ceiling``. ``intervals`` says whether the formula is for `IntervalCensoredLM`.
        """
        all_text = " ".join(part for part in (text, *blocks.values()) if isinstance(part, str))
        with explaining(all_text):
            formula = parse(text, intervals, **blocks)
            frame = frames.as_frame(data, detached=True)
            if offset is not None:
                frame, offset = _as_code(frame, offset, "offset")
                while offset in formula.factors:
                    offset = f"I({offset})"
                formula = replace(formula, terms=[*formula.terms, [offset]])
            bound = BoundFormula.of(formula, intervals, frame, scope)
        bound.refuse_censor_as_covariate()
        bound.copy_borrowed()
        rows = frames.subset_rows(frame, subset)
        subset_weights = read_weights(weights, partial(frames.column_or_vector, frame), rows)
        weight_columns = [each for each in weights.values() if isinstance(each, str)]
        return cls(bound, rows, event, subset_weights, strict, weight_columns, offset)

    def read(self, no_group: Bools | None = None) -> Dataset:
        """Evaluate the formula, and drop the incomplete rows once.

        ``no_group`` marks the rows of the frame that lack a cluster, which are dropped too.
        """
        # This is filled in as the rows are read, so that an error can say what was dropped so far.
        missing: dict[str, Bools] = {}
        all_text = " ".join([self.bound.formula.text, *self.bound.expressions])
        with explaining(all_text, partial(describe_dropped, missing)):
            return self._read(no_group, missing)

    def _read(self, no_group: Bools | None, missing: dict[str, Bools]) -> Dataset:
        """Do the work of `read`, and record each cause of dropped rows in ``missing``."""
        formula = self.bound.formula
        frame = self.bound.frame
        notes: list[str] = []

        # A row of no one is no row, also for code that looks at other rows.
        response = self._response()
        occupied = response.individuals().nonzero()[0]
        response = response.take(occupied)
        candidates = self.rows[occupied]

        # The transforms learn only from the individuals of the complete rows.
        right = RightHandSide.of(self.bound, candidates, notes)
        missing |= response.missing()
        missing |= right.missing()
        if no_group is not None:
            missing["groups"] = no_group[candidates]
        count = np.nan_to_num(response.individuals())
        complete = usable_rows(missing, self.strict)
        count *= complete
        values, pooled = right.evaluate(count, notes)

        # A complete row is lost too if a transform is undefined in it.
        undefined = _undefined_rows(values, right.required, count)
        notes += _undefined_notes(undefined, count, self.strict)
        missing |= {code: values[code].missing for code in undefined}
        usable = usable_rows(missing, self.strict).nonzero()[0]
        if len(usable) < len(candidates):
            values = {code: value.take(usable) for code, value in values.items()}
        response = response.take(usable)

        arrays = response.read(notes)
        if not self.bound.intervals:
            censor = _as_censor(values[formula.censor], formula.censor)
            arrays = arrays._replace(censor=censor)
        factors = {code: values[code] for code in formula.factors}
        _refuse_random_effects(factors)
        design = right.design(factors, pooled, len(usable), notes)
        exog, layout = self._covariates(design, factors, response)
        kept = candidates[usable]
        return Dataset(
            layout=layout,
            **arrays._asdict(),
            exog=exog,
            kept=kept,
            given=len(frame),
            labels=frame.index[kept],
            dropped=len(candidates) - len(usable),
            strict=self.strict,
            notes=list(dict.fromkeys(notes)),
            frame=frame,
            reread=self.read,
            variables=right.variables(usable),
            why_dropped=describe_dropped(missing),
        )

    def _response(self) -> Response:
        """Evaluate the response in the rows of the subset."""
        formula = self.bound.formula
        columns = evaluate_response(self.bound, self.rows)
        if _has_repeats(formula.response) or _has_repeats(formula.thresholds):
            raise CurrentStatusError(
                "The formula repeats a response or a threshold. Write 'events + nonevents' for "
                "counts, and 'lower + upper' for ends; for exact times, copy the column."
            )
        if not self.bound.intervals:
            return Response(columns, self.event, self.weights)
        return IntervalResponse(
            columns,
            self.event,
            self.weights,
            thresholds=evaluate_thresholds(self.bound, self.rows, columns),
            labels=self.bound.frame.index[self.rows],
            floor="floor" in formula.blocks,
            strict=self.strict,
        )

    def _covariates(
        self, design: Design, factors: dict[str, Value], response: Response
    ) -> tuple[Floats, Layout]:
        """Return (k, n) the distinct columns of all the terms, and the layout that names them."""
        formula = self.bound.formula
        if formula.blocks:
            all_blocks = {"slopes": formula.terms} | formula.blocks
            by_name, blocks = build_blocks(all_blocks, factors, design.levels, design.size)
            exog = np.array(list(by_name.values())).reshape(-1, design.size)
            names = list(by_name)
            # A term that several blocks have takes its columns from the first of them.
            terms: dict[str, list[int]] = {}
            for block_terms in reversed(blocks.values()):
                terms |= block_terms
        else:
            exog, names, terms = build_columns(formula.terms, factors, design.levels, design.size)
            blocks = {}
        layout = Layout(
            response=response.name,
            event=response.meaning,
            censor=formula.censor or " to ".join(formula.response),
            names=names,
            terms=terms,
            intercept=formula.intercept,
            design=design,
            kind=self._response_kind(),
            blocks=blocks,
            answers=response.answer_labels,
            weight_columns=self.weight_columns,
        )
        if self.offset is None:
            return exog, layout
        position, *others = layout.columns_of(self.offset)
        if others or self.offset in design.levels:
            raise CurrentStatusError(
                f"The offset {self.offset} must be one column of numbers, in the units of T."
            )
        return exog, replace(layout, offset=position)

    def _response_kind(self) -> str:
        """Name the form of the response, as `Layout.kind` does."""
        if not self.bound.intervals:
            return "status"
        return "answers" if self.bound.formula.thresholds else "ends"


def _as_code(frame: pd.DataFrame, option: Any, name: str) -> tuple[pd.DataFrame, str]:
    """Return the code that reads an option, and the frame with a new column for an array."""
    if isinstance(option, str):
        return frame, column_code(option) if option in frame.columns else option.strip()
    values = frames.column_or_vector(frame, option, name)
    while name in frame.columns:
        name += "_"
    return frame.assign(**{name: np.asarray(values)}), name


def _refuse_random_effects(factors: dict[str, Value]) -> None:
    """Refuse lme4's ``(1 | subject)``, which Python takes for a bitwise OR of whole numbers."""
    for code, value in factors.items():
        if "|" not in code or value.labels is not None:
            continue
        match parse_python(code):
            case ast.BinOp(op=ast.BitOr()) if value.data.max() > 1 or value.data.min() == 1:
                raise CurrentStatusError(f"({code}) looks like a random effect.")


def _has_repeats(codes: list[str]) -> bool:
    """Say whether any code occurs twice."""
    return len(set(codes)) < len(codes)


def _undefined_rows(values: dict[str, Value], codes: list[str], count: Floats) -> dict[str, Bools]:
    """Mark (n,) the rows with a positive ``count`` but no value, for each code that has any."""
    undefined = {code: values[code].missing & (count > 0) for code in codes}
    return {code: rows for code, rows in undefined.items() if rows.any()}


def _undefined_notes(undefined: dict[str, Bools], count: Floats, strict: bool) -> list[str]:
    """Return a warning for each expression that is undefined in some rows, which are dropped.

    They are refused instead if ``strict``, or if no row with a positive ``count`` would be left.
    """
    if not undefined:
        return []
    facts = [
        f"{code} is undefined in {rows.sum()} rows whose columns are not missing, as the log "
        "of a negative number is."
        for code, rows in undefined.items()
    ]
    if strict:
        raise CurrentStatusError(
            f"{facts[0]} Change the transform, or build the model with missing='drop'."
        )
    if np.logical_or.reduce([count == 0, *undefined.values()]).all():
        raise CurrentStatusError(f"{' '.join(facts)} No row is left. Change the transform.")
    return [f"{fact} They were dropped; check the transform." for fact in facts]


def _as_censor(value: Value, code: str) -> Floats:
    """Return (n,) T, which must be finite or else the log of zero."""
    censor = value.single_column(code)
    parsing.require_finite(censor[censor != -np.inf], code)
    return censor
