"""Quantiles from a CDF, for the families that have no sampler of their own."""

from collections.abc import Callable

import numpy as np

from loopit.base.types import Array, Floats


def invert(log_cdf: Callable[[Floats], Floats], level: Floats, discrete: bool) -> Floats:
    """The least y at which the CDF reaches ``level``, by bisection. NaN if the CDF is NaN."""
    target, broken = np.log(np.maximum(level, 2.0**-54)), np.zeros(level.shape, dtype=bool)

    def reached(y: Floats) -> Array:
        values = log_cdf(y)
        broken[np.isnan(np.broadcast_to(values, y.shape))] = True
        return values >= target

    low, high = np.full(level.shape, -1.0), np.ones(level.shape)
    while (short := reached(low) & np.isfinite(low)).any():
        low[short] *= 4
    while (short := ~reached(high) & ~broken & np.isfinite(high)).any():
        high[short] *= 4
    while True:
        middle = np.floor(low / 2 + high / 2) if discrete else _halfway(low, high)
        if not (apart := (low < middle) & (middle < high) & ~broken).any():
            return np.where(broken, np.nan, high + 0.0)
        enough = reached(middle)
        low, high = np.where(apart & ~enough, middle, low), np.where(apart & enough, middle, high)


def _halfway(low: Floats, high: Floats) -> Floats:
    """With as many floats below it as above, so that 64 steps reach any one of them."""
    a, b = (np.abs(end).view(np.int64) * np.where(end < 0, -1, 1) for end in (low, high))
    middle = (a >> 1) + (b >> 1) + (a & b & 1)
    return np.abs(middle).view(float) * np.where(middle < 0, -1, 1)
