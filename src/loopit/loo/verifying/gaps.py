"""Noticing observations that are masked or censored, and have not been marked as such."""

import math

import numpy as np

from loopit.base.types import Array, Floats
from loopit.families.censoring import LEFT, RIGHT, SEEN
from loopit.loo.verifying.densities import claimed, tallies
from loopit.loo.verifying.sample import Alarm, Sample, distinct, is_whole

_MANY_DRAWS = 2000
OR_MORE = '. A count of "k or more" must be given as k - 1, since the mark means Y > y'


def masked(sample: Sample) -> Alarm | None:
    """A log-likelihood of 0 in every draw is that of an outcome that is certain, or is none."""
    zero = np.asarray(~sample.log_lik.any(axis=1))
    if zero.all() or not zero.any():
        return None
    if sample.mass is not None:
        zero &= sample.mass.min(axis=1) < 0.999
    elif not sample.fit.has_cdf:
        zero &= sample.ties < sample.size
    if all(one.log_lik.any() for one in sample.singly(np.flatnonzero(zero))):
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
    if (np.abs(chance - np.minimum(below, 1 - below)) < slack).all():
        return sides  # a Laplace density of scale 1 is its nearer tail
    for side, tail in ((RIGHT, 1 - below), (LEFT, below)):
        if not (equal := (np.abs(chance - tail) < slack + 1e-5 * tail).all(axis=1)).any():
            continue
        # In a far tail a density may equal its integral, as the logistic's does.
        telling = (tail.max(axis=1) > max(0.005, 20 * slack)) & sample.varies & ~sample.jumps
        if (equal & telling).any():
            sides[equal & ~sample.jumps & (telling | (tail.min(axis=1) > 0.5))] = side
            far = np.abs(sample.log_lik[:, :16] - np.log(tail)) < 1e-4 + slack / tail
            sides[equal & far.all(axis=1) & (tail.min(axis=1) > 20 * slack) & ~sample.jumps] = side
    if sample.fit.y is None or is_whole(sample.fit.y):
        sides[sides == LEFT] = SEEN  # the least value of a count looks the same
    return sides if (sides == SEEN).any() else np.full_like(sides, SEEN)


def censored_draws(sample: Sample) -> Alarm | None:
    """A first look often suspects by chance. In a long fit, a second clears most cheaply."""
    alarm = _tail_shares(sample)
    if alarm and not sample.close and sample.fit.draws >= _MANY_DRAWS:
        return _tail_shares(sample.denser(4))
    return alarm


def _tail_shares(sample: Sample) -> Alarm | None:
    """Whether some likelihoods are the share of draws beyond y, and the others their density."""
    rows, count, unit = tallies(sample)
    if len(rows) < 8:
        return None
    own, size = np.exp(claimed(sample)[rows]), sample.size
    expected = own * unit
    gap = (expected - count) / np.sqrt((count + expected) / 2 + (0.1 * count) ** 2 + 0.5)
    noise = 3 * np.sqrt(np.maximum(own * (1 - own), 0) / size) + 0.002
    below, ties = sample.rank[rows] / size, sample.ties[rows] / size
    shares = {"right": (1 - below - ties, 1 - below), "left": (below + ties,)}
    tails = {side: (np.abs(np.array(x) - own) < noise).any(axis=0) for side, x in shares.items()}
    # The others must show that log_lik has its constants, and that the draws are right.
    rest = gap[~(tails["right"] | tails["left"])]
    sound = (
        len(rest) >= 4 and np.mean(rest**2) < 2.5 and abs(rest.mean()) < 0.3 + 3 / len(rest) ** 0.5
    )
    heaps = {} if sample.counts else _heaps(sample)
    limits = {side: (heap & (sample.ties == 0))[rows] for side, heap in heaps.items()}
    found = {
        side: limit
        for side, limit in limits.items()
        if (limit & tails[side]).sum() >= max(3, 0.8 * limit.sum())
    }
    for side, tail in tails.items() if sound and not found else ():
        if _no_density(gap[tail], sample.close):
            clear = tail & (np.abs(gap) > 3)
            found[side] = clear if clear.sum() >= 3 else tail & (gap * gap[tail].mean() > 0)
    if not found:
        return None
    either = np.any(list(found.values()), axis=0)
    # Near the median both tails fit, so a side counts by the observations that fit it alone.
    alone = {side: (x & ~(tails["right"] & tails["left"])).sum() for side, x in found.items()}
    sides = [side for side in found if alone[side] >= 0.25 * sum(alone.values())]
    return Alarm(
        f"about {sample.named(rows[either])} look {'- and '.join(sides)}-censored: exp(log_lik) "
        "is the share of y_rep beyond y, not its density. As exact values they would reject a "
        f"true model; mark them all with {' and '.join(f'--{side}-censored' for side in sides)}"
        + OR_MORE
        * (sample.counts and "right" in sides)
    )


def _no_density(gap: Floats, close: bool) -> bool:
    """Whether these standard scores are too large, one by one or together.

    Many a density is close to its own tail, so that only a clear gap tells them apart.
    """
    if len(gap) < 3:
        return False
    together = abs(gap.mean()) > 0.3 + (5 if close else 2) / math.sqrt(len(gap))
    return bool(together or np.sum(np.abs(gap) > (4 if close else 3)) >= 3 + 0.03 * len(gap))


def _heaps(sample: Sample) -> dict[str, Array]:
    """By side, the observations at an end of y that is repeated while other values are not."""
    y = sample.y
    if distinct(y) == len(y):
        return {}
    levels, counts = np.unique(y, return_counts=True)
    if len(levels) < 10 or counts[1:-1].mean() > 1.2:
        return {}
    heaps = {"left": (y == levels[0]) & ~sample.jumps, "right": (y == levels[-1]) & ~sample.jumps}
    return {side: heap for side, heap in heaps.items() if heap.sum() >= max(5, 0.02 * len(y))}


def heaped(sample: Sample) -> Alarm | None:
    """Under a continuous family, one end of otherwise distinct values is repeated."""
    for side, heap in _heaps(sample).items():
        return Alarm(
            f"y is {sample.y[heap][0]:g} for {sample.named(heap)}, which the family gives no "
            f"probability. If that is a censoring limit, mark them with --{side}-censored; if "
            "it stands for missing values, leave them out with --omit"
        )
    return None
