"""Linear regression with current status data, without assuming an error distribution."""

from csregression import datasets
from csregression._exceptions import CurrentStatusError, CurrentStatusWarning
from csregression._interface.model import CurrentStatusLM
from csregression._interface.results import CurrentStatusResults

__version__ = "0.1.0"
__all__ = [
    "CurrentStatusError",
    "CurrentStatusLM",
    "CurrentStatusResults",
    "CurrentStatusWarning",
    "datasets",
]
