"""Whether the paper's conclusions change when ``loo_integrated`` replaces ``loo_cdf``."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from loopit.plots.methods import Method
from loopit.report import paper
from loopit.report.claims import HIGHER, LEVEL, TOO_FEW
from loopit.report.estimates import Estimate, rate_estimate
from loopit.report.run import Run, RunCell
from loopit.report.tables import Table
from loopit.report.text import count_range, describe, fixed

KINDS = ("loo_cdf", "loo_integrated")
CHANGES, SAME = "changes", "unchanged"
_TESTS = ("pot_c", "prit_c", "piet_c", "ks", "ad", "envelope")
#: The orderings of tests that the paper's claims rest on; a pair names a method that has no LOO.
_ORDERINGS: Sequence[tuple[str, str | Method]] = (
    *(("pot_c", rival) for rival in _TESTS[1:]),
    *(("piet_c", rival) for rival in ("ks", "ad")),
    *((test, rival) for test in _TESTS[:3] for rival in (paper.SPP, paper.UPC_AD)),
)
#: Three conclusions, and the two values that part them.
Scale = tuple[tuple[str, str, str], tuple[float, float]]
_LEVELS: Scale = (("conservative", "at level", "inflated"), LEVEL)
_ORDERS: Scale = (("behind", "tied", "ahead"), (-HIGHER, HIGHER))
RULE = (
    f"In a null cell a test is conservative (under {LEVEL[0]}), at level, or inflated (over "
    f"{LEVEL[1]}). Elsewhere one test is behind another, tied with it (within {HIGHER}) or ahead. "
    "A conclusion changes if the 95% Monte Carlo intervals under the two PITs allow none of these "
    "in common, and is unchanged if both allow only the same one."
)


@dataclass(frozen=True)
class Conclusion:
    """A level or an ordering, under each of ``KINDS``."""

    cell: RunCell
    subject: str
    estimates: Sequence[Estimate]
    scale: Scale

    @property
    def allowed(self) -> list[list[str]]:
        names, cuts = self.scale
        spans = list(zip(names, (-math.inf, *cuts), (*cuts, math.inf), strict=True))
        return [
            [name for name, start, end in spans if e.thin or (e.high >= start and e.low <= end)]
            for e in self.estimates
        ]

    @property
    def verdict(self) -> str:
        before, after = self.allowed
        if not set(before) & set(after):
            return CHANGES
        return SAME if len(before) == len(after) == 1 else TOO_FEW

    @property
    def readings(self) -> list[str]:
        return [
            f"{fixed(estimate.value)}: {' or '.join(names) if len(names) < 3 else 'unknown'}"
            for estimate, names in zip(self.estimates, self.allowed, strict=True)
        ]


def conclusions(run: Run, cells: Sequence[RunCell]) -> list[Conclusion]:
    """In those of the cells that are the paper's."""
    scenarios = [scenario for scenario in paper.SCENARIOS if scenario is not paper.SKEWED]
    return [
        conclusion
        for cell in cells
        if paper.is_comparable(run, cell) and any(s.contains(cell) for s in scenarios)
        for conclusion in _in_cell(run, cell)
        if all(estimate.replicates for estimate in conclusion.estimates)
    ]


def _in_cell(run: Run, cell: RunCell) -> Iterator[Conclusion]:
    def rate(kind: str, test: str | Method) -> Estimate:
        return rate_estimate(run, cell, test if isinstance(test, Method) else Method(kind, test))

    def name(test: str | Method) -> str:
        return test.label if isinstance(test, Method) else Method(KINDS[0], test).test_name

    if cell.is_null:
        for test in _TESTS:
            yield Conclusion(
                cell, f"Level of {name(test)}", [rate(k, test) for k in KINDS], _LEVELS
            )
        return
    for test, rival in _ORDERINGS:
        leads = [rate(kind, test) - rate(kind, rival) for kind in KINDS]
        yield Conclusion(cell, f"{name(test)} less {name(rival)}", leads, _ORDERS)


def statement(run: Run, found: Sequence[Conclusion]) -> str:
    if not found:
        reason = paper.departure(run) or "None of its cells or tests is the paper's."
        return f"The paper's conclusions were not checked with loo_integrated. {reason}"
    changed, same, unknown = (
        [c for c in found if c.verdict == verdict] for verdict in (CHANGES, SAME, TOO_FEW)
    )
    if changed:
        opening = "Some of the levels and orderings behind the paper's conclusions change"
    elif same:
        opening = "No level or ordering behind the paper's conclusions is shown to change"
    else:
        opening = "There are too few replicates to tell whether the paper's conclusions change"
    return (
        f"{opening} when loo_integrated replaces loo_cdf. Of {len(found)} in "
        f"{len({c.cell for c in found})} cells: {len(changed)} changed, {len(same)} unchanged, and "
        f"{len(unknown)} with too few replicates to tell."
    )


def conclusions_table(run: Run, found: Sequence[Conclusion], title: str, name: str = "") -> Table:
    rows, records = [], []
    for conclusion in found:
        counts = [count for estimate in conclusion.estimates for count in estimate.replicates]
        words = [conclusion.subject, conclusion.verdict, *conclusion.readings]
        rows.append([describe(run, conclusion.cell), *words, count_range(counts)])
        records += [
            {"cell": conclusion.cell.label, "comparison": conclusion.subject}
            | {"verdict": conclusion.verdict, "pit": kind, "allowed": " or ".join(names)}
            | {"estimate": e.value, "ci_low": e.low, "ci_high": e.high}
            | {"replicates": min(e.replicates)}
            for kind, e, names in zip(KINDS, conclusion.estimates, conclusion.allowed, strict=True)
        ]
    header = ["Cell", "Comparison", "Verdict", *KINDS, "Replicates"]
    caption = f"{statement(run, found)} {RULE}" if name else ""
    return Table(title, caption, header, rows, name, records, labels=5, folded=bool(name))
