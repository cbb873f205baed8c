"""Linear regression with current status data, without assuming an error distribution."""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from csregression import datasets
    from csregression._api.bootstrap_results import BootstrapResults
    from csregression._api.current_status import CurrentStatusLM
    from csregression._api.delta_results import DeltaResults
    from csregression._api.error_distribution import ErrorDistribution
    from csregression._api.interval_censored import IntervalCensoredLM
    from csregression._api.marginal_effects import MarginalEffects
    from csregression._api.model_tests import DistributionTest, SpecificationTest
    from csregression._api.prediction_results import PredictionContrast, PredictionResults
    from csregression._api.results import CurrentStatusResults
    from csregression._api.selection import BandwidthSelection, PowerSelection
    from csregression._exceptions import CurrentStatusError, CurrentStatusWarning, InterceptWarning
    from csregression._reading.columns.split import split_ends

__version__ = "0.5.0"
__all__ = [
    "BandwidthSelection",
    "BootstrapResults",
    "CurrentStatusError",
    "CurrentStatusLM",
    "CurrentStatusResults",
    "CurrentStatusWarning",
    "DeltaResults",
    "DistributionTest",
    "ErrorDistribution",
    "InterceptWarning",
    "IntervalCensoredLM",
    "MarginalEffects",
    "PowerSelection",
    "PredictionContrast",
    "PredictionResults",
    "SpecificationTest",
    "datasets",
    "split_ends",
]
#: The module that defines each public class and function.
_MODULES = {
    "BandwidthSelection": "_api.selection",
    "BootstrapResults": "_api.bootstrap_results",
    "CurrentStatusError": "_exceptions",
    "CurrentStatusLM": "_api.current_status",
    "CurrentStatusResults": "_api.results",
    "CurrentStatusWarning": "_exceptions",
    "DeltaResults": "_api.delta_results",
    "DistributionTest": "_api.model_tests",
    "ErrorDistribution": "_api.error_distribution",
    "InterceptWarning": "_exceptions",
    "IntervalCensoredLM": "_api.interval_censored",
    "MarginalEffects": "_api.marginal_effects",
    "PowerSelection": "_api.selection",
    "PredictionContrast": "_api.prediction_results",
    "PredictionResults": "_api.prediction_results",
    "SpecificationTest": "_api.model_tests",
    "split_ends": "_reading.columns.split",
    # Pickles name this class, which is no part of the interface.
    "_LinearTests": "_api.linear_tests",
}


def __getattr__(name: str) -> object:
    """Import a public name when it is first used.

    A worker of the bootstrap can then start without pandas and statsmodels.
    """
    if name not in __all__ and name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    # This comes first, since it keeps statsmodels' warning filters behind the user's.
    importlib.import_module(f"{__name__}._exceptions")
    if name == "datasets":
        return importlib.import_module(f"{__name__}.datasets")
    module = importlib.import_module(f"{__name__}.{_MODULES[name]}")
    return getattr(module, name)


def __dir__() -> list[str]:
    """List the public names, also those that are not yet imported."""
    return [*__all__, "__version__"]
