"""The range of a contrast as the mass of F beyond the data is put wherever it matters most."""

import numpy as np
from scipy.special import expit

from csregression._arrays import Bools, Floats
from csregression._curves.curve import Curve
from csregression._prediction.contrasts.operands import Operand
from csregression._prediction.contrasts.scale import ContrastScale
from csregression._prediction.predicted import Limits

#: The tail mass is taken at no more than this many standard errors above its estimate.
_MOST_ERRORS = 10
#: Where the rows of an average have too many kinks to try, so many of their quantiles stand in.
_KINKS = 30


#: These further distances double, and show whether the contrast settles or grows without end.
#: Numerical.
FAR_DISTANCES = (4.0, 8.0, 16.0)


class TailMass:
    """How each tail's mass moves two operands, at each of the places where it is tried.

    Attributes
    ----------
    matters : (n,) whether the contrast depends on that mass at all.
    """

    def __init__(
        self,
        curve: Curve,
        operands: tuple[Operand, Operand],
        scale: ContrastScale,
        negligible: Floats,
    ) -> None:
        size = len(negligible)
        self._scale = scale
        self._negligible = negligible
        self._values = [operand.value for operand in operands]
        self._effects = [_effects_at_trial_points(curve, operands, tail, size) for tail in (0, 1)]
        self._mass_logits = curve.logit[[0, -1]] * [1, -1]
        self._mass_errors = np.sqrt(np.abs(curve.table_covariance(curve.d_logit[[0, -1]])[0]))

        self.matters: Bools = np.full(size, any(operand.enters_tail(0.0) for operand in operands))
        for effects in self._effects:
            if effects is not None:
                self.matters |= effects.any(axis=(0, 1))

    def range(self, z: Floats) -> Limits:
        """Return the least and the greatest contrast, with each tail's mass at its upper limit."""
        return self._extreme(z, sign=-1), self._extreme(z, sign=1)

    def _extreme(self, z: Floats, sign: int) -> Floats:
        """Return the least (``sign`` -1) or the greatest (1) contrast, one tail at a time."""
        first, second = self._values
        growth_beyond = np.zeros(len(z))
        for tail, effects in enumerate(self._effects):
            if effects is None:
                continue
            error = np.minimum(z, _MOST_ERRORS) * self._mass_errors[tail]
            mass = expit(self._mass_logits[tail] + error)
            first_tried = first + mass * effects[0]
            second_tried = second + mass * effects[1]
            if self._scale is ContrastScale.LOG_RATIO:
                first_tried = first_tried.clip(0)
                second_tried = second_tried.clip(0)
            signed = sign * self._scale.combine(first_tried, second_tried)

            best = np.nan_to_num(signed, nan=-np.inf).argmax(axis=0)[None]
            first = np.take_along_axis(first_tried, best, 0)[0]
            second = np.take_along_axis(second_tried, best, 0)[0]
            farthest = signed[-len(FAR_DISTANCES) :]
            growth = limit_of_maximum(farthest, self._negligible) - np.fmax.reduce(signed)
            growth_beyond += np.nan_to_num(growth, posinf=np.inf).clip(0)
        return self._scale.combine(first, second) + sign * growth_beyond


def distance_unit(curve: Curve) -> float:
    """Return the unit of distances beyond the data: a quarter of the range of the index."""
    return float(np.ptp(curve.nodes)) / 4


#: It settles if each doubling adds less than this share of what the last one did. Numerical.
SETTLING_RATIO = 0.95


def limit_of_maximum(values: Floats, negligible: Floats) -> Floats:
    """Return the greatest of (3, ...) values at doubling distances, or where they are heading.

    Rises that shrink are summed as a geometric series (Aitken's method). Others have no limit.
    """
    first_rise = values[1] - values[0]
    second_rise = values[2] - values[1]
    ratio = second_rise / np.maximum(first_rise, 1e-300)
    remaining = np.where(ratio < SETTLING_RATIO, second_rise * ratio / (1 - ratio), np.inf)
    return np.fmax.reduce(values) + np.where(second_rise > negligible, remaining, 0)


def _effects_at_trial_points(
    curve: Curve, operands: tuple[Operand, Operand], tail: int, size: int
) -> Floats | None:
    """Return (2, J, n) how a unit of the lower (0) or upper (1) tail's mass moves each operand.

    The first place leaves the mass where the curve holds it. None means that neither depends on it.
    """
    if all(operand.tail_effects[tail] is None for operand in operands):
        return None
    points = _trial_points(curve, operands, tail, size)
    effects = np.zeros((2, len(points) + 1, size))
    for table, operand in zip(effects, operands, strict=True):
        effect = operand.tail_effects[tail]
        if effect is not None:
            table[1:] = effect(points)
    return effects


#: The tail mass is tried at so many distances beyond the data, between these, in quarters of the
#: index's range. Numerical.
NEAR_DISTANCES = (0.02, 2, 12)


def _trial_points(curve: Curve, operands: tuple[Operand, Operand], tail: int, size: int) -> Floats:
    """Return (J, n) or, with an average, (J, 1) the index values at which to try a tail's mass.

    They are some near the data, those on either side of each kink, and last the far distances.
    """
    outwards = 1 if tail else -1
    last_node = curve.nodes[-1] if tail else curve.nodes[0]
    kinks = [operand.kinks for operand in operands if operand.tail_effects[tail] is not None]
    width = size if all(operand.population is None for operand in operands) else 1
    if width < max(table.shape[1] for table in kinks):
        pooled = np.concatenate([table[np.isfinite(table)] for table in kinks] + [[last_node]])
        outside = pooled[outwards * (pooled - last_node) >= 0]
        kinks = [np.quantile(outside, np.linspace(0, 1, _KINKS), method="nearest")[:, None]]
    stacked = np.vstack([np.broadcast_to(table, (len(table), width)) for table in kinks])
    to_kinks = np.nan_to_num(outwards * (stacked - last_node), posinf=0, neginf=0).clip(0)

    unit = distance_unit(curve)
    near = unit * np.append(0, np.geomspace(*NEAR_DISTANCES))[:, None]
    far = to_kinks.max(axis=0) + unit * np.array(FAR_DISTANCES)[:, None]
    distances = [
        np.broadcast_to(near, (len(near), width)),
        (to_kinks - curve.tolerance).clip(0),
        to_kinks + curve.tolerance,
        far,
    ]
    return last_node + outwards * np.vstack(distances)
