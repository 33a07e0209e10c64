"""The Cauchy combination of p-values, and each one's Shapley share of it. No validation."""

import numpy as np

from loopit.base.types import Floats

#: Stands in for an infinite term in the Shapley values, leaving room to sum 10⁸ of them.
_LARGEST_TERM = 1e300


def cauchy_terms(p: Floats, *, truncate: bool, count: int | None = None) -> Floats:
    """cot(πp) for the ``count`` p-values (by default the last axis) of one combination.

    Truncation zeroes the terms with p ≥ ½. Without it, p = 1 becomes 1 - 1/count, since its
    term of -∞ would hide every other.
    """
    count = p.shape[-1] if count is None else count
    with np.errstate(divide="ignore", over="ignore"):
        if truncate:
            return np.where(p < 0.5, 1 / np.tan(np.pi * np.abs(p)), 0.0)
        if count > 1:
            p = np.where(p == 1, 1 - 1 / count, p)
        return np.sign(0.5 - p) / np.tan(np.pi * np.abs(np.minimum(p, 1 - p)))


def cauchy_statistic(terms: Floats) -> Floats:
    """The mean over all terms of the last axis, those that truncation zeroed included."""
    return (terms / terms.shape[-1]).sum(axis=-1)


def cauchy_sf(statistic: Floats) -> Floats:
    """The standard Cauchy survival function, to full relative precision in the upper tail."""
    return np.arctan2(1.0, statistic) / np.pi


def combine(p: Floats, *, truncate: bool) -> Floats:
    """The combined p-value of the last axis."""
    return cauchy_sf(cauchy_statistic(cauchy_terms(p, truncate=truncate)))


def shapley_values(terms: Floats) -> Floats:
    """Shapley values of the game in which a coalition is worth the mean of its terms."""
    n = terms.shape[-1]
    terms = np.clip(terms, -_LARGEST_TERM, _LARGEST_TERM)
    harmonic_less_one = (1 / np.arange(2, n + 1)).sum()
    excess = terms - cauchy_statistic(terms)[..., None]
    return terms / n + harmonic_less_one / max(n - 1, 1) * excess
