"""The law of a true model's LOO-PITs, from the CDFs of one fit. docs/one-fit.md derives it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import linalg
from scipy.special import ndtr

from loopit.base.types import Floats
from loopit.loo.convergence import convergence
from loopit.loo.pits import inside
from loopit.loo.pointwise import Pointwise, blocks
from loopit.uniformity.moments import normal_scores

#: A fit with fewer draws or observations has no null law.
LEAST_DRAWS, LEAST_OBSERVATIONS = 20, 5
_ALL_DIRECTIONS = 400  # are kept of up to so many observations
_RANKS = (16, 1000)  # the fewest and most kept of more, as memory allows
_BASIS_VALUES = 2**23
_SCORE_VALUES, _ENOUGH_DRAWS = 10**8, 2000  # past both, the draws are thinned
_SAMPLE_VALUES = 2**18  # in one block of null samples
_LEAST_VARIANCE = 1e-4  # left in a direction, so that every score can be standardised
_LEAST_SPREAD = 0.2  # a variance of the spread below this is too unsure to divide by


@dataclass(frozen=True, eq=False)
class NullLaw:
    """Residuals e = ε + basis · change · basisᵀ ε for independent normal ε, studentised.

    Attributes:
        sd: Each residual's standard deviation.
        freedom: The degrees of freedom of Σ e².
        spread: The variance of the scores' spread, as a share of what e alone would give it.
            It is 0 where the model fits a scale freely, and 1 where it has none.
        drift, link: Each score's correlation with the residuals' mean, and that mean's with
            the spread. Where a parameter moves both, as a rate does, it ties them together.
        shrinkage: The log of the factor by which importance sampling shrinks each score.
        leverage: The scores' variance over draws, summed: the directions that the fit absorbs.
        missed: The share of that which the residuals lack, for want of directions or of draws.
        effective_draws: Of the scores' sum and sum of squares, whichever has fewer.
    """

    basis: Floats
    change: Floats
    sd: Floats
    freedom: float
    drift: Floats
    shrinkage: Floats
    spread: float = 1.0
    link: float = 0.0
    leverage: float = 0.0
    missed: float = 0.0
    effective_draws: float = math.inf

    @staticmethod
    def independent(n: int) -> "NullLaw":
        return NullLaw(np.empty((n, 0)), np.empty((0, 0)), np.ones(n), n, *np.zeros((2, n)))

    def samples(self, size: int, rng: np.random.Generator) -> Iterator[Floats]:
        """Null PITs, in blocks of samples × observations."""
        step = max(1, _SAMPLE_VALUES // len(self.sd))
        for start in range(0, size, step):
            e = rng.standard_normal((min(step, size - start), len(self.sd)))
            e += e @ self.basis @ self.change.T @ self.basis.T
            z = self._tie_mean(self._studentise(e, rng), e)
            # Moment matching undoes the shrinkage, and a skewed likelihood can double it.
            z *= np.exp(rng.uniform(0, 2, (len(z), 1)) * self.shrinkage)
            yield inside(ndtr(z))

    def _tie_mean(self, z: Floats, e: Floats) -> Floats:
        """Put the sample's own spread in the place of part of its mean."""
        if not self.link:
            return z
        variance = self.spread * len(self.sd) / self.freedom
        least = max(variance, _LEAST_SPREAD)
        spread = (np.vecdot(z, z) - len(self.sd)) / math.sqrt(2 * len(self.sd) * least)
        mean = e.sum(axis=1) / (self.drift @ self.sd)
        kept = math.sqrt(1 - self.link**2 * variance / least)
        return z + np.outer((kept - 1) * mean + self.link * spread, self.drift)

    def _studentise(self, e: Floats, rng: np.random.Generator) -> Floats:
        """As a normal model would whose scale has a prior worth ``prior`` observations."""
        z, size = e / self.sd, (len(e), 1)
        if self.spread >= 1:
            return z * np.exp(rng.normal(0, math.sqrt((self.spread - 1) / 2 / self.freedom), size))
        prior = self.freedom * self.spread / (1 - self.spread)
        total = np.vecdot(e, e)[:, None] * self.freedom / (self.sd @ self.sd)
        share = np.minimum(z * z / (total + 2 * rng.standard_gamma(prior / 2, size)), 1 - 1e-12)
        # The share is Beta(1/2, ν/2), and this is Wallace's normal score of Student's t.
        nu = max(self.freedom + prior - 1, 1)
        return np.copysign(np.sqrt((0.5 - nu) * np.log1p(-share)), z)


def lost_variance(leverage: Floats, draws: int) -> Floats:
    """The share of a score's variance that PSIS loses, as benchmarks/one_fit/shrinkage.py finds."""
    return 0.85 * np.clip(leverage, 0, 1) ** (0.57 * math.log(draws))


def has_null_law(fit: Pointwise) -> bool:
    return fit.has_cdf and fit.draws >= LEAST_DRAWS and fit.n >= LEAST_OBSERVATIONS


def null_law(fit: Pointwise, rng: np.random.Generator) -> NullLaw:
    """From one pass over the observations, in time and memory linear in their number."""
    n, ties = fit.n, rng.random((fit.n, 1))
    basis = _basis(fit, ties)
    step = max(1, fit.draws // max(_ENOUGH_DRAWS, _SCORE_VALUES // n))
    draws = len(range(0, fit.draws, step))
    projected, squares, mean = np.zeros((basis.shape[1], draws)), np.zeros(draws), np.empty(n)
    for rows in blocks(n, draws):
        z = _scores(fit, ties, rows, slice(None, None, step))
        projected += basis[rows].T @ z
        squares += np.einsum("is,is->s", z, z)
        mean[rows] = z.mean(axis=1)
    leverage = max(float(squares.mean() - mean @ mean), 0)

    factor = _factor(projected)
    covariance = factor @ factor.T
    change = covariance - np.eye(len(factor))
    variance = np.concatenate(
        [1 + np.vecdot(basis[rows] @ change, basis[rows]) for rows in blocks(n, len(factor))]
    )
    freedom = variance.sum() ** 2 / (n - len(factor) + np.sum(covariance**2))
    sd = np.sqrt(np.maximum(variance, _LEAST_VARIANCE**2))

    # By the law of total variance, what does not vary over draws varies over datasets.
    sums = np.array([projected[0] * np.sign(basis[0, 0]), squares / math.sqrt(2 * n)])
    left, kept = np.eye(2) - np.cov(sums), max(1 - leverage / n, 0.1)
    spread, mean_sd = max(left[1, 1], 0) / kept**2, math.sqrt(covariance[0, 0])
    link = left[0, 1] / kept / mean_sd / math.sqrt(max(spread, _LEAST_SPREAD))
    return NullLaw(
        basis=basis,
        change=factor - np.eye(len(factor)),
        sd=sd,
        freedom=float(freedom),
        drift=basis @ covariance[0] * np.sign(basis[0, 0]) / mean_sd / sd,
        shrinkage=np.log1p(-lost_variance(1 - variance, fit.draws)) / 2,
        spread=float(spread * freedom / n),
        link=float(np.clip(link, -1, 1)),
        leverage=leverage,
        missed=float(np.clip((leverage - 1 - np.sum(1 - variance)) / max(leverage, 1), 0, 0.999)),
        effective_draws=_effective_draws(sums),
    )


def _scores(fit: Pointwise, ties: Floats, rows: slice, draws: slice) -> Floats:
    return normal_scores(fit.terms(rows, draws).randomised(ties[rows]))


def _basis(fit: Pointwise, ties: Floats) -> Floats:
    """Orthonormal columns that span the constant, first, and the scores of some draws.

    A draw is a random mixture of the directions in which the scores vary, so a few draws more
    than there are such directions span them all.
    """
    rank = min(fit.n, fit.draws + 1)
    if fit.n > _ALL_DIRECTIONS:
        some = slice(None, None, fit.draws // _RANKS[0])
        parts = (_scores(fit, ties, rows, some) for rows in blocks(fit.n, _RANKS[0]))
        useful = 10 * sum(z.var(axis=1).sum() for z in parts)
        rank = min(rank, int(np.clip(min(useful, _BASIS_VALUES // fit.n), *_RANKS)))
    step = fit.draws // (rank - 1)
    columns = np.ones((fit.n, rank), order="F")
    for rows in blocks(fit.n, rank):
        columns[rows, 1:] = _scores(fit, ties, rows, slice(0, step * (rank - 1), step))
    return linalg.qr(columns, overwrite_a=True, mode="economic", check_finite=False)[0]


def _factor(projected: Floats) -> Floats:
    """A square root of I − H in the basis, where H is the scores' covariance over draws."""
    observed, absorbed = projected.mean(axis=1), np.cov(projected)
    mean_left = max(1 - absorbed[0, 0], _LEAST_VARIANCE)
    # A fitted scale moves the scores along themselves, which other datasets would not share.
    observed[0] = 0
    observed /= max(np.linalg.norm(observed), 1e-300)
    absorbed -= np.outer(absorbed @ observed, observed)
    absorbed -= np.outer(observed, observed @ absorbed)
    values, vectors = np.linalg.eigh(absorbed)
    factor = (vectors * np.sqrt(np.clip(1 - values, _LEAST_VARIANCE, 1))) @ vectors.T
    # Clipping noisy eigenvalues leaves the mean too much variance, and the ECDF feels it most.
    factor[0] *= math.sqrt(min(mean_left / (factor[0] @ factor[0]), 1))
    return factor


def _effective_draws(series: Floats) -> float:
    varying = series[series.std(axis=1) > 1e-9]
    if not len(varying):
        return float(series.shape[1])
    return float(min(convergence(varying[:, None])[1].min(), series.shape[1]))
