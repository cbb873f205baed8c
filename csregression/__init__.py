"""Linear regression with current status data, without assuming an error distribution."""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from csregression import datasets
    from csregression._exceptions import CurrentStatusError, CurrentStatusWarning, InterceptWarning
    from csregression._interface.model import CurrentStatusLM
    from csregression._interface.results import CurrentStatusResults

__version__ = "0.2.0"
__all__ = [
    "CurrentStatusError",
    "CurrentStatusLM",
    "CurrentStatusResults",
    "CurrentStatusWarning",
    "InterceptWarning",
    "datasets",
]
_HOMES = {
    "CurrentStatusError": "_exceptions",
    "CurrentStatusLM": "_interface.model",
    "CurrentStatusResults": "_interface.results",
    "CurrentStatusWarning": "_exceptions",
    "InterceptWarning": "_exceptions",
}


def __getattr__(name: str) -> object:
    # Loaded on first use, so that a bootstrap worker starts without pandas and statsmodels.
    if name in _HOMES:
        importlib.import_module(f"{__name__}._exceptions")  # first, for the user's warning filters
        return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
    if name in __all__:
        return importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
