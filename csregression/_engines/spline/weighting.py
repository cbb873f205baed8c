"""The efficient score's weight function for intervals, made safe.

The ideal one is ``s'``, the slope of F's logit. Refitted at every trial of the slopes, it sharpens
around whatever alignment of the rows the search is trying, and the score then has many roots. So
it is taken once, at the simple score's root. And a row whose fitted Y is uncertain cannot be placed
against a finer feature of F, such as a sharp edge, so its weight function is smoothed by that much.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from csregression._arrays import Floats
from csregression._curves.interval_spline import IntervalSpline

#: The efficient weight of a row is smoothed over this many standard errors of its fitted Y. Set on
#: the sweep.
WEIGHT_BANDWIDTH = 3.0
#: The narrowest of the bandwidths at which that weight is tabulated, in units of one over the
#: usual slope of the logit, and how many there are. Each doubles the last. Numerical.
NARROWEST_TABLE = 0.1
WEIGHT_TABLES = 7


@dataclass(frozen=True)
class EfficientWeights:
    """``s'`` over its mean under F, with its log smoothed by a normal kernel at J bandwidths.

    Attributes
    ----------
    nodes, tables : (N,) the index from its centre, and (N, J) the weight functions there.
    table_position : (n,) each row's place among the tables, which may lie between two.
    """

    nodes: Floats
    tables: Floats
    table_position: Floats

    @classmethod
    def of(cls, spline: IntervalSpline, unit: float, errors: Floats) -> EfficientWeights:
        """Tabulate a spline whose logit is ``unit`` long, given (n,) the ``errors`` of fitted Y."""
        nodes = spline.nodes
        rate, _ = spline.rates()
        mass = np.gradient(expit(spline.logits)) + 1e-100
        mean_rate = mass @ rate / mass.sum()

        bandwidths = np.append(0, NARROWEST_TABLE * 2.0 ** np.arange(WEIGHT_TABLES))
        distance = (nodes[:, None] - nodes) * mean_rate
        log_rate = np.log(rate)
        tables = [log_rate]
        for bandwidth in bandwidths[1:]:
            kernel = np.exp(-0.5 * (distance / bandwidth) ** 2) * np.gradient(nodes)
            tables.append(kernel @ log_rate / kernel.sum(axis=1))

        row_bandwidth = WEIGHT_BANDWIDTH * errors * mean_rate / unit
        position = np.interp(row_bandwidth, bandwidths, np.arange(len(bandwidths)))
        return cls(nodes * unit, np.exp(tables).T / mean_rate, position)

    def at(self, spline: IntervalSpline, unit: float) -> Floats:
        """Return (2, n) the weights at both ends of the rows, as another spline places them.

        Each is interpolated linearly between two nodes and between two tables.
        """
        count = self.tables.shape[1]
        regridded = [np.interp(spline.nodes * unit, self.nodes, table) for table in self.tables.T]
        flat = np.column_stack(regridded).ravel()
        weights = []
        for chunk in spline.chunks:
            # The interpolation matrix lists two nodes for each end.
            position = np.tile(self.table_position[chunk.rows], len(chunk.information)).repeat(2)
            lower_table = np.minimum(position.astype(np.intp), count - 2)
            fraction = position - lower_table
            entry = chunk.interpolation.indices * count + lower_table
            at_nodes = flat.take(entry) * (1 - fraction) + flat.take(entry + 1) * fraction
            shares = at_nodes * chunk.interpolation.data
            weights.append((shares[::2] + shares[1::2]).reshape(chunk.information.shape))
        return np.hstack(weights)
