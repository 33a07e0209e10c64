"""Scores that order samples as a test's p-value does, at less cost. Calibration needs no more."""

from functools import lru_cache

import numpy as np

from loopit.base.types import Array, Floats
from loopit.uniformity import cauchy, classical, pointwise
from loopit.uniformity.scores import SCORES

_ALL_RANKS = 1000  # of more PITs than this, POT-C and PRIT-C look at about as many ranks
_STATISTICS = {"ks": classical.ks_statistic, "ad": classical.ad_statistic}


def ranking_score(test: str, ordered: Floats) -> Floats:
    """Of each row of sorted PITs. A smaller score is stronger evidence against uniformity."""
    n = ordered.shape[1]
    if test in _STATISTICS:
        return -_STATISTICS[test](ordered)
    if test not in ("pot_c", "prit_c") or n <= _ALL_RANKS:
        return SCORES[test](ordered)
    rank, weight = _some_ranks(n)
    u = ordered[:, rank - 1]
    if test == "pot_c":
        p = pointwise.beta_pvalue(rank, n + 1 - rank, u, 1 - u)
    else:
        p = pointwise.binomial_pvalue(rank, n, u)
    return cauchy.cauchy_sf(cauchy.cauchy_terms(p, truncate=True) @ weight)


@lru_cache(maxsize=4)
def _some_ranks(n: int) -> tuple[Array, Floats]:
    """Ranks evenly spaced in their logit, the scale on which order statistics change, and the
    share of all ranks that each stands for."""
    rank = np.unique(np.rint((n + 1) / (1 + np.geomspace(n, 1 / n, _ALL_RANKS))).astype(int))
    edges = np.concatenate([[0.5], (rank[1:] + rank[:-1]) / 2, [n + 0.5]])
    return rank, np.diff(edges) / n
