"""Holding the log-likelihood against the predictive draws."""

import math

import numpy as np

from loopit.base.types import Array, Floats
from loopit.loo.pointwise import blocks
from loopit.loo.verifying.densities import atoms, central, densities, log_mean_exp, window
from loopit.loo.verifying.factors import OUT_OF_STEP, exponentiated, is_likelihood, scaled
from loopit.loo.verifying.sample import Alarm, Sample, median

_LONGER = 500  # draws
_CLOSE = 0.1  # the share of the draws, on each side of y, that count as close to it


def _closeness(sample: Sample, share: float = _CLOSE) -> tuple[Array, Floats, Floats]:
    """The observations that draws can come close to, and the range that counts as close."""
    if share == 0:
        return sample.varies, sample.y, sample.y
    tied, (low, high, _) = atoms(sample), window(sample, max(2, round(share * sample.size)))
    used = sample.varies & (tied | central(sample))
    return used, np.where(tied, sample.y, low), np.where(tied, sample.y, high)


def _longer(sample: Sample) -> tuple[float, float]:
    """`agreement` to first order, and so cheap enough for the draws that few parameters need."""
    fit, (used, low, high) = sample.fit, _closeness(sample)
    assert fit.log_lik is not None and fit.y_rep is not None
    step = max(1, fit.draws // _LONGER)
    size = len(range(0, fit.draws, step))
    count, plain, squares, together = np.zeros((4, len(used)))
    for part in blocks(size, 4 * len(used)):
        at = slice(part.start * step, part.stop * step, step), sample.rows
        y_rep, centred = fit.y_rep[at], fit.log_lik[at] - sample.level
        close = ((y_rep >= low) & (y_rep <= high)).astype(float)
        count += close.sum(axis=0)
        plain += centred.sum(axis=0)
        squares += np.einsum("si,si->i", centred, centred)
        together += np.einsum("si,si->i", centred, close)
    information = (count * (squares / size - (plain / size) ** 2))[used]
    expected = information.sum()
    slope = (together - count * plain / size)[used].sum() / expected
    return slope, np.sqrt(information @ (1 - count[used] / size)) / expected


def agreement(sample: Sample, share: float = _CLOSE) -> tuple[float, float]:
    """How far y_rep comes close to y in the draws that make y likely, and the standard error.

    A draw comes close with a chance in proportion to its likelihood, whatever constant log_lik
    lacks and however badly the model fits. The result is 1 if so, 0 for arrays that are out of
    step, and about 1/c for c times the log-likelihood.
    """
    used, low, high = _closeness(sample, share)
    close = ((sample.y_rep >= low[:, None]) & (sample.y_rep <= high[:, None])).astype(float)
    centred, count = sample.centred, close.sum(axis=1)
    chance = np.exp(centred - centred.max(axis=1, keepdims=True))
    total = chance.sum(axis=1)
    tilted = np.vecdot(chance, centred) / total
    weight = used / (1 + sample.spread**2)
    if not (expected := float(weight @ (count * tilted))) > 0:
        return 1.0, math.inf
    chance *= (count / total)[:, None]
    surplus = centred - tilted[:, None]
    by_draw = weight @ ((close - chance) * surplus)
    variance = weight**2 @ np.vecdot(np.abs(chance - chance**2), surplus**2)
    error = math.sqrt(max(variance, sample.size * by_draw.var())) / expected
    return 1 + float(by_draw.sum()) / expected, error


def out_of_step(sample: Sample) -> Alarm | None:
    slope, error = agreement(sample)
    if not sample.close and sample.draws.step and 0.12 * max(1, slope) < error < math.inf:
        slope, error = _longer(sample)
    if 0.7 < slope < 1.5 or not abs(slope - 1) > (5 if sample.close else 2.8) * error:
        return None
    if sample.close and _too_wide(sample, slope, error):
        return None
    if sample.close and slope > -3 * error and _weighted(sample, slope, slope > 4 * error):
        return None
    if slope < -0.1 and slope < -4 * error:
        return Alarm(
            "log_lik is lowest in the draws whose y_rep comes closest to y, where a log-likelihood "
            "is highest. It seems to be negated, as a loss or a deviance is: change its sign",
            "log_lik",
        )
    if slope > 0.08 and slope > 4 * error:
        return Alarm(
            f"y_rep follows log_lik {slope:.2g} times as strongly as it should. log_lik may be "
            "scaled, which is right only if the model has the same case weights; y_rep may have "
            "the wrong spread, as when a variance is given for a standard deviation; or some of "
            "their draws may be out of step, or some observations censored",
            "y_rep",
        )
    return Alarm(
        "log_lik does not follow y_rep: it should be highest in the draws whose y_rep comes "
        f"closest to y. {OUT_OF_STEP}; or some observations may be censored",
        "y_rep",
    )


def _too_wide(sample: Sample, slope: float, error: float) -> bool:
    """Whether closer draws agree, as when "close" took in another component or category."""
    for share in (_CLOSE / 4, 0) if sample.counts else (_CLOSE / 4,):
        closer, wider_error = agreement(sample, share)
        change = math.sqrt(max(wider_error**2 - error**2, 0))
        if 0.7 < closer < 1.5 and abs(closer - slope) > 2.5 * change:
            return True
    return False


def _weighted(sample: Sample, slope: float, in_step: bool) -> bool:
    """Whether log_lik may be the log density times a case weight that differs by observation."""
    rows, density, _ = densities(sample)
    if len(rows) < 8:
        return False
    low, middle, high = np.quantile(sample.level[rows] / density, [0.1, 0.5, 0.9])
    # Weights that vary little leave the two correlated, but then they predict the slope.
    predicted = sample.counts and 0.6 < slope * middle < 1.4
    if not predicted and np.corrcoef(sample.level[rows], density)[0, 1] > 0.6:
        return False
    return bool(low > 0 and high > 1.5 * low and (in_step or (middle > 3 and low > 0.7)))


def transformed(sample: Sample) -> Alarm | None:
    """Whether log_lik gives the draws' density only once it is divided, or its log is taken."""
    probabilities = sample.log_lik.min() > 0 and sample.log_lik.max() <= 1 and sample.varies.any()
    if probabilities if sample.counts else is_likelihood(sample):
        return exponentiated()
    rows, density, error = densities(sample)
    if len(rows) < 8:
        return None
    level = sample.level[rows]
    if np.std((level - density) / error) < 1.3 and abs(median(level - density)) < 0.2:
        return None
    log_lik, factor = sample.log_lik[rows, :256], float(level @ density / (density @ density))
    plain = (log_mean_exp(log_lik) - density) / error

    def fits(other: Floats) -> bool:
        misfit = np.sqrt(np.mean(((other - density) / (error + 0.02)) ** 2))
        return bool(misfit < 1.4 and misfit < (0.5 if sample.close else 0.9) * plain.std())

    if log_lik.min() > 0 and fits(np.log(level)):
        return exponentiated()
    along = np.linalg.norm(level - factor * density) < 0.5 * np.linalg.norm(level)
    if along and not 0.75 < factor < 1.33 and fits(log_mean_exp(log_lik / factor)):
        return scaled(factor, "y_rep", 0.06)
    return None
