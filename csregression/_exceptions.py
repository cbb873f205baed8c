"""The package's error and warning classes."""

import sys
import warnings

from statsmodels.tools.sm_exceptions import ModelWarning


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
