"""The names and the structure of a model."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from csregression._core.bounds import BOUNDS
from csregression._core.terms import Terms
from csregression._reading.formulas.design import Design


@dataclass(frozen=True)
class Layout:
    """The names and the structure of a model. It holds none of the rows.

    Attributes
    ----------
    response, censor : the names of the response and of T.
    event : the response value that means ``Y <= T``, as text.
    names : the names of the distinct columns of covariates, with those of X first.
    terms : the positions in ``names`` of each term's columns.
    intercept : whether the model has an intercept.
    constant : the position and the value of the constant column in an ``exog`` array.
    labelled : whether results are pandas objects.
    named : whether the user named the columns of X.
    design : the recipe of a formula model, and None for a model built from arrays.
    kind : "status" for one threshold, "answers" for several, and "ends" for two ends.
    blocks : with a spread, a floor or a ceiling, the `terms` of the slopes and of each of those.
    power : for arrays whose T the package has raised, the raw threshold's name and that power.
    answers : the response that means ``Y <= T``, and then the other; none for counts and ends.
    weight_columns : the columns that the user named as weights.
    rounded : the step to which equal ends were rounded, False if they are exact, or None to detect.
    moved_limits : with such a step, each `MovedLimit`, in the units of the ends' columns.
    """

    response: str
    event: str
    censor: str
    names: list[str]
    terms: dict[str, list[int]]
    intercept: bool
    constant: tuple[int, float] | None = None
    labelled: bool = True
    named: bool = True
    design: Design | None = None
    kind: str = "status"
    blocks: dict[str, dict[str, list[int]]] = field(default_factory=dict)
    power: tuple[str, float] | None = None
    answers: list[Any] = field(default_factory=list)
    weight_columns: list[str] = field(default_factory=list)
    rounded: float | None = None
    moved_limits: list[Any] = field(default_factory=list)

    @cached_property
    def structure(self) -> Terms:
        """The positions in ``names`` of the columns that each block of coefficients uses."""
        return Terms(
            {
                block: [position for positions in terms.values() for position in positions]
                for block, terms in self.blocks.items()
            }
        )

    @property
    def extra_blocks(self) -> list[str]:
        """The names of the blocks besides the slopes: any of spread, floor and ceiling."""
        return [block for block in self.blocks if block != "slopes"]

    @property
    def parameters(self) -> list[str]:
        """The names of the parameters after the intercept."""
        if not self.blocks:
            return self.names
        parameters = []
        for block, positions in self.structure.columns.items():
            if block in BOUNDS:
                parameters.append(_in_block(block, "Intercept"))
            parameters += [_in_block(block, self.names[position]) for position in positions]
        return parameters

    @property
    def parameter_terms(self) -> dict[str, list[int]]:
        """The positions in `parameters` of each term's coefficients."""
        if not self.blocks:
            return self.terms
        positions = {}
        start = 0
        for block, terms in self.blocks.items():
            widths = {term: len(columns) for term, columns in terms.items()}
            if block in BOUNDS:
                widths = {"Intercept": 1} | widths
            for term, width in widths.items():
                positions[_in_block(block, term)] = list(range(start, start + width))
                start += width
        return positions

    def columns_of(self, term: str) -> list[int]:
        """Return the positions in ``names`` of a term's columns, in any block that has it."""
        blocks = self.blocks.values() if self.blocks else [self.terms]
        return sorted({position for terms in blocks for position in terms.get(term, [])})

    @property
    def in_index(self) -> int:
        """The number of columns that the index needs. Only a floor or a ceiling uses the rest."""
        columns = self.structure.columns
        if not columns:
            return len(self.names)
        return len({*columns["slopes"], *columns.get("spread", [])})


def _in_block(block: str, name: str) -> str:
    """Return a coefficient's name, which starts with that of its block unless it is a slope."""
    return name if block == "slopes" else f"{block}_{name}"
