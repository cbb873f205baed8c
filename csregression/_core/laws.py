"""The named laws of the error, in standard form. To add one, give it an entry in `LAWS`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from csregression._arrays import Floats

Function = Callable[[Floats], Floats]


@dataclass(frozen=True)
class Law:
    """A standard distribution G on the whole line, with a log-concave density g.

    Attributes
    ----------
    label : its name in tables.
    known_as : the models that assume it.
    other_names : what other packages call it or its link, for the message that corrects them.
    log_cdf, log_survival, log_density : the logs of G, 1 - G and g, accurate in both tails.
    log_density_slope, log_density_curvature : the first two derivatives of log g.
    deviation : its standard deviation.
    from_logit : takes the logit of a probability to its quantile.
    exact_log_hazard : `log_hazard` in closed form, where the difference of two logs would round.
    """

    label: str
    known_as: str
    other_names: tuple[str, ...]
    log_cdf: Function
    log_survival: Function
    log_density: Function
    log_density_slope: Function
    log_density_curvature: Function
    deviation: float
    from_logit: Function
    exact_log_hazard: Callable[[Floats], tuple[Floats, Floats]] | None = None

    def quantile(self, q: Floats) -> Floats:
        """Return the quantiles at the probabilities ``q``."""
        return self.from_logit(special.logit(q))

    def log_hazard(self, z: Floats) -> tuple[Floats, Floats]:
        """Return the log of the hazard ``g / (1 - G)``, and its slope."""
        if self.exact_log_hazard is not None:
            return self.exact_log_hazard(z)
        log_hazard = self.log_density(z) - self.log_survival(z)
        return log_hazard, self.log_density_slope(z) + np.exp(log_hazard)

    def mirrored(self, label: str, known_as: str, other_names: tuple[str, ...]) -> Law:
        """Return the law of minus this error."""
        return Law(
            label=label,
            known_as=known_as,
            other_names=other_names,
            log_cdf=lambda z: self.log_survival(-z),
            log_survival=lambda z: self.log_cdf(-z),
            log_density=lambda z: self.log_density(-z),
            log_density_slope=lambda z: -self.log_density_slope(-z),
            log_density_curvature=lambda z: self.log_density_curvature(-z),
            deviation=self.deviation,
            from_logit=lambda s: -self.from_logit(-s),
        )


def _cumulative_hazard(z: Floats) -> Floats:
    """Return ``exp(z)``, that of the smallest extreme value, held finite where 1 - G is nothing."""
    return np.exp(np.minimum(z, 30))


def _extreme_log_cdf(z: Floats) -> Floats:
    """Return ``log(1 - exp(-exp(z)))``, which is z itself far out in the lower tail."""
    return np.where(z < -35, z, np.log(-np.expm1(-_cumulative_hazard(np.maximum(z, -35)))))


_NORMAL = Law(
    label="normal",
    known_as="a probit, or a log-normal model",
    other_names=("probit", "gaussian", "gauss", "norm", "tobit", "lognormal", "intreg"),
    log_cdf=special.log_ndtr,
    log_survival=lambda z: special.log_ndtr(-z),
    log_density=lambda z: -(z * z + np.log(2 * np.pi)) / 2,
    log_density_slope=np.negative,
    log_density_curvature=lambda z: np.full(z.shape, -1.0),
    deviation=1.0,
    from_logit=lambda s: -np.sign(s) * special.ndtri_exp(special.log_expit(-np.abs(s))),
)
_LOGISTIC = Law(
    label="logistic",
    known_as="a logit, or a log-logistic model",
    other_names=("logit", "logis", "loglogistic", "llogis", "fisk"),
    log_cdf=special.log_expit,
    log_survival=lambda z: special.log_expit(-z),
    log_density=lambda z: 2 * special.log_expit(np.abs(z)) - np.abs(z),
    log_density_slope=lambda z: -np.tanh(z / 2),
    log_density_curvature=lambda z: -2 * special.expit(z) * special.expit(-z),
    deviation=np.pi / 3**0.5,
    from_logit=np.asarray,
)
_EXTREME_MIN = Law(
    label="extreme value (min)",
    known_as="a complementary log-log link, or a Weibull model",
    other_names=("cloglog", "weibull", "extreme", "extremevaluemin", "gumbell", "sev", "gompertz"),
    log_cdf=_extreme_log_cdf,
    log_survival=lambda z: -_cumulative_hazard(z),
    log_density=lambda z: np.minimum(z, 30) - _cumulative_hazard(z),
    log_density_slope=lambda z: 1 - _cumulative_hazard(z),
    log_density_curvature=lambda z: -_cumulative_hazard(z),
    deviation=np.pi / 6**0.5,
    from_logit=lambda s: np.log(-special.log_expit(-s)),
    exact_log_hazard=lambda z: (z, np.ones(z.shape)),
)

#: The laws, by the value of ``dist=``.
LAWS = {
    "normal": _NORMAL,
    "logistic": _LOGISTIC,
    "extreme_min": _EXTREME_MIN,
    "extreme_max": _EXTREME_MIN.mirrored(
        label="extreme value (max)",
        known_as="a log-log link",
        other_names=("loglog", "gumbel", "gumbelr", "extremevaluemax", "lev", "frechet"),
    ),
}
