"""The paper's claims about true models: Type I error, and the dependence among PITs."""

from collections.abc import Iterable, Iterator, Sequence

from loopit.plots.methods import Method
from loopit.report import paper
from loopit.report.estimates import Evidence
from loopit.report.paper import BY_BASIS, GAMM, INF, PITOS, SPP, UPC_AD, UPC_KS, Scenario
from loopit.report.verdicts import HIGHER, LEVEL, Check, Claim

Setting = tuple[int, int]
_TABLE = tuple(paper.TABLE_1)
_ALL_GAMMS = (*_TABLE, (12, 25), (12, 50))
#: Table 1's cells with the most flexibility, and with the least data.
_MOST_DEPENDENT = ((48, 10), (12, 5))
#: Table 1's two regimes, each from its most dependent cell to its least.
_REGIMES = (((48, 10), (6, 10)), ((12, 5), (12, 15)))
_DISCRETE = (*paper.COUNTS, *paper.TRIAL)
_CONSERVATIVE, _LIBERAL = (-INF, LEVEL[0]), (LEVEL[1], INF)
_IN_LEVEL = f"from {LEVEL[0]} to {LEVEL[1]}"


def _gamms(
    e: Evidence, methods: Iterable[Method], cells: Sequence[Setting], limits: tuple[float, float]
) -> Iterator[Check]:
    for method in methods:
        for k, m in cells:
            yield Check(
                f"{method.label}, k = {k}, m = {m}", e.rate(BY_BASIS[k], m, method), *limits
            )


def _nulls(
    e: Evidence, method: Method, scenarios: Iterable[Scenario], limits: tuple[float, float]
) -> Iterator[Check]:
    for scenario in scenarios:
        yield Check(f"{method.label}, null of {scenario.title}", e.level(scenario, method), *limits)


def _rises(
    e: Evidence, methods: Iterable[Method], steps: Sequence[tuple[Setting, Setting]] = _REGIMES
) -> Iterator[Check]:
    for method in methods:
        for start, end in steps:
            before, after = (e.rate(BY_BASIS[k], m, method) for k, m in (start, end))
            yield Check(f"{method.label}, (k, m) = {end} less {start}", after - before, HIGHER)


def _pointwise(e: Evidence) -> list[Method]:
    return [e.loo("pot_c"), e.loo("prit_c")]


def _upc_ad_grows(e: Evidence) -> Iterator[Check]:
    yield from _rises(e, [UPC_AD], [((12, 5), (12, 50))])
    gap = e.rate(GAMM, 50, UPC_AD) - e.rate(GAMM, 50, UPC_KS)
    yield Check("UPC + AD less UPC + KS, k = 12, m = 50", gap, HIGHER)


def _posterior_meets_loo(e: Evidence) -> Iterator[Check]:
    loo, posterior = e.loo("pot_c"), Method(e.kind.replace("loo", "posterior"), "pot_c")
    first, last = (abs(e.rate(GAMM, m, loo) - e.rate(GAMM, m, posterior)) for m in (5, 50))
    label = f"Gap between {loo.label} and {posterior.label}"
    yield Check(f"{label}, m = 5 less m = 50", first - last, HIGHER)
    yield Check(f"{label}, m = 50", last, highest=LEVEL[0])


def _better_level(e: Evidence) -> Iterator[Check]:
    for scenario in paper.TRIAL:
        pot_c, upc = (abs(e.level(scenario, m) - paper.ALPHA) for m in (e.loo("pot_c"), UPC_AD))
        label = f"Distance from α of {e.loo('pot_c').label} less that of UPC + AD, {scenario.title}"
        yield Check(label, pot_c - upc, HIGHER)


def _less_variable(e: Evidence) -> Iterator[Check]:
    for k, m in _TABLE:
        yield Check(
            f"Variance ratio, k = {k}, m = {m}", e.variance_ratio(BY_BASIS[k], m), highest=1
        )
    for scenario in (paper.HEAVY, *_DISCRETE):
        ratio = e.variance_ratio(scenario, scenario.null)
        yield Check(f"Variance ratio, null of {scenario.title}", ratio, highest=1)


def _weaker(e: Evidence, start: Setting, end: Setting) -> list[Check]:
    strong, weak = (e.correlation(BY_BASIS[k], m) for k, m in (start, end))
    return [Check(f"1000 × |correlation|, (k, m) = {start} less {end}", strong - weak, 0)]


LEVEL_CLAIMS = (
    Claim(
        "piet_c_level",
        "Table 1",
        "PIET-C holds its level however dependent the LOO-PITs are.",
        f"Its Type I error is {_IN_LEVEL} in each of Table 1's cells.",
        lambda e: _gamms(e, [paper.PIET_C], _TABLE, LEVEL),
    ),
    Claim(
        "conservative",
        "Table 1",
        "POT-C and PRIT-C are conservative when the model is very flexible for its data.",
        f"Each rejects under {LEVEL[0]} at the largest k and at the smallest m.",
        lambda e: _gamms(e, _pointwise(e), _MOST_DEPENDENT, _CONSERVATIVE),
    ),
    Claim(
        "conservatism_fades",
        "Table 1",
        "That conservatism fades as the model gets simpler or the sample larger.",
        "Each one's Type I error is higher at k = 6 than at 48, and at m = 15 than at 5.",
        lambda e: _rises(e, _pointwise(e)),
    ),
    Claim(
        "level_approached",
        "Figure 3",
        "As the sample grows, POT-C and PRIT-C approach the nominal level.",
        f"Each one's Type I error is {_IN_LEVEL} at the largest m, 50.",
        lambda e: _gamms(e, _pointwise(e), [(12, 50)], LEVEL),
    ),
    Claim(
        "ad_trend",
        "Table 1",
        "AD follows the same trend: conservative under strong dependence, less so under weak.",
        f"It rejects under {LEVEL[0]} at k = 48 and at m = 5, and more at k = 6 and at m = 15.",
        lambda e: [
            *_gamms(e, [e.loo("ad")], _MOST_DEPENDENT, _CONSERVATIVE),
            *_rises(e, [e.loo("ad")]),
        ],
    ),
    Claim(
        "ks_collapses",
        "Table 1",
        "KS almost never rejects dependent LOO-PITs.",
        "Its Type I error is under 0.01 in each of Table 1's cells.",
        lambda e: _gamms(e, [e.loo("ks")], _TABLE, (-INF, 0.01)),
    ),
    Claim(
        "envelope_too_wide",
        "Introduction",
        "The envelope for independent PITs is too wide for LOO-PITs.",
        f"A true model's ECDF leaves it under {LEVEL[0]} of the time in each of Table 1's cells.",
        lambda e: _gamms(e, [e.loo("envelope")], _TABLE, _CONSERVATIVE),
    ),
    Claim(
        "spp_level",
        "Table 1",
        "SPP holds its level.",
        f"Its Type I error is {_IN_LEVEL} in each of Table 1's cells.",
        lambda e: _gamms(e, [SPP], _TABLE, LEVEL),
    ),
    Claim(
        "upc_inflated",
        "Table 1",
        "UPC's Type I error is inflated in every setting, with KS and with AD.",
        f"Both reject more than {paper.ALPHA} in each of Table 1's cells.",
        lambda e: _gamms(e, [UPC_KS, UPC_AD], _TABLE, (paper.ALPHA, INF)),
    ),
    Claim(
        "upc_ad_grows",
        "Figure 3",
        "With AD, UPC's inflation becomes more marked as the sample grows.",
        "UPC + AD's Type I error at m = 50 is higher than at m = 5, and than UPC + KS's at m = 50.",
        _upc_ad_grows,
    ),
    Claim(
        "upc_ks_bounded",
        "Figure 3",
        "With KS, UPC's Type I error stays under 0.1.",
        "It is under 0.1 in each of the eight GAMM cells.",
        lambda e: _gamms(e, [UPC_KS], _ALL_GAMMS, (-INF, 0.1)),
    ),
    Claim(
        "posterior_meets_loo",
        "Figure 3",
        "As the sample grows, tests of posterior PITs and of LOO-PITs converge, and then coincide.",
        "The gap between POT-C's Type I errors on the two is higher at m = 5 than at m = 50, where "
        f"it is under {LEVEL[0]}.",
        _posterior_meets_loo,
    ),
    Claim(
        "trial_upc_level",
        "Figure 6",
        "On Nabiximols, UPC controls the Type I error better than POT-C.",
        f"Under both true models, POT-C's is further from α than UPC's by more than {HIGHER}.",
        _better_level,
    ),
    Claim(
        "trial_spp_level",
        "Figure 7",
        "On Nabiximols, SPP with POT-C is well calibrated.",
        f"Its Type I error is {_IN_LEVEL} under both true models.",
        lambda e: _nulls(e, paper.SPP_POT_C, paper.TRIAL, LEVEL),
    ),
    Claim(
        "pitos_conservative",
        "Figure 11",
        "PITOS is too conservative for continuous models.",
        f"It rejects under {LEVEL[0]} for the true normal model, and the GAMM at every m.",
        lambda e: [
            *_nulls(e, PITOS, [paper.HEAVY], _CONSERVATIVE),
            *_gamms(e, [PITOS], [(12, int(m)) for m in GAMM.grid], _CONSERVATIVE),
        ],
    ),
    Claim(
        "pitos_liberal",
        "Figure 11",
        "PITOS is too liberal for discrete models.",
        f"It rejects more than {LEVEL[1]} under each of the four true models of counts.",
        lambda e: _nulls(e, PITOS, _DISCRETE, _LIBERAL),
    ),
)

DEPENDENCE_CLAIMS = (
    Claim(
        "ecdf_less_variable",
        "Introduction",
        "Dependence makes the ECDF of LOO-PITs vary less than that of independent values.",
        "The dependence figure's ratio is under 1 in Table 1's cells and the other true models.",
        _less_variable,
    ),
    Claim(
        "dependence_grows_with_k",
        "Theory",
        "LOO-PITs are more strongly correlated for a more flexible model.",
        "The dependence figure's pairwise correlation is greater in size at k = 48 than at 6.",
        lambda e: _weaker(e, (48, 10), (6, 10)),
    ),
    Claim(
        "dependence_fades_with_n",
        "Theory",
        "The correlation between two LOO-PITs fades as the sample grows.",
        "The dependence figure's pairwise correlation is greater in size at m = 5 than at 50.",
        lambda e: _weaker(e, (12, 5), (12, 50)),
    ),
    Claim(
        "dependence_negligible",
        "Theory",
        "As p_loo/n nears zero, LOO-PITs behave almost like independent values.",
        "The ECDF's variance ratio is within 0.1 of 1 at m = 50, where p_loo/n is least. No finite "
        "sample can test the limit itself.",
        lambda e: [Check("Variance ratio, k = 12, m = 50", e.variance_ratio(GAMM, 50), 0.9, 1.1)],
    ),
)
