"""What the predictive draws say of the density at each observation."""

import numpy as np

from loopit.base.types import Array, Floats
from loopit.loo.verifying.sample import Sample, remembered


def window(sample: Sample, reach: Array | int) -> tuple[Floats, Floats, Array]:
    """The draws that lie so many places below and above y, and how many lie between."""
    rows, last = np.arange(len(sample.y)), sample.size - 1
    low = np.maximum(sample.rank - reach, 0)
    high = np.minimum(sample.rank + reach - 1, last)
    return sample.ordered[rows, low], sample.ordered[rows, high], high - low


@remembered
def atoms(sample: Sample) -> Array:
    """The observations that draws can tie with, and often enough to go by."""
    quarter = sample.size // 4
    narrow = sample.ordered[:, -1 - quarter] - sample.ordered[:, quarter] < 15
    return (sample.counts & narrow) | (sample.ties > 0.04 * sample.size)


@remembered
def central(sample: Sample) -> Array:
    """Those within the draws, unless their likelihood is that of a set or an atom is beside them.

    The chance of an atom, such as a hurdle's 0, says nothing of the density near it.
    """
    size, ordered = sample.size, sample.ordered
    within = np.abs(sample.rank / size - 0.5) < 0.455
    rows, reach = np.arange(len(within)), max(2, round(0.1 * size))
    for step, edge in ((-1, 0), (1, -1)):
        end = np.minimum(np.maximum(sample.rank + step * reach, 2), size - 3)
        at = ordered[rows, end]
        if sample.counts:  # which all tie, so only an end counts as an atom
            within &= at != ordered[:, edge]
        else:
            within &= (at != ordered[rows, end - 2]) & (at != ordered[rows, end + 2])
    return within if sample.counts else within & ~sample.jumps


@remembered
def tallies(sample: Sample) -> tuple[Array, Array, Floats]:
    """Some rows, how many draws are at y or near it, and how many a density of 1 would give."""
    beyond = np.minimum(sample.rank, sample.size - sample.rank)
    # A window that took in most of a tail would be too wide for the density at y.
    reach = np.maximum(np.minimum(round(0.06 * sample.size), beyond // 3), 3)
    tied, (low, high, between) = atoms(sample), window(sample, reach)
    rows = np.flatnonzero((tied | (central(sample) & (high > low) & (beyond >= 8))) & sample.varies)
    count, width = np.where(tied, sample.ties, between), np.where(tied, 1, high - low)
    return rows, count[rows], width[rows] * sample.size


@remembered
def densities(sample: Sample) -> tuple[Array, Floats, Floats]:
    """Some rows, their log predictive density by the draws, and its standard error."""
    rows, count, unit = tallies(sample)
    used = ~atoms(sample)[rows] | (count >= 10)
    return rows[used], np.log(count[used] / unit[used]), count[used] ** -0.5


def log_mean_exp(values: Floats) -> Floats:
    peak = values.max(axis=1)
    return peak + np.log(np.exp(values - peak[:, None]).mean(axis=1))


@remembered
def claimed(sample: Sample) -> Floats:
    """Each observation's log predictive density by log_lik."""
    return log_mean_exp(sample.log_lik)


@remembered
def misfit(sample: Sample) -> float:
    """By how many standard errors the two densities differ, if enough rows tell."""
    rows, density, error = densities(sample)
    if len(rows) < 5:
        return np.inf
    return float(np.sqrt(np.mean(((claimed(sample)[rows] - density) / (error + 0.05)) ** 2)))
