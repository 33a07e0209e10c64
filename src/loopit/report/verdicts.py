"""How a claim is put into numbers and judged."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from scipy import special

from loopit.report import paper
from loopit.report.estimates import FEWEST, Estimate, Evidence
from loopit.report.run import Run
from loopit.report.tables import Table
from loopit.report.text import MISSING, count_range, fixed

HOLDS, FAILS, TOO_FEW = "holds", "does not hold", "too few replicates to tell"
PARTLY_RUN, NOT_RUN = "not run in full", "not run"
VERDICTS = (HOLDS, FAILS, TOO_FEW, PARTLY_RUN, NOT_RUN)
KINDS = ("loo_cdf", "loo_rank")

#: A test holds its level if its Type I error is within half of α either way.
LEVEL = (0.025, 0.075)
#: The least difference in a rate that counts as one.
HIGHER = 0.01
#: The line between a comparable power and a substantially different one.
LARGE = 0.1

EXPLANATION = (
    "Each claim is put into comparisons, with margins taken from the paper's wording. A test holds "
    f"its level if its Type I error is from {LEVEL[0]} to {LEVEL[1]}; “higher” means by more than "
    f"{HIGHER}, “much higher” by more than {LARGE}, and “comparable” within {LARGE}. Power is the "
    "mean rejection rate over the default study's grid, without the null. The grids are ours, "
    "since the paper's text gives only Table 1's.",
    "A claim holds if the 95% Monte Carlo interval of every comparison lies within what the rule "
    "requires. It does not hold if one lies wholly outside, even when widened for the number of "
    f"comparisons (Bonferroni). Otherwise, or if a rate has under {FEWEST} replicates, there are "
    "too few to tell. A comparison that lacks some of its cells decides nothing.",
    "The paper does not say which LOO-PIT it used, so a claim that depends on it is judged on both "
    "loo_cdf and loo_rank; PIET-C and PITOS always have loo_cdf. SPP is SPP + KS unless its test "
    "is named. To be ahead of UPC is to be ahead of both its forms; elsewhere UPC is UPC + AD.",
)


@dataclass(frozen=True)
class Check:
    """One comparison: ``estimate`` should lie between ``lowest`` and ``highest``."""

    label: str
    estimate: Estimate
    lowest: float = -math.inf
    highest: float = math.inf

    @property
    def requirement(self) -> str:
        low, high = (f"{limit:g}".replace("-", "−") for limit in (self.lowest, self.highest))
        if math.isinf(self.highest):
            return f"above {low}"
        return f"below {high}" if math.isinf(self.lowest) else f"{low} to {high}"

    @property
    def measured(self) -> str:
        e = self.estimate
        if math.isnan(e.value + e.below):
            return fixed(e.value)
        return f"{fixed(e.value)} [{fixed(e.low)}, {fixed(e.high)}]"


@dataclass(frozen=True)
class Claim:
    name: str
    source: str
    statement: str
    rule: str
    checks: Callable[[Evidence], Iterable[Check]]


@dataclass(frozen=True)
class Judgement:
    """``pit`` is empty if the claim does not depend on the kind of LOO-PIT."""

    pit: str
    verdict: str
    checks: Sequence[tuple[Check, str]]

    @property
    def is_complete(self) -> bool:
        return all(c.estimate.replicates and not c.estimate.partial for c, _ in self.checks)


@dataclass(frozen=True)
class Finding:
    claim: Claim
    judgements: Sequence[Judgement]

    @property
    def table(self) -> Table:
        header = ["Comparison", "Required", "Outcome", "Measured [95% interval]", "Replicates"]
        rows = {
            check.label: [
                check.label,
                check.requirement,
                outcome,
                check.measured,
                count_range(check.estimate.replicates),
            ]
            for judgement in self.judgements
            for check, outcome in judgement.checks
        }
        return Table("", "", header, list(rows.values()), labels=3)


def judge(run: Run, claim: Claim) -> Finding:
    first, second = (_judge(run, claim, kind) for kind in KINDS)
    # A label names its methods, and so differs if the kind of PIT enters the comparison.
    if [c.label for c, _ in first.checks] == [c.label for c, _ in second.checks]:
        return Finding(claim, [Judgement("", first.verdict, first.checks)])
    return Finding(claim, [first, second])


def _judge(run: Run, claim: Claim, kind: str) -> Judgement:
    checks = list(claim.checks(Evidence(run, kind)))
    wider = claim.checks(Evidence(run, kind, -float(special.ndtri(0.025 / len(checks)))))
    outcomes = [_outcome(check, wide.estimate) for check, wide in zip(checks, wider, strict=True)]
    if set(outcomes) in ({HOLDS}, {NOT_RUN}):
        verdict = outcomes[0]
    else:
        verdict = next((v for v in (FAILS, TOO_FEW) if v in outcomes), PARTLY_RUN)
    return Judgement(kind, verdict, list(zip(checks, outcomes, strict=True)))


def _outcome(check: Check, wide: Estimate) -> str:
    estimate = check.estimate
    if not estimate.replicates:
        return NOT_RUN
    inside = check.lowest < estimate.low and estimate.high < check.highest
    outside = wide.high < check.lowest or check.highest < wide.low
    if estimate.thin or not (inside or outside):
        return TOO_FEW
    if estimate.partial:
        return PARTLY_RUN
    return HOLDS if inside else FAILS


def claims_table(run: Run, findings: Sequence[Finding]) -> Table:
    """The Markdown has a row for each verdict; the CSV, for each comparison behind one."""
    rows, records = [], []
    for finding in findings:
        claim = finding.claim
        for judgement in finding.judgements:
            measured = "; ".join(
                f"{check.label}: {check.measured}, n = {count_range(check.estimate.replicates)}"
                for check, _ in judgement.checks
                if check.estimate.replicates
            )
            words = [claim.statement, judgement.pit or "any", judgement.verdict, claim.rule]
            rows.append([claim.name, *words, measured or MISSING])
            records += [
                {"claim": claim.name, "source": claim.source}
                | dict(zip(("statement", "pit", "verdict", "rule"), words, strict=True))
                | {"comparison": check.label, "required": check.requirement, "outcome": outcome}
                | {"estimate": check.estimate.value}
                | {"ci_low": check.estimate.low, "ci_high": check.estimate.high}
                | {"replicates": min(check.estimate.replicates, default=0)}
                for check, outcome in judgement.checks
            ]
    header = ["Name", "Claim", "LOO-PIT", "Verdict", "Rule", "Measured [95% interval], replicates"]
    caption = " ".join([*EXPLANATION, paper.departure(run)]).strip()
    return Table("The paper's claims", caption, header, rows, "claims", records, labels=6)
