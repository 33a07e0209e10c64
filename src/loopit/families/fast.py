"""Faster forms of some families' terms. Arrays are observations × draws, and y is a column.

A function returns None for input that it does not cover, which then goes to SciPy.
"""

import math
from collections.abc import Callable, Sequence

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
    odds_against, log_lik = _once_per_run(_odds_against, eta)
    log_lik *= -trials
    log_lik += (y - trials) * eta
    log_lik += -np.log1p(trials) - special.betaln(y + 1, trials - y + 1)
    mass, k = np.exp(log_lik), _counts_down(y)
    below, unsummed = _sum_below(mass, odds_against, k / (trials - k + 1))
    for i in np.flatnonzero(y == trials):  # a rare maximum keeps all its digits
        np.subtract(1, mass[i], out=below[i], where=mass[i] < 0.5)
    for i in unsummed:
        below[i] = special.betainc(trials[i] - y[i] + 1, y[i], special.expit(-eta[i]))
    return Terms(log_lik, below, mass)


def _odds_against(eta: Floats) -> tuple[Floats, Floats]:
    """Those odds, and minus the log of the chance of success."""
    odds = np.exp(-eta)
    return odds, np.log(1 + odds)


def poisson_log(y: Floats, eta: Floats) -> Terms | None:
    if not _covers(y, eta):
        return None
    eta = np.broadcast_to(eta, (len(y), eta.shape[1]))
    (mean,) = _once_per_run(lambda x: (np.exp(x),), eta)
    log_lik = y * eta
    log_lik -= mean
    log_lik -= special.gammaln(y + 1)
    mass = np.exp(log_lik)
    below, unsummed = _sum_below(mass, 1 / mean, _counts_down(y))
    for i in unsummed:
        below[i] = special.gammaincc(y[i], mean[i])
    return Terms(log_lik, below, mass)


def _covers(counts: Floats, eta: Floats) -> bool:
    return eta.shape[1] >= _FEWEST_DRAWS and not np.any((counts < 0) | (counts % 1 != 0))


def _once_per_run(function: Callable[[Floats], Sequence[Floats]], eta: Floats) -> Sequence[Floats]:
    """An elementwise function. Neighbouring observations of a group often have equal rows."""
    new = np.r_[True, np.any(eta[1:] != eta[:-1], axis=1)]
    if new.all():
        return function(eta)
    return [values[np.cumsum(new) - 1] for values in function(eta[new])]


def _counts_down(y: Floats) -> Floats:
    """y, y − 1, … in each row, and then zeros."""
    return np.maximum(y - np.arange(min(y.max(), _MAX_TERMS) + 1), 0)


def _sum_below(mass: Floats, x: Floats, ratios: Floats) -> tuple[Floats, Array]:
    """P(Y < y), where P(y − j − 1) / P(y − j) = ``ratios[:, j] * x``, and the rows left undone.

    Every term is positive, so small tails keep their relative accuracy. A row is left if its
    series is too long or would overflow.
    """
    largest = x.max(axis=1, keepdims=True)
    terms = np.cumprod(ratios * largest, axis=1)
    lengths = np.sum(terms > 1e-17 * terms[:, :1], axis=1)
    peak = terms.max(axis=1)
    summed = (peak > 0) & (peak < 1e200) & (lengths < _MAX_TERMS)
    below = np.zeros(x.shape)
    for i in np.flatnonzero(summed):
        series = _power_series(terms[i, : lengths[i]], x[i] * (1 / largest[i, 0]))
        np.multiply(series, mass[i], out=below[i])
    return below, np.flatnonzero(~summed & (ratios[:, 0] > 0))


def _power_series(terms: Floats, x: Floats) -> Floats:
    """The sum of terms[j] · x^(j + 1), after Paterson and Stockmeyer (1973).

    A matrix product sums stretches of it over the first few powers, and Horner's rule joins them.
    """
    width = math.isqrt(2 * len(terms))
    powers = np.empty((width, len(x)))
    powers[0] = x
    for j in range(1, width):
        np.multiply(powers[j - 1], x, out=powers[j])
    padded = np.concatenate([terms, np.zeros(-len(terms) % width)])
    total, *stretches = (padded.reshape(-1, width) @ powers)[::-1]
    for stretch in stretches:
        total *= powers[-1]
        total += stretch
    return total
