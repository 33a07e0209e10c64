"""Faster forms of some families' terms. Arrays are observations × draws, and y is a column.

A function returns None for input that it does not cover, which then goes to SciPy.
"""

import math

import numpy as np
from scipy import special

from loopit.base.types import Array, Floats
from loopit.families.family import Terms

_MAX_TERMS = 400
_FEWEST_DRAWS = 20  # below this, a loop over observations is slower than SciPy


def normal(y: Floats, mean: Floats, sd: Floats) -> Terms:
    z = (y - mean) * (1 / sd)
    below = special.ndtr(z)
    z *= z
    z *= -0.5
    z += -np.log(sd) - 0.5 * math.log(2 * math.pi)
    return Terms(z, below)


def binomial_logit(y: Floats, trials: Floats, eta: Floats) -> Terms | None:
    if trials.shape[1] > 1 or not _covers(np.hstack([y, trials - y]), eta):
        return None
    trials, eta = np.broadcast_to(trials, y.shape), np.broadcast_to(eta, (len(y), eta.shape[1]))
    odds_against = np.exp(-eta)
    log_lik = np.log1p(odds_against)
    log_lik *= -trials
    log_lik += (y - trials) * eta
    log_lik += -np.log1p(trials) - special.betaln(y + 1, trials - y + 1)
    mass, below = np.exp(log_lik), np.empty(eta.shape)
    for i, (count, size) in enumerate(zip(y[:, 0], trials[:, 0], strict=True)):
        if count == size > 0:
            below[i] = -np.expm1(size * -np.log1p(odds_against[i]))
            continue
        k = np.arange(count, max(count - _MAX_TERMS, 0), -1)
        if not _sum_below(mass[i], odds_against[i], k / (size - k + 1), below[i]):
            below[i] = special.betainc(size - count + 1, count, special.expit(-eta[i]))
    return Terms(log_lik, below, mass)


def poisson_log(y: Floats, eta: Floats) -> Terms | None:
    if not _covers(y, eta):
        return None
    mean = np.broadcast_to(np.exp(eta), (len(y), eta.shape[1]))
    log_lik = y * eta
    log_lik -= mean
    log_lik -= special.gammaln(y + 1)
    mass, below = np.exp(log_lik), np.empty(mean.shape)
    for i, count in enumerate(y[:, 0]):
        k = np.arange(count, max(count - _MAX_TERMS, 0), -1)
        if not _sum_below(mass[i], 1 / mean[i], k, below[i]):
            below[i] = special.gammaincc(count, mean[i])
    return Terms(log_lik, below, mass)


def _covers(counts: Floats, eta: Floats) -> bool:
    return eta.shape[1] >= _FEWEST_DRAWS and not np.any((counts < 0) | (counts % 1 != 0))


def _sum_below(mass: Floats, x: Floats, ratios: Array, out: Floats) -> bool:
    """P(Y < y) by Horner's rule, where P(y − j − 1) / P(y − j) = ``ratios[j] * x``.

    Every term is positive, so small tails keep their relative accuracy. Returns False if the
    series is too long or would overflow.
    """
    if len(ratios) == 0:
        out[:] = 0
        return True
    largest = x.max()
    with np.errstate(over="ignore"):
        terms = np.cumprod(ratios * largest)
    if not 0 < terms.max() < 1e200:
        return False
    terms = terms[terms > 1e-17 * terms[0]]
    if len(terms) == _MAX_TERMS:
        return False
    x = x * (1 / largest)
    np.multiply(x, terms[-1], out=out)
    for term in terms[-2::-1].tolist():
        out += term
        out *= x
    out *= mass
    return True


def beta_binomial_cdf(y: Floats, trials: Array, a: Array, b: Array) -> Floats:
    """Sums the masses by their recurrence; SciPy's version makes a Python call per element."""
    y, trials, a, b = np.broadcast_arrays(y, trials, a, b)
    total = np.zeros(y.shape)
    log_mass = special.betaln(a, b + trials) - special.betaln(a, b)
    for count in range(int(min(y.max(), trials.max())) + 1):
        total += np.exp(log_mass, where=count <= y, out=np.zeros(y.shape))
        left = np.maximum(trials - count, 1)
        log_mass += np.log(left * (count + a) / ((count + 1) * (left - 1 + b)))
    return np.where(y >= trials, 1.0, total)
