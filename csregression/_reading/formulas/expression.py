"""One expression of a formula, compiled so that it can be run again on new rows, and its value.

patsy's own evaluation cannot be saved, lets a column shadow ``C`` or ``np``, and
shows missing values to stateful transforms. So patsy parses the terms and codes
the factors, and the Python in between runs here.

The syntax tree is rewritten before it is compiled. Each column becomes a call of ``_read``, and
each function passes through ``_wrap``, so that ``center(x)`` runs as
``_wrap(1, center)(_read("x", False))``. The caller of `Expression.run` supplies those two.
"""

from __future__ import annotations

import ast
import builtins
import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from numbers import Number
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins

from csregression._arrays import Bools, Floats, Ints
from csregression._exceptions import CurrentStatusError
from csregression._reading.columns import parsing
from csregression._reading.formulas.formula import parse_python, quoted_name


@dataclass(frozen=True)
class Categorical:
    """What ``C(...)`` returns: a column that is a factor, with any contrast and order of levels."""

    data: Any
    contrast: Any = None
    levels: Any = None


#: The functions that none of the caller's variables can hide.
_RESERVED = {"C": Categorical, "I": patsy.builtins.I}
#: The names that any formula may use: Python's, patsy's and ``np``.
_PROVIDED = (
    vars(builtins)
    | {name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__}
    | {"np": np}
)
#: pandas' NA misleads in two sorts of call. These deal with a missing value, although they may
#: return NA or fail on it.
_HANDLES_NA = {"isna", "isnull", "notna", "notnull", "fillna", "isnan", "isfinite", "fmax", "fmin"}
#: These turn NA into an ordinary value, although they do not deal with it.
_HIDES_NA = {"isin", "astype", "digitize", "searchsorted"}
#: The attributes of a column that use its labels, even if those look like numbers.
_USES_LABELS = {"str", "isin", "map", "astype", "replace", "cat"}
#: The calls that can overflow an integer.
_OVERFLOWS = {"pow", "power", "rpow", "square", "mul", "rmul", "multiply", "prod", "cumprod"}


#: The most characters of an expression that cannot be compiled.
#: Checked by tests/reading/test_limits.py.
QUOTED_CODE_LENGTH = 80


class Expression(ast.NodeTransformer):
    """Compiled code, whose names are sorted into columns and other objects.

    Parameters
    ----------
    code : the expression as the formula writes it.
    is_column : says whether a name is that of a column.
    scope : the caller's variables.

    Attributes
    ----------
    columns : the columns that the code reads. A name that exists nowhere counts as one.
    borrowed : the objects that the code takes from ``scope``, by name.
    na_handled : the columns inside a call that deals with missing values, such as ``isna``.
    na_hidden : the columns inside a call that makes NA an ordinary value, such as ``isin``.
    is_name : whether the code is a column's name and no more.
    elementwise : whether the code is known to act row by row, and to fill no missing value.
    stateful : whether the code calls a transform that learns from the rows, such as ``center``.
    may_overflow : whether the code has a product or a power.
    bitwise : whether the code has a bitwise operator.
    makes_text : whether the code turns numbers into text, in which 1 and 1.0 differ.
    """

    def __init__(
        self, code: str, is_column: Callable[[str], bool], scope: Mapping[str, Any]
    ) -> None:
        """Classify the code from its syntax tree, and then rewrite and compile that tree."""
        self.code = code
        self._is_column = is_column
        self._scope = scope
        # These are filled in as the tree is rewritten.
        self.columns: list[str] = []
        self.borrowed: dict[str, Any] = {}
        self.na_handled: set[str] = set()
        self.na_hidden: set[str] = set()
        self.stateful = False
        self._local_names: list[str] = []
        self._calls = 0

        tree = parse_python(code)
        nodes = list(ast.walk(tree))
        syntax = {type(node) for node in nodes}
        called = {_function_name(node.func) for node in nodes if isinstance(node, ast.Call)}
        self.is_name = isinstance(tree, ast.Name) or quoted_name(tree) is not None
        self.may_overflow = bool(syntax & {ast.Mult, ast.Pow} or called & _OVERFLOWS)
        self.makes_text = ast.JoinedStr in syntax or any(map(self._converts_to_text, nodes))
        self.bitwise = bool(syntax & {ast.BitAnd, ast.BitOr, ast.BitXor})
        try:
            self.elementwise = self.is_name or self._is_elementwise(tree)
            # A name on its own is always a column.
            body = self._column(tree.id) if isinstance(tree, ast.Name) else self.visit(tree)
            self._compiled = compile(ast.fix_missing_locations(ast.Expression(body)), code, "eval")
        except (RecursionError, SyntaxError) as error:
            quoted = code[:QUOTED_CODE_LENGTH]
            raise CurrentStatusError(f"Simplify {quoted!r}: {error}.") from None

    def run(self, read: Callable[[str, bool], Any], wrap: Callable[[int, Any], Any]) -> Any:
        """Evaluate the code, and return whatever it gives.

        ``read(name, as_labels)`` returns a column. ``wrap(number, function)`` returns what to call
        in the place of the function of the call with that number. Every power has the number 0.
        """
        hooks = {"_read": read, "_wrap": wrap, "_xor": _xor, "_pow": wrap(0, operator.pow)}
        with np.errstate(all="ignore"):
            return eval(self._compiled, _PROVIDED | self.borrowed | _RESERVED | hooks)

    def visit_Name(self, node: ast.Name) -> ast.expr:
        """Take a name for a column first, then for the caller's variable, then for a builtin."""
        return self._operand(node, as_labels=False)

    def visit_Attribute(self, node: ast.Attribute) -> ast.expr:
        """Rewrite ``owner.attribute``, in which a module wins over a column of its name."""
        if isinstance(node.value, ast.Name) and isinstance(self._resolve(node.value), ModuleType):
            self._borrow(node.value.id)
        else:
            node.value = self._operand(node.value, as_labels=node.attr in _USES_LABELS)
        return node

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        """Rewrite a comparison, in which a column keeps its labels if it is compared with text."""
        with_text = any(map(self._is_text, [node.left, *node.comparators]))
        node.left = self._operand(node.left, with_text)
        node.comparators = [self._operand(operand, with_text) for operand in node.comparators]
        return node

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        """Let ``wrap`` see a power, and check ``^``, which R and Stata use for one."""
        self.generic_visit(node)
        if isinstance(node.op, ast.Pow):
            return _call("_pow", node.left, node.right)
        if isinstance(node.op, ast.BitXor):
            return _call("_xor", node.left, node.right)
        return node

    def visit_Lambda(self, node: ast.Lambda) -> ast.expr:
        """Rewrite a lambda, whose arguments hide columns in its body alone."""
        node.args = self.visit(node.args)
        outer_names = list(self._local_names)
        self._local_names += [part.arg for part in ast.walk(node.args) if isinstance(part, ast.arg)]
        node.body = self.visit(node.body)
        self._local_names = outer_names
        return node

    def visit_ListComp(self, node: Any) -> ast.expr:
        """Rewrite a comprehension, whose targets hide columns except in its first iterable."""
        first_loop = node.generators[0]
        first_iterable = self.visit(first_loop.iter)
        outer_names = list(self._local_names)
        targets = [part for loop in node.generators for part in ast.walk(loop.target)]
        self._local_names += [part.id for part in targets if isinstance(part, ast.Name)]
        # The first iterable is taken out meanwhile, so that it is not rewritten twice.
        first_loop.iter = ast.Constant(None)
        self.generic_visit(node)
        first_loop.iter = first_iterable
        self._local_names = outer_names
        return node

    visit_SetComp = visit_DictComp = visit_GeneratorExp = visit_ListComp

    def visit_Call(self, node: ast.Call) -> ast.expr:
        """Rewrite a call, whose function is never taken for a column.

        The calls are numbered, so that each stateful transform finds what it has learnt.
        """
        quoted = quoted_name(node)
        if quoted is not None:
            return self._column(quoted)
        name = getattr(node.func, "id", None)
        function = self._resolve(node.func)
        if is_stateful_transform(function):
            self.stateful = True
        if name is None:
            node.func = self.visit(node.func)
        elif name not in _RESERVED and callable(function):
            self._borrow(name)
        node.args = [
            self._operand(argument, as_labels=name == "C" and position == 0)
            for position, argument in enumerate(node.args)
        ]
        node.keywords = [self.visit(keyword) for keyword in node.keywords]

        # A function acts on its arguments, and a method on the object that it belongs to.
        operands = [node.func] if function is None else node.args
        if _function_name(node.func) in _HANDLES_NA:
            self.na_handled.update(_columns_read(operands))
        if _function_name(node.func) in _HIDES_NA:
            self.na_hidden.update(_columns_read(operands))
        self._calls += 1
        node.func = _call("_wrap", ast.Constant(self._calls), node.func)
        return node

    def _operand(self, node: ast.expr, as_labels: bool) -> ast.expr:
        """Rewrite an operand. For a column, ``as_labels`` keeps its text from becoming numbers."""
        quoted = quoted_name(node)
        if quoted is not None:
            return self._column(quoted, as_labels)
        if not isinstance(node, ast.Name):
            return self.visit(node)
        if isinstance(node.ctx, ast.Store):
            self._local_names.append(node.id)
        if node.id in self._local_names:
            return node
        if self._is_column(node.id) or not (node.id in self._scope or node.id in _PROVIDED):
            return self._column(node.id, as_labels)
        self._borrow(node.id)
        return node

    def _column(self, name: str, as_labels: bool = False) -> ast.expr:
        """Record that the code reads a column, and return the call of ``_read`` that does so."""
        if name not in self.columns:
            self.columns.append(name)
        return _call("_read", ast.Constant(name), ast.Constant(as_labels))

    def _borrow(self, name: str) -> None:
        """Record that the code needs a caller's variable, unless every formula has that object."""
        if name in self._scope and self._scope[name] is not _PROVIDED.get(name):
            self.borrowed[name] = self._scope[name]

    def _resolve(self, node: ast.expr) -> Any:
        """Return the object that a name or a module's attribute stands for, columns apart.

        The result is None for a local or an unknown name, and for any other syntax.
        """
        if isinstance(node, ast.Attribute):
            owner = self._resolve(node.value)
            return getattr(owner, node.attr, None) if isinstance(owner, ModuleType) else None
        if not isinstance(node, ast.Name) or node.id in self._local_names:
            return None
        if node.id in self._scope:
            return self._scope[node.id]
        return _PROVIDED.get(node.id)

    def _is_text(self, node: ast.expr) -> bool:
        """Say whether an operand is a string: a literal one, or a variable that holds one."""
        if isinstance(node, ast.Constant):
            return isinstance(node.value, str)
        return isinstance(node, ast.Name) and isinstance(self._resolve(node), str)

    def _is_elementwise(self, node: ast.expr) -> bool:
        """Say whether a syntax tree is sure to act row by row, and to fill no missing value."""
        match node:
            case ast.BinOp(op=ast.MatMult()):
                return False
            case ast.BinOp() | ast.UnaryOp() | ast.Compare():
                parts = [part for part in ast.iter_child_nodes(node) if isinstance(part, ast.expr)]
                return all(map(self._is_elementwise, parts))
            case ast.Call() if node.args and quoted_name(node) is None:
                return self._is_elementwise_call(node)
        if isinstance(node, ast.Name) and self._is_column(node.id):
            return True
        if isinstance(node, ast.Constant) or quoted_name(node) is not None:
            return True
        return isinstance(self._resolve(node), Number | str)

    def _is_elementwise_call(self, node: ast.Call) -> bool:
        """Say whether a call acts row by row, as ufuncs, ``C``, ``I`` and trained transforms do."""
        function = _RESERVED.get(getattr(node.func, "id", ""), self._resolve(node.func))
        if isinstance(function, np.ufunc) and not function.signature:
            if function.__name__ in _HANDLES_NA:
                return False
            return all(map(self._is_elementwise, node.args))
        is_reserved = function is Categorical or function is patsy.builtins.I
        if not is_stateful_transform(function) and not is_reserved:
            return False
        # The arguments after the first are settings, unless they read a column.
        first, *others = node.args
        others += [keyword.value for keyword in node.keywords]
        operands = [first, *filter(self._mentions_column, others)]
        return all(map(self._is_elementwise, operands))

    def _converts_to_text(self, node: ast.AST) -> bool:
        """Say whether one node of a syntax tree is a way to turn a number into text."""
        match node:
            case ast.Attribute(attr="str" | "format") | ast.Constant(value="str" | "string"):
                return True
            case ast.BinOp(left=ast.Constant(value=str()), op=ast.Mod()):
                return True
            case ast.Name():
                return not self._is_column(node.id) and self._resolve(node) is str
        return False

    def _mentions_column(self, node: ast.expr) -> bool:
        """Say whether a syntax tree names a column, bare or through ``Q``."""
        names = (getattr(part, "id", "") for part in ast.walk(node))
        return any(name == "Q" or self._is_column(name) for name in names)


def is_stateful_transform(function: Any) -> bool:
    """Say whether a function follows patsy's protocol for transforms that learn from the rows."""
    return hasattr(function, "__patsy_stateful_transform__")


def is_factor_of(code: str, name: str) -> bool:
    """Say whether the code is the column ``name``, bare or as the first argument of ``C``."""
    node = parse_python(code)
    match node:
        case ast.Call(func=ast.Name(id="C"), args=[first, *_]):
            node = first
    return name in (quoted_name(node), getattr(node, "id", None))


def _function_name(function: ast.expr) -> str:
    """Return the last name of a called function: "log" for both ``log`` and ``np.log``."""
    if isinstance(function, ast.Attribute):
        return function.attr
    return getattr(function, "id", "")


def _xor(left: Any, right: Any) -> Any:
    """Return ``left ^ right`` for two binary columns. With any others a power was meant."""
    if not _is_binary_column(left) or not _is_binary_column(right):
        raise CurrentStatusError(
            "In Python ^ is an exclusive or. Write a power with **, as in I(age**2)."
        )
    return left ^ right


def _is_binary_column(values: Any) -> bool:
    """Say whether an operand is a column whose values, where they are known, are 0 and 1."""
    if np.ndim(values) == 0:
        return False
    known = values.dropna() if hasattr(values, "dropna") else values
    return set(np.unique(known)) <= {0, 1}


def _columns_read(nodes: list[ast.expr]) -> list[str]:
    """Return the columns that some syntax trees read, once those trees have been rewritten."""
    return [
        ast.literal_eval(part.args[0])
        for node in nodes
        for part in ast.walk(node)
        if isinstance(part, ast.Call) and getattr(part.func, "id", "") == "_read"
    ]


def _call(function: str, *arguments: ast.expr) -> ast.Call:
    """Return the syntax tree of a call of the named function."""
    return ast.Call(ast.Name(function, ast.Load()), list(arguments), [])


#: Two runs of an expression agree if they differ by this share of each value. Numerical.
SAME_RESULT_RTOL = 1e-9
#: They may differ by this share of the largest value besides. Numerical.
SAME_RESULT_ATOL = 1e-12


@dataclass(frozen=True)
class Value:
    """The value of an expression in n rows.

    Attributes
    ----------
    data : (n, m) numbers, NaN where missing. For a factor, (n,) codes, -1 where missing.
    labels : the labels that a factor's codes index, and None for numbers.
    contrast : the contrast that was passed to ``C(...)``, if any.
    order : a factor's levels in the user's order, from ``C(...)`` or from a pandas category.
    """

    data: np.ndarray
    labels: list[Any] | None = None
    contrast: Any = None
    order: Any = None

    @property
    def missing(self) -> Bools:
        """(n,) marks the rows without a value."""
        if self.labels is None:
            return np.isnan(self.data).any(axis=1)
        return self.data < 0

    def take(self, rows: Ints) -> Value:
        """Return the value in the rows at these positions."""
        return replace(self, data=self.data[rows])

    def numbers(self, code: str) -> Floats:
        """Return (n, m) numbers. A factor's labels are read as numbers, or ``code`` is refused."""
        if self.labels is None:
            return self.data
        label_numbers = parsing.as_numbers(pd.Series(self.labels, dtype=object), code)
        return np.append(label_numbers, np.nan)[self.data, None]

    def single_column(self, code: str) -> Floats:
        """Return (n,) a copy of the numbers, and refuse ``code`` unless they are one column."""
        numbers = self.numbers(code)
        if numbers.shape[1] != 1 or self.contrast is not None:
            raise CurrentStatusError(
                f"{code} must be a single column with one value for each row, "
                "as in 'delta ~ x1 + x2 | T'."
            )
        return numbers[:, 0].copy()

    def equals(self, other: Value) -> bool:
        """Say whether two values have the same label, or number up to rounding, in every row."""
        if self.labels is not None and other.labels is not None:
            return bool((self._row_labels() == other._row_labels()).all())
        both_numbers = self.labels is None and other.labels is None
        if not both_numbers or self.data.shape != other.data.shape:
            return False
        largest = np.abs(np.nan_to_num(self.data, posinf=0, neginf=0)).max(initial=0)
        return np.allclose(
            self.data,
            other.data,
            rtol=SAME_RESULT_RTOL,
            atol=SAME_RESULT_ATOL * largest,
            equal_nan=True,
        )

    def _row_labels(self) -> np.ndarray:
        """Return (n,) a factor's label in each row as a builtin object, and None where missing."""
        labels = [parsing.builtin_label(label) for label in self.labels or []]
        return np.array([*labels, None], dtype=object)[self.data]


def as_value(result: Any, code: str, size: int) -> Value:
    """Convert whatever an expression returned for ``size`` rows to numbers or to a factor.

    It is a factor if it came from ``C(...)``, or if it holds truth values, text or categories.
    """
    is_marked_factor = isinstance(result, Categorical)
    data = result.data if is_marked_factor else result
    allowed_dimensions = (1,) if is_marked_factor else (1, 2)
    if np.ndim(data) not in allowed_dimensions or len(data) != size:
        raise CurrentStatusError(
            f"{code} must give one value for each row, but its shape is {np.shape(data)}. "
            "Check that its names are columns of the data."
        )
    if is_marked_factor:
        return _marked_factor(result, code)
    if np.ndim(data) == 2 or parsing.dtype_kind(data) in "iuf":
        return Value(parsing.as_matrix(data, code))

    # A list has no dtype until pandas has looked at its entries.
    series = pd.Series(data, name=code, copy=False)
    if series.dtype.kind in "iuf":
        return Value(parsing.as_matrix(series, code))
    codes, labels = parsing.factorize(series)
    parsing.refuse_times(series, code)
    if _holds_numbers(series, codes, labels):
        return Value(parsing.as_matrix(series, code))
    order = getattr(series.dtype, "categories", None)
    return Value(parsing.without_blanks(codes, labels), labels, order=order)


def _marked_factor(factor: Categorical, code: str) -> Value:
    """Return the value of ``C(...)``, whose ``levels`` override the order of a pandas category."""
    series = pd.Series(factor.data, name=code, copy=False)
    codes, labels = parsing.factorize(series)
    order = factor.levels
    if order is None:
        order = getattr(series.dtype, "categories", None)
    return Value(parsing.without_blanks(codes, labels), labels, factor.contrast, order)


def _holds_numbers(series: pd.Series, codes: Ints, labels: list[Any]) -> bool:
    """Say whether a column is complex, or holds objects of mixed types that are mostly numbers."""
    if series.dtype.kind == "c":
        return True
    if series.dtype != object or pd.api.types.infer_dtype(series) in ("string", "boolean"):
        return False
    frequency = np.bincount(codes + 1)[1:]
    return parsing.meant_as_numbers(labels, frequency)
