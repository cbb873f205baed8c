"""The range of a prediction as the mass of F beyond the data is put wherever it matters most.

A *side* is the lower (0) or the upper (1) tail. A *distance* is measured along the index, outwards
from the last node on that side. Each tail's mass is taken as estimated, and then at its upper
limit, so that values under it come as (2, J, m): for the two masses, J distances and m rows.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit

from csregression._arrays import Bools, Floats, Ints, chunk_slices
from csregression._curves.curve import Curve
from csregression._inference.intervals import USUAL_Z

#: Gives (2, J, m) the values for a side, (J, m) distances, and (m,) the positions of some rows.
Moved = Callable[[int, Floats, Ints], Floats]
#: A mean is identified, and an effect or a contrast is, if the tail mass moves it by less than this
#: many standard errors. Such a bias costs a 95% interval three points of coverage. Checked by the
#: predictions study.
TAIL_MASS_BIAS = 0.5
#: The tail mass is tried at so many distances beyond the data, between these, in quarters of the
#: index's range. Numerical.
NEAR_DISTANCES = (0.02, 2, 12)
#: These further distances double, and show whether a value settles or grows without end. It settles
#: if each doubling adds less than this share of what the last one did. Numerical.
FAR_DISTANCES = (4.0, 8.0, 16.0)
SETTLING_RATIO = 0.95
#: So many rows stand for those of an average that depend on a tail, and so many quantiles for their
#: kinks. That gives the range to a few hundredths of its length. Numerical.
STAND_INS = 64
AVERAGE_KINKS = 16
TAIL_ADVICE = "extrapolate=True assumes a smooth tail, and fit(dist=...) a whole law."
#: Rows at a time, since each has a few dozen trial values.
_CHUNK = 4096


@dataclass(frozen=True)
class TailMass:
    """How n values depend on the mass beyond the data of a ``curve``.

    Attributes
    ----------
    depends : (2, n) marks the values that depend on each side.
    kinks : (2, K, n) the distances at which a value jumps or bends.
    moved : the values when a side's mass is moved to some distances.
    """

    curve: Curve
    depends: Bools
    kinks: Floats
    moved: Moved

    @classmethod
    def linear(
        cls, curve: Curve, held: Floats, depends: Bools, kinks: Floats, effect: Moved
    ) -> TailMass | None:
        """Return the dependence of values that are linear in F, or None if there is none.

        ``kinks`` (K, n) are values of the index. ``effect`` takes those in place of distances, and
        gives (J, m) the change of the ``held`` values for each unit of mass that moves there.
        """
        if not depends.any():
            return None
        ends = curve.nodes[[0, -1]]
        margins = USUAL_Z * np.sqrt(np.abs(curve.table_covariance(curve.d_logit)[0]))
        # Since F rises, the limit at any node holds for the mass beyond the last one too.
        upper_limits = [(margins + curve.logit).min(), (margins - curve.logit).min()]
        masses = expit(np.array([curve.logit[[0, -1]] * [1, -1], upper_limits]))

        def moved(side: int, distances: Floats, rows: Ints) -> Floats:
            change = effect(side, ends[side] + outwards(side) * distances, rows)
            return held[rows] + masses[:, side, None, None] * change * depends[side, rows]

        distances = np.array([ends[0] - kinks, kinks - ends[1]])
        return cls(curve, depends, np.nan_to_num(distances, posinf=0, neginf=0).clip(0), moved)

    @classmethod
    def absent(cls, curve: Curve, held: Floats) -> TailMass:
        """Return the dependence of values that have none, to go beside others that do."""

        def moved(side: int, distances: Floats, rows: Ints) -> Floats:
            return np.broadcast_to(held[rows], (2, *distances.shape))

        size = len(held)
        return cls(curve, np.zeros((2, size), dtype=bool), np.zeros((2, 1, size)), moved)

    @classmethod
    def joined(cls, tails: list[TailMass]) -> TailMass:
        """Return the dependence of several single values, one after another."""

        def moved(side: int, distances: Floats, rows: Ints) -> Floats:
            values = np.empty((2, *distances.shape))
            for row in np.unique(rows):
                own = rows == row
                values[..., own] = tails[row].moved(side, distances[:, own], 0 * rows[own])
            return values

        most = np.arange(max(tail.kinks.shape[1] for tail in tails))
        kinks = np.concatenate([tail.kinks.take(most, 1, mode="wrap") for tail in tails], axis=2)
        return cls(tails[0].curve, np.hstack([tail.depends for tail in tails]), kinks, moved)

    @classmethod
    def combined(cls, tails: list[TailMass], function: Callable[..., Floats]) -> TailMass:
        """Return the dependence of a ``function`` of the ``rows``' positions and several values."""

        def moved(side: int, distances: Floats, rows: Ints) -> Floats:
            return function(rows, *(tail.moved(side, distances, rows) for tail in tails))

        depends = np.logical_or.reduce([tail.depends for tail in tails])
        kinks = np.concatenate([tail.kinks for tail in tails], axis=1)
        return cls(tails[0].curve, depends, kinks, moved)

    @classmethod
    def from_table(cls, curve: Curve, table: dict[str, Any]) -> TailMass:
        """Return the dependence that a `table` holds, linear between and beyond its points."""

        def moved(side: int, distances: Floats, rows: Ints) -> Floats:
            known, values = table["distances"][side], table["values"][side]
            cell = (known.searchsorted(distances) - 1).clip(0, len(known) - 2)
            fraction = (distances - known[cell]) / np.diff(known)[cell]
            return (1 - fraction) * values[:, cell, rows] + fraction * values[:, cell + 1, rows]

        return cls(curve, table["depends"], table["kinks"], moved)

    def table(self) -> dict[str, Any]:
        """Return the values at every distance that is tried, which needs none of the fit's rows."""
        rows = np.arange(self.depends.shape[1])
        distances = [np.unique(self._trial_distances(side, rows)) for side in (0, 1)]
        values = [
            self.moved(side, distances[side][:, None].repeat(len(rows), axis=1), rows)
            for side in (0, 1)
        ]
        return {
            "depends": self.depends,
            "kinks": self.kinks,
            "distances": distances,
            "values": values,
        }

    def take(self, picks: Ints) -> TailMass:
        """Return the dependence of some of the values."""

        def moved(side: int, distances: Floats, rows: Ints) -> Floats:
            return self.moved(side, distances, picks[rows])

        return TailMass(self.curve, self.depends[:, picks], self.kinks[..., picks], moved)

    def averaged(self, held: Floats, weight: Floats) -> TailMass:
        """Return the dependence of the weighted mean of the ``held`` values."""
        stand_ins = [self._stand_ins(side, held, weight) for side in (0, 1)]
        mean = weight @ held
        of_rows = self.moved

        def moved(side: int, distances: Floats, rows: Ints) -> Floats:
            chosen, shares = stand_ins[side]
            distinct, position = np.unique(distances, return_inverse=True)
            each = np.broadcast_to(distinct[:, None], (len(distinct), len(chosen)))
            change = (of_rows(side, each, chosen) - held[chosen]) @ shares
            return mean + change[:, position.reshape(distances.shape)]

        kinks = np.zeros((2, AVERAGE_KINKS, 1))
        for side, (chosen, _) in enumerate(stand_ins):
            distinct = np.unique(np.append(0, self.kinks[side][:, chosen]))
            places = np.linspace(0, len(distinct) - 1, AVERAGE_KINKS).round().astype(int)
            kinks[side, :, 0] = distinct[places]
        return TailMass(self.curve, np.array(self.depends.any(axis=1, keepdims=True)), kinks, moved)

    def deviations(self, held: Floats, negligible: Floats, on_log: bool) -> Floats:
        """Return (2, 2, n) for each mass, how far the values or their logs can fall and rise.

        Each side is tried alone, and their effects are added.
        """
        deviations = np.zeros((2, 2, len(held)))
        for side in (0, 1):
            dependent = self.depends[side].nonzero()[0]
            for chunk in chunk_slices(len(dependent), _CHUNK):
                rows = dependent[chunk]
                values = self.moved(side, self._trial_distances(side, rows), rows)
                change = np.log(values / held[rows]) if on_log else values - held[rows]
                for end, sign in enumerate((-1, 1)):
                    # A ratio of two zeros says nothing. Any other undefined value allows all.
                    signed = np.where(np.isnan(change), 0 if on_log else np.inf, sign * change)
                    deviations[:, end, rows] += sign * _supremum(signed, negligible[rows])
        return deviations

    def _stand_ins(self, side: int, held: Floats, weight: Floats) -> tuple[Ints, Floats]:
        """Return a few of the rows that depend on a side, and the weight that each stands for."""
        rows = self.depends[side].nonzero()[0]
        keys = self.kinks[side][:, rows].max(axis=0) + 1j * np.nan_to_num(held[rows])
        _, first, position = np.unique(keys, return_index=True, return_inverse=True)
        shares = np.bincount(position, weight[rows], len(first)).astype(float)
        if len(first) <= STAND_INS:
            return rows[first], shares
        share = shares.sum() / STAND_INS
        # Off the middle of each share, where a whole number of equal rows could end exactly.
        chosen = shares.cumsum().searchsorted(share * (np.arange(STAND_INS) + 0.5 - np.pi / 1e4))
        return rows[first[chosen]], np.full(STAND_INS, share)

    def _trial_distances(self, side: int, rows: Ints) -> Floats:
        """Return (J, m) some distances near the data, those beside each kink, and the far ones."""
        kinks = self.kinks[side][:, rows]
        unit = np.ptp(self.curve.nodes) / 4
        near = unit * np.append(0, np.geomspace(*NEAR_DISTANCES))[:, None]
        far = kinks.max(axis=0) + unit * np.array(FAR_DISTANCES)[:, None]
        beside = [(kinks - self.curve.tolerance).clip(0), kinks + self.curve.tolerance]
        return np.vstack([near.repeat(len(rows), axis=1), *beside, far])


def outwards(side: int) -> int:
    """Return the direction of the index that leads away from the data on a side."""
    return 1 if side else -1


def _supremum(changes: Floats, negligible: Floats) -> Floats:
    """Return (2, m) the greatest of (2, J, m) ``changes``, or where the last three are heading.

    Rises that shrink are summed as a geometric series (Aitken's method). Others have no limit.
    """
    first_rise = changes[:, -2] - changes[:, -3]
    second_rise = changes[:, -1] - changes[:, -2]
    ratio = second_rise / np.maximum(first_rise, 1e-300)
    remaining = np.where(ratio < SETTLING_RATIO, second_rise * ratio / (1 - ratio), np.inf)
    limit = changes[:, -1] + np.where(second_rise > negligible, remaining, 0)
    return np.fmax(changes.max(axis=1), limit).clip(0)


def unreached_tails(tails: tuple[bool, bool]) -> str:
    """Name the tails of F that were not reached, given whether the lower and the upper one were."""
    if tails[0]:
        return "the upper tail"
    return "the lower tail" if tails[1] else "either tail"


def out_of_reach(reach: Any, unreached: list[float]) -> str:
    """Say which quantiles are NaN, given the lowest and the highest that the data reach."""
    low, high = reach
    extent = "no quantile of all these rows"
    if low <= high:
        extent = f"the quantiles from {low:.3f} to {high:.3f} only"
    levels = ", ".join(f"{q:g}" for q in unreached)
    return f"The data reach {extent}, so the rows for q = {levels} are NaN."
