"""The horizontal axis of a plot along T: its units, its label, and whether it is logarithmic."""

from dataclasses import dataclass

import numpy as np

from csregression._arrays import Floats
from csregression._prediction.units import RISING_STEP, BackTransform
from csregression._presenting import plots
from csregression._reading.formulas.layout import Layout

#: On the scale of T, controls stand this share of its range left of the lowest dose.
_CONTROL_OFFSET = 0.15


@dataclass(frozen=True)
class ThresholdAxis:
    """Thresholds that run over ``span`` (2,), shown after a back-transform."""

    layout: Layout
    back: BackTransform
    span: Floats

    def place(self, thresholds: Floats) -> Floats:
        """Return the positions of some values of T. That of the log of zero is finite too."""
        finite = thresholds[np.isfinite(thresholds)]
        self.back.require_rising(finite, RISING_STEP * np.ptp(self.span))
        positions = self.back(thresholds, finite_range=self.span)
        of_controls = self.back(self.span[:1] - _CONTROL_OFFSET * np.ptp(self.span))
        return np.where(positions == -np.inf, of_controls, positions)

    def form(self, has_controls: bool) -> plots.Axis:
        """Return how to draw it. It is logarithmic if even steps of T are even factors."""
        values = self.back(np.linspace(self.span[0], self.span[1], 5))
        is_log = False
        if self.back.function is not None and (values > 0).all():
            factors = values[1:] / values[:-1]
            is_log = bool(np.allclose(factors, factors[0], rtol=1e-3))
        return plots.Axis(self._label, (values[0], values[-1]) if is_log else None, has_controls)

    @property
    def _label(self) -> str:
        """The name of what it shows."""
        name = self.back.label or self.layout.censor
        if self.back.function is not None and not self.back.label:
            name = f"{name}, transformed back"
        return f"T, on the scale of {name}" if self.layout.kind == "ends" else name
