"""Two-sided pointwise p-values of sorted (samples × n) PITs. No validation."""

import numpy as np
from scipy import special

from loopit.base.types import Array, Floats


def beta_pvalue(a: Array, b: Array, x: Floats, complement: Floats) -> Floats:
    """Twice the smaller tail of Beta(a, b) at x, where ``complement`` is an accurate 1 - x."""
    upper = x > a / (a + b)
    tail = special.betainc(
        np.where(upper, b, a), np.where(upper, a, b), np.where(upper, complement, x)
    )
    # Between the mean and the median the chosen tail is the larger one, but close to ½.
    return 2 * np.minimum(tail, 1 - tail)


def binomial_pvalue(count: Array, n: int, z: Floats) -> Floats:
    """Twice the smaller of P(X ≤ count) and P(X ≥ count) for X ~ Binomial(n, z), at most 1.

    The median is n·z rounded up or down, so the tail that holds the mean is never below ½.
    """
    above = count > n * z
    successes = np.where(above, count, n - count).astype(np.float64)
    tail = special.betainc(np.maximum(successes, 1), n + 1 - successes, np.where(above, z, 1 - z))
    return np.where(successes == 0, 1.0, np.minimum(2 * tail, 1))


def pot_pointwise(ordered: Floats) -> Floats:
    """Each order statistic against its Beta(i, n + 1 - i) distribution."""
    n = ordered.shape[1]
    rank = np.arange(1.0, n + 1)
    return beta_pvalue(rank, n + 1 - rank, ordered, 1 - ordered)


def prit_pointwise(ordered: Floats) -> Floats:
    """The number of PITs at or below each PIT z, ties included, against Binomial(n, z)."""
    n = ordered.shape[1]
    count = np.arange(1, n + 1)
    tied_with_next = ordered[:, :-1] == ordered[:, 1:]
    if tied_with_next.any():
        count = np.tile(count, (len(ordered), 1))
        count[:, :-1][tied_with_next] = n
        count = np.ascontiguousarray(np.minimum.accumulate(count[:, ::-1], axis=1)[:, ::-1])
    return binomial_pvalue(count, n, ordered)


def piet_pointwise(ordered: Floats) -> Floats:
    """Each PIT against Uniform(0, 1), which any continuous reference reduces to."""
    return 2 * np.minimum(ordered, 1 - ordered)
