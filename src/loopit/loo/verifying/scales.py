"""Noticing predictive draws that are on another scale than y, or in another coding."""

import math
from collections.abc import Iterator

import numpy as np

from loopit.base.types import Floats
from loopit.loo.verifying.densities import claimed, densities, misfit
from loopit.loo.verifying.matching import agreement
from loopit.loo.verifying.sample import Alarm, Sample, is_whole


def rescaled(sample: Sample) -> Alarm | None:
    """Whether the draws have log_lik's density only once y is moved to where they are."""
    if sample.counts or misfit(sample) < 1.3:
        return None
    rows, density, error = densities(sample)
    own = claimed(sample)
    # One constant may be lacking, and then the draws as they are fit but for that.
    plain = np.std((own[rows] - density) / (error + 0.05)) if len(rows) >= 5 else math.inf
    within = len(rows)
    for name, moved, log_slope in _moves(sample.y, sample.y_rep[:, :32]):
        rows, density, error = densities(sample.at(moved))
        if len(rows) < max(8, 0.5 * len(own)):
            continue
        for jacobian in (log_slope[rows], 0):  # log_lik may be on either scale
            gap = own[rows] - density - jacobian
            near, better = (
                np.sqrt(np.mean((gap / (error + 0.05 + slack)) ** 2))
                for slack in (1 / math.sqrt(len(own)), 0)
            )
            gained = len(rows) - within > max(5, 0.2 * len(own))
            if near < 1 and (gained or better * (1.2 + 2 / math.sqrt(len(rows))) < plain):
                return Alarm(
                    f"y_rep seems to be on another scale than y: by log_lik it predicts {name}. "
                    "Give both on one scale, neither or both logged, standardised or converted",
                    "y_rep",
                )
    return None


def _moves(y: Floats, y_rep: Floats) -> Iterator[tuple[str, Floats, Floats]]:
    """Functions of y that would give it the draws' range: in words, at y, and their log slope."""
    given, drawn = (np.quantile(x, np.linspace(0.1, 0.9, 9)) for x in (y, y_rep))
    if not (given.std() > 0 and drawn.std() > 0):
        return
    lines = [(1.0, np.median(drawn - given)), (np.median(drawn / given), 0.0)]
    lines.append((slope := drawn.std() / given.std(), drawn.mean() - slope * given.mean()))
    if y.min() > 0:
        yield "log(y)", np.log(y), -np.log(y)
    if y_rep.min() > 0:
        yield "exp(y)", np.exp(y), y
    for slope, shift in lines:
        if 0 < slope < math.inf:
            name = "about " + f"{slope:.2g} " * int(slope != 1) + "y"
            name += f" {'+' if shift > 0 else '-'} {abs(shift):.2g}" * int(shift != 0)
            yield name, shift + slope * y, np.full(len(y), math.log(slope))


def recoded(sample: Sample) -> Alarm | None:
    """For categories and counts: whether y_rep has log_lik's probabilities only once recoded."""
    if not sample.counts or sample.log_lik.max() > 0 or not is_whole(sample.y):
        return None
    if not sample.varies.any():
        return None
    chance = np.exp(sample.log_lik)
    expected = chance.sum(axis=1)
    variance = expected - np.vecdot(chance, chance) + 1

    def surplus(y: Floats) -> float:
        ties = np.count_nonzero(sample.y_rep == y[:, None], axis=1)
        return float(np.mean((ties - expected) ** 2 / variance))

    chance_alone = 1.2 + 4 / math.sqrt(len(expected))
    if np.mean((sample.ties - expected) ** 2 / variance) < chance_alone * (1 + sample.close):
        return None
    y, drawn = sample.y, np.unique(sample.y_rep[:, :32])
    levels, places = np.unique(y, return_inverse=True)
    alike = len(levels) == len(drawn) <= 12
    listed = [", ".join(f"{x:g}" for x in values[:12]) for values in (drawn, levels)]
    for name, coded in {
        "y - 1": y - 1,
        "y + 1": y + 1,
        "(y + 1) / 2": (y + 1) / 2,
        "2 y - 1": 2 * y - 1,
        "y in reverse order": y.min() + y.max() - y,
        **({"{} where y has {}".format(*listed): drawn[places]} if alike else {}),
    }.items():
        if surplus(coded) < chance_alone:
            return Alarm(
                f"y_rep has another coding than y: by log_lik it predicts {name}. Give y as the "
                "model codes it",
                certain=True,
            )
    return None


def unreached(sample: Sample) -> Alarm | None:
    """For counts: the draws must often tie with a y to which log_lik gives a fair chance."""
    if not sample.counts or sample.log_lik.max() > 0:
        return None
    expected = np.exp(claimed(sample)) * sample.size
    likely = sample.varies & (expected > (10 if sample.close else 4))
    if (missed := likely & (sample.ties < 0.1 * expected)).sum() < max(3, 0.2 * likely.sum()):
        return None
    return Alarm(
        f"y_rep hardly ever equals y for {sample.named(missed)}, though log_lik gives each a fair "
        "chance. y_rep may have another coding, exposure or number of trials, or its observations "
        "in another order; or these may be censored",
        "y_rep",
    )


def elsewhere(sample: Sample) -> Alarm | None:
    """Far beyond all the draws, a density must be low. That of a model that fits badly is."""
    distance = np.maximum(sample.ordered[:, 0] - sample.y, sample.y - sample.ordered[:, -1])
    outside = (distance > 0) & sample.varies & sample.log_lik.any(axis=1)
    likely = outside & (sample.level + np.log(np.maximum(distance, 1e-300)) > -2.5)
    if likely.sum() < max(3, 0.1 * len(likely), 0.5 * outside.sum()):
        return None
    # log_lik may lack a constant. Two signs that need none can clear it, but the second comes from
    # the observations within the draws, and only counts if they show that a constant is lacking.
    slope, error = agreement(sample)
    pulled = sample.centred.sum(axis=0).var() > 3 * np.sum(sample.spread**2)
    rows, density, _ = densities(sample)
    whole = len(rows) >= 5 and np.mean(np.abs(claimed(sample)[rows] - density)) < 0.8
    in_step = abs(slope - 1) < min(3 * error, 0.5) + 0.2 and error < 0.3
    if (pulled and len(likely) > 5) or (in_step and not whole):
        return None
    given, drawn = (np.quantile(x, [0.1, 0.5, 0.9]) for x in (sample.y, sample.y_rep[:, :16]))
    if np.abs(given - drawn).max() < 0.25 * (given[2] - given[0]):
        cause = "Their observations may be in different orders, or y_rep may lack its noise"
    else:
        cause = (
            f"Most of y is from {given[0]:.3g} to {given[2]:.3g}, and of y_rep from {drawn[0]:.3g} "
            f"to {drawn[2]:.3g}. One may be on another scale (logged, standardised, in other "
            "units) or in another coding, or y_rep may be a mean without noise"
        )
    return Alarm(
        f"y lies far outside y_rep for {likely.sum()} of {len(likely)} observations that log_lik "
        f"finds likely. {cause}",
        "y_rep",
    )
