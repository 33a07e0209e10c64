"""The report's first sentences: what reproduces and what does not."""

from collections.abc import Sequence

from loopit.report import paper, readings
from loopit.report.claims import FAILS, HOLDS, NOT_RUN, PARTLY_RUN, TOO_FEW, UNTESTABLE
from loopit.report.page import Links
from loopit.report.run import Run
from loopit.report.sensitivity import Effect, agreement_by_setting
from loopit.report.table1 import BEYOND, TableEntry, beyond, compared, entries
from loopit.report.text import fixed, listed
from loopit.report.verdicts import DEPENDS, FAILS_SO_FAR, HOLDS_SO_FAR, Finding

#: How a tally says each verdict, of one claim and of several.
_TALLIED = {
    HOLDS: ("holds under every reading tried", "hold under every reading tried"),
    HOLDS_SO_FAR: (
        "holds under every reading that is decided",
        "hold under every reading that is decided",
    ),
    DEPENDS: ("depends on the reading", "depend on the reading"),
    FAILS_SO_FAR: (
        "fails under some readings but is undecided under others",
        "fail under some readings but are undecided under others",
    ),
    FAILS: ("fails under every reading tried", "fail under every reading tried"),
    UNTESTABLE: ("is not testable on our grid", "are not testable on our grids"),
    TOO_FEW: ("needs more replicates", "need more replicates"),
    PARTLY_RUN: ("was not run in full", "were not run in full"),
    NOT_RUN: ("was not run", "were not run"),
}


def opening(run: Run, findings: Sequence[Finding], effects: Sequence[Effect]) -> list[str | Links]:
    table = _agreement(run), agreement_by_setting(effects)
    blocks = (*table, *_verdicts(findings), _untried(findings), paper.departure(run))
    return [block for block in blocks if block]


def _agreement(run: Run) -> str:
    found = compared(entries(run))
    if not found:
        return ""
    text = (
        f"Of {len(found)} entries of the paper's Table 1, {len(found) - beyond(found)} are "
        f"reproduced within {BEYOND} standard errors, and {beyond(found) or 'none'} "
        f"{'is' if beyond(found) < 2 else 'are'} not."
    )
    rows: dict[tuple[int, int], list[TableEntry]] = {}
    for entry in sorted(found, key=lambda entry: -abs(entry.gap)):
        rows.setdefault((entry.k, entry.m), []).append(entry)
    ordered = list(rows.values())
    text += f" The row with the largest gap is {_row(ordered[0])}."
    if len(ordered) > 1 and ordered[1][0].is_beyond:
        text += f" Next is {_row(ordered[1])}."
    if len(ordered) > 2:
        best = ordered[-1][0]
        text += (
            f" In the closest row, k = {best.k} and m = {best.m}, no gap exceeds "
            f"{fixed(abs(best.gap), 1)} standard errors."
        )
    if len(on_cdfs := compared(entries(run, "loo_cdf"))) == len(found):
        text += (
            " That is with rank PITs. With CDF PITs, which the paper advises for all but PRIT-C, "
            f"{len(found) - beyond(on_cdfs)} entries are reproduced."
        )
    return text


def _row(row: Sequence[TableEntry]) -> str:
    """Its entries come largest gap first."""
    worst = row[0]
    return (
        f"k = {worst.k} and m = {worst.m}, where {worst.name} rejects {fixed(worst.rate.rate)} "
        f"against the paper's {fixed(worst.printed)}, {fixed(abs(worst.gap), 1)} standard errors "
        f"away ({beyond(row)} of the row's {len(row)} entries beyond {BEYOND})"
    )


def _verdicts(findings: Sequence[Finding]) -> list[str | Links]:
    groups = {verdict: [f for f in findings if f.verdict == verdict] for verdict in _TALLIED}
    if len(groups[NOT_RUN]) == len(findings):
        return ["This run has none of the cells and tests on which the paper's claims are judged."]
    tally = "; ".join(f"{len(g)} {_TALLIED[v][len(g) > 1]}" for v, g in groups.items() if g)
    text = f"Of {len(findings)} claims in the paper, {tally}."
    if open_claims := groups[DEPENDS]:
        counts = {p: sum(p in f.deciders for f in open_claims) for p in readings.POINTS}
        ranked = sorted((p for p in counts if counts[p]), key=lambda point: -counts[point])
        text += f" Where the reading decides, it is by {listed(point.title for point in ranked)}."
    if not (failed := groups[FAILS]):
        return [text]
    links = [
        (f"claim-{f.claim.name}", f.claim.statement, f"{f.claim.source}. {f.not_tried}")
        for f in failed
    ]
    return [f"{text} No reading tried bears out:", Links(links)]


def _untried(findings: Sequence[Finding]) -> str:
    started = [finding for finding in findings if finding.verdict != NOT_RUN]
    relevant = {choice for f in started for choices in f.points.values() for choice in choices}
    tried = {
        c for f in started for choices in f.points.values() for c in choices if c not in f.untried
    }
    absent = [c.label for point in readings.POINTS for c in point.choices if c in relevant - tried]
    return f"Readings not tried in this run: {'; '.join(absent)}." if absent else ""
