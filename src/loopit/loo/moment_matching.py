"""Importance weighted moment matching, after Paananen, Piironen, Bürkner and Vehtari (2021).

For an observation whose weights have a heavy tail, the draws are moved by affine maps until their
moments match the weighted ones, and so lie nearer its leave-one-out posterior. Half of the moved
draws are then pooled with half of the unmoved, since a PIT in the tail depends on both regions.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from loopit.base.types import Floats
from loopit.loo.psis import psis

_MAX_STEPS = 15
_LEAST_GAIN = 0.01  # in k


@dataclass(frozen=True)
class Evaluated:
    """At each draw: the log posterior, one observation's log-likelihood, and other outputs."""

    log_density: Floats
    log_lik: Floats
    outputs: Floats


@dataclass(frozen=True)
class Matched:
    """Leave-one-out weights for the draws that gave ``outputs``."""

    weights: Floats
    pareto_k: float
    outputs: Floats


def match_moments(
    points: Floats,
    start: Evaluated,
    evaluate: Callable[[Floats], Evaluated | None],
    log_density: Callable[[Floats], Floats],
    target: float,
) -> Matched | None:
    """Move unconstrained posterior draws until k is at most ``target``. None if no move helps."""
    weights, k = _smooth(-start.log_lik)
    moved, best = points, start
    matrix = np.eye(points.shape[1])  # moved = points @ matrix + a shift
    for _ in range(_MAX_STEPS):
        if k <= target:
            break
        for candidate, step in _moves(moved, weights):
            if (new := evaluate(candidate)) is None:
                continue
            new_weights, new_k = _smooth(new.log_density - new.log_lik - start.log_density)
            if new_k < k - _LEAST_GAIN:
                moved, best, weights, k, matrix = candidate, new, new_weights, new_k, matrix @ step
                break
        else:
            break
    if best is start:
        return None

    # The proposal is now a mixture of the posterior and its image, each with its own density.
    half = len(points) // 2
    origins = (points[half:] - moved.mean(axis=0)) @ np.linalg.inv(matrix) + points.mean(axis=0)
    posterior = np.concatenate([best.log_density[:half], start.log_density[half:]])
    image = np.concatenate([start.log_density[:half], log_density(origins)])
    proposal = np.logaddexp(posterior, image - np.linalg.slogdet(matrix)[1])
    log_lik = np.concatenate([best.log_lik[:half], start.log_lik[half:]])
    weights, k = _smooth(posterior - log_lik - proposal)
    return Matched(weights, k, np.concatenate([best.outputs[:half], start.outputs[half:]]))


def _smooth(log_ratios: Floats) -> tuple[Floats, float]:
    smoothed = psis(log_ratios[None])
    return smoothed.weights[0], float(smoothed.pareto_k[0])


def _moves(points: Floats, weights: Floats) -> Iterator[tuple[Floats, Floats]]:
    """Draws with the weighted mean; then variances too; then covariance. Each with its matrix."""
    draws, size = points.shape
    centred, mean = points - points.mean(axis=0), weights @ points
    yield centred + mean, np.eye(size)
    with np.errstate(all="ignore"):
        scale = np.sqrt(weights @ (points - mean) ** 2 / centred.var(axis=0))
    if not np.all(np.isfinite(scale) & (scale > 1e-6)):
        return
    yield centred * scale + mean, np.diag(scale)
    if 1 / np.sum(weights**2) > size > 1:  # else the weighted covariance is nearly singular
        try:
            plain = np.linalg.cholesky(centred.T @ centred / draws)
            weighted = np.linalg.cholesky((points - mean).T * weights @ (points - mean))
        except np.linalg.LinAlgError:
            return
        step = np.linalg.solve(plain.T, weighted.T)
        yield centred @ step + mean, step
