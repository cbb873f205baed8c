"""The package's error and warning classes."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

# statsmodels puts "always" filters in front of the user's. It is imported on first use here,
# which can be after the user has set some, so its filters go behind them.
with warnings.catch_warnings():
    _USERS = list(warnings.filters)
    from statsmodels.tools.sm_exceptions import ModelWarning

    _ADDED: list[Any] = [entry for entry in warnings.filters if entry not in _USERS]
for _action, _text, _category, _module, _line in _ADDED:
    _patterns = (getattr(part, "pattern", part or "") for part in (_text, _module))
    warnings.filterwarnings(_action, next(_patterns), _category, next(_patterns), _line, True)


class CurrentStatusError(ValueError):
    """An option, a formula, the data or a saved file cannot be used.

    The message names the cause and the remedy.
    """

    __module__ = "csregression"


class CurrentStatusWarning(ModelWarning):
    """A result was computed but may mislead.

    A warning about a fit is repeated in the notes of its summary.
    """

    __module__ = "csregression"


class InterceptWarning(CurrentStatusWarning):
    """The data do not identify the intercept. The slopes are not affected.

    Most real data give this warning. To silence it and keep the others, call
    ``warnings.simplefilter("ignore", InterceptWarning)``.
    """

    __module__ = "csregression"


def warn(message: str, category: type[Warning] = CurrentStatusWarning) -> None:
    """Issue a warning that points at the first line outside this package."""
    frame, level = sys._getframe(), 1
    while frame.f_back and str(frame.f_globals.get("__name__")).startswith("csregression."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def quietly() -> Iterator[None]:
    """Hold back the package's warnings, for work whose doubts the user has been told of."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", CurrentStatusWarning)
        yield
