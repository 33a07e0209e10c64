"""A claim's verdict across every reading of the paper, and the choices that decide it."""

import itertools
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from loopit.report import readings
from loopit.report.claims import (
    FAILS,
    HOLDS,
    NOT_RUN,
    PARTLY_RUN,
    TOO_FEW,
    UNTESTABLE,
    Check,
    Claim,
    Judgement,
    judge_reading,
)
from loopit.report.evidence import Evidence
from loopit.report.readings import Choice, Point
from loopit.report.run import Run
from loopit.report.text import listed

DEPENDS = "depends on the reading"
HOLDS_SO_FAR, FAILS_SO_FAR = "holds or is undecided", "fails or is undecided"
#: What each verdict means, in the order that tallies list them.
VERDICTS = {
    HOLDS: "It holds under every reading tried.",
    HOLDS_SO_FAR: "It holds under some readings and fails under none; the rest are undecided.",
    DEPENDS: "It holds under some readings and fails under others.",
    FAILS_SO_FAR: "It fails under some readings and holds under none; the rest are undecided.",
    FAILS: "It fails under every reading tried.",
    UNTESTABLE: "The grid cannot separate the methods that it compares.",
    TOO_FEW: "No reading decides it at these numbers of replicates.",
    PARTLY_RUN: "Some of its cells or tests are missing, and the rest do not refute it.",
    NOT_RUN: "All its cells or tests are missing.",
}


@dataclass(frozen=True)
class Finding:
    """``judgements`` are of the readings tried; ``points``, the open ones that bear on it."""

    claim: Claim
    points: dict[Point, list[Choice]]
    judgements: Sequence[Judgement]

    @cached_property
    def verdict(self) -> str:
        found = {judgement.verdict for judgement in self.judgements}
        if len(found) == 1:
            return found.pop()
        if {HOLDS, FAILS} <= found:
            return DEPENDS
        if found & {HOLDS, FAILS}:
            return HOLDS_SO_FAR if HOLDS in found else FAILS_SO_FAR
        return TOO_FEW if TOO_FEW in found else PARTLY_RUN

    @property
    def is_complete(self) -> bool:
        return not self.judgements[0].gaps

    @property
    def untried(self) -> list[Choice]:
        used = {choice for j in self.judgements for choice in j.reading.values()}
        return [c for choices in self.points.values() for c in choices if c not in used]

    @property
    def comparisons(self) -> list[tuple[Check, str]]:
        """Each once, though many readings share it."""
        return list({pair[0].label: pair for j in self.judgements for pair in j.checks}.values())

    @cached_property
    def deciders(self) -> tuple[Point, ...]:
        """The fewest open points whose choices tell where it fails from where it does not."""
        subsets = (
            points
            for size in range(len(self.points) + 1)
            for points in itertools.combinations(self.points, size)
        )
        return next(points for points in subsets if not set.intersection(*self._sides(points)))

    @property
    def decided_by(self) -> str:
        """The choices behind a verdict that is not the same under all readings, in words."""
        if self.verdict not in (DEPENDS, FAILS_SO_FAR):
            return ""
        others, fails = self._sides(self.deciders)
        if self.verdict == FAILS_SO_FAR:
            return f"Undecided with {self._cover(others, fails)}. Fails otherwise."
        holding, failing = self._cover(others, fails), self._cover(fails, others)
        return f"Holds only with {holding}. Fails only with {failing}."

    @property
    def not_tried(self) -> str:
        labels = "; ".join(choice.label for choice in self.untried)
        return f"Not tried: {labels}." if labels else ""

    @property
    def note(self) -> str:
        """What must be read with the verdict."""
        is_adverse = self.verdict in (FAILS, FAILS_SO_FAR)
        return f"{self.decided_by} {self.not_tried * is_adverse}".strip()

    @property
    def tally(self) -> str:
        """How the readings fell, and which were not tried."""
        if self.verdict == NOT_RUN:
            return ""
        counts = Counter(judgement.verdict for judgement in self.judgements)
        open_points = listed([p.title for p in self.points] or ["nothing"])
        text = f"The paper leaves open {open_points}." if self.points else "It has one reading."
        if len(self.judgements) > 1:
            shares = "; ".join(f"{v}, {counts[v]}" for v in VERDICTS if v in counts)
            text += f" Of {len(self.judgements)} readings tried: {shares}."
        return f"{text} {self.not_tried}".strip()

    def turns(self, point: Point, old: Choice, new: Choice) -> set[str]:
        """The verdicts to which a change of one choice turns the opposite one, under any others."""
        if point is readings.PIT and new not in self.points.get(point, [new]):
            new = point.choices[1]  # without PRIT-C, the paper's advice is CDFs throughout
        decided: dict[tuple[Choice, ...], dict[Choice, str]] = {}
        for j in self.judgements:
            if j.verdict in (HOLDS, FAILS):
                others = tuple(j.reading[p] for p in self.points if p is not point)
                decided.setdefault(others, {})[j.reading[point]] = j.verdict
        return {v[new] for v in decided.values() if {v.get(old), v.get(new)} == {HOLDS, FAILS}}

    def _sides(self, points: Sequence[Point]) -> list[set[frozenset[Choice]]]:
        """The choices on these points under which it holds, or else is undecided; and fails."""
        others = {HOLDS} if self.verdict == DEPENDS else VERDICTS.keys() - {FAILS}
        return [
            {frozenset(j.reading[p] for p in points) for j in self.judgements if j.verdict in side}
            for side in (others, {FAILS})
        ]

    def _cover(self, wanted: set[frozenset[Choice]], others: set[frozenset[Choice]]) -> str:
        """A few sets of choices, one of which is in each of ``wanted``, and none in ``others``."""
        choices = [choice for point in self.deciders for choice in self.points[point]]
        candidates = [
            part
            for size in range(1, len(self.deciders) + 1)
            for part in itertools.combinations(choices, size)
            if not any(reading.issuperset(part) for reading in others)
        ]
        parts = []
        while wanted:
            best = max(candidates, key=lambda part: sum(r.issuperset(part) for r in wanted))
            parts.append(listed(choice.label for choice in best))
            wanted = {reading for reading in wanted if not reading.issuperset(best)}
        return (", or " if len(self.deciders) == 1 else "; or with ").join(parts)


def judge(run: Run, claim: Claim) -> Finding:
    """A reading counts as tried if the run lacks no more of its comparisons than of another's."""
    base = {point: point.choices[0] for point in readings.POINTS}
    probe = Evidence(run, base)
    list(claim.checks(probe))
    points = {point: list(probe.asked[point]) for point in base if point in probe.asked}
    judgements = {
        choices: judge_reading(run, claim, base | dict(zip(points, choices, strict=True)))
        for choices in itertools.product(*points.values())
        if run.has_r_pvalues or base[readings.P_VALUES] not in choices
    }

    def is_idle(choices: tuple[Choice, ...]) -> bool:
        """Whether one of them changes only comparisons that were not run."""
        for i, point in enumerate(points):
            own, plain = (
                judgements[choices],
                judgements.get((*choices[:i], base[point], *choices[i + 1 :])),
            )
            known = {check.label for check, _ in (plain or own).checks}
            if {outcome for check, outcome in own.checks if check.label not in known} == {NOT_RUN}:
                return True
        return False

    started = [j for c, j in judgements.items() if j.verdict != NOT_RUN and not is_idle(c)]
    started = started or list(judgements.values())[:1]
    fewest = min(judgement.gaps for judgement in started)
    return Finding(claim, points, [j for j in started if j.gaps == fewest])
