"""PSIS leave-one-out PITs of a validated fit, a block of observations at a time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from loopit._pointwise import ALL, Pointwise, blocks, label
from loopit._ranks import rank_pit
from loopit._types import Array, Floats
from loopit._validate import warn
from loopit.psis import pareto_k_threshold, psis

_FEW_DRAWS = 100


@dataclass(frozen=True)
class Loo:
    """By observation: the PIT, Pareto k, and log predictive density left out and left in."""

    pit: Floats
    pareto_k: Floats
    elpd: Floats
    lpd: Floats


def leave_one_out(
    fit: Pointwise,
    uniform: Floats,
    *,
    pareto_tails: bool = True,
    advance: Callable[[int], object] = lambda count: None,
) -> Loo:
    """``uniform`` breaks each observation's ties; ``advance`` is told of observations done."""
    loo = Loo(*np.empty((4, fit.n)))
    for part in blocks(fit.n, fit.draws):
        log_lik = fit.block("log_lik", part)
        with np.errstate(over="ignore"):
            smoothed = psis(-log_lik)
        loo.pareto_k[part] = smoothed.pareto_k
        loo.elpd[part], loo.lpd[part] = log_densities(smoothed.weights, log_lik)
        own = own_weight(loo.elpd[part], loo.lpd[part], fit.draws) if pareto_tails else None
        loo.pit[part] = weighted_pit(fit, part, smoothed.weights, uniform[part], own)
        advance(part.stop - part.start)
    return loo


def weighted_pit(
    fit: Pointwise, part: slice, weights: Floats, uniform: Floats, own: Floats | None
) -> Floats:
    """The PITs of some observations. Only raw ranks, with ``own`` None, can be exactly 0 or 1."""
    if fit.cdf is not None:
        return inside(np.einsum("ij,ij->i", weights, fit.randomised_cdf(part, uniform[:, None])))
    assert fit.y is not None
    pit = rank_pit(weights, fit.y[part], fit.block("y_rep", part), uniform, own)
    return pit if own is None else inside(pit)


def own_weight(elpd: Floats, lpd: Floats, draws: int) -> Floats:
    """The expected weight of a draw that predicts y itself: p(y_i | y_-i) / (S p(y_i | y))."""
    return np.exp(np.minimum(elpd - lpd, 0)) / draws


def inside(pit: Floats, out: Floats | None = None) -> Floats:
    """Keep PITs that only rounding has made 0 or 1 inside (0, 1)."""
    return np.clip(pit, 1e-300, np.nextafter(1.0, 0.0), out=out)


def log_densities(weights: Floats, log_lik: Floats) -> tuple[Floats, Floats]:
    """The log of each row's weighted and plain mean likelihood."""
    peak = log_lik.max(axis=1)
    with np.errstate(over="ignore", divide="ignore"):
        likelihood = np.exp(log_lik - peak[:, None])
        weighted = np.vecdot(weights, likelihood)
        elpd = peak + np.log(weighted)
        if (lost := weighted < 1e-250).any():
            elpd[lost] = logsumexp(np.log(weights[lost]) + log_lik[lost], axis=1)
    return elpd, peak + np.log(likelihood.mean(axis=1))


def unreliable(pareto_k: Floats, draws: int) -> Array:
    """The observations whose Pareto k is too high, worst first."""
    high = np.flatnonzero(pareto_k > pareto_k_threshold(draws))
    return high[np.argsort(-pareto_k[high], kind="stable")]


def listing(indices: Sequence[int] | Array, shape: tuple[int, ...], most: int = 10) -> str:
    """The first few of some observations, counting from 1."""
    more = f" and {len(indices) - most} more" if len(indices) > most else ""
    return ", ".join(label(index, shape) for index in indices[:most]) + more


def cautions(fit: Pointwise, pareto_k: Floats) -> list[str]:
    """Why these LOO-PITs may be unreliable."""
    messages = []
    if fit.draws < _FEW_DRAWS:
        messages.append(f"only {fit.draws} draws: PSIS needs hundreds at least to be reliable")
    if len(high := unreliable(pareto_k, fit.draws)):
        unfitted = np.isposinf(pareto_k).sum()
        messages.append(
            f"Pareto k is above {pareto_k_threshold(fit.draws):.2f} for {len(high)} of {fit.n} "
            f"observations, whose PITs are unreliable: {listing(high, fit.shape)} (counting from 1)"
            + (f"; {unfitted} have weights too few, tied or extreme to fit k" if unfitted else "")
        )
    if np.isneginf(pareto_k).all():
        messages.append(
            "the largest importance weights are tied for every observation, so Pareto k says "
            "nothing; check that log_lik varies between draws"
        )
    if fit.cdf is not None and fit.cdf_below is None and _has_atom(fit):
        messages.append(
            "cdf equals the likelihood for some observations, so the data look discrete; "
            "without cdf_below, P(Y < y), their PITs are too high"
        )
    return messages


def warn_if_counts(y: Floats) -> None:
    """For observations that come with a CDF but not the foot of its jump."""
    if not np.any(y % 1):
        warn(
            "the observations are all whole numbers. If the model is discrete, its cdf alone "
            "gives PITs that are too high: add cdf_below, P(Y < y)"
        )


def _has_atom(fit: Pointwise) -> bool:
    """Whether the CDF equals the mass, as it does at a discrete distribution's least value."""
    some = slice(None, None, max(1, fit.draws // 5))
    cdf, log_lik = fit.block("cdf", ALL, some), fit.block("log_lik", ALL, some)
    equal = np.abs(np.log(np.maximum(cdf, 1e-300)) - log_lik) < 1e-5
    return bool((equal & (cdf > 1e-3) & (cdf < 0.999)).all(axis=1).any())
