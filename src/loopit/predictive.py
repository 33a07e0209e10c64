"""The observation model at every posterior draw: densities, CDFs and new data.

Parameters are held as observations × draws and evaluated a few observations at a time, so that
the work stays in cache. `Predictive` serves any SciPy family; its subclasses are faster forms of
the study's three.
"""

import math
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import scipy  # its submodules load on first use; scipy.stats would double a job's start-up
from scipy import special

from loopit._types import Array, Floats
from loopit.errors import InputError

Index = slice | Array


@dataclass(frozen=True)
class Pointwise:
    """Observations × draws: log p(y), P(Y < y), and P(Y = y) if the family is discrete."""

    log_lik: Floats
    below: Floats
    mass: Floats | None = None


class PointwiseSource(Protocol):
    """What PITs are computed from. ``shape`` is observations × draws."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def pointwise(self, y: Array, rows: slice) -> Pointwise: ...


class Predictive:
    """A SciPy family with parameters that broadcast to observations × draws."""

    def __init__(self, family: Any, *args: Array, **kwargs: Array) -> None:
        self.family = family
        self.shape = np.broadcast_shapes(*(np.shape(a) for a in (*args, *kwargs.values())))
        self._args = [np.broadcast_to(a, self.shape) for a in args]
        self._kwargs = {name: np.broadcast_to(a, self.shape) for name, a in kwargs.items()}

    @staticmethod
    def from_scipy(frozen: Any, draws: int, n: int) -> "Predictive":
        """From a frozen distribution whose parameters broadcast to draws × observations."""
        if not hasattr(frozen, "dist"):
            raise InputError(
                "predictive() must return a frozen SciPy distribution such as "
                f"scipy.stats.norm(mu, sigma), not {type(frozen).__name__}"
            )

        def transposed(values: Any) -> Array:
            try:
                return np.broadcast_to(values, (draws, n)).T
            except ValueError:
                raise InputError(
                    f"predictive() has a parameter of shape {np.shape(values)}, which does not "
                    f"broadcast to draws × observations, {(draws, n)}"
                ) from None

        named = {name: transposed(values) for name, values in frozen.kwds.items()}
        return Predictive(frozen.dist, *map(transposed, frozen.args), **named)

    def _frozen(self, reduce: Any) -> Any:
        named = {name: reduce(values) for name, values in self._kwargs.items()}
        return self.family(*map(reduce, self._args), **named)

    def distribution(self, rows: Index, draws: Index) -> Any:
        """The frozen SciPy distribution of some observations, as draws × observations."""
        return self._frozen(lambda values: values[rows, draws].T)

    def plug_in(self, rows: Index) -> Any:
        """The same at the posterior mean of the parameters."""
        return self._frozen(lambda values: values[rows].mean(axis=1))

    def simulate(self, draw: int, rng: np.random.Generator) -> Array:
        """A new response vector at one posterior draw."""
        at_draw = self.distribution(slice(None), slice(draw, draw + 1))
        return at_draw.rvs(size=(1, self.shape[0]), random_state=rng)[0]

    def pointwise(self, y: Array, rows: slice) -> Pointwise:
        frozen, observed = self._frozen(lambda values: values[rows]), y[rows, None]
        if isinstance(self.family, scipy.stats.rv_discrete):
            log_lik = frozen.logpmf(observed)
            return Pointwise(log_lik, frozen.cdf(observed - 1), np.exp(log_lik))
        return Pointwise(frozen.logpdf(observed), frozen.cdf(observed))


class Normal(Predictive):
    def __init__(self, mean: Floats, sd: Floats) -> None:
        super().__init__(scipy.stats.norm, mean, sd)
        self._mean = mean
        self._precision = np.broadcast_to(1 / sd, self.shape)
        self._constant = np.broadcast_to(-np.log(sd) - 0.5 * math.log(2 * math.pi), self.shape)

    def pointwise(self, y: Array, rows: slice) -> Pointwise:
        z = y[rows, None] - self._mean[rows]
        z *= self._precision[rows]
        below = special.ndtr(z)
        z *= z
        z *= -0.5
        z += self._constant[rows]
        return Pointwise(z, below)


class Binomial(Predictive):
    """From the log odds."""

    def __init__(self, eta: Floats, trials: Array) -> None:
        super().__init__(scipy.stats.binom, trials[:, None], eta)
        self._eta, self._trials = eta, trials

    def _frozen(self, reduce: Any) -> Any:
        trials, eta = map(reduce, self._args)
        return scipy.stats.binom(np.rint(trials).astype(int), special.expit(eta))

    def pointwise(self, y: Array, rows: slice) -> Pointwise:
        eta, y, trials = self._eta[rows], y[rows], self._trials[rows]
        odds_against = np.exp(-eta)
        log_lik = np.log1p(odds_against)
        log_lik *= -trials[:, None].astype(float)
        log_lik += (y - trials)[:, None].astype(float) * eta
        log_lik += (-np.log1p(trials) - special.betaln(y + 1, trials - y + 1))[:, None]
        mass, below = np.exp(log_lik), np.empty_like(eta)
        for i, (count, size) in enumerate(zip(y, trials, strict=True)):
            if count == size > 0:
                below[i] = -np.expm1(size * -np.log1p(odds_against[i]))
                continue
            k = np.arange(count, max(count - _MAX_TERMS, 0), -1)
            if not _sum_below(mass[i], odds_against[i], k / (size - k + 1), below[i]):
                below[i] = special.betainc(size - count + 1, count, special.expit(-eta[i]))
        return Pointwise(log_lik, below, mass)


class Poisson(Predictive):
    """From the log mean."""

    def __init__(self, eta: Floats) -> None:
        super().__init__(scipy.stats.poisson, eta)
        self._eta = eta

    def _frozen(self, reduce: Any) -> Any:
        return scipy.stats.poisson(np.exp(reduce(self._eta)))

    def pointwise(self, y: Array, rows: slice) -> Pointwise:
        eta, y = self._eta[rows], y[rows]
        mean = np.exp(eta)
        log_lik = y[:, None].astype(float) * eta
        log_lik -= mean
        log_lik -= special.gammaln(y + 1)[:, None]
        mass, below = np.exp(log_lik), np.empty_like(eta)
        for i, count in enumerate(y):
            k = np.arange(count, max(count - _MAX_TERMS, 0), -1)
            if not _sum_below(mass[i], 1 / mean[i], k, below[i]):
                below[i] = special.gammaincc(count, mean[i])
        return Pointwise(log_lik, below, mass)


_MAX_TERMS = 400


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
