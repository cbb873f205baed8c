"""Splitting the text ``response ~ covariates | T`` into Python expressions, and joining it again.

The text of one expression, such as ``np.log(dose)``, is called its *code* throughout.
"""

import ast
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from csregression._exceptions import CurrentStatusError
from csregression._reading.formulas.expansion import expand_terms

_FORM = "Write the formula as 'delta ~ x1 + x2 | T', with one censoring variable T after the |."
_INTERVAL_FORMS = "Write 'lower + upper ~ x1 + x2', or 'answer1 + answer2 ~ x1 + x2 | T1 + T2'."
_RANDOM_EFFECT_ADVICE = (
    "There are no random effects. Leave that term out, and allow for its groups as clusters: "
    "fit(cov_type='cluster', cov_kwds={'groups': 'name'})."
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
    r"\boffset\(": "Subtract an offset from T or from both ends, as in I(T - offset).",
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
            f"Each answer needs one. {_INTERVAL_FORMS}"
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
