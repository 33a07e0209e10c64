"""Questions of our own, which the paper does not answer and is not judged by."""

from loopit.plots.methods import Method
from loopit.report import paper
from loopit.report.claims import LEVEL, Check, Claim
from loopit.report.claims_level import IN_LEVEL, gamm_levels, pointwise
from loopit.report.claims_power import TOGETHER, lead_together
from loopit.report.evidence import Evidence


def _no_skew(e: Evidence) -> list[Check]:
    rate = e.rate(paper.LOGNORMAL, 0.01, e.loo("pot_c"))
    return [Check(f"{e.loo('pot_c').label}, σ = 0.01", rate, highest=LEVEL[1])]


def _independent_level(e: Evidence) -> list[Check]:
    pot_c = Method("independent", "pot_c")
    return [
        Check(f"POT-C, {family.title}, k = 1", e.level(family, pot_c), highest=paper.ALPHA + 0.01)
        for family in paper.FAMILIES
    ]


OWN_QUESTIONS = (
    Claim(
        "lognormal_limit",
        "Beside Section 6.2, Scenario 2",
        "Does the log-normal scenario pass as normal once its skew has all but vanished?",
        f"POT-C rejects under {LEVEL[1]} at σ = 0.01. As printed, the groups' variances stay "
        "unequal at any σ, which a test can reject with no skew at all.",
        _no_skew,
    ),
    Claim(
        "skewed_ahead",
        "Beside Figure 4",
        "On skew alone, with equal variances, are the proposed tests ahead of SPP and UPC?",
        f"{TOGETHER} The data are from our skewed scenario.",
        lambda e: lead_together(e, paper.SKEWED),
    ),
    Claim(
        "level_at_large_m",
        "Beside Figure 3",
        "Do POT-C and PRIT-C hold their level in a much larger sample than Table 1's?",
        f"Each one's Type I error is {IN_LEVEL} at m = 50, which is 2500 observations.",
        lambda e: gamm_levels(e, pointwise(e), [(12, 50)], LEVEL),
    ),
    Claim(
        "independent_level",
        "Beside Figure 10",
        "On independent PITs, does POT-C reject no more often than α?",
        f"It rejects under {paper.ALPHA + 0.01:g} of uniform samples of 100.",
        _independent_level,
    ),
)
