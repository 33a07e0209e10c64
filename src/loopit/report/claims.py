"""How a claim is put into numbers, and judged under one reading of the paper."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from scipy import special

from loopit.report.estimates import Estimate
from loopit.report.evidence import Evidence
from loopit.report.readings import Reading
from loopit.report.run import Run

HOLDS, FAILS, TOO_FEW = "holds", "does not hold", "too few replicates to tell"
UNTESTABLE, PARTLY_RUN, NOT_RUN = "not testable here", "not run in full", "not run"

#: A test holds its level if its Type I error is within half of α either way.
LEVEL = (0.025, 0.075)
#: The least difference in a rate that counts as one.
HIGHER = 0.01
#: The line between a comparable power and a substantially different one.
LARGE = 0.1
#: A grid on which two methods both have more mean power than this cannot separate them.
CEILING = 0.95


@dataclass(frozen=True)
class Check:
    """One comparison: ``estimate`` should lie between ``lowest`` and ``highest``.

    Its label tells it from the claim's other comparisons, under any reading.
    """

    label: str
    estimate: Estimate
    lowest: float = -math.inf
    highest: float = math.inf
    testable: bool = True

    @property
    def requirement(self) -> str:
        low, high = (f"{limit:.3g}".replace("-", "−") for limit in (self.lowest, self.highest))
        if math.isinf(self.highest):
            return f"above {low}"
        return f"below {high}" if math.isinf(self.lowest) else f"{low} to {high}"

    @property
    def is_outside(self) -> bool:
        return self.estimate.high < self.lowest or self.highest < self.estimate.low

    @property
    def is_complete(self) -> bool:
        return bool(self.estimate.replicates) and not self.estimate.partial


@dataclass(frozen=True)
class Claim:
    """``source`` is the place in the paper. ``statement`` is in our words."""

    name: str
    source: str
    statement: str
    rule: str
    checks: Callable[[Evidence], Iterable[Check]]


@dataclass(frozen=True)
class Judgement:
    """A claim's verdict under one reading, and each comparison's outcome."""

    reading: Reading
    verdict: str
    checks: Sequence[tuple[Check, str]]

    @property
    def gaps(self) -> int:
        return sum(not check.is_complete for check, _ in self.checks)


def judge_reading(run: Run, claim: Claim, reading: Reading) -> Judgement:
    checks = wider = list(claim.checks(Evidence(run, reading)))
    if any(not check.estimate.thin and check.is_outside for check in checks):
        z = -float(special.ndtri(0.025 / len(checks)))
        wider = list(claim.checks(Evidence(run, reading, z)))
    outcomes = list(map(_outcome, checks, wider))
    if set(outcomes) in ({HOLDS}, {NOT_RUN}):
        verdict = outcomes[0]
    else:
        verdict = next((v for v in (FAILS, UNTESTABLE, TOO_FEW) if v in outcomes), PARTLY_RUN)
    return Judgement(reading, verdict, list(zip(checks, outcomes, strict=True)))


def _outcome(check: Check, wide: Check) -> str:
    estimate = check.estimate
    if not estimate.replicates:
        return NOT_RUN
    if estimate.thin:
        return TOO_FEW
    if estimate.partial:
        return PARTLY_RUN
    if check.lowest < estimate.low and estimate.high < check.highest and check.testable:
        return HOLDS
    return UNTESTABLE if not check.testable else FAILS if wide.is_outside else TOO_FEW
