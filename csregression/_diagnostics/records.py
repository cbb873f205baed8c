"""The records that diagnostics are made of."""

from dataclasses import dataclass, field
from typing import Any

from csregression._core.powers import ToRawScale


@dataclass(frozen=True)
class Diagnostic:
    """A reason to distrust a number: its kind, and the figures that its sentence needs.

    ``text`` is the finished sentence of one that came from reading the data, or from a saved file.
    """

    kind: str
    figures: dict[str, Any] = field(default_factory=dict)
    text: str | None = None


@dataclass(frozen=True)
class InputMetadata:
    """What a warning or a summary says of the input.

    Attributes
    ----------
    names : those of the parameters after the intercept.
    censor : the name of T.
    intercept : whether the model reports it.
    one_sided : the columns that divide the two responses on their own.
    rows, dropped : the numbers of rows used, and of those left out for a missing value.
    counted_rows : the rows used, each as often as its frequency weight says.
    notes : the warnings from reading the data.
    kind : "status" for one threshold, "answers" for several, and "ends" for two ends.
    rounding : how equal ends were read, if they were taken as rounded.
    on_rounding : the other notes on equal ends, and on limits that were moved.
    repeated_visits : whether neighbouring rows look like visits of one person.
    to_raw_scale : if there are exact times, undoes the formula's transform of them.
    controls : the events, nonevents and rows at a dose of zero, if they were set aside.
    """

    names: list[str]
    censor: str
    intercept: bool
    one_sided: list[str]
    rows: int
    dropped: int
    counted_rows: float
    notes: list[str]
    kind: str
    rounding: str | None
    on_rounding: list[Diagnostic]
    repeated_visits: bool
    to_raw_scale: ToRawScale | None
    controls: Any
