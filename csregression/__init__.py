"""Linear regression with current status data, without assuming an error distribution."""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from csregression import datasets
    from csregression._exceptions import CurrentStatusError, CurrentStatusWarning, InterceptWarning
    from csregression._models.bandwidth_selection import BandwidthSelection
    from csregression._models.current_status import CurrentStatusLM
    from csregression._models.interval_censored import IntervalCensoredLM
    from csregression._models.power_selection import PowerSelection
    from csregression._reading.columns.split import split_ends
    from csregression._results.results import CurrentStatusResults
    from csregression._results.returned.bootstrap_results import BootstrapResults
    from csregression._results.returned.delta_results import DeltaResults
    from csregression._results.returned.distribution_test import DistributionTest
    from csregression._results.returned.error_distribution import ErrorDistribution
    from csregression._results.returned.marginal_effects import MarginalEffects
    from csregression._results.returned.prediction_results import (
        PredictionContrast,
        PredictionResults,
    )
    from csregression._results.returned.specification_test import SpecificationTest

__version__ = "0.4.0"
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
    "BandwidthSelection": "_models.bandwidth_selection",
    "BootstrapResults": "_results.returned.bootstrap_results",
    "CurrentStatusError": "_exceptions",
    "CurrentStatusLM": "_models.current_status",
    "CurrentStatusResults": "_results.results",
    "CurrentStatusWarning": "_exceptions",
    "DeltaResults": "_results.returned.delta_results",
    "DistributionTest": "_results.returned.distribution_test",
    "ErrorDistribution": "_results.returned.error_distribution",
    "InterceptWarning": "_exceptions",
    "IntervalCensoredLM": "_models.interval_censored",
    "MarginalEffects": "_results.returned.marginal_effects",
    "PowerSelection": "_models.power_selection",
    "PredictionContrast": "_results.returned.prediction_results",
    "PredictionResults": "_results.returned.prediction_results",
    "SpecificationTest": "_results.returned.specification_test",
    "split_ends": "_reading.columns.split",
    # Pickles name this class, which is no part of the interface.
    "_LinearTests": "_results.returned.linear_tests",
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
