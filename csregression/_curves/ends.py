"""Intervals as current status rows: one for each finite end.

With a logistic link, the log likelihood of ``(l, r]`` is that of an event at r, plus that
of none at l, plus ``log(1 - exp(s(l) - s(r)))``. So all that fits one threshold fits two,
once that last term is added for the pairs.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from csregression._arrays import Floats, Ints
from csregression._curves.sample import Sample


@dataclass(frozen=True)
class Ends:
    """The finite ends of n intervals.

    Attributes
    ----------
    sample : m rows, with delta 1 for an upper end and 0 for a lower one.
    owner : (m,) each row's position among the intervals.
    pairs : (2, p) the rows of the lower and the upper end of each bounded interval.
    """

    sample: Sample
    owner: Ints
    pairs: Ints

    @classmethod
    def of(cls, intervals: Sample, least_width: float) -> Ends:
        """Stack the ends. An exact time becomes an interval of ``least_width``."""
        assert intervals.ends is not None
        finite = np.isfinite(intervals.ends.T).ravel().nonzero()[0]
        owner, censor = finite // 2, intervals.ends.T.ravel()[finite]
        lower = (owner[1:] == owner[:-1]).nonzero()[0]
        censor[lower] = np.minimum(censor[lower], censor[lower + 1] - least_width)
        rows = replace(intervals, ends=None).take(owner)
        return cls(
            replace(rows, censor=censor, delta=(finite % 2).astype(float)),
            owner,
            np.array([lower, lower + 1]),
        )

    def sorted_pairs(self, order: Ints) -> Ints:
        """Return `pairs` as positions among the rows taken in ``order``."""
        place = np.empty(len(order), dtype=np.intp)
        place[order] = np.arange(len(order))
        return place[self.pairs]

    @property
    def widths(self) -> tuple[Floats, Floats]:
        """The bounded intervals' widths and weights."""
        lower, upper = self.pairs
        return self.sample.censor[upper] - self.sample.censor[lower], self.sample.weight[lower]
