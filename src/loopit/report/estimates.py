"""Rates with Monte Carlo intervals, and the arithmetic that claims do on them."""

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

from loopit.plots.methods import Method
from loopit.report.run import Run, RunCell
from loopit.report.text import fixed
from loopit.study.summaries.paired import Column
from loopit.study.summaries.rates import Z, wilson

#: With fewer replicates than this, a rate's interval is too rough to decide anything.
FEWEST = 20


class Term(NamedTuple):
    """One source of error, and how far it reaches each way. A rate's has its run and column."""

    below: float
    above: float
    sign: int = 1
    source: tuple[Run, Column] | None = None


@dataclass(frozen=True)
class Estimate:
    """A value and its interval. The default stands for "not run".

    The terms' reaches add as standard deviations do, with the correlation of rates that share
    datasets. For a difference of two, these are Newcombe's intervals, unpaired and paired.
    """

    value: float = math.nan
    terms: tuple[Term, ...] = ()
    #: The usable replicates behind each number that went into it.
    replicates: tuple[int, ...] = ()
    #: Whether some of those are too few for an interval.
    thin: bool = False
    #: Whether it is a mean that lacks some of its terms.
    partial: bool = False

    @cached_property
    def low(self) -> float:
        return self.value - self._reach([term.below for term in self.terms])

    @cached_property
    def high(self) -> float:
        return self.value + self._reach([term.above for term in self.terms])

    def _reach(self, reaches: Sequence[float]) -> float:
        variance = sum(reach**2 for reach in reaches)
        variance += 2 * sum(rho * reaches[i] * reaches[j] for i, j, rho in self._correlations)
        return 0 if variance < 0 else math.sqrt(variance)

    @cached_property
    def _correlations(self) -> list[tuple[int, int, float]]:
        pairs = itertools.combinations(enumerate(self.terms), 2)
        return [(i, j, rho) for (i, a), (j, b) in pairs if (rho := _correlation(a, b))]

    def __str__(self) -> str:
        if math.isnan(self.low):
            return fixed(self.value)
        return f"{fixed(self.value)} [{fixed(self.low)}, {fixed(self.high)}]"

    def __mul__(self, factor: float) -> "Estimate":
        size = abs(factor)
        terms = tuple(
            Term(size * below, size * above, sign, source)
            if factor > 0
            else Term(size * above, size * below, -sign, source)
            for below, above, sign, source in self.terms
        )
        return Estimate(factor * self.value, terms, self.replicates, self.thin, self.partial)

    def __sub__(self, other: "Estimate | float") -> "Estimate":
        if not isinstance(other, Estimate):
            return replace(self, value=self.value - other)
        return _total([self, other * -1]) if self.replicates and other.replicates else Estimate()

    def __abs__(self) -> "Estimate":
        if self.low > 0 or self.high < 0:
            return self * math.copysign(1, self.value)
        value = abs(self.value)
        return replace(self, value=value, terms=(Term(value, max(-self.low, self.high) - value),))


def _correlation(a: Term, b: Term) -> float:
    """Signed as the two enter a sum. Without paired outcomes, the wider of none and perfect."""
    if a.source is None or b.source is None or a.source[0] is not b.source[0]:
        return 0
    (run, first), (_, second) = a.source, b.source
    rho = run.paired.correlation(first, second)
    return (first[0] == second[0] and a.sign == b.sign) if rho is None else a.sign * b.sign * rho


def _total(parts: Sequence[Estimate]) -> Estimate:
    return Estimate(
        sum(part.value for part in parts),
        tuple(term for part in parts for term in part.terms),
        tuple(count for part in parts for count in part.replicates),
        any(part.thin for part in parts),
        any(part.partial for part in parts),
    )


def mean(estimates: Iterable[Estimate]) -> Estimate:
    """Of those that were run."""
    wanted = list(estimates)
    parts = [estimate for estimate in wanted if estimate.replicates]
    if not parts:
        return Estimate()
    average = _total(parts) * (1 / len(parts))
    return average if len(parts) == len(wanted) else replace(average, partial=True)


def rate_estimate(run: Run, cell: RunCell, method: Method, z: float = Z) -> Estimate:
    """With Wilson's interval of ±z."""
    rate = run.rate(cell, method)
    if rate is None:
        return Estimate()
    low, high = wilson(rate.rate, rate.mcse, rate.replicates, z)
    term = Term(rate.rate - low, high - rate.rate, 1, (run, (cell.label, *method)))
    return Estimate(rate.rate, (term,), (rate.replicates,), rate.replicates < FEWEST)
