"""Noticing parts of y_rep that were never drawn."""

import numpy as np

from loopit.loo.verifying.sample import Alarm, Sample, distinct


def repeated_draws(sample: Sample) -> Alarm | None:
    """Whole draws that repeat while log_lik moves, though the other draws hardly ever agree."""
    same = sample.y_rep[:, 1:] == sample.y_rep[:, :-1]
    if not (stuck := np.asarray(same.all(axis=0))).any() or (others := (~stuck).sum()) < 8:
        return None
    log_chance = np.log((same[:, ~stuck].sum(axis=1) + 1) / (others + 1)).sum()
    stuck &= np.diff(sample.log_lik, axis=1).any(axis=0)
    if log_chance > -15 or stuck.sum() < max(2, 0.02 * sample.size):
        return None
    copied = sample.tied[:, 1:][:, stuck].all()
    return Alarm(
        f"about {stuck.mean():.0%} of y_rep's draws are {'copies of y' if copied else 'alike'}, "
        "though log_lik differs between them. Some chains or draws may not have been predicted",
        "y_rep",
    )


def fixed_observations(sample: Sample) -> Alarm | None:
    """Some observations have one value in every draw, which is not the y that log_lik allows."""
    if not sample.fixed.any() or sample.fixed.all():
        return None
    blank = sample.fixed & sample.varies & (np.abs(sample.y_rep[:, 0] / sample.y - 1) > 1e-5)
    if sample.counts:
        blank &= (np.exp(sample.level) * sample.fit.draws > 20) & (sample.log_lik.max() <= 0)
    else:  # which may have an atom, as a hurdle model has
        blank &= (np.diff(sample.ordered[~sample.fixed], axis=1) > 0).mean() > 0.9
    if not any(one.fixed[0] for one in sample.singly(np.flatnonzero(blank))):
        return None
    return Alarm(
        f"y_rep has one value in every draw for about {sample.named(blank)}, though log_lik allows "
        "their y. They may not have been predicted, and would reject a true model",
        "y_rep",
    )


def resampled(sample: Sample) -> Alarm | None:
    """If y's values all differ, a model's draws must take many others."""
    y = sample.fit.y
    assert y is not None
    if sample.counts or not sample.ties.any() or len(y) < 20 or distinct(y) < 0.8 * len(y):
        return None
    if np.isin(sample.y_rep[:, :16], y).mean() < 0.99:
        return None
    return Alarm(
        "y_rep takes only the values of y, though those hardly repeat. It seems to be resampled "
        "from the data and not drawn from the model, so that a bad model would pass",
        "y_rep",
    )
