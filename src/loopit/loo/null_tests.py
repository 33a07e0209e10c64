"""Tests of PITs calibrated on samples from a null law, which pass through a block at a time."""

import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from loopit.base.types import Array, Floats
from loopit.loo.null_law import NullLaw
from loopit.uniformity.against import Variable, against_pvalues, rank_scores
from loopit.uniformity.calibrated import (
    SimulatedEnvelope,
    calibrated_pvalue,
    envelope_counts,
    envelope_of_counts,
)
from loopit.uniformity.moments import moment_departures, moments
from loopit.uniformity.ranking import ranking_score

# Below this level, a test on null samples cannot reject.
_LEAST_ALPHA = 1e-4
_MOST_LEVERAGE = 0.7  # as a share of the observations
_MOST_MISSED = 0.25
_LEAST_EFFECTIVE_DRAWS = 100
_MOST_BINS = 30


@dataclass(frozen=True, eq=False)
class Profile:
    """The mean of something in some of a variable's ``bins``, and a simultaneous null band."""

    bins: Array
    observed: Floats
    lower: Floats
    upper: Floats


@dataclass(frozen=True, eq=False)
class Against:
    """A check against a variable. ``parts`` holds the p-values that ``pvalue`` combines.

    ``level`` and ``spread`` profile the ``scores`` and their absolute values.
    """

    variable: Variable
    pvalue: float
    parts: dict[str, float]
    scores: Floats
    level: Profile
    spread: Profile


@dataclass(frozen=True, eq=False)
class NullTests:
    """Calibrated p-values by test, "envelope" and "moments" among them.

    ``departures`` are those of the spread, skew and tails, in standard deviations.
    """

    pvalues: dict[str, float]
    envelope: SimulatedEnvelope
    departures: Floats


def null_size(n: int, alpha: float) -> int:
    """How many null samples to draw: fewer of many observations, and more for a small α."""
    usual = 999 if n <= 10_000 else 199
    if alpha < _LEAST_ALPHA:  # no affordable number would do
        return usual
    return max(usual, math.ceil(1 / alpha) - 1, min(round(10 / alpha), 10**4, 10**7 // n) - 1)


def doubts(law: NullLaw) -> list[str]:
    """Why tests calibrated on this law may not hold their level."""
    messages, n = [], len(law.sd)
    if law.leverage > _MOST_LEVERAGE * n:
        messages.append(
            f"the fit has about {law.leverage:.0f} effective parameters for {n} observations, too "
            "many for calibration from one fit to be trusted"
        )
    elif law.missed > _MOST_MISSED:
        messages.append(
            f"the fit has about {law.leverage:.0f} effective parameters, of which calibration from "
            f"one fit resolves only {1 - law.missed:.0%}, so its p-values are rough"
        )
    if law.effective_draws < _LEAST_EFFECTIVE_DRAWS:
        messages.append(
            f"the fit has about {law.effective_draws:.0f} effective draws, and calibration from "
            f"one fit needs {_LEAST_EFFECTIVE_DRAWS} to be trusted"
        )
    return messages


def null_tests(
    pit: Floats,
    law: NullLaw,
    tests: Sequence[str],
    size: int,
    rng: np.random.Generator,
    alpha: float = 0.05,
    advance: Callable[[int], object] = lambda count: None,
) -> NullTests:
    """Rank each test's score for ``pit`` among those of ``size`` null samples."""
    parts = defaultdict(list)
    for u in itertools.chain([pit.reshape(1, -1)], law.samples(size, rng)):
        ordered = np.sort(u, axis=1)
        for test in tests:
            parts[test].append(ranking_score(test, ordered))
        parts["moments"].append(moments(ordered))
        parts["envelope"].append(envelope_counts(ordered))
        advance(len(u))
    scores = {name: np.concatenate(values) for name, values in parts.items()}
    band = envelope_of_counts(scores.pop("envelope")[1:], pit.size, max(alpha, 1 / (size + 1)))
    departures = moment_departures(scores["moments"], pit.size)
    scores["moments"] = -np.abs(departures).max(axis=1)
    pvalues = {test: float(calibrated_pvalue(x[0], x[1:])) for test, x in scores.items()}
    return NullTests(pvalues | {"envelope": float(band.pvalue(pit.ravel()))}, band, departures[0])


def check_against(
    pit: Floats,
    law: NullLaw,
    variable: Variable,
    size: int,
    rng: np.random.Generator,
    alpha: float = 0.05,
    absorbed: float | None = None,
) -> Against:
    """Rank the dependence of ``pit`` on a variable among that of ``size`` null samples.

    ``absorbed`` is as for `against_pvalues`.
    """
    scores = rank_scores(pit.reshape(1, -1))
    observed = np.array([variable.bin_means(x)[0] for x in (scores, np.abs(scores))])
    statistics = [variable.statistics(scores)]
    total, squares = np.zeros((2, *observed.shape))
    for null in map(rank_scores, law.samples(size, rng)):
        statistics.append(variable.statistics(null))
        means = np.array([variable.bin_means(x) for x in (null, np.abs(null))])
        total += means.sum(axis=1)
        squares += np.square(means).sum(axis=1)
    mean = total / size
    sd = np.sqrt(np.maximum(squares / size - mean**2, 1e-12))
    reach = -ndtri(alpha / 2 / observed.shape[1]) * sd
    furthest = np.argsort(-np.abs((observed - mean) / sd).max(axis=0), kind="stable")
    shown = np.sort(furthest[:_MOST_BINS])
    rows = zip(observed[:, shown], (mean - reach)[:, shown], (mean + reach)[:, shown], strict=True)
    pvalue, parts = against_pvalues(variable, np.concatenate(statistics), law.missed, absorbed)
    return Against(variable, pvalue, parts, scores[0], *(Profile(shown, *row) for row in rows))
