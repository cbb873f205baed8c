"""The diagnostics that only the paper's estimators can have."""

import numpy as np

from csregression._core.factored import squares
from csregression._curves.binned import BinnedIndex
from csregression._diagnostics.records import Diagnostic, InputMetadata
from csregression._engines.threshold.solution import ThresholdSolution


def uninformative_score(
    solution: ThresholdSolution, inputs: InputMetadata, trimmed: float
) -> list[Diagnostic]:
    """Diagnose a score that cannot pin the slopes down.

    The causes are a lattice, a narrow bandwidth, the trimming of nearly all the ``trimmed``
    individuals, and gaps in T that this estimator does not smooth across.
    """
    if not len(solution.slopes):
        return []
    uses_spline = solution.equation.spline_scale is not None
    diagnostics = []
    if _on_lattice(solution):
        diagnostics.append(Diagnostic("lattice", {"uses_spline": uses_spline}))

    default = solution.equation.default_bandwidth()
    bandwidth = solution.estimator.bandwidth
    if bandwidth < default / 2 and _windows_hold_few_rows(solution):
        diagnostics.append(Diagnostic("bandwidth", {"bandwidth": bandwidth, "default": default}))
    elif solution.sample.nobs - trimmed <= len(solution.slopes) + 1 and not solution.separated:
        diagnostics.append(Diagnostic("trimmed"))

    gaps = solution.pilot.index_scale
    if gaps is not None and gaps.no_overlap and not uses_spline and not solution.separated:
        diagnostics.append(Diagnostic("no_overlap", {"censor": inputs.censor}))
    return diagnostics


#: The NPMLE's end blocks are chosen for being extreme, so it takes this z to contradict a known
#: floor or ceiling. Checked by tests/engines/threshold/test_published.py.
CONTRADICTING_Z = 4.0


def outside_range(solution: ThresholdSolution) -> list[Diagnostic]:
    """Diagnose a block of the NPMLE that contradicts the known floor or ceiling, by a z test."""
    index = solution.index
    floor, ceiling = solution.estimator.response_range
    first = np.append(0, index.steps + 1)
    level = index.cdf[first]
    weight = np.add.reduceat(index.weight, first)
    effective_size = weight**2 / np.add.reduceat(index.weight**2 / index.count, first)
    nearest = level.clip(floor, ceiling)
    allowed = CONTRADICTING_Z**2 * nearest * (1 - nearest) + 1e-12
    if ((level - nearest) ** 2 * effective_size <= allowed).all():
        return []
    return [Diagnostic("outside_range", {"low": floor, "high": ceiling})]


#: Fewer informative individuals in a window than this leave a kernel estimate mostly noise. Checked
#: by tests/diagnostics/test_unanswerable.py.
FEWEST_IN_A_WINDOW = 20


def _windows_hold_few_rows(solution: ThresholdSolution) -> bool:
    """Whether the score smooths, with windows that hold few individuals or a single index value."""
    estimator = solution.estimator
    pilot = solution.pilot
    if not (estimator.orthogonalize or solution.equation.score.efficient):
        return False
    in_a_window = pilot.informative_nobs * estimator.bandwidth / pilot.scale
    return in_a_window < FEWEST_IN_A_WINDOW or estimator.bandwidth < pilot.gap


#: With no more index values than this, smoothing has too little to go on. Checked by the sweep.
FEW_INDEX_VALUES = 25
#: The swaps of neighbours that one standard error must cause for a lattice not to matter. Checked
#: by the sweep.
LATTICE_SWAPS = 100


def _on_lattice(solution: ThresholdSolution) -> bool:
    """Whether index values repeat, and are few or far apart beside the estimate's noise."""
    sample = solution.sample
    pilot = solution.pilot
    first = solution.index.distinct
    distinct = len(sample.delta) if first is None else len(first)
    if distinct > sample.nobs / 2 or isinstance(solution.index, BinnedIndex):
        return False
    if distinct <= FEW_INDEX_VALUES:
        return True
    if solution.equation.spline_scale is not None:
        return False
    # How far one standard error of the slopes moves a row along the index.
    move = np.sqrt(np.sum(pilot.cov[1:, 1:] * squares(sample.exog, sample.weight)) / sample.nobs)
    # The data see the slopes only through the order of the values, so such a move must swap many.
    travel = distinct * pilot.informative_nobs / sample.nobs * move
    return bool(pilot.gap > move and travel < LATTICE_SWAPS * pilot.gap)
