"""The table of observation models, with Stan's names and parameters."""

import re

import numpy as np
from scipy.special import expit

from loopit.base.errors import InputError
from loopit.base.types import Floats
from loopit.families import fast
from loopit.families.family import Family

FAMILIES = {
    "normal": Family("mu, sigma", "norm", fast=fast.normal),
    "student_t": Family("nu, mu, sigma", "t"),
    "cauchy": Family("mu, sigma", "cauchy"),
    "logistic": Family("mu, sigma", "logistic"),
    "double_exponential": Family("mu, sigma", "laplace"),
    "lognormal": Family("mu, sigma", "lognorm", lambda mu, sigma: (sigma, 0, np.exp(mu))),
    "exponential": Family("beta", "expon", lambda beta: (0, 1 / beta)),
    "gamma": Family("alpha, beta", "gamma", lambda alpha, beta: (alpha, 0, 1 / beta)),
    "weibull": Family("alpha, sigma", "weibull_min", lambda alpha, sigma: (alpha, 0, sigma)),
    "beta": Family("alpha, beta", "beta"),
    "bernoulli": Family("theta", "bernoulli"),
    "bernoulli_logit": Family("alpha", "bernoulli", lambda alpha: (_chance(alpha),)),
    "binomial": Family("trials, theta", "binom"),
    "binomial_logit": Family(
        "trials, alpha", "binom", lambda n, alpha: (n, _chance(alpha)), fast.binomial_logit
    ),
    "beta_binomial": Family("trials, alpha, beta", "betabinom", cdf=fast.beta_binomial_cdf),
    "poisson": Family("lambda", "poisson"),
    "poisson_log": Family("alpha", "poisson", lambda alpha: (np.exp(alpha),), fast.poisson_log),
    "neg_binomial_2": Family("mu, phi", "nbinom", lambda mu, phi: (phi, phi / (phi + mu))),
    "neg_binomial_2_log": Family(
        "eta, phi", "nbinom", lambda eta, phi: (phi, phi / (phi + np.exp(eta)))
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
