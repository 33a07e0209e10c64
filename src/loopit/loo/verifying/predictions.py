"""Noticing predictive draws that are not such draws."""

import math

import numpy as np

from loopit.base.types import Array, Floats
from loopit.loo.verifying.sample import Alarm, Sample, correlations, distinct, is_whole, median

_MEAN = "It seems to hold a mean or a linear predictor, without the observation model's noise"


def copies(sample: Sample) -> Alarm | None:
    """A draw ties with y with a chance of at most its likelihood over the greatest one."""
    if not sample.fixed.any() or not (same := _copied(sample)).any():
        return None
    if same.all() and is_whole(sample.y) and 0 < np.abs(sample.level).sum() * sample.size < 5:
        return Alarm(
            "y_rep equals y in every draw, and by log_lik the model is certain of every "
            "observation, as when it separates two classes. The PITs are mere random numbers"
        )
    if same.all() and (len(same) * sample.size >= 100 or not is_whole(sample.y)):
        return Alarm(
            "y_rep is a copy of y in every draw, so the PITs would be mere random "
            "numbers. The observations were probably left set when predicting",
            "y_rep",
            certain=True,
        )
    chance = np.where(same, sample.level - sample.log_lik.max(axis=1), 0) * sample.fit.draws
    unlikely = chance < -100
    worst = np.argsort(chance)[: unlikely.sum()]
    if not any(_copied(one)[0] for one in sample.singly(worst, most=20)):
        return None
    return Alarm(
        f"y_rep is a copy of y in every draw for {sample.named(unlikely)}, though log_lik says "
        "that they are uncertain. Their PITs are mere random numbers: predict them too, or leave "
        "them out with --omit",
        "y_rep",
        certain=bool(same.mean() > 0.5),
    )


def _copied(sample: Sample) -> Array:
    """Whether every draw is y, though perhaps with fewer digits."""
    return sample.fixed & (np.abs(sample.y_rep[:, 0] - sample.y) <= 1e-5 * np.abs(sample.y))


def noiseless(sample: Sample) -> Alarm | None:
    """A real draw's distance from y says little about the likelihood; a mean's decides it."""
    fixed, missed = sample.fixed, (sample.ties == 0) & (sample.level > -5)
    if fixed.all() and (missed & (sample.varies | (sample.y % 1 != 0))).sum() >= 3:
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
    decided = median(correlations(sample.centred[rows], -np.abs(y_rep - sample.y[rows, None])))
    outside = decided >= 0.3 and np.mean(np.abs(sample.rank / sample.size - 0.5) > 0.49) > 0.15
    if not (outside or decided > 0.9):
        return None
    together = np.abs(np.corrcoef(y_rep.argsort(axis=1).argsort(axis=1)) - np.eye(len(rows)))
    bound = np.median(together.max(axis=1)) > 0.9
    if bound or decided > 0.6:
        return Alarm(
            f"y_rep follows log_lik more closely than predictive draws can. {_MEAN}",
            "y_rep",
            certain=bool(outside and (decided > 0.9 or (bound and decided > 0.6))),
        )
    return None


def coarse(sample: Sample) -> Alarm | None:
    """One of y and y_rep lies on a grid that the other does not, and is coarse enough to matter."""
    y, some = sample.fit.y, sample.y_rep[:, :16]
    assert y is not None
    if len(y) < 5 or np.count_nonzero(sample.ties) / len(sample.ties) > 0.7:
        return None
    if not (step := _step(y)) and not sample.counts:
        return None
    width = median(sample.ordered[:, -1 - sample.size // 6] - sample.ordered[:, sample.size // 6])
    least = 0.75 * width / math.sqrt(len(y))
    if np.isin(y, (0, 1)).all() and ((some > 0) & (some < 1)).mean() > 0.9:
        return Alarm(f"y is 0 or 1, but y_rep holds probabilities. {_MEAN}", "y_rep", certain=True)
    if step > least and _on_grid(some, y[0], step).mean() < 0.9:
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
    if not 2 <= distinct(y) <= 0.9 * len(y):
        return float(is_whole(y))
    levels = np.unique(y)
    step = float(np.diff(levels).min())
    return step if _on_grid(levels, levels[0], step).all() else float(is_whole(y))


def _on_grid(values: Floats, start: float, step: float) -> Array:
    steps = (values - start) / step
    return np.abs(steps - np.rint(steps)) < 1e-3
