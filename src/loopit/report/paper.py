"""What counts as the paper's: its settings, its methods and the numbers that it prints.

Cells are recognised by their DGP, model and parameters, never by an experiment's name or by the
config, since a user may change both.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import lru_cache

from loopit.plots.methods import Method
from loopit.report.run import DRAWS_COLUMN, Run, RunCell, Value

ALPHA = 0.05
DRAWS = 4000
INF = math.inf
#: The replicates behind each of the paper's rates.
REPLICATES = 5000
#: What a cell has where ``rates.csv`` does not say.
_IMPLIED: dict[str, Value] = {"smooth": "penalised", DRAWS_COLUMN: 1000}


@dataclass(frozen=True, eq=False)
class Scenario:
    """Cells that differ only in ``x``. ``grid`` holds the default study's values but the null."""

    title: str
    dgp: str
    model: str
    x: str
    xlabel: str
    fixed: dict[str, Value]
    grid: tuple[float, ...]
    null: float | None = None

    @property
    def draws(self) -> int:
        """Per fit, in four chains."""
        return 4 * int((_IMPLIED | self.fixed)[DRAWS_COLUMN])

    def contains(self, cell: RunCell) -> bool:
        if (cell.dgp, cell.model) != (self.dgp, self.model) or self.x not in cell.parameters:
            return False
        return _IMPLIED | cell.parameters == _IMPLIED | self.fixed | {
            self.x: cell.parameters[self.x]
        }

    def cells(self, run: Run) -> list[RunCell]:
        """Those that the run has, one at each x."""
        return list(_by_x(self, run, False).values())

    def at(self, run: Run, x: float | None, same_data: bool = False) -> RunCell | None:
        """``same_data`` says which to take if the run has the cell both with and without it."""
        return None if x is None else _by_x(self, run, same_data).get(x)

    def but(self, title: str, **fixed: Value) -> "Scenario":
        return replace(self, title=title, fixed=self.fixed | fixed)


@lru_cache(maxsize=512)
def _by_x(scenario: Scenario, run: Run, same_data: bool) -> dict[Value, RunCell]:
    cells = filter(scenario.contains, run.cells.values())
    preferred_last = sorted(cells, key=lambda cell: cell.label.endswith("-same_data") == same_data)
    return {cell.parameters[scenario.x]: cell for cell in preferred_last}


def _groups(**others: float) -> dict[str, Value]:
    """Values are given to the 15 digits that ``rates.csv`` keeps."""
    return {"groups": 50, "m": 5, **others}


_TRIAL_GRID = (15, 30, 50, 100, 300)
_FAMILY_GRID = (0.2, 0.4, 0.6, 0.8, 1.25, 1.5, 1.75, 2, 2.5, 2.75, 3)
# fmt: off
GAMM = Scenario("GAMM, k = 12", "gamm", "gamm", "m", "Group size m",
                {"k": 12, "groups": 50, "sigma": 0.1, "tau": 0.2, "smooth": "penalised"},
                (5, 10, 15, 25, 50))
HEAVY = Scenario("Heavy tails", "student_t", "normal", "nu", "Student-t ν",
                 _groups(sigma=0.06, mu0=0, tau=1.96), (3, 5, 7, 10, 15, 30), INF)
LOGNORMAL = Scenario("Log-normal, as printed", "lognormal", "normal", "sigma", "Log-normal σ",
                     _groups(mu0=1, tau=0.96), (0.01, 0.05, 0.1, 0.3, 0.5))
SKEWED = Scenario("Skew alone (ours)", "skewed", "normal", "sigma", "σ of the log noise",
                  _groups(mu0=1, tau=0.96), (0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.7))
LIGHT = Scenario("Light tails", "gennorm", "normal", "beta", "Generalised normal β",
                 _groups(scale=0.31, mu0=0, tau=1.96), (3, 4, 6, 8, 16), 2)
BINOMIAL = Scenario("Binomial", "betabinomial", "binomial", "phi", "Beta-binomial φ",
                    _groups(trials=28, mu0=0.598687660112452, tau=1.5),
                    (20, 35, 50, 75, 100, 200), INF)
POISSON = Scenario("Poisson", "negbin", "poisson", "phi", "Negative binomial φ",
                   _groups(mu0=2.07944154167984, tau=1.5), (20, 50, 100, 200, 400), INF)
TRIAL_BINOMIAL = Scenario("Nabiximols, binomial", "nabiximols_betabinomial", "binomial_regression",
                          "phi", "Beta-binomial φ", {}, _TRIAL_GRID, INF)
TRIAL_POISSON = Scenario("Nabiximols, Poisson", "nabiximols_negbin", "poisson_regression",
                         "phi", "Negative binomial φ", {}, _TRIAL_GRID, INF)
FAMILIES = tuple(
    Scenario(f"Family {family}", "independent", "none", "k", "k (1 is uniform)",
             {"family": family, "n": 100}, _FAMILY_GRID, 1)
    for family in "ABC"
)
# fmt: on
BY_GROUPS = {g: HEAVY.but(f"G = {g} groups", groups=g) for g in (50, 30, 10)}
BY_BASIS = {k: GAMM.but(f"GAMM, k = {k}", k=k) for k in (48, 24, 6, 12)}
CONTINUOUS = (HEAVY, LOGNORMAL, SKEWED, LIGHT)
COUNTS = (BINOMIAL, POISSON)
TRIAL = (TRIAL_BINOMIAL, TRIAL_POISSON)
SCENARIOS = (*BY_BASIS.values(), *CONTINUOUS, *BY_GROUPS.values(), *COUNTS, *TRIAL, *FAMILIES)
#: The names of the default study's experiments.
EXPERIMENTS = {"table1", "sample_size", *(s.dgp for s in SCENARIOS if s.dgp != "gamm")}
#: Those of the sensitivity study's.
SENSITIVITY_EXPERIMENTS = {
    *(f"gamm_{name}" for name in ("smooth", "draws", "sigma", "combined")),
    *("binomial_trials", "binomial_mu0"),
}

PIET_C = Method("loo_cdf", "piet_c")
POT_C = (Method("loo_cdf", "pot_c"), Method("loo_rank", "pot_c"))
SPP, SPP_POT_C = Method("spp", "ks"), Method("spp", "pot_c")
UPC_KS, UPC_AD = Method("upc", "ks"), Method("upc", "ad")
PITOS = Method("loo_cdf", "pitos")
#: The tests that R gives other p-values.
IN_R = {"ks": "ks_r", "ad": "ad_r"}
#: The methods that a power figure compares.
POWER_METHODS = (*POT_C, Method("loo_rank", "prit_c"), PIET_C, SPP, UPC_KS, UPC_AD)

#: Type I error by (k, m), as printed, in the order of `Evidence.table1_methods`.
TABLE_1 = {
    (48, 10): (0.048, 0.006, 0.001, 0.056, 0.066, 0.092, 0.002, 0.004),
    (24, 10): (0.051, 0.022, 0.011, 0.060, 0.076, 0.094, 0.000, 0.019),
    (6, 10): (0.050, 0.039, 0.022, 0.052, 0.083, 0.093, 0.000, 0.032),
    (12, 5): (0.050, 0.004, 0.002, 0.048, 0.063, 0.090, 0.000, 0.000),
    (12, 10): (0.047, 0.033, 0.013, 0.045, 0.083, 0.082, 0.000, 0.030),
    (12, 15): (0.052, 0.068, 0.042, 0.044, 0.088, 0.107, 0.001, 0.056),
}


def as_in_r(run: Run, methods: Iterable[Method]) -> list[Method]:
    """KS and AD with R's p-values, as in the paper, if the run has them."""
    tests = IN_R if run.has_r_pvalues else {}
    return [Method(pit, tests.get(test, test)) for pit, test in methods]


def is_comparable(run: Run, cell: RunCell, draws: int = DRAWS) -> bool:
    """Whether a scenario's cell was also run as the paper's were: rank PITs depend on the draws."""
    return run.alpha == ALPHA and (cell.model == "none" or run.draws(cell) == draws)


def departure(run: Run) -> str:
    """Why some cells of the paper's scenarios are not compared with it, or nothing."""
    if run.alpha != ALPHA:
        return f"This run's α is {run.alpha:g} and the paper's {ALPHA}, so they are not compared."
    cells = [cell for scenario in SCENARIOS for cell in scenario.cells(run)]
    models = sorted({cell.model for cell in cells if not is_comparable(run, cell)})
    if not models:
        return ""
    return (
        f"Fits of {', '.join(models)} do not have the paper's {DRAWS} draws, so their cells are "
        "not compared with it."
    )
