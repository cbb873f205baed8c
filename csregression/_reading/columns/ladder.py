"""Signs that labels were misread: they form no ladder as read, but would under another reading."""

import re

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
