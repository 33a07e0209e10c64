"""The calibration curve of a binary outcome: how often it happens, by its LOO probability."""

import numpy as np
from scipy.optimize import isotonic_regression

from loopit.base.types import ALL, Array, Floats
from loopit.checking.findings import Reliability
from loopit.loo.pointwise import Pointwise

_POINTS = 200
_CLOSE = 1e-4  # CmdStan may keep only six digits


def binary_outcome(fit: Pointwise) -> Array | None:
    """Which observations are the higher of two outcomes, if the model allows no others."""
    some = slice(None, None, max(1, fit.draws // 4))
    if fit.y is not None and len(np.unique(fit.y)) > 2:
        return None
    if not fit.has_cdf:
        assert fit.y is not None
        binary = (
            np.isin(fit.y, (0, 1)).all() and np.isin(fit.block("y_rep", ALL, some), (0, 1)).all()
        )
        return fit.y == 1 if binary else None
    terms = fit.terms(ALL, some)
    if terms.below is None or terms.mass is None:
        return None
    lowest, highest = (
        (x < _CLOSE).all(axis=1) for x in (terms.below, 1 - terms.below - terms.mass)
    )
    if not (lowest | highest).all() or np.abs(np.exp(terms.log_lik) - terms.mass).max() > _CLOSE:
        return None
    if fit.y is not None and np.ptp(fit.y):
        return fit.y == fit.y.max()
    return terms.below.max(axis=1) > 1 - (terms.below + terms.mass).min(axis=1)


def reliability(
    outcome: Array, elpd: Floats, size: int, alpha: float, rng: np.random.Generator
) -> Reliability:
    """The isotonic curve, and the pointwise band of outcomes drawn with those probabilities.

    Dimitriadis, Gneiting and Jordan (2021), Stable reliability diagrams for probabilistic
    classifiers, PNAS 118.
    """
    own = np.exp(np.minimum(elpd, 0))
    probability = np.where(outcome, own, 1 - own)
    levels, codes, counts = np.unique(probability, return_inverse=True, return_counts=True)
    shown = np.unique(np.linspace(0, len(levels) - 1, _POINTS).round().astype(int))

    def curve(events: Array) -> Floats:
        return isotonic_regression(np.bincount(codes, events) / counts, weights=counts).x[shown]

    null = [curve(rng.random(len(codes)) < probability) for _ in range(size)]
    lower, upper = np.quantile(null, [alpha / 2, 1 - alpha / 2], axis=0)
    return Reliability(probability, levels[shown], curve(outcome), lower, upper)
