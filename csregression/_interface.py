"""Where pickles of version 0.1 look for their classes. Nothing else may use this module.

A pickle names each class's module, so these names must stay importable for good. It names its
outermost class first, which brings this module in before any other is needed.
"""

import importlib
import sys
from types import ModuleType, SimpleNamespace
from typing import Any

from csregression._api.bootstrap_results import BootstrapResults
from csregression._api.error_distribution import ErrorDistribution
from csregression._api.marginal_effects import MarginalEffects
from csregression._api.prediction_results import PredictionResults
from csregression._api.selection import BandwidthSelection
from csregression._curves.curve import Curve
from csregression._presenting.tables import Summary

#: Makes this module a package, so that the modules below it can be imported.
__path__: list[str] = []


class _Fields(SimpleNamespace):
    """Takes a record's fields, for the `__setstate__` of the object that held it."""


class _Request(_Fields):
    @property
    def _back(self) -> Any:
        return self.back_transform


def _register(path: str, **members: Any) -> None:
    """Make ``csregression.<path>`` an importable module with these members."""
    module = ModuleType(f"csregression.{path}")
    vars(module).update(members)
    sys.modules[module.__name__] = module
    parent, _, name = module.__name__.rpartition(".")
    setattr(importlib.import_module(parent), name, module)


# A prediction named the functions that gave its errors and limits. Only their names are read.
_RULES = ("_probability_error", "_probability_limits", "_quantile_limits", "_wald_limits")

_register("_interface.resampled", BootstrapResults=BootstrapResults)
_register("_interface.effects", MarginalEffects=MarginalEffects)
_register("_interface.selection", BandwidthSelection=BandwidthSelection)
_register("_interface.distribution", ErrorDistribution=ErrorDistribution)
_register("_interface.predictions", PredictionResults=PredictionResults, Request=_Request)
_register("_interface.estimates", Estimates=_Fields)
_register("_interface.summary", Summary=Summary)
_register("_inference.curve", Curve=Curve)
_register(
    "_inference.prediction",
    Predicted=_Fields,
    **{name: type(name, (_Fields,), {}) for name in _RULES},
)
