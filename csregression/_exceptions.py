"""The package's error and warning classes."""

import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any


def _append_filter(entry: tuple[Any, ...]) -> None:
    """Put an entry of ``warnings.filters`` back, behind all the filters that are set."""
    action, message, category, module, line = entry
    warnings.filterwarnings(
        action, _pattern_text(message), category, _pattern_text(module), line, append=True
    )


def _pattern_text(pattern: re.Pattern[str] | str | None) -> str:
    """Return a filter's pattern as the text that ``warnings.filterwarnings`` takes."""
    if isinstance(pattern, re.Pattern):
        return pattern.pattern
    return pattern or ""


# statsmodels puts "always" filters in front of the user's. It is imported on first use here,
# which can be after the user has set some, so its filters go behind them.
with warnings.catch_warnings():
    _USER_FILTERS = list(warnings.filters)
    from statsmodels.tools.sm_exceptions import ModelWarning

    _STATSMODELS_FILTERS = [entry for entry in warnings.filters if entry not in _USER_FILTERS]
for _entry in _STATSMODELS_FILTERS:
    _append_filter(_entry)


class CurrentStatusError(ValueError):
    """An option, a formula, the data or a saved file cannot be used.

    The message names the cause and the remedy.
    """

    __module__ = "csregression"


class Undefined(CurrentStatusError, AttributeError):
    """A figure has no meaning for this fit. Tables of several models then leave it blank."""


class CurrentStatusWarning(ModelWarning):
    """A result was computed but may mislead.

    A warning about a fit is repeated in the notes of its summary.
    """

    __module__ = "csregression"


class InterceptWarning(CurrentStatusWarning):
    """A mean or a test needs the intercept, which the data do not identify.

    The fit itself only notes that in its summary, since the slopes are not affected.
    """

    __module__ = "csregression"


#: Where warnings go in place of the user. Each thread has its own, so none silences another.
_HELD: ContextVar[list[tuple[str, type[Warning]]] | None] = ContextVar("held", default=None)


def warn(message: str, category: type[Warning] = CurrentStatusWarning) -> None:
    """Issue a warning that points at the first line outside this package."""
    held = _HELD.get()
    if held is not None:
        held.append((message, category))
        return
    frame = sys._getframe()
    level = 1
    while frame.f_back and _is_internal(str(frame.f_globals.get("__name__"))):
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)


def _is_internal(module: str) -> bool:
    """Whether a module is the package's, or one through which the package calls itself."""
    return module.startswith("csregression.") or module in ("contextlib", "functools")


@contextmanager
def quietly() -> Iterator[list[tuple[str, type[Warning]]]]:
    """Hold back the package's warnings, for work that would repeat those the user has seen."""
    held: list[tuple[str, type[Warning]]] = []
    token = _HELD.set(held)
    try:
        yield held
    finally:
        _HELD.reset(token)


@contextmanager
def once_each() -> Iterator[None]:
    """Give each kind of warning once, for work that is repeated for many groups."""
    with quietly() as held:
        yield
    kinds: dict[str, tuple[str, type[Warning]]] = {}
    for message, category in held:
        kinds.setdefault(re.sub(r"[\d.e+-]+", "", message), (message, category))
    for message, category in kinds.values():
        warn(message, category)
