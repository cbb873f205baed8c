"""The limit of one quantile: its extreme over the models that the likelihood ratio test accepts."""

from typing import NamedTuple

import numpy as np

from csregression._arrays import Floats
from csregression._prediction.profile.likelihood import (
    PROFILE_STEPS,
    PROFILE_TOLERANCE,
    DesignPoint,
)


class Target(NamedTuple):
    """A limit to find: the logit of its level, the person's covariates (1, k), and its side."""

    level: float
    person: Floats
    sign: int


#: A step that lacks likelihood pays this many times its worth at the limit. Numerical.
PROFILE_PRICE = 1.3
#: A limit that lies beyond so many ranges of the index is infinite. Checked by the assays study.
PROFILE_FARTHEST = 20.0


def profile_limit(maximum: DesignPoint, target: Target, z: float) -> float:
    """Return the limit at a critical value, which is infinite if the likelihood sets none.

    Notes
    -----
    This is Venzon and Moolgavkar's method (1988): each step solves the problem for a quadratic
    likelihood and a linear quantile. It is halved until it improves the quantile less a price on
    any likelihood that it lacks, which is Han and Powell's safeguard.
    """
    likelihood = maximum.likelihood
    least_loglike = maximum.penalized_loglike - z**2 / 2
    farthest = PROFILE_FARTHEST * np.ptp(likelihood.curve.nodes)

    def outward(point: DesignPoint) -> tuple[float, Floats]:
        value, gradient = point.quantile(target.level, target.person)
        return target.sign * value, target.sign * gradient

    def merit(point: DesignPoint, value: float, price: float) -> float:
        return value - price * max(least_loglike - point.penalized_loglike, 0)

    point = maximum
    value, gradient = outward(point)
    start = value
    length = 1.0
    for _ in range(PROFILE_STEPS):
        uphill = point.cov @ point.score
        along = point.cov @ gradient
        room = point.penalized_loglike + float(point.score @ uphill) / 2 - least_loglike
        distance = float(np.sqrt(2 * max(room, 0.01 * z**2) / (gradient @ along)))
        change = uphill + distance * along
        # At the limit, this is how fast the quantile moves as the likelihood falls.
        rate = 1 / max(distance, 1e-300)
        shortfall = least_loglike - point.penalized_loglike
        tolerance = PROFILE_TOLERANCE * z**2
        if (
            abs(shortfall) < 10 * tolerance
            and gradient @ change + rate * shortfall < tolerance * rate
        ):
            return target.sign * (value - rate * shortfall)

        length = min(2 * length, 1)
        while length > 1e-6:
            trial = likelihood.at(point.step + length * change)
            trial_value, trial_gradient = outward(trial)
            price = PROFILE_PRICE * rate
            if merit(trial, trial_value, price) > merit(point, value, price):
                break
            length /= 2
        else:
            break
        point, value, gradient = trial, trial_value, trial_gradient
        if value - start > farthest and point.penalized_loglike > least_loglike:
            return target.sign * np.inf
    return target.sign * value
