"""Brackets as surveys and laboratories write them: "10-20", "<=0.5", "$50,000 or more".

A text is normalized, each number in it is replaced by "#", and the template that is left is
matched against the known forms. The patterns cannot backtrack far, and no text is run as code.
"""

from __future__ import annotations

import re
import unicodedata
from typing import NamedTuple

import numpy as np

from csregression._arrays import Bools, Floats
from csregression._exceptions import CurrentStatusError

#: A number whose point could separate thousands, and any number with a point and what it touches.
_DOTTED_THOUSANDS = re.compile(r"[1-9]\d{0,2}\.\d{3}")
_WITH_POINT = re.compile(r"\d*\.\d+[kKmM]?")
_SIGNED_NUMBER = re.compile(r"[-\u2212\u2013]\D*[\d.,' ]+\D*")


def refuse_misread(texts: list[str], ends: Floats) -> None:
    """Refuse texts whose ends (m, 2), as read, are likely not what was meant."""
    is_bracket = ends[:, 0] < ends[:, 1]
    for find in (_dotted_thousands, _numbering, _missing_thousands, _signed_end):
        doubt = find(texts, ends, is_bracket)
        if doubt is not None:
            position, remedy = doubt
            lower, upper = ends[position]
            reading = f"{lower:g} to {upper:g}" if lower < upper else f"exactly {lower:g}"
            raise CurrentStatusError(
                f"{texts[position]!r} reads as {reading}, which does not fit the other brackets. "
                f"{remedy}"
            )


def _dotted_thousands(texts: list[str], ends: Floats, is_bracket: Bools) -> tuple[int, str] | None:
    """Find brackets whose points all come before three digits, as in round thousands."""
    numbers = {
        position: _WITH_POINT.findall(text)
        for position, text in enumerate(texts)
        if "," not in text and _WITH_POINT.search(text)
    }
    written = [number for found in numbers.values() for number in found]
    if not written or not is_bracket[list(numbers)].all():
        return None
    if not all(map(_DOTTED_THOUSANDS.fullmatch, written)):
        return None
    if not any(number.endswith(("0", "99", "01")) for number in written):
        return None
    return min(numbers), "If its points mark thousands, remove them; if not, drop a decimal."


def _numbering(texts: list[str], ends: Floats, is_bracket: Bools) -> tuple[int, str] | None:
    """Find labels that are numbered 1, 2, 3 and so on, with each number read into an end."""
    first_words = {text.split()[0] for text in texts}
    is_numbered = len(texts) >= 3 and first_words == {str(j + 1) for j in range(len(texts))}
    joins_a_number = [bool(re.match(r"\s*\d+ \d", text)) for text in texts]
    if is_numbered and any(joins_a_number) and _faults(ends[is_bracket]):
        return joins_a_number.index(True), "Remove the labels' numbering."
    return None


def _missing_thousands(texts: list[str], ends: Floats, is_bracket: Bools) -> tuple[int, str] | None:
    """Find small numbers among thousands, which give a ladder if they are thousands too."""
    sizes = np.abs(ends)
    is_small = (sizes > 0) & (sizes < 1000) & is_bracket[:, None]
    if not (sizes[np.isfinite(sizes)] >= 1000).any() or not _faults(ends[is_bracket]):
        return None
    lower, upper = ends.T
    shares_thousands = np.zeros_like(is_small)
    shares_thousands[:, 0] = (lower > 0) & (1000 * lower < upper) & np.isfinite(upper)
    readings = [shares_thousands]
    # One small bracket that would only go on top of the others shows nothing.
    if len(np.unique(ends[is_small.any(axis=1)], axis=0)) > 1 or (lower >= 1000).any():
        readings.append(is_small)
    for scaled in readings:
        other = np.where(scaled, 1000 * ends, ends)[is_bracket]
        merges_brackets = len(np.unique(other, axis=0)) < len(np.unique(ends[is_bracket], axis=0))
        if _is_ladder(other) and not merges_brackets:
            return int(scaled.any(axis=1).argmax()), "Write each of its numbers in full."
    return None


def _is_ladder(ends: Floats) -> bool:
    """Whether three or more brackets (m, 2) follow each other without a fault."""
    is_ordered = (ends[:, 0] < ends[:, 1]).all()
    return bool(is_ordered and len(np.unique(ends, axis=0)) >= 3 and not _faults(ends))


#: A bracket that starts this many times above the end of the last one is in other units.
LADDER_JUMP = 100


def _faults(ends: Floats) -> int:
    """Count the neighbouring brackets (m, 2) that overlap, or lie orders of magnitude apart."""
    lower, upper = np.unique(ends, axis=0).T
    overlap = lower[1:] < upper[:-1]
    far_apart = (upper[:-1] > 0) & (lower[1:] > LADDER_JUMP * upper[:-1])
    return int((overlap | far_apart).sum())


def _signed_end(texts: list[str], ends: Floats, is_bracket: Bools) -> tuple[int, str] | None:
    """Find a signed number, such as -19 or +65, that stands at an end of the other brackets."""
    if not is_bracket.any():
        return None
    lowest = ends[is_bracket, 0].min()
    for position in (~is_bracket).nonzero()[0].tolist():
        text = texts[position].strip()
        adjoins = 0 < -ends[position, 0] <= lowest and _SIGNED_NUMBER.fullmatch(text)
        if text.startswith("+") or adjoins:
            return position, "If it is an open bracket, write it like '<=19' or '65+'."
    return None


#: Typographic dashes and signs, as they would be typed on a keyboard.
_SIGNS = str.maketrans(
    dict.fromkeys("\u2010\u2011\u2012\u2013\u2014\u2015\u2212\u2043\u2e3a\u2e3b\ufe58", "-")
    | {"≤": "<=", "⩽": "<=", "≦": "<=", "≥": ">=", "⩾": ">=", "≧": ">=", "∞": "inf", "’": "'"}
)
_CURRENCIES = "$€£¥₹"
#: A currency sign just before a number, or just after one.
_CURRENCY_SIGN = f"[{_CURRENCIES}] ?(?=[-+]?[.\\d])|(?<=[\\dk]) ?[{_CURRENCIES}](?![.\\d])"
#: Digits with spaces or apostrophes for thousands; with points and commas; or after a bare point.
_DIGITS = r"(?:\d{1,3}(?:[ ']\d{3})+(?:[.,]\d+)?(?!\d)|\d+(?:[.,]\d+)*\.?|\.\d+)"
#: An unsigned number, with any exponent and any k for thousands, or infinity.
_NUMBER = re.compile(rf"(?:{_DIGITS}(?:e[-+]?\d+)?(?:k\b)?|(?<![a-z])inf(?:inity)?\b)", re.ASCII)
#: The digits of a number whose decimal mark is a point, and of one whose mark is a comma.
_WITH_DECIMAL_POINT = r"[1-9]\d{0,2}(,\d{3})+(\.\d*)?|\d*\.?\d*"
_WITH_DECIMAL_COMMA = r"\d+,\d+"

# The parts of a template. Only the signed numbers and the units are captured.
_SIGNED = r"([-+]?#)"
_UNIT = r"(?: ?(%|[a-zμ]+(?:/[a-zμ]+)?))??"
_UNDER = r"(?:<=?|=<|under|below|less than|fewer than|younger than|up to|at most|no more than)"
_OVER = r"(?:>=?|=>|over|above|more than|greater than|older than|at least|no less than)"
_TO = rf"(?:-|~|to|through|thru|up to|(?:(?:-|to|but|and) ?)?{_UNDER})"
_AMOUNT = f"{_SIGNED}{_UNIT}"
#: The forms of a template, in the order in which they are tried, and what each says of the value.
_FORMS = [
    (re.compile(pattern), meaning)
    for pattern, meaning in (
        (f"(?:= ?)?{_AMOUNT}", "exact"),
        (f"{_UNDER} ?{_AMOUNT}", "at most"),
        (f"{_OVER} ?{_AMOUNT}", "at least"),
        (f"{_AMOUNT} (?:or|and|&) (?:less|fewer|under|below|lower|younger){_UNIT}", "at most"),
        (f"{_AMOUNT} (?:or|and|&) (?:more|over|above|higher|greater|older|up){_UNIT}", "at least"),
        (rf"{_AMOUNT} ?(?:\+|plus){_UNIT}", "at least"),
        (f"(?:(?:from|{_OVER}) ?)?{_AMOUNT} ?{_TO} ?{_AMOUNT}", "between"),
        (f"between {_AMOUNT} and {_AMOUNT}", "between"),
        (rf"[(\[\]] ?{_SIGNED} ?(?:[,;]|{_TO}) ?{_SIGNED} ?[)\]\[]{_UNIT}", "between"),
    )
]
#: A laboratory's words for a value below its limit and above it, and a label that starts with its
#: own number.
_NONDETECT = re.compile(
    r"n[./]? ?d\.?|u|[bn]dl?|bl[od]?[dq]|blloq|bql"
    r"|(?:< ?|below )(?:l?lo[dq]|[mr]?dl|rl|mrl|limit|detection).*"
    r"|(?:not|non|un)[ -]?detect.*"
)
_ABOVE_LIMIT = re.compile(r"a[ul]{0,2}o?q|tntc|(?:> ?|above )(?:u?lo[dq]|url|limit|range).*")
_NUMBERED = re.compile(r"\d+\. +[a-z<>]")
#: Words that change a number's size or meaning, and so are no unit.
_NOT_UNITS = (
    {"thousand", "million", "billion", "m", "mn", "bn", "k", "e", "plus", "or", "and", "to"}
    | {"jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"}
    | {"over", "under", "above", "below", "more", "less", "max", "up", "s", "ish"}
)


class _Bracket(NamedTuple):
    """One text, as it was read.

    Attributes
    ----------
    ends : the lower and the upper end. An open end is infinite.
    decimal_marks : the marks that its numbers were read with, where the choice mattered.
    unit : its unit, in the singular; empty if it has none.
    currencies : the currency signs in it.
    """

    ends: tuple[float, float]
    decimal_marks: frozenset[str]
    unit: str
    currencies: frozenset[str]


class _Template(NamedTuple):
    """What a text says apart from its digits.

    Attributes
    ----------
    meaning : "exact", "at most", "at least" or "between".
    negative : whether each of its numbers has a minus sign.
    unit : its unit, in the singular; empty if it has none.
    """

    meaning: str
    negative: list[bool]
    unit: str


class _WrittenNumber(NamedTuple):
    """An unsigned number, and the decimal mark that it was read with: empty if it shows none."""

    size: float
    decimal_mark: str


def read_brackets(texts: list[str]) -> Floats:
    """Return (m, 2) the ends of m texts, which must agree in decimal mark, unit and currency."""
    brackets = [_read_bracket(text) for text in texts]
    marks = [bracket.decimal_marks for bracket in brackets]
    _require_agreement(texts, marks, "marks for decimals or thousands")
    _require_agreement(texts, [frozenset([bracket.unit]) for bracket in brackets], "units")
    _require_agreement(texts, [bracket.currencies for bracket in brackets], "currencies")
    ends = np.array([bracket.ends for bracket in brackets]).reshape(-1, 2)
    refuse_misread(texts, ends)
    return ends


#: A longer text is refused. No bracket needs more characters, and the limit keeps the time linear
#: in the rows. Checked by tests/reading/test_limits.py.
LONGEST_BRACKET = 100


def unreadable(value: object, why: str = "") -> CurrentStatusError:
    """Return the refusal of a value that is no bracket. ``why`` starts with a colon."""
    # The longest text that is allowed is quoted in full, with its two quotation marks.
    quoted = repr(value)[: LONGEST_BRACKET + 2]
    return CurrentStatusError(
        f"{quoted} cannot be read as a bracket{why}. Write it like '10-20', '<5', "
        "'75+' or '12.5', or make it missing: values.replace({text: np.nan})."
    )


def _read_bracket(text: str) -> _Bracket:
    """Read one text as a bracket, or refuse it."""
    # A raised or a lowered digit (Unicode's category "No") would pass for an ordinary one.
    if len(text) > LONGEST_BRACKET or "No" in map(unicodedata.category, text):
        raise unreadable(text)
    tidy = " ".join(unicodedata.normalize("NFKC", text).translate(_SIGNS).casefold().split())
    currencies = frozenset(sign for sign in _CURRENCIES if sign in tidy)
    tidy = _mark_separating_comma(re.sub(_CURRENCY_SIGN, "", tidy))

    if _NONDETECT.fullmatch(tidy):
        raise CurrentStatusError(
            f"{text!r} is a value below a limit of detection. Replace it by that limit, as in "
            "'<0.5', or pass the limits as values with a status and side='left'. To drop such "
            "rows would bias the fit."
        )
    if _ABOVE_LIMIT.fullmatch(tidy):
        raise CurrentStatusError(
            f"{text!r} is a value above a limit of quantification. Replace it by that limit, as in "
            "'>500', or pass the limits as values with a status. To drop such rows would bias the "
            "fit."
        )
    if _NUMBERED.match(tidy):
        raise unreadable(text, ": it seems to start with the number of the label")
    template = _match_template(tidy)
    if template is None:
        raise unreadable(text)
    words = _NUMBER.findall(tidy)
    numbers = [_read_number(word, text) for word in words]
    _refuse_lone_k(words, numbers, text)
    values = [
        -number.size if negative else number.size
        for number, negative in zip(numbers, template.negative, strict=True)
    ]
    lower = -np.inf if template.meaning == "at most" else values[0]
    upper = np.inf if template.meaning == "at least" else values[-1]
    if lower > upper or lower == np.inf or upper == -np.inf:
        raise unreadable(text, ": its ends are reversed, or none is finite")
    marks = frozenset(number.decimal_mark for number in numbers if number.decimal_mark)
    return _Bracket((lower, upper), marks, template.unit, currencies)


def _mark_separating_comma(tidy: str) -> str:
    """Turn the comma of "(10,20]" into a semicolon, so that it is not read as a decimal mark."""
    is_interval = tidy[:1] in ("(", "[", "]")
    if is_interval and tidy.count(",") == 1 and not re.search(r"\d ?[-;]|to", tidy):
        return tidy.replace(",", " ; ").replace("  ", " ")
    return tidy


def _match_template(tidy: str) -> _Template | None:
    """Match a normalized text to the first form that fits it.

    The result is None if no form fits, if the text has two units, or if a word in it is no unit.
    """
    if "#" in tidy:
        return None
    template = _NUMBER.sub("#", tidy)
    for form, meaning in _FORMS:
        match = form.fullmatch(template)
        if match is None:
            continue
        parts = [part for part in match.groups() if part]
        words = {part for part in parts if "#" not in part}
        units = {word.removesuffix("s") for word in words}
        if words & _NOT_UNITS or len(units) > 1:
            return None
        negative = [part.startswith("-") for part in parts if "#" in part]
        return _Template(meaning, negative, "".join(units))
    return None


def _read_number(word: str, text: str) -> _WrittenNumber:
    """Read one unsigned number of the bracket ``text``.

    A comma separates thousands wherever it can, as in "1,500", and is otherwise a decimal mark.
    """
    if word.startswith("inf"):
        return _WrittenNumber(np.inf, "")
    digits, _, written_exponent = re.sub("[ 'k]", "", word).partition("e")
    if re.fullmatch(_WITH_DECIMAL_POINT, digits):
        # A point that no digit follows does not change the number, and so shows nothing.
        shows_mark = "," in digits or "." in digits[:-1]
        mark = "." if shows_mark else ""
        digits = digits.replace(",", "")
    elif re.fullmatch(_WITH_DECIMAL_COMMA, digits):
        mark = ","
        digits = digits.replace(",", ".")
    else:
        raise unreadable(
            text, f": {word} is no number with a decimal point and commas for thousands"
        )
    exponent = int(written_exponent or 0)
    if word.endswith("k"):
        exponent += 3
    size = float(f"{digits}e{exponent}")
    if size == np.inf:
        raise unreadable(text, ": a number is too large")
    return _WrittenNumber(size, mark)


def _refuse_lone_k(words: list[str], numbers: list[_WrittenNumber], text: str) -> None:
    """Refuse a text such as "10-20k". Beside zero or infinity, a single k is not ambiguous."""
    has_k = [
        word.endswith("k")
        for word, number in zip(words, numbers, strict=True)
        if 0 < number.size < np.inf
    ]
    if any(has_k) and not all(has_k):
        raise unreadable(text, ": the k could belong to one number or to both")


def _require_agreement(texts: list[str], conventions: list[frozenset[str]], what: str) -> None:
    """Refuse texts that follow more than one convention, and quote an example of each.

    ``conventions`` holds those that each text shows, and ``what`` names them for the message.
    """
    first_example: dict[str, str] = {}
    for text, shown in zip(texts, conventions, strict=True):
        first_example = dict.fromkeys(shown, text) | first_example
        if len(first_example) > 1:
            examples = " and ".join(map(repr, dict.fromkeys(first_example.values())))
            raise CurrentStatusError(
                f"The {what} differ in {examples}, "
                "so the numbers could mean two things. Write them all in one way."
            )
