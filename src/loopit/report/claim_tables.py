"""The claims as a section of the page, and as the files claims, readings and own_findings."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from loopit.report import paper, readings
from loopit.report.claims import CEILING, FAILS, HIGHER, HOLDS, LARGE, LEVEL
from loopit.report.estimates import FEWEST
from loopit.report.page import Section
from loopit.report.run import Run
from loopit.report.tables import Table
from loopit.report.text import MISSING, count_range
from loopit.report.verdicts import FAILS_SO_FAR, HOLDS_SO_FAR, VERDICTS, Finding

_RULES = (
    "Each claim is restated in our words and put into comparisons, with margins of our choosing. "
    f"A test holds its level if its Type I error is from {LEVEL[0]} to {LEVEL[1]}; “higher” means "
    f"by more than {HIGHER}, “much higher” by more than {LARGE}, and “comparable” within {LARGE}. "
    "Power is the mean rejection rate over a scenario's grid, without the null, and is not "
    "adjusted for size. The grids are ours, since the paper's text gives only Table 1's.",
    "Under one reading, a claim holds if the 95% Monte Carlo interval of every comparison lies "
    "within what the rule requires. It fails if one lies wholly outside, even when widened for the "
    f"number of comparisons (Bonferroni). Otherwise, or if a rate has under {FEWEST} replicates, "
    f"it is undecided. Two methods whose power is over {CEILING} cannot be separated.",
)
_UNTESTED = (
    "The study does not test three other statements of the paper: that its tests do still better "
    "as models get simpler, for which it gives no settings; that its plot is cheaper to compute "
    "than the envelope; and that the log-normal's skew vanishes with σ, which is true by algebra."
)
_OWN = (
    "These questions are ours, about scenarios or cells that we added or about matters on which "
    "the paper is silent. They are judged as the claims are, and are not counted among them."
)
_ANSWERS = {
    HOLDS: "yes",
    HOLDS_SO_FAR: "yes or undecided",
    FAILS: "no",
    FAILS_SO_FAR: "no or undecided",
}


@dataclass(frozen=True)
class Item:
    """A finding as the page shows it."""

    found: Finding
    is_ours: bool = False

    @property
    def verdict(self) -> str:
        verdict = self.found.verdict
        return _ANSWERS.get(verdict, verdict) if self.is_ours else verdict

    @property
    def table(self) -> Table:
        header = ["Comparison", "Required", "Outcome", "Measured [95% interval]", "Replicates"]
        rows = [
            [c.label, c.requirement, outcome, str(c.estimate), count_range(c.estimate.replicates)]
            for c, outcome in self.found.comparisons
        ]
        return Table("", "", header, rows, labels=3)


def claims_section(run: Run, groups: Mapping[str, Sequence[Finding]]) -> Section:
    counts = Counter(finding.verdict for group in groups.values() for finding in group)
    rows = [[v, meaning, str(counts[v])] for v, meaning in VERDICTS.items() if v in counts]
    caption = (
        "Where the paper can be read in several ways, a claim is judged under each. Open a claim "
        f"for its rule and numbers. {paper.departure(run)}"
    )
    header = ["Verdict", "Meaning", "Claims"]
    tally = Table(f"Verdicts on {counts.total()} claims", caption, header, rows, labels=2)
    parts = [
        Section(f"claims-{number}", title, [Item(finding) for finding in group])
        for number, (title, group) in enumerate(groups.items(), 1)
    ]
    return Section("claims", "The paper's claims", [tally, *parts, _UNTESTED])


def own_section(findings: Sequence[Finding]) -> Section:
    return Section("own", "Our own questions", [_OWN, *(Item(f, True) for f in findings)])


def method_blocks(run: Run) -> list[str | Table]:
    """How claims are judged."""
    rows = [
        [point.title[0].upper() + point.title[1:], "; ".join(c.label for c in point.choices)]
        for point in readings.POINTS
    ]
    caption = (
        "A reading makes one choice on each point. The paper advises CDFs, and ranks for PRIT-C; "
        "PIET-C always has CDFs. The default GAMM has a penalised smooth, σ = 0.1 and the paper's "
        "4000 draws. The default binomial scenario has 28 trials and μ₀ = logit⁻¹(0.4), as printed."
    )
    table = Table("Readings of the paper", caption, ["Open point", "Choices"], rows, labels=2)
    return [*_RULES, _intervals(run), table]


def _intervals(run: Run) -> str:
    if run.paired.totals():
        return "Rates from the same datasets are compared in pairs (Newcombe's interval)."
    return (
        "This run's summaries do not say which datasets each method rejected, so the intervals of "
        "differences are unpaired, and on the wide side."
    )


def claim_files(run: Run, claims: Sequence[Finding], own: Sequence[Finding]) -> list[Table]:
    caption = " ".join([*_RULES, _intervals(run), paper.departure(run)]).strip()
    return [
        _verdict_table("The paper's claims", caption, "claims", [Item(f) for f in claims]),
        _verdict_table("Our own questions", _OWN, "own_findings", [Item(f, True) for f in own]),
        _readings_table([*claims, *own]),
    ]


def _verdict_table(title: str, caption: str, name: str, items: Sequence[Item]) -> Table:
    """The Markdown has a row for each verdict; the CSV, for each comparison behind one."""
    rows, records = [], []
    for item in items:
        found, claim = item.found, item.found.claim
        note = f"{found.decided_by} {found.tally}".strip() or MISSING
        rows.append([claim.name, claim.statement, claim.source, item.verdict, note, claim.rule])
        by_kind = {
            (j.reading[readings.PIT].name if readings.PIT in found.points else "any", c.label): (
                c,
                o,
            )
            for j in found.judgements
            for c, o in j.checks
        }
        records += [
            {"claim": claim.name, "source": claim.source, "statement": claim.statement, "pit": pit}
            | {"verdict": item.verdict, "rule": claim.rule, "comparison": label}
            | {"required": check.requirement, "outcome": outcome, "estimate": check.estimate.value}
            | {"ci_low": check.estimate.low, "ci_high": check.estimate.high}
            | {"replicates": min(check.estimate.replicates, default=0)}
            for (pit, label), (check, outcome) in by_kind.items()
        ]
    header = ["Name", "Statement", "In the paper", "Verdict", "Readings", "Rule"]
    return Table(title, caption, header, rows, name, records, labels=6)


def _readings_table(findings: Sequence[Finding]) -> Table:
    header = ["claim", *(point.name for point in readings.POINTS), "verdict"]
    rows = [
        [f.claim.name, *(j.reading[p].name * (p in f.points) for p in readings.POINTS), j.verdict]
        for f in findings
        for j in f.judgements
    ]
    records: list[dict[str, Any]] = [dict(zip(header, row, strict=True)) for row in rows]
    caption = "An empty field is a point that does not bear on the claim."
    title = "The verdict under each reading"
    return Table(title, caption, header, rows, "readings", records, labels=len(header))
