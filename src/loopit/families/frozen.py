"""To and from SciPy's frozen distributions, which users' models give and the entropy gap takes."""

from typing import Any

import numpy as np
import scipy  # its submodules load on first use; scipy.stats would double a job's start-up
from scipy.special import expit

from loopit.base.errors import InputError
from loopit.base.types import Array, Floats
from loopit.families.family import Arguments, Family, Shape, Terms
from loopit.families.law import Formula
from loopit.families.table import FAMILIES


def _chance(logit: Floats) -> Floats:
    return np.minimum(expit(logit), np.nextafter(1.0, 0.0))  # so that failure stays possible


#: SciPy's name, and its arguments if they are not the same.
_TWINS: dict[str, tuple[str, Formula | None]] = {
    "normal": ("norm", None),
    "student_t": ("t", None),
    "cauchy": ("cauchy", None),
    "logistic": ("logistic", None),
    "double_exponential": ("laplace", None),
    "gumbel": ("gumbel_r", None),
    "lognormal": ("lognorm", lambda mu, sigma: (sigma, 0, np.exp(mu))),
    "exponential": ("expon", lambda beta: (0, 1 / beta)),
    "gamma": ("gamma", lambda alpha, beta: (alpha, 0, 1 / beta)),
    "weibull": ("weibull_min", lambda alpha, sigma: (alpha, 0, sigma)),
    "beta": ("beta", None),
    "bernoulli": ("bernoulli", None),
    "bernoulli_logit": ("bernoulli", lambda alpha: (_chance(alpha),)),
    "binomial": ("binom", None),
    "binomial_logit": ("binom", lambda n, alpha: (n, _chance(alpha))),
    "beta_binomial": ("betabinom", None),
    "poisson": ("poisson", None),
    "poisson_log": ("poisson", lambda alpha: (np.exp(alpha),)),
    "neg_binomial_2": ("nbinom", lambda mu, phi: (phi, phi / (phi + mu))),
    "neg_binomial_2_log": ("nbinom", lambda eta, phi: (phi, phi / (phi + np.exp(eta)))),
}
_FASTER = ("normal", "bernoulli", "binomial", "beta_binomial", "poisson")


class _Foreign(Family):
    """Any SciPy distribution. Its arguments are the shapes, the location and any scale."""

    parameters = ()

    def __init__(self, law: Any) -> None:
        self.law, self.discrete = law, isinstance(law, scipy.stats.rv_discrete)

    def log_density(self, y: Array, arguments: Arguments) -> Floats:
        return (self.law.logpmf if self.discrete else self.law.logpdf)(y, *arguments)

    def log_cdf(self, y: Array, arguments: Arguments) -> Floats:
        return self.law.logcdf(y, *arguments)

    def log_sf(self, y: Array, arguments: Arguments) -> Floats:
        return self.law.logsf(y, *arguments)

    def draw(self, rng: np.random.Generator, shape: Shape, arguments: Arguments) -> Array:
        return to_scipy(self, arguments).rvs(size=shape, random_state=rng)

    def terms(self, y: Floats, arguments: Arguments) -> Terms:
        """From ``cdf``, since SciPy's ``logcdf`` may search for the median of each element."""
        with np.errstate(all="ignore"):
            log_lik = self.log_density(y, arguments)
            below = np.clip(self.law.cdf(y - self.discrete, *arguments), 0, 1)
            return Terms(log_lik, below, np.exp(log_lik) if self.discrete else None)


def unfrozen(frozen: Any) -> tuple[Family, Arguments]:
    """The family and its arguments. It is one of ours where that is the same and faster."""
    shapes, loc, scale = frozen.dist._parse_args(*frozen.args, **frozen.kwds)
    discrete = hasattr(frozen, "pmf")
    arguments = [np.asarray(values) for values in (*shapes, loc, *([] if discrete else [scale]))]
    for name in _FASTER:
        same = type(frozen.dist) is type(getattr(scipy.stats, _TWINS[name][0]))
        if same and not (discrete and np.any(loc)):
            return FAMILIES[name], arguments[:-1] if discrete else arguments
    return _Foreign(frozen.dist), arguments


def to_scipy(family: Family, arguments: Arguments) -> Any:
    if isinstance(family, _Foreign):
        law = family.law
    else:
        twin = next((twin for name, twin in _TWINS.items() if FAMILIES[name] is family), None)
        if twin is None:
            raise InputError("this family has no counterpart in SciPy")
        law, arguments = (
            getattr(scipy.stats, twin[0]),
            twin[1](*arguments) if twin[1] else arguments,
        )
    if law.name in ("binom", "betabinom"):  # whose draws need trials as integers
        arguments = (np.rint(arguments[0]).astype(int), *arguments[1:])
    return law(*arguments)
