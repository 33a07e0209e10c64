"""Rates with Monte Carlo intervals, and the arithmetic that claims do on them."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

from scipy import special

from loopit.plots.methods import Method
from loopit.report import paper
from loopit.report.paper import Scenario
from loopit.report.run import Cell, Rate, Run, number
from loopit.study.summaries.rates import Z, wilson

#: With fewer replicates than this, a rate's interval is too rough to decide anything.
FEWEST = 20


@dataclass(frozen=True)
class Estimate:
    """A value and how far its interval reaches each way. The default stands for "not run".

    Differences and means add the reaches in quadrature, as in Newcombe's interval for two
    proportions. Methods that share datasets usually err together, so this is on the wide side.
    """

    value: float = math.nan
    below: float = math.nan
    above: float = math.nan
    #: The usable replicates behind each number that went into it.
    replicates: tuple[int, ...] = ()
    #: Whether some of those are too few for an interval.
    thin: bool = False
    #: Whether it is a mean that lacks some of its terms.
    partial: bool = False

    @property
    def low(self) -> float:
        return self.value - self.below

    @property
    def high(self) -> float:
        return self.value + self.above

    def __sub__(self, other: "Estimate | float") -> "Estimate":
        if not isinstance(other, Estimate):
            return replace(self, value=self.value - other)
        if not (self.replicates and other.replicates):
            return Estimate()
        return Estimate(
            self.value - other.value,
            math.hypot(self.below, other.above),
            math.hypot(self.above, other.below),
            self.replicates + other.replicates,
            self.thin or other.thin,
            self.partial or other.partial,
        )

    def __abs__(self) -> "Estimate":
        value, ends = abs(self.value), (abs(self.low), abs(self.high))
        low = 0 if self.low <= 0 <= self.high else min(ends)
        return replace(self, value=value, below=value - low, above=max(ends) - value)


def mean(estimates: Iterable[Estimate], correlated: bool = False) -> Estimate:
    """Of those that were run. The errors of ``correlated`` terms do not average out."""
    wanted = list(estimates)
    terms = [estimate for estimate in wanted if estimate.replicates]
    if not terms:
        return Estimate()
    below, above = [term.below for term in terms], [term.above for term in terms]
    return Estimate(
        sum(term.value for term in terms) / len(terms),
        (sum(below) if correlated else math.hypot(*below)) / len(terms),
        (sum(above) if correlated else math.hypot(*above)) / len(terms),
        tuple(count for term in terms for count in term.replicates),
        any(term.thin for term in terms),
        len(terms) < len(wanted) or any(term.partial for term in terms),
    )


def from_rate(rate: Rate | None, z: float = Z) -> Estimate:
    if rate is None:
        return Estimate()
    low, high = wilson(rate.rate, rate.mcse, rate.replicates, z)
    counts = (rate.replicates,)
    return Estimate(rate.rate, rate.rate - low, high - rate.rate, counts, counts[0] < FEWEST)


@dataclass(frozen=True)
class Evidence:
    """A run's results in the paper's cells, for one kind of LOO-PIT, with intervals of ±z."""

    run: Run
    kind: str
    z: float = Z

    def loo(self, test: str) -> Method:
        """The paper requires CDF-based PITs for PIET-C, and leaves the other tests' kind open."""
        return paper.PIET_C if test == "piet_c" else Method(self.kind, test)

    def rate(self, scenario: Scenario, x: float | None, method: Method) -> Estimate:
        cell = self._cell(scenario, x)
        return from_rate(self.run.rate(cell, method) if cell else None, self.z)

    def level(self, scenario: Scenario, method: Method) -> Estimate:
        return self.rate(scenario, scenario.null, method)

    def power(self, scenario: Scenario, method: Method) -> Estimate:
        """The mean over the default study's grid, without the null."""
        return mean(self.rate(scenario, x, method) for x in scenario.grid)

    def variance_ratio(self, scenario: Scenario, x: float | None) -> Estimate:
        cell = self._cell(scenario, x)
        row = self.run.dependence.get((cell.label, "loo_cdf")) if cell else None
        if row is None:  # which a cell with under two usable replicates also has
            return Estimate(replicates=(0,), thin=True) if cell and cell.is_null else Estimate()
        reach, count = self.z * number(row, "mcse"), int(row["replicates"])
        return Estimate(number(row, "variance_ratio"), reach, reach, (count,), count < FEWEST)

    def correlation(self, scenario: Scenario, x: float | None) -> Estimate:
        """The size of the mean pairwise correlation that the variance ratio implies, times 1000."""
        excess, cell = abs(self.variance_ratio(scenario, x) - 1), self._cell(scenario, x)
        row = self.run.dependence.get((cell.label, "loo_cdf"), {}) if cell else {}
        scale = 1000 / (number(row, "observations") - 1)
        return replace(
            excess,
            value=scale * excess.value,
            below=scale * excess.below,
            above=scale * excess.above,
        )

    def entropy_gap(self, scenario: Scenario, x: float | None) -> Estimate:
        """ΔH is kept for only a few replicates, so its interval is Student's."""
        cell = self._cell(scenario, x)
        row = self.run.diagnostics.get((cell.label, "fit")) if cell else None
        if row is None:
            return Estimate()
        count = int(row.get("entropy_replicates") or 0)
        reach = special.stdtrit(count - 1, special.ndtr(self.z)) * number(row, "entropy_gap_mcse")
        return Estimate(number(row, "entropy_gap"), float(reach), float(reach), (count,), count < 3)

    def _cell(self, scenario: Scenario, x: float | None) -> Cell | None:
        cell = scenario.at(self.run, x)
        return cell if cell and paper.is_comparable(self.run, cell) else None
