"""Powers of the raw threshold, each written so that it rises."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from csregression._arrays import Floats
from csregression._core.sample import Sample

#: Takes T to the raw scale, on which an exact time has its density.
ToRawScale = Callable[[Floats], Floats]
#: Round powers, the roundest first.
POWERS_BY_ROUNDNESS = ((1, 0), (0.5, -1, 2), (1 / 3, -0.5, 0.25, 1.5, -2, 3))


def raised(raw: Floats, power: float) -> Floats:
    """Return Box and Cox's transform, but for its origin and its unit. Infinities stay as they are.

    A positive power keeps the sign. Any other takes zero to minus infinity.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        if power == 0:
            values = np.log(raw)
        elif power > 0:
            values = np.abs(raw) ** power * np.sign(raw)
        else:
            values = -(np.abs(raw) ** power)
    return np.where(np.isinf(raw), raw, values)


def lowered(values: Floats, power: float) -> Floats:
    """Return the raw thresholds that `raised` takes to these finite ``values``."""
    if power == 0:
        return np.exp(values)
    magnitude = np.abs(values) ** (1 / power)
    return magnitude * np.sign(values) if power > 0 else magnitude


def log_jacobian(ends: Floats, width: Floats, to_raw_scale: ToRawScale) -> Floats:
    """Return the log of T's slope in its raw scale, by a difference across (2, m) ``ends``.

    Equal ends are first moved ``width`` apart.
    """
    step = np.where(ends[1] > ends[0], 0, width / 2)
    if ends.min() > 0 or ends.max() < 0:
        # A power turns at zero, so no step may come near it.
        step = np.minimum(step, 1e-3 * np.abs(ends[0]))
    apart = ends + step * [[-1], [1]]
    return np.log((apart[1] - apart[0]) / np.diff(to_raw_scale(apart), axis=0)[0])


#: At a power of the threshold, a dose of zero is held this many standard deviations below the
#: least other value. F is 0 there whatever the value. Checked by
#: tests/diagnostics/test_comparing.py.
ZERO_DOSE_OFFSET = 0.25


@dataclass(frozen=True)
class RawThreshold:
    """The threshold before the formula's transform.

    Attributes
    ----------
    undo : takes T to the raw threshold, and leaves infinities as they are.
    signed : whether the raw threshold has negative values.
    positive : whether only powers above zero apply, as they do if it is signed or can be zero.
    """

    undo: Callable[[Floats], Floats]
    signed: bool
    positive: bool

    def powers_of(self, sample: Sample) -> Callable[[float], Sample]:
        """Return a function from a power to the ``sample`` of intervals at that power."""
        assert sample.ends is not None
        # Three rows: the lower ends, the upper ends and T.
        raw = self.undo(np.vstack([sample.ends, sample.censor]) + sample.censor_centre)
        if not self.signed:
            # The interval of a rounded zero reaches below zero.
            raw = np.where(np.isinf(raw), raw, raw.clip(0))

        def sample_at(power: float) -> Sample:
            """Return the sample with its thresholds raised to ``power``, and centred anew."""
            values = raised(raw, power)
            if sample.zero is not None:
                # A dose of zero needs a finite value, although F is 0 there whatever it is.
                at_zero = np.vstack([sample.zero & np.isfinite(raw[:2]), sample.zero[1]])
                dosed = values[~at_zero & np.isfinite(values)]
                values[at_zero] = dosed.min() - ZERO_DOSE_OFFSET * dosed.std()
            centre = float(np.median(values[2]))
            values -= centre
            return replace(sample, ends=values[:2], censor=values[2], censor_centre=centre)

        return sample_at
