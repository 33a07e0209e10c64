"""Naming what has been done to a log-likelihood."""

import numpy as np

from loopit.loo.verifying.sample import Alarm, Sample, is_whole

_KNOWN = {
    -2.0: "a deviance: divide it by -2",
    -1.0: "negated, as a loss is: change its sign",
    0.434: "a logarithm to base 10: use natural logarithms",
    1.443: "a logarithm to base 2: use natural logarithms",
}
OUT_OF_STEP = (
    "They may hold their draws or their observations in different orders, as when chains are "
    "merged differently or one array is sorted, thinned or from another run; or log_lik may be "
    "another variable (name it with --log-lik)"
)


def scaled(factor: float, witness: str, tolerance: float = 0.02) -> Alarm:
    """For a log_lik that is ``factor`` times what the ``witness`` implies."""
    known = [text for value, text in _KNOWN.items() if abs(factor / value - 1) < tolerance]
    cause = (
        f"It seems to be {known[0]}"
        if known
        else "It seems to be negated: change its sign"
        if factor < 0
        else "It seems to be scaled, which is right only if the model has the same case weights; "
        f"or {witness} has the wrong spread"
    )
    return Alarm(
        f"log_lik is about {factor:.2g} times the log-likelihood that {witness} implies, so the "
        f"leave-one-out weights are wrong. {cause}",
        "log_lik",
    )


def exponentiated() -> Alarm:
    return Alarm(
        "log_lik is positive everywhere, and behaves as a likelihood does, not as its logarithm. "
        "The leave-one-out weights are then wrong: take its log, or if it is a loss, change its "
        "sign",
        "log_lik",
    )


def not_a_density(sample: Sample) -> Alarm | None:
    """A log-likelihood that varies between draws is not whole numbers, nor one for all."""
    if _is_total(sample):
        return Alarm(
            "log_lik is the same for every observation. It seems to be the total, as when a "
            "density is given all of y at once, and must be that of each observation alone",
            "log_lik",
        )
    if sample.varies.sum() < 3 or not is_whole(sample.log_lik[:, :16]):
        return None
    return Alarm(
        "log_lik is all whole numbers, so it seems to be another variable, such as y_rep, or to "
        "have been stored as integers; name the right one with --log-lik",
        "log_lik",
    )


def _is_total(sample: Sample) -> bool:
    """A uniform density is the same for all too, but so many observations would pin it down."""
    same = len(sample.level) >= 10 and np.ptp(sample.level) == 0
    return bool(same and sample.spread[0] > 0.3)


def is_likelihood(sample: Sample) -> bool:
    """Whether log_lik closes in on 0 from above, where a log density would vary most."""
    if sample.log_lik.min() <= 0 or len(sample.level) < 10:
        return False
    lowest = np.argsort(sample.level)[: max(2, len(sample.level) // 50)]
    return bool(
        np.median(sample.level[lowest]) < 0.4 * np.median(sample.level)
        and np.median(sample.spread[lowest]) < np.median(sample.spread)
    )
