"""The model itself: from the parameters and the rows to the index and the response's probability.

    U = (T - a - b'X) exp(-g'Z)          P(response) = floor + (ceiling - floor) F(U)

The floor and the ceiling are logistic in their covariates, and Z is centred. The index that is
handed out is ``a + U``, so that it is ``T - b'X`` in the paper's model, which has none of these
terms. Scores, tests, predictions, effects and plots all ask a `LinearPredictors`.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import expit

from csregression._arrays import Floats, Ints
from csregression._core.unseen import UnseenTerm

#: The names of the two bounds, lower first.
BOUNDS = ("floor", "ceiling")
#: The floor and the ceiling of a model that has neither.
FULL_RANGE = (0, 1)


def response_probability(cdf: Any, floor: Any, ceiling: Any) -> Floats:
    """Return the probability of a response, given F."""
    return floor + (ceiling - floor) * cdf


def nonresponse_probability(survival: Any, floor: Any, ceiling: Any) -> Floats:
    """Return the probability of no response, given 1 - F, which keeps its digits near F = 1."""
    return 1 - ceiling + (ceiling - floor) * survival


def log_probabilities(
    log_cdf: Floats, log_survival: Floats, floor: Any, ceiling: Any
) -> tuple[Floats, Floats]:
    """Return the logs of the probabilities of a response and of none, from those of F and 1 - F."""
    log_rise = np.log(ceiling - floor)
    with np.errstate(divide="ignore"):
        log_response = np.logaddexp(np.log(floor), log_rise + log_cdf)
        log_nonresponse = np.logaddexp(np.log1p(-ceiling), log_rise + log_survival)
    return log_response, log_nonresponse


def abbott_correction(probability: Any, floor: Any, ceiling: Any) -> Floats:
    """Return F from the probability of a response, by Abbott's formula, held within 0 and 1."""
    return ((probability - floor) / (ceiling - floor)).clip(0, 1)


@dataclass(frozen=True)
class Terms:
    """Which columns of the covariates each block of coefficients uses.

    The blocks are "slopes", "spread", "floor" and "ceiling". The columns are distinct, with those
    of X first. A block that the model lacks is left out, and the paper's model has none at all.

    The estimators work on *theta*: b, g, the floor's and the ceiling's logit at the mean
    covariates with their slopes, and last, with a spread, the median of Y there.
    """

    columns: dict[str, list[int]] = field(default_factory=dict)

    def __bool__(self) -> bool:
        """Say whether the model has a spread, a floor or a ceiling."""
        return bool(self.columns)

    def __contains__(self, block: str) -> bool:
        """Say whether the model has this block."""
        return block in self.columns

    @cached_property
    def blocks(self) -> dict[str, slice]:
        """Each block's positions in theta, which are also its positions in ``params[1:]``."""
        if not self:
            return {"slopes": slice(None)}
        blocks = {}
        start = 0
        for name, columns in self.columns.items():
            stop = start + len(columns)
            if name in BOUNDS:
                stop += 1  # for the bound's constant
            blocks[name] = slice(start, stop)
            start = stop
        return blocks

    @property
    def bounds(self) -> list[str]:
        """The names of the estimated bounds, among "floor" and "ceiling"."""
        return [name for name in BOUNDS if name in self]

    def replaced(self, block: str, columns: list[int]) -> Terms:
        """Return the terms in which one block, which may be new, has these ``columns``."""
        changed = self.columns | {block: columns}
        order = ("slopes", "spread", *BOUNDS)
        return Terms({name: changed[name] for name in order if name in changed})

    def slopes_of(self, block: str, count: int) -> tuple[Ints, Ints]:
        """Return the positions of a block's slopes in theta, and among ``count`` covariates."""
        if not self:
            return np.arange(count), np.arange(count)
        columns = np.array(self.columns[block], dtype=np.intp)
        stop = self.blocks[block].stop
        return np.arange(stop - len(columns), stop), columns

    def to_params(self, centre: Floats) -> Floats:
        """Return the matrix that takes theta to the parameters, given the covariates' ``centre``.

        The parameters start with the intercept, and their constants refer to covariates of zero.
        Without a spread the intercept is the mean of F, and its row is zero.
        """
        size = max(block.stop for block in self.blocks.values()) if self else len(centre)
        theta_size = size + 1 if "spread" in self else size
        # Each coefficient moves down one row, to make room for the intercept.
        matrix = np.eye(size + 1, theta_size, -1)
        for name in self.bounds:
            block = self.blocks[name]
            constant_row = block.start + 1
            matrix[constant_row, block.start + 1 : block.stop] = -centre[self.columns[name]]
        if "spread" in self:
            slopes = self.blocks["slopes"]
            matrix[0, slopes] = -centre[slopes]
            matrix[0, -1] = 1
        return matrix

    def uncentring(self, exog_centre: Floats) -> Floats:
        """Return the matrix that takes a named law's centred parameters to the reported ones.

        They end in the log of its scale. Centred, each constant refers to the mean covariates.
        """
        columns = self.columns or {"slopes": list(range(len(exog_centre)))}
        size = 2 + sum(map(len, columns.values())) + len(self.bounds)
        matrix = np.eye(size)
        start = 1
        for block, used in columns.items():
            constant = {"slopes": 0, "spread": -1}.get(block, start)
            if block in self.bounds:
                start += 1
            matrix[constant, start : start + len(used)] = -exog_centre[used]
            start += len(used)
        return matrix

    def theta(self, params: Floats, centre: Floats, origin: float = 0.0) -> Floats:
        """Return theta from the parameters, undoing `to_params`. T is measured from ``origin``."""
        theta = params[1:].copy()
        for name in self.bounds:
            block = self.blocks[name]
            theta[block.start] += theta[block][1:] @ centre[self.columns[name]]
        if "spread" not in self:
            return theta
        slopes = self.blocks["slopes"]
        median = params[0] - origin + theta[slopes] @ centre[slopes]
        return np.append(theta, median)

    def predictors(
        self, theta: Floats, exog: Any, centre: Any = None, known: tuple[float, float] = FULL_RANGE
    ) -> LinearPredictors:
        """Return the linear predictors at ``theta`` of rows with the covariates ``exog`` (n, m).

        Without a ``centre`` (m,), the covariates are taken as centred already. ``known`` holds
        the floor and the ceiling where they are not estimated.
        """
        slopes = self.blocks["slopes"]
        # The paper's model uses every column, and those may be `Factored`, which cannot be sliced.
        x = exog[:, slopes] if self else exog
        return LinearPredictors(x @ theta[slopes], exog, self, theta, centre, known)


#: Within a few times this of the floor, a ceiling is pushed up, so that no curve can turn over.
#: Checked by tests/core/test_terms_seam.py.
LEAST_RISE = 0.01
#: That push stops growing when the floor is this many times `LEAST_RISE` above the ceiling, which
#: keeps its exponential finite. Numerical.
MOST_CROSSING = 100
#: The ceiling stays at least this far above the floor, despite rounding. Numerical.
LEAST_RANGE = 1e-12
#: The log of a row's scale is held within this of zero. Numerical.
MOST_LOG_SCALE = 30
#: The logit of an estimated floor or ceiling is held within this of zero. Numerical.
MOST_BOUND_LOGIT = 20
#: A bound's effect on the logit has settled where F is this low or high. Further out it would be
#: all rounding, which an exact time magnifies. Numerical.
SETTLED_CDF = (1e-200, 1 - 1e-7)


@dataclass(frozen=True)
class Placement:
    """How F is shifted and stretched to give the law of Y in each of n rows.

    Attributes
    ----------
    shift, scale : (n,) ``b'X``, and ``exp(g'Z)`` or the number 1.
    median : the index about which a spread stretches F, or None without a spread.
    """

    shift: Floats
    scale: Any = 1.0
    median: float | None = None

    def index(self, censor: Any) -> Floats:
        """Return the index ``a + U`` at the thresholds ``censor``."""
        index = censor - self.shift
        if self.median is None:
            return index
        return self.median + (index - self.median) / self.scale

    def y_at(self, index: Any) -> Floats:
        """Return the value of Y at which each row has this ``index``."""
        if self.median is not None:
            index = self.median + (index - self.median) * self.scale
        return self.shift + index

    def take(self, rows: Any) -> Placement:
        """Return the placement of the selected ``rows``."""
        scale = self.scale[rows] if np.ndim(self.scale) else self.scale
        return Placement(self.shift[rows], scale, self.median)


@dataclass(frozen=True)
class LinearPredictors:
    """The model for n rows at one theta. Indexes have the rows along their last axis.

    Attributes
    ----------
    shift : (n,) ``b'X``.
    exog : (n, m) the covariates of all the blocks.
    terms, theta : the blocks, and their p coefficients.
    centre : (m,) the centre of the fit's covariates, or None if ``exog`` is centred already.
    known_range : the floor and the ceiling where they are not estimated.
    nudges : what is added to the linear predictor of a spread or a bound; see `nudged`.
    unseen : a further term of Y that the table of F does not hold; see `parts`.
    """

    shift: Floats
    exog: Any
    terms: Terms = Terms()
    theta: Floats = field(default_factory=lambda: np.zeros(0))
    centre: Any = None
    known_range: tuple[float, float] = FULL_RANGE
    nudges: dict[str, float] = field(default_factory=dict)
    unseen: UnseenTerm | None = None

    def __len__(self) -> int:
        """Return the number of rows."""
        return len(self.shift)

    def take(self, rows: Any) -> LinearPredictors:
        """Return the linear predictors of the selected ``rows``."""
        return replace(self, shift=self.shift[rows], exog=self.exog[rows])

    def with_exog(self, exog: Any) -> LinearPredictors:
        """Return the linear predictors of other covariates (n, m), under the same model."""
        others = self.terms.predictors(self.theta, exog, self.centre, self.known_range)
        return replace(others, unseen=self.unseen)

    def parts(self) -> list[tuple[float, LinearPredictors]]:
        """Return the model given each value of any unseen term, with that value's probability."""
        if self.unseen is None:
            return [(1.0, self)]
        pairs = zip(self.unseen.weights, self.unseen.values, strict=True)
        return [(weight, replace(self, shift=self.shift + u, unseen=None)) for weight, u in pairs]

    def mean_of(self, function: Callable[[Floats], Floats], censor: Any) -> Floats:
        """Return a ``function`` of the index at the thresholds, averaged over any unseen term."""
        terms = [weight * function(part.index(censor)) for weight, part in self.parts()]
        return sum(terms[1:], terms[0])

    def nudged(self, block: str, step: Any) -> LinearPredictors:
        """Return the model with a ``step`` added to one block's linear predictor."""
        if block == "slopes":
            return replace(self, shift=self.shift + step)
        return replace(self, nudges={block: step})

    @property
    def placement(self) -> Placement:
        """Where each row's Y lies, without its covariates."""
        median = self.median if "spread" in self.terms else None
        return Placement(self.shift, self.scale, median)

    def design(self, block: str) -> Floats:
        """Return a block's centred columns, one row a row. Those of a bound start with ones."""
        positions = _slice_if_consecutive(self.terms.columns[block])
        columns = self.exog[:, positions]
        if self.centre is not None:
            columns = columns - self.centre[positions]
        if block in BOUNDS:
            return np.column_stack([np.ones(len(self)), columns])
        return columns

    @cached_property
    def scale(self) -> Any:
        """Each row's scale ``exp(g'Z)``, (n,), or the number 1 without a spread."""
        if "spread" not in self.terms:
            return 1.0
        log_scale = self._linear_predictor("spread")
        return np.exp(log_scale.clip(-MOST_LOG_SCALE, MOST_LOG_SCALE))

    @property
    def median(self) -> float:
        """The intercept a of a model with a spread: the median of Y where ``exog`` is zero."""
        if self.centre is None:
            return float(self.theta[-1])
        slopes = self.terms.blocks["slopes"]
        return float(self.theta[-1] - self.theta[slopes] @ self.centre[slopes])

    def index(self, censor: Any) -> Floats:
        """Return the index ``a + U`` at the thresholds ``censor``."""
        return self.placement.index(censor)

    def y_at(self, index: Any) -> Floats:
        """Return the value of Y at which each row has this ``index``."""
        return self.placement.y_at(index)

    @cached_property
    def response_range(self) -> tuple[Any, Any]:
        """The floor and the ceiling, each (n,) or a number.

        A ceiling near or below the floor is pushed above it smoothly, by a softplus function.
        """
        if not self.terms.bounds:
            return self.known_range
        floor, ceiling = self._unconstrained_range
        crossing = np.minimum((floor - ceiling) / LEAST_RISE, MOST_CROSSING)
        push = LEAST_RISE * np.log1p(np.exp(crossing))
        return floor, np.clip(ceiling + push, floor + LEAST_RANGE, 1)

    def probability(self, cdf: Floats) -> Floats:
        """Return the probability of a response where F is ``cdf``."""
        floor, ceiling = self.response_range
        return response_probability(cdf, floor, ceiling)

    def minus_d_index(self, index: Floats) -> dict[str, Any]:
        """Return minus the derivative of the ``index`` in each block's linear predictor.

        Those predictors are the fitted Y for "slopes", and the log of the scale for "spread".
        """
        if "spread" not in self.terms:
            return {"slopes": 1.0}
        return {"slopes": 1 / self.scale, "spread": index - self.median}

    def d_probability(self, cdf: Floats) -> dict[str, Floats]:
        """Return the derivative of the response's probability in each estimated bound's logit."""
        floor, ceiling = self._unconstrained_range
        # The derivative in the ceiling is F, less what passes to the floor where that pushes it.
        ceiling_share = cdf * expit((ceiling - floor) / LEAST_RISE)
        derivatives = {}
        if "floor" in self.terms:
            derivatives["floor"] = floor * (1 - floor) * (1 - ceiling_share)
        if "ceiling" in self.terms:
            derivatives["ceiling"] = ceiling * (1 - ceiling) * ceiling_share
        return derivatives

    def d_logit(self, cdf: Floats) -> dict[str, Floats]:
        """Return the derivative of the response's logit in each estimated bound's logit."""
        if not self.terms.bounds:
            return {}
        cdf = cdf.clip(*SETTLED_CDF)
        probability = self.probability(cdf)
        variance = np.maximum(probability * (1 - probability), 1e-300)
        return {name: rate / variance for name, rate in self.d_probability(cdf).items()}

    def gradient(self, rates: dict[str, Any], shape: tuple[int, ...]) -> Floats:
        """Return (..., n, p) the gradient in theta of a quantity of ``shape`` (..., n).

        By the chain rule, it follows from the ``rates``: the quantity's derivative in the linear
        predictor of each block that moves it.
        """
        # Filled with the rows along the last axis, where NumPy's loops are long.
        gradient = np.zeros((*shape[:-1], len(self.theta), shape[-1]))
        for name, rate in rates.items():
            row_rate = np.atleast_1d(rate)[..., None, :]
            gradient[..., self.terms.blocks[name], :] = row_rate * self.design(name).T
        if "spread" in self.terms and "slopes" in rates:
            # The median is the constant of the fitted Y.
            gradient[..., -1, :] = rates["slopes"]
        return gradient.swapaxes(-1, -2)

    def effective_covariates(self, index: Floats) -> Any:
        """Return (n, p) minus the gradient of the ``index`` in theta, plus the centre of X.

        In the paper's model that is X itself, so a curve takes it in place of X.
        """
        if not self.terms:
            return self.exog
        rates = self.minus_d_index(_zero_unless_finite(index))
        covariates = self.gradient(rates, (len(self),))
        slopes = self.terms.blocks["slopes"]
        covariates[:, slopes] += self.centre[slopes]
        return covariates

    @cached_property
    def _unconstrained_range(self) -> tuple[Any, Any]:
        """The floor and the ceiling, before the ceiling is pushed above the floor."""
        known_floor, known_ceiling = self.known_range
        return self._bound("floor", known_floor), self._bound("ceiling", known_ceiling)

    def _bound(self, name: str, known: float) -> Any:
        """Return each row's floor or ceiling (n,) if it is estimated, and else ``known``."""
        if name not in self.terms:
            return known
        logit = self._linear_predictor(name)
        return expit(logit.clip(-MOST_BOUND_LOGIT, MOST_BOUND_LOGIT))

    def _linear_predictor(self, block: str) -> Floats:
        """Return (n,) a block's centred columns times its coefficients."""
        predictor = self.design(block) @ self.theta[self.terms.blocks[block]]
        return predictor + self.nudges[block] if block in self.nudges else predictor


def _slice_if_consecutive(positions: list[int]) -> slice | list[int]:
    """Return consecutive ``positions`` as a slice, which selects columns without a copy."""
    if positions and positions == list(range(positions[0], positions[-1] + 1)):
        return slice(positions[0], positions[-1] + 1)
    return positions


def _zero_unless_finite(index: Floats) -> Floats:
    """Return the ``index`` with zero in place of each infinite or missing value."""
    return np.nan_to_num(index, posinf=0, neginf=0)
