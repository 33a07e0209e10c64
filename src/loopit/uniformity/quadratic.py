"""Cramér–von Mises and Watson's U² on sorted (samples × n) PITs. No validation.

Both p-values are the limiting survival function plus the 1/n term of Csörgő and Faraway (1996),
tabulated once for each n.
"""

from collections.abc import Callable
from functools import cache, lru_cache

import numpy as np

from loopit.base.types import Floats

#: The logarithm of a limiting survival function on the grid, and its relative 1/n term.
_Expansion = Callable[[], tuple[Floats, Floats]]

#: Below the first value both p-values are 1, and above the last they are 0, in floating point.
_GRID = np.geomspace(0.003, 160, 8192)


def cvm_statistic(ordered: Floats) -> Floats:
    """W², n times the integrated squared distance between the ECDF and the diagonal."""
    n = ordered.shape[1]
    return np.square(ordered - (np.arange(n) + 0.5) / n).sum(axis=1) + 1 / (12 * n)


def watson_statistic(ordered: Floats) -> Floats:
    """U², which is W² with the mean distance removed."""
    n = ordered.shape[1]
    distance = ordered - (np.arange(n) + 0.5) / n
    distance -= distance.mean(axis=1, keepdims=True)
    return np.square(distance).sum(axis=1) + 1 / (12 * n)


def cvm_pvalue(w2: Floats, n: int) -> Floats:
    """P(W² ≥ w2)."""
    if n == 1:
        return np.maximum(1 - 2 * np.sqrt(np.maximum(w2 - 1 / 12, 0)), 0)
    return np.exp(np.interp(w2, _GRID, _log_survival(_cvm_expansion, n)))


def watson_pvalue(u2: Floats, n: int) -> Floats:
    """P(U² ≥ u2). A single value always has U² = 1/12."""
    if n == 1:
        return np.ones_like(u2)
    return np.exp(np.interp(u2, _GRID, _log_survival(_watson_expansion, n)))


@lru_cache(maxsize=64)
def _log_survival(expansion: _Expansion, n: int) -> Floats:
    log_limit, relative = expansion()
    # Far out, the factor 1 + relative/n turns negative. Past ½ it decays exponentially instead.
    linear = np.maximum(relative / n, -0.5)
    log_p = np.minimum(log_limit + np.log1p(linear) + (relative / n - linear), 0)
    log_p[1 / (12 * n) >= _GRID] = 0  # the least value that either statistic can take
    return np.maximum.accumulate(log_p[::-1])[::-1].copy()


@cache
def _cvm_expansion() -> tuple[Floats, Floats]:
    """Invert the Laplace transforms of both terms by the midpoint rule on Talbot's contour.

    Shifting the contour to the first singularity factors out the exponential decay, so the
    far tail keeps its relative accuracy.
    """
    nodes, decay = 20, np.pi**2 / 2
    angle = (np.arange(nodes) + 0.5) * np.pi / nodes
    radius, cot = 0.4 * nodes, 1 / np.tan(angle)
    contour = radius * angle * (cot + 1j)
    weights = radius / nodes * np.exp(contour) * (1 + 1j * (angle * (1 + cot**2) - cot))
    s = contour / _GRID[:, None] - decay
    w = np.sqrt(2 * s)
    gap = 1 - np.exp(-2 * w)
    transform = np.sqrt(2 * w) * np.exp(-w / 2) / np.sqrt(gap)  # √(w / sinh w)
    ratio, w_coth = transform**2, w * (2 - gap) / gap
    term = 1 / 12 - s / 72 - ratio / 36 - ratio**2 / 32 - 7 * w_coth / 288
    limit = (weights * (1 - transform) / s).real.sum(axis=1) / _GRID
    correction = -(weights * transform * term / s).real.sum(axis=1) / _GRID
    return np.log(limit) - decay * _GRID, correction / limit


@cache
def _watson_expansion() -> tuple[Floats, Floats]:
    k, x = np.arange(1, 41), _GRID[:, None]
    decay = 2 * np.pi**2
    series = (-1.0) ** (k - 1) * np.exp(-decay * (k**2 - 1) * x)
    limit = 2 * series.sum(axis=1)
    term = np.pi**2 / 3 * k**2 * (5 * x - 2 * decay * (k * x) ** 2 - 1 / 12)
    return np.log(limit) - decay * _GRID, (series * term).sum(axis=1) / limit
