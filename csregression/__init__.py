"""Linear regression with current status data, without assuming an error distribution."""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from csregression import datasets
    from csregression._exceptions import CurrentStatusError, CurrentStatusWarning, InterceptWarning
    from csregression._models.bandwidth_selection import BandwidthSelection
    from csregression._models.bootstrap_results import BootstrapResults
    from csregression._models.current_status import CurrentStatusLM
    from csregression._models.distribution_test import DistributionTest
    from csregression._models.error_distribution import ErrorDistribution
    from csregression._models.interval_censored import IntervalCensoredLM
    from csregression._models.marginal_effects import MarginalEffects
    from csregression._models.power_selection import PowerSelection
    from csregression._models.prediction_contrast import PredictionContrast
    from csregression._models.prediction_results import PredictionResults
    from csregression._models.results import CurrentStatusResults
    from csregression._models.specification_test import SpecificationTest
    from csregression._reading.split import split_ends

__version__ = "0.3.0"
__all__ = [
    "BandwidthSelection",
    "BootstrapResults",
    "CurrentStatusError",
    "CurrentStatusLM",
    "CurrentStatusResults",
    "CurrentStatusWarning",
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
_HOMES = {
    "BandwidthSelection": "_models.bandwidth_selection",
    "BootstrapResults": "_models.bootstrap_results",
    "CurrentStatusError": "_exceptions",
    "CurrentStatusLM": "_models.current_status",
    "CurrentStatusResults": "_models.results",
    "CurrentStatusWarning": "_exceptions",
    "DistributionTest": "_models.distribution_test",
    "ErrorDistribution": "_models.error_distribution",
    "InterceptWarning": "_exceptions",
    "IntervalCensoredLM": "_models.interval_censored",
    "MarginalEffects": "_models.marginal_effects",
    "PowerSelection": "_models.power_selection",
    "PredictionContrast": "_models.prediction_contrast",
    "PredictionResults": "_models.prediction_results",
    "SpecificationTest": "_models.specification_test",
    "split_ends": "_reading.split",
}


def __getattr__(name: str) -> object:
    # Loaded on first use, so that a bootstrap worker starts without pandas and statsmodels.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    importlib.import_module(f"{__name__}._exceptions")  # first, for the user's warning filters
    module = importlib.import_module(f"{__name__}.{_HOMES.get(name, name)}")
    return getattr(module, name) if name in _HOMES else module


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
