"""Between a probit's coefficients, omega, and the parameters in the units of T.

The reported parameters are the intercept, the slopes, the coefficients of any spread, floor and
ceiling, and last the log of the scale. Their *centred* form has each constant at the mean
covariates in place of at zero.
"""

import numpy as np

from csregression._arrays import Floats
from csregression._core.sample import Sample


def to_params(sample: Sample, omega: Floats) -> Floats:
    """Return the reported parameters."""
    location = slice(0, 1 + slope_count(sample))
    centred = np.append(omega[1:], -np.log(omega[0]))
    centred[location] /= -omega[0]
    centred[0] += sample.censor_centre
    return sample.terms.uncentring(sample.exog_centre) @ centred


def to_omega(sample: Sample, params: Floats) -> Floats:
    """Return omega, from the reported parameters."""
    centred = np.linalg.solve(sample.terms.uncentring(sample.exog_centre), params)
    centred[0] -= sample.censor_centre
    c = np.exp(-centred[-1])
    centred[: 1 + slope_count(sample)] *= -c
    return np.append(c, centred[:-1])


def centred_jacobian(sample: Sample, omega: Floats) -> Floats:
    """Return the derivative of the centred parameters in omega."""
    count = 1 + slope_count(sample)
    jacobian = np.eye(len(omega), k=1)
    jacobian[:count] /= -omega[0]
    jacobian[:count, 0] = omega[1 : count + 1] / omega[0] ** 2
    jacobian[-1, 0] = -1 / omega[0]
    return jacobian


def params_jacobian(sample: Sample, omega: Floats) -> Floats:
    """Return the derivative of the reported parameters in omega."""
    return sample.terms.uncentring(sample.exog_centre) @ centred_jacobian(sample, omega)


def slope_count(sample: Sample) -> int:
    """Return the number of columns of X."""
    return len(sample.terms.columns["slopes"]) if sample.terms else len(sample.exog)
