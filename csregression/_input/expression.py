"""Evaluating one piece of a formula, so that it can be repeated on new data.

patsy's own evaluation cannot be saved, lets a column shadow ``C`` or ``np``,
and shows missing values to stateful transforms. So patsy parses the terms and
codes the factors, and the evaluation happens here.
"""

import ast
import builtins
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins

from csregression._exceptions import CurrentStatusError
from csregression._input import columns
from csregression._input.formula import parse_python


@dataclass(frozen=True)
class Categorical:
    """What ``C(...)`` returns."""

    data: Any
    contrast: Any = None
    levels: Any = None


_RESERVED = {"C": Categorical, "I": patsy.builtins.I}
_PROVIDED = {name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__}
_PROVIDED = vars(builtins) | _PROVIDED | {"np": np}
#: So many labels are no factor's levels, and tidying them would only delay the refusal.
_IDENTIFIER = 20_000
_SEES_MISSING = {"fillna", "isna", "isnull", "notna", "notnull", "isnan", "nan_to_num"}


@dataclass
class Memory:
    """What evaluation learnt from the training data, and needs again on new data.

    Attributes
    ----------
    scope : the caller's objects that the formula names.
    states : the attributes of each stateful transform, by expression and call.
    spellings : for each column of labels, the accepted spelling of each label.
    """

    scope: dict[str, Any] = field(default_factory=dict)
    states: dict[str, dict[str, Any]] = field(default_factory=dict)
    spellings: dict[str, dict[str, str]] = field(default_factory=dict)


class Expression(ast.NodeTransformer):
    """A piece of a formula whose names are sorted into columns and other objects.

    Parameters
    ----------
    code : the Python source.
    is_column : says whether a name is a column.
    scope : the caller's variables.

    Attributes
    ----------
    columns : the columns that the code reads, or should have found.
    borrowed : the objects that it takes from ``scope``.
    sees_missing : whether it deals with missing values itself.
    is_name : whether it is a column's name and no more.
    calls : the number of function calls in it.
    """

    def __init__(
        self, code: str, is_column: Callable[[str], bool], scope: Mapping[str, Any]
    ) -> None:
        self.code, self._is_column, self._scope = code, is_column, scope
        self.columns: list[str] = []
        self.borrowed: dict[str, Any] = {}
        tree = parse_python(code)
        nodes = list(ast.walk(tree))
        self._bound = {node.arg for node in nodes if isinstance(node, ast.arg)} | {
            node.id
            for node in nodes
            if isinstance(getattr(node, "ctx", None), ast.Store) and isinstance(node, ast.Name)
        }
        self.sees_missing = any(getattr(node, "attr", None) in _SEES_MISSING for node in nodes)
        self._bitwise = any(isinstance(n, ast.BitAnd | ast.BitOr | ast.BitXor) for n in nodes)
        self.calls = 0
        self.is_name = isinstance(tree, ast.Name) or _quoted(tree) is not None
        try:
            body = self._read(tree.id) if isinstance(tree, ast.Name) else self.visit(tree)
            self._compiled = compile(ast.fix_missing_locations(ast.Expression(body)), code, "eval")
        except (RecursionError, SyntaxError) as error:
            raise CurrentStatusError(f"Simplify {code[:80]!r}: {error}.") from None

    def evaluate(self, data: Mapping[str, Any], memory: Memory, notes: list[str] | None) -> Any:
        """Return the value on ``data``. With a list for ``notes``, train ``memory`` too."""

        def read(name: str, as_labels: bool) -> Any:
            return _present(data[name], name, as_labels, self._bitwise, memory, notes)

        def wrap(number: int, function: Any) -> Any:
            kind = getattr(function, "__patsy_stateful_transform__", None)
            if kind is None:
                return function
            return _Stateful(kind(), memory.states, f"{number}:{self.code}", notes is not None)

        namespace = _PROVIDED | self.borrowed | _RESERVED | {"_read": read, "_wrap": wrap}
        try:
            with np.errstate(all="ignore"):
                value = eval(self._compiled, namespace)
            np.shape(value.data if isinstance(value, Categorical) else value)  # fails if ragged
            return value
        except CurrentStatusError:
            raise
        except Exception as error:
            raise CurrentStatusError(
                f"{self.code} could not be evaluated ({type(error).__name__}: {error}). "
                "Check the expression and the columns that it uses."
            ) from error

    def visit_Name(self, node: ast.Name) -> ast.expr:
        """Take a column first, then the caller's variable, then what is built in."""
        return self._operand(node, as_labels=False)

    def visit_Attribute(self, node: ast.Attribute) -> ast.expr:
        """Let a module win over a column of its name; text methods need the text."""
        base = node.value
        if isinstance(base, ast.Name) and isinstance(self._find(base.id), ModuleType):
            self._borrow(base.id)
        else:
            node.value = self._operand(base, as_labels=node.attr in ("str", "isin", "map", "dt"))
        return node

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        """Keep text as text where it is compared with text."""
        sides = [node.left, *node.comparators]
        text = any(isinstance(side, ast.Constant) and isinstance(side.value, str) for side in sides)
        node.left, *node.comparators = (self._operand(side, text) for side in sides)
        return node

    def visit_Call(self, node: ast.Call) -> ast.expr:
        """Never take a column for a function, and give transforms their memory."""
        if (quoted := _quoted(node)) is not None:
            return self._read(quoted)
        name = node.func.id if isinstance(node.func, ast.Name) else None
        if name is None:
            node.func = self.visit(node.func)
        elif name not in _RESERVED and callable(self._find(name)):
            self._borrow(name)
        node.args = [self._operand(a, name == "C" and i == 0) for i, a in enumerate(node.args)]
        node.keywords = [self.visit(keyword) for keyword in node.keywords]
        self.calls += 1
        node.func = _call("_wrap", ast.Constant(self.calls), node.func)
        return node

    def _operand(self, node: ast.expr, as_labels: bool) -> ast.expr:
        if (quoted := _quoted(node)) is not None:
            return self._read(quoted, as_labels)
        if not isinstance(node, ast.Name):
            return self.visit(node)
        if node.id in self._bound:
            return node
        if self._is_column(node.id) or not (node.id in self._scope or node.id in _PROVIDED):
            return self._read(node.id, as_labels)
        self._borrow(node.id)
        return node

    def _read(self, name: str, as_labels: bool = False) -> ast.expr:
        if name not in self.columns:
            self.columns.append(name)
        return _call("_read", ast.Constant(name), ast.Constant(as_labels))

    def _find(self, name: str) -> Any:
        return self._scope[name] if name in self._scope else _PROVIDED.get(name)

    def _borrow(self, name: str) -> None:
        if name in self._scope and self._scope[name] is not _PROVIDED.get(name):
            self.borrowed[name] = self._scope[name]


@dataclass(frozen=True)
class _Stateful:
    """One call of a transform such as ``center``, which learns only in training."""

    transform: Any
    states: dict[str, dict[str, Any]]
    key: str
    training: bool

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        if self.training:
            values = np.asarray(args[0], dtype=float)
            if count := int((~np.isfinite(values)).sum()):
                raise CurrentStatusError(
                    f"{self.key.partition(':')[2]} is given {count} infinite or undefined "
                    "values. Change the inner transform, or leave those rows out."
                )
            self.transform.memorize_chunk(*args, **kwargs)
            self.transform.memorize_finish()
            # patsy sums in long doubles, whose layout differs between machines.
            self.states[self.key] = {
                name: np.asarray(value, dtype=float)
                if hasattr(value, "dtype") and value.dtype == np.longdouble
                else value
                for name, value in vars(self.transform).items()
            }
        vars(self.transform).update(self.states[self.key])
        return self.transform.transform(*args, **kwargs)


def _present(
    values: Any, name: str, as_labels: bool, bitwise: bool, memory: Memory, notes: list[str] | None
) -> Any:
    """Return a column as the user means it: numbers as floats, and labels in one spelling."""
    if not isinstance(values, pd.Series) or getattr(values.dtype, "kind", "O") in "mM":
        return values
    if isinstance(values.dtype, pd.CategoricalDtype):
        if notes is not None:
            notes += _clash_notes(name, columns.spelling_clashes(values), merged=False)
        return values
    kind = pd.api.types.infer_dtype(values)
    if kind == "boolean" and not values.hasnans:
        return values.astype(bool)
    if columns.is_numeric(values) and as_labels:
        return values
    known_labels = notes is None and name in memory.spellings
    if columns.is_numeric(values) or not (
        as_labels or known_labels or not columns.holds_numbers(values)
    ):
        # Floats, because powers of integers overflow in silence.
        numbers = pd.Series(columns.as_numbers(values, name), name=name)
        return numbers.astype(np.int64) if bitwise and (numbers % 1 == 0).all() else numbers

    codes, labels = columns.factorize(values)
    if len(labels) > _IDENTIFIER:
        return values
    if notes is not None:
        clashes = columns.spelling_clashes(values)
        notes += _clash_notes(name, clashes, merged=True)
        texts = [label for label in labels if isinstance(label, str)] + [c[0] for c in clashes]
        memory.spellings[name] = {columns.fold(text): text.strip() for text in texts}
    accepted = memory.spellings.get(name, {})
    tidy = [
        accepted.get(columns.fold(label), label.strip()) if isinstance(label, str) else label
        for label in labels
    ]
    return pd.Series([*tidy, None], dtype=object, name=name).iloc[codes].reset_index(drop=True)


def _clash_notes(name: str, clashes: list[list[str]], merged: bool) -> list[str]:
    if not clashes:
        return []
    listed = "; ".join(" and ".join(map(repr, same)) for same in clashes[:5])
    outcome = (
        "Each set was taken as one level. To keep them apart, use .astype('category')."
        if merged
        else "As categories they were kept apart. Recode them if they mean the same."
    )
    return [f"Levels of {name} differ only in case or outer spaces: {listed}. {outcome}"]


def _quoted(node: ast.expr) -> str | None:
    match node:
        case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=str() as name)]):
            return name
    return None


def _call(function: str, *arguments: ast.expr) -> ast.Call:
    return ast.Call(ast.Name(function, ast.Load()), list(arguments), [])
