"""The paper's claims about wrong models: which tests notice them."""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence

from loopit.plots.methods import Method
from loopit.report import paper
from loopit.report.claims import CEILING, HIGHER, LARGE, Check, Claim
from loopit.report.estimates import Estimate, mean
from loopit.report.evidence import Evidence
from loopit.report.paper import BINOMIAL, COUNTS, HEAVY, INF, LIGHT, PIET_C, PITOS, TRIAL, Scenario

Limits = tuple[float, float]
_PROPOSED = ("pot_c", "prit_c", "piet_c")
_AHEAD, _FAR_AHEAD, _COMPARABLE = (HIGHER, INF), (LARGE, INF), (-LARGE, LARGE)
#: A normal predictive's ΔH when the parameters add as much variance as the noise has.
_EVEN_SHARES = math.log(2) / 2
TOGETHER = "The mean power of POT-C, PRIT-C and PIET-C is higher than SPP's and UPC's."


def _lead(label: str, power: Estimate, rival: Estimate, limits: Limits) -> Check:
    return Check(label, power - rival, *limits, not min(power.value, rival.value) > CEILING)


def _leads(
    e: Evidence,
    scenarios: Iterable[Scenario],
    methods: Sequence[Method],
    rivals: Sequence[Method],
    limits: Limits,
) -> Iterator[Check]:
    for scenario, method, rival in itertools.product(scenarios, methods, rivals):
        label = f"{method.label} less {rival.label}, {e.named(scenario)}"
        yield _lead(label, e.power(scenario, method), e.power(scenario, rival), limits)


def lead_together(
    e: Evidence, scenario: Scenario, tests: Sequence[str] = _PROPOSED
) -> Iterator[Check]:
    methods = [e.loo(test) for test in tests]
    power = mean(e.power(scenario, method) for method in methods)
    for rival in (e.spp(), e.upc()):
        label = f"Mean of {', '.join(m.label for m in methods)} less {rival.label}"
        yield _lead(f"{label}, {e.named(scenario)}", power, e.power(scenario, rival), _AHEAD)


def _no_power(e: Evidence) -> Iterator[Check]:
    for method, beta in itertools.product(map(e.loo, _PROPOSED), LIGHT.grid):
        yield Check(f"{method.label}, β = {beta}", e.rate(LIGHT, beta, method), highest=paper.ALPHA)


def _limited_power(e: Evidence) -> Iterator[Check]:
    for method in (*map(e.loo, (*_PROPOSED, "ad", "ks")), e.spp(), e.upc()):
        yield Check(f"{method.label}, {LIGHT.title}", e.power(LIGHT, method), highest=0.5)


def _more_aleatoric(e: Evidence) -> Iterator[Check]:
    for trial, synthetic in zip(TRIAL, COUNTS, strict=True):
        label = f"ΔH of {trial.title} less ΔH of {e.named(synthetic)}"
        yield Check(label, e.entropy_gap(trial) - e.entropy_gap(synthetic), highest=0)


def _agreement(e: Evidence) -> list[Check]:
    loo, posterior = e.loo("pot_c"), e.posterior("pot_c")
    many, few = (
        abs(e.power(paper.BY_GROUPS[g], loo) - e.power(paper.BY_GROUPS[g], posterior))
        for g in (50, 10)
    )
    label = f"Gap between {loo.label} and {posterior.label}, G = 50 less G = 10"
    return [Check(label, many - few, HIGHER)]


def _prit_c_weaker(e: Evidence) -> list[Check]:
    pot_c, prit_c = e.loo("pot_c"), e.loo("prit_c")
    lead = mean(e.power(s, pot_c) - e.power(s, prit_c) for s in (HEAVY, *COUNTS, *TRIAL))
    return [Check(e.named(BINOMIAL, f"{pot_c.label} less {prit_c.label}"), lead, HIGHER)]


def _independent(e: Evidence) -> Iterator[Check]:
    rivals = [e.method("independent", t) for t in ("ks", "ad", "cvm", "watson", "envelope")]
    for family in paper.FAMILIES:
        label = f"POT-C less the mean of {', '.join(m.label for m in rivals)}, {family.title}"
        others = mean(e.power(family, rival) for rival in rivals)
        yield _lead(label, e.power(family, Method("independent", "pot_c")), others, (-HIGHER, INF))


def _pitos_alike(e: Evidence) -> Iterator[Check]:
    for scenario in (HEAVY, *COUNTS, *TRIAL):
        yield from _leads(e, [scenario], [e.pitos(scenario)], [e.loo("pot_c")], _COMPARABLE)


POWER_CLAIMS = (
    Claim(
        "heavy_ahead",
        "Section 6.2, on Figure 4",
        "On heavy tails, the proposed tests generally do better than SPP and UPC.",
        TOGETHER,
        lambda e: lead_together(e, HEAVY),
    ),
    Claim(
        "heavy_piet_c",
        "Section 6.2, on Figure 4",
        "On heavy tails, PIET-C's gain in power is very large.",
        "Its power is much higher than SPP's and UPC's.",
        lambda e: _leads(e, [HEAVY], [PIET_C], [e.spp(), e.upc()], _FAR_AHEAD),
    ),
    Claim(
        "heavy_pot_c_like_upc",
        "Section 6.2, on Figure 4",
        "On heavy tails, POT-C and UPC have similar power.",
        "Their power is comparable.",
        lambda e: _leads(e, [HEAVY], [e.loo("pot_c")], [e.upc()], _COMPARABLE),
    ),
    Claim(
        "lognormal_ahead",
        "Section 6.2, on Figure 4",
        "On skewed data, the proposed tests have the advantage.",
        f"{TOGETHER} The data are log-normal, as printed.",
        lambda e: lead_together(e, paper.LOGNORMAL),
    ),
    Claim(
        "light_no_power",
        "Section 6.2, on Figure 4",
        "On light tails, the proposed tests lose all power.",
        f"Each rejects under α = {paper.ALPHA} at every β above 2.",
        _no_power,
    ),
    Claim(
        "light_limited",
        "Section 6.2, on Figure 4",
        "Every test has little power against light tails.",
        "Each one's power is under 0.5.",
        _limited_power,
    ),
    Claim(
        "classical_weaker",
        "Appendix B, Figure 9's caption",
        "POT-C and PIET-C are substantially more powerful than AD and KS.",
        "On heavy tails, the power of each is much higher than AD's and KS's.",
        lambda e: _leads(
            e, [HEAVY], [e.loo("pot_c"), PIET_C], [e.loo("ad"), e.loo("ks")], _FAR_AHEAD
        ),
    ),
    Claim(
        "ks_misses_tails",
        "Appendix B, Figure 9's caption",
        "KS is especially poor at finding departures in the tails.",
        "On heavy tails, even AD's power is higher.",
        lambda e: _leads(e, [HEAVY], [e.loo("ad")], [e.loo("ks")], _AHEAD),
    ),
    Claim(
        "binomial_ahead",
        "Section 6.2, on Figure 5",
        "For the binomial model, POT-C and PRIT-C do better overall than SPP and UPC.",
        "Their mean power is higher than SPP's and UPC's.",
        lambda e: lead_together(e, BINOMIAL, _PROPOSED[:2]),
    ),
    Claim(
        "binomial_piet_c_like_upc",
        "Section 6.2, on Figure 5",
        "For the binomial model, PIET-C is only about as powerful as UPC.",
        "Their power is comparable.",
        lambda e: _leads(e, [BINOMIAL], [PIET_C], [e.upc()], _COMPARABLE),
    ),
    Claim(
        "poisson_ahead",
        "Section 6.2, on Figure 5",
        "For the Poisson model, the proposed tests do better overall than SPP and UPC.",
        TOGETHER,
        lambda e: lead_together(e, paper.POISSON),
    ),
    Claim(
        "trial_aleatoric",
        "Section 6.2, on the trial's data",
        "Aleatoric uncertainty dominates in the Nabiximols examples.",
        f"Each fitted model's mean ΔH is under {_EVEN_SHARES:.3f}, at which a normal predictive "
        "owes as much variance to its parameters as to noise.",
        lambda e: [
            Check(f"ΔH of {s.title}", e.entropy_gap(s), highest=_EVEN_SHARES) for s in TRIAL
        ],
    ),
    Claim(
        "trial_more_aleatoric",
        "Section 6.2, the paragraph that defines ΔH",
        "Aleatoric uncertainty weighs more on Nabiximols than in the synthetic counts.",
        "For each family, the fitted model's mean ΔH is smaller on Nabiximols. The paper draws the "
        "contrast in words: it prints no ΔH, and reports computing one only for the trial itself.",
        _more_aleatoric,
    ),
    Claim(
        "trial_piet_c_behind",
        "Section 6.2, on Figure 6",
        "On Nabiximols, UPC does better than PIET-C, and so does SPP for the binomial model.",
        "UPC's power is higher than PIET-C's for both models, and SPP's for the binomial.",
        lambda e: [
            *_leads(e, TRIAL, [e.upc()], [PIET_C], _AHEAD),
            *_leads(e, TRIAL[:1], [e.spp()], [PIET_C], _AHEAD),
        ],
    ),
    Claim(
        "trial_pot_c_ahead",
        "Section 6.2, Figure 6's caption",
        "On Nabiximols, POT-C has slightly more power than UPC.",
        f"For both models, its power exceeds UPC's by between 0 and {LARGE}.",
        lambda e: _leads(e, TRIAL, [e.loo("pot_c")], [e.upc()], (0, LARGE)),
    ),
    Claim(
        "trial_prit_c_ahead",
        "Section 6.2, on Figure 6, in brackets",
        "On Nabiximols, PRIT-C too has slightly more power than UPC.",
        f"For both models, its power exceeds UPC's by between 0 and {LARGE}.",
        lambda e: _leads(e, TRIAL, [e.loo("prit_c")], [e.upc()], (0, LARGE)),
    ),
    Claim(
        "spp_gains_from_pot_c",
        "Section 6.2, on Figure 7a",
        "For the normal model, SPP is more powerful with POT-C than with AD or KS.",
        "On heavy tails, its power with POT-C is higher than with either.",
        lambda e: _leads(e, [HEAVY], [e.spp("pot_c")], [e.spp("ad"), e.spp("ks")], _AHEAD),
    ),
    Claim(
        "trial_spp_like_upc",
        "Section 6.2, on Figure 7b and c",
        "On Nabiximols, SPP with POT-C rivals UPC.",
        "Their power is comparable for both models.",
        lambda e: _leads(e, TRIAL, [e.spp("pot_c")], [e.upc()], _COMPARABLE),
    ),
    Claim(
        "fewer_groups_agree",
        "Appendix B, Figure 8's caption",
        "Posterior PIT and LOO-PIT agree more closely with fewer groups.",
        "The gap in POT-C's power between the two is higher with 50 groups than with 10.",
        _agreement,
    ),
    Claim(
        "prit_c_weaker",
        "Section 7, Table 2",
        "On LOO-PITs, PRIT-C is weaker than POT-C.",
        "POT-C's power is higher, averaged over heavy tails and the four scenarios of counts.",
        _prit_c_weaker,
    ),
    Claim(
        "envelope_less_sensitive",
        "Section 7, first paragraph",
        "The proposed graphical test is more sensitive than the envelope.",
        "POT-C's power is higher than the envelope's on heavy tails and the synthetic counts.",
        lambda e: _leads(e, [HEAVY, *COUNTS], [e.loo("pot_c")], [e.loo("envelope")], _AHEAD),
    ),
    Claim(
        "independent_power",
        "Appendix B, Figure 10's caption",
        "On independent PITs, POT-C does well against all three families of departure.",
        "In no family is the mean power of five existing tests higher than its own.",
        _independent,
    ),
    Claim(
        "pitos_light",
        "Appendix C, Figure 11's caption",
        "On light tails, PITOS has somewhat more power than POT-C.",
        "Its power is higher.",
        lambda e: _leads(e, [LIGHT], [PITOS], [e.loo("pot_c")], _AHEAD),
    ),
    Claim(
        "pitos_like_pot_c",
        "Appendix C, Figure 11's caption",
        "Elsewhere, PITOS performs much as POT-C does.",
        "Their power is comparable on heavy tails and in the four scenarios of counts.",
        _pitos_alike,
    ),
)
