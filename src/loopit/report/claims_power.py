"""The paper's claims about wrong models: which tests notice them."""

import itertools
from collections.abc import Iterable, Iterator, Sequence

from loopit.plots.methods import Method
from loopit.report import paper
from loopit.report.estimates import Evidence, mean
from loopit.report.paper import (
    BINOMIAL,
    HEAVY,
    INF,
    LIGHT,
    PIET_C,
    PITOS,
    POISSON,
    SPP,
    SPP_POT_C,
    TRIAL,
    UPC_AD,
    UPC_KS,
    Scenario,
)
from loopit.report.verdicts import HIGHER, LARGE, LEVEL, Check, Claim

_RIVALS = (SPP, UPC_KS, UPC_AD)
_AHEAD, _FAR_AHEAD, _COMPARABLE = (HIGHER, INF), (LARGE, INF), (-LARGE, LARGE)
_TOGETHER = "The mean power of POT-C, PRIT-C and PIET-C is higher than SPP's and UPC's."


def _leads(
    e: Evidence,
    scenarios: Iterable[Scenario],
    methods: Sequence[Method],
    rivals: Sequence[Method],
    limits: tuple[float, float],
) -> Iterator[Check]:
    for scenario, method, rival in itertools.product(scenarios, methods, rivals):
        lead = e.power(scenario, method) - e.power(scenario, rival)
        yield Check(f"{method.label} less {rival.label}, {scenario.title}", lead, *limits)


def _proposed(e: Evidence) -> list[Method]:
    return [e.loo(test) for test in ("pot_c", "prit_c", "piet_c")]


def _lead_together(e: Evidence, scenario: Scenario) -> Iterator[Check]:
    """The three tests share datasets, so their mean is given the mean of their errors."""
    powers = [e.power(scenario, method) for method in _proposed(e)]
    for rival in _RIVALS:
        lead = mean(powers, correlated=True) - e.power(scenario, rival)
        yield Check(
            f"The three tests ({e.kind}) less {rival.label}, {scenario.title}", lead, HIGHER
        )


def _no_skew(e: Evidence) -> list[Check]:
    rate = e.rate(paper.LOGNORMAL, 0.01, e.loo("pot_c"))
    return [Check(f"{e.loo('pot_c').label}, σ = 0.01", rate, highest=LEVEL[1])]


def _no_power(e: Evidence) -> Iterator[Check]:
    for method, beta in itertools.product(_proposed(e), LIGHT.grid):
        yield Check(f"{method.label}, β = {beta}", e.rate(LIGHT, beta, method), highest=paper.ALPHA)


def _limited_power(e: Evidence) -> Iterator[Check]:
    for method in (*_proposed(e), e.loo("ad"), e.loo("ks"), *_RIVALS):
        yield Check(f"{method.label}, {LIGHT.title}", e.power(LIGHT, method), highest=0.5)


def _aleatoric(e: Evidence) -> Iterator[Check]:
    for trial, synthetic in zip(TRIAL, paper.COUNTS, strict=True):
        first, second = (mean(e.entropy_gap(s, x) for x in s.grid) for s in (trial, synthetic))
        yield Check(f"ΔH of {trial.title} less ΔH of {synthetic.title}", first - second, highest=0)


def _agreement(e: Evidence) -> list[Check]:
    loo, posterior = e.loo("pot_c"), Method(e.kind.replace("loo", "posterior"), "pot_c")
    many, few = (
        abs(e.power(paper.BY_GROUPS[g], loo) - e.power(paper.BY_GROUPS[g], posterior))
        for g in (50, 10)
    )
    label = f"Gap between {loo.label} and {posterior.label}, G = 50 less G = 10"
    return [Check(label, many - few, HIGHER)]


def _prit_c_weaker(e: Evidence) -> list[Check]:
    pot_c, prit_c = e.loo("pot_c"), e.loo("prit_c")
    lead = mean(e.power(s, pot_c) - e.power(s, prit_c) for s in (HEAVY, *paper.COUNTS, *TRIAL))
    return [Check(f"{pot_c.label} less {prit_c.label}", lead, HIGHER)]


def _independent(e: Evidence) -> Iterator[Check]:
    tests = ("pot_c", "ks", "ad", "cvm", "watson", "envelope")
    pot_c, *rivals = (Method("independent", test) for test in tests)
    return _leads(e, paper.FAMILIES, [pot_c], rivals, (-LARGE, INF))


POWER_CLAIMS = (
    Claim(
        "heavy_ahead",
        "Figure 4",
        "On heavy tails, the proposed tests generally do better than SPP and UPC.",
        _TOGETHER,
        lambda e: _lead_together(e, HEAVY),
    ),
    Claim(
        "heavy_piet_c",
        "Figure 4",
        "On heavy tails, PIET-C's gain in power is very large.",
        "Its power is much higher than SPP's and UPC's.",
        lambda e: _leads(e, [HEAVY], [PIET_C], _RIVALS, _FAR_AHEAD),
    ),
    Claim(
        "heavy_pot_c_like_upc",
        "Figure 4",
        "On heavy tails, POT-C and UPC have similar power.",
        "Their power is comparable.",
        lambda e: _leads(e, [HEAVY], [e.loo("pot_c")], [UPC_AD], _COMPARABLE),
    ),
    Claim(
        "lognormal_ahead",
        "Figure 4",
        "On skewed data, the proposed tests have the advantage.",
        f"{_TOGETHER} The data are log-normal, as printed.",
        lambda e: _lead_together(e, paper.LOGNORMAL),
    ),
    Claim(
        "lognormal_limit",
        "Figure 4",
        "The log-normal scenario nears the normal model as σ shrinks, since its skew vanishes.",
        f"POT-C rejects under {LEVEL[1]} at σ = 0.01. As printed, the groups' variances stay "
        "unequal at any σ, which a test can reject with no skew at all.",
        _no_skew,
    ),
    Claim(
        "skewed_ahead",
        "Figure 4, on our scenario",
        "Not the paper's setting: the same advantage on skew alone, with equal variances.",
        f"{_TOGETHER} The data are from our skewed scenario.",
        lambda e: _lead_together(e, paper.SKEWED),
    ),
    Claim(
        "light_no_power",
        "Figure 4",
        "On light tails, the proposed tests lose all power.",
        f"Each rejects under α = {paper.ALPHA} at every β above 2.",
        _no_power,
    ),
    Claim(
        "light_limited",
        "Figures 4 and 9",
        "Every test has little power against light tails.",
        "Each one's power is under 0.5.",
        _limited_power,
    ),
    Claim(
        "classical_weaker",
        "Figure 9",
        "POT-C and PIET-C are substantially more powerful than AD and KS.",
        "On heavy tails, the power of each is much higher than AD's and KS's.",
        lambda e: _leads(
            e, [HEAVY], [e.loo("pot_c"), PIET_C], [e.loo("ad"), e.loo("ks")], _FAR_AHEAD
        ),
    ),
    Claim(
        "ks_misses_tails",
        "Figure 9",
        "KS is especially poor at finding departures in the tails.",
        "On heavy tails, even AD's power is higher.",
        lambda e: _leads(e, [HEAVY], [e.loo("ad")], [e.loo("ks")], _AHEAD),
    ),
    Claim(
        "binomial_ahead",
        "Figure 5",
        "For the binomial model, POT-C and PRIT-C do better than SPP and UPC.",
        "The power of each is higher than SPP's and UPC's.",
        lambda e: _leads(e, [BINOMIAL], _proposed(e)[:2], _RIVALS, _AHEAD),
    ),
    Claim(
        "binomial_piet_c_like_upc",
        "Figure 5",
        "For the binomial model, PIET-C is only about as powerful as UPC.",
        "Their power is comparable.",
        lambda e: _leads(e, [BINOMIAL], [PIET_C], [UPC_AD], _COMPARABLE),
    ),
    Claim(
        "poisson_ahead",
        "Figure 5",
        "For the Poisson model, all three proposed tests do better than SPP and UPC.",
        "The power of each is higher than SPP's and UPC's.",
        lambda e: _leads(e, [POISSON], _proposed(e), _RIVALS, _AHEAD),
    ),
    Claim(
        "trial_aleatoric",
        "Figure 6",
        "Aleatoric uncertainty dominates in the Nabiximols examples, unlike the synthetic counts.",
        "For each family, the fitted model's mean ΔH over the grid is smaller on Nabiximols.",
        _aleatoric,
    ),
    Claim(
        "trial_piet_c_behind",
        "Figure 6",
        "On Nabiximols, UPC does better than PIET-C, and so does SPP for the binomial model.",
        "UPC's power is higher than PIET-C's for both models, and SPP's for the binomial.",
        lambda e: [
            *_leads(e, TRIAL, [UPC_AD], [PIET_C], _AHEAD),
            *_leads(e, TRIAL[:1], [SPP], [PIET_C], _AHEAD),
        ],
    ),
    Claim(
        "trial_pot_c_ahead",
        "Figure 6",
        "On Nabiximols, POT-C and PRIT-C have slightly more power than UPC.",
        f"For both models, the power of each exceeds UPC + AD's by between 0 and {LARGE}.",
        lambda e: _leads(e, TRIAL, _proposed(e)[:2], [UPC_AD], (0, LARGE)),
    ),
    Claim(
        "spp_gains_from_pot_c",
        "Figure 7",
        "For the normal model, SPP is more powerful with POT-C than with AD or KS.",
        "On heavy tails, its power with POT-C is higher than with either.",
        lambda e: _leads(e, [HEAVY], [SPP_POT_C], [Method("spp", "ad"), SPP], _AHEAD),
    ),
    Claim(
        "trial_spp_like_upc",
        "Figure 7",
        "On Nabiximols, SPP with POT-C rivals UPC.",
        "Their power is comparable for both models.",
        lambda e: _leads(e, TRIAL, [SPP_POT_C], [UPC_AD], _COMPARABLE),
    ),
    Claim(
        "fewer_groups_agree",
        "Figure 8",
        "Posterior PIT and LOO-PIT agree more closely with fewer groups.",
        "The gap in POT-C's power between the two is higher with 50 groups than with 10.",
        _agreement,
    ),
    Claim(
        "prit_c_weaker",
        "Conclusion",
        "On LOO-PITs, PRIT-C is weaker than POT-C.",
        "POT-C's power is higher, averaged over heavy tails and the four scenarios of counts.",
        _prit_c_weaker,
    ),
    Claim(
        "envelope_less_sensitive",
        "Conclusion",
        "The proposed graphical test is more sensitive than the envelope.",
        "POT-C's power is higher than the envelope's on heavy tails and the synthetic counts.",
        lambda e: _leads(e, [HEAVY, *paper.COUNTS], [e.loo("pot_c")], [e.loo("envelope")], _AHEAD),
    ),
    Claim(
        "independent_power",
        "Figure 10",
        "On independent PITs, POT-C does well against all three families of departure.",
        f"In each family its power is at most {LARGE} below that of any existing test.",
        _independent,
    ),
    Claim(
        "pitos_light",
        "Figure 11",
        "On light tails, PITOS has somewhat more power than POT-C.",
        "Its power is higher.",
        lambda e: _leads(e, [LIGHT], [PITOS], [e.loo("pot_c")], _AHEAD),
    ),
    Claim(
        "pitos_like_pot_c",
        "Figure 11",
        "Elsewhere, PITOS performs much as POT-C does.",
        "Their power is comparable on heavy tails and in the four scenarios of counts.",
        lambda e: _leads(e, [HEAVY, *paper.COUNTS, *TRIAL], [PITOS], [e.loo("pot_c")], _COMPARABLE),
    ),
)
