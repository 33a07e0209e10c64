"""Why some LOO-PITs may be unreliable."""

import numpy as np

from loopit.base.types import ALL, Array, Floats
from loopit.loo.pointwise import Pointwise
from loopit.loo.psis import pareto_k_threshold

_FEW_DRAWS = 100


def unreliable(pareto_k: Floats, draws: int) -> Array:
    """The observations whose Pareto k is too high, worst first."""
    high = np.flatnonzero(pareto_k > pareto_k_threshold(draws))
    return high[np.argsort(-pareto_k[high], kind="stable")]


def cautions(fit: Pointwise, pareto_k: Floats) -> list[str]:
    """Why these LOO-PITs may be unreliable."""
    messages = []
    if fit.draws < _FEW_DRAWS:
        messages.append(f"only {fit.draws} draws: PSIS needs hundreds at least to be reliable")
    if len(high := unreliable(pareto_k, fit.draws)):
        unfitted = np.isposinf(pareto_k).sum()
        messages.append(
            f"Pareto k is above {pareto_k_threshold(fit.draws):.2f} for {len(high)} of {fit.n} "
            f"observations, whose PITs are unreliable: {fit.listing(high)} (counting from 1)"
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
            "without cdf_below, P(Y < y), their PITs are too high. If instead they are censored "
            "from below, mark them with --left-censored"
        )
    return messages


def _has_atom(fit: Pointwise) -> bool:
    """Whether the CDF equals the mass, as it does at a discrete distribution's least value."""
    some = slice(None, None, max(1, fit.draws // 5))
    cdf, log_lik = fit.block("cdf", ALL, some), fit.block("log_lik", ALL, some)
    if np.allclose(np.exp(np.minimum(log_lik, 1)), np.minimum(cdf, 1 - cdf), rtol=0, atol=1e-5):
        return False  # a Laplace density of scale 1 is its nearer tail
    equal = np.abs(np.log(np.maximum(cdf, 1e-300)) - log_lik) < 1e-5
    return bool((equal & (cdf > 1e-3) & (cdf < 0.999)).all(axis=1).any())
