"""Leaving out an observation, or a whole group, with the group's effects integrated out.

Importance sampling then has only the shared parameters to correct, and those move little. One run
of the model block at a node serves every group. A run takes a fixed number of draws × nodes, so
more nodes need no more memory.

The nodes are a lattice in the unit cube, which is stretched over the range of the prior, and is
densest where the effects' posterior is, given the draw's other parameters. It is shifted so that
it passes through the draw's own effects. A weighted sum over it is then an exact conditional
expectation: that given the lattice on which the effects lie. So too few nodes do not bias an
average over the draws. They only leave some noise in each draw's result.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy.special import expit

from loopit.base.arrays import ALL, Array, Floats
from loopit.base.console import progress_bar, ticking
from loopit.errors import InputError, UntrustedWarning, warn
from loopit.families.family import Terms
from loopit.loo.pointwise import Pointwise
from loopit.stan.effects import IntegrationError, LocalEffects, Posterior, find_effects

#: The numbers of nodes that are tried in turn.
NODES = (16, 20, 24, 32, 48, 64, 96, 128, 192, 256, 384, 512, 768, 1024)
_PILOT_DRAWS = 32
#: A prior that is not normal takes several of Stan's gradients for each node. Unless integration
#: was asked for, a draw may take as many as Stan's sampler allows itself, and fewer if the program
#: has more parameters than this, transformed or not. A limit on time would depend on the machine.
_MOST_GRADIENTS, _MANY_PARAMETERS = 1024, 1024
#: The error of one draw's log density that is aimed at, and the most that is trusted. It averages
#: out over the draws. That of a CDF counts for more.
_TOLERANCE, _MAX_ERROR, _CDF_WEIGHT = 0.1, 0.5, 3
#: A run of the model block takes this many values, but no fewer draws × nodes than this.
_BLOCK_VALUES, _MIN_COLUMNS = 2**18, max(NODES)
_LEAST_LOG_LIK = -1e8  # so that one term can be taken out of a sum again
_NEWTON_STEPS = 4
_MAX_STEP, _MAX_WIDTH = 3, 3  # in posterior standard deviations
_NORMAL_REACH = 6  # of the nodes, in standard deviations
#: The orders of the Gauss rules between neighbouring nodes, and along a whole path.
_SHORT_RULE, _LONG_RULE = 2, 8
#: Within this many posterior standard deviations of the centre, the nodes are about evenly spaced.
_CORE = 3

#: Sums the terms over the nodes, given the prior's log weights, to quantities × rows × draws.
_Sum = Callable[[LocalEffects, Floats, Terms], Floats]


class SlowIntegrationError(IntegrationError):
    """The effects can be integrated out, but so slowly that it must be asked for."""


@dataclass(frozen=True)
class Integrated:
    """A fit's terms with the group effects integrated out.

    Attributes
    ----------
    pointwise
        Each observation's distribution, given the shared parameters and the rest of its group.
    conditional, group
        The distribution given the effects too, and each observation's group.
    note
        What was done, for the summary.
    """

    pointwise: Pointwise
    conditional: Pointwise
    group: Array
    note: str = ""

    @property
    def shape(self) -> tuple[int, ...]:
        return self.pointwise.n, self.pointwise.draws

    def terms(self, y: Array, rows: slice, draws: slice = ALL) -> Terms:
        """Terms whose CDFs are independent at one draw, as calibration from one fit needs.

        The integrated CDFs of one group depend on each other's outcomes, so they are correlated
        even at the true parameters. The conditional CDFs are not, and their variation over the
        draws shows that correlation. An observation that is alone in its group has none to show.
        It keeps its integrated CDF, since the conditional one would vary so much that it hid the
        part of the shared parameters.
        """
        alone = np.bincount(self.group)[self.group[rows], None] == 1
        both: Any = self.pointwise.terms(rows, draws), self.conditional.terms(rows, draws)
        parts = ((x.log_lik, x.cdf_below, 0.0 if x.pmf is None else x.pmf) for x in both)
        return Terms(*np.where(alone, *(np.broadcast_arrays(*each) for each in parts)))


def integrate_observations(
    posterior: Posterior, progress: bool = False, asked: bool = True
) -> Integrated:
    """Integrate out the effects of the finest groups. If that is slow, it must be ``asked`` for."""
    effects = find_effects(posterior)
    if effects.reasons and not effects.names:
        raise IntegrationError(effects.reasons)
    if not effects.names:
        raise InputError("no parameter has elements that each affect one group of observations")
    size, note = _choose_nodes(effects, _sum_for_observations, progress, asked)
    y, count = posterior.likelihood.y, len(posterior.points)
    sums = np.empty((3, y.size, count))
    for draws, _, log_weights, terms in _evaluate(effects, size, progress):
        sums[..., draws] = _sum_for_observations(effects, log_weights, terms)
    if not np.isfinite(sums.sum()):
        raise IntegrationError("at some draws the program is not defined at any of the nodes")
    log_lik, cdf_below, cdf = sums.mT
    jumps = None if np.array_equal(cdf, cdf_below) else cdf_below
    pointwise = Pointwise(count, y.shape, log_lik, cdf, jumps, y.ravel())
    conditional = Pointwise.of(posterior.distribution(posterior.points), y)
    return Integrated(pointwise, conditional, effects.group, note)


def integrate_groups(
    posterior: Posterior, group: Array, rng: np.random.Generator, progress: bool = False
) -> tuple[Pointwise, str]:
    """Make each group one observation: its total, and the totals of new groups like it.

    ``group`` numbers the observations' groups from 0. The log-likelihood is that of all a group's
    observations, with its effects integrated over their prior. The note says what was integrated.
    """
    likelihood = posterior.likelihood
    if likelihood.censoring.any() or likelihood.is_autoregressive:
        kind = "censored" if likelihood.censoring.any() else "joint, or a predictor of itself"
        raise InputError(f"new groups cannot be simulated, since {likelihood.name} is {kind}")
    effects, points = find_effects(posterior, group), posterior.points
    if effects.names:
        size, note = _choose_nodes(effects, _sum_for_groups, progress)
        log_lik, new = np.empty((len(effects.sd), len(points))), np.empty(effects.draws.shape)
        for draws, nodes, log_weights, terms in _evaluate(effects, size, progress):
            log_lik[:, draws] = _sum_for_groups(effects, log_weights, terms)[0]
            chosen = (log_weights + rng.gumbel(size=log_weights.shape)).argmax(axis=-1)
            new[draws] = np.take_along_axis(nodes, chosen.T[:, None, :, None], axis=1)[:, 0]
        if not effects.has_normal_prior:
            # A heavy tail could overflow the outcome. So far out, it is beyond the data either way.
            low, high = effects.draws.min(axis=(0, 1)), effects.draws.max(axis=(0, 1))
            new = np.clip(new, 2 * low - high, 2 * high - low)
        points = effects.points(np.arange(len(points)), new)
    else:
        log_lik = effects.membership @ posterior.log_lik(points)
        note = f"No effects were integrated out, since {effects.reasons or 'none were found'}."
    outcome = posterior.distribution(points)
    y_rep = np.array([effects.membership @ outcome.simulate(s, rng) for s in range(len(points))])
    totals = effects.membership @ outcome.y
    return Pointwise(len(points), totals.shape, log_lik.T, y=totals, y_rep=y_rep), note


def _choose_nodes(
    effects: LocalEffects, total: _Sum, progress: bool, asked: bool = True
) -> tuple[int, str]:
    """The fewest nodes that are accurate enough, and a note that says what is integrated.

    The error is measured at a few draws, from the difference between two shifts of the lattice.
    """
    draws = np.unique(np.linspace(0, len(effects.draws) - 1, _PILOT_DRAWS).astype(int))
    rng, least = np.random.default_rng(0), 4 ** effects.coordinates.shape[1]
    most = np.inf if asked or effects.has_normal_prior else _affordable_nodes(effects)
    names = " and ".join(effects.names)
    with ticking("Choosing the nodes for integration", progress):
        for size in (size for size in NODES if size >= least):
            if size > most:
                raise SlowIntegrationError(f"that is slow for {names}, whose prior is not normal")
            squares = []
            for some in _blocks(effects, draws, size):
                rule = _Quadrature(effects, some)
                offset = _times(rule.axes, rng.uniform(-_CORE, _CORE, rule.centre.shape))
                shifts = effects.draws[some], rule.centre + offset
                first, second = (total(effects, *rule.evaluate(size, x)[1:]) for x in shifts)
                squares.append((first - second) ** 2 / 2)
            errors = np.concatenate(squares, axis=-1).mean(axis=-1).max(axis=-1) ** 0.5
            of_log_lik, *of_cdfs = errors
            error = max(of_log_lik, _CDF_WEIGHT * max(of_cdfs, default=0))
            if error <= _TOLERANCE:
                break
    if not error <= _MAX_ERROR:
        warn(
            f"integrating out {names} leaves an error of {error:.2g} in a log density, even with "
            f"{size} nodes: look for an outlier or for effects with several modes, or refit "
            "without each group",
            UntrustedWarning,
        )
    groups = (effects.coordinates[:, 0] >= 0).sum()
    averaged = max(error / np.sqrt(len(effects.draws)), 1e-4)
    note = (
        f"The effects {names} of {groups} groups were integrated out, with {size} nodes. That adds "
        f"an error of about {averaged:.1g} to the worst PIT or elpd."
    )
    return size, note + (f" Others were not, since {effects.reasons}." if effects.reasons else "")


def _affordable_nodes(effects: LocalEffects) -> float:
    gradients = _SHORT_RULE if effects.coordinates.shape[1] == 1 else _LONG_RULE
    parameters = effects.posterior.prior.output_count  # It has no generated quantities.
    return _MOST_GRADIENTS / gradients / max(1, parameters / _MANY_PARAMETERS)


def _blocks(effects: LocalEffects, draws: Array, size: int) -> list[Array]:
    step = max(_MIN_COLUMNS, _BLOCK_VALUES // len(effects.group)) // size
    return np.split(draws, range(step, len(draws), step))


def _evaluate(
    effects: LocalEffects, size: int, progress: bool
) -> Iterator[tuple[Array, Floats, Floats, Terms]]:
    """Each block of draws, with what `_Quadrature.evaluate` gives for it."""
    every = _blocks(effects, np.arange(len(effects.draws)), size)
    for draws in progress_bar(every, "Integrating", progress):
        yield draws, *_Quadrature(effects, draws).evaluate(size, effects.draws[draws])


@np.errstate(all="ignore")
def _sum_for_observations(effects: LocalEffects, log_weights: Floats, terms: Terms) -> Floats:
    """log p(y), P(Y < y) and P(Y ≤ y), given the rest of the group."""
    assert terms.cdf_below is not None
    log_lik = np.fmax(terms.log_lik, _LEAST_LOG_LIK)
    joint = log_weights + (effects.membership @ log_lik).reshape(log_weights.shape)
    cdf_below, cdf = terms.cdf_below, terms.randomised(np.ones(1))
    rest = joint[effects.group]
    rest -= log_lik.reshape(rest.shape)
    if (invalid := np.isnan(cdf + terms.log_lik)).any():  # as when a far node overflows
        cdf_below[invalid], cdf[invalid], rest[invalid.reshape(rest.shape)] = 0, 0, -np.inf
    weights, log_rest = _normalise(rest)
    means = [np.vecdot(weights, part.reshape(rest.shape)) for part in (cdf_below, cdf)]
    return np.array([_normalise(joint)[1][effects.group] - log_rest, *np.minimum(means, 1)])


@np.errstate(all="ignore")
def _sum_for_groups(effects: LocalEffects, log_weights: Floats, terms: Terms) -> Floats:
    """The log of each group's marginal likelihood."""
    log_lik = effects.membership @ np.fmax(terms.log_lik, _LEAST_LOG_LIK)
    joint = log_weights + log_lik.reshape(log_weights.shape)
    return (_normalise(joint)[1] - _normalise(log_weights)[1])[None]


def _normalise(log_weights: Floats) -> tuple[Floats, Floats]:
    """Weights that sum to 1 over the last axis, and the log of their sum before."""
    peak = log_weights.max(axis=-1, keepdims=True)
    weights = np.exp(np.maximum(log_weights - peak, -700))  # Underflow is slow.
    total = weights.sum(axis=-1, keepdims=True)
    weights /= total
    return weights, (peak + np.log(total))[..., 0]


class _Quadrature:
    """The place of the nodes at some draws. The effects are centre + axes · x.

    Attributes
    ----------
    low, high
        The range of x.
    slope, precision
        The prior's log density is slope · x − x · precision · x / 2, if it is normal.
    """

    def __init__(self, effects: LocalEffects, draws: Array) -> None:
        centre, axes = _normal_approximation(effects, draws)
        self.effects, self.draws, self.centre, self.axes = effects, draws, centre, axes
        if effects.has_normal_prior:
            steps = np.broadcast_to(effects.sd, centre.shape)
            gradient, precision = effects.linearise(effects.posterior.prior, draws, centre, steps)
            self.slope, self.precision = _times(axes.mT, gradient), axes.mT @ precision @ axes
            covariance = np.linalg.inv(self.precision)
            mean = _times(covariance, self.slope)
            reach = _NORMAL_REACH * np.sqrt(np.einsum("...ii->...i", covariance))
        else:
            mean, reach = np.zeros(1), np.linalg.norm(np.linalg.inv(axes) * effects.reach, axis=-1)
        self.low = np.minimum(mean - reach, -_NORMAL_REACH)
        self.high = np.maximum(mean + reach, _NORMAL_REACH)

    @np.errstate(all="ignore")
    def evaluate(self, size: int, through: Floats) -> tuple[Floats, Floats, Terms]:
        """A lattice of ``size`` nodes through some effects, the prior's log weights, and the terms.

        A coordinate p in (0, 1) stands for x = `_CORE` · sinh(tails · logit(p)).
        The nodes are draws × nodes × groups × effects, the weights groups × draws × nodes, and the
        terms observations × (draws and nodes).
        """
        own = _times(np.linalg.inv(self.axes), through - self.centre)
        ends = (np.minimum(self.low, own - 1), np.maximum(self.high, own + 1))
        tails = 3 / own.shape[-1]  # With more effects, fewer nodes can be spared for the tails.
        low, high, own = (expit(np.arcsinh(x / _CORE) / tails)[:, None] for x in (*ends, own))
        lattice, shift = _lattice(size, own.shape[-1]), (own - low) / (high - low)
        shift -= lattice[(shift[..., 0] * size).astype(int)]  # so that the first effect is sorted
        unit = shift + lattice[:, None]
        p = low + (unit - np.floor(unit)) * (high - low)
        growth = (p / (1 - p)) ** tails
        x = _CORE / 2 * (growth - 1 / growth)
        nodes = self.centre[:, None] + _times(self.axes[:, None], x)
        log_weights = np.log(np.prod((growth + 1 / growth) / (p * (1 - p)), axis=-1))
        if self.effects.has_normal_prior:
            mean_slope = self.slope[:, None] - _times(self.precision[:, None], x) / 2
            log_weights += np.einsum("...i,...i", x, mean_slope)
        else:
            log_weights += self._log_prior(nodes, through)
        log_weights[~np.isfinite(log_weights)] = -np.inf
        found = self.effects.distribution(self.draws, nodes)
        return nodes, np.moveaxis(log_weights, 2, 0), found.terms(found.y, ALL)

    def _log_prior(self, nodes: Floats, start: Floats) -> Floats:
        """Any prior's log density, by integrating its gradient.

        With one effect the path goes from node to node, outwards from the middle. With more, it
        goes straight from ``start`` to each node.
        """
        if nodes.shape[-1] > 1:
            return self._rise(start[:, None], nodes, _LONG_RULE)
        steps, middle = self._rise(nodes[:, :-1], nodes[:, 1:], _SHORT_RULE), nodes.shape[1] // 2
        down = -np.cumsum(steps[:, middle - 1 :: -1], axis=1)[:, ::-1]
        return np.hstack([down, np.zeros_like(down[:, :1]), np.cumsum(steps[:, middle:], axis=1)])

    def _rise(self, start: Floats, end: Floats, order: int) -> Floats:
        """The change in the log prior along straight lines."""
        effects, half = self.effects, (end - start) / 2
        total = np.zeros(half.shape)
        for place, weight in zip(*np.polynomial.legendre.leggauss(order), strict=True):
            at = start + (1 + place) * half
            total += weight * effects.gradient(effects.posterior.prior, self.draws, at)
        return np.vecdot(total, half)


def _normal_approximation(effects: LocalEffects, draws: Array) -> tuple[Floats, Floats]:
    """The centre and the principal axes of the effects' posterior, given the other parameters.

    Newton's method starts from the posterior mean, since the result must not depend on a draw's
    own effects. Its differences span the posterior's width, which smooths over any kink.
    """
    sd, shape = effects.sd, (len(draws), *effects.sd.shape)
    centre, steps = np.broadcast_to(effects.draws.mean(axis=0), shape), np.broadcast_to(sd, shape)
    for _ in range(_NEWTON_STEPS):
        found = effects.linearise(effects.posterior.program, draws, centre, steps)
        gradient, hessian = (np.where(np.isfinite(part), part, 0) for part in found)
        values, vectors = np.linalg.eigh(hessian * sd[..., None] * sd[..., None, :])
        values = np.maximum(np.abs(values), _MAX_WIDTH**-2)
        axes = vectors / np.sqrt(values)[..., None, :]
        distance = _times(axes.mT, gradient * sd)
        step = _times(axes, distance)
        centre = centre + sd * step / np.maximum(np.abs(step).max(-1, keepdims=True) / _MAX_STEP, 1)
        steps = sd / np.sqrt(_times(vectors**2, values))
        if np.abs(distance).max() < 1:
            break
    return centre, sd[..., None] * axes


@cache
def _lattice(size: int, dimension: int) -> Floats:
    """Of the Korobov lattices with this many points, the one whose points lie furthest apart."""
    index, powers = np.arange(size), np.arange(dimension)
    lattices = (np.outer(index, base**powers) % size / size for base in range(1, size // 2, 2))
    return max(lattices, key=lambda x: np.linalg.norm(np.minimum(x, 1 - x)[1:], axis=1).min())


def _times(matrices: Array, vectors: Floats) -> Floats:
    return np.einsum("...ij,...j->...i", matrices, vectors)
