"""Rejection rates and their Monte Carlo errors."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from loopit.base.types import Array, Floats
from loopit.uniformity.scores import threshold

#: The normal quantile of a 95% interval.
Z = 1.959963984540054
_threshold = cache(threshold)


def rejected(test: str, scores: Floats, sizes: Array, alpha: float) -> Array:
    """``sizes`` are the samples' numbers of PITs, on which the envelope's threshold depends."""
    if test != "envelope":
        return scores < alpha
    distinct, index = np.unique(sizes, return_inverse=True)
    return scores < np.array([_threshold(test, int(n), alpha) for n in distinct])[index]


def wilson(rate: float, mcse: float, replicates: int, z: float = Z) -> tuple[float, float]:
    """Wilson's interval, at the number of independent replicates that would give this error."""
    if math.isnan(rate):
        return math.nan, math.nan
    if 0 < rate < 1:
        size = rate * (1 - rate) / mcse**2
    else:  # any error is a threshold's; weigh it against the variance of half a replicate
        half_one = 0.5 / replicates
        size = 1 / (1 / replicates + mcse**2 / (half_one * (1 - half_one)))
    centre, half = rate * size + z**2 / 2, z * math.sqrt(rate * (1 - rate) * size + z**2 / 4)
    low, high = (centre - half) / (size + z**2), (centre + half) / (size + z**2)
    return max(min(low, rate), 0.0) * (rate > 0), min(max(high, rate), 1.0)


def summarise(rejections: Array, failed: int, extra_variance: float = 0.0) -> dict[str, float]:
    """The rate among usable replicates, with a 95% Wilson interval.

    ``extra_variance`` is that of an estimated threshold; it shrinks the effective sample size.
    """
    count, total = int(rejections.sum()), len(rejections)
    counts = {"replicates": total, "failed": failed, "rejections": count}
    if total == 0:
        return counts | dict.fromkeys(("rate", "mcse", "ci_low", "ci_high"), math.nan)
    rate = count / total
    variance = rate * (1 - rate) / total + extra_variance
    mcse = math.sqrt(variance)
    low, high = wilson(rate, mcse, total)
    return counts | {"rate": rate, "mcse": mcse, "ci_low": low, "ci_high": high}


def threshold_variance(rate_at: Callable[[float], float], alpha: float, null_size: int) -> float:
    """What a rate's variance gains when its threshold is a quantile of ``null_size`` draws.

    That threshold's true level is α ± √(α(1 − α) / null_size).
    """
    spread = math.sqrt(alpha * (1 - alpha) / null_size)
    return ((rate_at(min(alpha + spread, 1)) - rate_at(max(alpha - spread, 0))) / 2) ** 2


def size_adjusted(scores: Floats, null: Floats, alpha: float) -> dict[str, float]:
    """Power at the threshold that rejects exactly α of the null cell's scores.

    Scores equal to the threshold are rejected in part, which matters for rank PITs: their
    p-values of exactly 0 can alone exceed α. Too few null scores to place a threshold give NaN.
    """
    if len(scores) == 0 or len(null) * alpha < 1:
        return {"size_adjusted_rate": math.nan, "size_adjusted_mcse": math.nan}
    null = np.sort(null)

    def rate_at(level: float) -> float:
        cut = null[min(int(level * len(null)), len(null) - 1)]
        part = (level - np.mean(null < cut)) / np.mean(null == cut)
        return float(np.mean(scores < cut) + part * np.mean(scores == cut))

    rate = min(max(rate_at(alpha), 0.0), 1.0)
    variance = rate * (1 - rate) / len(scores) + threshold_variance(rate_at, alpha, len(null))
    return {"size_adjusted_rate": rate, "size_adjusted_mcse": math.sqrt(variance)}
