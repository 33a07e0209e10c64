"""Parameter ranges, which the config is checked against, and draws that several DGPs make."""

import math
from typing import Annotated

import numpy as np
from annotated_types import Ge, Gt, Lt
from scipy import special

from loopit.base.errors import InputError
from loopit.base.types import Array, Floats

MAX_OBSERVATIONS = 1_000_000
Real = Annotated[float, Gt(-math.inf), Lt(math.inf)]
Scale = Annotated[float, Gt(0), Lt(math.inf)]
Spread = Annotated[float, Ge(0), Lt(math.inf)]
#: Positive; infinity gives the null model.
Shape = Annotated[float, Gt(0)]
Count = Annotated[int, Ge(1), Lt(2**31)]


def group_effects(
    rng: np.random.Generator, groups: int, m: int, mu0: float, tau: float
) -> tuple[Array, Floats]:
    """Each observation's group, and that group's effect."""
    if groups * m > MAX_OBSERVATIONS:
        raise InputError(f"{groups:,} groups of {m:,} are past the limit of {MAX_OBSERVATIONS:,}")
    group = np.repeat(np.arange(groups), m)
    return group, rng.normal(mu0, tau, groups)[group]


def beta_binomial(rng: np.random.Generator, eta: Floats, trials: int, phi: float) -> Array:
    p = special.expit(eta)
    if math.isfinite(phi):
        p = rng.beta(p * phi, special.expit(-eta) * phi)
    return rng.binomial(trials, p)


def negative_binomial(rng: np.random.Generator, eta: Floats, phi: float) -> Array:
    """Mean μ = exp(eta) and variance μ + μ² / phi."""
    mean = np.exp(eta)
    return rng.poisson(rng.gamma(phi, mean / phi) if math.isfinite(phi) else mean)
