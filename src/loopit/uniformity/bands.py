"""Simultaneous bands for the ECDF of independent uniform values."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import special

from loopit.base.errors import InputError
from loopit.base.types import Array, Floats
from loopit.base.validate import as_count, as_level
from loopit.uniformity.pointwise import binomial_pvalue

MAX_N = 1_000_000
MAX_POINTS = 10_000
#: Up to this n, scores are looked up in a table of every count at every point.
_TABLE_N = 256


@dataclass(frozen=True, eq=False)
class Envelope:
    """Limits, on the ECDF's scale of 0 to 1, for ``n`` independent uniform values.

    Attributes:
        z: The points 1/K, 2/K, ..., 1 at which the ECDF is compared with the limits.
        lower, upper: The limits at ``z``. An ECDF that equals a limit is inside.
        gamma: The pointwise level of the limits.
        coverage: The exact probability that the ECDF is inside at every point.
    """

    n: int
    alpha: float
    z: Floats
    lower: Floats
    upper: Floats
    gamma: float
    coverage: float


def envelope(n: int, alpha: float = 0.05, *, points: int | None = None) -> Envelope:
    """The simultaneous 1 - α band for the ECDF of n independent uniform values.

    At z = i/K the limits are the γ/2 and 1 - γ/2 quantiles of Binomial(n, z), divided by n, with
    γ chosen to bring the exact simultaneous coverage closest to 1 - α. LOO-PITs are dependent,
    which makes this band too wide for them.

    Args:
        n: The number of PIT values, at most 1,000,000.
        alpha: The probability of leaving the band.
        points: K, at most 10,000. The default is n, so a larger n needs this option.

    Example:
        >>> band = envelope(100)
        >>> round(band.coverage, 2), float(band.lower[49]), float(band.upper[49])
        (0.95, 0.36, 0.64)

    Reference:
        Säilynoja, Bürkner and Vehtari (2022), Statistics and Computing 32, 32.
    """
    n = as_count(n, "n")
    points = n if points is None else as_count(points, "points")
    if n > MAX_N:
        raise InputError(f"The envelope is limited to n = {MAX_N:,}, but n is {n:,}.")
    if points > MAX_POINTS:
        raise InputError(
            f"The envelope is limited to {MAX_POINTS:,} points, but {points:,} were asked for "
            "(the default is n). Choose a coarser grid, such as points=1000."
        )
    return _envelope(n, as_level(alpha), points)


def envelope_score(ordered: Floats) -> Floats:
    """Each row's smallest pointwise p-value: below γ exactly when its ECDF leaves the band."""
    n = ordered.shape[1]
    z = _grid(n)
    counts = ecdf_counts(ordered, z)
    p = _pvalue_table(n)[np.arange(n), counts] if n <= _TABLE_N else binomial_pvalue(counts, n, z)
    return p.min(axis=1)


def ecdf_counts(u: Floats, z: Floats) -> Array:
    """How many values of each row of ``u`` are at or below each of the increasing ``z``."""
    rows, bins = len(u), len(z) + 1
    cells = np.searchsorted(z, u) + bins * np.arange(rows)[:, None]
    histogram = np.bincount(cells.ravel(), minlength=rows * bins).reshape(rows, bins)
    return histogram[:, :-1].cumsum(axis=1)


def first_count(holds: Callable[[Array], Array], low: Array, high: Array) -> Array:
    """Elementwise, the least count in [low, high) from which ``holds`` is true, or else high."""
    while (searching := low < high).any():
        middle = (low + high) // 2
        found = holds(middle)
        low, high = np.where(searching & ~found, middle + 1, low), np.where(found, middle, high)
    return low


@dataclass(frozen=True)
class _Band:
    """The counts whose pointwise p-value is at least ``gamma``."""

    gamma: float
    lower: Array
    upper: Array
    coverage: float


def _grid(points: int) -> Floats:
    return np.arange(1, points + 1) / points


@lru_cache(maxsize=8)
def _pvalue_table(n: int) -> Floats:
    return binomial_pvalue(np.arange(n + 1), n, _grid(n)[:, None])


@lru_cache(maxsize=32)
def _envelope(n: int, alpha: float, points: int) -> Envelope:
    z = _grid(points)
    # Coverage falls with γ, and by Bonferroni's inequality is at least 1 - α at γ = α/K.
    wide = _Band(alpha / points / 2, np.zeros(points, dtype=int), np.full(points, n), 1.0)
    narrow = _Band(1.0, np.ceil(n * z).astype(int), np.floor(n * z).astype(int), 0.0)
    wide = _band_between(wide, narrow, wide.gamma, n, z)
    narrow = _band_between(wide, narrow, 1 - 1e-9, n, z)
    while math.log(narrow.gamma / wide.gamma) > 1e-6:
        band = _band_between(wide, narrow, math.sqrt(wide.gamma * narrow.gamma), n, z)
        wide, narrow = (band, narrow) if band.coverage >= 1 - alpha else (wide, band)
    best = min(wide, narrow, key=lambda band: abs(band.coverage - (1 - alpha)))
    limits = z, best.lower / n, best.upper / n
    for array in limits:
        array.flags.writeable = False  # shared by every caller, through the cache
    return Envelope(n, alpha, *limits, _central_gamma(best, n, z), best.coverage)


def _band_between(wide: _Band, narrow: _Band, gamma: float, n: int, z: Floats) -> _Band:
    """The band at ``gamma``, whose limits lie between those of two known bands."""
    lower = first_count(lambda c: binomial_pvalue(c, n, z) >= gamma, wide.lower, narrow.lower)
    upper = n - first_count(
        lambda c: binomial_pvalue(n - c, n, z) >= gamma, n - wide.upper, n - narrow.upper
    )
    for known in (wide, narrow):
        same = np.array_equal(lower, known.lower) and np.array_equal(upper, known.upper)
        if same and known.coverage > 0:
            return _Band(gamma, lower, upper, known.coverage)
    return _Band(gamma, lower, upper, _coverage(lower, upper, n))


def _central_gamma(band: _Band, n: int, z: Floats) -> float:
    """The middle of the range of γ that gives this band, where rounding decides no verdict."""
    inside = binomial_pvalue(np.stack([band.lower, band.upper]), n, z)
    beyond = np.stack([band.lower - 1, band.upper + 1])
    outside = binomial_pvalue(np.clip(beyond, 0, n), n, z)[(beyond >= 0) & (beyond <= n)]
    return float(inside.min() + outside.max(initial=0)) / 2


def _coverage(lower: Array, upper: Array, n: int) -> float:
    """The probability that the counts stay within their limits on an evenly spaced grid.

    Uniform values are a Poisson process given its total, and that process moves from each point
    to the next by the same convolution.
    """
    rate = n / len(lower)
    reach = 9 * math.sqrt(rate) + 15
    least = max(0, int(rate - reach))
    step = _poisson_pmf(np.arange(least, int(rate + reach) + 1), rate)
    step /= step.sum()
    mass, start = np.ones(1), 0
    for low, high in zip(lower.tolist(), upper.tolist(), strict=True):
        first = start + least
        start = max(low, first)
        mass = np.convolve(mass, step)[start - first : max(high + 1 - first, 0)]
        if len(mass) == 0:
            return 0.0
    return min(float(mass[0] / _poisson_pmf(np.array(n), n)), 1.0)


def _poisson_pmf(count: Array, rate: float) -> Floats:
    return np.exp(count * math.log(rate) - rate - special.gammaln(count + 1))
