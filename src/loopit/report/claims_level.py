"""The paper's claims about true models: Type I error, and the dependence among PITs."""

from collections.abc import Iterable, Iterator, Sequence

from loopit.plots.methods import Method
from loopit.report import paper, readings
from loopit.report.claims import HIGHER, LEVEL, Check, Claim
from loopit.report.evidence import Evidence
from loopit.report.paper import ALPHA, BY_BASIS, GAMM, INF, PITOS, Scenario

Setting = tuple[int, int]
_TABLE = tuple(paper.TABLE_1)
_ALL_GAMMS = (*_TABLE, (12, 25), (12, 50))
#: Table 1's cells with the most flexibility, and with the least data.
_MOST_DEPENDENT = ((48, 10), (12, 5))
#: Table 1's two regimes, each from its most dependent cell to its least.
_REGIMES = (((48, 10), (6, 10)), ((12, 5), (12, 15)))
_DISCRETE = (*paper.COUNTS, *paper.TRIAL)
_BELOW_ALPHA = round(ALPHA - HIGHER, 9)
_CONSERVATIVE, _TOO_CONSERVATIVE, _TOO_LIBERAL = (
    (-INF, _BELOW_ALPHA),
    (-INF, LEVEL[0]),
    (LEVEL[1], INF),
)
IN_LEVEL = f"from {LEVEL[0]} to {LEVEL[1]}"


def gamm_levels(
    e: Evidence, methods: Iterable[Method], cells: Sequence[Setting], limits: tuple[float, float]
) -> Iterator[Check]:
    for method in methods:
        for k, m in cells:
            label = e.named(GAMM, f"{method.label}, k = {k}, m = {m}")
            yield Check(label, e.rate(BY_BASIS[k], m, method), *limits)


def _null(e: Evidence, method: Method, scenario: Scenario, limits: tuple[float, float]) -> Check:
    return Check(f"{method.label}, null of {e.named(scenario)}", e.level(scenario, method), *limits)


def _rises(
    e: Evidence, methods: Iterable[Method], steps: Sequence[tuple[Setting, Setting]] = _REGIMES
) -> Iterator[Check]:
    for method in methods:
        for start, end in steps:
            before, after = (e.rate(BY_BASIS[k], m, method) for k, m in (start, end))
            label = e.named(GAMM, f"{method.label}, (k, m) = {end} less {start}")
            yield Check(label, after - before, HIGHER)


def pointwise(e: Evidence) -> list[Method]:
    return [e.loo("pot_c"), e.loo("prit_c")]


def _approaches(e: Evidence) -> Iterator[Check]:
    for method in pointwise(e):
        for start, end in _REGIMES:
            before, after = (abs(e.rate(BY_BASIS[k], m, method) - ALPHA) for k, m in (start, end))
            label = f"Distance from α of {method.label}, (k, m) = {start} less {end}"
            yield Check(e.named(GAMM, label), before - after, HIGHER)


def _upc_ad_grows(e: Evidence) -> Iterator[Check]:
    ad, ks = e.upc("ad"), e.upc("ks")
    yield from _rises(e, [ad], [((12, 5), (12, 50))])
    label = e.named(GAMM, f"{ad.label} less {ks.label}, k = 12, m = 50")
    yield Check(label, e.rate(GAMM, 50, ad) - e.rate(GAMM, 50, ks), HIGHER)


def _posterior_meets_loo(e: Evidence) -> Iterator[Check]:
    loo, posterior = e.loo("pot_c"), e.posterior("pot_c")
    first, last = (abs(e.rate(GAMM, m, loo) - e.rate(GAMM, m, posterior)) for m in (5, 50))
    label = e.named(GAMM, f"Gap between {loo.label} and {posterior.label}")
    yield Check(f"{label}, m = 5 less m = 50", first - last, HIGHER)
    yield Check(f"{label}, m = 50", last, highest=LEVEL[0])


def _better_level(e: Evidence) -> Iterator[Check]:
    pot_c, upc = e.loo("pot_c"), e.upc()
    for scenario in paper.TRIAL:
        first, second = (abs(e.level(scenario, method) - ALPHA) for method in (pot_c, upc))
        label = f"Distance from α of {pot_c.label} less that of {upc.label}, {scenario.title}"
        yield Check(label, first - second, HIGHER)


def _less_variable(e: Evidence) -> Iterator[Check]:
    for k, m in _TABLE:
        label = e.named(GAMM, f"Variance ratio, k = {k}, m = {m}")
        yield Check(label, e.variance_ratio(BY_BASIS[k], m), highest=1)
    for scenario in (paper.HEAVY, *_DISCRETE):
        ratio = e.variance_ratio(scenario, scenario.null)
        yield Check(f"Variance ratio, null of {e.named(scenario)}", ratio, highest=1)


def _weaker(e: Evidence, start: Setting, end: Setting) -> list[Check]:
    strong, weak = (e.correlation(BY_BASIS[k], m) for k, m in (start, end))
    label = e.named(GAMM, f"1000 × |correlation|, (k, m) = {start} less {end}")
    return [Check(label, strong - weak, 0)]


def _negligible(e: Evidence) -> list[Check]:
    where = e.named(GAMM, "k = 12, m = 50")
    if e.choice(readings.DEPENDENCE).name == "pairs":
        return [Check(f"1000 × |correlation|, {where}", e.correlation(GAMM, 50), highest=10)]
    return [Check(f"Variance ratio, {where}", e.variance_ratio(GAMM, 50), 0.9, 1.1)]


LEVEL_CLAIMS = (
    Claim(
        "piet_c_level",
        "Section 6.1, Table 1",
        "PIET-C holds its level however dependent the LOO-PITs are.",
        f"Its Type I error is {IN_LEVEL} in each of Table 1's cells. At k = 6 the basis misses the "
        "true curve by 0.04 in root mean square, so with σ = 0.05 a rejection there is deserved, "
        "and says nothing against the test.",
        lambda e: gamm_levels(e, [paper.PIET_C], _TABLE, LEVEL),
    ),
    Claim(
        "conservative",
        "Section 6.1, Table 1",
        "POT-C and PRIT-C are conservative when the model is very flexible for its data.",
        f"Each rejects under {_BELOW_ALPHA} at the largest k and at the smallest m.",
        lambda e: gamm_levels(e, pointwise(e), _MOST_DEPENDENT, _CONSERVATIVE),
    ),
    Claim(
        "conservatism_fades",
        "Section 6.1, Table 1",
        "POT-C and PRIT-C get less conservative as the model gets simpler or the sample larger.",
        "Each one's Type I error is higher at k = 6 than at 48, and at m = 15 than at 5.",
        lambda e: _rises(e, pointwise(e)),
    ),
    Claim(
        "level_approached",
        "Section 6.1, Table 1",
        "POT-C and PRIT-C near the nominal level as the model gets simpler or the sample larger.",
        f"Each one's Type I error is nearer α, by more than {HIGHER}, at k = 6 than at 48, and at "
        "m = 15 than at 5.",
        _approaches,
    ),
    Claim(
        "ad_trend",
        "Section 6.1, Table 1",
        "AD follows the same trend: conservative under strong dependence, less so under weak.",
        f"It rejects under {_BELOW_ALPHA} at k = 48 and at m = 5, and more at k = 6 and at m = 15.",
        lambda e: [
            *gamm_levels(e, [e.loo("ad")], _MOST_DEPENDENT, _CONSERVATIVE),
            *_rises(e, [e.loo("ad")]),
        ],
    ),
    Claim(
        "ks_collapses",
        "Section 6.1, Table 1",
        "KS almost never rejects dependent LOO-PITs.",
        "Its Type I error is under 0.01 in each of Table 1's cells.",
        lambda e: gamm_levels(e, [e.loo("ks")], _TABLE, (-INF, 0.01)),
    ),
    Claim(
        "envelope_too_wide",
        "Section 1, third paragraph",
        "The envelope for independent PITs is too wide for LOO-PITs.",
        f"A true model's ECDF leaves it under {_BELOW_ALPHA} of the time in Table 1's cells.",
        lambda e: gamm_levels(e, [e.loo("envelope")], _TABLE, _CONSERVATIVE),
    ),
    Claim(
        "spp_level",
        "Section 5.1, Table 1",
        "SPP holds its level.",
        f"Its Type I error is {IN_LEVEL} in each of Table 1's cells.",
        lambda e: gamm_levels(e, [e.spp()], _TABLE, LEVEL),
    ),
    Claim(
        "upc_inflated",
        "Section 6.1, Table 1",
        "UPC's Type I error is inflated in every setting, with KS and with AD.",
        f"Both reject more than {ALPHA} in each of Table 1's cells.",
        lambda e: gamm_levels(e, [e.upc("ks"), e.upc("ad")], _TABLE, (ALPHA, INF)),
    ),
    Claim(
        "upc_ad_grows",
        "Section 6.1, Figure 3",
        "As the sample grows, UPC's inflation becomes more marked with AD than with KS.",
        "UPC + AD's Type I error at m = 50 is higher than at m = 5, and than UPC + KS's at m = 50.",
        _upc_ad_grows,
    ),
    Claim(
        "upc_ks_bounded",
        "Section 6.1, Figure 3",
        "With KS, UPC's Type I error stays under 0.1.",
        "It is under 0.1 in each of the eight GAMM cells.",
        lambda e: gamm_levels(e, [e.upc("ks")], _ALL_GAMMS, (-INF, 0.1)),
    ),
    Claim(
        "posterior_meets_loo",
        "Section 6.1, Figure 3a",
        "As the sample grows, tests of posterior PITs and of LOO-PITs converge, and then coincide.",
        "The gap between POT-C's Type I errors on the two is higher at m = 5 than at m = 50, where "
        f"it is under {LEVEL[0]}.",
        _posterior_meets_loo,
    ),
    Claim(
        "trial_upc_level",
        "Section 6.2, on Figure 6",
        "On Nabiximols, UPC controls the Type I error better than POT-C.",
        f"Under both true models, POT-C's is further from α than UPC's by more than {HIGHER}.",
        _better_level,
    ),
    Claim(
        "trial_spp_level",
        "Section 6.2, opening of the count models",
        "On Nabiximols, SPP with POT-C is well calibrated.",
        f"Its Type I error is {IN_LEVEL} under both true models.",
        lambda e: [_null(e, e.spp("pot_c"), scenario, LEVEL) for scenario in paper.TRIAL],
    ),
    Claim(
        "pitos_conservative",
        "Appendix C, Figure 11's caption",
        "PITOS is too conservative for continuous models.",
        f"It rejects under {LEVEL[0]} for the true normal model, and the GAMM at every m.",
        lambda e: [
            _null(e, PITOS, paper.HEAVY, _TOO_CONSERVATIVE),
            *gamm_levels(e, [PITOS], [(12, int(m)) for m in GAMM.grid], _TOO_CONSERVATIVE),
        ],
    ),
    Claim(
        "pitos_liberal",
        "Appendix C, Figure 11's caption",
        "PITOS is too liberal for discrete models.",
        f"It rejects more than {LEVEL[1]} under each of the four true models of counts. The "
        "caption does not name the models, and we have not seen the figure.",
        lambda e: [_null(e, e.pitos(s), s, _TOO_LIBERAL) for s in _DISCRETE],
    ),
)

DEPENDENCE_CLAIMS = (
    Claim(
        "ecdf_less_variable",
        "Section 1, third paragraph",
        "Dependence makes the ECDF of LOO-PITs vary less than that of independent values.",
        "The dependence figure's ratio is under 1 in Table 1's cells and the other true models.",
        _less_variable,
    ),
    Claim(
        "dependence_grows_with_k",
        "Sections 3.1 and 6.1",
        "LOO-PITs are more strongly correlated for a more flexible model.",
        "The dependence figure's pairwise correlation is greater in size at k = 48 than at 6.",
        lambda e: _weaker(e, (48, 10), (6, 10)),
    ),
    Claim(
        "dependence_fades_with_n",
        "Section 3.1",
        "The correlation between two LOO-PITs fades as the sample grows.",
        "The dependence figure's pairwise correlation is greater in size at m = 5 than at 50.",
        lambda e: _weaker(e, (12, 5), (12, 50)),
    ),
    Claim(
        "dependence_negligible",
        "Sections 2.4 and 3.1",
        "As p_loo/n nears zero, LOO-PITs behave almost like independent values.",
        "At m = 50, where p_loo/n is least, the pairwise correlation is under 0.01 in size; or, "
        "read as the effect on tests, the ECDF's variance is within 10% of that of independent "
        "values. No finite sample can test the limit itself.",
        _negligible,
    ),
)
