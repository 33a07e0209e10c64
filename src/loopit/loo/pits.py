"""Every kind of PIT of a fit, in one pass over its observations, a block at a time."""

from collections.abc import Callable, Collection
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from loopit.base.types import Floats
from loopit.families.family import Terms
from loopit.loo.pointwise import Pointwise, blocks
from loopit.loo.psis import Psis, smooth_ratios
from loopit.loo.ranks import rank_pit, ranks_by_inversion

#: The kinds with one PIT for each observation. The kind ``upc`` has one for each draw too.
KINDS = ("loo_cdf", "loo_rank", "posterior_cdf", "posterior_rank", "spp")


@dataclass(frozen=True)
class Chance:
    """The random numbers of a pass. No kind's values depend on which others are asked for.

    ``ties`` places each observation within its jump. ``draw`` is SPP's. ``ranks`` stands in for
    predictive draws where there are CDFs. ``upc`` gives ties for every draw, as observations ×
    draws, in an array that the PITs then overwrite.
    """

    ties: Floats
    draw: int = 0
    ranks: np.random.Generator | None = None
    upc: Callable[[], Floats] | None = None

    @staticmethod
    def of(fit: Pointwise, rng: np.random.Generator) -> "Chance":
        ties, draw = rng.random(fit.n), int(rng.integers(fit.draws))
        ranks, upc = rng.spawn(2)
        return Chance(ties, draw, ranks, lambda: upc.random((fit.n, fit.draws)))


@dataclass(frozen=True)
class Pits:
    """By observation: the PITs by kind, Pareto k, and log predictive density left out and in.

    The kind ``upc`` is draws × observations. Without a LOO kind, the other three are NaN.
    """

    values: dict[str, Floats]
    pareto_k: Floats
    elpd: Floats
    lpd: Floats

    @property
    def elpd_loo(self) -> float:
        return float(self.elpd.sum())

    @property
    def p_loo(self) -> float:
        return float(np.sum(self.lpd - self.elpd))


def loo_kind(fit: Pointwise) -> str:
    """The best kind of LOO-PIT that a fit can give."""
    return "loo_cdf" if fit.has_cdf else "loo_rank"


def compute_pits(
    fit: Pointwise,
    kinds: Collection[str],
    chance: Chance,
    *,
    pareto_tails: bool = True,
    advance: Callable[[int], object] = lambda count: None,
) -> Pits:
    """A fit without CDFs gives ``loo_rank`` alone, to which ``pareto_tails`` applies.

    ``advance`` is told of observations done.
    """
    values: dict[str, Floats] = {kind: np.empty(fit.n) for kind in KINDS}
    pits = Pits(values, *np.full((3, fit.n), np.nan))
    per_draw, has_ties = np.empty((fit.n if "upc" in kinds else 0, fit.draws)), False
    # Computing the terms takes more calls than reading them does, so it pays to double the block.
    for rows in blocks(fit.n, fit.draws if fit.log_lik is not None else (fit.draws + 1) // 2):
        terms, ties = fit.terms(rows), chance.ties[rows]
        if {"loo_cdf", "loo_rank", "posterior_rank"}.intersection(kinds):
            smoothed, pits.elpd[rows], pits.lpd[rows] = leave_one_out(terms.log_lik)
            weights, pits.pareto_k[rows] = smoothed.weights, smoothed.pareto_k
            own = own_weight(pits.elpd[rows], pits.lpd[rows], fit.draws) if pareto_tails else None
            values[loo_kind(fit)][rows] = weighted_pit(fit, rows, terms, weights, ties, own)
        if fit.has_cdf and {"loo_rank", "posterior_rank"}.intersection(kinds):
            assert chance.ranks is not None
            weighted, plain = ranks_by_inversion(terms, weights, ties, chance.ranks)
            # Exactly 0 or 1 when y is outside all the draws, and only then.
            values["loo_rank"][rows] = np.where(plain % 1 == 0, plain, inside(weighted))
            values["posterior_rank"][rows] = plain
        for kind, summary in (("posterior_cdf", _mean), ("spp", lambda x: x[:, chance.draw])):
            if kind in kinds:
                values[kind][rows] = inside(_reduced(terms, summary).randomised(ties))
        if "upc" in kinds:
            if terms.mass is not None and not has_ties:  # a CDF with no jump needs none
                assert chance.upc is not None
                done, per_draw, has_ties = per_draw[: rows.start], chance.upc(), True
                per_draw[: rows.start] = done
            inside(terms.randomised(per_draw[rows]), out=per_draw[rows])
        advance(rows.stop - rows.start)
    values["upc"] = per_draw.T
    return Pits({kind: values[kind] for kind in kinds}, pits.pareto_k, pits.elpd, pits.lpd)


def weighted_pit(
    fit: Pointwise, rows: slice, terms: Terms, weights: Floats, ties: Floats, own: Floats | None
) -> Floats:
    """The PITs of some observations. Only raw ranks, with ``own`` None, can be exactly 0 or 1."""
    if fit.has_cdf:
        return inside(_reduced(terms, lambda x: np.vecdot(weights, x)).randomised(ties))
    assert fit.y is not None
    pit = rank_pit(weights, fit.y[rows], fit.block("y_rep", rows), ties, own)
    return pit if own is None else inside(pit)


def _reduced(terms: Terms, summary: Callable[[Floats], Floats]) -> Terms:
    """The CDF and its jump, each reduced over the draws by a linear ``summary``."""
    return Terms(terms.log_lik, *(summary(x) for x in (terms.below, terms.mass) if x is not None))


def _mean(values: Floats) -> Floats:
    return values.mean(axis=1)


def own_weight(elpd: Floats, lpd: Floats, draws: int) -> Floats:
    """The expected weight of a draw that predicts y itself: p(y_i | y_-i) / (S p(y_i | y))."""
    return np.exp(np.minimum(elpd - lpd, 0)) / draws


def inside(pit: Floats, out: Floats | None = None) -> Floats:
    """Keep PITs that only rounding has made 0 or 1 inside (0, 1)."""
    return np.clip(pit, 1e-300, np.nextafter(1.0, 0.0), out=out)


def leave_one_out(log_lik: Floats) -> tuple[Psis, Floats, Floats]:
    """``psis(-log_lik)`` and its `log_densities`, with one exponential for both."""
    least = log_lik.min(axis=1)
    with np.errstate(all="ignore"):
        ratios = np.subtract(least[:, None], log_lik, order="C")
        likelihood = 1 / np.exp(ratios, out=ratios)
        smoothed = smooth_ratios(ratios)
        elpd = least + np.log(np.vecdot(smoothed.weights, likelihood))
        lpd = least + np.log(likelihood.mean(axis=1))
        if (lost := ~(lpd - least < 500)).any():  # the ratios come close to underflow
            elpd[lost], lpd[lost] = log_densities(smoothed.weights[lost], log_lik[lost])
    return smoothed, elpd, lpd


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
