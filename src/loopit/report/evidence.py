"""A run's results in the paper's cells, as one reading of the paper takes them."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from scipy import special

from loopit.plots.methods import Method
from loopit.report import paper, readings
from loopit.report.estimates import FEWEST, Estimate, Term, mean, rate_estimate
from loopit.report.paper import Scenario
from loopit.report.readings import Choice, Point, Reading
from loopit.report.run import Row, Run, RunCell, number
from loopit.study.summaries.rates import Z


@dataclass(frozen=True)
class Evidence:
    """Intervals are ±z. ``asked`` gathers the open points that mattered, with their choices.

    Cells come from the run, or else from its sensitivity study. ``same_data`` prefers those that
    share their datasets with the other choices' cells.
    """

    run: Run
    reading: Reading
    z: float = Z
    same_data: bool = False
    asked: dict[Point, dict[Choice, None]] = field(default_factory=dict)

    def choice(self, point: Point, among: Sequence[Choice] = ()) -> Choice:
        self.asked.setdefault(point, {}).update(dict.fromkeys(among or point.choices))
        return self.reading[point]

    def method(self, pit: str, test: str) -> Method:
        """KS and AD take the reading's p-values."""
        in_r = test in paper.IN_R and self.choice(readings.P_VALUES).name == "r"
        return Method(pit, paper.IN_R[test] if in_r else test)

    def loo(self, test: str) -> Method:
        """PIET-C always has CDFs. The paper advises them for every test but PRIT-C."""
        if test == "piet_c":
            return paper.PIET_C
        among = readings.PIT.choices if test == "prit_c" else readings.PIT.choices[:2]
        kind = self.choice(readings.PIT, among).name
        advised = "loo_rank" if test == "prit_c" else "loo_cdf"
        return self.method(advised if kind == "advice" else kind, test)

    def posterior(self, test: str) -> Method:
        return Method(self.loo(test).pit.replace("loo", "posterior"), test)

    def spp(self, test: str = "") -> Method:
        return self.method("spp", test or self.choice(readings.SPP_TEST).name)

    def upc(self, test: str = "") -> Method:
        return self.method("upc", test or self.choice(readings.UPC_TEST).name)

    def pitos(self, scenario: Scenario) -> Method:
        is_discrete = scenario in (*paper.COUNTS, *paper.TRIAL)
        return Method(self.choice(readings.PITOS_PIT).name, "pitos") if is_discrete else paper.PITOS

    def table1_methods(self) -> tuple[Method, ...]:
        proposed = map(self.loo, ("piet_c", "pot_c", "prit_c"))
        return *proposed, self.spp(), self.upc("ks"), self.upc("ad"), self.loo("ks"), self.loo("ad")

    def named(self, scenario: Scenario, words: str = "") -> str:
        """The scenario's title, or other words for it, and what the reading changes in it."""
        point = readings.FITS.get(scenario.dgp)
        choice = self.choice(point) if point else None
        words = words or scenario.title
        return f"{words}, {choice.label}" if choice and choice.changes else words

    def rate(self, scenario: Scenario, x: float | None, method: Method) -> Estimate:
        found = self.find(scenario, x)
        return rate_estimate(*found, method, self.z) if found else Estimate()

    def level(self, scenario: Scenario, method: Method) -> Estimate:
        return self.rate(scenario, scenario.null, method)

    def power(self, scenario: Scenario, method: Method) -> Estimate:
        """The mean over the scenario's grid, without the null."""
        return mean(self.rate(scenario, x, method) for x in self._varied(scenario).grid)

    def variance_ratio(self, scenario: Scenario, x: float | None) -> Estimate:
        found, row = self.find(scenario, x), self._dependence(scenario, x)
        if not row:  # which a cell with under two usable replicates also has
            return (
                Estimate(replicates=(0,), thin=True) if found and found[1].is_null else Estimate()
            )
        reach, count = self.z * number(row, "mcse"), int(row["replicates"])
        return Estimate(
            number(row, "variance_ratio"), (Term(reach, reach),), (count,), count < FEWEST
        )

    def correlation(self, scenario: Scenario, x: float | None) -> Estimate:
        """The size of the mean pairwise correlation that the variance ratio implies, times 1000."""
        others = number(self._dependence(scenario, x), "observations") - 1
        return abs(self.variance_ratio(scenario, x) - 1) * (1000 / others)

    def entropy_gap(self, scenario: Scenario) -> Estimate:
        """The mean over the scenario's grid."""
        return mean(self._entropy_gap(scenario, x) for x in self._varied(scenario).grid)

    def find(self, scenario: Scenario, x: float | None) -> tuple[Run, RunCell] | None:
        """The cell, if it was run as the reading says."""
        scenario = self._varied(scenario)
        runs = [run for run in (self.run, self.run.sensitivity) if run]
        for run in reversed(runs) if self.same_data else runs:
            cell = scenario.at(run, x, self.same_data)
            if cell and paper.is_comparable(run, cell, scenario.draws):
                return run, cell
        return None

    def _varied(self, scenario: Scenario) -> Scenario:
        point = readings.FITS.get(scenario.dgp)
        return readings.varied(scenario, self.choice(point)) if point else scenario

    def _dependence(self, scenario: Scenario, x: float | None) -> Row:
        found = self.find(scenario, x)
        return found[0].dependence.get((found[1].label, "loo_cdf"), {}) if found else {}

    def _entropy_gap(self, scenario: Scenario, x: float) -> Estimate:
        """ΔH is kept for only a few replicates, so its interval is Student's."""
        found = self.find(scenario, x)
        row = found[0].diagnostics.get((found[1].label, "fit")) if found else None
        if row is None:
            return Estimate()
        count = int(row.get("entropy_replicates") or 0)
        quantile = float(special.stdtrit(count - 1, special.ndtr(self.z)))
        reach = quantile * number(row, "entropy_gap_mcse")
        return Estimate(number(row, "entropy_gap"), (Term(reach, reach),), (count,), count < 3)
