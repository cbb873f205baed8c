"""A data set that has passed its checks and is ready to be solved."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from csregression._arrays import Floats
from csregression._estimation.bridge import Bridge, find_bridge
from csregression._estimation.pilot import Pilot, fit_pilot
from csregression._estimation.score import Score
from csregression._exceptions import CurrentStatusError
from csregression._input import options
from csregression._input.checks import checked_sample
from csregression._input.dataset import Dataset
from csregression._input.sample import Sample

#: A z statistic of T below this is a clear fall: chance alone gives it once in a hundred.
_FALLING = -2.33


@dataclass(frozen=True)
class Problem:
    """The data, their sample and its pilot fit.

    ``one_sided`` names the columns that divide the two responses on their own.
    """

    data: Dataset
    sample: Sample
    pilot: Pilot
    bridge: Bridge | None
    one_sided: list[str]

    @classmethod
    def pose(cls, data: Dataset) -> "Problem":
        """Check the data and fit the pilot."""
        sample, one_sided = checked_sample(data)
        sample, pilot = fit_pilot(sample)
        return cls(data, sample, pilot, find_bridge(sample, pilot), one_sided)

    def bandwidth(self, score: Score, orthogonalize: bool) -> float:
        """Return a score's default bandwidth. Across gaps, a window spans several values of T."""
        gap = self.bridge.gap if self.bridge and self.bridge.needed and orthogonalize else 0.0
        return max(self.pilot.bandwidth(score.constant, score.rate), 2.5 * gap)

    def require_rising(self) -> None:
        """Refuse a response that falls with T, which no distribution function can do."""
        if self.pilot.strength < _FALLING:
            layout = self.data.layout
            raise CurrentStatusError(
                f"The share with {layout.event} falls as {layout.censor} rises "
                f"(z = {self.pilot.strength:.1f}), but P(Y <= T) must rise with T. If the other "
                "response means Y <= T, as 'no' does in a bid survey, name it with event= (or "
                "put its count first). Otherwise negate T, or the model does not suit these data."
            )

    def read_slopes(self, name: str, values: Any) -> Floats:
        """Return k slopes. A whole ``params`` is accepted, and labels are matched by name."""
        layout = self.data.layout
        if isinstance(values, pd.Series) and layout.labelled and values.index.dtype.kind != "i":
            if sorted(map(str, values.index.drop("Intercept", errors="ignore"))) != sorted(
                layout.names
            ):
                raise CurrentStatusError(f"The labels of {name} must be {layout.names}.")
            values = values.rename(str)[layout.names]
        slopes = np.atleast_1d(options.numbers(name, values))
        if layout.intercept and slopes.shape == (len(layout.names) + 1,):
            slopes = slopes[1:]
        if slopes.shape != (len(layout.names),) or not (np.abs(slopes) < 1e100).all():
            raise CurrentStatusError(
                f"{name} must be {len(layout.names)} finite numbers, one for each of "
                f"{layout.names}; got {values!r}."
            )
        return slopes

    def read_bandwidth(self, name: str, value: Any) -> float | None:
        """Return a bandwidth that floating point can tell from zero, or None."""
        if value is None:
            return None
        bandwidth = options.between(name, value, 0, np.inf)
        if not 1e-15 < bandwidth / self.pilot.scale < 1e15:
            raise CurrentStatusError(
                f"{name}={value!r} is out of all proportion to the error's scale, about "
                f"{self.pilot.scale:.3g}. Give it in the units of T."
            )
        return bandwidth
