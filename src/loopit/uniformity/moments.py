"""The moments test: the spread, skew and tails of the PITs' normal scores. No validation."""

import math

import numpy as np
from scipy.special import ndtri

from loopit.base.types import Floats
from loopit.uniformity.calibrated import among_others

#: What too little and too much of each moment is called.
FAULTS = (
    ("too_wide", "too_narrow"),
    ("skewed_left", "skewed_right"),
    ("light_tails", "heavy_tails"),
)
#: The least standard deviation of the spread, as a share of that of independent PITs. A fitted
#: scale leaves it almost none, and the small errors of importance sampling would then decide.
_SPREAD_FLOOR = 0.6


def normal_scores(u: Floats) -> Floats:
    """Φ⁻¹(u), kept as far from 0 in the lower tail as rounding keeps it in the upper."""
    clipped = np.clip(u, 2.0**-53, 1 - 2.0**-53)
    return ndtri(clipped, out=clipped)


def moments(u: Floats) -> Floats:
    """Samples × 3: the scores' log standard deviation, skewness, and reciprocal kurtosis negated.

    The kurtosis itself is so skewed that light tails would seldom stand out.
    """
    z = normal_scores(u)
    z -= z.mean(axis=1, keepdims=True)
    squares = z * z
    variance = np.maximum(squares.mean(axis=1), 1e-12)
    third, fourth = (np.vecdot(squares, x) / u.shape[1] for x in (z, squares))
    kurtosis = np.maximum(fourth / variance**2, 1)
    return np.column_stack([np.log(variance) / 2, third / variance**1.5, -1 / kurtosis])


def moment_departures(values: Floats, n: int) -> Floats:
    """Each sample's `moments`, in standard deviations from those of the other samples."""
    mean, variance = among_others(values)
    floor = np.array([_SPREAD_FLOOR / math.sqrt(2 * n), 1e-9, 1e-9])
    return (values - mean) / np.maximum(np.sqrt(variance), floor)
