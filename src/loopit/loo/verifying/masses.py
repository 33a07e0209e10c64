"""Noticing a truncation or extra zeros that log_lik has and y_rep lacks.

Either multiplies the density at the observations, as a constant that log_lik lacks would. So it is
reported only where the draws themselves predict that factor.
"""

import math

import numpy as np

from loopit.base.types import Floats
from loopit.loo.verifying.densities import atoms, claimed, tallies
from loopit.loo.verifying.sample import Alarm, Sample

_LEAST = 0.08  # the least share of the probability that is looked for
_NORMAL_CONSTANT = math.log(2 * math.pi) / 2  # which is too often lacking to be read as a sign


def untruncated(sample: Sample) -> Alarm | None:
    """Whether the draws have log_lik's density only once those beyond y's range are dropped."""
    assert sample.fit.y is not None
    least, most = sample.fit.y.min(), sample.fit.y.max()
    outside = (sample.y_rep < least) | (sample.y_rep > most)
    if (share := np.count_nonzero(outside) / outside.size) < _LEAST + 2 / sample.fit.n:
        return None
    if not _explains(sample, 1 / np.maximum(1 - outside.mean(axis=1), 0.05)):
        return None
    return Alarm(
        f"{share:.0%} of y_rep lies outside y's range of {least:.3g} to {most:.3g}, and it has "
        "log_lik's density only without those draws. The likelihood seems to be truncated and "
        "y_rep not: draw y_rep within the same bounds",
        "y_rep",
    )


def other_zeros(sample: Sample) -> Alarm | None:
    """Whether the draws have log_lik's density only once zeros are added or taken away."""
    if np.count_nonzero(zero := sample.y == 0) < 5 or sample.y.max() == 1:
        return None
    given, drawn = np.exp(claimed(sample)[zero]).mean(), sample.ties[zero].mean() / sample.size
    if not (given < 1 and drawn < 1):
        return None
    if not _explains(sample, np.where(zero, np.nan, (1 - given) / (1 - drawn))):
        return None
    return Alarm(
        f"where y is 0, log_lik gives 0 a chance of {given:.2g} and y_rep one of {drawn:.2g}, and "
        "the other observations make up the difference. One of them seems to lack the model's "
        "zero inflation or hurdle",
        "y_rep",
    )


def _explains(sample: Sample, factor: Floats) -> bool:
    """Whether log_lik's density is that of the draws times this factor, which is clearly not 1."""
    rows, count, unit = tallies(sample)
    # Among continuous values, a censored one has a probability, which lacks no constant.
    used = np.isfinite(factor[rows]) & (sample.counts | ~atoms(sample)[rows])
    rows, count, unit = rows[used], count[used], unit[used]
    if len(rows) < 8 or not count.any():
        return False
    count = count + ~atoms(sample)[rows]  # the gap that y falls into is twice as wide as others
    expected, moved = np.exp(claimed(sample)[rows]) * unit, factor[rows] * count
    seen, predicted = np.log(np.array([expected.sum(), moved.sum()]) / count.sum())
    error = 1 / math.sqrt(count.sum())
    if abs(predicted) < max(_LEAST, (6 if sample.close else 2) * error):
        return False
    if abs(seen - _NORMAL_CONSTANT) < 0.04 + 3 * error:
        return False
    scatter = np.mean((expected - moved) ** 2 / (expected + moved + (0.2 * moved) ** 2 + 1))
    slack = min(0.4 * abs(predicted), 0.08 + 3 * error) if sample.close else 0.4 * abs(predicted)
    return bool(abs(seen - predicted) < slack and scatter < 2)
