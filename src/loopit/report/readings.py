"""The points that the paper leaves open, and the fair choices on each.

A reading makes one choice on every point. Those that need fits of their own are in
``config/sensitivity.yaml``.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cache

from loopit.report import paper
from loopit.report.paper import Scenario
from loopit.report.run import DRAWS_COLUMN, Run, RunCell, Value


@dataclass(frozen=True, eq=False)
class Choice:
    """``changes`` are to a scenario's parameters, and ``grid`` replaces its own."""

    name: str
    label: str
    changes: Mapping[str, Value] = field(default_factory=dict)
    grid: tuple[float, ...] = ()


class Point:
    """The first choice is the baseline."""

    def __init__(self, name: str, title: str, *choices: Choice) -> None:
        self.name, self.title, self.choices = name, title, choices


Reading = Mapping[Point, Choice]

PIT = Point(
    "pit",
    "the kind of LOO-PIT",
    Choice("loo_rank", "rank PITs"),
    Choice("loo_cdf", "CDF PITs"),
    Choice("advice", "ranks for PRIT-C alone"),
)
P_VALUES = Point(
    "p_values",
    "the p-values of KS and AD",
    Choice("r", "R's p-values"),
    Choice("accurate", "accurate p-values"),
)
UPC_TEST = Point("upc", "UPC's test", Choice("ks", "UPC + KS"), Choice("ad", "UPC + AD"))
SPP_TEST = Point(
    "spp",
    "SPP's test",
    Choice("ks", "SPP + KS"),
    Choice("ad", "SPP + AD"),
    Choice("pot_c", "SPP + POT-C"),
)
PITOS_PIT = Point(
    "pitos",
    "PITOS's PITs of counts",
    Choice("loo_cdf", "PITOS on CDFs"),
    Choice("loo_rank", "PITOS on ranks"),
)
DEPENDENCE = Point(
    "dependence",
    "the measure of dependence",
    Choice("pairs", "dependence as pairwise correlation"),
    Choice("ecdf", "dependence as the ECDF's variance"),
)
GAMM_FITS = Point(
    "gamm",
    "the GAMM's settings",
    Choice("default", "the default GAMM"),
    Choice("unpenalised", "an unpenalised smooth", {"smooth": "unpenalised"}),
    Choice("sigma_0.05", "σ = 0.05", {"sigma": 0.05}),
    Choice("sigma_0.3", "σ = 0.3", {"sigma": 0.3}),
    Choice("draws_8000", "8000 draws", {DRAWS_COLUMN: 2000}),
)
BINOMIAL_FITS = Point(
    "binomial",
    "the binomial scenario's settings",
    Choice("default", "the default binomial scenario"),
    Choice("trials_10", "10 trials", {"trials": 10}, (6, 11, 16, 24, 33, 66)),
    Choice("trials_100", "100 trials", {"trials": 100}, (76, 131, 186, 278, 369, 736)),
    Choice("mu0_logit", "μ₀ = logit(0.4)", {"mu0": -0.405465108108164}),
)
POINTS = (PIT, P_VALUES, UPC_TEST, SPP_TEST, PITOS_PIT, DEPENDENCE, GAMM_FITS, BINOMIAL_FITS)
#: The point that settles each DGP's open parameters.
FITS = {"gamm": GAMM_FITS, "betabinomial": BINOMIAL_FITS}
#: It was chosen with the paper's Table 1 in view, so it is shown but enters no verdict.
COMBINED = Choice(
    "unpenalised_draws_6000",
    "unpenalised and 6000 draws",
    {"smooth": "unpenalised", DRAWS_COLUMN: 1500},
)


def baseline(run: Run) -> dict[Point, Choice]:
    """Table 1's reading: the first of each choice, but accurate p-values in a run without R's."""
    reading = {point: point.choices[0] for point in POINTS}
    return reading if run.has_r_pvalues else reading | {P_VALUES: P_VALUES.choices[1]}


@cache
def varied(scenario: Scenario, choice: Choice) -> Scenario:
    if not choice.changes:
        return scenario
    return replace(
        scenario, fixed={**scenario.fixed, **choice.changes}, grid=choice.grid or scenario.grid
    )


def cells_of_choices(run: Run) -> set[RunCell]:
    """Those of the sensitivity study, which its own table and figure show."""
    wanted: list[tuple[Scenario, float]] = [
        (varied(paper.BY_BASIS[k], choice), m)
        for k, m in paper.TABLE_1
        for choice in (*GAMM_FITS.choices, COMBINED)
    ]
    for choice in BINOMIAL_FITS.choices:
        scenario = varied(paper.BINOMIAL, choice)
        wanted += [(scenario, x) for x in (*scenario.grid, paper.INF)]
    return {cell for scenario, x in wanted if (cell := scenario.at(run, x, same_data=True))}
