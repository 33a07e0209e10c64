"""The paper's figures of rejection rates, 3 to 11, and size-adjusted power."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

from loopit.plots.methods import Method
from loopit.report import paper
from loopit.report.page import LeftOut, Picture
from loopit.report.panels import View, rate_picture, scenario_view
from loopit.report.paper import PIET_C, PITOS, POT_C, POWER_METHODS, SPP, UPC_AD, UPC_KS, Scenario
from loopit.report.run import Run
from loopit.report.text import listed, rate_text

_POSTERIOR = (Method("posterior_cdf", "pot_c"), Method("posterior_rank", "pot_c"))
_CLASSICAL = tuple(Method(kind, t) for t in ("ad", "ks") for kind in ("loo_cdf", "loo_rank"))
INDEPENDENT_METHODS = tuple(
    Method("independent", test)
    for test in ("pot_c", "prit_c", "piet_c", "ks", "ad", "cvm", "watson", "envelope")
)
_TWO_SKEWS = (
    "The log-normal scenario, as the paper prints it, makes each group's spread proportional to "
    "its mean at every σ, so it is rejected for unequal variances, not for skew. Our own scenario "
    "adds log-normal noise to the group effect, which leaves the skew alone."
)
ADJUSTED = (
    "Power when each method's threshold is moved so that it rejects exactly α of the null cell's "
    "datasets. The errors include that of the threshold."
)


def _views(run: Run, scenarios: Iterable[Scenario], methods: Sequence[Method]) -> list[View]:
    return [scenario_view(run, scenario, methods) for scenario in scenarios]


def rate_figures(run: Run) -> dict[int, Picture | LeftOut]:
    """By the paper's figure number."""
    spp = (paper.SPP_POT_C, Method("spp", "ad"), SPP, UPC_KS, UPC_AD, *POT_C)
    both_pits = (*POT_C, *_POSTERIOR, PIET_C, Method("posterior_cdf", "piet_c"))
    others = (PIET_C, *(Method("loo_rank", test) for test in ("prit_c", "ad", "ks")))
    figures = {
        3: (
            "Type I error of the GAMM with k = 12 as its 50 groups grow. A rank PIT is exactly 0 "
            "or 1 when an observation lies outside all the predictive draws, which grows likelier "
            "with n and alone makes POT-C reject.",
            [
                scenario_view(run, paper.GAMM, (*POT_C, *_POSTERIOR), "LOO and posterior PIT"),
                scenario_view(run, paper.GAMM, others, "Other tests of LOO-PITs"),
                scenario_view(run, paper.GAMM, (SPP, UPC_KS, UPC_AD), "SPP and UPC"),
            ],
        ),
        4: (
            f"Power against the hierarchical normal model, with 50 groups of 5. {_TWO_SKEWS}",
            _views(run, paper.CONTINUOUS, POWER_METHODS),
        ),
        5: (
            "Power against the hierarchical binomial and Poisson models, with 50 groups of 5, when "
            "the counts are overdispersed. The overdispersion fades as φ grows.",
            _views(run, paper.COUNTS, POWER_METHODS),
        ),
        6: (
            "Power against the binomial and Poisson regressions, on overdispersed counts simulated "
            "from models fitted to the Nabiximols trial.",
            _views(run, paper.TRIAL, POWER_METHODS),
        ),
        7: (
            "SPP with POT-C, AD or KS as its test of uniformity, beside UPC and POT-C on LOO-PITs.",
            _views(run, (paper.HEAVY, *paper.TRIAL), spp),
        ),
        8: (
            "Posterior PIT and LOO-PIT for the normal model on Student-t data, with groups of 5.",
            _views(run, paper.BY_GROUPS.values(), both_pits),
        ),
        9: (
            f"Figure 4's scenarios with AD and KS, which assume independent PITs. {_TWO_SKEWS}",
            _views(run, paper.CONTINUOUS, (*POT_C, PIET_C, *_CLASSICAL)),
        ),
        10: (
            "Power on 100 independent PITs. For k above 1, family A shifts them upwards, B pushes "
            "them to the ends and C to the middle; k below 1 does the opposite."
            + _independent_level(run),
            _views(run, paper.FAMILIES, INDEPENDENT_METHODS),
        ),
        11: (
            "PITOS beside POT-C: Type I error under the true models, then power.",
            _pitos_views(run),
        ),
    }
    return {
        number: rate_picture(run, f"figure{number:02}", f"Figure {number}", caption, views)
        for number, (caption, views) in figures.items()
    }


def _independent_level(run: Run) -> str:
    """POT-C's real level, without which its power cannot be compared with the others'."""
    cells = [cell for family in paper.FAMILIES if (cell := family.at(run, family.null))]
    rates = [rate for cell in cells if (rate := run.rate(cell, INDEPENDENT_METHODS[0]))]
    if not rates:
        return ""
    above = all(rate.ci_low > run.alpha for rate in rates)
    return f" On uniform samples (k = 1) POT-C rejects {listed(map(rate_text, rates))}" + (
        ", more than α, which flatters its power." if above else "."
    )


def _pitos_views(run: Run) -> list[View]:
    methods = (PITOS, *POT_C)
    models = {"Normal": paper.HEAVY} | {s.title: s for s in (*paper.COUNTS, *paper.TRIAL)}
    nulls = {name: cell for name, s in models.items() if (cell := s.at(run, s.null))}
    ticks = [name.replace("Nabiximols,", "Nab.") for name in nulls]
    return [
        scenario_view(run, paper.GAMM, methods),
        View("Other true models", "", list(nulls.values()), ticks, methods, joined=False),
        *_views(
            run, (paper.HEAVY, paper.SKEWED, paper.LIGHT, *paper.COUNTS, *paper.TRIAL), methods
        ),
    ]


def adjusted(view: View) -> View:
    """The same view of size-adjusted power, in which a null cell has no place."""
    kept = [i for i, cell in enumerate(view.cells) if not cell.is_null]
    if view.positions:  # the null stays, as a gap in the curves
        return replace(view, adjusted=True)
    cells, ticks = [view.cells[i] for i in kept], [view.ticks[i] for i in kept]
    return replace(view, cells=cells, ticks=ticks, adjusted=True)


def size_adjusted_figure(run: Run) -> Picture | LeftOut:
    fitted = _views(run, (paper.HEAVY, paper.LIGHT, *paper.COUNTS, *paper.TRIAL), POWER_METHODS)
    independent = [
        replace(view, title=f"Independent, {view.title[0].lower()}{view.title[1:]}")
        for view in _views(run, paper.FAMILIES, INDEPENDENT_METHODS)
    ]
    needs = f"a null cell with at least {math.ceil(1 / run.alpha)} usable replicates"
    return rate_picture(
        run,
        "size_adjusted",
        "Size-adjusted power",
        f"{ADJUSTED} A panel needs {needs}; the two skewed scenarios have no null cell.",
        [adjusted(view) for view in fitted],
        [adjusted(view) for view in independent],
        lacking=f"none of the default study's scenarios has {needs} and a cell to compare with it.",
    )
