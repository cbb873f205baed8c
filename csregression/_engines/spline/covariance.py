"""The row scores of a fit by the spline, and the covariance of theta."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, logit

from csregression._arrays import Floats, weighted_quantile
from csregression._engines.spline.solution import MODEL_VARIANCE_SHARE, SplineSolution
from csregression._engines.spline.solve import maximize
from csregression._inference.sandwich import (
    Leverage,
    Sandwich,
    ScoreFactors,
    Units,
    block_regression,
)


class SplineScores:
    """The `RowScores` of the spline's estimators, in the sample's order."""

    def __init__(self, solution: SplineSolution) -> None:
        self.solution = solution
        units = Units.of(solution.sample)
        residual, curvature = _block_residuals(solution)
        blocks: Any = solution.sample.terms.columns or {"slopes": slice(None)}
        leverage = block_regression(solution.sample, blocks, curvature)
        self._inflation = _score_inflation(solution, units, leverage)

        def scores(shifts: Any) -> ScoreFactors:
            columns = solution.row_scores(solution.linear.instruments, shifts)
            return ScoreFactors(columns, self._inflation)

        if units.iid:
            self.sandwich = Sandwich(units, solution.linear.bread, scores)
        else:
            self.sandwich = Sandwich(
                units, solution.linear.bread, scores, leverage, residual.ravel()
            )

    def covariance(self) -> Floats:
        """Return theta's sandwich covariance, with the derivative that the model expects.

        As for one threshold, independent and unweighted individuals lean on the model's variance.
        """
        instruments, bread, bias_cov = self.solution.linear
        cov = self.sandwich.cov
        if self.sandwich.units.iid:
            information = self.solution.information(
                lambda chunk: instruments(chunk) * self._inflation[chunk.rows, None]
            )
            cov = cov + MODEL_VARIANCE_SHARE * (bread @ information @ bread.T - cov)
        return cov + bias_cov

    def design_effect(self) -> float:
        """Return the factor by which clusters raise the variance of a trend in F."""
        if self.solution.sample.clusters is None:
            return 1.0
        trend = trend_scores(self.solution, self.sandwich.jackknife_shifts)
        return self.sandwich.design_effect(trend)


def trend_scores(solution: SplineSolution, shifts: Any = 0.0) -> Floats:
    """Return (n,) the rows' scores for a change of F's logit by F itself, less its mean.

    That mean is weighted by the information. For ``shifts``, see `SplineSolution.residuals`.
    """
    chunks = solution.spline.chunks
    total = sum(chunk.information.sum() for chunk in chunks)
    centre = sum((chunk.information * chunk.cdf).sum() for chunk in chunks) / total
    trend = expit(solution.spline.logits)[:, None] - centre
    return solution.row_scores(lambda chunk: chunk.interpolate(trend), shifts)[0]


#: Up to this many individuals, the score's derivative is also measured. In larger samples the score
#: is linear over its noise. Checked by the field study.
MEASURED_NOBS = 20_000
#: It is measured across this many standard errors. Checked by the field study.
MEASURED_ACROSS = 1.5


def measured_inflation(solution: SplineSolution, cov: Floats) -> Floats:
    """Return (p,) the factor on each standard error when the score's derivative is measured.

    It is measured by central differences, across a few standard errors, since heaps in the data
    can make the score much flatter than the model expects. Only the slopes of X are moved: in a
    floor or a ceiling the score is curved even when all is well.
    """
    factor = np.ones(len(cov))
    slopes = solution.sample.terms.blocks["slopes"]
    if solution.sample.nobs > MEASURED_NOBS:
        return factor
    if not len(factor[slopes]) or not (cov.diagonal() > 0).all():
        return factor

    # The columns of ``steps`` are a multiple of a square root of the slopes' covariance.
    error = np.sqrt(cov.diagonal()[slopes])
    values, vectors = np.linalg.eigh(cov[slopes, slopes] / np.outer(error, error))
    across = MEASURED_ACROSS
    steps = across * error[:, None] * (vectors * np.sqrt(values.clip(1e-12))) @ vectors.T
    theta_steps = np.pad(steps.T, [(0, 0), (0, len(cov) - len(steps))])

    def score_at(step: Floats) -> Floats:
        return replace(solution, theta=solution.theta + step).rising_sum()

    differences = np.array([score_at(step) - score_at(-step) for step in theta_steps])
    # What the expected derivative makes of the score's change, in units of the step taken.
    relative_slope = np.linalg.solve(steps, (solution.linear.bread @ differences.T / 2)[slopes])
    measured_root = steps @ np.linalg.pinv(relative_slope) / across
    factor[slopes] = np.sqrt((measured_root**2).sum(axis=1)) / error
    return factor


#: The spline is taken to hide at most this share of the rows' noise. Checked by the field study.
MOST_HIDDEN_NOISE = 0.5


def _score_inflation(solution: SplineSolution, units: Units, leverage: Leverage) -> Floats:
    """Return (n,) the factor on each row's score for the noise that the fit hides.

    The spline hides its share of the degrees of freedom. Independent individuals also get the
    first-order jackknife here, since the sandwich corrects only the others for leverage.
    """
    parameters = solution.spline.effective_parameters - 1
    hidden = min(parameters / solution.pilot.informative_nobs, MOST_HIDDEN_NOISE)
    jackknife = np.ones(len(units.count))
    if units.iid:
        jackknife += leverage.hat_values.reshape(-1, len(units.count)).sum(axis=0).clip(max=1)
    return jackknife / np.sqrt(1 - hidden)


def _block_residuals(solution: SplineSolution) -> tuple[Floats, Floats]:
    """Return (blocks, n) each row's score for each linear predictor, and its derivative in that."""
    residuals = []
    curvatures = []
    for chunk in solution.spline.chunks:
        rates = np.stack(list(solution.block_rates(chunk).values()), axis=2)
        weights = np.stack(list(solution.block_rates(chunk, in_score=True).values()), axis=2)
        residuals.append((weights * chunk.residual[..., None]).sum(axis=0))
        curvatures.append((weights * chunk.times_information(rates)).sum(axis=0))
    factor = solution.scale.weight_factor
    return np.concatenate(residuals).T / factor, (np.concatenate(curvatures).T / factor).clip(0)


# Telling a ceiling from a long tail of F, and a floor likewise, by the profile likelihood.
#
# Where F seems to have levelled off, the derivatives at the estimate say that its tail has nothing
# to do with the ceiling. Yet a higher ceiling over a slower tail may fit almost as well. Only the
# profile likelihood shows that, so it is followed outwards, under a prior that lets the tail bend.


class ProfileAdjustment(NamedTuple):
    """What to add to theta's covariance, and the names of the bounds that could be long tails."""

    cov: Floats
    uncertain: list[str]


#: The least roughness for the profile, and that where little of the plateau is seen. With the
#: second throughout, half of the plateaus that are plain to the eye would be uncertain.
PROFILE_ROUGHNESS = 0.6
SHORT_PLATEAU_ROUGHNESS = 0.9
#: A Wald interval with the first critical value is stretched to where the profile's signed root is
#: the second. That is the one-sided point, since such an interval seldom misses on the other side.
WALD_Z = 1.96
PROFILE_Z = 1.645
#: A bound within this of 0 or 1 is as good as none. The profile ends at a third of that.
NEGLIGIBLE_BOUND = 0.03
#: A bound is uncertain if the profile asks for this many times its standard error.
UNCERTAIN_BOUND_RATIO = 1.5


def profile_adjustment(solution: SplineSolution) -> ProfileAdjustment:
    """Return the variance that stretches each bound's Wald interval out to its profile limit.

    It lies along the profile's path, so the parameters that move with the bound get their part.
    """
    sample = solution.sample
    cov = np.zeros((len(solution.theta), len(solution.theta)))
    uncertain: list[str] = []
    # Rows at a dose of zero show the floor itself.
    bounds = [bound for bound in sample.terms.bounds if bound != "floor" or sample.zero is None]
    if not bounds or not solution.converged:
        return ProfileAdjustment(cov, uncertain)

    short = [bound for bound in bounds if _plateau_is_short(solution, bound)]
    least_roughness = SHORT_PLATEAU_ROUGHNESS if short else PROFILE_ROUGHNESS
    prior = solution.spline.prior
    rougher = replace(prior, roughness=max(prior.roughness, least_roughness))
    maximum = maximize(replace(solution, efficient_weights=None).with_prior(rougher))

    for bound in bounds:
        constant = sample.terms.blocks[bound].start
        outwards = 1 if bound == "ceiling" else -1
        wald_error = float(np.sqrt(abs(solution.rough_cov[constant, constant])))
        limit = _profile_limit(maximum, constant, outwards * wald_error)
        profile_error = (limit - solution.theta) / WALD_Z
        ratio = outwards * profile_error[constant] / wald_error
        if ratio > 1:
            cov += np.outer(profile_error, profile_error) * (1 - ratio**-2)

        # How far the bound lies from 0 or 1, at the estimate and at the limit.
        margin = expit(-outwards * solution.theta[constant])
        margin_at_limit = expit(-outwards * limit[constant])
        could_vanish = margin_at_limit < NEGLIGIBLE_BOUND / 3
        vague = ratio > UNCERTAIN_BOUND_RATIO or could_vanish
        if bound in short or (margin > NEGLIGIBLE_BOUND and vague):
            uncertain.append(bound)
    return ProfileAdjustment(cov, uncertain)


#: A plateau is short if all but this share of the rows end within so many lengths of F's rise: for
#: one threshold, and for intervals, where a stretch without events says much more.
PLATEAU_ROWS = 0.05
SHORT_PLATEAU = 1.25
SHORT_PLATEAU_FOR_INTERVALS = 0.5


def _plateau_is_short(solution: SplineSolution, bound: str) -> bool:
    """Whether nearly all the rows end too near the rise of F to show that it is over."""
    sample = solution.sample
    closed = solution.ends.closed
    informative = closed if sample.zero is None else closed & ~sample.zero
    index = solution.predictors().index(solution.ends.values)
    logits = solution.scale.logits(index, solution.theta)[informative]
    weight = (sample.weight * closed)[informative]
    low, high = np.interp(logit([0.1, 0.9]), solution.spline.logits, solution.spline.nodes)
    if bound == "ceiling":
        plateau = weighted_quantile(logits, weight, 1 - PLATEAU_ROWS) - high
    else:
        plateau = low - weighted_quantile(logits, weight, PLATEAU_ROWS)
    any_bounded = closed.all(axis=0).any()
    lengths = SHORT_PLATEAU_FOR_INTERVALS if any_bounded else SHORT_PLATEAU
    return bool(plateau < lengths * (high - low))


#: The first probe is this many standard errors out. Each of the later ones is twice as far.
FIRST_PROBE = 2.2
PROBES = 5


def _profile_limit(maximum: SplineSolution, entry: int, error: float) -> Floats:
    """Return theta at the one-sided limit of the profile likelihood in one ``entry``.

    The probes go the way of the signed ``error``. The limit is interpolated between two of them in
    the signed root of the likelihood ratio. If none passes it, it is the last probe.
    """
    last = maximum
    last_z = 0.0
    distance = FIRST_PROBE * error
    for _ in range(PROBES):
        theta = last.theta.copy()
        theta[entry] = maximum.theta[entry] + distance
        probe = maximize(replace(last, theta=theta), held=[entry])
        z = np.sqrt(2 * max(maximum.penalized_loglike - probe.penalized_loglike, 0))
        if z >= PROFILE_Z:
            path = probe.theta - last.theta
            return last.theta + path * (PROFILE_Z - last_z) / (z - last_z)
        last = probe
        last_z = z
        distance *= 2
        if expit(-np.sign(error) * theta[entry]) < NEGLIGIBLE_BOUND / 3:
            break
    return last.theta
