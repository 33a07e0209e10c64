"""Recognising a common family from its CDF and its density at one draw.

In a family with a location, the log density is a function of the CDF that the family's shape
fixes, plus a constant. In a family with a scale, so is the log density of log y. Nothing but that
function tells a log-likelihood from a multiple of it.
"""

from functools import cache

import numpy as np
from scipy import special

from loopit.base.types import Array, Floats
from loopit.loo.verifying.sample import Sample

_LOGITS = np.linspace(-7, 7, 141)
_EXACT = 0.01


@cache
def _shapes() -> Floats:
    """Log densities at a grid of logits of the CDF, one row for each shape."""
    u = special.expit(_LOGITS)
    freedom, power = 1 / np.linspace(0.001, 1.2, 25)[:, None], np.geomspace(0.2, 400, 35)[:, None]
    t, gamma = special.stdtrit(freedom, u), special.gammaincinv(power, u)
    hazards = -np.log([1 - u, u])
    return np.vstack(
        [
            -(freedom + 1) / 2 * np.log1p(t**2 / freedom),  # Student's t, from normal to Cauchy
            power * np.log(gamma) - gamma,  # gamma
            np.log(hazards) - hazards,  # exponential and Weibull; Gumbel and Fréchet
            np.log([u * (1 - u), np.minimum(u, 1 - u)]),  # logistic; Laplace
        ]
    )


def known_shape_factor(sample: Sample, smooth: Array, least: float) -> float | None:
    """c, if at the first draw log_lik is c times the log density of one of these shapes."""
    logit = special.logit(sample.below[:, 0])
    inner = np.abs(logit) < min(-special.logit(least), 0.99 * _LOGITS[-1])
    rows = np.flatnonzero(smooth & inner)[:64]
    if len(np.unique(logit[rows])) < 10 or not logit[rows].min() < -1 < 1 < logit[rows].max():
        return None  # a few values, or one side, would fit many shapes
    part, place = np.modf((logit[rows] - _LOGITS[0]) / (_LOGITS[1] - _LOGITS[0]))
    left = place.astype(int)
    implied = _shapes()[:, left] * (1 - part) + _shapes()[:, left + 1] * part
    if sample.fit.y is not None and sample.y[rows].min() > 0:
        implied = np.vstack([implied, implied - np.log(sample.y[rows])])
    implied -= implied.mean(axis=1, keepdims=True)
    given = sample.log_lik[rows, 0] - sample.log_lik[rows, 0].mean()
    factors = implied @ given / np.vecdot(implied, implied)
    errors = np.linalg.norm(given - factors[:, None] * implied, axis=1) / np.linalg.norm(given)
    if not errors.min() < _EXACT:
        return None
    rivals = factors[errors < max(3 * errors.min(), _EXACT)]
    return 1.0 if (np.abs(rivals - 1) < 0.25).any() else float(factors[errors.argmin()])
