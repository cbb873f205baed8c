"""A random intercept in a named law's likelihood, by adaptive Gauss-Hermite quadrature.

Each subject has one standard normal w, which lowers the index of all its rows by ``lambda w``. So
its u is ``lambda w / c``, and lambda is the last entry of omega. Given w, the rows have the plain
`Likelihood`. The nodes of w lie around each subject's likeliest value (Liu and Pierce 1994).
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any

import numpy as np
from scipy import special

from csregression._arrays import Floats, gram
from csregression._core.sample import Clusters
from csregression._core.searches import rising_root
from csregression._engines.parametric.likelihood import LawModel, Likelihood, Part

#: The nodes start at so many, and double up to the second. Numerical.
FEWEST_NODES = 7
MOST_NODES = 255
#: A subject's likeliest w is sought to within this, and at most so far out. Numerical.
MODE_TOLERANCE = 1e-4
FARTHEST_MODE = 40.0
#: A node is left out of the derivatives if no subject has this much of its mass there. Numerical.
LEAST_POSTERIOR = 1e-10


@dataclass(frozen=True)
class SubjectModel(LawModel):
    """A named law for a sample with subjects, whose integrals take so many ``nodes``."""

    nodes: int = FEWEST_NODES

    @property
    def subjects(self) -> Clusters:
        """The subject of each row."""
        assert self.sample.subjects is not None
        return self.sample.subjects

    @cached_property
    def subject_weight(self) -> Floats:
        """(J,) each subject's sampling weight. Its rows count by their individuals alone."""
        return self.by_subject(self.sample.weight / self.sample.count) / self.by_subject(1.0).clip(
            1
        )

    def by_subject(self, values: Any) -> Floats:
        """Return (J,) the sum of the rows' ``values`` over each subject's individuals."""
        subjects = self.subjects
        return np.bincount(subjects.codes, self.sample.count * values, subjects.count).astype(float)

    @property
    def size(self) -> int:
        """The number of parameters, with lambda."""
        return self.fixed_size + 1

    def finer(self) -> LawModel | None:
        """Return the same model with twice the nodes, or None if it has the most."""
        return None if self.nodes >= MOST_NODES else replace(self, nodes=2 * self.nodes + 1)

    def coarser(self) -> LawModel:
        """Return the model with half the nodes, which a fit has found to agree with this one."""
        return replace(self, nodes=max(self.nodes // 2, FEWEST_NODES))

    def at(self, omega: Floats) -> SubjectLikelihood:
        """Return the likelihood at these coefficients."""
        return SubjectLikelihood(self, omega)


@cache
def _rule(count: int) -> tuple[Floats, Floats]:
    """Return the nodes, and the logs of the weights that integrate a function over the line."""
    nodes, weights = special.roots_hermitenorm(count)
    return nodes, np.log(weights) + nodes**2 / 2


@dataclass(frozen=True)
class SubjectLikelihood(Likelihood):
    """The likelihood with w integrated out. Whatever it has by row is that of a w of zero."""

    model: SubjectModel

    def given(self, w: Floats) -> Likelihood:
        """Return the rows' likelihood, given (J,) each subject's w."""
        of_rows = w[self.model.subjects.codes]
        index = self.index - self.omega[-1] * of_rows
        return Likelihood(self.model, self.omega, of_rows, index)

    @cached_property
    def modes(self) -> tuple[Floats, Floats]:
        """(J,) each subject's likeliest w, and its rows' information on their index there."""
        model = self.model
        loading = self.omega[-1]
        information = np.zeros(model.subjects.count)

        def minus_score(w: Floats) -> tuple[Floats, Floats]:
            first, second = self.given(w).row_derivatives()
            information[:] = -model.by_subject(second["index", "index"]).clip(max=0)
            return w + loading * model.by_subject(first["index"]), 1 + loading**2 * information

        start = np.zeros(model.subjects.count)
        return rising_root(minus_score, start, FARTHEST_MODE, MODE_TOLERANCE), information

    @cached_property
    def _nodes(self) -> tuple[Floats, Floats]:
        """(K, J) each subject's nodes, and the logs of their parts in its likelihood."""
        mode, information = self.modes
        width = (1 + self.omega[-1] ** 2 * information) ** -0.5
        standard, log_weights = _rule(self.model.nodes)
        w = mode + width * standard[:, None]
        of_rows = np.array([self.model.by_subject(self.given(each).row_loglikes) for each in w])
        log_density = -(w**2 + np.log(2 * np.pi)) / 2
        return w, of_rows + log_density + np.log(width) + log_weights[:, None]

    @cached_property
    def _subject_loglikes(self) -> Floats:
        """(J,) the log likelihood of each subject."""
        return np.asarray(special.logsumexp(self._nodes[1], axis=0))

    def _total(self) -> float:
        """Return the weighted sum of the subjects' log likelihoods."""
        return float(self.model.subject_weight @ self._subject_loglikes)

    def parts(self) -> Iterator[Part]:
        """Yield the rows' likelihood at each node, with that node's posterior probability."""
        nodes, log_parts = self._nodes
        for w, posterior in zip(nodes, np.exp(log_parts - self._subject_loglikes), strict=True):
            if not posterior.max() < LEAST_POSTERIOR:
                # A far node can make a row impossible, and its derivatives infinite.
                near = np.where(posterior < 1e-100, self.modes[0], w)
                yield Part(self.given(near), posterior[self.model.subjects.codes], posterior)

    @cached_property
    def derivatives(self) -> tuple[Floats, Floats]:
        """The gradient and the observed information, by the formula of Louis (1982).

        That is the mean information given w, less the variance of each subject's score over w.
        """
        model = self.model
        mean_second: dict[tuple[str, str], Any] = {}
        mean_scores: Any = 0.0
        squares: Any = 0.0
        for part in self.parts():
            first, second = part.likelihood.row_derivatives()
            first, second = _with_lambda(first, second, -part.likelihood.w)
            for key, derivative in second.items():
                mean_second[key] = mean_second.get(key, 0.0) + part.row_share * derivative
            scores = self._subject_scores(first)
            mean_scores = mean_scores + scores * part.share
            squares = squares + gram(scores, model.subject_weight * part.share)
        variance = squares - gram(mean_scores, model.subject_weight)
        return mean_scores @ model.subject_weight, model.information(mean_second) - variance

    def _subject_scores(self, first: dict[str, Floats]) -> Floats:
        """Return (p, J) each subject's score, from its rows' ``first`` derivatives."""
        model = self.model
        scores = np.zeros((model.size, model.subjects.count))
        for name, derivative in first.items():
            design, block = model.linear_predictor(name)
            if name in model.designs:
                scores[block] += model.subjects.totals(design, model.sample.count * derivative)
            else:
                scores[block] += model.by_subject(derivative)
        return scores


def _with_lambda(
    first: dict[str, Floats], second: dict[tuple[str, str], Floats], rate: Floats
) -> tuple[dict[str, Floats], dict[tuple[str, str], Floats]]:
    """Add the rows' derivatives in lambda, which moves their index at this ``rate``."""
    added = {
        (right, "lambda"): rate * each for (left, right), each in second.items() if left == "index"
    }
    added["lambda", "lambda"] = rate * added["index", "lambda"]
    return first | {"lambda": rate * first["index"]}, second | added
