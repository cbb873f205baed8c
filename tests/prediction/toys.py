"""A curve that is simple enough to work with by hand."""

from types import SimpleNamespace

import numpy as np
from scipy.special import expit

from csregression._core.terms import LinearPredictors, Terms
from csregression._curves.curve import Curve
from csregression._exceptions import quietly
from csregression._prediction.answers import KINDS
from csregression._prediction.record import Population
from csregression._prediction.request import Request
from csregression._prediction.rows import Subjects
from csregression._prediction.units import BackTransform


def logistic(low, high, error=0.1, tails=(False, False), size=201):
    """Return the logistic F on a span, whose logit errs by one shift. There are no slopes."""
    nodes, span = np.linspace(low, high, size), np.array([low, high], dtype=float)
    return Curve(
        nodes=nodes,
        logit=nodes,
        rate=np.ones(size),
        d_logit=np.ones((size, 1)),
        d_log_rate=np.zeros((size, 1)),
        cov=np.array([[error**2]]),
        centre=np.zeros(0),
        tails=tails,
        reach=expit(span),
        span=span,
        thresholds=span,
        gaps=np.zeros((0, 2)),
        npmle_steps=np.zeros((3, 0)),
        npmle_cov=None,
    )


def rows(*values):
    return np.array(values, dtype=float), np.zeros((len(values), 0))


def predictors(*shifts):
    return LinearPredictors(*rows(*shifts))


def ask(curve, which, people=(0,), censor=0.0, weight=None, back=None, **options):
    """Return the record of a question to a fit with this curve, whose rows have these shifts."""
    fit = SimpleNamespace(
        terms=Terms(),
        tails=curve.tails,
        intercept_is_mean=False,
        region=None,
        exog_centre=np.zeros(0),
        predictors=lambda exog: predictors(0),
        estimator=SimpleNamespace(response_range=(0, 1), dist=None),
    )
    given = {"q": [0.5], "bounds": (-np.inf, np.inf), "extrapolate": False} | options
    request = Request(
        fit,
        curve,
        which,
        listed=False,
        back=BackTransform(back),
        average=weight is not None,
        **given,
    )
    shifted = predictors(*people)
    population = Population(np.ones(len(people)) if weight is None else np.array(weight))
    subjects = Subjects(shifted.exog, np.full(len(people), censor, dtype=float), population)
    with quietly():
        return KINDS[which].predict(request, shifted, subjects)[0]
