"""A variational normal approximation to a count model with varying intercepts.

It only chooses the coordinates that NUTS runs in, so that the posterior there is close to a
standard normal and needs little warm-up. It has no bearing on the posterior itself.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from loopit.base.types import Array, Floats
from loopit.models.base import log_scale_moments

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(9)
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()
_ITERATIONS = 20
_LEVEL_STEP = 0.25  # in log weight, so a standard deviation is off by a few per cent

#: From the mean and variance of the linear predictor, a unit's expected mean and curvature.
Moments = Callable[[Floats, Floats], tuple[Floats, Floats]]


def binomial_moments(mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
    p = special.expit(mean[:, None] + np.sqrt(variance)[:, None] * _NODES)
    return p @ _WEIGHTS, (p * (1 - p)) @ _WEIGHTS


def poisson_moments(mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
    rate = np.exp(mean + np.minimum(variance, 9) / 2)
    return rate, rate


@dataclass(frozen=True)
class Approximation:
    """Group g's likelihood is about exp((pull − shift · θ) u − weight u² / 2).

    Here u is its intercept less mu0, and θ = (mu0, β) has mean ``centre`` and Cholesky factor
    ``scale``. The weights take few values: ``level`` says which, from 1, and ``count`` how often.
    """

    pull: Array
    shift: Array
    weight: Array
    count: Array
    level: Array
    centre: Floats
    scale: Floats
    tau_centre: float
    tau_scale: float


def approximate(
    y: Array,
    exposure: Array,
    group: Array,
    design: Floats,
    *,
    start: Floats,
    moments: Moments,
    coef_sd: float,
    tau_sd: float,
) -> Approximation:
    """Damped natural-gradient steps from the linear predictor ``start``, with EM for τ."""
    groups = group.max() + 1
    x = np.column_stack([np.zeros(len(y)), design])  # mu0 acts through the intercepts alone
    mean, variance, tau2 = start, np.zeros(len(y)), 1.0
    w, h = np.zeros(len(y)), np.zeros(len(y))
    for step in [1.0] + [0.5] * _ITERATIONS:
        rate, curvature = moments(mean, variance)
        w += step * (exposure * curvature - w)
        h += step * (y - exposure * (rate - curvature * mean) - h)
        weight, pull = np.bincount(group, w), np.bincount(group, h)
        link = np.column_stack([np.bincount(group, w * values) for values in x.T])
        link[:, 0] = -1 / tau2
        precision = weight + 1 / tau2
        slope = link / precision[:, None]
        joint = x.T @ (w[:, None] * x) - link.T @ slope + np.eye(x.shape[1]) / coef_sd**2
        joint[0, 0] += groups / tau2
        covariance = np.linalg.inv(joint)
        centre = covariance @ (x.T @ h - slope.T @ pull)
        intercepts = pull / precision - slope @ centre
        loading = x - slope[group]
        mean = intercepts[group] + x @ centre
        variance = 1 / precision[group] + np.sum(loading @ covariance * loading, axis=1)
        tau2 = np.mean((intercepts - centre[0]) ** 2 + 1 / precision)

    log_tau = np.linspace(-8, 3, 300)
    grid = np.exp(2 * log_tau)[:, None]
    gradient = pull - link[:, 1:] @ centre[1:] - weight * centre[0]
    evidence = gradient**2 * grid / (1 + weight * grid) - np.log1p(weight * grid)
    log_density = log_tau - grid[:, 0] / tau_sd**2 / 2 + evidence.sum(axis=1) / 2
    tau_moments = log_scale_moments(log_tau, log_density)

    bins = np.round(np.log1p(weight) / _LEVEL_STEP)
    _, level, count = np.unique(bins, return_inverse=True, return_counts=True)
    shared = np.bincount(level, weight) / count
    keep_mean = (shared[level] + 1 / tau2) / (weight + 1 / tau2)
    shift = keep_mean[:, None] * np.column_stack([weight, link[:, 1:]])
    scale = np.linalg.cholesky(covariance)
    return Approximation(
        keep_mean * pull, shift, shared, count, level + 1, centre, scale, *tau_moments
    )
