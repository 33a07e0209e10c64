"""Noticing observations that are masked or censored, and have not been marked as such."""

import numpy as np

from loopit.base.types import Array
from loopit.families.censoring import LEFT, RIGHT, SEEN
from loopit.loo.verifying.sample import Alarm, Sample, is_whole

_MOST_TRIED = 5


def masked(sample: Sample) -> Alarm | None:
    """A log-likelihood of 0 in every draw is that of an outcome that is certain, or is none."""
    zero = np.count_nonzero(sample.log_lik, axis=1) == 0
    if zero.all() or not zero.any():
        return None
    if sample.mass is not None:
        zero &= sample.mass.min(axis=1) < 0.999
    elif not sample.fit.has_cdf:
        zero &= sample.ties < sample.size
    if all(sample.alone(row).log_lik.any() for row in np.flatnonzero(zero)[:_MOST_TRIED]):
        return None
    return Alarm(
        f"log_lik is 0 in every draw for {sample.named(zero)}, so they look masked or missing. "
        "Placeholders that are tested as data can reject a true model: leave them out with "
        f"--omit{sample.mark(zero)}"
    )


def censored_sides(sample: Sample) -> Array:
    """The side of each observation whose likelihood is a tail of the CDF, draw by draw."""
    sides = np.full(len(sample.indices), SEEN)
    if not sample.fit.has_cdf or sample.size < 4:
        return sides
    chance = np.exp(np.minimum(sample.log_lik[:, :16], 1))
    below, slack = sample.below[:, :16], min(max(10 * sample.resolution, 2e-6), 1e-3)
    for side, tail in ((RIGHT, 1 - below), (LEFT, below)):
        equal = (np.abs(chance - tail) < slack + 1e-5 * tail).all(axis=1)
        # In a far tail a density may equal its integral, as the logistic's does.
        telling = (tail.max(axis=1) > max(0.005, 20 * slack)) & sample.varies & ~sample.jumps
        if (equal & telling).any():
            sides[equal & ~sample.jumps & (telling | (tail.min(axis=1) > 0.5))] = side
            far = np.abs(sample.log_lik[:, :16] - np.log(tail)) < 1e-4 + slack / tail
            sides[equal & far.all(axis=1) & (tail.min(axis=1) > 20 * slack) & ~sample.jumps] = side
    if sample.fit.y is None or is_whole(sample.fit.y):
        sides[sides == LEFT] = SEEN  # the least value of a count looks the same
    return sides if (sides == SEEN).any() else np.full_like(sides, SEEN)


def heaped(sample: Sample) -> Alarm | None:
    """Under a continuous family, one end of otherwise distinct values is repeated."""
    y = sample.y
    levels, counts = np.unique(y, return_counts=True)
    if len(levels) < 10 or counts[1:-1].mean() > 1.2:
        return None
    for end, side in ((0, "left"), (-1, "right")):
        if (heap := (y == levels[end]) & ~sample.jumps).sum() >= max(5, 0.02 * len(y)):
            return Alarm(
                f"y is {levels[end]:g} for {sample.named(heap)}, which the family gives no "
                f"probability. If that is a censoring limit, mark them with --{side}-censored; if "
                "it stands for missing values, leave them out with --omit"
            )
    return None
