"""The paper's synthetic data: ``groups`` groups of ``m``, with effects from normal(mu0, tau).

Every ``sigma`` and ``tau`` is a standard deviation or a scale, never a variance.
"""

import math

import numpy as np
from numpy.random import Generator

from loopit.base.types import Dataset
from loopit.dgps.common import (
    Count,
    Real,
    Scale,
    Shape,
    Spread,
    beta_binomial,
    group_effects,
    negative_binomial,
)


def gamm(
    rng: Generator, *, m: Count = 5, groups: Count = 50, sigma: Scale = 0.1, tau: Spread = 0.2
) -> Dataset:
    """Normal noise around a smooth curve in x."""
    group, effect = group_effects(rng, groups, m, 0, tau)
    x = rng.uniform(-2, 2, len(group))
    curve = 0.6 * np.sin(np.pi * x) - 0.3 * x**2 + 0.1 * x**3
    return {"y": rng.normal(curve + effect, sigma), "x": x, "group": group}


def student_t(
    rng: Generator,
    *,
    nu: Shape,
    groups: Count = 50,
    m: Count = 5,
    sigma: Scale = 0.06,
    mu0: Real = 0.0,
    tau: Spread = 1.96,
) -> Dataset:
    """Heavy tails."""
    group, effect = group_effects(rng, groups, m, mu0, tau)
    n = len(group)
    noise = rng.standard_t(nu, n) if math.isfinite(nu) else rng.standard_normal(n)
    return {"y": effect + sigma * noise, "group": group}


def lognormal(
    rng: Generator,
    *,
    sigma: Scale,
    groups: Count = 50,
    m: Count = 5,
    mu0: Real = 1.0,
    tau: Spread = 0.96,
) -> Dataset:
    """The paper's skewed scenario as printed, where each group's spread grows with its mean."""
    group, effect = group_effects(rng, groups, m, mu0, tau)
    return {"y": rng.lognormal(effect, sigma), "group": group}


def skewed(
    rng: Generator,
    *,
    sigma: Scale,
    groups: Count = 50,
    m: Count = 5,
    mu0: Real = 1.0,
    tau: Spread = 0.96,
) -> Dataset:
    """Log-normal noise added to the group effect: skew alone, with equal spreads."""
    group, effect = group_effects(rng, groups, m, mu0, tau)
    return {"y": effect + rng.lognormal(0, sigma, len(group)), "group": group}


def gennorm(
    rng: Generator,
    *,
    beta: Scale,
    groups: Count = 50,
    m: Count = 5,
    scale: Scale = 0.31,
    mu0: Real = 0.0,
    tau: Spread = 1.96,
) -> Dataset:
    """Noise with density ∝ exp(−|e / scale|^beta): normal at 2, light-tailed above."""
    group, effect = group_effects(rng, groups, m, mu0, tau)
    n = len(group)
    noise = rng.uniform(-1, 1, n) * rng.gamma(1 + 1 / beta, size=n) ** (1 / beta)
    return {"y": effect + scale * noise, "group": group}


def betabinomial(
    rng: Generator,
    *,
    phi: Shape,
    groups: Count = 50,
    m: Count = 5,
    trials: Count = 28,
    mu0: Real = 0.598687660112452,  # the inverse logit of 0.4, as the paper prints it
    tau: Spread = 1.5,
) -> Dataset:
    """Overdispersed successes."""
    group, effect = group_effects(rng, groups, m, mu0, tau)
    y = beta_binomial(rng, effect, trials, phi)
    return {"y": y, "trials": np.asarray(trials), "group": group}


def negbin(
    rng: Generator,
    *,
    phi: Shape,
    groups: Count = 50,
    m: Count = 5,
    mu0: Real = 2.0794415416798357,  # log 8
    tau: Spread = 1.5,
) -> Dataset:
    """Overdispersed counts."""
    group, effect = group_effects(rng, groups, m, mu0, tau)
    return {"y": negative_binomial(rng, effect, phi), "group": group}
