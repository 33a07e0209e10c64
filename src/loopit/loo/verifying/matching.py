"""Holding the log-likelihood against the predictive draws."""

import math

import numpy as np

from loopit.base.types import Array, Floats
from loopit.loo.pointwise import blocks
from loopit.loo.verifying.factors import OUT_OF_STEP, exponentiated, is_likelihood, scaled
from loopit.loo.verifying.sample import Alarm, Sample

_LONGER = 500  # draws


def _window(sample: Sample, share: float) -> tuple[Floats, Floats, Array]:
    """The draws that lie a share of them below and above y, and how many lie between."""
    reach, rows = max(2, round(share * sample.size)), np.arange(len(sample.y))
    low, high = (np.clip(sample.rank + k, 0, sample.size - 1) for k in (-reach, reach - 1))
    return sample.ordered[rows, low], sample.ordered[rows, high], high - low


def _atoms(sample: Sample) -> Array:
    """The observations that draws can tie with, and often enough to go by."""
    quarter = sample.size // 4
    narrow = sample.ordered[:, -1 - quarter] - sample.ordered[:, quarter] < 15
    return (sample.counts & narrow) | (sample.ties > 0.04 * sample.size)


def _central(sample: Sample, share: float) -> Array:
    """The observations within the draws, less those whose likelihood is that of a set."""
    within = np.abs(sample.rank / sample.size - 0.5) < 0.5 - share
    if sample.counts:
        return within
    rows, reach = np.arange(len(within)), max(2, round(0.1 * sample.size))
    for step in (-1, 1):  # nor those beside an atom, such as a hurdle's 0
        end = np.clip(sample.rank + step * reach, 2, sample.size - 3)
        inner, outer = (sample.ordered[rows, end + k] for k in (-2, 2))
        at = sample.ordered[rows, end]
        within &= (at != inner) & (at != outer)
    return within & ~sample.jumps


def _closeness(sample: Sample) -> tuple[Array, Floats, Floats]:
    """The observations that draws can come close to, and the range that counts as close."""
    atoms, (low, high, _) = _atoms(sample), _window(sample, 0.1)
    used = sample.varies & (atoms | _central(sample, 0.04))
    return used, np.where(atoms, sample.y, low), np.where(atoms, sample.y, high)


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


def agreement(sample: Sample) -> tuple[float, float]:
    """How far y_rep comes close to y in the draws that make y likely, and the standard error.

    A draw comes close with a chance in proportion to its likelihood, whatever constant log_lik
    lacks and however badly the model fits. The result is 1 if so, 0 for arrays that are out of
    step, and about 1/c for c times the log-likelihood.
    """
    used, low, high = _closeness(sample)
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
    if sample.close and slope > -3 * error and _weighted(sample, slope > 4 * error):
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
            "their draws may be out of step",
            "y_rep",
        )
    return Alarm(
        "log_lik does not follow y_rep: it should be highest in the draws whose y_rep comes "
        f"closest to y. {OUT_OF_STEP}",
        "y_rep",
    )


def _densities(sample: Sample) -> tuple[Array, Floats, Floats]:
    """Some rows, their log predictive density by the draws, and its standard error."""
    atoms, (low, high, between) = _atoms(sample), _window(sample, 0.06)
    rows = np.flatnonzero(
        np.where(atoms, sample.ties >= 10, _central(sample, 0.05) & (high > low)) & sample.varies
    )
    count = np.where(atoms, sample.ties, between)[rows]
    width = np.where(atoms, 1, high - low)[rows]
    return rows, np.log(count / width / sample.size), count**-0.5


def _weighted(sample: Sample, in_step: bool) -> bool:
    """Whether log_lik may be the log density times a case weight that differs by observation."""
    rows, density, _ = _densities(sample)
    if len(rows) < 8 or np.corrcoef(sample.level[rows], density)[0, 1] > 0.6:
        return False
    low, middle, high = np.quantile(sample.level[rows] / density, [0.1, 0.5, 0.9])
    return bool(low > 0 and high > 1.5 * low and (in_step or (middle > 3 and low > 0.7)))


def _log_mean_exp(values: Floats) -> Floats:
    peak = values.max(axis=1)
    return peak + np.log(np.exp(values - peak[:, None]).mean(axis=1))


def transformed(sample: Sample) -> Alarm | None:
    """Whether log_lik gives the draws' density only once it is divided, or its log is taken."""
    probabilities = sample.log_lik.min() > 0 and sample.log_lik.max() <= 1 and sample.varies.any()
    if probabilities if sample.counts else is_likelihood(sample):
        return exponentiated()
    rows, density, error = _densities(sample)
    if len(rows) < 8:
        return None
    level = sample.level[rows]
    if np.std((level - density) / error) < 1.3 and abs(np.median(level - density)) < 0.2:
        return None
    log_lik, factor = sample.log_lik[rows, :256], float(level @ density / (density @ density))
    plain = (_log_mean_exp(log_lik) - density) / error

    def fits(other: Floats) -> bool:
        misfit = np.sqrt(np.mean(((other - density) / (error + 0.02)) ** 2))
        return bool(misfit < 1.4 and misfit < (0.5 if sample.close else 0.9) * plain.std())

    if log_lik.min() > 0 and fits(np.log(level)):
        return exponentiated()
    if not 0.75 < factor < 1.33 and factor and fits(_log_mean_exp(log_lik / factor)):
        return scaled(factor, "y_rep", 0.06)
    return None


def censored_draws(sample: Sample) -> Alarm | None:
    """Whether some likelihoods are the share of draws beyond y, and the others their density."""
    rows, density, error = _densities(sample)
    if len(rows) < 8:
        return None
    own = _log_mean_exp(sample.log_lik[rows])
    dense = np.abs(own - density) < 2 * error + 0.05
    apart = np.abs(own - density) > (4 if sample.close else 2.5) * error + 0.15
    if apart.sum() < 3 or dense.sum() < 4:
        return None
    above = 1 - (sample.rank + sample.ties)[rows] / sample.size
    chance = np.exp(np.minimum(own, 0))
    noise = 3 * np.sqrt(chance * (1 - chance) / sample.size) + 0.002
    shares = {"right": (above, above + sample.ties[rows] / sample.size), "left": (1 - above,)}
    found = {
        side: apart & (own < 0) & (np.abs(np.array(share) - chance) < noise).any(axis=0)
        for side, share in shares.items()
    }
    either = found["right"] | found["left"]
    if either.sum() < max(3, 0.8 * apart.sum()) or dense.sum() < 0.7 * (~either).sum():
        return None
    sides = [side for side, chosen in found.items() if chosen.sum() >= 0.25 * either.sum()]
    return Alarm(
        f"at least {sample.named(rows[either])} look {'- and '.join(sides)}-censored: exp(log_lik) "
        "is the share of y_rep beyond y, not its density. As exact values they would reject a "
        f"true model; mark them all with {' and '.join(f'--{side}-censored' for side in sides)}"
    )
