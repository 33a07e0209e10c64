"""Rank-normalised split R-hat and bulk and tail ESS, for all parameters at once.

The definitions are those of Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021). Stan's own
summary takes longer than most of the study's fits do, hence this vectorised one.
"""

from functools import cache

import numpy as np
from scipy import fft, special

from loopit.base.types import Array, Floats


def convergence(values: Floats) -> tuple[Floats, Floats, Floats]:
    """R-hat, bulk ESS and tail ESS of each parameter, from parameters × chains × draws."""
    parts = [_convergence(values[start : start + 16]) for start in range(0, len(values), 16)]
    rhat, bulk, tail = np.concatenate(parts, axis=1)
    return rhat, bulk, tail


def _convergence(values: Floats) -> Floats:
    half = values.shape[2] // 2
    split = np.concatenate([values[:, :, :half], values[:, :, -half:]], axis=1)
    flat = split.reshape(len(split), -1)
    row = np.arange(len(flat))[:, None]
    order = np.argsort(flat, axis=1)
    ordered = flat[row, order]
    middle = flat.shape[1] // 2
    distance = np.abs(ordered - ordered[:, middle - 1 : middle + 1].mean(axis=1, keepdims=True))
    merge = np.argsort(distance, axis=1, kind="stable")  # two sorted runs, so one pass
    bulk = _normal_scores(ordered, order).reshape(split.shape)
    folded = _normal_scores(distance[row, merge], order[row, merge]).reshape(split.shape)
    low, high = (
        split <= ordered[:, int(share * (flat.shape[1] - 1)), None, None] for share in (0.05, 0.95)
    )
    with np.errstate(all="ignore"):
        rhat = np.where(ordered[:, 0] < ordered[:, -1], np.fmax(_rhat(bulk), _rhat(folded)), np.nan)
        return np.stack([rhat, _ess(bulk), np.fmin(_ess(low), _ess(high))])


@cache
def _score_table(count: int) -> Floats:
    """The normal score of each whole or half rank."""
    return special.ndtri((1 + np.arange(2 * count - 1) / 2 - 3 / 8) / (count + 1 / 4))


def _normal_scores(ordered: Floats, order: Array) -> Floats:
    """Scores in the draws' own order; tied draws share their average rank."""
    starts = np.ones(ordered.shape, dtype=bool)
    starts[:, 1:] = ordered[:, 1:] != ordered[:, :-1]
    first = np.flatnonzero(starts)
    length = np.diff(first, append=starts.size)
    twice_rank = np.repeat(2 * (first % ordered.shape[1]) + length - 1, length)
    scores = np.empty(ordered.shape)
    table = _score_table(ordered.shape[1])
    np.put_along_axis(scores, order, table[twice_rank].reshape(ordered.shape), axis=1)
    return scores


def _rhat(split: Floats) -> Floats:
    draws = split.shape[2]
    within = split.var(axis=2, ddof=1).mean(axis=1)
    return np.sqrt((draws - 1) / draws + split.mean(axis=2).var(axis=1, ddof=1) / within)


def _ess(split: Array) -> Floats:
    """Effective sample size by Geyer's initial monotone sequence."""
    _, chains, draws = split.shape
    means = split.mean(axis=2)
    size = fft.next_fast_len(2 * draws, real=True)
    spectrum = fft.rfft((split - means[:, :, None]).astype(np.float32), size)
    power = (spectrum.real**2 + spectrum.imag**2).mean(axis=1, dtype=np.float64)
    covariance = fft.irfft(power, size)[:, : draws - draws % 2] / draws
    within = covariance[:, :1] * draws / (draws - 1)
    rho = 1 - (within - covariance) / (covariance[:, :1] + means.var(axis=1, ddof=1)[:, None])
    rho[:, 0] = 1
    pairs = rho[:, ::2] + rho[:, 1::2]
    pairs[:, max(1, (draws - 4) // 2) :] = 0  # the last lags are too noisy to use
    kept = np.logical_and.accumulate(pairs > 0, axis=1)
    time = 2 * np.sum(np.minimum.accumulate(pairs, axis=1), axis=1, where=kept) - 1
    next_lag = np.minimum(2 * kept.sum(axis=1), rho.shape[1] - 1)
    time += np.maximum(rho[np.arange(len(rho)), next_lag], 0)
    total = chains * draws
    return np.where(within[:, 0] > 0, total / np.maximum(time, 1 / np.log10(total)), np.nan)
