"""Expanding the covariates of a formula into terms with patsy, unless there would be too many."""

import math
from typing import NamedTuple

import patsy
from patsy.parse_formula import ParseNode, parse_formula

from csregression._exceptions import CurrentStatusError

#: patsy recurses for each + or -, so a sum of this many summands is added up here instead.
_LONG_SUM = 100


class _Summand(NamedTuple):
    """One part of a sum, and its sign: "+" adds its terms, and "-" removes them."""

    sign: str
    node: ParseNode


class _TermCount(NamedTuple):
    """An upper bound on the terms that a part of a formula expands to, and the factors in it."""

    terms: int
    factors: set[str]


def expand_terms(covariates: str) -> list[list[str]]:
    """Return each term as the expressions that it multiplies. The intercept is the empty list.

    The terms are counted first, so that a huge expansion is refused before it is made.
    """
    tree = parse_formula(covariates).args[-1]
    summands = _summands(tree)
    counts = [_count_terms(node) for sign, node in reversed(summands) if sign == "+"]
    factors = {factor for count in counts for factor in count.factors}
    _checked_count(sum(count.terms for count in counts), factors)
    terms = _patsy_terms(tree) if len(summands) < _LONG_SUM else _add_up(summands)
    return [[factor.code for factor in term.factors] for term in terms]


def _summands(tree: ParseNode) -> list[_Summand]:
    """Return the parts of a parsed sum from left to right, by a loop and not by recursion."""
    summands = []
    node = tree
    while node.type in ("+", "-") and len(node.args) == 2:
        summands.append(_Summand(node.type, node.args[1]))
        node = node.args[0]
    summands.append(_Summand("+", node))
    return summands[::-1]


def _patsy_terms(node: ParseNode) -> list[patsy.Term]:
    """Return the terms that patsy makes of a parse tree, with its implicit intercept."""
    return patsy.ModelDesc.from_formula(ParseNode("~", None, [node], node.origin)).rhs_termlist


def _add_up(summands: list[_Summand]) -> list[patsy.Term]:
    """Return the terms of a sum, by adding and removing those of each summand in turn."""
    # The keys of a dict serve as a set that keeps its order.
    terms = {patsy.INTERCEPT: None}
    for sign, node in summands:
        if node.type in ("ZERO", "ONE"):
            named = [patsy.INTERCEPT]
        else:
            named = [term for term in _patsy_terms(node) if term.factors]
        adds = sign == "+"
        if node.type == "ZERO":
            adds = not adds  # "+ 0" removes the intercept, and "- 0" restores it
        if adds:
            terms |= dict.fromkeys(named)
        else:
            terms = {term: None for term in terms if term not in named}
    return list(terms)


def _count_terms(node: ParseNode) -> _TermCount:
    """Bound the terms of a parse tree from those of its operands, and refuse too many."""
    if node.type == "PYTHON_EXPR":
        return _TermCount(1, {node.token.extra})
    operands = [_count_terms(argument) for argument in node.args]
    if not operands:
        return _TermCount(0, set())
    if len(operands) == 1:
        return operands[0]
    left, right = operands
    _refuse_power_of_factor(node.type, left.factors, right.factors)
    if node.type == "**":
        terms = _count_interactions(left.terms, str(node.args[1].token.extra))
    elif node.type == "*":
        terms = left.terms + right.terms + left.terms * right.terms
    elif node.type == ":":
        terms = left.terms * right.terms
    elif node.type == "-":
        terms = left.terms
    else:
        terms = left.terms + right.terms
    factors = left.factors | right.factors
    return _TermCount(_checked_count(terms, factors), factors)


def _refuse_power_of_factor(operator: str, left: set[str], right: set[str]) -> None:
    """Refuse ``x**2``, ``x*x`` and ``x:x``, which are meant as a square but give ``x`` itself.

    ``left`` and ``right`` are the factors in the two operands.
    """
    factors = left | right
    crosses_itself = operator == "**" or (operator in ("*", ":") and left == right)
    if len(factors) == 1 and crosses_itself:
        (name,) = factors
        raise CurrentStatusError(
            f"Outside I(), ** and * cross terms, so this leaves {name} as it is. "
            f"Write a power as I({name}**2)."
        )


#: A formula that expands to more terms is refused.
#: Checked by tests/reading/formulas/test_formulas.py.
MOST_TERMS = 1000


def _count_interactions(terms: int, power: str) -> int:
    """Count the interactions of up to ``power`` among so many terms, as far as the limit needs."""
    if not power.isdigit():
        return terms
    # The interactions up to this order already outnumber the limit.
    enough = MOST_TERMS.bit_length() + 1
    highest = min(int(power), terms, enough)
    return sum(math.comb(terms, order) for order in range(1, highest + 1))


def _checked_count(terms: int, factors: set[str]) -> int:
    """Cap a count of terms at the non-empty subsets of the factors, and refuse too many."""
    terms = min(terms, 2 ** len(factors) - 1)
    if terms > MOST_TERMS:
        raise CurrentStatusError(
            f"The formula expands to more than {MOST_TERMS:,} terms. Use fewer interactions."
        )
    return terms
