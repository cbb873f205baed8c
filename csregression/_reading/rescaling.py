"""The raw threshold behind a model's T, and the same rows with T at a power of it.

The raw threshold is the dose, the bid or the age before the formula's transform. The power zero
stands for its log.
"""

from __future__ import annotations

import ast
import keyword
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from csregression._arrays import Bools, Floats
from csregression._core.powers import RawThreshold, lowered, raised
from csregression._reading.columns import parsing
from csregression._reading.dataset import Dataset
from csregression._reading.formulas.design import Design
from csregression._reading.formulas.formula import parse_python, rewritten, split
from csregression._reading.formulas.layout import Layout
from csregression._reading.scale import Scale, read_scale

#: The base of each of NumPy's logs.
_LOG_BASES = {"log": np.e, "log2": 2.0, "log10": 10.0}


class _Undoing(NamedTuple):
    """The code for the raw value of each threshold or end, and the function from T to it."""

    codes: list[str]
    to_raw: Callable[[Floats], Floats]


#: A raw threshold below this share of the median one is zero. Numerical.
RAW_ZERO_TOLERANCE = 1e-8


@dataclass(frozen=True)
class Rescaling:
    """A data set's raw threshold, from which T can be made at any power.

    Attributes
    ----------
    raw : takes T to the raw threshold, and says whether that can be negative or zero.
    codes : the formula's code for the raw value of each threshold, or of each end.
    """

    data: Dataset
    raw: RawThreshold
    codes: list[str]

    @classmethod
    def of(cls, data: Dataset) -> Rescaling:
        """Undo the formula's transform of T as far as it is known."""
        thresholds = data.censor if data.ends is None else data.ends
        finite = thresholds[np.isfinite(thresholds)]
        codes, to_raw = _find_undoing(data, np.array([finite.min(), finite.max()]))
        typical = float(np.abs(to_raw(np.median(finite, keepdims=True)))[0])
        undo = partial(_undo_finite, to_raw, RAW_ZERO_TOLERANCE * typical)

        signed = bool(_least_raw(undo, finite) < 0)
        # A lower end of zero is merely open, so only T and the upper ends can rule out a log.
        least = _least_raw(undo, data.censor[np.isfinite(data.censor)])
        if data.ends is not None:
            upper = data.ends[1]
            least = min(least, _least_raw(undo, upper[np.isfinite(upper)]))
        return cls(data, RawThreshold(undo, signed, signed or bool(least == 0)), codes)

    def dataset(self, power: float) -> Dataset:
        """Return the same rows with T at this power of the raw threshold."""
        data = self.data
        return replace(
            data,
            layout=self.layout(power),
            censor=raised(self.raw.undo(data.censor), power),
            ends=None if data.ends is None else raised(self.raw.undo(data.ends), power),
            reread=None if data.reread is None else partial(self._reread, power),
        )

    def layout(self, power: float) -> Layout:
        """Return the layout of `dataset`, whose names and formula have T at this power."""
        layout = self.data.layout
        design = layout.design
        if design is None:
            name = self.codes[0]
            return replace(layout, censor=self._power_code(name, power), power=(name, power))
        codes = [self._threshold_code(position, power) for position in range(len(self.codes))]
        if layout.kind == "ends":
            design = replace(design, formula=rewritten(design.formula, response=codes))
            return replace(
                layout, design=design, response=" + ".join(codes), censor=" to ".join(codes)
            )
        pooled = list(design.pooled)
        still_transformed = self.codes == _written_codes(layout)
        if still_transformed and _censor_depends_on_rows(design):
            pooled.append(codes[0])
        formula = rewritten(design.formula, thresholds=codes)
        design = replace(design, formula=formula, censor=codes[0], pooled=pooled)
        return replace(layout, design=design, censor=codes[0])

    def _reread(self, power: float, no_group: Bools) -> Dataset:
        """Read the input again without the rows that ``no_group`` marks, with T at this power."""
        assert self.data.reread is not None
        return replace(self, data=self.data.reread(no_group)).dataset(power)

    def _power_code(self, raw: str, power: float) -> str:
        """Return a formula's code for an increasing power of the code ``raw``."""
        signed = self.raw.signed
        if power == 0 and not signed:
            return f"np.log({raw})"
        if power == 0.5 and not signed:
            return f"np.sqrt({raw})"
        is_arithmetic = isinstance(_syntax_tree(raw), ast.BinOp | ast.UnaryOp)
        if power == 1:
            return f"I({raw})" if is_arithmetic else raw
        exponent = "(1/3)" if power == 1 / 3 else f"{power:g}"
        if signed:
            return f"I(np.sign({raw}) * np.abs({raw})**{exponent})"
        base = f"({raw})" if is_arithmetic else raw
        if power < 0:
            # The power keeps its decimal point: NumPy refuses a negative whole power of integers.
            return f"I(-{base}**{power})"
        return f"I({base}**{exponent})"

    def _threshold_code(self, position: int, power: float) -> str:
        """Return the code of one threshold or end, under which open ends and zero doses stay so."""
        data = self.data
        raw = self.codes[position]
        code = self._power_code(raw, power)
        values = data.censor
        if data.layout.kind == "ends" and data.ends is not None:
            values = data.ends[position]
        unwrapped = code[2:-1] if code.startswith("I(") else code
        # A negative power would close an end at infinity, and a positive one an end at zero.
        if power < 0 and (values == np.inf).any():
            return f"np.where({raw} == np.inf, np.inf, {unwrapped})"
        if power > 0 and not self.raw.signed and self._zero_is_open(raw, values):
            return f"np.where({raw} <= 0, -np.inf, {unwrapped})"
        return code

    def _zero_is_open(self, raw: str, values: Floats) -> bool:
        """Say whether a zero of the code ``raw`` stands for minus infinity in ``values`` (n,).

        It does if some of their minus infinities came from a zero, and no finite value did.
        """
        data = self.data
        is_open = values == -np.inf
        if not is_open.any() or (self.raw.undo(values) == 0).any():
            return False
        name = getattr(_syntax_tree(raw), "id", "")
        if data.frame is None or name not in data.frame:
            return True
        sources = parsing.as_numbers(data.frame[name].iloc[data.kept[is_open]], name)
        return bool((sources <= 0).any())


def _find_undoing(data: Dataset, span: Floats) -> _Undoing:
    """Find how to undo T, whose least and greatest values are ``span`` (2,).

    In turn, T may be a power that the package took, an increasing function of one column, or the
    log of any code. Failing those, T itself is the raw threshold.
    """
    layout = data.layout
    if layout.power is not None:
        name, power = layout.power
        return _Undoing([name], partial(lowered, power=power))
    scale = read_scale(layout, data, span)
    if scale.inverse is not None:
        return _undo_scale(scale, scale.inverse.ends[0])
    written = _written_codes(layout)
    of_logs = None if layout.design is None else _undo_logs(written)
    return _Undoing(written, np.array) if of_logs is None else of_logs


#: The point at which a transform starts is rounded to so many significant digits. Numerical.
SHIFT_DIGITS = 10


def _undo_scale(scale: Scale, domain_start: float) -> _Undoing:
    """Undo a transform of one column, which is measured from where that transform starts.

    The shift in a ``log(age + 0.5)`` is thus part of what was meant by the threshold.
    """
    digits = SHIFT_DIGITS
    start = float(f"{domain_start:.{digits}g}") if np.isfinite(domain_start) else 0.0
    shift = ""
    if start > 0:
        shift = f" - {start:.{digits}g}"
    elif start < 0:
        shift = f" + {-start:.{digits}g}"
    codes = [_column_code(name) + shift for name in scale.sources]
    return _Undoing(codes, partial(_undo_and_shift, scale, start))


def _undo_logs(codes: list[str]) -> _Undoing | None:
    """Undo the logs, if every one of the codes is a call of NumPy's log to one base."""
    arguments = []
    functions = set()
    for code in codes:
        match _syntax_tree(code):
            case ast.Call(func=ast.Attribute(value=ast.Name(id="np"), attr=name), args=[argument]):
                arguments.append(ast.unparse(argument))
                functions.add(name)
            case _:
                return None
    if len(functions) != 1 or not functions <= set(_LOG_BASES):
        return None
    return _Undoing(arguments, partial(np.power, _LOG_BASES[functions.pop()]))


def _undo_and_shift(scale: Scale, start: float, values: Floats) -> Floats:
    """Return the column at these values of T, measured from ``start``."""
    return scale.undo(values) - start


def _undo_finite(to_raw: Callable[[Floats], Floats], tolerance: float, values: Floats) -> Floats:
    """Return the raw values of T. An infinite T stays, and a result below ``tolerance`` is zero."""
    undone = values.copy()
    finite = np.isfinite(values)
    raw = to_raw(values[finite])
    undone[finite] = np.where(np.abs(raw) < tolerance, 0, raw)
    return undone


def _least_raw(undo: Callable[[Floats], Floats], values: Floats) -> float:
    """Return the raw value of the least among some finite values of T."""
    return undo(values.min(keepdims=True))[0]


def _censor_depends_on_rows(design: Design) -> bool:
    """Say whether T would depend on all the rows, once its code is put inside other code.

    It would if it does now. It would too if it holds a stateful transform, since what that learnt
    is filed under the old code.
    """
    trained_codes = [key.partition(":")[2] for key in design.states]
    return design.censor in design.pooled or design.censor in trained_codes


def _written_codes(layout: Layout) -> list[str]:
    """Return the formula's code for each threshold or end, or the name of an array of T."""
    if layout.design is None:
        return [layout.censor]
    parts = split(layout.design.formula)
    return parts.thresholds or parts.response


def _syntax_tree(code: str) -> ast.expr | None:
    """Parse a formula's code. The result is None for an array's name that is not Python."""
    try:
        return parse_python(code)
    except ValueError:
        return None


def _column_code(name: str) -> str:
    """Return the code by which a formula reads a column: its name, in ``Q`` if need be."""
    return name if name.isidentifier() and not keyword.iskeyword(name) else f"Q({name!r})"
