"""PITOS, which tests order statistics conditionally on one another. No validation of PITs."""

import math
from functools import lru_cache

import numpy as np
from scipy import special

from loopit.base.errors import InputError
from loopit.base.types import Array, Floats
from loopit.uniformity.cauchy import cauchy_sf, cauchy_terms
from loopit.uniformity.pointwise import beta_pvalue

#: Two million pairs.
MAX_N = 20_000
_CORRECTION = 1.15
_BLOCK = 2**17


@lru_cache(maxsize=8)
def pitos_pairs(n: int) -> tuple[Array, Array, Array]:
    """The distinct pairs (i, j), numbered from 1, and how many times each was generated."""
    if n > MAX_N:
        raise InputError(
            f"PITOS tests about 10·n·ln(n) pairs and is limited to n = {MAX_N:,}, but there are "
            f"{n:,} PIT values. POT-C has no such limit."
        )
    size = round(10 * n * math.log(n))
    # ceil(n·Q(h)) is the first k with h ≤ F(k/n), which takes n evaluations of F and none of Q.
    rank = np.arange(1, n + 1)
    edges = np.where(2 * rank == n, 0.5, special.betainc(0.7, 0.7, rank / n))
    i, j = (np.append(np.searchsorted(edges, _halton(size, base)) + 1, rank) for base in (2, 3))
    codes, repeats = np.unique(i * (n + 1) + j, return_counts=True)
    return codes // (n + 1), codes % (n + 1), repeats


def pitos_statistic(ordered: Floats) -> Floats:
    """The mean Cauchy term of u_(j) given u_(i) over all pairs; marginal where i = j."""
    rows, n = ordered.shape
    i, j, repeats = pitos_pairs(n)
    total = int(repeats.sum())
    # Given its neighbours of rank `left` and `right`, u_(j) is a rescaled beta variable.
    # Ranks 0 and n + 1 stand for the ends of the unit interval.
    left, right = np.where(i < j, i, 0), np.where(i > j, i, n + 1)
    a, b = (j - left).astype(np.float64), (right - j).astype(np.float64)
    statistic = np.empty(rows)
    step = max(1, _BLOCK // len(j))
    for start in range(0, rows, step):
        padded = np.pad(ordered[start : start + step], ((0, 0), (1, 1)), constant_values=(0, 1))
        low, value, high = (padded.take(rank, axis=1) for rank in (left, j, right))
        width = np.where(high > low, high - low, 1.0)  # so that 0/0 gives p = 0, as any tie does
        p = beta_pvalue(a, b, (value - low) / width, (high - value) / width)
        terms = cauchy_terms(p, truncate=False, count=total)
        statistic[start : start + step] = (terms * (repeats / total)).sum(axis=1)
    return statistic


def pitos_pvalue(statistic: Floats) -> Floats:
    """The Cauchy p-value, inflated to allow for the dependence among the pairs."""
    return np.minimum(_CORRECTION * cauchy_sf(statistic), 1)


def _halton(size: int, base: int) -> Floats:
    """Points 1 to ``size`` of one unscrambled Halton coordinate."""
    numerators, scale = np.zeros(1, dtype=np.int64), 1
    while scale <= size:
        numerators = (base * numerators + np.arange(base)[:, None]).ravel()
        scale *= base
    return numerators[1 : size + 1] / scale
