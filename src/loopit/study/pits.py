"""Every kind of PIT of one fit, in one pass over the observations."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from loopit._loo import inside, log_densities
from loopit._types import Array, Floats
from loopit.predictive import Pointwise, PointwiseSource
from loopit.psis import psis
from loopit.samplers import FitError

#: The kinds that are stored. ``upc`` has a PIT per draw, so only its p-values are.
KINDS = ("loo_cdf", "loo_rank", "posterior_cdf", "posterior_rank", "spp")
_BLOCK = 2**17  # values at a time, to stay in cache


@dataclass(frozen=True)
class Pits:
    """PITs by kind; the kind ``upc`` is draws × observations."""

    values: dict[str, Floats]
    pareto_k: Floats
    elpd_loo: float
    p_loo: float


def compute_pits(
    predictive: PointwiseSource, y: Array, rng: np.random.Generator, kinds: Collection[str]
) -> Pits:
    """``rng`` randomises counts and stands in for predictive draws.

    A kind's values do not depend on which others are asked for.
    """
    n, draws = predictive.shape
    jitter, spp_draw = rng.random(n), rng.integers(draws)
    rank_rng, upc_rng = rng.spawn(2)
    pits: dict[str, Floats] = {kind: np.empty(n) for kind in KINDS}
    per_draw = np.empty((n if "upc" in kinds else 0, draws))
    pareto_k, elpd, lpd = np.empty((3, n))
    step = max(1, _BLOCK // draws)
    for start in range(0, n, step):
        rows = slice(start, start + step)
        block = predictive.pointwise(y, rows)
        _require_finite(block, start)
        smoothed = psis(-block.log_lik)
        weights, pareto_k[rows] = smoothed.weights, smoothed.pareto_k
        elpd[rows], lpd[rows] = log_densities(weights, block.log_lik)
        cdf = block.below if block.mass is None else block.below + jitter[rows, None] * block.mass
        pits["loo_cdf"][rows] = np.vecdot(weights, cdf)
        pits["posterior_cdf"][rows] = cdf.mean(axis=1)
        pits["spp"][rows] = cdf[:, spp_draw]
        if "loo_rank" in kinds or "posterior_rank" in kinds:
            ranks = _ranks(block, weights, jitter[rows], rank_rng)
            pits["loo_rank"][rows], pits["posterior_rank"][rows] = ranks
        if "upc" in kinds:
            if block.mass is not None:
                cdf = block.below + upc_rng.random(cdf.shape) * block.mass
            per_draw[rows] = cdf
    pits["upc"] = per_draw.T
    values = {k: pits[k] if k.endswith("_rank") else inside(pits[k], out=pits[k]) for k in kinds}
    return Pits(values, pareto_k, float(elpd.sum()), float(lpd.sum() - elpd.sum()))


def _require_finite(block: Pointwise, start: int) -> None:
    for name, values in (("log-likelihood", block.log_lik), ("CDF", block.below)):
        finite = np.isfinite(values.sum(axis=1))
        if not finite.all():
            raise FitError(f"the {name} of observation {start + finite.argmin() + 1} is not finite")


def _ranks(
    block: Pointwise, weights: Floats, jitter: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """The weighted and the plain share of predictive draws below y, with ties split by ``jitter``.

    A predictive draw made by inversion from a uniform v is below y exactly when v < P(Y < y),
    so the draws themselves are never formed.
    """
    v = rng.random(weights.shape)
    share = (v < block.below).astype(float)
    if block.mass is not None:
        share += jitter[:, None] * ((v < block.below + block.mass) - share)
    plain = share.mean(axis=1)
    # Exactly 0 or 1 when y is outside all the draws, and only then.
    weighted = inside(np.vecdot(weights, share))
    return np.where((plain == 0) | (plain == 1), plain, weighted), plain
