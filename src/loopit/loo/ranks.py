"""PITs from predictive draws. Arrays are observations × draws."""

import math

import numpy as np

from loopit.base.types import Array, Floats
from loopit.families.family import Terms
from loopit.loo.psis import fit_generalised_pareto

_MIN_EXCEEDANCES = 5
# Counts cannot show how fast a tail falls beyond its last value, so it is taken to fall by no
# more than a factor exp(2) a step.
_MIN_COUNT_SCALE = 0.5


def rank_pit(
    weights: Floats, y: Floats, y_rep: Floats, uniform: Floats, own_weight: Floats | None
) -> Floats:
    """The weighted share of draws below y, and a share ``uniform`` of those tied with it.

    With ``own_weight``, y counts as one more draw tied with itself, which makes its rank exactly
    uniform among exchangeable draws. Beyond all the draws, a generalised Pareto tail takes the
    place of ``uniform`` in saying how far out y lies.
    """
    below, tied, above = (
        np.einsum("ij,ij->i", weights, compare(y_rep, y[:, None]))
        for compare in (np.less, np.equal, np.greater)
    )
    if own_weight is not None:
        tied = tied + own_weight
        uniform = uniform.copy()
        for i in np.flatnonzero(y < y_rep.min(axis=1)):
            uniform[i] = _share_beyond(-y[i], -y_rep[i], uniform[i])
        for i in np.flatnonzero(y > y_rep.max(axis=1)):
            uniform[i] = 1 - _share_beyond(y[i], y_rep[i], 1 - uniform[i])
    return (below + uniform * tied) / (below + tied + above)


def ranks_by_inversion(
    terms: Terms, weights: Floats, ties: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """The weighted and the plain share of predictive draws below y, with ``ties`` split.

    A predictive draw made by inversion from a uniform v is below y exactly when v < P(Y < y),
    so the draws themselves are never formed.
    """
    assert terms.below is not None
    v = rng.random(weights.shape)
    below = _shares(v < terms.below, weights)
    if terms.mass is not None:
        below += ties * (_shares(v < terms.below + terms.mass, weights) - below)
    return below[0], below[1]


def _shares(chosen: Array, weights: Floats) -> Floats:
    """The weighted and the plain share of each row."""
    counts = np.bitwise_count(np.packbits(chosen, axis=1)).sum(axis=1)
    return np.array([np.vecdot(weights, chosen.astype(float)), counts / chosen.shape[1]])


def _share_beyond(y: float, draws: Floats, uniform: float) -> float:
    """P(Y > y | Y > the largest draw), randomised within its jump for counts."""
    ordered = np.sort(draws)
    size = min(math.ceil(min(0.2 * len(draws), 3 * math.sqrt(len(draws)))), len(draws) - 1)
    if size < _MIN_EXCEEDANCES:  # a scale from so few may be far too small
        return uniform
    excess = ordered[-size - 1 :] - ordered[-size - 1]
    excess = excess[excess > 0]
    distance = y - ordered[-1]
    if y == round(y) and np.array_equal(ordered, np.round(ordered)):
        k, scale = _tail_at_maximum(excess - 0.5)
        scale = max(scale, _MIN_COUNT_SCALE)
        beyond, at_least = _survival(distance, k, scale), _survival(distance - 1, k, scale)
        return beyond + uniform * (at_least - beyond)
    k, scale = _tail_at_maximum(excess)
    return _survival(distance, k, scale) if scale > 0 else uniform


def _tail_at_maximum(excess: Floats) -> tuple[float, float]:
    """Shape and scale of the fitted tail from the largest exceedance on; scale 0 if there is none.

    The shape is raised to 0 there, since a negative one would put an end to the support, and a
    PIT of exactly 0 or 1 on whatever lies past it.
    """
    if len(excess) >= _MIN_EXCEEDANCES:
        k, scale = (float(value[0]) for value in fit_generalised_pareto(excess[None]))
        scale += k * excess[-1]
        if math.isfinite(scale) and scale > 0:
            return max(k, 0.0), scale
    return 0.0, float(excess.mean()) if len(excess) else 0.0


def _survival(distance: float, k: float, scale: float) -> float:
    return math.exp(-math.log1p(k * distance / scale) / k if k > 0 else -distance / scale)
