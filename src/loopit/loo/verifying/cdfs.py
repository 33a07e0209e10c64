"""Holding the log-likelihood and the predictive draws against the CDF."""

import math
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from loopit.base.types import Array, Floats
from loopit.loo.verifying.factors import OUT_OF_STEP, exponentiated, is_likelihood, scaled
from loopit.loo.verifying.gaps import OR_MORE
from loopit.loo.verifying.sample import Alarm, Sample, correlations, distinct, is_whole
from loopit.loo.verifying.shapes import known_shape_factor

_JUMP = "cdf must be P(Y ≤ y), and cdf_below P(Y < y), which for counts is the CDF at y - 1"


def missing_jump(sample: Sample) -> Alarm | None:
    """An observation that has a probability must have a jump."""
    if sample.mass is None:
        return None
    flat, edge = ~sample.jumps, (np.abs(sample.below - 0.5) == 0.5).all(axis=1)
    if (certain := flat & edge & ~sample.log_lik.any(axis=1)).any():
        return Alarm(
            f"the jump cdf - cdf_below disagrees with log_lik for {sample.named(certain)}: it is "
            f"0 where exp(log_lik) is 1. {_JUMP}. Stan's bernoulli_cdf(0 | 1) wrongly gives 1; "
            "--family needs no cdf. If these are masked, leave them out with "
            f"--omit{sample.mark(certain)}",
            certain=True,
        )
    if sample.fit.y is None or not flat.any() or not is_whole(sample.fit.y):
        return None
    inner = sample.jumps & (sample.below[:, 0] > 0) & (sample.below + sample.mass < 1)[:, 0]
    likely = flat & (sample.level > math.log(max(100 * sample.resolution, 1e-4)))
    if inner.any() and likely.any() and sample.log_lik.max() <= 0:
        return Alarm(
            f"the jump cdf - cdf_below disagrees with log_lik for {sample.named(likely)}: it is "
            f"0, though the data are whole numbers and the others have jumps. {_JUMP}"
        )
    return None


def wrong_jump(sample: Sample) -> Alarm | None:
    """The log of a jump is the log-likelihood, but for a constant or a case weight."""
    if sample.mass is None:
        return None
    least = sample.mass.min(axis=1)
    used = least > max(100 * sample.resolution, 1e-9)
    if not used.any() or not sample.varies.any():
        return None
    log_lik, log_mass, spread = sample.log_lik[used], np.log(sample.mass[used]), sample.spread[used]
    precision = min(1e-4 + 2e4 * sample.resolution, 1e-3) + 5 * sample.resolution
    noise = sample.resolution / least[used] + precision * (1 + np.abs(log_mass[:, 0])) / 4
    gap = (log_lik - log_mass).std(axis=1)
    if not (wrong := gap > noise + 0.02 * spread).any():
        return None
    factor = np.nan_to_num(np.vecdot(log_lik, log_mass) / np.vecdot(log_mass, log_mass))
    exact = (log_lik - factor[:, None] * log_mass).std(axis=1) <= noise * np.abs(factor)
    if np.abs(log_lik - sample.mass[used]).max() < 1e-3:
        return replace(exponentiated(), certain=True)
    if exact[wrong].all():
        if (
            np.ptp(factor[wrong]) < 0.01 * abs(factor[wrong][0])
            and (np.abs(factor / factor[wrong][0] - 1) < 0.01).mean() > 0.9
        ):
            return scaled(float(factor[wrong][0]), "the jump cdf - cdf_below")
        if (factor[wrong] >= 0).all():
            return None
    share = np.linalg.norm(gap) / (np.linalg.norm(log_mass.std(axis=1)) + 1e-300)
    if share < 0.3 and _density_of_interval(sample, (log_mass - log_lik).mean(axis=1)):
        return None
    chosen = np.flatnonzero(used)[wrong]
    if alarm := _censored_counts(sample, chosen):
        return alarm
    open_ended = (sample.below[chosen, 0] == 0) | (
        (sample.below + sample.mass)[chosen, 0] > 1 - 1e-9
    )
    continuous = not sample.jumps.all() or (sample.fit.y is not None and not is_whole(sample.y))
    if open_ended.all() and continuous:
        return _wrongly_censored(sample, chosen)
    return Alarm(
        f"the jump cdf - cdf_below disagrees with log_lik for {sample.named(chosen)}, though "
        f"each is the observation's probability. {_JUMP}. {OUT_OF_STEP}",
        certain=bool(share > 0.7 and wrong.mean() > 0.5),
    )


def _censored_counts(sample: Sample, chosen: Array) -> Alarm | None:
    """Whether the likelihoods that are not their jumps are all tails, with or without the jump."""
    assert sample.mass is not None
    chance, below = np.exp(sample.log_lik[chosen]), sample.below[chosen]
    upper, slack = below + sample.mass[chosen], 1e-5 + 10 * sample.resolution
    right, or_more, left = (
        (np.abs(chance - tail) < slack).all(axis=1) for tail in (1 - upper, 1 - below, upper)
    )
    if not (right | or_more | left).all() or len(chosen) > 0.9 * sample.jumps.sum():
        return None
    sides = [side for side, found in (("right", right | or_more), ("left", left)) if found.any()]
    return Alarm(
        f"{sample.named(chosen)} look {'- and '.join(sides)}-censored: exp(log_lik) is the CDF's "
        "tail, not its jump. As exact values they would reject a true model; mark them all with "
        + " and ".join(f"--{side}-censored" for side in sides)
        + OR_MORE * bool(or_more.any())
    )


def _wrongly_censored(sample: Sample, chosen: Array) -> Alarm:
    return Alarm(
        f"{sample.named(chosen)} have a jump of the CDF, as censored ones do, but log_lik is not "
        "the log of that jump. Check the side of the censoring, and that the flag marks the "
        "censored observations and not the seen ones (for those, write NAME=0)"
    )


def _density_of_interval(sample: Sample, offsets: Floats) -> bool:
    """Whether log_lik is a density in the middle of the interval that y was rounded from."""
    widths = [10.0**power for power in range(-4, 4)]
    if sample.fit.y is not None and len(levels := np.unique(sample.fit.y)) > 1:
        widths = [np.diff(levels).min()]
    return any(np.median(np.abs(offsets - math.log(width))) < 0.06 for width in widths)


def counts_without_jumps(sample: Sample) -> Alarm | None:
    """Whole numbers need a jump, unless they are spread so widely that it could not matter."""
    y = sample.fit.y
    if y is None or not is_whole(y):
        return None
    if max(math.sqrt(len(y)) / 1.5, 5) < y.std() and (
        sample.level.max() < math.log(0.1 / math.sqrt(len(y)))
        or _normal_factor(sample, ~sample.jumps, 1e-3, sample.log_lik)
    ):
        return None
    return Alarm(
        "the observations are all whole numbers. If the model is discrete, its cdf alone gives "
        "PITs that are too high: add cdf_below, P(Y < y)"
    )


def is_density(sample: Sample) -> Alarm | None:
    if sample.mass is not None or not math.isclose(
        np.exp(sample.log_lik[0, 0]), sample.below[0, 0], abs_tol=1e-4
    ):
        return None
    if np.abs(np.exp(sample.log_lik) - sample.below).max() > 1e-4 or sample.below.max() < 1e-3:
        return None
    return Alarm(
        "cdf equals exp(log_lik) for every observation. Either cdf is the density, and must be "
        "P(Y ≤ y), or log_lik is the log of the CDF, and must be that of the density"
    )


def wrong_density(sample: Sample) -> Alarm | None:
    """Where the CDF has no jump: a draw that puts y further into a tail makes it less likely."""
    if sample.fit.source is not None or sample.varies.mean() < 0.5:
        return None
    smooth = ~sample.jumps & sample.varies
    if smooth.sum() < 3 or np.ptp(sample.log_lik[smooth, :4], axis=0).max() == 0:
        return None  # a uniform distribution's density says nothing of its tails
    least = max(1000 * sample.resolution, 1e-9) if sample.resolution < 1e-5 else 0.02
    if (factor := _normal_factor(sample, smooth, least, sample.log_lik)) is not None:
        return None if abs(factor - 1) < 0.05 else scaled(factor, "cdf")
    if sample.log_lik.min() > 0 and (
        _normal_factor(sample, smooth, least, np.log(sample.log_lik)) or is_likelihood(sample)
    ):
        return exponentiated()
    if (factor := known_shape_factor(sample, smooth, least)) and not 0.75 < factor < 1.33:
        return scaled(factor, "cdf")
    middle = sample.below.mean(axis=1)
    tail = np.minimum(middle, 1 - middle)
    rows = np.flatnonzero(smooth & (tail < 0.1) & (tail > least))
    upper, below = middle[rows] > 0.5, sample.below[rows]
    log_tail = np.log(np.maximum(np.where(upper[:, None], 1 - below, below), least / 1000))
    spread = log_tail.std(axis=1)
    clear = spread * tail[rows] > 3 * sample.resolution
    if clear.sum() < 3:
        return _wandering(sample, smooth)
    rows, upper, spread = rows[clear], upper[clear], spread[clear]
    agreement = correlations(sample.centred[rows], log_tail[clear])
    slope = float(np.median(agreement * sample.spread[rows] / spread))
    if (agreement < -0.2).mean() > 0.85:
        return Alarm(
            "log_lik rises as cdf puts an observation further into a tail, where a log-likelihood "
            "falls. It seems to be negated, as a loss or a deviance is: change its sign",
            "log_lik",
        )
    sides = [agreement[side] > 0.2 for side in (upper, ~upper) if side.sum() >= 4]
    if (agreement > 0.2).mean() < 0.65 or any(side.mean() < 0.3 for side in sides):
        return Alarm(
            "log_lik does not follow cdf: it should fall in the draws that put an observation "
            f"further into a tail. {OUT_OF_STEP}",
            "log_lik",
        )
    return scaled(slope, "cdf", 0) if np.median(agreement) > 0.7 and not 0.2 < slope < 3 else None


def _wandering(sample: Sample, smooth: Array) -> Alarm | None:
    """The CDF must move with log_lik. If it goes from tail to tail, log_lik must fall at both."""
    below = sample.below[smooth]
    moving = (sample.spread[smooth] > 100 * sample.resolution) & (np.abs(below[:, 0] - 0.5) < 0.45)
    if moving.sum() >= 3 and not np.ptp(below, axis=1).any():
        return Alarm(
            "cdf is the same in every draw, though log_lik varies, so no observation is left out. "
            "It must be computed at each draw, and not at a point estimate"
        )
    if len(below) < 8 or np.median(below.std(axis=1)) < 0.2:
        return None
    if np.median(correlations(sample.centred[smooth], below * (1 - below))) > 0.15:
        return None
    return Alarm(
        "cdf varies from 0 to 1 between draws, and log_lik does not follow it. It may have been "
        f"computed at y_rep, and not at y. {OUT_OF_STEP}"
    )


def _normal_factor(sample: Sample, smooth: Array, least: float, log_lik: Floats) -> float | None:
    """c, if log_lik is c times -z²/2 but for a constant in each draw and each observation."""
    below = sample.below[:, :32]
    rows = np.flatnonzero(smooth & (np.abs(below - 0.5) < 0.5 - max(least, 1e-4)).all(axis=1))[:200]
    scores = ndtri(below[rows])
    if distinct(scores[:, 0]) < 5 or scores[:, 0].std() < 0.3:
        return None  # over a short range, any smooth density looks normal
    both = np.array([log_lik[rows, :32], -(scores**2) / 2])
    both -= both.mean(axis=1, keepdims=True)
    given, implied = both - both.mean(axis=2, keepdims=True)
    factor = np.vdot(given, implied) / np.vdot(implied, implied)
    exact = np.linalg.norm(given - factor * implied) < 0.005 * np.linalg.norm(given)
    return float(factor) if exact else None


def other_distribution(sample: Sample) -> Alarm | None:
    """At each draw, y_rep is below y with the probability that the CDF gives."""
    pairs = [(sample.rank, sample.below, np.ones(len(sample.y), bool))]
    if sample.mass is not None:
        pairs.append((sample.ties, sample.mass, sample.counts | (sample.ties > 0)))
    for seen, chance, used in pairs:
        expected = chance.sum(axis=1)
        variance = np.maximum(expected - np.vecdot(chance, chance), 0) + 1
        misfit = np.minimum((seen - expected) ** 2 / variance, 100)[used]
        margin = (2 if sample.close else 0.5) + 12 / math.sqrt(max(len(misfit), 1))
        if len(misfit) and misfit.mean() > 1 + margin:
            return Alarm(
                "y_rep and the CDF describe different distributions: the share of y_rep that is "
                "below y, or equal to it, is not what the CDF gives. The CDF may be of another "
                "family, link or tail, or of other observations; or y_rep may be of new data",
                "y_rep",
            )
    return None
