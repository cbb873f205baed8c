"""Splitting the text ``response ~ covariates | T`` into Python expressions, and joining it again.

The text of one expression, such as ``np.log(dose)``, is called its *code* throughout.
"""

import ast
import keyword
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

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


_FORM = "Write the formula as 'delta ~ x1 + x2 | T', with one censoring variable T after the |."
_INTERVAL_FORMS = "Write 'lower + upper ~ x1 + x2', or 'answer1 + answer2 ~ x1 + x2 | T1 + T2'."
_RANDOM_EFFECT_ADVICE = (
    "Leave a random intercept out of the formula, and pass its column as random='name'. There are "
    "no random slopes. For clustered errors alone, use fit(cov_type='cluster', cov_kwds=...)."
)
#: Patterns for spellings from R and Stata, and for splines that hold a constant, with the advice.
_FOREIGN_SPELLINGS = {
    r"(?<![\w.])(log|log10|log2|log1p|exp|sqrt)\(": "NumPy's functions need np., as in np.log(x).",
    r"\bln\(": "Write ln(x) as np.log(x).",
    r"\bcbind\(": "Write cbind(a, b) as 'a + b ~ ...'.",
    r"\b(factor|relevel)\(|\bi\.\w": "Write a factor as C(g), or C(g, Treatment('base')).",
    r"\bpoly\(|\^": "Write a power as I(x**2).",
    r"\bns\(|\b(cr|cc|te)\((?!.*constraints)": "Write a natural spline as cr(x, df=4, "
    'constraints="center"); without that it holds a constant, as cc and te do.',
    r"\bstrata\(": "Write survreg's strata(g), which gives each level a scale, as spread='C(g)'.",
    r"\b(cluster|frailty)\(|[~+*:]\s*\([^()|]*\|": _RANDOM_EFFECT_ADVICE,
    r"\bSurv\(": "Write Surv(time, status) as 'lower + upper ~ ...', with the ends of split_ends.",
    r"\boffset\(": "Write offset(z) as the argument offset='z'.",
    r"\bifelse\(": "Write ifelse as np.where.",
    r"\bc\.\w|#": "Write an interaction as a:b, or with its parts as a*b.",
    r"[~+]\s*\.\s*[|+-]": "There is no '.' for all columns: name each.",
}


class FormulaParts(NamedTuple):
    """A formula's text, cut at the ~ and at the |.

    Attributes
    ----------
    response : the code of each summand before the ~.
    covariates : the text between the ~ and the |.
    thresholds : the code of each summand after the |.
    """

    response: list[str]
    covariates: str
    thresholds: list[str]


@dataclass(frozen=True)
class Formula:
    """A parsed formula.

    Attributes
    ----------
    text : the formula as the user wrote it.
    response : the code of one status, of two counts, of two ends or of several answers.
    terms : each term of X as the codes of the factors that it multiplies.
    intercept : whether the formula keeps its intercept.
    thresholds : the code of T. Intervals have one for each answer, or none beside two ends.
    blocks : the terms of any spread, floor and ceiling, by those names.
    """

    text: str
    response: list[str]
    terms: list[list[str]]
    intercept: bool
    thresholds: list[str]
    blocks: dict[str, list[list[str]]]

    @property
    def censor(self) -> str:
        """The code of the first threshold, which is empty if there is none."""
        return self.thresholds[0] if self.thresholds else ""

    @property
    def factors(self) -> list[str]:
        """The distinct codes in `all_terms`."""
        return factors_in(self.all_terms)

    @property
    def all_terms(self) -> list[list[str]]:
        """The terms of X, followed by those of the blocks."""
        return [term for terms in (self.terms, *self.blocks.values()) for term in terms]


def factors_in(terms: list[list[str]]) -> list[str]:
    """Return the distinct codes that some terms multiply, in the order of their first use."""
    return list(dict.fromkeys(code for term in terms for code in term))


#: A formula with more characters is refused. Checked by tests/reading/formulas/test_formulas.py.
LONGEST_FORMULA = 10_000


def parse(text: Any, intervals: bool, **blocks: Any) -> Formula:
    """Parse a formula for one threshold or for ``intervals``, and refuse a malformed one.

    ``blocks`` holds the options ``spread``, ``floor`` and ``ceiling``, each a string or None.
    """
    if not isinstance(text, str):
        raise CurrentStatusError(f"The formula must be a string; got {text!r}. {_FORM}")
    if len(text) > LONGEST_FORMULA:
        raise CurrentStatusError(
            f"The formula has more than {LONGEST_FORMULA:,} characters. Pass arrays instead."
        )
    parts = _interval_parts(text) if intervals else _status_parts(text)
    terms = _parse_terms(parts.covariates, "The covariates", _FORM)
    return Formula(
        text=text,
        response=parts.response,
        terms=[term for term in terms if term],
        intercept=[] in terms,
        thresholds=parts.thresholds,
        blocks={
            name: _parse_block(name, option)
            for name, option in blocks.items()
            if option is not None
        },
    )


#: The most characters of a spread, a floor or a ceiling that is no formula.
#: Checked by tests/reading/test_limits.py.
QUOTED_OPTION_LENGTH = 60


def _parse_block(name: str, text: Any) -> list[list[str]]:
    """Return the terms of the block ``name``: a spread, a floor or a ceiling."""
    if name == "spread":
        form = f"Write {name}='z1 + C(g)'."
    else:
        form = f"Write {name}='z1 + C(g)', or {name}='1' for a constant."
    if not isinstance(text, str) or len(text) > LONGEST_FORMULA:
        quoted = repr(text)[:QUOTED_OPTION_LENGTH]
        raise CurrentStatusError(
            f"{name} must be the terms of a formula, in a string; got {quoted}. {form} A "
            "known floor or ceiling goes in fit(response_range=), and arrays go to the "
            "model's constructor."
        )
    covariates = text.strip().removeprefix("~")
    if not covariates.strip() or _contains(covariates, "~") or _contains(covariates, "|"):
        raise CurrentStatusError(f"{name}={text!r} must be terms alone, with no ~ or |. {form}")
    with_intercept = _parse_terms(covariates, name, form)
    terms = [term for term in with_intercept if term]
    if name == "spread" and not terms:
        raise CurrentStatusError(
            f"{name}={text!r} is constant, and F has a scale of its own. {form} "
            f"For none, leave {name} out."
        )
    if not with_intercept:
        raise CurrentStatusError(
            f"{name}={text!r} is constant at zero on the logit. {form} For none, leave {name} out."
        )
    return terms


def parse_instruments(text: Any) -> tuple[list[str], list[list[str]]]:
    """Return the codes of the endogenous variables, and the terms of their instruments."""
    form = "Write instruments='price ~ z1 + z2', or 'p1 + p2 ~ z1 + z2 + z3' for several."
    halves = _split_at(text, "~") if isinstance(text, str) else []
    if len(halves) != 2 or not all(halves) or _contains(text, "|") or len(text) > LONGEST_FORMULA:
        raise CurrentStatusError(f"instruments must be one formula, with one ~. {form}")
    left, right = (
        [term for term in _parse_terms(each, "instruments", form) if term] for each in halves
    )
    if not left or any(len(term) > 1 for term in left):
        raise CurrentStatusError(
            "The left of instruments lists the endogenous variables alone. Their squares and "
            f"interactions in the model need no mention. {form}"
        )
    return [code for (code,) in left], right


def _parse_terms(covariates: str, subject: str, form: str) -> list[list[str]]:
    """Return each term as its factors' codes. The intercept is the empty list.

    A failure is refused with its ``subject``, and with the right ``form`` as advice.
    """
    try:
        if _contains(covariates, "#"):
            raise SyntaxError("# starts a comment")
        return expand_terms(covariates)
    except CurrentStatusError:
        raise
    except Exception as error:  # patsy's parser also fails by assertion and by recursion
        raise CurrentStatusError(f"{subject} cannot be parsed: {error}\n{form}") from error


def _status_parts(text: str) -> FormulaParts:
    """Cut a formula that must have a status or two counts, and one threshold."""
    halves = _split_at(text, "~")
    if len(halves) != 2 or _contains(halves[0], "|") or len(_split_at(halves[1], "|")) != 2:
        raise CurrentStatusError(
            f"The formula {text!r} needs one ~ and then one |. {_FORM} "
            "For the two ends of an interval, use IntervalCensoredLM."
        )
    response = _split_at(halves[0], "+")
    covariates, censor = _split_at(halves[1], "|")
    if len(response) == len(_split_at(censor, "+")) > 2:
        raise CurrentStatusError(f"For several answers, use IntervalCensoredLM. Otherwise: {_FORM}")
    if not all([*response, covariates, censor]) or len(response) > 2:
        raise CurrentStatusError(
            f"The formula {text!r} has a part that is empty, or too many responses. {_FORM} "
            "Without covariates it is 'delta ~ 1 | T'."
        )
    if _reads_as_terms(censor):
        message = (
            f"{censor!r} reads as several terms. {_FORM} For several thresholds, as in "
            "double-bounded bids, use IntervalCensoredLM."
        )
        if len(response) == 1:
            message += f" For arithmetic, write '| I({censor})'."
        raise CurrentStatusError(message)
    return FormulaParts(response, covariates, [censor])


def _interval_parts(text: str) -> FormulaParts:
    """Cut a formula that must have two ends, or answers with a threshold for each."""
    halves = _split_at(text, "~")
    response = _split_at(halves[0], "+")
    covariates, *after_bar = _split_at(halves[-1], "|")
    thresholds = _split_at(after_bar[0], "+") if after_bar else []
    if len(halves) != 2 or len(after_bar) > 1 or not all([*response, covariates, *thresholds]):
        raise CurrentStatusError(f"The formula {text!r} cannot be split. {_INTERVAL_FORMS}")
    # One column for both ends is refused later, when its name is known.
    allowed_responses = [len(thresholds)] if thresholds else [1, 2]
    if len(response) not in allowed_responses:
        raise CurrentStatusError(
            f"The formula has {len(response)} answers or ends, and {len(thresholds)} thresholds. "
            f"Each answer needs one. {_INTERVAL_FORMS} Terms for the error's scale, which R's crch "
            "puts after the |, go in spread=."
        )
    if any(_reads_as_terms(code) for code in thresholds):
        raise CurrentStatusError(f"Arithmetic in a threshold needs I(). {_INTERVAL_FORMS}")
    return FormulaParts(response, covariates, thresholds)


def split(text: str) -> FormulaParts:
    """Cut a formula that has already parsed into its response, covariates and thresholds."""
    left, right = _split_at(text, "~")
    covariates, *after_bar = _split_at(right, "|")
    thresholds = _split_at(after_bar[0], "+") if after_bar else []
    return FormulaParts(_split_at(left, "+"), covariates, thresholds)


def rewritten(
    text: str,
    response: Sequence[str] = (),
    thresholds: Sequence[str] = (),
    more: Sequence[str] = (),
) -> str:
    """Return a formula with another ``response``, other ``thresholds`` or ``more`` terms.

    A part for which nothing is passed stays as it is.
    """
    old = split(text)
    left = " + ".join(response or old.response)
    covariates = " + ".join([old.covariates, *more])
    after_bar = " + ".join(thresholds or old.thresholds)
    if not after_bar:
        return f"{left} ~ {covariates}"
    return f"{left} ~ {covariates} | {after_bar}"


def renamed(code: str, old: str, new: str) -> str:
    """Return an expression's code with the column ``new`` in the place of the column ``old``."""

    class Rename(ast.NodeTransformer):
        """Replaces the column, whether it is named bare or through ``Q``."""

        def visit_Name(self, node: ast.Name) -> ast.expr:
            """Replace the bare name."""
            return ast.Name(new) if node.id == old else node

        def visit_Call(self, node: ast.Call) -> ast.AST:
            """Replace ``Q("old")``, and search inside any other call."""
            if quoted_name(node) == old:
                return ast.Name(new)
            return self.generic_visit(node)

    return ast.unparse(Rename().visit(parse_python(code)))


def column_code(name: str) -> str:
    """Return the code by which a formula reads a column: its name, in ``Q`` if need be."""
    return name if name.isidentifier() and not keyword.iskeyword(name) else f"Q({name!r})"


def quoted_name(node: ast.expr) -> str | None:
    """Return the column's name in the syntax tree of ``Q("name")``, and None for any other tree."""
    match node:
        case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=str() as name)]):
            return name
    return None


def spelling_advice(text: str) -> list[str]:
    """Return advice on each spelling from R or Stata in a formula that has failed."""
    searched = text[:LONGEST_FORMULA]
    return [
        advice for pattern, advice in _FOREIGN_SPELLINGS.items() if re.search(pattern, searched)
    ]


def parse_python(code: str) -> ast.expr:
    """Return the syntax tree of one expression's code, or refuse code that is not Python."""
    try:
        return ast.parse(f"({code})", mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
        raise CurrentStatusError(
            f"{code!r} is not a valid expression. Write a name with spaces or symbols as "
            f'Q("name"). {_FORM}'
        ) from error


def _contains(text: str, separator: str) -> bool:
    """Say whether a text has the character ``separator`` outside all brackets and quotes."""
    return len(_split_at(text, separator)) > 1


#: A formula whose brackets nest more deeply is refused.
#: Checked by tests/reading/formulas/test_formulas.py.
DEEPEST_BRACKETS = 50


def _split_at(text: str, separator: str) -> list[str]:
    """Split a text at each ``separator`` outside all brackets and quotes, and strip the parts."""
    parts = []
    start = 0
    depth = 0
    open_quote = ""
    escaped = False
    for position, character in enumerate(text):
        if open_quote:
            if character == open_quote and not escaped:
                open_quote = ""
            escaped = character == "\\" and not escaped
        elif character in "'\"":
            open_quote = character
        elif character in "([{":
            depth += 1
            if depth > DEEPEST_BRACKETS:
                raise CurrentStatusError(
                    f"The formula is more than {DEEPEST_BRACKETS} brackets deep. Simplify it."
                )
        elif character in ")]}":
            depth -= 1
        elif character == separator and depth == 0:
            parts.append(text[start:position].strip())
            start = position + 1
    if depth or open_quote:
        raise CurrentStatusError(f"A bracket or a quote in {text!r} is not matched. {_FORM}")
    return [*parts, text[start:].strip()]


def _reads_as_terms(code: str) -> bool:
    """Say whether code is a sum, a difference or a product, which a formula reads as terms.

    A product with a number is a change of unit, and can mean nothing else.
    """
    node = parse_python(code)
    if not isinstance(node, ast.BinOp):
        return False
    if isinstance(node.op, ast.Mult):
        return not isinstance(node.left, ast.Constant) and not isinstance(node.right, ast.Constant)
    return isinstance(node.op, ast.Add | ast.Sub)
