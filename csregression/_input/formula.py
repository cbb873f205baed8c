"""Splitting ``response ~ covariates | T`` into pieces of Python code."""

import ast
import math
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import patsy
from patsy.parse_formula import parse_formula

from csregression._exceptions import CurrentStatusError

MAX_TERMS = 1000
_MAX_LENGTH = 10_000
_MAX_DEPTH = 50
_FORM = "Write the formula as 'delta ~ x1 + x2 | T', with one censoring variable T after the |."


@dataclass(frozen=True)
class Formula:
    """The pieces of a formula.

    Attributes
    ----------
    response : one expression, or two for the counts of events and non-events.
    terms : each term as the expressions that it multiplies.
    """

    text: str
    response: list[str]
    terms: list[list[str]]
    intercept: bool
    censor: str

    @property
    def factors(self) -> list[str]:
        """The distinct expressions in the terms."""
        return list(dict.fromkeys(code for term in self.terms for code in term))


def parse(text: Any) -> Formula:
    """Split a formula, refusing one that is too large before it is expanded."""
    if not isinstance(text, str):
        raise CurrentStatusError(f"The formula must be a string; got {text!r}. {_FORM}")
    if len(text) > _MAX_LENGTH:
        raise CurrentStatusError(
            f"The formula has more than {_MAX_LENGTH:,} characters. Pass arrays instead."
        )
    sides = _split(text, "~")
    if len(sides) != 2 or len(_split(sides[0], "|")) > 1 or len(_split(sides[1], "|")) != 2:
        raise CurrentStatusError(f"The formula {text!r} needs one ~ and then one |. {_FORM}")
    response, (covariates, censor) = _split(sides[0], "+"), _split(sides[1], "|")
    if not all([*response, covariates, censor]) or len(response) > 2:
        raise CurrentStatusError(
            f"The formula {text!r} has a part that is empty, or too many responses. {_FORM} "
            "Without covariates it is 'delta ~ 1 | T'."
        )
    if _reads_as_terms(parse_python(censor)):
        raise CurrentStatusError(
            f"{censor!r} reads as several terms. {_FORM} For arithmetic, write '| I({censor})'."
        )
    try:
        with _deep_recursion():
            tree = parse_formula(covariates)
            _count_terms(tree)
            terms = patsy.ModelDesc.from_formula(tree).rhs_termlist
    except (patsy.PatsyError, SyntaxError, ValueError) as error:
        if isinstance(error, CurrentStatusError):
            raise
        raise CurrentStatusError(f"The covariates cannot be parsed: {error}\n{_FORM}") from error
    codes = [[factor.code for factor in term.factors] for term in terms]
    return Formula(text, response, [term for term in codes if term], [] in codes, censor)


def parse_python(code: str) -> ast.expr:
    """Parse one piece of a formula."""
    try:
        return ast.parse(f"({code})", mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
        raise CurrentStatusError(
            f"{code!r} is not a valid expression. Write a name with spaces or symbols as "
            f'Q("name"). {_FORM}'
        ) from error


def _split(text: str, separator: str) -> list[str]:
    """Split outside all brackets and quotes."""
    parts, start, depth, quote, escaped = [], 0, 0, "", False
    for position, character in enumerate(text):
        if quote:
            quote = "" if character == quote and not escaped else quote
            escaped = character == "\\" and not escaped
        elif character in "'\"":
            quote = character
        elif character in "([{)]}":
            depth += 1 if character in "([{" else -1
            if depth > _MAX_DEPTH:
                raise CurrentStatusError(
                    f"The formula is more than {_MAX_DEPTH} brackets deep. Simplify it."
                )
        elif character == separator and depth == 0:
            parts.append(text[start:position].strip())
            start = position + 1
    if depth or quote:
        raise CurrentStatusError(f"A bracket or a quote in {text!r} is not matched. {_FORM}")
    return [*parts, text[start:].strip()]


def _reads_as_terms(node: ast.expr) -> bool:
    if not isinstance(node, ast.BinOp):
        return False
    scaled = isinstance(node.left, ast.Constant) or isinstance(node.right, ast.Constant)
    return isinstance(node.op, ast.Add | ast.Sub) or (isinstance(node.op, ast.Mult) and not scaled)


def _count_terms(node: Any) -> tuple[int, set[str]]:
    """Return an upper bound on a parse tree's terms, and its factors."""
    if node.type == "PYTHON_EXPR":
        return 1, {node.token.extra}
    below = [_count_terms(argument) for argument in node.args]
    if len(below) < 2:
        return below[0] if below else (0, set())
    (left, factors), (right, more) = below
    factors |= more
    if node.type == "**":
        power = str(node.args[1].token.extra)
        highest = min(int(power), left, 11) if power.isdigit() else 1
        count = sum(math.comb(left, size) for size in range(1, highest + 1))
    else:
        counts = {"-": left, ":": left * right, "*": left + right + left * right}
        count = counts.get(node.type, left + right)
    count = min(count, 2 ** len(factors) - 1)
    if count > MAX_TERMS:
        raise CurrentStatusError(
            f"The formula expands to more than {MAX_TERMS:,} terms. Use fewer interactions."
        )
    return count, factors


@contextmanager
def _deep_recursion() -> Iterator[None]:
    """Make room for patsy, which recurses twice for each ``+``."""
    limit = sys.getrecursionlimit()
    sys.setrecursionlimit(limit + 2 * _MAX_LENGTH)
    try:
        yield
    finally:
        sys.setrecursionlimit(limit)
