"""Pareto smoothed importance sampling.

Follows Vehtari, Simpson, Gelman, Yao and Gabry (2024), with the tail length and the prior on k
of R's loo. Arrays here are observations × draws, so that each observation's draws are contiguous,
and are taken to be finite: the public functions validate them.
"""

import math
from dataclasses import dataclass

import numpy as np

from loopit.base.types import Array, Floats

_MIN_TAIL = 5


@dataclass(frozen=True)
class Psis:
    """Normalised weights (observations × draws) and each observation's Pareto k.

    k is +inf where the tail is too short or too tied to fit, and -inf where the weights are
    bounded by a tail of equal values. Neither kind is smoothed.
    """

    weights: Floats
    pareto_k: Floats


def pareto_k_threshold(draws: int) -> float:
    """The largest Pareto k at which an estimate from this many draws is reliable."""
    return min(1 - 1 / math.log10(max(draws, 2)), 0.7)


def fit_generalised_pareto(excess: Floats) -> tuple[Floats, Floats]:
    """Shape k and scale of each row of sorted exceedances, after Zhang and Stephens (2009).

    k is shrunk towards 0.5 as if by ten more observations. Rows that cannot be fitted give NaN.
    """
    size = excess.shape[1]
    points = 30 + math.isqrt(size)
    quartile = excess[:, int(size / 4 + 0.5) - 1, None]
    spacing = 1 - np.sqrt(points / (np.arange(1, points + 1) - 0.5))
    with np.errstate(all="ignore"):
        theta = 1 / excess[:, -1:] + spacing / (3 * quartile)
        shape = _mean_log1p(-theta, excess)
        profile = size * (np.log(-theta / shape) - shape - 1)
        support = np.exp(profile - profile.max(axis=1, keepdims=True))
        estimate = (theta * support).sum(axis=1) / support.sum(axis=1)
        k = np.log1p(-estimate[:, None] * excess).mean(axis=1)
        return (k * size + 5) / (size + 10), -k / estimate


def _mean_log1p(slopes: Floats, x: Floats) -> Floats:
    """The mean of log(1 + slope · x) over each sorted row of x, for each slope of that row.

    One logarithm of a product serves, unless that is out of range or too close to 1. Its factors
    come from a matrix product, two at a time: the smallest x with the largest, and so on.
    """
    half, unit = x.shape[1] // 2, x[:, -1:]
    x, slopes = x / unit, slopes * unit
    low, high = np.zeros((len(x), x.shape[1] - half)), x[:, half:][:, ::-1]
    low[:, :half] = x[:, :half]
    pairs = np.stack([np.ones_like(low), low + high, low * high], axis=2)
    powers = np.stack([np.ones_like(slopes), slopes, slopes**2], axis=1)
    total = np.log((pairs @ powers).prod(axis=1))
    rows, columns = np.nonzero(~((np.abs(total) > 0.1) & (np.abs(total) < 700)))
    total[rows, columns] = np.log1p(slopes[rows, columns, None] * x[rows]).sum(axis=1)
    return total / x.shape[1]


def psis(log_ratios: Floats, *, r_eff: float = 1.0) -> Psis:
    """Smooth each row of log importance ratios; for leave-one-out these are ``-log_lik``."""
    weights = np.subtract(log_ratios, log_ratios.max(axis=1, keepdims=True), order="C")
    return smooth_ratios(np.exp(weights, out=weights), r_eff)


def smooth_ratios(weights: Floats, r_eff: float = 1.0) -> Psis:
    """From ratios whose maximum in each row is 1, which it overwrites."""
    rows, draws = weights.shape
    size = math.ceil(min(0.2 * draws, 3 * math.sqrt(draws / r_eff)))
    pareto_k = _smooth_tails(weights, size) if size >= _MIN_TAIL else np.full(rows, np.inf)
    weights *= 1 / weights.sum(axis=1, keepdims=True)
    return Psis(weights, pareto_k)


def _smooth_tails(weights: Floats, size: int) -> Floats:
    """Replace the largest weights of each row, whose maximum is 1, in place. Returns k."""
    largest = _largest(weights, size + 1)
    values = weights.take(largest)
    cutoff, tail = values[:, :1], values[:, 1:]
    k, scale = fit_generalised_pareto(tail - cutoff)
    flat = tail[:, -1] - tail[:, 0] < 1e-14
    fitted = np.isfinite(k) & np.isfinite(scale) & ~flat
    log_survival = np.log1p(-(np.arange(size) + 0.5) / size)
    with np.errstate(all="ignore"):
        smooth = cutoff + (scale / k)[:, None] * np.expm1(-k[:, None] * log_survival)
    weights.ravel()[largest[:, 1:]] = np.where(fitted[:, None], np.minimum(smooth, 1), tail)
    return np.where(fitted, k, np.where(flat, -np.inf, np.inf))


def _largest(weights: Floats, count: int) -> Array:
    """The flat positions of each row's ``count`` largest weights, in ascending order of weight.

    The count-th largest of a row's block maxima cannot exceed its count-th largest weight, so
    only the few weights above it need sorting. That is faster than a partition.
    """
    rows, draws = weights.shape
    blocks = int(1.3 * count)
    maxima = weights[:, : draws - draws % blocks].reshape(rows, -1, blocks).max(axis=1)
    floor = np.sort(maxima, axis=1)[:, -count, None]
    flat = np.flatnonzero(weights >= floor)
    starts = np.searchsorted(flat, np.arange(rows + 1) * draws)
    found = np.diff(starts)
    filled = np.arange(found.max()) < found[:, None]
    values = np.full(filled.shape, -1.0)
    values[filled] = weights.take(flat)
    return flat[starts[:-1, None] + np.argsort(values, axis=1)[:, -count:]]
