"""Noticing predictive draws that are not such draws."""

import math

import numpy as np

from loopit.base.types import Array, Floats
from loopit.loo.verifying.matching import agreement
from loopit.loo.verifying.sample import Alarm, Sample, correlations, is_whole

_MOST_TRIED = 20
_MEAN = "It seems to hold a mean or a linear predictor, without the observation model's noise"


def copies(sample: Sample) -> Alarm | None:
    """A draw ties with y with a chance of at most its likelihood over the greatest one."""
    same = _copied(sample)
    if same.all() and (len(same) * sample.size >= 100 or not is_whole(sample.y)):
        return Alarm(
            "y_rep is a copy of y in every draw, so the PITs would be mere random "
            "numbers. The observations were probably left set when predicting",
            "y_rep",
            certain=True,
        )
    chance = np.where(same, sample.level - sample.log_lik.max(axis=1), 0) * sample.fit.draws
    for row in np.argsort(chance)[:_MOST_TRIED]:
        if chance[row] > -100:
            break
        if _copied(sample.alone(row))[0]:
            return Alarm(
                f"y_rep is a copy of y in every draw for {sample.named(chance < -100)}, though "
                "log_lik says that they are uncertain. Their PITs are mere random numbers: "
                "predict them too, or leave them out with --omit",
                "y_rep",
                certain=bool(same.mean() > 0.5),
            )
    return None


def _copied(sample: Sample) -> Array:
    """Whether every draw is y, though perhaps with fewer digits."""
    least, most = sample.ordered[:, 0], sample.ordered[:, -1]
    return (least == most) & (np.abs(least - sample.y) <= 1e-5 * np.abs(sample.y))


def noiseless(sample: Sample) -> Alarm | None:
    """A real draw's distance from y says little about the likelihood; a mean's decides it."""
    fixed = sample.ordered[:, 0] == sample.ordered[:, -1]
    if fixed.all() and np.sum((sample.ties == 0) & sample.varies & (sample.level > -5)) >= 3:
        return Alarm(
            "y_rep is the same in every draw. It seems to hold one prediction, or the data, and "
            "not a draw from the observation model for each posterior draw",
            "y_rep",
            certain=True,
        )
    if sample.counts or (used := ~fixed & sample.varies & (sample.ties == 0)).sum() < 5:
        return None
    rows = np.flatnonzero(used)[:: max(1, used.sum() // 64)]
    y_rep = sample.y_rep[rows]
    decided = np.median(correlations(sample.centred[rows], -np.abs(y_rep - sample.y[rows, None])))
    if decided < 0.3:
        return None
    together = np.abs(np.corrcoef(y_rep.argsort(axis=1).argsort(axis=1)) - np.eye(len(rows)))
    bound = np.median(together.max(axis=1)) > 0.9
    outside = np.mean(np.abs(sample.rank / sample.size - 0.5) > 0.49) > 0.15
    if decided > 0.9 or (outside and (bound or decided > 0.6)):
        return Alarm(
            f"y_rep follows log_lik more closely than predictive draws can. {_MEAN}",
            "y_rep",
            certain=bool(outside and (decided > 0.9 or (bound and decided > 0.6))),
        )
    return None


def recoded(sample: Sample) -> Alarm | None:
    """For categories and counts: whether y_rep has log_lik's probabilities only once recoded."""
    if not sample.counts or sample.log_lik.max() > 0 or not is_whole(sample.y):
        return None
    if not sample.varies.any():
        return None
    chance = np.exp(sample.log_lik)
    expected = chance.sum(axis=1)
    variance = expected - np.vecdot(chance, chance) + 1

    def misfit(y: Floats) -> float:
        ties = np.count_nonzero(sample.y_rep == y[:, None], axis=1)
        return float(np.mean((ties - expected) ** 2 / variance))

    chance_alone = 1.2 + 4 / math.sqrt(len(expected))
    if np.mean((sample.ties - expected) ** 2 / variance) < chance_alone * (1 + sample.close):
        return None
    y = sample.y
    for name, coded in {
        "y - 1": y - 1,
        "y + 1": y + 1,
        "(y + 1) / 2": (y + 1) / 2,
        "2 y - 1": 2 * y - 1,
        "y in reverse order": y.min() + y.max() - y,
    }.items():
        if misfit(coded) < chance_alone:
            return Alarm(
                f"y_rep has another coding than y: by log_lik it predicts {name}. Give y as the "
                "model codes it",
                certain=True,
            )
    return None


def coarse(sample: Sample) -> Alarm | None:
    """One of y and y_rep lies on a grid that the other does not, and is coarse enough to matter."""
    y, some = sample.fit.y, sample.y_rep[:, :16]
    assert y is not None
    width = np.median(
        sample.ordered[:, -1 - sample.size // 6] - sample.ordered[:, sample.size // 6]
    )
    least = 0.75 * width / math.sqrt(len(y))
    if len(y) < 5 or np.mean(sample.ties > 0) > 0.7:
        return None
    if np.isin(y, (0, 1)).all() and ((some > 0) & (some < 1)).mean() > 0.9:
        return Alarm(f"y is 0 or 1, but y_rep holds probabilities. {_MEAN}", "y_rep", certain=True)
    if (step := _step(y)) > least and _on_grid(some, y[0], step).mean() < 0.9:
        grid = "whole numbers" if step == 1 and is_whole(y) else f"in steps of {step:.3g}"
        return Alarm(
            f"y is all {grid}, but y_rep is not. If y was rounded, the rounding alone can reject "
            "the model: round y_rep in the same way. Otherwise y_rep may be a mean or be on "
            "another scale"
        )
    if sample.counts and least < 1 and _on_grid(y, 0, 1).mean() < 0.5:
        return Alarm(
            "y_rep is all whole numbers, but y is not. y_rep may have been stored as integers, "
            "or may hold counts where y holds rates or proportions"
        )
    return None


def _step(y: Floats) -> float:
    """The spacing of the grid that the values lie on, or 0."""
    levels = np.unique(y)
    if len(levels) < 2 or len(levels) > 0.9 * len(y):
        return float(is_whole(y))
    step = float(np.diff(levels).min())
    return step if _on_grid(levels, levels[0], step).all() else float(is_whole(y))


def _on_grid(values: Floats, start: float, step: float) -> Array:
    steps = (values - start) / step
    return np.abs(steps - np.rint(steps)) < 1e-3


def elsewhere(sample: Sample) -> Alarm | None:
    """Far beyond all the draws, a density must be low. That of a model that fits badly is."""
    distance = np.maximum(sample.ordered[:, 0] - sample.y, sample.y - sample.ordered[:, -1])
    outside = (distance > 0) & sample.varies & sample.log_lik.any(axis=1)
    likely = outside & (sample.level + np.log(np.maximum(distance, 1e-300)) > -2.5)
    if likely.sum() < max(3, 0.1 * len(likely), 0.5 * outside.sum()):
        return None
    # log_lik may lack a constant, so two signs that need none can clear it.
    slope, error = agreement(sample)
    pulled = sample.centred.sum(axis=0).var() > 3 * np.sum(sample.spread**2)
    if (pulled and len(likely) > 5) or (abs(slope - 1) < min(3 * error, 0.5) + 0.2 and error < 0.3):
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
