"""Observation models that users can name, with Stan's names and parameters."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats
from scipy.special import betaln, expit

from loopit._types import Array, Floats
from loopit.errors import InputError


@dataclass(frozen=True)
class Family:
    """A SciPy distribution, and how its arguments follow from Stan's ``parameters``."""

    parameters: str
    law: Any
    convert: Callable[..., tuple[Any, ...]] = lambda *same: same

    @property
    def discrete(self) -> bool:
        return isinstance(self.law, stats.rv_discrete)

    def log_lik(self, y: Floats, arguments: Sequence[Array]) -> Floats:
        density = self.law.logpmf if self.discrete else self.law.logpdf
        return density(y, *self.convert(*arguments))

    def cdf(self, y: Floats, arguments: Sequence[Array]) -> Floats:
        function = _beta_binomial_cdf if self.law is stats.betabinom else self.law.cdf
        return np.clip(function(y, *self.convert(*arguments)), 0, 1)

    def cdf_below(self, y: Floats, arguments: Sequence[Array]) -> Floats:
        return self.cdf(y - 1, arguments)

    def simulate(self, arguments: Sequence[Array], n: int, rng: np.random.Generator) -> Array:
        converted = self.convert(*arguments)
        if self.law in (stats.binom, stats.betabinom):
            converted = (converted[0].astype(int), *converted[1:])
        return self.law.rvs(*converted, size=n, random_state=rng)


FAMILIES = {
    "normal": Family("mu, sigma", stats.norm),
    "student_t": Family("nu, mu, sigma", stats.t),
    "cauchy": Family("mu, sigma", stats.cauchy),
    "logistic": Family("mu, sigma", stats.logistic),
    "double_exponential": Family("mu, sigma", stats.laplace),
    "lognormal": Family("mu, sigma", stats.lognorm, lambda mu, sigma: (sigma, 0, np.exp(mu))),
    "exponential": Family("beta", stats.expon, lambda beta: (0, 1 / beta)),
    "gamma": Family("alpha, beta", stats.gamma, lambda alpha, beta: (alpha, 0, 1 / beta)),
    "weibull": Family("alpha, sigma", stats.weibull_min, lambda alpha, sigma: (alpha, 0, sigma)),
    "beta": Family("alpha, beta", stats.beta),
    "bernoulli": Family("theta", stats.bernoulli),
    "bernoulli_logit": Family("alpha", stats.bernoulli, lambda alpha: (_chance(alpha),)),
    "binomial": Family("trials, theta", stats.binom),
    "binomial_logit": Family("trials, alpha", stats.binom, lambda n, alpha: (n, _chance(alpha))),
    "beta_binomial": Family("trials, alpha, beta", stats.betabinom),
    "poisson": Family("lambda", stats.poisson),
    "poisson_log": Family("alpha", stats.poisson, lambda alpha: (np.exp(alpha),)),
    "neg_binomial_2": Family("mu, phi", stats.nbinom, lambda mu, phi: (phi, phi / (phi + mu))),
    "neg_binomial_2_log": Family(
        "eta, phi", stats.nbinom, lambda eta, phi: (phi, phi / (phi + np.exp(eta)))
    ),
}


def parse_family(text: str) -> tuple[str, list[str]]:
    """The name and arguments in "normal(mu, 1)". Without arguments, the table's names serve."""
    match = re.fullmatch(r"\s*([\w-]+)\s*(?:\(([^()]*)\))?\s*", str(text))
    name = match[1].lower().replace("-", "_") if match else None
    if match is None or name not in FAMILIES:
        raise InputError(
            f"cannot read the family {text!r}. Write it as in normal(mu, sigma), where each "
            f"argument is a variable or a number. The families are {', '.join(FAMILIES)}"
        )
    usual = FAMILIES[name].parameters
    arguments = [argument.strip() for argument in (match[2] or usual).split(",")]
    if len(arguments) != usual.count(",") + 1:
        raise InputError(f"the family {text!r} must have the form {name}({usual})")
    return name, arguments


def _chance(logit: Floats) -> Floats:
    return np.minimum(expit(logit), np.nextafter(1.0, 0.0))  # so that failure stays possible


def _beta_binomial_cdf(y: Floats, trials: Array, a: Array, b: Array) -> Floats:
    """Sums the masses by their recurrence; SciPy's version makes a Python call per element."""
    y, trials, a, b = np.broadcast_arrays(y, trials, a, b)
    total = np.zeros(y.shape)
    log_mass = betaln(a, b + trials) - betaln(a, b)
    for count in range(int(min(y.max(), trials.max())) + 1):
        total += np.exp(log_mass, where=count <= y, out=np.zeros(y.shape))
        left = np.maximum(trials - count, 1)
        log_mass += np.log(left * (count + a) / ((count + 1) * (left - 1 + b)))
    return np.where(y >= trials, 1.0, total)
